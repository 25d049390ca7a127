//! A plan's linear restoration: completes the recordings, and filters them.

use rayon::prelude::*;

use super::plan::{Boundary, Filter, Plan, WHOLE_SAMPLES};
use crate::boundary::{Border, Doubts, Ends, Extended, Given, Mender, Patches};
use crate::model::Channel;
use crate::numerics::grid::{self, MAX_AXES};
use crate::numerics::missing::interpolate_missing;
use crate::numerics::transform::{Source, WholeFilter};
use crate::recordings::stack::{Recording, Stack};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Real, Result};

/// Rounds between missing samples and the gap, which settle each other.
const HOLE_ROUNDS: usize = 4;

struct Recordings<'a, 'b, T: Real> {
    extended: &'a [Extended<'b, T>],
    level: T,
}

impl<T: Real> Source<T> for Recordings<'_, '_, T> {
    fn read_row(&self, input: usize, leading: &[isize], start: isize, row: &mut [T]) {
        let recording = &self.extended[input];
        recording.read_row(recording.wrap(leading, start), row);
    }

    fn write_row(&self, _offset: usize, filtered: &[T], out: &mut [T]) {
        (out.iter_mut().zip(filtered)).for_each(|(out, &value)| *out = value + self.level);
    }
}

/// One recording in normalised units, with a first guess at all that is unknown. Adds to the `doubts`.
pub(super) fn normalised<T: Real>(
    recording: &Recording<'_, T>,
    channel: &Channel,
    (frame, domain): (&[usize], &[usize]),
    doubts: &mut Doubts,
) -> Result<Vec<f64>> {
    let (level, scale) = (channel.relation.level, channel.relation.scale);
    let mut values = memory::collect(
        (recording.samples.iter()).map(|sample| (sample.as_f64() - level) / scale),
    )?;
    let stationary = channel.noise.per_sample();
    doubts.add(&values, frame, domain, |flat| {
        (recording.weighing()).map_or(0.0, |deviations| {
            (deviations[flat].as_f64() / scale).powi(2) - stationary
        })
    })?;
    interpolate_missing(&mut values, frame)?;
    Extended::of(&values, frame, domain)?.to_vec()
}

impl<T: Real> Plan<T> {
    /// Whether short spectra are restored, whose gaps are best solved for a block at a time.
    pub(super) fn takes_blocks(&self) -> bool {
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
        match (&self.border, &*self.filter) {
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
            |item, j, frame| channels[j].relation.normalise(samples(item, j), frame),
            &mut gaps,
            Ends::BLOCK,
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
                channels[j].relation.normalise(samples(item, j), frame);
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
        if let Some(pieces) = &self.pieces {
            return pieces.restore(item, out, monitor);
        }
        if let Some(extended) = self.extend(item, monitor)? {
            return self.filter(&extended, out, monitor);
        }
        let cast = |whole: Vec<f64>| {
            let values = memory::collect(whole.into_iter().map(T::of))?;
            Extended::owning(values, &self.domain, &self.domain)
        };
        let periodic = self.solve_whole(item, monitor)?.into_iter().map(cast);
        self.filter(&periodic.collect::<Result<Vec<_>>>()?, out, monitor)
    }

    fn is_small(&self) -> bool {
        grid::size(&self.domain) <= WHOLE_SAMPLES
    }

    /// The recordings with all that is unknown solved for. `None` for a small frame with samples in
    /// doubt, which is solved in one piece.
    fn extend<'a>(
        &'a self,
        item: &'a Stack<'_, T>,
        monitor: &Monitor,
    ) -> Result<Option<Vec<Extended<'a, T>>>> {
        let given: Vec<_> = (item.recordings.iter().zip(&self.model.channels))
            .map(|(recording, c)| Given {
                samples: (recording.samples, (c.relation.level, c.relation.scale)),
                deviations: recording.weighing(),
                stationary: c.noise.per_sample(),
            })
            .collect();
        let is_clean = (item.recordings.iter()).all(|r| r.weighing().is_none() && r.missing() == 0);
        let mut extended = if is_clean {
            let mirrored = |one: &Given<'a, T>| {
                Extended::mirrored(one.samples, Patches::new(), &self.frame, &self.domain)
            };
            given.par_iter().map(mirrored).collect::<Result<_>>()?
        } else if self.is_small() {
            return Ok(None);
        } else {
            let mender = Mender {
                model: &self.model,
                frame: &self.frame,
                domain: &self.domain,
                border: &self.border,
                reach: &self.screening,
            };
            mender.mend(&given, || self.kriging(), monitor)?
        };
        self.border
            .settle(&mut extended, (self.sweeps, self.precision), monitor)?;
        Ok(Some(extended))
    }

    /// Each recording on the whole domain, in normalised units, with all that is unknown solved for.
    pub(super) fn complete(&self, item: &Stack<'_, T>, monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        if !self.is_small()
            && let Some(extended) = self.extend(item, monitor)?
        {
            return extended.par_iter().map(Extended::to_vec).collect();
        }
        self.solve_whole(item, monitor)
    }

    fn solve_whole(&self, item: &Stack<'_, T>, monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        let (mut whole, mut doubts) = (Vec::new(), Doubts::default());
        for (recording, channel) in item.recordings.iter().zip(&self.model.channels) {
            monitor.check()?;
            whole.push(normalised(
                recording,
                channel,
                (&self.frame, &self.domain),
                &mut doubts,
            )?);
        }
        doubts.resolve(
            &mut whole,
            (&self.frame, &self.domain),
            (Some(self.response()?), &self.border),
            (self.sweeps, HOLE_ROUNDS, self.precision),
            monitor,
        )?;
        Ok(whole)
    }

    fn filter(&self, extended: &[Extended<'_, T>], out: &mut [T], monitor: &Monitor) -> Result<()> {
        match &*self.filter {
            Filter::Tiled(filter) => {
                let level = T::of(self.model.channels[0].relation.level);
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
                    *out = T::of(narrow.relation.level + narrow.relation.scale * value.as_f64())
                });
        }
    }
}
