//! Tells pick-up at one frequency from a periodic object.

use super::carrier::{Carrier, Profiles};
use super::expected::Surroundings;
use super::frame::Frame;
use super::split::Covariances;
use crate::Result;

/// The factor on the allowance for what is like its neighbours. Chance passes it at one frequency in ten million.
const SURPRISING: f64 = 16.0;
/// The kernel may pass this much more of an amplitude than the model has it.
const UNSEEN_LEAK: f64 = 0.002;
/// A recording has pick-up of its own if it has this many times the object's power.
const ABOVE_OBJECT: f64 = 2.0;
/// Pick-up that the object covers is taken to have at most this share of its power.
const COVERED: f64 = 0.3;

/// The part of a tone that was added after the blur, unless the object explains it all.
pub fn added(
    carrier: &Carrier,
    profiles: &Profiles,
    around: &Surroundings<'_>,
    frame: &Frame,
) -> Result<Option<Profiles>> {
    let expected = around.expected(&carrier.grid(&[]))?;
    let scale = carrier.dilution().sqrt().recip();
    let parts = expected.parts(0, |j| profiles[j][0] * scale);
    // A tone that only the narrow recording shows may still need an object far past its range.
    let narrow = frame.values[0].iter();
    let (low, high) = narrow.fold((f64::MAX, f64::MIN), |(low, high), &y| {
        (low.min(y), high.max(y))
    });
    let passable = (high - low) * (expected.passed(0).sqrt() + UNSEEN_LEAK) / 2.0;
    let (usual, own) = around.allowance(&expected, 0, &parts);
    // Pick-up leaves any share unexplained as often as any other, and a periodic object a share about the
    // tolerance. Past this factor on it, pick-up is the likelier.
    let likelier = (-around.tolerance(&expected, 0).ln()).max(1.0);
    let is_unexplained = parts.unexplained > SURPRISING * usual + likelier * own;
    if !(is_unexplained || profiles[0][0].norm() > passable) {
        return Ok(None);
    }

    let object = around.brightness * expected.power[0];
    let values: Vec<_> = (profiles.iter().zip(&expected.units))
        .map(|(profile, unit)| profile[0] * scale * unit)
        .collect();
    let mut covariances = Covariances::new(1, values.len())?;
    for (j, (value, transfer)) in values.iter().zip(expected.transfer(0)).enumerate() {
        let own = object * transfer.norm_sqr();
        let covered = parts.unexplained.min(COVERED * own);
        covariances.add_own(0, j, (value.norm_sqr() - ABOVE_OBJECT * own).max(covered));
    }
    covariances.add_rest(0, &expected, object);
    let added = covariances
        .pattern_at(0, &values)
        .into_iter()
        .zip(&expected.units);
    Ok(Some(
        added
            .map(|(value, unit)| vec![value / (scale * unit)])
            .collect(),
    ))
}
