//! The least-squares solve on one mesh, for one problem or for several that differ only in their data.

use crate::adapt::collocation::discretise::Pieces;
use crate::adapt::collocation::fit::{LeastSquaresFit, lowered};
use crate::adapt::collocation::grounding::Grounding;
use crate::adapt::collocation::mesh::CollocationMesh;
use crate::adapt::collocation::points::PointDensity;
use crate::adapt::collocation::row_weights::{Magnitudes, RowWeights};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::Fields;
use crate::geometry::{GeometricPiece, Spread};
use crate::linalg::{Plan, Rows, System};
use crate::loss::{Collocation, check_compatibility};
use crate::model::{Model, Settings};
use crate::solve::Run;
use std::borrow::Cow;
use std::sync::Arc;

/// Problems that differ only in their data.
pub struct FittedCases<'a> {
    pub models: &'a [&'a Model],
    /// The fields of their last round.
    pub before: Option<Cow<'a, Fields>>,
    /// The number of free bodies in that round.
    pub bodies: Option<usize>,
}

impl FittedCases<'_> {
    /// The values of the last solutions somewhere in each piece. Solving for the difference from these keeps the digits
    /// of a small variation on a large offset.
    fn levels(&self, pieces: &Pieces, collocations: &[Collocation]) -> Result<Vec<Vec<f64>>> {
        let level = |(piece, collocation): (&GeometricPiece, &Collocation)| {
            let x = collocation.nodes.get(collocation.nodes.len() / 2).map_or(piece.bounds.center(), |node| node.point);
            match self.before.as_ref().and_then(|fields| Some((fields, fields.piece_at(x, piece.zone)?))) {
                Some((fields, home)) => fields.on_piece(home, &fields.values(), &[x]),
                None => Ok(vec![0.0; self.models.len() * self.models[0].equation.components()]),
            }
        };
        pieces.decomposition.pieces.iter().zip(collocations).try_par_map(level)
    }
}

/// The least-squares system on some pieces, with what went into it.
struct Assembled {
    collocations: Vec<Collocation>,
    levels: Vec<Vec<f64>>,
    grounding: Grounding,
    boosts: Vec<Vec<f64>>,
    system: System,
    plan: Plan,
}

impl Assembled {
    fn new(cases: &FittedCases, pieces: &Pieces, settings: &Settings, guide: Option<&Magnitudes>) -> Result<Self> {
        let (models, model) = (cases.models, cases.models[0]);
        let collocations = pieces.collocations(model, Spread::Clustered, PointDensity::Usual);
        let levels = cases.levels(pieces, &collocations)?;
        let rows_at = |collocation: &Collocation| lowered(models, collocation, &levels);
        let rows: Vec<Rows> = collocations.iter().try_par_map(rows_at)?;
        let grounding = Grounding::new(model, pieces, &collocations, &rows)?;
        let row_weights = RowWeights::new(model, pieces, &grounding, guide);
        let networks = pieces.networks(settings);
        let moments_on = |rule: Collocation| -> Result<_> {
            Ok(pieces.moments(model, &networks, &row_weights, &rule, rows_at(&rule)?))
        };
        let moments = pieces.rules(model, &row_weights).into_iter().try_par_map(moments_on)?;
        let (system, plan) = pieces.system(model, networks, &row_weights, &collocations, rows, moments);
        let boosts = row_weights.boosts;
        Ok(Self { collocations, levels, grounding, boosts, system, plan })
    }
}

impl LeastSquaresFit {
    /// Assembles and solves. The weights follow from a `guide`: an earlier round of these cases, or of one like them.
    pub(in crate::solve) fn new(
        run: &mut Run,
        mesh: &CollocationMesh,
        cases: &FittedCases,
        guide: Option<&Magnitudes>,
    ) -> Result<Self> {
        let (model, settings) = (cases.models[0], run.settings);
        let pieces = run.assembling(|| Pieces::new(model, mesh, settings.tolerance))?;
        // The parts of a body that do not touch come apart only as the boxes get smaller, and each new one must be checked.
        let checked_bodies = cases.bodies.unwrap_or(usize::from(mesh.tree.cells.len() == 1));
        if pieces.null_space.bodies.len() > checked_bodies {
            check_compatibility(cases.models, &pieces.decomposition, &pieces.null_space)?;
        }
        run.check()?;
        run.reserve(pieces.least_bytes(model))?;

        let Assembled { collocations, levels, grounding, boosts, system, plan } =
            run.assembling(|| Assembled::new(cases, &pieces, settings, guide))?;
        let minimum = run.minimise(&system, &plan)?;

        let mut offsets = Fields::new(&model.body, &pieces.decomposition, &system, &minimum, &run.engine);
        // The networks of the enrichments follow those of the pieces.
        for (number, enrichment) in (offsets.fits.len()..).zip(&pieces.enrichments) {
            let (network, weights) = (system.networks[number].clone(), minimum.weights(&system, number));
            offsets.fits[enrichment.piece].enrichments.push((enrichment.inversion, network, weights));
        }
        Ok(Self { pieces: Arc::new(pieces), collocations, grounding, boosts, levels, offsets, shape: system.shape() })
    }
}
