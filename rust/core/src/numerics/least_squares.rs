//! Weighted least squares in a few unknowns.

use faer::linalg::solvers::{Llt, Solve};
use faer::{Mat, Side};

/// Keeps an unknown that no datum touches from making the system singular.
const RIDGE: f64 = 1e-9;

pub struct NormalEquations {
    matrix: Mat<f64>,
    right: Mat<f64>,
}

pub struct Solution {
    pub values: Vec<f64>,
    factor: Llt<f64>,
}

impl NormalEquations {
    pub fn new(unknowns: usize) -> Self {
        Self {
            matrix: Mat::from_fn(unknowns, unknowns, |j, k| f64::from(j == k) * RIDGE),
            right: Mat::zeros(unknowns, 1),
        }
    }

    /// From the inner products of the features and, last, the targets.
    pub fn of_products(products: &Mat<f64>) -> Self {
        let unknowns = products.nrows() - 1;
        Self {
            matrix: Self::new(unknowns).matrix + products.get(..unknowns, ..unknowns),
            right: products.get(..unknowns, unknowns..).to_owned(),
        }
    }

    /// Adds the datum `features . unknowns = target`, whose precision is `weight`.
    pub fn add(&mut self, features: &[f64], target: f64, weight: f64) {
        let right = self.right.col_as_slice_mut(0);
        for (k, feature) in features.iter().enumerate() {
            right[k] += weight * feature * target;
            let column = &mut self.matrix.col_as_slice_mut(k)[k..];
            (column.iter_mut().zip(&features[k..]))
                .for_each(|(entry, other)| *entry += weight * feature * other);
        }
    }

    pub fn solve(self) -> Option<Solution> {
        let factor = self.matrix.llt(Side::Lower).ok()?;
        let values = factor.solve(self.right).col_as_slice(0).to_vec();
        (values.iter().all(|value| value.is_finite())).then_some(Solution { values, factor })
    }
}

impl Solution {
    /// The logarithm of the determinant of the unknowns' precision.
    pub fn log_determinant(&self) -> f64 {
        let root = self.factor.L();
        (0..root.nrows()).map(|k| 2.0 * root[(k, k)].ln()).sum()
    }

    /// The variance of the last unknown, with all others free.
    pub fn last_variance(&self) -> f64 {
        let last = self.values.len() - 1;
        self.factor.L()[(last, last)].powi(-2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_has_the_closed_form() {
        let mut equations = NormalEquations::new(2);
        for x in [-1.0, 0.0, 1.0] {
            equations.add(&[1.0, x], 3.0 + 0.5 * x, 4.0);
        }
        let found = equations.solve().unwrap();
        assert!((found.values[0] - 3.0).abs() < 1e-8 && (found.values[1] - 0.5).abs() < 1e-8);
        assert!((found.last_variance() - 1.0 / 8.0).abs() < 1e-8);
        assert!((found.log_determinant() - 96.0_f64.ln()).abs() < 1e-8);
    }
}
