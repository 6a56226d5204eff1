//! A problem as plain data: its equation, conditions, reports and settings, and the operators that they lower to.

mod checks;
mod classification;
pub mod conditions;
pub mod data;
pub mod equation;
mod guess;
mod inaccuracy;
mod lowering;
pub mod measures;
mod motion;
mod operators;
pub mod region;
pub mod report;
mod settings;
#[cfg(test)]
mod tests;
mod time;
mod weak;

pub use equation::Family;
pub use guess::{Guess, at_level};
pub use inaccuracy::Inaccuracy;
pub use measures::Measure;
pub use motion::{Motion, Speed};
pub use operators::{Operator, RowKind, Site};
pub use report::{Functional, Place, Reduction};
pub use settings::{Allocation, Backend, Control, Method, Points, Seat, Settings, ShapeConstant, Weights};
pub use time::Time;
pub use weak::{Argument, Carrier, Condition, Integrand, Law, Output, Recovered, Role, Stored, Term, WeakForm};

use crate::base::error::{Error, Fault, Sources, Span};
use crate::base::space::Point;
use crate::expr::{Function, Linearised};
use crate::geometry::{Body, Decomposition, Fronts, SmoothFace, Symmetry};
use crate::language::{Imports, Interpreter};
use lowering::Lowering;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// All that a problem is made from. One built in code is written out as a file too, so there is one way in.
#[derive(Clone, Default)]
pub struct Input {
    /// What messages call the file.
    pub name: String,
    pub path: Option<PathBuf>,
    pub text: String,
    /// Replacements for entries of `[define]`.
    pub overrides: Vec<(String, String)>,
    /// How many of the last `overrides` are a case of a sweep.
    pub varied: usize,
    /// Names that stand for closures, with one function for each component.
    pub closures: Vec<(String, Vec<Function>)>,
    pub imports: Imports,
    /// Whether the problem has been solved before. The data are then not checked again, and a saved solution has no
    /// closures.
    pub solved: bool,
    /// The time at which the reports, data and shapes are taken. By default that is the end, and for shapes the start.
    pub time: Option<f64>,
    /// Where a solve has moved the fronts to, at some times.
    pub fronts: Vec<(f64, Arc<Fronts>)>,
}

impl Input {
    /// The input of a new, unsolved problem, with further replacements for entries of `[define]`.
    pub fn with(&self, set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Self {
        let overrides = [self.overrides.clone(), owned(set)].concat();
        let (imports, fronts) = (self.imports.beside(), Vec::new());
        Self { overrides, varied: 0, imports, solved: false, time: None, fronts, ..self.clone() }
    }

    /// The fronts at `time`. None if they are where the shapes of the file put them.
    pub fn present_fronts(&self) -> Option<&Arc<Fronts>> {
        self.fronts.iter().find(|(time, _)| Some(*time) == self.time).map(|(_, fronts)| fronts)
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
    pub regions: Vec<region::RegionData>,
    pub boundaries: Vec<conditions::BoundaryCondition>,
    pub interfaces: Vec<conditions::TransmissionCondition>,
    pub periods: [Option<conditions::Period>; 3],
    pub points: Vec<conditions::PointSource>,
    pub symmetry: Symmetry,
    pub time: Option<Time>,
    pub motion: Motion,
    /// How many of the lowest modes are asked for.
    pub modes: Option<usize>,
    /// Whether the file gives sources or boundary data that the modes ignore.
    pub has_dropped_data: bool,
    /// Whether an equation or a condition is nonlinear in the fields.
    pub is_nonlinear: bool,
    /// Whether the matrix changes at all: with the fields, or in time.
    pub is_iterated: bool,
    /// The default first guess of each component, for Newton's method.
    pub guesses: Vec<Guess>,
    pub report: report::Report,
    pub settings: Settings,
    /// Whether the file gives `tolerance` or `max_seconds`.
    pub states_limits: bool,
    /// Every coefficient and datum that the file gives, with its place in the file.
    pub data: Vec<data::Datum>,
    pub body: Arc<Body>,
    /// The body in one box, with one piece for each zone.
    pub whole_decomposition: Arc<Decomposition>,
    /// The volumes and areas of the places that totals are spread over.
    pub measures: Vec<Measure>,
    pub inaccuracy: OnceLock<Inaccuracy>,
    pub interpreter: Mutex<Interpreter>,
    /// The operator of each site, lowered when first needed, since few of the pairs of regions touch.
    pub operators: Mutex<HashMap<Site, Arc<Operator>>>,
}

impl Model {
    pub fn error(&self, fault: Fault) -> Error {
        self.sources.error(fault)
    }

    pub fn interpreter(&self) -> MutexGuard<'_, Interpreter> {
        self.interpreter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn operator(&self, site: Site) -> Arc<Operator> {
        let mut operators = self.operators.lock().unwrap_or_else(PoisonError::into_inner);
        let lower = || {
            let graph = &mut self.interpreter().graph;
            Arc::new(Lowering { model: self, graph, is_bare: false }.operator(site))
        };
        operators.entry(site).or_insert_with(lower).clone()
    }

    /// Whether every region gives the exact solution of a component.
    pub fn knows(&self, component: usize) -> bool {
        self.regions.iter().all(|region| region.exact[component].is_some())
    }

    /// The measure of the circle or sphere that a point stands for in a body of revolution, and otherwise one.
    pub fn weight(&self, x: Point) -> f64 {
        self.symmetry.weight(x[0] + self.origin[0])
    }

    /// Whether a surface is the axis, which is given the first boundary.
    pub fn is_axis(&self, label: crate::geometry::Label) -> bool {
        self.symmetry != Symmetry::None && label.outer.is_none() && label.entry == Some(0)
    }

    /// The equations of a site with their derivatives, one list for each side. Unlike [`Self::operator`], they keep their
    /// nonlinear terms and their rates.
    pub fn laws(&self, site: Site) -> Vec<Linearised> {
        let graph = &mut self.interpreter().graph;
        let rows = Lowering { model: self, graph, is_bare: false }.rows(site);
        let law = |side: usize| Linearised::new(graph, &Vec::from_iter(rows.iter().map(|row| row.sides[side])));
        (0..rows.first().map_or(0, |row| row.sides.len())).map(law).collect()
    }

    /// A feature of the problem that adaptive collocation cannot solve, in words.
    pub fn needs_energy(&self) -> Option<&'static str> {
        let features = [
            (self.time.is_some(), "[time]"),
            (self.is_nonlinear, "a nonlinear law"),
            (self.interfaces.iter().any(|interface| interface.wall.is_some()), "a `value` on an interface"),
        ];
        features.into_iter().find_map(|(has, words)| has.then_some(words)).or_else(|| self.needs_adaptive_method())
    }

    /// A feature of the problem that the paper's method cannot solve, in words.
    pub fn needs_adaptive_method(&self) -> Option<&'static str> {
        let entries: Vec<_> = self.data.iter().flat_map(|datum| &datum.entries).copied().collect();
        let features = [
            (self.modes.is_some(), "[modes]"),
            (!self.report.parameters.is_empty(), "a `derivative`"),
            (self.symmetry != Symmetry::None, "`symmetry`"),
            (!self.points.is_empty(), "a [[point]]"),
            (
                self.whole_decomposition.facets.iter().any(|facet| facet.patch.label.contact.is_some()),
                "contact across a gap",
            ),
            (self.interpreter().graph.hides_features(&entries), "data from a saved solution or a long table"),
        ];
        features.into_iter().find_map(|(has, words)| has.then_some(words))
    }

    /// The domain, and each region, boundary and interface that has a name.
    pub fn places(&self) -> Vec<(&str, Place)> {
        let mut places = vec![("domain", Place::Volume(None))];
        for (number, region) in self.regions.iter().enumerate() {
            places.push((&region.name, Place::Volume(Some(number))));
        }
        for (number, boundary) in self.boundaries.iter().enumerate() {
            places.extend(boundary.name.as_deref().map(|name| (name, Place::Boundary(number))));
        }
        for (number, interface) in self.interfaces.iter().enumerate() {
            places.extend(interface.name.as_deref().map(|name| (name, Place::Interface(number))));
        }
        places
    }

    /// Each boundary and interface that has a name.
    pub fn surfaces(&self) -> Vec<(&str, Place)> {
        self.places().into_iter().filter(|(_, place)| !matches!(place, Place::Volume(_))).collect()
    }

    /// The faces that `face` picks from, the largest first.
    pub fn smooth_faces(&self) -> Vec<SmoothFace> {
        let body = self.interpreter().bare_body.clone();
        let mut faces = body.map_or_else(Vec::new, |body| body.smooth_faces());
        let area =
            |face: &SmoothFace| face.nodes.iter().map(|(_, node)| node.weight * self.weight(node.point)).sum::<f64>();
        faces.sort_by_cached_key(|face| std::cmp::Reverse((area(face) as f32).to_bits()));
        faces
    }

    /// Whether each axis is periodic.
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

/// Copies pairs of a name and an expression, and trims the names.
pub fn owned(set: &[(impl AsRef<str>, impl AsRef<str>)]) -> Vec<(String, String)> {
    set.iter().map(|(name, value)| (name.as_ref().trim().into(), value.as_ref().into())).collect()
}

impl Problem {
    /// The `title` of the problem file, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.0.title.as_deref()
    }

    /// The number of coordinates: 1, 2 or 3.
    pub fn dimension(&self) -> usize {
        self.0.body.dim
    }

    /// The names of the scalar components of the fields, such as `u.x`, `u.y` and `p`, in the order of all results.
    pub fn components(&self) -> Vec<String> {
        self.0.equation.component_names()
    }

    /// The output times, in rising order. A steady problem has none.
    pub fn times(&self) -> &[f64] {
        self.0.time.as_ref().map_or(&[], |time| &time.outputs)
    }

    /// Whether the `[solver]` table gives a `tolerance` or `max_seconds`.
    pub fn states_limits(&self) -> bool {
        self.0.states_limits
    }

    /// The settings that the `[solver]` table gives, with defaults for the rest.
    pub fn settings(&self) -> Settings {
        self.0.settings.clone()
    }
}
