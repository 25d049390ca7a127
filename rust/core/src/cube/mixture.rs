//! The object of a cube: a few maps that the channels mix, and what each channel has to itself.
//!
//! ```text
//! y_b = h_b (sum_k E_bk x_k + u_b) + n_b
//! ```
//!
//! At each frequency the maps `x` are normal, with a covariance that changes from ring to ring.

use faer::{Mat, Side};
use num_complex::Complex64;

use super::domain::Points;
use crate::Result;
use crate::numerics::columns::{Columns, set};

pub const MOST_MAPS: usize = 8;

/// The parts of a channel that it shares with no other: white noise; noise that went through the
/// kernel, as in an interferometer's maps; its own part of the object; and the kernel's error.
pub const WHITE: usize = 0;
pub const BLURRED: usize = 1;
pub const OWN: usize = 2;
pub const ERROR: usize = 3;
pub const PARTS: usize = 4;

#[derive(Debug, Clone)]
pub struct Unshared {
    /// The variance of each part, and its lower bound.
    pub variances: [f64; PARTS],
    pub least: [f64; PARTS],
    /// In each ring, how the own object falls faster than the law, and how the error does.
    pub falls: Vec<[f64; 2]>,
}

impl Unshared {
    /// The power of each part at one of the `points`, where the kernel has this `transfer`.
    #[inline(always)]
    pub fn powers(&self, points: &Points, at: usize, transfer: Complex64) -> [f64; PARTS] {
        let (passes, [white, blurred, _, error]) = (transfer.norm_sqr(), self.variances);
        let scene = self.falls[points.rings[at]][1] * points.law[at];
        [
            white,
            passes * blurred,
            passes * self.own(points, at),
            (1.0 - passes).powi(2) * error * scene,
        ]
    }

    /// The power of the own object, before the kernel.
    #[inline(always)]
    pub fn own(&self, points: &Points, at: usize) -> f64 {
        self.variances[OWN] * self.falls[points.rings[at]][0] * points.law[at]
    }
}

#[derive(Debug, Clone)]
pub struct Mixture {
    /// `E`, with a row for each channel. Its columns are orthonormal.
    pub spectra: Mat<f64>,
    /// The maps' covariance in each ring, as a multiple of the law.
    pub covariances: Vec<Mat<f64>>,
    pub unshared: Vec<Unshared>,
}

impl Mixture {
    pub fn without_maps(unshared: Vec<Unshared>) -> Self {
        Self {
            spectra: Mat::zeros(unshared.len(), 0),
            covariances: vec![Mat::zeros(0, 0); unshared[0].falls.len()],
            unshared,
        }
    }

    pub fn maps(&self) -> usize {
        self.spectra.ncols()
    }

    pub fn channels(&self) -> usize {
        self.spectra.nrows()
    }

    /// The same covariances of the maps, with other `spectra`. `None` if those are not independent.
    pub fn with_spectra(&self, spectra: Mat<f64>) -> Option<Self> {
        let factor = (spectra.transpose() * &spectra).llt(Side::Lower).ok()?;
        let mut rows = spectra.transpose().to_owned();
        factor.L().solve_lower_triangular_in_place(&mut rows);
        let turned = |covariance: &Mat<f64>| factor.L().transpose() * covariance * factor.L();
        Some(Self {
            spectra: rows.transpose().to_owned(),
            covariances: self.covariances.iter().map(turned).collect(),
            unshared: self.unshared.clone(),
        })
    }

    /// With one more map, of this `spectrum` and this variance in each ring.
    pub fn with_map(&self, spectrum: &[f64], variances: &[f64]) -> Option<Self> {
        let old = self.maps();
        let grown = |(covariance, &variance): (&Mat<f64>, &f64)| {
            Mat::from_fn(old + 1, old + 1, |j, k| match j.max(k) < old {
                true => covariance[(j, k)],
                false => f64::from(j == k) * variance,
            })
        };
        let spectra = Mat::from_fn(self.channels(), old + 1, |b, k| match k < old {
            true => self.spectra[(b, k)],
            false => spectrum[b],
        });
        let covariances = self.covariances.iter().zip(variances).map(grown).collect();
        let grown = Self {
            covariances,
            ..self.clone()
        };
        grown.with_spectra(spectra)
    }

    /// The inverse power of what is unshared.
    pub fn precisions(
        &self,
        points: &Points,
        transfers: &Columns<Complex64>,
    ) -> Result<Columns<f64>> {
        Columns::new(points.len(), self.channels(), |b, column| {
            let (own, h) = (&self.unshared[b], transfers.col(b));
            set(column, |at| {
                own.powers(points, at, h[at]).iter().sum::<f64>().recip()
            });
            // Each channel has a free baseline.
            if points.places[0] == 0 {
                column[0] = 0.0;
            }
        })
    }
}
