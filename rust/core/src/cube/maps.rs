//! The channels and their maps at every frequency of the domain, in single precision.

use faer::Mat;
use num_complex::{Complex32, Complex64};
use rayon::prelude::*;

use super::completion::Completed;
use super::domain::Domain;
use super::posterior::Filter;
use crate::Result;
use crate::numerics::columns::{Columns, set};
use crate::runtime::memory;

pub fn single(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

pub fn double(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

pub struct Decomposed {
    pub channels: Vec<Vec<Complex32>>,
    pub maps: Vec<Vec<Complex32>>,
}

impl Decomposed {
    /// Under the whole domain's `filter`.
    pub fn new(
        channels: &[Completed],
        domain: &Domain,
        (filter, spectra): (&Filter, &Mat<f64>),
    ) -> Result<Self> {
        let spectrum = |channel: &Completed| domain.spectrum_of(&channel.values);
        let channels: Vec<_> = channels.par_iter().map(spectrum).collect::<Result<_>>()?;
        let data = Columns::new(domain.all.len(), channels.len(), |b, column| {
            set(column, |at| double(channels[b][at]));
        })?;
        let maps = filter.maps(spectra, &data)?;
        let map = |k: usize| memory::collect(maps.col(k).iter().copied().map(single));
        Ok(Self {
            maps: (0..maps.count).map(map).collect::<Result<_>>()?,
            channels,
        })
    }

    /// The sum of the maps with these `weights`.
    pub fn mixed<'a>(&self, weights: impl Iterator<Item = &'a f64>) -> Result<Vec<Complex32>> {
        let mut sum = memory::zeros::<Complex32>(self.channels[0].len())?;
        for (map, &weight) in self.maps.iter().zip(weights) {
            (sum.iter_mut().zip(map)).for_each(|(sum, value)| *sum += value * weight as f32);
        }
        Ok(sum)
    }
}
