//! Format version 3: version 2, with how uneven the object is.

use serde::{Deserialize, Serialize};

use super::v2;
use crate::model as working;

#[derive(Serialize, Deserialize)]
pub struct Model {
    #[serde(flatten)]
    even: v2::Model,
    peak_power: f64,
    polarity: f64,
}

/// The migration: in version 2, one filter serves the whole frame.
impl From<v2::Model> for Model {
    fn from(mut even: v2::Model) -> Self {
        even.version = 3;
        Self {
            even,
            peak_power: 1.0,
polarity: 0.0,
        }
    }
}

impl From<Model> for working::Model {
    fn from(stored: Model) -> Self {
        Self {
            peak_power: stored.peak_power,
polarity: stored.polarity,
            ..stored.even.into()
        }
    }
}

impl From<working::Model> for Model {
    fn from(model: working::Model) -> Self {
        Self {
            peak_power: model.peak_power,
polarity: model.polarity,
            ..v2::Model::from(model).into()
        }
    }
}
