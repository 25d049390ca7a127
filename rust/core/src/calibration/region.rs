//! Chooses the part of the recordings that the kernel is fitted on, so that the fit's cost is bounded.

use rayon::prelude::*;

use super::sample::{Sample, SampledChannel};
use crate::grid::{self, Index, MAX_AXES};
use crate::stack::{Deviation, Stack};
use crate::{Real, Result};

/// The lag of the second difference that measures detail.
const LAG: usize = 3;
/// Samples of a batch that are used together.
const BATCH_SAMPLES: [usize; MAX_AXES] = [1 << 14, 1 << 17, 1 << 18];
/// Frames or items past this many samples are searched only in part.
const SEARCHED_SAMPLES: usize = 1 << 19;

/// The layers of the box that are judged, and dropped, together.
const FACE_DEPTH: usize = 4;

/// A box in each of some items.
#[derive(Debug, Clone)]
pub struct Region {
    pub shape: Vec<usize>,
    places: Vec<(usize, Index)>,
    /// Whether margins without data were cut off, so that a larger box would hold no more.
    pub is_trimmed: bool,
    /// The size of the narrow recording's second differences here, and their power everywhere over that here.
    detail: (f64, f64),
}

/// The sum of squared second differences in a block, and their number.
type Detail = [f64; 2];

fn block_details<T: Real>(
    samples: &[T],
    frame: &[usize],
    block: &[usize],
    row_step: usize,
    unit: f64,
) -> Vec<Detail> {
    let last = frame.len() - 1;
    let blocks: Vec<usize> = frame
        .iter()
        .zip(block)
        .map(|(len, block)| len.div_ceil(*block))
        .collect();
    let mut details = vec![[0.0; 2]; grid::size(&blocks)];
    let across = if last > 0 { LAG * frame[last] } else { LAG };
    for (row, at) in grid::indices(&frame[..last]).enumerate().step_by(row_step) {
        if last > 0 && !(LAG..frame[last - 1].saturating_sub(LAG)).contains(&at[last - 1]) {
            continue;
        }
        let first = grid::ravel(
            &std::array::from_fn::<_, MAX_AXES, _>(|a| if a < last { at[a] / block[a] } else { 0 }),
            &blocks,
        );
        for (column, [sum, count]) in details[first..first + blocks[last]].iter_mut().enumerate() {
            let columns = (column * block[last]).max(LAG)
                ..((column + 1) * block[last]).min(frame[last].saturating_sub(LAG));
            for flat in columns.map(|x| row * frame[last] + x) {
                let curvature = |step: usize| {
                    (samples[flat - step] - samples[flat] + (samples[flat + step] - samples[flat]))
                        .as_f64()
                        * unit
                };
                let energy = (curvature(LAG).powi(2) + curvature(across).powi(2)) / 2.0;
                if energy.is_finite() {
                    *sum += energy;
                    *count += 1.0;
                }
            }
        }
    }
    details
}

impl Region {
    /// The side of the smallest box that is worth fitting on, where the frame allows.
    pub fn usual_side(axes: usize) -> usize {
        [4096, 224, 56][axes - 1]
    }

    /// The boxes of about `sides` that hold the most detail.
    pub fn choose<T: Real>(stack: &Stack<'_, T>, sides: &[usize]) -> Self {
        let mut region = Self::most_detailed(stack, sides);
        while region.trim(stack) {}
        region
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
        let long_axes = (0..self.shape.len()).filter(|&axis| self.shape[axis] >= 8 * FACE_DEPTH);
        let faces = long_axes.flat_map(|axis| [(axis, 0), (axis, self.shape[axis] - FACE_DEPTH)]);
        let worst = faces
            .map(|(axis, depth)| (missing_share(axis, depth), axis, depth))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, axis, depth)) = worst.filter(|worst| worst.0 > 0.7) else {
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
            .min(16.0);
        let shape: Vec<usize> = (frame.iter().zip(sides))
            .map(|(&len, &side)| (len, (side as f64 * spare) as usize))
            .map(|(len, side)| if 8 * len <= 9 * side { len } else { side })
            .collect();
        let wanted = (BATCH_SAMPLES[frame.len() - 1] / grid::size(&shape)).clamp(1, stack.items());
        if shape == frame && wanted == stack.items() {
            let places = (0..wanted).map(|item| (item, [0; MAX_AXES])).collect();
            return Self {
                shape,
                places,
                detail: (1.0, 1.0),
                is_trimmed: false,
            };
        }

        let narrow = stack.recordings[0].samples;
        let probes = narrow
            .iter()
            .step_by((narrow.len() / 1024) | 1)
            .map(|sample| sample.as_f64().abs());
        let unit = probes
            .filter(|size| size.is_normal())
            .reduce(f64::max)
            .map_or(1.0, f64::recip);
        let block: Vec<usize> = shape.iter().map(|side| side.div_ceil(8)).collect();
        let blocks: Vec<usize> = frame
            .iter()
            .zip(&block)
            .map(|(len, block)| len.div_ceil(*block))
            .collect();
        let window: Vec<usize> = shape
            .iter()
            .zip(&block)
            .map(|(side, block)| side.div_ceil(*block))
            .collect();
        let offsets: Vec<usize> = blocks
            .iter()
            .zip(&window)
            .map(|(blocks, window)| blocks - window + 1)
            .collect();
        let thinning = narrow.len() / SEARCHED_SAMPLES;
        let row_step = if frame.len() > 1 {
            (thinning | 1).clamp(3, 15)
        } else {
            1
        };
        let item_step = (thinning / row_step).clamp(1, (stack.items() / (4 * wanted)).max(1));

        let best_box = |item: usize| {
            let samples = &narrow[item * grid::size(frame)..][..grid::size(frame)];
            let details = block_details(samples, frame, &block, row_step, unit);
            let inside = |offset: Index| {
                let rows = grid::box_rows(&blocks, offset, &window);
                rows.flat_map(|start| &details[start..start + window[window.len() - 1]])
            };
            // The square root prefers detail that is spread out to one bright feature.
            let score = |offset: Index| {
                inside(offset)
                    .map(|[sum, count]| (sum * count).sqrt())
                    .sum::<f64>()
            };
            let scored = grid::indices(&offsets).map(|offset| (score(offset), offset));
            let (score, offset) = scored
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .expect("at least one box");
            let origin = std::array::from_fn(|a| match a < frame.len() {
                true => (offset[a] * block[a]).min(frame[a] - shape[a]),
                false => 0,
            });
            (
                score,
                (item, origin),
                total(inside(offset).copied()),
                total(details.iter().copied()),
            )
        };
        let mut boxes: Vec<_> = (0..stack.items())
            .into_par_iter()
            .step_by(item_step)
            .map(best_box)
            .collect();
        boxes.sort_by(|a, b| b.0.total_cmp(&a.0));
        let everywhere = total(boxes.iter().map(|found| found.3));
        boxes.truncate(wanted);
        let chosen = total(boxes.iter().map(|found| found.2));
        let mean = |[sum, count]: Detail| sum / count.max(1.0);
        let places = boxes.iter().map(|found| found.1).collect();
        let relative = mean(everywhere) / mean(chosen);
        Self {
            shape,
            places,
            detail: (
                mean(chosen).sqrt() / unit,
                if relative.is_finite() { relative } else { 1.0 },
            ),
            is_trimmed: false,
        }
    }

    /// The object's mean power in all items over that in the region, given the narrow noise.
    pub fn relative_power(&self, noise_deviation: f64) -> f64 {
        let (amplitude, relative) = self.detail;
        // A second difference has six times the variance of white noise.
        let noise_share = (6.0 * (noise_deviation / amplitude).powi(2)).min(0.9);
        ((relative - noise_share) / (1.0 - noise_share))
            .max(0.03 * relative)
            .clamp(1e-4, 10.0)
    }

    /// Copies the region from each recording, moved by that recording's whole-sample `shifts`.
    pub fn sample<T: Real>(&self, stack: &Stack<'_, T>, shifts: &[Vec<isize>]) -> Result<Sample> {
        let axes = self.shape.len();
        let below = |a: usize| shifts.iter().map(|shift| -shift[a]).fold(0, isize::max) as usize;
        let above = |a: usize| shifts.iter().map(|shift| shift[a]).fold(0, isize::max) as usize;
        let shape: Vec<usize> = (0..axes)
            .map(|a| self.shape[a].min(stack.frame[a] - below(a) - above(a)))
            .collect();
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
                    deviations.push(grid::crop(all, stack.frame, origin, &shape, |value| value)?);
                }
            }
            SampledChannel::new(
                values,
                deviations,
                (
                    stack.recordings[j].noise,
                    stack.recordings[j].counts.is_some(),
                ),
                &shape,
            )
        };
        let channels = (0..shifts.len())
            .into_par_iter()
            .map(channel)
            .collect::<Result<_>>()?;
        Ok(Sample { shape, channels })
    }
}

fn total(details: impl Iterator<Item = Detail>) -> Detail {
    details.fold([0.0; 2], |sum, detail| {
        [sum[0] + detail[0], sum[1] + detail[1]]
    })
}
