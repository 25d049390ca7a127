//! How a frame is cut into overlapping tiles.

use super::Source;
use crate::Real;
use crate::numerics::simd::MAX_LANES;
use crate::numerics::transform::fast_len;

pub use crate::numerics::grid::MAX_AXES;

/// A point of a tile costs this much, beside one unit for each factor of 2 in the tile's size.
const COPY_COST: f64 = 12.0;
/// The calls that read and write a row cost as much as this many points.
const ROW_COST: f64 = 16.0;
/// Each doubling of a tile's inputs past this size slows it by `SPILL_COST`.
const CACHE_BYTES: f64 = 262_144.0;
const SPILL_COST: f64 = 0.08;
/// A filter holds four numbers for each point and input. So past this many points, and this share of
/// the frame's, a tile's size counts as a cost too.
const ROOMY: (f64, f64) = (7.5e5, 0.225);
/// What each odd factor of a length costs beyond its logarithm, since its butterflies are slower.
const SURCHARGES: [(usize, f64); 3] = [(3, 0.6), (5, 0.6), (7, 1.0)];
/// The longest side that is tried, by number of axes: larger tiles leave the cache.
const LONGEST: [usize; MAX_AXES] = [8192, 640, 192];
/// A wide filter may go on to this many reaches, where the overlap is down to a quarter of a tile.
const LONGEST_IN_REACHES: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub frame: usize,
    pub reach: usize,
    pub tile: usize,
}

impl Axis {
    /// The outputs that one tile gives. They follow its first `2 * reach` samples.
    pub fn step(&self) -> usize {
        self.tile - 2 * self.reach
    }

    pub fn count(&self) -> usize {
        self.frame.div_ceil(self.step())
    }

    /// The outputs within the frame, for the tile whose outputs begin at `corner`.
    pub fn outputs(&self, corner: usize) -> usize {
        self.step().min(self.frame - corner)
    }

    /// Every tile length worth trying that is a multiple of `multiple`.
    fn choices(frame: usize, reach: usize, multiple: usize, longest: usize) -> Vec<Self> {
        let round_up = |len: usize| match (len.div_ceil(multiple), multiple) {
            (1, _) => multiple,
            (_, 1) => fast_len(len),
            (units, _) => fast_len(2 * units) / 2 * multiple,
        };
        let mut choices: Vec<Self> = Vec::new();
        let mut outputs = frame.min(reach / 2 + 1);
        loop {
            let tile = round_up(outputs + 2 * reach);
            let axis = Self { frame, reach, tile };
            choices.push(axis);
            if axis.count() == 1 || tile >= longest.max(LONGEST_IN_REACHES * reach) {
                return choices;
            }
            outputs = frame.div_ceil(axis.count() - 1);
        }
    }

    /// The passes of a transform, weighed by their time.
    fn transform_cost(&self) -> f64 {
        let mut cost = (self.tile as f64).log2();
        let mut rest = self.tile;
        for (factor, surcharge) in SURCHARGES {
            while rest.is_multiple_of(factor) {
                (rest, cost) = (rest / factor, cost + surcharge);
            }
        }
        cost
    }
}

#[derive(Clone, Debug)]
pub struct Tiling {
    pub axes: Vec<Axis>,
}

impl Tiling {
    /// `point_bytes` is the size of one sample of all inputs together.
    pub fn cheapest(shape: &[usize], reach: &[usize], point_bytes: usize) -> Self {
        let last = shape.len() - 1;
        let longest = LONGEST[last];
        let choices: Vec<Vec<(Axis, f64)>> = (0..=last)
            .map(|axis| {
                let multiple = if axis == last { MAX_LANES } else { 1 };
                let choices = Axis::choices(shape[axis], reach[axis], multiple, longest);
                let with_cost = |axis: Axis| (axis, axis.transform_cost());
                choices.into_iter().map(with_cost).collect()
            })
            .collect();
        let pick = |mut index: usize| {
            choices.iter().map(move |choices| {
                let choice = choices[index % choices.len()];
                index /= choices.len();
                choice
            })
        };
        let samples: f64 = shape.iter().map(|&len| len as f64).product();
        let roomy = ROOMY.0.max(ROOMY.1 * samples);
        let cost = |index: usize| {
            let (mut points, mut tiles, mut work, mut width) = (1, 1, COPY_COST, 1);
            for (axis, transform_cost) in pick(index) {
                points = axis.tile.saturating_mul(points);
                (tiles, work, width) = (tiles * axis.count(), work + transform_cost, axis.tile);
            }
            let mut rows = points / width;
            if last > 0 {
                // Tiles go in pairs, and rows in groups.
                (tiles, rows) = (tiles.div_ceil(2), rows.next_multiple_of(MAX_LANES));
            }
            let spill = (points as f64 * point_bytes as f64 / CACHE_BYTES).max(1.0);
            let bulk = (points as f64 / roomy).max(1.0);
            let points = tiles as f64 * rows as f64 * (width as f64 + ROW_COST);
            points * work * (1.0 + SPILL_COST * spill.log2()) * bulk
        };
        let best = (0..choices.iter().map(Vec::len).product())
            .map(|index| (index, cost(index)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |(index, _)| index);
        Self {
            axes: pick(best).map(|(axis, _)| axis).collect(),
        }
    }

    pub fn count(&self) -> usize {
        self.axes.iter().map(Axis::count).product()
    }

    pub fn leading(&self) -> &[Axis] {
        &self.axes[..self.axes.len() - 1]
    }

    pub fn last(&self) -> Axis {
        self.axes[self.axes.len() - 1]
    }

    /// Where in the frame the outputs of a tile begin; `None` past the last tile.
    pub fn corner(&self, mut tile: usize) -> Option<[usize; MAX_AXES]> {
        let mut corner = [0; MAX_AXES];
        for (index, axis) in self.axes.iter().enumerate().rev() {
            corner[index] = tile % axis.count() * axis.step();
            tile /= axis.count();
        }
        (tile == 0).then_some(corner)
    }

    /// The coordinates of a row within its tile; `None` past the last row.
    pub fn locate(&self, row: usize) -> Option<[usize; MAX_AXES - 1]> {
        match self.leading() {
            [] => (row == 0).then_some([0, 0]),
            [rows] => (row < rows.tile).then_some([row, 0]),
            [planes, rows, ..] => {
                (row < planes.tile * rows.tile).then_some([row / rows.tile, row % rows.tile])
            }
        }
    }

    /// Reads a row of a tile, with zeros for the samples that reach no output.
    pub fn read<T: Real>(
        &self,
        source: &dyn Source<T>,
        input: usize,
        corner: &[usize; MAX_AXES],
        row: usize,
        target: &mut [T],
    ) {
        let Some(position) = self.locate(row) else {
            return target.fill(T::zero());
        };
        let last = self.axes.len() - 1;
        let needed =
            |index: usize| self.axes[index].outputs(corner[index]) + 2 * self.axes[index].reach;
        let origin = |index: usize| corner[index] as isize - self.axes[index].reach as isize;
        let mut leading = [0; MAX_AXES - 1];
        for index in 0..last {
            if position[index] >= needed(index) {
                return target.fill(T::zero());
            }
            leading[index] = origin(index) + position[index] as isize;
        }
        let (samples, padding) = target.split_at_mut(needed(last));
        source.read_row(input, &leading[..last], origin(last), samples);
        padding.fill(T::zero());
    }

    /// The offset in the frame and the length of the outputs in a row of a tile, if it has any.
    pub fn destination(&self, corner: &[usize; MAX_AXES], row: usize) -> Option<(usize, usize)> {
        let position = self.locate(row)?;
        let mut offset = 0;
        for (index, axis) in self.leading().iter().enumerate() {
            let within = position[index].checked_sub(2 * axis.reach)?;
            if within >= axis.outputs(corner[index]) {
                return None;
            }
            offset = offset * axis.frame + corner[index] + within;
        }
        let (last, start) = (self.last(), corner[self.axes.len() - 1]);
        Some((offset * last.frame + start, last.outputs(start)))
    }

    /// The row of the taps that a row of a tile holds, if they lie in its first corner.
    pub fn tap_row(&self, row: usize) -> Option<usize> {
        let mut axes = self.leading().iter().zip(self.locate(row)?);
        axes.try_fold(0, |row, (axis, at)| {
            (at <= 2 * axis.reach).then_some(row * (2 * axis.reach + 1) + at)
        })
    }

    /// Fills a row of the tile that has `taps * scale` in its first corner and zeros elsewhere.
    pub fn read_taps<T: Real>(&self, taps: &[f64], scale: f64, row: usize, target: &mut [T]) {
        target.fill(T::zero());
        if let Some(tap_row) = self.tap_row(row) {
            let len = 2 * self.last().reach + 1;
            for (target, tap) in target.iter_mut().zip(&taps[tap_row * len..][..len]) {
                *target = T::of(tap * scale);
            }
        }
    }
}
