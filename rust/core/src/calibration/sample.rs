//! The samples of the chosen region, normalised, and their tapered spectra.

use std::f64::consts::FRAC_PI_2;

use num_complex::Complex64;

use crate::boundary::interpolate_missing;
use crate::grid::{self, Frequencies, MAX_AXES};
use crate::stack::Deviation;
use crate::transform::fast_len;
use crate::{Result, memory, statistics};

/// The region's samples, in normalised units.
#[derive(Debug)]
pub struct Sample {
    pub shape: Vec<usize>,
    pub channels: Vec<SampledChannel>,
}

#[derive(Debug)]
pub struct SampledChannel {
    pub level: f64,
    pub scale: f64,
    /// For each item, with NaN where a sample is missing.
    pub values: Vec<Vec<f64>>,
    /// For each item, with missing samples interpolated.
    pub filled: Vec<Vec<f64>>,
    /// For each item, the noise of each sample, if it was given.
    pub deviations: Vec<Vec<f64>>,
    /// The stationary noise, if it was given. Samples may have more.
    pub known_variance: Option<f64>,
    /// For each item, after [`taper`].
    pub spectra: Vec<Vec<Complex64>>,
}

impl SampledChannel {
    pub(super) fn new(
        mut values: Vec<Vec<f64>>,
        mut deviations: Vec<Vec<f64>>,
        (noise, is_photons): (Deviation<'_>, bool),
        shape: &[usize],
    ) -> Result<Self> {
        let finite = || values.iter().flatten().filter(|value| value.is_finite());
        let count = finite().count().max(1) as f64;
        let first = finite().next().copied().unwrap_or(0.0);
        let level = first + finite().map(|value| (value - first) / count).sum::<f64>();
        let spread = finite()
            .map(|value| (value - level).abs() / count)
            .sum::<f64>();
        let scale = if spread.is_normal() { spread } else { 1.0 };
        values
            .iter_mut()
            .flatten()
            .for_each(|value| *value = (*value - level) / scale);
        deviations
            .iter_mut()
            .flatten()
            .for_each(|value| *value /= scale);
        let known_variance = match noise {
            Deviation::Unknown => None,
            Deviation::Uniform(deviation) => Some((deviation / scale).powi(2)),
            Deviation::PerSample(_) if is_photons => Some(
                deviations
                    .iter()
                    .map(|item| grid::norm_squared(item))
                    .sum::<f64>()
                    / (values.len() * values[0].len()) as f64,
            ),
            Deviation::PerSample(_) => {
                Some(statistics::quantile(&mut deviations.concat(), 0.15).powi(2))
            }
        };
        let fill = |values: &Vec<f64>| {
            let mut filled = memory::collect(values.iter().copied())?;
            interpolate_missing(&mut filled, shape).map(|()| filled)
        };
        let filled: Vec<_> = values.iter().map(fill).collect::<Result<_>>()?;
        let spectra = filled
            .iter()
            .map(|filled| taper(filled, shape))
            .collect::<Result<_>>()?;
        Ok(Self {
            level,
            scale,
            values,
            filled,
            deviations,
            known_variance,
            spectra,
        })
    }

    /// The variance that a sample has on top of the stationary noise.
    pub fn extra_variance(&self, item: usize, flat: usize) -> f64 {
        let stationary = self.known_variance.unwrap_or(0.0);
        self.deviations.get(item).map_or(0.0, |deviations| {
            (deviations[flat].powi(2) - stationary).max(0.0)
        })
    }

    /// The share of the stationary noise's degrees of freedom that the samples keep.
    pub fn observed_share(&self) -> f64 {
        let share = |item: usize, flat: usize, value: &f64| match self.known_variance {
            _ if !value.is_finite() => 0.0,
            Some(variance) if variance > 0.0 && !self.deviations.is_empty() => {
                let ratio = self.deviations[item][flat].powi(2) / variance;
                ratio.min(ratio.recip())
            }
            _ => 1.0,
        };
        let shares = (self.values.iter().enumerate()).flat_map(|(item, values)| {
            values
                .iter()
                .enumerate()
                .map(move |(flat, value)| share(item, flat, value))
        });
        (shares.sum::<f64>() / (self.values.len() * self.values[0].len()) as f64).max(1e-3)
    }
}

fn window(len: usize) -> Vec<f64> {
    let ramp = (len as f64 / 6.0).max(2.0);
    (0..len)
        .map(|at| {
            (FRAC_PI_2 * (at.min(len - 1 - at) as f64 / ramp).min(1.0))
                .sin()
                .powi(2)
        })
        .collect()
}

pub(super) fn padded(shape: &[usize]) -> Vec<usize> {
    shape.iter().map(|&len| fast_len(len)).collect()
}

pub(super) fn tapered_share(shape: &[usize]) -> f64 {
    shape
        .iter()
        .map(|&len| grid::norm_squared(&window(len)) / fast_len(len) as f64)
        .product()
}

/// The spectrum of the windowed samples, scaled so that white noise has its variance as its power.
///
/// A Laplacian is applied before the window and divided out after it. Otherwise the strong low
/// frequencies would leak over the weak high ones.
pub(super) fn taper(values: &[f64], shape: &[usize]) -> Result<Vec<Complex64>> {
    let (domain, last) = (padded(shape), shape.len() - 1);
    let leak = (20.0 / *shape.iter().max().expect("at least one axis") as f64).powi(2);
    let windows: Vec<_> = shape.iter().map(|&len| window(len)).collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let mut tapered = memory::zeros(grid::size(&domain))?;
    let strides: Vec<usize> = (0..=last).map(|a| grid::stride(shape, a)).collect();
    let rows = grid::indices(&shape[..last]).zip(grid::box_rows(&domain, [0; MAX_AXES], shape));
    for (row, (at, start)) in rows.enumerate() {
        let weight: f64 = (0..last).map(|a| windows[a][at[a]]).product();
        // The window is 0 on the edges, where the Laplacian is not defined.
        for x in (1..shape[last] - 1).filter(|_| weight > 0.0) {
            let flat = row * shape[last] + x;
            let laplacian: f64 = strides
                .iter()
                .map(|s| 2.0 * values[flat] - values[flat - s] - values[flat + s])
                .sum();
            tapered[start + x] =
                weight * windows[last][x] * (laplacian + leak * (values[flat] - mean));
        }
    }
    let mut spectrum = grid::spectrum_of(&tapered, &domain)?;
    let energy: f64 = windows
        .iter()
        .map(|window| grid::norm_squared(window))
        .product();
    let symbol = |axis: Vec<f64>| axis.iter().map(|w| 2.0 - 2.0 * w.cos()).collect();
    let symbols = Frequencies::new(
        Frequencies::of(&domain)
            .axes
            .into_iter()
            .map(symbol)
            .collect(),
    );
    for (value, symbol) in spectrum.iter_mut().zip(symbols.points()) {
        *value *= ((symbol.iter().sum::<f64>() + leak) * energy.sqrt()).recip();
    }
    Ok(spectrum)
}

impl Sample {
    pub fn items(&self) -> usize {
        self.channels[0].values.len()
    }

    /// The shape on which the tapered spectra were taken.
    pub fn tapered_domain(&self) -> Vec<usize> {
        padded(&self.shape)
    }

    /// The share of that domain's frequencies that are independent.
    pub fn tapered_share(&self) -> f64 {
        tapered_share(&self.shape)
    }
}
