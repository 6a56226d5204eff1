//! The built-in functions of numbers and tensors.

use super::shapes::SHAPE_FUNCTIONS;
use super::{Interpreter, Rank, Scope, Syntax, Tensor, Value, arity};
use crate::base::error::{Checked, Span};
use crate::expr::{Binary, Id, Unary};

#[rustfmt::skip]
const ELEMENTARY: [(&str, Unary); 14] = [
    ("sin", Unary::Sin), ("cos", Unary::Cos), ("tan", Unary::Tan), ("asin", Unary::Asin), ("acos", Unary::Acos),
    ("atan", Unary::Atan), ("sinh", Unary::Sinh), ("cosh", Unary::Cosh), ("tanh", Unary::Tanh), ("exp", Unary::Exp),
    ("log", Unary::Log), ("ln", Unary::Log), ("sqrt", Unary::Sqrt), ("erf", Unary::Erf),
];
const OF_NUMBERS: [&str; 6] = ["log10", "abs", "sign", "atan2", "min", "max"];
const OF_TENSORS: [&str; 10] = ["norm", "trace", "transpose", "sym", "grad", "div", "lap", "dx", "dy", "dz"];

impl Interpreter {
    pub(super) fn call(&mut self, name: &str, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        match name {
            "if" => {
                let [condition, a, b] = arity(arguments, "if(condition, a, b)", span)?;
                let condition = self.condition(condition, scope)?;
                let (a, b) = (self.tensor(a, scope)?, self.tensor(b, scope)?);
                let fault = || span.fault(format!("the branches are {} and {}", a.rank, b.rank));
                let rank = if a.rank == Rank::Scalar { b.rank } else { a.rank };
                let (a, b) = a.coerced(rank).zip(b.coerced(rank)).ok_or_else(fault)?;
                let entries = a.entries.iter().zip(&b.entries).map(|(&a, &b)| self.graph.select(condition, a, b));
                Ok(Tensor { rank, entries: entries.collect() }.into())
            }
            "dot" => {
                let [a, b] = arity(arguments, "dot(a, b)", span)?;
                let (a, b) = (self.tensor(a, scope)?, self.tensor(b, scope)?);
                self.require_linear(!(self.has_fields(&a.entries) && self.has_fields(&b.entries)), span, scope)?;
                let product = match (a.rank, b.rank) {
                    (Rank::Matrix(..), Rank::Vector(_)) => a.combine(&mut self.graph, Binary::Mul, &b),
                    (Rank::Vector(_), Rank::Matrix(..)) => {
                        b.transposed().and_then(|b| b.combine(&mut self.graph, Binary::Mul, &a))
                    }
                    _ => b.coerced(a.rank).map(|b| Tensor::scalar(self.graph.dot(&a.entries, &b.entries))),
                };
                product
                    .map(Value::from)
                    .ok_or_else(|| span.fault(format!("`dot` cannot join {} and {}", a.rank, b.rank)))
            }
            "at" | "integral" | "mean" => {
                self.depend_on_scope();
                let Some(probe) = scope.probe else {
                    self.missing = Some(name.into());
                    return Err(span.fault(format!("`{name}` can be used only in [report], and not inside another")));
                };
                probe(self, name, arguments, span)
            }
            _ if OF_TENSORS.contains(&name) => {
                let [operand] = arity(arguments, &format!("{name}(a)"), span)?;
                let operand = self.tensor(operand, scope)?;
                self.require_linear(name != "norm" || !self.has_fields(&operand.entries), span, scope)?;
                self.of_tensor(name, &operand).map(Value::from).map_err(|why| span.fault(why))
            }
            _ if OF_NUMBERS.contains(&name) || ELEMENTARY.iter().any(|(known, _)| *known == name) => {
                match name {
                    "min" | "max" if arguments.len() > 2 => {}
                    "min" | "max" => _ = arity::<2>(arguments, &format!("{name}(a, b)"), span)?,
                    "atan2" => _ = arity::<2>(arguments, "atan2(y, x)", span)?,
                    _ => _ = arity::<1>(arguments, &format!("{name}(a)"), span)?,
                }
                let operands: Vec<Id> = arguments.iter().map(|a| self.scalar(a, scope)).collect::<Checked<_>>()?;
                self.require_linear(!self.has_fields(&operands), span, scope)?;
                Ok(self.of_numbers(name, &operands).into())
            }
            _ if SHAPE_FUNCTIONS.contains(&name) => self.shape_function(name, arguments, span, scope),
            _ => {
                let known = ELEMENTARY.iter().map(|(name, _)| *name).chain(OF_NUMBERS).chain(OF_TENSORS);
                let known = known.chain(SHAPE_FUNCTIONS).chain(["if", "dot", "at", "integral", "mean"]);
                let fault = Span { end: span.end.min(span.start + name.len()), ..span };
                let fault = fault.fault(format!("unknown function `{name}`"));
                Err(fault.help("a product needs `*`, as in a*(b + c)").suggest(name, known))
            }
        }
    }

    fn of_numbers(&mut self, name: &str, operands: &[Id]) -> Id {
        let (graph, a) = (&mut self.graph, operands[0]);
        if let Some(&(_, op)) = ELEMENTARY.iter().find(|(known, _)| *known == name) {
            return graph.unary(op, a);
        }
        match name {
            "log10" => {
                let (log, base) = (graph.unary(Unary::Log, a), graph.constant(std::f64::consts::LN_10));
                graph.div(log, base)
            }
            "abs" => graph.abs(a),
            "sign" => {
                let (below, above) = (graph.binary(Binary::Less, a, Id::ZERO), graph.binary(Binary::Less, Id::ZERO, a));
                let minus_one = graph.constant(-1.0);
                graph.select(below, minus_one, above)
            }
            "atan2" => graph.binary(Binary::Atan2, a, operands[1]),
            _ => operands[1..].iter().fold(a, |a, &b| {
                let less = graph.binary(Binary::Less, a, b);
                if name == "min" { graph.select(less, a, b) } else { graph.select(less, b, a) }
            }),
        }
    }

    fn of_tensor(&mut self, name: &str, a: &Tensor) -> Result<Tensor, String> {
        let (graph, dim) = (&mut self.graph, self.dim);
        let mismatch = || format!("`{name}` does not take {} in {dim}D", a.rank);
        match (name, a.rank) {
            ("norm", _) => Ok(Tensor::scalar(graph.norm(&a.entries))),
            ("transpose", _) => a.transposed().ok_or_else(mismatch),
            ("trace", Rank::Matrix(n, m)) if n == m => {
                Ok(Tensor::scalar(graph.sum(a.entries.iter().copied().step_by(n + 1))))
            }
            ("sym", _) => {
                let sum = a.transposed().and_then(|b| a.combine(graph, Binary::Add, &b)).ok_or_else(mismatch)?;
                Ok(sum.map(|id| graph.scale(id, 0.5)))
            }
            ("grad", Rank::Scalar | Rank::Vector(_)) => {
                let pairs = a.entries.iter().flat_map(|&id| (0..dim).map(move |axis| (id, axis)));
                let entries = pairs.map(|(id, axis)| graph.derivative(id, axis)).collect::<Result<_, _>>()?;
                let rank = if let Rank::Vector(n) = a.rank { Rank::Matrix(n, dim) } else { Rank::Vector(dim) };
                Ok(Tensor { rank, entries })
            }
            ("div", Rank::Vector(n) | Rank::Matrix(_, n)) if n == dim => {
                let entries = self.divergences(&a.entries)?;
                Ok(if let Rank::Vector(_) = a.rank { Tensor::scalar(entries[0]) } else { Tensor::vector(entries) })
            }
            ("lap", rank) => {
                let gradient = self.of_tensor("grad", &Tensor::vector(a.entries.clone()))?;
                Ok(Tensor { rank, entries: self.divergences(&gradient.entries)? })
            }
            ("dx" | "dy" | "dz", rank) if let Some(axis) = "xyz"[..dim].find(&name[1..]) => {
                let entries = a.entries.iter().map(|&id| graph.derivative(id, axis)).collect::<Result<_, _>>()?;
                Ok(Tensor { rank, entries })
            }
            _ => Err(mismatch()),
        }
    }

    /// The divergence of each row.
    fn divergences(&mut self, entries: &[Id]) -> Result<Vec<Id>, &'static str> {
        let divergence = |row: &[Id]| {
            let terms = row.iter().enumerate().map(|(axis, &id)| self.graph.derivative(id, axis));
            let terms: Vec<Id> = terms.collect::<Result<_, _>>()?;
            Ok(self.graph.sum(terms))
        };
        entries.chunks(self.dim).map(divergence).collect()
    }
}
