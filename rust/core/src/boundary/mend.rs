//! Completes a large frame, with work only where its samples are in doubt.
//!
//! Scattered missing samples are filled from their neighbours. Holes, the rims of blank areas and
//! noisier samples are solved for in windows. The inside of a blank area is merely filled smoothly.

use rayon::prelude::*;

use super::blocks::Blocks;
use super::descent::Unknowns;
use super::kriging::Samples;
use super::windows::Windows;
use super::{Border, Extended, Kriging, Patches, Precision};
use crate::model::Model;
use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::numerics::harmonic::fill_smoothly;
use crate::numerics::missing::count_missing;
use crate::numerics::transform::SAMPLES_PER_TASK;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// A block that lacks more than this share of a recording is part of a hole.
const HOLE: f64 = 0.5;
/// Past this share of the samples, windows are quicker than filling them one by one.
const MOST_SCATTERED: f64 = 0.02;
/// How far into a blank area samples are solved for, in reaches of the filters.
const RIM: f64 = 0.3;
/// A frame is not copied for holes that lie within one of this many parts of it.
const PATCHED_PARTS: usize = 16;

/// One recording of one item.
pub struct Given<'a, T> {
    pub samples: Samples<'a, T>,
    /// In the recording's own units, if each sample has its own.
    pub deviations: Option<&'a [T]>,
    /// The variance of the model's noise, in normalised units.
    pub stationary: f64,
}

impl<T: Real> Given<'_, T> {
    /// Of the `len` samples from `start` on, which become those of recording `j` from `first` on.
    pub(super) fn add_doubted(
        &self,
        unknowns: &mut Unknowns,
        (j, first): (usize, usize),
        start: usize,
        len: usize,
    ) -> Result<()> {
        let (samples, (level, scale)) = self.samples;
        let (row, factor) = (&samples[start..][..len], scale.recip());
        let values = row.iter().map(|y| (y.as_f64() - level) * factor);
        match self.deviations {
            Some(all) => {
                let extra = |deviation: &T| (deviation.as_f64() * factor).powi(2) - self.stationary;
                unknowns.add_row(j, first, values.zip(all[start..].iter().map(extra)))
            }
            None if count_missing(row) == 0 => Ok(()),
            None => unknowns.add_row(j, first, values.map(|value| (value, 0.0))),
        }
    }

    /// The `patches`, and a first guess at what else is missing in the box.
    fn patched(
        &self,
        patches: &Patches,
        frame: &[usize],
        (origin, shape): (Index, Vec<usize>),
    ) -> Result<Patches> {
        let (samples, (level, scale)) = self.samples;
        let mut part = grid::crop(samples, frame, origin, &shape, |y| {
            (y.as_f64() - level) / scale
        })?;
        fill_smoothly(&mut part, &shape)?;
        let (mut all, width) = (
            memory::collect(patches.iter().copied())?,
            shape[shape.len() - 1],
        );
        for (row, start) in part
            .chunks_exact(width)
            .zip(grid::box_rows(frame, origin, &shape))
        {
            memory::reserve(&mut all, width)?;
            all.extend(
                (start..)
                    .zip(row.iter().copied())
                    .filter(|guess| !samples[guess.0].is_finite()),
            );
        }
        // The sort is stable, so a patch goes before the guess at the same place.
        all.sort_by_key(|patch| patch.0);
        all.dedup_by_key(|patch| patch.0);
        Ok(all)
    }

    /// A normalised copy with the `patches` in it, and a first guess at what else is missing in the box.
    fn guessed(
        &self,
        patches: &Patches,
        frame: &[usize],
        holes: Option<(Index, Vec<usize>)>,
    ) -> Result<Vec<T>> {
        let (samples, (level, scale)) = self.samples;
        let (level, factor) = (T::of(level), T::of(scale.recip()));
        let mut values = memory::zeros(samples.len())?;
        (values.par_chunks_mut(SAMPLES_PER_TASK))
            .zip(samples.par_chunks(SAMPLES_PER_TASK))
            .for_each(|(values, samples)| {
                (values.iter_mut().zip(samples)).for_each(|(to, &y)| *to = (y - level) * factor);
            });
        (patches.iter()).for_each(|&(flat, value)| values[flat] = T::of(value));
        match holes {
            Some((origin, shape)) if 2 * grid::size(&shape) < samples.len() => {
                let mut part = grid::crop(&values, frame, origin, &shape, |value| value)?;
                fill_smoothly(&mut part, &shape)?;
                let rows = part.chunks_exact(shape[shape.len() - 1]);
                for (row, start) in rows.zip(grid::box_rows(frame, origin, &shape)) {
                    values[start..][..row.len()].copy_from_slice(row);
                }
            }
            Some(_) => fill_smoothly(&mut values, frame)?,
            None => {}
        }
        Ok(values)
    }
}

/// What mends frames of one shape.
pub struct Mender<'a> {
    pub model: &'a Model,
    pub frame: &'a [usize],
    pub domain: &'a [usize],
    pub border: &'a Border,
    /// Along each axis, how far a sample has a say in another.
    pub reach: &'a [usize],
}

impl<'a> Mender<'a> {
    /// Each recording without a sample in doubt. The gap is still to be settled.
    pub fn mend<'k, T: Real>(
        &self,
        given: &[Given<'a, T>],
        kriging: impl FnOnce() -> Result<Option<&'k Kriging>>,
        monitor: &Monitor,
    ) -> Result<Vec<Extended<'a, T>>> {
        let (frame, domain) = (self.frame, self.domain);
        let samples: Vec<_> = given.iter().map(|one| one.samples).collect();
        let blocks = Blocks::new(&samples.iter().map(|one| one.0).collect::<Vec<_>>(), frame)?;
        let lacks = |block: usize| blocks.missing.iter().any(|counts| counts[block] > 0);
        let is_hole = |block: usize| lacks(block) && blocks.shares(block).any(|share| share > HOLE);
        let mut left = blocks.around((0..blocks.len()).map(is_hole).collect(), &[1; MAX_AXES]);

        let is_weighed = given.iter().any(|one| one.deviations.is_some());
        let scattered = |counts: &Vec<u16>| -> usize {
            let outside = counts.iter().zip(&left).filter(|(_, is_left)| !**is_left);
            outside.map(|(&count, _)| usize::from(count)).sum()
        };
        let most = blocks.missing.iter().map(scattered).max().unwrap_or(0);
        let is_few = most as f64 <= MOST_SCATTERED * grid::size(frame) as f64;
        let mut patches = (!is_weighed && most == 0).then(|| vec![Patches::new(); given.len()]);
        if !is_weighed
            && most > 0
            && is_few
            && let Some(kriging) = kriging()?
        {
            patches = kriging.fill_some(&samples, frame, (&blocks, &mut left), monitor)?;
        }
        let is_everywhere = patches.is_none();
        let patches = patches.unwrap_or_else(|| vec![Patches::new(); given.len()]);
        (left.iter_mut().enumerate())
            .for_each(|(block, is_left)| *is_left = (*is_left || is_everywhere) && lacks(block));
        if !is_weighed && !left.contains(&true) {
            let extend = |(samples, patches)| Extended::mirrored(samples, patches, frame, domain);
            return samples.into_iter().zip(patches).map(extend).collect();
        }

        let guess = |(j, (given, patches)): (usize, (&Given<'a, T>, &Patches))| {
            let holes =
                (0..blocks.len()).filter(|&block| left[block] && blocks.missing[j][block] > 0);
            let patches = match self.bounds(&blocks, holes) {
                None if !is_weighed => memory::collect(patches.iter().copied())?,
                Some(holes)
                    if !is_weighed && PATCHED_PARTS * grid::size(&holes.1) < grid::size(frame) =>
                {
                    given.patched(patches, frame, holes)?
                }
                holes => {
                    return Extended::owning(given.guessed(patches, frame, holes)?, frame, domain);
                }
            };
            Extended::mirrored(given.samples, patches, frame, domain)
        };
        let each = given.par_iter().zip(&patches).enumerate();
        let mut recordings: Vec<_> = each.map(guess).collect::<Result<_>>()?;
        if is_everywhere {
            // Otherwise every window along the edges would have to find the gap by itself.
            self.border
                .settle(&mut recordings, (1, Precision::Picture), monitor)?;
        }
        let is_seen = |block: usize| !lacks(block) || blocks.shares(block).any(|share| share < 1.0);
        let rim: Vec<usize> = self
            .reach
            .iter()
            .map(|&reach| (RIM * reach as f64) as usize)
            .collect();
        let mut marked = blocks.around((0..blocks.len()).map(is_seen).collect(), &rim);
        (marked.iter_mut().zip(left)).for_each(|(mark, is_left)| *mark &= is_left || is_weighed);
        let windows = Windows::covering(&blocks, &marked, domain, self.reach);
        windows.solve(self.model, (given, frame), &mut recordings, monitor)?;
        Ok(recordings)
    }

    /// The corner and the shape of the box that holds some blocks and the samples next to them.
    fn bounds(
        &self,
        blocks: &Blocks<'_>,
        some: impl Iterator<Item = usize>,
    ) -> Option<(Index, Vec<usize>)> {
        let extents = some.map(|block| blocks.extent(block));
        let all = extents.reduce(|all, one| {
            std::array::from_fn(|a| all[a].start.min(one[a].start)..all[a].end.max(one[a].end))
        })?;
        let origin: Index = std::array::from_fn(|a| all[a].start.saturating_sub(blocks.side));
        let len = |(a, &len): (usize, &usize)| len.min(all[a].end + blocks.side) - origin[a];
        Some((origin, self.frame.iter().enumerate().map(len).collect()))
    }
}
