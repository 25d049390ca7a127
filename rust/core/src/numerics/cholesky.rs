//! What a Cholesky factor tells of its matrix.

use faer::MatRef;

/// Half the logarithm of the determinant.
pub fn log_volume(lower: MatRef<'_, f64>) -> f64 {
    let pivots = lower.diagonal().column_vector();
    pivots.iter().map(|pivot| pivot.ln()).sum()
}
