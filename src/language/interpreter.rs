//! The interpreter's state, and the recursive walk that turns syntax into values of the kind that the caller expects.

use super::{Form, Imports, Rank, Replay, Syntax, Tensor, Value};
use crate::base::error::{Checked, Span};
use crate::base::space::Point;
use crate::expr::{Graph, GraphNode, Id};
use crate::geometry::{Among, Body, Curvature, Shape, Symmetry};
use indexmap::IndexMap;
use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

/// The most nodes in all of a problem's expressions, with their derivatives.
pub(super) const MAX_NODES: usize = 2_000_000;

/// The deepest nesting, counted through the entries of `[define]`.
const MAX_DEPTH: usize = 256;

pub type Names = IndexMap<String, Value>;

pub(super) type LazyBody = LazyLock<Body, Box<dyn FnOnce() -> Body + Send>>;

/// Gives meaning to `at`, `integral` and the other functions of reports.
type ReportFunctions<'a> = &'a dyn Fn(&mut Interpreter, &str, &[Syntax], Span, &Scope) -> Checked<Value>;

/// Gives meaning to `other`.
pub type Other<'a> = &'a dyn Fn(&mut Interpreter, &Syntax) -> Checked<Tensor>;

/// The names that one expression may use, beside those of `[define]`.
#[derive(Default)]
pub struct Scope<'a> {
    /// Names that hide the entries of `[define]`.
    pub before: Names,
    /// Names that the entries of `[define]` hide.
    pub after: Names,
    /// In an equation that runs in time, the number n of components. The rate of component k is component n + k.
    pub rates: Option<usize>,
    pub probe: Option<ReportFunctions<'a>>,
    pub other: Option<Other<'a>>,
    /// In a `where`, the surfaces that `face` picks from.
    pub picks_among: Option<Among>,
    /// The values of the entries of `[define]` that depend on this scope.
    pub cache: RefCell<Names>,
}

/// Gives meaning to the expressions of one problem, and collects them in its graph.
#[derive(Clone, Default)]
pub struct Interpreter {
    pub graph: Graph,
    pub dim: usize,
    /// Points in the graph and in shapes are measured from here, which keeps their digits on map coordinates.
    pub origin: Point,
    /// The problem's origin, while `origin` is moved to read a shape.
    pub(super) problem_origin: Option<Point>,
    /// The distance within which `==` and `on` hold.
    pub nearness: f64,
    pub symmetry: Symmetry,
    /// The entries of `[define]`, not yet interpreted.
    pub defines: IndexMap<String, Syntax>,
    /// Names that hold everywhere: the domain, the time, and closures.
    pub globals: Names,
    pub imports: Imports,
    /// The names of the fields, for messages.
    pub fields: Vec<String>,
    /// The shapes that `on` was asked about.
    pub outlined: Vec<Shape>,
    /// The curvature of the surfaces of the domain and the regions, once their shapes have been read.
    pub surfaces: Option<Arc<Curvature>>,
    pub(super) cached_curvature: Option<Id>,
    /// The body that the domain and the regions make, with no boundary conditions. Few problems need it, so it is lazy.
    pub bare_body: Option<Arc<LazyBody>>,
    /// The calls of `saved` on solutions in time.
    pub replays: Vec<Replay>,
    /// The value of `t` in the arguments of shapes.
    pub shape_time: f64,
    /// The arguments of shapes that depend on the time. There are none if nothing moves.
    pub motions: Vec<Id>,
    /// Whether the arguments of a shape are being read.
    pub(super) is_in_shape: bool,
    /// The last name that was not found.
    pub missing: Option<String>,
    /// The values of the entries of `[define]` that hold in every scope.
    pub(super) cached_definitions: HashMap<String, Value>,
    /// The entries of `[define]` that are being interpreted, the outermost first.
    pub(super) open_definitions: Vec<OpenDefinition>,
    /// The present depth of recursion.
    depth: usize,
}

/// An entry of `[define]` that is being interpreted.
#[derive(Clone)]
pub(super) struct OpenDefinition {
    pub name: String,
    /// Whether it has used something that only the present scope gives.
    pub uses_scope: bool,
}

impl Interpreter {
    /// The value of an expression, of whatever kind.
    pub fn value(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Value> {
        let span = syntax.span;
        if self.depth == MAX_DEPTH {
            return Err(span.fault(format!("expressions are nested more than {MAX_DEPTH} deep, counting [define]")));
        }
        self.depth += 1;
        let value = match &syntax.form {
            Form::Number(number) => Ok(self.graph.constant(*number).into()),
            Form::Name(name) => self.look_up(name, span, scope),
            Form::Text(_) => {
                Err(span.fault("quoted text belongs in `mesh`, `outline`, `image`, `interpolate` or `saved`"))
            }
            Form::List(items) => self.list(items, span, scope),
            Form::Call(name, arguments) => self.call(name, arguments, span, scope),
            Form::Member(tensor, member) => self.member(tensor, member, span, scope),
            Form::Prefix(op, operand) => self.prefixed(op, operand, scope),
            Form::Chain(first, rest) => self.chain(first, rest, scope),
        };
        self.depth -= 1;
        if self.graph.size() > MAX_NODES && value.is_ok() {
            return Err(span.fault(format!("the expressions and their derivatives have more than {MAX_NODES} terms")));
        }
        value
    }

    pub fn tensor(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Tensor> {
        match self.value(syntax, scope)? {
            Value::Tensor(tensor) => Ok(tensor),
            other => {
                let fault = syntax.span.fault(format!("expected a number, vector or matrix, found {other}"));
                Err(if let Value::Condition(_) = other { fault.help("use if(condition, a, b)") } else { fault })
            }
        }
    }

    /// The entries of a tensor that must have a certain rank.
    pub fn ranked(&mut self, syntax: &Syntax, scope: &Scope, rank: Rank) -> Checked<Vec<Id>> {
        let tensor = self.tensor(syntax, scope)?;
        let fault = || syntax.span.fault(format!("expected {rank}, found {}", tensor.rank));
        Ok(tensor.coerced(rank).ok_or_else(fault)?.entries)
    }

    pub fn scalar(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Id> {
        Ok(self.ranked(syntax, scope, Rank::Scalar)?[0])
    }

    /// The values of entries that must be finite constants.
    pub fn constants(&mut self, entries: &[Id], span: Span) -> Checked<Vec<f64>> {
        let entries: Vec<Id> = entries.iter().map(|&entry| self.at_shape_time(entry)).collect();
        let number = |&id| match self.graph.number(id) {
            Some(number) if number.is_finite() => Ok(number),
            Some(number) => Err(span.fault(format!("this comes to {number}, which is not a finite number"))),
            None => {
                Err(span.fault("this must be a constant").help("it cannot depend on x, y, z, the time or the fields"))
            }
        };
        entries.iter().map(number).collect()
    }

    /// In the arguments of a shape, replaces the time by `shape_time`, and notes the motion.
    pub(super) fn at_shape_time(&mut self, id: Id) -> Id {
        if !self.is_in_shape || !self.graph.uses(id).time {
            return id;
        }
        self.motions.push(id);
        let time = self.graph.constant(self.shape_time);
        self.graph.replaced(id, GraphNode::Time, time)
    }

    pub fn number(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<f64> {
        let id = self.scalar(syntax, scope)?;
        Ok(self.constants(&[id], syntax.span)?[0])
    }

    /// A position in the problem's dimension, measured from its origin.
    pub fn position(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Point> {
        let entries = self.ranked(syntax, scope, Rank::Vector(self.dim))?;
        Ok(Point::from_slice(&self.constants(&entries, syntax.span)?) - self.origin)
    }

    pub fn condition(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Id> {
        match self.value(syntax, scope)? {
            Value::Condition(id) => Ok(id),
            other => Err(syntax.span.fault(format!("expected a condition, found {other}")).help(match other {
                Value::Shape(_) => "on(shape) holds on the surface of a shape",
                _ => "a condition compares two numbers, as in x == 0",
            })),
        }
    }

    pub fn shape(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Shape> {
        match self.value(syntax, scope)? {
            Value::Shape(shape) => Ok(shape),
            other => Err(syntax
                .span
                .fault(format!("expected a shape, found {other}"))
                .help("shapes are made by box, ball, ellipsoid, polygon, cylinder, level_set, mesh, outline, image, extrude and revolve")),
        }
    }

    /// A shape, measured from another origin.
    pub(super) fn shape_from(&mut self, origin: Point, syntax: &Syntax) -> Checked<Shape> {
        // Cached shapes are measured from the present origin, so the cache is set aside.
        let cached_definitions = std::mem::take(&mut self.cached_definitions);
        let (previous_origin, problem_origin) = (self.origin, self.problem_origin);
        self.problem_origin = problem_origin.or(Some(previous_origin));
        self.origin = origin;
        let shape = self.shape(syntax, &Scope::default());
        self.origin = previous_origin;
        self.problem_origin = problem_origin;
        self.cached_definitions = cached_definitions;
        shape
    }

    /// A 2D interpreter with the same definitions and files, for the profile of an extrusion or a revolution.
    pub(super) fn in_plane(&self) -> Self {
        let mut plane = Self {
            dim: 2,
            defines: self.defines.clone(),
            imports: self.imports.clone(),
            open_definitions: self.open_definitions.clone(),
            depth: self.depth,
            shape_time: self.shape_time,
            ..Self::default()
        };
        if self.globals.contains_key("t") {
            plane.globals.insert("t".into(), plane.graph.insert(GraphNode::Time).into());
        }
        plane
    }

    /// A coordinate as the user measures it, from zero and not from `origin`.
    pub fn coordinate(&mut self, axis: usize) -> Id {
        let local = self.graph.insert(GraphNode::Coordinate(axis));
        self.graph.shift(local, self.origin[axis])
    }

    /// The components of the unit normal of a surface.
    pub fn normal(&mut self) -> Vec<Id> {
        (0..self.dim).map(|axis| self.graph.insert(GraphNode::Normal(axis))).collect()
    }

    /// An expression of position that is given by code.
    pub(super) fn pointwise(&mut self, function: impl Fn(Point) -> f64 + Send + Sync + 'static) -> Id {
        self.graph.call(Arc::new(move |points| points.iter().map(|&x| function(x)).collect()))
    }
}
