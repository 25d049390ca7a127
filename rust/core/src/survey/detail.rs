//! Measures how much detail each part of the narrow recording holds.

use rayon::prelude::*;

use crate::Real;
use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::numerics::simd::vectorised;
use crate::recordings::stack::Stack;

/// Frames or items past this many samples are searched only in part.
const SEARCHED_SAMPLES: usize = 1 << 19;
/// Blocks along each side of a box. Boxes lie one block apart.
const BLOCKS: usize = 8;

/// Samples that are looked at for the recording's order of magnitude.
const UNIT_PROBES: usize = 1024;
/// The step between the rows that are searched. It is odd, so as not to keep to one line of a pattern.
const ROW_STEPS: (usize, usize) = (3, 15);
/// At least this many items are searched for each box that is wanted.
const CHOICE: usize = 4;

/// A box that could be fitted on.
#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    /// Its item and its origin.
    pub place: (usize, Index),
    /// Prefers detail that is spread out to one bright feature.
    pub score: f64,
    /// The RMS second difference in the part that a taper keeps.
    pub amplitude: f64,
    /// In proportion to the number of valid samples that it stands for.
    pub area: f64,
    /// The share of its second differences that met no missing sample.
    pub completeness: f64,
}

/// The sum of squared second differences in a block, their number, and that of the missing ones.
type Detail = [f64; 3];

/// The mean squared second difference over two `lags`, for the samples from `first` on.
#[inline(always)]
fn energies<T: Real>(
    out: &mut [f64],
    samples: &[T],
    (first, lags): (usize, [usize; 2]),
    unit: f64,
) {
    let run = |start: usize| &samples[start..][..out.len()];
    let own = run(first);
    let [a, b, c, d] = [
        run(first - lags[0]),
        run(first + lags[0]),
        run(first - lags[1]),
        run(first + lags[1]),
    ];
    for (k, energy) in out.iter_mut().enumerate() {
        let along = (a[k] - own[k] + (b[k] - own[k])).as_f64() * unit;
        let across = (c[k] - own[k] + (d[k] - own[k])).as_f64() * unit;
        *energy = (along * along + across * across) / 2.0;
    }
}

fn block_details<T: Real>(
    samples: &[T],
    frame: &[usize],
    block: &[usize],
    (lag, row_step): (usize, usize),
    unit: f64,
) -> Vec<Detail> {
    let last = frame.len() - 1;
    let blocks: Vec<usize> = frame
        .iter()
        .zip(block)
        .map(|(len, block)| len.div_ceil(*block))
        .collect();
    let mut details = vec![[0.0; 3]; grid::size(&blocks)];
    let across = if last > 0 { lag * frame[last] } else { lag };
    let mut line = vec![0.0; frame[last].saturating_sub(2 * lag)];
    if line.is_empty() {
        return details;
    }
    for (row, at) in grid::indices(&frame[..last]).enumerate().step_by(row_step) {
        if last > 0 && !(lag..frame[last - 1].saturating_sub(lag)).contains(&at[last - 1]) {
            continue;
        }
        let first = grid::ravel(
            &std::array::from_fn::<_, MAX_AXES, _>(|a| if a < last { at[a] / block[a] } else { 0 }),
            &blocks,
        );
        vectorised!(energies(
            &mut line[..],
            samples,
            (row * frame[last] + lag, [lag, across]),
            unit
        ));
        for (column, [sum, count, missing]) in
            details[first..first + blocks[last]].iter_mut().enumerate()
        {
            let edge = |column: usize| (column * block[last]).saturating_sub(lag).min(line.len());
            let run = &line[edge(column)..edge(column + 1)];
            let (mut total, mut seen) = (run.iter().sum::<f64>(), run.len());
            if !total.is_finite() {
                let finite = run.iter().filter(|energy| energy.is_finite());
                (total, seen) = (finite.clone().sum(), finite.count());
            }
            *sum += total;
            *count += seen as f64;
            *missing += (run.len() - seen) as f64;
        }
    }
    details
}

/// The boxes of `shape`, judged by second differences of `lag`.
///
/// At least a few times `wanted` items are searched.
pub fn candidates<T: Real>(
    stack: &Stack<'_, T>,
    shape: &[usize],
    lag: usize,
    wanted: usize,
) -> Vec<Candidate> {
    let (frame, narrow) = (stack.frame, stack.recordings[0].samples);
    let unit = (narrow.iter().step_by((narrow.len() / UNIT_PROBES) | 1))
        .map(|sample| sample.as_f64().abs())
        .filter(|size| size.is_normal())
        .reduce(f64::max)
        .map_or(1.0, f64::recip);
    let by_axis = |each: &dyn Fn(usize) -> usize| (0..frame.len()).map(each).collect::<Vec<_>>();
    let block = by_axis(&|a| shape[a].div_ceil(BLOCKS));
    let blocks = by_axis(&|a| frame[a].div_ceil(block[a]));
    let window = by_axis(&|a| shape[a].div_ceil(block[a]));
    let offsets = by_axis(&|a| blocks[a] - window[a] + 1);
    let rim = by_axis(&|a| usize::from(window[a] > 2));
    let middle = by_axis(&|a| window[a] - 2 * rim[a]);

    let thinning = narrow.len() / SEARCHED_SAMPLES;
    let row_step = match frame.len() {
        1 => 1,
        _ => (thinning | 1).clamp(ROW_STEPS.0, ROW_STEPS.1),
    };
    let item_step = (thinning / row_step).clamp(1, (stack.items() / (CHOICE * wanted)).max(1));
    let index = |each: &dyn Fn(usize) -> usize| -> Index {
        std::array::from_fn(|a| if a < frame.len() { each(a) } else { 0 })
    };
    let boxes = |item: usize| {
        let samples = stack.item(item).recordings[0].samples;
        let details = block_details(samples, frame, &block, (lag, row_step), unit);
        let scores: Vec<f64> = (details.iter())
            .map(|[sum, count, _]| (sum * count).sqrt())
            .collect();
        let candidate = |offset: Index| {
            let score = grid::box_rows(&blocks, offset, &window)
                .flat_map(|start| &scores[start..start + window[frame.len() - 1]])
                .sum();
            let [sum, count] = grid::box_rows(&blocks, index(&|a| offset[a] + rim[a]), &middle)
                .flat_map(|start| &details[start..start + middle[frame.len() - 1]])
                .fold([0.0; 2], |[sum, count], own| [sum + own[0], count + own[1]]);
            let [seen, missing] = grid::box_rows(&blocks, offset, &window)
                .flat_map(|start| &details[start..start + window[frame.len() - 1]])
                .fold([0.0; 2], |[seen, missing], own| {
                    [seen + own[1], missing + own[2]]
                });
            // A box on an edge also stands for those that would stick out past it.
            let copies = |a: usize| {
                let edges = usize::from(offset[a] == 0) + usize::from(offset[a] + 1 == offsets[a]);
                1.0 + (edges * (window[a] - 1)) as f64 / 2.0
            };
            Candidate {
                place: (
                    item,
                    index(&|a| (offset[a] * block[a]).min(frame[a] - shape[a])),
                ),
                score,
                completeness: seen / (seen + missing).max(1.0),
                amplitude: (sum / count.max(1.0)).sqrt() / unit,
                area: count * (0..frame.len()).map(copies).product::<f64>(),
            }
        };
        grid::indices(&offsets).map(candidate).collect::<Vec<_>>()
    };
    (0..stack.items())
        .into_par_iter()
        .step_by(item_step)
        .flat_map_iter(boxes)
        .collect()
}
