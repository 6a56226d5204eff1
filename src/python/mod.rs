//! The extension module `multi_transnet._native`, which only calls the library. The package in `python/` wraps it, and
//! has the public interface. `_native.pyi` there declares what is defined here.

mod callables;
mod errors;
mod export;
mod problem;
mod solution;
mod study;
mod threads;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

#[global_allocator]
static ALLOCATOR: crate::base::allocator::Allocator = crate::base::allocator::Allocator;

#[pymodule]
mod _native {
    use pyo3::prelude::*;
    use pyo3::types::{IntoPyDict, PyDict};
    use std::ffi::OsString;
    use std::path::PathBuf;

    #[pymodule_export]
    use super::{export::PyExport, problem::PyCases, problem::PyProblem, solution::PySolution, threads::Watch};

    #[pymodule_init]
    fn init(module: &Bound<PyModule>) -> PyResult<()> {
        if let Ok(interpreter) = module.py().import("sys")?.getattr("executable")?.extract() {
            crate::import::prefer_python(interpreter);
        }
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }

    /// Runs the command line, and returns its exit code.
    #[pyfunction]
    fn main(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| crate::cli::run(arguments))
    }

    /// The texts of the built-in problems, by their names.
    #[pyfunction]
    fn examples(py: Python) -> PyResult<Bound<PyDict>> {
        crate::input::examples().iter().copied().into_py_dict(py)
    }

    /// Names folders that may hold NVIDIA's libraries.
    #[pyfunction]
    fn look_for_cuda_in(folders: Vec<PathBuf>) {
        #[cfg(feature = "cuda")]
        crate::linalg::cuda::look_in(folders);
        #[cfg(not(feature = "cuda"))]
        drop(folders);
    }

    /// Reads the text of a problem file.
    #[pyfunction]
    fn read_text(path: PathBuf) -> PyResult<String> {
        use crate::base::{error::Error, files};
        Ok(files::read_text(&path, files::MAX_PROBLEM_BYTES).map_err(Error::input)?)
    }

    /// Writes a dict of dicts, lists, strings, numbers and booleans as TOML.
    #[pyfunction]
    fn toml(document: &Bound<PyDict>) -> PyResult<String> {
        Ok(super::toml_table(document)?.to_string())
    }
}

fn toml_table(dict: &Bound<PyDict>) -> PyResult<toml::Table> {
    let mut table = toml::Table::new();
    for (key, value) in dict.iter() {
        table.insert(key.extract()?, toml_value(&value)?);
    }
    Ok(table)
}

fn toml_value(object: &Bound<PyAny>) -> PyResult<toml::Value> {
    if let Ok(dict) = object.cast::<PyDict>() {
        return toml_table(dict).map(toml::Value::Table);
    }
    if let Ok(list) = object.cast::<PyList>() {
        return list.iter().map(|entry| toml_value(&entry)).collect::<PyResult<_>>().map(toml::Value::Array);
    }
    // The order matters: a Python bool also converts to an integer, and an integer to a float.
    if let Ok(boolean) = object.extract() {
        return Ok(toml::Value::Boolean(boolean));
    }
    if let Ok(integer) = object.extract() {
        return Ok(toml::Value::Integer(integer));
    }
    if let Ok(float) = object.extract() {
        return Ok(toml::Value::Float(float));
    }
    object.extract().map(toml::Value::String)
}
