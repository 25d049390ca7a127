//! Signs, in the restored region itself, that the kernel has gone too far. They do not depend on what
//! misled the fit. `docs/stretch.md` lists them.

use num_complex::Complex64;

use super::preview::{Pictures, Preview};
use super::ranges::Ranges;
use crate::Result;
use crate::model::WIDTH_IN_SIGMAS;
use crate::numerics::grid;

/// The items of a batch that are looked at.
const ITEMS: usize = 8;
/// The side of a block, in half-maximum widths of the kernel.
const BLOCK: f64 = 0.5;
/// How many blocks the near and the far range reach to each side.
const REACHES: (usize, usize) = (1, 3);
/// The frequencies that a single wave fills, by number of axes.
const WAVE_BINS: [usize; 2] = [3, 6];
/// Frequency times sigma: below the first only a long tail acts, and up to the second the core barely does.
const BROAD_BANDS: [f64; 2] = [0.25, 0.5];
/// Keeps a ratio of empty sums finite.
const TINY: f64 = 1e-30;

/// The correction is the result less the recording.
#[derive(Debug, Clone, Copy)]
pub struct Signs {
    /// The factor by which the slopes have grown. They are summed as roots, so that rings on a flat
    /// ground count for more than a steeper edge.
    pub roughening: f64,
    /// The power by which the result passes the recording's near range, over the correction's. A line
    /// passes it on one side, so the lesser side counts.
    pub swing: f64,
    /// The same of the far range, over that range's power: on the lesser side, and on the greater.
    pub overshoot: [f64; 2],
    /// The correlation of the correction with the recording's detail.
    pub alignment: f64,
    /// The share of the correction that is one wave, less that wave's share of the recording's detail.
    pub wave: f64,
    /// The shares of the correction below each of [`BROAD_BANDS`].
    pub lift: [f64; 2],
    /// The factor by which the power between them has grown.
    pub broad_gain: f64,
}

/// Over the samples. Pairs are of the recording and the result, or else of below and above.
#[derive(Default)]
struct Sums {
    slopes: [f64; 2],
    past_near: [f64; 2],
    past_far: [f64; 2],
    far_range: f64,
    correction: f64,
    detail: f64,
    cross: f64,
}

fn ratio(part: f64, whole: f64) -> f64 {
    (part + TINY) / (whole + TINY)
}

/// The sum of the roots of the slopes, which are taken over one `sigma`.
fn root_slopes(values: &[f64], shape: &[usize], sigma: &[f64]) -> f64 {
    let inner: Vec<usize> = shape.iter().map(|len| len - 2).collect();
    let origin = std::array::from_fn(|a| usize::from(a < shape.len()));
    let mut squares = vec![0.0; inner[inner.len() - 1]];
    let of_row = |start: usize| {
        squares.fill(0.0);
        for (a, sigma) in sigma.iter().enumerate() {
            let stride = grid::stride(shape, a);
            let pairs = values[start - stride..]
                .iter()
                .zip(&values[start + stride..]);
            for (square, (before, after)) in squares.iter_mut().zip(pairs) {
                *square += (((after - before) * sigma) as f32).powi(2);
            }
        }
        squares
            .iter_mut()
            .for_each(|square| *square = square.sqrt().sqrt());
        f64::from(squares.iter().sum::<f32>())
    };
    grid::box_rows(shape, origin, &inner).map(of_row).sum()
}

impl Sums {
    fn add(&mut self, preview: &Preview<'_>, pictures: &Pictures) {
        let (
            Pictures {
                recorded,
                restored,
                detail,
            },
            frame,
        ) = (pictures, preview.frame());
        let ranges = || {
            let side = |sigma: &f64| ((BLOCK * WIDTH_IN_SIGMAS * sigma).round() as usize).max(1);
            let sides: Vec<usize> = preview.sigma.iter().map(side).collect();
            let near = Ranges::new(recorded, frame, &sides).widened(REACHES.0);
            let far = near.clone().widened(REACHES.1 - REACHES.0);
            for ((near, far), &value) in near.each().zip(far.each()).zip(restored) {
                for ([low, high], sums) in [(near, &mut self.past_near), (far, &mut self.past_far)]
                {
                    sums[0] += (low - value).max(0.0).powi(2);
                    sums[1] += (value - high).max(0.0).powi(2);
                }
                self.far_range += (far[1] - far[0]).powi(2);
            }
        };
        let shapes = || {
            for (sum, values) in self.slopes.iter_mut().zip([recorded, restored]) {
                *sum += root_slopes(values, frame, &preview.sigma);
            }
            for ((recorded, restored), detail) in recorded.iter().zip(restored).zip(detail) {
                self.correction += (restored - recorded).powi(2);
                self.detail += detail * detail;
                self.cross += (restored - recorded) * detail;
            }
        };
        rayon::join(ranges, shapes);
    }
}

/// [`Signs::wave`], [`Signs::lift`] and [`Signs::broad_gain`], from each item's restored spectrum.
fn of_spectra(preview: &Preview<'_>, restored: &[Vec<Complex64>]) -> (f64, [f64; 2], f64) {
    // For each band: the power of the recording, of the result and of the correction.
    let mut bands = [[0.0; 3]; BROAD_BANDS.len() + 1];
    // For each frequency with signal: that of the correction, and of the recording's detail.
    let mut parts = Vec::new();
    for (at, w) in preview.grid.points().enumerate().skip(1) {
        let scaled = (w.iter().zip(&preview.sigma)).map(|(w, sigma)| (w * sigma).powi(2));
        let (square, mut own) = (scaled.sum::<f64>(), [0.0; 3]);
        for (item, restored) in restored.iter().enumerate() {
            let (y, x) = (preview.recorded(item)[at], restored[at]);
            (own.iter_mut().zip([y, x, x - y])).for_each(|(sum, value)| *sum += value.norm_sqr());
        }
        let band = &mut bands[BROAD_BANDS.partition_point(|end| end * end < square)];
        *band = std::array::from_fn(|k| band[k] + own[k]);
        if preview.response.bin(at).signal_to_noise(0) > 1.0 {
            parts.push([own[2], own[0] * square]);
        }
    }
    let count = WAVE_BINS[preview.sigma.len() - 1].min(parts.len());
    if count < parts.len() {
        parts.select_nth_unstable_by(count, |a, b| b[0].total_cmp(&a[0]));
    }
    let total = |parts: &[[f64; 2]], k: usize| parts.iter().map(|part| part[k]).sum::<f64>();
    let below = |end: usize| bands[..end].iter().map(|band| band[2]).sum::<f64>();
    let correction = below(bands.len());
    let wave = ratio(total(&parts[..count], 0), correction)
        - ratio(total(&parts[..count], 1), total(&parts, 1));
    let lift = [1, 2].map(|end| ratio(below(end), correction));
    (wave.max(0.0), lift, ratio(bands[1][1], bands[1][0]))
}

impl Signs {
    pub(super) fn of(preview: &Preview<'_>) -> Result<Self> {
        let items = (0..preview.items().min(ITEMS)).map(|item| preview.restored(item));
        let restored: Vec<_> = items.collect::<Result<_>>()?;
        let of_pictures = || -> Result<Sums> {
            let mut sums = Sums::default();
            for (item, restored) in restored.iter().enumerate() {
                sums.add(preview, &preview.pictures(item, restored)?);
            }
            Ok(sums)
        };
        let (sums, (wave, lift, broad_gain)) =
            rayon::join(of_pictures, || of_spectra(preview, &restored));
        let (sums, sorted) = (sums?, |[a, b]: [f64; 2]| [a.min(b), a.max(b)]);
        Ok(Self {
            roughening: ratio(sums.slopes[1], sums.slopes[0]).powi(2),
            swing: sorted(sums.past_near)[0] / (sums.correction + TINY),
            overshoot: sorted(sums.past_far).map(|side| side / (sums.far_range + TINY)),
            alignment: sums.cross / (sums.correction * sums.detail + TINY * TINY).sqrt(),
            wave,
            lift,
            broad_gain,
        })
    }
}
