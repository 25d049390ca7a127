//! What the model expects of the recordings at a frequency, and how well it does so near a suspect.
//!
//! An object can only add a multiple of the transfer functions. What is at right angles to that
//! direction is noise, the model's error, or a pattern. All is in the object's normalised units.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::carrier::{Carrier, harmonic};
use super::frame::Spectra;
use super::suspects::{FURTHEST, NEAREST};
use crate::Result;
use crate::model::{Channel, Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::runtime::memory;

/// Where the model passes nothing, the narrow recording is taken to be the last to lose the object.
const LAST_TRACE: f64 = 1e-6;
/// Errors of the direction, in radians: the least, and the most that a lack of signal can mean. That is
/// less for a tone than for a ridge, which has many frequencies at which to meet the worst.
const LEAST_ERROR: f64 = 0.03;
const UNSEEN_ERRORS: [f64; 2] = [0.2, 0.12];
/// A kernel that passes less power than this is past its main lobe, where a wider one passes less.
const PAST_THE_LOBE: f64 = 0.02;
/// The neighbouring frequencies that a transfer function is in effect averaged over.
const POOLED: f64 = 8.0;
/// A neighbour shows the model's error if its signal has this many times the noise's power.
const CLEAR_SIGNAL: f64 = 10.0;

/// The model on a grid.
#[derive(Debug)]
pub struct Expected {
    /// For each recording, what takes its samples to the object's units.
    pub units: Vec<f64>,
    /// By frequency, then recording. They have no gain.
    transfer: Vec<Complex64>,
    noise: Vec<f64>,
    /// By frequency: the object's power, and the squared error of the transfer functions' direction.
    pub power: Vec<f64>,
    doubt: Vec<f64>,
}

/// The powers of the recordings at one frequency, and those that the model expects.
#[derive(Debug, Clone, Copy)]
pub struct Parts {
    pub explained: f64,
    /// For each of its directions.
    pub unexplained: f64,
    pub signal: f64,
    /// In the explained part, and in the unexplained one.
    pub noise: (f64, f64),
}

impl Expected {
    pub fn on(grid: &Frequencies, model: &Model, recordings: usize) -> Result<Self> {
        let (response, locate) = (Response::new(model, grid)?, model.rings.locator());
        let channels = &model.channels[..recordings];
        let most = UNSEEN_ERRORS[usize::from(grid.count() == 1)].powi(2);
        let mut expected = Self {
            units: (channels
                .iter()
                .map(|c| (c.relation.scale * c.relation.gain).recip()))
            .collect(),
            transfer: memory::zeros(recordings * grid.count())?,
            noise: memory::zeros(recordings * grid.count())?,
            doubt: memory::zeros(grid.count())?,
            power: Vec::new(),
        };
        for (at, (bin, w)) in response.bins().zip(grid.points()).enumerate() {
            for (j, channel) in channels.iter().enumerate() {
                let gain = channel.relation.gain;
                expected.transfer[at * recordings + j] = bin.transfer[j] / gain;
                expected.noise[at * recordings + j] = channel.noise.at(&w) / (gain * gain);
            }
            expected.transfer[at * recordings] += LAST_TRACE;
            let (passed, place) = (expected.passed(at), locate(&w));
            let error = |(channel, h): (&Channel, &Complex64)| {
                place.interpolate(&channel.uncertainty).powi(2) * (1.0 - h.norm_sqr() / passed)
            };
            let errors = channels.iter().zip(expected.transfer(at)).map(error);
            let fitted = errors.sum::<f64>() / passed;
            let unseen = expected.noise(at)[0] / (POOLED * passed * bin.power);
            expected.doubt[at] = match passed < PAST_THE_LOBE {
                true => (fitted + unseen).min(most),
                false => fitted + unseen.min(most),
            };
        }
        expected.power = response.power;
        Ok(expected)
    }

    pub fn transfer(&self, at: usize) -> &[Complex64] {
        &self.transfer[at * self.units.len()..][..self.units.len()]
    }

    pub fn noise(&self, at: usize) -> &[f64] {
        &self.noise[at * self.units.len()..][..self.units.len()]
    }

    /// The share of the object's power that the recordings hold between them.
    pub fn passed(&self, at: usize) -> f64 {
        self.transfer(at).iter().map(Complex64::norm_sqr).sum()
    }

    /// `value(j)` is the spectrum of recording `j` there, in its own units.
    pub fn parts(&self, at: usize, value: impl Fn(usize) -> Complex64) -> Parts {
        let (transfer, passed) = (self.transfer(at), self.passed(at));
        let value = |j: usize| value(j) * self.units[j];
        let terms = || transfer.iter().enumerate();
        let object = terms().map(|(j, h)| h.conj() * value(j)).sum::<Complex64>() / passed;
        let left: f64 = terms()
            .map(|(j, h)| (value(j) - h * object).norm_sqr())
            .sum();
        let noise = self.noise(at);
        let along = terms().map(|(j, h)| h.norm_sqr() * noise[j]).sum::<f64>() / passed;
        let across = (transfer.len() - 1).max(1) as f64;
        Parts {
            explained: object.norm_sqr() * passed,
            unexplained: left / across,
            signal: passed * self.power[at],
            noise: (along, (noise.iter().sum::<f64>() - along).max(0.0) / across),
        }
    }
}

/// How the model fares on the frequencies next to a suspect.
#[derive(Debug)]
pub struct Surroundings<'a> {
    model: &'a Model,
    recordings: usize,
    /// The signal's power over the model's.
    pub brightness: f64,
    /// The share of the signal's power that is left unexplained.
    mismatch: f64,
}

impl<'a> Surroundings<'a> {
    /// `spectra` hold no suspects, whose leak would cover the neighbours.
    pub fn of(carrier: &Carrier, spectra: &Spectra, model: &'a Model) -> Result<Self> {
        let (shape, reach) = (&spectra.shape, FURTHEST[spectra.shape.len() - 1] as isize);
        // Along each axis, the harmonics and their distances from the carrier.
        let axis = |(&len, w): (&usize, &Option<f64>)| -> Vec<(usize, usize)> {
            let Some(w) = w else {
                return (0..len).map(|k| (k, 0)).collect();
            };
            let middle = (w * len as f64 / TAU).round() as isize;
            let near = |k: isize| {
                (
                    (middle + k).rem_euclid(len as isize) as usize,
                    k.unsigned_abs(),
                )
            };
            (-reach..=reach).map(near).collect()
        };
        let axes: Vec<_> = shape.iter().zip(&carrier.frequency).map(axis).collect();
        let frequencies = |(axis, &len): (&Vec<(usize, usize)>, &usize)| {
            axis.iter().map(|&(k, _)| harmonic(k as f64, len)).collect()
        };
        let grid = Frequencies::new(axes.iter().zip(shape).map(frequencies).collect());
        let expected = Expected::on(&grid, model, spectra.values.len())?;
        let (mut count, mut explained, mut unexplained) = (0.0, 0.0, 0.0);
        for (at, index) in grid::indices(&grid.shape).enumerate() {
            let here = || axes.iter().zip(index).map(|(axis, k)| axis[k]);
            let flat = here()
                .zip(shape)
                .fold(0, |flat, ((k, _), len)| flat * len + k);
            let parts = expected.parts(at, |j| spectra.values[j][flat]);
            // The slowest frequencies hold backgrounds, and have lost their mean.
            let is_slow = here()
                .zip(shape)
                .all(|((k, _), len)| k.min(len - k) < NEAREST);
            let is_apart = here().any(|(_, distance)| distance >= NEAREST);
            if is_apart && !is_slow && parts.signal > CLEAR_SIGNAL * parts.noise.0 {
                count += 1.0;
                explained += parts.explained / parts.signal;
                unexplained += (parts.unexplained - parts.noise.1) / parts.signal;
            }
        }
        // One neighbour as the model expects it stands in where there is none.
        Ok(Self {
            model,
            recordings: spectra.values.len(),
            brightness: (explained + 1.0) / (count + 1.0),
            mismatch: unexplained.max(0.0) / (explained + 1.0),
        })
    }

    pub fn expected(&self, grid: &Frequencies) -> Result<Expected> {
        Expected::on(grid, self.model, self.recordings)
    }

    /// The share of an object's power that may come out as unexplained at one frequency.
    pub fn tolerance(&self, expected: &Expected, at: usize) -> f64 {
        self.mismatch + expected.doubt[at] + LEAST_ERROR.powi(2)
    }

    /// The unexplained power that is expected at one frequency: of what is like its neighbours,
    /// and of an object that stands out of them.
    pub fn allowance(&self, expected: &Expected, at: usize, parts: &Parts) -> (f64, f64) {
        let usual = self.brightness * parts.signal;
        (
            parts.noise.1 + self.mismatch * usual,
            self.tolerance(expected, at) * (parts.explained - usual).max(0.0),
        )
    }
}
