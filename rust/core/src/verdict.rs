//! Decides whether the recordings support a result, and says why not.

use crate::calibration::Relation;
use crate::fit::Evidence;
use crate::model::Model;

/// Why a result is not to be trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Doubt {
    NoSignal,
    Swapped,
    Unrelated,
    TooAlike,
    /// The kernel's own error, over what the restoration should gain.
    TooNoisy(f64),
    /// The relative mismatch.
    NotAStretch(f64),
    KernelTooWide,
}

const MISMATCH_LIMIT: f64 = 0.06;
const RISK_LIMIT: f64 = 0.25;

impl Doubt {
    /// What makes a fit pointless.
    pub fn before_fit(relations: &[Relation]) -> Option<Self> {
        relations.iter().find_map(|relation| match relation {
            _ if relation.modes < 1.0 => Some(Self::NoSignal),
            _ if relation.correlation < 0.5 => Some(Self::Unrelated),
            _ if relation.plain_correlation > 1.0 - 1e-9 => Some(Self::TooAlike),
            _ if relation.reversed
                && relation.correlation > 0.8
                && 1.0 - relation.correlation < 0.4 * (1.0 - relation.plain_correlation) =>
            {
                Some(Self::Swapped)
            }
            _ => None,
        })
    }

    pub fn after_fit(
        model: &Model,
        region: &[usize],
        relations: &[Relation],
        evidence: &Evidence,
        misfit: f64,
    ) -> Option<Self> {
        let crowding =
            |a: usize| model.kernel.diameter(a, 0.05) * model.widest(a) / region[a] as f64;
        let risk = evidence.kernel_error
            / (evidence.narrow_error - evidence.result_error).max(f64::MIN_POSITIVE);
        let reversed = relations.iter().any(|relation| {
            relation.reversed
                && 1.0 - relation.correlation < 0.7 * (1.0 - relation.plain_correlation)
        });
        let mismatch = if misfit > crate::knob("vmis", 1.4) {
            evidence.mismatch
        } else {
            0.0
        };
        let promise = evidence.narrow_error / evidence.result_error;
        let weakest = relations
            .iter()
            .map(|relation| relation.correlation)
            .fold(1.0, f64::min);
        match () {
            () if mismatch > 0.25 && weakest < 0.8 => Some(Self::Unrelated),
            () if reversed && (mismatch > MISMATCH_LIMIT || evidence.difference < 0.3) => {
                Some(Self::Swapped)
            }
            () if evidence.difference < 0.15
                || (evidence.width_ratio < 1.06 && evidence.significance < 20.0 && risk > 0.01) =>
            {
                Some(Self::TooAlike)
            }
            () if (0..region.len()).any(|a| crowding(a) > crate::knob("vcrowd", 0.5)) => {
                Some(Self::KernelTooWide)
            }
            () if evidence.significance < crate::knob("vz", 5.0)
                || (evidence.significance < crate::knob("vz2", 15.0) && promise < 1.4) =>
            {
                Some(Self::TooNoisy(2.0 * RISK_LIMIT))
            }
            () if mismatch > MISMATCH_LIMIT => Some(Self::NotAStretch(mismatch)),
            () if risk > RISK_LIMIT => Some(Self::TooNoisy(risk)),
            () => None,
        }
    }

    /// How much of the restoration is kept.
    pub fn trust(self) -> f64 {
        let falling = |excess: f64| {
            Some(0.75 / excess)
                .filter(|&trust| trust > 0.2)
                .unwrap_or(0.0)
        };
        match self {
            Self::NotAStretch(mismatch) => falling((mismatch / 0.35).powi(2).max(0.8)),
            Self::TooNoisy(risk) => falling((risk / RISK_LIMIT).sqrt()),
            _ => 0.0,
        }
    }

    pub fn message(self) -> String {
        let cause = match self {
            Self::NoSignal => "the recordings are too noisy or too flat: they share no structure above the noise. Record longer, or include a sharp feature".into(),
            Self::Swapped => "the recordings look swapped: wide is sharper than narrow. Pass the sharper one first".into(),
            Self::Unrelated => "the recordings look unrelated: no blur and shift takes one to the other. Check that they show the same object on the same grid".into(),
            Self::TooAlike => "the recordings are too alike to reveal the kernel: their features have nearly the same width. Use a larger stretch, or an object with sharper features".into(),
            Self::TooNoisy(_) => "the recordings are too noisy to pin down the kernel. Record longer, include more features, or use a larger stretch".into(),
            Self::NotAStretch(mismatch) => format!(
                "one kernel does not look like a stretch of the other: {:.0}% of their difference is left unexplained. Check that the kernel keeps its shape, \
                 that it is the same across the frame, that the object did not change, and that any kernel_size is large enough",
                100.0 * mismatch
            ),
            Self::KernelTooWide => "the kernel does not fit the frame: the wide one spans most of it. Record a frame at least three times as wide as that kernel".into(),
        };
        match self.trust() {
            0.0 => format!("{cause}. The result is the narrow recording."),
            trust => format!(
                "{cause}. The result goes only {:.0}% of the way from the narrow recording to the restoration.",
                100.0 * trust
            ),
        }
    }
}
