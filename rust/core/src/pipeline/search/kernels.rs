//! Proposals that fit the same samples with another kind of kernel or of noise.

use super::site::Site;
use super::{Candidate, Search};
use crate::fit::{Evidence, Family, Fit, SOME_MISFIT, Stop};
use crate::model::Noise;
use crate::survey::Survey;
use crate::{Real, Result};

/// The misfits above which a broader start, and coloured noise, are tried.
const POOR_MISFIT: f64 = 1.5;
const GROSS_MISFIT: f64 = 20.0;
/// The variance, over the recording's, past which a hidden colour would be the object itself.
const LOUDEST_COLOUR: f64 = 0.03;
/// The share of the signal's degrees of freedom from which a free kernel is a strain on it.
const STRAINED: f64 = 0.1;
/// The weight of negative nodes that a free kernel seldom has without cause.
const RAGGED: f64 = 0.2;
/// How much broader the second start is.
const BROADER: f64 = 2.5;
/// For spectra and for images: the least drift for which a tail is tried. An image's corners leave a
/// small mismatch of their own.
const DRIFTS: [f64; 2] = [1e-3, 0.015];
/// In standard errors: a blur between the recordings that is too weak to rest on one kind of kernel.
const WEAK: f64 = 60.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KernelProposal {
    /// A volume's first kernel is a form, since a free one takes several times as long there.
    Free,
    /// A first fit is left unpolished while something else may explain its misfit.
    Resume,
    /// A widefield microscope's kernel fills far more of a volume than the free kernel's nodes can.
    Hourglass,
    /// A sharp core on a broad base makes the best Gaussian too narrow a start.
    BroaderStart,
    /// Noise that is not white may have been missed, or taken for signal.
    ColouredNoise,
    /// A mismatch at the lowest frequencies is a drift or a long tail.
    Tails,
    /// Lobes far from the core, or negative ones, are more than the usual prior allows.
    Lobes,
    /// A part of the object that has moved or changed misleads the fit.
    WhereAgreeing,
    /// A free kernel soaks up whatever the model lacks, which one of a few parameters cannot.
    Parametric,
}

impl KernelProposal {
    pub const ALL: [Self; 7] = [
        Self::Parametric,
        Self::Lobes,
        Self::Resume,
        Self::BroaderStart,
        Self::ColouredNoise,
        Self::Tails,
        Self::WhereAgreeing,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free kernel",
            Self::Resume => "more rounds",
            Self::Hourglass => "widefield kernel",
            Self::BroaderStart => "broader start",
            Self::ColouredNoise => "coloured noise",
            Self::Tails => "long tails",
            Self::Lobes => "lobes",
            Self::WhereAgreeing => "a part that changed",
            Self::Parametric => "parametric kernel",
        }
    }

    /// Whether it changes how the samples are weighed, which every kind of kernel gains from.
    pub fn is_of_the_data(self) -> bool {
        matches!(self, Self::ColouredNoise | Self::WhereAgreeing)
    }

    /// Whether nothing that `earlier` has gained is left in the fit that this one leads to.
    pub fn supersedes(self, earlier: Self) -> bool {
        let is_form = |one: Self| matches!(one, Self::Parametric | Self::Hourglass);
        self == earlier
            || (is_form(self) && !earlier.is_of_the_data())
            || (is_form(earlier) && self != Self::ColouredNoise)
    }

    /// `was_kept` says that it raised the score under an earlier hypothesis.
    fn is_called_for(
        self,
        (fit, is_mismatched): (&Fit, bool),
        site: &Site,
        was_kept: bool,
    ) -> Result<bool> {
        let (is_free, axes) = (fit.family() == Family::Free, fit.model.axes());
        Ok(match self {
            Self::Resume => is_free && !fit.has_lobes() && fit.stop == Stop::Hopeless,
            Self::Free | Self::Hourglass => {
                axes == 3 && !is_free && fit.family() != Family::Hourglass && is_mismatched
            }
            Self::BroaderStart => is_free && is_mismatched && fit.harmful_misfit() > POOR_MISFIT,
            // Bins leave only the slow part of the noise, whose colour the survey does not see.
            Self::ColouredNoise => {
                fit.harmful_misfit()
                    > if site.bin > 1 {
                        POOR_MISFIT
                    } else {
                        GROSS_MISFIT
                    }
            }
            Self::Tails => {
                is_free
                    && !fit.has_lobes()
                    && (axes == 1 || fit.harmful_misfit() > SOME_MISFIT)
                    && (DRIFTS[usize::from(axes > 1)]..1.0).contains(&fit.drift())
            }
            Self::Lobes => is_free && is_mismatched && fit.may_lack_lobes(),
            Self::WhereAgreeing => is_free && fit.lacks_something()?,
            Self::Parametric => {
                is_free
                    && axes < 3
                    && (axes == 1
                        || was_kept
                        || fit.harmful_misfit() > POOR_MISFIT
                        || is_suspect(fit)?
                        || fit.strain()? > STRAINED
                        || Evidence::of(fit, &fit.model)?.significance < WEAK)
            }
        })
    }
}

/// Whether the free kernel may have soaked something up. Sharp edges alone make it ragged.
fn is_suspect(fit: &Fit) -> Result<bool> {
    let is_ragged = fit.negative_share() > RAGGED && !fit.has_lobes();
    let is_unsure = fit.harmful_misfit() > SOME_MISFIT;
    let is_coloured = (fit.model.channels.iter()).any(|channel| !channel.noise.colour.is_empty());
    Ok(fit.has_uneven_noise()
        || is_coloured
        || (is_ragged && is_unsure)
        || fit.lacks_something()?)
}

impl<'a, T: Real> Search<'a, '_, T> {
    /// `earlier` is the fit that the proposal has led to under another hypothesis.
    pub(super) fn other_kernel(
        &self,
        proposal: KernelProposal,
        present: &Candidate<'a, T>,
        earlier: Option<&Fit>,
    ) -> Result<Option<Candidate<'a, T>>> {
        let (site, monitor) = (&present.site, &self.stage());
        let is_mismatched = earlier.is_some() || present.is_mismatched(self.task, self.monitor)?;
        // A form that has won, and yet leaves a misfit, may lose to a better free kernel.
        let is_open = present.fit.harmful_misfit() > SOME_MISFIT
            && is_mismatched
            && proposal != KernelProposal::ColouredNoise;
        let fit = (present.free.as_deref().filter(|_| is_open)).unwrap_or(&present.fit);
        let has_other_cause = matches!(
            proposal,
            KernelProposal::BroaderStart | KernelProposal::Resume
        ) && earlier.is_none()
            && present
                .assessment(self.task, self.monitor)?
                .fit
                .object_differs;
        if !site.is_promising()
            || fit.is_short
            || has_other_cause
            || (self.task.textbook && proposal == KernelProposal::WhereAgreeing)
            || !proposal.is_called_for((fit, is_mismatched), site, earlier.is_some())?
        {
            return Ok(None);
        }
        let (setup, survey) = (site.setup(), &site.survey);
        let cost = |fit: &Fit| Ok(-self.scorer(present)?.score(present, fit, monitor)?);
        let mut least = None;
        let rival = match proposal {
            KernelProposal::Free => Some(
                setup
                    .fit_oval(survey, monitor)?
                    .start
                    .run_after(fit, monitor)?,
            ),
            KernelProposal::Resume => Some(fit.resumed(monitor)?),
            KernelProposal::Hourglass => {
                (setup.start(survey, 1.0)).run_hourglass(fit, setup.limits, &cost, monitor)?
            }
            KernelProposal::BroaderStart => Some(setup.start(survey, BROADER).run(monitor)?),
            KernelProposal::ColouredNoise => {
                let coloured = Survey::new(setup.sample, setup.stated, true, monitor)?;
                let differs = |(own, first): (&Noise, &Noise)| {
                    !own.colour.is_empty() || own.variance > first.variance
                };
                if !coloured.noise.iter().zip(&survey.noise).any(differs)
                    || coloured.noise[0].per_sample() > LOUDEST_COLOUR
                {
                    return Ok(None);
                }
                // The kernel may have been right all along, or the noise may have led it astray.
                let (warm, cold) = (
                    fit.with_noise(&coloured, monitor)?,
                    setup.start(&coloured, 1.0).run(monitor)?,
                );
                Some(if cost(&warm)? < cost(&cold)? {
                    warm
                } else {
                    cold
                })
            }
            KernelProposal::Tails => Some(fit.with_tails(monitor)?),
            KernelProposal::Lobes => setup.fit_with_lobes(survey, fit, monitor)?,
            KernelProposal::WhereAgreeing => fit.where_agreeing(monitor)?,
            KernelProposal::Parametric => {
                let family = earlier.map(Fit::family);
                match (setup.start(survey, 1.0)).run_simple(
                    fit,
                    family,
                    setup.limits,
                    &cost,
                    monitor,
                )? {
                    Some((simple, _)) if present.kept.contains(&KernelProposal::WhereAgreeing) => {
                        simple.where_agreeing(monitor)?.or(Some(simple))
                    }
                    found => found.map(|(simple, cost)| {
                        least = Some(cost);
                        simple
                    }),
                }
            }
        };
        Ok(rival.map(|fit| present.with_kernel(proposal, fit, least.map(|cost| -cost))))
    }
}
