//! Sweeps: their table, their sharing, and their resuming.

use crate::common::{DISC, Folder, assert_near, example, parsed, report};
use multi_transnet::ndarray::array;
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
    assert_eq!(Cases::product(&[("a", "0:sqrt(4):3")]).unwrap().get(1).unwrap(), [("a", "1")]);
    let faults = [
        ("1,,2", "empty"),
        ("0:1", "two ends"),
        ("-1:1:3:log", "zero"),
        ("0:9:0.5", "no step"),
        ("0:x:2", "ends"),
        ("0:1:99999999", "at most"),
    ];
    for (list, words) in faults {
        assert!(Cases::product(&[("a", list)]).unwrap_err().to_string().contains(words), "{list}");
    }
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

/// A free disc under a pressure and a moving probe: rigid motions, vector fields and mirrors, for enough cases to go
/// through matrix products.
#[test]
fn each_of_many_shared_cases_has_its_own_reports_and_errors() {
    let ring = parsed(
        r#"equation = "elasticity"
        domain = "ball([0, 0], 2) - ball([0, 0], 1)"
        define = { load = 1, radial = "load*(1 + 8/(x^2 + y^2))/12" }
        region = [{ lambda = 1, mu = 1, exact = "radial*[x, y]" }]
        boundary = [{ name = "bore", where = "on(ball([0, 0], 1))", flux = "-load*n" }]
        report = { probe = "at([1 + load/40, 0], u.x)", bore = "mean(bore, -dot(u, n))" }"#,
    );
    let solutions = solved(&ring, &[("load", "1:30:30")]);
    for (load, solution) in (1..).map(f64::from).zip(&solutions) {
        let (summary, r) = (solution.summary(), 1.0 + load / 40.0);
        assert_near(report(solution, "probe"), load * (r + 8.0 / r) / 12.0, 1e-6);
        assert_near(report(solution, "bore"), 0.75 * load, 1e-6);
        assert_near(solution.values(&array![[0.0, 2.0]]).unwrap()[[0, 1]], 0.5 * load, 1e-5);
        assert!(summary.status == Status::Converged && summary.errors["u"].rel_l2 <= summary.estimated_error.unwrap());
    }
    assert_eq!(solutions[1].summary().seconds.solve, solutions[29].summary().seconds.solve, "they share the work");
}

#[test]
fn cases_may_be_expressions_and_one_with_no_solution_fails_alone() {
    let rod = parsed(
        "equation = 'diffusion'\ndomain = 'box([0], [1])'\ndefine = { f = 0 }\nregion = [{ beta = 1, source = 'f' }]\n\
         report = { end = 'at([0], u)' }",
    );
    let cases = Cases::product(&[("f", "cos(pi*x),1,cos(2*pi*x),cos(3*pi*x),log(x - 2)")]).unwrap();
    let results = Sweep::new(&rod, cases).unwrap().solve().unwrap();
    for (case, k) in [(0, 1.0), (2, 2.0), (3, 3.0)] {
        assert_near(report(results[case].as_ref().unwrap(), "end"), (k * std::f64::consts::PI).powi(-2), 1e-6);
    }
    assert!(results[1].as_ref().unwrap_err().to_string().contains("no steady solution") && results[4].is_err());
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

#[test]
fn fields_that_another_sweep_has_written_are_not_taken_for_ours() {
    let folder = Folder::new();
    let sweep = |list: &str, table: &str, fields: &str| {
        folder.run(&format!(
            "sweep disc.toml --vary contrast={list} -o {table} --fields {fields} --line 0,0:0.2,0:2 --json"
        ))
    };
    for fields in ["all.npy", "case_{}.csv"] {
        let [ours, theirs] = ["ours", "theirs"].map(|name| format!("{name}{}.csv", fields.len()));
        sweep("-1,3", &ours, fields).ends(3, "");
        sweep("9,9", &theirs, fields).ends(0, "");
        assert_eq!(sweep("-1,3", &ours, fields).ends(3, "").json()["resumed"], 0);
    }
    let values = folder.array("all.npy").1;
    assert!(values[1].is_nan() && !folder.path("case_0000.csv").exists());
    [values[3], folder.numbers("case_0001.csv", "u")[1]].into_iter().for_each(|value| assert_near(value, 1.1, 1e-6));
}

#[test]
fn an_outline_that_only_a_case_names_is_watched_and_protected() {
    let folder = Folder::new();
    let problem = "equation = 'diffusion'\ndomain = 'plate'\ndefine = { plate = 'ball([0, 0], 1)' }\nregion = [{ beta = 1 }]\n\
        boundary = [{ value = 1 }]\nreport = { area = 'integral(domain, u)' }";
    folder.write("plate.toml", problem);
    let arguments = "sweep plate.toml --vary plate=outline('a.csv'),outline('b.csv') --json -o";
    let resumed = |height: u32| {
        folder.write("a.csv", "0,0\n1,0\n0,1\n");
        folder.write("b.csv", format!("0,0\n1,0\n0,{height}\n"));
        folder.run(&format!("{arguments} t.csv")).ends(0, "").json()["resumed"].clone()
    };
    assert_eq!([resumed(2), resumed(2), resumed(4)], [0, 2, 1]);
    assert_near(folder.numbers("t.csv", "area")[1], 2.0, 1e-9);
    folder.run(&format!("{arguments} a.csv --restart")).ends(2, "is an input");
}

#[test]
fn more_time_is_given_to_cases_that_ran_out_of_it() {
    let (folder, arguments) = (Folder::new(), "sweep disc.toml --cases cases.csv -o t.csv --json");
    folder.write("cases.csv", ",name,contrast [-]\n0,soft,3\n1,\"hard, dry\",9\n");
    folder.run(&format!("{arguments} --max-seconds 1e-9")).ends(3, "");
    assert_eq!(folder.run(&format!("{arguments} --max-seconds 1e-9")).ends(3, "").json()["resumed"], 2);
    assert_eq!(folder.run(arguments).ends(0, "").json()["solved"], 2);
    assert_eq!(folder.column("t.csv", "name"), ["soft", "hard, dry"]);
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
