//! From the text of a problem file to a [`Model`].
//!
//! [`read`] goes through the stages in the order in which each needs the last:
//!
//! 1. `[define]` and the domain, which fix the dimension and the origin.
//! 2. The symmetry, the time and the equation, which fix what the names in expressions mean.
//! 3. The regions and the conditions, as expressions and as surfaces along which the body is cut.
//! 4. The body and its decomposition.
//! 5. The checks that need the geometry, and the reports.

mod conditions;
mod coordinates;
mod data;
mod document;
mod domain;
mod equation;
mod examples;
mod material;
mod modes;
mod motion;
mod places;
mod refit;
mod region;
mod report;
mod settings;
mod sharing;
mod totals;

pub use examples::{example, examples};
pub use places::integrands;

use crate::base::error::{Checked, Result, Sources, Span};
use crate::expr::Id;
use crate::geometry::{
    Body, Curvature, Decomposition, Fronts, RegionShape, Selector, Shape, ShapeFace, Symmetry, Tolerances, Tree,
};
use crate::language::{Form, Interpreter, Scope, Syntax, is_reading};
use crate::model::conditions::{BoundaryCondition, TransmissionCondition};
use crate::model::data::Datum;
use crate::model::equation::Equation;
use crate::model::region::RegionData;
use crate::model::report::Report;
use crate::model::{Input, Measure, Model, Motion, Place, Problem, Settings, Time};
use conditions::{BOUNDARY_KEYS, INTERFACE_KEYS, PERIODIC_KEYS, POINT_KEYS};
use document::{Item, TomlTable, parse_toml};
use settings::SOLVER_KEYS;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

#[rustfmt::skip]
pub const TOP_KEYS: [&str; 18] = [
    "format", "title", "equation", "domain", "manufactured", "define", "region", "interface", "boundary", "periodic",
    "report", "solver", "symmetry", "plane", "point", "time", "gap", "modes",
];
pub const REGION_KEYS: [&str; 7] = ["name", "shape", "source", "total_source", "initial", "exact", "cover"];

/// The most regions, boundaries and interfaces, of each.
const MAX_ENTRIES: usize = 2_000;

/// What is known of a problem while its regions and conditions are read.
pub struct Reader {
    pub interpreter: Interpreter,
    pub equation: Arc<Equation>,
    pub manufactured: bool,
    pub is_plane_stress: bool,
    pub time: Option<Time>,
    /// How many modes are asked for.
    pub modes: Option<usize>,
    /// Whether `[modes]` has set some source or boundary datum to zero.
    pub has_dropped_data: bool,
    pub data: Vec<Datum>,
    /// Where the file first asks for something that is derived from the exact solution.
    pub wants_exact: Option<Span>,
    /// The places that totals are spread over, and their measures once those are known.
    pub totals: Vec<Place>,
    pub measures: Vec<Measure>,
    /// The names that regions, boundaries and interfaces have taken.
    names: Vec<String>,
}

impl Problem {
    /// Reads a problem. `kin` are problems that differ from it only in their data. If one is cut alike, its geometry is shared.
    pub(crate) fn read_sharing_geometry(input: &Input, kin: &[&Model]) -> Result<Self> {
        let read_with = |kin: &[&Model], measures: &[Measure]| {
            let mut sources = Sources::default();
            read(input, kin, measures, &mut sources).map_err(|fault| sources.error(fault))
        };
        let model = read_with(kin, &[])?;
        // A total is divided by the measure of its place, which is known only once all has been read.
        let model = if model.measures.is_empty() { model } else { read_with(&[&model], &model.measures)? };
        Ok(Self(Arc::new(model)))
    }
}

impl Model {
    /// The same problem, with its reports and data taken at a time.
    pub fn at(&self, time: f64) -> Result<Problem> {
        Problem::read_sharing_geometry(&Input { time: Some(time), solved: true, ..self.input.clone() }, &[self])
    }

    /// As [`Self::at`], with the fronts that a solve has found for some times.
    pub fn moved(&self, time: f64, fronts: Vec<(f64, Arc<Fronts>)>) -> Result<Problem> {
        Problem::read_sharing_geometry(&Input { time: Some(time), fronts, solved: true, ..self.input.clone() }, &[self])
    }
}

/// A point of the domain in the user's coordinates, as far as a short search finds one, and the dimension. Nothing else is read.
#[cfg(feature = "python")]
pub fn inner_point(input: &Input) -> Result<(crate::base::space::Point, usize)> {
    use crate::base::space::{Bounds, Point};
    let search = |sources: &mut Sources| {
        sources.add(&input.name, &input.text);
        let document = parse_toml(&input.text)?;
        let top = Item::new(&document, &input.text).table(&TOP_KEYS)?;
        let (interpreter, shape) = domain::read(&top, input, sources)?;
        // A Kronecker sequence fills the box evenly.
        let Bounds { lo, hi } = shape.bounds();
        let share = |k: usize, axis: usize| (0.5 + k as f64 * [2f64, 3.0, 5.0][axis].sqrt()).fract();
        let mut points = (0..10_000).map(|k| Point::from_fn(|i| lo[i] + (hi[i] - lo[i]) * share(k, i)));
        Ok((points.find(|&x| shape.contains(x)).unwrap_or(lo) + interpreter.origin, interpreter.dim))
    };
    let mut sources = Sources::default();
    search(&mut sources).map_err(|fault| sources.error(fault))
}

/// The entries of `[[region]]`, `[[boundary]]` and `[[interface]]`: what each says, and where it holds.
#[derive(Default)]
struct Layout {
    regions: Vec<RegionData>,
    /// The shape of each region.
    parts: Vec<RegionShape>,
    /// The axis if there is one, the boundaries of the file, and then the walls that interfaces add. Walls have no selector.
    boundaries: Vec<BoundaryCondition>,
    boundary_selectors: Vec<Selector>,
    interfaces: Vec<TransmissionCondition>,
    interface_selectors: Vec<Selector>,
}

impl Layout {
    /// Has the body cut along some faces, within the place of a name.
    fn cut_place(&mut self, place: &str, faces: &[ShapeFace]) {
        for (region, part) in self.regions.iter().zip(&mut self.parts) {
            if place == "domain" || place == region.name {
                part.switches.extend_from_slice(faces);
            }
        }
        for (boundary, selector) in self.boundaries.iter().zip(&mut self.boundary_selectors) {
            if boundary.name.as_deref() == Some(place) {
                selector.switches.extend_from_slice(faces);
            }
        }
        for (interface, selector) in self.interfaces.iter().zip(&mut self.interface_selectors) {
            if interface.name.as_deref() == Some(place) {
                selector.switches.extend_from_slice(faces);
            }
        }
    }
}

/// Reads a problem. `kin` are as for [`Problem::read_sharing_geometry`], and `measures` are those of the places of totals, if they are known.
fn read(input: &Input, kin: &[&Model], measures: &[Measure], sources: &mut Sources) -> Checked<Model> {
    sources.add(&input.name, &input.text);
    let document = parse_toml(&input.text)?;
    let top = top_table(Item::new(&document, &input.text))?;
    let span = domain::item(&top)?.span();
    let (interpreter, shape) = domain::read(&top, input, sources)?;
    let precision = domain::precision(input, &shape, interpreter.origin);
    let mut reader = Reader::new(&top, input, interpreter, measures)?;

    let region_keys: Vec<&str> =
        REGION_KEYS.into_iter().chain(reader.equation.keys.iter().map(String::as_str)).collect();
    let region_tables = entries(&top, "region", &region_keys)?;
    let boundary_tables = entries(&top, "boundary", &BOUNDARY_KEYS)?;
    let interface_tables = entries(&top, "interface", &INTERFACE_KEYS)?;
    let mut layout = Layout::default();
    reader.read_regions(&region_tables, span, &mut layout)?;
    if let Some(fronts) = input.present_fronts() {
        motion::reshape(&mut layout.parts, &shape, fronts);
    }
    let gap = reader.take_in_shapes(&top, &shape, &layout.parts, precision)?;
    reader.read_conditions(&boundary_tables, &interface_tables, span, &mut layout)?;
    let periods = reader.periods(&top.each("periodic", &PERIODIC_KEYS)?)?;
    let prescribed = std::mem::take(&mut reader.interpreter.motions);
    let mut settings = Settings::default();
    let solver = top.get("solver").map(|item| item.table(&SOLVER_KEYS)).transpose()?;
    if let Some(solver) = &solver {
        reader.interpreter.settings(solver, &mut settings)?;
    }
    let report = top.get("report").map(Item::open_table).transpose()?;
    reader.check_defines(&top, report.as_ref())?;
    reader.check_exact_is_given(&layout.regions)?;
    if let Some(report) = &report {
        for (place, faces) in reader.windows(report, &layout.regions) {
            layout.cut_place(&place, &faces);
        }
    }

    let Layout { regions, parts, boundaries, boundary_selectors, interfaces, interface_selectors } = layout;
    let body = Body::with_conditions(precision, shape, parts, boundary_selectors, interface_selectors).with_gap(gap);
    let twin = kin.iter().find(|other| other.body.is_cut_like(&body));
    let body: Arc<Body> = twin.map_or_else(|| body.into(), |twin| twin.body.clone());
    if body.bounds().is_empty() {
        return Err(span.fault("the domain is empty"));
    }
    let mut points = Vec::new();
    for (number, table) in top.each("point", &POINT_KEYS)?.iter().enumerate() {
        points.push(reader.point(number, table, &body)?);
    }
    let whole = match twin {
        Some(twin) => twin.whole_decomposition.clone(),
        None => Decomposition::new(&body, Tree::new(body.bounds()), periods.each_ref().map(Option::is_some)).into(),
    };

    let Reader { mut interpreter, equation, manufactured, time, modes, has_dropped_data, data, totals, .. } = reader;
    let mut model = Model {
        input: input.clone(),
        sources: sources.clone(),
        title: top.get("title").map(Item::text).transpose()?.map(String::from),
        origin: interpreter.origin,
        span,
        states_limits: solver.as_ref().is_some_and(settings::states_limits),
        report: Report::default(),
        symmetry: interpreter.symmetry,
        is_nonlinear: false,
        is_iterated: false,
        guesses: vec![Default::default(); equation.components()],
        points,
        time,
        motion: Motion { prescribed, speeds: Vec::new() },
        modes,
        has_dropped_data,
        interpreter: Mutex::default(),
        operators: Mutex::default(),
        measures: Vec::new(),
        inaccuracy: OnceLock::new(),
        equation,
        manufactured,
        regions,
        boundaries,
        interfaces,
        periods,
        settings,
        data,
        body,
        whole_decomposition: whole,
    };
    model.check_geometry()?;
    model.measures = match twin {
        Some(twin) => twin.measures.clone(),
        None => totals.into_iter().map(|place| model.measure(place)).collect(),
    };
    analyse_laws(&mut model, &mut interpreter, &top, kin)?;
    model.motion.speeds = motion::speeds(&model, &mut interpreter, &interface_tables)?;
    if let Some(table) = report {
        model.report = Report::read(&model, &mut interpreter, &table)?;
    }
    model.interpreter = Mutex::new(interpreter);
    Ok(model)
}

/// The keys at the top of the file. The format is checked first, since a newer one may have keys that are unknown here.
fn top_table(document: Item<'_>) -> Checked<TomlTable<'_>> {
    if let Some(format) = document.open_table()?.get("format")
        && format.integer() != Some(1)
    {
        let fault = format.span().fault("this version reads format 1 only");
        return Err(fault.help("a newer file needs a newer transnet"));
    }
    document.table(&TOP_KEYS)
}

/// The tables under the repeated header `[[key]]`, each of which may have some `keys`.
fn entries<'a>(top: &TomlTable<'a>, key: &str, keys: &[&str]) -> Checked<Vec<TomlTable<'a>>> {
    let tables = top.each(key, keys)?;
    match tables.get(MAX_ENTRIES) {
        Some(surplus) => Err(surplus.span.fault(format!("a file may have at most {MAX_ENTRIES} of [[{key}]]"))),
        None => Ok(tables),
    }
}

/// Checks the coefficients, tells whether the problem is linear, and chooses where Newton's method starts. A problem that has
/// been solved is not checked again, and keeps the guesses of the first of its `kin`.
fn analyse_laws(model: &mut Model, interpreter: &mut Interpreter, top: &TomlTable, kin: &[&Model]) -> Checked<()> {
    let (graph, is_solved) = (&mut interpreter.graph, model.input.solved);
    if !is_solved {
        model.check_coefficients(graph)?;
    }
    model.classify(graph);
    modes::check(top, model, graph)?;
    if !is_solved && model.is_nonlinear {
        model.guesses = (0..model.guesses.len()).map(|component| model.guess(graph, component)).collect();
    }
    if is_solved && let Some(first) = kin.first() {
        model.guesses.clone_from(&first.guesses);
    }
    Ok(())
}

impl Reader {
    /// Reads the keys that say what the expressions in all others mean.
    fn new(top: &TomlTable, input: &Input, mut interpreter: Interpreter, measures: &[Measure]) -> Checked<Self> {
        interpreter.symmetry = coordinates::symmetry(top, interpreter.dim)?;
        let time = top.get("time").map(|item| coordinates::time(item, &mut interpreter)).transpose()?;
        interpreter.graph.time = input.time.or(time.as_ref().map(Time::end)).unwrap_or(0.0);
        interpreter.shape_time = input.time.or(time.as_ref().map(|time| time.start)).unwrap_or(0.0);
        let equation = Arc::new(Equation::read(top.require("equation", "\"diffusion\"")?, &interpreter)?);
        interpreter.fields = equation.fields.iter().map(|field| field.name.clone()).collect();
        let manufactured = top.get("manufactured").map(Item::flag).transpose()? == Some(true);
        let modes = modes::count(top, &equation, &mut interpreter)?;
        let is_plane_stress = coordinates::is_plane_stress(top, equation.family, &interpreter)?;
        Ok(Self {
            interpreter,
            equation,
            manufactured,
            is_plane_stress,
            time,
            modes,
            has_dropped_data: false,
            data: Vec::new(),
            wants_exact: top.get("manufactured").filter(|_| manufactured).map(Item::span),
            totals: Vec::new(),
            measures: measures.to_vec(),
            names: Vec::new(),
        })
    }

    fn read_regions(&mut self, tables: &[TomlTable], domain: Span, layout: &mut Layout) -> Checked<()> {
        if tables.is_empty() {
            let fault = domain.fault("the domain has no material");
            return Err(fault.help("add a [[region]] with a name and its coefficients"));
        }
        for (number, table) in tables.iter().enumerate() {
            let (region, part) = self.region(number, table, number + 1 == tables.len())?;
            layout.regions.push(region);
            layout.parts.push(part);
        }
        Ok(())
    }

    /// Gives the interpreter the surfaces that `curvature` and `face` refer to. Those of `face` depend on the `gap`, so that
    /// is read here, and returned.
    fn take_in_shapes(
        &mut self,
        top: &TomlTable,
        domain: &Shape,
        parts: &[RegionShape],
        precision: Tolerances,
    ) -> Checked<f64> {
        let shapes = parts.iter().filter_map(|part| part.shape.clone());
        self.interpreter.surfaces = Some(Curvature::new(domain, shapes, self.interpreter.nearness).into());
        let gap = domain::gap(top, &mut self.interpreter, domain)?;
        let domain = domain.clone();
        let uncut_parts = parts.iter().map(|part| RegionShape { switches: Vec::new(), ..part.clone() }).collect();
        let bare_body =
            move || Body::with_conditions(precision, domain, uncut_parts, Vec::new(), Vec::new()).with_gap(gap);
        self.interpreter.bare_body = Some(Arc::new(LazyLock::new(Box::new(bare_body))));
        Ok(gap)
    }

    fn read_conditions(
        &mut self,
        boundaries: &[TomlTable],
        interfaces: &[TomlTable],
        domain: Span,
        layout: &mut Layout,
    ) -> Checked<()> {
        if self.interpreter.symmetry != Symmetry::None {
            let (axis, selector) = self.axis(domain);
            layout.boundaries.push(axis);
            layout.boundary_selectors.push(selector);
        }
        for table in boundaries {
            let (boundary, selector) = self.boundary(layout.boundaries.len(), table, &layout.regions)?;
            layout.boundaries.push(boundary);
            layout.boundary_selectors.push(selector);
        }
        for (number, table) in interfaces.iter().enumerate() {
            let (interface, selector) = self.interface(number, table, &layout.regions, &mut layout.boundaries)?;
            layout.interfaces.push(interface);
            layout.interface_selectors.push(selector);
        }
        Ok(())
    }

    /// If any datum is derived from the exact solution, every region must give all of that.
    fn check_exact_is_given(&self, regions: &[RegionData]) -> Checked<()> {
        if let Some(span) = self.wants_exact
            && let Some(region) = regions.iter().find(|region| region.exact.contains(&None))
        {
            let fault = span.fault(format!("this needs the exact solution of every field in region `{}`", region.name));
            return Err(fault.help("add `exact` to that region"));
        }
        Ok(())
    }

    /// The `name` of a region, boundary or interface.
    pub fn name(&mut self, table: &TomlTable) -> Checked<Option<String>> {
        let Some(item) = table.get("name") else { return Ok(None) };
        let name = item.text()?;
        if name == "domain" || name.trim().is_empty() || self.names.iter().any(|taken| taken == name) {
            let fault = item.span().fault(format!("the name `{name}` is taken"));
            return Err(fault.help("regions, boundaries and interfaces each need a name of their own"));
        }
        self.names.push(name.into());
        Ok(Some(name.into()))
    }

    /// The surfaces on which expressions change branch.
    pub fn switches(&mut self, roots: &[Id]) -> Vec<ShapeFace> {
        let switches = self.interpreter.graph.switches(roots);
        self.faces(switches)
    }

    /// The zero sets of functions. One that is made of planes, as `abs(x − a) − w` is, is taken apart into them, so that a
    /// thin slab is exact.
    pub fn faces(&mut self, functions: Vec<Id>) -> Vec<ShapeFace> {
        let graph = &mut self.interpreter.graph;
        let mut faces = Vec::new();
        for function in functions {
            let mut branches = graph.branches(function, 4);
            branches.retain(|&branch| graph.number(branch).is_none());
            let planes: Vec<ShapeFace> = branches.into_iter().map(|branch| ShapeFace::level(graph, branch)).collect();
            if planes.iter().all(ShapeFace::is_flat) {
                faces.extend(planes);
            } else {
                faces.push(ShapeFace::level(graph, function));
            }
        }
        faces
    }

    /// Reads every entry of `[define]`, used or not. One that needs fields or a region's keys is judged where it is used.
    fn check_defines(&mut self, top: &TomlTable, report: Option<&TomlTable>) -> Checked<()> {
        let Some(table) = top.get("define").map(Item::open_table).transpose()? else { return Ok(()) };
        for &(name, span, _) in &table.entries {
            if self.equation.field(name).is_some() {
                return Err(span.fault(format!("`{name}` is a field of the equation")).help("choose another name"));
            }
            self.interpreter.missing = None;
            let result = self.interpreter.value(&Syntax { span, form: Form::Name(name.into()) }, &Scope::default());
            let contextual = |name: &String| {
                ["n", "flux", "stress", "source", "other", "curvature", "face"].contains(&name.as_str())
                    || is_reading(name)
                    || self.equation.keys.contains(name)
                    || self.equation.field(name).is_some()
                    || report.is_some_and(|report| report.get(name).is_some())
            };
            if !self.interpreter.missing.as_ref().is_some_and(contextual) {
                result?;
            }
        }
        Ok(())
    }
}
