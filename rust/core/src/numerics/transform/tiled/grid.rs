//! Tiles of two or three axes.
//!
//! The taps are real, so two tiles go through one complex transform as its real and imaginary
//! parts. Rows are transformed in *groups*, one row in each lane. A *slab* is the same few columns
//! of every row, one column in each lane; it is transformed, filtered and transformed back at once.

use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use rayon::prelude::*;

use super::Source;
use super::tiling::Tiling;
use crate::numerics::simd::lane_count;
use crate::numerics::transform::lanes::{Blocks, LaneFft, accumulate, transpose};
use crate::numerics::transform::tasks::{SAMPLES_PER_TASK, SharedSlice, for_each_task};
use crate::runtime::built_once;
use crate::runtime::scratch::Scratch;
use crate::{Error, Monitor, Real, Result};

/// Threads share the work on a pair of tiles that is larger than this, to save memory.
const MAX_PRIVATE_BYTES: usize = 8 << 20;
/// Samples left after each row and group, so that they do not compete for the same cache sets.
const SKEW: usize = 16;
/// With fewer pairs than this, threads that finish early help with the others.
const FEW_PAIRS: usize = 8;
/// The taps' rows are mostly empty and quick to read, so a thread takes more of them than usual.
const TAP_SAMPLES_PER_TASK: usize = 8 * SAMPLES_PER_TASK;

/// Fills a row, given the part (0 for real, 1 for imaginary) and the row's index.
type ReadRow<'a, T> = dyn Fn(usize, usize, &mut [T]) + Sync + 'a;
/// Takes the index of a group's first row, room for its plain rows, and its strip.
type GroupWork<'a, T> = dyn Fn(usize, &mut [T], &mut [T]) + Sync + 'a;

/// The transforms of one pair of tiles, and its layout in memory.
struct PairFft<T> {
    rows: LaneFft<T>,
    leading: Vec<LaneFft<T>>,
    lanes: usize,
    row_count: usize,
}

impl<T: Real> PairFft<T> {
    fn new(tiling: &Tiling) -> Result<Self> {
        let plan = |len| {
            LaneFft::new(len).ok_or_else(|| Error::Invalid(format!("no tile has length {len}")))
        };
        let leading = tiling.leading().iter().map(|axis| axis.tile);
        Ok(Self {
            rows: plan(tiling.last().tile)?,
            leading: leading.clone().map(plan).collect::<Result<_>>()?,
            lanes: lane_count::<T>(),
            row_count: leading.product(),
        })
    }

    fn groups(&self) -> usize {
        self.row_count.div_ceil(self.lanes)
    }

    fn slabs(&self) -> usize {
        self.rows.len() / self.lanes
    }

    fn block_len(&self) -> usize {
        2 * self.lanes * self.lanes
    }

    fn group_len(&self) -> usize {
        self.slabs() * self.block_len()
    }

    fn slab_len(&self) -> usize {
        self.groups() * self.block_len()
    }

    fn group_step(&self) -> usize {
        self.group_len() + SKEW
    }

    fn pair_len(&self) -> usize {
        self.groups() * self.group_step()
    }

    fn row_step(&self) -> usize {
        self.rows.len() + SKEW
    }

    /// Moves a slab between a pair and a strip.
    ///
    /// # Safety
    /// Nothing else may use this slab of the pair meanwhile.
    unsafe fn move_slab(&self, pair: &SharedSlice<T>, slab: usize, strip: &mut [T], load: bool) {
        let spread = Blocks::of_packs(pair, slab * self.block_len(), self.group_step(), self.lanes);
        let packed = Blocks::of_packs(&SharedSlice::new(strip), 0, self.block_len(), self.lanes);
        let (from, to) = if load {
            (spread, packed)
        } else {
            (packed, spread)
        };
        // SAFETY: the strip is borrowed mutably, and the caller has the slab alone.
        unsafe { transpose(from, to, self.groups()) };
    }

    /// Moves a group between plain rows and a strip.
    fn move_group(&self, rows: &mut [T], strip: &mut [T], load: bool) {
        let spread = Blocks::of_rows(&SharedSlice::new(rows), self.row_step(), self.lanes);
        let packed = Blocks::of_packs(&SharedSlice::new(strip), 0, self.block_len(), self.lanes);
        let (from, to) = if load {
            (spread, packed)
        } else {
            (packed, spread)
        };
        // SAFETY: both sides are borrowed mutably.
        unsafe { transpose(from, to, self.slabs()) };
    }

    /// Runs `work` on each group of a pair.
    fn for_each_group(&self, pair: &mut [T], task_len: usize, work: &GroupWork<T>) -> Result<()> {
        let pair = SharedSlice::new(pair);
        for_each_task(self.groups(), task_len / self.group_len(), |groups| {
            let mut rows = Scratch::new(2 * self.lanes * self.row_step())?;
            for group in groups {
                // SAFETY: each group belongs to one task.
                let strip = unsafe { pair.run(group * self.group_step(), self.group_len()) };
                work(group * self.lanes, &mut rows, strip);
            }
            Ok(())
        })
    }

    fn forward_group(&self, read: &ReadRow<T>, first: usize, rows: &mut [T], strip: &mut [T]) {
        for (part, rows) in rows.chunks_mut(self.lanes * self.row_step()).enumerate() {
            for (lane, row) in rows.chunks_mut(self.row_step()).enumerate() {
                read(part, first + lane, &mut row[..self.rows.len()]);
            }
        }
        self.move_group(rows, strip, true);
        self.rows.forward(strip);
    }

    /// Applies `transform` along every leading axis of a slab.
    fn along_leading(&self, slab: &mut [T], transform: fn(&LaneFft<T>, &mut [T])) -> Result<()> {
        let pack = 2 * self.lanes;
        let slab = &mut slab[..self.row_count * pack];
        let inner = &self.leading[self.leading.len() - 1];
        let plane_len = inner.len() * pack;
        for plane in slab.chunks_exact_mut(plane_len) {
            transform(inner, plane);
        }
        if let [outer, _] = &self.leading[..]
            && outer.len() > 1
        {
            let mut strip = Scratch::new(outer.len() * pack)?;
            for offset in (0..plane_len).step_by(pack) {
                for (index, target) in strip.chunks_exact_mut(pack).enumerate() {
                    target.copy_from_slice(&slab[index * plane_len + offset..][..pack]);
                }
                transform(outer, &mut strip);
                for (index, source) in strip.chunks_exact(pack).enumerate() {
                    slab[index * plane_len + offset..][..pack].copy_from_slice(source);
                }
            }
        }
        Ok(())
    }
}

pub struct GridFilter<T> {
    tiling: Tiling,
    fft: PairFft<T>,
    taps: Vec<Vec<f64>>,
    /// The spectrum of each input's taps, slab after slab. Large ones are not made until they are needed.
    responses: OnceLock<Vec<Scratch<T>>>,
    /// Working memory that is too large for a thread to keep.
    spare: Mutex<Option<Scratch<T>>>,
}

impl<T: Real> GridFilter<T> {
    pub fn new(taps: &[Vec<f64>], tiling: Tiling) -> Result<Self> {
        let filter = Self {
            fft: PairFft::new(&tiling)?,
            tiling,
            taps: taps.to_vec(),
            responses: OnceLock::new(),
            spare: Mutex::new(None),
        };
        if filter.is_private() {
            filter.responses(&mut Scratch::new(filter.work_len())?)?;
        }
        Ok(filter)
    }

    fn work_len(&self) -> usize {
        self.taps.len() * self.fft.pair_len()
    }

    /// Whether each thread works on tiles of its own.
    fn is_private(&self) -> bool {
        self.work_len() * size_of::<T>() <= MAX_PRIVATE_BYTES
    }

    fn responses(&self, work: &mut [T]) -> Result<&Vec<Scratch<T>>> {
        built_once(&self.responses, || {
            let each = self
                .taps
                .par_iter()
                .zip(work.par_chunks_mut(self.fft.pair_len()));
            each.map(|(taps, pair)| self.response(taps, pair)).collect()
        })
    }

    fn response(&self, taps: &[f64], pair: &mut [T]) -> Result<Scratch<T>> {
        let (fft, tiling) = (&self.fft, &self.tiling);
        let scale = 1.0 / (fft.row_count * fft.rows.len()) as f64;
        let read = |part, row, target: &mut [T]| match part {
            0 => tiling.read_taps(taps, scale, row, target),
            _ => target.fill(T::zero()),
        };
        fft.for_each_group(
            pair,
            TAP_SAMPLES_PER_TASK,
            &|first, rows, strip| match (first..first + fft.lanes)
                .any(|row| tiling.tap_row(row).is_some())
            {
                true => fft.forward_group(&read, first, rows, strip),
                false => strip.fill(T::zero()),
            },
        )?;
        let (pair, mut response) = (
            SharedSlice::new(pair),
            Scratch::new(fft.slabs() * fft.slab_len())?,
        );
        (response.par_chunks_mut(fft.slab_len()).enumerate())
            .with_min_len(TAP_SAMPLES_PER_TASK.div_ceil(fft.slab_len()))
            .try_for_each(|(slab, strip)| {
                // SAFETY: each slab belongs to one task.
                unsafe { fft.move_slab(&pair, slab, strip, true) };
                fft.along_leading(strip, LaneFft::forward)
            })?;
        Ok(response)
    }

    pub fn apply(&self, source: &dyn Source<T>, out: &mut [T], monitor: &Monitor) -> Result<()> {
        let out = SharedSlice::new(out);
        let pairs = self.tiling.count().div_ceil(2);
        let work_len = self.work_len();
        let filter = |mut pairs: Range<usize>, work: &mut [T], task_len| {
            pairs.try_for_each(|pair| self.filter_pair(source, pair, work, &out, task_len, monitor))
        };
        if self.is_private() {
            let task_len = if pairs < FEW_PAIRS {
                SAMPLES_PER_TASK
            } else {
                usize::MAX
            };
            return for_each_task(pairs, SAMPLES_PER_TASK / work_len, |pairs| {
                filter(pairs, &mut Scratch::new(work_len)?, task_len)
            });
        }
        // Never waiting for the lock keeps concurrent calls and forked children going.
        let spare = self
            .spare
            .try_lock()
            .ok()
            .and_then(|mut spare| spare.take());
        let mut work = spare.map_or_else(|| Scratch::new(work_len), Ok)?;
        filter(0..pairs, &mut work, 2 * SAMPLES_PER_TASK)?;
        if let Ok(mut spare) = self.spare.try_lock() {
            *spare = Some(work);
        }
        Ok(())
    }

    fn filter_pair(
        &self,
        source: &dyn Source<T>,
        pair: usize,
        work: &mut [T],
        out: &SharedSlice<T>,
        task_len: usize,
        monitor: &Monitor,
    ) -> Result<()> {
        let (fft, tiling) = (&self.fft, &self.tiling);
        let responses = self.responses(work)?;
        let corners = [0, 1].map(|part| tiling.corner(2 * pair + part));
        for (input, pair) in work.chunks_exact_mut(fft.pair_len()).enumerate() {
            monitor.check()?;
            let read = |part: usize, row, target: &mut [T]| match &corners[part] {
                Some(corner) => tiling.read(source, input, corner, row, target),
                None => target.fill(T::zero()),
            };
            fft.for_each_group(pair, task_len, &|first, rows, strip| {
                fft.forward_group(&read, first, rows, strip)
            })?;
        }

        self.filter_slabs(work, responses, task_len, monitor)?;

        let skipped = 2 * tiling.last().reach;
        fft.for_each_group(work, task_len, &|first, rows, strip| {
            let mut transformed = false;
            for (part, corner) in corners.iter().flatten().enumerate() {
                for lane in 0..fft.lanes {
                    let Some((offset, len)) = tiling.destination(corner, first + lane) else {
                        continue;
                    };
                    if !std::mem::replace(&mut transformed, true) {
                        fft.rows.inverse(strip);
                        fft.move_group(rows, strip, false);
                    }
                    let row = &rows[(part * fft.lanes + lane) * fft.row_step()..];
                    // SAFETY: the outputs of different tiles and rows do not overlap.
                    source.write_row(offset, &row[skipped..][..len], unsafe {
                        out.run(offset, len)
                    });
                }
            }
        })
    }

    /// Leaves the filtered sum of all inputs in the place of the first.
    fn filter_slabs(
        &self,
        work: &mut [T],
        responses: &[Scratch<T>],
        task_len: usize,
        monitor: &Monitor,
    ) -> Result<()> {
        let (fft, len) = (&self.fft, self.fft.slab_len());
        let pairs: Vec<_> = work
            .chunks_mut(fft.pair_len())
            .map(SharedSlice::new)
            .collect();
        for_each_task(fft.slabs(), task_len / len, |slabs| {
            monitor.check()?;
            let mut strips = Scratch::new(2 * len)?;
            let (total, term) = strips.split_at_mut(len);
            for slab in slabs {
                for (input, (pair, response)) in pairs.iter().zip(responses).enumerate() {
                    let strip = if input == 0 { &mut *total } else { &mut *term };
                    // SAFETY: each slab belongs to one task.
                    unsafe { fft.move_slab(pair, slab, strip, true) };
                    fft.along_leading(strip, LaneFft::forward)?;
                    accumulate(
                        total,
                        (input > 0).then_some(term),
                        &response[slab * len..][..len],
                    );
                }
                fft.along_leading(total, LaneFft::inverse)?;
                // SAFETY: as above.
                unsafe { fft.move_slab(&pairs[0], slab, total, false) };
            }
            Ok(())
        })
    }
}
