//! The stationary stand-in for a scene's likelihood, which every solver shares.
//!
//! Weights that vary, missing samples, Poisson counts and bounds on the object all act sample by
//! sample, and blur acts frequency by frequency. Douglas-Rachford splitting keeps the two apart: a
//! prior sees each recording as complete, with one weight, and [`super::fit::Fit`] moves these
//! targets until they pull on the object as the true likelihood does.

use std::sync::Arc;

use super::domain::inside;
use super::elements::update;
use super::shapes::{Canvas, kernel_widths};
use super::{Options, Prior, Recording, Scene};
use crate::numerics::grid::Frequencies;
use crate::numerics::transform::RealFft;
use crate::restore::local::LocalFilter;
use crate::runtime::memory;
use crate::{Real, Result};

/// Limits on the object's power and on the regularization, so that their products and inverses stay
/// within single precision.
const LEAST_POWER: f64 = 1e-18;
const MOST_POWER: f64 = 1e12;
const LEAST_REGULARIZATION: f64 = 1e-9;
const MOST_REGULARIZATION: f64 = 1e9;
/// Keeps a mean of counts positive, since it is divided by.
const LEAST_PHOTONS: f64 = 1e-9;
/// Added to the relative brightness, to keep the darkest samples in the fit.
const DARK_EMPHASIS: f64 = 0.1;
/// Of a recording without samples: as good as 0, and safe to invert.
const EMPTY_PRECISION: f64 = 1e-12;
/// About this many weights are enough for their median and mean.
const WEIGHT_PROBES: usize = 4096;
/// The least share of coloured noise that is treated as white. Less would slow the splitting.
const LEAST_WHITE_SHARE: f64 = 0.1;

pub struct Model<'a, T: Real> {
    pub scene: &'a Scene<T>,
    pub grid: Frequencies,
    pub fft: Arc<RealFft<T>>,
    pub regularization: f64,
    /// Per axis, the kernel's width: see [`kernel_widths`].
    pub widths: Vec<f64>,
    pub channels: Vec<Channel<T>>,
    pub bound: Option<Bound>,
    /// Per sample, a factor on the likelihood of counts; see [`emphasis`]. Empty without counts.
    pub emphasis: Vec<T>,
    /// Whether each sample is in the frame.
    pub inside: Vec<bool>,
    /// Per frequency, the inverse variance with which the recordings measure the object.
    pub precision: Vec<T>,
    /// The object's power spectrum, kept positive and finite.
    pub power: Vec<T>,
    /// The mean square error that the smooth prior expects of its own result.
    pub uncertainty: f64,
    /// Present if the linear result is a candidate, and is to follow the place.
    pub local: Option<LocalFilter<T>>,
}

/// The noise of one recording, as a white part and the rest, which is colour and the kernel's error.
pub struct Channel<T> {
    /// The weight that stands in for all of the recording's weights.
    pub weight: T,
    /// The variance of a typical sample, which the recording's weights are taken relative to.
    pub typical: T,
    /// Per frequency, 1 / (white variance + the rest).
    pub precision: Vec<T>,
    /// Whether all recorded samples weigh the same.
    is_stationary: bool,
}

/// Limits on the object's values.
#[derive(Clone, Copy)]
pub struct Bound {
    nonnegative: bool,
    empty_outside: bool,
    zero_level: f64,
}

impl<'a, T: Real> Model<'a, T> {
    pub fn new(scene: &'a Scene<T>, options: &Options) -> Result<Self> {
        let (fft, grid) = (
            RealFft::cached(&scene.domain)?,
            Frequencies::of(&scene.domain),
        );
        let channels: Vec<_> =
            (scene.recordings.iter().map(Channel::new)).collect::<Result<_>>()?;
        let precision: Vec<T> = grid.tabulate(|k| {
            let pairs = scene.recordings.iter().zip(&channels);
            pairs
                .map(|(recording, channel)| recording.transfer[k].norm_sqr() * channel.precision[k])
                .sum()
        })?;
        let mut power = grid.tabulate(|k| {
            scene.object_power[k]
                .max(T::of(LEAST_POWER))
                .min(T::of(MOST_POWER))
        })?;
        // No prior has an opinion on the mean.
        power[0] = T::of(MOST_POWER);
        let uncertainty = grid.mean(|k| (precision[k] + power[k].recip()).recip());
        let mut model = Self {
            scene,
            local: None,
            emphasis: emphasis(scene, &fft)?,
            widths: kernel_widths(&scene.domain, &grid, &|k| {
                scene.recordings[0].transfer[k].norm_sqr().as_f64()
            }),
            fft,
            grid,
            regularization: options
                .regularization
                .clamp(LEAST_REGULARIZATION, MOST_REGULARIZATION),
            channels,
            bound: Bound::of(scene, options),
            inside: inside(&scene.domain, &scene.frame)?,
            precision,
            power,
            uncertainty,
        };
        if let Some(one) = scene
            .uneven
            .as_ref()
            .filter(|_| options.prior == Prior::Auto && model.is_linear())
        {
            model.local = Some(LocalFilter::new(
                &one.model,
                one.found,
                &scene.frame,
                one.boundary,
            )?);
        }
        Ok(model)
    }

    pub fn canvas(&self) -> Canvas<'_, T> {
        Canvas {
            grid: &self.grid,
            fft: &self.fft,
            widths: &self.widths,
            inside: &self.inside,
        }
    }

    /// Empties the gap, if the object ends at the frame.
    pub fn cut_outside(&self, object: &mut [T]) {
        if self.scene.empty_outside {
            let zero = T::of(self.scene.zero_level);
            update(object, &self.inside[..], |value, inside| {
                *value = if inside { *value } else { zero }
            });
        }
    }

    /// Whether the stand-in is the likelihood itself, apart from the samples that were not recorded.
    pub fn is_stationary(&self) -> bool {
        self.is_linear() && self.channels.iter().all(|channel| channel.is_stationary)
    }

    /// Whether the likelihood is Gaussian and the object unbounded, as the linear result assumes.
    pub fn is_linear(&self) -> bool {
        let recordings = &self.scene.recordings;
        self.bound.is_none() && recordings.iter().all(|one| one.counts.is_none())
    }
}

/// Where counts are high, an object also varies more, but every prior has one strength throughout.
/// Left so, it would flatten the bright peaks, whose counts are the noisiest. This weakens it in
/// proportion to the local brightness, by a factor on the likelihood, which comes to the same.
fn emphasis<T: Real>(scene: &Scene<T>, fft: &RealFft<T>) -> Result<Vec<T>> {
    let Some((recording, counts)) = scene
        .recordings
        .iter()
        .find_map(|one| Some((one, one.counts?)))
    else {
        return Ok(Vec::new());
    };
    let mut spectrum = fft.spectrum_of(&scene.smooth)?;
    update(&mut spectrum, &recording.transfer[..], |value, transfer| {
        *value *= transfer.norm_sqr()
    });
    let mut emphasis = fft.values_of(spectrum)?;
    let photons = |value: T| (counts.scale * value.as_f64() + counts.offset).max(LEAST_PHOTONS);
    let mean = emphasis.iter().map(|&value| photons(value)).sum::<f64>() / emphasis.len() as f64;
    for value in &mut emphasis {
        *value = T::of((photons(*value) / mean + DARK_EMPHASIS) / (1.0 + DARK_EMPHASIS));
    }
    Ok(emphasis)
}

impl Bound {
    /// None if the object is free.
    pub fn of<T>(scene: &Scene<T>, options: &Options) -> Option<Self> {
        let empty_outside = scene.empty_outside && scene.frame != scene.domain;
        (options.nonnegative || empty_outside).then_some(Self {
            nonnegative: options.nonnegative,
            empty_outside,
            zero_level: scene.zero_level,
        })
    }

    /// The nearest value that is allowed, inside or outside the frame.
    #[inline]
    pub fn nearest<T: Real>(self, value: T, inside: bool) -> T {
        let zero = T::of(self.zero_level);
        if (self.empty_outside && !inside) || (self.nonnegative && value < zero) {
            zero
        } else {
            value
        }
    }
}

impl<T: Real> Channel<T> {
    fn new(recording: &Recording<T>) -> Result<Self> {
        let seen = || {
            recording
                .weight
                .iter()
                .filter(|&&weight| weight > T::zero())
        };
        let count = seen().count();
        if count == 0 {
            return Ok(Self {
                weight: T::one(),
                typical: T::one(),
                is_stationary: true,
                precision: memory::collect(
                    recording.noise_power.iter().map(|_| T::of(EMPTY_PRECISION)),
                )?,
            });
        }
        // An odd step, so that it does not keep to a few columns of the usual even widths.
        let some = seen().step_by((count / WEIGHT_PROBES) | 1);
        let mut variances: Vec<f64> = some.map(|weight| weight.as_f64().recip()).collect();
        variances.sort_by(f64::total_cmp);
        let median = variances[variances.len() / 2];
        let mean = variances.iter().sum::<f64>() / variances.len() as f64;
        let lowest = recording
            .noise_power
            .iter()
            .map(|power| power.as_f64())
            .fold(f64::INFINITY, f64::min);
        let typical = if recording.counts.is_some() {
            mean
        } else {
            median
        };
        // Coloured noise is white only up to its lowest power.
        let is_stationary =
            recording.counts.is_none() && variances[0] == variances[variances.len() - 1];
        let white = if is_stationary {
            lowest.max(LEAST_WHITE_SHARE * typical).min(typical)
        } else {
            typical
        };
        // Where the noise varies, `noise_power` holds some average of it, and only the rest is extra.
        let included = if is_stationary {
            white
        } else {
            lowest.min(mean).max(typical)
        };
        let precision = (recording.noise_power.iter())
            .map(|&power| (T::of(white) + (power - T::of(included)).max(T::zero())).recip());
        Ok(Self {
            weight: T::of(white.recip()),
            typical: T::of(typical),
            is_stationary,
            precision: memory::collect(precision)?,
        })
    }
}
