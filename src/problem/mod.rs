//! A problem: read from a file or built in code, checked, and lowered to laws that the solver can collocate.

mod builder;
mod checks;
mod conditions;
mod data;
mod description;
mod document;
mod equation;
mod examples;
mod kinship;
mod laws;
mod read;
mod region;
mod report;
mod settings;

pub use builder::{Boundary, Builder, Data, Interface, Periodic, Region};
pub use description::{Description, Surface, Volume};
pub use equation::Family;
pub use examples::{example, examples};
pub use laws::{Kind, Law, Site};
pub use report::{Place, Probe, integrands};
pub use settings::{Allocation, Backend, Method, Points, Settings, ShapeConstant, Weights};

use crate::error::{Error, Fault, Result, Sources, Span};
use crate::expr::Function;
use crate::geometry::{Body, Layout};
use crate::language::{Imports, Interpreter};
use crate::method::{self, Observer};
use crate::solution::Solution;
use crate::space::Point;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// All that a problem is made from. One built in code is written out as a file too, so there is one way in.
#[derive(Clone, Default)]
pub struct Input {
    /// What messages call the file.
    pub name: String,
    pub path: Option<PathBuf>,
    pub text: String,
    /// Replacements for entries of `[define]`.
    pub overrides: Vec<(String, String)>,
    /// How many of them, at the end, are a case of a sweep.
    pub varied: usize,
    /// Names that stand for closures, with one function for each component.
    pub closures: Vec<(String, Vec<Function>)>,
    pub imports: Imports,
    /// Whether it comes with its solution. Its data are then not checked again, and its closures are gone.
    pub solved: bool,
}

impl Input {
    fn with(&self, set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Self {
        let overrides = [self.overrides.clone(), owned(set)].concat();
        Self { overrides, varied: 0, imports: self.imports.beside(), solved: false, ..self.clone() }
    }
}

/// A problem as the solver sees it.
pub struct Model {
    pub input: Input,
    pub sources: Sources,
    pub title: Option<String>,
    /// All points inside the solver are measured from here.
    pub origin: Point,
    /// The place of `domain`, for faults of the problem as a whole.
    pub span: Span,
    pub equation: Arc<equation::Equation>,
    pub manufactured: bool,
    pub regions: Vec<region::Region>,
    pub boundaries: Vec<conditions::Boundary>,
    pub interfaces: Vec<conditions::Interface>,
    pub periods: [Option<conditions::Period>; 3],
    pub report: report::Report,
    pub settings: Settings,
    pub data: Vec<data::Datum>,
    pub body: Arc<Body>,
    /// The body in one box, with one piece for each zone.
    pub whole: Arc<Layout>,
    interpreter: Mutex<Interpreter>,
    /// Lowered when first needed, since few of the pairs of regions touch.
    laws: Mutex<HashMap<Site, Arc<Law>>>,
}

impl Model {
    pub fn error(&self, fault: Fault) -> Error {
        self.sources.error(fault)
    }

    pub fn interpreter(&self) -> MutexGuard<'_, Interpreter> {
        self.interpreter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn law(&self, site: Site) -> Arc<Law> {
        let mut laws = self.laws.lock().unwrap_or_else(PoisonError::into_inner);
        let lower = || Arc::new(laws::Lowering { model: self, graph: &mut self.interpreter().graph }.law(site));
        laws.entry(site).or_insert_with(lower).clone()
    }

    /// Whether every region gives the exact solution of a component.
    pub fn knows(&self, component: usize) -> bool {
        self.regions.iter().all(|region| region.exact[component].is_some())
    }

    pub fn periodic(&self) -> [bool; 3] {
        self.periods.each_ref().map(Option::is_some)
    }
}

/// A problem that has been read and checked. Cloning it is cheap.
///
/// ```
/// use multi_transnet::Problem;
///
/// let problem = Problem::parse(r#"
///     equation = "diffusion"
///     domain = "box([0], [1])"
///     region = [{ name = "rod", beta = 2, source = 16 }]
///     boundary = [{ value = 0 }]
///     report = { middle = "at([0.5], u)" }
/// "#)?;
/// let middle = problem.solve()?.summary().report["middle"].scalar().unwrap();
/// assert!((middle - 1.0).abs() < 1e-6);
/// # Ok::<(), multi_transnet::Error>(())
/// ```
#[derive(Clone)]
pub struct Problem(pub(crate) Arc<Model>);

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Problem")
            .field("name", &self.0.input.name)
            .field("title", &self.0.title)
            .finish_non_exhaustive()
    }
}

impl Problem {
    pub(crate) fn new(input: &Input) -> Result<Self> {
        let problem = Self::beside(input, &[])?;
        if !input.solved {
            crate::collocation::check_solvable(&problem.0)?;
        }
        Ok(problem)
    }

    /// `kin` are problems that differ from it only in their data. If one is cut alike, its geometry is shared.
    fn beside(input: &Input, kin: &[&Model]) -> Result<Self> {
        let mut sources = Sources::default();
        Ok(Self(Arc::new(read::read(input, kin, &mut sources).map_err(|fault| sources.error(fault))?)))
    }

    /// Reads a problem file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(path, &[] as &[(&str, &str)])
    }

    /// Reads a problem file, with some entries of `[define]` replaced by other expressions.
    pub fn read_with(path: impl AsRef<Path>, set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self> {
        let path = path.as_ref();
        let text = crate::files::read_text(path, crate::files::MAX_PROBLEM_BYTES).map_err(Error::input)?;
        let (name, imports) =
            (path.display().to_string(), Imports::under(path.parent().unwrap_or(Path::new("")).into()));
        Self::new(&Input { name, path: Some(path.into()), text, overrides: owned(set), imports, ..Input::default() })
    }

    /// Reads the text of a problem file. Its meshes and outlines are looked for from the working directory.
    pub fn parse(text: &str) -> Result<Self> {
        Self::new(&Input {
            name: "<problem>".into(),
            text: text.into(),
            imports: Imports::under(PathBuf::new()),
            ..Input::default()
        })
    }

    /// The same problem with some entries of `[define]` replaced by other expressions.
    pub fn with(&self, set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self> {
        Self::new(&self.0.input.with(set))
    }

    /// A case of a sweep. It is still to be checked that it has a solution.
    pub(crate) fn case(&self, set: &[(&str, &str)], kin: &[&Model]) -> Result<Self> {
        Self::beside(&Input { varied: set.len(), ..self.0.input.with(set) }, kin)
    }

    /// The title, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.0.title.as_deref()
    }

    /// The dimension of its space: 1, 2 or 3.
    pub fn dimension(&self) -> usize {
        self.0.body.dim
    }

    /// The names of the scalar components of its fields, such as `u.x`, `u.y` and `p`, in the order of all results.
    pub fn components(&self) -> Vec<String> {
        self.0.equation.component_names()
    }

    /// The settings that its `[solver]` table gives.
    pub fn settings(&self) -> Settings {
        self.0.settings.clone()
    }

    /// Solves it with its own settings.
    ///
    /// A tolerance that was not reached is no error: look at the [`status`](crate::Summary::status).
    pub fn solve(&self) -> Result<Solution> {
        self.solve_with(&self.0.settings)
    }

    /// Solves it with other settings.
    pub fn solve_with(&self, settings: &Settings) -> Result<Solution> {
        self.solve_observed(settings, &())
    }

    /// Solves it, telling an observer how far it has come and letting it stop the work.
    pub fn solve_observed(&self, settings: &Settings, observer: &dyn Observer) -> Result<Solution> {
        method::solve(self, settings, observer)
    }
}

fn owned(set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Vec<(String, String)> {
    set.iter().map(|(name, value)| (name.as_ref().trim().into(), value.as_ref().into())).collect()
}
