//! Solves for the recordings outside the frame.
//!
//! Along an edge the problem is shift-invariant. So each frequency along it is a small Toeplitz
//! system across the gap, which depends only on a strip of samples near that pair of edges.

use std::f64::consts::FRAC_PI_2;

use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::FftDirection;

use super::Extended;
use super::levinson::{self, LANES, Lanes};
use crate::grid::{self, Frequencies, Index, MAX_AXES};
use crate::limits::MAX_RECORDINGS;
use crate::model::{Model, Response};
use crate::transform::{RealFft, complex_plan, fast_len};
use crate::{Monitor, Real, Result, memory};

/// Below this signal-to-noise power, a frequency says nothing about the outside.
const SILENT: f64 = 3e-3;
/// Holds the gap to its first guess in directions that the data cannot see above rounding.
const RIDGE: f64 = 1e-10;

/// The periodic domain whose gap keeps opposite edges from seeing the same part of the object.
pub fn open_domain(model: &Model, frame: &[usize]) -> Vec<usize> {
    // The solve costs the square of the gap, at each frequency along an edge.
    let (outside, margin, largest) = match frame.len() {
        1 => (0.002, crate::knob("g1", 32.0), 2048.0),
        2 => (crate::knob("go", 0.02), crate::knob("g2", 12.0), 512.0),
        _ => (0.05, 6.0, 128.0),
    };
    let length = |(axis, &len): (usize, &usize)| {
        let shift = model
            .channels
            .iter()
            .map(|c| c.shift[axis].abs())
            .fold(0.0, f64::max);
        let gap = model.kernel.diameter(axis, outside) * model.widest(axis) + shift + margin;
        fast_len(len + gap.min(largest).round() as usize)
    };
    frame.iter().enumerate().map(length).collect()
}

/// How far into the frame samples usually have a say in the gap.
pub fn usual_depth(frame: &[usize], domain: &[usize]) -> Vec<usize> {
    let gaps = if frame.len() == 1 {
        8.0
    } else {
        crate::knob("depth", 2.0)
    };
    frame
        .iter()
        .zip(domain)
        .map(|(frame, domain)| (gaps * (domain - frame) as f64) as usize)
        .collect()
}

/// The solver for one frame shape and one model.
#[derive(Debug)]
pub struct Border {
    strips: Vec<Strip>,
}

impl Border {
    /// Uses samples up to `depth` from each edge.
    pub fn new(model: &Model, frame: &[usize], domain: &[usize], depth: &[usize]) -> Result<Self> {
        let strips = (0..frame.len())
            .into_par_iter()
            .filter(|&axis| domain[axis] > frame[axis])
            .map(|axis| Strip::new(model, frame, domain, axis, depth[axis]));
        Ok(Self {
            strips: strips.collect::<Result<_>>()?,
        })
    }

    /// Solves each axis's gap given the others'. Exact in 1-D; repeating it refines the corners.
    pub fn sweep<T: Real>(
        &self,
        recordings: &mut [Extended<'_, T>],
        monitor: &Monitor,
    ) -> Result<()> {
        self.strips
            .iter()
            .try_for_each(|strip| strip.solve(recordings, monitor))
    }
}

/// A gap with the samples on both sides of it, as one line across for each position along the edge.
#[derive(Debug)]
struct Strip {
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
}

impl Strip {
    fn new(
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
        Ok(Self {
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
        })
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
        if self.axis + 1 == self.domain.len() {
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

    fn solve<T: Real>(&self, recordings: &mut [Extended<'_, T>], monitor: &Monitor) -> Result<()> {
        let fft = RealFft::<f64>::cached(&self.edge)?;
        let (layer, bins) = (grid::size(&self.edge), fft.spectrum_len());
        let transform = |recording: &Extended<'_, T>| -> Result<Vec<Complex64>> {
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
        let (channels, len) = (spectra.len(), self.len);
        let size = channels * self.gap;
        let pairs: Vec<_> = (0..channels)
            .flat_map(|j| (0..=j).map(move |k| (j, k)))
            .collect();
        let forward = complex_plan::<f64>(len, FftDirection::Forward);
        let inverse = complex_plan::<f64>(len, FftDirection::Inverse);
        let mut scratch = vec![
            Complex64::ZERO;
            forward
                .get_inplace_scratch_len()
                .max(inverse.get_inplace_scratch_len())
        ];
        let mut work = vec![Complex64::ZERO; (channels + pairs.len()) * len];
        let (mut columns, mut right) = (
            vec![Lanes::default(); channels * size],
            vec![Lanes::default(); size],
        );
        for lane in 0..LANES {
            let Some(&(bin, first)) = lines.get(lane) else {
                (0..channels).for_each(|j| columns[j * size].set(lane, Complex64::ONE));
                continue;
            };
            let (data, lags) = work.split_at_mut(channels * len);
            for (line, spectrum) in data.chunks_exact_mut(len).zip(spectra) {
                line.iter_mut()
                    .zip(spectrum[bin..].iter().step_by(bins))
                    .for_each(|(to, from)| *to = *from);
                self.join_ends(line, bin == 0);
            }
            forward.process_with_scratch(data, &mut scratch);
            for at in 0..len {
                let model = self.response.bin(first + at * self.response_stride);
                // A constant costs nothing, so that levels and pedestals do not reach the gap.
                let kept = if bin == 0 && at == 0 { 0.0 } else { 1.0 };
                let variance = model.variance();
                let mut values = [Complex64::ZERO; MAX_RECORDINGS];
                (0..channels).for_each(|j| values[j] = data[j * len + at] * kept);
                model.weigh(&mut values[..channels]);
                (0..channels).for_each(|j| data[j * len + at] = values[j]);
                for (pair, &(j, k)) in pairs.iter().enumerate() {
                    lags[pair * len + at] = model.coupling(j, k, variance) * kept;
                }
            }
            inverse.process_with_scratch(&mut work, &mut scratch);
            let (data, lags) = work.split_at(channels * len);
            // The entry between recording `j` and recording `k` at `lag` samples further on.
            let entry = |j: usize, k: usize, lag: usize| match j >= k {
                true => lags[(j * (j + 1) / 2 + k) * len + if lag == 0 { 0 } else { len - lag }],
                false => lags[(k * (k + 1) / 2 + j) * len + lag].conj(),
            };
            for k in 0..channels {
                let (mut j, mut lag) = (k, 0);
                for column in &mut columns[k * size..(k + 1) * size] {
                    column.set(lane, entry(j, k, lag));
                    (j, lag) = if j == 0 {
                        (channels - 1, lag + 1)
                    } else {
                        (j - 1, lag)
                    };
                }
                columns[k * size].set(lane, entry(k, k, 0) * (1.0 + RIDGE));
                for step in 0..self.gap {
                    right[step * channels + k].set(lane, data[k * len + self.before + step]);
                }
            }
        }
        levinson::solve(&columns, &mut right);
        right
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
