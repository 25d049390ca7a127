//! Fits the kernel again without the parts of the frame in which a wider recording shows something else.
//!
//! There that recording is replaced by its prediction from the narrow one, round after round.

use num_complex::Complex64;

use super::normal::{Criterion, Problem};
use super::observations::{Band, Observations};
use super::residual::{Places, Whitened};
use super::{Fit, powers};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// Each round leaves of the kernel's error about the share of the signal that is left out.
const ROUNDS: usize = 4;
/// A cell is left out, with its neighbours, if it has this many times the residual of those that agree.
const OUTLYING: f64 = 6.0;
/// The most of the cells that may be left out.
const MOST_LEFT_OUT: f64 = 0.5;
/// The share of the excess misfit that the rest of the frame may keep.
const MOST_KEPT: f64 = 0.25;

impl Fit {
    /// For each item, the spectrum of recording `j` with its outlying parts replaced, if they are few.
    fn agreeing(
        &self,
        yardstick: &Model,
        (whole, domain): (&Observations, &[usize]),
        j: usize,
    ) -> Result<Option<Vec<Vec<Complex64>>>> {
        let whitened = Whitened::new(&self.model, [yardstick; 2], whole, j)?;
        let places = Places::new(
            &whitened,
            (whole, j),
            (&self.sample.shape, domain),
            &self.sigma,
        )?;
        let (cells, level) = (&places.cells, places.agreeing_level());
        let mut spectra = Vec::new();
        for (item, energies) in places.energies.chunks(grid::size(&cells.shape)).enumerate() {
            let is_outlying = |&(excess, signal): &(f64, f64)| {
                f64::from(excess > OUTLYING * (whitened.floor + level * signal))
            };
            let marks = (0..domain.len()).fold(
                energies.iter().map(is_outlying).collect(),
                |marks: Vec<f64>, a| grid::smooth_axis(&marks, &cells.shape, a, &[1.0; 3]),
            );
            if marks.iter().filter(|&&mark| mark > 0.0).count() as f64
                > MOST_LEFT_OUT * marks.len() as f64
            {
                return Ok(None);
            }
            let predicted = |at: usize| whitened.terms[at].0 * whole.item_at(item, at)[0];
            let residual =
                (0..whitened.terms.len()).map(|at| whole.item_at(item, at)[j] - predicted(at));
            let mut field = grid::values_of(memory::collect(residual)?, domain)?;
            let is_kept = |at: &grid::Index| marks[cells.nearest(at, domain)] == 0.0;
            let (mut sum, mut count) = (0.0, f64::MIN_POSITIVE);
            for (value, _) in field
                .iter()
                .zip(grid::indices(domain))
                .filter(|(_, at)| is_kept(at))
            {
                (sum, count) = (sum + value, count + 1.0);
            }
            for (value, at) in field.iter_mut().zip(grid::indices(domain)) {
                *value = if is_kept(&at) {
                    *value - sum / count
                } else {
                    0.0
                };
            }
            let mut spectrum = grid::spectrum_of(&field, domain)?;
            (spectrum.iter_mut().enumerate()).for_each(|(at, value)| *value += predicted(at));
            spectra.push(spectrum);
        }
        Ok(Some(spectra))
    }

    /// The fit on the part that agrees, if the rest was the trouble. The mismatch is that of the
    /// whole, so that the restoration does not lean on the wider recordings.
    pub fn where_agreeing(&self, monitor: &Monitor) -> Result<Option<Self>> {
        let (mut other, true) = self.cleared(monitor)? else {
            return Ok(None);
        };
        let mut misfits = Vec::new();
        let mut completion = self.completed(monitor)?;
        let (domain, full) = (
            completion.domain.clone(),
            Frequencies::of(&completion.domain),
        );
        let share = grid::size(&self.sample.shape) as f64 / grid::size(&domain) as f64;
        for _ in 0..ROUNDS {
            let whole = completion.observations(Band::Whole)?;
            let narrow =
                |item| memory::collect((0..full.count()).map(|at| whole.item_at(item, at)[0]));
            let mut spectra = vec![(0..whole.items).map(narrow).collect::<Result<Vec<_>>>()?];
            for j in 1..whole.channels {
                match other.agreeing(&self.model, (&whole, &domain), j)? {
                    Some(agreeing) => spectra.push(agreeing),
                    None => return Ok(None),
                }
            }
            let spectra: Vec<_> = spectra.iter().map(Vec::as_slice).collect();
            let seen = Observations::select(&spectra, &full, Band::Thinned, share)?;
            let response = other.fit_powers(&seen, false)?;
            misfits = powers::misfits(&other.model, &response, &seen, &self.sigma);

            other.regrid()?;
            let seen =
                Observations::select(&spectra, &full, Band::Within(&other.shared_band()), share)?;
            let mut response = Response::new(&other.model, &seen.grid)?;
            let problem = Problem::new(
                &seen,
                &response,
                Criterion::CrossRelation,
                other.envelope.active(),
            );
            other.fit_kernel(&mut response, &problem, other.effort().lessons, monitor)?;
            let mut wary = other.model.clone();
            for (channel, before) in wary.channels.iter_mut().zip(&self.model.channels).skip(1) {
                channel.mismatch.clone_from(&before.mismatch);
            }
            completion.update(&wary, monitor)?;
        }
        let kept = misfits[1..].iter().copied().fold(0.0, f64::max);
        if kept - 1.0 > MOST_KEPT * (self.misfit() - 1.0) {
            return Ok(None);
        }
        let agreed = other.model.channels.clone();
        let seen = completion.observations(Band::Thinned)?;
        let response = other.fit_powers(&seen, false)?;
        other.misfits = powers::misfits(&other.model, &response, &seen, &self.sigma);
        for ((blame, part), all) in other
            .blame
            .iter_mut()
            .zip(&agreed)
            .zip(&other.model.channels)
        {
            for ((blame, part), all) in blame.iter_mut().zip(&part.mismatch).zip(&all.mismatch) {
                *blame = blame.min(part / all);
            }
        }
        Ok(Some(other))
    }
}
