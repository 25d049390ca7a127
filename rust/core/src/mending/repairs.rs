//! All that a model finds fault with.

use std::collections::BTreeSet;

use super::Mend;
use super::ceiling::Ceilings;
use super::frames::Frames;
use super::glitches::{self, Glitches};
use crate::model::Model;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::register::Window;
use crate::{Monitor, Real, Result};

/// Glitches whose samples differ by less than this share in number are not worth another fit.
const ALIKE: f64 = 0.1;

#[derive(Debug, Clone, Default)]
pub struct Repairs {
    borders: Glitches,
    glitches: Glitches,
    ceilings: Option<Ceilings>,
    frames: Frames,
}

impl Repairs {
    /// The borders that seem to have been filled from elsewhere, if there are any. That needs no model.
    pub fn of_borders<T: Real>(stack: &Stack<'_, T>) -> Option<Self> {
        let borders = Glitches::of_borders(stack);
        (borders.samples() > 0).then(|| Self {
            borders,
            ..Self::default()
        })
    }

    /// These, which were found without the borders that `earlier` ones leave out, together with those.
    pub fn after(self, earlier: &Self) -> Self {
        Self {
            borders: earlier.borders.clone(),
            ..self
        }
    }

    /// `sharp` holds each recording's samples that stand out along the last axis.
    ///
    /// A model that `is_misled` by the faults cannot judge them all, and so suspicion is enough.
    pub fn find<T: Real>(
        recordings: &Amended<'_, T>,
        sharp: &[Vec<usize>],
        guide @ (model, _): (&Model, &Window),
        is_misled: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut found = Self::default();
        if model.trust == 0.0 && !is_misled {
            return Ok(found);
        }
        let stack = &recordings.stack();
        let ceilings = |stack: &Stack<'_, T>| match Ceilings::suspected(stack) {
            Some(ceilings) if is_misled || ceilings.are_confirmed(stack, guide, monitor)? => {
                Ok(Some(ceilings))
            }
            _ => Ok(None),
        };
        let (glitches, as_they_are) = rayon::join(
            || glitches::find(recordings, sharp, guide, monitor),
            || ceilings(stack),
        );
        found.glitches = glitches?;
        // A glitch may be higher than the ceiling, and would pass for a frame's difference.
        let mut rest = recordings.clone();
        found.glitches.mend(&mut rest)?;
        found.ceilings = match found.glitches.samples() {
            0 => as_they_are?,
            _ => ceilings(&rest.stack())?,
        };
        if stack.items() > 1 || model.quirks.unlike_frames {
            if let Some(ceilings) = &found.ceilings {
                ceilings.leave_out(&mut rest)?;
            }
            found.frames = Frames::find(&rest.stack(), guide, monitor)?;
        }
        Ok(found)
    }

    pub fn mends(&self) -> BTreeSet<Mend> {
        let saturation = self.ceilings.as_ref().map(|_| Mend::Saturation);
        (self
            .glitches
            .mends()
            .chain(self.borders.mends())
            .chain(saturation)
            .chain(self.frames.mends()))
        .collect()
    }

    /// The numbers that they take to state: the places of glitches, a ceiling, and what differs in each frame.
    pub fn parameters(&self) -> usize {
        (self.glitches.samples() + self.borders.samples()).isqrt()
            + usize::from(self.ceilings.is_some())
            + self.frames.count()
    }

    pub fn lost_frames(&self) -> usize {
        self.frames.lost()
    }

    pub fn is_like(&self, other: &Self) -> bool {
        let samples = [self, other].map(|one| one.glitches.samples());
        self.mends() == other.mends()
            && self.frames.lost() == other.frames.lost()
            && samples[0].abs_diff(samples[1]) as f64 <= ALIKE * samples[0] as f64
    }

    pub fn make<T: Real>(&self, recordings: &mut Amended<'_, T>, monitor: &Monitor) -> Result<()> {
        self.borders.mend(recordings)?;
        self.glitches.mend(recordings)?;
        if let Some(ceilings) = &self.ceilings {
            ceilings.leave_out(recordings)?;
        }
        self.frames.mend(recordings, monitor)
    }
}
