//! Errors against the exact solution, as the paper measures them. They never steer a solve.

use super::{FieldError, Fields};
use crate::collocation::Gauge;
use crate::error::Result;
use crate::expr::{Id, Inputs, Node as Expression, Tape};
use crate::geometry::{Node, latin_hypercube};
use crate::language::Rank;
use crate::network::Slot;
use crate::problem::Model;
use crate::space::{Partial, Point};
use indexmap::IndexMap;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::ops::Range;

/// The most test points, and the most that are drawn to find them in a thin domain.
const MAX_POINTS: usize = 400_000;
const MAX_DRAWN: usize = 2_000_000;

/// The errors of each field that has an exact solution in every region, on about `count` Latin hypercube points.
pub fn errors(
    model: &Model,
    fields: &Fields,
    gauge: &Gauge,
    count: usize,
    seed: u64,
) -> Result<IndexMap<String, FieldError>> {
    let known = |c: usize| model.regions.iter().all(|region| region.exact[c].is_some());
    if !(0..fields.components).any(known) {
        return Ok(IndexMap::new());
    }
    let (dim, each) = (model.body.dim, model.body.dim + 1);
    let partials = || [Partial::VALUE].into_iter().chain((0..dim).map(Partial::first));
    let slots: Vec<Slot> = (0..fields.components)
        .flat_map(|component| partials().map(move |partial| Slot { component, partial }))
        .collect();
    let tapes = |slots: &[Slot]| -> Vec<Tape> {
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
    };
    let exact = |tapes: &[Tape], piece: usize, points: &[Point]| {
        tapes[fields.fits[piece].zone.region].evaluate(Inputs { points, ..Inputs::default() })
    };

    let (points, pieces) = test_points(model, fields, count.min(MAX_POINTS), seed);
    let mut nodes = vec![Vec::new(); fields.fits.len()];
    points
        .iter()
        .zip(pieces.iter().flatten())
        .for_each(|(&point, &piece)| nodes[piece].push(Node { point, weight: 1.0, ..Node::default() }));
    let (mut matched, values) = (fields.clone(), tapes(&fields.values()));
    matched.remove_drift(gauge, &nodes, |piece, points| Some(exact(&values, piece, points)))?;

    let jets = tapes(&slots);
    let found =
        matched.gather(&points, &pieces, slots.len(), |piece, points| matched.on_piece(piece, &slots, points))?;
    let right = matched.gather(&points, &pieces, slots.len(), |piece, points| Ok(exact(&jets, piece, points)))?;
    let relative = |components: Range<usize>, partials: Range<usize>| {
        let columns: Vec<usize> = components.flat_map(|c| partials.clone().map(move |k| c * each + k)).collect();
        let rows = found.chunks(slots.len()).zip(right.chunks(slots.len()));
        let pairs = rows.flat_map(|(found, right)| columns.iter().map(|&k| [found[k] - right[k], right[k]]));
        let (squares, peaks) = pairs.fold(([0.0; 2], [0.0f64; 2]), |(squares, peaks), pair| {
            ([0, 1].map(|k| squares[k] + pair[k] * pair[k]), [0, 1].map(|k| peaks[k].max(pair[k].abs())))
        });
        // Against an exact solution of zero, only the absolute error has a meaning.
        match peaks[1] > 0.0 {
            true => [(squares[0] / squares[1]).sqrt(), peaks[0] / peaks[1]],
            false => [(squares[0] / points.len() as f64).sqrt(), peaks[0]],
        }
    };
    let error = |components: Range<usize>| {
        let ([rel_l2, rel_linf], [grad_rel_l2, grad_rel_linf]) =
            (relative(components.clone(), 0..1), relative(components.clone(), 1..each));
        let (partial_rel_l2, partial_rel_linf) =
            (1..each).map(|k| relative(components.clone(), k..k + 1).into()).unzip();
        FieldError { rel_l2, rel_linf, grad_rel_l2, grad_rel_linf, partial_rel_l2, partial_rel_linf }
    };
    let (names, mut errors) = (model.equation.component_names(), IndexMap::new());
    for field in model.equation.fields.iter().filter(|field| field.components.clone().all(known)) {
        errors.insert(field.name.clone(), error(field.components.clone()));
        if field.rank != Rank::Scalar {
            errors.extend(field.components.clone().map(|c| (names[c].clone(), error(c..c + 1))));
        }
    }
    Ok(errors)
}

/// About `count` points of the domain with their pieces, from a Latin hypercube of its box.
fn test_points(model: &Model, fields: &Fields, count: usize, seed: u64) -> (Vec<Point>, Vec<Option<usize>>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(u64::MAX);
    let mut draw = |count: usize| latin_hypercube(model.body.bounds(), model.body.dim, count, &mut rng);
    let hits = draw(1000).into_iter().filter(|&x| model.body.zone_at(x).is_some()).count();
    let points = draw((count * 1000 / hits.max(1)).min(MAX_DRAWN));
    let pieces = fields.locate(model, &points);
    points.into_iter().zip(pieces).filter(|(_, piece)| piece.is_some()).unzip()
}
