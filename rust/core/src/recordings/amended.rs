//! Recordings that the pipeline has changed. Only what changes is copied.

use std::borrow::Cow;

use super::photons::photon_noise;
use super::stack::{Counts, Deviation, Recording, Stack};
use super::tiles::Tiles;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

#[derive(Debug, Clone)]
pub struct Amended<'a, T: Clone> {
    frame: Vec<usize>,
    recordings: Vec<Held<'a, T>>,
}

#[derive(Debug, Clone)]
struct Held<'a, T: Clone> {
    samples: Cow<'a, [T]>,
    noise: Deviation<'a, T>,
    /// If present, they stand in for `noise`.
    deviations: Option<Vec<T>>,
    counts: Option<Counts>,
}

impl<'a, T: Real> Amended<'a, T> {
    pub fn of(stack: &Stack<'a, T>) -> Self {
        let hold = |recording: &Recording<'a, T>| Held {
            samples: Cow::Borrowed(recording.samples),
            noise: recording.noise,
            deviations: None,
            counts: recording.counts,
        };
        Self {
            frame: stack.frame.to_vec(),
            recordings: stack.recordings.iter().map(hold).collect(),
        }
    }

    /// Recordings that were made anew.
    pub fn owning(frame: &[usize], recordings: Vec<(Vec<T>, Deviation<'a, T>)>) -> Self {
        let hold = |(samples, noise)| Held {
            samples: Cow::Owned(samples),
            noise,
            deviations: None,
            counts: None,
        };
        Self {
            frame: frame.to_vec(),
            recordings: recordings.into_iter().map(hold).collect(),
        }
    }

    /// A copy of some items of `stack`.
    pub fn items(stack: &Stack<'a, T>, items: &[usize]) -> Result<Self> {
        Self::tiles(stack, &Tiles::items(stack.items(), stack.frame, items))
    }

    /// A copy of some tiles of `stack`, as a batch.
    pub fn tiles(stack: &Stack<'a, T>, tiles: &Tiles) -> Result<Self> {
        let cut = |recording: &Recording<'a, T>| {
            Ok(Held {
                samples: Cow::Owned(tiles.cut(recording.samples)?),
                noise: recording.noise,
                deviations: match recording.noise {
                    Deviation::PerSample(deviations) => Some(tiles.cut(deviations)?),
                    _ => None,
                },
                counts: recording.counts,
            })
        };
        Ok(Self {
            frame: tiles.frame().to_vec(),
            recordings: stack.recordings.iter().map(cut).collect::<Result<_>>()?,
        })
    }

    /// A copy of the box of `shape` at `origin` in every item.
    pub fn cropped(
        stack: &Stack<'a, T>,
        origin: crate::numerics::grid::Index,
        shape: &[usize],
    ) -> Result<Self> {
        Self::tiles(
            stack,
            &Tiles::one(stack.items(), stack.frame, &origin[..shape.len()], shape),
        )
    }

    pub fn stack(&self) -> Stack<'_, T> {
        let recordings = self.recordings.iter().map(|held| Recording {
            samples: &held.samples,
            noise: held
                .deviations
                .as_deref()
                .map_or(held.noise, Deviation::PerSample),
            counts: held.counts,
        });
        Stack {
            frame: &self.frame,
            recordings: recordings.collect(),
        }
    }

    /// The samples of recording `j`, which are copied the first time.
    pub fn samples_mut(&mut self, j: usize) -> Result<&mut [T]> {
        let samples = &mut self.recordings[j].samples;
        if let Cow::Borrowed(borrowed) = samples {
            *samples = Cow::Owned(memory::collect(borrowed.iter().copied())?);
        }
        Ok(samples.to_mut())
    }

    /// Gives recording `j` other samples, and with them any deviations.
    pub fn replace(&mut self, j: usize, samples: Vec<T>, deviations: Option<Vec<T>>) {
        (self.recordings[j].samples, self.recordings[j].deviations) =
            (Cow::Owned(samples), deviations);
    }

    /// For when every recording has been replaced by frames of another shape.
    pub fn reframe(&mut self, frame: &[usize]) {
        self.frame = frame.to_vec();
    }

    /// Makes these flat positions of each recording missing.
    pub fn leave_out(&mut self, positions: &[Vec<usize>]) -> Result<()> {
        for (j, positions) in positions.iter().enumerate() {
            if !positions.is_empty() {
                let samples = self.samples_mut(j)?;
                positions.iter().for_each(|&at| samples[at] = T::nan());
            }
        }
        Ok(())
    }

    pub fn has_unmeasured_photons(&self) -> bool {
        (self.recordings.iter()).any(|held| matches!(held.noise, Deviation::Photons))
    }

    /// Gives each recording with photon noise its deviations. Flaws would bias them, so this comes last.
    pub fn measure_photons(&mut self, monitor: &Monitor) -> Result<()> {
        for held in &mut self.recordings {
            if matches!(held.noise, Deviation::Photons) {
                let (counts, deviations) = photon_noise(&held.samples, &self.frame, monitor)?;
                let deviations = memory::collect(deviations.into_iter().map(T::of))?;
                (held.counts, held.deviations) = (Some(counts), Some(deviations));
            }
        }
        Ok(())
    }
}
