//! A Wiener filter on a periodic image, in three passes over memory.
//!
//! Between the transforms of the rows, each panel of columns is transformed, filtered and
//! transformed back while it is in cache. The kernel's spectrum is never stored.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex;

use super::RealFft;
use super::lanes::{
    Kernel, LaneFft, MAX_LANES, Pack, Panel, Vector, dispatch, lane_count, load, times,
};
use super::tasks::{SAMPLES_PER_TASK, SharedSlice, for_each_task};
use crate::scratch::Scratch;
use crate::{Real, Result, memory};

/// Two cache lines of each row.
const PANEL_BYTES: usize = 128;

/// `conj(H) Y / (|H|^2 + balance (down + across)^2)`, or `None` if the height is not a fast length.
///
/// `kernel` has whole rows, and its origin in row `middle`. `down` has a value for each harmonic of
/// a column, and `across` for each of a row's half spectrum.
pub fn filter_image<T: Real>(
    image: &[T],
    (kernel, middle): (&[T], usize),
    (balance, down, across): (T, &[T], &[T]),
) -> Result<Option<Vec<T>>> {
    let (height, bins) = (down.len(), across.len());
    let Some(columns) = LaneFft::<T>::new(height) else {
        return Ok(None);
    };
    let fft = RealFft::cached(&[height, image.len() / height])?;
    let kernel_rows = kernel.len() * height / image.len();
    let mut spectrum = Scratch::new(height * bins)?;
    let mut kernel_spectrum = Scratch::new(kernel_rows * bins)?;
    fft.forward_rows(image, &mut spectrum)?;
    fft.forward_rows(kernel, &mut kernel_spectrum)?;

    let down = memory::collect(
        columns
            .harmonics()
            .into_iter()
            .map(|harmonic| down[harmonic]),
    )?;
    let across =
        memory::collect((0..bins + MAX_LANES).map(|at| Complex::from(across[at.min(bins - 1)])))?;
    // The kernel starts at row 0 instead of being centred there, which storing the result undoes.
    let rows = memory::collect((0..height + middle).map(|row| row % height))?;
    let (lanes, panel_width) = (lane_count::<T>(), PANEL_BYTES / size_of::<Complex<T>>());
    let arrays = [&mut spectrum, &mut kernel_spectrum].map(|array| SharedSlice::new(array));
    let per_task = 2 * SAMPLES_PER_TASK / (height * panel_width);
    for_each_task(bins.div_ceil(panel_width), per_task, |panels| {
        // The spare pack keeps strips from competing for the same cache sets.
        let (strip_len, strip_step) = (height * 2 * lanes, (height + 1) * 2 * lanes);
        let mut strips = Scratch::new(2 * panel_width / lanes * strip_step)?;
        let (values, transfers) = strips.split_at_mut(panel_width / lanes * strip_step);
        for corner in panels.map(|panel| panel * panel_width) {
            let panel = |array, rows| Panel {
                array,
                corner,
                row_step: bins,
                columns: panel_width.min(bins - corner),
                rows,
                strip_step: height + 1,
            };
            // SAFETY: panels do not overlap, and each belongs to one task.
            unsafe {
                panel(&arrays[0], &rows[..height]).copy::<true>(values);
                panel(&arrays[1], &rows[..kernel_rows]).copy::<true>(transfers);
            }
            let strips = values
                .chunks_mut(strip_step)
                .zip(transfers.chunks_mut(strip_step));
            for (column, (values, transfer)) in (corner..bins).step_by(lanes).zip(strips) {
                let (values, transfer) = (&mut values[..strip_len], &mut transfer[..strip_len]);
                transfer[kernel_rows * 2 * lanes..].fill(T::zero());
                columns.forward(transfer);
                columns.forward(values);
                dispatch(Quotient {
                    values,
                    transfer,
                    balance,
                    down: &down,
                    across: &across[column..],
                });
                columns.inverse(values);
            }
            // SAFETY: as above.
            unsafe { panel(&arrays[0], &rows[middle..]).copy::<false>(values) };
        }
        Ok(())
    })?;
    let mut restored = memory::zeros(image.len())?;
    fft.inverse_rows(&mut spectrum, &mut restored)?;
    Ok(Some(restored))
}

/// The filter on one strip.
struct Quotient<'a, T> {
    values: &'a mut [T],
    transfer: &'a [T],
    balance: T,
    down: &'a [T],
    across: &'a [Complex<T>],
}

impl<T: Real> Kernel<T> for Quotient<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let (values, transfer): (&mut [Pack<V>], &[Pack<V>]) =
            (cast_slice_mut(self.values), cast_slice(self.transfer));
        let ([across, _], balance) = (load::<T, V>(self.across), V::splat(self.balance));
        for ((value, &[re, im]), &down) in values.iter_mut().zip(transfer).zip(self.down) {
            let bend = V::splat(down) + across;
            let power = re * re + im * im + balance * (bend * bend);
            *value = times(*value, [re / power, V::zeroed() - im / power]);
        }
    }
}
