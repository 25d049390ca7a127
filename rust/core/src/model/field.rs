//! A quantity that changes smoothly across the frame.

use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::numerics::simd::vectorised;
use crate::runtime::memory;
use crate::{Real, Result};

/// A position in the frame, in samples.
pub type Position = [f64; MAX_AXES];

/// By number of axes, the highest degree. Along a spectrum it can follow a dozen fringes of an etalon.
pub const MAX_DEGREES: [usize; MAX_AXES] = [48, 5, 3];
/// Samples along each axis on which a field's extremes are looked for, by number of axes.
const PROBES: [usize; MAX_AXES] = [129, 17, 9];

/// A sum of products of Legendre polynomials, each of which runs from end to end of its axis.
///
/// The terms are in order of their total degree. So the first is the mean, and a field of a lower
/// degree is a prefix. Without coefficients it is 0 everywhere.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Field {
    pub frame: Vec<usize>,
    pub coefficients: Vec<f64>,
}

/// The degree along each axis of every term up to a total `degree`.
pub fn terms(axes: usize, degree: usize) -> Vec<Index> {
    let total = |term: &Index| term.iter().sum::<usize>();
    let mut terms: Vec<Index> = grid::indices(&vec![degree + 1; axes])
        .filter(|term| total(term) <= degree)
        .collect();
    terms.sort_by_key(total);
    terms
}

/// The position `x` of an axis, between -1 and 1. Past its ends the polynomials keep their value.
fn centred(x: f64, len: usize) -> f64 {
    ((2.0 * x + 1.0) / len as f64 - 1.0).clamp(-1.0, 1.0)
}

/// The polynomial of degree `n + 1` at `u`, from those of degrees `n` and `n - 1`.
#[inline]
fn next_degree(n: usize, u: f64, own: f64, before: f64) -> f64 {
    ((2 * n + 1) as f64 * u * own - n as f64 * before) / (n + 1) as f64
}

/// The polynomials up to `degree` at the position `x` of an axis.
fn legendre(x: f64, len: usize, degree: usize) -> Vec<f64> {
    let mut values = Vec::with_capacity(degree + 2);
    values.extend([1.0, centred(x, len)]);
    for n in 1..degree {
        values.push(next_degree(n, values[1], values[n], values[n - 1]));
    }
    values
}

/// The value of each of `terms` at one position of `frame`.
pub fn basis(terms: &[Index], frame: &[usize], position: Position) -> Vec<f64> {
    let degree = terms.last().map_or(0, |term| term.iter().sum());
    let along: Vec<_> = (frame.iter().zip(position))
        .map(|(&len, x)| legendre(x, len, degree))
        .collect();
    let value = |term: &Index| {
        along
            .iter()
            .zip(term)
            .map(|(values, &n)| values[n])
            .product()
    };
    terms.iter().map(value).collect()
}

/// `count` evenly spaced positions along each axis of `frame`, from end to end, in row-major order.
pub fn lattice(frame: &[usize], count: usize) -> Vec<Position> {
    let along = |a: usize, k: usize| {
        frame
            .get(a)
            .map_or(0.0, |len| ((len - 1) * k) as f64 / (count - 1) as f64)
    };
    let position = |at: Index| std::array::from_fn(|a| along(a, at[a]));
    grid::indices(&vec![count; frame.len()])
        .map(position)
        .collect()
}

pub fn middle(frame: &[usize]) -> Position {
    std::array::from_fn(|a| frame.get(a).map_or(0.0, |len| (len - 1) as f64 / 2.0))
}

impl Field {
    pub fn new(frame: &[usize], coefficients: Vec<f64>) -> Self {
        Self {
            frame: frame.to_vec(),
            coefficients,
        }
    }

    pub fn varies(&self) -> bool {
        self.coefficients.len() > 1
    }

    pub fn degree(&self) -> usize {
        let count =
            |degree: usize| (1..=self.frame.len()).fold(1, |count, k| count * (degree + k) / k);
        (0..self.coefficients.len())
            .find(|&degree| count(degree) >= self.coefficients.len())
            .unwrap_or(0)
    }

    pub fn at(&self, position: Position) -> f64 {
        if !self.varies() {
            return self.coefficients.first().copied().unwrap_or(0.0);
        }
        let values = basis(
            &terms(self.frame.len(), self.degree()),
            &self.frame,
            position,
        );
        values
            .iter()
            .zip(&self.coefficients)
            .map(|(value, c)| value * c)
            .sum()
    }

    /// The least and the greatest value.
    pub fn range(&self) -> (f64, f64) {
        if !self.varies() {
            return (self.at([0.0; MAX_AXES]), self.at([0.0; MAX_AXES]));
        }
        let values = lattice(&self.frame, PROBES[self.frame.len() - 1])
            .into_iter()
            .map(|x| self.at(x));
        values.fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        })
    }

    /// The values on the box of `shape` at `origin`.
    pub fn on(&self, origin: Index, shape: &[usize]) -> Result<Vec<f64>> {
        let mut values = memory::zeros(grid::size(shape))?;
        let (&width, leading) = shape.split_last().expect("at least one axis");
        let rows = self.rows(origin, shape);
        for (row, at) in values.chunks_exact_mut(width).zip(grid::indices(leading)) {
            rows.fill(at, row);
        }
        Ok(values)
    }

    /// As [`Self::on`], for one row at a time.
    pub fn rows<T: Real>(&self, origin: Index, shape: &[usize]) -> Rows<'_, T> {
        let degree = self.degree();
        let polynomials = |a: usize| {
            let mut all = vec![vec![1.0; shape[a]]];
            if degree > 0 {
                let places = origin[a]..origin[a] + shape[a];
                all.push(places.map(|x| centred(x as f64, self.frame[a])).collect());
            }
            for n in 1..degree {
                let known = all[1].iter().zip(&all[n]).zip(&all[n - 1]);
                let next = known.map(|((&u, &own), &before)| next_degree(n, u, own, before));
                all.push(next.collect());
            }
            all
        };
        let last = shape.len() - 1;
        let cast = |values: Vec<f64>| values.into_iter().map(T::of).collect();
        Rows {
            coefficients: &self.coefficients,
            terms: terms(shape.len(), degree),
            leading: (0..last).map(polynomials).collect(),
            along: polynomials(last).into_iter().map(cast).collect(),
        }
    }

    pub(super) fn is_sound(&self, frame: &[usize], largest: f64) -> bool {
        self.coefficients.is_empty()
            || (self.frame == frame
                && self.coefficients.len()
                    <= terms(frame.len(), MAX_DEGREES[frame.len() - 1]).len()
                && self.coefficients.iter().all(|c| c.abs() <= largest))
    }
}

/// A field on a box.
pub struct Rows<'a, T> {
    coefficients: &'a [f64],
    terms: Vec<Index>,
    /// Each polynomial at each position: along the leading axes, and along the last.
    leading: Vec<Vec<Vec<f64>>>,
    along: Vec<Vec<T>>,
}

impl<T: Real> Rows<'_, T> {
    /// Writes the row at the leading coordinates of `at`.
    pub fn fill(&self, at: Index, row: &mut [T]) {
        let (mut weights, last) = ([0.0; MAX_DEGREES[0] + 1], self.leading.len());
        for (term, c) in self.terms.iter().zip(self.coefficients) {
            weights[term[last]] += (0..last).fold(*c, |c, a| c * self.leading[a][term[a]][at[a]]);
        }
        vectorised!(mix(&mut row[..self.along[0].len()], &self.along, &weights));
    }
}

#[inline(always)]
fn mix<T: Real>(row: &mut [T], polynomials: &[Vec<T>], weights: &[f64]) {
    row.fill(T::of(weights[0]));
    for (polynomial, &weight) in polynomials.iter().zip(weights).skip(1) {
        let weight = T::of(weight);
        (row.iter_mut().zip(polynomial)).for_each(|(value, &p)| *value += p * weight);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_has_its_closed_form_on_a_box_and_at_a_point() {
        // The terms are 1, x, y, P2(x), x y and P2(y), where x is along the last axis.
        let field = Field::new(&[10, 20], vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        let values = field.on([2, 5, 0], &[4, 6]).unwrap();
        for (at, value) in grid::indices(&[4, 6]).zip(values) {
            let position = [(at[0] + 2) as f64, (at[1] + 5) as f64, 0.0];
            let (y, x) = ((position[0] - 4.5) / 5.0, (position[1] - 9.5) / 10.0);
            let exact =
                1.0 + 2.0 * x + 3.0 * y + 6.0 * x * x - 2.0 + 5.0 * x * y + 9.0 * y * y - 3.0;
            assert!((value - exact).abs() < 1e-12 && (field.at(position) - exact).abs() < 1e-12);
        }
    }
}
