//! Phase factors in double precision, without the call that stops a loop from being vectorised.

use std::f64::consts::{FRAC_1_PI, PI};

use num_complex::Complex64;

/// Adding this leaves no fraction, and puts the whole part in the last bits.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
/// Pi in two parts. The first is short, so that its multiples are exact; the second holds what `PI` itself lacks.
const HEAD: f64 = PI as f32 as f64;
const TAIL: f64 = (PI - HEAD) + 1.224_646_799_147_353_2e-16;
/// The terms of Taylor's series that a quarter turn needs.
const TERMS: usize = 11;

/// `(-1)^n / (2 n + first)!`
const fn series(first: usize) -> [f64; TERMS] {
    let (mut terms, mut n) = ([1.0; TERMS], 1);
    while n < TERMS {
        terms[n] = -terms[n - 1] / ((2 * n + first) * (2 * n + first - 1)) as f64;
        n += 1;
    }
    terms
}

/// Estrin's scheme, in which few operations wait for one another.
#[inline(always)]
fn sum(terms: [f64; TERMS], x: f64) -> f64 {
    let (square, pair) = (x * x, |n: usize| terms[n] + terms[n + 1] * x);
    let (low, middle) = (pair(0) + square * pair(2), pair(4) + square * pair(6));
    let fourth = square * square;
    low + fourth * (middle + fourth * (pair(8) + square * terms[10]))
}

/// `exp(i x)`, for `|x| < 1e9`.
#[inline(always)]
pub fn cis(x: f64) -> Complex64 {
    const SERIES: [[f64; TERMS]; 2] = [series(0), series(1)];
    let rounded = x * FRAC_1_PI + ROUNDER;
    let rest = x - (rounded - ROUNDER) * HEAD - (rounded - ROUNDER) * TAIL;
    let square = rest * rest;
    let (cosine, sine) = (sum(SERIES[0], square), sum(SERIES[1], square));
    let sign = f64::from_bits(1_f64.to_bits() | rounded.to_bits() << 63);
    Complex64::new(sign * cosine, sign * sine * rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_library_over_many_turns() {
        for k in -4000..4000 {
            for x in [f64::from(k) * 0.0031, f64::from(k) * 771.3] {
                assert!((cis(x) - Complex64::cis(x)).norm() < 1e-15, "{x}");
            }
        }
    }
}
