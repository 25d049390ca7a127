//! Widens the model for as long as the recordings call for it.
//!
//! Fields and kernel are fitted in turn: the recordings are brought to the textbook model by the
//! fields so far, the kernel is fitted to them, and what it leaves corrects the fields.

use super::retry::Standing;
use super::settings::Task;
use super::{Estimate, retry, textbook};
use crate::model::{Distortion, Model, Variation};
use crate::recordings::stack::{Deviation, Stack};
use crate::register::{self, Boxes, Departures, Edges, Refinement, Standard};
use crate::survey::Region;
use crate::{Monitor, Real, Result};

/// The samples that are looked at, and by number of axes the least side of a box and its side in
/// spans of the widest kernel.
type Sampling = (usize, [usize; 3], [f64; 3]);

/// For a glance, which every fit pays for, and for fitting the fields.
const GLANCE: Sampling = (1 << 15, [1024, 56, 24], [2.5, 2.5, 4.5]);
const STUDY: Sampling = (3 << 17, [4096, 128, 48], [6.0; 3]);
/// For the first step on a large frame's fields. Five boxes a side allow them the degree that the
/// later steps have.
const SKETCH: Sampling = (25 * 88 * 88, [4096, 88, 40], [4.0; 3]);
/// The fit that confirms a sketch gets the surroundings of the best region: this many of its sides,
/// and this many spans.
const CONFIRMING: (usize, f64) = (2, 12.0);
const MOST_ROUNDS: usize = 6;

fn boxes<T: Real>(
    stack: &Stack<'_, T>,
    task: &Task,
    model: &Model,
    (samples, sides, spans): Sampling,
) -> Boxes {
    let side =
        |a: usize| sides[model.axes() - 1].max((spans[model.axes() - 1] * model.span(a)) as usize);
    Boxes::spread(
        stack,
        &task.window,
        &(0..model.axes()).map(side).collect::<Vec<_>>(),
        samples,
    )
}

/// A fit to recordings whose departures were undone.
struct Attempt<'a, T: Real> {
    estimate: Estimate,
    standing: Standing,
    recordings: Standard<'a, T>,
    /// The model that evened out their kernel.
    guide: Model,
}

struct Search<'a, 'b, T: Real> {
    stack: &'b Stack<'a, T>,
    task: &'b Task,
    monitor: &'b Monitor,
}

impl<'a, T: Real> Search<'a, '_, T> {
    fn fit(&self, stack: &Stack<'_, T>, is_first_look: bool) -> Result<Estimate> {
        textbook::fit(stack, &self.task.on(stack, is_first_look), self.monitor)
    }

    /// The fit to the recordings as they came.
    fn plain(&self, is_first_look: bool) -> Result<Estimate> {
        let task = Task {
            is_first_look,
            ..self.task.clone()
        };
        textbook::fit(self.stack, &task, self.monitor)
    }

    fn as_recorded(&self, boxes: Boxes) -> Result<Standard<'a, T>> {
        Standard::new(
            self.stack,
            boxes,
            Departures::none(self.task.stated.len()),
            None,
            self.monitor,
        )
    }

    fn undone(
        &self,
        boxes: Boxes,
        departures: &Departures,
        guide: &Model,
    ) -> Result<Standard<'a, T>> {
        Standard::new(
            self.stack,
            boxes,
            departures.clone(),
            Some(guide),
            self.monitor,
        )
    }

    /// Whether `estimate` may lack something; see [`retry::may_depart`].
    fn may_depart(
        &self,
        estimate: &Estimate,
        glance: impl FnOnce() -> Result<f64>,
    ) -> Result<bool> {
        let is_given = matches!(
            self.stack.recordings[0].noise,
            Deviation::Uniform(_) | Deviation::PerSample(_)
        ) && self.stack.recordings[0].counts.is_none();
        Ok(retry::is_hazy(&estimate.model, &self.task.window.frame)
            || retry::may_depart(&estimate.report, is_given, glance)?)
    }

    /// The best region of a large frame gives a fair kernel, fields or none. So they can settle
    /// without a fit between the steps. `None` if they do not, or come to nothing.
    fn sketch(&self, plain: &Model) -> Result<Option<Refinement>> {
        let few = boxes(self.stack, self.task, plain, SKETCH);
        let mut next = register::refine(&self.as_recorded(few)?, plain, self.monitor)?;
        if !retry::is_worth_fields(next.change) {
            return Ok(None);
        }
        let study = boxes(self.stack, self.task, plain, STUDY);
        for step in 1..MOST_ROUNDS {
            // What a long move leaves of its own second order passes for a change of the kernel.
            next.departures.variation = Variation::default();
            let recordings = self.undone(study.clone(), &next.departures, &next.guide)?;
            next = register::refine(&recordings, &next.guide, self.monitor)?;
            let is_even = next.departures.variation.is_none();
            // For that reason, a kernel that varies is believed only from the second look on.
            if (is_even || step > 1) && retry::is_nearly_settled(next.change) {
                return Ok((is_even && !next.departures.is_none()).then_some(next));
            }
            if next.departures.distortions.iter().all(Distortion::is_none) {
                break;
            }
        }
        Ok(None)
    }

    /// The estimate with the fields of a sketch, if those leave nothing to explain.
    fn confirm(&self, sketch: &Refinement) -> Result<Option<Estimate>> {
        let axes = sketch.guide.axes();
        let side = |a: usize| {
            let spans = (CONFIRMING.1 * sketch.guide.span(a)) as usize;
            spans.max(CONFIRMING.0 * Region::usual_side(axes))
        };
        let best = Region::choose(self.stack, &vec![Region::usual_side(axes); axes]);
        let sides: Vec<usize> = (0..axes).map(side).collect();
        let part = Boxes::around(&best, &sides, self.stack, &self.task.window);
        let part = self.undone(part, &sketch.departures, &sketch.guide)?;
        let stack = &part.recordings.stack();
        let task = self.task.on(stack, false);
        let found = textbook::fit_part((stack, self.stack), &task, self.monitor)?;
        // The last step has looked all over the frame.
        Ok(match self.may_depart(&found, || Ok(1.0))? {
            true => None,
            false => as_recorded(found, &part),
        })
    }

    fn standing(&self, recordings: &Standard<'_, T>, estimate: &Estimate) -> Result<Standing> {
        Ok(Standing::of(
            estimate,
            register::excess(recordings, &estimate.model, Edges::Solved, self.monitor)?,
        ))
    }

    fn attempt(
        &self,
        boxes: Boxes,
        departures: Departures,
        guide: Model,
        is_first_look: bool,
    ) -> Result<Attempt<'a, T>> {
        let recordings = Standard::new(self.stack, boxes, departures, Some(&guide), self.monitor)?;
        let mut estimate = self.fit(&recordings.recordings.stack(), is_first_look)?;
        // Without any kernel, the fields could not be corrected.
        if is_first_look && estimate.model.trust == 0.0 && retry::is_unfinished(&estimate) {
            estimate = self.fit(&recordings.recordings.stack(), false)?;
        }
        let standing =
            match self.task.is_large() && recordings.boxes.corners.len() == self.stack.items() {
                true => {
                    let study = self::boxes(self.stack, self.task, &guide, STUDY);
                    self.standing(
                        &self.undone(study, &recordings.departures, &guide)?,
                        &estimate,
                    )?
                }
                false => self.standing(&recordings, &estimate)?,
            };
        Ok(Attempt {
            standing,
            estimate,
            recordings,
            guide,
        })
    }

    /// The best of the rounds from `next` on. `None` if the fields come to nothing.
    fn alternate(&self, study: &Boxes, mut next: Refinement) -> Result<Option<Attempt<'a, T>>> {
        let mut best: Option<Attempt<'a, T>> = None;
        for _ in 0..MOST_ROUNDS {
            if next.departures.is_none() {
                return Ok(None);
            }
            // A fit that had its remedies can only be compared with another.
            let is_first_look =
                (best.as_ref()).is_none_or(|best| retry::is_unfinished(&best.estimate));
            let own = self.attempt(study.clone(), next.departures, next.guide, is_first_look)?;
            if own.estimate.model.trust == 0.0 {
                break;
            }
            next = register::refine(&own.recordings, &own.estimate.model, self.monitor)?;
            if best
                .as_ref()
                .is_some_and(|best| !own.standing.beats(&best.standing, retry::WORTH_A_ROUND))
            {
                break;
            }
            best = Some(own);
            if !next.departures.is_none() && !retry::is_worth_a_fit(next.change) {
                break;
            }
        }
        Ok(best)
    }

    /// With every remedy, and on all of the recordings: boxes may miss the best of the detail.
    fn finish(&self, study: &Boxes, best: Attempt<'a, T>) -> Result<Attempt<'a, T>> {
        if study.are_all_of(self.stack) && !retry::is_unfinished(&best.estimate) {
            return Ok(best);
        }
        let all = Boxes::all(self.stack, &self.task.window);
        let again = self.attempt(
            all,
            best.recordings.departures.clone(),
            best.guide.clone(),
            false,
        )?;
        Ok(if again.estimate.model.trust >= best.estimate.model.trust {
            again
        } else {
            best
        })
    }
}

/// Takes an estimate of `recordings` to one of the recordings as they came, if it can be.
fn as_recorded<T: Real>(mut found: Estimate, recordings: &Standard<'_, T>) -> Option<Estimate> {
    for model in found.alternatives.models_mut().chain([&mut found.model]) {
        recordings.undo(model);
    }
    found.model.validate().is_ok().then_some(found)
}

fn in_place_of(plain: Estimate, mut found: Estimate) -> Result<Estimate> {
    found.report.left_out = plain.report.left_out;
    found.report.follow(&found.model)?;
    Ok(found)
}

/// The estimate with what varies across the frame, or without if that is as good.
pub(super) fn widen<T: Real>(
    stack: &Stack<'_, T>,
    task: &Task,
    monitor: &Monitor,
) -> Result<Estimate> {
    let search = Search {
        stack,
        task,
        monitor,
    };
    let mut plain = search.plain(!task.textbook)?;
    let may_depart = |plain: &Estimate| {
        search.may_depart(plain, || {
            let glanced = search.as_recorded(boxes(stack, task, &plain.model, GLANCE))?;
            register::excess(&glanced, &plain.model, Edges::Skipped, monitor)
        })
    };
    if task.textbook || !may_depart(&plain)? {
        return if plain.is_unfinished {
            search.plain(false)
        } else {
            Ok(plain)
        };
    }
    if task.is_large()
        && retry::is_sound(&plain.report)
        && let Some(sketch) = search.sketch(&plain.model)?
        && let Some(found) = search.confirm(&sketch)?
    {
        return in_place_of(plain, found);
    }
    if plain.is_unfinished {
        plain = search.plain(false)?;
        if !may_depart(&plain)? {
            return Ok(plain);
        }
    }
    let is_hazy = |plain: &Estimate| retry::is_hazy(&plain.model, &task.window.frame);
    let study = boxes(stack, task, &plain.model, STUDY);
    let (raw, mut best) = (search.as_recorded(study.clone())?, None);
    let start_from = |departures: Departures, plain: &Estimate| {
        let first = Refinement {
            departures,
            guide: plain.model.clone(),
            change: 0.0,
        };
        search.alternate(&study, first)
    };
    if !retry::is_sound(&plain.report) {
        best = start_from(
            register::coarse(stack, &study, &task.stated, monitor)?,
            &plain,
        )?;
    }
    if retry::needs_its_remedies(&plain, best.as_ref().map(|best| &best.estimate.report)) {
        plain = search.plain(false)?;
        // With a good kernel, the coarse fields are a poorer start than none.
        best = best.filter(|_| !retry::is_sound(&plain.report));
    }
    if best.is_none() && plain.model.trust > 0.0 && is_hazy(&plain) {
        best = start_from(
            register::backgrounds(stack, &study, &task.stated, monitor)?,
            &plain,
        )?;
    }
    if best.is_none() && plain.model.trust > 0.0 {
        let first = register::refine(&raw, &plain.model, monitor)?;
        if retry::is_worth_fields(first.change) {
            best = search.alternate(&study, first)?;
        }
    }
    let Some(best) = best.map(|best| search.finish(&study, best)).transpose()? else {
        return Ok(plain);
    };
    if !best.standing.beats(
        &search.standing(&raw, &plain)?,
        retry::worth_fields(&best.estimate, &plain.model, &task.window.frame),
    ) {
        return Ok(plain);
    }
    match as_recorded(best.estimate, &best.recordings) {
        Some(found) => in_place_of(plain, found),
        None => Ok(plain),
    }
}
