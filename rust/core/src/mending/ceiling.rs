//! Saturation that a flat field, a dark frame or resampling has left uneven, or that sets in softly.

use rayon::prelude::*;

use super::patch::Cutter;
use crate::model::{Model, Relation};
use crate::numerics::grid::MAX_AXES;
use crate::numerics::simd::vectorised;
use crate::numerics::statistics::{probes, quantile};
use crate::numerics::transform::SAMPLES_PER_TASK;
use crate::recordings::Amended;
use crate::recordings::stack::{Deviation, Recording, Stack};
use crate::register::Window;
use crate::restore::{Boundary, Patched};
use crate::{Monitor, Real, Result};

/// The depths under the highest sample, as shares of the range, in which a ceiling is looked for.
const DEPTHS: [f64; 5] = [0.02, 0.035, 0.06, 0.1, 0.17];
/// A top is flat if its width at one depth is this share of that at twice the depth. A peak has 0.71.
const FLAT: f64 = 0.8;
/// The fewest samples across a top.
const NARROWEST: f64 = 3.5;
/// A top that takes more than this share of the samples is the object's own ground.
const MOST_SATURATED: f64 = 0.25;
/// The samples that the bottom of the range is read from, and its rank among them.
const BOTTOM: (usize, f64) = (512, 0.05);
/// Of the rows that reach a level, about this many samples are studied, and at least this many rows.
const STUDIED: (usize, usize) = (1 << 14, 16);
/// Running maxima that are kept apart, so that they are vectorised.
const LANES: usize = 32;
/// The side of a trial's patch, in spans of the widest kernel.
const TRIAL_SPANS: f64 = 4.0;
/// Leaving out the tops must remove this chi-square, and this much for each sample; and leave at most
/// this share of what noise does not explain.
const CONVINCING: (f64, f64, f64) = (60.0, 4.0, 0.25);
/// In normalised units: the deviation of a sample that says nothing.
const UNTRUSTED: f64 = 1e3;

/// The level from which one recording may be saturated.
#[derive(Debug, Clone, Copy)]
struct Ceiling {
    level: f64,
    /// How flat the tops are, and the middle of the widest.
    flatness: f64,
    widest: usize,
}

/// For each recording.
#[derive(Debug, Clone)]
pub struct Ceilings(Vec<Option<Ceiling>>);

/// The width of a run at `level`, read between the samples; unless it meets an end or a gap.
fn width<T: Real>(row: &[T], inside: usize, level: f64) -> Option<(f64, usize)> {
    let value = |at: usize| row[at].as_f64();
    let is_above = |at: &usize| value(*at) > level;
    let before = (0..inside).rev().find(|at| !is_above(at))?;
    let after = (inside..row.len()).find(|at| !is_above(at))?;
    let share = |out: usize, within: usize| (value(within) - level) / (value(within) - value(out));
    let width = (after - before - 2) as f64 + share(before, before + 1) + share(after, after - 1);
    width.is_finite().then_some((width, after))
}

/// The highest finite sample.
#[inline(always)]
fn highest<T: Real>(highs: &mut [T; LANES], row: &[T]) -> f64 {
    let raise = |high: &mut T, y: T| {
        *high = if (y > *high) & (y < T::infinity()) {
            y
        } else {
            *high
        }
    };
    let (runs, rest) = row.as_chunks::<LANES>();
    for run in runs {
        (0..LANES).for_each(|k| raise(&mut highs[k], run[k]));
    }
    (rest.iter()).for_each(|&y| raise(&mut highs[0], y));
    highs
        .iter()
        .fold(f64::NEG_INFINITY, |top, high| top.max(high.as_f64()))
}

fn ceiling<T: Real>(samples: &[T], row_len: usize) -> Option<Ceiling> {
    let rows = samples
        .par_chunks_exact(row_len)
        .with_min_len(SAMPLES_PER_TASK.div_ceil(row_len));
    let tops: Vec<f64> = rows
        .map(|row| vectorised!(highest(&mut [T::neg_infinity(); LANES], row)))
        .collect();
    let top = tops.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let probed = probes(samples.len(), BOTTOM.0).map(|flat| samples[flat].as_f64());
    let mut probed: Vec<f64> = probed.filter(|y| y.is_finite()).collect();
    let range = top - quantile(&mut probed, BOTTOM.1);
    let at_depth = |depth: f64| {
        let level = top - depth * range;
        if probed.iter().filter(|&&y| y > level).count() as f64
            > MOST_SATURATED * probed.len() as f64
        {
            return None;
        }
        // Wide tops count for more, so that one lower peak does not hide them.
        let (mut sums, mut widest) = ([0.0; 2], (0.0, 0));
        let high: Vec<usize> = (0..tops.len()).filter(|&k| tops[k] > level).collect();
        for k in probes(high.len(), (STUDIED.0 / row_len).max(STUDIED.1)).map(|k| high[k]) {
            let row = &samples[k * row_len..][..row_len];
            let mut from = 0;
            while let Some(start) = (from..row_len).find(|&at| row[at].as_f64() > level) {
                from = (start..row_len)
                    .find(|&at| !(level..).contains(&row[at].as_f64()))
                    .unwrap_or(row_len);
                let widths = width(row, start, level).zip(width(row, start, level - depth * range));
                if let Some(((own, end), (lower, _))) =
                    widths.filter(|widths| widths.0.0 >= NARROWEST)
                {
                    sums = [sums[0] + own.powi(4) / lower, sums[1] + own.powi(3)];
                    if own > widest.0 {
                        widest = (own, k * row_len + (start + end) / 2);
                    }
                }
            }
        }
        let flatness = sums[0] / sums[1];
        (flatness > FLAT).then_some(Ceiling {
            level,
            flatness,
            widest: widest.1,
        })
    };
    DEPTHS
        .into_iter()
        .filter_map(at_depth)
        .max_by(|a, b| a.flatness.total_cmp(&b.flatness))
}

impl Ceilings {
    /// `None` unless the highest peaks of some recording are flat.
    pub fn suspected<T: Real>(stack: &Stack<'_, T>) -> Option<Self> {
        let row_len = stack.frame[stack.frame.len() - 1];
        let each: Vec<_> = stack
            .recordings
            .iter()
            .map(|one| ceiling(one.samples, row_len))
            .collect();
        each.iter().any(Option::is_some).then_some(Self(each))
    }

    pub fn leave_out<T: Real>(&self, recordings: &mut Amended<'_, T>) -> Result<()> {
        for (j, ceiling) in self.0.iter().enumerate() {
            if let Some(ceiling) = ceiling {
                let samples = recordings.samples_mut(j)?.iter_mut();
                samples
                    .filter(|y| y.as_f64() > ceiling.level)
                    .for_each(|y| *y = T::nan());
            }
        }
        Ok(())
    }

    /// Whether the model fails round the widest top of the sharpest recording, and holds without the tops.
    pub fn are_confirmed<T: Real>(
        &self,
        stack: &Stack<'_, T>,
        (model, window): (&Model, &Window),
        monitor: &Monitor,
    ) -> Result<bool> {
        let first = self
            .0
            .iter()
            .enumerate()
            .find_map(|(j, one)| Some((j, one.as_ref()?.widest)));
        let Some((j, widest)) = first.filter(|_| model.trust > 0.0) else {
            return Ok(false);
        };
        let patch =
            Cutter::spanning(model, window, stack.frame, TRIAL_SPANS)?.around(stack, j, widest)?;
        let local = &patch.local;
        let new_plan = || {
            Patched::<f64>::new(
                &local.model,
                ([0; MAX_AXES], &local.shape),
                Boundary::Open,
                1.0,
                monitor,
            )
            .map(Patched::for_sums)
        };
        // Tops get next to no weight. Unlike missing samples they start from their values, which are often right.
        let deviations =
            |((values, units), ceiling): ((&Vec<f64>, &Relation), &Option<Ceiling>)| {
                let level =
                    ceiling.map_or(f64::INFINITY, |one| (one.level - units.level) / units.scale);
                values
                    .iter()
                    .map(|&y| UNTRUSTED * f64::from(y > level))
                    .collect()
            };
        let deviations: Vec<Vec<f64>> = (patch.values.iter().zip(&local.units).zip(&self.0))
            .map(deviations)
            .collect();
        // Chi-square, the samples in it, and the part of it that is on the tops.
        let chi_square = |plan: &Patched<f64>, with_tops: bool| -> Result<[f64; 3]> {
            let mut recordings: Vec<_> =
                patch.values.iter().map(|one| Recording::new(one)).collect();
            for (recording, own) in recordings
                .iter_mut()
                .zip(&deviations)
                .filter(|_| !with_tops)
            {
                recording.noise = Deviation::PerSample(own);
            }
            let residuals = plan.residuals(&Stack::new(&local.shape, recordings)?, monitor)?;
            let mut sums = [0.0; 3];
            for ((residuals, deviations), channel) in
                residuals.iter().zip(&deviations).zip(&local.model.channels)
            {
                let noise = channel.noise.per_sample();
                for (residual, &deviation) in residuals.iter().zip(deviations) {
                    if residual.is_finite() && (with_tops || deviation == 0.0) {
                        let own = residual * residual / noise;
                        sums = [
                            sums[0] + own,
                            sums[1] + 1.0,
                            sums[2] + own * f64::from(deviation > 0.0),
                        ];
                    }
                }
            }
            Ok(sums)
        };
        let tops = deviations
            .iter()
            .flatten()
            .filter(|&&one| one > 0.0)
            .count() as f64;
        // Their noise goes with the tops, and the rest of what they must remove has to be there.
        let least_excess = CONVINCING.0 + (CONVINCING.1 - 1.0) * tops;
        // Most suspects are the object's own plateaus, which even a rough solution explains.
        let [rough, all, _] = chi_square(&new_plan()?.with_one_sweep(), true)?;
        if rough - all < least_excess {
            return Ok(false);
        }
        let plan = new_plan()?;
        let [before, all, on_tops] = chi_square(&plan, true)?;
        // The last solution is dear, and cannot remove what lies mostly elsewhere.
        if before - all < least_excess || on_tops / tops < before / all {
            return Ok(false);
        }
        let [after, kept, _] = chi_square(&plan, false)?;
        Ok(before - after > CONVINCING.0 + CONVINCING.1 * (all - kept)
            && after - kept < CONVINCING.2 * (before - all))
    }
}
