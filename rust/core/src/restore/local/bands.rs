//! The bands by which the filters for ever fainter objects differ.

use std::f64::consts::PI;

use super::slabs;
use crate::model::{Bin, Model, Response};
use crate::numerics::grid::Frequencies;
use crate::numerics::statistics::sixth_difference_gain;
use crate::restore::design;
use crate::runtime::memory;
use crate::{Real, Result};

/// The factor from one power to the next, and the most steps. Finer steps gain under 0.05 dB.
pub const STEPS: (f64, usize) = (10.0, 8);
/// The independent values in a window: enough to tell their variance, and few enough to follow a line.
const WINDOW_VALUES: f64 = 7.0;
/// A band with less of the result's noise than this is not worth its transform.
const LEAST_SHARE: f64 = 1e-6;
/// The signal that the sixth difference may pass, over the noise, before a bright feature would count as noise.
const LEAK: f64 = 0.01;

/// The frequencies on each side of 0 that the bands' figures are means over: these by number of axes, and these
/// for each sample that the kernel spans.
const FIGURES: ([usize; 3], f64) = ([512, 16, 4], 1.5);

pub struct Band<T> {
    /// What takes the linear result to it.
    pub filter: Vec<T>,
    /// The power, over the model's, whose filter is the last to pass it.
    pub power: f64,
    /// Of its noise.
    pub variance: f64,
    /// What dropping it takes from the variance of the result's noise, as a share of that.
    pub share: f64,
    /// The sigma of the Gaussian over which its power is averaged.
    pub window: Vec<f64>,
    /// Whether it is what a chosen resolution adds, and so is kept wherever the next band is.
    pub is_owed: bool,
}

/// How the narrow recording's finest variation shows its noise.
pub struct Gauge {
    /// What the model's noise gives.
    pub variance: f64,
    /// The independent values in each sample.
    pub bandwidth: f64,
    /// How far it is believed where it shows more than that, from 0 to 1.
    pub weight: f64,
}

pub struct Ladder<T> {
    /// From the finest on.
    pub bands: Vec<Band<T>>,
    pub gauge: Gauge,
    /// Of the linear result's noise.
    pub variance: f64,
}

/// The mean of a `power` spectrum, and the independent values in each sample of such a signal.
fn variance_and_bandwidth(grid: &Frequencies, power: &[f64]) -> (f64, f64) {
    let variance = grid.mean(|k| power[k]);
    (
        variance,
        grid.mean(|k| (power[k] / variance).powi(2)).recip(),
    )
}

/// The variance of a signal with this `power` spectrum, and the window that suits it.
pub fn variance_and_window(model: &Model, grid: &Frequencies, power: &[f64]) -> (f64, Vec<f64>) {
    let (variance, bandwidth) = variance_and_bandwidth(grid, power);
    let spans: Vec<f64> = (0..model.axes()).map(|a| model.span(a)).collect();
    let volume = WINDOW_VALUES / bandwidth / spans.iter().product::<f64>();
    let factor = volume.powf(1.0 / spans.len() as f64) / (2.0 * PI.sqrt());
    (variance, spans.iter().map(|span| factor * span).collect())
}

impl Gauge {
    fn new(model: &Model, grid: &Frequencies, response: &Response) -> Result<Self> {
        let (noise, last) = (&model.channels[0].noise, model.axes() - 1);
        let passed = memory::collect(grid.points().map(|w| sixth_difference_gain(w[last])))?;
        let noises = grid
            .points()
            .zip(&passed)
            .map(|(w, passed)| passed * noise.at(&w));
        let (variance, bandwidth) = variance_and_bandwidth(grid, &memory::collect(noises)?);
        let signal =
            grid.mean(|k| passed[k] * response.power[k] * response.bin(k).transfer[0].norm_sqr());
        Ok(Self {
            // The top of the band says little of noise that has a colour.
            weight: f64::from(noise.colour.is_empty() && variance > 0.0)
                * (LEAK * variance / (LEAK * variance + signal + f64::MIN_POSITIVE)),
            variance,
            bandwidth,
        })
    }
}

/// The filters for ever fainter objects, on one grid.
struct Rungs {
    channels: usize,
    /// For each frequency and recording, the powers of its signal, of the model's error and of its noise.
    /// The first two fall with the object's.
    powers: Vec<[f64; 3]>,
    /// The present rung's power over the model's.
    scale: f64,
    /// The share of the object that the linear result passes, and the share of that which the present rung does.
    whole: Vec<f64>,
    left: Vec<f64>,
}

impl Rungs {
    fn new(model: &Model, grid: &Frequencies, response: &Response) -> Result<Self> {
        let lift = model.beam.as_ref().map_or(0.0, |beam| beam.lift);
        let passed = |bin: Bin<'_>| {
            Bin {
                power: bin.power + lift,
                ..bin
            }
            .passed()
        };
        let mut powers = memory::zeros(response.transfer.len())?;
        let bins = response.bins().zip(grid.points());
        for (powers, (bin, w)) in powers.chunks_exact_mut(response.channels).zip(bins) {
            for (j, (powers, channel)) in powers.iter_mut().zip(&model.channels).enumerate() {
                let noise = channel.noise.at(&w);
                let error = (bin.precision[j].recip() - noise).max(0.0);
                *powers = [bin.power * bin.transfer[j].norm_sqr(), error, noise];
            }
        }
        Ok(Self {
            channels: response.channels,
            powers,
            scale: 1.0,
            whole: memory::collect(response.bins().map(passed))?,
            left: memory::collect(response.power.iter().map(|_| 1.0))?,
        })
    }

    /// Steps to the next rung, and writes the `band` that this leaves out.
    fn descend<T: Real>(&mut self, band: &mut [T]) {
        self.scale /= STEPS.0;
        let ratio =
            |&[signal, error, noise]: &[f64; 3]| self.scale * signal / (noise + self.scale * error);
        let bins = self.powers.chunks_exact(self.channels).zip(&self.whole);
        for ((band, left), (powers, &whole)) in band.iter_mut().zip(&mut self.left).zip(bins) {
            let ratio: f64 = powers.iter().map(ratio).sum();
            let next = match whole > f64::MIN_POSITIVE {
                true => ratio / ((1.0 + ratio) * whole),
                false => *left / STEPS.0,
            };
            (*band, *left) = (T::of(*left - next), next);
        }
    }
}

/// Gives the `bands`, which the rungs at `steps` leave out, their filters on the whole `domain`.
fn tabulate<T: Real>(
    bands: &mut [Band<T>],
    steps: &[usize],
    model: &Model,
    domain: &[usize],
) -> Result<()> {
    let grid = Frequencies::of(domain);
    for band in &mut *bands {
        band.filter = memory::zeros(grid.count())?;
    }
    let filters = bands.iter_mut().map(|band| &mut band.filter[..]).collect();
    slabs::tabulate((model, &grid), filters, &|slab, response, filters| {
        let (mut rungs, mut done) = (Rungs::new(model, slab, response)?, 0);
        for (filter, &step) in filters.iter_mut().zip(steps) {
            (done..step).for_each(|_| rungs.descend(filter));
            done = step;
        }
        Ok(())
    })?;
    bands.iter_mut().for_each(|band| band.filter[0] = T::zero());
    Ok(())
}

impl<T: Real> Ladder<T> {
    /// It ends where a point would come out no higher than it was recorded.
    pub fn new(model: &Model, domain: &[usize]) -> Result<Self> {
        let side = |(a, &len): (usize, &usize)| {
            len.min(2 * (FIGURES.0[model.axes() - 1] + (FIGURES.1 * model.span(a)) as usize))
        };
        let sides: Vec<usize> = domain.iter().enumerate().map(side).collect();
        let grid = Frequencies::of(&sides);
        let response = Response::new(model, &grid)?;
        let mut rungs = Rungs::new(model, &grid, &response)?;
        let gauge = Gauge::new(model, &grid, &response)?;
        let linear = design::shaped_filters(model, &grid, &response)?;
        let noise = memory::collect(grid.points().enumerate().map(|(k, w)| {
            (linear.iter().zip(&model.channels))
                .map(|(filter, channel)| filter[k].norm_sqr() * channel.noise.at(&w))
                .sum::<f64>()
        }))?;
        let total = grid.mean(|k| noise[k]);
        let recorded = grid.mean(|k| response.bin(k).transfer[0].norm());
        let (mut bands, mut steps) = (Vec::new(), Vec::new());
        let mut band = memory::zeros::<f64>(grid.count())?;
        for step in 1..=STEPS.1 {
            rungs.descend(&mut band);
            // The mean is in no band.
            band[0] = 0.0;
            let power = grid.tabulate(|k| band[k].powi(2) * noise[k])?;
            let share = grid.mean(|k| band[k] * (band[k] + 2.0 * rungs.left[k]) * noise[k]) / total;
            if share > LEAST_SHARE {
                let (variance, window) = variance_and_window(model, &grid, &power);
                steps.push(step);
                bands.push(Band {
                    filter: memory::collect(band.iter().copied().map(T::of))?,
                    power: STEPS.0.powi(1 - step as i32),
                    variance,
                    share,
                    window,
                    is_owed: step == 1 && model.beam.is_some(),
                });
            }
            if step > 1 && grid.mean(|k| rungs.left[k] * rungs.whole[k]) < recorded {
                break;
            }
        }
        if sides != domain {
            tabulate(&mut bands, &steps, model, domain)?;
        }
        Ok(Self {
            bands,
            gauge,
            variance: total,
        })
    }
}
