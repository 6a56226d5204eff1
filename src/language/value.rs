//! What an expression stands for, and the algebra of tensors.

use crate::base::space::AXES;
use crate::expr::{Binary, Graph, Id};
use crate::geometry::Shape;
use std::fmt;

/// The most multiplications in one product of matrices.
const MAX_PRODUCT_TERMS: usize = 1 << 20;

/// The shape of a tensor. A matrix has its rows first, and then its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rank {
    Scalar,
    Vector(usize),
    Matrix(usize, usize),
}

/// A number, vector or matrix. The entries go row by row.
#[derive(Clone, Debug)]
pub struct Tensor {
    pub rank: Rank,
    pub entries: Vec<Id>,
    /// The diagonal entries of a matrix out of the plane, such as a hoop stress, by axis. Those of the problem's axes are not used.
    pub out_of_plane: [Id; 3],
}

/// What an expression stands for.
#[derive(Clone)]
pub enum Value {
    Tensor(Tensor),
    /// One where it holds, and zero elsewhere.
    Condition(Id),
    Shape(Shape),
}

impl fmt::Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Scalar => write!(f, "a number"),
            Self::Vector(n) => write!(f, "a vector of {n}"),
            Self::Matrix(rows, columns) => write!(f, "a {rows} × {columns} matrix"),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tensor(tensor) => tensor.rank.fmt(f),
            Self::Condition(_) => write!(f, "a condition"),
            Self::Shape(_) => write!(f, "a shape"),
        }
    }
}

impl From<Tensor> for Value {
    fn from(tensor: Tensor) -> Self {
        Self::Tensor(tensor)
    }
}

impl From<Id> for Value {
    fn from(id: Id) -> Self {
        Tensor::scalar(id).into()
    }
}

impl Rank {
    /// The names of the entries of a quantity: `u` for a number, `u.x` and so on for a vector, `u.xy` for a matrix.
    pub fn entry_names(self, name: &str) -> Vec<String> {
        let index = |k: usize, count: usize| if count <= 3 { AXES[k].into() } else { format!("{}", k + 1) };
        match self {
            Self::Scalar => vec![name.into()],
            Self::Vector(n) => (0..n).map(|k| format!("{name}.{}", index(k, n))).collect(),
            Self::Matrix(rows, columns) => {
                let separator = if rows.max(columns) > 3 { "_" } else { "" };
                let entry = |i, j| format!("{name}.{}{separator}{}", index(i, rows), index(j, columns));
                (0..rows * columns).map(|k| entry(k / columns, k % columns)).collect()
            }
        }
    }

    /// The number of entries.
    pub fn size(self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Vector(n) => n,
            Self::Matrix(rows, columns) => rows * columns,
        }
    }
}

impl Tensor {
    pub fn new(rank: Rank, entries: Vec<Id>) -> Self {
        Self { rank, entries, out_of_plane: [Id::ZERO; 3] }
    }

    pub fn scalar(id: Id) -> Self {
        Self::new(Rank::Scalar, vec![id])
    }

    pub fn vector(entries: Vec<Id>) -> Self {
        Self::new(Rank::Vector(entries.len()), entries)
    }

    pub fn identity(dim: usize) -> Self {
        let entries = (0..dim * dim).map(|k| if k / dim == k % dim { Id::ONE } else { Id::ZERO });
        Self { rank: Rank::Matrix(dim, dim), entries: entries.collect(), out_of_plane: [Id::ONE; 3] }
    }

    pub fn map(&self, mut f: impl FnMut(Id) -> Id) -> Self {
        self.zip(self, |id, _| f(id))
    }

    /// Applies a function to the corresponding entries of two tensors of one rank, those out of the plane included.
    pub fn zip(&self, other: &Self, mut f: impl FnMut(Id, Id) -> Id) -> Self {
        let entries = self.entries.iter().zip(&other.entries).map(|(&a, &b)| f(a, b)).collect();
        let is_matrix = matches!(self.rank, Rank::Matrix(..));
        let out_of_plane =
            [0, 1, 2].map(|i| if is_matrix { f(self.out_of_plane[i], other.out_of_plane[i]) } else { Id::ZERO });
        Self { rank: self.rank, entries, out_of_plane }
    }

    /// The same entries under another rank, where that is what a user means: a plain 0 is any zero, and on a line a
    /// vector is a number.
    pub fn coerced(&self, rank: Rank) -> Option<Self> {
        match self.entries[..] {
            _ if self.rank == rank => Some(self.clone()),
            [entry] if entry == Id::ZERO || rank.size() == 1 => Some(Self::new(rank, vec![entry; rank.size()])),
            _ => None,
        }
    }

    /// `None` unless the tensor is a matrix.
    pub fn transposed(&self) -> Option<Self> {
        let Rank::Matrix(rows, columns) = self.rank else { return None };
        let entries = (0..rows * columns).map(|k| self.entries[k % rows * columns + k / rows]);
        Some(Self { rank: Rank::Matrix(columns, rows), entries: entries.collect(), out_of_plane: self.out_of_plane })
    }

    /// `self op other`, if their ranks allow it.
    pub fn combine(&self, graph: &mut Graph, op: Binary, other: &Self) -> Option<Self> {
        use Rank::*;
        match (op, self.rank, other.rank) {
            (Binary::Mul | Binary::Div, _, Scalar) | (_, Scalar, Scalar) => {
                Some(self.map(|a| graph.binary(op, a, other.entries[0])))
            }
            (Binary::Mul, Scalar, _) => other.combine(graph, op, self),
            (Binary::Add | Binary::Sub, a, b) if a == b => Some(self.zip(other, |a, b| graph.binary(op, a, b))),
            (Binary::Mul, Matrix(_, inner), Vector(n)) if inner == n => {
                Some(Self::vector(self.entries.chunks(n).map(|row| graph.dot(row, &other.entries)).collect()))
            }
            (Binary::Mul, Matrix(rows, inner), Matrix(n, columns))
                if inner == n && rows * n * columns <= MAX_PRODUCT_TERMS =>
            {
                let transposed = other.transposed()?;
                let out_of_plane = [0, 1, 2].map(|i| graph.mul(self.out_of_plane[i], other.out_of_plane[i]));
                let mut entries = Vec::new();
                for row in self.entries.chunks(n) {
                    for column in transposed.entries.chunks(n) {
                        entries.push(graph.dot(row, column));
                    }
                }
                Some(Self { rank: Matrix(rows, columns), entries, out_of_plane })
            }
            _ => None,
        }
    }

    /// The contraction of the last index with a vector: a number for a vector, a vector for a matrix.
    pub fn along(&self, graph: &mut Graph, direction: &[Id]) -> Vec<Id> {
        self.entries.chunks(direction.len()).map(|row| graph.dot(row, direction)).collect()
    }
}
