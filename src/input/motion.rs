//! Reads the `speed` of interfaces, and gives the regions the shapes that fronts have left them.

use super::document::TomlTable;
use super::places::integrands;
use crate::base::error::Checked;
use crate::geometry::{Fronts, RegionShape, Shape};
use crate::language::{Interpreter, Names, Rank};
use crate::model::{Functional, Model, Place, Reduction, Speed};
use std::sync::Arc;

/// `interfaces` are the tables of all.
pub fn speeds(model: &Model, interpreter: &mut Interpreter, interfaces: &[TomlTable]) -> Checked<Vec<Speed>> {
    let mut speeds = Vec::new();
    for (number, table) in interfaces.iter().enumerate() {
        let Some(item) = table.get("speed") else { continue };
        let (span, place) = (item.span(), Place::Interface(number));
        if model.time.is_none() {
            return Err(span.fault("`speed` needs a [time] table").help("add [time] with an `end`"));
        }
        if model.body.dim == 3 {
            return Err(span.fault("`speed` is for 1D and 2D").help(
                "draw a body of revolution as its section, with `symmetry`; or prescribe the motion, with `t` in a shape",
            ));
        }
        if !model.motion.prescribed.is_empty() {
            return Err(span
                .fault("a problem cannot have both a `speed` and `t` in a shape")
                .help("with a `speed`, the shapes are those at the start"));
        }
        if model
            .whole_decomposition
            .facets
            .iter()
            .any(|facet| place.holds(facet.patch.label) && facet.patch.label.contact.is_some())
        {
            return Err(span.fault("an interface across a gap cannot move"));
        }
        let (rank, tensors) = integrands(model, interpreter, place, &item.syntax()?, &|_, _| Names::new())?;
        if rank != Rank::Scalar {
            return Err(span
                .fault(format!("`speed` is a number, and this is {rank}"))
                .help("take the part along the normal, as in dot(u, n)"));
        }
        let expressions = tensors.into_iter().map(|tensor| Some(tensor?.entries)).collect();
        let functional = Functional::new(&mut interpreter.graph, place, Reduction::Integral, expressions, 0..1);
        speeds.push(Speed { span, functional });
    }
    Ok(speeds)
}

/// The regions beside the fronts share among them what they had at the start, and the others keep theirs.
pub fn reshape(parts: &mut [RegionShape], domain: &Shape, fronts: &Arc<Fronts>) {
    let Some(first) = (0..parts.len()).find(|&region| fronts.moves(region)) else { return };
    // A region that is listed before all that move keeps its place by that alone.
    let has_later_fixed = (first..parts.len()).any(|region| !fronts.moves(region));
    let (mut moving, mut fixed) = (Vec::new(), Vec::<Shape>::new());
    for (region, part) in parts.iter().enumerate().skip(first) {
        let shape = part.shape.clone().unwrap_or_else(|| domain.clone());
        if fronts.moves(region) {
            moving.push(fixed.iter().fold(shape, |shape, earlier| shape.without(earlier)));
        } else {
            fixed.push(shape);
        }
    }
    let basin = has_later_fixed.then(|| Shape::union(moving));
    for (region, part) in parts.iter_mut().enumerate().skip(first) {
        let Some(shape) = &mut part.shape else { continue };
        *shape = match (&basin, fronts.moves(region)) {
            (Some(basin), true) => basin.intersection(&Shape::phase(fronts, region)),
            (Some(basin), false) => shape.without(basin),
            (None, _) => Shape::phase(fronts, region),
        };
    }
}
