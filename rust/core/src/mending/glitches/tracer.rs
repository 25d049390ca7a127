//! Follows a glitch through one recording, line by line.

use std::collections::{BTreeMap, HashSet};

use super::smoothness::{LONGEST_RUN, Piece, Smoothness};
use crate::numerics::grid;
use crate::numerics::statistics::{probes, quantile};
use crate::{Monitor, Real, Result};

/// The windows in which the noise is measured, and the fewest that will do.
const WINDOWS: (usize, usize) = (256, 12);
/// A rank among their magnitudes, and a normal variable's magnitude there. Above the median, it
/// also covers an object that leaks past the cut-off in many places.
const NOISE_RANK: (f64, f64) = (0.75, 1.15);
/// The norm of the fourth difference, and its largest value at a step of 1.
const FOURTH: (f64, f64) = (8.367, 3.0);
/// The far end of a long glitch is at least this share as high as the near one.
const FAR_END: f64 = 0.3;
/// In an image or a volume, a glitch spans at most one part in this many of a line.
const LEAST_PARTS: usize = 4;
/// Places along a line that count as examined together.
const CELL: usize = 4;

/// For each flat position, how far its sample lies off.
pub type Excess = BTreeMap<usize, f64>;

#[derive(Debug)]
pub struct Glitch {
    pub excess: Excess,
    /// The axis along which it stands out most, and the chi-square that it explains there.
    pub axis: usize,
    pub fall: f64,
    /// Whether it is longer there than a run of any shape can be.
    pub is_long: bool,
}

/// One line of one item.
#[derive(Clone, Copy)]
struct Line<'a, T> {
    samples: &'a [T],
    first: usize,
    step: usize,
    len: usize,
}

impl<'a, T: Real> Line<'a, T> {
    /// The line through `position`, and where that lies on it.
    fn through(samples: &'a [T], frame: &[usize], position: usize, axis: usize) -> (Self, usize) {
        let (step, len) = (grid::stride(frame, axis), frame[axis]);
        let at = position / step % len;
        let first = position - at * step;
        (
            Self {
                samples,
                first,
                step,
                len,
            },
            at,
        )
    }

    fn position(&self, at: usize) -> usize {
        self.first + at * self.step
    }

    fn value(&self, at: usize) -> f64 {
        self.samples[self.position(at)].as_f64()
    }

    /// The size of the nearest fourth difference that meets no end and no gap.
    fn sharpness(&self, at: usize) -> f64 {
        let from = |back: usize| {
            let start = at.checked_sub(back).filter(|start| start + 4 < self.len)?;
            let y = |k: usize| self.value(start + k);
            Some((y(0) + y(4) - 4.0 * (y(1) + y(3)) + 6.0 * y(2)).abs())
                .filter(|size| size.is_finite())
        };
        [2, 1, 3, 0, 4].into_iter().find_map(from).unwrap_or(0.0)
    }

    /// The start of `len` samples round `at`, which are moved off a gap at either end.
    fn window(&self, at: usize, len: usize) -> usize {
        let (lowest, highest) = ((at + 1).saturating_sub(len), at.min(self.len - len));
        let mut start = at.saturating_sub(len / 2).min(highest);
        let is_missing = |at: usize| !self.value(at).is_finite();
        while start < highest && is_missing(start) {
            start += 1;
        }
        while start > lowest && is_missing(start + len - 1) && !is_missing(start - 1) {
            start -= 1;
        }
        start
    }
}

/// What one recording's lines along one axis are like.
struct Axis {
    smoothness: Smoothness,
    noise: f64,
}

impl Axis {
    fn new<T: Real>(samples: &[T], frame: &[usize], axis: usize, cutoff: f64) -> Option<Self> {
        let smoothness = Smoothness::new(frame[axis], cutoff)?;
        let mut own = Self {
            smoothness,
            noise: 1.0,
        };
        let roughness = |position: usize| {
            let (line, at) = Line::through(samples, frame, position, axis);
            own.smoothness.roughness(&own.window(&line, at).1)
        };
        let sizes = probes(samples.len(), WINDOWS.0).map(roughness);
        let mut sizes: Vec<f64> = sizes.filter(|size| size.is_normal()).collect();
        own.noise = quantile(&mut sizes, NOISE_RANK.0) / NOISE_RANK.1;
        (sizes.len() >= WINDOWS.1).then_some(own)
    }

    /// The start of the window round `at`, and its samples in units of the noise.
    fn window<T: Real>(&self, line: &Line<'_, T>, at: usize) -> (usize, Vec<f64>) {
        let start = line.window(at, self.smoothness.len);
        let places = start..start + self.smoothness.len;
        (
            start,
            places.map(|at| line.value(at) / self.noise).collect(),
        )
    }

    /// In the places and the units of the line.
    fn piece<T: Real>(&self, line: &Line<'_, T>, at: usize) -> Option<(Piece, f64)> {
        let (first, values) = self.window(line, at);
        let (mut piece, fall) = self.smoothness.explain(&values, at - first)?;
        let (start, heights) = match &mut piece {
            Piece::Run { start, excess } => (start, excess.as_mut_slice()),
            Piece::Step { start, height } => (start, std::slice::from_mut(height)),
        };
        *start += first;
        heights.iter_mut().for_each(|height| *height *= self.noise);
        Some((piece, fall))
    }

    /// The start and the excess of the shorter side of a step: up to a step back, or to the line's end.
    fn beyond<T: Real>(
        &self,
        line: &Line<'_, T>,
        (edge, height): (usize, f64),
        longest: usize,
    ) -> Option<(usize, Vec<f64>)> {
        let back = |at: usize| {
            (line.sharpness(at) > FAR_END * FOURTH.1 * height.abs()).then_some(())?;
            match self.piece(line, at)?.0 {
                Piece::Step {
                    start,
                    height: other,
                } if -other / height > FAR_END => Some((start, other)),
                _ => None,
            }
        };
        let ramp = |start: usize, end: usize, from: f64, to: f64| {
            let value = |k: usize| from + (to - from) * k as f64 / (end - start) as f64;
            (start, (0..end - start).map(value).collect())
        };
        // An end of the line is settled for only if no step back is as near on the other side.
        let found = (CELL..=longest).step_by(2).find_map(|distance| {
            let after = Some(edge + distance)
                .filter(|&at| at < line.len)
                .and_then(back);
            let before = edge.checked_sub(distance).and_then(back);
            let after = after
                .filter(|far| far.0 > edge)
                .map(|far| ramp(edge, far.0, height, -far.1));
            after.or(before
                .filter(|far| far.0 < edge)
                .map(|far| ramp(far.0, edge, far.1, -height)))
        });
        let to_end = match 2 * edge < line.len {
            true => (0, edge, -height),
            false => (edge, line.len, height),
        };
        let (start, end, level) = to_end;
        found.or_else(|| (end - start <= longest).then(|| ramp(start, end, level, level)))
    }
}

/// Finds the glitches of one recording.
pub struct Tracer {
    frame: Vec<usize>,
    axes: Vec<Option<Axis>>,
    /// Each axis with a position that has been examined along it.
    examined: HashSet<(usize, usize)>,
}

impl Tracer {
    /// `cutoffs` are where the kernel stops passing along each axis.
    pub fn new<T: Real>(samples: &[T], frame: &[usize], cutoffs: &[f64]) -> Self {
        let axis = |(axis, cutoff): (usize, &f64)| Axis::new(samples, frame, axis, *cutoff);
        Self {
            frame: frame.to_vec(),
            axes: cutoffs.iter().enumerate().map(axis).collect(),
            examined: HashSet::new(),
        }
    }

    /// The windows that have been examined so far, which is what the time goes on.
    pub fn effort(&self) -> usize {
        self.examined.len()
    }

    /// In standard deviations of the noise.
    pub fn sharpness<T: Real>(&self, samples: &[T], position: usize, axis: usize) -> f64 {
        self.axes[axis].as_ref().map_or(0.0, |along| {
            let (line, at) = Line::through(samples, &self.frame, position, axis);
            line.sharpness(at) / (FOURTH.0 * along.noise)
        })
    }

    /// The variance of the noise near `position`, over the usual one.
    pub fn unrest<T: Real>(&self, samples: &[T], position: usize, axis: usize) -> f64 {
        self.axes[axis].as_ref().map_or(0.0, |along| {
            let (line, at) = Line::through(samples, &self.frame, position, axis);
            let (first, values) = along.window(&line, at);
            along.smoothness.unrest(&values, at - first)
        })
    }

    /// The part of a glitch that lies on one line.
    pub fn crossing<T: Real>(&self, samples: &[T], position: usize, axis: usize) -> Option<Glitch> {
        let along = self.axes[axis].as_ref()?;
        let (line, at) = Line::through(samples, &self.frame, position, axis);
        let (piece, fall) = along.piece(&line, at)?;
        let longest = line.len
            / if self.frame.len() == 1 {
                2
            } else {
                LEAST_PARTS
            };
        let (start, excess) = match piece {
            Piece::Run { start, excess } => (start, excess),
            Piece::Step { start, height } => along.beyond(&line, (start, height), longest)?,
        };
        let known = (start..)
            .zip(excess)
            .filter(|&(at, _)| line.value(at).is_finite());
        let excess: Excess = known
            .map(|(at, excess)| (line.position(at), excess))
            .collect();
        (!excess.is_empty()).then_some(Glitch {
            is_long: excess.len() > LONGEST_RUN,
            excess,
            axis,
            fall,
        })
    }

    fn new_crossing<T: Real>(
        &mut self,
        samples: &[T],
        position: usize,
        axis: usize,
    ) -> Option<Glitch> {
        let (line, at) = Line::through(samples, &self.frame, position, axis);
        let is_new = self.examined.insert((axis, line.position(at - at % CELL)));
        is_new.then(|| self.crossing(samples, position, axis))?
    }

    /// The glitch at `seed`, with all of it that the neighbouring lines hold.
    pub fn trace<T: Real>(
        &mut self,
        samples: &[T],
        seed: usize,
        monitor: &Monitor,
    ) -> Result<Option<Glitch>> {
        let axes = self.frame.len();
        let crossings = (0..axes).filter_map(|axis| self.new_crossing(samples, seed, axis));
        let Some(mut glitch) = crossings.max_by(|a, b| a.fall.total_cmp(&b.fall)) else {
            return Ok(None);
        };
        let sign = glitch.excess.values().sum::<f64>().signum();
        // The ends of each crossing, where the next lines are examined.
        let ends = |part: &Glitch| {
            let ends = [part.excess.first_key_value(), part.excess.last_key_value()];
            ends.into_iter()
                .flatten()
                .map(|(&end, _)| (end, part.axis))
                .collect::<Vec<_>>()
        };
        let mut frontier = ends(&glitch);
        while let Some((end, axis)) = frontier.pop() {
            monitor.check()?;
            for (across, side) in (0..axes)
                .filter(|&a| a != axis)
                .flat_map(|a| [(a, -1), (a, 1)])
            {
                let (line, at) = Line::through(samples, &self.frame, end, across);
                let next = at.checked_add_signed(side).filter(|&at| at < line.len);
                let next = next.map(|at| line.position(at));
                let Some(next) = next.filter(|next| !glitch.excess.contains_key(next)) else {
                    continue;
                };
                let part = [axis, across]
                    .into_iter()
                    .find_map(|axis| self.new_crossing(samples, next, axis));
                if let Some(part) =
                    part.filter(|part| sign * part.excess.values().sum::<f64>() > 0.0)
                {
                    frontier.extend(ends(&part));
                    for (position, excess) in part.excess {
                        glitch.excess.entry(position).or_insert(excess);
                    }
                }
            }
        }
        Ok(Some(glitch))
    }
}
