//! Reads the stretch from the pair.
//!
//! Every stretch has a kernel that explains the pair, but not every one leaves a believable object:
//! one whose power falls smoothly, and whose lines are no narrower than a point.

mod caution;
mod cells;
mod ladder;
mod lines;
mod reading;
mod spectrum;

use num_complex::Complex64;

pub use reading::Reading;

use crate::fit::{Family, Fit};
use crate::model::Model;
use crate::survey::Leakage;
use crate::{Monitor, Result};

/// A stretch as one number: its mean logarithm over the axes.
pub fn level_of(stretch: &[f64]) -> f64 {
    stretch.iter().map(|m| m.ln()).sum::<f64>() / stretch.len() as f64
}

/// What is kept of a fit, to read the stretch from.
#[derive(Debug)]
pub struct Witness {
    /// With the kernel's uncertainty, and whatever the trust in it.
    model: Model,
    domain: Vec<usize>,
    /// The narrow recording's tapered spectrum, for each item.
    spectra: Vec<Vec<Complex64>>,
    /// The share of their frequencies that are independent.
    share: f64,
    leakage: Leakage,
    /// Whether the kernel reaches far past its core, as lobes or an hourglass do. It then weakens even
    /// the lowest harmonics, so that no recorded band bounds the object's power.
    reaches_far: bool,
}

impl Witness {
    /// `model` is the fit's cautious one.
    pub fn new(fit: &Fit, model: Model, monitor: &Monitor) -> Result<Self> {
        let taper = &fit.sample.taper;
        Ok(Self {
            model,
            share: taper.share(),
            leakage: taper.leakage(),
            spectra: fit.narrow_spectra(monitor)?,
            reaches_far: fit.has_lobes() || fit.family() == Family::Hourglass,
            domain: taper.domain.clone(),
        })
    }
}
