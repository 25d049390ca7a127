//! What a fit returns.

use numpy::PyArrayDyn;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use twinblur_core::Pattern;
use twinblur_core::model::PixelKernel;

use super::model::{Model, array};
use crate::call;

#[pyclass(frozen, module = "twinblur._native")]
pub struct Estimate(pub twinblur_core::Estimate);

#[pymethods]
impl Estimate {
    fn model(&self) -> Model {
        Model {
            inner: self.0.model.clone(),
        }
    }

    fn kernel<'py>(
        &self,
        py: Python<'py>,
        recording: usize,
        shape: Option<Vec<usize>>,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let kernel = call::run(py, Some(1), None, |monitor| {
            self.0.kernel(recording, shape.as_deref(), monitor)
        })?;
        array(py, kernel)
    }

    /// The figures, as JSON.
    fn report(&self) -> PyResult<String> {
        serde_json::to_string(&self.0.report)
            .map_err(|cause| PyValueError::new_err(cause.to_string()))
    }

    /// The kind of each pattern that was taken out.
    fn patterns(&self) -> Vec<&'static str> {
        let name = |pattern: &Pattern| match pattern.frequency.contains(&None) {
            true => "stripes",
            false => "pick-up",
        };
        self.0.patterns.iter().map(name).collect()
    }

    fn warnings(&self) -> Vec<String> {
        self.0
            .report
            .doubt
            .iter()
            .map(ToString::to_string)
            .collect()
    }

    fn kernel_errors<'py>(
        &self,
        py: Python<'py>,
        shape: Vec<usize>,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let samples = call::run(py, Some(1), None, |_| {
            self.0.alternatives.kernel_errors(&self.0.model, &shape)
        })?;
        array(py, PixelKernel { shape, samples })
    }
}
