//! A least-squares system, described by points and coefficients. Its matrix is never formed whole.

use crate::base::space::{Partial, Point, Slot};
use crate::network::{Network, sums};
use faer::Mat;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};

/// The ridge on each column, relative to its norm. It only keeps exactly dependent columns harmless.
const RIDGE: f64 = 1e-15;
/// The points that one task sums over.
const RUN: usize = 1024;

/// `coefficient(point) × derivative`, in one equation.
#[derive(Clone, Debug)]
pub struct Term {
    pub equation: usize,
    pub slot: Slot,
    pub coefficients: Vec<f64>,
}

/// What one piece adds to a set of rows.
#[derive(Clone, Debug)]
pub struct Side {
    pub piece: usize,
    pub points: Vec<Point>,
    pub terms: Vec<Term>,
    /// Entries that are given outright. Only rows with a count of one have them.
    pub sums: Vec<Sum>,
}

/// The entries of one equation for one component, already summed over points.
#[derive(Clone, Debug)]
pub struct Sum {
    pub equation: usize,
    pub component: usize,
    pub entries: Vec<f64>,
}

impl Side {
    fn empty(piece: usize) -> Self {
        Self { piece, points: Vec::new(), terms: Vec::new(), sums: Vec::new() }
    }

    fn add(&mut self, sum: Sum) {
        match self.sums.iter_mut().find(|own| (own.equation, own.component) == (sum.equation, sum.component)) {
            Some(own) => own.entries.iter_mut().zip(sum.entries).for_each(|(own, entry)| *own += entry),
            None => self.sums.push(sum),
        }
    }

    /// For each test, which is an equation and a factor for each point, the sums of that equation's entries.
    fn summed(&self, network: &Network, tests: &[(usize, Vec<f64>)]) -> Vec<Sum> {
        let tested = |(k, (equation, _)): (usize, &(usize, _))| {
            self.terms_of(&[*equation]).into_iter().map(move |(_, term)| (k, term))
        };
        let pairs: Vec<(usize, &Term)> = tests.iter().enumerate().flat_map(tested).collect();
        let of_run = |(run, points): (usize, &[Point])| {
            let weighted = |&(k, term): &(usize, &Term)| {
                let products = term.coefficients[run * RUN..][..points.len()].iter().zip(&tests[k].1[run * RUN..]);
                (term.slot.partial, products.map(|(c, factor)| c * factor).collect())
            };
            let mut part = Self::empty(self.piece);
            for (&(equation, term), entries) in
                pairs.iter().zip(sums(network, points, &pairs.iter().map(weighted).collect::<Vec<_>>()))
            {
                part.add(Sum { equation, component: term.slot.component, entries });
            }
            part.sums
        };
        self.points.par_chunks(RUN).enumerate().flat_map_iter(of_run).collect()
    }

    /// The terms of the given equations, each with the place of its equation among them.
    pub fn terms_of(&self, equations: &[usize]) -> Vec<(usize, &Term)> {
        self.terms.iter().filter_map(|term| Some((equations.iter().position(|&e| e == term.equation)?, term))).collect()
    }
}

/// Some equations, each collocated at the same number of points. Row `e·count + p` is equation `e` at point `p`.
#[derive(Clone, Debug)]
pub struct Rows {
    pub count: usize,
    pub equations: usize,
    pub sides: Vec<Side>,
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
        for term in self.sides.iter_mut().flat_map(|side| &mut side.terms) {
            term.coefficients.iter_mut().enumerate().for_each(|(p, c)| *c *= weight(term.equation, p));
        }
        for sum in self.sides.iter_mut().flat_map(|side| &mut side.sums) {
            sum.entries.iter_mut().for_each(|entry| *entry *= weight(sum.equation, 0));
        }
        for (k, data) in self.data.chunks_mut(self.count.max(1)).enumerate() {
            data.iter_mut().enumerate().for_each(|(p, v)| *v *= weight(k % self.equations, p));
        }
    }

    /// One row for each test: the sum of an equation's rows, with the test's factor for each point.
    pub fn combined(&self, networks: &[Network], tests: &[(usize, Vec<f64>)]) -> Self {
        let mut sides: Vec<Side> = Vec::new();
        for side in &self.sides {
            // Across a period both sides may be one piece, and each entry must still be given once.
            let place = sides.iter().position(|other| other.piece == side.piece).unwrap_or(sides.len());
            sides.extend((place == sides.len()).then(|| Side::empty(side.piece)));
            side.summed(&networks[side.piece], tests).into_iter().for_each(|sum| sides[place].add(sum));
        }
        let sum = |data: &[f64], (equation, factors): &(usize, Vec<f64>)| {
            factors.iter().zip(&data[equation * self.count..]).map(|(f, v)| f * v).sum()
        };
        let data =
            self.data.chunks(self.height().max(1)).flat_map(|data| tests.iter().map(move |test| sum(data, test)));
        Self { count: 1, equations: tests.len(), sides, data: data.collect(), trace: None }
    }

    /// The left-hand sides for the fields of some cases. `fields(side, slots)` returns those derivatives at that side's
    /// points, case after case.
    pub fn apply(&self, cases: usize, fields: impl Fn(&Side, &[Slot]) -> Vec<f64>) -> Vec<f64> {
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
                    sums.iter_mut().zip(values).zip(&term.coefficients).for_each(|((sum, v), c)| *sum += c * v);
                }
            }
        }
        sums
    }

    /// Makes them the rows of the fields less constants. `level(case, piece, component)` gives those.
    pub fn lower(&mut self, level: impl Fn(usize, usize, usize) -> f64) {
        let height = self.height().max(1);
        for (case, data) in self.data.chunks_mut(height).enumerate() {
            // Summed apart, equal levels on the two sides cancel exactly.
            let mut taken = vec![0.0; height];
            for side in &self.sides {
                for term in side.terms.iter().filter(|term| term.slot.partial == Partial::VALUE) {
                    let level = level(case, side.piece, term.slot.component);
                    let taken = &mut taken[term.equation * self.count..];
                    taken.iter_mut().zip(&term.coefficients).for_each(|(sum, c)| *sum += c * level);
                }
            }
            data.iter_mut().zip(taken).for_each(|(data, taken)| *data -= taken);
        }
    }
}

/// The unknowns come in blocks: one output layer for each piece and component, and then the traces.
#[derive(Clone, Debug)]
pub struct System {
    pub networks: Vec<Network>,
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
    /// A system with no traces. The piece with the narrowest front goes next, counting what earlier ones have joined.
    pub fn coupled(networks: Vec<Network>, components: usize, rows: Vec<Rows>, cases: usize) -> Self {
        let mut joined: Vec<BTreeSet<usize>> = (0..networks.len()).map(|piece| [piece].into()).collect();
        for rows in &rows {
            rows.sides.iter().for_each(|side| joined[side.piece].extend(rows.sides.iter().map(|other| other.piece)));
        }
        let (mut open, mut pieces): (BTreeSet<usize>, _) = ((0..networks.len()).collect(), Vec::new());
        let cost = |piece: usize, front: &BTreeSet<usize>| {
            (front.iter().map(|&other| networks[other].width()).sum::<usize>(), networks[piece].width())
        };
        while let Some(next) = open.iter().copied().min_by_key(|&piece| cost(piece, &joined[piece])) {
            let mut front = std::mem::take(&mut joined[next]);
            front.remove(&next);
            for &other in &front {
                joined[other].extend(&front);
                joined[other].remove(&next);
            }
            open.remove(&next);
            pieces.push(next);
        }
        let stages = pieces.iter().map(|piece| (piece * components..(piece + 1) * components).collect()).collect();
        Self { networks, components, traces: Vec::new(), rows, cases, stages, triangles: BTreeMap::new() }
    }

    pub fn layer_block(&self, piece: usize, component: usize) -> usize {
        piece * self.components + component
    }

    pub fn trace_block(&self, trace: usize) -> usize {
        self.networks.len() * self.components + trace
    }

    pub fn blocks(&self) -> usize {
        self.trace_block(self.traces.len())
    }

    pub fn width(&self, block: usize) -> usize {
        match block.checked_sub(self.trace_block(0)) {
            Some(trace) => self.traces[trace],
            None => self.networks[block / self.components].width(),
        }
    }

    /// Rows and columns.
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
        let mut squares = vec![[None::<(Partial, f64)>; Partial::COUNT]; self.trace_block(0)];
        for side in self.rows.iter().flat_map(|rows| &rows.sides) {
            for Term { slot, coefficients, .. } in &side.terms {
                let entry = &mut squares[self.layer_block(side.piece, slot.component)][slot.partial.index()];
                entry.get_or_insert((slot.partial, 0.0)).1 += coefficients.iter().map(|c| c * c).sum::<f64>();
            }
        }
        let layers = squares.iter().enumerate().map(|(block, squares)| {
            let neurons = self.networks[block / self.components].neurons.iter().enumerate();
            let ridges = neurons.map(|(m, neuron)| {
                // A linear neuron, the one kind with no bias, is far smaller than the activation's bound of one.
                let linear = m > 0 && neuron.b == 0.0;
                let terms = squares.iter().flatten().filter(|(partial, _)| !linear || partial.order() == 1);
                let square: f64 = terms.map(|(partial, sum)| sum * partial.monomial(neuron.w).powi(2)).sum();
                if square > 0.0 { 0.25 * RIDGE * square.sqrt() } else { RIDGE * RIDGE }
            });
            ridges.collect()
        });
        layers.chain(self.traces.iter().map(|&width| vec![RIDGE; width])).collect()
    }
}
