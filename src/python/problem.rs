//! The native classes `Problem` and `Cases`, which read, solve and sweep a problem for the package.
//!
//! The solver's `options` come as TOML text, and descriptions go back as JSON text.

use super::callables::entry_functions;
use super::export::PyExport;
use super::solution::{PySolution, json};
use super::study;
use super::threads::{Watch, detached};
use crate::base::error::Result;
use crate::language::Imports;
use crate::model::{self, Input};
use crate::sweep::{self, Sweep};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::collections::BTreeMap;
use std::path::PathBuf;

/// Names, each with an expression, a list or a distribution.
type Pairs = Vec<(String, String)>;
/// The contents of files that a problem names, which are held in memory.
type Files = BTreeMap<String, Vec<u8>>;
/// What a problem is read from: its name in messages, its file, the folder of the files that it names, its text, the replaced
/// entries of `[define]`, and the files in memory. This tuple is also what a pickle of a problem holds.
type ProblemSource = (String, Option<PathBuf>, PathBuf, String, Pairs, Files);

#[pyclass(name = "Problem", frozen, module = "multi_transnet._native")]
pub struct PyProblem(pub model::Problem);

#[pyclass(name = "Cases", frozen, module = "multi_transnet._native")]
pub struct PyCases(sweep::Cases);

impl PyProblem {
    fn model(&self) -> &model::Model {
        &self.0.0
    }
}

#[pymethods]
impl PyProblem {
    #[new]
    fn new(py: Python, source: ProblemSource, functions: Vec<(String, Py<PyAny>)>) -> PyResult<Self> {
        let (name, path, folder, text, overrides, files) = source;
        let imports = Imports::under(folder, crate::output::opener(0));
        imports.provide(files);
        let mut input = Input { name, path, text, overrides, imports, ..Input::default() };
        let read = || -> Result<_> {
            if !functions.is_empty() {
                let (inner_point, dim) = crate::input::inner_point(&input)?;
                input.closures = functions
                    .into_iter()
                    .map(|(name, wrapper)| (name, entry_functions(wrapper, inner_point, dim)))
                    .collect();
            }
            model::Problem::new(&input)
        };
        detached(py, read).map(Self)
    }

    /// The problem that a solution solves.
    #[staticmethod]
    fn of(solution: &PySolution) -> Self {
        Self(solution.0.problem().clone())
    }

    /// What another process needs to read this problem again. None if the problem has callables.
    fn source(&self) -> Option<ProblemSource> {
        let Input { name, path, text, overrides, closures, imports, .. } = self.model().input.clone();
        if !closures.is_empty() {
            return None;
        }
        let folder = imports.path("").unwrap_or_default();
        let files = imports.files().into_iter().map(|(name, bytes)| (name, bytes.to_vec())).collect();
        Some((name, path, folder, text, overrides, files))
    }

    fn replace(&self, py: Python, set: Pairs, files: Files) -> PyResult<Self> {
        self.model().input.imports.provide(files);
        detached(py, || self.0.with(&set)).map(Self)
    }

    #[getter]
    fn title(&self) -> Option<&str> {
        self.0.title()
    }

    #[getter]
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    #[getter]
    fn components(&self) -> Vec<String> {
        self.0.components()
    }

    #[getter]
    fn times(&self) -> Vec<f64> {
        self.0.times().into()
    }

    fn describe(&self, py: Python) -> PyResult<String> {
        detached(py, || json(&self.0.describe()?))
    }

    fn faces(&self, py: Python) -> PyResult<String> {
        detached(py, || json(&self.0.faces()))
    }

    fn draw(&self, py: Python, path: PathBuf, export: &PyExport) -> PyResult<()> {
        detached(py, || self.0.draw(path, &export.0))
    }

    fn solve(&self, py: Python, options: &str, watch: &Watch) -> PyResult<PySolution> {
        detached(py, || self.0.solve_observed(&self.model().settings_with(options)?, watch)).map(PySolution)
    }

    fn system<'py>(&self, py: Python<'py>, options: &str, watch: &Watch) -> PyResult<Bound<'py, PyDict>> {
        let system = detached(py, || self.0.least_squares_observed(&self.model().settings_with(options)?, watch))?;
        study::system_keywords(py, system)
    }

    /// Runs a sweep that writes its table to a file. The tuples group the keywords of the package's `sweep`.
    fn sweep(
        &self,
        cases: &PyCases,
        files: Files,
        solver: (String, bool),
        table: (PathBuf, bool, Option<PathBuf>),
        fields: (Vec<PathBuf>, PyRef<PyExport>),
        watch: Bound<Watch>,
    ) -> PyResult<()> {
        let (options, is_device_given) = solver;
        let (table_path, restart, chart) = table;
        let (field_paths, export) = fields;
        let export = export.0.clone();
        let (py, watch) = (watch.py(), watch.get());
        self.model().input.imports.provide(files);
        detached(py, || {
            let mut sweep = Sweep::new(&self.0, cases.0.clone())?;
            let settings = self.model().settings_with(&options)?;
            if is_device_given {
                sweep.devices.push(settings.device);
            }
            sweep.settings = model::Settings { early_stop: false, ..settings };
            sweep.fields = field_paths;
            sweep.export = export;
            sweep.chart = chart;
            sweep.restart = restart;
            sweep.alone = true;
            sweep.write(table_path, watch)?;
            Ok(())
        })
    }
}

#[pymethods]
impl PyCases {
    #[new]
    fn new(names: Vec<String>, rows: Vec<Vec<String>>) -> PyResult<Self> {
        Ok(Self(sweep::Cases::new(&names, rows)?))
    }

    #[staticmethod]
    fn product(lists: Pairs) -> PyResult<Self> {
        Ok(Self(sweep::Cases::product(&lists)?))
    }

    /// Combines each of these cases with each of `count` drawn ones. The seed is the problem's, unless the options set one.
    fn with_draws(&self, distributions: Pairs, count: usize, problem: &PyProblem, options: &str) -> PyResult<Self> {
        let seed = problem.model().settings_with(options)?.seed;
        let drawn = sweep::Cases::sample(&distributions, count, seed)?;
        Ok(Self(self.0.times(&drawn)?))
    }

    #[staticmethod]
    fn read(py: Python, path: PathBuf, problem: &PyProblem) -> PyResult<Self> {
        detached(py, || sweep::Cases::read(path, &problem.0)).map(Self)
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings().into()
    }
}
