//! Splitting work on one array between threads.

use std::marker::PhantomData;
use std::ops::Range;

use rayon::prelude::*;

use crate::Result;
use crate::numerics::grid::{self, Index};

/// Work on fewer samples than this is not worth handing to another thread.
pub(crate) const SAMPLES_PER_TASK: usize = 1 << 15;

/// Splits `0..count` into ranges of `per_task`, and runs them in parallel if there are several.
pub(crate) fn for_each_task(
    count: usize,
    per_task: usize,
    work: impl Fn(Range<usize>) -> Result<()> + Sync,
) -> Result<()> {
    fn spread(
        count: usize,
        per_task: usize,
        work: &(dyn Fn(Range<usize>) -> Result<()> + Sync),
    ) -> Result<()> {
        (0..count.div_ceil(per_task))
            .into_par_iter()
            .try_for_each(|task| work(task * per_task..count.min((task + 1) * per_task)))
    }
    if count <= per_task.max(1) {
        return work(0..count);
    }
    spread(count, per_task.max(1), &work)
}

/// Calls `work` on runs of `len` values, each with its start, in parallel if there are several.
fn in_runs<T: Send>(values: &mut [T], len: usize, work: &(dyn Fn(usize, &mut [T]) + Sync)) {
    if values.len() <= len {
        return work(0, values);
    }
    (values.par_chunks_mut(len).enumerate()).for_each(|(task, run)| work(task * len, run));
}

/// Shares `values` out in runs, each with its start.
pub(crate) fn for_each_run<T: Send>(values: &mut [T], work: impl Fn(usize, &mut [T]) + Sync) {
    in_runs(values, SAMPLES_PER_TASK, &work);
}

/// Shares out the rows of an array of `shape`, each with its position.
pub(crate) fn for_each_row<T: Send>(
    values: &mut [T],
    shape: &[usize],
    work: impl Fn(Index, &mut [T]) + Sync,
) {
    let (&width, leading) = shape.split_last().expect("at least one axis");
    in_runs(
        values,
        SAMPLES_PER_TASK.next_multiple_of(width),
        &|first, run| {
            let rows = grid::indices_from(first / width, leading).zip(run.chunks_exact_mut(width));
            rows.for_each(|(at, row)| work(at, row));
        },
    );
}

/// A slice that several threads write to, each in runs of its own.
pub(crate) struct SharedSlice<'a, T> {
    start: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: threads reach the elements only in unsafe code, which keeps their runs apart.
unsafe impl<T: Send> Sync for SharedSlice<'_, T> {}

impl<'a, T> SharedSlice<'a, T> {
    pub(crate) fn new(slice: &'a mut [T]) -> Self {
        Self {
            start: slice.as_mut_ptr(),
            len: slice.len(),
            borrow: PhantomData,
        }
    }

    /// The address of the element at `offset`, and the length from there on.
    pub(crate) fn tail(&self, offset: usize) -> (*mut T, usize) {
        assert!(offset <= self.len);
        (self.start.wrapping_add(offset), self.len - offset)
    }

    /// # Safety
    /// No other run that overlaps this one may be alive.
    #[allow(clippy::mut_from_ref)]
    #[inline(always)]
    pub(crate) unsafe fn run(&self, offset: usize, len: usize) -> &mut [T] {
        assert!(offset <= self.len && len <= self.len - offset);
        // SAFETY: the run lies within the borrowed slice, and the caller has it alone.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(offset), len) }
    }
}
