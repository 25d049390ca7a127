//! One model of the instrument, fitted: what the search compares.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use super::Proposal;
use super::kernels::KernelProposal;
use super::score::Scorer;
use super::site::Site;
use crate::fit::{CLEARLY_POOR, Evidence, Family, Fit, SLIGHT_MISMATCH, SOME_MISMATCH};
use crate::mending::frames;
use crate::model::{Model, Relation};
use crate::pipeline::correct::Corrected;
use crate::pipeline::settings::Task;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::register::Departures;
use crate::stretch::{Reading, Witness};
use crate::verdict::{Doubt, kernel_widths};
use crate::{Monitor, Real, Result};

/// Under a kernel of fewer samples than this, aliasing passes for a rising power.
const ALIASED: f64 = 2.0;

/// What changes across the frame.
pub struct Fields {
    pub departures: Departures,
    /// The model by which an image's kernel is evened out.
    pub guide: Model,
}

/// All that is taken as given while the kernel is fitted.
#[derive(Clone)]
pub struct Hypothesis<'a, T: Real> {
    pub recordings: Arc<Corrected<'a, T>>,
    /// The stretch of each recording, the narrow one's first.
    pub stated: Vec<Relation>,
    pub fields: Option<Arc<Fields>>,
    /// If the items' kernels differ in width, those that have the one which is fitted.
    pub alike: Option<Vec<usize>>,
}

impl<'a, T: Real> Hypothesis<'a, T> {
    pub fn plainest(recordings: Arc<Corrected<'a, T>>, task: &Task) -> Self {
        Self {
            recordings,
            stated: task.stated.clone(),
            fields: None,
            alike: None,
        }
    }

    /// Calls `work` on the items that share the kernel and that no recording has lost; or on all, if there are none such.
    pub fn on_complete<R>(
        &self,
        task: &Task,
        work: impl FnOnce(&Stack<'_, T>, &Task) -> Result<R>,
    ) -> Result<R> {
        let stack = &self.recordings.stack();
        let items = (self.alike.clone()).unwrap_or_else(|| frames::complete(stack));
        match task.textbook || [0, stack.items()].contains(&items.len()) {
            true => work(stack, task),
            false => work(
                &Amended::items(stack, &items)?.stack(),
                &task.of_items(stack, &items),
            ),
        }
    }
}

/// What a fit was made of. It does not keep the recordings in memory.
pub(super) struct Key<'a, T: Real> {
    recordings: Weak<Corrected<'a, T>>,
    fields: Weak<Fields>,
    stated: Vec<Relation>,
    alike: Option<Vec<usize>>,
    kernels: Vec<KernelProposal>,
}

impl<'a, T: Real> Key<'a, T> {
    pub fn new(hypothesis: &Hypothesis<'a, T>, kernels: &[KernelProposal]) -> Self {
        Self {
            recordings: Arc::downgrade(&hypothesis.recordings),
            fields: (hypothesis.fields.as_ref()).map_or_else(Weak::new, Arc::downgrade),
            stated: hypothesis.stated.clone(),
            alike: hypothesis.alike.clone(),
            kernels: kernels.to_vec(),
        }
    }
}

impl<T: Real> PartialEq for Key<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        self.recordings.ptr_eq(&other.recordings)
            && self.fields.ptr_eq(&other.fields)
            && (&self.stated, &self.alike, &self.kernels)
                == (&other.stated, &other.alike, &other.kernels)
    }
}

/// What a fit says of itself.
pub struct Assessment {
    /// The candidate's, with its mismatch shared out between the kernel and the object.
    pub fit: Fit,
    /// Of the fitted region, with the kernel's error.
    pub model: Model,
    /// `None` if there was no fit.
    pub evidence: Option<Evidence>,
    pub doubt: Option<Doubt>,
}

pub struct Candidate<'a, T: Real> {
    pub hypothesis: Hypothesis<'a, T>,
    pub site: Arc<Site>,
    pub fit: Fit,
    /// The free kernel that a form has taken the place of.
    pub(super) free: Option<Rc<Fit>>,
    /// The proposals for the kernel that have led here, and all that were made since the hypothesis changed.
    pub(super) kept: Vec<KernelProposal>,
    pub(super) proposed: Vec<Proposal>,
    /// The part of the score that all kernels under this hypothesis share.
    pub(super) narrow_cost: Rc<OnceCell<f64>>,
    score: OnceCell<f64>,
    assessment: OnceCell<Assessment>,
    reading: OnceCell<Option<Reading>>,
}

pub(super) fn cached<V>(cell: &OnceCell<V>, make: impl FnOnce() -> Result<V>) -> Result<&V> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

impl<'a, T: Real> Candidate<'a, T> {
    fn new(hypothesis: Hypothesis<'a, T>, site: Arc<Site>, fit: Fit) -> Self {
        Self {
            hypothesis,
            site,
            fit,
            free: None,
            kept: Vec::new(),
            proposed: Vec::new(),
            narrow_cost: Rc::default(),
            score: OnceCell::new(),
            assessment: OnceCell::new(),
            reading: OnceCell::new(),
        }
    }

    /// The plainest kernel under `hypothesis`.
    pub(super) fn fit(
        hypothesis: Hypothesis<'a, T>,
        task: &Task,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (site, fit) = hypothesis.on_complete(task, |stack, task| {
            let given = (&hypothesis.stated[..], hypothesis.fields.as_deref());
            Site::fitted(stack, given, task, monitor)
        })?;
        Ok(Self::new(hypothesis, Arc::new(site), fit))
    }

    /// The same hypothesis with the `fit` that `proposal` has led to, whose `score` may be known.
    pub(super) fn with_kernel(
        &self,
        proposal: KernelProposal,
        fit: Fit,
        score: Option<f64>,
    ) -> Self {
        let earlier = (self.kept.iter().copied()).filter(|&one| !proposal.supersedes(one));
        Self {
            kept: earlier.chain([proposal]).collect(),
            free: match (fit.family(), self.fit.family()) {
                (Family::Free, _) => None,
                (_, Family::Free) => Some(Rc::new(self.fit.clone())),
                _ => self.free.clone(),
            },
            proposed: self.proposed.clone(),
            narrow_cost: self.narrow_cost.clone(),
            score: score.map(OnceCell::from).unwrap_or_default(),
            ..Self::new(self.hypothesis.clone(), self.site.clone(), fit)
        }
    }

    /// The same fit under another hypothesis.
    pub(super) fn under(&self, hypothesis: Hypothesis<'a, T>) -> Self {
        Self::new(hypothesis, self.site.clone(), self.fit.clone())
    }

    pub(super) fn score(&self, scorer: &Scorer, monitor: &Monitor) -> Result<f64> {
        cached(&self.score, || scorer.score(self, &self.fit, monitor)).copied()
    }

    pub fn assessment(&self, task: &Task, monitor: &Monitor) -> Result<&Assessment> {
        cached(&self.assessment, || {
            let comparisons = &self.site.survey.comparisons;
            let mut fit = self.fit.clone();
            let early = Doubt::before_fit(comparisons).or_else(|| {
                self.site
                    .in_frame(&fit, fit.model.clone())
                    .validate()
                    .err()
                    .map(|_| Doubt::Unsolved)
            });
            if early.is_some() {
                return Ok(Assessment {
                    model: fit.model.clone(),
                    fit,
                    evidence: None,
                    doubt: early,
                });
            }
            if !task.textbook && !fit.object_differs && fit.lacks_something()? {
                fit = fit.with_other_object(monitor)?;
            }
            let model = fit.cautious_model()?;
            let evidence = Evidence::of(&fit, &model)?;
            Ok(Assessment {
                doubt: Doubt::after_fit(comparisons, &evidence),
                evidence: Some(evidence),
                model,
                fit,
            })
        })
    }

    /// The evidence for each stretch, unless the pair has none, the fit has measured it, or none would save the fit.
    pub fn reading(&self, task: &Task, monitor: &Monitor) -> Result<Option<&Reading>> {
        let reading = cached(&self.reading, || {
            let found = self.assessment(task, monitor)?;
            if !found.doubt.is_none_or(Doubt::may_be_the_stretch)
                || self.fit.stretch_error.is_some()
            {
                return Ok(None);
            }
            let is_stated = !task.reads_stretch && self.hypothesis.stated == task.stated;
            if is_stated
                && kernel_widths(&found.model, 0)?
                    .iter()
                    .all(|&width| width <= ALIASED)
            {
                return Ok(None);
            }
            let witness = Witness::new(&found.fit, found.model.clone(), monitor)?;
            Reading::of(&Arc::new(witness), is_stated, monitor)
        })?;
        Ok(reading.as_ref())
    }

    /// Whether the fit is good enough to measure departures against.
    pub(super) fn is_sound(&self, task: &Task, monitor: &Monitor) -> Result<bool> {
        let found = self.assessment(task, monitor)?;
        let is_slight = found
            .evidence
            .is_some_and(|evidence| evidence.mismatch < SOME_MISMATCH);
        let is_near = self.fit.harmful_misfit() <= CLEARLY_POOR || is_slight;
        Ok(found.doubt.is_none() && !found.fit.object_differs && is_near)
    }

    /// Whether so much of the recordings' difference is unexplained that a quite different kernel could be right.
    /// Quiet images leave a large misfit without that. A spectrum's kernels cost little, and are tried anyway.
    pub(super) fn is_mismatched(&self, task: &Task, monitor: &Monitor) -> Result<bool> {
        let evidence = self.assessment(task, monitor)?.evidence;
        Ok(self.fit.model.axes() == 1
            || evidence.is_none_or(|evidence| evidence.mismatch > SOME_MISMATCH))
    }

    /// Whether quiet recordings leave a large misfit with little mismatch, as a free kernel's few nodes do.
    pub(super) fn lacks_precision(&self, task: &Task, monitor: &Monitor) -> Result<bool> {
        let evidence = self.assessment(task, monitor)?.evidence;
        Ok(self.fit.model.axes() == 2
            && self.fit.harmful_misfit() > CLEARLY_POOR
            && evidence.is_some_and(|evidence| evidence.mismatch < SLIGHT_MISMATCH))
    }

    /// The model of the whole frame that artefacts are judged by. It has no kernel if the fit failed.
    pub(super) fn guide(&self, task: &Task, monitor: &Monitor) -> Result<Model> {
        let found = self.assessment(task, monitor)?;
        let mut model = self.site.in_frame(&found.fit, found.model.clone());
        model.set_trust(f64::from(!found.doubt.is_some_and(Doubt::is_refusal)));
        Ok(model)
    }
}
