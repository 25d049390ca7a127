//! Solves Hermitian block Toeplitz systems, several at a time, one in each SIMD lane.
//!
//! With the blocks' entries interleaved, the matrix repeats with a period of one block. Levinson's
//! recursion then needs one pair of predictors for each phase of that period, and no block inverse.

use crate::Result;
use crate::numerics::simd::complex::{LANES, Lanes, Reals, each};
use crate::numerics::simd::vectorised;
use crate::runtime::limits::MAX_RECORDINGS;
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;

/// Rounding can make a nearly singular matrix look indefinite. A step that would keep less than this
/// share of the prediction error is skipped.
const LEAST_KEPT: f64 = 1e-14;

/// Two sums by turns, since each addition would otherwise wait for the one before.
#[inline(always)]
fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let ((pairs, last), others) = (a.as_chunks::<2>(), &b[..a.len()]);
    let mut sums = [Lanes::ZERO; 2];
    for (a, b) in pairs.iter().zip(others.as_chunks::<2>().0) {
        sums = [
            sums[0].plus(a[0].times(b[0])),
            sums[1].plus(a[1].times(b[1])),
        ];
    }
    if let [last] = last {
        sums[0] = sums[0].plus(last.times(others[a.len() - 1]));
    }
    sums[0].plus(sums[1])
}

/// Solves `R x = right`. `columns[p][n]` is `R[i - n, i]` for any `i` of phase `p`.
///
/// `right` is overwritten with `x`. The period is `columns.len() / right.len()`.
pub fn solve(columns: &[Lanes], right: &mut [Lanes]) -> Result<()> {
    vectorised!(solve_at_once(right, columns))
}

#[inline(always)]
fn solve_at_once(right: &mut [Lanes], columns: &[Lanes]) -> Result<()> {
    let conjugate = &*take_conjugate(right)?;
    recurse(
        columns,
        right.len(),
        #[inline(always)]
        |predictor, precision| add_part(right, conjugate, predictor, precision),
    )
}

/// The recursion's outcome, kept. Each solve then takes a quarter of the arithmetic.
pub struct Predictors {
    /// One of each length from 1 up.
    values: Vec<Lanes>,
    precisions: Vec<Reals>,
}

impl Predictors {
    pub fn bytes(size: usize) -> usize {
        size * (size + 1) / 2 * size_of::<Lanes>()
    }

    /// For systems of `size` unknowns, with the `columns` of [`solve`].
    pub fn new(columns: &[Lanes], size: usize) -> Result<Self> {
        let mut kept = Self {
            values: Vec::new(),
            precisions: Vec::with_capacity(size),
        };
        memory::reserve(&mut kept.values, size * (size + 1) / 2)?;
        vectorised!(keep(&mut kept, columns, size))?;
        Ok(kept)
    }

    /// As [`solve`].
    pub fn solve(&self, right: &mut [Lanes]) -> Result<()> {
        vectorised!(solve_with(right, self))
    }
}

#[inline(always)]
fn keep(kept: &mut Predictors, columns: &[Lanes], size: usize) -> Result<()> {
    recurse(columns, size, |predictor, precision| {
        kept.values.extend_from_slice(predictor);
        kept.precisions.push(precision);
    })
}

#[inline(always)]
fn solve_with(right: &mut [Lanes], kept: &Predictors) -> Result<()> {
    let conjugate = &*take_conjugate(right)?;
    for (n, &precision) in kept.precisions.iter().enumerate() {
        let predictor = &kept.values[n * (n + 1) / 2..][..=n];
        add_part(right, conjugate, predictor, precision);
    }
    Ok(())
}

/// Leaves zeros in `right`.
#[inline(always)]
fn take_conjugate(right: &mut [Lanes]) -> Result<Scratch<Lanes>> {
    let mut conjugate = Scratch::new(right.len())?;
    for (conjugate, value) in conjugate.iter_mut().zip(right) {
        (*conjugate, *value) = (value.conj(), Lanes::ZERO);
    }
    Ok(conjugate)
}

/// The forward predictors are R-orthogonal, so the solution is a sum over them.
#[inline(always)]
fn add_part(solution: &mut [Lanes], conjugate: &[Lanes], predictor: &[Lanes], precision: Reals) {
    let share = dot(predictor, conjugate).conj().scaled(precision);
    for (x, f) in solution.iter_mut().zip(predictor) {
        *x = x.plus(share.times(*f));
    }
}

/// Gives `visit` each forward predictor, with one over its error.
#[inline(always)]
fn recurse(columns: &[Lanes], size: usize, mut visit: impl FnMut(&[Lanes], Reals)) -> Result<()> {
    let period = columns.len() / size;
    let mut work = Scratch::new(3 * columns.len())?;
    work.fill(Lanes::ZERO);
    // `forward[p]` ends in 1 at an index of phase `p`, and grows towards the front of its buffer.
    // `backward[p]` starts with 1 at an index of phase `p`, and grows towards the back.
    let (forward, rest) = work.split_at_mut(columns.len());
    let (backward, rows) = rest.split_at_mut(columns.len());
    let mut forward_error = [[0.0; LANES]; MAX_RECORDINGS];
    for p in 0..period {
        forward[p * size + size - 1] = Lanes::real([1.0; LANES]);
        backward[p * size] = Lanes::real([1.0; LANES]);
        forward_error[p] = columns[p * size].re;
        for (n, phase) in (0..size).zip((0..period).cycle().skip(p)) {
            rows[p * size + n] = columns[phase * size + n];
        }
    }
    let mut backward_error = forward_error;

    for (n, phase) in (0..size).zip((0..period).cycle()) {
        for p in (0..period).filter(|_| n > 0) {
            let q = if p < phase { p + period } else { p } - phase;
            let forward = &mut forward[(p + 1) * size - n - 1..(p + 1) * size];
            let backward = &mut backward[q * size..=q * size + n];
            let overlap = dot(&forward[1..], &rows[q * size + 1..]);
            let (alpha, beta, square) = (forward_error[p], backward_error[q], overlap.norm_sqr());
            let kept = each(|l| 1.0 - square[l] / (alpha[l] * beta[l]));
            let valid = each(|l| if kept[l] > LEAST_KEPT { 1.0 } else { 0.0 });
            let to_forward = overlap.scaled(each(|l| -valid[l] / beta[l]));
            let to_backward = overlap.conj().scaled(each(|l| -valid[l] / alpha[l]));
            for (f, b) in forward.iter_mut().zip(backward) {
                (*f, *b) = (f.plus(to_forward.times(*b)), b.plus(to_backward.times(*f)));
            }
            let kept = each(|l| if valid[l] > 0.0 { kept[l] } else { 1.0 });
            forward_error[p] = each(|l| alpha[l] * kept[l]);
            backward_error[q] = each(|l| beta[l] * kept[l]);
        }
        visit(
            &forward[(phase + 1) * size - n - 1..(phase + 1) * size],
            each(|l| forward_error[phase][l].recip()),
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn the_solution_satisfies_the_system() {
        for period in 1..=3 {
            let size = 7 * period;
            // The covariance of a sum of waves, and some noise, is block Toeplitz.
            let entry = |lane: usize, i: usize, k: usize| -> Complex64 {
                let wave = |m: usize, i: usize| {
                    Complex64::cis(
                        (m + lane) as f64 * (i / period) as f64 + (m * m * (i % period)) as f64,
                    )
                };
                (0..5)
                    .map(|m| wave(m, i) * wave(m, k).conj())
                    .sum::<Complex64>()
                    + if i == k { 0.01 } else { 0.0 }
            };
            let right: Vec<_> = (0..size)
                .map(|n| Lanes::from_fn(|lane| Complex64::cis((n * n + lane) as f64)))
                .collect();
            let columns: Vec<_> = (0..period * size)
                .map(|at| (size + at / size, at % size))
                .map(|(i, n)| Lanes::from_fn(|lane| entry(lane, i - n, i)))
                .collect();
            let mut solution = right.clone();
            solve(&columns, &mut solution).unwrap();
            let mut again = right.clone();
            let kept = Predictors::new(&columns, size).unwrap();
            kept.solve(&mut again).unwrap();
            for lane in 0..LANES {
                for (once, again) in solution.iter().zip(&again) {
                    assert_eq!(once.get(lane), again.get(lane));
                }
                for (i, right) in right.iter().enumerate() {
                    let found: Complex64 = (0..size)
                        .map(|k| entry(lane, i, k) * solution[k].get(lane))
                        .sum();
                    assert!((found - right.get(lane)).norm() < 1e-8);
                }
            }
        }
    }
}
