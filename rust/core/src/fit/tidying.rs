//! Takes out of a kernel with lobes what its many nodes have let in, and no instrument has.

use std::f64::consts::PI;

use super::Fit;
use crate::Result;
use crate::model::Kernel;
use crate::numerics::grid::{self, Frequencies};

/// In the kernel's sigmas: a mean over this width takes in both signs of a sinc's lobes.
const HOLLOW_WIDTH: f64 = 3.0;
/// Draws behind the transfer function's standard error.
const DRAWS: usize = 32;
/// In standard errors: a transfer function that chance does not give at any of some tens of
/// frequencies, even where the learnt prior makes the error look smaller than it is.
const SIGNIFICANT: f64 = 5.5;
/// Frequencies for each node, so that each ripple of the transfer function has a few.
const OVERSAMPLING: usize = 2;

/// Takes all above the frequency `end` out of a profile.
fn low_pass(profile: &mut Kernel, end: f64) {
    let share = end / profile.nodes[0].cutoff();
    let tap = |lag: usize| match lag {
        0 => share,
        _ => (PI * share * lag as f64).sin() / (PI * lag as f64),
    };
    let taps: Vec<f64> = (0..profile.weights.len()).map(tap).collect();
    let filtered = |node: usize| {
        let terms = profile.weights.iter().enumerate();
        terms
            .map(|(k, weight)| weight * taps[k.abs_diff(node)])
            .sum()
    };
    profile.weights = (0..taps.len()).map(filtered).collect();
    profile.normalise();
}

impl Fit {
    /// Lifts each profile where its local mean is below 0.
    ///
    /// A broad hollow passes for a lower gain at next to no cost, so the fit is slow to leave one.
    pub(super) fn fill_hollows(&mut self) {
        let mut profiles = self.model.kernel.profiles();
        for (profile, sigma) in profiles.iter_mut().zip(&self.sigma) {
            let width = HOLLOW_WIDTH * sigma / profile.nodes[0].spacing;
            let taps = grid::bell(width);
            let sums = grid::smooth_axis(&profile.weights, &profile.shape(), 0, &taps);
            let total: f64 = taps.iter().sum();
            for (weight, sum) in profile.weights.iter_mut().zip(sums) {
                *weight -= sum.min(0.0) / total;
            }
            profile.normalise();
        }
        self.model.kernel = Kernel::product(&profiles);
    }

    /// Ends each profile's band where its transfer function is lost in its own error.
    ///
    /// Past an aperture's cut-off the nodes hold only noise, which the restoration would divide by.
    pub(super) fn clear_stop_band(&mut self) -> Result<()> {
        let draws: Vec<_> = (self.alternatives(DRAWS)?.iter())
            .map(|draw| draw.kernel.profiles())
            .collect();
        let mut profiles = self.model.kernel.profiles();
        for (a, profile) in profiles.iter_mut().enumerate() {
            let (count, cutoff) = (
                OVERSAMPLING * profile.weights.len(),
                profile.nodes[0].cutoff(),
            );
            let frequency = |k: usize| cutoff * k as f64 / count as f64;
            let grid = Frequencies::new(vec![(0..count).map(frequency).collect()]);
            let fitted = profile.transfer(&grid, &[1.0], &[0.0])?;
            let mut variances = vec![0.0; count];
            for draw in &draws {
                let drawn = draw[a].transfer(&grid, &[1.0], &[0.0])?;
                for (variance, (drawn, fitted)) in
                    variances.iter_mut().zip(drawn.iter().zip(&fitted))
                {
                    *variance += (drawn - fitted).norm_sqr() / DRAWS as f64;
                }
            }
            let exceeds = |k: usize, errors: f64| fitted[k].norm() > errors * variances[k].sqrt();
            let last = (0..count).rfind(|&k| exceeds(k, SIGNIFICANT));
            if let Some(end) = last.and_then(|last| (last..count).find(|&k| !exceeds(k, 1.0))) {
                low_pass(profile, frequency(end));
            }
        }
        self.model.kernel = Kernel::product(&profiles);
        Ok(())
    }
}
