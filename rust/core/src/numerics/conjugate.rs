//! Preconditioned conjugate gradients.
//!
//! Solving `A x = b` minimises the cost `x^T A x - 2 b^T x`. That is a chi-square wherever it is
//! used here, so progress is judged by its fall, and not by the residual's norm.

use std::ops::{Add, Mul};

use bytemuck::Zeroable;

use crate::runtime::memory;
use crate::{Monitor, Result};

/// A matrix `A` that is symmetric and positive under [`Self::dot`].
pub trait System {
    type Value: Copy + Zeroable + Add<Output = Self::Value> + Mul<f64, Output = Self::Value>;

    /// `image = A direction`
    fn apply(&mut self, direction: &[Self::Value], image: &mut [Self::Value]) -> Result<()>;
    /// Sets `step` to a cheap guess of `A^-1 residual`.
    fn precondition(&self, residual: &[Self::Value], step: &mut [Self::Value]);
    fn dot(&self, a: &[Self::Value], b: &[Self::Value]) -> f64;
    /// What one step counts for against a [budget](Monitor::spend).
    fn work(&self) -> usize {
        0
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub steps: usize,
    /// A step that lowers the cost by less than this is idle.
    pub tolerance: f64,
    /// This many idle steps in a row end the search.
    pub patience: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// The cost no longer falls.
    Converged,
    OutOfSteps,
    /// The cost does not curve upwards along the next direction, or is not finite.
    Breakdown,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Outcome {
    pub stop: Stop,
    /// Of the cost, over all steps.
    pub fall: f64,
}

/// Improves `solution`, whose `residual` is `b - A solution`. No step raises the cost.
pub fn solve<S: System>(
    system: &mut S,
    solution: &mut [S::Value],
    mut residual: Vec<S::Value>,
    limits: Limits,
    monitor: &Monitor,
) -> Result<Outcome> {
    let mut direction = memory::zeros(solution.len())?;
    let mut work = memory::zeros(solution.len())?;
    system.precondition(&residual, &mut direction);
    let mut size = system.dot(&residual, &direction);
    let (mut fall, mut idle) = (0.0, 0);
    let stopped = |stop, fall| Ok(Outcome { stop, fall });
    for _ in 0..limits.steps {
        monitor.check()?;
        monitor.spend(system.work());
        if size == 0.0 {
            return stopped(Stop::Converged, fall);
        }
        system.apply(&direction, &mut work)?;
        let curvature = system.dot(&direction, &work);
        let length = size / curvature;
        if !(curvature.is_normal() && curvature > 0.0 && length.is_normal()) {
            return stopped(Stop::Breakdown, fall);
        }
        add_scaled(solution, &direction, length);
        add_scaled(&mut residual, &work, -length);
        fall += length * size;
        let is_idle = length * size < limits.tolerance;
        idle = if is_idle { idle + 1 } else { 0 };
        if idle == limits.patience {
            return stopped(Stop::Converged, fall);
        }
        system.precondition(&residual, &mut work);
        let next_size = system.dot(&residual, &work);
        add_scaled(&mut work, &direction, next_size / size);
        std::mem::swap(&mut direction, &mut work);
        size = next_size;
    }
    stopped(Stop::OutOfSteps, fall)
}

#[inline]
fn add_scaled<V>(sums: &mut [V], terms: &[V], factor: f64)
where
    V: Copy + Add<Output = V> + Mul<f64, Output = V>,
{
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum = *sum + term * factor;
    }
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::Solve;
    use faer::{Col, ColMut, ColRef, Mat, Side};

    use super::*;
    use crate::numerics::random::normals;

    const SIZE: usize = 30;

    impl System for Mat<f64> {
        type Value = f64;

        fn apply(&mut self, direction: &[f64], image: &mut [f64]) -> Result<()> {
            ColMut::from_slice_mut(image).copy_from(&*self * ColRef::from_slice(direction));
            Ok(())
        }

        fn precondition(&self, residual: &[f64], step: &mut [f64]) {
            (0..SIZE).for_each(|k| step[k] = residual[k] / self[(k, k)].abs());
        }

        fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
            a.iter().zip(b).map(|(a, b)| a * b).sum()
        }
    }

    /// Positive, with rows of very different sizes.
    fn problem() -> (Mat<f64>, Vec<f64>) {
        let mut normals = normals(5);
        let root = Mat::from_fn(SIZE, 2 * SIZE, |row, _| {
            normals.next().unwrap() * (1 + row * row) as f64
        });
        (&root * root.transpose(), normals.take(SIZE).collect())
    }

    fn from_zero(mut matrix: Mat<f64>, right: &[f64], steps: usize) -> (Col<f64>, Outcome) {
        let limits = Limits {
            steps,
            tolerance: 1e-24,
            patience: 3,
        };
        let (mut x, monitor) = ([0.0; SIZE], Monitor::default());
        let outcome = solve(&mut matrix, &mut x, right.to_vec(), limits, &monitor).unwrap();
        (ColRef::from_slice(&x).to_owned(), outcome)
    }

    #[test]
    fn agrees_with_a_direct_solve() {
        let (matrix, right) = problem();
        let column = ColRef::from_slice(&right);
        let exact = matrix.llt(Side::Lower).unwrap().solve(column);
        let (found, outcome) = from_zero(matrix, &right, 2 * SIZE);
        assert_eq!(outcome.stop, Stop::Converged);
        assert!((&found - &exact).norm_l2() < 1e-10 * exact.norm_l2());
        assert!((outcome.fall / (column.transpose() * &exact) - 1.0).abs() < 1e-10);
    }

    #[test]
    fn says_why_it_stopped() {
        let (matrix, right) = problem();
        assert_eq!(
            from_zero(matrix.clone(), &right, 2).1.stop,
            Stop::OutOfSteps
        );
        for (matrix, right, stop) in [
            (matrix.clone(), vec![0.0; SIZE], Stop::Converged),
            (matrix.clone(), vec![f64::NAN; SIZE], Stop::Breakdown),
            (-matrix, right, Stop::Breakdown),
        ] {
            let (found, outcome) = from_zero(matrix, &right, SIZE);
            assert_eq!(outcome, Outcome { stop, fall: 0.0 });
            assert_eq!(found, Col::<f64>::zeros(SIZE));
        }
    }
}
