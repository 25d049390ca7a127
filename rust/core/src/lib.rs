//! Blind deconvolution from recordings of one object whose kernels differ by a known stretch.
//!
//! Arrays are slices in row-major order with a separate shape.

mod boundary;
mod calibration;
pub mod classic;
pub mod error;
pub mod estimate;
mod fit;
pub mod flaws;
mod grid;
pub mod limits;
pub mod memory;
pub mod model;
pub mod priors;
pub mod product;
mod random;
pub mod real;
pub mod report;
pub mod restore;
pub mod runtime;
mod scratch;
mod separable;
pub mod stack;
mod statistics;
pub mod transform;
mod verdict;
pub mod width;

pub use calibration::photon_noise;
pub use error::{Error, Result};
pub use real::Real;
pub use runtime::Monitor;
