//! Restores a long, thin frame piece by piece. Its gap is as large as the frame itself, and solving all
//! of that at once would take ten times its memory.

use super::tiling::{Tiling, tile_shape};
use super::{Boundary, Plan, Prior};
use crate::numerics::grid;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// Frames are cut from this many samples on.
const LONG: usize = 240_000;
/// The samples of a piece, and the fewest pieces that are worth a plan of their own.
const PIECE_SAMPLES: usize = 20_000;
const FEWEST: usize = 6;
/// Pieces overlap by this many reaches of the filters, so that no edge shows in the blend.
const OVERLAP: usize = 3;

pub(super) struct Pieces<T: Real> {
    plan: Box<Plan<T>>,
    tiling: Tiling,
}

impl<T: Real> Pieces<T> {
    /// `None` unless `whole` is for a long image that is mostly gap.
    pub fn of(whole: &Plan<T>, monitor: &Monitor) -> Result<Option<Self>> {
        let (frame, len) = (&whole.frame, grid::size(&whole.frame));
        let is_thin = frame.len() == 2 && grid::size(&whole.domain) > 2 * len;
        if !is_thin || whole.boundary != Boundary::Open || len < LONG {
            return Ok(None);
        }
        let overlaps: Vec<usize> = (whole.screening.iter().map(|reach| OVERLAP * reach)).collect();
        let shape = tile_shape(frame, &overlaps, PIECE_SAMPLES);
        if FEWEST * grid::size(&shape) > len {
            return Ok(None);
        }
        Ok(Some(Self {
            plan: Box::new(whole.part(&shape, monitor)?),
            tiling: Tiling::new(frame, &shape, &overlaps),
        }))
    }

    /// The linear result of one item.
    pub fn restore(&self, item: &Stack<'_, T>, out: &mut [T], monitor: &Monitor) -> Result<()> {
        let shape = &self.tiling.shape;
        let solve = |origin, monitor: &Monitor| {
            let mut values = memory::zeros(grid::size(shape))?;
            let piece = Amended::cropped(item, origin, shape)?;
            (self.plan).restore(&piece.stack(), (Prior::Smooth, false), &mut values, monitor)?;
            Ok(values)
        };
        let together = rayon::current_num_threads().min(FEWEST / 2);
        (self.tiling).blend(out, together, &monitor.part(0.0, 0.0), &solve)
    }
}
