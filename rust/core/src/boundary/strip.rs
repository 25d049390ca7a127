//! Solves the gap along one axis.
//!
//! Along an edge the problem is shift-invariant. So each frequency along it is a small Toeplitz
//! system across the gap, which depends only on a strip of samples near that pair of edges.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use faer::linalg::solvers::{Llt, Solve};
use faer::{Mat, Side};
use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::{Fft, FftDirection};

use super::Extended;
use super::levinson::{self, LANES, Lanes};
use crate::grid::{self, Frequencies, Index, MAX_AXES};
use crate::limits::MAX_RECORDINGS;
use crate::model::{Bin, Model, Response};
use crate::transform::{RealFft, complex_plan, fast_len};
use crate::{Monitor, Real, Result, memory};

/// Below this signal-to-noise power, a frequency says nothing about the outside.
const SILENT: f64 = 3e-3;
/// Holds the gap to its first guess in directions that the data cannot see above rounding.
const RIDGE: f64 = 1e-10;
const MOST_FACTORISED: usize = 1000;

/// A gap with the samples on both sides of it, as one line across for each position along the edge.
#[derive(Debug)]
pub struct Strip {
    axis: usize,
    domain: Vec<usize>,
    /// The domain without `axis`, or `[1]`.
    edge: Vec<usize>,
    /// The length of a line, and the number of frame samples in it before the gap.
    len: usize,
    before: usize,
    gap: usize,
    /// The position along `axis` at which lines start.
    start: usize,
    response: Response,
    response_stride: usize,
    /// Each frequency along the edge that holds signal: its place in the spectrum and the response.
    live: Vec<(usize, usize)>,
    factor: Option<Llt<f64>>,
}

impl Strip {
    pub fn new(
        model: &Model,
        frame: &[usize],
        domain: &[usize],
        axis: usize,
        depth: usize,
    ) -> Result<Self> {
        let gap = domain[axis] - frame[axis];
        let len = fast_len(gap + 2 * depth.min(frame[axis])).min(domain[axis]);
        let before = (len - gap) / 2;
        let others: Vec<usize> = (0..frame.len()).filter(|&a| a != axis).collect();
        let mut shape = domain.to_vec();
        shape[axis] = len;
        let full = Frequencies::halved(&shape, others.last().copied().unwrap_or(usize::MAX));
        let white = model.channels.iter().all(|c| c.noise.colour.is_empty());
        let (band, kept) =
            full.select(|a, _, w| a == axis || !white || w.abs() <= model.kernel.nodes[a].cutoff());
        let response = Response::new(model, &band)?;
        let response_stride = grid::stride(&band.shape, axis);
        let has_signal = |&first: &usize| {
            let mut bins = (0..len).map(|k| response.bin(first + k * response_stride));
            !white || bins.any(|bin| bin.power * bin.information() > SILENT)
        };
        let in_spectrum = |first: usize| {
            let at = grid::unravel(first, &band.shape);
            (
                others
                    .iter()
                    .fold(0, |flat, &a| flat * full.shape[a] + kept[a][at[a]]),
                first,
            )
        };
        let live = grid::line_starts(&band.shape, axis)
            .filter(has_signal)
            .map(in_spectrum)
            .collect();
        let edge = if others.is_empty() {
            vec![1]
        } else {
            others.iter().map(|&a| domain[a]).collect()
        };
        let start = frame[axis] - before;
        let mut strip = Self {
            axis,
            domain: domain.to_vec(),
            edge,
            len,
            before,
            gap,
            start,
            response,
            response_stride,
            live,
            factor: None,
        };
        strip.factor = strip.factorise();
        Ok(strip)
    }

    /// The position in the domain of sample `across` of the line at `along`.
    fn position(&self, along: Index, across: usize) -> Index {
        let mut at = [0; MAX_AXES];
        at[..self.axis].copy_from_slice(&along[..self.axis]);
        at[self.axis] = (self.start + across) % self.domain[self.axis];
        at[self.axis + 1..].copy_from_slice(&along[self.axis..MAX_AXES - 1]);
        at
    }

    /// The strip as `len` layers, each with the shape of the edge.
    fn gather<T: Real>(&self, recording: &Extended<'_, T>) -> Result<Vec<f64>> {
        let layer = grid::size(&self.edge);
        let mut layers = memory::zeros(self.len * layer)?;
        if layer == 1 {
            recording.read_row(self.position([0; MAX_AXES], 0), &mut layers);
        } else if self.axis + 1 == self.domain.len() {
            const BLOCK: usize = 8;
            let mut lines = vec![0.0; BLOCK * self.len];
            for first in (0..layer).step_by(BLOCK) {
                for (line, along) in lines
                    .chunks_exact_mut(self.len)
                    .zip(grid::indices_from(first, &self.edge))
                {
                    recording.read_row(self.position(along, 0), line);
                }
                for (across, layer) in layers.chunks_exact_mut(layer).enumerate() {
                    for (to, line) in layer[first..].iter_mut().zip(lines.chunks_exact(self.len)) {
                        *to = line[across];
                    }
                }
            }
        } else {
            let (width, leading) = self.edge.split_last().expect("at least one axis");
            for (across, layer) in layers.chunks_exact_mut(layer).enumerate() {
                for (row, along) in layer.chunks_exact_mut(*width).zip(grid::indices(leading)) {
                    recording.read_row(self.position(along, across), row);
                }
            }
        }
        Ok(layers)
    }

    pub fn solve<T: Real>(
        &self,
        recordings: &mut [Extended<'_, T>],
        monitor: &Monitor,
    ) -> Result<()> {
        let fft = RealFft::<f64>::cached(&self.edge)?;
        let (layer, bins) = (grid::size(&self.edge), fft.spectrum_len());
        let transform = |recording: &Extended<'_, T>| -> Result<Vec<Complex64>> {
            if layer == 1 {
                return memory::collect(self.gather(recording)?.into_iter().map(Complex64::from));
            }
            let mut spectra = memory::zeros(self.len * bins)?;
            for (layer, spectrum) in self
                .gather(recording)?
                .chunks_exact(layer)
                .zip(spectra.chunks_exact_mut(bins))
            {
                monitor.check()?;
                fft.forward(layer, spectrum)?;
            }
            Ok(spectra)
        };
        let spectra: Vec<_> = recordings
            .par_iter()
            .map(transform)
            .collect::<Result<_>>()?;
        let solved: Vec<_> = (self.live.par_chunks(LANES))
            .map(|lines| {
                monitor
                    .check()
                    .map(|()| self.solve_lines(lines, &spectra, bins))
            })
            .collect::<Result<_>>()?;

        let channels = recordings.len();
        recordings
            .par_iter_mut()
            .enumerate()
            .try_for_each(|(j, recording)| {
                let (mut spectrum, mut values) = (memory::zeros(bins)?, memory::zeros(layer)?);
                for step in 0..self.gap {
                    let across = self.before + step;
                    spectrum.fill(Complex64::ZERO);
                    for (n, &(bin, _)) in self.live.iter().enumerate() {
                        let surplus = solved[n / LANES][step * channels + j].get(n % LANES);
                        spectrum[bin] = spectra[j][across * bins + bin] - surplus;
                    }
                    fft.inverse(&mut spectrum, &mut values)?;
                    for (along, &value) in grid::indices(&self.edge).zip(&values) {
                        *recording.gap_value(self.position(along, across)) = value;
                    }
                }
                Ok(())
            })
    }

    /// What to subtract from the gap at up to [`LANES`] frequencies along the edge.
    fn solve_lines(
        &self,
        lines: &[(usize, usize)],
        spectra: &[Vec<Complex64>],
        bins: usize,
    ) -> Vec<Lanes> {
        let (channels, mut work) = (spectra.len(), Work::new(self.len, spectra.len()));
        let size = channels * self.gap;
        let mut right = vec![Lanes::default(); size];
        for (lane, &line) in lines.iter().enumerate() {
            self.force(line, (spectra, bins), &mut work, |at, value| {
                right[at].set(lane, value)
            });
        }
        if let Some(factor) = &self.factor {
            let solution = factor.solve(Mat::from_fn(size, 1, |at, _| right[at].get(0).re));
            right
                .iter_mut()
                .zip(solution.col_as_slice(0))
                .for_each(|(right, &value)| right.set(0, value.into()));
            return right;
        }
        let mut columns = vec![Lanes::default(); channels * size];
        for lane in 0..LANES {
            match lines.get(lane) {
                Some(&line) => {
                    self.columns(line, &mut work, |at, value| columns[at].set(lane, value))
                }
                None => (0..channels).for_each(|j| columns[j * size].set(lane, Complex64::ONE)),
            }
        }
        levinson::solve(&columns, &mut right);
        right
    }

    /// The model along one line. A constant costs nothing, so that levels do not reach the gap.
    fn bins(&self, (bin, first): (usize, usize)) -> impl Iterator<Item = (usize, Bin<'_>)> {
        (usize::from(bin == 0)..self.len)
            .map(move |at| (at, self.response.bin(first + at * self.response_stride)))
    }

    /// The gap's part of `Q y` on one line, with the recordings interleaved.
    fn force(
        &self,
        line: (usize, usize),
        (spectra, bins): (&[Vec<Complex64>], usize),
        work: &mut Work,
        mut put: impl FnMut(usize, Complex64),
    ) {
        let (channels, len) = (spectra.len(), self.len);
        let data = &mut work.lines[..channels * len];
        for (values, spectrum) in data.chunks_exact_mut(len).zip(spectra) {
            values
                .iter_mut()
                .zip(spectrum[line.0..].iter().step_by(bins))
                .for_each(|(to, from)| *to = *from);
            self.join_ends(values, line.0 == 0);
        }
        work.forward.process_with_scratch(data, &mut work.scratch);
        (0..channels)
            .filter(|_| line.0 == 0)
            .for_each(|j| data[j * len] = Complex64::ZERO);
        let mut values = [Complex64::ZERO; MAX_RECORDINGS];
        for (at, bin) in self.bins(line) {
            (0..channels).for_each(|j| values[j] = data[j * len + at]);
            bin.weigh(&mut values[..channels]);
            (0..channels).for_each(|j| data[j * len + at] = values[j]);
        }
        work.inverse.process_with_scratch(data, &mut work.scratch);
        for step in 0..self.gap {
            (0..channels)
                .for_each(|j| put(step * channels + j, data[j * len + self.before + step]));
        }
    }

    /// The gap's block of `Q` on one line, in the form that [`levinson::solve`] takes.
    fn columns(
        &self,
        line: (usize, usize),
        work: &mut Work,
        mut put: impl FnMut(usize, Complex64),
    ) {
        let (channels, len) = (self.response.channels, self.len);
        let (lags, size) = (&mut work.lines, channels * self.gap);
        let pair = |j: usize, k: usize| (j * (j + 1) / 2 + k) * len;
        lags.iter_mut()
            .step_by(len)
            .for_each(|constant| *constant = Complex64::ZERO);
        for (at, bin) in self.bins(line) {
            let variance = bin.variance();
            for j in 0..channels {
                (0..=j).for_each(|k| lags[pair(j, k) + at] = bin.coupling(j, k, variance));
            }
        }
        work.inverse.process_with_scratch(lags, &mut work.scratch);
        // The entry between recording `j` and recording `k` at `lag` samples further on.
        let entry = |j: usize, k: usize, lag: usize| match j >= k {
            true => lags[pair(j, k) + if lag == 0 { 0 } else { len - lag }],
            false => lags[pair(k, j) + lag].conj(),
        };
        for k in 0..channels {
            let (mut j, mut lag) = (k, 0);
            for at in k * size..(k + 1) * size {
                put(at, entry(j, k, lag));
                (j, lag) = if j == 0 {
                    (channels - 1, lag + 1)
                } else {
                    (j - 1, lag)
                };
            }
            put(k * size, entry(k, k, 0) * (1.0 + RIDGE));
        }
    }

    /// A spectrum has one real system, which is worth factorising once for all items.
    fn factorise(&self) -> Option<Llt<f64>> {
        let (channels, size) = (self.response.channels, self.response.channels * self.gap);
        let &line = self
            .live
            .first()
            .filter(|_| self.domain.len() == 1 && size <= MOST_FACTORISED)?;
        let mut columns = vec![0.0; channels * size];
        self.columns(line, &mut Work::new(self.len, channels), |at, value| {
            columns[at] = value.re
        });
        Mat::from_fn(size, size, |i, k| {
            columns[i.max(k) % channels * size + i.abs_diff(k)]
        })
        .llt(Side::Lower)
        .ok()
    }

    /// Fades both ends of a line that was cut from the frame, so that they meet without a step.
    fn join_ends(&self, line: &mut [Complex64], has_level: bool) {
        if self.len == self.domain[self.axis] {
            return;
        }
        let level = if has_level {
            (line[0] + line[self.len - 1]) / 2.0
        } else {
            Complex64::ZERO
        };
        let fade = self.before / 2;
        for k in 0..fade {
            let kept = (FRAC_PI_2 * (k as f64 + 0.5) / fade as f64).sin().powi(2);
            for at in [k, self.len - 1 - k] {
                line[at] = level + (line[at] - level) * kept;
            }
        }
    }
}

/// Transforms and buffers for one line of each pair of recordings.
struct Work {
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
    scratch: Vec<Complex64>,
    lines: Vec<Complex64>,
}

impl Work {
    fn new(len: usize, channels: usize) -> Self {
        let [forward, inverse] = [FftDirection::Forward, FftDirection::Inverse]
            .map(|direction| complex_plan::<f64>(len, direction));
        let scratch = vec![
            Complex64::ZERO;
            forward
                .get_inplace_scratch_len()
                .max(inverse.get_inplace_scratch_len())
        ];
        Self {
            forward,
            inverse,
            scratch,
            lines: vec![Complex64::ZERO; channels * (channels + 1) / 2 * len],
        }
    }
}
