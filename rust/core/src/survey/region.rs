//! Chooses the part of the recordings that the kernel is fitted on, so that the fit's cost is bounded.

use rayon::prelude::*;

use super::detail::{Candidate, candidates};
use super::sample::{Sample, SampledChannel};
use super::taper::Taper;
use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::recordings::stack::{Deviation, Stack};
use crate::{Real, Result};

/// The lag of the second difference that measures detail before the blur is known.
const LAG: usize = 3;
/// Samples of a batch that are used together.
const BATCH_SAMPLES: [usize; MAX_AXES] = [1 << 14, 1 << 17, 1 << 18];
/// The share of another's power of detail from which a region comes near it.
const NEAR: f64 = 0.1;
/// The layers of the box that are judged, and dropped, together.
const FACE_DEPTH: usize = 4;

/// A face with more than this share missing is dropped, while its axis holds this many faces.
const MOSTLY_MISSING: f64 = 0.7;
const LEAST_FACES: usize = 8;
/// By number of axes: sides that hold some tens of a usual kernel, and are fitted in well under a second.
const USUAL_SIDES: [usize; MAX_AXES] = [4096, 224, 56];
/// The most that a thin frame's region is lengthened by.
const MOST_LENGTHENING: f64 = 16.0;
/// A frame that is at most this much longer than the region is taken whole.
const NEARLY_WHOLE: f64 = 1.125;

/// Boxes of one shape, which do not overlap.
#[derive(Debug, Clone)]
pub struct Region {
    pub shape: Vec<usize>,
    /// The item and the origin of each box.
    pub places: Vec<(usize, Index)>,
    /// Whether margins without data were cut off, so that a larger box would hold no more.
    pub is_trimmed: bool,
    /// Whether it holds all that there is.
    pub is_whole: bool,
    /// The amplitude of the best box that it was chosen from, and of the dullest.
    amplitudes: (f64, f64),
}

/// The places of the first boxes that do not overlap, up to `wanted` of them.
fn first_apart(ranked: &[Candidate], shape: &[usize], wanted: usize) -> Vec<(usize, Index)> {
    let mut places: Vec<(usize, Index)> = Vec::new();
    for one in ranked {
        // An empty margin would only lower the noise that is found.
        if places.len() == wanted || (one.score == 0.0 && !places.is_empty()) {
            break;
        }
        let (item, origin) = one.place;
        let overlaps = |&(other, corner): &(usize, Index)| {
            other == item && (0..shape.len()).all(|a| corner[a].abs_diff(origin[a]) < shape[a])
        };
        if !places.iter().any(overlaps) {
            places.push(one.place);
        }
    }
    places
}

impl Region {
    /// The side of the smallest box that is worth fitting on, where the frame allows.
    pub fn usual_side(axes: usize) -> usize {
        USUAL_SIDES[axes - 1]
    }

    /// The boxes of about `sides` that hold the most detail.
    pub fn choose<T: Real>(stack: &Stack<'_, T>, sides: &[usize]) -> Self {
        let mut region = Self::most_detailed(stack, sides);
        while region.trim(stack) {}
        region
    }

    /// All of every item, with any margins that some recording lacks.
    pub fn whole<T: Real>(stack: &Stack<'_, T>) -> Self {
        Self {
            shape: stack.frame.to_vec(),
            places: (0..stack.items())
                .map(|item| (item, [0; MAX_AXES]))
                .collect(),
            is_whole: true,
            amplitudes: (0.0, 0.0),
            is_trimmed: false,
        }
    }

    /// Where the most detailed box starts in its item.
    pub fn origin(&self) -> Index {
        self.places[0].1
    }

    /// Whether the most detailed box here is not far duller than that of `other`.
    pub fn comes_near(&self, other: &Self) -> bool {
        // The dullest box stands for the noise, which is no detail.
        let detail = |region: &Self| (region.amplitudes.0 / other.amplitudes.1).powi(2) - 1.0;
        self.amplitudes.0 > 0.0 && detail(self) >= NEAR * detail(other)
    }

    /// Drops the face of the box that is missing the most, if that is much of it.
    ///
    /// A wide margin without data would have to be made up, and the fit would follow that.
    fn trim<T: Real>(&mut self, stack: &Stack<'_, T>) -> bool {
        let missing_share = |axis: usize, depth: usize| {
            let mut face = self.shape.clone();
            face[axis] = FACE_DEPTH;
            let count = |&(item, mut origin): &(usize, Index)| {
                origin[axis] += depth;
                let (item, width) = (stack.item(item), face[face.len() - 1]);
                let is_missing = |&flat: &usize| {
                    item.recordings
                        .iter()
                        .any(|recording| !recording.samples[flat].is_finite())
                };
                grid::box_rows(stack.frame, origin, &face)
                    .flat_map(|start| start..start + width)
                    .filter(is_missing)
                    .count()
            };
            self.places.iter().map(count).sum::<usize>() as f64
                / (self.places.len() * grid::size(&face)) as f64
        };
        let long_axes =
            (0..self.shape.len()).filter(|&axis| self.shape[axis] >= LEAST_FACES * FACE_DEPTH);
        let faces = long_axes.flat_map(|axis| [(axis, 0), (axis, self.shape[axis] - FACE_DEPTH)]);
        let worst = faces
            .map(|(axis, depth)| (missing_share(axis, depth), axis, depth))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, axis, depth)) = worst.filter(|worst| worst.0 > MOSTLY_MISSING) else {
            return false;
        };
        self.shape[axis] -= FACE_DEPTH;
        self.places
            .iter_mut()
            .filter(|_| depth == 0)
            .for_each(|(_, origin)| origin[axis] += FACE_DEPTH);
        self.is_trimmed = true;
        true
    }

    fn most_detailed<T: Real>(stack: &Stack<'_, T>, sides: &[usize]) -> Self {
        let frame = stack.frame;
        // A thin frame makes up its samples along the other axes.
        let fitting: Vec<usize> = frame
            .iter()
            .zip(sides)
            .map(|(len, side)| *len.min(side))
            .collect();
        let long_axes = frame
            .iter()
            .zip(sides)
            .filter(|(len, side)| len > side)
            .count()
            .max(1);
        let spare = (grid::size(sides) as f64 / grid::size(&fitting) as f64)
            .powf(1.0 / long_axes as f64)
            .min(MOST_LENGTHENING);
        let shape: Vec<usize> = (frame.iter().zip(sides))
            .map(|(&len, &side)| (len, (side as f64 * spare) as usize))
            .map(|(len, side)| {
                if len as f64 <= NEARLY_WHOLE * side as f64 {
                    len
                } else {
                    side
                }
            })
            .collect();
        let wanted = (BATCH_SAMPLES[frame.len() - 1] / grid::size(&shape)).clamp(1, stack.items());
        if shape == frame && wanted == stack.items() {
            return Self::whole(stack);
        }

        let mut ranked = candidates(stack, &shape, LAG, wanted);
        ranked.sort_by(|a, b| b.score.total_cmp(&a.score));
        let amplitudes = ranked.iter().map(|one| one.amplitude);
        let dullest = amplitudes.filter(|&one| one > 0.0).fold(f64::MAX, f64::min);
        Self {
            places: first_apart(&ranked, &shape, wanted),
            shape,
            is_trimmed: false,
            is_whole: false,
            amplitudes: (ranked[0].amplitude, dullest),
        }
    }

    /// Copies the region from each recording, moved by that recording's whole-sample `shifts`.
    pub fn sample<T: Real>(&self, stack: &Stack<'_, T>, shifts: &[Vec<isize>]) -> Result<Sample> {
        let axes = self.shape.len();
        let below = |a: usize| shifts.iter().map(|shift| -shift[a]).fold(0, isize::max) as usize;
        let above = |a: usize| shifts.iter().map(|shift| shift[a]).fold(0, isize::max) as usize;
        let shape: Vec<usize> = (0..axes)
            .map(|a| self.shape[a].min(stack.frame[a] - below(a) - above(a)))
            .collect();
        let taper = Taper::new(&shape);
        let channel = |j: usize| {
            let (mut values, mut deviations) = (Vec::new(), Vec::new());
            for &(item, origin) in &self.places {
                let origin = std::array::from_fn(|a| match a < axes {
                    true => origin[a]
                        .clamp(below(a), stack.frame[a] - above(a) - shape[a])
                        .saturating_add_signed(shifts[j][a]),
                    false => 0,
                });
                let recording = stack.item(item).recordings[j];
                values.push(grid::crop(
                    recording.samples,
                    stack.frame,
                    origin,
                    &shape,
                    T::as_f64,
                )?);
                if let Deviation::PerSample(all) = recording.noise {
                    deviations.push(grid::crop(all, stack.frame, origin, &shape, T::as_f64)?);
                }
            }
            SampledChannel::new(
                values,
                deviations,
                (
                    stack.recordings[j].noise,
                    stack.recordings[j].counts.is_some(),
                ),
                (&shape, &taper),
            )
        };
        let channels: Vec<_> = (0..shifts.len())
            .into_par_iter()
            .map(channel)
            .collect::<Result<_>>()?;
        Ok(Sample {
            evenness: super::evenness::of(&channels, &shape),
            shape,
            taper,
            channels,
        })
    }
}
