//! Solves Hermitian block Toeplitz systems, several at a time, one in each SIMD lane.
//!
//! With the blocks' entries interleaved, the matrix repeats with a period of one block. Levinson's
//! recursion then needs one pair of predictors for each phase of that period, and no block inverse.

use multiversion::multiversion;
use num_complex::Complex64;

pub const LANES: usize = 4;

type Reals = [f64; LANES];

/// One complex number from each of [`LANES`] systems.
#[derive(Debug, Clone, Copy, Default)]
pub struct Lanes {
    re: Reals,
    im: Reals,
}

#[inline(always)]
fn each(value: impl Fn(usize) -> f64) -> Reals {
    std::array::from_fn(value)
}

impl Lanes {
    pub fn get(&self, lane: usize) -> Complex64 {
        Complex64::new(self.re[lane], self.im[lane])
    }

    pub fn set(&mut self, lane: usize, value: Complex64) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    fn conj(self) -> Self {
        Self {
            re: self.re,
            im: each(|l| -self.im[l]),
        }
    }

    #[inline(always)]
    fn scaled(self, factor: Reals) -> Self {
        Self {
            re: each(|l| self.re[l] * factor[l]),
            im: each(|l| self.im[l] * factor[l]),
        }
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self {
            re: each(|l| self.re[l] + (a.re[l] * b.re[l] - a.im[l] * b.im[l])),
            im: each(|l| self.im[l] + (a.re[l] * b.im[l] + a.im[l] * b.re[l])),
        }
    }
}

#[inline(always)]
fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    a.iter()
        .zip(b)
        .fold(Lanes::default(), |sum, (a, b)| sum.plus_product(*a, *b))
}

/// Solves `R x = right`. `columns[p][n]` is `R[i - n, i]` for any `i` of phase `p`.
///
/// `right` is overwritten with `x`. The period is `columns.len() / right.len()`.
#[multiversion(targets("x86_64+avx+avx2"))]
pub fn solve(columns: &[Lanes], right: &mut [Lanes]) {
    let size = right.len();
    let period = columns.len() / size;
    let one = Lanes {
        re: [1.0; LANES],
        im: [0.0; LANES],
    };
    // `forward[p]` ends in 1 at an index of phase `p`, and grows towards the front of its buffer.
    // `backward[p]` starts with 1 at an index of phase `p`, and grows towards the back.
    let mut forward = vec![Lanes::default(); period * size];
    let mut backward = forward.clone();
    let mut rows = forward.clone();
    for p in 0..period {
        forward[p * size + size - 1] = one;
        backward[p * size] = one;
        for n in 0..size {
            rows[p * size + n] = columns[(p + n) % period * size + n];
        }
    }
    let mut forward_error: Vec<Reals> = (0..period).map(|p| columns[p * size].re).collect();
    let mut backward_error = forward_error.clone();
    let conjugate: Vec<Lanes> = right.iter().map(|value| value.conj()).collect();
    right.fill(Lanes::default());

    for n in 0..size {
        for p in (0..period).filter(|_| n > 0) {
            let q = (p + period - n % period) % period;
            let forward = &mut forward[(p + 1) * size - n - 1..(p + 1) * size];
            let backward = &mut backward[q * size..=q * size + n];
            let overlap = dot(&rows[q * size + 1..], &forward[1..]);
            let (alpha, beta) = (forward_error[p], backward_error[q]);
            let kept = each(|l| {
                1.0 - (overlap.re[l].powi(2) + overlap.im[l].powi(2)) / (alpha[l] * beta[l])
            });
            // Rounding can make a nearly singular matrix look indefinite; skip such a step.
            let valid = each(|l| if kept[l] > 1e-14 { 1.0 } else { 0.0 });
            let to_forward = overlap.scaled(each(|l| -valid[l] / beta[l]));
            let to_backward = overlap.conj().scaled(each(|l| -valid[l] / alpha[l]));
            for (f, b) in forward.iter_mut().zip(backward) {
                (*f, *b) = (
                    f.plus_product(to_forward, *b),
                    b.plus_product(to_backward, *f),
                );
            }
            let kept = each(|l| if valid[l] > 0.0 { kept[l] } else { 1.0 });
            forward_error[p] = each(|l| alpha[l] * kept[l]);
            backward_error[q] = each(|l| beta[l] * kept[l]);
        }
        // The forward predictors are R-orthogonal, so the solution is a sum over them.
        let p = n % period;
        let forward = &forward[(p + 1) * size - n - 1..(p + 1) * size];
        let share = dot(forward, &conjugate)
            .conj()
            .scaled(each(|l| forward_error[p][l].recip()));
        for (x, f) in right.iter_mut().zip(forward) {
            *x = x.plus_product(share, *f);
        }
    }
}

#[cfg(test)]
mod tests {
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
            let (mut columns, mut right) = (
                vec![Lanes::default(); period * size],
                vec![Lanes::default(); size],
            );
            for lane in 0..LANES {
                for n in 0..size {
                    right[n].set(lane, Complex64::cis((n * n + lane) as f64));
                    for p in 0..period {
                        columns[p * size + n].set(lane, entry(lane, size + p - n, size + p));
                    }
                }
            }
            let mut solution = right.clone();
            solve(&columns, &mut solution);
            for lane in 0..LANES {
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
