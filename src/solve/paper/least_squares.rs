//! The loss and its weights: sections 4.1 and 4.4 of the paper.
//!
//! With the basis functions φ_k, each term of the loss (16) is a block of rows of `min ‖F·α − T‖²`:
//!
//! ```text
//!     ⎡ λ_k·L(φ_k)                      ⎤       ⎡ λ_k·f   ⎤    in each subdomain
//! F = ⎢ λ_g·B(φ_k)                      ⎥,  T = ⎢ λ_g·g   ⎥    on the boundary                 (19)
//!     ⎢ λ_h1·φ_i        −λ_h1·φ_j       ⎥       ⎢ λ_h1·h₁ ⎥    on each interface
//!     ⎣ λ_h2·J(φ_i)·n   −λ_h2·J(φ_j)·n  ⎦       ⎣ λ_h2·h₂ ⎦
//! ```
//!
//! Each λ is one over the largest entry of its block of `(F | T)`, by (33). A system has a term for each scalar equation.

use super::{neurons, points};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::linalg::{Engine, Plan, Rows, System};
use crate::loss::{Collocation, NullSpace};
use crate::model::{Model, RowKind, Settings, Site, Weights};
use crate::network::{Ball, HiddenLayer};
use crate::solve::Run;

/// Some problems at their collocation points. It stays the same while the neurons and their shape change.
pub struct Collocated<'a> {
    pub model: &'a Model,
    pub settings: &'a Settings,
    pub balls: Vec<Ball>,
    pub null_space: NullSpace,
    /// The sets of rows, with no weights. The interior of each subdomain comes first.
    rows: Vec<Rows>,
    /// The name of each equation of each set of rows.
    pub term_names: Vec<Vec<String>>,
    /// The number of columns of T.
    pub cases: usize,
}

/// F and T, with the weights that they have.
pub struct Weighted {
    pub system: System,
    /// The λ of each equation of each set of rows.
    pub weights: Vec<Vec<f64>>,
}

impl<'a> Collocated<'a> {
    /// The problems differ only in their data, and each gives a column of T.
    pub fn new(models: &[&'a Model], settings: &'a Settings) -> Result<Self> {
        Self::of_rows(models[0], settings, models.len(), &|collocation| collocation.rows_of(models))
    }

    /// `rows_at` gives the rows of each set of points, with so many columns of T.
    pub fn of_rows(
        model: &'a Model,
        settings: &'a Settings,
        cases: usize,
        rows_at: &(dyn Fn(&Collocation) -> Result<Rows> + Sync),
    ) -> Result<Self> {
        let (balls, null_space) = (neurons::balls(model), NullSpace::new(model, &model.whole_decomposition)?);
        let counts = neurons::share(neurons::total(model, settings), &balls, settings.allocation);
        let collocations = points::collocations(model, &settings.points, &balls, &counts)?;
        let mut rows: Vec<Rows> = collocations.iter().try_par_map(rows_at)?;
        let mut term_names: Vec<Vec<String>> =
            collocations.iter().map(|collocation| term_names(model, collocation)).collect();
        // One row for each free constant or rigid motion, such as the level of a pressure, makes the solution unique.
        for body in &null_space.bodies {
            let subdomain = body.pieces[body.pieces.len() - 1].0;
            let pins = body.pins(subdomain, model.whole_decomposition.rim(subdomain)[0], model.body.dim);
            let region = &model.regions[model.whole_decomposition.pieces[subdomain].zone.region].name;
            term_names.push((1..=pins.equations).map(|mode| format!("free mode {mode} in {region}")).collect());
            rows.push(Rows { data: pins.data.repeat(cases), ..pins });
        }
        Ok(Self { model, settings, balls, null_space, rows, term_names, cases })
    }

    /// The number of collocation points in all subdomains.
    pub fn interior_points(&self) -> usize {
        self.rows[..self.balls.len()].iter().map(|rows| rows.count).sum()
    }

    /// The network of each subdomain, for M neurons in all, and the shape constant C.
    pub fn networks(&self, neurons: usize, constant: f64) -> Vec<HiddenLayer> {
        neurons::networks(&self.balls, neurons, constant, self.model.body.dim, self.settings)
    }

    /// F and T with every λ at one.
    pub fn unweighted(&self, neurons: usize, constant: f64) -> System {
        System::coupled(
            self.networks(neurons, constant),
            self.model.equation.components(),
            self.rows.clone(),
            self.cases,
        )
    }

    /// F and T with the weights that the settings ask for.
    pub fn weighted(&self, run: &mut Run, neurons: usize, constant: f64) -> Result<Weighted> {
        let engine = run.engine.clone();
        run.assembling(|| {
            let (mut system, mut weights) = (self.unweighted(neurons, constant), Vec::new());
            for set in 0..system.rows.len() {
                let lambdas = self.lambdas(&engine, &system, &system.rows[set])?;
                system.rows[set].scale(|equation, _| lambdas[equation]);
                weights.push(lambdas);
            }
            Ok(Weighted { system, weights })
        })
    }

    /// The λ of each equation of one set of rows, by (33).
    fn lambdas(&self, engine: &Engine, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        let mut largest = match self.settings.weights {
            Weights::None => vec![1.0; rows.equations],
            Weights::Matrix | Weights::Augmented => engine.peaks(system, rows)?,
        };
        if self.settings.weights == Weights::Augmented {
            for (row, target) in rows.data.iter().enumerate() {
                let equation = row / rows.count;
                largest[equation] = target.abs().max(largest[equation]);
            }
        }
        Ok(largest.iter().map(|&entry| if entry > 0.0 { 1.0 / entry } else { 1.0 }).collect())
    }

    /// The least value of the loss (16) for the first problem. It is the η of (12) and (28).
    pub fn least_loss(&self, run: &mut Run, neurons: usize, constant: f64) -> Result<f64> {
        let system = self.weighted(run, neurons, constant)?.system;
        Ok(run.minimise(&system, &Plan::new(&system))?.loss[0])
    }
}

/// The name of each equation of a collocation, such as `equation of u in core`, or `flux of u.x between core and shell`.
fn term_names(model: &Model, collocation: &Collocation) -> Vec<String> {
    let region = |number: usize| &model.regions[number].name;
    let place = match collocation.site {
        Site::Interior(inside) | Site::Flux(inside) => format!("in {}", region(inside)),
        Site::Cut(inside) => format!("across a cut in {}", region(inside)),
        Site::Boundary { region: inside, entry } => match entry.and_then(|entry| model.boundaries[entry].name.as_ref())
        {
            Some(name) => format!("on {name} of {}", region(inside)),
            None => format!("on the boundary of {}", region(inside)),
        },
        Site::Interface { regions: [a, b], period: None, .. } => format!("between {} and {}", region(a), region(b)),
        Site::Interface { regions: [a, b], .. } => format!("across a period between {} and {}", region(a), region(b)),
    };
    let components = model.equation.component_names();
    let name = |&(kind, component): &(RowKind, usize)| {
        let what = match kind {
            RowKind::Interior => "equation",
            RowKind::Value => "value",
            RowKind::Flux => "flux",
        };
        format!("{what} of {} {place}", components[component])
    };
    model.operator(collocation.site).equations.iter().map(name).collect()
}
