//! The tiles that very large recordings are fitted on.

use crate::model::{Relation, WIDTH_IN_SIGMAS};
use crate::pipeline::settings::Task;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::recordings::tiles::{Budget, Tiles};
use crate::survey::{self, Region};
use crate::verdict::{Doubt, Report};
use crate::{Monitor, Real, Result};

/// A tile has room for the kernel if it spans this many of the wide one's half-maximum widths.
const ROOM: f64 = 8.0;

/// The tiles that very large recordings are to be fitted on.
///
/// A caller whose recordings are not in memory reads these, calls [`crate::estimate`] on them as a
/// batch, and asks [`Self::after`] whether to go on.
#[derive(Debug, Clone)]
pub struct Sampling {
    pub tiles: Tiles,
    budget: Budget,
    /// Which of the budget's sizes the tiles have.
    size: usize,
}

impl Sampling {
    /// For an array of `shape` whose last `axes` axes are the frame. `None` if it is to be fitted whole.
    pub fn first(shape: &[usize], axes: usize, budget: Budget) -> Option<Self> {
        let samples: f64 = shape.iter().map(|&len| len as f64).product();
        (samples > budget.total as f64).then(|| Self::of_size(shape, axes, budget, 0))
    }

    fn of_size(shape: &[usize], axes: usize, budget: Budget, size: usize) -> Self {
        Self {
            tiles: Tiles::spread(shape, axes, budget.tile[size], budget.total),
            budget,
            size,
        }
    }

    /// Larger tiles, if these may have been too small for the fit that gave `report`.
    pub fn after(&self, report: &Report) -> Option<Self> {
        let wide = &report.recordings[1];
        self.larger(report.doubt, |a| wide.width[a].max(wide.shift[a].abs()))
    }

    /// `extent` is the wide kernel's width along an axis, or its shift if that is more.
    fn larger(&self, doubt: Option<Doubt>, extent: impl Fn(usize) -> f64) -> Option<Self> {
        let frame = self.tiles.frame();
        let is_cramped = |a: usize| {
            frame[a] < self.tiles.whole_frame()[a]
                && (doubt.is_some() || ROOM * extent(a) > frame[a] as f64)
        };
        (self.size + 1 < self.budget.tile.len() && (0..frame.len()).any(is_cramped))
            .then(|| Self::of_size(&self.tiles.whole, frame.len(), self.budget, self.size + 1))
    }
}

/// Calls `fit` on the smallest tiles of `whole` that a survey finds room and detail in, or else on it all.
pub(super) fn on_enough<T: Real, R>(
    whole: &Stack<'_, T>,
    (stated, task): (&[Relation], &Task),
    monitor: &Monitor,
    fit: impl Fn(&Stack<'_, T>) -> Result<R>,
) -> Result<R> {
    let axes = whole.frame.len();
    let Some(mut sampling) = Sampling::first(&task.shape, axes, task.budget) else {
        return fit(whole);
    };
    let usual = vec![Region::usual_side(axes); axes];
    let best = Region::choose(whole, &usual);
    loop {
        let tiles = Amended::tiles(whole, &sampling.tiles)?;
        let tiles = &tiles.stack();
        if !Region::choose(tiles, &usual).comes_near(&best) {
            return fit(whole);
        }
        let found = survey::explore(tiles, stated, monitor)?.survey.comparisons;
        let extent = |a: usize| {
            let sigma = found[0].blur[a] / (1.0 - stated[1].stretch[a].powi(-2)).sqrt();
            (WIDTH_IN_SIGMAS * sigma).max(found[0].shift[a].abs() as f64)
        };
        let doubt = Doubt::before_fit(&found);
        match sampling.larger(doubt, extent) {
            Some(larger) => sampling = larger,
            None => return fit(if doubt.is_none() { tiles } else { whole }),
        }
    }
}
