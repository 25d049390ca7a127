//! Fits the logarithm of one variance component by maximum likelihood, on pooled frequencies.
//!
//! A frequency's standardised power `t` has mean 1, of which the component makes up the share
//! `rho`. If the component is multiplied by `lambda`, the mean becomes `1 + (lambda - 1) rho`.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

/// Frequencies are pooled if their shares lie between the same two of these.
const SHARE_EDGES: [f64; 8] = [0.004, 0.015, 0.06, 0.2, 0.5, 0.8, 0.95, 0.995];
const LEVELS: usize = SHARE_EDGES.len() + 1;

/// Newton's steps: the most, the longest in any logarithm, and the shares of one that are tried.
const MOST_STEPS: usize = 20;
const LONGEST_STEP: f64 = 4.0;
const STEP_SHARES: [f64; 4] = [1.0, 0.3, 0.1, 0.02];
/// A curvature that bounds the step of a parameter without data.
const DAMPING: f64 = 1e-2;
/// A step that gains less log likelihood than this, and this much more for each cell, is the last.
const TOLERANCE: (f64, f64) = (0.02, 2e-4);

#[derive(Debug, Clone, Copy, Default)]
struct Pool {
    modes: f64,
    share: f64,
    power: f64,
}

/// Neighbouring frequencies, over which the change of the component is taken to be constant.
#[derive(Debug, Clone, Default)]
struct Cell {
    pools: [Pool; LEVELS],
    /// Sums of frequency magnitudes, and of frequencies, weighted by modes.
    modes: f64,
    position: [f64; 3],
}

#[derive(Debug)]
pub struct Tally {
    cells: Vec<Cell>,
}

/// A quadratic penalty on the sum of `coefficient * parameter`, less `target`.
#[derive(Debug, Clone)]
pub struct Penalty {
    pub terms: Vec<(usize, f64)>,
    pub target: f64,
    pub weight: f64,
    /// Whether only values above the target cost anything.
    pub one_sided: bool,
}

impl Penalty {
    pub fn new(first: usize, coefficients: &[f64], weight: f64) -> Self {
        Self {
            terms: (first..).zip(coefficients.iter().copied()).collect(),
            target: 0.0,
            weight,
            one_sided: false,
        }
    }

    fn violation(&self, parameters: &[f64]) -> f64 {
        let value = self
            .terms
            .iter()
            .map(|&(k, c)| c * parameters[k])
            .sum::<f64>()
            - self.target;
        if self.one_sided {
            value.max(0.0)
        } else {
            value
        }
    }
}

struct Row {
    features: Vec<(usize, f64)>,
    pools: Vec<Pool>,
}

impl Tally {
    pub fn new(cells: usize) -> Self {
        Self {
            cells: vec![Cell::default(); cells],
        }
    }

    #[inline]
    pub fn add(&mut self, cell: usize, position: [f64; 3], modes: f64, share: f64, power: f64) {
        let cell = &mut self.cells[cell];
        let pool = &mut cell.pools[SHARE_EDGES.iter().filter(|&&edge| share > edge).count()];
        pool.modes += modes;
        pool.share += modes * share;
        pool.power += modes * power;
        cell.modes += modes;
        (0..3).for_each(|a| cell.position[a] += modes * position[a]);
    }

    /// Updates `parameters`. `features` gives the log component's derivatives at a cell's centre, in order.
    pub fn fit(
        &self,
        parameters: &mut [f64],
        features: impl Fn([f64; 3]) -> Vec<(usize, f64)>,
        penalties: &[Penalty],
    ) {
        let row = |cell: &Cell| {
            let mean = |pool: &Pool| Pool {
                modes: pool.modes,
                share: pool.share / pool.modes,
                power: pool.power / pool.modes,
            };
            Row {
                features: features(cell.position.map(|sum| sum / cell.modes)),
                pools: cell
                    .pools
                    .iter()
                    .filter(|pool| pool.modes > 0.0)
                    .map(mean)
                    .collect(),
            }
        };
        let rows: Vec<Row> = self
            .cells
            .iter()
            .filter(|cell| cell.modes > 0.0)
            .map(row)
            .collect();
        let start = parameters.to_vec();
        let factor = |row: &Row, at: &[f64]| {
            row.features
                .iter()
                .map(|&(k, f)| f * (at[k] - start[k]))
                .sum::<f64>()
                .exp()
        };
        let cost = |at: &[f64]| {
            let misfit = |row: &Row| {
                let factor = factor(row, at);
                let pool = |pool: &Pool| {
                    let mean = 1.0 - pool.share + factor * pool.share;
                    pool.modes * (mean.ln() + pool.power / mean)
                };
                row.pools.iter().map(pool).sum::<f64>()
            };
            rows.iter().map(misfit).sum::<f64>()
                + penalties
                    .iter()
                    .map(|p| p.weight * p.violation(at).powi(2) / 2.0)
                    .sum::<f64>()
        };

        let count = parameters.len();
        let mut current = cost(parameters);
        for _ in 0..MOST_STEPS {
            let mut gradient = Mat::zeros(count, 1);
            let mut curvature =
                Mat::from_fn(count, count, |k, l| if k == l { DAMPING } else { 0.0 });
            // The terms are in order, and only the lower triangle is read.
            let mut add = |terms: &[(usize, f64)], slope: f64, bend: f64| {
                for (first, &(k, a)) in terms.iter().enumerate() {
                    gradient[(k, 0)] += slope * a;
                    let column = curvature.col_as_slice_mut(k);
                    terms[first..]
                        .iter()
                        .for_each(|&(l, b)| column[l] += bend * a * b);
                }
            };
            for row in &rows {
                let (factor, mut slope, mut bend) = (factor(row, parameters), 0.0, 0.0);
                for pool in &row.pools {
                    let mean = 1.0 - pool.share + factor * pool.share;
                    let (share, ratio) = (factor * pool.share / mean, pool.power / mean);
                    slope += pool.modes * share * (1.0 - ratio);
                    // Far too much power would make Fisher's step overshoot.
                    bend += pool.modes * share * share * (ratio / 2.0).max(1.0);
                }
                add(&row.features, slope, bend);
            }
            for penalty in penalties {
                let violation = penalty.violation(parameters);
                if violation != 0.0 || !penalty.one_sided {
                    add(&penalty.terms, penalty.weight * violation, penalty.weight);
                }
            }
            let Ok(factorised) = curvature.llt(Side::Lower) else {
                return;
            };
            let step: Mat<f64> = factorised.solve(&gradient);
            let longest = (LONGEST_STEP / step.norm_max()).min(1.0);
            let trial = |length: f64| {
                let trial: Vec<f64> = (0..count)
                    .map(|k| parameters[k] - length * longest * step[(k, 0)])
                    .collect();
                (cost(&trial), trial)
            };
            let Some((lower, better)) = STEP_SHARES
                .into_iter()
                .map(trial)
                .find(|(cost, _)| *cost < current)
            else {
                return;
            };
            parameters.copy_from_slice(&better);
            if current - lower < TOLERANCE.0 + TOLERANCE.1 * rows.len() as f64 {
                return;
            }
            current = lower;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_factor_that_explains_the_power() {
        let mut tally = Tally::new(1);
        for share in [0.01, 0.3, 0.9] {
            tally.add(0, [0.0; 3], 1e5, share, 1.0 + (40.0 - 1.0) * share);
        }
        let mut log = [2.0];
        tally.fit(&mut log, |_| vec![(0, 1.0)], &[]);
        assert!(((log[0] - 2.0).exp() - 40.0).abs() < 0.05);
    }
}
