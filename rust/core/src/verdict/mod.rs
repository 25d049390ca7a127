//! Judges a fit by its evidence. A doubt is a type, and is put into words last.

mod doubt;
mod fields;
mod posterior;
mod report;
mod wording;

pub use doubt::Doubt;
pub use fields::{Departure, Fields, Placing};
pub(crate) use posterior::{Correction, Shares};
pub(crate) use report::widths as kernel_widths;
pub use report::{Calibration, Report, StretchSource, Trial};
