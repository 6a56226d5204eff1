//! Whether the data of a free body admit a solution.
//!
//! Each mode gives a conservation law, by Green's identity: weighted with the mode, the left sides of all equations
//! and conditions sum to zero whatever the fields. So the right sides must too. A trial field shows whether the identity
//! holds; under advection, say, it does not, and nothing is concluded.

use super::gauge::FreeBody;
use super::{Drift, Gauge, Stencil};
use crate::error::Result;
use crate::geometry::Layout;
use crate::lsq::Side;
use crate::network::Slot;
use crate::problem::{Family, Kind, Model, Site};
use crate::space::Point;
use rayon::prelude::*;

/// An imbalance below this fraction of the data is taken as their rounding.
const SLACK: f64 = 1e-7;

/// A sum, and the sum of the sizes of its terms.
#[derive(Clone, Copy, Default)]
struct Sum {
    net: f64,
    gross: f64,
}

/// The sums for one mode. Index 0 holds the rows of sources and fluxes, and index 1 those of values.
#[derive(Clone, Copy, Default)]
struct Budget {
    data: [Sum; 2],
    trial: [Sum; 2],
}

/// Refuses a problem whose data are not finite, or admit no solution.
pub fn check_solvable(model: &Model) -> Result<()> {
    check_balance(model, &model.whole, &Gauge::new(model, &model.whole)?)
}

pub fn check_balance(model: &Model, layout: &Layout, gauge: &Gauge) -> Result<()> {
    let order = match (model.body.dim, layout.pieces.len()) {
        (3, _) | (_, 100..) => 10,
        _ => 48,
    };
    for body in &gauge.bodies {
        let (rough, fine) = (budgets(model, layout, body, order)?, budgets(model, layout, body, 2 * order)?);
        for ((mode, rough), fine) in body.modes.iter().zip(rough).zip(fine) {
            // A user may write the constraint of a pressure with either sign.
            for sign in [1.0, -1.0] {
                let net = |[sources, values]: [Sum; 2]| sources.net + sign * values.net;
                let gross = |[sources, values]: [Sum; 2]| sources.gross + values.gross;
                let defect = net(fine.trial).abs() / gross(fine.trial);
                let doubt =
                    10.0 * (net(fine.data) - net(rough.data)).abs() + (SLACK + 10.0 * defect) * gross(fine.data);
                if defect < 1e-4 && net(fine.data).abs() > doubt {
                    return Err(refusal(model, layout, body, &mode[0], net(fine.data)));
                }
            }
        }
    }
    Ok(())
}

fn budgets(model: &Model, layout: &Layout, body: &FreeBody, order: usize) -> Result<Vec<Budget>> {
    let holds = |piece: usize| body.pieces.binary_search_by_key(&piece, |entry| entry.0).is_ok();
    let mut leaves: Vec<usize> = body.pieces.iter().map(|&(piece, _)| layout.pieces[piece].leaf).collect();
    leaves.dedup();
    let volumes = leaves.par_iter().flat_map_iter(|&leaf| layout.volume(&model.body, leaf, order));
    let volumes =
        volumes.filter(|(piece, _)| holds(*piece)).map(|(piece, nodes)| Stencil::interior(layout, piece, nodes));
    let seams = layout.seams.par_iter().filter(|seam| holds(seam.inner) && !seam.is_cut());
    let stencils = volumes.chain(seams.map(|seam| Stencil::seam(seam, seam.patch.rule(&model.body, order))));
    let stencils = stencils.flat_map_iter(|whole| {
        let parts: Vec<Stencil> = whole
            .nodes
            .chunks(4096)
            .map(|nodes| Stencil { nodes: nodes.to_vec(), pieces: whole.pieces.clone(), ..whole })
            .collect();
        parts
    });
    let center = body.modes[0][0].center;
    let trial = |side: &Side, slots: &[Slot]| {
        let wave = |slot: Slot| Point::from_fn(|i| (0.9 - 0.37 * ((slot.component + 2 * i) % 5) as f64) / body.size);
        let jet = |slot: Slot, x: Point| slot.partial.monomial(wave(slot)) * wave(slot).dot(x - center).exp();
        slots.iter().flat_map(|&slot| side.points.iter().map(move |&x| jet(slot, x))).collect()
    };
    let of_stencil = |stencil: Stencil| -> Result<Vec<Budget>> {
        let (rows, law) = (stencil.rows(model)?, model.law(stencil.site));
        let site = Site::Flux(layout.pieces[stencil.pieces[0]].zone.region);
        let fluxes = law
            .equations
            .iter()
            .any(|e| e.0 == Kind::Value)
            .then(|| Stencil { site, ..stencil.clone() }.rows(model))
            .transpose()?;
        let (left, flux_law) = (rows.apply(trial), model.law(site));
        let budget = |mode: &Drift| {
            let (mut budget, flux) =
                (Budget::default(), fluxes.as_ref().map(|rows| rows.apply(|side, slots| mode.jets(side, slots))));
            for (row, (&data, &left)) in rows.data.iter().zip(&left).enumerate() {
                let ((kind, component), p) = (law.equations[row / rows.count], row % rows.count);
                let own = flux_law.equations.iter().position(|e| e.1 == component).filter(|_| kind == Kind::Value);
                let factor = match own.zip(flux.as_ref()) {
                    Some((equation, flux)) => flux[equation * rows.count + p],
                    None => mode.at(Slot::value(component), stencil.nodes[p].point),
                };
                let k = usize::from(kind == Kind::Value);
                for (sum, value) in [(&mut budget.data[k], data), (&mut budget.trial[k], left)] {
                    let term = stencil.nodes[p].weight * factor * value;
                    *sum = sum.plus(Sum { net: term, gross: term.abs() });
                }
            }
            budget
        };
        Ok(body.modes.iter().map(|mode| budget(&mode[0])).collect())
    };
    let each: Vec<Vec<Budget>> = stencils.map(of_stencil).collect::<Result<_>>()?;
    let both = |a: [Sum; 2], b: [Sum; 2]| [a[0].plus(b[0]), a[1].plus(b[1])];
    let add = |all: Budget, one: Budget| Budget { data: both(all.data, one.data), trial: both(all.trial, one.trial) };
    Ok((0..body.modes.len())
        .map(|mode| each.iter().map(|budgets| budgets[mode]).fold(Budget::default(), add))
        .collect())
}

impl Sum {
    fn plus(self, other: Self) -> Self {
        Self { net: self.net + other.net, gross: self.gross + other.gross }
    }
}

fn refusal(model: &Model, layout: &Layout, body: &FreeBody, mode: &Drift, net: f64) -> crate::Error {
    let turns = mode.components.iter().any(|(_, gradient)| *gradient != Point::ZERO);
    let component =
        mode.components.iter().position(|&(value, gradient)| value != 0.0 || gradient != Point::ZERO).unwrap_or(0);
    let name = &model.equation.component_names()[component];
    let (why, help) = match model.equation.family {
        _ if model.regions[0].flux[component].is_none() => (
            format!(
                "the values on the boundary carry a net flux of {:.3e} through it, and the fluid is incompressible",
                net.abs()
            ),
            "balance inflow and outflow, or leave an outlet with a `flux` in place of a `value`",
        ),
        Family::Stokes | Family::Elasticity => (
            match turns {
                true => "nothing stops the body from turning, and the sources and tractions (`flux`) have a net moment"
                    .into(),
                false => format!(
                    "nothing holds `{name}`, and the sources and tractions (`flux`) have a net force of {net:.3e} along it"
                ),
            },
            "balance the loads, or hold part of the boundary with a `value`",
        ),
        _ => (
            format!(
                "nothing fixes the level of `{name}`, and the sources and the boundary flux have a net inflow of {net:.3e}"
            ),
            "balance them, or give part of the boundary a `value` or a `transfer`",
        ),
    };
    let part = match body.pieces.len() < layout.pieces.len() {
        true => format!(" in the part near {}", model.show(mode.center)),
        false => String::new(),
    };
    let span = model.boundaries.first().map_or(model.span, |boundary| boundary.span);
    model.error(span.fault(format!("there is no steady solution{part}: {why}")).help(help))
}
