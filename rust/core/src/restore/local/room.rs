//! The periodic domain in which a tile is transformed, and passes over both that threads share.

use std::ops::Mul;

use num_complex::Complex;

use crate::boundary::{Extended, Patches};
use crate::numerics::grid;
use crate::numerics::transform::{RealFft, for_each_row, for_each_run};
use crate::runtime::memory;
use crate::{Real, Result};

/// A tile in the first corner of its domain.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub shape: &'a [usize],
    pub domain: &'a [usize],
}

impl Layout<'_> {
    fn width(self) -> usize {
        self.shape[self.shape.len() - 1]
    }

    /// Where the tile's row at `at` starts in the domain.
    pub fn start(self, at: grid::Index) -> usize {
        grid::ravel(&at, self.domain)
    }

    /// Calls `work` on each sample of a `tile`, with the same one of `values` on the domain.
    pub fn merge<T: Real>(self, tile: &mut [T], values: &[T], work: impl Fn(&mut T, T) + Sync) {
        for_each_row(tile, self.shape, |at, row| {
            (row.iter_mut().zip(&values[self.start(at)..])).for_each(|(to, &from)| work(to, from))
        });
    }

    /// Calls `work` on each row of `values` on the domain: with its start there, its start and its
    /// part in the tile, and the rest. Outside the tile that part is empty.
    pub fn for_each_row<T: Real>(
        self,
        values: &mut [T],
        work: impl Fn(usize, (usize, &mut [T]), &mut [T]) + Sync,
    ) {
        for_each_row(values, self.domain, |at, row| {
            let (first, width) = match self.shape.iter().zip(at).all(|(&len, at)| at < len) {
                true => (grid::ravel(&at, self.shape), self.width()),
                false => (0, 0),
            };
            let (inside, rest) = row.split_at_mut(width);
            work(self.start(at), (first, inside), rest);
        });
    }

    /// Continues a `tile`, less a level and over a scale, to `values` on the domain.
    pub fn extend<T: Real>(self, tile: &[T], units: (f64, f64), values: &mut [T]) -> Result<()> {
        let extended = Extended::mirrored((tile, units), Patches::new(), self.shape, self.domain)?;
        for_each_row(values, self.domain, |at, row| extended.read_row(at, row));
        Ok(())
    }
}

/// The arrays that all transforms of one tile share. Fresh pages would cost as much as the transforms.
pub struct Room<'a, T: Real> {
    pub layout: Layout<'a>,
    fft: &'a RealFft<T>,
    /// On the domain: what the last step has left.
    pub values: Vec<T>,
    spectrum: Vec<Complex<T>>,
}

impl<'a, T: Real> Room<'a, T> {
    pub fn new(shape: &'a [usize], fft: &'a RealFft<T>) -> Result<Self> {
        Ok(Self {
            layout: Layout {
                shape,
                domain: fft.shape(),
            },
            values: memory::zeros(fft.samples())?,
            spectrum: memory::zeros(fft.spectrum_len())?,
            fft,
        })
    }

    /// Of a tile, less a level and over a scale.
    pub fn spectrum_of(&mut self, tile: &[T], units: (f64, f64)) -> Result<Vec<Complex<T>>> {
        self.layout.extend(tile, units, &mut self.values)?;
        self.fft.spectrum_of(&self.values)
    }

    /// Transforms `input` on the domain, or else the room's own values, for [`Self::invert`] to change.
    pub fn transform(&mut self, input: Option<&[T]>) -> Result<()> {
        (self.fft).forward(input.unwrap_or(&self.values), &mut self.spectrum)
    }

    /// Leaves the values of the spectrum that `fill` writes, given the first frequency of each run.
    pub fn invert(&mut self, fill: impl Fn(usize, &mut [Complex<T>]) + Sync) -> Result<()> {
        for_each_run(&mut self.spectrum, fill);
        self.fft.inverse(&mut self.spectrum, &mut self.values)
    }

    /// Leaves the values of the last transform, with `change` made by each frequency's factor.
    pub fn filter<F: Sync>(
        &mut self,
        factors: &[F],
        change: impl Fn(Complex<T>, &F) -> Complex<T> + Sync,
    ) -> Result<()> {
        self.invert(|first, run| {
            (run.iter_mut().zip(&factors[first..])).for_each(|(to, by)| *to = change(*to, by))
        })
    }

    /// Leaves the values of `spectrum` behind `filter`.
    pub fn pass<F: Copy + Sync>(&mut self, spectrum: &[Complex<T>], filter: &[F]) -> Result<()>
    where
        Complex<T>: Mul<F, Output = Complex<T>>,
    {
        self.invert(|first, run| {
            let terms = spectrum[first..].iter().zip(&filter[first..]);
            (run.iter_mut().zip(terms)).for_each(|(to, (&value, &factor))| *to = value * factor);
        })
    }

    /// The tile's part of the values.
    pub fn tile(&self) -> Result<Vec<T>> {
        let mut tile = memory::zeros(grid::size(self.layout.shape))?;
        (self.layout).merge(&mut tile, &self.values, |to, from| *to = from);
        Ok(tile)
    }
}

/// Calls `work` on each of `values`, with its counterpart in `others`.
pub fn update<T: Real>(values: &mut [T], others: &[T], work: impl Fn(&mut T, T) + Sync) {
    for_each_run(values, |first, run| {
        (run.iter_mut().zip(&others[first..])).for_each(|(to, &from)| work(to, from))
    });
}

/// What `function` makes of each of `values`.
pub fn mapped<T: Real>(values: &[T], function: impl Fn(T) -> T + Sync) -> Result<Vec<T>> {
    let mut out = memory::zeros(values.len())?;
    update(&mut out, values, |to, from| *to = function(from));
    Ok(out)
}
