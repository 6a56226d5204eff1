//! The compatibility condition: whether the data of a free body admit a solution.
//!
//! By Green's identity, the left sides of all equations and conditions sum to zero whatever the fields, if they are weighted
//! with a mode m. So the right sides must too. With the sources f, the given fluxes h and the given values g,
//!
//! ```text
//! ∫ m·f + ∮ m·h ± ∮ flux(m)·g = 0.
//! ```
//!
//! For Poisson's equation with Neumann conditions m is the constant. A trial field shows whether the identity holds. Under
//! advection, say, it does not, and nothing is concluded.

use super::affine::SumWithSize;
use super::null_space::FreeBody;
use super::{Collocation, Mode, NullSpace, run_length};
use crate::base::error::{Error, Result};
use crate::base::parallel::Parallel;
use crate::base::space::{Point, Slot};
use crate::base::thresholds::CLEARLY;
use crate::geometry::{Decomposition, Facet};
use crate::linalg::RowSide;
use crate::model::{Family, Model, RowKind, Site};

/// An imbalance below this fraction of the data is taken as their rounding.
pub const SLACK: f64 = 1e-7;
/// The share of the largest work in any mode that is no more than rounding in another.
const ROUNDING: f64 = 1e-10;

/// Green's identity holds if the trial field misses it by less than this share of its terms.
const MOST_DEFECT: f64 = 1e-4;
/// With up to so many facets, fine rules on all of a body in 3D cost less than its solve.
const FEW_FACETS: usize = 14;

/// The work that the data of one case, or the operators applied to the trial field, do in one mode.
#[derive(Clone, Copy, Default)]
struct LoadWork {
    /// From the rows of sources and fluxes.
    of_loads: SumWithSize,
    /// From the rows of values.
    of_values: SumWithSize,
}

impl LoadWork {
    fn net(self, sign_of_values: f64) -> f64 {
        self.of_loads.net + sign_of_values * self.of_values.net
    }

    fn gross(self) -> f64 {
        self.of_loads.gross + self.of_values.gross
    }

    fn merge(&mut self, other: Self) {
        self.of_loads.merge(other.of_loads);
        self.of_values.merge(other.of_values);
    }
}

/// Refuses a problem whose data are not finite, or admit no solution.
pub fn check_solvable(model: &Model) -> Result<()> {
    check_compatibility(&[model], &model.whole_decomposition, &NullSpace::new(model, &model.whole_decomposition)?)
}

/// The verdict of [`check_solvable`] on each of some problems that differ only in their data.
pub fn check_all_solvable(cases: &[&Model]) -> Vec<Result<()>> {
    if cases.len() > 1 && check_together(cases).is_ok() {
        return cases.iter().map(|_| Ok(())).collect();
    }
    cases.iter().par_map(|model| check_solvable(model))
}

/// Checks all cases in one pass, which does not tell which of them fails.
fn check_together(cases: &[&Model]) -> Result<()> {
    let whole = &cases[0].whole_decomposition;
    let check_finite = |facet: &Facet| Collocation::facet(facet, facet.patch.nodes.clone()).rows_of(cases).map(drop);
    whole.facets.iter().try_par_map(check_finite)?;
    check_compatibility(cases, whole, &NullSpace::new(cases[0], whole)?)
}

/// Whether a body is in 3D and has so many surfaces that fine rules on all of it would cost more than its solve. Rough ones
/// seldom decide anything, so its solve checks its data again.
pub fn is_intricate(model: &Model) -> bool {
    model.body.dim == 3 && model.whole_decomposition.facets.len() > FEW_FACETS
}

/// Fails if any of some problems, which differ only in their data, has no solution.
pub fn check_compatibility(cases: &[&Model], decomposition: &Decomposition, null_space: &NullSpace) -> Result<()> {
    // The order of the rough rules is as high as is cheap beside the solve.
    let order = match (cases[0].body.dim, decomposition.pieces.len()) {
        _ if is_intricate(cases[0]) => 3,
        (3, _) | (_, 100..) => 10,
        _ => 48,
    };
    for body in &null_space.bodies {
        // The strong form does not tell what a problem that needs the energy loss conserves. Its solve checks that.
        if cases[0].needs_energy().is_none() {
            check_body(cases, decomposition, body, order)?;
        }
    }
    Ok(())
}

/// Fails if the work in a mode is clearly more than its error. Rules of an order and of twice that order measure the error.
fn check_body(cases: &[&Model], decomposition: &Decomposition, body: &FreeBody, order: usize) -> Result<()> {
    let rough = total_work(cases, decomposition, body, order)?;
    // Work that the rough rules find negligible could not be clearly more than its error.
    let is_negligible = |work: &LoadWork| [1.0, -1.0].iter().all(|&sign| work.net(sign).abs() <= SLACK * work.gross());
    if rough.iter().all(|of_mode| of_mode[..cases.len()].iter().all(is_negligible)) {
        return Ok(());
    }
    let fine = total_work(cases, decomposition, body, 2 * order)?;
    // Loads that do no work in a mode still seem to, by the rounding of their normals.
    let rounding = |case: usize| ROUNDING * fine.iter().map(|of_mode| of_mode[case].gross()).fold(0.0, f64::max);
    for ((mode, rough), fine) in body.modes.iter().zip(&rough).zip(&fine) {
        // A user may write the constraint of a pressure with either sign.
        for sign in [1.0, -1.0] {
            let trial = fine[cases.len()];
            let defect = trial.net(sign).abs() / trial.gross();
            for (case, model) in cases.iter().enumerate() {
                let net = fine[case].net(sign);
                let doubt =
                    CLEARLY * (net - rough[case].net(sign)).abs() + (SLACK + CLEARLY * defect) * fine[case].gross();
                if defect < MOST_DEFECT && net.abs() > doubt + rounding(case) {
                    return Err(refusal(model, body.pieces.len() < decomposition.pieces.len(), &mode[0], net));
                }
            }
        }
    }
    Ok(())
}

/// For each mode, the work of each case's data over the whole body, and last the work of the trial field.
fn total_work(
    cases: &[&Model],
    decomposition: &Decomposition,
    body: &FreeBody,
    order: usize,
) -> Result<Vec<Vec<LoadWork>>> {
    let model = cases[0];
    let is_in_body = |piece: usize| body.pieces.binary_search_by_key(&piece, |entry| entry.0).is_ok();
    let mut leaves: Vec<usize> = body.pieces.iter().map(|&(piece, _)| decomposition.pieces[piece].leaf).collect();
    leaves.dedup();
    // Each rule is made in the step that uses it, so that only a few are held at once.
    let shares_of_rule = |rule: Collocation| {
        rule.parts(run_length(cases.len())).try_par_map(|part| work_on_rule(cases, decomposition, body, &part))
    };
    let of_leaves = leaves.iter().try_par_map(|&leaf| {
        let volumes =
            decomposition.volume(&model.body, leaf, order).into_iter().filter(|(piece, _)| is_in_body(*piece));
        volumes.try_par_map(|(piece, nodes)| shares_of_rule(Collocation::interior(decomposition, piece, nodes)))
    })?;
    let facets = decomposition.facets.iter().filter(|facet| is_in_body(facet.inner) && !facet.is_cut());
    let of_facets =
        facets.try_par_map(|facet| shares_of_rule(Collocation::facet(facet, facet.patch.rule(&model.body, order))))?;

    let mut totals = vec![vec![LoadWork::default(); cases.len() + 1]; body.modes.len()];
    for share in of_leaves.iter().flatten().chain(&of_facets).flatten() {
        for (total, &work) in totals.iter_mut().flatten().zip(share.iter().flatten()) {
            total.merge(work);
        }
    }
    Ok(totals)
}

/// What the nodes of one quadrature rule add to [`total_work`].
fn work_on_rule(
    cases: &[&Model],
    decomposition: &Decomposition,
    body: &FreeBody,
    rule: &Collocation,
) -> Result<Vec<Vec<LoadWork>>> {
    let model = cases[0];
    let (rows, operator) = (rule.rows_of(cases)?, model.operator(rule.site));
    let flux_site = Site::Flux(decomposition.pieces[rule.pieces[0]].zone.region);
    let has_values = operator.equations.iter().any(|&(kind, _)| kind == RowKind::Value);
    let flux_rows = if has_values { Some(Collocation { site: flux_site, ..rule.clone() }.rows(model)?) } else { None };
    let of_trial_field = rows.apply(1, |side, slots| trial_field(body, side, slots));
    let (flux_operator, count) = (model.operator(flux_site), rows.count);

    let mut work_of_modes = Vec::with_capacity(body.modes.len());
    for mode in body.modes.iter().map(|mode| &mode[0]) {
        let flux_of_mode = flux_rows.as_ref().map(|rows| rows.apply(1, |side, slots| mode.jets(side, slots)));
        let mut works = vec![LoadWork::default(); cases.len() + 1];
        for (equation, &(kind, component)) in operator.equations.iter().enumerate() {
            // A value is weighted with the flux of the mode, if its component has a flux. All else is weighted with the mode.
            let flux_equation = flux_operator.equations.iter().position(|&(_, other)| other == component);
            let mut factors = Vec::with_capacity(count);
            for (point, node) in rule.nodes.iter().enumerate() {
                factors.push(match (kind, flux_equation, &flux_of_mode) {
                    (RowKind::Value, Some(flux_equation), Some(flux)) => {
                        node.weight * flux[flux_equation * count + point]
                    }
                    _ => node.weight * mode.at(Slot::value(component), node.point),
                });
            }
            if factors.iter().all(|&factor| factor == 0.0) {
                continue;
            }
            let right_sides = rows.data.chunks(rows.height()).chain([&of_trial_field[..]]);
            for (work, right_side) in works.iter_mut().zip(right_sides) {
                let tally = if kind == RowKind::Value { &mut work.of_values } else { &mut work.of_loads };
                for (factor, value) in factors.iter().zip(&right_side[equation * count..]) {
                    tally.add(factor * value);
                }
            }
        }
        work_of_modes.push(works);
    }
    Ok(work_of_modes)
}

/// Some derivatives of the trial field at the points of a side. Each component is `exp(k·(x − center))`, with an arbitrary k of
/// about the inverse size of the body.
fn trial_field(body: &FreeBody, side: &RowSide, slots: &[Slot]) -> Vec<f64> {
    let center = body.modes[0][0].center;
    let mut jets = Vec::new();
    for of_component in slots.chunk_by(|a, b| a.component == b.component) {
        let component = of_component[0].component;
        let growth = Point::from_fn(|axis| (0.9 - 0.37 * ((component + 2 * axis) % 5) as f64) / body.size);
        let values: Vec<f64> = side.points.iter().map(|&x| growth.dot(x - center).exp()).collect();
        for slot in of_component {
            let factor = slot.partial.monomial(growth);
            jets.extend(values.iter().map(|value| factor * value));
        }
    }
    jets
}

/// The error for loads that do work in a mode, of a part of the body or of all.
pub fn refusal(model: &Model, is_part: bool, mode: &Mode, net: f64) -> Error {
    let turns = mode.components.iter().any(|(_, gradient)| *gradient != Point::ZERO);
    let component = mode.leading_component();
    let name = &model.equation.component_names()[component];
    let is_pressure = model.regions[0].flux[component].is_none();
    let is_mechanical = matches!(model.equation.family, Family::Stokes | Family::Elasticity);
    let (why, help) = if is_pressure {
        let flux = net.abs();
        let why = format!(
            "the values on the boundary carry a net flux of {flux:.3e} through it, and the fluid is incompressible"
        );
        (why, "balance inflow and outflow, or leave an outlet with a `flux` in place of a `value`")
    } else if is_mechanical {
        let why = if turns {
            "nothing stops the body from turning, and the sources and tractions (`flux`) have a net moment".into()
        } else {
            format!(
                "nothing holds `{name}`, and the sources and tractions (`flux`) have a net force of {net:.3e} along it"
            )
        };
        (why, "balance the loads, or hold part of the boundary with a `value`")
    } else {
        let why = format!(
            "nothing fixes the level of `{name}`, and the sources and the boundary flux have a net inflow of {net:.3e}"
        );
        (why, "balance them, or give part of the boundary a `value` or a `transfer`")
    };
    let part = if is_part { format!(" in the part near {}", model.show(mode.center)) } else { String::new() };
    let span = model.boundaries.first().map_or(model.span, |boundary| boundary.span);
    model.error(span.fault(format!("there is no steady solution{part}: {why}")).help(help))
}
