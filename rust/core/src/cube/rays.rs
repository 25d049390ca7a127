//! A shape's transfer functions at many stretches.
//!
//! A stretch only moves a frequency along its ray, so each is a look-up in the same few tables.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::profiles::{ENTRIES, FADING, HARMONICS, Term, WINGS, look_up, place};
use super::shape::{DRIFT, ELLIPSE, EXPONENT, Shape, WIDTH};
use crate::Result;
use crate::model::{FLAT_BAND, Kernel, Nodes};
use crate::numerics::columns::{Columns, set};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::simd::{cis, vectorised};

impl Shape {
    /// For kernels at some `stretches`, which are at least 1.
    pub fn along<'a>(
        &'a self,
        frequencies: &'a [[f64; 2]],
        stretches: &'a [f64],
    ) -> Result<Rays<'a>> {
        let mut sums = vec![Term {
            angular: 0,
            table: self.terms.gaussian.clone(),
        }];
        for (j, weight) in self.parameters.iter().enumerate() {
            let Some(term) = self.term(j) else { continue };
            if term.angular != sums[sums.len() - 1].angular {
                sums.push(Term {
                    angular: term.angular,
                    table: vec![0.0; ENTRIES],
                });
            }
            let sum = &mut sums.last_mut().expect("the round one").table;
            (sum.iter_mut().zip(&term.table)).for_each(|(sum, entry)| *sum += weight * entry);
        }
        let mut angles = vec![Vec::new(); 2 * HARMONICS - 1];
        for sum in &sums {
            angles[sum.angular] = frequencies.iter().map(|w| angular(sum, w)).collect();
        }
        let phases = Columns::new(frequencies.len(), stretches.len(), |b, column| {
            let shift = DRIFT.map(|j| self.parameters[j] * stretches[b].ln());
            vectorised!(set_phases(column, frequencies, shift));
        })?;
        Ok(Rays {
            phases,
            radii: radii(self.moments(self.ellipse()), frequencies),
            shape: self,
            frequencies,
            stretches,
            sums,
            angles,
        })
    }

    /// At a stretch of 1.
    pub fn kernel(&self) -> Result<Kernel> {
        let moments = self.moments(self.ellipse());
        let nodes = [0, 1].map(|a| {
            let thinnest = (moments[a] - moments[2].powi(2) / moments[1 - a]).sqrt();
            let reach = WINGS.1 * moments[a].sqrt();
            Nodes::covering(-reach, reach, FLAT_BAND * PI * thinnest / FADING.1, 0.0)
        });
        let counts = nodes.map(|nodes| nodes.count);
        let scaled = |w: [f64; 3]| [0, 1].map(|a| w[a] / nodes[a].spacing);
        let frequencies: Vec<_> = Frequencies::of(&counts).points().map(scaled).collect();
        let mut transfer = self.along(&frequencies, &[1.0])?.transfers()?.values;
        for (value, w) in transfer.iter_mut().zip(&frequencies) {
            *value *= Complex64::cis(w[0] * nodes[0].first + w[1] * nodes[1].first);
        }
        let heights = grid::values_of(transfer, &counts)?;
        Ok(Kernel::of_shape(nodes.to_vec(), heights))
    }
}

#[inline(always)]
fn set_phases(phases: &mut [Complex64], frequencies: &[[f64; 2]], [down, across]: [f64; 2]) {
    (phases.iter_mut().zip(frequencies)).for_each(|(to, [y, x])| *to = cis(-y * down - x * across));
}

fn radii([down, across, both]: [f64; 3], frequencies: &[[f64; 2]]) -> Vec<f64> {
    let radius = |&[y, x]: &[f64; 2]| (down * y * y + across * x * x + 2.0 * both * x * y).sqrt();
    frequencies.iter().map(radius).collect()
}

/// An odd harmonic of a real kernel's transfer function is imaginary.
fn angular(term: &Term, &[y, x]: &[f64; 2]) -> Complex64 {
    if term.angular == 0 {
        return Complex64::ONE;
    }
    let ray = Complex64::new(x, y) / (x * x + y * y).sqrt().max(f64::MIN_POSITIVE);
    let turned = ray.powu(term.harmonic() as u32);
    let value = [turned.im, turned.re][term.angular % 2];
    [Complex64::ONE, Complex64::I][term.harmonic() % 2] * value
}

/// A shape along the rays through some frequencies.
pub struct Rays<'a> {
    shape: &'a Shape,
    frequencies: &'a [[f64; 2]],
    stretches: &'a [f64],
    /// At a stretch of 1.
    radii: Vec<f64>,
    /// The whole profile that goes with each angular function, and those functions.
    sums: Vec<Term>,
    angles: Vec<Vec<Complex64>>,
    /// Of the drift.
    phases: Columns<Complex64>,
}

impl Rays<'_> {
    /// For each stretch, the sum of `terms`, each of which is `read` from its table.
    fn sum_of(
        &self,
        terms: &[&Term],
        read: impl Fn(&[f64], (usize, f64)) -> f64,
    ) -> Result<Columns<Complex64>> {
        Columns::new(self.radii.len(), self.stretches.len(), |b, column| {
            let factor = self.stretches[b].powf(self.shape.parameters[EXPONENT]);
            for (at, (value, phase)) in column.iter_mut().zip(self.phases.col(b)).enumerate() {
                let radius = factor * self.radii[at];
                if radius < FADING.1 {
                    let term = |term: &&Term| {
                        self.angles[term.angular][at] * read(&term.table, place(radius))
                    };
                    *value = phase * terms.iter().map(term).sum::<Complex64>();
                }
            }
        })
    }

    pub fn transfers(&self) -> Result<Columns<Complex64>> {
        self.sum_of(&self.sums.iter().collect::<Vec<_>>(), look_up)
    }

    /// The change of the `transfers` with each parameter.
    pub fn slopes(&self, transfers: &Columns<Complex64>) -> Result<Vec<Columns<Complex64>>> {
        const NUDGE: f64 = 1e-6;
        let widening = self.sum_of(
            &self.sums.iter().collect::<Vec<_>>(),
            |table, (at, past)| (table[at + 1] - table[at]) * (at as f64 + past),
        )?;
        let slope = |j: usize| {
            if let Some(term) = self.shape.term(j) {
                return self.sum_of(&[term], look_up);
            }
            if let Some(axis) = DRIFT.iter().position(|&drift| drift == j) {
                return Columns::new(transfers.len, transfers.count, |b, column| {
                    let (h, turn) = (transfers.col(b), -Complex64::I * self.stretches[b].ln());
                    set(column, |at| h[at] * turn * self.frequencies[at][axis]);
                });
            }
            let mut ellipse = self.shape.ellipse();
            (0..2).for_each(|k| ellipse[k] += NUDGE * f64::from(ELLIPSE[k] == j));
            let nudged = radii(self.shape.moments(ellipse), self.frequencies);
            Columns::new(widening.len, widening.count, |b, column| {
                let whole = match j {
                    WIDTH => 1.0,
                    EXPONENT => self.stretches[b].ln(),
                    _ => 0.0,
                };
                for (at, (to, change)) in column.iter_mut().zip(widening.col(b)).enumerate() {
                    *to = change * (whole + (nudged[at] / self.radii[at] - 1.0) / NUDGE);
                }
            })
        };
        (0..self.shape.parameters.len()).map(slope).collect()
    }
}
