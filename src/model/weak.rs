//! The weak form of a system in divergence form, `−div F(u) + s(u, ∂u/∂t) = 0`:
//!
//! ```text
//! (F(u), ∇v) + (s(u, ∂u/∂t), v) − ⟨F(u)·n, v⟩ = 0
//! ```
//!
//! The derivatives of F and s make the matrix, and what those leave of them is data. Components are renumbered so that those
//! with a flux come first. The others, such as a pressure, are multipliers.

use super::checks::positive_definite;
use super::condition::Condition;
use super::conditions::PointSource;
use super::{Family, Model, Site};
use crate::base::error::Error;
use crate::base::numeric::kronecker;
use crate::base::space::{Partial, Point, Slot};
use crate::expr::{Graph, Id, Inputs, Node as Expression, Tape};
use crate::geometry::Node;
use crate::language::Interpreter;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone)]
pub struct WeakForm<'a> {
    pub model: &'a Model,
    /// The model's number of each component, and the other way round.
    pub components: Vec<usize>,
    pub ranks: Vec<usize>,
    /// The components of each field that has a flux.
    pub fields: Vec<Range<usize>>,
    pub regions: Arc<[Integrand]>,
    /// The source of each point.
    pub points: Arc<[Tape]>,
    conditions: Arc<Mutex<HashMap<Site, Arc<Condition>>>>,
}

/// What a slot of one of its tapes stands for. Components are renumbered.
#[derive(Clone, Copy)]
pub enum Argument {
    Field(Slot),
    Rate(usize),
    Time,
    /// The share of the load that is applied.
    Load,
}

/// The bilinear form and the laws of one region.
pub struct Integrand {
    /// The derivative of the test function and of the solution in each term. The last `rates` of them take its rate.
    pub terms: Vec<[Slot; 2]>,
    pub rates: usize,
    /// The coefficients within the region, and their limits from behind a normal.
    pub coefficients: [Tape; 2],
    pub is_uniform: bool,
    /// Gives s. Unless the problem is iterated, these laws are taken where the fields vanish.
    pub rest: Tape,
    /// Gives F by rows, within and from behind a normal. None if it is zero.
    pub flux: Option<[Tape; 2]>,
    pub has_uniform_laws: bool,
    /// Whether F is one of the fields, with no kink.
    pub has_smooth_flux: bool,
    /// If the problem is iterated: the coefficients that must not become negative.
    pub moduli: Tape,
    pub initial: Tape,
}

type Terms = BTreeMap<[Slot; 2], Id>;

impl Integrand {
    /// Whether its laws depend on nothing but position.
    pub fn has_fixed_laws(&self) -> bool {
        self.rest.slots.is_empty() && self.flux.as_ref().is_none_or(|flux| flux[0].slots.is_empty())
    }

    /// The terms without a rate.
    pub fn steady(&self) -> &[[Slot; 2]] {
        &self.terms[..self.terms.len() - self.rates]
    }
}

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
        let mut form = Self {
            model,
            components,
            ranks,
            fields,
            regions: Arc::default(),
            points: Arc::default(),
            conditions: Arc::default(),
        };
        form.regions = (0..model.regions.len()).map(|region| form.lower(region)).collect::<Option<_>>()?;
        let source = |point: &PointSource| {
            let graph = &mut model.interpreter().graph;
            let load = form.load(graph);
            let entries: Vec<Id> = form.components.iter().map(|&c| graph.mul(point.source[c], load)).collect();
            form.tape(graph, &entries)
        };
        form.points = model.points.iter().map(source).collect();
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

    /// The same form, with the reports of the same problem at another time.
    pub fn reporting<'b>(&self, model: &'b Model) -> WeakForm<'b> {
        let Self { components, ranks, fields, regions, points, conditions, .. } = self.clone();
        WeakForm { model, components, ranks, fields, regions, points, conditions }
    }

    pub fn has_rates(&self) -> bool {
        self.regions.iter().any(|own| own.rates > 0)
    }

    pub fn argument(&self, slot: Slot) -> Argument {
        let n = self.components.len();
        match slot.component.checked_sub(n) {
            None => Argument::Field(self.renumbered(slot)),
            Some(component) if component < n => Argument::Rate(self.ranks[component]),
            Some(component) => {
                if component == n {
                    Argument::Time
                } else {
                    Argument::Load
                }
            }
        }
    }

    /// The share of the load. Only a steady nonlinear problem takes less than all.
    pub(super) fn load(&self, graph: &mut Graph) -> Id {
        let slot = Slot::value(2 * self.components.len() + 1);
        if self.model.is_nonlinear && self.model.time.is_none() {
            graph.insert(Expression::Field(slot))
        } else {
            Id::ONE
        }
    }

    /// A tape that takes the time as an argument.
    pub fn tape(&self, graph: &mut Graph, roots: &[Id]) -> Tape {
        let time = graph.insert(Expression::Field(Slot::value(2 * self.components.len())));
        let mut timed = |&id: &Id| if graph.uses(id).time { graph.replaced(id, Expression::Time, time) } else { id };
        let roots: Vec<Id> = roots.iter().map(&mut timed).collect();
        Tape::new(graph, &roots)
    }

    /// The derivatives of a law with respect to the fields and their rates.
    fn slopes(&self, graph: &mut Graph, law: Id) -> Vec<(Slot, Id)> {
        graph.linear(law).terms.into_iter().filter(|term| term.0.component < 2 * self.components.len()).collect()
    }

    fn lower(&self, region: usize) -> Option<Integrand> {
        let (model, own, dim, n) =
            (self.model, &self.model.regions[region], self.model.body.dim, self.components.len());
        let interpreter = &mut *model.interpreter();
        let pieces = (0..model.whole.pieces.len()).filter(|&k| model.whole.pieces[k].zone.region == region).take(8);
        let samples = pieces.flat_map(|k| model.whole.samples(&model.body, k).iter().step_by(8));
        let samples: Vec<Point> = samples.map(|node| node.point).collect();
        let ([mut terms, mut rates], mut fluxes, mut rests) = ([Terms::new(), Terms::new()], Vec::new(), Vec::new());
        for (row, &c) in self.components.iter().enumerate() {
            let graph = &mut interpreter.graph;
            let flux: Vec<Id> =
                (0..dim).filter_map(|i| Some(graph.sensitivity(own.flux[c]?, Expression::Normal(i)))).collect();
            for (i, &flux) in flux.iter().enumerate() {
                for (slot, id) in self.slopes(graph, flux) {
                    let slot = (slot.component < n).then(|| self.renumbered(slot))?;
                    terms.insert([Slot { component: row, partial: Partial::first(i) }, slot], id);
                }
            }
            let load = if flux.is_empty() {
                self.sign(graph, own.residual[c], &terms, row, &samples)
            } else {
                self.load(graph)
            };
            let rest = match model.equation.family {
                Family::WrittenOut if !flux.is_empty() => {
                    self.remainder(interpreter, own.residual[c], &flux, c, &samples)?
                }
                _ => own.rest[c],
            };
            let rest = interpreter.graph.mul(rest, load);
            for (slot, id) in self.slopes(&mut interpreter.graph, rest) {
                let trial = self.renumbered(Slot { component: slot.component % n, ..slot });
                (if slot.component < n { &mut terms } else { &mut rates }).insert([Slot::value(row), trial], id);
            }
            fluxes.extend(flux);
            rests.push(rest);
        }
        let graph = &mut interpreter.graph;
        let first_order = |slot: &Slot| slot.partial.order() <= usize::from(slot.component < self.primal());
        let is_sound = terms.keys().flatten().all(first_order) && rates.keys().all(|term| term[1].partial.order() == 0);
        if !is_sound || !model.is_iterated && !self.is_elliptic(graph, &terms, &samples) {
            return None;
        }
        if !model.is_iterated {
            fluxes.iter_mut().chain(&mut rests).for_each(|law| *law = graph.linear(*law).constant);
        }
        let principal =
            (0..self.primal() * dim).map(|k| [Slot { component: k / dim, partial: Partial::first(k % dim) }; 2]);
        let capacities = (0..n)
            .filter(|_| model.equation.family == Family::Diffusion)
            .filter_map(|c| rates.get(&[Slot::value(c); 2]));
        let moduli: Vec<Id> = principal
            .filter_map(|term| terms.get(&term))
            .chain(capacities)
            .filter(|_| model.is_iterated)
            .copied()
            .collect();
        let within: Vec<Id> = terms.values().chain(rates.values()).copied().collect();
        let both = |graph: &mut Graph, within: &[Id]| {
            let behind: Vec<Id> = within.iter().map(|&id| graph.one_sided(id, -0.5 * model.body.probe())).collect();
            [self.tape(graph, within), self.tape(graph, &behind)]
        };
        let is_uniform =
            |graph: &Graph, ids: &[Id]| ids.iter().all(|&id| !graph.uses(id).position && !graph.uses(id).fields);
        let guess = model.guessed(graph);
        let default = |c: usize| if model.time.is_some() && !model.is_nonlinear { Id::ZERO } else { guess[c] };
        let initial: Vec<Id> = (0..n).map(|c| own.initial[c].unwrap_or_else(|| default(c))).collect();
        Some(Integrand {
            rates: rates.len(),
            has_smooth_flux: model.is_iterated && fluxes.iter().all(|&id| !graph.uses(id).jumps),
            terms: terms.into_keys().chain(rates.into_keys()).collect(),
            coefficients: both(graph, &within),
            is_uniform: is_uniform(graph, &within),
            has_uniform_laws: is_uniform(graph, &rests) && is_uniform(graph, &fluxes) && !model.is_iterated,
            rest: self.tape(graph, &rests),
            flux: fluxes.iter().any(|&id| id != Id::ZERO).then(|| both(graph, &fluxes)),
            moduli: self.tape(graph, &moduli),
            initial: Tape::new(graph, &initial),
        })
    }

    /// Whether the terms with two derivatives make an energy that no gradient lowers, and every entry of one raises.
    fn is_elliptic(&self, graph: &mut Graph, terms: &Terms, samples: &[Point]) -> bool {
        let (dim, size) = (self.model.body.dim, self.primal() * self.model.body.dim);
        let slot = |k: usize| Slot { component: k / dim, partial: Partial::first(k % dim) };
        let entry = |k: usize| terms.get(&[slot(k / size), slot(k % size)]).copied().unwrap_or(Id::ZERO);
        let values = self.sampled(graph, &(0..size * size).map(entry).collect::<Vec<_>>(), samples);
        (0..samples.len()).all(|p| {
            let raised = |(k, own): (usize, &Vec<f64>)| own[p] * if k % (size + 1) == 0 { 1.0 + 1e-9 } else { 1.0 };
            positive_definite(&values.iter().enumerate().map(raised).collect::<Vec<f64>>())
        })
    }

    /// The error for a law that is not finite or not admissible at a node. `state` gives each argument there.
    pub fn refusal(&self, site: Site, node: Node, state: &dyn Fn(Argument) -> f64) -> Error {
        let fault = self.model.unsound(site, node, &|slot| state(self.argument(slot)), Some(state(Argument::Time)));
        self.model.error(fault)
    }

    pub fn condition(&self, site: Site) -> Arc<Condition> {
        let mut known = self.conditions.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry(site).or_insert_with(|| Arc::new(Condition::new(self, site))).clone()
    }

    /// Some expressions at some points, each with a state and a time of its own that are nothing special.
    fn sampled(&self, graph: &mut Graph, roots: &[Id], points: &[Point]) -> Vec<Vec<f64>> {
        let (model, tape) = (self.model, self.tape(graph, roots));
        let value = |(s, slot): (usize, &Slot), p: usize| {
            let (chance, size) = (kronecker(1, p * (s + 1) + s)[0], model.body.bounds().size());
            let guess = model.guesses[slot.component % self.components.len()];
            match self.argument(*slot) {
                Argument::Time => model.time.as_ref().map_or(0.0, |time| time.start + chance * time.span()),
                _ if slot.partial.order() == 0 => guess.level + chance * guess.slope * size,
                _ => (0.5 + chance) * guess.slope,
            }
        };
        let fields: Vec<f64> =
            tape.slots.iter().enumerate().flat_map(|slot| (0..points.len()).map(move |p| value(slot, p))).collect();
        let values = tape.evaluate(Inputs { points, normals: &[], fields: &fields });
        (0..roots.len()).map(|k| values[k * points.len()..][..points.len()].to_vec()).collect()
    }

    /// The factor, 1 or −1, with which the constraint of a multiplier mirrors its place in the fluxes.
    fn sign(&self, graph: &mut Graph, constraint: Id, terms: &Terms, row: usize, samples: &[Point]) -> Id {
        let mirrored = |&(slot, id): &(Slot, Id)| {
            let Argument::Field(slot) = self.argument(slot) else { return None };
            Some([id, *terms.get(&[slot, Slot::value(row)])?])
        };
        let pair = graph.linear(constraint).terms.iter().find_map(mirrored).unwrap_or([Id::ONE; 2]);
        let values = self.sampled(graph, &pair, samples);
        graph.constant(if values[0].iter().zip(&values[1]).any(|(a, b)| a * b < 0.0) { -1.0 } else { 1.0 })
    }

    /// What is left of an equation beside `−div(flux)`, once it is multiplied by the factor that gives the two the same
    /// leading term.
    fn remainder(
        &self,
        interpreter: &mut Interpreter,
        residual: Id,
        flux: &[Id],
        component: usize,
        samples: &[Point],
    ) -> Option<Id> {
        let (divergence, graph) = (interpreter.divergence(flux).ok()?, &mut interpreter.graph);
        let leading = Expression::Field(Slot { component, partial: Partial::second(0, 0) });
        let [own, wanted] = [residual, divergence].map(|id| graph.sensitivity(id, leading));
        let own = graph.neg(own);
        let mut factor = graph.div(wanted, own);
        let factors = self.sampled(graph, &[factor], samples).remove(0);
        if !factors.iter().all(|factor| factor.is_normal()) {
            return None;
        }
        if let Some(sign) =
            [1.0, -1.0].into_iter().find(|sign| factors.iter().all(|factor| (factor - sign).abs() < 1e-13))
        {
            factor = graph.constant(sign);
        }
        let mut parts = [graph.mul(residual, factor), divergence];
        // Samples cannot show that a term vanishes in every state. The highest must, or there is no weak form at all.
        for slot in graph.slots(&parts).into_iter().filter(|slot| !self.model.is_iterated || slot.partial.order() == 2)
        {
            let slopes = parts.map(|id| graph.sensitivity(id, Expression::Field(slot)));
            let values = self.sampled(graph, &slopes, samples);
            if !slopes.contains(&Id::ZERO)
                && values[0].iter().zip(&values[1]).all(|(a, b)| (a + b).abs() <= 1e-12 * a.abs())
            {
                parts = parts.map(|id| graph.replaced(id, Expression::Field(slot), Id::ZERO));
            }
        }
        Some(graph.add(parts[0], parts[1]))
    }
}
