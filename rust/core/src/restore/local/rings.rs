//! Takes the rings from round bright points, in an object that lies on one side of its ground.
//!
//! Rings are the detail that the filter has cut off. The posterior leaves just that detail open, so the
//! likeliest change that lifts them to the ground puts it back.

use bytemuck::cast_slice_mut;
use num_complex::Complex;

use super::cells::Cells;
use super::halo::Halo;
use super::room::{Room, update};
use super::{ground, slabs};
use crate::model::Model;
use crate::numerics::grid::{Frequencies, MAX_AXES};
use crate::numerics::transform::{RealFft, for_each_run};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// By number of axes, the steps of Douglas-Rachford splitting. The first few do nearly all.
const STEPS: [usize; MAX_AXES] = [8, 5, 4];
/// Its coupling, in precisions of the posterior, and its over-relaxation. They set the speed, not the solution.
const COUPLING: f64 = 2.0;
const RELAXATION: f64 = 1.7;
/// The energy of a change, over the linear result's expected error, at which it is half believed.
const PLAUSIBLE: f64 = 8.0;
/// A point is bright above this share of the highest one nearby, and this many times the usual height.
const BRIGHT: (f64, f64) = (0.01, 2.0);

pub struct Rings<T> {
    /// See [`crate::model::Unevenness::polarity`].
    pub polarity: f64,
    cells: Cells,
    pub halo: Halo<T>,
    /// At each frequency: the share of the object that the filter passes, and of a wished change that
    /// the posterior allows.
    pub passed: Vec<T>,
    yielding: Vec<T>,
    /// What takes a result's power at each frequency of the `grid` to its expected squared error, but
    /// for a factor.
    error: (Vec<T>, f64),
    grid: Frequencies,
}

impl<T: Real> Rings<T> {
    /// For tiles of `shape` in a periodic `domain`.
    pub fn new(model: &Model, polarity: f64, shape: &[usize], domain: &[usize]) -> Result<Self> {
        let grid = Frequencies::of(domain);
        let table = || memory::zeros::<T>(grid.count());
        let (mut passed, mut variance, mut error) = (table()?, table()?, table()?);
        let mut transfer = memory::zeros::<Complex<T>>(grid.count())?;
        let tables = vec![
            &mut passed[..],
            &mut variance,
            &mut error,
            cast_slice_mut(&mut transfer),
        ];
        slabs::tabulate((model, &grid), tables, &|_, response, tables| {
            for (k, bin) in response.bins().enumerate() {
                let (variance, passed) = (bin.variance(), bin.passed());
                // What lies past the cut goes with what the result has near it.
                let figures = [passed, variance, passed * (1.0 - passed) / bin.power];
                (tables.iter_mut().zip(figures)).for_each(|(table, one)| table[k] = T::of(one));
                let narrow = Halo::<T>::left_of(bin.transfer[0], model.trust);
                tables[3][2 * k..][..2].copy_from_slice(&[narrow.re, narrow.im]);
            }
            Ok(())
        })?;
        let near_cut = grid.mean(|k| passed[k].as_f64().powi(2) * (1.0 - passed[k].as_f64()));
        (passed[0], variance[0], error[0]) = (T::one(), T::zero(), T::zero());
        let uncertainty = grid.mean(|k| variance[k]);
        let weight = COUPLING / (uncertainty + f64::MIN_POSITIVE);
        for_each_run(&mut variance, |_, run| {
            (run.iter_mut())
                .for_each(|one| *one = T::of(1.0 - (1.0 + weight * one.as_f64()).recip()))
        });
        Ok(Self {
            polarity,
            error: (error, uncertainty / (near_cut + f64::MIN_POSITIVE)),
            cells: ground::cells(shape, model),
            passed,
            yielding: variance,
            halo: Halo::new(model, (&grid, transfer), shape, &*RealFft::cached(domain)?)?,
            grid,
        })
    }

    /// How far to believe a change of this `energy`, in a linear result with this `spectrum`. A true floor
    /// moves the result by less than its error, and a dip that is real would move it further.
    pub fn belief(&self, spectrum: &[Complex<T>]) -> impl Fn(f64) -> f64 + use<T> {
        let power = |k: usize| spectrum[k].re.as_f64().powi(2) + spectrum[k].im.as_f64().powi(2);
        let expected = self.error.1 * self.grid.mean(|k| self.error.0[k].as_f64() * power(k));
        let polarity = self.polarity.abs();
        move |energy| {
            polarity / (1.0 + (energy / (PLAUSIBLE * expected + f64::MIN_POSITIVE)).powi(2))
        }
    }

    /// What a `recording` has over its usual level nearby.
    pub fn peaks(&self, recording: &[T]) -> Result<Vec<T>> {
        ground::peaks(&self.cells, recording)
    }

    /// For each sample, the least that an object of bright points can be under this `recording`.
    pub fn floor(&self, recording: &[T], peaks: &[T]) -> Result<Vec<T>> {
        let mut floor = ground::floor(&self.cells, recording)?;
        ground::allow_troughs(&mut floor, recording, peaks);
        Ok(floor)
    }

    /// The bright points among these `heights` over the floor, with their feet rounded off.
    pub fn points(&self, heights: &[T]) -> Result<Vec<T>> {
        let cells = &self.cells;
        let [usual, highest] = cells.quantiles(heights, [0.5, 1.0]);
        let highest = cells.around(&cells.around(&highest, f64::max), f64::max);
        let least = |(usual, highest): (f64, f64)| (BRIGHT.1 * usual).max(BRIGHT.0 * highest);
        let usual = cells.around(&usual, f64::min);
        let least: Vec<f64> = usual.into_iter().zip(highest).map(least).collect();
        let mut points = cells.samples::<T>(&least)?;
        update(&mut points, heights, |point, height| {
            let over = height - point.max(T::zero());
            *point = if over > T::zero() {
                over * (over / height)
            } else {
                T::zero()
            };
        });
        Ok(points)
    }

    /// Makes the likeliest change of `heights` that leaves about none below 0.
    pub fn lift(&self, heights: &mut [T], room: &mut Room<'_, T>, monitor: &Monitor) -> Result<()> {
        if heights.iter().all(|&height| height >= T::zero()) {
            return Ok(());
        }
        let (layout, relaxation) = (room.layout, T::of(RELAXATION));
        let mut state = memory::zeros::<T>(room.values.len())?;
        layout.for_each_row(&mut state, |_, (first, inside), _| {
            let pairs = inside.iter_mut().zip(&heights[first..]);
            pairs.for_each(|(state, &height)| *state = (-height).max(T::zero()));
        });
        for steps_left in (0..STEPS[layout.shape.len() - 1]).rev() {
            monitor.check()?;
            room.transform(Some(&state))?;
            room.filter(&self.yielding, |value, &share| value * share)?;
            if steps_left == 0 {
                break;
            }
            layout.for_each_row(&mut state, |start, (first, inside), outside| {
                let (within, beyond) = room.values[start..].split_at(inside.len());
                for ((state, &change), &height) in
                    inside.iter_mut().zip(within).zip(&heights[first..])
                {
                    *state += relaxation * (change - *state).max(-height - change);
                }
                for (state, &change) in outside.iter_mut().zip(beyond) {
                    *state += relaxation * (change - *state);
                }
            });
        }
        layout.merge(heights, &room.values, |height, change| *height += change);
        Ok(())
    }
}
