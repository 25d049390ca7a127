//! Spectra of windowed boxes, scaled so that white noise has its variance as its power.
//!
//! A Laplacian is applied before the window and divided out after it. Otherwise the strong low
//! frequencies would leak over the weak high ones.

use std::f64::consts::FRAC_PI_2;

use num_complex::{Complex, Complex64};

use super::Leakage;
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::transform::{RealFft, fast_len};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Real, Result};

/// The window rises over one of this many parts of an axis, at each end.
const RAMPS: f64 = 6.0;
/// Frequency times length below which the Laplacian gives way to the samples: about three harmonics.
const LEAK_BAND: f64 = 20.0;
/// That length is at most this many of the shortest side, whose steep window would otherwise swamp
/// the lowest frequencies along the longest.
const MOST_ELONGATION: usize = 3;
/// An image is thin if one side has fewer than the first of these samples, and the other more than the second.
const THIN: (usize, usize) = (48, 192);

#[derive(Debug)]
pub struct Taper {
    shape: Vec<usize>,
    /// The shape on which the spectra are taken.
    pub domain: Vec<usize>,
    windows: Vec<Vec<f64>>,
    /// The share of the samples themselves that is added to the Laplacian, so that it can be undone.
    leak: f64,
}

pub(super) fn window(len: usize) -> Vec<f64> {
    let ramp = (len as f64 / RAMPS).max(2.0);
    let rise = |at: usize| (at.min(len - 1 - at) as f64 / ramp).min(1.0);
    (0..len)
        .map(|at| (FRAC_PI_2 * rise(at)).sin().powi(2))
        .collect()
}

/// The short axis of an image that is only a few kernels across, and many along.
pub fn thin_axis(shape: &[usize]) -> Option<usize> {
    let is_thin = |&a: &usize| shape[a] < THIN.0 && shape[1 - a] > THIN.1;
    (0..2).filter(|_| shape.len() == 2).find(is_thin)
}

impl Taper {
    pub fn new(shape: &[usize]) -> Self {
        let (shortest, longest) = (shape.iter()).fold((usize::MAX, 1), |(low, high), &len| {
            (low.min(len), high.max(len))
        });
        Self {
            shape: shape.to_vec(),
            domain: shape.iter().map(|&len| fast_len(len)).collect(),
            windows: shape.iter().map(|&len| window(len)).collect(),
            leak: (LEAK_BAND / longest.min(MOST_ELONGATION * shortest) as f64).powi(2),
        }
    }

    fn energy(&self) -> f64 {
        self.windows.iter().map(|w| grid::norm_squared(w)).product()
    }

    /// The share of the domain's frequencies that are independent.
    pub fn share(&self) -> f64 {
        self.energy() / grid::size(&self.domain) as f64
    }

    pub fn leakage(&self) -> Leakage {
        Leakage::new(&self.windows)
    }

    pub fn spectrum(&self, values: &[f64]) -> Result<Vec<Complex64>> {
        let factors = self.factors()?;
        let mut spectrum: Vec<Complex64> = memory::zeros(factors.len())?;
        self.whitened(values, &mut spectrum)?;
        (spectrum.iter_mut().zip(factors)).for_each(|(value, factor)| *value *= factor);
        Ok(spectrum)
    }

    /// Writes the spectrum, short of its [`Self::factors`].
    pub fn whitened<T: Real>(&self, values: &[f64], spectrum: &mut [Complex<T>]) -> Result<()> {
        let (shape, last) = (&self.shape, self.shape.len() - 1);
        let inner = shape[last] - 2;
        let offset = self.leak * values.iter().sum::<f64>() / values.len() as f64;
        let own = 2.0 * shape.len() as f64 + self.leak;
        let mut tapered = Scratch::new(grid::size(&self.domain))?;
        tapered.fill(T::zero());
        let mut line = Scratch::<f64>::new(inner)?;
        let starts = grid::box_rows(&self.domain, [0; MAX_AXES], shape);
        for (row, (at, start)) in grid::indices(&shape[..last]).zip(starts).enumerate() {
            let weight: f64 = (0..last).map(|a| self.windows[a][at[a]]).product();
            // The window is 0 on the edges, where the Laplacian is not defined.
            if weight == 0.0 {
                continue;
            }
            let first = row * shape[last] + 1;
            (line.iter_mut().zip(&values[first..]))
                .for_each(|(to, from)| *to = own * from - offset);
            for stride in (0..=last).map(|a| grid::stride(shape, a)) {
                let neighbours = values[first - stride..]
                    .iter()
                    .zip(&values[first + stride..]);
                (line.iter_mut().zip(neighbours))
                    .for_each(|(to, (below, above))| *to -= below + above);
            }
            let windowed = line.iter().zip(&self.windows[last][1..]);
            for (to, (value, window)) in tapered[start + 1..].iter_mut().zip(windowed) {
                *to = T::of(weight * window * value);
            }
        }
        RealFft::cached(&self.domain)?.forward(&tapered, spectrum)
    }

    /// For each frequency, what undoes the Laplacian and the window's loss of power.
    pub fn factors(&self) -> Result<Vec<f64>> {
        let symbol = |axis: Vec<f64>| axis.iter().map(|w| 2.0 - 2.0 * w.cos()).collect();
        let axes = Frequencies::of(&self.domain).axes.into_iter();
        let (symbols, norm) = (
            Frequencies::new(axes.map(symbol).collect()),
            self.energy().sqrt(),
        );
        let factor =
            |symbol: [f64; MAX_AXES]| ((symbol.iter().sum::<f64>() + self.leak) * norm).recip();
        memory::collect(symbols.points().map(factor))
    }
}
