//! Calls of built-in functions: the dispatch by name, and the functions that have no file to themselves.

use super::shapes::SHAPE_FUNCTIONS;
use super::{Form, Interpreter, Rank, Scope, Syntax, Tensor, Value, arity};
use crate::base::error::{Checked, Fault, Span};
use crate::expr::{Binary, Id, Piecewise, Unary};
use std::sync::Arc;

#[rustfmt::skip]
const ELEMENTARY: [(&str, Unary); 14] = [
    ("sin", Unary::Sin), ("cos", Unary::Cos), ("tan", Unary::Tan), ("asin", Unary::Asin), ("acos", Unary::Acos),
    ("atan", Unary::Atan), ("sinh", Unary::Sinh), ("cosh", Unary::Cosh), ("tanh", Unary::Tanh), ("exp", Unary::Exp),
    ("log", Unary::Log), ("ln", Unary::Log), ("sqrt", Unary::Sqrt), ("erf", Unary::Erf),
];
const OF_NUMBERS: [&str; 6] = ["log10", "abs", "sign", "atan2", "min", "max"];
const OF_TENSORS: [&str; 11] =
    ["norm", "von_mises", "trace", "transpose", "sym", "grad", "div", "lap", "dx", "dy", "dz"];

/// The readings that reduce an expression over a region or a surface.
pub const OVER_A_PLACE: [&str; 6] = ["integral", "mean", "maximum", "minimum", "argmax", "argmin"];
const OTHER_READINGS: [&str; 4] = ["at", "eigenvalue", "frequency", "derivative"];

/// Whether a function reads the solution, so that only a report may use it.
pub fn is_reading(name: &str) -> bool {
    OVER_A_PLACE.contains(&name) || OTHER_READINGS.contains(&name)
}

fn elementary(name: &str) -> Option<Unary> {
    ELEMENTARY.iter().find(|(known, _)| *known == name).map(|&(_, function)| function)
}

impl Interpreter {
    pub(super) fn call(&mut self, name: &str, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        match name {
            "if" => self.conditional(arguments, span, scope).map(Value::from),
            "dot" => self.dot_product(arguments, span, scope).map(Value::from),
            "interpolate" => self.interpolation(arguments, span, scope).map(Value::from),
            "saved" => self.saved(arguments, span, scope).map(Value::from),
            "dt" => self.time_derivative(arguments, span, scope).map(Value::from),
            "other" => self.across_interface(arguments, span, scope).map(Value::from),
            "principal" => {
                let [operand] = arity(arguments, "principal(m)", span)?;
                let matrix = self.tensor(operand, scope)?;
                self.principal(&matrix, operand).map(Value::from).map_err(|why| span.fault(why))
            }
            _ if is_reading(name) => self.call_reading(name, arguments, span, scope),
            _ if OF_TENSORS.contains(&name) => {
                let [operand] = arity(arguments, &format!("{name}(a)"), span)?;
                let operand = self.tensor(operand, scope)?;
                self.of_tensor(name, &operand).map(Value::from).map_err(|why| span.fault(why))
            }
            _ if OF_NUMBERS.contains(&name) || elementary(name).is_some() => {
                check_scalar_arity(name, arguments, span)?;
                let operands: Vec<Id> = arguments.iter().map(|a| self.scalar(a, scope)).collect::<Checked<_>>()?;
                Ok(self.of_numbers(name, &operands).into())
            }
            _ if SHAPE_FUNCTIONS.contains(&name) => self.shape_function(name, arguments, span, scope),
            _ => Err(unknown_function(name, span)),
        }
    }

    /// `if(condition, a, b)`, entry by entry.
    fn conditional(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Tensor> {
        let [condition, a, b] = arity(arguments, "if(condition, a, b)", span)?;
        let condition = self.condition(condition, scope)?;
        let (a, b) = (self.tensor(a, scope)?, self.tensor(b, scope)?);
        let rank = if a.rank == Rank::Scalar { b.rank } else { a.rank };
        let (Some(then), Some(otherwise)) = (a.coerced(rank), b.coerced(rank)) else {
            return Err(span.fault(format!("the branches are {} and {}", a.rank, b.rank)));
        };
        Ok(then.zip(&otherwise, |then, otherwise| self.graph.select(condition, then, otherwise)))
    }

    /// `dot(a, b)`: the product of a matrix and a vector in either order, or the full contraction of two equal ranks.
    fn dot_product(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Tensor> {
        let [a, b] = arity(arguments, "dot(a, b)", span)?;
        let (a, b) = (self.tensor(a, scope)?, self.tensor(b, scope)?);
        let product = match (a.rank, b.rank) {
            (Rank::Matrix(..), Rank::Vector(_)) => a.combine(&mut self.graph, Binary::Mul, &b),
            (Rank::Vector(_), Rank::Matrix(..)) => {
                b.transposed().and_then(|b| b.combine(&mut self.graph, Binary::Mul, &a))
            }
            _ => b.coerced(a.rank).map(|b| Tensor::scalar(self.contraction(&a, &b))),
        };
        product.ok_or_else(|| span.fault(format!("`dot` cannot join {} and {}", a.rank, b.rank)))
    }

    /// `interpolate(e, table)`
    fn interpolation(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Id> {
        let [argument, table] = arity(arguments, "interpolate(e, [[a, b], ...])", span)?;
        let headings = headings_of(argument);
        let argument = self.scalar(argument, scope)?;
        let rows = self.table_rows(table, &headings, scope)?;
        let function = Piecewise::new(rows).map_err(|why| table.span.fault(format!("this table {why}")))?;
        Ok(self.graph.opaque(Arc::new(function), [argument, Id::ZERO, Id::ZERO]))
    }

    /// The rows of a table that is written out, or is in a file. There, `headings` tell which column is the argument.
    fn table_rows(&mut self, table: &Syntax, headings: &[&str], scope: &Scope) -> Checked<Vec<[f64; 2]>> {
        if let Form::Text(file) = &table.form {
            return self.imports.table(file, headings).map_err(|why| table.span.fault(why));
        }
        let Tensor { rank: Rank::Matrix(_, 2), entries, .. } = self.tensor(table, scope)? else {
            return Err(table.span.fault("expected a table").help("write [[a, b], ...], or name a CSV file in quotes"));
        };
        Ok(self.constants(&entries, table.span)?.as_chunks().0.to_vec())
    }

    /// `dt(e)`
    fn time_derivative(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Tensor> {
        let [operand] = arity(arguments, "dt(u)", span)?;
        let mut tensor = self.tensor(operand, scope)?;
        self.depend_on_scope();
        let has_fields = tensor.entries.iter().any(|&id| self.graph.uses(id).fields);
        if !self.globals.contains_key("t") || (has_fields && scope.rates.is_none()) {
            let fault = span.fault("`dt` cannot be used here");
            return Err(fault.help("it belongs in the `operator` of a problem with a [time] table"));
        }
        for id in tensor.entries.iter_mut().chain(&mut tensor.out_of_plane) {
            *id = self.graph.rate(*id, scope.rates.unwrap_or(0)).map_err(|why| span.fault(why))?;
        }
        Ok(tensor)
    }

    /// `other(e)`: an expression on the far side of an interface, as the scope defines it.
    fn across_interface(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Tensor> {
        let [operand] = arity(arguments, "other(e)", span)?;
        self.depend_on_scope();
        let Some(other) = scope.other else {
            self.missing = Some("other".into());
            let fault = span.fault("`other` can be used only on a named interface, and not inside another");
            return Err(fault.help("write integral(name, other(e)) in [report], or write a column with --points name"));
        };
        other(self, operand)
    }

    /// A function that reads the solution, as the scope defines it.
    fn call_reading(&mut self, name: &str, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        self.depend_on_scope();
        let Some(probe) = scope.probe else {
            self.missing = Some(name.into());
            return Err(span.fault(format!("`{name}` can be used only in [report], and not inside another")));
        };
        probe(self, name, arguments, span, scope)
    }

    /// One of the [`ELEMENTARY`] functions or of those [`OF_NUMBERS`], on the right number of operands.
    fn of_numbers(&mut self, name: &str, operands: &[Id]) -> Id {
        let (graph, a) = (&mut self.graph, operands[0]);
        if let Some(op) = elementary(name) {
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
            _ => {
                let mut extreme = a;
                for &next in &operands[1..] {
                    let is_less = graph.binary(Binary::Less, extreme, next);
                    let (then, otherwise) = if name == "min" { (extreme, next) } else { (next, extreme) };
                    extreme = graph.select(is_less, then, otherwise);
                }
                extreme
            }
        }
    }
}

/// Checks the number of arguments of a function of numbers.
fn check_scalar_arity(name: &str, arguments: &[Syntax], span: Span) -> Checked<()> {
    match name {
        "min" | "max" if arguments.len() > 2 => Ok(()),
        "min" | "max" => arity::<2>(arguments, &format!("{name}(a, b)"), span).map(drop),
        "atan2" => arity::<2>(arguments, "atan2(y, x)", span).map(drop),
        _ => arity::<1>(arguments, &format!("{name}(a)"), span).map(drop),
    }
}

fn unknown_function(name: &str, call: Span) -> Fault {
    let known = ELEMENTARY.iter().map(|(name, _)| *name).chain(OF_NUMBERS).chain(OF_TENSORS);
    let known = known.chain(SHAPE_FUNCTIONS).chain(OVER_A_PLACE).chain(OTHER_READINGS);
    let known = known.chain(["if", "dot", "interpolate", "saved", "dt", "other", "principal"]);
    let span_of_name = Span { start: call.start, end: call.end.min(call.start + name.len()) };
    let fault = span_of_name.fault(format!("unknown function `{name}`"));
    fault.help("a product needs `*`, as in a*(b + c)").suggest(name, known)
}

/// What the column of a table's argument may be headed.
fn headings_of(argument: &Syntax) -> Vec<&str> {
    match &argument.form {
        Form::Name(name) if name == "t" => vec!["t", "time"],
        Form::Name(name) if name == "u" || name == "T" => vec![name, "T", "temperature", "temp"],
        Form::Name(name) => vec![name],
        _ => Vec::new(),
    }
}
