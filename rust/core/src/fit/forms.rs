//! Finds the kernel of a few parameters that the recordings support best.

use super::edges::Edges;
use super::family::{Family, Form};
use super::normal::{Criterion, Problem};
use super::observations::{Band, Observations};
use super::{CLEARLY_POOR, Fit, SOME_MISFIT, Stop};
use crate::model::{Model, Response};
use crate::{Monitor, Result};

/// The rounds on tapered data, each with the mismatch that the last one left.
const TAPERED_ROUNDS: usize = 3;
/// The widths that a further form starts from, over that of the best Gaussian.
const WIDTHS: [f64; 6] = [0.68, 0.76, 0.84, 0.92, 1.0, 1.1];
/// Below this misfit an hourglass needs no other start, and above it gets at most this many.
const GOOD_MISFIT: f64 = 1.4;
const HOPS: usize = 2;
/// After so many rounds, an hourglass that leaves this many times the present residual past the noise is given up.
const HOURGLASS: (usize, f64) = (2, 4.0);
/// A form with more than this many times the misfit of another is not worth going on with.
const NEAR: f64 = 1.2;

/// The negative score of a fit, by which forms are chosen.
pub type Cost<'a> = &'a dyn Fn(&Fit) -> Result<f64>;

impl Fit {
    /// One round on the powers and then the form.
    fn fit_form(&mut self, seen: &Observations, monitor: &Monitor) -> Result<()> {
        let mut response = Response::new(&self.model, &seen.grid)?;
        self.fit_object(&mut response, seen);
        self.fit_mismatch(&mut response, seen);
        self.improve_form(seen, monitor)
    }

    /// Moves to the best of a few widths, since steps do not carry a zero of the transfer function far.
    fn scan_width(&mut self, seen: &Observations) -> Result<()> {
        let Some(simple) = self
            .simple
            .as_mut()
            .filter(|one| !one.form.starts_gaussian())
        else {
            return Ok(());
        };
        let mut response = Response::new(&self.model, &seen.grid)?;
        let problem = Problem::new(seen, &response, Criterion::CrossRelation, Vec::new());
        let (start, mut trial, mut least) =
            (simple.form.clone(), self.model.clone(), f64::INFINITY);
        for factor in WIDTHS {
            let mut form = start.clone();
            form.parameters[0] += factor.ln();
            trial.kernel = form.kernel(&form.nodes(&simple.limits))?;
            response.update_transfers(&trial, &seen.grid)?;
            let cost = problem.at(&response)?.cost;
            if cost < least {
                (least, simple.form, self.model.kernel) = (cost, form, trial.kernel.clone());
            }
        }
        Ok(())
    }

    pub(super) fn improve_form(&mut self, seen: &Observations, monitor: &Monitor) -> Result<()> {
        let mut response = Response::new(&self.model, &seen.grid)?;
        let problem = Problem::new(seen, &response, Criterion::CrossRelation, Vec::new());
        self.fit_kernel(&mut response, &problem, 0, monitor)
            .map(drop)
    }

    /// The first of `fits` with the least cost, and that cost. Those that fit far worse than another are not scored.
    fn best_of(mut fits: Vec<Self>, cost: Cost<'_>) -> Result<Option<(Self, f64)>> {
        let least = fits.iter().map(Self::misfit).fold(f64::INFINITY, f64::min);
        fits.retain(|fit| fit.misfit() <= NEAR * least);
        let costs: Vec<f64> = fits.iter().map(cost).collect::<Result<_>>()?;
        Ok(fits
            .into_iter()
            .zip(costs)
            .min_by(|a, b| a.1.total_cmp(&b.1)))
    }

    fn take_noise(&mut self, other: &Self) {
        for (own, found) in self.model.channels.iter_mut().zip(&other.model.channels) {
            own.noise = found.noise.clone();
        }
    }

    /// From a fit that has not been run: `form`, fitted on tapered data with the noise that `free` has found.
    fn sketch(&self, form: Form, free: &Self, limits: &[f64], monitor: &Monitor) -> Result<Self> {
        let mut fit = self.with_form(form, limits)?;
        fit.take_noise(free);
        let seen = Observations::tapered(&self.sample, Band::Within(&fit.shared_band()))?;
        for _ in 0..TAPERED_ROUNDS {
            fit.fit_form(&seen, monitor)?;
        }
        fit.settle_powers(&Observations::tapered(&self.sample, Band::Thinned)?)?;
        Ok(fit)
    }

    /// From a fit on a volume that has not been run: an hourglass, unless it shrinks to a compact kernel or
    /// explains far less than the `present` one.
    pub fn run_hourglass(
        &self,
        present: &Self,
        limits: &[f64],
        cost: Cost<'_>,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let edges = present.edges(monitor)?;
        let thinned = edges.observations(Band::Thinned)?;
        let sketch = |form| {
            let mut fit = self.with_form(form, limits)?;
            fit.take_noise(present);
            for _ in 0..HOURGLASS.0 {
                fit.fit_form(&thinned, monitor)?;
            }
            fit.settle_powers(&thinned).map(|()| fit)
        };
        let mut fits =
            (Form::hourglasses(&self.sigma).into_iter().map(sketch)).collect::<Result<Vec<_>>>()?;
        let excess = |fit: &Self| fit.misfit().powi(2) - 1.0;
        fits.retain(|fit| {
            fit.simple
                .as_ref()
                .is_some_and(|simple| simple.form.is_deep())
                && excess(fit) < HOURGLASS.1 * excess(present)
        });
        let Some(mut best) = fits
            .into_iter()
            .min_by(|a, b| a.misfit().total_cmp(&b.misfit()))
        else {
            return Ok(None);
        };
        best.refine(monitor)?;
        for _ in 0..HOPS {
            match best.hop(limits, cost, monitor)? {
                Some(better) => best = better,
                None => break,
            }
        }
        Ok(Some(best))
    }

    /// An hourglass in another of the cost's valleys, if that fits better.
    fn hop(&self, limits: &[f64], cost: Cost<'_>, monitor: &Monitor) -> Result<Option<Self>> {
        let Some(simple) = self.simple.as_ref().filter(|_| self.misfit() > GOOD_MISFIT) else {
            return Ok(None);
        };
        let edges = self.edges(monitor)?;
        let seen = edges.observations(Band::Within(&self.shared_band()))?;
        let (thinned, mut fits) = (edges.observations(Band::Thinned)?, Vec::new());
        for form in simple.form.faded_otherwise() {
            let mut rival = self.with_form(form, limits)?;
            rival.improve_form(&seen, monitor)?;
            if (rival.simple.as_ref()).is_some_and(|found| !found.form.fades_like(&simple.form)) {
                rival.settle_powers(&thinned)?;
                fits.push(rival);
            }
        }
        let Some(mut rival) = fits
            .into_iter()
            .min_by(|a, b| a.misfit().total_cmp(&b.misfit()))
        else {
            return Ok(None);
        };
        rival.refine(monitor)?;
        Ok((cost(&rival)? < cost(self)?).then_some(rival))
    }

    /// From the plain form: each compact one, or those of one `family`, fitted with the `edges` that a `guide` has made.
    fn forms(
        mut self,
        (edges, guide): (&Edges, &Model),
        family: Option<Family>,
        limits: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<Self>> {
        let thinned = edges.amplified(Band::Thinned, guide)?;
        // A few parameters need far fewer frequencies than a volume has.
        let shared = (self.model.axes() < 3)
            .then(|| edges.amplified(Band::Within(&self.shared_band()), guide))
            .transpose()?;
        let seen = shared.as_ref().unwrap_or(&thinned);
        self.settle_powers(&thinned)?;
        self.improve_form(seen, monitor)?;
        self.settle_powers(&thinned)?;
        (self.means, self.stop) = (edges.means(), Stop::Settled);
        let is_wanted = |own: Family| family.is_none_or(|family| family == own);
        let further = (self.simple.as_ref()).map_or(Vec::new(), |simple| simple.form.further());
        let mut fits = Vec::from_iter(is_wanted(self.family()).then(|| self.clone()));
        for form in further.into_iter().filter(|form| is_wanted(form.family)) {
            let mut rival = self.with_form(form, limits)?;
            rival.scan_width(seen)?;
            rival.improve_form(seen, monitor)?;
            rival.settle_powers(&thinned)?;
            fits.push(rival);
        }
        Ok(fits)
    }

    /// From an oval: the compact form that leaves the least.
    pub fn with_nearest_form(self, limits: &[f64], monitor: &Monitor) -> Result<Self> {
        let edges = self.edges(monitor)?;
        let fits = self
            .clone()
            .forms((&edges, &self.model), None, limits, monitor)?;
        let mut best = (fits
            .into_iter()
            .min_by(|a, b| a.misfit().total_cmp(&b.misfit())))
        .expect("the oval is one");
        best.refine(monitor)?;
        Ok(best)
    }

    /// From a fit that has not been run: the one with the compact form that the recordings support best, and
    /// its cost. The forms are compared on the region as `free` completes it. Their `family` may be known.
    pub fn run_simple(
        &self,
        free: &Self,
        family: Option<Family>,
        limits: &[f64],
        cost: Cost<'_>,
        monitor: &Monitor,
    ) -> Result<Option<(Self, f64)>> {
        let mut plain = self.sketch(Form::plain(&self.sigma), free, limits, monitor)?;
        plain.completion.clone_from(&free.completion);
        let edges = free.edges(monitor)?;
        let fits = plain.forms((&edges, &free.model), family, limits, monitor)?;
        if free.misfit() < SOME_MISFIT && fits.iter().all(|fit| fit.harmful_misfit() > CLEARLY_POOR)
        {
            return Ok(None);
        }
        let Some((best, least)) = Self::best_of(fits, cost)? else {
            return Ok(None);
        };
        // The rounds take the residual to be even, which the score does not.
        let resumed = best.resumed(monitor)?;
        let own = cost(&resumed)?;
        Ok(Some(if own <= least {
            (resumed, own)
        } else {
            (best, least)
        }))
    }
}
