//! The narrow recording's mean power spectrum over all its frames, from a few boxes.

use num_complex::Complex64;
use rayon::prelude::*;

use super::detail::Candidate;
use super::region::Region;
use super::sample::{padded, taper, tapered_share};
use crate::boundary::interpolate_missing;
use crate::model::Channel;
use crate::stack::Stack;
use crate::{Monitor, Real, Result, grid};

/// The boxes cover this share of the samples, within these limits on their number.
const COVERED: f64 = 0.25;
const BOXES: (usize, usize) = (4, 64);
/// The share of the draw that goes by area alone. It bounds the weight of a dull box.
const EVEN_SHARE: f64 = 0.3;

#[derive(Debug)]
pub struct Census {
    pub domain: Vec<usize>,
    /// The root of the mean power, scaled like a sample's tapered spectra.
    pub amplitudes: Vec<Complex64>,
    /// The number of independent values behind each frequency.
    pub independent: f64,
}

/// Draws `count` boxes from all over, the detailed ones more often, with weights that undo that.
fn draw(boxes: &[Candidate], count: usize) -> Vec<(&Candidate, f64)> {
    let area: f64 = boxes.iter().map(|one| one.area).sum();
    let largest = boxes.iter().map(|one| one.amplitude).fold(0.0, f64::max);
    let energy = |one: &Candidate| (one.amplitude / largest).powi(2);
    let mean = boxes.iter().map(|one| one.area * energy(one)).sum::<f64>() / area;
    if !mean.is_normal() {
        return Vec::new();
    }
    let favour = |one: &Candidate| EVEN_SHARE + (1.0 - EVEN_SHARE) * energy(one) / mean;
    // Steps of the golden ratio keep the draws from lining up with the rows of boxes.
    let marks = (0..count).map(|k| k as f64 + (0.5 + 0.618_034 * k as f64).fract());
    let (mut marks, mut passed) = (marks.peekable(), 0.0);
    let mut drawn = Vec::new();
    for one in boxes {
        passed += count as f64 * favour(one) * one.area / area;
        while marks.next_if(|&mark| mark < passed).is_some() {
            drawn.push((one, favour(one).recip()));
        }
    }
    let total: f64 = drawn.iter().map(|(_, weight)| weight).sum();
    drawn.iter_mut().for_each(|(_, weight)| *weight /= total);
    drawn
}

impl Census {
    /// In the units of `narrow`. `None` if the region holds all that there is.
    pub fn take<T: Real>(
        stack: &Stack<'_, T>,
        region: &Region,
        narrow: &Channel,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let shape = &region.shape;
        let room = stack.recordings[0].samples.len() as f64 / grid::size(shape) as f64;
        let drawn = draw(
            &region.rivals,
            ((COVERED * room) as usize).clamp(BOXES.0, BOXES.1),
        );
        let powers = |&(one, weight): &(&Candidate, f64)| {
            monitor.check()?;
            let (item, origin) = one.place;
            let samples = stack.item(item).recordings[0].samples;
            let normalise = |value: T| (value.as_f64() - narrow.level) / narrow.scale;
            let mut values = grid::crop(samples, stack.frame, origin, shape, normalise)?;
            interpolate_missing(&mut values, shape)?;
            let spectrum = taper(&values, shape)?;
            Ok(spectrum.iter().map(|y| weight * y.norm_sqr()).collect())
        };
        let mut sums: Vec<f64> = Vec::new();
        for few in drawn.chunks(8) {
            for own in few.par_iter().map(powers).collect::<Result<Vec<Vec<_>>>>()? {
                sums.resize(own.len(), 0.0);
                sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
            }
        }
        let boxes = (drawn.iter().map(|(_, weight)| weight * weight).sum::<f64>()).recip();
        Ok((!drawn.is_empty()).then(|| Self {
            domain: padded(shape),
            amplitudes: sums.iter().map(|sum| sum.sqrt().into()).collect(),
            independent: boxes.min(room) * tapered_share(shape),
        }))
    }
}
