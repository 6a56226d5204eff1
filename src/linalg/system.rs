//! A least-squares system, described by points and coefficients. Its matrix is never formed whole.
//!
//! The unknowns are the output layers of a network on each piece. An equation at a point x is a sum over its sides and their terms,
//!
//! ```text
//! Σ coefficient(x) · ∂u(x) = data(x),    u = Σₘ weightₘ · σ(wₘ·x + bₘ),
//! ```
//!
//! where each term has a derivative ∂ and a component u of its own. A *case* is one right-hand side.

use crate::base::parallel::Parallel;
use crate::base::space::{Partial, Point, Slot};
use crate::network::{HiddenLayer, Neuron, sums};
use faer::Mat;
use std::collections::{BTreeMap, BTreeSet};

/// The ridge on each column, relative to its norm. It only keeps exactly dependent columns harmless.
const RIDGE: f64 = 1e-15;
/// The points that one task sums over.
const RUN: usize = 1024;

/// `coefficient(point) × derivative`, in one equation.
#[derive(Clone, Debug)]
pub struct RowTerm {
    pub equation: usize,
    pub slot: Slot,
    pub coefficients: Vec<f64>,
}

/// What one piece adds to a set of rows.
#[derive(Clone, Debug)]
pub struct RowSide {
    pub piece: usize,
    pub points: Vec<Point>,
    pub terms: Vec<RowTerm>,
    /// Entries that are given outright. Only rows with a count of one have them.
    pub sums: Vec<RowSum>,
}

/// The entries of one equation for one component, already summed over points.
#[derive(Clone, Debug)]
pub struct RowSum {
    pub equation: usize,
    pub component: usize,
    pub entries: Vec<f64>,
}

/// An equation, and a factor for each point. It makes one row of that equation's rows: their sum with those factors.
type Test = (usize, Vec<f64>);

impl RowSide {
    fn empty(piece: usize) -> Self {
        Self { piece, points: Vec::new(), terms: Vec::new(), sums: Vec::new() }
    }

    /// Adds some entries to those that it has for the same equation and component, if it has any.
    fn add(&mut self, sum: RowSum) {
        match self.sums.iter_mut().find(|known| (known.equation, known.component) == (sum.equation, sum.component)) {
            Some(known) => {
                for (total, entry) in known.entries.iter_mut().zip(sum.entries) {
                    *total += entry;
                }
            }
            None => self.sums.push(sum),
        }
    }

    /// The entries of the row of each test, whose number is the `equation` of its sums. Each run of points gives sums of its own,
    /// which are yet to be added up.
    fn tested(&self, network: &HiddenLayer, tests: &[Test]) -> Vec<RowSum> {
        let runs = self.points.chunks(RUN).enumerate();
        runs.par_flat_map(|(number, points)| self.tested_on_run(network, tests, number * RUN, points))
    }

    /// The part of [`Self::tested`] that comes from some of its points, from number `first` on.
    fn tested_on_run(&self, network: &HiddenLayer, tests: &[Test], first: usize, points: &[Point]) -> Vec<RowSum> {
        let (mut targets, mut weighted_terms) = (Vec::new(), Vec::new());
        for (number, (equation, factors)) in tests.iter().enumerate() {
            for term in self.terms.iter().filter(|term| term.equation == *equation) {
                let products = term.coefficients[first..][..points.len()].iter().zip(&factors[first..]);
                weighted_terms.push((term.slot.partial, products.map(|(c, factor)| c * factor).collect()));
                targets.push((number, term.slot.component));
            }
        }
        let mut side = Self::empty(self.piece);
        for ((equation, component), entries) in targets.into_iter().zip(sums(network, points, &weighted_terms)) {
            side.add(RowSum { equation, component, entries });
        }
        side.sums
    }

    /// The terms of the given equations, each with the place of its equation among them.
    pub fn terms_of(&self, equations: &[usize]) -> Vec<(usize, &RowTerm)> {
        self.terms.iter().filter_map(|term| Some((equations.iter().position(|&e| e == term.equation)?, term))).collect()
    }
}

/// Some equations, each collocated at the same number of points. Row `e·count + p` is equation `e` at point `p`.
#[derive(Clone, Debug)]
pub struct Rows {
    /// The number of points.
    pub count: usize,
    pub equations: usize,
    pub sides: Vec<RowSide>,
    /// The right-hand sides, one case after another.
    pub data: Vec<f64>,
    /// A block of unknowns, one for each row, that is subtracted from it.
    pub trace: Option<usize>,
}

impl Rows {
    pub fn height(&self) -> usize {
        self.count * self.equations
    }

    /// Multiplies each row by `weight(equation, point)`.
    pub fn scale(&mut self, weight: impl Fn(usize, usize) -> f64) {
        for side in &mut self.sides {
            for term in &mut side.terms {
                for (point, coefficient) in term.coefficients.iter_mut().enumerate() {
                    *coefficient *= weight(term.equation, point);
                }
            }
            for sum in &mut side.sums {
                for entry in &mut sum.entries {
                    *entry *= weight(sum.equation, 0);
                }
            }
        }
        for (k, data) in self.data.chunks_mut(self.count.max(1)).enumerate() {
            for (point, value) in data.iter_mut().enumerate() {
                *value *= weight(k % self.equations, point);
            }
        }
    }

    /// One row for each test, which is an equation and a factor for each point: the sum of that equation's rows with those factors.
    pub fn combined(&self, networks: &[HiddenLayer], tests: &[Test]) -> Self {
        let mut sides: Vec<RowSide> = Vec::new();
        for side in &self.sides {
            // Across a period both sides may be one piece, and each entry must still be given once.
            let place = sides.iter().position(|other| other.piece == side.piece).unwrap_or(sides.len());
            if place == sides.len() {
                sides.push(RowSide::empty(side.piece));
            }
            for sum in side.tested(&networks[side.piece], tests) {
                sides[place].add(sum);
            }
        }
        let mut data = Vec::new();
        for case in self.data.chunks(self.height().max(1)) {
            for (equation, factors) in tests {
                data.push(
                    factors.iter().zip(&case[equation * self.count..]).map(|(factor, value)| factor * value).sum(),
                );
            }
        }
        Self { count: 1, equations: tests.len(), sides, data, trace: None }
    }

    /// The left-hand sides for the fields of some cases. `fields(side, slots)` returns those derivatives at that side's
    /// points, case after case.
    pub fn apply(&self, cases: usize, fields: impl Fn(&RowSide, &[Slot]) -> Vec<f64>) -> Vec<f64> {
        let mut sums = vec![0.0; cases * self.height()];
        for side in &self.sides {
            let mut slots: Vec<Slot> = side.terms.iter().map(|term| term.slot).collect();
            slots.sort_unstable();
            slots.dedup();
            let values = fields(side, &slots);
            for term in &side.terms {
                let place = slots.partition_point(|&slot| slot < term.slot);
                for case in 0..cases {
                    let values = &values[(case * slots.len() + place) * self.count..];
                    let sums = &mut sums[(case * self.equations + term.equation) * self.count..];
                    for ((sum, value), coefficient) in sums.iter_mut().zip(values).zip(&term.coefficients) {
                        *sum += coefficient * value;
                    }
                }
            }
        }
        sums
    }

    /// Changes the unknown field from u to `u − level`, by subtracting the left-hand sides of the constant levels from the data.
    /// `level(case, piece, component)` gives those constants.
    pub fn lower(&mut self, level: impl Fn(usize, usize, usize) -> f64) {
        let height = self.height().max(1);
        for (case, data) in self.data.chunks_mut(height).enumerate() {
            // The levels' part is summed before it is subtracted, so that equal levels on two sides cancel exactly.
            let mut of_levels = vec![0.0; height];
            for side in &self.sides {
                for term in side.terms.iter().filter(|term| term.slot.partial == Partial::VALUE) {
                    let level = level(case, side.piece, term.slot.component);
                    for (sum, coefficient) in of_levels[term.equation * self.count..].iter_mut().zip(&term.coefficients)
                    {
                        *sum += coefficient * level;
                    }
                }
            }
            for (value, of_level) in data.iter_mut().zip(of_levels) {
                *value -= of_level;
            }
        }
    }
}

/// The unknowns come in blocks: one output layer for each piece and component, and then the traces.
#[derive(Clone, Debug)]
pub struct System {
    pub networks: Vec<HiddenLayer>,
    pub components: usize,
    /// The width of each block of traces.
    pub traces: Vec<usize>,
    pub rows: Vec<Rows>,
    /// The number of right-hand sides.
    pub cases: usize,
    /// The blocks in the order of elimination. Those of one stage go together.
    pub stages: Vec<Vec<usize>>,
    /// For some sets of rows, a triangle that takes the place of the activations at their points. Only the CPU makes and reads these.
    pub triangles: BTreeMap<usize, Mat<f64>>,
}

impl System {
    /// A system with no traces, and with a stage for each piece.
    pub fn coupled(networks: Vec<HiddenLayer>, components: usize, rows: Vec<Rows>, cases: usize) -> Self {
        let blocks_of = |piece: usize| (piece * components..(piece + 1) * components).collect();
        let stages = minimum_degree_order(&networks, &rows).into_iter().map(blocks_of).collect();
        Self { networks, components, traces: Vec::new(), rows, cases, stages, triangles: BTreeMap::new() }
    }

    /// The block of the output layer of one component on one piece.
    pub fn layer_block(&self, piece: usize, component: usize) -> usize {
        piece * self.components + component
    }

    pub fn trace_block(&self, trace: usize) -> usize {
        self.networks.len() * self.components + trace
    }

    /// The number of blocks.
    pub fn blocks(&self) -> usize {
        self.trace_block(self.traces.len())
    }

    /// The number of unknowns in a block.
    pub fn width(&self, block: usize) -> usize {
        match block.checked_sub(self.trace_block(0)) {
            Some(trace) => self.traces[trace],
            None => self.networks[block / self.components].width(),
        }
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows.iter().map(Rows::height).sum(), (0..self.blocks()).map(|block| self.width(block)).sum())
    }

    /// The memory that the description itself takes.
    pub fn bytes(&self) -> u64 {
        let numbers = |rows: &Rows| {
            rows.data.len() + rows.sides.iter().map(|side| (3 + side.terms.len()) * rows.count).sum::<usize>()
        };
        8 * self.rows.iter().map(numbers).sum::<usize>() as u64
    }

    /// The ridge of each column, block by block. The norms are bounded from the coefficients, with no assembly.
    pub fn ridge(&self) -> Vec<Vec<f64>> {
        let mut squares: Vec<CoefficientSquares> = vec![[None; Partial::COUNT]; self.trace_block(0)];
        for side in self.rows.iter().flat_map(|rows| &rows.sides) {
            for RowTerm { slot, coefficients, .. } in &side.terms {
                let entry = &mut squares[self.layer_block(side.piece, slot.component)][slot.partial.index()];
                let (_, sum) = entry.get_or_insert((slot.partial, 0.0));
                *sum += coefficients.iter().map(|c| c * c).sum::<f64>();
            }
        }
        let mut ridges = Vec::with_capacity(self.blocks());
        for (block, squares) in squares.iter().enumerate() {
            let neurons = self.networks[block / self.components].neurons.iter().enumerate();
            ridges.push(neurons.map(|(number, neuron)| column_ridge(number, neuron, squares)).collect());
        }
        ridges.extend(self.traces.iter().map(|&width| vec![RIDGE; width]));
        ridges
    }
}

/// Each derivative that occurs in the terms of one block, with the sum of the squares of its coefficients over all rows.
type CoefficientSquares = [Option<(Partial, f64)>; Partial::COUNT];

/// The ridge of one neuron's column. Its norm is taken as a quarter of what it would be if the activation and its derivatives were
/// one at every point.
fn column_ridge(number: usize, neuron: &Neuron, squares: &CoefficientSquares) -> f64 {
    // A linear neuron, the one kind with no bias, is far smaller than the activation's bound of one. Only its slope is counted.
    let is_linear = number > 0 && neuron.b == 0.0;
    let terms = squares.iter().flatten().filter(|(partial, _)| !is_linear || partial.order() == 1);
    let square: f64 = terms.map(|(partial, sum)| sum * partial.monomial(neuron.w).powi(2)).sum();
    if square > 0.0 { 0.25 * RIDGE * square.sqrt() } else { RIDGE * RIDGE }
}

/// An order in which to eliminate the pieces, by the minimum degree rule: the piece whose front is narrowest goes next, counting
/// the fill from earlier ones. Of two such, the narrower piece goes first.
fn minimum_degree_order(networks: &[HiddenLayer], sets: &[Rows]) -> Vec<usize> {
    // The pieces in the front of each, itself included.
    let mut fronts: Vec<BTreeSet<usize>> = (0..networks.len()).map(|piece| [piece].into()).collect();
    for rows in sets {
        for side in &rows.sides {
            fronts[side.piece].extend(rows.sides.iter().map(|other| other.piece));
        }
    }
    let width = |front: &BTreeSet<usize>| front.iter().map(|&piece| networks[piece].width()).sum::<usize>();
    let mut remaining: BTreeSet<usize> = (0..networks.len()).collect();
    let mut order = Vec::new();
    while let Some(&next) = remaining.iter().min_by_key(|&&piece| (width(&fronts[piece]), networks[piece].width())) {
        let mut neighbours = std::mem::take(&mut fronts[next]);
        neighbours.remove(&next);
        for &neighbour in &neighbours {
            fronts[neighbour].extend(&neighbours);
            fronts[neighbour].remove(&next);
        }
        remaining.remove(&next);
        order.push(next);
    }
    order
}
