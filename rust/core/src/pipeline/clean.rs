//! Leaves out the flaws that need no model to be seen, takes out stripes and pick-up, and measures
//! photon noise.

use super::settings::Task;
use super::{Estimate, retry};
use crate::model::Model;
use crate::recordings::flaws::{Found, Placement};
use crate::recordings::stack::Stack;
use crate::recordings::{Amended, flaws};
use crate::register::{fitted_placements, surveyed_placements};
use crate::{Monitor, Real, Result, patterns};

/// For each recording, the flat positions of its clipped, dead and spiked samples.
pub type Flaws = Vec<Vec<usize>>;

pub(super) struct Cleaned<'a, T: Real> {
    pub recordings: Amended<'a, T>,
    pub found: Found,
    pub estimate: Estimate,
}

/// Cleans recordings of which nothing is known, and gives what `search` makes of them.
///
/// Only a kernel tells a pattern from the object, so recordings with a suspect are searched twice.
pub(super) fn blindly<'a, T: Real>(
    given: &Amended<'a, T>,
    task: &Task,
    search: impl Fn(&Stack<'_, T>, &Task, &Monitor) -> Result<Estimate>,
    monitor: &Monitor,
) -> Result<Cleaned<'a, T>> {
    let stack = &given.stack();
    let place = |stack: &Stack<'_, T>, suspects: &[Vec<usize>]| {
        surveyed_placements(stack, suspects, &task.stated, monitor)
    };
    let fit = |mut recordings: Amended<'a, T>, monitor: &Monitor| {
        recordings.measure_photons(monitor)?;
        search(&recordings.stack(), task, monitor).map(|estimate| (recordings, estimate))
    };

    let mut suspects = flaws::find(stack, |spikes| place(stack, spikes), monitor)?;
    let raw = without(given, &suspects.flaws)?;
    // The latest estimate, and its recordings unless they were notched.
    let (mut recordings, mut estimate);
    if !task.textbook && patterns::are_suspected(&raw.stack())? {
        let placements;
        (suspects, placements) = beneath_patterns(given, place, monitor)?;
        let mut notched = without(given, &suspects.flaws)?;
        let shift = |one: &Placement| one.shift.iter().map(|&k| k as f64).collect();
        let shifts: Vec<_> = placements.iter().map(shift).collect();
        let is_notched = patterns::notch(&mut notched, &shifts, monitor)?;
        let (fitted, found) = fit(notched, &monitor.part(0.0, 0.5))?;
        (recordings, estimate) = ((!is_notched).then_some(fitted), found);
    } else {
        (recordings, estimate) = fit(raw, monitor).map(|(raw, found)| (Some(raw), found))?;
    }
    let mut before = f64::INFINITY;
    for _ in 0..retry::PATTERN_PASSES {
        let misfit = retry::worst_misfit(&estimate.report);
        let is_promising = !task.textbook && retry::may_hide_patterns(&estimate.report, before);
        let model = &estimate.model.anywhere();
        if let Some(recordings) = &recordings
            && !(is_promising
                && (!estimate.patterns.is_empty()
                    || patterns::may_be_hidden(&recordings.stack(), model, monitor)?))
        {
            break;
        }
        let mut mended = without(given, &suspects.flaws)?;
        let found = patterns::remove(&mut mended, model, monitor)?;
        if recordings.is_some() && found.is_empty() {
            break;
        }
        before = if found.is_empty() { 0.0 } else { misfit };
        let (mended, next) = fit(mended, &monitor.part(0.5, 1.0))?;
        (recordings, estimate) = (
            Some(mended),
            Estimate {
                patterns: found,
                ..next
            },
        );
    }
    Ok(Cleaned {
        recordings: recordings.expect("a pass has mended them"),
        found: suspects,
        estimate,
    })
}

/// The flaws and the placements, as they are without any suspect: a bright stripe passes for spikes.
fn beneath_patterns<T: Real>(
    given: &Amended<'_, T>,
    place: impl Fn(&Stack<'_, T>, &[Vec<usize>]) -> Result<Vec<Placement>>,
    monitor: &Monitor,
) -> Result<(Found, Vec<Placement>)> {
    let flat = flaws::clipped_and_dead(&given.stack(), monitor)?;
    let mut notched = without(given, &flat)?;
    patterns::notch(&mut notched, &[], monitor)?;
    let stack = &notched.stack();
    let mut found = flaws::find(stack, |suspects| place(stack, suspects), monitor)?;
    let placements = place(stack, &found.flaws)?;
    (found.flaws.iter_mut().zip(flat)).for_each(|(flaws, flat)| flaws.extend(flat));
    Ok((found, placements))
}

/// For later recordings, which have a `model` to go by.
pub(super) fn guided<'a, T: Real>(
    given: &Amended<'a, T>,
    model: &Model,
    monitor: &Monitor,
) -> Result<(Amended<'a, T>, Found)> {
    let mut found = flaws::find(&given.stack(), |_| Ok(fitted_placements(model)), monitor)?;
    let mut recordings = without(given, &found.flaws)?;
    if patterns::are_suspected(&recordings.stack())? {
        (found, _) = beneath_patterns(given, |_, _| Ok(fitted_placements(model)), monitor)?;
        recordings = without(given, &found.flaws)?;
        patterns::remove(&mut recordings, &model.anywhere(), monitor)?;
    }
    Ok((recordings, found))
}

fn without<'a, T: Real>(given: &Amended<'a, T>, flaws: &Flaws) -> Result<Amended<'a, T>> {
    let mut amended = given.clone();
    amended.leave_out(flaws)?;
    Ok(amended)
}
