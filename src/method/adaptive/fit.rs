//! The least-squares solve on one mesh, for one problem or for several that differ only in their data.

use super::discretise::Pieces;
use super::mesh::Mesh;
use super::round::Round;
use super::scales::Scales;
use crate::collocation::{Stencil, check_balance};
use crate::error::Result;
use crate::geometry::{Piece, Spread};
use crate::lsq::{Engine, Minimum, Rows, System};
use crate::method::Run;
use crate::network::Slot;
use crate::problem::Model;
use crate::solution::Fields;
use rayon::prelude::*;
use std::sync::Arc;

/// A problem, and its last round if it has had one.
pub type Case<'a> = (&'a Model, Option<&'a Round>);

pub struct Fit {
    pub pieces: Arc<Pieces>,
    pub stencils: Vec<Stencil>,
    pub boosts: Vec<Vec<f64>>,
    /// For each case and piece, the constants from which its fields are measured.
    pub levels: Vec<Vec<Vec<f64>>>,
    pub backend_reason: String,
    pub system: System,
    engine: Engine,
    minimum: Minimum,
}

/// The rows of some stencils for the fields less a constant on each piece.
pub fn shifted(model: &Model, stencils: &[Stencil], levels: &[Vec<f64>]) -> Result<Vec<Rows>> {
    let level = |piece: usize, slot: &Slot| if slot.partial.order() == 0 { levels[piece][slot.component] } else { 0.0 };
    let shift = |stencil: &Stencil| {
        let mut rows = stencil.rows(model)?;
        let taken = rows.apply(|side, slots| {
            slots.iter().flat_map(|slot| std::iter::repeat_n(level(side.piece, slot), side.points.len())).collect()
        });
        rows.data.iter_mut().zip(taken).for_each(|(data, taken)| *data -= taken);
        Ok(rows)
    };
    stencils.par_iter().map(shift).collect()
}

/// The same, with one right-hand side for each case.
fn stacked(cases: &[Case], stencils: &[Stencil], levels: &[Vec<Vec<f64>>]) -> Result<Vec<Rows>> {
    let mut all = shifted(cases[0].0, stencils, &levels[0])?;
    let data = |((model, _), levels): (&Case, &Vec<_>)| {
        Ok(shifted(model, stencils, levels)?.into_iter().map(|rows| rows.data).collect())
    };
    for case in cases.par_iter().zip(levels).skip(1).map(data).collect::<Result<Vec<Vec<_>>>>()? {
        all.iter_mut().zip(case).for_each(|(rows, data)| rows.data.extend(data));
    }
    Ok(all)
}

/// The value of the last solution somewhere in each piece. Solving for the difference from these keeps the digits of a
/// small variation on a large offset.
fn levels((model, last): Case, pieces: &Pieces, stencils: &[Stencil]) -> Result<Vec<Vec<f64>>> {
    let level = |(piece, stencil): (&Piece, &Stencil)| {
        let x = stencil.nodes.get(stencil.nodes.len() / 2).map_or(piece.bounds.center(), |node| node.point);
        match last.and_then(|last| Some((&last.fields, last.fields.piece_at(x, piece.zone)?))) {
            Some((fields, home)) => fields.on_piece(home, &fields.values(), &[x]),
            None => Ok(vec![0.0; model.equation.components()]),
        }
    };
    pieces.layout.pieces.par_iter().zip(stencils).map(level).collect()
}

impl Fit {
    /// The weights follow from an earlier round, of any of the cases.
    pub fn new(run: &mut Run, mesh: &Mesh, cases: &[Case], last: Option<&Round>) -> Result<Self> {
        let (model, settings) = (cases[0].0, run.settings);
        let pieces = run.assembling(|| Pieces::new(model, mesh))?;
        // The parts of a body that do not touch come apart only as the boxes get smaller.
        let known = last.map_or(usize::from(mesh.tree.cells.len() == 1), |last| last.pieces.gauge.bodies.len());
        if pieces.gauge.bodies.len() > known {
            cases.iter().try_for_each(|(model, _)| check_balance(model, &pieces.layout, &pieces.gauge))?;
        }
        run.check()?;
        run.reserve(pieces.least_bytes(model))?;
        let (stencils, levels, boosts, (system, plan)) = run.assembling(|| -> Result<_> {
            let stencils = pieces.stencils(model, Spread::Clustered, false);
            let levels: Vec<_> =
                cases.par_iter().map(|&case| levels(case, &pieces, &stencils)).collect::<Result<_>>()?;
            let rows = stacked(cases, &stencils, &levels)?;
            let scales = Scales::new(model, &pieces, (&stencils, &rows), last.map(|last| &last.magnitudes))?;
            let networks = pieces.networks(settings);
            let moments = pieces.rules(model, &scales).into_par_iter().map(|rule| {
                let rows = stacked(cases, std::slice::from_ref(&rule), &levels)?.remove(0);
                Ok(pieces.moments(model, &networks, &scales, &rule, rows))
            });
            let moments = moments.collect::<Result<_>>()?;
            let system = pieces.system(model, networks, &scales, &stencils, rows, moments);
            Ok((stencils, levels, scales.boosts, system))
        })?;
        let (engine, backend_reason) = Engine::choose(settings, &system, &plan)?;
        let minimum = run.minimise(&engine, &system, &plan)?;
        Ok(Self { pieces: Arc::new(pieces), stencils, boosts, levels, backend_reason, system, engine, minimum })
    }

    /// The fields of a case, less its levels.
    pub fn offsets(&self, case: usize) -> Fields {
        let mut fields = Fields::new(&self.pieces.layout, &self.system, &self.minimum, case, &self.engine);
        for (network, mirror) in (fields.fits.len()..).zip(&self.pieces.mirrors) {
            let weights = self.minimum.weights(&self.system, network, case);
            fields.fits[mirror.piece].mirrors.push((mirror.inversion, self.system.networks[network].clone(), weights));
        }
        fields
    }
}
