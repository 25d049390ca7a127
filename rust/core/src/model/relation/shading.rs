//! A difference in gain and in background that changes across the frame.

use crate::model::field::{Field, Position};
use crate::numerics::grid::{self, Index};
use crate::runtime::memory;
use crate::{Real, Result};

/// Where a recording is this much dimmer than on average, evening it out would only give noise.
const MOST_FACTOR: f64 = 10.0;

/// A sample `y` is evened out to `pivot + (y - pivot) (1 + contrast) - background`.
///
/// Any pivot would do, with another background. The right one needs the least.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Shading {
    pub pivot: f64,
    pub contrast: Field,
    pub background: Field,
}

#[inline]
fn factor<T: Real>(contrast: T) -> T {
    let (least, most, factor) = (
        T::of(MOST_FACTOR.recip()),
        T::of(MOST_FACTOR),
        T::one() + contrast,
    );
    num_traits::clamp(factor, least, most)
}

impl Shading {
    pub fn is_even(&self) -> bool {
        !self.contrast.varies() && !self.background.varies()
    }

    /// The factor and the term that even out a sample at one position.
    pub fn line_at(&self, position: Position) -> (f64, f64) {
        let factor = factor(self.contrast.at(position));
        (
            factor,
            self.pivot * (1.0 - factor) - self.background.at(position),
        )
    }

    /// The factors on the box of `shape` at `origin`. They are the linear part, and their own adjoint.
    pub fn factors(&self, origin: Index, shape: &[usize]) -> Result<Vec<f64>> {
        let mut factors = self.contrast.on(origin, shape)?;
        factors.iter_mut().for_each(|value| *value = factor(*value));
        Ok(factors)
    }

    /// Evens out the box of `shape` at `origin`, and scales its samples' `deviations` with it.
    pub fn even_out<T: Real>(
        &self,
        (values, mut deviations): (&mut [T], Option<&mut [T]>),
        origin: Index,
        shape: &[usize],
    ) -> Result<()> {
        let (&width, leading) = shape.split_last().expect("at least one axis");
        let fields = [&self.contrast, &self.background].map(|field| field.rows(origin, shape));
        let (mut factors, mut background) = (memory::zeros(width)?, memory::zeros(width)?);
        let pivot = T::of(self.pivot);
        for (start, at) in (0..).step_by(width).zip(grid::indices(leading)) {
            fields[0].fill(at, &mut factors);
            fields[1].fill(at, &mut background);
            factors.iter_mut().for_each(|value| *value = factor(*value));
            for (value, (&factor, &background)) in values[start..]
                .iter_mut()
                .zip(factors.iter().zip(&background))
            {
                *value = pivot + (*value - pivot) * factor - background;
            }
            if let Some(deviations) = &mut deviations {
                (deviations[start..].iter_mut().zip(&factors))
                    .for_each(|(deviation, &factor)| *deviation *= factor);
            }
        }
        Ok(())
    }
}
