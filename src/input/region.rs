//! Reads a `[[region]]`, and puts its coefficients and its source into the equation.
//!
//! For each component that gives the residual `operator(u) − source` of the strong form, the normal flux `F·n`, and for a
//! built-in equation the reaction s in `residual = −div F + s`, which the weak form takes.

use super::Reader;
use super::data::Takes;
use super::document::{Item, TomlTable};
use super::totals::Total;
use crate::base::error::{Checked, Span};
use crate::base::space::Slot;
use crate::expr::{GraphNode, Id};
use crate::geometry::{RegionShape, Shape};
use crate::language::{Names, Rank, Scope, Tensor, Value};
use crate::model::Place;
use crate::model::data::{DatumOwner, Given};
use crate::model::equation::{Family, Field, built_in};
use crate::model::region::RegionData;
use crate::network::Ball;

/// The equation of a region, with an entry for each component in each list. The fields are those of [`RegionData`].
struct Laws {
    residual: Vec<Id>,
    rest: Vec<Id>,
    flux: Vec<Option<Id>>,
}

impl Reader {
    /// The region of a number, and its shape with the surfaces on which its laws change branch.
    pub fn region(&mut self, index: usize, table: &TomlTable, is_last: bool) -> Checked<(RegionData, RegionShape)> {
        let (equation, owner) = (self.equation.clone(), DatumOwner::Region(index));
        let name = self.name(table)?.unwrap_or_else(|| format!("region_{}", index + 1));
        let span = table.get("shape").or(table.get("name")).map_or(table.span, Item::span);
        let shape = self.shape(table, &name, span, is_last)?;
        let fields = equation.names(&mut self.interpreter);
        let mut keys = self.coefficients(table, owner, &fields)?;
        let mut defaults = self.default_coefficients(table, &name, &keys)?;
        let coefficients: Names = keys.clone().into_iter().chain(defaults.clone()).collect();

        // In a Stokes flow only the velocity takes a source.
        let all: Vec<&Field> = equation.fields.iter().collect();
        let sourced = &all[..if equation.family == Family::Stokes { 1 } else { all.len() }];
        let scope = Scope { after: coefficients.clone(), ..Scope::default() };
        let with_fields = Scope { before: fields.clone(), after: coefficients.clone(), ..Scope::default() };
        let total = Total { density: "source", fields: sourced, owner, place: Place::Volume(Some(index)) };
        let (source, has_source) = match self.spread_total(table, total, &with_fields)? {
            Some(density) => (density, true),
            None => {
                (self.data(table, "source", sourced, Takes::Exact, owner, &with_fields)?, table.get("source").is_some())
            }
        };
        // A Stokes flow's `exact` may give the velocity alone, as a flat list.
        let is_flat_list = |item: Item| item.list().is_some_and(|items| items.iter().all(|item| item.list().is_none()));
        let known = if table.get("exact").is_some_and(is_flat_list) { sourced } else { &all[..] };
        let exact = self.data(table, "exact", known, Takes::Plain, owner, &scope)?;
        let exact: Vec<Option<Id>> =
            exact.iter().map(|&given| (given != Given::Nothing).then(|| given.or(Id::ZERO))).collect();

        let mut laws = self.laws(&name, fields.clone().into_iter().chain(coefficients).collect(), &mut keys)?;
        let sources = self.subtract_sources(&mut laws, &source, &exact);
        if let (Family::Stokes, Some(Value::Tensor(mu))) = (equation.family, keys.get("mu")) {
            self.allow_for_expansion(&mut laws, mu.entries[0], sources[self.interpreter.dim]);
        }
        let Laws { residual, rest, flux } = laws;
        let initial = self.initial(table, &name, owner, &residual, &exact, &scope)?;

        let size = sourced.iter().map(|field| field.rank.size()).sum();
        let rank = if let [field] = sourced { field.rank } else { Rank::Vector(size) };
        let home_of_source = if has_source { &mut keys } else { &mut defaults };
        home_of_source.insert("source".into(), Tensor::new(rank, sources[..size].to_vec()).into());

        let mut roots: Vec<Id> = residual.iter().chain(flux.iter().chain(&initial).flatten()).copied().collect();
        if self.modes.is_some() {
            // The mass is in no residual, and may have branches too.
            roots.push(rest[0]);
        }
        let part = RegionShape { shape, switches: self.switches(&roots) };
        let mut names = fields;
        names.extend(keys);
        let cover = self.cover(table)?;
        Ok((RegionData { name, span, names, defaults, residual, rest, initial, flux, exact, cover }, part))
    }

    /// None for a last region that takes the rest of the domain.
    fn shape(&mut self, table: &TomlTable, name: &str, span: Span, is_last: bool) -> Checked<Option<Shape>> {
        match table.get("shape") {
            Some(item) => Ok(Some(self.interpreter.placed_shape(&item.syntax()?, &Scope::default())?)),
            None if is_last => Ok(None),
            None => {
                let fault = span.fault(format!("region `{name}` has no `shape`"));
                Err(fault.help("only the last region may omit it, and takes the rest"))
            }
        }
    }

    /// The laws with no source. `names` has the fields and all coefficients. An equation with a stress adds that to `keys`.
    fn laws(&mut self, region: &str, names: Names, keys: &mut Names) -> Checked<Laws> {
        let components = self.equation.components();
        let mut scope = Scope { before: names, rates: self.time.as_ref().map(|_| components), ..Scope::default() };
        let mut rest = vec![Id::ZERO; components];
        if self.equation.has_stress() {
            let stress = self.stress(&scope)?;
            rest[0] = self.interpreter.hoop_force(&stress);
            keys.insert("stress".into(), stress.into());
            scope.before.insert("stress".into(), keys["stress"].clone());
        }
        let (mut residual, flux) = self.operators(region, &scope)?;
        if self.equation.family == Family::Diffusion {
            let storage = if self.time.is_some() { " + capacity*dt(u)" } else { "" };
            let lower_order = built_in(&format!("dot(velocity, grad(u)) + reaction*u{storage}"));
            rest[0] = self.interpreter.scalar(&lower_order, &scope)?;
            residual[0] = self.interpreter.graph.add(residual[0], rest[0]);
        }
        if self.modes.is_some() {
            // The weak form finds the mass matrix as the coefficient of the rates.
            let key = if self.equation.has_stress() { "density" } else { "capacity" };
            let mass = self.interpreter.scalar(&built_in(key), &scope)?;
            let graph = &mut self.interpreter.graph;
            for (component, reaction) in rest.iter_mut().enumerate() {
                let rate = graph.insert(GraphNode::Field(Slot::value(components + component)));
                let inertia = graph.mul(mass, rate);
                *reaction = graph.add(*reaction, inertia);
            }
        }
        Ok(Laws { residual, rest, flux })
    }

    /// Subtracts the source of each component from its laws, and returns the sources. A manufactured one is the operator at
    /// the exact solution.
    fn subtract_sources(&mut self, laws: &mut Laws, given: &[Given], exact: &[Option<Id>]) -> Vec<Id> {
        let graph = &mut self.interpreter.graph;
        let solution: Vec<Id> = exact.iter().map(|id| id.unwrap_or(Id::ZERO)).collect();
        let mut sources = Vec::new();
        for (component, given) in given.iter().enumerate() {
            let source = if given.is_derived(self.manufactured) {
                graph.with_fields(laws.residual[component], &solution)
            } else {
                given.or(Id::ZERO)
            };
            laws.residual[component] = graph.sub(laws.residual[component], source);
            laws.rest[component] = match laws.flux[component] {
                Some(_) => graph.sub(laws.rest[component], source),
                None => laws.residual[component],
            };
            sources.push(source);
        }
        sources
    }

    /// The Stokes operator is `−div(stress) + μ·∇(div u)`, in which the last term is meant to vanish. A manufactured flow may
    /// have `div u = expansion`, and then `μ·∇expansion` belongs to the reaction.
    fn allow_for_expansion(&mut self, laws: &mut Laws, viscosity: Id, expansion: Id) {
        let (dim, graph) = (self.interpreter.dim, &mut self.interpreter.graph);
        let gradient = graph.gradient(expansion);
        for (reaction, &slope) in laws.rest[..dim].iter_mut().zip(&gradient) {
            *reaction = graph.dot(&[*reaction, viscosity], &[Id::ONE, slope]);
        }
    }

    /// The initial value of each component. One that has a rate must have it, and for any other it is a first guess.
    fn initial(
        &mut self,
        table: &TomlTable,
        name: &str,
        owner: DatumOwner,
        residual: &[Id],
        exact: &[Option<Id>],
        scope: &Scope,
    ) -> Checked<Vec<Option<Id>>> {
        let (equation, components) = (self.equation.clone(), residual.len());
        // A steady system may have a coefficient of that name.
        if self.time.is_none() && equation.keys.iter().any(|key| key == "initial") {
            return Ok(vec![None; components]);
        }
        let all: Vec<&Field> = equation.fields.iter().collect();
        // A short form gives only the fields that have a flux, as the velocity of a Stokes flow.
        let is_short = table.get("initial").is_some_and(|item| !item.is_table() && item.items().len() != all.len())
            || equation.family == Family::Stokes && table.get("initial").is_some_and(|item| !item.is_table());
        let fields = if is_short { equation.conditioned() } else { all };
        let given = self.data(table, "initial", &fields, Takes::Exact, owner, scope)?;
        let graph = &mut self.interpreter.graph;
        let start = graph.constant(self.time.as_ref().map_or(0.0, |time| time.start));
        let slots = graph.slots(residual);
        let mut initial = Vec::new();
        for (component, given) in given.into_iter().enumerate() {
            let value = match given {
                Given::Expression(id) => Some(id),
                _ => exact[component].filter(|_| given.is_derived(self.manufactured && self.time.is_some())),
            };
            let has_rate = slots.iter().any(|slot| slot.component == components + component);
            if value.is_none() && given == Given::Nothing && has_rate {
                let span = table.get("name").map_or(table.span, Item::span);
                let field = &equation.component_names()[component];
                let fault = span.fault(format!("region `{name}` gives no `initial` value of `{field}`"));
                return Err(fault.help("add initial = ... under this [[region]]"));
            }
            initial.push(value.map(|id| graph.replaced(id, GraphNode::Time, start)));
        }
        if let Some(datum) = self.data.last_mut().filter(|datum| datum.key == "initial" && datum.owner == owner) {
            datum.entries = initial.iter().map(|id| id.unwrap_or(Id::ZERO)).collect();
        }
        Ok(initial)
    }

    /// The operator and the normal flux of each component.
    fn operators(&mut self, name: &str, scope: &Scope) -> Checked<(Vec<Id>, Vec<Option<Id>>)> {
        let (interpreter, mut operators, mut fluxes) = (&mut self.interpreter, Vec::new(), Vec::new());
        let (dim, normal) = (interpreter.dim, interpreter.normal());
        for field in &self.equation.fields {
            let operator = interpreter.ranked(&field.operator, scope, field.rank)?;
            if self.equation.family == Family::WrittenOut
                && operator.iter().any(|&id| interpreter.graph.linear(id).terms.is_empty())
            {
                let fault =
                    field.operator.span.fault(format!("in region `{name}` this operator has no term with a field"));
                return Err(fault.help("check the region's coefficients: one may be zero"));
            }
            operators.extend(operator);
            let rank = if field.rank == Rank::Scalar { Rank::Vector(dim) } else { Rank::Matrix(dim, dim) };
            match &field.flux {
                Some(flux) => {
                    let flux = Tensor::new(rank, interpreter.ranked(flux, scope, rank)?);
                    fluxes.extend(flux.along(&mut interpreter.graph, &normal).into_iter().map(Some));
                }
                None => fluxes.extend(field.components.clone().map(|_| None)),
            }
        }
        Ok((operators, fluxes))
    }

    fn cover(&mut self, table: &TomlTable) -> Checked<Option<Ball>> {
        let Some(item) = table.get("cover") else { return Ok(None) };
        let cover = item.table(&["center", "radius"])?;
        let center = self.interpreter.position(&cover.require("center", "[0, 0]")?.syntax()?, &Scope::default())?;
        Ok(Some(Ball { center, radius: self.interpreter.positive(cover.require("radius", "1.5")?)? }))
    }
}
