//! What is known of a problem before any solve, and what residuals would show late or never.

use super::events::{events, timed_data};
use super::stability::Stability;
use crate::base::error::Result;
use crate::base::numeric::descend;
use crate::base::space::Point;
use crate::expr::{Id, Tape};
use crate::geometry::{Facet, Node, Spread, Symmetry};
use crate::language::Rank;
use crate::loss::Collocation;
use crate::model::{Kind, Model, Site};
use rayon::prelude::*;

/// The points of a surface from which the search for features starts.
const SAMPLES: usize = 200;
/// Wider features than this fraction of the body are found by refinement. Narrower ones than that are singularities,
/// whose tails refinement follows.
const WIDTHS: [f64; 2] = [0.15, 1e-8];
/// Collocation points see a feature that is wider than this, and so does a first mesh that is not told of it.
const NARROW: f64 = 0.02;
/// The most features toward which the first mesh is graded.
const MOST_FEATURES: usize = 64;
/// The even times, and the most events, at which data that change are searched.
const MOMENTS: usize = 4;

/// Collocation is tried first below these tolerances, in 1D to 3D, on a body with so few closed surfaces. In 3D,
/// where quadrature is dear, one or two surfaces are tried at any tolerance, unless a scalar meets the edges of a box.
const COLLOCATION_BELOW: [f64; 3] = [0.0, 1e-5, 1e-3];
const FEW_SURFACES: usize = 8;

pub struct Scan {
    /// The place and the width of each narrow feature.
    pub features: Vec<(Point, f64)>,
    /// Whether the data may have others that no expression shows: they call closures, or have features that may repeat.
    pub is_opaque: bool,
    pub stability: Stability,
    pub events: Vec<f64>,
}

impl Scan {
    pub fn new(model: &Model) -> Result<Self> {
        let points = scan_points(model);
        let (mut features, events) =
            (features(model, &points)?, model.time.as_ref().map_or(Vec::new(), |time| events(model, time)));
        let (is_moving, hides) = {
            let graph = &model.interpreter().graph;
            let data: Vec<Id> = model
                .data
                .iter()
                .filter(|datum| datum.key != "exact" || model.manufactured)
                .flat_map(|datum| &datum.entries)
                .copied()
                .collect();
            (timed_data(model, graph).iter().any(|&id| graph.uses(id).position), graph.hides_features(&data))
        };
        let at_end = features.len();
        if let Some(time) = model.time.as_ref().filter(|_| is_moving) {
            let even = (0..MOMENTS).map(|k| time.start + time.span() * (k as f64 + 0.5) / MOMENTS as f64);
            for moment in even.chain(events.iter().copied().step_by(events.len().div_ceil(MOMENTS).max(1))) {
                for (x, width) in self::features(&model.at(moment)?.0, &points)? {
                    features.extend(features.iter().all(|(other, _)| other.distance(x) > width).then_some((x, width)));
                }
            }
        }
        // One that moves passes between the places where it was seen.
        let hides = hides || features[at_end..].iter().any(|&feature| is_narrow(model, feature));
        let repeats = |tape: &Tape| features.iter().any(|&feature| is_narrow(model, feature)) && tape.is_periodic();
        let tapes = |own: &Collocation| {
            model.operator(own.site).forms.iter().any(|form| repeats(&form.data) || repeats(&form.coefficients))
        };
        let is_opaque = hides || !model.input.closures.is_empty() || points.iter().any(tapes);
        let is_plain = !model.is_iterated && model.symmetry == Symmetry::None;
        let stability = if is_plain { Stability::new(model, &points)? } else { Stability::default() };
        features.extend(model.points.iter().map(|point| (point.at, NARROW * model.body.bounds().size())));
        Ok(Self { stability, features, is_opaque, events })
    }
}

/// The points from which the search for features starts. They serve all problems that differ only in their data.
pub fn scan_points(model: &Model) -> Vec<Collocation> {
    let decomposition = &model.whole;
    let interiors = (0..decomposition.pieces.len())
        .into_par_iter()
        .map(|k| Collocation::interior(decomposition, k, decomposition.samples(&model.body, k).to_vec()));
    let few = |facet: &Facet| match model.body.dim {
        2 if decomposition.facets.len() < SAMPLES => facet.patch.points(&model.body, SAMPLES / 4, Spread::Even),
        _ => facet.patch.nodes.iter().copied().step_by((facet.patch.nodes.len() / SAMPLES) | 1).collect(),
    };
    interiors.chain(decomposition.facets.par_iter().map(|facet| Collocation::facet(facet, few(facet)))).collect()
}

/// The place and the width of each narrow feature of the data, of the reports' weights, and in 1D of the boundary layers.
pub fn features(model: &Model, scan_points: &[Collocation]) -> Result<Vec<(Point, f64)>> {
    let (decomposition, size) = (&model.whole, model.body.bounds().size());
    let of_stencil = |collocation: &Collocation| {
        let (operator, region) =
            (model.operator(collocation.site), decomposition.pieces[collocation.pieces[0]].zone.region);
        let reports =
            model.report.integrands(region).filter(|(functional, _)| !functional.is_point()).map(|(_, tape)| tape);
        let initial: Vec<Id> =
            model.regions[region].initial.iter().flatten().copied().filter(|_| model.time.is_some()).collect();
        let initial = Tape::new(&model.interpreter().graph, &initial);
        let tapes =
            operator.forms.iter().flat_map(|form| [&form.coefficients, &form.data]).chain(reports).chain([&initial]);
        let mut found: Vec<(Point, f64)> = tapes.flat_map(|tape| narrow(model, tape, &collocation.nodes)).collect();
        if model.body.dim == 1 && matches!(collocation.site, Site::Interior(_)) {
            let width = layer_width(model, collocation)?;
            found.extend(decomposition.rim(collocation.pieces[0]).into_iter().map(|x| (x, width)));
        }
        Ok(found)
    };
    let mut features: Vec<(Point, f64)> = Vec::new();
    for (x, width) in scan_points.par_iter().map(of_stencil).collect::<Result<Vec<_>>>()?.concat() {
        let is_new = features.iter().all(|(other, its)| other.distance(x) > width || *its > 2.0 * width);
        features.extend(
            (is_new && (WIDTHS[1] * size..WIDTHS[0] * size).contains(&width) && features.len() < MOST_FEATURES)
                .then_some((x, width)),
        );
    }
    Ok(features)
}

pub fn is_narrow(model: &Model, (_, width): (Point, f64)) -> bool {
    width < NARROW * model.body.bounds().size()
}

/// Whether one network for each region may well be enough: a few smooth closed surfaces, in a box at most. Collocation
/// then needs no quadrature, and its QR keeps the digits that a tight tolerance asks for.
pub fn looks_smooth(model: &Model, tolerance: f64) -> bool {
    let (dim, facets) = (model.body.dim, &model.whole.facets);
    let (closed, open): (Vec<&Facet>, Vec<&Facet>) = facets.iter().partition(|facet| facet.patch.is_closed());
    let is_flat = |nodes: &[Node]| nodes.iter().all(|node| node.normal.distance(nodes[0].normal) < 1e-6);
    let is_side = |facet: &&Facet| {
        let is_outer = facet.outer.is_none() || facet.shift != Point::ZERO;
        is_flat(&facet.patch.nodes) && is_outer && facet.inner == open[0].inner
    };
    let is_tight = tolerance < COLLOCATION_BELOW[dim - 1];
    let is_round = (1..=FEW_SURFACES).contains(&closed.len()) && open.len() <= 2 * dim && open.iter().all(is_side);
    is_round
        && (is_tight || dim == 3 && closed.len() <= 2 && (open.is_empty() || model.equation.components() > 1))
        && !model.body.has_creases()
        && model.needs_energy().is_none()
        && !model.interpreter().graph.has_differences()
}

/// Follows each suspect argument down to where it matters.
fn narrow(model: &Model, tape: &Tape, nodes: &[Node]) -> Vec<(Point, f64)> {
    let (body, (points, normals)): (_, (Vec<Point>, Vec<Point>)) =
        (&model.body, nodes.iter().map(|node| (node.point, node.normal)).unzip());
    let feature = |suspect: crate::expr::Suspect| {
        let Node { point, normal, .. } = nodes[suspect.nearest];
        let depth = |x: Point| suspect.depth(tape, x, normal);
        let x = descend(
            |x| body.locate(x, None).map_or(f64::NAN, |_| depth(x)),
            point,
            body.dim,
            0.1 * body.bounds().size(),
        );
        let edge = suspect.edge(depth(x))?;
        let reaches = |width: &f64| {
            (0..body.dim).any(|i| [-width, *width].iter().any(|&step| depth(x + Point::unit(i) * step) > edge))
        };
        Some((x, (0..32).map(|k| 0.25 * WIDTHS[1] * body.bounds().size() * 2f64.powi(k)).find(reaches)?))
    };
    tape.suspects(&points, &normals).into_iter().flatten().filter_map(feature).collect()
}

/// The length over which advection or reaction balances diffusion.
fn layer_width(model: &Model, collocation: &Collocation) -> Result<f64> {
    let rows = collocation.rows(model)?;
    let width = |equation: usize| {
        let own = |order: usize| {
            let terms = rows.sides[0]
                .terms
                .iter()
                .filter(|t| (t.equation, t.slot.component, t.slot.partial.order()) == (equation, equation, order));
            terms.flat_map(|term| &term.coefficients).fold(0.0, |sum, c| sum + c.abs())
        };
        (own(2) / own(1)).min((own(2) / own(0)).sqrt())
    };
    Ok((0..rows.equations).map(width).filter(|&width| width > 0.0).fold(f64::INFINITY, f64::min))
}

/// How much more a force moves the body by bending it than by stretching it: about the square of its longest free span
/// over its thickness. Unless forces count that much more, the fit finds it cheapest to ignore the load on a slender beam.
pub fn slenderness(model: &Model) -> f64 {
    let (body, decomposition) = (&model.body, &model.whole);
    let Some(field) = model.equation.conditioned().into_iter().find(|field| field.rank != Rank::Scalar) else {
        return 1.0;
    };
    let nodes: Vec<Node> =
        (0..decomposition.pieces.len()).flat_map(|k| decomposition.samples(body, k)).copied().collect();
    let boundary = || decomposition.facets.iter().filter(|facet| facet.outer.is_none());
    let volume: f64 = nodes.iter().map(|node| node.weight).sum();
    let thickness = 2.0 * body.dim as f64 * volume / boundary().map(|facet| facet.patch.measure()).sum::<f64>();
    let slenderness = |span: f64| (0.25 * span.min(body.bounds().size()) / thickness).powi(2).max(1.0);
    if body.dim == 1 || slenderness(f64::INFINITY) == 1.0 {
        return 1.0;
    }
    let span = |component: usize| {
        let holding =
            boundary().filter(|facet| model.operator(Site::of(facet)).equations.contains(&(Kind::Value, component)));
        let held: Vec<Node> = holding.flat_map(|facet| facet.patch.points(body, 10 * SAMPLES, Spread::Even)).collect();
        let distance =
            |node: &Node| held.iter().map(|other| other.point.distance(node.point)).fold(f64::INFINITY, f64::min);
        nodes.par_iter().map(distance).reduce(|| 0.0, f64::max)
    };
    slenderness(field.components.clone().map(span).fold(0.0, f64::max))
}

/// The nodes across a box that quadrature needs for the curved shapes alone. With fewer, its error would pass for a
/// change of the solution from round to round. In 2D, the rules that integrate the networks have enough.
pub fn shape_order(model: &Model, tolerance: f64) -> usize {
    let (body, facets) = (&model.body, &model.whole.facets);
    let areas = |order: usize| -> Vec<f64> {
        let some = facets.par_iter().step_by(facets.len().div_ceil(24).max(1));
        some.map(|facet| facet.patch.rule(body, order).iter().map(|node| node.weight).sum()).collect()
    };
    let most = match body.dim {
        3 if body.is_freeform() => 8,
        3 => 20,
        _ => return 0,
    };
    let (mut order, mut rough) = (4, areas(4));
    while order < most {
        let fine = areas(order + 2);
        if rough.iter().zip(&fine).all(|(rough, fine)| (rough - fine).abs() <= 0.05 * tolerance * fine) {
            break;
        }
        (order, rough) = (order + 2, fine);
    }
    order
}
