//! How many sweeps the corners of the gap are worth.
//!
//! Each axis's gap is solved with the others' first guesses taken as recorded. The error of those
//! guesses is of the size of the blur itself, so it matters only where that is far above the noise.

use super::plan::WHOLE_SAMPLES;
use crate::Result;
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};

/// The corners have settled after this many.
const MOST_SWEEPS: usize = 9;
/// The blur's power over the noise's, times the corners' share of the frame. Below this, one sweep
/// was within 0.01 dB of them all on random images.
const HARMLESS: f64 = 0.3;
/// By number of axes, the side of the grid on which the blur is held against the noise.
const GRID: [usize; 3] = [1, 48, 16];

pub fn sweeps(model: &Model, frame: &[usize], domain: &[usize]) -> Result<usize> {
    if frame.len() == 1 || grid::size(frame) > WHOLE_SAMPLES {
        return Ok(1);
    }
    let grid = Frequencies::of(&vec![GRID[frame.len() - 1]; frame.len()]);
    let response = Response::new(model, &grid)?;
    let blur = grid.mean(|k| {
        let bin = response.bin(k);
        bin.signal_to_noise(0) * (1.0 - bin.transfer[0]).norm_sqr()
    });
    let corner = |(frame, domain): (&usize, &usize)| (domain - frame) as f64 / *frame as f64;
    let harm = blur * frame.iter().zip(domain).map(corner).product::<f64>();
    Ok(if harm < HARMLESS { 1 } else { MOST_SWEEPS })
}
