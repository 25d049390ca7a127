//! Fits the same region again in another way, if the first fit's evidence calls for that.

use super::SOME_MISFIT;
use crate::fit::{CLEARLY_POOR, Evidence, Family, Fit, Oval, Setup};
use crate::pipeline::settings::Task;
use crate::survey::Survey;
use crate::{Monitor, Result};

/// The misfits above which a broader start, and coloured noise, are tried.
const POOR_MISFIT: f64 = 1.5;
const GROSS_MISFIT: f64 = 20.0;
/// With some misfit, this mismatch shows that the model lacks something.
const SOME_MISMATCH: f64 = 0.01;
/// The negative weights for which a simple kernel is tried, and for which the free one is suspect.
const RAGGED: (f64, f64) = (0.2, 0.3);
/// The variance of noise, in normalised units, below which there is none to speak of.
const NOISELESS: f64 = 1e-7;
/// How much broader the second start is.
const BROADER: f64 = 2.5;
/// A rival must leave at most this share of the excess misfit, without more strain than the first
/// fit or than this, which is always harmless.
const MUCH_BETTER: f64 = 0.7;
const HARMLESS_STRAIN: f64 = 0.3;
/// More noise always lowers the misfit, so a noisier rival may promise at most this much less.
const PROMISE_LOST: f64 = 2.0;
/// For spectra and for images: the least drift for which a tail is tried, and the share of it that
/// the tail may leave. An image's corners leave a small mismatch of their own.
const DRIFTS: [(f64, f64); 2] = [(1e-3, 0.0), (0.015, 0.3)];
/// A tail may raise the misfit by this factor, and no halo of it may be more negative than this.
const TAIL_MISFIT: f64 = 1.05;
const NEGATIVE_HALO: f64 = -0.01;
/// In standard errors: a blur between the recordings that is too weak to rest on one opinion.
const WEAK: f64 = 60.0;
/// A simple kernel is preferred if it makes less than this share of the free one's correction, at
/// no more than this times its misfit. Going too far costs more than stopping short.
const TIMID: [(f64, f64); 3] = [(0.78, 1.02), (0.6, 1.1), (0.3, 1.4)];
/// What a Gaussian may leave to another filter: in standard errors, or as a share of the signal.
const NOTHING_LEFT: (f64, f64) = (4.0, 1e-3);
/// The misfit that it may have.
const NO_MISFIT: f64 = 1.03;

/// Another way to fit the same region. Each is tried at most once, in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Remedy {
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
    SimpleKernel,
    /// What no kernel explains may be a difference of the object.
    OtherObject,
    /// Where the blur between the recordings is weak, a free kernel can take a slight departure for
    /// a long tail, and fit as well as the right one.
    SecondOpinion,
}

impl Remedy {
    const ALL: [Self; 9] = [
        Self::Hourglass,
        Self::BroaderStart,
        Self::ColouredNoise,
        Self::Tails,
        Self::Lobes,
        Self::WhereAgreeing,
        Self::SimpleKernel,
        Self::OtherObject,
        Self::SecondOpinion,
    ];

    /// Whether the model stays that of one object.
    fn is_textbook(self) -> bool {
        !matches!(self, Self::WhereAgreeing | Self::OtherObject)
    }

    fn is_called_for(self, fit: &Fit<'_>) -> Result<bool> {
        let is_free = fit.family() == Family::Free;
        Ok(match self {
            Self::Hourglass => fit.model.axes() == 3 && is_suspect(fit)?,
            Self::BroaderStart => is_free && fit.misfit() > POOR_MISFIT,
            Self::ColouredNoise => fit.misfit() > GROSS_MISFIT,
            Self::Tails => is_free && (drifts(fit).0..1.0).contains(&fit.drift()),
            Self::Lobes => is_free && fit.may_lack_lobes(),
            Self::WhereAgreeing => is_free && lacks_something(fit)?,
            Self::SimpleKernel => is_free && !fit.object_differs && is_suspect(fit)?,
            Self::SecondOpinion => {
                is_free && !fit.has_lobes() && Evidence::of(fit, &fit.model)?.significance < WEAK
            }
            Self::OtherObject => !fit.object_differs && lacks_something(fit)?,
        })
    }

    fn apply<'a>(
        self,
        fit: &Fit<'a>,
        setup: Setup<'a>,
        survey: &Survey,
        monitor: &Monitor,
    ) -> Result<Option<Fit<'a>>> {
        let rival = match self {
            Self::Hourglass => {
                return setup
                    .start(survey, 1.0)
                    .run_hourglass(fit, setup.limits, monitor);
            }
            Self::BroaderStart => setup.start(survey, BROADER).run(monitor),
            Self::ColouredNoise => {
                let coloured = Survey::new(setup.sample, setup.stated, true, monitor)?;
                if coloured.noise.iter().all(|noise| noise.colour.is_empty()) {
                    return Ok(None);
                }
                setup.start(&coloured, 1.0).run(monitor)
            }
            Self::Tails => fit.with_tails(monitor),
            Self::Lobes => return setup.fit_with_lobes(survey, fit, monitor),
            Self::SimpleKernel => {
                let mut simple = setup
                    .start(survey, 1.0)
                    .run_simple(fit, setup.limits, monitor)?;
                if simple.misfit() > fit.misfit() && fit.misfit() > POOR_MISFIT {
                    simple.least_mismatch = Evidence::of(fit, &fit.model)?.mismatch;
                }
                Ok(simple)
            }
            Self::SecondOpinion => setup
                .start(survey, 1.0)
                .run_simple(fit, setup.limits, monitor),
            Self::WhereAgreeing => return fit.where_agreeing(monitor),
            Self::OtherObject => fit.with_other_object(monitor),
        };
        rival.map(Some)
    }

    fn has_helped<'a>(self, fit: &Fit<'a>, rival: &Fit<'a>, monitor: &Monitor) -> Result<bool> {
        Ok(match self {
            Self::Lobes => rival.has_real_lobes(fit)?,
            Self::BroaderStart => fits_much_better(fit, rival)?,
            Self::ColouredNoise => match (fit.promise()?, rival.promise()?) {
                (0.0, theirs) if theirs > 0.0 => true,
                (own, theirs) => own < PROMISE_LOST * theirs && fits_much_better(fit, rival)?,
            },
            Self::Tails => {
                let halos = &rival.model.kernel.halos;
                halos.iter().all(|halo| halo.weight > NEGATIVE_HALO)
                    && rival.drift() <= drifts(fit).1 * fit.drift()
                    && rival.misfit() < TAIL_MISFIT * fit.misfit()
            }
            Self::Hourglass | Self::SimpleKernel => {
                // A kernel that is ragged, and even so does not fit, has taken noise for signal.
                // A spectrum's has few weights, and is ragged only where its edges are sharp.
                let is_prone = has_odd_noise(fit) && fit.model.axes() > 1;
                let limit = if is_prone { SOME_MISFIT } else { POOR_MISFIT };
                let has_failed =
                    fit.negative_share() > RAGGED.1 && fit.misfit() > limit && !is_noiseless(fit);
                rival.is_enough_beside(fit, if has_failed { rival } else { fit }, monitor)?
            }
            Self::WhereAgreeing | Self::OtherObject => rival.object_differs,
            Self::SecondOpinion => {
                let share = rival.share_of_correction(fit)?;
                let is_timid = |&(most, misfit): &(f64, f64)| {
                    share < most && rival.misfit() < misfit * fit.misfit().max(1.0)
                };
                TIMID.iter().any(is_timid)
            }
        })
    }
}

/// Coloured noise is the mark of resampling, and uneven noise lies where the kernel is read from.
fn has_odd_noise(fit: &Fit<'_>) -> bool {
    fit.has_uneven_noise()
        || (fit.model.channels.iter()).any(|channel| !channel.noise.colour.is_empty())
}

/// In a large image such a kernel is beyond doubt, whatever the colour of the noise.
fn is_faultless(fit: &Fit<'_>) -> bool {
    fit.misfit() < NO_MISFIT && fit.negative_share() < RAGGED.0 && !fit.has_uneven_noise()
}

/// Against no noise at all, the least error is a vast misfit.
fn is_noiseless(fit: &Fit<'_>) -> bool {
    fit.model
        .channels
        .iter()
        .all(|channel| channel.noise.per_sample() < NOISELESS)
}

/// Whether the free kernel may have soaked something up. Sharp edges alone make it ragged, but a
/// volume seldom has the samples to show them.
fn is_suspect(fit: &Fit<'_>) -> Result<bool> {
    let is_ragged = fit.negative_share() > RAGGED.0 && !fit.has_lobes();
    let is_unsure = fit.misfit() > SOME_MISFIT || fit.model.axes() == 3;
    Ok(has_odd_noise(fit) || (is_ragged && is_unsure) || lacks_something(fit)?)
}

fn lacks_something(fit: &Fit<'_>) -> Result<bool> {
    Ok(fit.misfit() > SOME_MISFIT && Evidence::of(fit, &fit.model)?.mismatch > SOME_MISMATCH)
}

fn drifts(fit: &Fit<'_>) -> (f64, f64) {
    DRIFTS[usize::from(fit.model.axes() > 1)]
}

/// And not merely by having more freedom.
fn fits_much_better(fit: &Fit<'_>, rival: &Fit<'_>) -> Result<bool> {
    Ok(rival.misfit() - 1.0 < MUCH_BETTER * (fit.misfit() - 1.0)
        && rival.strain()? < fit.strain()?.max(HARMLESS_STRAIN)
        && rival.promise()? > 0.0)
}

/// Whether a free kernel could do no better.
fn leaves_nothing(oval: &Oval<'_>) -> bool {
    let (sureness, size) = oval.left;
    oval.fit.misfit() < NO_MISFIT && (sureness < NOTHING_LEFT.0 || size < NOTHING_LEFT.1)
}

/// A Gaussian, if that is all that the recordings call for.
pub(in crate::pipeline) fn plainest_fit<'a>(
    setup: Setup<'a>,
    survey: &Survey,
    monitor: &Monitor,
) -> Result<Option<Fit<'a>>> {
    let oval = setup.fit_oval(survey, monitor)?;
    Ok(leaves_nothing(&oval).then_some(oval.fit))
}

/// Fits from the survey, and again with each remedy that the evidence calls for.
pub(in crate::pipeline) fn best_fit<'a>(
    setup: Setup<'a>,
    survey: &Survey,
    task: &Task,
    monitor: &Monitor,
) -> Result<Fit<'a>> {
    let mut fit = match setup.is_thin() {
        true => match setup.fit_oval(survey, monitor)? {
            oval if leaves_nothing(&oval) => return Ok(oval.fit),
            oval => oval.start.run_after(&oval.fit, monitor)?,
        },
        false if task.is_first_look => setup.start(survey, 1.0).run_briefly(monitor)?,
        false => setup.start(survey, 1.0).run(monitor)?,
    };
    if task.is_first_look && fit.misfit() > CLEARLY_POOR {
        return Ok(fit);
    }
    if task.is_first_look && task.is_large() {
        for remedy in Remedy::ALL {
            fit.is_unfinished = fit.is_unfinished || remedy.is_called_for(&fit)?;
        }
        return Ok(fit);
    }
    for remedy in Remedy::ALL {
        if (remedy.is_textbook() || !task.textbook)
            && !(remedy == Remedy::SimpleKernel && task.is_large() && is_faultless(&fit))
            && remedy.is_called_for(&fit)?
            && let Some(rival) = remedy.apply(&fit, setup, survey, monitor)?
            && remedy.has_helped(&fit, &rival, monitor)?
        {
            fit = rival;
        }
    }
    Ok(fit)
}
