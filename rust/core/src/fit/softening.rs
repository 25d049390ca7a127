//! How much the linear result is smoothed, so that it does not ring deeply round bright points.
//!
//! The filter of least error cuts a point's spectrum off sharply. A Gaussian rounds that cut, and
//! costs sharpness. So it is as narrow as the rings in this result allow, and mostly absent.

use num_complex::Complex64;

use super::Fit;
use super::ground::Ground;
use super::observations::Band;
use crate::model::{Beam, Model, Response};
use crate::numerics::grid::{self, MAX_AXES};
use crate::runtime::memory;
use crate::{Monitor, Result};

/// Rings up to this share of the highest peak are left as they are.
const SHALLOW: f64 = 0.03;
/// In dB of expected error: the price of a lone point's ring, by the square of its depth. At a depth
/// of 10%, each further percent is worth a third of a dB.
const PRICE: f64 = 160.0;
/// Under this misfit the expected error is the true one, and no ring is worth more of it than this.
const EXACT: f64 = 1.15;
const MOST_LOSS: f64 = 0.25;
/// The Gaussians that are tried, in the kernel's sigmas. A wider one would undo the restoration.
const WIDTHS: [f64; 9] = [0.15, 0.22, 0.29, 0.35, 0.41, 0.47, 0.53, 0.59, 0.65];
/// In a short scan rings pass for lines, so their price is this many times as high. Its lines come out far
/// narrower than the kernel, so only this many of those widths are tried.
const SHORT: (f64, usize) = (4.0, 5);

/// The linear result of one item of the region.
struct Ringing<'a> {
    ground: Ground,
    side: f64,
    price: f64,
    narrow: &'a [f64],
    trust: f64,
    object: Vec<Complex64>,
    frame: &'a [usize],
    domain: &'a [usize],
}

impl Ringing<'_> {
    /// The deepest ring as a share of the highest peak, after smoothing with this transfer function.
    fn depth(&self, smoothing: &[f64]) -> Result<f64> {
        let spectrum = self.object.iter().zip(smoothing).map(|(s, g)| s * g);
        let whole = grid::values_of(memory::collect(spectrum)?, self.domain)?;
        let mut values = grid::crop(&whole, self.domain, [0; MAX_AXES], self.frame, |v| v)?;
        for (value, narrow) in values.iter_mut().zip(self.narrow) {
            *value = narrow + self.trust * (*value - narrow);
        }
        let (depth, height) = self.ground.depth_and_height(&values, self.side);
        Ok(depth / height.max(f64::MIN_POSITIVE))
    }

    fn price(&self, depth: f64) -> f64 {
        self.price * self.side.abs() * (depth.powi(2) - SHALLOW.powi(2)).max(0.0)
    }
}

impl Fit {
    /// The item that stands out of its ground the most.
    fn brightest(&self) -> Option<(usize, Ground)> {
        let items = &self.sample.channels[0].filled;
        let judge = |(item, values): (usize, &Vec<f64>)| {
            let ground = Ground::new(values, &self.sample.shape, &self.sigma);
            (ground.depth_and_height(values, 1.0).1, item, ground)
        };
        let best = (items.iter().enumerate().map(judge)).max_by(|a, b| a.0.total_cmp(&b.0));
        best.map(|(_, item, ground)| (item, ground))
    }

    /// [`Model::softening`] for `model`, which is this fit's cautious one, at `trust`.
    pub fn softening(&self, model: &Model, trust: f64, monitor: &Monitor) -> Result<Vec<f64>> {
        let is_prone = |(_, ground): &(usize, Ground)| trust > 0.0 && ground.side() != 0.0;
        let Some((item, ground)) = self.brightest().filter(is_prone) else {
            return Ok(Vec::new());
        };
        let completion = self.completed(monitor)?;
        let seen = completion.observations(Band::Whole)?;
        let response = Response::new(model, &seen.grid)?;
        let scale = (grid::size(&self.sample.shape) as f64).sqrt();
        let restored = response.bins().enumerate().map(|(at, bin)| match at {
            0 => seen.item_at(item, 0)[0] * scale,
            _ => bin.matched(seen.item_at(item, at)) * (bin.variance() * scale),
        });
        let ringing = Ringing {
            side: ground.side(),
            price: if self.is_short {
                SHORT.0 * PRICE
            } else {
                PRICE
            },
            ground,
            narrow: &self.sample.channels[0].filled[item],
            trust,
            object: memory::collect(restored)?,
            frame: &self.sample.shape,
            domain: &completion.domain,
        };
        let error = |smoothing: &[f64]| {
            let term = |(at, modes): (usize, f64)| {
                let bin = response.bin(at);
                let narrow = bin.transfer[0] * (1.0 - trust);
                let lost = (1.0 - narrow - trust * smoothing[at]).norm_sqr();
                modes * (bin.variance() + lost * bin.power * bin.passed())
            };
            10.0 * seen.counted().map(term).sum::<f64>().log10()
        };

        let none = vec![1.0; seen.grid.count()];
        let is_exact = self.misfit() < EXACT;
        let unsoftened = error(&none);
        let (mut least, mut best) = (
            unsoftened + ringing.price(ringing.depth(&none)?),
            Vec::new(),
        );
        for &width in &WIDTHS[..if self.is_short { SHORT.1 } else { WIDTHS.len() }] {
            monitor.check()?;
            let sigma: Vec<f64> = self.sigma.iter().map(|sigma| width * sigma).collect();
            let smoothing = Beam::transfer(&sigma, None, &seen.grid)?;
            let error = error(&smoothing);
            // The error only grows from here.
            if error >= least || (is_exact && error > unsoftened + MOST_LOSS) {
                break;
            }
            let cost = error + ringing.price(ringing.depth(&smoothing)?);
            if cost < least {
                (least, best) = (cost, sigma);
            }
        }
        Ok(best)
    }
}
