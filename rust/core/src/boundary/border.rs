//! Solves for the recordings outside the frame: equation (5) of `docs/method.md`.

use rayon::prelude::*;

use super::strip::Strip;
use super::{Ends, Extended, Gap, Precision};
use crate::model::{Model, Response};
use crate::numerics::grid::{Frequencies, MAX_AXES};
use crate::numerics::mixing::Mixing;
use crate::numerics::transform::{LARGEST_RADIX, fast_len};
use crate::runtime::memory;
use crate::runtime::scratch::Scratch;
use crate::{Monitor, Real, Result};

/// The size of a gap, by number of axes. Its solve costs its square at each frequency along an edge,
/// so frames with more axes get less.
struct GapRule {
    /// The share of the widest kernel that may reach across the gap.
    outside: f64,
    /// Samples beyond that, over which the object itself changes from one edge to the other.
    margin: f64,
    largest: f64,
}

const GAP_RULES: [GapRule; MAX_AXES] = [
    GapRule {
        outside: 0.002,
        margin: 32.0,
        largest: 2048.0,
    },
    GapRule {
        outside: 0.02,
        margin: 12.0,
        largest: 512.0,
    },
    GapRule {
        outside: 0.05,
        margin: 6.0,
        largest: 128.0,
    },
];
/// A fast length may widen the gap by one part in this many. Past that, a slower one costs less.
const OVERSHOOT_PARTS: usize = 3;
/// How deep a strip reaches into the frame, in gaps. A line has only one, and can afford more.
const DEPTHS: [f64; MAX_AXES] = [16.0, 2.0, 2.0];

/// The periodic domain whose gap keeps opposite edges from seeing the same part of the object.
pub fn open_domain(model: &Model, frame: &[usize]) -> Vec<usize> {
    let rule = &GAP_RULES[frame.len() - 1];
    let length = |(axis, &len): (usize, &usize)| {
        let shift = model
            .channels
            .iter()
            .map(|c| c.relation.shift[axis].abs())
            .fold(0.0, f64::max);
        let gap = model.kernel.diameter(axis, rule.outside) * model.widest(axis)
            + model.shared_span(axis)
            + shift
            + rule.margin;
        let wanted = len + gap.min(rule.largest).round() as usize;
        let fast = fast_len(wanted);
        // Fast lengths lie far apart in large frames, where a longer gap costs more than a slower FFT.
        let is_fair = |&length: &usize| {
            length.is_multiple_of(2) && without_factors_up_to(LARGEST_RADIX, length) == 1
        };
        let overshoots = frame.len() > 1 && OVERSHOOT_PARTS * (fast - wanted) > wanted - len;
        (wanted..fast)
            .find(is_fair)
            .filter(|_| overshoots)
            .unwrap_or(fast)
    };
    frame.iter().enumerate().map(length).collect()
}

fn without_factors_up_to(largest: usize, mut number: usize) -> usize {
    for factor in 2..=largest {
        while number.is_multiple_of(factor) {
            number /= factor;
        }
    }
    number
}

/// How far into the frame samples usually have a say in the gap.
pub fn usual_depth(frame: &[usize], domain: &[usize]) -> Vec<usize> {
    let gaps = DEPTHS[frame.len() - 1];
    frame
        .iter()
        .zip(domain)
        .map(|(frame, domain)| (gaps * (domain - frame) as f64) as usize)
        .collect()
}

/// The solver for one frame shape and one model.
pub enum Border {
    Ends(Ends),
    Strips(Vec<Strip>),
}

impl Border {
    /// Uses samples up to `depth` from each edge.
    pub fn new(model: &Model, frame: &[usize], domain: &[usize], depth: &[usize]) -> Result<Self> {
        let gap = Gap::new(frame, domain, model.channels.len());
        if let Some(gap) = gap.filter(|gap| gap.len() > 0 && 2 * depth[0] >= gap.frame)
            && let Some(ends) = Ends::new(gap, &Response::new(model, &Frequencies::of(domain))?)?
        {
            return Ok(Self::Ends(ends));
        }
        let strips = (0..frame.len())
            .into_par_iter()
            .filter(|&axis| domain[axis] > frame[axis])
            .map(|axis| Strip::new(model, frame, domain, axis, depth[axis]));
        strips.collect::<Result<_>>().map(Self::Strips)
    }

    /// The same, made quicker if it is to sweep this often in all. Its results do not change.
    pub fn for_sweeps(mut self, count: usize) -> Result<Self> {
        if let Self::Strips(strips) = &mut self
            && count > 1
        {
            strips.par_iter_mut().try_for_each(Strip::factorise)?;
        }
        Ok(self)
    }

    /// Sweeps up to `count` times. One sweep is exact in 1-D; more refine the corners.
    ///
    /// Those settle slowly, so each sweep starts from a [mix](Mixing) of the earlier outcomes.
    pub fn settle<T: Real>(
        &self,
        recordings: &mut [Extended<'_, T>],
        (count, precision): (usize, Precision),
        monitor: &Monitor,
    ) -> Result<()> {
        let fall = self.sweep(recordings, monitor)?;
        let tolerance = precision.of_sweep() * recordings[0].frame_size() as f64;
        if count < 2 || fall < tolerance {
            return Ok(());
        }
        let gaps = |recordings: &mut [Extended<'_, T>]| -> Result<Vec<f64>> {
            let mut all = Vec::new();
            let slabs: Vec<_> = recordings
                .iter_mut()
                .flat_map(Extended::gap_slabs)
                .collect();
            memory::reserve(&mut all, slabs.iter().map(|slab| slab.len()).sum())?;
            for slab in slabs {
                all.extend(slab.iter().map(|value| value.as_f64()));
            }
            Ok(all)
        };
        let mut mixing = Mixing::new(count);
        for _ in 1..count {
            let before = gaps(recordings)?;
            if self.sweep(recordings, monitor)? < tolerance {
                break;
            }
            let Some(mix) = mixing.next(&before, gaps(recordings)?) else {
                break;
            };
            let mut rest = &mix[..];
            for slab in recordings.iter_mut().flat_map(Extended::gap_slabs) {
                (slab.iter_mut().zip(rest)).for_each(|(to, &from)| *to = T::of(from));
                rest = &rest[slab.len()..];
            }
        }
        Ok(())
    }

    /// Solves each axis's gap given the others'. Returns about the fall of chi-square, if another sweep can gain.
    fn sweep<T: Real>(&self, recordings: &mut [Extended<'_, T>], monitor: &Monitor) -> Result<f64> {
        match self {
            Self::Strips(strips) => {
                monitor.spend(
                    recordings.len() * recordings[0].domain_size() / 6
                        * usize::from(!strips.is_empty()),
                );
                (strips.iter().map(|strip| strip.solve(recordings, monitor))).sum()
            }
            Self::Ends(ends) => {
                monitor.spend(ends.gap.work());
                let mut gaps = Scratch::new(ends.gap.unknowns())?;
                ends.solve(
                    |_, j, frame| recordings[j].read_row([0; MAX_AXES], frame),
                    &mut gaps,
                    1,
                )?;
                for (recording, gap) in recordings.iter_mut().zip(gaps.chunks(ends.gap.len())) {
                    recording.write_row([ends.gap.frame, 0, 0], gap);
                }
                Ok(0.0)
            }
        }
    }
}
