//! Proposes another stretch, if the object that the present one leaves is not believable.
//!
//! A stretch is given by its level: the mean logarithm over the axes.

use super::candidate::Hypothesis;
use super::score::Scorer;
use super::{Candidate, Outcome, REFIT_SCATTER, Search};
use crate::fit::{SOME_MISFIT, StretchPrior};
use crate::model::Model;
use crate::pipeline::settings::Task;
use crate::stretch::{Reading, level_of};
use crate::verdict::{Doubt, StretchSource};
use crate::{Monitor, Real, Result};

/// The chance that a stretch is misstated, if it comes with a standard error.
const MISSTATED: f64 = 0.5;
/// The same without one: if the model fits a spectrum or an image, and if it does not quite. An image
/// has ample evidence, so slight odds there only show an unusual object.
const OFF_ANYWAY: ([f64; 2], f64) = ([0.08, 0.025], 0.22);
/// Near a stretch of 1 any small error in the settings matters. That adds this chance, which falls off
/// over this level.
const NEAR_ONE: (f64, f64) = (0.6, 0.1);
/// Where the pair has no say, the levels that stand for the prior: so many to each side, so far apart.
const UNREAD: (i32, f64) = (30, 0.02);
/// The mean size of the error of its level, if it is and none is given.
const USUAL_ERROR: f64 = 0.15;
/// The same of the start of a stretch that was not stated.
const UNSTATED_ERROR: f64 = 0.5;
/// It is moved by at most this many of those, or of its standard errors.
const FURTHEST: f64 = 3.0;
/// The odds of another stretch from which it is taken. Kept at such odds, the stated one would leave little
/// of the correction to be trusted.
const DECISIVE: f64 = 1.5;
/// A stretch that may not move is objected to if its level is too small by more than this.
const TOLERATED: f64 = 0.09;
/// It is lowered only for this gain in log likelihood, since too small a stretch is ruinous.
const WORTH_LOWERING: f64 = 7.0;
/// In favour of a stretch that the object calls for, if none was stated or it is larger: too small a one
/// is ruinous, and too large a one mild.
const CALLED_FOR: f64 = 200.0;
/// The share of the posterior that lies below a moved stretch: too large a one does little harm.
const SAFE_RANK: f64 = 0.6;
/// The change of level, as a share of it, that is not worth another fit.
const SETTLED: f64 = 0.015;
/// Where to start again if the usual start of an unstated stretch gives no kernel.
const OTHER_STARTS: [f64; 2] = [3.5, 1.35];
/// The rise of the restored power, past what is believable, from which a result is doubted.
const UNBELIEVABLE: f64 = 3.0;

/// What the caller knows of the stretch.
#[derive(Debug, Clone, Copy)]
struct Belief {
    level: f64,
    /// Of the level.
    error: Option<f64>,
    /// That it is misstated, if it has no error.
    unstated_chance: f64,
}

impl Belief {
    /// `None` if no stretch was stated. Settings are a poorer guide to an instrument with some `misfit`.
    fn of(task: &Task, misfit: f64) -> Option<Self> {
        let inexact = ((misfit - 1.0) / (2.0 * (SOME_MISFIT - 1.0))).clamp(0.0, 1.0);
        (!task.reads_stretch).then(|| Self {
            level: task.level(),
            error: task.stretch_error,
            unstated_chance: OFF_ANYWAY.0[usize::from(task.window.frame.len() > 1)]
                * (1.0 - inexact)
                + OFF_ANYWAY.1 * inexact
                + NEAR_ONE.0 * (-task.level() / NEAR_ONE.1).exp(),
        })
    }

    /// That it is misstated.
    fn chance(self) -> f64 {
        (self.error).map_or(self.unstated_chance, |error| {
            MISSTATED * f64::from(error > 0.0)
        })
    }

    /// The density of the true level, if the stated one is wrong.
    fn density(self, level: f64) -> f64 {
        let distance = (level - self.level).abs();
        match self.error {
            // Standard errors are often understated, so the tails are a Laplace distribution's.
            Some(error) if error > 0.0 => (-distance / error).exp() / (2.0 * error),
            _ => (-distance / USUAL_ERROR).exp() / (2.0 * USUAL_ERROR),
        }
    }

    fn allowed(self, level: f64) -> f64 {
        let reach = FURTHEST * self.error.unwrap_or(USUAL_ERROR);
        level.clamp(self.level - reach, self.level + reach)
    }

    /// The density, on the levels above or below the fitted one alone.
    fn beyond(self, reading: &Reading, is_above: bool) -> impl Fn(f64) -> f64 {
        let fitted = reading.fitted;
        move |level| {
            f64::from(level != fitted && (level > fitted) == is_above) * self.density(level)
        }
    }

    fn odds(self, reading: &Reading, is_above: bool) -> f64 {
        self.chance() / (1.0 - self.chance()) * reading.odds(self.beyond(reading, is_above))
    }

    fn is_refuted(self, reading: &Reading) -> bool {
        self.odds(reading, true) > DECISIVE
            || (self.odds(reading, false) > DECISIVE
                && reading.gain_among(|level| level < reading.fitted) > WORTH_LOWERING)
    }
}

/// What a fit that has the stretch as a parameter is to believe of it.
pub(super) fn prior(task: &Task) -> StretchPrior {
    // Such a fit is of a scan too short to show whether the model holds.
    let (chance, spread) = Belief::of(task, SOME_MISFIT).map_or((1.0, UNSTATED_ERROR), |belief| {
        (belief.chance(), belief.error.unwrap_or(USUAL_ERROR))
    });
    StretchPrior {
        odds: chance / (1.0 - chance),
        spread,
    }
}

impl<'a, T: Real> Search<'a, '_, T> {
    fn at_level(&self, present: &Candidate<'a, T>, level: f64) -> Hypothesis<'a, T> {
        Hypothesis {
            stated: self.task.at_level(level),
            ..present.hypothesis.clone()
        }
    }

    pub(super) fn other_stretch(
        &self,
        present: &Candidate<'a, T>,
    ) -> Result<Option<Hypothesis<'a, T>>> {
        let Some(reading) = present.reading(self.task, &self.stage())? else {
            return Ok(None);
        };
        let belief = Belief::of(self.task, present.fit.misfit());
        if let Some(belief) = belief.filter(|_| present.hypothesis.stated == self.task.stated) {
            if !belief.is_refuted(reading) {
                return Ok(None);
            }
            self.has_two_shapes.set(reading.has_two_shapes());
        }
        let level = match belief {
            Some(belief) => {
                belief.allowed(reading.quantile(|level| belief.density(level), SAFE_RANK))
            }
            None => reading.unaided(),
        };
        Ok(
            ((level / reading.fitted - 1.0).abs() >= SETTLED)
                .then(|| self.at_level(present, level)),
        )
    }

    /// Another start for a stretch that was not stated, if the last has given no kernel.
    pub(super) fn restarted(
        &self,
        present: &Candidate<'a, T>,
        start: usize,
    ) -> Result<Option<Hypothesis<'a, T>>> {
        let doubt = present.assessment(self.task, self.monitor)?.doubt;
        let has_failed =
            doubt.is_some_and(|doubt| doubt.is_refusal() && doubt.may_be_the_stretch());
        Ok((self.task.reads_stretch && has_failed)
            .then(|| self.at_level(present, OTHER_STARTS[start].ln())))
    }

    /// What the score lacks of the evidence for the stretch of `rival`: how believable its object is.
    ///
    /// Every stretch has a kernel that predicts as well, and no stretch is likelier for having a simpler one.
    pub(super) fn stretch_evidence(
        &self,
        rival: &Candidate<'a, T>,
        present: &Candidate<'a, T>,
        scorer: &Scorer,
    ) -> Result<f64> {
        let level = level_of(&rival.hypothesis.stated[1].stretch);
        let object = (present.reading(self.task, self.monitor)?)
            .map_or(0.0, |reading| reading.gain_at(level));
        let is_favoured =
            self.task.reads_stretch || level > level_of(&present.hypothesis.stated[1].stretch);
        let simplicity = scorer.temper * (rival.fit.occam() - present.fit.occam());
        Ok(object.max(0.0)
            + REFIT_SCATTER
            + CALLED_FOR * f64::from(is_favoured)
            + if simplicity.is_finite() {
                simplicity.max(0.0)
            } else {
                0.0
            })
    }
}

/// What became of the stretch.
pub struct StretchVerdict {
    pub source: StretchSource,
    pub doubts: Vec<Doubt>,
    /// The standard error of its level.
    pub error: f64,
    /// Whether some band was held back, since the object would not have been believable.
    pub is_held_back: bool,
    /// Each level that could be the true one, with a weight in proportion to its probability.
    pub levels: Vec<(f64, f64)>,
}

/// `model` is the best candidate's cautious one.
pub fn judge_stretch<T: Real>(
    outcome: &Outcome<'_, T>,
    model: &mut Model,
    task: &Task,
    monitor: &Monitor,
) -> Result<StretchVerdict> {
    let (best, belief) = (&outcome.best, Belief::of(task, outcome.best.fit.misfit()));
    let (reading, fitted) = (
        best.reading(task, monitor)?,
        level_of(&model.channels[1].relation.stretch),
    );
    let is_stated =
        belief.is_some() && model.channels[1].relation.stretch == task.stated[1].stretch;
    let density = |level: f64| belief.map_or(1.0, |belief| belief.density(level));
    let (source, error) = match (best.fit.stretch_error, reading) {
        _ if is_stated => (StretchSource::Stated, task.stretch_error.unwrap_or(0.0)),
        (Some(error), _) => (StretchSource::Measured, error),
        (None, Some(reading)) if reading.is_bound(reading.fitted) => {
            (StretchSource::Bound, reading.error(density))
        }
        (None, Some(reading)) => (StretchSource::Measured, reading.error(density)),
        (None, None) if belief.is_some() => (StretchSource::Bound, USUAL_ERROR),
        (None, None) => (StretchSource::Unknown, 0.0),
    };
    let (mut doubts, mut levels) = (Vec::new(), Vec::new());
    doubts.extend((source == StretchSource::Unknown).then_some(Doubt::StretchUnknown));
    doubts.extend(outcome.has_two_shapes.then_some(Doubt::TwoShapes));
    if let Some(belief) = belief.filter(|_| best.fit.stretch_error.is_none()) {
        let likelihoods: Vec<(f64, f64)> = match reading {
            Some(reading) => reading.likelihoods().collect(),
            None => (-UNREAD.0..=UNREAD.0)
                .map(|k| (fitted + UNREAD.1 * f64::from(k), UNREAD.1))
                .filter(|one| one.0 > 0.0)
                .collect(),
        };
        let weighed = |belief: Belief| {
            let chance = belief.chance();
            let others = likelihoods
                .iter()
                .map(|&(level, weight)| (level, chance * weight * belief.density(level)));
            others
                .chain([(fitted, (1.0 - chance) * f64::from(is_stated))])
                .collect()
        };
        levels = weighed(belief);
        let unbounded = Belief {
            level: fitted,
            error: None,
            ..belief
        };
        if let Some(reading) = reading.filter(|_| belief.error.is_some()) {
            let larger = reading.quantile(unbounded.beyond(reading, true), 0.5);
            if belief.allowed(larger) + TOLERATED < larger
                && unbounded.odds(reading, true) > DECISIVE
            {
                levels = weighed(unbounded);
                doubts.push(Doubt::StretchTooSmall(larger.exp()));
            }
        }
    }
    doubts.extend(
        reading
            .is_some_and(|reading| reading.rise() > UNBELIEVABLE)
            .then_some(Doubt::Unbelievable),
    );
    Ok(StretchVerdict {
        is_held_back: reading.is_some_and(|reading| reading.hold_back(model)),
        source,
        doubts,
        error,
        levels,
    })
}
