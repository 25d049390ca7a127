//! Blind deconvolution of one cube whose kernel widens from band to band.
//!
//! The bands are binned into channels, which mix a few maps. The kernel, the maps' spectra and all
//! variances are those of the highest marginal likelihood. Each band is then restored from the maps
//! and from what they leave of it.

mod bands;
mod completion;
mod domain;
mod doubt;
mod estimate;
mod fit;
mod input;
mod maps;
mod mixture;
mod normal;
mod posterior;
mod profiles;
mod rays;
mod report;
mod resolution;
mod restore;
mod run;
mod search;
mod shape;
mod shape_step;
mod start;
mod taper;
#[cfg(test)]
mod tests;
mod variances;

pub use estimate::Estimate;
pub use input::Cube;
pub use report::Report;
pub use run::{Instrument, Settings, deconvolve};
