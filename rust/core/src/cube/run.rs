//! From a cube to its kernel and its object.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::bands::{Band, Channel, Level, MOST_CHANNELS};
use super::completion::Completed;
use super::domain::Domain;
use super::doubt::{Doubt, trust};
use super::fit::{Context, Fit, Optics};
use super::resolution::Target;
use super::restore::{Blur, Restorer};
use super::shape::{DRIFT, EXPONENT, Shape};
use super::taper::Taper;
use super::{Cube, Estimate, Report, search, start};
use crate::numerics::columns::Columns;
use crate::numerics::harmonic::fill_smoothly;
use crate::{Monitor, Result, require};

/// The time that reading a band and restoring it take, over that of a channel's fit.
const READING: f64 = 0.02;
const RESTORING: f64 = 0.06;
/// The usual work of a fit, in steps on the gap.
const FIT_WORK: f64 = 300.0;
/// The most steps on the gap after the fit, and the updates of the variances halfway through.
const LAST_STEPS: [usize; 2] = [400, 200];
const LAST_UPDATES: usize = 4;

#[derive(Debug, Clone, Copy)]
pub enum Instrument<'a> {
    /// The kernel's width goes as this power of the stretch. Without one, that is fitted too.
    Unknown {
        exponent: Option<f64>,
    },
    Known(&'a Estimate),
}

#[derive(Debug, Clone, Copy)]
pub struct Settings<'a> {
    pub instrument: Instrument<'a>,
    /// The full widths at half maximum of the Gaussian that a point is to become in every band.
    pub resolution: Option<[f64; 2]>,
    /// Ends the fit with what it has.
    pub time_limit: Option<Duration>,
}

/// Takes a band's number and its object.
pub type Writer<'a> = &'a mut (dyn FnMut(usize, &[f64]) + Send);

/// Every band is written, but for those that the report lists as missing.
pub fn deconvolve(
    cube: &Cube<'_>,
    settings: &Settings<'_>,
    write: Writer<'_>,
    monitor: &Monitor,
) -> Result<(Estimate, Report)> {
    let deadline = (settings.time_limit).and_then(|limit| Instant::now().checked_add(limit));
    let bands = cube.bands() as f64;
    let whole = bands * (READING + RESTORING) + bands.min(MOST_CHANNELS as f64);
    let stages = (bands * READING / whole, 1.0 - bands * RESTORING / whole);
    let levels = Level::all(cube, &monitor.part(0.0, stages.0))?;
    let mut job = Job {
        channels: &Channel::all(&levels, cube.stretch),
        report: Report {
            resolution: vec![[f64::NAN; 2]; levels.len()],
            noise: levels.iter().map(Level::noise).collect(),
            missing_bands: (0..levels.len())
                .filter(|&b| levels[b] == Level::Missing)
                .collect(),
            ..Report::default()
        },
        cube,
        settings,
        write,
    };
    let fitting = monitor
        .part(stages.0, stages.1)
        .paced(FIT_WORK)
        .with_deadline(deadline);
    let found = job.solve(&fitting, &monitor.part(stages.1, 1.0))?;
    for (b, &level) in levels.iter().enumerate() {
        if level == Level::Flat || (level != Level::Missing && found.is_none()) {
            monitor.check()?;
            let mut values = cube.recorded(b)?;
            fill_smoothly(&mut values, &cube.frame)?;
            (job.write)(b, &values);
        }
    }
    let estimate = match (settings.instrument, found) {
        (_, Some(found)) => found,
        (Instrument::Known(estimate), None) => estimate.clone(),
        (Instrument::Unknown { exponent }, None) => {
            Estimate::new(None, 1.0, exponent.unwrap_or(1.0), [0.0; 2])?
        }
    };
    Ok((estimate, job.report))
}

struct Job<'a> {
    cube: &'a Cube<'a>,
    channels: &'a [Channel],
    settings: &'a Settings<'a>,
    write: Writer<'a>,
    report: Report,
}

impl Job<'_> {
    fn warn(&mut self, doubt: Option<Doubt>) -> bool {
        self.report
            .warnings
            .extend(doubt.map(|doubt| doubt.to_string()));
        doubt.is_some()
    }

    fn known(&self, estimate: &Estimate, domain: &Domain) -> Result<Optics> {
        let mut transfers = Columns::new(domain.all.len(), self.channels.len(), |_, _| ())?;
        for (c, channel) in self.channels.iter().enumerate() {
            let blur = Blur::new(estimate, channel.stretch, domain)?;
            transfers.col_mut(c).copy_from_slice(&blur.transfer);
        }
        Ok(Optics::Known(Arc::new(transfers)))
    }

    /// The domain, the first kernels, and the sigma of the widest of them.
    fn first_optics(
        &self,
        images: &[Vec<f32>],
        stretches: &[f64],
    ) -> Result<(Domain, Optics, f64)> {
        let (frame, last) = (self.cube.frame, self.channels.len() - 1);
        match self.settings.instrument {
            Instrument::Known(estimate) => {
                let stretch = self.channels[last].stretch;
                let (widths, sigma) = (estimate.widths(stretch), estimate.sigma(stretch));
                require!(
                    (0..2).all(|a| (0.1..frame[a] as f64).contains(&widths[a])),
                    "at a stretch of {stretch:.4e} the estimate's kernel is {:.2e} x {:.2e} pixels wide, which does not \
                     suit bands of shape {frame:?}; pass stretch in the unit that it was fitted with",
                    widths[0],
                    widths[1]
                );
                let widest = sigma[0].max(sigma[1]);
                let domain = Domain::new(frame, widest)?;
                let optics = self.known(estimate, &domain)?;
                Ok((domain, optics, widest))
            }
            Instrument::Unknown { exponent } => {
                let widenings: Vec<f64> = stretches
                    .iter()
                    .map(|m| m.powf(exponent.unwrap_or(1.0)))
                    .collect();
                let sigma = start::first_sigma(images, frame, &widenings)?;
                let (widest, shape) = (sigma * widenings[last], Shape::new(sigma, exponent)?);
                Ok((
                    Domain::new(frame, widest)?,
                    Optics::Fitted(shape.into()),
                    widest,
                ))
            }
        }
    }

    /// Writes the channels' bands, unless there is no kernel to restore them with.
    fn solve(&mut self, monitor: &Monitor, restoring: &Monitor) -> Result<Option<Estimate>> {
        let (cube, channels) = (self.cube, self.channels);
        let stretches: Vec<f64> = channels
            .iter()
            .map(|c| c.stretch / channels[0].stretch)
            .collect();
        let range = stretches.last().copied().unwrap_or(1.0);
        let doubt = match self.settings.instrument {
            Instrument::Known(estimate) => (!estimate.has_kernel()).then_some(Doubt::NoKernel),
            Instrument::Unknown { exponent } => {
                let bands = channels.iter().map(|channel| channel.bands.len()).sum();
                Doubt::before_fit(bands, range.powf(exponent.unwrap_or(1.0)))
            }
        };
        if self.warn(doubt) || channels.is_empty() {
            return Ok(None);
        }
        let images = channels
            .par_iter()
            .map(|channel| channel.image(cube, monitor));
        let images: Vec<_> = images.collect::<Result<_>>()?;
        let (domain, optics, widest) = self.first_optics(&images, &stretches)?;
        let grain = start::grain(&images, &domain, widest / range)?;
        let domain = domain.with_grain(grain);
        let completed = images
            .into_par_iter()
            .map(|image| Completed::new(image, &domain));
        let completed: Vec<_> = completed.collect::<Result<_>>()?;
        let context = Context {
            taper: &Taper::new(&completed, &domain, widest)?,
            domain: &domain,
            stretches: &stretches,
            monitor,
        };
        let mut fit = Fit::new(context, optics, completed)?;
        search::search(&mut fit)?;
        self.report.components = fit.mixture.maps();
        let Some(estimate) = self.conclude(&mut fit)? else {
            return Ok(None);
        };
        self.restore(fit, &estimate, restoring)?;
        Ok(Some(estimate))
    }

    /// The estimate, if it is believed. The `fit` goes on with its kernel.
    fn conclude(&mut self, fit: &mut Fit<'_>) -> Result<Option<Estimate>> {
        if let Instrument::Known(estimate) = self.settings.instrument {
            return Ok(Some(estimate.clone()));
        }
        self.warn(fit.context.monitor.is_late().then_some(Doubt::CutShort));
        let (shape, error) = (
            fit.optics.shape().expect("a fitted kernel"),
            fit.width_error()?,
        );
        let (first, last) = (&self.channels[0], &self.channels[self.channels.len() - 1]);
        let estimate = Estimate::new(
            Some(shape.kernel()?),
            first.stretch,
            shape.parameters[EXPONENT],
            DRIFT.map(|j| shape.parameters[j]),
        )?;
        self.report.width_error = Some(error);
        if self.warn(Doubt::after_fit(
            &estimate,
            (self.cube.frame, last.stretch),
            error,
        )) {
            return Ok(None);
        }
        fit.set_optics(self.known(&estimate, fit.context.domain)?)?;
        Ok(Some(estimate.trusted(trust(error))))
    }

    fn restore(&mut self, mut fit: Fit<'_>, estimate: &Estimate, monitor: &Monitor) -> Result<()> {
        let (cube, channels, domain) = (self.cube, self.channels, fit.context.domain);
        // A source that the taper hid from the fit must be its band's own too.
        fit.complete(&fit.filter()?, LAST_STEPS[0])?;
        fit.observe_all()?;
        fit.learn_variances(LAST_UPDATES)?;
        let filter = fit.filter()?;
        fit.complete(&filter, LAST_STEPS[1])?;
        let target = Target::new(self.settings.resolution, estimate.trust, domain)?;
        let restorer = Restorer::new(fit, &filter, target)?;
        let widths = restorer.resolutions(&filter)?;
        drop(filter);
        self.warn((self.settings.resolution).and_then(|asked| Doubt::of_beam(asked, &widths)));

        let members = |c: usize| channels[c].bands.iter().map(move |band| (c, band));
        let bands: Vec<(usize, &Band)> = (0..channels.len()).flat_map(members).collect();
        let restore = |&(c, band): &(usize, &Band)| {
            let blur = Blur::new(estimate, band.stretch, domain)?;
            restorer.restore(
                (band, cube.screened(band.index, monitor)?),
                (c, &channels[c]),
                &blur,
            )
        };
        let batch = 2 * rayon::current_num_threads();
        for (k, some) in bands.chunks(batch).enumerate() {
            monitor.advance((k * batch) as f64 / bands.len() as f64)?;
            let found: Vec<_> = some.par_iter().map(restore).collect::<Result<_>>()?;
            for ((c, band), (object, noise)) in some.iter().zip(found) {
                (self.write)(band.index, &object);
                self.report.noise[band.index] = noise;
                self.report.resolution[band.index] = widths[*c];
            }
        }
        Ok(())
    }
}
