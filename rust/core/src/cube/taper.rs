//! The channels as the fit sees them: as if the object and the noise faded towards the edges.
//!
//! The gap's expected values are slow to find, and agree with whatever kernel they were found with.
//! A taper `w` keeps them out of the fit. It does not commute with the kernel, so each channel `y`
//! becomes `h * (w s) + w (y - h * s)`, where `s` is its present object. An error of `s`, or of the
//! gap, then counts only as far as `w` changes across the kernel.

use std::f64::consts::FRAC_PI_2;

use num_complex::Complex64;
use rayon::prelude::*;

use super::completion::Completed;
use super::domain::Domain;
use super::maps::{Decomposed, double, single};
use super::mixture::{BLURRED, Mixture};
use super::posterior::{Filter, Observed};
use crate::Result;
use crate::model::Beam;
use crate::numerics::columns::Columns;
use crate::runtime::memory;

/// The taper rises over this many sigmas of the widest kernel, and so many samples more.
const RAMP: (f64, f64) = (5.0, 8.0);

pub struct Taper {
    values: Vec<f32>,
    /// The mean of its square, over each channel's recorded samples.
    shares: Vec<f64>,
    /// The share of its square that lies on missing samples.
    pub lacking: f64,
}

impl Taper {
    /// For kernels up to `sigma`. It also falls round holes that are large, and in most channels.
    pub fn new(channels: &[Completed], domain: &Domain, sigma: f64) -> Result<Self> {
        let ramp = RAMP.0 * sigma + RAMP.1;
        let [down, across] = domain.frame.map(|len| {
            let rise = |k: usize| {
                ((k.min(len - 1 - k) as f64 + 0.5) / ramp.min(len as f64 / 2.0)).min(1.0)
            };
            (0..len)
                .map(|k| (FRAC_PI_2 * rise(k)).sin().powi(2) as f32)
                .collect::<Vec<_>>()
        });
        let mut lacking = memory::zeros::<f32>(domain.size())?;
        for at in channels.iter().flat_map(|channel| channel.holes(domain)) {
            lacking[at] += (channels.len() as f32).recip();
        }
        let mut spectrum = domain.spectrum_of(&lacking)?;
        let blur = Beam::transfer(&[ramp / 3.0; 2], None, &domain.grid)?;
        (spectrum.iter_mut().zip(blur)).for_each(|(value, blur)| *value *= blur as f32);
        let (lacking, mut values) = (domain.values_of(spectrum)?, memory::zeros(domain.size())?);
        // Holes that are spread evenly are easy to fill.
        let usual = domain.rows(&lacking).flatten().copied().fold(0.9, f32::min);
        let rows = values
            .chunks_mut(domain.shape[1])
            .zip(domain.rows(&lacking));
        for ((row, lacking), outer) in rows.zip(down) {
            for ((to, lacking), inner) in row.iter_mut().zip(lacking).zip(&across) {
                *to = outer
                    * inner
                    * (1.0 - 2.0 * (lacking - usual) / (1.0 - usual))
                        .max(0.0)
                        .powi(2);
            }
        }
        let square = |at: usize| f64::from(values[at] * values[at]);
        let whole: f64 = (0..values.len()).map(square).sum();
        let share = |channel: &Completed| {
            let lost: f64 = channel.holes(domain).map(square).sum();
            (whole - lost).max(1.0) / domain.size() as f64
        };
        let shares: Vec<f64> = channels.iter().map(share).collect();
        let recorded = shares.iter().sum::<f64>() * domain.size() as f64 / shares.len() as f64;
        Ok(Self {
            lacking: 1.0 - recorded / whole.max(1.0),
            shares,
            values,
        })
    }

    /// The one that leaves the channels and their gap as they are.
    pub fn none(channels: &[Completed], domain: &Domain) -> Result<Self> {
        let share = |channel: &Completed| 1.0 - channel.unknowns() as f64 / domain.size() as f64;
        Ok(Self {
            lacking: 0.0,
            values: memory::collect((0..domain.size()).map(|_| 1.0))?,
            shares: channels.iter().map(share).collect(),
        })
    }

    /// The spectrum of the tapered `values`, at the frequencies of the fit.
    fn sampled(&self, mut values: Vec<f32>, domain: &Domain) -> Result<Vec<Complex64>> {
        (values.iter_mut().zip(&self.values)).for_each(|(value, taper)| *value *= taper);
        let spectrum = domain.spectrum_of(&values)?;
        Ok(domain
            .sample
            .places
            .iter()
            .map(|&at| double(spectrum[at]))
            .collect())
    }

    fn observed(
        &self,
        column: impl Fn(usize) -> Result<Vec<Complex64>> + Sync + Send,
    ) -> Result<Observed> {
        let columns: Vec<_> = (0..self.shares.len())
            .into_par_iter()
            .map(column)
            .collect::<Result<_>>()?;
        Ok(Observed {
            data: Columns::new(columns[0].len(), columns.len(), |b, to| {
                to.copy_from_slice(&columns[b])
            })?,
            shares: self.shares.clone(),
        })
    }

    /// Before anything is known of the object.
    pub fn plainly(&self, channels: &[Completed], domain: &Domain) -> Result<Observed> {
        self.observed(|b| self.sampled(channels[b].values.clone(), domain))
    }

    /// Under the whole domain's `filter`.
    pub fn observe(
        &self,
        channels: &[Completed],
        domain: &Domain,
        (filter, mixture): (&Filter, &Mixture),
    ) -> Result<Observed> {
        let parts = Decomposed::new(channels, domain, (filter, &mixture.spectra))?;
        self.observed(|b| {
            let (h, precision) = (filter.transfers.col(b), filter.precisions.col(b));
            let (mut object, unshared) = (
                parts.mixed(mixture.spectra.row(b).iter())?,
                &mixture.unshared[b],
            );
            let mut residual = memory::collect(parts.channels[b].iter().copied())?;
            for (at, (object, residual)) in object.iter_mut().zip(&mut residual).enumerate() {
                let (h, own) = (
                    single(h[at]),
                    unshared.own(&domain.all, at) + unshared.variances[BLURRED],
                );
                *object += h.conj() * (*residual - h * *object) * (own * precision[at]) as f32;
                *residual -= h * *object;
            }
            let object = self.sampled(domain.values_of(object)?, domain)?;
            let mut column = self.sampled(domain.values_of(residual)?, domain)?;
            let terms = object.iter().zip(&domain.sample.places);
            (column.iter_mut().zip(terms)).for_each(|(sum, (object, &at))| *sum += h[at] * object);
            Ok(column)
        })
    }
}
