//! When a cube's kernel is not believed, and what else its user is warned of.

use std::fmt;

use super::Estimate;

/// With two bands, a kernel cannot be told from a second spectrum.
const LEAST_BANDS: usize = 3;
/// The widest kernel over the narrowest. Below this, the model's own error leaves the width unknown.
const LEAST_RANGE: f64 = 1.2;
/// In samples. The widest kernel must show on the pixels.
const LEAST_WIDTH: f64 = 1.5;
/// The sum of the kernel's negative part. Those fitted to sound cubes, even through a disc, stay below 0.2.
const MOST_NEGATIVE: f64 = 0.25;
/// The standard error of the width at which only a fifth of the blur would be undone.
const MOST_ERROR: f64 = 0.085;
/// A common beam is reached if no band's is wider than this many times it.
const NEAR_BEAM: f64 = 1.15;
/// At this standard error of the width, half of the blur is undone. True errors have long tails, and
/// too wide a kernel does more harm than too narrow a one.
const HALF_TRUST: f64 = 0.06;

/// The share of the blur that it is safe to undo.
pub fn trust(width_error: f64) -> f64 {
    (1.0 + (width_error / HALF_TRUST).powi(4)).recip()
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Doubt {
    FewBands(usize),
    NarrowRange(f64),
    NoWidening,
    Negative,
    TooWide,
    Uncertain(f64),
    NoKernel,
    CutShort,
    /// The largest width that a band reaches.
    BeamTooFine(f64),
}

impl Doubt {
    /// Of so many `bands` with detail, whose widest kernel would be `range` times the narrowest.
    pub fn before_fit(bands: usize, range: f64) -> Option<Self> {
        match () {
            () if bands < LEAST_BANDS => Some(Self::FewBands(bands)),
            () if range < LEAST_RANGE => Some(Self::NarrowRange(range)),
            () => None,
        }
    }

    /// For a cube of this `frame`, whose greatest stretch is `last`.
    pub fn after_fit(
        estimate: &Estimate,
        (frame, last): ([usize; 2], f64),
        width_error: f64,
    ) -> Option<Self> {
        let [down, across] = estimate.widths(last);
        let weights = estimate.kernel.iter().flat_map(|kernel| &kernel.weights);
        match () {
            () if down.max(across) < LEAST_WIDTH || estimate.widening(last) < LEAST_RANGE => {
                Some(Self::NoWidening)
            }
            () if weights.map(|weight| -weight.min(0.0)).sum::<f64>() > MOST_NEGATIVE => {
                Some(Self::Negative)
            }
            () if 2.0 * down > frame[0] as f64 || 2.0 * across > frame[1] as f64 => {
                Some(Self::TooWide)
            }
            () if width_error <= MOST_ERROR => None,
            () => Some(Self::Uncertain(width_error)),
        }
    }

    pub fn of_beam(asked: [f64; 2], reached: &[[f64; 2]]) -> Option<Self> {
        let widths = reached.iter().flat_map(|widths| widths.iter().zip(asked));
        let missed = widths.filter(|&(&width, asked)| width > NEAR_BEAM * asked);
        missed
            .map(|(&width, _)| width)
            .reduce(f64::max)
            .map(Self::BeamTooFine)
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const KEPT: &str = "so the cube is returned as it was recorded";
        match *self {
            Self::FewBands(bands) => write!(
                f,
                "the kernel cannot be told from {bands} bands with detail, {KEPT}. It takes at least \
                 {LEAST_BANDS}; for two recordings of one object, use deconvolve"
            ),
            Self::NarrowRange(range) => write!(
                f,
                "the kernel would widen by a factor of only {range:.3} across the bands, {KEPT}. It takes \
                 {LEAST_RANGE}; add bands, or apply the estimate from a cube with a wider range"
            ),
            Self::NoWidening => write!(
                f,
                "no blur was found that widens with the stretch, {KEPT}. Check that stretch grows with the \
                 kernel's width, as a wavelength does and a frequency does not"
            ),
            Self::Negative => write!(
                f,
                "only a kernel with deep negative lobes fits the bands, {KEPT}. Check that stretch is in \
                 proportion to the kernel's width, as a wavelength is and a frequency is not"
            ),
            Self::TooWide => write!(
                f,
                "the widest bands' kernel spans more than half the frame, {KEPT}. Leave those bands out, or \
                 take a larger field"
            ),
            Self::Uncertain(error) => write!(
                f,
                "the kernel's width is uncertain by {:.0}%, {KEPT}. The bands are too few, too noisy or too \
                 near in stretch, share too little structure, or their blur does not widen; add bands or \
                 take a field with more detail",
                100.0 * error.min(1.0)
            ),
            Self::NoKernel => write!(
                f,
                "the estimate has no kernel, since its own cube did not tell one, {KEPT}"
            ),
            Self::CutShort => write!(
                f,
                "time_limit ended the fit early, so the kernel may be wrong; allow more time"
            ),
            Self::BeamTooFine(width) => write!(
                f,
                "resolution is finer than some bands support: a point comes out up to {width:.3} pixels wide. \
                 Ask for a larger width, or leave out the widest bands"
            ),
        }
    }
}
