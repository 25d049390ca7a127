//! From a fit on one region to the estimate for the whole recordings.

use super::Estimate;
use super::settings::Task;
use crate::fit::{Evidence, Fit};
use crate::model::{Alternatives, Model, ObjectPower};
use crate::recordings::stack::{Recording, Stack};
use crate::register::Moves;
use crate::stretch::Witness;
use crate::survey::{Census, Region, Survey};
use crate::verdict::{Doubt, Report};
use crate::{Monitor, Real, Result};

/// The draws behind error bars. Each standard error is then good to 9%.
const DRAWS: usize = 64;
/// The step by which the fit's dependence on the stretch is measured, as a share of what the
/// stretch adds. It is small enough to be linear, and far above the fit's tolerance.
const STRETCH_STEP: f64 = 0.05;

/// The model to restore with, any doubt of it, and its witness unless no stretch would save it.
pub(super) fn judge(
    fit: &Fit<'_>,
    survey: &Survey,
    monitor: &Monitor,
) -> Result<(Model, Option<Doubt>, Option<Witness>)> {
    let model = fit.cautious_model()?;
    if let early @ Some(_) = Doubt::before_fit(&survey.comparisons) {
        return Ok((model, early, None));
    }
    let evidence = Evidence::of(fit, &model)?;
    let doubt = Doubt::after_fit(&survey.comparisons, &evidence);
    let witness = (doubt.is_none_or(Doubt::may_be_the_stretch))
        .then(|| Witness::new(fit, model.clone(), evidence, monitor));
    Ok((model, doubt, witness.transpose()?))
}

/// The object's power over all of `whole`, unless the region was all of it or the fit is to be
/// done again.
pub(super) fn overall_power<T: Real>(
    fit: &Fit<'_>,
    region: &Region,
    whole: &Stack<'_, T>,
    monitor: &Monitor,
) -> Result<Option<ObjectPower>> {
    if region.is_whole || fit.is_unfinished {
        return Ok(None);
    }
    let is_weighed = whole.recordings[0].weighing().is_some();
    let census = Census::take(whole, &region.shape, &fit.model, monitor)?;
    (census.map(|census| fit.overall_power(&census, is_weighed))).transpose()
}

fn alternatives(fit: &Fit<'_>, task: &Task, trust: f64, monitor: &Monitor) -> Result<Alternatives> {
    if !task.errors {
        return Ok(Alternatives::default());
    }
    let (stretch, error) = (task.stated[1].stretch[0], task.stretch_error.unwrap_or(0.0));
    let change = STRETCH_STEP * (1.0 - stretch.recip());
    let other = (error > 0.0 && trust > 0.0).then(|| fit.with_other_stretch(change, monitor));
    Ok(Alternatives {
        draws: fit.alternatives(DRAWS)?,
        other_stretch: other.transpose()?.map(|other| (other, error / change)),
    })
}

pub(super) fn estimate<T: Real>(
    fit: &Fit<'_>,
    (mut model, doubt): (Model, Option<Doubt>),
    (whole, moves): (&Stack<'_, T>, &Moves),
    task: &Task,
    monitor: &Monitor,
) -> Result<Estimate> {
    let trust = doubt.map_or(1.0, Doubt::trust);
    // The likelihood of counts keeps rings shallow by itself.
    if whole.recordings[0].counts.is_none() {
        model.softening = fit.softening(&model, trust, monitor)?;
    }
    let mut alternatives = alternatives(fit, task, trust, monitor)?;
    for model in alternatives.models_mut().chain([&mut model]) {
        moves.undo(model);
        for (channel, mean) in model.channels.iter_mut().zip(&fit.means) {
            channel.relation.level += channel.relation.scale * mean;
        }
        model.set_trust(trust);
    }
    model.validate()?;
    // A doubt says more than this figure would.
    let is_final = doubt.is_none() && !fit.is_unfinished;
    let scatter = (is_final.then(|| fit.scatter(monitor)).transpose()?).flatten();
    let left_out = whole.recordings.iter().map(Recording::missing).collect();
    Ok(Estimate {
        report: Report {
            scatter,
            ..Report::new(&model, fit, left_out, doubt)?
        },
        model,
        alternatives,
        patterns: Vec::new(),
        region_power: fit.model.power.clone(),
        witness: None,
        odds_of_larger: None,
        is_unfinished: fit.is_unfinished,
    })
}

/// A shared blur cancels in the cross-relation, so the fit took it for a part of the object.
pub(super) fn with_shared_blur<T: Real>(
    mut estimate: Estimate,
    stack: &Stack<'_, T>,
    task: &Task,
    monitor: &Monitor,
) -> Result<Estimate> {
    let Some(shared) = task
        .shared_kernel
        .as_ref()
        .filter(|_| estimate.model.trust > 0.0)
    else {
        return Ok(estimate);
    };
    let sides = vec![Region::usual_side(stack.frame.len()); stack.frame.len()];
    let census = Census::take(
        stack,
        &Region::choose(stack, &sides).shape,
        &estimate.model,
        monitor,
    )?;
    crate::fit::share_blur(&mut estimate.model, shared, census.as_ref())?;
    (estimate.alternatives.models_mut()).for_each(|model| model.shared = Some(shared.clone()));
    estimate.report.follow(&estimate.model)?;
    Ok(estimate)
}
