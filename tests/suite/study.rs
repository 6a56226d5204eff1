//! What opens the method to those who study it: systems, networks, drawn cases and charts.

use crate::common::{Folder, assert_near, converged, example};
use faer::{Mat, MatRef};
use multi_transnet::ndarray::{Array2, Axis, array};
use multi_transnet::{Activation, LinearSystem, Problem, Settings};

fn small(problem: &Problem, neurons: usize) -> Settings {
    let mut settings = problem.settings();
    (settings.neurons, settings.points) = (Some(neurons), Default::default());
    settings
}

fn as_matrix(array: &Array2<f64>) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(array.as_slice().unwrap(), array.nrows(), array.ncols())
}

#[test]
fn the_solution_of_a_system_is_its_minimiser_and_the_summary_describes_it() {
    for (name, neurons) in [("circle", 50), ("stokes", 40), ("elastic", 40)] {
        let (problem, settings) = (example(name), small(&example(name), neurons));
        let LinearSystem { matrix, rhs, solution, term, weight, term_names, .. } =
            problem.least_squares(&settings).unwrap();
        let (summary, svd) =
            (problem.solve_with(&settings).unwrap().summary().clone(), as_matrix(&matrix).thin_svd().unwrap());
        assert_eq!(matrix.dim(), (summary.rows, summary.columns));
        let (residual, rhs) = (matrix.dot(&solution) - &rhs, Mat::from_fn(rhs.len(), 1, |row, _| rhs[row]));
        assert_near(residual.dot(&residual).sqrt(), (&rhs - svd.U() * (svd.U().transpose() * &rhs)).norm_l2(), 1e-5);
        for (number, found) in summary.loss_terms.iter().enumerate() {
            let rows: Vec<usize> = (0..term.len()).filter(|&row| term[row] == number).collect();
            let part = residual.select(Axis(0), &rows);
            assert_eq!((&found.name, found.rows, found.weight), (&term_names[number], rows.len(), weight[rows[0]]));
            assert!(
                (found.residual - part.dot(&part).sqrt()).abs() < 1e-5 * residual.dot(&residual).sqrt(),
                "{found:?}"
            );
        }
        let values = svd.S().column_vector();
        let condition = values.norm_l2() * values.iter().map(|value| value.powi(-2)).sum::<f64>().sqrt();
        assert!(
            (summary.condition.unwrap() / condition).ln().abs() < 3f64.ln(),
            "{:?} {condition:e}",
            summary.condition
        );
    }
}

#[test]
fn the_networks_add_up_to_the_solution() {
    let (circle, points) = (example("circle"), array![[0.3, 0.4], [0.55, 0.9]]);
    for solution in [circle.solve_with(&small(&circle, 100)).unwrap(), converged(&example("cooled-plate"))] {
        let (networks, pieces) = (solution.networks(), solution.pieces(&points).unwrap());
        for ((x, piece), right) in points.rows().into_iter().zip(pieces).zip(solution.values(&points).unwrap()) {
            let network = networks.iter().find(|network| Some(network.piece) == piece).unwrap();
            let arguments = network.w.dot(&x) + &network.b;
            let activation = |m: usize| match (network.activation, &network.degree) {
                (Activation::Chebyshev, Some(degree)) => (degree[m] as f64 * arguments[m].acos()).cos(),
                _ => arguments[m].tanh(),
            };
            assert_near((0..arguments.len()).map(|m| activation(m) * network.weights[(m, 0)]).sum(), right, 1e-8);
        }
    }
}

#[test]
fn a_system_that_cannot_be_written_is_refused_before_the_solve() {
    let folder = Folder::new();
    folder.run("solve disc.toml --system s.npz").ends(2, "paper");
    folder.run("solve disc.toml --method paper --system s.csv").ends(2, ".npz");
    folder.run("solve disc.toml --method paper --neurons 3000 --max-memory 200MB --system s.npz").ends(2, "× 3002");
    folder.run("-v solve disc.toml --method paper --neurons 60 --system s.npz").ends(0, "the shape constant is");
    assert!(folder.bytes("s.npz").starts_with(b"PK"));
}

#[test]
fn drawn_cases_resume_and_their_stack_names_its_channels() {
    let folder = Folder::new();
    let sweep = "sweep disc.toml --tolerance 1e-3 --sample field=uniform(1,2) --count 4 --vary contrast=1,3 -o t.csv --json \
                 --fields f.npy --grid 3 --column grad(u)";
    folder.run(sweep).ends(0, "");
    let [contrast, field, slope] = ["contrast", "field", "slope"].map(|name| folder.numbers("t.csv", name));
    (0..8).for_each(|case| assert_near(slope[case], 2.0 * field[case] / (1.0 + contrast[case]), 1e-3));
    assert_eq!(folder.run(sweep).ends(0, "").json()["resumed"], 8);
    assert_eq!(folder.text("f.channels.json").trim(), r#"["u","grad(u).x","grad(u).y"]"#);
    folder.run(&format!("{sweep} --seed 1")).ends(2, "--restart");
    for (flags, words) in [
        ("field=normal(0,0) --count 2", "positive"),
        ("field=even(0,1) --count 2", "unknown"),
        ("field=uniform(0,1)", "--count"),
    ] {
        folder.run(&format!("sweep disc.toml -o u.csv --sample {flags}")).ends(2, words);
    }
}

#[test]
fn a_chart_has_a_curve_for_each_value_and_none_for_the_seed() {
    let folder = Folder::new();
    let solver = "[solver]\nmethod = 'paper'\nneurons = 'M'\nseed = 's'\nshape_constant = 0.1\n";
    folder.write("disc.toml", folder.text("disc.toml").replace("[define]", "[define]\nM = 1\ns = 0") + solver);
    folder.run("sweep disc.toml --vary s=1,2 M=20,40 contrast=2,5 -o t.csv --chart c.svg").ends(0, "");
    let chart = folder.text("c.svg");
    assert!(
        [">M<", "contrast = 2", "contrast = 5", "L2 error"].iter().all(|words| chart.contains(words))
            && !chart.contains("s = 1")
    );
    folder.run("sweep disc.toml --vary field=x,y -o u.csv --chart c.png").ends(2, "no number");
    folder.run("sweep disc.toml --vary M=20 -o u.csv --chart c.csv").ends(2, ".png");
}
