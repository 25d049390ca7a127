//! The kernel while it is fitted: radial profiles of its transfer function, times angular harmonics.
//!
//! The core is an elliptical blend of a Gaussian, an Airy pattern, a Moffat profile and a disc. Smooth
//! departures from it free the shape.

use super::profiles::{HARMONICS, Term, Terms};
use crate::Result;

/// The core's parameters: the logarithm of its sigma, two of its ellipse, the exponent of the stretch,
/// the shift along each axis for a unit of the stretch's logarithm, and the shares
/// of the Airy pattern, the Moffat profile and the disc.
pub const WIDTH: usize = 0;
pub const ELLIPSE: [usize; 2] = [1, 2];
pub const EXPONENT: usize = 3;
pub const DRIFT: [usize; 2] = [4, 5];
const BLENDS: [usize; 3] = [6, 7, 8];
pub const CORE: usize = 9;
/// Their priors' means and standard deviations, where the caller gives none.
const MEANS: [f64; CORE] = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.5, 0.0, 0.0];
const SPREADS: [f64; CORE] = [2.0, 0.2, 0.2, 0.25, 0.3, 0.3, 0.2, 0.08, 0.04];
/// The standard deviation of an exponent that is given.
const FIXED: f64 = 1e-7;
/// Keeps the nodes few: the ellipse's axes differ by at most e to the power of each parameter.
const MOST_ELLIPSE: f64 = 1.2;
const SIGMAS: (f64, f64) = (0.1, 200.0);
const EXPONENTS: (f64, f64) = (0.1, 3.0);

/// What the blend is near to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Core {
    Smooth,
    Disc,
}

#[derive(Debug, Clone)]
pub struct Shape {
    /// The core's, and then the weight of each departure.
    pub parameters: Vec<f64>,
    pub departures: Vec<&'static Term>,
    /// The prior variance of each harmonic's departures.
    pub freedom: [f64; HARMONICS],
    means: [f64; CORE],
    spreads: [f64; CORE],
    pub terms: &'static Terms,
}

impl Shape {
    /// Without an `exponent`, that is fitted too.
    pub fn new(sigma: f64, exponent: Option<f64>) -> Result<Self> {
        let (mut means, mut spreads) = (MEANS, SPREADS);
        means[WIDTH] = sigma.ln();
        if let Some(exponent) = exponent {
            (means[EXPONENT], spreads[EXPONENT]) = (exponent, FIXED);
        }
        Ok(Self {
            parameters: means.to_vec(),
            departures: Vec::new(),
            freedom: [0.0; HARMONICS],
            means,
            spreads,
            terms: Terms::shared()?,
        })
    }

    /// With this `core`, and `factor` times as wide.
    pub fn restarted(&self, core: Core, factor: f64) -> Self {
        let mut other = self.clone();
        other.means[WIDTH] += factor.ln();
        if core == Core::Disc {
            other.means[BLENDS[0]..].copy_from_slice(&[0.0, 0.0, 1.0]);
        }
        other.parameters[..CORE].copy_from_slice(&other.means);
        other
    }

    /// Gives each harmonic's departures this prior variance, and drops those that get none.
    pub fn set_freedom(&mut self, freedom: [f64; HARMONICS]) {
        let weights = self.parameters.split_off(CORE);
        let all = self.terms.departures.iter();
        let kept: Vec<_> = all.filter(|term| freedom[term.harmonic()] > 0.0).collect();
        self.parameters.extend(kept.iter().map(|&term| {
            let old = (self.departures.iter()).position(|&old| std::ptr::eq(old, term));
            old.map_or(0.0, |at| weights[at])
        }));
        (self.departures, self.freedom) = (kept, freedom);
    }

    /// A parameter's distance from its prior's mean, and that prior's precision.
    pub fn prior(&self, j: usize) -> (f64, f64) {
        match j.checked_sub(CORE) {
            None => (self.parameters[j] - self.means[j], self.spreads[j].powi(-2)),
            Some(k) => (
                self.parameters[j],
                self.freedom[self.departures[k].harmonic()].recip(),
            ),
        }
    }

    pub fn penalty(&self) -> f64 {
        let priors = (0..self.parameters.len()).map(|j| self.prior(j));
        priors
            .map(|(off, precision)| precision * off * off / 2.0)
            .sum()
    }

    pub fn moved(&self, change: &[f64], length: f64) -> Self {
        let mut moved = self.clone();
        let p = &mut moved.parameters;
        (p.iter_mut().zip(change)).for_each(|(value, change)| *value += length * change);
        p[WIDTH] = p[WIDTH].clamp(SIGMAS.0.ln(), SIGMAS.1.ln());
        p[EXPONENT] = match self.spreads[EXPONENT] > FIXED {
            true => p[EXPONENT].clamp(EXPONENTS.0, EXPONENTS.1),
            false => self.means[EXPONENT],
        };
        for j in ELLIPSE {
            p[j] = p[j].clamp(-MOST_ELLIPSE, MOST_ELLIPSE);
        }
        moved
    }

    pub fn sigma(&self) -> f64 {
        self.parameters[WIDTH].exp()
    }

    /// The variances along the axes, and the covariance, of an ellipse of this shape's area.
    pub fn moments(&self, [along, across]: [f64; 2]) -> [f64; 3] {
        let (size, squared) = (along.hypot(across).max(1e-12), self.sigma().powi(2));
        let (even, odd) = (squared * size.cosh(), squared * size.sinh() / size);
        [even + odd * along, even - odd * along, odd * across]
    }

    pub fn ellipse(&self) -> [f64; 2] {
        ELLIPSE.map(|j| self.parameters[j])
    }

    /// The term that a parameter weighs, if it is one of those.
    pub fn term(&self, j: usize) -> Option<&'static Term> {
        match j.checked_sub(CORE) {
            Some(k) => Some(self.departures[k]),
            None => (BLENDS.iter().position(|&blend| blend == j)).map(|k| &self.terms.blends[k]),
        }
    }
}
