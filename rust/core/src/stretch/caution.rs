//! Holds the restoration back in the bands where the object may not be what the kernel makes of it.

use super::Reading;
use super::cells::Cell;
use crate::model::Model;

/// The independent values over which the power is pooled, before two bands are compared.
const POOLED_MODES: f64 = 6.0;
/// The object may have this many times the power of the recording's strongest band.
const BELIEVABLE_RISE: f64 = 2.5;

impl Reading {
    /// For each cell, the mean of `value` over it and the next ones.
    fn pooled(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let cells = &self.cells.cells;
        let pool = |first: usize| {
            let (mut sum, mut modes) = (0.0, 0.0);
            for at in (first..cells.len()).chain((0..first).rev()) {
                (sum, modes) = (sum + cells[at].modes * value(at), modes + cells[at].modes);
                if modes >= POOLED_MODES * self.cells.sectors as f64 {
                    break;
                }
            }
            sum / modes
        };
        (0..cells.len()).map(pool).collect()
    }

    /// For each cell, the restored power over the most that is believable.
    ///
    /// No harmonic of lines, stars or edges is stronger than their lowest ones, which the kernel passes.
    fn rises(&self) -> Vec<f64> {
        let (cells, fitted) = (&self.cells.cells, self.ladder.rung(1.0));
        if self.is_derivative || self.witness.reaches_far {
            return vec![0.0; cells.len()];
        }
        let strongest = (self.pooled(|at| cells[at].power).into_iter()).fold(0.0, f64::max);
        let restored = |cell: &Cell| cell.power * cell.signal_share().powi(2) / cell.mean(&fitted);
        self.pooled(|at| self.weight * restored(&cells[at]) / (BELIEVABLE_RISE * strongest))
    }

    /// The largest of those.
    pub fn rise(&self) -> f64 {
        self.rises().into_iter().fold(0.0, f64::max)
    }

    /// Counts as the kernel's error whatever would make the object's power rise past belief. Returns
    /// whether there was any.
    pub fn hold_back(&self, model: &mut Model) -> bool {
        let (rises, rings_of) = (self.rises(), &self.witness.model);
        if rises.iter().all(|&rise| rise <= 1.0) {
            return false;
        }
        let fitted = self.ladder.rung(1.0);
        let (locate, count) = (rings_of.rings.locator(), rings_of.rings.count);
        // For each ring: its weight, the added variance, and each recording's squared transfer function.
        let mut sums = vec![[0.0; 2]; count];
        let mut passed = vec![vec![0.0; count]; model.channels.len()];
        for (cell, rise) in self.cells.cells.iter().zip(rises) {
            for w in cell.frequencies() {
                let (own, ring) = (fitted(w).sqrt(), locate(w).nearest_ring());
                // With this variance, the filter is 1 over `safe` in place of 1 over `own`.
                let safe = (own * rise.sqrt()).min(1.0).max(own);
                sums[ring] = [sums[ring][0] + 1.0, sums[ring][1] + own * (safe - own)];
                for (passed, relation) in passed.iter_mut().zip(rings_of.relations()) {
                    let stretched =
                        std::array::from_fn(|a| w[a] * relation.stretch.get(a).unwrap_or(&1.0));
                    passed[ring] += self.ladder.fitted(&stretched).0;
                }
            }
        }
        let mut below = vec![0.0; model.channels.len()];
        for (ring, [members, added]) in sums.into_iter().enumerate() {
            if members > 0.0 {
                // Each recording gets the same relative error, and their errors average out.
                let shares = || {
                    passed
                        .iter()
                        .map(|own| own[ring] / passed[0][ring].max(f64::MIN_POSITIVE))
                };
                let recordings: f64 = shares().map(|share| share.min(1.0).sqrt()).sum();
                below = shares()
                    .map(|share| share.min(1.0) * recordings * added / members)
                    .collect();
            }
            for (channel, variance) in model.channels.iter_mut().zip(&below) {
                channel.uncertainty[ring] = channel.uncertainty[ring].hypot(variance.sqrt());
            }
        }
        true
    }
}
