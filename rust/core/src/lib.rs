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

pub fn knob(name: &str, default: f64) -> f64 {
    static K: std::sync::OnceLock<Vec<(String, f64)>> = std::sync::OnceLock::new();
    let k = K.get_or_init(|| {
        std::env::var("K")
            .unwrap_or_default()
            .split_whitespace()
            .map(|s| {
                let (a, b) = s.split_once('=').unwrap();
                (a.to_string(), b.parse().unwrap())
            })
            .collect()
    });
    k.iter().find(|e| e.0 == name).map_or(default, |e| e.1)
}
