//! What can be learnt about the recordings before the kernel is known.

mod blank;
mod census;
mod comparison;
mod detail;
mod evenness;
mod findings;
mod floor;
mod inset;
mod interior;
mod leakage;
mod region;
mod sample;
mod spectrum;
mod taper;

pub use census::Census;
pub use comparison::Comparison;
pub use findings::Survey;
pub use floor::{LOUDEST, QUIETEST};
pub use inset::Inset;
pub use interior::Interior;
pub use leakage::Leakage;
pub use region::Region;
pub use sample::Sample;
pub use taper::thin_axis;

use crate::model::Relation;
use crate::numerics::grid;
use crate::recordings::stack::Stack;
use crate::{Monitor, Real, Result};

/// The region grows no further than this.
const MOST_REGION_SAMPLES: usize = 1 << 21;

/// A region is too small if the recordings correlate less than this in it, as after a large shift,
const OVERLAPPING: f64 = 0.7;
/// or if it spans fewer than this many of the wide kernel's sigmas.
const ROOM: f64 = 32.0;
/// A Gaussian needs less of a volume: this side at first, and this many sigmas.
const COMPACT: (usize, f64) = (58, 18.0);

/// A region, its samples, and what they show.
#[derive(Debug)]
pub struct Exploration {
    pub region: Region,
    pub sample: Sample,
    pub survey: Survey,
}

/// Surveys the most detailed region, and a larger one while the blur or the shift may not fit it.
pub fn explore<T: Real>(
    stack: &Stack<'_, T>,
    stated: &[Relation],
    monitor: &Monitor,
) -> Result<Exploration> {
    explore_with(
        stack,
        stated,
        (Region::usual_side(stack.frame.len()), ROOM),
        monitor,
    )
}

/// As [`explore`], for a volume of which a kernel of few parameters, or a rough gain and shift, is all that is wanted.
pub fn explore_compactly<T: Real>(
    stack: &Stack<'_, T>,
    stated: &[Relation],
    monitor: &Monitor,
) -> Result<Exploration> {
    explore_with(stack, stated, COMPACT, monitor)
}

/// Surveys all of the recordings, for scans that cover different ranges.
pub fn explore_whole<T: Real>(
    stack: &Stack<'_, T>,
    stated: &[Relation],
    monitor: &Monitor,
) -> Result<Exploration> {
    let region = Region::whole(stack);
    let sample = region.sample(stack, &vec![vec![0; stack.frame.len()]; stated.len()])?;
    Ok(Exploration {
        survey: Survey::new(&sample, stated, false, monitor)?,
        region,
        sample,
    })
}

fn explore_with<T: Real>(
    stack: &Stack<'_, T>,
    stated: &[Relation],
    (side, room): (usize, f64),
    monitor: &Monitor,
) -> Result<Exploration> {
    let axes = stack.frame.len();
    let mut sides = vec![side; axes];
    loop {
        let region = Region::choose(stack, &sides);
        let sample = region.sample(stack, &vec![vec![0; axes]; stated.len()])?;
        let survey = Survey::new(&sample, stated, false, monitor)?;
        let cramped = |a: usize| {
            let too_small = |(comparison, relation): (&Comparison, &Relation)| {
                let wide_sigma = comparison.blur[a] / (1.0 - relation.stretch[a].powi(-2)).sqrt();
                comparison.correlation < OVERLAPPING || room * wide_sigma > sample.shape[a] as f64
            };
            sample.shape[a] < stack.frame[a]
                && survey.comparisons.iter().zip(&stated[1..]).any(too_small)
        };
        let larger: Vec<usize> = (0..axes)
            .map(|a| {
                if cramped(a) {
                    2 * sample.shape[a]
                } else {
                    sides[a]
                }
            })
            .collect();
        if !(0..axes).any(cramped) || region.is_trimmed || grid::size(&larger) > MOST_REGION_SAMPLES
        {
            return Ok(Exploration {
                region,
                sample,
                survey,
            });
        }
        sides = larger;
    }
}
