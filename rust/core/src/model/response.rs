//! The model on a grid of frequencies, where each frequency is a small problem of its own.

use num_complex::Complex64;
use rayon::prelude::*;
use wide::f32x8;

use super::Model;
use crate::grid::{Frequencies, MAX_AXES};
use crate::{Result, memory};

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

/// At one frequency, recording `j` is `transfer[j] * object + noise`.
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
        (self.transfer.iter().zip(self.precision).zip(recordings))
            .map(|((h, p), y)| h.conj() * y * p)
            .sum()
    }

    /// The Wiener filter of recording `j`.
    #[inline]
    pub fn filter(&self, j: usize) -> Complex64 {
        self.transfer[j].conj() * (self.precision[j] * self.variance())
    }

    /// Multiplies the recordings by their inverse covariance, which leaves weighted residuals.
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
        let (channels, locate) = (self.channels, model.rings.batch_locator());
        (self.power.par_chunks_mut(TASK_BINS))
            .zip(self.precision.par_chunks_mut(TASK_BINS * channels))
            .enumerate()
            .for_each(|(task, (powers, precisions))| {
                let mut points = grid.points_from(task * TASK_BINS);
                for (powers, precisions) in powers
                    .chunks_mut(8)
                    .zip(precisions.chunks_mut(8 * channels))
                {
                    let mut w = [[0.0; MAX_AXES]; 8];
                    w.iter_mut()
                        .zip(&mut points)
                        .for_each(|(w, point)| *w = point);
                    let places =
                        locate([0, 1, 2].map(|a| f32x8::from_array(w.map(|w| w[a] as f32))));
                    for (power, found) in powers.iter_mut().zip(model.power.at(&places)) {
                        *power = found.into();
                    }
                    for (j, channel) in model.channels.iter().enumerate() {
                        for (k, power) in powers.iter().enumerate() {
                            let (ring, fraction) =
                                (places.rings[k], f64::from(places.fractions[k]));
                            let squared = |table: &[f64]| {
                                (table[ring] + fraction * (table[ring + 1] - table[ring])).powi(2)
                            };
                            let error = squared(&channel.mismatch) + squared(&channel.uncertainty);
                            precisions[k * channels + j] = (channel.noise.at(&w[k])
                                + error * channel.gain.powi(2) * power)
                                .recip();
                        }
                    }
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
