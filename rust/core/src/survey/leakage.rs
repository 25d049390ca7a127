//! How a window spreads each frequency over its neighbours, and so fills the zeros of a transfer function.

use num_complex::Complex64;

use crate::Result;
use crate::numerics::grid::{self, Frequencies};
use crate::runtime::memory;

#[derive(Debug, Clone)]
pub struct Leakage {
    /// Along each axis, that of the frequency under the window's own power spectrum.
    variances: Vec<f64>,
}

impl Leakage {
    /// `windows` are those along each axis.
    pub(super) fn new(windows: &[Vec<f64>]) -> Self {
        let variance = |window: &Vec<f64>| {
            let steps = window.windows(2).map(|pair| (pair[1] - pair[0]).powi(2));
            steps.sum::<f64>() / grid::norm_squared(window)
        };
        Self {
            variances: windows.iter().map(variance).collect(),
        }
    }

    /// What it adds to the square of `transfer`, by that function's slope.
    pub fn of(&self, transfer: &[Complex64], grid: &Frequencies) -> Result<Vec<f64>> {
        let mut added = memory::zeros::<f64>(transfer.len())?;
        for (a, (axis, variance)) in grid.axes.iter().zip(&self.variances).enumerate() {
            let (stride, last) = (grid::stride(&grid.shape, a), axis.len() - 1);
            // The mean of the steps to both sides, or the one step at an end.
            let share = |k: usize| if k == 0 || k == last { 1.0 } else { 0.5 };
            for start in grid::line_starts(&grid.shape, a) {
                for (k, at) in (0..last).zip((start..).step_by(stride)) {
                    let scale = variance / (axis[k + 1] - axis[k]).powi(2);
                    let step = scale * (transfer[at + stride] - transfer[at]).norm_sqr();
                    added[at] += share(k) * step;
                    added[at + stride] += share(k + 1) * step;
                }
            }
        }
        Ok(added)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::survey::taper::window;

    #[test]
    fn it_is_the_power_that_the_window_brings_to_a_zero() {
        let (len, zero) = (48, 12);
        let grid = Frequencies::of(&[len]);
        // That of the taps 1/2, 0, 1/2.
        let transfer = |w: &f64| Complex64::from(w.cos());
        let transfer: Vec<_> = grid.axes[0].iter().map(transfer).collect();
        let window = window(len);
        let found = Leakage::new(std::slice::from_ref(&window))
            .of(&transfer, &grid)
            .unwrap();

        // White noise through those taps and the window reaches the harmonic by these weights.
        let tapered =
            |at: usize| Complex64::from_polar(window[at % len], grid.axes[0][zero] * at as f64);
        let weights = (0..len).map(|at| (tapered(at) + tapered(at + 2)).norm_sqr() / 4.0);
        let direct = weights.sum::<f64>() / grid::norm_squared(&window);
        assert!(
            (found[zero] / direct - 1.0).abs() < 0.05,
            "{} against {direct}",
            found[zero]
        );
    }
}
