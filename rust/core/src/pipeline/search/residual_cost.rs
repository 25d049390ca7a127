//! The negative log likelihood of a residual that nothing is known of but that it is small.
//!
//! The residual is split into tiles of space and frequency. Each band has a variance of its own, and each
//! tile a heavy-tailed factor on it. So claiming more noise gains nothing, and a model's error
//! at one bright feature counts for no more than the few values that the feature holds.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use num_complex::Complex64;
use rayon::prelude::*;

use crate::Result;
use crate::boundary::Extended;
use crate::numerics::grid::{self, Frequencies, MAX_AXES};
use crate::numerics::missing::interpolate_missing;
use crate::numerics::statistics::median;
use crate::numerics::transform::{Reduced, fast_len};
use crate::runtime::memory;

/// The independent values in a tile: enough to tell their variance, and few enough to follow a feature.
const TILE_VALUES: f64 = 12.0;
/// The degrees of freedom of Student's distribution.
const FREEDOM: f64 = 6.0;
/// The steps that find a band's variance.
const STEPS: usize = 12;
/// The factor from one band's frequency to the next one's.
const BAND_RATIO: f64 = 1.6;
/// The samples over which opposite edges are joined, so that a slope does not leak into every band.
const GAP: usize = 8;
/// In standard errors: how far chance takes a band's variance from the expected one, 19 times in 20.
const CHANCE: f64 = 2.0;
/// A band of an image or a volume is read in steps of at most this many samples. Longer ones save
/// nothing more, and would blur the frame's edges.
const LONGEST_STEP: f64 = 4.0;

struct Band {
    /// The amplitude of each frequency in it. Their squares sum to 1 over the bands.
    members: Vec<(usize, f64)>,
    /// Its share of all frequencies.
    share: f64,
    /// The grid that it is read on, the frame's shape there, and the amplitudes of its frequencies.
    reduced: Reduced,
    frame: Vec<usize>,
    amplitudes: Vec<f64>,
    /// The tile of each sample of that frame, and the number of tiles.
    tiles: (Vec<u32>, usize),
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    /// Its negative logarithm.
    pub likelihood: f64,
    /// Summed over the bands: how far the logarithm of the variance is from the expected one.
    pub surprise: f64,
}

pub struct Tiling {
    pub frame: Vec<usize>,
    domain: Vec<usize>,
    pub grid: Frequencies,
    bands: Vec<Band>,
}

fn tiles(frame: &[usize], share: f64, reduced: &Reduced) -> Result<(Vec<u32>, usize)> {
    // Short axes come first, so that the long ones make up what they lack.
    let mut order: Vec<usize> = (0..frame.len()).collect();
    order.sort_by_key(|&a| frame[a]);
    let (mut volume, mut counts) = (TILE_VALUES / share, vec![1; frame.len()]);
    for (done, a) in order.into_iter().enumerate() {
        let side = volume.powf(1.0 / (frame.len() - done) as f64);
        counts[a] = ((frame[a] as f64 / side).round() as usize).clamp(1, frame[a]);
        volume *= counts[a] as f64 / frame[a] as f64;
    }
    let along = |a: usize| {
        let owns = |at: usize| {
            std::iter::repeat_n(
                at * counts[a] / frame[a],
                reduced.within(a, at..at + 1).len(),
            )
        };
        (0..frame[a]).flat_map(owns).collect::<Vec<_>>()
    };
    let along: Vec<_> = (0..frame.len()).map(along).collect();
    let tile = |at: grid::Index| {
        (0..frame.len()).fold(0, |tile, a| tile * counts[a] + along[a][at[a]]) as u32
    };
    Ok((
        memory::collect(grid::indices(&reduced.frame(frame)).map(tile))?,
        grid::size(&counts),
    ))
}

/// The cost of tiles with these powers, each of so many `values`, and the variance that suits them best.
fn student_cost(energies: &[f64], values: f64) -> (f64, f64) {
    let mut variance = median(&mut energies.to_vec());
    for _ in 0..STEPS {
        let weight = |energy: f64| (FREEDOM * variance + values * energy).recip();
        let sums = (energies.iter()).fold([0.0; 2], |[sum, all], &energy| {
            [sum + weight(energy) * energy, all + weight(energy)]
        });
        variance = sums[0] / sums[1];
    }
    let each = |energy: &f64| {
        values * variance.ln()
            + (values + FREEDOM) * (values * energy / (FREEDOM * variance)).ln_1p()
    };
    (energies.iter().map(each).sum::<f64>() / 2.0, variance)
}

impl Tiling {
    pub fn new(frame: &[usize]) -> Result<Self> {
        let domain: Vec<usize> = frame.iter().map(|&len| fast_len(len + GAP)).collect();
        let grid = Frequencies::of(&domain);
        // The lowest band holds a few harmonics.
        let lowest = 2.0 * TAU / (grid::size(frame) as f64).powf(1.0 / frame.len() as f64);
        let last = ((PI / lowest).ln() / BAND_RATIO.ln()).max(1.0) as usize;
        let (mut members, mut shares) = (vec![Vec::new(); last + 1], vec![0.0; last + 1]);
        for (at, (w, count)) in grid.points().zip(grid.multiplicity()).enumerate().skip(1) {
            let place = (PI / grid::norm_squared(&w).sqrt()).ln() / BAND_RATIO.ln();
            let place = place.clamp(0.0, last as f64);
            let band = (place as usize).min(last - 1);
            let (next, own) = (FRAC_PI_2 * (place - band as f64)).sin_cos();
            for (band, amplitude) in [(band, own), (band + 1, next)] {
                members[band].push((at, amplitude));
                shares[band] += count * amplitude * amplitude / grid::size(&domain) as f64;
            }
        }
        let longest = [if frame.len() > 1 { LONGEST_STEP } else { 1.0 }; MAX_AXES];
        let band = |(members, share): (Vec<(usize, f64)>, f64)| {
            let mut amplitudes = memory::zeros::<f64>(grid.count())?;
            (members.iter()).for_each(|&(at, amplitude)| amplitudes[at] = amplitude);
            let reduced = Reduced::holding(&domain, (|at| amplitudes[at], 0.0), &longest);
            let amplitudes = reduced.gather(|at| amplitudes[at].into())?;
            Ok(Band {
                members,
                share,
                frame: reduced.frame(frame),
                amplitudes: memory::collect(amplitudes.iter().map(|one| one.re))?,
                tiles: tiles(frame, share, &reduced)?,
                reduced,
            })
        };
        let filled = members
            .into_iter()
            .zip(shares)
            .filter(|(_, share)| *share > 0.0);
        Ok(Self {
            bands: filled.map(band).collect::<Result<_>>()?,
            frame: frame.to_vec(),
            domain,
            grid,
        })
    }

    /// One frame, in which NaN is a sample that was not seen. `None` if none was.
    pub fn item(&self, mut values: Vec<f64>) -> Result<Option<Item>> {
        let seen: Vec<bool> = values.iter().map(|value| value.is_finite()).collect();
        if !seen.contains(&true) {
            return Ok(None);
        }
        interpolate_missing(&mut values, &self.frame)?;
        let whole = Extended::of(&values, &self.frame, &self.domain)?.to_vec()?;
        Ok(Some((grid::spectrum_of(&whole, &self.domain)?, seen)))
    }

    /// The power in each tile of `band` that has at least half its samples.
    fn energies(&self, band: &Band, (spectrum, seen): &Item) -> Result<Vec<f64>> {
        let (reduced, mut passed) = (&band.reduced, band.reduced.gather(|at| spectrum[at])?);
        (passed.iter_mut().zip(&band.amplitudes))
            .for_each(|(value, amplitude)| *value *= amplitude);
        let values = reduced.values_of(passed)?;
        let nearest = (!reduced.is_full() && seen.contains(&false))
            .then(|| reduced.nearest(seen, &self.frame));
        let nearest = nearest.transpose()?;
        let seen = nearest.as_ref().unwrap_or(seen);
        let mut sums = vec![[0.0; 3]; band.tiles.1];
        let (tiles, width) = (&band.tiles.0, band.frame[band.frame.len() - 1]);
        let starts = grid::box_rows(&reduced.domain, [0; MAX_AXES], &band.frame);
        for (start, (tiles, seen)) in starts.zip(tiles.chunks(width).zip(seen.chunks(width))) {
            // A run at a time, so that its sums stay in registers.
            let mut samples = values[start..].iter().zip(seen);
            for run in tiles.chunk_by(u32::eq) {
                let ([energy, count, all], mut own) = (&mut sums[run[0] as usize], (0.0, 0_u32));
                for (value, &is_seen) in samples.by_ref().take(run.len()) {
                    own = (
                        own.0 + f64::from(is_seen) * value * value,
                        own.1 + u32::from(is_seen),
                    );
                }
                (*energy, *count, *all) = (
                    *energy + own.0,
                    *count + f64::from(own.1),
                    *all + run.len() as f64,
                );
            }
        }
        let filled = sums
            .iter()
            .filter(|[_, count, all]| *count > 0.0 && 2.0 * count >= *all);
        Ok(filled
            .map(|[energy, count, _]| energy / (count * band.share))
            .collect())
    }

    /// Of frames that count as so many whole `items`, whatever they miss. No power is below `floor`, and
    /// the model may have `expected` one at each frequency.
    pub fn cost(
        &self,
        frames: &[Item],
        items: usize,
        floor: f64,
        expected: Option<&[f64]>,
    ) -> Result<Cost> {
        let of_band = |band: &Band| {
            let mut energies = Vec::new();
            for frame in frames {
                energies.extend(
                    self.energies(band, frame)?
                        .iter()
                        .map(|energy| energy + floor),
                );
            }
            if energies.is_empty() {
                return Ok(Cost::default());
            }
            let values = band.share * grid::size(&self.frame) as f64 / band.tiles.1 as f64;
            let (cost, _) = student_cost(&energies, values);
            let likelihood = cost * (items * band.tiles.1) as f64 / energies.len() as f64;
            let Some(expected) = expected else {
                return Ok(Cost {
                    likelihood,
                    surprise: 0.0,
                });
            };
            let variance = energies.iter().sum::<f64>() / energies.len() as f64;
            let [sum, all] =
                (band.members.iter()).fold([0.0; 2], |[sum, all], &(at, amplitude)| {
                    [
                        sum + amplitude * amplitude * expected[at],
                        all + amplitude * amplitude,
                    ]
                });
            let scatter = (2.0 / (values * energies.len() as f64)).sqrt();
            Ok(Cost {
                likelihood,
                surprise: ((variance / (sum / all + floor)).ln().abs() - CHANCE * scatter).max(0.0),
            })
        };
        let costs: Vec<Cost> = self.bands.par_iter().map(of_band).collect::<Result<_>>()?;
        Ok(Cost {
            likelihood: costs.iter().map(|one| one.likelihood).sum(),
            surprise: costs.iter().map(|one| one.surprise).sum(),
        })
    }
}

/// One frame's spectrum, and whether each of its samples was seen.
pub type Item = (Vec<Complex64>, Vec<bool>);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::normals;

    fn cost(frame: &[usize], values: &[f64], seen: impl Fn(usize) -> bool) -> f64 {
        let tiling = Tiling::new(frame).unwrap();
        let known = |(at, &value): (usize, &f64)| if seen(at) { value } else { f64::NAN };
        let item = tiling
            .item(values.iter().enumerate().map(known).collect())
            .unwrap()
            .unwrap();
        tiling.cost(&[item], 1, 0.0, None).unwrap().likelihood
    }

    #[test]
    fn a_residual_twice_as_large_costs_the_logarithm_of_two_for_each_value() {
        for frame in [&[600][..], &[40, 54], &[16, 18, 20]] {
            let noise: Vec<f64> = normals(1).take(grid::size(frame)).collect();
            let doubled: Vec<f64> = noise.iter().map(|value| 2.0 * value).collect();
            let added = cost(frame, &doubled, |_| true) - cost(frame, &noise, |_| true);
            // The mean is left out.
            assert!((added / 2_f64.ln() - (noise.len() as f64 - 0.5)).abs() <= 0.5);
        }
    }

    #[test]
    fn an_error_in_one_place_costs_far_less_than_its_power_spread_out() {
        let noise: Vec<f64> = normals(1).take(2000).collect();
        let with = |factor: &dyn Fn(usize) -> f64| {
            let values: Vec<f64> = (0..2000).map(|at| noise[at] * factor(at)).collect();
            cost(&[2000], &values, |_| true) - cost(&[2000], &noise, |_| true)
        };
        let local = with(&|at| {
            if (1000..1040).contains(&at) {
                20.0
            } else {
                1.0
            }
        });
        assert!(local > 0.0 && local < 0.25 * with(&|_| 3.0));
    }

    #[test]
    fn missing_samples_are_no_bargain() {
        let (noise, is_seen) = (normals(1).take(4000).collect::<Vec<_>>(), |at| at > 1000);
        let whole = cost(&[4000], &noise, |_| true);
        // Counting the bridged part would gain thousands.
        assert!((cost(&[4000], &noise, is_seen) - whole).abs() < 100.0);
    }
}
