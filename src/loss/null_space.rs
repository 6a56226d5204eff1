//! Fields that the conditions fix only up to a constant or a rigid motion.
//!
//! The pieces are sorted into connected bodies. The modes of a body are affine, so they are found by putting all affine functions
//! into all its equations and conditions, and taking the null space. That needs no knowledge of the physics, and so serves
//! written-out systems too.

use super::affine::AffineSpace;
use super::{Collocation, Mode, points, run_length};
use crate::base::error::Result;
use crate::base::numeric::Partition;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Partial, Point, Slot};
use crate::expr::Id;
use crate::geometry::{Decomposition, Node, Spread, Zone};
use crate::linalg::{RowSide, RowTerm, Rows};
use crate::model::Model;
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatRef, Par};

/// The points at which each operator is sampled: so many shared among the pieces of a body, and at least so many for each.
const SAMPLES_OF_BODY: usize = 256;
const LEAST_SAMPLES: usize = 12;

/// A connected set of pieces, and the modes in which it is free.
#[derive(Clone)]
pub struct FreeBody {
    /// Each piece with its group, in the order of the pieces. A mode is one affine function on a group. Groups are parted by
    /// interfaces with a partition `ratio`.
    pub pieces: Vec<(usize, usize)>,
    /// The size of the box around it.
    pub size: f64,
    /// For each mode, its function on each group.
    pub modes: Vec<Vec<Mode>>,
}

/// The bodies that have at least one mode.
#[derive(Clone, Default)]
pub struct NullSpace {
    pub bodies: Vec<FreeBody>,
}

/// Two pieces that touch.
pub(super) struct NullSpaceLink {
    pub inner: usize,
    pub outer: usize,
    /// The entry among the model's interfaces that holds between them, if any.
    pub interface: Option<usize>,
}

impl NullSpaceLink {
    fn has_ratio(&self, model: &Model) -> bool {
        self.interface
            .is_some_and(|entry| model.interfaces[entry].ratio.iter().any(|ratio| ratio.or(Id::ONE) != Id::ONE))
    }
}

/// Some nodes of one piece of a free body, few enough for one parallel task.
struct NullSpaceBatch<'a> {
    piece: usize,
    group: usize,
    nodes: &'a [Node],
}

/// What a batch adds to the equations `gram·amounts = moments` of the projection on the modes.
struct Projection {
    gram: Mat<f64>,
    moments: Mat<f64>,
}

/// Gives the values of some fields at points of a piece, case after case and component after component.
type Values<'a> = dyn Fn(usize, &[Point]) -> Result<Vec<f64>> + Sync + 'a;

impl NullSpace {
    pub fn new(model: &Model, decomposition: &Decomposition) -> Result<Self> {
        let parts: Vec<(Zone, Bounds)> = decomposition.pieces.iter().map(|piece| (piece.zone, piece.bounds)).collect();
        let links = decomposition.facets.iter().filter_map(|facet| {
            Some(NullSpaceLink { inner: facet.inner, outer: facet.outer?, interface: facet.patch.label.entry })
        });
        Self::of_parts(model, &parts, links, |body| body.collocations(model, decomposition))
    }

    /// `parts` has the zone and the bounds of each piece. `collocations` gives a few points of every operator on a connected
    /// set of pieces.
    pub(super) fn of_parts(
        model: &Model,
        parts: &[(Zone, Bounds)],
        links: impl Iterator<Item = NullSpaceLink>,
        collocations: impl Fn(&FreeBody) -> Vec<Collocation>,
    ) -> Result<Self> {
        let (mut connected, mut groups) = (Partition::new(parts.len()), Partition::new(parts.len()));
        for link in links {
            connected.join(link.inner, link.outer);
            if !link.has_ratio(model) {
                groups.join(link.inner, link.outer);
            }
        }
        let mut bodies = Vec::new();
        for pieces in connected.sets() {
            // Within a body, all pieces of one region are in one group.
            let mut first_of_region = vec![None; model.regions.len()];
            for &piece in &pieces {
                let first = *first_of_region[parts[piece].0.region].get_or_insert(piece);
                groups.join(piece, first);
            }
            // The groups are numbered in the order of their representatives.
            let mut representatives: Vec<usize> = pieces.iter().map(|&piece| groups.find(piece)).collect();
            representatives.sort_unstable();
            representatives.dedup();
            let mut grouped = Vec::with_capacity(pieces.len());
            for &piece in &pieces {
                grouped.push((piece, representatives.binary_search(&groups.find(piece)).unwrap_or(0)));
            }
            let body = FreeBody::new(model, parts, grouped, representatives.len(), &collocations)?;
            if !body.modes.is_empty() {
                bodies.push(body);
            }
        }
        Ok(Self { bodies })
    }

    /// The number of modes of all bodies.
    pub fn mode_count(&self) -> usize {
        self.bodies.iter().map(|body| body.modes.len()).sum()
    }

    /// The projection of some fields on the modes: for each free piece, an affine function for each case. `nodes` has a
    /// quadrature rule for each piece. `values(piece, points)` gives the fields, case after case and component after component.
    pub fn modal_parts(
        &self,
        nodes: &[Vec<Node>],
        cases: usize,
        values: impl Fn(usize, &[Point]) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<(usize, Vec<Mode>)>> {
        let mut modal_parts = Vec::new();
        for body in &self.bodies {
            let amounts = body.amounts(nodes, cases, &values)?;
            for &(piece, group) in &body.pieces {
                let of_cases = (0..cases).map(|case| body.combined(group, amounts.col_as_slice(case))).collect();
                modal_parts.push((piece, of_cases));
            }
        }
        Ok(modal_parts)
    }
}

impl FreeBody {
    /// Finds the modes of some connected pieces, which fall in so many `groups`. There may be none.
    fn new(
        model: &Model,
        parts: &[(Zone, Bounds)],
        pieces: Vec<(usize, usize)>,
        groups: usize,
        collocations: &dyn Fn(&Self) -> Vec<Collocation>,
    ) -> Result<Self> {
        let bounds = pieces.iter().fold(Bounds::EMPTY, |all, &(piece, _)| all.union(parts[piece].1));
        let space = AffineSpace::new(bounds, model.body.dim, model.equation.components(), groups);
        let mut body = Self { pieces, size: bounds.size(), modes: Vec::new() };
        let on_affine = |collocation: Collocation| -> Result<_> {
            Ok(space.apply(&collocation.rows(model)?, &|piece| body.group_of(piece)))
        };
        let rows: Vec<Vec<Vec<f64>>> = collocations(&body).into_iter().try_par_map(on_affine)?;
        body.modes = space.null_modes(&rows.concat());
        Ok(body)
    }

    /// The amount of each mode in some fields, with a column for each case.
    fn amounts(&self, nodes: &[Vec<Node>], cases: usize, values: &Values) -> Result<Mat<f64>> {
        let mut batches = Vec::new();
        for &(piece, group) in &self.pieces {
            batches.extend(nodes[piece].chunks(run_length(cases)).map(|nodes| NullSpaceBatch { piece, group, nodes }));
        }
        let shares: Vec<Projection> = batches.into_iter().try_par_map(|batch| self.projection(batch, cases, values))?;
        let count = self.modes.len();
        let (mut gram, mut moments) = (Mat::<f64>::zeros(count, count), Mat::<f64>::zeros(count, cases));
        for share in &shares {
            gram += &share.gram;
            moments += &share.moments;
        }
        Ok(gram.partial_piv_lu().solve(moments))
    }

    fn projection(
        &self,
        NullSpaceBatch { piece, group, nodes }: NullSpaceBatch,
        cases: usize,
        values: &Values,
    ) -> Result<Projection> {
        let (points, count) = (points(nodes), self.modes.len());
        // There is a row for each component at each node.
        let height = self.modes[0][0].components.len() * nodes.len();
        let mode_at = |group: usize, row: usize, mode: usize| {
            self.modes[mode][group].at(Slot::value(row / nodes.len()), points[row % nodes.len()])
        };
        // Testing with the first group's function makes a plain mean vanish, whatever the ratios.
        let tests = Mat::from_fn(count, height, |mode, row| nodes[row % nodes.len()].weight * mode_at(0, row, mode));
        let tested = |functions: MatRef<f64>| {
            let mut sums = Mat::zeros(count, functions.ncols());
            matmul(&mut sums, Accum::Replace, &tests, functions, 1.0, Par::Seq);
            sums
        };
        let modes = Mat::from_fn(height, count, |row, mode| mode_at(group, row, mode));
        let values = values(piece, &points)?;
        Ok(Projection {
            gram: tested(modes.as_ref()),
            moments: tested(MatRef::from_column_major_slice(&values, height, cases)),
        })
    }

    /// The sum of given amounts of the modes, on one group.
    fn combined(&self, group: usize, amounts: &[f64]) -> Mode {
        let first = &self.modes[0][group];
        let mut components = vec![(0.0, Point::ZERO); first.components.len()];
        for (mode, &amount) in self.modes.iter().zip(amounts) {
            for (sum, &(value, gradient)) in components.iter_mut().zip(&mode[group].components) {
                *sum = (sum.0 + amount * value, sum.1 + gradient * amount);
            }
        }
        Mode { center: first.center, components }
    }

    pub fn group_of(&self, piece: usize) -> usize {
        self.pieces[self.pieces.partition_point(|&(other, _)| other < piece)].1
    }

    /// A few points of every operator on the body. Cuts are left out: affine functions pass through them.
    fn collocations(&self, model: &Model, decomposition: &Decomposition) -> Vec<Collocation> {
        self.pieces.iter().par_flat_map(|&(piece, _)| self.collocations_on(model, decomposition, piece))
    }

    /// A few points of each facet that has a piece on its inner side, and then of the piece's interior.
    fn collocations_on(&self, model: &Model, decomposition: &Decomposition, number: usize) -> Vec<Collocation> {
        let piece = &decomposition.pieces[number];
        let count = LEAST_SAMPLES.max(SAMPLES_OF_BODY / self.pieces.len());
        let mut collocations = Vec::new();
        for facet in piece.facets.iter().map(|&facet| &decomposition.facets[facet]) {
            if facet.inner == number && !facet.is_cut() {
                let nodes = &facet.patch.nodes;
                let odd_stride = nodes.len().div_ceil(count) | 1;
                collocations.push(Collocation::facet(facet, nodes.iter().step_by(odd_stride).copied().collect()));
            }
        }
        let inside = if self.pieces.len() <= 8 && model.body.dim > 1 {
            decomposition.samples(&model.body, number).iter().take(count).copied().collect()
        } else {
            model.body.interior(piece.zone, piece.bounds, count, Spread::Clustered)
        };
        collocations.push(Collocation::interior(decomposition, number, inside));
        collocations
    }

    /// One row `m·u + size²·∇m·∇u = 0` for each mode m, at a point of one piece. If the data are compatible, these rows fix the
    /// modes and change nothing else.
    pub fn pins(&self, piece: usize, point: Point, dim: usize) -> Rows {
        let mut terms = Vec::new();
        for (equation, mode) in self.modes.iter().map(|mode| &mode[self.group_of(piece)]).enumerate() {
            for component in 0..mode.components.len() {
                for partial in [Partial::VALUE].into_iter().chain((0..dim).map(Partial::first)) {
                    let slot = Slot { component, partial };
                    let coefficient = mode.at(slot, point) * self.size.powi(2 * partial.order() as i32);
                    if coefficient != 0.0 {
                        terms.push(RowTerm { equation, slot, coefficients: vec![coefficient] });
                    }
                }
            }
        }
        let equations = self.modes.len();
        let side = RowSide { piece, points: vec![point], terms, sums: Vec::new() };
        Rows { count: 1, equations, sides: vec![side], data: vec![0.0; equations], trace: None }
    }
}
