//! The prior for emission and absorption: points, peaks and glow of one sign, above a floor.
//!
//! Amplitudes are multiplied, as in Richardson and Lucy's method, so they keep their sign and nothing
//! rings. Detail grows with each step, so the number of steps decides the result.
//!
//! All arrays here are multiplied by the side's sign, so that the object lies above its floor.

use num_complex::Complex;

use super::elements::{at_least, at_most, copy, mapped, update};
use super::floor::{Ground, Side};
use super::model::Model;
use super::noise::background_noise;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// The components' widths in kernel widths, and their shares of the peaks' flux at the start. The
/// narrowest starts low, so that it takes over only where the data insist. The last holds the glow too.
const COMPONENTS: [(f64, f64); 4] = [(0.18, 0.002), (0.3, 0.6), (1.0, 0.3), (2.5, 0.1)];
/// The share of the glow that starts in the widest component. The rest counts among the peaks.
const GLOW_SHARE: f64 = 0.9;
/// The start is the recording, smoothed by this many kernel widths.
const START_WIDTH: f64 = 0.5;

/// The price of an amplitude of one standard deviation, in negative log-likelihood.
const PRICE: f64 = 1.0;

/// Up to this many standard deviations above the floor, all residuals count alike.
const FAINT: f64 = 3.0;
/// The variance of counts is taken to be at least that of this many photons.
const LEAST_PHOTONS: f64 = 0.3;

/// In standard deviations: what every amplitude starts with, and the least from which it can recover.
const SEED: f64 = 0.1;
const LEAST_AMPLITUDE: f64 = 1e-4;

/// The limit on the logarithm of a step's factor.
const LONGEST_STEP: f64 = 0.7;

/// Samples that the recordings do not see slow their neighbours as if they had this weight.
const LEAST_COVERAGE: f64 = 0.5;

pub struct OneSided<'a, T: Real> {
    model: &'a Model<'a, T>,
    sign: T,
    /// The standard deviation of the narrow recording's background.
    noise: f64,
    floor: Vec<T>,
    /// Above the floor, where the widest component starts.
    glow: Vec<T>,
    views: Vec<View<T>>,
    /// Per sample, the weight that the noise and the brightness leave a residual.
    emphasis: Vec<T>,
    components: Vec<Component<T>>,
}

/// One recording, less the floor.
struct View<T> {
    number: usize,
    excess: Vec<T>,
    weight: Vec<T>,
}

struct Component<T> {
    transfer: Vec<T>,
    price: T,
    /// Per sample, the step in the amplitude's logarithm that is stable, for a unit of pull.
    pace: Vec<T>,
}

impl<'a, T: Real> OneSided<'a, T> {
    /// As far as residuals are the model's `error`, from 0 to 1, they count for less where the object is
    /// bright, and the wider recordings only fill the narrow one's holes.
    pub fn new(model: &'a Model<'a, T>, side: Side, error: f64, monitor: &Monitor) -> Result<Self> {
        let (canvas, fft, sign) = (model.canvas(), &model.fft, side.sign::<T>());
        let (narrow, noise) = (&model.scene.recordings[0], background_noise(model, 0));
        let ground = Ground::new(model, side)?;
        let floor = ground.floor(model)?;
        let mut glow = ground.glow(model)?;
        let share = T::of(GLOW_SHARE);
        update(&mut glow, &floor[..], |glow, floor| {
            *glow = share * at_least(*glow - floor, T::zero())
        });
        monitor.check()?;

        // Negative lobes leave a prediction near 0 that still depends on a bright peak.
        let spread = |transfer: &[Complex<T>]| {
            fft.spectrum_of(&mapped(&fft.values_of(copy(transfer)?)?[..], |tap| {
                tap.abs()
            })?)
        };
        let height = mapped((&narrow.values[..], &floor[..]), |(value, floor)| {
            sign * value - floor
        })?;
        let height = mapped(
            &canvas.smoothed(&height, &canvas.gaussian(START_WIDTH)?)?[..],
            |value| at_least(value, T::zero()),
        )?;
        let height = fft.spectrum_of(&height)?;
        let photon = narrow
            .counts
            .filter(|_| side == Side::Emission)
            .map(|counts| counts.scale.recip());
        let faint = T::of(photon.map_or(FAINT * noise, |photon| {
            (noise * noise / photon).max(LEAST_PHOTONS * photon)
        }));
        let growth = T::of(if photon.is_some() { 1.0 } else { error });
        let brightness = canvas.blurred(&height, &spread(&narrow.transfer)?)?;
        let emphasis = mapped(&brightness[..], |bright| {
            faint / (faint + growth * bright.abs())
        })?;

        let base = fft.spectrum_of(&floor)?;
        let (mut views, mut load, mut energy) = (
            Vec::new(),
            memory::zeros::<Complex<T>>(base.len())?,
            memory::zeros::<T>(base.len())?,
        );
        for (number, recording) in model.scene.recordings.iter().enumerate() {
            monitor.check()?;
            let Some(mut weight) = say(model, number, error)? else {
                continue;
            };
            let (spread, most) = (
                spread(&recording.transfer)?,
                weight.iter().fold(T::zero(), |most, &w| at_least(w, most)),
            );
            let mut bright = canvas.blurred(&height, &spread)?;
            let least = if number == 0 {
                T::of(LEAST_COVERAGE)
            } else {
                T::zero()
            };
            update(
                &mut bright,
                (&weight[..], &emphasis[..]),
                |bright, (weight, emphasis)| {
                    *bright = (bright.abs() + T::of(noise)) * emphasis * at_least(weight, least);
                },
            );
            update(
                &mut load,
                (&fft.spectrum_of(&bright)?[..], &spread[..]),
                |sum, (bright, spread)| *sum += bright * spread.conj(),
            );
            update(&mut energy, &recording.transfer[..], |sum, transfer| {
                *sum +=
                    transfer.norm_sqr() * most * T::of(if number > 0 { 1.0 - error } else { 1.0 })
            });
            update(&mut weight, &emphasis[..], |weight, emphasis| {
                *weight *= emphasis
            });
            let mut excess = canvas.blurred(&base, &recording.transfer)?;
            update(&mut excess, &recording.values[..], |excess, value| {
                *excess = sign * value - *excess
            });
            views.push(View {
                number,
                excess,
                weight,
            });
        }

        let component = |&(width, _): &(f64, f64)| {
            let transfer = canvas.gaussian(width)?;
            let norm = model.grid.mean(|k| transfer[k].powi(2) * energy[k]).sqrt();
            let mut pace = fft
                .values_of(mapped((&load[..], &transfer[..]), |(load, transfer)| {
                    load * transfer
                })?)?;
            let least = T::of(LEAST_COVERAGE * noise);
            update(&mut pace, &emphasis[..], |pace, emphasis| {
                *pace = at_least(*pace, least * emphasis).recip()
            });
            Ok(Component {
                transfer,
                price: T::of(PRICE * model.regularization * noise * norm),
                pace,
            })
        };
        let components = COMPONENTS.iter().map(component).collect::<Result<_>>()?;
        Ok(Self {
            model,
            sign,
            noise,
            floor,
            glow,
            views,
            emphasis,
            components,
        })
    }

    /// The result of so many steps on all samples.
    pub fn solve(&self, steps: usize, monitor: &Monitor) -> Result<Vec<T>> {
        let mut growth = Growth::new(self, Vec::new())?;
        growth.advance(steps, monitor)?;
        growth.object()
    }
}

/// Per sample, the weight of a recording against a typical one of the narrow recording, up to 1.
/// None if it has no say at all.
fn say<T: Real>(model: &Model<T>, number: usize, error: f64) -> Result<Option<Vec<T>>> {
    let (recordings, channels, one) = (&model.scene.recordings, &model.channels, T::one());
    let (recording, channel) = (&recordings[number], &channels[number]);
    // Counts get their weights from the brightness instead.
    let full = if recording.counts.is_some() {
        T::max_value()
    } else {
        channel.typical
    };
    let share = at_most(channels[0].typical / channel.typical, one);
    let mut weight = mapped(&recording.weight[..], |weight| {
        share * at_most(weight * full, one)
    })?;
    if number > 0 {
        update(&mut weight, &recordings[0].weight[..], |weight, narrow| {
            *weight *= T::of(if narrow > T::zero() {
                (1.0 - error).powi(2)
            } else {
                1.0
            })
        });
    }
    Ok((number == 0 || weight.iter().any(|&weight| weight > T::zero())).then_some(weight))
}

/// A fit in progress, with Nesterov's momentum.
pub struct Growth<'a, T: Real> {
    prior: &'a OneSided<'a, T>,
    /// For each recording, the samples that are not shown. Empty if all are.
    held_out: Vec<Vec<usize>>,
    steps: usize,
    /// For each component: the amplitudes, and the speed of their logarithms.
    amplitudes: Vec<(Vec<T>, Vec<T>)>,
    /// The spectrum of the object less the floor.
    spectrum: Vec<Complex<T>>,
}

impl<'a, T: Real> Growth<'a, T> {
    pub fn new(prior: &'a OneSided<'a, T>, held_out: Vec<Vec<usize>>) -> Result<Self> {
        let (model, canvas) = (prior.model, prior.model.canvas());
        let mut excess = copy(&prior.views[0].excess)?;
        let len = excess.len();
        for &i in held_out.first().into_iter().flatten() {
            excess[i] = (excess[(i + len - 1) % len] + excess[(i + 1) % len]) * T::of(0.5);
        }
        let start = canvas.smoothed(&excess, &canvas.gaussian(START_WIDTH)?)?;
        let seed = T::of(SEED * prior.noise);
        let amplitudes = COMPONENTS.iter().enumerate().map(|(number, &(_, share))| {
            let glowing = T::of(if number + 1 == COMPONENTS.len() {
                1.0
            } else {
                0.0
            });
            let amplitudes = mapped((&start[..], &prior.glow[..]), |(value, glow)| {
                (at_least(value - glow, T::zero()) + seed) * T::of(share) + glowing * glow
            })?;
            Ok((amplitudes, memory::zeros(len)?))
        });
        let mut growth = Self {
            prior,
            held_out,
            steps: 0,
            amplitudes: amplitudes.collect::<Result<_>>()?,
            spectrum: memory::zeros(model.grid.count())?,
        };
        growth.compose(&mut memory::zeros(model.grid.count())?)?;
        Ok(growth)
    }

    /// Goes on until `steps` have been taken in all.
    pub fn advance(&mut self, steps: usize, monitor: &Monitor) -> Result<()> {
        let (prior, model) = (self.prior, self.prior.model);
        let spectra = || memory::zeros::<Complex<T>>(model.grid.count());
        let (mut pull, mut scratch, mut values) =
            (spectra()?, spectra()?, memory::zeros(model.fft.samples())?);
        let least = T::of(LEAST_AMPLITUDE * prior.noise);
        let limited = |step: T| at_most(at_least(step, T::of(-LONGEST_STEP)), T::of(LONGEST_STEP));
        while self.steps < steps {
            self.pull(&mut pull, (&mut scratch, &mut values))?;
            let momentum = T::of(self.steps as f64 / (self.steps + 3) as f64);
            for ((amplitudes, speeds), component) in
                self.amplitudes.iter_mut().zip(&prior.components)
            {
                monitor.check()?;
                update(
                    &mut scratch,
                    (&pull[..], &component.transfer[..]),
                    |value, (pull, transfer)| *value = pull * transfer,
                );
                model.fft.inverse(&mut scratch, &mut values)?;
                let price = component.price;
                update(
                    &mut values,
                    (&prior.emphasis[..], &component.pace[..]),
                    |step, (emphasis, pace)| {
                        *step = limited((*step - price * emphasis) * pace);
                    },
                );
                update(speeds, &values[..], |speed, step| {
                    *speed = limited(momentum * *speed + step)
                });
                update(
                    amplitudes,
                    (&speeds[..], &values[..]),
                    |amplitude, (speed, step)| {
                        // Nearly the exponential of the step.
                        let half = T::of(0.5) * (momentum * speed + step);
                        *amplitude =
                            at_least(*amplitude * (T::one() + half) / (T::one() - half), least);
                    },
                );
            }
            self.compose(&mut scratch)?;
            self.steps += 1;
        }
        Ok(())
    }

    fn compose(&mut self, scratch: &mut [Complex<T>]) -> Result<()> {
        self.spectrum.fill(Complex::default());
        for ((amplitudes, _), component) in self.amplitudes.iter().zip(&self.prior.components) {
            self.prior.model.fft.forward(amplitudes, scratch)?;
            update(
                &mut self.spectrum,
                (&scratch[..], &component.transfer[..]),
                |sum, (peaks, transfer)| *sum += peaks * transfer,
            );
        }
        Ok(())
    }

    /// The spectrum of the weighted residuals, correlated with their kernels.
    fn pull(
        &self,
        pull: &mut [Complex<T>],
        (scratch, values): (&mut [Complex<T>], &mut [T]),
    ) -> Result<()> {
        let model = self.prior.model;
        pull.fill(Complex::default());
        for view in &self.prior.views {
            let transfer = &model.scene.recordings[view.number].transfer[..];
            update(
                scratch,
                (transfer, &self.spectrum[..]),
                |value, (transfer, object)| *value = transfer * object,
            );
            model.fft.inverse(scratch, values)?;
            update(
                values,
                (&view.excess[..], &view.weight[..]),
                |value, (recorded, weight)| *value = (recorded - *value) * weight,
            );
            for &i in self.held_out.get(view.number).into_iter().flatten() {
                values[i] = T::zero();
            }
            model.fft.forward(values, scratch)?;
            update(
                pull,
                (&scratch[..], transfer),
                |sum, (residual, transfer)| *sum += residual * transfer.conj(),
            );
        }
        Ok(())
    }

    /// In the scene's own sign.
    pub fn object(&self) -> Result<Vec<T>> {
        let prior = self.prior;
        let mut object = prior.model.fft.values_of(copy(&self.spectrum)?)?;
        update(&mut object, &prior.floor[..], |object, floor| {
            *object = prior.sign * (floor + *object)
        });
        Ok(object)
    }
}
