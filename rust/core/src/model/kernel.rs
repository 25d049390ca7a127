//! The kernel as a continuous, band-limited function, which can be stretched exactly.

use std::f64::consts::{FRAC_PI_2, PI};

use num_complex::Complex64;

use crate::Result;
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::operator::Operator;
use crate::numerics::separable::{AxisMap, Separable};
use crate::numerics::simd::{cis, vectorised};
use crate::numerics::transform::add_product;
use crate::runtime::memory;

/// The share of the nodes' Nyquist band that is passed unchanged. The rest rolls off smoothly.
pub const FLAT_BAND: f64 = 0.8;

/// The exponent below which a halo's transfer function is negligible.
const VANISHED: f64 = -20.0;
/// The share of a Gaussian past `r` sigmas is about `exp(-r^2 / TAIL)`, over the range that matters.
const TAIL: f64 = 1.6;
/// Nodes whose sum is off by more than this factor are a failed fit, which scaling would blow up.
const MOST_RESCALING: f64 = 5.0;

/// Frequencies whose sums over the nodes run side by side.
const RUN: usize = 16;

/// Evenly spaced positions along one axis, in samples from the centroid.
#[derive(Debug, Clone, Copy)]
pub struct Nodes {
    pub spacing: f64,
    /// The position of the first node.
    pub first: f64,
    pub count: usize,
}

impl Nodes {
    /// Nodes from `low` to `high`, and on both sides of 0, on the lattice that holds `anchor`.
    pub fn covering(low: f64, high: f64, spacing: f64, anchor: f64) -> Self {
        let offset = anchor - (anchor / spacing).round() * spacing;
        let (first, last) = (
            ((low - offset) / spacing).ceil().min(-1.0),
            ((high - offset) / spacing).floor().max(1.0),
        );
        Self {
            spacing,
            first: offset + first * spacing,
            count: (last - first) as usize + 1,
        }
    }

    pub fn position(&self, node: usize) -> f64 {
        self.first + node as f64 * self.spacing
    }

    /// Of all nodes of a grid that has these along each axis.
    pub fn positions(axes: &[Self]) -> Vec<[f64; grid::MAX_AXES]> {
        let mut all = vec![[0.0; grid::MAX_AXES]];
        for (a, nodes) in axes.iter().enumerate() {
            let mut extended = Vec::with_capacity(all.len() * nodes.count);
            for mut position in all {
                extended.extend((0..nodes.count).map(|node| {
                    position[a] = nodes.position(node);
                    position
                }));
            }
            all = extended;
        }
        all
    }

    /// The largest distance from the centroid.
    pub fn radius(&self) -> f64 {
        (-self.position(0)).max(self.position(self.count - 1))
    }

    /// The frequency past which the transfer function is 0.
    pub fn cutoff(&self) -> f64 {
        PI / self.spacing
    }

    #[inline(always)]
    pub fn passband(&self, w: f64) -> f64 {
        let left = (1.0 - w.abs() / self.cutoff()) / (1.0 - FLAT_BAND);
        let rolled = cis(FRAC_PI_2 * left.clamp(0.0, 1.0)).im.powi(2);
        if left < 1.0 { rolled } else { 1.0 }
    }

    /// The first node's transfer function, and the factor from each node's to the next one's.
    #[inline(always)]
    fn phases(&self, w: f64, stretch: f64, shift: f64) -> (Complex64, Complex64) {
        (
            cis(-w * (stretch * self.first + shift)) * self.passband(w * stretch),
            cis(-w * stretch * self.spacing),
        )
    }

    /// Takes weights on these nodes to the stretched and shifted transfer function at `frequencies`.
    pub fn to_transfer(self, frequencies: &[f64], stretch: f64, shift: f64) -> Result<AxisMap> {
        let len = frequencies.len();
        let is_passed = |w: &f64| (w * stretch).abs() < self.cutoff();
        let passed = frequencies
            .iter()
            .rposition(is_passed)
            .map_or(0, |at| at + 1);
        let mut entries = memory::zeros(self.count * len)?;
        let mut steps = memory::zeros(passed)?;
        vectorised!(first_phases(
            &mut *entries,
            &mut steps,
            self,
            frequencies,
            (stretch, shift)
        ));
        for node in 1..self.count {
            let (before, row) = entries[(node - 1) * len..].split_at_mut(len);
            add_product(&mut row[..passed], &before[..passed], &steps);
        }
        Ok(AxisMap::new(self.count, len, entries))
    }
}

#[inline(always)]
fn first_phases(
    firsts: &mut [Complex64],
    steps: &mut [Complex64],
    nodes: Nodes,
    frequencies: &[f64],
    (stretch, shift): (f64, f64),
) {
    for ((first, step), &w) in firsts.iter_mut().zip(steps).zip(frequencies) {
        (*first, *step) = nodes.phases(w, stretch, shift);
    }
}

/// The transfer function of `weights` along one axis, by Goertzel's recurrence. It needs no table of all phases.
#[inline(always)]
fn sum_over_nodes(
    transfer: &mut [Complex64],
    (nodes, weights): (Nodes, &[f64]),
    frequencies: &[f64],
    (stretch, shift): (f64, f64),
) {
    for (transfer, run) in transfer.chunks_mut(RUN).zip(frequencies.chunks(RUN)) {
        if run.iter().all(|w| (w * stretch).abs() >= nodes.cutoff()) {
            continue;
        }
        let (mut w, mut sums) = ([0.0; RUN], [[0.0; RUN]; 2]);
        w[..run.len()].copy_from_slice(run);
        let steps = phases(w, stretch * nodes.spacing);
        let mut firsts = phases(w, stretch * nodes.first + shift);
        if run
            .iter()
            .any(|w| (w * stretch).abs() > FLAT_BAND * nodes.cutoff())
        {
            for k in 0..RUN {
                let passed = nodes.passband(w[k] * stretch);
                (firsts[0][k], firsts[1][k]) = (passed * firsts[0][k], passed * firsts[1][k]);
            }
        }
        let doubled = steps[0].map(|cosine| 2.0 * cosine);
        for weight in weights.iter().rev() {
            let mut next = [0.0; RUN];
            for k in 0..RUN {
                next[k] = (weight - sums[1][k]) + doubled[k] * sums[0][k];
            }
            sums = [next, sums[0]];
        }
        for (k, value) in transfer.iter_mut().enumerate() {
            let sum = sums[0][k] - sums[1][k] * Complex64::new(steps[0][k], -steps[1][k]);
            *value = Complex64::new(firsts[0][k], firsts[1][k]) * sum;
        }
    }
}

/// The real and the imaginary parts of the factors that move by `distance`.
#[inline(always)]
fn phases(w: [f64; RUN], distance: f64) -> [[f64; RUN]; 2] {
    let mut parts = [[0.0; RUN]; 2];
    for (k, w) in w.into_iter().enumerate() {
        let phase = cis(-w * distance);
        (parts[0][k], parts[1][k]) = (phase.re, phase.im);
    }
    parts
}

/// A broad Gaussian. A few of them describe long tails, which would take very many nodes.
#[derive(Debug, Clone)]
pub struct Halo {
    pub sigma: Vec<f64>,
    pub weight: f64,
}

/// Takes each factor from a frequency and an amplitude to that amplitude with the phase of a `shift`.
#[inline(always)]
fn turn(factors: &mut [(usize, Complex64)], shift: f64) {
    for (_, factor) in factors {
        *factor = cis(-factor.re * shift) * factor.im;
    }
}

impl Halo {
    /// The transfer function at a weight of 1, at the flat positions where it is not negligible.
    pub fn terms(
        &self,
        grid: &Frequencies,
        stretch: &[f64],
        shift: &[f64],
    ) -> Vec<(usize, Complex64)> {
        let mut terms = vec![(0, Complex64::ONE)];
        for (a, axis) in grid.axes.iter().enumerate() {
            let sigma = stretch[a] * self.sigma[a];
            let (end, mut factors) = (
                (-2.0 * VANISHED).sqrt() / sigma,
                Vec::with_capacity(axis.len()),
            );
            let passed = axis.iter().enumerate().filter(|(_, w)| w.abs() < end);
            factors.extend(
                passed.map(|(k, &w)| (k, Complex64::new(w, (-0.5 * (w * sigma).powi(2)).exp()))),
            );
            vectorised!(turn(&mut *factors, shift[a]));
            if a == 0 {
                terms = factors;
                continue;
            }
            let mut extended = Vec::with_capacity(terms.len() * factors.len());
            for &(flat, value) in &terms {
                let term =
                    |&(k, factor): &(usize, Complex64)| (flat * axis.len() + k, value * factor);
                extended.extend(factors.iter().map(term));
            }
            terms = extended;
        }
        terms
    }

    /// About the distance along `axis` past which less than `outside` of the whole kernel lies.
    pub fn radius(&self, axis: usize, outside: f64) -> f64 {
        self.sigma[axis] * (TAIL * (self.weight.abs() / outside).ln()).max(0.0).sqrt()
    }
}

/// Weights on a grid of nodes, and halos. Together they sum to 1 and have their centroid at 0.
#[derive(Debug, Clone)]
pub struct Kernel {
    pub nodes: Vec<Nodes>,
    pub weights: Vec<f64>,
    pub halos: Vec<Halo>,
}

impl Kernel {
    pub fn gaussian(nodes: Vec<Nodes>, sigma: &[f64]) -> Self {
        let profile = |(nodes, sigma): (Nodes, &f64)| {
            let bell = |node: usize| (-0.5 * (nodes.position(node) / sigma).powi(2)).exp();
            Self::of_shape(vec![nodes], (0..nodes.count).map(bell).collect())
        };
        Self::product(
            &nodes
                .into_iter()
                .zip(sigma)
                .map(profile)
                .collect::<Vec<_>>(),
        )
    }

    /// The kernel without halos whose weights are in proportion to `heights`.
    pub fn of_shape(nodes: Vec<Nodes>, mut heights: Vec<f64>) -> Self {
        let total: f64 = heights.iter().sum();
        heights.iter_mut().for_each(|height| *height /= total);
        Self {
            nodes,
            weights: heights,
            halos: Vec::new(),
        }
    }

    /// The product of one-dimensional `profiles` without halos, one along each axis.
    pub fn product(profiles: &[Self]) -> Self {
        let extend = |weights: Vec<f64>, profile: &Self| {
            let mut all = Vec::with_capacity(weights.len() * profile.weights.len());
            for outer in weights {
                all.extend(profile.weights.iter().map(|inner| outer * inner));
            }
            all
        };
        Self {
            nodes: profiles.iter().map(|profile| profile.nodes[0]).collect(),
            weights: profiles.iter().fold(vec![1.0], extend),
            halos: Vec::new(),
        }
    }

    /// The nodes' weights summed over all axes but `axis`.
    fn projection(&self, axis: usize) -> Vec<f64> {
        let (mut sums, stride) = (
            vec![0.0; self.nodes[axis].count],
            grid::stride(&self.shape(), axis),
        );
        for block in self.weights.chunks(sums.len() * stride) {
            for (sum, run) in sums.iter_mut().zip(block.chunks(stride)) {
                *sum += run.iter().sum::<f64>();
            }
        }
        sums
    }

    /// The factors of a [`Self::product`], each with a sum of 1.
    pub fn profiles(&self) -> Vec<Self> {
        let profile = |axis: usize| {
            let mut profile = Self {
                nodes: vec![self.nodes[axis]],
                weights: self.projection(axis),
                halos: Vec::new(),
            };
            profile.normalise();
            profile
        };
        (0..self.nodes.len()).map(profile).collect()
    }

    /// The weight of a node, or past the last node that of a halo.
    pub fn weight(&self, part: usize) -> f64 {
        self.weights
            .get(part)
            .copied()
            .unwrap_or_else(|| self.halos[part - self.weights.len()].weight)
    }

    pub fn weight_mut(&mut self, part: usize) -> &mut f64 {
        match part.checked_sub(self.weights.len()) {
            Some(halo) => &mut self.halos[halo].weight,
            None => &mut self.weights[part],
        }
    }

    /// Scales the nodes' weights so that the sum is 1 again.
    pub fn normalise(&mut self) {
        let core = 1.0 - self.halos.iter().map(|halo| halo.weight).sum::<f64>();
        let factor =
            (core / self.weights.iter().sum::<f64>()).clamp(MOST_RESCALING.recip(), MOST_RESCALING);
        self.weights.iter_mut().for_each(|weight| *weight *= factor);
    }

    pub fn shape(&self) -> Vec<usize> {
        self.nodes.iter().map(|nodes| nodes.count).collect()
    }

    pub fn positions(&self) -> Vec<[f64; grid::MAX_AXES]> {
        Nodes::positions(&self.nodes)
    }

    /// The operator from the nodes' weights to the stretched and shifted transfer function.
    pub fn node_operator(
        &self,
        grid: &Frequencies,
        stretch: &[f64],
        shift: &[f64],
    ) -> Result<Separable> {
        let map =
            |(a, nodes): (usize, &Nodes)| nodes.to_transfer(&grid.axes[a], stretch[a], shift[a]);
        Ok(Separable::new(
            self.nodes
                .iter()
                .enumerate()
                .map(map)
                .collect::<Result<_>>()?,
        ))
    }

    pub fn transfer(
        &self,
        grid: &Frequencies,
        stretch: &[f64],
        shift: &[f64],
    ) -> Result<Vec<Complex64>> {
        let mut transfer = memory::zeros(grid.count())?;
        if let [nodes] = self.nodes[..] {
            let moves = (stretch[0], shift[0]);
            vectorised!(sum_over_nodes(
                &mut *transfer,
                (nodes, &self.weights),
                &grid.axes[0],
                moves
            ));
        } else if let (band, kept) =
            grid.select(|a, _, w| (w * stretch[a]).abs() < self.nodes[a].cutoff())
            && band.count() > 0
        {
            let values = self
                .node_operator(&band, stretch, shift)?
                .forward(&self.weights)?;
            let (columns, leading) = kept.split_last().expect("at least one axis");
            for (values, at) in values
                .chunks(columns.len())
                .zip(grid::indices(&band.shape[..leading.len()]))
            {
                let row =
                    (0..leading.len()).fold(0, |row, a| row * grid.shape[a] + leading[a][at[a]]);
                let row = &mut transfer[row * grid.shape[leading.len()]..];
                columns
                    .iter()
                    .zip(values)
                    .for_each(|(&at, value)| row[at] = *value);
            }
        }
        for halo in self.halos.iter().filter(|halo| halo.weight != 0.0) {
            halo.terms(grid, stretch, shift)
                .into_iter()
                .for_each(|(at, value)| transfer[at] += halo.weight * value);
        }
        Ok(transfer)
    }

    /// The length along `axis` that holds all but the share `outside` of the kernel.
    pub fn diameter(&self, axis: usize, outside: f64) -> f64 {
        let (nodes, profile) = (self.nodes[axis], self.projection(axis));
        let negligible = |ends: &mut dyn Iterator<Item = &f64>| {
            let mut sum = 0.0;
            ends.take_while(|weight| {
                sum += **weight;
                sum.abs() < outside / 2.0
            })
            .count()
        };
        let ends = negligible(&mut profile.iter()) + negligible(&mut profile.iter().rev());
        let core = nodes.count.saturating_sub(ends).max(1) as f64 * nodes.spacing;
        self.halos
            .iter()
            .map(|halo| 2.0 * halo.radius(axis, outside))
            .fold(core, f64::max)
    }

    /// Along `axis`, the sigma of the Gaussian that has the same core.
    pub fn central_sigma(&self, axis: usize) -> f64 {
        /// The share of a Gaussian that lies further out than its sigma.
        const OUTSIDE: f64 = 0.32;
        self.diameter(axis, OUTSIDE) / 2.0
    }

    pub(crate) fn is_sound(&self) -> bool {
        let sound = |nodes: &Nodes| {
            (1..=4096).contains(&nodes.count)
                && (1e-3..1e4).contains(&nodes.spacing)
                && nodes.radius() <= 4.0 * crate::runtime::limits::MAX_KERNEL_SIZE as f64
        };
        let sound_halo = |halo: &Halo| {
            halo.sigma.len() == self.nodes.len()
                && halo.sigma.iter().all(|sigma| (0.0..1e4).contains(sigma))
                && halo.weight.abs() < 1e6
        };
        self.nodes.iter().all(sound)
            && self.halos.iter().all(sound_halo)
            && self.weights.len() == grid::size(&self.shape())
            && self.weights.iter().all(|weight| weight.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stretched_gaussian_has_the_closed_form() {
        let (sigma, stretch, shift) = ([1.5, 2.5], [2.0, 1.3], [0.4, -3.0]);
        let kernel = Kernel::gaussian(vec![Nodes::covering(-20.0, 22.0, 0.5, 0.1); 2], &sigma);
        let grid = Frequencies::of(&[12, 15]);
        for (w, value) in grid
            .points()
            .zip(kernel.transfer(&grid, &stretch, &shift).unwrap())
        {
            let axis = |a: usize| {
                Complex64::new(
                    -0.5 * (w[a] * sigma[a] * stretch[a]).powi(2),
                    -w[a] * shift[a],
                )
                .exp()
            };
            assert!((value - axis(0) * axis(1)).norm() < 1e-11);
        }
    }
}
