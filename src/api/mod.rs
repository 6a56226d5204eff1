//! The ways into the library: reading, building and solving a [`Problem`], and looking at the machine.

mod builder;
mod choices;
mod description;
mod faces;
mod machine;

pub use builder::{Boundary, Builder, Data, Interface, Periodic, Region};
pub use choices::{CoordinateAxis, EquationKind, PlaneState, SymmetryKind};
pub use description::{Description, Surface, Volume};
pub use faces::Face;
pub use machine::{Device, Machine};

use crate::base::error::{Error, Result};
use crate::field::{LinearSystem, Solution};
use crate::language::Imports;
use crate::model::{Input, Model, Problem, Settings, owned};
use crate::output::opener;
use crate::solve::{self, Observer};
use std::path::{Path, PathBuf};
use std::sync::Arc;

impl Problem {
    /// Reads an input, and refuses it if its data admit no solution.
    pub(crate) fn new(input: &Input) -> Result<Self> {
        let problem = Self::read_sharing_geometry(input, &[])?;
        crate::loss::check_solvable(&problem.0)?;
        Ok(problem)
    }

    /// Reads a problem file. The files that it names are looked for from its folder.
    ///
    /// # Errors
    /// [`Error::Input`] if the file cannot be read, or for any reason given under [`Problem::parse`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(path, &[] as &[(&str, &str)])
    }

    /// Reads a problem file, with some entries of `[define]` replaced. `set` has pairs of a name and an expression.
    ///
    /// # Errors
    /// As for [`Problem::read`] and [`Problem::with`].
    pub fn read_with(path: impl AsRef<Path>, set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self> {
        Self::read_within(path.as_ref(), set, None, None)
    }

    /// As [`Self::read_with`], with a limit on the memory that meshes, drawings and scans may take, and with the
    /// tolerance that they are to serve if that is not the file's.
    pub(crate) fn read_within(
        path: &Path,
        set: &[(impl AsRef<str>, impl AsRef<str>)],
        max_memory: Option<u64>,
        tolerance: Option<f64>,
    ) -> Result<Self> {
        let text = crate::base::files::read_text(path, crate::base::files::MAX_PROBLEM_BYTES).map_err(Error::input)?;
        let imports = Imports::under(path.parent().unwrap_or(Path::new("")).into(), opener(0)).within(max_memory);
        imports.aim_at(tolerance);
        let name = path.display().to_string();
        Self::new(&Input { name, path: Some(path.into()), text, overrides: owned(set), imports, ..Input::default() })
    }

    /// Reads the text of a problem file. The files that it names are looked for from the working directory.
    ///
    /// # Errors
    /// [`Error::Input`] if the text is no valid problem: a key or an expression is wrong, a region is empty, a
    /// coefficient is not admissible, or the data admit no solution.
    pub fn parse(text: &str) -> Result<Self> {
        Self::new(&Input {
            name: "<problem>".into(),
            text: text.into(),
            imports: Imports::under(PathBuf::new(), opener(0)),
            ..Input::default()
        })
    }

    /// The same problem with some entries of `[define]` replaced. `set` has pairs of a name and an expression.
    ///
    /// ```
    /// use multi_transnet::Problem;
    ///
    /// let rod = Problem::parse(r#"
    ///     equation = "diffusion"
    ///     domain = "box([0], [1])"
    ///     define = { power = 16 }
    ///     region = [{ beta = 2, source = "power" }]
    ///     boundary = [{ value = 0 }]
    ///     report = { middle = "at([0.5], u)" }
    /// "#)?;
    /// let hotter = rod.with(&[("power", "32")])?.solve()?;
    /// assert!((hotter.summary().report["middle"].scalar().unwrap() - 2.0).abs() < 1e-5);
    /// # Ok::<(), multi_transnet::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`] if a name is not in `[define]`, or if the changed problem is not valid.
    pub fn with(&self, set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self> {
        Self::new(&self.0.input.with(set))
    }

    /// A case of a sweep, which shares its geometry with one of `kin` if it can. The caller must still check that it
    /// has a solution.
    pub(crate) fn case(&self, set: &[(&str, &str)], kin: &[&Model]) -> Result<Self> {
        Self::read_sharing_geometry(&Input { varied: set.len(), ..self.0.input.with(set) }, kin)
    }

    /// Solves the problem with the settings of its `[solver]` table.
    ///
    /// A tolerance that was not reached is no error: look at the [`status`](crate::Summary::status).
    ///
    /// # Errors
    /// - [`Error::Input`] if the settings are out of range or do not suit the problem, or if the solve finds a fault
    ///   in the problem, such as a coefficient that is not finite.
    /// - [`Error::Time`] or [`Error::Memory`] if a limit is met before there is any result.
    /// - [`Error::Backend`] if the backend that was asked for is missing, or fails.
    pub fn solve(&self) -> Result<Solution> {
        self.solve_with(&self.0.settings)
    }

    /// Solves the problem with other settings. [`Settings`] has an example.
    ///
    /// # Errors
    /// As for [`Problem::solve`].
    pub fn solve_with(&self, settings: &Settings) -> Result<Solution> {
        self.solve_observed(settings, &())
    }

    /// Solves the problem, while an observer is told of the progress and may stop the work.
    ///
    /// # Errors
    /// As for [`Problem::solve`], and [`Error::Interrupted`] if the observer stops it before there is any result.
    pub fn solve_observed(&self, settings: &Settings, observer: &dyn Observer) -> Result<Solution> {
        solve::solve(self, settings, observer)
    }

    /// Solves the problem by the paper's method, and returns the least-squares system with its solution.
    ///
    /// ```
    /// use multi_transnet::{Method, Problem};
    ///
    /// let rod = Problem::parse(r#"
    ///     equation = "diffusion"
    ///     domain = "box([0], [1])"
    ///     region = [{ beta = 1, source = "sin(x)" }]
    ///     boundary = [{ value = 0 }]
    /// "#)?;
    /// let settings = rod.settings().with_method(Method::Paper).with_neurons(30);
    /// let system = rod.least_squares(&settings)?;
    /// let residual = system.matrix.dot(&system.solution) - &system.rhs;
    /// assert!(system.matrix.ncols() == 31 && residual.dot(&residual) < 1e-12);
    /// # Ok::<(), multi_transnet::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Problem::solve`], and if the settings name another method, the problem runs in time, or the matrix
    /// would not fit in memory.
    pub fn least_squares(&self, settings: &Settings) -> Result<LinearSystem> {
        self.least_squares_observed(settings, &())
    }

    pub(crate) fn least_squares_observed(&self, settings: &Settings, observer: &dyn Observer) -> Result<LinearSystem> {
        let solution = self.solve_observed(&Settings { keeps_system: true, ..settings.clone() }, observer)?;
        Ok(Arc::unwrap_or_clone(solution.system.expect("the paper's method keeps its system when it is asked to")))
    }
}
