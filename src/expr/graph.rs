//! The expression graph: an arena in which equal expressions are one node (hash consing).
//!
//! The constructors fold constants and apply identities such as `a·1 = a`. A node always comes after its operands, so every
//! walk is a loop and no depth can overflow the stack.

use super::{Binary, Opaque, Unary};
use crate::base::space::{Point, Slot};
use foldhash::{HashMap, HashMapExt};
use std::collections::BinaryHeap;
use std::sync::Arc;

/// A body is cut at the knots of a table of position, if the table has at most so many.
const MAX_CUT_KNOTS: usize = 200;

/// An expression, as the index of its top node in a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u32);

impl Id {
    /// Every graph starts with the constants 0 and 1.
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);
}

/// A closure of position, which gives one value for each of many points.
pub type Function = Arc<dyn Fn(&[Point]) -> Vec<f64> + Send + Sync>;

/// A leaf of an expression, or an operation on earlier nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum GraphNode {
    /// A number, as its bits, which can be hashed.
    Constant(u64),
    /// The position along an axis.
    Coordinate(usize),
    /// A component of the unit normal of a surface.
    Normal(usize),
    /// The value or a derivative of one component of the unknown fields.
    Field(Slot),
    Time,
    /// A [`Function`] at the position, by its index in the graph.
    Call(usize),
    /// An [`Opaque`] function, by its index in the graph, and its three arguments.
    Apply(usize, [Id; 3]),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// `if(condition, a, b)`. The branch not taken may be infinite or NaN.
    Select(Id, Id, Id),
}

/// What an expression depends on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uses {
    pub position: bool,
    pub normal: bool,
    pub fields: bool,
    pub time: bool,
    /// Whether it has an `if`, an opaque function or the branch cut of `atan2`, and so may be discontinuous.
    pub jumps: bool,
}

impl GraphNode {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let operands = match self {
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::Select(a, b, c) | Self::Apply(_, [a, b, c]) => [Some(a), Some(b), Some(c)],
            _ => [None; 3],
        };
        operands.into_iter().flatten()
    }

    pub(super) fn with_operands(self, mut new: impl FnMut(Id) -> Id) -> Self {
        match self {
            Self::Unary(op, a) => Self::Unary(op, new(a)),
            Self::Binary(op, a, b) => Self::Binary(op, new(a), new(b)),
            Self::Select(condition, a, b) => Self::Select(new(condition), new(a), new(b)),
            Self::Apply(function, arguments) => Self::Apply(function, arguments.map(new)),
            leaf => leaf,
        }
    }
}

/// The function behind a [`GraphNode::Call`].
#[derive(Clone)]
pub(super) struct ClosureEntry {
    pub function: Function,
    /// The derivative along each axis, once it has been asked for.
    pub partials: [Option<Id>; 3],
}

/// The function behind a [`GraphNode::Apply`].
#[derive(Clone)]
pub(super) struct OpaqueEntry {
    pub function: Arc<dyn Opaque>,
    /// The index of the derivative with respect to each argument, once it has been asked for.
    pub partials: [Option<usize>; 3],
}

/// The expressions of a problem. Nodes are only ever added, so an [`Id`] stays valid, in a later clone too.
#[derive(Clone)]
pub struct Graph {
    nodes: Vec<(GraphNode, Uses)>,
    /// Finds a node that is already there.
    index: HashMap<GraphNode, Id>,
    pub(super) closures: Vec<ClosureEntry>,
    pub(super) opaques: Vec<OpaqueEntry>,
    /// The value that [`GraphNode::Time`] gets in a tape or an encloser that is made now.
    pub time: f64,
    /// The size of the body, which sets the step of difference quotients.
    pub length: f64,
    /// In a body of revolution, the square of the radius that the differential operators divide by.
    pub squared_radius: Option<Id>,
}

impl Default for Graph {
    fn default() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            index: HashMap::new(),
            closures: Vec::new(),
            opaques: Vec::new(),
            time: 0.0,
            length: 1.0,
            squared_radius: None,
        };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }
}

impl Graph {
    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, id: Id) -> GraphNode {
        self.nodes[id.0 as usize].0
    }

    pub fn uses(&self, id: Id) -> Uses {
        self.nodes[id.0 as usize].1
    }

    /// The value of an expression that is a constant.
    pub fn number(&self, id: Id) -> Option<f64> {
        if let GraphNode::Constant(bits) = self.node(id) { Some(f64::from_bits(bits)) } else { None }
    }

    /// Adds a node as it is, with no simplification, or finds the equal one that is already there.
    pub fn insert(&mut self, node: GraphNode) -> Id {
        if let Some(&id) = self.index.get(&node) {
            return id;
        }
        let any = |test: fn(Uses) -> bool| node.operands().any(|operand| test(self.uses(operand)));
        let uses = Uses {
            position: matches!(node, GraphNode::Coordinate(_) | GraphNode::Call(_)) || any(|uses| uses.position),
            normal: matches!(node, GraphNode::Normal(_)) || any(|uses| uses.normal),
            fields: matches!(node, GraphNode::Field(_)) || any(|uses| uses.fields),
            time: node == GraphNode::Time || any(|uses| uses.time),
            jumps: matches!(node, GraphNode::Select(..) | GraphNode::Apply(..) | GraphNode::Binary(Binary::Atan2, ..))
                || any(|uses| uses.jumps),
        };
        let id = Id(self.nodes.len() as u32);
        self.nodes.push((node, uses));
        self.index.insert(node, id);
        id
    }

    pub fn constant(&mut self, value: f64) -> Id {
        // Adding zero turns −0 into +0, so that there is only one zero.
        self.insert(GraphNode::Constant((value + 0.0).to_bits()))
    }

    /// A closure at the position. Closures cannot be compared, so each call makes a new node.
    pub fn call(&mut self, function: Function) -> Id {
        self.insert_closure(ClosureEntry { function, partials: [None; 3] })
    }

    /// One where a test holds, and zero elsewhere. Its derivatives are taken to be zero.
    pub fn indicator(&mut self, holds: impl Fn(Point) -> bool + Send + Sync + 'static) -> Id {
        let function: Function = Arc::new(move |points| points.iter().map(|&x| holds(x).into()).collect());
        self.insert_closure(ClosureEntry { function, partials: [Some(Id::ZERO); 3] })
    }

    fn insert_closure(&mut self, closure: ClosureEntry) -> Id {
        self.closures.push(closure);
        self.insert(GraphNode::Call(self.closures.len() - 1))
    }

    /// An opaque function of three expressions.
    pub fn opaque(&mut self, function: Arc<dyn Opaque>, arguments: [Id; 3]) -> Id {
        let function = self.register_opaque(function);
        self.apply(function, arguments)
    }

    /// Stores an opaque function, and returns its index.
    pub(super) fn register_opaque(&mut self, function: Arc<dyn Opaque>) -> usize {
        self.opaques.push(OpaqueEntry { function, partials: [None; 3] });
        self.opaques.len() - 1
    }

    /// The [`Opaque::knots`] of the function with an index.
    pub fn knots(&self, function: usize) -> Option<&[f64]> {
        self.opaques[function].function.knots()
    }

    /// The knots of a function, if they are few enough to cut a body at.
    pub(super) fn few_knots(&self, function: usize) -> Option<&[f64]> {
        self.knots(function).filter(|knots| knots.len() <= MAX_CUT_KNOTS)
    }

    /// Applies the opaque function with an index. On constants it is evaluated at once.
    pub(super) fn apply(&mut self, function: usize, arguments: [Id; 3]) -> Id {
        match arguments.map(|id| self.number(id)) {
            [Some(a), Some(b), Some(c)] => {
                let value = self.opaques[function].function.values(&[Point([a, b, c])])[0];
                self.constant(value)
            }
            _ => self.insert(GraphNode::Apply(function, arguments)),
        }
    }

    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        match self.node(a) {
            GraphNode::Constant(bits) => self.constant(op.apply(f64::from_bits(bits))),
            GraphNode::Unary(Unary::Neg, inner) if op == Unary::Neg => inner,
            _ => self.insert(GraphNode::Unary(op, a)),
        }
    }

    /// `a op b`, simplified. A product with the constant zero is zero, even where the other factor is not finite.
    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        use Binary::*;
        match (op, self.number(a), self.number(b)) {
            (Mul, ..) if a == Id::ZERO || b == Id::ZERO => Id::ZERO,
            (_, Some(a), Some(b)) => self.constant(op.apply(a, b)),
            // A constant goes to the right, where the rules below look for it.
            (Add | Mul, Some(_), None) => self.binary(op, b, a),
            (Add | Sub, _, Some(0.0)) | (Mul | Div | Pow, _, Some(1.0)) => a,
            (Sub, Some(0.0), _) => self.neg(b),
            (Sub, ..) if a == b => Id::ZERO,
            (Div, Some(0.0), _) => Id::ZERO,
            (Pow, _, Some(0.0)) => Id::ONE,
            (Pow, _, Some(0.5)) => self.unary(Unary::Sqrt, a),
            (Pow, _, Some(2.0)) => self.mul(a, a),
            (Sub, _, Some(b)) => self.shift(a, -b),
            (Add, _, Some(b)) => self.shift(a, b),
            _ => self.insert(GraphNode::Binary(op, a, b)),
        }
    }

    /// `a + by`. Offsets are folded, so that `x − x₀` keeps all its digits far from the origin.
    pub fn shift(&mut self, a: Id, by: f64) -> Id {
        let (base, offset) = match self.node(a) {
            GraphNode::Constant(bits) => return self.constant(f64::from_bits(bits) + by),
            GraphNode::Binary(Binary::Add, base, b) if let Some(earlier) = self.number(b) => (base, earlier + by),
            _ => (a, by),
        };
        let offset = self.constant(offset);
        if offset == Id::ZERO { base } else { self.insert(GraphNode::Binary(Binary::Add, base, offset)) }
    }

    /// `a` where the condition is not zero, and `b` elsewhere.
    pub fn select(&mut self, condition: Id, a: Id, b: Id) -> Id {
        match self.number(condition) {
            Some(0.0) => b,
            Some(_) => a,
            None if a == b => a,
            None => self.insert(GraphNode::Select(condition, a, b)),
        }
    }

    pub fn neg(&mut self, a: Id) -> Id {
        self.unary(Unary::Neg, a)
    }

    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Add, a, b)
    }

    pub fn sub(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Sub, a, b)
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Mul, a, b)
    }

    pub fn div(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Div, a, b)
    }

    pub fn scale(&mut self, a: Id, factor: f64) -> Id {
        let factor = self.constant(factor);
        self.mul(a, factor)
    }

    pub fn abs(&mut self, a: Id) -> Id {
        let (negative, opposite) = (self.binary(Binary::Less, a, Id::ZERO), self.neg(a));
        self.select(negative, opposite, a)
    }

    pub fn sum(&mut self, terms: impl IntoIterator<Item = Id>) -> Id {
        terms.into_iter().fold(Id::ZERO, |sum, term| self.add(sum, term))
    }

    pub fn dot(&mut self, a: &[Id], b: &[Id]) -> Id {
        let products: Vec<Id> = a.iter().zip(b).map(|(&a, &b)| self.mul(a, b)).collect();
        self.sum(products)
    }

    /// The Euclidean norm.
    pub fn norm(&mut self, entries: &[Id]) -> Id {
        let square = self.dot(entries, entries);
        self.unary(Unary::Sqrt, square)
    }

    /// The nodes that the roots depend on, operands first.
    pub fn reachable(&self, roots: &[Id]) -> Vec<Id> {
        // The heap yields ids in falling order, so all copies of an id come up together, after every node that uses it.
        let mut pending = BinaryHeap::from(roots.to_vec());
        let mut order = Vec::new();
        while let Some(id) = pending.pop() {
            if order.last() != Some(&id) {
                order.push(id);
                pending.extend(self.node(id).operands());
            }
        }
        order.reverse();
        order
    }

    /// The values and derivatives of the fields that the roots use, sorted.
    pub fn slots(&self, roots: &[Id]) -> Vec<Slot> {
        let slot = |id| if let GraphNode::Field(slot) = self.node(id) { Some(slot) } else { None };
        let mut slots: Vec<Slot> = self.reachable(roots).into_iter().filter_map(slot).collect();
        slots.sort_unstable();
        slots
    }
}
