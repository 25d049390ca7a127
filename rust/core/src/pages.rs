//! Large buffers in huge pages.

use bytemuck::Zeroable;
use rayon::prelude::*;

use crate::{Result, memory};

/// [`memory::zeros`], in huge pages where Linux gives them on request, as NumPy's arrays are.
///
/// Touching small pages for the first time can take longer than an FFT of what they hold.
pub fn zeros<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let vector = memory::zeros::<T>(len)?;
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let bytes = size_of_val(vector.as_slice());
        if bytes >= 2 * HUGE_PAGE {
            let start = vector.as_ptr().cast::<u8>();
            let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
            let first_page = start.wrapping_add(skipped).cast_mut().cast();
            // SAFETY: the range lies in the vector, and this advice leaves its contents alone.
            unsafe { libc::madvise(first_page, bytes - skipped, libc::MADV_HUGEPAGE) };
        }
    }
    Ok(vector)
}

/// `value(0), ..., value(len - 1)`, worked out in parallel.
pub fn tabulate<T: Zeroable + Send>(
    len: usize,
    value: impl Fn(usize) -> T + Sync,
) -> Result<Vec<T>> {
    let mut values = zeros(len)?;
    let slots = values.par_iter_mut().enumerate().with_min_len(1 << 13);
    slots.for_each(|(index, slot)| *slot = value(index));
    Ok(values)
}
