//! What the channels tell of the maps, frequency by frequency, and the marginal likelihood.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use num_complex::Complex64;

use super::domain::Points;
use super::mixture::{MOST_MAPS, Mixture};
use crate::numerics::cholesky::log_volume;
use crate::numerics::columns::{Columns, set};
use crate::numerics::statistics::dot;
use crate::numerics::symmetric::{pair_at, pairs};
use crate::{Error, Result};

const MOST_PAIRS: usize = MOST_MAPS * (MOST_MAPS + 1) / 2;
/// A pivot keeps at least this share of its diagonal entry, which is all that rounding leaves of it.
const LEAST_PIVOT: f64 = 1e-14;

/// The joint Wiener filter. Each array has a row for each frequency.
#[derive(Debug, Clone)]
pub struct Filter {
    pub transfers: Columns<Complex64>,
    /// The inverse power of what is unshared, and that times the share that the kernel passes.
    pub precisions: Columns<f64>,
    pub information: Columns<f64>,
    /// The [`pairs`] of a lower triangle `R`, such that `R^T R` is the maps' posterior covariance.
    pub roots: Columns<f64>,
    /// The logarithm of the determinant of the prior's covariance over the posterior's.
    narrowing: f64,
}

/// A sum of logarithms, which takes one for several terms.
fn sum_of_logs(values: &[f64]) -> f64 {
    let runs = values.chunks(8).map(|run| run.iter().product::<f64>().ln());
    runs.sum()
}

/// The inverse of the Cholesky factor of a matrix, both as [`pairs`], and the product of the pivots.
#[inline(always)]
fn inverse_root(matrix: &mut [f64; MOST_PAIRS], size: usize) -> f64 {
    let mut volume = 1.0;
    for j in 0..size {
        let row = j * (j + 1) / 2;
        for k in 0..=j {
            let other = k * (k + 1) / 2;
            let known: f64 = (0..k).map(|l| matrix[row + l] * matrix[other + l]).sum();
            let left = matrix[row + k] - known;
            matrix[row + k] = match k < j {
                true => left * matrix[other + k],
                false => left.max(LEAST_PIVOT * matrix[row + k]).sqrt().recip(),
            };
        }
        volume /= matrix[row + j];
    }
    for j in 0..size {
        let row = j * (j + 1) / 2;
        for k in 0..j {
            let sum: f64 = (k..j)
                .map(|l| matrix[row + l] * matrix[pair_at(l, k)])
                .sum();
            matrix[row + k] = -sum * matrix[row + j];
        }
    }
    volume
}

impl Filter {
    pub fn new(mixture: &Mixture, points: &Points, transfers: Columns<Complex64>) -> Result<Self> {
        let precisions = mixture.precisions(points, &transfers)?;
        Self::with_precisions(mixture, points, transfers, precisions)
    }

    pub fn with_precisions(
        mixture: &Mixture,
        points: &Points,
        transfers: Columns<Complex64>,
        precisions: Columns<f64>,
    ) -> Result<Self> {
        let (maps, spectra) = (mixture.maps(), &mixture.spectra);
        let information = Columns::new(points.len(), mixture.channels(), |b, column| {
            let (h, precision) = (transfers.col(b), precisions.col(b));
            set(column, |at| h[at].norm_sqr() * precision[at]);
        })?;
        let entries: Vec<_> = pairs(maps).collect();
        let products = Mat::from_fn(mixture.channels(), entries.len(), |b, pair| {
            spectra[(b, entries[pair].0)] * spectra[(b, entries[pair].1)]
        });
        let mut roots = information.times(products.as_ref())?;
        let prior = |covariance: &Mat<f64>| {
            let factor = (covariance.llt(Side::Lower)).map_err(|_| {
                Error::Invalid("the cube's fit broke down; please report it".into())
            })?;
            let inverse = factor.inverse();
            let inverse: Vec<f64> = entries.iter().map(|&entry| inverse[entry]).collect();
            Ok((inverse, log_volume(factor.L())))
        };
        let priors = (mixture.covariances.iter().map(prior)).collect::<Result<Vec<_>>>()?;
        let (mut narrowing, mut matrix, len) = (0.0, [0.0; MOST_PAIRS], points.len());
        for at in 0..len {
            let ((inverse, volume), law) = (&priors[points.rings[at]], points.law[at]);
            let scale = law.recip();
            for (pair, entry) in inverse.iter().enumerate() {
                matrix[pair] = roots.values[pair * len + at] + entry * scale;
            }
            let pivots = inverse_root(&mut matrix, maps);
            narrowing += 2.0 * volume + (pivots * pivots * law.powi(maps as i32)).ln();
            (0..entries.len()).for_each(|pair| roots.values[pair * len + at] = matrix[pair]);
        }
        Ok(Self {
            transfers,
            precisions,
            information,
            roots,
            narrowing,
        })
    }

    /// The maps' posterior covariance, as [`pairs`].
    pub fn covariances(&self, maps: usize) -> Result<Columns<f64>> {
        let entries: Vec<_> = pairs(maps).collect();
        Columns::new(self.roots.len, entries.len(), |pair, column| {
            let (j, k) = entries[pair];
            for l in j..maps {
                let (a, b) = (self.roots.col(pair_at(l, j)), self.roots.col(pair_at(l, k)));
                (column.iter_mut().zip(a).zip(b)).for_each(|((sum, a), b)| *sum += a * b);
            }
        })
    }

    /// The posterior mean of the maps.
    pub fn maps(
        &self,
        spectra: &Mat<f64>,
        data: &Columns<Complex64>,
    ) -> Result<Columns<Complex64>> {
        let weighted = Columns::new(data.len, data.count, |b, column| {
            let (h, precision, y) = (self.transfers.col(b), self.precisions.col(b), data.col(b));
            set(column, |at| h[at].conj() * y[at] * precision[at]);
        })?;
        let pulls = weighted.times(spectra.as_ref())?;
        by_root(&self.roots, &by_root(&self.roots, &pulls, false)?, true)
    }
}

/// [`Filter::roots`], or their transposes, times a vector at each frequency.
pub fn by_root(
    roots: &Columns<f64>,
    vectors: &Columns<Complex64>,
    is_transposed: bool,
) -> Result<Columns<Complex64>> {
    Columns::<Complex64>::new(vectors.len, vectors.count, |j, column| {
        for k in if is_transposed {
            j..vectors.count
        } else {
            0..j + 1
        } {
            let terms = roots.col(pair_at(j, k)).iter().zip(vectors.col(k));
            (column.iter_mut().zip(terms)).for_each(|(sum, (entry, value))| *sum += value * entry);
        }
    })
}

/// What takes the [`pairs`] of the maps' covariance to the covariances of these pairs of channels.
pub fn between_channels(spectra: &Mat<f64>, channels: &[(usize, usize)]) -> Mat<f64> {
    let entries: Vec<_> = pairs(spectra.ncols()).collect();
    Mat::from_fn(entries.len(), channels.len(), |pair, which| {
        let ((j, k), (b, c)) = (entries[pair], channels[which]);
        spectra[(b, j)] * spectra[(c, k)] + f64::from(j != k) * spectra[(b, k)] * spectra[(c, j)]
    })
}

/// The channels at some frequencies, with the gap filled.
#[derive(Debug, Clone)]
pub struct Observed {
    pub data: Columns<Complex64>,
    /// The share of the domain at which each channel was recorded. The rest adds nothing to a
    /// chi-square, so only this share of each determinant counts.
    pub shares: Vec<f64>,
}

impl Observed {
    pub fn share(&self) -> f64 {
        self.shares.iter().sum::<f64>() / self.shares.len() as f64
    }
}

#[derive(Debug, Clone)]
pub struct Posterior {
    pub filter: Filter,
    pub maps: Columns<Complex64>,
    pub covariances: Columns<f64>,
    /// The shared part of each channel's object, and its variance.
    pub objects: Columns<Complex64>,
    pub variances: Columns<f64>,
    /// What that leaves of the data, times its precision.
    pub pulls: Columns<Complex64>,
    /// The negative logarithm of the marginal likelihood.
    pub cost: f64,
}

impl Posterior {
    pub fn new(filter: Filter, spectra: &Mat<f64>, observed: &Observed) -> Result<Self> {
        let data = &observed.data;
        let maps = filter.maps(spectra, data)?;
        let objects = maps.times(spectra.transpose())?;
        let pulls = Columns::new(data.len, data.count, |b, column| {
            let (h, precision) = (filter.transfers.col(b), filter.precisions.col(b));
            let (y, object) = (data.col(b), objects.col(b));
            set(column, |at| (y[at] - h[at] * object[at]) * precision[at]);
        })?;
        let covariances = filter.covariances(spectra.ncols())?;
        let each: Vec<_> = (0..data.count).map(|b| (b, b)).collect();
        let unshared = (observed.shares.iter().enumerate())
            .map(|(b, share)| -share * sum_of_logs(filter.precisions.col(b)));
        let chi_square = dot::<f64>(
            bytemuck::cast_slice(&data.values),
            bytemuck::cast_slice(&pulls.values),
        );
        Ok(Self {
            cost: chi_square + unshared.sum::<f64>() + observed.share() * filter.narrowing,
            variances: covariances.times(between_channels(spectra, &each).as_ref())?,
            filter,
            maps,
            covariances,
            objects,
            pulls,
        })
    }
}
