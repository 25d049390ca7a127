//! Fits the object's power over all frames. The region, chosen for its detail, overstates it.

use super::observations::{Band, Observations};
use super::{Fit, powers};
use crate::Result;
use crate::model::{Model, ObjectPower, Response};
use crate::numerics::grid::Frequencies;
use crate::numerics::statistics;
use crate::survey::Census;

/// A frequency shows the noise alone if its signal is below this share of it.
const FAINT: f64 = 0.03;
/// The fewest values from which a noise level is taken.
const LEAST_VALUES: usize = 64;
/// Noise in the region that differs more than this from the rest was mismeasured.
const MOST_RATIO: f64 = 10.0;

/// The narrow recording's power over the model's noise, where there is no signal.
fn floor(model: &Model, response: &Response, seen: &Observations) -> Option<f64> {
    let mut ratios = Vec::new();
    for (at, w, _) in seen.counted_points() {
        let (bin, noise) = (response.bin(at), model.channels[0].noise.at(&w));
        if bin.power * bin.transfer[0].norm_sqr() < FAINT * noise {
            ratios.extend(seen.at(at).map(|y| y[0].norm_sqr() / noise));
        }
    }
    if ratios.len() < LEAST_VALUES {
        return None;
    }
    let most = powers::STRAY * statistics::median(&mut ratios);
    let sum: f64 = ratios.iter().map(|ratio| ratio.min(most)).sum();
    (sum > 0.0).then(|| sum / ratios.len() as f64)
}

impl Fit {
    /// The power that gives the best filter for the recordings as a whole.
    ///
    /// Only its ratio to the noise counts. So where the region is noisier than the rest, the power
    /// is raised to match, unless each sample `is_weighed` by its own noise.
    pub fn overall_power(&self, census: &Census, is_weighed: bool) -> Result<ObjectPower> {
        let mut model = self.model.narrow_only();
        model.channels[0].mismatch.fill(0.0);
        let seen = Observations::select(
            &[std::slice::from_ref(&census.amplitudes)],
            &Frequencies::of(&census.domain),
            Band::Thinned,
            census.independent,
        )?;
        let mut response = Response::new(&model, &seen.grid)?;
        let everywhere = floor(&model, &response, &seen);
        let own = Observations::tapered(&self.sample, Band::Thinned)?;
        let here = floor(&model, &Response::new(&model, &own.grid)?, &own);

        model.channels[0].noise.variance *= everywhere.unwrap_or(1.0);
        for _ in 0..2 {
            response.update_powers(&model, &seen.grid);
            powers::fit_object(
                &mut model,
                &response,
                &seen,
                super::FALLING_FROM / self.largest_sigma(),
            );
        }
        if let (Some(here), Some(everywhere), false) = (here, everywhere, is_weighed) {
            model
                .power
                .scale((here / everywhere).clamp(MOST_RATIO.recip(), MOST_RATIO));
        }
        Ok(model.power)
    }
}
