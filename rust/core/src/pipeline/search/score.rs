//! The one number by which candidates are compared: a log posterior, on the same samples for all.
//!
//! It is the likelihood of the narrow recording, that of each wider one given the narrow, and the price
//! of what was fitted. A candidate supplies only residuals and a count of its parameters.

use std::cell::RefCell;

use num_complex::Complex64;

use super::candidate::{Candidate, cached};
use super::fields::haze;
use super::residual_cost::{Cost, Item, Tiling};
use crate::fit::Fit;
use crate::mending::frames;
use crate::mending::widths::{Widths, widened};
use crate::model::{Bin, Model, Response};
use crate::numerics::grid::{self, Index};
use crate::pipeline::settings::Task;
use crate::recordings::Amended;
use crate::recordings::stack::{Recording, Stack};
use crate::register::{Boxes, Corner, Window, rectified};
use crate::restore::predict;
use crate::survey::{QUIETEST, Region};
use crate::{Monitor, Real, Result};

/// The samples that are scored besides the fitted region's, in regions.
const REGIONS: usize = 3;
/// No model is exact, and enough samples would favour any extension. So the likelihood counts as that
/// of at most this many values of signal.
const MOST_VALUES: f64 = 1500.0;
/// What a coefficient of a field takes from the log likelihood.
const PARAMETER: f64 = 3.0;
/// The prior log odds against each kind of departure from the textbook model.
const DEPARTURE: f64 = 5.0;
/// The log odds for each kind of artefact that its own test has found, where the score need not look.
const TESTED: f64 = 20.0;
/// What a sample that is left out takes from the log likelihood.
const LEFT_OUT: f64 = 1.5;
/// The share of a recording's noise, or of the narrow one's, below which a band is empty.
const FAINT: f64 = 0.1;
/// The prior log odds against each unit by which a band's log variance is not what the noise leads one to expect.
const SURPRISE: f64 = 3.0;
/// The mean prior weight of halos that are as broad as a baseline.
const USUAL_HAZE: f64 = 0.01;

/// A box's margin is not scored, since its prediction rests on what lies outside: this many sigmas of the
/// blur between the recordings, and at most this part of its side.
const MARGIN: (f64, usize) = (2.0, 8);

/// Boxes of one shape.
struct Part {
    boxes: Boxes,
    /// Where the scored samples start in each.
    inner: Index,
    tiling: Tiling,
}

pub struct Scorer {
    parts: Vec<Part>,
    window: Window,
    /// For each recording, the unit of its residuals.
    scales: Vec<f64>,
    /// For each, the power below which a residual cannot change the result.
    floors: Vec<f64>,
    /// The factor on the likelihood.
    pub temper: f64,
    /// Every model that was scored, as it is in the frame's middle.
    scored: RefCell<Vec<(f64, Model)>>,
}

impl Part {
    fn item<T: Real>(&self, values: &[T], scale: f64) -> Result<Option<Item>> {
        let inner = grid::crop(
            values,
            &self.boxes.shape,
            self.inner,
            &self.tiling.frame,
            |value| value.as_f64() / scale,
        )?;
        self.tiling.item(inner)
    }
}

impl Scorer {
    /// The samples are the `first` candidate's region, and boxes from all over the recordings.
    pub fn new<T: Real>(first: &Candidate<'_, T>, task: &Task) -> Result<Self> {
        let (stack, shape) = (
            &first.hypothesis.recordings.stack(),
            &first.site.region.shape,
        );
        let samples = REGIONS * first.site.region.places.len() * grid::size(shape);
        let mut all = vec![Boxes::spread(stack, &task.window, shape, samples)];
        if !all[0].are_all_of(stack) {
            all.push(Boxes::around(
                &Region::choose(stack, shape),
                shape,
                stack,
                &task.window,
            ));
        }
        let (found, bin) = (&first.site.survey.comparisons, first.site.bin as f64);
        let part = |boxes: Boxes| {
            let (mut inner, mut frame) = ([0; grid::MAX_AXES], boxes.shape.clone());
            for (a, len) in frame.iter_mut().enumerate() {
                let blur = found.iter().map(|one| one.blur[a]).fold(0.0, f64::max);
                inner[a] = ((MARGIN.0 * bin * blur).ceil() as usize).min(*len / MARGIN.1);
                *len -= 2 * inner[a];
            }
            let tiling = Tiling::new(&frame)?;
            Ok(Part {
                boxes,
                inner,
                tiling,
            })
        };
        let parts: Vec<_> = all.into_iter().map(part).collect::<Result<_>>()?;
        let (model, mut values) = (
            first.site.in_standard(&first.fit, first.fit.model.clone()),
            0.0,
        );
        for Part { boxes, tiling, .. } in &parts {
            let response = Response::new(&model, &tiling.grid)?;
            let signal = tiling.grid.mean(|at| {
                let bin = response.bin(at);
                let noise = model.channels[1]
                    .noise
                    .at(&tiling.grid.at(grid::unravel(at, &tiling.grid.shape)));
                f64::from(bin.power * bin.transfer[1].norm_sqr() > noise)
            });
            values += signal * (boxes.corners.len() * grid::size(&boxes.shape)) as f64;
        }
        let narrow = first.site.survey.noise[0].per_sample();
        Ok(Self {
            scales: model.relations().map(|one| one.scale).collect(),
            floors: (first.site.survey.least_noise.iter().zip(model.relations()))
                .map(|(least, relation)| {
                    QUIETEST.max(FAINT * least.max(narrow * relation.gain.powi(2).min(1.0)))
                })
                .collect(),
            temper: (MOST_VALUES / values).min(1.0),
            parts,
            window: task.window.clone(),
            scored: RefCell::default(),
        })
    }

    /// That of `fit`, which is a fit on the site of `candidate`.
    pub fn score<T: Real>(
        &self,
        candidate: &Candidate<'_, T>,
        fit: &Fit,
        monitor: &Monitor,
    ) -> Result<f64> {
        let hypothesis = &candidate.hypothesis;
        let model = candidate.site.predictor(fit);
        if model.validate().is_err() {
            return Ok(f64::NEG_INFINITY);
        }
        let (stack, repairs) = (
            &hypothesis.recordings.stack(),
            &hypothesis.recordings.repairs,
        );
        let coefficients =
            (hypothesis.fields.as_ref()).map_or(0, |fields| fields.departures.parameters());
        // A kernel that was never solved for has no freedom to pay for.
        let occam = Some(fit.occam())
            .filter(|occam| occam.is_finite())
            .unwrap_or(0.0);
        let mut cost = occam + PARAMETER * (coefficients + repairs.parameters()) as f64;
        cost += *cached(&candidate.narrow_cost, || {
            Ok(self.narrow_cost(stack)? + self.cost_of_missing(stack, repairs.lost_frames()))
        })?;
        let widths =
            (hypothesis.alike.as_ref()).map(|_| Widths::new(&model, &self.window, stack.frame));
        let (widths, mut surprise) = (widths.transpose()?, 0.0);
        for part in &self.parts {
            let own_steps = |corner: &Corner| {
                (widths.as_ref()).map_or(Ok(0), |widths| widths.steps(stack, corner.item))
            };
            let steps: Vec<i32> = part
                .boxes
                .corners
                .iter()
                .map(own_steps)
                .collect::<Result<_>>()?;
            cost += PARAMETER * steps.iter().filter(|&&steps| steps != 0).count() as f64;
            let own = self.cost((part, &steps), stack, &model, monitor)?;
            cost += own.likelihood;
            surprise += own.surprise / self.parts.len() as f64;
        }
        let kinds = usize::from(coefficients > 0)
            + usize::from(widths.is_some())
            + usize::from(!hypothesis.recordings.patterns.is_empty());
        let prior = DEPARTURE * kinds as f64 - TESTED * repairs.mends().len() as f64
            + fit.oddity()
            + SURPRISE * surprise
            + haze(&model, &self.parts[0].boxes.frame).max(0.0) / USUAL_HAZE;
        let score = -self.temper * cost - prior;
        if !score.is_finite() {
            return Ok(f64::NEG_INFINITY);
        }
        self.scored.borrow_mut().push((score, model.anywhere()));
        Ok(score)
    }

    /// The number of models so far.
    pub fn scored(&self) -> usize {
        self.scored.borrow().len()
    }

    pub fn forget_from(&self, count: usize) {
        self.scored.borrow_mut().truncate(count);
    }

    pub fn into_scored(self) -> Vec<(f64, Model)> {
        self.scored.into_inner()
    }

    /// That of the samples which are left out, but for so many `lost` frames.
    fn cost_of_missing<T: Real>(&self, stack: &Stack<'_, T>, lost: usize) -> f64 {
        let scored: usize = (self.parts.iter())
            .map(|one| one.boxes.corners.len() * grid::size(&one.boxes.shape))
            .sum();
        let share = (scored as f64 / stack.recordings[0].samples.len() as f64).min(1.0);
        let missing: usize = stack.recordings.iter().map(Recording::missing).sum();
        LEFT_OUT * share * missing.saturating_sub(lost * grid::size(stack.frame)) as f64
    }

    /// The negative log likelihood of the narrow recording, which no kernel changes.
    fn narrow_cost<T: Real>(&self, stack: &Stack<'_, T>) -> Result<f64> {
        let of_part = |part: &Part| {
            let mut frames = Vec::new();
            for corner in &part.boxes.corners {
                let cropped =
                    Amended::cropped(&stack.item(corner.item), corner.in_item, &part.boxes.shape)?;
                let given = cropped.stack();
                if !frames::complete(&given).is_empty() {
                    frames.extend(part.item(given.recordings[0].samples, self.scales[0])?);
                }
            }
            let cost =
                (part.tiling).cost(&frames, part.boxes.corners.len(), self.floors[0], None)?;
            Ok(cost.likelihood)
        };
        self.parts.iter().map(of_part).sum()
    }

    /// That of the wider recordings given the narrow one, in boxes whose kernels are wider by so many `steps`.
    fn cost<T: Real>(
        &self,
        (part, steps): (&Part, &[i32]),
        stack: &Stack<'_, T>,
        model: &Model,
        monitor: &Monitor,
    ) -> Result<Cost> {
        let (boxes, monitor) = (&part.boxes, &monitor.part(0.0, 0.0));
        let distortions: Vec<_> = model.relations().map(|one| &one.distortion).collect();
        let recordings = rectified(stack, boxes, &distortions, monitor)?;
        let (recordings, corners) = (recordings.stack(), &boxes.corners);
        let complete: Vec<usize> = (0..corners.len())
            .filter(|&k| !frames::complete(&recordings.item(k)).is_empty())
            .collect();
        let share_a_kernel = |&k: &usize, &l: &usize| {
            steps[k] == steps[l]
                && (model.variation.is_none() || corners[k].in_frame == corners[l].in_frame)
        };
        let mut predictions = Vec::new();
        for alike in complete.chunk_by(share_a_kernel) {
            let items: Vec<_> = alike.iter().map(|&k| recordings.item(k)).collect();
            let place = (corners[alike[0]].in_frame, &boxes.shape[..]);
            predictions.extend(predict(
                &widened(model, steps[alike[0]]),
                place,
                &items,
                monitor,
            )?);
        }
        let mut frames = vec![Vec::new(); model.channels.len()];
        for (&k, predicted) in complete.iter().zip(predictions) {
            let (corner, given) = (&corners[k], recordings.item(k));
            for (j, mut errors) in (1..).zip(predicted) {
                let relation = &model.channels[j].relation;
                let factors =
                    (relation.distortion.shading).factors(corner.in_frame, &boxes.shape)?;
                for ((error, sample), factor) in errors
                    .iter_mut()
                    .zip(given.recordings[j].samples)
                    .zip(factors)
                {
                    *error = (sample.as_f64() - relation.level - relation.scale * *error) / factor;
                }
                leave_out_unshared(&mut errors, &boxes.shape, &relation.shift);
                frames[j].extend(part.item(&errors, self.scales[j])?);
            }
        }
        monitor.spend(boxes.corners.len() * grid::size(&boxes.shape));
        let (grid, mut total) = (&part.tiling.grid, Cost::default());
        let narrow = Response::new(&model.narrow_only(), grid)?;
        for (j, (frames, channel)) in frames.iter().zip(&model.channels).enumerate().skip(1) {
            let power = |((bin, transfer), w): ((Bin<'_>, Complex64), _)| {
                (channel.noise.at(&w) + transfer.norm_sqr() * bin.variance())
                    * (channel.relation.scale / self.scales[j]).powi(2)
            };
            let each = narrow
                .bins()
                .zip(model.transfer(j, grid)?)
                .zip(grid.points());
            let expected: Vec<f64> = each.map(power).collect();
            let cost =
                (part.tiling).cost(frames, boxes.corners.len(), self.floors[j], Some(&expected))?;
            total.likelihood += cost.likelihood;
            total.surprise += cost.surprise;
        }
        Ok(total)
    }
}

/// Marks the samples of a shifted recording that lie outside the narrow one.
fn leave_out_unshared(values: &mut [f64], shape: &[usize], shift: &[f64]) {
    for (a, &len) in shape.iter().enumerate() {
        let stride = grid::stride(shape, a);
        for at in
            (0..len).filter(|&at| !(0.0..len as f64).contains(&(at as f64 - shift[a]).round()))
        {
            for block in values.chunks_exact_mut(len * stride) {
                block[at * stride..][..stride].fill(f64::NAN);
            }
        }
    }
}
