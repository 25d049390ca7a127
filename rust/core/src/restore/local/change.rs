//! All that is done to one tile, in its order: the noise, the rings, and the halo of what is left.

use std::ops::Mul;

use num_complex::Complex;

use super::halo::Halo;
use super::rings::Rings;
use super::{LocalFilter, Tile};
use crate::numerics::grid::{self, MAX_AXES};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The level and the scale that change nothing.
const PLAIN: (f64, f64) = (0.0, 1.0);

impl<T: Real> LocalFilter<T> {
    /// What a tile is to gain, in normalised units: with its rings left, if it has any, and in all.
    pub(super) fn changes(
        &self,
        tile: Tile<'_, T>,
        monitor: &Monitor,
    ) -> Result<(Option<Vec<T>>, Vec<T>)> {
        let spectrum = self.spectrum(tile.restored, self.units)?;
        let quiet = self.quietening(&spectrum, &tile, monitor)?;
        let Some(rings) = &self.rings else {
            return Ok((None, quiet));
        };
        // From here on the object lies above its floor, and values are heights over that.
        let sign = T::of(rings.polarity.signum());
        let upright = |value: &T| sign * T::of((value.as_f64() - self.units.0) / self.units.1);
        let mut linear = memory::collect(tile.restored.iter().map(upright))?;
        let mut recorded = memory::collect(tile.narrow.iter().map(upright))?;
        if recorded.iter().any(|value| !value.is_finite()) {
            let predicted = self.filtered(&spectrum, &rings.halo.transfer)?;
            let missing = recorded.iter_mut().zip(predicted);
            (missing.filter(|one| !one.0.is_finite())).for_each(|(to, from)| *to = sign * from);
        }
        let mut smoothed =
            self.filtered(&self.spectrum(&recorded, PLAIN)?, &rings.halo.smoothing)?;
        let peaks = rings.peaks(&smoothed)?;
        let floor = rings.floor(&smoothed, &peaks)?;
        for values in [&mut linear, &mut recorded, &mut smoothed] {
            (values.iter_mut().zip(&floor)).for_each(|(value, &floor)| *value -= floor);
        }

        let ringing = changed(&linear, &quiet, sign)?;
        let mut heights = self.lifted(rings, spectrum, [&linear, &ringing], &tile, monitor)?;
        let [blend, kept] = rings.halo.blend(&heights, &smoothed, [&ringing, &peaks])?;
        let apart = self.apart(&rings.halo, &heights, &floor)?;
        for ((target, apart), kept) in recorded.iter_mut().zip(apart).zip(kept) {
            *target -= kept * apart;
        }
        let mut object = self.extended(&blend, PLAIN)?;
        rings.halo.fit(&mut object, &recorded, &self.fft, monitor)?;
        let (share, fitted) = (T::of(rings.polarity.abs()), self.rows(&object).flatten());
        (heights.iter_mut().zip(fitted)).for_each(|(to, &fitted)| *to += share * (fitted - *to));

        // What the flux lacks is given to the sources, so that the background stays.
        let total = |values: &[T]| values.iter().map(|value| value.as_f64()).sum::<f64>();
        let size: f64 = heights.iter().map(|height| height.as_f64().abs()).sum();
        let lack = T::of((total(&linear) - total(&heights)) / (size + f64::MIN_POSITIVE));
        for (value, &linear) in heights.iter_mut().zip(&linear) {
            *value = sign * (*value + lack * value.abs() - linear);
        }
        Ok((Some(quiet), heights))
    }

    /// What the recording holds that the halo's fit cannot give: the blur of the `floor`, and the share of
    /// the kernel's negative parts.
    fn apart(&self, halo: &Halo<T>, heights: &[T], floor: &[T]) -> Result<Vec<T>> {
        let mut sum = self.spectrum(heights, PLAIN)?;
        let filters = halo.negative.iter().zip(&halo.transfer);
        let terms = sum.iter_mut().zip(self.spectrum(floor, PLAIN)?);
        for ((value, floor), (negative, whole)) in terms.zip(filters) {
            *value = *value * negative + floor * whole;
        }
        let values = self.fft.values_of(sum)?;
        let mut apart = memory::collect(floor.iter().copied())?;
        (apart.iter_mut().zip(self.rows(&values).flatten())).for_each(|(to, &sum)| *to = sum - *to);
        Ok(apart)
    }

    /// The heights of the quiet result once its rings are lifted. `spectrum` is the linear result's.
    fn lifted(
        &self,
        rings: &Rings<T>,
        mut spectrum: Vec<Complex<T>>,
        [linear, ringing]: [&[T]; 2],
        tile: &Tile<'_, T>,
        monitor: &Monitor,
    ) -> Result<Vec<T>> {
        let (sign, belief) = (rings.polarity.signum(), rings.belief(&spectrum));
        let mut first = memory::collect(ringing.iter().copied())?;
        rings.lift(&mut first, &self.fft, monitor)?;

        // The floor stops only the deep rings. The faint ones go if the bright points are taken out whole.
        let mut points = self.spectrum(&rings.points(&first)?, (0.0, sign))?;
        for ((rest, points), &passed) in spectrum.iter_mut().zip(&mut points).zip(&rings.passed) {
            *rest -= *points * passed;
            *points *= T::one() - passed;
        }
        let mut change = self.quietening(&spectrum, tile, monitor)?;
        let cut_off = self.fft.values_of(points)?;
        (change.iter_mut().zip(self.rows(&cut_off).flatten())).for_each(|(to, &more)| *to += more);
        let mut heights = changed(linear, &change, T::of(sign))?;
        rings.lift(&mut heights, &self.fft, monitor)?;

        let moves = heights.iter().zip(ringing).map(|(&to, &from)| to - from);
        let share = T::of(belief(moves.map(|by| by.as_f64().powi(2)).sum()));
        (heights.iter_mut().zip(ringing)).for_each(|(to, &from)| *to = from + share * (*to - from));
        Ok(heights)
    }

    /// The tile with this `spectrum`, behind `filter`.
    fn filtered<F: Copy>(&self, spectrum: &[Complex<T>], filter: &[F]) -> Result<Vec<T>>
    where
        Complex<T>: Mul<F, Output = Complex<T>>,
    {
        let passed = (spectrum.iter().zip(filter)).map(|(&value, &factor)| value * factor);
        let (values, domain) = (
            self.fft.values_of(memory::collect(passed)?)?,
            self.fft.shape(),
        );
        grid::crop(&values, domain, [0; MAX_AXES], &self.shape, |value| value)
    }
}

fn changed<T: Real>(heights: &[T], change: &[T], sign: T) -> Result<Vec<T>> {
    memory::collect((heights.iter().zip(change)).map(|(&height, &change)| height + sign * change))
}
