//! Fit once, restore many.

use rayon::prelude::*;

use super::{Options, correct, resolution};
use crate::mending::Kinds;
use crate::model::{Alternatives, Model, PixelKernel};
use crate::numerics::grid;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::register::{Boxes, Window, distort_residuals, rectified};
use crate::restore::{self, Fallback, LEAST_REGULARIZATION, Patched, commonest};
use crate::runtime::memory;
use crate::{Monitor, Real, Result, require};

/// Restores frames of one shape with a model that was fitted before. Threads can share it.
pub struct Restorer<T: Real> {
    plan: Patched<T>,
    pub(super) model: Model,
    pub(super) frame: Vec<usize>,
    pub(super) window: Window,
    options: Options,
    pub(super) clean: bool,
    fallback: Option<Fallback>,
}

impl<T: Real> Restorer<T> {
    /// With `clean`, each frame is searched for flaws.
    ///
    /// A model with a [`Model::frame`] restores frames of that shape alone.
    pub fn new(
        model: &Model,
        frame: &[usize],
        options: Options,
        clean: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        require!(
            model.frame().is_none_or(|fitted| fitted == frame),
            "the model varies across a frame of shape {:?}, so it does not hold for one of {frame:?}",
            model.frame().unwrap_or_default()
        );
        Self::of_part(
            model,
            (&vec![0; frame.len()], frame),
            options,
            clean,
            monitor,
        )
    }

    /// For the part of shape `frame` at `origin` in the frames that the model was fitted to.
    pub fn of_part(
        model: &Model,
        (origin, frame): (&[usize], &[usize]),
        options: Options,
        clean: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        model.validate()?;
        let window = model.frame().map_or_else(
            || Window::whole(frame),
            |whole| Window {
                frame: whole.to_vec(),
                origins: vec![origin.to_vec()],
            },
        );
        window.check(frame, 1)?;
        let model = resolution::with_beam(model, options)?;
        let follows = options.is_linear() && !options.one_filter && model.trust > 0.0;
        let mut found = model.unevenness.filter(|_| follows);
        // A chosen resolution has set the sharpness of the brightest parts already.
        if let Some(found) = found.as_mut().filter(|_| options.resolution.is_some()) {
            found.peak = 1.0;
        }
        let peak = found.map_or(1.0, |found| found.peak);
        let mut plan = Patched::new(
            &model,
            (window.origin(0, 1), frame),
            options.boundary,
            (options.regularization / peak).max(options.regularization.min(LEAST_REGULARIZATION)),
            monitor,
        )?;
        if let Some(found) = found {
            plan.follow(found, monitor)?;
        }
        Ok(Self {
            plan,
            fallback: Fallback::of(&model)?,
            model,
            frame: frame.to_vec(),
            window,
            options,
            clean,
        })
    }

    /// See [`Patched::for_sums`].
    pub(super) fn for_sums(self) -> Self {
        Self {
            plan: self.plan.for_sums(),
            ..self
        }
    }

    /// Restores every item of `stack` into `out`, and names the prior that most of them were given.
    pub fn restore(
        &self,
        stack: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        self.check(stack, out)?;
        self.restore_clean(&self.cleaned(stack, monitor)?.stack(), out, monitor)
    }

    pub(super) fn check(&self, stack: &Stack<'_, T>, out: &[T]) -> Result<()> {
        self.plan.check(stack, out)
    }

    pub(super) fn restore_clean(
        &self,
        stack: &Stack<'_, T>,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        if let Some(kinds) = Kinds::of(stack, &self.model, &self.window)? {
            let solve = |model: &Model, part: &Stack<'_, T>, monitor: &Monitor| {
                let mut out = memory::zeros(part.recordings[0].samples.len())?;
                let choice = self
                    .with(model, part.frame, monitor)?
                    .restore(part, &mut out, monitor)?;
                Ok((vec![out], choice))
            };
            return (kinds.solve((stack, &self.model), &mut [out], monitor, solve)).map(commonest);
        }
        let prior = (self.options.prior, self.options.nonnegative);
        let rectified = self.rectified(stack, monitor)?;
        let choice = self.plan.restore(&rectified.stack(), prior, out, monitor)?;
        if let Some(fallback) = &self.fallback {
            fallback.apply(&rectified.stack(), out, &monitor.part(1.0, 1.0))?;
            self.bound(out);
        }
        self.bring_to_beam(stack, out, monitor)?;
        Ok(match self.options.one_filter && self.model.trust > 0.0 {
            true => "linear".into(),
            false => choice,
        })
    }

    /// The narrow recording's share of a result was not bounded.
    fn bound(&self, out: &mut [T]) {
        if self.options.nonnegative {
            (out.iter_mut()).for_each(|value| *value = value.max(T::zero()));
        }
    }

    fn bring_to_beam(&self, stack: &Stack<'_, T>, out: &mut [T], monitor: &Monitor) -> Result<()> {
        let Some(beam) = &self.model.beam else {
            return Ok(());
        };
        let (len, goal) = (grid::size(stack.frame), (beam, self.model.trust));
        let narrow = stack.recordings[0].samples.par_chunks(len);
        (out.par_chunks_mut(len).zip(narrow)).try_for_each(|item| {
            restore::finish(item, goal, stack.frame, self.options.boundary, monitor)
        })?;
        self.bound(out);
        Ok(())
    }

    /// Each recording less the linear result blurred by its kernel. Missing samples stay so.
    pub fn residuals(&self, stack: &Stack<'_, T>, monitor: &Monitor) -> Result<Vec<Vec<T>>> {
        self.plan.check(stack, stack.recordings[0].samples)?;
        let cleaned = self.cleaned(stack, monitor)?;
        let stack = cleaned.stack();
        if let Some(kinds) = Kinds::of(&stack, &self.model, &self.window)? {
            return kinds.solve_each((&stack, &self.model), monitor, |model, part, monitor| {
                self.with(model, part.frame, monitor)?
                    .residuals(part, monitor)
            });
        }
        let mut residuals = self
            .plan
            .residuals(&self.rectified(&stack, monitor)?.stack(), monitor)?;
        for (j, relation) in self
            .model
            .relations()
            .enumerate()
            .filter(|(_, relation)| !relation.distortion.is_none())
        {
            let boxes = Boxes::all(&stack, &self.window);
            distort_residuals(
                &mut residuals[j],
                stack.recordings[j].samples,
                &boxes,
                &relation.distortion,
            )?;
        }
        Ok(residuals)
    }

    /// How far the filters reach along each axis, if they are cut to a finite reach.
    pub fn reach(&self) -> Option<&[usize]> {
        self.plan.reach()
    }

    pub(super) fn error_bars(
        &self,
        stack: &Stack<'_, T>,
        alternatives: &Alternatives,
        monitor: &Monitor,
    ) -> Result<ErrorBars<T>> {
        let mut restored = memory::zeros(stack.recordings[0].samples.len())?;
        if let Some(kinds) = Kinds::of(stack, &self.model, &self.window)? {
            let solve = |model: &Model, part: &Stack<'_, T>, monitor: &Monitor| {
                let bars = self.with(model, part.frame, monitor)?.error_bars(
                    part,
                    alternatives,
                    monitor,
                )?;
                Ok((vec![bars.restored], (part.items(), bars.resolution_kernel)))
            };
            let kernels =
                kinds.solve((stack, &self.model), &mut [&mut restored], monitor, solve)?;
            let (_, resolution_kernel) =
                (kernels.into_iter().max_by_key(|one| one.0)).expect("at least one kind");
            return Ok(ErrorBars {
                restored,
                resolution_kernel,
            });
        }
        let resolution_kernel = self.plan.errors(
            &self.rectified(stack, monitor)?.stack(),
            alternatives,
            &mut restored,
            monitor,
        )?;
        Ok(ErrorBars {
            restored,
            resolution_kernel,
        })
    }

    pub(super) fn cleaned<'a>(
        &self,
        stack: &Stack<'a, T>,
        monitor: &Monitor,
    ) -> Result<Amended<'a, T>> {
        correct::guided(
            stack,
            self.clean.then_some((&self.model, &self.window)),
            monitor,
        )
    }

    /// The one for some of these frames, which are clean and have a `model` of their own.
    pub(super) fn with(&self, model: &Model, frame: &[usize], monitor: &Monitor) -> Result<Self> {
        Self::of_part(
            model,
            (&self.window.origins[0], frame),
            self.options,
            false,
            monitor,
        )
    }

    fn rectified<'a>(&self, stack: &Stack<'a, T>, monitor: &Monitor) -> Result<Amended<'a, T>> {
        let distortions: Vec<_> = self
            .model
            .relations()
            .map(|relation| &relation.distortion)
            .collect();
        match distortions.iter().all(|distortion| distortion.is_none()) {
            true => Ok(Amended::of(stack)),
            false => rectified(
                stack,
                &Boxes::all(stack, &self.window),
                &distortions,
                monitor,
            ),
        }
    }
}

/// The uncertainty of the linear result.
#[derive(Debug, Clone)]
pub struct ErrorBars<T> {
    /// The standard error of each sample, against the object convolved with `resolution_kernel`.
    pub restored: Vec<T>,
    /// What a point becomes in the result.
    pub resolution_kernel: PixelKernel,
}
