//! The paper's solver.

use numpy::{Complex64, IntoPyArray, PyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use twinblur_core::product::{self, Cut, Options, Problem};

use crate::call;

/// C-ordered recordings, the stretches, the terms if they are given, and the tolerance otherwise.
#[derive(FromPyObject)]
struct Arguments<'py>(
    PyReadonlyArrayDyn<'py, f64>,
    PyReadonlyArrayDyn<'py, f64>,
    Vec<f64>,
    Option<usize>,
    f64,
);

impl Arguments<'_> {
    fn problem(&self) -> PyResult<Problem<'_>> {
        let Self(narrow, wide, stretch, terms, tolerance) = self;
        Ok(Problem {
            narrow: narrow.as_slice()?,
            wide: wide.as_slice()?,
            shape: narrow.shape(),
            stretch,
            cut: terms.map_or(Cut::Tolerance(*tolerance), Cut::Terms),
        })
    }
}

#[pyfunction]
fn product_products<'py>(
    py: Python<'py>,
    arguments: Arguments<'py>,
    workers: Option<usize>,
) -> PyResult<[Bound<'py, PyArray1<Complex64>>; 2]> {
    let problem = arguments.problem()?;
    let both = call::run(py, workers, None, |monitor| {
        product::products(&problem, monitor)
    })?;
    Ok(both.map(|values| values.into_pyarray(py)))
}

#[pyfunction]
fn product_solve<'py>(
    py: Python<'py>,
    arguments: Arguments<'py>,
    weights: (Option<f64>, Option<f64>),
    harmonics: Option<usize>,
    threshold: Option<f64>,
    workers: Option<usize>,
) -> PyResult<Bound<'py, PyDict>> {
    let problem = arguments.problem()?;
    let options = Options {
        regularization: weights.0,
        kernel_regularization: weights.1,
        harmonics,
        threshold,
    };
    let found = call::run(py, workers, None, |monitor| {
        product::solve(&problem, &options, monitor)
    })?;

    let fields = PyDict::new(py);
    let kernels = found
        .kernels
        .map(|kernel| (kernel.samples.into_pyarray(py), kernel.shape));
    fields.set_item("restored", found.restored.into_pyarray(py))?;
    fields.set_item("kernels", kernels)?;
    fields.set_item(
        "residuals",
        found.residuals.map(|values| values.into_pyarray(py)),
    )?;
    fields.set_item("noise", found.noise)?;
    fields.set_item("misfit", found.misfit)?;
    fields.set_item("gain", found.gain)?;
    fields.set_item("shift", found.shift)?;
    fields.set_item("widths", found.widths)?;
    fields.set_item("resolution", found.resolution)?;
    fields.set_item("terms", found.terms)?;
    fields.set_item("truncation_error", found.truncation_error)?;
    fields.set_item("regularization", found.regularization)?;
    fields.set_item("kernel_regularization", found.kernel_regularization)?;
    fields.set_item("warnings", found.warnings)?;
    Ok(fields)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(product_products, module)?)?;
    module.add_function(wrap_pyfunction!(product_solve, module)?)
}
