//! Finds samples that are not what the instrument saw: clipped, dead, or hit by a spike.

mod plateaus;
mod scan;
mod spikes;
mod wrapped;

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use scan::{Scan, Texture};
use spikes::Spike;
pub use wrapped::unwrap;

use crate::numerics::grid;
use crate::recordings::stack::{Deviation, Recording, Stack};

use crate::{Monitor, Real, Result};

/// From this stretch on, not even a point is as sharp as a spike.
const SHARPEST_STRETCH: f64 = 1.8;
/// Among more samples, chance reaches further: by this share for each tenfold past a few.
const REACH_PER_DECADE: f64 = 0.09;
const FEW_SAMPLES: f64 = 1e3;
/// The factor on a roughly known noise with which a screen passes on what a close look would find.
const UNDERSTATED: f64 = 0.8;

/// A recording's gain, whole-sample shift and stretch against the narrow one.
#[derive(Debug, Clone)]
pub struct Placement {
    pub gain: f64,
    pub shift: Vec<isize>,
    pub stretch: Vec<f64>,
}

/// For each recording, flat positions.
#[derive(Debug, Clone)]
pub struct Found {
    /// Of the samples to leave out.
    pub flaws: Vec<Vec<usize>>,
    /// Of all that stand out sharply along the last axis, for whatever reason.
    pub sharp: Arc<[Vec<usize>]>,
}

/// The standard deviation of the noise, from the finest variation.
pub fn noise<T: Real>(samples: &[T], frame: &[usize]) -> f64 {
    Texture::of(samples, frame).noise
}

/// Whether [`find`] is worth its time for spikes, given the standard deviation of the `noise`.
pub fn has_spikes<T: Real>(
    recording: &Recording<'_, T>,
    frame: &[usize],
    noise: f64,
    monitor: &Monitor,
) -> Result<bool> {
    if frame.len() == 1 && scan::is_smooth(recording.samples, noise) {
        return Ok(false);
    }
    let texture = Texture {
        noise,
        is_noisy: true,
        step: 0.0,
    };
    let sharp = Scan::new(recording.samples, frame, &texture, monitor)?.sharp;
    Ok(!spikes::among(&sharp, recording, frame, &texture, monitor)?.is_empty())
}

/// Whether [`find`] is worth its time on a spectrum that is likely to have flaws of any kind. A close
/// look at its noise would take longer than its restoration.
pub fn may_have_flaws<T: Real>(samples: &[T], noise: f64) -> bool {
    scan::has_repeats(samples) || !scan::is_smooth(samples, UNDERSTATED * noise)
}

/// A recording's texture and scan, and its clipped and dead samples.
fn glance<T: Real>(
    recording: &Recording<'_, T>,
    frame: &[usize],
    monitor: &Monitor,
) -> Result<(Texture, Scan, Vec<usize>)> {
    let mut texture = Texture::of(recording.samples, frame);
    if let Deviation::Uniform(deviation) = recording.noise {
        texture.noise = texture.noise.max(deviation);
    }
    let decades = (recording.samples.len() as f64 / FEW_SAMPLES).log10();
    texture.noise *= 1.0 + REACH_PER_DECADE * decades.max(0.0);
    let scan = Scan::new(recording.samples, frame, &texture, monitor)?;
    let flat = plateaus::find(
        recording.samples,
        frame,
        &texture,
        scan.has_plateau,
        monitor,
    )?;
    Ok((texture, scan, flat))
}

/// What [`find`] gives, short of the spikes.
pub fn clipped_and_dead<T: Real>(
    stack: &Stack<'_, T>,
    monitor: &Monitor,
) -> Result<Vec<Vec<usize>>> {
    let flat = |recording| glance(recording, stack.frame, monitor).map(|found| found.2);
    stack.recordings.par_iter().map(flat).collect()
}

/// The samples to leave out.
///
/// Placements tell a spike from a narrow peak of the object. `place` is asked for them only if there
/// are suspects, and is given their positions.
pub fn find<T: Real>(
    stack: &Stack<'_, T>,
    place: impl FnOnce(&[Vec<usize>]) -> Result<Vec<Placement>>,
    monitor: &Monitor,
) -> Result<Found> {
    let inspect = |recording: &Recording<'_, T>| {
        let (texture, scan, flat) = glance(recording, stack.frame, monitor)?;
        let spikes = spikes::among(&scan.sharp, recording, stack.frame, &texture, monitor)?;
        Ok((flat, spikes, scan.sharp))
    };
    let found: Vec<_> = stack
        .recordings
        .par_iter()
        .map(inspect)
        .collect::<Result<_>>()?;
    let (mut flaws, spikes, sharp): (Vec<Vec<usize>>, Vec<Vec<Spike>>, Vec<_>) =
        found.into_iter().collect();
    let sharp = sharp.into();
    if spikes.iter().all(Vec::is_empty) {
        return Ok(Found { flaws, sharp });
    }
    let positions = |spikes: &Vec<Spike>| spikes.iter().map(|spike| spike.position).collect();
    let placements = place(&spikes.iter().map(positions).collect::<Vec<_>>())?;
    // The wider recordings go first, so that their spikes cannot vouch for the narrow one's.
    for (j, spikes) in spikes.iter().enumerate().rev() {
        monitor.check()?;
        let (witness, len) = (usize::from(j == 0), grid::size(stack.frame));
        let can_be_real =
            witness < flaws.len() && placements[j].stretch.iter().all(|&m| m < SHARPEST_STRETCH);
        let unsound: HashSet<usize> = flaws.get(witness).into_iter().flatten().copied().collect();
        let is_real = |spike: &&Spike| {
            let first = spike.position / len * len;
            let seen = |flat: usize| {
                if unsound.contains(&(first + flat)) {
                    f64::NAN
                } else {
                    stack.recordings[witness].samples[first + flat].as_f64()
                }
            };
            can_be_real && spike.shows_in(&seen, stack.frame, &placements[j], &placements[witness])
        };
        flaws[j].extend(
            spikes
                .iter()
                .filter(|spike| !is_real(spike))
                .map(|spike| spike.position),
        );
    }
    Ok(Found { flaws, sharp })
}
