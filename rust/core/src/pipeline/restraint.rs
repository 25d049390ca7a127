//! Goes less far from the narrow recording, if the result itself shows that the kernel went too far.
//!
//! Hardly any sign proves that alone, so they are added up: equation 11 of `docs/stretch.md`. The weights were
//! set on simulated pairs, and `benchmarks/sweep.py` checks them on others.

use super::Estimate;
use super::settings::Task;
use crate::Result;
use crate::stretch::{Excess, level_of};
use crate::verdict::{Doubt, Sign};

/// An overshoot below this is none.
const LEAST_OVERSHOOT: f64 = 1e-6;
/// Beside the logarithm of the overshoot, the weight of that of its lopsidedness: lines and stars ring
/// a little below the ground as they rise far above it.
const LOPSIDED: f64 = -0.4;
/// A wave overshoots on both sides when it is restored rightly, so the rest counts, to this power.
const APART_FROM_A_WAVE: f64 = 2.0;
/// A wave that the wide recording has more than this share of may be pick-up. Its share of the
/// correction past the first of these has the weight of the second.
const IN_BOTH: f64 = 0.2;
const WAVE: (f64, f64) = (0.35, 15.0);
/// That of the lift, since a free kernel takes much of what the model lacks for a long tail: if there
/// is any departure, and further if the misfit's logarithm has reached the last of these.
const LIFT: (f64, f64, f64) = (6.0, 12.0, 1.2);
/// That of the logarithm of the odds for a larger stretch, which is held within these bounds, and is
/// the last of these if the pair has no say.
const ODDS: f64 = 0.8;
const LOG_ODDS: (f64, f64, f64) = (-3.0, 1.5, -0.7);
/// That of the logarithm of the stretch's level. Near 1, a slight error of it does much.
const WEAK_STRETCH: f64 = -1.4;
/// What a stretch that is stated as exact takes off.
const EXACT_STRETCH: f64 = 4.0;
/// The suspicion from which the user is warned.
const ALARMING: f64 = -3.7;
/// Going less far cures an overshoot, so the result is held back from this suspicion of one on. It
/// would not cure a wave, and measured pairs that fit roughly mostly gain from their lift.
const SUSPICIOUS: f64 = -4.9;
/// The share of the restoration that each further unit of it takes, and the least that is kept.
const HOLDING: f64 = 0.31;
const LEAST_KEPT: f64 = 0.25;
/// A larger share is not worth a word.
const NEARLY_ALL: f64 = 0.95;
/// A wave or a lift is named as the cause if it adds this much.
const NAMED: f64 = 2.0;
/// No instrument's kernel cancels itself this much. A sinc of a hundred lobes has about 3.
const MOST_CANCELLING: f64 = 5.0;

/// What each sign adds to the suspicion.
struct Suspicion {
    overshoot: f64,
    wave: f64,
    lift: f64,
}

fn suspicion(excess: Excess, estimate: &Estimate, task: &Task) -> Suspicion {
    let report = &estimate.report;
    let departs = report.fields.is_some() || super::retry::is_rough(report);
    let roughness = (report.misfit().ln() / LIFT.2).clamp(0.0, 1.0);
    let lift = excess.lift.min(1.0) * (LIFT.0 * f64::from(departs) + LIFT.1 * roughness);
    let log_odds = (estimate.odds_of_larger)
        .map_or(LOG_ODDS.2, |odds| odds.ln().clamp(LOG_ODDS.0, LOG_ODDS.1));
    let stretch = ODDS * log_odds + WEAK_STRETCH * level_of(&report.recordings[1].stretch).ln()
        - EXACT_STRETCH * f64::from(task.stretch_error == Some(0.0));
    let overshoot = excess.overshoot
        * excess.lopsidedness.powf(LOPSIDED)
        * (1.0 - excess.wave).powf(APART_FROM_A_WAVE);
    Suspicion {
        overshoot: overshoot.max(LEAST_OVERSHOOT).ln() + stretch,
        wave: WAVE.1 * (excess.wave - WAVE.0).max(0.0) * f64::from(excess.wave_in_wide > IN_BOTH),
        lift,
    }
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
    let widths = &estimate.report.recordings[0].width;
    let Some(excess) = Excess::of(witness, &estimate.model, widths)? else {
        return Ok(estimate);
    };
    if excess.cancelling > MOST_CANCELLING {
        return held_back(estimate, Sign::Cancelling, LEAST_KEPT, true);
    }
    let Suspicion {
        overshoot,
        wave,
        lift,
    } = suspicion(excess, &estimate, task);
    let is_grave = overshoot + wave + lift > ALARMING;
    let kept = 1.0 - HOLDING * (overshoot - SUSPICIOUS);
    if is_grave || kept < NEARLY_ALL {
        let sign = match wave.max(lift) {
            most if most < NAMED && overshoot > SUSPICIOUS => Sign::Overshoot,
            _ if wave > lift => Sign::Wave,
            _ => Sign::Lift,
        };
        return held_back(estimate, sign, kept, is_grave);
    }
    Ok(estimate)
}
