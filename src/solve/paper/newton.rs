//! Nonlinear laws and steps in time, on the paper's networks.
//!
//! Each row r(u) of the loss is taken to first order about an iterate v, and that linear problem is solved as the paper does:
//!
//! ```text
//! r′(v)·u = r′(v)·v − r(v).
//! ```
//!
//! This is the Gauss–Newton method. In a step in time, each rate in r is a backward difference.

use super::least_squares::Collocated;
use super::{diagnostics, neurons, shape};
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::expr::{Inputs, Linearised};
use crate::field::{Extension, Fields, Moments, PastFields};
use crate::geometry::Zone;
use crate::linalg::{Plan, RowSide, RowTerm, Rows};
use crate::loss::{Collocation, points, weights};
use crate::model::Model;
use crate::solve::Run;
use std::sync::Arc;

const MOST_ITERATIONS: usize = 40;
/// The share of the tolerance that is left to the iteration.
const SHARE_OF_TOLERANCE: f64 = 0.1;
/// Changes that no longer fall are the noise of the fit, if they are within so many times what it leaves unexplained.
const NOISE: f64 = 100.0;

/// `dt(u) = w₀·u + Σ w_j·past_j`
#[derive(Clone, Copy)]
pub struct BackwardDifference<'a> {
    pub weights: &'a [f64],
    pub past: &'a [&'a Extension],
}

/// The last linear problem of an iteration, and its solution.
pub struct Root<'a> {
    pub problem: Collocated<'a>,
    pub fields: Arc<Fields>,
    pub constant: f64,
    pub shape: (usize, usize),
    /// The share of the data that the fit leaves unexplained.
    pub misfit: f64,
    pub has_converged: bool,
}

/// Iterates from a `guess`. The shape constant is searched for unless one is given.
pub fn solve<'a: 'b, 'b>(
    run: &mut Run<'a>,
    model: &'b Model,
    (guess, rates): (&Extension, Option<BackwardDifference>),
    mut constant: Option<f64>,
    tolerance: f64,
) -> Result<Root<'b>> {
    let (settings, total) = (run.settings, neurons::total(model, run.settings));
    let (mut iterate, mut last_change) = (None::<Extension>, f64::INFINITY);
    for count in 1.. {
        let about = iterate.as_ref().unwrap_or(guess);
        let rows = |collocation: &Collocation| linearised_rows(model, collocation, about, rates);
        let problem = run.assembling(|| Collocated::of_rows(model, settings, 1, &rows))?;
        let constant = *constant.insert(constant.map_or_else(|| shape::constant(run, &problem, total), Ok)?);
        let system = problem.weighted(run, total, constant)?.system;
        let minimum = run.minimise(&system, &Plan::new(&system))?;
        let fields = Arc::new(Fields::new(&model.body, &model.whole_decomposition, &system, &minimum, &run.engine));
        run.refuse_overflow(&fields)?;
        let misfit = diagnostics::misfit(&system, &minimum, 0);

        let mut change = 0.0f64;
        if model.is_nonlinear {
            let (differences, variations) =
                (differences(model, &fields, &[1.0], &[about])?, variations(model, &fields)?);
            change = differences.iter().zip(variations).map(|(size, variation)| size / variation).fold(0.0, f64::max);
            log::debug!("  iteration {count} changes the fields by {change:.1e}");
        }
        let is_noise = change > 0.5 * last_change && change <= NOISE * misfit;
        let has_converged = change <= SHARE_OF_TOLERANCE * tolerance || is_noise;
        if has_converged || count == MOST_ITERATIONS {
            return Ok(Root { problem, fields, constant, shape: system.shape(), misfit, has_converged });
        }
        (iterate, last_change) = (Some(Extension::new(guess.problem.clone(), PastFields::Networks(fields))), change);
    }
    unreachable!("the last iteration returns")
}

/// For each component, the moments of the fields less a combination of others.
fn moments(model: &Model, fields: &Fields, factors: &[f64], others: &[&Extension]) -> Result<Vec<Moments>> {
    let (slots, mut moments) = (fields.values(), vec![Moments::default(); fields.components]);
    for (number, piece) in model.whole_decomposition.pieces.iter().enumerate() {
        let nodes = model.whole_decomposition.samples(&model.body, number);
        let (points, weights) = (points(nodes), weights(nodes));
        let mut values = fields.on_piece(number, &slots, &points)?;
        for (factor, other) in factors.iter().zip(others) {
            values
                .iter_mut()
                .zip(other.values(piece.zone, &slots, &points)?)
                .for_each(|(value, other)| *value -= factor * other);
        }
        for (moments, values) in moments.iter_mut().zip(values.chunks(points.len().max(1))) {
            moments.merge(Moments::of(&weights, values.iter().copied()));
        }
    }
    Ok(moments)
}

fn by_field(model: &Model, moments: &[Moments], size: fn(Moments) -> f64) -> Vec<f64> {
    let fields = model.equation.fields.iter();
    fields
        .map(|field| moments[field.components.clone()].iter().fold(0.0, |sum: f64, &found| sum.hypot(size(found))))
        .collect()
}

/// The root mean square of each field, less a combination of others.
pub fn differences(model: &Model, fields: &Fields, factors: &[f64], others: &[&Extension]) -> Result<Vec<f64>> {
    Ok(by_field(model, &moments(model, fields, factors, others)?, Moments::rms))
}

/// The standard deviation of each field.
pub fn variations(model: &Model, fields: &Fields) -> Result<Vec<f64>> {
    Ok(by_field(model, &moments(model, fields, &[], &[])?, Moments::deviation))
}

fn linearised_rows(
    model: &Model,
    collocation: &Collocation,
    about: &Extension,
    rates: Option<BackwardDifference>,
) -> Result<Rows> {
    let (laws, count, components) =
        (model.laws(collocation.site), collocation.nodes.len(), model.equation.components());
    let equations = laws.first().map_or(0, |law| law.entries);
    let normals: Vec<Point> = collocation.nodes.iter().map(|node| node.normal).collect();
    let mut rows = Rows { count, equations, sides: Vec::new(), data: vec![0.0; count * equations], trace: None };
    for ((law, &piece), shift) in laws.iter().zip(&collocation.pieces).zip([Point::ZERO, collocation.shift]) {
        let points: Vec<Point> = collocation.nodes.iter().map(|node| node.point + shift).collect();
        let LawArguments { iterate, arguments } =
            LawArguments::new(model, law, (model.whole_decomposition.pieces[piece].zone, &points), about, rates)?;
        let outputs = law.tape.evaluate(Inputs { points: &points, normals: &normals, fields: &arguments });
        if let Some(bad) = outputs.iter().position(|value| !value.is_finite()).map(|place| place % count) {
            let state = |slot: Slot| {
                law.tape.slots.iter().position(|&known| known == slot).map_or(0.0, |k| arguments[k * count + bad])
            };
            return Err(model.error(model.unsound(collocation.site, collocation.nodes[bad], &state, None)));
        }
        let (residuals, slopes) = outputs.split_at(count * equations);
        rows.data.iter_mut().zip(residuals).for_each(|(datum, residual)| *datum -= residual);

        let mut terms: Vec<RowTerm> = Vec::new();
        for (number, slopes) in
            slopes.chunks(count.max(1)).enumerate().filter(|(_, slopes)| slopes.iter().any(|&slope| slope != 0.0))
        {
            let (argument, equation) = (number / equations, number % equations);
            let given = law.tape.slots[argument];
            let factor = rates.filter(|_| given.component >= components).map_or(1.0, |rates| rates.weights[0]);
            let slot = Slot { component: given.component % components, ..given };
            let known =
                terms.iter().position(|term| (term.equation, term.slot) == (equation, slot)).unwrap_or(terms.len());
            terms.extend((known == terms.len()).then(|| RowTerm { equation, slot, coefficients: vec![0.0; count] }));
            for (point, slope) in slopes.iter().enumerate() {
                terms[known].coefficients[point] += factor * slope;
                rows.data[equation * count + point] += factor * slope * iterate[argument * count + point];
            }
        }
        terms.sort_by_key(|term| (term.equation, term.slot));
        rows.sides.push(RowSide { piece, points, terms, sums: Vec::new() });
    }
    Ok(rows)
}

/// What a law is given at some points, slot after slot.
struct LawArguments {
    /// v, also in the slots of rates.
    iterate: Vec<f64>,
    arguments: Vec<f64>,
}

impl LawArguments {
    fn new(
        model: &Model,
        law: &Linearised,
        (zone, points): (Zone, &[Point]),
        about: &Extension,
        rates: Option<BackwardDifference>,
    ) -> Result<Self> {
        let (components, slots) = (model.equation.components(), &law.tape.slots);
        let of_fields: Vec<Slot> =
            slots.iter().map(|&slot| Slot { component: slot.component % components, ..slot }).collect();
        // A linear law is the same about any state, and about zero it loses no digits.
        let iterate = match model.is_nonlinear && !slots.is_empty() {
            true => about.values(zone, &of_fields, points)?,
            false => vec![0.0; slots.len() * points.len()],
        };
        let (mut arguments, first_rate) = (iterate.clone(), slots.partition_point(|slot| slot.component < components));
        if let Some(BackwardDifference { weights, past }) = rates.filter(|_| first_rate < slots.len()) {
            let of_rates = &mut arguments[first_rate * points.len()..];
            of_rates.iter_mut().for_each(|rate| *rate *= weights[0]);
            for (weight, earlier) in weights[1..].iter().zip(past) {
                let values = earlier.values(zone, &of_fields[first_rate..], points)?;
                of_rates.iter_mut().zip(values).for_each(|(rate, value)| *rate += weight * value);
            }
        }
        Ok(Self { iterate, arguments })
    }
}
