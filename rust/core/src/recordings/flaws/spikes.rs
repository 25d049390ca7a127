//! Spikes: one or two samples across, far out of line with their neighbours, in one recording only.

use rayon::prelude::*;

use super::Placement;
use super::scan::{SPIKE_HEIGHT, Texture};
use crate::numerics::grid::{self, Index};
use crate::numerics::simd::vectorised;
use crate::numerics::statistics::deviation_from_magnitudes;
use crate::recordings::stack::{Deviation, Recording};
use crate::{Monitor, Real, Result};

/// More spikes than this share of the samples are the noise itself, or the object.
const MOST_SPIKES: f64 = 0.05;

/// A spike stands this many times its neighbours' spread above them; the rest of its track, this many.
const CLEARANCE: f64 = 4.0;
const TRACK_CLEARANCE: f64 = 2.0;
/// A point stands at least this share of its height out along every axis. What does not must be
/// this many times as high, and as clear.
const POINT_SHARE: f64 = 0.5;
const UNMISTAKABLE: (f64, f64) = (4.0, 3.0);
/// Samples on each side, over all axes, from which the local noise is taken.
const ROUGHNESS_REACH: isize = 16;
/// The other recording vouches for a peak if it holds this share of the change that a point would show.
const VOUCHING: f64 = 0.4;
/// Its ground is read this many samples away, for each unit of its stretch.
const GROUND_LAG: f64 = 1.5;
/// Candidates that are screened at once.
const BATCH: usize = 32;

#[derive(Debug, Clone, Copy)]
pub struct Spike {
    /// In the whole recording.
    pub position: usize,
    /// Above the median of its neighbours; negative for a dip.
    pub height: f64,
}

/// Samples near one position of one item.
struct Neighbourhood<'a, F> {
    sample: F,
    frame: &'a [usize],
    at: Index,
}

/// Sorts without branches, which would be mispredicted for each of millions of candidates.
#[inline(always)]
fn sorted([a, b, c, d]: [f64; 4]) -> [f64; 4] {
    let ([a, b], [c, d]) = (ordered(a, b), ordered(c, d));
    let ([a, c], [b, d]) = (ordered(a, c), ordered(b, d));
    let [b, c] = ordered(b, c);
    [a, b, c, d]
}

#[inline(always)]
fn ordered(a: f64, b: f64) -> [f64; 2] {
    [if a < b { a } else { b }, if a > b { a } else { b }]
}

/// The upper median of the finite values, or 0 if there are none.
#[inline(always)]
fn median_of_finite(mut values: [f64; 8]) -> f64 {
    // Infinities of both signs by turns leave the median of the rest in the middle.
    let (mut filler, mut count) = (f64::INFINITY, 0);
    for value in values.iter_mut().filter(|value| !value.is_finite()) {
        filler = -filler;
        (*value, count) = (filler, count + 1);
    }
    if count == values.len() {
        return 0.0;
    }
    upper_median(values)
}

#[inline(always)]
fn upper_median([a, b, c, d, e, f, g, h]: [f64; 8]) -> f64 {
    let ([a, b, c, d], [e, f, g, h]) = (sorted([a, b, c, d]), sorted([e, f, g, h]));
    // The greater of each pair of opposite ranks belongs to the upper half.
    sorted([
        ordered(a, h)[1],
        ordered(b, g)[1],
        ordered(c, f)[1],
        ordered(d, e)[1],
    ])[0]
}

/// How far `own` lies past the middle two of four sorted neighbours, and the spread of the other three.
#[inline(always)]
fn past(own: f64, [a, b, c, d]: [f64; 4], slope: f64) -> (f64, f64) {
    let (height, spread) = if own > c {
        (own - c, c - a)
    } else {
        (own - b, d - b)
    };
    let is_past = (own > c) | (own < b);
    (
        if is_past { height } else { 0.0 },
        spread + slope.abs() / 4.0,
    )
}

#[inline(always)]
fn stands_out((height, spread): (f64, f64), noise: f64, clearance: f64) -> bool {
    (height.abs() > SPIKE_HEIGHT * noise) & (height.abs() > clearance * (spread - 2.0 * noise))
}

/// Marks the lines, one in each column, whose middle stands out or that lack a sample.
#[inline(always)]
fn screen(marks: &mut [u64; BATCH], lines: &[[f64; BATCH]; 9], noises: &[f64; BATCH]) {
    for k in 0..BATCH {
        let [a, b, c, d, own, e, f, g, h] = [
            lines[0][k],
            lines[1][k],
            lines[2][k],
            lines[3][k],
            lines[4][k],
            lines[5][k],
            lines[6][k],
            lines[7][k],
            lines[8][k],
        ];
        let slope = upper_median([b - a, c - b, d - c, own - d, e - own, f - e, g - f, h - g]);
        let others = sorted([e - slope, d + slope, f - 2.0 * slope, c + 2.0 * slope]);
        let is_whole = (a + b + c + d + own + e + f + g + h).is_finite();
        marks[k] |=
            u64::from(!is_whole | stands_out(past(own, others, slope), noises[k], CLEARANCE));
    }
}

impl<F: Fn(usize) -> f64> Neighbourhood<'_, F> {
    /// The finite sample `steps` along `axis`.
    fn along(&self, axis: usize, steps: isize) -> Option<f64> {
        let mut at = self.at;
        at[axis] = at[axis]
            .checked_add_signed(steps)
            .filter(|&at| at < self.frame[axis])?;
        Some((self.sample)(grid::ravel(&at, self.frame))).filter(|value| value.is_finite())
    }

    /// The samples from four before to four after along `axis`, with NaN past the frame.
    #[inline]
    fn line(&self, axis: usize) -> [f64; 9] {
        let (at, step) = (self.at[axis], grid::stride(self.frame, axis));
        let start = grid::ravel(&self.at, self.frame) - at * step;
        if at >= 4 && at + 4 < self.frame[axis] {
            return std::array::from_fn(|k| (self.sample)(start + (at + k - 4) * step));
        }
        std::array::from_fn(|k| match (at + k).checked_sub(4) {
            Some(at) if at < self.frame[axis] => (self.sample)(start + at * step),
            _ => f64::NAN,
        })
    }

    /// How far the sample stands out along `axis`, and the spread of the neighbours that do not.
    fn standing(&self, axis: usize) -> Option<(f64, f64)> {
        let line = self.line(axis);
        let own = Some(line[4]).filter(|own| own.is_finite())?;
        let slope = median_of_finite(std::array::from_fn(|k| line[k + 1] - line[k]));
        let (mut others, mut count) = ([0.0; 4], 0);
        for k in [5, 3, 6, 2, 7, 1, 8, 0] {
            if count < 4 && line[k].is_finite() {
                others[count] = line[k] - slope * (k as f64 - 4.0);
                count += 1;
            }
        }
        if count < 4 {
            return None;
        }
        let others = sorted(others);
        // At an end all neighbours lie on one side, where a bend alone would look like a spike.
        if !(line[3].is_finite() && line[5].is_finite()) {
            return Some((
                own - own.clamp(others[0], others[3]),
                others[3] - others[0] + slope.abs(),
            ));
        }
        Some(past(own, others, slope))
    }

    /// The noise here, which may be above the recording's usual noise.
    fn roughness(&self) -> f64 {
        let reach = ROUGHNESS_REACH / self.frame.len() as isize;
        let bend = |axis: usize, k: isize| {
            Some(
                (self.along(axis, k - 1)? - 2.0 * self.along(axis, k)?
                    + self.along(axis, k + 1)?)
                .abs(),
            )
        };
        let mut bends: Vec<f64> = (0..self.frame.len())
            .flat_map(|axis| (-reach..=reach).filter_map(move |k| bend(axis, k)))
            .collect();
        deviation_from_magnitudes(&mut bends) / 6_f64.sqrt()
    }
}

/// The candidates that a closer look confirms, with the rest of their tracks.
pub fn among<T: Real>(
    candidates: &[usize],
    recording: &Recording<'_, T>,
    frame: &[usize],
    texture: &Texture,
    monitor: &Monitor,
) -> Result<Vec<Spike>> {
    let len = grid::size(frame);
    let around = |position: usize| {
        let item = &recording.samples[position / len * len..];
        let near = Neighbourhood {
            sample: |flat: usize| item[flat].as_f64(),
            frame,
            at: grid::unravel(position % len, frame),
        };
        match recording.noise {
            Deviation::PerSample(all) => (near, all[position].as_f64().max(texture.noise)),
            _ => (near, texture.noise),
        }
    };
    let judge = |position: usize, clearance: f64| {
        let (near, noise) = around(position);
        let standings = || (0..frame.len()).filter_map(|axis| near.standing(axis));
        let (height, spread) = standings()
            .filter(|&standing| stands_out(standing, noise, clearance))
            .max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))?;
        // A kernel with sharp edges leaves thin lines of the object, so a track must be unmistakable.
        let is_point = standings().all(|(other, _)| other / height > POINT_SHARE);
        if !is_point
            && height.abs()
                < (UNMISTAKABLE.0 * SPIKE_HEIGHT * noise).max(UNMISTAKABLE.1 * clearance * spread)
        {
            return None;
        }
        (height.abs() > (SPIKE_HEIGHT + 1.0) * near.roughness())
            .then_some(Spike { position, height })
    };
    // A sharp object has millions of candidates, so they are thinned out side by side.
    let confirm = |chunk: &[usize]| {
        monitor.check()?;
        let (mut lines, mut noises) = ([[[0.0; BATCH]; 9]; grid::MAX_AXES], [0.0; BATCH]);
        let mut spikes = Vec::new();
        for batch in chunk.chunks(BATCH) {
            for (k, &position) in batch.iter().enumerate() {
                let near;
                (near, noises[k]) = around(position);
                for (axis, lines) in lines[..frame.len()].iter_mut().enumerate() {
                    (lines.iter_mut().zip(near.line(axis))).for_each(|(all, value)| all[k] = value);
                }
            }
            let mut marks = [0; BATCH];
            for lines in &lines[..frame.len()] {
                vectorised!(screen(&mut marks, lines, &noises));
            }
            let marked = batch.iter().zip(marks).filter(|one| one.1 != 0);
            spikes.extend(marked.filter_map(|(&position, _)| judge(position, CLEARANCE)));
        }
        Ok(spikes)
    };
    let mut spikes = candidates
        .par_chunks(4096)
        .map(confirm)
        .collect::<Result<Vec<Vec<Spike>>>>()?
        .concat();
    let most = (MOST_SPIKES * recording.samples.len() as f64) as usize + 4;

    // A track along the last axis is sharp only across it.
    let mut known: std::collections::HashSet<usize> =
        spikes.iter().map(|spike| spike.position).collect();
    let mut next = 0;
    while next < spikes.len() && spikes.len() <= most {
        monitor.check()?;
        let position = spikes[next].position;
        let at = grid::unravel(position % len, frame);
        for (axis, sign) in (0..frame.len()).flat_map(|axis| [(axis, -1), (axis, 1)]) {
            if at[axis]
                .checked_add_signed(sign)
                .is_some_and(|at| at < frame[axis])
            {
                let neighbour =
                    position.wrapping_add_signed(sign * grid::stride(frame, axis) as isize);
                if known.insert(neighbour) {
                    spikes.extend(judge(neighbour, TRACK_CLEARANCE));
                }
            }
        }
        next += 1;
    }
    if spikes.len() > most {
        spikes.clear();
    }
    Ok(spikes)
}

impl Spike {
    /// Whether one item of another recording has the peak that a real feature would leave in it.
    pub fn shows_in(
        &self,
        witness: &dyn Fn(usize) -> f64,
        frame: &[usize],
        own: &Placement,
        other: &Placement,
    ) -> bool {
        let axes = frame.len();
        let at = grid::unravel(self.position % grid::size(frame), frame);
        let spreading: f64 = (0..axes)
            .map(|a| other.stretch[a] / own.stretch[a])
            .product();
        // A hot pixel is as high in both, whereas a real point is higher through the narrower kernel.
        let least = if spreading > 1.0 {
            VOUCHING / spreading
        } else {
            1.0 - VOUCHING + VOUCHING / spreading
        };
        let expected = self.height * other.gain / own.gain;
        let contrast = |offset: Index| {
            let mut centre = at;
            for a in 0..axes {
                let moved = other.shift[a] - own.shift[a] + offset[a] as isize - 1;
                centre[a] = at[a]
                    .checked_add_signed(moved)
                    .filter(|&at| at < frame[a])?;
            }
            let near = Neighbourhood {
                sample: witness,
                frame,
                at: centre,
            };
            let along = |axis: usize| {
                let lag = (GROUND_LAG * other.stretch[axis]).ceil() as isize;
                let (low, high) = (near.along(axis, -lag), near.along(axis, lag));
                let base = (low.or(high)? + high.or(low)?) / 2.0;
                Some((near.along(axis, 0)? - base) / expected)
            };
            (0..axes).filter_map(along).reduce(f64::max)
        };
        grid::indices(&[3; grid::MAX_AXES][..axes])
            .filter_map(contrast)
            .any(|contrast| contrast > least)
    }
}
