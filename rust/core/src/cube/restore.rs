//! Each band's object: its share of the maps, and whatever else it shows.

use faer::Mat;
use num_complex::{Complex32, Complex64};

use super::Estimate;
use super::bands::{Band, Channel};
use super::domain::{Domain, Edge};
use super::fit::Fit;
use super::input::Screened;
use super::maps::{Decomposed, double, single};
use super::mixture::{BLURRED, ERROR, Mixture, Unshared, WHITE};
use super::posterior::{Filter, Observed, Posterior};
use super::resolution::{Target, of_channels};
use super::variances::learn_unshared;
use crate::Result;
use crate::model::Beam;
use crate::numerics::columns::{Columns, set};
use crate::numerics::least_squares::NormalEquations;
use crate::numerics::simd::cis;
use crate::runtime::memory;

/// What looks like noise is kept too, through a Gaussian of this sigma. So the faintest line keeps its
/// flux, for 2% of the noise's variance.
const KEPT_NOISE: f64 = 2.0;
/// Through a kernel of less than this sigma, a point is as sharp as a spike. So those are kept, as recorded.
const SHARP_SIGMA: f64 = 1.1;
/// Updates of the variances of what a band does not share.
const UPDATES: usize = 6;

/// One band's kernel.
pub struct Blur {
    /// On the whole domain.
    pub transfer: Vec<Complex64>,
    sigma: [f64; 2],
    /// Which `transfer` includes.
    shift: [f64; 2],
}

impl Blur {
    pub fn new(estimate: &Estimate, stretch: f64, domain: &Domain) -> Result<Self> {
        let (kernel, widening) = (
            estimate.kernel.as_ref().expect("a kernel"),
            estimate.widening(stretch),
        );
        let shift = (estimate.drift).map(|drift| drift * (stretch / estimate.reference).ln());
        Ok(Self {
            transfer: kernel.transfer(&domain.grid, &[widening; 2], &shift)?,
            shift,
            sigma: estimate.sigma(stretch),
        })
    }
}

/// A band in units of its noise, in terms of the model.
struct Parts {
    weights: Vec<f64>,
    unshared: Unshared,
    /// The spectrum of what the maps leave.
    residual: Vec<Complex32>,
}

pub struct Restorer<'a> {
    domain: &'a Domain,
    fit: Fit<'a>,
    parts: Decomposed,
    target: Target,
}

impl<'a> Restorer<'a> {
    pub fn new(fit: Fit<'a>, filter: &Filter, target: Target) -> Result<Self> {
        let domain = fit.context.domain;
        let parts = Decomposed::new(&fit.channels, domain, (filter, &fit.mixture.spectra))?;
        Ok(Self {
            target,
            domain,
            fit,
            parts,
        })
    }

    pub fn resolutions(&self, filter: &Filter) -> Result<Vec<[f64; 2]>> {
        of_channels(&self.fit.mixture, filter, self.domain, &self.target)
    }

    /// Of a band that was a channel by itself.
    fn fitted(&self, channel: usize, blur: &Blur) -> Result<Parts> {
        let weights: Vec<f64> = self
            .fit
            .mixture
            .spectra
            .row(channel)
            .iter()
            .copied()
            .collect();
        let mut residual = memory::collect(self.parts.channels[channel].iter().copied())?;
        let blurred = self
            .parts
            .mixed(weights.iter())?
            .into_iter()
            .zip(&blur.transfer);
        (residual.iter_mut().zip(blurred)).for_each(|(y, (object, h))| *y -= object * single(*h));
        Ok(Parts {
            unshared: self.fit.mixture.unshared[channel].clone(),
            weights,
            residual,
        })
    }

    /// Of one of a channel's bands, from its `image`. The channel has this `share` of its noise.
    fn regressed(
        &self,
        image: &[f32],
        (channel, share): (usize, f64),
        blur: &Blur,
    ) -> Result<Parts> {
        let (domain, count) = (self.domain, self.parts.maps.len());
        let present: Vec<usize> = (0..image.len()).filter(|&at| !image[at].is_nan()).collect();
        let (columns, width) = (domain.frame[1], domain.shape[1]);
        let mut features = Columns::new(present.len(), count + 2, |_, column| column.fill(1.0))?;
        for (k, map) in self.parts.maps.iter().enumerate() {
            let blurred = map.iter().zip(&blur.transfer).map(|(x, h)| x * single(*h));
            let values = domain.values_of(memory::collect(blurred)?)?;
            let (mut row, mut skipped) = (columns, 0);
            for (to, &at) in features.col_mut(k).iter_mut().zip(&present) {
                while at >= row {
                    (row, skipped) = (row + columns, skipped + width - columns);
                }
                *to = values[at + skipped].into();
            }
        }
        (features.col_mut(count + 1).iter_mut().zip(&present))
            .for_each(|(to, &at)| *to = image[at].into());
        // A map that the band's kernel all but removes keeps about the channel's weight.
        let mut equations = NormalEquations::of_products(&features.against(&features));
        for k in 0..count {
            let unit: Vec<f64> = (0..=count).map(|l| f64::from(k == l)).collect();
            equations.add(
                &unit,
                share * self.fit.mixture.spectra[(channel, k)],
                share.powi(-2),
            );
        }
        let mut weights = equations
            .solve()
            .map_or(vec![0.0; count + 1], |found| found.values);
        let left = Mat::from_fn(count + 2, 1, |k, _| {
            weights.get(k).map_or(1.0, |weight| -weight)
        });
        let left = features.times(left.as_ref())?.values;
        let mut residual = memory::zeros(image.len())?;
        present
            .iter()
            .zip(&left)
            .for_each(|(&at, left)| residual[at] = *left as f32);
        let energy = |values: &[f32]| values.iter().map(|v| f64::from(v * v)).sum::<f64>();
        let (inside, continued) = (
            energy(&residual),
            domain.continued(residual, Edge::Mirrored)?,
        );
        let filled =
            present.len() as f64 / domain.size() as f64 * energy(&continued) / inside.max(1e-30);
        let mut residual = domain.spectrum_of(&continued)?;
        residual[0] += (weights.remove(count) * (domain.size() as f64).sqrt()) as f32;
        Ok(Parts {
            unshared: self.unshared(&residual, filled.max(1e-3), (channel, share), blur)?,
            weights,
            residual,
        })
    }

    /// The variances of a `residual` that has `filled` this share of the domain.
    fn unshared(
        &self,
        residual: &[Complex32],
        filled: f64,
        (channel, share): (usize, f64),
        blur: &Blur,
    ) -> Result<Unshared> {
        let (domain, sample) = (self.domain, &self.domain.sample);
        let picked = |value: &dyn Fn(usize) -> Complex64| {
            Columns::new(sample.len(), 1, |_, column| {
                (column.iter_mut().zip(&sample.places)).for_each(|(to, &at)| *to = value(at));
            })
        };
        let observed = Observed {
            data: picked(&|at| double(residual[at]))?,
            shares: vec![filled],
        };
        let (transfers, mut start) = (
            picked(&|at| blur.transfer[at])?,
            self.fit.mixture.unshared[channel].clone(),
        );
        start.least[ERROR] *= share * share;
        start.variances[ERROR] *= share * share;
        let mut alone = Mixture::without_maps(vec![start]);
        for _ in 0..UPDATES {
            let filter = Filter::new(&alone, sample, transfers.clone())?;
            let posterior = Posterior::new(filter, &alone.spectra, &observed)?;
            learn_unshared(&mut alone.unshared, (&posterior, &observed), domain);
        }
        Ok(alone.unshared.remove(0))
    }

    /// The object of a `band` of channel `c`, and the standard deviation of its noise.
    pub fn restore(
        &self,
        (band, screened): (&Band, Screened),
        (c, channel): (usize, &Channel),
        blur: &Blur,
    ) -> Result<(Vec<f64>, f64)> {
        let domain = self.domain;
        let Parts {
            weights,
            unshared,
            residual,
        } = match channel.bands.len() {
            1 => self.fitted(c, blur)?,
            _ => self.regressed(
                &band.image(&screened.values)?,
                (c, channel.noise / band.noise),
                blur,
            )?,
        };
        let kept = Beam::transfer(&[KEPT_NOISE; 2], None, &domain.grid)?;
        let (mut object, all) = (self.parts.mixed(weights.iter())?, &domain.all);
        let mut recorded = memory::zeros(object.len())?;
        for (at, value) in object.iter_mut().enumerate() {
            let h = blur.transfer[at];
            // Each band stays where it was recorded.
            let [y, x] = all.frequencies[at];
            let phase = cis(-y * blur.shift[0] - x * blur.shift[1]);
            let (wanted, powers) = (
                phase * self.target.at(at, h * phase.conj()),
                unshared.powers(all, at, h),
            );
            // What is not sharpened has the kernel's blur already.
            let further = (wanted.norm_sqr() / h.norm_sqr()).min(1.0).sqrt();
            let unsharpened =
                further * (powers[BLURRED] + powers[ERROR] + powers[WHITE] * kept[at]);
            let gain = h.conj() * wanted * unshared.own(all, at) + unsharpened;
            recorded[at] = *value * single(h) + residual[at];
            *value =
                *value * single(wanted) + residual[at] * single(gain / powers.iter().sum::<f64>());
        }
        let in_frame = |spectrum: Vec<Complex32>| -> Result<Vec<f64>> {
            let (values, mut frame) = (domain.values_of(spectrum)?, screened.values.clone());
            for (row, values) in frame.chunks_mut(domain.frame[1]).zip(domain.rows(&values)) {
                set(row, |x| band.mean + band.noise * f64::from(values[x]));
            }
            Ok(frame)
        };
        let mut object = in_frame(object)?;
        if !screened.spikes.is_empty() && blur.sigma[0].max(blur.sigma[1]) < SHARP_SIGMA {
            let expected = in_frame(recorded)?;
            (screened.spikes.iter()).for_each(|&(at, value)| object[at] += value - expected[at]);
        }
        let passed = domain.grid.mean(|at| blur.transfer[at].norm_sqr());
        Ok((
            object,
            band.noise * (unshared.variances[WHITE] + unshared.variances[BLURRED] * passed).sqrt(),
        ))
    }
}
