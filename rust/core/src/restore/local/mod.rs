//! Makes the linear result follow the signal and the noise from place to place.
//!
//! The Wiener filters for a ladder of object powers differ by bands of frequency. The result is made for
//! the highest power, and each band is then kept only where it stands out of the noise: equation (12)
//! of `docs/method.md`. A bright feature so sets the filter for its own surroundings alone.

mod bands;
mod cells;
mod contrast;
mod echoes;
mod ground;
mod rings;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use num_complex::Complex;

use super::Boundary;
use super::tiling::{Tiling, tile_shape};
use crate::boundary::{Extended, Patches};
use crate::model::{Model, Unevenness};
use crate::numerics::grid::{self, MAX_AXES};
use crate::numerics::statistics::SIXTH_DIFFERENCE;
use crate::numerics::transform::{RealFft, fast_len};
use crate::recordings::stack::Recording;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

use bands::{Band, Ladder};
use cells::{Cells, Sums};
pub use contrast::unevenness;
use echoes::Echoes;
pub use ground::polarity;
use rings::Rings;

/// A band counts as signal past this many times its noise's variance. Noise alone gets there in a fifth
/// of the windows, but so narrowly that about 3% of it is kept.
const THRESHOLD: f64 = 1.4;
/// The most that a band's signal-to-noise ratio may be of the next coarser one's. An object with the
/// model's spectrum has a tenth. Without this bound, chance keeps patches of the noisiest bands.
const FALL: f64 = 0.2;
/// The standard errors by which the noise at a place must differ from the model's, 7 times in 8.
const CHANCE: f64 = 1.5;
/// A band that is dropped may hide this share of its noise's variance in signal.
const HIDDEN: f64 = 0.1;
/// A part is bright from this many times the power of the faint ones.
const BRIGHT: f64 = 100.0;
/// Frames are filtered in tiles of about this many samples.
const TILE_SAMPLES: usize = 1 << 18;
/// By number of axes: how far a sample has a say, in spans of the widest kernel and in samples.
const REACHES: [(f64, f64); MAX_AXES] = [(8.0, 64.0), (1.5, 8.0), (0.8, 4.0)];
/// Tiles overlap by this many of those.
const OVERLAP: usize = 3;

/// Along each axis, how far a sample of the linear result has a say.
pub fn reach(model: &Model) -> Vec<usize> {
    let (spans, samples) = REACHES[model.axes() - 1];
    let along = |a: usize| (spans * model.span(a) + samples) as usize;
    (0..model.axes()).map(along).collect()
}

/// The periodic domain in which a frame of `shape` is joined to itself.
fn joined(model: &Model, shape: &[usize]) -> Vec<usize> {
    let side = |(a, &len): (usize, &usize)| fast_len(len + (2.0 * model.span(a)) as usize + 4);
    shape.iter().enumerate().map(side).collect()
}

pub struct LocalFilter<T: Real> {
    frame: Vec<usize>,
    /// Of a tile.
    shape: Vec<usize>,
    overlaps: Vec<usize>,
    fft: Arc<RealFft<T>>,
    ladder: Ladder<T>,
    cells: Cells,
    /// Present if the object lies on one side of its ground.
    rings: Option<Rings<T>>,
    /// The power, over the model's, from which a part is no longer faint.
    bright: f64,
    /// The narrow recording's level and scale.
    units: (f64, f64),
}

struct Tile<'a, T> {
    /// The linear result.
    restored: &'a [T],
    /// Of the narrow recording's sixth differences, squared.
    finest: Sums,
    /// The most that the noise may be taken for, over the model's.
    loudest: f64,
}

/// What becomes of one band of a tile.
struct Judged<'a, T> {
    band: &'a Band<T>,
    /// On the domain, in normalised units.
    values: &'a [T],
    /// For each cell: the share that is kept, and the noise's variance over the model's.
    gains: Vec<f64>,
    noise: Vec<f64>,
}

impl<T: Real> LocalFilter<T> {
    /// For the results of `model`, whose power is that of the brightest parts.
    pub fn new(
        model: &Model,
        found: Unevenness,
        frame: &[usize],
        boundary: Boundary,
    ) -> Result<Self> {
        let overlaps: Vec<usize> = reach(model).iter().map(|len| OVERLAP * len).collect();
        let shape = tile_shape(frame, &overlaps, TILE_SAMPLES);
        let domain = match boundary == Boundary::Periodic && shape == frame {
            true => shape.clone(),
            false => joined(model, &shape),
        };
        let (ladder, narrow) = (Ladder::new(model, &domain)?, &model.channels[0].relation);
        let side = |a: usize| {
            let windows = ladder.bands.iter().map(|band| band.window[a]);
            windows.fold(shape[a] as f64, f64::min)
        };
        // A chosen beam has no rings.
        let may_ring = found.polarity != 0.0 && model.beam.is_none();
        Ok(Self {
            frame: frame.to_vec(),
            cells: Cells::new(&shape, &(0..shape.len()).map(side).collect::<Vec<_>>()),
            rings: (may_ring.then(|| Rings::new(model, found.polarity, &shape, &domain)))
                .transpose()?,
            fft: RealFft::cached(&domain)?,
            bright: BRIGHT * found.faint / found.peak,
            units: (narrow.level, narrow.scale),
            shape,
            overlaps,
            ladder,
        })
    }

    /// Takes the noise of each place, and any rings, from one `restored` frame.
    pub fn apply(
        &self,
        restored: &mut [T],
        narrow: &Recording<'_, T>,
        monitor: &Monitor,
    ) -> Result<()> {
        let change = self.in_tiles(restored, narrow, monitor, |tile, monitor| {
            Ok(self.changes(tile, monitor)?.1)
        })?;
        // The flux stays that of the narrow recording.
        let mean = change.iter().map(|value| value.as_f64()).sum::<f64>() / change.len() as f64;
        let (mean, scale) = (T::of(mean), T::of(self.units.1));
        (restored.iter_mut().zip(change)).for_each(|(out, change)| *out += scale * (change - mean));
        Ok(())
    }

    /// Takes the faint parts of a `restored` frame from `other`, whose edges and holes were completed for a faint
    /// object. Completed for a bright one, they would be full of noise.
    pub fn take_faint_parts(
        &self,
        restored: &mut [T],
        (other, narrow): (&[T], &Recording<'_, T>),
        monitor: &Monitor,
    ) -> Result<()> {
        let brightness = self.in_tiles(other, narrow, monitor, |tile, monitor| {
            let mut gains = Vec::new();
            let spectrum = self.spectrum(tile.restored, self.units)?;
            self.judge(&spectrum, &tile, monitor, |judged| {
                if judged.band.power <= self.bright || gains.is_empty() {
                    gains = judged.gains;
                }
            })?;
            gains.resize(self.cells.count(), 1.0);
            self.cells.samples(&gains)
        })?;
        for ((out, &other), share) in restored.iter_mut().zip(other).zip(brightness) {
            *out = other + share * (*out - other);
        }
        Ok(())
    }

    /// What a tile is to gain, in normalised units: with its rings left, if it has any, and in all.
    fn changes(&self, tile: Tile<'_, T>, monitor: &Monitor) -> Result<(Option<Vec<T>>, Vec<T>)> {
        let mut spectrum = self.spectrum(tile.restored, self.units)?;
        let change = self.quietening(&spectrum, &tile, monitor)?;
        let Some(rings) = &self.rings else {
            return Ok((None, change));
        };
        let (sign, belief) = (rings.polarity.signum(), rings.belief(&spectrum));
        let shallow = self
            .cells
            .squares(self.rows(&self.filtered(&spectrum, &rings.echoes.shallow)?));
        let blurred = (spectrum.iter().zip(&rings.transfer)).map(|(value, &factor)| value * factor);
        let blurred = self.fft.values_of(memory::collect(blurred)?)?;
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

    fn filtered(&self, spectrum: &[Complex<T>], filter: &[T]) -> Result<Vec<T>> {
        let passed = spectrum
            .iter()
            .zip(filter)
            .map(|(value, &factor)| value * factor);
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

    /// The change that takes the noise from a tile with this `spectrum`.
    fn quietening(
        &self,
        spectrum: &[Complex<T>],
        tile: &Tile<'_, T>,
        monitor: &Monitor,
    ) -> Result<Vec<T>> {
        let mut change = memory::zeros::<T>(grid::size(&self.shape))?;
        self.judge(
            spectrum,
            tile,
            monitor,
            |Judged { values, gains, .. }| {
                let rows = (change.chunks_exact_mut(self.width())).zip(self.rows(values));
                self.cells.spread(&gains, rows, |(change, values), gains| {
                    for ((sum, &value), gain) in change.iter_mut().zip(values).zip(gains) {
                        *sum += value * T::of(gain - 1.0);
                    }
                });
            },
        )?;
        Ok(change)
    }

    /// Of a tile, less a level and over a scale.
    fn spectrum(&self, tile: &[T], units: (f64, f64)) -> Result<Vec<Complex<T>>> {
        let whole =
            Extended::mirrored((tile, units), Patches::new(), &self.shape, self.fft.shape())?;
        self.fft.spectrum_of(&whole.to_vec()?)
    }

    /// Takes the `variances` of a `restored` frame's errors to those after [`Self::apply`].
    pub fn follow_errors(
        &self,
        variances: &mut [f64],
        (restored, narrow): (&[T], &Recording<'_, T>),
        monitor: &Monitor,
    ) -> Result<()> {
        let shares = self.in_tiles(restored, narrow, monitor, |tile, monitor| {
            let (mut shares, mut levels) = (vec![1.0; self.cells.count()], Vec::new());
            let spectrum = self.spectrum(tile.restored, self.units)?;
            self.judge(&spectrum, &tile, monitor, |judged| {
                for (share, gain) in shares.iter_mut().zip(judged.gains) {
                    *share -= judged.band.share * (1.0 - gain) * (1.0 - HIDDEN);
                }
                levels = judged.noise;
            })?;
            (shares.iter_mut().zip(levels)).for_each(|(share, level)| *share *= level);
            self.cells.samples(&shares)
        })?;
        // The errors are against an object with the rings of the resolution kernel.
        let rings = self.in_tiles(restored, narrow, monitor, |tile, monitor| {
            let (plain, mut all) = self.changes(tile, monitor)?;
            match plain {
                Some(plain) => (all.iter_mut().zip(plain)).for_each(|(all, plain)| *all -= plain),
                None => all.fill(T::zero()),
            }
            Ok(all)
        })?;
        for ((variance, share), ring) in variances.iter_mut().zip(shares).zip(rings) {
            *variance = *variance * share.as_f64() + ring.as_f64().powi(2);
        }
        Ok(())
    }

    fn width(&self) -> usize {
        self.shape[self.shape.len() - 1]
    }

    /// Those of a tile, in `values` on the domain.
    fn rows<'a>(&'a self, values: &'a [T]) -> impl Iterator<Item = &'a [T]> {
        grid::box_rows(self.fft.shape(), [0; MAX_AXES], &self.shape)
            .map(|start| &values[start..][..self.width()])
    }

    fn in_tiles(
        &self,
        restored: &[T],
        narrow: &Recording<'_, T>,
        monitor: &Monitor,
        solve: impl Fn(Tile<'_, T>, &Monitor) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        // The filter has given samples that are known to be noisy less weight already.
        let loudest = narrow.weighing().map_or(f64::INFINITY, |_| 1.0);
        let solve = |restored: &[T], narrow: &[T], monitor: &Monitor| {
            let finest = self.finest(narrow);
            solve(
                Tile {
                    restored,
                    finest,
                    loudest,
                },
                monitor,
            )
        };
        if self.shape == self.frame {
            return solve(restored, narrow.samples, monitor);
        }
        let tile = |origin, monitor: &Monitor| {
            let crop = |values| grid::crop(values, &self.frame, origin, &self.shape, |value| value);
            solve(&crop(restored)?, &crop(narrow.samples)?, monitor)
        };
        let mut out = memory::zeros(restored.len())?;
        Tiling::new(&self.frame, &self.shape, &self.overlaps).blend(
            &mut out,
            rayon::current_num_threads(),
            &monitor.part(1.0, 1.0),
            &tile,
        )?;
        Ok(out)
    }

    /// The sums of the narrow recording's finest variation, squared.
    fn finest(&self, narrow: &[T]) -> Sums {
        let taps = SIXTH_DIFFERENCE.map(|tap| tap / self.units.1);
        let rows = narrow.chunks_exact(self.width());
        self.cells.sums(rows, |row, squares| {
            squares.fill(f64::NAN);
            let places = squares.iter_mut().skip(taps.len() / 2);
            for (square, near) in places.zip(row.windows(taps.len())) {
                let sum: f64 = near.iter().zip(taps).map(|(y, tap)| tap * y.as_f64()).sum();
                *square = sum * sum;
            }
        })
    }

    /// The noise's variance over the model's, as far as a window with this `power` in so many samples shows.
    fn noise_level(&self, (power, samples): (f64, f64)) -> f64 {
        let gauge = &self.ladder.gauge;
        let log = (power / gauge.variance).ln();
        let excess = log.abs() - CHANCE * (2.0 / (gauge.bandwidth * samples)).sqrt();
        match excess > 0.0 && log.is_finite() {
            // Signal can only add to the gauge.
            true if log < 0.0 => (-excess).exp(),
            true => 1.0 + gauge.weight * excess.exp_m1(),
            false => 1.0,
        }
    }

    fn judge(
        &self,
        spectrum: &[Complex<T>],
        tile: &Tile<'_, T>,
        monitor: &Monitor,
        mut visit: impl FnMut(Judged<'_, T>),
    ) -> Result<()> {
        let (fft, mut values) = (&self.fft, memory::zeros(self.fft.samples())?);
        let mut coarser = vec![f64::INFINITY; self.cells.count()];
        let mut passed = memory::zeros(spectrum.len())?;
        for band in self.ladder.bands.iter().rev() {
            monitor.check()?;
            (passed.iter_mut().zip(spectrum).zip(&band.filter))
                .for_each(|((passed, value), &factor)| *passed = value * factor);
            fft.inverse(&mut passed, &mut values)?;
            let powers = self.cells.squares(self.rows(&values));
            let levels = self.cells.means(&tile.finest, &band.window);
            let noise: Vec<f64> = levels
                .map(|found| self.noise_level(found).min(tile.loudest))
                .collect();
            let gain = |(((power, _), noise), ratio): (((f64, f64), &f64), &mut f64)| {
                let own = power / (noise * band.variance) - THRESHOLD;
                if !band.is_owed {
                    *ratio = own.min(FALL * *ratio).max(0.0);
                }
                1.0 - (1.0 + ratio.powi(2)).recip()
            };
            let powers = self.cells.means(&powers, &band.window);
            visit(Judged {
                gains: powers.zip(&noise).zip(&mut coarser).map(gain).collect(),
                values: &values,
                band,
                noise,
            });
        }
        Ok(())
    }
}
