//! All pieces, facets and elements of a mesh. Those that an earlier mesh had too are taken from it.

use super::element::Element;
use super::facet::Owner;
use super::{Builder, Facet, Mesh, Order, Piece, free};
use crate::base::error::Result;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Closure, Label, Node, Symmetry, Wall, Zone, condensed};
use crate::linalg::Engine;
use crate::loss::NullSpace;
use crate::model::conditions::PointSource;
use crate::model::{Model, Site, WeakForm};
use faer::MatRef;
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

/// Is told the bytes that the work will hold, and fails if it should stop.
pub type Watch<'a> = &'a (dyn Fn(u64) -> Result<()> + Sync);

/// Gives the values of the fields at the nodes of a piece, component after component.
pub type Start<'a> = &'a (dyn Fn(&Piece) -> Result<Vec<f64>> + Sync);

/// What the matrix is made for.
#[derive(Clone, Copy)]
pub struct Linearisation<'a> {
    /// By default, the initial values or the first guess.
    pub start: Option<Start<'a>>,
    pub time: f64,
    pub load: f64,
    /// The factor of the inertia.
    pub rate: f64,
}

impl Linearisation<'_> {
    pub const STEADY: Self = Self { start: None, time: 0.0, load: 1.0, rate: 0.0 };
}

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
    /// For each point source, the pieces that share it.
    pub points: Vec<Vec<usize>>,
    pub rate: f64,
    pub bytes: u64,
    pub(super) elements: Vec<Placed>,
    cells: BTreeMap<usize, Arc<Cell>>,
    walls: BTreeMap<WallKey, WallFacets>,
}

impl Builder<'_> {
    fn cell(&self, leaf: usize) -> Result<Cell> {
        let (Self { form, mesh, engine, about }, bounds) = (self, self.mesh.tree.cells[leaf].bounds);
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
            cell.pieces.push(Arc::new(Piece::new(form, mesh, engine, (leaf, about), component)?));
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

impl Assembly {
    /// An `earlier` one must have been made for the same state, and may differ in its rate.
    pub fn new(
        form: &WeakForm,
        mesh: &Mesh,
        engine: &Engine,
        about: &Linearisation,
        earlier: Option<&Self>,
        watch: Watch,
    ) -> Result<Self> {
        let builder = Builder { form, mesh, engine, about };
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
            points: Vec::new(),
            rate: about.rate,
            bytes: 0,
            elements,
            cells,
            walls,
        };
        assembly.points = form.model.points.iter().map(|point| assembly.owners(form.model, mesh, point)).collect();
        assembly.place_elements(form, earlier.filter(|earlier| earlier.rate == about.rate), watch)?;
        assembly.engine.check().map(|()| assembly)
    }

    pub fn unknowns(&self) -> usize {
        self.ranges.last().map_or(0, |last| last.end)
    }

    /// The unknowns of the pieces, which come last.
    pub fn piece_unknowns(&self) -> usize {
        self.unknowns() - self.ranges.first().map_or(0, |first| first.start)
    }

    /// The rows of a piece in a matrix of so many, which may lack those of the traces.
    pub fn rows(&self, height: usize, piece: usize) -> Range<usize> {
        let missing = self.unknowns() - height;
        self.ranges[piece].start - missing..self.ranges[piece].end - missing
    }

    pub fn of_piece<'x>(&self, x: MatRef<'x, f64>, piece: usize) -> MatRef<'x, f64> {
        x.get(self.rows(x.nrows(), piece), ..)
    }

    /// The piece in each direction from a point, or at the tip of a wedge the nearest.
    fn owners(&self, model: &Model, mesh: &Mesh, point: &PointSource) -> Vec<usize> {
        let (body, corners) =
            (&model.body, Bounds { lo: Point([-1.0, -0.7, -0.85]), hi: Point([0.9, 1.0, 0.75]) }.corners());
        let owner = |direction: &Point| {
            let x = point.at + Point::from_slice(&direction.0[..body.dim]) * body.nearness;
            let (zone, leaf) = (body.zone_at(x)?, mesh.tree.leaves_in(Bounds::at(mesh.turn * x)).next()?);
            let own = (self.leaves.partition_point(|&other| other < leaf)
                ..self.leaves.partition_point(|&other| other <= leaf))
                .filter(|&k| self.pieces[k].zone == zone);
            Some(own.clone().next()? + body.part_at(zone, own.map(|k| &self.pieces[k].witnesses[..]), x))
        };
        let distance = |k: &usize| self.pieces[*k].bounds.distance(mesh.turn * point.at);
        let nearest = || {
            (0..self.pieces.len())
                .filter(|&k| self.pieces[k].zone == point.zone)
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        };
        let owners: Vec<usize> = corners[..1 << body.dim].iter().filter_map(owner).collect();
        if owners.is_empty() { Vec::from_iter(nearest()) } else { owners }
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
                + pieces
                    .iter()
                    .map(|piece| piece.points.len() * (4 + piece.jets.as_ref().map_or(0, |jets| 6 * jets[0].ncols())))
                    .sum::<usize>()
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
                    let defects = pieces.iter().map(|piece| defect(form.model, piece, &facets)).collect();
                    (
                        Arc::new(Element::new(form, &self.engine, (leaf, self.rate), pieces.clone(), facets, hold)),
                        defects,
                    )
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

fn defect(model: &Model, piece: &Arc<Piece>, facets: &[Arc<Facet>]) -> f64 {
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
    match model.symmetry {
        Symmetry::None => closure.defect(model.body.dim).min(1.0),
        _ if model.body.dim == 1 => 0.0,
        _ => closure.defect_along(1).min(1.0),
    }
}
