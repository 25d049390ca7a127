//! A model's figures, in the units of the recordings.

use std::collections::BTreeSet;

use serde::Serialize;

use super::Doubt;
use super::fields::{Fields, Placing};
use crate::Result;
use crate::fit::{Family, Fit};
use crate::mending::Mend;
use crate::model::{Channel, Model, field};
use crate::numerics::transform::fast_len;
use crate::numerics::width::half_maximum_widths;
use crate::restore::point_response;

/// Samples of empty ground round a peak, for the interpolation that measures its width.
const GROUND: usize = 8;

/// `recording = gain * blurred object + offset`, moved by `shift`.
#[derive(Debug, Clone, Serialize)]
pub struct Calibration {
    pub stretch: Vec<f64>,
    pub gain: f64,
    pub offset: f64,
    pub shift: Vec<f64>,
    /// The full width at half maximum of this recording's kernel.
    pub width: Vec<f64>,
    /// The standard deviation of its noise.
    pub noise: f64,
    /// Its residual over what the noise explains.
    pub misfit: f64,
}

/// Where the stretch that was used came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum StretchSource {
    Stated,
    Measured,
    /// The pair only shows that it is no smaller.
    #[serde(rename = "lower bound")]
    Bound,
    /// None was stated, and the pair does not tell.
    Unknown,
}

/// One rival that the search fitted.
#[derive(Debug, Clone, Serialize)]
pub struct Trial {
    pub proposal: &'static str,
    /// Its score over that of the model before. `None` if either has none.
    pub gain: Option<f64>,
    pub is_kept: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct Report {
    pub recordings: Vec<Calibration>,
    pub stretch_source: StretchSource,
    /// Whether the result goes less far than the kernel calls for, to be safe.
    pub is_held_back: bool,
    /// The full width at half maximum of a point in the linear result.
    pub resolution: Vec<f64>,
    /// The largest root-mean-square residual over the noise, if it may exceed the misfit.
    pub scatter: Option<f64>,
    /// The kind of kernel that the recordings support.
    pub family: Family,
    /// Whether a wider recording shows an object that is not quite the same, and so counts for less.
    pub object_differs: bool,
    /// What changes across the frame, if anything does.
    pub fields: Option<Fields>,
    /// For each recording, the number of missing samples.
    pub left_out: Vec<usize>,
    /// The kinds of fault that were mended.
    pub mends: BTreeSet<Mend>,
    /// What the search tried, in its order.
    pub trials: Vec<Trial>,
    /// Whether the time limit has ended the search.
    pub is_cut_short: bool,
    /// Why the result is not to be trusted, if it is not.
    #[serde(skip)]
    pub doubt: Option<Doubt>,
}

impl Report {
    pub(crate) fn new(model: &Model, fit: &Fit, doubt: Option<Doubt>) -> Result<Self> {
        let (recordings, resolution, fields) = figures(model, &fit.misfits)?;
        Ok(Self {
            stretch_source: StretchSource::Stated,
            is_held_back: false,
            scatter: None,
            family: fit.family(),
            object_differs: fit.object_differs,
            recordings,
            resolution,
            fields,
            left_out: Vec::new(),
            trials: Vec::new(),
            is_cut_short: false,
            mends: BTreeSet::new(),
            doubt,
        })
    }

    /// Brings the figures up to date with a model that has been added to.
    pub(crate) fn follow(&mut self, model: &Model) -> Result<()> {
        let misfits: Vec<f64> = self.recordings.iter().map(|found| found.misfit).collect();
        (self.recordings, self.resolution, self.fields) = figures(model, &misfits)?;
        Ok(())
    }

    /// The largest misfit of the wider recordings.
    pub fn misfit(&self) -> f64 {
        self.recordings[1..]
            .iter()
            .map(|found| found.misfit)
            .fold(0.0, f64::max)
    }
}

/// Calibrations and resolution are those of the frame's middle.
fn figures(whole: &Model, misfits: &[f64]) -> Result<(Vec<Calibration>, Vec<f64>, Option<Fields>)> {
    let middle = field::middle(whole.frame().unwrap_or_default());
    let model = &whole.at(middle);
    let calibration = |(j, (channel, &misfit)): (usize, (&Channel, &f64))| {
        let Placing {
            gain,
            offset,
            shift,
        } = Placing::at(model, j, middle);
        Ok(Calibration {
            stretch: channel.relation.stretch.clone(),
            gain,
            offset,
            shift,
            width: widths(model, j)?,
            noise: channel.relation.scale * channel.noise.per_sample().sqrt(),
            misfit,
        })
    };
    let recordings = model
        .channels
        .iter()
        .zip(misfits)
        .enumerate()
        .map(calibration);
    let point = point_response(model, &roomy(&model.pixel_shape(0), 2))?;
    Ok((
        recordings.collect::<Result<_>>()?,
        half_maximum_widths(&point.samples, &point.shape),
        Fields::of(whole)?,
    ))
}

/// The full width at half maximum of recording `j`'s kernel.
pub fn widths(model: &Model, j: usize) -> Result<Vec<f64>> {
    let shape = roomy(&model.pixel_shape(j), 1);
    let kernel = model.with_shared(
        model
            .kernel
            .sample(&model.channels[j].relation.stretch, &shape)?,
        &shape,
    )?;
    Ok(half_maximum_widths(&kernel.samples, &kernel.shape))
}

fn roomy(shape: &[usize], factor: usize) -> Vec<usize> {
    shape
        .iter()
        .map(|len| fast_len(factor * len + GROUND))
        .collect()
}
