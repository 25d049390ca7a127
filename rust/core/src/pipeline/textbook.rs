//! One fit of the textbook model: survey, register, fit, judge.

use std::sync::Arc;

use super::settings::Task;
use super::{Estimate, conclude, retry};
use crate::fit::{Fit, Setup};
use crate::recordings::stack::Stack;
use crate::register::{self, Moves};
use crate::survey::{self, Exploration};
use crate::verdict::Doubt;
use crate::{Monitor, Real, Result};

/// A region that has been surveyed, and brought into line if it is worth a fit.
struct Site {
    found: Exploration,
    moves: Moves,
    limits: Vec<f64>,
}

fn is_promising(found: &Exploration) -> bool {
    Doubt::before_fit(&found.survey.comparisons).is_none()
}

impl Site {
    fn new<T: Real>(
        part: &Stack<'_, T>,
        mut found: Exploration,
        task: &Task,
        monitor: &Monitor,
    ) -> Result<Self> {
        let moves = match is_promising(&found) {
            true => register::align(part, &task.stated, &mut found, monitor)?,
            false => Moves::default(),
        };
        Ok(Self {
            limits: task.limits(&found.sample.shape),
            found,
            moves,
        })
    }

    fn setup<'a>(&'a self, task: &'a Task) -> Setup<'a> {
        Setup {
            sample: &self.found.sample,
            stated: &task.stated,
            limits: &self.limits,
        }
    }

    fn conclude<T: Real>(
        &self,
        fit: &Fit<'_>,
        whole: &Stack<'_, T>,
        task: &Task,
        monitor: &Monitor,
    ) -> Result<Estimate> {
        let judge = || conclude::judge(fit, &self.found.survey, monitor);
        let (judged, power) = rayon::join(judge, || {
            conclude::overall_power(fit, &self.found.region, whole, monitor)
        });
        let (mut model, doubt, witness) = judged?;
        model.power = power?.unwrap_or(model.power);
        let estimate =
            conclude::estimate(fit, (model, doubt), (whole, &self.moves), task, monitor)?;
        Ok(Estimate {
            witness: witness.map(Arc::new),
            ..estimate
        })
    }
}

/// Fits on `whole`, or on as many tiles of it as will do.
pub(super) fn fit<T: Real>(
    whole: &Stack<'_, T>,
    task: &Task,
    monitor: &Monitor,
) -> Result<Estimate> {
    retry::on_enough(whole, task, monitor, |part, monitor| {
        fit_part((part, whole), task, monitor)
    })
}

/// Fits the kernel on `part`, and the object's power on the narrow recording of `whole`.
pub(super) fn fit_part<T: Real>(
    (part, whole): (&Stack<'_, T>, &Stack<'_, T>),
    task: &Task,
    monitor: &Monitor,
) -> Result<Estimate> {
    // A free kernel takes seconds in a volume, and a Gaussian a small part of one.
    if part.frame.len() == 3 {
        let found = survey::explore_compactly(part, &task.stated, monitor)?;
        let site = Site::new(part, found, task, monitor)?;
        if is_promising(&site.found)
            && let Some(fit) = retry::plainest_fit(site.setup(task), &site.found.survey, monitor)?
        {
            return site.conclude(&fit, whole, task, monitor);
        }
    }
    let found = survey::explore(part, &task.stated, monitor)?;
    let site = Site::new(part, found, task, monitor)?;
    let (setup, survey) = (site.setup(task), &site.found.survey);
    let fit = match is_promising(&site.found) {
        true => retry::best_fit(setup, survey, task, monitor)?,
        false => setup.start(survey, 1.0),
    };
    site.conclude(&fit, whole, task, monitor)
}
