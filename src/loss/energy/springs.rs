//! Springs for bodies that nothing holds, and for pressures that nothing fixes.
//!
//! One piece of each free body gains the matrix `Σ k·m·mᵀ/‖m‖²`, over the rigid modes m on that piece. That makes the system
//! regular, and the springs carry no force if the loads are in balance.

use super::coupling::CouplingBlock;
use super::element::Element;
use super::{Grid, Piece};
use crate::base::space::Slot;
use crate::loss::FreeBody;
use crate::model::{Role, WeakForm};
use faer::Mat;
use std::collections::HashMap;

/// The polynomials of the modes of a body on a piece of one group, padded with zeros to so many modes.
pub(super) fn mode_polynomials(piece: &Piece, body: &FreeBody, group: usize, columns: usize) -> Mat<f64> {
    let mut polynomials = Mat::zeros(piece.basis.len(), piece.components() * columns);
    for (number, mode) in body.modes.iter().map(|mode| &mode[group]).enumerate() {
        for (component, &(_, gradient)) in mode.components.iter().enumerate() {
            let affine = piece.basis.affine(mode.at(Slot::value(component), piece.basis.frame.center), gradient);
            polynomials.col_as_slice_mut(component * columns + number)[..affine.len()].copy_from_slice(&affine);
        }
    }
    polynomials
}

/// The modes of a body as unknowns of one of its pieces, with a column for each mode.
pub(super) fn mode_unknowns(piece: &Piece, body: &FreeBody, group: usize) -> Mat<f64> {
    let mut unknowns = Mat::zeros(piece.unknowns(), body.modes.len());
    piece.add_unpadded(unknowns.as_mut(), 1.0, mode_polynomials(piece, body, group, body.modes.len()).as_ref());
    unknowns
}

/// The piece on which a body is held: its largest.
pub(super) fn anchor(grid: &Grid, body: &FreeBody) -> usize {
    let pieces = body.pieces.iter().map(|&(piece, _)| piece);
    pieces.max_by(|&a, &b| grid.pieces[a].volume.total_cmp(&grid.pieces[b].volume)).unwrap_or(0)
}

/// The bodies that need springs. In the search for modes, a shift by the mass holds them.
pub(super) fn held_by_springs<'g>(form: &WeakForm, grid: &'g Grid) -> &'g [FreeBody] {
    if form.model.modes.is_some() { &[] } else { &grid.null_space.bodies }
}

/// The free bodies, by the pieces on which they are held.
pub(super) fn anchors<'g>(form: &WeakForm, grid: &'g Grid) -> HashMap<usize, &'g FreeBody> {
    held_by_springs(form, grid).iter().map(|body| (anchor(grid, body), body)).collect()
}

/// The springs on one part of an element, which is a given piece of the grid. They are about as stiff as the piece.
pub(super) fn stiffness(
    form: &WeakForm,
    element: &Element,
    part: usize,
    body: &FreeBody,
    number: usize,
) -> CouplingBlock {
    let (piece, group) = (&element.pieces[part], body.group_of(number));
    let (modes, mut matrix) = (mode_unknowns(piece, body, group), Mat::zeros(piece.unknowns(), piece.unknowns()));
    for (mode, shape) in body.modes.iter().zip(modes.col_iter()) {
        let component = mode[group].leading_component();
        let modulus = element.materials[part].scales[form.energy_field(component)].modulus;
        let is_pressure = form.roles[component] == Role::Pressure;
        let stiffness = if is_pressure { -1.0 / modulus } else { modulus / piece.bounds.size().powi(2) };
        matrix += shape * shape.transpose() * (stiffness / shape.squared_norm_l2());
    }
    let rows = element.starts[part]..element.starts[part] + piece.unknowns();
    CouplingBlock { columns: rows.clone(), rows, matrix }
}
