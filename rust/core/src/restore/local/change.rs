//! All that is done to one tile, in its order: the noise, the rings, and their echoes.

use std::ops::Mul;

use num_complex::Complex;

use super::cells::Sums;
use super::echoes::Echoes;
use super::{LocalFilter, Tile};
use crate::numerics::grid::{self, MAX_AXES};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

impl<T: Real> LocalFilter<T> {
    /// What a tile is to gain, in normalised units: with its rings left, if it has any, and in all.
    pub(super) fn changes(
        &self,
        tile: Tile<'_, T>,
        monitor: &Monitor,
    ) -> Result<(Option<Vec<T>>, Vec<T>)> {
        let mut spectrum = self.spectrum(tile.restored, self.units)?;
        let change = self.quietening(&spectrum, &tile, monitor)?;
        let Some(rings) = &self.rings else {
            return Ok((None, change));
        };
        let (sign, belief) = (rings.polarity.signum(), rings.belief(&spectrum));
        let shallow = self
            .cells
            .squares(self.rows(&self.filtered(&spectrum, &rings.echoes.shallow)?));
        let blurred = self.filtered(&spectrum, &rings.transfer)?;
        let mut linear = rings.floor(self.cropped(&blurred, |value| sign * value.as_f64())?)?;
        for (floor, value) in linear.iter_mut().zip(tile.restored) {
            *floor = sign * (value.as_f64() - self.units.0) / self.units.1 - *floor;
        }
        let lifted = |change: &[T]| -> Result<Vec<f64>> {
            let sum = |(height, change): (&f64, &T)| height + sign * change.as_f64();
            let mut heights = memory::collect(linear.iter().zip(change).map(sum))?;
            rings.lift(&mut heights, &self.fft, monitor)?;
            Ok(heights)
        };

        // The floor stops only the deep rings. The faint ones go if the bright points are taken out whole.
        let mut points = self.spectrum(&rings.points(&lifted(&change)?)?, (0.0, sign))?;
        for ((rest, points), &passed) in spectrum.iter_mut().zip(&mut points).zip(&rings.passed) {
            *rest -= *points * passed;
            *points *= T::one() - passed;
        }
        let mut second = self.quietening(&spectrum, &tile, monitor)?;
        let cut_off = self.fft.values_of(points)?;
        (second.iter_mut().zip(self.rows(&cut_off).flatten())).for_each(|(to, &more)| *to += more);
        let heights = lifted(&second)?;
        for ((more, &plain), (height, linear)) in
            (second.iter_mut().zip(&change)).zip(heights.iter().zip(&linear))
        {
            *more = T::of(sign * (height - linear)) - plain;
        }
        let belief = T::of(belief(
            second.iter().map(|more| more.as_f64().powi(2)).sum(),
        ));
        (second.iter_mut().zip(&change)).for_each(|(all, &plain)| *all = plain + belief * *all);
        self.silence_echoes(&mut second, tile.restored, (&rings.echoes, &shallow))?;
        Ok((Some(change), second))
    }

    /// Adds to the `change` of a `restored` tile, whose shallow detail has these squares.
    fn silence_echoes(
        &self,
        change: &mut [T],
        restored: &[T],
        (echoes, shallow): (&Echoes<T>, &Sums),
    ) -> Result<()> {
        let normalised = |(value, &change): (&T, &T)| {
            T::of((value.as_f64() - self.units.0) / self.units.1) + change
        };
        let result = memory::collect(restored.iter().zip(&*change).map(normalised))?;
        let deep = self.filtered(&self.spectrum(&result, (0.0, 1.0))?, &echoes.deep)?;
        let shares = echoes.shares(
            &self.cells,
            [&self.cells.squares(self.rows(&deep)), shallow],
        );
        let parts = self
            .rows(&deep)
            .flatten()
            .zip(self.cells.samples::<T>(&shares)?);
        (change.iter_mut().zip(parts)).for_each(|(change, (&deep, share))| *change -= share * deep);
        Ok(())
    }

    fn filtered<F: Copy>(&self, spectrum: &[Complex<T>], filter: &[F]) -> Result<Vec<T>>
    where
        Complex<T>: Mul<F, Output = Complex<T>>,
    {
        let passed = spectrum
            .iter()
            .zip(filter)
            .map(|(&value, &factor)| value * factor);
        self.fft.values_of(memory::collect(passed)?)
    }

    fn cropped(&self, values: &[T], convert: impl Fn(T) -> f64) -> Result<Vec<f64>> {
        grid::crop(
            values,
            self.fft.shape(),
            [0; MAX_AXES],
            &self.shape,
            convert,
        )
    }
}
