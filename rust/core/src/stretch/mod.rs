//! Reads the stretch from the pair.
//!
//! Every stretch has a kernel that explains the pair, but not every one leaves a believable object:
//! one whose power falls smoothly, and whose lines are no narrower than a point.

mod caution;
mod cells;
mod ladder;
mod lines;
mod preview;
mod ranges;
mod reading;
mod signs;
mod spectrum;

use std::sync::Arc;

use num_complex::Complex64;

pub use reading::Reading;
pub use signs::Signs;

use crate::fit::{Completed, Evidence, Family, Fit};
use crate::model::Model;
use crate::{Monitor, Result};
use preview::Preview;

/// A stretch as one number: its mean logarithm over the axes.
pub fn level_of(stretch: &[f64]) -> f64 {
    stretch.iter().map(|m| m.ln()).sum::<f64>() / stretch.len() as f64
}

/// What is kept of a fit, to read the stretch from and to judge the result by.
#[derive(Debug)]
pub struct Witness {
    /// With the kernel's uncertainty, and whatever the trust in it.
    model: Model,
    domain: Vec<usize>,
    /// The narrow recording's tapered spectrum, for each item.
    spectra: Vec<Vec<Complex64>>,
    /// The share of their frequencies that are independent.
    share: f64,
    /// Whether the kernel reaches far past its core, as lobes or an hourglass do. It then weakens even
    /// the lowest harmonics, so that no recorded band bounds the object's power.
    reaches_far: bool,
    /// `None` for volumes and for kernels that reach far, whose true results pass any local range.
    completed: Option<Arc<Completed>>,
    pub evidence: Evidence,
}

impl Witness {
    /// `model` is the fit's cautious one.
    pub fn new(fit: &Fit<'_>, model: Model, evidence: Evidence, monitor: &Monitor) -> Result<Self> {
        let reaches_far = fit.has_lobes() || fit.family() == Family::Hourglass;
        let (is_judged, taper) = (!reaches_far && model.axes() < 3, &fit.sample.taper);
        Ok(Self {
            model,
            share: taper.share(),
            spectra: fit.narrow_spectra(monitor)?,
            reaches_far,
            domain: taper.domain.clone(),
            completed: is_judged.then(|| fit.last_completed(monitor)).transpose()?,
            evidence,
        })
    }

    /// `model` is this one's with all its doubts, and `widths` are its kernel's at half maximum.
    pub fn signs(&self, model: &Model, widths: &[f64]) -> Result<Option<Signs>> {
        let Some(completed) = &self.completed else {
            return Ok(None);
        };
        let mut own = Model {
            trust: model.trust,
            softening: model.softening.clone(),
            ..self.model.clone()
        };
        for (own, doubted) in own.channels.iter_mut().zip(&model.channels) {
            own.uncertainty.clone_from(&doubted.uncertainty);
            own.mismatch.clone_from(&doubted.mismatch);
        }
        Signs::of(&Preview::new(completed, &own, widths)?).map(Some)
    }
}
