//! Sorts recordings that one filter will not do for into batches that it will.

use std::collections::BTreeMap;

use super::exposure::{self, Exposure};
use super::lattice::Mosaic;
use crate::model::{Model, Quirks};
use crate::numerics::grid;
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::register::Window;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

#[derive(Debug)]
pub enum Kinds {
    Colours(Mosaic),
    /// The items of each.
    Exposures(BTreeMap<Exposure, Vec<usize>>),
}

impl Kinds {
    /// `None` if `model` holds for all of `stack` as it is.
    pub fn of<T: Real>(
        stack: &Stack<'_, T>,
        model: &Model,
        window: &Window,
    ) -> Result<Option<Self>> {
        Ok(match Mosaic::of(model, stack.frame) {
            Some(mosaic) => Some(Self::Colours(mosaic)),
            None => exposure::groups(stack, (model, window))?.map(Self::Exposures),
        })
    }

    /// Fills `outs` with the arrays that `solve` makes of each batch with its own model, and returns
    /// its other outcomes.
    pub fn solve<T: Real, R>(
        &self,
        (stack, model): (&Stack<'_, T>, &Model),
        outs: &mut [&mut [T]],
        monitor: &Monitor,
        solve: impl Fn(&Model, &Stack<'_, T>, &Monitor) -> Result<(Vec<Vec<T>>, R)>,
    ) -> Result<Vec<R>> {
        let plain = &Model {
            quirks: Quirks::default(),
            ..model.clone()
        };
        let groups = match self {
            Self::Exposures(groups) => groups,
            Self::Colours(mosaic) => {
                let (arrays, outcome) =
                    solve(plain, &mosaic.spread(stack, monitor)?.stack(), monitor)?;
                (arrays.iter().zip(outs)).for_each(|(array, out)| mosaic.gather(array, out));
                return Ok(vec![outcome]);
            }
        };
        let (len, mut done, mut outcomes) = (grid::size(stack.frame), 0, Vec::new());
        for (exposure, items) in groups {
            let share = |items: usize| items as f64 / stack.items() as f64;
            let stage = monitor.part(share(done), share(done + items.len()));
            let mut part = Amended::items(stack, items)?;
            exposure.fill(&mut part, plain)?;
            let (arrays, outcome) = solve(&exposure.model(plain)?, &part.stack(), &stage)?;
            for (array, out) in arrays.iter().zip(&mut *outs) {
                for (frame, item) in array.chunks_exact(len).zip(items) {
                    out[item * len..][..len].copy_from_slice(frame);
                }
            }
            done += items.len();
            outcomes.push(outcome);
        }
        Ok(outcomes)
    }

    /// The same for an array of each recording, which is missing where the recording is.
    pub fn solve_each<T: Real>(
        &self,
        (stack, model): (&Stack<'_, T>, &Model),
        monitor: &Monitor,
        solve: impl Fn(&Model, &Stack<'_, T>, &Monitor) -> Result<Vec<Vec<T>>>,
    ) -> Result<Vec<Vec<T>>> {
        let zeros = stack
            .recordings
            .iter()
            .map(|one| memory::zeros(one.samples.len()));
        let mut arrays: Vec<Vec<T>> = zeros.collect::<Result<_>>()?;
        let mut outs: Vec<_> = arrays.iter_mut().map(Vec::as_mut_slice).collect();
        self.solve(
            (stack, model),
            &mut outs,
            monitor,
            |model, part, monitor| Ok((solve(model, part, monitor)?, ())),
        )?;
        for (array, recording) in arrays.iter_mut().zip(&stack.recordings) {
            let missing = (array.iter_mut().zip(recording.samples)).filter(|(_, y)| !y.is_finite());
            missing.for_each(|(value, _)| *value = T::nan());
        }
        Ok(arrays)
    }
}
