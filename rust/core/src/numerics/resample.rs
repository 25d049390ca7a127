//! Reads a line between its samples, and leaves white noise white.
//!
//! A windowed sinc would damp the highest frequencies, by an amount that depends on the place, and
//! those are where the noise is measured. These filters pass every frequency at full strength. The
//! highest, which hold no signal worth moving, are just moved less.

use std::f64::consts::PI;
use std::sync::LazyLock;

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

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

/// Values that [`read_together`] works out at once.
pub const TOGETHER: usize = 8;

/// Reads neighbouring lines, whose samples lie `stride` apart, at nearly the same place on each.
///
/// `around` starts [`REACH`] before the first line's nearest sample, and `places` are measured from that sample.
#[inline(always)]
pub fn read_together(around: &[f64], stride: usize, places: [f64; TOGETHER]) -> [f64; TOGETHER] {
    let filters = &**FILTERS;
    let mut taps = [&filters[0]; TOGETHER];
    for (taps, place) in taps.iter_mut().zip(places) {
        *taps = &filters[((place + 0.5) * PHASES as f64 + 0.5) as u32 as usize];
    }
    let mut sums = [0.0; TOGETHER];
    for tap in 0..TAPS {
        let samples = &around[tap * stride..][..TOGETHER];
        for line in 0..TOGETHER {
            sums[line] += taps[line][tap] * samples[line];
        }
    }
    sums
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
}
