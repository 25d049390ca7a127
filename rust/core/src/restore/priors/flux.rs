//! Keeps the flux of every source, which priors shrink and bounds add to.

use super::elements::{at_least, at_most, mapped, update};
use super::model::Model;
use super::shapes::Canvas;
use crate::{Real, Result};

/// Structure of this many kernel widths or more is taken from the recording, whatever the prior made of it.
const APERTURE: f64 = 2.0;

/// What a bound adds is taken back from the object within these many kernel widths in turn, so that the
/// troughs of a ring pay with its crests. A neighbourhood with less than this share of the noise cannot pay.
const NEAREST: [f64; 3] = [0.7, 1.0, 1.6];
const LEAST_SPARE: f64 = 0.01;
/// What is left is taken from the sources within this many.
const NEIGHBOURHOOD: f64 = 2.0;
/// Noise that fell under the bound may have no object near it. It is taken from the noise that fell
/// above, within this many widths, and then all over the frame.
const SURROUNDINGS: [f64; 2] = [10.0, 1e3];
/// A neighbourhood holds only noise up to this many of its standard deviations.
const FAINT: f64 = 3.0;

/// The transfer function of the structure whose flux is kept. It is flat near 0, so that the flux
/// lands within the aperture.
pub fn aperture<T: Real>(canvas: Canvas<T>) -> Result<Vec<T>> {
    mapped(&canvas.gaussian(APERTURE)?[..], |broad| {
        broad * (T::of(2.0) - broad)
    })
}

/// Adds the broad part of what `object` leaves of the narrow recording, as far as that is signal.
pub fn restore<T: Real>(model: &Model<T>, object: &mut [T]) -> Result<()> {
    let (canvas, narrow, channel) = (
        model.canvas(),
        &model.scene.recordings[0],
        &model.channels[0],
    );
    let mut residuals = canvas.blurred(&model.fft.spectrum_of(object)?, &narrow.transfer)?;
    // Counts are not weighed, since their sum is the best measure of a flux.
    let full = if narrow.counts.is_some() {
        T::max_value()
    } else {
        channel.typical
    };
    update(
        &mut residuals,
        (&narrow.values[..], &narrow.weight[..]),
        |value, (recorded, weight)| {
            *value = (recorded - *value) * at_most(weight * full, T::one());
        },
    );
    let mut spectrum = model.fft.spectrum_of(&residuals)?;
    let strength = T::of(model.regularization);
    let sources = (
        &aperture(canvas)?[..],
        &narrow.transfer[..],
        &channel.precision[..],
        &model.power[..],
    );
    update(
        &mut spectrum,
        sources,
        |value, (broad, transfer, precision, power)| {
            *value *=
                transfer.conj() * (broad / (transfer.norm_sqr() + strength / (power * precision)));
        },
    );
    model.fft.inverse(&mut spectrum, &mut residuals)?;
    update(object, &residuals[..], |value, missing| *value += missing);
    Ok(())
}

/// Brings `sign * (object - bound)` to 0 or more, as [`confine`] does.
pub fn confine_to<T: Real>(
    canvas: Canvas<T>,
    object: &mut [T],
    (bound, sign): (&[T], T),
    noise: f64,
) -> Result<()> {
    update(object, bound, |value, bound| {
        *value = sign * (*value - bound)
    });
    confine(canvas, object, noise)?;
    update(object, bound, |value, bound| *value = bound + sign * *value);
    Ok(())
}

/// Brings `object` to 0 or more, and keeps the flux by taking from what is near.
pub fn confine<T: Real>(canvas: Canvas<T>, object: &mut [T], noise: f64) -> Result<()> {
    let (zero, one) = (T::zero(), T::one());
    if object.iter().all(|&value| value >= zero) {
        return Ok(());
    }
    let in_frame = |inside: bool, value: T| if inside { value } else { zero };
    for width in NEAREST {
        repay(canvas, object, &canvas.gaussian(width)?, noise)?;
    }
    let mut debts = mapped((&*object, canvas.inside), |(value, inside)| {
        in_frame(inside, at_least(-value, zero))
    })?;
    object
        .iter_mut()
        .for_each(|value| *value = at_least(*value, zero));
    let mut liability = mapped(canvas.inside, |inside| in_frame(inside, one))?;
    for (round, width) in [NEIGHBOURHOOD].into_iter().chain(SURROUNDINGS).enumerate() {
        let around = canvas.gaussian(width)?;
        let mut spare = mapped((&*object, &liability[..]), |(value, share)| value * share)?;
        let (owed, means) = (
            canvas.smoothed(&debts, &around)?,
            canvas.smoothed(&spare, &around)?,
        );
        update(
            &mut spare,
            (&owed[..], &means[..]),
            |spare, (owed, mean)| {
                *spare *= at_most(
                    at_least(owed / at_least(mean, T::min_positive_value()), -one),
                    one,
                );
            },
        );
        update(object, &spare[..], |value, paid| *value -= paid);
        update(&mut debts, &spare[..], |debt, paid| *debt -= paid);
        if round == 0 {
            let faint = T::of(FAINT * noise * canvas.grid.mean(|k| around[k].powi(2)).sqrt());
            update(
                &mut liability,
                (&means[..], &owed[..]),
                |share, (mean, owed)| {
                    *share /= one + (at_least(mean - owed, zero) / faint).powi(4);
                },
            );
        }
    }
    // What the noise could not pay was added near the sources.
    let total = |values: &[T]| -> f64 {
        (values.iter().zip(canvas.inside))
            .map(|(&value, &inside)| in_frame(inside, value).as_f64())
            .sum()
    };
    let kept = T::of((1.0 - total(&debts) / total(object).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0));
    object.iter_mut().for_each(|value| *value *= kept);
    Ok(())
}

/// Spreads what each sample lacks of 0 over those `around` it, by what they have. Their sum stays.
fn repay<T: Real>(canvas: Canvas<T>, object: &mut [T], around: &[T], noise: f64) -> Result<()> {
    let (zero, least) = (
        T::zero(),
        T::of(LEAST_SPARE * noise) + T::min_positive_value(),
    );
    let part = |sign: T| {
        mapped((&*object, canvas.inside), |(value, inside)| {
            if inside {
                at_least(sign * value, zero)
            } else {
                zero
            }
        })
    };
    let (spare, mut rates) = (part(T::one())?, part(-T::one())?);
    let means = canvas.smoothed(&spare, around)?;
    update(&mut rates, &means[..], |debt, mean| {
        *debt /= at_least(mean, zero) + least
    });
    let shares = canvas.smoothed(&rates, around)?;
    let sources = (&rates[..], &means[..], &spare[..], &shares[..]);
    update(object, sources, |value, (rate, mean, spare, share)| {
        *value += rate * mean - spare * share
    });
    Ok(())
}
