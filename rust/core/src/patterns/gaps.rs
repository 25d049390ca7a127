//! Measures suspects through missing samples.
//!
//! Interpolation loses a pattern, and differs between the recordings as no object would. So the
//! gaps are filled again once the suspects are out, and the suspects are measured again.

use super::carrier::{Carrier, Profiles};
use super::frame::Frame;
use crate::boundary::{Border, Doubts, Extended, Precision, open_domain};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::missing::interpolate_missing;
use crate::runtime::memory;
use crate::{Monitor, Result};

/// In each round, the error falls to about the share of a line that is missing.
const ROUNDS: usize = 4;
/// The model fills the gaps of frames up to this size, if at least this share of them is missing.
/// Other gaps weigh too little on a whole line to be worth that.
const WORTH_SOLVING: (usize, f64) = (1 << 20, 0.002);

/// Corrects `frame`, and the suspects that were `taken` out of it. Says whether there was a need.
pub fn settle(
    frame: &mut Frame,
    taken: &mut [(Carrier, Profiles)],
    model: Option<&Model>,
    monitor: &Monitor,
) -> Result<bool> {
    let len = grid::size(&frame.shape);
    let missing = frame.missing.iter().flatten().filter(|&&one| one).count();
    if missing == 0 || taken.is_empty() {
        return Ok(false);
    }
    let model = model.filter(|model| {
        model.channels.len() == frame.values.len()
            && len <= WORTH_SOLVING.0
            && missing as f64 >= WORTH_SOLVING.1 * len as f64
    });
    for round in 0..ROUNDS + model.map_or(0, |_| ROUNDS) {
        match model.filter(|_| round >= ROUNDS) {
            Some(model) => solve(frame, model, monitor)?,
            None => interpolate(frame)?,
        }
        for (carrier, profiles) in taken.iter_mut() {
            monitor.check()?;
            let more = carrier.take_out(frame)?;
            let sums = profiles.iter_mut().flatten();
            sums.zip(more.iter().flatten())
                .for_each(|(sum, more)| *sum += more);
        }
    }
    Ok(true)
}

fn blank(values: &mut [f64], missing: &[bool]) {
    let gaps = values
        .iter_mut()
        .zip(missing)
        .filter(|(_, missing)| **missing);
    gaps.for_each(|(value, _)| *value = f64::NAN);
}

fn interpolate(frame: &mut Frame) -> Result<()> {
    for (values, missing) in frame.values.iter_mut().zip(&frame.missing) {
        blank(values, missing);
        interpolate_missing(values, &frame.shape)?;
    }
    Ok(())
}

/// Takes the missing samples on towards their expected values.
fn solve(frame: &mut Frame, model: &Model, monitor: &Monitor) -> Result<()> {
    let (shape, domain) = (&frame.shape, &open_domain(model, &frame.shape));
    let (mut whole, mut doubts) = (Vec::new(), Doubts::default());
    for ((values, missing), relation) in frame
        .values
        .iter()
        .zip(&frame.missing)
        .zip(model.relations())
    {
        let mut normalised = memory::zeros::<f64>(values.len())?;
        relation.normalise(values, &mut normalised);
        whole.push(Extended::of(&normalised, shape, domain)?.to_vec()?);
        blank(&mut normalised, missing);
        doubts.add(&normalised, shape, domain, |_| 0.0)?;
    }
    let response = Response::new(model, &Frequencies::of(domain))?;
    let border = Border::new(model, shape, domain, shape)?;
    doubts.resolve(
        &mut whole,
        (shape, domain),
        (Some(&response), &border),
        (1, 1, Precision::Picture),
        monitor,
    )?;
    for (j, relation) in model.relations().enumerate() {
        let places = frame.missing[j]
            .iter()
            .zip(grid::indices(shape))
            .enumerate();
        for (flat, (_, at)) in places.filter(|(_, (missing, _))| **missing) {
            frame.values[j][flat] =
                relation.level + relation.scale * whole[j][grid::ravel(&at, domain)];
        }
    }
    Ok(())
}
