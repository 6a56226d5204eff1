//! The least-squares solve on one mesh, for one problem or for several that differ only in their data.

use super::discretise::Pieces;
use super::footing::Footing;
use super::mesh::Mesh;
use super::round::Round;
use super::scales::{Magnitudes, Scales};
use crate::collocation::{Stencil, check_balance};
use crate::error::Result;
use crate::geometry::{Piece, Spread};
use crate::lsq::{Engine, Rows};
use crate::method::Run;
use crate::problem::Model;
use crate::solution::Fields;
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::Arc;

/// Problems that differ only in their data.
pub struct Cases<'a> {
    pub models: &'a [&'a Model],
    /// The last round of each, all from one fit. It is empty if they have had none.
    pub last: &'a [&'a Round],
    /// The fields of those rounds.
    pub before: Option<Cow<'a, Fields>>,
}

impl<'a> Cases<'a> {
    pub fn new(models: &'a [&'a Model], last: &'a [&'a Round]) -> Self {
        let fields: Vec<&Fields> = last.iter().map(|round| &round.fields).collect();
        Self { models, last, before: (!last.is_empty()).then(|| Fields::stack(&fields)) }
    }

    /// The values of the last solutions somewhere in each piece. Solving for the difference from these keeps the digits
    /// of a small variation on a large offset.
    fn levels(&self, pieces: &Pieces, stencils: &[Stencil]) -> Result<Vec<Vec<f64>>> {
        let level = |(piece, stencil): (&Piece, &Stencil)| {
            let x = stencil.nodes.get(stencil.nodes.len() / 2).map_or(piece.bounds.center(), |node| node.point);
            match self.before.as_ref().and_then(|fields| Some((fields, fields.piece_at(x, piece.zone)?))) {
                Some((fields, home)) => fields.on_piece(home, &fields.values(), &[x]),
                None => Ok(vec![0.0; self.models.len() * self.models[0].equation.components()]),
            }
        };
        pieces.layout.pieces.par_iter().zip(stencils).map(level).collect()
    }
}

pub struct Fit {
    pub pieces: Arc<Pieces>,
    pub stencils: Vec<Stencil>,
    pub footing: Footing,
    pub boosts: Vec<Vec<f64>>,
    /// For each piece, the constant from which each component of each case is measured.
    pub levels: Vec<Vec<f64>>,
    /// The fields less those levels.
    pub offsets: Fields,
    pub shape: (usize, usize),
    pub backend_reason: String,
}

/// The rows of a stencil for the fields less their levels.
pub fn lowered(models: &[&Model], stencil: &Stencil, levels: &[Vec<f64>]) -> Result<Rows> {
    let (mut rows, components) = (stencil.rows_of(models)?, models[0].equation.components());
    rows.lower(|case, piece, component| levels[piece][case * components + component]);
    Ok(rows)
}

impl Fit {
    /// The weights follow from an earlier round, of these cases or of one like them.
    pub fn new(run: &mut Run, mesh: &Mesh, cases: &Cases, guide: Option<&Magnitudes>) -> Result<Self> {
        let (models, model, settings) = (cases.models, cases.models[0], run.settings);
        let pieces = run.assembling(|| Pieces::new(model, mesh, settings.tolerance))?;
        // The parts of a body that do not touch come apart only as the boxes get smaller.
        let known =
            cases.last.first().map_or(usize::from(mesh.tree.cells.len() == 1), |last| last.pieces.gauge.bodies.len());
        if pieces.gauge.bodies.len() > known {
            check_balance(models, &pieces.layout, &pieces.gauge)?;
        }
        run.check()?;
        run.reserve(pieces.least_bytes(model))?;

        let (stencils, levels, footing, boosts, (system, plan)) = run.assembling(|| -> Result<_> {
            let stencils = pieces.stencils(model, Spread::Clustered, false);
            let levels = cases.levels(&pieces, &stencils)?;
            let rows: Vec<Rows> =
                stencils.par_iter().map(|own| lowered(models, own, &levels)).collect::<Result<_>>()?;
            let footing = Footing::new(model, &pieces, &stencils, &rows)?;
            let scales = Scales::new(model, &pieces, &footing, guide);
            let networks = pieces.networks(settings);
            let moments = pieces
                .rules(model, &scales)
                .into_par_iter()
                .map(|rule| Ok(pieces.moments(model, &networks, &scales, &rule, lowered(models, &rule, &levels)?)));
            let moments = moments.collect::<Result<_>>()?;
            let system = pieces.system(model, networks, &scales, &stencils, rows, moments);
            let boosts = scales.boosts;
            Ok((stencils, levels, footing, boosts, system))
        })?;
        let (engine, backend_reason) = Engine::choose(settings, &system, &plan)?;
        let minimum = run.minimise(&engine, &system, &plan)?;

        let mut offsets = Fields::new(&pieces.layout, &system, &minimum, &engine);
        for (network, mirror) in (offsets.fits.len()..).zip(&pieces.mirrors) {
            let weights = minimum.weights(&system, network);
            offsets.fits[mirror.piece].mirrors.push((mirror.inversion, system.networks[network].clone(), weights));
        }
        Ok(Self {
            pieces: Arc::new(pieces),
            stencils,
            footing,
            boosts,
            levels,
            offsets,
            shape: system.shape(),
            backend_reason,
        })
    }
}
