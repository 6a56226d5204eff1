//! Boundary and transmission conditions, in the two shapes that a hybrid method can impose.
//!
//! For each conserved component a condition may give a **target**, which is the value that one side is tied to, and an
//! **inflow**, which loads a test function. With the outward fluxes q:
//!
//! | Condition | Target | Inflow |
//! | --- | --- | --- |
//! | Dirichlet, `u = g` | g | |
//! | Neumann or Robin, `q = f(u)` | | `f(u)`, into the piece |
//! | The same, with a trace w | w | `f(w)`, into w |
//! | A roller, `u·n = g` and `P·q = P·f`, with `P = I − n⊗n` | `g·n + P·u` | `P·f`, into the piece |
//! | Transmission, `uₐ − ρ·u_b + R·qₐ = g` and `qₐ + q_b = φ` | `ρ·u_b + g − R·w`, for side a | φ, into side b |
//! | The same, carried by side b | `(uₐ − g + R·(φ − w))/ρ`, for side b | φ, into side a |
//!
//! The auxiliary unknown w of an interface is the flux of the tied side, and exists only where there is a resistance. Every
//! letter may depend on the fields, and all derivatives are exact.

use super::kirchhoff::Potentials;
use super::law::{Argument, Law, Symbols, numbered};
use crate::base::space::{Point, Slot};
use crate::expr::{Graph, GraphNode, Id};
use crate::model::conditions::{BoundaryCondition, Roller};
use crate::model::lowering::Lowering;
use crate::model::{Model, RowKind, Site};
use std::ops::Range;

/// What carries the condition of a facet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Carrier {
    /// The piece behind the normal.
    Inner,
    /// The piece in front of the normal of an interface.
    Outer,
    /// An auxiliary unknown for the value on a boundary. A strong transfer would otherwise act as a large penalty, and
    /// lock a curved piece.
    AuxiliaryValue,
}

/// One of the laws of a condition, with the number of its component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    Target(usize),
    Inflow(usize),
}

/// The derivative of one output with respect to one argument.
#[derive(Clone, Copy)]
pub struct SurfaceTerm {
    pub output: Output,
    pub trial: Argument,
    /// The number of the coefficient.
    pub coefficient: usize,
}

/// The conditions on one surface, for all components.
pub struct Condition {
    /// For each component, whether it has a target.
    pub is_tied: Vec<bool>,
    /// For each component, whether the facet has the unknown w.
    pub has_auxiliary: Vec<bool>,
    /// The components that a roller holds along the normal alone. Without one there are none.
    pub sliding: Range<usize>,
    /// The target of each component, and then the inflow of each.
    pub laws: Law,
    /// The laws where the state vanishes, if they are affine in the state with a matrix that never changes.
    pub data: Option<Law>,
    /// The derivatives of the laws with respect to the state, and the distinct coefficients among them.
    pub terms: Vec<SurfaceTerm>,
    pub coefficients: Law,
}

/// The condition for one component.
#[derive(Clone, Copy)]
struct ScalarCondition {
    target: Option<Id>,
    inflow: Id,
}

impl Condition {
    pub(super) fn new(
        model: &Model,
        conserved: &[usize],
        potentials: &Potentials,
        site: Site,
        carrier: Carrier,
    ) -> Self {
        let (symbols, graph) = (Symbols::new(model), &mut model.interpreter().graph);
        let mut rows = vec![ScalarCondition { target: None, inflow: Id::ZERO }; model.equation.components()];
        for &component in conserved {
            rows[component] = in_unknowns(model, graph, potentials, site, carrier, component);
        }
        if carrier == Carrier::AuxiliaryValue {
            move_to_trace(graph, symbols, conserved, &mut rows);
        }
        let targets = rows.iter().map(|row| row.target.unwrap_or(Id::ZERO));
        let laws: Vec<Id> = targets.chain(rows.iter().map(|row| row.inflow)).collect();
        let outputs = (0..rows.len()).map(Output::Target).chain((0..rows.len()).map(Output::Inflow));
        let (mut coefficients, mut terms) = (Vec::new(), Vec::new());
        for (output, &law) in outputs.zip(&laws) {
            for (trial, derivative) in symbols.derivatives(graph, law) {
                terms.push(SurfaceTerm { output, trial, coefficient: numbered(&mut coefficients, derivative) });
            }
        }
        let data = Law::data_if_affine(graph, symbols, &laws);
        let laws = Law::new(graph, symbols, &laws);
        let roller =
            if let Site::Boundary { entry: Some(entry), .. } = site { &model.boundaries[entry].roller } else { &None };
        Self {
            sliding: roller.as_ref().map_or(0..0, |roller| roller.components.clone()),
            is_tied: rows.iter().map(|row| row.target.is_some()).collect(),
            has_auxiliary: (0..rows.len()).map(|c| laws.arguments.contains(&Argument::Auxiliary(c))).collect(),
            coefficients: Law::new(graph, symbols, &coefficients),
            laws,
            data,
            terms,
        }
    }

    /// The number of the coefficient with which an output depends on an argument, if it does.
    pub fn coefficient(&self, output: Output, trial: Argument) -> Option<usize> {
        self.terms.iter().find(|term| (term.output, term.trial) == (output, trial)).map(|term| term.coefficient)
    }

    /// Whether the coefficients are the same everywhere, in every state and at every time.
    pub fn has_uniform_matrix(&self) -> bool {
        self.data.is_some() && self.coefficients.is_uniform()
    }
}

/// The condition for one component, in terms of the unknowns: Kirchhoff's potentials take the place of their fields.
fn in_unknowns(
    model: &Model,
    graph: &mut Graph,
    potentials: &Potentials,
    site: Site,
    carrier: Carrier,
    component: usize,
) -> ScalarCondition {
    match site {
        Site::Boundary { region, entry } => {
            let ScalarCondition { target, inflow } = boundary(model, graph, region, entry, component);
            let target = target.map(|target| {
                let value = potentials.in_unknowns(graph, region, target);
                potentials.unknown(graph, region, component, value)
            });
            ScalarCondition { target, inflow: potentials.in_unknowns(graph, region, inflow) }
        }
        Site::Interface { regions, .. } => {
            let symbols = Symbols::new(model);
            let tied_region = regions[usize::from(carrier == Carrier::Outer)];
            let ScalarCondition { target, inflow } = transmission(model, graph, site, carrier, component);
            let target = target.map(|target| {
                let value = potentials.across(graph, symbols, regions, target);
                potentials.unknown(graph, tied_region, component, value)
            });
            ScalarCondition { target, inflow: potentials.across(graph, symbols, regions, inflow) }
        }
        _ => transmission(model, graph, site, carrier, component),
    }
}

/// The Dirichlet, Neumann, Robin or roller condition of one component.
fn boundary(
    model: &Model,
    graph: &mut Graph,
    region: usize,
    entry: Option<usize>,
    component: usize,
) -> ScalarCondition {
    if let Some(given) = entry.map(|entry| &model.boundaries[entry])
        && let Some(roller) = given.roller_of(component)
    {
        return on_roller(model, graph, region, given, roller, component - roller.components.start);
    }
    let symbols = Symbols::new(model);
    let (kind, row) = Lowering { model, graph, is_bare: true }.boundary(region, entry, component);
    let datum = graph.neg(row);
    // With no load the first guess is to be the solution, as nearly as that can be arranged.
    let guess = model.guessed(graph);
    let guess: Vec<Id> =
        model.regions[region].initial.iter().zip(guess).map(|(given, default)| given.unwrap_or(default)).collect();
    if kind == RowKind::Value {
        let target = symbols.ramped(graph, datum, |graph| graph.sub(datum, guess[component]));
        ScalarCondition { target: Some(target), inflow: Id::ZERO }
    } else {
        ScalarCondition { target: None, inflow: symbols.ramped(graph, datum, |graph| graph.with_fields(datum, &guess)) }
    }
}

/// The condition for the component of a roller's field along one axis.
fn on_roller(
    model: &Model,
    graph: &mut Graph,
    region: usize,
    given: &BoundaryCondition,
    roller: &Roller,
    axis: usize,
) -> ScalarCondition {
    let mut lowering = Lowering { model, graph, is_bare: true };
    let (normal, normal_value) = (lowering.normal(), lowering.normal_value(region, roller));
    let outflows = lowering.flux_rows(region, Some(given), roller);
    let projection = |other: usize| {
        let product = graph.mul(normal[axis], normal[other]);
        graph.sub(if other == axis { Id::ONE } else { Id::ZERO }, product)
    };
    let projection: Vec<Id> = (0..normal.len()).map(projection).collect();
    let field: Vec<Id> = roller.components.clone().map(|c| graph.insert(GraphNode::Field(Slot::value(c)))).collect();
    let load = Symbols::new(model).load(graph);
    let (fixed, sliding) = (graph.mul(normal_value, load), graph.dot(&projection, &field));
    let (outflow, reversed) = (graph.dot(&projection, &outflows), graph.neg(load));
    ScalarCondition {
        target: Some(graph.dot(&[fixed, sliding], &[normal[axis], Id::ONE])),
        inflow: graph.mul(outflow, reversed),
    }
}

/// Gives each free component of a boundary a trace, on which its inflow then depends.
fn move_to_trace(graph: &mut Graph, symbols: Symbols, conserved: &[usize], rows: &mut [ScalarCondition]) {
    for &component in conserved {
        if rows[component].target.is_none() {
            let trace = graph.insert(symbols.leaf(Argument::Auxiliary(component)));
            rows[component].target = Some(trace);
            for row in rows.iter_mut() {
                row.inflow = graph.replaced(row.inflow, GraphNode::Field(Slot::value(component)), trace);
            }
        }
    }
}

/// The transmission condition of one component. Across a cut within a region, the value is only to be continuous.
fn transmission(model: &Model, graph: &mut Graph, site: Site, carrier: Carrier, component: usize) -> ScalarCondition {
    let symbols = Symbols::new(model);
    let [inner, outer, auxiliary] =
        [Argument::Field(Slot::value(component)), Argument::Outer(component), Argument::Auxiliary(component)]
            .map(|argument| graph.insert(symbols.leaf(argument)));
    let Site::Interface { regions, entry, period } = site else {
        return ScalarCondition {
            target: Some(if carrier == Carrier::Outer { inner } else { outer }),
            inflow: Id::ZERO,
        };
    };
    // Across a period, the data of the outer side are taken on the opposite face.
    let shift = period.map_or(Point::ZERO, |(axis, lower_side)| {
        Point::unit(axis) * (model.body.bounds().extent()[axis] * if lower_side == 0 { 1.0 } else { -1.0 })
    });
    let rows = Lowering { model, graph, is_bare: true }.interface(regions, entry, period, component);
    let [jump, inflow] = [rows.value, rows.flux].map(|[inner_part, outer_part]| {
        let (outer_part, load) = (graph.translated(outer_part, shift), symbols.load(graph));
        let (sum, factor) = (graph.add(inner_part, outer_part), graph.neg(load));
        graph.mul(sum, factor)
    });
    let interface = entry.map(|entry| &model.interfaces[entry]);
    let ratio = interface.map_or(Id::ONE, |interface| interface.ratio[component].or(Id::ONE));
    let resistance = interface.map_or(Id::ZERO, |interface| interface.resistance[component].or(Id::ZERO));
    let target = if carrier == Carrier::Outer {
        let (inner_flux, unloaded) = (graph.sub(inflow, auxiliary), graph.sub(inner, jump));
        let scaled = graph.dot(&[unloaded, resistance], &[Id::ONE, inner_flux]);
        graph.div(scaled, ratio)
    } else {
        let negative_resistance = graph.neg(resistance);
        graph.dot(&[ratio, jump, negative_resistance], &[outer, Id::ONE, auxiliary])
    };
    ScalarCondition { target: Some(target), inflow }
}
