//! Functions of small symmetric matrices.

use faer::{Mat, Side};

/// Jacobi's method doubles the correct digits in each sweep, so this many are never reached.
const MOST_SWEEPS: usize = 30;

/// The eigenvalues, and the eigenvectors as columns.
///
/// Jacobi's rotations keep the relative precision of a covariance's small eigenvalues.
pub fn eigen(mut matrix: Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    let size = matrix.nrows();
    let mut vectors = Mat::identity(size, size);
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for (p, q) in pairs(size).filter(|(p, q)| p != q) {
            let (a, b, off) = (matrix[(p, p)], matrix[(q, q)], matrix[(p, q)]);
            if off * off <= 1e-24 * (a * b).abs() {
                continue;
            }
            has_turned = true;
            let (sine, cosine) = (0.5 * (2.0 * off / (b - a)).atan()).sin_cos();
            let turned = |x: f64, y: f64| (cosine * x - sine * y, sine * x + cosine * y);
            for k in 0..size {
                (matrix[(k, p)], matrix[(k, q)]) = turned(matrix[(k, p)], matrix[(k, q)]);
                (vectors[(k, p)], vectors[(k, q)]) = turned(vectors[(k, p)], vectors[(k, q)]);
            }
            for k in 0..size {
                (matrix[(p, k)], matrix[(q, k)]) = turned(matrix[(p, k)], matrix[(q, k)]);
            }
        }
        if !has_turned {
            break;
        }
    }
    ((0..size).map(|k| matrix[(k, k)]).collect(), vectors)
}

/// The row and the column of each entry on or below the diagonal, row by row.
pub fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

/// Where [`pairs`] has an entry, or its mirror image.
#[inline]
pub fn pair_at(row: usize, column: usize) -> usize {
    let (high, low) = (row.max(column), row.min(column));
    high * (high + 1) / 2 + low
}

/// The matrix that multiplies by `function(ratio)` along each direction in which `matrix` is that
/// ratio of `reference`. `None` unless `reference` is positive.
pub fn of_ratios(
    matrix: &Mat<f64>,
    reference: &Mat<f64>,
    function: impl Fn(f64) -> f64,
) -> Option<Mat<f64>> {
    let factor = reference.llt(Side::Lower).ok()?;
    let mut inverse = Mat::identity(matrix.nrows(), matrix.nrows());
    factor.L().solve_lower_triangular_in_place(&mut inverse);
    let (ratios, vectors) = eigen(&inverse * matrix * inverse.transpose());
    let scaled = Mat::from_fn(ratios.len(), ratios.len(), |j, k| {
        vectors[(j, k)] * function(ratios[k])
    });
    Some(factor.L() * scaled * vectors.transpose() * inverse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::normals;

    fn positive(seed: u64) -> Mat<f64> {
        let mut normals = normals(seed);
        let root = Mat::from_fn(6, 9, |_, _| normals.next().unwrap());
        &root * root.transpose()
    }

    #[test]
    fn eigenvectors_are_only_scaled() {
        let (values, vectors) = eigen(positive(1));
        let scaled = Mat::from_fn(6, 6, |j, k| vectors[(j, k)] * values[k]);
        assert!((positive(1) * &vectors - scaled).norm_max() < 1e-10);
        assert!((vectors.transpose() * &vectors - Mat::<f64>::identity(6, 6)).norm_max() < 1e-12);
    }

    #[test]
    fn the_root_of_the_ratios_takes_one_covariance_to_the_other() {
        let map = of_ratios(&positive(1), &positive(2), f64::sqrt).unwrap();
        assert!((&map * positive(2) * map.transpose() - positive(1)).norm_max() < 1e-9);
    }
}
