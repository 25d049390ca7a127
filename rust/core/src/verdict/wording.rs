//! Each doubt in words: its cause, its cure, and what became of the result.

use std::fmt;

use super::Doubt;

impl fmt::Display for Doubt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match *self {
            Self::NoSignal => "the recordings are too noisy or too flat: they share no structure above the noise. Record longer, or include a sharp feature".into(),
            Self::Swapped => "the recordings look swapped: wide is sharper than narrow. Pass the sharper one first".into(),
            Self::Unrelated => "the recordings look unrelated: no blur and shift takes one to the other. Check that they show the same object on the same grid".into(),
            Self::TooAlike => "the recordings are too alike to reveal the kernel: their features have nearly the same width. Use a larger stretch, or an object with sharper features, and check that any kernel_size is large enough".into(),
            Self::TooNoisy => "the recordings are too noisy to pin down the kernel. Record longer, include more features, or use a larger stretch".into(),
            Self::NotAStretch(mismatch) | Self::Unphysical(mismatch) => format!(
                "one kernel does not look like a stretch of the other: {:.1}% of their difference is left unexplained. Check that the kernel keeps its shape, \
                 that it is the same across the frame, that the object did not change, and that any kernel_size is large enough",
                100.0 * mismatch
            ),
            Self::Unsolved => "the kernel could not be solved for: its equations are singular to rounding. Give the noise, or a smaller kernel_size".into(),
            Self::TwoShapes => "the two kernels differ in shape: no stretch leaves a believable object. Record with one kind of slit or aperture, well above the instrument's own width, or pass that as shared_kernel".into(),
            Self::StretchTooSmall(wanted) => format!(
                "the stretch looks too small: the pair calls for about {wanted:.3}, which stretch_error rules out. Check the stretch, or leave stretch_error out"
            ),
            Self::Unbelievable => "the restored object is not believable: its fine detail is stronger than its coarse. Check that the stretch is not too small, and that the two kernels have one shape".into(),
            Self::Misfit(misfit) => format!(
                "the model leaves residuals of {misfit:.0} times the noise. Check that the recordings are independent measurements of one object, \
                 and that they were not filtered or resampled"
            ),
            Self::StretchInDoubt => "the stretch may be too small: the pair does not rule out a larger one, under which the result is worse than the recording. Check the stretch, and pass stretch_error=0 if it is certain".into(),
            Self::Ambiguous => "the kernel is ambiguous: another model explains the recordings about as well, and under it the result is worse than the recording. Check that the object, the gain and the baseline stayed the same, record more features, or set kernel_size".into(),
            Self::Curved => "the recordings are not linear in what was blurred, so strong features are restored wrongly. If they are absorbances, pass the transmitted light, 10**-A, and take the logarithm of the result; undo any gamma or decibel scale likewise".into(),
            Self::Wave => "much of what the restoration adds is a single wave. Check the recordings for pick-up at a frequency that the kernel passes".into(),
            Self::Boundary => "the recordings refute the stated boundary: the object goes on past the frame in another way. The open boundary was used; leave boundary out".into(),
            Self::StretchUnknown => "the stretch cannot be read from these recordings: they hold too little detail. State it, or record lines or beads".into(),
            Self::KernelTooWide => "the kernel does not fit the frame: the wide one spans most of it. Record a frame at least three times as wide as that kernel".into(),
        };
        match self.is_refusal() {
            true => write!(formatter, "{cause}. The result is the narrow recording."),
            false => write!(formatter, "{cause}."),
        }
    }
}
