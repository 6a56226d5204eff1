//! Reads the coefficients of a region, supplies those that it leaves out, and builds the stress from them.
//!
//! ```text
//! Stokes:      σ = −p·I + 2μ·sym ∇u
//! Elasticity:  σ = λ·tr(ε)·I + 2μ·ε,    where ε = sym(∇u − strain)
//! ```
//!
//! Under plane stress λ becomes `2λμ/(λ + 2μ)`, and the trace is taken in the plane alone.

use super::Reader;
use super::document::{Item, TomlTable};
use crate::base::error::Checked;
use crate::expr::Id;
use crate::language::{Names, Rank, Scope, Tensor, Value};
use crate::model::data::{Datum, DatumOwner};
use crate::model::equation::{Family, built_in};

/// A coefficient that a region may leave out, and the expression that then stands for it.
type Fallback = (&'static str, &'static str);

impl Reader {
    /// The coefficients that the region gives. Each may use those before it.
    pub fn coefficients(&mut self, table: &TomlTable, owner: DatumOwner, fields: &Names) -> Checked<Names> {
        let (mut scope, dim) = (Scope { before: fields.clone(), ..Scope::default() }, self.interpreter.dim);
        for &(key, _, item) in &table.entries {
            if !self.equation.keys.iter().any(|known| known == key) {
                continue;
            }
            let syntax = item.syntax()?;
            let Tensor { rank: found, out_of_plane, .. } = self.interpreter.tensor(&syntax, &scope)?;
            let rank = match (self.equation.family, key, found) {
                (Family::WrittenOut, ..) => found,
                (_, "capacity", _) if self.time.is_none() && self.modes.is_none() => {
                    let fault =
                        item.span().fault("`capacity` needs a [time] or a [modes] table, and this problem is steady");
                    return Err(fault.help("add [time] with an `end`, and give each region its `initial` value"));
                }
                (_, "strain", Rank::Matrix(3, 3)) => found,
                (_, "beta" | "strain", Rank::Matrix(..)) => Rank::Matrix(dim, dim),
                (_, "velocity", _) => Rank::Vector(dim),
                _ => Rank::Scalar,
            };
            let entries = self.interpreter.ranked(&syntax, &scope, rank)?;
            let entries: Vec<Id> = entries.into_iter().map(|entry| self.homogeneous(key, entry)).collect();
            let out_of_plane = out_of_plane.map(|entry| self.homogeneous(key, entry));
            self.data.push(Datum { key: key.into(), span: item.span(), owner, entries: entries.clone() });
            scope.after.insert(key.into(), Tensor { rank, entries, out_of_plane }.into());
        }
        Ok(scope.after)
    }

    /// Checks that the region gives the coefficients that it must, and supplies the others.
    pub fn default_coefficients(&mut self, table: &TomlTable, region: &str, given: &Names) -> Checked<Names> {
        let has_engineering_moduli = self.equation.family == Family::Elasticity
            && (given.contains_key("young") || given.contains_key("poisson"));
        if has_engineering_moduli && let Some(item) = table.get("lambda").or(table.get("mu")) {
            let fault = item.span().fault("the moduli are given twice");
            return Err(fault.help("give `lambda` and `mu`, or `young` and `poisson`"));
        }
        if let Some(key) = self.required(has_engineering_moduli).into_iter().find(|&key| !given.contains_key(key)) {
            let span = table.get("name").map_or(table.span, Item::span);
            let fault = span.fault(format!("region `{region}` gives no `{key}`"));
            return Err(fault.help(format!("add {key} = ... under this [[region]]")));
        }
        let scope = Scope { before: given.clone(), ..Scope::default() };
        let mut defaults = Names::new();
        for &(key, expression) in self.fallbacks(has_engineering_moduli) {
            if !given.contains_key(key) {
                defaults.insert(key.into(), self.interpreter.value(&built_in(expression), &scope)?);
            }
        }
        Ok(defaults)
    }

    /// The coefficients that every region must give.
    fn required(&self, has_engineering_moduli: bool) -> Vec<&str> {
        let mut keys = match self.equation.family {
            Family::Diffusion if self.time.is_some() => vec!["beta", "capacity"],
            Family::Diffusion => vec!["beta"],
            Family::Stokes => vec!["mu"],
            Family::Elasticity if has_engineering_moduli => vec!["young", "poisson"],
            Family::Elasticity => vec!["lambda", "mu"],
            Family::WrittenOut => {
                let undefined = self.equation.keys.iter().filter(|&key| !self.interpreter.defines.contains_key(key));
                undefined.map(String::as_str).collect()
            }
        };
        if self.modes.is_some() && self.equation.has_stress() {
            keys.push("density");
        }
        keys
    }

    fn fallbacks(&self, has_engineering_moduli: bool) -> &'static [Fallback] {
        const NO_FLOW: Fallback = ("velocity", "0*grad(x)");
        match self.equation.family {
            Family::Diffusion if self.modes.is_some() => &[NO_FLOW, ("reaction", "0"), ("capacity", "1")],
            Family::Diffusion => &[NO_FLOW, ("reaction", "0")],
            Family::Elasticity if has_engineering_moduli => {
                &[("lambda", "young*poisson/((1 + poisson)*(1 - 2*poisson))"), ("mu", "young/(2*(1 + poisson))")]
            }
            Family::Elasticity => {
                &[("young", "mu*(3*lambda + 2*mu)/(lambda + mu)"), ("poisson", "lambda/(2*(lambda + mu))")]
            }
            Family::Stokes | Family::WrittenOut => &[],
        }
    }

    /// The stress tensor, with its normal entries across the plane of a 1D or 2D problem.
    pub fn stress(&mut self, scope: &Scope) -> Checked<Tensor> {
        let (dim, interpreter) = (self.interpreter.dim, &mut self.interpreter);
        let mut law = Scope { before: scope.before.clone(), ..Scope::default() };
        if self.equation.family == Family::Stokes {
            return interpreter.tensor(&built_in("-p*I + 2*mu*sym(grad(u))"), &law);
        }
        let free_strain = match scope.before.get("strain") {
            Some(Value::Tensor(strain)) if strain.rank == Rank::Scalar => {
                Tensor::identity(dim).map(|id| interpreter.graph.mul(id, strain.entries[0]))
            }
            Some(Value::Tensor(strain)) if strain.rank == Rank::Matrix(3, 3) => Tensor {
                rank: Rank::Matrix(dim, dim),
                entries: (0..dim * dim).map(|k| strain.entries[k / dim * 3 + k % dim]).collect(),
                out_of_plane: [0, 4, 8].map(|k| strain.entries[k]),
            },
            Some(Value::Tensor(strain)) => strain.clone(),
            _ => Tensor::identity(dim).map(|_| Id::ZERO),
        };
        law.before.insert("strain".into(), free_strain.into());
        let elastic = interpreter.tensor(&built_in("sym(grad(u) - strain)"), &law)?;
        let out_of_plane = &elastic.out_of_plane[if self.is_plane_stress { 3 } else { dim }..];
        let dilatation = interpreter.graph.sum(elastic.entries.iter().step_by(dim + 1).chain(out_of_plane).copied());
        law.before.extend([("strain".into(), elastic.into()), ("dilatation".into(), dilatation.into())]);
        let lambda = if self.is_plane_stress { "2*lambda*mu/(lambda + 2*mu)" } else { "lambda" };
        let stress = interpreter.tensor(&built_in(&format!("{lambda}*dilatation*I + 2*mu*strain")), &law)?;
        Ok(if self.is_plane_stress { Tensor::new(stress.rank, stress.entries) } else { stress })
    }
}
