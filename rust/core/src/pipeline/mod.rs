//! The whole job: survey, register, fit, judge, restore.

mod clean;
mod conclude;
mod departures;
mod mend;
mod resolution;
mod restorer;
mod restraint;
mod retry;
mod settings;
mod textbook;

use std::sync::Arc;

pub use clean::Flaws;
pub use resolution::Resolution;
pub use restorer::{ErrorBars, Restorer};
pub use retry::Sampling;
use settings::Task;
pub use settings::{Options, Settings};

use crate::model::{Alternatives, Model, ObjectPower, PixelKernel, field};
use crate::recordings::stack::Stack;
use crate::restore::Prior;
use crate::stretch::Witness;
use crate::verdict::{Doubt, Report};
use crate::{Monitor, Real, Result};

/// For the progress bar: the fit's share of the time before a linear restoration, and before any other.
const FIT_TIME: (f64, f64) = (0.8, 0.15);

/// A fitted model, with the figures that say how far to trust it.
#[derive(Debug, Clone)]
pub struct Estimate {
    pub model: Model,
    pub report: Report,
    /// Empty unless error bars are wanted.
    pub alternatives: Alternatives,
    /// The stripes and pick-up that were taken out before the fit.
    pub patterns: Vec<crate::Pattern>,
    /// The object's power where the kernel was fitted. The model's is that of the whole recordings.
    region_power: ObjectPower,
    witness: Option<Arc<Witness>>,
    /// Whether remedies that the fit calls for were put off.
    is_unfinished: bool,
    /// The evidence for a larger stretch over that for the fitted one, if the pair has any.
    odds_of_larger: Option<f64>,
}

impl Estimate {
    /// Takes on a further doubt, if it is the gravest.
    fn doubt(&mut self, doubt: Doubt) -> Result<()> {
        if self
            .report
            .doubt
            .is_none_or(|own| doubt.trust() < own.trust())
        {
            (self.alternatives.models_mut().chain([&mut self.model]))
                .for_each(|model| model.set_trust(doubt.trust()));
            self.report.doubt = Some(doubt);
            self.report.follow(&self.model)?;
        }
        Ok(())
    }

    /// The kernel of recording `j` at the middle of the frame; see [`Model::pixel_kernel`].
    ///
    /// It is made to explain the region of the fit, which is the most detailed and so asks the most.
    pub fn kernel(
        &self,
        j: usize,
        shape: Option<&[usize]>,
        monitor: &Monitor,
    ) -> Result<PixelKernel> {
        let mut model = self
            .model
            .at(field::middle(self.model.frame().unwrap_or_default()));
        if self.model.variation.is_none() && model.shared.is_none() {
            model.power = self.region_power.clone();
        }
        model.pixel_kernel(j, shape, monitor)
    }
}

/// All that [`deconvolve`] finds besides the object.
#[derive(Debug, Clone)]
pub struct Deconvolution<T> {
    pub estimate: Estimate,
    /// The prior that was used, such as `smooth` or `0.7 edges + 0.3 smooth`.
    pub prior: String,
    pub flaws: Flaws,
    /// Present if [`Settings::errors`] asks for them.
    pub errors: Option<ErrorBars<T>>,
}

/// Recovers the kernel from the recordings, and writes the object to `out`.
pub fn deconvolve<T: Real>(
    stack: &Stack<'_, T>,
    settings: &Settings,
    options: Options,
    out: &mut [T],
    monitor: &Monitor,
) -> Result<Deconvolution<T>> {
    let task = settings.check(stack)?;
    let wants_errors = task.errors;
    let is_quick = options.prior == Prior::Smooth && !options.nonnegative && !wants_errors;
    let fitted = if is_quick { FIT_TIME.0 } else { FIT_TIME.1 };
    let (cleaned, flaws, estimate) =
        mend::blindly(stack, &task, search, &monitor.part(0.0, fitted))?;
    let estimate = restraint::restrained(estimate, &task)?;
    let stack = &cleaned.stack();

    let monitor = &monitor.part(fitted, 1.0);
    let restorer = Restorer::new(&estimate.model, stack.frame, options, false, monitor)?;
    let prior = restorer.restore(stack, out, monitor)?;
    let errors = wants_errors.then(|| restorer.error_bars(stack, &estimate.alternatives, monitor));
    Ok(Deconvolution {
        errors: errors.transpose()?,
        estimate,
        prior,
        flaws,
    })
}

/// Recovers the kernel alone. A [`Restorer`] then restores any number of frames with it.
pub fn estimate<T: Real>(
    stack: &Stack<'_, T>,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Estimate> {
    let task = settings.check(stack)?;
    let (_, _, estimate) = mend::blindly(stack, &task, search, monitor)?;
    restraint::restrained(estimate, &task)
}

/// The textbook model first, and then whatever else the recordings call for.
fn search<T: Real>(stack: &Stack<'_, T>, task: &Task, monitor: &Monitor) -> Result<Estimate> {
    let widened = |task: &Task| departures::widen(stack, task, monitor);
    let mut estimate = retry::settle(task, widened, monitor)?;
    estimate.model.quirks.is_rough = !task.textbook && retry::is_rough(&estimate.report);
    conclude::with_shared_blur(estimate, stack, task, monitor)
}
