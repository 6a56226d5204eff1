//! Second networks for the pieces around a round hole, in the coordinates of a [`KelvinTransform`] in that hole.
//!
//! Cutting through a hole instead makes four or eight large pieces, each of which still converges slowly. To the
//! backends an enrichment is one more network: its rows are the piece's own, at the images of the points, by the chain rule.

use super::frame::{OrientedBox, PADDING, neurons};
use super::mesh::Hole;
use crate::adapt::constants::{MOST_OBSTACLES, RING};
use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Matrix, Point, Slot};
use crate::geometry::{Body, Decomposition, Facet, GeometricPiece, Node};
use crate::language::Rank;
use crate::linalg::{RowSide, RowTerm};
use crate::model::Model;
use crate::network::KelvinTransform;
use std::collections::BTreeMap;

/// With less variance of its normals than this, a surface is too flat to fix a sphere.
const LEAST_SPREAD: f64 = 0.05;
/// The points that are tried for each that is kept, since a piece may fill little of the box around its image.
const TRIES: usize = 64;

/// A network of one piece, whose argument is the image of a point under an inversion.
pub struct Enrichment {
    pub piece: usize,
    pub inversion: KelvinTransform,
    /// The box around the image of the piece.
    pub frame: OrientedBox,
    pub degree: usize,
}

/// The sphere that best fits `point = center + radius·normal` on a surface, by least squares.
struct FittedSphere {
    center: Point,
    radius: f64,
    /// The mean distance of a node from where the sphere would have it.
    misfit: f64,
    /// The variance of the normals, `1 − |mean normal|²`.
    normal_spread: f64,
}

impl FittedSphere {
    /// The normals of the facet are taken times a `sign`. The radius is positive if they then point away from the centre.
    fn new(facet: &Facet, sign: f64) -> Self {
        let (nodes, measure) = (&facet.patch.nodes, facet.patch.measure());
        let mean_vector = |of: &dyn Fn(&Node) -> Point| {
            nodes.iter().fold(Point::ZERO, |sum, node| sum + of(node) * (node.weight / measure))
        };
        let mean =
            |of: &dyn Fn(&Node) -> f64| nodes.iter().fold(0.0, |sum, node| sum + of(node) * (node.weight / measure));
        let centroid = mean_vector(&|node| node.point);
        let mean_normal = mean_vector(&|node| node.normal * sign);
        let normal_spread = 1.0 - mean_normal.dot(mean_normal);
        let radius = mean(&|node| sign * node.normal.dot(node.point - centroid)) / normal_spread;
        let center = centroid - mean_normal * radius;
        let misfit = mean(&|node| node.point.distance(center + node.normal * (sign * radius)));
        Self { center, radius, misfit, normal_spread }
    }

    /// Whether the surface is enough like the sphere. In 2D a cut is cheap, so an enrichment is only for a true arc, or for
    /// what is nearly a whole circle.
    fn is_round(&self, dim: usize, is_closed: bool) -> bool {
        let most_relative_misfit = match (dim, is_closed) {
            (3, true) => 0.8,
            (3, false) => 0.3,
            (_, true) => 0.4,
            (_, false) => 0.02,
        };
        dim > 1
            && self.normal_spread > LEAST_SPREAD
            && self.radius > 0.0
            && self.misfit < most_relative_misfit * self.radius
    }
}

/// The inversion in a surface of a piece, if the piece lies outside it and it is at all like a sphere or a part of one.
pub fn inversion(model: &Model, decomposition: &Decomposition, piece: usize, facet: &Facet) -> Option<KelvinTransform> {
    let sphere = FittedSphere::new(facet, if facet.inner == piece { -1.0 } else { 1.0 });
    let (dim, center) = (model.body.dim, sphere.center);
    let radius = decomposition.rim(piece).iter().map(|x| x.distance(center)).fold(f64::INFINITY, f64::min);
    // The piece must keep a ring's distance from the centre, or its image would be too large.
    let is_hole = sphere.is_round(dim, facet.patch.is_closed())
        && radius > RING * sphere.radius
        && model.body.zone_at(center) != Some(decomposition.pieces[piece].zone);
    // Kelvin's transform keeps harmonic functions with the power 2 − d, and biharmonic ones with 4 − d.
    let order = if model.equation.fields.iter().all(|field| field.rank == Rank::Scalar) { 2 } else { 4 };
    is_hole.then_some(KelvinTransform { center, radius, power: Some(order - dim as i32) })
}

/// The enrichments of a piece of some degree, for the holes in its zone that are near for its size.
pub fn enrichments(
    holes: &[Hole],
    decomposition: &Decomposition,
    piece: usize,
    dim: usize,
    degree: usize,
) -> Vec<Enrichment> {
    let GeometricPiece { zone, bounds, .. } = decomposition.pieces[piece];
    let is_near = |hole: &&Hole| hole.zone == zone && bounds.distance(hole.inversion.center) < RING * bounds.size();
    let mut enrichments = Vec::new();
    for &Hole { inversion, .. } in holes.iter().filter(is_near).take(MOST_OBSTACLES) {
        let image = Bounds::around(decomposition.rim(piece).into_iter().map(|x| inversion.image(x)));
        let sides = Point::from_slice(&image.padded(PADDING * image.size()).extent().0[..dim]);
        let frame = OrientedBox { dim, center: image.center(), axes: Matrix::IDENTITY, sides };
        // The image is smaller than the piece, and needs a lower degree.
        let fifths = if dim == 2 { 4 } else { 3 };
        let degree = (degree * fifths).div_ceil(5) + if inversion.power > Some(0) { 2 } else { 0 };
        enrichments.push(Enrichment { piece, inversion, frame, degree });
        if dim == 2 {
            // The field of a source in the hole is a logarithm, which no power gives.
            enrichments.push(Enrichment {
                piece,
                inversion: KelvinTransform { power: None, ..inversion },
                frame,
                degree: 0,
            });
        }
    }
    enrichments
}

impl Enrichment {
    /// Points of its piece that are even in the image, and so gather toward the hole. They carry no volume.
    pub fn points(&self, body: &Body, piece: &GeometricPiece, is_fresh: bool) -> impl Iterator<Item = Node> {
        let count = 2 * neurons(body.dim, self.degree);
        // Fresh points start along the sequence past all that a fit may try.
        let first = if is_fresh { TRIES * count } else { 0 };
        let OrientedBox { dim, center, sides, .. } = self.frame;
        (first..first + TRIES * count)
            .map(move |k| center + Point::from_fn(|axis| sides[axis] * (kronecker(dim, k)[axis] - 0.5)))
            .map(|image| self.inversion.preimage(image))
            .filter(|&x| piece.bounds.contains(x) && body.zone_at(x) == Some(piece.zone))
            .take(count)
            .map(|point| Node { point, ..Node::default() })
    }

    /// What it adds to a side of its piece, as network number `network`. By the chain rule, each derivative at a point is a
    /// sum of derivatives at its image.
    pub fn side(&self, network: usize, RowSide { points, terms, .. }: &RowSide) -> RowSide {
        let mut chain_rules = BTreeMap::new();
        let mut in_image = BTreeMap::<(usize, Slot), Vec<f64>>::new();
        for RowTerm { equation, slot, coefficients } in terms {
            let chain_rule =
                chain_rules.entry(slot.partial).or_insert_with(|| self.inversion.chains(points, slot.partial));
            for (partial, factors) in chain_rule {
                let key = (*equation, Slot { partial: *partial, ..*slot });
                let sums = in_image.entry(key).or_insert_with(|| vec![0.0; points.len()]);
                for ((sum, coefficient), factor) in sums.iter_mut().zip(coefficients).zip(&*factors) {
                    *sum += coefficient * factor;
                }
            }
        }
        let mut terms = Vec::new();
        for ((equation, slot), coefficients) in in_image {
            if coefficients.iter().any(|&coefficient| coefficient != 0.0) {
                terms.push(RowTerm { equation, slot, coefficients });
            }
        }
        let images = points.iter().map(|&x| self.inversion.image(x)).collect();
        RowSide { piece: network, points: images, terms, sums: Vec::new() }
    }
}
