//! Reads a line between its samples, and leaves white noise white.
//!
//! A windowed sinc would damp the highest frequencies, by an amount that depends on the place, and
//! those are where the noise is measured. These filters pass every frequency at full strength. The
//! highest, which hold no signal worth moving, are just moved less.

use std::f64::consts::PI;
use std::sync::LazyLock;

use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};
use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::simd::{Kernel, Vector, dispatch};
use crate::Real;

/// Samples on each side that are read.
pub const REACH: usize = 8;
const TAPS: usize = 2 * REACH + 1;
/// Places between two samples that have a filter. Rounding to them errs by 1/4000 of a sample.
const PHASES: usize = 2048;
/// Up to this frequency the move is the whole one.
const TRUE_BAND: f64 = 0.65 * PI;
/// Signal can be thousands of times stronger at low frequencies, so the design weighs its errors
/// by `1 + (KNEE.0 / (w + KNEE.1))^3`, at this many frequencies.
const KNEE: (f64, f64) = (3.0, 0.2);
const DESIGN_POINTS: usize = 64;

static FILTERS: LazyLock<Vec<[f64; TAPS]>> = LazyLock::new(|| {
    let frequency = |row: usize| PI * ((row / 2) as f64 + 0.5) / DESIGN_POINTS as f64;
    // Even rows are real parts, and odd ones imaginary parts.
    let entry = |row: usize, angle: f64| {
        let weight = 1.0 + (KNEE.0 / (frequency(row) + KNEE.1)).powi(3);
        weight * (angle - (row % 2) as f64 * PI / 2.0).cos()
    };
    let system = Mat::from_fn(2 * DESIGN_POINTS, TAPS, |row, tap| {
        entry(row, frequency(row) * (tap as f64 - REACH as f64))
    });
    let wanted = Mat::from_fn(2 * DESIGN_POINTS, PHASES + 1, |row, phase| {
        let past = ((frequency(row) - TRUE_BAND) / (PI - TRUE_BAND)).max(0.0);
        let share = (1.0 + (PI * past).cos()) / 2.0;
        entry(
            row,
            frequency(row) * share * (phase as f64 / PHASES as f64 - 0.5),
        )
    });
    let taps = system.qr().solve_lstsq(wanted);
    let filter =
        |phase: usize| std::array::from_fn(|tap| taps[(tap, phase)] / taps.col(phase).sum());
    (0..=PHASES).map(filter).collect()
});

/// The sample of a line of `len` that is nearest to `place`, unless that lies outside it.
#[inline]
pub fn nearest(place: f64, len: usize) -> Option<usize> {
    (place >= -0.5 && place < len as f64 - 0.5).then_some((place + 0.5) as usize)
}

/// Calls `each` with every sample that the value at `place` is made of, and its weight.
///
/// The line goes on past its ends with its slope unbroken, and a place outside it is moved to its end.
#[inline]
pub fn for_taps(place: f64, len: usize, mut each: impl FnMut(usize, f64)) {
    let place = place.max(-0.5).min(len as f64 - 0.5);
    let middle = ((place + 0.5) as usize).min(len - 1);
    let taps = &FILTERS[((place - middle as f64 + 0.5) * PHASES as f64 + 0.5) as usize];
    if middle >= REACH && middle + REACH < len {
        return (middle - REACH..)
            .zip(taps)
            .for_each(|(at, &tap)| each(at, tap));
    }
    let last = len as isize - 1;
    for (at, &tap) in (middle as isize - REACH as isize..).zip(taps) {
        let end = at.clamp(0, last);
        each(end as usize, 2.0 * tap);
        each((2 * end - at).clamp(0, last) as usize, -tap);
    }
}

/// Samples that a [`RunReader`] works out at once. It reads this many past the end of a row.
pub const RUN: usize = 16;
/// It has filters at the inner ends of this many parts of a sample.
const KNOTS: usize = 64;
/// The moves in one run differ by at most this. The error is then 3e-4 times the frequency cubed.
const MOST_SPREAD: f64 = 0.25;

/// Reads whole rows whose moves change slowly. Neighbours share a filter and its two derivatives
/// by the place, which vectorises, as a filter for each would not.
pub struct RunReader<T>(Vec<[[T; 3]; TAPS]>);

impl<T: Real> RunReader<T> {
    pub fn new() -> Self {
        let at_knot = |knot: usize| {
            std::array::from_fn(|tap| {
                let [low, own, high] =
                    [knot - 1, knot, knot + 1].map(|k| FILTERS[k * PHASES / KNOTS][tap]);
                let (slope, bend) = ((high - low) / 2.0, (high + low) / 2.0 - own);
                [own, slope * KNOTS as f64, bend * KNOTS.pow(2) as f64].map(T::of)
            })
        };
        Self((1..KNOTS).map(at_knot).collect())
    }

    /// Fills `row` from lines whose samples lie `stride` apart, each at its own one of `moves`.
    ///
    /// `around` starts `margin` before the first unmoved sample, which is [`REACH`] more than any
    /// move. `moves` has [`RUN`] spare values at its end.
    pub fn read(&self, row: &mut [T], moves: &[T], (around, stride): (&[T], usize), margin: usize) {
        dispatch(Runs {
            reader: self,
            row,
            moves,
            around,
            stride,
            furthest: (margin - REACH) as f64,
        });
    }
}

struct Runs<'a, T> {
    reader: &'a RunReader<T>,
    row: &'a mut [T],
    moves: &'a [T],
    around: &'a [T],
    stride: usize,
    furthest: f64,
}

// Iterator adapters would be compiled apart from the kernel, and so without its vector features.
#[allow(clippy::needless_range_loop)]
impl<T: Real> Kernel<T> for Runs<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self {
            reader,
            row,
            moves,
            around,
            stride,
            furthest,
        } = self;
        let mut first = 0;
        while first < row.len() {
            let (moves, mut len) = (&moves[first..][..RUN], RUN.min(row.len() - first));
            let spread = (moves[len - 1] - moves[0]).abs().as_f64();
            if spread > MOST_SPREAD {
                len = 1 + ((len - 1) as f64 * MOST_SPREAD / spread) as usize;
            }
            let middle = (moves[0] + moves[len - 1]).as_f64() / 2.0 + furthest + 0.5;
            let whole = (middle as u32).min(2 * furthest as u32);
            let knot = (((middle - f64::from(whole)) * KNOTS as f64 + 0.5) as u32)
                .clamp(1, KNOTS as u32 - 1);
            let centre = T::of(f64::from(whole) - furthest - 0.5 + f64::from(knot) / KNOTS as f64);
            let around = &around[first + whole as usize * stride..];
            let (taps, mut values) = (&reader.0[knot as usize - 1], [T::zero(); RUN]);
            // Two vectors at a time, whose sums all stay in registers.
            for pair in 0..RUN / (2 * V::LANES) {
                let start = 2 * pair * V::LANES;
                let mut sums = [[V::zeroed(); 3]; 2];
                for tap in 0..TAPS {
                    let samples = &around[tap * stride + start..][..2 * V::LANES];
                    let samples: [V; 2] = pod_read_unaligned(cast_slice(samples));
                    for order in 0..3 {
                        let weight = V::splat(taps[tap][order]);
                        sums[0][order] = samples[0].times_plus(weight, sums[0][order]);
                        sums[1][order] = samples[1].times_plus(weight, sums[1][order]);
                    }
                }
                for half in 0..2 {
                    let (own, [value, slope, bend]) = (start + half * V::LANES, sums[half]);
                    let moves: V = pod_read_unaligned(cast_slice(&moves[own..][..V::LANES]));
                    let off = moves - V::splat(centre);
                    let value = off.times_plus(off.times_plus(bend, slope), value);
                    cast_slice_mut(&mut values[own..][..V::LANES])
                        .copy_from_slice(bytes_of(&value));
                }
            }
            // What is written past the run is written again by the next.
            match row[first..].first_chunk_mut() {
                Some(whole) => *whole = values,
                None => row[first..][..len].copy_from_slice(&values[..len]),
            }
            first += len;
        }
    }
}

/// The value of `line` at `place`.
pub fn read(line: &[f64], place: f64) -> f64 {
    let mut sum = 0.0;
    for_taps(place, line.len(), |at, tap| sum += tap * line[at]);
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wave_is_moved_and_noise_keeps_its_variance() {
        for place in [19.5, 19.77, 20.0, 20.13, 20.49] {
            for (w, tolerance) in [(0.1, 1e-4), (0.6, 5e-4), (1.8, 0.02)] {
                let wave: Vec<f64> = (0..40).map(|x| (w * f64::from(x)).sin()).collect();
                assert!(
                    (read(&wave, place) - (w * place).sin()).abs() < tolerance,
                    "{w} at {place}"
                );
            }
            let mut variance = 0.0;
            for_taps(place, 40, |_, tap| variance += tap * tap);
            assert!((variance - 1.0).abs() < 0.03, "{variance} at {place}");
        }
    }

    #[test]
    fn runs_read_a_wave_at_any_slope_of_their_moves() {
        let (margin, wave) = (REACH + 6, |x: f64| (0.6 * x).sin());
        let line: Vec<f64> = (0..200)
            .map(|x| wave(f64::from(x) - margin as f64))
            .collect();
        for slope in [0.0, 0.004, -0.03, 0.11] {
            let moves: Vec<f64> = (0..120).map(|k| 0.3 + slope * f64::from(k - 50)).collect();
            let mut row = [0.0; 101];
            RunReader::new().read(&mut row, &moves, (&line, 1), margin);
            for (k, (value, moved)) in row.iter().zip(moves).enumerate() {
                assert!(
                    (value - wave(k as f64 + moved)).abs() < 5e-4,
                    "{slope} at {k}"
                );
            }
        }
    }
}
