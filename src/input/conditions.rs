//! Reads `[[boundary]]`, `[[interface]]`, `[[periodic]]` and `[[point]]`.
//!
//! A boundary or an interface gives its condition, and a `Selector` that tells the geometry where the condition holds.

use super::Reader;
use super::data::Takes;
use super::document::{Item, TomlTable};
use super::totals::Total;
use crate::base::error::{Checked, Span};
use crate::base::space::Bounds;
use crate::expr::{Binary, GraphNode, Id, Tape};
use crate::geometry::{Among, Body, Selector};
use crate::language::{Rank, Scope, Tensor};
use crate::model::Place;
use crate::model::conditions::{BoundaryCondition, CrossTransfer, Period, PointSource, Roller, TransmissionCondition};
use crate::model::data::{Datum, DatumOwner, Given};
use crate::model::equation::Field;
use crate::model::region::RegionData;

pub const BOUNDARY_KEYS: [&str; 9] =
    ["name", "where", "region", "value", "normal_value", "flux", "total_flux", "transfer", "ambient"];

pub const INTERFACE_KEYS: [&str; 9] =
    ["name", "between", "where", "speed", "value", "ratio", "resistance", "jump", "flux_jump"];

pub const PERIODIC_KEYS: [&str; 2] = ["axis", "jump"];

pub const POINT_KEYS: [&str; 2] = ["at", "source"];

pub fn region_named(regions: &[RegionData], name: &str, span: Span) -> Checked<usize> {
    let fault =
        || span.fault(format!("there is no region `{name}`")).suggest(name, regions.iter().map(|r| r.name.as_str()));
    regions.iter().position(|region| region.name == name).ok_or_else(fault)
}

/// Checks that the keys of a `[[boundary]]` make one condition. `all_fixed` tells whether every component has a value, and
/// `is_derived` whether the exact solution may supply the right-hand side of a Robin condition.
fn check_keys_agree(table: &TomlTable, all_fixed: bool, is_derived: bool) -> Checked<()> {
    let (transfer, ambient) = (table.get("transfer"), table.get("ambient"));
    if all_fixed && let Some(item) = table.get("flux").or(table.get("total_flux")).or(transfer) {
        let fault = item.span().fault("this boundary already has a `value`");
        return Err(fault.help("give a value or a flux; only a component whose value is \"free\" takes its flux"));
    }
    match (transfer, ambient) {
        (None, Some(item)) => Err(item.span().fault("`ambient` needs `transfer`").help("add the transfer coefficient")),
        (Some(item), None) if !is_derived => {
            Err(item.span().fault("`transfer` needs `ambient`").help("add the value outside, such as ambient = 0"))
        }
        _ => Ok(()),
    }
}

impl Reader {
    /// The names that the data of a surface may use: the fields and the normal `n`.
    fn surface_scope(&mut self) -> Scope<'static> {
        let normal = Tensor::vector(self.interpreter.normal());
        let mut before = self.equation.names(&mut self.interpreter);
        before.insert("n".into(), normal.into());
        Scope { before, ..Scope::default() }
    }

    /// Reads `where`, and finds the surfaces on which that test or some `data` change branch. `inner` and `outer` limit
    /// the entry to the regions behind and in front of the normal.
    fn selector(
        &mut self,
        table: &TomlTable,
        [inner, outer]: [Option<usize>; 2],
        data: &[&[Given]],
    ) -> Checked<Selector> {
        let (mut test, mut tests_normal, mut limits) = (None, false, Vec::new());
        if let Some(item) = table.get("where") {
            let among = if outer.is_some() { Among::Interfaces } else { Among::Boundaries };
            let scope = Scope { picks_among: Some(among), ..self.surface_scope() };
            let condition = self.interpreter.condition(&item.syntax()?, &scope)?;
            let uses = self.interpreter.graph.uses(condition);
            if uses.fields || uses.time {
                let fault = item.span().fault("`where` picks a place, which cannot change with the time or the fields");
                return Err(fault.help("put the condition in the data, as in transfer = \"if(t < 5, 1e9, 0)\""));
            }
            limits = self.switches(&[condition]);
            let on_surfaces = self.interpreter.as_test_of_surfaces(condition);
            (test, tests_normal) = (Some(Tape::new(&self.interpreter.graph, &[on_surfaces])), uses.normal);
        }
        for shape in std::mem::take(&mut self.interpreter.outlined) {
            shape.faces(Bounds::ALL, self.interpreter.nearness, &mut limits);
        }
        let data: Vec<Id> = data.concat().iter().map(|given| given.or(Id::ZERO)).collect();
        Ok(Selector { inner, outer, test, tests_normal, limits, switches: self.switches(&data) })
    }

    /// A boundary that only fixes a value, or does nothing.
    fn bare_boundary(&self, span: Span, value: Option<Vec<Given>>) -> BoundaryCondition {
        let [flux, transfer, ambient, none] = [(); 4].map(|()| vec![Given::Nothing; self.equation.components()]);
        let value = value.unwrap_or(none);
        BoundaryCondition { name: None, span, value, flux, transfer, cross_transfer: Vec::new(), ambient, roller: None }
    }

    /// The axis of a body of revolution comes before all boundaries, so that none of them matches it.
    pub fn axis(&mut self, span: Span) -> (BoundaryCondition, Selector) {
        let (radius, graph) = (self.interpreter.coordinate(0), &mut self.interpreter.graph);
        let (reach, normal, inward) = (
            graph.constant(self.interpreter.nearness),
            graph.insert(GraphNode::Normal(0)),
            graph.constant(-1.0 + 1e-9),
        );
        let is_near = graph.binary(Binary::Less, radius, reach);
        let faces_axis = graph.binary(Binary::Less, normal, inward);
        let test = graph.mul(is_near, faces_axis);
        let selector = Selector {
            inner: None,
            outer: None,
            test: Some(Tape::new(graph, &[test])),
            tests_normal: true,
            limits: Vec::new(),
            switches: Vec::new(),
        };
        let zero_flux = vec![Given::Expression(Id::ZERO); self.equation.components()];
        (BoundaryCondition { flux: zero_flux, ..self.bare_boundary(span, None) }, selector)
    }

    pub fn point(&mut self, index: usize, table: &TomlTable, body: &Body) -> Checked<PointSource> {
        let (equation, place) = (self.equation.clone(), table.require("at", "[0, 0]")?);
        let at = self.interpreter.position(&place.syntax()?, &Scope::default())?;
        let zone = body.locate(at, None).ok_or_else(|| place.span().fault("this point lies outside the domain"))?;
        table.require("source", "1")?;
        let source = self.data(
            table,
            "source",
            &equation.conditioned(),
            Takes::Plain,
            DatumOwner::Point(index),
            &Scope::default(),
        )?;
        Ok(PointSource { at, zone, source: source.iter().map(|given| given.or(Id::ZERO)).collect() })
    }

    pub fn boundary(
        &mut self,
        index: usize,
        table: &TomlTable,
        regions: &[RegionData],
    ) -> Checked<(BoundaryCondition, Selector)> {
        let (equation, scope, name) = (self.equation.clone(), self.surface_scope(), self.name(table)?);
        let (fields, owner) = (equation.conditioned(), DatumOwner::Boundary(index));
        let mut data = |key, takes| self.data(table, key, &fields, takes, owner, &scope);
        let (value, flux) = (data("value", Takes::ExactOrFree)?, data("flux", Takes::Exact)?);
        let ambient = data("ambient", Takes::Exact)?;
        let total = Total { density: "flux", fields: &fields, owner, place: Place::Boundary(index) };
        let flux = self.spread_total(table, total, &scope)?.unwrap_or(flux);
        let (transfer, cross_transfer) = self.transfer(table, owner, &scope)?;
        let roller = self.roller(table, &value, owner, &scope)?;
        let all_fixed = fields
            .iter()
            .flat_map(|field| field.components.clone())
            .all(|c| matches!(value[c], Given::Exact | Given::Expression(_)));
        check_keys_agree(table, all_fixed, self.manufactured || flux.contains(&Given::Exact))?;
        let region = table.get("region").map(|item| region_named(regions, item.text()?, item.span())).transpose()?;
        let crossed: Vec<Given> = cross_transfer.iter().map(|entry| Given::Expression(entry.coefficient)).collect();
        let normal = Vec::from_iter(roller.as_ref().map(|roller| roller.normal_value));
        let selector =
            self.selector(table, [region, None], &[&value, &normal, &flux, &transfer, &crossed, &ambient])?;
        let span = table.get("where").or(table.get("region")).map_or(table.span, Item::span);
        Ok((BoundaryCondition { name, span, value, flux, transfer, cross_transfer, ambient, roller }, selector))
    }

    /// Reads `normal_value`. `value` is what the same boundary fixes besides.
    fn roller(
        &mut self,
        table: &TomlTable,
        value: &[Given],
        owner: DatumOwner,
        scope: &Scope,
    ) -> Checked<Option<Roller>> {
        let Some(item) = table.get("normal_value") else { return Ok(None) };
        let equation = self.equation.clone();
        let vectors: Vec<&Field> =
            equation.conditioned().into_iter().filter(|field| field.rank != Rank::Scalar).collect();
        let [vector] = vectors[..] else {
            let fault = item.span().fault("`normal_value` needs an equation with one vector field");
            return Err(fault.help("a scalar has a plane of symmetry wherever no [[boundary]] matches"));
        };
        let components = vector.components.clone();
        if value[components.clone()].iter().any(|given| matches!(given, Given::Exact | Given::Expression(_))) {
            let fault = item.span().fault(format!("this boundary already has a `value` of `{}`", vector.name));
            return Err(fault.help("give one of the two"));
        }
        let scalar = Field { rank: Rank::Scalar, components: components.start..components.start + 1, ..vector.clone() };
        let given = self.data(table, "normal_value", &[&scalar], Takes::Exact, owner, scope)?;
        Ok(Some(Roller { normal_value: given[components.start], components }))
    }

    /// Reads `transfer`, which is given by component or as a matrix. Returns the diagonal and the other entries.
    fn transfer(
        &mut self,
        table: &TomlTable,
        owner: DatumOwner,
        scope: &Scope,
    ) -> Checked<(Vec<Given>, Vec<CrossTransfer>)> {
        let equation = self.equation.clone();
        let fields = equation.conditioned();
        let components: Vec<usize> = fields.iter().flat_map(|field| field.components.clone()).collect();
        let size = components.len();
        let matrix = table.get("transfer").and_then(|item| {
            let tensor = self.interpreter.tensor(&item.syntax().ok()?, scope).ok()?;
            (tensor.rank == Rank::Matrix(size, size)).then(|| (item.span(), tensor.entries))
        });
        let Some((span, entries)) = matrix else {
            return Ok((self.data(table, "transfer", &fields, Takes::Coefficient, owner, scope)?, Vec::new()));
        };
        let (mut diagonal, mut others) = (vec![Given::Nothing; equation.components()], Vec::new());
        for (number, coefficient) in entries.into_iter().enumerate() {
            let (row, column) = (components[number / size], components[number % size]);
            if row == column {
                diagonal[row] = Given::Expression(coefficient);
            } else if coefficient != Id::ZERO {
                others.push(CrossTransfer { row, column, coefficient });
            }
        }
        let entries = diagonal.iter().map(|given| given.or(Id::ZERO)).collect();
        self.data.push(Datum { key: "transfer".into(), span, owner, entries });
        let entries = others.iter().map(|entry| entry.coefficient).collect();
        self.data.push(Datum { key: "transfer, off its diagonal".into(), span, owner, entries });
        Ok((diagonal, others))
    }

    /// Reads an `[[interface]]`. One with a `value` is a Dirichlet boundary to either side, which is added to `boundaries`.
    pub fn interface(
        &mut self,
        index: usize,
        table: &TomlTable,
        regions: &[RegionData],
        boundaries: &mut Vec<BoundaryCondition>,
    ) -> Checked<(TransmissionCondition, Selector)> {
        let between = table.require("between", "[\"inner\", \"outer\"]")?;
        let sides = between.items().into_iter().map(|item| region_named(regions, item.text()?, item.span()));
        let sides = match sides.collect::<Checked<Vec<usize>>>()?[..] {
            [a, b] if a != b => [a, b],
            _ => return Err(between.span().fault("`between` takes the names of two different regions")),
        };
        let (equation, scope, name) = (self.equation.clone(), self.surface_scope(), self.name(table)?);
        let mut data =
            |key, takes| self.data(table, key, &equation.conditioned(), takes, DatumOwner::Interface(index), &scope);
        let (ratio, resistance) = (data("ratio", Takes::Coefficient)?, data("resistance", Takes::Coefficient)?);
        let (jump, flux_jump) = (data("jump", Takes::Exact)?, data("flux_jump", Takes::Exact)?);
        let value = data("value", Takes::Exact)?;
        let selector = self.selector(table, sides.map(Some), &[&value, &ratio, &resistance, &jump, &flux_jump])?;
        let span = table.get("where").unwrap_or(between).span();
        let wall = table.get("value").map(|_| boundaries.len());
        if let Some(item) = table.get("value") {
            if let Some(other) = ["ratio", "resistance", "jump", "flux_jump"].iter().find_map(|key| table.get(key)) {
                return Err(other
                    .span()
                    .fault("this interface already has a `value`")
                    .help("a value fixes both sides, and parts them"));
            }
            if equation.conditioned().iter().any(|field| value[field.components.start] == Given::Nothing) {
                return Err(item.span().fault("a `value` on an interface must fix every field"));
            }
            boundaries.push(self.bare_boundary(span, Some(value)));
        }
        Ok((TransmissionCondition { name, span, between: sides, ratio, resistance, jump, flux_jump, wall }, selector))
    }

    /// The periodic condition of each axis that has one.
    pub fn periods(&mut self, tables: &[TomlTable]) -> Checked<[Option<Period>; 3]> {
        let (mut periods, equation) = ([None, None, None], self.equation.clone());
        for table in tables {
            let item = table.require("axis", "\"x\"")?;
            let axis = item.choice(&[("x", 0), ("y", 1), ("z", 2)][..self.interpreter.dim])?;
            let by_name = table.get("jump").is_some_and(Item::is_table);
            let fields = if by_name { equation.fields.iter().collect() } else { equation.conditioned() };
            let jump = self.data(table, "jump", &fields, Takes::Plain, DatumOwner::Period(axis), &Scope::default())?;
            if periods[axis].replace(Period { span: item.span(), jump }).is_some() {
                return Err(item.span().fault("this axis is already periodic"));
            }
        }
        Ok(periods)
    }
}
