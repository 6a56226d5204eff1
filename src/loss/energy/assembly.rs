//! All pieces, facets and elements of a mesh. Those that an earlier mesh had too are taken from it.

use super::element::Element;
use super::facet::Owner;
use super::{Facet, Mesh, Order, Piece, free};
use crate::base::error::Result;
use crate::base::space::Point;
use crate::geometry::{Closure, Label, Node, Wall, Zone, condensed};
use crate::linalg::Engine;
use crate::loss::NullSpace;
use crate::model::WeakForm;
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

/// Is told the bytes that the work will hold, and fails if it should stop.
pub type Watch<'a> = &'a (dyn Fn(u64) -> Result<()> + Sync);

/// The pieces of a leaf, and the facets within it.
struct Cell {
    order: Order,
    pieces: Vec<Arc<Piece>>,
    facets: Vec<Arc<Facet>>,
}

/// The leaves below and above a wall, and its axis.
type WallKey = ([Option<usize>; 2], usize);
/// Their orders, and the facets on it.
type WallFacets = ([Option<Order>; 2], Vec<Arc<Facet>>);

/// An element, and where it stands in the whole.
pub struct Placed {
    pub leaf: usize,
    pub element: Arc<Element>,
    pub first_piece: usize,
    pub facets: Vec<usize>,
    /// Its unknowns: those of its pieces, and then of each trace.
    pub rows: Vec<Range<usize>>,
    /// For each piece, how far its rules are from the divergence theorem.
    defects: Arc<[f64]>,
    is_held: bool,
}

/// The unknowns of the traces come first, and then those of the pieces.
pub struct Assembly {
    pub engine: Engine,
    /// In the order of their leaves, each with its leaf, its unknowns, and the relative error of its quadrature.
    pub pieces: Vec<Arc<Piece>>,
    pub leaves: Vec<usize>,
    pub ranges: Vec<Range<usize>>,
    pub defects: Vec<f64>,
    /// Each with the numbers of its pieces, and the unknowns of its trace.
    pub facets: Vec<Arc<Facet>>,
    pub sides: Vec<Vec<usize>>,
    pub traces: Vec<Range<usize>>,
    pub null_space: NullSpace,
    pub bytes: u64,
    pub(super) elements: Vec<Placed>,
    cells: BTreeMap<usize, Arc<Cell>>,
    walls: BTreeMap<WallKey, WallFacets>,
}

struct Builder<'a> {
    form: &'a WeakForm<'a>,
    mesh: &'a Mesh,
    engine: &'a Engine,
}

impl Builder<'_> {
    fn cell(&self, leaf: usize) -> Result<Cell> {
        let (Self { form, mesh, engine }, bounds) = (self, self.mesh.tree.cells[leaf].bounds);
        let (body, surfaces) = (&mesh.body, mesh.body.surface_rules(bounds, mesh.nodes(leaf)));
        let mut cell = Cell { order: mesh.orders[leaf], pieces: Vec::new(), facets: Vec::new() };
        let derivatives = form
            .regions
            .iter()
            .flat_map(|region| &region.terms)
            .map(|[test, trial]| test.partial.order() + trial.partial.order());
        let degree = 2 * (mesh.nodes(leaf) - 2) - derivatives.min().unwrap_or(0);
        let components =
            body.components(bounds, [mesh.nodes(leaf), degree], &surfaces.iter().map(|own| own.0).collect::<Vec<_>>());
        for component in components.iter().filter(|own| own.zone.region < form.regions.len()) {
            cell.pieces.push(Arc::new(Piece::new(form, mesh, engine, leaf, component)?));
        }
        for (label, nodes) in surfaces {
            let facets = self.facets(label, nodes, Point::ZERO, [Some((leaf, &cell)); 2], false)?;
            cell.facets.extend(facets);
        }
        Ok(cell)
    }

    fn wall(&self, (section, leaves): Wall, cells: &BTreeMap<usize, Arc<Cell>>) -> Result<Vec<Arc<Facet>>> {
        let (order, mut facets) =
            (leaves.iter().flatten().map(|&leaf| self.mesh.nodes(leaf)).fold(0, usize::max), Vec::new());
        let [below, above] = leaves.map(|leaf| leaf.map(|leaf| (leaf, &*cells[&leaf])));
        if [below, above].iter().flatten().all(|(_, cell)| cell.pieces.is_empty()) {
            return Ok(facets);
        }
        let shift = Point::unit(section.axis) * (section.planes[1] - section.planes[0]);
        for (label, reversed, nodes) in self.mesh.body.section_rules(section, order) {
            let (shift, cells) = if reversed { (-shift, [above, below]) } else { (shift, [below, above]) };
            facets.extend(self.facets(
                label,
                nodes,
                if label.outer.is_some() { shift } else { Point::ZERO },
                cells,
                true,
            )?);
        }
        Ok(facets)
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
        if candidates.iter().any(Range::is_empty) {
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
            Facet::new(self.form, self.mesh, self.engine, (label, &nodes), shift, owners, between).map(Arc::new)
        };
        pairs.into_iter().map(facet).collect()
    }
}

impl Assembly {
    pub fn new(form: &WeakForm, mesh: &Mesh, engine: &Engine, earlier: Option<&Self>, watch: Watch) -> Result<Self> {
        let builder = Builder { form, mesh, engine };
        let cell = |leaf: usize| match earlier
            .and_then(|earlier| earlier.cells.get(&leaf))
            .filter(|cell| cell.order == mesh.orders[leaf])
        {
            Some(cell) => Ok((leaf, cell.clone())),
            None => watch(0).and_then(|()| Ok((leaf, Arc::new(builder.cell(leaf)?)))),
        };
        let cells: BTreeMap<usize, Arc<Cell>> =
            mesh.tree.leaves().into_par_iter().with_max_len(1).map(cell).collect::<Result<_>>()?;
        let wall = |wall: Wall| {
            let (key, orders) = ((wall.1, wall.0.axis), wall.1.map(|leaf| Some(mesh.orders[leaf?])));
            match earlier.and_then(|earlier| earlier.walls.get(&key)).filter(|known| known.0 == orders) {
                Some(known) => Ok((key, known.clone())),
                None => watch(0).and_then(|()| Ok((key, (orders, builder.wall(wall, &cells)?)))),
            }
        };
        let walls = mesh
            .tree
            .walls(mesh.body.dim, form.model.periodic())
            .into_par_iter()
            .map(wall)
            .collect::<Result<BTreeMap<_, _>>>()?;
        let (leaves, pieces): (Vec<usize>, Vec<Arc<Piece>>) =
            cells.iter().flat_map(|(&leaf, cell)| cell.pieces.iter().map(move |piece| (leaf, piece.clone()))).collect();
        let facets: Vec<Arc<Facet>> = cells
            .values()
            .flat_map(|cell| &cell.facets)
            .chain(walls.values().flat_map(|wall| &wall.1))
            .cloned()
            .collect();
        let number = |(leaf, part): (usize, usize)| leaves.partition_point(|&other| other < leaf) + part;
        let sides: Vec<Vec<usize>> =
            facets.iter().map(|facet| facet.sides.iter().map(|side| number(side.place)).collect()).collect();
        let mut size = 0;
        let mut next = |count: usize| (size..size + count, size += count).0;
        let traces = facets.iter().map(|facet| next(facet.unknowns())).collect();
        let ranges = pieces.iter().map(|piece| next(piece.unknowns())).collect();
        let null_space = free::null_space(form, &pieces, &facets, &sides)?;
        let (engine, elements, defects) = (engine.clone(), Vec::new(), Vec::new());
        let mut assembly = Self {
            engine,
            pieces,
            leaves,
            ranges,
            defects,
            facets,
            sides,
            traces,
            null_space,
            bytes: 0,
            elements,
            cells,
            walls,
        };
        assembly.place_elements(form, earlier, watch)?;
        assembly.engine.check().map(|()| assembly)
    }

    pub fn unknowns(&self) -> usize {
        self.ranges.last().map_or(0, |last| last.end)
    }

    fn place_elements(&mut self, form: &WeakForm, earlier: Option<&Self>, watch: Watch) -> Result<()> {
        let mut touching: BTreeMap<usize, Vec<usize>> = self.leaves.iter().map(|&leaf| (leaf, Vec::new())).collect();
        for (f, side) in
            self.facets.iter().enumerate().flat_map(|(f, facet)| facet.sides.iter().map(move |side| (f, side)))
        {
            let own = touching.entry(side.place.0).or_default();
            own.extend((own.last() != Some(&f)).then_some(f));
        }
        // Each element holds its factors, its ties and its Schur complement; each node a point, a normal and coefficients.
        let numbers = |(leaf, facets): (&usize, &Vec<usize>)| {
            let (pieces, facets) = (&self.cells[leaf].pieces, facets.iter().map(|&f| &self.facets[f]));
            let (own, traces) = (
                pieces.iter().map(|piece| piece.unknowns()).sum::<usize>(),
                facets.clone().map(|facet| facet.unknowns()).sum::<usize>(),
            );
            let ties = facets.map(|facet| {
                facet.modes.ncols() * (3 * own * form.primal() + facet.weights.len())
                    + facet.weights.len() * (8 + 3 * form.primal().pow(2))
            });
            2 * own * own
                + (own + traces).pow(2)
                + ties.sum::<usize>()
                + pieces.iter().map(|piece| 4 * piece.points.len()).sum::<usize>()
        };
        self.bytes = 8 * touching.iter().map(numbers).sum::<usize>() as u64;
        let held: HashMap<usize, _> =
            self.null_space.bodies.iter().map(|body| (free::anchor(&self.pieces, body), body)).collect();
        let place = |(leaf, numbers): (usize, Vec<usize>)| {
            let (pieces, first_piece) = (&self.cells[&leaf].pieces, self.leaves.partition_point(|&other| other < leaf));
            let facets: Vec<Arc<Facet>> = numbers.iter().map(|&f| self.facets[f].clone()).collect();
            let is_held = (0..pieces.len()).any(|k| held.contains_key(&(first_piece + k)));
            let known = earlier.and_then(|earlier| {
                Some(&earlier.elements[earlier.elements.binary_search_by_key(&leaf, |own| own.leaf).ok()?])
            });
            let known = known.filter(|known| {
                !is_held
                    && !known.is_held
                    && same(&known.element.pieces, pieces)
                    && same(&known.element.facets, &facets)
            });
            let (element, defects) = match known {
                Some(known) => (known.element.clone(), known.defects.clone()),
                None => {
                    watch(self.bytes)?;
                    let hold =
                        |k: usize| Some(free::springs(form, &self.engine, &self.pieces, held.get(&(first_piece + k))?));
                    let defects = pieces.iter().map(|piece| defect(piece, &facets, form.model.body.dim)).collect();
                    (Arc::new(Element::new(form, &self.engine, leaf, pieces.clone(), facets, hold)), defects)
                }
            };
            let own = self.ranges[first_piece].start..self.ranges[first_piece + pieces.len() - 1].end;
            let rows = [own]
                .into_iter()
                .chain(numbers.iter().map(|&f| self.traces[f].clone()))
                .filter(|rows| !rows.is_empty())
                .collect();
            Ok(Placed { leaf, element, first_piece, facets: numbers, rows, defects, is_held })
        };
        self.elements = touching
            .into_iter()
            .collect::<Vec<_>>()
            .into_par_iter()
            .with_max_len(1)
            .map(place)
            .collect::<Result<_>>()?;
        self.defects = self.elements.iter().flat_map(|placed| placed.defects.iter().copied()).collect();
        Ok(())
    }
}

fn same<T>(a: &[Arc<T>], b: &[Arc<T>]) -> bool {
    a.iter().map(Arc::as_ptr).eq(b.iter().map(Arc::as_ptr))
}

fn defect(piece: &Arc<Piece>, facets: &[Arc<Facet>], dim: usize) -> f64 {
    let mut closure = Closure::new(piece.network.center, piece.bounds.thickness(), piece.volume);
    for (facet, side) in facets
        .iter()
        .flat_map(|facet| facet.sides.iter().map(move |side| (facet, side)))
        .filter(|(_, side)| Arc::ptr_eq(&side.piece, piece))
    {
        side.points
            .iter()
            .zip(&side.normals)
            .zip(&facet.weights)
            .for_each(|((&x, &normal), &weight)| closure.add(x, normal * weight));
    }
    closure.defect(dim).min(1.0)
}
