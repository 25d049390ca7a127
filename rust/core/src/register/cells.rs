//! The cross-relation's residual in each small cell of the frame, and what each departure would make of it.

use num_complex::Complex64;
use rayon::prelude::*;

use super::padded::Padded;
use super::rectify::piece;
use super::standard::Standard;
use crate::boundary::Border;
use crate::model::{Position, Relation, Shading};
use crate::numerics::grid::{self, Index};
use crate::numerics::missing::count_missing;
use crate::numerics::statistics::{dot, median};
use crate::numerics::transform::Reduced;
use crate::runtime::memory;
use crate::{Monitor, Real, Result};

/// Cells are made larger until all boxes together have no more than this many.
const MOST_CELLS: usize = 1500;
/// From this many boxes of an image on, each is so small a part of it that this many will do.
const MANY_BOXES: (usize, usize) = (16, 650);
/// Cells along each side of a block, which is then longer than a feature; but a box has this many blocks.
const BLOCK: usize = 3;
const LEAST_BLOCKS: usize = 4;
/// At most one part in this many of a box is given up at each edge.
const LEAST_PARTS: usize = 5;

/// The residual is read on a grid that may lose this share of its filters' power, and that leaves each cell
/// this many samples along a side.
const LOST: f64 = 1e-3;
const CELL_SAMPLES: f64 = 3.0;
/// Boxes with fewer samples in all are read on every one. That takes only milliseconds.
const AMPLE: usize = 1 << 15;
/// Boxes with a larger domain take turns, which bounds the memory. Threads share their transforms.
const SIDE_BY_SIDE: usize = 1 << 18;

/// Shares of missing samples within the filters' reach: one that is harmless, and the most that is scatter.
const SCATTERED: (f64, f64) = (0.03, 0.1);

/// In blurs between the recordings: broad Gaussians that stand for the kernel's tails. Without them
/// as nuisances, a gain or a background would take the tails' place.
pub const TAILS: [f64; 3] = [1.5, 3.0, 6.0];

/// What a field is fitted for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Term {
    Move(usize),
    Gain,
    Background,
    /// One of the kernel's modes, by its number.
    Mode(usize),
    /// An error of the filters that is the same everywhere, and is fitted only to keep it out of the rest.
    Nuisance,
    /// One that a background can mimic. Where either would do, the kernel is not given tails.
    Tail,
}

/// The filters through which a wider recording is compared with the narrow one.
pub struct Filters {
    pub padded: Padded,
    /// If present, it completes the recordings.
    pub border: Option<Border>,
    /// The units of the narrow recording and of the other.
    pub relations: [Relation; 2],
    /// From both recordings to the residual, and to the object.
    pub residual: Vec<[Complex64; 2]>,
    pub object: Vec<[Complex64; 2]>,
    /// From the object to the residual that one unit of a term leaves. The background's is a constant.
    /// Single precision will not do for these: a spectrum's widths then go astray.
    pub terms: Vec<(Term, Vec<Complex64>)>,
    /// Along each axis, how far the filters reach, and over what length the residual is correlated.
    pub reach: Vec<usize>,
    pub grain: Vec<usize>,
}

/// The sums over one cell of the products of all terms and, last, the residual.
#[derive(Debug, Clone)]
pub struct Cell {
    pub position: Position,
    pub samples: f64,
    /// The same for neighbours that see the same features, and different from that of the next such block.
    pub block: usize,
    /// Row-major and symmetric.
    pub products: Vec<f64>,
}

impl Cell {
    /// The products of term `k` with each term and the residual.
    pub fn row(&self, k: usize) -> &[f64] {
        let len = (self.products.len() as f32).sqrt() as usize;
        &self.products[k * len..][..len]
    }
    pub fn residual_energy(&self) -> f64 {
        self.products[self.products.len() - 1]
    }
}

impl Filters {
    /// Vignetting and throughput act about 0, and then need no background. Far above 0, the two cannot be told apart.
    pub fn pivot(&self, shading: &Shading) -> f64 {
        /// In the recording's own spreads.
        const NEAR_ZERO: f64 = 10.0;
        let wide = &self.relations[1];
        match !shading.contrast.varies() {
            true if wide.level.abs() < NEAR_ZERO * wide.scale => 0.0,
            true => wide.level,
            false => shading.pivot,
        }
    }
    /// The highest degree of a field that does not swing in the margins of a spectrum, which have no cells.
    pub fn finest_degree(&self, frame: &[usize]) -> usize {
        /// A polynomial of this many times the root of its range over the margin grows tenfold there.
        const TAME: f64 = 1.5;
        match (frame, &self.border) {
            ([len], None) => (TAME * (*len as f64 / self.reach[0] as f64).sqrt()) as usize,
            _ => usize::MAX,
        }
    }

    /// The samples that are missing, or that lie near so many missing ones that the filters read guesses.
    fn unseen(&self, narrow: &[f64], wide: &[f64]) -> Result<Option<Vec<bool>>> {
        if count_missing(narrow) + count_missing(wide) == 0 {
            return Ok(None);
        }
        let own = memory::collect(
            narrow
                .iter()
                .zip(wide)
                .map(|(a, b)| f64::from(!(a + b).is_finite())),
        )?;
        let mut near = own.clone();
        for (axis, reach) in self.reach.iter().enumerate() {
            let taps = vec![1.0 / (2 * reach + 1) as f64; 2 * reach + 1];
            near = grid::smooth_axis(&near, &self.padded.shape, axis, &taps);
        }
        // Scattered ones, which are everywhere, are filled well enough.
        let most = SCATTERED.0 + 2.0 * median(&mut near.clone()).min(SCATTERED.1);
        memory::collect((0..own.len()).map(|at| own[at] > 0.0 || near[at] > most)).map(Some)
    }

    /// The grid for cells with these `sides` in so many `boxes`. A spectrum's fields are held to its very ends.
    fn reduced(&self, sides: &[f64], boxes: usize) -> Reduced {
        let longest = |side: &f64| {
            if sides.len() > 1 && boxes * grid::size(&self.padded.shape) >= AMPLE {
                side / CELL_SAMPLES
            } else {
                1.0
            }
        };
        let power = |at: usize| self.residual[at].iter().map(Complex64::norm_sqr).sum();
        let longest: Vec<f64> = sides.iter().map(longest).collect();
        Reduced::holding(&self.padded.domain, (power, LOST), &longest)
    }

    /// On the reduced domain: each term's image of one box, and then the residual's, which is NaN where
    /// a sample is missing.
    fn images<T: Real>(
        &self,
        standard: &Standard<'_, T>,
        (item, j): (usize, usize),
        reduced: &Reduced,
        monitor: &Monitor,
    ) -> Result<Vec<Vec<f64>>> {
        let (stack, padded) = (standard.recordings.stack(), &self.padded);
        let (narrow, wide) = (
            piece(&stack, 0, item, [0; 3], stack.frame)?.0,
            piece(&stack, j, item, [0; 3], stack.frame)?.0,
        );
        let missing = self.unseen(&narrow, &wide)?;
        let spectra = padded.spectra(
            [narrow, wide].into_iter().zip(&self.relations),
            self.border.as_ref(),
            monitor,
        )?;
        let through = |filters: &[[Complex64; 2]]| {
            reduced.gather(|at| filters[at][0] * spectra[0][at] + filters[at][1] * spectra[1][at])
        };
        let object = match self.terms.is_empty() {
            true => Vec::new(),
            false => through(&self.object)?,
        };
        let residual = through(&self.residual)?;
        drop(spectra);
        let image = |(term, filter): &(Term, Vec<Complex64>)| {
            if *term == Term::Background {
                return Ok(vec![filter[0].re; grid::size(&reduced.domain)]);
            }
            let mut spectrum = reduced.gather(|at| filter[at])?;
            (spectrum.iter_mut().zip(&object)).for_each(|(value, y)| *value *= y);
            reduced.values_of(spectrum)
        };
        let images = self.terms.par_iter().map(image);
        let mut images: Vec<_> = images.collect::<Result<_>>()?;
        // A gain acts on the distance from its pivot, and not from the level.
        let wide = &self.relations[1];
        let lift = self.residual[0][1].re
            * (wide.level - self.pivot(&standard.departures.distortions[j].shading))
            / wide.scale;
        for (_, image) in self
            .terms
            .iter()
            .zip(&mut images)
            .filter(|(term, _)| term.0 == Term::Gain)
        {
            image.iter_mut().for_each(|value| *value += lift);
        }
        let mut residual = reduced.values_of(residual)?;
        if let Some(missing) = missing {
            let (missing, frame) = (
                reduced.nearest(&missing, stack.frame)?,
                reduced.frame(stack.frame),
            );
            let starts = grid::box_rows(&reduced.domain, [0; grid::MAX_AXES], &frame);
            for (start, row) in starts.zip(missing.chunks(frame[frame.len() - 1])) {
                let lost = residual[start..].iter_mut().zip(row).filter(|one| *one.1);
                lost.for_each(|(value, _)| *value = f64::NAN);
            }
        }
        images.push(residual);
        Ok(images)
    }

    /// The cells of recording `j`, in units of the fields' own coefficients.
    pub fn cells<T: Real>(
        &self,
        standard: &Standard<'_, T>,
        j: usize,
        monitor: &Monitor,
    ) -> Result<Vec<Cell>> {
        let (shape, items) = (&self.padded.shape, standard.boxes.corners.len());
        let axes = shape.len();
        let margins: Vec<usize> = (0..axes)
            .map(|a| {
                // A spectrum's fields have many degrees, and would swing if they were not held to its very ends.
                if self.border.is_some() && axes == 1 {
                    0
                } else {
                    self.reach[a].min(shape[a] / LEAST_PARTS)
                }
            })
            .collect();
        let inner: Vec<usize> = (0..axes).map(|a| shape[a] - 2 * margins[a]).collect();
        let mut counts: Vec<usize> = (0..axes)
            .map(|a| (inner[a] / self.grain[a].max(1)).max(1))
            .collect();
        let most = if axes == 2 && items >= MANY_BOXES.0 {
            MANY_BOXES.1
        } else {
            MOST_CELLS
        };
        while items * grid::size(&counts) > most && grid::size(&counts) > 1 {
            counts
                .iter_mut()
                .for_each(|count| *count = (*count * 7 / 8).max(1));
        }
        let images = self.terms.len() + 2;
        monitor.spend(
            items
                * (images * grid::size(&self.padded.domain) / 4
                    + images.pow(2) * grid::size(&counts)),
        );
        let sides: Vec<f64> = (0..axes).map(|a| (inner[a] / counts[a]) as f64).collect();
        let reduced = &self.reduced(&sides, items);
        let of_box = |item: usize| {
            monitor.check()?;
            let images = self.images(standard, (item, j), reduced, monitor)?;
            let (mut flats, mut rows) = (Vec::new(), Vec::new());
            let cell = |at: Index| {
                let (mut origin, mut sides, mut middle) = ([0; 3], [0; 3], [0.0; 3]);
                for a in 0..axes {
                    let edge = |k: usize| margins[a] + k * inner[a] / counts[a];
                    let range = reduced.within(a, edge(at[a])..edge(at[a] + 1));
                    (origin[a], sides[a]) = (range.start, range.len());
                    middle[a] = reduced.step(a) * ((range.start + range.end) as f64 - 1.0) / 2.0;
                }
                let all = grid::box_rows(&reduced.domain, origin, &sides[..axes])
                    .flat_map(|start| start..start + sides[axes - 1]);
                flats.clear();
                flats.extend(all.filter(|&flat| images[self.terms.len()][flat].is_finite()));
                let (position, step) = standard.locate(item, middle);
                let factor = standard.departures.distortions[j]
                    .shading
                    .line_at(position)
                    .0;
                let unit = |k: usize| match self.terms.get(k) {
                    Some((Term::Move(_), _)) => step.recip(),
                    Some((Term::Gain, _)) => factor.recip(),
                    _ => 1.0,
                };
                rows.clear();
                for (k, image) in images.iter().enumerate() {
                    let factor = unit(k) * reduced.volume().sqrt();
                    rows.extend(flats.iter().map(|&flat| factor * image[flat]));
                }
                (!flats.is_empty()).then(|| Cell {
                    position,
                    samples: flats.len() as f64 * reduced.volume(),
                    block: (0..axes)
                        .map(|a| (a + 1) * (at[a] / (counts[a] / LEAST_BLOCKS).clamp(1, BLOCK)))
                        .sum(),
                    products: products(&rows.chunks(flats.len()).collect::<Vec<_>>()),
                })
            };
            Ok(grid::indices(&counts).filter_map(cell).collect())
        };
        let is_large = grid::size(&self.padded.domain) > SIDE_BY_SIDE;
        Ok((0..items)
            .into_par_iter()
            .with_min_len(if is_large { items } else { 1 })
            .map(of_box)
            .collect::<Result<Vec<Vec<Cell>>>>()?
            .concat())
    }
}

fn products(rows: &[&[f64]]) -> Vec<f64> {
    let mut products = vec![0.0; rows.len() * rows.len()];
    for (k, l) in (0..rows.len()).flat_map(|k| (0..=k).map(move |l| (k, l))) {
        let sum = dot(rows[k], rows[l]);
        (products[k * rows.len() + l], products[l * rows.len() + k]) = (sum, sum);
    }
    products
}
