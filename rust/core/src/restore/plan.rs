//! A restoration prepared for frames of one shape.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::design;
use crate::boundary::{
    Border, Doubts, Ends, Extended, Kriging, Patches, interpolate_missing, open_domain, usual_depth,
};
use crate::grid::{self, Frequencies, MAX_AXES};
use crate::model::{Model, Response};
use crate::priors::Prior;
use crate::scratch::Scratch;
use crate::stack::{Stack, check_frame};
use crate::transform::{Source, TiledFilter, WholeFilter};
use crate::{Monitor, Real, Result, memory, require};

/// Domains up to this many samples are filtered in one piece.
const WHOLE_SAMPLES: usize = 1 << 17;

/// What lies outside the frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Boundary {
    /// The object continues, unseen.
    Open,
    /// The object is 0.
    Zero,
    /// The object repeats.
    Periodic,
}

enum Filter<T: Real> {
    Whole(WholeFilter<T>),
    Tiled(TiledFilter<T>),
}

/// Immutable, so threads can share it.
pub struct Plan<T: Real> {
    pub(super) model: Model,
    pub(super) frame: Vec<usize>,
    pub(super) domain: Vec<usize>,
    pub(super) boundary: Boundary,
    pub(super) regularization: f64,
    border: Border,
    filter: Filter<T>,
    reach: Option<Vec<usize>>,
    response: OnceLock<Response>,
    kriging: OnceLock<Option<Kriging>>,
}

struct Recordings<'a, 'b, T> {
    extended: &'a [Extended<'b, T>],
    level: T,
}

impl<T: Real> Source<T> for Recordings<'_, '_, T> {
    fn read_row(&self, input: usize, leading: &[isize], start: isize, row: &mut [T]) {
        let recording = &self.extended[input];
        recording.read_row(recording.wrap(leading, start), row);
    }

    fn level(&self) -> T {
        self.level
    }
}

/// Builds outside the lock, which a worker that helps with other items could meet again.
fn built_once<V>(cell: &OnceLock<V>, build: impl FnOnce() -> Result<V>) -> Result<&V> {
    match cell.get() {
        Some(value) => Ok(value),
        None => build().map(|value| cell.get_or_init(|| value)),
    }
}

impl<T: Real> Plan<T> {
    /// `regularization` is a factor on the noise-to-signal power.
    pub fn new(
        model: &Model,
        frame: &[usize],
        boundary: Boundary,
        regularization: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        model.validate()?;
        check_frame(frame)?;
        require!(
            frame.len() == model.axes(),
            "the kernel has {} axes, but the frame's shape is {frame:?}",
            model.axes()
        );
        require!(
            (1e-12..=1e12).contains(&regularization),
            "regularization must be between 1e-12 and 1e12, not {regularization}"
        );
        require!(
            model
                .channels
                .iter()
                .all(|c| T::of(c.scale.recip()).is_finite()
                    && T::of(c.level.abs() + c.scale).is_finite()),
            "the recordings' values are too small or too large for this dtype; scale them, or use float64"
        );
        let mut model = model.clone();
        model.power.scale(regularization.recip());
        let domain = if boundary == Boundary::Periodic {
            frame.to_vec()
        } else {
            open_domain(&model, frame)
        };

        let furthest: Vec<usize> = domain
            .iter()
            .map(|&len| (len / 4).max(48).min([1 << 16, 400, 48][frame.len() - 1]))
            .collect();
        let is_small = grid::size(&domain) <= WHOLE_SAMPLES;
        let taps = match is_small {
            true => None,
            false => design::shortest_taps(&model, &furthest, monitor)?,
        };
        let mut depth = usual_depth(frame, &domain);
        for (a, depth) in depth.iter_mut().enumerate() {
            *depth = match &taps {
                Some(taps) => (2 * taps.reach[a]).max(*depth),
                None if frame.len() == 1 && is_small => frame[a],
                None => 4 * *depth,
            };
        }
        let (scale, reach) = (
            model.channels[0].scale,
            taps.as_ref().map(|taps| taps.reach.clone()),
        );
        let filter = || match taps {
            Some(mut taps) => {
                taps.values
                    .iter_mut()
                    .flatten()
                    .for_each(|tap| *tap *= scale);
                TiledFilter::new(&taps.values, &taps.reach, frame).map(Filter::Tiled)
            }
            None => {
                let filters =
                    design::filters(&model, &Response::new(&model, &Frequencies::of(&domain))?)?;
                WholeFilter::new(&filters, &domain).map(Filter::Whole)
            }
        };
        let (filter, border) = rayon::join(filter, || Border::new(&model, frame, &domain, &depth));
        let (filter, border) = (filter?, border?);
        Ok(Self {
            model,
            frame: frame.to_vec(),
            domain,
            boundary,
            regularization,
            border,
            filter,
            reach,
            response: OnceLock::new(),
            kriging: OnceLock::new(),
        })
    }

    pub(super) fn check(&self, stack: &Stack<'_, T>, out: &[T]) -> Result<()> {
        require!(
            stack.frame == self.frame
                && stack.recordings.len() == self.model.channels.len()
                && out.len() == stack.recordings[0].samples.len(),
            "the plan takes {} recordings of shape {:?}, and an output of their size",
            self.model.channels.len(),
            self.frame
        );
        Ok(())
    }

    /// How far the filters reach along each axis, if the frame is large enough to be tiled.
    pub fn reach(&self) -> Option<&[usize]> {
        self.reach.as_deref()
    }

    /// Restores every item of `stack`, and names the prior that most of them were given.
    pub fn restore(
        &self,
        stack: &Stack<'_, T>,
        (prior, nonnegative): (Prior, bool),
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        self.check(stack, out)?;

        let is_linear = prior == Prior::Smooth && !nonnegative;
        if !is_linear && self.model.trust > 0.0 {
            return self.sharpen(stack, (prior, nonnegative), out, monitor);
        }
        let len = grid::size(&self.frame);
        let together = if self.takes_blocks() { Ends::BLOCK } else { 1 };
        (out.par_chunks_mut(together * len).enumerate()).try_for_each(|(block, out)| {
            monitor.check()?;
            let first = block * together;
            self.restore_items(&stack.part(first..first + out.len() / len), out, monitor)
        })?;
        if nonnegative {
            out.iter_mut()
                .for_each(|value| *value = value.max(T::zero()));
        }
        Ok(if self.model.trust > 0.0 {
            "smooth"
        } else {
            "no"
        }
        .into())
    }

    /// The model on the whole domain, which only the slower paths need.
    pub(super) fn response(&self) -> Result<&Response> {
        built_once(&self.response, || {
            Response::new(&self.model, &Frequencies::of(&self.domain))
        })
    }

    /// `None` for a small frame, where the exact solve costs little.
    fn kriging(&self) -> Result<Option<&Kriging>> {
        if grid::size(&self.domain) <= WHOLE_SAMPLES {
            return Ok(None);
        }
        built_once(&self.kriging, || Kriging::new(&self.model)).map(Option::as_ref)
    }

    /// Corners settle in a few sweeps. In a large frame they are not worth them.
    fn sweeps(&self) -> usize {
        if self.frame.len() == 1 || grid::size(&self.frame) > WHOLE_SAMPLES {
            1
        } else {
            9
        }
    }

    /// Whether short spectra are restored, whose gaps are best solved for a block at a time.
    fn takes_blocks(&self) -> bool {
        matches!(self.border, Border::Ends(_))
            && self.boundary == Boundary::Open
            && self.model.trust > 0.0
    }

    /// The linear restoration of one item, or of a block if the plan takes those.
    pub(super) fn restore_items(
        &self,
        items: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        match (&self.border, &self.filter) {
            (Border::Ends(ends), Filter::Whole(filter)) if self.takes_blocks() => {
                self.restore_spectra(items, (ends, filter), out, monitor)
            }
            _ => self.restore_item(items, out, monitor),
        }
    }

    fn restore_spectra(
        &self,
        items: &Stack<'_, T>,
        (ends, filter): (&Ends, &WholeFilter<T>),
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<()> {
        let (gap, channels) = (ends.gap, &self.model.channels);
        let samples = |item: usize, j: usize| &items.recordings[j].samples[item * gap.frame..];
        let mut gaps = Scratch::new(items.items() * gap.unknowns())?;
        ends.solve(
            |item, j, frame| channels[j].normalise(samples(item, j), frame),
            &mut gaps,
        )?;
        let is_weighed = items.recordings.iter().any(|r| r.weighing().is_some());
        let outs = out.chunks_exact_mut(gap.frame);
        for (item, (gaps, out)) in gaps.chunks_exact(gap.unknowns()).zip(outs).enumerate() {
            // A missing sample has spread through its own item's transform, and through no other.
            if is_weighed || !gaps[0].is_finite() {
                self.restore_item(&items.item(item), out, monitor)?;
                continue;
            }
            let read = |j: usize, line: &mut [T]| {
                let (frame, rest) = line.split_at_mut(gap.frame);
                channels[j].normalise(samples(item, j), frame);
                for (to, &from) in rest.iter_mut().zip(&gaps[j * gap.len()..]) {
                    *to = T::of(from);
                }
            };
            self.write_frame(&filter.apply(read, monitor)?, out);
        }
        Ok(())
    }

    fn restore_item(&self, item: &Stack<'_, T>, out: &mut [T], monitor: &Monitor) -> Result<()> {
        if self.model.trust == 0.0 {
            let mut narrow = memory::collect(
                item.recordings[0]
                    .samples
                    .iter()
                    .map(|sample| sample.as_f64()),
            )?;
            interpolate_missing(&mut narrow, &self.frame)?;
            out.iter_mut()
                .zip(narrow)
                .for_each(|(out, value)| *out = T::of(value));
            return Ok(());
        }
        if self.boundary == Boundary::Zero {
            return self.restore_bounded(item, out, monitor);
        }
        let recordings: Vec<_> = (item.recordings.iter().zip(&self.model.channels))
            .map(|(recording, c)| (recording.samples, (c.level, c.scale)))
            .collect();
        let patches = if item.recordings.iter().any(|r| r.weighing().is_some()) {
            None
        } else if item.recordings.iter().all(|r| r.missing() == 0) {
            Some(vec![Patches::new(); recordings.len()])
        } else if let Some(kriging) = self.kriging()? {
            kriging.fill(&recordings, &self.frame, monitor)?
        } else {
            None
        };
        let Some(patches) = patches else {
            let whole = self.complete(item, monitor)?;
            let cast = |whole: &Vec<f64>| memory::collect(whole.iter().map(|&value| T::of(value)));
            let whole: Vec<_> = whole.iter().map(cast).collect::<Result<_>>()?;
            let periodic = whole
                .iter()
                .map(|whole| Extended::of(whole, &self.domain, &self.domain));
            return self.filter(&periodic.collect::<Result<Vec<_>>>()?, out, monitor);
        };
        let mut extended: Vec<_> = (recordings.into_iter().zip(&patches))
            .map(|(recording, patches)| {
                Extended::mirrored(recording, patches, &self.frame, &self.domain)
            })
            .collect::<Result<_>>()?;
        self.border.settle(&mut extended, self.sweeps(), monitor)?;
        self.filter(&extended, out, monitor)
    }

    /// Each recording on the whole domain, in normalised units, with all that is unknown solved for.
    pub(super) fn complete(&self, item: &Stack<'_, T>, monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        let (mut whole, mut doubts) = (Vec::new(), Doubts::default());
        for (recording, channel) in item.recordings.iter().zip(&self.model.channels) {
            monitor.check()?;
            let mut values = memory::collect(
                recording
                    .samples
                    .iter()
                    .map(|sample| (sample.as_f64() - channel.level) / channel.scale),
            )?;
            let stationary = channel.noise.per_sample();
            doubts.add(&values, &self.frame, &self.domain, |flat| {
                recording.weighing().map_or(0.0, |deviations| {
                    (deviations[flat] / channel.scale).powi(2) - stationary
                })
            })?;
            interpolate_missing(&mut values, &self.frame)?;
            whole.push(Extended::of(&values, &self.frame, &self.domain)?.to_vec()?);
        }
        doubts.resolve(
            &mut whole,
            (&self.frame, &self.domain),
            (Some(self.response()?), &self.border),
            (self.sweeps(), 4),
            monitor,
        )?;
        Ok(whole)
    }

    fn filter(&self, extended: &[Extended<'_, T>], out: &mut [T], monitor: &Monitor) -> Result<()> {
        match &self.filter {
            Filter::Tiled(filter) => {
                let level = T::of(self.model.channels[0].level);
                filter.apply(&Recordings { extended, level }, out, monitor)
            }
            Filter::Whole(filter) => {
                let read = |j: usize, values: &mut [T]| extended[j].read_all(values);
                self.write_frame(&filter.apply(read, monitor)?, out);
                Ok(())
            }
        }
    }

    /// Cuts the frame from an object on the domain, and brings it to the narrow recording's units.
    pub(super) fn write_frame<U: Real>(&self, object: &[U], out: &mut [T]) {
        let narrow = &self.model.channels[0];
        let rows = out.chunks_exact_mut(self.frame[self.frame.len() - 1]);
        for (row, start) in rows.zip(grid::box_rows(&self.domain, [0; MAX_AXES], &self.frame)) {
            row.iter_mut()
                .zip(&object[start..])
                .for_each(|(out, value)| {
                    *out = T::of(narrow.level + narrow.scale * value.as_f64())
                });
        }
    }
}
