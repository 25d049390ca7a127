//! Working memory that each thread keeps between calls.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;

use crate::Result;
use crate::runtime::memory;

/// The most that a thread keeps while it is idle.
const MAX_KEPT_BYTES: usize = 32 << 20;
const MAX_KEPT_BUFFERS: usize = 32;

const CACHE_LINE: usize = 64;

thread_local! {
    static KEPT: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// A buffer aligned to a cache line. Its first contents are arbitrary.
pub(crate) struct Scratch<T> {
    /// Aligned by hand, since an allocator fills aligned memory with zeros at once.
    bytes: Vec<u8>,
    len: usize,
    is_kept: bool,
    element: PhantomData<T>,
}

impl<T: Pod> Scratch<T> {
    pub(crate) fn new(len: usize) -> Result<Self> {
        let needed = len
            .saturating_mul(size_of::<T>())
            .saturating_add(CACHE_LINE);
        let reused = KEPT.with_borrow_mut(|kept| {
            // A much larger buffer is left for the request that it was made for.
            let best_fit = (0..kept.len())
                .filter(|&index| (needed..=needed.saturating_mul(4)).contains(&kept[index].len()))
                .min_by_key(|&index| kept[index].len())?;
            Some(kept.remove(best_fit))
        });
        Ok(Self {
            bytes: reused.map_or_else(|| memory::zeros(needed), Ok)?,
            len,
            is_kept: true,
            element: PhantomData,
        })
    }

    /// As [`Self::new`], but freed after use unless `is_kept`. A large one would add to the next stage's peak.
    pub(crate) fn kept_if(is_kept: bool, len: usize) -> Result<Self> {
        let mut scratch = Self::new(len)?;
        scratch.is_kept = is_kept;
        Ok(scratch)
    }

    #[inline(always)]
    fn used(&self) -> Range<usize> {
        let start = self.bytes.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        start..start + self.len * size_of::<T>()
    }
}

impl<T> Drop for Scratch<T> {
    fn drop(&mut self) {
        let bytes = std::mem::take(&mut self.bytes);
        if !self.is_kept || bytes.len() > MAX_KEPT_BYTES {
            return;
        }
        // A thread that is ending has nowhere to keep it.
        let _ = KEPT.try_with(|kept| {
            let mut kept = kept.borrow_mut();
            kept.push(bytes);
            while kept.len() > MAX_KEPT_BUFFERS
                || kept.iter().map(Vec::len).sum::<usize>() > MAX_KEPT_BYTES
            {
                kept.remove(0);
            }
        });
    }
}

impl<T: Pod> Deref for Scratch<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.bytes[self.used()])
    }
}

impl<T: Pod> DerefMut for Scratch<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        let used = self.used();
        bytemuck::cast_slice_mut(&mut self.bytes[used])
    }
}
