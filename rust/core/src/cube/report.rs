//! What the user is told of a cube.

use serde::Serialize;

#[derive(Debug, Clone, Default, Serialize)]
pub struct Report {
    /// For each band, the full widths at half maximum of a restored point. NaN if it is missing.
    pub resolution: Vec<[f64; 2]>,
    /// For each band, the standard deviation.
    pub noise: Vec<f64>,
    pub missing_bands: Vec<usize>,
    /// The number of maps.
    pub components: usize,
    /// The standard error of the kernel's width, as a share of it. Absent if it was not fitted.
    pub width_error: Option<f64>,
    pub warnings: Vec<String>,
}
