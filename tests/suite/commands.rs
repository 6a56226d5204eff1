//! The command line's side of the contract: keys, exit codes, and what goes where.

use crate::common::{Folder, assert_near};
use std::f64::consts::PI;

#[test]
fn solve_prints_its_summary_and_exits_by_how_it_ended() {
    let folder = Folder::new();
    let summary = folder.run("solve disc.toml --json --set contrast=7 --threads 1").ends(0, "").json();
    assert!(summary["status"] == "converged" && summary["method"] == "adaptive" && summary["backend"] == "cpu");
    let numbers = [
        "/rows",
        "/columns",
        "/seconds/assemble",
        "/seconds/solve",
        "/seconds/total",
        "/estimated_error",
        "/errors/u/grad_rel_linf",
        "/report_errors/slope",
    ];
    assert!(numbers.iter().all(|key| summary.pointer(key).unwrap().as_f64().unwrap() > 0.0));
    assert_near(summary["report"]["slope"].as_f64().unwrap(), 0.25, 1e-6);

    let paper = folder.run("solve disc.toml --json --method paper --neurons 100").ends(0, "").json();
    assert!(paper["status"] == "solved" && paper["shape_constant"].is_f64());
    assert_eq!(
        folder.run("solve disc.toml --json --max-seconds 1e-9 -o u.csv").ends(3, "not reached").json()["status"],
        "not_converged"
    );
    assert!(folder.path("u.csv").exists());
    folder.run("solve disc.toml --tolerance -1").ends(2, "tolerance");
    folder.run("solve disc.toml --set contrast=1+").ends(2, "ends too early");
    folder.run("solve missing.toml").ends(2, "missing.toml");
}

#[test]
fn check_measures_what_it_understood() {
    let problem = Folder::new().run("check disc.toml --json").ends(0, "").json();
    let measures = [
        ("/regions/0/volume", PI / 4.0),
        ("/regions/1/volume", 3.96 - PI / 4.0),
        ("/interfaces/0/area", PI),
        ("/boundaries/0/area", 8.0),
    ];
    measures
        .into_iter()
        .for_each(|(key, right)| assert_near(problem.pointer(key).unwrap().as_f64().unwrap(), right, 1e-10));
    assert_eq!(problem["boundaries"][0]["condition"], "value = outside");
}

#[test]
fn every_listed_example_is_a_sound_file() {
    let folder = Folder::new();
    let list = folder.run("example").ends(0, "").out;
    assert_eq!(list.lines().count(), multi_transnet::examples().len());
    for name in list.lines().filter_map(|line| line.split_whitespace().next()) {
        folder.write("example.toml", folder.run(&format!("example {name}")).ends(0, "").out);
        folder.run("check example.toml").ends(0, "");
    }
}

#[test]
fn reproduce_sets_ours_beside_the_published_figures_and_resumes() {
    let (folder, arguments) = (Folder::new(), "reproduce rings-table density-two --full --runs 1 -o out");
    let first = folder.run(arguments).ends(0, "").out;
    assert!(
        folder.column("out/rings-table.csv", "u ratio")[..4].iter().all(|ratio| ratio.parse::<f64>().unwrap() < 5.0)
    );
    assert!(first.contains("LRNN (as published)") && folder.text("out/density-two.md").contains("density-two-1.png"));
    assert_eq!(folder.column("out/density-two.csv", "theorem"), ["holds"; 4]);
    assert_eq!(folder.numbers("out/density-two.csv", "expected count"), [6000.0, 3000.0, 4000.0, 4000.0]);
    assert_eq!(folder.run(arguments).ends(0, "").out, first, "even the times are those of the first run");
    folder.run("reproduce stoke").ends(2, "did you mean `stokes`");
}

#[test]
fn the_schema_has_the_keys_that_the_reader_has() {
    let (folder, schema) = (Folder::new(), Folder::new().run("schema").ends(0, "").json());
    let base = "equation = 'diffusion'\ndomain = 'box([0], [1])'\nregion = [{ beta = 1 }]\n";
    for table in ["", "boundary", "interface", "periodic", "point", "time", "modes", "solver"] {
        folder.write(
            "keys.toml",
            if table.is_empty() { format!("{base}zzzzzz = 1") } else { format!("{base}{table} = {{ zzzzzz = 1 }}") },
        );
        let message = folder.run("check keys.toml").ends(2, "expected one of: ").err;
        let mut read: Vec<&str> = message.rsplit("one of: ").next().unwrap().trim().split(", ").collect();
        let definition = if table.is_empty() { &schema } else { &schema["definitions"][table] };
        let mut listed: Vec<&str> = definition["properties"].as_object().unwrap().keys().map(String::as_str).collect();
        [&mut read, &mut listed].into_iter().for_each(|keys| keys.sort_unstable());
        assert_eq!(read, listed);
    }
}

#[test]
fn likely_mistakes_are_pointed_out() {
    let (folder, rod) = (Folder::new(), "equation = 'diffusion'\ndomain = 'box([0], [1])'\nregion = [{ beta = 1 }]\n");
    folder.write("sign.toml", format!("{rod}boundary = [{{ transfer = -0.1, ambient = 1 }}]"));
    folder.run("check sign.toml").ends(0, "negative");
    folder.run("solve sign.toml").ends(0, "negative");
    folder.write("idle.toml", format!("{rod}boundary = [{{ value = 0 }}]"));
    assert!(folder.run("solve idle.toml --json").json()["notes"].to_string().contains("zero"));
    folder.run("sweep disc.toml --set field=2 --vary field=1,3 -o table.csv").ends(0, "--set");
}
