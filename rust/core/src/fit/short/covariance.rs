//! The exact Gaussian likelihood of a few short spectra, from their whole covariance matrix.
//!
//! Nothing is tapered or completed, so the ends, and any samples that one scan lacks, cost no accuracy.

use bytemuck::cast_slice;
use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, Side};
use num_complex::Complex64;

use crate::Result;
use crate::numerics::cholesky::log_volume;
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::statistics::dot;
use crate::numerics::transform::{add_product, fast_len};
use crate::survey::Sample;

/// The variance of each recording's offset, in normalised units: far more than any is.
const OFFSET: f64 = 10.0;
/// The covariance is that of a period of this many frames.
const PERIOD: usize = 4;

/// The cross spectrum of recordings `j` and `k` on [`Scan::grid`], at `j * channels + k`.
pub type CrossSpectra = Vec<Vec<Complex64>>;

/// The region's samples, averaged in bins.
pub struct Scan {
    pub bin: usize,
    /// The bins of one recording.
    pub len: usize,
    pub channels: usize,
    /// The recording and the place of each bin that no item misses.
    places: Vec<(usize, usize)>,
    /// A row for each of those, and a column for each item.
    values: Mat<f64>,
}

/// The likelihood at one covariance.
pub struct Solved {
    /// Its negative logarithm.
    pub cost: f64,
    factor: Llt<f64>,
    weighted: Mat<f64>,
}

impl Scan {
    pub fn new(sample: &Sample, bin: usize) -> Self {
        let (len, channels) = (sample.shape[0] / bin, sample.channels.len());
        let of = |(j, at): (usize, usize), item: usize| {
            let channel = &sample.channels[j];
            let seen = channel.values[item][at * bin..][..bin]
                .iter()
                .filter(|y| y.is_finite());
            let mean = channel.filled[item][at * bin..][..bin].iter().sum::<f64>() / bin as f64;
            (2 * seen.count() > bin).then_some(mean)
        };
        let places: Vec<_> = (0..channels)
            .flat_map(|j| (0..len).map(move |at| (j, at)))
            .filter(|&place| (0..sample.items()).all(|item| of(place, item).is_some()))
            .collect();
        Self {
            values: Mat::from_fn(places.len(), sample.items(), |row, item| {
                of(places[row], item).unwrap_or_default()
            }),
            bin,
            len,
            channels,
            places,
        }
    }

    /// The share of the bins that were recorded.
    pub fn coverage(&self) -> f64 {
        self.places.len() as f64 / (self.len * self.channels) as f64
    }

    fn period(&self) -> usize {
        fast_len(PERIOD * self.len)
    }

    /// In radians for each of the region's samples.
    pub fn grid(&self) -> Frequencies {
        let binned = Frequencies::of(&[self.period()]).axes.remove(0);
        Frequencies::new(vec![binned.iter().map(|w| w / self.bin as f64).collect()])
    }

    /// Calls `visit` on each run of rows in the lower triangle of the covariance whose lags follow one another:
    /// with its first row and its column, its pair of recordings, and its lags, which count from `-len`.
    fn for_runs(&self, mut visit: impl FnMut((usize, usize), usize, std::ops::Range<usize>)) {
        let runs: Vec<_> = self.places.chunk_by(|a, b| (a.0, a.1 + 1) == *b).collect();
        for (column, &(k, b)) in self.places.iter().enumerate() {
            let mut row = 0;
            for run in &runs {
                let (skipped, (j, a)) = (column.saturating_sub(row), run[0]);
                let first = self.len + a - b;
                if skipped < run.len() {
                    let lags = first + skipped..first + run.len();
                    visit((row + skipped, column), j * self.channels + k, lags);
                }
                row += run.len();
            }
        }
    }

    /// `None` if rounding has made the covariance indefinite.
    pub fn solve(&self, spectra: CrossSpectra) -> Result<Option<Solved>> {
        let (size, mut lags) = (self.places.len(), Vec::new());
        for (pair, spectrum) in spectra.into_iter().enumerate() {
            let mut own = grid::values_of(spectrum, &[self.period()])?;
            let offset = OFFSET * f64::from(pair / self.channels == pair % self.channels);
            own.rotate_right(self.len);
            own.iter_mut().for_each(|lag| *lag += offset);
            lags.push(own);
        }
        let mut matrix = Mat::zeros(size, size);
        self.for_runs(|(row, column), pair, own| {
            matrix.col_as_slice_mut(column)[row..][..own.len()].copy_from_slice(&lags[pair][own])
        });
        let solved = |factor: Llt<f64>| {
            let weighted = factor.solve(&self.values);
            let volume = self.values.ncols() as f64 * log_volume(factor.L());
            let each = |item| dot(self.values.col_as_slice(item), weighted.col_as_slice(item));
            Solved {
                cost: volume + (0..weighted.ncols()).map(each).sum::<f64>() / 2.0,
                factor,
                weighted,
            }
        };
        Ok((matrix.llt(Side::Lower).ok().map(solved)).filter(|solved| solved.cost.is_finite()))
    }

    /// What takes a change of the cross spectra to half that of the covariance's log determinant.
    fn volume_gradient(&self, solved: &Solved) -> Result<CrossSpectra> {
        let (mut inverse, period) = (solved.factor.inverse(), self.period());
        (0..inverse.ncols()).for_each(|k| inverse[(k, k)] /= 2.0);
        let mut sums = vec![vec![0.0; period]; self.channels * self.channels];
        self.for_runs(|(row, column), pair, own| {
            let entries = &inverse.col_as_slice(column)[row..];
            (sums[pair][own].iter_mut().zip(entries)).for_each(|(sum, entry)| *sum += entry);
        });
        let counts: Vec<f64> = Frequencies::of(&[period]).multiplicity().collect();
        let spectrum = |mut sums: Vec<f64>| {
            sums.rotate_left(self.len);
            let mut spectrum = grid::spectrum_of(&sums, &[period])?;
            (spectrum.iter_mut().zip(&counts))
                .for_each(|(sum, count)| *sum *= count / period as f64);
            Ok(spectrum)
        };
        sums.into_iter().map(spectrum).collect()
    }

    /// The cost's gradient along some `changes` of the covariance, and its average information.
    pub fn derivatives(
        &self,
        solved: &Solved,
        changes: &[CrossSpectra],
    ) -> Result<(Vec<f64>, Mat<f64>)> {
        let (items, period, volume) = (
            self.values.ncols(),
            self.period(),
            self.volume_gradient(solved)?,
        );
        let of_volume = |change: &CrossSpectra| {
            let each = |(a, b): (&Vec<_>, &Vec<_>)| {
                dot::<f64>(cast_slice::<Complex64, _>(a), cast_slice::<Complex64, _>(b))
            };
            items as f64 * change.iter().zip(&volume).map(each).sum::<f64>()
        };
        let mut gradient: Vec<f64> = changes.iter().map(of_volume).collect();
        let mut information = Mat::zeros(changes.len(), changes.len());
        let mut pushes = Mat::zeros(self.places.len(), changes.len());
        for weighted in (0..items).map(|item| solved.weighted.col_as_slice(item)) {
            let mut lines = vec![vec![0.0; period]; self.channels];
            (self.places.iter().zip(weighted)).for_each(|(&(j, at), value)| lines[j][at] = *value);
            let spectra: Vec<_> = (lines.iter().map(|line| grid::spectrum_of(line, &[period])))
                .collect::<Result<_>>()?;
            for (k, change) in changes.iter().enumerate() {
                for (line, row) in lines.iter_mut().zip(change.chunks(self.channels)) {
                    let mut sum = vec![Complex64::ZERO; row[0].len()];
                    (row.iter().zip(&spectra))
                        .for_each(|(change, own)| add_product(&mut sum, change, own));
                    *line = grid::values_of(sum, &[period])?;
                }
                let push = pushes.col_as_slice_mut(k);
                (push.iter_mut().zip(&self.places)).for_each(|(to, &(j, at))| *to = lines[j][at]);
                gradient[k] -= dot(push, weighted) / 2.0;
            }
            (solved.factor.L()).solve_lower_triangular_in_place(&mut pushes);
            information += pushes.transpose() * &pushes * 0.5;
        }
        Ok((gradient, information))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::normals;

    /// Two recordings of 12 samples, with a covariance that `strength` couples.
    fn problem() -> (Scan, impl Fn(f64) -> CrossSpectra) {
        let values: Vec<f64> = normals(5).take(24).collect();
        let scan = Scan {
            bin: 1,
            len: 12,
            channels: 2,
            places: (0..24).map(|at| (at / 12, at % 12)).collect(),
            values: Mat::from_fn(24, 1, |row, _| values[row]),
        };
        let lags = |strength: f64| {
            let of = |pair: usize| {
                let own = |lag: usize| f64::from(lag == 0 && pair.is_multiple_of(3));
                // The second recording follows the first by a sample.
                let from_peak = |lag: usize| (lag + 48 + pair % 2 - pair / 2) % 48;
                let shared = |lag: usize| strength * 0.7_f64.powi(lag.min(48 - lag) as i32);
                let lags: Vec<f64> = (0..48)
                    .map(|lag| own(lag) + shared(from_peak(lag)))
                    .collect();
                grid::spectrum_of(&lags, &[48]).unwrap()
            };
            (0..4).map(of).collect()
        };
        (scan, lags)
    }

    #[test]
    fn white_noise_about_a_free_offset_has_the_closed_form() {
        let (scan, lags) = problem();
        let each = |values: &[f64]| {
            let (sum, squares) = (
                values.iter().sum::<f64>(),
                crate::numerics::grid::norm_squared(values),
            );
            let spread = 1.0 + 12.0 * OFFSET;
            (squares - OFFSET * sum * sum / spread + spread.ln()) / 2.0
        };
        let expected: f64 = scan.values.col_as_slice(0).chunks(12).map(each).sum();
        assert!((scan.solve(lags(0.0)).unwrap().unwrap().cost - expected).abs() < 1e-10);
    }

    #[test]
    fn the_gradient_is_that_of_the_cost() {
        let (mut scan, spectra) = problem();
        scan.places
            .retain(|place| ![(0, 0), (1, 4), (1, 5)].contains(place));
        scan.values = Mat::from_fn(21, 2, |row, item| scan.values[(row + 3 * item, 0)]);
        let solved = |strength: f64| scan.solve(spectra(strength)).unwrap().unwrap();
        let less = |(a, b): (&Vec<_>, &Vec<_>)| {
            a.iter()
                .zip(b)
                .map(|(a, b): (&Complex64, &Complex64)| a - b)
                .collect()
        };
        let change: CrossSpectra = spectra(1.0).iter().zip(&spectra(0.0)).map(less).collect();
        let (gradient, _) = scan.derivatives(&solved(2.0), &[change]).unwrap();
        assert!(((solved(2.0001).cost - solved(1.9999).cost) / 2e-4 - gradient[0]).abs() < 1e-6);
    }
}
