//! Fourier transforms, and filters built on them.

mod cache;
mod columns;
mod lengths;
mod real_fft;
mod scratch;
#[cfg(test)]
pub(crate) mod testing;

use std::ops::Range;

use rayon::prelude::*;

use crate::Result;

pub use cache::complex_plan;
pub use lengths::fast_len;
pub use real_fft::RealFft;

/// Work on fewer samples than this is not worth handing to another thread.
const SAMPLES_PER_TASK: usize = 1 << 15;

/// Splits `0..count` into ranges of `per_task`, and runs them in parallel if there are several.
fn for_each_task(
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
