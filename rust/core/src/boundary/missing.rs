//! Solves for samples that are missing, or noisier than the model's stationary noise, over the
//! whole domain at once.

use super::descent::{InverseCovariance, Unknowns};
use super::{Border, Extended, Precision};
use crate::model::Response;
use crate::numerics::conjugate::Limits;
use crate::numerics::grid::{self, MAX_AXES};
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Result};

/// This many samples of the frame count as one more unknown, so that a few holes in a large frame
/// are not refined at the price of whole transforms.
const SAMPLES_PER_UNKNOWN: usize = 100;
/// Idle steps in a row. The fall is uneven, so one proves little.
const PATIENCE: usize = 3;
/// A round that gains less than this many tolerances is the last.
const ROUND_WORTH: f64 = 300.0;
/// Holes and gap are solved by turns while each turn gains under this share of the last one's. All later turns
/// together then gain less than it has.
const BRISK: f64 = 0.5;
/// Steps times samples in one round. Each step transforms the domain, so small ones get more.
const WORK: usize = 4_000_000;
const LEAST_STEPS: usize = 40;
const MOST_STEPS: usize = 400;

/// The samples of one item that cannot be taken as they are.
#[derive(Debug, Clone, Default)]
pub struct Doubts {
    unknowns: Unknowns,
    recordings: usize,
}

impl Doubts {
    /// Adds the next recording, in normalised units. `extra` is the extra variance of a sample.
    pub fn add(
        &mut self,
        samples: &[f64],
        frame: &[usize],
        domain: &[usize],
        extra: impl Fn(usize) -> f64,
    ) -> Result<()> {
        let width = frame[frame.len() - 1];
        let rows = grid::box_rows(domain, [0; MAX_AXES], frame);
        for (first, start) in rows.zip((0..).step_by(width)) {
            let row = (start..start + width).map(|flat| (samples[flat], extra(flat)));
            self.unknowns.add_row(self.recordings, first, row)?;
        }
        self.recordings += 1;
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.unknowns.len() == 0
    }

    /// Improves the doubted samples and the gap of `whole`: each recording on the domain.
    ///
    /// Without the response on the domain, only the gap is improved.
    pub fn resolve(
        &self,
        whole: &mut [Vec<f64>],
        (frame, domain): (&[usize], &[usize]),
        (response, border): (Option<&Response>, &Border),
        (sweeps, rounds, precision): (usize, usize, Precision),
        monitor: &Monitor,
    ) -> Result<()> {
        sweep(whole, frame, domain, (border, sweeps, precision), monitor)?;
        let Some(response) = response.filter(|_| !self.is_empty()) else {
            return Ok(());
        };
        // Holes at an edge are tied to the gap, so it takes part too.
        let (mut unknowns, last) = (self.unknowns.clone(), frame.len() - 1);
        for j in 0..whole.len() {
            for at in grid::indices(&domain[..last]) {
                let start = grid::ravel(&at, domain);
                let is_inside = (0..last).all(|a| at[a] < frame[a]);
                let first = start + if is_inside { frame[last] } else { 0 };
                unknowns.add_free(j, first..start + domain[last])?;
            }
        }
        let doubted = self.unknowns.len();
        let tolerance =
            precision.of_step() * (doubted + grid::size(frame) / SAMPLES_PER_UNKNOWN) as f64;
        let operator = InverseCovariance::new(response, domain)?.starting_with(&self.unknowns)?;
        let mut round = |unknowns: &Unknowns| {
            let gained = descend(whole, unknowns, &operator, tolerance, monitor)?;
            sweep(whole, frame, domain, (border, 1, precision), monitor).map(|()| gained)
        };
        if rounds > 1 {
            let (mut before, mut gained) = (f64::INFINITY, round(&self.unknowns)?);
            if gained < ROUND_WORTH * tolerance {
                return Ok(());
            }
            while operator.is_factorised() && gained < BRISK * before {
                (before, gained) = (gained, round(&self.unknowns)?);
                if gained < tolerance {
                    return Ok(());
                }
            }
        }
        for _ in usize::from(rounds > 1)..rounds {
            if round(&unknowns)? < ROUND_WORTH * tolerance {
                break;
            }
        }
        Ok(())
    }
}

fn sweep(
    whole: &mut [Vec<f64>],
    frame: &[usize],
    domain: &[usize],
    (border, sweeps, precision): (&Border, usize, Precision),
    monitor: &Monitor,
) -> Result<()> {
    let frames: Vec<_> = (whole.iter())
        .map(|whole| grid::crop(whole, domain, [0; MAX_AXES], frame, |value| value))
        .collect::<Result<_>>()?;
    let mut extended: Vec<_> = (frames.iter())
        .map(|samples| Extended::of(samples, frame, domain))
        .collect::<Result<_>>()?;
    extended
        .iter_mut()
        .zip(&*whole)
        .for_each(|(extended, whole)| extended.copy_gap(whole));
    border.settle(&mut extended, (sweeps, precision), monitor)?;
    extended
        .iter()
        .zip(whole)
        .for_each(|(extended, whole)| extended.read_all(whole));
    Ok(())
}

/// Lowers `y^T Q y` over the unknowns, and returns its fall.
fn descend(
    whole: &mut [Vec<f64>],
    unknowns: &Unknowns,
    operator: &InverseCovariance<f64>,
    tolerance: f64,
    monitor: &Monitor,
) -> Result<f64> {
    let samples = whole[0].len();
    let mut fields = Scratch::new(whole.len() * samples)?;
    (fields.chunks_exact_mut(samples).zip(&*whole))
        .for_each(|(field, whole)| field.copy_from_slice(whole));
    let limits = Limits {
        steps: (WORK / samples).clamp(LEAST_STEPS, MOST_STEPS),
        tolerance,
        patience: PATIENCE,
    };
    let (values, fall) = operator.descend(&mut fields, unknowns, Some(limits), monitor)?;
    for (j, run, own) in unknowns.runs() {
        whole[j][run].copy_from_slice(&values[own]);
    }
    Ok(fall)
}
