//! Spectral cubes, with the bands along the first axis.

use std::time::Duration;

use numpy::{
    Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray3, PyReadwriteArray3,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use twinblur_core::Real;
use twinblur_core::cube::{self, Cube, Estimate, Instrument, Settings};

use crate::call::{self, exception};

#[pyclass(frozen, module = "twinblur._native")]
struct CubeModel(Estimate);

#[pymethods]
impl CubeModel {
    #[new]
    fn new(py: Python<'_>, text: &str) -> PyResult<Self> {
        call::run(py, Some(1), None, |_| Estimate::from_text(text)).map(Self)
    }

    fn to_json(&self) -> PyResult<String> {
        self.0.to_text().map_err(exception)
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        self.to_json().map(|text| (text,))
    }

    #[getter]
    fn exponent(&self) -> f64 {
        self.0.exponent
    }

    #[getter]
    fn has_kernel(&self) -> bool {
        self.0.has_kernel()
    }

    fn widths(&self, stretch: Vec<f64>) -> Vec<[f64; 2]> {
        stretch.into_iter().map(|m| self.0.widths(m)).collect()
    }

    fn kernel<'py>(&self, py: Python<'py>, stretch: f64) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let kernel = call::run(py, Some(1), None, |_| self.0.pixel_kernel(stretch))?;
        PyArray1::from_vec(py, kernel.samples).reshape(kernel.shape)
    }
}

/// The attributes of Python's `CubeSettings`.
#[derive(FromPyObject)]
struct Given {
    stretch: Vec<f64>,
    model: Option<Py<CubeModel>>,
    exponent: Option<f64>,
    resolution: Option<[f64; 2]>,
    /// In seconds.
    time_limit: Option<f64>,
    workers: Option<usize>,
    progress: Option<Py<PyAny>>,
}

/// The cube, and the array for its object.
#[derive(FromPyObject)]
enum Arrays<'py> {
    Single(PyReadonlyArray3<'py, f32>, PyReadwriteArray3<'py, f32>),
    Double(PyReadonlyArray3<'py, f64>, PyReadwriteArray3<'py, f64>),
}

fn solve<T: Real + Element>(
    cube: &PyReadonlyArray3<T>,
    mut out: PyReadwriteArray3<T>,
    given: &Given,
) -> PyResult<(CubeModel, String)> {
    if cube.shape() != out.shape() {
        return Err(PyValueError::new_err(
            "the cube and its object differ in shape",
        ));
    }
    let (py, frame) = (cube.py(), [cube.shape()[1], cube.shape()[2]]);
    let cube = Cube::new(cube.as_slice()?, frame, &given.stretch).map_err(exception)?;
    let unknown = Instrument::Unknown {
        exponent: given.exponent,
    };
    let settings = Settings {
        instrument: (given.model.as_ref())
            .map_or(unknown, |model| Instrument::Known(&model.get().0)),
        resolution: given.resolution,
        time_limit: (given.time_limit)
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
    };
    let out = out.as_slice_mut()?;
    let mut write = |band: usize, object: &[f64]| {
        (out[band * object.len()..].iter_mut().zip(object))
            .for_each(|(to, &value)| *to = T::of(value));
    };
    let (estimate, report) = call::run(py, given.workers, given.progress.as_ref(), |monitor| {
        cube::deconvolve(&cube, &settings, &mut write, monitor)
    })?;
    let report =
        serde_json::to_string(&report).map_err(|cause| PyValueError::new_err(cause.to_string()))?;
    Ok((CubeModel(estimate), report))
}

/// Returns the model, and the report as JSON.
#[pyfunction]
fn restore_cube(arrays: Arrays<'_>, settings: Given) -> PyResult<(CubeModel, String)> {
    match arrays {
        Arrays::Single(cube, out) => solve(&cube, out, &settings),
        Arrays::Double(cube, out) => solve(&cube, out, &settings),
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CubeModel>()?;
    module.add_function(wrap_pyfunction!(restore_cube, module)?)
}
