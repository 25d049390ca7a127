//! The share of the restoration that the posterior supports, and the doubt that is left.

use super::search::{Outcome, StretchVerdict};
use super::settings::Task;
use crate::fit::{Evidence, SOME_MISFIT};
use crate::stretch::level_of;
use crate::verdict::{Correction, Doubt, Shares};
use crate::{Monitor, Real, Result};

/// The probability of harm that is worth a warning.
const RISK: f64 = 0.13;
/// Scores are unsure by about this much, since no fit has quite settled. So they weigh rivals at this temperature.
const TEMPERATURE: f64 = 3.0;
/// Rivals further behind than this many of those have no weight to speak of.
const FURTHEST: f64 = 5.0;
/// The prior log odds that recordings which are given as a pair do differ in their blur.
const BLURRED: f64 = -3.0;
/// The deciles of a standard normal variable below its median, each at its middle.
const DECILES: [f64; 5] = [-1.64, -1.04, -0.67, -0.39, -0.13];
/// The misfits between which a mismatch comes to count: below them it is lost in the noise.
const MISFITS: (f64, f64) = (SOME_MISFIT, 1.6);
/// The error of the model that a kernel takes up, over what it leaves.
const ABSORBED: f64 = 1.3;
/// A result with less of the correction than this is little more than the recording, which is worth a warning too.
const HARDLY_ANY: f64 = 0.2;
/// The factor on a share near 1. Each respect's quantile lies below its best share, which is needless care
/// where no likely model makes the result worse. Going this much too far leaves 1% of the error that is removed.
const BOLDNESS: f64 = 1.1;
/// The least share that is kept. None at all would give the kernel up.
const LEAST_SHARE: f64 = 0.01;
/// The share of the correction that a single wave may make up in a spectrum. In an image it is more often a grating.
const WAVE: f64 = 0.4;

/// The recordings are not linear if a curvature explains this share of the residual, and is this large. Of 64
/// pairs of `benchmarks/sweep.py` that had other misfits, none reached both.
const CURVED: (f64, f64) = (0.2, 0.7);

/// The standard error of the kernel's variance, over that variance, from the model's own error.
///
/// A kernel takes up a part of that error unseen. A difference
/// of the object averages out over the `features`.
fn unseen_error(evidence: &Evidence, features: f64) -> f64 {
    let share = ((evidence.misfit - MISFITS.0) / (MISFITS.1 - MISFITS.0)).clamp(0.0, 1.0);
    share * (ABSORBED * evidence.kernel_mismatch).hypot(evidence.mismatch / features.sqrt())
}

/// The share of the correction to keep, and the doubt to warn of.
pub(super) fn of<T: Real>(
    outcome: &Outcome<'_, T>,
    stretch: &StretchVerdict,
    task: &Task,
    monitor: &Monitor,
) -> Result<(f64, Option<Doubt>)> {
    let (best, scored) = (&outcome.best, &outcome.scored);
    let found = best.assessment(task, monitor)?;
    let (fit, Some(evidence)) = (&found.fit, &found.evidence) else {
        return Ok((0.0, None));
    };
    let chosen = best.site.predictor(fit);
    let correction = Correction::new(&chosen.anywhere())?;

    let top = scored.iter().map(|one| one.0).fold(f64::MIN, f64::max);
    let mut rivals = Vec::new();
    for (score, model) in scored
        .iter()
        .filter(|one| top - one.0 < FURTHEST * TEMPERATURE)
    {
        rivals.push((
            correction.share_under(model)?,
            ((score - top) / TEMPERATURE).exp(),
        ));
    }
    let added = |level: f64| (2.0 * level).exp_m1();
    let fitted = added(level_of(&chosen.channels[1].relation.stretch));
    let stretches = (stretch.levels.iter())
        .map(|&(level, weight)| (correction.share_at(fitted / added(level)), weight));
    let features = best
        .reading(task, monitor)?
        .map_or(1.0, |reading| reading.features());
    let unseen = unseen_error(evidence, features);
    let absorbed = DECILES.map(|z| (correction.share_at(1.0 + z * unseen), 1.0));
    let unblurred = (-BLURRED - evidence.significance.powi(2) / 2.0).exp();

    let respects = [
        (
            Shares::new([(1.0, 1.0), (correction.share_at(0.0), unblurred)]),
            Doubt::TooNoisy,
        ),
        (
            Shares::new(absorbed.into_iter().chain([(1.0, DECILES.len() as f64)])),
            Doubt::NotAStretch(evidence.mismatch),
        ),
        (Shares::new(rivals), Doubt::Ambiguous),
        (Shares::new(stretches), Doubt::StretchInDoubt),
    ];
    let kept: f64 = respects.iter().map(|one| one.0.kept()).product();
    let kept = (kept * BOLDNESS.powf(kept * kept)).clamp(LEAST_SHARE, 1.0);
    let mut doubt = respects
        .iter()
        .find(|one| one.0.risk(kept) > RISK)
        .map(|one| one.1);
    if kept < HARDLY_ANY {
        doubt = doubt.or(respects
            .iter()
            .min_by(|a, b| a.0.kept().total_cmp(&b.0.kept()))
            .map(|one| one.1));
    }
    // Fields take up a part of a curvature, and hide the rest.
    if doubt.is_none() && (evidence.misfit > MISFITS.0 || fit.has_uneven_noise()) {
        let is_changed = outcome.trials.iter().any(|trial| trial.is_kept);
        for fit in [&outcome.first_fit]
            .into_iter()
            .chain(is_changed.then_some(fit))
        {
            if !fit.is_short && fit.model.validate().is_ok() {
                let (explained, curvature) = fit.curvature(monitor)?;
                if explained > CURVED.0 && curvature.abs() > CURVED.1 {
                    doubt = Some(Doubt::Curved);
                }
            }
        }
    }
    if doubt.is_none()
        && chosen.axes() == 1
        && !fit.is_short
        && fit.wave_share(&found.model, monitor)? > WAVE
    {
        doubt = Some(Doubt::Wave);
    }
    Ok((kept, doubt))
}
