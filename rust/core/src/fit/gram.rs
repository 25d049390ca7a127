//! The curvature between all pairs of nodes, computed one axis at a time.
//!
//! For the nodes `i` and `l`, it is `Re sum_w field(w) conj(left_i(w)) right_l(w)`.

use std::ops::Range;

use faer::Mat;
use num_complex::Complex64;

use crate::numerics::grid::Index;
use crate::numerics::separable::{self, AxisMap};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// The pairs that are tabulated at once. A volume's kernel has several million.
const AT_ONCE: usize = 1 << 19;

pub struct Gram<'a> {
    pub field: &'a [Complex64],
    pub left: &'a [AxisMap],
    pub right: &'a [AxisMap],
    /// With the same recording on both sides, only the lag `l - i` matters.
    pub by_lag: bool,
}

/// For all pairs of nodes, or for all lags. With no other axis to share it, a map to the pairs would be the whole cost.
pub fn along_one_axis(
    field: &[Complex64],
    left: &AxisMap,
    right: &AxisMap,
    by_lag: bool,
) -> Result<Vec<f64>> {
    let (len, last) = (left.reach().min(right.reach()).max(1), left.inputs - 1);
    let nodes: Vec<usize> = if by_lag {
        vec![last, 0]
    } else {
        (0..=last).collect()
    };
    let mut weighted = Vec::new();
    memory::reserve(&mut weighted, nodes.len() * len)?;
    for node in nodes {
        weighted.extend(
            (left.row(node)[..len].iter().zip(field)).map(|(entry, field)| entry * field.conj()),
        );
    }
    let mut values = right.project(&weighted, len)?;
    if by_lag {
        // Both rows have the lag 0.
        values.remove(last);
    }
    Ok(values)
}

impl Gram<'_> {
    /// Along `axis`, from frequencies to the lags, or to the pairs whose left node is one of `lefts`.
    fn pair_map(&self, axis: usize, lefts: Range<usize>) -> Result<AxisMap> {
        let (left, right) = (&self.left[axis], &self.right[axis]);
        let last = left.inputs - 1;
        let pairs: Vec<(usize, usize)> = match self.by_lag {
            true => (0..=2 * last)
                .map(|lag| (last.saturating_sub(lag), lag.saturating_sub(last)))
                .collect(),
            false => lefts
                .flat_map(|i| (0..=last).map(move |l| (i, l)))
                .collect(),
        };
        AxisMap::from_fn(left.outputs, pairs.len(), |w, pair| {
            left.at(pairs[pair].0, w).conj() * right.at(pairs[pair].1, w)
        })
    }

    /// What a node adds to the position in a table of all pairs, as the left and as the right one.
    fn offsets(&self, node: Index) -> (usize, usize) {
        (self.left.iter().map(|map| map.inputs)).zip(node).fold(
            (0, 0),
            |(left, right), (count, at)| match self.by_lag {
                true => (
                    left * (2 * count - 1) + count - 1 - at,
                    right * (2 * count - 1) + at,
                ),
                false => (
                    left * count * count + at * count,
                    right * count * count + at,
                ),
            },
        )
    }

    /// Adds `factor` times itself to the lower triangle of `curvature`, and between two recordings its transpose
    /// too. The `nodes` are in row-major order.
    pub fn add_to(
        &self,
        curvature: &mut Mat<f64>,
        nodes: &[Index],
        factor: f64,
        monitor: &Monitor,
    ) -> Result<()> {
        let (axes, layers) = (self.left.len(), self.left[0].inputs);
        let offsets: Vec<_> = nodes.iter().map(|&node| self.offsets(node)).collect();
        let of_layer = self.offsets([1, 0, 0]).0;
        let together = match self.by_lag || axes == 1 {
            true => layers,
            false => AT_ONCE.div_ceil(of_layer),
        };
        let others = (1..axes).map(|a| self.pair_map(a, 0..self.left[a].inputs));
        let mut maps: Vec<_> = others.collect::<Result<_>>()?;
        for first in (0..layers).step_by(together) {
            monitor.check()?;
            let end = layers.min(first + together);
            let table = match (self.left, self.right) {
                ([left], [right]) => along_one_axis(self.field, left, right, self.by_lag)?,
                _ => {
                    maps.insert(0, self.pair_map(0, first..end)?);
                    let table = separable::apply_real(self.field, &maps)?;
                    maps.remove(0);
                    table
                }
            };
            let [from, to] =
                [first, end].map(|layer| nodes.partition_point(|node| node[0] < layer));
            let value = |left: usize, right: usize| factor * table[left + right - first * of_layer];
            for (l, own) in offsets[..to].iter().enumerate() {
                let (column, lefts) = (curvature.col_as_slice_mut(l), l.max(from)..to);
                for (entry, other) in column[lefts.clone()].iter_mut().zip(&offsets[lefts]) {
                    *entry += value(other.0, own.1);
                }
                if !self.by_lag && l >= from {
                    for (entry, other) in column[l..].iter_mut().zip(&offsets[l..]) {
                        *entry += value(own.0, other.1);
                    }
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::grid::{indices, ravel};

    #[test]
    fn it_is_the_direct_sum_however_many_tables_it_takes() {
        let monitor = Monitor::default();
        for counts in [&[7][..], &[5, 4], &[11, 10, 9]] {
            let bins = &[3, 2, 2][..counts.len()];
            let maps = |stretch: f64| -> Vec<AxisMap> {
                let wave =
                    |i: usize, w: usize| Complex64::cis(0.3 * stretch * (i * (w + 1)) as f64);
                let map = |(&count, &len)| AxisMap::from_fn(count, len, wave).unwrap();
                counts.iter().zip(bins).map(map).collect()
            };
            let field: Vec<_> = (0..bins.iter().product())
                .map(|w: usize| Complex64::cis((w * w) as f64))
                .collect();
            let nodes: Vec<Index> = indices(counts).step_by(counts.len().pow(2)).collect();
            for (right, by_lag) in [(maps(1.0), true), (maps(1.7), false)] {
                let (left, mut found) = (maps(1.0), Mat::zeros(nodes.len(), nodes.len()));
                let gram = Gram {
                    field: &field,
                    left: &left,
                    right: &right,
                    by_lag,
                };
                gram.add_to(&mut found, &nodes, 2.0, &monitor).unwrap();
                let direct = |i: Index, l: Index| -> f64 {
                    let term = |w: Index| {
                        let along =
                            |a: usize| left[a].at(i[a], w[a]).conj() * right[a].at(l[a], w[a]);
                        (field[ravel(&w, bins)] * (0..bins.len()).map(along).product::<Complex64>())
                            .re
                    };
                    indices(bins).map(term).sum()
                };
                for (i, l) in (0..nodes.len()).flat_map(|i| (0..=i).map(move |l| (i, l))) {
                    let mirrored = f64::from(!by_lag) * direct(nodes[l], nodes[i]);
                    let expected = 2.0 * (direct(nodes[i], nodes[l]) + mirrored);
                    assert!((found[(i, l)] - expected).abs() < 1e-10);
                }
            }
        }
    }
}
