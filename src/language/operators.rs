//! The operators of the language: arithmetic, comparisons, logic, lists in square brackets, and components after a dot.
//!
//! A condition is an expression that is one or zero, so `and` is a product and `not c` is `1 − c`.

use super::interpreter::MAX_NODES;
use super::{Interpreter, Rank, Scope, Syntax, Tensor, Value};
use crate::base::error::{Checked, Span};
use crate::expr::{Binary, Id};

impl Interpreter {
    /// `not operand`, or `-operand`.
    pub(super) fn prefixed(&mut self, op: &str, operand: &Syntax, scope: &Scope) -> Checked<Value> {
        if op == "not" {
            let holds = self.condition(operand, scope)?;
            Ok(Value::Condition(self.graph.sub(Id::ONE, holds)))
        } else {
            let tensor = self.tensor(operand, scope)?;
            Ok(tensor.map(|id| self.graph.neg(id)).into())
        }
    }

    /// A vector from a list of numbers, or a matrix from a list of rows.
    pub(super) fn list(&mut self, items: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        let (mut rank, mut entries) = (None, Vec::new());
        for item in items {
            let row = self.tensor(item, scope)?;
            let first = *rank.get_or_insert(row.rank);
            if first != row.rank {
                return Err(item.span.fault(format!("this is {}, but the first entry is {first}", row.rank)));
            }
            entries.extend(row.entries);
            if entries.len() > MAX_NODES {
                return Err(span.fault(format!("a list may hold at most {MAX_NODES} numbers")));
            }
        }
        match rank {
            Some(Rank::Scalar) => Ok(Tensor::vector(entries).into()),
            Some(Rank::Vector(columns)) => Ok(Tensor::new(Rank::Matrix(items.len(), columns), entries).into()),
            _ => Err(span.fault("a list holds numbers, for a vector, or rows of numbers, for a matrix")),
        }
    }

    /// A component such as `v.x` or `m.xy`. A matrix also has its diagonal entries out of the plane.
    pub(super) fn member(&mut self, tensor: &Syntax, member: &str, span: Span, scope: &Scope) -> Checked<Value> {
        let Tensor { rank, entries, out_of_plane } = self.tensor(tensor, scope)?;
        let axes: Option<Vec<usize>> = member.chars().map(|c| "xyz".find(c)).collect();
        match (rank, axes.as_deref()) {
            (Rank::Vector(n), Some(&[i])) if i < n => Ok(entries[i].into()),
            (Rank::Matrix(rows, columns), Some(&[i, j])) if i < rows && j < columns => {
                Ok(entries[i * columns + j].into())
            }
            (Rank::Matrix(rows, columns), Some(&[i, j])) if i == j && [rows, columns] == [self.dim; 2] => {
                Ok(out_of_plane[i].into())
            }
            _ => Err(span.fault(format!("{rank} has no component `{member}`")).help("vectors have .x, matrices .xy")),
        }
    }

    /// Operators of one precedence, applied from left to right.
    pub(super) fn chain(&mut self, first: &Syntax, rest: &[(&str, Syntax)], scope: &Scope) -> Checked<Value> {
        match rest[0].0 {
            "and" | "or" => self.logical_chain(first, rest, scope).map(Value::Condition),
            "+" | "-" | "*" | "/" | "^" => self.arithmetic_chain(first, rest, scope),
            _ => self.comparison_chain(first, rest, scope).map(Value::Condition),
        }
    }

    fn logical_chain(&mut self, first: &Syntax, rest: &[(&str, Syntax)], scope: &Scope) -> Checked<Id> {
        let mut holds = self.condition(first, scope)?;
        for (op, next) in rest {
            let next = self.condition(next, scope)?;
            holds = if *op == "and" { self.graph.mul(holds, next) } else { self.graph.select(holds, Id::ONE, next) };
        }
        Ok(holds)
    }

    /// `0 < x < 1` means what it does on paper: that each neighbouring pair compares so.
    fn comparison_chain(&mut self, first: &Syntax, rest: &[(&str, Syntax)], scope: &Scope) -> Checked<Id> {
        let mut all_hold = Id::ONE;
        let mut left = self.scalar(first, scope)?;
        for (op, next) in rest {
            let right = self.scalar(next, scope)?;
            let holds = self.comparison(op, left, right);
            all_hold = self.graph.mul(all_hold, holds);
            left = right;
        }
        Ok(all_hold)
    }

    fn comparison(&mut self, op: &str, left: Id, right: Id) -> Id {
        match op {
            "<" => self.graph.binary(Binary::Less, left, right),
            ">" => self.graph.binary(Binary::Less, right, left),
            "<=" => self.graph.binary(Binary::LessEqual, left, right),
            ">=" => self.graph.binary(Binary::LessEqual, right, left),
            "!=" => {
                let is_equal = self.graph.binary(Binary::Equal, left, right);
                self.graph.sub(Id::ONE, is_equal)
            }
            _ => self.graph.binary(Binary::Equal, left, right),
        }
    }

    fn arithmetic_chain(&mut self, first: &Syntax, rest: &[(&str, Syntax)], scope: &Scope) -> Checked<Value> {
        let mut value = self.value(first, scope)?;
        for (op, next) in rest {
            let operand = self.value(next, scope)?;
            value = self.arithmetic(op, &value, &operand, first.span.to(next.span))?;
        }
        Ok(value)
    }

    /// `a op b`, for two tensors or two shapes.
    fn arithmetic(&mut self, op: &str, a: &Value, b: &Value, span: Span) -> Checked<Value> {
        let mismatch = || span.fault(format!("`{op}` cannot join {a} and {b}"));
        match (a, b) {
            (Value::Shape(a), Value::Shape(b)) if "+-*".contains(op) => self.join_shapes(op, a, b, span),
            (Value::Tensor(a), Value::Tensor(b)) => {
                let op = match op {
                    "+" => Binary::Add,
                    "-" => Binary::Sub,
                    "*" => Binary::Mul,
                    "/" => Binary::Div,
                    _ => Binary::Pow,
                };
                a.combine(&mut self.graph, op, b).map(Value::from).ok_or_else(|| match (a.rank, b.rank) {
                    (Rank::Vector(_), Rank::Vector(_)) if op == Binary::Mul => mismatch().help("use dot(a, b)"),
                    _ => mismatch(),
                })
            }
            (Value::Condition(_), _) | (_, Value::Condition(_)) => Err(mismatch().help("use if(condition, a, b)")),
            _ => Err(mismatch().help("shapes join with + - *, and move with translate, scale and rotate")),
        }
    }
}
