//! The fit's derivatives, against finite differences of its cost.

use super::jacobian::Jacobian;
use super::*;
use crate::model::Relation;
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::operator::{Operator, assert_adjoint};
use crate::numerics::random::normals;
use crate::recordings::stack::{Recording, Stack};
use crate::survey::explore;

/// A rough random object through Gaussians of sigma 1.5 and 3, cut from a larger period.
fn recordings(frame: &[usize]) -> [Vec<f64>; 2] {
    let period: Vec<usize> = frame.iter().map(|len| len + 40).collect();
    let mut normals = normals(1);
    let white: Vec<f64> = normals.by_ref().take(grid::size(&period)).collect();
    [1.5_f64, 3.0].map(|sigma| {
        let mut spectrum = grid::spectrum_of(&white, &period).unwrap();
        for (value, w) in spectrum.iter_mut().zip(Frequencies::of(&period).points()) {
            let squared = grid::norm_squared(&w);
            *value *= (-0.5 * sigma * sigma * squared).exp() / (squared + 0.1).sqrt();
        }
        let blurred = grid::values_of(spectrum, &period).unwrap();
        let cut = grid::crop(&blurred, &period, [0; 3], frame, |value| value).unwrap();
        cut.iter()
            .zip(&mut normals)
            .map(|(value, noise)| value + 0.01 * noise)
            .collect()
    })
}

/// Calls `check` with a fit near its optimum, on a spectrum and on an image.
fn for_each_problem(check: impl Fn(&Fit, &Problem<'_>, Response)) {
    for frame in [&[160][..], &[48, 56]] {
        let (samples, monitor) = (recordings(frame), Monitor::default());
        let stack = Stack::new(frame, samples.iter().map(|y| Recording::new(y)).collect()).unwrap();
        let stated = [1.0, 2.0].map(|m| Relation::stretched(&vec![m; frame.len()]));
        let found = explore(&stack, &stated, &monitor).unwrap();
        let setup = Setup {
            sample: &Arc::new(found.sample),
            stated: &stated,
            limits: &[14.0; 2][..frame.len()],
        };
        let mut fit = setup.start(&found.survey, 1.0);
        fit.widen(None, &monitor).unwrap();

        let mut completion = fit.first_completion().unwrap();
        completion.update(&fit.model, &monitor).unwrap();
        let seen = completion.observations(Band::Whole).unwrap();
        let response = Response::new(&fit.model, &seen.grid).unwrap();
        let criterion = Gap::new(frame, &completion.domain, 2)
            .map_or(Criterion::CrossRelation, Criterion::Likelihood);
        let problem = Problem::new(&seen, &response, criterion, fit.envelope.active());
        check(&fit, &problem, response);
    }
}

#[test]
fn the_gradient_is_that_of_the_cost() {
    for_each_problem(|fit, problem, mut response| {
        let point = problem.at(&response).unwrap();
        let gradient = problem.gradient(&fit.model, &response, &point).unwrap();
        let direction: Vec<f64> = normals(2).take(gradient.len()).collect();
        let [below, above] = [-1e-6, 1e-6].map(|length| {
            let model = step::moved(&fit.model, &problem.active, &direction, length);
            response.update_transfers(&model, problem.grid()).unwrap();
            problem.at(&response).unwrap().cost
        });
        let slope: f64 = gradient.iter().zip(&direction).map(|(a, b)| a * b).sum();
        let error = ((above - below) / 2e-6 - slope).abs();
        assert!(
            error < 1e-3 * grid::norm_squared(&gradient).sqrt(),
            "{error} against {slope}"
        );
    });
}

#[test]
fn the_jacobian_is_that_of_the_transfer_functions() {
    for_each_problem(|fit, problem, response| {
        let (grid, active) = (problem.grid(), &problem.active);
        let all: Vec<usize> = (0..grid.count()).collect();
        let jacobian = Jacobian::new(&fit.model, &response, grid, &all, active).unwrap();
        let parameters = jacobian.nodes.len() + jacobian.others.len();
        assert_adjoint(&jacobian, parameters);

        let direction: Vec<f64> = normals(3).take(parameters).collect();
        let [below, above] = [-1e-6, 1e-6].map(|length| {
            let model = step::moved(&fit.model, active, &direction, length);
            [0, 1].map(|j| model.transfer(j, grid).unwrap()).concat()
        });
        for (at, change) in jacobian.forward(&direction).unwrap().iter().enumerate() {
            assert!((change - (above[at] - below[at]) / 2e-6).norm() < 1e-7);
        }
    });
}

#[test]
fn a_fit_that_ran_away_is_given_up_as_a_valid_model() {
    for_each_problem(|fit, _, _| {
        let mut model = fit.model.clone();
        model.channels[1].relation.shift.fill(1e12);
        assert!(model.validate().is_err());
        model.set_trust(0.0);
        assert_eq!(model.validate(), Ok(()));
    });
}
