//! Arithmetic on arrays that knows nothing of instruments.

pub mod cholesky;
pub mod columns;
pub mod conjugate;
pub mod frequencies;
pub mod grid;
pub mod harmonic;
pub mod least_squares;
pub mod missing;
pub mod mixing;
pub mod operator;
pub mod random;
pub mod real;
pub mod resample;
pub mod separable;
pub mod simd;
pub mod statistics;
pub mod symmetric;
pub mod toeplitz;
pub mod transform;
pub mod width;
