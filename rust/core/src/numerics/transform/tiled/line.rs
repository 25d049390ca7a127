//! Tiles of one axis. A single signal cannot fill SIMD lanes, so these use the real FFT.

use std::sync::Arc;

use num_complex::Complex;

use super::Source;
use super::tiling::Tiling;
use crate::numerics::transform::tasks::{SAMPLES_PER_TASK, SharedSlice, for_each_task};
use crate::numerics::transform::{RealFft, add_product};
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Real, Result};

pub struct LineFilter<T: Real> {
    tiling: Tiling,
    fft: Arc<RealFft<T>>,
    responses: Vec<Vec<Complex<T>>>,
}

impl<T: Real> LineFilter<T> {
    pub fn new(taps: &[Vec<f64>], tiling: Tiling) -> Result<Self> {
        let len = tiling.last().tile;
        let fft = RealFft::cached(&[len])?;
        let mut tile = Scratch::new(len)?;
        let responses = taps.iter().map(|taps| {
            tiling.read_taps(taps, 1.0, 0, &mut tile);
            fft.spectrum_of(&tile)
        });
        Ok(Self {
            responses: responses.collect::<Result<_>>()?,
            tiling,
            fft,
        })
    }

    pub fn apply(&self, source: &dyn Source<T>, out: &mut [T], monitor: &Monitor) -> Result<()> {
        let (axis, bins) = (self.tiling.last(), self.fft.spectrum_len());
        let out = SharedSlice::new(out);
        for_each_task(axis.count(), SAMPLES_PER_TASK / axis.tile, |tiles| {
            monitor.check()?;
            let mut tile = Scratch::new(axis.tile)?;
            let mut spectra = Scratch::new(2 * bins)?;
            let (total, term) = spectra.split_at_mut(bins);
            for corner in tiles.filter_map(|tile| self.tiling.corner(tile)) {
                total.fill(Complex::default());
                for (input, response) in self.responses.iter().enumerate() {
                    self.tiling.read(source, input, &corner, 0, &mut tile);
                    self.fft.forward(&tile, term)?;
                    add_product(total, term, response);
                }
                self.fft.inverse(total, &mut tile)?;
                // SAFETY: the outputs of tiles do not overlap.
                let target = unsafe { out.run(corner[0], axis.outputs(corner[0])) };
                source.write_row(corner[0], &tile[2 * axis.reach..][..target.len()], target);
            }
            Ok(())
        })
    }
}
