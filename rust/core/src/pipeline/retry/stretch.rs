//! Fits again with another stretch, if the object that the last one left is not believable.
//!
//! A stretch is given by its level: the mean logarithm over the axes.

use crate::pipeline::Estimate;
use crate::pipeline::settings::Task;
use crate::stretch::Reading;
use crate::verdict::{Doubt, StretchSource};
use crate::{Monitor, Result};

/// The chance that a stretch is misstated, without a standard error and with one.
const MISSTATED: (f64, f64) = (0.15, 0.5);
/// The mean size of the error of its level, if it is and none is given.
const USUAL_ERROR: f64 = 0.15;
/// With a standard error, it is moved by at most this many.
const FURTHEST: f64 = 3.0;
/// The odds of another stretch from which it is taken.
const DECISIVE: f64 = 4.0;
/// For spectra and for images: the odds of a larger one from which the result is hedged, and at which
/// it is fully. An image has ample evidence, so slight odds there only show an unusual object.
const HEDGED: [(f64, f64); 2] = [(0.15, 0.8), (0.8, DECISIVE)];
/// A stretch that may not move is objected to if its level is too small by more than this.
const TOLERATED: f64 = 0.09;
/// It is lowered only for this gain in log likelihood, since too small a stretch is ruinous.
const WORTH_LOWERING: f64 = 7.0;
/// A lower stretch must not raise the misfit by more than this factor.
const LOWER_MISFIT: f64 = 1.05;
/// The share of the posterior that lies below a moved stretch: too large a one does little harm.
const SAFE_RANK: f64 = 0.6;
/// Fits after the first, and the change of level, as a share of it, that is not worth another.
const MOST_MOVES: usize = 4;
const SETTLED: f64 = 0.015;
/// Under a kernel of fewer samples than this, aliasing passes for a rising power.
const ALIASED: f64 = 2.0;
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
}

impl Belief {
    fn of(task: &Task) -> Self {
        Self {
            level: task.level(),
            error: task.stretch_error,
        }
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
        let reach = self.error.map_or(f64::INFINITY, |error| FURTHEST * error);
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
        let is_given = self.error.is_some_and(|error| error > 0.0);
        let chance = if is_given { MISSTATED.1 } else { MISSTATED.0 };
        chance / (1.0 - chance) * reading.odds(self.beyond(reading, is_above))
    }

    fn is_refuted(self, reading: &Reading) -> bool {
        self.odds(reading, true) > DECISIVE
            || (self.odds(reading, false) > DECISIVE
                && reading.gain_among(|level| level < reading.fitted) > WORTH_LOWERING)
    }
}

struct Trial {
    estimate: Estimate,
    reading: Option<Reading>,
}

impl Trial {
    fn new(estimate: Estimate, is_thorough: bool, monitor: &Monitor) -> Result<Self> {
        let is_sampled = (estimate.report.recordings[0].width.iter()).any(|&width| width > ALIASED);
        let reading = match estimate
            .witness
            .as_ref()
            .filter(|_| is_thorough || is_sampled)
        {
            Some(witness) => Reading::of(witness, is_thorough, monitor)?,
            None => None,
        };
        Ok(Self { estimate, reading })
    }

    fn is_as_good_as(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.estimate, &other.estimate);
        self.reading.is_some()
            && own.model.trust >= theirs.model.trust
            && own.report.misfit() < LOWER_MISFIT * theirs.report.misfit().max(1.0)
    }
}

/// The estimate for the stretch that the pair supports. `fit` takes the stretch as it is stated.
pub(in crate::pipeline) fn settle(
    task: &Task,
    fit: impl Fn(&Task) -> Result<Estimate>,
    monitor: &Monitor,
) -> Result<Estimate> {
    let belief = (!task.reads_stretch).then(|| Belief::of(task));
    // The error of a stretch that is read is known last, so the error bars are made for one of 100%.
    let unsure = Task {
        stretch_error: Some(1.0),
        ..task.clone()
    };
    let at = |level: f64| Trial::new(fit(&unsure.at_level(level))?, true, monitor);
    let mut trial = match belief {
        Some(_) => Trial::new(fit(task)?, false, monitor)?,
        None => at(task.level())?,
    };
    for start in OTHER_STARTS.into_iter().filter(|_| belief.is_none()) {
        if trial.estimate.model.trust == 0.0
            && trial
                .estimate
                .report
                .doubt
                .is_some_and(Doubt::may_be_the_stretch)
        {
            trial = Some(at(start.ln())?)
                .filter(|other| other.estimate.model.trust > 0.0)
                .unwrap_or(trial);
        }
    }
    let Some(first) = &trial.reading else {
        if belief.is_none() {
            trial.estimate.report.stretch_source = StretchSource::Unknown;
            trial.estimate.doubt(Doubt::StretchUnknown)?;
        }
        return Ok(trial.estimate);
    };
    let is_refuted = belief.is_none_or(|belief| belief.is_refuted(first));
    let has_two_shapes = belief.is_some() && is_refuted && first.has_two_shapes();
    let wanted = |reading: &Reading| match belief {
        Some(belief) => belief.allowed(reading.quantile(|level| belief.density(level), SAFE_RANK)),
        None => reading.unaided(),
    };
    let mut is_moved = false;
    for _ in 0..MOST_MOVES * usize::from(is_refuted) {
        let Some((fitted, level)) =
            (trial.reading.as_ref()).map(|reading| (reading.fitted, wanted(reading)))
        else {
            break;
        };
        if (level / fitted - 1.0).abs() < SETTLED {
            break;
        }
        let next = at(level)?;
        if level < fitted && !next.is_as_good_as(&trial) {
            break;
        }
        (trial, is_moved) = (next, true);
    }
    let Trial {
        mut estimate,
        reading,
    } = trial;
    let is_bound = (reading.as_ref()).is_none_or(|reading| reading.is_bound(reading.fitted));
    estimate.report.stretch_source = match (belief, is_moved, is_bound) {
        (Some(_), false, _) => StretchSource::Stated,
        (_, _, true) => StretchSource::Bound,
        (_, _, false) => StretchSource::Measured,
    };
    if let Some((_, error)) =
        (estimate.alternatives.other_stretch.as_mut()).filter(|_| is_moved || belief.is_none())
    {
        let density = |level: f64| belief.map_or(1.0, |belief| belief.density(level));
        *error *= reading
            .as_ref()
            .map_or(USUAL_ERROR, |reading| reading.error(density));
    }
    if has_two_shapes {
        estimate.doubt(Doubt::TwoShapes)?;
    }
    if let Some(reading) = &reading {
        restrain(&mut estimate, reading, belief, is_moved)?;
    }
    Ok(estimate)
}

/// Goes only as far from the narrow recording as the doubt that is left allows.
fn restrain(
    estimate: &mut Estimate,
    reading: &Reading,
    belief: Option<Belief>,
    is_moved: bool,
) -> Result<()> {
    let mut hedge = (reading.fitted, 0.0);
    let unbounded = Belief {
        level: reading.fitted,
        error: None,
    };
    estimate.odds_of_larger = Some(reading.odds(unbounded.beyond(reading, true)));
    if let Some(belief) = belief {
        let larger = reading.quantile(unbounded.beyond(reading, true), 0.5);
        if belief.allowed(larger) + TOLERATED < larger && unbounded.odds(reading, true) > DECISIVE {
            hedge = (larger, 1.0);
            estimate.doubt(Doubt::StretchTooSmall(larger.exp()))?;
        } else if !is_moved && belief.error != Some(0.0) {
            let (from, to) = HEDGED[usize::from(estimate.model.axes() > 1)];
            let weight = (belief.odds(reading, true) - from) / (to - from);
            hedge = (belief.allowed(larger), weight.clamp(0.0, 1.0));
        }
    }
    // Too small a stretch is then the cause, and the hedge the cure.
    let is_explained = matches!(estimate.report.doubt, Some(Doubt::StretchTooSmall(_)));
    if reading.rise() > UNBELIEVABLE && !is_explained {
        estimate.doubt(Doubt::Unbelievable(reading.rise() / UNBELIEVABLE))?;
    }
    if estimate.model.trust > 0.0 && reading.hold_back(&mut estimate.model, hedge) {
        estimate.report.is_held_back = true;
        estimate.report.follow(&estimate.model)?;
    }
    Ok(())
}
