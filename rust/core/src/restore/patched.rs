//! Restores a frame whose kernel varies: patch by patch, each with a plan of its own.

use rayon::prelude::*;

use super::{Boundary, Plan, Prior};
use crate::boundary::Precision;
use crate::model::{Alternatives, Model, PixelKernel, Unevenness, field};
use crate::numerics::grid::{self, Index};
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::register::{Fineness, Patch, patches};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// By number of axes. Blending cancels a patch's error to first order, and a spectrum's patches are cheap.
const FINENESS: [Fineness; 3] = [
    Fineness {
        change: 0.05,
        most_cells: 48,
    },
    Fineness {
        change: 0.15,
        most_cells: 8,
    },
    Fineness {
        change: 0.2,
        most_cells: 3,
    },
];
/// A patch's margin in spans of the widest kernel, by number of axes. Its own edges are open, so
/// they cost only what lies past them.
const MARGINS: [f64; 3] = [3.0, 1.0, 0.7];
/// A cut that is taken for the end of the object is wrong by a whole step, and needs this much more.
const ZERO_MARGIN: f64 = 3.0;

pub enum Patched<T: Real> {
    /// The kernel is the same everywhere.
    One(Box<Plan<T>>),
    Many {
        frame: Vec<usize>,
        model: Box<Model>,
        parts: Vec<(Patch, Plan<T>)>,
    },
}

/// The patches of a box in the `whole` frame, with `room` times the usual margins.
pub(super) fn patches_of(
    model: &Model,
    whole: &[usize],
    place: (Index, &[usize]),
    room: f64,
) -> Vec<Patch> {
    let axes = whole.len();
    let margin = |a: usize| {
        let shift = (model.relations().map(|relation| relation.shift[a].abs())).fold(0.0, f64::max);
        (room * MARGINS[axes - 1] * model.span(a) + shift).ceil() as usize
    };
    let margins: Vec<usize> = (0..axes).map(margin).collect();
    patches(&model.variation, whole, place, &margins, FINENESS[axes - 1])
}

impl<T: Real> Patched<T> {
    /// For frames of shape `frame` that lie at `origin` in the one that the model was fitted to.
    pub fn new(
        model: &Model,
        (origin, frame): (Index, &[usize]),
        boundary: Boundary,
        regularization: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let Some(whole) = model
            .frame()
            .filter(|_| !model.variation.is_none() && model.trust > 0.0)
        else {
            return Ok(Self::One(Box::new(Plan::new(
                model,
                frame,
                boundary,
                regularization,
                monitor,
            )?)));
        };
        // A kernel that differs at opposite edges cannot wrap round.
        let (boundary, room) = if boundary == Boundary::Zero {
            (boundary, ZERO_MARGIN)
        } else {
            (Boundary::Open, 1.0)
        };
        let part = |patch: Patch| {
            monitor.check()?;
            let plan = Plan::of_frame_or_patch(
                &model.at(patch.knot),
                (&patch.shape, true),
                boundary,
                regularization,
                monitor,
            )?;
            Ok((patch, plan))
        };
        let patches = patches_of(model, whole, (origin, frame), room);
        Ok(Self::Many {
            frame: frame.to_vec(),
            model: Box::new(model.clone()),
            parts: patches.into_par_iter().map(part).collect::<Result<_>>()?,
        })
    }

    /// See [`Plan::follow`].
    pub fn follow(&mut self, found: Unevenness, monitor: &Monitor) -> Result<()> {
        match self {
            Self::One(plan) => plan.follow(found, monitor),
            Self::Many { parts, .. } => {
                (parts.par_iter_mut()).try_for_each(|part| part.1.follow(found, monitor))
            }
        }
    }

    fn with_each(mut self, change: impl Fn(&mut Plan<T>)) -> Self {
        match &mut self {
            Self::One(plan) => change(plan),
            Self::Many { parts, .. } => parts.iter_mut().for_each(|part| change(&mut part.1)),
        }
        self
    }

    /// Quicker on a small frame, whose corners then leave larger residuals.
    pub fn with_one_sweep(self) -> Self {
        self.with_each(|plan| plan.sweeps = 1)
    }

    /// Quicker, for results that nobody sees.
    pub fn for_sums(self) -> Self {
        self.with_each(|plan| plan.precision = Precision::Sums)
    }

    pub fn check(&self, stack: &Stack<'_, T>, out: &[T]) -> Result<()> {
        match self {
            Self::One(plan) => plan.check(stack, out),
            Self::Many { frame, model, .. } => super::plan::check(stack, out, frame, model),
        }
    }

    /// How far the filters reach along each axis, if they are cut to a finite reach.
    pub fn reach(&self) -> Option<&[usize]> {
        match self {
            Self::One(plan) => plan.reach(),
            Self::Many { .. } => None,
        }
    }

    /// Restores every item of `stack`, and names the prior that most of them were given.
    pub fn restore(
        &self,
        stack: &Stack<'_, T>,
        prior: (Prior, bool),
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        let parts = match self {
            Self::One(plan) => return plan.restore(stack, prior, out, monitor),
            Self::Many { parts, .. } => parts,
        };
        let choices = blend(
            parts,
            stack,
            &mut [out],
            monitor,
            |(_, plan), part, monitor| {
                let mut out = memory::zeros(part.recordings[0].samples.len())?;
                let choice = plan.restore(part, prior, &mut out, monitor)?;
                Ok((vec![out], choice))
            },
        )?;
        Ok(super::sharpen::commonest(choices))
    }

    pub fn residuals(&self, stack: &Stack<'_, T>, monitor: &Monitor) -> Result<Vec<Vec<T>>> {
        let parts = match self {
            Self::One(plan) => return plan.residuals(stack, monitor),
            Self::Many { parts, .. } => parts,
        };
        let zeros = stack
            .recordings
            .iter()
            .map(|recording| memory::zeros(recording.samples.len()));
        let mut residuals: Vec<Vec<T>> = zeros.collect::<Result<_>>()?;
        let mut outs: Vec<_> = residuals.iter_mut().map(Vec::as_mut_slice).collect();
        blend(
            parts,
            stack,
            &mut outs,
            monitor,
            |(_, plan), part, monitor| Ok((plan.residuals(part, monitor)?, ())),
        )?;
        Ok(residuals)
    }

    /// Writes each sample's standard error, and returns what a point in the middle becomes.
    pub fn errors(
        &self,
        stack: &Stack<'_, T>,
        alternatives: &Alternatives,
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<PixelKernel> {
        let (frame, parts) = match self {
            Self::One(plan) => {
                return plan
                    .errors(stack, alternatives, out, monitor)
                    .and_then(|()| plan.resolution_kernel());
            }
            Self::Many { frame, parts, .. } => (frame, parts),
        };
        blend(
            parts,
            stack,
            &mut [out],
            monitor,
            |(patch, plan), part, monitor| {
                let (mut local, mut out) = (
                    alternatives.clone(),
                    memory::zeros(part.recordings[0].samples.len())?,
                );
                local
                    .models_mut()
                    .for_each(|model| *model = model.at(patch.knot));
                plan.errors(part, &local, &mut out, monitor)?;
                Ok((vec![out], ()))
            },
        )?;
        let distance = |(patch, _): &&(Patch, Plan<T>)| {
            patch
                .knot
                .iter()
                .zip(field::middle(frame))
                .map(|(a, b)| (a - b).abs())
                .sum::<f64>() as usize
        };
        parts
            .iter()
            .min_by_key(distance)
            .expect("at least one patch")
            .1
            .resolution_kernel()
    }
}

/// Fills `outs` with the weighted sum of what `solve` makes of each patch, and returns its other outcomes.
fn blend<T: Real, R: Send>(
    parts: &[(Patch, Plan<T>)],
    stack: &Stack<'_, T>,
    outs: &mut [&mut [T]],
    monitor: &Monitor,
    solve: impl Fn(&(Patch, Plan<T>), &Stack<'_, T>, &Monitor) -> Result<(Vec<Vec<T>>, R)> + Sync,
) -> Result<Vec<R>> {
    /// Patches that are held in memory at once.
    const TOGETHER: usize = 8;
    outs.iter_mut().for_each(|out| out.fill(T::zero()));
    let (len, groups, mut outcomes) = (
        grid::size(stack.frame),
        parts.len().div_ceil(TOGETHER),
        Vec::new(),
    );
    for (done, group) in parts.chunks(TOGETHER).enumerate() {
        let stage = monitor.part(
            done as f64 / groups as f64,
            (done + 1) as f64 / groups as f64,
        );
        let solve = |part: &(Patch, Plan<T>)| {
            stage.advance(0.0)?;
            solve(
                part,
                &Amended::cropped(stack, part.0.origin, &part.0.shape)?.stack(),
                &stage,
            )
        };
        for ((patch, _), (values, outcome)) in group
            .iter()
            .zip(group.par_iter().map(solve).collect::<Result<Vec<_>>>()?)
        {
            for (out, values) in outs.iter_mut().zip(values) {
                for (out, values) in out
                    .chunks_mut(len)
                    .zip(values.chunks(grid::size(&patch.shape)))
                {
                    patch.for_weights(stack.frame, |own, at, weight| {
                        out[at] += T::of(weight) * values[own]
                    });
                }
            }
            outcomes.push(outcome);
        }
    }
    Ok(outcomes)
}
