//! The shift, gain and Gaussian blur that best take one recording to another.

use std::f64::consts::PI;

use num_complex::Complex64;
use rayon::prelude::*;

use super::Sample;
use super::spectrum::{Smoother, Spectrum, extent};
use crate::Result;
use crate::model::{Noise, Rings};
use crate::numerics::grid;
use crate::runtime::memory;

/// A frequency is weighed by its smooth power, counted this many times, and its own, which tames a lone strong one.
const SMOOTH_WEIGHT: f64 = 3.0;
/// Past this exponent a Gaussian is lost in rounding.
const VANISHED: f64 = 60.0;
/// A periodic object matches its own negative too, and itself a period on. So a negative gain
/// counts only this much, and a shift by the whole region would lose this share.
const NEGATIVE_GAIN: f64 = 0.7;
const DISTANCE_PENALTY: f64 = 0.3;
/// The largest shift, as a share of the region, and the widest blur, as a part of it.
const LARGEST_SHIFT: f64 = 1.0 / 3.0;
const BLURS_IN_A_REGION: f64 = 5.0;
/// The first blur and the factor to the next: for finding the shift, and for finding the blur.
const SHIFT_LADDER: (f64, f64) = (1.0, 3.0);
const BLUR_LADDER: (f64, f64) = (0.2, 1.6);
/// The factors by which each axis's blur is then refined, each if it removes this share of what is
/// unexplained. A blur that the data barely see would otherwise drift to nothing.
const REFINEMENTS: [f64; 3] = [1.7, 1.3, 1.12];
const LEAST_IMPROVEMENT: f64 = 0.01;
/// The chance of a false agreement at one frequency, and the share of a mean's modes that count towards it.
const FALSE_AGREEMENT: f64 = 0.005;
const COUNTED_MODES: f64 = 0.8;
/// An octave needs this many frequencies to show a match.
const FEWEST_PHASES: f64 = 64.0;
/// A ring is void if this many frequencies disagree for each that agrees.
const VOID: usize = 4;

/// How one wider recording relates to the narrow one, if the kernel is taken to be Gaussian.
#[derive(Debug, Clone)]
pub struct Comparison {
    pub shift: Vec<isize>,
    pub gain: f64,
    /// Along each axis, the standard deviation of the blur that takes one recording to the other.
    pub blur: Vec<f64>,
    /// Whether it is the wide recording that needs that blur.
    pub reversed: bool,
    /// Their correlation after that blur, with equal weight on each octave that holds signal.
    pub correlation: f64,
    /// The same without any blur.
    pub plain_correlation: f64,
    /// The effective number of frequencies in those correlations.
    pub modes: f64,
}

pub struct Pair<'a> {
    pub sample: &'a Sample,
    pub smoother: &'a Smoother<'a>,
    pub spectra: [&'a Spectrum; 2],
    pub cross: Vec<Complex64>,
}

/// The weighted products at one frequency where both recordings hold signal.
struct Term {
    at: usize,
    w: [f64; grid::MAX_AXES],
    cross: Complex64,
    powers: [f64; 2],
}

fn turn(w: &[f64], shift: &[isize]) -> Complex64 {
    Complex64::cis(
        w.iter()
            .zip(shift)
            .map(|(w, &shift)| w * shift as f64)
            .sum(),
    )
}

fn gaussian(w: &[f64], blur: &[f64]) -> f64 {
    let exponent: f64 = w.iter().zip(blur).map(|(w, blur)| (w * blur).powi(2)).sum();
    if exponent > VANISHED {
        0.0
    } else {
        f64::from((-0.5 * exponent as f32).exp())
    }
}

/// The correlation and the gain once one of the recordings is blurred.
fn compare(aligned: &[Term], blur: &[f64], reversed: bool) -> (f64, f64) {
    let mut sums = [0.0; 3];
    for term in aligned {
        let passed = gaussian(&term.w, blur);
        sums[0] += passed * term.cross.re;
        sums[1] += term.powers[0] * if reversed { 1.0 } else { passed * passed };
        sums[2] += term.powers[1] * if reversed { passed * passed } else { 1.0 };
    }
    let correlation = (sums[0] / (sums[1] * sums[2]).sqrt()).abs();
    if correlation.is_finite() {
        (correlation, sums[0] / sums[1])
    } else {
        (0.0, 1.0)
    }
}

impl Pair<'_> {
    fn terms(&self, noise: [&Noise; 2]) -> Vec<Term> {
        let (grid, threshold) = (self.smoother.grid, self.smoother.threshold());
        let term = |(at, (w, multiplicity)): (usize, ([f64; 3], f64))| {
            let smooth = self.spectra.map(|spectrum| spectrum.smooth[at]);
            if at == 0 || (0..2).any(|j| smooth[j] <= threshold * noise[j].at(&w)) {
                return None;
            }
            let signal = [0, 1].map(|j| 1.0 - threshold * noise[j].at(&w) / smooth[j]);
            let power = self.spectra.map(|spectrum| spectrum.power[at]);
            let size = ((SMOOTH_WEIGHT * smooth[0] + power[0])
                * (SMOOTH_WEIGHT * smooth[1] + power[1]))
                .sqrt();
            let octave = self.smoother.radii[at].sqrt().powi(grid.axes.len() as i32);
            // Where one recording is much the weaker, a kernel with edges has side lobes of either sign.
            let balance = (smooth[0] / smooth[1]).min(smooth[1] / smooth[0]).sqrt();
            let weight = balance * multiplicity * signal[0] * signal[1] / (size * octave);
            Some(Term {
                at,
                w,
                cross: self.cross[at] * weight,
                powers: power.map(|power| power * weight),
            })
        };
        grid.points()
            .zip(grid.multiplicity())
            .enumerate()
            .filter_map(term)
            .collect()
    }

    /// The shift with the best correlation under this blur, and a score to compare it by.
    fn best_shift(&self, terms: &[Term], blur: &[f64]) -> Result<(f64, Vec<isize>)> {
        let domain = self.sample.taper.domain.as_slice();
        let mut spectrum = memory::zeros(self.cross.len())?;
        let mut energy = f64::MIN_POSITIVE;
        for term in terms {
            let passed = gaussian(&term.w, blur);
            let own_mirror = term.w[domain.len() - 1] == 0.0;
            spectrum[term.at] = term.cross * if own_mirror { 2.0 * passed } else { passed };
            energy += passed * passed * term.powers[0];
        }
        let lags = grid::values_of(spectrum, domain)?;
        let mut best = (0.0, vec![0; domain.len()]);
        for (flat, &lag) in lags.iter().enumerate() {
            let score = lag.max(-NEGATIVE_GAIN * lag);
            if score > best.0 {
                let at = grid::unravel(flat, domain);
                let shift: Vec<isize> = domain
                    .iter()
                    .zip(at)
                    .map(|(&len, at)| grid::signed(at, len))
                    .collect();
                let furthest = (shift.iter().zip(&self.sample.shape))
                    .map(|(s, &len)| s.abs() as f64 / len as f64)
                    .fold(0.0, f64::max);
                let score = score * (1.0 - DISTANCE_PENALTY * furthest);
                if furthest <= LARGEST_SHIFT && score > best.0 {
                    best = (score, shift);
                }
            }
        }
        Ok((best.0 / energy.sqrt(), best.1))
    }

    pub fn relate(&self, noise: [&Noise; 2], stretch: &[f64]) -> Result<Comparison> {
        let mut terms = self.terms(noise);
        let spread: Vec<f64> = stretch.iter().map(|m| (m * m - 1.0).sqrt()).collect();
        let widest = spread.iter().copied().fold(0.0, f64::max);
        let scaled = |blur: f64| {
            spread
                .iter()
                .map(|spread| blur * spread / widest)
                .collect::<Vec<_>>()
        };
        let largest =
            self.sample.shape.iter().copied().max().unwrap_or(1) as f64 / BLURS_IN_A_REGION;
        let ladder = |(first, factor): (f64, f64)| {
            std::iter::successors(Some(first), move |blur| {
                Some(blur * factor).filter(|&blur| blur < largest)
            })
        };

        let coarse: Vec<f64> = ladder(SHIFT_LADDER).collect();
        let shifts: Vec<_> = coarse
            .par_iter()
            .map(|&blur| self.best_shift(&terms, &scaled(blur)))
            .collect::<Result<_>>()?;
        let (_, shift) = shifts
            .into_iter()
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .expect("at least one blur");
        let sizes = || {
            terms
                .iter()
                .map(|term| (term.powers[0] * term.powers[1]).sqrt())
        };
        let modes = sizes().sum::<f64>().powi(2)
            / sizes()
                .map(|size| size * size)
                .sum::<f64>()
                .max(f64::MIN_POSITIVE);
        if shift.iter().any(|&shift| shift != 0) {
            terms
                .iter_mut()
                .for_each(|term| term.cross *= turn(&term.w, &shift));
        }

        let best_of = |trials: Vec<(Vec<f64>, bool)>| {
            let scored: Vec<_> = trials
                .into_par_iter()
                .map(|(blur, reversed)| (compare(&terms, &blur, reversed), blur, reversed))
                .collect();
            scored
                .into_iter()
                .max_by(|a, b| a.0.0.total_cmp(&b.0.0))
                .expect("at least one trial")
        };
        let mut best = best_of(
            ladder(BLUR_LADDER)
                .flat_map(|blur| [(scaled(blur), true), (scaled(blur), false)])
                .collect(),
        );
        for factor in REFINEMENTS {
            for axis in 0..stretch.len() {
                let trial = |power: i32| {
                    let mut blur = best.1.clone();
                    blur[axis] *= factor.powi(power);
                    (blur, best.2)
                };
                let other = best_of(vec![trial(-1), trial(1)]);
                if other.0.0 > best.0.0 + LEAST_IMPROVEMENT * (1.0 - best.0.0) {
                    best = other;
                }
            }
        }
        let ((correlation, gain), blur, reversed) = best;
        let plain_correlation = compare(&terms, &scaled(0.0), false).0;
        Ok(Comparison {
            shift,
            gain,
            blur,
            reversed,
            correlation,
            plain_correlation,
            modes: modes * self.sample.items() as f64 * self.sample.taper.share(),
        })
    }

    /// Of spectra: the start of the first octave in which their phases match at no shift. It does not
    /// rest on the surveyed shift, which a strong baseline can mislead.
    pub fn matching_band(&self) -> Result<f64> {
        let (domain, frequencies) = (&self.sample.taper.domain, &self.smoother.grid.axes[0]);
        let mut top = FEWEST_PHASES * frequencies[1];
        while top < PI {
            let phase = |(cross, w): (&Complex64, &f64)| match (top..2.0 * top).contains(w) {
                true => cross / (cross.norm() + f64::MIN_POSITIVE),
                false => Complex64::ZERO,
            };
            let lags = grid::values_of(
                self.cross.iter().zip(frequencies).map(phase).collect(),
                domain,
            )?;
            let level = grid::norm_squared(&lags) / lags.len() as f64;
            // A normal variable passes this with the stated chance at any of the lags.
            if !lags
                .iter()
                .any(|lag| lag * lag > 2.0 * (lags.len() as f64 / FALSE_AGREEMENT).ln() * level)
            {
                break;
            }
            top *= 2.0;
        }
        Ok(top.min(PI))
    }

    /// Along each axis, the highest frequency at which the recordings clearly agree.
    pub fn coherent_band(&self, shift: &[isize]) -> Vec<f64> {
        let grid = self.smoother.grid;
        let aligned: Vec<Complex64> = self
            .cross
            .iter()
            .zip(grid.points())
            .map(|(cross, w)| cross * turn(&w, shift))
            .collect();
        let (re, im) = (
            self.smoother.mean(aligned.iter().map(|z| z.re)),
            self.smoother.mean(aligned.iter().map(|z| z.im)),
        );
        // By chance, a coherence from n values passes c with probability (1 - c)^(n - 1).
        let chance =
            1.0 - FALSE_AGREEMENT.powf(1.0 / (COUNTED_MODES * self.smoother.modes - 1.0).max(2.0));
        let [narrow, wide] = self.spectra;
        let agrees = |at: usize| {
            re[at] * re[at] + im[at] * im[at] > chance * narrow.smooth[at] * wide.smooth[at]
        };
        // Chance agreement is far out and scattered, so the band ends at the first octave without any.
        let rings = Rings::for_frame(&self.sample.shape);
        let locate = rings.locator();
        let ring_of: Vec<usize> = grid.points().map(|w| locate(&w).nearest_ring()).collect();
        let mut counts = vec![[0; 2]; rings.count];
        ring_of
            .iter()
            .enumerate()
            .for_each(|(at, &ring)| counts[ring][usize::from(agrees(at))] += 1);
        let is_void = |&[against, agreeing]: &[usize; 2]| against > VOID * agreeing;
        let first = counts
            .iter()
            .position(|count| count[1] > 0 && !is_void(count))
            .unwrap_or(0);
        let end = (first..rings.count)
            .find(|&ring| counts[ring..].iter().take(2).all(is_void))
            .unwrap_or(rings.count);
        extent(grid, |at| ring_of[at] < end && agrees(at))
    }
}
