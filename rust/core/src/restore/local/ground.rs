//! The ground that bright points stand on, or that dark ones hang from.

use super::cells::Cells;
use super::room::{mapped, update};
use crate::model::Model;
use crate::{Real, Result};

/// A cell's side in the kernel's sigmas, by number of axes. With its neighbours it reaches past
/// the rings of a point, to where the ground shows.
const CELL_SIGMAS: [f64; 3] = [8.0, 5.0, 4.0];
/// Peaks over troughs, as powers: photographs and crowded lines stay below the first, and from the second
/// on the detail is all on one side.
const ONE_SIDED: (f64, f64) = (5.0, 15.0);
/// The rank of a cell's samples that lies on the ground, even if a line fills most of the cell.
const GROUND_RANK: f64 = 0.25;
/// A dip in the ground may come out this many times as deep as it was recorded, and a trough that much deeper.
const DEEPER: f64 = 2.0;

/// For frames that were recorded through the kernel of `model`.
pub fn cells(frame: &[usize], model: &Model) -> Cells {
    let side = |a: usize| CELL_SIGMAS[frame.len() - 1] * model.kernel.central_sigma(a).max(1.0);
    Cells::new(frame, &(0..frame.len()).map(side).collect::<Vec<_>>())
}

/// For each sample, the value that the object stays above if it only adds to the ground of the `recording`.
pub fn floor<T: Real>(cells: &Cells, recording: &[T]) -> Result<Vec<T>> {
    // Without its trend, a sloping ground would be taken from its lowest end.
    let [low] = cells.quantiles(recording, [GROUND_RANK]);
    let opened = cells.around(&cells.around(&low, f64::min), f64::max);
    let mut trend: Vec<T> = cells.samples(&opened)?;
    let mut rest = mapped(recording, |value| value)?;
    update(&mut rest, &trend, |value, trend| *value -= trend);
    let levels = cells.quantiles(&rest, [0.0, GROUND_RANK]);
    let [lowest, ground] = levels.map(|level| cells.around(&level, f64::min));
    let below = |(lowest, ground): (&f64, f64)| ground - DEEPER * (ground - lowest);
    let floor: Vec<f64> = lowest.iter().zip(ground).map(below).collect();
    cells.spread(&floor, &mut trend, |_, row, floor| {
        (row.iter_mut().zip(floor)).for_each(|(sum, &floor)| *sum += floor)
    })?;
    Ok(trend)
}

/// What a `recording` has over its usual level nearby. Troughs are negative.
pub fn peaks<T: Real>(cells: &Cells, recording: &[T]) -> Result<Vec<T>> {
    let [usual] = cells.quantiles(recording, [0.5]);
    let mut peaks: Vec<T> =
        cells.samples(&cells.around(&cells.around(&usual, f64::min), f64::max))?;
    update(&mut peaks, recording, |level, value| {
        *level = value - *level
    });
    Ok(peaks)
}

/// Lowers the `floor` under troughs that fill much of a cell, and so have passed for the ground.
pub fn allow_troughs<T: Real>(floor: &mut [T], recording: &[T], peaks: &[T]) {
    let deeper = T::of(DEEPER);
    for ((floor, &value), peak) in floor.iter_mut().zip(recording).zip(peaks) {
        *floor = floor.min(value + deeper * peak.min(T::zero()));
    }
}

/// [`crate::model::Unevenness::polarity`], from `frames` of the narrow recording.
pub fn polarity(frames: &[Vec<f64>], shape: &[usize], model: &Model) -> f64 {
    let (cells, mut powers) = (cells(shape, model), [f64::MIN_POSITIVE; 2]);
    for frame in frames {
        let [least, low, high, most] =
            cells.quantiles(frame, [0.0, GROUND_RANK, 1.0 - GROUND_RANK, 1.0]);
        // Lines fall to a flat ground and rise to a point, so their lowest values lie close together.
        let excursions = [
            (cells.around(&most, f64::max), cells.around(&high, f64::max)),
            (cells.around(&low, f64::min), cells.around(&least, f64::min)),
        ];
        for (power, (above, below)) in powers.iter_mut().zip(excursions) {
            *power += (above.iter().zip(below).map(|(a, b)| (a - b).powi(2))).sum::<f64>();
        }
    }
    let log = (powers[0] / powers[1]).ln();
    ((log.abs() - ONE_SIDED.0.ln()) / (ONE_SIDED.1 / ONE_SIDED.0).ln())
        .clamp(0.0, 1.0)
        .copysign(log)
}
