//! The spectra that one round of the fit works on.

use num_complex::Complex64;

use crate::numerics::grid::{self, Frequencies};
use crate::survey::Sample;

use crate::Result;
use crate::runtime::memory;

/// The harmonics along each axis that are all kept in a thinned band, by number of axes.
const DENSE: [usize; 3] = [512, 20, 6];

/// Which frequencies to keep.
#[derive(Debug, Clone, Copy)]
pub enum Band<'a> {
    /// The ellipsoid with these half axes.
    Within(&'a [f64]),
    Whole,
    /// All the low ones, and ever fewer of the higher ones: enough to fit smooth powers on.
    Thinned,
}

/// Spectra scaled so that white noise has its variance as its power.
#[derive(Debug, Clone)]
pub struct Observations {
    pub grid: Frequencies,
    pub items: usize,
    pub channels: usize,
    /// By frequency, then item, then recording.
    pub spectra: Vec<Complex64>,
    /// The number of independent complex values that each frequency of one item stands for.
    pub modes: Vec<f64>,
    /// For each recording, the share of its noise that completing it has left.
    pub noise_left: Vec<f64>,
    /// At each frequency, the factor by which the residual was [amplified](Self::amplified). Empty if it was not.
    pub(super) amplification: Vec<f64>,
}

impl Observations {
    /// `spectra[j][item]` lies on `full`.
    pub fn select(
        spectra: &[&[Vec<Complex64>]],
        full: &Frequencies,
        band: Band<'_>,
        share: f64,
    ) -> Result<Self> {
        let (grid, kept) = full.select(|axis, k, w| match band {
            Band::Within(limits) => w.abs() <= limits[axis],
            Band::Whole => true,
            Band::Thinned => {
                let from_origin = if w < 0.0 { full.shape[axis] - k } else { k };
                let dense = DENSE[full.shape.len() - 1];
                from_origin.is_multiple_of(1 << (1 + from_origin / dense).ilog2())
            }
        });
        let (channels, items) = (spectra.len(), spectra[0].len());
        let mut selected = memory::zeros(grid.count() * items * channels)?;
        for (bin, at) in selected
            .chunks_exact_mut(items * channels)
            .zip(grid::indices(&grid.shape))
        {
            let source = (0..kept.len()).fold(0, |flat, a| flat * full.shape[a] + kept[a][at[a]]);
            for (item, values) in bin.chunks_exact_mut(channels).enumerate() {
                values
                    .iter_mut()
                    .zip(spectra)
                    .for_each(|(value, spectra)| *value = spectra[item][source]);
            }
        }
        let inside = |w: [f64; 3]| match band {
            Band::Within(limits) => {
                w.iter()
                    .zip(limits)
                    .map(|(w, limit)| (w / limit).powi(2))
                    .sum::<f64>()
                    <= 1.0
            }
            _ => true,
        };
        let count = |(w, multiplicity)| {
            if inside(w) {
                share * multiplicity / 2.0
            } else {
                0.0
            }
        };
        let mut modes = memory::collect(grid.points().zip(grid.multiplicity()).map(count))?;
        // The means are taken up by the offsets.
        modes[0] = 0.0;
        Ok(Self {
            grid,
            items,
            channels,
            spectra: selected,
            modes,
            noise_left: vec![1.0; channels],
            amplification: Vec::new(),
        })
    }

    /// The tapered spectra: cheap, but they satisfy the model only to a few percent.
    pub fn tapered(sample: &Sample, band: Band<'_>) -> Result<Self> {
        let spectra: Vec<_> = sample
            .channels
            .iter()
            .map(|channel| channel.spectra.as_slice())
            .collect();
        Self::select(
            &spectra,
            &Frequencies::of(&sample.taper.domain),
            band,
            sample.taper.share(),
        )
    }

    /// The recordings of each item at one frequency.
    #[inline]
    pub fn at(&self, bin: usize) -> std::slice::ChunksExact<'_, Complex64> {
        let len = self.items * self.channels;
        self.spectra[bin * len..(bin + 1) * len].chunks_exact(self.channels)
    }

    pub fn item_at(&self, item: usize, bin: usize) -> &[Complex64] {
        &self.spectra[(bin * self.items + item) * self.channels..][..self.channels]
    }

    /// The frequencies that count, with their number of modes.
    pub fn counted(&self) -> impl Iterator<Item = (usize, f64)> {
        self.modes
            .iter()
            .copied()
            .enumerate()
            .filter(|(_, modes)| *modes > 0.0)
    }

    /// As [`Self::counted`], with each one's frequency.
    pub fn counted_points(&self) -> impl Iterator<Item = (usize, [f64; 3], f64)> {
        let points = self.grid.points().zip(&self.modes).enumerate();
        points.filter_map(|(at, (w, &modes))| (modes > 0.0).then_some((at, w, modes)))
    }
}
