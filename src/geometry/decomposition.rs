//! The cut-cell mesh: a body cut by a tree of boxes into pieces, and the facets between them.
//!
//! The facets are found first: the surfaces inside each leaf, and the walls between leaves. Each pair of a leaf and a
//! zone that lies beside a facet is then a piece.

use super::{Body, Density, Node, Patch, Section, Spread, Tree, Zone};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

/// The points of a piece at which its data are looked at before a solve.
const SAMPLES: usize = 200;

/// The part of one zone in one leaf. It carries one network.
#[derive(Clone, Debug)]
pub struct GeometricPiece {
    pub leaf: usize,
    pub zone: Zone,
    pub bounds: Bounds,
    /// Whether the piece is all of its leaf.
    pub whole: bool,
    /// The facets around the piece. One that has the piece on both sides, as across a period, is listed twice.
    pub facets: Vec<usize>,
}

/// A patch of boundary, of interface, or of a cut through a zone.
#[derive(Clone)]
pub struct Facet {
    pub patch: Patch,
    /// The piece that the normal points out of.
    pub inner: usize,
    /// The piece that the normal points into. None on the boundary.
    pub outer: Option<usize>,
    /// What takes a point of the patch to the outer piece. It is zero except across a period.
    pub shift: Point,
}

#[derive(Clone)]
pub struct Decomposition {
    pub tree: Tree,
    /// In the order of their leaves, and within a leaf of their zones.
    pub pieces: Vec<GeometricPiece>,
    pub facets: Vec<Facet>,
    /// For each piece, the points of [`Self::samples`].
    samples: Vec<OnceLock<Vec<Node>>>,
}

impl Facet {
    /// The inner piece, and then the outer one if there is one.
    pub fn pieces(&self) -> impl Iterator<Item = usize> + use<> {
        [self.inner].into_iter().chain(self.outer)
    }

    /// The pieces that the facet bounds. The piece beyond a gap is bounded by another facet.
    pub fn bounded_pieces(&self) -> impl Iterator<Item = usize> + use<> {
        self.pieces().take(if self.patch.label.contact.is_some() { 1 } else { 2 })
    }

    /// Whether the facet only parts two pieces of one zone, with no period between them.
    pub fn is_cut(&self) -> bool {
        self.patch.label.is_cut() && self.shift == Point::ZERO
    }

    /// `∫ (x − center)·n` by a rule on the facet, with n pointing out of a piece. The piece may lie on both sides.
    fn flux_of_position(&self, piece: usize, center: Point, nodes: &[Node]) -> f64 {
        let flux = |shift: Point, sign: f64| -> f64 {
            nodes.iter().map(|node| sign * node.weight * node.normal.dot(node.point + shift - center)).sum()
        };
        let sides = self.bounded_pieces().zip([(Point::ZERO, 1.0), (self.shift, -1.0)]);
        sides.filter(|&(beside, _)| beside == piece).map(|(_, (shift, sign))| flux(shift, sign)).sum()
    }
}

/// A facet before the pieces are numbered.
struct FoundFacet {
    patch: Patch,
    inner_leaf: Option<usize>,
    outer_leaf: Option<usize>,
    /// What takes a point of the patch to the outer leaf.
    shift: Point,
    /// Whether the patch runs through a leaf, and does not lie on a wall.
    cuts_leaf: bool,
}

impl FoundFacet {
    fn in_leaf(patch: Patch, leaf: usize) -> Self {
        Self { patch, inner_leaf: Some(leaf), outer_leaf: Some(leaf), shift: Point::ZERO, cuts_leaf: true }
    }

    fn on_wall(patch: Patch, section: Section, [below, above]: [Option<usize>; 2]) -> Self {
        let shift = Point::unit(section.axis) * (section.planes[1] - section.planes[0]);
        if patch.reversed {
            Self { patch, inner_leaf: above, outer_leaf: below, shift: -shift, cuts_leaf: false }
        } else {
            Self { patch, inner_leaf: below, outer_leaf: above, shift, cuts_leaf: false }
        }
    }

    /// The leaf and the zone of the inner piece, and of the outer one.
    fn piece_keys(&self) -> [Option<(usize, Zone)>; 2] {
        let label = self.patch.label;
        [self.inner_leaf.map(|leaf| (leaf, label.inner)), self.outer_leaf.zip(label.outer)]
    }
}

/// The patches inside all leaves, and then those on all walls.
fn find_facets(body: &Body, tree: &Tree, periodic: [bool; 3]) -> Vec<FoundFacet> {
    let in_leaves = tree.leaves().into_iter().par_flat_map(|leaf| {
        body.surfaces(tree.cells[leaf].bounds).into_iter().map(move |patch| FoundFacet::in_leaf(patch, leaf))
    });
    let on_walls = tree.walls(body.dim, periodic).into_iter().par_flat_map(|(section, leaves)| {
        body.section(section).into_iter().map(move |patch| FoundFacet::on_wall(patch, section, leaves))
    });
    let mut found: Vec<FoundFacet> = in_leaves.into_iter().chain(on_walls).collect();
    // Only the energy loss solves contacts, and it decomposes the body in one box. So both sides of a gap lie in one
    // leaf.
    for facet in found.iter_mut().filter(|facet| facet.patch.label.contact.is_some()) {
        facet.patch.label = facet.patch.label.across_gap();
        facet.outer_leaf = facet.inner_leaf;
    }
    found
}

impl Decomposition {
    pub fn new(body: &Body, tree: Tree, periodic: [bool; 3]) -> Self {
        let found_facets = find_facets(body, &tree, periodic);
        let keys: BTreeSet<(usize, Zone)> = found_facets.iter().flat_map(FoundFacet::piece_keys).flatten().collect();
        let pieces: Vec<GeometricPiece> = keys
            .into_iter()
            .map(|(leaf, zone)| GeometricPiece { leaf, zone, bounds: Bounds::EMPTY, whole: true, facets: Vec::new() })
            .collect();
        let mut mesh = Self { samples: vec![OnceLock::new(); pieces.len()], tree, pieces, facets: Vec::new() };
        for found in found_facets {
            mesh.attach(found);
        }
        for piece in mesh.pieces.iter_mut().filter(|piece| piece.whole) {
            piece.bounds = mesh.tree.cells[piece.leaf].bounds;
        }
        mesh
    }

    /// Adds a facet to the mesh and to the pieces that it bounds, whose boxes grow to hold it.
    fn attach(&mut self, found: FoundFacet) {
        let [inner, outer] = found.piece_keys().map(|key| key.and_then(|(leaf, zone)| self.piece(leaf, zone)));
        let Some(inner) = inner else { return };
        let shift = if outer.is_some() { found.shift } else { Point::ZERO };
        let facet = Facet { patch: found.patch, inner, outer, shift };
        for (piece, shift) in facet.bounded_pieces().zip([Point::ZERO, shift]) {
            let piece = &mut self.pieces[piece];
            let shifted = Bounds { lo: facet.patch.bounds.lo + shift, hi: facet.patch.bounds.hi + shift };
            piece.bounds = piece.bounds.union(shifted).intersection(self.tree.cells[piece.leaf].bounds);
            piece.whole &= !found.cuts_leaf;
            piece.facets.push(self.facets.len());
        }
        self.facets.push(facet);
    }

    /// The number of the piece of a zone in a leaf.
    pub fn piece(&self, leaf: usize, zone: Zone) -> Option<usize> {
        self.pieces.binary_search_by_key(&(leaf, zone), |piece| (piece.leaf, piece.zone)).ok()
    }

    /// In 2D, a piece whose facets do not close around it. No condition would hold its field at the gap, and no
    /// residual show that.
    pub fn open_piece(&self, body: &Body) -> Option<&GeometricPiece> {
        // Around a closed piece, the vectors from the start of each facet to its end add up to zero.
        let mut gaps = vec![Point::ZERO; self.pieces.len()];
        for facet in &self.facets {
            let span = facet.patch.span();
            for (piece, span) in facet.bounded_pieces().zip([span, -span]) {
                gaps[piece] = gaps[piece] + span;
            }
        }
        // Where a curve touches a side, the two stay within the tolerance of each other over about this length.
        let slack = (body.tolerance * body.bounds().size()).sqrt();
        self.pieces.iter().zip(gaps).find(|(_, gap)| gap.norm() > slack).map(|(piece, _)| piece)
    }

    /// Well-spread points in a piece, found once.
    pub fn samples(&self, body: &Body, piece: usize) -> &[Node] {
        let GeometricPiece { zone, bounds, .. } = self.pieces[piece];
        self.samples[piece].get_or_init(|| body.interior(zone, bounds, SAMPLES, Spread::Clustered))
    }

    /// Rough points all around a piece.
    pub fn rim(&self, piece: usize) -> Vec<Point> {
        let mut points = Vec::new();
        for facet in self.pieces[piece].facets.iter().map(|&facet| &self.facets[facet]) {
            for (beside, shift) in facet.pieces().zip([Point::ZERO, facet.shift]) {
                if beside == piece {
                    points.extend(facet.patch.outline().map(|x| x + shift));
                }
            }
        }
        points
    }

    /// The volume of a piece by the divergence theorem, `V = ∮ (x − c)·n / dim` for its centre c. That is exact on
    /// faceted surfaces too. `rule(facet)` gives a facet's nodes.
    pub fn measure<R: AsRef<[Node]>>(&self, dim: usize, piece: usize, rule: impl Fn(usize) -> R + Sync) -> f64 {
        let center = self.pieces[piece].bounds.center();
        let mut facets = self.pieces[piece].facets.clone();
        facets.dedup();
        let flux = |facet: usize| self.facets[facet].flux_of_position(piece, center, rule(facet).as_ref());
        let fluxes: Vec<f64> = facets.into_iter().par_map(flux);
        fluxes.iter().sum::<f64>() / dim as f64
    }

    /// A quadrature rule on each piece. `order(leaf)` gives the nodes across a leaf, or None to leave it out.
    pub fn volumes(&self, body: &Body, order: impl Fn(usize) -> Option<usize> + Sync) -> Vec<Vec<Node>> {
        let rules_of_leaf = |leaf: usize| Some(self.volume(body, leaf, order(leaf)?));
        let by_leaf: Vec<_> = self.tree.leaves().into_iter().par_flat_map(rules_of_leaf);
        let mut by_piece: Vec<Vec<Node>> = vec![Vec::new(); self.pieces.len()];
        for (piece, rule) in by_leaf.into_iter().flatten() {
            by_piece[piece] = rule;
        }
        by_piece
    }

    /// The number of each piece of a leaf, with a quadrature rule on it.
    pub fn volume(&self, body: &Body, leaf: usize, order: usize) -> Vec<(usize, Vec<Node>)> {
        let mut rules: BTreeMap<Zone, Vec<Node>> = BTreeMap::new();
        for (zone, node) in body.volume(self.tree.cells[leaf].bounds, order, Density::ByLength) {
            rules.entry(zone).or_default().push(node);
        }
        rules.into_iter().filter_map(|(zone, nodes)| Some((self.piece(leaf, zone)?, nodes))).collect()
    }
}
