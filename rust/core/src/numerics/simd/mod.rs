//! All use of SIMD. The instruction set is chosen at run time, here and nowhere else.
//!
//! A loop is written once, and compiled for AVX2 with FMA and for the target's baseline. Loops that
//! the compiler can vectorise, on slices or on the arrays [`Floats`] and [`complex::Lanes`], are
//! called through [`vectorised!`]. Those that need shuffles are a [`Kernel`] over any [`Vector`].
//!
//! Only code that is inlined gets the wider instructions, hence the many `#[inline(always)]`.

#[cfg(target_arch = "x86_64")]
mod avx;
pub mod complex;
pub mod elementary;
mod floats;
mod phase;
mod portable;
mod vector;

pub use floats::Floats;
pub use phase::cis;
pub use vector::{Kernel, MAX_LANES, Vector};

use crate::Real;

#[cfg(test)]
thread_local! {
    /// Lets a test on one thread take the portable path on any processor.
    pub static FORCE_PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn has_avx() -> bool {
    #[cfg(test)]
    if FORCE_PORTABLE.get() {
        return false;
    }
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
}

/// Runs `kernel` with the widest vector that this processor has.
#[inline]
pub fn dispatch<T: Real, K: Kernel<T>>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if has_avx() {
        if is_x86_feature_detected!("avx512vl") {
            // SAFETY: all three features were just detected.
            return unsafe { avx::run_with_more_registers(kernel) };
        }
        // SAFETY: both features were just detected.
        return unsafe { avx::run(kernel) };
    }
    kernel.run::<portable::Portable<T>>()
}

/// What [`vectorised!`] calls.
#[inline]
pub fn dispatch_loop<O: ?Sized, R>(out: &mut O, work: impl FnOnce(&mut O) -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if has_avx() {
        // SAFETY: both features were just detected.
        return unsafe { avx::run_loop(out, work) };
    }
    portable::run_loop(out, work)
}

/// Calls an `#[inline(always)]` function with the widest instructions that this processor has.
///
/// Its first argument is what it writes to. That stays an argument all the way, which tells the
/// compiler that no input overlaps it.
macro_rules! vectorised {
    ($function:ident $(::<$($generic:ty),+>)? ($out:expr $(, $input:expr)* $(,)?)) => {
        $crate::numerics::simd::dispatch_loop(
            $out,
            #[inline(always)]
            |out| $function $(::<$($generic),+>)? (out $(, $input)*),
        )
    };
}
pub(crate) use vectorised;

/// The lanes of the vector that [`dispatch`] chooses.
pub fn lane_count<T: Real>() -> usize {
    struct Count;
    impl<T> Kernel<T> for Count {
        type Output = usize;

        fn run<V: Vector<T>>(self) -> usize {
            V::LANES
        }
    }
    dispatch::<T, _>(Count)
}
