//! Transforms of real arrays of any shape.

use std::ops::RangeBounds;
use std::sync::Arc;

use num_complex::Complex;
use rayon::prelude::*;
use rustfft::FftDirection;

use super::cache;
use super::columns::ColumnFft;
use super::lanes::LaneRows;
use super::rows::RowFft;
use super::tasks::{SAMPLES_PER_TASK, SharedSlice, for_each_task};
use crate::numerics::grid::stride;
use crate::numerics::simd::MAX_LANES;
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Real, Result, require};

/// An input this large comes from far away. rustfft reads a row in strides, which the processor does
/// not foresee, so each row is first copied, in order, into the nearest cache.
const UNCACHED_BYTES: usize = 4 << 20;
/// A longer row would not stay there beside its spectrum.
const MAX_STAGED_BYTES: usize = 8 << 10;
/// Rows up to this long are transformed side by side. Longer ones suit rustfft.
const MAX_LANE_ROW: usize = 640;

/// A plan for the transforms that NumPy calls `rfftn` and `irfftn`.
pub struct RealFft<T: Real> {
    shape: Vec<usize>,
    spectrum_shape: Vec<usize>,
    rows: Rows<T>,
    columns: Vec<ColumnFft<T>>,
}

enum Rows<T> {
    Lanes(LaneRows<T>),
    Single(RowFft<T>),
}

impl<T: Real> RealFft<T> {
    /// The plan for `shape`, reused if this thread asked for it lately.
    pub fn cached(shape: &[usize]) -> Result<Arc<Self>> {
        let len = shape
            .iter()
            .try_fold(1usize, |len, &side| len.checked_mul(side));
        require!(
            !shape.is_empty() && len.is_some_and(|len| len > 0),
            "shape {shape:?} cannot be transformed; it needs an axis, and samples on every axis"
        );
        cache::get_or_build(shape, shape.iter().sum(), || Self::new(shape).map(Arc::new))
    }

    fn new(shape: &[usize]) -> Result<Self> {
        let (leading, row_len) = (&shape[..shape.len() - 1], shape[shape.len() - 1]);
        let scale = 1.0 / shape.iter().product::<usize>() as f64;
        let fills_lanes = row_len <= MAX_LANE_ROW && leading.iter().product::<usize>() >= MAX_LANES;
        let rows = match fills_lanes.then(|| LaneRows::new(row_len, scale)).flatten() {
            Some(rows) => Rows::Lanes(rows),
            None => Rows::Single(RowFft::new(row_len, scale)?),
        };
        Ok(Self {
            shape: shape.to_vec(),
            spectrum_shape: [leading, &[row_len / 2 + 1]].concat(),
            rows,
            columns: leading.iter().map(|&len| ColumnFft::new(len)).collect(),
        })
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The shape, with `n / 2 + 1` for the last length `n`.
    #[cfg(test)]
    pub fn spectrum_shape(&self) -> &[usize] {
        &self.spectrum_shape
    }

    pub fn spectrum_len(&self) -> usize {
        self.spectrum_shape.iter().product()
    }

    pub fn samples(&self) -> usize {
        self.shape.iter().product()
    }

    /// [`Self::forward`], into a new array.
    pub fn spectrum_of(&self, values: &[T]) -> Result<Vec<Complex<T>>> {
        let mut spectrum = memory::zeros(self.spectrum_len())?;
        self.forward(values, &mut spectrum)?;
        Ok(spectrum)
    }

    /// [`Self::inverse`], into a new array.
    pub fn values_of(&self, mut spectrum: Vec<Complex<T>>) -> Result<Vec<T>> {
        let mut values = memory::zeros(self.samples())?;
        self.inverse(&mut spectrum, &mut values)?;
        Ok(values)
    }

    /// `spectrum[k] = sum_x input[x] exp(-2 pi i k x / n)`.
    pub fn forward(&self, input: &[T], spectrum: &mut [Complex<T>]) -> Result<()> {
        self.check_lengths(input.len(), spectrum.len())?;
        // The edge of a 1-D frame is one sample, and is transformed very often.
        if let [sample] = input {
            spectrum[0] = sample.into();
            return Ok(());
        }
        self.forward_layers(input, spectrum)?;
        self.transform_columns(FftDirection::Forward, ..1, spectrum)
    }

    /// [`Self::forward`] along all axes but the first, whose length may be any. A line is one layer.
    pub(super) fn forward_layers(&self, input: &[T], spectrum: &mut [Complex<T>]) -> Result<()> {
        let Some((samples, bins)) = self.layers_in_a_task() else {
            return self.forward_rows(input, spectrum);
        };
        (input.par_chunks(samples).zip(spectrum.par_chunks_mut(bins))).try_for_each(
            |(input, spectrum)| {
                self.forward_rows(input, spectrum)?;
                self.transform_columns(FftDirection::Forward, 1.., spectrum)
            },
        )
    }

    /// The samples and the bins of the planes that are finished together, while they are in cache.
    fn layers_in_a_task(&self) -> Option<(usize, usize)> {
        let [samples, bins] = [&self.shape, &self.spectrum_shape].map(|shape| stride(shape, 0));
        let layers = SAMPLES_PER_TASK.div_ceil(samples);
        (self.shape.len() > 2).then_some((layers * samples, layers * bins))
    }

    fn forward_rows(&self, input: &[T], spectrum: &mut [Complex<T>]) -> Result<()> {
        let (row_len, bins) = self.row_lengths();
        let shared = SharedSlice::new(spectrum);
        let is_staged =
            size_of_val(input) >= UNCACHED_BYTES && row_len * size_of::<T>() <= MAX_STAGED_BYTES;
        for_each_task(input.len() / row_len, self.rows_in_a_task(), |rows| {
            // SAFETY: each row belongs to one task.
            let targets = unsafe { shared.run(rows.start * bins, rows.len() * bins) };
            let sources = &input[rows.start * row_len..rows.end * row_len];
            let fft = match &self.rows {
                Rows::Lanes(fft) => return fft.forward(sources, targets),
                Rows::Single(fft) => fft,
            };
            let mut scratch = fft.scratch()?;
            let mut stage = is_staged.then(|| Scratch::new(row_len)).transpose()?;
            for (source, target) in sources.chunks(row_len).zip(targets.chunks_mut(bins)) {
                // Most rows of a padded kernel are empty.
                if source.iter().all(|value| value.is_zero()) {
                    target.fill(Complex::default());
                    continue;
                }
                if let Some(stage) = &mut stage {
                    stage.copy_from_slice(source);
                }
                let source = stage.as_deref().unwrap_or(source);
                fft.forward(source, target, &mut scratch)?;
            }
            Ok(())
        })
    }

    /// Undoes [`Self::forward`], and leaves `spectrum` with arbitrary values.
    pub fn inverse(&self, spectrum: &mut [Complex<T>], output: &mut [T]) -> Result<()> {
        self.check_lengths(output.len(), spectrum.len())?;
        if let [sample] = output {
            *sample = spectrum[0].re;
            return Ok(());
        }
        self.transform_columns(FftDirection::Inverse, ..1, spectrum)?;
        self.inverse_layers(spectrum, output)
    }

    /// The rest of [`Self::inverse`], once the first axis is done.
    pub(super) fn inverse_layers(
        &self,
        spectrum: &mut [Complex<T>],
        output: &mut [T],
    ) -> Result<()> {
        let Some((samples, bins)) = self.layers_in_a_task() else {
            return self.inverse_rows(spectrum, output);
        };
        (spectrum
            .par_chunks_mut(bins)
            .zip(output.par_chunks_mut(samples)))
        .try_for_each(|(spectrum, output)| {
            self.transform_columns(FftDirection::Inverse, 1.., spectrum)?;
            self.inverse_rows(spectrum, output)
        })
    }

    fn inverse_rows(&self, spectrum: &mut [Complex<T>], output: &mut [T]) -> Result<()> {
        let (row_len, bins) = self.row_lengths();
        let row_count = output.len() / row_len;
        let (spectrum, output) = (SharedSlice::new(spectrum), SharedSlice::new(output));
        for_each_task(row_count, self.rows_in_a_task(), |rows| {
            // SAFETY: each row of either array belongs to one task.
            let (sources, targets) = unsafe {
                (
                    spectrum.run(rows.start * bins, rows.len() * bins),
                    output.run(rows.start * row_len, rows.len() * row_len),
                )
            };
            let fft = match &self.rows {
                Rows::Lanes(fft) => return fft.inverse(sources, targets),
                Rows::Single(fft) => fft,
            };
            let mut scratch = fft.scratch()?;
            (sources.chunks_mut(bins).zip(targets.chunks_mut(row_len)))
                .try_for_each(|(source, target)| fft.inverse(source, target, &mut scratch))
        })
    }

    fn rows_in_a_task(&self) -> usize {
        let rows = SAMPLES_PER_TASK / self.row_lengths().0;
        match self.rows {
            Rows::Lanes(_) => rows.next_multiple_of(MAX_LANES),
            Rows::Single(_) => rows,
        }
    }

    /// Of a row of samples, and of its spectrum.
    fn row_lengths(&self) -> (usize, usize) {
        let last = self.shape.len() - 1;
        (self.shape[last], self.spectrum_shape[last])
    }

    fn transform_columns(
        &self,
        direction: FftDirection,
        axes: impl RangeBounds<usize>,
        spectrum: &mut [Complex<T>],
    ) -> Result<()> {
        for axis in (0..self.columns.len()).filter(|axis| axes.contains(axis)) {
            self.columns[axis].transform(
                direction,
                spectrum,
                stride(&self.spectrum_shape, axis),
            )?;
        }
        Ok(())
    }

    fn check_lengths(&self, samples: usize, bins: usize) -> Result<()> {
        require!(
            samples == self.samples() && bins == self.spectrum_len(),
            "{samples} samples and {bins} bins do not fit a transform of shape {:?}",
            self.shape
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::super::testing::{coordinates, noise};
    use super::*;

    fn check<T: Real>(shape: &[usize]) {
        let fft = RealFft::<T>::cached(shape).unwrap();
        let input = noise::<T>(shape.iter().product(), 1);
        let mut spectrum = vec![Complex::new(T::nan(), T::nan()); fft.spectrum_len()];
        fft.forward(&input, &mut spectrum).unwrap();

        let tolerance = 40.0 * T::epsilon().as_f64();
        let positions: Vec<_> = (0..input.len()).map(|at| coordinates(at, shape)).collect();
        let step = 1 + spectrum.len() * input.len() / 300_000;
        for bin in (0..spectrum.len()).rev().step_by(step) {
            let harmonic = coordinates(bin, fft.spectrum_shape());
            let mut error = -Complex::new(spectrum[bin].re.as_f64(), spectrum[bin].im.as_f64());
            for (value, position) in input.iter().zip(&positions) {
                let turns: f64 = (shape.iter().zip(&harmonic).zip(position))
                    .map(|((&n, k), x)| (k * x % n) as f64 / n as f64)
                    .sum();
                error += Complex::from_polar(value.as_f64(), -TAU * turns);
            }
            let allowed = tolerance * (input.len() as f64).sqrt() + 1e-16 * input.len() as f64;
            assert!(error.norm() < allowed, "{shape:?} at {harmonic:?}");
        }

        spectrum[0].im = T::one();
        let mut output = vec![T::nan(); input.len()];
        fft.inverse(&mut spectrum, &mut output).unwrap();
        for (&found, &expected) in output.iter().zip(&input) {
            assert!((found - expected).as_f64().abs() < tolerance, "{shape:?}");
        }
    }

    #[test]
    fn agrees_with_direct_sums_and_inverts() {
        let mut shapes: Vec<Vec<usize>> = (1..40).map(|len| vec![len]).collect();
        shapes.extend((1..66).map(|len| vec![len, 67 - len]));
        shapes.extend([vec![1, 1], vec![1009], vec![300, 257], vec![211, 420]]);
        shapes.extend([vec![5, 1, 6], vec![40, 33, 50], vec![3, 4, 5, 2]]);
        shapes.extend([vec![8, 8], vec![9, 270], vec![13, 640], vec![3, 5, 22]]);
        for shape in shapes {
            check::<f32>(&shape);
            check::<f64>(&shape);
        }
    }

    #[test]
    fn the_portable_vector_agrees_too() {
        crate::numerics::simd::FORCE_PORTABLE.set(true);
        for len in 2..30 {
            check::<f32>(&[len, 80 - len]);
            check::<f64>(&[len, 80 - len]);
        }
    }

    #[test]
    fn wrong_sizes_are_errors() {
        for shape in [&[][..], &[4, 0], &[usize::MAX, 2]] {
            assert!(RealFft::<f32>::cached(shape).is_err());
        }
        let fft = RealFft::<f32>::cached(&[4]).unwrap();
        assert!(fft.forward(&[0.0; 4], &mut [Complex::ZERO; 4]).is_err());
        assert!(fft.inverse(&mut [Complex::ZERO; 3], &mut [0.0; 5]).is_err());
    }
}
