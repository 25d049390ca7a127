//! Fits the model to the recordings.
//!
//! The fit starts from the best Gaussian and widens the band of frequencies step by step. Each band
//! predicts the kernel over the next, which keeps it out of local minima. These rounds use tapered
//! data. The last rounds use data that the [edges](Edges) do not spoil.

mod agreement;
mod amplification;
mod completion;
mod difference;
mod echo;
mod edges;
mod envelope;
mod evidence;
mod family;
mod forms;
mod gap;
mod gram;
mod inside;
mod jacobian;
mod linearity;
mod lobes;
mod normal;
mod observations;
mod oddity;
mod oval;
mod overall;
mod powers;
mod profiles;
mod pupil;
mod residual;
mod scatter;
mod shared;
mod short;
mod simple;
mod start;
mod step;
mod tangents;
#[cfg(test)]
mod tests;
mod tidying;
mod uncertainty;
mod variance;
mod wave;

use std::sync::Arc;

use rayon::prelude::*;

use completion::Completion;
use edges::Edges;
use envelope::Envelope;
pub use evidence::Evidence;
pub use family::{Family, Form};
use normal::{Criterion, Problem};
use observations::{Band, Observations};
pub use shared::share_blur;
pub use short::StretchPrior;
use simple::Simple;
pub use start::Setup;
use step::Posterior;

use crate::boundary::Gap;
use crate::model::{FLAT_BAND, Model, Noise, Response};
use crate::survey::{Sample, Survey};
use crate::{Monitor, Result};

/// Frequency times sigma at which a Gaussian's transfer function has fallen to a third.
const FIRST_BAND: f64 = 1.5;
/// A misfit from which further rounds do not recover.
const HOPELESS: f64 = 100.0;
/// The first round on completed data at which a fit may be given up as hopeless.
const PATIENCE: usize = 4;
/// Above this misfit, the recordings may hold something that the model lacks; and surely, above this mismatch.
pub const SOME_MISFIT: f64 = 1.15;
pub const SOME_MISMATCH: f64 = 0.01;
/// In normalised units, the variance of a residual that no picture shows: a thousandth of the recording's contrast.
const HARMLESS: f64 = 1e-6;
/// A misfit that the costly last rounds seldom bring near 1.
pub const CLEARLY_POOR: f64 = 3.0;
/// On quiet data, such a misfit may come with this little mismatch, which an unfinished tail leaves too.
pub const SLIGHT_MISMATCH: f64 = 0.02;
/// The first round by the exact likelihood. It leans on the object's power, which needs a fair kernel first.
const FIRST_EXACT_ROUND: usize = 2;
/// Weight passes between core and tails at little cost, but the gain shows it: by more than this share.
const SETTLED_GAIN: f64 = 0.002;
/// A round that changes the result by less than this share of its error's power is the last.
const SETTLED_RESULT: f64 = 1e-3;
/// The share of the power that the kernel takes, below which it barely acts.
const BARELY_ACTS: f64 = 0.3;
/// Rounds in which halos may grow before the mismatch is measured again, or in which the powers settle.
const SETTLING_ROUNDS: usize = 3;
/// The most rounds on completed data for a kernel of a few parameters.
const SIMPLE_ROUNDS: usize = 5;
/// Frequency times sigma from which the object's power may hardly rise.
const FALLING_FROM: f64 = 0.5;
/// Frequency times the region's length: the lowest three harmonics, which every round needs.
const LOWEST_BAND: f64 = 20.0;
/// By number of axes, the work of a round on the powers.
const POWERS_WORK: [usize; 3] = [3000, 10_000, 30_000];

/// Why the rounds ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Stop {
    #[default]
    NotRun,
    Settled,
    OutOfRounds,
    Hopeless,
    /// The last round's system could not be factorised, so nothing is known of the kernel's error.
    Singular,
}

/// How much care a fit can afford. Spectra hold less information than images, and cost less.
#[derive(Debug, Clone, Copy)]
struct Effort {
    /// The first band, as a share of [`FIRST_BAND`], and the factor from each band to the next.
    opening: f64,
    growth: f64,
    /// The most rounds on completed data, and the updates of the envelope in each.
    rounds: usize,
    lessons: usize,
    /// A round that gains less than this for each determined weight is the last.
    tolerance: f64,
}

impl Effort {
    const SPECTRA: Self = Self {
        opening: 0.65,
        growth: 1.25,
        rounds: 24,
        lessons: 2,
        tolerance: 0.01,
    };
    const IMAGES: Self = Self {
        opening: 1.0,
        growth: 1.45,
        rounds: 12,
        lessons: 1,
        tolerance: 0.2,
    };
}

/// The fit on one region of the recordings.
#[derive(Debug, Clone)]
pub struct Fit {
    pub sample: Arc<Sample>,
    pub model: Model,
    envelope: Envelope,
    /// The rough standard deviation of the narrow kernel.
    sigma: Vec<f64>,
    /// The highest frequency at which the kernel is wanted.
    cutoffs: Vec<f64>,
    /// See [`crate::survey::Survey::least_noise`].
    least_noise: Vec<f64>,
    posterior: Option<Arc<Posterior>>,
    /// That of the last rounds, from which any later one starts.
    completion: Option<Arc<Completion>>,
    /// Present if the kernel has a few parameters. The envelope and the posterior then lie idle.
    simple: Option<Simple>,
    /// For each recording and ring, the share of its mismatch that is the kernel's. All of it, if empty.
    blame: Vec<Vec<f64>>,
    /// Whether a wider recording shows an object that is not quite the same.
    pub object_differs: bool,
    pub stop: Stop,
    /// Whether it is the best by the exact likelihood of a short scan.
    pub is_short: bool,
    /// The standard error of the log stretch, if the kernel's form has fixed it.
    pub stretch_error: Option<f64>,
    /// For each recording, its residual over what its noise explains.
    pub misfits: Vec<f64>,
    /// For each recording, its mean in normalised units.
    pub means: Vec<f64>,
}

impl Fit {
    pub fn run(mut self, monitor: &Monitor) -> Result<Self> {
        self.widen(None, monitor)?;
        self.refine(monitor)?;
        Ok(self)
    }

    /// As [`Self::run`], but the first rounds use the region as `guide` rids it of its edges.
    pub fn run_after(mut self, guide: &Self, monitor: &Monitor) -> Result<Self> {
        for (own, found) in self.model.channels.iter_mut().zip(guide.model.relations()) {
            own.relation.clone_from(found);
        }
        self.widen(Some(&guide.edges(monitor)?), monitor)?;
        self.refine(monitor)?;
        Ok(self)
    }

    /// As [`Self::run`], but a fit that is clearly poor is not polished.
    pub fn run_briefly(mut self, monitor: &Monitor) -> Result<Self> {
        self.widen(None, monitor)?;
        self.refine_unless((FIRST_EXACT_ROUND, CLEARLY_POOR), monitor)?;
        if self.stop == Stop::Hopeless
            && !monitor.should_end()
            && Evidence::of(&self, &self.model)?.mismatch < SLIGHT_MISMATCH
        {
            self.refine(monitor)?;
        }
        Ok(self)
    }

    /// Goes on with a fit that was given up early.
    pub fn resumed(&self, monitor: &Monitor) -> Result<Self> {
        let mut other = self.clone();
        other.refine(monitor)?;
        Ok(other)
    }

    /// The same kernel with the noise that `survey` has found, and the powers that follow.
    pub fn with_noise(&self, survey: &Survey, monitor: &Monitor) -> Result<Self> {
        let mut other = self.clone();
        other.least_noise.clone_from(&survey.least_noise);
        for (channel, noise) in other.model.channels.iter_mut().zip(&survey.noise) {
            channel.noise = noise.clone();
        }
        for _ in 0..SETTLING_ROUNDS {
            let seen = other.edges(monitor)?.observations(Band::Thinned)?;
            let response = other.fit_powers(&seen, true)?;
            other.misfits = powers::misfits(&other.model, &response, &seen, &other.sigma);
        }
        Ok(other)
    }

    /// The largest mismatch at the frequencies where the kernel barely acts: a drift, or a long tail.
    pub fn drift(&self) -> f64 {
        let low = self.low_rings();
        let mismatches = self.model.channels.iter().flat_map(|c| &c.mismatch[..low]);
        mismatches.copied().fold(0.0, f64::max)
    }

    fn low_rings(&self) -> usize {
        let shares = self.narrow_shares();
        shares
            .iter()
            .take_while(|&&share| share < BARELY_ACTS)
            .count()
    }

    /// The fit that takes its drift for a tail. Once taken for a drift, it no longer calls for one.
    pub fn with_tails(&self, monitor: &Monitor) -> Result<Self> {
        let (mut other, low) = (self.clone(), self.low_rings());
        other
            .model
            .channels
            .iter_mut()
            .for_each(|c| c.mismatch[..low].fill(0.0));
        other.envelope.release_halos();
        let mut edges = Edges::of(&other)?;
        let gap = edges.gap();
        for _ in 0..SETTLING_ROUNDS {
            edges.update(&other.model, monitor)?;
            other.fit_completed(&edges, gap, 1, monitor)?;
        }
        other.refine(monitor)?;
        Ok(other)
    }

    pub fn lacks_something(&self) -> Result<bool> {
        Ok(
            self.misfit() > SOME_MISFIT
                && Evidence::of(self, &self.model)?.mismatch > SOME_MISMATCH,
        )
    }

    pub fn has_uneven_noise(&self) -> bool {
        self.sample.evenness < 1.0
    }

    /// The largest misfit of the wider recordings.
    pub fn misfit(&self) -> f64 {
        self.misfits[1..].iter().copied().fold(0.0, f64::max)
    }

    /// The same over the noise and a floor together. What lies below that floor is not worth a search.
    pub fn harmful_misfit(&self) -> f64 {
        let each = (self.misfits.iter().zip(&self.model.channels)).map(|(misfit, channel)| {
            let noise = channel.noise.per_sample();
            1.0 + (misfit * misfit - 1.0) * noise / (noise + HARMLESS)
        });
        each.skip(1).fold(0.0, f64::max).sqrt()
    }

    /// The share of the recordings' common degrees of freedom that went into the kernel's weights.
    pub fn strain(&self) -> Result<f64> {
        let seen = Observations::tapered(&self.sample, Band::Within(&self.shared_band()))?;
        let response = Response::new(&self.model, &seen.grid)?;
        let passed = |(at, modes): (usize, f64)| modes * response.bin(at).passed();
        let freedom = 2.0 * seen.items as f64 * seen.counted().map(passed).sum::<f64>();
        Ok(self.determined() / freedom)
    }

    fn effort(&self) -> Effort {
        if self.model.axes() == 1 {
            Effort::SPECTRA
        } else {
            Effort::IMAGES
        }
    }

    fn largest_sigma(&self) -> f64 {
        self.sigma.iter().copied().fold(0.0, f64::max)
    }

    /// The frequencies up to which the recordings constrain each other.
    fn shared_band(&self) -> Vec<f64> {
        let least = |a: usize| {
            self.model.channels[1..]
                .iter()
                .map(|c| c.relation.stretch[a])
                .fold(f64::MAX, f64::min)
        };
        let cutoff = |a: usize| match self.simple {
            Some(_) => self.cutoffs[a],
            None => self.model.kernel.nodes[a].cutoff(),
        };
        (0..self.model.axes())
            .map(|a| cutoff(a) / least(a))
            .collect()
    }

    /// At each ring, how much of a mismatch is held against the narrow recording. Where the kernel
    /// barely acts, as on a background that drifts, that recording is right by definition.
    fn narrow_shares(&self) -> Vec<f64> {
        let share = |ring: usize| {
            1.0 - (-(self.model.rings.frequency(ring) * self.largest_sigma()).powi(2)).exp()
        };
        (0..self.model.rings.count).map(share).collect()
    }

    fn fit_object(&mut self, response: &mut Response, seen: &Observations) {
        let falling_from = FALLING_FROM / self.largest_sigma();
        powers::fit_object(&mut self.model, response, seen, falling_from);
        response.update_powers(&self.model, &seen.grid);
    }

    fn fit_mismatch(&mut self, response: &mut Response, seen: &Observations) {
        let shares = self.narrow_shares();
        for j in 1..seen.channels {
            powers::fit_mismatch(&mut self.model, response, seen, j, &shares);
        }
        let least = |ring: usize| {
            self.model.channels[1..]
                .iter()
                .map(|c| c.mismatch[ring])
                .fold(f64::MAX, f64::min)
        };
        // What a simple kernel leaves is the object's doing, and holding it against both would bias the width.
        let held = if self.simple.is_some() { 0.0 } else { 1.0 };
        self.model.channels[0].mismatch = shares
            .iter()
            .enumerate()
            .map(|(ring, share)| share * least(ring) * held)
            .collect();
        response.update_powers(&self.model, &seen.grid);
    }

    fn fit_noise(&mut self, response: &mut Response, seen: &Observations) {
        let model = &self.model;
        let fit = |j: usize| {
            let present = &model.channels[j].noise;
            if self.sample.channels[j].known_variance.is_some() && present.colour.is_empty() {
                return present.clone();
            }
            let like = (j == 0).then(|| &model.channels[1].noise);
            let mut noise = powers::fit_noise(model, response, seen, j, like);
            noise.variance = noise.variance.max(self.least_noise[j]);
            noise
        };
        let noises: Vec<Noise> = (0..seen.channels).into_par_iter().map(fit).collect();
        for (channel, noise) in self.model.channels.iter_mut().zip(noises) {
            channel.noise = noise;
        }
        response.update_powers(&self.model, &seen.grid);
    }

    /// Returns a reason to stop, if there is one.
    fn fit_kernel(
        &mut self,
        response: &mut Response,
        problem: &Problem<'_>,
        lessons: usize,
        monitor: &Monitor,
    ) -> Result<Option<Stop>> {
        monitor.spend(POWERS_WORK[self.model.axes() - 1]);
        if let Some(simple) = &mut self.simple {
            return simple.improve(problem, (&mut self.model, response), monitor);
        }
        let gains: Vec<f64> = self
            .model
            .channels
            .iter()
            .map(|channel| channel.relation.gain)
            .collect();
        // Its factor is as large as any of the round's own.
        self.posterior = None;
        self.posterior = step::improve(
            problem,
            (&mut self.model, response, &mut self.envelope),
            lessons,
            monitor,
        )?
        .map(Arc::new);
        self.model.recentre();
        let drifts = (self.model.channels.iter().zip(gains))
            .any(|(channel, gain)| (channel.relation.gain / gain - 1.0).abs() > SETTLED_GAIN);
        let is_small = |posterior: &Posterior| {
            posterior.gained < self.effort().tolerance * posterior.determined
        };
        Ok(match &self.posterior {
            None => Some(Stop::Singular),
            Some(posterior) => (!drifts && is_small(posterior)).then_some(Stop::Settled),
        })
    }

    /// One round on completed data: by the exact likelihood if there is a `gap`.
    fn fit_completed(
        &mut self,
        edges: &Edges,
        gap: Option<Gap>,
        lessons: usize,
        monitor: &Monitor,
    ) -> Result<Option<Stop>> {
        let shared = self.shared_band();
        let seen = edges.observations(gap.map_or(Band::Within(&shared), |_| Band::Whole))?;
        let mut response = Response::new(&self.model, &seen.grid)?;
        let seen = seen.amplified(&response, edges.shown());
        let criterion = gap.map_or(Criterion::CrossRelation, Criterion::Likelihood);
        let problem = Problem::new(&seen, &response, criterion, self.envelope.active());
        self.fit_kernel(&mut response, &problem, lessons, monitor)
    }

    /// The rounds on a growing band: of the tapered data, unless there are `guided` ones.
    fn widen(&mut self, guided: Option<&Edges>, monitor: &Monitor) -> Result<()> {
        let sample = &self.sample.clone();
        let observe = |band: Band<'_>| match guided {
            Some(edges) => edges.observations(band),
            None => Observations::tapered(sample, band),
        };
        let mut reach = FIRST_BAND * self.effort().opening;
        for round in 0.. {
            let cutoff = |(sigma, last): (&f64, &f64)| {
                (reach.max(FIRST_BAND) / sigma / FLAT_BAND).min(*last)
            };
            let cutoffs: Vec<f64> = self.sigma.iter().zip(&self.cutoffs).map(cutoff).collect();
            if round > 0 {
                self.envelope.regrid(&mut self.model.kernel, &cutoffs)?;
            }

            let limit = |(a, shared): (usize, f64)| {
                (reach / self.sigma[a] / self.model.widest(a))
                    .min(shared)
                    .max(LOWEST_BAND / self.sample.shape[a] as f64)
            };
            let limits: Vec<f64> = self
                .shared_band()
                .into_iter()
                .enumerate()
                .map(limit)
                .collect();
            let seen = observe(Band::Within(&limits))?;
            let mut response = Response::new(&self.model, &seen.grid)?;
            for _ in 0..if round == 0 { 2 } else { 1 } {
                self.fit_object(&mut response, &seen);
                self.fit_mismatch(&mut response, &seen);
            }
            let problem = Problem::new(
                &seen,
                &response,
                Criterion::CrossRelation,
                self.envelope.active(),
            );
            self.fit_kernel(&mut response, &problem, 1, monitor)?;
            monitor.check()?;
            if cutoffs == self.cutoffs && reach >= FIRST_BAND {
                break;
            }
            reach *= self.effort().growth;
        }
        self.fit_powers(&observe(Band::Thinned)?, false).map(drop)
    }

    /// Fits all but the kernel.
    fn fit_powers(&mut self, seen: &Observations, with_noise: bool) -> Result<Response> {
        let mut response = Response::new(&self.model, &seen.grid)?;
        self.improve_powers(&mut response, seen, with_noise);
        Ok(response)
    }

    fn improve_powers(&mut self, response: &mut Response, seen: &Observations, with_noise: bool) {
        self.fit_mismatch(response, seen);
        if with_noise {
            self.fit_noise(response, seen);
        }
        self.fit_object(response, seen);
    }

    /// Fits the powers, and measures what they leave.
    fn settle_powers(&mut self, thinned: &Observations) -> Result<()> {
        let mut response = Response::new(&self.model, &thinned.grid)?;
        let thinned = &thinned.as_made_by(&response);
        self.improve_powers(&mut response, thinned, false);
        self.misfits = powers::misfits(&self.model, &response, thinned, &self.sigma);
        Ok(())
    }

    fn regrid(&mut self) -> Result<()> {
        match self.simple {
            Some(_) => Ok(()),
            None => self.envelope.regrid(&mut self.model.kernel, &self.cutoffs),
        }
    }

    /// The power by which the result has changed since the transfer functions were those `before`, over
    /// that of its error.
    fn change_of_result(&self, before: &Response, seen: &Observations) -> Result<f64> {
        let mut now = before.clone();
        now.update_transfers(&self.model, &seen.grid)?;
        let (mut change, mut error) = (0.0, 0.0);
        for (at, modes) in seen.counted() {
            let bin = before.bin(at);
            let moved = (bin.matched(now.bin(at).transfer) - bin.information()) * bin.variance();
            change += modes * bin.power * moved.norm_sqr();
            error += modes * bin.variance();
        }
        Ok(change / error)
    }

    /// The rounds on completed data.
    fn refine(&mut self, monitor: &Monitor) -> Result<()> {
        self.refine_unless((PATIENCE, HOPELESS), monitor)
    }

    /// Gives up at a misfit above `hopeless`, from the round `patience` on.
    fn refine_unless(
        &mut self,
        (patience, hopeless): (usize, f64),
        monitor: &Monitor,
    ) -> Result<()> {
        let mut edges = Edges::of(self)?;
        let gap = edges.gap().filter(|_| self.simple.is_none());
        let rounds = self
            .simple
            .as_ref()
            .map_or(self.effort().rounds, |_| SIMPLE_ROUNDS);
        for round in 0..rounds {
            self.regrid()?;
            edges.update(&self.model, monitor)?;
            let seen = edges.observations(Band::Thinned)?;
            let response = self.fit_powers(&seen, true)?;
            let is_hopeless = round >= patience && {
                self.misfits = powers::misfits(&self.model, &response, &seen, &self.sigma);
                self.harmful_misfit() > hopeless
            };

            let exact =
                gap.filter(|_| round >= FIRST_EXACT_ROUND && !(is_hopeless && patience < PATIENCE));
            let mut stop = self.fit_completed(&edges, exact, self.effort().lessons, monitor)?;
            monitor.check()?;
            if stop.is_none() && self.change_of_result(&response, &seen)? < SETTLED_RESULT {
                stop = Some(Stop::Settled);
            }
            self.stop =
                (stop.or(is_hopeless.then_some(Stop::Hopeless))).unwrap_or(Stop::OutOfRounds);
            if (stop.is_some() && exact == gap)
                || is_hopeless
                || (round > 0 && monitor.should_end())
                || round + 1 == rounds
            {
                self.settle_powers(&seen.amplified(&response, edges.shown()))?;
                break;
            }
        }
        self.means = edges.means();
        if let Edges::Completed(completion) = edges {
            self.completion = Some(Arc::new(completion.without_spectra()));
        }
        Ok(())
    }
}
