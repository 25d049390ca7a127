//! Spectra of a box, on a periodic domain with room for filters to reach past its edges.

use num_complex::Complex64;

use crate::boundary::{Border, Extended, Precision};
use crate::model::Relation;
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::missing::interpolate_missing;
use crate::numerics::transform::fast_len;
use crate::{Monitor, Result};

pub struct Padded {
    pub shape: Vec<usize>,
    pub domain: Vec<usize>,
    pub grid: Frequencies,
}

impl Padded {
    pub fn new(shape: &[usize], margins: &[usize]) -> Self {
        let domain: Vec<usize> = shape
            .iter()
            .zip(margins)
            .map(|(len, margin)| fast_len(len + margin))
            .collect();
        Self {
            shape: shape.to_vec(),
            grid: Frequencies::of(&domain),
            domain,
        }
    }

    /// Each recording in the normalised units of its relation. Missing samples are merely filled
    /// smoothly, and so is the gap unless there is a `border`.
    pub fn spectra<'a>(
        &self,
        recordings: impl Iterator<Item = (Vec<f64>, &'a Relation)>,
        border: Option<&Border>,
        monitor: &Monitor,
    ) -> Result<Vec<Vec<Complex64>>> {
        let normalised = |(mut values, relation): (Vec<f64>, &Relation)| {
            values
                .iter_mut()
                .for_each(|value| *value = (*value - relation.level) / relation.scale);
            interpolate_missing(&mut values, &self.shape).map(|()| values)
        };
        let values: Vec<_> = recordings.map(normalised).collect::<Result<_>>()?;
        let mut extended: Vec<_> = values
            .iter()
            .map(|values| Extended::of(values, &self.shape, &self.domain))
            .collect::<Result<_>>()?;
        if let Some(border) = border {
            border.settle(&mut extended, (1, Precision::Sums), monitor)?;
        }
        extended
            .into_iter()
            .map(|one| grid::spectrum_of(&one.to_vec()?, &self.domain))
            .collect()
    }

    pub fn values(&self, spectrum: impl ExactSizeIterator<Item = Complex64>) -> Result<Vec<f64>> {
        let whole = grid::values_of(crate::runtime::memory::collect(spectrum)?, &self.domain)?;
        grid::crop(&whole, &self.domain, [0; MAX_AXES], &self.shape, |value| {
            value
        })
    }
}
