//! The pieces and the facets that each box of a mesh holds, and the facets on each wall between boxes.

use super::builder::GridBuilder;
use super::congruence::{ElementJob, SurfaceRule, products};
use super::facet::{FacetDraft, FacetPlace};
use super::rollers::smooth_parts;
use super::{CutFacet, Order, Piece};
use crate::base::error::Result;
use crate::base::space::Point;
use crate::geometry::{Component, Density, Label, Node, Section, Symmetry, Zone, condensed};
use crate::model::Site;
use std::collections::BTreeMap;
use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;

/// A polynomial that vanishes on all nodes gives a basis a magnification of about 1e7, which only the ridge bounds.
const NEARLY_SINGULAR: f64 = 1e5;
/// No point of a piece lies farther from its nodes than so many times their extent, even at the tip of a cusp.
const STRAY: f64 = 2.0;

/// The pieces of a leaf, and the facets within it.
pub struct LeafContents {
    order: Order,
    pub pieces: Vec<Arc<Piece>>,
    pub facets: Vec<Arc<CutFacet>>,
    /// Whether it has surfaces that are in contact across a gap. `contacts` makes their facets.
    pub faces_a_gap: bool,
}

/// The facets on a wall.
pub struct WallFacets {
    /// The leaves below and above it, each with its order.
    leaves: [Option<(usize, Order)>; 2],
    pub facets: Vec<Arc<CutFacet>>,
    /// Where it lies, if it has surfaces that are in contact across a gap.
    pub section_at_gap: Option<Section>,
}

/// The leaves below and above a wall, and the axis that it is square to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct WallKey {
    pub leaves: [Option<usize>; 2],
    axis: usize,
}

/// By their leaves.
pub type Cells = BTreeMap<usize, Arc<LeafContents>>;
pub type Walls = BTreeMap<WallKey, Arc<WallFacets>>;

/// A leaf with what it holds.
#[derive(Clone, Copy)]
struct Neighbour<'a> {
    leaf: usize,
    cell: &'a LeafContents,
}

struct CellJob<'a> {
    builder: &'a GridBuilder<'a>,
    leaf: usize,
}

struct WallJob<'a> {
    builder: &'a GridBuilder<'a>,
    section: Section,
    /// Below and above.
    neighbours: [Option<Neighbour<'a>>; 2],
}

impl CellJob<'_> {
    /// The zone at a point of the box that is nothing special.
    fn some_zone(&self) -> Option<Zone> {
        let mesh = self.builder.mesh;
        mesh.body.zone_at(mesh.tree.cells[self.leaf].bounds.lerp(Point([0.43, 0.47, 0.59])))
    }

    fn pieces(&self, surfaces: &[SurfaceRule]) -> Vec<Piece> {
        let (&GridBuilder { form, mesh, engine, .. }, leaf) = (self.builder, self.leaf);
        let has_material = |zone: Zone| zone.region < form.regions.len();
        if surfaces.is_empty() && form.model.symmetry == Symmetry::None {
            let zone = self.some_zone().filter(|&zone| has_material(zone));
            return Vec::from_iter(zone.map(|zone| Piece::whole(form, mesh, leaf, zone)));
        }
        let labels: Vec<Label> = surfaces.iter().map(|surface| surface.label).collect();
        let (bounds, order) = (mesh.tree.cells[leaf].bounds, mesh.orders[leaf]);
        let parts_at = |density: Density| {
            let mut parts = mesh.body.components(bounds, [order.nodes(), 2 * order.degree], &labels, density);
            parts.retain(|part| has_material(part.zone));
            parts
        };
        let pieces_of = |parts: Vec<Component>| -> Vec<Option<Piece>> {
            parts.into_iter().map(|part| Piece::cut(form, engine, mesh, leaf, part)).collect()
        };
        // In a crowded box a rule is thinned. A small part may then have so few nodes that some of its polynomials nearly vanish on
        // all of them, and are huge on its facets. In 2D a few strips tell them apart, and in 3D the basis shows whether they are.
        let enough = if form.dim() == 2 { (2 * order.nodes()).pow(2) } else { order.nodes().pow(form.dim() as u32) };
        let has_few_nodes = |part: &Component| part.exact.is_none() && part.nodes.len() < enough;
        let is_singular = |piece: &Piece| !piece.is_polyhedral && piece.basis.magnification(engine) > NEARLY_SINGULAR;
        let is_unsound = |piece: &Option<Piece>| form.dim() == 3 && piece.as_ref().is_none_or(is_singular);
        let parts = parts_at(Density::FullIfFew);
        let thinned = (!parts.iter().any(has_few_nodes)).then(|| pieces_of(parts));
        let pieces = thinned
            .filter(|pieces| !pieces.iter().any(is_unsound))
            .unwrap_or_else(|| pieces_of(parts_at(Density::Full)));
        pieces.into_iter().flatten().collect()
    }
}

impl ElementJob for CellJob<'_> {
    type Product = LeafContents;

    fn kind(&self) -> impl Hash + Eq + Send {
        // Only its zone tells a box that has no surface from another.
        (self.builder.mesh.orders[self.leaf], self.some_zone())
    }

    fn corners(&self) -> Vec<Point> {
        let bounds = self.builder.mesh.tree.cells[self.leaf].bounds;
        vec![bounds.lo, bounds.hi]
    }

    fn rules(&self) -> Result<Vec<SurfaceRule>> {
        let &GridBuilder { mesh, watch, .. } = self.builder;
        watch(0)?;
        let surfaces = mesh.body.surface_rules(mesh.tree.cells[self.leaf].bounds, mesh.orders[self.leaf].nodes());
        Ok(surfaces.into_iter().map(|(label, nodes)| SurfaceRule { label, is_reversed: false, nodes }).collect())
    }

    fn make(&self, surfaces: Vec<SurfaceRule>) -> Result<LeafContents> {
        let Self { builder, leaf } = *self;
        (builder.watch)(0)?;
        let pieces = self.pieces(&surfaces).into_iter().map(Arc::new).collect();
        let faces_a_gap = surfaces.iter().any(|surface| surface.label.contact.is_some());
        let mut cell = LeafContents { order: builder.mesh.orders[leaf], pieces, facets: Vec::new(), faces_a_gap };
        for surface in surfaces {
            let facets = builder.facets(surface, Point::ZERO, [Some(Neighbour { leaf, cell: &cell }); 2], false);
            cell.facets.extend(facets);
        }
        Ok(cell)
    }

    fn copy(&self, original: &LeafContents, shift: Point) -> Option<LeafContents> {
        let (&GridBuilder { form, mesh, .. }, leaf) = (self.builder, self.leaf);
        let moved = |facet: &Arc<CutFacet>| {
            let places = facet.places.iter().map(|place| FacetPlace { leaf, ..*place }).collect();
            Arc::new(facet.moved(mesh.unturned(shift), places))
        };
        // The weights of a body of revolution grow with the radius.
        (form.model.symmetry == Symmetry::None).then(|| LeafContents {
            order: original.order,
            faces_a_gap: original.faces_a_gap,
            pieces: original.pieces.iter().map(|piece| Arc::new(piece.moved(mesh, shift))).collect(),
            facets: original.facets.iter().map(moved).collect(),
        })
    }
}

impl WallJob<'_> {
    fn leaves(&self) -> [Option<(usize, Order)>; 2] {
        self.neighbours.map(|neighbour| neighbour.map(|Neighbour { leaf, cell }| (leaf, cell.order)))
    }

    fn key(&self) -> WallKey {
        WallKey { leaves: self.neighbours.map(|neighbour| Some(neighbour?.leaf)), axis: self.section.axis }
    }
}

impl ElementJob for WallJob<'_> {
    type Product = WallFacets;

    fn kind(&self) -> impl Hash + Eq + Send {
        let kind = |Neighbour { cell, .. }: Neighbour| (cell.order, cell.pieces.first().map(|piece| piece.kind()));
        let [below, above] = self.key().leaves;
        (self.section.axis, self.neighbours.map(|neighbour| neighbour.map(kind)), below == above)
    }

    fn corners(&self) -> Vec<Point> {
        let cells =
            self.neighbours.iter().flatten().map(|neighbour| self.builder.mesh.tree.cells[neighbour.leaf].bounds.lo);
        [self.section.area.lo, self.section.area.hi].into_iter().chain(cells).collect()
    }

    fn rules(&self) -> Result<Vec<SurfaceRule>> {
        (self.builder.watch)(0)?;
        let cells = || self.neighbours.iter().flatten().map(|neighbour| neighbour.cell);
        if cells().all(|cell| cell.pieces.is_empty()) {
            return Ok(Vec::new());
        }
        let nodes = cells().map(|cell| cell.order.nodes()).fold(0, usize::max);
        let rules = self.builder.mesh.body.section_rules(self.section, nodes).into_iter();
        Ok(rules.map(|(label, is_reversed, nodes)| SurfaceRule { label, is_reversed, nodes }).collect())
    }

    fn make(&self, rules: Vec<SurfaceRule>) -> Result<WallFacets> {
        let Self { builder, section: Section { axis, planes, .. }, neighbours: [below, above] } = *self;
        (builder.watch)(0)?;
        let (upward, mut facets) = (Point::unit(axis) * (planes[1] - planes[0]), Vec::new());
        let section_at_gap = rules.iter().any(|rule| rule.label.contact.is_some()).then_some(self.section);
        for rule in rules {
            let (period, neighbours) =
                if rule.is_reversed { (-upward, [above, below]) } else { (upward, [below, above]) };
            let period = if rule.label.outer.is_some() { period } else { Point::ZERO };
            facets.extend(builder.facets(rule, period, neighbours, true));
        }
        Ok(WallFacets { leaves: self.leaves(), facets, section_at_gap })
    }

    fn copy(&self, original: &WallFacets, shift: Point) -> Option<WallFacets> {
        let moved_place = |place: &FacetPlace| {
            let side = original.leaves.iter().position(|leaf| leaf.is_some_and(|(leaf, _)| leaf == place.leaf))?;
            Some(FacetPlace { leaf: self.neighbours[side]?.leaf, ..*place })
        };
        let moved = |facet: &Arc<CutFacet>| {
            let places = facet.places.iter().map(moved_place).collect::<Option<_>>()?;
            Some(Arc::new(facet.moved(self.builder.mesh.unturned(shift), places)))
        };
        let facets = original.facets.iter().map(moved).collect::<Option<_>>()?;
        Some(WallFacets {
            leaves: self.leaves(),
            facets,
            section_at_gap: original.section_at_gap.map(|_| self.section),
        })
    }
}

impl LeafContents {
    /// The numbers of its pieces that are parts of a zone.
    fn parts_of(&self, zone: Zone) -> Range<usize> {
        self.pieces.partition_point(|piece| piece.zone < zone)..self.pieces.partition_point(|piece| piece.zone <= zone)
    }
}

impl GridBuilder<'_> {
    /// The cell of each leaf. Those that have kept their order are taken from `earlier`.
    pub fn cells(&self, earlier: Cells) -> Result<Cells> {
        let (mut cells, mut jobs) = (Cells::new(), Vec::new());
        for leaf in self.mesh.tree.leaves() {
            match earlier.get(&leaf).filter(|cell| cell.order == self.mesh.orders[leaf]) {
                Some(cell) => _ = cells.insert(leaf, cell.clone()),
                None => jobs.push(CellJob { builder: self, leaf }),
            }
        }
        drop(earlier);
        cells.extend(jobs.iter().map(|job| job.leaf).zip(products(&jobs)?.into_iter().map(Arc::new)));
        Ok(cells)
    }

    /// The walls between those cells. Those whose cells have not changed are taken from `earlier`.
    pub fn walls(&self, cells: &Cells, earlier: Walls) -> Result<Walls> {
        let (mut walls, mut jobs) = (Walls::new(), Vec::new());
        for (section, leaves) in self.mesh.tree.walls(self.mesh.body.dim, self.form.model.periodic()) {
            let neighbours = leaves.map(|leaf| leaf.map(|leaf| Neighbour { leaf, cell: &cells[&leaf] }));
            let job = WallJob { builder: self, section, neighbours };
            match earlier.get(&job.key()).filter(|known| known.leaves == job.leaves()) {
                Some(known) => _ = walls.insert(job.key(), known.clone()),
                None => jobs.push(job),
            }
        }
        drop(earlier);
        walls.extend(jobs.iter().map(WallJob::key).zip(products(&jobs)?.into_iter().map(Arc::new)));
        Ok(walls)
    }

    /// The facets of a surface, one for each pair of pieces that it lies between. The inner neighbour comes first.
    fn facets(
        &self,
        SurfaceRule { label, nodes, .. }: SurfaceRule,
        period: Point,
        neighbours: [Option<Neighbour>; 2],
        is_between_boxes: bool,
    ) -> Vec<Arc<CutFacet>> {
        let mut sides = Vec::new();
        for (zone, neighbour) in [label.inner].into_iter().chain(label.outer).zip(neighbours) {
            match neighbour.filter(|neighbour| !neighbour.cell.parts_of(zone).is_empty()) {
                Some(neighbour) if !self.form.model.is_axis(label) && label.contact.is_none() => {
                    sides.push((zone, neighbour))
                }
                _ => return Vec::new(),
            }
        }
        let order = sides.iter().map(|(_, neighbour)| neighbour.cell.order.nodes()).fold(0, usize::max);
        let mut facets = Vec::new();
        for (parts, nodes) in self.divided(label, nodes, period, &sides) {
            let nodes = if nodes.iter().any(|node| node.is_joined) { condensed(nodes, order) } else { nodes };
            let piece = |side: usize| {
                let Neighbour { leaf, cell } = sides[side].1;
                (FacetPlace { leaf, part: parts[side] }, cell.pieces[parts[side]].as_ref())
            };
            let (site, pieces) = (Site::between(label, period), (0..sides.len()).map(piece).collect());
            let draft = FacetDraft { label, site, nodes: &nodes, period, images: &[], pieces, is_between_boxes };
            facets.extend(self.facets_of_draft(&draft));
        }
        facets.into_iter().map(Arc::new).collect()
    }

    pub fn facets_of_draft(&self, draft: &FacetDraft) -> Vec<CutFacet> {
        let entry = draft.label.outer.and(draft.label.entry);
        match entry.and_then(|entry| self.form.model.interfaces[entry].wall) {
            Some(wall) => self.walls_of_both_sides(draft, wall).into(),
            None => vec![CutFacet::new(self, draft)],
        }
    }

    /// The number of the piece of a zone in a cell that holds a point of the model.
    pub fn part_at(&self, cell: &LeafContents, zone: Zone, x: Point) -> Option<usize> {
        let parts = cell.parts_of(zone);
        let witnesses = cell.pieces[parts.clone()].iter().map(|piece| &piece.witnesses[..]);
        match parts.len() {
            0 => None,
            1 => Some(parts.start),
            _ => Some(parts.start + self.form.model.body.part_at(zone, witnesses, x)),
        }
    }

    /// The nodes of each facet that a surface makes, with the piece on each side.
    fn divided(
        &self,
        label: Label,
        nodes: Vec<Node>,
        period: Point,
        sides: &[(Zone, Neighbour)],
    ) -> Vec<([usize; 2], Vec<Node>)> {
        let is_roller = label.outer.is_none()
            && label.entry.is_some_and(|entry| self.form.model.boundaries[entry].roller.is_some());
        let mut divided = Vec::new();
        for (parts, mut nodes) in self.by_pieces(nodes, period, sides) {
            // The nodes of a speck that has no piece fall to another of its zone, whose polynomials mean nothing there.
            for (side, (_, Neighbour { cell, .. })) in sides.iter().enumerate() {
                let bounds = cell.pieces[parts[side]].bounds;
                nodes.retain(|node| bounds.distance(node.point + period * side as f64) <= STRAY * bounds.size());
            }
            if is_roller {
                divided.extend(smooth_parts(nodes).into_iter().map(|nodes| (parts, nodes)));
            } else if !nodes.is_empty() {
                divided.push((parts, nodes));
            }
        }
        divided
    }

    /// Sorts nodes by the piece on each side. A zone may have several in one box.
    fn by_pieces(
        &self,
        nodes: Vec<Node>,
        period: Point,
        sides: &[(Zone, Neighbour)],
    ) -> BTreeMap<[usize; 2], Vec<Node>> {
        let part_at = |side: usize, x: Point| {
            let Some(&(zone, Neighbour { cell, .. })) = sides.get(side) else { return 0 };
            self.part_at(cell, zone, self.mesh.unturned(x) + period * side as f64).unwrap_or(0)
        };
        let mut divided: BTreeMap<[usize; 2], Vec<Node>> = BTreeMap::new();
        if let Some(first) =
            nodes.first().filter(|_| sides.iter().all(|(zone, side)| side.cell.parts_of(*zone).len() == 1))
        {
            divided.insert([0, 1].map(|side| part_at(side, first.point)), nodes);
            return divided;
        }
        for run in nodes.chunk_by(|_, next| next.is_joined) {
            divided.entry([0, 1].map(|side| part_at(side, run[run.len() / 2].point))).or_default().extend(run);
        }
        divided
    }

    /// An interface with a `value` is a boundary to either side. Reports on it are taken on the inner one.
    fn walls_of_both_sides(&self, draft: &FacetDraft, entry: usize) -> [CutFacet; 2] {
        let turned = |(number, node): (usize, &Node)| match draft.images.get(number) {
            Some(image) => {
                let (point, area) = (self.mesh.turn * image.point, self.mesh.turn * image.normal);
                Node { point, normal: -area.normalized(), weight: node.weight * area.norm(), ..*node }
            }
            None => Node { point: node.point + draft.period, normal: -node.normal, ..*node },
        };
        let opposite: Vec<Node> = draft.nodes.iter().enumerate().map(turned).collect();
        let mut unreported = draft.label;
        unreported.entry = None;
        [(0, draft.label, draft.nodes), (1, unreported, &opposite)].map(|(side, label, nodes)| {
            let site = Site::Boundary { region: draft.pieces[side].1.zone.region, entry: Some(entry) };
            let pieces = vec![draft.pieces[side]];
            CutFacet::new(self, &FacetDraft { label, site, nodes, period: Point::ZERO, images: &[], pieces, ..*draft })
        })
    }
}
