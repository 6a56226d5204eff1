//! Errors against the exact solution, as the paper measures them. They never steer a solve.
//!
//! On Latin hypercube points, they are `sqrt(Σ (u − u*)² / Σ u*²)` and `max |u − u*| / max |u*|`, for the values and for the
//! first derivatives. Constants and rigid motions that the problem leaves free are first matched to those of u*.

use super::{FieldError, Fields};
use crate::base::error::Result;
use crate::base::numeric::kronecker;
use crate::base::parallel::Parallel;
use crate::base::space::{Partial, Point, Slot};
use crate::expr::{GraphNode, Inputs, Tape};
use crate::geometry::{Node, latin_hypercube};
use crate::language::Rank;
use crate::loss::{NullSpace, points, run_length};
use crate::model::Model;
use indexmap::IndexMap;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::borrow::Cow;
use std::ops::Range;

/// The most test points, and the most that are drawn to find them in a thin domain.
const MAX_POINTS: usize = 400_000;
const MAX_DRAWN: usize = 2_000_000;

/// For each field that has an exact solution in every region, and for each component of a vector.
pub type TrueErrors = IndexMap<String, FieldError>;

/// The size of some samples, in the L2 and in the maximum norm.
#[derive(Clone, Copy, Default)]
struct Magnitude {
    squares: f64,
    peak: f64,
}

impl Magnitude {
    fn of(value: f64) -> Self {
        Self { squares: value * value, peak: value.abs() }
    }

    fn plus(self, other: Self) -> Self {
        let peak = if other.peak > self.peak { other.peak } else { self.peak };
        Self { squares: self.squares + other.squares, peak }
    }
}

/// The sizes of an error and of the exact values, on the same points.
#[derive(Clone, Copy, Default)]
struct Norms {
    error: Magnitude,
    exact: Magnitude,
}

struct RelativeError {
    l2: f64,
    linf: f64,
}

impl Norms {
    fn of(computed: &[f64], exact: &[f64]) -> Self {
        let mut norms = Self::default();
        for (&computed, &exact) in computed.iter().zip(exact) {
            norms = norms.plus(Self { error: Magnitude::of(computed - exact), exact: Magnitude::of(exact) });
        }
        norms
    }

    fn plus(self, other: Self) -> Self {
        Self { error: self.error.plus(other.error), exact: self.exact.plus(other.exact) }
    }

    /// Against an exact solution of zero only the absolute error has a meaning, so it is then compared with one.
    fn relative(self, points: usize) -> RelativeError {
        let scale = if self.exact.peak > 0.0 { self.exact } else { Magnitude { squares: points as f64, peak: 1.0 } };
        RelativeError { l2: (self.error.squares / scale.squares).sqrt(), linf: self.error.peak / scale.peak }
    }
}

/// For each region, a tape of some derivatives of the exact solution.
fn exact_tapes(model: &Model, slots: &[Slot]) -> Vec<Tape> {
    let graph = &mut model.interpreter().graph;
    let mut tapes = Vec::new();
    for region in &model.regions {
        let exact = region.exact_or_zero();
        let mut derivatives = Vec::new();
        for &slot in slots {
            let field = graph.insert(GraphNode::Field(slot));
            derivatives.push(graph.with_fields(field, &exact));
        }
        tapes.push(Tape::new(graph, &derivatives));
    }
    tapes
}

/// The exact solutions of several cases.
struct ExactSolutions {
    /// Indexed by case and region.
    tapes: Vec<Vec<Tape>>,
}

impl ExactSolutions {
    fn new(cases: &[&Model], slots: &[Slot]) -> Self {
        Self { tapes: cases.iter().par_map(|model| exact_tapes(model, slots)) }
    }

    /// The values at points of a region, indexed by case, slot and point.
    fn at(&self, region: usize, points: &[Point]) -> Vec<f64> {
        self.tapes.iter().flat_map(|tapes| tapes[region].evaluate(Inputs { points, ..Inputs::default() })).collect()
    }
}

/// The errors of each case, on about `count` Latin hypercube points.
pub fn errors(
    cases: &[&Model],
    fields: &Fields,
    null_space: &NullSpace,
    count: usize,
    seed: u64,
) -> Result<Vec<TrueErrors>> {
    let model = cases[0];
    if !(0..fields.components).any(|component| model.knows(component)) {
        return Ok(vec![TrueErrors::new(); cases.len()]);
    }
    let mut slots = Vec::new();
    for component in 0..fields.components {
        slots.push(Slot::value(component));
        slots.extend((0..model.body.dim).map(|axis| Slot { component, partial: Partial::first(axis) }));
    }
    let nodes = test_points(model, fields, count.min(MAX_POINTS), seed);
    let region_of = |piece: usize| fields.fits[piece].zone.region;

    let mut matched = Cow::Borrowed(fields);
    if null_space.mode_count() > 0 {
        let exact = ExactSolutions::new(cases, &fields.values());
        matched.to_mut().remove_modes(null_space, &nodes, |piece, points| Some(exact.at(region_of(piece), points)))?;
    }

    let exact = ExactSolutions::new(cases, &slots);
    let norms_on = |(piece, nodes): (usize, &[Node])| -> Result<Vec<Norms>> {
        let points = points(nodes);
        let computed = matched.on_piece(piece, &slots, &points)?;
        let exact = exact.at(region_of(piece), &points);
        Ok(computed.chunks(points.len()).zip(exact.chunks(points.len())).map(|(a, b)| Norms::of(a, b)).collect())
    };
    let runs = nodes
        .iter()
        .enumerate()
        .flat_map(|(piece, nodes)| nodes.chunks(run_length(cases.len())).map(move |nodes| (piece, nodes)));
    let mut norms = vec![Norms::default(); cases.len() * slots.len()];
    for run in runs.try_par_map(norms_on)? {
        for (total, part) in norms.iter_mut().zip(run) {
            *total = total.plus(part);
        }
    }
    let points = nodes.iter().map(Vec::len).sum();
    Ok(norms.chunks(slots.len()).map(|norms| by_field(model, norms, points)).collect())
}

/// `norms` has the value and then each first derivative, of one component after another.
fn by_field(model: &Model, norms: &[Norms], points: usize) -> TrueErrors {
    let by_component: Vec<&[Norms]> = norms.chunks(1 + model.body.dim).collect();
    let names = model.equation.component_names();
    let mut errors = TrueErrors::new();
    for field in model.equation.fields.iter().filter(|field| field.components.clone().all(|c| model.knows(c))) {
        errors.insert(field.name.clone(), field_error(&by_component[field.components.clone()], points));
        if field.rank != Rank::Scalar {
            for component in field.components.clone() {
                errors.insert(names[component].clone(), field_error(&[by_component[component]], points));
            }
        }
    }
    errors
}

/// The error of some components together. Each has the norms of its value, and then those of each first derivative.
fn field_error(components: &[&[Norms]], points: usize) -> FieldError {
    let relative = |partials: Range<usize>| {
        let norms = components.iter().flat_map(|norms| &norms[partials.clone()]);
        norms.copied().fold(Norms::default(), Norms::plus).relative(points)
    };
    let derivatives = 1..components[0].len();
    let (value, gradient) = (relative(0..1), relative(derivatives.clone()));
    let partials: Vec<RelativeError> = derivatives.map(|partial| relative(partial..partial + 1)).collect();
    FieldError {
        rel_l2: value.l2,
        rel_linf: value.linf,
        grad_rel_l2: gradient.l2,
        grad_rel_linf: gradient.linf,
        partial_rel_l2: partials.iter().map(|error| error.l2).collect(),
        partial_rel_linf: partials.iter().map(|error| error.linf).collect(),
    }
}

/// About `count` points of the domain, piece by piece, from a Latin hypercube of its box.
fn test_points(model: &Model, fields: &Fields, count: usize, seed: u64) -> Vec<Vec<Node>> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(u64::MAX);
    let mut draw = |count: usize| latin_hypercube(model.body.bounds(), model.body.dim, count, &mut rng);
    // A pilot draw tells what share of the box the domain fills.
    let hits = draw(1000).into_iter().filter(|&x| model.body.zone_at(x).is_some()).count();
    let mut points = draw((count * 1000 / hits.max(1)).min(MAX_DRAWN));
    // In a body of revolution, rejection sampling thins the points out toward the axis, as the volume does.
    let (most, mut chances) = (model.weight(model.body.bounds().hi), (0..).map(|k| kronecker(1, k)[0]));
    points.retain(|&x| chances.next().unwrap_or(0.0) * most <= model.weight(x));
    let mut nodes = vec![Vec::new(); fields.fits.len()];
    for (piece, point) in fields.locate(model, &points).into_iter().zip(points) {
        if let Some(piece) = piece {
            nodes[piece].push(Node { point, weight: 1.0, ..Node::default() });
        }
    }
    nodes
}
