//! Judges a fit by its evidence. A doubt is a type, and is put into words last.

mod doubt;
mod fields;
mod report;
mod wording;

pub use doubt::{Doubt, Sign};
pub use fields::{Departure, Fields, Placing};
pub use report::{Calibration, Report, StretchSource};
