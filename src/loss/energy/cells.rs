//! The pieces and the facets that each box of a mesh holds, and the facets on each wall.

use super::congruence::{Job, Rules, products};
use super::draft::{self, Draft};
use super::facet::Owner;
use super::{Builder, Facet, Order, Piece, Side};
use crate::base::error::Result;
use crate::base::space::Point;
use crate::geometry::{Label, Node, Section, Zone, condensed};
use crate::model::Site;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;

/// The pieces of a leaf, and the facets within it.
pub struct Cell {
    order: Order,
    pub pieces: Vec<Arc<Piece>>,
    pub facets: Vec<Arc<Facet>>,
}

/// The facets on a wall, with the leaves below and above it and their orders.
pub struct Wall {
    leaves: [Option<(usize, Order)>; 2],
    pub facets: Vec<Arc<Facet>>,
}

/// By their leaves.
pub type Cells = BTreeMap<usize, Arc<Cell>>;
/// By their leaves and their axes.
pub type Walls = BTreeMap<([Option<usize>; 2], usize), Arc<Wall>>;

struct CellJob<'a> {
    builder: &'a Builder<'a>,
    leaf: usize,
}

struct WallJob<'a> {
    builder: &'a Builder<'a>,
    section: Section,
    cells: [Option<(usize, &'a Cell)>; 2],
}

impl CellJob<'_> {
    fn drafts(&self, surfaces: &Rules) -> Result<Vec<Draft>> {
        let Self { builder: &Builder { form, mesh, watch, .. }, leaf } = *self;
        watch(0)?;
        let terms = form.regions.iter().flat_map(|region| &region.terms);
        let derivatives = terms.map(|[test, trial]| test.partial.order() + trial.partial.order());
        let degree = 2 * (mesh.nodes(leaf) - 2) - derivatives.min().unwrap_or(0);
        let labels: Vec<Label> = surfaces.iter().map(|own| own.0).collect();
        let components = mesh.body.components(mesh.tree.cells[leaf].bounds, [mesh.nodes(leaf), degree], &labels);
        let solid = components.into_iter().filter(|component| component.zone.region < form.regions.len());
        Ok(solid.map(|component| Draft::new(form, mesh, mesh.orders[leaf].degree, component)).collect())
    }

    fn cell(&self, drafts: Vec<Draft>, surfaces: Rules) -> Result<Cell> {
        let Self { builder, leaf } = *self;
        (builder.watch)(0)?;
        let pieces = drafts.into_iter().map(|draft| Piece::new(builder, leaf, draft).map(Arc::new));
        let mut cell =
            Cell { order: builder.mesh.orders[leaf], pieces: pieces.collect::<Result<_>>()?, facets: Vec::new() };
        for (label, _, nodes) in surfaces {
            let facets = builder.facets(label, nodes, Point::ZERO, [Some((leaf, &cell)); 2], false)?;
            cell.facets.extend(facets);
        }
        Ok(cell)
    }
}

impl Job for CellJob<'_> {
    type Product = Cell;

    fn kind(&self) -> impl Hash + Eq + Send {
        let mesh = self.builder.mesh;
        // Only its zone tells a box that has no surface from another.
        (mesh.orders[self.leaf], mesh.body.zone_at(mesh.tree.cells[self.leaf].bounds.lerp(Point([0.43, 0.47, 0.59]))))
    }

    fn corners(&self) -> Vec<Point> {
        let bounds = self.builder.mesh.tree.cells[self.leaf].bounds;
        vec![bounds.lo, bounds.hi]
    }

    fn rules(&self) -> Result<Rules> {
        let &Builder { mesh, watch, .. } = self.builder;
        watch(0)?;
        let surfaces = mesh.body.surface_rules(mesh.tree.cells[self.leaf].bounds, mesh.nodes(self.leaf));
        Ok(surfaces.into_iter().map(|(label, nodes)| (label, false, nodes)).collect())
    }

    fn make(batch: Vec<(&Self, Rules)>) -> Result<Vec<Cell>> {
        let drafts = batch.par_iter().with_max_len(1).map(|(job, surfaces)| job.drafts(surfaces));
        let mut drafts: Vec<Vec<Draft>> = drafts.collect::<Result<_>>()?;
        if let Some((job, _)) = batch.first() {
            draft::integrate(job.builder, drafts.iter_mut().flatten())?;
        }
        let each = batch.into_par_iter().zip(drafts).with_max_len(1);
        each.map(|((job, surfaces), drafts)| job.cell(drafts, surfaces)).collect()
    }

    fn copy(&self, original: &Cell, shift: Point) -> Option<Cell> {
        let Self { builder, leaf } = *self;
        let piece = |piece: &Arc<Piece>| piece.moved(builder.form, builder.mesh.turn, shift).map(Arc::new);
        let pieces: Vec<Arc<Piece>> = original.pieces.iter().map(piece).collect::<Option<_>>()?;
        let owner = |side: &Side| Some(((leaf, side.place.1), pieces[side.place.1].clone()));
        let facets = original.facets.iter().map(|facet| facet.moved(builder, shift, owner).map(Arc::new));
        Some(Cell { order: original.order, facets: facets.collect::<Option<_>>()?, pieces })
    }
}

impl WallJob<'_> {
    fn wall(&self, rules: Rules) -> Result<Wall> {
        let Self { builder, section: Section { axis, planes, .. }, cells: [below, above] } = *self;
        (builder.watch)(0)?;
        let (shift, mut facets) = (Point::unit(axis) * (planes[1] - planes[0]), Vec::new());
        for (label, reversed, nodes) in rules {
            let (shift, cells) = if reversed { (-shift, [above, below]) } else { (shift, [below, above]) };
            let shift = if label.outer.is_some() { shift } else { Point::ZERO };
            facets.extend(builder.facets(label, nodes, shift, cells, true)?);
        }
        Ok(Wall { leaves: self.leaves(), facets })
    }

    fn leaves(&self) -> [Option<(usize, Order)>; 2] {
        self.cells.map(|own| own.map(|(leaf, cell)| (leaf, cell.order)))
    }
}

impl Job for WallJob<'_> {
    type Product = Wall;

    fn kind(&self) -> impl Hash + Eq + Send {
        let of_cell = |(_, cell): (usize, &Cell)| (cell.order, cell.pieces.first().map(|piece| piece.kind()));
        let [below, above] = self.cells.map(|own| own.map(|own| own.0));
        (self.section.axis, self.cells.map(|own| own.map(of_cell)), below == above)
    }

    fn corners(&self) -> Vec<Point> {
        let cells = self.cells.iter().flatten().map(|&(leaf, _)| self.builder.mesh.tree.cells[leaf].bounds.lo);
        [self.section.area.lo, self.section.area.hi].into_iter().chain(cells).collect()
    }

    fn rules(&self) -> Result<Rules> {
        let (&Builder { mesh, watch, .. }, cells) = (self.builder, || self.cells.iter().flatten());
        watch(0)?;
        let order = cells().map(|&(leaf, _)| mesh.nodes(leaf)).fold(0, usize::max);
        let is_void = cells().all(|(_, cell)| cell.pieces.is_empty());
        Ok(if is_void { Vec::new() } else { mesh.body.section_rules(self.section, order) })
    }

    fn make(batch: Vec<(&Self, Rules)>) -> Result<Vec<Wall>> {
        batch.into_par_iter().with_max_len(1).map(|(job, rules)| job.wall(rules)).collect()
    }

    fn copy(&self, original: &Wall, shift: Point) -> Option<Wall> {
        let owner = |&Side { place: (leaf, part), .. }: &Side| {
            let mut pairs = original.leaves.iter().flatten().zip(self.cells.iter().flatten());
            let (leaf, cell) = pairs.find(|pair| pair.0.0 == leaf)?.1;
            Some(((*leaf, part), cell.pieces[part].clone()))
        };
        let facets = original.facets.iter().map(|facet| facet.moved(self.builder, shift, owner).map(Arc::new));
        Some(Wall { leaves: self.leaves(), facets: facets.collect::<Option<_>>()? })
    }
}

impl Builder<'_> {
    /// Those that have kept their order are taken from `earlier`.
    pub(super) fn cells(&self, earlier: Cells) -> Result<Cells> {
        let (mut cells, mut jobs) = (Cells::new(), Vec::new());
        for leaf in self.mesh.tree.leaves() {
            match earlier.get(&leaf).filter(|cell| cell.order == self.mesh.orders[leaf]) {
                Some(cell) => _ = cells.insert(leaf, cell.clone()),
                None => jobs.push(CellJob { builder: self, leaf }),
            }
        }
        cells.extend(jobs.iter().map(|job| job.leaf).zip(products(&jobs)?.into_iter().map(Arc::new)));
        Ok(cells)
    }

    /// The same for the walls between those cells.
    pub(super) fn walls(&self, cells: &Cells, earlier: Walls) -> Result<Walls> {
        let (mut walls, mut jobs) = (Walls::new(), Vec::new());
        let key = |job: &WallJob| (job.cells.map(|own| own.map(|own| own.0)), job.section.axis);
        for (section, leaves) in self.mesh.tree.walls(self.mesh.body.dim, self.form.model.periodic()) {
            let job =
                WallJob { builder: self, section, cells: leaves.map(|own| own.map(|leaf| (leaf, &*cells[&leaf]))) };
            match earlier.get(&key(&job)).filter(|known| known.leaves == job.leaves()) {
                Some(known) => _ = walls.insert(key(&job), known.clone()),
                None => jobs.push(job),
            }
        }
        walls.extend(jobs.iter().map(key).zip(products(&jobs)?.into_iter().map(Arc::new)));
        Ok(walls)
    }

    /// Divides a rule among the pairs of pieces that it lies between.
    fn facets(
        &self,
        label: Label,
        nodes: Vec<Node>,
        shift: Point,
        cells: [Option<(usize, &Cell)>; 2],
        between: bool,
    ) -> Result<Vec<Arc<Facet>>> {
        let (back, zones) = (self.mesh.turn.transposed(), [Some(label.inner), label.outer]);
        let Some(sides) =
            zones.iter().flatten().zip(cells).map(|(&zone, cell)| Some((zone, cell?))).collect::<Option<Vec<_>>>()
        else {
            return Ok(Vec::new());
        };
        let candidates = |&(zone, (_, cell)): &(Zone, (usize, &Cell))| {
            cell.pieces.partition_point(|piece| piece.zone < zone)
                ..cell.pieces.partition_point(|piece| piece.zone <= zone)
        };
        let candidates: Vec<Range<usize>> = sides.iter().map(candidates).collect();
        if candidates.iter().any(Range::is_empty) || self.form.model.is_axis(label) {
            return Ok(Vec::new());
        }
        let mut pairs: BTreeMap<[usize; 2], Vec<Node>> = BTreeMap::new();
        for run in nodes.chunk_by(|_, next| next.is_joined) {
            let node = run[run.len() / 2];
            let part = |k: usize| match candidates.get(k) {
                Some(own) if own.len() > 1 => {
                    let (zone, (_, cell)) = sides[k];
                    let parts = cell.pieces[own.clone()].iter().map(|piece| &piece.witnesses[..]);
                    own.start + self.form.model.body.part_at(zone, parts, back * node.point + shift * k as f64)
                }
                own => own.map_or(0, |own| own.start),
            };
            pairs.entry([part(0), part(1)]).or_default().extend(run);
        }
        let facet = |(parts, nodes): ([usize; 2], Vec<Node>)| {
            let owners: Vec<Owner> = sides
                .iter()
                .zip(parts)
                .map(|((_, (leaf, cell)), part)| ((*leaf, part), cell.pieces[part].clone()))
                .collect();
            let order = sides.iter().map(|(_, (leaf, _))| self.mesh.nodes(*leaf)).fold(0, usize::max);
            let nodes = if nodes.iter().any(|node| node.is_joined) { condensed(nodes, order) } else { nodes };
            let Some(wall) = label.outer.and(label.entry).and_then(|entry| self.form.model.interfaces[entry].wall)
            else {
                return vec![Facet::new(self, (label, Site::between(label, shift), &nodes), shift, owners, between)];
            };
            // Reports on it are taken on its first side.
            let (mut hidden, opposite) = (
                label,
                nodes.iter().map(|node| Node { point: node.point + shift, normal: -node.normal, ..*node }).collect(),
            );
            hidden.entry = None;
            let side = |(owner, (label, nodes)): (Owner, (Label, Vec<Node>))| {
                let site = Site::Boundary { region: owner.1.zone.region, entry: Some(wall) };
                Facet::new(self, (label, site, &nodes), Point::ZERO, vec![owner], between)
            };
            owners.into_iter().zip([(label, nodes), (hidden, opposite)]).map(side).collect()
        };
        pairs.into_iter().flat_map(facet).map(|facet| facet.map(Arc::new)).collect()
    }
}
