//! What the trials decide, and the restoration that follows it.

use std::fmt;

use super::blend::{Blend, EDGES, ONE_SIDED, PRIORS, SMOOTH, SPARSE};
use super::edges::Edges;
use super::elements::{copy, update};
use super::fit::Fit;
use super::floor::{Side, recorded_detail};
use super::model::Model;
use super::noise::departure;
use super::one_sided::OneSided;
use super::progress::Progress;
use super::sparse::Sparse;
use super::trials::{LUCK, Outcome, Trials, chi_square, luck};
use super::{Prior, smooth};
use crate::runtime::memory;
use crate::{Real, Result};

/// Times the usual rounds, for the sparse prior's last stage: more when it is the whole result than
/// when it is part of a blend.
const EFFORT_ALONE: usize = 5;
const EFFORT_IN_BLEND: usize = 2;
/// In a larger image and in a tiled one, a prior with less than this share of the blend is followed
/// only briefly. What its last steps add is lost in the blend.
const MINOR_SHARE: (f64, f64) = (0.45, 0.55);
/// In a tiled frame, each further prior to solve must earn this share of the blend's gain. A smaller
/// lead on one part seldom holds for the rest, and doubles the time.
const TOLL: f64 = 0.33;

/// By number of axes: the one-sided prior's most steps. Transforms in 1-D cost little.
const MOST_STEPS: [usize; 3] = [400, 60, 40];
/// Held-out samples cannot show the kernel's error, since the object absorbs it. So a pair that
/// departs by the share `e` gets at most `STEPS_AT_ERROR / sqrt(e)` steps, but at least this many.
const STEPS_AT_ERROR: f64 = 10.0;
const FEWEST_STEPS: usize = 18;
/// The object has both signs if the bound leaves this many times the others' chi-square.
const BROKEN_BOUND: f64 = 1.4;
/// From this kurtosis on, the detail is lone features. The edge prior blunts them and predicts
/// nearly as well, so it must lead by this share of the chi-square.
const LONE_FEATURES: f64 = 15.0;
const BLUNTNESS: f64 = 0.03;
/// At this departure, the one-sided result goes only half of the way from the recording.
const HALVING_DEPARTURE: f64 = 0.3;

/// The frame that a recipe is for, beside the scene that it is chosen on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// That scene itself.
    Tried,
    Larger,
    /// So large that it is restored in tiles.
    Tiled,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Recipe {
    /// For an object of both signs.
    free: Blend,
    /// The sparse prior's last stage.
    stage: usize,
    bounded: Option<Bounded>,
    extent: Extent,
}

/// For an object on one side of its background.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Bounded {
    side: Side,
    blend: Blend,
    /// Of the one-sided prior.
    steps: usize,
    /// Whether the pair departs from the model.
    departs: bool,
    /// The narrow recording's share of the result.
    doubt: f64,
}

impl Recipe {
    /// None for a prior that needs trials.
    pub fn fixed(prior: Prior) -> Option<Self> {
        let only = |prior| Self {
            free: Blend::only(prior),
            stage: 0,
            bounded: None,
            extent: Extent::Tried,
        };
        match prior {
            Prior::Smooth => Some(only(SMOOTH)),
            Prior::Edges => Some(only(EDGES)),
            Prior::Sparse | Prior::Auto => None,
        }
    }

    /// Tries the sparse priors, and for [`Prior::Auto`] the others too.
    pub fn choose<T: Real>(
        model: &Model<T>,
        (prior, extent): (Prior, Extent),
        progress: Progress,
    ) -> Result<Self> {
        let toll = if extent == Extent::Tiled { TOLL } else { 0.0 };
        let side = Side::of(model)?;
        let trials = Trials::new(model, progress.part(0.0, 0.1))?;
        let mut one_sided = None;
        if let Some(side) = side {
            // The other priors can tell the object's end from a dip, and this one cannot.
            let departure = departure(model)?.filter(|_| !model.scene.empty_outside);
            let trusted =
                departure.map_or(usize::MAX, |error| (STEPS_AT_ERROR / error.sqrt()) as usize);
            let most = trusted.clamp(FEWEST_STEPS, MOST_STEPS[model.widths.len() - 1]);
            let departs = departure.is_some();
            let doubt = departure.map_or(0.0, |share| {
                1.0 - (1.0 + (share / HALVING_DEPARTURE).powi(2)).recip()
            });
            let prior = OneSided::new(model, side, departs, progress.monitor)?;
            let (steps, errors) = trials.try_one_sided(&prior, most, progress.part(0.1, 0.4))?;
            let bounded = Bounded {
                side,
                blend: Blend::only(ONE_SIDED),
                steps,
                departs,
                doubt,
            };
            // The others would fit the model's error as if it were detail.
            if departs {
                return Ok(Self {
                    free: Blend::only(SMOOTH),
                    stage: 0,
                    bounded: Some(bounded),
                    extent,
                });
            }
            one_sided = Some((bounded, errors));
        }

        let (mut smooth, mut edges, mut rival) =
            (Outcome::default(), Outcome::default(), f64::INFINITY);
        let mut prices = [0.0; PRIORS];
        if prior == Prior::Auto {
            smooth = trials.try_smooth()?;
            edges = trials.try_edges(&Edges::new(model)?, progress.part(0.4, 0.6))?;
            rival = chi_square(&smooth.errors).min(chi_square(&edges.errors));
            if recorded_detail(model)?.kurtosis > LONE_FEATURES {
                prices[EDGES] = BLUNTNESS * rival;
                rival *= 1.0 + BLUNTNESS;
            }
        }
        let (stage, sparse) =
            trials.try_sparse(&Sparse::new(model)?, rival, progress.part(0.6, 1.0))?;
        let favourite = if prior == Prior::Auto { SMOOTH } else { SPARSE };
        let free = Blend::best(
            [&smooth.errors, &edges.errors, &sparse.errors, &[]],
            (favourite, LUCK),
            (prices, toll),
        );
        let outcomes = [&smooth, &edges, &sparse]
            .into_iter()
            .filter(|one| !one.narrow.is_empty());
        let unbounded = outcomes
            .map(|one| chi_square(&one.narrow))
            .fold(f64::INFINITY, f64::min);
        let holds = |(_, own): &(Bounded, Vec<f32>)| chi_square(own) < BROKEN_BOUND * unbounded;
        let bounded = one_sided.filter(holds).map(|(bounded, own)| {
            let errors = [&smooth.narrow[..], &edges.narrow, &sparse.narrow, &own];
            let blend = Blend::best(errors, (ONE_SIDED, luck(&own)), (prices, toll));
            Bounded { blend, ..bounded }
        });
        Ok(Self {
            free,
            stage,
            bounded,
            extent,
        })
    }

    /// The same for a part of the frame other than the one that was tried, which may lack the bound.
    pub fn adapted<T: Real>(mut self, model: &Model<T>) -> Result<Self> {
        if let Some(side) = self.side()
            && !side.suits(model)?
        {
            self.bounded = None;
        }
        Ok(self)
    }

    /// The side of its floor that the object keeps to, if any.
    pub fn side(&self) -> Option<Side> {
        self.bounded.map(|bounded| bounded.side)
    }

    fn blend(&self) -> Blend {
        self.bounded.map_or(self.free, |bounded| bounded.blend)
    }

    /// The blend of the priors' results, on the domain.
    pub fn follow<T: Real>(&self, model: &Model<T>, progress: Progress) -> Result<Vec<T>> {
        let blend = self.blend();
        let mut object = memory::zeros::<T>(model.fft.samples())?;
        let used: Vec<usize> = (0..PRIORS).filter(|&prior| blend.0[prior] > 0).collect();
        for (done, &prior) in used.iter().enumerate() {
            let progress = progress.nth(done, used.len());
            progress.reach(0.0)?;
            let values = match self.bounded.filter(|_| prior == ONE_SIDED) {
                Some(Bounded {
                    side,
                    steps,
                    departs,
                    ..
                }) => OneSided::new(model, side, departs, progress.monitor)?
                    .solve(steps, progress.monitor)?,
                None if prior == SMOOTH && model.is_linear() => copy(&model.scene.smooth)?,
                None => model
                    .fft
                    .values_of(self.fit(prior, model, progress)?.spectrum)?,
            };
            let share = T::of(blend.share(prior));
            update(&mut object, &values[..], |sum, value| *sum += value * share);
        }
        if let Some(doubt) = self.bounded.map(|bounded| T::of(bounded.doubt)) {
            let narrow = &model.scene.recordings[0].values;
            update(&mut object, &narrow[..], |value, narrow| {
                *value += doubt * (narrow - *value)
            });
        }
        Ok(object)
    }

    fn fit<'a, T: Real>(
        &self,
        prior: usize,
        model: &'a Model<'a, T>,
        progress: Progress,
    ) -> Result<Fit<'a, T>> {
        let mut fit = Fit::new(model, None)?;
        if prior == SMOOTH {
            smooth::settle(&mut fit, smooth::fine(model.fft.samples()), progress)?;
            return Ok(fit);
        }
        if !model.is_linear() {
            smooth::settle(&mut fit, smooth::ROUGH, progress.part(0.0, 0.2))?;
        }
        let progress = progress.part(0.2, 1.0);
        let minor = match self.extent {
            Extent::Tried => 0.0,
            Extent::Larger => MINOR_SHARE.0,
            Extent::Tiled => MINOR_SHARE.1,
        };
        let is_brief =
            model.is_linear() && model.widths.len() > 1 && self.blend().share(prior) < minor;
        // Most edges of a tile are blended away, so its gap is not worth refining.
        if self.extent == Extent::Tiled && model.is_stationary() {
            fit.hold_targets();
        }
        if prior == EDGES {
            let edges = Edges::new(model)?;
            (if is_brief { edges.briefly() } else { edges }).solve(&mut fit, progress)?;
            return Ok(fit);
        }
        let sparse = Sparse::new(model)?;
        let (sparse, effort) = match self.blend() == Blend::only(SPARSE) {
            true => (sparse, EFFORT_ALONE),
            false if is_brief => (sparse.briefly(), 0),
            false => (sparse, EFFORT_IN_BLEND),
        };
        sparse.solve(fit, self.stage, effort, progress)
    }
}

impl fmt::Display for Recipe {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let side = match self.side() {
            Some(Side::Emission) => "emission, ",
            Some(Side::Absorption) => "absorption, ",
            None => "",
        };
        write!(formatter, "{side}{}", self.blend())
    }
}
