//! Keeps what is left of a bright point's rings out of the faint parts.
//!
//! Rings lie at the frequencies that the kernel all but stops. A real feature that has detail there has
//! some where the kernel passes more, too; a far ring has none.

use super::bands::variance_and_window;
use super::cells::{Cells, Sums};
use crate::model::{Model, Response};
use crate::numerics::grid::Frequencies;
use crate::{Real, Result};

/// The detail is split by the powers of `1 - |h|^2`, which keeps it as compact as a few kernels. With this
/// one, the deep part begins where the kernel passes 0.4.
const DEPTH: i32 = 4;
/// The power that a faint feature's deep part may have, over that of the part above it.
const DEEPER: f64 = 1.5;
/// A part is faint with less than this share of the brightest one's detail.
const FAINT: f64 = 0.01;

pub struct Echoes<T> {
    /// The filters for the deep part of the detail, and for the part above it.
    pub deep: Vec<T>,
    pub shallow: Vec<T>,
    window: Vec<f64>,
}

impl<T: Real> Echoes<T> {
    pub fn new(model: &Model, grid: &Frequencies, response: &Response) -> Result<Self> {
        let stopped = |k: usize, power: i32| {
            (1.0 - response.bin(k).transfer[0].norm_sqr())
                .max(0.0)
                .powi(power)
        };
        let shallow = grid.tabulate(|k| stopped(k, 1) - stopped(k, DEPTH))?;
        Ok(Self {
            window: variance_and_window(model, grid, &grid.tabulate(|k| shallow[k].powi(2))?).1,
            deep: grid.tabulate(|k| T::of(stopped(k, DEPTH)))?,
            shallow: grid.tabulate(|k| T::of(shallow[k]))?,
        })
    }

    /// For each cell, the share of the deep part that is an echo. `squares` are those of the two parts.
    pub fn shares(&self, cells: &Cells, squares: [&Sums; 2]) -> Vec<f64> {
        let [deep, shallow] = squares.map(|squares| {
            let means = cells.means(squares, &self.window);
            means.map(|one| one.0).collect::<Vec<_>>()
        });
        let faint = FAINT * shallow.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let share = |(deep, shallow): (&f64, &f64)| {
            let echo = (deep - DEEPER * shallow).max(0.0);
            echo / (deep + f64::MIN_POSITIVE) / (1.0 + (shallow / faint).powi(2))
        };
        deep.iter().zip(&shallow).map(share).collect()
    }
}
