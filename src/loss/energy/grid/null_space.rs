//! The free bodies of a grid and their rigid modes, found from the strong form at a few nodes.

use super::Grid;
use crate::base::error::Result;
use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Point, Slot};
use crate::expr::Id;
use crate::geometry::{Node, Zone};
use crate::loss::energy::Piece;
use crate::loss::null_space::NullSpaceLink;
use crate::loss::{Collocation, FreeBody, Mode, NullSpace};
use crate::model::data::DatumOwner;
use crate::model::{Argument, Site, WeakForm};
use std::collections::BTreeMap;

/// The nodes under each condition, if a body has few pieces, at which its modes are looked for.
const SAMPLES: usize = 64;
/// One facet may be all that holds a body, so its nodes alone must tell the six rigid motions apart.
const LEAST_ON_FACET: usize = 8;

/// The modes that nothing holds in any state.
///
/// # Errors
/// If nonlinear laws depend on where a free body settles, and none of them could hold it.
pub(super) fn null_space(form: &WeakForm, grid: &Grid) -> Result<NullSpace> {
    let around = |piece: &Piece| Bounds::at(piece.basis.frame.center).padded(0.5 * piece.bounds.thickness());
    let flattened = |bounds: Bounds| (form.dim()..3).fold(bounds, |bounds, axis| bounds.slice(axis, 0.0));
    let parts: Vec<(Zone, Bounds)> = grid.pieces.iter().map(|piece| (piece.zone, flattened(around(piece)))).collect();
    let facets = grid.facets.iter().zip(&grid.sides);
    let links = facets.filter_map(|(facet, sides)| {
        Some(NullSpaceLink { inner: sides[0], outer: *sides.get(1)?, interface: facet.label.entry })
    });
    let mut null_space = NullSpace::of_parts(form.model, &parts, links, |body| collocations(grid, body))?;
    if form.model.is_nonlinear && !null_space.bodies.is_empty() {
        for body in &mut null_space.bodies {
            let mut unnoticed = Vec::new();
            for mode in std::mem::take(&mut body.modes) {
                unnoticed.extend((!is_left_to_the_laws(form, &mode)?).then_some(mode));
            }
            body.modes = unnoticed;
        }
        null_space.bodies.retain(|body| !body.modes.is_empty());
    }
    Ok(null_space)
}

/// Whether a mode that is free in the first guess may be held in another state, as by a contact.
fn is_left_to_the_laws(form: &WeakForm, mode: &[Mode]) -> Result<bool> {
    let model = form.model;
    let moves = |slot: Slot| {
        slot.component < form.components()
            && mode.iter().any(|part| match slot.partial.order() {
                0 => part.components[slot.component] != (0.0, Point::ZERO),
                _ => part.at(slot, part.center) != 0.0,
            })
    };
    let slots_of = |is_wanted: &dyn Fn(DatumOwner) -> bool| {
        let data = model.data.iter().filter(|datum| is_wanted(datum.owner));
        model.interpreter().graph.slots(&data.flat_map(|datum| &datum.entries).copied().collect::<Vec<Id>>())
    };
    let is_moved = |argument: &Argument| matches!(*argument, Argument::Field(slot) if moves(slot));
    let in_coefficients = form.regions.iter().flat_map(|region| &region.coefficients.arguments).any(is_moved);
    if !in_coefficients && !slots_of(&|_| true).into_iter().any(moves) {
        return Ok(false);
    }
    let mut terms = form.regions.iter().flat_map(|region| &region.terms);
    let can_hold = terms
        .any(|term| term.test.partial.order() == 0 && term.trial == Argument::Field(term.test) && moves(term.test))
        || slots_of(&|owner| !matches!(owner, DatumOwner::Region(_))).into_iter().any(moves);
    if can_hold {
        return Ok(true);
    }
    let name = &model.equation.component_names()[mode[0].leading_component()];
    let fault = model.span.fault(format!("nothing holds `{name}`, and the laws depend on where it settles"));
    Err(model.error(fault.help("give part of the boundary a `value` or a `transfer`")))
}

/// A few points of every operator on a connected set of pieces. All facets under one condition join the same two groups.
fn collocations(grid: &Grid, body: &FreeBody) -> Vec<Collocation> {
    let (mut sites, count) = (BTreeMap::<Site, Collocation>::new(), (SAMPLES / body.pieces.len()).max(2));
    let mut add = |site: Site, pieces: &[usize], shift: Point, nodes: &mut dyn Iterator<Item = Node>| {
        let blank = || Collocation { site, pieces: pieces.to_vec(), shift, nodes: Vec::new() };
        sites.entry(site).or_insert_with(blank).nodes.extend(nodes);
    };
    for &(number, _) in &body.pieces {
        let piece = &grid.pieces[number];
        let inside = if count > 2 { piece.samples() } else { vec![Node::new(piece.inner_point(), Point::ZERO, 1.0)] };
        let stride = inside.len().div_ceil(count);
        add(Site::Interior(piece.zone.region), &[number], Point::ZERO, &mut inside.into_iter().step_by(stride));
        for (index, _) in grid.facets_of(number).filter(|&(_, side)| side == 0) {
            let facet = &grid.facets[index];
            if !matches!(facet.site, Site::Cut(_)) {
                let (points, normals) = (facet.points(0), facet.normals());
                let picked = (0..count.max(LEAST_ON_FACET).min(2 * points.len()))
                    .map(|k| (points.len() as f64 * kronecker(1, k)[0]) as usize);
                let mut nodes = picked.map(|node| Node::new(points[node], normals[node], 1.0));
                add(facet.site, &grid.sides[index], facet.shape.period, &mut nodes);
            }
        }
    }
    sites.into_values().collect()
}
