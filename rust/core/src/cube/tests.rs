//! The fit's algebra against dense matrices and finite differences.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use num_complex::Complex64;

use super::domain::Domain;
use super::mixture::{Mixture, PARTS, Unshared};
use super::posterior::{Filter, Observed, Posterior};
use super::profiles::HARMONICS;
use super::shape::{DRIFT, ELLIPSE, Shape};
use crate::numerics::columns::{Columns, set};
use crate::numerics::random::normals;

const STRETCHES: [f64; 5] = [1.0, 1.2, 1.5, 2.0, 2.4];

/// One with every kind of parameter in use.
fn lopsided() -> Shape {
    let (mut shape, mut normals) = (Shape::new(0.9, None).unwrap(), normals(1));
    shape.set_freedom([1e-3; HARMONICS]);
    let change: Vec<f64> = (shape.parameters.iter())
        .map(|_| 0.03 * normals.next().unwrap())
        .collect();
    shape.moved(&change, 1.0)
}

#[test]
fn the_cost_is_that_of_the_channels_dense_covariance() {
    let (domain, mut normals) = (Domain::new([10, 12], 1.0).unwrap(), normals(2));
    let (points, count) = (&domain.sample, STRETCHES.len());
    let unshared = Unshared {
        variances: [1.1, 0.4, 0.2, 0.1],
        least: [0.0; PARTS],
        falls: vec![[0.8, 0.5]; domain.rings.len()],
    };
    let mut mixture = Mixture::without_maps(vec![unshared.clone(); count]);
    for variance in [30.0, 4.0] {
        let spectrum: Vec<f64> = normals.by_ref().take(count).collect();
        mixture = (mixture.with_map(&spectrum, &vec![variance; domain.rings.len()])).unwrap();
    }
    let mut draws = std::iter::from_fn(|| Some(Complex64::new(normals.next()?, normals.next()?)));
    let data = Columns::new(points.len(), count, |_, column| {
        column.fill_with(|| draws.next().unwrap())
    })
    .unwrap();
    let shape = lopsided();
    let h = (shape
        .along(&points.frequencies, &STRETCHES)
        .unwrap()
        .transfers())
    .unwrap();

    let dense = |at: usize| {
        let shared =
            &mixture.spectra * &mixture.covariances[points.rings[at]] * mixture.spectra.transpose();
        let complex = |b: usize, c: usize| {
            let own: f64 = unshared.powers(points, at, h.col(b)[at]).iter().sum();
            h.col(b)[at] * h.col(c)[at].conj() * shared[(b, c)] * points.law[at]
                + f64::from(b == c) * own
        };
        // The real form of a Hermitian matrix has the square of its determinant.
        let covariance = Mat::from_fn(2 * count, 2 * count, |j, k| {
            let value = complex(j / 2, k / 2);
            [[value.re, -value.im], [value.im, value.re]][j % 2][k % 2]
        });
        let y = Mat::from_fn(2 * count, 1, |j, _| {
            [data.col(j / 2)[at].re, data.col(j / 2)[at].im][j % 2]
        });
        let factor = covariance.llt(Side::Lower).unwrap();
        let volume: f64 = (0..2 * count).map(|j| factor.L()[(j, j)].ln()).sum();
        (y.transpose() * factor.solve(&y))[(0, 0)] + volume
    };
    let expected: f64 = (0..points.len()).map(dense).sum();
    let observed = Observed {
        data,
        shares: vec![1.0; count],
    };
    let filter = Filter::new(&mixture, points, h).unwrap();
    let cost = Posterior::new(filter, &mixture.spectra, &observed)
        .unwrap()
        .cost;
    assert!((cost / expected - 1.0).abs() < 1e-9, "{cost} {expected}");
}

#[test]
fn slopes_are_the_changes_of_the_transfer_functions() {
    const NUDGE: f64 = 1e-7;
    let (shape, frequencies) = (
        lopsided(),
        [[0.3, 0.1], [-0.7, 0.9], [1.1, 0.0], [0.05, 1.6]],
    );
    let transfers = |shape: &Shape| {
        shape
            .along(&frequencies, &STRETCHES)
            .unwrap()
            .transfers()
            .unwrap()
    };
    let before = transfers(&shape);
    let slopes = (shape
        .along(&frequencies, &STRETCHES)
        .unwrap()
        .slopes(&before))
    .unwrap();
    for (j, slope) in slopes.iter().enumerate() {
        let mut change = vec![0.0; slopes.len()];
        set(&mut change, |k| f64::from(j == k));
        let after = transfers(&shape.moved(&change, NUDGE));
        for (at, slope) in slope.values.iter().enumerate() {
            assert!(
                ((after.values[at] - before.values[at]) / NUDGE - slope).norm() < 1e-4,
                "{j} {at}"
            );
        }
    }
}

#[test]
fn the_kernel_on_nodes_has_the_shapes_transfer_function() {
    let (mut shape, domain) = (lopsided(), Domain::new([20, 24], 1.0).unwrap());
    DRIFT.iter().for_each(|&j| shape.parameters[j] = 0.0);
    ELLIPSE.iter().for_each(|&j| shape.parameters[j] = 0.4);
    let rays = shape.along(&domain.all.frequencies, &[1.0]).unwrap();
    let found = (shape
        .kernel()
        .unwrap()
        .transfer(&domain.grid, &[1.0; 2], &[0.0; 2]))
    .unwrap();
    let errors =
        (rays.transfers().unwrap().values.into_iter().zip(found)).map(|(a, b)| (a - b).norm());
    let error = errors.fold(0.0, f64::max);
    assert!(error < 0.01, "{error}");
}
