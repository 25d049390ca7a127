//! Takes items through a prior: a small one whole, and a large one in tiles.

use rayon::prelude::*;

use super::priors::{self, Extent, Options, Prior, Projection, Recipe};
use super::tiling::{Tiling, tile_shape};
use super::{Boundary, Plan};
use crate::numerics::grid::{self, MAX_AXES};
use crate::numerics::statistics::probes;
use crate::numerics::transform::fast_len;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::runtime::memory;
use crate::survey::Region;
use crate::{Monitor, Real, Result};

/// Small items cannot keep the threads busy by themselves, and large ones take much memory. So they
/// are sharpened together up to this many samples, and this many items.
const TOGETHER: (usize, usize) = (1 << 18, 64);

/// By number of axes: the samples of the part that the priors are tried on, if the frame has half as many again.
const TRIAL_SAMPLES: [usize; MAX_AXES] = [1 << 14, 1 << 16, 1 << 17];
/// That part is at least this many overlaps long.
const TRIAL_OVERLAPS: usize = 3;
/// For the progress bar: a sample takes this many times as long to try as to restore.
const TRIAL_COST: usize = 3;

/// From this many spectra on, a batch shares its choice of priors.
const MAP: usize = 16;

/// Frames past this many samples are cut into tiles.
const LARGE: usize = 1 << 19;
/// A prior holds some 35 arrays. So a tile is one of this many parts of the frame, within these
/// numbers of samples, and the tiles in hand are at most one of this many parts.
const TILE_PARTS: usize = 24;
const TILE_SAMPLES: (usize, usize) = (43_000, 300_000);
const PARTS_IN_HAND: f64 = 3.2;
/// By number of axes: tiles overlap by this many spans of the widest kernel, and this many samples.
const OVERLAPS: [(f64, f64); MAX_AXES] = [(16.0, 256.0), (1.0, 8.0), (0.8, 4.0)];

/// An image's tiles need only this share of that under a prior, which solves for their open edges.
const PRIOR_OVERLAP: f64 = 0.6;

/// Past this many samples, a bound on the smooth prior is met by projection.
const PROJECTED: usize = 1 << 17;
/// By number of axes: the side of a projection's domain, which stays in cache, and its least overlaps.
const PROJECTION_SIDES: [usize; MAX_AXES] = [1 << 14, 256, 64];
const PROJECTION_OVERLAPS: usize = 5;
/// Tiles that are projected at once are at most one of this many parts of the frame.
const PROJECTED_PARTS: usize = 4;

impl<T: Real> Plan<T> {
    pub(super) fn sharpen(
        &self,
        stack: &Stack<'_, T>,
        (prior, nonnegative): (Prior, bool),
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        let options = Options {
            prior,
            nonnegative,
            regularization: self.regularization,
        };
        let (len, items) = (grid::size(&self.frame), stack.items() as f64);
        let is_counted = stack.recordings.iter().any(|one| one.counts.is_some());
        let shared = self.shared_recipe(stack, &options, &monitor.part(0.0, 0.0))?;
        let restore = |item: usize, out: &mut [T]| {
            let monitor = &monitor.part(item as f64 / items, (item + 1) as f64 / items);
            match prior == Prior::Smooth && !is_counted && len > PROJECTED {
                true => self.project(&stack.item(item), out, monitor),
                false if shared.is_some() => {
                    self.sharpen_whole(&stack.item(item), (&options, shared), out, monitor)
                }
                false => self.sharpen_item(&stack.item(item), &options, out, monitor),
            }
        };
        let together = match prior {
            // It is called in the same order, whatever the number of threads.
            Prior::Denoiser => 1,
            _ => (TOGETHER.0 / grid::size(&self.domain)).clamp(1, TOGETHER.1),
        };
        let mut choices = Vec::new();
        for (group, out) in out.chunks_mut(together * len).enumerate() {
            let items = out.par_chunks_mut(len).enumerate();
            let chosen = items.map(|(item, out)| restore(group * together + item, out));
            choices.extend(chosen.collect::<Result<Vec<String>>>()?);
        }
        Ok(commonest(choices))
    }

    /// One for all of a map of spectra, whose trials would each take many times as long as the restoration.
    fn shared_recipe(
        &self,
        stack: &Stack<'_, T>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Option<Recipe>> {
        let is_map =
            stack.items() >= MAP && matches!(self.frame[..], [len] if len <= TRIAL_SAMPLES[0]);
        if !is_map || !matches!(options.prior, Prior::Sparse | Prior::Auto) {
            return Ok(None);
        }
        let items = probes(stack.items(), priors::FOLDS);
        let scenes = items.map(|item| self.scene(&stack.item(item), monitor));
        priors::choose_for_batch(&scenes.collect::<Result<Vec<_>>>()?, options, monitor).map(Some)
    }

    fn overlaps(&self) -> Vec<usize> {
        let (spans, margin) = OVERLAPS[self.frame.len() - 1];
        let overlap = |a: usize| {
            let shifts = self
                .model
                .relations()
                .map(|relation| relation.shift[a].abs());
            (spans * self.model.span(a) + margin + 2.0 * shifts.fold(0.0, f64::max)) as usize
        };
        (0..self.frame.len()).map(overlap).collect()
    }

    fn sharpen_item(
        &self,
        item: &Stack<'_, T>,
        options: &Options,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        let (len, overlaps) = (grid::size(&self.frame), self.overlaps());
        let trial_samples = TRIAL_SAMPLES[self.frame.len() - 1];
        if 2 * len <= 3 * trial_samples {
            return self.sharpen_whole(item, (options, None), out, monitor);
        }
        let tried = (TRIAL_COST * trial_samples) as f64 / (TRIAL_COST * trial_samples + len) as f64;
        // A tile cannot wrap round to the far edge, nor tell its own edges from the object's.
        let is_tiled = len > LARGE && self.boundary == Boundary::Open;
        let extent = if is_tiled {
            Extent::Tiled
        } else {
            Extent::Larger
        };
        let is_own = options.prior == Prior::Denoiser;
        let recipe = match Recipe::fixed(options.prior) {
            None if !is_own => Some(self.choose(
                item,
                (options, extent),
                trial_samples,
                &monitor.part(0.0, tried),
            )?),
            fixed => fixed,
        };
        let (plan, monitor) = ((options, recipe), &monitor.part(tried, 1.0));
        if !is_tiled {
            return self.sharpen_whole(item, plan, out, monitor);
        }
        let samples = (len / TILE_PARTS).clamp(TILE_SAMPLES.0, TILE_SAMPLES.1);
        let share = if self.frame.len() == 2 {
            PRIOR_OVERLAP
        } else {
            1.0
        };
        let overlaps: Vec<usize> =
            (overlaps.iter().map(|&len| (share * len as f64) as usize)).collect();
        let shape = tile_shape(&self.frame, &overlaps, samples);
        let part = self.part(&shape, monitor)?;
        part.response()?;
        let solve = |origin, monitor: &Monitor| {
            let mut values = memory::zeros(grid::size(&shape))?;
            let tile = Amended::cropped(item, origin, &shape)?;
            part.sharpen_whole(&tile.stack(), plan, &mut values, monitor)?;
            Ok(values)
        };
        let together = (len as f64 / (PARTS_IN_HAND * grid::size(&shape) as f64)) as usize;
        let together = together.clamp(
            1,
            if is_own {
                1
            } else {
                rayon::current_num_threads()
            },
        );
        Tiling::new(&self.frame, &shape, &overlaps).blend(out, together, monitor, &solve)?;
        Ok(recipe.map_or(priors::DENOISER.into(), |recipe| recipe.to_string()))
    }

    /// Tries the priors on the most detailed part, which is where they differ.
    fn choose(
        &self,
        item: &Stack<'_, T>,
        (options, extent): (&Options, Extent),
        samples: usize,
        monitor: &Monitor,
    ) -> Result<Recipe> {
        let (mut sides, overlaps) = (self.frame.clone(), self.overlaps());
        let mut axes: Vec<usize> = (0..sides.len()).collect();
        axes.sort_by_key(|&a| self.frame[a]);
        let mut left = samples as f64;
        for (done, &a) in axes.iter().enumerate() {
            let fair = left.powf(((axes.len() - done) as f64).recip()).round() as usize;
            sides[a] = fair.max(TRIAL_OVERLAPS * overlaps[a]).min(self.frame[a]);
            left /= sides[a] as f64;
        }
        let region = Region::choose(item, &sides);
        let sample = Amended::cropped(item, region.origin(), &region.shape)?;
        let scene = self
            .part(&region.shape, monitor)?
            .scene(&sample.stack(), monitor)?;
        priors::choose(scene, options, extent, monitor)
    }

    fn sharpen_whole(
        &self,
        item: &Stack<'_, T>,
        (options, recipe): (&Options, Option<Recipe>),
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        let scene = self.scene(item, monitor)?;
        let (trust, scale) = (self.model.trust, self.model.channels[0].relation.scale);
        // Measured from the bound itself, so that values on it come out as exactly 0.
        let zero = T::of(scene.zero_level).as_f64();
        let rows = || grid::box_rows(&self.domain, [0; MAX_AXES], &self.frame);
        let width = self.frame[self.frame.len() - 1];
        for (row, start) in out.chunks_exact_mut(width).zip(rows()) {
            row.copy_from_slice(&scene.recordings[0].values[start..][..width]);
        }
        let sharpened = match options.prior {
            Prior::Denoiser => priors::denoised(&scene, (options, scale), monitor)?,
            _ => priors::sharpen(scene, (options, recipe), monitor)?,
        };
        for (row, start) in out.chunks_exact_mut(width).zip(rows()) {
            for (out, object) in row.iter_mut().zip(&sharpened.values[start..]) {
                let value = scale * (trust * object.as_f64() + (1.0 - trust) * out.as_f64() - zero);
                *out = T::of(if options.nonnegative {
                    value.max(0.0)
                } else {
                    value
                });
            }
        }
        Ok(sharpened.choice)
    }

    /// The linear result, moved to 0 or above in the tiles where it lies below.
    fn project(&self, item: &Stack<'_, T>, out: &mut [T], monitor: &Monitor) -> Result<String> {
        let choice = self.restore(item, (Prior::Smooth, false), out, monitor)?;
        let linear = memory::collect(out.iter().copied())?;
        let (axes, overlaps) = (self.frame.len(), self.overlaps());
        let (mut domain, mut shape) = (Vec::new(), Vec::new());
        for (&len, &overlap) in self.frame.iter().zip(&overlaps) {
            let (side, gap) = (
                PROJECTION_SIDES[axes - 1].max(PROJECTION_OVERLAPS * overlap),
                overlap / 2,
            );
            let side = fast_len(side.min(len + gap));
            domain.push(side);
            shape.push(len.min(side - gap));
        }
        let projection = Projection::new(&self.model, &domain, &shape)?;
        let solve = |origin, monitor: &Monitor| {
            let mut values = grid::crop(&linear, &self.frame, origin, &shape, |value| value)?;
            projection.apply(&mut values, monitor).map(|()| values)
        };
        let together = (linear.len() / (PROJECTED_PARTS * grid::size(&domain))).max(1);
        Tiling::new(&self.frame, &shape, &overlaps).blend(out, together, monitor, &solve)?;
        Ok(choice)
    }
}

pub(crate) fn commonest(mut choices: Vec<String>) -> String {
    choices.sort();
    choices
        .chunk_by(|a, b| a == b)
        .max_by_key(|same| same.len())
        .map(|same| same[0].clone())
        .unwrap_or_default()
}
