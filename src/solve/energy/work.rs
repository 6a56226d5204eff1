//! What a round works with: the problem, its mesh, and the limits of the run.

use super::variants::Variants;
use crate::adapt::constants::Tuning;
use crate::adapt::energy::{Evidence, Knowns, Refiner, Subject, first_mesh};
use crate::adapt::scan::Scan;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::Fields;
use crate::linalg::FactorPrecision;
use crate::loss::energy::{
    Assembly, Check, Grid, Instant, Piece, Rule, Solved, State, Stock, TraceSystem, evaluate_data,
};
use crate::model::{Settings, Site, WeakForm};
use crate::network::Activation;
use crate::solve::Run;
use crate::solve::stop::Pace;
use faer::{Mat, MatRef};
use std::sync::Arc;

/// The first mesh is no finer than a limit of so many seconds would make it, and may always have so many boxes.
const MOST_SECONDS: f64 = 60.0;
const LEAST_LEAVES: usize = 8;
/// From so many unknowns on, the factors are most of the memory.
const LARGE: usize = 5000;
/// Down to this tolerance, factors in single precision cost at most one more step of iterative refinement.
const LOOSE: f64 = 1e-4;

/// One problem, and what is known of it before any solve.
pub struct Solver<'a> {
    pub form: WeakForm<'a>,
    pub scan: Scan,
    /// The problems that its last matrix is to serve.
    pub cases: usize,
    pub variants: Variants,
}

pub struct Work<'w, 'r> {
    pub solver: &'w Solver<'w>,
    pub run: &'w mut Run<'r>,
    pub pace: &'w mut Pace,
    pub refiner: &'w Refiner,
    /// The fraction of the tolerance that the round aims at.
    pub aim: f64,
    pub grid: Arc<Grid>,
    /// The precision in which factors are kept.
    pub precision: FactorPrecision,
}

impl<'a> Solver<'a> {
    pub fn new(run: &Run, form: WeakForm<'a>) -> Result<Self> {
        let scan = Scan::new(form.model)?;
        run.check().map(|()| Self { scan, form, cases: 1, variants: Variants::default() })
    }

    /// A refiner with the first mesh, which is as crude as the limits on time and memory ask.
    pub fn refiner(&self, run: &Run) -> Refiner {
        let (model, entries) = (self.form.model, self.form.components().pow(2) as f64);
        let tuning = Tuning::of(model.body.dim);
        let (seconds, bytes) = (tuning.seconds_of_box * entries, tuning.bytes_of_box * entries);
        let left = (run.settings.max_seconds - run.spent()).min(MOST_SECONDS);
        let leaves = (left / seconds).min(run.memory as f64 / bytes) as usize;
        let is_late = || run.observer.interrupted() || run.spent() > 0.5 * run.settings.max_seconds + 0.5;
        Refiner::new(first_mesh(model, &self.scan, leaves.max(LEAST_LEAVES), &is_late))
    }

    /// The evidence of a steady solution that has no eigenvalues or derivatives.
    pub fn evidence<'e>(
        &self,
        settings: &'e Settings,
        subject: Subject<'e>,
        system: &'e TraceSystem,
        solved: &'e Solved,
        fields: &'e Arc<Fields>,
        check: Check<'e>,
    ) -> Evidence<'e> {
        let (instant, floor, given) = (Instant::STEADY, self.scan.floor(), Knowns::default());
        Evidence { subject, instant, settings, system, solved, fields, floor, lag: None, past: None, given, check }
    }

    pub fn fields(&self, run: &Run, refiner: &Refiner, grid: &Grid, x: MatRef<f64>) -> Fields {
        let activation = run.settings.activation.unwrap_or(Activation::Chebyshev);
        Fields::of_energy(self.form.model, &refiner.mesh, grid, activation, x)
    }
}

impl<'w, 'r> Work<'w, 'r> {
    /// Builds the grid of the refiner's mesh. What has not changed is taken from an `earlier` one.
    pub fn new(
        solver: &'w Solver<'w>,
        run: &'w mut Run<'r>,
        pace: &'w mut Pace,
        (refiner, aim): (&'w Refiner, f64),
        earlier: Option<Arc<Grid>>,
    ) -> Result<Self> {
        let start = run.elapsed();
        let grid = Grid::new(&solver.form, &refiner.mesh, &run.engine, earlier.as_deref(), &|bytes| run.watch(bytes))?;
        run.seconds.assemble += run.elapsed() - start;
        run.progress.unknowns = grid.unknowns();
        log::debug!("  grid in {:.3} s", run.elapsed() - start);
        Ok(Self { solver, run, pace, refiner, aim, grid: Arc::new(grid), precision: FactorPrecision::Double })
    }

    /// Whether factors in single precision pay. They are half as large, but not for many cases, each of which has to make up
    /// for them.
    pub fn suits_single_precision(&self) -> bool {
        let has_one_case = self.solver.cases == 1 && self.solver.form.model.report.parameters.is_empty();
        self.grid.unknowns() >= LARGE && self.run.settings.tolerance >= LOOSE && has_one_case
    }

    /// Laws that are not affine are linearised about a `state`.
    pub fn assemble(&mut self, instant: Instant, state: Option<&State>, stock: Stock) -> Result<Arc<Assembly>> {
        let (run, start) = (&*self.run, self.run.elapsed());
        let assembly =
            Assembly::new(&self.solver.form, self.grid.clone(), instant, state, stock, &|bytes| run.watch(bytes))?;
        self.run.seconds.assemble += self.run.elapsed() - start;
        Ok(Arc::new(assembly))
    }

    /// The projection of the initial values, or of the first guess.
    pub fn initial_state(&self, instant: Instant) -> Result<State> {
        let form = &self.solver.form;
        self.projection(|piece, rule| {
            let region = piece.zone.region;
            evaluate_data(form, Site::Interior(region), &form.regions[region].initial, rule, instant)
        })
    }

    /// The projection of the solution on a coarser mesh.
    pub fn state_of(&self, fields: &Fields) -> Result<State> {
        self.projection(|piece, rule| {
            let values = fields.on_finer_piece(piece, &rule.points)?;
            let unknown = |node: usize, component: usize| {
                self.solver.form.unknown(piece.zone.region, component, values[component * rule.len() + node])
            };
            Ok(Mat::from_fn(rule.len(), piece.components(), unknown))
        })
    }

    /// `values` has a row for each node of a piece, and a column for each component.
    fn projection(&self, values: impl Fn(&Piece, &Rule) -> Result<Mat<f64>> + Sync) -> Result<State> {
        Ok(State::of_polynomials(&self.solver.form, &self.grid, &self.projections(values)?))
    }

    /// The polynomials on each piece that are nearest to some functions, which are given at its nodes.
    pub fn projections(&self, values: impl Fn(&Piece, &Rule) -> Result<Mat<f64>> + Sync) -> Result<Vec<Mat<f64>>> {
        let (run, grid) = (&*self.run, &*self.grid);
        let on_piece = |piece: &Arc<Piece>| {
            run.check()?;
            let rule = piece.rule();
            let table = piece.basis.table(&rule.points);
            Ok(piece.basis.project(&grid.engine, &table, &rule.weights, values(piece, &rule)?.as_ref()))
        };
        grid.pieces.iter().try_par_map(on_piece)
    }
}
