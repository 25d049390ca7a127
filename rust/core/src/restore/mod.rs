//! Restores recordings with a fitted model.

mod blur;
mod bounded;
mod corners;
mod design;
mod errors;
mod fallback;
mod linear;
mod local;
mod patched;
mod pieces;
mod plan;
mod prediction;
mod priors;
mod resolution;
mod scene;
mod sharpen;
mod smoothing;
mod tiling;
mod uneven;

pub use blur::{Blur, Sampled, correlated};
pub(crate) use design::point_response;
pub(crate) use fallback::Fallback;
pub(crate) use local::{polarity, unevenness};
pub use patched::Patched;
use plan::Plan;
pub use plan::{Boundary, LEAST_REGULARIZATION};
pub(crate) use prediction::predict;
pub use priors::Prior;
pub(crate) use resolution::{beam, finest_beam};
pub(crate) use sharpen::commonest;
pub(crate) use smoothing::finish;
