//! The prior for steps and oriented texture: few cosines describe each small block.
//!
//! Steps alternate between shrinking the blocks and a linear fit to the recordings that stays near
//! the shrunk picture. Both take their scale from the error that the smooth prior expects at each
//! frequency, so they act where the recordings are unsure, whatever the kernel and the noise.

use num_complex::Complex;

use super::blocks::Blocks;
use super::elements::update;
use super::fit::{Fit, Movement};
use super::model::Model;
use super::progress::Progress;
use crate::runtime::memory;
use crate::{Real, Result};

/// The thresholds, and the doubt that the linear fit has in the shrunk picture, as shares of the
/// smooth prior's expected square error.
const THRESHOLD: f64 = 0.45;
const DOUBT: f64 = 0.3;

/// The share of its last change that each step carries on, so that fewer steps are needed.
const MOMENTUM: f64 = 0.65;

/// Two steps are small enough at this share of the smooth prior's expected error.
const TOLERANCE: f64 = 0.02;

/// By number of axes: blocks as (size, stride), and the steps beyond which the error no longer falls.
const SCHEDULES: [(&[(usize, usize)], usize); 3] = [
    (&[(4, 1), (8, 1), (16, 1)], 60),
    (&[(4, 1), (8, 2)], 12),
    (&[(2, 1), (4, 2)], 12),
];

pub struct Edges<T> {
    blocks: Vec<Blocks<T>>,
    /// Per frequency, the weight of the shrunk picture in the linear fit.
    trust: Vec<T>,
    max_steps: usize,
}

impl<T: Real> Edges<T> {
    pub fn new(model: &Model<T>) -> Result<Self> {
        let grid = &model.grid;
        // The root is halfway to white: shrinking blocks spreads an error over the frequencies.
        let colour =
            grid.tabulate(|k| (model.precision[k] + model.power[k].recip()).sqrt().recip())?;
        let level = model.uncertainty / grid.mean(|k| colour[k]);
        let strength = model.regularization.sqrt();
        let threshold = T::of(THRESHOLD * level * strength);
        let spectrum = memory::collect(colour.iter().map(|&c| Complex::from(c * threshold)))?;
        let autocovariance = model.fft.values_of(spectrum)?;
        let (sizes, max_steps) = SCHEDULES[grid.shape.len() - 1];
        let blocks =
            |&(size, stride)| Blocks::new(model.fft.shape(), size, stride, &autocovariance);
        let trust = T::of(strength / (DOUBT * level));
        Ok(Self {
            blocks: sizes.iter().map(blocks).collect(),
            trust: grid.tabulate(|k| trust / colour[k])?,
            max_steps,
        })
    }

    /// With half of the steps.
    pub fn briefly(mut self) -> Self {
        self.max_steps /= 2;
        self
    }

    /// Takes a fit from the smooth prior to this one.
    pub fn solve(&self, fit: &mut Fit<T>, progress: Progress) -> Result<()> {
        let steps = self.max_steps;
        let (model, samples) = (fit.model, fit.model.fft.samples());
        let mut values = memory::zeros(samples)?;
        let mut shrunk = memory::zeros(samples)?;
        let mut previous = memory::zeros(samples)?;
        let mut sums = memory::zeros(samples)?;
        let mut movement = Movement::new(fit)?;
        let (share, bound) = (T::of(1.0 / self.blocks.len() as f64), fit.bound_weight);
        for step in 0..steps {
            progress.reach(step as f64 / steps as f64)?;
            model.fft.inverse(&mut fit.spectrum, &mut values)?;
            std::mem::swap(&mut shrunk, &mut previous);
            shrunk.fill(T::zero());
            for blocks in &self.blocks {
                blocks.add_filtered(
                    &values,
                    step,
                    share,
                    &mut shrunk,
                    &mut sums,
                    progress.monitor,
                )?;
            }
            let momentum = T::of(if step == 0 { 0.0 } else { MOMENTUM });
            update(
                &mut values,
                (&shrunk[..], &previous[..]),
                |value, (now, before)| *value = now + momentum * (now - before),
            );
            model.fft.forward(&values, &mut fit.spectrum)?;
            let sources = (&fit.pull[..], &model.precision[..], &self.trust[..]);
            update(
                &mut fit.spectrum,
                sources,
                |value, (pull, precision, trust)| {
                    *value = (pull + *value * trust) * (precision + bound + trust).recip();
                },
            );
            // The targets of a linear model hardly move, and refreshing them costs four transforms.
            if (steps - 1 - step).is_multiple_of(2) || !model.is_linear() {
                fit.refresh()?;
            }
            if step % 2 == 1 && movement.measure(fit) <= TOLERANCE {
                break;
            }
        }
        Ok(())
    }
}
