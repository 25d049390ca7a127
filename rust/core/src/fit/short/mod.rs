//! Fits spectra that are only a few kernels long, such as a scan over one or two lines.
//!
//! There the ends are much of the whole, and a free kernel has as many weights as the scan has values.
//! So kernels of a few parameters are fitted by the exact likelihood, from many starts and with the
//! stretch as one more parameter. A free kernel must beat them by the same evidence.

mod covariance;
mod model;

use std::f64::consts::PI;
use std::iter::successors;

use faer::Side;
use faer::linalg::solvers::DenseSolveCore;
use rayon::prelude::*;

use covariance::Scan;
use model::{Guess, HELD, Problem};

use super::family::Form;
use super::observations::Band;
use super::simple::Simple;
use super::{Fit, Setup, Stop, powers};
use crate::model::Response;
use crate::survey::Survey;
use crate::{Monitor, Result};

/// A scan is short if it spans fewer sigmas than these: of the wide kernel, and of the narrow one.
const SHORT: (f64, f64) = (22.0, 64.0);
/// Frequency times sigma: the most that a kernel passes above any noise, in its third side lobe.
const PASSED: f64 = 10.0;
/// The most bins of one recording, and the bins in a sigma that are enough.
const BINS: (usize, f64) = (128, 3.0);
/// The share of the bins that must have been recorded.
const LEAST_COVERAGE: f64 = 0.4;
/// The factor between the widths that a form with zeros starts from: steps carry a zero of the transfer
/// function about so far. A smooth form starts from every third.
const WIDTH_STEP: f64 = 1.13;
/// The least and the greatest of those widths over the survey's, and the part of the scan that they reach
/// in any case: the survey sees too little of a wide line that is cut off.
const WIDTHS: (f64, f64, f64) = (0.65, 1.45, 6.0);
/// In the wide kernel's sigmas: a scan in which it may be.
const CUT_OFF: f64 = 12.0;
/// The steps that every start gets, and that the best few get.
const STEPS: (usize, usize) = (3, 30);
const FINALISTS: usize = 4;
/// A log stretch with a smaller standard error than this has been measured.
const MEASURED: f64 = 0.05;

/// What is believed of the stated stretch.
#[derive(Debug, Clone, Copy)]
pub struct StretchPrior {
    /// The odds that it is misstated, and the standard deviation of its logarithm if it is.
    pub odds: f64,
    pub spread: f64,
}

fn ranked(mut guesses: Vec<Guess>, cost: fn(&Guess) -> f64) -> Vec<Guess> {
    guesses.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    guesses
}

/// A baseline that differs looks like a very wide kernel, but the finer detail gives it away.
fn can_have_passed(survey: &Survey, sigma: f64) -> bool {
    sigma * PI / survey.coarsest_bin() < PASSED
}

fn may_be_cut_off(problem: &Problem) -> bool {
    ((problem.scan.len * problem.scan.bin) as f64)
        < CUT_OFF * problem.start.widest(0) * problem.sigma
}

/// The starts: each form at the widths that its zeros call for. A width may also go with another
/// stretch, which keeps the variance that the wide kernel adds.
fn starts(problem: &Problem, gaussian: &Guess, spread: f64) -> Vec<Guess> {
    let (stated, mut starts) = (problem.start.channels[1].relation.stretch[0], Vec::new());
    let len = (problem.scan.len * problem.scan.bin) as f64;
    let widest =
        (WIDTHS.1 * problem.sigma).max(f64::from(may_be_cut_off(problem)) * len / WIDTHS.2);
    let ladder = successors(Some(WIDTHS.0 * problem.sigma), |sigma| {
        Some(sigma * WIDTH_STEP)
    });
    for (k, sigma) in ladder.take_while(|&sigma| sigma < widest).enumerate() {
        let plain = Form::plain(&[sigma]);
        for form in (plain.further().into_iter().chain([plain]))
            .filter(|form| form.has_zeros() || k % 3 == 0)
        {
            let has_zeros = form.has_zeros();
            let guess = gaussian.with_form(problem, form);
            let added = (stated * stated - 1.0) * (problem.sigma / sigma).powi(2);
            let stretch = ((1.0 + added).sqrt() / stated).ln();
            if has_zeros && (MEASURED..2.0 * spread).contains(&stretch.abs()) {
                starts.push(guess.clone().with_stretch(stretch, spread));
            }
            starts.push(guess.with_stretch(0.0, spread));
        }
    }
    starts
}

impl Setup<'_> {
    /// The problem on this sample, if it is a short scan.
    fn short_problem(self, start: &Fit, survey: &Survey) -> Option<Problem> {
        let (&[len], sigma) = (self.sample.shape.as_slice(), start.sigma[0]) else {
            return None;
        };
        let widest = start.model.widest(0);
        let bin = len
            .div_ceil(BINS.0)
            .max((sigma / BINS.1).min(survey.coarsest_bin()) as usize);
        let is_short = (len as f64) < sigma * (SHORT.0 * widest).min(SHORT.1)
            && bin as f64 <= survey.coarsest_bin().max(1.0)
            && can_have_passed(survey, sigma);
        let scan =
            (is_short && !self.sample.has_noise_map()).then(|| Scan::new(self.sample, bin))?;
        // A limit short of the region's own is one that the user has stated.
        let is_stated = self.limits[0] < len as f64 / (2.0 * widest);
        (scan.coverage() > LEAST_COVERAGE).then(|| Problem {
            grid: scan.grid(),
            scan,
            start: start.model.clone(),
            sigma,
            limit: if is_stated {
                self.limits[0]
            } else {
                len as f64 / 2.0
            },
            is_noise_given: self
                .sample
                .channels
                .iter()
                .map(|c| c.known_variance.is_some())
                .collect(),
        })
    }

    /// The best fit of a short scan. `None` if this is none.
    pub fn fit_short(
        self,
        survey: &Survey,
        prior: StretchPrior,
        monitor: &Monitor,
    ) -> Result<Option<Fit>> {
        let start = self.start(survey, 1.0);
        let Some(problem) = &self.short_problem(&start, survey) else {
            return Ok(None);
        };
        let improved = |guesses: Vec<Guess>, steps: usize| -> Result<Vec<Guess>> {
            monitor.spend(
                guesses.len() * steps.min(10) * (problem.scan.len * problem.scan.channels).pow(2)
                    / 7,
            );
            let each = |guess: Guess| {
                monitor
                    .check()
                    .and_then(|()| guess.improved(problem, steps))
            };
            guesses.into_par_iter().map(each).collect()
        };
        let plain = Guess::new(problem, &start.model, Some(Form::plain(&start.sigma)), HELD);
        let gaussian = plain.clone().improved(problem, STEPS.1)?;
        // A Gaussian that misses the wide line's feet misleads as to the gain and the baseline.
        let (guide, steps) = if may_be_cut_off(problem) {
            (&plain, 3 * STEPS.0)
        } else {
            (&gaussian, STEPS.0)
        };
        let spread = prior.spread.max(HELD);
        let mut finalists = ranked(improved(starts(problem, guide, spread), steps)?, |one| {
            one.cost
        });
        let mut valleys = Vec::new();
        finalists.retain(|one| {
            let form = one.form().expect("only forms are started from");
            let is_near = |other: &Form| {
                other.family == form.family
                    && (other.parameters[0] - form.parameters[0]).abs() < WIDTH_STEP.ln()
            };
            let is_new = valleys.len() < FINALISTS && !valleys.iter().any(is_near);
            valleys.extend(is_new.then_some(form));
            is_new
        });
        let moved = ranked(improved(finalists, STEPS.1)?, Guess::evidence_cost);
        let held = moved
            .iter()
            .take(2)
            .map(|one| one.clone().with_stretch(0.0, HELD));
        let held = ranked(
            improved(held.chain([gaussian]).collect(), STEPS.1)?,
            Guess::evidence_cost,
        );
        let error = (moved[0].errors().map(|(_, error)| error))
            .filter(|&error| error < MEASURED.min(spread / 2.0));
        let moved_cost = moved[0].evidence_cost() - prior.odds.ln();
        let (best, cost) = match error.is_some() && moved_cost < held[0].evidence_cost() {
            true => (&moved[0], moved_cost.max(moved[0].evidence_cost())),
            false => (&held[0], held[0].evidence_cost()),
        };

        let free = start.clone().run(monitor)?;
        let is_sound = free.model.validate().is_ok() && free.occam().is_finite();
        let rival = is_sound
            .then(|| Guess::new(problem, &free.model, None, HELD).improved(problem, STEPS.1));
        let free_cost = (rival.transpose()?).map_or(f64::INFINITY, |one| {
            one.evidence_cost() + free.occam() + free.oddity()
        });
        let mut fit = match cost < free_cost {
            true => start.with_guess(best, problem, monitor)?,
            false => free,
        };
        fit.stretch_error = error.filter(|_| cost < free_cost);
        fit.is_short = true;
        Ok(Some(fit))
    }
}

impl Fit {
    fn with_guess(mut self, guess: &Guess, problem: &Problem, monitor: &Monitor) -> Result<Self> {
        let form = guess.form().expect("only forms are fitted");
        let covariance = guess
            .errors()
            .and_then(|(covariance, _)| covariance.llt(Side::Lower).ok());
        let factor = covariance.and_then(|covariance| covariance.inverse().llt(Side::Lower).ok());
        (self.model, self.sigma) = (guess.model(problem)?, form.sigma());
        self.stop = factor.as_ref().map_or(Stop::Singular, |_| Stop::Settled);
        self.simple = Some(Simple::fitted(form, &[problem.limit], factor));
        let completion = self.completed(monitor)?;
        let seen = completion.observations(Band::Thinned)?;
        let response = Response::new(&self.model, &seen.grid)?;
        self.misfits = powers::misfits(&self.model, &response, &seen, &self.sigma);
        self.means = completion.means();
        Ok(self)
    }
}
