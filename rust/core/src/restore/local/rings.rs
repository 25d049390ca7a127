//! Takes the rings from round bright points, in an object that lies on one side of its ground.
//!
//! Rings are the detail that the filter has cut off. The posterior leaves just that detail open, so the
//! likeliest change that lifts them to the ground puts it back.

use num_complex::Complex;

use super::cells::Cells;
use super::ground;
use super::halo::Halo;
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::transform::RealFft;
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
    /// What takes a result's power at each frequency to its expected squared error.
    error: Vec<f64>,
}

impl<T: Real> Rings<T> {
    /// For tiles of `shape` in a periodic `domain`.
    pub fn new(model: &Model, polarity: f64, shape: &[usize], domain: &[usize]) -> Result<Self> {
        let grid = Frequencies::of(domain);
        let response = Response::new(model, &grid)?;
        let variance = |k: usize| response.bin(k).variance() * f64::from(k > 0);
        let uncertainty = grid.mean(variance);
        let weight = COUPLING / (uncertainty + f64::MIN_POSITIVE);
        // What lies past the cut goes with what the result has near it.
        let near_cut = |k: usize| response.bin(k).passed() * (1.0 - response.bin(k).passed());
        let factor = uncertainty
            / (grid.mean(|k| near_cut(k) * response.bin(k).passed()) + f64::MIN_POSITIVE);
        let counts: Vec<f64> = grid.multiplicity().collect();
        let error = grid.tabulate(|k| {
            factor * counts[k] * near_cut(k) * f64::from(k > 0)
                / response.power[k]
                / grid::size(domain) as f64
        })?;
        Ok(Self {
            polarity,
            error,
            cells: ground::cells(shape, model),
            passed: grid.tabulate(|k| T::of(response.bin(k).passed().max(f64::from(k == 0))))?,
            yielding: grid.tabulate(|k| T::of(1.0 - (1.0 + weight * variance(k)).recip()))?,
            halo: Halo::new(model, (&grid, &response), shape, &*RealFft::cached(domain)?)?,
        })
    }

    /// How far to believe a change of this `energy`, in a linear result with this `spectrum`. A true floor
    /// moves the result by less than its error, and a dip that is real would move it further.
    pub fn belief(&self, spectrum: &[Complex<T>]) -> impl Fn(f64) -> f64 + use<T> {
        let terms = spectrum.iter().zip(&self.error);
        let expected: f64 = terms
            .map(|(value, factor)| factor * (value.re.as_f64().powi(2) + value.im.as_f64().powi(2)))
            .sum();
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
        let least: Vec<f64> = cells.samples(
            &usual
                .into_iter()
                .zip(highest)
                .map(least)
                .collect::<Vec<_>>(),
        )?;
        memory::collect(heights.iter().zip(least).map(|(height, least)| {
            let height = height.as_f64();
            match height > least.max(0.0) {
                true => T::of((height - least.max(0.0)).powi(2) / height),
                false => T::zero(),
            }
        }))
    }

    /// Makes the likeliest change of `heights` that leaves about none below 0.
    pub fn lift(&self, heights: &mut [T], fft: &RealFft<T>, monitor: &Monitor) -> Result<()> {
        if heights.iter().all(|&height| height >= T::zero()) {
            return Ok(());
        }
        let shape = self.cells.frame();
        let (width, rows) = (shape[shape.len() - 1], || {
            grid::box_rows(fft.shape(), [0; MAX_AXES], shape)
        });
        let mut least = memory::collect((0..fft.samples()).map(|_| T::neg_infinity()))?;
        for (row, start) in heights.chunks_exact(width).zip(rows()) {
            (least[start..].iter_mut().zip(row)).for_each(|(to, &height)| *to = -height);
        }
        let mut state = memory::collect(least.iter().map(|least| least.max(T::zero())))?;
        let mut change = memory::zeros(state.len())?;
        let mut spectrum = memory::zeros(fft.spectrum_len())?;
        for _ in 0..STEPS[shape.len() - 1] {
            monitor.check()?;
            fft.forward(&state, &mut spectrum)?;
            (spectrum.iter_mut().zip(&self.yielding)).for_each(|(value, &share)| *value *= share);
            fft.inverse(&mut spectrum, &mut change)?;
            for ((state, &change), &least) in state.iter_mut().zip(&change).zip(&least) {
                *state += T::of(RELAXATION) * (change - *state).max(least - change);
            }
        }
        for (row, start) in heights.chunks_exact_mut(width).zip(rows()) {
            (row.iter_mut().zip(&change[start..])).for_each(|(to, &change)| *to += change);
        }
        Ok(())
    }
}
