//! A restoration prepared for frames of one shape.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::pieces::Pieces;
use super::uneven::Uneven;
use super::{corners, design};
use crate::boundary::{Border, Ends, Kriging, LONG_SIDE, Precision, open_domain, usual_depth};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::transform::{TiledFilter, WholeFilter};
use crate::recordings::stack::{Stack, check_frame};
use crate::restore::priors::Prior;
use crate::runtime::built_once;
use crate::{Monitor, Real, Result, require};

/// Domains up to this many samples are filtered in one piece.
pub(super) const WHOLE_SAMPLES: usize = 1 << 17;

/// So are volumes up to this many, whose taps would fill most of them.
const WHOLE_VOLUME: usize = 1 << 19;

/// Taps may reach over one of this many parts of the domain, or this far in a short one,
const TAP_PARTS: usize = 4;
const SHORT_REACH: usize = 48;
/// but no further than this, by number of axes. Tiles with longer ones are slower than one transform.
const LONGEST_REACH: [usize; 3] = [1 << 16, 400, 48];
/// Filters without taps have no sharp end, so the border reads this many times as deep.
const UNCUT_DEPTH: usize = 4;
/// Round a hole they are taken to end this many spans of the widest kernel past a short reach.
const UNCUT_SPANS: f64 = 2.0;

pub const LEAST_REGULARIZATION: f64 = 1e-12;

/// What lies outside the frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Boundary {
    /// The object continues, unseen.
    Open,
    /// The object is 0.
    Zero,
    /// The object repeats.
    Periodic,
}

pub(super) enum Filter<T: Real> {
    Whole(WholeFilter<T>),
    Tiled(TiledFilter<T>),
}

/// Immutable, so threads can share it.
pub struct Plan<T: Real> {
    pub(super) model: Model,
    pub(super) frame: Vec<usize>,
    pub(super) domain: Vec<usize>,
    pub(super) boundary: Boundary,
    pub(super) regularization: f64,
    pub(super) border: Border,
    /// Whether it is one of many. Their borders' factors would take far more memory than the frame.
    pub(super) is_patch: bool,
    /// In which the corners of the gap settle.
    pub(super) sweeps: usize,
    pub(super) precision: Precision,
    pub(super) filter: Arc<Filter<T>>,
    /// Along each axis, how far a sample has a say in one that is missing.
    pub(super) screening: Vec<usize>,
    pub(super) reach: Option<Vec<usize>>,
    response: OnceLock<Response>,
    kriging: OnceLock<Option<Kriging>>,
    pub(super) pieces: Option<Pieces<T>>,
    /// Present if the linear result is to follow the signal from place to place.
    pub(super) uneven: Option<Uneven<T>>,
}

pub(super) fn check<T>(
    stack: &Stack<'_, T>,
    out: &[T],
    frame: &[usize],
    model: &Model,
) -> Result<()> {
    require!(
        stack.frame == frame
            && stack.recordings.len() == model.channels.len()
            && out.len() == stack.recordings[0].samples.len(),
        "the plan takes {} recordings of shape {:?}, and an output of their size",
        model.channels.len(),
        frame
    );
    Ok(())
}

impl<T: Real> Plan<T> {
    /// `regularization` is a factor on the noise-to-signal power.
    pub fn new(
        model: &Model,
        frame: &[usize],
        boundary: Boundary,
        regularization: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        Self::of_frame_or_patch(model, (frame, false), boundary, regularization, monitor)
    }

    pub(super) fn of_frame_or_patch(
        model: &Model,
        (frame, is_patch): (&[usize], bool),
        boundary: Boundary,
        regularization: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        model.validate()?;
        check_frame(frame)?;
        require!(
            frame.len() == model.axes(),
            "the kernel has {} axes, but the frame's shape is {frame:?}",
            model.axes()
        );
        require!(
            (LEAST_REGULARIZATION..=1e12).contains(&regularization),
            "regularization must be between 1e-12 and 1e12, not {regularization}"
        );
        require!(
            model
                .channels
                .iter()
                .all(|c| T::of(c.relation.scale.recip()).is_finite()
                    && T::of(c.relation.level.abs() + c.relation.scale).is_finite()),
            "the recordings' values are too small or too large for this dtype; scale them, or use float64"
        );
        let mut model = model.clone();
        model.power.scale(regularization.recip());
        let domain = if boundary == Boundary::Periodic {
            frame.to_vec()
        } else {
            open_domain(&model, frame)
        };

        monitor.spend(4 * grid::size(&domain));
        let furthest: Vec<usize> = domain
            .iter()
            .map(|&len| {
                (len / TAP_PARTS)
                    .max(SHORT_REACH)
                    .min(LONGEST_REACH[frame.len() - 1])
            })
            .collect();
        let is_small = grid::size(&domain) <= WHOLE_SAMPLES;
        let taps = match is_small || (frame.len() == 3 && grid::size(&domain) <= WHOLE_VOLUME) {
            true => None,
            false => design::shortest_taps(&model, &furthest, monitor)?,
        };
        let sweeps = corners::sweeps(&model, frame, &domain)?;
        // There the strips are much of the work, and lose nothing of note at half the depth.
        let is_bulky =
            frame.len() == 3 || (frame.len() == 2 && frame.iter().all(|&len| len > LONG_SIDE));
        let mut depth = usual_depth(frame, &domain);
        for (a, depth) in depth.iter_mut().enumerate() {
            *depth = match &taps {
                Some(taps) if is_bulky => taps.reach[a].max(*depth / 2),
                Some(taps) => (2 * taps.reach[a]).max(*depth),
                None if frame.len() == 1 && is_small => frame[a],
                // Where the corners do not matter, the noise has made the filters short.
                None if is_small && sweeps == 1 => *depth,
                None => UNCUT_DEPTH * *depth,
            };
        }
        let (scale, reach) = (
            model.channels[0].relation.scale,
            taps.as_ref().map(|taps| taps.reach.clone()),
        );
        let screening = reach.clone().unwrap_or_else(|| {
            let uncut = |a: usize| (UNCUT_SPANS * model.span(a)) as usize + SHORT_REACH;
            (0..frame.len()).map(uncut).collect()
        });
        let filter = || match taps {
            Some(mut taps) => {
                taps.values
                    .iter_mut()
                    .flatten()
                    .for_each(|tap| *tap *= scale);
                TiledFilter::new(&taps.values, &taps.reach, frame).map(Filter::Tiled)
            }
            None => {
                let grid = Frequencies::of(&domain);
                let filters =
                    design::shaped_filters(&model, &grid, &Response::new(&model, &grid)?)?;
                WholeFilter::new(&filters, &domain).map(Filter::Whole)
            }
        };
        let (filter, border) = rayon::join(filter, || Border::new(&model, frame, &domain, &depth));
        // A small plan is often called many times, and its border is most of its work.
        let expected = if is_patch {
            1
        } else {
            sweeps + usize::from(is_small)
        };
        let (filter, border) = (filter?, border?.for_sweeps(expected)?);
        let mut plan = Self {
            model,
            frame: frame.to_vec(),
            domain,
            boundary,
            regularization,
            border,
            is_patch,
            sweeps,
            precision: Precision::Picture,
            filter: Arc::new(filter),
            screening,
            reach,
            response: OnceLock::new(),
            kriging: OnceLock::new(),
            pieces: None,
            uneven: None,
        };
        plan.pieces = Pieces::of(&plan, monitor)?;
        Ok(plan)
    }

    /// The plan for a part of the frame, past whose edges the object goes on.
    pub(super) fn part(&self, shape: &[usize], monitor: &Monitor) -> Result<Self> {
        // The model's power holds the regularization already.
        let mut part = Self::new(&self.model, shape, Boundary::Open, 1.0, monitor)?;
        (part.regularization, part.sweeps) = (self.regularization, self.sweeps);
        Ok(part)
    }

    pub fn check(&self, stack: &Stack<'_, T>, out: &[T]) -> Result<()> {
        check(stack, out, &self.frame, &self.model)
    }

    /// How far the filters reach along each axis, if the frame is large enough to be tiled.
    pub fn reach(&self) -> Option<&[usize]> {
        self.reach.as_deref()
    }

    /// Restores every item of `stack`, and names the prior that most of them were given.
    pub fn restore(
        &self,
        stack: &Stack<'_, T>,
        (prior, nonnegative): (Prior, bool),
        out: &mut [T],
        monitor: &Monitor,
    ) -> Result<String> {
        self.check(stack, out)?;

        let is_linear = prior == Prior::Smooth && !nonnegative;
        if !is_linear && self.model.trust > 0.0 {
            return self.sharpen(stack, (prior, nonnegative), out, monitor);
        }
        let len = grid::size(&self.frame);
        let together = if self.takes_blocks() { Ends::BLOCK } else { 1 };
        (out.par_chunks_mut(together * len).enumerate()).try_for_each(|(block, out)| {
            monitor.check()?;
            let first = block * together;
            self.restore_locally(&stack.part(first..first + out.len() / len), out, monitor)
        })?;
        if nonnegative {
            out.iter_mut()
                .for_each(|value| *value = value.max(T::zero()));
        }
        Ok(if self.model.trust > 0.0 {
            "smooth"
        } else {
            "no"
        }
        .into())
    }

    /// The model on the whole domain, which only the slower paths need.
    pub(super) fn response(&self) -> Result<&Response> {
        built_once(&self.response, || {
            Response::new(&self.model, &Frequencies::of(&self.domain))
        })
    }

    pub(super) fn kriging(&self) -> Result<Option<&Kriging>> {
        built_once(&self.kriging, || Kriging::new(&self.model)).map(Option::as_ref)
    }
}
