//! Blind deconvolution from recordings of one object whose kernels differ by a known stretch.
//!
//! [`deconvolve`] recovers the kernel and the object. [`estimate`] recovers the kernel alone, for a
//! [`Restorer`] to use on later frames. Arrays are slices in row-major order, with a separate shape.
//!
//! ```
//! use twinblur_core::{Monitor, Options, Recording, Settings, Stack, deconvolve};
//!
//! // Lines of sigma 2, two of them close together, through Gaussian slits of sigma 3 and 6.
//! let record = |slit: f64| -> Vec<f64> {
//!     let sigma = slit.hypot(2.0);
//!     let line = |distance: f64| (-0.5 * (distance / sigma).powi(2)).exp() / sigma;
//!     let noise = |x: f64| 1e-4 * (x * x * (slit + 0.37)).sin();
//!     let sample = |x: f64| line(x - 100.0) + line(x - 107.0) + line(x - 200.0) + noise(x);
//!     (0..300).map(|x| sample(f64::from(x))).collect()
//! };
//! let (narrow, wide) = (record(3.0), record(6.0));
//!
//! let stack = Stack::new(&[300], vec![Recording::new(&narrow), Recording::new(&wide)])?;
//! let (settings, mut sharp) = (Settings::stretched(&[2.0]), vec![0.0; 300]);
//! let found = deconvolve(&stack, &settings, Options::default(), &mut sharp, &Monitor::default())?;
//!
//! assert_eq!(found.estimate.report.doubt, None);
//! let width = found.estimate.report.recordings[0].width[0];
//! assert!((width / 2.355 - 3.0).abs() < 0.1);
//! // The pair of lines was recorded as one hump. Now there is a valley between them.
//! assert!(narrow[103] > narrow[100] && sharp[103] < 0.7 * sharp[100]);
//! # Ok::<(), twinblur_core::Error>(())
//! ```
//!
//! The work runs on the rayon pool that it is called from, and does not depend on its size.

mod boundary;
pub mod classic;
pub mod cube;
mod fit;
mod mending;
pub mod model;
mod numerics;
mod patterns;
mod pipeline;
pub mod product;
mod recordings;
mod register;
mod restore;
pub mod runtime;
mod stretch;
mod survey;
mod verdict;

pub use mending::Mend;
pub use numerics::operator::Operator;
pub use numerics::real::Real;
pub use patterns::Pattern;
pub use pipeline::{
    Deconvolution, ErrorBars, Estimate, Flaws, Guarded, Guards, Judged, Options, Prepared,
    Resolution, Restorer, Sampling, Settings, deconvolve, estimate, prepared,
};
pub use recordings::stack::{Counts, Deviation, Recording, Stack};
pub use recordings::tiles;
pub use register::Window;
pub use restore::{Blur, Boundary, Prior, Sampled, correlated};
pub use runtime::Monitor;
pub use runtime::error::{Error, Result};
pub use verdict::{Calibration, Departure, Doubt, Fields, Placing, Report, StretchSource, Trial};
