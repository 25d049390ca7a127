//! The shape's part of a Gauss-Newton step, and how much freedom its departures deserve.

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};

use super::normal::Equations;
use super::profiles::HARMONICS;
use super::shape::{CORE, Shape};
use crate::numerics::cholesky::log_volume;

/// Updates of the departures' variances on one set of equations.
const UPDATES: usize = 8;
/// The bounds of those variances: from far below what a picture shows to a kernel of no family.
pub const FREEDOM: (f64, f64) = (1e-9, 1e-2);

/// The normal approximation to the shape's posterior.
pub struct ShapeStep {
    pub change: Mat<f64>,
    pub covariance: Mat<f64>,
    /// The logarithm of the evidence, but for a constant.
    evidence: f64,
}

pub fn shape_step(shape: &Shape, equations: &Equations) -> Option<ShapeStep> {
    let (mut curvature, mut descent) = (equations.curvature.clone(), equations.descent.clone());
    let mut evidence = -shape.penalty();
    for j in 0..shape.parameters.len() {
        let (off, precision) = shape.prior(j);
        curvature[(j, j)] += precision;
        descent[(j, 0)] -= precision * off;
        evidence += precision.ln() / 2.0;
    }
    let factor = curvature.llt(Side::Lower).ok()?;
    let change = factor.solve(&descent);
    Some(ShapeStep {
        evidence: evidence + (descent.transpose() * &change)[(0, 0)] / 2.0 - log_volume(factor.L()),
        covariance: factor.inverse(),
        change,
    })
}

/// Gives each harmonic the variance under which its departures are likeliest.
pub fn learn_freedom(shape: &mut Shape, equations: &Equations) {
    for _ in 0..UPDATES * usize::from(!shape.departures.is_empty()) {
        let Some(step) = shape_step(shape, equations) else {
            return;
        };
        let (mut squares, mut determined) = ([0.0; HARMONICS], [0.0; HARMONICS]);
        for (j, term) in (CORE..).zip(&shape.departures) {
            squares[term.harmonic()] += (shape.parameters[j] + step.change[(j, 0)]).powi(2);
            determined[term.harmonic()] += 1.0 - step.covariance[(j, j)] * shape.prior(j).1;
        }
        for k in (0..HARMONICS).filter(|&k| determined[k] > 0.0) {
            shape.freedom[k] = (squares[k] / determined[k]).clamp(FREEDOM.0, FREEDOM.1);
        }
    }
}

/// What the departures of each harmonic add to the logarithm of the evidence.
pub fn gains(shape: &Shape, equations: &Equations) -> [f64; HARMONICS] {
    let evidence = |shape: &Shape| shape_step(shape, equations).map_or(0.0, |step| step.evidence);
    std::array::from_fn(|k| {
        let mut without = shape.clone();
        without.freedom[k] = FREEDOM.0;
        evidence(shape) - evidence(&without)
    })
}
