//! The eigenvalues of a symmetric matrix as expressions, largest first.
//!
//! With the mean q of the diagonal, the deviator `D = s·N` of norm s, and the deviator E of N²,
//!
//! ```text
//! λ_k = q + √(2/3)·s·cos(θ − 2πk/3),    3θ = atan2(|E − (N:E)·N|, N:E).
//! ```
//!
//! The usual `acos(√6·N:E)` would lose half its digits where two eigenvalues meet, as under a uniaxial stress.

use super::{Form, Interpreter, Rank, Syntax, Tensor};
use crate::expr::{Binary, Graph, Id, Unary};
use std::collections::HashSet;
use std::f64::consts::TAU;

/// Added under a root, so that it has a finite slope and may be divided by.
const TINY_SQUARE: f64 = 1e-290;

impl Interpreter {
    /// The eigenvalues of the symmetric part of a matrix. A matrix that has entries out of the plane, or comes from a stress,
    /// has three in any dimension.
    pub(super) fn principal(&mut self, matrix: &Tensor, syntax: &Syntax) -> Result<Tensor, String> {
        let size = match matrix.rank {
            Rank::Matrix(rows, columns) if rows == columns && rows <= 3 => rows,
            rank => return Err(format!("`principal` takes a square matrix of up to three rows, and not {rank}")),
        };
        let is_spatial = size == self.dim && (matrix.out_of_plane != [Id::ZERO; 3] || self.mentions_stress(syntax));
        let symmetric = self.of_tensor("sym", matrix)?.entries;
        let graph = &mut self.graph;
        let mut values = match size {
            1 => symmetric,
            2 => of_plane(graph, &symmetric),
            _ => of_space(graph, &symmetric),
        };
        if is_spatial {
            for &value in &matrix.out_of_plane[size..] {
                insert_in_order(graph, &mut values, value);
            }
        }
        Ok(Tensor::vector(values))
    }

    /// Whether an expression names `stress`, directly or through `[define]`. Under plane stress nothing else tells a stress from
    /// a matrix of the plane.
    fn mentions_stress(&self, syntax: &Syntax) -> bool {
        let (mut open, mut followed) = (vec![syntax], HashSet::new());
        while let Some(syntax) = open.pop() {
            match &syntax.form {
                Form::Name(name) if name == "stress" => return true,
                Form::Name(name) if followed.insert(name) => open.extend(self.defines.get(name)),
                _ => open.extend(syntax.children()),
            }
        }
        false
    }
}

/// The Euclidean norm, kept away from zero.
fn safe_norm(graph: &mut Graph, entries: &[Id]) -> Id {
    let square = graph.dot(entries, entries);
    let square = graph.shift(square, TINY_SQUARE);
    graph.unary(Unary::Sqrt, square)
}

/// The eigenvalues of a 2 × 2 matrix: the centre of Mohr's circle, plus and minus its radius.
fn of_plane(graph: &mut Graph, matrix: &[Id]) -> Vec<Id> {
    let (sum, difference) = (graph.add(matrix[0], matrix[3]), graph.sub(matrix[0], matrix[3]));
    let (centre, half_difference) = (graph.scale(sum, 0.5), graph.scale(difference, 0.5));
    let radius = safe_norm(graph, &[half_difference, matrix[1]]);
    vec![graph.add(centre, radius), graph.sub(centre, radius)]
}

/// The mean q of the diagonal of a 3 × 3 matrix, and the matrix minus `q·I`.
fn deviator(graph: &mut Graph, matrix: &[Id]) -> (Id, Vec<Id>) {
    let trace = graph.sum([matrix[0], matrix[4], matrix[8]]);
    let (mean, mut deviator) = (graph.scale(trace, 1.0 / 3.0), matrix.to_vec());
    for entry in deviator.iter_mut().step_by(4) {
        *entry = graph.sub(*entry, mean);
    }
    (mean, deviator)
}

/// The eigenvalues of a 3 × 3 matrix, by the formula at the top of this file.
fn of_space(graph: &mut Graph, matrix: &[Id]) -> Vec<Id> {
    let (mean, deviation) = deviator(graph, matrix);
    let norm = safe_norm(graph, &deviation);
    let unit: Vec<Id> = deviation.iter().map(|&entry| graph.div(entry, norm)).collect();
    // N is symmetric, so its rows are its columns.
    let row = |i: usize| &unit[3 * i..][..3];
    let square: Vec<Id> = (0..9).map(|entry| graph.dot(row(entry / 3), row(entry % 3))).collect();
    // Split E into its part along N and the rest.
    let (_, mut rest) = deviator(graph, &square);
    let along = graph.dot(&unit, &rest);
    for (entry, &direction) in rest.iter_mut().zip(&unit) {
        let part = graph.mul(along, direction);
        *entry = graph.sub(*entry, part);
    }
    let norm_of_rest = safe_norm(graph, &rest);
    let triple_angle = graph.binary(Binary::Atan2, norm_of_rest, along);
    let (angle, radius) = (graph.scale(triple_angle, 1.0 / 3.0), graph.scale(norm, (2.0f64 / 3.0).sqrt()));
    let eigenvalue = |turns: f64| {
        let phase = graph.shift(angle, -TAU * turns);
        let cosine = graph.unary(Unary::Cos, phase);
        graph.dot(&[mean, radius], &[Id::ONE, cosine])
    };
    [0.0, 1.0 / 3.0, 2.0 / 3.0].map(eigenvalue).into()
}

/// Inserts a value into some that fall, by one pass of compare-and-swap.
fn insert_in_order(graph: &mut Graph, values: &mut Vec<Id>, mut new: Id) {
    for value in values.iter_mut() {
        let is_less = graph.binary(Binary::Less, *value, new);
        (*value, new) = (graph.select(is_less, new, *value), graph.select(is_less, *value, new));
    }
    values.push(new);
}
