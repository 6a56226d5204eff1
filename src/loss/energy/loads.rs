//! Right-hand sides, of the problem or of its adjoints: moments on the pieces, and targets and inflows on the facets.

use super::element::SurfaceLoads;
use super::nodal::evaluate_data;
use super::{Assembly, Instant, Piece, Rule, SurfaceData};
use crate::base::error::Result;
use crate::base::parallel::{Parallel, tabulate};
use crate::linalg::Engine;
use crate::model::{Site, WeakForm};
use faer::Mat;

/// The pieces or facets whose loads one task combines.
const RUN: usize = 256;

/// Some right-hand sides. None stands for zeros.
pub struct Loads {
    pub solutions: usize,
    /// For each piece, what is added to the moments of s and F. A source therefore has its sign reversed. The loads of
    /// an adjoint may lack their last rows, where those are zero.
    pub pieces: Vec<Option<Mat<f64>>>,
    pub facets: Vec<Option<SurfaceData>>,
    /// The data of the facets, as each box sees them.
    pub(super) boxes: Vec<SurfaceLoads>,
}

impl Loads {
    pub fn new(
        form: &WeakForm,
        assembly: &Assembly,
        solutions: usize,
        pieces: Vec<Option<Mat<f64>>>,
        facets: Vec<Option<SurfaceData>>,
    ) -> Self {
        let of_box = |number: usize| {
            let mut loads = SurfaceLoads::default();
            for (coupling, &facet) in assembly.grid.boxes[number].facets.iter().enumerate() {
                let Some(data) = &facets[facet] else { continue };
                let surface = assembly.surface(form, number, coupling);
                if surface.condition().is_some() {
                    assembly.elements[number].add_loads(&mut loads, coupling, &surface, data);
                }
            }
            loads
        };
        let boxes = (0..assembly.grid.boxes.len()).par_map(of_box);
        Self { solutions, pieces, facets, boxes }
    }

    /// Loads on the pieces alone.
    pub fn on_pieces(assembly: &Assembly, solutions: usize, pieces: Vec<Option<Mat<f64>>>) -> Self {
        let grid = &assembly.grid;
        Self {
            solutions,
            pieces,
            facets: vec![None; grid.facets.len()],
            boxes: vec![SurfaceLoads::default(); grid.boxes.len()],
        }
    }

    /// The loads on a piece, with all the rows of its jets.
    pub fn on_piece(&self, number: usize, piece: &Piece) -> Mat<f64> {
        let mut moments = Mat::zeros(piece.jet_size(), piece.components() * self.solutions);
        if let Some(loads) = &self.pieces[number] {
            moments.subrows_mut(0, loads.nrows()).copy_from(loads);
        }
        moments
    }

    /// The data of a problem: its point sources, and its laws at rest wherever those are affine in the state.
    pub fn of_problem(form: &WeakForm, assembly: &Assembly, instant: Instant) -> Result<Self> {
        let grid = &assembly.grid;
        let of_piece = |piece: &std::sync::Arc<Piece>| volume_data(form, &grid.engine, piece, instant);
        let mut pieces: Vec<Option<Mat<f64>>> = grid.pieces.iter().try_par_map(of_piece)?;
        for ((point, law), owners) in form.model.points.iter().zip(form.point_sources.iter()).zip(&grid.point_owners) {
            let rule = Rule::at(point.at, 1.0);
            let strengths = evaluate_data(form, Site::Interior(point.zone.region), law, &rule, instant)?;
            for &owner in owners {
                let piece = &grid.pieces[owner];
                let moments = pieces[owner].get_or_insert_with(|| Mat::zeros(piece.jet_size(), form.components()));
                let mut values = moments.subrows_mut(0, piece.basis.len());
                let shares = piece.basis.sums(&grid.engine, &piece.basis.table(&rule.points), strengths.as_ref());
                values -= shares * (owners.len() as f64).recip();
            }
        }
        let of_facet = |facet: &std::sync::Arc<super::CutFacet>| -> Result<_> {
            let condition = facet.condition(form);
            let Some(law) = condition.as_ref().and_then(|condition| condition.data.as_ref()).filter(|law| !law.is_zero)
            else {
                return Ok(None);
            };
            Ok(Some(SurfaceData::of_outputs(evaluate_data(form, facet.site, law, &facet.rule(), instant)?.as_ref())))
        };
        let facets = grid.facets.iter().try_par_map(of_facet)?;
        Ok(Self::new(form, assembly, 1, pieces, facets))
    }

    /// The sum of some loads of one problem, each times a factor.
    pub fn combined(form: &WeakForm, assembly: &Assembly, terms: &[(f64, &Self)]) -> Self {
        let sum = |part: &dyn Fn(&Self) -> Option<&Mat<f64>>| {
            terms.iter().filter_map(|(factor, loads)| Some(part(loads)? * *factor)).reduce(|sum, term| sum + term)
        };
        let on_facet = |facet: usize| {
            let targets = sum(&|loads| Some(&loads.facets[facet].as_ref()?.targets))?;
            Some(SurfaceData { targets, inflows: sum(&|loads| Some(&loads.facets[facet].as_ref()?.inflows))? })
        };
        let pieces = tabulate(assembly.grid.pieces.len(), RUN, &|piece| sum(&|loads| loads.pieces[piece].as_ref()));
        Self::new(form, assembly, 1, pieces, tabulate(assembly.grid.facets.len(), RUN, &on_facet))
    }
}

fn volume_data(form: &WeakForm, engine: &Engine, piece: &Piece, instant: Instant) -> Result<Option<Mat<f64>>> {
    let (integrand, site) = (&form.regions[piece.zone.region], Site::Interior(piece.zone.region));
    let Some(law) = integrand.data.as_ref().filter(|law| !law.is_zero) else { return Ok(None) };
    let projections = if law.is_uniform() {
        evaluate_data(form, site, law, &Rule::at(piece.inner_point(), 1.0), instant)? * piece.basis.norm_of_one()
    } else {
        let rule = piece.rule();
        let values = evaluate_data(form, site, law, &rule, instant)?;
        piece.basis.project(engine, &piece.basis.table(&rule.points), &rule.weights, values.as_ref())
    };
    Ok(Some(piece.moments(&integrand.tests, projections.as_ref())))
}
