//! The narrow recording's power, pooled over cells of frequency.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_PI_4, PI, TAU};

use super::Witness;
use super::ladder::Ladder;
use crate::Result;
use crate::model::{FLAT_BAND, Model, Response};
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::statistics::quantile;
use crate::survey::thin_axis;

/// By number of axes: the steps of the grid on which the signal's end is found, the share of the
/// signal that lies within it, and the cells from 0 to there.
const END_STEPS: [isize; 3] = [256, 20, 8];
const END_RANKS: [f64; 3] = [1.0, 0.99, 0.98];
const RADIAL_CELLS: [usize; 3] = [32, 20, 14];
/// The cells start at this harmonic, below which the taper leaks, and at this share of the band.
const LOWEST: (f64, f64) = (3.5, 1.0 / 30.0);
/// The frequencies that are looked at: at least, in each cell at least, and about at most.
const FREQUENCIES: (usize, usize, usize) = (12, 3, 2000);
/// No object's power is quite smooth: a cell's logarithm is off by this much, however full it is.
const ROUGHNESS: f64 = 0.2;
/// The end of the band times the sigma of the finest Gaussian that it holds, but for 3% of its peak.
pub const END_IN_SIGMAS: f64 = 2.7;
/// The side of a block over which detail is pooled, in those sigmas.
const BLOCK: f64 = 12.0;
/// Even a texture's blocks differ by chance, and the taper empties some. This makes up for that.
const FULL_FRAME: f64 = 1.5;
/// The items of a batch that are looked at in space.
pub const ITEMS: usize = 4;

pub struct Cell {
    /// The frequency, as a share of the band.
    pub radius: f64,
    pub sector: usize,
    pub power: f64,
    pub noise: f64,
    /// The number of independent values that the power is worth.
    pub modes: f64,
    /// The same if the object's power and the kernel were known exactly.
    pub chance_modes: f64,
    /// Its frequencies, with their weights.
    members: Vec<([f64; MAX_AXES], f64)>,
}

impl Cell {
    pub fn mean(&self, function: impl Fn(&[f64; MAX_AXES]) -> f64) -> f64 {
        self.members
            .iter()
            .map(|(w, weight)| weight * function(w))
            .sum()
    }

    pub fn frequencies(&self) -> impl Iterator<Item = &[f64; MAX_AXES]> {
        self.members.iter().map(|(w, _)| w)
    }

    /// The share of the power that is signal.
    pub fn signal_share(&self) -> f64 {
        (1.0 - self.noise / self.power).max(0.0)
    }
}

pub struct Cells {
    /// About how many places hold the detail.
    pub features: f64,
    /// From the lowest frequencies up.
    pub cells: Vec<Cell>,
    pub axes: usize,
    pub sectors: usize,
    /// Along each axis, where the signal sinks into the noise.
    pub ends: Vec<f64>,
}

fn flat_band(model: &Model, axis: usize) -> f64 {
    (FLAT_BAND * model.kernel.nodes[axis].cutoff()).min(PI)
}

fn signal_ends(model: &Model) -> Result<Vec<f64>> {
    let (axes, steps) = (model.axes(), END_STEPS[model.axes() - 1]);
    let axis = |a: usize| {
        let first = if a + 1 == axes { 0 } else { -steps };
        (first..=steps)
            .map(|k| flat_band(model, a) * k as f64 / steps as f64)
            .collect()
    };
    let grid = Frequencies::new((0..axes).map(axis).collect());
    let (response, noise) = (
        Response::new(&model.narrow_only(), &grid)?,
        &model.channels[0].noise,
    );
    let seen: Vec<_> = (grid.points().zip(response.bins()))
        .filter(|(w, bin)| bin.power * bin.transfer[0].norm_sqr() > noise.at(w))
        .collect();
    let end = |a: usize| {
        let mut along: Vec<f64> = seen.iter().map(|(w, _)| w[a].abs()).collect();
        quantile(&mut along, END_RANKS[axes - 1])
    };
    Ok((0..axes).map(end).collect())
}

fn scaled(w: &[f64; MAX_AXES], ends: &[f64]) -> [f64; MAX_AXES] {
    std::array::from_fn(|a| ends.get(a).map_or(0.0, |end| w[a] / end))
}

/// In a plane, the two axes and the two diagonals. In a volume, the nearest axis.
fn sector(w: &[f64; MAX_AXES], axes: usize) -> usize {
    match axes {
        2 => (w[0].atan2(w[1]) / FRAC_PI_4).round().rem_euclid(4.0) as usize,
        _ => (0..axes).fold(
            0,
            |main, a| if w[a].abs() > w[main].abs() { a } else { main },
        ),
    }
}

/// The share of the region that holds the detail. Neighbouring frequencies of a small object are alike.
///
/// The number of blocks that hold it comes second.
fn occupancy(witness: &Witness, grid: &Frequencies, ends: &[f64]) -> Result<(f64, f64)> {
    let domain = &witness.domain;
    let sides: Vec<usize> = (ends.iter().zip(domain))
        .map(|(end, &len)| ((BLOCK * END_IN_SIGMAS / end) as usize).clamp(1, len))
        .collect();
    let counts: Vec<usize> = (domain.iter().zip(&sides))
        .map(|(n, side)| n / side)
        .collect();
    let pass = |w: [f64; MAX_AXES]| {
        let squared = grid::norm_squared(&scaled(&w, ends)) * END_IN_SIGMAS.powi(2);
        squared * (1.0 - squared / 12.0).max(0.0).powi(4)
    };
    let mut blocks = Vec::new();
    for spectrum in witness.spectra.iter().take(ITEMS) {
        let passed = (spectrum.iter().zip(grid.points())).map(|(y, w)| y * pass(w));
        let detail = grid::values_of(passed.collect(), domain)?;
        let mut energies = vec![0.0; grid::size(&counts)];
        let places: Vec<Vec<usize>> = (domain.iter().zip(&counts))
            .map(|(&len, count)| (0..len).map(|at| at * count / len).collect())
            .collect();
        for (at, value) in grid::indices(domain).zip(detail) {
            let block = (0..domain.len()).fold(0, |flat, a| flat * counts[a] + places[a][at[a]]);
            energies[block] += value * value;
        }
        blocks.extend(energies);
    }
    let features = blocks.iter().sum::<f64>().powi(2) / grid::norm_squared(&blocks);
    Ok((
        (FULL_FRAME * features / blocks.len() as f64).min(1.0),
        features,
    ))
}

impl Cells {
    /// `None` if the band holds too few frequencies to say anything.
    pub fn of(witness: &Witness, ladder: &Ladder) -> Result<Option<Self>> {
        let (model, grid) = (&witness.model, Frequencies::of(&witness.domain));
        let (axes, ends) = (model.axes(), signal_ends(model)?);
        if ends.contains(&0.0) {
            return Ok(None);
        }
        let harmonic = |(&len, end): (&usize, &f64)| LOWEST.0 * TAU / (len as f64 * end);
        let lowest = (witness.domain.iter().zip(&ends))
            .map(harmonic)
            .fold(f64::MAX, f64::min);
        let lowest = lowest.max(LOWEST.1);
        let radius = |w: &[f64; MAX_AXES]| grid::norm_squared(&scaled(w, &ends)).sqrt();
        // Across a thin frame, the taper spreads the power so far that it would pass for finer detail.
        let across = thin_axis(&witness.domain);
        let inside: Vec<_> = (grid.points().enumerate())
            .filter(|(_, w)| {
                (lowest..1.0).contains(&radius(w)) && across.is_none_or(|a| w[a] == 0.0)
            })
            .collect();
        if inside.len() < FREQUENCIES.0 {
            return Ok(None);
        }
        let rings = RADIAL_CELLS[axes - 1].min(inside.len() / FREQUENCIES.1) as f64;
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for &(at, w) in &inside {
            let ring = ((radius(&w) - lowest) / (1.0 - lowest) * rings) as usize;
            let key = (ring, sector(&scaled(&w, &ends), axes));
            groups.entry(key).or_default().push((at, w));
        }
        let (sectors, items) = ([1, 4, 3][axes - 1], witness.spectra.len() as f64);
        let most = FREQUENCIES.2 / groups.len();
        let (occupied, features) = occupancy(witness, &grid, &ends)?;
        // The items of a batch may well show one object.
        let independent = witness.share * occupied * items.sqrt();
        let cell = |((_, sector), all): (_, Vec<(usize, [f64; MAX_AXES])>)| {
            let kept: Vec<_> = all.iter().step_by(all.len().div_ceil(most)).collect();
            // Against the steep fall of the power, so that a cell's lowest frequency does not decide.
            let weight = |w: &[f64; MAX_AXES]| radius(w).powi(axes as i32);
            let total: f64 = kept.iter().map(|(_, w)| weight(w)).sum();
            let power = |&&(at, w): &&(usize, [f64; MAX_AXES])| {
                let sum: f64 = witness.spectra.iter().map(|y| y[at].norm_sqr()).sum();
                weight(&w) * sum / (total * items)
            };
            let mut cell = Cell {
                radius: kept.iter().map(|(_, w)| radius(w)).sum::<f64>() / kept.len() as f64,
                sector,
                power: kept.iter().map(power).sum::<f64>().max(f64::MIN_POSITIVE),
                noise: 0.0,
                modes: 0.0,
                chance_modes: (independent * all.len() as f64).min(kept.len() as f64 * items),
                members: kept.iter().map(|(_, w)| (*w, weight(w) / total)).collect(),
            };
            cell.noise = cell.mean(|w| model.channels[0].noise.at(w));
            let (passed, variance) = (
                cell.mean(|w| ladder.fitted(w).0),
                cell.mean(|w| ladder.fitted(w).1),
            );
            let unsure = ROUGHNESS.powi(2) * (sectors as f64).sqrt()
                + 4.0 * variance / (passed + variance + f64::MIN_POSITIVE);
            cell.modes = (cell.chance_modes.recip() + unsure * cell.signal_share().powi(2)).recip();
            cell
        };
        let cells: Vec<Cell> = groups.into_iter().map(cell).collect();
        Ok(cells.iter().all(|cell| cell.modes > 0.0).then_some(Self {
            features,
            cells,
            axes,
            sectors,
            ends,
        }))
    }
}
