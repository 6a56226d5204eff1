//! The adaptive method on seeded random problems with known answers.
//!
//! The whole run is `cargo test --release --test generated -- --ignored --nocapture --test-threads 1`. There `SEEDS=a..b` picks other
//! problems, `KEEP=folder` writes their files, and `SECONDS_EACH=n` changes their time limit.

mod answers;
mod bodies;
mod draw;
mod families;
mod hard;
mod moving;
mod physics;

use draw::{Draw, Group};
use multi_transnet::ndarray::{Array2, Axis};
use multi_transnet::{Observer, Problem, Progress, Solution, Status};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

/// For each group, the problems of the run that the manual gives.
const BLIND: [Range<u64>; 5] =
    [930_000..931_000, 1_700_000..1_700_200, 2_700_000..2_701_000, 3_400_000..3_400_300, 4_400_000..4_400_200];

/// A true error and its error bar, in the terms of the tolerance.
type Measured = [f64; 2];

struct Trial {
    dim: usize,
    converged: bool,
    /// The largest true error, over the tolerance.
    excess: f64,
    /// The true errors over their error bars: of the solve, and of one that was cut short.
    effectivities: [Vec<f64>; 2],
    seconds: f64,
}

/// Stops a solve as it enters a round.
struct CutShort(usize, AtomicUsize);

impl Observer for CutShort {
    fn progress(&self, progress: Progress) {
        self.1.store(progress.round, Ordering::Relaxed);
    }

    fn interrupted(&self) -> bool {
        self.1.load(Ordering::Relaxed) >= self.0
    }
}

/// The largest error of a field, if the exact solution is known.
fn field_error(solution: &Solution, points: &Array2<f64>) -> Option<Measured> {
    let inside = |expression: &str| {
        let values = solution.evaluate(expression, points).ok()?;
        let rows: Vec<usize> = (0..values.nrows()).filter(|&row| !values[[row, 0]].is_nan()).collect();
        Some(values.select(Axis(0), &rows))
    };
    let (exact, names) = (inside("exact")?, solution.problem().components());
    let errors = solution.summary().errors.iter().filter(|(name, _)| !name.contains('.'));
    let of_field = |(field, error): (&String, &multi_transnet::FieldError)| {
        let columns = || (0..names.len()).filter(|&c| names[c].starts_with(field.as_str())).map(|c| exact.column(c));
        let norm = columns().map(|column| column.pow2().mean().unwrap()).sum::<f64>().sqrt();
        let variation = columns().map(|column| column.var(0.0)).sum::<f64>().sqrt();
        let stress = || inside("norm(2*mu*sym(grad(u)))").unwrap().pow2().mean().unwrap().sqrt();
        error.rel_l2 * norm / variation.max(if field == "p" { stress() } else { 0.0 })
    };
    Some([errors.map(of_field).max_by(f64::total_cmp)?, solution.summary().estimated_error?])
}

/// Adds a report of the slope at a point, which is often near the middle of the frame, where the corners are.
fn with_slope(text: &str, draw: &mut Draw) -> (String, Array2<f64>) {
    let table = if text.contains("[report]") { "" } else { "[report]\n" };
    let field = if text.contains("fields = ") { "[a, b]" } else { "u" };
    let attempt = |_| {
        let reach = draw.decades(if draw.dim == 3 { -1.0 } else { -3.0 }, 1.0).min(1.0);
        let point = draw.cloud(1, reach);
        let text = format!("{text}{table}slope = 'at({:?}, dx({field}))'\n", point.row(0).to_vec());
        Problem::parse(&text).is_ok().then_some((text, point))
    };
    (0..100).find_map(attempt).expect("some point lies in the body")
}

/// The errors of the entries of that report.
fn slope_errors(solution: &Solution, point: &Array2<f64>, cloud: &Array2<f64>) -> Vec<Measured> {
    let [right, all] = [point, cloud].map(|points| solution.evaluate("dx(exact)", points).unwrap());
    let (found, bars) =
        (&solution.summary().report["slope"], &solution.summary().report_errors.as_ref().unwrap()["slope"]);
    let error = |(c, (found, bar)): (usize, (f64, f64))| {
        // An entry that vanishes everywhere has only the size of the others.
        let column = if all.column(c).iter().all(|v| v.is_nan() || v.abs() < f64::MIN_POSITIVE) { 0 } else { c };
        let squares: Vec<f64> = all.column(column).iter().filter(|v| !v.is_nan()).map(|v| v * v).collect();
        let typical = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
        [(found - right[[0, c]]).abs(), bar].map(|error| error / right[[0, c]].abs().max(1e-3 * typical))
    };
    found.entries().into_iter().zip(bars.entries()).enumerate().map(error).collect()
}

fn trial(seed: u64) -> Trial {
    let all = match Group::of(seed) {
        Group::Steady => &families::ALL[..],
        Group::Physics => &physics::ALL,
        Group::Hard => &hard::ALL,
        Group::Answers => &answers::ALL,
        Group::Moving => &moving::ALL,
    };
    let (family, write) = all[seed as usize % all.len()];
    let mut draw = Draw::new(seed, family);
    let (mut text, mut probe) = (write(&mut draw), None);
    if draw.group < Group::Hard && text.contains("exact") && (seed / all.len() as u64 + seed).is_multiple_of(2) {
        let point;
        (text, point) = with_slope(&text, &mut draw);
        probe = Some(point);
    }
    if let Ok(folder) = std::env::var("KEEP") {
        std::fs::write(format!("{folder}/{seed}.toml"), &text).unwrap();
    }
    let (problem, cloud) =
        (Problem::parse(&text).unwrap_or_else(|error| panic!("seed {seed}: {error}")), draw.cloud(5_000, 1.0));
    let measured = |solution: &Solution| -> Vec<Measured> {
        // One that was stopped short of the whole load or the end says so, and claims nothing.
        if solution.summary().warnings.iter().any(|warning| warning.contains("has no error bars")) {
            return Vec::new();
        }
        // Moving interfaces have bars only from their second pass on.
        if draw.group == Group::Moving && solution.summary().estimated_error == Some(f64::MAX) {
            return Vec::new();
        }
        // A report that is near zero is held to a thousandth of its typical size.
        let reports = draw.known.iter().map(|(name, right, typical)| {
            let [found, bar] = [&solution.summary().report, solution.summary().report_errors.as_ref().unwrap()]
                .map(|all| all[name].scalar().unwrap());
            [(found - right).abs(), bar].map(|error| error / right.abs().max(1e-3 * typical))
        });
        let slopes = probe.iter().flat_map(|point| slope_errors(solution, point, &cloud));
        field_error(solution, &cloud).into_iter().chain(reports).chain(slopes).collect()
    };
    let solutions = [usize::MAX, 2 + draw.clone().pick(4)].map(|round| {
        let solved = problem.solve_observed(&problem.settings(), &CutShort(round, AtomicUsize::new(0)));
        solved.unwrap_or_else(|error| panic!("seed {seed}: {error}"))
    });
    let (all, summary) = (solutions.each_ref().map(measured), solutions[0].summary());
    assert!(all.iter().flatten().flatten().all(|error| error.abs() < f64::MAX), "seed {seed}: {all:?}");
    let excess = all[0].iter().map(|measured| measured[0]).fold(0.0, f64::max) / problem.settings().tolerance;
    // Below this the right values themselves are in doubt, since the coordinates are rounded.
    let effectivities = all.map(|all| {
        all.iter()
            .filter(|measured| measured[0] > draw.rounding())
            .map(|[error, bar]| error / bar)
            .collect::<Vec<f64>>()
    });
    let [solved, short] =
        effectivities.each_ref().map(|all| all.iter().map(|ratio| format!(" {ratio:.2}")).collect::<String>());
    let (status, seconds) = (format!("{:?}", summary.status), summary.seconds.total);
    println!(
        "{seed:6} {family:18} {status:12} {seconds:6.2} s  error/tolerance {excess:7.1e}  error/bar{solved}, cut short{short}"
    );
    // A peak that has no bound has come to its end once it says so.
    let says_unbounded = summary.warnings.iter().any(|warning| warning.contains("grows without bound"));
    assert!(
        if draw.is_unbounded { summary.status != Status::Converged } else { !says_unbounded },
        "seed {seed}: a peak is misjudged"
    );
    Trial {
        dim: draw.dim,
        converged: summary.status == Status::Converged || says_unbounded,
        excess,
        effectivities,
        seconds,
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

fn run(seeds: impl Iterator<Item = u64> + Send) -> Vec<Trial> {
    let alone = |seed| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .build()
            .map(|pool| std::thread::scope(|scope| scope.spawn(|| pool.install(|| trial(seed))).join()))
    };
    let ends: Vec<_> = seeds.par_bridge().map(|seed| alone(seed).unwrap().map_err(|_| seed)).collect();
    let crashed: Vec<u64> = ends.iter().filter_map(|end| end.as_ref().err().copied()).collect();
    let trials: Vec<Trial> = ends.into_iter().flatten().collect();
    for dim in (1..=3).filter(|&dim| trials.iter().any(|trial| trial.dim == dim)) {
        let of_dim = || trials.iter().filter(|trial| trial.dim == dim);
        let passed = || of_dim().filter(|trial| trial.converged).map(|trial| trial.excess);
        let ratios = |k: usize| of_dim().flat_map(move |trial| trial.effectivities[k].iter().copied());
        println!(
            "{dim}D: {} of {} converge; worst error/tolerance {:.2}; error/bar: median {:.2}, worst {:.2}, cut short {:.2}; median {:.2} s",
            passed().count(),
            of_dim().count(),
            passed().fold(0.0, f64::max),
            median(ratios(0)),
            ratios(0).fold(0.0, f64::max),
            ratios(1).fold(0.0, f64::max),
            median(of_dim().map(|trial| trial.seconds)),
        );
    }
    assert!(crashed.is_empty(), "the seeds {crashed:?} failed");
    assert!(trials.iter().all(|trial| !trial.converged || trial.excess <= 1.0), "a wrong answer passed for converged");
    assert!(
        trials.iter().flat_map(|trial| trial.effectivities.concat()).all(|ratio| ratio <= 2.0),
        "an error bar is too small"
    );
    trials
}

#[test]
fn one_problem_of_each_family() {
    assert!(run(0..families::ALL.len() as u64).iter().all(|trial| trial.converged));
}

/// A slope has an entry that vanishes at its point beside a large one, which once set its tolerance.
#[test]
fn an_entry_that_vanishes_at_its_point_is_held_to_its_own_size() {
    assert!([400_733, 500_285].map(trial).iter().all(|trial| trial.converged && trial.excess <= 1.0));
}

/// The error of a thin layer that conducts well lies in its neighbours.
#[test]
fn the_bar_of_a_thin_layer_holds() {
    assert!(trial(700_855).effectivities[0].iter().all(|&ratio| ratio < 1.0));
}

/// A cylinder pokes 1e-5 out of a box, and the rule at a cusp misses a millionth of its length in one round.
#[test]
fn slivers_and_cusps_leave_bars_that_hold() {
    assert!(run([2_200_793, 2_200_799].into_iter()).iter().all(|trial| trial.excess <= 1.0));
}

/// The terms of a deltoid cancel at its cusps, where it loses 7e-5 of its length.
#[test]
fn what_rounding_blurs_of_a_cusp_is_in_the_bar() {
    assert!(trial(2_500_267).effectivities[0].iter().all(|&ratio| ratio < 1.0));
}

/// The embedded estimate of a step vanishes at the crest of a pulse and of a wave, where its error is largest. The pressure of the
/// last has a hundred times the round-off of its velocity.
#[test]
fn crests_in_time_and_the_round_off_of_a_pressure_are_in_the_bar() {
    let trials = [2_400_496, 2_400_288, 2_400_886].map(trial);
    assert!(trials.iter().flat_map(|trial| trial.effectivities.concat()).all(|ratio| ratio < 1.0));
}

/// The tip of a star is a small piece in a box of many strips. With too few nodes, its steps grew without bound.
#[test]
fn steps_are_stable_on_the_tip_of_a_star() {
    assert!(trial(1_500_113).converged);
}

#[test]
fn one_problem_of_each_family_of_physics() {
    assert!(run((Group::Physics.first_seed()..).take(physics::ALL.len())).iter().all(|trial| trial.converged));
}

#[test]
fn one_problem_of_each_hard_family() {
    assert!(run((Group::Hard.first_seed()..).take(hard::ALL.len())).iter().all(|trial| trial.converged));
}

#[test]
fn one_plane_problem_of_each_family_of_answers() {
    let is_plane = |seed: &u64| !answers::ALL[*seed as usize % answers::ALL.len()].0.ends_with("3D");
    assert!(
        run((Group::Answers.first_seed()..).take(answers::ALL.len()).filter(is_plane))
            .iter()
            .all(|trial| trial.converged)
    );
}

#[test]
fn one_problem_of_each_moving_family_in_1d() {
    let is_on_line = |seed: &u64| moving::ALL[*seed as usize % moving::ALL.len()].0.ends_with("1D");
    let seeds = (Group::Moving.first_seed()..).take(moving::ALL.len()).filter(is_on_line);
    assert!(run(seeds).iter().all(|trial| trial.converged));
}

/// In a turned body the walls were rounded otherwise at each time, and fell outside the boxes.
#[test]
#[ignore = "long"]
fn long_an_interface_moves_along_slanting_walls() {
    assert!(trial(4_000_023).converged);
}

/// Two passes agreed on an area by chance, although their fronts differed.
#[test]
fn the_place_of_a_front_is_in_the_bar_of_a_report() {
    assert!(trial(4_100_106).effectivities[0].iter().all(|&ratio| ratio < 1.0));
}

/// A flux is read on a cusp beside a cut, and has its error from the large piece beyond that.
#[test]
fn a_peak_on_a_thin_piece_has_its_neighbours_refined() {
    assert!(trial(3_100_024).converged);
}

/// The audit's own rule missed a ten-thousandth of an arc, and it blamed the difference on the solve, in every round.
#[test]
fn the_audit_does_not_mistake_a_clipped_arc_for_an_error() {
    assert!(trial(930_762).converged);
}

/// The solve is stopped while the piece at the tip is still a thousand times as large as the distance of the point from it.
#[test]
fn the_bar_of_a_slope_beside_the_tip_of_a_slit_holds_in_early_rounds() {
    assert!(trial(930_968).effectivities.iter().flatten().all(|&ratio| ratio < 1.0));
}

/// The gradient peaks at a convex vertex, where one facet holds both sides. Its modes were not orthonormal, so the gradient there
/// never settled, and was said to have no bound.
#[test]
fn a_peak_at_the_bend_of_a_facet_is_met() {
    assert!(trial(3_500_033).excess <= 1.0);
}

/// The flux into an insulating ball is read from the pieces outside it.
#[test]
#[ignore = "long"]
fn long_a_peak_beyond_an_interface_is_met() {
    assert!(trial(3_500_222).converged);
}

/// The modes that are singular at the edge of a sector converge from below, and hardly changed between two rounds.
#[test]
fn the_bars_of_eigenvalues_that_are_too_low_hold() {
    assert!(trial(3_600_206).effectivities[0].iter().all(|&ratio| ratio < 1.0));
}

/// The lag of a slope beside an interface passed through zero in the last round.
#[test]
fn the_lag_of_a_slope_is_in_its_bar() {
    assert!(trial(1_800_064).effectivities[0].iter().all(|&ratio| ratio < 1.0));
}

fn blind(seeds: Range<u64>, least_share: f64) {
    let parse = |text: String| text.split_once('.').map(|(a, b)| a.parse().unwrap()..b[1..].parse().unwrap());
    let trials = run(std::env::var("SEEDS").ok().and_then(parse).unwrap_or(seeds.clone()));
    // The answers of the hard families come from balances, which the method keeps far better than it keeps the fields.
    let effectivity = median(trials.iter().flat_map(|trial| trial.effectivities[0].clone()));
    assert!(Group::of(seeds.start) >= Group::Hard || effectivity >= 0.05, "the error bars are too wide");
    assert!(
        trials.iter().filter(|trial| trial.converged).count() as f64 >= least_share * trials.len() as f64,
        "too few converge"
    );
}

#[test]
#[ignore = "takes minutes"]
fn linear_steady_problems() {
    blind(BLIND[0].clone(), 0.98);
}

#[test]
#[ignore = "takes minutes"]
fn transient_nonlinear_and_axial_problems() {
    // Laws with a kink that moves seldom reach the tolerance.
    blind(BLIND[1].clone(), 0.9);
}

#[test]
#[ignore = "takes minutes"]
fn problems_that_hide_something() {
    blind(BLIND[2].clone(), 0.9);
}

#[test]
#[ignore = "takes minutes"]
fn peaks_modes_and_derivatives() {
    blind(BLIND[3].clone(), 0.95);
}

#[test]
#[ignore = "takes minutes"]
fn moving_interfaces() {
    blind(BLIND[4].clone(), 0.9);
}
