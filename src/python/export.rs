//! Builds the options of an output from Python's keywords, which `_options.py` has already brought into these forms.

use crate::base::error::Error;
use crate::base::space::AXES;
use crate::output::{self, Deformation, PointSet, Precision, Sampling};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

#[pyclass(name = "Export", frozen, module = "multi_transnet._native")]
pub struct PyExport(pub output::Export);

/// The position of a word among the `choices`, in either case.
fn position_among(word: &str, choices: [&str; 3]) -> Result<usize, Error> {
    let unknown = || Error::input(format!("unknown choice `{word}`; expected one of: {}", choices.join(", ")));
    choices.iter().position(|choice| choice.eq_ignore_ascii_case(word)).ok_or_else(unknown)
}

fn parse_precision(word: &str) -> Result<Precision, Error> {
    Ok(match position_among(word, ["f64", "f32", "f16"])? {
        0 => Precision::F64,
        1 => Precision::F32,
        _ => Precision::F16,
    })
}

#[pymethods]
impl PyExport {
    #[new]
    #[pyo3(signature = (
        *, grid=None, line=None, points=None, surface=None, slice=None, view=None, plot=None, columns=None, time=None,
        precision=None, mode=None, range=None, contours=None, window=None, deform=None, factor=None
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords")]
    fn new(
        grid: Option<Vec<usize>>,
        line: Option<(Vec<f64>, Vec<f64>, usize)>,
        points: Option<PyReadonlyArray2<f64>>,
        surface: Option<(String, Option<usize>)>,
        slice: Option<(String, f64)>,
        view: Option<[f64; 2]>,
        plot: Option<String>,
        columns: Option<Vec<String>>,
        time: Option<f64>,
        precision: Option<&str>,
        mode: Option<usize>,
        range: Option<[f64; 2]>,
        contours: Option<usize>,
        window: Option<[[f64; 2]; 2]>,
        deform: Option<bool>,
        factor: Option<f64>,
    ) -> PyResult<Self> {
        let sampling = if let Some(points) = points {
            Sampling::Points(PointSet::new(points.as_array())?)
        } else if let Some((name, count)) = surface {
            Sampling::Surface(name, count.unwrap_or(Sampling::POINTS_ON_SURFACE))
        } else if let Some(counts) = grid {
            Sampling::Grid(counts)
        } else if let Some((from, to, count)) = line {
            Sampling::Line(from, to, count)
        } else {
            Sampling::default()
        };
        let precision = parse_precision(precision.unwrap_or("f64"))?;
        let slice = match slice {
            Some((axis, coordinate)) => Some((position_among(&axis, AXES)?, coordinate)),
            None => None,
        };
        let deformation = match (factor, deform) {
            (Some(factor), _) => Some(Deformation::Factor(factor)),
            (None, Some(true)) => Some(Deformation::Automatic),
            (None, _) => None,
        };
        Ok(Self(output::Export {
            sampling,
            slice,
            precision,
            columns: columns.unwrap_or_default(),
            view,
            plot,
            time,
            mode,
            range,
            contours: contours.unwrap_or(0),
            window,
            deformation,
            numbers_faces: false,
        }))
    }
}
