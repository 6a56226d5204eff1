//! Finds the piece that a point belongs to.
//!
//! The body tells the point's zone, and the tree the leaves around it. The search widens until one of them has a piece of that
//! zone, so a point that round-off or faceting has put just outside still gets the nearest piece.

use super::{Fields, Fit};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Node, Zone};
use crate::model::Model;
use std::cmp::Ordering;

impl Fields {
    /// The piece of each point. Those outside the domain have none.
    pub fn locate(&self, model: &Model, points: &[Point]) -> Vec<Option<usize>> {
        let piece_at = |&x: &Point| self.piece_at(x, model.body.locate(x, None)?);
        points.chunks(256).par_flat_map(|run| run.iter().map(piece_at))
    }

    /// The piece of a zone that holds a point, or else the nearest.
    pub fn piece_at(&self, x: Point, zone: Zone) -> Option<usize> {
        let near = self.piece_near(self.turn * x, zone)?;
        // The connected parts of a zone in one leaf are consecutive pieces, and their witnesses tell them apart.
        let is_sibling = |fit: &&Fit| (fit.leaf, fit.zone) == (self.fits[near].leaf, self.fits[near].zone);
        let first = near - self.fits[..near].iter().rev().take_while(is_sibling).count();
        let witnesses = self.fits[first..].iter().take_while(is_sibling).map(|fit| &fit.witnesses[..]);
        Some(first + self.body.part_at(zone, witnesses, x))
    }

    /// The piece in front of a node of an interface, and the node's point as that piece sees it.
    pub fn in_front(&self, node: Node) -> (Point, Option<usize>) {
        let step = node.normal * self.body.probe();
        // An interface that leaves the domain in front of it lies on a periodic face.
        let axis = node.normal.longest_axis();
        let period = Point::unit(axis) * self.body.bounds().extent()[axis].copysign(node.normal[axis]);
        for x in [node.point, node.point - period] {
            if let Some(piece) = self.body.zone_at(x + step).and_then(|zone| self.piece_at(x + step, zone)) {
                return (x, Some(piece));
            }
        }
        (node.point, None)
    }

    /// The nearest piece of a zone, for a point in the coordinates of the tree, with no regard to connected parts. As a last
    /// resort, any zone of the same region will do.
    fn piece_near(&self, x: Point, zone: Zone) -> Option<usize> {
        let size = self.tree.cells[0].bounds.size();
        let [touching, near, anywhere] = [2.0 * self.body.nearness, 1e-3 * size, 4.0 * size];
        for reach in [touching, near, anywhere] {
            let mut candidates = self.pieces_within(x, reach).filter(|&piece| {
                let found = self.fits[piece].zone;
                found == zone || (reach > near && found.region == zone.region)
            });
            let Some(first) = candidates.next() else { continue };
            let Some(second) = candidates.next() else { return Some(first) };
            // Of the pieces that share a point, the thickest knows it best. A cut along a tangent leaves a cusp.
            let rank = |piece: usize| (self.fits[piece].bounds.distance(x), -self.fits[piece].bounds.thickness());
            let mut ranked =
                Vec::from_iter([first, second].into_iter().chain(candidates).map(|piece| (rank(piece), piece)));
            let by_rank =
                |a: &((f64, f64), usize), b: &((f64, f64), usize)| a.0.partial_cmp(&b.0).unwrap_or(Ordering::Equal);
            // Where refinement has crowded thousands of pieces, the best nearly always serves, and they need no sorting.
            let best = ranked.iter().copied().min_by(by_rank).map_or(first, |(_, piece)| piece);
            if reach > touching || self.is_beside(&self.fits[best], x) {
                return Some(best);
            }
            ranked.sort_by(by_rank);
            return Some(
                ranked
                    .iter()
                    .map(|&(_, piece)| piece)
                    .find(|&piece| self.is_beside(&self.fits[piece], x))
                    .unwrap_or(best),
            );
        }
        None
    }

    /// The pieces of all leaves that come within some reach of a point.
    fn pieces_within(&self, x: Point, reach: f64) -> impl Iterator<Item = usize> {
        self.tree.leaves_in(Bounds::at(x).padded(reach)).flat_map(move |leaf| {
            let first = self.fits.partition_point(|fit| fit.leaf < leaf);
            (first..self.fits.len()).take_while(move |&piece| self.fits[piece].leaf == leaf)
        })
    }

    /// Whether a piece comes near a point on the wall of its leaf. Where a face of the body lies in a cut, the piece beyond
    /// the cut may be far away.
    fn is_beside(&self, fit: &Fit, x: Point) -> bool {
        let (leaf, reach) = (self.tree.cells[fit.leaf].bounds, 2.0 * self.body.nearness);
        let around = leaf.intersection(Bounds::at(x).padded(reach));
        let probes = Bounds { lo: Point([0.2, 0.25, 0.3]), hi: Point([0.75, 0.7, 0.8]) }.corners();
        let is_in_zone = |&at: &Point| {
            let probe = Point::from_slice(&around.lerp(at).0[..self.body.dim]);
            self.body.zone_at(self.turn.transposed() * probe) == Some(fit.zone)
        };
        probes[..1 << self.body.dim].iter().any(is_in_zone)
    }
}
