//! A check of a solution that owes nothing to the indicators.
//!
//! Tested with a constant, the discrete equations say that what is made, stored and let in on each piece balances what flows
//! out, by the piece's own quadrature. The audit integrates the same laws with rules that the solve did not use. What then
//! fails to balance is a source that the solve has left out, and one more solve gives the error that it causes.
//!
//! The rules themselves come from the surfaces of the body. So the volume of each region is also counted, from the points that
//! its shape holds.

use super::resolution::Domain;
use super::subject::Subject;
use crate::adapt::constants::ROUNDING_OF_SURFACES;
use crate::base::numeric::kronecker;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::loss::energy::{Instant, Loads, MaterialOperator};
use faer::Mat;

/// The points with which volumes are counted, and the standard deviations by which a count may be off.
const POINTS: usize = 8192;
const DEVIATIONS: f64 = 6.0;

/// What does not balance.
pub struct Imbalance {
    /// As the residual of a source that is uniform on each piece.
    pub load: Mat<f64>,
    /// For each piece, its share of the sum of the sizes.
    pub shares: Vec<f64>,
}

/// None if all balances, as it does where the laws are polynomials.
pub fn imbalance(subject: Subject, instant: Instant) -> Option<Imbalance> {
    let Subject { form, assembly, .. } = subject;
    let grid = &assembly.grid;
    let missed: Vec<Vec<f64>> = (0..grid.pieces.len()).par_map(|piece| missed_source(subject, instant, piece));
    let sizes: Vec<f64> = missed.iter().map(|sources| sources.iter().map(|source| source.abs()).sum()).collect();
    let total = Some(sizes.iter().sum::<f64>()).filter(|&total| total > 0.0)?;
    let moments = |(piece, sources): (&std::sync::Arc<crate::loss::energy::Piece>, &Vec<f64>)| {
        let mut moments = Mat::zeros(piece.jet_size(), form.components());
        moments
            .row_mut(0)
            .iter_mut()
            .zip(sources)
            .for_each(|(moment, source)| *moment = -source / piece.basis.norm_of_one());
        Some(moments)
    };
    let loads = Loads::on_pieces(assembly, 1, grid.pieces.iter().zip(&missed).map(moments).collect());
    let load = assembly.right_hand_sides(form, &loads, MaterialOperator::default());
    Some(Imbalance { load, shares: sizes.into_iter().map(|size| size / total).collect() })
}

/// For each component, how much more enters a piece by the other rules than by those of the solve.
fn missed_source(subject: Subject, instant: Instant, number: usize) -> Vec<f64> {
    let (form, grid) = (subject.form, &subject.assembly.grid);
    let (piece, mut missed) = (&grid.pieces[number], vec![0.0; form.components()]);
    let integrand = &form.regions[piece.zone.region];
    let law = integrand.data.as_ref().filter(|_| integrand.coefficients.is_uniform()).unwrap_or(&integrand.laws);
    // The hoop stress of a body of revolution is no source.
    let is_source = |output: usize| {
        integrand.tests[output].partial.order() == 0
            && !integrand.without_poles.as_ref().is_some_and(|(_, poles)| poles[output])
    };
    if !law.is_uniform() && (0..law.outputs).any(|output| is_source(output) && law.varies[output]) {
        let (rule, functions) = (piece.rule(), subject.functions(number, law, instant, vec![0; law.outputs]));
        let gaps = Domain::of_piece(form.model, subject.mesh, &grid.engine, &rule).gaps_of_quadrature(&functions);
        for (output, gap) in gaps.into_iter().enumerate().filter(|(output, _)| is_source(*output)) {
            missed[integrand.tests[output].component] -= gap;
        }
    }
    for facet in grid.facets_of(number).filter(|&(_, side)| side == 0).map(|(facet, _)| &grid.facets[facet]) {
        let Some(condition) = facet.condition(form) else { continue };
        // The state beyond an interface is not known at other points.
        let law = if facet.places.len() == 1 {
            Some(condition.data.as_ref().unwrap_or(&condition.laws))
        } else {
            condition.data.as_ref()
        };
        let Some(law) = law.filter(|law| law.varies[form.components()..].contains(&true) && !law.is_uniform()) else {
            continue;
        };
        let (rule, functions) = (facet.rule(), subject.functions(number, law, instant, vec![0; law.outputs]));
        let gaps =
            Domain::of_facet(form.model, subject.mesh, &grid.engine, &rule, facet).gaps_of_quadrature(&functions);
        missed.iter_mut().zip(gaps.into_iter().skip(form.components())).for_each(|(missed, gap)| *missed += gap);
    }
    missed
}

/// The largest share by which the volume of a region's pieces is surely not that of its shape.
pub fn error_of_volumes(subject: Subject) -> f64 {
    #[derive(Clone, Copy, Default)]
    struct Count {
        volume: f64,
        variance: f64,
    }
    let (model, mesh, grid) = (subject.form.model, subject.mesh, &subject.assembly.grid);
    let (dim, leaves) = (model.body.dim, mesh.tree.leaves());
    let points = (POINTS / leaves.len()).max(2);
    let of_leaf = |&leaf: &usize| {
        let (bounds, mut counts) = (mesh.tree.cells[leaf].bounds, vec![Count::default(); model.regions.len()]);
        let (share, pieces) =
            (bounds.extent().0[..dim].iter().product::<f64>() / points as f64, &grid.pieces[grid.pieces_of_leaf(leaf)]);
        let mut heaviest = 0.0f64;
        for x in (0..points).map(|k| bounds.lerp(Point(kronecker(dim, leaf * points + k)))) {
            let weight = share * model.weight(mesh.unturned(x));
            heaviest = heaviest.max(weight);
            counts
                .get_mut(mesh.body.zone_at(x).map_or(usize::MAX, |zone| zone.region))
                .into_iter()
                .for_each(|count| count.volume += weight);
        }
        for (region, count) in counts.iter_mut().enumerate() {
            let parts = || pieces.iter().filter(|piece| piece.zone.region == region);
            let is_sure = parts().any(|piece| piece.is_whole()) || parts().count() == 0 && count.volume == 0.0;
            let most =
                bounds.corners().map(|x| share * model.weight(mesh.unturned(x))).into_iter().fold(heaviest, f64::max);
            // The variance of one trial is at most a quarter.
            count.variance = if is_sure { 0.0 } else { 0.25 * points as f64 * most * most };
            count.volume -= parts().map(|piece| piece.volume).sum::<f64>();
        }
        counts
    };
    let counts: Vec<Vec<Count>> = leaves.iter().par_map(of_leaf);
    let of_region = |region: usize| {
        let gap: f64 = counts.iter().map(|counts| counts[region].volume).sum();
        let deviation = counts.iter().map(|counts| counts[region].variance).sum::<f64>().sqrt();
        let volume: f64 =
            grid.pieces.iter().filter(|piece| piece.zone.region == region).map(|piece| piece.volume).sum();
        if gap.abs() > DEVIATIONS * deviation + ROUNDING_OF_SURFACES * volume {
            (gap.abs() / volume).min(1.0)
        } else {
            0.0
        }
    };
    (0..model.regions.len()).map(of_region).fold(0.0, f64::max)
}
