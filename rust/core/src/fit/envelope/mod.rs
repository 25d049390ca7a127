//! What the free kernel may be, and the prior on it.
//!
//! The kernel is a product of factors, each with a prior of its own. Usually it is its own single
//! factor. A kernel whose lobes reach far has one factor along each axis, so that its weights grow
//! in number with its length and not with its area.

mod basis;
mod spread;

use std::f64::consts::PI;

pub use basis::Basis;
pub use spread::Spread;
use spread::Tails;

use crate::Result;
use crate::model::Kernel;

/// The most nodes along each axis of a kernel with lobes, for spectra and for images.
const LOBED_NODES: [f64; 2] = [280.0, 120.0];

#[derive(Debug, Clone)]
pub struct Envelope {
    /// For each factor.
    pub spreads: Vec<Spread>,
}

impl Envelope {
    /// A Gaussian kernel under an envelope with long tails.
    pub fn start(sigma: &[f64], limits: &[f64], cutoffs: &[f64]) -> (Kernel, Self) {
        let (kernel, spread) = Spread::start(sigma, limits, cutoffs, Tails::Fading);
        let spreads = vec![spread];
        (kernel, Self { spreads })
    }

    /// The same with room for lobes of either sign, as far out as the `last` cut-offs leave nodes for.
    pub fn with_lobes(
        sigma: &[f64],
        limits: &[f64],
        cutoffs: &[f64],
        last: &[f64],
    ) -> (Kernel, Self) {
        let profile = |a: usize| {
            let limit =
                limits[a].min(LOBED_NODES[usize::from(sigma.len() > 1)] / 2.0 * PI / last[a]);
            Spread::start(&[sigma[a]], &[limit], &[cutoffs[a]], Tails::Lobed)
        };
        let (profiles, spreads): (Vec<_>, _) = (0..sigma.len()).map(profile).unzip();
        (Kernel::product(&profiles), Self { spreads })
    }

    pub fn has_lobes(&self) -> bool {
        self.spreads[0].tails == Tails::Lobed
    }

    pub fn basis(&self) -> Basis {
        Basis::new(
            self.spreads.iter().map(Spread::active).collect(),
            self.spreads[0].is_even,
        )
    }

    /// The nodes and halos of the whole kernel that may change.
    pub fn active(&self) -> Vec<usize> {
        match self.spreads.as_slice() {
            [whole] => whole.active(),
            profiles => (0..profiles.iter().map(Spread::nodes).product()).collect(),
        }
    }

    /// Updates the variances from the kernel that a step leads to, and each weight's `determined` share.
    pub fn learn(&mut self, kernel: &Kernel, ahead: &Kernel, determined: &[f64]) {
        let (basis, mut determined) = (self.basis(), determined.iter());
        let (factors, ahead) = (basis.factors(kernel), basis.factors(ahead));
        for (k, spread) in self.spreads.iter_mut().enumerate() {
            let mut shares = vec![0.0; ahead[k].weights.len() + ahead[k].halos.len()];
            for (&part, &share) in basis.parts[k].iter().zip(&mut determined) {
                basis.tied(k, part).for_each(|part| shares[part] = share);
            }
            let energies = (0..shares.len()).map(|part| spread.tails.energy(ahead[k].weight(part)));
            spread.learn(&factors[k], energies.collect(), shares);
        }
    }

    /// Keeps each weight's standard deviation above `share` of what is usual at its place.
    pub fn hold(&mut self, share: f64) {
        self.spreads
            .iter_mut()
            .for_each(|spread| spread.held = share);
    }

    /// Lets the two sides of each profile differ.
    pub fn release_symmetry(&mut self) {
        self.spreads
            .iter_mut()
            .for_each(|spread| spread.is_even = false);
    }

    /// Gives the halos their first freedom back.
    pub fn release_halos(&mut self) {
        self.spreads.iter_mut().for_each(Spread::release_halos);
    }

    /// See [`Spread::regrid`].
    pub fn regrid(&mut self, kernel: &mut Kernel, cutoffs: &[f64]) -> Result<()> {
        if let [whole] = self.spreads.as_mut_slice() {
            return whole.regrid(kernel, cutoffs);
        }
        let mut profiles = kernel.profiles();
        for ((spread, profile), &cutoff) in self.spreads.iter_mut().zip(&mut profiles).zip(cutoffs)
        {
            spread.regrid(profile, &[cutoff])?;
        }
        *kernel = Kernel::product(&profiles);
        Ok(())
    }
}
