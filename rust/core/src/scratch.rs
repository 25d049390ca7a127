//! Working memory that each thread keeps between calls.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};

use crate::{Result, memory};

/// The most that a thread keeps while it is idle.
const MAX_KEPT_BYTES: usize = 32 << 20;
const MAX_KEPT_BUFFERS: usize = 32;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

// SAFETY: 64 bytes without padding, for which every bit pattern is valid.
unsafe impl Zeroable for CacheLine {}
// SAFETY: as above.
unsafe impl Pod for CacheLine {}

thread_local! {
    static KEPT: RefCell<Vec<Vec<CacheLine>>> = const { RefCell::new(Vec::new()) };
}

/// A buffer aligned to a cache line. Its first contents are arbitrary.
pub(crate) struct Scratch<T> {
    lines: Vec<CacheLine>,
    len: usize,
    element: PhantomData<T>,
}

impl<T: Pod> Scratch<T> {
    pub(crate) fn new(len: usize) -> Result<Self> {
        let needed = len.saturating_mul(size_of::<T>()).div_ceil(64);
        let reused = KEPT.with_borrow_mut(|kept| {
            // A much larger buffer is left for the request that it was made for.
            let best_fit = (0..kept.len())
                .filter(|&index| (needed..=4 * needed).contains(&kept[index].len()))
                .min_by_key(|&index| kept[index].len())?;
            Some(kept.remove(best_fit))
        });
        Ok(Self {
            lines: reused.map_or_else(|| memory::zeros(needed), Ok)?,
            len,
            element: PhantomData,
        })
    }
}

impl<T> Drop for Scratch<T> {
    fn drop(&mut self) {
        let lines = std::mem::take(&mut self.lines);
        if lines.is_empty() || 64 * lines.len() > MAX_KEPT_BYTES {
            return;
        }
        // A thread that is ending has nowhere to keep it.
        let _ = KEPT.try_with(|kept| {
            let mut kept = kept.borrow_mut();
            kept.push(lines);
            while kept.len() > MAX_KEPT_BUFFERS
                || 64 * kept.iter().map(Vec::len).sum::<usize>() > MAX_KEPT_BYTES
            {
                kept.remove(0);
            }
        });
    }
}

impl<T: Pod> Deref for Scratch<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        let bytes: &[u8] = bytemuck::cast_slice(&self.lines);
        bytemuck::cast_slice(&bytes[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Scratch<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut self.lines);
        bytemuck::cast_slice_mut(&mut bytes[..self.len * size_of::<T>()])
    }
}
