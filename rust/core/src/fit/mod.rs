//! Fits the model to the recordings.
//!
//! The fit starts from the best Gaussian and widens the band of frequencies step by step. Each band
//! predicts the kernel over the next, which keeps it out of local minima. These rounds use tapered
//! data. The last rounds use completed data, which satisfy the model exactly.

mod envelope;
mod evidence;
mod gap;
mod gram;
mod normal;
mod observations;
mod powers;
mod step;
mod uncertainty;
mod variance;

use std::f64::consts::PI;

use rayon::prelude::*;

use envelope::Envelope;
pub use evidence::Evidence;
use gap::Gap;
use normal::{Criterion, Problem};
use observations::{Band, Completion, Observations};
use step::Posterior;

use crate::calibration::{QUIETEST, Sample, Survey};
use crate::model::{Channel, FLAT_BAND, Model, Noise, ObjectPower, Response, Rings};
use crate::{Monitor, Result, knob};

/// The fit on one region of the recordings.
#[derive(Debug, Clone)]
pub struct Fit<'a> {
    sample: &'a Sample,
    pub model: Model,
    envelope: Envelope,
    /// The rough standard deviation of the narrow kernel.
    pub sigma: Vec<f64>,
    /// The highest frequency at which the kernel is wanted.
    cutoffs: Vec<f64>,
    posterior: Option<Posterior>,
    /// For each recording, its residual over what its noise explains.
    pub misfits: Vec<f64>,
    /// For each recording, its mean in normalised units.
    pub means: Vec<f64>,
}

/// Which of the frequencies that the taper leaves are used first: those where the wide transfer
/// function has fallen to about a third.
const FIRST_BAND: f64 = 1.5;

impl<'a> Fit<'a> {
    /// The best Gaussian. `shifts` are what is left after the sample's own; `limits` bound the radius.
    pub fn start(
        sample: &'a Sample,
        survey: &Survey,
        stretches: &[Vec<f64>],
        shifts: &[Vec<isize>],
        (limits, breadth): (&[f64], f64),
    ) -> Self {
        let axes = sample.shape.len();
        let widest = |a: usize| {
            (1..stretches.len())
                .max_by(|&j, &k| stretches[j][a].total_cmp(&stretches[k][a]))
                .unwrap_or(1)
        };
        let sigma: Vec<f64> = (0..axes)
            .map(|a| {
                (survey.relations[widest(a) - 1].blur[a]
                    / (stretches[widest(a)][a].powi(2) - 1.0).sqrt())
                .max(0.25)
                    * breadth
            })
            .zip(limits)
            .map(|(sigma, limit)| sigma.min(*limit))
            .collect();
        let cutoff = |a: usize| {
            let seen = (survey.band.iter().zip(stretches))
                .map(|(band, m)| band[a] * m[a])
                .fold(0.0, f64::max);
            (knob("fn", 1.2) * seen)
                .max(knob("fmin", 3.0) * breadth / sigma[a])
                .min(stretches[widest(a)][a] * PI / FLAT_BAND)
        };
        let cutoffs: Vec<f64> = (0..axes).map(cutoff).collect();
        let first: Vec<f64> = (0..axes)
            .map(|a| (FIRST_BAND / sigma[a] / FLAT_BAND).min(cutoffs[a]))
            .collect();
        let (kernel, envelope) = Envelope::start(&sigma, limits, &first);

        let rings = Rings::for_frame(&sample.shape);
        let channel = |j: usize| {
            let sampled = &sample.channels[j];
            let known = sampled
                .known_variance
                .filter(|_| !sampled.deviations.is_empty() || survey.noise[j].colour.is_empty());
            Channel {
                stretch: stretches[j].clone(),
                shift: shifts[j].iter().map(|&shift| shift as f64).collect(),
                level: sampled.level,
                scale: sampled.scale,
                gain: if j == 0 {
                    1.0
                } else {
                    Some(survey.relations[j - 1].gain)
                        .filter(|gain| gain.is_normal())
                        .unwrap_or(1.0)
                },
                noise: known.map_or_else(
                    || survey.noise[j].clone(),
                    |variance| Noise::white(variance.clamp(QUIETEST, 1e12)),
                ),
                mismatch: vec![if j == 0 { 0.02 } else { 0.1 }; rings.count],
                uncertainty: vec![0.0; rings.count],
            }
        };
        // A power law whose variance is of order 1.
        let log_power = |ring: usize| {
            (axes as f64 * (2.0 * PI).ln() - (axes as f64 + 0.5) * rings.radius(ring).ln())
                + 0.5 * rings.lowest.ln()
                - 2.0
        };
        let power = ObjectPower {
            radial: (0..rings.count).map(log_power).collect(),
            angular: vec![0.0; ObjectPower::angular_terms(axes)],
        };
        let channels: Vec<_> = (0..stretches.len()).map(channel).collect();
        let (misfits, means) = (vec![1.0; channels.len()], vec![0.0; channels.len()]);
        let model = Model {
            kernel,
            rings,
            power,
            channels,
            trust: 1.0,
        };
        Self {
            sample,
            model,
            envelope,
            sigma,
            cutoffs,
            posterior: None,
            misfits,
            means,
        }
    }

    pub fn run(&mut self, monitor: &Monitor) -> Result<()> {
        self.widen(monitor)?;
        self.refine(monitor)
    }

    /// Runs `other`, and takes it if it fits much better without merely having more freedom.
    pub fn or_better(self, mut other: Self, monitor: &Monitor) -> Result<Self> {
        other.run(monitor)?;
        let is_better = other.misfit() - 1.0 < 0.7 * (self.misfit() - 1.0)
            && other.strain()? < self.strain()?.max(knob("strain", 0.3));
        Ok(if is_better { other } else { self })
    }

    pub fn misfit(&self) -> f64 {
        self.misfits[1..].iter().copied().fold(0.0, f64::max)
    }

    fn fit_object(&mut self, response: &mut Response, seen: &Observations) {
        let falling_from = 0.5 / self.sigma.iter().copied().fold(0.0, f64::max);
        powers::fit_object(&mut self.model, response, seen, falling_from);
        response.update_powers(&self.model, &seen.grid);
    }

    /// At each ring, how much of a mismatch is held against the narrow recording. Where the kernel
    /// barely acts, as on a background that drifts, that recording is right by definition.
    fn narrow_shares(&self) -> Vec<f64> {
        let (rings, sigma) = (
            self.model.rings,
            self.sigma.iter().copied().fold(0.0, f64::max),
        );
        (0..rings.count)
            .map(|ring| knob("nar", 1.0) * (1.0 - (-(rings.frequency(ring) * sigma).powi(2)).exp()))
            .collect()
    }

    /// The share of the recordings' shared information that went into the kernel's weights.
    pub fn strain(&self) -> Result<f64> {
        let seen = Observations::tapered(self.sample, Band::Within(&self.shared_band()))?;
        let response = Response::new(&self.model, &seen.grid)?;
        let passed = |(at, modes): (usize, f64)| modes * response.bin(at).passed();
        let freedom = 2.0 * seen.items as f64 * seen.counted().map(passed).sum::<f64>();
        Ok(self
            .posterior
            .as_ref()
            .map_or(0.0, |posterior| posterior.determined)
            / freedom)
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
        self.model.channels[0].mismatch = shares
            .iter()
            .enumerate()
            .map(|(ring, share)| share * least(ring))
            .collect();
        response.update_powers(&self.model, &seen.grid);
    }

    fn fit_noise(&mut self, response: &mut Response, seen: &Observations) {
        let model = &self.model;
        let fit = |j: usize| {
            let (present, like) = (
                &model.channels[j].noise,
                (j == 0).then(|| &model.channels[1].noise),
            );
            let is_given =
                self.sample.channels[j].known_variance.is_some() && present.colour.is_empty();
            if is_given {
                present.clone()
            } else {
                powers::fit_noise(model, response, seen, j, like)
            }
        };
        let noises: Vec<Noise> = (0..seen.channels).into_par_iter().map(fit).collect();
        self.model
            .channels
            .iter_mut()
            .zip(noises)
            .for_each(|(channel, noise)| channel.noise = noise);
        response.update_powers(&self.model, &seen.grid);
    }

    /// Returns whether the kernel has settled.
    fn fit_kernel(
        &mut self,
        response: &mut Response,
        seen: &Observations,
        criterion: Criterion,
        lessons: usize,
        monitor: &Monitor,
    ) -> Result<bool> {
        let problem = Problem::new(seen, response, criterion, self.envelope.active());
        let gains: Vec<f64> = self
            .model
            .channels
            .iter()
            .map(|channel| channel.gain)
            .collect();
        let state = (&mut self.model, &mut *response, &mut self.envelope);
        self.posterior = step::improve(
            &problem,
            state,
            (lessons, knob("steps", 2.0) as usize),
            monitor,
        )?;
        self.model.recentre();
        if knob("v", 0.0) > 0.0 {
            let c = &self.model.channels[1];
            eprintln!(
                " grid {:?} K {:?} h {:.2} n {} gam {:.0} gain {:.4} shift {:.3?} noise {:.2e} {:.2e} {}\n  {:.4?}   eps {}",
                seen.grid.shape,
                self.model.kernel.shape(),
                self.model.kernel.nodes[0].spacing,
                problem.active.len(),
                self.posterior.as_ref().map_or(0.0, |p| p.determined),
                c.gain * c.scale / self.model.channels[0].scale,
                c.shift,
                self.model.channels[0].noise.variance.sqrt() * self.model.channels[0].scale,
                c.noise.variance.sqrt() * c.scale,
                c.noise.colour.len(),
                self.model
                    .kernel
                    .halos
                    .iter()
                    .map(|h| h.weight)
                    .collect::<Vec<_>>(),
                c.mismatch
                    .iter()
                    .map(|m| if *m == 0.0 {
                        "0 ".into()
                    } else {
                        format!("{m:.0e} ")
                    })
                    .collect::<String>()
            );
        }
        let tolerance = if self.model.axes() == 1 {
            knob("t1", 0.01)
        } else {
            knob("t2", 0.2)
        };
        let drifts = self
            .model
            .channels
            .iter()
            .zip(gains)
            .any(|(channel, gain)| (channel.gain / gain - 1.0).abs() > knob("drift", 0.002));
        Ok(!drifts
            && self
                .posterior
                .as_ref()
                .is_none_or(|posterior| posterior.gained < tolerance * posterior.determined))
    }

    /// The frequencies up to which the recordings constrain each other.
    fn shared_band(&self) -> Vec<f64> {
        let least = |a: usize| {
            self.model.channels[1..]
                .iter()
                .map(|c| c.stretch[a])
                .fold(f64::MAX, f64::min)
        };
        (0..self.model.axes())
            .map(|a| self.model.kernel.nodes[a].cutoff() / least(a))
            .collect()
    }

    /// The rounds on tapered data.
    fn widen(&mut self, monitor: &Monitor) -> Result<()> {
        let axes = self.model.axes();
        let growth = if axes == 1 {
            knob("grow1", 1.25)
        } else {
            knob("grow", 1.45)
        };
        let mut reach = FIRST_BAND
            * if axes == 1 {
                knob("b0", 0.65)
            } else {
                knob("b02", 1.0)
            };
        for round in 0.. {
            let cutoffs: Vec<f64> = (0..axes)
                .map(|a| (reach.max(FIRST_BAND) / self.sigma[a] / FLAT_BAND).min(self.cutoffs[a]))
                .collect();
            if round > 0 {
                self.envelope.regrid(&mut self.model.kernel, &cutoffs)?;
            }
            // The lowest few frequencies are always needed.
            let limits: Vec<f64> = (0..axes)
                .map(|a| {
                    (reach / self.sigma[a] / self.model.widest(a))
                        .min(self.shared_band()[a])
                        .max(20.0 / self.sample.shape[a] as f64)
                })
                .collect();
            let seen = Observations::tapered(self.sample, Band::Within(&limits))?;
            let mut response = Response::new(&self.model, &seen.grid)?;
            for _ in 0..if round == 0 { 2 } else { 1 } {
                self.fit_object(&mut response, &seen);
                self.fit_mismatch(&mut response, &seen);
            }
            self.fit_kernel(&mut response, &seen, Criterion::CrossRelation, 1, monitor)?;

            monitor.advance(0.4 * (1.0 - 0.7_f64.powi(round)))?;
            if cutoffs == self.cutoffs && reach >= FIRST_BAND {
                break;
            }
            reach *= growth;
        }
        let seen = Observations::tapered(self.sample, Band::Thinned)?;
        let mut response = Response::new(&self.model, &seen.grid)?;
        self.fit_mismatch(&mut response, &seen);
        self.fit_object(&mut response, &seen);
        Ok(())
    }

    /// The rounds on completed data.
    fn refine(&mut self, monitor: &Monitor) -> Result<()> {
        let axes = self.model.axes();
        let rounds = if axes == 1 {
            knob("n1", 24.0)
        } else {
            knob("n2", 8.0)
        } as usize;
        let mut completion = Completion::new(self.sample, &self.model)?;
        let exact = Gap::new(
            &self.sample.shape,
            &completion.domain,
            self.model.channels.len(),
        );

        for round in 0..rounds {
            let criterion = exact
                .filter(|_| round >= knob("cr", 2.0) as usize)
                .map_or(Criterion::CrossRelation, Criterion::Likelihood);
            self.envelope
                .regrid(&mut self.model.kernel, &self.cutoffs)?;
            completion.update(&self.model, monitor)?;
            let seen = completion.observations(Band::Thinned)?;
            let mut response = Response::new(&self.model, &seen.grid)?;
            self.fit_mismatch(&mut response, &seen);
            self.fit_noise(&mut response, &seen);
            self.fit_object(&mut response, &seen);
            let is_hopeless = round == 4
                && powers::misfits(&self.model, &response, &seen, &self.sigma)[1] > 100.0;
            let shared = self.shared_band();
            let seen = completion.observations(if criterion == Criterion::CrossRelation {
                Band::Within(&shared)
            } else {
                Band::Whole
            })?;
            let mut response = Response::new(&self.model, &seen.grid)?;
            let settled = self.fit_kernel(
                &mut response,
                &seen,
                criterion,
                if axes == 1 {
                    knob("l1", 2.0)
                } else {
                    knob("l2", 1.0)
                } as usize,
                monitor,
            )?;
            monitor.advance(0.4 + 0.6 * (1.0 - 0.7_f64.powi(round as i32)))?;
            if is_hopeless || settled && (exact.is_none() || round >= knob("cr", 2.0) as usize) {
                break;
            }
        }
        let seen = completion.observations(Band::Thinned)?;
        let mut response = Response::new(&self.model, &seen.grid)?;
        self.fit_mismatch(&mut response, &seen);
        self.fit_object(&mut response, &seen);
        self.misfits = powers::misfits(&self.model, &response, &seen, &self.sigma);
        self.means = (0..seen.channels).map(|j| completion.mean(j)).collect();
        Ok(())
    }
}
