//! Finds the points, lines and planes of a spectrum that stand out of their neighbours.

use num_complex::Complex64;
use rayon::prelude::*;

use super::carrier::{Carrier, Profiles, harmonic, harmonics};
use super::expected::Expected;
use super::frame::{Frame, Spectra};
use crate::model::Model;
use crate::numerics::grid::{self, Frequencies, Index, MAX_AXES};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// In harmonics: the nearest neighbour that the window keeps apart, and by number of axes the furthest.
pub const NEAREST: usize = 3;
pub const FURTHEST: [usize; MAX_AXES] = [12, 6, 5];
/// By number of axes, the independent values that a tone's neighbours are worth.
const NEIGHBOURS: [f64; MAX_AXES] = [9.0, 7.0, 8.0];
/// The share of clean spectra in which chance makes a tone. That costs time, and nothing else.
const FALSE_ALARMS: f64 = 0.002;
/// In a spectrum, the neighbours count as at least this share of their higher side. Otherwise a
/// sinc's cut-off passes for a tone.
const BRINK: f64 = 0.4;
/// A slower wave, in harmonics, cannot be told from a background.
const SLOWEST: usize = 4;
/// Ridges are looked for above this many turns per sample, where an object's own have faded.
const OUTER_BAND: f64 = 0.3;
/// They stand out by this many standard errors, and at least this many times.
const RIDGE_HEIGHT: (f64, f64) = (7.0, 2.5);
/// Under the window, and with their mirror images, this many frequencies are worth one value.
const FREQUENCIES_PER_VALUE: f64 = 4.0;
/// A power below this share of the mean is rounding, or the window's leak.
const FAINTEST: f64 = 1e-9;
/// The most suspects of one form in one pass. A periodic object has hundreds.
const MOST_SUSPECTS: usize = 24;
/// Strong tones hide weak ones, so there are two passes.
const TONE_PASSES: usize = 2;
/// In a larger frame, a tone that matters stands out of the object as well.
const MOST_SEARCHED: usize = 1 << 20;

/// A power for each frequency along the fixed axes.
struct Map {
    shape: Vec<usize>,
    power: Vec<f64>,
    /// How many times as high as its neighbours a suspect is.
    threshold: f64,
    /// Whether each power is a mean of many, so that the neighbours' trend can be read.
    is_pooled: bool,
}

/// How far a suspect stands out, and where, in harmonics.
type Peak = (f64, Vec<f64>);

impl Map {
    /// `trials` is the number of such maps that are searched.
    fn of_tones(shape: &[usize], power: Vec<f64>, trials: usize) -> Self {
        // By chance, a power is t times the mean of n others with probability (1 + t / n)^-n.
        let (n, chances) = (NEIGHBOURS[shape.len() - 1], (trials * power.len()) as f64);
        Self {
            shape: shape.to_vec(),
            threshold: n * ((chances / FALSE_ALARMS).powf(n.recip()) - 1.0),
            power,
            is_pooled: false,
        }
    }

    /// The mean power over the outer band of the free axes.
    fn of_ridges(all: &Self, fixed: &[usize]) -> Result<Self> {
        let shape = &all.shape;
        let kept: Vec<usize> = fixed.iter().map(|&a| shape[a]).collect();
        // Along each axis: what a harmonic adds to the position in the map, and whether it is outer.
        let axis = |a: usize| -> Vec<(usize, bool)> {
            let (len, rank) = (shape[a], fixed.iter().position(|&one| one == a));
            let stride = rank.map_or(0, |rank| grid::stride(&kept, rank));
            let is_outer = |k: usize| k.min(len - k) as f64 > OUTER_BAND * len as f64;
            (0..len)
                .map(|k| (k * stride, rank.is_none() && is_outer(k)))
                .collect()
        };
        let axes: Vec<_> = (0..shape.len()).map(axis).collect();
        let (along, across) = axes.split_last().expect("at least one axis");
        let (mut power, mut count) = (memory::zeros::<f64>(grid::size(&kept))?, 0);
        let rows = all.power.chunks_exact(along.len());
        for (row, at) in rows.zip(grid::indices(&shape[..across.len()])) {
            let (first, is_outer) = (across.iter().zip(at)).fold((0, false), |sum, (axis, at)| {
                (sum.0 + axis[at].0, sum.1 | axis[at].1)
            });
            for (value, (place, _)) in row.iter().zip(along).filter(|(_, k)| is_outer | k.1) {
                power[first + place] += value;
                count += 1;
            }
        }
        let summed = count as f64 / power.len() as f64;
        power.iter_mut().for_each(|sum| *sum /= summed);
        let error = RIDGE_HEIGHT.0 / (summed / FREQUENCIES_PER_VALUE).sqrt();
        Ok(Self {
            shape: kept,
            power,
            threshold: (1.0 + error + error * error / 2.0).max(RIDGE_HEIGHT.1),
            is_pooled: true,
        })
    }

    /// The power `steps` harmonics on from `at` along `axis`.
    #[inline]
    fn beside(&self, (flat, at): (usize, &Index), axis: usize, steps: isize) -> f64 {
        let (len, mut to) = (self.shape[axis] as isize, at[axis] as isize + steps);
        if !(0..len).contains(&to) {
            to = to.rem_euclid(len);
        }
        let stride = grid::stride(&self.shape, axis) as isize;
        self.power[flat.wrapping_add_signed((to - at[axis] as isize) * stride)]
    }

    /// The top of a bell through the neighbours on both sides. In a short frame, the kernel's own
    /// transfer function is only a few harmonics wide.
    fn crest(&self, here: (usize, &Index), axis: usize, furthest: usize) -> f64 {
        if !self.is_pooled {
            return 0.0;
        }
        let [near, far] = [NEAREST, furthest].map(|k| {
            let [below, above] = [-1, 1].map(|sign| self.beside(here, axis, sign * k as isize));
            below.sqrt() * above.sqrt() + f64::MIN_POSITIVE
        });
        let exponent = NEAREST.pow(2) as f64 / (furthest.pow(2) - NEAREST.pow(2)) as f64;
        near * (near / far).powf(exponent)
    }

    /// How many times as high as its neighbours one frequency is, if it is a suspect.
    fn height(&self, here: (usize, &Index), furthest: usize, floor: f64) -> Option<f64> {
        let (own, mut height) = (self.power[here.0], f64::MAX);
        let brink = if self.shape.len() == 1 { BRINK } else { 0.0 };
        for axis in (0..self.shape.len()).rev() {
            let side = |sign: isize| {
                let powers =
                    (NEAREST..=furthest).map(|k| self.beside(here, axis, sign * k as isize));
                powers.sum::<f64>() / (furthest + 1 - NEAREST) as f64 + floor
            };
            // The geometric mean follows a steep spectrum.
            let (below, above) = (side(-1), side(1));
            let ground = (below.sqrt() * above.sqrt()).max(brink * below.max(above));
            height = height.min(own / ground.max(self.crest(here, axis, furthest)));
            let is_top = || (-2..=2).all(|k| self.beside(here, axis, k) <= own);
            if !(height > self.threshold && is_top()) {
                return None;
            }
        }
        Some(height)
    }

    /// Where between the harmonics a wave lies, from the window's known shape.
    fn place(&self, here: (usize, &Index)) -> Vec<f64> {
        let along = |axis: usize| {
            let [below, own, above] = [-1, 0, 1].map(|k| self.beside(here, axis, k).sqrt());
            here.1[axis] as f64 + 2.0 * (above - below) / (below + 2.0 * own + above)
        };
        (0..self.shape.len()).map(along).collect()
    }

    /// One of each pair of mirror images. `axes` is the frame's number.
    fn peaks(&self, axes: usize, floor: f64) -> Vec<Peak> {
        let (shape, mut peaks) = (&self.shape, Vec::new());
        let width = shape[shape.len() - 1];
        for (first, row) in (0..).step_by(width).zip(self.power.chunks_exact(width)) {
            let mut at = grid::unravel(first, shape);
            // Two neighbours are enough to rule out nearly all.
            let may_stand_out = |&k: &usize| {
                let sides = (k.checked_sub(NEAREST), row.get(k + NEAREST));
                let pooled = (FURTHEST[axes - 1] + 1 - NEAREST) as f64;
                match sides {
                    (Some(below), Some(above)) => {
                        (pooled * row[k] / self.threshold).powi(2) > row[below] * above
                    }
                    _ => true,
                }
            };
            for k in (0..=width / 2)
                .filter(may_stand_out)
                .filter(|&k| row[k] > floor)
            {
                at[shape.len() - 1] = k;
                let here = (first + k, &at);
                let Some(height) = self.height(here, FURTHEST[axes - 1], floor) else {
                    continue;
                };
                let mirror: Vec<usize> = shape.iter().zip(at).map(|(n, k)| (n - k) % n).collect();
                let twin = grid::ravel(&mirror, shape);
                let is_slow = mirror
                    .iter()
                    .zip(at)
                    .all(|(&back, k)| k.min(back) < SLOWEST);
                if twin == here.0 && (shape.len() < axes || !is_slow) {
                    peaks.push((height, mirror.iter().map(|&k| k as f64).collect()));
                } else if !is_slow && (mirror[shape.len() - 1] != k || here.0 < twin) {
                    peaks.push((height, self.place(here)));
                }
            }
        }
        peaks
    }
}

/// Each choice of the axes along which a carrier is a wave, those with the most first.
fn forms(axes: usize) -> Vec<Vec<usize>> {
    let form = |bits: usize| (0..axes).filter(|a| bits >> a & 1 == 1).collect();
    let mut forms: Vec<Vec<usize>> = (1..1 << axes).map(form).collect();
    forms.sort_by_key(|fixed| axes - fixed.len());
    forms
}

/// The highest of `peaks`. One that several recordings show is placed by the clearest.
fn carriers(mut peaks: Vec<Peak>, shape: &[usize], fixed: &[usize]) -> Vec<Carrier> {
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut kept: Vec<Vec<f64>> = Vec::new();
    for (_, place) in peaks {
        let is_same = |other: &Vec<f64>| {
            let is_near = |sign: f64| {
                (fixed.iter().zip(&place).zip(other)).all(|((&a, k), l)| {
                    harmonic(k - sign * l, shape[a]).abs() < harmonic(1.0, shape[a])
                })
            };
            is_near(1.0) || is_near(-1.0)
        };
        if kept.len() < MOST_SUSPECTS && !kept.iter().any(is_same) {
            kept.push(place);
        }
    }
    let carrier = |place: Vec<f64>| {
        let mut frequency = vec![None; shape.len()];
        (fixed.iter().zip(place)).for_each(|(&a, k)| frequency[a] = Some(harmonic(k, shape[a])));
        Carrier {
            shape: shape.to_vec(),
            frequency,
        }
    };
    kept.into_iter().map(carrier).collect()
}

/// The peaks of one spectrum, for each of `forms`. It is of one of `trials` frames that are looked at.
fn peaks(
    spectrum: &[Complex64],
    shape: &[usize],
    forms: &[Vec<usize>],
    trials: usize,
) -> Result<Vec<Vec<Peak>>> {
    let power = memory::collect(spectrum.iter().map(Complex64::norm_sqr))?;
    let floor = FAINTEST * power.iter().sum::<f64>() / power.len() as f64;
    let all = Map::of_tones(shape, power, trials);
    let of_form = |fixed: &Vec<usize>| match fixed.len() == shape.len() {
        true => Ok(all.peaks(shape.len(), floor)),
        false => Map::of_ridges(&all, fixed).map(|map| map.peaks(shape.len(), floor)),
    };
    forms.iter().map(of_form).collect()
}

/// For each of `forms`, the peaks of all recordings.
fn all_peaks(spectra: &Spectra, forms: &[Vec<usize>], trials: usize) -> Result<Vec<Vec<Peak>>> {
    let each = spectra
        .values
        .par_iter()
        .map(|spectrum| peaks(spectrum, &spectra.shape, forms, trials));
    let each: Vec<_> = each.collect::<Result<_>>()?;
    let joined = |form: usize| {
        each.iter()
            .flat_map(|one| one[form].iter().cloned())
            .collect()
    };
    Ok((0..forms.len()).map(joined).collect())
}

/// Whether there is a suspect of any form, in one of `trials` frames that are looked at.
pub fn any(spectra: &Spectra, trials: usize) -> Result<bool> {
    let found = all_peaks(spectra, &forms(spectra.shape.len()), trials)?;
    Ok(found.iter().any(|peaks| !peaks.is_empty()))
}

/// Subtracts each suspect whole. Returns them, and the spectra of what is left.
pub fn take_out(
    frame: &mut Frame,
    monitor: &Monitor,
) -> Result<(Vec<(Carrier, Profiles)>, Spectra)> {
    let (mut taken, mut spectra) = (Vec::new(), frame.spectra()?);
    let mut forms = forms(frame.shape.len());
    forms.splice(..1, vec![forms[0].clone(); TONE_PASSES]);
    while let Some(waves) = forms.first().map(Vec::len) {
        // One ridge roughens the maps of those that cross it, so the highest goes first.
        let count = forms.iter().filter(|fixed| fixed.len() == waves).count();
        let mut rivals = all_peaks(&spectra, &forms[..count], 1)?;
        let height = |k: &usize| rivals[*k].iter().map(|peak| peak.0).fold(0.0, f64::max);
        let best = (0..rivals.len())
            .max_by(|a, b| height(a).total_cmp(&height(b)))
            .unwrap_or(0);
        let (fixed, found) = (forms.remove(best), rivals.swap_remove(best));
        let before = taken.len();
        for carrier in carriers(found, &frame.shape, &fixed) {
            monitor.check()?;
            let profiles = carrier.take_out(frame)?;
            taken.push((carrier, profiles));
        }
        if taken.len() > before {
            drop(spectra);
            spectra = frame.spectra()?;
        }
    }
    Ok((taken, spectra))
}

/// Tones that the object covers in each recording, but that stand out of what no object explains.
pub fn hidden(spectra: &Spectra, model: &Model) -> Result<Vec<Carrier>> {
    let shape = &spectra.shape;
    if spectra.values.len() < 2 || grid::size(shape) > MOST_SEARCHED {
        return Ok(Vec::new());
    }
    let grid = Frequencies::new(shape.iter().map(|&len| harmonics(len)).collect());
    let expected = Expected::on(&grid, model, spectra.values.len())?;
    let unexplained = |at: usize| expected.parts(at, |j| spectra.values[j][at]).unexplained;
    let map = Map::of_tones(shape, memory::tabulate(grid.count(), unexplained)?, 1);
    let all: Vec<usize> = (0..shape.len()).collect();
    Ok(carriers(map.peaks(shape.len(), 0.0), shape, &all))
}
