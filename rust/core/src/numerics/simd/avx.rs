//! The vector of x86-64 processors with AVX2 and FMA.
//!
//! The compiler does not reliably find the shuffles of a transposition, so they are spelt out.
//!
//! SAFETY, for every intrinsic here: [`Avx`] is private, and kernels get it only from [`run`] and
//! [`run_with_more_registers`], whose caller has checked for those features.

use std::arch::x86_64::*;
use std::marker::PhantomData;
use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable, cast};

use super::vector::{Kernel, MAX_LANES, Vector};
use crate::Real;

#[target_feature(enable = "avx2,fma")]
pub fn run<T: Real, K: Kernel<T>>(kernel: K) -> K::Output {
    kernel.run::<Avx<T>>()
}

/// The same vector and the same result, with AVX-512's 32 registers. A butterfly of eight overflows 16.
#[target_feature(enable = "avx2,fma,avx512vl")]
pub fn run_with_more_registers<T: Real, K: Kernel<T>>(kernel: K) -> K::Output {
    kernel.run::<Avx<T>>()
}

#[target_feature(enable = "avx2,fma")]
pub fn run_loop<O: ?Sized, R>(out: &mut O, work: impl FnOnce(&mut O) -> R) -> R {
    work(out)
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Avx<T>(__m256, PhantomData<T>);

// SAFETY: a transparent wrapper of 32 bytes, for which every bit pattern is valid.
unsafe impl<T: Pod> Zeroable for Avx<T> {}
// SAFETY: as above.
unsafe impl<T: Pod> Pod for Avx<T> {}

/// Calls the first intrinsic if `T` is `f32`, and the second if it is `f64`.
macro_rules! either {
    ($single:expr, $double:expr; $($vector:expr),+) => {
        Self(
            if const { size_of::<T>() == 4 } {
                unsafe { $single($($vector.0),+) }
            } else {
                unsafe { _mm256_castpd_ps($double($(_mm256_castps_pd($vector.0)),+)) }
            },
            PhantomData,
        )
    };
}

macro_rules! operator {
    ($trait:ident, $method:ident, $single:ident, $double:ident) => {
        impl<T> $trait for Avx<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                either!($single, $double; self, other)
            }
        }
    };
}
operator!(Add, add, _mm256_add_ps, _mm256_add_pd);
operator!(Sub, sub, _mm256_sub_ps, _mm256_sub_pd);
operator!(Mul, mul, _mm256_mul_ps, _mm256_mul_pd);
operator!(Div, div, _mm256_div_ps, _mm256_div_pd);

impl<T: Real> Vector<T> for Avx<T> {
    const LANES: usize = 32 / size_of::<T>();

    #[inline(always)]
    fn splat(value: T) -> Self {
        let vector = if const { size_of::<T>() == 4 } {
            unsafe { _mm256_set1_ps(cast(value)) }
        } else {
            unsafe { _mm256_castpd_ps(_mm256_set1_pd(cast(value))) }
        };
        Self(vector, PhantomData)
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        either!(_mm256_fmadd_ps, _mm256_fmadd_pd; self, factor, term)
    }

    #[inline(always)]
    fn times_minus(self, factor: Self, term: Self) -> Self {
        either!(_mm256_fmsub_ps, _mm256_fmsub_pd; self, factor, term)
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        let swapped = Self(
            unsafe { _mm256_permute2f128_ps::<1>(self.0, self.0) },
            PhantomData,
        );
        either!(_mm256_permute_ps::<0x1b>, _mm256_permute_pd::<5>; swapped)
    }

    #[inline(always)]
    fn transpose(rows: &mut [Self; MAX_LANES]) {
        // Swap the two off-diagonal quarters, then transpose within each quarter.
        let half = Self::LANES / 2;
        for index in 0..half {
            let (top, bottom) = (rows[index].0, rows[index + half].0);
            rows[index].0 = unsafe { _mm256_permute2f128_ps::<0x20>(top, bottom) };
            rows[index + half].0 = unsafe { _mm256_permute2f128_ps::<0x31>(top, bottom) };
        }
        for at in [0, half] {
            if const { size_of::<T>() == 4 } {
                let even = Self::merge([rows[at], rows[at + 2]]);
                let odd = Self::merge([rows[at + 1], rows[at + 3]]);
                [rows[at], rows[at + 1]] = Self::merge([even[0], odd[0]]);
                [rows[at + 2], rows[at + 3]] = Self::merge([even[1], odd[1]]);
            } else {
                [rows[at], rows[at + 1]] = Self::merge([rows[at], rows[at + 1]]);
            }
        }
    }

    #[inline(always)]
    fn split([a, b]: [Self; 2]) -> [Self; 2] {
        [
            either!(_mm256_shuffle_ps::<0x88>, _mm256_unpacklo_pd; a, b),
            either!(_mm256_shuffle_ps::<0xdd>, _mm256_unpackhi_pd; a, b),
        ]
    }

    #[inline(always)]
    fn merge([a, b]: [Self; 2]) -> [Self; 2] {
        [
            either!(_mm256_unpacklo_ps, _mm256_unpacklo_pd; a, b),
            either!(_mm256_unpackhi_ps, _mm256_unpackhi_pd; a, b),
        ]
    }
}
