//! Restores the faint part round a bright point from the recording, since rings swamp it in the result.
//!
//! The two are blended by which is the larger at each sample: the recording's height over its floor, or the
//! rings. A few steps of Richardson and Lucy's method then fit the blend to the recording. Their errors are
//! in proportion to the height, so they leave no rings on any scale, and each source keeps its flux.

use num_complex::{Complex, Complex64};

use super::room::{Room, mapped};
use crate::model::Model;
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::transform::{RealFft, for_each_row, for_each_run};
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// In the kernel's sigmas: the smoothing of the recording before its height is read.
const SMOOTHING: f64 = 0.5;
/// Two bounds on the rings, each as a factor and the kernel's sigmas over which it falls by e. The first is
/// on the recorded peaks nearby, and the second on how far the result dips under the floor there.
const OF_PEAKS: (f64, f64) = (0.15, 16.0);
const OF_DIPS: (f64, f64) = (3.0, 3.0);
/// A further step gains about 0.03 dB.
const STEPS: usize = 4;
/// The share of the noise's variance up to which a residual is ignored. With all of it, faint stars keep
/// 3% too much flux.
const IGNORED: f64 = 0.5;
/// A sample has half of its say if this share of its kernel lies outside the frame.
const OUTSIDE: f64 = 0.03;

pub struct Halo<T> {
    shape: Vec<usize>,
    sigmas: Vec<f64>,
    /// What takes the result to the recording.
    pub transfer: Vec<Complex<T>>,
    /// The same without the kernel's negative parts.
    pub positive: Vec<Complex<T>>,
    pub smoothing: Vec<T>,
    /// The say of each sample of the frame.
    say: Vec<T>,
    /// The variance of the recording's noise, and that of a residual behind the kernel that is ignored.
    noise: [T; 2],
}

impl<T: Real> Halo<T> {
    /// What is left of the `narrow` transfer function, since a share of the result is the recording already.
    pub fn left_of(narrow: Complex64, trust: f64) -> Complex<T> {
        let left = narrow / (trust + (1.0 - trust) * narrow);
        let left = left / left.norm_sqr().max(1.0).sqrt();
        Complex::new(T::of(left.re), T::of(left.im))
    }

    /// For tiles of `shape` in the periodic domain of `fft`, on whose `grid` that is `transfer`.
    pub fn new(
        model: &Model,
        (grid, transfer): (&Frequencies, Vec<Complex<T>>),
        shape: &[usize],
        fft: &RealFft<T>,
    ) -> Result<Self> {
        let mut room = Room::new(shape, fft)?;
        room.invert(|first, run| run.copy_from_slice(&transfer[first..][..run.len()]))?;
        for_each_run(&mut room.values, |_, run| {
            run.iter_mut().for_each(|tap| *tap = tap.max(T::zero()))
        });
        let mut positive = fft.spectrum_of(&room.values)?;
        let total = positive[0].re;
        for_each_run(&mut positive, |_, run| {
            run.iter_mut().for_each(|value| *value /= total)
        });

        room.layout
            .for_each_row(&mut room.values, |_, (_, inside), outside| {
                inside.fill(T::one());
                outside.fill(T::zero());
            });
        room.transform(None)?;
        room.filter(&positive, |value, factor| value * factor)?;
        let mut say = memory::zeros(grid::size(shape))?;
        room.layout.merge(&mut say, &room.values, |say, inside| {
            *say = (T::one() + ((T::one() - inside) / T::of(OUTSIDE)).powi(2)).recip()
        });

        let sigma = |a: usize| model.kernel.central_sigma(a);
        let sigmas: Vec<f64> = (0..shape.len()).map(sigma).collect();
        let along = |(axis, sigma): (&Vec<f64>, &f64)| {
            (axis
                .iter()
                .map(|w| ((SMOOTHING * sigma).powi(2) * (w.cos() - 1.0)).exp()))
            .collect()
        };
        let factors: Vec<Vec<f64>> = grid.axes.iter().zip(&sigmas).map(along).collect();
        let (mut smoothing, last) = (memory::zeros(grid.count())?, shape.len() - 1);
        for_each_row(&mut smoothing, &grid.shape, |at, row| {
            let across: f64 = (0..last).map(|a| factors[a][at[a]]).product();
            for (value, factor) in row.iter_mut().zip(&factors[last]) {
                *value = T::of((across * factor).max(f64::from(f32::EPSILON)));
            }
        });
        let noise = &model.channels[0].noise;
        let noise = |k: usize| match noise.colour.is_empty() {
            true => noise.variance,
            false => noise.at(&grid.at(grid::unravel(k, &grid.shape))),
        };
        let blurred = grid.mean(|k| noise(k) * positive[k].norm_sqr().as_f64());
        Ok(Self {
            shape: shape.to_vec(),
            smoothing,
            noise: [grid.mean(noise), IGNORED * blurred].map(T::of),
            sigmas,
            transfer,
            positive,
            say,
        })
    }

    /// The blend of the `lifted` result and the `smoothed` recording, and the former's share in it. All are
    /// heights over the floor, and `ringing` is the result before it was lifted.
    pub fn blend(
        &self,
        lifted: &[T],
        smoothed: &[T],
        [ringing, peaks]: [&[T]; 2],
    ) -> Result<[Vec<T>; 2]> {
        let (deepest, kept) = rayon::join(
            || self.envelope(peaks, OF_PEAKS),
            || self.envelope(ringing, (-OF_DIPS.0, OF_DIPS.1)),
        );
        let (mut blend, mut kept) = (deepest?, kept?);
        let height = |at: usize| smoothed[at].max(T::min_positive_value());
        for_each_run(&mut kept, |first, run| {
            for (at, kept) in (first..).zip(run) {
                *kept = (T::one() + (blend[at].min(*kept) / height(at)).powi(2)).recip();
            }
        });
        for_each_run(&mut blend, |first, run| {
            for (at, blend) in (first..).zip(run) {
                *blend = height(at) + kept[at] * (lifted[at].max(T::zero()) - height(at));
            }
        });
        Ok([blend, kept])
    }

    /// At each sample, the most that any of the `values` gives if it falls exponentially with the distance.
    fn envelope(&self, values: &[T], (factor, sigmas): (f64, f64)) -> Result<Vec<T>> {
        let least = T::of(f64::from(f32::EPSILON)) * self.noise[0].sqrt();
        let mut values = mapped(values, |value| (T::of(factor) * value).max(least))?;
        for (a, sigma) in self.sigmas.iter().enumerate() {
            let fall = T::of((-(sigmas * sigma).recip()).exp());
            // None is NaN, so this is `max`, and much quicker.
            let raise = |value: &mut T, by: T| {
                *value = if fall * by > *value {
                    fall * by
                } else {
                    *value
                };
                *value
            };
            let step = grid::stride(&self.shape, a);
            for block in values.chunks_exact_mut(step * self.shape[a]) {
                if step == 1 {
                    block
                        .iter_mut()
                        .fold(T::zero(), |by, value| raise(value, by));
                    block
                        .iter_mut()
                        .rfold(T::zero(), |by, value| raise(value, by));
                    continue;
                }
                for is_back in [false, true] {
                    let mut lines = block.chunks_exact_mut(step);
                    let mut before: &[T] = &[];
                    while let Some(line) = if is_back {
                        lines.next_back()
                    } else {
                        lines.next()
                    } {
                        line.iter_mut()
                            .zip(before)
                            .for_each(|(value, &by)| _ = raise(value, by));
                        before = line;
                    }
                }
            }
        }
        Ok(values)
    }

    /// Multiplies `object`, on the domain, so that its recording comes nearer to the tile `target`.
    pub fn fit(
        &self,
        object: &mut [T],
        target: &[T],
        room: &mut Room<'_, T>,
        monitor: &Monitor,
    ) -> Result<()> {
        let mut predicted = memory::zeros(object.len())?;
        let (least, noise) = (
            self.noise[0].sqrt() + T::min_positive_value(),
            self.noise[1],
        );
        for _ in 0..STEPS {
            monitor.check()?;
            room.transform(Some(object))?;
            room.filter(&self.positive, |value, factor| value * factor)?;
            std::mem::swap(&mut predicted, &mut room.values);
            room.layout
                .for_each_row(&mut room.values, |start, (first, inside), outside| {
                    let pairs = inside.iter_mut().zip(&predicted[start..]);
                    let given = target[first..].iter().zip(&self.say[first..]);
                    for ((ratio, &predicted), (&target, &say)) in pairs.zip(given) {
                        *ratio = say * (target - predicted) / predicted.max(least);
                    }
                    outside.fill(T::zero());
                });
            room.transform(None)?;
            room.filter(&self.positive, |value, factor| value * factor.conj())?;
            for_each_run(object, |first, run| {
                let found = room.values[first..].iter().zip(&predicted[first..]);
                for (value, (&ratio, predicted)) in run.iter_mut().zip(found) {
                    // A residual that the noise could have left is not followed.
                    let power = (ratio * predicted.max(least)).powi(2) + T::min_positive_value();
                    let share = (T::one() - noise / power).max(T::zero());
                    *value *= (T::one() + share * ratio).max(T::zero());
                }
            });
        }
        Ok(())
    }
}
