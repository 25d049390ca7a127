//! Undoes the wider recordings' distortions, so that they differ from the narrow one as in the textbook.

use std::sync::LazyLock;

use rayon::prelude::*;

use super::boxes::{Boxes, Corner};
use super::tile::{Margin, Tile};
use crate::model::{Distortion, Warp};
use crate::numerics::grid::{self, Index};
use crate::numerics::missing::interpolate_missing;
use crate::numerics::operator::Operator;
use crate::numerics::resample::{REACH, RunReader};
use crate::recordings::Amended;
use crate::recordings::stack::{Deviation, Stack};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// A box is rectified in tiles of about this many samples, which stay in cache. Their sides are at
/// least this many margins, and the rows of an image's have this many samples.
const TILE: usize = 1 << 15;
const TILE_MARGINS: usize = 8;
const TILE_WIDTH: usize = 320;

/// A box's samples, and their deviations if each has its own.
pub(super) type Piece<T = f64> = (Vec<T>, Option<Vec<T>>);

fn cast<T: Real, U: Real>(values: Vec<T>) -> Result<Vec<U>> {
    memory::collect(values.into_iter().map(|value| U::of(value.as_f64())))
}

/// Puts one piece after another in place of recording `j`.
pub(super) fn assemble<T: Real>(
    recordings: &mut Amended<'_, T>,
    j: usize,
    pieces: Vec<Piece>,
) -> Result<()> {
    let len = pieces[0].0.len();
    let samples = memory::tabulate(pieces.len() * len, |at| T::of(pieces[at / len].0[at % len]))?;
    let deviations: Option<Vec<_>> = pieces.into_iter().map(|piece| piece.1).collect();
    recordings.replace(
        j,
        samples,
        deviations.map(|each| cast(each.concat())).transpose()?,
    );
    Ok(())
}

/// Resamples by `smooth`, and leaves missing what `nearest` finds missing or outside.
pub(super) fn resampled(
    (mut values, deviations): Piece,
    shape: &[usize],
    smooth: impl Fn(&[f64]) -> Result<Vec<f64>>,
    nearest: impl Fn(&[f64]) -> Result<Vec<f64>>,
) -> Result<Piece> {
    let mut moved = nearest(&values)?;
    interpolate_missing(&mut values, shape)?;
    for (value, smooth) in moved.iter_mut().zip(smooth(&values)?) {
        *value = if value.is_finite() { smooth } else { f64::NAN };
    }
    let move_deviations = |deviations: Vec<f64>| {
        let (mut moved, largest) = (
            nearest(&deviations)?,
            deviations.iter().copied().fold(0.0, f64::max),
        );
        moved
            .iter_mut()
            .for_each(|deviation| *deviation = deviation.min(largest));
        Ok(moved)
    };
    Ok((moved, deviations.map(move_deviations).transpose()?))
}

/// The box of `shape` at `origin` in one item of recording `j`.
pub(super) fn piece<T: Real, U: Real>(
    stack: &Stack<'_, T>,
    j: usize,
    item: usize,
    origin: Index,
    shape: &[usize],
) -> Result<Piece<U>> {
    let recording = stack.item(item).recordings[j];
    let crop = |all: &[T]| {
        grid::crop(all, stack.frame, origin, shape, |value| {
            U::of(value.as_f64())
        })
    };
    let deviations = match recording.noise {
        Deviation::PerSample(all) => Some(crop(all)?),
        _ => None,
    };
    Ok((crop(recording.samples)?, deviations))
}

/// The box of `shape` at `corner` of recording `j`, read at its images under `warp`.
fn warped<T: Real>(
    (stack, j): (&Stack<'_, T>, usize),
    (warp, margins): (&Warp, &[usize]),
    (corner, shape): (&Corner, &[usize]),
    reader: &LazyLock<RunReader<T>>,
) -> Result<Piece<T>> {
    if margins.is_empty() {
        return piece(stack, j, corner.item, corner.in_item, shape);
    }
    let margin = |a: usize| Margin {
        wanted: margins[a],
        before: margins[a].min(corner.in_item[a]),
        after: margins[a].min(stack.frame[a] - corner.in_item[a] - shape[a]),
    };
    let margins: Vec<Margin> = (0..shape.len()).map(margin).collect();
    let length = |(len, margin): (&usize, &Margin)| margin.before + len + margin.after;
    let padded: Vec<usize> = shape.iter().zip(&margins).map(length).collect();
    let back =
        |at: Index| std::array::from_fn(|a| at[a] - margins.get(a).map_or(0, |one| one.before));
    let (origin, in_item) = (back(corner.in_frame), back(corner.in_item));
    // A spectrum's moves can be steep, and it has few samples. So each gets its own filter.
    if let ([len], [margin]) = (shape, &margins[..]) {
        let warp = warp.on(origin, &padded);
        let inner = |values: Vec<f64>| values[margin.before..][..*len].to_vec();
        let (values, deviations) = resampled(
            piece(stack, j, corner.item, in_item, &padded)?,
            &padded,
            |values| warp.forward(values).map(inner),
            |values| warp.nearest(values).map(inner),
        )?;
        return Ok((cast(values)?, deviations.map(cast).transpose()?));
    }
    let mut tile = Tile::new(
        piece(stack, j, corner.item, in_item, &padded)?,
        origin,
        &padded,
    )?;
    for (axis, moves) in warp.moves.iter().enumerate().rev() {
        tile = tile.moved((axis, moves), margins[axis], reader)?;
    }
    Ok(tile.into_parts())
}

/// Fills the samples and deviations of a slab from tiles whose rows have about `width` samples.
fn fill_slab<T: Real>(
    (corner, shape): (Corner, &[usize]),
    width: usize,
    (samples, mut deviations): (&mut [T], Option<&mut [T]>),
    tile: impl Fn((&Corner, &[usize])) -> Result<Piece<T>>,
) -> Result<()> {
    let last = shape.len() - 1;
    let count = if last == 0 {
        1
    } else {
        (shape[last] / width).max(1)
    };
    for k in 0..count {
        let [first, end] = [k, k + 1].map(|k| k * shape[last] / count);
        let (mut corner, own) = (corner, [&shape[..last], &[end - first]].concat());
        corner.in_item[last] += first;
        corner.in_frame[last] += first;
        let (values, spreads) = tile((&corner, &own))?;
        for (row, values) in samples
            .chunks_mut(shape[last])
            .zip(values.chunks(own[last]))
        {
            row[first..end].copy_from_slice(values);
        }
        if let Some((deviations, spreads)) = deviations.as_mut().zip(spreads) {
            for (row, spreads) in deviations
                .chunks_mut(shape[last])
                .zip(spreads.chunks(own[last]))
            {
                row[first..end].copy_from_slice(spreads);
            }
        }
    }
    Ok(())
}

/// The boxes as a batch. What a recording did not see, or saw as missing, is missing.
pub fn rectified<'a, T: Real>(
    stack: &Stack<'a, T>,
    boxes: &Boxes,
    distortions: &[&Distortion],
    monitor: &Monitor,
) -> Result<Amended<'a, T>> {
    let (mut recordings, reader) = (Amended::of(stack), LazyLock::<_>::new(RunReader::new));
    for (j, distortion) in distortions.iter().enumerate() {
        if distortion.is_none() && boxes.are_all_of(stack) {
            continue;
        }
        let margin = |(low, high): (f64, f64)| high.max(-low).ceil() as usize + REACH;
        let margins: Vec<usize> = distortion
            .warp
            .moves
            .iter()
            .map(|field| margin(field.range()))
            .collect();
        let (len, layer) = (grid::size(&boxes.shape), grid::stride(&boxes.shape, 0));
        let across = boxes.shape[1..]
            .last()
            .map_or(1, |len| len.div_ceil(TILE_WIDTH));
        let depth = (TILE * across / layer)
            .max(TILE_MARGINS * margins.first().unwrap_or(&1))
            .min(boxes.shape[0]);
        let has_deviations = matches!(stack.recordings[j].noise, Deviation::PerSample(_));
        let mut samples = memory::zeros::<T>(boxes.corners.len() * len)?;
        let mut deviations = memory::zeros::<T>(samples.len() * usize::from(has_deviations))?;
        let mut own_deviations = deviations
            .chunks_mut(len)
            .flat_map(|one| one.chunks_mut(depth * layer));
        let mut slabs = Vec::new();
        for (corner, samples) in boxes.corners.iter().zip(samples.chunks_mut(len)) {
            for (k, samples) in samples.chunks_mut(depth * layer).enumerate() {
                let mut corner = *corner;
                corner.in_item[0] += k * depth;
                corner.in_frame[0] += k * depth;
                slabs.push((corner, samples, own_deviations.next()));
            }
        }
        slabs
            .into_par_iter()
            .try_for_each(|(corner, samples, deviations)| {
                let shape = [&[samples.len() / layer], &boxes.shape[1..]].concat();
                let tile = |part: (&Corner, &[usize])| {
                    monitor.check()?;
                    let Distortion { warp, shading } = distortion;
                    let (mut values, mut spreads) =
                        warped((stack, j), (warp, &margins), part, &reader)?;
                    if !shading.is_even() {
                        let spreads = spreads.as_deref_mut().filter(|_| has_deviations);
                        shading.even_out((&mut values, spreads), part.0.in_frame, part.1)?;
                    }
                    Ok((values, spreads))
                };
                let width = TILE_WIDTH.max(TILE_MARGINS * margins.last().unwrap_or(&1));
                fill_slab((corner, &shape), width, (samples, deviations), tile)
            })?;
        recordings.replace(j, samples, has_deviations.then_some(deviations));
    }
    recordings.reframe(&boxes.shape);
    Ok(recordings)
}

/// Takes the residuals of a rectified recording back to the places and units of its own `samples`.
pub fn distort_residuals<T: Real>(
    residuals: &mut [T],
    samples: &[T],
    boxes: &Boxes,
    distortion: &Distortion,
) -> Result<()> {
    let len = grid::size(&boxes.shape);
    for (corner, (residuals, samples)) in boxes
        .corners
        .iter()
        .zip(residuals.chunks_mut(len).zip(samples.chunks(len)))
    {
        let (warp, factors) = (
            distortion.warp.on(corner.in_frame, &boxes.shape),
            distortion.shading.factors(corner.in_frame, &boxes.shape)?,
        );
        let known = |(residual, factor): (&T, f64)| {
            if residual.is_finite() {
                residual.as_f64() / factor
            } else {
                0.0
            }
        };
        // A smooth warp that keeps every frequency is nearly orthogonal, so its adjoint undoes it.
        let moved = warp.adjoint(&memory::collect(residuals.iter().zip(factors).map(known))?)?;
        let reached = warp.adjoint(&memory::collect(
            residuals
                .iter()
                .map(|residual| f64::from(residual.is_finite())),
        )?)?;
        for ((residual, sample), (moved, reached)) in residuals
            .iter_mut()
            .zip(samples)
            .zip(moved.into_iter().zip(reached))
        {
            *residual = if sample.is_finite() && reached > 0.5 {
                T::of(moved)
            } else {
                T::nan()
            };
        }
    }
    Ok(())
}
