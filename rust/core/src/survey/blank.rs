//! The noise of a frame's blank parts, on the scale of the kernel.
//!
//! Noise that has passed through the beam, as in a radio map, leaves no floor at high frequencies. It
//! shows where the object is absent: there the two recordings vary, and do not vary together.

use super::{Comparison, Sample};
use crate::numerics::grid;
use crate::numerics::statistics::{dot, quantile};

/// The share of the frame that must be blank, and the quantile of a normal magnitude at that rank.
const BLANK: (f64, f64) = (0.3, 0.385);
/// In standard deviations: the samples that count as blank.
const QUIET: f64 = 2.5;
/// Blank parts correlate less than this, and have less than this share of the frame's power.
const MOST_CORRELATION: f64 = 0.35;
const MOST_POWER: f64 = 0.02;
/// The independent values that the blank parts must hold.
const FEWEST_VALUES: f64 = 20.0;

/// `values` through a Gaussian, with the mean taken over what lies in the frame.
fn smoothed(values: &[f64], shape: &[usize], sigma: &[f64]) -> Vec<f64> {
    let through = |values: Vec<f64>| {
        sigma.iter().enumerate().fold(values, |values, (a, sigma)| {
            let reach = (4.0 * sigma).ceil() as i32;
            let taps: Vec<f64> = (-reach..=reach)
                .map(|k| (-0.5 * (f64::from(k) / sigma).powi(2)).exp())
                .collect();
            grid::smooth_axis(&values, shape, a, &taps)
        })
    };
    let norms = through(vec![1.0; values.len()]);
    through(values.to_vec())
        .iter()
        .zip(norms)
        .map(|(sum, norm)| sum / norm)
        .collect()
}

/// The detail between the scales `sigma` and half as much again, and its variance for white noise of 1.
fn band_passed(values: &[f64], shape: &[usize], sigma: &[f64]) -> (Vec<f64>, f64) {
    let coarser: Vec<f64> = sigma.iter().map(|sigma| 1.5 * sigma).collect();
    let (fine, coarse) = (
        smoothed(values, shape, sigma),
        smoothed(values, shape, &coarser),
    );
    let overlap = |squares: f64| {
        sigma
            .iter()
            .map(|sigma| (std::f64::consts::TAU * squares * sigma * sigma).powf(-0.5))
            .product::<f64>()
    };
    (
        fine.iter()
            .zip(coarse)
            .map(|(fine, coarse)| fine - coarse)
            .collect(),
        overlap(2.0) - 2.0 * overlap(3.25) + overlap(4.5),
    )
}

fn deviation(values: &[f64]) -> f64 {
    quantile(
        &mut values.iter().map(|value| value.abs()).collect::<Vec<_>>(),
        BLANK.0,
    ) / BLANK.1
}

/// The power of the narrow and the wide recording's noise within their kernels' bands, if the first item has blank parts.
pub fn noise_levels(sample: &Sample, comparison: &Comparison, stretch: &[f64]) -> Option<[f64; 2]> {
    let scale = |(blur, m): (&f64, &f64)| (0.7 * blur / (m * m - 1.0).sqrt()).max(0.8);
    let (shape, sigma) = (
        &sample.shape,
        comparison
            .blur
            .iter()
            .zip(stretch)
            .map(scale)
            .collect::<Vec<_>>(),
    );
    let values: f64 = shape
        .iter()
        .zip(&sigma)
        .map(|(&len, sigma)| len as f64 / (3.0 * sigma))
        .product();
    if BLANK.0 * values < FEWEST_VALUES {
        return None;
    }
    let [(narrow, gain), (wide, _)] =
        [0, 1].map(|j| band_passed(&sample.channels[j].filled[0], shape, &sigma));
    let deviations = [deviation(&narrow), deviation(&wide)];
    let mut pairs = [Vec::new(), Vec::new()];
    for (at, &own) in grid::indices(shape).zip(&narrow) {
        let moved = (0..shape.len()).try_fold(0, |flat, a| {
            let place = at[a]
                .checked_add_signed(comparison.shift[a])
                .filter(|&place| place < shape[a])?;
            Some(flat * shape[a] + place)
        });
        if let Some(flat) = moved.filter(|&flat| {
            own.abs() < QUIET * deviations[0] && wide[flat].abs() < QUIET * deviations[1]
        }) {
            pairs[0].push(own);
            pairs[1].push(wide[flat]);
        }
    }
    let correlation = dot(&pairs[0], &pairs[1])
        / (grid::norm_squared(&pairs[0]) * grid::norm_squared(&pairs[1])).sqrt();
    let share = deviations[0].powi(2) * narrow.len() as f64 / grid::norm_squared(&narrow);
    (correlation.abs() < MOST_CORRELATION && share < MOST_POWER)
        .then(|| deviations.map(|deviation| deviation * deviation / gain))
}
