//! The few figures by which a fit is judged.

use num_complex::Complex64;

use super::{Family, Fit, Stop};
use crate::Result;
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::transform;
use crate::survey::thin_axis;

/// The grid of the figures spans this many of the widest kernel, and at least these samples by number of axes.
const GRID_SPANS: f64 = 4.0;
const LEAST_GRID: [usize; 3] = [512, 64, 24];
/// The share of a kernel that its faint tails may hold without counting as crowding.
const CROWDING_TAILS: f64 = 0.05;
/// The same for lobes, which are kept only where they have proved themselves.
const CROWDING_LOBES: f64 = 0.3;
/// Across a thin frame a Gaussian's span counts this much, since the whole length bears on one width.
const CROWDING_ACROSS: f64 = 0.6;
/// A form that the exact likelihood has chosen needs room for the narrow kernel alone, whose span counts this much.
const CROWDING_SHORT: f64 = 0.9;
/// Above this misfit, negative parts of this total weight are the fit's failure and no lobes.
const POOR_FIT: f64 = 3.0;
const MOST_NEGATIVE: f64 = 0.3;
/// A ring holds signal if this share of it does.
const SIGNAL_SHARE: f64 = 0.3;

#[derive(Debug, Clone, Copy, Default)]
pub struct Evidence {
    pub stop: Stop,
    pub family: Family,
    /// See [`Fit::misfit`] and [`Fit::strain`].
    pub misfit: f64,
    pub strain: f64,
    /// The share of the region that the widest kernel spans.
    pub crowding: f64,
    /// Whether a poor fit has left the kernel with large negative parts.
    pub is_unphysical: bool,
    /// The largest relative difference between the recordings' transfer functions, in any ring
    /// where the narrow recording holds signal.
    pub difference: f64,
    /// The root-mean-square frequency of the narrow recording's signal over that of the widest.
    pub width_ratio: f64,
    /// By how many standard errors the fitted blur between the recordings differs from none.
    pub significance: f64,
    /// The mismatch over the difference between the recordings, as a ratio of amplitudes.
    pub mismatch: f64,
    /// The same without what a difference of the object explains.
    pub kernel_mismatch: f64,
    /// The expected squared errors of the narrow recording and of the result.
    pub narrow_error: f64,
    pub result_error: f64,
    /// The part of the result's that the kernel's own error makes.
    pub kernel_error: f64,
}

impl Evidence {
    /// `model` is the fit's cautious one.
    pub fn of(fit: &Fit, model: &Model) -> Result<Self> {
        let (region, items) = (&fit.sample.shape, fit.sample.items());
        let side = |(a, &len): (usize, &usize)| {
            let wanted = GRID_SPANS * model.span(a);
            transform::fast_len(len.min((wanted as usize).max(LEAST_GRID[region.len() - 1])))
        };
        let grid = Frequencies::of(&region.iter().enumerate().map(side).collect::<Vec<_>>());
        let (response, locate) = (Response::new(model, &grid)?, model.rings.locator());
        let tails = if fit.has_lobes() {
            CROWDING_LOBES
        } else {
            CROWDING_TAILS
        };
        let span = |(a, &len): (usize, &usize)| {
            let is_known = fit.family() == Family::Oval && thin_axis(region) == Some(a);
            let share = match (is_known, fit.is_short && fit.family() != Family::Free) {
                (true, _) => CROWDING_ACROSS,
                (_, true) => CROWDING_SHORT / model.widest(a),
                _ => 1.0,
            };
            share * model.kernel.diameter(a, tails) * model.widest(a) / len as f64
        };
        let crowding = region.iter().enumerate().map(span).fold(0.0, f64::max);
        let unstretched = &model.channels[0].relation.stretch;
        let pixels = model
            .kernel
            .sample(unstretched, &model.kernel.pixel_shape(unstretched))?;
        let negative: f64 = pixels.samples.iter().map(|sample| -sample.min(0.0)).sum();
        let is_unphysical = fit.misfit() > POOR_FIT && negative > MOST_NEGATIVE;
        let mut evidence = Self {
            stop: fit.stop,
            family: fit.family(),
            is_unphysical,
            misfit: fit.misfit(),
            strain: fit.strain()?,
            crowding,
            ..Self::default()
        };
        let mut rings = vec![[0.0; 3]; model.rings.count];
        let mut moments = vec![[0.0; 2]; model.channels.len()];
        let mut products = vec![[0.0; 3]; model.channels.len()];
        let mut mismatches = vec![[0.0; 3]; model.channels.len()];
        let blamed: Vec<_> = (0..model.channels.len())
            .map(|j| fit.kernel_mismatch(j))
            .collect();
        for ((bin, w), count) in response
            .bins()
            .zip(grid.points())
            .zip(grid.multiplicity())
            .skip(1)
        {
            let (place, narrow) = (locate(&w), bin.transfer[0]);
            let noise = model.channels[0].noise.at(&w);
            evidence.narrow_error += count * ((1.0 - narrow).norm_sqr() * bin.power + noise);
            evidence.result_error += count * bin.variance();
            evidence.kernel_error += count
                * bin.power
                * bin.filter(0).norm_sqr()
                * place.interpolate(&model.channels[0].uncertainty).powi(2);

            for ([power, moment], transfer) in moments.iter_mut().zip(bin.transfer) {
                *power += count * bin.power * transfer.norm_sqr();
                *moment += count * bin.power * transfer.norm_sqr() * grid::norm_squared(&w);
            }
            let share = |signal: f64, noise: f64| signal / (signal + noise);
            let (mut largest, seen) = (0.0_f64, share(narrow.norm_sqr() * bin.power, noise));
            for (j, channel) in model.channels.iter().enumerate().skip(1) {
                let phase: f64 = channel
                    .relation
                    .shift
                    .iter()
                    .zip(w)
                    .map(|(shift, w)| shift * w)
                    .sum();
                let wide = bin.transfer[j] * Complex64::cis(phase) / channel.relation.gain;
                let difference = share(
                    (wide - narrow).norm_sqr(),
                    f64::MIN_POSITIVE + 2.0 * (wide * narrow.conj()).norm(),
                );
                largest = largest.max(difference);
                let wide_noise = channel.noise.at(&w) / channel.relation.gain.powi(2)
                    + place.interpolate(&channel.mismatch).powi(2) * bin.power;
                let variance = noise * wide.norm_sqr() + narrow.norm_sqr() * wide_noise;
                let weight = count * seen * bin.power * narrow.norm_sqr() / (variance + 1e-300);
                let terms = [
                    narrow.norm_sqr(),
                    (wide * narrow.conj()).re,
                    wide.norm_sqr(),
                ];
                products[j]
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, term)| *sum += weight * term);
                // Weighted towards where the kernels differ, so that a background does not decide.
                let weight = count * seen * bin.power * difference * grid::norm_squared(&w).sqrt();
                mismatches[j][0] += weight * place.interpolate(&channel.mismatch).min(1.0).powi(2);
                mismatches[j][2] += weight * place.interpolate(&blamed[j]).min(1.0).powi(2);
                mismatches[j][1] += weight * (wide - narrow).norm_sqr();
            }
            let ring = &mut rings[place.nearest_ring()];
            *ring = [
                ring[0] + count,
                ring[1] + count * seen,
                ring[2] + count * seen * largest,
            ];
        }
        let spread = |[power, moment]: &[f64; 2]| (moment / power).sqrt();
        evidence.width_ratio = moments
            .iter()
            .map(|wide| spread(&moments[0]) / spread(wide))
            .fold(1.0, f64::max);
        // What is left of the difference once the gain has taken up all that it can.
        let unexplained = products[1..]
            .iter()
            .map(|[narrow, cross, wide]| wide - cross * cross / narrow)
            .fold(0.0, f64::max);
        let samples = (items * grid::size(region)) as f64 / grid.multiplicity().sum::<f64>();
        evidence.significance = (unexplained * samples).sqrt();
        let with_signal = rings.iter().filter(|ring| ring[1] > SIGNAL_SHARE * ring[0]);
        evidence.difference = with_signal
            .map(|ring| (ring[2] / ring[1]).sqrt())
            .fold(0.0, f64::max);
        evidence.mismatch = mismatches
            .iter()
            .map(|[sum, weight, _]| (sum / weight).sqrt())
            .fold(0.0, f64::max);
        let blamed = |[_, weight, sum]: &[f64; 3]| (sum / weight).sqrt();
        evidence.kernel_mismatch = mismatches.iter().map(blamed).fold(0.0, f64::max);
        if !fit.object_differs {
            evidence.kernel_mismatch = evidence.mismatch;
        }
        Ok(evidence)
    }
}
