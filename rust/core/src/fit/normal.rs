//! The Gauss-Newton system for the kernel's weights and each recording's gain and shift.
//!
//! The parameters are the active weights, then the log gain and the shifts of each wider recording.

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;

use super::observations::Observations;
use crate::grid::{self, Frequencies};
use crate::limits::MAX_RECORDINGS;
use crate::model::{Bin, Model, Response};
use crate::separable::{self, AxisMap};
use crate::{Monitor, Result, memory};

/// What the kernel is fitted to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Criterion {
    /// Only the part of the recordings that no object could explain. It does not lean on the
    /// object's power spectrum, which a wrong kernel would have distorted.
    CrossRelation,
    /// The marginal likelihood, in which the size of the signal counts as well.
    Likelihood,
}

/// One round's fixed weights, taken from the model at its start.
pub struct Problem<'a> {
    seen: &'a Observations,
    criterion: Criterion,
    /// For each frequency, its modes times the share of it that is signal.
    weights: Vec<f64>,
    pub active: Vec<usize>,
}

impl<'a> Problem<'a> {
    pub fn new(
        seen: &'a Observations,
        response: &Response,
        criterion: Criterion,
        active: Vec<usize>,
    ) -> Result<Self> {
        let weight = |(bin, &modes): (Bin<'_>, &f64)| match criterion {
            Criterion::CrossRelation => modes * bin.passed(),
            Criterion::Likelihood => modes,
        };
        let weights = memory::collect(response.bins().zip(&seen.modes).map(weight))?;
        Ok(Self {
            seen,
            criterion,
            weights,
            active,
        })
    }

    pub fn parameters(&self) -> usize {
        self.active.len() + (self.seen.channels - 1) * (1 + self.seen.grid.axes.len())
    }

    pub fn grid(&self) -> &Frequencies {
        &self.seen.grid
    }

    /// The variance of the object that best explains one frequency.
    #[inline]
    fn variance(&self, bin: &Bin<'_>) -> f64 {
        let prior = match self.criterion {
            Criterion::CrossRelation => 1e-3,
            Criterion::Likelihood => 1.0,
        };
        bin.power / (prior + bin.power * bin.information())
    }

    fn weighted(&self) -> impl Iterator<Item = (usize, f64)> {
        self.weights
            .iter()
            .copied()
            .enumerate()
            .filter(|(_, weight)| *weight > 1e-4)
    }

    /// The negative log likelihood, up to a constant.
    pub fn cost(&self, response: &Response) -> f64 {
        let cost = |(at, weight): (usize, f64)| {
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
            let volume = match self.criterion {
                Criterion::CrossRelation => 0.0,
                Criterion::Likelihood => self.seen.items as f64 * (bin.power / variance).ln(),
            };
            weight * (self.seen.at(at).map(unexplained).sum::<f64>() + volume)
        };
        self.weighted().map(cost).sum()
    }

    /// Takes `fields[j]`, a derivative by the conjugate of transfer `j`, to one by the parameters.
    fn pull_back(
        &self,
        fields: &[Vec<Complex64>],
        model: &Model,
        response: &Response,
        adjoints: &[Vec<AxisMap>],
    ) -> Result<Vec<f64>> {
        let mut out = vec![0.0; self.active.len()];
        for (j, field) in fields.iter().enumerate() {
            let by_node = separable::apply_real(field, &adjoints[j])?;
            for (out, &node) in out.iter_mut().zip(&self.active) {
                *out += model.channels[j].gain * by_node[node];
            }
            if j > 0 {
                let mut sums = [0.0; 1 + grid::MAX_AXES];
                for ((z, bin), w) in field.iter().zip(response.bins()).zip(self.grid().points()) {
                    let product = bin.transfer[j].conj() * z;
                    sums[0] += product.re;
                    (0..grid::MAX_AXES).for_each(|a| sums[1 + a] -= w[a] * product.im);
                }
                out.extend(&sums[..=model.axes()]);
            }
        }
        Ok(out)
    }

    fn fields(&self) -> Result<Vec<Vec<Complex64>>> {
        (0..self.seen.channels)
            .map(|_| memory::zeros(self.weights.len()))
            .collect()
    }

    fn maps(&self, model: &Model) -> Result<Vec<Vec<AxisMap>>> {
        model
            .channels
            .iter()
            .map(|c| model.kernel.maps(self.grid(), &c.stretch, &c.shift))
            .collect()
    }

    pub fn gradient(&self, model: &Model, response: &Response) -> Result<Vec<f64>> {
        let mut fields = self.fields()?;
        for (at, weight) in self.weighted() {
            let bin = response.bin(at);
            let variance = self.variance(&bin);
            let spread = if self.criterion == Criterion::Likelihood {
                variance
            } else {
                0.0
            };
            for recordings in self.seen.at(at) {
                let object = bin.matched(recordings) * variance;
                for (j, field) in fields.iter_mut().enumerate() {
                    let residual = recordings[j] - bin.transfer[j] * object;
                    field[at] += (bin.transfer[j] * spread - residual * object.conj())
                        * (2.0 * weight * bin.precision[j]);
                }
            }
        }
        self.pull_back(&fields, model, response, &adjoints(&self.maps(model)?)?)
    }

    pub fn curvature(
        &self,
        model: &Model,
        response: &Response,
        monitor: &Monitor,
    ) -> Result<Mat<f64>> {
        let channels = self.seen.channels;
        // couplings[k][j] takes a change of transfer k to a change of the derivative by transfer j.
        let mut couplings: Vec<_> = (0..channels)
            .map(|_| self.fields())
            .collect::<Result<_>>()?;
        for (at, _) in self.weighted() {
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
                for (j, field) in fields.iter_mut().enumerate() {
                    field[at] = bin.coupling(j, k, variance) * signal;
                }
            }
        }
        let maps = self.maps(model)?;
        let adjoints = adjoints(&maps)?;
        let (nodes, per_channel) = (self.active.len(), 1 + model.axes());

        let block = |&(j, k): &(usize, usize)| {
            monitor.check()?;
            Gram::new(&couplings[k][j], &maps[j], &maps[k], j == k)
        };
        let column = |extra: usize| {
            let (k, kind) = (1 + extra / per_channel, extra % per_channel);
            let mut fields = self.fields()?;
            for (field, coupling) in fields.iter_mut().zip(&couplings[k]) {
                for (((z, coupling), bin), w) in field
                    .iter_mut()
                    .zip(coupling)
                    .zip(response.bins())
                    .zip(self.grid().points())
                {
                    let change = if kind == 0 {
                        Complex64::ONE
                    } else {
                        Complex64::new(0.0, -w[kind - 1])
                    };
                    *z = coupling * bin.transfer[k] * change;
                }
            }
            self.pull_back(&fields, model, response, &adjoints)
        };
        let pairs: Vec<_> = (0..channels)
            .flat_map(|j| (j..channels).map(move |k| (j, k)))
            .collect();
        debug_assert!(channels <= MAX_RECORDINGS);
        let (blocks, columns) = rayon::join(
            || pairs.par_iter().map(block).collect::<Result<Vec<_>>>(),
            || {
                (0..self.parameters() - nodes)
                    .into_par_iter()
                    .map(column)
                    .collect::<Result<Vec<_>>>()
            },
        );

        let mut curvature = Mat::zeros(self.parameters(), self.parameters());
        let shape = model.kernel.shape();
        for (&(j, k), block) in pairs.iter().zip(blocks?) {
            let gains = model.channels[j].gain * model.channels[k].gain;
            let offsets: Vec<_> = self
                .active
                .iter()
                .map(|&node| block.offsets(grid::unravel(node, &shape)))
                .collect();
            for (l, right) in offsets.iter().enumerate() {
                for (out, left) in curvature.col_as_slice_mut(l).iter_mut().zip(&offsets) {
                    let mirrored = if j == k {
                        0.0
                    } else {
                        block.values[right.0 + left.1]
                    };
                    *out += gains * (block.values[left.0 + right.1] + mirrored);
                }
            }
        }
        for (extra, column) in columns?.iter().enumerate() {
            for (row, &value) in column.iter().enumerate() {
                (
                    curvature[(row, nodes + extra)],
                    curvature[(nodes + extra, row)],
                ) = (value, value);
            }
        }
        Ok(curvature)
    }
}

fn adjoints(maps: &[Vec<AxisMap>]) -> Result<Vec<Vec<AxisMap>>> {
    maps.iter()
        .map(|maps| maps.iter().map(AxisMap::adjoint).collect())
        .collect()
}

/// `Re sum_w field(w) conj(left_i(w)) right_l(w)` for all pairs of nodes `i`, `l`.
struct Gram {
    values: Vec<f64>,
    counts: Vec<usize>,
    /// With the same stretch on both sides, only the lag `l - i` matters.
    by_lag: bool,
}

impl Gram {
    fn new(field: &[Complex64], left: &[AxisMap], right: &[AxisMap], by_lag: bool) -> Result<Self> {
        let counts: Vec<usize> = left.iter().map(|map| map.inputs).collect();
        if let ([left], [right], false) = (left, right, by_lag) {
            // With no other axis to share it, a table of all pairs would be the whole cost.
            let weighted = AxisMap::from_fn(field.len(), left.inputs, |w, i| {
                field[w] * left.at(i, w).conj()
            })?;
            let transposed = AxisMap::from_fn(field.len(), right.inputs, |w, l| right.at(l, w))?;
            return Ok(Self {
                values: separable::apply_real(weighted.entries(), &[transposed])?,
                counts,
                by_lag,
            });
        }
        let pair_map = |(left, right): (&AxisMap, &AxisMap)| {
            let last = left.inputs - 1;
            let pairs: Vec<(usize, usize)> = match by_lag {
                true => (0..=2 * last)
                    .map(|lag| (last.saturating_sub(lag), lag.saturating_sub(last)))
                    .collect(),
                false => (0..=last)
                    .flat_map(|i| (0..=last).map(move |l| (i, l)))
                    .collect(),
            };
            AxisMap::from_fn(left.outputs, pairs.len(), |w, pair| {
                left.at(pairs[pair].0, w).conj() * right.at(pairs[pair].1, w)
            })
        };
        let maps: Vec<_> = left
            .iter()
            .zip(right)
            .map(pair_map)
            .collect::<Result<_>>()?;
        Ok(Self {
            values: separable::apply_real(field, &maps)?,
            counts,
            by_lag,
        })
    }

    /// What a node adds to the position in `values`, as the left and as the right one of a pair.
    fn offsets(&self, node: grid::Index) -> (usize, usize) {
        self.counts
            .iter()
            .zip(node)
            .fold((0, 0), |(left, right), (&count, at)| match self.by_lag {
                true => (
                    left * (2 * count - 1) + count - 1 - at,
                    right * (2 * count - 1) + at,
                ),
                false => (
                    left * count * count + at * count,
                    right * count * count + at,
                ),
            })
    }
}
