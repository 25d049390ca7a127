//! Finds on which side of its background an object lies, and that background.

use super::cells::{Cells, highest, mean};
use super::elements::{mapped, update};
use super::model::Model;
use super::noise::background_noise;
use crate::{Real, Result};

/// Detail is what a Gaussian of this many kernel widths removes.
const DETAIL_WIDTH: f64 = 5.0;
/// Detail of up to this many times the noise's variance tells no side.
const BLANK_VARIANCE: f64 = 1.5;
/// The say that the gap's guessed samples have in a local mean.
const GAP_WEIGHT: f64 = 1e-3;

/// The floor is found on the lowest of this many cells a side, each one kernel width long.
const POOL: usize = 4;
/// By number of axes, in pools: the floor passes under all that is narrower than twice this.
/// Crowded lines show their background only now and then, and a floor that is too low does no harm.
const FLOOR_RADIUS: [usize; 3] = [16, 6, 3];
/// In the cells' standard deviations: the lowest of them lie this far under a flat background,
/// and one that lies this much further down is a dip.
const NOISE_DEPTH: f64 = 2.0;
const DIP: f64 = 2.0;
/// The object may dip this many times as far as its recording does.
const DIP_DEPTH: f64 = 3.0;
/// In cells: glow is what is wider than twice this.
const GLOW_RADIUS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The object adds to its background.
    Emission,
    /// The object takes from its background.
    Absorption,
}

impl Side {
    /// None if the narrow recording's detail points both ways.
    pub fn of<T: Real>(model: &Model<T>) -> Option<Self> {
        match model.scene.polarity {
            0.0 => None,
            ..0.0 => Some(Self::Absorption),
            _ => Some(Self::Emission),
        }
    }

    /// Whether the narrow recording's detail points this way, or is only noise.
    pub fn suits<T: Real>(self, model: &Model<T>) -> Result<bool> {
        let blank = BLANK_VARIANCE * model.channels[0].typical.as_f64();
        Ok(Self::of(model) == Some(self) || recorded_detail(model)?.variance < blank)
    }

    /// The factor that makes the object lie above its background.
    pub fn sign<T: Real>(self) -> T {
        match self {
            Self::Emission => T::one(),
            Self::Absorption => -T::one(),
        }
    }
}

pub struct Detail {
    pub variance: f64,
    /// Positive for peaks, and negative for dips.
    pub skewness: f64,
    /// 3 for noise and texture, and far more for lone features in an empty frame.
    pub kurtosis: f64,
}

pub fn recorded_detail<T: Real>(model: &Model<T>) -> Result<Detail> {
    detail(
        model,
        &model.scene.recordings[0].values,
        &model.canvas().gaussian(DETAIL_WIDTH)?,
    )
}

/// Of what `broad` removes from `values`.
pub fn detail<T: Real>(model: &Model<T>, values: &[T], broad: &[T]) -> Result<Detail> {
    // The mean is of the frame alone, so that one end of a slope does not wrap round to the other.
    let mut weights = mapped(&model.inside[..], |inside| {
        T::of(if inside { 1.0 } else { GAP_WEIGHT })
    })?;
    let totals = model.canvas().smoothed(&weights, broad)?;
    update(&mut weights, values, |weight, value| *weight *= value);
    let sums = model.canvas().smoothed(&weights, broad)?;
    let [mut count, mut second, mut third, mut fourth] = [0.0, f64::MIN_POSITIVE.sqrt(), 0.0, 0.0];
    for i in (0..values.len()).filter(|&i| model.inside[i]) {
        let detail = (values[i] - sums[i] / totals[i]).as_f64();
        count += 1.0;
        second += detail.powi(2);
        third += detail.powi(3);
        fourth += detail.powi(4);
    }
    let variance = second / count;
    Ok(Detail {
        variance,
        skewness: third / count / variance.powf(1.5),
        kurtosis: fourth / count / variance / variance,
    })
}

/// What lies under an object, times its side's sign.
pub struct Ground {
    cells: Cells,
    /// The standard deviation of a cell.
    noise: f64,
}

impl Ground {
    pub fn new<T: Real>(model: &Model<T>, side: Side) -> Result<Self> {
        let (scene, narrow) = (model.scene, &model.scene.recordings[0]);
        let sides: Vec<usize> = model
            .widths
            .iter()
            .map(|width| (width.round() as usize).max(1))
            .collect();
        let cells = Cells::means(
            (&narrow.values, &narrow.weight),
            (&scene.domain, &scene.frame),
            &sides,
        )?;
        let mut cells = cells.windowed(1, mean)?;
        cells
            .values
            .iter_mut()
            .for_each(|value| *value *= side.sign::<f64>());
        let samples = sides
            .iter()
            .zip(&scene.frame)
            .map(|(side, &len)| len.min(3 * side) as f64);
        Ok(Self {
            cells,
            noise: background_noise(model, 0) / samples.product::<f64>().sqrt(),
        })
    }

    /// A smooth bound that the object keeps: its background where that shows, and lower elsewhere.
    pub fn floor<T: Real>(&self, model: &Model<T>) -> Result<Vec<T>> {
        let radius = FLOOR_RADIUS[model.widths.len() - 1];
        let lows = self.cells.lowest_of(POOL)?;
        let mut floor = lows.opened(radius)?;
        let mut dips = lows;
        for (dip, floor) in dips.values.iter_mut().zip(&floor.values) {
            *dip = (floor - *dip - DIP * self.noise).max(0.0);
        }
        let dips = dips
            .windowed(radius.div_ceil(2), highest)?
            .blurred(radius.div_ceil(4))?;
        for (floor, dip) in floor.values.iter_mut().zip(dips.values) {
            *floor += NOISE_DEPTH * self.noise - DIP_DEPTH * dip;
        }
        floor.on_domain(&model.scene.domain, &model.scene.frame)
    }

    /// The recording without its peaks.
    pub fn glow<T: Real>(&self, model: &Model<T>) -> Result<Vec<T>> {
        let mut glow = self.cells.opened(GLOW_RADIUS)?;
        glow.values
            .iter_mut()
            .for_each(|value| *value += self.noise);
        glow.on_domain(&model.scene.domain, &model.scene.frame)
    }
}
