//! Signs, in the restored region itself, that the kernel has gone too far: equation 11 of
//! `docs/stretch.md`. They do not depend on what misled the fit.

use num_complex::Complex64;

use super::Witness;
use crate::Result;
use crate::model::{Model, Response, WIDTH_IN_SIGMAS};
use crate::numerics::grid::{self, Frequencies, Index};
use crate::runtime::memory;

/// In half-maximum widths of the kernel: the smoothing that takes the noise off both pictures, and
/// the side of the neighbourhood that a sample is held against.
const SMOOTHING: f64 = 0.1;
const NEIGHBOURHOOD: usize = 5;
/// The frequencies that a single wave fills under the taper, by number of axes.
const WAVE_BINS: [usize; 2] = [3, 6];
/// Frequency times sigma at which only a long tail acts, and the variance of its logarithm.
const TAIL_BAND: (f64, f64) = (0.35, 0.1);
/// The items of a batch that are looked at.
const ITEMS: usize = 8;

#[derive(Debug, Clone, Copy, Default)]
pub struct Excess {
    /// The mean square by which the result passes the recording's local range, over that range's.
    /// A line passes it on one side, so the lesser side counts.
    pub overshoot: f64,
    /// The greater side's over the lesser's.
    pub lopsidedness: f64,
    /// The share of the correction that is one wave, less that wave's share of the recording's detail.
    pub wave: f64,
    /// That wave's amplitude in the wide recording over that in the narrow one, by the kernel.
    pub wave_in_wide: f64,
    /// The logarithm of what the result gains on scales far above the kernel's core.
    pub lift: f64,
    /// For each axis, the factor by which the kernel's magnitudes exceed its sum.
    pub cancelling: f64,
}

/// For each sample, the least and the greatest of `values` over the blocks of `sides` round its own.
struct Ranges {
    counts: Vec<usize>,
    sides: Vec<usize>,
    ranges: Vec<[f64; 2]>,
}

impl Ranges {
    fn new(values: &[f64], shape: &[usize], widths: &[f64]) -> Self {
        let sides: Vec<usize> = widths
            .iter()
            .map(|width| (width.round() as usize).max(1))
            .collect();
        let counts: Vec<usize> = (shape.iter().zip(&sides))
            .map(|(len, side)| len.div_ceil(*side))
            .collect();
        let join = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let mut found = Self {
            ranges: vec![[f64::MAX, f64::MIN]; grid::size(&counts)],
            counts,
            sides,
        };
        for (block, &value) in found.blocks(shape).zip(values) {
            found.ranges[block] = join(found.ranges[block], [value; 2]);
        }
        for (axis, &count) in found.counts.iter().enumerate() {
            let (before, stride) = (found.ranges.clone(), grid::stride(&found.counts, axis));
            for ((flat, range), at) in found
                .ranges
                .iter_mut()
                .enumerate()
                .zip(grid::indices(&found.counts))
            {
                let near = at[axis].saturating_sub(NEIGHBOURHOOD / 2)
                    ..count.min(at[axis] + NEIGHBOURHOOD / 2 + 1);
                *range = near
                    .map(|k| before[flat + k * stride - at[axis] * stride])
                    .fold(*range, join);
            }
        }
        found
    }

    /// The block of each sample in turn.
    fn blocks(&self, shape: &[usize]) -> impl Iterator<Item = usize> + use<> {
        let last = shape.len() - 1;
        let first = |at: Index| {
            (0..last).fold(0, |flat, a| {
                (flat + at[a] / self.sides[a]) * self.counts[a + 1]
            })
        };
        let rows: Vec<usize> = grid::indices(&shape[..last]).map(first).collect();
        let (width, side) = (shape[last] as u32, self.sides[last] as u32);
        rows.into_iter()
            .flat_map(move |first| (0..width).map(move |k| first + (k / side) as usize))
    }
}

impl Excess {
    /// `model` is the witness's with all its doubts, and `widths` are its kernel's at half maximum.
    /// `None` for volumes and for kernels that reach far, whose results pass any local range.
    pub fn of(witness: &Witness, model: &Model, widths: &[f64]) -> Result<Option<Self>> {
        let Some(&wave_bins) = WAVE_BINS
            .get(widths.len() - 1)
            .filter(|_| !witness.reaches_far)
        else {
            return Ok(None);
        };
        let mut narrow = witness.model.narrow_only();
        narrow.channels[0]
            .uncertainty
            .clone_from(&model.channels[0].uncertainty);
        let (domain, grid) = (&witness.domain, Frequencies::of(&witness.domain));
        let response = Response::new(&narrow, &grid)?;
        let filters = memory::collect(
            response
                .bins()
                .map(|bin| 1.0 + model.trust * (bin.filter(0) - 1.0)),
        )?;
        let squares = memory::collect(grid.points().map(|w| {
            (w.iter()
                .zip(widths)
                .map(|(w, width)| (w * width / WIDTH_IN_SIGMAS).powi(2)))
            .sum::<f64>()
        }))?;
        let smoothing = memory::collect(
            squares
                .iter()
                .map(|square| (-0.5 * (SMOOTHING * WIDTH_IN_SIGMAS).powi(2) * square).exp()),
        )?;

        let (mut beyond, mut powers) =
            ([f64::MIN_POSITIVE; 3], memory::zeros::<f64>(grid.count())?);
        for spectrum in witness.spectra.iter().take(ITEMS) {
            let smooth = || spectrum.iter().zip(&smoothing).map(|(y, g)| y * g);
            let picture = |spectrum: Result<Vec<Complex64>>| grid::values_of(spectrum?, domain);
            let (recorded, restored) = rayon::join(
                || picture(memory::collect(smooth())),
                || picture(memory::collect(smooth().zip(&filters).map(|(y, f)| y * f))),
            );
            let local = Ranges::new(&recorded?, domain, widths);
            for (block, value) in local.blocks(domain).zip(restored?) {
                let [low, high] = local.ranges[block];
                beyond[0] += (low - value).max(0.0).powi(2);
                beyond[1] += (value - high).max(0.0).powi(2);
                beyond[2] += (high - low).powi(2);
            }
            (powers.iter_mut().zip(spectrum)).for_each(|(power, y)| *power += y.norm_sqr());
        }

        // For each frequency with signal: the power of the correction, and of the recording's detail.
        let (mut parts, mut broad) = (Vec::new(), [f64::MIN_POSITIVE; 2]);
        let mut strongest = (0.0, 0);
        for at in (1..grid.count()).filter(|&at| response.bin(at).signal_to_noise(0) > 1.0) {
            let detail = powers[at] * squares[at];
            let correction = powers[at] * (filters[at] - 1.0).norm_sqr();
            parts.push([correction, detail]);
            if correction > strongest.0 {
                strongest = (correction, at);
            }
            if squares[at] < 1.0 {
                let distance = 0.5 * squares[at].ln() - TAIL_BAND.0.ln();
                let weight = detail * (-0.5 * distance * distance / TAIL_BAND.1).exp();
                broad = [
                    broad[0] + weight * filters[at].norm_sqr(),
                    broad[1] + weight,
                ];
            }
        }
        if parts.len() <= wave_bins {
            return Ok(None);
        }
        parts.select_nth_unstable_by(wave_bins, |a, b| b[0].total_cmp(&a[0]));
        let share = |k: usize| {
            let total = |parts: &[[f64; 2]]| parts.iter().map(|part| part[k]).sum::<f64>();
            total(&parts[..wave_bins]) / (total(&parts) + f64::MIN_POSITIVE)
        };
        let w = grid.at(grid::unravel(strongest.1, &grid.shape));
        let there = Frequencies::new(w[..domain.len()].iter().map(|&w| vec![w]).collect());
        let wide = witness.model.transfer(1, &there)?[0] / witness.model.channels[1].relation.gain;
        let unstretched = &model.channels[0].relation.stretch;
        let pixels = (model.kernel).sample(unstretched, &model.kernel.pixel_shape(unstretched))?;
        let magnitudes: f64 = pixels.samples.iter().map(|sample| sample.abs()).sum();
        let (lesser, greater) = (beyond[0].min(beyond[1]), beyond[0].max(beyond[1]));
        Ok(Some(Self {
            overshoot: lesser / beyond[2],
            lopsidedness: greater / lesser,
            wave_in_wide: wide.norm() / response.bin(strongest.1).transfer[0].norm(),
            wave: (share(0) - share(1)).max(0.0),
            cancelling: magnitudes.powf((widths.len() as f64).recip()),
            lift: (0.5 * (broad[0] / broad[1]).ln()).max(0.0),
        }))
    }
}
