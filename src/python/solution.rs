//! The native class `Solution`, which evaluates, saves and writes a solution for the package. Its summary goes as JSON text.

use super::export::PyExport;
use super::study;
use super::threads::detached;
use crate::base::error::Error;
use crate::field;
use ndarray::{Array, ArrayView2, Dimension};
use numpy::{IntoPyArray, PyArray, PyArray2, PyArray3, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::path::{Path, PathBuf};

#[pyclass(name = "Solution", frozen, module = "multi_transnet._native")]
pub struct PySolution(pub field::Solution);

pub fn json(value: &impl serde::Serialize) -> Result<String, Error> {
    serde_json::to_string(value).map_err(|error| Error::Backend(error.to_string()))
}

/// Computes an array from some points, with the GIL released.
fn compute_at<'py, D: Dimension>(
    points: PyReadonlyArray2<'py, f64>,
    compute: impl FnOnce(ArrayView2<f64>) -> Result<Array<f64, D>, Error> + Send,
) -> PyResult<Bound<'py, PyArray<f64, D>>> {
    // The points are copied, since Python may write to its array once the GIL is released.
    let copy = points.as_array().to_owned();
    Ok(detached(points.py(), || compute(copy.view()))?.into_pyarray(points.py()))
}

#[pymethods]
impl PySolution {
    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        detached(py, || field::Solution::load(path)).map(Self)
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        detached(py, || field::Solution::from_bytes(bytes, Path::new("<pickle>"), 0)).map(Self)
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(path))
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        let mut bytes = Vec::new();
        detached(py, || self.0.serialise(&mut bytes).map_err(|failure| failure.at(Path::new("<pickle>"))))?;
        Ok(bytes)
    }

    #[getter]
    fn summary(&self) -> PyResult<String> {
        Ok(json(self.0.summary())?)
    }

    fn at(&self, py: Python, time: f64) -> PyResult<Self> {
        detached(py, || self.0.at(time)).map(Self)
    }

    fn mode(&self, number: usize) -> PyResult<Self> {
        Ok(Self(self.0.mode(number)?))
    }

    fn values<'py>(&self, points: PyReadonlyArray2<'py, f64>) -> PyResult<Bound<'py, PyArray2<f64>>> {
        compute_at(points, |points| self.0.values(points))
    }

    fn gradients<'py>(&self, points: PyReadonlyArray2<'py, f64>) -> PyResult<Bound<'py, PyArray3<f64>>> {
        compute_at(points, |points| self.0.gradients(points))
    }

    fn evaluate<'py>(
        &self,
        expression: &str,
        points: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        compute_at(points, |points| self.0.evaluate(expression, points))
    }

    fn networks<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        self.0.networks().into_iter().map(|network| study::network_keywords(py, network)).collect()
    }

    fn pieces(&self, points: PyReadonlyArray2<f64>) -> PyResult<Vec<Option<usize>>> {
        let copy = points.as_array().to_owned();
        detached(points.py(), || self.0.pieces(&copy))
    }

    fn write(&self, py: Python, path: PathBuf, export: &PyExport) -> PyResult<Vec<String>> {
        detached(py, || self.0.write(path, &export.0))
    }

    fn write_history(&self, py: Python, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write_history(path))
    }
}
