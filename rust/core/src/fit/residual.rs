//! What the narrow recording and the kernel leave unexplained of a wider one, place by place.

use std::ptr;

use num_complex::Complex64;

use super::observations::Observations;
use crate::Result;
use crate::model::{Bin, Model, Response};
use crate::numerics::grid;
use crate::runtime::memory;

/// The independent values in a cell: enough to tell their variance, and few enough to follow a feature.
const CELL_VALUES: f64 = 10.0;
/// The share of the signal in the cells that are taken to agree.
const AGREEING: f64 = 0.7;

/// At one frequency, how the narrow recording alone predicts a wider one.
#[derive(Debug, Clone, Copy)]
pub struct Prediction {
    pub filter: Complex64,
    /// The power of the prediction, and that of its error if the model is exact.
    pub signal: f64,
    pub noise: f64,
    /// That of its error, with the mismatch.
    pub error: f64,
}

impl Prediction {
    #[inline]
    pub fn new(model: &Model, bin: &Bin<'_>, w: &[f64; 3], j: usize) -> Self {
        let narrow = Bin {
            transfer: &bin.transfer[..1],
            precision: &[model.channels[0].noise.at(w).recip()],
            power: bin.power,
        };
        let passed = bin.transfer[j].norm_sqr();
        Self {
            filter: bin.transfer[j] * narrow.filter(0),
            signal: passed * bin.power * narrow.passed(),
            noise: passed * narrow.variance() + model.channels[j].noise.at(w),
            error: passed * narrow.variance() + bin.precision[j].recip(),
        }
    }

    /// The share of the recording that is more than noise, whether or not the model explains it.
    pub fn reach(&self) -> f64 {
        1.0 - self.noise / (self.signal + self.error)
    }

    /// The amplitude at which this frequency counts: not at all without signal.
    fn weight(&self) -> f64 {
        (self.signal / (self.signal + self.noise)).sqrt()
    }
}

/// Boxes that tile the frame.
#[derive(Debug, Clone)]
pub struct Cells {
    frame: Vec<usize>,
    pub shape: Vec<usize>,
}

impl Cells {
    /// In the proportions of `sigma`, for a band that is the share `band` of all frequencies.
    pub fn new(frame: &[usize], sigma: &[f64], band: f64) -> Self {
        let volume = CELL_VALUES / band / sigma.iter().product::<f64>();
        let side = volume.powf((frame.len() as f64).recip());
        let count = |(&len, sigma): (&usize, &f64)| {
            ((len as f64 / (side * sigma)).round() as usize).clamp(1, len)
        };
        let shape: Vec<usize> = frame.iter().zip(sigma).map(count).collect();
        Self {
            frame: frame.to_vec(),
            shape,
        }
    }

    /// The cell of a place in the frame.
    fn of(&self, at: &grid::Index) -> usize {
        (0..self.frame.len()).fold(0, |cell, a| {
            cell * self.shape[a] + at[a] * self.shape[a] / self.frame[a]
        })
    }

    /// The cell that is nearest to a place on the periodic `domain`.
    pub fn nearest(&self, at: &grid::Index, domain: &[usize]) -> usize {
        let mut inside = *at;
        for ((at, &len), period) in inside.iter_mut().zip(&self.frame).zip(domain) {
            *at = if 2 * *at > len + period {
                0
            } else {
                (*at).min(len - 1)
            };
        }
        self.of(&inside)
    }

    /// The mean square in each cell, of the field on `domain` that has this spectrum of observations.
    pub fn energies(&self, spectrum: Vec<Complex64>, domain: &[usize]) -> Result<Vec<f64>> {
        let field = grid::values_of(spectrum, domain)?;
        let mut sums = vec![[0.0; 2]; grid::size(&self.shape)];
        for at in grid::indices(&self.frame) {
            let [sum, count] = &mut sums[self.of(&at)];
            *sum += field[grid::ravel(&at, domain)].powi(2);
            *count += 1.0;
        }
        let samples = grid::size(&self.frame) as f64;
        Ok(sums
            .iter()
            .map(|[sum, count]| samples * sum / count)
            .collect())
    }
}

/// The whitened residuals of one wider recording, on the whole band.
pub struct Whitened {
    /// For each frequency: the filter that predicts the recording, and the residual's factor.
    pub terms: Vec<(Complex64, f64)>,
    /// The share of all frequencies that count.
    pub band: f64,
    /// The mean square that noise alone would leave.
    pub floor: f64,
}

impl Whitened {
    /// The residuals of `model`, with the noise and mismatch of `yardstick`, where that or `rival` expects signal.
    pub fn new(
        model: &Model,
        [yardstick, rival]: [&Model; 2],
        seen: &Observations,
        j: usize,
    ) -> Result<Self> {
        // The object's power goes with the kernel that it was fitted for.
        let response = |model: &Model| {
            let mut model = model.clone();
            for (own, usual) in model.channels.iter_mut().zip(&yardstick.channels) {
                own.noise = usual.noise.clone();
            }
            Response::new(&model, &seen.grid)
        };
        let usual = response(yardstick)?;
        let unless_usual = |model: &Model| {
            (!ptr::eq(model, yardstick))
                .then(|| response(model))
                .transpose()
        };
        let (own, other) = (unless_usual(model)?, unless_usual(rival)?);
        let [mut count, mut squares, mut fourths, mut floor] = [0.0; 4];
        let bins = seen.grid.points().zip(seen.grid.multiplicity()).enumerate();
        let terms = memory::collect(bins.map(|(at, (w, modes))| {
            let predict =
                |response: &Response| Prediction::new(yardstick, &response.bin(at), &w, j);
            let usual = predict(&usual);
            let [own, other] =
                [&own, &other].map(|response| response.as_ref().map_or(usual, predict));
            let weight = if at == 0 {
                0.0
            } else {
                usual.weight().max(other.weight())
            };
            count += modes;
            squares += modes * weight.powi(2);
            fourths += modes * weight.powi(4);
            floor += modes * weight.powi(2) * usual.noise / usual.error;
            (
                own.filter,
                weight / (own.noise + usual.error - usual.noise).sqrt(),
            )
        }))?;
        Ok(Self {
            terms,
            band: (squares * squares / (fourths * count)).max(count.recip()),
            floor: (floor / count).max(f64::MIN_POSITIVE),
        })
    }

    pub fn signal(&self, seen: &Observations, item: usize) -> Result<Vec<Complex64>> {
        let terms = self.terms.iter().enumerate();
        memory::collect(
            terms.map(|(at, (filter, factor))| filter * seen.item_at(item, at)[0] * factor),
        )
    }

    pub fn residual(&self, seen: &Observations, item: usize, j: usize) -> Result<Vec<Complex64>> {
        memory::collect(self.terms.iter().enumerate().map(|(at, (filter, factor))| {
            let recordings = seen.item_at(item, at);
            (recordings[j] - filter * recordings[0]) * factor
        }))
    }
}

/// The residual and the signal of one wider recording, cell by cell.
pub struct Places {
    pub cells: Cells,
    /// For each item and cell, the mean squares of the residual's excess over the noise, and of the signal.
    pub energies: Vec<(f64, f64)>,
}

impl Places {
    pub fn new(
        whitened: &Whitened,
        (whole, j): (&Observations, usize),
        (frame, domain): (&[usize], &[usize]),
        sigma: &[f64],
    ) -> Result<Self> {
        let (cells, mut energies) = (Cells::new(frame, sigma, whitened.band), Vec::new());
        for item in 0..whole.items {
            let residuals = cells.energies(whitened.residual(whole, item, j)?, domain)?;
            let signals = cells.energies(whitened.signal(whole, item)?, domain)?;
            energies.extend(
                residuals
                    .iter()
                    .map(|energy| energy - whitened.floor)
                    .zip(signals),
            );
        }
        Ok(Self { cells, energies })
    }

    /// The excess over the signal, in the cells that agree best.
    pub fn agreeing_level(&self) -> f64 {
        let mut sorted = self.energies.clone();
        sorted.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
        let wanted = AGREEING * sorted.iter().map(|(_, signal)| signal).sum::<f64>();
        let (mut left, mut held) = (0.0, f64::MIN_POSITIVE);
        for (excess, signal) in sorted {
            if held > wanted {
                break;
            }
            (left, held) = (left + excess.max(0.0), held + signal);
        }
        left / held
    }
}
