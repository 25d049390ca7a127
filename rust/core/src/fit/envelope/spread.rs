//! The prior on one factor: each weight is a normal variable whose variance varies smoothly in
//! space. The variances are learnt from the data, and their fall to 0 is what sets the support.

use std::f64::consts::PI;

use crate::Result;
use crate::model::{FLAT_BAND, Halo, Kernel, Nodes};
use crate::numerics::grid::{self, bell};
use crate::numerics::separable::{self, AxisMap};

/// The most nodes that are solved for, by number of axes. The solve costs their cube.
const MOST_NODES: [usize; 3] = [320, 900, 1300];

/// How far the first nodes reach, in the kernel's sigmas, by number of axes.
const FIRST_REACH: [f64; 3] = [10.0, 7.0, 5.0];
/// Weights below this share of the peak do not hold up the support, by number of axes.
const FAINT: [f64; 3] = [3e-4, 1.5e-3, 5e-3];
/// In the kernel's sigmas.
const HALO_WIDTHS: [f64; 4] = [3.0, 5.1, 8.7, 14.8];
/// The standard deviation of a halo's weight before any data are seen.
const FIRST_HALO: f64 = 0.04;

/// A halo's weight that is no surprise, and the bounds on its variance.
const USUAL_HALO: f64 = 0.4;
const HALO_VARIANCES: (f64, f64) = (1e-8, 0.03);
/// The weight of a halo over that of the one before, in a Lorentzian.
const NEXT_HALO: f64 = 0.6;
/// A lighter halo is as often the fit's error as the start of a tail.
const CLEAR_TAIL: f64 = 0.1;
/// A halo must fit this many of its sigmas within the limit: a narrow one, and a broad one.
const HALO_ROOM: (f64, f64) = (2.5, 4.5);
/// In samples: the least sigma that the nodes' reach, and that halos, are scaled by.
const LEAST_SIGMA: f64 = 0.7;
const LEAST_HALO_SIGMA: f64 = 0.5;
/// A node's weight that is no surprise at the centre, in peaks. It is generous, so that only tails feel it.
const USUAL_WEIGHT: f64 = 20.0;
/// The bounds on a node's standard deviation, in peaks.
const NODE_DEVIATIONS: (f64, f64) = (1e-6, 3.0);
/// How much the freedom of a weight that the data barely determine is overstated.
const SCEPTICISM: f64 = 2.2;
/// Variances are pooled over this share of the kernel's sigma, and over at least this many nodes.
const POOLING: (f64, f64) = (0.45, 0.6);
/// A smaller change of spacing is not worth resampling for.
const SAME_SPACING: f64 = 0.08;
/// With too many nodes, the threshold for tails rises by steps up to a limit; then the spacing does.
const FAINT_STEP: f64 = 1.5;
const MOST_FAINT: f64 = 3.0;
const COARSER: f64 = 1.1;
/// The least standard deviation after regridding, over the threshold: of a new node, and of an old one.
const NEW_FLOOR: f64 = 2.0;
const OLD_FLOOR: f64 = 0.1;
/// Nodes of margin round the support, for spectra and for images. Just over whole, against rounding.
const MARGINS: (f64, f64) = (3.1, 1.1);

/// Few kernels are negative, so a negative weight's energy counts only this much towards a variance.
const NEGATIVE_ENERGY: f64 = 0.1;

/// What is expected away from the core.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tails {
    /// Positive weights that fall with the cube of the distance, and halos.
    Fading,
    /// Weights of either sign that fall only with the distance, as a sinc's do, right up to the limits.
    Lobed,
}

impl Tails {
    /// How the size that a weight may have without surprise falls off with its position `x`.
    fn usual_profile(self, x: &[f64], sigma: &[f64]) -> f64 {
        let squared: f64 = sigma
            .iter()
            .zip(x)
            .map(|(sigma, x)| (x / sigma.max(LEAST_SIGMA)).powi(2))
            .sum();
        (1.0 + squared / 3.0).powf(if self == Self::Lobed { -0.5 } else { -1.5 })
    }

    /// What a weight adds to the variance round it.
    pub fn energy(self, weight: f64) -> f64 {
        let is_doubted = weight < 0.0 && self == Self::Fading;
        weight * weight * if is_doubted { NEGATIVE_ENERGY } else { 1.0 }
    }

    /// What a weight does to hold up the support.
    fn height(self, weight: f64) -> f64 {
        if self == Self::Lobed {
            weight.abs()
        } else {
            weight
        }
    }
}

#[derive(Debug, Clone)]
pub struct Spread {
    pub tails: Tails,
    /// The least standard deviation, in peaks times the usual profile. Above 0, no node is dropped.
    pub held: f64,
    /// Whether a profile is held to be the same on both sides of its middle node.
    pub is_even: bool,
    /// For each node. A node with variance 0 is held at 0.
    variances: Vec<f64>,
    /// For each halo.
    halo_variances: Vec<f64>,
    /// The kernel's rough standard deviation along each axis.
    sigma: Vec<f64>,
    /// The furthest that a node may lie from the centroid.
    limits: Vec<f64>,

    /// Twice the prior's cost of the nodes, when their variances were last learnt.
    load: f64,
}

fn resample(
    values: &[f64],
    from: &[Nodes],
    to: &[Nodes],
    weight: impl Fn(&Nodes, &Nodes, f64) -> f64,
) -> Result<Vec<f64>> {
    let map = |(from, to): (&Nodes, &Nodes)| {
        AxisMap::from_fn(from.count, to.count, |i, o| {
            weight(from, to, to.position(o) - from.position(i)).into()
        })
    };
    separable::apply_real(
        &separable::complex(values),
        &from.iter().zip(to).map(map).collect::<Result<Vec<_>>>()?,
    )
}

/// Interpolates so that the transfer function stays as it is over the band that both grids pass.
fn band_limited(from: &Nodes, to: &Nodes, distance: f64) -> f64 {
    if from.spacing == to.spacing {
        return if distance.abs() < to.spacing / 2.0 {
            1.0
        } else {
            0.0
        };
    }
    // The raised-cosine pulse, whose spectrum is the passband of the coarser grid.
    let cutoff = from.cutoff().min(to.cutoff());
    let (middle, half_roll) = (
        cutoff * (1.0 + FLAT_BAND) / 2.0,
        cutoff * (1.0 - FLAT_BAND) / 2.0,
    );
    let sinc = |x: f64| if x.abs() < 1e-9 { 1.0 } else { x.sin() / x };
    let roll =
        PI / 4.0 * (sinc(half_roll * distance + PI / 2.0) + sinc(half_roll * distance - PI / 2.0));
    to.spacing * middle / PI * sinc(middle * distance) * roll
}

/// The variance `v` with `energy / v = determined + sqrt(v) / usual`: MacKay's estimate, under an
/// exponential prior on the amplitude. It takes real evidence to go far above `usual`.
fn doubted(energy: f64, determined: f64, usual: f64) -> f64 {
    let plain = energy / determined.max(1e-12);
    let start = plain.min((energy * usual).powf(2.0 / 3.0));
    (0..4).fold(start, |variance, _| {
        energy / (determined + variance.sqrt() / usual).max(1e-12)
    })
}

/// Overstates the freedom of a weight that the data barely determine, so that its variance grows
/// only on more than chance evidence.
fn sceptical(determined: f64) -> f64 {
    determined * (1.0 + SCEPTICISM * (1.0 - determined))
}

fn peak(weights: &[f64]) -> f64 {
    weights
        .iter()
        .fold(0.0, |peak, weight| weight.abs().max(peak))
}

impl Spread {
    /// A Gaussian kernel under an envelope with long tails.
    pub fn start(sigma: &[f64], limits: &[f64], cutoffs: &[f64], tails: Tails) -> (Kernel, Self) {
        let (reach, halos) = match tails {
            Tails::Fading => (
                FIRST_REACH[sigma.len() - 1],
                if sigma.len() == 1 { 4 } else { 3 },
            ),
            Tails::Lobed => (f64::INFINITY, 0),
        };
        let nodes = |a: usize| {
            let radius = (reach * sigma[a].max(LEAST_SIGMA)).min(limits[a]);
            let most = (MOST_NODES[sigma.len() - 1] as f64).powf(1.0 / sigma.len() as f64);
            Nodes::covering(
                -radius,
                radius,
                (PI / cutoffs[a]).max(2.0 * radius / most).min(radius),
                0.0,
            )
        };
        let mut kernel = Kernel::gaussian((0..sigma.len()).map(nodes).collect(), sigma);
        let halo = |width: f64| Halo {
            sigma: sigma
                .iter()
                .map(|sigma| width * sigma.max(LEAST_HALO_SIGMA))
                .collect(),
            weight: 0.0,
        };
        // Without the exact likelihood of spectra, what lies outside the frame could mimic a broad halo.
        let fits = |halo: &Halo| {
            let room = if sigma.len() == 1
                || halo.sigma[0] <= HALO_WIDTHS[1] * sigma[0].max(LEAST_HALO_SIGMA)
            {
                HALO_ROOM.0
            } else {
                HALO_ROOM.1
            };
            halo.sigma
                .iter()
                .zip(limits)
                .all(|(sigma, limit)| room * sigma < *limit)
        };
        kernel.halos = HALO_WIDTHS
            .into_iter()
            .take(halos)
            .map(halo)
            .filter(fits)
            .collect();
        let halo_variances = vec![FIRST_HALO.powi(2); kernel.halos.len()];
        let height = peak(&kernel.weights);
        let variances = kernel
            .positions()
            .iter()
            .map(|x| (height * tails.usual_profile(x, sigma)).powi(2))
            .collect();

        (
            kernel,
            Self {
                tails,
                held: 0.0,
                is_even: tails == Tails::Lobed,
                variances,
                halo_variances,
                sigma: sigma.to_vec(),
                limits: limits.to_vec(),
                load: 0.0,
            },
        )
    }

    pub fn nodes(&self) -> usize {
        self.variances.len()
    }

    /// The prior variance of a node, or past the last node that of a halo.
    pub fn variance(&self, part: usize) -> f64 {
        self.variances
            .get(part)
            .copied()
            .unwrap_or_else(|| self.halo_variances[part - self.variances.len()])
    }

    /// For each part, a force that cancels the prior's pull on the scale of the kernel's core.
    ///
    /// The data hardly see that scale, so the pull alone would drain the core into the tails. In
    /// the evidence it is balanced by the posterior's volume, which shrinks with the core.
    pub fn lift(&self, kernel: &Kernel) -> impl Fn(usize) -> f64 {
        let strength = self.load / grid::norm_squared(&kernel.weights);
        move |part| {
            kernel
                .weights
                .get(part)
                .map_or(0.0, |weight| strength * weight)
        }
    }

    /// Gives the halos their first freedom back.
    pub fn release_halos(&mut self) {
        self.halo_variances
            .iter_mut()
            .for_each(|variance| *variance = variance.max(FIRST_HALO * FIRST_HALO));
    }

    /// The nodes and halos that are solved for. A profile with lobes has no holes.
    pub fn active(&self) -> Vec<usize> {
        (0..self.variances.len() + self.halo_variances.len())
            .filter(|&part| self.tails == Tails::Lobed || self.variance(part) > 0.0)
            .collect()
    }

    /// A spectrum barely shows its broadest halos, but a tail that has come this far seldom just ends.
    fn carry_tail_on(&mut self, kernel: &Kernel) {
        let mut carried = 0.0_f64;
        for (variance, halo) in self.halo_variances.iter_mut().zip(&kernel.halos) {
            *variance = variance.max(carried * carried).min(HALO_VARIANCES.1);
            let own = if halo.weight > CLEAR_TAIL {
                halo.weight
            } else {
                0.0
            };
            carried = NEXT_HALO * carried.max(own);
        }
    }

    fn hold_up(&mut self, kernel: &Kernel) {
        if self.held == 0.0 {
            return;
        }
        let height = self.held * peak(&kernel.weights);
        for (variance, x) in self.variances.iter_mut().zip(kernel.positions()) {
            *variance = variance.max((height * self.tails.usual_profile(&x, &self.sigma)).powi(2));
        }
    }

    /// MacKay's update, pooled over neighbours: the weights' energy over their degrees of freedom.
    pub fn learn(&mut self, kernel: &Kernel, mut energies: Vec<f64>, mut determined: Vec<f64>) {
        let halos = energies
            .split_off(self.variances.len())
            .into_iter()
            .zip(determined.split_off(self.variances.len()));
        for (variance, (energy, determined)) in self.halo_variances.iter_mut().zip(halos) {
            *variance = doubted(energy, sceptical(determined), USUAL_HALO)
                .clamp(HALO_VARIANCES.0, HALO_VARIANCES.1);
        }
        if kernel.nodes.len() == 1 {
            self.carry_tail_on(kernel);
        }
        determined
            .iter_mut()
            .for_each(|share| *share = sceptical(*share));
        let shape = kernel.shape();
        let smooth = |values: Vec<f64>| {
            (0..shape.len()).fold(values, |values, axis| {
                let width =
                    (POOLING.0 * self.sigma[axis] / kernel.nodes[axis].spacing).max(POOLING.1);
                grid::smooth_axis(&values, &shape, axis, &bell(width))
            })
        };
        let (least, most) = (
            (NODE_DEVIATIONS.0 * peak(&kernel.weights)).powi(2),
            (NODE_DEVIATIONS.1 * peak(&kernel.weights)).powi(2),
        );
        let pooled = smooth(energies.clone())
            .into_iter()
            .zip(smooth(determined))
            .zip(kernel.positions());
        let height = USUAL_WEIGHT * peak(&kernel.weights);
        for (variance, ((energy, determined), x)) in self
            .variances
            .iter_mut()
            .zip(pooled)
            .filter(|(v, _)| **v > 0.0)
        {
            *variance = doubted(
                energy,
                determined,
                height * self.tails.usual_profile(&x, &self.sigma),
            )
            .min(most)
            .max(least);
        }
        self.hold_up(kernel);
        self.load = energies
            .iter()
            .zip(&self.variances)
            .filter(|(_, v)| **v > 0.0)
            .map(|(energy, v)| energy / v)
            .sum();
    }

    /// Moves the kernel to nodes that pass `cutoffs`, and lie where it stands out, with a margin.
    ///
    /// If that takes too many nodes, faint tails go first, and then fine detail.
    pub fn regrid(&mut self, kernel: &mut Kernel, cutoffs: &[f64]) -> Result<()> {
        let most = MOST_NODES[cutoffs.len() - 1];
        let faintest = FAINT[cutoffs.len() - 1];
        let (mut faint, mut coarseness) = (faintest, 1.0);
        let (nodes, support) = loop {
            let spacing = |a: usize| {
                let (wanted, present) = (
                    (coarseness * PI / cutoffs[a]).min(self.limits[a]),
                    kernel.nodes[a].spacing,
                );
                if (wanted / present - 1.0).abs() < SAME_SPACING {
                    present
                } else {
                    wanted
                }
            };
            let spacings: Vec<f64> = (0..cutoffs.len()).map(spacing).collect();
            let (nodes, support) = self.support(kernel, &spacings, faint)?;
            if support.len() <= 2 * most && support.iter().filter(|&&inside| inside).count() <= most
            {
                break (nodes, support);
            }
            if faint < MOST_FAINT * faintest {
                faint *= FAINT_STEP
            } else {
                coarseness *= COARSER
            }
        };
        let tent = |from: &Nodes, to: &Nodes, distance: f64| {
            (1.0 - distance.abs() / from.spacing).max(0.0) * to.spacing / from.spacing
        };
        let amplitudes: Vec<f64> = self
            .variances
            .iter()
            .map(|variance| variance.sqrt())
            .collect();
        let amplitudes = resample(&amplitudes, &kernel.nodes, &nodes, tent)?;
        let refined = nodes
            .iter()
            .zip(&kernel.nodes)
            .any(|(new, old)| new.spacing != old.spacing);
        kernel.weights = resample(&kernel.weights, &kernel.nodes, &nodes, band_limited)?;
        kernel.nodes = nodes;
        let floor = faint * peak(&kernel.weights);
        // A floor under each variance lets a weight come back that was given up too soon.
        let variance = |(&amplitude, &inside): (&f64, &bool)| match inside {
            false => 0.0,
            true if refined || amplitude < 1e-6 * floor => amplitude.max(floor * NEW_FLOOR).powi(2),
            true => amplitude.max(floor * OLD_FLOOR).powi(2),
        };
        self.variances = amplitudes.iter().zip(&support).map(variance).collect();
        self.hold_up(kernel);
        kernel
            .weights
            .iter_mut()
            .zip(support)
            .filter(|(_, inside)| !inside)
            .for_each(|(weight, _)| *weight = 0.0);
        kernel.normalise();
        self.halo_variances
            .iter_mut()
            .for_each(|variance| *variance = variance.max((OLD_FLOOR * FIRST_HALO).powi(2)));
        Ok(())
    }

    /// The nodes of this spacing that lie near a weight above `faint`, and the box that holds them.
    fn support(
        &self,
        kernel: &Kernel,
        spacing: &[f64],
        faint: f64,
    ) -> Result<(Vec<Nodes>, Vec<bool>)> {
        let threshold = faint * peak(&kernel.weights);
        let marks: Vec<f64> = kernel
            .weights
            .iter()
            .map(|&weight| {
                if self.tails.height(weight) >= threshold {
                    1.0
                } else {
                    0.0
                }
            })
            .collect();
        let margin = |from: &Nodes, spacing: f64| {
            (if kernel.nodes.len() == 1 {
                MARGINS.0
            } else {
                MARGINS.1
            }) * from.spacing.max(spacing)
        };
        let positions = kernel.positions();
        let nodes = |a: usize| {
            let marked = || {
                positions
                    .iter()
                    .zip(&marks)
                    .filter(|(_, mark)| **mark > 0.0)
                    .map(|(x, _)| x[a])
            };
            let margin = margin(&kernel.nodes[a], spacing[a]);
            let (low, high) = (
                marked().fold(0.0, f64::min) - margin,
                marked().fold(0.0, f64::max) + margin,
            );
            let (low, high) = if self.held > 0.0 {
                (f64::MIN, f64::MAX)
            } else {
                (low, high)
            };
            if self.is_even {
                let radius = high.max(-low).min(self.limits[a]);
                return Nodes::covering(-radius, radius, spacing[a], 0.0);
            }
            Nodes::covering(
                low.max(-self.limits[a]),
                high.min(self.limits[a]),
                spacing[a],
                kernel.nodes[a].first,
            )
        };
        let nodes: Vec<Nodes> = (0..spacing.len()).map(nodes).collect();
        let near = |from: &Nodes, to: &Nodes, distance: f64| {
            if distance.abs() <= margin(from, to.spacing) {
                1.0
            } else {
                0.0
            }
        };
        let mut support: Vec<bool> = resample(&marks, &kernel.nodes, &nodes, near)?
            .iter()
            .map(|&count| count > 0.5)
            .collect();
        if nodes.len() == 1 {
            support.fill(true);
        }
        Ok((nodes, support))
    }
}
