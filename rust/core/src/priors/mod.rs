//! Restoration beyond the linear filter: sharper priors, bounds and Poisson counts.
//!
//! `model` and `fit` reduce any likelihood to a stationary one, `smooth`, `edges` and `sparse` are
//! the priors, and `trials` judges them on samples that they were not shown.

mod blocks;
mod edges;
mod fit;
mod grid;
mod model;
mod progress;
mod scene;
mod smooth;
mod sparse;
#[cfg(test)]
mod tests;
mod trials;

use std::ops::Range;

use edges::Edges;
use fit::Fit;
use grid::update;
use model::Model;
use progress::Progress;
use sparse::Sparse;
use trials::{Blend, Trials};

use crate::{Monitor, Real, Result, memory, require};

pub use scene::{Counts, Options, Prior, Recording, Scene, Sharpened};

/// Restores the scene's object under a prior, advancing `monitor` through `progress`.
pub fn sharpen<T: Real>(
    scene: &Scene<T>,
    options: &Options,
    monitor: &Monitor,
    progress: Range<f64>,
) -> Result<Sharpened<T>> {
    scene.validate()?;
    require!(
        options.regularization >= 0.0,
        "regularization must not be negative, but is {}",
        options.regularization
    );
    let progress = Progress::new(monitor, progress);
    let model = Model::new(scene, options)?;
    let uses = |prior| options.prior == prior || options.prior == Prior::Auto;
    let edges = uses(Prior::Edges).then(|| Edges::new(&model)).transpose()?;
    let sparse = uses(Prior::Sparse)
        .then(|| Sparse::new(&model))
        .transpose()?;

    let (blend, progress) = match &sparse {
        Some(sparse) => {
            let trials = Trials::new(&model, progress.part(0.0, 0.1))?;
            let blend = trials.choose(edges.as_ref(), sparse, progress.part(0.1, 0.7))?;
            (blend, progress.part(0.7, 1.0))
        }
        None if edges.is_some() => (Blend::EDGES, progress),
        None => (Blend::SMOOTH, progress),
    };

    let mut start = Fit::new(&model, None)?;
    if !model.is_linear() {
        let (tolerance, share) = match blend {
            Blend::SMOOTH => (smooth::fine(model.grid.samples()), 1.0),
            _ => (smooth::ROUGH, 0.1),
        };
        smooth::settle(&mut start, tolerance, progress.part(0.0, share))?;
    }
    let mut spectrum = memory::zeros(model.grid.frequencies())?;
    let mut add = |tenths: u8, fit: &Fit<T>| {
        let share = T::of(f64::from(tenths) / 10.0);
        update(&mut spectrum, |k, sum| *sum += fit.spectrum[k] * share);
    };
    add(blend.smooth, &start);
    if let Some(edges) = edges.filter(|_| blend.edges > 0) {
        let end = if blend.sparse > 0 { 0.6 } else { 1.0 };
        add(blend.edges, &edges.solve(&start, progress.part(0.1, end))?);
    }
    if let Some(sparse) = sparse.filter(|_| blend.sparse > 0) {
        let fit = sparse.solve(start, blend.stage, progress.part(0.3, 1.0))?;
        add(blend.sparse, &fit);
    }
    let mut values = model.grid.values_of(spectrum)?;
    require!(
        values.iter().all(|value| value.is_finite()),
        "the prior gave no finite result; check that noise and regularization are of a sensible size"
    );
    update(&mut values, |i, value| *value = model.bounded(i, *value));
    progress.reach(1.0)?;
    Ok(Sharpened {
        values,
        choice: blend.to_string(),
    })
}
