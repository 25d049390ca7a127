//! The Gauss-Newton system for the kernel's weights and each recording's gain and shift.
//!
//! The parameters are the weights of the active nodes and halos, then the log gain and the shifts
//! of each wider recording.

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;

use super::gap::Marginal;
use super::gram::Gram;
use super::observations::Observations;
use crate::boundary::Gap;
use crate::grid::{self, Frequencies};
use crate::model::{Bin, Model, Response};
use crate::separable::{self, AxisMap};
use crate::{Monitor, Result, memory};

/// A value for each recording and frequency.
type Fields = Vec<Vec<Complex64>>;

/// What the kernel is fitted to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Criterion {
    /// Only the part of the recordings that no object could explain. It does not lean on the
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

/// How each recording's transfer function changes with each parameter.
struct Derivatives {
    /// For each recording, from the nodes to the frequencies, and back.
    maps: Vec<Vec<AxisMap>>,
    adjoints: Vec<Vec<AxisMap>>,
    /// For each parameter after the nodes, the changes that are not negligible: recording, frequency, value.
    others: Vec<Vec<(usize, usize, Complex64)>>,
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
            .filter(|(_, weight)| *weight > 1e-3)
            .collect();
        Self {
            seen,
            criterion,
            weights,
            active,
        }
    }

    pub fn grid(&self) -> &Frequencies {
        &self.seen.grid
    }

    /// The variance of the object that best explains one frequency.
    #[inline]
    fn variance(&self, bin: &Bin<'_>) -> f64 {
        let prior = match self.criterion {
            Criterion::CrossRelation => 1e-3,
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

    fn nodes(&self, model: &Model) -> &[usize] {
        &self.active[..self
            .active
            .partition_point(|&part| part < model.kernel.weights.len())]
    }

    fn fields(&self) -> Result<Fields> {
        (0..self.seen.channels)
            .map(|_| memory::zeros(self.grid().count()))
            .collect()
    }

    fn derivatives(&self, model: &Model, response: &Response) -> Result<Derivatives> {
        let maps: Vec<_> = (model.channels.iter())
            .map(|c| model.kernel.maps(self.grid(), &c.stretch, &c.shift))
            .collect::<Result<_>>()?;
        let adjoints = maps
            .iter()
            .map(|maps| maps.iter().map(AxisMap::adjoint).collect())
            .collect::<Result<_>>()?;
        let mut others = Vec::new();
        for &part in &self.active[self.nodes(model).len()..] {
            let halo = &model.kernel.halos[part - model.kernel.weights.len()];
            let terms = |(j, c): (usize, &crate::model::Channel)| {
                let gain = c.gain;
                halo.terms(self.grid(), &c.stretch, &c.shift)
                    .into_iter()
                    .map(move |(at, value)| (j, at, gain * value))
            };
            others.push(model.channels.iter().enumerate().flat_map(terms).collect());
        }
        for j in 1..self.seen.channels {
            let transfers = || {
                self.weights
                    .iter()
                    .map(|&(at, _)| (j, at, response.bin(at).transfer[j]))
            };
            others.push(memory::collect(transfers())?);
            for (a, axis) in self.grid().axes.iter().enumerate() {
                let stride = grid::stride(&self.grid().shape, a) as u32;
                let frequency = |at: usize| axis[(at as u32 / stride % axis.len() as u32) as usize];
                others.push(memory::collect(transfers().map(|(j, at, value)| {
                    (j, at, value * Complex64::new(0.0, -frequency(at)))
                }))?);
            }
        }
        Ok(Derivatives {
            maps,
            adjoints,
            others,
        })
    }

    /// Takes derivatives by the conjugate of each transfer function to those by the parameters.
    fn pull_back(
        &self,
        fields: &Fields,
        model: &Model,
        derivatives: &Derivatives,
    ) -> Result<Vec<f64>> {
        let mut out = vec![0.0; self.nodes(model).len()];
        for (j, field) in fields.iter().enumerate() {
            let by_node = separable::apply_real(field, &derivatives.adjoints[j])?;
            out.iter_mut()
                .zip(&self.active)
                .for_each(|(out, &node)| *out += model.channels[j].gain * by_node[node]);
        }
        let project = |change: &Vec<(usize, usize, Complex64)>| {
            change
                .iter()
                .map(|&(j, at, value)| (value.conj() * fields[j][at]).re)
                .sum::<f64>()
        };
        out.extend(derivatives.others.iter().map(project));
        Ok(out)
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
                for (j, field) in fields.iter_mut().enumerate() {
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
            for (j, field) in fields.iter_mut().enumerate() {
                let product: Complex64 = (0..channels)
                    .map(|k| bin.coupling(j, k, variance) * with_object(k))
                    .sum();
                field[at] += (bin.filter(j).conj() * self.volume_weight()
                    - product * seen.items as f64)
                    * (2.0 * weight);
            }
        }
        self.pull_back(&fields, model, &self.derivatives(model, response)?)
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
                for (j, field) in fields.iter_mut().enumerate() {
                    field[at] -= (residuals[j] - old.transfer[j] * parallel)
                        * old_object.conj()
                        * (2.0 * weight * old.precision[j]);
                }
            }
        }
        self.pull_back(
            &fields,
            &chord.model,
            &self.derivatives(&chord.model, &chord.response)?,
        )
    }

    pub fn curvature(
        &self,
        model: &Model,
        response: &Response,
        point: &Point,
        monitor: &Monitor,
    ) -> Result<Mat<f64>> {
        let (channels, nodes) = (self.seen.channels, self.nodes(model));
        // couplings[k][j] takes a change of transfer k to a change of the derivative by transfer j.
        let mut couplings: Vec<Fields> = (0..channels)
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
                    .iter_mut()
                    .enumerate()
                    .for_each(|(j, field)| field[at] = bin.coupling(j, k, variance) * signal);
            }
        }
        let derivatives = self.derivatives(model, response)?;
        let block = |&(j, k): &(usize, usize)| {
            monitor.check()?;
            Gram::new(
                &couplings[k][j],
                &derivatives.maps[j],
                &derivatives.maps[k],
                j == k,
            )
        };
        let column = |change: &Vec<(usize, usize, Complex64)>| {
            let mut fields = self.fields()?;
            for &(k, at, value) in change {
                fields
                    .iter_mut()
                    .zip(&couplings[k])
                    .for_each(|(field, coupling)| field[at] += coupling[at] * value);
            }
            self.pull_back(&fields, model, &derivatives)
        };
        let pairs: Vec<_> = (0..channels)
            .flat_map(|j| (j..channels).map(move |k| (j, k)))
            .collect();
        let (blocks, columns) = rayon::join(
            || pairs.par_iter().map(block).collect::<Result<Vec<_>>>(),
            || {
                derivatives
                    .others
                    .par_iter()
                    .map(column)
                    .collect::<Result<Vec<_>>>()
            },
        );

        let (size, shape) = (nodes.len() + derivatives.others.len(), model.kernel.shape());
        let mut curvature = Mat::zeros(size, size);
        for (&(j, k), block) in pairs.iter().zip(blocks?) {
            let gains = model.channels[j].gain * model.channels[k].gain;
            let offsets: Vec<_> = nodes
                .iter()
                .map(|&node| block.offsets(grid::unravel(node, &shape)))
                .collect();
            // Only the lower triangle is ever read.
            for (l, right) in offsets.iter().enumerate() {
                for (out, left) in curvature.col_as_slice_mut(l)[l..]
                    .iter_mut()
                    .zip(&offsets[l..])
                {
                    let mirrored = if j == k {
                        0.0
                    } else {
                        block.values[right.0 + left.1]
                    };
                    *out += gains * (block.values[left.0 + right.1] + mirrored);
                }
            }
        }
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
                    self.change_of_spectra((model, &derivatives), parameter, &object, spectra);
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

    /// For spectra: how one parameter changes each recording of `object`, one after another.
    fn change_of_spectra(
        &self,
        (model, derivatives): (&Model, &Derivatives),
        parameter: usize,
        object: &[Complex64],
        spectra: &mut [Complex64],
    ) {
        spectra.fill(Complex64::ZERO);
        let nodes = self.nodes(model);
        let Some(&node) = nodes.get(parameter) else {
            for &(j, at, value) in &derivatives.others[parameter - nodes.len()] {
                spectra[j * object.len() + at] = value * object[at];
            }
            return;
        };
        for (j, spectrum) in spectra.chunks_exact_mut(object.len()).enumerate() {
            let changes = derivatives.maps[j][0].row(node).iter().zip(object);
            for (value, (change, object)) in spectrum.iter_mut().zip(changes) {
                *value = change * object * model.channels[j].gain;
            }
        }
    }
}
