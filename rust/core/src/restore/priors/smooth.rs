//! The Gaussian prior, where the linear result will not do: with bounds, Poisson counts, or
//! samples held out.

use super::elements::{mapped, update};
use super::fit::{Fit, Movement};
use super::model::Model;
use super::progress::Progress;
use crate::numerics::grid::{self, MAX_AXES};
use crate::recordings::stack::Recording;
use crate::restore::local::is_noisy;
use crate::{Monitor, Real, Result};

/// Ends a search that never meets its tolerance.
const MAX_STEPS: usize = 2000;

/// The step, as a share of the result's own expected error, that is small enough for a fit that
/// others start from or are compared with.
pub const ROUGH: f64 = 0.005;

/// The same for a final result. It grows with the samples, since small problems can afford many
/// more steps.
const FINE_PER_SAMPLE: f64 = 2e-8;
const FINEST: f64 = 5e-5;
const LEAST_FINE: f64 = 2e-3;

pub fn fine(samples: usize) -> f64 {
    (FINE_PER_SAMPLE * samples as f64).clamp(FINEST, LEAST_FINE)
}

/// Iterates until the estimate stops moving.
pub fn settle<T: Real>(fit: &mut Fit<T>, tolerance: f64, progress: Progress) -> Result<()> {
    let model = fit.model;
    let (strength, bound) = (T::of(model.regularization), fit.bound_weight);
    let gain = |k: usize| (model.precision[k] + bound + strength / model.power[k]).recip();
    let gain = model.grid.tabulate(gain)?;
    let mut movement = Movement::new(fit)?;
    let mut first = None;
    for _ in 0..MAX_STEPS {
        fit.refresh()?;
        update(
            &mut fit.spectrum,
            (&fit.pull[..], &gain[..]),
            |value, (pull, gain)| *value = pull * gain,
        );
        let step = movement.measure(fit);
        if step <= tolerance {
            break;
        }
        let first = *first.get_or_insert(step);
        progress.reach((first / step).ln() / (first / tolerance).ln())?;
    }
    fit.refresh()
}

/// Makes the smooth prior's `object` follow the place, without a look at the narrow recording's `held_out` samples.
pub fn follow_the_place<T: Real>(
    model: &Model<T>,
    object: &mut [T],
    held_out: &[usize],
    monitor: &Monitor,
) -> Result<()> {
    let (scene, Some(local)) = (model.scene, &model.local) else {
        return Ok(());
    };
    let (narrow, typical) = (&scene.recordings[0], model.channels[0].typical);
    let mut seen = mapped(
        (&narrow.values[..], &narrow.weight[..]),
        |(value, weight)| {
            if is_noisy((weight * typical).as_f64().sqrt().recip()) {
                T::nan()
            } else {
                value
            }
        },
    )?;
    held_out.iter().for_each(|&at| seen[at] = T::nan());
    let crop = |values: &[T]| {
        grid::crop(
            values,
            &scene.domain,
            [0; MAX_AXES],
            &scene.frame,
            |value| value,
        )
    };
    let mut frame = crop(object)?;
    local.apply(&mut frame, &Recording::new(&crop(&seen)?), monitor)?;
    let width = scene.frame[scene.frame.len() - 1];
    let starts = grid::box_rows(&scene.domain, [0; MAX_AXES], &scene.frame);
    for (row, start) in frame.chunks_exact(width).zip(starts) {
        object[start..][..width].copy_from_slice(row);
    }
    Ok(())
}
