//! How much of the restoration to keep, by the posterior over all that could be the true model.
//!
//! A model asks for a correction of the narrow recording. If model `k` is true, the share `a_k` of the
//! chosen one's correction leaves the least error, and more than twice that share does harm. Going too
//! far costs more than stopping short, so the share that is kept is a low quantile of the `a_k`:
//! equation (11) of `docs/method.md`. It is continuous in the probabilities, and so in the data.

use num_complex::Complex64;

use crate::Result;
use crate::model::{Bin, Model, Response};
use crate::numerics::grid::Frequencies;
use crate::numerics::transform::fast_len;

/// The grid spans this many of the widest kernel, within these lengths by number of axes.
const GRID_SPANS: f64 = 4.0;
const GRID_LENGTHS: [(usize, usize); 3] = [(256, 4096), (32, 160), (16, 32)];
/// The ranks over which the quantile is averaged, which keeps it continuous where the models are few.
const RANKS: (f64, f64) = (0.1, 0.4);

/// The models that could be true in one respect: each one's `a_k`, and its weight.
#[derive(Debug, Clone, Default)]
pub struct Shares(Vec<(f64, f64)>);

impl Shares {
    pub fn new(all: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let is_usable = |(share, weight): &(f64, f64)| share.is_finite() && weight.is_normal();
        let mut all: Vec<_> = all.into_iter().filter(is_usable).collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = all.iter().map(|one| one.1).sum();
        Self(
            all.into_iter()
                .map(|(share, weight)| (share, weight / total))
                .collect(),
        )
    }

    /// The share of the correction to keep.
    pub fn kept(&self) -> f64 {
        let (mut below, mut withheld) = (0.0_f64, 0.0);
        for (share, probability) in &self.0 {
            let overlap = (below + probability).min(RANKS.1) - below.max(RANKS.0);
            withheld += overlap.max(0.0) * (1.0 - share.clamp(0.0, 1.0));
            below += probability;
        }
        (1.0 - withheld / (RANKS.1 - RANKS.0)).max(0.0)
    }

    /// The probability that keeping the share `kept` does harm.
    pub fn risk(&self, kept: f64) -> f64 {
        (self.0.iter().filter(|one| 2.0 * one.0 < kept))
            .map(|one| one.1)
            .sum()
    }
}

/// One frequency of the narrow recording under one model.
struct Term {
    /// Expected, and times the number of frequencies that this one stands for.
    power: f64,
    transfer: Complex64,
    filter: Complex64,
}

/// The chosen model's correction of the narrow recording.
pub struct Correction {
    grid: Frequencies,
    terms: Vec<Term>,
}

fn terms(model: &Model, grid: &Frequencies) -> Result<Vec<Term>> {
    let narrow = &model.narrow_only();
    let response = Response::new(narrow, grid)?;
    let term = |((bin, w), count): ((Bin<'_>, _), f64)| Term {
        power: count * (bin.power * bin.transfer[0].norm_sqr() + narrow.channels[0].noise.at(&w)),
        transfer: bin.transfer[0],
        filter: bin.filter(0),
    };
    Ok(
        (response.bins().zip(grid.points()).zip(grid.multiplicity()))
            .map(term)
            .collect(),
    )
}

impl Correction {
    /// The `chosen` model must hold at every place.
    pub fn new(chosen: &Model) -> Result<Self> {
        let (least, most) = GRID_LENGTHS[chosen.axes() - 1];
        let side = |a: usize| fast_len(((GRID_SPANS * chosen.span(a)) as usize).clamp(least, most));
        let grid = Frequencies::of(&(0..chosen.axes()).map(side).collect::<Vec<_>>());
        Ok(Self {
            terms: terms(chosen, &grid)?,
            grid,
        })
    }

    /// `a_k`, for a model with these filters.
    fn share(&self, filters: impl Iterator<Item = Complex64>) -> f64 {
        let [mut own, mut cross] = [f64::MIN_POSITIVE; 2];
        for (term, theirs) in self.terms.iter().zip(filters).skip(1) {
            own += term.power * (term.filter - 1.0).norm_sqr();
            cross += term.power * ((term.filter - 1.0) * (theirs - 1.0).conj()).re;
        }
        cross / own
    }

    pub fn share_under(&self, rival: &Model) -> Result<f64> {
        Ok(self.share(terms(rival, &self.grid)?.iter().map(|term| term.filter)))
    }

    /// `a_k`, if the true kernel has this `ratio` of the chosen one's variance.
    pub fn share_at(&self, ratio: f64) -> f64 {
        if ratio >= 1.0 {
            return 1.0;
        }
        // A Gaussian's transfer function is raised to that power. Any other's is nearly so where it matters.
        let filter =
            |term: &Term| term.filter * term.transfer.norm().min(1.0).powf(1.0 - ratio.max(0.0));
        self.share(self.terms.iter().map(filter))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn two(probability: f64) -> Shares {
        Shares::new([(1.0, 1.0 - probability), (0.2, probability)])
    }

    #[test]
    fn an_unlikely_rival_costs_nothing_and_a_likely_one_is_followed() {
        assert_eq!(Shares::default().kept(), 1.0);
        assert_eq!(two(0.1).kept(), 1.0);
        assert!((two(0.6).kept() - 0.2).abs() < 1e-12);
        assert!((two(0.1).risk(1.0) - 0.1).abs() < 1e-12);
        assert_eq!(two(0.6).risk(0.2), 0.0);
    }

    #[test]
    fn what_is_kept_falls_without_a_jump() {
        let kept: Vec<f64> = (1..1000)
            .map(|k| two(f64::from(k) / 1000.0).kept())
            .collect();
        assert!(
            kept.windows(2)
                .all(|pair| (-1e-12..0.003).contains(&(pair[0] - pair[1])))
        );
    }
}
