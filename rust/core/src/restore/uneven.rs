//! A plan's restoration of an uneven object: its linear result, which is then made to follow the place.

use super::local::{self, LocalFilter};
use super::{Boundary, Plan};
use crate::model::Unevenness;
use crate::numerics::grid;
use crate::recordings::stack::Stack;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// Faint parts with less than this share of the peak power need edges of their own.
const FAINT: f64 = 0.01;

pub(super) struct Uneven<T: Real> {
    pub local: LocalFilter<T>,
    /// The same filter, on recordings that are completed for the faint parts.
    faint: Option<Box<Plan<T>>>,
}

impl<T: Real> Plan<T> {
    /// Makes the linear result follow the signal and the noise from place to place. The plan's power
    /// must be the peak one.
    pub(super) fn follow(&mut self, found: Unevenness, monitor: &Monitor) -> Result<()> {
        let share = found.faint / found.peak;
        let mut faint = None;
        if share < FAINT && self.boundary == Boundary::Open && self.pieces.is_none() {
            let mut plan = Self::of_frame_or_patch(
                &self.model,
                (&self.frame, self.is_patch),
                self.boundary,
                share.recip(),
                monitor,
            )?;
            plan.filter = self.filter.clone();
            faint = plan.pieces.is_none().then(|| Box::new(plan));
        }
        let local = LocalFilter::new(&self.model, found, &self.frame, self.boundary)?;
        self.uneven = Some(Uneven { local, faint });
        // Whoever cuts the frame leaves twice the reach, of which the filter itself needs one.
        for (own, more) in self
            .reach
            .iter_mut()
            .flatten()
            .zip(local::reach(&self.model))
        {
            *own = more.max(*own);
        }
        Ok(())
    }

    /// As [`Self::restore_items`], with the edges and holes that suit each part.
    pub(super) fn restore_parts(
        &self,
        items: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        self.restore_items(items, out, monitor)?;
        let Some(Uneven {
            local,
            faint: Some(faint),
        }) = &self.uneven
        else {
            return Ok(());
        };
        let (len, mut other) = (grid::size(&self.frame), memory::zeros(out.len())?);
        faint.restore_items(items, &mut other, monitor)?;
        for (item, (out, other)) in out.chunks_mut(len).zip(other.chunks(len)).enumerate() {
            local.take_faint_parts(out, (other, &items.item(item).recordings[0]), monitor)?;
        }
        Ok(())
    }

    /// The default restoration of one item, or of a block if the plan takes those.
    pub(super) fn restore_locally(
        &self,
        items: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        self.restore_parts(items, out, monitor)?;
        let Some(Uneven { local, .. }) = &self.uneven else {
            return Ok(());
        };
        (out.chunks_mut(grid::size(&self.frame)).enumerate())
            .try_for_each(|(item, out)| local.apply(out, &items.item(item).recordings[0], monitor))
    }
}
