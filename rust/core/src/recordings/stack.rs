//! The recordings as the direct solver takes them.

use std::ops::Range;

use rayon::prelude::*;

use crate::numerics::grid::{self, MAX_AXES};

use crate::numerics::missing::count_missing;
use crate::runtime::limits::{MAX_RECORDINGS, MAX_SAMPLES};
use crate::{Real, Result, require};

/// The standard deviation of a recording's noise, in its own units.
#[derive(Debug, Clone, Copy)]
pub enum Deviation<'a, T> {
    Unknown,
    Uniform(f64),
    /// One for each sample of each item.
    PerSample(&'a [T]),
    /// Photon noise, whose size is measured from the recording.
    Photons,
}

/// `photons = scale * value + offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Counts {
    pub scale: f64,
    pub offset: f64,
}

/// One or more items of shape `frame`, one after the other. Samples that are not finite are missing.
#[derive(Debug, Clone, Copy)]
pub struct Recording<'a, T> {
    pub samples: &'a [T],
    pub noise: Deviation<'a, T>,
    /// How values turn into photons, once photon noise has been measured.
    pub counts: Option<Counts>,
}

impl<'a, T: Real> Recording<'a, T> {
    /// A recording whose noise is to be fitted.
    pub fn new(samples: &'a [T]) -> Self {
        Self {
            samples,
            noise: Deviation::Unknown,
            counts: None,
        }
    }
    /// The deviations by which the linear restoration weighs the samples.
    ///
    /// Photon noise is left out: it is largest on the peaks, which would then be smoothed the most.
    pub fn weighing(&self) -> Option<&[T]> {
        match self.noise {
            Deviation::PerSample(deviations) if self.counts.is_none() => Some(deviations),
            _ => None,
        }
    }

    /// The number of samples that are not finite.
    pub fn missing(&self) -> usize {
        const TASK: usize = 1 << 16;
        if self.samples.len() <= TASK {
            count_missing(self.samples)
        } else {
            self.samples.par_chunks(TASK).map(count_missing).sum()
        }
    }
}

/// Recordings of the same items. The narrow one comes first.
#[derive(Debug, Clone)]
pub struct Stack<'a, T> {
    pub frame: &'a [usize],
    pub recordings: Vec<Recording<'a, T>>,
}

pub fn check_frame(frame: &[usize]) -> Result<()> {
    require!(
        (1..=MAX_AXES).contains(&frame.len()),
        "a frame has 1 to {MAX_AXES} axes, not {}",
        frame.len()
    );
    let samples: f64 = frame.iter().map(|&len| len as f64).product();
    require!(
        (1.0..=MAX_SAMPLES as f64).contains(&samples),
        "a frame of shape {frame:?} is empty or past the limit of {MAX_SAMPLES} samples"
    );
    Ok(())
}

impl<'a, T: Real> Stack<'a, T> {
    pub fn new(frame: &'a [usize], recordings: Vec<Recording<'a, T>>) -> Result<Self> {
        check_frame(frame)?;
        require!(
            (1..=MAX_RECORDINGS).contains(&recordings.len()),
            "1 to {MAX_RECORDINGS} recordings can be used together, not {}",
            recordings.len()
        );
        let len = recordings[0].samples.len();
        let fits = |recording: &Recording<'_, T>| {
            recording.samples.len() == len
                && !matches!(recording.noise, Deviation::PerSample(values) if values.len() != len)
        };
        require!(
            len > 0 && len.is_multiple_of(grid::size(frame)) && recordings.iter().all(fits),
            "the recordings and their noise must each hold the same number of frames of shape {frame:?}"
        );
        Ok(Self { frame, recordings })
    }

    pub fn items(&self) -> usize {
        self.recordings[0].samples.len() / grid::size(self.frame)
    }

    /// The stack of one item alone.
    pub fn item(&self, item: usize) -> Self {
        self.part(item..item + 1)
    }

    pub fn part(&self, items: Range<usize>) -> Self {
        let range = items.start * grid::size(self.frame)..items.end * grid::size(self.frame);
        let part = |recording: &Recording<'a, T>| Recording {
            samples: &recording.samples[range.clone()],
            noise: match recording.noise {
                Deviation::PerSample(values) => Deviation::PerSample(&values[range.clone()]),
                other => other,
            },
            counts: recording.counts,
        };
        Self {
            frame: self.frame,
            recordings: self.recordings.iter().map(part).collect(),
        }
    }
}
