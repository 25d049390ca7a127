//! Rough gains and shifts, by which one recording can vouch for a peak in another.

use crate::model::{Model, Relation};
use crate::recordings::Amended;
use crate::recordings::flaws::Placement;
use crate::recordings::stack::Stack;
use crate::survey::{Exploration, explore, explore_compactly};
use crate::{Monitor, Real, Result};

/// Recordings that correlate this well without their suspects do not consist of them.
const CLEARLY_RELATED: f64 = 0.9;

pub fn fitted_placements(model: &Model) -> Vec<Placement> {
    let placement = |relation: &Relation| Placement {
        gain: relation.gain_over(&model.channels[0].relation),
        shift: relation
            .shift
            .iter()
            .map(|shift| shift.round() as isize)
            .collect(),
        stretch: relation.stretch.clone(),
    };
    model.relations().map(placement).collect()
}

/// Surveys with and without the suspects, since they may be noise or the whole of the object.
pub fn surveyed_placements<T: Real>(
    stack: &Stack<'_, T>,
    suspects: &[Vec<usize>],
    stated: &[Relation],
    monitor: &Monitor,
) -> Result<Vec<Placement>> {
    let mut without = Amended::of(stack);
    without.leave_out(suspects)?;
    let correlation = |found: &Exploration| found.survey.comparisons[0].correlation;
    let explore = |stack: &Stack<'_, T>| match stack.frame.len() {
        3 => explore_compactly(stack, stated, monitor),
        _ => explore(stack, stated, monitor),
    };
    let mut best = explore(&without.stack())?;
    if correlation(&best) < CLEARLY_RELATED {
        let raw = explore(stack)?;
        if correlation(&raw) > correlation(&best) {
            best = raw;
        }
    }
    let scale = |j: usize| best.sample.channels[j].scale;
    let placement = |(j, relation): (usize, &Relation)| {
        let comparison = j.checked_sub(1).map(|k| &best.survey.comparisons[k]);
        Placement {
            gain: comparison.map_or(1.0, |found| found.gain * scale(j) / scale(0)),
            shift: comparison.map_or(vec![0; stack.frame.len()], |found| found.shift.clone()),
            stretch: relation.stretch.clone(),
        }
    };
    Ok(stated.iter().enumerate().map(placement).collect())
}
