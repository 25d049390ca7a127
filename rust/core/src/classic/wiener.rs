//! The Wiener-Hunt filter.

use rayon::prelude::*;

use super::{CHUNK, Model, Restored};
use crate::{Real, Result};

/// `conj(H) Y / (|H|^2 + balance D^2)`, for the image `Y`, the kernel `H` and the regulariser `D`.
pub fn wiener<T: Real>(model: Model<T>, balance: T) -> Result<Restored<T>> {
    let Model {
        grid,
        mut image,
        transfer,
        penalty,
    } = model;
    let filter = transfer.par_chunks(CHUNK).zip(penalty.par_chunks(CHUNK));
    image
        .par_chunks_mut(CHUNK)
        .zip(filter)
        .for_each(|(image, (transfer, penalty))| {
            for ((value, transfer), &penalty) in image.iter_mut().zip(transfer).zip(penalty) {
                *value *= transfer.conj() / (transfer.norm_sqr() + balance * penalty);
            }
        });
    // Freed first, so that the result can take their memory.
    drop((transfer, penalty));
    grid.inverse(image)
}
