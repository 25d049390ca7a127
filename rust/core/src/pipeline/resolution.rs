//! A restoration to a chosen resolution: the model that it uses, and what becomes of a point.

use super::Options;
use crate::model::{Beam, Model, WIDTH_IN_SIGMAS, field};
use crate::numerics::transform::fast_len;
use crate::numerics::width::half_maximum_widths;
use crate::restore::{self, Boundary};
use crate::runtime::limits::MAX_KERNEL_SIZE;
use crate::{Result, require};

/// A point's response is measured on twice the kernel's array and this many samples.
const GROUND: usize = 16;

/// Half-maximum widths, in samples along each axis.
#[derive(Debug, Clone)]
pub struct Resolution {
    /// Of the finest Gaussian that the recordings support, wherever in the frame.
    pub finest: Vec<f64>,
    /// Of a point at the middle of the linear result, if [`Options::resolution`] is given.
    pub reached: Option<Vec<f64>>,
}

impl Resolution {
    /// `None` if the model has given its kernel up.
    pub fn of(model: &Model, options: Options) -> Result<Option<Self>> {
        if model.trust == 0.0 {
            return Ok(None);
        }
        let linear = Options {
            resolution: options.resolution,
            regularization: options.regularization,
            ..Options::default()
        };
        Ok(Some(Self {
            finest: restore::finest_beam(model, options.regularization)?,
            reached: (options.resolution.map(|_| reached(model, linear))).transpose()?,
        }))
    }
}

fn reached(model: &Model, options: Options) -> Result<Vec<f64>> {
    let mut model = with_beam(model, options)?.at(field::middle(model.frame().unwrap_or_default()));
    model.power.scale(options.regularization.recip());
    let shape: Vec<usize> = (model.pixel_shape(0).iter())
        .map(|len| fast_len(2 * len + GROUND))
        .collect();
    let point = restore::point_response(&model, &shape)?;
    let mut widths = half_maximum_widths(&point.samples, &point.shape);
    let afterwards = model.beam.iter().flat_map(|beam| &beam.afterwards);
    for (width, sigma) in widths.iter_mut().zip(afterwards) {
        *width = width.hypot(WIDTH_IN_SIGMAS * sigma);
    }
    Ok(widths)
}

/// The model with the beam that `options` ask for, or else with its own softening. Without a
/// kernel, none can be reached.
pub(super) fn with_beam(model: &Model, options: Options) -> Result<Model> {
    let mut model = model.clone();
    let is_linear = options.is_linear();
    let is_filter = is_linear && options.boundary != Boundary::Zero;
    if let Some(widths) = options.resolution.filter(|_| model.trust > 0.0) {
        let widths = &widths[..model.axes()];
        require!(
            (widths.iter()).all(|&width| width > 0.0 && width <= MAX_KERNEL_SIZE as f64),
            "resolution must be above 0 and up to {MAX_KERNEL_SIZE} along each axis, not {widths:?}"
        );
        model.beam = Some(restore::beam(
            &model,
            widths,
            options.regularization,
            is_filter,
        )?);
    } else if is_linear && model.trust > 0.0 {
        model.beam = Beam::softening(&model.softening, is_filter);
    }
    Ok(model)
}
