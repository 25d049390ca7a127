//! Corrects recordings for what the instrument did not see through its kernel.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::settings::Task;
use crate::mending::lattice::{self, Lattice, Mosaic};
use crate::mending::{Mend, Repairs, frames};
use crate::model::Model;
use crate::patterns::{self, Pattern};
use crate::recordings::flaws::{Found, Placement};
use crate::recordings::stack::Stack;
use crate::recordings::{Amended, flaws};
use crate::register::{Window, fitted_placements, surveyed_placements};
use crate::{Monitor, Real, Result};

/// For each recording, the flat positions of its clipped, dead and spiked samples.
pub type Flaws = Vec<Vec<usize>>;

/// Recordings with their bad samples left out, and any stripes or pick-up still in.
#[derive(Clone)]
pub(super) struct Screened<'a, T: Real> {
    samples: Arc<Amended<'a, T>>,
    found: Found,
    repairs: Repairs,
    /// Each recording's shift, if there may be patterns.
    suspected: Option<Vec<Vec<f64>>>,
}

/// Recordings as they are fitted and restored.
pub(super) struct Corrected<'a, T: Real> {
    pub samples: Arc<Amended<'a, T>>,
    pub found: Found,
    pub repairs: Repairs,
    pub patterns: Vec<Pattern>,
    /// What they were made of, and what they would be without the `repairs` if there are any.
    pub screened: Option<Screened<'a, T>>,
    pub unrepaired: Option<Arc<Self>>,
}

impl<'a, T: Real> Corrected<'a, T> {
    pub fn untouched(samples: Amended<'a, T>) -> Self {
        let none = vec![Vec::new(); samples.stack().recordings.len()];
        Self {
            samples: Arc::new(samples),
            found: Found {
                flaws: none.clone(),
                sharp: none.into(),
            },
            repairs: Repairs::default(),
            patterns: Vec::new(),
            screened: None,
            unrepaired: None,
        }
    }

    pub fn stack(&self) -> Stack<'_, T> {
        self.samples.stack()
    }
}

impl<'a, T: Real> Screened<'a, T> {
    /// Makes the `repairs`, and then screens recordings of which nothing else is known.
    pub fn blindly(
        mut given: Amended<'a, T>,
        repairs: Repairs,
        task: &Task,
        monitor: &Monitor,
    ) -> Result<Self> {
        repairs.make(&mut given, monitor)?;
        let place = |stack: &Stack<'_, T>, suspects: &[Vec<usize>]| {
            surveyed_placements(stack, suspects, &task.stated, monitor)
        };
        Ok(Self {
            repairs,
            ..Self::new(&given, place, !task.textbook, monitor)?
        })
    }

    fn new(
        given: &Amended<'a, T>,
        place: impl Fn(&Stack<'_, T>, &[Vec<usize>]) -> Result<Vec<Placement>>,
        may_have_patterns: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let stack = &given.stack();
        let mut found = flaws::find(stack, |spikes| place(stack, spikes), monitor)?;
        let (mut samples, mut suspected) = (without(given, &found.flaws)?, None);
        // A bright stripe passes for spikes, so those are looked for again without any suspect.
        if may_have_patterns && patterns::are_suspected(&samples.stack())? {
            let flat = flaws::clipped_and_dead(stack, monitor)?;
            let mut notched = without(given, &flat)?;
            patterns::notch(&mut notched, &[], monitor)?;
            let stack = &notched.stack();
            found = flaws::find(stack, |suspects| place(stack, suspects), monitor)?;
            let shift = |one: &Placement| one.shift.iter().map(|&k| k as f64).collect();
            suspected = Some(place(stack, &found.flaws)?.iter().map(shift).collect());
            (found.flaws.iter_mut().zip(flat)).for_each(|(flaws, flat)| flaws.extend(flat));
            samples = without(given, &found.flaws)?;
        }
        Ok(Self {
            samples: Arc::new(samples),
            found,
            repairs: Repairs::default(),
            suspected,
        })
    }

    pub fn has_suspects(&self) -> bool {
        self.suspected.is_some()
    }

    /// With every suspect cut out, and the object's share of it too. `None` if there is none.
    pub fn notched(&self, monitor: &Monitor) -> Result<Option<Corrected<'a, T>>> {
        let Some(shifts) = &self.suspected else {
            return Ok(None);
        };
        let mut samples = Amended::clone(&self.samples);
        if !patterns::notch(&mut samples, shifts, monitor)? {
            return Ok(None);
        }
        samples.measure_photons(monitor)?;
        Ok(Some(Corrected::untouched(samples)))
    }

    /// Without the patterns that the kernel of `guide` cannot have passed, and with any photon noise measured.
    pub fn corrected(&self, guide: Option<&Model>, monitor: &Monitor) -> Result<Corrected<'a, T>> {
        let (mut samples, mut patterns) = (self.samples.clone(), Vec::new());
        if let Some(guide) = guide {
            patterns = patterns::remove(Arc::make_mut(&mut samples), &guide.anywhere(), monitor)?;
        }
        if samples.has_unmeasured_photons() {
            Arc::make_mut(&mut samples).measure_photons(monitor)?;
        }
        Ok(Corrected {
            samples,
            found: self.found.clone(),
            repairs: self.repairs.clone(),
            patterns,
            screened: Some(self.clone()),
            unrepaired: None,
        })
    }
}

fn without<'a, T: Real>(given: &Amended<'a, T>, flaws: &Flaws) -> Result<Amended<'a, T>> {
    let mut amended = given.clone();
    amended.leave_out(flaws)?;
    Ok(amended)
}

/// Corrects what needs no model. A mosaic is only found.
pub(super) fn untangle<T: Real>(
    recordings: &mut Amended<'_, T>,
    monitor: &Monitor,
) -> Result<(BTreeSet<Mend>, Option<Mosaic>)> {
    let mut mends = BTreeSet::new();
    mends.extend(flaws::unwrap(recordings, monitor)?.then_some(Mend::Wrapped));
    mends.extend(frames::leave_out_blank(recordings)?.then_some(Mend::LostFrames));
    match lattice::find(&recordings.stack(), monitor)? {
        Some(Lattice::Mosaic(mosaic)) => return Ok((mends, Some(mosaic))),
        Some(Lattice::Alternation(lines)) => {
            lines.mend(recordings, monitor)?;
            mends.insert(Mend::Alternation);
        }
        None => {}
    }
    Ok((mends, None))
}

/// For later recordings. Artefacts are looked for only if there is a model to go by.
pub(super) fn guided<'a, T: Real>(
    stack: &Stack<'a, T>,
    guide: Option<(&Model, &Window)>,
    monitor: &Monitor,
) -> Result<Amended<'a, T>> {
    let mut recordings = Amended::of(stack);
    if let Some((model, window)) = guide {
        untangle(&mut recordings, monitor)?;
        if let Some(mosaic) = Mosaic::of(model, stack.frame) {
            let placements = mosaic.coarsened(fitted_placements(model));
            let flaws = mosaic.flaws(&recordings.stack(), |_, _| Ok(placements), monitor)?;
            recordings.leave_out(&flaws)?;
        } else {
            let screened = Screened::new(
                &recordings,
                |_, _| Ok(fitted_placements(model)),
                true,
                monitor,
            )?;
            recordings = Arc::unwrap_or_clone(screened.samples);
            if screened.suspected.is_some() {
                patterns::remove(&mut recordings, &model.anywhere(), monitor)?;
            }
            Repairs::find(
                &recordings,
                &screened.found.sharp,
                (model, window),
                false,
                monitor,
            )?
            .make(&mut recordings, monitor)?;
        }
    }
    recordings.measure_photons(monitor)?;
    Ok(recordings)
}
