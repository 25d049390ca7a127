//! The linear restoration of an object that is 0 outside the frame.
//!
//! The object is a stationary field that is cut off at the edge, so the step there costs nothing.
//! Conjugate gradients solve for the field's spectrum.

use num_complex::Complex64;
use rayon::prelude::*;

use super::{Plan, design};
use crate::model::Response;
use crate::numerics::conjugate::{self, Limits, System};
use crate::numerics::grid;
use crate::recordings::stack::Stack;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// Idle steps in a row. The fall is uneven, so one proves little.
const PATIENCE: usize = 5;
/// Steps times samples. Each step transforms the domain, so small ones get more.
const WORK: usize = 20_000_000;
const LEAST_STEPS: usize = 150;
const MOST_STEPS: usize = 1000;

type Spectrum = Vec<Complex64>;

/// Maps between the field and the weighted recordings of one item.
struct CutField<'a, T: Real> {
    plan: &'a Plan<T>,
    response: &'a Response,
    /// How many frequencies of the full spectrum each one stands for.
    multiplicity: Vec<f64>,
    /// 1 in the frame and 0 in the gap.
    inside: Vec<f64>,
    /// For each recording, the square root of each sample's weight.
    roots: Vec<Vec<f64>>,
}

impl<T: Real> CutField<'_, T> {
    fn multiply(&self, spectrum: Spectrum, factors: &[f64]) -> Result<Spectrum> {
        let mut values = grid::values_of(spectrum, &self.plan.domain)?;
        values
            .iter_mut()
            .zip(factors)
            .for_each(|(value, factor)| *value *= factor);
        grid::spectrum_of(&values, &self.plan.domain)
    }

    /// The pull on the field of the residuals `recorded - blurred field`; `recorded` may be empty.
    fn pull(&self, field: &[Complex64], recorded: &[Spectrum]) -> Result<Spectrum> {
        let response = self.response;
        let object = self.multiply(memory::collect(field.iter().copied())?, &self.inside)?;
        let of_recording = |j: usize| {
            let residual = |(at, bin): (usize, crate::model::Bin<'_>)| {
                recorded.get(j).map_or(Complex64::ZERO, |y| y[at]) - bin.transfer[j] * object[at]
            };
            let mut spectrum = self.multiply(
                memory::collect(response.bins().enumerate().map(residual))?,
                &self.roots[j],
            )?;
            // The cut makes steps, which a noise that is weak at high frequencies must not punish.
            let most = self.plan.model.channels[j].noise.variance.recip();
            spectrum
                .iter_mut()
                .zip(response.bins())
                .for_each(|(value, bin)| *value *= bin.precision[j].min(most));
            let mut spectrum = self.multiply(spectrum, &self.roots[j])?;
            spectrum
                .iter_mut()
                .zip(response.bins())
                .for_each(|(value, bin)| *value *= bin.transfer[j].conj());
            Ok(spectrum)
        };
        let mut pulls: Vec<Spectrum> = (0..self.roots.len())
            .into_par_iter()
            .map(of_recording)
            .collect::<Result<_>>()?;
        let mut sum = pulls.swap_remove(0);
        pulls.iter().for_each(|pull| {
            sum.iter_mut()
                .zip(pull)
                .for_each(|(sum, pull)| *sum += pull)
        });
        let mut sum = self.multiply(sum, &self.inside)?;
        // The field's mean is free.
        sum.iter_mut()
            .zip(field.iter().zip(&response.power))
            .skip(1)
            .for_each(|(sum, (field, power))| *sum -= field / power);
        Ok(sum)
    }
}

impl<T: Real> System for CutField<'_, T> {
    type Value = Complex64;

    fn apply(&mut self, direction: &[Complex64], image: &mut [Complex64]) -> Result<()> {
        let pull = self.pull(direction, &[])?;
        (image.iter_mut().zip(pull)).for_each(|(image, pull)| *image = -pull);
        Ok(())
    }

    /// Without the cut, the posterior variance of equation (4) in `docs/method.md` would be exact.
    fn precondition(&self, residual: &[Complex64], step: &mut [Complex64]) {
        for ((step, residual), bin) in step.iter_mut().zip(residual).zip(self.response.bins()) {
            *step = residual * bin.variance();
        }
    }

    fn dot(&self, a: &[Complex64], b: &[Complex64]) -> f64 {
        let terms = a.iter().zip(b).zip(&self.multiplicity);
        let sum: f64 = terms.map(|((a, b), count)| count * (a.conj() * b).re).sum();
        sum / self.inside.len() as f64
    }
}

impl<T: Real> Plan<T> {
    pub(super) fn restore_bounded(
        &self,
        item: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        let (response, narrow, samples) = (
            self.response()?,
            &self.model.channels[0],
            grid::size(&self.domain),
        );
        let mut inside = memory::zeros(samples)?;
        self.frame_positions().for_each(|at| inside[at] = 1.0);
        let root = |j: usize| {
            memory::collect(
                self.weights(&item.recordings[j], j)?
                    .into_iter()
                    .map(f64::sqrt),
            )
        };
        let mut problem = CutField {
            plan: self,
            response,
            multiplicity: memory::collect(grid::Frequencies::of(&self.domain).multiplicity())?,
            inside,
            roots: (0..response.channels).map(root).collect::<Result<_>>()?,
        };

        // Everything is measured from the users' 0 here, not from the recordings' level.
        let whole = self.complete(item, monitor)?;
        let lift = narrow.relation.level / narrow.relation.scale * samples as f64;
        let mut field = self.linear_spectrum(&whole, &design::filters(&self.model, response)?)?;
        field[0] += lift;
        let recording = |(j, channel): (usize, &crate::model::Channel)| {
            let mut values = memory::zeros(samples)?;
            for (at, sample) in self
                .frame_positions()
                .zip(item.recordings[j].samples)
                .filter(|(_, sample)| sample.is_finite())
            {
                values[at] = (sample.as_f64() - channel.relation.level) / channel.relation.scale
                    + channel.relation.gain * narrow.relation.level / narrow.relation.scale;
            }
            grid::spectrum_of(&values, &self.domain)
        };
        let recorded: Vec<Spectrum> = self
            .model
            .channels
            .iter()
            .enumerate()
            .map(recording)
            .collect::<Result<_>>()?;

        let residual = problem.pull(&field, &recorded)?;
        let limits = Limits {
            steps: (WORK / samples).clamp(LEAST_STEPS, MOST_STEPS),
            // The linear start is wrong at the edges.
            tolerance: self.precision.of_step() * samples as f64 / self.domain[0] as f64,
            patience: PATIENCE,
        };
        // Whatever stops the search, it leaves a field no worse than the linear one.
        conjugate::solve(&mut problem, &mut field, residual, limits, monitor)?;
        let object = grid::values_of(field, &self.domain)?;
        for (out, at) in out.iter_mut().zip(self.frame_positions()) {
            let recorded = narrow.relation.level + narrow.relation.scale * whole[0][at];
            *out = T::of(
                recorded + self.model.trust * (narrow.relation.scale * object[at] - recorded),
            );
        }
        Ok(())
    }
}
