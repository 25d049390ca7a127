//! Solves the gap on lines across a strip, one for each of a few frequencies along its edge.

use std::f64::consts::FRAC_PI_2;

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex;

use super::RIDGE;
use super::levinson::{self, Predictors};
use crate::model::Response;
use crate::numerics::simd::complex::{LANES, Lanes, Reals, each};
use crate::numerics::simd::vectorised;
use crate::numerics::statistics::dot;
use crate::numerics::transform::{LaneFft, fast_len};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Real, Result};

/// Levinson's recursion rounds more than a factorisation does.
const RECURSION_RIDGE: f64 = 10.0 * RIDGE;

/// What all lines of a strip share: `before` samples of the frame, the gap, and more samples.
pub struct Across {
    pub len: usize,
    pub before: usize,
    pub gap: usize,
    fft: LaneFft<f64>,
    harmonics: Vec<usize>,
    /// Lines that were cut from the frame fade at both ends, so that those meet without a step.
    fade: Vec<f64>,
}

impl Across {
    pub fn new(frame: usize, domain: usize, depth: usize) -> Self {
        let gap = domain - frame;
        let len = fast_len(gap + 2 * depth.min(frame)).min(domain);
        let before = (len - gap) / 2;
        let faded = if len < domain { before / 2 } else { 0 };
        let fft = LaneFft::new(len).expect("domains have only small factors");
        Self {
            len,
            before,
            gap,
            harmonics: fft.harmonics(),
            fft,
            fade: (0..faded)
                .map(|k| (FRAC_PI_2 * (k as f64 + 0.5) / faded as f64).sin().powi(2))
                .collect(),
        }
    }
}

/// One frequency along the edge.
#[derive(Debug, Clone, Copy)]
pub struct Line {
    /// Its place in the edge's spectrum.
    pub bin: usize,
    /// Its first place in the response.
    pub first: usize,
    /// The number of leading recordings that hold all of its signal.
    pub channels: usize,
}

/// Up to [`LANES`] lines. At each harmonic across, `Q = diag(precision) - signal signal^H`.
pub struct Lines {
    /// Spare lanes repeat the last line.
    pub bins: [usize; LANES],
    pub channels: usize,
    precision: Vec<Reals>,
    signal: Vec<Lanes>,
    /// The gap's block of `Q`, in the form that [`levinson::solve`] takes.
    columns: Vec<Lanes>,
    predictors: Option<Predictors>,
}

impl Lines {
    /// A line's harmonics lie `stride` apart in the response.
    pub fn new(
        lines: &[Line],
        (response, stride): (&Response, usize),
        across: &Across,
    ) -> Result<Self> {
        let lines: [Line; LANES] = std::array::from_fn(|lane| lines[lane.min(lines.len() - 1)]);
        let channels = lines.iter().map(|line| line.channels).fold(1, usize::max);
        let mut built = Self {
            bins: lines.map(|line| line.bin),
            channels,
            precision: memory::zeros(channels * across.len)?,
            signal: memory::zeros(channels * across.len)?,
            columns: memory::zeros(channels * channels * across.gap)?,
            predictors: None,
        };
        let firsts = lines.map(|line| line.first);
        vectorised!(read_model(
            &mut built,
            response,
            (firsts, stride),
            &across.harmonics
        ));
        // A constant costs nothing, so that levels do not reach the gap.
        let kept = built.bins.map(|bin| f64::from(bin != 0));
        for j in 0..channels {
            built.precision[j] = each(|l| built.precision[j][l] * kept[l]);
            built.signal[j] = built.signal[j].scaled(kept);
        }
        vectorised!(find_columns(&mut built, across))?;
        Ok(built)
    }

    /// The memory that [`Self::factorise`] takes.
    pub fn factor_bytes(&self) -> usize {
        Predictors::bytes(self.columns.len() / self.channels)
    }

    /// That of one solve. The first's share of the factors is in it.
    pub fn work(&self, across: &Across) -> usize {
        (self.channels * across.gap).pow(2) / if self.predictors.is_some() { 48 } else { 16 }
    }

    pub fn factorise(&mut self) -> Result<()> {
        let size = self.columns.len() / self.channels;
        self.predictors = Some(Predictors::new(&self.columns, size)?);
        Ok(())
    }

    /// Writes the solved gap to `out`, with the recordings interleaved. Returns the fall of `y^T Q y`.
    ///
    /// `spectra` holds the edge's spectrum for each recording and each position across.
    pub fn solve<T: Real>(
        &self,
        (spectra, bins): (&[Complex<T>], usize),
        across: &Across,
        out: &mut [Lanes],
    ) -> Result<f64> {
        let (len, size) = (across.len, self.channels * across.gap);
        let mut work = Scratch::new(self.channels * len + size)?;
        let (data, surplus) = work.split_at_mut(self.channels * len);
        for (value, spectrum) in data.iter_mut().zip(spectra.chunks_exact(bins)) {
            *value = Lanes::from_fn(|lane| {
                let value = spectrum[self.bins[lane]];
                Complex::new(value.re.as_f64(), value.im.as_f64())
            });
        }
        self.take_gap(data, across, out);
        for line in data.chunks_exact_mut(len) {
            self.join_ends(line, &across.fade);
            across.fft.forward(cast_slice_mut(line));
        }
        vectorised!(weigh(data, self));
        for line in data.chunks_exact_mut(len) {
            across.fft.inverse(cast_slice_mut(line));
        }
        self.take_gap(data, across, surplus);
        let forces = &mut data[..size];
        forces.copy_from_slice(surplus);
        match &self.predictors {
            Some(predictors) => predictors.solve(surplus)?,
            None => levinson::solve(&self.columns, surplus)?,
        }
        for (value, surplus) in out.iter_mut().zip(&*surplus) {
            *value = value.minus(*surplus);
        }
        Ok(dot::<f64>(cast_slice(forces), cast_slice(surplus)) / len as f64)
    }

    fn take_gap(&self, data: &[Lanes], across: &Across, out: &mut [Lanes]) {
        for (j, line) in data.chunks_exact(across.len).enumerate() {
            for (step, value) in line[across.before..][..across.gap].iter().enumerate() {
                out[step * self.channels + j] = *value;
            }
        }
    }

    fn join_ends(&self, line: &mut [Lanes], fade: &[f64]) {
        let last = line.len() - 1;
        let mut level = Lanes::ZERO;
        if self.bins.contains(&0) {
            // A smooth mean is the same under any blur, so it feigns no offset between recordings.
            let weights = fade.iter().map(|kept| kept * (1.0 - kept));
            let total = 2.0 * weights.clone().sum::<f64>();
            for (k, weight) in weights.enumerate() {
                let share = self.bins.map(|bin| f64::from(bin == 0) * weight / total);
                level = level.plus(line[k].plus(line[last - k]).scaled(share));
            }
        }
        for (k, &kept) in fade.iter().enumerate() {
            for at in [k, last - k] {
                line[at] = level.plus(line[at].minus(level).scaled([kept; LANES]));
            }
        }
    }
}

#[inline(always)]
fn read_model(
    lines: &mut Lines,
    response: &Response,
    (firsts, stride): ([usize; LANES], usize),
    harmonics: &[usize],
) {
    let places = (lines.precision.chunks_exact_mut(lines.channels))
        .zip(lines.signal.chunks_exact_mut(lines.channels));
    for ((precisions, signals), harmonic) in places.zip(harmonics) {
        let at = |lane: usize| firsts[lane] + harmonic * stride;
        let mut information = [0.0; LANES];
        for (j, (precision, signal)) in precisions.iter_mut().zip(&mut *signals).enumerate() {
            let transfer = Lanes::from_fn(|l| response.transfer[at(l) * response.channels + j]);
            *precision = each(|l| response.precision[at(l) * response.channels + j]);
            *signal = transfer.scaled(*precision);
            let square = transfer.norm_sqr();
            information = each(|l| information[l] + square[l] * precision[l]);
        }
        let power = each(|l| response.power[at(l)]);
        let deviation = each(|l| (power[l] / (1.0 + power[l] * information[l])).sqrt());
        for signal in signals {
            *signal = signal.scaled(deviation);
        }
    }
}

#[inline(always)]
fn find_columns(lines: &mut Lines, across: &Across) -> Result<()> {
    let (channels, len, size) = (lines.channels, across.len, lines.channels * across.gap);
    let mut lags = Scratch::new(len)?;
    for j in 0..channels {
        for k in 0..=j {
            for (place, lag) in lags.iter_mut().enumerate() {
                let (row, column) = (place * channels + j, place * channels + k);
                let own = Lanes::real(lines.precision[row]).scaled([f64::from(j == k); LANES]);
                *lag = own.minus(lines.signal[row].times(lines.signal[column].conj()));
            }
            across.fft.inverse(cast_slice_mut(&mut lags));
            // Between recording `j`, and recording `k` at `lag` samples further on; and the reverse.
            for lag in 1..across.gap {
                lines.columns[k * size + lag * channels + k - j] = lags[len - lag];
                lines.columns[j * size + lag * channels + j - k] = lags[lag].conj();
            }
            let ridge = if j == k { RECURSION_RIDGE } else { 0.0 };
            lines.columns[j * size + j - k] = lags[0].conj().scaled([1.0 + ridge; LANES]);
        }
    }
    Ok(())
}

/// Multiplies the spectra of the lines by `Q`.
#[inline(always)]
fn weigh(data: &mut [Lanes], lines: &Lines) {
    let len = data.len() / lines.channels;
    let places = (lines.precision.chunks_exact(lines.channels))
        .zip(lines.signal.chunks_exact(lines.channels));
    for (place, (precisions, signals)) in places.enumerate() {
        let mut matched = Lanes::ZERO;
        for (j, signal) in signals.iter().enumerate() {
            matched = matched.plus(signal.conj().times(data[j * len + place]));
        }
        for (j, (precision, signal)) in precisions.iter().zip(signals).enumerate() {
            let value = &mut data[j * len + place];
            *value = value.scaled(*precision).minus(signal.times(matched));
        }
    }
}
