//! Decides whether the recordings support a result, and says why not.

use crate::fit::{Evidence, Family, Stop};
use crate::survey::Comparison;

/// Why a result is not to be trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Doubt {
    NoSignal,
    Swapped,
    Unrelated,
    TooAlike,
    /// How many times the kernel's error, as a power, exceeds what is tolerated.
    TooNoisy(f64),
    NotAStretch {
        mismatch: f64,
        /// How far to fall back; see `trust`.
        severity: f64,
    },
    KernelTooWide,
    /// The fit ended on a system that could not be factorised.
    Unsolved,
    /// The kernel that takes one recording to the other has zeros that the narrow one lacks.
    TwoShapes,
    /// The pair calls for this stretch, which is past what the stated error allows.
    StretchTooSmall(f64),
    /// How many times the restored object's detail exceeds what is believable, as a power.
    Unbelievable(f64),
    /// The result itself shows that the kernel has gone too far.
    Excessive {
        sign: Sign,
        trust: f64,
        is_grave: bool,
    },
    /// No stretch was stated, and the pair does not tell.
    StretchUnknown,
}

/// What shows that a result has gone too far.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sign {
    /// It rings and overshoots, as under too small a stretch.
    Overshoot,
    /// Much of what it adds is one wave.
    Wave,
    /// The kernel may have taken up a difference between the recordings, as a long tail does.
    Lift,
    /// The kernel's negative parts outweigh its sum many times.
    Cancelling,
}

// The thresholds here were set on random simulated pairs; `benchmarks/sweep.py` checks them.

/// Correlations of the recordings, once one is blurred to match. Below the first there is no fit,
/// below the second the blur must be significant, and below the third a large mismatch is no stretch's.
const UNRELATED: f64 = 0.5;
const WEAKLY_RELATED: f64 = 0.7;
const RELATED: f64 = 0.8;
/// Recordings that correlate this closely without any blur are copies.
const IDENTICAL: f64 = 1.0 - 1e-9;
/// The share of their difference that blurring `wide` may leave, for a swap to be sure or likely.
const SURELY_SWAPPED: f64 = 0.4;
const LIKELY_SWAPPED: f64 = 0.7;
/// Differences between the transfer functions: too small to fit on, and small enough for a swap to explain.
const LEAST_DIFFERENCE: f64 = 0.15;
const SMALL_DIFFERENCE: f64 = 0.3;
/// In standard errors: a blur that chance does not produce.
const SIGNIFICANT: f64 = 25.0;
/// Ratios of width that are too near 1, each unless the blur has this significance.
const ALIKE: [(f64, f64); 2] = [(1.03, SIGNIFICANT), (1.015, 60.0)];
/// The significance that is needed: at least, more for a restoration that promises little, and at most.
const NEEDED: (f64, f64, f64) = (3.5, 0.7, 12.0);
/// The share of the region that a kernel may span.
const CROWDED: f64 = 0.5;
/// For spectra and for images: a smaller share, and the fit's strain from which that holds.
const CROWDED_AND_STRAINED: [(f64, f64); 2] = [(0.25, 0.65), (0.35, 0.8)];
/// An hourglass is known from its waist, so its cones may span more.
const CROWDED_HOURGLASS: f64 = 1.0;
/// Below this misfit, a mismatch is lost in the noise.
const QUIET_MISFIT: f64 = 1.4;
/// Of the difference between the recordings, the share that may be left unexplained.
const MISMATCH_LIMIT: f64 = 0.05;
const LARGE_MISMATCH: f64 = 0.25;
/// The mismatch, and the misfit, that have a severity of 1.
const SEVERE_MISMATCH: f64 = 0.35;
const SEVERE_MISFIT: f64 = 1.9;
/// The most severity that misfit alone gives. It is doubled above this strain, where the kernel could hide more.
const MISFIT_SEVERITY: f64 = 2.0;
const STRAINED: f64 = 0.4;
/// The kernel's own error that is tolerated, over what the restoration should gain.
const RISK_LIMIT: f64 = 0.25;
/// The trust at a severity of 1, the least severity of a mismatch, and the least trust worth keeping.
const TRUST_AT_LIMIT: f64 = 0.75;
const LEAST_SEVERITY: f64 = 0.8;
const LEAST_TRUST: f64 = 0.2;
/// A result that noise leaves this much trust still gains.
const HARMLESS_TRUST: f64 = 0.3;

/// Whether blurring the wide recording leaves less than the share `left` of their difference.
fn is_reversed(comparison: &Comparison, left: f64) -> bool {
    comparison.reversed
        && 1.0 - comparison.correlation < left * (1.0 - comparison.plain_correlation)
}

impl Doubt {
    /// What makes a fit pointless.
    pub(crate) fn before_fit(comparisons: &[Comparison]) -> Option<Self> {
        comparisons.iter().find_map(|comparison| match comparison {
            _ if comparison.modes < 1.0 => Some(Self::NoSignal),
            _ if comparison.correlation < UNRELATED => Some(Self::Unrelated),
            _ if comparison.plain_correlation > IDENTICAL => Some(Self::TooAlike),
            _ if comparison.correlation > RELATED && is_reversed(comparison, SURELY_SWAPPED) => {
                Some(Self::Swapped)
            }
            _ => None,
        })
    }

    pub(crate) fn after_fit(comparisons: &[Comparison], evidence: &Evidence) -> Option<Self> {
        let Evidence {
            misfit,
            strain,
            crowding,
            difference,
            width_ratio,
            significance,
            ..
        } = *evidence;
        let mismatch = if misfit > QUIET_MISFIT {
            evidence.mismatch
        } else {
            0.0
        };
        // What a difference of the object explains says nothing against the kernel.
        let share = (evidence.kernel_mismatch / evidence.mismatch).min(1.0);
        let own_misfit = (1.0 + (misfit * misfit - 1.0) * share * share).sqrt();
        let unexplained = if own_misfit > QUIET_MISFIT {
            evidence.kernel_mismatch
        } else {
            0.0
        };
        let promise = evidence.narrow_error / evidence.result_error;
        let risk = evidence.kernel_error
            / (evidence.narrow_error - evidence.result_error).max(f64::MIN_POSITIVE);
        let weakest = comparisons
            .iter()
            .map(|comparison| comparison.correlation)
            .fold(1.0, f64::min);
        let reversed = comparisons
            .iter()
            .any(|comparison| is_reversed(comparison, LIKELY_SWAPPED));
        // The less a restoration promises, the surer the blur between the recordings must be.
        let needed = (NEEDED.0 + NEEDED.1 / promise.max(1.0).ln()).min(NEEDED.2);
        // A mismatch is the worse the more it stands out of the noise, and the more freedom the kernel had.
        let standing = (own_misfit / SEVERE_MISFIT)
            .powi(2)
            .min(MISFIT_SEVERITY * if strain > STRAINED { 2.0 } else { 1.0 });
        let severity = (unexplained / SEVERE_MISMATCH).powi(2).max(standing);
        let is_image = comparisons
            .iter()
            .any(|comparison| comparison.blur.len() > 1);
        let strained = CROWDED_AND_STRAINED[usize::from(is_image)];
        let doubts = [
            (
                mismatch > LARGE_MISMATCH && weakest < RELATED,
                Self::Unrelated,
            ),
            (
                reversed && (mismatch > MISMATCH_LIMIT || difference < SMALL_DIFFERENCE),
                Self::Swapped,
            ),
            (
                weakest < WEAKLY_RELATED && significance < SIGNIFICANT,
                Self::Unrelated,
            ),
            (
                difference < LEAST_DIFFERENCE
                    || ALIKE
                        .iter()
                        .any(|&(ratio, sure)| width_ratio < ratio && significance < sure),
                Self::TooAlike,
            ),
            (
                crowding
                    > if evidence.family == Family::Hourglass {
                        CROWDED_HOURGLASS
                    } else {
                        CROWDED
                    }
                    || (crowding > strained.0 && strain > strained.1),
                Self::KernelTooWide,
            ),
            (evidence.stop == Stop::Singular, Self::Unsolved),
            (
                evidence.is_unphysical,
                Self::NotAStretch {
                    mismatch,
                    severity: f64::INFINITY,
                },
            ),
            (
                unexplained > MISMATCH_LIMIT,
                Self::NotAStretch {
                    mismatch: unexplained,
                    severity,
                },
            ),
            (risk > RISK_LIMIT, Self::TooNoisy(risk / RISK_LIMIT)),
            (
                significance < needed,
                Self::TooNoisy(2.0 * (needed / significance).powi(2)),
            ),
        ];
        doubts
            .into_iter()
            .find_map(|(applies, doubt)| applies.then_some(doubt))
    }

    /// Whether the fit has a kernel, which another stretch might put right.
    pub(crate) fn may_be_the_stretch(self) -> bool {
        matches!(
            self,
            Self::TooNoisy(_) | Self::NotAStretch { .. } | Self::KernelTooWide
        )
    }

    /// Whether the user must be told. Slight noise in the kernel is met by holding the result back.
    pub fn is_grave(self) -> bool {
        match self {
            Self::TooNoisy(_) => self.trust() < HARMLESS_TRUST,
            Self::Excessive { is_grave, .. } => is_grave,
            _ => true,
        }
    }

    /// How much of the restoration is kept.
    pub fn trust(self) -> f64 {
        let falling = |excess: f64| {
            Some(TRUST_AT_LIMIT / excess)
                .filter(|&trust| trust > LEAST_TRUST)
                .unwrap_or(0.0)
        };
        match self {
            Self::NotAStretch { severity, .. } => falling(severity.max(LEAST_SEVERITY)),
            Self::TooNoisy(excess) | Self::Unbelievable(excess) => falling(excess.sqrt()),
            Self::Excessive { trust, .. } => trust,
            Self::TwoShapes | Self::StretchTooSmall(_) => TRUST_AT_LIMIT,
            _ => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_factorisation_is_not_trusted() {
        let settled = Evidence {
            stop: Stop::Settled,
            misfit: 1.0,
            difference: 1.0,
            width_ratio: 1.5,
            significance: 500.0,
            narrow_error: 10.0,
            result_error: 1.0,
            ..Evidence::default()
        };
        assert_eq!(Doubt::after_fit(&[], &settled), None);
        let failed = Evidence {
            stop: Stop::Singular,
            ..settled
        };
        assert_eq!(Doubt::after_fit(&[], &failed), Some(Doubt::Unsolved));
        assert_eq!(Doubt::Unsolved.trust(), 0.0);
    }
}
