//! Blind deconvolution from recordings of one object whose kernels differ by a known stretch.
//!
//! Arrays are slices in row-major order with a separate shape.

pub mod error;
pub mod memory;
pub mod pages;
pub mod priors;
pub mod product;
pub mod real;
pub mod runtime;
pub mod transform;
pub mod width;

pub use error::{Error, Result};
pub use real::Real;
pub use runtime::Monitor;
