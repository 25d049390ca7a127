//! The size of the residuals as a user sees them. The misfit leaves out their slow drifts.

use super::Fit;
use super::observations::Band;
use crate::model::Response;
use crate::{Monitor, Result};

/// Under both this misfit and this drift, the misfit says as much.
const QUIET: (f64, f64) = (1.15, 0.02);

impl Fit {
    /// The largest root-mean-square residual of a recording, over its noise. `None` for a quiet fit.
    pub fn scatter(&self, monitor: &Monitor) -> Result<Option<f64>> {
        if self.misfit() < QUIET.0 && self.drift() < QUIET.1 {
            return Ok(None);
        }
        let seen = self.completed(monitor)?.observations(Band::Whole)?;
        let response = Response::new(&self.model, &seen.grid)?;
        let (mut sums, mut count) = (vec![0.0; response.channels], f64::MIN_POSITIVE);
        for (at, modes) in seen.counted() {
            let bin = response.bin(at);
            for recorded in seen.at(at) {
                let object = bin.matched(recorded) * bin.variance();
                for ((sum, y), h) in sums.iter_mut().zip(recorded).zip(bin.transfer) {
                    *sum += modes * (y - h * object).norm_sqr();
                }
                count += modes;
            }
        }
        let each = sums.iter().zip(&self.model.channels);
        let ratios = each.map(|(sum, channel)| (sum / count / channel.noise.per_sample()).sqrt());
        Ok(ratios.reduce(f64::max))
    }
}
