//! Solves the gap along one axis.
//!
//! Along an edge the problem is shift-invariant. So each frequency along it is a small Toeplitz
//! system across the gap, which depends only on a strip of samples near that pair of edges.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use num_complex::Complex;
use rayon::prelude::*;

use super::Extended;
use super::lines::{Across, Line, Lines};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies, Index, MAX_AXES};
use crate::numerics::simd::complex::{LANES, Lanes};
use crate::numerics::transform::{RealFft, SAMPLES_PER_TASK};
use crate::runtime::scratch::Scratch;
use crate::runtime::{built_once, memory};
use crate::{Monitor, Real, Result};

/// Below this signal-to-noise power, a recording says nothing about the outside.
const SILENT: f64 = 0.03;
/// The same in a large image and a large volume, where the many lines in between gain next to nothing.
const SILENT_IN_BULK: (f64, f64) = (0.5, 2.0);
/// An image is large if both sides are longer than this.
pub const LONG_SIDE: usize = 1200;
/// A line is not looked at further if one in this many of its frequencies are all below half of that.
const PROBE_STEP: usize = 10;
/// The model is worked out for about this many frequencies at a time, which stay in cache.
const BINS_AT_ONCE: usize = 1 << 14;
/// Lines along the last axis are moved into layers, and back, this many at a time.
const BLOCK: usize = 16;
/// Transforms along an edge are short, so a thread takes more of their samples than usual.
const EDGE_SAMPLES_PER_TASK: usize = 4 * SAMPLES_PER_TASK;
/// Groups of lines differ in cost, so a thread takes at most this many at a time.
const GROUPS_PER_TASK: usize = 8;
/// By number of axes, the most that a strip's factors may take, in bytes. Larger ones are slower to read than to
/// make, and a volume has three strips.
const MOST_FACTORS: [usize; MAX_AXES] = [16 << 20, 16 << 20, 6 << 20];
/// A strip of more samples keeps its lines only once it is solved a second time. They take several
/// times its memory. Until then, this many parts of them are made at once.
const KEPT_SAMPLES: usize = 1 << 20;
const PARTS_AT_ONCE: usize = 8;

/// A gap with the samples on both sides of it, as one line across for each position along the edge.
pub struct Strip {
    axis: usize,
    domain: Vec<usize>,
    /// The domain without `axis`, or `[1]`.
    edge: Vec<usize>,
    across: Across,
    /// The position along `axis` at which lines start.
    start: usize,
    model: Model,
    /// The frequencies of the strip, whose lines are made in `parts` of some `rows` of the edge.
    full: Frequencies,
    parts: usize,
    rows: usize,
    /// The frequencies along the edge that hold signal. At the others the gap is 0.
    live: OnceLock<Vec<Lines>>,
    is_large: bool,
    was_solved: AtomicBool,
}

impl Strip {
    pub fn new(
        model: &Model,
        frame: &[usize],
        domain: &[usize],
        axis: usize,
        depth: usize,
    ) -> Result<Self> {
        let across = Across::new(frame[axis], domain[axis], depth);
        let others: Vec<usize> = (0..frame.len()).filter(|&a| a != axis).collect();
        let mut shape = domain.to_vec();
        shape[axis] = across.len;
        let full = Frequencies::halved(&shape, others.last().copied().unwrap_or(usize::MAX));
        let all_rows = others.first().map_or(1, |&a| full.shape[a]);
        let rows = BINS_AT_ONCE
            .div_ceil(full.count() / all_rows)
            .next_multiple_of(if others.len() > 1 { 1 } else { LANES });
        let mut edge: Vec<usize> = others.iter().map(|&a| domain[a]).collect();
        edge.resize(edge.len().max(1), 1);
        let strip = Self {
            axis,
            domain: domain.to_vec(),
            edge,
            start: frame[axis] - across.before,
            across,
            model: model.clone(),
            full,
            parts: all_rows.div_ceil(rows),
            rows,
            live: OnceLock::new(),
            is_large: grid::size(&shape) > KEPT_SAMPLES,
            was_solved: AtomicBool::new(false),
        };
        if !strip.is_large {
            strip.kept_lines()?;
        }
        Ok(strip)
    }

    fn kept_lines(&self) -> Result<&Vec<Lines>> {
        built_once(&self.live, || self.lines(0..self.parts))
    }

    fn lines(&self, parts: Range<usize>) -> Result<Vec<Lines>> {
        let parts: Vec<_> =
            (parts.into_par_iter().map(|part| self.lines_of(part))).collect::<Result<_>>()?;
        Ok(parts.into_iter().flatten().collect())
    }

    fn is_of_large_image(&self) -> bool {
        self.domain.len() == 2 && self.domain.iter().all(|&len| len > LONG_SIDE)
    }

    fn silent(&self) -> f64 {
        match self.domain.len() {
            3 if self.is_large => SILENT_IN_BULK.1,
            2 if self.is_of_large_image() => SILENT_IN_BULK.0,
            _ => SILENT,
        }
    }

    /// Along each axis, which of the frequencies that `is_own` takes may have signal.
    fn heard(&self, is_own: impl Fn(usize, usize, f64) -> bool) -> Result<Vec<Vec<bool>>> {
        let mut heard: Vec<_> = self
            .full
            .shape
            .iter()
            .map(|&len| vec![false; len])
            .collect();
        let is_probed = |k: usize| k.min(self.across.len - k).is_multiple_of(PROBE_STEP);
        let (probes, kept) = (self.full).select(|a, k, w| {
            if a == self.axis {
                is_probed(k)
            } else {
                is_own(a, k, w)
            }
        });
        if probes.count() > 0 {
            let response = Response::new(&self.model, &probes)?;
            for (bin, at) in response.bins().zip(grid::indices(&probes.shape)) {
                if (0..response.channels).any(|j| bin.signal_to_noise(j) > self.silent() / 2.0) {
                    (0..heard.len()).for_each(|a| heard[a][kept[a][at[a]]] = true);
                }
            }
        }
        Ok(heard)
    }

    fn lines_of(&self, part: usize) -> Result<Vec<Lines>> {
        let (model, full, axis, across) = (&self.model, &self.full, self.axis, &self.across);
        let others: Vec<usize> = (0..self.domain.len()).filter(|&a| a != axis).collect();
        // A fit must continue coloured noise too. A large image is only filtered, which passes none of that.
        let white = model.channels.iter().all(|c| c.noise.colour.is_empty());
        let skips = white || self.is_of_large_image();
        let is_own = |a: usize, k: usize, w: f64| {
            let is_passed = !skips || w.abs() <= model.kernel.nodes[a].cutoff();
            is_passed && (a != others[0] || k / self.rows == part)
        };
        let heard = match skips && self.is_large && !others.is_empty() {
            true => self.heard(is_own)?,
            false => full.shape.iter().map(|&len| vec![true; len]).collect(),
        };
        let (band, kept) = full.select(|a, k, w| a == axis || (heard[a][k] && is_own(a, k, w)));
        if band.count() == 0 {
            return Ok(Vec::new());
        }
        let (response, stride) = (
            Response::new(model, &band)?,
            grid::stride(&band.shape, axis),
        );
        let line = |first: usize| {
            let has_signal = |j: usize| {
                let mut bins = (0..across.len).map(|k| response.bin(first + k * stride));
                !skips || bins.any(|bin| bin.signal_to_noise(j) > self.silent())
            };
            let at = grid::unravel(first, &band.shape);
            Some(Line {
                bin: (others.iter()).fold(0, |flat, &a| flat * full.shape[a] + kept[a][at[a]]),
                first,
                channels: 1 + (0..response.channels).rposition(has_signal)?,
            })
        };
        let mut lines: Vec<_> = grid::line_starts(&band.shape, axis)
            .filter_map(line)
            .collect();
        lines.sort_by_key(|line| line.channels);
        (lines.chunks(LANES))
            .map(|lines| Lines::new(lines, (&response, stride), across))
            .collect()
    }

    pub fn factorise(&mut self) -> Result<()> {
        let most = MOST_FACTORS[self.domain.len() - 1];
        match self.live.get_mut() {
            Some(live) if live.iter().map(Lines::factor_bytes).sum::<usize>() <= most => {
                live.par_iter_mut().try_for_each(Lines::factorise)
            }
            _ => Ok(()),
        }
    }

    /// The position in the domain of sample `across` of the line at `along`.
    fn position(&self, along: Index, across: usize) -> Index {
        std::array::from_fn::<_, MAX_AXES, _>(|a| match a.cmp(&self.axis) {
            std::cmp::Ordering::Less => along[a],
            std::cmp::Ordering::Equal => (self.start + across) % self.domain[a],
            std::cmp::Ordering::Greater => along[a - 1],
        })
    }

    /// Has `exchange` fill the rows of the domain that `layers` cover if `READ` is set, and
    /// otherwise take them. Each layer has the shape of the edge, and the first lies at `first`.
    fn exchange_rows<T: Real, const READ: bool>(
        &self,
        (layers, first): (&mut [T], usize),
        mut exchange: impl FnMut(Index, &mut [T]),
    ) -> Result<()> {
        let layer = grid::size(&self.edge);
        if self.axis + 1 < self.domain.len() {
            let (width, leading) = self.edge.split_last().expect("at least one axis");
            for (across, layer) in (first..).zip(layers.chunks_exact_mut(layer)) {
                for (row, along) in layer.chunks_exact_mut(*width).zip(grid::indices(leading)) {
                    exchange(self.position(along, across), row);
                }
            }
            return Ok(());
        }
        let len = layers.len() / layer;
        let mut rows = Scratch::new(BLOCK.min(layer) * len)?;
        for start in (0..layer).step_by(BLOCK) {
            let mut exchange_block = |rows: &mut [T]| {
                let positions = grid::indices_from(start, &self.edge);
                for (row, along) in rows.chunks_exact_mut(len).zip(positions) {
                    exchange(self.position(along, first), row);
                }
            };
            if READ {
                exchange_block(&mut rows);
            }
            for (across, layer) in layers.chunks_exact_mut(layer).enumerate() {
                let column = rows[across..].iter_mut().step_by(len);
                for (value, own) in layer[start..].iter_mut().zip(column) {
                    if READ {
                        *value = *own;
                    } else {
                        *own = *value;
                    }
                }
            }
            if !READ {
                exchange_block(&mut rows);
            }
        }
        Ok(())
    }

    /// Of `count` layers, how many are moved at once. Rows of the domain run across the last axis's
    /// strip, so there it is all.
    fn layers_together(&self, count: usize) -> usize {
        match self.axis + 1 < self.domain.len() {
            true => EDGE_SAMPLES_PER_TASK
                .div_ceil(grid::size(&self.edge))
                .min(count),
            false => count,
        }
    }

    /// Writes the edge's spectrum at each position across.
    fn transform<T: Real>(
        &self,
        recording: &Extended<'_, T>,
        spectra: &mut [Complex<T>],
        monitor: &Monitor,
    ) -> Result<()> {
        let fft = RealFft::<T>::cached(&self.edge)?;
        let (layer, bins) = (grid::size(&self.edge), fft.spectrum_len());
        let together = self.layers_together(self.across.len);
        (spectra.par_chunks_mut(together * bins).enumerate()).try_for_each(|(group, spectra)| {
            let is_kept = !self.is_large || together < self.across.len;
            let mut layers = Scratch::kept_if(is_kept, spectra.len() / bins * layer)?;
            self.exchange_rows::<T, true>((&mut layers, group * together), |at, row| {
                recording.read_row(at, row)
            })?;
            (layers.par_chunks(layer).zip(spectra.par_chunks_mut(bins)))
                .with_min_len(EDGE_SAMPLES_PER_TASK / layer)
                .try_for_each(|(layer, spectrum)| {
                    monitor.check()?;
                    fft.forward(layer, spectrum)
                })
        })
    }

    /// Puts the gap of each line in the place of its first samples, and notes how many recordings have one.
    fn solve_lines<T: Real>(
        &self,
        live: &[Lines],
        spectra: &mut [Complex<T>],
        filled: &mut [usize],
        monitor: &Monitor,
    ) -> Result<f64> {
        let (across, bins) = (&self.across, filled.len());
        let size = spectra.len() / (across.len * bins) * across.gap;
        monitor.spend(live.iter().map(|lines| lines.work(across)).sum());
        let mut solved = Scratch::<Lanes>::new(live.len() * size)?;
        let falls: Vec<f64> = (live.par_iter().zip(solved.par_chunks_mut(size)))
            .with_max_len(GROUPS_PER_TASK)
            .map(|(lines, out)| {
                monitor.check()?;
                lines.solve((spectra, bins), across, out)
            })
            .collect::<Result<_>>()?;
        for (lines, solved) in live.iter().zip(solved.chunks_exact(size)) {
            lines
                .bins
                .iter()
                .for_each(|&bin| filled[bin] = lines.channels);
            for (step, solved) in solved
                .chunks_exact(lines.channels)
                .take(across.gap)
                .enumerate()
            {
                for (j, values) in solved.iter().enumerate() {
                    let spectrum = &mut spectra[(j * across.len + step) * bins..];
                    for (lane, &bin) in lines.bins.iter().enumerate() {
                        let value = values.get(lane);
                        spectrum[bin] = Complex::new(T::of(value.re), T::of(value.im));
                    }
                }
            }
        }
        // Nearly every line stands for its mirror image too.
        Ok(2.0 * falls.iter().sum::<f64>() / grid::size(&self.edge) as f64)
    }

    /// Returns about the fall of `y^T Q y`.
    pub fn solve<T: Real>(
        &self,
        recordings: &mut [Extended<'_, T>],
        monitor: &Monitor,
    ) -> Result<f64> {
        let (fft, across) = (RealFft::<T>::cached(&self.edge)?, &self.across);
        let (layer, bins) = (grid::size(&self.edge), fft.spectrum_len());
        let mut spectra = Scratch::kept_if(!self.is_large, recordings.len() * across.len * bins)?;
        (recordings.par_iter())
            .zip(spectra.par_chunks_mut(across.len * bins))
            .try_for_each(|(recording, spectra)| self.transform(recording, spectra, monitor))?;

        let (mut filled, mut fall) = (memory::zeros(bins)?, 0.0);
        if self.was_solved.swap(true, Ordering::Relaxed) || self.live.get().is_some() {
            fall = self.solve_lines(self.kept_lines()?, &mut spectra, &mut filled, monitor)?;
        } else {
            for first in (0..self.parts).step_by(PARTS_AT_ONCE) {
                let live = self.lines(first..self.parts.min(first + PARTS_AT_ONCE))?;
                fall += self.solve_lines(&live, &mut spectra, &mut filled, monitor)?;
            }
        }

        (recordings.par_iter_mut().enumerate())
            .zip(spectra.par_chunks_mut(across.len * bins))
            .try_for_each(|((j, recording), spectra)| {
                let together = self.layers_together(across.gap);
                let mut layers = Scratch::kept_if(!self.is_large, together * layer)?;
                let groups = spectra[..across.gap * bins].chunks_mut(together * bins);
                for (first, spectra) in (across.before..).step_by(together).zip(groups) {
                    let layers = &mut layers[..spectra.len() / bins * layer];
                    for (spectrum, layer) in spectra
                        .chunks_exact_mut(bins)
                        .zip(layers.chunks_exact_mut(layer))
                    {
                        let unfilled = spectrum
                            .iter_mut()
                            .zip(&filled)
                            .filter(|(_, count)| **count <= j);
                        unfilled.for_each(|(value, _)| *value = Complex::default());
                        fft.inverse(spectrum, layer)?;
                    }
                    self.exchange_rows::<T, false>((layers, first), |at, row| {
                        recording.write_row(at, row)
                    })?;
                }
                Ok(())
            })
            .map(|()| fall)
    }
}
