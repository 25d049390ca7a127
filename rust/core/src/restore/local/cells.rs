//! Local figures of a frame, on a coarse grid that is its own mirror image.

use std::ops::Range;

use rayon::prelude::*;

use crate::numerics::grid::{self, Index, bell};
use crate::numerics::statistics::select;
use crate::numerics::transform::{SAMPLES_PER_TASK, for_each_row};
use crate::runtime::memory;
use crate::{Real, Result};

/// For each cell, the sum of its finite values and their number.
pub type Sums = [Vec<f64>; 2];

/// Writes the figures of a row of cells, given the positions of the frame's rows in it.
type RowFigures<'a, const N: usize> = dyn Fn(&[Index], &mut [[f64; N]]) + Sync + 'a;

/// Where a sample lies along one axis.
#[derive(Clone, Copy)]
struct Place {
    /// The cells whose middles it lies between, and how far on towards the second.
    between: [usize; 2],
    fraction: f64,
}

pub struct Cells {
    frame: Vec<usize>,
    shape: Vec<usize>,
    places: Vec<Vec<Place>>,
    /// Along each axis, the samples of each cell.
    members: Vec<Vec<Range<usize>>>,
}

impl Cells {
    /// Cells that are no wider than `sides`.
    pub fn new(frame: &[usize], sides: &[f64]) -> Self {
        let count = |(&len, side): (&usize, &f64)| {
            // With an odd number, no sample lies on a border.
            ((len as f64 / side).ceil() as usize | 1).min(len)
        };
        let shape: Vec<usize> = frame.iter().zip(sides).map(count).collect();
        let along = |(&len, &count): (&usize, &usize)| {
            let place = |at: usize| {
                let position = (at as f64 + 0.5) * count as f64 / len as f64;
                let from_middle = (position - 0.5).max(0.0);
                Place {
                    between: [0, 1].map(|step| (from_middle as usize + step).min(count - 1)),
                    fraction: from_middle.fract(),
                }
            };
            (0..len).map(place).collect()
        };
        let members = |(&len, &count): (&usize, &usize)| {
            // The first sample whose middle lies past a cell's border.
            let first = |cell: usize| (2 * cell * len + count - 1) / (2 * count);
            (0..count)
                .map(|cell| first(cell)..first(cell + 1))
                .collect()
        };
        Self {
            members: frame.iter().zip(&shape).map(members).collect(),
            places: frame.iter().zip(&shape).map(along).collect(),
            frame: frame.to_vec(),
            shape,
        }
    }

    pub fn count(&self) -> usize {
        grid::size(&self.shape)
    }

    fn by_rows<const N: usize>(&self, figures: &RowFigures<'_, N>) -> [Vec<f64>; N] {
        let (&width, leading) = self.shape.split_last().expect("at least one axis");
        let mut found = vec![[0.0; N]; self.count()];
        let together = SAMPLES_PER_TASK * grid::size(leading) / grid::size(&self.frame);
        let rows = found.par_chunks_mut(width).enumerate();
        rows.with_min_len(together.max(1)).for_each(|(row, found)| {
            let cell = grid::unravel(row, leading);
            let range = |a: usize| match a < leading.len() {
                true => self.members[a][cell[a]].clone(),
                false => 0..1,
            };
            let rows = range(0).flat_map(|z| range(1).map(move |y| [z, y, 0]));
            figures(&rows.collect::<Vec<_>>(), found);
        });
        std::array::from_fn(|k| found.iter().map(|one| one[k]).collect())
    }

    /// For each of the `ranks` from 0 to 1, each cell's value of that rank.
    pub fn quantiles<T: Real, const N: usize>(
        &self,
        values: &[T],
        ranks: [f64; N],
    ) -> [Vec<f64>; N] {
        self.by_rows(&|rows, found| {
            let mut own = Vec::new();
            for (found, run) in found.iter_mut().zip(&self.members[self.frame.len() - 1]) {
                own.clear();
                for at in rows {
                    let row = &values[grid::ravel(at, &self.frame)..][run.clone()];
                    own.extend(row.iter().map(|value| value.as_f64()));
                }
                *found = ranks.map(|rank| {
                    let place = (rank * (own.len() - 1) as f64).round() as usize;
                    select(&mut own, place)
                });
            }
        })
    }

    /// For each cell, what `merge` makes of its value and its neighbours'.
    pub fn around(&self, values: &[f64], merge: fn(f64, f64) -> f64) -> Vec<f64> {
        (0..self.shape.len()).fold(values.to_vec(), |values, a| {
            let (step, len) = (grid::stride(&self.shape, a), self.shape[a]);
            let merged = |(flat, at): (usize, grid::Index)| {
                let before = values[flat - step * usize::from(at[a] > 0)];
                let after = values[flat + step * usize::from(at[a] + 1 < len)];
                merge(merge(before, values[flat]), after)
            };
            grid::indices(&self.shape).enumerate().map(merged).collect()
        })
    }

    /// The cells' `values`, interpolated to the frame's samples.
    pub fn samples<T: Real>(&self, values: &[f64]) -> Result<Vec<T>> {
        let mut out = memory::zeros(grid::size(&self.frame))?;
        self.spread(values, &mut out, |_, row, values| {
            row.copy_from_slice(values)
        })?;
        Ok(out)
    }

    /// Of the values that `fill` makes of the frame's row at each position.
    pub fn sums(&self, fill: impl Fn(Index, &mut [f64]) + Sync) -> Sums {
        let last = self.frame.len() - 1;
        self.by_rows(&|rows, found| {
            let [mut values, mut sums, mut counts] = [0; 3].map(|_| vec![0.0; self.frame[last]]);
            for &at in rows {
                fill(at, &mut values);
                for ((sum, count), &value) in sums.iter_mut().zip(&mut counts).zip(&values) {
                    *sum += if value.is_finite() { value } else { 0.0 };
                    *count += f64::from(value.is_finite());
                }
            }
            for (found, run) in found.iter_mut().zip(&self.members[last]) {
                *found = [&sums, &counts].map(|line| line[run.clone()].iter().sum());
            }
        })
    }

    /// For each cell, the sum of the squares of `values`, which lie on a `domain` that starts with the frame.
    pub fn squares<T: Real>(&self, values: &[T], domain: &[usize]) -> Vec<f64> {
        let last = self.frame.len() - 1;
        let [squares] = self.by_rows(&|rows, found| {
            let mut sums = vec![0.0; self.frame[last]];
            for at in rows {
                let row = sums.iter_mut().zip(&values[grid::ravel(at, domain)..]);
                row.for_each(|(sum, value)| *sum += value.as_f64().powi(2));
            }
            for (found, run) in found.iter_mut().zip(&self.members[last]) {
                *found = [sums[run.clone()].iter().sum()];
            }
        });
        squares
    }

    /// Along `axis`, the taps on the cells of a Gaussian of `sigma` samples.
    fn taps(&self, axis: usize, sigma: f64) -> Vec<f64> {
        let cells = self.shape[axis] as f64;
        bell((sigma * cells / self.frame[axis] as f64).min(cells))
    }

    fn smoothed(&self, values: &[f64], sigma: &[f64]) -> Vec<f64> {
        let along = |values: &[f64], a: usize| {
            grid::smooth_axis(values, &self.shape, a, &self.taps(a, sigma[a]))
        };
        (1..sigma.len()).fold(along(values, 0), |values, a| along(&values, a))
    }

    /// For each cell: the mean under a Gaussian of `sigma` samples, and the samples that this stands for.
    pub fn means(&self, sums: &Sums, sigma: &[f64]) -> [Vec<f64>; 2] {
        let [mut sums, mut counts] = sums.each_ref().map(|sums| self.smoothed(sums, sigma));
        // A Gaussian of height 1 stands for more samples than its sum.
        let factor = 2_f64.sqrt().powi(sigma.len() as i32);
        for (sum, count) in sums.iter_mut().zip(&mut counts) {
            (*sum, *count) = (*sum / *count, factor * *count);
        }
        [sums, counts]
    }

    /// The same means, from `sums` that lack no sample. Their counts are a product over the axes.
    pub fn full_means(&self, sums: &[f64], sigma: &[f64]) -> Vec<f64> {
        let along = |(a, members): (usize, &Vec<Range<usize>>)| {
            let counts: Vec<f64> = members.iter().map(|run| run.len() as f64).collect();
            grid::smooth_axis(&counts, &[counts.len()], 0, &self.taps(a, sigma[a]))
        };
        let counts: Vec<_> = self.members.iter().enumerate().map(along).collect();
        let (mut means, last) = (self.smoothed(sums, sigma), sigma.len() - 1);
        for_each_row(&mut means, &self.shape, |at, row| {
            let across: f64 = (0..last).map(|a| counts[a][at[a]]).product();
            (row.iter_mut().zip(&counts[last])).for_each(|(sum, count)| *sum /= across * count);
        });
        means
    }

    /// Calls `visit` on each row of `frame`, with its position and the cells' `values` interpolated to it.
    pub fn spread<T: Real>(
        &self,
        values: &[f64],
        frame: &mut [T],
        visit: impl Fn(Index, &mut [T], &[T]) + Sync,
    ) -> Result<()> {
        let (last, mut shape) = (self.frame.len() - 1, self.shape.clone());
        let width = self.frame[last];
        shape[last] = width;
        // The rows of cells are few, and the rest is sums of whole rows.
        let mut lines = memory::zeros::<T>(grid::size(&shape))?;
        for_each_row(&mut lines, &shape, |at, line| {
            let values = &values[grid::ravel(&at, &self.shape)..];
            for (sample, place) in line.iter_mut().zip(&self.places[last]) {
                let [before, after] = place.between.map(|cell| values[cell]);
                *sample = T::of(before + place.fraction * (after - before));
            }
        });
        let between = |a: usize, at: Index| match a < last {
            true => (
                self.places[a][at[a]].between,
                self.places[a][at[a]].fraction,
            ),
            false => ([0; 2], 0.0),
        };
        let together = SAMPLES_PER_TASK.div_ceil(width);
        (frame.par_chunks_mut(together * width).enumerate()).for_each(|(task, rows)| {
            let mut samples = vec![T::zero(); width];
            let positions = grid::indices_from(task * together, &self.frame[..last]);
            for (row, at) in rows.chunks_exact_mut(width).zip(positions) {
                let [(z, down), (y, across)] = [0, 1].map(|a| between(a, at));
                let [[a, b], [c, d]] =
                    z.map(|z| y.map(|y| &lines[grid::ravel(&[z, y, 0], &shape)..][..width]));
                let (down, across) = (T::of(down), T::of(across));
                for (k, sample) in samples[..width].iter_mut().enumerate() {
                    let near = a[k] + across * (b[k] - a[k]);
                    *sample = near + down * (c[k] + across * (d[k] - c[k]) - near);
                }
                visit(at, row, &samples);
            }
        });
        Ok(())
    }
}
