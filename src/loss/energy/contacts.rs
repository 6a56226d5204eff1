//! The facets that join solids across a gap, by a mortar method.
//!
//! The rule of such a facet lies on the leading side. The piece beyond the gap is read at the points that the normals meet, so
//! that what leaves one solid enters the other. A rule is made for each box beyond the gap, since only then is it exact there.
//!
//! A node x with the normal n has an **image** x' on the solid beyond, where the normal is n'. Where the two solids are to have the
//! same value, the jump and the element of area beyond the gap are
//!
//! ```text
//! j(x) = u'(x') − u(x),        dA' = spreading·dA / max(n·n', LEAST_FACING),
//! ```
//!
//! where the spreading is the factor by which the normals of a curved surface part across the gap.

use super::builder::GridBuilder;
use super::cells::{Cells, Walls};
use super::facet::{FacetDraft, FacetImage, FacetPlace};
use super::{CutFacet, Piece};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Contact, Label, Node, Opposite, Section, Zone};
use crate::model::Site;
use indexmap::IndexMap;
use std::sync::Arc;

/// A box is shifted by this many times the gap, so that it lands within the solid beyond.
const OVERSHOOT: f64 = 1.25;
/// The polynomials of a piece may be read so far outside it, as a share of its extent.
const LEEWAY: f64 = 0.02;
/// At the rim of a contact a normal may graze a surface, whose area must then not count for more than the inverse of this.
const LEAST_FACING: f64 = 0.5;

#[derive(Default)]
pub struct Contacts {
    pub facets: Vec<Arc<CutFacet>>,
    /// The sides of pieces that face a gap, in the coordinates of the tree. The check of closure needs them.
    pub sides: Vec<(FacetPlace, Vec<Node>)>,
}

/// Where surfaces lie: within a leaf, or on a wall between the leaves below and above it.
#[derive(Clone, Copy)]
enum ContactSource {
    Leaf(usize),
    Wall(Section, [Option<usize>; 2]),
}

/// The nodes of one label, with the leaf behind them.
struct ContactSurface {
    label: Label,
    leaf: usize,
    nodes: Vec<Node>,
}

/// Makes the facets for the surfaces of one source.
struct Joiner<'a> {
    builder: &'a GridBuilder<'a>,
    cells: &'a Cells,
    source: ContactSource,
}

impl GridBuilder<'_> {
    pub fn contacts(&self, cells: &Cells, walls: &Walls) -> Result<Contacts> {
        let leaves = cells.iter().filter(|(_, cell)| cell.faces_a_gap).map(|(&leaf, _)| ContactSource::Leaf(leaf));
        let walls = walls.iter().filter_map(|(key, wall)| Some(ContactSource::Wall(wall.section_at_gap?, key.leaves)));
        let of_source =
            |source: ContactSource| (self.watch)(0).map(|()| Joiner { builder: self, cells, source }.contacts());
        let found: Vec<Contacts> = leaves.chain(walls).try_par_map(of_source)?;
        let mut all = Contacts::default();
        for Contacts { facets, sides } in found {
            all.facets.extend(facets);
            all.sides.extend(sides);
        }
        Ok(all)
    }
}

impl Joiner<'_> {
    fn bounds(&self) -> Bounds {
        match self.source {
            ContactSource::Leaf(leaf) => self.builder.mesh.tree.cells[leaf].bounds,
            ContactSource::Wall(section, _) => section.area,
        }
    }

    /// The surfaces of the source that face a gap and lie `within` some bounds. Their rules are also fine enough for the leaf `beyond`.
    fn surfaces(&self, within: Bounds, beyond: Option<usize>) -> Vec<ContactSurface> {
        let (mesh, area) = (self.builder.mesh, self.bounds().intersection(within));
        let order = |leaves: &[Option<usize>]| {
            leaves.iter().chain([&beyond]).flatten().map(|&leaf| mesh.orders[leaf].nodes()).fold(0, usize::max)
        };
        let mut surfaces = Vec::new();
        match self.source {
            ContactSource::Leaf(leaf) => {
                let rules = mesh.body.surface_rules(area, order(&[Some(leaf)])).into_iter();
                surfaces.extend(rules.map(|(label, nodes)| ContactSurface { label, leaf, nodes }));
            }
            ContactSource::Wall(section, leaves) => {
                let area = area.slice(section.axis, section.planes[0]);
                for (label, is_above, nodes) in mesh.body.section_rules(Section { area, ..section }, order(&leaves)) {
                    surfaces.extend(leaves[usize::from(is_above)].map(|leaf| ContactSurface { label, leaf, nodes }));
                }
            }
        }
        surfaces.retain(|surface| surface.label.contact.is_some() && !surface.nodes.is_empty());
        surfaces
    }

    fn contacts(&self) -> Contacts {
        let mut contacts = Contacts::default();
        for surface in self.surfaces(Bounds::ALL, None) {
            let mut sides: IndexMap<FacetPlace, Vec<Node>> = IndexMap::new();
            for &node in &surface.nodes {
                if let Some(place) = self.place_in(surface.leaf, surface.label.inner, node.point) {
                    sides.entry(place).or_default().push(node);
                }
            }
            contacts.sides.extend(sides);
            let Some(Contact::Leading { beyond, .. }) = surface.label.contact else { continue };
            let shift = self.shift(&surface);
            for leaf in self.leaves_reached(shift) {
                let Bounds { lo, hi } = self.builder.mesh.tree.cells[leaf].bounds;
                // The outermost leaves reach to infinity.
                let root = self.builder.mesh.tree.cells[0].bounds;
                let lo = Point::from_fn(|i| if lo[i] > root.lo[i] { lo[i] - shift[i] } else { f64::NEG_INFINITY });
                let hi = Point::from_fn(|i| if hi[i] < root.hi[i] { hi[i] - shift[i] } else { f64::INFINITY });
                for part in
                    self.surfaces(Bounds { lo, hi }, Some(leaf)).iter().filter(|part| part.label == surface.label)
                {
                    contacts.facets.extend(self.facets(part, leaf, beyond).into_iter().map(Arc::new));
                }
            }
        }
        contacts
    }

    /// Where the normal of a node meets the solid beyond. At the rim of a contact it may just miss.
    fn opposite(&self, node: &Node) -> Option<Opposite> {
        let body = &self.builder.mesh.body;
        body.opposite(node.point, node.normal.normalized(), 2.0 * body.contact_reach)
    }

    fn image(&self, node: &Node, opposite: Opposite) -> FacetImage {
        let (mesh, model) = (self.builder.mesh, self.builder.form.model);
        let spreading = mesh.body.spreading(node.point, node.normal.normalized(), opposite.point.distance(node.point));
        let point = mesh.unturned(opposite.point);
        let of_revolution = model.weight(point) / model.weight(mesh.unturned(node.point));
        let area = spreading * of_revolution * node.normal.norm() / opposite.facing.max(LEAST_FACING);
        FacetImage { point, normal: mesh.unturned(opposite.normal) * area }
    }

    /// The mean step from a surface across the gap. It is kept only along the axes on which it takes most of the surface out of its leaf.
    fn shift(&self, surface: &ContactSurface) -> Point {
        let mesh = self.builder.mesh;
        let bounds = mesh.tree.cells[surface.leaf].bounds;
        let (mut sum, mut leaving, mut area) = (Point::ZERO, Point::ZERO, 0.0);
        for node in &surface.nodes {
            let Some(opposite) = self.opposite(node) else { continue };
            let step = (opposite.point - node.point) * OVERSHOOT + node.normal * mesh.body.nearness;
            let leaves_along = |axis: usize| !(bounds.lo[axis]..=bounds.hi[axis]).contains(&(node.point + step)[axis]);
            leaving = leaving + Point::from_fn(|axis| f64::from(leaves_along(axis))) * node.weight;
            sum = sum + step * node.weight;
            area += node.weight;
        }
        Point::from_fn(|axis| if leaving[axis] > 0.5 * area { sum[axis] / area } else { 0.0 })
    }

    /// The leaves that the source covers a part of once it is shifted.
    fn leaves_reached(&self, shift: Point) -> Vec<usize> {
        let (mesh, Bounds { lo, hi }) = (self.builder.mesh, self.bounds());
        let margin = Point::from_fn(|axis| mesh.body.tolerance.min(0.25 * (hi - lo)[axis]));
        mesh.tree.leaves_in(Bounds { lo: lo + shift + margin, hi: hi + shift - margin }).collect()
    }

    fn piece(&self, place: FacetPlace) -> &Piece {
        &self.cells[&place.leaf].pieces[place.part]
    }

    /// The piece of a zone in a leaf that a point belongs to.
    fn place_in(&self, leaf: usize, zone: Zone, x: Point) -> Option<FacetPlace> {
        let part = self.builder.part_at(&self.cells[&leaf], zone, self.builder.mesh.unturned(x))?;
        Some(FacetPlace { leaf, part })
    }

    /// The piece that is read at a point: that of the leaf which the rule was made for, unless the point is too far outside it.
    fn place_beyond(&self, expected: usize, zone: Zone, x: Point) -> Option<FacetPlace> {
        let mesh = self.builder.mesh;
        let serves = |place: &FacetPlace| {
            let bounds = self.piece(*place).bounds;
            let leeway = bounds.extent() * LEEWAY + Point([mesh.body.nearness; 3]);
            Bounds { lo: bounds.lo - leeway, hi: bounds.hi + leeway }.contains(x)
        };
        self.place_in(expected, zone, x).filter(serves).or_else(|| {
            let near = mesh.tree.leaves_in(Bounds::at(x).padded(mesh.body.contact_reach));
            let distance = |place: &FacetPlace| self.piece(*place).bounds.distance(x);
            near.filter_map(|leaf| self.place_in(leaf, zone, x)).min_by(|a, b| distance(a).total_cmp(&distance(b)))
        })
    }

    /// A facet for each pair of pieces that a surface joins.
    fn facets(&self, surface: &ContactSurface, expected: usize, beyond: Zone) -> Vec<CutFacet> {
        let (builder, label) = (self.builder, surface.label.across_gap());
        let mut pairs: IndexMap<[FacetPlace; 2], (Vec<Node>, Vec<FacetImage>)> = IndexMap::new();
        let mut distance = 0.0;
        for node in &surface.nodes {
            let normal = node.normal.normalized();
            let as_before = Opposite { point: node.point + normal * distance, zone: beyond, normal, facing: 1.0 };
            let opposite = self.opposite(node).unwrap_or(as_before);
            distance = opposite.point.distance(node.point);
            let inner = self.place_in(surface.leaf, label.inner, node.point);
            if let Some((inner, outer)) = inner.zip(self.place_beyond(expected, beyond, opposite.point)) {
                let (nodes, images) = pairs.entry([inner, outer]).or_default();
                nodes.push(*node);
                images.push(self.image(node, opposite));
            }
        }
        let mut facets = Vec::new();
        for (places, (nodes, images)) in &pairs {
            facets.extend(builder.facets_of_draft(&FacetDraft {
                label,
                site: Site::between(label, Point::ZERO),
                nodes,
                period: Point::ZERO,
                images,
                pieces: places.iter().map(|&place| (place, self.piece(place))).collect(),
                is_between_boxes: places[0].leaf != places[1].leaf,
            }));
        }
        facets
    }
}
