//! Complex arithmetic on several signals at once, one in each SIMD lane.
//!
//! A *pack* is a vector of real parts followed by a vector of imaginary parts. A *strip* is a run
//! of packs, aligned as `Scratch` is. Lanes never mix, so butterflies need no shuffles.

mod fft;
mod interleaved;
mod moves;
mod real_rows;

pub use fft::{LARGEST_RADIX, LaneFft, root};
pub use interleaved::{add_product, load, mix_mirrored};
pub use moves::{Blocks, Panel, transpose};
pub use real_rows::LaneRows;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::Real;
use crate::numerics::simd::{Kernel, Vector, dispatch};

pub type Pack<V> = [V; 2];

#[inline(always)]
pub fn times<T, V: Vector<T>>([a, b]: Pack<V>, [c, d]: Pack<V>) -> Pack<V> {
    [a.times_minus(c, b * d), a.times_plus(d, b * c)]
}

#[inline(always)]
fn plus<T, V: Vector<T>>([a, b]: Pack<V>, [c, d]: Pack<V>) -> Pack<V> {
    [a + c, b + d]
}

/// `total *= factor` if there is no `term`, and otherwise `total += term * factor`.
pub fn accumulate<T: Real>(total: &mut [T], term: Option<&[T]>, factor: &[T]) {
    struct Accumulate<'a, T>(&'a mut [T], Option<&'a [T]>, &'a [T]);
    impl<T: Real> Kernel<T> for Accumulate<'_, T> {
        type Output = ();

        #[inline(always)]
        fn run<V: Vector<T>>(self) {
            let total: &mut [Pack<V>] = cast_slice_mut(self.0);
            let pairs = total.iter_mut().zip(cast_slice(self.2));
            if let Some(term) = self.1 {
                for ((total, factor), term) in pairs.zip(cast_slice(term)) {
                    *total = plus(*total, times(*term, *factor));
                }
            } else {
                for (total, factor) in pairs {
                    *total = times(*total, *factor);
                }
            }
        }
    }
    dispatch(Accumulate(total, term, factor));
}
