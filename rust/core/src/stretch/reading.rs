//! The evidence for each stretch, and what follows from it.
//!
//! A stretch is given by its level: the mean logarithm over the axes.

use std::sync::Arc;

use rayon::prelude::*;

use super::cells::Cells;
use super::ladder::Ladder;
use super::lines::Lines;
use super::spectrum::{Shape, falling_shapes, smooth_cost};
use super::{Witness, level_of};
use crate::runtime::limits::MAX_STRETCH;
use crate::{Monitor, Result};

/// The rungs to each side of the fitted level, the logarithm of the furthest one's factor on that
/// level, and how much they crowd towards the middle.
const RUNGS: (i32, f64, f64) = (20, 0.9, 3.0);
/// That of reading a spectrum.
const WORK: usize = 40_000;
/// The largest log odds, which keeps the odds finite.
const CERTAIN: f64 = 200.0;
/// In a spectrum and in an image: fewer features interfere, as a doublet's do, so that their power
/// is not smooth and says ever less against a stated stretch.
const FEWEST_FEATURES: [f64; 2] = [2.5, 4.5];
/// The cost per cell of an object whose power is smooth. The evidence of a rougher one counts for less.
const SMOOTH_COST: f64 = 0.4;
/// So does that of one which a rising power explains better than any stretch: by more than this, and
/// by half at this much more.
const ODD_OBJECT: (f64, f64) = (1.0, 1.5);
/// Within this log likelihood of the best, a stretch is as good.
const AS_GOOD: f64 = 1.0;
/// Past the least such level, each step of this much costs 1, since few objects are far wider than
/// the kernel that they are recorded through.
const NEEDLESS_STEP: f64 = 0.15;
/// An unstated stretch is raised by this share of the way down to where it costs this much more.
const LEAN: (f64, f64) = (0.3, 2.0);
/// A reading is only a bound if a level this much higher costs less than this much more.
const BOUND: (f64, f64) = (0.26, 4.0);
/// The log likelihood by which a kernel's zeros must miss the recording's, to be another shape's.
const MISSED_ZEROS: f64 = 15.0;

#[derive(Debug, Clone, Copy)]
struct Rung {
    level: f64,
    /// The range of levels that it stands for.
    step: f64,
    /// The negative log evidence.
    cost: f64,
    /// The same for the best shape of the object's power alone, with no price on its freedom.
    best_cost: f64,
    /// What a mere expectation of lines' widths adds. It helps to choose a stretch, but refutes none.
    oddity: f64,
    /// The own variance of a lamp's lines.
    lamp: Option<f64>,
}

pub struct Reading {
    /// From the lowest level up.
    rungs: Vec<Rung>,
    pub fitted: f64,
    /// What the best stretch gains over the fitted one with any smooth power.
    missed_zeros: f64,
    pub(super) is_derivative: bool,
    /// How far the object's power is evidence, from 0 to 1.
    pub(super) weight: f64,
    pub(super) witness: Arc<Witness>,
    pub(super) ladder: Ladder,
    pub(super) cells: Cells,
}

fn least(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(f64::INFINITY, f64::min)
}

fn best_cost(shapes: &[Shape]) -> f64 {
    least(shapes.iter().map(|shape| shape.cost))
}

/// The cost of any one of several alternatives being true.
fn either(costs: impl Iterator<Item = f64> + Clone) -> f64 {
    let best = least(costs.clone());
    best - costs.map(|cost| (best - cost).exp()).sum::<f64>().ln()
}

impl Reading {
    /// `None` if the pair says nothing. Against a stretch that `is_stated`, few features count for little.
    pub fn of(witness: &Arc<Witness>, is_stated: bool, monitor: &Monitor) -> Result<Option<Self>> {
        monitor.spend(WORK * witness.model.axes().pow(2));
        let ladder = Ladder::new(&witness.model, &witness.leakage)?;
        let Some(cells) = Cells::of(witness, &ladder)? else {
            return Ok(None);
        };
        let passed = |exponent: f64| -> Vec<f64> {
            let rung = ladder.rung(exponent);
            cells.cells.iter().map(|cell| cell.mean(&rung)).collect()
        };
        let as_fitted = passed(1.0);
        let (own, smooth) = (
            falling_shapes(&cells, &as_fitted),
            smooth_cost(&cells, &as_fitted),
        );
        let Some(best) = own
            .iter()
            .min_by(|a, b| (a.cost + a.price).total_cmp(&(b.cost + b.price)))
        else {
            return Ok(None);
        };
        let count = cells.cells.len() as f64;

        let stretch = &witness.model.channels[1].relation.stretch;
        let fitted = level_of(stretch);
        let exponent =
            |k: f64| (RUNGS.1 * (RUNGS.2 * k / f64::from(RUNGS.0)).sinh() / RUNGS.2.sinh()).exp();
        // A stated stretch needs only to be refuted here: the one that replaces it is read on every rung.
        let stride = if is_stated { 2.0 } else { 1.0 };
        let places: Vec<f64> = (-RUNGS.0..=RUNGS.0)
            .step_by(stride as usize)
            .map(f64::from)
            .filter(|&k| stretch.iter().all(|m| m.powf(exponent(k)) <= MAX_STRETCH))
            .collect();
        let shapes_at = |&k: &f64| {
            monitor.check()?;
            Ok(match k {
                0.0 => own.clone(),
                _ => falling_shapes(&cells, &passed(exponent(k))),
            })
        };
        let shapes: Vec<Vec<Shape>> = places.par_iter().map(shapes_at).collect::<Result<_>>()?;
        let lowest = least(shapes.iter().map(|shapes| best_cost(shapes)));
        let roughness = (lowest / (SMOOTH_COST * count)).max(1.0);
        let oddness = 1.0 + ((lowest - smooth) / roughness - ODD_OBJECT.0).max(0.0) / ODD_OBJECT.1;
        let (temper, lines) = (
            roughness * oddness,
            Lines::of(witness, &ladder, cells.ends[0])?,
        );
        let common = lines.common_variance();
        let share = (cells.features / FEWEST_FEATURES[usize::from(cells.axes > 1)]).min(1.0);
        let weight = if is_stated { share.powi(3) } else { 1.0 };
        let rung = |(&k, shapes): (&f64, &Vec<Shape>)| {
            let widening = lines.widening(&ladder, exponent(k));
            Rung {
                level: fitted * exponent(k),
                step: fitted * (exponent(k + stride / 2.0) - exponent(k - stride / 2.0)),
                cost: weight
                    * (either(shapes.iter().map(|shape| shape.cost / temper + shape.price))
                        + lines.cost_of_narrowness(widening)),
                best_cost: weight * best_cost(shapes) / temper,
                oddity: lines.cost_of_points(widening),
                lamp: common.map(|variance| variance + widening),
            }
        };
        let rungs = (places.iter().zip(&shapes)).filter(|(_, shapes)| !shapes.is_empty());
        Ok(Some(Self {
            rungs: rungs.map(rung).collect(),
            fitted,
            missed_zeros: (smooth - lowest) / temper,
            is_derivative: best.is_derivative,
            weight,
            witness: witness.clone(),
            ladder,
            cells,
        }))
    }

    /// How many separate features the object has, in effect.
    pub fn features(&self) -> f64 {
        self.cells.features
    }

    fn own(&self) -> &Rung {
        (self.rungs.iter().find(|rung| rung.level == self.fitted))
            .expect("the fitted rung has shapes")
    }

    /// The evidence for the levels that `prior` has its density on, over that for the fitted one.
    pub fn odds(&self, prior: impl Fn(f64) -> f64) -> f64 {
        let own = self.own().cost;
        (self.rungs.iter())
            .map(|rung| prior(rung.level) * rung.step * (own - rung.cost).min(CERTAIN).exp())
            .sum()
    }

    /// The log likelihood that the best of the `levels` gains over the fitted one, whatever the object's shape.
    pub fn gain_among(&self, levels: impl Fn(f64) -> bool) -> f64 {
        let others = self.rungs.iter().filter(|rung| levels(rung.level));
        self.own().best_cost - least(others.map(|rung| rung.best_cost))
    }

    /// Each level, with its evidence over the fitted one's times the range that it stands for.
    pub fn likelihoods(&self) -> impl Iterator<Item = (f64, f64)> {
        let own = self.own().cost;
        (self.rungs.iter())
            .map(move |rung| (rung.level, rung.step * (own - rung.cost).min(CERTAIN).exp()))
    }

    /// The log evidence of `level` over that of the fitted one.
    pub fn gain_at(&self, level: f64) -> f64 {
        let distance = |rung: &&Rung| (rung.level - level).abs();
        let nearest = (self.rungs.iter()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        self.own().cost - nearest.unwrap_or(self.own()).cost
    }

    /// The level that the share `rank` of the posterior lies below.
    pub fn quantile(&self, prior: impl Fn(f64) -> f64, rank: f64) -> f64 {
        let cost = |rung: &Rung| rung.cost + rung.oddity - (prior(rung.level) * rung.step).ln();
        let total = either(self.rungs.iter().map(cost));
        let mut below = 0.0;
        for rung in &self.rungs {
            let share = (total - cost(rung)).exp();
            if below + share > rank {
                return rung.level + rung.step * ((rank - below) / share - 0.5);
            }
            below += share;
        }
        self.fitted
    }

    /// The standard error of the fitted level.
    pub fn error(&self, prior: impl Fn(f64) -> f64) -> f64 {
        /// The shares of a normal distribution that lie below one sigma to each side.
        const SIGMAS: [f64; 2] = [0.16, 0.84];
        let [low, high] = SIGMAS.map(|rank| self.quantile(&prior, rank));
        ((high - low) / 2.0).hypot((high + low) / 2.0 - self.fitted)
    }

    /// The level to restore with if none was stated: the least that the pair supports well.
    pub fn unaided(&self) -> f64 {
        let cost = |rung: &Rung| rung.cost + rung.oddity;
        let best = least(self.rungs.iter().map(cost));
        let within = |margin: f64| {
            least(
                self.rungs
                    .iter()
                    .filter(|rung| cost(rung) <= best + margin)
                    .map(|rung| rung.level),
            )
        };
        let makes_points = |pair: &[Rung]| {
            let (below, above) = (pair[0].lamp?, pair[1].lamp?);
            let level = pair[0].level + (pair[1].level - pair[0].level) * below / (below - above);
            (below <= 0.0 && above > 0.0 && cost(&pair[1]) < best + BOUND.1).then_some(level)
        };
        if let Some(level) = self.rungs.windows(2).find_map(makes_points) {
            return level;
        }
        let knee = within(AS_GOOD);
        let priced = |rung: &&Rung| cost(rung) + (rung.level - knee).max(0.0) / NEEDLESS_STEP;
        let chosen = (self
            .rungs
            .iter()
            .min_by(|a, b| priced(a).total_cmp(&priced(b))))
        .map_or(self.fitted, |rung| rung.level);
        chosen + LEAN.0 * (chosen - within(LEAN.1))
    }

    /// Whether much larger stretches than `level` would do as well.
    pub fn is_bound(&self, level: f64) -> bool {
        let best = least(self.rungs.iter().map(|rung| rung.best_cost));
        let far = self.rungs.iter().find(|rung| rung.level > level + BOUND.0);
        far.or(self.rungs.last())
            .is_some_and(|rung| rung.best_cost < best + BOUND.1)
    }

    /// Whether the kernel has zeros that the narrow recording lacks, and no stretch puts them right.
    pub fn has_two_shapes(&self) -> bool {
        self.missed_zeros > MISSED_ZEROS
            && self.unaided() > self.fitted
            && self.is_bound(self.unaided())
    }
}
