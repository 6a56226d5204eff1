//! The collocation points in each piece and on each facet.
//!
//! A piece gets a few times as many points as it has neurons. A facet gets about as many as there are polynomials of one degree
//! more on a side of its piece, times the share of such a side that it covers.

use super::discretise::{Pieces, cached};
use super::frame::neurons;
use crate::adapt::scan::is_flat;
use crate::base::numeric::kronecker;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::geometry::{Body, Facet, Node, Spread};
use crate::loss::Collocation;
use crate::model::Model;
use crate::network::KelvinTransform;
use std::sync::Arc;

/// Interior points for each neuron in a piece that is not a whole box, and those that it gets besides.
const OVERSAMPLING: f64 = 2.2;
const SPARE_POINTS: usize = 8;
/// Factors on the points of a facet. A boundary has one condition where an interface has two, a curved facet shows more of a
/// network than a flat one, and points on a surface in 3D are less well placed than those on a curve.
const ON_BOUNDARY: f64 = 1.4;
const ON_CURVED: f64 = 1.25;
const ON_SURFACE: f64 = 1.2;
/// A facet that winds through its piece counts as at most so many of the piece's sides.
const MOST_SIDES: f64 = 12.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PointDensity {
    /// As many points as the networks need.
    Usual,
    /// Enough to search the data for narrow features too.
    Dense,
}

/// The points that a density asks for, whatever the networks need.
struct Quota {
    /// Over the whole body.
    in_volume: f64,
    /// Over a surface that is as large as the body.
    on_surface: f64,
}

impl Quota {
    fn of(density: PointDensity, dim: usize) -> Self {
        match (density, dim) {
            (PointDensity::Usual, _) => Self { in_volume: 0.0, on_surface: 0.0 },
            (PointDensity::Dense, 1) => Self { in_volume: 8_000.0, on_surface: 1.0 },
            (PointDensity::Dense, 2) => Self { in_volume: 40_000.0, on_surface: 2_000.0 },
            (PointDensity::Dense, _) => Self { in_volume: 60_000.0, on_surface: 20_000.0 },
        }
    }
}

impl Pieces {
    /// Points that the solve has not seen.
    pub fn fresh(&self, model: &Model, density: PointDensity) -> &Arc<[Collocation]> {
        let cell = match density {
            PointDensity::Usual => &self.fresh_points,
            PointDensity::Dense => &self.dense_points,
        };
        cached(cell, || self.collocations(model, Spread::Fresh, density).into())
    }

    /// The points of every operator: first the interior of each piece, then each facet.
    pub fn collocations(&self, model: &Model, spread: Spread, density: PointDensity) -> Vec<Collocation> {
        let (body, dim, size) = (&model.body, model.body.dim, model.body.bounds().size());
        let (decomposition, quota) = (&self.decomposition, Quota::of(density, dim));
        let volume = |piece: usize| decomposition.pieces[piece].bounds.extent().0[..dim].iter().product::<f64>();
        let total: f64 = (0..self.frames.len()).map(volume).sum();
        let interiors = (0..decomposition.pieces.len()).par_map(|piece| {
            let wanted = (quota.in_volume * volume(piece) / total) as usize;
            Collocation::interior(decomposition, piece, self.interior_points(body, piece, spread, wanted))
        });
        let facets = decomposition.facets.iter().par_map(|facet| {
            // A cut has no data to search.
            let share = if facet.is_cut() { 0.0 } else { (facet.patch.measure() / size.powi(dim as i32 - 1)).min(1.0) };
            let count = self.points_on_facet(facet).max((quota.on_surface * share) as usize);
            Collocation::facet(facet, facet.patch.points(body, count, spread))
        });
        interiors.into_iter().chain(facets).collect()
    }

    /// The points that the networks of a piece need. If more are `wanted`, so many more are spread evenly over its box.
    fn interior_points(&self, body: &Body, number: usize, spread: Spread, wanted: usize) -> Vec<Node> {
        let (piece, degree, dim) = (&self.decomposition.pieces[number], self.degrees[number], body.dim);
        let is_fresh = spread == Spread::Fresh;
        let usual = (OVERSAMPLING * neurons(dim, degree) as f64) as usize + SPARE_POINTS;
        let mut nodes = if piece.whole && dim < 3 {
            let across = if dim == 1 { degree + 2 } else { degree };
            // A grid of one more node across has other points.
            body.grid(piece.bounds, across + usize::from(is_fresh))
        } else {
            body.interior(piece.zone, piece.bounds, usual, spread)
        };
        if wanted > usual {
            for point in (0..wanted).map(|k| piece.bounds.lerp(Point(kronecker(dim, k)))) {
                if piece.whole || body.zone_at(point) == Some(piece.zone) {
                    nodes.push(Node { point, ..Node::default() });
                }
            }
        }
        for (_, enrichment) in self.enrichments_of(number) {
            nodes.extend(enrichment.points(body, piece, is_fresh));
        }
        nodes
    }

    /// The number of points that pin down the traces of the networks on both sides of a facet.
    fn points_on_facet(&self, facet: &Facet) -> usize {
        let of_boundary = if facet.outer.is_none() { ON_BOUNDARY } else { 1.0 };
        let of_curvature = if is_flat(&facet.patch.nodes) { 1.0 } else { ON_CURVED };
        let mut most = 0.0f64;
        for piece in facet.pieces() {
            let dim = self.frames[piece].dim;
            let on_side = neurons(dim - 1, self.degrees[piece] + 1) as f64 * if dim == 3 { ON_SURFACE } else { 1.0 };
            let sides = self.sides_covered(facet, piece);
            let needed = of_boundary * of_curvature * on_side * sides.max(sides.sqrt());
            most = most.max(needed.min(MOST_SIDES * on_side));
        }
        (most.ceil() as usize).max(2)
    }

    /// The measure of a facet once the box of a piece is mapped to the unit cube, or if it is more, in the image of an enrichment.
    fn sides_covered(&self, facet: &Facet, piece: usize) -> f64 {
        let (frame, nodes) = (&self.frames[piece], &facet.patch.nodes);
        let volume = frame.volume();
        let stretch = |normal: Point| Point::from_fn(|i| frame.axes.0[i].dot(normal) * frame.sides[i]).norm() / volume;
        let mut sides: f64 = nodes.iter().map(|node| node.weight * stretch(node.normal)).sum();
        for (_, enrichment) in self.enrichments_of(piece) {
            let KelvinTransform { center, radius, .. } = enrichment.inversion;
            let stretch = |x: Point| (0.5 * radius / x.distance(center).powi(2)).powi(frame.dim as i32 - 1);
            sides = sides.max(nodes.iter().map(|node| node.weight * stretch(node.point)).sum());
        }
        sides
    }
}
