//! Whether the recordings are a curved function of what was blurred, as an absorbance is of the light.
//!
//! If `f(y)` is what the kernel blurs, a further blur `F` takes `y` to `F y + f''/2f' (F y^2 - (F y)^2)`,
//! to second order. The last term is the local variance, and no kernel makes it.

use num_complex::Complex64;

use super::Fit;
use super::observations::Band;
use super::residual::Whitened;
use crate::numerics::grid;
use crate::runtime::memory;
use crate::{Monitor, Result};

impl Fit {
    /// The share of the wide recording's residual that a curvature explains, where no other filter does; and
    /// the change of the logarithm of `f'` over the narrow recording's range.
    pub fn curvature(&self, monitor: &Monitor) -> Result<(f64, f64)> {
        let completion = self.completed(monitor)?;
        let (whole, domain) = (completion.observations(Band::Whole)?, &completion.domain);
        let whitened = Whitened::new(&self.model, [&self.model; 2], &whole, 1)?;
        let (gain, locate) = (
            self.model.channels[1].relation.gain,
            self.model.rings.locator(),
        );
        let blurred = |spectrum: &[Complex64]| {
            let terms = spectrum.iter().zip(&whitened.terms);
            memory::collect(terms.map(|(value, (filter, _))| value * filter / gain))
        };
        let squared = |spectrum: Vec<Complex64>| {
            let mut values = grid::values_of(spectrum, domain)?;
            values.iter_mut().for_each(|value| *value *= *value);
            grid::spectrum_of(&values, domain)
        };
        // For each ring, the products of the signal, the variance and the residual.
        let mut rings = vec![[[Complex64::ZERO; 3]; 3]; self.model.rings.count];
        for item in 0..whole.items {
            let narrow = whole.grid.tabulate(|at| whole.item_at(item, at)[0])?;
            let (after, before) = (squared(blurred(&narrow)?)?, blurred(&squared(narrow)?)?);
            let signal = whitened.signal(&whole, item)?;
            let residual = whitened.residual(&whole, item, 1)?;
            for (at, w) in whole.grid.points().enumerate() {
                let variance = gain * (before[at] - after[at]) * whitened.terms[at].1;
                let terms = [signal[at], variance, residual[at]];
                for (row, first) in rings[locate(&w).nearest_ring()].iter_mut().zip(terms) {
                    (row.iter_mut().zip(terms))
                        .for_each(|(sum, second)| *sum += first * second.conj());
                }
            }
        }
        let apart = |k: usize, l: usize| -> f64 {
            let own = |ring: &[[Complex64; 3]; 3]| {
                (ring[k][l] - ring[k][0] * ring[0][l] / (ring[0][0].re + f64::MIN_POSITIVE)).re
            };
            rings.iter().map(own).sum()
        };
        let slope = apart(1, 2) / (apart(1, 1) + f64::MIN_POSITIVE);
        let values = || self.sample.channels[0].filled.iter().flatten().copied();
        let range = values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min);
        // The spectra are scaled to the root of the region's size.
        let unit = (grid::size(&self.sample.shape) as f64).sqrt();
        Ok((
            slope * apart(1, 2) / (apart(2, 2) + f64::MIN_POSITIVE),
            2.0 * slope * range / unit,
        ))
    }
}
