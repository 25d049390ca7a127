//! Recordings that were made after the fit, and need not be like the fitted ones.
//!
//! `gauge` reads a frame's noise and brightness, by which it gets a filter of its own. `agreement`
//! tells whether a pair still fits the instrument. Both read only a small sample.

mod agreement;
mod gauge;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use super::{Restorer, correct};
use crate::model::{Model, Reference};
use crate::numerics::grid;
use crate::recordings::stack::Stack;
use crate::recordings::{Amended, flaws};
use crate::register::{Boxes, Window, fitted_placements, rectified};
use crate::restore::commonest;
use crate::runtime::memory;
use crate::{Monitor, Real, Result, require};
use agreement::Agreement;
use gauge::{Gauge, Level, Reading};

/// The filters of other levels are kept up to this many samples of frames, and within these numbers.
const KEPT: (usize, usize, usize) = (1 << 20, 2, 256);
/// Through a kernel with a smaller sigma, in samples, a line of the object may be as sharp as a spike.
const SHARPEST_KERNEL: f64 = 0.8;

/// A [`Restorer`] that judges its frames. Threads can share it.
pub struct Guarded<T: Real> {
    usual: Restorer<T>,
    /// Present if the filter is to follow each frame.
    gauge: Option<Gauge>,
    agreement: Option<Agreement>,
    others: Mutex<BTreeMap<Level, Arc<Restorer<T>>>>,
}

/// What became of some frames.
#[derive(Debug, Clone)]
pub struct Judged {
    /// The prior that most of them were given.
    pub prior: String,
    /// If they refute the model, the share of their difference that it leaves unexplained.
    pub mismatch: Option<f64>,
}

/// What a [`Guarded`] does besides restoring.
#[derive(Debug, Clone, Copy)]
pub struct Guards {
    /// Whether spikes are left out, and the filter follows each frame's noise and brightness.
    pub follows: bool,
    /// Whether pairs are checked against the model.
    pub checks: bool,
}

impl<T: Real> Guarded<T> {
    pub fn new(usual: Restorer<T>, guards: Guards) -> Result<Self> {
        let (model, frame) = (&usual.model, &usual.frame);
        let gauge = (guards.follows && model.trust > 0.0).then(|| Gauge::new(model, frame));
        Ok(Self {
            gauge: gauge.transpose()?,
            agreement: match guards.checks {
                true => Agreement::new(model, &usual.window, frame)?,
                false => None,
            },
            others: Mutex::default(),
            usual,
        })
    }

    /// That for frames like the fitted ones.
    pub fn usual(&self) -> &Restorer<T> {
        &self.usual
    }

    /// Restores every item of `stack` into `out`.
    pub fn restore(
        &self,
        stack: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<Judged> {
        self.usual.check(stack, out)?;
        let mut cleaned = self.usual.cleaned(stack, monitor)?;
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        if let Some(gauge) = &self.gauge {
            let (model, readings) = (&self.usual.model, gauge.glance(&cleaned.stack()));
            if !self.usual.clean {
                leave_out_spikes(&mut cleaned, (model, gauge, &readings), monitor)?;
            }
            let stack = &cleaned.stack();
            let level = |(item, reading): (usize, Reading)| {
                // A glance may err, and takes a spike for detail.
                let item = &stack.item(item);
                match gauge.level(&reading, item, model) {
                    level if level == Level::default() => level,
                    _ => gauge.level(&gauge.read(item), item, model),
                }
            };
            let levels: Vec<_> = readings.into_par_iter().enumerate().map(level).collect();
            (levels.into_iter().enumerate())
                .for_each(|(item, level)| groups.entry(level).or_default().push(item));
        }
        let (stack, usual) = (&cleaned.stack(), &self.usual);
        let mut restore = || self.restore_groups(stack, &groups, out, monitor);
        let (prior, mismatch) = match &self.agreement {
            Some(one) => rayon::join(restore, || one.refuted(stack, &usual.model, &usual.window)),
            None => (restore(), Ok(None)),
        };
        Ok(Judged {
            prior: prior?,
            mismatch: mismatch?,
        })
    }

    fn restore_groups(
        &self,
        stack: &Stack<'_, T>,
        groups: &BTreeMap<Level, Vec<usize>>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        if groups.len() <= 1 {
            let level = groups.keys().next().copied().unwrap_or_default();
            return self.restore_at(level, stack, out, monitor);
        }
        let (len, mut priors) = (grid::size(stack.frame), Vec::new());
        for (&level, items) in groups {
            let share = |more: usize| (priors.len() + more) as f64 / stack.items() as f64;
            let stage = &monitor.part(share(0), share(items.len()));
            let (part, mut restored) = (
                Amended::items(stack, items)?,
                memory::zeros(items.len() * len)?,
            );
            let prior = self.restore_at(level, &part.stack(), &mut restored, stage)?;
            for (frame, item) in restored.chunks_exact(len).zip(items) {
                out[item * len..][..len].copy_from_slice(frame);
            }
            priors.resize(priors.len() + items.len(), prior);
        }
        Ok(commonest(priors))
    }

    fn restore_at(
        &self,
        level: Level,
        stack: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        if level == Level::default() {
            return self.usual.restore_clean(stack, out, monitor);
        }
        let others = || self.others.lock().unwrap_or_else(PoisonError::into_inner);
        let known = others().get(&level).cloned();
        // It is built outside the lock, which a worker that helps with other calls could meet again.
        let restorer = match known {
            Some(restorer) => restorer,
            None => {
                let model = level.model(&self.usual.model)?;
                let built = Arc::new(self.usual.with(&model, stack.frame, monitor)?);
                let mut others = others();
                if others.len() >= (KEPT.0 / grid::size(stack.frame)).clamp(KEPT.1, KEPT.2) {
                    others.clear();
                }
                others.insert(level, Arc::clone(&built));
                built
            }
        };
        restorer.restore_clean(stack, out, monitor)
    }
}

/// A spectrum is always searched. An image's search costs as much as its restoration, so it is made
/// only if the fit found flaws.
fn leave_out_spikes<T: Real>(
    recordings: &mut Amended<'_, T>,
    (model, gauge, readings): (&Model, &Gauge, &[Reading]),
    monitor: &Monitor,
) -> Result<()> {
    let had_flaws = (model.quirks.reference.as_ref()).is_some_and(|found| found.has_flaws);
    let stack = &recordings.stack();
    let can_tell = stack.recordings.len() > 1
        || (0..model.axes()).any(|a| model.kernel.central_sigma(a) >= SHARPEST_KERNEL);
    if !(had_flaws || model.axes() == 1) || !can_tell || !model.quirks.mosaic.is_empty() {
        return Ok(());
    }
    let search = |(item, reading): (usize, &Reading)| {
        let (item, mut is_suspect) = (&stack.item(item), had_flaws && model.axes() > 1);
        for (j, recording) in item.recordings.iter().enumerate() {
            let noise = gauge.deviation(reading, j, model);
            is_suspect = is_suspect
                || match had_flaws {
                    true => flaws::may_have_flaws(recording.samples, noise),
                    false => flaws::has_spikes(recording, item.frame, noise, monitor)?,
                };
        }
        Ok(match is_suspect {
            true => flaws::find(item, |_| Ok(fitted_placements(model)), monitor)?.flaws,
            false => Vec::new(),
        })
    };
    let found: Vec<_> = (readings.par_iter().enumerate().map(search)).collect::<Result<_>>()?;
    let (len, mut all) = (
        grid::size(stack.frame),
        vec![Vec::new(); model.channels.len()],
    );
    for (item, flaws) in found.into_iter().enumerate() {
        for (all, flaws) in all.iter_mut().zip(flaws) {
            all.extend(flaws.into_iter().map(|at| item * len + at));
        }
    }
    recordings.leave_out(&all)
}

/// A recording's samples, and their deviations if each has its own.
pub type Prepared<T> = (Vec<T>, Option<Vec<T>>);

/// Whole frames as the textbook model has them: without their faults if they are to be `clean`, or
/// else without their spikes, and with any distortion undone.
pub fn prepared<T: Real>(
    stack: &Stack<'_, T>,
    model: &Model,
    clean: bool,
    monitor: &Monitor,
) -> Result<Vec<Prepared<T>>> {
    require!(
        stack.recordings.len() == model.channels.len()
            && stack.frame.len() == model.axes()
            && model.frame().is_none_or(|fitted| fitted == stack.frame),
        "the model is not one of these recordings"
    );
    let window = &Window::whole(stack.frame);
    let mut cleaned = correct::guided(stack, clean.then_some((model, window)), monitor)?;
    if !clean {
        let gauge = &Gauge::new(model, stack.frame)?;
        leave_out_spikes(&mut cleaned, (model, gauge, &gauge.glance(stack)), monitor)?;
    }
    let (stack, distortions) = (&cleaned.stack(), model.relations());
    let distortions: Vec<_> = distortions.map(|one| &one.distortion).collect();
    let rectified = rectified(stack, &Boxes::all(stack, window), &distortions, monitor)?;
    let copy = |values: &[T]| memory::collect(values.iter().copied());
    (rectified.stack().recordings.iter())
        .map(|one| Ok((copy(one.samples)?, one.weighing().map(copy).transpose()?)))
        .collect()
}

/// That of the recordings which `model` was fitted to. `None` if they cannot be measured.
pub(super) fn reference<T: Real>(
    stack: &Stack<'_, T>,
    (model, window): (&Model, &Window),
    has_flaws: bool,
) -> Result<Option<Reference>> {
    if model.trust == 0.0 {
        return Ok(None);
    }
    let Some(typical) = Gauge::new(model, stack.frame)?.typical(stack) else {
        return Ok(None);
    };
    let agreement = Agreement::new(model, window, stack.frame)?;
    let unexplained = agreement.map(|one| one.unexplained(stack, model, window));
    Ok(Some(Reference {
        unexplained: unexplained.transpose()?.unwrap_or(0.0),
        has_flaws,
        ..typical
    }))
}
