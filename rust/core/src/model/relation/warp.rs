//! A difference in geometry: rotation, magnification, distortion, drift or dispersion.

use rayon::prelude::*;

use crate::Result;
use crate::model::field::{Field, Position};
use crate::numerics::grid::{self, Index};
use crate::numerics::operator::Operator;
use crate::numerics::resample;
use crate::runtime::memory;

/// Samples that one task reads.
const TASK: usize = 1 << 13;

/// Where each place of the narrow recording lies in this one.
///
/// It is reached by a move along each axis in turn, each from where the last one ended. So a
/// recording is resampled one axis at a time. Without moves, the geometry is the same.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Warp {
    pub moves: Vec<Field>,
}

impl Warp {
    pub fn image_of(&self, mut position: Position) -> Position {
        for (a, field) in self.moves.iter().enumerate() {
            position[a] += field.at(position);
        }
        position
    }

    /// The operator that brings the box of `shape` at `origin` into the narrow recording's geometry.
    pub fn on<'a>(&'a self, origin: Index, shape: &'a [usize]) -> Resampling<'a> {
        Resampling {
            warp: self,
            origin,
            shape,
        }
    }
}

pub struct Resampling<'a> {
    warp: &'a Warp,
    origin: Index,
    shape: &'a [usize],
}

/// One row of a box, whose samples are each read from a line along some axis.
#[derive(Clone, Copy)]
struct Row {
    /// Where the first sample's line starts, and that sample's place on it.
    start: usize,
    place: usize,
    stride: usize,
    len: usize,
    /// Whether the row is itself the line.
    is_along: bool,
}

impl Row {
    /// Where the line of sample `k` starts, and the place on it that lies `moved` on.
    #[inline(always)]
    fn reading(self, k: usize, moved: f64) -> (usize, f64) {
        match self.is_along {
            true => (self.start, k as f64 + moved),
            false => (self.start + k, self.place as f64 + moved),
        }
    }
}

impl Resampling<'_> {
    fn width(&self) -> usize {
        self.shape[self.shape.len() - 1]
    }

    fn row(&self, axis: usize, number: usize) -> Row {
        let (stride, len, flat) = (
            grid::stride(self.shape, axis),
            self.shape[axis],
            number * self.width(),
        );
        let place = flat / stride % len;
        Row {
            start: flat - place * stride,
            place,
            stride,
            len,
            is_along: axis + 1 == self.shape.len(),
        }
    }

    /// `read` replaces each of a row's moves by the value there.
    fn gather(
        &self,
        values: &[f64],
        read: impl Fn(&mut [f64], &[f64], Row) + Sync,
    ) -> Result<Vec<f64>> {
        let mut current: Option<Vec<f64>> = None;
        for (axis, field) in self.warp.moves.iter().enumerate().rev() {
            let source = current.as_deref().unwrap_or(values);
            let mut out = field.on(self.origin, self.shape)?;
            (out.par_chunks_mut(self.width()).enumerate())
                .with_min_len(TASK / self.width())
                .for_each(|(number, moves)| read(moves, source, self.row(axis, number)));
            current = Some(out);
        }
        current.map_or_else(|| memory::collect(values.iter().copied()), Ok)
    }

    /// As `forward`, but from the nearest sample alone, and NaN from outside the box.
    pub fn nearest(&self, values: &[f64]) -> Result<Vec<f64>> {
        self.gather(values, |moves, values, row| {
            for (k, value) in moves.iter_mut().enumerate() {
                let (start, place) = row.reading(k, *value);
                *value = resample::nearest(place, row.len)
                    .map_or(f64::NAN, |at| values[start + at * row.stride]);
            }
        })
    }
}

impl Operator for Resampling<'_> {
    type Input = f64;
    type Output = f64;

    fn forward(&self, values: &[f64]) -> Result<Vec<f64>> {
        self.gather(values, |moves, values, row| {
            for (k, value) in moves.iter_mut().enumerate() {
                let (start, place) = row.reading(k, std::mem::take(value));
                resample::for_taps(place, row.len, |at, tap| {
                    *value += tap * values[start + at * row.stride]
                });
            }
        })
    }

    fn adjoint(&self, values: &[f64]) -> Result<Vec<f64>> {
        let mut current = memory::collect(values.iter().copied())?;
        for (axis, field) in self.warp.moves.iter().enumerate() {
            let (mut out, moves) = (
                memory::zeros(values.len())?,
                field.on(self.origin, self.shape)?,
            );
            let rows = moves.chunks(self.width()).zip(current.chunks(self.width()));
            for (number, (moves, values)) in rows.enumerate() {
                let row = self.row(axis, number);
                for (k, (&moved, value)) in moves.iter().zip(values).enumerate() {
                    let (start, place) = row.reading(k, moved);
                    resample::for_taps(place, row.len, |at, tap| {
                        out[start + at * row.stride] += tap * value
                    });
                }
            }
            current = out;
        }
        Ok(current)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::operator::assert_adjoint;

    fn warp(frame: &[usize]) -> Warp {
        let field = |a: usize| Field::new(frame, vec![0.3, 1.2 - a as f64, -0.8, 0.4]);
        Warp {
            moves: (0..frame.len()).map(field).collect(),
        }
    }

    #[test]
    fn it_has_its_adjoint() {
        for frame in [&[40][..], &[21, 30], &[9, 20, 12]] {
            assert_adjoint(&warp(frame).on([0; 3], frame), grid::size(frame));
        }
    }

    #[test]
    fn it_reads_each_place_at_its_image() {
        let frame = [40, 50];
        let wave = |x: Position| (0.3 * x[0] - 0.2 * x[1]).sin();
        let place = |at: Index| at.map(|x| x as f64);
        let values: Vec<f64> = grid::indices(&frame).map(|at| wave(place(at))).collect();
        let read = warp(&frame).on([0; 3], &frame).forward(&values).unwrap();
        for at in [[15, 12, 0], [20, 25, 0], [27, 37, 0]] {
            let exact = wave(warp(&frame).image_of(place(at)));
            assert!((read[grid::ravel(&at, &frame)] - exact).abs() < 1e-3);
        }
    }
}
