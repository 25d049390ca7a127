//! The prior for lines and points: few peaks, of several widths, on a smooth background.
//!
//! The object is `background + sum over widths of gaussian * amplitudes`. The amplitudes pay their
//! absolute values, in units of the noise of their own matched filter, and the background is a
//! Gaussian field that is eliminated in closed form. Douglas-Rachford splitting solves the rest.
//!
//! Such a fit makes peaks as narrow as it may, so the narrowest width decides the result. Each
//! stage allows a narrower one than the last, down to a single sample.

use num_complex::Complex;

use super::elements::update;
use super::fit::{Fit, Movement};
use super::floor::detail;
use super::model::Model;
use super::progress::Progress;
use crate::runtime::memory;
use crate::{Real, Result};

/// The narrowest peak of each stage, in kernel widths.
pub const NARROWEST: [f64; 6] = [0.8, 0.58, 0.42, 0.3, 0.18, 0.0];

/// The price of an amplitude of one standard deviation, in negative log-likelihood.
const PRICE: f64 = 0.7;

/// The share of the object's fine detail that the background keeps.
const TEXTURE: f64 = 0.007;

/// The splitting's penalty and over-relaxation. They set the speed, not the solution.
const COUPLING: f64 = 0.2;
const RELAXATION: f64 = 1.7;

/// The targets are refreshed once a round.
const STEPS_PER_ROUND: usize = 3;

/// A round is small enough at this share of the smooth prior's expected error.
const TOLERANCE: f64 = 0.005;

/// The background is smooth over this many times the widest peak, so that it leaves peaks alone.
const BACKGROUND_WIDTH: f64 = 1.2;

/// Peaks against the prevailing sign cost up to this many prices more, or they would be spent on
/// ringing.
const CONTRARY_SURCHARGE: f64 = 2.0;

/// The bound's weight during the trials. A firm bound slows the growth of detail, which would be
/// taken for a preference for wide peaks.
const TRIAL_BOUND_WEIGHT: f64 = 0.005;

/// Its weight in the last stage of a result, where it must take hold within a few rounds.
const FINAL_BOUND_WEIGHT: f64 = 0.15;

/// Times the usual rounds, for the first stage, which starts from no peaks at all.
const FIRST_EFFORT: usize = 2;

/// The widths are a geometric series, offset by this many kernel widths so that it can start from 0.
const WIDTH_OFFSET: f64 = 0.15;

/// A peak that the recordings cannot see is still divided by its norm.
const LEAST_NORM: f64 = 1e-6;

/// How many widths of peak there are, the widest in kernel widths, and the rounds of one stage.
struct Ladder {
    widths: usize,
    widest: f64,
    rounds: usize,
}

/// Spectral lines have long tails, and transforms in 1-D cost little.
const LINES: Ladder = Ladder {
    widths: 6,
    widest: 5.0,
    rounds: 15,
};
const SPOTS: Ladder = Ladder {
    widths: 3,
    widest: 2.5,
    rounds: 3,
};

pub struct Sparse<T> {
    ladder: Ladder,
    /// The power spectrum of the background.
    background: Vec<T>,
    /// The price of an amplitude below 0, and above.
    prices: [f64; 2],
}

impl<T: Real> Sparse<T> {
    pub fn new(model: &Model<T>) -> Result<Self> {
        let grid = &model.grid;
        let ladder = if grid.shape.len() == 1 { LINES } else { SPOTS };
        let broad = model.canvas().gaussian(BACKGROUND_WIDTH * ladder.widest)?;
        let (texture, strength) = (T::of(TEXTURE), T::of(model.regularization));
        let background =
            grid.tabulate(|k| model.power[k] * (broad[k] * broad[k] + texture) / strength)?;
        let skewness = detail(model, &model.scene.smooth, &broad)?.skewness;
        let price = |against: f64| {
            PRICE * model.regularization * (1.0 + CONTRARY_SURCHARGE * against.clamp(0.0, 1.0))
        };
        Ok(Self {
            ladder,
            background,
            prices: [price(skewness), price(-skewness)],
        })
    }

    /// With half of the rounds in each stage.
    pub fn briefly(mut self) -> Self {
        self.ladder.rounds = self.ladder.rounds.div_ceil(2);
        self
    }

    /// Takes a fit from the smooth prior to stage `last`, which gets `effort` times the usual rounds.
    pub fn solve<'a>(
        &self,
        fit: Fit<'a, T>,
        last: usize,
        effort: usize,
        progress: Progress,
    ) -> Result<Fit<'a, T>> {
        let mut solver = Solver::new(self, fit)?;
        for stage in 0..=last {
            solver.advance(stage, 1, progress.nth(stage, last + 2))?;
        }
        solver.fit.loosen_bound(FINAL_BOUND_WEIGHT)?;
        solver.advance(last, effort, progress.nth(last + 1, last + 2))?;
        Ok(solver.fit)
    }
}

/// The peaks of one width.
struct Peaks<T> {
    /// The transfer function of a peak of unit area, over `norm`.
    shape: Vec<T>,
    /// How many standard deviations of noise a peak of unit area stands out by.
    norm: f64,
    /// The splitting's variable. Shrunk, it gives the amplitudes.
    state: Vec<T>,
    spectrum: Vec<Complex<T>>,
}

pub struct Solver<'a, 'prior, T: Real> {
    pub fit: Fit<'a, T>,
    prior: &'prior Sparse<T>,
    peaks: Vec<Peaks<T>>,
    /// Per frequency, how far peaks and background together move for a unit of `residual`.
    spread: Vec<T>,
    values: Vec<T>,
    residual: Vec<Complex<T>>,
}

impl<'a, 'prior, T: Real> Solver<'a, 'prior, T> {
    pub fn new(prior: &'prior Sparse<T>, mut fit: Fit<'a, T>) -> Result<Self> {
        fit.loosen_bound(TRIAL_BOUND_WEIGHT)?;
        let (model, grid) = (fit.model, &fit.model.grid);
        let peaks = (0..prior.ladder.widths).map(|_| {
            Ok(Peaks {
                shape: Vec::new(),
                norm: 1.0,
                state: memory::zeros(model.fft.samples())?,
                spectrum: memory::zeros(grid.count())?,
            })
        });
        Ok(Self {
            prior,
            peaks: peaks.collect::<Result<_>>()?,
            spread: Vec::new(),
            values: memory::zeros(model.fft.samples())?,
            residual: memory::zeros(grid.count())?,
            fit,
        })
    }

    /// Goes from another stage to this one, in up to `effort` times the usual rounds.
    pub fn advance(&mut self, stage: usize, effort: usize, progress: Progress) -> Result<()> {
        self.reshape(NARROWEST[stage])?;

        let rounds = self.prior.ladder.rounds * effort * if stage == 0 { FIRST_EFFORT } else { 1 };
        let mut movement = Movement::new(&self.fit)?;
        for round in 0..rounds {
            for _ in 0..STEPS_PER_ROUND {
                progress.reach(round as f64 / rounds as f64)?;
                self.step()?;
            }
            let sources = (&self.residual[..], &self.spread[..]);
            update(
                &mut self.fit.spectrum,
                sources,
                |value, (residual, spread)| *value += residual * spread,
            );
            self.fit.refresh()?;
            if movement.measure(&self.fit) <= TOLERANCE {
                break;
            }
        }
        Ok(())
    }

    /// The part of the state that shrinking removes.
    fn slack(&self) -> impl Fn(T) -> T + Sync + use<T> {
        let [below, above] = self.prior.prices.map(|price| T::of(price / COUPLING));
        move |state| {
            let capped = if state > above { above } else { state };
            if capped < -below { -below } else { capped }
        }
    }

    /// Changes the widths of the peaks and keeps their areas.
    fn reshape(&mut self, narrowest: f64) -> Result<()> {
        let model = self.fit.model;
        let (grid, prior, slack) = (&model.grid, self.prior, self.slack());
        let coupling = T::of(COUPLING);
        let last = (self.peaks.len() - 1) as f64;
        let (widest, offset) = (prior.ladder.widest, WIDTH_OFFSET);
        for (number, peaks) in self.peaks.iter_mut().enumerate() {
            let ratio = (widest + offset) / (narrowest + offset);
            let width = (narrowest + offset) * ratio.powf(number as f64 / last) - offset;
            peaks.shape = model.canvas().gaussian(width)?;
            let energy = grid.mean(|k| {
                let precision = model.precision[k];
                peaks.shape[k].powi(2) * precision / (T::one() + precision * prior.background[k])
            });
            let norm = energy.sqrt().max(LEAST_NORM);
            let (inverse, growth) = (T::of(norm.recip()), T::of(norm / peaks.norm));
            peaks.shape.iter_mut().for_each(|value| *value *= inverse);
            for state in &mut peaks.state {
                *state = (*state - slack(*state)) * growth + slack(*state);
            }
            peaks.norm = norm;
        }
        self.spread = grid.tabulate(|k| {
            let peaks: T = self.peaks.iter().map(|peaks| peaks.shape[k].powi(2)).sum();
            peaks + coupling * prior.background[k]
        })?;
        Ok(())
    }

    /// Leaves the estimate as `fit.spectrum + spread * residual`.
    fn step(&mut self) -> Result<()> {
        let (model, slack) = (self.fit.model, self.slack());
        let fit = &mut self.fit;
        let (fft, bound) = (&model.fft, fit.bound_weight);
        fit.spectrum.fill(Complex::default());
        for peaks in &mut self.peaks {
            update(&mut self.values, &peaks.state[..], |reflected, state| {
                *reflected = state - T::of(2.0) * slack(state);
            });
            fft.forward(&self.values, &mut peaks.spectrum)?;
            let sources = (&peaks.spectrum[..], &peaks.shape[..]);
            update(&mut fit.spectrum, sources, |sum, (amplitudes, shape)| {
                *sum += amplitudes * shape
            });
        }
        let sources = (
            &fit.pull[..],
            &fit.spectrum[..],
            &model.precision[..],
            &self.spread[..],
        );
        update(
            &mut self.residual,
            sources,
            |residual, (pull, sum, precision, spread)| {
                let precision = precision + bound;
                *residual =
                    (pull - sum * precision) * (T::of(COUPLING) + precision * spread).recip();
            },
        );
        for peaks in &mut self.peaks {
            let sources = (&self.residual[..], &peaks.shape[..]);
            update(&mut peaks.spectrum, sources, |value, (residual, shape)| {
                *value += residual * shape
            });
            fft.inverse(&mut peaks.spectrum, &mut self.values)?;
            update(&mut peaks.state, &self.values[..], |state, fitted| {
                *state += T::of(RELAXATION) * (fitted - *state + slack(*state));
            });
        }
        Ok(())
    }
}
