//! Smooth power spectra, of the object and of the noise.

use std::f64::consts::{LN_2, PI, TAU};
use std::ops::{Add, Mul, Range, RangeInclusive, Sub};

use crate::numerics::grid::{MAX_AXES, norm_squared};
use crate::numerics::simd::Floats;

/// What a stored model may hold. No fit comes near these limits, and within them nothing overflows.
const SOUND_RING_COUNTS: RangeInclusive<usize> = 3..=128;
const SOUND_LOWEST_FREQUENCIES: RangeInclusive<f64> = 1e-12..=TAU;
const SOUND_VARIANCES: Range<f64> = 1e-60..1e60;
const SOUND_LOG_COLOUR: f64 = 100.0;
/// Five angular harmonics, each with a value and a slope.
const TERMS_PER_PLANE: usize = 10;

/// Radial frequencies half an octave apart, from the lowest that the fitted region holds.
#[derive(Debug, Clone, Copy)]
pub struct Rings {
    pub lowest: f64,
    pub count: usize,
}

/// Where a frequency lies among the rings.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub ring: usize,
    /// How far on towards the next ring.
    pub fraction: f64,
    pub log_radius: f64,
    /// Nearly a unit vector, which shrinks to 0 at the origin.
    pub direction: [f64; MAX_AXES],
}

impl Place {
    pub fn interpolate(&self, table: &[f64]) -> f64 {
        table[self.ring] + self.fraction * (table[self.ring + 1] - table[self.ring])
    }

    pub fn nearest_ring(&self) -> usize {
        self.ring + usize::from(self.fraction > 0.5)
    }
}

/// The places of eight frequencies. Logarithms and exponentials are far cheaper by the vector.
pub struct Places {
    rings: [i32; Floats::LANES],
    fraction: Floats,
    log_radius: Floats,
    direction: [Floats; MAX_AXES],
}

/// A value at each ring, with its rise to the next.
pub struct Table(Vec<[f32; 2]>);

impl Table {
    pub fn new(values: &[f64]) -> Self {
        let knot = |pair: &[f64]| [pair[0] as f32, (pair[1] - pair[0]) as f32];
        Self(values.windows(2).map(knot).collect())
    }

    #[inline(always)]
    pub fn at(&self, places: &Places) -> Floats {
        let (mut values, mut rises) = ([0.0; Floats::LANES], [0.0; Floats::LANES]);
        for (k, &ring) in places.rings.iter().enumerate() {
            [values[k], rises[k]] = self.0[ring as usize];
        }
        Floats(values) + places.fraction * Floats(rises)
    }
}

impl Rings {
    /// Of the logarithm of the radius.
    pub const STEP: f64 = LN_2 / 2.0;

    pub fn for_frame(shape: &[usize]) -> Self {
        let lowest = TAU / shape.iter().copied().max().unwrap_or(1) as f64;
        let highest = PI * (shape.len() as f64).sqrt();
        Self {
            lowest,
            count: ((highest / lowest).ln() / Self::STEP).ceil() as usize + 2,
        }
    }

    pub fn radius(&self, ring: usize) -> f64 {
        self.lowest * (ring as f64 * Self::STEP).exp()
    }

    /// The frequency that the locator puts on `ring`.
    pub fn frequency(&self, ring: usize) -> f64 {
        (self.radius(ring).powi(2) - self.lowest.powi(2))
            .max(0.0)
            .sqrt()
    }

    /// A function from a frequency to its place. It holds what need not be computed each time.
    pub fn locator(self) -> impl Fn(&[f64; MAX_AXES]) -> Place + Sync {
        let origin = self.lowest.ln();
        move |w| {
            // Adding the lowest frequency keeps every table smooth through the origin.
            let squared = norm_squared(w) + self.lowest * self.lowest;
            let log_radius = f64::from(0.5 * (squared as f32).ln());
            let position = ((log_radius - origin) * Self::STEP.recip()).max(0.0);
            let ring = (position as usize).min(self.count - 2);
            let inverse = squared.sqrt().recip();
            Place {
                ring,
                fraction: (position - ring as f64).min(1.0),
                log_radius,
                direction: w.map(|w| w * inverse),
            }
        }
    }

    pub(super) fn batch_locator(self) -> BatchLocator {
        BatchLocator {
            origin: self.lowest.ln() as f32,
            lowest: self.lowest as f32,
            last: (self.count - 1) as f32,
        }
    }

    pub(super) fn is_sound(&self) -> bool {
        SOUND_RING_COUNTS.contains(&self.count) && SOUND_LOWEST_FREQUENCIES.contains(&self.lowest)
    }
}

/// As [`Rings::locator`], for several frequencies at once.
pub(super) struct BatchLocator {
    origin: f32,
    lowest: f32,
    /// The outermost ring.
    last: f32,
}

impl BatchLocator {
    #[inline(always)]
    pub fn locate(&self, w: [Floats; MAX_AXES]) -> Places {
        let squared = w[0] * w[0] + w[1] * w[1] + w[2] * w[2] + self.lowest * self.lowest;
        let (log_radius, inverse) = (squared.ln() * 0.5, Floats::from(1.0) / squared.sqrt());
        let position =
            ((log_radius - self.origin) * Rings::STEP.recip() as f32).clamp(0.0, self.last);
        // A position right on a ring may go to either side, since the tables are continuous.
        let (ring, rings) = (position - 0.5).clamp(0.0, self.last - 1.0).nearest_whole();
        Places {
            rings,
            fraction: position - ring,
            log_radius,
            direction: [w[0] * inverse, w[1] * inverse, w[2] * inverse],
        }
    }
}

/// The logarithm of the object's power: a radial profile, and angular harmonics of orders 2, 4
/// and 8 in each plane of two axes, each with a value and a slope against the log radius.
#[derive(Debug, Clone)]
pub struct ObjectPower {
    pub radial: Vec<f64>,
    pub angular: Vec<f64>,
}

impl ObjectPower {
    pub fn angular_terms(axes: usize) -> usize {
        TERMS_PER_PLANE * axes * (axes - 1) / 2
    }

    /// Calls `each` with every angular term at a place, in the order of `angular`.
    #[inline(always)]
    pub fn for_angular<N>(
        &self,
        direction: [N; MAX_AXES],
        log_radius: N,
        mut each: impl FnMut(usize, N),
    ) where
        N: Copy + From<f32> + Add<Output = N> + Sub<Output = N> + Mul<Output = N>,
    {
        let planes = [(0, 1), (0, 2), (1, 2)];
        for (plane, &(a, b)) in planes[..self.angular.len() / TERMS_PER_PLANE]
            .iter()
            .enumerate()
        {
            let second = doubled((direction[a], direction[b]));
            let fourth = doubled(second);
            let harmonics = [second.0, second.1, fourth.0, fourth.1, doubled(fourth).0];
            for (k, harmonic) in harmonics.into_iter().enumerate() {
                each(TERMS_PER_PLANE * plane + 2 * k, harmonic);
                each(
                    TERMS_PER_PLANE * plane + 2 * k + 1,
                    N::from(0.5) * log_radius * harmonic,
                );
            }
        }
    }

    pub(super) fn by_batch(&self) -> BatchPower<'_> {
        BatchPower {
            power: self,
            radial: Table::new(&self.radial),
            angular: self.angular.iter().map(|&value| value as f32).collect(),
        }
    }

    pub fn scale(&mut self, factor: f64) {
        self.radial.iter_mut().for_each(|log| *log += factor.ln());
    }

    pub(super) fn is_sound(&self, rings: usize, axes: usize) -> bool {
        self.radial.len() == rings
            && self.angular.len() == Self::angular_terms(axes)
            && self
                .radial
                .iter()
                .chain(&self.angular)
                .all(|log| log.is_finite())
    }
}

/// The cosine and sine of twice an angle.
#[inline(always)]
fn doubled<N>((cos, sin): (N, N)) -> (N, N)
where
    N: Copy + Add<Output = N> + Sub<Output = N> + Mul<Output = N>,
{
    (cos * cos - sin * sin, (cos + cos) * sin)
}

/// The object's power, ready for several frequencies at once.
pub(super) struct BatchPower<'a> {
    power: &'a ObjectPower,
    radial: Table,
    angular: Vec<f32>,
}

impl BatchPower<'_> {
    /// Of the power's logarithm, to keep the power well within single precision.
    const LIMIT: f32 = 60.0;

    #[inline(always)]
    pub fn at(&self, places: &Places) -> Floats {
        let mut log = self.radial.at(places);
        self.power.for_angular(
            places.direction,
            places.log_radius,
            #[inline(always)]
            |k, term| log = log + term * self.angular[k],
        );
        log.clamp(-Self::LIMIT, Self::LIMIT).exp()
    }
}

/// Knots of a noise colour along each axis, from 0 to the Nyquist frequency. They crowd towards 0,
/// where the band of a finely resampled recording ends.
pub const COLOUR_KNOTS: usize = 25;

/// Smoothing and resampling act along each axis, so the noise's spectrum is a product over axes.
#[derive(Debug, Clone)]
pub struct Noise {
    /// The power at low frequencies.
    pub variance: f64,
    /// The logarithm of each axis's factor at the knots. Empty for white noise.
    pub colour: Vec<f64>,
}

impl Noise {
    /// No frequency is trusted more than this far below `variance`.
    pub const DEEPEST: f64 = 1e-4;

    pub fn white(variance: f64) -> Self {
        Self {
            variance,
            colour: Vec::new(),
        }
    }

    pub fn frequency(knot: usize) -> f64 {
        PI * (knot as f64 / (COLOUR_KNOTS - 1) as f64).powi(2)
    }

    /// The knot at or below `w`, and how far `w` is on towards the next.
    pub fn knot(w: f64) -> (usize, f64) {
        let position = (w.abs().min(PI) / PI).sqrt() * (COLOUR_KNOTS - 1) as f64;
        let knot = (position as usize).min(COLOUR_KNOTS - 2);
        (knot, position - knot as f64)
    }

    #[inline]
    pub fn at(&self, w: &[f64; MAX_AXES]) -> f64 {
        if self.colour.is_empty() {
            return self.variance;
        }
        let axes = self.colour.len() / COLOUR_KNOTS;
        self.with_factor(
            (0..axes)
                .map(|a| self.log_along(a, w[a]))
                .sum::<f64>()
                .exp(),
        )
    }

    /// The logarithm of a coloured noise's factor along one axis.
    #[inline]
    pub(super) fn log_along(&self, axis: usize, w: f64) -> f64 {
        let (table, (knot, fraction)) = (&self.colour[axis * COLOUR_KNOTS..], Self::knot(w));
        table[knot] + fraction * (table[knot + 1] - table[knot])
    }

    /// Its power where the product of the axes' factors is this.
    #[inline]
    pub(super) fn with_factor(&self, factor: f64) -> f64 {
        self.variance * (factor + Self::DEEPEST)
    }

    /// The variance of one sample: the mean power.
    pub fn per_sample(&self) -> f64 {
        let mean = |table: &[f64]| {
            let part = |knot: usize| {
                ((table[knot - 1] + table[knot]) / 2.0).exp()
                    * (Self::frequency(knot) - Self::frequency(knot - 1))
            };
            (1..COLOUR_KNOTS).map(part).sum::<f64>() / PI
        };
        self.variance
            * self
                .colour
                .chunks_exact(COLOUR_KNOTS)
                .map(mean)
                .product::<f64>()
    }

    pub(super) fn is_sound(&self, axes: usize) -> bool {
        SOUND_VARIANCES.contains(&self.variance)
            && [0, axes * COLOUR_KNOTS].contains(&self.colour.len())
            && self.colour.iter().all(|log| log.abs() < SOUND_LOG_COLOUR)
    }
}
