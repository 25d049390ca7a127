//! Positive block Toeplitz matrices, in a time that grows with the square of their size.
//!
//! A row stands for a place along a line and one of some channels, and the channels lie side by side.

use faer::{Mat, MatMut, MatRef};

use super::simd::vectorised;
use super::statistics::dot;

/// The Cholesky factor of such a matrix.
pub struct Toeplitz {
    channels: usize,
    lower: Mat<f64>,
}

/// Takes the first columns of a positive matrix to those of its Cholesky factor.
fn factorise_columns(columns: &mut Mat<f64>) -> Option<()> {
    for k in 0..columns.ncols() {
        let mut own = columns.col_as_slice(k).to_vec();
        for l in 0..k {
            let (earlier, share) = (columns.col_as_slice(l), columns[(k, l)]);
            (own.iter_mut().zip(earlier)).for_each(|(own, earlier)| *own -= share * earlier);
        }
        let scale = Some(own[k].sqrt().recip()).filter(|scale| scale.is_normal())?;
        own[..k].fill(0.0);
        (columns.col_as_slice_mut(k).iter_mut().zip(own)).for_each(|(to, own)| *to = scale * own);
    }
    Some(())
}

/// The hyperbolic rotation that clears the first entry of `spare`, in its mixed form, which is the stable one.
#[inline(always)]
fn rotate(column: &mut [f64], spare: &mut [f64]) -> Option<()> {
    let ratio = Some(spare[0] / column[0]).filter(|ratio| ratio.abs() < 1.0)?;
    let kept = ((1.0 - ratio) * (1.0 + ratio)).sqrt();
    let growth = kept.recip();
    for (own, spare) in column.iter_mut().zip(spare) {
        *own = (*own - ratio * *spare) * growth;
        *spare = kept * *spare - ratio * *own;
    }
    Some(())
}

/// Adds the sums along the diagonals of `T(left) T(right)^T`, where `T` is lower triangular and Toeplitz.
#[inline(always)]
fn add_diagonals(sums: &mut [f64], left: &[f64], right: &[f64], sign: f64) {
    let counted: Vec<f64> = (left.iter().enumerate())
        .map(|(place, value)| sign * (left.len() - place) as f64 * value)
        .collect();
    for (lag, sum) in sums.iter_mut().enumerate() {
        *sum += dot(&counted[lag..], &right[..right.len() - lag]);
    }
}

impl Toeplitz {
    /// From the matrix's `first` columns, one for each channel, by Schur's algorithm. `None` unless it is positive.
    pub fn new(mut first: Mat<f64>) -> Option<Self> {
        let (size, channels) = first.shape();
        factorise_columns(&mut first)?;
        let mut lower = Mat::zeros(size, size);
        lower.subcols_mut(0, channels).copy_from(&first);
        let mut column = vec![0.0; size];
        for k in channels..size {
            let column = &mut column[k..];
            column.copy_from_slice(&lower.col_as_slice(k - channels)[k - channels..][..size - k]);
            for j in 0..channels {
                vectorised!(rotate(&mut *column, &mut first.col_as_slice_mut(j)[k..]))?;
            }
            lower.col_as_slice_mut(k)[k..].copy_from_slice(column);
        }
        Some(Self { channels, lower })
    }

    pub fn lower(&self) -> MatRef<'_, f64> {
        self.lower.as_ref()
    }

    /// Multiplies each column by the matrix's inverse.
    pub fn solve(&self, mut columns: MatMut<'_, f64>) {
        (self.lower).solve_lower_triangular_in_place(columns.as_mut());
        (self.lower.transpose()).solve_upper_triangular_in_place(columns);
    }

    /// At `j * channels + k`, for each lag from 0 up: the sum of the inverse's entries between channel `j`, and
    /// channel `k` so many places before. The inverse's first and last columns give them (Gohberg and Semencul).
    pub fn inverse_lag_sums(&self) -> Option<Vec<Vec<f64>>> {
        let (size, channels) = (self.lower.nrows(), self.channels);
        let mut first = Mat::identity(size, channels);
        self.solve(first.as_mut());
        factorise_columns(&mut first)?;
        let mut last = Mat::from_fn(size, channels, |row, k| {
            f64::from(row + channels == size + k)
        });
        (self.lower.transpose()).solve_upper_triangular_in_place(&mut last);
        let mut sums = vec![vec![0.0; size / channels]; channels * channels];
        for (columns, delay, sign) in [(&first, 0, 1.0), (&last, channels, -1.0)] {
            for column in (0..channels).map(|k| columns.col_as_slice(k)) {
                let value = |row: usize| row.checked_sub(delay).map_or(0.0, |row| column[row]);
                let line = |j: usize| (j..size).step_by(channels).map(value).collect();
                let lines: Vec<Vec<f64>> = (0..channels).map(line).collect();
                for (pair, sums) in sums.iter_mut().enumerate() {
                    let (left, right) = (&lines[pair / channels], &lines[pair % channels]);
                    vectorised!(add_diagonals(&mut sums[..], left, right, sign));
                }
            }
        }
        Some(sums)
    }
}

#[cfg(test)]
mod tests {
    use faer::Side;
    use faer::linalg::solvers::DenseSolveCore;

    use super::*;

    const LEN: usize = 23;

    /// The covariance of some waves, whose phase differs between the channels, and of some `noise`.
    fn covariance(channels: usize, noise: f64) -> Mat<f64> {
        let phase =
            |row: usize, wave: f64| wave * (row / channels) as f64 + (row % channels) as f64 / wave;
        Mat::from_fn(LEN * channels, LEN * channels, |row, column| {
            let waves = [0.1, 0.37, 0.9].map(|wave| (phase(row, wave) - phase(column, wave)).cos());
            waves.iter().sum::<f64>() + noise * f64::from(row == column)
        })
    }

    #[test]
    fn the_factor_gives_even_a_nearly_singular_matrix() {
        for (channels, noise) in [(1, 0.1), (2, 0.1), (2, 1e-11), (3, 1e-11)] {
            let matrix = covariance(channels, noise);
            let found = Toeplitz::new(matrix.subcols(0, channels).to_owned()).unwrap();
            assert!((found.lower() * found.lower().transpose() - matrix).norm_max() < 1e-12);
        }
    }

    #[test]
    fn an_indefinite_matrix_has_no_factor() {
        assert!(Toeplitz::new(covariance(2, -0.01).subcols(0, 2).to_owned()).is_none());
    }

    #[test]
    fn the_lag_sums_are_those_of_the_dense_inverse() {
        for channels in 1..=3 {
            let matrix = covariance(channels, 0.01);
            let inverse = matrix.llt(Side::Lower).unwrap().inverse();
            let found = Toeplitz::new(matrix.subcols(0, channels).to_owned()).unwrap();
            for (pair, sums) in found.inverse_lag_sums().unwrap().iter().enumerate() {
                let (j, k) = (pair / channels, pair % channels);
                for (lag, sum) in sums.iter().enumerate() {
                    let entry = |at: usize| inverse[((at + lag) * channels + j, at * channels + k)];
                    assert!((sum - (0..LEN - lag).map(entry).sum::<f64>()).abs() < 1e-8);
                }
            }
        }
    }
}
