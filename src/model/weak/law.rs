//! Expressions of a weak form, ready to be evaluated or bounded, and the names of their arguments.

use crate::base::space::Slot;
use crate::expr::{Encloser, Graph, GraphNode, Id, Tape};
use crate::model::Model;

/// What a law depends on, beside position and the normal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Argument {
    /// A value or a first derivative of the fields. On an interface, those of its inner side `a`.
    Field(Slot),
    /// The rate of the region's stored quantity of this number.
    Rate(usize),
    /// The value of a component on the outer side `b` of an interface.
    Outer(usize),
    /// The unknown that a facet has for a component: see [`super::Carrier`].
    Auxiliary(usize),
    Time,
    /// The share of the load that is applied.
    Load,
}

impl Argument {
    /// Whether the argument is part of the state, which is what the solver finds.
    pub fn is_state(self) -> bool {
        !matches!(self, Self::Time | Self::Load)
    }
}

/// The graph has one kind of leaf for all arguments: a slot of a field. With n components, the model's expressions use
/// `0..n` for the fields and `n..2n` for their rates. The other arguments take the numbers past those.
#[derive(Clone, Copy)]
pub(super) struct Symbols {
    components: usize,
    has_partial_loads: bool,
}

impl Symbols {
    pub fn new(model: &Model) -> Self {
        let has_partial_loads = model.is_nonlinear && model.time.is_none();
        Self { components: model.equation.components(), has_partial_loads }
    }

    pub fn leaf(self, argument: Argument) -> GraphNode {
        GraphNode::Field(self.slot(argument))
    }

    pub fn slot(self, argument: Argument) -> Slot {
        let n = self.components;
        match argument {
            Argument::Field(slot) => slot,
            Argument::Outer(component) => Slot::value(2 * n + component),
            Argument::Auxiliary(component) => Slot::value(3 * n + component),
            Argument::Time => Slot::value(4 * n),
            Argument::Load => Slot::value(4 * n + 1),
            Argument::Rate(stored) => Slot::value(4 * n + 2 + stored),
        }
    }

    /// The inverse of [`Self::slot`]. The rates of the fields must have been replaced by those of stored quantities.
    pub fn argument(self, slot: Slot) -> Argument {
        let n = self.components;
        match slot.component {
            number if number < 2 * n => Argument::Field(slot),
            number if number < 3 * n => Argument::Outer(number - 2 * n),
            number if number < 4 * n => Argument::Auxiliary(number - 3 * n),
            number if number == 4 * n => Argument::Time,
            number if number == 4 * n + 1 => Argument::Load,
            number => Argument::Rate(number - 4 * n - 2),
        }
    }

    /// The slot whose rate one of the model's slots stands for, if it is a rate.
    pub fn differentiated(self, slot: Slot) -> Option<Slot> {
        let component = slot.component.checked_sub(self.components).filter(|&c| c < self.components)?;
        Some(Slot { component, ..slot })
    }

    /// The share of the load. Only a steady nonlinear problem takes less than all.
    pub fn load(self, graph: &mut Graph) -> Id {
        if self.has_partial_loads { graph.insert(self.leaf(Argument::Load)) } else { Id::ONE }
    }

    /// The derivatives of an expression with respect to the state, without those that vanish.
    pub fn derivatives(self, graph: &mut Graph, expression: Id) -> Vec<(Argument, Id)> {
        let terms = graph.linear(expression).terms.into_iter().map(|(slot, slope)| (self.argument(slot), slope));
        terms.filter(|(argument, _)| argument.is_state()).collect()
    }

    /// An expression where the state vanishes.
    pub fn at_rest(self, graph: &mut Graph, expression: Id) -> Id {
        let is_state = |node: GraphNode| matches!(node, GraphNode::Field(slot) if self.argument(slot).is_state());
        graph.rewrite(expression, |_, node| is_state(node).then_some(Id::ZERO))
    }

    /// Whether an expression is affine in the state, with coefficients that change neither in time nor with the load.
    pub fn is_affine(self, graph: &mut Graph, expression: Id) -> bool {
        let loaded = graph.replaced(expression, self.leaf(Argument::Load), Id::ONE);
        let is_fixed = |graph: &Graph, slope: Id| !graph.uses(slope).time && !graph.uses(slope).fields;
        !graph.is_nonlinear(loaded) && self.derivatives(graph, expression).iter().all(|term| is_fixed(graph, term.1))
    }

    /// A reaction or a boundary flux under a share λ of the load. An affine one becomes `f − (1 − λ)·f₀`, where `f₀` is its
    /// value in a state that is to solve the unloaded problem, and so keeps its matrix. Any other becomes `λ·f`.
    pub fn ramped(self, graph: &mut Graph, law: Id, unloaded: impl FnOnce(&mut Graph) -> Id) -> Id {
        let load = self.load(graph);
        if load == Id::ONE || graph.is_nonlinear(law) {
            return graph.mul(law, load);
        }
        let (idle, unloaded) = (graph.sub(Id::ONE, load), unloaded(graph));
        let relief = graph.mul(idle, unloaded);
        graph.sub(law, relief)
    }
}

/// Some expressions that are evaluated together.
pub struct Law {
    pub tape: Tape,
    /// What each slot of the tape stands for.
    pub arguments: Vec<Argument>,
    pub outputs: usize,
    /// Bounds the outputs by interval arithmetic.
    pub encloser: Encloser,
    /// Whether some output depends on position or the normal.
    pub varies_in_space: bool,
    /// Whether all outputs are identically zero.
    pub is_zero: bool,
    /// For each output, whether it is anything but a plain number.
    pub varies: Vec<bool>,
}

impl Law {
    pub(super) fn new(graph: &mut Graph, symbols: Symbols, expressions: &[Id]) -> Self {
        let time = graph.insert(symbols.leaf(Argument::Time));
        let mut timed = |&id: &Id| if graph.uses(id).time { graph.replaced(id, GraphNode::Time, time) } else { id };
        let roots: Vec<Id> = expressions.iter().map(&mut timed).collect();
        let tape = Tape::new(graph, &roots);
        Self {
            arguments: tape.slots.iter().map(|&slot| symbols.argument(slot)).collect(),
            outputs: roots.len(),
            encloser: Encloser::new(graph, &roots),
            varies_in_space: roots.iter().any(|&id| graph.uses(id).position || graph.uses(id).normal),
            varies: roots.iter().map(|&id| graph.number(id).is_none()).collect(),
            is_zero: roots.iter().all(|&id| id == Id::ZERO),
            tape,
        }
    }

    /// Some expressions where the state vanishes, if all are affine in the state with fixed coefficients.
    pub(super) fn data_if_affine(graph: &mut Graph, symbols: Symbols, expressions: &[Id]) -> Option<Self> {
        if !expressions.iter().all(|&expression| symbols.is_affine(graph, expression)) {
            return None;
        }
        let at_rest: Vec<Id> = expressions.iter().map(|&expression| symbols.at_rest(graph, expression)).collect();
        Some(Self::new(graph, symbols, &at_rest))
    }

    pub fn uses_state(&self) -> bool {
        self.arguments.iter().any(|argument| argument.is_state())
    }

    pub fn uses_time(&self) -> bool {
        self.arguments.contains(&Argument::Time)
    }

    /// Whether each output has one value throughout a piece.
    pub fn is_uniform(&self) -> bool {
        !self.varies_in_space && !self.uses_state()
    }
}

/// The number of an expression in a list of distinct ones, to which it is added if it is new.
pub(super) fn numbered(distinct: &mut Vec<Id>, expression: Id) -> usize {
    distinct.iter().position(|&known| known == expression).unwrap_or_else(|| {
        distinct.push(expression);
        distinct.len() - 1
    })
}
