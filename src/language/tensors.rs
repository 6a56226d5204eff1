//! Invariants of tensors, and the differential operators, in Cartesian coordinates and in bodies of revolution.
//!
//! In a body of revolution x is the radius r. Each hoop direction θ, of which a sphere has two, adds
//!
//! ```text
//! (grad v)_θθ = v_r/r,    v_r/r to div v,    (σ_rr − σ_θθ)/r to (div σ)_r.
//! ```

use super::{Interpreter, Rank, Tensor};
use crate::expr::{Binary, Id, Unary};
use crate::geometry::Symmetry;
use std::ops::Range;

/// The distance from the axis within which `a/r` turns into its limit, relative to the interpreter's `nearness`.
const AXIS_RADIUS: f64 = 1e-2;

impl Interpreter {
    /// The built-in function of one tensor that has this name.
    pub(super) fn of_tensor(&mut self, name: &str, a: &Tensor) -> Result<Tensor, String> {
        let dim = self.dim;
        let mismatch = || format!("`{name}` does not take {} in {dim}D", a.rank);
        match (name, a.rank) {
            ("norm", _) => {
                let square = self.contraction(a, a);
                Ok(Tensor::scalar(self.graph.unary(Unary::Sqrt, square)))
            }
            ("transpose", _) => a.transposed().ok_or_else(mismatch),
            ("trace", Rank::Matrix(n, m)) if n == m => {
                let diagonal = a.entries.iter().step_by(n + 1);
                let out_of_plane = &a.out_of_plane[self.out_of_plane_axes(a)];
                Ok(Tensor::scalar(self.graph.sum(diagonal.chain(out_of_plane).copied())))
            }
            ("von_mises", Rank::Matrix(n, m)) if n == m && (n == dim || n == 3) => {
                Ok(Tensor::scalar(self.von_mises(a, n)))
            }
            ("sym", _) => {
                let transposed = a.transposed().ok_or_else(mismatch)?;
                let sum = a.combine(&mut self.graph, Binary::Add, &transposed).ok_or_else(mismatch)?;
                Ok(sum.map(|id| self.graph.scale(id, 0.5)))
            }
            ("grad", Rank::Scalar) => Ok(Tensor::vector(self.partial_derivatives(&a.entries)?)),
            ("grad", Rank::Vector(_)) => Ok(self.gradient_of_vector(&a.entries)?),
            ("div", Rank::Vector(n)) if n == dim => Ok(Tensor::scalar(self.divergence(&a.entries)?)),
            ("div", Rank::Matrix(rows, columns)) if columns == dim => {
                let mut entries = self.divergence_of_rows(&a.entries)?;
                if rows == dim {
                    let hoop_force = self.hoop_force(a);
                    entries[0] = self.graph.sub(entries[0], hoop_force);
                }
                Ok(Tensor::vector(entries))
            }
            ("lap", Rank::Scalar | Rank::Vector(_)) => {
                let gradient = self.of_tensor("grad", a)?;
                self.of_tensor("div", &gradient)
            }
            ("lap", rank) => {
                let gradients = self.partial_derivatives(&a.entries)?;
                let mut laplacian = Tensor::new(rank, self.divergence_of_rows(&gradients)?);
                for (entry, &id) in laplacian.out_of_plane.iter_mut().zip(&a.out_of_plane) {
                    *entry = self.of_tensor("lap", &Tensor::scalar(id))?.entries[0];
                }
                Ok(laplacian)
            }
            ("dx" | "dy" | "dz", _) if let Some(axis) = "xyz"[..dim].find(&name[1..]) => {
                let mut derivative = a.clone();
                for id in derivative.entries.iter_mut().chain(&mut derivative.out_of_plane) {
                    *id = self.graph.derivative(*id, axis)?;
                }
                Ok(derivative)
            }
            _ => Err(mismatch()),
        }
    }

    /// The axes whose entries in [`Tensor::out_of_plane`] count in a trace or a norm. Only a body of revolution has any.
    fn out_of_plane_axes(&self, a: &Tensor) -> Range<usize> {
        if self.symmetry != Symmetry::None && a.rank == Rank::Matrix(self.dim, self.dim) { self.dim..3 } else { 0..0 }
    }

    /// `a : b`, the sum of the products of corresponding entries.
    pub(super) fn contraction(&mut self, a: &Tensor, b: &Tensor) -> Id {
        let all_entries =
            |tensor: &Tensor| [&tensor.entries, &tensor.out_of_plane[self.out_of_plane_axes(tensor)]].concat();
        let (a, b) = (all_entries(a), all_entries(b));
        self.graph.dot(&a, &b)
    }

    /// `√Σ (½(σᵢᵢ − σⱼⱼ)² + ¾(σᵢⱼ + σⱼᵢ)²)` over the three pairs of axes, for a matrix of `size` rows.
    fn von_mises(&mut self, stress: &Tensor, size: usize) -> Id {
        let entry = |i: usize, j: usize| {
            if i < size && j < size {
                stress.entries[i * size + j]
            } else if i == j {
                stress.out_of_plane[i]
            } else {
                Id::ZERO
            }
        };
        let mut terms = Vec::new();
        for (i, j) in [(0, 1), (1, 2), (2, 0)] {
            let normal_difference = self.graph.sub(entry(i, i), entry(j, j));
            let twice_shear = self.graph.add(entry(i, j), entry(j, i));
            terms.push(self.graph.scale(normal_difference, 0.5f64.sqrt()));
            terms.push(self.graph.scale(twice_shear, 0.75f64.sqrt()));
        }
        self.graph.norm(&terms)
    }

    /// The derivatives of each entry in turn, along each axis.
    fn partial_derivatives(&mut self, entries: &[Id]) -> Result<Vec<Id>, &'static str> {
        let mut derivatives = Vec::new();
        for &entry in entries {
            for axis in 0..self.dim {
                derivatives.push(self.graph.derivative(entry, axis)?);
            }
        }
        Ok(derivatives)
    }

    /// The matrix `∂vᵢ/∂xⱼ`. A vector with one entry for each axis also gets the hoop terms.
    fn gradient_of_vector(&mut self, vector: &[Id]) -> Result<Tensor, &'static str> {
        let mut gradient = Tensor::new(Rank::Matrix(vector.len(), self.dim), self.partial_derivatives(vector)?);
        if vector.len() == self.dim {
            for &hoop in self.symmetry.hoops() {
                gradient.out_of_plane[hoop] = self.over_radius(vector[0]);
            }
        }
        Ok(gradient)
    }

    /// The divergence of a vector, or of a row of a matrix without its [`Self::hoop_force`].
    pub fn divergence(&mut self, row: &[Id]) -> Result<Id, &'static str> {
        let mut terms = Vec::new();
        for (axis, &entry) in row.iter().enumerate() {
            terms.push(self.graph.derivative(entry, axis)?);
        }
        for _ in self.symmetry.hoops() {
            terms.push(self.over_radius(row[0]));
        }
        Ok(self.graph.sum(terms))
    }

    fn divergence_of_rows(&mut self, entries: &[Id]) -> Result<Vec<Id>, &'static str> {
        entries.chunks(self.dim).map(|row| self.divergence(row)).collect()
    }

    /// `Σ σ_θθ/r` over the hoop directions: the pull of a stress toward the axis.
    pub fn hoop_force(&mut self, stress: &Tensor) -> Id {
        let terms: Vec<Id> =
            self.symmetry.hoops().iter().map(|&hoop| self.over_radius(stress.out_of_plane[hoop])).collect();
        self.graph.sum(terms)
    }

    /// `a/r`, regularised as `(a·r + a'·ε²)/(r² + ε²)`. On the axis that is `a'`, the limit of an `a` that vanishes there.
    fn over_radius(&mut self, a: Id) -> Id {
        let radius = self.coordinate(0);
        let slope = self.graph.derivative(a, 0).unwrap_or(Id::ZERO);
        // A second derivative would cost a first-order expression its weak form.
        let is_second_order = self.graph.slots(&[slope]).iter().any(|slot| slot.partial.order() > 1);
        let limit = if is_second_order { Id::ZERO } else { slope };
        let epsilon_squared = self.graph.constant((AXIS_RADIUS * self.nearness).powi(2));
        let numerator = self.graph.dot(&[a, limit], &[radius, epsilon_squared]);
        let denominator = self.graph.dot(&[radius, Id::ONE], &[radius, epsilon_squared]);
        self.graph.squared_radius = Some(denominator);
        self.graph.div(numerator, denominator)
    }
}
