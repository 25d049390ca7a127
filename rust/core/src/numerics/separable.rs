//! Separable linear maps: one small matrix along each axis of an array.

use std::borrow::Cow;
use std::sync::OnceLock;

use bytemuck::cast_slice;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use num_complex::Complex64;
use rayon::prelude::*;

use super::grid;
use super::operator::Operator;
use crate::Result;
use crate::runtime::{built_once, memory};

/// The entries of a product that one task computes, in a multiple of these rows. They are fixed, so that threads
/// cannot change the rounding.
const TASK_ENTRIES: usize = 1 << 14;
const TASK_ROWS: usize = 24;

/// Maps the `inputs` entries along one axis to `outputs` entries.
#[derive(Debug, Clone)]
pub struct AxisMap {
    pub inputs: usize,
    pub outputs: usize,
    /// Row-major, one row for each input.
    entries: Vec<Complex64>,
}

impl AxisMap {
    pub fn new(inputs: usize, outputs: usize, entries: Vec<Complex64>) -> Self {
        assert_eq!(entries.len(), inputs * outputs);
        Self {
            inputs,
            outputs,
            entries,
        }
    }

    pub fn from_fn(
        inputs: usize,
        outputs: usize,
        entry: impl Fn(usize, usize) -> Complex64,
    ) -> Result<Self> {
        let mut entries = memory::zeros(inputs * outputs)?;
        for (input, row) in entries.chunks_exact_mut(outputs).enumerate() {
            row.iter_mut()
                .enumerate()
                .for_each(|(output, value)| *value = entry(input, output));
        }
        Ok(Self::new(inputs, outputs, entries))
    }

    #[inline]
    pub fn at(&self, input: usize, output: usize) -> Complex64 {
        self.entries[input * self.outputs + output]
    }

    /// What one input adds to the outputs.
    pub fn row(&self, input: usize) -> &[Complex64] {
        &self.entries[input * self.outputs..][..self.outputs]
    }

    pub fn entries(&self) -> &[Complex64] {
        &self.entries
    }

    pub fn adjoint(&self) -> Result<Self> {
        Self::from_fn(self.outputs, self.inputs, |i, o| self.at(o, i).conj())
    }

    /// The outputs past which all entries of the first input are 0.
    pub fn reach(&self) -> usize {
        (self
            .row(0)
            .iter()
            .rposition(|&entry| entry != Complex64::ZERO))
        .map_or(0, |at| at + 1)
    }

    /// `Re sum_w conj(row(w)) self(input, w)` for each input, and each of some `rows` of `len` outputs.
    pub fn project(&self, rows: &[Complex64], len: usize) -> Result<Vec<f64>> {
        let count = rows.len() / len;
        let own = MatRef::from_column_major_slice(
            cast_slice::<_, f64>(&self.entries),
            2 * self.outputs,
            self.inputs,
        );
        let mut out = memory::zeros::<f64>(count * self.inputs)?;
        matmul(
            MatMut::from_row_major_slice_mut(&mut out, count, self.inputs),
            Accum::Replace,
            MatRef::from_row_major_slice(cast_slice::<_, f64>(rows), count, 2 * len),
            own.subrows(0, 2 * len),
            1.0,
            Par::Seq,
        );
        Ok(out)
    }

    /// Maps the middle axis of `values`, whose last is `inner` long.
    fn apply(&self, values: &[Complex64], inner: usize) -> Result<Vec<Complex64>> {
        let own = MatRef::from_row_major_slice(&self.entries, self.inputs, self.outputs);
        let mut out = memory::zeros(values.len() / self.inputs * self.outputs)?;
        if inner == 1 {
            multiply(&mut out, by_rows(values, self.inputs), own);
        } else {
            (out.par_chunks_mut(self.outputs * inner)
                .zip(values.par_chunks(self.inputs * inner)))
            .with_min_len(TASK_ENTRIES / (self.outputs * inner))
            .for_each(|(out, values)| multiply(out, own.transpose(), by_rows(values, inner)));
        }
        Ok(out)
    }
}

fn by_rows<T>(entries: &[T], columns: usize) -> MatRef<'_, T> {
    MatRef::from_row_major_slice(entries, entries.len() / columns, columns)
}

/// Writes the product by rows.
fn multiply<T>(out: &mut [T], left: MatRef<'_, T>, right: MatRef<'_, T>)
where
    T: faer::traits::ComplexField + num_traits::One,
{
    let columns = right.ncols();
    let together = TASK_ENTRIES.div_ceil(columns).next_multiple_of(TASK_ROWS);
    (out.par_chunks_mut(together * columns).enumerate()).for_each(|(task, out)| {
        let rows = out.len() / columns;
        let out = MatMut::from_row_major_slice_mut(out, rows, columns);
        let left = left.subrows(task * together, rows);
        matmul(out, Accum::Replace, left, right, T::one(), Par::Seq);
    });
}

/// Applies one map along each of the first axes. The others have `rest` entries in all.
fn apply_leading<'a>(
    values: &'a [Complex64],
    maps: &[AxisMap],
    rest: usize,
) -> Result<Cow<'a, [Complex64]>> {
    let mut shape: Vec<usize> = maps.iter().map(|map| map.inputs).chain([rest]).collect();
    // This order takes the fewest operations.
    let growth = |a: &usize| (maps[*a].inputs as f64).recip() - (maps[*a].outputs as f64).recip();
    let mut order: Vec<usize> = (0..maps.len()).collect();
    order.sort_by(|a, b| growth(a).total_cmp(&growth(b)));
    order
        .into_iter()
        .try_fold(Cow::Borrowed(values), |values, a| {
            shape[a] = maps[a].outputs;
            maps[a]
                .apply(&values, grid::stride(&shape, a))
                .map(Cow::Owned)
        })
}

/// Applies one map along each axis.
pub fn apply(values: &[Complex64], maps: &[AxisMap]) -> Result<Vec<Complex64>> {
    apply_leading(values, maps, 1).map(Cow::into_owned)
}

/// The real part of [`apply`], at half the cost along the last axis.
pub fn apply_real(values: &[Complex64], maps: &[AxisMap]) -> Result<Vec<f64>> {
    let (last, others) = maps.split_last().expect("at least one axis");
    let values = apply_leading(values, others, last.inputs)?;
    let mut parts = memory::zeros::<f64>(2 * last.entries.len())?;
    for (input, parts) in parts.chunks_exact_mut(2 * last.outputs).enumerate() {
        let (re, im) = parts.split_at_mut(last.outputs);
        for ((re, im), entry) in re.iter_mut().zip(im).zip(last.row(input)) {
            (*re, *im) = (entry.re, -entry.im);
        }
    }
    let mut out = memory::zeros(values.len() / last.inputs * last.outputs)?;
    multiply(
        &mut out,
        by_rows(cast_slice(&values), 2 * last.inputs),
        by_rows(&parts, last.outputs),
    );
    Ok(out)
}

/// One map along each axis, from real values to complex ones.
#[derive(Debug, Clone)]
pub struct Separable {
    pub maps: Vec<AxisMap>,
    adjoints: OnceLock<Vec<AxisMap>>,
}

impl Separable {
    pub fn new(maps: Vec<AxisMap>) -> Self {
        Self {
            maps,
            adjoints: OnceLock::new(),
        }
    }
}

impl Operator for Separable {
    type Input = f64;
    type Output = Complex64;

    fn forward(&self, input: &[f64]) -> Result<Vec<Complex64>> {
        apply(&complex(input), &self.maps)
    }

    fn adjoint(&self, output: &[Complex64]) -> Result<Vec<f64>> {
        if let [map] = &self.maps[..] {
            return map.project(output, map.outputs);
        }
        let build = || self.maps.iter().map(AxisMap::adjoint).collect();
        apply_real(output, built_once(&self.adjoints, build)?)
    }
}

pub fn complex(values: &[f64]) -> Vec<Complex64> {
    values.iter().map(|&value| value.into()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::grid::{indices, ravel};

    #[test]
    fn matches_the_direct_sum() {
        let (from, to) = ([2, 3, 4], [5, 2, 3]);
        let entry = |i: usize, o: usize| Complex64::cis((3 * i + 7 * o * o) as f64);
        let maps: Vec<_> = (0..3)
            .map(|a| AxisMap::from_fn(from[a], to[a], entry).unwrap())
            .collect();
        let values: Vec<_> = (0..24).map(|k| entry(k * k, 1)).collect();
        let (full, real) = (
            apply(&values, &maps).unwrap(),
            apply_real(&values, &maps).unwrap(),
        );
        for (flat, o) in indices(&to).enumerate() {
            let term = |i: [usize; 3]| {
                values[ravel(&i, &from)] * (0..3).map(|a| entry(i[a], o[a])).product::<Complex64>()
            };
            let direct: Complex64 = indices(&from).map(term).sum();
            assert!((full[flat] - direct).norm() < 1e-12);
            assert!((real[flat] - direct.re).abs() < 1e-12);
        }
    }
}
