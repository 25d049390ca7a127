//! Turns the model into Wiener filters: on a whole domain, or cut to a finite reach for tiles.

use std::f64::consts::FRAC_PI_2;

use num_complex::Complex64;
use rayon::prelude::*;

use crate::model::{Beam, Bin, Model, PixelKernel, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::transform::fast_len;
use crate::runtime::memory;
use crate::{Monitor, Result};

/// The share by which cutting the filters may raise the expected squared error: 0.01 dB.
const TOLERANCE: f64 = 0.002;

/// The share of the reach over which the taps fade out.
const FADE: f64 = 0.3;
/// The first reach is the wide kernel's radius and this many samples; each further one is this much longer.
const FIRST_MARGIN: f64 = 8.0;
const GROWTH: f64 = 1.3;
/// A shift is allowed for this many times, so that it stays clear of the fade.
const SHIFT_ROOM: f64 = 1.5;
/// By number of axes: a draft must span this many reaches, and is made with this many, to last for
/// the next few.
const DRAFT_REACHES: [(usize, usize); 3] = [(4, 7), (4, 7), (3, 4)];

/// Each recording's filter, from its normalised units to those of the narrow recording: equation 4
/// of `docs/method.md`.
///
/// The mean comes from the narrow recording alone, so its flux is kept.
pub fn filters(model: &Model, response: &Response) -> Result<Vec<Vec<Complex64>>> {
    let filter = |j: usize| {
        let own = if j == 0 { 1.0 } else { 0.0 };
        let mut filter = memory::collect(
            response
                .bins()
                .map(|bin| bin.filter(j) * model.trust + own * (1.0 - model.trust)),
        )?;
        filter[0] = own.into();
        Ok(filter)
    };
    (0..response.channels).into_par_iter().map(filter).collect()
}

/// The filters that make the linear result: those above, and the model's beam if it has one.
pub fn shaped_filters(
    model: &Model,
    grid: &Frequencies,
    response: &Response,
) -> Result<Vec<Vec<Complex64>>> {
    let Some(beam) = &model.beam else {
        return filters(model, response);
    };
    let shape = beam.in_filter(grid)?;
    let filter = |j: usize| {
        let own = if j == 0 { 1.0 } else { 0.0 };
        let at = |(bin, shape): (Bin<'_>, &f64)| {
            lifted(model, bin).filter(j) * (shape * model.trust) + own * (1.0 - model.trust)
        };
        let mut filter = memory::collect(response.bins().zip(&shape).map(at))?;
        filter[0] = own.into();
        Ok(filter)
    };
    (0..response.channels).into_par_iter().map(filter).collect()
}

fn lifted<'a>(model: &Model, bin: Bin<'a>) -> Bin<'a> {
    let power = bin.power + model.beam.as_ref().map_or(0.0, |beam| beam.lift);
    Bin { power, ..bin }
}

/// Filters that are 0 further than `reach` from their middle.
#[derive(Debug)]
pub struct Taps {
    pub reach: Vec<usize>,
    pub values: Vec<Vec<f64>>,
}

/// The filters on a periodic grid that is a few times their reach.
struct Draft {
    shape: Vec<usize>,
    response: Response,
    spectra: Vec<Vec<Complex64>>,
    impulses: Vec<Vec<f64>>,
    /// The expected squared error of the uncut filters, summed over frequencies.
    error: f64,
}

impl Draft {
    fn new(model: &Model, shape: Vec<usize>) -> Result<Self> {
        let grid = Frequencies::of(&shape);
        let response = Response::new(model, &grid)?;
        let mut spectra = shaped_filters(model, &grid, &response)?;
        let variances = response.bins().map(|bin| bin.variance());
        let error = match &model.beam {
            None => variances.skip(1).sum(),
            Some(beam) => (variances.zip(beam.in_filter(&grid)?).skip(1))
                .map(|(variance, shape)| variance * shape * shape)
                .sum(),
        };
        // Beside its neighbours, the exact mean would be a spike, whose impulse response never ends.
        for (j, spectrum) in spectra.iter_mut().enumerate() {
            spectrum[0] = spectrum[0] * (1.0 - model.trust)
                + lifted(model, response.bin(0)).filter(j) * model.trust;
        }
        let impulse = |spectrum: &Vec<Complex64>| {
            grid::values_of(memory::collect(spectrum.iter().copied())?, &shape)
        };
        let impulses = spectra.par_iter().map(impulse).collect::<Result<_>>()?;
        Ok(Self {
            shape,
            response,
            spectra,
            impulses,
            error,
        })
    }

    /// For each tap: where it lies on the grid, and the window's value there.
    fn window(&self, reach: &[usize]) -> Vec<(usize, f64)> {
        let sides: Vec<usize> = reach.iter().map(|reach| 2 * reach + 1).collect();
        let fade = |&reach: &usize| -> Vec<f64> {
            let left =
                |at: usize| (reach + 1 - at.abs_diff(reach)) as f64 / (FADE * reach as f64 + 1.0);
            (0..=2 * reach)
                .map(|at| (FRAC_PI_2 * left(at).min(1.0)).sin().powi(2))
                .collect()
        };
        let fades: Vec<_> = reach.iter().map(fade).collect();
        let tap = |at: grid::Index| {
            (0..reach.len()).fold((0, 1.0), |(flat, weight), a| {
                (
                    flat * self.shape[a] + (at[a] + self.shape[a] - reach[a]) % self.shape[a],
                    weight * fades[a][at[a]],
                )
            })
        };
        grid::indices(&sides).map(tap).collect()
    }

    fn cut(&self, model: &Model, reach: &[usize]) -> Taps {
        let window = self.window(reach);
        let mut values: Vec<Vec<f64>> = (self.impulses.iter())
            .map(|impulse| {
                window
                    .iter()
                    .map(|&(flat, weight)| weight * impulse[flat])
                    .collect()
            })
            .collect();
        let passed: f64 = values
            .iter()
            .zip(&model.channels)
            .map(|(taps, c)| c.relation.gain * taps.iter().sum::<f64>())
            .sum();
        let lost = (1.0 - passed) / window.iter().map(|tap| tap.1).sum::<f64>();
        values[0]
            .iter_mut()
            .zip(&window)
            .for_each(|(tap, (_, weight))| *tap += lost * weight);
        Taps {
            reach: reach.to_vec(),
            values,
        }
    }

    /// The squared error that the cut adds, over that of the uncut filters.
    fn loss(&self, taps: &Taps) -> Result<f64> {
        let window = self.window(&taps.reach);
        let transform = |taps: &Vec<f64>| {
            let mut impulse = memory::zeros(grid::size(&self.shape))?;
            window
                .iter()
                .zip(taps)
                .for_each(|(&(flat, _), tap)| impulse[flat] += tap);
            grid::spectrum_of(&impulse, &self.shape)
        };
        let spectra: Vec<Vec<Complex64>> = taps
            .values
            .par_iter()
            .map(transform)
            .collect::<Result<_>>()?;
        let mut added = 0.0;
        for (at, bin) in self.response.bins().enumerate().skip(1) {
            let changes = || {
                spectra
                    .iter()
                    .zip(&self.spectra)
                    .map(|(cut, whole)| cut[at] - whole[at])
            };
            let signal: Complex64 = changes()
                .zip(bin.transfer)
                .map(|(change, h)| change * h)
                .sum();
            added += signal.norm_sqr() * bin.power
                + changes()
                    .zip(bin.precision)
                    .map(|(change, p)| change.norm_sqr() / p)
                    .sum::<f64>();
        }
        Ok(added / self.error)
    }
}

/// The shortest filters that lose nothing of note, or `None` if they reach past `furthest`.
pub fn shortest_taps(model: &Model, furthest: &[usize], monitor: &Monitor) -> Result<Option<Taps>> {
    let shift = |a: usize| {
        model
            .channels
            .iter()
            .map(|c| c.relation.shift[a].abs())
            .fold(0.0, f64::max)
    };
    let unit = |a: usize| model.span(a) / 2.0 + FIRST_MARGIN;
    let (least, ample) = DRAFT_REACHES[model.axes() - 1];
    let mut draft: Option<Draft> = None;
    for step in 0.. {
        monitor.check()?;
        let reach: Vec<usize> = (0..model.axes())
            .map(|a| (unit(a) * GROWTH.powi(step) + SHIFT_ROOM * shift(a)) as usize)
            .collect();
        if reach
            .iter()
            .zip(furthest)
            .any(|(reach, furthest)| reach > furthest)
        {
            break;
        }
        let roomy = |draft: &Draft| {
            draft
                .shape
                .iter()
                .zip(&reach)
                .all(|(len, reach)| *len >= least * reach)
        };
        let current = match draft.take().filter(roomy) {
            Some(draft) => draft,
            None => Draft::new(
                model,
                reach.iter().map(|reach| fast_len(ample * reach)).collect(),
            )?,
        };
        let taps = current.cut(model, &reach);
        if current.loss(&taps)? < TOLERANCE {
            return Ok(Some(taps));
        }
        draft = Some(current);
    }
    Ok(None)
}

/// What takes the object to the result: the sum of each filter times its transfer function.
pub fn passed(response: &Response, filters: &[Vec<Complex64>]) -> Result<Vec<Complex64>> {
    let sum = |(at, bin): (usize, Bin<'_>)| {
        filters
            .iter()
            .zip(bin.transfer)
            .map(|(filter, h)| filter[at] * h)
            .sum()
    };
    memory::collect(response.bins().enumerate().map(sum))
}

/// What the filters make of a point, on a periodic grid with the point at `shape / 2`.
pub fn point_response(model: &Model, shape: &[usize]) -> Result<PixelKernel> {
    let grid = Frequencies::of(shape);
    let response = Response::new(model, &grid)?;
    let mut model = model.clone();
    model.beam = (model.beam).or_else(|| Beam::softening(&model.softening, true));
    let filters = shaped_filters(&model, &grid, &response)?;
    centred(passed(&response, &filters)?, shape)
}

/// The kernel whose transfer function is `passed`, about `shape / 2`.
pub fn centred(mut passed: Vec<Complex64>, shape: &[usize]) -> Result<PixelKernel> {
    for (value, w) in passed.iter_mut().zip(Frequencies::of(shape).points()) {
        *value *= Complex64::cis(
            -shape
                .iter()
                .zip(w)
                .map(|(len, w)| (len / 2) as f64 * w)
                .sum::<f64>(),
        );
    }
    Ok(PixelKernel {
        shape: shape.to_vec(),
        samples: grid::values_of(passed, shape)?,
    })
}
