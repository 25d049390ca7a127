//! Lowers `y^T Q y` over some samples of a periodic domain, by conjugate gradients.
//!
//! Each such sample is a model sample plus an extra error of known variance, infinite if it is
//! missing. The search finds and removes those errors: equation (5) of `docs/method.md`.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::solvers::{Llt, Solve};
use faer::{Mat, MatMut, Side};
use num_complex::Complex;
use rayon::prelude::*;

use super::RIDGE;
use crate::model::Response;
use crate::numerics::conjugate::{self, Limits, System};
use crate::numerics::grid::{self, Index};
use crate::numerics::simd::vectorised;
use crate::numerics::statistics::dot;
use crate::numerics::transform::RealFft;
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Real, Result};

/// Frequencies that are weighed at once, in the nearest cache.
const RUN: usize = 256;
/// The most unknowns whose block is factorised. That then takes about as long as ten steps on a small image.
const MOST_FACTORISED: usize = 600;

/// The recordings' inverse covariance. At each frequency, `Q = diag(precision) - signal signal^H`.
pub struct InverseCovariance<T: Real> {
    fft: Arc<RealFft<T>>,
    /// One recording after another.
    precision: Vec<T>,
    signal: Vec<Complex<T>>,
    /// For each recording, the precision of one sample given all others. `Q` is held in units of
    /// the first, which keeps it within the range of `f32`.
    diagonal: Vec<f64>,
    /// Of the first unknowns' block.
    factor: Option<Llt<f64>>,
}

impl<T: Real> InverseCovariance<T> {
    pub fn new(response: &Response, domain: &[usize]) -> Result<Self> {
        let (bins, diagonal) = (response.power.len(), response.sample_precisions());
        let mut precision = memory::zeros(response.channels * bins)?;
        let mut signal = memory::zeros(response.channels * bins)?;
        // A constant costs nothing, so that each recording's level is free.
        for (at, bin) in response.bins().enumerate().skip(1) {
            let deviation = (bin.variance() / diagonal[0]).sqrt();
            for (j, (h, p)) in bin.transfer.iter().zip(bin.precision).enumerate() {
                let value = h * (p * deviation);
                precision[j * bins + at] = T::of(p / diagonal[0]);
                signal[j * bins + at] = Complex::new(T::of(value.re), T::of(value.im));
            }
        }
        Ok(Self {
            fft: RealFft::cached(domain)?,
            precision,
            signal,
            diagonal,
            factor: None,
        })
    }

    /// The same for searches that start with these `unknowns`. If they are few, each step solves for them exactly:
    /// neighbours in a hole hold each other so stiffly that they would take hundreds.
    pub fn starting_with(mut self, unknowns: &Unknowns) -> Result<Self> {
        if unknowns.len() > MOST_FACTORISED {
            return Ok(self);
        }
        let (domain, samples) = (self.fft.shape(), self.fft.samples());
        let places: Vec<(usize, Index)> = (unknowns.runs())
            .flat_map(|(j, run, _)| run.map(move |flat| (j, grid::unravel(flat, domain))))
            .collect();
        let (mut block, mut first) = (Mat::zeros(places.len(), places.len()), 0);
        for own in places.chunk_by(|a, b| a.0 == b.0) {
            let mut lags = memory::zeros(self.diagonal.len() * samples)?;
            lags[own[0].0 * samples] = T::one();
            self.apply(&mut lags)?;
            for (column, (_, from)) in (first..).zip(own) {
                let entries = block.col_as_slice_mut(column);
                for (entry, (j, to)) in entries.iter_mut().zip(&places).skip(column) {
                    let lag = domain.iter().enumerate().fold(*j, |flat, (a, len)| {
                        flat * len + to[a] + len * usize::from(to[a] < from[a]) - from[a]
                    });
                    *entry = self.diagonal[0] * lags[lag].as_f64();
                }
                entries[column] = entries[column] * (1.0 + RIDGE) + unknowns.precision[column];
            }
            first += own.len();
        }
        self.factor = block.llt(Side::Lower).ok();
        Ok(self)
    }

    pub fn is_factorised(&self) -> bool {
        self.factor.is_some()
    }

    /// Multiplies `fields`, one recording after another, by `Q`.
    fn apply(&self, fields: &mut [T]) -> Result<()> {
        let (fft, bins) = (&self.fft, self.fft.spectrum_len());
        let mut spectra = Scratch::new(self.signal.len())?;
        (fields.par_chunks(fft.samples()))
            .zip(spectra.par_chunks_mut(bins))
            .try_for_each(|(field, spectrum)| fft.forward(field, spectrum))?;
        vectorised!(weigh(&mut *spectra, &self.precision, &self.signal, bins));
        (fields.par_chunks_mut(fft.samples()))
            .zip(spectra.par_chunks_mut(bins))
            .try_for_each(|(field, spectrum)| fft.inverse(spectrum, field))
    }

    /// Whether no sample's extra error is larger than what its neighbours leave unknown of it. Such
    /// errors barely act on each other.
    pub fn are_slight(&self, unknowns: &Unknowns) -> bool {
        (unknowns.runs()).all(|(j, _, own)| {
            unknowns.precision[own]
                .iter()
                .all(|&p| p >= self.diagonal[j])
        })
    }

    /// Improves the `unknowns` of `fields`, which holds one recording after another. Returns their
    /// values in order, and the fall of `y^T Q y`. Without `limits`, each is solved for as if it
    /// were the only one.
    pub fn descend(
        &self,
        fields: &mut [T],
        unknowns: &Unknowns,
        limits: Option<Limits>,
        monitor: &Monitor,
    ) -> Result<(Vec<f64>, f64)> {
        let mut values = memory::zeros(unknowns.len())?;
        let mut residual = memory::zeros(unknowns.len())?;
        let mut system = Block {
            inverse: self,
            unknowns,
            fields,
            scales: memory::zeros(unknowns.len())?,
        };
        let samples = self.fft.samples();
        for (j, run, own) in unknowns.runs() {
            let present = &system.fields[j * samples..][run];
            (values[own.clone()].iter_mut().zip(present)).for_each(|(to, y)| *to = y.as_f64());
            for (scale, precision) in
                (system.scales[own.clone()].iter_mut()).zip(&unknowns.precision[own])
            {
                *scale = (self.diagonal[j] + precision).recip();
            }
        }
        system.weigh(&values, &mut residual)?;
        (residual.iter_mut().zip(&unknowns.pull)).for_each(|(left, pull)| *left = pull - *left);
        let Some(limits) = limits else {
            let mut fall = 0.0;
            for (value, (left, scale)) in values.iter_mut().zip(residual.iter().zip(&system.scales))
            {
                *value += left * scale;
                fall += left * left * scale;
            }
            return Ok((values, fall));
        };
        // Whatever stops the search, it leaves the best values that it found.
        let outcome = conjugate::solve(&mut system, &mut values, residual, limits, monitor)?;
        Ok((values, outcome.fall))
    }
}

#[inline(always)]
fn weigh<T: Real>(spectra: &mut [Complex<T>], precision: &[T], signal: &[Complex<T>], bins: usize) {
    for first in (0..bins).step_by(RUN) {
        let mut matched = [Complex::<T>::default(); RUN];
        let matched = &mut matched[..RUN.min(bins - first)];
        for at in (first..spectra.len()).step_by(bins) {
            for ((sum, y), s) in matched.iter_mut().zip(&spectra[at..]).zip(&signal[at..]) {
                *sum += s.conj() * y;
            }
        }
        for at in (first..spectra.len()).step_by(bins) {
            let model = signal[at..].iter().zip(&precision[at..]);
            for ((sum, y), (s, &p)) in matched.iter().zip(&mut spectra[at..]).zip(model) {
                *y = *y * p - s * sum;
            }
        }
    }
}

/// The samples that cannot be taken as they are.
#[derive(Debug, Clone, Default)]
pub struct Unknowns {
    /// A recording, and some positions in a row.
    runs: Vec<(usize, Range<usize>)>,
    /// For each, one over the variance of its extra error, and that times what was recorded.
    precision: Vec<f64>,
    pull: Vec<f64>,
}

impl Unknowns {
    pub fn len(&self) -> usize {
        self.precision.len()
    }

    /// Whether any has no recorded value to hold on to.
    pub fn has_free(&self) -> bool {
        self.precision.contains(&0.0)
    }

    fn cover(&mut self, j: usize, positions: Range<usize>) {
        match self.runs.last_mut() {
            Some((own, run)) if *own == j && run.end == positions.start => run.end = positions.end,
            _ => self.runs.push((j, positions)),
        }
    }

    fn reserve(&mut self, count: usize) -> Result<()> {
        memory::reserve(&mut self.runs, count)?;
        memory::reserve(&mut self.precision, count)?;
        memory::reserve(&mut self.pull, count)
    }

    /// Adds positions of recording `j` at which nothing was recorded.
    pub fn add_free(&mut self, j: usize, positions: Range<usize>) -> Result<()> {
        if !positions.is_empty() {
            self.reserve(positions.len())?;
            self.precision.resize(self.len() + positions.len(), 0.0);
            self.pull.resize(self.len(), 0.0);
            self.cover(j, positions);
        }
        Ok(())
    }

    /// Adds those in doubt of a row of samples, each with its extra variance, from position `first` on.
    pub fn add_row(
        &mut self,
        j: usize,
        first: usize,
        row: impl ExactSizeIterator<Item = (f64, f64)>,
    ) -> Result<()> {
        self.reserve(row.len())?;
        for (position, (sample, extra)) in (first..).zip(row) {
            let (precision, pull) = match sample.is_finite() {
                true if extra > 0.0 => (extra.recip(), sample * extra.recip()),
                true => continue,
                false => (0.0, 0.0),
            };
            self.precision.push(precision);
            self.pull.push(pull);
            self.cover(j, position..position + 1);
        }
        Ok(())
    }

    /// Each run's recording, its positions there, and its places among all unknowns.
    pub fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>, Range<usize>)> {
        self.runs.iter().scan(0, |done, (j, run)| {
            *done += run.len();
            Some((*j, run.clone(), *done - run.len()..*done))
        })
    }
}

/// The block of `Q` that belongs to the unknowns, plus their own precisions on its diagonal.
struct Block<'a, T: Real> {
    inverse: &'a InverseCovariance<T>,
    unknowns: &'a Unknowns,
    fields: &'a mut [T],
    /// One over that diagonal.
    scales: Vec<f64>,
}

impl<T: Real> Block<'_, T> {
    /// The rows of the unknowns times the fields, in which they have `values`.
    fn weigh(&mut self, values: &[f64], image: &mut [f64]) -> Result<()> {
        self.inverse.apply(self.fields)?;
        let (samples, unit) = (self.inverse.fft.samples(), self.inverse.diagonal[0]);
        for (j, run, own) in self.unknowns.runs() {
            let held = (self.unknowns.precision[own.clone()].iter()).zip(&values[own.clone()]);
            let weighed = &self.fields[j * samples..][run];
            for ((to, weighed), (precision, value)) in image[own].iter_mut().zip(weighed).zip(held)
            {
                *to = unit * weighed.as_f64() + precision * value;
            }
        }
        Ok(())
    }
}

impl<T: Real> System for Block<'_, T> {
    type Value = f64;

    fn work(&self) -> usize {
        self.fields.len() / 8
    }

    fn apply(&mut self, direction: &[f64], image: &mut [f64]) -> Result<()> {
        let samples = self.inverse.fft.samples();
        self.fields.fill(T::zero());
        for (j, run, own) in self.unknowns.runs() {
            let places = self.fields[j * samples..][run].iter_mut();
            (places.zip(&direction[own])).for_each(|(to, &from)| *to = T::of(from));
        }
        self.weigh(direction, image)
    }

    fn precondition(&self, residual: &[f64], step: &mut [f64]) {
        for (step, (left, scale)) in step.iter_mut().zip(residual.iter().zip(&self.scales)) {
            *step = left * scale;
        }
        if let Some(factor) = &self.inverse.factor {
            let len = factor.L().nrows();
            step[..len].copy_from_slice(&residual[..len]);
            factor.solve_in_place(MatMut::from_column_major_slice_mut(
                &mut step[..len],
                len,
                1,
            ));
        }
    }

    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        dot(a, b)
    }
}
