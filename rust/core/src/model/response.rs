//! The model on a grid of frequencies, where each frequency is a small problem of its own.

use num_complex::Complex64;
use rayon::prelude::*;

use super::power::{BatchLocator, BatchPower, Table};
use super::{Channel, Model};
use crate::Result;
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::simd::{Floats, vectorised};
use crate::runtime::limits::MAX_RECORDINGS;
use crate::runtime::memory;

/// Frequencies in one task: enough to be worth handing to another thread.
const TASK_BINS: usize = 4096;

/// Transfer functions and powers. The recordings of one frequency lie next to each other.
#[derive(Debug, Clone)]
pub struct Response {
    pub channels: usize,
    pub transfer: Vec<Complex64>,
    /// One over the power of all that is not signal: noise, mismatch and uncertainty.
    pub precision: Vec<f64>,
    pub power: Vec<f64>,
}

/// At one frequency, recording `j` is `transfer[j] * object + noise`: equation (1) of
/// `docs/method.md`.
#[derive(Debug, Clone, Copy)]
pub struct Bin<'a> {
    pub transfer: &'a [Complex64],
    pub precision: &'a [f64],
    pub power: f64,
}

impl Bin<'_> {
    /// The precision that the recordings give the object.
    #[inline]
    pub fn information(&self) -> f64 {
        // A pair is so common that it is worth sparing the loop.
        if let ([h, k], [p, q]) = (self.transfer, self.precision) {
            return h.norm_sqr() * p + k.norm_sqr() * q;
        }
        self.transfer
            .iter()
            .zip(self.precision)
            .map(|(h, p)| h.norm_sqr() * p)
            .sum()
    }

    /// Of recording `j` alone, as a ratio of powers.
    #[inline]
    pub fn signal_to_noise(&self, j: usize) -> f64 {
        self.power * self.transfer[j].norm_sqr() * self.precision[j]
    }

    /// The object's posterior variance.
    #[inline]
    pub fn variance(&self) -> f64 {
        self.power / (1.0 + self.power * self.information())
    }

    /// The share of the object that the restoration passes.
    #[inline]
    pub fn passed(&self) -> f64 {
        let ratio = self.power * self.information();
        ratio / (1.0 + ratio)
    }

    /// The weighted sum of the recordings, which `variance` takes to the object's posterior mean.
    #[inline]
    pub fn matched(&self, recordings: &[Complex64]) -> Complex64 {
        if let ([h, k], [p, q], [y, z]) = (self.transfer, self.precision, recordings) {
            return h.conj() * y * p + k.conj() * z * q;
        }
        (self.transfer.iter().zip(self.precision).zip(recordings))
            .map(|((h, p), y)| h.conj() * y * p)
            .sum()
    }

    /// The Wiener filter of recording `j`: equation (4).
    #[inline]
    pub fn filter(&self, j: usize) -> Complex64 {
        self.transfer[j].conj() * (self.precision[j] * self.variance())
    }

    /// Multiplies the recordings by their inverse covariance, the `Q` of equation (5). That leaves
    /// weighted residuals.
    #[inline]
    pub fn weigh(&self, recordings: &mut [Complex64]) {
        let object = self.matched(recordings) * self.variance();
        for ((y, h), p) in recordings.iter_mut().zip(self.transfer).zip(self.precision) {
            *y = (*y - h * object) * p;
        }
    }

    /// One entry of the inverse covariance, given the object's posterior `variance`.
    #[inline]
    pub fn coupling(&self, j: usize, k: usize, variance: f64) -> Complex64 {
        let own = if j == k { 1.0 } else { 0.0 };
        (own - self.transfer[j] * self.transfer[k].conj() * (variance * self.precision[k]))
            * self.precision[j]
    }
}

impl Response {
    pub fn new(model: &Model, grid: &Frequencies) -> Result<Self> {
        let channels = model.channels.len();
        let mut response = Self {
            channels,
            transfer: memory::zeros(channels * grid.count())?,
            precision: memory::zeros(channels * grid.count())?,
            power: memory::zeros(grid.count())?,
        };
        response.update_transfers(model, grid)?;
        response.update_powers(model, grid);
        Ok(response)
    }

    /// Follows a change of the kernel, gains or shifts. The precisions stay as they were.
    pub fn update_transfers(&mut self, model: &Model, grid: &Frequencies) -> Result<()> {
        let transfers: Vec<_> = (0..self.channels)
            .into_par_iter()
            .map(|j| model.transfer(j, grid))
            .collect::<Result<_>>()?;
        for (j, transfer) in transfers.iter().enumerate() {
            self.transfer
                .chunks_exact_mut(self.channels)
                .zip(transfer)
                .for_each(|(bin, value)| bin[j] = *value);
        }
        Ok(())
    }

    pub fn update_powers(&mut self, model: &Model, grid: &Frequencies) {
        let (tables, channels, last) = (
            Tables::new(model, grid),
            self.channels,
            grid.shape.len() - 1,
        );
        (self.power.par_chunks_mut(TASK_BINS))
            .zip(self.precision.par_chunks_mut(TASK_BINS * channels))
            .enumerate()
            .for_each(|(task, (powers, precisions))| {
                let mut done = 0;
                while done < powers.len() {
                    let at = grid::unravel(task * TASK_BINS + done, &grid.shape);
                    let row = &grid.axes[last][at[last]..];
                    let row = &row[..row.len().min(powers.len() - done)];
                    vectorised!(fill_row(
                        &mut precisions[done * channels..],
                        &mut powers[done..],
                        &tables,
                        (grid.at(at), last, (at[last], row)),
                    ));
                    done += row.len();
                }
            });
    }

    /// For each recording, the precision of one sample given all others.
    pub fn sample_precisions(&self) -> Vec<f64> {
        let mean = |j: usize| {
            let diagonal = self.bins().map(|bin| bin.coupling(j, j, bin.variance()).re);
            diagonal.sum::<f64>() / self.power.len() as f64
        };
        (0..self.channels).map(mean).collect()
    }

    #[inline]
    pub fn bin(&self, at: usize) -> Bin<'_> {
        let range = at * self.channels..(at + 1) * self.channels;
        Bin {
            transfer: &self.transfer[range.clone()],
            precision: &self.precision[range],
            power: self.power[at],
        }
    }

    pub fn bins(&self) -> impl ExactSizeIterator<Item = Bin<'_>> {
        (0..self.power.len()).map(|at| self.bin(at))
    }
}

/// A model's powers, ready for several frequencies at once.
struct Tables<'a> {
    model: &'a Model,
    locator: BatchLocator,
    power: BatchPower<'a>,
    /// For each recording, those errors of its transfer function that are not 0.
    errors: Vec<Vec<Table>>,
    /// For each, the factor on a coloured noise at each frequency of the last axis.
    colours: Vec<Vec<f64>>,
}

impl<'a> Tables<'a> {
    fn new(model: &'a Model, grid: &Frequencies) -> Self {
        let last = grid.axes.len() - 1;
        let colours = model.channels.iter().map(|Channel { noise, .. }| {
            let along = grid.axes[last]
                .iter()
                .take_while(|_| !noise.colour.is_empty());
            along.map(|&w| noise.log_along(last, w).exp()).collect()
        });
        let errors = model.channels.iter().map(|channel| {
            [&channel.mismatch, &channel.uncertainty]
                .into_iter()
                .filter(|values| values.iter().any(|&value| value != 0.0))
                .map(|values| Table::new(values))
                .collect()
        });
        Self {
            model,
            locator: model.rings.batch_locator(),
            power: model.power.by_batch(),
            errors: errors.collect(),
            colours: colours.collect(),
        }
    }
}

/// At the frequencies that are `point`, but for the values of `row` on axis `last`, which
/// lie from `start` on.
#[inline(always)]
fn fill_row(
    precisions: &mut [f64],
    powers: &mut [f64],
    tables: &Tables<'_>,
    (point, last, (start, row)): ([f64; MAX_AXES], usize, (usize, &[f64])),
) {
    const LANES: usize = Floats::LANES;
    let channels = &tables.model.channels;
    let mut across = [0.0; MAX_RECORDINGS];
    for (factor, Channel { noise, .. }) in across.iter_mut().zip(channels) {
        if !noise.colour.is_empty() {
            *factor = (0..last)
                .map(|a| noise.log_along(a, point[a]))
                .sum::<f64>()
                .exp();
        }
    }
    let mut w = point.map(|w| Floats::from(w as f32));
    for (batch, along) in row.chunks(LANES).enumerate() {
        let first = batch * LANES;
        for (to, &from) in w[last].0.iter_mut().zip(along) {
            *to = from as f32;
        }
        let places = tables.locator.locate(w);
        let found = tables.power.at(&places).0.map(f64::from);
        for (to, from) in powers[first..][..along.len()].iter_mut().zip(found) {
            *to = from;
        }
        for (j, (channel, errors)) in channels.iter().zip(&tables.errors).enumerate() {
            let mut squares = Floats::from(0.0);
            for table in errors {
                let error = table.at(&places);
                squares = squares + error * error;
            }
            let mut values = [channel.noise.variance; LANES];
            if !channel.noise.colour.is_empty() {
                for (noise, factor) in values.iter_mut().zip(&tables.colours[j][start + first..]) {
                    *noise = channel.noise.with_factor(across[j] * factor);
                }
            }
            // All lanes at once, so that the divisions are vectorised.
            for (k, value) in values.iter_mut().enumerate() {
                let error = f64::from(squares.0[k]) * channel.relation.gain.powi(2) * found[k];
                *value = (*value + error).recip();
            }
            for (k, &precision) in values[..along.len()].iter().enumerate() {
                precisions[(first + k) * channels.len() + j] = precision;
            }
        }
    }
}
