//! The Gauss-Newton equations for the kernel's shape and the spectra, with the maps projected out.

use faer::linalg::solvers::Solve;
use faer::{Mat, Scale, Side};
use num_complex::Complex64;
use rayon::prelude::*;

use super::domain::Domain;
use super::posterior::{Posterior, between_channels, by_root};
use super::shape::Shape;
use crate::numerics::columns::{Columns, set};
use crate::numerics::symmetric::{pair_at, pairs};
use crate::{Monitor, Result};

/// Half the precision of a step in the logarithm of a ring's amplitude.
const RING_STIFFNESS: f64 = 4.0;
/// The precision of a step in an entry of the spectra, whose columns have a length of 1, and the share
/// of its curvature that is added to that.
const DAMPING: (f64, f64) = (4.0, 1e-10);

/// What is held has this many times the curvature that the data give it.
const HELD: f64 = 100.0;

/// What is fitted to.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub posterior: &'a Posterior,
    pub spectra: &'a Mat<f64>,
    /// Absent if the kernel is known.
    pub shape: Option<&'a Shape>,
    pub domain: &'a Domain,
    pub stretches: &'a [f64],
    pub share: f64,
}

/// Half the curvature, and half the descent. The spectra's entries go column by column.
struct Sums {
    shape: Mat<f64>,
    mixed: Mat<f64>,
    /// By pairs of channels and pairs of maps.
    spectra: Mat<f64>,
    shape_descent: Mat<f64>,
    spectra_descent: Mat<f64>,
}

impl Sums {
    fn plus(self, other: Self) -> Self {
        Self {
            shape: self.shape + other.shape,
            mixed: self.mixed + other.mixed,
            spectra: self.spectra + other.spectra,
            shape_descent: self.shape_descent + other.shape_descent,
            spectra_descent: self.spectra_descent + other.spectra_descent,
        }
    }
}

impl Problem<'_> {
    fn sums(&self, ring: usize, between: &Mat<f64>) -> Result<Sums> {
        let (posterior, filter, spectra) = (self.posterior, &self.posterior.filter, self.spectra);
        let rows = &self.domain.rings[ring];
        let (len, channels, count) = (rows.len(), spectra.nrows(), spectra.ncols());
        let (maps, roots) = (posterior.maps.rows(rows)?, filter.roots.rows(rows)?);
        let (h, objects) = (filter.transfers.rows(rows)?, posterior.objects.rows(rows)?);
        let (information, pulls) = (filter.information.rows(rows)?, posterior.pulls.rows(rows)?);
        let (covariances, precisions) = (
            posterior.covariances.rows(rows)?,
            filter.precisions.rows(rows)?,
        );

        let mut coupling = covariances.times(between.as_ref())?;
        for (pair, (b, c)) in pairs(channels).enumerate() {
            let (own, both) = (
                f64::from(b == c),
                information.col(b).iter().zip(information.col(c)),
            );
            (coupling.col_mut(pair).iter_mut().zip(both))
                .for_each(|(entry, (b, c))| *entry = b * (own - c * *entry));
        }
        let entries: Vec<_> = pairs(count).collect();
        let powers = Columns::new(len, entries.len(), |pair, column| {
            let (x, other) = (maps.col(entries[pair].0), maps.col(entries[pair].1));
            set(column, |at| (x[at] * other[at].conj()).re);
        })?;
        let mut scratch = pulls.clone();
        set(&mut scratch.values, |at| {
            h.values[at].conj() * pulls.values[at]
        });
        let (mut spectra_descent, narrowed) =
            (scratch.against(&maps), information.against(&covariances));
        for (b, k) in (0..channels).flat_map(|b| (0..count).map(move |k| (b, k))) {
            let terms = (0..count).map(|l| narrowed[(b, pair_at(k, l))] * spectra[(b, l)]);
            spectra_descent[(b, k)] -= self.share * terms.sum::<f64>();
        }

        let frequencies = &self.domain.sample.frequencies[rows.clone()];
        let mut slopes = match self.shape {
            Some(shape) => shape.along(frequencies, self.stretches)?.slopes(&h)?,
            None => Vec::new(),
        };
        // A factor on every kernel in this ring is one on the maps' amplitude.
        slopes.extend(self.shape.map(|_| h.clone()));
        let (variances, all) = (posterior.variances.rows(rows)?, len * channels);
        let force = Columns::new(all, 1, |_, column| {
            set(column, |at| {
                pulls.values[at] * objects.values[at].conj()
                    - h.values[at] * (self.share * variances.values[at] * precisions.values[at])
            });
        })?;
        let whitening: Vec<f64> = precisions.values.iter().map(|value| value.sqrt()).collect();
        // Each parameter's change of the whitened channels, and what of that other maps would make up for.
        let mut changes = Columns::<Complex64>::new(all, slopes.len(), |_, _| ())?;
        let mut absorbed = Columns::<Complex64>::new(len * count, slopes.len(), |_, _| ())?;
        let mut mixed = Mat::zeros(channels * count, slopes.len());
        let mut shape_descent = Mat::zeros(slopes.len(), 1);
        for (j, mut slope) in slopes.into_iter().enumerate() {
            let change = changes.col_mut(j);
            set(change, |at| {
                slope.values[at] * objects.values[at] * whitening[at]
            });
            (slope.len, slope.count) = (all, 1);
            shape_descent[(j, 0)] = slope.against(&force)[(0, 0)];
            set(&mut scratch.values, |at| {
                h.values[at].conj() * change[at] * whitening[at]
            });
            let along = by_root(&roots, &scratch.times(spectra.as_ref())?, false)?;
            absorbed.col_mut(j).copy_from_slice(&along.values);
            let made_up = by_root(&roots, &along, true)?.times(spectra.transpose())?;
            let terms = made_up.values.iter().zip(&information.values);
            (scratch.values.iter_mut().zip(terms))
                .for_each(|(left, (made_up, information))| *left -= made_up * information);
            let block = scratch.against(&maps);
            set(mixed.col_as_slice_mut(j), |at| {
                block[(at % channels, at / channels)]
            });
        }
        // The parameters of all rings follow those of the shape.
        let last = mixed.ncols().saturating_sub(1);
        let size = self.shape.map_or(0, |_| last + self.domain.rings.len());
        let places = Mat::from_fn(mixed.ncols(), size, |j, k| {
            f64::from(k == if j < last { j } else { last + ring })
        });
        Ok(Sums {
            shape: places.transpose()
                * (changes.against(&changes) - absorbed.against(&absorbed))
                * &places,
            spectra: coupling.against(&powers),
            mixed: mixed * &places,
            shape_descent: places.transpose() * shape_descent,
            spectra_descent,
        })
    }

    /// `None` if the spectra cannot be solved for.
    pub fn equations(&self, monitor: &Monitor) -> Result<Option<Equations>> {
        let (channels, rings) = (self.spectra.nrows(), self.domain.rings.len());
        let between = between_channels(self.spectra, &pairs(channels).collect::<Vec<_>>());
        let run = |k: usize| {
            monitor.check()?;
            self.sums(k, &between)
        };
        let runs: Result<Vec<Sums>> = (0..rings).into_par_iter().map(run).collect();
        let sums = runs?.into_iter().reduce(Sums::plus).expect("a frequency");
        let (size, entry) = (sums.mixed.nrows(), |at| (at % channels, at / channels));
        // A step within the spectra's span would only change the maps' covariances, which have their own updates.
        let spanned = self.spectra * self.spectra.transpose();
        let stiffness = |k| {
            (0..channels)
                .map(|b| sums.spectra[(pair_at(b, b), pair_at(k, k))])
                .sum::<f64>()
        };
        let stiffness: Vec<f64> = (0..self.spectra.ncols())
            .map(|k| HELD * stiffness(k))
            .collect();
        let curvature = Mat::from_fn(size, size, |row, column| {
            let ((b, j), (c, k)) = (entry(row), entry(column));
            let value = sums.spectra[(pair_at(b, c), pair_at(j, k))];
            let held = f64::from(j == k) * stiffness[j] * spanned[(b, c)];
            value + held + f64::from(row == column) * (DAMPING.0 + DAMPING.1 * value)
        });
        let Ok(factor) = curvature.llt(Side::Lower) else {
            return Ok(None);
        };
        let descent = Mat::from_fn(size, 1, |at, _| sums.spectra_descent[entry(at)]);
        let (alone, following) = (factor.solve(descent), factor.solve(&sums.mixed));
        let curvature = sums.shape - sums.mixed.transpose() * &following;
        let descent = sums.shape_descent - sums.mixed.transpose() * &alone;
        // The rings' amplitudes are projected out too, so that the law of the maps' power has no say.
        let own = curvature.nrows().saturating_sub(rings);
        let (ours, between, _, theirs) = curvature.split_at(own, own);
        let stiff =
            theirs + Mat::<f64>::identity(theirs.nrows(), theirs.nrows()) * Scale(RING_STIFFNESS);
        let Ok(factor) = stiff.llt(Side::Lower) else {
            return Ok(None);
        };
        let scales = -factor.solve(between.transpose());
        let leaning = scales.transpose() * descent.subrows(own, theirs.nrows());
        let (by_shape, by_rings) = following.split_at_col(own);
        Ok(Some(Equations {
            curvature: (ours + between * &scales) * Scale(2.0),
            descent: (descent.subrows(0, own) + leaning) * Scale(2.0),
            following: by_shape + by_rings * &scales,
            alone,
            scales,
        }))
    }
}

/// The cost's curvature and descent in the shape's parameters, while the spectra and the maps' power follow them.
#[derive(Debug, Clone)]
pub struct Equations {
    pub curvature: Mat<f64>,
    pub descent: Mat<f64>,
    alone: Mat<f64>,
    following: Mat<f64>,
    scales: Mat<f64>,
}

impl Equations {
    /// The steps that go with a `change` of the shape: of the spectra, and of the logarithm of each ring's amplitude.
    pub fn followers(&self, change: &Mat<f64>, channels: usize) -> (Mat<f64>, Vec<f64>) {
        let step = &self.alone - &self.following * change;
        let spectra = Mat::from_fn(channels, step.nrows() / channels, |b, k| {
            step[(k * channels + b, 0)]
        });
        (
            spectra,
            (&self.scales * change).col(0).iter().copied().collect(),
        )
    }
}
