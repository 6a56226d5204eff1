//! The weak form of a system in divergence form, `−div F(u) + s(u) = f`:
//!
//! ```text
//! (F(u), ∇v) + (s(u), v) − ⟨F(u)·n, v⟩ = (f, v)
//! ```
//!
//! Components are renumbered so that those with a flux come first. The others, such as a pressure, are multipliers.

use super::checks::positive_definite;
use super::equation::built_in;
use super::operators::Lowering;
use super::{Family, Kind, Model, Site};
use crate::base::error::Result;
use crate::base::space::{Partial, Point, Slot};
use crate::expr::{Graph, Id, Inputs, Node as Expression, Tape};
use crate::geometry::Node;
use crate::language::Rank;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

pub struct WeakForm<'a> {
    pub model: &'a Model,
    /// The model's number of each component, and the other way round.
    pub components: Vec<usize>,
    pub ranks: Vec<usize>,
    /// The components of each field that has a flux.
    pub fields: Vec<Range<usize>>,
    pub regions: Vec<Integrand>,
    conditions: Mutex<HashMap<Site, Arc<Condition>>>,
}

/// The bilinear form and the source of one region.
pub struct Integrand {
    /// The derivative of the test function and of the solution in each term.
    pub terms: Vec<[Slot; 2]>,
    /// The coefficients within the region, and their limits from behind a normal.
    coefficients: [Tape; 2],
    is_uniform: bool,
    pub source: Tape,
    pub has_uniform_source: bool,
}

/// What holds on a surface, with four outputs for each component. With the outward fluxes q:
///
/// - on the boundary `[g, φ, κ, 0]`, for `u = g` if the component is fixed, and otherwise `q + κ·u = φ`;
/// - between two sides `[g, φ, ρ, R]`, for `u₀ − ρ·u₁ + R·q₀ = g` and `q₀ + q₁ = φ`. The tapes of the sides are summed.
pub struct Condition {
    pub fixed: Vec<bool>,
    pub sides: Vec<Tape>,
}

type Terms = BTreeMap<[Slot; 2], Id>;

impl<'a> WeakForm<'a> {
    /// None if the system is not in divergence form with the fluxes that it names, or they do not make an energy.
    pub fn new(model: &'a Model) -> Option<Self> {
        let (equation, mut fields) = (&model.equation, Vec::<Range<usize>>::new());
        let mut components: Vec<usize> = (0..equation.components()).collect();
        components.sort_by_key(|&c| model.regions[0].flux[c].is_none());
        let ranks = (0..components.len()).filter_map(|c| components.iter().position(|&own| own == c)).collect();
        for field in equation.conditioned() {
            let first = fields.last().map_or(0, |before| before.end);
            fields.push(first..first + field.components.len());
        }
        let mut form = Self { model, components, ranks, fields, regions: Vec::new(), conditions: Mutex::default() };
        form.regions = (0..model.regions.len()).map(|region| form.lower(region)).collect::<Option<_>>()?;
        (form.primal() > 0).then_some(form)
    }

    /// The number of components that have a flux.
    pub fn primal(&self) -> usize {
        self.fields.last().map_or(0, |field| field.end)
    }

    /// The field whose energy a component belongs to. Multipliers go with the first vector field.
    pub fn field_of(&self, component: usize) -> usize {
        let vector = || self.fields.iter().position(|field| field.len() > 1);
        self.fields.iter().position(|field| field.contains(&component)).or_else(vector).unwrap_or(0)
    }

    pub fn renumbered(&self, slot: Slot) -> Slot {
        Slot { component: self.ranks[slot.component], ..slot }
    }

    /// Whether a term joins a value and a first derivative of components that have a flux, as a flow does.
    pub fn is_convective(&self, [test, trial]: [Slot; 2]) -> bool {
        test.component.max(trial.component) < self.primal() && test.partial.order() + trial.partial.order() == 1
    }

    fn lower(&self, region: usize) -> Option<Integrand> {
        let (model, own, dim) = (self.model, &self.model.regions[region], self.model.body.dim);
        let mut interpreter = model.interpreter();
        let transport = match model.equation.family {
            Family::Diffusion => interpreter
                .ranked(&built_in("dot(velocity, grad(u)) + reaction*u"), &own.scope(), Rank::Scalar)
                .ok()?[0],
            _ => Id::ZERO,
        };
        let pieces = (0..model.whole.pieces.len()).filter(|&k| model.whole.pieces[k].zone.region == region).take(8);
        let samples = pieces.flat_map(|k| model.whole.samples(&model.body, k).iter().step_by(8));
        let (graph, samples): (_, Vec<Point>) = (&mut interpreter.graph, samples.map(|node| node.point).collect());
        let (mut terms, mut source) = (Terms::new(), Vec::new());
        for (row, &c) in self.components.iter().enumerate() {
            let flux = (0..dim).filter_map(|i| Some(graph.sensitivity(own.flux[c]?, Expression::Normal(i))));
            let flux: Vec<Id> = flux.collect();
            for (i, &flux) in flux.iter().enumerate() {
                let test = Slot { component: row, partial: Partial::first(i) };
                terms
                    .extend(graph.linear(flux).terms.into_iter().map(|(slot, id)| ([test, self.renumbered(slot)], id)));
            }
            let (lower, factor) = match model.equation.family {
                _ if flux.is_empty() => {
                    (graph.linear(own.residual[c]).terms, sign(graph, own.residual[c], &terms, row, self, &samples))
                }
                Family::WrittenOut => remainder(graph, own.residual[c], &flux, c, &samples)?,
                _ => (graph.linear(transport).terms, Id::ONE),
            };
            let scale = if flux.is_empty() { factor } else { Id::ONE };
            terms.extend(
                lower.into_iter().map(|(slot, id)| ([Slot::value(row), self.renumbered(slot)], graph.mul(id, scale))),
            );
            let constant = graph.linear(own.residual[c]).constant;
            let constant = graph.mul(constant, factor);
            source.push(graph.neg(constant));
        }
        if model.equation.family == Family::Stokes {
            // Its operator has had div(u) = 0 put in. A manufactured flow need not obey that.
            let slope = Slot { component: 0, partial: Partial::first(0) };
            let (viscosity, expansion) = (graph.scale(terms[&[slope; 2]], 0.5), graph.gradient(source[dim]));
            (0..dim).for_each(|i| source[i] = graph.dot(&[source[i], viscosity], &[Id::ONE, expansion[i]]));
        }
        let first_order = |slot: &Slot| slot.partial.order() <= usize::from(slot.component < self.primal());
        if !terms.keys().flatten().all(first_order) || !self.is_elliptic(graph, &terms, &samples) {
            return None;
        }
        let within: Vec<Id> = terms.values().copied().collect();
        let behind: Vec<Id> = within.iter().map(|&id| graph.one_sided(id, -0.5 * model.body.probe())).collect();
        Some(Integrand {
            terms: terms.into_keys().collect(),
            coefficients: [Tape::new(graph, &within), Tape::new(graph, &behind)],
            is_uniform: within.iter().all(|&id| !graph.uses(id).position),
            has_uniform_source: source.iter().all(|&id| !graph.uses(id).position),
            source: Tape::new(graph, &source),
        })
    }

    /// Whether the terms with two derivatives make an energy that no gradient lowers, and every entry of one raises.
    fn is_elliptic(&self, graph: &Graph, terms: &Terms, samples: &[Point]) -> bool {
        let (dim, size) = (self.model.body.dim, self.primal() * self.model.body.dim);
        let slot = |k: usize| Slot { component: k / dim, partial: Partial::first(k % dim) };
        let entry = |k: usize| terms.get(&[slot(k / size), slot(k % size)]).copied().unwrap_or(Id::ZERO);
        let values = sampled(graph, &(0..size * size).map(entry).collect::<Vec<_>>(), samples);
        (0..samples.len()).all(|p| {
            let raised = |(k, own): (usize, &Vec<f64>)| own[p] * if k % (size + 1) == 0 { 1.0 + 1e-9 } else { 1.0 };
            positive_definite(&values.iter().enumerate().map(raised).collect::<Vec<f64>>())
        })
    }

    /// The coefficient of each term at some points, or behind their normals if they have any. One that is the same at all
    /// is given once.
    pub fn coefficients(&self, region: usize, points: &[Point], normals: &[Point]) -> Result<Vec<Vec<f64>>> {
        let own = &self.regions[region];
        let points = if own.is_uniform { &points[..1] } else { points };
        let values = self.evaluate(
            Site::Interior(region),
            &own.coefficients[usize::from(!normals.is_empty())],
            points,
            normals,
        )?;
        let once = |own: &[f64]| if own.iter().all(|&value| value == own[0]) { vec![own[0]] } else { own.to_vec() };
        Ok(values.chunks(points.len()).map(once).collect())
    }

    /// A tape of a site. What is not finite is an error that names it.
    pub fn evaluate(&self, site: Site, tape: &Tape, points: &[Point], normals: &[Point]) -> Result<Vec<f64>> {
        let values = tape.evaluate(Inputs { points, normals, fields: &[] });
        let Some(bad) = values.iter().position(|value| !value.is_finite()).map(|k| k % points.len()) else {
            return Ok(values);
        };
        let node = Node::new(points[bad], normals.get(bad).copied().unwrap_or_default(), 0.0);
        Err(self.model.error(self.model.not_finite(site, node)))
    }

    pub fn condition(&self, site: Site) -> Arc<Condition> {
        let mut known = self.conditions.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry(site).or_insert_with(|| Arc::new(self.lower_condition(site))).clone()
    }

    fn lower_condition(&self, site: Site) -> Condition {
        let (model, mut fixed, mut sides) = (self.model, Vec::new(), [Vec::new(), Vec::new()]);
        let mut lowering = Lowering { model, graph: &mut model.interpreter().graph };
        let datum = |graph: &mut Graph, row: Id| {
            let constant = graph.linear(row).constant;
            graph.neg(constant)
        };
        for &c in &self.components[..self.primal()] {
            match site {
                Site::Boundary { region, entry } => {
                    let (kind, row) = lowering.boundary(region, entry, c);
                    let (datum, transfer) = (
                        datum(lowering.graph, row),
                        entry.map_or(Id::ZERO, |k| model.boundaries[k].transfer[c].or(Id::ZERO)),
                    );
                    fixed.push(kind == Kind::Value);
                    sides[0].extend(if kind == Kind::Value {
                        [datum, Id::ZERO, Id::ZERO, Id::ZERO]
                    } else {
                        [Id::ZERO, datum, transfer, Id::ZERO]
                    });
                }
                Site::Interface { regions, entry, period } => {
                    let ([value, flux], own) =
                        (lowering.interface(regions, entry, period, c), entry.map(|k| &model.interfaces[k]));
                    let law = own
                        .map_or([Id::ONE, Id::ZERO], |own| [own.ratio[c].or(Id::ONE), own.resistance[c].or(Id::ZERO)]);
                    for (side, law) in [law, [Id::ZERO; 2]].into_iter().enumerate() {
                        sides[side].extend(
                            [value[side], flux[side]].map(|row| datum(lowering.graph, row)).into_iter().chain(law),
                        );
                    }
                }
                _ => sides[0].extend([Id::ZERO, Id::ZERO, Id::ONE, Id::ZERO]),
            }
        }
        fixed.resize(self.primal(), true);
        Condition {
            fixed,
            sides: sides.iter().filter(|own| !own.is_empty()).map(|own| Tape::new(lowering.graph, own)).collect(),
        }
    }
}

fn sampled(graph: &Graph, roots: &[Id], points: &[Point]) -> Vec<Vec<f64>> {
    let values = Tape::new(graph, roots).evaluate(Inputs { points, ..Inputs::default() });
    (0..roots.len()).map(|k| values[k * points.len()..][..points.len()].to_vec()).collect()
}

/// The factor, 1 or −1, with which the constraint of a multiplier mirrors its place in the fluxes.
fn sign(graph: &mut Graph, constraint: Id, terms: &Terms, row: usize, form: &WeakForm, samples: &[Point]) -> Id {
    let mirrored = |&(slot, id): &(Slot, Id)| Some([id, *terms.get(&[form.renumbered(slot), Slot::value(row)])?]);
    let pair = graph.linear(constraint).terms.iter().find_map(mirrored).unwrap_or([Id::ONE; 2]);
    let values = sampled(graph, &pair, samples);
    graph.constant(if values[0].iter().zip(&values[1]).any(|(a, b)| a * b < 0.0) { -1.0 } else { 1.0 })
}

/// What is left of an equation beside `−div(flux)`, once it is multiplied by the factor that gives the two the same leading
/// term. Returns the terms and that factor.
fn remainder(
    graph: &mut Graph,
    residual: Id,
    flux: &[Id],
    component: usize,
    samples: &[Point],
) -> Option<(Vec<(Slot, Id)>, Id)> {
    let slopes: Vec<Id> =
        flux.iter().enumerate().map(|(i, &flux)| graph.derivative(flux, i).ok()).collect::<Option<_>>()?;
    let divergence = graph.sum(slopes);
    let leading = Expression::Field(Slot { component, partial: Partial::second(0, 0) });
    let [own, wanted] = [residual, divergence].map(|id| graph.sensitivity(id, leading));
    let own = graph.neg(own);
    let mut factor = graph.div(wanted, own);
    let factors = sampled(graph, &[factor], samples).remove(0);
    if !factors.iter().all(|factor| factor.is_normal()) {
        return None;
    }
    if let Some(sign) = [1.0, -1.0].into_iter().find(|sign| factors.iter().all(|factor| (factor - sign).abs() < 1e-14))
    {
        factor = graph.constant(sign);
    }
    let scaled = graph.mul(residual, factor);
    let mut terms = Vec::new();
    for slot in graph.slots(&[scaled, divergence]) {
        let parts = [scaled, divergence].map(|id| graph.sensitivity(id, Expression::Field(slot)));
        let (sum, values) = (graph.add(parts[0], parts[1]), sampled(graph, &parts, samples));
        let cancel = !parts.contains(&Id::ZERO)
            && values[0].iter().zip(&values[1]).all(|(a, b)| (a + b).abs() <= 1e-13 * a.abs());
        terms.extend((sum != Id::ZERO && !cancel).then_some((slot, sum)));
    }
    Some((terms, factor))
}
