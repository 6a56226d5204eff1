//! The error of each field and report, by the dual weighted residual.
//!
//! The error of a functional is the residual of the solution applied to the error of the adjoint, and so is about
//! `Σ η(u)·η(z)` over the pieces. Each report has an adjoint. The L2 error of a field is what stays within each piece, and
//! what spreads: the mean square of a functional with a random load is the squared norm. Quadrature and the solver add
//! terms of the first order. The change from one round to the next then shows how much error there is for each unit of that
//! sum, which is more than one near a strong singularity.

use super::indicators::Indicators;
use super::readings::Readings;
use crate::adapt::constants::{FIRST_FACTOR, LEAST_FACTORS, LOCAL, MEMORY, RANDOM_LOADS, SAFETY, SCATTER};
use crate::adapt::errors::{Error, Errors, Norms, Spreads};
use crate::adapt::evidence::changes;
use crate::base::error::Result;
use crate::base::space::Point;
use crate::expr::Inputs;
use crate::field::{Fields, readings};
use crate::geometry::Node;
use crate::loss::energy::{Assembly, Loads, Misfit, Source, State, System};
use crate::model::{Settings, WeakForm};
use faer::Mat;
use rand::{RngExt, SeedableRng};
use std::collections::HashSet;
use std::sync::Arc;

/// The adjoints of the fields do not depend on the data, so they serve all problems that share a matrix.
pub struct FieldAdjoints(Indicators);

/// One round, as the estimate needs it.
pub struct Evidence<'a> {
    pub form: &'a WeakForm<'a>,
    pub settings: &'a Settings,
    pub system: &'a System,
    pub loads: &'a Loads,
    pub sources: &'a [Arc<Source>],
    pub state: &'a State,
    pub fields: &'a Fields,
    /// What the fields' errors cannot be told to be less than, relatively.
    pub floor: f64,
}

/// A field or an entry of a report.
pub struct Goal {
    /// What each piece adds to its error by its network, and by its quadrature.
    pub shares: Vec<[f64; 2]>,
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

impl FieldAdjoints {
    /// For each field a uniform load, and some that are constant on each piece with random signs.
    pub fn new(form: &WeakForm, system: &System, settings: &Settings, rounding: f64) -> Result<Self> {
        let (assembly, equation) = (&system.assembly, &form.model.equation);
        let mut loads = Loads::zeros(assembly, (RANDOM_LOADS + 1) * equation.fields.len());
        let (mut rng, volume) = (
            rand_chacha::ChaCha8Rng::seed_from_u64(settings.seed),
            assembly.pieces.iter().map(|piece| piece.volume).sum::<f64>(),
        );
        for (piece, load) in assembly.pieces.iter().zip(&mut loads.pieces) {
            let load = load.insert(Mat::zeros(piece.unknowns(), loads.columns));
            for (c, k) in (0..form.components.len()).flat_map(|c| (0..=RANDOM_LOADS).map(move |k| (c, k))) {
                let field = equation.field_of(form.components[c]);
                let size = match k {
                    0 => piece.volume / (volume * equation.fields[field].components.len() as f64).sqrt(),
                    _ => (piece.volume / RANDOM_LOADS as f64).sqrt() * if rng.random() { 1.0 } else { -1.0 },
                };
                (0..piece.width(c)).for_each(|m| {
                    load[(piece.index(c, m), field * (RANDOM_LOADS + 1) + k)] = size * piece.means[0][(0, m)]
                });
            }
        }
        Ok(Self(adjoint(form, system, settings, rounding, loads)?.1))
    }
}

/// An adjoint needs about half the digits of the solution, and the factors alone mostly give those.
fn adjoint(
    form: &WeakForm,
    system: &System,
    settings: &Settings,
    rounding: f64,
    mut loads: Loads,
) -> Result<(State, Indicators)> {
    let accuracy = Some(1e-2 * settings.tolerance.sqrt()).filter(|&accuracy| accuracy < rounding);
    let state = system.solve(form, &mut loads, true, accuracy)?;
    let indicators = Indicators::new(form, &system.assembly, &state, &loads, true);
    Ok((state, indicators))
}

impl Estimate {
    /// `before` is the last round. With `like`, it is instead the estimate of a problem with other data on these same pieces.
    pub fn new(
        evidence: &Evidence,
        adjoints: &FieldAdjoints,
        before: Option<(&Self, &Fields)>,
        like: Option<&Self>,
    ) -> Result<Self> {
        let &Evidence { form, settings, system, loads, state, fields, .. } = evidence;
        let (model, assembly) = (form.model, &system.assembly);
        let mut own = Indicators::new(form, assembly, state, loads, false);
        evidence.add_oscillation(&mut own);
        let Readings { moments, loads: derivatives, shares } = Readings::new(form, assembly, fields, state, loads);
        let (readings, norms) = (readings(model, &moments), evidence.norms(&own));
        let samples: Vec<&[Node]> = assembly.pieces.iter().map(|piece| &piece.samples[..]).collect();
        let spreads =
            Spreads::of_each(&[model], fields, &[&norms], std::slice::from_ref(&moments), &samples)?.remove(0);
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
        let reports = (slopes.ncols() > 0)
            .then(|| {
                adjoint(form, system, settings, state.rounding, derivatives.combined(&assembly.engine, slopes.as_ref()))
            })
            .transpose()?;

        let orders = || assembly.leaves.iter().copied().zip(assembly.pieces.iter().map(|piece| piece.degree));
        let mut goals: Vec<Goal> = Vec::new();
        let mut calibrated = |shares: Vec<[f64; 2]>, change: Option<f64>| {
            let (number, [indicator, quadrature]) =
                (goals.len(), [0, 1].map(|k| shares.iter().map(|share| share[k]).sum::<f64>()));
            let kind = usize::from(number >= model.equation.fields.len());
            let [factor, shown] = match before.zip(change) {
                Some(((before, _), change)) => {
                    let kept = shares.iter().zip(orders()).filter(|(_, order)| before.orders.contains(order));
                    let kept = kept.map(|(share, _)| share[0]).sum::<f64>() / indicator;
                    before.goals[number].next_factors(indicator + quadrature, change, MEMORY[kind], kept)
                }
                None => [like.map_or(FIRST_FACTOR, |like| like.goals[number].factor), 0.0],
            };
            let concentration =
                shares.iter().map(|share| (share[0] / indicator.max(f64::MIN_POSITIVE)).powi(2)).sum::<f64>().sqrt();
            let scatter = [(1.0 + SCATTER) * concentration.sqrt(), 1.0 + SCATTER * concentration][kind];
            let least = LEAST_FACTORS[model.body.dim - 1][kind] * scatter;
            let margin = (SAFETY[model.body.dim - 1][kind] * factor).max(least);
            log::debug!(
                "  goal {number}: indicator {indicator:.1e}, quadrature {quadrature:.1e}, change {:.1e}, factor {factor:.1e}",
                change.unwrap_or(f64::NAN)
            );
            goals.push(Goal {
                shares: shares.iter().map(|share| [margin * share[0], share[1]]).collect(),
                indicator: indicator + quadrature,
                factor,
                shown,
            });
            margin * indicator + quadrature
        };
        let field = |f: usize| {
            let absolute =
                calibrated(evidence.of_field(f, &own, &adjoints.0), changes.as_ref().map(|changes| changes[0][f]))
                    + evidence.correction(f);
            Error {
                absolute: absolute.max(evidence.floor * norms.references[f]),
                reference: norms.references[f],
                rounding: norms.roundings[f],
            }
        };
        let (fields, mut column): (Vec<Error>, _) = ((0..model.equation.fields.len()).map(field).collect(), 0);
        // While a field has no right digit, neither have the adjoints on which the estimate of a report rests.
        let crudeness = Error::worst(&fields, &|_| true, |error| error.absolute).clamp(1.0, 1e3);
        let errors = Errors::new(model, settings, fields, &readings, &spreads, |[r, k], value, spread| {
            let Some((adjoint, indicators)) = &reports else { return [0.0; 2] };
            let mut own_shares = evidence.products(&own, indicators, column);
            for ((share, readings), defect) in own_shares.iter_mut().zip(&shares).zip(&assembly.defects) {
                for ([sum, doubt], slope) in readings.iter().zip(slopes.col_as_slice(column)) {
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
            column += 1;
            let rounding = f64::EPSILON * gross;
            [
                (crudeness * calibrated(own_shares, change) + algebraic.abs())
                    .max(evidence.floor * spread)
                    .max(rounding),
                16.0 * rounding,
            ]
        });
        Ok(Self { errors, goals, indicators: own, orders: orders().collect() })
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
        let shown = shown * fall.powf(-0.2).clamp(1.0, 3.0);
        if !shown.is_finite() {
            return [self.factor, self.shown];
        }
        let fall = fall.clamp(memory, 0.7);
        let shown = shown.max(self.shown * fall.max(kept));
        [shown.max(self.factor * fall), shown]
    }
}

impl Evidence<'_> {
    fn assembly(&self) -> &Assembly {
        &self.system.assembly
    }

    /// Counts what the networks cannot hold of the sources.
    fn add_oscillation(&self, indicators: &mut Indicators) {
        for ((own, piece), source) in indicators.pieces.iter_mut().zip(&self.assembly().pieces).zip(self.sources) {
            for (c, misfit) in source.misfits.iter().enumerate() {
                let (field, depth) = (self.form.field_of(c), 0.5 * piece.bounds.thickness() / piece.degree as f64);
                let stiffness = piece.moduli[field] / (depth * depth) + piece.absorptions[field];
                let square = misfit.square * if c < piece.primal { 1.0 / stiffness } else { piece.moduli[field] };
                [&mut own.squares, &mut own.tails].into_iter().for_each(|sum| sum[(field, 0)] += square);
                own.local[(field, 0)] += square / stiffness;
            }
        }
    }

    /// What each piece adds to the error of the functional whose adjoint is in a column.
    fn products(&self, own: &Indicators, adjoints: &Indicators, column: usize) -> Vec<[f64; 2]> {
        let share = |k: usize| {
            let (u, z, piece) = (&own.pieces[k], &adjoints.pieces[k], &self.assembly().pieces[k]);
            let product = |a: &Mat<f64>, b: &Mat<f64>| {
                (0..a.nrows()).map(|f| a[(f, 0)].sqrt() * b[(f, column)].sqrt()).sum::<f64>()
            };
            let source = |(c, misfit): (usize, &Misfit)| {
                misfit.quadrature * (z.norms[(self.form.field_of(c), column)] / piece.volume).sqrt()
            };
            let sources: f64 = self.sources[k].misfits[..piece.primal].iter().enumerate().map(source).sum();
            [
                product(&u.squares, &z.squares) + sources,
                self.assembly().defects[k] * product(&u.layers[0], &z.layers[0]),
            ]
        };
        (0..own.pieces.len()).map(share).collect()
    }

    /// What each piece adds to the root mean square of a field's error.
    fn of_field(&self, field: usize, own: &Indicators, adjoints: &Indicators) -> Vec<[f64; 2]> {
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
        for shares in (0..=RANDOM_LOADS).map(|k| self.products(own, adjoints, field * (RANDOM_LOADS + 1) + k)) {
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

    /// For each piece, the mean of a component and the integral of its square about that.
    fn moments(&self, x: &Mat<f64>, component: usize) -> impl Iterator<Item = (f64, f64, f64)> {
        let assembly = self.assembly();
        assembly.pieces.iter().zip(&assembly.ranges).map(move |(piece, rows)| {
            let values = piece.orthonormal(&assembly.engine, x.get(rows.clone(), ..), self.form.ranks[component]);
            (piece.volume, values[(0, 0)] / piece.mass[(0, 0)], values.get(1.., 0).squared_norm_l2())
        })
    }

    /// The root mean square of what iterative refinement left in a field.
    fn correction(&self, field: usize) -> f64 {
        let (components, Some(correction)) =
            (self.form.model.equation.fields[field].components.clone(), &self.state.correction)
        else {
            return 0.0;
        };
        let squares = components
            .flat_map(|c| self.moments(correction, c))
            .map(|(volume, mean, rest)| volume * mean * mean + rest);
        (squares.sum::<f64>() / self.assembly().pieces.iter().map(|piece| piece.volume).sum::<f64>()).sqrt()
    }

    fn norms(&self, own: &Indicators) -> Norms {
        let (pieces, model) = (&self.assembly().pieces, self.form.model);
        let volume: f64 = pieces.iter().map(|piece| piece.volume).sum();
        let of_component = |c: usize| {
            let all: Vec<_> = self.moments(&self.state.x, c).collect();
            let mean = all[0].1 + all.iter().map(|(own, mean, _)| own * (mean - all[0].1)).sum::<f64>() / volume;
            (mean, (all.iter().map(|(own, its, rest)| own * (its - mean).powi(2) + rest).sum::<f64>() / volume).sqrt())
        };
        let (means, deviations): (Vec<f64>, Vec<f64>) = (0..self.form.components.len()).map(of_component).unzip();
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
