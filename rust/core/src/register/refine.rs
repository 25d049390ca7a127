//! Measures departures against a fitted kernel, by the cross-relation of equation 3 in `docs/method.md`.

use num_complex::Complex64;
use rayon::prelude::*;

use super::cells::{Filters, TAILS, Term};
use super::padded::Padded;
use super::standard::{Departures, Standard};
use super::update::update;
use crate::boundary::{Border, open_domain};
use crate::model::{Field, Mode, Model, Response, Warp};
use crate::numerics::grid::Frequencies;
use crate::{Monitor, Real, Result};

/// The strength at which a mode's derivative is taken.
const NUDGE: f64 = 0.01;
/// The wide kernel's core leaves out this share of it, and is this many of its sigmas long.
const CORE_TAILS: f64 = 0.15;
const CORE_SIGMAS: f64 = 2.9;
/// In lengths of that core: the filters' reach, and the residual's grain.
const REACH: f64 = 1.2;
const GRAIN: f64 = 0.6;
/// Where both transfer functions are 0 the filters would turn sharply, and so reach far. They are
/// faded where the signal is below this many times the noise.
const FADING: f64 = 3.0;

/// In the kernel's sigmas: a step of the moves from which its square would pass for a change of the kernel.
const FAR: f64 = 0.5;

/// What is done about the object outside a box.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edges {
    /// Quick, but a kernel's far tails leave a residual.
    Skipped,
    Solved,
}

fn mode_terms(
    model: &Model,
    j: usize,
    grid: &Frequencies,
    pair: impl Fn(usize) -> [Complex64; 2] + Sync,
) -> Result<Vec<(Term, Vec<Complex64>)>> {
    let term = |k: usize| {
        let mut filter = vec![Complex64::ZERO; grid.count()];
        for sign in [-1.0, 1.0] {
            let mut strengths = vec![0.0; k + 1];
            strengths[k] = sign * NUDGE;
            let kernel = model.kernel.deformed(&strengths);
            for (side, recording) in [0, j].into_iter().enumerate() {
                let transfer = model.channels[recording].relation.transfer(&kernel, grid)?;
                for (at, (sum, transfer)) in filter.iter_mut().zip(transfer).enumerate() {
                    *sum += pair(at)[side] * transfer * (sign / (2.0 * NUDGE));
                }
            }
        }
        // The first of the wider recordings says how the kernel varies.
        Ok((
            if j == 1 {
                Term::Mode(k)
            } else {
                Term::Nuisance
            },
            filter,
        ))
    };
    (0..Mode::all(model.axes()).len())
        .into_par_iter()
        .map(term)
        .collect()
}

/// The filters, and the residual's variance if there were only noise.
fn filters(
    model: &Model,
    j: usize,
    (shape, boxes): (&[usize], usize),
    edges: Edges,
    with_terms: bool,
) -> Result<(Filters, f64)> {
    let (axes, wide) = (model.axes(), &model.channels[j].relation);
    let core: Vec<f64> = (0..axes)
        .map(|a| model.kernel.diameter(a, CORE_TAILS) * wide.stretch[a])
        .collect();
    let lengths = |spans: f64, shifts: f64| {
        (0..axes)
            .map(|a| (spans * core[a] + shifts * wide.shift[a].abs()).ceil() as usize)
            .collect::<Vec<_>>()
    };
    let gap = match edges {
        Edges::Solved => open_domain(model, shape)
            .iter()
            .zip(shape)
            .map(|(whole, len)| whole - len)
            .collect(),
        Edges::Skipped => lengths(REACH, 1.0),
    };
    let padded = Padded::new(shape, &gap);
    let mut pair = Model {
        channels: vec![model.channels[0].clone(), model.channels[j].clone()],
        ..model.clone()
    };
    // A drifting background is one of the things to be found, so no mismatch may hide it.
    for channel in &mut pair.channels {
        channel.mismatch.fill(0.0);
        channel.uncertainty.fill(0.0);
    }
    let response = Response::new(&pair, &padded.grid)?;
    let (mut residual, mut noise) = (Vec::with_capacity(padded.grid.count()), [0.0; 2]);
    for (bin, count) in response.bins().zip(padded.grid.multiplicity()) {
        let variance = bin.transfer[1].norm_sqr() / bin.precision[0]
            + bin.transfer[0].norm_sqr() / bin.precision[1];
        let signal = bin.power * bin.information();
        let share = signal / (signal + FADING);
        let weight = share / variance.max(f64::MIN_POSITIVE).sqrt();
        residual.push([-bin.transfer[1] * weight, bin.transfer[0] * weight]);
        noise = [noise[0] + count * share * share, noise[1] + count];
    }
    let (mut terms, mut object) = (Vec::new(), Vec::new());
    if with_terms {
        object = response
            .bins()
            .map(|bin| [bin.filter(0), bin.filter(1)])
            .collect();
        let seen = || {
            residual
                .iter()
                .zip(response.bins())
                .map(|(filters, bin)| filters[1] * bin.transfer[1])
        };
        let moved = |a: usize| {
            seen()
                .zip(padded.grid.points())
                .map(|(seen, w)| seen * Complex64::new(0.0, -w[a]))
                .collect()
        };
        terms.extend((0..axes).map(|a| (Term::Move(a), moved(a))));
        terms.extend([
            (Term::Gain, seen().collect()),
            (Term::Background, vec![residual[0][1]]),
        ]);
        let tail = |size: f64| {
            let exponent = |w: [f64; 3]| {
                (0..axes)
                    .map(|a| (w[a] * size * core[a] / CORE_SIGMAS).powi(2))
                    .sum::<f64>()
            };
            seen()
                .zip(padded.grid.points())
                .map(|(seen, w)| seen * (-0.5 * exponent(w)).exp())
                .collect()
        };
        terms.extend(TAILS.map(|size| (Term::Tail, tail(size))));
        terms.extend(mode_terms(model, j, &padded.grid, |at| residual[at])?);
    }
    let relations = [model.channels[0].relation.clone(), wide.clone()];
    Ok((
        Filters {
            border: (edges == Edges::Solved)
                .then(|| Border::new(&pair, shape, &padded.domain, shape)?.for_sweeps(boxes))
                .transpose()?,
            padded,
            relations,
            residual,
            object,
            terms,
            reach: lengths(REACH, 1.0),
            grain: lengths(GRAIN, 0.0),
        },
        noise[0] / noise[1],
    ))
}

/// The shape of the boxes, and their number.
fn layout<'a, T: Real>(standard: &'a Standard<'_, T>) -> (&'a [usize], usize) {
    (
        standard.recordings.stack().frame,
        standard.boxes.corners.len(),
    )
}

/// The power that `model` leaves of the cross-relation, over that of the noise, in the worst recording.
pub fn excess<T: Real>(
    standard: &Standard<'_, T>,
    model: &Model,
    edges: Edges,
    monitor: &Monitor,
) -> Result<f64> {
    let mut worst = 0.0_f64;
    for j in 1..model.channels.len() {
        let (filters, noise) = filters(model, j, layout(standard), edges, false)?;
        let cells = filters.cells(standard, j, monitor)?;
        let samples: f64 = cells.iter().map(|cell| cell.samples).sum();
        worst = worst
            .max(cells.iter().map(|cell| cell.residual_energy()).sum::<f64>() / (samples * noise));
    }
    Ok(worst)
}

pub struct Refinement {
    pub departures: Departures,
    /// The model, less the shifts that the warps have taken over.
    pub guide: Model,
    /// The residual's power that the step explains, over that which is left.
    pub change: f64,
}

/// Whether an image's warp has changed by so much somewhere that the kernel's modes cannot be believed.
fn has_moved_far(before: &Warp, now: &Warp, model: &Model) -> bool {
    let is_far = |(a, field): (usize, &Field)| {
        let earlier = before.moves.get(a).map_or(&[][..], |one| &one.coefficients);
        let at = |all: &[f64], n: usize| all.get(n).copied().unwrap_or(0.0);
        let change = (0..field.coefficients.len().max(earlier.len()))
            .map(|n| at(&field.coefficients, n) - at(earlier, n));
        let (low, high) = Field::new(&field.frame, change.collect()).range();
        (high - low) / 2.0 > FAR * model.kernel.central_sigma(a).max(1.0)
    };
    model.axes() > 1 && now.moves.iter().enumerate().any(is_far)
}

/// One step on all fields. `model` was fitted to `standard`.
pub fn refine<T: Real>(
    standard: &Standard<'_, T>,
    model: &Model,
    monitor: &Monitor,
) -> Result<Refinement> {
    let (mut departures, mut guide, mut change) =
        (standard.departures.clone(), model.clone(), 0.0_f64);
    for j in 1..model.channels.len() {
        let (filters, _) = filters(model, j, layout(standard), Edges::Solved, true)?;
        let Some(found) = update(standard, j, &filters, monitor)? else {
            continue;
        };
        let is_far = has_moved_far(
            &departures.distortions[j].warp,
            &found.distortion.warp,
            model,
        );
        (departures.distortions[j], change) = (found.distortion, change.max(found.change));
        if j == 1 && !is_far {
            departures.variation = found.variation;
        }
    }
    let departures = departures.without_mere_shifts(model.axes());
    let before = standard.departures.distortions.iter();
    for ((channel, now), before) in guide
        .channels
        .iter_mut()
        .zip(&departures.distortions)
        .zip(before)
    {
        for (a, shift) in channel.relation.shift.iter_mut().enumerate() {
            let mean = |warp: &Warp| warp.moves.get(a).map_or(0.0, |field| field.coefficients[0]);
            *shift = if now.warp.moves.is_empty() {
                *shift + mean(&before.warp)
            } else {
                0.0
            };
        }
    }
    Ok(Refinement {
        departures,
        guide,
        change,
    })
}
