//! The ground that bright points stand on, or that dark ones hang from.

use crate::numerics::grid;
use crate::numerics::statistics::median;

/// A cell's side in the kernel's sigmas, by number of axes. With its neighbours it reaches past
/// the rings of a point, to where the ground shows.
const CELL_SIGMAS: [f64; 3] = [10.0, 6.0, 4.0];
/// Peaks over troughs, as powers. Photographs and crowded lines stay below this.
const ONE_SIDED: f64 = 5.0;

/// The levels of one frame, in cells that tile it.
#[derive(Debug)]
pub struct Ground {
    frame: Vec<usize>,
    cells: Vec<usize>,
    /// Over each cell and its neighbours: the least value, the mean and the greatest.
    levels: Vec<[f64; 3]>,
}

fn merged([low, sum, high]: [f64; 3], other: [f64; 3]) -> [f64; 3] {
    [low.min(other[0]), sum + other[1], high.max(other[2])]
}

const EMPTY: [f64; 3] = [f64::INFINITY, 0.0, f64::NEG_INFINITY];

impl Ground {
    /// Of `values` that were recorded through a kernel of about `sigma`.
    pub fn new(values: &[f64], frame: &[usize], sigma: &[f64]) -> Self {
        let count = |(&len, sigma): (&usize, &f64)| {
            let side = CELL_SIGMAS[frame.len() - 1] * sigma.max(1.0);
            ((len as f64 / side) as usize).max(1)
        };
        let mut ground = Self {
            frame: frame.to_vec(),
            cells: frame.iter().zip(sigma).map(count).collect(),
            levels: Vec::new(),
        };
        let mut own = vec![(EMPTY, 0.0); grid::size(&ground.cells)];
        for (cell, run) in ground.runs(values) {
            let levels = (run.iter()).fold(own[cell].0, |all, &value| merged(all, [value; 3]));
            own[cell] = (levels, own[cell].1 + run.len() as f64);
        }
        let around = |at: grid::Index| {
            let (mut levels, mut count) = (EMPTY, 0.0);
            for step in grid::indices(&vec![3; frame.len()]) {
                let near: grid::Index = std::array::from_fn(|a| (at[a] + step[a]).wrapping_sub(1));
                if (near.iter().zip(&ground.cells)).all(|(at, len)| at < len) {
                    let (other, samples) = own[grid::ravel(&near, &ground.cells)];
                    (levels, count) = (merged(levels, other), count + samples);
                }
            }
            [levels[0], levels[1] / count, levels[2]]
        };
        ground.levels = grid::indices(&ground.cells).map(around).collect();
        // Where every cell sees the whole frame, a lone line may fill enough of it to raise the mean.
        if ground.cells.iter().all(|&count| count < 3) {
            let level = median(&mut values.to_vec());
            ground
                .levels
                .iter_mut()
                .for_each(|levels| levels[1] = level);
        }
        ground
    }

    /// The pieces of the frame's rows, each with its cell.
    fn runs<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = (usize, &'a [f64])> {
        let last = self.frame.len() - 1;
        let (width, across) = (self.frame[last], self.cells[last]);
        let rows = values.chunks_exact(width).enumerate();
        rows.flat_map(move |(row, values)| {
            let at = grid::unravel(row * width, &self.frame);
            let first = (0..=last).fold(0, |cell, a| {
                cell * self.cells[a] + at[a] * self.cells[a] / self.frame[a]
            });
            let start = move |k: usize| k * width / across;
            (0..across).map(move |k| (first + k, &values[start(k)..start(k + 1)]))
        })
    }

    /// Near 1 for lone points above the ground, near -1 for those below it, and 0 if the detail
    /// points both ways.
    pub fn side(&self) -> f64 {
        let power = |k: usize| {
            let squares = self.levels.iter().map(|cell| (cell[k] - cell[1]).powi(2));
            squares.sum::<f64>() + f64::MIN_POSITIVE
        };
        let strength = |ratio: f64| (1.0 - (ONE_SIDED / ratio).sqrt()).max(0.0);
        let ratio = power(2) / power(0);
        strength(ratio) - strength(ratio.recip())
    }

    /// How far `values` reach past the ground, and how far from it on the object's `side`.
    pub fn depth_and_height(&self, values: &[f64], side: f64) -> (f64, f64) {
        let (mut depth, mut height) = (0.0_f64, 0.0_f64);
        for (cell, run) in self.runs(values) {
            let [low, _, high] = (run.iter()).fold(EMPTY, |all, &value| merged(all, [value; 3]));
            let [floor, _, ceiling] = self.levels[cell];
            let (past, from) = match side > 0.0 {
                true => (floor - low, high - floor),
                false => (high - ceiling, ceiling - low),
            };
            (depth, height) = (depth.max(past), height.max(from));
        }
        (depth, height)
    }
}
