//! What a Cholesky factor tells of its matrix.

use faer::linalg::solvers::Llt;

/// Half the logarithm of the determinant.
pub fn log_volume(factor: &Llt<f64>) -> f64 {
    let pivots = factor.L().diagonal().column_vector();
    pivots.iter().map(|pivot| pivot.ln()).sum()
}
