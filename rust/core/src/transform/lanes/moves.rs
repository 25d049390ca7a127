//! Moving samples into lanes and out of them.

use std::marker::PhantomData;

use super::vector::{Kernel, MAX_LANES, Vector, dispatch};
use crate::Real;
use crate::transform::tasks::SharedSlice;

/// Where a row of blocks lies in an array. A block is a square of real parts and one of imaginary
/// parts, with a vector for each row. Steps count samples.
#[derive(Clone, Copy)]
pub struct Blocks<'a, T> {
    start: *mut T,
    len: usize,
    block_step: usize,
    part_step: usize,
    row_step: usize,
    borrow: PhantomData<&'a mut [T]>,
}

impl<'a, T> Blocks<'a, T> {
    /// Blocks of `lanes` consecutive packs: the first at `offset`, the others `block_step` apart.
    pub fn of_packs(
        array: &SharedSlice<'a, T>,
        offset: usize,
        block_step: usize,
        lanes: usize,
    ) -> Self {
        Self::new(array, offset, [block_step, lanes, 2 * lanes])
    }

    /// Blocks side by side in `lanes` rows of real parts, followed by as many of imaginary parts.
    pub fn of_rows(array: &SharedSlice<'a, T>, row_step: usize, lanes: usize) -> Self {
        Self::new(array, 0, [lanes, lanes * row_step, row_step])
    }

    fn new(array: &SharedSlice<'a, T>, offset: usize, steps: [usize; 3]) -> Self {
        let (start, len) = array.tail(offset);
        Self {
            start,
            len,
            block_step: steps[0],
            part_step: steps[1],
            row_step: steps[2],
            borrow: PhantomData,
        }
    }

    #[inline(always)]
    fn offset(&self, block: usize, part: usize, row: usize) -> usize {
        block * self.block_step + part * self.part_step + row * self.row_step
    }
}

/// Copies `count` blocks, transposing each.
///
/// # Safety
/// Nothing else may use these blocks meanwhile.
pub unsafe fn transpose<T: Real>(from: Blocks<T>, to: Blocks<T>, count: usize) {
    struct Transpose<'a, T>(Blocks<'a, T>, Blocks<'a, T>, usize);
    impl<T: Real> Kernel<T> for Transpose<'_, T> {
        type Output = ();

        #[inline(always)]
        fn run<V: Vector<T>>(self) {
            let Self(from, to, count) = self;
            for side in [from, to] {
                assert!(
                    count == 0 || side.offset(count - 1, 1, V::LANES - 1) + V::LANES <= side.len
                );
            }
            for block in 0..count {
                for part in 0..2 {
                    let mut rows = [V::zeroed(); MAX_LANES];
                    for (row, vector) in rows[..V::LANES].iter_mut().enumerate() {
                        let source = from.start.wrapping_add(from.offset(block, part, row));
                        // SAFETY: the furthest vector was checked above.
                        *vector = unsafe { source.cast::<V>().read_unaligned() };
                    }
                    V::transpose(&mut rows);
                    for (row, vector) in rows[..V::LANES].iter().enumerate() {
                        let target = to.start.wrapping_add(to.offset(block, part, row));
                        // SAFETY: likewise, and the caller has these blocks alone.
                        unsafe { target.cast::<V>().write_unaligned(*vector) };
                    }
                }
            }
        }
    }
    dispatch(Transpose(from, to, count));
}
