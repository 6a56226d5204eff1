//! The pieces that a mesh cuts the body into, each with its degree, its network and its quadrature rules.

use super::enrichment::{Enrichment, enrichments};
use super::frame::{OrientedBox, neurons};
use super::mesh::CollocationMesh;
use crate::adapt::scan::shape_order;
use crate::adapt::stability::Stability;
use crate::base::error::{Error, Result};
use crate::base::parallel::Parallel;
use crate::field::ReportQuadrature;
use crate::geometry::{Decomposition, Node};
use crate::linalg::Rows;
use crate::loss::{Collocation, NullSpace};
use crate::model::{Model, Settings};
use crate::network::{Activation, HiddenLayer};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::sync::{Arc, OnceLock};

/// In 3D nodes are dear. A box gets so many for each degree and the spare ones, or if that is more, the second number for
/// each degree and the nodes that the curved shapes need.
const NODES_PER_DEGREE: f64 = 0.7;
const NODES_BESIDE_SHAPES: f64 = 0.25;
/// Each finer rule for the reports has this many times the nodes across.
const FINER: f64 = 1.4;
/// The number of such rules.
pub const RULES: usize = 7;

/// The nodes across a box beyond those that polynomials would need. Sines need some more, and in 3D nodes are dear.
pub fn spare_nodes(dim: usize) -> usize {
    if dim == 3 { 3 } else { 6 }
}

/// The pieces of one round.
pub struct Pieces {
    pub decomposition: Decomposition,
    /// The box around each piece, to which its network is stretched.
    pub frames: Vec<OrientedBox>,
    pub degrees: Vec<usize>,
    /// In the order of their pieces.
    pub enrichments: Vec<Enrichment>,
    /// For each cell of the tree, the highest degree in it.
    pub leaf_degrees: Vec<usize>,
    /// Whether each piece touches a corner toward which the mesh is graded.
    pub singular: Vec<bool>,
    pub null_space: NullSpace,
    pub slenderness: f64,
    pub stability: Stability,
    /// The nodes across a box that its curved shapes need.
    shape_order: usize,
    /// Points that the solve has not seen, as many as usual or dense. Like the rules below, they are found when first needed,
    /// and then serve every case.
    pub(super) fresh_points: OnceLock<Arc<[Collocation]>>,
    pub(super) dense_points: OnceLock<Arc<[Collocation]>>,
    /// The quadrature of the reports, for each fineness.
    quadratures: [OnceLock<ReportQuadrature>; RULES],
    /// A rule on each piece.
    volumes: OnceLock<Vec<Vec<Node>>>,
}

/// Fills a cell with work that is itself parallel. Blocking on it, as `get_or_init` would, can deadlock rayon.
pub(super) fn cached<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let value = compute();
        cell.get_or_init(|| value)
    })
}

impl Pieces {
    pub fn new(model: &Model, mesh: &CollocationMesh, tolerance: f64) -> Result<Self> {
        let decomposition = match mesh.tree.cells.len() {
            1 => Decomposition::clone(&model.whole_decomposition),
            _ => Decomposition::new(&model.body, mesh.tree.clone(), model.periodic()),
        };
        if let Some(piece) = decomposition.open_piece(&model.body) {
            return Err(Error::input(format!(
                "the surfaces between {} and {} could not be joined up; if shapes just touch there, let them overlap",
                model.show(piece.bounds.lo),
                model.show(piece.bounds.hi)
            )));
        }
        let frames: Vec<OrientedBox> =
            (0..decomposition.pieces.len()).par_map(|piece| OrientedBox::new(&decomposition, piece, model.body.dim));
        let degrees: Vec<usize> = decomposition.pieces.iter().map(|piece| mesh.degree(piece)).collect();
        let mut leaf_degrees = vec![0; mesh.tree.cells.len()];
        for (piece, &degree) in decomposition.pieces.iter().zip(&degrees) {
            leaf_degrees[piece.leaf] = degree.max(leaf_degrees[piece.leaf]);
        }
        let singular = decomposition.pieces.iter().map(|piece| mesh.is_singular(piece)).collect();
        let enrichments = (0..frames.len())
            .flat_map(|piece| enrichments(&mesh.holes, &decomposition, piece, model.body.dim, degrees[piece]))
            .collect();
        let null_space = NullSpace::new(model, &decomposition)?;
        let integrates = null_space.mode_count() > 0 || model.report.has_integrals();
        Ok(Self {
            shape_order: if integrates { *cached(&mesh.shape_order, || shape_order(model, tolerance)) } else { 0 },
            null_space,
            slenderness: mesh.slenderness,
            stability: mesh.stability,
            decomposition,
            frames,
            degrees,
            enrichments,
            leaf_degrees,
            singular,
            fresh_points: OnceLock::new(),
            dense_points: OnceLock::new(),
            quadratures: Default::default(),
            volumes: OnceLock::new(),
        })
    }

    /// The nodes across a leaf that integrate its networks.
    fn order(&self, leaf: usize, fineness: usize) -> usize {
        let (degree, spare) = (self.leaf_degrees[leaf] as f64, spare_nodes(self.frames[0].dim) as f64);
        let order = if self.frames[0].dim == 3 {
            (NODES_PER_DEGREE * degree + spare).max(NODES_BESIDE_SHAPES * degree + self.shape_order as f64)
        } else {
            degree + spare
        };
        (FINER.powi(fineness as i32) * order) as usize
    }

    /// The quadrature of the reports, after so many refinements.
    pub fn quadrature(&self, model: &Model, fineness: usize) -> &ReportQuadrature {
        cached(&self.quadratures[fineness], || {
            ReportQuadrature::new(model, &self.decomposition, |leaf| self.order(leaf, fineness))
        })
    }

    /// A quadrature rule on each piece.
    pub fn volumes(&self, model: &Model) -> &[Vec<Node>] {
        cached::<Vec<_>>(&self.volumes, || self.decomposition.volumes(&model.body, |leaf| Some(self.order(leaf, 0))))
    }

    /// Memory that a solve is sure to need, known before its points are drawn.
    pub fn least_bytes(&self, model: &Model) -> u64 {
        let width = |&degree: &usize| (neurons(model.body.dim, degree) * model.equation.components()) as u64;
        // The triangle of each piece's QR factorisation.
        self.degrees.iter().map(|degree| size_of::<f64>() as u64 * width(degree).pow(2) / 2).sum()
    }

    /// Among some pieces, the one whose shortest side is longest.
    pub(super) fn thickest(&self, among: impl Iterator<Item = usize>) -> Option<usize> {
        among.max_by(|&a, &b| self.frames[a].shortest().total_cmp(&self.frames[b].shortest()))
    }

    /// The network of each piece, and then of each enrichment. Each draws from a random stream of its own.
    pub fn networks(&self, settings: &Settings) -> Vec<HiddenLayer> {
        let activation = match settings.activation {
            None | Some(Activation::Chebyshev) => Activation::Sin,
            Some(activation) => activation,
        };
        let network = |(number, (frame, &degree)): (usize, (&OrientedBox, &usize))| {
            let mut rng = ChaCha8Rng::seed_from_u64(settings.seed);
            rng.set_stream((number + (self.frames.len() << 24) + (degree << 56)) as u64);
            frame.network(activation, degree, &mut rng)
        };
        let enrichments = self.enrichments.iter().map(|enrichment| (&enrichment.frame, &enrichment.degree));
        self.frames.iter().zip(&self.degrees).chain(enrichments).enumerate().par_map(network)
    }

    /// The enrichments of a piece, each with the number of its network. The networks of the pieces come first.
    pub fn enrichments_of(&self, piece: usize) -> impl Iterator<Item = (usize, &Enrichment)> {
        let first = self.enrichments.partition_point(|enrichment| enrichment.piece < piece);
        let of_piece = self.enrichments[first..].iter().take_while(move |enrichment| enrichment.piece == piece);
        (self.frames.len() + first..).zip(of_piece)
    }

    /// Gives some rows a further side for each enrichment of their pieces.
    pub fn add_enrichments(&self, rows: &mut Rows) {
        let mut added = Vec::new();
        for side in &rows.sides {
            for (network, enrichment) in self.enrichments_of(side.piece) {
                added.push(enrichment.side(network, side));
            }
        }
        rows.sides.extend(added);
    }
}
