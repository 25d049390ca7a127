//! Whether what a fit leaves unexplained is an echo of the object, as lobes that it missed would leave.

use num_complex::Complex64;

use super::Fit;
use super::observations::{Band, Observations};
use crate::Result;
use crate::model::Response;
use crate::numerics::grid;
use crate::runtime::memory;

/// The share of its expected power that is added to the object's, so that a chance dip is not divided by.
const LEAST_POWER: f64 = 0.2;
/// The longest delay of an echo, as a share of the region.
const LONGEST: f64 = 0.2;

impl Fit {
    /// For spectra: the share of the mismatch that a long filter would make of the object, less
    /// what chance gives. A warp, a gain field or another object leave little.
    pub(super) fn echo(&self) -> Result<f64> {
        let domain = &self.sample.taper.domain;
        let seen = Observations::tapered(&self.sample, Band::Whole)?;
        let response = Response::new(&self.model, &seen.grid)?;
        let mut filter = memory::zeros::<Complex64>(seen.grid.count())?;
        for (at, w, _) in seen.counted_points() {
            let bin = response.bin(at);
            let (a, b) = (bin.transfer[0], bin.transfer[1]);
            let spread = |narrow: f64, wide: f64| narrow * b.norm_sqr() + wide * a.norm_sqr();
            let total = spread(bin.precision[0].recip(), bin.precision[1].recip());
            let noise = spread(
                self.model.channels[0].noise.at(&w),
                self.model.channels[1].noise.at(&w),
            );
            let (mut product, mut power) = (Complex64::ZERO, LEAST_POWER * bin.power);
            for y in seen.at(at) {
                let object = bin.matched(y) * bin.variance();
                product += (y[1] * a - y[0] * b) * object.conj();
                power += object.norm_sqr();
            }
            if total > noise {
                filter[at] = product / power * (bin.power / total).sqrt() * (1.0 - noise / total);
            }
        }
        let lags = grid::values_of(filter, domain)?;
        let reach = (LONGEST * lags.len() as f64) as usize;
        let energy =
            grid::norm_squared(&lags[..=reach]) + grid::norm_squared(&lags[lags.len() - reach..]);
        let chance = (2 * reach + 1) as f64 / lags.len() as f64;
        Ok((energy / grid::norm_squared(&lags) - chance) / (1.0 - chance))
    }
}
