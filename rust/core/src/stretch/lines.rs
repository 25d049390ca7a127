//! The widths of a spectrum's lone lines. None can be narrower than a point.
//!
//! The spectrum is restored to a Gaussian of known width. A line's variance less that Gaussian's is
//! its own, if the stretch is right, and comes out too small or negative if the stretch is too small.

use num_complex::Complex64;

use super::Witness;
use super::cells::{END_IN_SIGMAS, ITEMS};
use super::ladder::Ladder;
use crate::Result;
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::least_squares::NormalEquations;
use crate::numerics::statistics::quantile;

/// The share of the region at each end that the taper has bent.
const TAPERED: f64 = 0.08;
/// A line's curvature over one sigma is this many times the noise.
const PROMINENT: f64 = 8.0;
/// A line is fitted over this many sigmas to each side, in at most this many steps.
const REACH: f64 = 2.5;
const STEPS: usize = 8;
/// A step that moves and widens it by less than this share of its sigma is the last.
const SETTLED: f64 = 1e-4;
/// It is alone if a Gaussian on a slope leaves less than this share of its height.
const ALONE: f64 = 0.02;
/// Its sigma lies in this range, over that of a point.
const WIDTHS: (f64, f64) = (0.4, 1.8);
/// What a neighbour or the kernel's error adds to the error of a line's variance, over that of a point.
const UNSEEN_ERROR: f64 = 0.04;
/// The log likelihood that lines narrower than a point cost: each at most, and all at most.
const MOST_COST: (f64, f64) = (3.0, 12.0);
/// More lines than this count as this many, since some share of them are blends that look narrow.
const COUNTED_LINES: f64 = 8.0;
/// The fewest lines that count, and the largest error of one whose width is compared with others'.
const LEAST_LINES: usize = 3;
const WELL_MEASURED: f64 = 0.15;
/// Lines that differ in width have widths of their own. The lower quartile of their variances is
/// taken to be this many times its distance from the median, up to this, or this if there are few.
const OWN_WIDTH: (f64, f64, f64) = (2.0, 0.5, 0.25);
/// Making points of such lines costs this much log likelihood, if their variance is at least this.
const POINTS_COST: (f64, f64) = (3.0, 0.15);
/// A lamp has at least this many lines, whose variances lie within this between the quartiles.
const LAMP: (usize, f64) = (5, 0.08);
/// Frequency times a point's sigma, about which a line's width is decided.
const TELLING: [f64; 3] = [1.1, 1.3, 1.5];

/// Variances are over that of a point.
#[derive(Debug, Clone, Copy)]
struct Line {
    own_variance: f64,
    error: f64,
}

#[derive(Default)]
pub struct Lines {
    lines: Vec<Line>,
    /// Of a point.
    sigma: f64,
}

/// The line in the middle of `values`, if it is alone there.
fn measure(values: &[f64], point: f64, noise: f64) -> Option<Line> {
    let reach = values.len() / 2;
    let mut height = values[reach] - (values[0] + values[2 * reach]) / 2.0;
    let (mut place, mut sigma) = (0.0, point);
    for step in 1..=STEPS {
        let features = |k: usize| {
            let (x, from_line) = (
                k as f64 - reach as f64,
                (k as f64 - reach as f64 - place) / sigma,
            );
            let bell = (-0.5 * from_line * from_line).exp();
            [bell, 1.0, x, bell * from_line, bell * from_line * from_line]
        };
        let mut equations = NormalEquations::new(5);
        (values.iter().enumerate()).for_each(|(k, &value)| equations.add(&features(k), value, 1.0));
        let solution = equations.solve()?;
        let found = &solution.values;
        let (moved, widened) = (found[3] / height, found[4] / height);
        if step == STEPS || moved.abs().max(widened.abs()) < SETTLED {
            let left = |(k, value): (usize, &f64)| {
                (value
                    - features(k)
                        .iter()
                        .zip(found)
                        .map(|(a, b)| a * b)
                        .sum::<f64>())
                .powi(2)
            };
            let residual =
                (values.iter().enumerate().map(left).sum::<f64>() / values.len() as f64).sqrt();
            let is_alone = residual.max(widened.abs() * height.abs()) < ALONE * height.abs()
                && place.abs() < 0.5 * (point + 1.0)
                && (WIDTHS.0..WIDTHS.1).contains(&(sigma / point));
            // The noise is alike over about as many samples as the reach.
            let error = (solution.last_variance() * REACH * point).sqrt() * noise.max(residual);
            let variance = (sigma / point).powi(2);
            return is_alone.then_some(Line {
                own_variance: variance - 1.0,
                error: 2.0 * variance * error / height.abs(),
            });
        }
        height = found[0];
        place += sigma * moved.clamp(-0.5, 0.5);
        sigma *= widened.clamp(-0.3, 0.3).exp();
    }
    None
}

impl Lines {
    /// None in an image or a volume, whose power says enough. The signal ends at the frequency `end`.
    pub fn of(witness: &Witness, ladder: &Ladder, end: f64) -> Result<Self> {
        let (&[len], narrow) = (witness.domain.as_slice(), &witness.model.channels[0]) else {
            return Ok(Self::default());
        };
        let (grid, sigma) = (Frequencies::of(&[len]), END_IN_SIGMAS / end);
        let transfer = narrow.relation.transfer(&witness.model.kernel, &grid)?;
        let filter = |(w, h): ([f64; 3], &Complex64)| {
            let bell = f64::from(w[0] <= end) * (-0.5 * (w[0] * sigma).powi(2)).exp();
            h.conj() * bell / (h.norm_sqr() + ladder.fitted(&w).1 + f64::EPSILON)
        };
        let filter: Vec<Complex64> = grid.points().zip(&transfer).map(filter).collect();
        let passed =
            |at: usize| filter[at].norm_sqr() * narrow.noise.at(&[grid.axes[0][at], 0.0, 0.0]);
        let noise = (grid.mean(passed) / (len as f64 * witness.share)).sqrt();
        let (lag, reach) = (
            sigma.round().max(1.0) as usize,
            (REACH * sigma).ceil() as usize + 1,
        );
        let edge = reach.max((TAPERED * len as f64) as usize);
        let mut lines = Vec::new();
        for spectrum in witness.spectra.iter().take(ITEMS) {
            let restored = spectrum.iter().zip(&filter).map(|(y, h)| y * h / noise);
            let y = grid::values_of(restored.collect(), &[len])?;
            let stands_out = |&at: &usize| {
                (y[at] - y[at - 1]) * (y[at + 1] - y[at]) < 0.0
                    && (2.0 * y[at] - y[at - lag] - y[at + lag]).abs() > PROMINENT
            };
            let places = (edge..len.saturating_sub(edge)).filter(stands_out);
            lines.extend(places.filter_map(|at| measure(&y[at - reach..=at + reach], sigma, 1.0)));
        }
        Ok(Self { lines, sigma })
    }

    /// What the kernel of one rung of the ladder adds to each line's own variance.
    pub fn widening(&self, ladder: &Ladder, exponent: f64) -> f64 {
        if self.lines.is_empty() {
            return 0.0;
        }
        let (fitted, other) = (ladder.rung(1.0), ladder.rung(exponent));
        let at = |telling: f64| {
            let w = [telling / self.sigma, 0.0, 0.0];
            (other(&w) / fitted(&w)).ln() / (telling * telling)
        };
        TELLING.map(at).iter().sum::<f64>() / TELLING.len() as f64
    }

    /// The negative log likelihood of lines that are narrower than a point. The worst may be a blend.
    pub fn cost_of_narrowness(&self, widening: f64) -> f64 {
        if self.lines.len() < LEAST_LINES {
            return 0.0;
        }
        let cost = |line: &Line| {
            let short = (line.own_variance + widening).min(0.0) / line.error.hypot(UNSEEN_ERROR);
            (0.5 * short * short).min(MOST_COST.0)
        };
        let costs = || self.lines.iter().map(cost);
        let share = (COUNTED_LINES / self.lines.len() as f64).min(1.0);
        (share * (costs().sum::<f64>() - costs().fold(0.0, f64::max))).min(MOST_COST.1)
    }

    /// The lines' own variance, if they are a lamp's: many, and all as wide as each other.
    pub fn common_variance(&self) -> Option<f64> {
        let measured = self.lines.iter().filter(|line| line.error < WELL_MEASURED);
        let mut variances: Vec<f64> = measured.map(|line| line.own_variance).collect();
        let [low, middle, high] = [0.25, 0.5, 0.75].map(|rank| quantile(&mut variances, rank));
        (variances.len() >= LAMP.0 && high - low < LAMP.1).then_some(middle)
    }

    /// The same of lines that differ in width, and yet are nearly points.
    pub fn cost_of_points(&self, widening: f64) -> f64 {
        let measured = self.lines.iter().filter(|line| line.error < WELL_MEASURED);
        let mut variances: Vec<f64> = measured.map(|line| line.own_variance).collect();
        let (low, middle) = (
            quantile(&mut variances, 0.25),
            quantile(&mut variances, 0.5),
        );
        let expected = match variances.len() {
            0 => return 0.0,
            few if few <= LEAST_LINES => OWN_WIDTH.2,
            _ => (OWN_WIDTH.0 * (middle - low)).clamp(f64::EPSILON, OWN_WIDTH.1),
        };
        let lacking = (1.0 - (low + widening) / expected).clamp(0.0, 1.0);
        POINTS_COST.0 * lacking * lacking * (expected / POINTS_COST.1).min(1.0)
    }
}
