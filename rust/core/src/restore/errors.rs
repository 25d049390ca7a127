//! Standard errors of the linear result, by simulation.
//!
//! They are measured against the object as the result's own resolution shows it, so they hold the
//! noise, the kernel's error, and what the edges and missing samples cost, but not the lost detail.

use num_complex::Complex64;
use rayon::prelude::*;

use super::uneven::Uneven;
use super::{Plan, design, smoothing};
use crate::boundary::Precision;
use crate::model::{Alternatives, Beam, Model, PixelKernel, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::random;

use crate::recordings::stack::{Deviation, Recording, Stack};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// Draws that are held in memory at once.
const TOGETHER: usize = 4;

/// The longest side of the resolution kernel. It has long faded by then.
const LONGEST_SIDE: usize = 1025;

/// What every draw for one item shares.
struct Simulation<'a, T: Real> {
    plan: &'a Plan<T>,
    item: Stack<'a, T>,
    grid: &'a Frequencies,
    /// The model without the kernel's uncertainty, which the draws bring in themselves.
    certain: &'a Response,
    passed: &'a [Complex64],
    object: Vec<Complex64>,
}

impl<T: Real> Simulation<'_, T> {
    /// The result's error if `truth` made the recordings. With a `seed`, there are noise and a
    /// random object too; without one, the error is that of the wrong kernel alone.
    fn error(&self, truth: &Model, seed: Option<u64>, monitor: &Monitor) -> Result<Vec<f64>> {
        let plan = self.plan;
        let strength = if seed.is_some() { 1.0 } else { 0.0 };
        let mut normals = random::normals(seed.unwrap_or(0)).map(|normal| strength * normal);
        let white = |normals: &mut dyn Iterator<Item = f64>| {
            let values = memory::collect(
                (0..grid::size(&plan.domain)).map(|_| normals.next().unwrap_or(0.0)),
            )?;
            grid::spectrum_of(&values, &plan.domain)
        };
        let mut random_object = white(&mut normals)?;
        random_object
            .iter_mut()
            .zip(&self.certain.power)
            .for_each(|(value, power)| *value *= (power * plan.regularization).sqrt());

        let mut recordings = Vec::new();
        for (j, (channel, given)) in plan
            .model
            .channels
            .iter()
            .zip(&self.item.recordings)
            .enumerate()
        {
            let mut spectrum = white(&mut normals)?;
            for (at, (value, other)) in spectrum
                .iter_mut()
                .zip(truth.transfer(j, self.grid)?)
                .enumerate()
            {
                let bin = self.certain.bin(at);
                // Noise that differs from sample to sample is added to the samples instead.
                let apart = if matches!(given.noise, Deviation::PerSample(_)) {
                    channel.noise.variance
                } else {
                    0.0
                };
                *value = *value * (bin.precision[j].recip() - apart).max(0.0).sqrt()
                    + bin.transfer[j] * random_object[at]
                    + (other - bin.transfer[j]) * self.object[at];
            }

            let sample = |(flat, value): (usize, f64)| {
                let extra = match given.noise {
                    Deviation::PerSample(deviations) => {
                        deviations[flat].as_f64() * normals.next().unwrap_or(0.0)
                    }
                    _ => 0.0,
                };
                if given.samples[flat].is_finite() {
                    T::of(channel.relation.level + channel.relation.scale * value + extra)
                } else {
                    T::nan()
                }
            };
            recordings.push(memory::collect(
                plan.frame_of(spectrum)?.into_iter().enumerate().map(sample),
            )?);
        }
        let narrow = &recordings[0];
        let recordings = recordings
            .iter()
            .zip(&self.item.recordings)
            .map(|(samples, given)| Recording { samples, ..*given });
        let mut restored = memory::zeros(grid::size(&plan.frame))?;
        plan.restore_items(
            &Stack::new(&plan.frame, recordings.collect())?,
            &mut restored,
            monitor,
        )?;
        if let Some(beam) = &plan.model.beam {
            let (item, goal) = ((&mut restored[..], &narrow[..]), (beam, plan.model.trust));
            smoothing::finish(item, goal, &plan.frame, plan.boundary, monitor)?;
        }

        random_object
            .iter_mut()
            .zip(self.passed)
            .for_each(|(value, passed)| *value *= passed);
        let (mut errors, narrow) = (plan.frame_of(random_object)?, &plan.model.channels[0]);
        errors
            .iter_mut()
            .zip(restored)
            .for_each(|(value, restored)| {
                *value =
                    (restored.as_f64() - narrow.relation.level) / narrow.relation.scale - *value
            });
        Ok(errors)
    }
}

impl<T: Real> Plan<T> {
    /// The standard error of each restored sample.
    pub fn errors(
        &self,
        stack: &Stack<'_, T>,
        alternatives: &Alternatives,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        self.check(stack, out)?;
        let grid = Frequencies::of(&self.domain);
        let filters = design::filters(&self.model, self.response()?)?;
        let passed = self.passed(&grid)?;
        let mut model = self.model.clone();
        model
            .channels
            .iter_mut()
            .for_each(|channel| channel.uncertainty.fill(0.0));
        let certain = Response::new(&model, &grid)?;
        // The model's power holds the regularization already.
        let mut rough = Self::new(&self.model, &self.frame, self.boundary, 1.0, monitor)?;
        (rough.regularization, rough.sweeps) = (self.regularization, self.sweeps);
        rough.precision = Precision::Sums;
        let share = (alternatives.draws.len() as f64).recip();
        let draws = alternatives
            .draws
            .iter()
            .zip(1..)
            .map(|(draw, seed)| (draw, Some(seed), share));
        let runs: Vec<_> = draws
            .chain(
                alternatives
                    .other_stretch
                    .iter()
                    .map(|(other, factor)| (other, None, factor * factor)),
            )
            .collect();

        for (index, out) in out.chunks_exact_mut(grid::size(&self.frame)).enumerate() {
            let item = stack.item(index);
            let mut object = self.linear_spectrum(&self.complete(&item, monitor)?, &filters)?;
            // The mean is taken from the narrow recording, whatever the kernel is.
            object[0] = Complex64::ZERO;
            let simulation = Simulation {
                plan: &rough,
                item,
                grid: &grid,
                certain: &certain,
                passed: &passed,
                object,
            };
            let mut variances = memory::zeros::<f64>(out.len())?;
            for (done, group) in runs.chunks(TOGETHER).enumerate() {
                monitor.advance(
                    (index as f64 + (done * TOGETHER) as f64 / runs.len() as f64)
                        / stack.items() as f64,
                )?;
                let errors: Vec<_> = group
                    .par_iter()
                    .map(|&(truth, seed, _)| simulation.error(truth, seed, monitor))
                    .collect::<Result<_>>()?;
                for (errors, (_, _, weight)) in errors.iter().zip(group) {
                    variances
                        .iter_mut()
                        .zip(errors)
                        .for_each(|(variance, error)| *variance += weight * error * error);
                }
            }
            if let Some(Uneven { local, .. }) = &self.uneven {
                self.restore_parts(&simulation.item, out, monitor)?;
                let linear = (&*out, &simulation.item.recordings[0]);
                local.follow_errors(&mut variances, linear, monitor)?;
            }
            out.iter_mut().zip(variances).for_each(|(out, variance)| {
                *out = T::of(self.model.channels[0].relation.scale * variance.sqrt())
            });
        }
        Ok(())
    }

    /// What takes the object to the linear result.
    fn passed(&self, grid: &Frequencies) -> Result<Vec<Complex64>> {
        let (model, response) = (&self.model, self.response()?);
        let Some(beam) = &model.beam else {
            return design::passed(response, &design::shaped_filters(model, grid, response)?);
        };
        // However the beam is shared out, the result is that of a filter that holds all it can.
        let mut model = model.clone();
        model.beam = Some(Beam {
            afterwards: beam.past_kernel.clone(),
            ..beam.clone()
        });
        let filters = design::shaped_filters(&model, grid, response)?;
        let mut passed = design::passed(response, &filters)?;
        let rest = Beam::transfer(&beam.past_kernel, None, grid)?;
        (passed.iter_mut().zip(rest)).for_each(|(value, rest)| *value *= rest);
        Ok(passed)
    }

    /// What a point becomes in the linear result: odd sizes, with the point in the middle.
    pub fn resolution_kernel(&self) -> Result<PixelKernel> {
        let whole = design::centred(self.passed(&Frequencies::of(&self.domain))?, &self.domain)?;
        let shape: Vec<usize> = self
            .domain
            .iter()
            .map(|len| (len - 1) | 1)
            .map(|len| len.min(LONGEST_SIDE))
            .collect();
        let origin =
            std::array::from_fn(|a| self.domain.get(a).map_or(0, |len| len / 2 - shape[a] / 2));
        Ok(PixelKernel {
            samples: grid::crop(&whole.samples, &self.domain, origin, &shape, |value| value)?,
            shape,
        })
    }
}
