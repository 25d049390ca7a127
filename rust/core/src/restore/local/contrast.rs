//! Whether the object's detail is so uneven that one filter cannot serve all of it.

use num_complex::Complex64;

use super::bands::{STEPS, variance_and_window};
use super::cells::Cells;
use super::joined;
use crate::boundary::Extended;
use crate::model::{Bin, Model, Response, Unevenness};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::missing::interpolate_missing;
use crate::numerics::statistics::quantile;
use crate::numerics::transform::Reduced;
use crate::recordings::stack::Stack;
use crate::register::Boxes;
use crate::runtime::memory;
use crate::{Real, Result};

/// The share of the frame that counts as its faint part.
const FAINT: f64 = 0.7;
/// That part must have less than this share of the mean power. Where the detail is more even, following
/// it gains under half a dB, which is not worth a restoration's taking several times as long.
const UNEVEN: f64 = 0.125;
/// The factor on a band's noise from which the power in it can be read.
const CLEAR: f64 = 3.0;
/// A higher peak power gains on points, and loses on all else.
const HIGHEST: f64 = 5.0;
/// The share of a band's power that the grid on which it is read may lose.
const LOST: f64 = 1e-3;

/// Boxes of the narrow recording: each one's spectrum, and whether each of its samples was seen.
struct Sample<'a> {
    shape: &'a [usize],
    domain: Vec<usize>,
    boxes: Vec<(Vec<Complex64>, Vec<bool>)>,
}

impl<'a> Sample<'a> {
    fn new<T: Real>(model: &Model, stack: &Stack<'_, T>, places: &'a Boxes) -> Result<Self> {
        let (shape, narrow) = (&places.shape[..], &model.channels[0].relation);
        let (domain, mut boxes) = (joined(model, shape), Vec::new());
        for corner in &places.corners {
            let samples = stack.item(corner.item).recordings[0].samples;
            let mut values = grid::crop(samples, stack.frame, corner.in_item, shape, |value| {
                (value.as_f64() - narrow.level) / narrow.scale
            })?;
            let seen = memory::collect(values.iter().map(|value| value.is_finite()))?;
            if seen.contains(&true) {
                interpolate_missing(&mut values, shape)?;
                let whole = Extended::of(&values, shape, &domain)?.to_vec()?;
                boxes.push((grid::spectrum_of(&whole, &domain)?, seen));
            }
        }
        Ok(Self {
            shape,
            domain,
            boxes,
        })
    }

    /// The local power behind `filter` that the faint part stays under.
    fn faint_power(&self, filter: &[Complex64], window: &[f64]) -> Result<Option<f64>> {
        let power = |at: usize| filter[at].norm_sqr();
        let longest = |side: &f64| if window.len() > 1 { *side } else { 1.0 };
        let longest: Vec<f64> = window.iter().map(longest).collect();
        let reduced = Reduced::holding(&self.domain, (power, LOST), &longest);
        let (shape, along) = (reduced.frame(self.shape), window.iter().enumerate());
        let window: &Vec<f64> = &along.map(|(a, side)| side / reduced.step(a)).collect();
        let (cells, mut found) = (Cells::new(&shape, window), Vec::new());
        for (spectrum, seen) in &self.boxes {
            let detail = reduced.values_of(reduced.gather(|at| spectrum[at] * filter[at])?)?;
            let seen = reduced.nearest(seen, self.shape)?;
            let squares = cells.sums(|at, squares| {
                let row = &detail[grid::ravel(&at, &reduced.domain)..];
                let seen = &seen[grid::ravel(&at, &shape)..];
                for ((square, value), &is_seen) in squares.iter_mut().zip(row).zip(seen) {
                    *square = if is_seen { value * value } else { f64::NAN };
                }
            });
            let [means, _] = cells.means(&squares, window);
            found.extend(means.into_iter().filter(|mean| mean.is_finite()));
        }
        Ok((!found.is_empty()).then(|| quantile(&mut found, FAINT)))
    }
}

/// The power of the object's faint part over the mean, read in the finest band in which it clears the noise.
fn faint_power(model: &Model, sample: &Sample<'_>) -> Result<f64> {
    let (grid, noise) = (Frequencies::of(&sample.domain), &model.channels[0].noise);
    let response = Response::new(model, &grid)?;
    let noise = memory::collect(grid.points().map(|w| noise.at(&w)))?;
    let recorded = grid.mean(|k| response.bin(k).transfer[0].norm());
    let mut faint = 1.0;
    for step in 1..STEPS.1 as i32 {
        let at = |k: usize, step: i32| Bin {
            power: response.power[k] * STEPS.0.powi(-step),
            ..response.bin(k)
        };
        let filter = grid
            .tabulate(|k| (at(k, step).filter(0) - at(k, step + 1).filter(0)) * f64::from(k > 0))?;
        let passed_noise = grid.tabulate(|k| filter[k].norm_sqr() * noise[k])?;
        let (variance, window) = variance_and_window(model, &grid, &passed_noise);
        let signal =
            grid.mean(|k| (filter[k] * response.transfer[k]).norm_sqr() * response.power[k]);
        if !variance.is_normal() {
            break;
        }
        let Some(found) = sample.faint_power(&filter, &window)? else {
            break;
        };
        faint = (found - variance).max(variance) / signal;
        if found > CLEAR * variance || grid.mean(|k| at(k, step + 1).passed()) < recorded {
            break;
        }
    }
    Ok(faint)
}

/// From `boxes` of the narrow recording, for an object with this `polarity`. The less the model is
/// trusted, the less it is asked to sharpen past its one filter.
pub fn unevenness<T: Real>(
    model: &Model,
    polarity: f64,
    stack: &Stack<'_, T>,
    boxes: &Boxes,
) -> Result<Option<Unevenness>> {
    let model = &model.anywhere().narrow_only();
    let faint = faint_power(model, &Sample::new(model, stack, boxes)?)?;
    let faint = faint.clamp(Unevenness::POWERS.0, 1.0);
    Ok((faint < UNEVEN || polarity != 0.0).then(|| Unevenness {
        peak: faint.recip().min(HIGHEST).powf(model.trust.powi(2)),
        faint,
        polarity,
    }))
}
