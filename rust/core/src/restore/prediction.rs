//! Predicts the wider recordings of a frame whose kernel may vary.

use rayon::prelude::*;

use super::corners;
use super::linear::normalised;
use super::patched::patches_of;
use crate::boundary::{Doubts, Prediction, open_domain};
use crate::model::Model;
use crate::numerics::grid::{self, Index};
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::register::Patch;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The narrow recording alone is far less stiff than a pair, so its corners settle sooner.
const MOST_SWEEPS: usize = 2;

/// For each item and each wider recording, a frame.
type Predicted = Vec<Vec<Vec<f64>>>;

/// For one kernel everywhere.
fn uniformly<T: Real>(
    model: &Model,
    frame: &[usize],
    items: &[Stack<'_, T>],
    monitor: &Monitor,
) -> Result<Predicted> {
    let domain = open_domain(model, frame);
    let sweeps = corners::sweeps(model, frame, &domain)?.min(MOST_SWEEPS);
    let prediction = Prediction::new(model, frame, &domain, sweeps, monitor)?;
    let of_item = |item: &Stack<'_, T>| {
        let (narrow, mut doubts) = (&item.recordings[0], Doubts::default());
        let mut whole = normalised(narrow, &model.channels[0], (frame, &domain), &mut doubts)?;
        prediction.of(&mut whole, &doubts, monitor)
    };
    items.iter().map(of_item).collect()
}

/// Takes the narrow recording of each item to each wider one, in its normalised units and without its distortion.
///
/// The `items` are single frames of shape `frame`, which lie at `origin` in the one that the model was fitted to.
pub fn predict<T: Real>(
    model: &Model,
    (origin, frame): (Index, &[usize]),
    items: &[Stack<'_, T>],
    monitor: &Monitor,
) -> Result<Predicted> {
    let Some(whole) = model.frame().filter(|_| !model.variation.is_none()) else {
        return uniformly(model, frame, items, monitor);
    };
    // A patch's solver is far larger than its result, so each is dropped before the next is made.
    let of_patch = |patch: &Patch| {
        monitor.check()?;
        let crop = |item| Amended::cropped(item, patch.origin, &patch.shape);
        let parts: Vec<_> = items.iter().map(crop).collect::<Result<_>>()?;
        let parts: Vec<_> = parts.iter().map(Amended::stack).collect();
        uniformly(&model.at(patch.knot), &patch.shape, &parts, monitor)
    };
    let patches = patches_of(model, whole, (origin, frame), 1.0);
    let each: Vec<_> = patches.par_iter().map(of_patch).collect::<Result<_>>()?;
    let blended = |item: usize, j: usize| {
        let mut sum = memory::zeros::<f64>(grid::size(frame))?;
        for (patch, own) in patches.iter().zip(&each) {
            patch.for_weights(frame, |from, at, weight| {
                sum[at] += weight * own[item][j][from]
            });
        }
        Ok(sum)
    };
    let of_item = |item| {
        (0..model.channels.len() - 1)
            .map(|j| blended(item, j))
            .collect()
    };
    (0..items.len()).map(of_item).collect()
}
