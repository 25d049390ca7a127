//! `twinblur._native`: arrays in, arrays out, errors turned into exceptions.

pub mod call;
mod classic;
mod cube;
mod direct;
mod product;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    classic::register(module)?;
    product::register(module)?;
    direct::register(module)?;
    cube::register(module)?;
    Ok(())
}
