//! The planners of rustfft and realfft, compiled once for `f32` and `f64`.
//!
//! A planner is generic and refers to every algorithm there is, so a crate that names one compiles
//! them all at each rebuild. Behind these plain functions that happens only once.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftDirection, FftPlanner};

/// The forward and the inverse transform of real samples.
pub type RealPlans<T> = (Arc<dyn RealToComplex<T>>, Arc<dyn ComplexToReal<T>>);

/// A sample type for which transforms can be planned.
pub trait Plannable: rustfft::FftNum {
    fn plan_complex(len: usize, direction: FftDirection) -> Arc<dyn Fft<Self>>;
    fn plan_real(len: usize) -> RealPlans<Self>;
}

macro_rules! plannable {
    ($sample:ty) => {
        impl Plannable for $sample {
            #[inline(never)]
            fn plan_complex(len: usize, direction: FftDirection) -> Arc<dyn Fft<Self>> {
                FftPlanner::new().plan_fft(len, direction)
            }

            #[inline(never)]
            fn plan_real(len: usize) -> RealPlans<Self> {
                let mut planner = RealFftPlanner::new();
                (planner.plan_fft_forward(len), planner.plan_fft_inverse(len))
            }
        }
    };
}
plannable!(f32);
plannable!(f64);
