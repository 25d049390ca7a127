//! A model of a short spectrum in about a dozen numbers, and its fit by the exact likelihood.

use std::f64::consts::TAU;

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};
use num_complex::Complex64;

use super::covariance::{CrossSpectra, Scan, Solved};
use crate::Result;
use crate::fit::family::{Form, SPREAD};
use crate::fit::oddity::SHAPE;
use crate::model::{Model, Nodes, Noise};
use crate::numerics::grid::Frequencies;
use crate::runtime::limits::MAX_STRETCH;
use crate::survey::QUIETEST;

/// The step of the finite differences.
const NUDGE: f64 = 1e-5;
/// Levenberg-Marquardt: the first damping, its factor after a failure, and the failures that end a fit.
const DAMPING: (f64, f64, usize) = (1e-3, 8.0, 5);
/// The longest step of a parameter, in its prior's standard deviations.
const LONGEST_STEP: f64 = 1.0;
/// A step that gains less log likelihood than this is the last.
const TOLERANCE: f64 = 0.05;
/// The prior's mean and standard deviation: of the object's log power, of its power law, of the log
/// widths of its Lorentzian and its Gaussian in the kernel's sigmas, and of the log of the wide
/// recordings' relative error and of their baselines' drift.
const OBJECT: [(f64, f64); 6] = [
    (3.0, 4.0),
    (0.5, 1.5),
    (-2.0, 1.5),
    (-1.5, 1.5),
    (-4.5, 2.0),
    (-3.0, 2.0),
];
/// A baseline is smooth over this part of the scan.
const BASELINE_PARTS: f64 = 4.0;
/// The standard deviation of the noise's log variance about the survey's, and about one that was given.
const NOISE_SPREADS: [f64; 2] = [1.5, 0.1];

/// What all models of one scan share.
pub struct Problem {
    pub scan: Scan,
    pub grid: Frequencies,
    /// With the survey's gains, shifts and noise, and the stated stretch.
    pub start: Model,
    /// The kernel's rough standard deviation, and the furthest that it may reach.
    pub sigma: f64,
    pub limit: f64,
    pub is_noise_given: Vec<bool>,
}

#[derive(Debug, Clone)]
pub struct Guess {
    /// `None` holds the kernel of `model` as it is.
    form: Option<Form>,
    model: Model,
    /// The form's, each wider recording's log gain and shift, the log stretch, [`OBJECT`]'s, and each
    /// recording's log noise. Those of the recordings are changes from `model`.
    values: Vec<f64>,
    /// The mean and the standard deviation of each.
    priors: Vec<(f64, f64)>,
    /// The negative log posterior, and its curvature.
    pub cost: f64,
    curvature: Mat<f64>,
}

/// A standard deviation that holds a parameter where it is.
pub const HELD: f64 = 1e-6;

impl Guess {
    /// `stretch_spread` is the prior's standard deviation of the log stretch.
    pub fn new(problem: &Problem, model: &Model, form: Option<Form>, stretch_spread: f64) -> Self {
        let own = form.iter().flat_map(|form| &form.parameters);
        let mut priors: Vec<_> = own.map(|&usual| (usual, SPREAD)).collect();
        for _ in 1..model.channels.len() {
            priors.extend([(0.0, 1.0), (0.0, 2.0 * problem.sigma)]);
        }
        priors.push((0.0, stretch_spread));
        priors.extend(OBJECT);
        priors.extend(
            problem
                .is_noise_given
                .iter()
                .map(|&is| (0.0, NOISE_SPREADS[usize::from(is)])),
        );
        let mut model = model.clone();
        for (own, surveyed) in model.channels.iter_mut().zip(&problem.start.channels) {
            own.noise = Noise::white(surveyed.noise.variance);
        }
        Self {
            form,
            model,
            values: priors.iter().map(|prior| prior.0).collect(),
            priors,
            cost: f64::INFINITY,
            curvature: Mat::zeros(0, 0),
        }
    }

    /// Another form, with what this one has found of all else.
    pub fn with_form(&self, problem: &Problem, form: Form) -> Self {
        let spread = self.priors[self.stretch_place()].1;
        let mut other = Self::new(problem, &self.model, Some(form), spread);
        let own = other.form_parameters();
        other.values[own..].copy_from_slice(&self.values[self.form_parameters()..]);
        other
    }

    pub fn form(&self) -> Option<Form> {
        let mut form = self.form.clone()?;
        form.parameters
            .copy_from_slice(&self.values[..self.form_parameters()]);
        Some(form)
    }

    fn form_parameters(&self) -> usize {
        self.form.as_ref().map_or(0, |form| form.parameters.len())
    }

    fn stretch_place(&self) -> usize {
        self.form_parameters() + 2 * (self.model.channels.len() - 1)
    }

    /// The logarithm of the wide recording's stretch over the stated one.
    pub fn stretch(&self) -> f64 {
        self.values[self.stretch_place()]
    }

    /// Starts at `stretch`, under a prior of this standard deviation about the stated one.
    pub fn with_stretch(mut self, stretch: f64, spread: f64) -> Self {
        let place = self.stretch_place();
        (self.values[place], self.priors[place].1, self.cost) = (stretch, spread, f64::INFINITY);
        self
    }

    fn nodes(&self, problem: &Problem) -> Vec<Nodes> {
        (self.form()).map_or(Vec::new(), |form| form.nodes(&[problem.limit]))
    }

    /// At each of the `frequencies`: the object's power, and the square of the wider recordings' relative error.
    fn spectra(&self, problem: &Problem, frequencies: &[f64]) -> Vec<(f64, f64)> {
        let at = |k: usize| self.values[self.stretch_place() + 1 + k];
        let len = (problem.scan.len * problem.scan.bin) as f64;
        let (lowest, smooth) = (TAU * problem.sigma / len, len / BASELINE_PARTS);
        let sigma = (self.form.as_ref()).map_or(problem.sigma, |_| self.values[0].exp());
        let [lorentzian, gaussian, error] = [2, 3, 4].map(|k| at(k).exp());
        let (level, slope, drift) = (at(0), at(1) / 2.0, 2.0 * at(5) + smooth.ln());
        let each = |&w: &f64| {
            let u = w * problem.sigma;
            let log = level
                - slope * (u * u + lowest * lowest).ln()
                - u * lorentzian
                - (u * gaussian).powi(2);
            let drift = (drift - (w * smooth).powi(2) - log).clamp(-100.0, 100.0);
            (
                log.exp(),
                (error / (1.0 + (w * sigma / 2.0).powi(2))).powi(2) + drift.exp(),
            )
        };
        frequencies.iter().map(each).collect()
    }

    /// The kernel, the relations and the noise; but not yet the powers.
    fn instrument(&self, nodes: &[Nodes]) -> Result<Model> {
        let (mut model, own) = (self.model.clone(), self.form_parameters());
        if let Some(form) = self.form() {
            model.kernel = form.kernel(nodes)?;
        }
        let level = model.channels[1].relation.stretch[0].ln();
        let is_held = self.priors[self.stretch_place()].1 <= HELD;
        let exponent = if is_held {
            1.0
        } else {
            (1.0 + self.stretch() / level).max(0.1)
        };
        for (channel, change) in model.channels[1..]
            .iter_mut()
            .zip(self.values[own..].chunks(2))
        {
            channel.relation.step(change, 1.0);
            channel.relation.stretch[0] =
                channel.relation.stretch[0].powf(exponent).min(MAX_STRETCH);
        }
        let noises = &self.values[self.values.len() - model.channels.len()..];
        for (channel, log) in model.channels.iter_mut().zip(noises) {
            channel.noise.variance = channel.noise.variance * log.exp() + QUIETEST;
        }
        Ok(model)
    }

    pub fn model(&self, problem: &Problem) -> Result<Model> {
        let mut model = self.instrument(&self.nodes(problem))?;
        let rings = model.rings;
        let frequencies: Vec<f64> = (0..rings.count).map(|ring| rings.frequency(ring)).collect();
        let spectra = self.spectra(problem, &frequencies);
        model.power.radial = (spectra.iter())
            .map(|(power, _)| power.max(f64::MIN_POSITIVE).ln())
            .collect();
        for (j, channel) in model.channels.iter_mut().enumerate() {
            channel.mismatch = (spectra.iter())
                .map(|(_, error)| error.sqrt() * f64::from(j > 0))
                .collect();
        }
        Ok(model)
    }

    fn transfers(&self, problem: &Problem, nodes: &[Nodes]) -> Result<Vec<Vec<Complex64>>> {
        let model = self.instrument(nodes)?;
        (0..model.channels.len())
            .map(|j| model.transfer(j, &problem.grid))
            .collect()
    }

    fn cross_spectra(
        &self,
        problem: &Problem,
        transfers: &[Vec<Complex64>],
        spectra: &[(f64, f64)],
    ) -> CrossSpectra {
        let (channels, share) = (transfers.len(), (problem.scan.bin as f64).recip());
        let pair = |pair: usize| {
            let (j, k) = (pair / channels, pair % channels);
            let noise = self.model.channels[j].noise.variance
                * self.values[self.values.len() - channels + j].exp();
            let gain = transfers[j][0].norm_sqr() * f64::from(j > 0);
            let cross =
                |((left, right), (power, error)): ((&Complex64, &Complex64), &(f64, f64))| {
                    let own = f64::from(j == k) * (noise + QUIETEST + gain * error * power);
                    (left * right.conj() * power + own) * share
                };
            transfers[j]
                .iter()
                .zip(&transfers[k])
                .zip(spectra)
                .map(cross)
                .collect()
        };
        (0..channels * channels).map(pair).collect()
    }

    fn penalty(&self) -> f64 {
        let term =
            |(value, (mean, spread)): (&f64, &(f64, f64))| ((value - mean) / spread).powi(2) / 2.0;
        self.values.iter().zip(&self.priors).map(term).sum()
    }

    fn solve(&mut self, problem: &Problem) -> Result<Option<Solved>> {
        let transfers = self.transfers(problem, &self.nodes(problem))?;
        let spectra = self.spectra(problem, &problem.grid.axes[0]);
        let solved = (problem.scan).solve(self.cross_spectra(problem, &transfers, &spectra))?;
        self.cost = solved
            .as_ref()
            .map_or(f64::INFINITY, |solved| solved.cost + self.penalty());
        Ok(solved)
    }

    /// Sets the curvature, and returns the gradient.
    fn linearise(&mut self, problem: &Problem, solved: &Solved) -> Result<Vec<f64>> {
        let nodes = self.nodes(problem);
        let transfers = self.transfers(problem, &nodes)?;
        let spectra = self.spectra(problem, &problem.grid.axes[0]);
        let (present, mut changes) = (
            self.cross_spectra(problem, &transfers, &spectra),
            Vec::new(),
        );
        let (stretch, noises) = (
            self.stretch_place(),
            self.stretch_place() + 1 + OBJECT.len(),
        );
        for k in 0..self.values.len() {
            let value = self.values[k];
            self.values[k] += NUDGE;
            let own_transfers = (k <= stretch)
                .then(|| self.transfers(problem, &nodes))
                .transpose()?;
            let own_spectra = (k == 0 || (stretch + 1..noises).contains(&k))
                .then(|| self.spectra(problem, &problem.grid.axes[0]));
            let mut change = self.cross_spectra(
                problem,
                own_transfers.as_ref().unwrap_or(&transfers),
                own_spectra.as_ref().unwrap_or(&spectra),
            );
            self.values[k] = value;
            for (change, present) in change.iter_mut().zip(&present) {
                (change.iter_mut().zip(present))
                    .for_each(|(to, from)| *to = (*to - from) * NUDGE.recip());
            }
            changes.push(change);
        }
        let mut gradient;
        (gradient, self.curvature) = problem.scan.derivatives(solved, &changes)?;
        for (k, (mean, spread)) in self.priors.iter().enumerate() {
            gradient[k] += (self.values[k] - mean) / (spread * spread);
            self.curvature[(k, k)] += spread.powi(-2);
        }
        Ok(gradient)
    }

    /// After at most so many steps.
    pub fn improved(mut self, problem: &Problem, steps: usize) -> Result<Self> {
        let (mut solved, mut damping) = (self.solve(problem)?, DAMPING.0);
        for _ in 0..steps {
            let Some(at) = solved.take() else { break };
            let (gradient, before) = (self.linearise(problem, &at)?, self.cost);
            for _ in 0..DAMPING.2 {
                let mut system = self.curvature.clone();
                (0..gradient.len()).for_each(|k| system[(k, k)] *= 1.0 + damping);
                let Ok(factor) = system.llt(Side::Lower) else {
                    break;
                };
                let step = factor.solve(Mat::from_fn(gradient.len(), 1, |k, _| -gradient[k]));
                let mut trial = self.clone();
                for (k, (value, (_, spread))) in
                    trial.values.iter_mut().zip(&self.priors).enumerate()
                {
                    *value += step[(k, 0)].clamp(-LONGEST_STEP * spread, LONGEST_STEP * spread);
                }
                let found = trial.solve(problem)?;
                if trial.cost < before {
                    (self, solved, damping) = (trial, found, damping / DAMPING.1);
                    break;
                }
                damping = (damping * DAMPING.1).max(DAMPING.0 * DAMPING.1);
            }
            if before - self.cost < TOLERANCE {
                break;
            }
        }
        Ok(self)
    }

    /// The negative log evidence, in Laplace's approximation.
    pub fn evidence_cost(&self) -> f64 {
        let factor = self
            .curvature
            .llt(Side::Lower)
            .ok()
            .filter(|_| self.cost.is_finite());
        factor.map_or(f64::INFINITY, |factor| {
            let narrowing =
                |(k, (_, spread)): (usize, &(f64, f64))| (factor.L()[(k, k)] * spread).ln();
            self.form
                .as_ref()
                .map_or(0.0, |form| SHAPE * form.freedom())
                + self.cost
                + self.priors.iter().enumerate().map(narrowing).sum::<f64>()
        })
    }

    /// The posterior's covariance of the form's and the relations' parameters, and the standard error
    /// of the log stretch.
    pub fn errors(&self) -> Option<(Mat<f64>, f64)> {
        let (all, place) = (
            self.curvature.llt(Side::Lower).ok()?.inverse(),
            self.stretch_place(),
        );
        Some((
            all.submatrix(0, 0, place, place).to_owned(),
            all[(place, place)].sqrt(),
        ))
    }
}
