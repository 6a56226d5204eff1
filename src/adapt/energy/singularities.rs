//! Strong singularities, and the error that lies under the pieces at them.
//!
//! Where materials meet at a corner or along an edge, the field goes as `r^λ·Θ(θ)`, with
//!
//! ```text
//! −(β·Θ')' = λ²·β·Θ.
//! ```
//!
//! Layers that shrink toward it by a fixed ratio hold energies that fall as `r^(2λ)`. The indicator of a piece sees about one
//! layer, and all the layers under it sum to about `1/λ` times that. So its share is multiplied by
//! `max(1, ERROR_PER_DEGREE·p/λ)`. If two good conductors touch only there, λ is near zero.

use super::subject::Subject;
use crate::adapt::constants::{NEAR_CORNER, PARALLEL};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::base::thresholds::WIDE_ROUND_OFF;
use crate::loss::energy::CutFacet;
use faer::{Mat, Side};
use std::f64::consts::TAU;

/// With less contrast than this, λ is above a fifth, and the rounds show the effectivity soon enough.
const CONTRAST: f64 = 10.0;
/// The directions in which the materials around a corner are looked at.
const DIRECTIONS: usize = 64;
/// The error for each unit of the indicator, times λ over the degree. A higher degree lowers the indicator and not the error.
const ERROR_PER_DEGREE: f64 = 0.12;
/// Those directions start at this share of their spacing, which is in step with no usual angle.
const FIRST_DIRECTION: f64 = 0.382;
/// Materials are looked for at so many times the least distance at which they can be told apart, so that thin sectors show.
const PROBE_DISTANCE: f64 = 64.0;

/// A corner in 2D, or a point of an edge, with two directions across that. All are in the coordinates of the tree.
struct MaterialCorner {
    point: Point,
    plane: [Point; 2],
}

/// An angle that one piece's material fills.
#[derive(Clone, Copy)]
struct Sector {
    /// None outside the body.
    piece: Option<usize>,
    modulus: f64,
    start: f64,
    angle: f64,
}

/// For each piece, the factor on its indicators of a field.
pub fn amplifications(subject: Subject, field: usize) -> Vec<f64> {
    let grid = &subject.assembly.grid;
    let moduli = || (0..grid.pieces.len()).map(|piece| subject.scales(piece, field).modulus);
    let mut factors = vec![1.0f64; grid.pieces.len()];
    let least = moduli().fold(f64::INFINITY, f64::min);
    if least <= 0.0 || moduli().all(|modulus| modulus < CONTRAST * least) {
        return factors;
    }
    let corners = match subject.form.dim() {
        1 => Vec::new(),
        2 => {
            let found = subject.mesh.body.corners(Bounds::ALL).into_iter().filter(|corner| corner.is_sharp());
            found
                .map(|corner| MaterialCorner { point: corner.point, plane: [Point::unit(0), Point::unit(1)] })
                .collect()
        }
        _ => (0..grid.pieces.len()).par_flat_map(|piece| edges_of(subject, piece, field)),
    };
    let layouts: Vec<(Vec<usize>, f64)> = corners.iter().par_map(|corner| corner.strength(subject, field));
    for (pieces, exponent) in layouts {
        for piece in pieces {
            factors[piece] = factors[piece].max(ERROR_PER_DEGREE * grid.pieces[piece].degree() as f64 / exponent);
        }
    }
    factors
}

/// How many times larger than a piece shows it a gradient at a point of the piece may be. Within `h/p²` of its rim the polynomials
/// see no detail, and toward a corner of one material a gradient grows at most about as `r^−½`. Corners are known only in 2D.
/// Stronger ones have their [`amplifications`] too. On a corner itself
/// the gradient is either smooth or never converges, and the indicators show which.
pub fn growth_toward_corner(subject: Subject, piece: usize, point: Point) -> f64 {
    let (piece, body, point) = (&subject.assembly.grid.pieces[piece], &subject.mesh.body, subject.mesh.turn * point);
    let resolved = piece.bounds.size() / (piece.degree() as f64).powi(2);
    let mut growth = 1.0f64;
    for corner in body.corners(Bounds::at(point).padded(resolved)).iter().filter(|corner| corner.is_sharp()) {
        let distance = corner.point.distance(point);
        if distance > body.resolution() {
            growth = growth.max((resolved / distance).sqrt());
        }
    }
    growth
}

/// The edges along which a piece lies between two flat facets that each hold it: a far better conductor, or a given value.
fn edges_of(subject: Subject, number: usize, field: usize) -> Vec<MaterialCorner> {
    let (grid, turn) = (&subject.assembly.grid, subject.mesh.turn);
    let holds = |&(facet, side): &(usize, usize)| match grid.sides[facet][..] {
        [_] => is_held(subject, &grid.facets[facet], field),
        _ => {
            subject.scales(grid.sides[facet][1 - side], field).modulus
                > CONTRAST * subject.scales(number, field).modulus
        }
    };
    let flat = |(facet, side): (usize, usize)| {
        let points = grid.facets[facet].points(side);
        Some((turn * points[points.len() / 2], turn * grid.facets[facet].shape.flat_normal?))
    };
    let planes: Vec<(Point, Point)> = grid.facets_of(number).filter(holds).filter_map(flat).collect();
    let (bounds, mut edges) = (grid.pieces[number].bounds, Vec::new());
    for (count, &(first_point, first)) in planes.iter().enumerate() {
        for &(second_point, second) in
            planes[..count].iter().filter(|(_, second)| first.cross(*second).norm() > PARALLEL)
        {
            let (center, across) = (bounds.center(), (second - first * first.dot(second)).normalized());
            let on_first = center + first * first.dot(first_point - center);
            let point = on_first + across * (second.dot(second_point - on_first) / second.dot(across));
            edges.extend(
                (bounds.distance(point) < NEAR_CORNER * bounds.thickness())
                    .then_some(MaterialCorner { point, plane: [first, across] }),
            );
        }
    }
    edges
}

fn is_held(subject: Subject, facet: &CutFacet, field: usize) -> bool {
    let components = subject.form.model.equation.fields[field].components.clone();
    facet
        .condition(subject.form)
        .is_some_and(|condition| components.into_iter().any(|c| condition.is_tied[c] && !condition.has_auxiliary[c]))
}

impl MaterialCorner {
    fn direction(&self, angle: f64) -> Point {
        self.plane[0] * angle.cos() + self.plane[1] * angle.sin()
    }

    /// The pieces at it, and its λ.
    fn strength(&self, subject: Subject, field: usize) -> (Vec<usize>, f64) {
        let (grid, body) = (&subject.assembly.grid, &subject.mesh.body);
        let leaves = subject.mesh.tree.leaves_in(Bounds::at(self.point).padded(body.resolution()));
        let is_at = |&piece: &usize| {
            grid.pieces[piece].bounds.distance(self.point) < NEAR_CORNER * grid.pieces[piece].bounds.thickness()
        };
        let pieces: Vec<usize> = leaves.flat_map(|leaf| grid.pieces_of_leaf(leaf)).filter(is_at).collect();
        let mut sectors: Vec<Sector> = Vec::new();
        for start in (0..DIRECTIONS).map(|k| TAU * (k as f64 + FIRST_DIRECTION) / DIRECTIONS as f64) {
            let x = self.point + self.direction(start) * (PROBE_DISTANCE * body.probe());
            let zone = body.zone_at(x);
            let in_zone = pieces.iter().copied().filter(|&piece| Some(grid.pieces[piece].zone) == zone);
            let piece = in_zone
                .min_by(|&a, &b| grid.pieces[a].bounds.distance(x).total_cmp(&grid.pieces[b].bounds.distance(x)));
            let (modulus, angle) =
                (piece.map_or(0.0, |piece| subject.scales(piece, field).modulus), TAU / DIRECTIONS as f64);
            match sectors.last_mut() {
                Some(last) if last.piece == piece => last.angle += angle,
                _ => sectors.push(Sector { piece, modulus, start, angle }),
            }
        }
        let exponent = least_exponent(&sectors, |sector, is_end| self.is_held_beside(subject, field, sector, is_end));
        (pieces, exponent)
    }

    /// Whether the boundary at the start or the end of a sector has a given value.
    fn is_held_beside(&self, subject: Subject, field: usize, sector: Sector, is_end: bool) -> bool {
        let grid = &subject.assembly.grid;
        let outward =
            self.direction(if is_end { sector.start + sector.angle + 0.25 * TAU } else { sector.start - 0.25 * TAU });
        let facets =
            sector.piece.into_iter().flat_map(|piece| grid.facets_of(piece)).map(|(facet, _)| &grid.facets[facet]);
        let facing = |facet: &CutFacet| (subject.mesh.turn * facet.normals()[0]).dot(outward);
        facets
            .filter(|facet| facet.places.len() == 1 && facing(facet) > 1.0 - PARALLEL)
            .any(|facet| is_held(subject, facet, field))
    }
}

/// The least λ above zero, by linear elements in the angle. It is right where it is small.
fn least_exponent(sectors: &[Sector], is_held: impl Fn(Sector, bool) -> bool) -> f64 {
    let (count, nodes) = (sectors.len(), 2 * sectors.len());
    let (mut stiffness, mut masses, mut is_free) =
        (Mat::<f64>::zeros(nodes, nodes), vec![0.0; nodes], vec![true; nodes]);
    for (number, &sector) in sectors.iter().enumerate().filter(|(_, sector)| sector.piece.is_some()) {
        for [a, b] in [[2 * number, 2 * number + 1], [2 * number + 1, (2 * number + 2) % nodes]] {
            for (i, j, sign) in [(a, a, 1.0), (b, b, 1.0), (a, b, -1.0), (b, a, -1.0)] {
                stiffness[(i, j)] += sign * 2.0 * sector.modulus / sector.angle;
            }
            [a, b].into_iter().for_each(|node| masses[node] += 0.25 * sector.modulus * sector.angle);
        }
        for (is_end, neighbour, node) in [(false, number + count - 1, 2 * number), (true, number + 1, 2 * number + 2)] {
            is_free[node % nodes] &= sectors[neighbour % count].piece.is_some() || !is_held(sector, is_end);
        }
    }
    let free: Vec<usize> = (0..nodes).filter(|&node| is_free[node] && masses[node] > 0.0).collect();
    let scaled = Mat::from_fn(free.len(), free.len(), |i, j| {
        stiffness[(free[i], free[j])] / (masses[free[i]] * masses[free[j]]).sqrt()
    });
    let eigenvalues = scaled.self_adjoint_eigenvalues(Side::Lower).unwrap_or_default();
    // The eigenvalue of the constants is zero but for round-off.
    eigenvalues.into_iter().find(|&square| square > WIDE_ROUND_OFF).map_or(1.0, f64::sqrt)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkerboard_has_kelloggs_exponent() {
        let quadrant =
            |k: usize| Sector { piece: Some(k), modulus: [161.447_638_8, 1.0][k % 2], start: 0.0, angle: 0.25 * TAU };
        let exponent = least_exponent(&[0, 1, 2, 3].map(quadrant), |_, _| false);
        assert!((exponent - 0.1).abs() < 1e-3, "{exponent}");
    }
}
