//! Open edges: fills the gap round the frame, and the missing samples, with their expected values.
//!
//! As for a pair, those minimise `y^T Q y`, where `Q` is the channels' inverse covariance.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;
use num_complex::Complex32;
use rayon::prelude::*;

use super::domain::{Domain, Edge};
use super::posterior::Filter;
use crate::numerics::conjugate::{self, Limits, System};
use crate::numerics::simd::vectorised;
use crate::numerics::statistics::dot;
use crate::numerics::symmetric::pair_at;
use crate::runtime::memory;
use crate::{Monitor, Result};

/// Frequencies whose maps one task finds.
const RUN: usize = 512;

/// One channel on the domain.
#[derive(Debug, Clone)]
pub struct Completed {
    pub values: Vec<f32>,
    unknown: Vec<Range<usize>>,
}

impl Completed {
    /// From an `image` of the frame that is NaN where it is missing.
    pub fn new(image: Vec<f32>, domain: &Domain) -> Result<Self> {
        let mut unknown: Vec<Range<usize>> = Vec::new();
        let mut add = |run: Range<usize>| match unknown.last_mut() {
            Some(last) if last.end == run.start => last.end = run.end,
            _ => unknown.push(run),
        };
        let ([rows, columns], width) = (domain.frame, domain.shape[1]);
        for (start, row) in (0..).step_by(width).zip(image.chunks(columns)) {
            let missing = row.iter().zip(start..).filter(|(value, _)| value.is_nan());
            missing.for_each(|(_, at)| add(at..at + 1));
            add(start + columns..start + width);
        }
        add(rows * width..domain.size());
        Ok(Self {
            values: domain.continued(image, Edge::Held)?,
            unknown,
        })
    }

    /// The missing samples of the frame.
    pub fn holes(&self, domain: &Domain) -> impl Iterator<Item = usize> {
        let ([rows, columns], width) = (domain.frame, domain.shape[1]);
        (self.unknown.iter().cloned().flatten())
            .filter(move |at| at / width < rows && at % width < columns)
    }

    pub fn unknowns(&self) -> usize {
        self.unknown.iter().map(Range::len).sum()
    }

    /// Each run of unknown samples, and where it lies among them all.
    fn runs(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        self.unknown.iter().scan(0, |end, run| {
            *end += run.len();
            Some((run.clone(), *end - run.len()..*end))
        })
    }

    fn add(&self, values: &mut [f32], unknowns: &[f64]) {
        for (run, among) in self.runs() {
            (values[run].iter_mut().zip(&unknowns[among]))
                .for_each(|(to, from)| *to += *from as f32);
        }
    }
}

/// One channel's part of the filter in single precision, and its room to work.
struct Lane {
    /// The transfer function, times the precision.
    weighted: Vec<Complex32>,
    precision: Vec<f32>,
    values: Vec<f32>,
    spectrum: Vec<Complex32>,
    pull: Vec<Complex32>,
}

#[inline(always)]
fn add_multiple(sums: &mut [Complex32], terms: &[Complex32], factor: f32) {
    let terms: &[f32] = cast_slice(terms);
    (cast_slice_mut::<_, f32>(sums).iter_mut().zip(terms))
        .for_each(|(sum, term)| *sum += factor * term);
}

#[inline(always)]
fn pull_on_maps(pull: &mut [Complex32], weighted: &[Complex32], spectrum: &[Complex32]) {
    (pull.iter_mut().zip(weighted).zip(spectrum)).for_each(|((to, h), y)| *to = h.conj() * y);
}

#[inline(always)]
fn leave_residual(
    spectrum: &mut [Complex32],
    (weighted, precision): (&[Complex32], &[f32]),
    object: &[Complex32],
) {
    let terms = weighted.iter().zip(precision).zip(object);
    (spectrum.iter_mut().zip(terms))
        .for_each(|(y, ((h, precision), s))| *y = *y * precision - h * s);
}

/// `Q` between the unknown samples.
struct Gap<'a> {
    channels: &'a [Completed],
    domain: &'a Domain,
    spectra: &'a Mat<f64>,
    roots: Vec<Vec<f32>>,
    lanes: Vec<Lane>,
    /// The inverse of its diagonal, for each channel.
    scales: Vec<f64>,
}

fn singles(values: &[f64]) -> Result<Vec<f32>> {
    memory::collect(values.iter().map(|&value| value as f32))
}

impl<'a> Gap<'a> {
    fn new(
        channels: &'a [Completed],
        domain: &'a Domain,
        (filter, spectra): (&Filter, &'a Mat<f64>),
    ) -> Result<Self> {
        let len = domain.all.len();
        let lane = |b: usize| {
            let terms = filter.transfers.col(b).iter().zip(filter.precisions.col(b));
            let weighted = terms.map(|(h, p)| Complex32::new((h.re * p) as f32, (h.im * p) as f32));
            Ok(Lane {
                weighted: memory::collect(weighted)?,
                precision: singles(filter.precisions.col(b))?,
                values: memory::zeros(domain.size())?,
                spectrum: memory::zeros(len)?,
                pull: memory::zeros(len)?,
            })
        };
        let scale = |b: usize| len as f64 / filter.precisions.col(b).iter().sum::<f64>();
        Ok(Self {
            roots: ((0..filter.roots.count).map(|pair| singles(filter.roots.col(pair))))
                .collect::<Result<_>>()?,
            lanes: (0..channels.len()).map(lane).collect::<Result<_>>()?,
            scales: (0..channels.len()).map(scale).collect(),
            channels,
            domain,
            spectra,
        })
    }

    /// The maps at some frequencies, one after another.
    #[inline(always)]
    fn find_maps(&self, maps: &mut [Complex32], start: usize) {
        let count = self.spectra.ncols();
        let len = maps.len() / count;
        let mut pulls = [Complex32::ZERO; RUN];
        for (k, map) in maps.chunks_mut(len).enumerate() {
            for (b, lane) in self.lanes.iter().enumerate() {
                add_multiple(map, &lane.pull[start..], self.spectra[(b, k)] as f32);
            }
        }
        // By the root and then by its transpose, each in the order that spares what is still needed.
        let by_root = (0..count).rev().map(|j| (j, 0..j + 1));
        for (j, others) in by_root.chain((0..count).map(|j| (j, j..count))) {
            pulls.fill(Complex32::ZERO);
            for k in others {
                let terms = self.roots[pair_at(j, k)][start..]
                    .iter()
                    .zip(&maps[k * len..][..len]);
                (pulls.iter_mut().zip(terms))
                    .for_each(|(sum, (entry, value))| *sum += value * entry);
            }
            maps[j * len..][..len].copy_from_slice(&pulls[..len]);
        }
    }

    /// `Q` times the lanes' values, at the unknown samples.
    fn weigh(&mut self, image: &mut [f64]) -> Result<()> {
        let (fft, spectra, count) = (&self.domain.fft, self.spectra, self.spectra.ncols());
        self.lanes.par_iter_mut().try_for_each(|lane| {
            fft.forward(&lane.values, &mut lane.spectrum)?;
            vectorised!(pull_on_maps(
                &mut *lane.pull,
                &lane.weighted,
                &lane.spectrum
            ));
            Ok(())
        })?;
        let mut maps = memory::zeros(count * self.domain.all.len())?;
        let run = RUN * count.max(1);
        (maps.par_chunks_mut(run).enumerate()).for_each(|(k, maps)| {
            crate::numerics::simd::dispatch_loop(
                maps,
                #[inline(always)]
                |maps| self.find_maps(maps, k * RUN),
            );
        });
        let parts = parts(self.channels, image);
        let lanes = self.lanes.par_iter_mut().zip(self.channels).zip(parts);
        lanes
            .enumerate()
            .try_for_each(|(b, ((lane, channel), image))| {
                lane.pull.fill(Complex32::ZERO);
                for (object, maps) in lane.pull.chunks_mut(RUN).zip(maps.chunks(run)) {
                    for (k, map) in maps.chunks(object.len()).enumerate() {
                        vectorised!(add_multiple(&mut *object, map, spectra[(b, k)] as f32));
                    }
                }
                vectorised!(leave_residual(
                    &mut *lane.spectrum,
                    (&lane.weighted, &lane.precision),
                    &lane.pull
                ));
                fft.inverse(&mut lane.spectrum, &mut lane.values)?;
                for (run, among) in channel.runs() {
                    (image[among].iter_mut().zip(&lane.values[run]))
                        .for_each(|(to, &from)| *to = from.into());
                }
                Ok(())
            })
    }
}

/// Each channel's part of all unknowns.
fn parts<'a>(channels: &[Completed], mut all: &'a mut [f64]) -> Vec<&'a mut [f64]> {
    let part = |channel: &Completed| {
        all.split_off_mut(..channel.unknowns())
            .expect("all unknowns")
    };
    channels.iter().map(part).collect()
}

impl System for Gap<'_> {
    type Value = f64;

    fn apply(&mut self, mut direction: &[f64], image: &mut [f64]) -> Result<()> {
        for (lane, channel) in self.lanes.iter_mut().zip(self.channels) {
            lane.values.fill(0.0);
            channel.add(&mut lane.values, direction);
            direction = &direction[channel.unknowns()..];
        }
        self.weigh(image)
    }

    fn precondition(&self, residual: &[f64], step: &mut [f64]) {
        step.copy_from_slice(residual);
        for (part, scale) in parts(self.channels, step).into_iter().zip(&self.scales) {
            part.iter_mut().for_each(|value| *value *= scale);
        }
    }

    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        dot(a, b)
    }

    fn work(&self) -> usize {
        1
    }
}

/// Goes on from the present values. The `filter` is that of the whole domain.
pub fn complete(
    channels: &mut [Completed],
    domain: &Domain,
    model: (&Filter, &Mat<f64>),
    limits: Limits,
    monitor: &Monitor,
) -> Result<()> {
    let mut gap = Gap::new(channels, domain, model)?;
    let len = channels.iter().map(Completed::unknowns).sum();
    let (mut change, mut residual) = (memory::zeros(len)?, memory::zeros(len)?);
    for (lane, channel) in gap.lanes.iter_mut().zip(gap.channels) {
        (lane.values.iter_mut().zip(&channel.values)).for_each(|(to, from)| *to = -from);
    }
    gap.weigh(&mut residual)?;
    conjugate::solve(&mut gap, &mut change, residual, limits, monitor)?;
    for (part, channel) in parts(channels, &mut change).into_iter().zip(channels) {
        let mut values = std::mem::take(&mut channel.values);
        channel.add(&mut values, part);
        channel.values = values;
    }
    Ok(())
}
