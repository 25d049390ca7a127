//! The search for the model: one loop over proposals, one score, and one budget of work.
//!
//! The loop takes the first proposal that the present candidate's residual calls for, fits the rival
//! that it leads to, and keeps whichever scores higher. A screen only saves work: it never chooses.

mod artefacts;
mod batch;
mod candidate;
mod fields;
mod kernels;
mod residual_cost;
mod score;
mod site;
mod stretch;
#[cfg(test)]
mod tests;

pub(super) use candidate::Candidate;
pub(super) use stretch::{StretchVerdict, judge_stretch};

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;
use std::time::Instant;

use candidate::{Hypothesis, Key};
use kernels::KernelProposal;
use score::Scorer;

use super::correct::Corrected;
use super::settings::Task;
use crate::fit::Fit;
use crate::model::Model;
use crate::recordings::Amended;
use crate::verdict::{Doubt, Trial};
use crate::{Error, Monitor, Real, Result};

/// By number of axes, the [work](Monitor::spend) after which no proposal is begun, but for the first
/// of another stretch.
const BUDGETS: [u64; 3] = [20_000_000, 25_000_000, 200_000_000];
/// In budgets: the work after which a proposal that is under way is given up.
const OVERRUN: f64 = 1.5;
/// How often one proposal is made. Each round of fields leaves about the square of the last one's error.
const MOST_TRIES: usize = 6;
/// By how much the scores of two fits can differ that explain the pair alike.
const REFIT_SCATTER: f64 = 25.0;
/// A kernel that leaves less than this share of the misfit may show what the one before has hidden.
const CLEARER: f64 = 0.95;
/// For the progress bar: the first fit's share of the search.
const FIRST_FIT_TIME: f64 = 0.6;

/// A way to extend or to mend the present candidate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Proposal {
    Widths,
    CoarseFields,
    Backgrounds,
    Fields,
    Patterns,
    Artefacts,
    Kernel(KernelProposal),
    NoFields,
    Stretch,
    /// The place of another start for a stretch that was not stated.
    Restart(usize),
}

impl Proposal {
    /// What misleads the most comes first, and the stretch last, since it is read from the kernel.
    fn in_order() -> impl Iterator<Item = Self> {
        let of_recordings = [
            // No other kernel comes near a widefield stack's, so all else would be judged by a wrong one.
            Self::Kernel(KernelProposal::Hourglass),
            Self::Widths,
            Self::CoarseFields,
            Self::Backgrounds,
            Self::Patterns,
            Self::Artefacts,
            Self::Fields,
        ];
        (of_recordings.into_iter())
            .chain(KernelProposal::ALL.map(Self::Kernel))
            .chain([
                Self::NoFields,
                Self::Stretch,
                Self::Restart(0),
                Self::Restart(1),
            ])
    }

    fn name(self) -> &'static str {
        match self {
            Self::Widths => "a width for each item",
            Self::CoarseFields => "coarse registration",
            Self::Backgrounds => "baselines",
            Self::Fields => "fields",
            Self::Patterns => "stripes and pick-up",
            Self::Artefacts => "artefacts",
            Self::Kernel(proposal) => proposal.name(),
            Self::NoFields => "no fields",
            Self::Stretch | Self::Restart(_) => "stretch",
        }
    }

    /// Whether it gives the same rival whatever the present kernel is.
    fn is_fixed(self) -> bool {
        matches!(
            self,
            Self::Widths
                | Self::CoarseFields
                | Self::Backgrounds
                | Self::NoFields
                | Self::Restart(_)
        )
    }
}

/// The best candidate, and how it was found.
pub(super) struct Outcome<'a, T: Real> {
    pub best: Candidate<'a, T>,
    pub trials: Vec<Trial>,
    /// Whether the time limit has ended the search.
    pub is_cut_short: bool,
    /// Those of the plainest model.
    pub first_fit: Fit,
    pub first_doubt: Option<Doubt>,
    /// Whether the stated stretch was refuted by zeros that no other puts right.
    has_two_shapes: bool,
    /// Every model with this stretch that was scored, with its score.
    pub scored: Vec<(f64, Model)>,
}

pub(super) struct Search<'a, 'b, T: Real> {
    /// The recordings before any correction that needs a model. `None` if they are to have none.
    given: Option<&'b Amended<'a, T>>,
    task: &'b Task,
    monitor: &'b Monitor,
    /// Made when the first rival is, so that a faultless pair does not pay for it.
    scorer: OnceCell<Scorer>,
    fitted: RefCell<Vec<Key<'a, T>>>,
    trials: RefCell<Vec<Trial>>,
    has_two_shapes: Cell<bool>,
    /// The work that the monitor had counted before.
    earlier_work: u64,
    /// The work at which the present proposal is given up.
    most_work: Cell<u64>,
}

impl<'a, 'b, T: Real> Search<'a, 'b, T> {
    fn new(given: Option<&'b Amended<'a, T>>, task: &'b Task, monitor: &'b Monitor) -> Self {
        Self {
            given,
            task,
            monitor,
            scorer: OnceCell::new(),
            fitted: RefCell::default(),
            trials: RefCell::default(),
            has_two_shapes: Cell::default(),
            earlier_work: monitor.work(),
            most_work: Cell::new(u64::MAX),
        }
    }

    /// The search on recordings that may have artefacts.
    pub fn with_corrections(
        given: &'b Amended<'a, T>,
        task: &'b Task,
        monitor: &'b Monitor,
    ) -> Result<Outcome<'a, T>> {
        let search = Self::new(Some(given).filter(|_| !task.textbook), task, monitor);
        let recordings = search.first_corrections(given)?;
        search.run(recordings)
    }

    /// The search on recordings that are to stay as they are.
    pub fn as_they_are(
        recordings: Amended<'a, T>,
        task: &'b Task,
        monitor: &'b Monitor,
    ) -> Result<Outcome<'a, T>> {
        Self::new(None, task, monitor).run(Corrected::untouched(recordings))
    }

    fn run(self, recordings: Corrected<'a, T>) -> Result<Outcome<'a, T>> {
        let plainest = Hypothesis::plainest(Arc::new(recordings), self.task);
        self.is_new(&plainest, &[]);
        let start = Instant::now();
        let first = Candidate::fit(plainest, self.task, &self.monitor.part(0.0, FIRST_FIT_TIME))?;
        // The verdict and the restoration take about as long as that.
        let monitor = &self.monitor.leaving(start.elapsed());
        Search { monitor, ..self }.improve(first)
    }

    fn improve(self, mut present: Candidate<'a, T>) -> Result<Outcome<'a, T>> {
        let first_doubt = present.assessment(self.task, self.monitor)?.doubt;
        let first_fit = present.fit.clone();
        // All that was ever proposed, and what is not worth proposing again to the present candidate.
        let (mut made, mut spent) = (Vec::new(), Vec::new());
        while let Some(proposal) = Proposal::in_order().find(|one| !spent.contains(one)) {
            if self.monitor.is_late() {
                break;
            }
            spent.push(proposal);
            let tries = made.iter().filter(|&&one| one == proposal).count();
            let most = if proposal.is_fixed() { 1 } else { MOST_TRIES };
            if tries >= most
                || (self.spent_share() >= 1.0 && (proposal != Proposal::Stretch || tries > 0))
            {
                continue;
            }
            let Some((rival, is_better)) = self.within_budget(proposal, &present)? else {
                continue;
            };
            made.push(proposal);
            if is_better {
                let sees_more = rival.fit.misfit() < CLEARER * present.fit.misfit();
                present = rival;
                match proposal {
                    Proposal::Kernel(_) if !sees_more => {}
                    Proposal::Kernel(_) => spent.retain(|one| matches!(one, Proposal::Kernel(_))),
                    _ => {
                        spent = present
                            .proposed
                            .iter()
                            .copied()
                            .map(Proposal::Kernel)
                            .collect()
                    }
                }
            }
        }
        let mut scored = self
            .scorer
            .into_inner()
            .map_or(Vec::new(), Scorer::into_scored);
        // Other stretches have a posterior of their own.
        scored.retain(|(_, model)| {
            present.fit.is_short
                || model.channels[1].relation.stretch == present.hypothesis.stated[1].stretch
        });
        Ok(Outcome {
            best: present,
            is_cut_short: self.monitor.is_late(),
            first_fit,
            first_doubt,
            has_two_shapes: self.has_two_shapes.get(),
            trials: self.trials.into_inner(),
            scored,
        })
    }

    /// The rival that `proposal` leads to and whether it is the better, unless that takes too much work or time.
    fn within_budget(
        &self,
        proposal: Proposal,
        present: &Candidate<'a, T>,
    ) -> Result<Option<(Candidate<'a, T>, bool)>> {
        let most = match proposal {
            // The threads leave the work of a proposal that was given up to chance, so nothing may rest on it.
            Proposal::Stretch => u64::MAX,
            _ => self.earlier_work + (OVERRUN * self.budget()) as u64,
        };
        self.most_work.set(most);
        let scored = self.scorer.get().map_or(0, Scorer::scored);
        let (trials, fitted) = (self.trials.borrow().len(), self.fitted.borrow().len());
        let outcome = self.propose(proposal, present).and_then(|rival| {
            let judged = |rival| {
                self.is_better(proposal, &rival, present)
                    .map(|is| (rival, is))
            };
            rival.map(judged).transpose()
        });
        self.monitor.check()?;
        if self.monitor.work() <= most && !matches!(outcome, Err(Error::Cancelled)) {
            return outcome;
        }
        self.scorer
            .get()
            .inspect(|scorer| scorer.forget_from(scored));
        self.fitted.borrow_mut().truncate(fitted);
        let mut log = self.trials.borrow_mut();
        log.truncate(trials);
        log.push(Trial {
            proposal: proposal.name(),
            gain: None,
            is_kept: false,
        });
        Ok(None)
    }

    fn budget(&self) -> f64 {
        BUDGETS[self.task.window.frame.len() - 1] as f64
    }

    fn spent_share(&self) -> f64 {
        (self.monitor.work() - self.earlier_work) as f64 / self.budget()
    }

    /// The monitor of a further fit, whose progress is that of the budget.
    fn stage(&self) -> Monitor {
        let share = FIRST_FIT_TIME + (1.0 - FIRST_FIT_TIME) * self.spent_share().min(1.0);
        self.monitor.part(share, share).until(self.most_work.get())
    }

    /// The rival that `proposal` leads to, if the residual calls for one.
    fn propose(
        &self,
        proposal: Proposal,
        present: &Candidate<'a, T>,
    ) -> Result<Option<Candidate<'a, T>>> {
        let hypothesis = match proposal {
            Proposal::Kernel(proposal) => return self.other_kernel(proposal, present, false),
            Proposal::Stretch => self.other_stretch(present)?,
            Proposal::Restart(start) => self.restarted(present, start)?,
            _ if self.task.textbook => None,
            Proposal::Widths => self.own_widths(present)?,
            Proposal::CoarseFields => self.coarse_fields(present)?,
            Proposal::Backgrounds => self.backgrounds(present)?,
            Proposal::Fields => self.refined_fields(present)?,
            Proposal::NoFields => fields::dropped(present),
            Proposal::Patterns => self.without_patterns(present)?,
            Proposal::Artefacts => self.without_artefacts(present)?,
        };
        let Some(hypothesis) = hypothesis.filter(|one| self.is_new(one, &present.kept)) else {
            return Ok(None);
        };
        // The samples are chosen by the first candidate, and not by a rival.
        self.scorer(present)?;
        let mut rival = self.refit(hypothesis, present)?;
        // Fields that were found without a kernel are only a start.
        if matches!(proposal, Proposal::CoarseFields | Proposal::Backgrounds)
            && let Some(refined) = self.propose(Proposal::Fields, &rival)?
            && self.is_better(Proposal::Fields, &refined, &rival)?
        {
            rival = refined;
        }
        Ok(Some(rival))
    }

    /// Whether `hypothesis` is yet to be fitted with these kernels, which it then no longer is.
    fn is_new(&self, hypothesis: &Hypothesis<'a, T>, kernels: &[KernelProposal]) -> bool {
        let (mut fitted, key) = (self.fitted.borrow_mut(), Key::new(hypothesis, kernels));
        let is_new = !fitted.contains(&key);
        fitted.push(key);
        is_new
    }

    /// The fit under another hypothesis, with what the `present` kernel has gained.
    fn refit(
        &self,
        hypothesis: Hypothesis<'a, T>,
        present: &Candidate<'a, T>,
    ) -> Result<Candidate<'a, T>> {
        let mut best = Candidate::fit(hypothesis, self.task, &self.stage())?;
        for &proposal in &present.kept {
            let Some(rival) = self.other_kernel(proposal, &best, true)? else {
                continue;
            };
            if self.is_better(Proposal::Kernel(proposal), &rival, &best)? {
                best = rival;
            }
            best.proposed.push(proposal);
        }
        Ok(best)
    }

    fn scorer(&self, first: &Candidate<'a, T>) -> Result<&Scorer> {
        match self.scorer.get() {
            Some(scorer) => Ok(scorer),
            None => Scorer::new(first, self.task).map(|new| self.scorer.get_or_init(|| new)),
        }
    }

    /// The one decision of the search, which it logs.
    fn is_better(
        &self,
        proposal: Proposal,
        rival: &Candidate<'a, T>,
        present: &Candidate<'a, T>,
    ) -> Result<bool> {
        let scorer = self.scorer(present)?;
        let mut gain = rival.score(scorer, &self.stage())? - present.score(scorer, self.monitor)?;
        if proposal == Proposal::Stretch {
            gain += self.stretch_evidence(rival, present, scorer)?;
        }
        let is_kept = gain > 0.0;
        self.trials.borrow_mut().push(Trial {
            proposal: proposal.name(),
            gain: Some(gain).filter(|gain| gain.is_finite()),
            is_kept,
        });
        Ok(is_kept)
    }
}
