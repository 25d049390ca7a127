//! The one place that decides to fit again: from another start, on more of the recordings, or with
//! another stretch.

mod remedy;
mod sampling;
mod stretch;

pub(super) use remedy::{best_fit, plainest_fit};
pub use sampling::Sampling;
pub(super) use sampling::on_enough;
pub(super) use stretch::settle;

use super::Estimate;
use crate::Result;
use crate::fit::CLEARLY_POOR;
use crate::model::Model;
use crate::verdict::{Doubt, Report};

/// Above this misfit, the recordings may hold something that the model lacks.
const SOME_MISFIT: f64 = 1.15;
/// Halos wider than this share of the frame could be a background. They matter from this weight on.
const HAZE: (f64, f64) = (0.025, 0.1);
/// Fields that clear a haze may leave this many times the residual.
const WORTH_CLEARING: f64 = 1.1;
/// Departures are looked for past this misfit, or past this power of the cross-relation's residual
/// over the noise elsewhere in the frame. Chance stays below both.
const NOTICED_MISFIT: f64 = 1.1;
const NOTICED_EXCESS: f64 = 1.25;
/// Of that power, fields must leave at most this share of what the textbook model does, since a
/// smooth field soaks up some of any error. A further round must leave this share of the last one's.
const WORTH_FIELDS: f64 = 0.7;
pub(super) const WORTH_A_ROUND: f64 = 0.95;
/// Fields that lower the misfit this many times are no mere stand-in for a better kernel.
const FAR_BETTER: f64 = 4.0;
/// A correction of the fields that explains less than this share of it is not worth a fit.
const SMALL_CHANGE: f64 = 0.08;
/// Nor is the one after a correction that explains less than this share.
const NEARLY_SETTLED: f64 = 2.0;

/// The misfit from which a pattern is looked for under the object.
const SUSPICIOUS_MISFIT: f64 = 1.1;
/// A better kernel shows more of it. So that is done again, this often at most, while each pass
/// leaves less than this share of the misfit.
pub(super) const PATTERN_PASSES: usize = 3;
const PATTERN_PROGRESS: f64 = 0.8;
/// The most fits of mended recordings, and the factor by which chance may raise their misfit.
pub(super) const MENDING_ROUNDS: usize = 3;
const MENDED_MISFIT: f64 = 1.1;
/// What the kernel has passed does not raise the fitted noise this many times.
const MUCH_CALMER: f64 = 1.3;

/// Whether a first look has left this fit without its remedies.
pub(super) fn is_unfinished(estimate: &Estimate) -> bool {
    let report = &estimate.report;
    estimate.is_unfinished || (report.misfit() > CLEARLY_POOR && !report.object_differs)
}

/// Whether the textbook fit must have its remedies, to be a fair rival to the one with fields.
pub(super) fn needs_its_remedies(plain: &Estimate, with_fields: Option<&Report>) -> bool {
    let is_beaten = |other: &Report| {
        other.misfit() < SOME_MISFIT || FAR_BETTER * other.misfit() < plain.report.misfit()
    };
    is_unfinished(plain) && !with_fields.is_some_and(is_beaten)
}

/// The weight of the kernel's halos that a difference of the backgrounds could stand in for.
fn haze(model: &Model, frame: &[usize]) -> f64 {
    let is_wide = |sigma: &[f64]| {
        sigma
            .iter()
            .zip(frame)
            .any(|(sigma, &len)| *sigma > HAZE.0 * len as f64)
    };
    let halos = model
        .kernel
        .halos
        .iter()
        .filter(|halo| is_wide(&halo.sigma));
    halos.map(|halo| halo.weight).sum()
}

pub(super) fn is_hazy(model: &Model, frame: &[usize]) -> bool {
    haze(model, frame) > HAZE.1
}

/// Whether the fit has left more than noise.
pub(super) fn is_rough(report: &Report) -> bool {
    report.object_differs || is_misfitting(report)
}

pub(super) fn is_misfitting(report: &Report) -> bool {
    worst_misfit(report) > SOME_MISFIT
}

/// Whether a fit is good enough to measure departures against.
pub(super) fn is_sound(report: &Report) -> bool {
    report.doubt.is_none() && !report.object_differs && report.misfit() <= CLEARLY_POOR
}

/// Whether to look for what varies across the frame. `glance` gives the residual's excess all over it.
///
/// Noise that `is_given` may be understated, which the narrow recording's misfit shows.
pub(super) fn may_depart(
    report: &Report,
    is_given: bool,
    glance: impl FnOnce() -> Result<f64>,
) -> Result<bool> {
    let usual = if is_given {
        report.recordings[0].misfit.max(1.0)
    } else {
        1.0
    };
    Ok(match report.doubt {
        Some(doubt) => doubt != Doubt::NoSignal,
        None => {
            report.misfit() > NOTICED_MISFIT * usual || glance()? > NOTICED_EXCESS * usual * usual
        }
    })
}

/// How well one model of the instrument does.
#[derive(Debug, Clone, Copy)]
pub(super) struct Standing {
    trust: f64,
    /// The residual's excess times the squared misfit. Each is blind to some of what the other sees.
    excess: f64,
}

impl Standing {
    pub fn of(estimate: &Estimate, excess: f64) -> Self {
        Self {
            trust: estimate.model.trust,
            excess: excess * estimate.report.misfit().powi(2),
        }
    }

    pub fn beats(&self, other: &Self, share: f64) -> bool {
        self.trust > other.trust
            || (self.trust == other.trust && self.excess < share * other.excess)
    }
}

/// `change` is what a correction of the fields explains, over what it leaves.
pub(super) fn is_worth_a_fit(change: f64) -> bool {
    change > SMALL_CHANGE
}

/// Whether the step after this one would gain little, since each leaves about the square of the last.
pub(super) fn is_nearly_settled(change: f64) -> bool {
    change < NEARLY_SETTLED
}

/// As [`is_worth_a_fit`], of the first step from the textbook model.
pub(super) fn is_worth_fields(change: f64) -> bool {
    WORTH_FIELDS * (1.0 + change) > 1.0
}

/// The share of the textbook model's residual that a fit with fields may leave. They also soak up
/// much of a difference between the objects, which is no property of the instrument.
pub(super) fn worth_fields(with_fields: &Estimate, plain: &Model, frame: &[usize]) -> f64 {
    match with_fields.report.object_differs {
        true => WORTH_FIELDS.powi(4),
        false
            if is_hazy(plain, frame)
                && 2.0 * haze(&with_fields.model, frame) < haze(plain, frame) =>
        {
            WORTH_CLEARING
        }
        false => WORTH_FIELDS,
    }
}

/// Whether to look for patterns under the object, after a pass that started from the misfit `before`.
pub(super) fn may_hide_patterns(report: &Report, before: f64) -> bool {
    (SUSPICIOUS_MISFIT..PATTERN_PROGRESS * before).contains(&worst_misfit(report))
}

/// How many times the noise has fallen, in the recording where it has most. A fit that takes a fault
/// for noise has a small misfit.
fn calming(mended: &Estimate, before: &Estimate) -> f64 {
    let both = (before.report.recordings.iter()).zip(&mended.report.recordings);
    both.map(|(before, now)| before.noise / now.noise)
        .fold(1.0, f64::max)
}

/// Whether the mending has proved itself, whatever a later look makes of the faults.
pub(super) fn is_much_calmer(mended: &Estimate, before: &Estimate) -> bool {
    calming(mended, before) > MUCH_CALMER
}

/// Whether a fit to mended recordings may take the place of the one before.
pub(super) fn is_no_worse_mended(mended: &Estimate, before: &Estimate) -> bool {
    let (own, other) = (mended.model.trust, before.model.trust);
    let limit = MENDED_MISFIT * before.report.misfit().max(1.0) * calming(mended, before);
    own > other || ((own > 0.0 || is_much_calmer(mended, before)) && mended.report.misfit() < limit)
}

/// Whether it is clearly the better one.
pub(super) fn is_better_mended(mended: &Estimate, before: &Estimate) -> bool {
    let (own, other) = (mended.model.trust, before.model.trust);
    own > other || (own > 0.0 && MENDED_MISFIT * mended.report.misfit() < before.report.misfit())
}

/// The narrow recording's included.
pub(super) fn worst_misfit(report: &Report) -> f64 {
    report.misfit().max(report.recordings[0].misfit)
}
