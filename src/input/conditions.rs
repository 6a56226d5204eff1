//! Reads `[[boundary]]`, `[[interface]]` and `[[periodic]]`.

use super::Reader;
use super::data::Takes;
use super::document::{Item, Table};
use crate::base::error::{Checked, Span};
use crate::base::space::Bounds;
use crate::expr::{Id, Tape};
use crate::geometry::Selector;
use crate::language::{Scope, Tensor};
use crate::model::conditions::{Boundary, Interface, Period};
use crate::model::data::{Given, Owner};
use crate::model::region::Region;

pub const BOUNDARY_KEYS: [&str; 7] = ["name", "where", "region", "value", "flux", "transfer", "ambient"];

pub const INTERFACE_KEYS: [&str; 7] = ["name", "between", "where", "ratio", "resistance", "jump", "flux_jump"];

pub const PERIODIC_KEYS: [&str; 2] = ["axis", "jump"];

pub fn region_named(regions: &[Region], name: &str, span: Span) -> Checked<usize> {
    let fault =
        || span.fault(format!("there is no region `{name}`")).suggest(name, regions.iter().map(|r| r.name.as_str()));
    regions.iter().position(|region| region.name == name).ok_or_else(fault)
}

impl Reader {
    fn surface_scope(&mut self) -> Scope<'static> {
        let normal = Tensor::vector(self.interpreter.normal());
        Scope { before: [("n".to_owned(), normal.into())].into(), ..Scope::default() }
    }

    fn selector(&mut self, table: &Table, [inner, outer]: [Option<usize>; 2], data: &[&[Given]]) -> Checked<Selector> {
        let (mut test, mut limits) = (None, Vec::new());
        if let Some(item) = table.get("where") {
            let scope = self.surface_scope();
            let condition = self.interpreter.condition(&item.syntax()?, &scope)?;
            limits = self.switches(&[condition]);
            let tolerant = self.interpreter.graph.tolerant(condition, self.interpreter.nearness);
            test = Some(Tape::new(&self.interpreter.graph, &[tolerant]));
        }
        for shape in std::mem::take(&mut self.interpreter.outlined) {
            shape.faces(Bounds::ALL, self.interpreter.nearness, &mut limits);
        }
        let data: Vec<Id> = data.concat().iter().map(|given| given.or(Id::ZERO)).collect();
        Ok(Selector { inner, outer, test, limits, switches: self.switches(&data) })
    }

    pub fn boundary(&mut self, index: usize, table: &Table, regions: &[Region]) -> Checked<(Boundary, Selector)> {
        let (equation, scope, name) = (self.equation.clone(), self.surface_scope(), self.name(table)?);
        let fields = equation.conditioned();
        let mut data = |key, takes| self.data(table, key, &fields, takes, Owner::Boundary(index), &scope);
        let (value, flux) = (data("value", Takes::ExactOrFree)?, data("flux", Takes::Exact)?);
        let (transfer, ambient) = (data("transfer", Takes::Coefficient)?, data("ambient", Takes::Exact)?);
        let all_fixed = fields
            .iter()
            .flat_map(|field| field.components.clone())
            .all(|c| matches!(value[c], Given::Exact | Given::Expression(_)));
        match (table.get("flux").or(table.get("transfer")), table.get("transfer"), table.get("ambient")) {
            (Some(item), ..) if all_fixed => {
                let fault = item.span().fault("this boundary already has a `value`");
                return Err(
                    fault.help("give a value or a flux; only a component whose value is \"free\" takes its flux")
                );
            }
            (_, None, Some(item)) => {
                return Err(item.span().fault("`ambient` needs `transfer`").help("add the transfer coefficient"));
            }
            (_, Some(item), None) if !self.manufactured && !flux.contains(&Given::Exact) => {
                return Err(item
                    .span()
                    .fault("`transfer` needs `ambient`")
                    .help("add the value outside, such as ambient = 0"));
            }
            _ => {}
        }
        let region = table.get("region").map(|item| region_named(regions, item.text()?, item.span())).transpose()?;
        let selector = self.selector(table, [region, None], &[&value, &flux, &transfer, &ambient])?;
        let span = table.get("where").or(table.get("region")).map_or(table.span, Item::span);
        Ok((Boundary { name, span, value, flux, transfer, ambient }, selector))
    }

    pub fn interface(&mut self, index: usize, table: &Table, regions: &[Region]) -> Checked<(Interface, Selector)> {
        let between = table.require("between", "[\"inner\", \"outer\"]")?;
        let sides = between.items().into_iter().map(|item| region_named(regions, item.text()?, item.span()));
        let sides = match sides.collect::<Checked<Vec<usize>>>()?[..] {
            [a, b] if a != b => [Some(a), Some(b)],
            _ => return Err(between.span().fault("`between` takes the names of two different regions")),
        };
        let (equation, scope, name) = (self.equation.clone(), self.surface_scope(), self.name(table)?);
        let mut data =
            |key, takes| self.data(table, key, &equation.conditioned(), takes, Owner::Interface(index), &scope);
        let (ratio, resistance) = (data("ratio", Takes::Coefficient)?, data("resistance", Takes::Coefficient)?);
        let (jump, flux_jump) = (data("jump", Takes::Exact)?, data("flux_jump", Takes::Exact)?);
        let selector = self.selector(table, sides, &[&ratio, &resistance, &jump, &flux_jump])?;
        let span = table.get("where").unwrap_or(between).span();
        Ok((Interface { name, span, ratio, resistance, jump, flux_jump }, selector))
    }

    pub fn periods(&mut self, tables: &[Table]) -> Checked<[Option<Period>; 3]> {
        let (mut periods, equation) = ([None, None, None], self.equation.clone());
        for table in tables {
            let item = table.require("axis", "\"x\"")?;
            let axis = item.choice(&[("x", 0), ("y", 1), ("z", 2)][..self.interpreter.dim])?;
            let by_name = table.get("jump").is_some_and(Item::is_table);
            let fields = if by_name { equation.fields.iter().collect() } else { equation.conditioned() };
            let jump = self.data(table, "jump", &fields, Takes::Plain, Owner::Period(axis), &Scope::default())?;
            if periods[axis].replace(Period { span: item.span(), jump }).is_some() {
                return Err(item.span().fault("this axis is already periodic"));
            }
        }
        Ok(periods)
    }
}
