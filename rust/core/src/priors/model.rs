//! The stationary stand-in for a scene's likelihood, which every solver shares.
//!
//! Weights that vary, missing samples, Poisson counts and bounds on the object all act sample by
//! sample, and blur acts frequency by frequency. Douglas-Rachford splitting keeps the two apart: a
//! prior sees each recording as complete, with one weight, and [`super::fit::Fit`] moves these
//! targets until they pull on the object as the true likelihood does.

use super::grid::{Grid, inside};
use super::{Options, Recording, Scene};
use crate::{Real, Result, memory};

pub struct Model<'a, T: Real> {
    pub scene: &'a Scene<T>,
    pub grid: Grid<T>,
    pub regularization: f64,
    pub channels: Vec<Channel<T>>,
    pub bound: Option<Bound>,
    /// Whether each sample is in the frame.
    pub inside: Vec<bool>,
    /// Per frequency, the inverse variance with which the recordings measure the object.
    pub precision: Vec<T>,
    /// The object's power spectrum, kept positive and finite.
    pub power: Vec<T>,
    /// The mean square error that the smooth prior expects of its own result.
    pub uncertainty: f64,
}

/// The noise of one recording, as a white part and the rest, which is the kernel's error.
pub struct Channel<T> {
    /// The weight that stands in for all of the recording's weights.
    pub weight: T,
    /// Per frequency, 1 / (white variance + the rest).
    pub precision: Vec<T>,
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
        let grid = Grid::new(&scene.domain)?;
        let channels: Vec<_> =
            (scene.recordings.iter().map(Channel::new)).collect::<Result<_>>()?;
        let precision = grid.tabulate(|k| {
            let pairs = scene.recordings.iter().zip(&channels);
            pairs
                .map(|(recording, channel)| recording.transfer[k].norm_sqr() * channel.precision[k])
                .sum()
        })?;
        let mut power =
            grid.tabulate(|k| scene.object_power[k].max(T::of(1e-18)).min(T::of(1e12)))?;
        // No prior has an opinion on the mean.
        power[0] = T::of(1e12);
        let uncertainty = grid.mean(|k| (precision[k] + power[k].recip()).recip());
        Ok(Self {
            scene,
            grid,
            regularization: options.regularization.clamp(1e-9, 1e9),
            channels,
            bound: Bound::of(scene, options),
            inside: inside(&scene.domain, &scene.frame)?,
            precision,
            power,
            uncertainty,
        })
    }

    /// Whether the likelihood is Gaussian and the object unbounded, as the linear result assumes.
    pub fn is_linear(&self) -> bool {
        let recordings = &self.scene.recordings;
        self.bound.is_none() && recordings.iter().all(|one| one.counts.is_none())
    }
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
                precision: memory::collect(recording.noise_power.iter().map(|_| T::of(1e-12)))?,
            });
        }
        // An odd step, so that it does not keep to a few columns of the usual even widths.
        let some = seen().step_by((count / 4096) | 1);
        let mut variances: Vec<f64> = some.map(|weight| weight.as_f64().recip()).collect();
        variances.sort_by(f64::total_cmp);
        let median = variances[variances.len() / 2];
        let mean = variances.iter().sum::<f64>() / variances.len() as f64;
        // `noise_power` holds some typical variance; only what it has above that is extra.
        let lowest = recording
            .noise_power
            .iter()
            .copied()
            .fold(T::infinity(), T::min);
        let white = lowest.min(T::of(mean)).max(T::of(median));
        let precision = (recording.noise_power.iter())
            .map(|&power| (T::of(median) + (power - white).max(T::zero())).recip());
        Ok(Self {
            weight: T::of(median.recip()),
            precision: memory::collect(precision)?,
        })
    }
}
