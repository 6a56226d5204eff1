//! Invariants and derivatives of tensors, in plane coordinates and about an axis or a centre.

use super::{Interpreter, Rank, Tensor};
use crate::expr::{Binary, Id, Unary};
use crate::geometry::Symmetry;

impl Interpreter {
    pub fn of_tensor(&mut self, name: &str, a: &Tensor) -> Result<Tensor, String> {
        let dim = self.dim;
        let mismatch = || format!("`{name}` does not take {} in {dim}D", a.rank);
        match (name, a.rank) {
            ("norm", _) => {
                let square = self.contraction(a, a);
                Ok(Tensor::scalar(self.graph.unary(Unary::Sqrt, square)))
            }
            ("transpose", _) => a.transposed().ok_or_else(mismatch),
            ("trace", Rank::Matrix(n, m)) if n == m => {
                let across = &a.across[self.unseen_axes(a)];
                Ok(Tensor::scalar(self.graph.sum(a.entries.iter().step_by(n + 1).chain(across).copied())))
            }
            ("von_mises", Rank::Matrix(n, m)) if n == m && (n == dim || n == 3) => {
                Ok(Tensor::scalar(self.von_mises(a, n)))
            }
            ("sym", _) => {
                let sum =
                    a.transposed().and_then(|b| a.combine(&mut self.graph, Binary::Add, &b)).ok_or_else(mismatch)?;
                Ok(sum.map(|id| self.graph.scale(id, 0.5)))
            }
            ("grad", Rank::Scalar) => Ok(Tensor::vector(self.slopes(&a.entries)?)),
            ("grad", Rank::Vector(n)) => {
                let mut gradient = Tensor::new(Rank::Matrix(n, dim), self.slopes(&a.entries)?);
                for &hoop in self.symmetry.hoops().iter().filter(|_| n == dim) {
                    gradient.across[hoop] = self.over_radius(a.entries[0]);
                }
                Ok(gradient)
            }
            ("div", Rank::Vector(n)) if n == dim => Ok(Tensor::scalar(self.divergence(&a.entries)?)),
            ("div", Rank::Matrix(rows, n)) if n == dim => {
                let mut entries: Vec<Id> =
                    a.entries.chunks(dim).map(|row| self.divergence(row)).collect::<Result<_, _>>()?;
                if rows == dim {
                    let pull = self.hoop_force(a);
                    entries[0] = self.graph.sub(entries[0], pull);
                }
                Ok(Tensor::vector(entries))
            }
            ("lap", Rank::Scalar | Rank::Vector(_)) => {
                let gradient = self.of_tensor("grad", a)?;
                self.of_tensor("div", &gradient)
            }
            ("lap", rank) => {
                let slopes = self.slopes(&a.entries)?;
                Ok(Tensor::new(rank, slopes.chunks(dim).map(|row| self.divergence(row)).collect::<Result<_, _>>()?))
            }
            ("dx" | "dy" | "dz", rank) if let Some(axis) = "xyz"[..dim].find(&name[1..]) => {
                let entries = a.entries.iter().map(|&id| self.graph.derivative(id, axis)).collect::<Result<_, _>>()?;
                Ok(Tensor::new(rank, entries))
            }
            _ => Err(mismatch()),
        }
    }

    /// Those that count in a trace or a norm. A plane problem has none.
    fn unseen_axes(&self, a: &Tensor) -> std::ops::Range<usize> {
        if self.symmetry != Symmetry::None && a.rank == Rank::Matrix(self.dim, self.dim) { self.dim..3 } else { 0..0 }
    }

    pub(super) fn contraction(&mut self, a: &Tensor, b: &Tensor) -> Id {
        let [a, b] = [a, b].map(|own| [&own.entries, &own.across[self.unseen_axes(own)]].concat());
        self.graph.dot(&a, &b)
    }

    fn von_mises(&mut self, stress: &Tensor, n: usize) -> Id {
        let entry = |i: usize, j: usize| match i.max(j) < n {
            true => stress.entries[i * n + j],
            false => {
                if i == j {
                    stress.across[i]
                } else {
                    Id::ZERO
                }
            }
        };
        let mut terms = Vec::new();
        for (i, j) in [(0, 1), (1, 2), (2, 0)] {
            let (gap, shear) = (self.graph.sub(entry(i, i), entry(j, j)), self.graph.add(entry(i, j), entry(j, i)));
            terms.extend([self.graph.scale(gap, 0.5f64.sqrt()), self.graph.scale(shear, 0.75f64.sqrt())]);
        }
        self.graph.norm(&terms)
    }

    /// The gradient of each entry.
    fn slopes(&mut self, entries: &[Id]) -> Result<Vec<Id>, &'static str> {
        let dim = self.dim;
        entries
            .iter()
            .flat_map(|&id| (0..dim).map(move |axis| (id, axis)))
            .map(|(id, axis)| self.graph.derivative(id, axis))
            .collect()
    }

    /// That of a vector, or of a row of a matrix without its hoop force.
    pub fn divergence(&mut self, row: &[Id]) -> Result<Id, &'static str> {
        let terms = row.iter().enumerate().map(|(axis, &id)| self.graph.derivative(id, axis));
        let mut terms: Vec<Id> = terms.collect::<Result<_, _>>()?;
        terms.extend(self.symmetry.hoops().iter().map(|_| self.over_radius(row[0])));
        Ok(self.graph.sum(terms))
    }

    /// The pull of a stress toward the axis.
    pub fn hoop_force(&mut self, stress: &Tensor) -> Id {
        let terms: Vec<Id> = self.symmetry.hoops().iter().map(|&hoop| self.over_radius(stress.across[hoop])).collect();
        self.graph.sum(terms)
    }

    /// `a/x`. Within rounding of the axis it turns into the limit, which is the slope.
    fn over_radius(&mut self, a: Id) -> Id {
        let (radius, slope) = (self.coordinate(0), self.graph.derivative(a, 0).unwrap_or(Id::ZERO));
        // A second derivative would cost a first-order expression its weak form.
        let is_higher = |id: Id| self.graph.slots(&[id]).iter().any(|slot| slot.partial.order() > 1);
        let slope = if is_higher(slope) { Id::ZERO } else { slope };
        let (graph, least) = (&mut self.graph, (1e-2 * self.nearness).powi(2));
        let least = graph.constant(least);
        let [above, below] = [[a, slope], [radius, Id::ONE]].map(|own| graph.dot(&own, &[radius, least]));
        graph.squared_radius = Some(below);
        graph.div(above, below)
    }
}
