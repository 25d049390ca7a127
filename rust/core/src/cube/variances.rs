//! Updates of the mixture's variances, and the map that it most lacks.
//!
//! Each variance is multiplied by the power that the data show along it, over the power that the
//! model expects there. The marginal likelihood is highest where the two agree.

use std::ops::Range;

use faer::{Mat, Scale};
use num_complex::Complex64;

use super::domain::Domain;
use super::mixture::{Mixture, OWN, PARTS, Unshared};
use super::posterior::{Observed, Posterior};
use crate::Result;
use crate::numerics::columns::{Columns, set};
use crate::numerics::symmetric::{eigen, of_ratios, pair_at};

/// One update changes a variance by at most this factor.
const MOST_CHANGE: f64 = 20.0;
/// The white noise keeps this share of the variance that differences of samples show, since a map
/// that is in one channel alone could take it all.
const LEAST_WHITE: f64 = 0.25;
/// The other unshared parts keep this share of that variance where they are strongest, so that they
/// can grow again.
const LEAST_UNSHARED: f64 = 0.01;
/// The kernel's error, as a share of the scene: at first, and at least.
const KERNEL_ERROR: (f64, f64) = (0.1, 0.005);
/// A ring's covariance leans on its lower neighbour's: for its size as on the first of these numbers of
/// frequencies, and for its shape as on the second. That carries it on past the kernel's cut-off, and
/// keeps a map that is only in the fine detail from standing in for the kernel.
const NEIGHBOUR: (f64, f64) = (1.0, 25.0);
/// The same for the size of a channel's own object, which rises by at most this factor from ring to
/// ring. What rises faster is taken for noise that went through the kernel.
const OWN_NEIGHBOUR: f64 = 3.0;
const OWN_RISE: f64 = 1.2;
/// Power is expected to fall by this factor more than the law does, since too little does no harm.
const DROP: f64 = 0.7;
/// No ring has more power than this many times that of the two below it. Noise could otherwise pass
/// for an object that grows as fast as the kernel cuts it off.
const MOST_RISE: f64 = 1.5;
/// A covariance's eigenvalues stay within this share of their sum.
const LEAST_EIGENVALUE: f64 = 1e-12;

fn limited(ratio: f64) -> f64 {
    ratio.max(MOST_CHANGE.recip()).min(MOST_CHANGE)
}

/// The mixture in which the channels share nothing.
pub fn unmixed(observed: &Observed, domain: &Domain) -> Mixture {
    let (law, channels) = (&domain.sample.law, observed.data.count);
    let excess = |b: usize, rows: &Range<usize>| {
        let terms = rows
            .clone()
            .map(|at| observed.data.col(b)[at].norm_sqr() / observed.shares[b] - 1.0);
        terms.sum::<f64>().max(0.0) / law[rows.clone()].iter().sum::<f64>()
    };
    let strongest = law.iter().copied().fold(0.0, f64::max);
    let levels: Vec<f64> = (0..channels)
        .map(|b| excess(b, &(0..domain.rings[1].end)) + strongest.recip())
        .collect();
    let sharpest = channels.div_ceil(4);
    // An error of the kernel is a share of the scene, as the sharpest channels show that.
    let scene = |rows| {
        (0..sharpest).map(|b| excess(b, rows)).sum::<f64>() / levels[..sharpest].iter().sum::<f64>()
    };
    let falls: Vec<_> = domain.rings.iter().map(|rows| [1.0, scene(rows)]).collect();
    let unshared = |&level: &f64| Unshared {
        variances: [1.0, 0.1, level, KERNEL_ERROR.0.powi(2) * level],
        least: [
            LEAST_WHITE,
            LEAST_UNSHARED,
            LEAST_UNSHARED / strongest,
            KERNEL_ERROR.1.powi(2) * level,
        ],
        falls: falls.clone(),
    };
    Mixture::without_maps(levels.iter().map(unshared).collect())
}

pub fn learn_unshared(
    unshared: &mut [Unshared],
    (posterior, observed): (&Posterior, &Observed),
    domain: &Domain,
) {
    let (filter, sample) = (&posterior.filter, &domain.sample);
    for (b, own) in unshared.iter_mut().enumerate() {
        let (h, precision) = (filter.transfers.col(b), filter.precisions.col(b));
        let (pull, variance) = (posterior.pulls.col(b), posterior.variances.col(b));
        let information = filter.information.col(b);
        // For each part, the power that is seen and that which is expected, in frequencies.
        let ring = |rows: &Range<usize>| {
            let (mut seen, mut expected) = ([0.0; PARTS], [0.0; PARTS]);
            for at in rows.clone() {
                let left =
                    observed.shares[b] * precision[at] * (1.0 - information[at] * variance[at]);
                for (part, power) in own.powers(sample, at, h[at]).into_iter().enumerate() {
                    seen[part] += power * pull[at].norm_sqr();
                    expected[part] += power * left;
                }
            }
            [seen, expected]
        };
        let rings: Vec<_> = domain.rings.iter().map(ring).collect();
        let total =
            |which: usize, part: usize| rings.iter().map(|ring| ring[which][part]).sum::<f64>();
        let factors: [f64; PARTS] =
            std::array::from_fn(|part| limited(total(0, part) / total(1, part)));
        for (ring, [seen, expected]) in rings.iter().enumerate() {
            let (old, lower) = (own.falls[ring][0], own.falls[ring.saturating_sub(1)][0]);
            let ratio = (seen[OWN] / factors[OWN] + OWN_NEIGHBOUR * DROP * lower / old)
                / (expected[OWN] + OWN_NEIGHBOUR);
            own.falls[ring][0] =
                (old * limited(ratio)).min(if ring > 0 { OWN_RISE * lower } else { f64::MAX });
        }
        let first = own.falls[0][0];
        own.falls.iter_mut().for_each(|fall| fall[0] /= first);
        own.variances[OWN] *= first;
        own.variances =
            std::array::from_fn(|part| (own.variances[part] * factors[part]).max(own.least[part]));
    }
}

pub fn learn_covariances(
    covariances: &mut [Mat<f64>],
    (posterior, observed): (&Posterior, &Observed),
    domain: &Domain,
) {
    let (maps, law) = (posterior.maps.count, &domain.sample.law);
    let usual_law = |ring: usize| {
        let laws = &law[domain.rings[ring].clone()];
        laws.iter().sum::<f64>() / laws.len() as f64
    };
    for (ring, rows) in domain.rings.iter().enumerate() {
        let old = covariances[ring].clone();
        let neighbour = &covariances[if ring > 0 { ring - 1 } else { 1 }];
        let (for_size, for_shape) = NEIGHBOUR;
        let scale = of_ratios(&old, neighbour, f64::ln).map_or(1.0, |logs| {
            (logs.diagonal().column_vector().sum() / maps as f64).exp()
        });
        let (mut seen, mut expected) = (
            neighbour * Scale(for_size * DROP + for_shape * scale),
            &old * Scale(for_size + for_shape),
        );
        for (j, k) in (0..maps).flat_map(|j| (0..maps).map(move |k| (j, k))) {
            let (x, other) = (posterior.maps.col(j), posterior.maps.col(k));
            let left = posterior.covariances.col(pair_at(j, k));
            for at in rows.clone() {
                seen[(j, k)] += (x[at] * other[at].conj()).re / law[at];
                expected[(j, k)] += observed.share() * (old[(j, k)] - left[at] / law[at]);
            }
        }
        let Some(map) = of_ratios(&seen, &expected, |ratio| limited(ratio).sqrt()) else {
            continue;
        };
        let mut new = &map * old * map.transpose();
        if ring >= 2 {
            let lower = |k: usize| &covariances[k] * Scale(usual_law(k) / usual_law(ring));
            let most = lower(ring - 1) + lower(ring - 2);
            let cut = |ratio: f64| (MOST_RISE / ratio.abs()).min(1.0).sqrt();
            if let Some(map) = of_ratios(&new, &most, cut) {
                new = &map * new * map.transpose();
            }
        }
        let least = LEAST_EIGENVALUE * new.diagonal().column_vector().sum();
        covariances[ring] = Mat::from_fn(maps, maps, |j, k| {
            (new[(j, k)] + new[(k, j)]) / 2.0 + f64::from(j == k) * least
        });
    }
}

/// The mixture with one more map: that whose spectrum the residuals of the channels most agree on.
pub fn grown(
    mixture: &Mixture,
    (posterior, observed): (&Posterior, &Observed),
    domain: &Domain,
) -> Result<Option<Mixture>> {
    let (filter, law, channels) = (&posterior.filter, &domain.sample.law, mixture.channels());
    let all = filter.information.times(Mat::ones(channels, 1).as_ref())?;
    // Frequencies count alike, as long as an object that is just above the noise would show in them.
    let faintest = (all.values.iter().zip(law)).map(|(all, law)| all * law);
    let faintest = 100.0 / faintest.fold(0.0, f64::max);
    let weight = |at: usize| (all.values[at] + (faintest * law[at]).recip()).recip();
    let pulls = Columns::<Complex64>::new(law.len(), channels, |b, column| {
        let (h, pull) = (filter.transfers.col(b), posterior.pulls.col(b));
        set(column, |at| h[at].conj() * pull[at] * weight(at).sqrt());
    })?;
    let scale = |b: usize| {
        let terms = filter.information.col(b).iter().enumerate();
        let expected: f64 = terms
            .map(|(at, information)| weight(at) * information)
            .sum();
        expected.max(f64::MIN_POSITIVE).sqrt().recip()
    };
    let (scales, seen): (Vec<f64>, _) = ((0..channels).map(scale).collect(), pulls.against(&pulls));
    let (values, vectors) = eigen(Mat::from_fn(channels, channels, |b, c| {
        scales[b] * seen[(b, c)] * scales[c]
    }));
    let top = (0..channels).fold(0, |top, k| if values[k] > values[top] { k } else { top });
    let spectrum = Mat::from_fn(channels, 1, |b, _| scales[b] * vectors[(b, top)]);
    let along = pulls.times(spectrum.as_ref())?;
    let squares = Mat::from_fn(channels, 1, |b, _| spectrum[(b, 0)].powi(2));
    let information = filter.information.times(squares.as_ref())?;
    let mut variances = Vec::new();
    for rows in &domain.rings {
        let (mut seen, mut expected) = (0.0, 0.0);
        for at in rows.clone() {
            seen += law[at] * along.values[at].norm_sqr() / weight(at);
            expected += observed.share() * (law[at] * information.values[at]).powi(2);
        }
        // This takes the noise along the spectrum for the map too, which the updates then undo.
        let (shown, lower) = (seen / expected, variances.last());
        variances.push(lower.map_or(shown, |&lower: &f64| {
            shown.max(lower / MOST_CHANGE).min(lower)
        }));
    }
    Ok(mixture.with_map(spectrum.col_as_slice(0), &variances))
}
