//! Stripes and periodic pick-up: structure that was added after the blur.
//!
//! Each is a [`Carrier`] times a profile, so it fills a point, a line or a plane of the spectrum.
//! Whatever stands out like that is a suspect. A model that was fitted without the suspects then
//! tells which of them the kernel cannot have passed, and how much of those is still the object's.

mod carrier;
mod expected;
mod frame;
mod gaps;
mod ridge;
mod split;
mod stripes;
mod suspects;
mod tone;

use rayon::prelude::*;

use frame::Frame;

use crate::model::Model;
use crate::numerics::grid::{self, MAX_AXES};
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::recordings::tiles::compact_box;
use crate::{Monitor, Real, Result};

/// The samples of a first look, by number of axes. They show a pattern of a quarter of the noise.
const GLANCE: [usize; MAX_AXES] = [4096, 96 * 96, 32 * 32 * 32];
/// A large frame is slow to search, so a suspect must show again in this many times those samples.
const SECOND_LOOK: usize = 6;
/// The most frames of a batch that they are drawn from.
const GLANCED_ITEMS: usize = 4;
/// The samples of a batch that are examined at once, which bounds the memory.
const AT_ONCE: usize = 1 << 20;
/// A frame of more than the first of these samples is searched whole only if a part of the second
/// shows a pattern. One that raises the misfit stands out in far fewer.
const PROBED: (usize, usize) = (1 << 18, 1 << 16);

/// A pattern that was taken out of the recordings.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    /// In radians per sample, or `None` along an axis on which it varies freely. Pick-up has a
    /// frequency along every axis, and an offset for each row is `[None, Some(0.0)]`.
    pub frequency: Vec<Option<f64>>,
    /// Its root mean square in each recording.
    pub sizes: Vec<f64>,
}

/// Whether the middle of some frames holds a suspect. It costs the same for any size.
pub fn are_suspected<T: Real>(stack: &Stack<'_, T>) -> Result<bool> {
    let (axes, items) = (stack.frame.len(), stack.items());
    let shape = compact_box(stack.frame, axes, GLANCE[axes - 1]);
    let count = (GLANCE[axes - 1] / grid::size(&shape)).clamp(1, items.min(GLANCED_ITEMS));
    for k in 0..count {
        let item = stack.item((2 * k + 1) * items / (2 * count));
        let has_any =
            |shape: &[usize]| suspects::any(&Frame::middle(&item, shape)?.spectra()?, count);
        let wider = compact_box(stack.frame, axes, SECOND_LOOK * GLANCE[axes - 1]);
        if has_any(&shape)? && (grid::size(stack.frame) <= PROBED.0 || has_any(&wider)?) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether [`remove`] is worth its time on recordings in which no suspect was seen.
pub fn may_be_hidden<T: Real>(
    stack: &Stack<'_, T>,
    model: &Model,
    monitor: &Monitor,
) -> Result<bool> {
    if grid::size(stack.frame) <= PROBED.0 {
        return Ok(true);
    }
    let shape = compact_box(stack.frame, stack.frame.len(), PROBED.1);
    let part = Frame::middle(&stack.item(stack.items() / 2), &shape)?;
    Ok(model.trust > 0.0 && mended(part, model, monitor)?.is_some())
}

/// Takes every suspect out of every recording, along with the object's share of it.
///
/// That is one filter for all recordings, so what is left has the same kernel. It follows
/// each recording's shift, if `shifts` are given. Returns whether there was any.
pub fn notch<T: Real>(
    recordings: &mut Amended<'_, T>,
    shifts: &[Vec<f64>],
    monitor: &Monitor,
) -> Result<bool> {
    let without = |mut frame: Frame| {
        frame.follow(shifts);
        let (mut found, _) = suspects::take_out(&mut frame, monitor)?;
        gaps::settle(&mut frame, &mut found, None, monitor)?;
        Ok((!found.is_empty()).then_some((frame, ())))
    };
    replace_frames(recordings, without).map(|changed| !changed.is_empty())
}

/// Takes out what the kernel cannot have passed. Returns the patterns of the frame with the most.
pub fn remove<T: Real>(
    recordings: &mut Amended<'_, T>,
    model: &Model,
    monitor: &Monitor,
) -> Result<Vec<Pattern>> {
    // A kernel that was given up says nothing of what it passes.
    if model.trust == 0.0 {
        return Ok(Vec::new());
    }
    let found = replace_frames(recordings, |frame| mended(frame, model, monitor))?;
    Ok(found.into_iter().max_by_key(Vec::len).unwrap_or_default())
}

fn mended(
    mut frame: Frame,
    model: &Model,
    monitor: &Monitor,
) -> Result<Option<(Frame, Vec<Pattern>)>> {
    let shifts: Vec<_> = model.relations().map(|one| one.shift.clone()).collect();
    frame.follow(&shifts[..frame.values.len()]);
    let mut rest = frame.copy()?;
    let (mut found, mut spectra) = suspects::take_out(&mut rest, monitor)?;
    if gaps::settle(&mut rest, &mut found, Some(model), monitor)? {
        spectra = rest.spectra()?;
    }
    for carrier in suspects::hidden(&spectra, model)? {
        let profiles = carrier.profiles(&rest)?;
        found.push((carrier, profiles));
    }
    let mut patterns = Vec::new();
    for (carrier, profiles) in found {
        monitor.check()?;
        let around = expected::Surroundings::of(&carrier, &spectra, model)?;
        let added = match carrier.is_tone() {
            true => tone::added(&carrier, &profiles, &around, &frame)?,
            false => ridge::added(&carrier, &profiles, &around, &frame, monitor)?,
        };
        if let Some(added) = added {
            carrier.subtract(&added, &mut frame);
            patterns.push(Pattern {
                sizes: carrier.sizes(&added),
                frequency: carrier.frequency,
            });
        }
    }
    Ok((!patterns.is_empty()).then_some((frame, patterns)))
}

/// Replaces each frame for which `change` gives another. Missing samples stay so.
fn replace_frames<T: Real, R: Send>(
    recordings: &mut Amended<'_, T>,
    change: impl Fn(Frame) -> Result<Option<(Frame, R)>> + Sync,
) -> Result<Vec<R>> {
    let (items, len) = (
        recordings.stack().items(),
        grid::size(recordings.stack().frame),
    );
    let (step, mut outcomes) = (AT_ONCE.div_ceil(len), Vec::new());
    for first in (0..items).step_by(step) {
        let stack = recordings.stack();
        let changed: Vec<_> = (first..items.min(first + step))
            .into_par_iter()
            .map(|item| change(Frame::middle(&stack.item(item), stack.frame)?))
            .collect::<Result<_>>()?;
        for (item, changed) in (first..).zip(changed) {
            let Some((frame, outcome)) = changed else {
                continue;
            };
            for (j, values) in frame.values.iter().enumerate() {
                let samples = recordings.samples_mut(j)?[item * len..].iter_mut();
                for (sample, &value) in samples.zip(values).filter(|(old, _)| old.is_finite()) {
                    *sample = T::of(value);
                }
            }
            outcomes.push(outcome);
        }
    }
    Ok(outcomes)
}
