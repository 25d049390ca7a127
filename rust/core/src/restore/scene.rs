//! Recordings on the whole domain at once: as the priors take them, and as residuals.

use num_complex::{Complex, Complex64};
use rayon::prelude::*;

use super::local::polarity;
use super::{Boundary, Plan, design};
use crate::model::Unevenness;
use crate::numerics::grid::{self, MAX_AXES};
use crate::recordings::stack::{Counts, Deviation, Stack};
use crate::restore::priors::{self, Scene, Uneven};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// No sample counts for more than this many of the usual noise, lest one with a deviation of 0 rule.
const MOST_WEIGHT: f64 = 100.0;

impl<T: Real> Plan<T> {
    /// The spectrum of the linear result, from recordings completed on the domain.
    pub(super) fn linear_spectrum(
        &self,
        whole: &[Vec<f64>],
        filters: &[Vec<Complex64>],
    ) -> Result<Vec<Complex64>> {
        let mut sum = memory::zeros::<Complex64>(filters[0].len())?;
        for (whole, filter) in whole.iter().zip(filters) {
            let spectrum = grid::spectrum_of(whole, &self.domain)?;
            sum.iter_mut()
                .zip(spectrum.iter().zip(filter))
                .for_each(|(sum, (y, f))| *sum += y * f);
        }
        Ok(sum)
    }

    /// The frame's part of the values with this spectrum.
    pub(super) fn frame_of(&self, spectrum: Vec<Complex64>) -> Result<Vec<f64>> {
        grid::crop(
            &grid::values_of(spectrum, &self.domain)?,
            &self.domain,
            [0; MAX_AXES],
            &self.frame,
            |value| value,
        )
    }

    /// Each recording less the linear result blurred by its kernel. Missing samples stay so.
    pub fn residuals(&self, stack: &Stack<'_, T>, monitor: &Monitor) -> Result<Vec<Vec<T>>> {
        self.check(stack, stack.recordings[0].samples)?;
        let response = self.response()?;
        let filters = design::filters(&self.model, response)?;
        let copy = |recording: &crate::recordings::stack::Recording<'_, T>| {
            memory::collect(recording.samples.iter().copied())
        };
        let mut residuals: Vec<_> = stack.recordings.iter().map(copy).collect::<Result<_>>()?;
        for item in 0..stack.items() {
            let object =
                self.linear_spectrum(&self.complete(&stack.item(item), monitor)?, &filters)?;
            for (j, (residual, channel)) in
                residuals.iter_mut().zip(&self.model.channels).enumerate()
            {
                let predicted = self.frame_of(memory::collect(
                    response
                        .bins()
                        .zip(&object)
                        .map(|(bin, s)| bin.transfer[j] * s),
                )?)?;
                for (value, predicted) in
                    residual[item * predicted.len()..].iter_mut().zip(predicted)
                {
                    *value = if value.is_finite() {
                        T::of(
                            value.as_f64()
                                - channel.relation.level
                                - channel.relation.scale * predicted,
                        )
                    } else {
                        T::nan()
                    };
                }
            }
        }
        Ok(residuals)
    }

    /// Where each sample of the frame lies in the domain.
    pub(super) fn frame_positions(&self) -> impl Iterator<Item = usize> {
        let width = self.frame[self.frame.len() - 1];
        grid::box_rows(&self.domain, [0; MAX_AXES], &self.frame)
            .flat_map(move |start| start..start + width)
    }

    /// On the domain, the stationary noise variance of recording `j` over that of each sample.
    pub(super) fn weights(
        &self,
        given: &crate::recordings::stack::Recording<'_, T>,
        j: usize,
    ) -> Result<Vec<f64>> {
        let stationary = self.model.channels[j].relation.scale
            * self.model.channels[j].noise.per_sample().sqrt();
        let mut weights = memory::zeros(grid::size(&self.domain))?;
        for (flat, at) in self
            .frame_positions()
            .enumerate()
            .filter(|&(flat, _)| given.samples[flat].is_finite())
        {
            weights[at] = match given.noise {
                Deviation::PerSample(deviations) => (stationary / deviations[flat].as_f64())
                    .powi(2)
                    .min(MOST_WEIGHT),
                _ => 1.0,
            };
        }
        Ok(weights)
    }

    pub(super) fn scene(&self, item: &Stack<'_, T>, monitor: &Monitor) -> Result<Scene<T>> {
        let (response, narrow) = (self.response()?, &self.model.channels[0]);
        let whole = self.complete(item, monitor)?;
        let trusting = crate::model::Model {
            trust: 1.0,
            ..self.model.clone()
        };
        let smooth = grid::values_of(
            self.linear_spectrum(&whole, &design::filters(&trusting, response)?)?,
            &self.domain,
        )?;
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let level = mean(&smooth);
        let recording =
            |j: usize| {
                let (given, channel) = (&item.recordings[j], &self.model.channels[j]);
                // Each recording's own mean is taken out, so that a pedestal that drifted does no harm.
                let (own_level, unit) = (
                    mean(&whole[j]),
                    channel.relation.scale * channel.relation.gain,
                );
                let mut values = memory::collect(
                    whole[j]
                        .iter()
                        .map(|value| T::of((value - own_level) / channel.relation.gain)),
                )?;
                let weights = self.weights(given, j)?;
                for (flat, at) in self
                    .frame_positions()
                    .enumerate()
                    .filter(|&(_, at)| weights[at] > 0.0)
                {
                    values[at] = T::of(
                        (given.samples[flat].as_f64()
                            - channel.relation.level
                            - channel.relation.scale * own_level)
                            / unit,
                    );
                }
                let typical = channel.relation.gain.powi(2) / channel.noise.per_sample();
                let weight = memory::collect(weights.iter().map(|weight| T::of(weight * typical)))?;
                let transfer = |h: Complex64| Complex::new(T::of(h.re), T::of(h.im));
                Ok(priors::Recording {
                    values,
                    weight,
                    transfer: memory::collect(
                        response
                            .bins()
                            .map(|bin| transfer(bin.transfer[j] / channel.relation.gain)),
                    )?,
                    noise_power: memory::collect(response.bins().map(|bin| {
                        T::of((bin.precision[j] * channel.relation.gain.powi(2)).recip())
                    }))?,
                    counts: given.counts.map(|Counts { scale, offset }| Counts {
                        scale: scale * unit,
                        offset: offset
                            + scale * (channel.relation.level + channel.relation.scale * own_level),
                    }),
                })
            };
        let recorded = grid::crop(
            &whole[0],
            &self.domain,
            [0; MAX_AXES],
            &self.frame,
            |value| value,
        )?;
        let polarity = polarity(&[recorded], &self.frame, &self.model);
        let uneven = self.model.unevenness.map(|found| {
            let mut model = trusting.clone();
            let relation = &mut model.channels[0].relation;
            (relation.level, relation.scale) = (0.0, 1.0);
            Uneven {
                model,
                found: Unevenness {
                    peak: 1.0,
                    polarity,
                    ..found
                },
                boundary: self.boundary,
            }
        });
        Ok(Scene {
            uneven,
            polarity,
            domain: self.domain.clone(),
            frame: self.frame.clone(),
            empty_outside: self.boundary == Boundary::Zero,
            zero_level: -narrow.relation.level / narrow.relation.scale - level,
            recordings: (0..whole.len())
                .into_par_iter()
                .map(recording)
                .collect::<Result<_>>()?,
            object_power: memory::collect(
                response
                    .power
                    .iter()
                    .map(|power| T::of(power * self.regularization)),
            )?,
            smooth: memory::collect(smooth.iter().map(|value| T::of(value - level)))?,
        })
    }
}
