//! Reads a `[[region]]`.

use super::Reader;
use super::data::Takes;
use super::document::Table;
use crate::base::error::Checked;
use crate::expr::Id;
use crate::geometry::Part;
use crate::language::{Names, Rank, Scope, Tensor, Value};
use crate::model::data::{Datum, Given, Owner};
use crate::model::equation::{Family, Field, built_in};
use crate::model::region::Region;
use crate::network::Ball;

impl Reader {
    pub fn region(&mut self, index: usize, table: &Table, last: bool) -> Checked<(Region, Part)> {
        let (equation, owner) = (self.equation.clone(), Owner::Region(index));
        let name = self.name(table)?.unwrap_or_else(|| format!("region_{}", index + 1));
        let span = table.get("shape").or(table.get("name")).map_or(table.span, |item| item.span());
        let shape = match table.get("shape") {
            Some(item) => Some(self.interpreter.placed_shape(&item.syntax()?, &Scope::default())?),
            None if last => None,
            None => {
                return Err(span
                    .fault(format!("region `{name}` has no `shape`"))
                    .help("only the last region may omit it, and takes the rest"));
            }
        };
        let mut keys = self.keys(table, owner)?;
        let mut defaults = self.defaults(table, &name, &keys)?;

        let all: Vec<&Field> = equation.fields.iter().collect();
        let sourced = &all[..if equation.family == Family::Stokes { 1 } else { all.len() }];
        let scope = Scope {
            after: keys.iter().chain(&defaults).map(|(k, v)| (k.clone(), v.clone())).collect(),
            ..Scope::default()
        };
        let source = self.data(table, "source", sourced, Takes::Exact, owner, &scope)?;
        // A Stokes flow's `exact` may give the velocity alone.
        let is_velocity = |item: super::document::Item| {
            item.list().is_some_and(|items| items.iter().all(|item| item.list().is_none()))
        };
        let known = if table.get("exact").is_some_and(is_velocity) { sourced } else { &all[..] };
        let exact = self.data(table, "exact", known, Takes::Plain, owner, &scope)?;
        let exact: Vec<Option<Id>> =
            exact.iter().map(|&given| (given != Given::Nothing).then(|| given.or(Id::ZERO))).collect();

        let mut scope = Scope { before: equation.names(&mut self.interpreter), linear: true, ..Scope::default() };
        scope.before.extend(keys.iter().chain(&defaults).map(|(k, v)| (k.clone(), v.clone())));
        if let Some(stress) = equation.stress() {
            keys.insert("stress".into(), self.interpreter.value(&stress, &scope)?);
            scope.before.insert("stress".into(), keys["stress"].clone());
        }
        let (mut residual, flux) = self.operators(&name, &scope)?;
        let (graph, solution) =
            (&mut self.interpreter.graph, exact.iter().map(|id| id.unwrap_or(Id::ZERO)).collect::<Vec<_>>());
        let mut sources = Vec::new();
        for (residual, given) in residual.iter_mut().zip(source) {
            sources.push(if given.is_derived(self.manufactured) {
                graph.with_fields(*residual, &solution)
            } else {
                given.or(Id::ZERO)
            });
            *residual = graph.sub(*residual, sources[sources.len() - 1]);
        }
        let size = sourced.iter().map(|field| field.rank.size()).sum();
        let source = Tensor {
            rank: if let [field] = sourced { field.rank } else { Rank::Vector(size) },
            entries: sources[..size].to_vec(),
        };
        (if table.get("source").is_some() { &mut keys } else { &mut defaults }).insert("source".into(), source.into());

        let roots: Vec<Id> = residual.iter().chain(flux.iter().flatten()).copied().collect();
        let part = Part { shape, switches: self.switches(&roots) };
        let mut names = equation.names(&mut self.interpreter);
        names.extend(keys);
        Ok((Region { name, span, names, defaults, residual, flux, exact, cover: self.cover(table)? }, part))
    }

    /// The equation's keys that the region gives. Each may use those before it.
    fn keys(&mut self, table: &Table, owner: Owner) -> Checked<Names> {
        let (mut scope, dim) = (Scope::default(), self.interpreter.dim);
        for &(key, _, item) in &table.entries {
            if !self.equation.keys.iter().any(|known| known == key) {
                continue;
            }
            let syntax = item.syntax()?;
            let found = self.interpreter.tensor(&syntax, &scope)?.rank;
            let rank = match (self.equation.family, key, found) {
                (Family::WrittenOut, ..) => found,
                (_, "beta", Rank::Matrix(..)) => Rank::Matrix(dim, dim),
                (_, "velocity", _) => Rank::Vector(dim),
                _ => Rank::Scalar,
            };
            let entries = self.interpreter.ranked(&syntax, &scope, rank)?;
            self.data.push(Datum { key: key.into(), span: item.span(), owner, entries: entries.clone() });
            scope.after.insert(key.into(), Tensor { rank, entries }.into());
        }
        Ok(scope.after)
    }

    /// Checks that the region gives the keys it must, and supplies the others.
    fn defaults(&mut self, table: &Table, name: &str, keys: &Names) -> Checked<Names> {
        let engineering = keys.contains_key("young") || keys.contains_key("poisson");
        let (required, derived): (Vec<&str>, &[(&str, &str)]) = match self.equation.family {
            Family::Diffusion => (vec!["beta"], &[("velocity", "0*grad(x)"), ("reaction", "0")]),
            Family::Stokes => (vec!["mu"], &[]),
            Family::Elasticity if engineering => (
                vec!["young", "poisson"],
                &[("lambda", "young*poisson/((1 + poisson)*(1 - 2*poisson))"), ("mu", "young/(2*(1 + poisson))")],
            ),
            Family::Elasticity => (
                vec!["lambda", "mu"],
                &[("young", "mu*(3*lambda + 2*mu)/(lambda + mu)"), ("poisson", "lambda/(2*(lambda + mu))")],
            ),
            Family::WrittenOut => (
                self.equation
                    .keys
                    .iter()
                    .filter(|&key| !self.interpreter.defines.contains_key(key))
                    .map(String::as_str)
                    .collect(),
                &[],
            ),
        };
        if let Some(item) = table
            .get("lambda")
            .or(table.get("mu"))
            .filter(|_| engineering && self.equation.family == Family::Elasticity)
        {
            return Err(item
                .span()
                .fault("the moduli are given twice")
                .help("give `lambda` and `mu`, or `young` and `poisson`"));
        }
        if let Some(key) = required.iter().find(|&&key| !keys.contains_key(key)) {
            let span = table.get("name").map_or(table.span, |item| item.span());
            return Err(span
                .fault(format!("region `{name}` gives no `{key}`"))
                .help(format!("add {key} = ... under this [[region]]")));
        }
        let scope = Scope { before: keys.clone(), ..Scope::default() };
        let missing = derived.iter().filter(|(key, _)| !keys.contains_key(*key));
        missing
            .map(|(key, text)| Ok(((*key).into(), self.interpreter.value(&built_in(text), &scope)?)))
            .collect::<Checked<Vec<(String, Value)>>>()
            .map(Names::from_iter)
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
                    let flux = Tensor { rank, entries: interpreter.ranked(flux, scope, rank)? };
                    fluxes.extend(flux.along(&mut interpreter.graph, &normal).into_iter().map(Some));
                }
                None => fluxes.extend(field.components.clone().map(|_| None)),
            }
        }
        Ok((operators, fluxes))
    }

    fn cover(&mut self, table: &Table) -> Checked<Option<Ball>> {
        let Some(item) = table.get("cover") else { return Ok(None) };
        let cover = item.table(&["center", "radius"])?;
        let center = self.interpreter.position(&cover.require("center", "[0, 0]")?.syntax()?, &Scope::default())?;
        Ok(Some(Ball { center, radius: self.positive(cover.require("radius", "1.5")?)? }))
    }
}
