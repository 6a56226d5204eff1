//! Errors against the exact solution, as the paper measures them. They never steer a solve.

use super::{FieldError, Fields};
use crate::base::error::Result;
use crate::base::numeric::kronecker;
use crate::base::space::{Partial, Point, Slot};
use crate::expr::{Id, Inputs, Node as Expression, Tape};
use crate::geometry::{Node, latin_hypercube};
use crate::language::Rank;
use crate::loss::{NullSpace, points, run_length};
use crate::model::Model;
use indexmap::IndexMap;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use std::borrow::Cow;
use std::ops::Range;

/// The most test points, and the most that are drawn to find them in a thin domain.
const MAX_POINTS: usize = 400_000;
const MAX_DRAWN: usize = 2_000_000;

/// For each field that has an exact solution in every region, and for each component of a vector.
pub type Errors = IndexMap<String, FieldError>;

/// The sum of squares and the peak: of the error, and then of the exact values.
#[derive(Clone, Copy, Default)]
struct Norms([(f64, f64); 2]);

impl Norms {
    fn of(found: &[f64], right: &[f64]) -> Self {
        let point = |(found, right): (&f64, &f64)| Self([found - right, *right].map(|v| (v * v, v.abs())));
        found.iter().zip(right).map(point).fold(Self::default(), Self::plus)
    }

    fn plus(self, other: Self) -> Self {
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        Self([0, 1].map(|k| (self.0[k].0 + other.0[k].0, larger(self.0[k].1, other.0[k].1))))
    }

    /// In the L2 and the maximum norm. Against an exact solution of zero, only the absolute error has a meaning.
    fn relative(self, points: usize) -> [f64; 2] {
        let [error, exact] = self.0;
        let (squares, peak) = if exact.1 > 0.0 { exact } else { (points as f64, 1.0) };
        [(error.0 / squares).sqrt(), error.1 / peak]
    }
}

/// Derivatives of the exact solution, in each region.
fn exact(model: &Model, slots: &[Slot]) -> Vec<Tape> {
    let graph = &mut model.interpreter().graph;
    let tape = |exact: &[Option<Id>]| {
        let exact: Vec<Id> = exact.iter().map(|id| id.unwrap_or(Id::ZERO)).collect();
        let jet = |&slot: &Slot| {
            let field = graph.insert(Expression::Field(slot));
            graph.with_fields(field, &exact)
        };
        let roots: Vec<Id> = slots.iter().map(jet).collect();
        Tape::new(graph, &roots)
    };
    model.regions.iter().map(|region| &region.exact[..]).map(tape).collect()
}

/// The errors of each case, on about `count` Latin hypercube points.
pub fn errors(
    cases: &[&Model],
    fields: &Fields,
    null_space: &NullSpace,
    count: usize,
    seed: u64,
) -> Result<Vec<Errors>> {
    let model = cases[0];
    if !(0..fields.components).any(|component| model.knows(component)) {
        return Ok(vec![Errors::new(); cases.len()]);
    }
    let partials = || [Partial::VALUE].into_iter().chain((0..model.body.dim).map(Partial::first));
    let slots = (0..fields.components).flat_map(|component| partials().map(move |partial| Slot { component, partial }));
    let (slots, nodes): (Vec<Slot>, _) = (slots.collect(), test_points(model, fields, count.min(MAX_POINTS), seed));
    let tapes = |slots: &[Slot]| cases.par_iter().map(|model| exact(model, slots)).collect::<Vec<_>>();
    let right = |tapes: &[Tape], piece: usize, points: &[Point]| {
        tapes[fields.fits[piece].zone.region].evaluate(Inputs { points, ..Inputs::default() })
    };

    let mut matched = Cow::Borrowed(fields);
    if null_space.modes() > 0 {
        let values = tapes(&fields.values());
        let of_all = |piece, points: &[Point]| Some(values.iter().flat_map(|own| right(own, piece, points)).collect());
        matched.to_mut().remove_modes(null_space, &nodes, of_all)?;
    }
    let jets = tapes(&slots);
    let of_run = |piece: usize, nodes: &[Node]| {
        let (points, mut norms) = (points(nodes), Vec::new());
        for (found, tapes) in matched.on_piece(piece, &slots, &points)?.chunks(slots.len() * points.len()).zip(&jets) {
            let right = right(tapes, piece, &points);
            norms.extend(found.chunks(points.len()).zip(right.chunks(points.len())).map(|(a, b)| Norms::of(a, b)));
        }
        Ok(norms)
    };
    let runs = nodes
        .par_iter()
        .enumerate()
        .flat_map(|(piece, nodes)| nodes.par_chunks(run_length(cases.len())).map(move |nodes| of_run(piece, nodes)));
    let mut norms = vec![Norms::default(); cases.len() * slots.len()];
    for run in runs.collect::<Result<Vec<_>>>()? {
        norms.iter_mut().zip(run).for_each(|(all, own)| *all = all.plus(own));
    }
    let points = nodes.iter().map(Vec::len).sum();
    Ok(norms.chunks(slots.len()).map(|norms| by_field(model, norms, points)).collect())
}

/// `norms` has the value and then each first derivative, of one component after another.
fn by_field(model: &Model, norms: &[Norms], points: usize) -> Errors {
    let each = model.body.dim + 1;
    let error = |components: Range<usize>| {
        let relative = |partials: Range<usize>| {
            let own = components.clone().flat_map(|c| partials.clone().map(move |k| norms[c * each + k]));
            own.fold(Norms::default(), Norms::plus).relative(points)
        };
        let ([rel_l2, rel_linf], [grad_rel_l2, grad_rel_linf]) = (relative(0..1), relative(1..each));
        let (partial_rel_l2, partial_rel_linf) = (1..each).map(|k| relative(k..k + 1).into()).unzip();
        FieldError { rel_l2, rel_linf, grad_rel_l2, grad_rel_linf, partial_rel_l2, partial_rel_linf }
    };
    let (names, mut errors) = (model.equation.component_names(), Errors::new());
    for field in model.equation.fields.iter().filter(|field| field.components.clone().all(|c| model.knows(c))) {
        errors.insert(field.name.clone(), error(field.components.clone()));
        if field.rank != Rank::Scalar {
            errors.extend(field.components.clone().map(|c| (names[c].clone(), error(c..c + 1))));
        }
    }
    errors
}

/// About `count` points of the domain, piece by piece, from a Latin hypercube of its box.
fn test_points(model: &Model, fields: &Fields, count: usize, seed: u64) -> Vec<Vec<Node>> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(u64::MAX);
    let mut draw = |count: usize| latin_hypercube(model.body.bounds(), model.body.dim, count, &mut rng);
    let hits = draw(1000).into_iter().filter(|&x| model.body.zone_at(x).is_some()).count();
    let mut points = draw((count * 1000 / hits.max(1)).min(MAX_DRAWN));
    // In a body of revolution they thin out toward the axis.
    let (most, mut chances) = (model.weight(model.body.bounds().hi), (0..).map(|k| kronecker(1, k)[0]));
    points.retain(|&x| chances.next().unwrap_or(0.0) * most <= model.weight(x));
    let mut nodes = vec![Vec::new(); fields.fits.len()];
    for (piece, point) in fields.locate(model, &points).into_iter().zip(points) {
        piece.into_iter().for_each(|piece| nodes[piece].push(Node { point, weight: 1.0, ..Node::default() }));
    }
    nodes
}
