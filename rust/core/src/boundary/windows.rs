//! Solves for the doubted samples of a large frame, one window at a time.
//!
//! A sample's neighbours screen it from the rest of the frame. So `y^T Q y` is lowered over the
//! unknowns in the middle of a window, with all else held, and only where there are any.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use rayon::prelude::*;

use super::Extended;
use super::blocks::Blocks;
use super::descent::{InverseCovariance, Unknowns};
use super::mend::Given;
use crate::model::{Model, Response};
use crate::numerics::conjugate::Limits;
use crate::numerics::grid::{self, Frequencies, Index, MAX_AXES};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Real, Result};

/// In reaches of the filters: the seam in which a window's opposite sides are blended, the margin
/// that keeps it from the unknowns, and how far those reach into the next window's.
const SEAM: f64 = 0.7;
const MARGIN: f64 = 0.5;
const OVERLAP: f64 = 0.25;
/// Along a single axis, few neighbours screen a sample, and a longer window costs little.
const LINE_REACHES: usize = 3;
/// The sides that are tried, over the part of a side that only serves its neighbours.
const SIZES: [f64; 5] = [1.7, 2.2, 3.0, 4.0, 6.0];
/// Larger windows leave the cache, and are taken only if the filters leave no choice.
const CACHED_SAMPLES: usize = 1 << 16;
/// The samples of the windows that are solved side by side. It bounds the memory.
const SAMPLES_AT_ONCE: usize = 1 << 19;

/// A step is idle if chi-square falls by less than this for each unknown. Twenty times less takes
/// twice the steps, and gains about 0.1 dB on the rim of a hole.
const TOLERANCE: f64 = 2e-3;
/// Idle steps in a row, if any unknown is free. The fall is uneven then, so one proves little.
const PATIENCE: usize = 2;
const MOST_STEPS: usize = 200;

/// How one axis of the domain is cut. Along a window lie seam, margin, unknowns and margin.
#[derive(Debug, Clone)]
struct Axis {
    domain: usize,
    side: usize,
    /// From one window to the next.
    step: usize,
    seam: usize,
    /// The places of the unknowns in a window.
    middle: Range<usize>,
    /// How far a window starts before its own step.
    lead: usize,
}

impl Axis {
    fn new(domain: usize, reach: usize, size: f64) -> Self {
        let [seam, margin, overlap] =
            [SEAM, MARGIN, OVERLAP].map(|share| (share * reach as f64).ceil() as usize);
        let spare = seam + 2 * (margin + overlap);
        let least = (size * spare as f64) as usize;
        // Lengths with at most one odd factor have the fastest transforms.
        let lengths = [4, 5, 6].map(|factor| factor * least.div_ceil(factor).next_power_of_two());
        let side = lengths.into_iter().min().unwrap_or(least);
        if side >= domain {
            return Self {
                domain,
                side: domain,
                step: domain,
                seam: 0,
                middle: 0..domain,
                lead: 0,
            };
        }
        Self {
            domain,
            side,
            step: side - spare,
            seam,
            middle: seam + margin..side - margin,
            lead: seam + margin + overlap,
        }
    }

    /// The position in the domain of a place in a window.
    fn position(&self, window: usize, place: usize) -> usize {
        (window * self.step + self.domain + place - self.lead) % self.domain
    }

    /// For each place of a window and of the seam past its end, which is wrapped onto its start.
    fn weights<T: Real>(&self) -> Vec<T> {
        let rise = |k: usize| {
            (FRAC_PI_2 * (k as f64 + 0.5) / self.seam as f64)
                .sin()
                .powi(2)
        };
        let weight = |place: usize| match place.checked_sub(self.side) {
            Some(past) => 1.0 - rise(past),
            None if place < self.seam => rise(place),
            None => 1.0,
        };
        (0..self.side + self.seam).map(weight).map(T::of).collect()
    }
}

pub struct Windows {
    axes: Vec<Axis>,
    shape: Vec<usize>,
    /// In the order of their solving, in rounds within which none touches another.
    rounds: Vec<Vec<Index>>,
}

impl Windows {
    /// The windows that cover the `marked` blocks with the fewest samples.
    pub fn covering(
        blocks: &Blocks<'_>,
        marked: &[bool],
        domain: &[usize],
        reach: &[usize],
    ) -> Self {
        let of_size = |size: f64| {
            let axis = |a: usize| {
                Axis::new(
                    domain[a],
                    reach[a] * if domain.len() == 1 { LINE_REACHES } else { 1 },
                    size,
                )
            };
            Self::on((0..domain.len()).map(axis).collect(), blocks, marked)
        };
        let larger = SIZES[1..].iter().map(|&size| of_size(size));
        let cached = larger.filter(|one| grid::size(&one.shape) <= CACHED_SAMPLES);
        cached.fold(of_size(SIZES[0]), |best, one| {
            if one.samples() < best.samples() {
                one
            } else {
                best
            }
        })
    }

    fn on(axes: Vec<Axis>, blocks: &Blocks<'_>, marked: &[bool]) -> Self {
        let counts: Vec<usize> = axes
            .iter()
            .map(|axis| axis.domain.div_ceil(axis.step))
            .collect();
        let mut is_needed = vec![false; grid::size(&counts)];
        for block in (0..marked.len()).filter(|&block| marked[block]) {
            let (extent, mut first, mut spanned) =
                (blocks.extent(block), [0; MAX_AXES], [1; MAX_AXES]);
            for (a, axis) in axes.iter().enumerate() {
                first[a] = extent[a].start / axis.step;
                spanned[a] = extent[a].end.div_ceil(axis.step) - first[a];
            }
            for start in grid::box_rows(&counts, first, &spanned[..axes.len()]) {
                is_needed[start..][..spanned[axes.len() - 1]].fill(true);
            }
        }
        let mut rounds = vec![Vec::new(); 1 << axes.len()];
        for (window, _) in grid::indices(&counts).zip(is_needed).filter(|one| one.1) {
            rounds[(0..axes.len()).fold(0, |round, a| 2 * round + window[a] % 2)].push(window);
        }
        Self {
            shape: axes.iter().map(|axis| axis.side).collect(),
            axes,
            rounds,
        }
    }

    fn samples(&self) -> usize {
        self.rounds.iter().map(Vec::len).sum::<usize>() * grid::size(&self.shape)
    }

    fn position(&self, window: Index, place: Index) -> Index {
        std::array::from_fn(|a| {
            (self.axes.get(a)).map_or(0, |axis| axis.position(window[a], place[a]))
        })
    }

    /// Improves the doubted samples of `recordings`, and the gap near them.
    pub fn solve<T: Real>(
        &self,
        model: &Model,
        (given, frame): (&[Given<'_, T>], &[usize]),
        recordings: &mut [Extended<'_, T>],
        monitor: &Monitor,
    ) -> Result<()> {
        let response = Response::new(model, &Frequencies::of(&self.shape))?;
        let inverse = InverseCovariance::<T>::new(&response, &self.shape)?;
        drop(response);
        let (samples, width) = (grid::size(&self.shape), self.shape[frame.len() - 1]);
        let weights: Vec<Vec<T>> = self.axes.iter().map(Axis::weights).collect();
        let at_once = (SAMPLES_AT_ONCE / samples).max(1);
        for group in self.rounds.iter().flat_map(|round| round.chunks(at_once)) {
            let solve = |&window: &Index| {
                let unknowns = self.unknowns(window, given, frame)?;
                let mut fields = Scratch::new(given.len() * samples)?;
                for (recording, field) in recordings.iter().zip(fields.chunks_exact_mut(samples)) {
                    self.read(window, recording, &weights, field)?;
                }
                let limits = Limits {
                    steps: MOST_STEPS,
                    tolerance: TOLERANCE * unknowns.len() as f64,
                    patience: if unknowns.has_free() { PATIENCE } else { 1 },
                };
                let limits = (!inverse.are_slight(&unknowns)).then_some(limits);
                let (values, _) = inverse.descend(&mut fields, &unknowns, limits, monitor)?;
                let values = memory::collect(values.into_iter().map(T::of))?;
                Ok((unknowns.runs().collect::<Vec<_>>(), values))
            };
            let solved: Vec<_> = group.par_iter().map(solve).collect::<Result<_>>()?;
            (recordings.par_iter_mut().enumerate()).for_each(|(j, recording)| {
                for (&window, (runs, values)) in group.iter().zip(&solved) {
                    for (_, run, own) in runs.iter().filter(|run| run.0 == j) {
                        // Where a window spans the last axis, a run may go on into the next row.
                        let (mut flat, mut rest) = (run.start, &values[own.clone()]);
                        while !rest.is_empty() {
                            let row;
                            (row, rest) = rest.split_at((width - flat % width).min(rest.len()));
                            let place = grid::unravel(flat, &self.shape);
                            recording.write_row(self.position(window, place), row);
                            flat += row.len();
                        }
                    }
                }
            });
        }
        Ok(())
    }

    /// Those in the middle of a window: the doubted samples, and the gap.
    fn unknowns<T: Real>(
        &self,
        window: Index,
        given: &[Given<'_, T>],
        frame: &[usize],
    ) -> Result<Unknowns> {
        let (last, mut unknowns) = (frame.len() - 1, Unknowns::default());
        let middle: Vec<usize> = self.axes.iter().map(|axis| axis.middle.len()).collect();
        let origin: Index =
            std::array::from_fn(|a| self.axes.get(a).map_or(0, |axis| axis.middle.start));
        for (j, given) in given.iter().enumerate() {
            for row in grid::indices(&middle[..last]) {
                let place = std::array::from_fn(|a| origin[a] + row[a]);
                let (mut flat, mut at) = (
                    grid::ravel(&place, &self.shape),
                    self.position(window, place),
                );
                let end = flat + middle[last];
                while flat < end {
                    let is_inside = (0..=last).all(|a| at[a] < frame[a]);
                    let limit = if is_inside {
                        frame[last]
                    } else {
                        self.axes[last].domain
                    };
                    let len = (limit - at[last]).min(end - flat);
                    match is_inside {
                        true => given.add_doubted(
                            &mut unknowns,
                            (j, flat),
                            grid::ravel(&at, frame),
                            len,
                        )?,
                        false => unknowns.add_free(j, flat..flat + len)?,
                    }
                    (flat, at[last]) = (flat + len, (at[last] + len) % self.axes[last].domain);
                }
            }
        }
        Ok(unknowns)
    }

    /// Makes a window periodic, by blending what lies past each side into the opposite one.
    fn read<T: Real>(
        &self,
        window: Index,
        recording: &Extended<'_, T>,
        weights: &[Vec<T>],
        field: &mut [T],
    ) -> Result<()> {
        let (along, across) = weights.split_last().expect("at least one axis");
        let width = self.shape[across.len()];
        let rows: Vec<usize> = across.iter().map(Vec::len).collect();
        let mut row = Scratch::<T>::new(along.len())?;
        field.fill(T::zero());
        for mut place in grid::indices(&rows) {
            recording.read_row(self.position(window, place), &mut row);
            let mut share = T::one();
            for (a, weights) in across.iter().enumerate() {
                share *= weights[place[a]];
                place[a] %= self.shape[a];
            }
            let target = &mut field[grid::ravel(&place, &self.shape)..][..width];
            for (values, weights) in row.chunks(width).zip(along.chunks(width)) {
                for (sum, (&value, &weight)) in target.iter_mut().zip(values.iter().zip(weights)) {
                    *sum += share * weight * value;
                }
            }
        }
        Ok(())
    }
}
