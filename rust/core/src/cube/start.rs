//! From each channel's power alone: a first width of the kernel, and the grain of the object.

use std::f64::consts::PI;

use rayon::prelude::*;

use super::domain::{Domain, SECTORS, sectors};
use crate::Result;
use crate::numerics::harmonic::fill_smoothly;
use crate::runtime::memory;

/// The least sigma that is tried, and the ratio of each to the last.
const SIGMAS: (f64, f64) = (0.3, 1.15);
/// A ring counts as at most this many frequencies, since no object quite follows the law.
const MOST_COUNT: f64 = 10.0;
const UPDATES: usize = 12;
/// The grain is read up to this frequency times the sigma, where the kernel's own ellipse shows little.
const COARSE: f64 = 1.0;
/// Each direction is taken to be like the others, as firmly as by so many frequencies.
const EVEN: f64 = 6.0;

/// A channel's mean power in one ring.
struct Ring {
    power: f64,
    count: f64,
    law: f64,
    squared_radius: f64,
}

/// At each frequency of the domain's sample, through a window.
fn powers_of(image: &[f32], domain: &Domain) -> Result<Vec<f64>> {
    let mut image = memory::collect(image.iter().copied())?;
    fill_smoothly(&mut image, &domain.frame)?;
    let [down, across] = domain.frame.map(|len| {
        let hann = |k: usize| (PI * (k as f64 + 0.5) / len as f64).sin().powi(2) as f32;
        (0..len).map(hann).collect::<Vec<_>>()
    });
    let mut values = memory::zeros(domain.size())?;
    let rows = values
        .chunks_mut(domain.shape[1])
        .zip(image.chunks(across.len()));
    for ((row, given), outer) in rows.zip(down) {
        (row.iter_mut().zip(given).zip(&across))
            .for_each(|((to, y), inner)| *to = y * outer * inner);
    }
    let (spectrum, energy) = (domain.spectrum_of(&values)?, domain.share() * 0.375 * 0.375);
    let power = |&at: &usize| f64::from(spectrum[at].norm_sqr()) / energy;
    Ok(domain.sample.places.iter().map(power).collect())
}

fn rings_of(image: &[f32], domain: &Domain) -> Result<Vec<Ring>> {
    let (powers, sample) = (powers_of(image, domain)?, &domain.sample);
    let ring = |rows: &std::ops::Range<usize>| {
        let mean =
            |value: &dyn Fn(usize) -> f64| rows.clone().map(value).sum::<f64>() / rows.len() as f64;
        Ring {
            power: mean(&|at| powers[at]),
            count: (rows.len() as f64).min(MOST_COUNT),
            law: mean(&|at| sample.law[at]),
            squared_radius: mean(&|at| sample.frequencies[at].iter().map(|w| w * w).sum()),
        }
    };
    Ok(domain.rings.iter().map(ring).collect())
}

/// Whittle's cost of an object that follows the law, through a Gaussian of `sigma`, in noise of power 1.
fn cost(rings: &[Ring], sigma: f64) -> f64 {
    let size = |ring: &Ring| ring.law * (-sigma * sigma * ring.squared_radius).exp();
    let terms: Vec<(&Ring, f64)> = rings.iter().map(|ring| (ring, size(ring))).collect();
    let mut scale = rings[0].power / rings[0].law;
    for _ in 0..UPDATES {
        let (mut seen, mut expected) = (0.0, f64::MIN_POSITIVE);
        for (ring, size) in &terms {
            let power = 1.0 + scale * size;
            seen += ring.count * size * ring.power / (power * power);
            expected += ring.count * size / power;
        }
        scale *= seen / expected;
    }
    let term = |(ring, size): &(&Ring, f64)| {
        let power = 1.0 + scale * size;
        ring.count * (power.ln() + ring.power / power)
    };
    terms.iter().map(term).sum()
}

/// Of the first channel's kernel. The others' are `widenings` times as wide.
pub fn first_sigma(images: &[Vec<f32>], frame: [usize; 2], widenings: &[f64]) -> Result<f64> {
    let domain = Domain::new(frame, 0.0)?;
    let rings = images.par_iter().map(|image| rings_of(image, &domain));
    let rings: Vec<_> = rings.collect::<Result<_>>()?;
    let total = |sigma: f64| -> f64 {
        let each = rings.iter().zip(widenings);
        each.map(|(rings, widening)| cost(rings, sigma * widening))
            .sum()
    };
    let sigmas = std::iter::successors(Some(SIGMAS.0), |sigma| Some(sigma * SIGMAS.1));
    let tried = sigmas.take_while(|&sigma| sigma < frame[0].max(frame[1]) as f64 / 8.0);
    let best = tried
        .map(|sigma| (total(sigma), sigma))
        .min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(best.map_or(SIGMAS.0, |best| best.1))
}

/// The object's power in each direction, over its mean. Stripes would otherwise pass for a blur along them.
pub fn grain(images: &[Vec<f32>], domain: &Domain, sigma: f64) -> Result<[f64; SECTORS]> {
    let (sample, mut powers) = (&domain.sample, vec![0.0; domain.sample.len()]);
    for image in &images[..images.len().div_ceil(4)] {
        let terms = powers_of(image, domain)?.into_iter().zip(&sample.law);
        (powers.iter_mut().zip(terms)).for_each(|(sum, (power, law))| *sum += power / law);
    }
    let (mut seen, mut counts) = ([EVEN; SECTORS], [EVEN; SECTORS]);
    for rows in &domain.rings[1..] {
        let mean = powers[rows.clone()].iter().sum::<f64>() / rows.len() as f64;
        for at in rows.clone() {
            let w = sample.frequencies[at];
            for (sector, weight) in sectors(w)
                .into_iter()
                .filter(|_| sigma * w[0].hypot(w[1]) < COARSE)
            {
                seen[sector] += weight * powers[at] / mean.max(f64::MIN_POSITIVE);
                counts[sector] += weight;
            }
        }
    }
    Ok(std::array::from_fn(|sector| seen[sector] / counts[sector]))
}
