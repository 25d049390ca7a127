//! The cube as the caller gives it, and each band without its flaws.

use crate::recordings::flaws::{self, Placement};
use crate::recordings::stack::{Recording, Stack, check_frame};
use crate::runtime::limits::{MAX_STRETCH, MIN_AXIS};
use crate::runtime::memory;
use crate::{Monitor, Real, Result, require};

type Reader<'a> = Box<dyn Fn(usize) -> Result<Vec<f64>> + Sync + Send + 'a>;

pub struct Cube<'a> {
    pub(super) frame: [usize; 2],
    pub(super) stretch: &'a [f64],
    read: Reader<'a>,
}

/// One band, with NaN for whatever is missing, clipped, dead or as sharp as a spike.
pub(super) struct Screened {
    pub values: Vec<f64>,
    /// The position and the value of each spike.
    pub spikes: Vec<(usize, f64)>,
}

impl<'a> Cube<'a> {
    /// From images of shape `frame`, one after the other. Samples that are not finite are missing.
    pub fn new<T: Real>(samples: &'a [T], frame: [usize; 2], stretch: &'a [f64]) -> Result<Self> {
        let len = frame[0].saturating_mul(frame[1]);
        let value = |sample: &T| {
            if sample.is_finite() {
                sample.as_f64()
            } else {
                f64::NAN
            }
        };
        let band = move |b: usize| memory::collect(samples[b * len..][..len].iter().map(value));
        let cube = Self {
            frame,
            stretch,
            read: Box::new(band),
        };
        cube.check(samples.len())?;
        Ok(cube)
    }

    fn check(&self, samples: usize) -> Result<()> {
        let (frame, bands) = (self.frame, self.bands());
        check_frame(&frame)?;
        require!(
            frame.iter().all(|&len| len >= MIN_AXIS),
            "the cube's bands have shape {frame:?}; each axis needs at least {MIN_AXIS} samples"
        );
        require!(
            bands > 0 && bands.checked_mul(frame[0] * frame[1]) == Some(samples),
            "stretch has {bands} values; pass one for each band of the cube"
        );
        require!(
            self.stretch.iter().all(|&m| m.is_normal() && m > 0.0),
            "stretch must be positive and finite; pass each band's wavelength, for instance"
        );
        let (least, most) = self
            .stretch
            .iter()
            .fold((f64::MAX, 0.0), |(a, b), &m| (m.min(a), m.max(b)));
        require!(
            most / least <= MAX_STRETCH,
            "stretch spans a factor of {:.4}, past the limit of {MAX_STRETCH}; leave out the widest bands",
            most / least
        );
        Ok(())
    }

    pub fn bands(&self) -> usize {
        self.stretch.len()
    }

    pub(super) fn recorded(&self, band: usize) -> Result<Vec<f64>> {
        (self.read)(band)
    }

    pub(super) fn screened(&self, band: usize, monitor: &Monitor) -> Result<Screened> {
        let mut values = self.recorded(band)?;
        let stack = Stack::new(&self.frame, vec![Recording::new(&values)])?;
        let alone = Placement {
            gain: 1.0,
            shift: vec![0; 2],
            stretch: vec![1.0; 2],
        };
        let mut found = flaws::find(&stack, |_| Ok(vec![alone]), monitor)?;
        let (flaws, mut sharp) = (found.flaws.remove(0), found.sharp[0].clone());
        sharp.sort_unstable();
        let spikes = flaws.iter().filter(|at| sharp.binary_search(at).is_ok());
        let spikes = spikes.map(|&at| (at, values[at])).collect();
        flaws.iter().for_each(|&at| values[at] = f64::NAN);
        Ok(Screened { values, spikes })
    }
}
