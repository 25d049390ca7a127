//! Goes back to the narrow recording in the parts where it holds what no kernel can have passed.
//!
//! Such a disturbance is taken to be white. The recording's finest variation shows its strength, and the
//! filter has amplified it: equation (10) of `docs/faults.md`.

use rayon::prelude::*;

use super::Boundary;
use super::smoothing::smooth;
use crate::model::{Model, Response, WIDTH_IN_SIGMAS};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::statistics::{SIXTH_DIFFERENCE, sixth_difference_gain};
use crate::numerics::transform::fast_len;
use crate::recordings::stack::Stack;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The power of the sixth difference of white noise.
const WHITE: f64 = 924.0;
/// The grid on which the filter is judged spans this many of the widest kernel.
const GRID_SPANS: f64 = 4.0;
/// A part is disturbed past this many times what the noise and the object's mean power leave.
const DISTURBED: f64 = 3.0;
/// Or this many times what a point would leave, since the kernel is not exact.
const LEAK: f64 = 3.0;
/// The harm over the change, from which a part starts to go back, and at which it has. The change
/// itself does harm from a half on.
const HARMS: (f64, f64) = (0.25, 0.75);
/// The filter spreads a disturbance over about this share of the widest kernel's span.
const SPREAD: f64 = 0.5;

pub struct Fallback {
    /// Of the Gaussian over which powers are averaged.
    sigma: Vec<f64>,
    /// The variance of the narrow recording's noise, in its own units.
    noise: f64,
    /// The finest variation that is no disturbance, over that variance.
    usual: f64,
    /// The harm that a disturbance does, over its variance.
    harm: f64,
    /// The finest variation that a bright feature of the object may have, over the change that it gets.
    leak: f64,
}

impl Fallback {
    /// `None` if the fit left nothing to explain.
    pub fn of(model: &Model) -> Result<Option<Self>> {
        if !model.quirks.is_rough || model.trust == 0.0 {
            return Ok(None);
        }
        let (trust, model) = (
            model.trust,
            &Model {
                trust: 1.0,
                beam: None,
                ..model.narrow_only()
            },
        );
        let spans: Vec<f64> = (0..model.axes()).map(|a| model.span(a)).collect();
        let shape: Vec<usize> = spans
            .iter()
            .map(|span| fast_len((GRID_SPANS * span) as usize + 1))
            .collect();
        let grid = Frequencies::of(&shape);
        let response = Response::new(&model.anywhere(), &grid)?;
        let amplified = grid.mean(|k| {
            let filter = response.bin(k).filter(0);
            (filter.norm_sqr() - filter.norm()).max(0.0)
        });
        let finest = |k: usize| {
            let w = grid.at(grid::unravel(k, &grid.shape))[shape.len() - 1];
            sixth_difference_gain(w) / WHITE * response.bin(k).transfer[0].norm_sqr()
        };
        let leak = grid.mean(finest)
            / grid
                .mean(|k| (response.bin(k).passed() - response.bin(k).transfer[0].norm()).powi(2));
        let narrow = &model.channels[0];
        Ok(Some(Self {
            sigma: spans
                .iter()
                .map(|span| SPREAD * span / WIDTH_IN_SIGMAS)
                .collect(),
            noise: narrow.noise.per_sample() * narrow.relation.scale.powi(2),
            usual: DISTURBED
                * (1.0 + grid.mean(|k| finest(k) * response.power[k]) / narrow.noise.per_sample()),
            leak: LEAK * leak / trust.powi(2),
            harm: trust.powi(2) * amplified,
        }))
    }

    /// Takes each restored item towards its narrow recording, as far as that is disturbed.
    pub fn apply<T: Real>(
        &self,
        stack: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        let len = grid::size(stack.frame);
        (out.par_chunks_mut(len)
            .zip(stack.recordings[0].samples.par_chunks(len)))
        .try_for_each(|(out, narrow)| self.apply_to(out, narrow, stack.frame, monitor))
    }

    fn apply_to<T: Real>(
        &self,
        restored: &mut [T],
        narrow: &[T],
        frame: &[usize],
        monitor: &Monitor,
    ) -> Result<()> {
        let local_power = |value: &dyn Fn(usize) -> T| -> Result<Vec<f32>> {
            let power = |at: usize| (value(at).as_f64().powi(2) / self.noise) as f32;
            let known = |at: usize| {
                Some(power(at))
                    .filter(|power| power.is_finite())
                    .unwrap_or(0.0)
            };
            let mut powers = memory::collect((0..narrow.len()).map(known))?;
            smooth(&mut powers, frame, &self.sigma, Boundary::Open, monitor)?;
            Ok(powers)
        };
        let (width, reach) = (frame[frame.len() - 1], SIXTH_DIFFERENCE.len() / 2);
        let finest = |at: usize| match (reach..width.saturating_sub(reach)).contains(&(at % width))
        {
            true => (narrow[at - reach..].iter().zip(SIXTH_DIFFERENCE))
                .fold(T::zero(), |sum, (&y, tap)| {
                    sum + y * T::of(tap / WHITE.sqrt())
                }),
            false => T::zero(),
        };
        let left = local_power(&finest)?;
        if left.iter().all(|&left| f64::from(left) <= self.usual) {
            return Ok(());
        }
        let changed = local_power(&|at| restored[at] - narrow[at])?;
        for (at, value) in restored
            .iter_mut()
            .enumerate()
            .filter(|(at, _)| narrow[*at].is_finite())
        {
            let harm =
                self.harm * (f64::from(left[at]) - self.usual - self.leak * f64::from(changed[at]));
            let share = ((harm / f64::from(changed[at]) - HARMS.0) / (HARMS.1 - HARMS.0)).min(1.0);
            if share > 0.0 {
                *value += (narrow[at] - *value) * T::of(share);
            }
        }
        Ok(())
    }
}
