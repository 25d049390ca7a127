//! Signals that hold only low frequencies, on a grid with no more samples than they need.
//!
//! A smaller transform of those frequencies gives the signal's exact values at wider steps. Sums of
//! products of such signals are the same on either grid, but for the volume of a step.

use std::ops::Range;

use num_complex::Complex64;

use super::fast_len;
use crate::Result;
use crate::numerics::grid::{self, Frequencies, Index, MAX_AXES};
use crate::runtime::memory;

pub struct Reduced {
    /// The same periodic domain, in its own samples and in the fewer ones.
    full: Vec<usize>,
    pub domain: Vec<usize>,
}

impl Reduced {
    /// The grid that holds all but a share `lost` along each axis of a `power` spectrum on the `full`
    /// domain. Its steps are at most the `longest`.
    pub fn holding(
        full: &[usize],
        (power, lost): (impl Fn(usize) -> f64, f64),
        longest: &[f64],
    ) -> Self {
        let (shape, last) = (Frequencies::of(full).shape, full.len() - 1);
        let mut profiles: Vec<_> = full.iter().map(|len| vec![0.0; len / 2 + 1]).collect();
        for (row, at) in grid::indices(&shape[..last]).enumerate() {
            let mut total = 0.0;
            for (k, sum) in profiles[last].iter_mut().enumerate() {
                let own = power(row * shape[last] + k);
                (*sum, total) = (*sum + own, total + own);
            }
            (0..last).for_each(|a| profiles[a][at[a].min(full[a] - at[a])] += total);
        }
        let length = |(a, profile): (usize, &Vec<f64>)| {
            let mut spare = lost * profile.iter().sum::<f64>();
            let is_needed = |power: &f64| {
                spare -= power;
                spare < 0.0
            };
            let highest = profile.iter().rposition(is_needed).unwrap_or(0);
            let least = (full[a] as f64 / longest[a].max(1.0)).ceil() as usize;
            fast_len(least.max(2 * highest + 2)).min(full[a])
        };
        Self {
            domain: profiles.iter().enumerate().map(length).collect(),
            full: full.to_vec(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.domain == self.full
    }

    /// In samples of the full grid.
    pub fn step(&self, axis: usize) -> f64 {
        self.full[axis] as f64 / self.domain[axis] as f64
    }

    /// The samples of the full grid that each one here stands for.
    pub fn volume(&self) -> f64 {
        grid::size(&self.full) as f64 / grid::size(&self.domain) as f64
    }

    /// The samples here that are nearest to one of a `range` of the full grid.
    pub fn within(&self, axis: usize, range: Range<usize>) -> Range<usize> {
        let (full, len) = (self.full[axis], self.domain[axis]);
        let first = |at: usize| ((2 * at).saturating_sub(1) * len).div_ceil(2 * full);
        first(range.start)..first(range.end)
    }

    /// The shape here of a `frame` in the first corner of the full domain.
    pub fn frame(&self, frame: &[usize]) -> Vec<usize> {
        let along = |(a, &len): (usize, &usize)| self.within(a, 0..len).end;
        frame.iter().enumerate().map(along).collect()
    }

    /// The nearest of the `values` of such a frame to each of its samples here.
    pub fn nearest<V: Copy>(&self, values: &[V], frame: &[usize]) -> Result<Vec<V>> {
        let own = self.frame(frame);
        let along = |a: usize| -> Vec<usize> {
            let (full, len) = (self.full[a], self.domain[a]);
            let place = |at: usize| (2 * at * full + len) / (2 * len);
            (0..own[a])
                .map(|at| place(at) * grid::stride(frame, a))
                .collect()
        };
        let offsets: Vec<_> = (0..frame.len()).map(along).collect();
        let flat = |at: Index| {
            offsets
                .iter()
                .zip(at)
                .map(|(all, at)| all[at])
                .sum::<usize>()
        };
        memory::collect(grid::indices(&own).map(|at| values[flat(at)]))
    }

    /// The part that this grid holds of a `spectrum`, which is given by its places on the full one.
    pub fn gather(&self, spectrum: impl Fn(usize) -> Complex64) -> Result<Vec<Complex64>> {
        let (last, is_cut) = (self.full.len() - 1, |a: usize| {
            self.domain[a] < self.full[a]
        });
        let (leading, bins) = (&self.domain[..last], self.domain[last] / 2 + 1);
        let mut gathered = memory::zeros(grid::size(leading) * bins)?;
        for (row, at) in gathered.chunks_exact_mut(bins).zip(grid::indices(leading)) {
            // A cut axis's last frequency would have to be its own mirror image.
            if (0..last).any(|a| is_cut(a) && 2 * at[a] == leading[a]) {
                continue;
            }
            let mut from = [0; MAX_AXES];
            for (a, &len) in leading.iter().enumerate() {
                from[a] = at[a] + usize::from(2 * at[a] > len) * (self.full[a] - len);
            }
            let start = grid::ravel(&from, &self.full[..last]) * (self.full[last] / 2 + 1);
            let kept = &mut row[..bins - usize::from(is_cut(last))];
            (kept.iter_mut().zip(start..)).for_each(|(to, at)| *to = spectrum(at));
        }
        Ok(gathered)
    }

    /// The signal of a [gathered](Self::gather) spectrum.
    pub fn values_of(&self, mut gathered: Vec<Complex64>) -> Result<Vec<f64>> {
        if !self.is_full() {
            let scale = self.volume().recip();
            gathered.iter_mut().for_each(|value| *value *= scale);
        }
        grid::values_of(gathered, &self.domain)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn a_slow_wave_keeps_its_values_on_fewer_samples() {
        for full in [&[90][..], &[45, 64], &[30, 7, 49]] {
            let wave = |at: Index, shape: &[usize]| {
                let turns = shape.iter().zip(at).zip([4.0, -3.0, 2.0]);
                let turns = turns.map(|((&len, at), k)| k * at as f64 / len as f64);
                (TAU * turns.sum::<f64>() + 0.3).cos()
            };
            let values: Vec<f64> = grid::indices(full).map(|at| wave(at, full)).collect();
            let spectrum = grid::spectrum_of(&values, full).unwrap();
            let power = |at: usize| spectrum[at].norm_sqr();
            let reduced = Reduced::holding(full, (power, 1e-6), &[100.0; MAX_AXES]);
            assert_eq!(reduced.domain[0], 10);
            let gathered = reduced.gather(|at| spectrum[at]).unwrap();
            let found = reduced.values_of(gathered).unwrap();
            for (at, value) in grid::indices(&reduced.domain).zip(found) {
                assert!((value - wave(at, &reduced.domain)).abs() < 1e-12, "{at:?}");
            }
        }
    }

    #[test]
    fn samples_lie_within_the_ranges_that_they_are_nearest_to() {
        let reduced = Reduced::holding(&[50], (|_| 0.0, 0.0), &[3.7]);
        let places: Vec<usize> = (0..43).collect();
        let nearest = reduced.nearest(&places, &[43]).unwrap();
        assert_eq!(reduced.domain, [14]);
        for (at, place) in nearest.into_iter().enumerate() {
            assert_eq!(reduced.within(0, place..place + 1), at..at + 1);
        }
    }
}
