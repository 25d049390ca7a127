//! Convolution by overlap-save, in tiles that stay in cache.

mod grid;
mod line;
#[cfg(test)]
mod tests;
mod tiling;

use grid::GridFilter;
use line::LineFilter;
use tiling::{MAX_AXES, Tiling};

use crate::{Monitor, Real, Result, require};

/// The inputs of a [`TiledFilter`], continued past the frame by a rule of their own.
pub trait Source<T>: Sync {
    /// Fills `row` with the samples of `input` from `start` on along the last axis, at `leading`
    /// on the other axes. Coordinates lie up to the filter's reach outside the frame.
    fn read_row(&self, input: usize, leading: &[isize], start: isize, row: &mut [T]);

    /// Takes a run of filtered samples into `out`, which lies at `offset` in the output. Work that is
    /// done here needs no further pass over memory.
    fn write_row(&self, offset: usize, filtered: &[T], out: &mut [T]);
}

enum Method<T: Real> {
    Line(LineFilter<T>),
    Grid(GridFilter<T>),
}

/// `filtered[x] = sum_j sum_k taps_j[reach + k] input_j[x - k]`, on frames of one shape.
pub struct TiledFilter<T: Real> {
    frame_len: usize,
    method: Method<T>,
}

fn checked_len(sides: impl IntoIterator<Item = usize>) -> Option<usize> {
    sides.into_iter().try_fold(1, usize::checked_mul)
}

impl<T: Real> TiledFilter<T> {
    /// `taps` holds a centred array of shape `2 * reach + 1` for each input.
    pub fn new(taps: &[Vec<f64>], reach: &[usize], shape: &[usize]) -> Result<Self> {
        require!(
            (1..=MAX_AXES).contains(&shape.len()) && reach.len() == shape.len(),
            "a filter needs 1 to {MAX_AXES} axes with a reach for each, not shape {shape:?} and \
             reach {reach:?}"
        );
        let frame_len = checked_len(shape.iter().copied()).unwrap_or(0);
        require!(
            (1..isize::MAX as usize / 4).contains(&frame_len),
            "shape {shape:?} is empty or too large to filter"
        );
        let tap_count = checked_len(reach.iter().map(|reach| reach.saturating_mul(2) | 1));
        require!(
            !taps.is_empty() && taps.iter().all(|taps| Some(taps.len()) == tap_count),
            "taps must hold at least one array, each of shape 2 * {reach:?} + 1"
        );
        let tiling = Tiling::cheapest(shape, reach, taps.len() * size_of::<T>());
        let method = match shape {
            [_] => Method::Line(LineFilter::new(taps, tiling)?),
            _ => Method::Grid(GridFilter::new(taps, tiling)?),
        };
        Ok(Self { frame_len, method })
    }

    pub fn apply(&self, source: &impl Source<T>, out: &mut [T], monitor: &Monitor) -> Result<()> {
        require!(
            out.len() == self.frame_len,
            "out has {} samples, but the filter was built for {}",
            out.len(),
            self.frame_len
        );
        match &self.method {
            Method::Line(filter) => filter.apply(source, out, monitor),
            Method::Grid(filter) => filter.apply(source, out, monitor),
        }
    }
}
