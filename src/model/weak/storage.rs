//! The quantities whose rates appear in a region's equations.
//!
//! A Runge–Kutta step conserves what it differentiates. So a term `a·c(u)·∂u/∂t` is rewritten as `a·∂H/∂t`, with the enthalpy
//! `H = ∫ c du`, and H is stepped in the place of u. However narrow a peak of c is, no step can then pass it for free.

use super::law::{Argument, Symbols};
use crate::base::space::Slot;
use crate::expr::{Binary, Graph, GraphNode, Id, Unary};
use crate::model::Model;
use foldhash::{HashMap, HashMapExt};

/// A capacity that separates into more products than this is left as it is.
const MOST_PRODUCTS: usize = 8;

/// A quantity that is stepped in time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stored {
    /// The value or derivative that it is, or that it is the enthalpy of.
    pub slot: Slot,
    pub enthalpy: Option<Enthalpy>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Enthalpy {
    /// The number of the enthalpy among those of the region.
    pub number: usize,
    /// The number of the capacity `dH/du` among the region's coefficients.
    pub capacity: usize,
}

/// The stored quantities of a region, as they are found.
#[derive(Default)]
pub(super) struct Storage {
    pub stored: Vec<Stored>,
    pub enthalpies: Vec<Id>,
    /// The derivative of each enthalpy.
    pub capacities: Vec<Id>,
}

/// A product `factor·capacity`, where the capacity depends on one field alone, and the factor does not depend on it.
#[derive(Clone, Copy)]
struct StorageProduct {
    factor: Id,
    capacity: Id,
}

impl Storage {
    /// An expression of the model, with the rates of stored quantities in the place of those of the fields.
    pub fn rewritten(&mut self, model: &Model, graph: &mut Graph, mut expression: Id) -> Id {
        let symbols = Symbols::new(model);
        for rate_slot in graph.slots(&[expression]) {
            let Some(slot) = symbols.differentiated(rate_slot) else { continue };
            let coefficient = graph.sensitivity(expression, GraphNode::Field(rate_slot));
            let is_linear_in_rate = !graph.slots(&[coefficient]).contains(&rate_slot);
            let products = separated(graph, coefficient, slot).filter(|_| is_linear_in_rate);
            match products.filter(|products| products.iter().any(|product| product.capacity != Id::ONE)) {
                Some(products) => {
                    expression = graph.replaced(expression, GraphNode::Field(rate_slot), Id::ZERO);
                    for StorageProduct { factor, capacity } in products {
                        let factor = self.with_plain_rates(model, graph, factor);
                        let rate = self.rate(model, graph, slot, capacity);
                        expression = graph.dot(&[expression, factor], &[Id::ONE, rate]);
                    }
                }
                None => {
                    let rate = self.rate(model, graph, slot, Id::ONE);
                    expression = graph.replaced(expression, GraphNode::Field(rate_slot), rate);
                }
            }
        }
        expression
    }

    fn with_plain_rates(&mut self, model: &Model, graph: &mut Graph, expression: Id) -> Id {
        graph.rewrite(expression, |graph, node| {
            let GraphNode::Field(rate_slot) = node else { return None };
            Some(self.rate(model, graph, Symbols::new(model).differentiated(rate_slot)?, Id::ONE))
        })
    }

    /// The rate of `∫ capacity d(slot)`.
    fn rate(&mut self, model: &Model, graph: &mut Graph, slot: Slot, capacity: Id) -> Id {
        let enthalpy = (capacity != Id::ONE).then(|| {
            let number = super::law::numbered(&mut self.capacities, capacity);
            if number == self.enthalpies.len() {
                let guess = model.guesses[slot.component];
                let scale = guess.slope * model.body.bounds().size();
                self.enthalpies.push(graph.antiderivative(capacity, slot, guess.level, scale));
            }
            // The capacities are the first of the region's coefficients.
            Enthalpy { number, capacity: number }
        });
        let quantity = Stored { slot, enthalpy };
        let number = self.stored.iter().position(|&known| known == quantity).unwrap_or_else(|| {
            self.stored.push(quantity);
            self.stored.len() - 1
        });
        graph.insert(Symbols::new(model).leaf(Argument::Rate(number)))
    }
}

/// An expression as a sum of products, separated in the value of one field. None if it has no such form.
fn separated(graph: &mut Graph, root: Id, slot: Slot) -> Option<Vec<StorageProduct>> {
    if slot.partial.order() > 0 {
        return None;
    }
    let mut forms: HashMap<Id, Option<Vec<StorageProduct>>> = HashMap::new();
    for id in graph.reachable(&[root]) {
        let (slots, uses) = (graph.slots(&[id]), graph.uses(id));
        let form = if !slots.contains(&slot) {
            Some(vec![StorageProduct { factor: id, capacity: Id::ONE }])
        } else if slots == [slot] && !uses.position && !uses.time {
            Some(vec![StorageProduct { factor: Id::ONE, capacity: id }])
        } else {
            combined(graph, graph.node(id), slot, &forms)
        };
        forms.insert(id, form.filter(|products| products.len() <= MOST_PRODUCTS));
    }
    forms.remove(&root)?
}

/// The separated form of a node, from those of its operands.
fn combined(
    graph: &mut Graph,
    node: GraphNode,
    slot: Slot,
    forms: &HashMap<Id, Option<Vec<StorageProduct>>>,
) -> Option<Vec<StorageProduct>> {
    let mut with_factors = |operand: Id, change: &dyn Fn(&mut Graph, Id) -> Id| {
        let changed = |product: &StorageProduct| StorageProduct { factor: change(graph, product.factor), ..*product };
        Some(forms[&operand].as_ref()?.iter().map(changed).collect::<Vec<StorageProduct>>())
    };
    match node {
        GraphNode::Unary(Unary::Neg, a) => with_factors(a, &Graph::neg),
        GraphNode::Binary(Binary::Add, a, b) => Some([forms[&a].clone()?, forms[&b].clone()?].concat()),
        GraphNode::Binary(Binary::Sub, a, b) => Some([forms[&a].clone()?, with_factors(b, &Graph::neg)?].concat()),
        GraphNode::Select(condition, a, b) => {
            let then = with_factors(a, &|graph, factor| graph.select(condition, factor, Id::ZERO))?;
            let otherwise = with_factors(b, &|graph, factor| graph.select(condition, Id::ZERO, factor))?;
            (!graph.slots(&[condition]).contains(&slot)).then(|| [then, otherwise].concat())
        }
        GraphNode::Binary(op @ (Binary::Mul | Binary::Div), a, b) => {
            let (left, right) = (forms[&a].as_ref()?, forms[&b].as_ref()?);
            let mut products = Vec::new();
            for (x, y) in left.iter().flat_map(|x| right.iter().map(move |y| (x, y))) {
                let (factor, capacity) =
                    (graph.binary(op, x.factor, y.factor), graph.binary(op, x.capacity, y.capacity));
                products.push(StorageProduct { factor, capacity });
            }
            (op == Binary::Mul || right.len() == 1).then_some(products)
        }
        _ => None,
    }
}
