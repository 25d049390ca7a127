//! Makes up for the part of the data that only repeats the present model.
//!
//! What stands in for the region's edges is made to agree with the present kernel, and so holds it back: a round
//! removes only the share of its error that the inside shows. With the residual amplified, and its weight divided
//! by as much, the gradient stays as it is, but the curvature falls. The rounds end where they would have, sooner.

use std::borrow::Cow;

use super::observations::Observations;
use crate::model::Response;

/// The signal's power over the amplified noise's, at which half of the amplification is made. Where the noise
/// came near the signal, the cost would no longer be convex.
const HEADROOM: f64 = 10.0;

impl Observations {
    /// For observations that were made by the model with this `response`, and show a share `shown` of its error.
    pub fn amplified(mut self, response: &Response, shown: f64) -> Self {
        if shown < 1.0 {
            let factor = |at: usize| {
                let bin = response.bin(at);
                let signal = bin.power * bin.information() * shown * shown;
                1.0 + (shown.recip() - 1.0) * signal / (signal + HEADROOM)
            };
            let factors: Vec<f64> = (0..self.modes.len()).map(factor).collect();
            self.scale_residuals(response, factors.iter().copied());
            self.amplification = factors;
        }
        self
    }

    /// To first order, the plain observations that the model with this `response` would have made.
    pub fn as_made_by(&self, response: &Response) -> Cow<'_, Self> {
        if self.amplification.is_empty() {
            return Cow::Borrowed(self);
        }
        let mut plain = self.clone();
        let factors = std::mem::take(&mut plain.amplification);
        plain.scale_residuals(response, factors.into_iter().map(f64::recip));
        Cow::Owned(plain)
    }

    fn scale_residuals(&mut self, response: &Response, factors: impl Iterator<Item = f64>) {
        let bins = self.spectra.chunks_exact_mut(self.items * self.channels);
        for (((items, modes), bin), factor) in
            bins.zip(&mut self.modes).zip(response.bins()).zip(factors)
        {
            if factor == 1.0 || *modes == 0.0 {
                continue;
            }
            *modes /= factor;
            let variance = (bin.information() + f64::MIN_POSITIVE).recip();
            for recordings in items.chunks_exact_mut(self.channels) {
                let object = bin.matched(recordings) * variance;
                for (y, h) in recordings.iter_mut().zip(bin.transfer) {
                    *y += (factor - 1.0) * (*y - h * object);
                }
            }
        }
    }
}
