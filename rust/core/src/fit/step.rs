//! One round of Gauss-Newton steps on the kernel, with an update of its prior.

use faer::linalg::solvers::{Llt, Solve};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, Par, Side};

use super::envelope::{Basis, Envelope};
use super::normal::Problem;
use super::profiles;
use crate::model::{Model, Response};
use crate::numerics::grid;
use crate::{Monitor, Result};

/// Steps with one curvature, and corrections of each.
const STEPS: usize = 2;
const CORRECTIONS: usize = 3;

/// A step is corrected if it falls short of its promise by this share, of at most so much a determined weight.
const SHORTFALL: (f64, f64) = (0.3, 10.0);
/// A line search shrinks its step by a factor in this range, down to this length.
const SHRINKING: (f64, f64) = (0.25, 0.5);
const SHORTEST_STEP: f64 = 0.01;
/// A step that gains less than this for each determined weight is the last with its curvature.
const SMALL_GAIN: f64 = 0.05;
/// A constraint's spring is this many times the curvature's trace, and no less than this for each pair of weights.
const SPRING: (f64, f64) = (10.0, 1e7);
/// With next to no noise, rounding can outweigh the prior. The diagonal is then raised by these shares in turn.
const JITTERS: [f64; 4] = [0.0, 1e-13, 1e-10, 1e-6];
/// The prior lets each weight vary by itself about 0, while real kernels are smooth and positive. So it
/// overstates their freedom, of which this share counts.
const OCCAM_SHARE: f64 = 0.6;

/// The normal approximation to the parameters' posterior.
#[derive(Debug, Clone)]
pub struct Posterior {
    pub basis: Basis,
    factor: Llt<f64>,
    /// The number of weights that the data, not the prior, determine.
    pub determined: f64,
    /// How far the round lowered the cost.
    pub gained: f64,
    /// What the weights' freedom takes from the log evidence, in Laplace's approximation.
    pub occam: f64,
}

impl Posterior {
    /// The change of parameters that the standard normal `draws` stand for.
    pub fn deviate(&self, draws: &mut Mat<f64>) {
        self.factor
            .L()
            .transpose()
            .solve_upper_triangular_in_place(draws);
    }

    pub fn parameters(&self) -> usize {
        self.factor.L().nrows()
    }
}

/// The model after its parameters change by `length * change`.
pub fn moved(model: &Model, active: &[usize], change: &[f64], length: f64) -> Model {
    let mut model = model.clone();
    for (&node, change) in active.iter().zip(change) {
        *model.kernel.weight_mut(node) += length * change;
    }
    let mut rest = &change[active.len()..];
    for channel in &mut model.channels[1..] {
        let own;
        (own, rest) = rest.split_at(channel.relation.parameters());
        channel.relation.step(own, length);
    }
    model
}

/// The envelope's precisions, and stiff springs that hold the sum at 1 and the core in its place.
///
/// Holding the centroid instead would move the whole core whenever a tail grows.
struct Prior {
    precisions: Vec<f64>,
    /// The precisions of a step in the relations' parameters.
    dampings: Vec<f64>,
    /// Unit vectors over the active nodes, along which no step may go.
    constraints: Vec<Vec<f64>>,
    stiffness: f64,
    /// A constant force on each weight. See `Spread::lift`.
    lift: Vec<f64>,
}

impl Prior {
    fn new(model: &Model, envelope: &Envelope, basis: &Basis, curvature: &Mat<f64>) -> Self {
        let (count, factors) = (basis.count(), basis.factors(&model.kernel));
        let (mut lift, mut precisions, mut constraints) = (Vec::new(), Vec::new(), Vec::new());
        for (f, (factor, active)) in factors.iter().zip(&basis.parts).enumerate() {
            let spread = &envelope.spreads[f];
            let positions = factor.positions();
            // An even factor cannot leave its place.
            for k in 0..=if basis.is_even { 0 } else { factor.nodes.len() } {
                let entry = |node: usize| match k.checked_sub(1) {
                    None => basis.tied(f, node).count() as f64,
                    Some(a) => positions
                        .get(node)
                        .map_or(0.0, |x| x[a] * factor.weight(node).max(0.0)),
                };
                let mut row = vec![0.0; count];
                (row[lift.len()..].iter_mut().zip(active))
                    .for_each(|(to, &node)| *to = entry(node));
                let norm = grid::norm_squared(&row).sqrt().max(f64::MIN_POSITIVE);
                constraints.push(row.iter().map(|value| value / norm).collect());
            }
            lift.extend(active.iter().copied().map(spread.lift(factor)));
            precisions.extend(active.iter().map(|&node| spread.variance(node).recip()));
        }
        let trace: f64 = (0..count).map(|k| curvature[(k, k)]).sum();
        Self {
            lift,
            precisions,
            dampings: (model.relations().skip(1))
                .flat_map(|relation| (0..relation.parameters()).map(|k| relation.damping(k)))
                .collect(),
            constraints,
            stiffness: SPRING.0 * trace + SPRING.1 * (count as f64).powi(2),
        }
    }

    /// The prior's cost. Its gradient is added to `gradient`.
    fn cost(&self, model: &Model, basis: &Basis, gradient: &mut [f64]) -> f64 {
        let weights = basis.weights(&model.kernel);
        let mut cost = 0.0;
        for (k, (weight, precision)) in weights.iter().zip(&self.precisions).enumerate() {
            cost += weight * (precision * weight / 2.0 - self.lift[k]);
            gradient[k] += precision * weight - self.lift[k];
        }

        cost
    }

    fn factorise(&self, curvature: &Mat<f64>) -> Option<Llt<f64>> {
        let nodes = self.precisions.len();
        let mut system = curvature.clone();
        for l in 0..system.ncols() {
            let column = system.col_as_slice_mut(l);
            if l >= nodes {
                column[l] += self.dampings[l - nodes];
                continue;
            }
            column[l] += self.precisions[l];
            for row in &self.constraints {
                column[l..]
                    .iter_mut()
                    .zip(&row[l..])
                    .for_each(|(entry, value)| *entry += self.stiffness * value * row[l]);
            }
        }
        JITTERS.into_iter().find_map(|jitter| {
            (0..system.ncols()).for_each(|k| system[(k, k)] *= 1.0 + jitter);
            system.llt(Side::Lower).ok()
        })
    }

    fn newton_step(
        &self,
        factor: &Llt<f64>,
        model: &Model,
        basis: &Basis,
        data_gradient: &[f64],
    ) -> (Vec<f64>, f64) {
        let mut gradient = data_gradient.to_vec();
        self.cost(model, basis, &mut gradient);
        let step: Mat<f64> = factor.solve(Mat::from_fn(gradient.len(), 1, |k, _| -gradient[k]));
        let step = step.col_as_slice(0).to_vec();
        let slope = step.iter().zip(&gradient).map(|(a, b)| a * b).sum();
        (step, slope)
    }

    /// The logarithm of the prior's volume over the posterior's, and the prior's cost of `weights`.
    fn occam(&self, factor: &Llt<f64>, weights: &[f64]) -> f64 {
        let own = |(k, (weight, precision)): (usize, (&f64, &f64))| {
            factor.L()[(k, k)].ln() + (precision * weight * weight - precision.ln()) / 2.0
        };
        // The springs narrow the prior as much as the posterior.
        let spring = |row: &Vec<f64>| {
            let variance: f64 = (row.iter().zip(&self.precisions))
                .map(|(c, p)| c * c / p)
                .sum();
            (self.stiffness * variance).ln_1p() / 2.0
        };
        let all: f64 = weights
            .iter()
            .zip(&self.precisions)
            .enumerate()
            .map(own)
            .sum();
        OCCAM_SHARE * (all - self.constraints.iter().map(spring).sum::<f64>())
    }

    /// For each active node, the share of its variance that the data remove.
    fn determined(&self, factor: &Llt<f64>) -> Vec<f64> {
        let size = factor.L().nrows();
        let mut inverse = Mat::zeros(size, size);
        invert_lower_triangular(inverse.as_mut(), factor.L(), Par::Seq);
        let share = |(k, precision): (usize, &f64)| {
            (1.0 - precision * grid::norm_squared(&inverse.col_as_slice(k)[k..])).clamp(1e-6, 1.0)
        };
        self.precisions.iter().enumerate().map(share).collect()
    }
}

/// Improves the kernel, gains and shifts, and keeps `response` in step. `None` if it cannot.
pub fn improve(
    problem: &Problem<'_>,
    (model, response, envelope): (&mut Model, &mut Response, &mut Envelope),
    lessons: usize,
    monitor: &Monitor,
) -> Result<Option<Posterior>> {
    let basis = envelope.basis();
    monitor.spend(problem.work(basis.count()));
    let mut point = problem.at(response)?;
    let (curvature, gradient) = rayon::join(
        || match basis.is_product() {
            true => profiles::curvature(problem, model, response, monitor),
            false => problem.curvature(model, response, &point, monitor),
        },
        || problem.gradient(model, response, &point),
    );
    let (curvature, mut gradient) = (
        basis.curvature(curvature?),
        basis.gradient(&model.kernel, gradient?),
    );
    let mut prior = Prior::new(model, envelope, &basis, &curvature);
    let Some(mut factor) = prior.factorise(&curvature) else {
        return Ok(None);
    };
    let mut determined = basis.count() as f64;
    for _ in 0..lessons {
        monitor.check()?;
        let (change, _) = prior.newton_step(&factor, model, &basis, &gradient);
        let (ahead, shares) = (
            basis.moved(model, &change, 1.0).kernel,
            prior.determined(&factor),
        );
        determined = shares.iter().sum();
        envelope.learn(&model.kernel, &ahead, &shares);
        prior = Prior::new(model, envelope, &basis, &curvature);
        drop(factor);
        let Some(next) = prior.factorise(&curvature) else {
            return Ok(None);
        };
        factor = next;
    }
    drop(curvature);

    let penalty = |model: &Model| prior.cost(model, &basis, &mut vec![0.0; basis.count()]);
    let start = point.cost + penalty(model);
    let mut current = start;
    for step in 0..STEPS {
        if step > 0 {
            gradient = basis.gradient(&model.kernel, problem.gradient(model, response, &point)?);
        }
        let (change, slope) = prior.newton_step(&factor, model, &basis, &gradient);
        let (before, mut length) = (current, 1.0);
        let chord = problem.chord(model, response);
        while length > SHORTEST_STEP {
            monitor.check()?;
            let mut evaluate = |trial: &Model, response: &mut Response| -> Result<f64> {
                response.update_transfers(trial, problem.grid())?;
                point = problem.at(response)?;
                Ok(point.cost + penalty(trial))
            };
            let mut trial = basis.moved(model, &change, length);
            let mut found = evaluate(&trial, response)?;
            // With little noise the cost is a narrow, curved valley, which a straight step leaves.
            let promised = -slope * length * (1.0 - length / 2.0);
            let mut corrections = 0;
            while let Some(chord) = chord.as_ref().filter(|_| {
                promised - (current - found)
                    > SHORTFALL.0 * promised.min(SHORTFALL.1 * determined).max(1.0)
                    && corrections < CORRECTIONS
            }) {
                let (back, _) = prior.newton_step(
                    &factor,
                    &trial,
                    &basis,
                    &basis.gradient(&model.kernel, problem.chord_gradient(chord, response)?),
                );
                let back: Vec<f64> = back
                    .iter()
                    .zip(&change)
                    .map(|(back, change)| back - (1.0 - length) * change)
                    .collect();
                let corrected = basis.moved(&trial, &back, 1.0);
                let lower = evaluate(&corrected, response)?;
                if lower >= found || lower.is_nan() {
                    response.update_transfers(&trial, problem.grid())?;
                    break;
                }
                (trial, found, corrections) = (corrected, lower, corrections + 1);
            }

            if found < current {
                (*model, current) = (trial, found);
                break;
            }
            // The minimum of the parabola through what is known, kept within bounds.
            let least = -slope * length / (2.0 * (found - current - slope * length));
            length *= if least.is_nan() {
                SHRINKING.0
            } else {
                least.clamp(SHRINKING.0, SHRINKING.1)
            };
        }

        if current == before {
            response.update_transfers(model, problem.grid())?;
            break;
        }
        // Far from the model that it was taken at, the curvature no longer holds.
        if before - current < SMALL_GAIN * determined || length < 1.0 {
            break;
        }
    }
    Ok(Some(Posterior {
        occam: prior.occam(&factor, &basis.weights(&model.kernel)),
        basis,
        factor,
        determined,
        gained: start - current,
    }))
}
