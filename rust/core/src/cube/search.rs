//! From no map and a plain kernel to the model with the highest score.

use super::fit::{Fit, Moving, Optics};
use super::mixture::MOST_MAPS;
use super::profiles::HARMONICS;
use super::shape::{Core, Shape};
use super::shape_step::{FREEDOM, gains, learn_freedom};
use crate::Result;

/// The sigmas that each core starts from, over the first guess. A disc's cost has narrow valleys.
const SMOOTH_STARTS: [f64; 3] = [1.0, 0.7, 1.4];
const DISC_STARTS: [f64; 3] = [1.0, 1.35, 1.8];
/// A round has this many steps on the gap, and then on the model. Each of those is followed by so
/// many updates of the variances. The gap takes more steps for the share of samples that are missing.
const GAP_STEPS: (usize, f64) = (4, 100.0);
const STEPS: usize = 2;
const UPDATES: usize = 2;
/// The most rounds, and the gain of a step that ends them: after a new map, after new departures,
/// and at the end.
const ONCE: (usize, f64) = (1, 30.0);
const ROUGHLY: (usize, f64) = (2, 30.0);
const CLOSELY: (usize, f64) = (3, 8.0);
/// So many maps may come before the kernel's departures, which would otherwise soak up the colours.
/// More would soak up the kernel's asymmetry.
const FIRST_MAPS: usize = 3;
/// A disc, or the departures of a harmonic, must add this to the logarithm of the evidence: about one
/// for each departure.
const SHAPE_PRICE: f64 = 12.0;

/// Returns the last step's gain.
fn improve(fit: &mut Fit<'_>, enough: f64) -> Result<f64> {
    let mut gain = 0.0;
    for _ in 0..STEPS {
        gain = fit.step(Moving::All)?;
        fit.learn_variances(UPDATES)?;
        if gain < enough || fit.context.monitor.is_late() {
            break;
        }
    }
    Ok(gain)
}

fn settle(fit: &mut Fit<'_>, (rounds, enough): (usize, f64)) -> Result<()> {
    for _ in 0..rounds {
        if fit.context.monitor.is_late() {
            break;
        }
        let filter = fit.filter()?;
        fit.complete(
            &filter,
            GAP_STEPS.0 + (GAP_STEPS.1 * fit.context.taper.lacking) as usize,
        )?;
        fit.observe(&filter)?;
        if improve(fit, enough)? < enough {
            break;
        }
    }
    Ok(())
}

/// The best fit of one map from a `core` at these `factors`, if there is room for a map.
fn started<'a>(
    first: &Fit<'a>,
    shape: &Shape,
    core: Core,
    factors: &[f64],
) -> Result<Option<Fit<'a>>> {
    let mut best: Option<Fit<'a>> = None;
    for &factor in factors {
        if best.is_some() && first.context.monitor.is_late() {
            break;
        }
        let mut fit = first.clone();
        fit.set_optics(Optics::Fitted(shape.restarted(core, factor).into()))?;
        fit.learn_variances(UPDATES)?;
        if let Some(mut fit) = fit.with_another_map()? {
            fit.learn_variances(UPDATES)?;
            improve(&mut fit, 0.0)?;
            best = best.filter(|best| best.cost() <= fit.cost()).or(Some(fit));
        }
    }
    Ok(best)
}

/// The cost, and for each map and harmonic about as much as it has free parameters.
fn score(fit: &Fit<'_>) -> f64 {
    let (channels, rings) = (fit.mixture.channels(), fit.context.domain.rings.len());
    let parameters = (1..=fit.mixture.maps()).map(|maps| channels + rings * maps / 4);
    let freedom = fit
        .optics
        .shape()
        .map_or([0.0; HARMONICS], |shape| shape.freedom);
    let harmonics = freedom.iter().filter(|&&variance| variance > 0.0).count();
    fit.cost() + parameters.sum::<usize>() as f64 + SHAPE_PRICE * harmonics as f64
}

/// Half the channels are left to tell the kernel.
fn add_maps(fit: &mut Fit<'_>, most: usize) -> Result<()> {
    let channels = fit.mixture.channels();
    let most = most.min(channels.div_ceil(2)).min(channels - 1);
    while fit.mixture.maps() < most && !fit.context.monitor.is_late() {
        let Some(mut other) = fit.with_another_map()? else {
            break;
        };
        other.learn_variances(UPDATES)?;
        for rival in [&mut other, &mut *fit] {
            rival.step(Moving::Spectra)?;
            rival.learn_variances(UPDATES)?;
        }
        if score(&other) >= score(fit) {
            break;
        }
        *fit = other;
        settle(fit, ONCE)?;
    }
    Ok(())
}

/// Gives the kernel the departures from its core that the evidence calls for. Returns whether there are any.
fn free_shape(fit: &mut Fit<'_>) -> Result<bool> {
    let Some(mut shape) = fit.optics.shape().cloned() else {
        return Ok(false);
    };
    shape.set_freedom([FREEDOM.1 / 10.0; HARMONICS]);
    let Some(equations) = fit.equations(&fit.posterior, Some(&shape))? else {
        return Ok(false);
    };
    learn_freedom(&mut shape, &equations);
    let gains = gains(&shape, &equations);
    shape.set_freedom(std::array::from_fn(|k| {
        f64::from(gains[k] > SHAPE_PRICE) * shape.freedom[k]
    }));
    let is_free = !shape.departures.is_empty();
    fit.set_optics(Optics::Fitted(shape.into()))?;
    Ok(is_free)
}

fn grow(fit: &mut Fit<'_>) -> Result<()> {
    settle(fit, ONCE)?;
    add_maps(fit, FIRST_MAPS)?;
    if !fit.context.monitor.is_late() && free_shape(fit)? {
        settle(fit, ROUGHLY)?;
    }
    add_maps(fit, MOST_MAPS)?;
    settle(fit, CLOSELY)
}

pub fn search(fit: &mut Fit<'_>) -> Result<()> {
    fit.learn_variances(UPDATES)?;
    let Some(shape) = fit.optics.shape().cloned() else {
        return grow(fit);
    };
    let disc = started(fit, &shape, Core::Disc, &DISC_STARTS)?;
    if let Some(smooth) = started(fit, &shape, Core::Smooth, &SMOOTH_STARTS)? {
        *fit = smooth;
    }
    // A disc's zeros can stand in for maps that are yet to come, so it must stay ahead once they have.
    let disc = disc.filter(|disc| disc.cost() < fit.cost());
    grow(fit)?;
    if let Some(mut disc) = disc {
        grow(&mut disc)?;
        if score(&disc) + SHAPE_PRICE < score(fit) {
            *fit = disc;
        }
    }
    Ok(())
}
