//! The kernel that is handed to users: non-negative and small, as far as the recordings allow.
//!
//! An array is judged by the residual that it adds when the restoration is blurred with it in
//! place of the fitted kernel. That *excess* is a share of the noise's variance.

use num_complex::Complex64;

use super::pixels::{check_size, seen_share};
use super::{Bin, Model, PixelKernel, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::transform::fast_len;
use crate::runtime::memory;
use crate::{Monitor, Result, require};

/// The excess that is granted for being non-negative: 5% more residual.
const HARMLESS: f64 = 0.1;
/// The excess that is granted for cutting the tails off.
const HARMLESS_CUT: f64 = 0.05;
/// Recordings count as having at least this variance of noise, in normalised units. Without any
/// noise, no change at all would be harmless.
const LEAST_NOISE: f64 = 1e-6;
/// How much larger than the kernel's own each array is that is tried.
const GROWTHS: [f64; 3] = [1.0, 1.5, 2.25];
/// The grid that an array is judged on is this much longer, so that it shows what was cut off.
const ROOM: f64 = 1.3;
/// A grid of more samples is not worth the time.
const LARGEST_GRID: usize = 1 << 21;
/// The steps of a search by number of axes, and their over-relaxation.
const STEPS: [usize; 3] = [400, 100, 40];
const RELAXATION: f64 = 1.7;
/// A search is looked at every so many steps, and ends unless the excess has fallen to this share.
const PROGRESS: (usize, f64) = (5, 0.97);

/// The fitted transfer function, and what it costs to depart from it.
struct Target {
    domain: Vec<usize>,
    transfer: Vec<Complex64>,
    /// At each frequency, the restoration's power over the noise's.
    weights: Vec<f64>,
    /// The noise's share in that and the transfer function's own error together.
    certainties: Vec<f64>,
    multiplicity: Vec<f64>,
}

/// An array, with its excess.
struct Candidate {
    kernel: PixelKernel,
    excess: f64,
}

impl Target {
    /// That of recording `j`, for arrays up to `shape`. `None` if they are too large.
    fn new(model: &Model, j: usize, shape: &[usize]) -> Result<Option<Self>> {
        let roomy = |&len: &usize| fast_len((ROOM * len as f64) as usize + 2);
        let domain: Vec<usize> = shape.iter().map(roomy).collect();
        if domain.iter().map(|&len| len as f64).product::<f64>() > LARGEST_GRID as f64 {
            return Ok(None);
        }
        let (grid, channel) = (Frequencies::of(&domain), &model.channels[j]);
        let (relation, response) = (&channel.relation, Response::new(model, &grid)?);
        let mut transfer = (model.kernel).transfer(&grid, &relation.stretch, &[0.0; 3])?;
        let mut weights = memory::zeros(grid.count())?;
        let certainty = |(w, bin): ([f64; 3], Bin<'_>)| {
            let noise = channel.noise.at(&w);
            let error = (bin.precision[j].recip() - noise).max(0.0);
            (1.0 + error / noise.max(LEAST_NOISE)).recip()
        };
        let certainties = memory::collect(grid.points().zip(response.bins()).map(certainty))?;
        let points = grid.points().zip(response.bins());
        for ((value, weight), (w, bin)) in transfer.iter_mut().zip(&mut weights).zip(points) {
            let signal = relation.gain.powi(2) * bin.power * bin.passed();
            // What a cautious restoration leaves blurred is a residual too.
            let withheld = ((1.0 - model.trust) * (1.0 - *value)).norm_sqr() * value.norm_sqr();
            let noise = channel.noise.at(&w).max(LEAST_NOISE);
            *weight = signal / (noise + withheld * signal);
            // The guess in the corners of the band stays only where the restoration leans on it.
            let leaning = *weight * value.norm_sqr() / HARMLESS_CUT;
            let seen = seen_share(model.kernel.band_radius(&w, &relation.stretch));
            *value *= seen.max(leaning / (1.0 + leaning));
        }
        // The sum is held exactly.
        weights[0] = 0.0;
        Ok(Some(Self {
            domain,
            transfer,
            weights,
            certainties,
            multiplicity: memory::collect(grid.multiplicity())?,
        }))
    }

    /// The same, to which a change within the fit's own error costs little.
    fn within_errors(mut self) -> Self {
        (self.weights.iter_mut().zip(&self.certainties))
            .for_each(|(weight, share)| *weight *= share);
        self
    }

    /// Where each sample of an array of `shape` lies on the domain, with its middle at the origin.
    fn places(&self, shape: &[usize]) -> impl ExactSizeIterator<Item = usize> {
        grid::indices(shape).map(move |at| {
            (self.domain.iter().zip(shape).zip(at)).fold(0, |flat, ((whole, len), at)| {
                let at = at + whole - len / 2;
                flat * whole + if at < *whole { at } else { at - whole }
            })
        })
    }

    fn spread(&self, kernel: &PixelKernel) -> Result<Vec<f64>> {
        let mut values = memory::zeros(grid::size(&self.domain))?;
        for (place, sample) in self.places(&kernel.shape).zip(&kernel.samples) {
            values[place] = *sample;
        }
        Ok(values)
    }

    fn judge(&self, kernel: PixelKernel) -> Result<Candidate> {
        let spectrum = grid::spectrum_of(&self.spread(&kernel)?, &self.domain)?;
        let costs = (spectrum.iter().zip(&self.transfer))
            .zip(self.weights.iter().zip(&self.multiplicity))
            .map(|((own, fitted), (weight, count))| count * weight * (own - fitted).norm_sqr());
        let excess = costs.sum::<f64>() / grid::size(&self.domain) as f64;
        Ok(Candidate { kernel, excess })
    }

    /// An array that `project` leaves as it is, with an excess of `enough` or as near as it gets.
    ///
    /// The alternating direction method of multipliers starts from the plain projection, and so
    /// changes that no more than it must.
    fn nearest(
        &self,
        shape: &[usize],
        project: fn(PixelKernel) -> PixelKernel,
        enough: f64,
        monitor: &Monitor,
    ) -> Result<Candidate> {
        let allowed = |values: &[f64]| -> Result<PixelKernel> {
            Ok(project(PixelKernel {
                shape: shape.to_vec(),
                samples: memory::collect(self.places(shape).map(|place| values[place]))?,
            }))
        };
        let mut state = grid::values_of(self.transfer.clone(), &self.domain)?;
        let mut best = self.judge(allowed(&state)?)?;
        let mut feasible = self.spread(&best.kernel)?;
        // The mean weight of what the projection changes.
        let changes = state.iter().zip(&feasible).map(|(a, b)| (a - b).powi(2));
        let penalty = best.excess / changes.sum::<f64>();
        for _ in 0..STEPS[shape.len() - 1] / PROGRESS.0 {
            if best.excess <= enough || !penalty.is_normal() {
                break;
            }
            let mut kernel = best.kernel.clone();
            for _ in 0..PROGRESS.0 {
                monitor.check()?;
                let mirrored = feasible.iter().zip(&state).map(|(z, s)| 2.0 * z - s);
                let mut spectrum = grid::spectrum_of(&memory::collect(mirrored)?, &self.domain)?;
                let pulls = self.transfer.iter().zip(&self.weights);
                for (value, (fitted, weight)) in spectrum.iter_mut().zip(pulls) {
                    *value += (fitted - *value) * (weight / (weight + penalty));
                }
                let pulled = grid::values_of(spectrum, &self.domain)?;
                for (state, (pulled, z)) in state.iter_mut().zip(pulled.iter().zip(&feasible)) {
                    *state += RELAXATION * (pulled - z);
                }
                kernel = allowed(&state)?;
                feasible = self.spread(&kernel)?;
            }
            let found = self.judge(kernel)?;
            let has_stalled = (PROGRESS.1..1.0).contains(&(found.excess / best.excess));
            if found.excess < best.excess {
                best = found;
            }
            if has_stalled {
                break;
            }
        }
        Ok(best)
    }
}

impl Model {
    /// The kernel of recording `j` on the pixel grid, in `shape` or in one that holds it.
    ///
    /// It explains that recording as well as the fitted kernel does, and is non-negative if it can be.
    /// Any shared blur is a part of it.
    pub fn pixel_kernel(
        &self,
        j: usize,
        shape: Option<&[usize]>,
        monitor: &Monitor,
    ) -> Result<PixelKernel> {
        require!(j < self.channels.len(), "the model has no recording {j}");
        let own = self.kernel.pixel_shape(&self.channels[j].relation.stretch);
        let Some(shape) = shape else {
            let array = self.fitting_array(j, &own, &[usize::MAX; grid::MAX_AXES], monitor)?;
            let grown = array
                .shape
                .iter()
                .enumerate()
                .map(|(a, len)| len + self.shared_span(a) as usize)
                .collect::<Vec<_>>();
            return self.with_shared(array, &grown);
        };
        check_size(shape)?;
        self.with_shared(
            self.fitting_array(j, &own, shape, monitor)?.padded(shape)?,
            shape,
        )
    }

    /// The array is at most `largest`, and no larger than the kernel's `own` shape without need.
    fn fitting_array(
        &self,
        j: usize,
        own: &[usize],
        largest: &[usize],
        monitor: &Monitor,
    ) -> Result<PixelKernel> {
        let grown = |growth: f64, largest: &[usize]| -> Vec<usize> {
            let size =
                |(&len, &most): (&usize, &usize)| most.min((growth * len as f64) as usize | 1);
            own.iter().zip(largest).map(size).collect()
        };
        let stretch = &self.channels[j].relation.stretch;
        let plain = (self.kernel.sample(stretch, &grown(1.0, largest))?).made_physical();
        let Some(target) = Target::new(self, j, own)?.filter(|_| self.trust > 0.0) else {
            return Ok(plain);
        };
        let plain = target.judge(plain)?;
        if plain.excess <= HARMLESS {
            return Ok(plain.kernel);
        }

        let signed = |target: &Target, shape: &[usize]| {
            target.nearest(shape, PixelKernel::centred, HARMLESS_CUT, monitor)
        };
        let mut best = (signed(&target, &plain.kernel.shape)?, target);
        for growth in &GROWTHS[1..] {
            let shape = grown(*growth, largest);
            if best.0.excess <= HARMLESS_CUT || shape == best.0.kernel.shape {
                break;
            }
            let uncut = grown(*growth, &[usize::MAX; grid::MAX_AXES]);
            let Some(target) = Target::new(self, j, &uncut)? else {
                break;
            };
            best = (signed(&target, &shape)?, target);
        }
        let (signed, target) = best;
        let enough = HARMLESS + (signed.excess - HARMLESS_CUT).max(0.0);
        let shape = &signed.kernel.shape;
        let positive =
            (target.within_errors()).nearest(shape, PixelKernel::made_physical, enough, monitor)?;
        // A stretch of a non-negative kernel has no negative parts but the fit's errors.
        let is_stretch_of_positive = || -> Result<bool> {
            Ok(j > 0
                && (self.pixel_kernel(0, None, monitor)?.samples.iter())
                    .all(|&sample| sample >= 0.0))
        };
        Ok(
            if positive.excess <= enough || (self.shared.is_none() && is_stretch_of_positive()?) {
                positive.kernel
            } else {
                signed.kernel
            },
        )
    }
}
