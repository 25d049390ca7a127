//! What a caller chooses.

use std::time::{Duration, Instant};

use crate::model::{PixelKernel, Relation};
use crate::numerics::grid;
use crate::recordings::stack::Stack;
use crate::recordings::tiles::Budget;
use crate::register::Window;
use crate::restore::{Boundary, Prior};
use crate::runtime::limits::{MAX_KERNEL_SIZE, MAX_STRETCH, MIN_AXIS};
use crate::stretch::level_of;
use crate::{Real, Result, require};

/// The choices of a fit.
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// For each recording but the narrow one, the stretch along each axis.
    pub stretches: Vec<Vec<f64>>,
    /// The most samples that the narrow kernel may span along each axis.
    pub kernel_size: Option<Vec<usize>>,
    /// The standard error of the first stretch along the first axis, if it is known. The other
    /// stretches have the same relative error.
    pub stretch_error: Option<f64>,
    /// Whether the stretch is unknown, and `stretches` only a start.
    pub reads_stretch: bool,
    /// Whether error bars are wanted.
    pub errors: bool,
    /// Whether to hold the fit to one kernel, one gain, one shift and even noise.
    pub textbook: bool,
    /// How the items are arranged, for tiles to be drawn from all over them. By default in a row.
    pub batch: Option<Vec<usize>>,
    /// Where the items lie, if they are tiles of a larger frame.
    pub window: Option<Window>,
    /// A known blur that all recordings have, about its middle sample. It is removed too.
    pub shared_kernel: Option<PixelKernel>,
    /// How much of very large recordings is fitted on.
    pub budget: Option<Budget>,
    /// After this long the search ends with its best model. The result then depends on the machine's speed.
    pub time_limit: Option<Duration>,
}

/// The choices of a restoration.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Options {
    pub prior: Prior,
    /// Whether one filter is to serve the whole frame under the smooth prior, however uneven the object is.
    pub one_filter: bool,
    pub nonnegative: bool,
    pub boundary: Boundary,
    /// A factor on the noise-to-signal power.
    pub regularization: f64,
    /// Along each axis, the half-maximum width of the Gaussian that a point is to become.
    /// Entries past the last axis are not read.
    pub resolution: Option<[f64; grid::MAX_AXES]>,
}

impl Options {
    /// Whether the result starts from a linear filter, and not from a prior that is solved for.
    pub(super) fn is_linear(&self) -> bool {
        self.prior == Prior::Smooth && !self.nonnegative
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            prior: Prior::Smooth,
            one_filter: false,
            nonnegative: false,
            boundary: Boundary::Open,
            regularization: 1.0,
            resolution: None,
        }
    }
}

/// Settings that have been checked against the recordings.
#[derive(Debug, Clone)]
pub(super) struct Task {
    /// The narrow recording's comes first.
    pub stated: Vec<Relation>,
    pub kernel_size: Vec<usize>,
    /// Over the stretch.
    pub stretch_error: Option<f64>,
    pub reads_stretch: bool,
    pub errors: bool,
    pub textbook: bool,
    /// The batch's axes, and then the frame's.
    pub shape: Vec<usize>,
    pub budget: Budget,
    pub deadline: Option<Instant>,
    pub window: Window,
    pub shared_kernel: Option<PixelKernel>,
}

impl Settings {
    /// For two recordings, with the stretch along each axis.
    pub fn stretched(stretch: &[f64]) -> Self {
        Self {
            stretches: vec![stretch.to_vec()],
            ..Self::default()
        }
    }

    pub(super) fn check<T: Real>(&self, stack: &Stack<'_, T>) -> Result<Task> {
        let axes = stack.frame.len();
        require!(
            stack.frame.iter().all(|&len| len >= MIN_AXIS),
            "each deconvolved axis needs at least {MIN_AXIS} samples, but the shape is {:?}",
            stack.frame
        );
        let valid = |stretch: &Vec<f64>| {
            stretch.len() == axes && stretch.iter().all(|&m| m > 1.0 && m <= MAX_STRETCH)
        };
        require!(
            !self.stretches.is_empty()
                && self.stretches.len() + 1 == stack.recordings.len()
                && self.stretches.iter().all(valid),
            "each wider recording needs a stretch above 1 and up to {MAX_STRETCH} along each axis"
        );
        let sizes = (self.kernel_size.clone()).unwrap_or_else(|| vec![MAX_KERNEL_SIZE; axes]);
        require!(
            sizes.len() == axes
                && sizes
                    .iter()
                    .all(|size| (3..=MAX_KERNEL_SIZE).contains(size)),
            "kernel_size must be 3 to {MAX_KERNEL_SIZE} along each axis, not {sizes:?}"
        );
        let batch = self.batch.clone().unwrap_or_else(|| vec![stack.items()]);
        require!(
            grid::size(&batch) == stack.items(),
            "a batch of shape {batch:?} does not hold {} frames",
            stack.items()
        );
        let narrow = Relation::stretched(&vec![1.0; axes]);
        let wider = self
            .stretches
            .iter()
            .map(|stretch| Relation::stretched(stretch));
        let window = self
            .window
            .clone()
            .unwrap_or_else(|| Window::whole(stack.frame));
        window.check(stack.frame, stack.items())?;
        Ok(Task {
            window,
            deadline: self
                .time_limit
                .and_then(|limit| Instant::now().checked_add(limit)),
            shared_kernel: (self.shared_kernel.as_ref())
                .map(|kernel| kernel.as_shared(axes))
                .transpose()?,
            stated: [narrow].into_iter().chain(wider).collect(),
            kernel_size: sizes,
            stretch_error: (self.stretch_error).map(|error| error / self.stretches[0][0]),
            reads_stretch: self.reads_stretch,
            errors: self.errors,
            textbook: self.textbook,
            shape: [&batch, stack.frame].concat(),
            budget: self.budget.unwrap_or(Budget::usual(axes)),
        })
    }
}

impl Task {
    /// The same for other recordings, which were made of these.
    pub fn on<T: Real>(&self, stack: &Stack<'_, T>) -> Self {
        Self {
            shape: [&[stack.items()], stack.frame].concat(),
            ..self.clone()
        }
    }

    /// The same for some `items` of `stack`.
    pub fn of_items<T: Real>(&self, stack: &Stack<'_, T>, items: &[usize]) -> Self {
        Self {
            shape: [&[items.len()], stack.frame].concat(),
            window: self.window.of_items(items, stack.items()),
            ..self.clone()
        }
    }

    /// The mean logarithm of the wide recording's stretch.
    pub fn level(&self) -> f64 {
        level_of(&self.stated[1].stretch)
    }

    /// The stated relations with another [`Self::level`].
    ///
    /// The pair tells how much variance each recording adds, whatever the stretch. So that of the
    /// further ones keeps its ratio to the wide one's.
    pub fn at_level(&self, level: f64) -> Vec<Relation> {
        let (wide, exponent) = (&self.stated[1].stretch, level / self.level());
        let moved = |(own, wide): (&f64, &f64)| {
            let ratio = (own * own - 1.0) / (wide * wide - 1.0);
            let squared = 1.0 + ratio * (wide.powf(2.0 * exponent) - 1.0);
            squared.sqrt().min(MAX_STRETCH)
        };
        let relation = |own: &Relation| {
            Relation::stretched(&own.stretch.iter().zip(wide).map(moved).collect::<Vec<_>>())
        };
        self.stated.iter().map(relation).collect()
    }

    /// Along each axis of a region, the furthest that the narrow kernel may reach.
    pub fn limits(&self, stated: &[Relation], region: &[usize]) -> Vec<f64> {
        let limit = |(a, &len): (usize, &usize)| {
            let widest = stated.iter().map(|r| r.stretch[a]).fold(1.0, f64::max);
            (len as f64 / (2.0 * widest)).min((self.kernel_size[a] / 2) as f64)
        };
        region.iter().enumerate().map(limit).collect()
    }
}
