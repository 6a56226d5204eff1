//! Writes the equations and conditions of the strong form as expressions that must vanish.
//!
//! With the normal flux q, and the sides a and b behind and in front of the normal:
//!
//! | Condition | Rows |
//! | --- | --- |
//! | Dirichlet | `u − value` |
//! | Neumann or Robin | `q + transfer·(u − ambient) − flux` |
//! | Roller | `u·n − normal_value`, and the Robin rows along each tangent |
//! | Transmission | `uₐ + resistance·qₐ − ratio·u_b − jump` and `qₐ − q_b − flux_jump` |
//! | A cut within a region | `uₐ − u_b` and `qₐ − q_b` |
//!
//! A manufactured datum is the rest of its row, evaluated at the exact solution.

use super::Model;
use super::conditions::{BoundaryCondition, Roller};
use super::data::Given;
use super::operators::{LinearForm, Operator, RowKind, Site};
use crate::base::space::Slot;
use crate::expr::{Binary, Graph, GraphNode, Id, Linear, Tape};

/// A contact resistance acts on the flux of side b once side a conducts this many times better.
const CONTRAST: f64 = 4.0;

/// Builds the rows of a model in its expression graph.
pub struct Lowering<'a> {
    pub model: &'a Model,
    pub graph: &'a mut Graph,
    /// Whether to leave out the values and fluxes that a weak form ties itself, so that only the data remain.
    pub is_bare: bool,
}

/// One scalar equation: the sum of an expression on each side must vanish.
pub struct ScalarEquation {
    kind: RowKind,
    component: usize,
    pub sides: Vec<Id>,
}

/// The value and the normal flux of one component on one side of a surface.
#[derive(Clone, Copy)]
struct CauchyData {
    value: Id,
    flux: Id,
}

/// The two transmission conditions of one component. Each has an expression for side a, and one for side b.
#[derive(Clone, Copy)]
pub(super) struct Transmission {
    pub value: [Id; 2],
    pub flux: [Id; 2],
}

impl Transmission {
    /// The left-hand sides `uₐ + resistance·qₐ − ratio·u_b` and `qₐ − q_b`.
    fn new(graph: &mut Graph, [a, b]: [CauchyData; 2], ratio: Id, resistance: Id) -> Self {
        let contact_drop = graph.mul(resistance, a.flux);
        let partitioned = graph.mul(ratio, b.value);
        Self { value: [graph.add(a.value, contact_drop), graph.neg(partitioned)], flux: [a.flux, graph.neg(b.flux)] }
    }
}

impl Lowering<'_> {
    /// The equations that hold at a site, component after component.
    pub fn rows(&mut self, site: Site) -> Vec<ScalarEquation> {
        let regions = &self.model.regions;
        let mut rows = Vec::new();
        if let Site::Interior(region) = site {
            for (component, &residual) in regions[region].residual.iter().enumerate() {
                rows.push(ScalarEquation { kind: RowKind::Interior, component, sides: vec![residual] });
            }
            return rows;
        }
        for (component, flux) in regions[0].flux.iter().enumerate() {
            if flux.is_some() {
                rows.extend(self.surface_rows(site, component));
            }
        }
        rows
    }

    /// The conditions on a surface, for a component that has a flux.
    fn surface_rows(&mut self, site: Site, component: usize) -> Vec<ScalarEquation> {
        let row = |kind: RowKind, sides: &[Id]| ScalarEquation { kind, component, sides: sides.to_vec() };
        match site {
            Site::Interior(_) => Vec::new(),
            Site::Flux(region) => vec![row(RowKind::Flux, &[self.cauchy_data(region, 0, component, None).flux])],
            Site::Boundary { region, entry } => {
                let (kind, condition) = self.boundary(region, entry, component);
                vec![row(kind, &[condition])]
            }
            Site::Cut(region) => {
                let value = self.graph.insert(GraphNode::Field(Slot::value(component)));
                let flux = self.model.regions[region].flux[component].unwrap_or(Id::ZERO);
                vec![
                    row(RowKind::Value, &[value, self.graph.neg(value)]),
                    row(RowKind::Flux, &[flux, self.graph.neg(flux)]),
                ]
            }
            // An interface with a `value` is a Dirichlet boundary to either side.
            Site::Interface { regions, entry: Some(entry), .. }
                if let Some(wall) = self.model.interfaces[entry].wall =>
            {
                let [a, b] = regions.map(|region| self.boundary(region, Some(wall), component).1);
                vec![row(RowKind::Value, &[a, Id::ZERO]), row(RowKind::Value, &[Id::ZERO, b])]
            }
            Site::Interface { regions, entry, period } => {
                let transmission = self.interface(regions, entry, period, component);
                let value = self.on_poorer_side(transmission, entry.filter(|_| period.is_none()), component);
                vec![row(RowKind::Value, &value), row(RowKind::Flux, &transmission.flux)]
            }
        }
    }

    /// The equations of a site, taken apart into coefficients and right-hand sides.
    pub fn operator(&mut self, site: Site) -> Operator {
        let rows = self.rows(site);
        let sides = rows.first().map_or(0, |row| row.sides.len());
        let forms = (0..sides).map(|side| self.form(&rows, side)).collect();
        Operator { equations: rows.iter().map(|row| (row.kind, row.component)).collect(), forms }
    }

    fn form(&mut self, rows: &[ScalarEquation], side: usize) -> LinearForm {
        let (mut terms, mut coefficients, mut data) = (Vec::new(), Vec::new(), Vec::new());
        for (equation, row) in rows.iter().enumerate() {
            let linear = self.linearised(row.sides[side]);
            for (slot, coefficient) in linear.terms {
                terms.push((equation, slot));
                coefficients.push(coefficient);
            }
            data.push(self.graph.neg(linear.constant));
        }
        LinearForm { terms, coefficients: Tape::new(self.graph, &coefficients), data: Tape::new(self.graph, &data) }
    }

    /// A row as a linear expression. That is exact if the row is linear and steady. Of any other row only the structure
    /// is used: it is linearised at the default guess, with each rate replaced by `u/T` for the whole time span T.
    fn linearised(&mut self, mut row: Id) -> Linear {
        let (model, graph) = (self.model, &mut *self.graph);
        if let Some(time) = &model.time {
            let components = model.equation.components();
            row = graph.rewrite(row, |graph, node| {
                let GraphNode::Field(rate) = node else { return None };
                let component = rate.component.checked_sub(components)?;
                let value = graph.insert(GraphNode::Field(Slot { component, ..rate }));
                Some(graph.scale(value, time.span().recip()))
            });
        }
        let mut linear = graph.linear(row);
        if model.is_nonlinear {
            let guess = model.guessed(graph);
            let levels: Vec<Id> = model.guesses.iter().map(|guess| graph.constant(guess.level)).collect();
            // The coefficients of values are taken at constant fields. With a gradient, a conductivity `c(u)`
            // would look like a reaction that fixes the level of u.
            for (slot, coefficient) in &mut linear.terms {
                let state = if slot.partial.order() == 0 { &levels } else { &guess };
                *coefficient = graph.with_fields(*coefficient, state);
            }
            linear.constant = graph.with_fields(row, &guess);
        }
        linear
    }

    /// The Cauchy data of the fields, or of `functions` put in their place. Side 0 lies behind the normal, and side 1 in
    /// front. A coefficient that jumps on the surface takes the branch of that side.
    fn cauchy_data(&mut self, region: usize, side: usize, component: usize, functions: Option<&[Id]>) -> CauchyData {
        let step = self.model.body.probe() * (side as f64 - 0.5);
        let graph = &mut *self.graph;
        let value = graph.insert(GraphNode::Field(Slot::value(component)));
        let flux = self.model.regions[region].flux[component].unwrap_or(Id::ZERO);
        let [value, flux] = [value, flux].map(|expression| {
            let expression = functions.map_or(expression, |functions| graph.with_fields(expression, functions));
            graph.one_sided(expression, step)
        });
        CauchyData { value, flux }
    }

    fn exact_cauchy_data(&mut self, region: usize, side: usize, component: usize) -> CauchyData {
        self.cauchy_data(region, side, component, Some(&self.model.regions[region].exact_or_zero()))
    }

    /// The boundary condition of one component. `entry` is the `[[boundary]]` that holds, if any does.
    pub(super) fn boundary(&mut self, region: usize, entry: Option<usize>, component: usize) -> (RowKind, Id) {
        let entry = entry.map(|entry| &self.model.boundaries[entry]);
        match entry.and_then(|entry| entry.roller_of(component)) {
            Some(roller) => self.on_roller(region, entry, roller, component),
            None => self.dirichlet_or_robin(region, entry, component),
        }
    }

    /// The first component of a roller has the row `u·n − normal_value`. Each other has that of the flux along one tangent.
    fn on_roller(
        &mut self,
        region: usize,
        entry: Option<&BoundaryCondition>,
        roller: &Roller,
        component: usize,
    ) -> (RowKind, Id) {
        let normal = self.normal();
        if component == roller.components.start {
            let field: Vec<Id> =
                roller.components.clone().map(|c| self.cauchy_data(region, 0, c, None).value).collect();
            let normal_part = self.graph.dot(&field, &normal);
            let prescribed = self.normal_value(region, roller);
            return (RowKind::Value, self.graph.sub(normal_part, prescribed));
        }
        let rows = self.flux_rows(region, entry, roller);
        let tangents = tangents(self.graph, &normal);
        (RowKind::Flux, self.graph.dot(&rows, &tangents[component - roller.components.start - 1]))
    }

    pub(super) fn normal(&mut self) -> Vec<Id> {
        (0..self.model.body.dim).map(|axis| self.graph.insert(GraphNode::Normal(axis))).collect()
    }

    /// What a roller fixes `u·n` at.
    pub(super) fn normal_value(&mut self, region: usize, roller: &Roller) -> Id {
        let exact: Vec<Id> = roller.components.clone().map(|c| self.exact_cauchy_data(region, 0, c).value).collect();
        let normal = self.normal();
        roller.normal_value.or(self.graph.dot(&exact, &normal))
    }

    /// The rows that the components of a roller would have if they were free.
    pub(super) fn flux_rows(&mut self, region: usize, entry: Option<&BoundaryCondition>, roller: &Roller) -> Vec<Id> {
        roller.components.clone().map(|c| self.dirichlet_or_robin(region, entry, c).1).collect()
    }

    fn dirichlet_or_robin(
        &mut self,
        region: usize,
        entry: Option<&BoundaryCondition>,
        component: usize,
    ) -> (RowKind, Id) {
        let manufactured = self.model.manufactured;
        let cross_loss = entry.map_or(Id::ZERO, |entry| self.cross_loss(entry, component));
        let [value, flux, transfer, ambient] = entry.map_or([Given::Nothing; 4], |entry| {
            [entry.value[component], entry.flux[component], entry.transfer[component], entry.ambient[component]]
        });
        let mut unknown = self.cauchy_data(region, 0, component, None);
        let exact = self.exact_cauchy_data(region, 0, component);
        let graph = &mut *self.graph;

        // Where a manufactured problem gives no other condition, the exact value is imposed.
        let has_no_other_condition =
            [flux, transfer] == [Given::Nothing; 2] && entry.is_none_or(|entry| entry.roller_of(component).is_none());
        if matches!(value, Given::Expression(_)) || value.is_derived(manufactured && has_no_other_condition) {
            let left = if self.is_bare { Id::ZERO } else { unknown.value };
            return (RowKind::Value, graph.sub(left, value.or(exact.value)));
        }

        if self.is_bare {
            unknown.flux = Id::ZERO;
        }
        let robin = |graph: &mut Graph, data: CauchyData| {
            let excess = graph.sub(data.value, ambient.or(Id::ZERO));
            let loss = graph.mul(transfer.or(Id::ZERO), excess);
            graph.sum([data.flux, loss, cross_loss])
        };
        let left = robin(graph, unknown);
        let right = if flux.is_derived(manufactured && ambient == Given::Nothing) || ambient == Given::Exact {
            let derived = robin(graph, exact);
            graph.with_fields(derived, &self.model.regions[region].exact_or_zero())
        } else {
            flux.or(Id::ZERO)
        };
        (RowKind::Flux, graph.sub(left, right))
    }

    /// What the other components add to `transfer·(u − ambient)` in one row.
    fn cross_loss(&mut self, boundary: &BoundaryCondition, row: usize) -> Id {
        let mut loss = Id::ZERO;
        for entry in boundary.cross_transfer.iter().filter(|entry| entry.row == row) {
            let value = self.graph.insert(GraphNode::Field(Slot::value(entry.column)));
            let excess = self.graph.sub(value, boundary.ambient[entry.column].or(Id::ZERO));
            loss = self.graph.dot(&[loss, entry.coefficient], &[Id::ONE, excess]);
        }
        loss
    }

    /// The transmission conditions of one component. The arguments are those of [`Site::Interface`].
    pub(super) fn interface(
        &mut self,
        regions: [usize; 2],
        entry: Option<usize>,
        period: Option<(usize, usize)>,
        component: usize,
    ) -> Transmission {
        let model = self.model;
        let [ratio, resistance, jump, flux_jump] = entry.map_or([Given::Nothing; 4], |entry| {
            let entry = &model.interfaces[entry];
            [entry.ratio[component], entry.resistance[component], entry.jump[component], entry.flux_jump[component]]
        });
        let mut unknown = [CauchyData { value: Id::ZERO, flux: Id::ZERO }; 2];
        if !self.is_bare {
            unknown = [0, 1].map(|side| self.cauchy_data(regions[side], side, component, None));
        }
        let exact = [0, 1].map(|side| self.exact_cauchy_data(regions[side], side, component));

        // Seen from the upper face, the fields on the lower one are raised by the period's jump.
        let mut manufactured = model.manufactured;
        if let Some((axis, lower)) = period
            && let Some(period) = &model.periods[axis]
            && period.jump.iter().any(|&given| given != Given::Nothing)
        {
            unknown[lower] = self.raised(unknown[lower], &period.jump, regions[lower], lower, component);
            manufactured = false;
        }

        let (ratio, resistance) = (ratio.or(Id::ONE), resistance.or(Id::ZERO));
        let left = Transmission::new(self.graph, unknown, ratio, resistance);
        let exact = Transmission::new(self.graph, exact, ratio, resistance);
        let solution = model.regions[regions[0]].exact_or_zero();
        let less_data = |graph: &mut Graph, left: [Id; 2], exact: [Id; 2], given: Given| {
            let data = if given.is_derived(manufactured) {
                exact.map(|side| graph.with_fields(side, &solution))
            } else {
                [given.or(Id::ZERO), Id::ZERO]
            };
            [0, 1].map(|side| graph.sub(left[side], data[side]))
        };
        Transmission {
            value: less_data(self.graph, left.value, exact.value, jump),
            flux: less_data(self.graph, left.flux, exact.flux, flux_jump),
        }
    }

    /// The Cauchy data of the fields plus `rise`, given those of the fields.
    fn raised(&mut self, data: CauchyData, rise: &[Given], region: usize, side: usize, component: usize) -> CauchyData {
        let rise: Vec<Id> = rise.iter().map(|given| given.or(Id::ZERO)).collect();
        let of_rise = self.cauchy_data(region, side, component, Some(&rise));
        // A flux need not vanish with the fields, as under a free strain, and that part must not count twice.
        let at_rest = self.cauchy_data(region, side, component, Some(&vec![Id::ZERO; rise.len()]));
        let extra_flux = self.graph.sub(of_rise.flux, at_rest.flux);
        CauchyData { value: self.graph.add(data.value, of_rise.value), flux: self.graph.add(data.flux, extra_flux) }
    }

    /// The value row of an interface, with its resistance acting on the flux of the poorer conductor. That of the better one
    /// is a large coefficient times a tiny gradient, and would drown the row. The side is changed by subtracting the flux row
    /// times the resistance.
    fn on_poorer_side(&mut self, rows: Transmission, entry: Option<usize>, component: usize) -> [Id; 2] {
        let resistance =
            entry.map_or(Id::ZERO, |entry| self.model.interfaces[entry].resistance[component].or(Id::ZERO));
        let graph = &mut *self.graph;
        let [conductivity_a, conductivity_b] = rows.flux.map(|flux| conductivity(graph, flux));
        let limit = graph.scale(conductivity_b, CONTRAST);
        let stays_on_a = graph.binary(Binary::LessEqual, conductivity_a, limit);
        [0, 1].map(|side| {
            let exchange = graph.mul(resistance, rows.flux[side]);
            let exchanged = graph.sub(rows.value[side], exchange);
            graph.select(stays_on_a, rows.value[side], exchanged)
        })
    }
}

/// The Euclidean norm of the coefficients of the first derivatives in a normal flux.
fn conductivity(graph: &mut Graph, flux: Id) -> Id {
    let terms = graph.linear(flux).terms.into_iter().filter(|(slot, _)| slot.partial.order() == 1);
    let coefficients: Vec<Id> = terms.map(|(_, coefficient)| coefficient).collect();
    graph.norm(&coefficients)
}

/// An orthonormal basis of the plane that is perpendicular to a unit normal. The vectors are the images of the first axes
/// under the Householder reflection that takes the last axis to the normal, or to its opposite if that is farther.
pub(super) fn tangents(graph: &mut Graph, normal: &[Id]) -> Vec<Vec<Id>> {
    let last = normal.len() - 1;
    let (is_negative, minus_one) = (graph.binary(Binary::Less, normal[last], Id::ZERO), graph.constant(-1.0));
    let sign = graph.select(is_negative, minus_one, Id::ONE);
    let mut mirror = normal.to_vec();
    mirror[last] = graph.add(normal[last], sign);
    let half_square = graph.mul(mirror[last], sign);
    let mut tangents = Vec::new();
    for axis in 0..last {
        let amount = graph.div(mirror[axis], half_square);
        let entry = |other: usize| {
            let reflected = graph.mul(amount, mirror[other]);
            graph.sub(if other == axis { Id::ONE } else { Id::ZERO }, reflected)
        };
        tangents.push((0..=last).map(entry).collect());
    }
    tangents
}
