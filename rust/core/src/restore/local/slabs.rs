//! Tables on a grid of frequencies, made a slab at a time. A volume's whole response would take many
//! times the memory of its samples.

use rayon::prelude::*;

use crate::model::{Model, Response};
use crate::numerics::grid::{self, Frequencies};
use crate::numerics::transform::SAMPLES_PER_TASK;
use crate::{Real, Result};

type Fill<'a, T> = dyn Fn(&Frequencies, &Response, &mut [&mut [T]]) -> Result<()> + Sync + 'a;

/// Has `fill` write each slab's part of the `tables`, which have one or more values for each frequency.
pub fn tabulate<T: Real>(
    (model, grid): (&Model, &Frequencies),
    tables: Vec<&mut [T]>,
    fill: &Fill<'_, T>,
) -> Result<()> {
    let depth = SAMPLES_PER_TASK.div_ceil(grid::stride(&grid.shape, 0));
    let mut slabs: Vec<_> = (grid.axes[0].chunks(depth))
        .map(|axis| (axis, Vec::new()))
        .collect();
    for table in tables {
        let parts = table.chunks_mut(table.len() / grid.shape[0] * depth);
        (slabs.iter_mut().zip(parts)).for_each(|(slab, part)| slab.1.push(part));
    }
    slabs.into_par_iter().try_for_each(|(axis, mut parts)| {
        let slab = Frequencies::new([&[axis.to_vec()], &grid.axes[1..]].concat());
        fill(&slab, &Response::new(model, &slab)?, &mut parts)
    })
}
