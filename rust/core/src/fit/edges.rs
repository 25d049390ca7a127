//! The two ways in which the last rounds are rid of the region's edges.

use super::completion::Completion;
use super::inside::Inside;
use super::observations::{Band, Observations};
use super::{Family, Fit};
use crate::boundary::Gap;
use crate::model::{Model, Response};
use crate::{Monitor, Result};

/// The share differs between the parameters. Amplified by less than two, none can overshoot by more than its error.
const LEAST_SHOWN: f64 = 0.5;

pub enum Edges {
    /// Every sample counts, but the gap and the kernel hold each other back.
    Completed(Completion),
    /// For a compact form in a volume, whose gap would take longer to settle than all the rest. The inside is too
    /// small for a free kernel, and an hourglass reaches into it.
    Skipped(Inside),
}

impl Edges {
    /// The way that suits `fit`. It has no observations before its first update.
    pub fn of(fit: &Fit) -> Result<Self> {
        Ok(
            match fit.model.axes() == 3
                && !matches!(fit.family(), Family::Free | Family::Hourglass)
                && !fit.sample.has_noise_map()
            {
                true => Self::Skipped(Inside::new(fit)?),
                false => Self::Completed(fit.first_completion()?),
            },
        )
    }

    pub fn update(&mut self, model: &Model, monitor: &Monitor) -> Result<()> {
        match self {
            Self::Completed(completion) => completion.update(model, monitor),
            Self::Skipped(inside) => inside.update(model, monitor),
        }
    }

    pub fn observations(&self, band: Band<'_>) -> Result<Observations> {
        match self {
            Self::Completed(completion) => completion.observations(band),
            Self::Skipped(inside) => inside.observations(band),
        }
    }

    /// The share of the kernel's error that the observations show, as far as that is made up for. A completion
    /// shows only the frame's, but amplifying it gained nothing for a free kernel, and unsettled an hourglass.
    pub fn shown(&self) -> f64 {
        match self {
            Self::Completed(_) => 1.0,
            Self::Skipped(inside) => inside.overlap().max(LEAST_SHOWN),
        }
    }

    /// The [amplified](Observations::amplified) observations. `guide` is the model of the last update.
    pub fn amplified(&self, band: Band<'_>, guide: &Model) -> Result<Observations> {
        let seen = self.observations(band)?;
        if self.shown() == 1.0 {
            return Ok(seen);
        }
        let response = Response::new(guide, &seen.grid)?;
        Ok(seen.amplified(&response, self.shown()))
    }

    /// See [`Fit::means`].
    pub fn means(&self) -> Vec<f64> {
        match self {
            Self::Completed(completion) => completion.means(),
            Self::Skipped(inside) => inside.means(),
        }
    }

    /// That of a spectrum whose exact likelihood is within reach.
    pub fn gap(&self) -> Option<Gap> {
        match self {
            Self::Completed(completion) => completion.gap(),
            Self::Skipped(_) => None,
        }
    }
}

impl Fit {
    /// The region as this fit's model rids it of its edges.
    pub(super) fn edges(&self, monitor: &Monitor) -> Result<Edges> {
        let mut edges = Edges::of(self)?;
        edges.update(&self.model, monitor)?;
        Ok(edges)
    }
}
