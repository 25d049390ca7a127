//! A frame and the gap round it, read as one periodic array without copying the frame.

use std::borrow::Cow;
use std::f64::consts::FRAC_PI_2;

use super::kriging::{Patches, Samples};
use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Real, Result};

/// One recording on the periodic domain, in normalised units: `(sample - level) / scale`.
pub struct Extended<'a, T: Clone> {
    samples: Cow<'a, [T]>,
    /// In place of missing samples.
    patches: Patches,
    level: T,
    factor: T,
    frame: &'a [usize],
    domain: &'a [usize],
    /// Slab `a` holds the positions whose first axis outside the frame is `a`.
    slabs: Vec<Scratch<T>>,
    slab_shapes: [Index; MAX_AXES],
}

/// A position `x` in one row of the domain.
struct RowCursor {
    /// The slab that holds the row's gap, and its number there.
    axis: usize,
    number: usize,
    /// Its length in the frame, and in all.
    inside: usize,
    width: usize,
    x: usize,
}

impl RowCursor {
    /// Moves past the next run, and gives its slab, its start there and its length. The frame is no slab.
    #[inline(always)]
    fn next_run(&mut self) -> (Option<usize>, usize, usize) {
        let (x, inside, gap) = (self.x, self.inside, self.width - self.inside);
        if x < inside {
            self.x = if gap == 0 { 0 } else { inside };
            return (None, self.number * inside + x, inside - x);
        }
        self.x = 0;
        (
            Some(self.axis),
            self.number * gap + x - inside,
            self.width - x,
        )
    }
}

impl<'a, T: Real> Extended<'a, T> {
    /// Fills the gap with a cross-fade between the mirror images of opposite edges.
    pub fn mirrored(
        (samples, units): Samples<'a, T>,
        patches: Patches,
        frame: &'a [usize],
        domain: &'a [usize],
    ) -> Result<Self> {
        Self::new((Cow::Borrowed(samples), units), patches, frame, domain)
    }

    /// As [`Self::of`], for samples that may be written to.
    pub fn owning(values: Vec<T>, frame: &'a [usize], domain: &'a [usize]) -> Result<Self> {
        Self::new((values.into(), (0.0, 1.0)), Patches::new(), frame, domain)
    }

    fn new(
        (samples, (level, scale)): (Cow<'a, [T]>, (f64, f64)),
        patches: Patches,
        frame: &'a [usize],
        domain: &'a [usize],
    ) -> Result<Self> {
        let axes = frame.len();
        let slab_shape = |axis: usize| {
            std::array::from_fn(|a| match a {
                _ if a >= axes => 1,
                _ if a < axis => frame[a],
                _ if a == axis => domain[a] - frame[a],
                _ => domain[a],
            })
        };
        let slab_shapes: [Index; MAX_AXES] = std::array::from_fn(slab_shape);
        let slabs = (0..axes).map(|_| Scratch::new(0)).collect::<Result<_>>()?;
        let (level, factor) = (T::of(level), T::of(scale.recip()));
        let mut extended = Self {
            samples,
            patches,
            level,
            factor,
            frame,
            domain,
            slabs,
            slab_shapes,
        };
        for axis in (0..axes).rev() {
            extended.slabs[axis] = extended.cross_fade(axis)?;
        }
        Ok(extended)
    }

    /// For normalised samples, none of which is missing.
    pub fn of(values: &'a [T], frame: &'a [usize], domain: &'a [usize]) -> Result<Self> {
        Self::mirrored((values, (0.0, 1.0)), Patches::new(), frame, domain)
    }

    pub(super) fn frame_size(&self) -> usize {
        grid::size(self.frame)
    }

    pub(super) fn domain_size(&self) -> usize {
        grid::size(self.domain)
    }

    fn cross_fade(&self, axis: usize) -> Result<Scratch<T>> {
        let last = self.frame.len() - 1;
        let shape = &self.slab_shapes[axis][..=last];
        let (len, gap) = (self.frame[axis], shape[axis]);
        let mut slab = Scratch::new(grid::size(shape))?;
        if gap == 0 {
            return Ok(slab);
        }
        let fade: Vec<T> = (0..gap)
            .map(|k| T::of((FRAC_PI_2 * (k as f64 + 0.5) / gap as f64).sin().powi(2)))
            .collect();
        let mirror = |depth: usize| depth.min(len - 1);
        let (mut near, mut far) = (Scratch::<T>::new(shape[last])?, Scratch::new(shape[last])?);
        for (row, at) in slab
            .chunks_exact_mut(shape[last])
            .zip(grid::indices(&shape[..last]))
        {
            if axis == last {
                let (depth, mut source) = (gap.min(len), at);
                self.read_row(source, &mut far[..depth]);
                source[last] = len - depth;
                self.read_row(source, &mut near[..depth]);
                for (k, value) in row.iter_mut().enumerate() {
                    let ends = [near[depth - 1 - mirror(k)], far[mirror(gap - 1 - k)]];
                    *value = ends[0] + fade[k] * (ends[1] - ends[0]);
                }
                continue;
            }
            let k = at[axis];
            for (line, position) in [
                (&mut near, len - 1 - mirror(k)),
                (&mut far, mirror(gap - 1 - k)),
            ] {
                let mut source = at;
                source[axis] = position;
                self.read_row(source, line);
            }
            for (value, (&near, &far)) in row.iter_mut().zip(near.iter().zip(&*far)) {
                *value = near + fade[k] * (far - near);
            }
        }
        Ok(slab)
    }

    #[inline(always)]
    fn normalise(&self, sample: T) -> T {
        (sample - self.level) * self.factor
    }

    #[inline(always)]
    fn row_from(&self, at: &Index) -> RowCursor {
        let last = self.frame.len() - 1;
        let axis = (0..last).find(|&a| at[a] >= self.frame[a]).unwrap_or(last);
        RowCursor {
            axis,
            number: (0..last).fold(0, |number, a| {
                number * self.slab_shapes[axis][a] + at[a] - usize::from(a == axis) * self.frame[a]
            }),
            inside: usize::from(axis == last) * self.frame[last],
            width: self.domain[last],
            x: at[last],
        }
    }

    /// Reads along the last axis from `at` on, wrapping round the domain.
    pub fn read_row<U: Real>(&self, at: Index, mut row: &mut [U]) {
        let mut cursor = self.row_from(&at);
        while !row.is_empty() {
            let (slab, start, len) = cursor.next_run();
            let (run, rest) = row.split_at_mut(len.min(row.len()));
            if let Some(axis) = slab {
                run.iter_mut()
                    .zip(&self.slabs[axis][start..])
                    .for_each(|(to, &from)| *to = U::of(from.as_f64()));
            } else {
                run.iter_mut()
                    .zip(&self.samples[start..])
                    .for_each(|(to, &from)| *to = U::of(self.normalise(from).as_f64()));
                let (end, first) = (
                    start + run.len(),
                    self.patches.partition_point(|patch| patch.0 < start),
                );
                for &(flat, value) in self.patches[first..]
                    .iter()
                    .take_while(|patch| patch.0 < end)
                {
                    run[flat - start] = U::of(value);
                }
            }
            row = rest;
        }
    }

    /// The position in the domain of coordinates that may lie outside it.
    pub fn wrap(&self, leading: &[isize], start: isize) -> Index {
        let mut at = [0; MAX_AXES];
        for (a, coordinate) in leading.iter().chain([&start]).enumerate() {
            at[a] = coordinate.rem_euclid(self.domain[a] as isize) as usize;
        }
        at
    }

    /// Reads the whole domain.
    pub fn read_all<U: Real>(&self, out: &mut [U]) {
        let (width, leading) = self.domain.split_last().expect("at least one axis");
        for (row, at) in out.chunks_exact_mut(*width).zip(grid::indices(leading)) {
            self.read_row(at, row);
        }
    }

    pub fn to_vec<U: Real>(&self) -> Result<Vec<U>> {
        let mut out = memory::zeros(grid::size(self.domain))?;
        self.read_all(&mut out);
        Ok(out)
    }

    /// Writes along the last axis from `at` on, wrapping round the domain.
    ///
    /// In the frame, each of its samples must have a patch, unless that came from [`Self::owning`].
    pub fn write_row<U: Real>(&mut self, at: Index, mut row: &[U]) {
        let mut cursor = self.row_from(&at);
        while !row.is_empty() {
            let (slab, start, len) = cursor.next_run();
            let run;
            (run, row) = row.split_at(len.min(row.len()));
            if let Some(axis) = slab {
                let places = self.slabs[axis][start..].iter_mut();
                places
                    .zip(run)
                    .for_each(|(to, from)| *to = T::of(from.as_f64()));
            } else if let Cow::Borrowed(_) = self.samples {
                let first = self.patches.partition_point(|patch| patch.0 < start);
                for ((flat, patch), from) in (start..).zip(&mut self.patches[first..]).zip(run) {
                    assert_eq!(patch.0, flat, "a recorded sample is never written to");
                    patch.1 = from.as_f64();
                }
            } else {
                let places = self.samples.to_mut()[start..].iter_mut();
                (places.zip(run)).for_each(|(to, from)| *to = T::of(from.as_f64()));
            }
        }
    }

    pub fn gap_slabs(&mut self) -> impl Iterator<Item = &mut [T]> {
        self.slabs.iter_mut().map(|slab| &mut **slab)
    }

    /// Takes the gap from an array on the whole domain.
    pub fn copy_gap(&mut self, whole: &[T]) {
        let axes = self.frame.len();
        for (axis, slab) in self
            .slabs
            .iter_mut()
            .enumerate()
            .filter(|(_, slab)| !slab.is_empty())
        {
            let shape = &self.slab_shapes[axis][..axes];
            let mut origin = [0; MAX_AXES];
            origin[axis] = self.frame[axis];
            for (row, start) in slab.chunks_exact_mut(shape[axes - 1]).zip(grid::box_rows(
                self.domain,
                origin,
                shape,
            )) {
                row.copy_from_slice(&whole[start..start + row.len()]);
            }
        }
    }
}
