//! All that is done to one tile, in its order: the noise, the rings, and the halo of what is left.

use num_complex::Complex;

use super::halo::Halo;
use super::rings::Rings;
use super::room::{Room, mapped, update};
use super::{LocalFilter, Tile};
use crate::numerics::transform::for_each_run;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The level and the scale that change nothing.
const PLAIN: (f64, f64) = (0.0, 1.0);

impl<T: Real> LocalFilter<T> {
    /// What a tile is to gain, in normalised units: with its rings left, if it has any, and in all.
    pub(super) fn changes(
        &self,
        (tile, room): (&Tile<'_, T>, &mut Room<'_, T>),
        monitor: &Monitor,
    ) -> Result<(Option<Vec<T>>, Vec<T>)> {
        let spectrum = room.spectrum_of(tile.restored, self.units)?;
        let quiet = self.quietening(&spectrum, (tile, room), monitor)?;
        let Some(rings) = &self.rings else {
            return Ok((None, quiet));
        };
        // From here on the object lies above its floor, and values are heights over that.
        let sign = T::of(rings.polarity.signum());
        let upright = |value: T| sign * T::of((value.as_f64() - self.units.0) / self.units.1);
        let mut linear = mapped(tile.restored, upright)?;
        let mut recorded = mapped(tile.narrow, upright)?;
        if recorded.iter().any(|value| !value.is_finite()) {
            room.pass(&spectrum, &rings.halo.transfer)?;
            room.layout
                .merge(&mut recorded, &room.values, |to, predicted| {
                    *to = if to.is_finite() {
                        *to
                    } else {
                        sign * predicted
                    }
                });
        }
        room.layout.extend(&recorded, PLAIN, &mut room.values)?;
        room.transform(None)?;
        room.filter(&rings.halo.smoothing, |value, &factor| value * factor)?;
        let mut smoothed = room.tile()?;
        let peaks = rings.peaks(&smoothed)?;
        let floor = rings.floor(&smoothed, &peaks)?;
        for values in [&mut linear, &mut recorded, &mut smoothed] {
            update(values, &floor, |value, floor| *value -= floor);
        }

        let ringing = changed(&linear, mapped(&quiet, |value| value)?, sign);
        let mut heights =
            self.lifted(rings, spectrum, [&linear, &ringing], (tile, room), monitor)?;
        let [blend, kept] = rings.halo.blend(&heights, &smoothed, [&ringing, &peaks])?;
        drop((smoothed, ringing, peaks));
        let apart = apart(&rings.halo, &heights, floor, room)?;
        for_each_run(&mut recorded, |first, run| {
            let parts = kept[first..].iter().zip(&apart[first..]);
            (run.iter_mut().zip(parts))
                .for_each(|(target, (&kept, &apart))| *target -= kept * apart);
        });
        drop((kept, apart));
        let mut object = memory::zeros(room.values.len())?;
        room.layout.extend(&blend, PLAIN, &mut object)?;
        rings.halo.fit(&mut object, &recorded, room, monitor)?;
        let share = T::of(rings.polarity.abs());
        (room.layout).merge(&mut heights, &object, |to, fitted| {
            *to += share * (fitted - *to)
        });

        // What the flux lacks is given to the sources, so that the background stays.
        let total = |values: &[T]| values.iter().map(|value| value.as_f64()).sum::<f64>();
        let size: f64 = heights.iter().map(|height| height.as_f64().abs()).sum();
        let lack = T::of((total(&linear) - total(&heights)) / (size + f64::MIN_POSITIVE));
        update(&mut heights, &linear, |value, linear| {
            *value = sign * (*value + lack * value.abs() - linear)
        });
        Ok((Some(quiet), heights))
    }

    /// The heights of the quiet result once its rings are lifted. `spectrum` is the linear result's.
    fn lifted(
        &self,
        rings: &Rings<T>,
        mut spectrum: Vec<Complex<T>>,
        [linear, ringing]: [&[T]; 2],
        (tile, room): (&Tile<'_, T>, &mut Room<'_, T>),
        monitor: &Monitor,
    ) -> Result<Vec<T>> {
        let (sign, belief) = (rings.polarity.signum(), rings.belief(&spectrum));
        let mut first = mapped(ringing, |value| value)?;
        rings.lift(&mut first, room, monitor)?;

        // The floor stops only the deep rings. The faint ones go if the bright points are taken out whole.
        let points = room.spectrum_of(&rings.points(&first)?, (0.0, sign))?;
        drop(first);
        let bright = |first: usize| points[first..].iter().zip(&rings.passed[first..]);
        for_each_run(&mut spectrum, |first, run| {
            (run.iter_mut().zip(bright(first)))
                .for_each(|(rest, (all, &passed))| *rest -= all * passed)
        });
        let mut change = self.quietening(&spectrum, (tile, room), monitor)?;
        room.invert(|first, run| {
            let parts = run.iter_mut().zip(bright(first));
            parts.for_each(|(cut_off, (all, &passed))| *cut_off = all * (T::one() - passed));
        })?;
        drop((spectrum, points));
        (room.layout).merge(&mut change, &room.values, |to, more| *to += more);
        let mut heights = changed(linear, change, T::of(sign));
        rings.lift(&mut heights, room, monitor)?;

        let moves = heights.iter().zip(ringing).map(|(&to, &from)| to - from);
        let share = T::of(belief(moves.map(|by| by.as_f64().powi(2)).sum()));
        update(&mut heights, ringing, |to, from| {
            *to = from + share * (*to - from)
        });
        Ok(heights)
    }
}

/// What the recording holds that the halo's fit cannot give: the blur of the `floor`, and the share of
/// the kernel's negative parts.
fn apart<T: Real>(
    halo: &Halo<T>,
    heights: &[T],
    mut floor: Vec<T>,
    room: &mut Room<'_, T>,
) -> Result<Vec<T>> {
    let under = room.spectrum_of(&floor, PLAIN)?;
    room.layout.extend(heights, PLAIN, &mut room.values)?;
    room.transform(None)?;
    room.invert(|first, run| {
        let filters = halo.transfer[first..].iter().zip(&halo.positive[first..]);
        for ((value, floor), (whole, positive)) in run.iter_mut().zip(&under[first..]).zip(filters)
        {
            *value = *value * (whole - positive) + floor * whole;
        }
    })?;
    (room.layout).merge(&mut floor, &room.values, |floor, sum| *floor = sum - *floor);
    Ok(floor)
}

fn changed<T: Real>(heights: &[T], mut change: Vec<T>, sign: T) -> Vec<T> {
    update(&mut change, heights, |change, height| {
        *change = height + sign * *change
    });
    change
}
