//! Richardson-Lucy iteration.

use super::Array;
use super::convolution::{Convolution, Taps};
use crate::numerics::grid::Index;
use crate::numerics::simd::vectorised;
use crate::numerics::transform::VolumeFft;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The flat first estimate, as in scikit-image.
const START: f64 = 0.5;
/// Added to each divisor, as in scikit-image.
const GUARD: f64 = 1e-12;
/// A volume is transformed whole if it has this many planes to share between threads,
const LEAST_PLANES: usize = 8;
/// and does not grow past this many times its samples by padding, as one with short rows does.
const MOST_PADDING: usize = 4;

/// Repeats `estimate *= flipped psf (*) (image / (psf (*) estimate))`.
///
/// The ratio counts as 0 where its divisor is under `least_divisor`.
pub fn richardson_lucy<T: Real>(
    image: Array<T>,
    psf: Array<T>,
    iterations: usize,
    least_divisor: Option<T>,
    monitor: &Monitor,
) -> Result<Vec<T>> {
    image.check("image", image.shape.len())?;
    psf.check("psf", image.shape.len())?;
    let flipped = memory::collect(psf.samples.iter().rev().copied())?;
    let flipped = Array {
        samples: &flipped,
        ..psf
    };
    let (blur, gather) = (
        Taps::new(psf, image.shape)?,
        Taps::new(flipped, image.shape)?,
    );
    let (len, least_divisor) = (
        image.samples.len(),
        least_divisor.unwrap_or(T::neg_infinity()),
    );
    if let (Ok(frame), Ok(reach)) = (Index::try_from(image.shape), Index::try_from(&*blur.reach))
        && frame[0] >= LEAST_PLANES
        && !blur.are_summed_directly(&frame)
        && let fft = VolumeFft::new(frame, reach)
        && fft.samples() <= MOST_PADDING * len
    {
        let taps = ([blur, gather].map(|taps| taps.values), reach);
        return of_volume(
            (&fft, image.samples),
            taps,
            (iterations, least_divisor),
            monitor,
        );
    }

    let (blur, gather) = (
        Convolution::new(blur, image.shape)?,
        Convolution::new(gather, image.shape)?,
    );
    let mut estimate = memory::tabulate(len, |_| T::of(START))?;
    let mut ratio = memory::zeros(len)?;
    let write_ratio = |offset: usize, blurred: &[T], ratio: &mut [T]| {
        ratio.copy_from_slice(blurred);
        vectorised!(divide(ratio, &image.samples[offset..], least_divisor));
    };
    let correct = |_: usize, factors: &[T], values: &mut [T]| {
        (values.iter_mut().zip(factors)).for_each(|(value, &factor)| *value *= factor);
    };
    for _ in 0..iterations {
        blur.apply(&estimate, &mut ratio, &write_ratio, monitor)?;
        gather.apply(&ratio, &mut estimate, &correct, monitor)?;
    }
    Ok(estimate)
}

/// The same steps, with the samples changed between transforms while each plane is in cache.
fn of_volume<T: Real>(
    (fft, image): (&VolumeFft<T>, &[T]),
    ([blur, gather], reach): ([Vec<f64>; 2], Index),
    (iterations, least_divisor): (usize, T),
    monitor: &Monitor,
) -> Result<Vec<T>> {
    // An even size moves the origin of the flipped kernel, which then needs a transfer of its own.
    let own = (!blur.iter().rev().eq(&gather)).then(|| fft.transfer(&gather, reach, monitor));
    let (own, blur) = (own.transpose()?, fft.transfer(&blur, reach, monitor)?);
    let gather = own.as_ref().map_or((&blur, true), |own| (own, false));
    let (mut image, mut estimate) = (fft.pack(|at| image[at])?, fft.pack(|_| T::of(START))?);
    let mut spectra = fft.spectra()?;
    fft.exchange(
        &mut spectra,
        &mut estimate,
        |to, from| to.copy_from_slice(from),
        monitor,
    )?;
    let ratio = |blurred: &mut [T], recorded: &mut [T]| {
        vectorised!(divide(blurred, recorded, least_divisor));
    };
    let correct = |factors: &mut [T], values: &mut [T]| vectorised!(multiply(factors, values));
    for _ in 0..iterations {
        fft.filter(&mut spectra, (&blur, false), monitor)?;
        fft.exchange(&mut spectra, &mut image, ratio, monitor)?;
        fft.filter(&mut spectra, gather, monitor)?;
        fft.exchange(&mut spectra, &mut estimate, correct, monitor)?;
    }
    drop((spectra, image));
    fft.unpack(&estimate)
}

/// Leaves the ratio in place of its divisor. Where nothing was recorded it is 0.
#[inline(always)]
fn divide<T: Real>(blurred: &mut [T], recorded: &[T], least_divisor: T) {
    for (value, &recorded) in blurred.iter_mut().zip(recorded) {
        let divisor = *value + T::of(GUARD);
        let is_void = (divisor < least_divisor) | (divisor.is_zero() & recorded.is_zero());
        *value = if is_void {
            T::zero()
        } else {
            recorded / divisor
        };
    }
}

/// Leaves the product in both.
#[inline(always)]
fn multiply<T: Real>(factors: &mut [T], values: &mut [T]) {
    for (factor, value) in factors.iter_mut().zip(values) {
        *value *= *factor;
        *factor = *value;
    }
}
