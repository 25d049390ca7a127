//! Holds a stated boundary against the recordings.

use super::{Options, Restorer};
use crate::model::Model;
use crate::recordings::stack::Stack;
use crate::restore::Boundary;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The items of a batch that are looked at.
const ITEMS: usize = 8;

/// Whether `boundary` takes the result further from the open one than the recording is.
///
/// A true boundary only adds knowledge, and so moves the result by less than the open one's error.
pub(super) fn is_refuted<T: Real>(
    boundary: Boundary,
    stack: &Stack<'_, T>,
    model: &Model,
    monitor: &Monitor,
) -> Result<bool> {
    if boundary == Boundary::Open || model.trust == 0.0 {
        return Ok(false);
    }
    let part = &stack.part(0..stack.items().min(ITEMS));
    let narrow = part.recordings[0].samples;
    let restored = |boundary| -> Result<Vec<T>> {
        let (options, mut out) = (
            Options {
                boundary,
                ..Options::default()
            },
            memory::zeros(narrow.len())?,
        );
        Restorer::new(model, part.frame, options, false, monitor)?
            .for_sums()
            .restore(part, &mut out, monitor)?;
        Ok(out)
    };
    let open = restored(Boundary::Open)?;
    let distance = |other: &[T]| {
        let squares = (open.iter().zip(other)).map(|(a, b)| (a.as_f64() - b.as_f64()).powi(2));
        squares.filter(|square| square.is_finite()).sum::<f64>()
    };
    Ok(distance(&restored(boundary)?) > distance(narrow))
}
