//! Integrates the unseen gap out of the likelihood of spectra.
//!
//! A spectrum may be only a few kernels long. Holding the completed gap fixed would then make the
//! kernel look better known than it is, and reward long tails that let the gap absorb noise.

use faer::linalg::solvers::{DenseSolveCore, Llt};
use faer::{Mat, Side};
use num_complex::Complex64;

use super::observations::Observations;
use crate::grid;
use crate::model::Response;
use crate::{Result, memory};

/// The most unknowns of all recordings together. The solve costs their cube.
const MOST_UNKNOWNS: usize = 900;

/// The end of a periodic line, from `frame` to `domain`, in each of some recordings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Gap {
    frame: usize,
    domain: usize,
    channels: usize,
}

/// The gap's posterior under one model.
pub struct Marginal {
    gap: Gap,
    /// Of the gap's block of the inverse covariance.
    factor: Llt<f64>,
    /// For each item, the whitened force on the gap as it is filled now.
    forces: Mat<f64>,
}

impl Gap {
    /// `None` for images, where the gap is a small part, and for a gap that is too long.
    pub fn new(frame: &[usize], domain: &[usize], channels: usize) -> Option<Self> {
        let (&[frame], &[domain]) = (frame, domain) else {
            return None;
        };
        Some(Self {
            frame,
            domain,
            channels,
        })
        .filter(|gap| gap.unknowns() <= MOST_UNKNOWNS)
    }

    fn len(&self) -> usize {
        self.domain - self.frame
    }

    fn unknowns(&self) -> usize {
        self.channels * self.len()
    }

    /// The share of the domain that the frame fills.
    pub fn share(&self) -> f64 {
        self.frame as f64 / self.domain as f64
    }

    /// Writes the gap's part of `Q y`, where `fill(bin, y)` gives the spectra of `y`.
    fn force(
        &self,
        response: &Response,
        out: &mut [f64],
        fill: impl Fn(usize, &mut [Complex64]),
    ) -> Result<()> {
        let mut weighed = memory::zeros(response.transfer.len())?;
        for (at, values) in weighed.chunks_exact_mut(self.channels).enumerate().skip(1) {
            fill(at, values);
            response.bin(at).weigh(values);
        }
        let scale = (self.frame as f64).sqrt();
        for (j, out) in out.chunks_exact_mut(self.len()).enumerate() {
            let line = grid::values_of(
                memory::collect(weighed[j..].iter().step_by(self.channels).copied())?,
                &[self.domain],
            )?;
            out.iter_mut()
                .zip(&line[self.frame..])
                .for_each(|(out, value)| *out = scale * value);
        }
        Ok(())
    }

    /// `None` if rounding has made the gap's system indefinite.
    pub fn marginal(self, response: &Response, seen: &Observations) -> Result<Option<Marginal>> {
        let len = self.len();
        let mut system = Mat::zeros(self.unknowns(), self.unknowns());
        for (j, k) in (0..self.channels).flat_map(|j| (0..=j).map(move |k| (j, k))) {
            let mut spectrum = memory::collect(
                response
                    .bins()
                    .map(|bin| bin.coupling(j, k, bin.variance())),
            )?;
            spectrum[0] = Complex64::ZERO;
            let mut lags = grid::values_of(spectrum, &[self.domain])?;
            lags[0] *= if j == k { 1.0 + 1e-11 } else { 1.0 };
            for b in 0..len {
                let column = &mut system.col_as_slice_mut(k * len + b)[j * len..][..len];
                column[..b].copy_from_slice(&lags[self.domain - b..]);
                column[b..].copy_from_slice(&lags[..len - b]);
            }
        }
        let Ok(factor) = system.llt(Side::Lower) else {
            return Ok(None);
        };
        let mut forces = Mat::zeros(self.unknowns(), seen.items);
        for item in 0..seen.items {
            self.force(response, forces.col_as_slice_mut(item), |at, values| {
                values.copy_from_slice(seen.item_at(item, at))
            })?;
        }
        factor.L().solve_lower_triangular_in_place(&mut forces);
        Ok(Some(Marginal {
            gap: self,
            factor,
            forces,
        }))
    }
}

impl Marginal {
    /// What to add to the cost of the recordings as they are filled now.
    pub fn cost(&self) -> f64 {
        let log_volume: f64 = self
            .factor
            .L()
            .diagonal()
            .column_vector()
            .iter()
            .map(|pivot| pivot.ln())
            .sum();
        self.forces.ncols() as f64 * log_volume - self.forces.squared_norm_l2() / 2.0
    }

    /// The observations with the gap at its posterior mean.
    pub fn completed(&self, seen: &Observations) -> Result<Observations> {
        let (gap, mut surplus, mut completed) = (self.gap, self.forces.clone(), seen.clone());
        self.factor
            .L()
            .transpose()
            .solve_upper_triangular_in_place(&mut surplus);
        let mut line = memory::zeros(gap.domain)?;
        for item in 0..seen.items {
            for (j, surplus) in surplus
                .col_as_slice(item)
                .chunks_exact(gap.len())
                .enumerate()
            {
                line[gap.frame..].copy_from_slice(surplus);
                let values = completed.spectra[item * gap.channels + j..]
                    .iter_mut()
                    .step_by(seen.items * gap.channels);
                values
                    .zip(grid::spectrum_of(&line, &[gap.domain])?)
                    .for_each(|(value, change)| *value -= change / (gap.frame as f64).sqrt());
            }
        }
        Ok(completed)
    }

    /// What the gap's uncertainty adds to the cross spectrum of recordings `j` and `k`, at `j * channels + k`.
    pub fn scatter(&self) -> Result<Vec<Vec<Complex64>>> {
        let (gap, len, covariance) = (self.gap, self.gap.len(), self.factor.inverse());
        let pair = |pair: usize| {
            let (j, k, mut lags) = (
                pair / gap.channels,
                pair % gap.channels,
                memory::zeros::<f64>(gap.domain)?,
            );
            for b in 0..len {
                let (before, after) =
                    covariance.col_as_slice(k * len + b)[j * len..][..len].split_at(b);
                lags[gap.domain - b..]
                    .iter_mut()
                    .zip(before)
                    .for_each(|(lag, value)| *lag += value);
                lags.iter_mut()
                    .zip(after)
                    .for_each(|(lag, value)| *lag += value);
            }
            lags.iter_mut().for_each(|lag| *lag /= gap.frame as f64);
            grid::spectrum_of(&lags, &[gap.domain])
        };
        (0..gap.channels * gap.channels).map(pair).collect()
    }

    /// The curvature that the gap can take up, given each parameter's change of the transfers.
    pub fn absorbed(
        &self,
        response: &Response,
        object: &[Complex64],
        changes: &[Vec<Vec<Complex64>>],
    ) -> Result<Mat<f64>> {
        let mut forces = Mat::zeros(self.gap.unknowns(), changes.len());
        for (parameter, change) in changes.iter().enumerate() {
            self.gap.force(
                response,
                forces.col_as_slice_mut(parameter),
                |at, values| {
                    values
                        .iter_mut()
                        .zip(change)
                        .for_each(|(value, change)| *value = change[at] * object[at]);
                },
            )?;
        }
        self.factor.L().solve_lower_triangular_in_place(&mut forces);
        Ok(forces.transpose() * &forces)
    }
}
