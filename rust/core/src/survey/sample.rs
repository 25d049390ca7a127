//! The samples of the chosen region, normalised, and their tapered spectra.

use num_complex::Complex64;

use super::taper::Taper;
use crate::Result;
use crate::numerics::missing::{count_missing, interpolate_missing};
use crate::numerics::{grid, statistics};
use crate::recordings::stack::Deviation;
use crate::runtime::memory;

/// Of given deviations, this quantile is the stationary noise. Samples can be noisier than that, but not quieter.
const QUIET_RANK: f64 = 0.15;
/// Keeps a recording with next to no samples from dividing by 0.
const LEAST_OBSERVED: f64 = 1e-3;

/// The region's samples, in normalised units.
#[derive(Debug)]
pub struct Sample {
    pub shape: Vec<usize>,
    pub taper: Taper,
    pub channels: Vec<SampledChannel>,
    /// The share of the frequencies whose noise is independent.
    pub evenness: f64,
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
    /// For each item, after the taper.
    pub spectra: Vec<Vec<Complex64>>,
}

impl SampledChannel {
    pub(super) fn new<T>(
        mut values: Vec<Vec<f64>>,
        mut deviations: Vec<Vec<f64>>,
        (noise, is_photons): (Deviation<'_, T>, bool),
        (shape, taper): (&[usize], &Taper),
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
            Deviation::Unknown | Deviation::Photons => None,
            Deviation::Uniform(deviation) => Some((deviation / scale).powi(2)),
            Deviation::PerSample(_) if is_photons => Some(
                deviations
                    .iter()
                    .map(|item| grid::norm_squared(item))
                    .sum::<f64>()
                    / (values.len() * values[0].len()) as f64,
            ),
            Deviation::PerSample(_) => {
                Some(statistics::quantile(&mut deviations.concat(), QUIET_RANK).powi(2))
            }
        };
        // Photon noise is largest on the peaks. Heeding them less would hide the object's finest detail.
        if is_photons {
            deviations.clear();
        }
        let fill = |values: &Vec<f64>| {
            let mut filled = memory::collect(values.iter().copied())?;
            interpolate_missing(&mut filled, shape).map(|()| filled)
        };
        let filled: Vec<_> = values.iter().map(fill).collect::<Result<_>>()?;
        let spectra = filled
            .iter()
            .map(|filled| taper.spectrum(filled))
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
        (shares.sum::<f64>() / (self.values.len() * self.values[0].len()) as f64)
            .max(LEAST_OBSERVED)
    }
}

impl Sample {
    pub fn items(&self) -> usize {
        self.channels[0].values.len()
    }

    /// Of spectra with even noise: the means of runs of `bin` samples. That blurs all recordings alike.
    pub fn binned(&self, bin: usize) -> Result<Self> {
        let shape = vec![self.shape[0] / bin];
        let taper = Taper::new(&shape);
        let channel = |own: &SampledChannel| {
            let item = |(values, filled): (&Vec<f64>, &Vec<f64>)| {
                let mean =
                    |(values, filled): (&[f64], &[f64])| match 2 * count_missing(values) < bin {
                        true => own.level + own.scale * filled.iter().sum::<f64>() / bin as f64,
                        false => f64::NAN,
                    };
                values
                    .chunks_exact(bin)
                    .zip(filled.chunks_exact(bin))
                    .map(mean)
                    .collect()
            };
            let noise = (own.known_variance).map_or(Deviation::<f64>::Unknown, |variance| {
                Deviation::Uniform(own.scale * (variance / bin as f64).sqrt())
            });
            let values = own.values.iter().zip(&own.filled).map(item).collect();
            SampledChannel::new(values, Vec::new(), (noise, false), (&shape, &taper))
        };
        Ok(Self {
            channels: self.channels.iter().map(channel).collect::<Result<_>>()?,
            evenness: self.evenness,
            shape,
            taper,
        })
    }

    pub fn has_flat_recording(&self) -> bool {
        (self.channels.iter())
            .any(|channel| channel.filled.iter().flatten().all(|&value| value == 0.0))
    }

    pub fn has_noise_map(&self) -> bool {
        self.channels
            .iter()
            .any(|channel| !channel.deviations.is_empty())
    }
}
