//! Expressions of a solution: all that a report can integrate over a volume, and also its error and its residual.

use super::{Fields, Quantity, Solution};
use crate::base::error::{Checked, Result, Sources, Span};
use crate::base::space::{Point, Slot};
use crate::expr::{GraphNode, Id, Inputs, Tape};
use crate::geometry::{GeometricPiece, Node, Spread, Zone};
use crate::input::integrands;
use crate::language::{Interpreter, Names, Rank, Syntax, Tensor, parse};
use crate::loss::NullSpace;
use crate::model::region::RegionData;
use crate::model::{Model, Place};
use std::borrow::Cow;
use std::sync::Arc;

/// An expression that is ready to be evaluated anywhere.
pub struct Formula<'a> {
    pub rank: Rank,
    pub(super) model: &'a Model,
    pub(super) fields: Cow<'a, Fields>,
    /// The expression in each region where it has a meaning.
    pub(super) tapes: Arc<[Option<Tape>]>,
}

fn mentions(syntax: &Syntax, name: &str) -> bool {
    syntax.parts().iter().any(|part| part.is_name(name))
}

/// `residual`, `error` and `exact`: the names that a formula has beside those of a report. Each has an entry for each component.
fn extras(model: &Model, interpreter: &mut Interpreter, region: usize) -> Names {
    let (region, graph) = (&model.regions[region], &mut interpreter.graph);
    let rank = if let [field] = &model.equation.fields[..] { field.rank } else { Rank::Vector(region.residual.len()) };
    let mut names = Names::new();
    if model.time.is_none() {
        names.insert("residual".into(), Tensor::new(rank, region.residual.clone()).into());
    }
    if region.exact.iter().any(Option::is_some) {
        let exact: Vec<Id> = region.exact.iter().map(|id| id.unwrap_or_else(|| graph.constant(f64::NAN))).collect();
        let mut error = Vec::new();
        for (component, &exact) in exact.iter().enumerate() {
            let field = graph.insert(GraphNode::Field(Slot::value(component)));
            error.push(graph.sub(field, exact));
        }
        names.insert("error".into(), Tensor::new(rank, error).into());
        names.insert("exact".into(), Tensor::new(rank, exact).into());
    }
    names
}

/// Refuses `error` and `exact` if some region has no exact solution, unless the user has given those names another meaning.
fn check_exact_is_known(model: &Model, interpreter: &Interpreter, reports: &Names, syntax: &Syntax) -> Checked<()> {
    let Some(region) = model.regions.iter().find(|region| region.exact.iter().all(Option::is_none)) else {
        return Ok(());
    };
    for name in ["error", "exact"] {
        if mentions(syntax, name) && !interpreter.defines.contains_key(name) && !reports.contains_key(name) {
            let fault = syntax.span.fault(format!("`{name}` needs the exact solution in region `{}`", region.name));
            return Err(fault.help("give it as `exact`; `residual` needs none"));
        }
    }
    Ok(())
}

/// Reads an expression for a volume or a surface, with `reports` as constants. Returns its syntax, its rank, and its entries in
/// each region where it has a meaning.
pub fn compile<'r>(
    model: &Model,
    text: &str,
    place: Place,
    reports: impl Iterator<Item = (&'r String, Rank, Vec<f64>)>,
) -> Result<(Syntax, Rank, Vec<Option<Tensor>>)> {
    let mut sources: Sources = model.sources.clone();
    let start = sources.add("<expression>", text);
    let mut interpreter = model.interpreter();
    let constant = |(name, rank, values): (&String, Rank, Vec<f64>)| {
        let entries = values.iter().map(|&value| interpreter.graph.constant(value)).collect();
        (name.clone(), Tensor::new(rank, entries).into())
    };
    let reports: Names = reports.map(constant).collect();
    let names = |interpreter: &mut Interpreter, region| {
        reports.clone().into_iter().chain(extras(model, interpreter, region)).collect()
    };
    let compiled = parse(text, &|a, b| Span { start: start + a, end: start + b }).and_then(|syntax| {
        check_exact_is_known(model, &interpreter, &reports, &syntax)?;
        let (rank, entries) = integrands(model, &mut interpreter, place, &syntax, &names)?;
        Ok((syntax, rank, entries))
    });
    compiled.map_err(|fault| sources.error(fault))
}

/// The tape of an expression in a region. With `is_initial`, the initial values stand in the place of the fields.
fn tape(model: &Model, region: &RegionData, mut tensor: Tensor, is_initial: bool) -> Tape {
    let graph = &mut model.interpreter().graph;
    if is_initial {
        let initial: Vec<Id> = region.initial.iter().map(|id| id.unwrap_or(Id::ZERO)).collect();
        tensor = tensor.map(|entry| graph.with_fields(entry, &initial));
    }
    Tape::new(graph, &tensor.entries)
}

/// The fields less the exact solution at points of a zone, component after component. It is zero for a component that has none.
fn error_in_zone(model: &Model, fields: &Fields, zone: Zone, points: &[Point]) -> Result<Vec<f64>> {
    let pieces: Vec<Option<usize>> = points.iter().map(|&x| fields.piece_at(x, zone)).collect();
    let values = |piece: usize, points: &[Point]| fields.on_piece(piece, &fields.values(), points);
    let computed = fields.gather(points, &pieces, fields.components, values)?;
    let region = &model.regions[zone.region];
    let tape = Tape::new(&model.interpreter().graph, &region.exact_or_zero());
    let exact = tape.evaluate(Inputs { points, ..Inputs::default() });
    let mut errors = Vec::with_capacity(exact.len());
    for (component, known) in region.exact.iter().enumerate() {
        for point in 0..points.len() {
            let error = computed[point * fields.components + component] - exact[component * points.len() + point];
            errors.push(if known.is_some() { error } else { 0.0 });
        }
    }
    Ok(errors)
}

impl Solution {
    pub(crate) fn formula(&self, text: &str) -> Result<Formula<'_>> {
        self.formula_for(text, Place::Volume(None))
    }

    pub(crate) fn formula_for(&self, text: &str, place: Place) -> Result<Formula<'_>> {
        self.formula_of(text, place, false)
    }

    /// With `is_initial`, the initial values stand in the place of the fields.
    pub(super) fn formula_of(&self, text: &str, place: Place, is_initial: bool) -> Result<Formula<'_>> {
        let model = &*self.problem.0;
        let reports = model.report.entries.iter().filter_map(|entry| {
            let values = self.summary.report.get(&entry.name).map(Quantity::entries)?;
            (values.len() == entry.rank.size()).then_some((&entry.name, entry.rank, values))
        });
        let (syntax, rank, tensors) = compile(model, text, place, reports)?;
        let mut tapes = Vec::new();
        for (tensor, region) in tensors.into_iter().zip(&model.regions) {
            tapes.push(tensor.map(|tensor| tape(model, region, tensor, is_initial)));
        }
        let matching = mentions(&syntax, "error") && !model.interpreter().defines.contains_key("error");
        let fields = if matching { Cow::Owned(self.matched()?) } else { Cow::Borrowed(&*self.fields) };
        Ok(Formula { rank, model, fields, tapes: tapes.into() })
    }

    /// The fields, with free constants and rigid motions set to those of the exact solution.
    fn matched(&self) -> Result<Fields> {
        let (model, mut fields) = (&*self.problem.0, (*self.fields).clone());
        let sample = |piece: &GeometricPiece| model.body.interior(piece.zone, piece.bounds, 500, Spread::Clustered);
        let nodes: Vec<Vec<Node>> = model.whole_decomposition.pieces.iter().map(sample).collect();
        let error = |piece: usize, points: &[Point]| {
            error_in_zone(model, &fields, model.whole_decomposition.pieces[piece].zone, points)
        };
        for (piece, modal_parts) in NullSpace::new(model, &model.whole_decomposition)?.modal_parts(&nodes, 1, error)? {
            for fit in fields.fits.iter_mut().filter(|fit| fit.zone == model.whole_decomposition.pieces[piece].zone) {
                fit.subtract(&modal_parts);
            }
        }
        Ok(fields)
    }
}

impl Formula<'_> {
    /// The entries of the expression, point by point, with NaN outside the domain.
    pub fn at(&self, points: &[Point]) -> Result<Vec<f64>> {
        self.on(points, &self.fields.locate(self.model, points))
    }

    /// As [`Self::at`], for points whose pieces are known.
    pub fn on(&self, points: &[Point], pieces: &[Option<usize>]) -> Result<Vec<f64>> {
        self.fields.gather(points, pieces, self.rank.size(), |piece, points| {
            let nodes: Vec<Node> = points.iter().map(|&point| Node { point, ..Node::default() }).collect();
            let tape = self.tapes[self.fields.fits[piece].zone.region].as_ref();
            let jets = self.fields.jets(piece, tape, &nodes)?;
            Ok(tape.map_or_else(Vec::new, |tape| jets.evaluate(0, tape)))
        })
    }

    /// As [`Self::at`], at nodes of a surface, given the piece behind each.
    pub fn on_surface(&self, nodes: &[Node], pieces: &[Option<usize>]) -> Result<Vec<f64>> {
        let (entries, mut first) = (self.rank.size(), 0);
        let mut values = vec![f64::NAN; nodes.len() * entries];
        for run in pieces.chunk_by(|a, b| a == b) {
            if let Some(piece) = run[0]
                && let Some(tape) = &self.tapes[self.fields.fits[piece].zone.region]
            {
                let found = self.fields.jets(piece, [tape], &nodes[first..][..run.len()])?.evaluate(0, tape);
                for (index, value) in found.into_iter().enumerate() {
                    values[(first + index % run.len()) * entries + index / run.len()] = value;
                }
            }
            first += run.len();
        }
        Ok(values)
    }
}
