//! Tapered spectra in which the edges have no say.
//!
//! A wider recording is taken for what the narrow one's tapered spectrum predicts, and the residual of
//! the region's inside. The taper then biases only that residual, which falls as the kernel improves.
//! Unlike a completion, this needs no exact gap, which most of a small volume's domain is.

use std::sync::Arc;

use num_complex::Complex64;

use super::Fit;
use super::observations::{Band, Observations};
use crate::boundary::{Doubts, Extended, Prediction, onward_filters, open_domain};
use crate::model::Model;
use crate::numerics::grid::{self, Frequencies};
use crate::survey::{Inset, Sample};
use crate::{Monitor, Result};

/// In sigmas of the blur between the recordings: how far an edge, which is merely mirrored, spoils the prediction.
const REACH: f64 = 2.5;

pub struct Inside {
    sample: Arc<Sample>,
    inset: Inset,
    domain: Vec<usize>,
    /// Over the narrow recording's gap, at each update.
    sweeps: usize,
    /// For each item: the narrow recording on the domain, and its samples in doubt.
    items: Vec<(Vec<f64>, Doubts)>,
    /// For each wider recording: the spectrum of each item, and the mean of the residuals.
    spectra: Vec<Vec<Vec<Complex64>>>,
    offsets: Vec<f64>,
}

impl Inside {
    pub fn new(fit: &Fit) -> Result<Self> {
        let (sample, model, sigma) = (&fit.sample, &fit.model, &fit.sigma);
        let (frame, narrow) = (&sample.shape, &sample.channels[0]);
        let domain = open_domain(model, frame);
        let item = |(filled, values): (&Vec<f64>, &Vec<f64>)| {
            let mut doubts = Doubts::default();
            doubts.add(values, frame, &domain, |_| 0.0)?;
            Ok((Extended::of(filled, frame, &domain)?.to_vec()?, doubts))
        };
        let reach = |a: usize| {
            let shift = model
                .relations()
                .map(|one| one.shift[a].abs())
                .fold(0.0, f64::max);
            REACH * sigma[a] * (model.widest(a).powi(2) - 1.0).sqrt() + shift
        };
        Ok(Self {
            items: (narrow.filled.iter().zip(&narrow.values).map(item)).collect::<Result<_>>()?,
            inset: Inset::new(frame, reach),
            sample: sample.clone(),
            domain,
            // A mirrored edge has power at the kernel's zeros, where the prediction rings through the whole inside.
            sweeps: usize::from(fit.simple.as_ref().is_some_and(|one| one.form.has_zeros())),
            spectra: Vec::new(),
            offsets: Vec::new(),
        })
    }

    /// Follows a better model.
    pub fn update(&mut self, model: &Model, monitor: &Monitor) -> Result<()> {
        let sample = &self.sample;
        let prediction = Prediction::new(model, &sample.shape, &self.domain, self.sweeps, monitor)?;
        let (_, filters) = onward_filters(model, &Frequencies::of(&sample.taper.domain))?;
        monitor.spend(self.items.len() * grid::size(&self.domain));
        (self.spectra, self.offsets) = (vec![Vec::new(); filters.len()], vec![0.0; filters.len()]);
        for (item, (narrow, doubts)) in self.items.iter_mut().enumerate() {
            for (k, mut residual) in prediction
                .of(narrow, doubts, monitor)?
                .into_iter()
                .enumerate()
            {
                (residual
                    .iter_mut()
                    .zip(&sample.channels[k + 1].values[item]))
                .for_each(|(predicted, y)| *predicted = y - *predicted);
                let (mut spectrum, offset) =
                    self.inset.spectrum(&residual, &sample.taper.domain)?;
                let onward = filters[k].iter().zip(&sample.channels[0].spectra[item]);
                (spectrum.iter_mut().zip(onward)).for_each(|(sum, (filter, y))| *sum += filter * y);
                self.spectra[k].push(spectrum);
                self.offsets[k] += offset / sample.items() as f64;
            }
        }
        Ok(())
    }

    pub fn observations(&self, band: Band<'_>) -> Result<Observations> {
        let wider = self.spectra.iter().map(Vec::as_slice);
        let spectra: Vec<_> = [&self.sample.channels[0].spectra[..]]
            .into_iter()
            .chain(wider)
            .collect();
        let domain = &self.sample.taper.domain;
        Observations::select(
            &spectra,
            &Frequencies::of(domain),
            band,
            self.inset.share(domain),
        )
    }

    /// The correlation of the two windows, of which the taper is the wider.
    pub fn overlap(&self) -> f64 {
        let taper = &self.sample.taper;
        (self.inset.share(&taper.domain) / taper.share()).sqrt()
    }

    /// Of each recording, where that of the object is 0.
    pub fn means(&self) -> Vec<f64> {
        [0.0]
            .into_iter()
            .chain(self.offsets.iter().copied())
            .collect()
    }
}
