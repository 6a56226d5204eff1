//! The integrand `F·∇v + s·v` of one region, and its derivatives with respect to the state, which make the matrix.

use super::Role;
use super::divergence::DivergenceSamples;
use super::kirchhoff::Potentials;
use super::law::{Argument, Law, Symbols, numbered};
use super::storage::{Storage, Stored};
use crate::base::space::{Partial, Slot};
use crate::expr::{Graph, GraphNode, Id};
use crate::language::Interpreter;
use crate::model::{Family, Model};

/// The weak form in one region.
pub struct Integrand {
    /// What each output of the laws multiplies: a value of the test function for s, and a derivative for an entry of F.
    pub tests: Vec<Slot>,
    pub laws: Law,
    /// In a body of revolution where some reaction s has a pole on the axis: the laws with each such s multiplied by the
    /// radius, and for each law whether it was.
    pub without_poles: Option<(Law, Vec<bool>)>,
    /// The laws where the state vanishes, if they are affine in the state with a matrix that never changes.
    pub data: Option<Law>,
    /// The derivatives of the laws with respect to the state, and the distinct coefficients among them.
    pub terms: Vec<Term>,
    pub coefficients: Law,
    /// The coefficients that must not become negative.
    pub moduli: Vec<usize>,
    pub stored: Vec<Stored>,
    pub enthalpies: Law,
    /// For each component, its unknown at the start or in the first guess.
    pub initial: Law,
    pub recovered: Vec<Recovered>,
    /// On a surface, as seen from behind the normal n: `F·n` for each conserved component, and then the derivatives of all
    /// those with respect to each field argument in turn. None if F depends on a rate.
    pub normal_flux: Option<Law>,
}

/// A component whose unknown is a potential θ.
pub struct Recovered {
    pub component: usize,
    /// u and `du/dθ`, as laws of θ.
    pub value: Law,
    pub slope: Law,
}

/// `coefficient · trial · test`
#[derive(Clone, Copy)]
pub struct Term {
    pub test: Slot,
    /// A field or a rate.
    pub trial: Argument,
    /// The number of the coefficient.
    pub coefficient: usize,
    /// Whether the coefficient is an entry of the velocity that carries the component.
    pub is_flow: bool,
}

/// The entries of F and s, before Kirchhoff's potentials and enthalpies are put in, each with the test slot that it multiplies.
#[derive(Default)]
struct Equations {
    tests: Vec<Slot>,
    laws: Vec<Id>,
}

impl Equations {
    fn new(model: &Model, interpreter: &mut Interpreter, region: usize, samples: &DivergenceSamples) -> Option<Self> {
        let (symbols, given, mut equations) = (Symbols::new(model), &model.regions[region], Self::default());
        let mut reactions = given.rest.clone();
        for (component, normal_flux) in given.flux.iter().enumerate() {
            let Some(normal_flux) = *normal_flux else { continue };
            let along = |axis: usize| interpreter.graph.sensitivity(normal_flux, GraphNode::Normal(axis));
            let flux: Vec<Id> = (0..model.body.dim).map(along).collect();
            if model.equation.family == Family::WrittenOut {
                reactions[component] = samples.reaction(interpreter, given.residual[component], &flux, component)?;
            }
            equations.tests.extend((0..flux.len()).map(|axis| Slot { component, partial: Partial::first(axis) }));
            equations.laws.extend(flux);
        }
        let graph = &mut interpreter.graph;
        for (component, reaction) in reactions.into_iter().enumerate() {
            let law = match given.flux[component] {
                Some(_) => symbols.ramped(graph, reaction, |graph| symbols.at_rest(graph, reaction)),
                None if equations.is_reversed(graph, reaction, component, samples) => graph.neg(reaction),
                None => reaction,
            };
            equations.tests.push(Slot::value(component));
            equations.laws.push(law);
        }
        Some(equations)
    }

    /// The derivative of the law for a test slot with respect to a slot of the fields.
    fn derivative(&self, graph: &mut Graph, test: Slot, trial: Slot) -> Id {
        let law = self.tests.iter().position(|&slot| slot == test).map(|number| self.laws[number]);
        law.map_or(Id::ZERO, |law| graph.sensitivity(law, GraphNode::Field(trial)))
    }

    /// Whether the constraint of a multiplier must change its sign to mirror the multiplier's place in the fluxes.
    fn is_reversed(&self, graph: &mut Graph, constraint: Id, multiplier: usize, samples: &DivergenceSamples) -> bool {
        for (slot, coefficient) in graph.linear(constraint).terms {
            let mirrored = self.derivative(graph, slot, Slot::value(multiplier));
            if mirrored != Id::ZERO && slot.partial.order() == 1 {
                return samples.are_opposed(graph, [coefficient, mirrored]);
            }
        }
        false
    }

    /// Whether the laws use at most first derivatives of the conserved components, and only the values of the others.
    fn is_first_order(&self, graph: &Graph, symbols: Symbols, roles: &[Role]) -> bool {
        graph.slots(&self.laws).into_iter().all(|slot| {
            let slot = symbols.differentiated(slot).unwrap_or(slot);
            let is_conserved = roles.get(slot.component) == Some(&Role::Conserved);
            slot.partial.order() <= usize::from(is_conserved)
        })
    }

    /// Whether `∂F/∂(∇u)` is positive semidefinite with a positive diagonal, at the sample points.
    fn is_elliptic(&self, graph: &mut Graph, samples: &DivergenceSamples) -> bool {
        let gradients = || self.tests.iter().copied().filter(|slot| slot.partial.order() == 1);
        let pairs = gradients().flat_map(|test| gradients().map(move |trial| (test, trial)));
        let matrix: Vec<Id> = pairs.map(|(test, trial)| self.derivative(graph, test, trial)).collect();
        samples.is_elliptic(graph, &matrix)
    }
}

/// The derivatives of a region's laws with respect to the state. The fields are those of [`Integrand`].
struct LawTangent {
    terms: Vec<Term>,
    coefficients: Vec<Id>,
    moduli: Vec<usize>,
}

impl LawTangent {
    /// The `capacities` of the enthalpies become the first coefficients.
    fn new(model: &Model, graph: &mut Graph, tests: &[Slot], laws: &[Id], capacities: &[Id]) -> Self {
        let (symbols, is_diffusion) = (Symbols::new(model), model.equation.family == Family::Diffusion);
        let mut tangent = Self { terms: Vec::new(), coefficients: capacities.to_vec(), moduli: Vec::new() };
        if is_diffusion {
            tangent.moduli.extend(0..capacities.len());
        }
        for (&test, &law) in tests.iter().zip(laws) {
            for (trial, derivative) in symbols.derivatives(graph, law) {
                let coefficient = numbered(&mut tangent.coefficients, derivative);
                tangent.terms.push(Term { test, trial, coefficient, is_flow: is_flow(graph, test, trial, derivative) });
                let is_conductivity = trial == Argument::Field(test) && test.partial.order() == 1;
                let is_capacity = is_diffusion && matches!(trial, Argument::Rate(_)) && capacities.is_empty();
                if is_conductivity || is_capacity {
                    tangent.moduli.push(coefficient);
                }
            }
        }
        tangent
    }
}

impl Recovered {
    fn new(graph: &mut Graph, symbols: Symbols, potentials: &Potentials, region: usize, component: usize) -> Self {
        let leaf = GraphNode::Field(Slot::value(component));
        let field = graph.insert(leaf);
        let value = potentials.in_unknowns(graph, region, field);
        let slope = graph.sensitivity(value, leaf);
        Self { component, value: Law::new(graph, symbols, &[value]), slope: Law::new(graph, symbols, &[slope]) }
    }
}

impl Integrand {
    /// None if the region's equations have no weak form with first derivatives alone, or are not elliptic.
    pub(super) fn new(model: &Model, roles: &[Role], potentials: &Potentials, region: usize) -> Option<Self> {
        let (symbols, samples) = (Symbols::new(model), DivergenceSamples::new(model, region));
        let interpreter = &mut *model.interpreter();
        let equations = Equations::new(model, interpreter, region, &samples)?;
        let graph = &mut interpreter.graph;
        if !equations.is_first_order(graph, symbols, roles) {
            return None;
        }
        if !model.is_iterated && !equations.is_elliptic(graph, &samples) {
            return None;
        }

        let mut storage = Storage::default();
        let mut laws = Vec::new();
        for &law in &equations.laws {
            let law = potentials.in_unknowns(graph, region, law);
            laws.push(storage.rewritten(model, graph, law));
        }
        let LawTangent { terms, coefficients, moduli } =
            LawTangent::new(model, graph, &equations.tests, &laws, &storage.capacities);
        let data = Law::data_if_affine(graph, symbols, &laws);
        let (mut initial, mut recovered) = (Vec::new(), Vec::new());
        for (component, guess) in model.guessed(graph).into_iter().enumerate() {
            let value = model.regions[region].initial[component].unwrap_or(guess);
            initial.push(potentials.unknown(graph, region, component, value));
            if potentials.table(region, component).is_some() {
                recovered.push(Recovered::new(graph, symbols, potentials, region, component));
            }
        }
        Some(Self {
            initial: Law::new(graph, symbols, &initial),
            recovered,
            without_poles: without_poles(model, graph, &equations.tests, &laws),
            normal_flux: normal_flux(model, graph, potentials, region),
            laws: Law::new(graph, symbols, &laws),
            coefficients: Law::new(graph, symbols, &coefficients),
            enthalpies: Law::new(graph, symbols, &storage.enthalpies),
            tests: equations.tests,
            stored: storage.stored,
            data,
            terms,
            moduli,
        })
    }

    /// The slot of the fields that a term depends on, directly or through a stored quantity.
    pub fn trial_slot(&self, term: &Term) -> Slot {
        match term.trial {
            Argument::Field(slot) => slot,
            Argument::Rate(stored) => self.stored[stored].slot,
            _ => unreachable!("a law in a region depends only on fields and rates"),
        }
    }

    /// Whether the region's matrix is the same in every state and at every time.
    pub fn has_fixed_matrix(&self) -> bool {
        self.data.is_some() && self.enthalpies.outputs == 0
    }

    /// Whether the region's coefficients are the same everywhere, in every state and at every time.
    pub fn has_uniform_matrix(&self) -> bool {
        self.has_fixed_matrix() && self.coefficients.is_uniform()
    }
}

/// Whether a term joins the value and a derivative of one component. That of a conductivity which depends on the field does
/// so too, but it vanishes with the gradient.
fn is_flow(graph: &mut Graph, test: Slot, trial: Argument, coefficient: Id) -> bool {
    let Argument::Field(trial) = trial else { return false };
    let is_gradient = |node: GraphNode| matches!(node, GraphNode::Field(slot) if slot.component == test.component && slot.partial.order() > 0);
    test.component == trial.component
        && test.partial.order() + trial.partial.order() == 1
        && graph.rewrite(coefficient, |_, node| is_gradient(node).then_some(Id::ZERO)) != Id::ZERO
}

/// See [`Integrand::without_poles`].
fn without_poles(model: &Model, graph: &mut Graph, tests: &[Slot], laws: &[Id]) -> Option<(Law, Vec<bool>)> {
    let divisor = graph.squared_radius?;
    let has_pole = |(test, &law): (&Slot, &Id)| test.partial.order() == 0 && graph.reachable(&[law]).contains(&divisor);
    let poles: Vec<bool> = tests.iter().zip(laws).map(has_pole).collect();
    let coordinate = graph.insert(GraphNode::Coordinate(0));
    let radius = graph.shift(coordinate, model.origin[0]);
    let products: Vec<Id> =
        laws.iter().zip(&poles).map(|(&law, &has_pole)| if has_pole { graph.mul(law, radius) } else { law }).collect();
    poles.contains(&true).then(|| (Law::new(graph, Symbols::new(model), &products), poles))
}

/// See [`Integrand::normal_flux`].
fn normal_flux(model: &Model, graph: &mut Graph, potentials: &Potentials, region: usize) -> Option<Law> {
    let (symbols, given) = (Symbols::new(model), &model.regions[region].flux);
    let fluxes: Vec<Id> = given.iter().flatten().map(|&flux| potentials.in_unknowns(graph, region, flux)).collect();
    if graph.slots(&fluxes).into_iter().any(|slot| symbols.differentiated(slot).is_some()) {
        return None;
    }
    let mut outputs = fluxes.clone();
    for slot in graph.slots(&fluxes) {
        outputs.extend(fluxes.iter().map(|&flux| graph.sensitivity(flux, GraphNode::Field(slot))));
    }
    let behind: Vec<Id> = outputs.into_iter().map(|id| graph.one_sided(id, -0.5 * model.body.probe())).collect();
    Some(Law::new(graph, symbols, &behind))
}
