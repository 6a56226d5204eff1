//! All pieces and facets of a mesh, and the numbering of their unknowns.
//!
//! The unknowns of the traces come first. Then come those of each box in turn: its pieces, and its auxiliary unknowns.

mod null_space;

use super::builder::GridBuilder;
use super::cells::{Cells, Walls};
use super::contacts::Contacts;
use super::numbering::Numbering;
use super::{CutFacet, MemoryWatch, Mesh, Piece, Rule, columns_of};
use crate::base::error::Result;
use crate::base::parallel::{Parallel, tabulate};
use crate::base::space::{Bounds, Point, Slot};
use crate::geometry::{Closure, Symmetry};
use crate::linalg::bands::{Band, PartsByBand, for_each_band};
use crate::linalg::{EliminationTree, Engine};
use crate::loss::NullSpace;
use crate::model::conditions::PointSource;
use crate::model::{Model, WeakForm};
use faer::{Mat, MatRef};
use foldhash::HashSet;
use std::ops::Range;
use std::sync::Arc;

/// The pieces, facets or boxes that one task takes, where each costs only some tens of nanoseconds.
const RUN: usize = 512;

pub struct Grid {
    pub engine: Engine,
    /// In the order of their leaves.
    pub pieces: Vec<Arc<Piece>>,
    /// For each piece: its box, its unknowns, and the relative error of its quadrature.
    pub box_of: Vec<usize>,
    pub unknowns_of: Vec<Range<usize>>,
    pub defects: Vec<f64>,
    pub facets: Vec<Arc<CutFacet>>,
    /// For each facet: the numbers of its pieces, the unknowns of its trace, and its auxiliary unknowns.
    pub sides: Vec<Vec<usize>>,
    pub traces: Vec<Range<usize>>,
    pub(super) auxiliaries: Vec<Range<usize>>,
    /// The boxes that have pieces.
    pub boxes: Vec<GridBox>,
    /// The boxes that have unknowns in each band of rows.
    pub(super) boxes_by_band: PartsByBand,
    pub null_space: NullSpace,
    /// For each point source, the pieces that share it.
    pub point_owners: Vec<Vec<usize>>,
    pub bytes: u64,
    cells: Cells,
    walls: Walls,
}

pub struct GridBox {
    pub leaf: usize,
    pub pieces: Range<usize>,
    /// The facets of translates come in the same order.
    pub facets: Vec<usize>,
    /// Its interior unknowns, and then those of each trace.
    pub rows: Vec<Range<usize>>,
}

impl Grid {
    /// The pieces and facets that an `earlier` grid of the same tree had too are taken from it.
    pub fn new(
        form: &WeakForm,
        mesh: &Mesh,
        engine: &Engine,
        earlier: Option<&Self>,
        watch: MemoryWatch,
    ) -> Result<Self> {
        let builder = GridBuilder { form, mesh, engine, watch };
        let cells = builder.cells(earlier.map(|grid| grid.cells.clone()).unwrap_or_default())?;
        let walls = builder.walls(&cells, earlier.map(|grid| grid.walls.clone()).unwrap_or_default())?;
        let Contacts { facets: across_gaps, sides } = builder.contacts(&cells, &walls)?;
        let within = cells.values().flat_map(|cell| &cell.facets);
        let mut grid = Self {
            engine: engine.clone(),
            pieces: Vec::new(),
            box_of: Vec::new(),
            unknowns_of: Vec::new(),
            defects: Vec::new(),
            facets: within.chain(walls.values().flat_map(|wall| &wall.facets)).cloned().chain(across_gaps).collect(),
            sides: Vec::new(),
            traces: Vec::new(),
            auxiliaries: Vec::new(),
            boxes: Vec::new(),
            boxes_by_band: PartsByBand::default(),
            null_space: NullSpace::default(),
            point_owners: Vec::new(),
            bytes: 0,
            cells,
            walls,
        };
        grid.connect();
        grid.number(form);
        grid.boxes_by_band = PartsByBand::new(grid.boxes.iter().map(|grid_box| &grid_box.rows[..]));
        let mut at_gaps = vec![Vec::new(); grid.pieces.len()];
        for (place, nodes) in sides {
            at_gaps[grid.pieces_of_leaf(place.leaf).start + place.part].push(mesh.rule(form.model, &nodes));
        }
        grid.defects = at_gaps.iter().enumerate().par_map(|(piece, sides)| grid.defect(form.model, piece, sides));
        grid.null_space = null_space::null_space(form, &grid)?;
        grid.point_owners = form.model.points.iter().map(|point| grid.owners(form.model, mesh, point)).collect();
        grid.bytes = grid.count_bytes();
        engine.check().map(|()| grid)
    }

    /// Lists the pieces and the boxes, and joins the facets to them.
    fn connect(&mut self) {
        for (&leaf, cell) in self.cells.iter().filter(|(_, cell)| !cell.pieces.is_empty()) {
            let pieces = self.pieces.len()..self.pieces.len() + cell.pieces.len();
            self.pieces.extend(cell.pieces.iter().cloned());
            self.box_of.extend(pieces.clone().map(|_| self.boxes.len()));
            self.boxes.push(GridBox { leaf, pieces, facets: Vec::new(), rows: Vec::new() });
        }
        self.sides = tabulate(self.facets.len(), RUN, &|facet| {
            let places = self.facets[facet].places.iter();
            places.map(|place| self.pieces_of_leaf(place.leaf).start + place.part).collect()
        });
        for (number, sides) in self.sides.iter().enumerate() {
            for &piece in sides {
                let facets = &mut self.boxes[self.box_of[piece]].facets;
                if facets.last() != Some(&number) {
                    facets.push(number);
                }
            }
        }
        let facets = &self.facets;
        self.boxes.iter_mut().par_for_each(|GridBox { leaf, facets: numbers, .. }| {
            let height = |&number: &usize| {
                let side = usize::from(facets[number].places[0].leaf != *leaf);
                facets[number].first_point(side).dot(Point([1.0, 0.739, 0.567]))
            };
            numbers.sort_by(|a, b| height(a).total_cmp(&height(b)));
        });
    }

    /// Counts the unknowns of each facet in parallel. Only the running sum of the counts is serial.
    fn number(&mut self, form: &WeakForm) {
        let of_facets = |number_of: &(dyn Fn(usize) -> usize + Sync)| tabulate(self.facets.len(), RUN, number_of);
        let trace_sizes = of_facets(&|facet| self.facets[facet].trace_size(form));
        let auxiliary_sizes = of_facets(&|facet| self.facets[facet].auxiliary_size(form));
        let carriers = of_facets(&|facet| self.carrying_box(facet));

        let mut numbering = Numbering::default();
        self.traces = trace_sizes.into_iter().map(|size| numbering.next(size)).collect();
        self.auxiliaries = vec![0..0; self.facets.len()];
        let mut interiors = Vec::with_capacity(self.boxes.len());
        for (number, grid_box) in self.boxes.iter().enumerate() {
            let first = numbering.0;
            self.unknowns_of.extend(grid_box.pieces.clone().map(|piece| numbering.next(self.pieces[piece].unknowns())));
            for &facet in grid_box.facets.iter().filter(|&&facet| carriers[facet] == number) {
                self.auxiliaries[facet] = numbering.next(auxiliary_sizes[facet]);
            }
            interiors.push(first..numbering.0);
        }
        self.boxes.iter_mut().zip(interiors).par_map_in_runs(RUN, |(grid_box, interior)| {
            let traces = grid_box.facets.iter().map(|&facet| self.traces[facet].clone());
            grid_box.rows = std::iter::once(interior).chain(traces.filter(|rows| !rows.is_empty())).collect();
        });
    }

    /// The box that carries the condition of a facet, and has its auxiliary unknowns.
    pub(super) fn carrying_box(&self, facet: usize) -> usize {
        self.box_of[self.sides[facet][self.facets[facet].carrying_side()]]
    }

    pub fn unknowns(&self) -> usize {
        self.boxes.last().map_or(0, |last| last.rows[0].end)
    }

    /// For each unknown, the root of the measure of its piece or facet. A basis is orthonormal, so a polynomial's coefficients grow
    /// by this factor with its domain.
    pub fn roots_of_measures(&self) -> Vec<f64> {
        let mut roots = vec![1.0; self.unknowns()];
        for (piece, rows) in self.pieces.iter().zip(&self.unknowns_of) {
            roots[rows.clone()].fill(piece.basis.norm_of_one());
        }
        for (number, facet) in self.facets.iter().enumerate() {
            roots[self.traces[number].clone()].fill(facet.shape.area.sqrt());
            roots[self.auxiliaries[number].clone()].fill(facet.shape.area.sqrt());
        }
        roots
    }

    /// The order in which the traces are eliminated.
    pub fn ordering(&self) -> EliminationTree {
        let traced =
            |facets: &[usize]| facets.iter().copied().filter(|&facet| !self.traces[facet].is_empty()).collect();
        EliminationTree::new(self.traces.clone(), self.boxes.iter().map(|grid_box| traced(&grid_box.facets)).collect())
    }

    pub fn volume(&self) -> f64 {
        self.pieces.iter().map(|piece| piece.volume).sum()
    }

    pub fn leaf_of(&self, piece: usize) -> usize {
        self.boxes[self.box_of[piece]].leaf
    }

    /// The facets around a piece, each with the side of it that the piece is on.
    pub fn facets_of(&self, piece: usize) -> impl Iterator<Item = (usize, usize)> {
        self.boxes[self.box_of[piece]].facets.iter().flat_map(move |&facet| {
            let sides = self.sides[facet].iter().enumerate();
            sides.filter(move |(_, other)| **other == piece).map(move |(side, _)| (facet, side))
        })
    }

    /// The polynomials of a piece in some solutions, with a column for each component of each.
    pub fn polynomials(&self, piece: usize, x: MatRef<f64>) -> Mat<f64> {
        self.pieces[piece].polynomials(x.get(self.unknowns_of[piece].clone(), ..))
    }

    /// Some solutions from their polynomials on each piece. The traces and auxiliary unknowns are left at zero.
    pub fn unknowns_from(&self, polynomials: &[Mat<f64>]) -> Mat<f64> {
        let solutions = polynomials[0].ncols() / self.pieces[0].components();
        let mut x = Mat::zeros(self.unknowns(), solutions);
        for_each_band(x.as_mut(), &|mut band| {
            for number in band.overlapping(&self.unknowns_of) {
                let (piece, first) = (&self.pieces[number], self.unknowns_of[number].start);
                for component in 0..piece.components() {
                    let range = piece.unknowns_of(component);
                    let rows = first + range.start..first + range.end;
                    let values = polynomials[number].get(.., columns_of(Slot::value(component), solutions));
                    band.scatter(&[rows], values, false);
                }
            }
        });
        x
    }

    /// The unknowns of some polynomials on the pieces. Each trace takes the values of its last side.
    pub(super) fn unknowns_with_traces(&self, form: &WeakForm, polynomials: &[Mat<f64>]) -> Mat<f64> {
        let mut x = self.unknowns_from(polynomials);
        for_each_band(x.as_mut(), &|mut band| {
            for &number in self.boxes_by_band.within(&band) {
                for &facet in self.boxes[number].facets.iter().filter(|&&facet| self.carrying_box(facet) == number) {
                    self.restrict_to_facet(form, facet, polynomials, &mut band);
                }
            }
        });
        x
    }

    /// Gives the unknowns that a facet has in a band the values of the polynomials on its last side.
    fn restrict_to_facet(&self, form: &WeakForm, number: usize, polynomials: &[Mat<f64>], band: &mut Band) {
        let facet = &self.facets[number];
        let rows = if facet.shape.has_trace { &self.traces[number] } else { &self.auxiliaries[number] };
        if band.clipped(rows.clone()).is_empty() {
            return;
        }
        let components: Vec<usize> = match facet.condition(form) {
            _ if facet.shape.has_trace => form.conserved.to_vec(),
            Some(condition) if facet.places.len() == 1 => {
                (0..form.components()).filter(|&c| condition.has_auxiliary[c]).collect()
            }
            _ => return,
        };
        let (side, modes) = (facet.places.len() - 1, facet.shape.mode_count);
        let on_side = &polynomials[self.sides[number][side]];
        let solutions = on_side.ncols() / self.pieces[0].components();
        let restriction = facet.shape.sides[side].products.transpose();
        for (rank, component) in components.into_iter().enumerate() {
            let values = self.engine.product(restriction, on_side.subcols(component * solutions, solutions));
            let of_component = rows.start + rank * modes..rows.start + (rank + 1) * modes;
            band.scatter(&[of_component], values.as_ref(), false);
        }
    }

    /// For each component in one solution, its mean and its standard deviation.
    pub fn statistics(&self, x: MatRef<f64>) -> Vec<Statistics> {
        let volume = self.volume();
        let of_component = |component: usize| {
            let terms = |piece: usize| {
                let range = self.pieces[piece].unknowns_of(component);
                x.col(0).subrows(self.unknowns_of[piece].start + range.start, range.len())
            };
            let mean_on = |piece: usize| terms(piece)[0] / self.pieces[piece].basis.norm_of_one();
            let first = mean_on(0);
            let mean =
                first + self.sum_over_pieces(&|piece| self.pieces[piece].volume * (mean_on(piece) - first)) / volume;
            let spread = |piece: usize| {
                self.pieces[piece].volume * (mean_on(piece) - mean).powi(2)
                    + terms(piece).iter().skip(1).map(|term| term * term).sum::<f64>()
            };
            Statistics { mean, deviation: (self.sum_over_pieces(&spread) / volume).sqrt() }
        };
        (0..self.pieces[0].components()).map(of_component).collect()
    }

    /// The terms are found in parallel, and added in the order of the pieces.
    fn sum_over_pieces(&self, term: &(dyn Fn(usize) -> f64 + Sync)) -> f64 {
        tabulate(self.pieces.len(), RUN, term).iter().sum()
    }

    /// The root mean square of each field in one solution.
    pub fn sizes(&self, model: &Model, x: MatRef<f64>) -> Vec<f64> {
        let statistics = self.statistics(x);
        let size = |components: &[Statistics]| {
            components.iter().fold(0.0, |size: f64, component| size.hypot(component.mean).hypot(component.deviation))
        };
        model.equation.fields.iter().map(|field| size(&statistics[field.components.clone()])).collect()
    }

    /// How far the rules in a piece, on its facets and on its sides that face a gap are from the divergence theorem.
    fn defect(&self, model: &Model, number: usize, at_gaps: &[Rule]) -> f64 {
        let piece = &self.pieces[number];
        let mut closure = Closure::new(piece.basis.frame.center, piece.bounds.thickness(), piece.volume);
        for rule in at_gaps {
            for ((&x, &normal), &weight) in rule.points.iter().zip(&rule.normals).zip(&rule.weights) {
                closure.add(x, normal * weight);
            }
        }
        for (facet, side) in self.facets_of(number).filter(|&(facet, _)| self.facets[facet].label.contact.is_none()) {
            let (facet, sign) = (&self.facets[facet], if side == 0 { 1.0 } else { -1.0 });
            for ((&x, &normal), weight) in
                facet.points(side).iter().zip(&*facet.shape.closing_normals(side)).zip(facet.weights())
            {
                closure.add(x, normal * (sign * weight));
            }
        }
        match model.symmetry {
            Symmetry::None => closure.defect(model.body.dim).min(1.0),
            _ if model.body.dim == 1 => 0.0,
            _ => closure.defect_along(1).min(1.0),
        }
    }

    /// The pieces of a leaf.
    pub fn pieces_of_leaf(&self, leaf: usize) -> Range<usize> {
        self.boxes
            .binary_search_by_key(&leaf, |other| other.leaf)
            .map_or(0..0, |found| self.boxes[found].pieces.clone())
    }

    /// The piece in each direction from a point, or at the tip of a wedge the nearest.
    fn owners(&self, model: &Model, mesh: &Mesh, point: &PointSource) -> Vec<usize> {
        let body = &model.body;
        let directions = Bounds { lo: Point([-1.0, -0.7, -0.85]), hi: Point([0.9, 1.0, 0.75]) }.corners();
        let owner = |direction: &Point| {
            let x = point.at + Point::from_slice(&direction.0[..body.dim]) * body.nearness;
            let (zone, leaf) = (body.zone_at(x)?, mesh.tree.leaves_in(Bounds::at(mesh.turn * x)).next()?);
            let parts = self.pieces_of_leaf(leaf).filter(|&piece| self.pieces[piece].zone == zone);
            Some(parts.clone().next()? + body.part_at(zone, parts.map(|piece| &self.pieces[piece].witnesses[..]), x))
        };
        let owners: Vec<usize> = directions[..1 << body.dim].iter().filter_map(owner).collect();
        if !owners.is_empty() {
            return owners;
        }
        let distance = |piece: &usize| self.pieces[*piece].bounds.distance(mesh.turn * point.at);
        let in_zone = (0..self.pieces.len()).filter(|&piece| self.pieces[piece].zone == point.zone);
        Vec::from_iter(in_zone.min_by(|a, b| distance(a).total_cmp(&distance(b))))
    }

    fn count_bytes(&self) -> u64 {
        // Beside what translates share, each piece has its places in the lists, and its rows in some solutions.
        const OF_PIECE: usize = 2000;
        const OF_FACET: usize = 600;
        const OF_UNKNOWN: usize = 400;
        let mut seen = HashSet::default();
        let mut bytes = OF_PIECE * self.pieces.len() + OF_FACET * self.facets.len() + OF_UNKNOWN * self.unknowns();
        bytes += self
            .pieces
            .iter()
            .filter(|piece| seen.insert(piece.kind()))
            .map(|piece| piece.shared_bytes())
            .sum::<usize>();
        let shapes = self.facets.iter().map(|facet| &facet.shape);
        bytes +=
            shapes.filter(|shape| seen.insert(Arc::as_ptr(shape).addr())).map(|shape| shape.bytes()).sum::<usize>();
        bytes as u64
    }
}

#[derive(Clone, Copy)]
pub struct Statistics {
    pub mean: f64,
    pub deviation: f64,
}
