//! The Gauss-Newton system for a kernel that is a product of one profile along each axis.
//!
//! Its parameters are the weights of one profile after another, and then the relations'.

use faer::Mat;
use num_complex::Complex64;

use super::gram::along_one_axis;
use super::normal::Problem;
use crate::model::{Kernel, Model, Relation, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::operator::Operator;
use crate::numerics::separable::{self, AxisMap};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// Takes derivatives by all of the kernel's nodes, and by the relations, to those by the parameters.
pub fn contracted(kernel: &Kernel, derivatives: &[f64]) -> Vec<f64> {
    let (profiles, shape) = (kernel.profiles(), kernel.shape());
    let (by_node, rest) = derivatives.split_at(kernel.weights.len());
    let mut sums: Vec<Vec<f64>> = shape.iter().map(|&count| vec![0.0; count]).collect();
    for (at, derivative) in grid::indices(&shape).zip(by_node) {
        for (a, sums) in sums.iter_mut().enumerate() {
            let others = (0..shape.len()).filter(|&b| b != a);
            sums[at[a]] += derivative * others.map(|b| profiles[b].weights[at[b]]).product::<f64>();
        }
    }
    [&sums.concat(), rest].concat()
}

/// One recording's view of the profiles.
struct Axes<'a> {
    /// From each profile's nodes to the frequencies along its axis.
    maps: &'a [AxisMap],
    /// Each profile's transfer function.
    transfers: Vec<Vec<Complex64>>,
    gain: f64,
}

impl<'a> Axes<'a> {
    fn new(profiles: &[Kernel], maps: &'a [AxisMap], relation: &Relation) -> Result<Self> {
        let transfer = |(a, profile): (usize, &Kernel)| {
            separable::apply(&separable::complex(&profile.weights), &maps[a..=a])
        };
        Ok(Self {
            maps,
            transfers: profiles
                .iter()
                .enumerate()
                .map(transfer)
                .collect::<Result<_>>()?,
            gain: relation.gain,
        })
    }
}

/// What `coupling` adds to the curvature between profile `a` in `left` and profile `b` in `right`,
/// for `a <= b`. Each row belongs to a node of `a`.
fn block(
    coupling: &[Complex64],
    grid: &Frequencies,
    (left, a): (&Axes<'_>, usize),
    (right, b): (&Axes<'_>, usize),
) -> Result<Vec<f64>> {
    let columns = if a == b { 1 } else { grid.shape[b] };
    let mut field = memory::zeros::<Complex64>(grid.shape[a] * columns)?;
    for (at, &coupling) in grid::indices(&grid.shape).zip(coupling) {
        let mut value = coupling * (left.gain * right.gain);
        for (c, &at) in at[..grid.shape.len()].iter().enumerate() {
            if c != a {
                value *= left.transfers[c][at].conj();
            }
            if c != b {
                value *= right.transfers[c][at];
            }
        }
        field[at[a] * columns + if a == b { 0 } else { at[b] }] += value;
    }
    if a == b {
        return along_one_axis(&field, &left.maps[a], &right.maps[a], false);
    }
    let map = &right.maps[b];
    let transposed = AxisMap::from_fn(map.outputs, map.inputs, |w, node| map.at(node, w))?;
    separable::apply_real(&field, &[left.maps[a].adjoint()?, transposed])
}

/// The lower triangle of the curvature. All of the kernel's nodes are active in `problem`.
pub fn curvature(
    problem: &Problem<'_>,
    model: &Model,
    response: &Response,
    monitor: &Monitor,
) -> Result<Mat<f64>> {
    let (grid, counts, profiles) = (
        problem.grid(),
        model.kernel.shape(),
        model.kernel.profiles(),
    );
    let (jacobian, couplings) = (
        problem.jacobian(model, response)?,
        problem.couplings(response)?,
    );
    let views: Vec<Axes<'_>> = (model.relations().enumerate())
        .map(|(j, relation)| Axes::new(&profiles, jacobian.maps(j), relation))
        .collect::<Result<_>>()?;
    let first = |axis: usize| counts[..axis].iter().sum::<usize>();
    let weights = first(counts.len());
    let size = weights + jacobian.others.len();
    let mut curvature = Mat::zeros(size, size);
    for (right, couplings) in views.iter().zip(&couplings) {
        for (left, coupling) in views.iter().zip(couplings.chunks(grid.count())) {
            monitor.check()?;
            for (a, b) in (0..counts.len()).flat_map(|b| (0..=b).map(move |a| (a, b))) {
                let values = block(coupling, grid, (left, a), (right, b))?;
                for (node, row) in values.chunks(counts[b]).enumerate() {
                    let column = &mut curvature.col_as_slice_mut(first(a) + node)[first(b)..];
                    column
                        .iter_mut()
                        .zip(row)
                        .for_each(|(sum, value)| *sum += value);
                }
            }
        }
    }
    for (row, change) in (weights..).zip(&jacobian.others) {
        let by_node = jacobian.adjoint(&problem.coupled(&couplings, change)?)?;
        for (column, value) in contracted(&model.kernel, &by_node).into_iter().enumerate() {
            curvature[(row, column)] = value;
        }
    }
    Ok(curvature)
}
