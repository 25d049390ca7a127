//! Resamples spectra in steps that follow the kernel's width, after which one kernel holds throughout.

use super::boxes::Boxes;
use super::rectify::{assemble, piece, resampled};
use crate::model::{Model, Variation};
use crate::numerics::resample;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::runtime::limits::MIN_AXIS;
use crate::runtime::memory;
use crate::{Real, Result};

/// The step is 1 where the kernel is narrowest and longer elsewhere, so that the noise stays white.
#[derive(Debug, Clone)]
pub struct Straightening {
    /// For each box, the place in it of each new sample.
    pub places: Vec<Vec<f64>>,
    /// The step where the kernel has its mean width.
    pub mean_step: f64,
}

impl Straightening {
    pub fn new(variation: &Variation, boxes: &Boxes) -> Result<Self> {
        let (width, len) = (&variation.fields[0], boxes.shape[0]);
        let narrowest = Variation::limited(width.range().0);
        // However the width grows, enough samples must be left to fit on.
        let longest = ((len - 1) as f64 / MIN_AXIS as f64).max(1.0);
        let mut places = Vec::new();
        for corner in &boxes.corners {
            let logs = width.on(corner.in_frame, &boxes.shape)?;
            let step = |place: f64| {
                (Variation::limited(logs[(place.round() as usize).min(len - 1)]) - narrowest)
                    .exp()
                    .min(longest)
            };
            let next = |&place: &f64| {
                Some(place + step(place + step(place) / 2.0))
                    .filter(|&next| next <= (len - 1) as f64)
            };
            places.push(std::iter::successors(Some(0.0), next).collect::<Vec<f64>>());
        }
        let shortest = places.iter().map(Vec::len).min().unwrap_or(0);
        places
            .iter_mut()
            .for_each(|places| places.truncate(shortest));
        Ok(Self {
            places,
            mean_step: (-narrowest).exp(),
        })
    }

    /// `recordings` hold the boxes.
    pub fn apply<T: Real>(&self, recordings: &mut Amended<'_, T>) -> Result<()> {
        let stack: Stack<'_, T> = recordings.stack();
        let of_box = |j: usize, item: usize| {
            let places = &self.places[item];
            let smooth = |line: &[f64]| {
                memory::collect(places.iter().map(|&place| resample::read(line, place)))
            };
            let nearest = |line: &[f64]| {
                memory::collect(places.iter().map(|place| line[place.round() as usize]))
            };
            resampled(
                piece(&stack, j, item, [0; 3], stack.frame)?,
                stack.frame,
                smooth,
                nearest,
            )
        };
        let of_recording = |j: usize| (0..stack.items()).map(|item| of_box(j, item)).collect();
        let pieces: Vec<_> = (0..stack.recordings.len())
            .map(of_recording)
            .collect::<Result<_>>()?;
        for (j, pieces) in pieces.into_iter().enumerate() {
            assemble(recordings, j, pieces)?;
        }
        recordings.reframe(&[self.places[0].len()]);
        Ok(())
    }

    /// Takes a model of the straightened spectra to one in the recordings' own samples.
    pub fn undo(&self, model: &mut Model) {
        model.refine_grid(self.mean_step);
    }
}
