//! A quantity that changes smoothly across the frame.

use crate::Result;
use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::runtime::memory;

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

/// The polynomials up to `degree` at the position `x` of an axis. Past its ends they keep their value.
fn legendre(x: f64, len: usize, degree: usize) -> Vec<f64> {
    let u = ((2.0 * x + 1.0) / len as f64 - 1.0).clamp(-1.0, 1.0);
    let mut values = vec![1.0, u];
    for n in 1..degree {
        values
            .push(((2 * n + 1) as f64 * u * values[n] - n as f64 * values[n - 1]) / (n + 1) as f64);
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
        if !self.varies() {
            values.fill(self.at([0.0; MAX_AXES]));
            return Ok(values);
        }
        let (last, degree) = (shape.len() - 1, self.degree());
        let at = |a: usize, k: usize| legendre((origin[a] + k) as f64, self.frame[a], degree);
        if last == 0 {
            for (k, value) in values.iter_mut().enumerate() {
                *value = at(0, k)
                    .iter()
                    .zip(&self.coefficients)
                    .map(|(p, c)| p * c)
                    .sum();
            }
            return Ok(values);
        }
        let terms = terms(shape.len(), degree);
        let mut polynomials = vec![Vec::with_capacity(shape[last]); degree + 1];
        for k in 0..shape[last] {
            (polynomials.iter_mut().zip(at(last, k))).for_each(|(all, value)| all.push(value));
        }
        for (row, index) in values
            .chunks_exact_mut(shape[last])
            .zip(grid::indices(&shape[..last]))
        {
            let leading: Vec<_> = (0..last).map(|a| at(a, index[a])).collect();
            let mut along = vec![0.0; degree + 1];
            for (term, c) in terms.iter().zip(&self.coefficients) {
                along[term[last]] += (0..last).fold(*c, |c, a| c * leading[a][term[a]]);
            }
            for (polynomial, c) in polynomials.iter().zip(along) {
                (row.iter_mut().zip(polynomial)).for_each(|(value, p)| *value += p * c);
            }
        }
        Ok(values)
    }

    pub(super) fn is_sound(&self, frame: &[usize], largest: f64) -> bool {
        self.coefficients.is_empty()
            || (self.frame == frame
                && self.coefficients.len()
                    <= terms(frame.len(), MAX_DEGREES[frame.len() - 1]).len()
                && self.coefficients.iter().all(|c| c.abs() <= largest))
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
