//! What the laws may do between the stages of a step in time.
//!
//! At each node the time and the state run over an interval, and interval arithmetic bounds what the stages may miss there.
//! Taken as a load, that bound gives the error which it may cause in the step.

use crate::adapt::constants::SAMPLES_OF_STEP;
use crate::adapt::subdivision::coordinates;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Matrix, Point};
use crate::expr::{Cover, Enclosure, Interval};
use crate::loss::energy::{Assembly, Loads, MaterialOperator, Rule, State, SurfaceData};
use crate::model::{Argument, Law, WeakForm};
use faer::Mat;

/// One step. The states are needed only where the laws depend on them.
pub struct StepInterval<'a> {
    pub times: Interval,
    pub states: [&'a State; 2],
}

impl StepInterval<'_> {
    /// The residual of the bounds. None if nothing can be missed.
    pub fn unseen_load(&self, form: &WeakForm, assembly: &Assembly) -> Option<Mat<f64>> {
        let grid = &assembly.grid;
        let pieces: Vec<_> = (0..grid.pieces.len()).par_map_in_runs(8, |piece| self.on_piece(form, assembly, piece));
        let facets: Vec<_> = (0..grid.facets.len()).par_map_in_runs(32, |facet| self.on_facet(form, assembly, facet));
        if pieces.iter().all(Option::is_none) && facets.iter().all(Option::is_none) {
            return None;
        }
        let loads = Loads::new(form, assembly, 1, pieces, facets);
        Some(assembly.right_hand_sides(form, &loads, MaterialOperator::default()))
    }

    fn on_piece(&self, form: &WeakForm, assembly: &Assembly, number: usize) -> Option<Mat<f64>> {
        let (engine, piece) = (&assembly.grid.engine, &assembly.grid.pieces[number]);
        let integrand = &form.regions[piece.zone.region];
        let law = Some(integrand.data.as_ref().unwrap_or(&integrand.laws)).filter(|law| can_hide_in_time(law))?;
        let rule = piece.rule();
        let table = std::cell::LazyCell::new(|| piece.basis.table(&rule.points));
        let arguments = self.states.map(|state| {
            // The rates of a step are those of its end throughout.
            let rates = || assembly.rates_on(number, self.states[1]);
            let polynomials = || piece.arguments(&law.arguments, state.pieces[number].jets.as_ref(), rates());
            if law.uses_state() { piece.basis.values(engine, &table, polynomials().as_ref()) } else { Mat::new() }
        });
        let hidden = self.hidden(law, &rule, &arguments, piece.inner_point())?;
        Some(
            -piece.moments(
                &integrand.tests,
                piece.basis.project(engine, &table, &rule.weights, hidden.as_ref()).as_ref(),
            ),
        )
    }

    fn on_facet(&self, form: &WeakForm, assembly: &Assembly, number: usize) -> Option<SurfaceData> {
        let facet = &assembly.grid.facets[number];
        let condition = facet.condition(form)?;
        let law = Some(condition.data.as_ref().unwrap_or(&condition.laws)).filter(|law| can_hide_in_time(law))?;
        let arguments = self.states.map(|state| {
            if law.uses_state() { assembly.surface_state(form, number, law, state.x.as_ref()) } else { Mat::new() }
        });
        let rule = facet.rule();
        Some(SurfaceData::of_outputs(self.hidden(law, &rule, &arguments, rule.points[rule.len() / 2])?.as_ref()))
    }

    /// The bound on each output of a law at each node. `arguments` are those at the start and at the end of the step.
    fn hidden(&self, law: &Law, rule: &Rule, arguments: &[Mat<f64>; 2], witness: Point) -> Option<Mat<f64>> {
        let enclose = |nodes: std::ops::Range<usize>| {
            let fixed = |vectors: &[Point]| match vectors.get(nodes.clone()) {
                Some(vectors) => coordinates(Bounds::around(vectors.iter().copied()), Matrix::IDENTITY)
                    .map(|axis| Enclosure::fixed(axis.range)),
                None => [Enclosure::constant(0.0); 3],
            };
            let argument = |(column, argument): (usize, &Argument)| match argument {
                Argument::Time => Enclosure::affine(0.5 * (self.times.lo + self.times.hi), [0.5 * self.times.width()]),
                _ => passing(nodes.clone().map(|node| [arguments[0][(node, column)], arguments[1][(node, column)]])),
            };
            let fields: Vec<Enclosure<1>> = law.arguments.iter().enumerate().map(argument).collect();
            let (coordinates, normal) = (fixed(&rule.points), fixed(&rule.normals));
            let cover = Cover {
                coordinates,
                normal,
                fields: &fields,
                witness: Some(witness),
                samples: SAMPLES_OF_STEP,
                has_sampled_ends: true,
            };
            law.encloser.enclose(&cover).into_iter().map(|enclosure| enclosure.hidden).collect::<Vec<f64>>()
        };
        let on_all = enclose(0..rule.len());
        if on_all.iter().all(|&hidden| hidden == 0.0) {
            return None;
        }
        let mut hidden = Mat::zeros(rule.len(), law.outputs);
        for node in 0..rule.len() {
            let at_node = if law.is_uniform() { on_all.clone() } else { enclose(node..node + 1) };
            // No bound holds at a pole, but the stages see its tails.
            hidden
                .row_mut(node)
                .iter_mut()
                .zip(at_node)
                .for_each(|(entry, bound)| *entry = if bound.is_finite() { bound } else { 0.0 });
        }
        (hidden.norm_max() > 0.0).then_some(hidden)
    }
}

fn can_hide_in_time(law: &Law) -> bool {
    (law.uses_time() || law.uses_state()) && law.encloser.can_hide()
}

/// Any one of some straight paths, each from a first value to a last.
fn passing(paths: impl Iterator<Item = [f64; 2]>) -> Enclosure<1> {
    let bounds = paths.map(|[first, last]| (Interval::between(first, last), Interval::point(0.5 * (last - first))));
    let (range, slope) =
        bounds.reduce(|a, b| (a.0.hull(b.0), a.1.hull(b.1))).unwrap_or((Interval::ZERO, Interval::ZERO));
    Enclosure::new(range, f64::NAN, [slope])
}
