//! Tells a mismatch that comes of another object from one that comes of a wrong kernel.
//!
//! A wrong kernel leaves a residual that some other filter would explain, or that grows with the
//! frequency all over the frame. Another object leaves one that follows the signal at every
//! frequency, even where the kernel barely acts, or that stays in one part of the frame.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::Fit;
use super::observations::{Band, Observations};
use super::residual::{Places, Prediction, Whitened};
use crate::model::Response;
use crate::{Monitor, Result};

/// Frequencies here are times the sigma of the blur between the recordings. Over this band that blur
/// barely acts, and yet a background has no say.
const PLAIN_BAND: (f64, f64) = (0.25, 0.75);
/// An error of the kernel is about constant over a patch of frequencies this wide.
const PATCH: f64 = 0.35;
/// The object's difference, as a share of the signal's power, may rise by this factor above that band;
/// and a local one by more, since a part that has moved differs most in its detail.
const MOST_RISE: (f64, f64) = (4.0, 25.0);
/// Objects that differ by less of their power are the same, and those that differ by more are unrelated.
const DIFFERENCES: Range<f64> = 1e-4..0.5;
/// The standard errors by which a residual must pass what chance leaves.
const SURE: f64 = 2.0;
/// With a single feature any residual is some filter's. So chance is granted no more than this share.
const MOST_CHANCE: f64 = 0.6;
/// A difference is local if the part that agrees best has at most this share of its level.
const LOCAL: f64 = 0.12;
/// The object is said to differ if that explains this share of the residual's excess.
const DIFFERS: f64 = 0.75;

/// Sums over some frequencies, each weighed by its precision.
#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    modes: f64,
    signal: f64,
    noise: f64,
    residual: f64,
    /// The part of the residual that a gain for each patch removes, and the number of those gains.
    coherent: f64,
    patches: f64,
}

impl Sums {
    fn excess(&self) -> f64 {
        self.residual - self.noise
    }

    /// What another filter would explain, past chance. `clumping` is that of [`Spread`].
    fn filtered(&self, clumping: f64) -> f64 {
        let even = self.patches / self.modes * (1.0 + SURE / self.patches.max(1.0).sqrt());
        let chance = (clumping * even).min(MOST_CHANCE);
        let expected = chance * self.excess() + even.min(1.0) * self.noise;
        ((self.coherent - expected) / (1.0 - chance)).max(0.0)
    }
}

/// How the residual lies in the frame.
struct Spread {
    /// How many times more it overlaps the signal than an even one would.
    clumping: f64,
    is_local: bool,
}

impl Fit {
    fn spread(&self, whole: &Observations, domain: &[usize], j: usize) -> Result<Spread> {
        let whitened = Whitened::new(&self.model, [&self.model; 2], whole, j)?;
        let places = Places::new(
            &whitened,
            (whole, j),
            (&self.sample.shape, domain),
            &self.sigma,
        )?;
        let total = |term: fn(&(f64, f64)) -> f64| places.energies.iter().map(term).sum::<f64>();
        let (excess, signal) = (total(|p| p.0), total(|p| p.1));
        let clumping = places.energies.len() as f64 * total(|p| p.0 * p.1) / (excess * signal);
        Ok(Spread {
            clumping: clumping.max(1.0),
            is_local: places.agreeing_level() * signal < LOCAL * excess,
        })
    }

    /// The sums of each ring, and last those of the plain band.
    fn sums(&self, seen: &Observations, j: usize) -> Result<Vec<Sums>> {
        let (model, locate) = (&self.model, self.model.rings.locator());
        let response = Response::new(model, &seen.grid)?;
        let stretch = &model.channels[j].relation.stretch;
        let scaled = |w: [f64; 3]| -> [f64; 3] {
            let blur = |a: usize| self.sigma[a] * (stretch[a].powi(2) - 1.0).sqrt();
            std::array::from_fn(|a| {
                if a < stretch.len() {
                    w[a] * blur(a)
                } else {
                    0.0
                }
            })
        };
        let patch = |w: [f64; 3]| scaled(w).map(|x| (x / PATCH).floor() as i64);
        let terms = |(at, w, modes): (usize, [f64; 3], f64)| {
            let prediction = Prediction::new(model, &response.bin(at), &w, j);
            let weight = modes * prediction.reach() / prediction.error;
            let (mut sums, mut cross) = (Sums::default(), Complex64::ZERO);
            for recordings in seen.at(at) {
                let predicted = prediction.filter * recordings[0];
                sums.modes += modes * prediction.reach();
                sums.signal += weight * predicted.norm_sqr();
                sums.noise += weight * prediction.noise * seen.noise_left[j];
                sums.residual += weight * (recordings[j] - predicted).norm_sqr();
                cross += weight * (recordings[j] - predicted) * predicted.conj();
            }
            (w, sums, cross)
        };
        let mut patches: BTreeMap<_, (Complex64, f64)> = BTreeMap::new();
        for (w, sums, cross) in seen.counted_points().map(terms) {
            let patch = patches.entry(patch(w)).or_default();
            *patch = (patch.0 + cross, patch.1 + sums.signal);
        }
        let mut rings = vec![Sums::default(); model.rings.count + 1];
        for (w, own, _) in seen.counted_points().map(terms) {
            let (cross, signal) = patches[&patch(w)];
            let signal = signal.max(f64::MIN_POSITIVE);
            let radius = crate::numerics::grid::norm_squared(&scaled(w)).sqrt();
            let plain = (PLAIN_BAND.0..PLAIN_BAND.1).contains(&radius);
            for ring in plain
                .then_some(model.rings.count)
                .into_iter()
                .chain([locate(&w).nearest_ring()])
            {
                let sums = &mut rings[ring];
                sums.modes += own.modes;
                sums.signal += own.signal;
                sums.noise += own.noise;
                sums.residual += own.residual;
                sums.coherent += own.signal * (cross / signal).norm_sqr();
                sums.patches += own.signal / signal;
            }
        }
        Ok(rings)
    }

    /// The same fit, with the kernel cleared of what a difference of the object explains.
    pub fn with_other_object(&self, monitor: &Monitor) -> Result<Self> {
        Ok(self.cleared(monitor)?.0)
    }

    /// As [`Self::with_other_object`], and whether that difference is local.
    pub(super) fn cleared(&self, monitor: &Monitor) -> Result<(Self, bool)> {
        let completion = self.completed(monitor)?;
        let whole = completion.observations(Band::Whole)?;
        let seen = completion.observations(Band::Within(&self.shared_band()))?;
        let (mut other, mut is_local) = (self.clone(), false);
        other.blame = vec![vec![1.0; self.model.rings.count]; seen.channels];
        for j in 1..seen.channels {
            monitor.check()?;
            let spread = self.spread(&whole, &completion.domain, j)?;
            let mut rings = self.sums(&seen, j)?;
            let plain = rings.pop().unwrap_or_default();
            let level = (plain.excess() - plain.filtered(spread.clumping)) / plain.signal;
            if !DIFFERENCES.contains(&level) {
                continue;
            }
            let rise = if spread.is_local {
                MOST_RISE.1
            } else {
                MOST_RISE.0
            };
            let (mut below, mut excused, mut all) = (1.0, 0.0, 0.0);
            for (blame, sums) in other.blame[j].iter_mut().zip(&rings) {
                let doubt = SURE * sums.residual / sums.modes.sqrt();
                if sums.excess() > SURE * sums.noise / sums.modes.sqrt() {
                    let risen = sums.excess() - rise * level * sums.signal - doubt;
                    let share =
                        (sums.filtered(spread.clumping).max(risen) / sums.excess()).min(1.0);
                    (excused, all) = (excused + (1.0 - share) * sums.excess(), all + sums.excess());
                    below = share.sqrt();
                }
                *blame = below;
            }
            if excused > DIFFERS * all {
                other.object_differs = true;
                is_local |= spread.is_local;
            } else {
                other.blame[j].fill(1.0);
            }
        }
        other.completion = Some(Arc::new(completion.without_spectra()));
        Ok((other, is_local))
    }

    /// At each ring, the part of recording `j`'s mismatch that is held against the kernel.
    pub(super) fn kernel_mismatch(&self, j: usize) -> Vec<f64> {
        let mut mismatch = self.model.channels[j].mismatch.clone();
        if let Some(blame) = self.blame.get(j) {
            (mismatch.iter_mut().zip(blame)).for_each(|(mismatch, blame)| *mismatch *= blame);
        }
        mismatch
    }
}
