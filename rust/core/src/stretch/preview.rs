//! The fitted region, restored as the whole recordings will be.

use num_complex::Complex64;

use crate::Result;
use crate::fit::Completed;
use crate::model::{Beam, Model, Response, WIDTH_IN_SIGMAS};
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::runtime::memory;

/// In the kernel's sigmas: the smoothing that takes the noise off the pictures, and the one that
/// takes the detail off the recording.
const SMOOTHING: (f64, f64) = (0.3, 2.0);

pub struct Preview<'a> {
    completed: &'a Completed,
    pub grid: Frequencies,
    /// Of a Gaussian with the kernel's half-maximum width.
    pub sigma: Vec<f64>,
    pub response: Response,
    trust: f64,
    softening: Vec<f64>,
    /// The transfer functions of [`SMOOTHING`].
    smoothing: [Vec<f64>; 2],
}

/// One item of the region, on its frame and in one unit.
pub struct Pictures {
    pub recorded: Vec<f64>,
    pub restored: Vec<f64>,
    /// Of the recording, on the scale of the kernel.
    pub detail: Vec<f64>,
}

impl<'a> Preview<'a> {
    /// `model` is that of the `completed` recordings, and `widths` are its kernel's at half maximum.
    pub fn new(completed: &'a Completed, model: &Model, widths: &[f64]) -> Result<Self> {
        let grid = Frequencies::of(&completed.domain);
        let sigma: Vec<f64> = widths.iter().map(|width| width / WIDTH_IN_SIGMAS).collect();
        let gaussian = |sigma: &[f64], factor: f64| {
            let along = |a: usize| sigma.get(a).map_or(0.0, |sigma| factor * sigma);
            Beam::transfer(&[along(0), along(1), along(2)], None, &grid)
        };
        Ok(Self {
            completed,
            response: Response::new(model, &grid)?,
            trust: model.trust,
            softening: gaussian(&model.softening, 1.0)?,
            smoothing: [
                gaussian(&sigma, SMOOTHING.0)?,
                gaussian(&sigma, SMOOTHING.1)?,
            ],
            sigma,
            grid,
        })
    }

    pub fn frame(&self) -> &[usize] {
        &self.completed.frame
    }

    pub fn items(&self) -> usize {
        self.completed.spectra[0].len()
    }

    pub fn recorded(&self, item: usize) -> &[Complex64] {
        &self.completed.spectra[0][item]
    }

    /// The spectrum of one item's result.
    pub fn restored(&self, item: usize) -> Result<Vec<Complex64>> {
        let (spectra, narrow) = (&self.completed.spectra, self.recorded(item));
        let at = |at: usize| {
            let (bin, channels) = (self.response.bin(at), spectra.iter().enumerate());
            let matched: Complex64 = channels
                .map(|(j, own)| bin.transfer[j].conj() * own[item][at] * bin.precision[j])
                .sum();
            let object = matched * (bin.variance() * self.softening[at]);
            narrow[at] + (object - narrow[at]) * (self.trust * f64::from(at > 0))
        };
        memory::collect((0..narrow.len()).map(at))
    }

    /// From the item's `restored` spectrum.
    pub fn pictures(&self, item: usize, restored: &[Complex64]) -> Result<Pictures> {
        let (domain, [fine, coarse]) = (&self.completed.domain, &self.smoothing);
        let picture = |spectrum: &[Complex64], less: f64| {
            let passed =
                (fine.iter().zip(coarse)).map(|(fine, coarse)| fine * (1.0 - less * coarse));
            let spectrum = memory::collect(spectrum.iter().zip(passed).map(|(y, g)| y * g))?;
            let whole = grid::values_of(spectrum, domain)?;
            grid::crop(&whole, domain, [0; MAX_AXES], self.frame(), |value| value)
        };
        let narrow = self.recorded(item);
        let (recorded, (restored, detail)) = rayon::join(
            || picture(narrow, 0.0),
            || rayon::join(|| picture(restored, 0.0), || picture(narrow, 1.0)),
        );
        Ok(Pictures {
            recorded: recorded?,
            restored: restored?,
            detail: detail?,
        })
    }
}
