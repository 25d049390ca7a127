//! Brings one tile of an image or a volume into the narrow recording's geometry, one axis at a time.

use crate::model::Field;
use crate::numerics::grid::{self, Index};
use crate::numerics::missing::{count_missing, interpolate_missing};
use crate::numerics::resample::{RUN, RunReader, nearest};
use crate::runtime::memory;
use crate::{Real, Result};

/// A box of a recording, with what it has of the margins along the axes that are still to be moved.
pub(super) struct Tile<T> {
    values: Vec<T>,
    /// They follow the nearest sample: its deviation or 0, and NaN if it is missing. `None` if all are 0.
    marks: Option<Vec<T>>,
    /// In the frame that the fields span.
    origin: Index,
    shape: Vec<usize>,
}

/// Along one axis: the samples that a move may read on each side, and how many of them there are.
#[derive(Debug, Clone, Copy)]
pub(super) struct Margin {
    pub wanted: usize,
    pub before: usize,
    pub after: usize,
}

impl<T: Real> Tile<T> {
    pub fn new(
        (mut values, mut marks): (Vec<T>, Option<Vec<T>>),
        origin: Index,
        shape: &[usize],
    ) -> Result<Self> {
        if count_missing(&values) > 0 {
            let given = marks.take();
            let marks = marks.insert(given.map_or_else(|| memory::zeros(values.len()), Ok)?);
            let mut filled = memory::collect(values.iter().map(|value| value.as_f64()))?;
            interpolate_missing(&mut filled, shape)?;
            for ((value, mark), filled) in values.iter_mut().zip(marks).zip(filled) {
                if !value.is_finite() {
                    (*value, *mark) = (T::of(filled), T::nan());
                }
            }
        }
        Ok(Self {
            values,
            marks,
            origin,
            shape: shape.to_vec(),
        })
    }

    /// The values with whole margins along `axis`, where lines go on with their slope unbroken.
    fn continued(&self, axis: usize, margin: Margin) -> Result<(Vec<T>, Vec<usize>)> {
        let (len, layer) = (self.shape[axis], grid::stride(&self.shape, axis));
        let (first, mut shape) = (margin.wanted - margin.before, self.shape.clone());
        shape[axis] = first + len + margin.wanted - margin.after;
        let mut all = memory::zeros(grid::size(&shape) + RUN)?;
        for (to, from) in all
            .chunks_exact_mut(shape[axis] * layer)
            .zip(self.values.chunks_exact(len * layer))
        {
            to[first * layer..][..from.len()].copy_from_slice(from);
            for place in (0..first).chain(first + len..shape[axis]) {
                let end = place.clamp(first, first + len - 1);
                let mirror = (2 * end)
                    .saturating_sub(place)
                    .clamp(first, first + len - 1);
                let [end, mirror] = [end, mirror].map(|at| &from[(at - first) * layer..][..layer]);
                for (to, (&end, &mirror)) in
                    to[place * layer..].iter_mut().zip(end.iter().zip(mirror))
                {
                    *to = end + end - mirror;
                }
            }
        }
        Ok((all, shape))
    }

    /// The tile read at the `moves` along `axis`, which uses up that margin.
    pub fn moved(
        self,
        (axis, moves): (usize, &Field),
        margin: Margin,
        reader: &RunReader<T>,
    ) -> Result<Self> {
        let (source, padded) = self.continued(axis, margin)?;
        let (mut origin, mut shape) = (self.origin, self.shape.clone());
        origin[axis] += margin.before;
        shape[axis] -= margin.before + margin.after;
        let (&width, leading) = shape.split_last().expect("at least one axis");
        let is_marked = self.marks.is_some() || padded != self.shape;
        let mut values = memory::zeros(grid::size(&shape))?;
        let mut marks = memory::zeros(values.len() * usize::from(is_marked))?;
        let (rows, mut moves) = (moves.rows(origin, &shape), memory::zeros(width + RUN)?);
        let stride = grid::stride(&padded, axis);
        for (start, at) in (0..).step_by(width).zip(grid::indices(leading)) {
            rows.fill(at, &mut moves);
            let around = &source[grid::ravel(&at, &padded)..];
            reader.read(
                &mut values[start..][..width],
                &moves,
                (around, stride),
                margin.wanted,
            );
            if is_marked {
                self.read_marks(
                    &mut marks[start..][..width],
                    &moves,
                    at,
                    (axis, margin.before),
                );
            }
        }
        Ok(Self {
            values,
            marks: is_marked.then_some(marks),
            origin,
            shape,
        })
    }

    /// For the row at `at`, which lies `before` further on along `axis` in this tile.
    fn read_marks(
        &self,
        row: &mut [T],
        moves: &[T],
        mut at: Index,
        (axis, before): (usize, usize),
    ) {
        let (is_along, stride) = (
            axis + 1 == self.shape.len(),
            grid::stride(&self.shape, axis),
        );
        let place = before + std::mem::take(&mut at[axis]);
        let first = grid::ravel(&at, &self.shape);
        for (k, (mark, moved)) in row.iter_mut().zip(moves).enumerate() {
            let (line, place) = if is_along {
                (first, place + k)
            } else {
                (first + k, place)
            };
            *mark = match (
                nearest(place as f64 + moved.as_f64(), self.shape[axis]),
                &self.marks,
            ) {
                (None, _) => T::nan(),
                (Some(at), Some(marks)) => marks[line + at * stride],
                (Some(_), None) => T::zero(),
            };
        }
    }

    /// The samples, with NaN for those that were not seen; and if they are marked, their deviations.
    pub fn into_parts(mut self) -> (Vec<T>, Option<Vec<T>>) {
        if let Some(marks) = self.marks.as_mut().filter(|marks| count_missing(marks) > 0) {
            let largest = marks.iter().copied().fold(T::zero(), T::max);
            for (value, mark) in self
                .values
                .iter_mut()
                .zip(marks)
                .filter(|one| one.1.is_nan())
            {
                (*value, *mark) = (T::nan(), largest);
            }
        }
        (self.values, self.marks)
    }
}
