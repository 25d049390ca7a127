//! Each doubt in words: its cause, its cure, and what became of the result.

use std::fmt;

use super::{Doubt, Sign};

impl fmt::Display for Doubt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match *self {
            Self::NoSignal => "the recordings are too noisy or too flat: they share no structure above the noise. Record longer, or include a sharp feature".into(),
            Self::Swapped => "the recordings look swapped: wide is sharper than narrow. Pass the sharper one first".into(),
            Self::Unrelated => "the recordings look unrelated: no blur and shift takes one to the other. Check that they show the same object on the same grid".into(),
            Self::TooAlike => "the recordings are too alike to reveal the kernel: their features have nearly the same width. Use a larger stretch, or an object with sharper features".into(),
            Self::TooNoisy(_) => "the recordings are too noisy to pin down the kernel. Record longer, include more features, or use a larger stretch".into(),
            Self::NotAStretch { mismatch, .. } => format!(
                "one kernel does not look like a stretch of the other: {:.1}% of their difference is left unexplained. Check that the kernel keeps its shape, \
                 that it is the same across the frame, that the object did not change, and that any kernel_size is large enough",
                100.0 * mismatch
            ),
            Self::Unsolved => "the kernel could not be solved for: its equations are singular to rounding. Give the noise, or a smaller kernel_size".into(),
            Self::TwoShapes => "the two kernels differ in shape: no stretch leaves a believable object. Record with one kind of slit or aperture, well above the instrument's own width, or pass that as shared_kernel".into(),
            Self::StretchTooSmall(wanted) => format!(
                "the stretch looks too small: the pair calls for about {wanted:.3}, which stretch_error rules out. Check the stretch, or leave stretch_error out"
            ),
            Self::Unbelievable(_) => "the restored object is not believable: its fine detail is stronger than its coarse. Check that the stretch is not too small, and that the two kernels have one shape".into(),
            Self::Excessive { sign: Sign::Overshoot, .. } => "the restored object is doubtful: it rings or overshoots as under too small a stretch, which the pair cannot rule out. Check that the stretch is not too small, and that the two kernels have one shape; pass stretch_error=0 if both are certain".into(),
            Self::Excessive { sign: Sign::Wave, .. } => "the restored object is doubtful: much of what it adds is a single wave. Check the recordings for pick-up at a frequency that the kernel passes, and that the stretch is not too small".into(),
            Self::Excessive { sign: Sign::Lift, .. } => "the restored object is doubtful: a part of the kernel may only stand in for a difference between the recordings. Check that the object, the gain and the background stayed the same, record more features, or set kernel_size".into(),
            Self::Excessive { sign: Sign::Cancelling, .. } => "the kernel is not believable: its negative parts far outweigh its sum. Check that the object, the geometry and the background stayed the same, and that there is no pick-up".into(),
            Self::StretchUnknown => "the stretch cannot be read from these recordings: they hold too little detail. State it, or record lines or beads".into(),
            Self::KernelTooWide => "the kernel does not fit the frame: the wide one spans most of it. Record a frame at least three times as wide as that kernel".into(),
        };
        match self.trust() {
            0.0 => write!(formatter, "{cause}. The result is the narrow recording."),
            trust => write!(
                formatter,
                "{cause}. The result goes only {:.0}% of the way from the narrow recording to the restoration.",
                100.0 * trust
            ),
        }
    }
}
