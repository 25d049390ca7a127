//! Whether the object's detail is so uneven that one filter cannot serve all of it.

use num_complex::Complex64;

use super::bands::variance_and_window;
use super::cells::Cells;
use super::joined;
use crate::boundary::Extended;
use crate::model::{Bin, Model, Response};
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::missing::interpolate_missing;
use crate::recordings::stack::Stack;
use crate::register::Boxes;
use crate::runtime::memory;
use crate::{Real, Result};

/// The detail that is looked at lies between the filters for these shares of the object's power. It is
/// among the finest, and yet far above the noise.
const POWERS: [f64; 2] = [0.1, 0.01];
/// The share of the frame that must be fainter than the mean, and by what factor. Where the detail is more
/// even, following it gains under half a dB, which is not worth a restoration's taking three times as long.
const FAINT: (f64, f64) = (0.7, 8.0);
/// A higher peak power gains on points, and loses on all else.
const HIGHEST: f64 = 5.0;

/// [`Model::peak_power`], from `boxes` of the narrow recording.
pub fn peak_power<T: Real>(model: &Model, stack: &Stack<'_, T>, boxes: &Boxes) -> Result<f64> {
    let (model, shape) = (&model.anywhere().narrow_only(), &boxes.shape);
    let (domain, narrow) = (joined(model, shape), &model.channels[0]);
    let grid = Frequencies::of(&domain);
    let response = Response::new(model, &grid)?;
    let filter: Vec<Complex64> = grid.tabulate(|k| {
        let bin = response.bin(k);
        let [first, second] = POWERS.map(|share| {
            let power = share * bin.power;
            Bin { power, ..bin }.filter(0)
        });
        (first - second) * f64::from(k > 0)
    })?;
    let power = grid.tabulate(|k| {
        let (bin, w) = (response.bin(k), grid.at(grid::unravel(k, &grid.shape)));
        filter[k].norm_sqr() * (bin.power * bin.transfer[0].norm_sqr() + narrow.noise.at(&w))
    })?;
    let (expected, window) = variance_and_window(model, &grid, &power);
    if !expected.is_normal() {
        return Ok(1.0);
    }
    let (cells, mut found) = (Cells::new(shape, &window), Vec::new());
    for corner in &boxes.corners {
        let samples = stack.item(corner.item).recordings[0].samples;
        let mut values = grid::crop(samples, stack.frame, corner.in_item, shape, |value| {
            (value.as_f64() - narrow.relation.level) / narrow.relation.scale
        })?;
        let seen = memory::collect(values.iter().map(|value| value.is_finite()))?;
        if !seen.contains(&true) {
            continue;
        }
        interpolate_missing(&mut values, shape)?;
        let whole = Extended::of(&values, shape, &domain)?.to_vec()?;
        let mut spectrum = grid::spectrum_of(&whole, &domain)?;
        (spectrum.iter_mut().zip(&filter)).for_each(|(value, factor)| *value *= factor);
        let detail = grid::values_of(spectrum, &domain)?;
        let mut detail = grid::crop(&detail, &domain, [0; MAX_AXES], shape, |value| value)?;
        (detail.iter_mut().zip(seen).filter(|one| !one.1)).for_each(|one| *one.0 = f64::NAN);
        let squares = cells.squares(detail.chunks_exact(shape[shape.len() - 1]));
        let means = cells.means(&squares, &window).map(|one| one.0);
        found.extend(means.filter(|mean| mean.is_finite()));
    }
    found.sort_by(f64::total_cmp);
    let faint = found.get((FAINT.0 * found.len() as f64) as usize);
    let contrast = faint.map_or(1.0, |faint| expected / faint);
    Ok(match contrast > FAINT.1 || model.polarity != 0.0 {
        true => contrast.clamp(1.0, HIGHEST),
        false => 1.0,
    })
}
