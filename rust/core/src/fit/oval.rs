//! A Gaussian that is fitted without the taper, for volumes and thin frames.
//!
//! Most of such a region lies near an edge. The taper then misleads the first rounds, and a free
//! kernel takes many more to recover. So the Gaussian comes first, and is often all that is needed.

use std::collections::BTreeMap;

use num_complex::Complex64;

use super::family::Form;
use super::observations::{Band, Observations};
use super::residual::Prediction;
use super::{Fit, Setup, Stop, powers};
use crate::model::Response;
use crate::numerics::grid::Frequencies;
use crate::survey::{Interior, Survey, thin_axis};
use crate::{Monitor, Result};

/// Rounds on the noise and the object's power, which starts as a mere power law.
const POWER_ROUNDS: usize = 3;
/// An error of the kernel is about constant over a patch of frequencies this wide, times the wide sigma.
const PATCH: f64 = 0.7;
/// A patch with fewer independent values than this says too little.
const FEWEST_MODES: f64 = 2.0;
/// What chance gives a patch. It is over 1, since the windows leave fewer independent values than the modes count.
const CHANCE: f64 = 1.2;
/// What a Gaussian may leave to another filter: in standard errors, or as a share of the signal.
const NOTHING_LEFT: (f64, f64) = (4.0, 1e-3);
/// The misfit that it may have.
const NO_MISFIT: f64 = 1.03;

pub struct Oval {
    pub fit: Fit,
    /// What another filter would explain of the worst recording's residual: in standard errors of
    /// chance, and as a share of the signal's amplitude.
    left: (f64, f64),
    /// A free fit from the same Gaussian, which has not been run.
    pub start: Fit,
}

impl Oval {
    /// Whether a free kernel could do no better.
    pub fn leaves_nothing(&self) -> bool {
        let (sureness, size) = self.left;
        self.fit.misfit() < NO_MISFIT && (sureness < NOTHING_LEFT.0 || size < NOTHING_LEFT.1)
    }
}

impl Setup<'_> {
    pub fn is_thin(self) -> bool {
        thin_axis(&self.sample.shape).is_some()
    }

    /// The Gaussian with any axes that the inside of the region shows.
    pub fn fit_oval(self, survey: &Survey, monitor: &Monitor) -> Result<Oval> {
        let (mut survey, mut insides) = (survey.clone(), Vec::new());
        for (j, comparison) in (1..).zip(&mut survey.comparisons) {
            let inside = Interior::fit(self.sample, j, comparison, monitor)?;
            (comparison.blur, comparison.gain) = (inside.blur.clone(), inside.gain);
            insides.push(inside);
        }
        let mut start = self.start(&survey, 1.0);
        let mut spectra = vec![self.sample.channels[0].spectra.as_slice()];
        for (j, inside) in (1..).zip(&insides) {
            start.model.channels[j]
                .relation
                .shift
                .clone_from(&inside.shift);
            start.means[j] = inside.offset;
            spectra.push(&inside.spectra);
        }
        let mut fit = start.with_form(Form::oval(&start.sigma), self.limits)?;
        let (grid, share) = (
            Frequencies::of(&self.sample.taper.domain),
            self.sample.taper.share(),
        );
        let thinned = Observations::select(&spectra, &grid, Band::Thinned, share)?;
        let shared =
            Observations::select(&spectra, &grid, Band::Within(&fit.shared_band()), share)?;
        let mut response = Response::new(&fit.model, &thinned.grid)?;
        for _ in 0..POWER_ROUNDS {
            fit.fit_object(&mut response, &thinned);
            fit.fit_mismatch(&mut response, &thinned);
            fit.fit_noise(&mut response, &thinned);
        }
        fit.improve_form(&shared, monitor)?;
        let response = fit.fit_powers(&thinned, false)?;
        fit.misfits = powers::misfits(&fit.model, &response, &thinned, &fit.sigma);
        fit.stop = Stop::Settled;
        Ok(Oval {
            left: left_to_a_filter(&fit, &shared)?,
            fit,
            start,
        })
    }
}

/// For each patch of frequencies, tests whether the residual follows the signal.
fn left_to_a_filter(fit: &Fit, seen: &Observations) -> Result<(f64, f64)> {
    let (response, mut worst) = (Response::new(&fit.model, &seen.grid)?, (0.0_f64, 0.0_f64));
    for j in 1..seen.channels {
        let stretch = &fit.model.channels[j].relation.stretch;
        // The sum of residual times signal; and its variance, the signal's power and the modes.
        let mut patches = BTreeMap::<[i64; 3], (Complex64, [f64; 3])>::new();
        for (at, w, modes) in seen.counted_points() {
            let prediction = Prediction::new(&fit.model, &response.bin(at), &w, j);
            if prediction.signal < prediction.noise {
                continue;
            }
            let place = |a: usize| {
                stretch
                    .get(a)
                    .map_or(0.0, |m| w[a] * m * fit.sigma[a] / PATCH)
            };
            let (cross, sums) = patches
                .entry(std::array::from_fn(|a| place(a).floor() as i64))
                .or_default();
            for recordings in seen.at(at) {
                let signal = prediction.filter * recordings[0];
                let product = (recordings[j] - signal) * signal.conj();
                *cross += modes * product;
                *sums = [
                    sums[0] + modes * product.norm_sqr(),
                    sums[1] + modes * signal.norm_sqr(),
                    sums[2] + modes,
                ];
            }
        }
        let [mut surplus, mut count, mut explained, mut all] = [f64::MIN_POSITIVE; 4];
        for (cross, [variance, signal, _]) in patches
            .into_values()
            .filter(|patch| patch.1[2] > FEWEST_MODES)
        {
            surplus += cross.norm_sqr() / (variance + f64::MIN_POSITIVE) - CHANCE;
            (count, explained, all) = (
                count + 1.0,
                explained + cross.norm_sqr() / signal,
                all + signal,
            );
        }
        worst = (
            worst.0.max(surplus / (CHANCE * count.sqrt())),
            worst.1.max((explained / all).sqrt()),
        );
    }
    Ok(worst)
}
