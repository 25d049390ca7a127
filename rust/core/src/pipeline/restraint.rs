//! Goes less far from the narrow recording, and warns, if the result may have gone too far.
//!
//! Hardly any sign proves that alone, so they are added up: equation 11 of `docs/stretch.md`, which also
//! says how the weights were fitted. `benchmarks/sweep.py` checks them on other pairs.

use super::Estimate;
use super::settings::Task;
use crate::Result;
use crate::fit::Evidence;
use crate::model::Model;
use crate::stretch::{Signs, level_of};
use crate::verdict::{Doubt, Sign};

/// One measure's part in the two scores.
struct Term {
    /// The least, the mean and the greatest value of the pairs that the weights were fitted on.
    range: [f64; 3],
    /// Towards holding the result back, and towards a warning.
    weights: [f64; 2],
    /// The cause that it speaks for.
    cause: Sign,
}

const fn term(range: [f64; 3], weights: [f64; 2], cause: Sign) -> Term {
    Term {
        range,
        weights,
        cause,
    }
}

/// Of the result; see [`Signs`]. [`measures`] gives the form in which each is taken.
///
/// True points ring as boldly as any error. So the ranges of these end early, and it takes a cause
/// from the groups below as well.
const ROUGHENING: Term = term([-2.47, 0.351, 1.05], [2.96, 4.44], Sign::Overshoot);
const SWING: Term = term([-13.8, -4.27, -1.29], [0.14, 0.566], Sign::Overshoot);
const OVERSHOOT: Term = term([-16.1, -8.97, -4.88], [0.399, 0.442], Sign::Overshoot);
const LOPSIDEDNESS: Term = term([0.0, 2.29, 6.0], [-0.053, -1.0], Sign::Overshoot);
const ALIGNMENT: Term = term([-1.0, 0.44, 1.0], [-0.665, -5.34], Sign::Overshoot);
/// Going less far would not cure a wave.
const WAVE: Term = term([0.0, 0.0042, 0.0366], [0.0, 31.3], Sign::Wave);
const LIFT: Term = term([0.0, 0.0117, 0.416], [15.1, 15.4], Sign::Lift);
const BROAD_GAIN: Term = term([-0.379, 0.0604, 0.293], [0.0, -23.4], Sign::Overshoot);
/// Of the stretch: the odds of a larger one, whether the pair has no say, and how near 1 it is.
const LARGER_STRETCH: Term = term([-3.0, -1.32, 1.5], [0.774, 1.3], Sign::Overshoot);
const UNREAD_STRETCH: Term = term([0.0, 0.279, 1.0], [-0.757, 2.81], Sign::Overshoot);
const STRETCH_LEVEL: Term = term([-2.31, -0.241, 0.65], [-0.99, -3.22], Sign::Overshoot);
/// Of a spectrum alone, which has too few features to keep a departure out of the kernel: the share of
/// it that the kernel spans, whether it departs at all, and its mismatch times the lift. Nearly every
/// measured spectrum departs, so that alone holds none back.
const CROWDING: Term = term([-2.78, -0.13, 1.94], [1.11, 1.02], Sign::Lift);
const DEPARTURE: Term = term([0.0, 0.129, 1.0], [0.0, 3.98], Sign::Lift);
const MISMATCH: Term = term([0.0, 0.0406, 1.83], [2.91, 6.48], Sign::Lift);

/// The scores of a pair whose measures are all the mean ones. Above 0, each takes effect.
const USUAL_SCORES: [f64; 2] = [-5.15, -10.35];
/// The share of the restoration that each unit of the first takes, and the least that is kept.
const HOLDING: f64 = 0.4;
const LEAST_KEPT: f64 = 0.25;
/// The same for the second, if it speaks of a stretch that the pair has a say on. Too small a one about
/// doubles the correction.
const ALARMED: (f64, f64) = (0.25, 0.5);
/// A larger share is not worth a word.
const NEARLY_ALL: f64 = 0.95;

/// A stretch whose standard error is at most this share of its level is no cause for suspicion.
const WELL_KNOWN: f64 = 0.05;
/// A swing and an overshoot below these are none.
const LEAST_PAST: (f64, f64) = (1e-6, 1e-7);
/// The logarithm of the odds of a larger stretch, if the pair has no say.
const EVEN_ODDS: f64 = -0.7;
/// The crowding that an image is counted as, as a logarithm.
const IMAGE_CROWDING: f64 = -3.0;
/// A mismatch counts from the first of these up to the second.
const MISMATCHES: (f64, f64) = (0.003, 0.1);
/// No instrument's kernel cancels itself this much. A sinc of a hundred lobes has about 3.
const MOST_CANCELLING: f64 = 5.0;

/// Each term with its value.
fn measures(
    signs: &Signs,
    evidence: &Evidence,
    estimate: &Estimate,
    task: &Task,
) -> [(Term, f64); 14] {
    let (report, in_spectrum) = (&estimate.report, f64::from(estimate.model.axes() == 1));
    let (mut odds, mut level) = (
        estimate.odds_of_larger,
        level_of(&report.recordings[1].stretch).ln(),
    );
    if (task.stretch_error).is_some_and(|error| error <= WELL_KNOWN * task.level()) {
        (odds, level) = (Some(0.0), level.max(STRETCH_LEVEL.range[1]));
    }
    let [lesser, greater] = (signs.overshoot).map(|side| (side + LEAST_PAST.1).ln());
    let departs = report.fields.is_some() || super::retry::is_misfitting(report);
    let mismatch = (evidence.mismatch + MISMATCHES.0).min(MISMATCHES.1) / MISMATCHES.0;
    [
        (ROUGHENING, signs.roughening.ln()),
        (SWING, (signs.swing + LEAST_PAST.0).ln()),
        (OVERSHOOT, lesser),
        (LOPSIDEDNESS, greater - lesser),
        (ALIGNMENT, signs.alignment),
        (WAVE, signs.wave.powi(2)),
        (LIFT, signs.lift[0]),
        (BROAD_GAIN, signs.broad_gain.ln() / 2.0),
        (LARGER_STRETCH, odds.map_or(EVEN_ODDS, f64::ln)),
        (UNREAD_STRETCH, f64::from(odds.is_none())),
        (STRETCH_LEVEL, level),
        (
            CROWDING,
            in_spectrum * (evidence.crowding.ln() - IMAGE_CROWDING),
        ),
        (DEPARTURE, in_spectrum * f64::from(departs)),
        (MISMATCH, in_spectrum * mismatch.ln() * signs.lift[1].sqrt()),
    ]
}

impl Term {
    /// What `value` adds to each score.
    fn parts(&self, value: f64) -> [f64; 2] {
        let [least, mean, greatest] = self.range;
        let distance = if value.is_nan() {
            0.0
        } else {
            value.clamp(least, greatest) - mean
        };
        self.weights.map(|weight| weight * distance)
    }
}

/// For each axis, the factor by which the kernel's magnitudes exceed its sum.
fn cancelling(model: &Model) -> Result<f64> {
    let unstretched = &model.channels[0].relation.stretch;
    let pixels = (model.kernel).sample(unstretched, &model.kernel.pixel_shape(unstretched))?;
    let magnitudes: f64 = pixels.samples.iter().map(|sample| sample.abs()).sum();
    Ok(magnitudes.powf((model.axes() as f64).recip()))
}

fn held_back(mut estimate: Estimate, sign: Sign, kept: f64, is_grave: bool) -> Result<Estimate> {
    let trust = kept.clamp(LEAST_KEPT, NEARLY_ALL) * estimate.model.trust;
    estimate.doubt(Doubt::Excessive {
        sign,
        trust,
        is_grave,
    })?;
    estimate.report.is_held_back = true;
    Ok(estimate)
}

pub(super) fn restrained(estimate: Estimate, task: &Task) -> Result<Estimate> {
    let is_warned = estimate.report.doubt.is_some_and(Doubt::is_grave);
    let Some(witness) = estimate.witness.as_ref().filter(|_| !is_warned) else {
        return Ok(estimate);
    };
    let Some(signs) = witness.signs(&estimate.model, &estimate.report.recordings[0].width)? else {
        return Ok(estimate);
    };
    if cancelling(&estimate.model)? > MOST_CANCELLING {
        return held_back(estimate, Sign::Cancelling, LEAST_KEPT, true);
    }
    let measures = measures(&signs, &witness.evidence, &estimate, task);
    let sum = |k: usize, cause: Option<Sign>| {
        let own = measures
            .iter()
            .filter(|one| cause.is_none_or(|cause| cause == one.0.cause));
        own.map(|(term, value)| term.parts(*value)[k]).sum::<f64>()
    };
    let [holding, alarm] = [0, 1].map(|k| USUAL_SCORES[k] + sum(k, None));
    let (kept, is_grave) = (1.0 - HOLDING * holding, alarm > 0.0);
    if !is_grave && kept >= NEARLY_ALL {
        return Ok(estimate);
    }
    let cause = [Sign::Overshoot, Sign::Wave, Sign::Lift]
        .into_iter()
        .max_by(|&a, &b| sum(1, Some(a)).total_cmp(&sum(1, Some(b))));
    let cause = cause.expect("three causes");
    let is_curable = cause == Sign::Overshoot && estimate.odds_of_larger.is_some();
    let most = (1.0 - ALARMED.0 * alarm * f64::from(is_curable)).max(ALARMED.1);
    held_back(estimate, cause, kept.min(most), is_grave)
}
