//! The modes of a facet: their degree, and their values at its nodes.
//!
//! With the Legendre products Ψ at the nodes and the weights W, the modes are `Ψ·L⁻ᵀ`, where `L·Lᵀ = Ψᵀ·W·Ψ`.

use super::{FacetDraft, FacetPlace};
use crate::base::frame::Frame;
use crate::base::space::{Matrix, Point};
use crate::base::thresholds::NEGLIGIBLE;
use crate::linalg::TriangleKind;
use crate::loss::energy::basis::RIDGE;
use crate::loss::energy::builder::GridBuilder;
use crate::loss::energy::{Basis, Piece, Rule};
use crate::model::{Role, WeakForm};
use faer::Mat;

/// A facet is about this many times as wide as its nodes, which stop short of its rim.
const BEYOND_NODES: f64 = 1.2;
/// Orthogonalising has lost no digit if each pivot keeps this share of its entry.
const SOUND_PIVOT: f64 = 0.1;

/// The directions along which the modes vary: the axes of the tree, less the one that is most nearly normal to a flat facet.
pub(super) fn directions(turn: Matrix, dim: usize, flat_normal: Option<Point>) -> Vec<Point> {
    let across = flat_normal.map(|normal| (turn * normal).longest_axis());
    (0..dim).filter(|&axis| Some(axis) != across).map(|axis| turn.0[axis]).collect()
}

/// The degree of a trace is `max(min pᵢ, max ⌈pᵢ·√shareᵢ⌉) − drop`, over its two pieces. The share is the largest ratio of a length of the facet
/// to that of the piece. Near the end of its interval a polynomial of degree p has `p·√share` zeros in such a part, so a piece needs
/// less on a small facet, but never less than the lower of the two degrees.
///
/// The drop is one, as for the fluxes, unless a flow carries the values across. In 3D the traces are most of the cost, and it
/// pays to drop two, unless they must bear a pressure. That gives up one order in h, which matters little where errors sit at edges.
/// Between two slivers, which are negligibly thin beside the facet, nothing is dropped, since the degrees that a trace
/// leaves free would be held by next to nothing.
pub(super) fn mode_degree(
    form: &WeakForm,
    draft: &FacetDraft,
    has_trace: bool,
    extent: Point,
    thicknesses: &[f64],
) -> usize {
    let degrees = || draft.pieces.iter().map(|(_, piece)| piece.degree());
    if !has_trace || thicknesses.iter().all(|&thickness| thickness < NEGLIGIBLE * extent.max_abs()) {
        return degrees().fold(0, usize::max);
    }
    let needed = |(_, piece): &(FacetPlace, &Piece)| {
        let share =
            (0..3).map(|axis| BEYOND_NODES * extent[axis] / piece.bounds.extent()[axis]).fold(0.0, f64::max).min(1.0);
        (piece.degree() as f64 * if share > 0.0 { share.sqrt() } else { 1.0 }).ceil() as usize
    };
    let least = degrees().fold(usize::MAX, usize::min);
    let is_lean = form.dim() == 3 && least > 3 && !form.roles.contains(&Role::Pressure);
    draft.pieces.iter().map(needed).fold(least, usize::max) - if form.has_flow { 0 } else { 1 + usize::from(is_lean) }
}

/// The modes at the nodes, by Cholesky's QR taken twice over.
pub(super) fn orthonormal_modes(
    builder: &GridBuilder,
    rule: &Rule,
    flat_normal: Option<Point>,
    degree: usize,
) -> Mat<f64> {
    let (engine, directions) = (builder.engine, directions(builder.mesh.turn, builder.form.dim(), flat_normal));
    let frame = Frame::around(&rule.points, &rule.weights, &directions);
    let products = Basis::of_frame(frame, degree, 1.0);
    let mut modes = products.table(&rule.points).matrix(products.len());
    for pass in 0..2 {
        let mut gram = engine.gram(modes.as_ref(), &rule.weights);
        (0..pass * gram.nrows()).for_each(|k| gram[(k, k)] += f64::EPSILON);
        let Some((factor, _)) = engine.ridged_cholesky(&gram, RIDGE) else { break };
        engine.solve_triangular(factor.as_ref(), TriangleKind::Lower, modes.as_mut().transpose_mut());
        // One pass is enough if it had nothing to cancel.
        if (0..gram.nrows()).all(|k| factor[(k, k)].powi(2) > SOUND_PIVOT * gram[(k, k)]) {
            break;
        }
    }
    // Some polynomials vanish on a curved facet, or on too few nodes.
    let square = |mode: usize| modes.col_as_slice(mode).iter().zip(&rule.weights).map(|(v, w)| w * v * v).sum::<f64>();
    let kept: Vec<usize> = (0..modes.ncols()).filter(|&mode| square(mode) > 0.5).collect();
    if kept.len() < modes.ncols() { Mat::from_fn(modes.nrows(), kept.len(), |p, k| modes[(p, kept[k])]) } else { modes }
}
