//! Tall matrices of real or complex values, which real matrices act on.

use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::Result;
use crate::runtime::memory;

/// Columns of one length, of `f64` or `Complex64`. Complex values pair as `Re(conj(a) b)`.
#[derive(Debug, Clone)]
pub struct Columns<T> {
    pub len: usize,
    pub count: usize,
    pub values: Vec<T>,
}

impl<T: Pod> Columns<T> {
    /// `fill` is given each column's number, and its zeros.
    pub fn new(len: usize, count: usize, mut fill: impl FnMut(usize, &mut [T])) -> Result<Self> {
        let mut values = memory::zeros(len * count)?;
        (values.chunks_exact_mut(len.max(1)).enumerate()).for_each(|(j, column)| fill(j, column));
        Ok(Self { len, count, values })
    }

    #[inline]
    pub fn col(&self, j: usize) -> &[T] {
        &self.values[j * self.len..][..self.len]
    }

    #[inline]
    pub fn col_mut(&mut self, j: usize) -> &mut [T] {
        &mut self.values[j * self.len..][..self.len]
    }

    pub fn rows(&self, rows: &Range<usize>) -> Result<Self> {
        Self::new(rows.len(), self.count, |j, column| {
            column.copy_from_slice(&self.col(j)[rows.clone()]);
        })
    }

    pub fn picked(&self, rows: &[usize]) -> Result<Self> {
        Self::new(rows.len(), self.count, |j, column| {
            let whole = self.col(j);
            (column.iter_mut().zip(rows)).for_each(|(to, &row)| *to = whole[row]);
        })
    }

    fn real_len(&self) -> usize {
        self.len * size_of::<T>() / size_of::<f64>()
    }

    pub fn as_real(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(cast_slice(&self.values), self.real_len(), self.count)
    }

    pub fn times(&self, matrix: MatRef<'_, f64>) -> Result<Self> {
        let mut product = Self::new(self.len, matrix.ncols(), |_, _| ())?;
        let out = cast_slice_mut(&mut product.values);
        let out = MatMut::from_column_major_slice_mut(out, self.real_len(), matrix.ncols());
        matmul(out, Accum::Replace, self.as_real(), matrix, 1.0, Par::Seq);
        Ok(product)
    }

    /// The inner product of each column with each of `other`.
    pub fn against(&self, other: &Self) -> Mat<f64> {
        self.as_real().transpose() * other.as_real()
    }
}

/// Sets each of `out` to a function of its position.
#[inline(always)]
pub fn set<T>(out: &mut [T], value: impl Fn(usize) -> T) {
    (out.iter_mut().enumerate()).for_each(|(at, slot)| *slot = value(at));
}
