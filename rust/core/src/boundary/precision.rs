//! How closely the unknown samples are solved for.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Precision {
    /// For a picture, in which each place counts.
    Picture,
    /// For sums over the whole frame, as a fit and a score take them.
    Sums,
}

impl Precision {
    /// The fall of chi-square for each unknown below which a step is idle: a small part of a standard
    /// deviation, squared.
    pub fn of_step(self) -> f64 {
        match self {
            Self::Picture => 0.01 * 0.01,
            Self::Sums => 0.05 * 0.05,
        }
    }

    /// The same of a sweep over the gap, for each sample of the frame. Noise alone leaves about 1.
    pub(super) fn of_sweep(self) -> f64 {
        match self {
            Self::Picture => 1e-5,
            Self::Sums => 0.02,
        }
    }
}
