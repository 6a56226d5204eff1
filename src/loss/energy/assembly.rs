//! All pieces, facets and elements of a mesh. Those that an earlier mesh had too are taken from it.

use super::cells::{Cells, Walls};
use super::element::Element;
use super::{Builder, Facet, Mesh, Piece, free};
use crate::base::error::Result;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Closure, Symmetry};
use crate::linalg::Engine;
use crate::loss::NullSpace;
use crate::model::conditions::PointSource;
use crate::model::{Model, WeakForm};
use faer::MatRef;
use indexmap::IndexMap;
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

/// What leaves that share an element have in common: the kinds of their pieces and facets, which sides of those are their own,
/// and any piece on which a free body is held.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Kind {
    pieces: Vec<usize>,
    facets: Vec<(usize, u8)>,
    held: Option<usize>,
}

/// An element, and for each of its pieces how far the rules are from the divergence theorem.
type Made = (Arc<Element>, Arc<[f64]>);

/// What a later assembly for the same state may take over. It lets go of the rest before it makes its own elements.
#[derive(Clone, Default)]
pub struct Stock {
    cells: Cells,
    walls: Walls,
    /// The elements, and the rate that they were made for.
    kinds: HashMap<Kind, Made>,
    rate: f64,
}

/// An element, which may be that of a translate, and where it stands in the whole.
pub struct Placed {
    pub element: Arc<Element>,
    pub first_piece: usize,
    pub facets: Vec<usize>,
    /// Its unknowns: those of its pieces, and then of each trace.
    pub rows: Vec<Range<usize>>,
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
    pub stock: Stock,
}

impl Assembly {
    pub fn new(
        form: &WeakForm,
        mesh: &Mesh,
        engine: &Engine,
        about: &Linearisation,
        earlier: Stock,
        watch: Watch,
    ) -> Result<Self> {
        let builder = Builder { form, mesh, engine, about, watch };
        let cells = builder.cells(earlier.cells)?;
        let walls = builder.walls(&cells, earlier.walls)?;
        let (leaves, pieces): (Vec<usize>, Vec<Arc<Piece>>) =
            cells.iter().flat_map(|(&leaf, cell)| cell.pieces.iter().map(move |piece| (leaf, piece.clone()))).collect();
        let facets: Vec<Arc<Facet>> = cells
            .values()
            .flat_map(|cell| &cell.facets)
            .chain(walls.values().flat_map(|wall| &wall.facets))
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
            stock: Stock { cells, walls, kinds: HashMap::new(), rate: about.rate },
        };
        assembly.points = form.model.points.iter().map(|point| assembly.owners(form.model, mesh, point)).collect();
        assembly.place_elements(
            form,
            if earlier.rate == about.rate { earlier.kinds } else { HashMap::new() },
            watch,
        )?;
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

    /// The leaves that have pieces, each with the numbers of its facets. Those of translates come in the same order.
    fn touching(&self) -> Vec<(usize, Vec<usize>)> {
        let mut touching: BTreeMap<usize, Vec<(usize, f64)>> =
            self.leaves.iter().map(|&leaf| (leaf, Vec::new())).collect();
        for (f, side) in self.facets.iter().enumerate().flat_map(|(f, own)| own.sides.iter().map(move |side| (f, side)))
        {
            let (own, height) =
                (touching.entry(side.place.0).or_default(), side.points[0].dot(Point([1.0, 0.739, 0.567])));
            own.extend(own.last().is_none_or(|last| last.0 != f).then_some((f, height)));
        }
        let sorted = |(leaf, mut facets): (usize, Vec<(usize, f64)>)| {
            facets.sort_by(|a, b| a.1.total_cmp(&b.1));
            (leaf, facets.into_iter().map(|own| own.0).collect())
        };
        touching.into_iter().map(sorted).collect()
    }

    fn place_elements(&mut self, form: &WeakForm, earlier: HashMap<Kind, Made>, watch: Watch) -> Result<()> {
        let held: HashMap<usize, _> =
            self.null_space.bodies.iter().map(|body| (free::anchor(&self.pieces, body), body)).collect();
        let (touching, mut kinds) = (self.touching(), IndexMap::<Kind, usize>::new());
        let pieces = |leaf: usize| {
            let first = self.leaves.partition_point(|&other| other < leaf);
            first..first + self.stock.cells[&leaf].pieces.len()
        };
        let number = |(k, (leaf, facets)): (usize, &(usize, Vec<usize>))| {
            let own =
                |facet: &Facet| facet.sides.iter().fold(0, |bits, side| 2 * bits + u8::from(side.place.0 == *leaf));
            let entry = kinds.entry(Kind {
                pieces: self.pieces[pieces(*leaf)].iter().map(|piece| piece.kind()).collect(),
                facets: facets.iter().map(|&f| (self.facets[f].kind(), own(&self.facets[f]))).collect(),
                held: pieces(*leaf).find(|k| held.contains_key(k)),
            });
            (entry.index(), entry.or_insert(k)).0
        };
        let numbers: Vec<usize> = touching.iter().enumerate().map(number).collect();
        let is_wanted = |(kind, _): &(Kind, Made)| kind.held.is_none() && kinds.contains_key(kind);
        let earlier: HashMap<Kind, Made> = earlier.into_par_iter().filter(is_wanted).collect();
        let parts = |k: usize| {
            let (leaf, facets) = &touching[k];
            (self.pieces[pieces(*leaf)].to_vec(), facets.iter().map(|&f| self.facets[f].clone()).collect::<Vec<_>>())
        };
        let shared = kinds.values().map(|&k| parts(k)).map(|(pieces, facets)| Element::entries(form, &pieces, &facets));
        // Beside those each has its own nodes and neurons, and its rows in the solutions.
        let own = self.facets.iter().map(|facet| 100 + 6 * facet.weights.len()).sum::<usize>()
            + self.pieces.iter().map(|piece| 400 + 60 * piece.unknowns()).sum::<usize>();
        let bytes = 8 * (shared.sum::<usize>() + own) as u64;
        let element = |(kind, k): (Kind, usize)| {
            if let Some(known) = earlier.get(&kind) {
                return Ok((kind, known.clone()));
            }
            watch(bytes)?;
            let (leaf, (own, facets)) = (touching[k].0, parts(k));
            let hold =
                |k: usize| Some(free::springs(form, &self.engine, &self.pieces, held.get(&(pieces(leaf).start + k))?));
            let defects = own.iter().map(|piece| defect(form.model, piece, &facets)).collect();
            Ok((kind, (Arc::new(Element::new(form, &self.engine, (leaf, self.rate), own, facets, hold)), defects)))
        };
        let made: Vec<(Kind, Made)> =
            Vec::from_iter(kinds).into_par_iter().with_max_len(1).map(element).collect::<Result<_>>()?;
        let place = |((leaf, facets), &number): ((usize, Vec<usize>), &usize)| {
            let own = self.ranges[pieces(leaf).start].start..self.ranges[pieces(leaf).end - 1].end;
            let traces = facets.iter().map(|&f| self.traces[f].clone()).filter(|rows| !rows.is_empty());
            let rows = [own].into_iter().chain(traces).collect();
            Placed { element: made[number].1.0.clone(), first_piece: pieces(leaf).start, facets, rows }
        };
        log::debug!("  {} elements of {} kinds", numbers.len(), made.len());
        self.elements = touching.into_iter().zip(&numbers).map(place).collect();
        self.defects = numbers.iter().flat_map(|&number| made[number].1.1.iter().copied()).collect();
        (self.stock.kinds, self.bytes) = (made.into_iter().collect(), bytes);
        Ok(())
    }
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
            .zip(&*side.normals)
            .zip(&*facet.weights)
            .for_each(|((&x, &normal), &weight)| closure.add(x, normal * weight));
    }
    match model.symmetry {
        Symmetry::None => closure.defect(model.body.dim).min(1.0),
        _ if model.body.dim == 1 => 0.0,
        _ => closure.defect_along(1).min(1.0),
    }
}
