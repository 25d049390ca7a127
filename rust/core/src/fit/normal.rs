//! The Gauss-Newton system for the kernel's weights and each recording's gain and shift.

use bytemuck::cast_slice;
use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;

use super::gap::Marginal;
use super::gram::Gram;
use super::jacobian::{Column, Jacobian};
use super::observations::Observations;
use crate::boundary::Gap;
use crate::model::{Bin, Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::operator::Operator;
use crate::numerics::statistics::dot;
use crate::runtime::memory;
use crate::{Monitor, Result};

/// The cross-relation keeps this share of the object's prior, so that it is defined where no recording sees.
const FAINT_PRIOR: f64 = 1e-3;
/// A frequency with fewer modes of signal is not worth its arithmetic.
const LEAST_WEIGHT: f64 = 1e-3;

/// What the kernel is fitted to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Criterion {
    /// Only the part of the recordings that no object could explain: equation 3 of
    /// `docs/method.md`. It does not lean on the
    /// object's power spectrum, which a wrong kernel would have distorted.
    CrossRelation,
    /// The exact marginal likelihood of spectra, in which the size of the signal counts as well.
    Likelihood(Gap),
}

/// One round's fixed weights, taken from the model at its start.
pub struct Problem<'a> {
    seen: &'a Observations,
    criterion: Criterion,
    /// The frequencies that count, each with its modes times the share of it that is signal.
    weights: Vec<(usize, f64)>,
    pub active: Vec<usize>,
}

/// The problem at one model.
pub struct Point {
    /// The negative log likelihood, up to a constant.
    pub cost: f64,
    marginal: Option<Marginal>,
}

/// The linearisation that a step starts from.
pub struct Chord {
    model: Model,
    response: Response,
}

impl<'a> Problem<'a> {
    pub fn new(
        seen: &'a Observations,
        response: &Response,
        criterion: Criterion,
        active: Vec<usize>,
    ) -> Self {
        let weight = |(at, modes): (usize, f64)| match criterion {
            Criterion::CrossRelation => (at, modes * response.bin(at).passed()),
            Criterion::Likelihood(_) => (at, modes),
        };
        let weights = seen
            .counted()
            .map(weight)
            .filter(|(_, weight)| *weight > LEAST_WEIGHT)
            .collect();
        Self {
            seen,
            criterion,
            weights,
            active,
        }
    }

    /// That of a round on so many weights: a few passes over the frequencies, and a few factorisations.
    pub fn work(&self, weights: usize) -> usize {
        let of_gap = match self.criterion {
            Criterion::CrossRelation => 0,
            Criterion::Likelihood(gap) => {
                6 * gap.work() + self.seen.items * weights * gap.domain / 8
            }
        };
        of_gap + self.seen.spectra.len() * 3 + weights.pow(2) * (weights + 600) / 4800
    }

    pub fn grid(&self) -> &Frequencies {
        &self.seen.grid
    }

    /// The variance of the object that best explains one frequency.
    #[inline]
    fn variance(&self, bin: &Bin<'_>) -> f64 {
        let prior = match self.criterion {
            Criterion::CrossRelation => FAINT_PRIOR,
            Criterion::Likelihood(_) => 1.0,
        };
        bin.power / (prior + bin.power * bin.information())
    }

    /// The weight of the covariance's log determinant, over that of the data.
    fn volume_weight(&self) -> f64 {
        match self.criterion {
            Criterion::CrossRelation => 0.0,
            Criterion::Likelihood(gap) => self.seen.items as f64 / gap.share(),
        }
    }

    pub fn at(&self, response: &Response) -> Result<Point> {
        let volume_weight = self.volume_weight();
        let cost = |&(at, weight): &(usize, f64)| {
            let bin = response.bin(at);
            let variance = self.variance(&bin);
            let unexplained = |recordings: &[Complex64]| {
                let power: f64 = recordings
                    .iter()
                    .zip(bin.precision)
                    .map(|(y, p)| y.norm_sqr() * p)
                    .sum();
                power - bin.matched(recordings).norm_sqr() * variance
            };
            let volume = if volume_weight > 0.0 {
                volume_weight * (bin.power / variance).ln()
            } else {
                0.0
            };
            weight * (self.seen.at(at).map(unexplained).sum::<f64>() + volume)
        };
        let mut point = Point {
            cost: self.weights.iter().map(cost).sum(),
            marginal: None,
        };
        if let Criterion::Likelihood(gap) = self.criterion {
            point.marginal = Marginal::new(gap, response, self.seen)?;
            point.cost += point
                .marginal
                .as_ref()
                .map_or(f64::INFINITY, Marginal::cost);
        }
        Ok(point)
    }

    /// Zeros for each recording at each frequency, one recording after another.
    fn fields(&self) -> Result<Vec<Complex64>> {
        memory::zeros(self.seen.channels * self.grid().count())
    }

    pub fn jacobian(&self, model: &Model, response: &Response) -> Result<Jacobian<'_>> {
        let counted: Vec<usize> = self.weights.iter().map(|&(at, _)| at).collect();
        Jacobian::new(model, response, self.grid(), &counted, &self.active)
    }

    pub fn gradient(&self, model: &Model, response: &Response, point: &Point) -> Result<Vec<f64>> {
        let completed = point
            .marginal
            .as_ref()
            .map(|marginal| marginal.completed(self.seen))
            .transpose()?;
        let scatter = point.marginal.as_ref().map(Marginal::scatter).transpose()?;
        let (seen, channels) = (completed.as_ref().unwrap_or(self.seen), self.seen.channels);
        let mut fields = self.fields()?;
        for &(at, weight) in &self.weights {
            let bin = response.bin(at);
            let variance = self.variance(&bin);
            for recordings in seen.at(at) {
                let object = bin.matched(recordings) * variance;
                for (j, field) in fields.chunks_mut(self.grid().count()).enumerate() {
                    field[at] -= (recordings[j] - bin.transfer[j] * object)
                        * object.conj()
                        * (2.0 * weight * bin.precision[j]);
                }
            }
            let Some(scatter) = &scatter else { continue };
            // The same product of residual and object, averaged over what the gap could hold.
            let with_object = |k: usize| -> Complex64 {
                (0..channels)
                    .map(|l| scatter[k * channels + l][at] * bin.filter(l).conj())
                    .sum()
            };
            for (j, field) in fields.chunks_mut(self.grid().count()).enumerate() {
                let product: Complex64 = (0..channels)
                    .map(|k| bin.coupling(j, k, variance) * with_object(k))
                    .sum();
                field[at] += (bin.filter(j).conj() * self.volume_weight()
                    - product * seen.items as f64)
                    * (2.0 * weight);
            }
        }
        self.jacobian(model, response)?.adjoint(&fields)
    }

    /// `None` for the likelihood, whose gap takes up most of the valley's bend.
    pub fn chord(&self, model: &Model, response: &Response) -> Option<Chord> {
        (self.criterion == Criterion::CrossRelation).then(|| Chord {
            model: model.clone(),
            response: response.clone(),
        })
    }

    /// The gradient from the residuals of `response`, but with the derivatives of `chord`.
    pub fn chord_gradient(&self, chord: &Chord, response: &Response) -> Result<Vec<f64>> {
        let mut fields = self.fields()?;
        let mut residuals = vec![Complex64::ZERO; self.seen.channels];
        for &(at, weight) in &self.weights {
            let (old, new) = (chord.response.bin(at), response.bin(at));
            let (old_variance, new_variance) = (self.variance(&old), self.variance(&new));
            for recordings in self.seen.at(at) {
                let (old_object, new_object) = (
                    old.matched(recordings) * old_variance,
                    new.matched(recordings) * new_variance,
                );
                residuals
                    .iter_mut()
                    .zip(recordings.iter().zip(new.transfer))
                    .for_each(|(r, (y, h))| *r = y - h * new_object);
                let parallel = old.matched(&residuals) * old_variance;
                for (j, field) in fields.chunks_mut(self.grid().count()).enumerate() {
                    field[at] -= (residuals[j] - old.transfer[j] * parallel)
                        * old_object.conj()
                        * (2.0 * weight * old.precision[j]);
                }
            }
        }
        self.jacobian(&chord.model, &chord.response)?
            .adjoint(&fields)
    }

    /// The cross-relation's curvature and gradient along a few `columns`: changes of `response.transfer`.
    pub fn along(&self, response: &Response, columns: &[Vec<Complex64>]) -> (Mat<f64>, Mat<f64>) {
        /// Frequencies whose products are summed at once, in the nearest cache.
        const RUN: usize = 64;
        let (size, channels) = (columns.len(), self.seen.channels);
        let (mut curvature, mut gradient) = (Mat::zeros(size, size), Mat::zeros(size, 1));
        let len = RUN * channels;
        let mut forces = vec![Complex64::ZERO; len];
        let [mut plain, mut weighed] = [0; 2].map(|_| vec![Complex64::ZERO; size * len]);
        for run in self.weights.chunks(RUN) {
            forces.fill(Complex64::ZERO);
            for (first, &(at, weight)) in (0..).step_by(channels).zip(run) {
                let bin = response.bin(at);
                let (variance, mut signal) = (self.variance(&bin), 0.0);
                for recordings in self.seen.at(at) {
                    let object = bin.matched(recordings) * variance;
                    signal += 2.0 * weight * object.norm_sqr();
                    for (j, y) in recordings.iter().enumerate() {
                        forces[first + j] -= (y - bin.transfer[j] * object)
                            * object.conj()
                            * (2.0 * weight * bin.precision[j]);
                    }
                }
                for (k, column) in columns.iter().enumerate() {
                    let own = &column[at * channels..][..channels];
                    let parallel = bin.matched(own) * variance;
                    for (j, change) in own.iter().enumerate() {
                        plain[k * len + first + j] = *change;
                        weighed[k * len + first + j] =
                            (change - bin.transfer[j] * parallel) * (bin.precision[j] * signal);
                    }
                }
            }
            let product = |a: &[Complex64], b: &[Complex64]| {
                dot::<f64>(
                    cast_slice(&a[..run.len() * channels]),
                    cast_slice(&b[..run.len() * channels]),
                )
            };
            for (k, own) in plain.chunks(len).enumerate() {
                gradient[(k, 0)] += product(own, &forces);
                for (l, other) in weighed.chunks(len).enumerate().take(k + 1) {
                    curvature[(k, l)] += product(own, other);
                }
            }
        }
        (curvature, gradient)
    }

    /// Entry `[k][j]` takes a change of transfer `k` to a change of the derivative by transfer `j`.
    pub fn couplings(&self, response: &Response) -> Result<Vec<Vec<Complex64>>> {
        let (channels, bins) = (self.seen.channels, self.grid().count());
        let mut couplings: Vec<Vec<Complex64>> = (0..channels)
            .map(|_| self.fields())
            .collect::<Result<_>>()?;
        for &(at, _) in &self.weights {
            let bin = response.bin(at);
            let matched: f64 = self
                .seen
                .at(at)
                .map(|recordings| bin.matched(recordings).norm_sqr())
                .sum();
            let (signal, variance) = (
                2.0 * self.seen.modes[at] * matched * bin.variance().powi(2),
                self.variance(&bin),
            );
            for (k, fields) in couplings.iter_mut().enumerate() {
                fields
                    .chunks_mut(bins)
                    .enumerate()
                    .for_each(|(j, field)| field[at] = bin.coupling(j, k, variance) * signal);
            }
        }
        Ok(couplings)
    }

    /// The change of the derivatives by the transfer functions that one parameter makes.
    pub fn coupled(&self, couplings: &[Vec<Complex64>], change: &Column) -> Result<Vec<Complex64>> {
        let (mut fields, bins) = (self.fields()?, self.grid().count());
        for &(k, at, value) in change {
            fields
                .chunks_mut(bins)
                .zip(couplings[k].chunks(bins))
                .for_each(|(field, coupling)| field[at] += coupling[at] * value);
        }
        Ok(fields)
    }

    pub fn curvature(
        &self,
        model: &Model,
        response: &Response,
        point: &Point,
        monitor: &Monitor,
    ) -> Result<Mat<f64>> {
        let (channels, bins) = (self.seen.channels, self.grid().count());
        let jacobian = self.jacobian(model, response)?;
        let nodes = jacobian.nodes;
        let couplings = self.couplings(response)?;
        let (size, shape) = (nodes.len() + jacobian.others.len(), model.kernel.shape());
        let of_nodes = || -> Result<Mat<f64>> {
            let places: Vec<_> = nodes
                .iter()
                .map(|&node| grid::unravel(node, &shape))
                .collect();
            let mut curvature = Mat::zeros(size, size);
            for (j, k) in (0..channels).flat_map(|j| (j..channels).map(move |k| (j, k))) {
                let gram = Gram {
                    field: &couplings[k][j * bins..][..bins],
                    left: jacobian.maps(j),
                    right: jacobian.maps(k),
                    by_lag: j == k,
                };
                let gains = model.channels[j].relation.gain * model.channels[k].relation.gain;
                gram.add_to(&mut curvature, &places, gains, monitor)?;
            }
            Ok(curvature)
        };
        let column = |change: &Column| jacobian.adjoint(&self.coupled(&couplings, change)?);
        let (curvature, columns) = rayon::join(of_nodes, || {
            (jacobian.others.par_iter().map(column)).collect::<Result<Vec<_>>>()
        });
        let mut curvature = curvature?;
        for (row, values) in (nodes.len()..).zip(columns?) {
            values
                .into_iter()
                .enumerate()
                .for_each(|(column, value)| curvature[(row, column)] = value);
        }
        if let Some(marginal) = &point.marginal {
            let absorbed = |item: usize| {
                monitor.check()?;
                let object = response
                    .bins()
                    .enumerate()
                    .map(|(at, bin)| bin.matched(self.seen.item_at(item, at)) * bin.variance());
                let object = memory::collect(object)?;
                marginal.absorbed(size, |parameter, spectra| {
                    jacobian.change_of_spectra(parameter, &object, spectra);
                })
            };
            for part in (0..self.seen.items)
                .into_par_iter()
                .map(absorbed)
                .collect::<Result<Vec<_>>>()?
            {
                curvature -= part;
            }
        }
        Ok(curvature)
    }
}
