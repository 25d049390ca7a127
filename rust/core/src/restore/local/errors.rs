//! What following the place does to the error bars of the linear result.

use super::LocalFilter;
use crate::recordings::stack::Recording;
use crate::{Monitor, Real, Result};

/// A band that is dropped may hide this share of its noise's variance in signal.
const HIDDEN: f64 = 0.05;
/// Past this many times the noise's variance, an error is of a gap, an edge or the kernel, and stays. The
/// simulation's own scatter gets there at one sample in a hundred.
const NOISE_ALONE: f64 = 1.45;

impl<T: Real> LocalFilter<T> {
    /// Takes the `variances` of a `restored` frame's errors to those after [`Self::apply`].
    pub fn follow_errors(
        &self,
        variances: &mut [f64],
        (restored, narrow): (&[T], &Recording<'_, T>),
        monitor: &Monitor,
    ) -> Result<()> {
        let shares = self.in_tiles(restored, narrow, monitor, &|tile, room, monitor| {
            let mut shares = vec![1.0; self.cells.count()];
            let spectrum = room.spectrum_of(tile.restored, self.units)?;
            self.judge(&spectrum, (tile, room), monitor, &mut |judged| {
                for (share, gain) in shares.iter_mut().zip(judged.gains) {
                    *share -= judged.band.share * (1.0 - gain) * (1.0 - HIDDEN);
                }
                Ok(())
            })?;
            let levels = tile.noise.iter().take(1).flatten();
            (shares.iter_mut().zip(levels)).for_each(|(share, level)| *share *= level);
            self.cells.samples(&shares)
        })?;
        // The errors are against an object with the rings of the resolution kernel.
        let rings = self.in_tiles(restored, narrow, monitor, &|tile, room, monitor| {
            let (plain, mut all) = self.changes((tile, room), monitor)?;
            match plain {
                Some(plain) => (all.iter_mut().zip(plain)).for_each(|(all, plain)| *all -= plain),
                None => all.fill(T::zero()),
            }
            Ok(all)
        })?;
        for ((variance, share), ring) in variances.iter_mut().zip(shares).zip(rings) {
            let noise = variance.min(NOISE_ALONE * self.ladder.variance);
            *variance += noise * (share.as_f64() - 1.0) + ring.as_f64().powi(2);
        }
        Ok(())
    }
}
