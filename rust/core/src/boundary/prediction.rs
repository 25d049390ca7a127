//! Predicts the wider recordings from the narrow one alone, which is completed for that.

use num_complex::Complex64;

use super::{Border, Doubts, Precision, usual_depth};
use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// Rounds between missing samples and the gap, which settle each other.
const HOLE_ROUNDS: usize = 2;

/// For one model and frames of one shape.
pub struct Prediction {
    frame: Vec<usize>,
    domain: Vec<usize>,
    /// Both are of the narrow recording alone.
    response: Response,
    border: Border,
    sweeps: usize,
    filters: Vec<Vec<Complex64>>,
}

/// The model of the narrow recording alone, and the filters that take it to each wider one.
pub fn onward_filters(
    model: &Model,
    grid: &Frequencies,
) -> Result<(Response, Vec<Vec<Complex64>>)> {
    let response = Response::new(&model.narrow_only(), grid)?;
    let filter = |j: usize| {
        let mut filter = model.transfer(j, grid)?;
        for (value, bin) in filter.iter_mut().zip(response.bins()).skip(1) {
            *value *= bin.filter(0);
        }
        Ok(filter)
    };
    let filters = (1..model.channels.len())
        .map(filter)
        .collect::<Result<_>>()?;
    Ok((response, filters))
}

impl Prediction {
    /// The gap gets so many `sweeps`. With none it stays as it is given.
    pub fn new(
        model: &Model,
        frame: &[usize],
        domain: &[usize],
        sweeps: usize,
        monitor: &Monitor,
    ) -> Result<Self> {
        monitor.spend(grid::size(domain));
        let (response, filters) = onward_filters(model, &Frequencies::of(domain))?;
        let depth = match frame.len() == 1 || sweeps > 1 {
            true => frame.to_vec(),
            false => usual_depth(frame, domain),
        };
        Ok(Self {
            border: match sweeps {
                0 => Border::Strips(Vec::new()),
                _ => {
                    Border::new(&model.narrow_only(), frame, domain, &depth)?.for_sweeps(sweeps)?
                }
            },
            frame: frame.to_vec(),
            domain: domain.to_vec(),
            response,
            sweeps,
            filters,
        })
    }

    /// The frame of each wider recording, from the `narrow` one on the domain, whose gap and `doubts` it
    /// improves. All are in normalised units.
    pub fn of(
        &self,
        narrow: &mut Vec<f64>,
        doubts: &Doubts,
        monitor: &Monitor,
    ) -> Result<Vec<Vec<f64>>> {
        let (frame, domain) = (&self.frame[..], &self.domain[..]);
        doubts.resolve(
            std::slice::from_mut(narrow),
            (frame, domain),
            (Some(&self.response), &self.border),
            (self.sweeps, HOLE_ROUNDS, Precision::Sums),
            monitor,
        )?;
        let spectrum = grid::spectrum_of(narrow, domain)?;
        let filtered = |filter: &Vec<Complex64>| {
            let product = memory::collect(spectrum.iter().zip(filter).map(|(y, f)| y * f))?;
            grid::crop(
                &grid::values_of(product, domain)?,
                domain,
                [0; MAX_AXES],
                frame,
                |y| y,
            )
        };
        self.filters.iter().map(filtered).collect()
    }
}
