//! Borrows NumPy arrays as the core's stack of recordings.

use numpy::{Element, PyReadonlyArray1};
use pyo3::prelude::*;
use twinblur_core::{Deviation, Real, Recording, Stack};

use crate::call::exception;

#[derive(FromPyObject)]
pub enum Recordings<'py> {
    Single(Arrays<'py, f32>),
    Double(Arrays<'py, f64>),
}

#[derive(FromPyObject)]
enum Noise<'py, T: Element + 'static> {
    PerSample(PyReadonlyArray1<'py, T>),
    Uniform(f64),
    /// Its one name is `"poisson"`.
    Named(#[expect(dead_code)] String),
}

#[derive(FromPyObject)]
pub struct Arrays<'py, T: Element + 'static> {
    samples: Vec<PyReadonlyArray1<'py, T>>,
    frame: Vec<usize>,
    deviations: Vec<Option<Noise<'py, T>>>,
}

impl<T: Real + Element> Arrays<'_, T> {
    pub fn stack(&self) -> PyResult<Stack<'_, T>> {
        let mut recordings = Vec::new();
        for (array, deviation) in self.samples.iter().zip(&self.deviations) {
            let noise = match deviation {
                None => Deviation::Unknown,
                Some(Noise::Named(_)) => Deviation::Photons,
                Some(Noise::Uniform(deviation)) => Deviation::Uniform(*deviation),
                Some(Noise::PerSample(deviations)) => Deviation::PerSample(deviations.as_slice()?),
            };

            recordings.push(Recording {
                samples: array.as_slice()?,
                noise,
                counts: None,
            });
        }
        Stack::new(&self.frame, recordings).map_err(exception)
    }
}

/// Evaluates `$body` with `$stack` of whichever precision the recordings have.
macro_rules! with_stack {
    ($recordings:expr, |$stack:ident| $body:expr) => {
        match &$recordings {
            $crate::direct::recordings::Recordings::Single(arrays) => {
                let $stack = arrays.stack()?;
                $body
            }
            $crate::direct::recordings::Recordings::Double(arrays) => {
                let $stack = arrays.stack()?;
                $body
            }
        }
    };
}
pub(crate) use with_stack;
