//! Reads the `[solver]` table.

use super::Reader;
use super::document::{Item, Table};
use crate::base::error::{Checked, Error};
use crate::language::Scope;
use crate::model::{Allocation, Control, Method, Points, Settings, ShapeConstant, Weights};
use crate::network::Activation;

#[rustfmt::skip]
pub const SOLVER_KEYS: [&str; 13] = [
    "method", "tolerance", "max_seconds", "seed", "neurons", "pilot_neurons", "shape_constant", "allocation", "weights",
    "activation", "points", "correlation_length", "control",
];

impl Reader {
    pub fn positive(&mut self, item: Item) -> Checked<f64> {
        match self.interpreter.number(&item.syntax()?, &Scope::default())? {
            number if number > 0.0 => Ok(number),
            number => Err(item.span().fault(format!("this must be positive, and is {number}"))),
        }
    }

    fn whole(&mut self, item: Item) -> Checked<u64> {
        let number = self.interpreter.number(&item.syntax()?, &Scope::default())?;
        let written = item.integer().or((number.fract() == 0.0).then_some(number as i128));
        written
            .and_then(|n| n.try_into().ok())
            .ok_or_else(|| item.span().fault(format!("expected a whole number from 0 up, found {number}")))
    }

    fn count(&mut self, item: Item) -> Checked<usize> {
        Ok(self.whole(item)?.try_into().unwrap_or(usize::MAX))
    }

    pub fn settings(&mut self, table: &Table) -> Checked<Settings> {
        let mut settings = Settings::default();
        for &(key, _, item) in &table.entries {
            match key {
                "method" => {
                    settings.method = item.choice(&[("adaptive", Method::Adaptive), ("paper", Method::Paper)])?
                }
                "control" => settings.control = item.choice(&[("all", Control::All), ("reports", Control::Reports)])?,
                "tolerance" => settings.tolerance = self.positive(item)?,
                "max_seconds" => settings.max_seconds = self.positive(item)?,
                "correlation_length" => settings.correlation_length = Some(self.positive(item)?),
                "seed" => settings.seed = self.whole(item)?,
                "neurons" => settings.neurons = Some(self.count(item)?),
                "pilot_neurons" => settings.pilot_neurons = Some(self.count(item)?),
                "shape_constant" => settings.shape_constant = self.shape_constant(item)?,
                "allocation" => {
                    settings.allocation =
                        item.choice(&[("radius", Allocation::Radius), ("equal", Allocation::Equal)])?
                }
                "weights" => {
                    settings.weights = item.choice(&[
                        ("augmented", Weights::Augmented),
                        ("matrix", Weights::Matrix),
                        ("none", Weights::None),
                    ])?
                }
                "activation" => {
                    settings.activation = Some(item.choice(&[
                        ("tanh", Activation::Tanh),
                        ("sin", Activation::Sin),
                        ("chebyshev", Activation::Chebyshev),
                    ])?)
                }
                _ => settings.points = self.points(&item.table(&["interior", "boundary", "interface"])?)?,
            }
            if let Err(Error::Input(diagnostic)) = settings.validate() {
                return Err(item.span().fault(diagnostic.message()));
            }
        }
        Ok(settings)
    }

    fn shape_constant(&mut self, item: Item) -> Checked<ShapeConstant> {
        let words =
            [("predict", ShapeConstant::Predict), ("search", ShapeConstant::Search), ("grf", ShapeConstant::Grf)];
        match (item.choice(&words), item.text()) {
            (Ok(choice), _) => Ok(choice),
            (Err(fault), Ok(word))
                if crate::language::is_name(word) && !self.interpreter.defines.contains_key(word) =>
            {
                Err(fault)
            }
            _ => self.positive(item).map(ShapeConstant::Given),
        }
    }

    fn points(&mut self, table: &Table) -> Checked<Points> {
        let interior = table.get("interior").map(|item| self.count(item)).transpose()?;
        let mut counts = |key| {
            table
                .get(key)
                .map_or_else(Vec::new, Item::items)
                .into_iter()
                .map(|item| self.count(item))
                .collect::<Checked<_>>()
        };
        Ok(Points { interior, boundary: counts("boundary")?, interface: counts("interface")? })
    }
}
