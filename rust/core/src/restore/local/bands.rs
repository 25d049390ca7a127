//! The bands by which the filters for ever fainter objects differ.

use std::f64::consts::PI;

use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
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

impl<T: Real> Ladder<T> {
    /// It ends where a point would come out no higher than it was recorded.
    pub fn new(model: &Model, domain: &[usize]) -> Result<Self> {
        let grid = Frequencies::of(domain);
        let mut response = Response::new(model, &grid)?;
        let gauge = Gauge::new(model, &grid, &response)?;
        let filters = design::shaped_filters(model, &grid, &response)?;
        let noise = grid.tabulate(|k| {
            let w = grid.at(grid::unravel(k, &grid.shape));
            (filters.iter().zip(&model.channels))
                .map(|(filter, channel)| filter[k].norm_sqr() * channel.noise.at(&w))
                .sum::<f64>()
        })?;
        let lift = model.beam.as_ref().map_or(0.0, |beam| beam.lift);
        let passed = |response: &Response, lift: f64| {
            grid.tabulate(|k| {
                let ratio = (response.power[k] + lift) * response.bin(k).information();
                ratio / (1.0 + ratio)
            })
        };
        let (whole, total) = (passed(&response, lift)?, grid.mean(|k| noise[k]));
        let recorded = grid.mean(|k| response.bin(k).transfer[0].norm());
        let (mut fainter, mut bands) = (model.clone(), Vec::new());
        let mut left = grid.tabulate(|_| 1.0)?;
        for step in 1..=STEPS.1 {
            fainter.power.scale(STEPS.0.recip());
            response.update_powers(&fainter, &grid);
            let own = passed(&response, 0.0)?;
            let next = grid.tabulate(|k| match k {
                0 => 1.0,
                _ if whole[k] > f64::MIN_POSITIVE => own[k] / whole[k],
                _ => left[k] / STEPS.0,
            })?;
            let power = grid.tabulate(|k| (left[k] - next[k]).powi(2) * noise[k])?;
            let share = grid.mean(|k| (left[k] * left[k] - next[k] * next[k]) * noise[k]) / total;
            if share > LEAST_SHARE {
                let (variance, window) = variance_and_window(model, &grid, &power);
                bands.push(Band {
                    filter: grid.tabulate(|k| T::of(left[k] - next[k]))?,
                    power: STEPS.0.powi(1 - step as i32),
                    variance,
                    share,
                    window,
                    is_owed: step == 1 && model.beam.is_some(),
                });
            }
            if step > 1 && grid.mean(|k| own[k]) < recorded {
                break;
            }
            left = next;
        }
        Ok(Self {
            bands,
            gauge,
            variance: total,
        })
    }
}
