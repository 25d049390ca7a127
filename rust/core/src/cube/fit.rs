//! One model of the channels, and the steps that improve it.

use std::sync::Arc;

use faer::{Mat, Scale};
use num_complex::Complex64;

use super::completion::{Completed, complete};
use super::domain::{Domain, Points};
use super::mixture::Mixture;
use super::normal::{Equations, Problem};
use super::posterior::{Filter, Observed, Posterior};
use super::shape::{EXPONENT, Shape, WIDTH};
use super::shape_step::{learn_freedom, shape_step};
use super::taper::Taper;
use super::variances::{grown, learn_covariances, learn_unshared, unmixed};
use crate::numerics::columns::Columns;
use crate::numerics::conjugate::Limits;
use crate::{Monitor, Result};

/// The longest step in the logarithm of the kernel's width, and the shares of a step that are tried.
const LONGEST_STEP: f64 = 0.4;
const STEP_SHARES: [f64; 3] = [1.0, 0.4, 0.1];
/// Widths are compared no better than this from band to band, since no model is exact.
const MODEL_ERROR: f64 = 0.013;
/// A step on the model takes about as long as this many on the gap.
const STEP_WORK: usize = 3;
/// A covariance that is this many times too large constrains nothing that stands out of the noise.
const LOOSENING: f64 = 1e3;
/// The gap's chi-square is settled once a step lowers it by less than this for each sample on the frame's edges.
const SETTLED_GAP: f64 = 1.2e-2;

#[derive(Debug, Clone)]
pub enum Optics {
    Fitted(Box<Shape>),
    /// The transfer functions on the whole domain.
    Known(Arc<Columns<Complex64>>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Moving {
    Spectra,
    /// The kernel too, if it is fitted.
    All,
}

/// What all fits of one cube have in common.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub domain: &'a Domain,
    pub taper: &'a Taper,
    /// Of the channels, over the least of them.
    pub stretches: &'a [f64],
    pub monitor: &'a Monitor,
}

impl Optics {
    fn transfers(&self, points: &Points, stretches: &[f64]) -> Result<Columns<Complex64>> {
        match self {
            Self::Fitted(shape) => shape.along(&points.frequencies, stretches)?.transfers(),
            Self::Known(transfers) => transfers.picked(&points.places),
        }
    }

    pub fn shape(&self) -> Option<&Shape> {
        match self {
            Self::Fitted(shape) => Some(shape),
            Self::Known(_) => None,
        }
    }

    fn penalty(&self) -> f64 {
        self.shape().map_or(0.0, Shape::penalty)
    }
}

#[derive(Clone)]
pub struct Fit<'a> {
    pub context: Context<'a>,
    pub optics: Optics,
    pub mixture: Mixture,
    pub channels: Arc<Vec<Completed>>,
    pub observed: Observed,
    pub posterior: Posterior,
}

impl<'a> Fit<'a> {
    /// The model in which the channels share nothing.
    pub fn new(context: Context<'a>, optics: Optics, channels: Vec<Completed>) -> Result<Self> {
        let (domain, sample) = (context.domain, &context.domain.sample);
        let observed = context.taper.plainly(&channels, domain)?;
        let mixture = unmixed(&observed, domain);
        let filter = Filter::new(
            &mixture,
            sample,
            optics.transfers(sample, context.stretches)?,
        )?;
        Ok(Self {
            posterior: Posterior::new(filter, &mixture.spectra, &observed)?,
            channels: Arc::new(channels),
            context,
            optics,
            mixture,
            observed,
        })
    }

    /// The negative logarithm of the posterior.
    pub fn cost(&self) -> f64 {
        self.posterior.cost + self.optics.penalty()
    }

    /// Brings the posterior up to date with the mixture.
    fn refresh(&mut self) -> Result<()> {
        self.context.monitor.check()?;
        let transfers = self.posterior.filter.transfers.clone();
        let filter = Filter::new(&self.mixture, &self.context.domain.sample, transfers)?;
        self.posterior = Posterior::new(filter, &self.mixture.spectra, &self.observed)?;
        Ok(())
    }

    pub fn set_optics(&mut self, optics: Optics) -> Result<()> {
        let Context {
            domain, stretches, ..
        } = self.context;
        self.posterior.filter.transfers = optics.transfers(&domain.sample, stretches)?;
        self.optics = optics;
        self.refresh()
    }

    pub fn learn_variances(&mut self, updates: usize) -> Result<()> {
        for _ in 0..updates {
            let (seen, domain) = ((&self.posterior, &self.observed), self.context.domain);
            learn_unshared(&mut self.mixture.unshared, seen, domain);
            if self.mixture.maps() > 0 {
                learn_covariances(&mut self.mixture.covariances, seen, domain);
            }
            self.refresh()?;
        }
        Ok(())
    }

    /// This fit with one more map, if the residuals leave room for one.
    pub fn with_another_map(&self) -> Result<Option<Self>> {
        let seen = (&self.posterior, &self.observed);
        let Some(mixture) = grown(&self.mixture, seen, self.context.domain)? else {
            return Ok(None);
        };
        let mut other = Self {
            mixture,
            ..self.clone()
        };
        other.refresh()?;
        Ok(Some(other))
    }

    pub fn equations(
        &self,
        posterior: &Posterior,
        shape: Option<&Shape>,
    ) -> Result<Option<Equations>> {
        if self.mixture.maps() == 0 {
            return Ok(None);
        }
        let problem = Problem {
            posterior,
            spectra: &self.mixture.spectra,
            shape,
            domain: self.context.domain,
            stretches: self.context.stretches,
            share: self.observed.share(),
        };
        problem.equations(self.context.monitor)
    }

    /// A Gauss-Newton step. Returns what it gains.
    ///
    /// What is unshared keeps its power meanwhile, since the fall of that tells nothing of the kernel.
    pub fn step(&mut self, moving: Moving) -> Result<f64> {
        self.context.monitor.spend(STEP_WORK);
        let shape = self.optics.shape().filter(|_| moving == Moving::All);
        let Some(equations) = self.equations(&self.posterior, shape)? else {
            return Ok(0.0);
        };
        let (mut change, mut longest) = (Mat::zeros(0, 1), 1.0);
        if let (Optics::Fitted(shape), Moving::All) = (&mut self.optics, moving) {
            learn_freedom(shape, &equations);
            let Some(step) = shape_step(shape, &equations) else {
                return Ok(0.0);
            };
            change = step.change;
            longest = (LONGEST_STEP / change[(WIDTH, 0)].abs()).min(1.0);
        }
        let Context {
            domain, stretches, ..
        } = self.context;
        let (along, scales) = equations.followers(&change, stretches.len());
        for length in STEP_SHARES.map(|share| share * longest) {
            let optics = match &self.optics {
                Optics::Fitted(shape) => {
                    Optics::Fitted(shape.moved(change.col_as_slice(0), length).into())
                }
                known => known.clone(),
            };
            let spectra = &self.mixture.spectra + &along * Scale(length);
            let Some(mut mixture) = self.mixture.with_spectra(spectra) else {
                continue;
            };
            for (covariance, scale) in mixture.covariances.iter_mut().zip(&scales) {
                *covariance *= Scale((2.0 * (length * scale).clamp(-1.0, 1.0)).exp());
            }
            let (transfers, precisions) = (
                optics.transfers(&domain.sample, stretches)?,
                self.posterior.filter.precisions.clone(),
            );
            let filter = Filter::with_precisions(&mixture, &domain.sample, transfers, precisions)?;
            let posterior = Posterior::new(filter, &mixture.spectra, &self.observed)?;
            let gain = self.cost() - posterior.cost - optics.penalty();
            if gain > 0.0 {
                (self.optics, self.mixture, self.posterior) = (optics, mixture, posterior);
                return Ok(gain);
            }
        }
        Ok(0.0)
    }

    /// The standard error of the logarithm of the kernel's width, as far as the channels alone tell it.
    ///
    /// The fall of the maps' power would tell it too, but only as well as the law holds. So the
    /// maps are left free here to make up for any change.
    pub fn width_error(&self) -> Result<f64> {
        let (mut loose, filter) = (self.mixture.clone(), &self.posterior.filter);
        (loose.covariances.iter_mut()).for_each(|covariance| *covariance *= Scale(LOOSENING));
        let filter = Filter::new(
            &loose,
            &self.context.domain.sample,
            filter.transfers.clone(),
        )?;
        let posterior = Posterior {
            covariances: filter.covariances(loose.maps())?,
            filter,
            ..self.posterior.clone()
        };
        let both = self
            .optics
            .shape()
            .zip(self.equations(&posterior, self.optics.shape())?);
        let step = both.and_then(|(shape, equations)| shape_step(shape, &equations));
        // The spectra were chosen to fit, and each takes a channel's worth of evidence.
        let spare = 1.0 - loose.maps() as f64 / loose.channels() as f64;
        let variance = step.map_or(f64::INFINITY, |step| {
            step.covariance[(WIDTH, WIDTH)] / spare
        });
        let exponent = self
            .optics
            .shape()
            .map_or(1.0, |shape| shape.parameters[EXPONENT]);
        let range = exponent * self.context.stretches[loose.channels() - 1].ln();
        Ok(variance.sqrt().hypot(MODEL_ERROR / range))
    }

    /// The filter on the whole domain.
    pub fn filter(&self) -> Result<Filter> {
        let all = &self.context.domain.all;
        Filter::new(
            &self.mixture,
            all,
            self.optics.transfers(all, self.context.stretches)?,
        )
    }

    /// Takes up to so many `steps` on the gap, under the whole domain's `filter`.
    pub fn complete(&mut self, filter: &Filter, steps: usize) -> Result<()> {
        let Context {
            domain, monitor, ..
        } = self.context;
        let samples = (2 * (domain.frame[0] + domain.frame[1]) * self.channels.len()) as f64;
        let limits = Limits {
            steps,
            tolerance: SETTLED_GAP * samples,
            patience: 3,
        };
        let (channels, spectra) = (Arc::make_mut(&mut self.channels), &self.mixture.spectra);
        complete(channels, domain, (filter, spectra), limits, monitor)
    }

    /// Takes the tapered channels anew, under the whole domain's `filter`.
    pub fn observe(&mut self, filter: &Filter) -> Result<()> {
        let Context { domain, taper, .. } = self.context;
        self.observed = taper.observe(&self.channels, domain, (filter, &self.mixture))?;
        self.refresh()
    }

    /// Takes the channels without a taper, so that what lies near the edges counts too.
    pub fn observe_all(&mut self) -> Result<()> {
        let domain = self.context.domain;
        self.observed = Taper::none(&self.channels, domain)?.plainly(&self.channels, domain)?;
        self.refresh()
    }
}
