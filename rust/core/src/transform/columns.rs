//! Complex transforms along an axis other than the last.

use num_complex::Complex;
use rustfft::Fft;

use super::scratch::Scratch;
use super::tasks::{SAMPLES_PER_TASK, SharedSlice, for_each_task};
use crate::{Real, Result};

/// Columns that are copied out together, so that whole cache lines are used.
const PANEL: usize = 16;

/// Transforms the middle axis of `data`, whose shape is `(any, fft.len(), width)`.
pub(super) fn transform<T: Real>(
    fft: &dyn Fft<T>,
    data: &mut [Complex<T>],
    width: usize,
) -> Result<()> {
    let len = fft.len();
    let panels_per_plane = width.div_ceil(PANEL);
    let panels = data.len() / (len * width) * panels_per_plane;
    let data = SharedSlice::new(data);
    for_each_task(panels, SAMPLES_PER_TASK / (len * PANEL), |task| {
        let mut buffer = Scratch::new(len * PANEL.min(width))?;
        let mut scratch = Scratch::new(fft.get_inplace_scratch_len())?;
        for panel in task {
            let first = panel % panels_per_plane * PANEL;
            let count = PANEL.min(width - first);
            let corner = panel / panels_per_plane * len * width + first;
            // SAFETY: panels do not overlap, and one row of this one is held at a time.
            let row = |index: usize| unsafe { data.run(corner + index * width, count) };
            let buffer = &mut buffer[..len * count];
            for index in 0..len {
                for (column, value) in row(index).iter().enumerate() {
                    buffer[column * len + index] = *value;
                }
            }
            fft.process_with_scratch(buffer, &mut scratch);
            for index in 0..len {
                for (column, value) in row(index).iter_mut().enumerate() {
                    *value = buffer[column * len + index];
                }
            }
        }
        Ok(())
    })
}
