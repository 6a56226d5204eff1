//! Kirchhoff's transform. Where the flux of a scalar u is `c(u)` times something that is free of u, the unknown is the potential
//!
//! ```text
//! θ = K(u) = u₀ + ∫ c(s)/c(u₀) ds  from u₀ to u,    so that    c(u)·∇u = c(u₀)·∇θ.
//! ```
//!
//! The flux is then linear, and θ is as smooth as it is, whatever peaks and jumps c has. Polynomials in u would have to follow
//! the kinks that those cause, and their nodes would hit or miss a peak by chance. All other laws, conditions and reports take
//! `u = K⁻¹(θ)`, which is continuous and monotone. Each region has its own K, and u₀ is the level of the first guess.
//!
//! The transform is made in steady problems, for each c that is no polynomial and stays clear of zero. K then maps the whole
//! line onto itself, so no iterate can leave its range.

use super::law::{Argument, Symbols};
use crate::base::space::{Partial, Slot};
use crate::expr::{Antiderivative, Binary, Encloser, Graph, GraphNode, Id, Unary};
use crate::language::Rank;
use crate::model::{Functional, Model, Place};
use foldhash::{HashMap, HashMapExt};
use std::sync::Arc;

/// The potentials of a problem, by region.
#[derive(Default)]
pub(super) struct Potentials(HashMap<usize, Vec<Potential>>);

/// The transform of one component in one region.
pub(super) struct Potential {
    component: usize,
    /// c, as it stands in the flux, and `c(u₀)`.
    conductivity: Id,
    reference: f64,
    /// `K(u)` and `K⁻¹(θ)`, each as an expression of the component's value.
    forward: Id,
    inverse: Id,
    table: Arc<Antiderivative>,
}

/// `factor·(c(u)/c(u₀))^power`. Powers are kept apart so that those of c and of `∇u = ∇θ·c(u₀)/c(u)` cancel exactly.
#[derive(Clone, Copy)]
struct Scaled {
    factor: Id,
    power: i32,
}

impl Potentials {
    pub fn new(model: &Model) -> Self {
        let (graph, mut potentials) = (&mut model.interpreter().graph, Self::default());
        if model.time.is_some() || !model.is_nonlinear {
            return potentials;
        }
        for field in model.equation.fields.iter().filter(|field| field.rank == Rank::Scalar) {
            for region in 0..model.regions.len() {
                if let Some(potential) = Potential::new(model, graph, region, field.components.start) {
                    potentials.0.entry(region).or_default().push(potential);
                }
            }
        }
        potentials
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn of_region(&self, region: usize) -> &[Potential] {
        self.0.get(&region).map_or(&[], Vec::as_slice)
    }

    fn of_component(&self, region: usize, component: usize) -> Option<&Potential> {
        self.of_region(region).iter().find(|potential| potential.component == component)
    }

    /// An expression of the fields of a region, in terms of its unknowns.
    pub fn in_unknowns(&self, graph: &mut Graph, region: usize, mut expression: Id) -> Id {
        for potential in self.of_region(region) {
            expression = potential.substituted(graph, expression, Slot::value(potential.component));
        }
        expression
    }

    /// An expression on an interface, in terms of the unknowns of the regions on both sides.
    pub fn across(&self, graph: &mut Graph, symbols: Symbols, [inner, outer]: [usize; 2], mut expression: Id) -> Id {
        for potential in self.of_region(outer) {
            expression = potential.substituted(graph, expression, symbols.slot(Argument::Outer(potential.component)));
        }
        self.in_unknowns(graph, inner, expression)
    }

    /// The unknown that goes with a value of a component.
    pub fn unknown(&self, graph: &mut Graph, region: usize, component: usize, value: Id) -> Id {
        match self.of_component(region, component) {
            Some(potential) => graph.replaced(potential.forward, GraphNode::Field(Slot::value(component)), value),
            None => value,
        }
    }

    /// K of a component, if it has a potential in a region.
    pub fn table(&self, region: usize, component: usize) -> Option<&Antiderivative> {
        self.of_component(region, component).map(|potential| &*potential.table)
    }

    /// A functional of the fields, in terms of the unknowns.
    pub fn functional(&self, model: &Model, functional: &Functional) -> Functional {
        let (graph, mut expressions) = (&mut model.interpreter().graph, functional.expressions.clone());
        let beyond = match functional.place {
            Place::Interface(entry) => self.of_region(model.interfaces[entry].between[1]),
            _ => &[],
        };
        for (region, entries) in expressions.iter_mut().enumerate() {
            for entry in entries.iter_mut().flatten() {
                for potential in beyond {
                    *entry = potential.substituted(graph, *entry, Slot::value(potential.component).beyond());
                }
                *entry = self.in_unknowns(graph, region, *entry);
            }
        }
        Functional::new(graph, functional.place, functional.reduction.clone(), expressions, functional.readings.clone())
    }
}

impl Potential {
    fn new(model: &Model, graph: &mut Graph, region: usize, component: usize) -> Option<Self> {
        let (flux, value, guess) =
            (model.regions[region].flux[component]?, Slot::value(component), model.guesses[component]);
        let conductivity = sole_function_of(graph, flux, value)?;
        if !Encloser::new(graph, &[conductivity]).can_hide() {
            return None;
        }
        let level = graph.constant(guess.level);
        let at_level = graph.replaced(conductivity, GraphNode::Field(value), level);
        let reference = graph.number(at_level).filter(|reference| reference.is_normal())?;
        let relative = graph.scale(conductivity, reference.recip());
        let width = guess.slope * model.body.bounds().size();
        let table = Arc::new(Antiderivative::new(graph, relative, guess.level, width).starting_from(guess.level));
        if !table.is_invertible() {
            return None;
        }
        let argument = [graph.insert(GraphNode::Field(value)), Id::ZERO, Id::ZERO];
        let (forward, inverse) = (graph.opaque(table.clone(), argument), graph.opaque(table.inverse(), argument));
        let potential = Self { component, conductivity, reference, forward, inverse, table };
        let transformed = potential.substituted(graph, flux, value);
        (!graph.slots(&[transformed]).contains(&value)).then_some(potential)
    }

    /// An expression in which the slots of one `value` and of its derivatives stand for θ, where they stood for u.
    fn substituted(&self, graph: &mut Graph, root: Id, value: Slot) -> Id {
        let placeholder = GraphNode::Field(Slot::value(self.component));
        let leaf = graph.insert(GraphNode::Field(value));
        let conductivity = graph.replaced(self.conductivity, placeholder, leaf);
        let field = graph.replaced(self.inverse, placeholder, leaf);
        let at_field = graph.replaced(self.conductivity, placeholder, field);
        let relative = graph.scale(at_field, self.reference.recip());
        let plain = |factor: Id| Scaled { factor, power: 0 };

        let mut new: HashMap<Id, Scaled> = HashMap::new();
        for id in graph.reachable(&[root]) {
            let rebuilt = match graph.node(id) {
                _ if id == conductivity => Scaled { factor: graph.constant(self.reference), power: 1 },
                GraphNode::Field(slot) if slot.component == value.component => match *slot.partial.axes() {
                    [] => plain(field),
                    [_] => Scaled { factor: id, power: -1 },
                    [first, second, ..] => {
                        let factor = graph.insert(GraphNode::Field(Slot { partial: Partial::first(first), ..slot }));
                        let slope = Scaled { factor, power: -1 }.product(graph, relative);
                        plain(graph.derivative(slope, second).expect("a first derivative has a second"))
                    }
                },
                node => Scaled::combined(graph, node, &new).unwrap_or_else(|| {
                    plain(graph.rebuilt(node, |graph, operand| new[&operand].product(graph, relative)))
                }),
            };
            new.insert(id, rebuilt);
        }
        new[&root].product(graph, relative)
    }
}

impl Scaled {
    /// The result of an operation on known operands, if the power can be kept apart through it.
    fn combined(graph: &mut Graph, node: GraphNode, known: &HashMap<Id, Self>) -> Option<Self> {
        let power = match node {
            GraphNode::Unary(Unary::Neg, a) => known[&a].power,
            GraphNode::Binary(Binary::Mul, a, b) => known[&a].power + known[&b].power,
            GraphNode::Binary(Binary::Div, a, b) => known[&a].power - known[&b].power,
            GraphNode::Binary(Binary::Add | Binary::Sub, a, b) if known[&a].power == known[&b].power => known[&a].power,
            GraphNode::Select(condition, a, b)
                if known[&condition].power == 0 && known[&a].power == known[&b].power =>
            {
                known[&a].power
            }
            _ => return None,
        };
        Some(Self { factor: graph.rebuilt(node, |_, operand| known[&operand].factor), power })
    }

    /// As one expression, given that of `c(u)/c(u₀)`.
    fn product(self, graph: &mut Graph, relative: Id) -> Id {
        let (operation, mut product) = (if self.power > 0 { Binary::Mul } else { Binary::Div }, self.factor);
        for _ in 0..self.power.abs() {
            product = graph.binary(operation, product, relative);
        }
        product
    }
}

/// The largest part of an expression that depends on one value and on nothing else, if there is just one such part.
fn sole_function_of(graph: &Graph, root: Id, value: Slot) -> Option<Id> {
    let is_function = |id: Id| {
        let uses = graph.uses(id);
        !uses.position && !uses.normal && !uses.time && graph.slots(&[id]) == [value]
    };
    let mut found = Vec::new();
    for id in graph.reachable(&[root]).into_iter().filter(|&id| !is_function(id)) {
        found.extend(graph.node(id).operands().filter(|&operand| is_function(operand)));
    }
    let first = *found.first()?;
    found.iter().all(|&other| other == first).then_some(first)
}
