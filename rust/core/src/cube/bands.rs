//! Each band's level and noise, and the channels into which many bands are binned for the fit.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Cube;
use crate::numerics::harmonic::fill_smoothly;
use crate::numerics::statistics::{deviation_from_magnitudes, probes};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// The fit's cost grows with the square of this. More bands are binned.
pub const MOST_CHANNELS: usize = 32;
/// The noise is read at this many places, which gives it to 2%.
const PROBES: usize = 4096;
/// A band with a smaller share of its samples counts as missing.
const LEAST_SHARE: f64 = 0.05;
/// No model of an instrument is better than this share of a band's spread.
const LEAST_NOISE: f64 = 2e-3;
/// A channel's sample is missing if its bands lack more than this share of their weight there.
const MOST_LACKING: f64 = 0.25;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    Missing,
    /// It has nothing to restore, and is written as it is.
    Flat,
    Varied {
        mean: f64,
        noise: f64,
    },
}

fn is_missing(band: &[f64]) -> bool {
    (band.iter().filter(|value| value.is_finite()).count() as f64) < LEAST_SHARE * band.len() as f64
}

impl Level {
    fn of(band: &[f64], [rows, columns]: [usize; 2]) -> Result<Self> {
        let finite = || band.iter().copied().filter(|v| v.is_finite());
        let (count, first) = (finite().count() as f64, finite().next().unwrap_or(0.0));
        let mean = first + finite().map(|v| v - first).sum::<f64>() / count;
        let spread = finite().map(|v| (v - mean).abs()).sum::<f64>() / count;
        // Where samples are missing this reads too little, which the fit mends.
        let mut filled = memory::collect(band.iter().copied())?;
        fill_smoothly(&mut filled, &[rows, columns])?;
        // Second differences along both axes pass the corners of the spectrum, where no signal is left.
        let curvature = |at: usize| {
            let along = |at: usize| filled[at - 1] - 2.0 * filled[at] + filled[at + 1];
            (along(at - columns) - 2.0 * along(at) + along(at + columns)).abs() / 6.0
        };
        let places = probes((rows - 2) * (columns - 2), PROBES)
            .map(|place| (place / (columns - 2) + 1) * columns + place % (columns - 2) + 1);
        let mut magnitudes: Vec<f64> = places
            .filter(|&at| band[at].is_finite())
            .map(curvature)
            .collect();
        if magnitudes.is_empty() {
            return Ok(Self::Flat);
        }
        let noise = deviation_from_magnitudes(&mut magnitudes).max(LEAST_NOISE * spread);
        Ok(if noise.is_normal() {
            Self::Varied { mean, noise }
        } else {
            Self::Flat
        })
    }

    pub fn all(cube: &Cube<'_>, monitor: &Monitor) -> Result<Vec<Self>> {
        let done = AtomicUsize::new(0);
        let level = |b| {
            monitor.advance(done.fetch_add(1, Ordering::Relaxed) as f64 / cube.bands() as f64)?;
            let values = cube.screened(b, monitor)?.values;
            Ok(match is_missing(&values) {
                false => Self::of(&values, cube.frame)?,
                true if is_missing(&cube.recorded(b)?) => Self::Missing,
                // The screen takes most of a band without noise for dead.
                true => Self::Flat,
            })
        };
        (0..cube.bands()).into_par_iter().map(level).collect()
    }

    pub fn noise(&self) -> f64 {
        match *self {
            Self::Missing => f64::NAN,
            Self::Flat => 0.0,
            Self::Varied { noise, .. } => noise,
        }
    }
}

/// A band that has something to restore.
#[derive(Debug, Clone, Copy)]
pub struct Band {
    pub index: usize,
    pub stretch: f64,
    pub mean: f64,
    pub noise: f64,
}

impl Band {
    /// About its mean, in units of its noise, and NaN where it is missing.
    pub fn image(&self, samples: &[f64]) -> Result<Vec<f32>> {
        memory::collect(
            samples
                .iter()
                .map(|sample| ((sample - self.mean) / self.noise) as f32),
        )
    }
}

/// The weighted mean of bands of about one stretch.
#[derive(Debug, Clone)]
pub struct Channel {
    pub bands: Vec<Band>,
    pub stretch: f64,
    pub noise: f64,
}

impl Channel {
    fn of(bands: &[Band]) -> Self {
        let unit = bands[0].noise;
        let weight = |band: &Band| (unit / band.noise).powi(2);
        let total: f64 = bands.iter().map(weight).sum();
        let logs = bands.iter().map(|band| weight(band) * band.stretch.ln());
        Self {
            bands: bands.to_vec(),
            stretch: (logs.sum::<f64>() / total).exp(),
            noise: unit / total.sqrt(),
        }
    }

    /// From the least stretch to the greatest. None spans many bands, or a wide range.
    pub fn all(levels: &[Level], stretch: &[f64]) -> Vec<Self> {
        let varied = |(index, level): (usize, &Level)| match *level {
            Level::Varied { mean, noise } => Some(Band {
                index,
                stretch: stretch[index],
                mean,
                noise,
            }),
            _ => None,
        };
        let mut bands: Vec<Band> = levels.iter().enumerate().filter_map(varied).collect();
        bands.sort_by(|a, b| a.stretch.total_cmp(&b.stretch));
        if bands.len() <= MOST_CHANNELS {
            return bands.chunks(1).map(Self::of).collect();
        }
        let octaves = |band: &Band| (band.stretch / bands[0].stretch).log2();
        let range = octaves(&bands[bands.len() - 1]).max(f64::MIN_POSITIVE);
        let bin = |rank: usize| {
            let place = rank as f64 / bands.len() as f64 + octaves(&bands[rank]) / range;
            (place / 2.0 * MOST_CHANNELS as f64) as usize
        };
        let ranks: Vec<usize> = (0..bands.len()).collect();
        (ranks.chunk_by(|&a, &b| bin(a) == bin(b)))
            .map(|run| Self::of(&bands[run[0]..][..run.len()]))
            .collect()
    }

    /// As [`Band::image`].
    pub fn image(&self, cube: &Cube<'_>, monitor: &Monitor) -> Result<Vec<f32>> {
        let mut sums = memory::zeros::<[f64; 2]>(cube.frame[0] * cube.frame[1])?;
        for band in &self.bands {
            let weight = (self.noise / band.noise).powi(2);
            for (sum, sample) in sums
                .iter_mut()
                .zip(cube.screened(band.index, monitor)?.values)
            {
                if sample.is_finite() {
                    *sum = [sum[0] + weight * (sample - band.mean), sum[1] + weight];
                }
            }
        }
        let mean = |&[sum, weight]: &[f64; 2]| match weight > 1.0 - MOST_LACKING {
            true => (sum / weight / self.noise) as f32,
            false => f32::NAN,
        };
        memory::collect(sums.iter().map(mean))
    }
}
