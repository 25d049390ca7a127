//! Proposes that the items of a batch have kernels of their own widths.

use super::candidate::Hypothesis;
use super::{Candidate, Search};
use crate::mending::frames;
use crate::mending::widths::Widths;
use crate::{Real, Result};

/// The items that are looked at.
const GLANCED: usize = 12;
/// In steps of 2%: widths that count as one, since rounding alone can part them.
const ALIKE: i32 = 1;

impl<'a, T: Real> Search<'a, '_, T> {
    /// The fit on the items of the middle width, if others differ from them.
    pub(super) fn own_widths(
        &self,
        present: &Candidate<'a, T>,
    ) -> Result<Option<Hypothesis<'a, T>>> {
        let (stack, window) = (&present.hypothesis.recordings.stack(), &self.task.window);
        // Tiles of one frame have a field for their width.
        if stack.items() < 2 || window.frame != stack.frame || self.given.is_none() {
            return Ok(None);
        }
        let guide = present.guide(self.task, self.monitor)?;
        if guide.trust == 0.0 {
            return Ok(None);
        }
        let (widths, items) = (
            Widths::new(&guide, window, stack.frame)?,
            frames::complete(stack),
        );
        let glanced = (items.iter().step_by(items.len().div_ceil(GLANCED).max(1)))
            .map(|&item| Ok((widths.steps(stack, item)?, item)));
        let mut found: Vec<(i32, usize)> = glanced.collect::<Result<_>>()?;
        found.sort_unstable();
        let is_usual = |one: &&(i32, usize)| (one.0 - found[found.len() / 2].0).abs() <= ALIKE;
        let mut alike: Vec<usize> = found.iter().filter(is_usual).map(|one| one.1).collect();
        alike.sort_unstable();
        Ok((alike.len() < found.len()).then(|| Hypothesis {
            alike: Some(alike),
            ..present.hypothesis.clone()
        }))
    }
}
