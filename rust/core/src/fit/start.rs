//! The model that a fit starts from: the survey's best Gaussian.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::envelope::Envelope;
use super::{FIRST_BAND, Fit, Stop};
use crate::model::{Channel, FLAT_BAND, Model, Noise, ObjectPower, Relation, Rings};
use crate::survey::{LOUDEST, QUIETEST, Sample, Survey};

/// In samples. A narrower Gaussian does not differ from a point on the pixel grid.
const LEAST_SIGMA: f64 = 0.25;
/// The kernel is wanted this much past the band in which the survey saw signal,
const BAND_MARGIN: f64 = 1.2;
/// and at least to this frequency times sigma, where a Gaussian has fallen to 1%.
const LEAST_BAND: f64 = 3.0;
/// How far the first Gaussian may be from the narrow transfer function, and from a wider one.
const FIRST_MISMATCH: [f64; 2] = [0.02, 0.1];

/// What all fits on one sample share.
#[derive(Debug, Clone, Copy)]
pub struct Setup<'a> {
    pub sample: &'a Arc<Sample>,
    /// What is known of each recording, the narrow one first.
    pub stated: &'a [Relation],
    /// Along each axis, the furthest that the narrow kernel may reach.
    pub limits: &'a [f64],
}

impl Setup<'_> {
    /// A fit that starts `breadth` times as broad as the survey's Gaussian.
    pub fn start(self, survey: &Survey, breadth: f64) -> Fit {
        let (axes, stated) = (self.sample.shape.len(), self.stated);
        let (mut sigma, mut cutoffs) = (Vec::new(), Vec::new());
        for a in 0..axes {
            let widest = (1..stated.len())
                .max_by(|&j, &k| stated[j].stretch[a].total_cmp(&stated[k].stretch[a]))
                .unwrap_or(1);
            let stretch = stated[widest].stretch[a];
            let surveyed = (survey.comparisons[widest - 1].blur[a]
                / (stretch * stretch - 1.0).sqrt())
            .max(LEAST_SIGMA);
            sigma.push((surveyed * breadth).min(self.limits[a]));
            cutoffs.push(
                (BAND_MARGIN * self.seen_band(survey, a))
                    .max(LEAST_BAND * breadth / sigma[a])
                    .min(stretch * PI / FLAT_BAND),
            );
        }
        let first = first_cutoffs(&sigma, &cutoffs);
        let (kernel, envelope) = Envelope::start(&sigma, self.limits, &first);
        let rings = Rings::for_frame(&self.sample.shape);
        let channels = (0..stated.len())
            .map(|j| self.channel(survey, j, rings))
            .collect();
        Fit {
            sample: self.sample.clone(),
            model: Model {
                kernel,
                rings,
                power: power_law(rings, axes),
                channels,
                trust: 1.0,
                quirks: Default::default(),
                variation: Default::default(),
                shared: None,
                softening: Vec::new(),
                unevenness: None,
                spread: None,
                beam: None,
            },
            envelope,
            sigma,
            cutoffs,
            least_noise: survey.least_noise.clone(),
            posterior: None,
            completion: None,
            simple: None,
            blame: Vec::new(),
            object_differs: false,
            stop: Stop::NotRun,
            is_short: false,
            stretch_error: None,
            misfits: vec![1.0; stated.len()],
            means: vec![0.0; stated.len()],
        }
    }

    /// The highest frequency along `axis` at which any recording shows the narrow transfer function.
    pub(super) fn seen_band(self, survey: &Survey, axis: usize) -> f64 {
        let bands = survey.band.iter().zip(self.stated);
        bands
            .map(|(band, relation)| band[axis] * relation.stretch[axis])
            .fold(0.0, f64::max)
    }

    fn channel(self, survey: &Survey, j: usize, rings: Rings) -> Channel {
        let (sampled, comparison) = (
            &self.sample.channels[j],
            j.checked_sub(1).map(|k| &survey.comparisons[k]),
        );
        // One standard deviation does not say how coloured noise is spread over the band.
        let is_usable = !sampled.deviations.is_empty() || survey.noise[j].colour.is_empty();
        let noise = match sampled.known_variance.filter(|_| is_usable) {
            Some(variance) => Noise::white(variance.clamp(QUIETEST, LOUDEST)),
            None => survey.noise[j].clone(),
        };
        let shift = |a: usize| comparison.map_or(0.0, |found| found.shift[a] as f64);
        Channel {
            relation: Relation {
                stretch: self.stated[j].stretch.clone(),
                shift: (0..self.sample.shape.len()).map(shift).collect(),
                level: sampled.level,
                scale: sampled.scale,
                gain: comparison
                    .map(|found| found.gain)
                    .filter(|gain| gain.is_normal())
                    .unwrap_or(1.0),
                distortion: Default::default(),
            },
            noise,
            mismatch: vec![FIRST_MISMATCH[j.min(1)]; rings.count],
            uncertainty: vec![0.0; rings.count],
        }
    }
}

/// The cut-offs of the first round's nodes, on the way to the `last` ones.
pub(super) fn first_cutoffs(sigma: &[f64], last: &[f64]) -> Vec<f64> {
    let first = |(sigma, last): (&f64, &f64)| (FIRST_BAND / sigma / FLAT_BAND).min(*last);
    sigma.iter().zip(last).map(first).collect()
}

/// An object whose variance is of order 1.
fn power_law(rings: Rings, axes: usize) -> ObjectPower {
    let log_scale = axes as f64 * TAU.ln() + 0.5 * rings.lowest.ln() - 2.0;
    let log_power = |ring: usize| log_scale - (axes as f64 + 0.5) * rings.radius(ring).ln();
    ObjectPower {
        radial: (0..rings.count).map(log_power).collect(),
        angular: vec![0.0; ObjectPower::angular_terms(axes)],
    }
}
