//! What a point is to become, and how wide it comes out in each channel.

use std::f64::consts::{FRAC_PI_2, PI};

use num_complex::{Complex32, Complex64};

use super::domain::Domain;
use super::mixture::Mixture;
use super::posterior::{Filter, between_channels};
use crate::Result;
use crate::model::{Beam, WIDTH_IN_SIGMAS};
use crate::numerics::statistics::dot;
use crate::numerics::symmetric::pairs;
use crate::numerics::width::half_maximum_widths;
use crate::runtime::memory;

/// From this share of the Nyquist frequency on, less and less of the blur is undone. A point between
/// pixels would otherwise ring along its row and its column.
const FADING: f64 = 0.6;

/// Each holds a value for every frequency of the domain.
pub enum Target {
    /// The transfer function of one Gaussian for all bands.
    Beam(Vec<f64>),
    /// The share of the blur that is to be undone.
    Sharpest(Vec<f64>),
}

impl Target {
    /// Without a `beam`, at most the share `trust` of the blur is undone.
    pub fn new(beam: Option<[f64; 2]>, trust: f64, domain: &Domain) -> Result<Self> {
        let fade = |w: &f64| {
            (FRAC_PI_2 * ((w.abs() / PI - FADING) / (1.0 - FADING)).max(0.0))
                .cos()
                .powi(2)
        };
        let shares = domain
            .all
            .frequencies
            .iter()
            .map(|w| trust * w.iter().map(fade).product::<f64>());
        match beam.map(|widths| widths.map(|width| width / WIDTH_IN_SIGMAS)) {
            Some(sigma) => Beam::transfer(&sigma, None, &domain.grid).map(Self::Beam),
            None => memory::collect(shares).map(Self::Sharpest),
        }
    }

    /// The transfer function that is wanted of a band whose kernel has this one.
    #[inline]
    pub fn at(&self, at: usize, kernel: Complex64) -> Complex64 {
        match self {
            Self::Beam(beam) => beam[at].into(),
            Self::Sharpest(shares) => kernel + (1.0 - kernel) * shares[at],
        }
    }
}

/// The full widths at half maximum of what has this real `transfer` function on the domain.
fn widths_of(transfer: impl Fn(usize) -> f64, domain: &Domain) -> Result<[f64; 2]> {
    let spectrum = (0..domain.all.len()).map(|at| Complex32::from(transfer(at) as f32));
    let (values, [rows, columns]) = (domain.values_of(memory::collect(spectrum)?)?, domain.shape);
    let mut centred = memory::collect(values.into_iter().map(f64::from))?;
    centred.rotate_right(rows / 2 * columns);
    centred
        .chunks_mut(columns)
        .for_each(|row| row.rotate_right(columns / 2));
    let widths = half_maximum_widths(&centred, &domain.shape);
    Ok([widths[0], widths[1]])
}

/// For detail whose spectrum is like the rest of the cube's.
///
/// The filter passes the share of the object's variance that the data explain.
pub fn of_channels(
    mixture: &Mixture,
    filter: &Filter,
    domain: &Domain,
    target: &Target,
) -> Result<Vec<[f64; 2]>> {
    let (all, maps) = (&domain.all, mixture.maps());
    let covariances = filter.covariances(maps)?;
    let rings: Vec<Vec<f64>> = (mixture.covariances.iter())
        .map(|covariance| pairs(maps).map(|entry| covariance[entry]).collect())
        .collect();
    let channel = |b: usize| {
        let weights = between_channels(&mixture.spectra, &[(b, b)]);
        let shared: Vec<f64> = rings
            .iter()
            .map(|ring| dot(ring, weights.col_as_slice(0)))
            .collect();
        let (left, information) = (
            covariances.times(weights.as_ref())?.values,
            filter.information.col(b),
        );
        let passed = |at: usize| {
            let own = mixture.unshared[b].own(all, at);
            let unexplained = 1.0 - own * information[at];
            let error = unexplained * (own + unexplained * left[at]);
            let share = if at == 0 {
                1.0
            } else {
                1.0 - error / (own + shared[all.rings[at]] * all.law[at])
            };
            share * target.at(at, filter.transfers.col(b)[at].norm().into()).re
        };
        widths_of(passed, domain)
    };
    (0..mixture.channels()).map(channel).collect()
}
