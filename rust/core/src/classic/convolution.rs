//! Convolution of a frame that is surrounded by zeros, as SciPy's `convolve` with `mode="same"`.

use rayon::prelude::*;

use super::{Array, CHUNK, row_coordinates};
use crate::numerics::simd::vectorised;
use crate::numerics::transform::{Source, TiledFilter};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Real, Result};

/// Direct sums keep faint regions accurate beside bright ones, so they are used while cheap.
const MAX_DIRECT_TAPS: usize = 50;
const MAX_DIRECT_PRODUCTS: usize = 1 << 21;

type Write<'a, T> = dyn Fn(usize, &[T], &mut [T]) + Sync + 'a;

/// A kernel, as far as it matters to frames of one shape.
pub struct Taps {
    pub reach: Vec<usize>,
    /// Centred, with shape `2 * reach + 1`.
    pub values: Vec<f64>,
}

pub struct Convolution<T: Real> {
    shape: Vec<usize>,
    taps: Taps,
    tiled: Option<TiledFilter<T>>,
}

fn sides(reach: &[usize]) -> Vec<usize> {
    reach.iter().map(|reach| 2 * reach + 1).collect()
}

impl Taps {
    /// The kernel's origin is at `(kernel.shape - 1) / 2`.
    pub fn new<T: Real>(kernel: Array<T>, shape: &[usize]) -> Result<Self> {
        // Taps further out than the frame is long meet only zeros.
        let reach: Vec<_> = kernel
            .shape
            .iter()
            .zip(shape)
            .map(|(side, len)| (side / 2).min(len - 1))
            .collect();
        let (sides, last) = (sides(&reach), shape.len() - 1);
        let source = |axis: usize, at: usize| {
            let side = kernel.shape[axis];
            (at + (side - 1) / 2)
                .checked_sub(reach[axis])
                .filter(|&at| at < side)
        };
        let tap = |index: usize| {
            let (mut offset, mut step) = (source(last, index % sides[last])?, kernel.shape[last]);
            for (axis, at) in row_coordinates(index / sides[last], &sides) {
                (offset, step) = (offset + source(axis, at)? * step, step * kernel.shape[axis]);
            }
            Some(kernel.samples[offset].as_f64())
        };
        let values =
            memory::collect((0..sides.iter().product()).map(|index| tap(index).unwrap_or(0.0)))?;
        Ok(Self { reach, values })
    }

    pub fn are_summed_directly(&self, shape: &[usize]) -> bool {
        let products = self.values.len().saturating_mul(shape.iter().product());
        shape.len() > 3 || self.values.len() <= MAX_DIRECT_TAPS || products <= MAX_DIRECT_PRODUCTS
    }
}

impl<T: Real> Convolution<T> {
    pub fn new(taps: Taps, shape: &[usize]) -> Result<Self> {
        let tiled = (!taps.are_summed_directly(shape))
            .then(|| TiledFilter::new(std::slice::from_ref(&taps.values), &taps.reach, shape));
        Ok(Self {
            shape: shape.to_vec(),
            tiled: tiled.transpose()?,
            taps,
        })
    }

    /// Convolves `samples`, and has `write` take each run of the result into `out`, as [`Source::write_row`] does.
    pub fn apply(
        &self,
        samples: &[T],
        out: &mut [T],
        write: &Write<'_, T>,
        monitor: &Monitor,
    ) -> Result<()> {
        let frame = Array {
            samples,
            shape: &self.shape,
        };
        match &self.tiled {
            Some(filter) => filter.apply(&Surrounded { frame, write }, out, monitor),
            None => self.sum_directly(frame, out, write, monitor),
        }
    }

    fn sum_directly(
        &self,
        frame: Array<T>,
        out: &mut [T],
        write: &Write<'_, T>,
        monitor: &Monitor,
    ) -> Result<()> {
        let (sides, last) = (sides(&self.taps.reach), self.shape.len() - 1);
        let (row_len, reach) = (self.shape[last], self.taps.reach[last]);
        let rows = out
            .par_chunks_mut(row_len)
            .enumerate()
            .with_min_len(CHUNK.div_ceil(row_len));
        rows.try_for_each(|(row, out)| {
            monitor.check()?;
            let mut sums = Scratch::new(row_len)?;
            sums.fill(T::zero());
            let mut leading = vec![0; last];
            for (tap_row, taps) in self.taps.values.chunks(sides[last]).enumerate() {
                let pairs = row_coordinates(row, &self.shape).zip(row_coordinates(tap_row, &sides));
                for ((axis, at), (_, tap)) in pairs {
                    leading[axis] = (at + self.taps.reach[axis]) as isize - tap as isize;
                }
                if let Some(samples) = frame.row(&leading) {
                    vectorised!(add_convolved(&mut *sums, samples, taps, reach));
                }
            }
            write(row * row_len, &sums, out);
            Ok(())
        })
    }
}

#[inline(always)]
fn add_convolved<T: Real>(out: &mut [T], samples: &[T], taps: &[f64], reach: usize) {
    for (at, &tap) in taps.iter().enumerate() {
        let (tap, sources) = (T::of(tap), &samples[reach.saturating_sub(at)..]);
        for (target, &source) in out[at.saturating_sub(reach)..].iter_mut().zip(sources) {
            *target += tap * source;
        }
    }
}

impl<T> Array<'_, T> {
    fn row(&self, leading: &[isize]) -> Option<&[T]> {
        let row = leading
            .iter()
            .zip(self.shape)
            .try_fold(0, |row, (&at, &len)| {
                usize::try_from(at)
                    .ok()
                    .filter(|&at| at < len)
                    .map(|at| row * len + at)
            })?;
        let len = self.shape[leading.len()];
        Some(&self.samples[row * len..][..len])
    }
}

/// A frame with zeros round it.
struct Surrounded<'a, T> {
    frame: Array<'a, T>,
    write: &'a Write<'a, T>,
}

impl<T: Real> Source<T> for Surrounded<'_, T> {
    fn read_row(&self, _input: usize, leading: &[isize], start: isize, row: &mut [T]) {
        let samples =
            (self.frame.row(leading)).and_then(|samples| samples.get(start.max(0) as usize..));
        let samples = samples.unwrap_or(&[]);
        let (before, rest) = row.split_at_mut(start.min(0).unsigned_abs().min(row.len()));
        let (inside, after) = rest.split_at_mut(samples.len().min(rest.len()));
        before.fill(T::zero());
        inside.copy_from_slice(&samples[..inside.len()]);
        after.fill(T::zero());
    }

    fn write_row(&self, offset: usize, filtered: &[T], out: &mut [T]) {
        (self.write)(offset, filtered, out);
    }
}
