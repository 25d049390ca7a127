//! Frames of a batch whose kernels have one shape but widths of their own, as colours do.
//!
//! Each recording is blurred by the other's kernel. At the frame's own width, the two are then the same.

use std::sync::OnceLock;

use num_complex::Complex64;

use super::difference::Regression;
use super::frames::{COMPARED, SIGNIFICANT};
use super::patch::{Cutter, Local};
use crate::model::Model;
use crate::numerics::grid;
use crate::recordings::stack::Stack;
use crate::recordings::tiles::compact_box;
use crate::register::Window;
use crate::runtime::built_once;
use crate::{Real, Result};

/// Widths are rounded to steps of this factor, so that a batch needs few filters; and to at most this many.
const STEP: (f64, i32) = (1.02, 36);
/// The strides, in steps, by which the best width is looked for.
const STRIDES: [i32; 4] = [8, 4, 2, 1];
/// In spans of the widest kernel: the margin of a frame that is not compared, since it saw the outside.
const MARGIN: f64 = 0.6;

/// The model of a frame whose kernel is wider by so many `steps`.
pub fn widened(model: &Model, steps: i32) -> Model {
    Model {
        kernel: (model.kernel.clone()).magnified(&vec![STEP.0.powi(steps); model.axes()]),
        ..model.clone()
    }
}

/// Measures the widths of frames against a model's.
pub struct Widths<'a> {
    cutter: Cutter<'a>,
    /// For each width, the first two recordings' transfer functions.
    transfers: Vec<OnceLock<[Vec<Complex64>; 2]>>,
}

impl<'a> Widths<'a> {
    pub fn new(model: &'a Model, window: &'a Window, frame: &[usize]) -> Result<Self> {
        let shape = compact_box(frame, frame.len(), COMPARED[frame.len() - 1]);
        Ok(Self {
            cutter: Cutter::new(model, window, &shape)?,
            transfers: (-STEP.1..=STEP.1).map(|_| OnceLock::new()).collect(),
        })
    }

    /// The regression of one cross-blurred recording on the other: what it leaves over the noise, and the
    /// independent values that this rests on.
    fn misfit(
        &self,
        local: &Local,
        spectra: &[Vec<Complex64>; 2],
        steps: i32,
    ) -> Result<(f64, f64)> {
        let transfers = built_once(&self.transfers[(steps + STEP.1) as usize], || {
            let model = widened(&local.model, steps);
            Ok([
                model.transfer(0, &local.grid)?,
                model.transfer(1, &local.grid)?,
            ])
        })?;
        let blurred = |j: usize| {
            local.values(
                local
                    .grid
                    .tabulate(|k| spectra[j][k] * transfers[1 - j][k])?,
            )
        };
        let margin = |(a, len): (usize, &usize)| {
            ((MARGIN * local.model.span(a)) as usize)
                .min(len / 4)
                .max(1)
        };
        let margins: Vec<usize> = local.shape.iter().enumerate().map(margin).collect();
        let passed = [0, 1].map(|j| local.grid.mean(|k| transfers[j][k].norm_sqr()));
        let noise = |j: usize| local.model.channels[j].noise.variance * passed[1 - j];
        let found = Regression::of((&blurred(1)?, &blurred(0)?), &local.shape, &margins, None);
        Ok(found.map_or((f64::INFINITY, 0.0), |found| {
            (
                found.left / (noise(0) + noise(1)),
                found.samples * passed[0],
            )
        }))
    }

    /// The steps by which the kernel of `item` is wider than the model's. 0 if the frame does not tell.
    pub fn steps<T: Real>(&self, stack: &Stack<'_, T>, item: usize) -> Result<i32> {
        let middle: Vec<usize> = stack.frame.iter().map(|len| len / 2).collect();
        let position = item * grid::size(stack.frame) + grid::ravel(&middle, stack.frame);
        let patch = self.cutter.around(stack, 0, position)?;
        let is_seen = |values: &Vec<f64>| values.iter().any(|value| value.is_finite());
        if patch.values.len() < 2 || !patch.values.iter().all(is_seen) {
            return Ok(0);
        }
        let local = &*patch.local;
        let spectra = [
            local.spectrum(&patch.values[0])?,
            local.spectrum(&patch.values[1])?,
        ];
        let (usual, values) = self.misfit(local, &spectra, 0)?;
        let (mut best, mut least) = (0, usual);
        for stride in STRIDES.into_iter().flat_map(|stride| [stride, -stride]) {
            while (best + stride).abs() <= STEP.1 {
                let (next, _) = self.misfit(local, &spectra, best + stride)?;
                if next >= least || next.is_nan() {
                    break;
                }
                (best, least) = (best + stride, next);
            }
        }
        Ok(best * i32::from((usual - least) * values > SIGNIFICANT * least))
    }
}
