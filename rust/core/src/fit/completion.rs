//! The region completed on a periodic domain, where it satisfies the model exactly.

use std::sync::Arc;

use num_complex::Complex64;
use rayon::prelude::*;

use super::Fit;
use super::observations::{Band, Observations};
use crate::boundary::{Border, Doubts, Extended, Gap, Kriging, Precision, open_domain};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::survey::Sample;
use crate::{Monitor, Result};

/// Regions of fewer samples are solved with more care, which costs little there.
const SMALL_IMAGE: usize = 1 << 14;

/// There, and in a volume, the corners are much of the whole, and get up to this many sweeps.
const SMALL_SWEEPS: usize = 4;

#[derive(Debug, Clone)]
pub struct Completion {
    sample: Arc<Sample>,
    pub domain: Vec<usize>,
    /// For each item: its recordings on the domain, and the samples in doubt.
    items: Vec<(Vec<Vec<f64>>, Doubts)>,
    noise_left: Vec<f64>,
    spectra: Vec<Vec<Vec<Complex64>>>,
}

impl Completion {
    pub fn on(sample: &Arc<Sample>, domain: Vec<usize>) -> Result<Self> {
        let item = |item: usize| {
            let (mut whole, mut doubts) = (Vec::new(), Doubts::default());
            for channel in &sample.channels {
                whole.push(Extended::of(&channel.filled[item], &sample.shape, &domain)?.to_vec()?);
                doubts.add(&channel.values[item], &sample.shape, &domain, |flat| {
                    channel.extra_variance(item, flat)
                })?;
            }
            Ok((whole, doubts))
        };
        let items = (0..sample.items())
            .into_par_iter()
            .map(item)
            .collect::<Result<_>>()?;
        let noise_left = sample
            .channels
            .iter()
            .map(|channel| channel.observed_share())
            .collect();
        Ok(Self {
            sample: sample.clone(),
            domain,
            items,
            noise_left,
            spectra: Vec::new(),
        })
    }

    /// All that the next update starts from.
    pub fn without_spectra(self) -> Self {
        Self {
            spectra: Vec::new(),
            ..self
        }
    }

    fn share(&self) -> f64 {
        grid::size(&self.sample.shape) as f64 / grid::size(&self.domain) as f64
    }

    /// Fills missing samples from their neighbours, and says whether that leaves nothing in doubt.
    fn patch(&mut self, model: &Model, monitor: &Monitor) -> Result<bool> {
        let (frame, channels) = (&self.sample.shape, &self.sample.channels);
        if grid::size(frame) < SMALL_IMAGE || channels.iter().any(|c| !c.deviations.is_empty()) {
            return Ok(false);
        }
        let Some(kriging) = Kriging::new(model)? else {
            return Ok(false);
        };
        for (item, (whole, _)) in self.items.iter_mut().enumerate() {
            let recordings: Vec<_> = channels
                .iter()
                .map(|c| (c.values[item].as_slice(), (0.0, 1.0)))
                .collect();
            let Some(patches) = kriging.fill(&recordings, frame, monitor)? else {
                return Ok(false);
            };
            for (whole, patches) in whole.iter_mut().zip(patches) {
                for (flat, value) in patches {
                    whole[grid::ravel(&grid::unravel(flat, frame), &self.domain)] = value;
                }
            }
        }
        Ok(true)
    }

    /// Completes the region again for a better model.
    pub fn update(&mut self, model: &Model, monitor: &Monitor) -> Result<()> {
        let in_doubt = self.items.iter().any(|(_, doubts)| !doubts.is_empty())
            && !self.patch(model, monitor)?;
        monitor.spend((self.items.len() + 1) * grid::size(&self.domain) / 2);
        let (frame, domain) = (self.sample.shape.as_slice(), self.domain.as_slice());
        let sweeps = if frame.len() == 3 || (frame.len() == 2 && grid::size(frame) < SMALL_IMAGE) {
            SMALL_SWEEPS
        } else {
            1
        };
        // Strips cut from the frame would leave a mismatch at low frequencies, which the fit chases.
        let border =
            Border::new(model, frame, domain, frame)?.for_sweeps(sweeps * self.items.len())?;
        let response = in_doubt
            .then(|| Response::new(model, &Frequencies::of(domain)))
            .transpose()?;
        (self.items.par_iter_mut()).try_for_each(|(whole, doubts)| {
            doubts.resolve(
                whole,
                (frame, domain),
                (response.as_ref(), &border),
                (sweeps, 1, Precision::Sums),
                monitor,
            )
        })?;
        let scale = (grid::size(frame) as f64).sqrt().recip();
        let transform = |values: &Vec<f64>| {
            let mut spectrum = grid::spectrum_of(values, domain)?;
            spectrum.iter_mut().for_each(|value| *value *= scale);
            Ok(spectrum)
        };
        self.spectra = (0..model.channels.len())
            .into_par_iter()
            .map(|j| {
                self.items
                    .iter()
                    .map(|(whole, _)| transform(&whole[j]))
                    .collect()
            })
            .collect::<Result<_>>()?;
        Ok(())
    }

    pub fn observations(&self, band: Band<'_>) -> Result<Observations> {
        let spectra: Vec<_> = self.spectra.iter().map(Vec::as_slice).collect();
        let mut observations =
            Observations::select(&spectra, &Frequencies::of(&self.domain), band, self.share())?;
        observations.noise_left.clone_from(&self.noise_left);
        Ok(observations)
    }

    /// The narrow recording's tapered spectra, with its holes as the model fills them.
    pub fn narrow_spectra(&self) -> Result<Vec<Vec<Complex64>>> {
        let (frame, origin) = (&self.sample.shape, [0; grid::MAX_AXES]);
        let tapered = |(whole, _): &(Vec<Vec<f64>>, Doubts)| {
            (self.sample.taper).spectrum(&grid::crop(
                &whole[0],
                &self.domain,
                origin,
                frame,
                |y| y,
            )?)
        };
        self.items.iter().map(tapered).collect()
    }

    /// Of each recording over the domain.
    pub fn means(&self) -> Vec<f64> {
        let mean = |j: usize| {
            let sum: f64 = self.items.iter().flat_map(|(whole, _)| &whole[j]).sum();
            sum / (self.items.len() * grid::size(&self.domain)) as f64
        };
        (0..self.sample.channels.len()).map(mean).collect()
    }

    pub fn gap(&self) -> Option<Gap> {
        Gap::new(&self.sample.shape, &self.domain, self.sample.channels.len())
    }
}

impl Fit {
    /// The last rounds' completion if it has room for the present kernel, since holes and corners settle slowly.
    pub(super) fn first_completion(&self) -> Result<Completion> {
        let domain = open_domain(&self.model, &self.sample.shape);
        let suits = |last: &&Completion| {
            Arc::ptr_eq(&last.sample, &self.sample)
                && last.gap().is_none()
                && last
                    .domain
                    .iter()
                    .zip(&domain)
                    .all(|(own, wanted)| own >= wanted)
        };
        match self.completion.as_deref().filter(suits) {
            Some(last) => Ok(last.clone()),
            None => Completion::on(&self.sample, domain),
        }
    }

    pub(super) fn completed(&self, monitor: &Monitor) -> Result<Completion> {
        let mut completion = self.first_completion()?;
        completion.update(&self.model, monitor)?;
        Ok(completion)
    }

    /// The narrow recording's tapered spectra. A hole that was merely bridged would add false detail.
    pub fn narrow_spectra(&self, monitor: &Monitor) -> Result<Vec<Vec<Complex64>>> {
        let narrow = &self.sample.channels[0];
        match narrow
            .values
            .iter()
            .flatten()
            .all(|value| value.is_finite())
        {
            true => Ok(narrow.spectra.clone()),
            false => self.completed(monitor)?.narrow_spectra(),
        }
    }
}
