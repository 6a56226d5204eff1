//! The error of each field and report, by the dual weighted residual.
//!
//! The error of a functional is the residual of the solution applied to the error of the adjoint, and so is about
//! `Σ η(u)·η(z)` over the pieces. Each report has an adjoint. The L2 error of a field is what stays within each piece, and
//! what spreads: the mean square of a functional with a random load is the squared norm. Quadrature and the solver add
//! terms of the first order. The change from one round to the next then shows how much error there is for each unit of that
//! sum, which is more than one near a strong singularity.

use super::adjoints::Adjoints;
use super::indicators::{Indicators, OfPiece};
use super::past::Past;
use super::readings::Readings;
use crate::adapt::constants::{FIRST_FACTOR, LAG_SPREAD, LEAST_FACTORS, LOCAL, MEMORY, RANDOM_LOADS, SAFETY, SCATTER};
use crate::adapt::errors::{Error, Errors, Norms, Spreads};
use crate::adapt::evidence::changes;
use crate::base::error::Result;
use crate::base::space::Point;
use crate::expr::Inputs;
use crate::field::{Fields, readings};
use crate::geometry::Node;
use crate::loss::energy::{Assembly, Loads, Mesh, Solved, Source, State, System};
use crate::model::{Settings, WeakForm};
use faer::Mat;
use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

/// The indicators of the solution: now, and in the mean over the past.
type Residuals<'a> = (&'a Indicators, Option<&'a Indicators>);

/// One round, as the estimate needs it.
pub struct Evidence<'a> {
    pub form: &'a WeakForm<'a>,
    pub settings: &'a Settings,
    pub system: &'a System,
    pub loads: &'a Loads,
    pub sources: &'a [Arc<Source>],
    pub state: &'a State,
    pub fields: Fields,
    /// What the fields' errors cannot be told to be less than, relatively.
    pub floor: f64,
    /// An estimate of the error that comes from steps in time or from Newton's method, as unknowns.
    pub lag: Option<&'a Mat<f64>>,
    pub past: Option<&'a Past>,
}

/// A field or an entry of a report.
pub struct Goal {
    /// What each piece adds to its error by its network, and by its quadrature.
    pub shares: Vec<[f64; 2]>,
    /// The part of its error that is lag, and that no piece can lower.
    pub lag: f64,
    /// The sum of the first, and the error for each unit of that which the rounds have shown.
    indicator: f64,
    factor: f64,
    /// That factor without the guess of the first round.
    shown: f64,
}

pub struct Estimate {
    pub errors: Errors,
    /// In the order of the errors.
    pub goals: Vec<Goal>,
    pub(super) indicators: Indicators,
    /// The leaf and the degree of each piece.
    orders: HashSet<(usize, usize)>,
}

impl Estimate {
    /// `before` is the last round. With `like`, it is instead the estimate of a problem with other data on these same pieces.
    /// `kept` holds the adjoints of the fields, once a first estimate on this system has found them.
    pub fn new(
        evidence: &Evidence,
        kept: &OnceLock<Adjoints>,
        before: Option<(&Self, &Fields)>,
        like: Option<&Self>,
    ) -> Result<Self> {
        let &Evidence { form, settings, system, loads, state, ref fields, .. } = evidence;
        let (model, assembly) = (form.model, &system.assembly);
        let mut own = Indicators::of_solution(form, assembly, state, loads, evidence.sources);
        let sizes = |x: Option<&Mat<f64>>| {
            x.map_or_else(|| vec![0.0; model.equation.fields.len()], |x| assembly.sizes(form, x.as_ref()))
        };
        let (corrections, lags) = (sizes(state.correction.as_ref()), sizes(evidence.lag));
        let Readings { moments, loads: derivatives, shares } = Readings::new(form, assembly, fields, state, loads);
        let (readings, mut norms) = (readings(model, &moments), evidence.norms(&own));
        let samples: Vec<&[Node]> = assembly.pieces.iter().map(|piece| &piece.samples[..]).collect();
        let mut spreads =
            Spreads::of_each(&[model], fields, &[&norms], std::slice::from_ref(&moments), &samples)?.remove(0);
        let lag = lags
            .iter()
            .zip(&norms.references)
            .map(|(lag, size)| lag / size)
            .filter(|own| own.is_finite())
            .fold(0.0, f64::max);
        if let Some(past) = evidence.past {
            past.raise(model, &mut norms, &mut spreads);
        }
        let past = evidence.past.and_then(Past::mean);
        let changes = before.map(|(_, before)| changes(model, fields, before, &samples)).transpose()?;

        let mut slopes = evidence.slopes(&readings);
        for (functional, k) in
            model.report.functionals.iter().flat_map(|own| own.readings.clone().map(move |k| (own, k)))
        {
            slopes
                .row_mut(k)
                .iter_mut()
                .for_each(|slope| *slope /= if functional.mean { moments[k].measure } else { 1.0 });
        }
        let solve = |loads: Loads| Adjoints::new(form, system, settings, state.rounding, loads);
        let of_reports = derivatives.combined(&assembly.engine, slopes.as_ref());
        // The time goes into reading the matrices, so all that is wanted is solved for in one pass.
        let (adjoints, solutions, apart) = match kept.get() {
            Some(adjoints) => {
                let (solutions, apart) = (slopes.ncols() > 0).then(|| solve(of_reports)).transpose()?.unzip();
                (adjoints, solutions, apart)
            }
            None => {
                let (solutions, all) = solve(Adjoints::loads_of_fields(form, assembly, settings).beside(&of_reports))?;
                (kept.get_or_init(|| all), Some(solutions), None)
            }
        };

        let orders = || assembly.leaves.iter().copied().zip(assembly.pieces.iter().map(|piece| piece.degree));
        let mut goals: Vec<Goal> = Vec::new();
        let mut calibrated = |shares: Vec<[f64; 2]>, lag: f64, change: Option<f64>| {
            let (number, [indicator, quadrature]) =
                (goals.len(), [0, 1].map(|k| shares.iter().map(|share| share[k]).sum::<f64>()));
            let kind = usize::from(number >= model.equation.fields.len());
            let [factor, shown] = match before.zip(change) {
                Some(((before, _), change)) => {
                    let kept = shares.iter().zip(orders()).filter(|(_, order)| before.orders.contains(order));
                    let kept = kept.map(|(share, _)| share[0]).sum::<f64>() / indicator;
                    before.goals[number].next_factors(
                        indicator + quadrature,
                        (change - lag - before.goals[number].lag).max(0.0),
                        MEMORY[kind],
                        kept,
                    )
                }
                None => [like.map_or(FIRST_FACTOR, |like| like.goals[number].factor), 0.0],
            };
            let concentration =
                shares.iter().map(|share| (share[0] / indicator.max(f64::MIN_POSITIVE)).powi(2)).sum::<f64>().sqrt();
            let scatter = [(1.0 + SCATTER) * concentration.powf(0.6), 1.0 + SCATTER * concentration][kind];
            let least = LEAST_FACTORS[model.body.dim - 1][kind] * scatter;
            let margin = SAFETY[model.body.dim - 1][kind] * factor;
            // The indicator of a report at a point can be a hundred times too large, and it is dear to lower it that far
            // where there are three coordinates, with time as one.
            let is_dear = model.body.dim + usize::from(model.time.is_some()) >= 3;
            let margin = margin.max(if kind == 1 && is_dear { (least * margin).sqrt() } else { least });
            log::debug!(
                "  goal {number}: indicator {indicator:.1e}, quadrature {quadrature:.1e}, lag {lag:.1e}, change {:.1e}, factor {factor:.1e}",
                change.unwrap_or(f64::NAN)
            );
            goals.push(Goal {
                shares: shares.iter().map(|share| [margin * share[0], share[1]]).collect(),
                lag,
                indicator: indicator + quadrature,
                factor,
                shown,
            });
            margin * indicator + quadrature
        };
        let field = |f: usize| {
            let absolute = calibrated(
                evidence.of_field(f, (&own, past.as_ref()), adjoints),
                lags[f],
                changes.as_ref().map(|changes| changes[0][f]),
            ) + corrections[f]
                + lags[f];
            Error {
                absolute: absolute.max(evidence.floor * norms.references[f]),
                reference: norms.references[f],
                rounding: norms.roundings[f],
                ..Error::default()
            }
        };
        let fields: Vec<Error> = (0..model.equation.fields.len()).map(field).collect();
        let (first, mut entry) = (solutions.as_ref().map_or(0, |own| own.x.ncols() - slopes.ncols()), 0);
        // While a field has no right digit, neither have the adjoints on which the estimate of a report rests.
        let crudeness = Error::worst(&fields, &|_| true, |error| error.absolute).clamp(1.0, 1e3);
        let mut errors =
            Errors::new(model, settings, fields, &readings, (&spreads, &spreads.spreads), |[r, k], value, spread| {
                let Some(adjoint) = &solutions else { return [0.0; 2] };
                let (indicators, column) = (apart.as_ref().unwrap_or(adjoints), first + entry);
                let mut own_shares = evidence.products((&own, past.as_ref()), indicators, column);
                for ((share, readings), defect) in own_shares.iter_mut().zip(&shares).zip(&assembly.defects) {
                    for ([sum, doubt], slope) in readings.iter().zip(slopes.col_as_slice(entry)) {
                        *share = [share[0] + (slope * doubt).abs(), share[1] + (slope * sum * defect).abs()];
                    }
                }
                let change = before.map(|(before, _)| (value - before.errors.values[r][k]).abs());
                let algebraic: f64 = adjoint.x.col(column).transpose() * state.residual.col(0);
                let gross: f64 = adjoint
                    .right
                    .col_as_slice(column)
                    .iter()
                    .zip(state.x.col_as_slice(0))
                    .map(|(load, x)| (load * x).abs())
                    .sum();
                // The lag of one number may pass through zero, where that of the fields does not.
                let lag = evidence.lag.map_or(0.0, |x| {
                    (adjoint.right.col(column).transpose() * x.col(0)).abs() + LAG_SPREAD * lag * spread
                });
                entry += 1;
                let rounding = f64::EPSILON * gross;
                [
                    (crudeness * calibrated(own_shares, lag, change) + algebraic.abs() + lag)
                        .max(evidence.floor * spread)
                        .max(rounding),
                    16.0 * rounding,
                ]
            });
        // An iteration that has failed leaves no adjoint to rest a claim on.
        if solutions.as_ref().is_some_and(|own| !own.x.is_all_finite()) {
            errors.void();
        }
        // Refinement raises the rounding at a point, and would end by excusing any error. What has been told from zero keeps
        // the excuse that it had then.
        let earlier = before.iter().flat_map(|(before, _)| before.errors.entries());
        for (error, (value, old)) in errors.reports.iter_mut().flatten().zip(earlier) {
            error.is_told |= old.is_told || value.abs() > 10.0 * old.absolute;
            error.rounding = if error.is_told { error.rounding.min(old.rounding) } else { error.rounding };
        }
        if let Some(past) = &past {
            let all = [adjoints].into_iter().chain(&apart);
            own.blend(
                past,
                assembly,
                &all.filter_map(|own| Some([&own.sharp, own.smooth.as_ref()?])).collect::<Vec<_>>(),
            );
        }
        Ok(Self { errors, goals, indicators: own, orders: orders().collect() })
    }

    /// For each goal, how many times too large its error is: without its lag, and by that alone.
    pub fn excesses(&self) -> impl Iterator<Item = [f64; 2]> {
        let errors = self.errors.fields.iter().chain(self.errors.reports.iter().flatten());
        self.goals.iter().zip(errors).zip(self.errors.excesses()).map(|((goal, error), excess)| {
            let share = if goal.lag > 0.0 { (goal.lag / error.absolute).min(1.0) } else { 0.0 };
            [1.0 - share, share].map(|share| if share > 0.0 { share * excess } else { 0.0 })
        })
    }

    /// Drops what the next round does not need.
    pub fn shrink(&mut self) {
        self.indicators = Indicators::default();
        self.goals.iter_mut().for_each(|goal| goal.shares = Vec::new());
    }
}

impl Goal {
    /// Two rounds differ by no more than the sum of their errors, and if the indicator fell well, by about the difference.
    /// What earlier rounds showed is let go only slowly, since two rounds may agree by luck. The change says nothing of the
    /// pieces that were not refined, which hold the share `kept` of the indicator.
    fn next_factors(&self, indicator: f64, change: f64, memory: f64, kept: f64) -> [f64; 2] {
        let shown = change / (self.indicator - indicator).abs().max(0.25 * self.indicator.max(indicator));
        // The farther the indicator fell, the less the old ratio says, and the sooner it is let go.
        let fall = indicator / self.indicator;
        let shown = shown * fall.powf(-0.25).clamp(1.0, 5.0);
        if !shown.is_finite() {
            return [self.factor, self.shown];
        }
        let fall = fall.clamp(memory, 0.7);
        let shown = shown.max(self.shown * fall.max(kept));
        [shown.max(self.factor * fall), shown]
    }
}

impl<'a> Evidence<'a> {
    /// With no floor, lag or past.
    pub fn new(
        form: &'a WeakForm,
        settings: &'a Settings,
        (mesh, system): (&Mesh, &'a System),
        (loads, sources, state): &'a Solved,
    ) -> Self {
        let fields = Fields::of_energy(&system.assembly, form, mesh, |k| state.lifted[k].as_ref());
        Self { form, settings, system, loads, sources, state, fields, floor: 0.0, lag: None, past: None }
    }

    fn assembly(&self) -> &Assembly {
        &self.system.assembly
    }

    /// What each piece adds to the error of the functional whose adjoint is in a column.
    fn products(&self, (own, past): Residuals, adjoints: &Adjoints, column: usize) -> Vec<[f64; 2]> {
        let share = |k: usize| {
            let (u, z, piece) = (&own.pieces[k], &adjoints.sharp.pieces[k], &self.assembly().pieces[k]);
            let product = |a: &Mat<f64>, b: &Mat<f64>| {
                (0..a.nrows()).map(|f| a[(f, 0)].sqrt() * b[(f, column)].sqrt()).sum::<f64>()
            };
            // The size of an adjoint, and then of its gradient, where each entry of the laws acts on it.
            let sizes = |z: &OfPiece| {
                let (form, dim) = (self.form, self.form.model.body.dim);
                let value = |c: usize| if c < piece.primal { z.norms[(form.field_of(c), column)] } else { 0.0 };
                let slope = |field: usize| z.layers[0][(field, column)] / piece.moduli[field];
                let slopes = (0..piece.primal * dim).map(|j| slope(form.field_of(j / dim)));
                (0..form.components.len())
                    .map(value)
                    .chain(slopes)
                    .map(|square| (square / piece.volume).sqrt())
                    .collect::<Vec<_>>()
            };
            let laws = |doubts: &mut dyn Iterator<Item = f64>, z: &OfPiece| {
                doubts.zip(sizes(z)).map(|(a, b)| a * b).sum::<f64>()
            };
            let earlier = past.zip(self.past).zip(adjoints.smooth.as_ref()).map_or(0.0, |((u, all), z)| {
                product(&u.pieces[k].squares, &z.pieces[k].squares) + laws(&mut all.doubts(k), &z.pieces[k])
            });
            [
                product(&u.squares, &z.squares) + earlier + laws(&mut self.sources[k].doubts(), z),
                self.assembly().defects[k] * product(&u.layers[0], &z.layers[0]),
            ]
        };
        (0..own.pieces.len()).map(share).collect()
    }

    /// What each piece adds to the root mean square of a field's error.
    fn of_field(&self, field: usize, (own, past): Residuals, adjoints: &Adjoints) -> Vec<[f64; 2]> {
        let (pieces, c) =
            (&self.assembly().pieces, self.form.ranks[self.form.model.equation.fields[field].components.start]);
        let (row, volume) = (self.form.field_of(c), pieces.iter().map(|piece| piece.volume).sum::<f64>());
        // A pressure is as far off as a stress.
        let local = |k: usize| {
            if c < self.form.primal() {
                own.pieces[k].local[(row, 0)]
            } else {
                own.pieces[k].squares[(row, 0)] * pieces[k].moduli[row]
            }
        };
        let mut squares: Vec<[f64; 2]> = (0..pieces.len()).map(|k| [local(k) * LOCAL.powi(2), 0.0]).collect();
        for shares in (0..=RANDOM_LOADS).map(|k| self.products((own, past), adjoints, field * (RANDOM_LOADS + 1) + k)) {
            let total: f64 = shares.iter().flatten().sum::<f64>();
            squares
                .iter_mut()
                .flatten()
                .zip(shares.iter().flatten())
                .for_each(|(square, share)| *square += total * share);
        }
        let norm = (squares.iter().flatten().sum::<f64>() * volume).sqrt().max(f64::MIN_POSITIVE);
        squares.into_iter().map(|own| own.map(|square| square / norm)).collect()
    }

    fn norms(&self, own: &Indicators) -> Norms {
        let (pieces, model) = (&self.assembly().pieces, self.form.model);
        let volume: f64 = pieces.iter().map(|piece| piece.volume).sum();
        let statistics = self.assembly().statistics(self.form, self.state.x.as_ref());
        let (means, deviations): (Vec<f64>, Vec<f64>) =
            statistics.into_iter().map(|[mean, deviation]| (mean, deviation)).unzip();
        let field = self.form.field_of(self.form.primal());
        let viscous = |k: usize| {
            let strains = self
                .assembly()
                .engine
                .product(pieces[k].energy.transpose(), self.state.lifted[k].subrows(0, pieces[k].energy.nrows()));
            pieces[k].moduli[field]
                * strains.get(pieces[k].primal.., 0).squared_norm_l2().min(own.pieces[k].layers[0][(field, 0)])
        };
        let has_pressure = self.form.primal() < self.form.components.len();
        let stress = if has_pressure { ((0..pieces.len()).map(viscous).sum::<f64>() / volume).sqrt() } else { 0.0 };
        let largest =
            pieces.iter().max_by(|a, b| a.volume.total_cmp(&b.volume)).map_or(1.0, |piece| piece.moduli[field]);
        Norms::new(model, means, &deviations, stress, largest / model.body.bounds().size())
    }

    /// The derivative of each entry of each report, in a column, with respect to the readings.
    fn slopes(&self, readings: &[f64]) -> Mat<f64> {
        let entries = &self.form.model.report.entries;
        let (mut slopes, mut first) =
            (Mat::zeros(readings.len(), entries.iter().map(|entry| entry.rank.size()).sum()), 0);
        for own in entries.iter().map(|entry| &entry.linearised) {
            let fields: Vec<f64> = own.tape.slots.iter().map(|slot| readings[slot.component]).collect();
            let outputs = own.tape.evaluate(Inputs { points: &[Point::ZERO], normals: &[], fields: &fields });
            for (slot, found) in own.tape.slots.iter().zip(outputs.chunks(own.entries).skip(1)) {
                found.iter().enumerate().for_each(|(k, &slope)| {
                    slopes[(slot.component, first + k)] = if slope.is_finite() { slope } else { 0.0 }
                });
            }
            first += own.entries;
        }
        slopes
    }
}
