//! The kernels that other stretches would have given, without fitting again.
//!
//! The pair fixes only the ratio `R(w) = a(m w) / a(w)`. For any other stretch `n`, the transfer
//! function with that ratio is the product of `R(w / n^k)` over all `k` from 1: equation 8 of
//! `docs/stretch.md`.

use crate::Result;
use crate::model::Model;
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::survey::Leakage;

/// By number of axes, the steps of the table from 0 to the kernel's cut-off.
const STEPS: [usize; 3] = [1024, 48, 18];
/// Where the kernel passes more of the power than this, it is as good as a Gaussian, whose product
/// has a closed form.
const GAUSSIAN_ABOVE: f64 = 0.85;
/// The share of the cut-off below which that form serves in any case, as under a heavy tail.
const LOWEST: f64 = 0.02;
/// Keeps an exact zero from being a pole of the ratio.
const LEAST_POWER: f64 = 1e-8;

/// The narrow transfer function and its error, for reading at any frequency.
pub struct Ladder {
    /// The real part, the imaginary part, the variance, and what the taper adds to the square.
    table: Vec<[f64; 4]>,
    grid: Frequencies,
    cutoffs: Vec<f64>,
    /// Along each axis, the steps of the grid in a radian.
    densities: [f64; MAX_AXES],
    stretch: Vec<f64>,
}

impl Ladder {
    pub fn new(model: &Model, leakage: &Leakage) -> Result<Self> {
        let (axes, narrow) = (model.axes(), &model.channels[0]);
        let cutoffs: Vec<f64> = model.kernel.nodes.iter().map(|n| n.cutoff()).collect();
        let steps = STEPS[axes - 1] as isize;
        let axis = |(a, cutoff): (usize, &f64)| {
            let first = if a + 1 == axes { 0 } else { -steps };
            (first..=steps)
                .map(|k| cutoff * k as f64 / steps as f64)
                .collect()
        };
        let grid = Frequencies::new(cutoffs.iter().enumerate().map(axis).collect());
        let (transfer, locate) = (
            narrow.relation.transfer(&model.kernel, &grid)?,
            model.rings.locator(),
        );
        let leaked = leakage.of(&transfer, &grid)?;
        let table = (transfer.iter().zip(grid.points()).zip(leaked))
            .map(|((h, w), leaked)| {
                [
                    h.re,
                    h.im,
                    locate(&w).interpolate(&narrow.uncertainty).powi(2),
                    leaked,
                ]
            })
            .collect();
        Ok(Self {
            table,
            grid,
            densities: std::array::from_fn(|a| {
                cutoffs.get(a).map_or(0.0, |end| steps as f64 / end)
            }),
            cutoffs,
            stretch: model.channels[1].relation.stretch.clone(),
        })
    }

    /// The fitted kernel's squared transfer function, and its variance.
    pub fn fitted(&self, w: &[f64; MAX_AXES]) -> (f64, f64) {
        let [re, im, variance, _] = self.at(w);
        (re * re + im * im, variance)
    }

    fn at(&self, w: &[f64; MAX_AXES]) -> [f64; 4] {
        match self.grid.shape.len() {
            1 => self.interpolated::<1>(w),
            2 => self.interpolated::<2>(w),
            _ => self.interpolated::<3>(w),
        }
    }

    fn interpolated<const AXES: usize>(&self, w: &[f64; MAX_AXES]) -> [f64; 4] {
        let (shape, mut corner, mut fractions) = (&self.grid.shape[..AXES], 0, [0.0; AXES]);
        for (a, axis) in self.grid.axes[..AXES].iter().enumerate() {
            let place = ((w[a] - axis[0]) * self.densities[a]).clamp(0.0, shape[a] as f64 - 1.0);
            let below = (place as u32 as usize).min(shape[a] - 2);
            (corner, fractions[a]) = (corner * shape[a] + below, place - below as f64);
        }
        let mut corners = [(corner, 1.0); 1 << MAX_AXES];
        for (a, fraction) in fractions.iter().enumerate() {
            let stride = grid::stride(shape, a);
            for k in 0..1 << a {
                let (at, weight) = corners[k];
                corners[k] = (at, weight * (1.0 - fraction));
                corners[k + (1 << a)] = (at + stride, weight * fraction);
            }
        }
        let mut sums = [0.0; 4];
        for &(at, weight) in &corners[..1 << AXES] {
            (sums.iter_mut().zip(self.table[at])).for_each(|(sum, value)| *sum += weight * value);
        }
        sums
    }

    fn power(&self, w: &[f64; MAX_AXES]) -> f64 {
        let [re, im, variance, leaked] = self.at(w);
        re * re + im * im + variance + leaked + LEAST_POWER
    }

    /// The expected squared transfer function, if each stretch is raised to the power `exponent`.
    pub fn rung(&self, exponent: f64) -> impl Fn(&[f64; MAX_AXES]) -> f64 {
        let each = |power: f64| -> [f64; MAX_AXES] {
            std::array::from_fn(|a| self.stretch.get(a).map_or(1.0, |m| m.powf(power)))
        };
        let (fitted, down) = (each(1.0), each(-exponent));
        let added = |power: f64| -> f64 { each(2.0 * power).iter().map(|m| m - 1.0).sum() };
        let variance_ratio = added(1.0) / added(exponent);
        move |w| {
            let (mut w, mut power, mut product) = (*w, self.power(w), 1.0);
            let is_low = |w: &[f64; MAX_AXES]| {
                (w.iter().zip(&self.cutoffs)).all(|(w, c)| w.abs() < LOWEST * c)
            };
            while exponent != 1.0 && power < GAUSSIAN_ABOVE && !is_low(&w) {
                w = std::array::from_fn(|a| w[a] * down[a]);
                power = self.power(&w);
                product *= self.power(&std::array::from_fn(|a| w[a] * fitted[a])) / power;
            }
            product * power.powf(variance_ratio)
        }
    }
}
