//! Expressions flattened for evaluation, at one point or in batches.

use super::{Binary, Encloser, Function, Graph, Id, Node, Opaque, Unary};
use crate::base::simd::{Kernel, sin, vectorized};
use crate::base::space::{Point, Slot};
use foldhash::{HashMap, HashMapExt};
use std::sync::Arc;

const BATCH: usize = 64;

/// Operands are registers.
#[derive(Clone)]
enum Op {
    Constant(f64),
    Coordinate(usize),
    Normal(usize),
    Field(usize),
    /// The number of a closure among those of the tape.
    Call(usize),
    Apply(Arc<dyn Opaque>, [usize; 3]),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

/// The places at which a tape is evaluated. What the tape does not use may be left empty.
#[derive(Clone, Copy, Default)]
pub struct Inputs<'a> {
    pub points: &'a [Point],
    pub normals: &'a [Point],
    /// The values of the tape's `slots`, one slot after another.
    pub fields: &'a [f64],
}

#[derive(Clone)]
pub struct Tape {
    /// Each with the register it writes.
    ops: Vec<(usize, Op)>,
    registers: usize,
    outputs: Vec<usize>,
    closures: Vec<Function>,
    pub slots: Vec<Slot>,
}

struct Batches<'a> {
    tape: &'a Tape,
    inputs: Inputs<'a>,
}

impl Kernel for Batches<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Vec<f64> {
        let (Self { tape, inputs }, count) = (&self, self.inputs.points.len());
        let mut values = vec![0.0; tape.outputs.len() * count];
        let mut registers = vec![[0.0; BATCH]; tape.registers];
        let called = tape.called(inputs.points);
        for first in (0..count).step_by(BATCH) {
            let n = BATCH.min(count - first);
            run::<BATCH, FMA>(&tape.ops, &mut registers, *inputs, &called, first, n);
            for (k, &output) in tape.outputs.iter().enumerate() {
                values[k * count + first..][..n].copy_from_slice(&registers[output][..n]);
            }
        }
        values
    }
}

impl Tape {
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let (order, slots) = (graph.reachable(roots), graph.slots(roots));
        let mut last_use: HashMap<Id, Id> = HashMap::new();
        for &id in &order {
            last_use.extend(graph.node(id).operands().map(|operand| (operand, id)));
        }
        roots.iter().for_each(|root| _ = last_use.remove(root));

        let (mut held, mut free, mut registers, mut ops) = (HashMap::new(), Vec::new(), 0, Vec::new());
        let mut closures = Vec::new();
        for id in order {
            let op = match graph.node(id) {
                Node::Constant(bits) => Op::Constant(f64::from_bits(bits)),
                Node::Coordinate(axis) => Op::Coordinate(axis),
                Node::Normal(axis) => Op::Normal(axis),
                Node::Field(slot) => Op::Field(slots.partition_point(|&other| other < slot)),
                Node::Call(function) => {
                    closures.push(graph.functions[function].0.clone());
                    Op::Call(closures.len() - 1)
                }
                Node::Time => Op::Constant(graph.time),
                Node::Apply(function, arguments) => {
                    Op::Apply(graph.opaques[function].0.clone(), arguments.map(|a| held[&a]))
                }
                Node::Unary(op, a) => Op::Unary(op, held[&a]),
                Node::Binary(op, a, b) => Op::Binary(op, held[&a], held[&b]),
                Node::Select(c, a, b) => Op::Select(held[&c], held[&a], held[&b]),
            };
            let spent = graph.node(id).operands().filter(|operand| last_use.get(operand) == Some(&id));
            free.extend(spent.filter_map(|operand| held.remove(&operand)));
            let register = free.pop().unwrap_or(registers);
            registers = registers.max(register + 1);
            held.insert(id, register);
            ops.push((register, op));
        }
        Self { ops, registers, outputs: roots.iter().map(|root| held[root]).collect(), closures, slots }
    }

    /// The values of each closure. One call takes all points, since a call into Python is dear.
    #[inline]
    fn called(&self, points: &[Point]) -> Vec<Vec<f64>> {
        self.closures.iter().filter(|_| !points.is_empty()).map(|closure| closure(points)).collect()
    }

    /// All outputs at all points, one output after another.
    pub fn evaluate(&self, inputs: Inputs) -> Vec<f64> {
        vectorized(Batches { tape: self, inputs })
    }

    /// The first `N` outputs at one point of a surface.
    pub fn on_surface<const N: usize>(&self, point: Point, normal: Point) -> [f64; N] {
        let (mut few, mut many) = ([[0.0]; 32], Vec::new());
        let registers = few.get_mut(..self.registers).unwrap_or_else(|| {
            many.resize(self.registers, [0.0]);
            &mut many
        });
        let inputs = Inputs { points: &[point], normals: &[normal], fields: &[] };
        run::<1, false>(&self.ops, registers, inputs, &self.called(inputs.points), 0, 1);
        std::array::from_fn(|k| registers[self.outputs[k]][0])
    }

    /// The first output at one point.
    pub fn at(&self, point: Point) -> f64 {
        self.on_surface::<1>(point, Point::ZERO)[0]
    }
}

/// The first `n` lanes of a register. The others stay zero.
#[inline(always)]
fn lanes<const N: usize>(n: usize, f: impl Fn(usize) -> f64) -> [f64; N] {
    let mut out = [0.0; N];
    for (k, out) in out[..n].iter_mut().enumerate() {
        *out = f(k);
    }
    out
}

/// Runs steps on the `n` points from `first`. What is one vector instruction is done on all lanes.
#[inline(always)]
fn run<const N: usize, const FMA: bool>(
    ops: &[(usize, Op)],
    r: &mut [[f64; N]],
    inputs: Inputs,
    called: &[Vec<f64>],
    first: usize,
    n: usize,
) {
    let Inputs { points, normals, fields } = inputs;
    for (target, op) in ops {
        r[*target] = match *op {
            Op::Constant(value) => [value; N],
            Op::Coordinate(axis) => lanes(n, |k| points[first + k][axis]),
            Op::Normal(axis) => lanes(n, |k| normals[first + k][axis]),
            Op::Field(slot) => {
                let values = &fields[slot * points.len() + first..][..n];
                lanes(n, |k| values[k])
            }
            Op::Call(closure) => lanes(n, |k| called[closure][first + k]),
            Op::Apply(ref function, arguments) => {
                let values = function.values(&(0..n).map(|k| Point(arguments.map(|a| r[a][k]))).collect::<Vec<_>>());
                lanes(n, |k| values[k])
            }
            Op::Unary(op @ (Unary::Sin | Unary::Cos), a)
                if FMA && r[a].iter().fold(true, |all, x| all & (x.abs() < 1e5)) =>
            {
                let (mut sines, mut cosines) = (r[a], [0.0; N]);
                for (sine, cosine) in sines.iter_mut().zip(&mut cosines) {
                    [*sine, *cosine, _] = sin::<FMA>(*sine);
                }
                if op == Unary::Sin { sines } else { cosines }
            }
            Op::Unary(Unary::Neg, a) => lanes(N, |k| -r[a][k]),
            Op::Unary(Unary::Sqrt, a) => lanes(n, |k| r[a][k].sqrt()),
            Op::Unary(op, a) => lanes(n, |k| op.apply(r[a][k])),
            Op::Binary(Binary::Add, a, b) => lanes(N, |k| r[a][k] + r[b][k]),
            Op::Binary(Binary::Sub, a, b) => lanes(N, |k| r[a][k] - r[b][k]),
            Op::Binary(Binary::Mul, a, b) => lanes(N, |k| r[a][k] * r[b][k]),
            Op::Binary(Binary::Div, a, b) => lanes(n, |k| r[a][k] / r[b][k]),
            Op::Binary(op, a, b) => lanes(n, |k| op.apply(r[a][k], r[b][k])),
            Op::Select(c, a, b) => lanes(N, |k| if r[c][k] != 0.0 { r[a][k] } else { r[b][k] }),
        };
    }
}

/// Some expressions with their derivatives.
#[derive(Clone)]
pub struct Linearised {
    /// Gives the entries, and then the derivatives of all of them with respect to each of its slots in turn.
    pub tape: Tape,
    pub entries: usize,
    /// Whether they are affine in the fields, with coefficients that are numbers.
    pub is_affine: bool,
    /// Bounds the entries alone. It has the slots of the tape.
    pub encloser: Arc<Encloser>,
}

impl Linearised {
    pub fn new(graph: &mut Graph, entries: &[Id]) -> Self {
        let pairs: Vec<(Slot, Id)> =
            graph.slots(entries).into_iter().flat_map(|slot| entries.iter().map(move |&entry| (slot, entry))).collect();
        let slopes: Vec<Id> =
            pairs.into_iter().map(|(slot, entry)| graph.sensitivity(entry, Node::Field(slot))).collect();
        let is_plain = |&id: &Id| !graph.uses(id).position && !graph.uses(id).jumps;
        let compares = graph
            .reachable(entries)
            .into_iter()
            .any(|id| matches!(graph.node(id), Node::Binary(op, ..) if op.compares()));
        let is_affine =
            entries.iter().all(is_plain) && !compares && slopes.iter().all(|&id| graph.number(id).is_some());
        Self {
            tape: Tape::new(graph, &[entries, &slopes].concat()),
            entries: entries.len(),
            is_affine,
            encloser: Encloser::new(graph, entries).into(),
        }
    }
}
