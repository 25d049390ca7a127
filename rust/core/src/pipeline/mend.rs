//! Makes recordings fit to be solved. Faults mislead a fit, and only a fit shows most of them, so
//! the two take turns.

use std::collections::BTreeSet;

use super::clean::{self, Cleaned, Flaws};
use super::settings::Task;
use super::{Estimate, retry};
use crate::mending::lattice::{self, Lattice, Mosaic};
use crate::mending::{Mend, Repairs, exposure, frames};
use crate::model::Model;
use crate::recordings::stack::{Recording, Stack};
use crate::recordings::{Amended, flaws};
use crate::register::{Window, fitted_placements, surveyed_placements};
use crate::{Monitor, Real, Result};

pub(super) trait Search<T>:
    Fn(&Stack<'_, T>, &Task, &Monitor) -> Result<Estimate> + Copy
{
}
impl<T, F: Fn(&Stack<'_, T>, &Task, &Monitor) -> Result<Estimate> + Copy> Search<T> for F {}

/// Mends what needs no model. A mosaic is only found.
fn untangle<T: Real>(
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

/// Mends recordings of which nothing is known, and gives what `search` makes of them.
pub(super) fn blindly<'a, T: Real>(
    stack: &Stack<'a, T>,
    task: &Task,
    search: impl Search<T>,
    monitor: &Monitor,
) -> Result<(Amended<'a, T>, Flaws, Estimate)> {
    let mut given = Amended::of(stack);
    if task.textbook {
        let found = clean::blindly(&given, task, search, monitor)?;
        return Ok((found.recordings, found.found.flaws, found.estimate));
    }
    let search = |stack: &Stack<'_, T>, task: &Task, monitor: &Monitor| {
        on_items(stack, &frames::complete(stack), task, search, monitor)
    };
    let (mends, mosaic) = untangle(&mut given, monitor)?;
    let (recordings, flaws, mut estimate) = match mosaic {
        Some(mosaic) => of_mosaic(given, &mosaic, task, search, monitor)?,
        None => in_turns(&given, task, search, monitor)?,
    };
    estimate.report.mends.extend(mends);
    if !estimate.report.mends.is_empty() {
        let stack = recordings.stack();
        estimate.report.left_out = stack.recordings.iter().map(Recording::missing).collect();
    }
    Ok((recordings, flaws, estimate))
}

/// Searches these items alone; or all, if there are none.
fn on_items<T: Real>(
    stack: &Stack<'_, T>,
    items: &[usize],
    task: &Task,
    search: impl Search<T>,
    monitor: &Monitor,
) -> Result<Estimate> {
    if [0, stack.items()].contains(&items.len()) {
        return search(stack, task, monitor);
    }
    let part = Amended::items(stack, items)?;
    let task = Task {
        window: task.window.of_items(items, stack.items()),
        ..task.on(&part.stack(), false)
    };
    search(&part.stack(), &task, monitor)
}

/// The model of a single frame, if it fits far better than the whole batch's. Frames may then differ.
fn model_of_one<T: Real>(
    whole: &Cleaned<'_, T>,
    task: &Task,
    search: impl Search<T>,
    monitor: &Monitor,
) -> Result<Option<Model>> {
    let (stack, report) = (&whole.recordings.stack(), &whole.estimate.report);
    if retry::is_sound(report) {
        return Ok(None);
    }
    let items = frames::complete(stack);
    let Some(&item) = items.get(items.len() / 2).filter(|_| items.len() > 1) else {
        return Ok(None);
    };
    let one = on_items(stack, &[item], task, search, monitor)?;
    Ok(retry::is_better_mended(&one, &whole.estimate).then_some(one.model))
}

fn in_turns<'a, T: Real>(
    given: &Amended<'a, T>,
    task: &Task,
    search: impl Search<T>,
    monitor: &Monitor,
) -> Result<(Amended<'a, T>, Flaws, Estimate)> {
    let first = clean::blindly(given, task, search, monitor)?;
    let monitor = &monitor.part(1.0, 1.0);
    // Each round starts from the same recordings, so that a better model can acquit a suspect.
    let repairs = |model: &Model, is_misled: bool| {
        let guide = (model, &task.window);
        Repairs::find(
            &first.recordings,
            &first.found.sharp,
            guide,
            is_misled,
            monitor,
        )
    };
    let guide = model_of_one(&first, task, search, monitor)?;
    let is_misled = !retry::is_sound(&first.estimate.report);
    let mut next = repairs(guide.as_ref().unwrap_or(&first.estimate.model), is_misled)?;
    let mut best: Option<Cleaned<'a, T>> = None;
    for _ in 0..retry::MENDING_ROUNDS {
        if next.mends().is_empty() {
            best = best.filter(|best| retry::is_much_calmer(&best.estimate, &first.estimate));
            break;
        }
        let mut mended = given.clone();
        next.make(&mut mended, monitor)?;
        let mut own = clean::blindly(&mended, task, search, monitor)?;
        if !retry::is_no_worse_mended(&own.estimate, &first.estimate) {
            break;
        }
        own.estimate.report.mends = next.mends();
        own.estimate.model.quirks.unlike_frames = next.mends().contains(&Mend::UnlikeFrames);
        let again = repairs(&own.estimate.model, false)?;
        best = Some(own);
        if again.is_like(&next) {
            break;
        }
        next = again;
    }
    let Cleaned {
        recordings,
        found,
        mut estimate,
    } = best.unwrap_or(first);
    // Tiles of one frame differ in their detail too, but must share a filter.
    let stack = recordings.stack();
    if task.window.frame == stack.frame && exposure::differs(&stack, &estimate.model)? {
        estimate.model.quirks.unlike_exposures = true;
        estimate.report.mends.insert(Mend::Exposure);
    }
    Ok((recordings, found.flaws, estimate))
}

/// The recordings stay a mosaic, which the model records.
fn of_mosaic<'a, T: Real>(
    mut recordings: Amended<'a, T>,
    mosaic: &Mosaic,
    task: &Task,
    search: impl Search<T>,
    monitor: &Monitor,
) -> Result<(Amended<'a, T>, Flaws, Estimate)> {
    let place = |parted: &Stack<'_, T>, suspects: &[Vec<usize>]| {
        surveyed_placements(parted, suspects, &task.stated, monitor)
    };
    let flaws = mosaic.flaws(&recordings.stack(), place, monitor)?;
    recordings.leave_out(&flaws)?;
    let mut colours = mosaic.spread(&recordings.stack(), monitor)?;
    mosaic.dither(&mut colours, &recordings.stack())?;
    let mut estimate = search(&colours.stack(), &task.on(&colours.stack(), false), monitor)?;
    estimate.model.quirks.mosaic = mosaic.axes();
    estimate.report.mends.insert(Mend::Mosaic);
    for found in &mut estimate.report.recordings {
        found.noise /= (mosaic.colours() as f64).sqrt();
    }
    Ok((recordings, flaws, estimate))
}

/// For later recordings. Faults are looked for only if there is a model to go by.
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
            let found;
            (recordings, found) = clean::guided(&recordings, model, monitor)?;
            Repairs::find(&recordings, &found.sharp, (model, window), false, monitor)?
                .make(&mut recordings, monitor)?;
        }
    }
    recordings.measure_photons(monitor)?;
    Ok(recordings)
}
