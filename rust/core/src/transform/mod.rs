//! Fourier transforms, and filters built on them.

mod cache;
mod chirp;
mod columns;
mod complex_fft;
mod lanes;
mod lengths;
mod real_fft;
mod scratch;
mod tasks;
#[cfg(test)]
pub(crate) mod testing;
mod tiled;

pub use cache::complex_plan;
pub use chirp::ChirpZ;
pub use complex_fft::complex_fft;
pub use lengths::fast_len;
pub use real_fft::RealFft;
pub use tiled::{Source, TiledFilter};
