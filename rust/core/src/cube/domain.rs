//! The periodic domain that holds the frame in its corner, and the frequencies that the fit looks at.

use std::f64::consts::{FRAC_PI_2, PI, SQRT_2, TAU};
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use crate::Result;
use crate::numerics::grid::Frequencies;
use crate::numerics::harmonic::fill_smoothly;
use crate::numerics::statistics::probes;
use crate::numerics::transform::{RealFft, fast_len};
use crate::runtime::memory;

/// The gap round the frame is this many sigmas of the widest kernel, and at least so many samples.
const GAP: (f64, usize) = (5.0, 12);
/// The first ring ends at this many cycles across the frame, and each further one is this much larger.
const RINGS: (f64, f64) = (2.5, 1.28);
/// The fit looks at no more frequencies of a ring than this, or than the frame has samples along a side.
const MOST_IN_RING: usize = 96;
/// Nor does it look past this frequency along an axis, where the aliases of coarse pixels follow no stretch.
const UNALIASED: f64 = 0.85 * PI;
/// Within a ring, power falls with this exponent of the frequency, as that of most scenes does.
const FALL: f64 = 2.5;

/// The directions between which the law is interpolated.
pub const SECTORS: usize = 8;

/// The two directions that a frequency lies between, and the weight of each.
pub fn sectors([y, x]: [f64; 2]) -> [(usize, f64); 2] {
    let place = (y.atan2(x) / PI + 1.0) * SECTORS as f64;
    [
        (place as usize % SECTORS, 1.0 - place.fract()),
        ((place as usize + 1) % SECTORS, place.fract()),
    ]
}

/// Some frequencies of the domain.
#[derive(Debug, Clone)]
pub struct Points {
    /// Flat positions in the domain's spectrum.
    pub places: Vec<usize>,
    pub frequencies: Vec<[f64; 2]>,
    pub rings: Vec<usize>,
    /// The power that every variance of the object is a multiple of.
    pub law: Vec<f64>,
}

impl Points {
    fn picked(&self, places: Vec<usize>) -> Self {
        Self {
            frequencies: places.iter().map(|&at| self.frequencies[at]).collect(),
            rings: places.iter().map(|&at| self.rings[at]).collect(),
            law: places.iter().map(|&at| self.law[at]).collect(),
            places,
        }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }
}

/// How an image goes on past the frame. Held, it has the lesser kink; mirrored, its noise stays white.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Edge {
    Held,
    Mirrored,
}

pub struct Domain {
    pub frame: [usize; 2],
    pub shape: [usize; 2],
    pub grid: Frequencies,
    pub fft: Arc<RealFft<f32>>,
    pub all: Points,
    /// Independent frequencies, ring after ring, and where each ring lies among them.
    pub sample: Points,
    pub rings: Vec<Range<usize>>,
}

impl Domain {
    /// For kernels up to `sigma`.
    pub fn new(frame: [usize; 2], sigma: f64) -> Result<Self> {
        let gap = |len: usize| ((GAP.0 * sigma) as usize).min(len).max(GAP.1);
        let shape = frame.map(|len| fast_len(len + gap(len)));
        let grid = Frequencies::of(&shape);
        let frequencies = memory::collect(grid.points().map(|w| [w[0], w[1]]))?;
        let cycle = TAU / (frame[0] as f64 * frame[1] as f64).sqrt();
        let place = |radius: f64| (radius / (RINGS.0 * cycle)).ln() / RINGS.1.ln() + 1.0;
        // The corners, which have few frequencies, join the ring before them.
        let last = place(UNALIASED * SQRT_2 / RINGS.1) as usize;
        let radius = |w: &[f64; 2]| (w[0] * w[0] + w[1] * w[1]).sqrt().max(cycle / 2.0);
        let all = Points {
            places: memory::collect(0..grid.count())?,
            rings: memory::collect(
                (frequencies.iter()).map(|w| (place(radius(w)) as usize).min(last)),
            )?,
            law: memory::collect(frequencies.iter().map(|w| radius(w).powf(-FALL)))?,
            frequencies,
        };
        let mut members = vec![Vec::new(); last + 1];
        for (at, w) in all.frequencies.iter().enumerate() {
            if (w[1] > 0.0 || w[0] > 0.0) && w[0].abs().max(w[1]) < UNALIASED {
                members[all.rings[at]].push(at);
            }
        }
        let most = ((TAU / cycle) as usize).max(MOST_IN_RING);
        let (mut places, mut rings) = (Vec::new(), Vec::new());
        for members in members {
            let start = places.len();
            places.extend(probes(members.len(), most).map(|k| members[k]));
            places[start..].sort_unstable();
            rings.push(start..places.len());
        }
        Ok(Self {
            sample: all.picked(places),
            fft: RealFft::cached(&shape)?,
            frame,
            shape,
            grid,
            all,
            rings,
        })
    }

    /// With the law multiplied by a factor for each direction.
    pub fn with_grain(mut self, factors: [f64; SECTORS]) -> Self {
        for points in [&mut self.all, &mut self.sample] {
            for (law, &w) in points.law.iter_mut().zip(&points.frequencies) {
                *law *= sectors(w)
                    .map(|(sector, weight)| weight * factors[sector])
                    .iter()
                    .sum::<f64>();
            }
        }
        self
    }

    pub fn size(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The frame's share of the domain.
    pub fn share(&self) -> f64 {
        (self.frame[0] * self.frame[1]) as f64 / self.size() as f64
    }

    /// The frame's rows, in an array of the domain.
    pub fn rows<'a, T>(&self, values: &'a [T]) -> impl Iterator<Item = &'a [T]> + use<'a, T> {
        let [rows, columns] = self.frame;
        (values.chunks(self.shape[1]).take(rows)).map(move |row| &row[..columns])
    }

    /// A first guess of an image on the domain: smooth where it is NaN, and fading from edge to edge in the gap.
    pub fn continued(&self, mut image: Vec<f32>, edge: Edge) -> Result<Vec<f32>> {
        fill_smoothly(&mut image, &self.frame)?;
        let mut values = memory::zeros(self.size())?;
        let ([rows, columns], width) = (self.frame, self.shape[1]);
        let mirrors = |axis: usize| {
            let (len, gap) = (self.frame[axis], self.shape[axis] - self.frame[axis]);
            let mirror = |k: usize| {
                let fade = (FRAC_PI_2 * (k as f64 + 0.5) / gap as f64).cos().powi(2) as f32;
                let inward = |k: usize| {
                    if edge == Edge::Held {
                        0
                    } else {
                        k.min(len - 1)
                    }
                };
                (len + k, [len - 1 - inward(k), inward(gap - 1 - k)], fade)
            };
            (0..gap).map(mirror).collect::<Vec<_>>()
        };
        let across = mirrors(1);
        for (row, given) in values
            .chunks_mut(width)
            .zip(image.chunks(columns))
            .take(rows)
        {
            row[..columns].copy_from_slice(given);
            for &(to, [a, b], fade) in &across {
                row[to] = fade * given[a] + (1.0 - fade) * given[b];
            }
        }
        for (to, [a, b], fade) in mirrors(0) {
            for x in 0..width {
                values[to * width + x] =
                    fade * values[a * width + x] + (1.0 - fade) * values[b * width + x];
            }
        }
        Ok(values)
    }

    /// Scaled so that white noise keeps its variance.
    pub fn spectrum_of(&self, values: &[f32]) -> Result<Vec<Complex32>> {
        let (mut spectrum, scale) = (self.fft.spectrum_of(values)?, self.size() as f32);
        let scale = scale.sqrt().recip();
        spectrum.iter_mut().for_each(|value| *value *= scale);
        Ok(spectrum)
    }

    /// Undoes [`Self::spectrum_of`].
    pub fn values_of(&self, mut spectrum: Vec<Complex32>) -> Result<Vec<f32>> {
        let scale = (self.size() as f32).sqrt();
        spectrum.iter_mut().for_each(|value| *value *= scale);
        self.fft.values_of(spectrum)
    }
}
