//! The least and the greatest value round each sample of a picture.

use crate::numerics::grid::{self, Index};

const EMPTY: [f64; 2] = [f64::MAX, f64::MIN];

fn joined(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// Samples share the range of their block.
#[derive(Clone)]
pub struct Ranges {
    shape: Vec<usize>,
    sides: Vec<usize>,
    counts: Vec<usize>,
    ranges: Vec<[f64; 2]>,
}

impl Ranges {
    pub fn new(values: &[f64], shape: &[usize], sides: &[usize]) -> Self {
        let counts: Vec<usize> = (shape.iter().zip(sides))
            .map(|(len, side)| len.div_ceil(*side))
            .collect();
        let mut found = Self {
            shape: shape.to_vec(),
            sides: sides.to_vec(),
            ranges: vec![EMPTY; grid::size(&counts)],
            counts,
        };
        for (block, &value) in found.blocks().zip(values) {
            found.ranges[block] = joined(found.ranges[block], [value; 2]);
        }
        found
    }

    /// Each block takes in those up to `reach` blocks away.
    pub fn widened(mut self, reach: usize) -> Self {
        for (axis, &count) in self.counts.iter().enumerate() {
            let (before, stride) = (self.ranges.clone(), grid::stride(&self.counts, axis));
            let places = grid::indices(&self.counts).enumerate();
            for (range, (flat, at)) in self.ranges.iter_mut().zip(places) {
                let near = at[axis].saturating_sub(reach)..count.min(at[axis] + reach + 1);
                *range = near
                    .map(|k| before[flat + k * stride - at[axis] * stride])
                    .fold(EMPTY, joined);
            }
        }
        self
    }

    /// The range of each sample in turn.
    pub fn each(&self) -> impl Iterator<Item = [f64; 2]> {
        self.blocks().map(|block| self.ranges[block])
    }

    fn blocks(&self) -> impl Iterator<Item = usize> + use<> {
        let last = self.shape.len() - 1;
        let first = |at: Index| {
            (0..last).fold(0, |flat, a| {
                (flat + at[a] / self.sides[a]) * self.counts[a + 1]
            })
        };
        let rows: Vec<usize> = grid::indices(&self.shape[..last]).map(first).collect();
        let (width, side) = (self.shape[last] as u32, self.sides[last] as u32);
        rows.into_iter()
            .flat_map(move |first| (0..width).map(move |k| first + (k / side) as usize))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::normals;

    #[test]
    fn a_range_is_that_of_the_samples_in_the_blocks_nearby() {
        let (shape, sides) = ([11, 14], [2, 3]);
        let values: Vec<f64> = normals(1).take(grid::size(&shape)).collect();
        let ranges = Ranges::new(&values, &shape, &sides).widened(1);
        for (at, found) in grid::indices(&shape).zip(ranges.each()) {
            let is_near = |other: &Index| {
                (0..2).all(|a| (at[a] / sides[a]).abs_diff(other[a] / sides[a]) < 2)
            };
            let near = grid::indices(&shape)
                .zip(&values)
                .filter(|one| is_near(&one.0));
            assert_eq!(found, near.map(|one| [*one.1; 2]).fold(EMPTY, joined));
        }
    }
}
