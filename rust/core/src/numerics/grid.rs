//! Index arithmetic on row-major arrays of one to three axes.

use num_complex::Complex64;

pub use super::frequencies::Frequencies;
use crate::Result;
use crate::numerics::simd::vectorised;
use crate::numerics::transform::{RealFft, for_each_run};
use crate::runtime::memory;

pub const MAX_AXES: usize = 3;

/// A position in an array. Entries past its number of axes are 0.
pub type Index = [usize; MAX_AXES];

pub fn size(shape: &[usize]) -> usize {
    shape.iter().product()
}

pub fn stride(shape: &[usize], axis: usize) -> usize {
    size(&shape[axis + 1..])
}

pub fn unravel(mut flat: usize, shape: &[usize]) -> Index {
    let mut index = [0; MAX_AXES];
    for (axis, &len) in shape.iter().enumerate().rev() {
        index[axis] = flat % len;
        flat /= len;
    }
    index
}

pub fn ravel(index: &[usize], shape: &[usize]) -> usize {
    (shape.iter().zip(index)).fold(0, |flat, (len, at)| flat * len + at)
}

/// Every position, in memory order, starting from the flat position `first`.
pub fn indices_from(first: usize, shape: &[usize]) -> impl ExactSizeIterator<Item = Index> {
    let total = size(shape);
    let mut next = if total == 0 {
        [0; MAX_AXES]
    } else {
        unravel(first, shape)
    };
    // With a fixed number of axes, the position stays in registers.
    let shape: Index = std::array::from_fn(|a| shape.get(a).copied().unwrap_or(1));
    (first..total).map(move |_| {
        let current = next;
        for axis in (0..MAX_AXES).rev() {
            next[axis] += 1;
            if next[axis] < shape[axis] {
                break;
            }
            next[axis] = 0;
        }
        current
    })
}

pub fn indices(shape: &[usize]) -> impl ExactSizeIterator<Item = Index> {
    indices_from(0, shape)
}

/// The flat position of the first sample of each line along `axis`.
pub fn line_starts(shape: &[usize], axis: usize) -> impl Iterator<Item = usize> + use<> {
    let (step, len) = (stride(shape, axis), shape[axis]);
    (0..size(&shape[..axis])).flat_map(move |outer| outer * len * step..(outer * len + 1) * step)
}

/// The flat start of each row of a box of shape `part` that lies at `origin` in `whole`.
pub fn box_rows<'a>(
    whole: &'a [usize],
    origin: Index,
    part: &'a [usize],
) -> impl Iterator<Item = usize> + 'a {
    indices(&part[..part.len() - 1]).map(move |row| {
        ravel(
            &std::array::from_fn::<_, MAX_AXES, _>(|a| row[a] + origin[a]),
            whole,
        )
    })
}

/// Copies out the box of shape `part` at `origin`.
pub fn crop<T: Copy, U: bytemuck::Zeroable>(
    values: &[T],
    whole: &[usize],
    origin: Index,
    part: &[usize],
    convert: impl Fn(T) -> U,
) -> Result<Vec<U>> {
    let mut out = memory::zeros(size(part))?;
    let width = part[part.len() - 1];
    for (row, start) in out
        .chunks_exact_mut(width)
        .zip(box_rows(whole, origin, part))
    {
        for (to, &from) in row.iter_mut().zip(&values[start..]) {
            *to = convert(from);
        }
    }
    Ok(out)
}

/// Position `at` of a periodic axis, between `-len / 2` and `len / 2`.
pub fn signed(at: usize, len: usize) -> isize {
    at as isize - if 2 * at > len { len as isize } else { 0 }
}

/// The taps of a Gaussian of height 1, whose sigma is `width` of them.
pub fn bell(width: f64) -> Vec<f64> {
    let reach = (3.0 * width).round() as i32;
    (-reach..=reach)
        .map(|k| (-0.5 * (f64::from(k) / width).powi(2)).exp())
        .collect()
}

/// Convolves each line along `axis` with centred `taps`, taking zeros beyond its ends.
pub fn smooth_axis(values: &[f64], shape: &[usize], axis: usize, taps: &[f64]) -> Vec<f64> {
    let (step, block) = (stride(shape, axis), size(&shape[axis..]));
    let mut out = vec![0.0; values.len()];
    for_each_run(&mut out, |first, run| {
        vectorised!(smooth_run(run, first, values, (step, block), taps))
    });
    out
}

/// The part of [`smooth_axis`] from the flat position `at` on.
#[inline(always)]
fn smooth_run(
    mut out: &mut [f64],
    mut at: usize,
    values: &[f64],
    (step, block): (usize, usize),
    taps: &[f64],
) {
    /// Sums that stay in the nearest cache while all taps are added.
    const RUN: usize = 1024;
    let reach = taps.len() / 2 * step;
    while !out.is_empty() {
        let (first, to) = (at % block, std::mem::take(&mut out));
        let from = &values[at - first..][..block];
        let (to, rest) = to.split_at_mut(to.len().min(RUN).min(block - first));
        for (k, &tap) in taps.iter().enumerate() {
            let start = first + k * step;
            let to = to
                .get_mut(reach.saturating_sub(start)..)
                .unwrap_or_default();
            let from = from.get(start.saturating_sub(reach)..).unwrap_or_default();
            to.iter_mut()
                .zip(from)
                .for_each(|(to, from)| *to += tap * from);
        }
        (out, at) = (rest, at + to.len());
    }
}

pub fn spectrum_of(values: &[f64], shape: &[usize]) -> Result<Vec<Complex64>> {
    RealFft::cached(shape)?.spectrum_of(values)
}

pub fn values_of(spectrum: Vec<Complex64>, shape: &[usize]) -> Result<Vec<f64>> {
    RealFft::cached(shape)?.values_of(spectrum)
}

pub fn norm_squared(w: &[f64]) -> f64 {
    w.iter().map(|w| w * w).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_follow_memory_order() {
        let shape = [2, 3, 4];
        for (flat, index) in indices_from(5, &shape).enumerate() {
            assert_eq!(ravel(&index, &shape), flat + 5);
        }
        assert_eq!(
            line_starts(&shape, 1).collect::<Vec<_>>(),
            [0, 1, 2, 3, 12, 13, 14, 15]
        );
    }

    #[test]
    fn smoothing_stays_within_each_line() {
        let smooth = smooth_axis(
            &[0.0, 0.0, 1.0, 0.0, 0.0, 0.0],
            &[2, 3],
            1,
            &[1.0, 2.0, 1.0],
        );
        assert_eq!(smooth, [0.0, 1.0, 2.0, 0.0, 0.0, 0.0]);
    }
}
