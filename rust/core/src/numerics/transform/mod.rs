//! Fourier transforms, and filters built on them.

#[cfg(test)]
mod benchmark;
mod cache;
mod chirp;
mod columns;
mod complex_fft;
mod lanes;
mod lengths;
mod real_fft;
mod reduced;
mod rows;
mod tasks;
#[cfg(test)]
pub(crate) mod testing;
mod tiled;
mod volume;
mod whole;
mod wiener;

pub use cache::complex_plan;
pub use chirp::ChirpZ;
pub use complex_fft::complex_fft;
pub(crate) use lanes::{LARGEST_RADIX, LaneFft, add_product};
pub use lengths::fast_len;
pub use real_fft::RealFft;
pub use reduced::Reduced;
pub(crate) use tasks::{SAMPLES_PER_TASK, for_each_row, for_each_run};
pub use tiled::{Source, TiledFilter};
pub(crate) use volume::VolumeFft;
pub(crate) use whole::WholeFilter;
pub(crate) use wiener::filter_image;
