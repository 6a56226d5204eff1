//! The modes of a facet: their degree, and their values at its nodes.
//!
//! With the Legendre products Ψ at the nodes and the weights W, the modes are `Ψ·L⁻ᵀ`, where `L·Lᵀ = Ψᵀ·W·Ψ`.
//!
//! That needs independent columns. On a curved or bent facet some polynomials vanish, and others nearly do, at any level down to
//! round-off. Its modes come from Gram–Schmidt with pivoting, which finds the rank. Modes that were not quite orthonormal would make
//! the method inconsistent, by an amount that no refinement lowers.

use super::{FacetDraft, FacetPlace};
use crate::base::frame::Frame;
use crate::base::space::{Matrix, Point};
use crate::base::thresholds::{NEGLIGIBLE, WIDE_ROUND_OFF};
use crate::linalg::{Engine, TriangleKind, add_multiple, scaled_rows};
use crate::loss::energy::builder::GridBuilder;
use crate::loss::energy::{Basis, Piece, Rule};
use crate::model::{Role, WeakForm};
use faer::Mat;
use faer::reborrow::{Reborrow, ReborrowMut};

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

/// The modes at the nodes.
pub(super) fn orthonormal_modes(
    builder: &GridBuilder,
    rule: &Rule,
    flat_normal: Option<Point>,
    degree: usize,
) -> Mat<f64> {
    let (engine, directions) = (builder.engine, directions(builder.mesh.turn, builder.form.dim(), flat_normal));
    let frame = Frame::around(&rule.points, &rule.weights, &directions);
    let products = Basis::of_frame(frame, degree, 1.0);
    let table = products.table(&rule.points);
    let graded = flat_normal.and_then(|_| by_cholesky(engine, table.matrix(products.len()), &rule.weights));
    graded.unwrap_or_else(|| by_gram_schmidt(engine, table.matrix(products.len()), &rule.weights))
}

/// Orthonormalises some functions in their order, by Cholesky's QR taken twice over. None if they are too nearly dependent.
fn by_cholesky(engine: &Engine, mut functions: Mat<f64>, weights: &[f64]) -> Option<Mat<f64>> {
    for _ in 0..2 {
        let gram = engine.gram(functions.as_ref(), weights);
        let factor = engine.cholesky(gram.clone())?;
        engine.solve_triangular(factor.as_ref(), TriangleKind::Lower, functions.as_mut().transpose_mut());
        // A pass is exact if it had nothing to cancel.
        if (0..gram.nrows()).all(|k| factor[(k, k)].powi(2) > SOUND_PIVOT * gram[(k, k)]) {
            return Some(functions);
        }
    }
    None
}

/// An orthonormal basis of the span of some functions. Each step takes the function of which most is left, until that is round-off.
fn by_gram_schmidt(engine: &Engine, functions: Mat<f64>, weights: &[f64]) -> Mat<f64> {
    let roots: Vec<f64> = weights.iter().map(|weight| weight.max(f64::MIN_POSITIVE).sqrt()).collect();
    let mut columns = scaled_rows(functions.as_ref(), &roots);
    let (round_off, mut rank) = (WIDE_ROUND_OFF * columns.col(0).norm_l2(), 0);
    while rank < columns.ncols().min(columns.nrows()) {
        let norms = (rank..columns.ncols()).map(|column| (column, columns.col(column).squared_norm_l2().sqrt()));
        let Some((pivot, _)) = norms.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, norm)| *norm > round_off) else {
            break;
        };
        faer::perm::swap_cols_idx(columns.as_mut(), rank, pivot);
        let (found, others) = columns.as_mut().split_at_col_mut(rank);
        let (mut next, mut rest) = others.split_at_col_mut(1);
        // What is left of a function after much has cancelled is no longer orthogonal to what was taken out.
        let overlaps = engine.product(found.rb().transpose(), next.rb());
        engine.add_product(next.rb_mut(), -1.0, found.rb(), overlaps.as_ref());
        next *= next.rb().norm_l2().recip();
        let amounts = engine.product(rest.rb().transpose(), next.rb());
        for (column, &amount) in amounts.col_as_slice(0).iter().enumerate() {
            add_multiple(rest.rb_mut().subcols_mut(column, 1), -amount, next.rb());
        }
        rank += 1;
    }
    scaled_rows(columns.subcols(0, rank), &Vec::from_iter(roots.iter().map(|root| root.recip())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::numeric::gauss;

    /// On two lines that meet, the polynomials of degree p span 2p + 1 dimensions.
    #[test]
    fn the_modes_of_a_bent_facet_are_orthonormal_and_span_its_polynomials() {
        let engine = Engine::default();
        for (slope, degree) in [(0.005, 5), (0.005, 9), (0.3, 7), (4.0, 12)] {
            let (mut points, mut weights) = (Vec::new(), Vec::new());
            for direction in [Point([slope, 1.0, 0.0]), Point([1.0, 0.18, 0.0])] {
                for &(place, weight) in gauss(degree + 2) {
                    points.push(direction * place);
                    weights.push(weight * direction.norm());
                }
            }
            let frame = Frame::around(&points, &weights, &[Point::unit(0), Point::unit(1)]);
            let basis = Basis::of_frame(frame, degree, 1.0);
            let products = basis.table(&points).matrix(basis.len());
            let modes = by_gram_schmidt(&engine, products.clone(), &weights);
            assert_eq!(modes.ncols(), 2 * degree + 1);
            let identity = Mat::<f64>::identity(modes.ncols(), modes.ncols());
            assert!((engine.gram(modes.as_ref(), &weights) - identity).norm_max() < 1e-13);
            let projections = &modes * (modes.transpose() * scaled_rows(products.as_ref(), &weights));
            assert!((projections - products).norm_max() < 1e-11);
        }
    }
}
