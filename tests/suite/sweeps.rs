//! Sweeps: their table, their sharing, and their resuming.

use crate::common::{DISC, Folder, assert_near, example, parsed, report};
use multi_transnet::{Cases, Observer, Problem, Progress, Solution, Status, Sweep, Weights};
use std::time::Duration;

fn solved(problem: &Problem, lists: &[(&str, &str)]) -> Vec<Solution> {
    Sweep::new(problem, Cases::product(lists).unwrap())
        .unwrap()
        .solve()
        .unwrap()
        .into_iter()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn lists_ranges_and_products_give_their_cases() {
    let cases = Cases::product(&[("a", "[1, 2],max(1, 2)"), ("b", "0:0.3:4,1:1e4:3:log")]).unwrap();
    let column = |k: usize| (0..cases.count()).map(|case| cases.get(case).unwrap()[k].1).collect::<Vec<_>>();
    assert_eq!(column(1)[..8], ["0", "0.1", "0.2", "0.3", "1", "100", "10000", "0"]);
    assert_eq!(column(0)[6..8], ["[1, 2]", "max(1, 2)"]);
    assert!(["1,,2", "0:1", "-1:1:3:log", "0:1:99999999"].iter().all(|list| Cases::product(&[("a", list)]).is_err()));
}

#[test]
fn cases_that_share_a_matrix_and_those_that_do_not_are_all_right() {
    let solutions = solved(&parsed(DISC), &[("contrast", "3,9"), ("field", "0,1,-2,1e4")]);
    for (solution, right) in solutions.iter().zip([0.0, 0.5, -1.0, 5e3, 0.0, 0.2, -0.4, 2e3]) {
        assert!(
            solution.summary().status == Status::Converged
                && (report(solution, "slope") - right).abs() <= 1e-6 * right.abs() + 1e-9
        );
    }
}

#[test]
fn a_case_that_misses_the_tolerance_on_the_shared_mesh_is_refined() {
    let rod = parsed(
        "equation = 'diffusion'\ndomain = 'box([0], [1])'\nmanufactured = true\ndefine = { k = 1, edge = 0.5 }\n\
         region = [{ beta = 1, exact = 'sin(k*x) + max(x - edge, 0)^2' }]",
    );
    let solutions = solved(&rod, &[("edge", "0.3,0.6"), ("k", "1,1.1,1.2,1.3,150")]);
    assert!(solutions.iter().all(|solution| solution.summary().errors["u"].rel_l2 < 1e-6));
    let columns: Vec<usize> = solutions.iter().map(|solution| solution.summary().columns).collect();
    assert!(columns[1..4] == [columns[0]; 3] && columns[4] > 2 * columns[0], "{columns:?}");
}

#[test]
fn sharing_under_the_papers_method_changes_nothing() {
    let (problem, mut settings) = (parsed(DISC), example("circle").settings());
    (settings.weights, settings.neurons) = (Weights::Matrix, Some(200));
    let mut sweep = Sweep::new(&problem, Cases::product(&[("field", "1,5")]).unwrap()).unwrap();
    sweep.settings = settings.clone();
    let together: Vec<Solution> = sweep.solve().unwrap().into_iter().map(Result::unwrap).collect();
    let alone = problem.with(&[("field", "5")]).unwrap().solve_with(&settings).unwrap();
    assert_near(report(&together[1], "slope"), report(&alone, "slope"), 1e-6);
    assert_eq!(
        together[0].summary().seconds.solve,
        together[1].summary().seconds.solve,
        "they share one factorisation"
    );
}

#[test]
fn a_failing_case_is_recorded_and_the_rest_go_on() {
    let folder = Folder::new();
    folder
        .run("sweep disc.toml --vary contrast=1,-2,3 -o t.csv --fields all.npy --fields case_{}.csv --line 0,0:0.2,0:2")
        .ends(3, "not every case");
    assert_eq!(folder.column("t.csv", "status"), ["converged", "failed", "converged"]);
    assert!(folder.column("t.csv", "message")[1].contains("`beta` is -2"));
    let (shape, values) = folder.array("all.npy");
    assert!(shape == [3, 2] && values[2].is_nan() && values[4..] == folder.numbers("case_0002.csv", "u"));
    assert_near(values[5], 1.1, 1e-6);
    folder.run("sweep disc.toml --vary contrasts=1 -o other.csv").ends(2, "did you mean `contrast`");
}

#[test]
fn after_kills_no_case_is_lost_or_written_twice() {
    let (folder, arguments) =
        (Folder::new(), "sweep disc.toml --vary contrast=1:24:24 -o t.csv --fields all.npy --line 0,0:0.2,0:2 --json");
    let lines = || std::fs::read_to_string(folder.path("t.csv")).unwrap_or_default().matches('\n').count();
    for enough in [3, 9] {
        let mut child = folder.command(arguments).spawn().unwrap();
        while lines() < enough && child.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(2));
        }
        child.kill().and_then(|()| child.wait()).unwrap();
    }
    let before = folder.text("t.csv");
    folder.write("t.csv", before.clone() + "23,24,0.08");
    assert_eq!(folder.run(arguments).ends(0, "").json()["resumed"], before.lines().count() - 1);
    assert!(before.lines().all(|line| folder.text("t.csv").contains(line)));
    assert_eq!(folder.numbers("t.csv", "contrast"), (1..=24).map(f64::from).collect::<Vec<_>>());
    for (k, values) in folder.array("all.npy").1.chunks(2).enumerate() {
        assert_near(values[1], 1.0 + 0.4 / (k + 2) as f64, 1e-6);
    }
    assert_eq!(folder.run(arguments).ends(0, "").json()["resumed"], 24);
}

#[test]
fn a_table_of_something_else_is_left_alone() {
    let (folder, arguments) = (Folder::new(), "sweep disc.toml --vary field=1,2 -o t.csv");
    folder.run(arguments).ends(0, "");
    let table = folder.text("t.csv");
    folder.run(&format!("{arguments} --tolerance 1e-3")).ends(2, "changed");
    folder.run("sweep disc.toml --vary field=2,1 -o t.csv").ends(2, "other cases");
    folder.write("disc.toml", DISC.replace("contrast = 3", "contrast = 4"));
    folder.run(arguments).ends(2, "changed");
    assert_eq!(folder.text("t.csv"), table);
    folder.run(&format!("{arguments} --restart")).ends(0, "");
    assert_near(folder.numbers("t.csv", "slope")[1], 0.8, 1e-6);

    folder.write("cases.csv", "field\n1\n");
    folder.run("sweep disc.toml --cases cases.csv -o cases.csv --restart").ends(2, "is an input");
}

struct Never;

impl Observer for Never {
    fn progress(&self, _: Progress) {
        panic!("a finished case was solved again");
    }
}

/// The fixtures are never written again.
#[test]
fn a_table_of_version_1_resumes() {
    let (folder, problem) = (Folder::new(), Solution::load("tests/fixtures/version-1.tns").unwrap().problem().clone());
    let table = folder.write("t.csv", include_bytes!("../fixtures/version-1.csv"));
    let tally = Sweep::new(&problem, Cases::product(&[("field", "1,2")]).unwrap())
        .unwrap()
        .write(table, &Never)
        .unwrap()
        .unwrap();
    assert_eq!((tally.resumed, tally.solved), (2, 2));
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_share_the_cases_and_resume() {
    let folder = Folder::new();
    let mpirun = |cases: &str| {
        let mut command = std::process::Command::new("mpirun");
        command.current_dir(folder.path("")).args([
            "--oversubscribe",
            "--allow-run-as-root",
            "-n",
            "3",
            env!("CARGO_BIN_EXE_transnet"),
        ]);
        crate::common::Ran::of(
            command.args(format!("sweep disc.toml --json --backend cpu -o t.csv --vary contrast={cases}").split(' ')),
        )
    };
    assert_eq!(mpirun("1:9:9 --fields all.npy --line 0,0:0.2,0:2").ends(0, "").json()["solved"], 9);
    for (k, (slope, values)) in
        folder.numbers("t.csv", "slope").into_iter().zip(folder.array("all.npy").1.chunks(2)).enumerate()
    {
        assert_near(slope, 2.0 / (k + 2) as f64, 1e-6);
        assert_near(values[1], 1.0 + 0.2 * slope, 1e-6);
    }
    assert_eq!(mpirun("1:9:9 --fields all.npy --line 0,0:0.2,0:2").ends(0, "").json()["resumed"], 9);
    mpirun("1:9:9").ends(2, "changed");
}
