//! What is known of a problem before any solve, and what residuals would show late or never.
//!
//! [`Scan`] has the layers, the inlets and the events in time. The functions beside it judge the shape of the body: whether it is
//! smooth enough for collocation, how slender it is, and how fine a quadrature its surfaces need.

use super::events::events;
use super::features::narrow_features;
use super::stability::Stability;
use crate::adapt::constants::{MINOR_SHARE, NARROWEST_FEATURE, ROUNDING_OF_SURFACES, WIDEST_FEATURE};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::expr::Id;
use crate::geometry::{Facet, Node, Spread};
use crate::language::Rank;
use crate::linalg::{RowSide, RowTerm};
use crate::loss::Collocation;
use crate::model::{Model, RowKind, Site};

/// The points of a surface at which its conditions are looked at.
const SAMPLES: usize = 200;

/// Collocation is tried first below these tolerances, in 1D to 3D.
const COLLOCATION_BELOW: [f64; 3] = [0.0, 1e-5, 1e-3];
/// The most closed surfaces with which collocation is tried first.
const FEW_SURFACES: usize = 8;
/// A beam bends more than it stretches from a span of so many times its thickness.
const STOCKY: f64 = 4.0;
/// The nodes across a box that shapes are tried with: the least, and the most for meshes and level sets and for others.
const LEAST_ORDER: usize = 4;
const MOST_FREEFORM_ORDER: usize = 8;
const MOST_ORDER: usize = 20;
/// The areas of so many facets are tried.
const TRIED_FACETS: usize = 24;
/// The points of a held surface from which spans are measured.
const HELD_POINTS: usize = 2000;

#[derive(Clone)]
pub struct Scan {
    /// The place and the width of each point source, and in 1D of each boundary layer.
    pub layers: Vec<(Point, f64)>,
    /// Whether some data can only be sampled: see [`is_opaque`].
    pub is_opaque: bool,
    pub stability: Stability,
    /// The relative error of the surfaces.
    doubt: f64,
    /// The times at which the data switch or have a kink.
    pub events: Vec<f64>,
}

impl Scan {
    pub fn new(model: &Model) -> Result<Self> {
        let (points, size) = (scan_points(model), model.body.bounds().size());
        // The mesh is graded toward a point source as toward the widest layer.
        let mut layers: Vec<(Point, f64)> =
            model.points.iter().map(|point| (point.at, WIDEST_FEATURE * size)).collect();
        for collocation in points.iter().filter(|found| model.body.dim == 1 && matches!(found.site, Site::Interior(_)))
        {
            let width = layer_width(model, collocation)?;
            if (NARROWEST_FEATURE * size..WIDEST_FEATURE * size).contains(&width) {
                layers.extend(model.whole_decomposition.rim(collocation.pieces[0]).into_iter().map(|x| (x, width)));
            }
        }
        let events = model.time.as_ref().map_or(Vec::new(), |time| events(model, time));
        Ok(Self {
            stability: Stability::new(model, &points)?,
            doubt: model.body.doubt(),
            layers,
            is_opaque: is_opaque(model),
            events,
        })
    }

    /// The relative error that no refinement lowers.
    pub fn floor(&self) -> f64 {
        self.stability.floor().max(self.doubt)
    }

    /// A sentence on where the floor comes from, if it stands in the way of a tolerance.
    pub fn obstacle(&self, model: &Model, tolerance: f64) -> Option<String> {
        let rounding = || "Rounding in the function of a level set hides the tips of its cusps".into();
        self.stability.place(model).or_else(|| (self.doubt > tolerance).then(rounding))
    }
}

/// Whether the data have closures or saved solutions, which cannot be bounded and are only sampled.
pub fn is_opaque(model: &Model) -> bool {
    let data = model.data.iter().filter(|datum| datum.key != "exact" || model.manufactured);
    let data: Vec<Id> = data.flat_map(|datum| &datum.entries).copied().collect();
    !model.input.closures.is_empty() || model.interpreter().graph.hides_features(&data)
}

/// Some points of each piece and facet of the whole body.
fn scan_points(model: &Model) -> Vec<Collocation> {
    let decomposition = &model.whole_decomposition;
    let interiors = (0..decomposition.pieces.len())
        .par_map(|k| Collocation::interior(decomposition, k, decomposition.samples(&model.body, k).to_vec()));
    let few = |facet: &Facet| match model.body.dim {
        2 if decomposition.facets.len() < SAMPLES => facet.patch.points(&model.body, SAMPLES / 4, Spread::Even),
        _ => facet.patch.nodes.iter().copied().step_by((facet.patch.nodes.len() / SAMPLES) | 1).collect(),
    };
    let facets = decomposition.facets.iter().par_map(|facet| Collocation::facet(facet, few(facet)));
    interiors.into_iter().chain(facets).collect()
}

/// Whether all nodes of a surface have the same normal.
pub fn is_flat(nodes: &[Node]) -> bool {
    nodes.iter().all(|node| node.normal.distance(nodes[0].normal) < ROUNDING_OF_SURFACES)
}

/// Whether one network for each region may well be enough: a few smooth closed surfaces, in a box at most. Collocation
/// then needs no quadrature, and its QR keeps the digits that a tight tolerance asks for.
pub fn looks_smooth(model: &Model, tolerance: f64) -> bool {
    let (dim, facets) = (model.body.dim, &model.whole_decomposition.facets);
    let (closed, open): (Vec<&Facet>, Vec<&Facet>) = facets.iter().partition(|facet| facet.patch.is_closed());
    let is_side_of_box = |facet: &&Facet| {
        let is_outer = facet.outer.is_none() || facet.shift != Point::ZERO;
        is_flat(&facet.patch.nodes) && is_outer && facet.inner == open[0].inner
    };
    let is_tight = tolerance < COLLOCATION_BELOW[dim - 1];
    let is_round =
        (1..=FEW_SURFACES).contains(&closed.len()) && open.len() <= 2 * dim && open.iter().all(is_side_of_box);
    // In 3D, where quadrature is dear, one or two surfaces are tried at any tolerance, unless a scalar meets the edges of a box.
    let spares_quadrature = dim == 3 && closed.len() <= 2 && (open.is_empty() || model.equation.components() > 1);
    is_round
        && (is_tight || spares_quadrature)
        && !model.body.has_creases()
        && model.needs_energy().is_none()
        && !model.report.has_maxima()
        && !model.interpreter().graph.has_differences()
        && !model.has_coupled_conditions()
        && narrow_features(model).is_empty()
}

/// The sizes, at all points of a side, of the coefficients that an equation has on the derivatives of one order of a component.
pub(super) fn coefficient_sizes(
    side: &RowSide,
    equation: usize,
    component: usize,
    order: usize,
) -> impl Iterator<Item = f64> {
    let is_wanted = move |term: &&RowTerm| {
        term.equation == equation && term.slot.component == component && term.slot.partial.order() == order
    };
    side.terms.iter().filter(is_wanted).flat_map(|term| &term.coefficients).map(|coefficient| coefficient.abs())
}

/// The width of a boundary layer: the shortest length over which advection or reaction balances diffusion.
fn layer_width(model: &Model, collocation: &Collocation) -> Result<f64> {
    let rows = collocation.rows(model)?;
    let width = |equation: usize| {
        let of_order = |order: usize| {
            coefficient_sizes(&rows.sides[0], equation, equation, order).fold(0.0, |sum, size| sum + size)
        };
        let (reaction, advection, diffusion) = (of_order(0), of_order(1), of_order(2));
        (diffusion / advection).min((diffusion / reaction).sqrt())
    };
    Ok((0..rows.equations).map(width).filter(|&width| width > 0.0).fold(f64::INFINITY, f64::min))
}

/// How much more a force moves the body by bending it than by stretching it: about the square of its longest free span
/// over its thickness. Unless forces count that much more, the fit finds it cheapest to ignore the load on a slender beam.
pub fn slenderness(model: &Model) -> f64 {
    let (body, decomposition) = (&model.body, &model.whole_decomposition);
    let Some(field) = model.equation.conditioned().into_iter().find(|field| field.rank != Rank::Scalar) else {
        return 1.0;
    };
    let nodes: Vec<Node> =
        (0..decomposition.pieces.len()).flat_map(|k| decomposition.samples(body, k)).copied().collect();
    let boundary = decomposition.facets.iter().filter(|facet| facet.outer.is_none());
    let volume: f64 = nodes.iter().map(|node| node.weight).sum();
    let thickness = 2.0 * body.dim as f64 * volume / boundary.map(|facet| facet.patch.measure()).sum::<f64>();
    let slenderness = |span: f64| (span.min(body.bounds().size()) / (STOCKY * thickness)).powi(2).max(1.0);
    if body.dim == 1 || slenderness(f64::INFINITY) == 1.0 {
        return 1.0;
    }
    slenderness(field.components.clone().map(|component| free_span(model, &nodes, component)).fold(0.0, f64::max))
}

/// The greatest distance from any of some nodes to a Dirichlet condition on a component. With no such condition it is infinite.
fn free_span(model: &Model, nodes: &[Node], component: usize) -> f64 {
    let mut held = Vec::new();
    for facet in model.whole_decomposition.facets.iter().filter(|facet| facet.outer.is_none()) {
        if model.operator(Site::of(facet)).equations.contains(&(RowKind::Value, component)) {
            held.extend(facet.patch.points(&model.body, HELD_POINTS, Spread::Even));
        }
    }
    let distance =
        |node: &Node| held.iter().map(|other| other.point.distance(node.point)).fold(f64::INFINITY, f64::min);
    let farthest = |run: &[Node]| run.iter().map(distance).fold(0.0, f64::max);
    nodes.chunks(64).par_map(farthest).into_iter().fold(0.0, f64::max)
}

/// The nodes across a box that quadrature needs for the curved shapes alone. With fewer, its error would pass for a
/// change of the solution from round to round. In 2D, the rules that integrate the networks have enough.
pub fn shape_order(model: &Model, tolerance: f64) -> usize {
    let (body, facets) = (&model.body, &model.whole_decomposition.facets);
    let areas = |order: usize| -> Vec<f64> {
        let some = facets.iter().step_by(facets.len().div_ceil(TRIED_FACETS).max(1));
        some.par_map(|facet| facet.patch.rule(body, order).iter().map(|node| node.weight).sum())
    };
    let most = match body.dim {
        3 if body.is_freeform() => MOST_FREEFORM_ORDER,
        3 => MOST_ORDER,
        _ => return 0,
    };
    let (mut order, mut rough) = (LEAST_ORDER, areas(LEAST_ORDER));
    while order < most {
        let fine = areas(order + 2);
        if rough.iter().zip(&fine).all(|(rough, fine)| (rough - fine).abs() <= MINOR_SHARE * tolerance * fine) {
            break;
        }
        (order, rough) = (order + 2, fine);
    }
    order
}
