//! Reads `[report]`.
//!
//! Each call of `at`, `integral`, `maximum` and the like adds a functional, and is replaced by symbols for its readings. What
//! remains of an entry is an expression of those symbols.

use super::document::TomlTable;
use super::places::{integrands, place};
use crate::base::error::{Checked, Span};
use crate::base::space::Slot;
use crate::expr::{Graph, GraphNode, Id, Linearised, Tape};
use crate::language::{Form, Interpreter, Names, Rank, Scope, Syntax, Tensor, Value, arity};
use crate::model::report::{Derivative, Entry, Functional, Parameter, Report};
use crate::model::{Model, Place, Reduction};
use std::cell::RefCell;

/// The report as far as it has been read. In its expressions, reading k stands in the place of the value of component k.
struct ReportDraft<'a> {
    model: &'a Model,
    report: RefCell<Report>,
    /// The expressions that need an error bar, and so a scalar entry, whether or not the user reports them.
    wanted: RefCell<Vec<Wanted>>,
}

/// An expression whose error bar a functional needs.
struct Wanted {
    functional: usize,
    expression: Id,
    /// Where the file has the call that wants it.
    span: Span,
}

impl Report {
    pub fn read(model: &Model, interpreter: &mut Interpreter, table: &TomlTable) -> Checked<Self> {
        let draft = ReportDraft { model, report: RefCell::default(), wanted: RefCell::default() };
        let probe = |interpreter: &mut Interpreter, name: &str, arguments: &[Syntax], span: Span, scope: &Scope| {
            draft.call(interpreter, name, arguments, span, scope).map(Value::from)
        };
        let mut scope = Scope { probe: Some(&probe), ..Scope::default() };
        let (mut entries, mut scalars) = (Vec::new(), Vec::new());
        for &(name, _, item) in &table.entries {
            let tensor = interpreter.tensor(&item.syntax()?, &scope)?;
            entries.push(entry(&mut interpreter.graph, name, item.span(), &tensor)?);
            scalars.extend(&tensor.entries);
            scope.after.insert(name.into(), tensor.into());
        }
        drop(scope);

        let (graph, mut report) = (&mut interpreter.graph, Self { entries, ..draft.report.into_inner() });
        for Wanted { functional, expression, span } in draft.wanted.into_inner() {
            // A minimum is a maximum with its sign reversed.
            let (opposite, count) = (graph.neg(expression), scalars.len());
            let number = scalars.iter().position(|known| [expression, opposite].contains(known)).unwrap_or(count);
            if number == count {
                report.hidden.push(entry(graph, model.sources.text(span), span, &Tensor::scalar(expression))?);
                scalars.push(expression);
            }
            match &mut report.functionals[functional].reduction {
                Reduction::Maximum { goal } => *goal = Some(number),
                Reduction::Derivative(derivative) => derivative.goal = number,
                _ => {}
            }
        }
        report.uses = scalars.iter().map(|&scalar| readings_of(graph, scalar)).collect();
        let integrands =
            report.functionals.iter().flat_map(|functional| functional.expressions.iter().flatten().flatten());
        report.uses_time = integrands.chain(&scalars).any(|&expression| graph.uses(expression).time);
        Ok(report)
    }
}

fn readings_of(graph: &Graph, expression: Id) -> Vec<usize> {
    graph.slots(&[expression]).into_iter().map(|slot| slot.component).collect()
}

/// An entry of the report. It must be an expression of readings alone.
fn entry(graph: &mut Graph, name: &str, span: Span, tensor: &Tensor) -> Checked<Entry> {
    let tape = Tape::new(graph, &tensor.entries);
    if tensor.entries.iter().any(|&id| graph.uses(id).position)
        || tape.slots.iter().any(|slot| slot.partial.order() > 0)
    {
        let fault = span.fault("a report cannot depend on position");
        return Err(fault.help("put x, y, z and derivatives inside at, integral, mean or maximum"));
    }
    Ok(Entry { name: name.into(), span, rank: tensor.rank, tape, linearised: Linearised::new(graph, &tensor.entries) })
}

/// The leaf of the graph that stands for a reading.
fn symbol(graph: &mut Graph, reading: usize) -> Id {
    graph.insert(GraphNode::Field(Slot::value(reading)))
}

impl ReportDraft<'_> {
    /// Evaluates a call of a function that gives readings.
    fn call(
        &self,
        interpreter: &mut Interpreter,
        name: &str,
        arguments: &[Syntax],
        span: Span,
        scope: &Scope,
    ) -> Checked<Tensor> {
        match name {
            "eigenvalue" | "frequency" => self.eigenvalue(interpreter, name, arguments, span),
            "derivative" => self.derivative(interpreter, arguments, span, scope),
            _ => {
                let (place, syntax) = place(self.model, interpreter, name, arguments, span)?;
                let (rank, tensors) = integrands(self.model, interpreter, place, syntax, &|_, _| Names::new())?;
                match name {
                    "integral" => Ok(self.sum(interpreter, place, Reduction::Integral, rank, tensors)),
                    "at" | "mean" => Ok(self.sum(interpreter, place, Reduction::Mean, rank, tensors)),
                    _ if rank == Rank::Scalar => Ok(self.extremum(interpreter, name, place, span, tensors)),
                    _ => Err(syntax
                        .span
                        .fault(format!("`{name}` takes a number, and this is {rank}"))
                        .help("take a component, or norm, von_mises or principal(m).x")),
                }
            }
        }
    }

    /// Adds a functional with so many readings, and returns their symbols.
    fn add(
        &self,
        graph: &mut Graph,
        place: Place,
        reduction: Reduction,
        expressions: Vec<Option<Vec<Id>>>,
        count: usize,
    ) -> Vec<Id> {
        let mut report = self.report.borrow_mut();
        let readings = report.readings()..report.readings() + count;
        report.functionals.push(Functional::new(graph, place, reduction, expressions, readings.clone()));
        readings.map(|reading| symbol(graph, reading)).collect()
    }

    /// Adds a functional whose one reading the solver supplies.
    fn add_given(&self, graph: &mut Graph, reduction: Reduction) -> Id {
        self.add(graph, Place::Volume(None), reduction, vec![None; self.model.regions.len()], 1)[0]
    }

    /// Adds an integral, a mean or a value at a point. The entries of a matrix across the plane are read too, since its
    /// invariants need them.
    fn sum(
        &self,
        interpreter: &mut Interpreter,
        place: Place,
        reduction: Reduction,
        rank: Rank,
        tensors: Vec<Option<Tensor>>,
    ) -> Tensor {
        let is_used = |axis: &usize| tensors.iter().flatten().any(|tensor| tensor.out_of_plane[*axis] != Id::ZERO);
        let across: Vec<usize> = (interpreter.dim..3).filter(is_used).collect();
        let entries = |tensor: Tensor| {
            tensor.entries.into_iter().chain(across.iter().map(|&axis| tensor.out_of_plane[axis])).collect()
        };
        let expressions = tensors.into_iter().map(|tensor| tensor.map(entries)).collect();
        let symbols = self.add(&mut interpreter.graph, place, reduction, expressions, rank.size() + across.len());
        let mut tensor = Tensor::new(rank, symbols[..rank.size()].to_vec());
        for (&axis, &symbol) in across.iter().zip(&symbols[rank.size()..]) {
            tensor.out_of_plane[axis] = symbol;
        }
        tensor
    }

    /// Adds a `maximum`, `minimum`, `argmax` or `argmin`. A minimum is the maximum of the opposite, and an extremum shares one
    /// search with its place.
    fn extremum(
        &self,
        interpreter: &mut Interpreter,
        name: &str,
        place: Place,
        span: Span,
        tensors: Vec<Option<Tensor>>,
    ) -> Tensor {
        let sign = if matches!(name, "maximum" | "argmax") { 1.0 } else { -1.0 };
        let coordinates: Vec<Id> = (0..interpreter.dim).map(|axis| interpreter.coordinate(axis)).collect();
        let graph = &mut interpreter.graph;
        let mut entries = |tensor: Tensor| [&[graph.scale(tensor.entries[0], sign)][..], &coordinates].concat();
        let expressions: Vec<Option<Vec<Id>>> = tensors.into_iter().map(|tensor| tensor.map(&mut entries)).collect();
        let is_same =
            |known: &Functional| known.is_maximum() && known.place == place && known.expressions == expressions;
        let known = self.report.borrow().functionals.iter().position(is_same);
        let functional = known.unwrap_or_else(|| {
            self.add(graph, place, Reduction::Maximum { goal: None }, expressions, 1 + coordinates.len());
            self.report.borrow().functionals.len() - 1
        });
        let readings = self.report.borrow().functionals[functional].readings.clone();
        let symbols: Vec<Id> = readings.map(|reading| symbol(graph, reading)).collect();
        if name.starts_with("arg") {
            self.wanted.borrow_mut().push(Wanted { functional, expression: symbols[0], span });
            return Tensor::vector(symbols[1..].to_vec());
        }
        Tensor::scalar(if sign > 0.0 { symbols[0] } else { graph.neg(symbols[0]) })
    }

    fn eigenvalue(
        &self,
        interpreter: &mut Interpreter,
        name: &str,
        arguments: &[Syntax],
        span: Span,
    ) -> Checked<Tensor> {
        let [argument] = arity(arguments, &format!("{name}(k)"), span)?;
        let Some(count) = self.model.modes else {
            return Err(span.fault(format!("`{name}` needs a [modes] table")).help("add [modes] with a `count`"));
        };
        let number = interpreter.number(argument, &Scope::default())?;
        if number.fract() != 0.0 || !(1.0..=count as f64).contains(&number) {
            let fault = argument.span.fault(format!("there is no mode {number}, since `count` is {count}"));
            return Err(fault.help("modes are counted from 1; for a higher one, raise `count` under [modes]"));
        }
        let graph = &mut interpreter.graph;
        let eigenvalue = self.add_given(graph, Reduction::Eigenvalue(number as usize - 1));
        let angular = graph.unary(crate::expr::Unary::Sqrt, eigenvalue);
        Ok(Tensor::scalar(if name == "frequency" {
            graph.scale(angular, std::f64::consts::TAU.recip())
        } else {
            eigenvalue
        }))
    }

    /// Adds a `derivative`. With a list of names, the result has a row for each entry of the report and a column for each name.
    fn derivative(
        &self,
        interpreter: &mut Interpreter,
        arguments: &[Syntax],
        span: Span,
        scope: &Scope,
    ) -> Checked<Tensor> {
        let [report, names] = arity(arguments, "derivative(report, name)", span)?;
        if self.model.time.is_some() {
            let fault =
                span.fault("`derivative` is for steady problems and modes, and this problem has a [time] table");
            return Err(fault.help("sweep the name over two close values, and take the difference"));
        }
        let tensor = interpreter.tensor(report, scope)?;
        entry(&mut interpreter.graph, "", report.span, &tensor)?;
        for reading in tensor.entries.iter().flat_map(|&entry| readings_of(&interpreter.graph, entry)) {
            let known = self.report.borrow();
            let functional = known.functional_of(reading);
            if matches!(functional.reduction, Reduction::Derivative(_)) || functional.coordinates().contains(&reading) {
                return Err(report.span.fault("neither a derivative nor the place of a peak can be differentiated"));
            }
        }
        let (list, rank) = match (&names.form, tensor.rank) {
            (Form::List(items), Rank::Scalar) if !items.is_empty() => (&items[..], Rank::Vector(items.len())),
            (Form::List(items), rank) if !items.is_empty() => (&items[..], Rank::Matrix(rank.size(), items.len())),
            (_, rank) => (std::slice::from_ref(names), rank),
        };
        let parameters: Vec<usize> =
            list.iter().map(|name| self.parameter(interpreter, name)).collect::<Checked<_>>()?;
        let (graph, mut entries) = (&mut interpreter.graph, Vec::new());
        for &expression in &tensor.entries {
            for &by in &parameters {
                let derivative = Derivative { of: Tape::new(graph, &[expression]), goal: 0, by };
                entries.push(self.add_given(graph, Reduction::Derivative(derivative)));
                let functional = self.report.borrow().functionals.len() - 1;
                self.wanted.borrow_mut().push(Wanted { functional, expression, span: report.span });
            }
        }
        Ok(Tensor::new(rank, entries))
    }

    /// The number of the parameter that a name stands for.
    fn parameter(&self, interpreter: &mut Interpreter, syntax: &Syntax) -> Checked<usize> {
        let (Form::Name(name) | Form::Text(name)) = &syntax.form else {
            return Err(syntax.span.fault("expected the name of a number in [define], or a list of such names"));
        };
        if !interpreter.defines.contains_key(name) {
            let fault = syntax.span.fault(format!("there is no `{name}` in [define]"));
            let fault = fault.help("a derivative is taken by a number that has a name there");
            return Err(fault.suggest(name, interpreter.defines.keys().map(String::as_str)));
        }
        let value =
            interpreter.number(&Syntax { span: syntax.span, form: Form::Name(name.clone()) }, &Scope::default());
        let value = value.map_err(|_| {
            let fault = syntax.span.fault(format!("`{name}` is not a number"));
            fault.help("give the number within it a name of its own in [define], and take the derivative by that")
        })?;
        let parameters = &mut self.report.borrow_mut().parameters;
        Ok(parameters.iter().position(|known| known.name == *name).unwrap_or_else(|| {
            parameters.push(Parameter { name: name.clone(), span: syntax.span, value });
            parameters.len() - 1
        }))
    }
}
