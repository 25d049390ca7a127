//! Tables of radial profiles, of which a kernel's transfer function is made while it is fitted.

use std::f64::consts::PI;
use std::sync::OnceLock;

use crate::Result;
use crate::fit::{Family, Form};
use crate::model::{Kernel, Nodes};
use crate::numerics::grid::Frequencies;
use crate::runtime::built_once;

/// Radii are frequencies times the core's sigma. The transfer function fades to 0 between these two.
pub const FADING: (f64, f64) = (4.0, 4.5);
/// Linear interpolation between so many entries to a unit of radius is good to 1e-5.
const FINENESS: f64 = 128.0;
pub const ENTRIES: usize = (FADING.1 * FINENESS) as usize + 2;
/// In sigmas: where the wings fade, and where the nodes end.
pub const WINGS: (f64, f64) = (12.0, 15.0);
/// Departures are bumps at this spacing and of this width: for the round part, and for the harmonics.
const BUMPS: (f64, f64) = (0.3, 0.6);
const LAST_BUMP: f64 = 3.4;
/// Below this radius a departure vanishes, so that it keeps the sum and the centroid.
const ONSET: f64 = 0.4;
/// Up to a square aperture's.
pub const HARMONICS: usize = 5;

type Table = Vec<f64>;

fn tabulated(profile: impl Fn(f64) -> f64) -> Table {
    let entry = |k: usize| {
        let radius = k as f64 / FINENESS;
        let faded = ((radius - FADING.0) / (FADING.1 - FADING.0)).clamp(0.0, 1.0);
        profile(radius) * (1.0 + (PI * faded).cos()) / 2.0
    };
    (0..ENTRIES).map(entry).collect()
}

/// A place in the tables: an entry, and the share of the way to the next.
#[inline(always)]
pub fn place(radius: f64) -> (usize, f64) {
    let at = (radius * FINENESS).min((ENTRIES - 2) as f64);
    (at as u32 as usize, at - f64::from(at as u32))
}

#[inline(always)]
pub fn look_up(table: &[f64], (at, past): (usize, f64)) -> f64 {
    table[at] + past * (table[at + 1] - table[at])
}

/// The transfer function of a round family's usual member.
fn profile_of(family: Family) -> Result<Table> {
    let forms = Form::plain(&[1.0; 2]).further();
    let form = forms.iter().find(|form| form.family == family);
    let nodes = Nodes::covering(-2.0 * WINGS.1, 2.0 * WINGS.1, 0.5, 0.0);
    let kernel = form.expect("a family of images").kernel(&[nodes; 2])?;
    let mut projection = vec![0.0; nodes.count];
    for (k, (weight, x)) in kernel.weights.iter().zip(kernel.positions()).enumerate() {
        projection[k % nodes.count] += weight * (-(x[0].hypot(x[1]) / WINGS.0).powi(8)).exp();
    }
    let line = Kernel::of_shape(vec![nodes], projection);
    let radii = Frequencies::new(vec![(0..ENTRIES).map(|k| k as f64 / FINENESS).collect()]);
    let transfer = line.transfer(&radii, &[1.0], &[0.0])?;
    Ok(tabulated(|radius| {
        transfer[(radius * FINENESS).round() as usize].re
    }))
}

/// A radial profile, and the angular function that it goes with: 0 is 1, and then come the cosine
/// and the sine of each harmonic.
#[derive(Debug)]
pub struct Term {
    pub angular: usize,
    pub table: Table,
}

impl Term {
    pub fn harmonic(&self) -> usize {
        self.angular.div_ceil(2)
    }

    fn departures(angular: usize) -> impl Iterator<Item = Self> {
        let width = if angular == 0 { BUMPS.0 } else { BUMPS.1 };
        let is_odd = angular.div_ceil(2) % 2 == 1;
        (1..=(LAST_BUMP / width) as usize).map(move |k| {
            let centre = k as f64 * width;
            let bump = |from: f64| (-0.5 * ((from - centre) / width).powi(2)).exp();
            // Departures are the smaller, the less the core passes.
            let size = (1.0 + (centre / 2.0).powi(4)).recip();
            let table = tabulated(|radius| {
                let onset = 1.0 - (-0.5 * (radius / ONSET).powi(2)).exp();
                let mirrored = if is_odd { -1.0 } else { 1.0 } * bump(-radius);
                size * onset * (bump(radius) + mirrored)
            });
            Self { angular, table }
        })
    }
}

#[derive(Debug)]
pub struct Terms {
    pub gaussian: Table,
    /// What takes the Gaussian to each other family.
    pub blends: [Term; 3],
    pub departures: Vec<Term>,
}

impl Terms {
    pub fn shared() -> Result<&'static Self> {
        static TERMS: OnceLock<Terms> = OnceLock::new();
        built_once(&TERMS, || {
            let gaussian = tabulated(|radius| (-0.5 * radius * radius).exp());
            let blend = |family| -> Result<Term> {
                let pairs = profile_of(family)?.into_iter().zip(&gaussian);
                let table = pairs.map(|(own, plain)| own - plain).collect();
                Ok(Term { angular: 0, table })
            };
            Ok(Self {
                blends: [
                    blend(Family::Airy)?,
                    blend(Family::Moffat)?,
                    blend(Family::Disc)?,
                ],
                departures: (0..2 * HARMONICS - 1).flat_map(Term::departures).collect(),
                gaussian,
            })
        })
    }
}
