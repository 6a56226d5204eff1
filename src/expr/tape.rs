//! Evaluation of expressions at points.
//!
//! A tape is a straight-line program for a register machine, with one instruction for each node that its expressions reach.
//! A register holds one value for each point of a batch, so that an instruction is a loop which the compiler vectorises.
//! Registers are reused once their values have been read for the last time.

use super::{Binary, Function, Graph, GraphNode, Id, Opaque, Unary};
use crate::base::numeric::sort_ascending;
use crate::base::simd::{Kernel, sin, vectorized};
use crate::base::space::{Point, Slot};
use foldhash::{HashMap, HashMapExt};
use std::sync::Arc;

/// The number of points in a batch.
const BATCH: usize = 64;

/// At a single point, up to so many registers are kept on the stack.
const STACK_REGISTERS: usize = 32;

/// Below this argument the vectorised sine is used, well within the range in which it is accurate.
const MAX_VECTORISED_ANGLE: f64 = 1e5;

/// Expressions compiled for evaluation. The time is fixed at that of the graph when the tape was made.
#[derive(Clone)]
pub struct Tape {
    instructions: Vec<TapeInstruction>,
    register_count: usize,
    /// The register in which each expression ends up.
    outputs: Vec<usize>,
    closures: Vec<Function>,
    /// The derivatives of the fields that the expressions use, in order.
    pub slots: Vec<Slot>,
}

/// The places at which a tape is evaluated. The normals and the fields may be left empty if the tape does not use them.
#[derive(Clone, Copy, Default)]
pub struct Inputs<'a> {
    pub points: &'a [Point],
    pub normals: &'a [Point],
    /// The values of the tape's `slots` at all points, one slot after another.
    pub fields: &'a [f64],
}

#[derive(Clone)]
struct TapeInstruction {
    /// The register that is written.
    target: usize,
    op: Op,
}

/// A [`GraphNode`] whose operands are registers.
#[derive(Clone)]
enum Op {
    Constant(f64),
    Coordinate(usize),
    Normal(usize),
    /// An index into the tape's slots.
    Field(usize),
    /// An index into the tape's closures.
    Call(usize),
    Apply(Arc<dyn Opaque>, [usize; 3]),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

/// Assigns registers to nodes, in the order of their evaluation.
struct RegisterAllocator {
    /// The last node that reads each node. The roots have none, since they must outlive the program.
    last_reader: HashMap<Id, Id>,
    /// The register of each node whose value is still needed.
    live: HashMap<Id, usize>,
    free: Vec<usize>,
    count: usize,
}

impl RegisterAllocator {
    fn new(graph: &Graph, order: &[Id], roots: &[Id]) -> Self {
        let mut last_reader = HashMap::new();
        for &id in order {
            last_reader.extend(graph.node(id).operands().map(|operand| (operand, id)));
        }
        for root in roots {
            last_reader.remove(root);
        }
        Self { last_reader, live: HashMap::new(), free: Vec::new(), count: 0 }
    }

    /// The register for the value of a node. It may be that of an operand which no later node reads.
    fn allocate(&mut self, id: Id, node: GraphNode) -> usize {
        for operand in node.operands() {
            if self.last_reader.get(&operand) == Some(&id) {
                self.free.extend(self.live.remove(&operand));
            }
        }
        let register = self.free.pop().unwrap_or(self.count);
        self.count = self.count.max(register + 1);
        self.live.insert(id, register);
        register
    }
}

impl Tape {
    /// Compiles some expressions, which become the outputs in that order.
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let (order, slots) = (graph.reachable(roots), graph.slots(roots));
        let mut allocator = RegisterAllocator::new(graph, &order, roots);
        let (mut instructions, mut closures) = (Vec::new(), Vec::new());
        for id in order {
            let register = |operand: Id| allocator.live[&operand];
            let op = match graph.node(id) {
                GraphNode::Constant(bits) => Op::Constant(f64::from_bits(bits)),
                GraphNode::Time => Op::Constant(graph.time),
                GraphNode::Coordinate(axis) => Op::Coordinate(axis),
                GraphNode::Normal(axis) => Op::Normal(axis),
                GraphNode::Field(slot) => Op::Field(slots.partition_point(|&other| other < slot)),
                GraphNode::Call(closure) => {
                    closures.push(graph.closures[closure].function.clone());
                    Op::Call(closures.len() - 1)
                }
                GraphNode::Apply(function, arguments) => {
                    Op::Apply(graph.opaques[function].function.clone(), arguments.map(register))
                }
                GraphNode::Unary(op, a) => Op::Unary(op, register(a)),
                GraphNode::Binary(op, a, b) => Op::Binary(op, register(a), register(b)),
                GraphNode::Select(condition, a, b) => Op::Select(register(condition), register(a), register(b)),
            };
            instructions.push(TapeInstruction { target: allocator.allocate(id, graph.node(id)), op });
        }
        let outputs = roots.iter().map(|root| allocator.live[root]).collect();
        Self { instructions, register_count: allocator.count, outputs, closures, slots }
    }

    /// The numbers in its expressions, in rising order.
    pub fn constants(&self) -> Vec<f64> {
        let constant =
            |instruction: &TapeInstruction| if let Op::Constant(value) = instruction.op { Some(value) } else { None };
        let mut constants: Vec<f64> = self.instructions.iter().filter_map(constant).collect();
        sort_ascending(&mut constants);
        constants
    }

    /// The values of each closure at all points. Each is called only once, since a call into Python is expensive.
    #[inline]
    fn closure_values(&self, points: &[Point]) -> Vec<Vec<f64>> {
        if points.is_empty() {
            return Vec::new();
        }
        self.closures.iter().map(|closure| closure(points)).collect()
    }

    /// All outputs at all points, one output after another.
    pub fn evaluate(&self, inputs: Inputs) -> Vec<f64> {
        vectorized(BatchedEvaluation { tape: self, inputs })
    }

    /// The first `N` outputs at one point of a surface. The tape must not use the fields.
    pub fn on_surface<const N: usize>(&self, point: Point, normal: Point) -> [f64; N] {
        let mut on_stack = [[0.0]; STACK_REGISTERS];
        let mut on_heap = Vec::new();
        let registers = if self.register_count <= STACK_REGISTERS {
            &mut on_stack[..self.register_count]
        } else {
            on_heap.resize(self.register_count, [0.0]);
            &mut on_heap[..]
        };
        let inputs = Inputs { points: &[point], normals: &[normal], fields: &[] };
        execute::<1, false>(&self.instructions, registers, inputs, &self.closure_values(inputs.points), 0, 1);
        std::array::from_fn(|k| registers[self.outputs[k]][0])
    }

    /// The first output at one point. The tape must not use the fields, and sees a normal of zero.
    pub fn at(&self, point: Point) -> f64 {
        self.on_surface::<1>(point, Point::ZERO)[0]
    }
}

/// The kernel of [`Tape::evaluate`].
struct BatchedEvaluation<'a> {
    tape: &'a Tape,
    inputs: Inputs<'a>,
}

impl Kernel for BatchedEvaluation<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Vec<f64> {
        let Self { tape, inputs } = self;
        let point_count = inputs.points.len();
        let mut values = vec![0.0; tape.outputs.len() * point_count];
        let mut registers = vec![[0.0; BATCH]; tape.register_count];
        let closure_values = tape.closure_values(inputs.points);
        for first in (0..point_count).step_by(BATCH) {
            let count = BATCH.min(point_count - first);
            execute::<BATCH, FMA>(&tape.instructions, &mut registers, inputs, &closure_values, first, count);
            for (k, &output) in tape.outputs.iter().enumerate() {
                values[k * point_count + first..][..count].copy_from_slice(&registers[output][..count]);
            }
        }
        values
    }
}

/// A register whose first `count` lanes are computed. The others are zero.
#[inline(always)]
fn lanes<const N: usize>(count: usize, value: impl Fn(usize) -> f64) -> [f64; N] {
    let mut register = [0.0; N];
    for (k, lane) in register[..count].iter_mut().enumerate() {
        *lane = value(k);
    }
    register
}

/// Whether the vectorised sine may take all lanes. The test does not stop early, so that it is vectorised too.
#[inline(always)]
fn are_moderate_angles<const N: usize>(angles: &[f64; N]) -> bool {
    angles.iter().fold(true, |all, angle| all & (angle.abs() < MAX_VECTORISED_ANGLE))
}

/// Runs the instructions on the `count` points from `first` on. The cheapest operations fill all `N` lanes, which gives
/// their loops a fixed length.
#[inline(always)]
fn execute<const N: usize, const FMA: bool>(
    instructions: &[TapeInstruction],
    registers: &mut [[f64; N]],
    inputs: Inputs,
    closure_values: &[Vec<f64>],
    first: usize,
    count: usize,
) {
    let Inputs { points, normals, fields } = inputs;
    for TapeInstruction { target, op } in instructions {
        registers[*target] = match *op {
            Op::Constant(value) => [value; N],
            Op::Coordinate(axis) => lanes(count, |k| points[first + k][axis]),
            Op::Normal(axis) => lanes(count, |k| normals[first + k][axis]),
            Op::Field(slot) => {
                let values = &fields[slot * points.len() + first..][..count];
                lanes(count, |k| values[k])
            }
            Op::Call(closure) => lanes(count, |k| closure_values[closure][first + k]),
            Op::Apply(ref function, operands) => {
                let arguments: Vec<Point> = (0..count).map(|k| Point(operands.map(|a| registers[a][k]))).collect();
                let values = function.values(&arguments);
                lanes(count, |k| values[k])
            }
            Op::Unary(op @ (Unary::Sin | Unary::Cos), a) if FMA && are_moderate_angles(&registers[a]) => {
                let (mut sines, mut cosines) = (registers[a], [0.0; N]);
                for (sine, cosine) in sines.iter_mut().zip(&mut cosines) {
                    [*sine, *cosine, _] = sin::<FMA>(*sine);
                }
                if op == Unary::Sin { sines } else { cosines }
            }
            Op::Unary(Unary::Neg, a) => lanes(N, |k| -registers[a][k]),
            Op::Unary(Unary::Sqrt, a) => lanes(count, |k| registers[a][k].sqrt()),
            Op::Unary(op, a) => lanes(count, |k| op.apply(registers[a][k])),
            Op::Binary(Binary::Add, a, b) => lanes(N, |k| registers[a][k] + registers[b][k]),
            Op::Binary(Binary::Sub, a, b) => lanes(N, |k| registers[a][k] - registers[b][k]),
            Op::Binary(Binary::Mul, a, b) => lanes(N, |k| registers[a][k] * registers[b][k]),
            Op::Binary(Binary::Div, a, b) => lanes(count, |k| registers[a][k] / registers[b][k]),
            Op::Binary(op, a, b) => lanes(count, |k| op.apply(registers[a][k], registers[b][k])),
            Op::Select(condition, a, b) => {
                lanes(N, |k| if registers[condition][k] != 0.0 { registers[a][k] } else { registers[b][k] })
            }
        };
    }
}
