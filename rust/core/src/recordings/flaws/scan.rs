//! One fast pass over a recording, after which most need no closer look.

use rayon::prelude::*;

use crate::numerics::simd::vectorised;
use crate::numerics::statistics::{NORMAL_QUARTILE, deviation_from_magnitudes, probes};
use crate::{Monitor, Real, Result};

/// A spike stands this many standard deviations out of the noise.
pub const SPIKE_HEIGHT: f64 = 6.0;
/// The scan sees a noisy height, so it looks this many standard deviations lower.
const SCAN_MARGIN: f64 = 1.5;
/// A sharp sample's bend over its height. A lone spike has 2, and a parabola 0.5.
const LEAST_BEND: f64 = 0.85;
/// Noise is as strong in sixth differences as in fourth, and signal far weaker. This share parts them.
const NOISY_RATIO: f64 = 0.5;
/// Places at which the noise is measured: enough for a median, whatever the recording's size.
const PROBES: usize = 4096;
/// Samples that one vectorised glance covers. Most runs hold nothing to collect.
const RUN: usize = 64;
/// Fewer samples are not worth handing to another thread.
const TASK: usize = 1 << 16;

/// How a recording varies from sample to sample.
#[derive(Debug, Clone, Copy)]
pub struct Texture {
    /// The noise's standard deviation, and no less than the step between quantised values.
    pub noise: f64,
    /// Whether the finest variation is noise, so that equal neighbours are no accident.
    pub is_noisy: bool,
    /// The least difference between unequal neighbours.
    pub step: f64,
}

impl Texture {
    pub fn of<T: Real>(samples: &[T], frame: &[usize]) -> Self {
        let width = frame[frame.len() - 1];
        let (mut fourths, mut sixths, mut step) = (Vec::new(), Vec::new(), f64::INFINITY);
        for start in probes(samples.len(), PROBES).filter(|start| start % width + 7 <= width) {
            let [fourth, sixth, own] = differences(&samples[start..][..7]);
            if sixth.is_finite() && own.is_finite() {
                fourths.push(fourth);
                sixths.push(sixth);
                step = step.min(own);
            }
        }
        let step = if step.is_finite() { step } else { 0.0 };
        let sixth = deviation_from_magnitudes(&mut sixths);
        // Whether the median lies below a bound needs no more than a count.
        let bound = sixth * NORMAL_QUARTILE / NOISY_RATIO;
        let below = fourths.iter().filter(|&&fourth| fourth < bound).count();
        Self {
            noise: sixth.max(step),
            is_noisy: below > fourths.len() / 2,
            step,
        }
    }
}

/// Of seven samples: the sizes of the fourth and the sixth difference, in units of white noise, and the
/// least step from the middle one, which is infinite if all are equal.
#[inline(always)]
fn differences<T: Real>(near: &[T]) -> [f64; 3] {
    let y = |k: usize| near[k].as_f64() - near[3].as_f64();
    let [a, b, c, d, e, f] = [y(0), y(1), y(2), y(4), y(5), y(6)];
    let least = |least: f64, y: f64| {
        if (y != 0.0) & (y.abs() < least) {
            y.abs()
        } else {
            least
        }
    };
    let step = least(least(least(f64::INFINITY, a), b), c);
    [
        (b + e - 4.0 * (c + d)).abs() * 70_f64.sqrt().recip(),
        (a + f - 6.0 * (b + e) + 15.0 * (c + d)).abs() * 924_f64.sqrt().recip(),
        least(least(least(step, d), e), f),
    ]
}

#[derive(Debug)]
pub struct Scan {
    /// Samples that stand out sharply along the last axis.
    pub sharp: Vec<usize>,
    /// Whether three neighbours are equal anywhere.
    pub has_plateau: bool,
}

/// Whether the middle of five samples is far off the line through the ends, and bends as no smooth
/// peak does.
#[inline(always)]
fn is_sharp<T: Real>([a, b, c, d, e]: [T; 5], threshold: T) -> bool {
    let height = ((c - a + (c - e)) * T::of(0.5)).abs();
    (height > threshold) & ((c - b + (c - d)).abs() > T::of(LEAST_BEND) * height)
}

/// Marks the sharp samples among all but the two at each end. Bit 0: there are some. Bit 1: a plateau.
#[inline(always)]
fn glance<T: Real>(marks: &mut [u32], run: &[T], threshold: T) -> u32 {
    let len = run.len() - 4;
    let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|k| &run[k..k + len]);
    let mut found = 0;
    for (k, mark) in marks[..len].iter_mut().enumerate() {
        *mark = u32::from(is_sharp([a[k], b[k], c[k], d[k], e[k]], threshold));
        found |= *mark | u32::from((b[k] == c[k]) & (c[k] == d[k])) << 1;
    }
    found
}

/// Whether no sample of a spectrum is out of line with its neighbours, for this standard deviation of the
/// noise. It is far quicker than a scan.
pub fn is_smooth<T: Real>(samples: &[T], noise: f64) -> bool {
    /// The normal deviate that one sample in two million passes.
    const CHANCE: f64 = 5.0;
    let (Some(&[a, b, c, d]), Some(&[w, x, y, z])) = (samples.first_chunk(), samples.last_chunk())
    else {
        return true;
    };
    // The sixth difference hardly sees the last samples, so those are judged by the third.
    let ends = [a - d + (c - b) * T::of(3.0), z - w + (x - y) * T::of(3.0)];
    let limit = |energy: f64| T::of(CHANCE * noise * energy.sqrt());
    let mut is_within = true;
    vectorised!(bound_sixths(&mut is_within, samples, limit(924.0)));
    is_within && ends.iter().all(|end| end.abs() <= limit(20.0))
}

/// Whether any two neighbours are equal, as in all that is clipped, dead or filled.
pub fn has_repeats<T: Real>(samples: &[T]) -> bool {
    let pairs = samples.iter().zip(samples.get(1..).unwrap_or_default());
    pairs.fold(0, |found, (a, b)| found | u32::from(a == b)) != 0
}

/// Clears `is_within` if a sixth difference is past the limit.
#[inline(always)]
fn bound_sixths<T: Real>(is_within: &mut bool, samples: &[T], limit: T) {
    let Some(len) = samples.len().checked_sub(6) else {
        return;
    };
    let [a, b, c, d, e, f, g] = [0, 1, 2, 3, 4, 5, 6].map(|k| &samples[k..k + len]);
    let mut past = 0_u32;
    for k in 0..len {
        let pair = |left: &[T], right: &[T]| left[k] - d[k] + (right[k] - d[k]);
        let sixth = pair(a, g) - T::of(6.0) * pair(b, f) + T::of(15.0) * pair(c, e);
        past |= u32::from(sixth.abs() > limit) | u32::from(sixth.is_nan());
    }
    *is_within &= past == 0;
}

impl Scan {
    pub fn new<T: Real>(
        samples: &[T],
        frame: &[usize],
        texture: &Texture,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (width, threshold) = (
            frame[frame.len() - 1],
            T::of((SPIKE_HEIGHT - SCAN_MARGIN) * texture.noise),
        );
        let centres = samples.len().saturating_sub(4);
        let task = |task: usize| {
            monitor.check()?;
            let mut scan = Self {
                sharp: Vec::new(),
                has_plateau: false,
            };
            let (mut marks, mut sharp) = ([0; RUN], [0; RUN]);
            for first in (task * TASK..centres.min((task + 1) * TASK)).step_by(RUN) {
                let run = &samples[first..(first + RUN).min(centres) + 4];
                let found = match <&[T; RUN + 4]>::try_from(run) {
                    // A known length spares the loop its ends.
                    Ok(whole) => vectorised!(glance(&mut marks, whole, threshold)),
                    Err(_) => glance(&mut marks, run, threshold),
                };
                scan.has_plateau |= found & 2 != 0;
                if found & 1 != 0 {
                    let mut count = 0;
                    for (flat, &mark) in (first + 2..).zip(&marks[..run.len() - 4]) {
                        sharp[count] = flat;
                        count += mark as usize;
                    }
                    // The pass runs on across the ends of rows, so the samples there are not really judged.
                    let is_inner =
                        |flat: &&usize| (2..width.saturating_sub(2)).contains(&(*flat % width));
                    scan.sharp.extend(sharp[..count].iter().filter(is_inner));
                }
            }
            Ok(scan)
        };
        let parts: Vec<Self> = (0..centres.div_ceil(TASK))
            .into_par_iter()
            .map(task)
            .collect::<Result<_>>()?;
        let has_plateau = parts.iter().any(|part| part.has_plateau);
        let mut sharp = parts
            .into_iter()
            .map(|part| part.sharp)
            .collect::<Vec<_>>()
            .concat();
        for start in (0..samples.len()).step_by(width).filter(|_| width >= 5) {
            for (flat, inner) in [
                (0, 2),
                (1, 3),
                (width - 2, width - 4),
                (width - 1, width - 3),
            ] {
                if (samples[start + flat] - samples[start + inner]).abs() > threshold {
                    sharp.push(start + flat);
                }
            }
        }
        Ok(Self { sharp, has_plateau })
    }
}
