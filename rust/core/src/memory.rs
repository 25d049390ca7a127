//! Allocations that fail with an error instead of aborting the process.
//!
//! Every buffer whose size grows with the input comes from here.

use bytemuck::Zeroable;

use crate::{Error, Result};

fn out_of_memory<T>(len: usize) -> Error {
    Error::OutOfMemory {
        bytes: len.saturating_mul(size_of::<T>()),
    }
}

/// A vector of `len` zeros.
pub fn zeros<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    bytemuck::try_zeroed_vec(len).map_err(|()| out_of_memory::<T>(len))
}

/// The items of an iterator, as a vector.
pub fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    let len = items.len();
    vector
        .try_reserve_exact(len)
        .map_err(|_| out_of_memory::<T>(len))?;
    vector.extend(items);
    Ok(vector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impossible_allocation_is_an_error() {
        let len = 1 << 58;
        let expected = Err(Error::OutOfMemory { bytes: 8 * len });
        assert_eq!(zeros::<f64>(len), expected);
        assert_eq!(collect((0..len).map(|_| 1.0)), expected);
    }
}
