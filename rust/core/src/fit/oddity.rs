//! The prior log odds against a kernel's shape. They decide where the recordings hardly do.

use super::Fit;
use crate::numerics::grid::{self, bell};

/// Against each way in which a form departs from a round Gaussian, and against far lobes.
pub(super) const SHAPE: f64 = 2.0;
const LOBES: f64 = 20.0;
/// Against each weight of an image's kernel that the data determine. The weights' own prior was fitted to the
/// same data, which their Occam factor does not pay for. A spectrum has too few for that to matter.
const WEIGHT: f64 = 1.0;
/// Against negative weights of 1 in all. Sharp edges give a kernel about a tenth of that.
const NEGATIVE: f64 = 10.0;
/// In the kernel's sigmas: a smoothing that leaves little of the ringing at sharp edges.
const SMOOTHING: f64 = 0.5;
/// The draws that give a weight's standard error, and the errors by which it must be negative.
const DRAWS: usize = 12;
const SURE: f64 = 2.0;
/// Negative weight on one side only: what is free, the scale of the cost of more, and the most that it
/// costs. An instrument's negative lobes are even; such a part stands in for a second shape of kernel.
const LOPSIDED: (f64, f64, f64) = (0.02, 0.001, 250.0);

impl Fit {
    pub fn oddity(&self) -> f64 {
        match &self.simple {
            Some(simple) => SHAPE * simple.form.freedom(),
            None => {
                LOBES * f64::from(self.has_lobes())
                    + WEIGHT * f64::from(self.model.axes() > 1) * self.determined()
                    + NEGATIVE * self.negative_share()
                    + (0.5 * ((self.lopsided_weight() - LOPSIDED.0).max(0.0) / LOPSIDED.1).powi(2))
                        .min(LOPSIDED.2)
            }
        }
    }

    /// The negative weight of the smoothed kernel that is beyond its error, less what its mirror image has too.
    /// In an image chance leaves too much of that.
    fn lopsided_weight(&self) -> f64 {
        if self.model.axes() > 1 {
            return 0.0;
        }
        let (kernel, shape) = (&self.model.kernel, self.model.kernel.shape());
        let smoothed = |weights: &[f64]| {
            (kernel.nodes.iter().enumerate()).fold(weights.to_vec(), |weights, (a, nodes)| {
                let taps = bell(SMOOTHING * kernel.central_sigma(a) / nodes.spacing);
                let total: f64 = taps.iter().sum();
                let taps: Vec<f64> = taps.iter().map(|tap| tap / total).collect();
                grid::smooth_axis(&weights, &shape, a, &taps)
            })
        };
        let (weights, mut variances) = (smoothed(&kernel.weights), vec![0.0; kernel.weights.len()]);
        for draw in self
            .alternatives(DRAWS)
            .unwrap_or_default()
            .iter()
            .filter(|draw| draw.kernel.shape() == shape)
        {
            for ((variance, drawn), weight) in variances
                .iter_mut()
                .zip(smoothed(&draw.kernel.weights))
                .zip(&weights)
            {
                *variance += (drawn - weight).powi(2) / DRAWS as f64;
            }
        }
        let unmatched = |(flat, at): (usize, grid::Index)| {
            let mirrored = kernel
                .nodes
                .iter()
                .enumerate()
                .try_fold(0, |flat, (a, nodes)| {
                    let node = ((-nodes.position(at[a]) - nodes.first) / nodes.spacing).round();
                    (0.0..nodes.count as f64)
                        .contains(&node)
                        .then(|| flat * nodes.count + node as usize)
                });
            let matched = mirrored.map_or(0.0, |flat| weights[flat].min(0.0));
            (matched - weights[flat] - SURE * variances[flat].sqrt()).max(0.0)
        };
        grid::indices(&shape).enumerate().map(unmatched).sum()
    }
}
