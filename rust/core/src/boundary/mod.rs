//! Completes recordings, so that a periodic filter restores them exactly.
//!
//! A frame lies in the leading corner of a larger periodic domain. The gap round it, and any
//! missing samples in it, are set to their expected values given all that was recorded. That
//! minimises `y^T Q y`, where `Q` is the recordings' inverse covariance on the domain: equation (5)
//! of `docs/method.md`.

mod blocks;
mod border;
mod descent;
mod ends;
mod extended;
mod kriging;
mod levinson;
mod lines;
mod mend;
mod missing;
mod precision;
mod prediction;
mod strip;
#[cfg(test)]
mod tests;
mod windows;

pub use border::{Border, open_domain, usual_depth};
pub use ends::{Ends, Gap};
pub use extended::Extended;
pub use kriging::{Kriging, Patches};
pub use mend::{Given, Mender};
pub use missing::Doubts;
pub use precision::Precision;
pub use prediction::{Prediction, onward_filters};
pub use strip::LONG_SIDE;

/// Holds the gap to its first guess in directions that the data cannot see above rounding.
const RIDGE: f64 = 1e-11;
