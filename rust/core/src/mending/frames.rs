//! Frames of a batch whose recordings do not relate as the model says: lost, dimmed or moved.
//!
//! Each recording is blurred by the other's kernel. By the cross-relation, the two are then the same.

use num_complex::Complex64;
use rayon::prelude::*;

use super::Mend;
use super::difference::{Difference, Regression};
use super::patch::{Cutter, Local, Patch};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, MAX_AXES};
use crate::numerics::statistics::{median, probes};
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::recordings::tiles::compact_box;
use crate::register::Window;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The samples of each frame that are compared, by number of axes.
pub(super) const COMPARED: [usize; MAX_AXES] = [4096, 144 * 144, 32 * 32 * 32];
/// The first look takes this many frames from all over the batch, and as many of the oddest.
const GLANCED: usize = 4;
/// The samples of each frame that show how odd it is.
const PROBES: usize = 128;
/// A frame shows an object from this many times the variance of its noise. The other recording lacks
/// it if that has this share of the variance.
const CLEAR: (f64, f64) = (25.0, 0.1);
/// Recordings are unrelated if this share of their variance is left, and this many times what the model expects.
const UNRELATED: (f64, f64) = (0.2, 10.0);
/// A recording with less gain than this would bring more noise than detail.
const LEAST_GAIN: f64 = 0.3;
/// A difference is significant from this chi-square, and plain if it leaves this share of the residual.
pub(super) const SIGNIFICANT: f64 = 30.0;
const PLAIN: f64 = 0.3;
/// A shift is measured again while its last step is above this, and at most this often.
const STEPS: (f64, usize) = (0.1, 5);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    /// In the recording's own units, and whether it is plain or merely significant.
    Differs(Difference, bool),
    Lost,
}

/// The item, the recording and the fault of each frame that has one.
#[derive(Debug, Clone, Default)]
pub struct Frames(Vec<(usize, usize, Fault)>);

/// Whether no two samples differ, as in a frame that was never written.
fn is_blank<T: Real>(samples: &[T]) -> bool {
    let mut known = samples.iter().filter(|y| y.is_finite());
    known.next().is_none_or(|first| known.all(|y| y == first))
}

/// Leaves out each blank frame whose other recordings are not, and says whether there was any.
pub fn leave_out_blank<T: Real>(recordings: &mut Amended<'_, T>) -> Result<bool> {
    let stack = recordings.stack();
    let (len, count) = (grid::size(stack.frame), stack.recordings.len());
    let frame = |item: usize, j: usize| &stack.recordings[j].samples[item * len..][..len];
    let is_lost = |&(item, j): &(usize, usize)| {
        is_blank(frame(item, j))
            && frame(item, j).iter().any(|y| y.is_finite())
            && !(0..count).all(|k| is_blank(frame(item, k)))
    };
    let all = (0..stack.items()).flat_map(|item| (0..count).map(move |j| (item, j)));
    let lost: Vec<_> = all.filter(is_lost).collect();
    // A recording that is blank throughout is the verdict's to name.
    if (0..count).any(|j| lost.iter().filter(|one| one.1 == j).count() == stack.items()) {
        return Ok(false);
    }
    for &(item, j) in &lost {
        recordings.samples_mut(j)?[item * len..][..len].fill(T::nan());
    }
    Ok(!lost.is_empty())
}

/// The items that have some sample in every recording.
pub fn complete<T: Real>(stack: &Stack<'_, T>) -> Vec<usize> {
    let len = grid::size(stack.frame);
    let is_complete = |item: &usize| {
        (stack.recordings.iter()).all(|one| {
            one.samples[item * len..][..len]
                .iter()
                .any(|y| y.is_finite())
        })
    };
    (0..stack.items()).filter(is_complete).collect()
}

/// What the model expects of the two blurred recordings.
struct Expected {
    /// The variance of each one's noise, and that of their difference with the model's own errors.
    noise: [f64; 2],
    residual: f64,
    /// The independent values in each sample.
    density: f64,
}

impl Expected {
    fn of(local: &Local, response: &Response, j: usize) -> Self {
        let passed = |k: usize, at: usize| local.transfers[k][at].norm_sqr();
        let noise = |own: usize, other: usize| {
            local.model.channels[own].noise.variance * local.grid.mean(|at| passed(other, at))
        };
        let residual = |at: usize| {
            let precision = response.bin(at).precision;
            (passed(j, at) / precision[0] + passed(0, at) / precision[j]) * f64::from(at > 0)
        };
        Self {
            noise: [noise(0, j), noise(j, 0)],
            residual: local.grid.mean(residual),
            density: local.grid.mean(|at| passed(0, at)),
        }
    }
}

/// Which of the narrow recording and recording `j` is at fault, and how.
fn compare(
    patch: &Patch,
    j: usize,
    expected: &Expected,
    is_distorted: bool,
) -> Result<Option<(usize, Fault)>> {
    let (local, shape) = (&*patch.local, &patch.local.shape);
    let blurred = |values: &[f64], by: usize| {
        let mut spectrum = local.spectrum(values)?;
        (spectrum.iter_mut().zip(&local.transfers[by]))
            .for_each(|(y, h): (&mut Complex64, _)| *y *= h);
        let mut blurred = local.values(spectrum)?;
        (blurred.iter_mut().zip(values)).for_each(|(to, from)| *to += 0.0 * from);
        Ok(blurred)
    };
    let margin = |a: usize| {
        ((local.model.span(a) / 2.0) as usize)
            .min(shape[a] / 4)
            .max(1)
    };
    let margins: Vec<usize> = (0..shape.len()).map(margin).collect();
    let base = blurred(&patch.values[0], j)?;
    let against = |values: &[f64]| -> Result<_> {
        Ok(Regression::of(
            (&blurred(values, 0)?, &base),
            shape,
            &margins,
            None,
        ))
    };
    let Some(first) = against(&patch.values[j])? else {
        return Ok(None);
    };
    let ([own, other], noise) = (first.variances, expected.noise[0] + expected.noise[1]);
    let is_clear = [0, 1].map(|k| first.variances[k] > CLEAR.0 * expected.noise[k]);
    if !is_clear[0] && is_clear[1] && own < CLEAR.1 * other {
        return Ok(Some((0, Fault::Lost)));
    }

    let (mut found, mut last) = (Difference::NONE, first);
    for _ in 0..STEPS.1 {
        // Noise in the base lowers the slope. Without an object, only the offset can be told.
        let gain = if is_clear[0] {
            last.slope * own / (own - expected.noise[0])
        } else {
            1.0
        };
        let step = Difference {
            offset: last.means[1] - gain * last.means[0],
            shift: last
                .gradient
                .map(|slope| if is_clear[0] { -slope / gain } else { 0.0 }),
            gain,
        };
        found = found.and(step);
        if found.gain < LEAST_GAIN {
            return Ok(Some((j, Fault::Lost)));
        }
        if step.shift.iter().all(|shift| shift.abs() < STEPS.0) {
            break;
        }
        match against(&found.undo(&patch.values[j], shape)?)? {
            Some(next) => last = next,
            None => return Ok(Some((j, Fault::Lost))),
        }
    }
    let apart = own + other - 2.0 * first.covariance;
    let left = if is_clear[0] { last.left } else { apart };
    if !is_distorted
        && left > (UNRELATED.0 * last.variances[1]).max(UNRELATED.1 * expected.residual)
    {
        return Ok(Some((j, Fault::Lost)));
    }
    let (before, after) = (
        apart + (first.means[1] - first.means[0]).powi(2),
        left.max(noise),
    );
    let units = &local.units[j];
    found.offset = units.level * (1.0 - found.gain) + units.scale * found.offset;
    let is_significant = (before - after) * first.samples * expected.density > SIGNIFICANT * after;
    Ok(is_significant.then_some((j, Fault::Differs(found, after < PLAIN * before))))
}

/// Some items from all over the batch, and those whose recordings differ most in mean and spread.
fn glanced<T: Real>(stack: &Stack<'_, T>, model: &Model) -> Vec<usize> {
    let (items, len) = (stack.items(), grid::size(stack.frame));
    if items <= 2 * GLANCED {
        return (0..items).collect();
    }
    let places: Vec<usize> = probes(len, PROBES).collect();
    let moments = |item: usize, j: usize| {
        let (samples, relation) = (
            &stack.recordings[j].samples[item * len..],
            &model.channels[j].relation,
        );
        let values = places
            .iter()
            .map(|&flat| samples[flat].as_f64() - relation.level);
        let [count, sum, squares] = (values.filter(|y| y.is_finite()))
            .fold([0.0; 3], |[count, sum, squares], y| {
                [count + 1.0, sum + y, squares + y * y]
            });
        let (mean, unit) = (sum / count, relation.scale * relation.gain);
        [
            mean / unit,
            (squares / count - mean * mean).abs().sqrt() / unit.abs(),
        ]
    };
    let mut oddness = vec![0.0; items];
    for j in 1..stack.recordings.len() {
        let pairs: Vec<_> = (0..items)
            .map(|item| [moments(item, 0), moments(item, j)])
            .collect();
        for k in 0..2 {
            let gaps = || pairs.iter().map(|[narrow, wide]| wide[k] - narrow[k]);
            let usual = median(&mut gaps().filter(|gap| gap.is_finite()).collect::<Vec<_>>());
            (oddness.iter_mut().zip(gaps()))
                .for_each(|(sum, gap)| *sum += (gap - usual).abs().max(0.0));
        }
    }
    let mut order: Vec<usize> = (0..items).collect();
    order.select_nth_unstable_by(GLANCED, |&a, &b| oddness[b].total_cmp(&oddness[a]));
    order.truncate(GLANCED);
    order.extend((0..GLANCED).map(|k| (2 * k + 1) * items / (2 * GLANCED)));
    order
}

impl Frames {
    /// Nothing, unless some frame is plainly at fault or the frames are known to differ.
    pub fn find<T: Real>(
        stack: &Stack<'_, T>,
        (model, window): (&Model, &Window),
        monitor: &Monitor,
    ) -> Result<Self> {
        let (frame, count) = (stack.frame, stack.recordings.len());
        let known_to_differ = model.quirks.unlike_frames;
        if count < 2 || model.trust == 0.0 {
            return Ok(Self::default());
        }
        let cutter = Cutter::new(
            model,
            window,
            &compact_box(frame, frame.len(), COMPARED[frame.len() - 1]),
        )?;
        let middle = grid::ravel(&frame.iter().map(|len| len / 2).collect::<Vec<_>>(), frame);
        let local = cutter.around(stack, 0, middle)?.local;
        let response = Response::new(&local.model, &local.grid)?;
        let expected: Vec<_> = (1..count)
            .map(|j| Expected::of(&local, &response, j))
            .collect();
        let examine = |item: usize| {
            monitor.check()?;
            let (own, mut faults) = (stack.item(item), Vec::new());
            let patch = cutter.around(stack, 0, item * grid::size(frame) + middle)?;
            let blank: Vec<bool> = own
                .recordings
                .iter()
                .map(|one| is_blank(one.samples))
                .collect();
            for (j, expected) in (1..).zip(&expected) {
                let is_distorted = model.frame().is_some();
                let fault = match (blank[0], blank[j]) {
                    (false, false) => compare(&patch, j, expected, is_distorted)?,
                    _ => None,
                };
                // The middle of a frame may be empty by itself, and only the whole is known to be lost.
                let is_sure = |&(k, fault): &(usize, Fault)| {
                    (k, fault) != (0, Fault::Lost)
                        || 4 * grid::size(&local.shape) >= grid::size(frame)
                };
                faults.extend(fault.filter(is_sure).map(|(k, fault)| (item, k, fault)));
            }
            faults.dedup();
            Ok(faults)
        };
        let among = |items: Vec<usize>| -> Result<Self> {
            let faults: Vec<_> = items.into_par_iter().map(examine).collect::<Result<_>>()?;
            Ok(Self(faults.concat()))
        };
        if !known_to_differ {
            let first = among(glanced(stack, model))?;
            if first
                .0
                .iter()
                .all(|one| matches!(one.2, Fault::Differs(_, false)))
            {
                return Ok(Self::default());
            }
        }
        let mut found = among((0..stack.items()).collect())?;
        if !known_to_differ
            && !found
                .0
                .iter()
                .any(|one| matches!(one.2, Fault::Differs(_, true)))
        {
            found.keep_lost();
        }
        Ok(found)
    }

    fn keep_lost(&mut self) {
        self.0.retain(|one| one.2 == Fault::Lost);
    }

    pub fn mends(&self) -> impl Iterator<Item = Mend> {
        self.0.iter().map(|one| match one.2 {
            Fault::Lost => Mend::LostFrames,
            Fault::Differs(..) => Mend::UnlikeFrames,
        })
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn lost(&self) -> usize {
        self.0.iter().filter(|one| one.2 == Fault::Lost).count()
    }

    /// Leaves out what is lost, and undoes each difference.
    pub fn mend<T: Real>(&self, recordings: &mut Amended<'_, T>, monitor: &Monitor) -> Result<()> {
        let frame = recordings.stack().frame.to_vec();
        let len = grid::size(&frame);
        for &(item, j, fault) in &self.0 {
            monitor.check()?;
            let samples = &mut recordings.samples_mut(j)?[item * len..][..len];
            let Fault::Differs(difference, _) = fault else {
                samples.fill(T::nan());
                continue;
            };
            let values = difference.undo(
                &memory::collect(samples.iter().map(|y| y.as_f64()))?,
                &frame,
            )?;
            (samples.iter_mut().zip(values)).for_each(|(sample, value)| *sample = T::of(value));
        }
        Ok(())
    }
}
