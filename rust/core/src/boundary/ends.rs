//! Solves the gap between the two ends of a spectrum, exactly and for many items at once.

use faer::{Mat, MatMut};
use num_complex::Complex64;

use super::RIDGE;
use crate::Result;
use crate::model::Response;
use crate::numerics::grid;
use crate::numerics::toeplitz::Toeplitz;
use crate::numerics::transform::{RealFft, add_product};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;

/// The most unknowns of all recordings together. A fit whitens each of its parameters at the cost of their square.
const MOST_UNKNOWNS: usize = 900;

/// The end of a periodic line, from `frame` to `domain`, in each of some recordings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Gap {
    pub frame: usize,
    pub domain: usize,
    pub channels: usize,
}

impl Gap {
    /// `None` for images, and for a gap that is too long.
    pub fn new(frame: &[usize], domain: &[usize], channels: usize) -> Option<Self> {
        let (&[frame], &[domain]) = (frame, domain) else {
            return None;
        };
        Some(Self {
            frame,
            domain,
            channels,
        })
        .filter(|gap| gap.unknowns() <= MOST_UNKNOWNS)
    }

    pub fn len(&self) -> usize {
        self.domain - self.frame
    }

    pub fn unknowns(&self) -> usize {
        self.channels * self.len()
    }

    /// That of setting up its system, and of the solves that one round of a fit makes with it.
    pub fn work(&self) -> usize {
        self.domain + self.unknowns().pow(2) / 14
    }

    pub fn bins(&self) -> usize {
        self.domain / 2 + 1
    }

    /// The share of the domain that the frame fills.
    pub fn share(&self) -> f64 {
        self.frame as f64 / self.domain as f64
    }
}

/// The gap's system under one model. Among its unknowns, the recordings lie side by side.
pub struct Ends {
    pub gap: Gap,
    /// The spectrum of `Q[j, k]`, at `j * channels + k`.
    couplings: Vec<Complex64>,
    /// Of the gap's block of `Q`.
    pub factor: Toeplitz,
}

impl Ends {
    /// Items that are solved together. Always as many, so that none's rounding depends on a batch.
    pub const BLOCK: usize = 16;

    /// `None` if rounding has made the system indefinite.
    pub fn new(gap: Gap, response: &Response) -> Result<Option<Self>> {
        let (channels, len, bins) = (gap.channels, gap.len(), gap.bins());
        let mut couplings = memory::zeros(channels * channels * bins)?;
        // A constant costs nothing, so that levels do not reach the gap.
        for (at, bin) in response.bins().enumerate().skip(1) {
            let variance = bin.variance();
            for j in 0..channels {
                for k in 0..=j {
                    let coupling = bin.coupling(j, k, variance);
                    couplings[(k * channels + j) * bins + at] = coupling.conj();
                    couplings[(j * channels + k) * bins + at] = coupling;
                }
            }
        }
        let mut first = Mat::zeros(gap.unknowns(), channels);
        for (j, k) in (0..channels).flat_map(|j| (0..=j).map(move |k| (j, k))) {
            let spectrum = &couplings[(j * channels + k) * bins..][..bins];
            let mut lags =
                grid::values_of(memory::collect(spectrum.iter().copied())?, &[gap.domain])?;
            lags[0] *= if j == k { 1.0 + RIDGE } else { 1.0 };
            for lag in 0..len {
                first[(lag * channels + k, j)] = lags[(gap.domain - lag) % gap.domain];
                first[(lag * channels + j, k)] = lags[lag];
            }
        }
        Ok(Toeplitz::new(first).map(|factor| Self {
            gap,
            couplings,
            factor,
        }))
    }

    /// Writes the gap's part of `Q y`, given the spectrum of one recording of `y` after another.
    pub fn force(&self, spectra: &[Complex64], out: &mut [f64]) -> Result<()> {
        let (gap, fft) = (self.gap, RealFft::cached(&[self.gap.domain])?);
        let (mut weighed, mut line) = (Scratch::new(gap.bins())?, Scratch::new(gap.domain)?);
        let rows = self.couplings.chunks_exact(spectra.len());
        for (j, row) in rows.enumerate() {
            weighed.fill(Complex64::ZERO);
            for (coupling, spectrum) in row.chunks(gap.bins()).zip(spectra.chunks(gap.bins())) {
                add_product(&mut weighed, spectrum, coupling);
            }
            fft.inverse(&mut weighed, &mut line)?;
            let own = out[j..].iter_mut().step_by(gap.channels);
            own.zip(&line[gap.frame..])
                .for_each(|(to, from)| *to = *from);
        }
        Ok(())
    }

    /// Fills `gaps` for up to `block` items, one recording after another. `read(item, j, frame)` gives those.
    pub fn solve(
        &self,
        read: impl Fn(usize, usize, &mut [f64]),
        gaps: &mut [f64],
        block: usize,
    ) -> Result<()> {
        let (gap, fft) = (self.gap, RealFft::cached(&[self.gap.domain])?);
        let mut spectra = Scratch::new(gap.channels * gap.bins())?;
        let mut line = Scratch::new(gap.domain)?;
        let mut surplus = Scratch::new(block * gap.unknowns())?;
        surplus[gaps.len()..].fill(0.0);
        let items = (gaps.chunks_exact_mut(gap.unknowns())).zip(surplus.chunks_mut(gap.unknowns()));
        for (item, (guesses, force)) in items.enumerate() {
            let recordings =
                (guesses.chunks_exact_mut(gap.len())).zip(spectra.chunks_mut(gap.bins()));
            for (j, (guess, spectrum)) in recordings.enumerate() {
                read(item, j, &mut line[..gap.frame]);
                // A straight line from end to end leaves little to be solved for, and to be rounded.
                let last = line[gap.frame - 1];
                let slope = (line[0] - last) / (gap.len() + 1) as f64;
                for (steps, value) in (1..).zip(&mut *guess) {
                    *value = last + slope * f64::from(steps);
                }
                line[gap.frame..].copy_from_slice(guess);
                fft.forward(&line, spectrum)?;
            }
            self.force(&spectra, force)?;
        }
        (self.factor).solve(MatMut::from_column_major_slice_mut(
            &mut surplus,
            gap.unknowns(),
            block,
        ));
        for (gaps, surplus) in gaps
            .chunks_mut(gap.unknowns())
            .zip(surplus.chunks(gap.unknowns()))
        {
            for (j, own) in gaps.chunks_mut(gap.len()).enumerate() {
                let surplus = surplus[j..].iter().step_by(gap.channels);
                own.iter_mut()
                    .zip(surplus)
                    .for_each(|(value, surplus)| *value -= surplus);
            }
        }
        Ok(())
    }
}
