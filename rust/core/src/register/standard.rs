//! Recordings with every departure undone, to which the textbook model applies.

use super::boxes::Boxes;
use super::equalise::equalise;
use super::rectify::rectified;
use super::straighten::Straightening;
use crate::model::{Distortion, Field, Model, Position, Variation};
use crate::recordings::Amended;
use crate::recordings::stack::Stack;
use crate::runtime::limits::MIN_AXIS;
use crate::{Monitor, Real, Result};

/// A background may be another in the next frame, so `wide` is never believed below this
/// frequency times the frame's length, for each degree of its field: half a wave.
const BACKGROUND_BAND: f64 = std::f64::consts::PI;

/// At most one part in this many of a box is given up for lying outside a warped recording.
const UNSEEN_PARTS: usize = 2;

/// All that depends on the place in the frame.
#[derive(Debug, Clone, Default)]
pub struct Departures {
    /// For each recording, the narrow one first.
    pub distortions: Vec<Distortion>,
    pub variation: Variation,
}

impl Departures {
    pub fn none(recordings: usize) -> Self {
        Self {
            distortions: vec![Distortion::default(); recordings],
            variation: Variation::default(),
        }
    }

    /// Leaves a mere shift to the model, which needs no resampling for it. Straightened spectra do need it.
    pub(super) fn without_mere_shifts(mut self, axes: usize) -> Self {
        if self.variation.is_none() {
            self.variation = Variation::default();
        }
        if axes > 1 || self.variation.is_none() {
            for warp in self
                .distortions
                .iter_mut()
                .map(|distortion| &mut distortion.warp)
            {
                if !warp.moves.iter().any(Field::varies) {
                    warp.moves.clear();
                }
            }
        }
        self
    }

    /// The number of the fields' coefficients.
    pub fn parameters(&self) -> usize {
        let distortions = self.distortions.iter().flat_map(Distortion::fields);
        let fields = distortions.chain(&self.variation.fields);
        fields.map(|field| field.coefficients.len()).sum()
    }

    pub fn is_none(&self) -> bool {
        self.variation.is_none() && self.distortions.iter().all(Distortion::is_none)
    }
}

pub struct Standard<'a, T: Real> {
    pub recordings: Amended<'a, T>,
    pub boxes: Boxes,
    pub departures: Departures,
    straightening: Option<Straightening>,
}

impl<'a, T: Real> Standard<'a, T> {
    /// An image's kernel is evened out only if there is a `guide`: a model of the last such recordings.
    pub fn new(
        stack: &Stack<'a, T>,
        mut boxes: Boxes,
        departures: Departures,
        guide: Option<&Model>,
        monitor: &Monitor,
    ) -> Result<Self> {
        // What a warp brings in from outside is missing, and a fit is far quicker without it.
        for a in 0..boxes.shape.len() {
            let ranges = departures
                .distortions
                .iter()
                .filter_map(|distortion| Some(distortion.warp.moves.get(a)?.range()));
            let (low, high) = ranges.fold((0.0_f64, 0.0_f64), |(low, high), range| {
                (low.min(range.0), high.max(range.1))
            });
            let most = boxes.shape[a]
                .saturating_sub(MIN_AXIS)
                .min(boxes.shape[a] / UNSEEN_PARTS)
                / 2;
            boxes.shrink(
                a,
                [-low, high].map(|reach| (reach.round() as usize).min(most)),
            );
        }
        let distortions: Vec<_> = departures.distortions.iter().collect();
        let mut recordings = rectified(stack, &boxes, &distortions, monitor)?;
        let (variation, mut straightening) = (&departures.variation, None);
        if !variation.is_none() && boxes.shape.len() == 1 {
            straightening
                .insert(Straightening::new(variation, &boxes)?)
                .apply(&mut recordings)?;
        } else if let Some(guide) = guide.filter(|_| !variation.is_none()) {
            let model = Model {
                variation: variation.clone(),
                ..guide.clone()
            };
            equalise(&mut recordings, &mut boxes, &model, monitor)?;
        }
        Ok(Self {
            recordings,
            boxes,
            departures,
            straightening,
        })
    }

    /// Where a place in one item lies in the frame, and how many of the frame's samples one of its own spans.
    pub(super) fn locate(&self, item: usize, mut place: Position) -> (Position, f64) {
        let mut step = 1.0;
        if let Some(straightening) = &self.straightening {
            let places = &straightening.places[item];
            let at = (place[0] as usize).min(places.len() - 2);
            step = places[at + 1] - places[at];
            place[0] = places[at] + step * (place[0] - at as f64);
        }
        (self.boxes.corners[item].position(place), step)
    }

    pub(super) fn mean_step(&self) -> f64 {
        self.straightening
            .as_ref()
            .map_or(1.0, |straightening| straightening.mean_step)
    }

    pub fn frame_map(&self) -> FrameMap {
        FrameMap {
            departures: self.departures.clone(),
            straightening: self.straightening.clone(),
            frame: self.boxes.frame.clone(),
        }
    }
}

/// How [`Standard`] recordings lie in those that they were made of.
#[derive(Debug, Clone)]
pub struct FrameMap {
    departures: Departures,
    straightening: Option<Straightening>,
    frame: Vec<usize>,
}

impl FrameMap {
    /// Takes a model of the standard recordings to one of the recordings as they came.
    pub fn undo(&self, model: &mut Model) {
        if let Some(straightening) = &self.straightening {
            straightening.undo(model);
        }
        model.variation = self.departures.variation.clone();
        let longest = self.frame.iter().copied().max().unwrap_or(1) as f64;
        for (channel, distortion) in model.channels.iter_mut().zip(&self.departures.distortions) {
            channel.relation.distortion = distortion.clone();
            let band = BACKGROUND_BAND * distortion.shading.background.degree() as f64 / longest;
            for ring in
                (0..model.rings.count).take_while(|&ring| model.rings.frequency(ring) < band)
            {
                channel.mismatch[ring] = channel.mismatch[ring].max(1.0);
            }
        }
    }
}
