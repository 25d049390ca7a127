//! Anderson's acceleration of a fixed-point iteration: each step starts from the mix of the earlier
//! outcomes whose changes cancel best.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};

use super::statistics::dot;

/// Keeps the mix solvable when the changes are nearly parallel.
const RIDGE: f64 = 1e-6;

/// It holds one vector for each step, since every outcome is the first start and a sum of changes.
pub struct Mixing {
    /// They are small, and only steer the next step, so single precision will do.
    changes: Vec<Vec<f32>>,
    products: Mat<f64>,
    /// How much of each change is in each outcome, one a column, and in the present start.
    outcomes: Mat<f64>,
    start: Col<f64>,
}

impl Mixing {
    /// For up to `steps`.
    pub fn new(steps: usize) -> Self {
        Self {
            changes: Vec::new(),
            products: Mat::zeros(steps, steps),
            outcomes: Mat::zeros(steps, steps),
            start: Col::zeros(steps),
        }
    }

    /// The next start, after a step from the last one, `before`, has led to `after`. `None` if there is no mix.
    pub fn next(&mut self, before: &[f64], mut after: Vec<f64>) -> Option<Vec<f64>> {
        let last = self.changes.len();
        let change = (before.iter().zip(&after)).map(|(before, after)| (after - before) as f32);
        self.changes.push(change.collect());
        for (k, other) in self.changes.iter().enumerate() {
            self.products[(last, k)] = dot(&self.changes[last], other);
        }
        self.products[(last, last)] *= 1.0 + RIDGE;
        self.outcomes.col_mut(last).copy_from(&self.start);
        self.outcomes[(last, last)] = 1.0;

        let count = last + 1;
        let factor = self.products.get(..count, ..count).llt(Side::Lower).ok()?;
        let shares = factor.solve(Col::<f64>::ones(count));
        self.start = self.outcomes.subcols(0, count) * &shares / shares.sum();
        for (k, change) in self.changes.iter().enumerate() {
            let more = self.start[k] - self.outcomes[(k, last)];
            (after.iter_mut().zip(change))
                .for_each(|(sum, &change)| *sum += more * f64::from(change));
        }
        Some(after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_linear_iteration_reaches_its_fixed_point_in_a_few_steps() {
        let (rates, goal) = ([0.9, 0.7, -0.5], [1.0, -2.0, 3.0]);
        let (mut mixing, mut start) = (Mixing::new(6), vec![0.0; 3]);
        for _ in 0..6 {
            let after = (0..3).map(|k| goal[k] + rates[k] * (start[k] - goal[k]));
            start = mixing.next(&start, after.collect()).unwrap();
        }
        // Without mixing, half of the first error would be left.
        assert!((start.iter().zip(goal)).all(|(found, goal)| (found - goal).abs() < 1e-3));
    }
}
