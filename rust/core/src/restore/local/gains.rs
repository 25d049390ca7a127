//! The share of each band that stands out of the noise, place by place.

use num_complex::Complex;

use super::bands::Band;
use super::room::Room;
use super::{LocalFilter, Tile};
use crate::numerics::grid;
use crate::numerics::statistics::SIXTH_DIFFERENCE;
use crate::numerics::transform::for_each_run;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// A band counts as signal past this many times its noise's variance. Noise alone gets there in a fifth
/// of the windows, but so narrowly that little of it is kept.
const THRESHOLD: f64 = 1.4;
/// The most that a band's signal-to-noise ratio may be of the next coarser one's. An object with the
/// model's spectrum has a tenth. Without this bound, chance keeps patches of the noisiest bands.
const FALL: f64 = 0.2;
/// The standard errors by which the noise at a place must differ from the model's, 7 times in 8.
const CHANCE: f64 = 1.5;

/// What becomes of one band of a tile.
pub(super) struct Judged<'a, T> {
    pub band: &'a Band<T>,
    /// For each cell, the share that is kept.
    pub gains: Vec<f64>,
    /// On the domain, in normalised units.
    values: &'a [T],
}

impl<T: Real> LocalFilter<T> {
    /// The change that takes the noise from a tile with this `spectrum`.
    pub(super) fn quietening(
        &self,
        spectrum: &[Complex<T>],
        (tile, room): (&Tile<'_, T>, &mut Room<'_, T>),
        monitor: &Monitor,
    ) -> Result<Vec<T>> {
        let (mut change, layout) = (memory::zeros::<T>(grid::size(&self.shape))?, room.layout);
        self.judge(spectrum, (tile, room), monitor, &mut |judged| {
            self.cells
                .spread(&judged.gains, &mut change, |at, row, gains| {
                    let values = &judged.values[layout.start(at)..];
                    for ((sum, &value), &gain) in row.iter_mut().zip(values).zip(gains) {
                        *sum += value * (gain - T::one());
                    }
                })
        })?;
        Ok(change)
    }

    /// For each band and cell, the noise's variance over the model's, from the `narrow` recording's finest
    /// variation. It is taken for no more than `loudest`.
    pub(super) fn noise_levels(&self, narrow: &[T], loudest: f64) -> Vec<Vec<f64>> {
        let taps = SIXTH_DIFFERENCE.map(|tap| tap / self.units.1);
        let finest = self.cells.sums(|at, squares| {
            let row = &narrow[grid::ravel(&at, &self.shape)..][..squares.len()];
            squares.fill(f64::NAN);
            let places = squares.iter_mut().skip(taps.len() / 2);
            for (square, near) in places.zip(row.windows(taps.len())) {
                let sum: f64 = (0..taps.len()).map(|k| taps[k] * near[k].as_f64()).sum();
                *square = sum * sum;
            }
        });
        let of_band = |band: &Band<T>| {
            let [mut levels, samples] = self.cells.means(&finest, &band.window);
            for_each_run(&mut levels, |first, run| {
                for (level, &samples) in run.iter_mut().zip(&samples[first..]) {
                    *level = self.noise_level((*level, samples)).min(loudest);
                }
            });
            levels
        };
        self.ladder.bands.iter().map(of_band).collect()
    }

    /// The noise's variance over the model's, as far as a window with this `power` in so many samples shows.
    fn noise_level(&self, (power, samples): (f64, f64)) -> f64 {
        let gauge = &self.ladder.gauge;
        let (ratio, chance) = (
            power / gauge.variance,
            CHANCE * (2.0 / (gauge.bandwidth * samples)).sqrt(),
        );
        // Most places need no logarithm to be found usual.
        if ratio < 1.0 + chance && ratio * (1.0 + chance) > 1.0 {
            return 1.0;
        }
        let log = ratio.ln();
        let excess = log.abs() - chance;
        match excess > 0.0 && log.is_finite() {
            // Signal can only add to the gauge.
            true if log < 0.0 => (-excess).exp(),
            true => 1.0 + gauge.weight * (excess.exp() - 1.0),
            false => 1.0,
        }
    }

    pub(super) fn judge(
        &self,
        spectrum: &[Complex<T>],
        (tile, room): (&Tile<'_, T>, &mut Room<'_, T>),
        monitor: &Monitor,
        visit: &mut dyn FnMut(Judged<'_, T>) -> Result<()>,
    ) -> Result<()> {
        let mut coarser = vec![f64::INFINITY; self.cells.count()];
        for (band, noise) in self.ladder.bands.iter().zip(&tile.noise).rev() {
            monitor.check()?;
            room.pass(spectrum, &band.filter)?;
            let squares = self.cells.squares(&room.values, room.layout.domain);
            let mut gains = self.cells.full_means(&squares, &band.window);
            for ((gain, noise), ratio) in gains.iter_mut().zip(noise).zip(&mut coarser) {
                let own = *gain / (noise * band.variance) - THRESHOLD;
                if !band.is_owed {
                    *ratio = own.min(FALL * *ratio).max(0.0);
                }
                *gain = 1.0 - (1.0 + ratio.powi(2)).recip();
            }
            visit(Judged {
                values: &room.values,
                band,
                gains,
            })?;
        }
        Ok(())
    }
}
