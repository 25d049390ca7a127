//! Gaussian noise for the sampler, which spends most of its time on it.
//!
//! Box and Muller's method has no branches. With short series in place of `ln`, `sin` and `cos`,
//! good to about 1e-6, it vectorises.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use num_complex::Complex;
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::Real;

/// Fills `values` with numbers whose real and imaginary parts are independent standard normals.
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn fill_normal<T: Real>(values: &mut [Complex<T>], seed: u64) {
    const BATCH: usize = 256;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut bits = [[0u32; 2]; BATCH];
    for values in values.chunks_mut(BATCH) {
        for pair in &mut bits[..values.len()] {
            let word = random.next_u64();
            *pair = [word as u32, (word >> 32) as u32];
        }
        for (value, &[for_radius, for_angle]) in values.iter_mut().zip(&bits) {
            let uniform = ((for_radius >> 1) as i32 as f32 + 0.5) * (-31f32).exp2();
            let radius = (-2.0 * ln(uniform)).abs().sqrt();
            // An angle on the right half of the circle; the spare bit mirrors it.
            let angle = for_angle as i32 as f32 * (FRAC_PI_2 * (-31f32).exp2());
            let side = if for_radius & 1 == 0 { radius } else { -radius };
            let (re, im) = (side * sin(FRAC_PI_2 - angle.abs()), radius * sin(angle));
            *value = Complex::new(T::of(re.into()), T::of(im.into()));
        }
    }
}

/// `x = 2^e m` with `m` near 1, and `ln m = 2 atanh((m - 1) / (m + 1))`.
#[inline(always)]
fn ln(x: f32) -> f32 {
    let exponent = (x.to_bits() as i32 - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((x.to_bits() as i32 - (exponent << 23)) as u32);
    let t = (mantissa - 1.0) / (mantissa + 1.0);
    let series = [2.0 / 5.0, 2.0 / 3.0, 2.0]
        .iter()
        .fold(2.0 / 7.0, |sum, term| sum * t * t + term);
    exponent as f32 * LN_2 + t * series
}

/// Taylor's series, for up to a quarter turn.
#[inline(always)]
fn sin(x: f32) -> f32 {
    let divisors = [110.0, 72.0, 42.0, 20.0, 6.0f32];
    x * divisors
        .iter()
        .fold(1.0, |sum, divisor| 1.0 - sum * (x * x) * divisor.recip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_match_the_library() {
        for step in 1..=1000 {
            let x = step as f32 / 1000.0;
            assert!((ln(x.powi(3)) - x.powi(3).ln()).abs() < 3e-6);
            assert!((sin(x * FRAC_PI_2) - (x * FRAC_PI_2).sin()).abs() < 1e-6);
        }
    }

    #[test]
    fn moments_are_those_of_independent_normals() {
        let mut values = vec![Complex::<f64>::ZERO; 1_000_003];
        fill_normal(&mut values, 7);
        let of_normal = [1.0, 0.0, 1.0, 0.0, 3.0, 0.0, 15.0, 0.0, 105.0];
        for a in 0..=4 {
            for b in 0..=4 - a {
                let terms = values
                    .iter()
                    .map(|z| z.re.powi(a as i32) * z.im.powi(b as i32));
                let error = terms.sum::<f64>() / values.len() as f64 - of_normal[a] * of_normal[b];
                let spread = (of_normal[2 * a] * of_normal[2 * b] / values.len() as f64).sqrt();
                assert!(error.abs() < 4.0 * spread, "moment {a}, {b}");
            }
        }
    }
}
