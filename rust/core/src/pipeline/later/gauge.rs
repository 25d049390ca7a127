//! A frame's noise and brightness against those of the fitted recordings.

use std::f64::consts::LN_2;

use rayon::prelude::*;

use crate::mending::exposure::{Exposure, HARMLESS, Meter, STEP};
use crate::model::{Model, Reference};
use crate::numerics::grid;
use crate::numerics::statistics::{SIXTH_DIFFERENCE, deviation_from_magnitudes, median, probes};
use crate::recordings::stack::{Deviation, Stack};
use crate::runtime::limits::MAX_RECORDINGS;
use crate::{Real, Result};

/// The places at which a recording's noise is read: at a glance, which is good to 12%, and closely.
const PROBES: (usize, usize) = (96, 4096);
/// Detail is read in runs of this many samples: one in so many, and within these numbers of them.
const RUN: usize = 256;
const THINNING: usize = 32;
const RUNS: (usize, usize) = (32, 512);
/// The standard error of the logarithm of a variance from a median, times the root of the count.
const MEDIAN_ERROR: f64 = 2.33;
/// The standard errors by which chance alone makes two readings differ, once in 16,000.
const CHANCE: f64 = 4.0;
/// Powers are followed by at most this factor, either way.
const FURTHEST: f64 = 1e12;
/// The fit cannot vouch for the kernel far below its own noise. So no frame's signal-to-noise power
/// counts as more than this many times the fitted one.
const CLEAREST: f64 = 8.0;
/// The frames of a fitted batch that are read.
const GLANCED: usize = 16;

/// Mean squares in normalised units, each 0 if it cannot be read.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    /// For each recording: of the sixth differences, from their median, over what the fitted noise gives.
    finest: [f64; MAX_RECORDINGS],
    /// Of the narrow recording's second differences.
    second: f64,
    /// Of that recording itself.
    total: f64,
}

/// How a frame departs from the fitted ones. It is rounded, so that a batch needs few filters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level {
    /// The power of the object's detail, in steps of [`STEP`].
    detail: i32,
    /// In those steps too: the power of a baseline that the model lacks, or 0.
    baseline: i32,
    /// The variance of each recording's noise, in factors of 2.
    noise: [i32; MAX_RECORDINGS],
}

pub struct Gauge {
    /// For each recording: what the model expects of it, and the factor that normalises it.
    meters: Vec<Meter>,
    units: Vec<f64>,
    /// The narrow recording's level.
    zero: f64,
    /// Where the sixth differences start, at a glance and in a close reading.
    starts: [Vec<usize>; 2],
    /// The standard error of the logarithm of a reading's `finest`.
    error: f64,
}

/// For each recording, what the model expects of it.
pub fn meters(model: &Model, frame: &[usize]) -> Result<Vec<Meter>> {
    let meter = |j: usize| {
        let mut alone = model.clone();
        alone.channels.swap(0, j);
        Meter::new(&alone, frame)
    };
    (0..model.channels.len()).map(meter).collect()
}

/// At the start of `samples`, which are 7 or more.
pub fn sixth_difference<T: Real>(samples: &[T]) -> f64 {
    let terms = samples[..SIXTH_DIFFERENCE.len()]
        .iter()
        .zip(SIXTH_DIFFERENCE);
    terms.map(|(&y, tap)| (y - samples[0]).as_f64() * tap).sum()
}

/// Calls `each` with the flat position and the second difference over `lag` of some samples of a frame.
pub fn for_bends<T: Real>(
    (samples, width): (&[T], usize),
    lag: usize,
    mut each: impl FnMut(usize, f64),
) {
    let runs = samples.len().div_ceil(RUN);
    for run in probes(runs, (runs / THINNING).clamp(RUNS.0, RUNS.1)) {
        let (mut start, end) = (run * RUN, samples.len().min((run + 1) * RUN));
        while start < end {
            let row_end = (start / width + 1) * width;
            // Differences that are closer than half their lag say much the same.
            for at in (start..end.min(row_end.saturating_sub(2 * lag))).step_by(lag.div_ceil(2)) {
                let [a, b, c] = [0, lag, 2 * lag].map(|step| samples[at + step]);
                let bend = (a - b + (c - b)).as_f64();
                if bend.is_finite() {
                    each(at + lag, bend);
                }
            }
            start = row_end;
        }
    }
}

impl Gauge {
    pub fn new(model: &Model, frame: &[usize]) -> Result<Self> {
        // Sixth differences of neighbouring samples say much the same.
        let count = PROBES.1.min(grid::size(frame) / 3).max(1);
        let width = frame[frame.len() - 1];
        let is_inside = |start: &usize| start % width + SIXTH_DIFFERENCE.len() <= width;
        let starts = |count| {
            let mut starts: Vec<usize> =
                probes(grid::size(frame), count).filter(is_inside).collect();
            // In order, the processor foresees the reads.
            starts.sort_unstable();
            starts
        };
        Ok(Self {
            zero: model.channels[0].relation.level,
            starts: [PROBES.0, PROBES.1].map(starts),
            meters: meters(model, frame)?,
            units: model.relations().map(|one| one.scale.recip()).collect(),
            error: MEDIAN_ERROR / (count as f64).sqrt(),
        })
    }

    /// At each item.
    pub fn glance<T: Real>(&self, stack: &Stack<'_, T>) -> Vec<Reading> {
        let items = (0..stack.items()).into_par_iter();
        items
            .map(|item| self.read_at(&stack.item(item), &self.starts[0]))
            .collect()
    }

    pub fn read<T: Real>(&self, item: &Stack<'_, T>) -> Reading {
        self.read_at(item, &self.starts[1])
    }

    fn read_at<T: Real>(&self, item: &Stack<'_, T>, starts: &[usize]) -> Reading {
        let (width, mut finest) = (item.frame[item.frame.len() - 1], [0.0; MAX_RECORDINGS]);
        let usable = |power: f64| if power.is_finite() { power } else { 0.0 };
        for (j, (recording, meter)) in item.recordings.iter().zip(&self.meters).enumerate() {
            let size = |&start: &usize| sixth_difference(&recording.samples[start..]).abs();
            let mut sizes: Vec<f64> = starts.iter().map(size).collect();
            // Flat runs are padding, or counts too few to show their noise.
            sizes.retain(|size| size.is_normal());
            let deviation = deviation_from_magnitudes(&mut sizes) * self.units[j];
            finest[j] = usable(deviation.powi(2) / meter.sixth[1]);
        }
        let (mut sum, mut count) = (0.0, 0.0);
        let narrow = (item.recordings[0].samples, width);
        for_bends(narrow, self.meters[0].lag, |_, bend| {
            (sum, count) = (sum + (bend * self.units[0]).powi(2), count + 1.0)
        });
        let value = |&start: &usize| (narrow.0[start].as_f64() - self.zero) * self.units[0];
        let squares = starts.iter().map(|start| usable(value(start).powi(2)));
        Reading {
            total: usable(squares.sum::<f64>() / starts.len() as f64),
            finest,
            second: usable(sum / count),
        }
    }

    /// That of the noise of recording `j`, in its own units.
    pub fn deviation(&self, reading: &Reading, j: usize, model: &Model) -> f64 {
        (reading.finest[j] * model.channels[j].noise.per_sample()).sqrt() / self.units[j]
    }

    /// The power of the object's detail over the model's, under this multiple of the fitted noise.
    fn detail(&self, reading: &Reading, noise: f64) -> f64 {
        let [signal, floor] = self.meters[0].second;
        // Less detail than the noise's own error cannot be told from none.
        (reading.second - noise * floor).max(self.error * noise * floor) / signal
    }

    /// That of the fitted recordings, as far as a gauge tells it.
    pub fn typical<T: Real>(&self, stack: &Stack<'_, T>) -> Option<Reference> {
        let items = probes(stack.items(), GLANCED);
        let readings: Vec<_> = items.map(|item| self.read(&stack.item(item))).collect();
        let finest = |j: usize| {
            let known = readings.iter().map(|one| one.finest[j]);
            median(&mut known.filter(|&power| power > 0.0).collect::<Vec<_>>())
        };
        let details = (readings.iter()).map(|one| self.detail(one, one.finest[0].min(1.0)));
        let detail = details.sum::<f64>() / readings.len() as f64;
        detail.is_normal().then(|| Reference {
            finest: (0..self.meters.len()).map(finest).collect(),
            detail,
            total: readings.iter().map(|one| one.total).fold(0.0, f64::max),
            unexplained: 0.0,
            has_flaws: false,
        })
    }

    /// That of an `item` with this reading. It is the default unless the fitted filter would do harm.
    pub fn level<T: Real>(&self, reading: &Reading, item: &Stack<'_, T>, model: &Model) -> Level {
        let stated = |j: usize| match item.recordings[j].noise {
            Deviation::Uniform(deviation) => {
                Some((deviation * self.units[j]).powi(2) / model.channels[j].noise.per_sample())
            }
            _ => None,
        };
        let recordings = 0..self.meters.len();
        // The frames of such a model are sorted by their exposures as they are restored.
        let is_sorted = model.quirks.unlike_exposures;
        if reading.second == 0.0 || (is_sorted && recordings.clone().all(|j| stated(j).is_none())) {
            return Level::default();
        }
        let reference = model.quirks.reference.as_ref();
        let usual = |j: usize| match reference {
            Some(found) => found.finest[j],
            None => 1.0 + self.meters[j].sixth[0] / self.meters[j].sixth[1],
        };
        // The fitted noise may hold the model's error, and the finest variation some of the signal.
        let white = |j: usize| usual(j).min(1.0);
        let rise = |j: usize| match reading.finest[j] > 0.0 && usual(j) > 0.0 {
            true => reading.finest[j] / usual(j),
            false => 1.0,
        };
        let floor = stated(0).map_or(white(0) * rise(0), |noise| noise.min(reading.finest[0]));
        let detail = self.detail(reading, floor) / reference.map_or(1.0, |found| found.detail);
        let tolerance = LN_2.max(CHANCE * self.error * 2_f64.sqrt());
        let is_like = |j: usize| match (stated(j), reference) {
            (Some(noise), _) => noise.ln().abs() < LN_2,
            (None, Some(_)) => rise(j).ln().abs() < tolerance,
            // Without a reference, only a rise past all that the model allows is sure.
            (None, None) => rise(j).ln() < tolerance,
        };
        let is_as_bright = reference.is_none() || detail.ln().abs() < HARMLESS.ln();
        let steps = |power: f64, step: f64| {
            (power.clamp(FURTHEST.recip(), FURTHEST).log(step)).round() as i32
        };
        let mut level = Level::default();
        // A lamp has no baseline, and the ends of a spectrum that has one would ring.
        let expected = reference.map_or(f64::INFINITY, |found| found.total.max(1.0));
        if model.axes() == 1 && reading.total > HARMLESS * expected * detail.max(1.0) {
            level.baseline = steps(reading.total, STEP.0);
        }
        if is_as_bright && recordings.clone().all(is_like) {
            return level;
        }
        level.detail = steps(detail, STEP.0);
        for j in recordings {
            if level.detail == 0 && is_like(j) {
                continue;
            }
            let leak = (usual(j) - white(j)) * detail;
            let read = match 2.0 * leak < reading.finest[j] {
                true => reading.finest[j] - leak,
                false => white(j) * rise(j),
            };
            // The rest grows as the signal if it is the model's error, and as its root if it is photons'.
            let rest = (1.0 - white(j)) * detail.max(detail.sqrt());
            let noise = stated(j).map_or(read + rest, |own| own.max(rest));
            level.noise[j] = steps(noise.max(detail / CLEAREST), 2.0);
        }
        level
    }
}

impl Level {
    pub fn model(self, usual: &Model) -> Result<Model> {
        let exposure = Exposure {
            detail: self.detail.min(0),
            ..Exposure::default()
        };
        let mut model = exposure.model(usual)?;
        // A brighter frame takes larger units, so that its values stay of order 1.
        let brightness = STEP.0.powi(self.detail.max(0));
        for (channel, steps) in model.channels.iter_mut().zip(self.noise) {
            channel.relation.scale *= brightness.sqrt();
            channel.noise.variance *= 2_f64.powi(steps) / brightness;
        }
        if self.baseline > 0 {
            add_baseline(&mut model, STEP.0.powi(self.baseline) / brightness);
        }
        model.quirks.unlike_exposures = false;
        Ok(model)
    }
}

/// Adds this variance to a spectrum's object, at the lowest frequencies. Its power falls with the
/// sixth power of the frequency, and so leaves the detail alone.
fn add_baseline(model: &mut Model, variance: f64) {
    let rings = model.rings;
    for (ring, log) in model.power.radial.iter_mut().enumerate() {
        let shape = 16.0 / (3.0 * rings.lowest) * (rings.lowest / rings.radius(ring)).powi(6);
        *log = (log.exp() + variance * shape).ln();
    }
}
