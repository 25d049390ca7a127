//! Kernels of a few parameters, sampled onto nodes so that they are ordinary kernels to all else.

use num_complex::Complex64;
use serde::Serialize;

use super::pupil::{self, Pupil};
use crate::Result;
use crate::model::{Kernel, Nodes};
use crate::numerics::grid::{self, Frequencies};

/// The nodes' spacing in sigmas: of a Gaussian, and of a kernel that a pupil limits in band.
const SPACINGS: (f64, f64) = (0.6, 0.85);
/// The most nodes on each side of the centre, by number of axes.
const MOST_SIDE: [f64; 3] = [160.0, 40.0, 40.0];
/// The nodes reach to where a form has fallen by this power of e. In sigmas, that is this far for a
/// Gaussian, and at most this far for long tails, by number of axes.
const FALL: f64 = 10.0;
const GAUSSIAN_REACH: f64 = 5.0;
const TAILS: [f64; 3] = [80.0, 16.0, 8.0];
/// In sigmas: how far the nodes follow the rings of diffraction.
const RINGS: f64 = 14.0;
/// A shape's parameter at first, at least and at most: a disc's edge in sigmas, the ratio of a
/// trapezoid's slits, and a Moffat's power.
const EDGE: (f64, f64, f64) = (0.1, 0.03, 1.0);
const SLITS: (f64, f64, f64) = (0.8, 0.1, 10.0);
const POWER: (f64, f64, f64) = (2.5, 0.8, 30.0);
/// The same of how round a trapezoid's corners are, in sigmas.
const CORNER: (f64, f64, f64) = (0.09, 0.02, 0.5);
/// The angle whose tangent is a tail's length over the core's sigma: at first, and at most.
const FIRST_TAIL: f64 = 0.8;
const MOST_TAIL: f64 = 1.45;
/// The bounds on the exponent of an hourglass's fading.
const EXPONENTS: (f64, f64) = (1.0, 8.0);
/// In samples. A narrower kernel does not differ from a point.
const LEAST_SIGMA: f64 = 0.1;
/// An hourglass starts with this depth in axial sigmas, this exponent of its fading, and this angle.
const FIRST_HOURGLASS: (f64, f64, f64) = (4.0, 3.0, 0.7);
/// An hourglass's other starts: the change of its log depth, and the exponent of its fading.
const FADINGS: [(f64, f64); 4] = [(0.0, 4.0), (0.0, 2.0), (-0.27, 3.3), (0.27, 3.3)];
/// Hourglasses lie in one valley of the cost if the logarithms of those two are this near.
const SAME_FADING: (f64, f64) = (0.1, 0.25);
/// In axial sigmas: the depth below which an hourglass is all waist.
const LEAST_DEPTH: f64 = 1.5;
/// The prior's standard deviation of each parameter. All are logarithms or shears.
pub const SPREAD: f64 = 0.7;

type Profile = Box<dyn Fn(&[f64; 3]) -> f64>;

/// The kind of kernel that was fitted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    /// A weight on each node.
    #[default]
    Free,
    /// Round.
    Gaussian,
    /// A Gaussian with any axes.
    Oval,
    /// A disc, or along one axis a box, with a soft edge.
    Disc,
    /// A monochromator's: the overlap of two slits.
    Trapezoid,
    /// A Gaussian with an exponential tail on one side, along each axis of a spectrum or a volume.
    Tailed,
    /// `(1 + r^2)^-p`: from a Lorentzian to a Gaussian.
    Moffat,
    /// Diffraction at a slit or a round pupil.
    Airy,
    /// A widefield microscope's, through focus.
    Hourglass,
}

/// One member of a family other than the free one.
#[derive(Debug, Clone)]
pub struct Form {
    pub family: Family,
    /// The first is the logarithm of the width, and the rest are 0 for the family's plainest member.
    pub parameters: Vec<f64>,
    axes: usize,
    /// An hourglass's optical axis.
    optical: usize,
}

impl Form {
    /// The member of `family` that is most like a Gaussian of `sigma`.
    fn like(family: Family, sigma: &[f64], optical: usize) -> Self {
        let axes = sigma.len();
        let logs: Vec<f64> = sigma.iter().map(|sigma| sigma.ln()).collect();
        let mean = logs.iter().sum::<f64>() / axes as f64;
        let parameters = match family {
            Family::Disc | Family::Moffat => vec![mean, 0.0],
            Family::Trapezoid => vec![mean, 0.0, 0.0],
            Family::Tailed if axes == 1 => vec![mean, FIRST_TAIL],
            Family::Oval | Family::Tailed => {
                let mut parameters: Vec<f64> = logs.iter().map(|log| log - logs[0]).collect();
                parameters[0] = logs[0];
                let shears = axes * (axes - 1) / 2;
                parameters.resize(
                    axes + if family == Family::Oval { shears } else { axes },
                    0.0,
                );
                parameters
            }
            Family::Hourglass => {
                let across = (3.0 * mean - logs[optical]) / 2.0;
                vec![across, logs[optical] - across, 0.0, 0.0, 0.0]
            }
            _ => vec![mean],
        };
        Self {
            family,
            parameters,
            axes,
            optical,
        }
    }

    /// The form that the others are held against. A volume's samples are seldom cubes.
    pub fn plain(sigma: &[f64]) -> Self {
        let family = if sigma.len() == 3 {
            Family::Oval
        } else {
            Family::Gaussian
        };
        Self::like(family, sigma, 0)
    }

    pub fn oval(sigma: &[f64]) -> Self {
        Self::like(Family::Oval, sigma, 0)
    }

    /// A volume's optical axis is its first or its last.
    pub fn hourglasses(sigma: &[f64]) -> [Self; 2] {
        [0, 2].map(|optical| Self::like(Family::Hourglass, sigma, optical))
    }

    /// The forms that start from this one, once it is fitted.
    pub fn further(&self) -> Vec<Self> {
        let like = |family| Self::like(family, &self.sigma(), 0);
        let mut forms = vec![like(Family::Disc), like(Family::Moffat)];
        match self.axes {
            1 => {
                let mut mirrored = like(Family::Tailed);
                mirrored.parameters[1] *= -1.0;
                forms.extend([Family::Airy, Family::Trapezoid, Family::Tailed].map(like));
                forms.push(mirrored);
            }
            2 => forms.extend([Family::Airy, Family::Oval].map(like)),
            _ => forms.extend([Family::Gaussian, Family::Tailed].map(like)),
        }
        forms
    }

    /// The width of the core along each axis.
    pub fn sigma(&self) -> Vec<f64> {
        let p = &self.parameters;
        let relative = |a: usize| match self.family {
            Family::Oval | Family::Tailed if a > 0 => p[a],
            Family::Hourglass if a == self.optical => p[1],
            _ => 0.0,
        };
        (0..self.axes)
            .map(|a| (p[0] + relative(a)).exp().max(LEAST_SIGMA))
            .collect()
    }

    /// The second parameter, as a factor on its `usual` value, within `bounds`.
    fn shape(&self, (usual, least, most): (f64, f64, f64)) -> f64 {
        (usual * self.parameters[1].exp()).clamp(least, most)
    }

    /// The ways in which it departs from a round Gaussian: by its family, and by parameters of its shape.
    pub fn freedom(&self) -> f64 {
        let is_gaussian = matches!(self.family, Family::Gaussian | Family::Oval);
        f64::from(!is_gaussian) + f64::from(self.parameters.len() > 1)
    }

    fn corner(&self) -> f64 {
        (CORNER.0 * self.parameters[2].exp()).clamp(CORNER.1, CORNER.2)
    }

    /// Whether its transfer function has zeros, each of which is a valley of the cost.
    pub fn has_zeros(&self) -> bool {
        matches!(self.family, Family::Disc | Family::Trapezoid)
    }

    /// Whether it starts as the very Gaussian that it [is like](Self::like).
    pub fn starts_gaussian(&self) -> bool {
        matches!(self.family, Family::Gaussian | Family::Oval)
            || (self.family == Family::Tailed && self.axes > 1)
    }

    /// In sigmas: how far a compact form reaches along `axis`, and the size of its finest detail.
    fn extent(&self, axis: usize) -> (f64, f64) {
        match self.family {
            Family::Disc => (
                self.radius() + FALL * self.shape(EDGE),
                2.0 * self.shape(EDGE),
            ),
            Family::Trapezoid => (GAUSSIAN_REACH, (2.0 * self.corner()).min(SPACINGS.0)),
            Family::Tailed => (
                GAUSSIAN_REACH + FALL * self.tail(axis).1.abs(),
                SPACINGS.0 * self.tail(axis).0,
            ),
            Family::Moffat => {
                let power = self.shape(POWER);
                let reach = (2.0 * power * (FALL / power).exp_m1()).sqrt();
                (reach.min(TAILS[self.axes - 1]), SPACINGS.0)
            }
            _ => (GAUSSIAN_REACH, SPACINGS.0),
        }
    }

    /// Of a disc with a sigma of 1.
    fn radius(&self) -> f64 {
        (self.axes as f64 + 2.0).sqrt()
    }

    /// The sigma of a tailed line's Gaussian, and its tail's signed length, for a sigma of 1 in all.
    fn tail(&self, axis: usize) -> (f64, f64) {
        let own = self.parameters[self.axes + axis];
        // A short tail acts by its cube. With that as the parameter, one start without tails leads to any.
        let angle = if self.axes > 1 { own.cbrt() } else { own }.clamp(-MOST_TAIL, MOST_TAIL);
        (angle.cos(), angle.sin())
    }

    /// A compact form, at a place that is measured in sigmas.
    fn profile(&self) -> Profile {
        let squared = |x: &[f64; 3]| grid::norm_squared(x);
        match self.family {
            Family::Disc => {
                let (radius, edge) = (self.radius(), self.shape(EDGE));
                Box::new(move |x| (1.0 + ((squared(x).sqrt() - radius) / edge).exp()).recip())
            }
            Family::Trapezoid => {
                // Two boxes' half widths, with 1 for the sum of their variances.
                let (ratio, rounding) = (self.shape(SLITS), self.corner());
                let wide = (3.0 / (1.0 + ratio * ratio)).sqrt();
                let (foot, top) = (wide * (1.0 + ratio), wide * (1.0 - ratio));
                Box::new(move |x| {
                    let ramp = |corner: f64| ((corner - x[0].abs()) / rounding).exp().ln_1p();
                    ramp(foot) - ramp(top) - ramp(-top) + ramp(-foot)
                })
            }
            Family::Moffat => {
                let power = self.shape(POWER);
                Box::new(move |x| (1.0 + squared(x) / (2.0 * power)).powf(-power))
            }
            _ => Box::new(move |x| (-squared(x) / 2.0).exp()),
        }
    }

    /// A tailed line with its centroid at 0, from its transfer function.
    fn tailed(&self, (axis, &nodes): (usize, &Nodes)) -> Result<Kernel> {
        let ((core, tail), sigma) = (self.tail(axis), self.sigma()[axis] / nodes.spacing);
        let transfer = |&w: &f64| {
            let phase = w * (sigma * tail + nodes.first / nodes.spacing);
            Complex64::new(-(w * sigma * core).powi(2) / 2.0, phase).exp()
                / Complex64::new(1.0, w * sigma * tail)
        };
        let grid = Frequencies::of(&[nodes.count]);
        let heights = grid::values_of(grid.axes[0].iter().map(transfer).collect(), &[nodes.count])?;
        Ok(Kernel::of_shape(vec![nodes], heights))
    }

    /// How far an oval's axis `a` moves along with the earlier axis `b`, both in sigmas.
    fn shear(&self, a: usize, b: usize) -> f64 {
        match self.family {
            Family::Oval => self.parameters[self.axes + a + b - 1],
            _ => 0.0,
        }
    }

    fn pupil(&self) -> Pupil {
        let (p, sigma) = (&self.parameters, self.sigma());
        let axial = sigma[self.optical];
        Pupil {
            optical: self.optical,
            across: sigma[1],
            axial,
            depth: FIRST_HOURGLASS.0 * axial * p[2].exp(),
            fading: (FIRST_HOURGLASS.1 * p[3].exp()).clamp(EXPONENTS.0, EXPONENTS.1),
            sine: (FIRST_HOURGLASS.2 * (p[4] / 2.0).exp()).tanh(),
        }
    }

    /// This hourglass with other depths and fadings. They set the transfer function's zeros along
    /// the optical axis, which no step carries far.
    pub fn faded_otherwise(&self) -> Vec<Self> {
        let with = |(deeper, fading): (f64, f64)| {
            let mut form = self.clone();
            form.parameters[2] += deeper;
            form.parameters[3..].copy_from_slice(&[(fading / FIRST_HOURGLASS.1).ln(), 0.0]);
            form
        };
        FADINGS
            .into_iter()
            .map(with)
            .filter(|form| !form.fades_like(self))
            .collect()
    }

    pub fn fades_like(&self, other: &Self) -> bool {
        let apart = |k: usize| (self.parameters[k] - other.parameters[k]).abs();
        apart(2) < SAME_FADING.0 && apart(3) < SAME_FADING.1
    }

    /// Whether an hourglass has cones to speak of.
    pub fn is_deep(&self) -> bool {
        self.pupil().depth > LEAST_DEPTH * self.pupil().axial
    }

    /// Nodes that hold this form and those near it, within `limits`.
    pub fn nodes(&self, limits: &[f64]) -> Vec<Nodes> {
        let nodes = |(a, sigma): (usize, f64)| {
            let (reach, spacing) = match self.family {
                Family::Airy => (RINGS * sigma, SPACINGS.1),
                Family::Hourglass => (self.pupil().reach(a), SPACINGS.1),
                _ => {
                    let sheared: f64 = (0..a).map(|b| self.shear(a, b).powi(2)).sum();
                    let (reach, detail) = self.extent(a);
                    (reach * (1.0 + sheared).sqrt() * sigma, detail)
                }
            };
            let reach = reach.min(limits[a]);
            let spacing = (spacing * sigma).max(reach / MOST_SIDE[self.axes - 1]);
            Nodes::covering(-reach, reach, spacing.min(reach), 0.0)
        };
        self.sigma().into_iter().enumerate().map(nodes).collect()
    }

    pub fn kernel(&self, nodes: &[Nodes]) -> Result<Kernel> {
        let sigma = self.sigma();
        let profile = self.profile();
        let compact = |x: [f64; 3]| {
            let mut round = [0.0; 3];
            for a in 0..self.axes {
                let sheared: f64 = (0..a).map(|b| self.shear(a, b) * round[b]).sum();
                round[a] = x[a] / sigma[a] - sheared;
            }
            profile(&round)
        };
        let heights = match self.family {
            Family::Free | Family::Gaussian => return Ok(Kernel::gaussian(nodes.to_vec(), &sigma)),
            Family::Tailed => {
                let lines = nodes.iter().enumerate().map(|along| self.tailed(along));
                return Ok(Kernel::product(&lines.collect::<Result<Vec<_>>>()?));
            }
            Family::Airy => pupil::in_focus(nodes, sigma[0])?,
            Family::Hourglass => self.pupil().through_focus(nodes)?,
            Family::Oval => Nodes::positions(nodes).into_iter().map(compact).collect(),
            _ => mirrored(nodes, compact),
        };
        Ok(Kernel::of_shape(nodes.to_vec(), heights))
    }
}

/// The values at `nodes` of a function that is even along each axis. Where they are too, half will do.
fn mirrored(nodes: &[Nodes], function: impl Fn([f64; 3]) -> f64) -> Vec<f64> {
    let is_even =
        |one: &Nodes| (one.first + one.position(one.count - 1)).abs() < 1e-9 * one.spacing;
    let half = |one: &Nodes| Nodes {
        count: one.count.div_ceil(1 + usize::from(is_even(one))),
        ..*one
    };
    let halves: Vec<Nodes> = nodes.iter().map(half).collect();
    let values: Vec<f64> = Nodes::positions(&halves)
        .into_iter()
        .map(function)
        .collect();
    let places = nodes
        .iter()
        .zip(&halves)
        .fold(vec![0], |places, (whole, half)| {
            let own = |k: usize| {
                if k < half.count {
                    k
                } else {
                    whole.count - 1 - k
                }
            };
            let mut extended = Vec::with_capacity(places.len() * whole.count);
            for outer in places {
                extended.extend((0..whole.count).map(|k| outer * half.count + own(k)));
            }
            extended
        });
    places.into_iter().map(|at| values[at]).collect()
}
