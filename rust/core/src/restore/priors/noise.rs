//! The noise where there is no object, and how far the recordings disagree beyond it.
//!
//! The fitted noise is one figure for the frame, and on measured pairs mostly the model's error on
//! bright sources. Neither of these rests on it.

use super::domain::three_axes;
use super::elements::update;
use super::model::Model;
use crate::numerics::statistics::deviation_from_magnitudes;
use crate::{Real, Result};

/// The background's noise is no less than this share of the fitted noise.
const LEAST_NOISE_SHARE: f64 = 0.005;
/// A dark background's counts are mostly 0, and are taken to vary by this many photons.
const LEAST_PHOTON_NOISE: f64 = 0.3;
/// About this many differences are enough for their median.
const PROBES: usize = 8192;
/// The excess that counts half. A small one may be chance, and counts by its square.
const HALF_SURE: f64 = 2.0;

/// The standard deviation of a recording's noise on the background.
pub fn background_noise<T: Real>(model: &Model<T>, number: usize) -> f64 {
    let (recording, width) = (
        &model.scene.recordings[number],
        three_axes(&model.scene.domain)[2],
    );
    let is_seen = |&i: &usize| {
        i % width + 2 < width
            && recording.weight[i..i + 3]
                .iter()
                .all(|&weight| weight > T::zero())
    };
    let curvature = |i: usize| {
        let [left, middle, right] = [0, 1, 2].map(|k| recording.values[i + k].as_f64());
        (left - 2.0 * middle + right).abs() / 6_f64.sqrt()
    };
    let samples = recording.values.len();
    let probes = (0..samples).step_by((samples / PROBES) | 1);
    let mut curvatures: Vec<f64> = probes.filter(is_seen).map(curvature).collect();
    let fitted = model.channels[number].typical.as_f64().sqrt();
    let least = recording
        .counts
        .map_or(0.0, |counts| LEAST_PHOTON_NOISE / counts.scale.abs());
    let measured = if curvatures.is_empty() {
        fitted
    } else {
        deviation_from_magnitudes(&mut curvatures)
    };
    fitted
        .min(measured)
        .max(LEAST_NOISE_SHARE * fitted)
        .max(least)
}

/// How far the recordings disagree beyond their noise.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Disagreement {
    /// Over the noise's variance.
    pub excess: f64,
    /// Over their signal, in root mean square.
    pub share: f64,
}

impl Disagreement {
    /// How far a residual is the model's error, from 0 to 1.
    pub fn weight(self) -> f64 {
        self.excess.powi(2) / (HALF_SURE.powi(2) + self.excess.powi(2))
    }
}

/// Each recording is blurred with the other's kernel, which should leave only noise between them.
pub fn disagreement<T: Real>(model: &Model<T>) -> Result<Disagreement> {
    let (recordings, fft) = (&model.scene.recordings, &model.fft);
    let narrow = &recordings[0];
    let variance = |number: usize| match recordings[number].counts {
        Some(_) => model.channels[number].typical.as_f64(),
        None => background_noise(model, number).powi(2),
    };
    let spectrum = fft.spectrum_of(&narrow.values)?;
    let mut worst = Disagreement::default();
    for (number, wide) in recordings.iter().enumerate().skip(1) {
        let mut difference = fft.spectrum_of(&wide.values)?;
        let sources = (&spectrum[..], &narrow.transfer[..], &wide.transfer[..]);
        update(&mut difference, sources, |value, (other, narrow, wide)| {
            *value = *value * narrow - other * wide
        });
        let samples = fft.samples() as f64;
        let found = model.grid.mean(|k| difference[k].norm_sqr()) / samples;
        let noise = variance(0) * model.grid.mean(|k| wide.transfer[k].norm_sqr())
            + variance(number) * model.grid.mean(|k| narrow.transfer[k].norm_sqr());
        let signal = model
            .grid
            .mean(|k| (spectrum[k] * wide.transfer[k]).norm_sqr())
            / samples;
        if found - noise > worst.excess * noise && noise.is_normal() {
            worst = Disagreement {
                excess: found / noise - 1.0,
                share: ((found - noise) / signal).sqrt(),
            };
        }
    }
    Ok(worst)
}
