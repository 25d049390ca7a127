//! Makes the linear result follow the signal and the noise from place to place.
//!
//! The Wiener filters for a ladder of object powers differ by bands of frequency. The result is made for
//! the highest power, and each band is then kept only where it stands out of the noise: equation (12)
//! of `docs/method.md`. A bright feature so sets the filter for its own surroundings alone.

mod bands;
mod cells;
mod change;
mod contrast;
mod errors;
mod gains;
mod ground;
mod halo;
mod rings;
mod room;
mod slabs;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::Boundary;
use super::tiling::{Tiling, tile_shape};
use crate::model::{Model, Unevenness};
use crate::numerics::grid::{self, MAX_AXES};
use crate::numerics::transform::{RealFft, fast_len};
use crate::recordings::stack::Recording;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

use bands::Ladder;
use cells::Cells;
pub use contrast::unevenness;
pub use ground::polarity;
use rings::Rings;
use room::{Room, update};

/// A part is bright from this many times the power of the faint ones.
const BRIGHT: f64 = 100.0;
/// Frames are filtered in tiles of about this many samples.
const TILE_SAMPLES: usize = 1 << 18;
/// By number of axes: how far a sample has a say, in spans of the widest kernel and in samples.
const REACHES: [(f64, f64); MAX_AXES] = [(8.0, 64.0), (1.5, 8.0), (0.8, 4.0)];
/// Tiles overlap by this many of those.
const OVERLAP: usize = 3;
/// By number of axes, the least side of a cell. A volume's window is so small that each sample would be one.
const LEAST_CELLS: [f64; MAX_AXES] = [1.0, 1.0, 2.0];
/// By number of axes, the spans over which opposite edges are joined. A wider gap would be most of a
/// volume's domain, and gains under 0.01 dB there.
const GAPS: [f64; MAX_AXES] = [2.0, 2.0, 0.6];

/// Along each axis, how far a sample of the linear result has a say.
pub fn reach(model: &Model) -> Vec<usize> {
    let (spans, samples) = REACHES[model.axes() - 1];
    let along = |a: usize| (spans * model.span(a) + samples) as usize;
    (0..model.axes()).map(along).collect()
}

/// Whether a sample with this `ratio` to the usual deviation says less than its prediction from the others.
pub fn is_noisy(ratio: f64) -> bool {
    ratio > 2.0
}

/// The periodic domain in which a frame of `shape` is joined to itself.
fn joined(model: &Model, shape: &[usize]) -> Vec<usize> {
    let spans = GAPS[shape.len() - 1];
    let side = |(a, &len): (usize, &usize)| fast_len(len + (spans * model.span(a)) as usize + 4);
    shape.iter().enumerate().map(side).collect()
}

pub struct LocalFilter<T: Real> {
    frame: Vec<usize>,
    /// Of a tile.
    shape: Vec<usize>,
    overlaps: Vec<usize>,
    fft: Arc<RealFft<T>>,
    ladder: Ladder<T>,
    cells: Cells,
    /// Present if the object lies on one side of its ground.
    rings: Option<Rings<T>>,
    /// The power, over the model's, from which a part is no longer faint.
    bright: f64,
    /// Of the narrow recording's usual noise.
    deviation: f64,
    /// The narrow recording's level and scale.
    units: (f64, f64),
}

struct Tile<'a, T> {
    /// The linear result.
    restored: &'a [T],
    /// The narrow recording, with NaN where it is missing or known to be noisy.
    narrow: &'a [T],
    /// See [`LocalFilter::noise_levels`].
    noise: Vec<Vec<f64>>,
}

type Solver<'a, T> = dyn Fn(&Tile<'_, T>, &mut Room<'_, T>, &Monitor) -> Result<Vec<T>> + Sync + 'a;

impl<T: Real> LocalFilter<T> {
    /// For the results of `model`, whose power is that of the brightest parts.
    pub fn new(
        model: &Model,
        found: Unevenness,
        frame: &[usize],
        boundary: Boundary,
    ) -> Result<Self> {
        let overlaps: Vec<usize> = reach(model).iter().map(|len| OVERLAP * len).collect();
        let shape = tile_shape(frame, &overlaps, TILE_SAMPLES);
        let domain = match boundary == Boundary::Periodic && shape == frame {
            true => shape.clone(),
            false => joined(model, &shape),
        };
        let (ladder, narrow) = (Ladder::new(model, &domain)?, &model.channels[0].relation);
        let side = |a: usize| {
            let windows = ladder.bands.iter().map(|band| band.window[a]);
            windows
                .fold(shape[a] as f64, f64::min)
                .max(LEAST_CELLS[shape.len() - 1])
        };
        // A chosen beam has no rings.
        let may_ring = found.polarity != 0.0 && model.beam.is_none();
        Ok(Self {
            frame: frame.to_vec(),
            cells: Cells::new(&shape, &(0..shape.len()).map(side).collect::<Vec<_>>()),
            rings: (may_ring.then(|| Rings::new(model, found.polarity, &shape, &domain)))
                .transpose()?,
            fft: RealFft::cached(&domain)?,
            bright: BRIGHT * found.faint / found.peak,
            deviation: narrow.scale * model.channels[0].noise.per_sample().sqrt(),
            units: (narrow.level, narrow.scale),
            shape,
            overlaps,
            ladder,
        })
    }

    /// Takes the noise of each place, and any rings, from one `restored` frame.
    pub fn apply(
        &self,
        restored: &mut [T],
        narrow: &Recording<'_, T>,
        monitor: &Monitor,
    ) -> Result<()> {
        let change = self.in_tiles(restored, narrow, monitor, &|tile, room, monitor| {
            Ok(self.changes((tile, room), monitor)?.1)
        })?;
        // The flux stays that of the narrow recording.
        let mean = change.iter().map(|value| value.as_f64()).sum::<f64>() / change.len() as f64;
        let (mean, scale) = (T::of(mean), T::of(self.units.1));
        update(restored, &change, |out, change| {
            *out += scale * (change - mean)
        });
        Ok(())
    }

    /// Takes the faint parts of a `restored` frame from `other`, whose edges and holes were completed for a faint
    /// object. Completed for a bright one, they would be full of noise.
    pub fn take_faint_parts(
        &self,
        restored: &mut [T],
        (other, narrow): (&[T], &Recording<'_, T>),
        monitor: &Monitor,
    ) -> Result<()> {
        let brightness = self.in_tiles(other, narrow, monitor, &|tile, room, monitor| {
            let mut gains = Vec::new();
            let spectrum = room.spectrum_of(tile.restored, self.units)?;
            self.judge(&spectrum, (tile, room), monitor, &mut |judged| {
                if judged.band.power <= self.bright || gains.is_empty() {
                    gains = judged.gains;
                }
                Ok(())
            })?;
            gains.resize(self.cells.count(), 1.0);
            self.cells.samples(&gains)
        })?;
        for ((out, &other), share) in restored.iter_mut().zip(other).zip(brightness) {
            *out = other + share * (*out - other);
        }
        Ok(())
    }

    fn in_tiles(
        &self,
        restored: &[T],
        narrow: &Recording<'_, T>,
        monitor: &Monitor,
        solve: &Solver<'_, T>,
    ) -> Result<Vec<T>> {
        // The filter has given samples that are known to be noisy less weight already.
        let loudest = narrow.weighing().map_or(f64::INFINITY, |_| 1.0);
        let solve = |restored: &[T], narrow: &[T], monitor: &Monitor| {
            let tile = Tile {
                restored,
                narrow,
                noise: self.noise_levels(narrow, loudest),
            };
            solve(&tile, &mut Room::new(&self.shape, &self.fft)?, monitor)
        };
        let quiet = narrow.weighing().map(|deviations| {
            let pairs = narrow.samples.iter().zip(deviations);
            memory::collect(pairs.map(|(&value, deviation)| {
                match is_noisy(deviation.as_f64() / self.deviation) {
                    true => T::nan(),
                    false => value,
                }
            }))
        });
        let quiet = quiet.transpose()?;
        let narrow = quiet.as_deref().unwrap_or(narrow.samples);
        if self.shape == self.frame {
            return solve(restored, narrow, monitor);
        }
        let tile = |origin, monitor: &Monitor| {
            let crop = |values| grid::crop(values, &self.frame, origin, &self.shape, |value| value);
            solve(&crop(restored)?, &crop(narrow)?, monitor)
        };
        let mut out = memory::zeros(restored.len())?;
        Tiling::new(&self.frame, &self.shape, &self.overlaps).blend(
            &mut out,
            rayon::current_num_threads(),
            &monitor.part(1.0, 1.0),
            &tile,
        )?;
        Ok(out)
    }
}
