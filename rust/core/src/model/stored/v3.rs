//! Format version 3: version 2, with how uneven the object is, and whether frames differ in their kernels.

use serde::{Deserialize, Serialize};

use super::v2;
use crate::model as working;

#[derive(Serialize, Deserialize)]
pub struct Model {
    #[serde(flatten)]
    even: v2::Model,
    unevenness: Option<Unevenness>,
    unlike_kernels: bool,
}

#[derive(Serialize, Deserialize)]
struct Unevenness {
    peak: f64,
    faint: f64,
    polarity: f64,
}

/// The migration: in version 2, one kernel and one filter serve every frame.
impl From<v2::Model> for Model {
    fn from(mut even: v2::Model) -> Self {
        even.version = 3;
        Self {
            even,
            unevenness: None,
            unlike_kernels: false,
        }
    }
}

impl From<Model> for working::Model {
    fn from(stored: Model) -> Self {
        let mut model = Self::from(stored.even);
        model.unevenness = stored.unevenness.map(|stored| working::Unevenness {
            peak: stored.peak,
            faint: stored.faint,
            polarity: stored.polarity,
        });
        model.quirks.unlike_kernels = stored.unlike_kernels;
        model
    }
}

impl From<working::Model> for Model {
    fn from(model: working::Model) -> Self {
        Self {
            unevenness: model.unevenness.map(|found| Unevenness {
                peak: found.peak,
                faint: found.faint,
                polarity: found.polarity,
            }),
            unlike_kernels: model.quirks.unlike_kernels,
            ..v2::Model::from(model).into()
        }
    }
}
