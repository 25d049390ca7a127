//! Integrates the unseen gap out of the likelihood of spectra.
//!
//! A spectrum may be only a few kernels long. Holding the completed gap fixed would then make the
//! kernel look better known than it is, and reward long tails that let the gap absorb noise.

use faer::Mat;
use num_complex::Complex64;

use super::observations::Observations;
use crate::Result;
use crate::boundary::{Ends, Gap};
use crate::model::Response;
use crate::numerics::cholesky::log_volume;
use crate::numerics::grid;
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;

/// The gap's posterior under one model.
pub struct Marginal {
    ends: Ends,
    /// For each item, the whitened force on the gap as it is filled now.
    forces: Mat<f64>,
}

/// The whitened force of each of `count` sets of spectra, which `fill` writes one recording after another.
fn forces(ends: &Ends, count: usize, fill: impl Fn(usize, &mut [Complex64])) -> Result<Mat<f64>> {
    let mut spectra = Scratch::new(ends.gap.channels * ends.gap.bins())?;
    let mut forces = Mat::zeros(ends.gap.unknowns(), count);
    for column in 0..count {
        fill(column, &mut spectra);
        ends.force(&spectra, forces.col_as_slice_mut(column))?;
    }
    ends.factor
        .lower()
        .solve_lower_triangular_in_place(&mut forces);
    Ok(forces * (ends.gap.frame as f64).sqrt())
}

impl Marginal {
    /// `None` if rounding has made the gap's system indefinite.
    pub fn new(gap: Gap, response: &Response, seen: &Observations) -> Result<Option<Self>> {
        let Some(ends) = Ends::new(gap, response)? else {
            return Ok(None);
        };
        let forces = forces(&ends, seen.items, |item, spectra| {
            for (j, spectrum) in spectra.chunks_exact_mut(gap.bins()).enumerate() {
                for (at, value) in spectrum.iter_mut().enumerate() {
                    *value = seen.item_at(item, at)[j];
                }
            }
        })?;
        Ok(Some(Self { ends, forces }))
    }

    /// What to add to the cost of the recordings as they are filled now.
    pub fn cost(&self) -> f64 {
        self.forces.ncols() as f64 * log_volume(self.ends.factor.lower())
            - self.forces.squared_norm_l2() / 2.0
    }

    /// The observations with the gap at its posterior mean.
    pub fn completed(&self, seen: &Observations) -> Result<Observations> {
        let (gap, mut surplus, mut completed) = (self.ends.gap, self.forces.clone(), seen.clone());
        self.ends
            .factor
            .lower()
            .transpose()
            .solve_upper_triangular_in_place(&mut surplus);
        let mut line = memory::zeros(gap.domain)?;
        for item in 0..seen.items {
            for j in 0..gap.channels {
                let own = surplus.col_as_slice(item)[j..].iter().step_by(gap.channels);
                (line[gap.frame..].iter_mut().zip(own)).for_each(|(to, from)| *to = *from);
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
        let (gap, sums) = (self.ends.gap, self.ends.factor.inverse_lag_sums());
        let pair = |pair: usize| {
            let (j, k) = (pair / gap.channels, pair % gap.channels);
            let mut lags = memory::zeros::<f64>(gap.domain)?;
            if let Some(sums) = &sums {
                lags[..gap.len()].copy_from_slice(&sums[pair]);
                let before = &sums[k * gap.channels + j][1..];
                (lags.iter_mut().rev().zip(before)).for_each(|(lag, sum)| *lag += sum);
            }
            lags.iter_mut().for_each(|lag| *lag /= gap.frame as f64);
            grid::spectrum_of(&lags, &[gap.domain])
        };
        (0..gap.channels * gap.channels).map(pair).collect()
    }

    /// The curvature that the gap can take up. `change` writes a parameter's change of the spectra.
    pub fn absorbed(
        &self,
        parameters: usize,
        change: impl Fn(usize, &mut [Complex64]),
    ) -> Result<Mat<f64>> {
        let forces = forces(&self.ends, parameters, change)?;
        Ok(forces.transpose() * &forces)
    }
}
