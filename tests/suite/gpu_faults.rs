//! What the GPU backend does when things go wrong, played out on the stand-in. It needs g++ and LAPACK.

use crate::common::{Folder, Ran, assert_near};
use std::process::Command;

const SOLVE: &str = "solve circle.toml --json --backend cuda --neurons";

fn gallery(name: &str) -> String {
    format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

/// The names of the kernels in the PTX that is shipped.
fn kernels() -> impl Iterator<Item = &'static str> {
    let ptx = include_str!("../../kernels/transnet.ptx");
    ptx.lines().filter_map(|line| line.strip_prefix(".visible .entry ")?.strip_suffix('('))
}

struct Rig(Folder);

impl Rig {
    fn new(flags: &[&str]) -> Self {
        let folder = Folder::new();
        assert!(Command::new("tests/standin/build").arg(folder.path("lib")).args(flags).status().unwrap().success());
        folder.write("circle.toml", include_str!("../../examples/paper/circle.toml"));
        Self(folder)
    }

    fn run(&self, arguments: &str, settings: &[(&str, &str)]) -> Ran {
        let mut command = self.0.command(arguments);
        command.env("LD_LIBRARY_PATH", self.0.path("lib")).env("STANDIN_REPORT", self.0.path("counts.json"));
        command.env("OPENBLAS_NUM_THREADS", "1");
        let ran = Ran::of(command.envs(settings.iter().copied()));
        assert!(!self.0.path("counts.json").exists() || self.count("leaked") == 0.0);
        ran
    }

    fn count(&self, name: &str) -> f64 {
        serde_json::from_str::<serde_json::Value>(&self.0.text("counts.json")).unwrap()[name].as_f64().unwrap_or(0.0)
    }
}

#[test]
fn with_no_driver_the_cpu_serves_unless_the_gpu_was_asked_for() {
    let folder = Folder::new();
    let run = |arguments: &str| Ran::of(folder.command(arguments).env_remove("LD_LIBRARY_PATH"));
    if run("info --json").json()["cuda_version"].is_null() {
        run("solve disc.toml --backend cuda").ends(1, "CUDA");
        run("sweep disc.toml --backend cuda --vary field=1 -o t.csv").ends(1, "CUDA");
    }
    assert_eq!(run("solve disc.toml --json").ends(0, "").json()["backend"], "cpu");
}

#[test]
#[ignore = "builds the stand-in"]
fn each_fault_is_named_and_nothing_leaks() {
    let (rig, solve) = (Rig::new(&[]), format!("{SOLVE} 200"));
    rig.run(&solve, &[("STANDIN_DEVICES", "0")]).ends(1, "device");
    rig.run(&format!("{solve} --device 3"), &[]).ends(1, "no device 3");
    rig.run(&solve, &[("STANDIN_INFO", "-4")]).ends(1, "geqrf");
    rig.run(&solve, &[("STANDIN_MEMORY", "100000")]).ends(1, "memory");
    rig.run(&solve, &[("STANDIN_OLD", "1")]).ends(0, "");
    let allocations = rig.count("allocations") as usize;
    for at in (1..allocations).step_by(allocations / 12) {
        rig.run(&solve, &[("STANDIN_FAIL_AT", &at.to_string())]).ends(1, "memory");
    }
    Rig::new(&["-DWITHOUT_GEQRF"]).run(&solve, &[]).ends(1, "geqrf");
    assert!(rig.run("info", &[("STANDIN_BUSY", "0")]).ends(0, "").out.contains("not usable"));
}

#[test]
#[ignore = "builds the stand-in"]
fn the_libraries_are_those_that_suit_the_driver() {
    let (rig, wrong, solve) = (Rig::new(&[]), Rig::new(&["-DWITHOUT_GEQRF"]), format!("{SOLVE} 50"));
    for name in ["libcuda.so", "libcublas.so", "libcusolver.so", "libcublas.so.13", "libcusolver.so.12"] {
        std::fs::copy(wrong.0.path("lib/libstandin.so"), rig.0.path(&format!("lib/{name}"))).unwrap();
    }
    // The copies have a state of their own, in which no context is ever current, so a call into one would abort.
    rig.run(&solve, &[]).ends(0, "");
    rig.run(&solve, &[("STANDIN_VERSION", "11080")]).ends(1, "is for CUDA 11");
    std::fs::remove_file(rig.0.path("lib/libcusolver.so.11")).unwrap();
    rig.0.write("lib/libcusolver.so.11", "broken");
    rig.run(&solve, &[]).ends(1, "file too short");
    rig.run(&solve, &[("STANDIN_VERSION", "13000")]).ends(1, "for CUDA 13, cuSOLVER lacks");
}

#[test]
#[ignore = "builds the stand-in"]
fn the_default_method_stays_on_the_device() {
    let rig = Rig::new(&[]);
    let log = rig.run(&format!("-vv solve {} --backend cuda", gallery("cantilever")), &[]).ends(0, "").err;
    let figures = |words: &str| -> Vec<f64> {
        log.lines().filter_map(|line| line.strip_suffix(words)?.split_whitespace().next_back()?.parse().ok()).collect()
    };
    let (factors, on_host) = (figures(" bytes of factors"), figures(" dense operations were left to the host"));
    let counts = rig.0.text("counts.json");
    assert!(rig.count("flops") >= 9.0 * on_host[on_host.len() - 1], "{on_host:?} {counts}");
    assert!(
        rig.count("uploaded") + rig.count("downloaded") <= 0.1 * factors.iter().sum::<f64>(),
        "{factors:?} {counts}"
    );
    assert!(rig.count("waits") + rig.count("large_uploads") <= 20.0 * factors.len() as f64, "{counts}");
    assert_eq!([rig.count("reserved"), rig.count("opened")], [0.0, 1.0]);
}

#[test]
#[ignore = "builds the stand-in"]
fn factors_that_do_not_fit_are_streamed_and_the_libraries_keep_room() {
    let (rig, solve) = (Rig::new(&[]), format!("solve {} --backend cuda --tolerance 1e-2 --json", gallery("fichera")));
    let total =
        |settings: &[(&str, &str)]| rig.run(&solve, settings).ends(0, "").json()["report"]["total"].as_f64().unwrap();
    let (roomy, peak, copied) = (total(&[]), rig.count("peak"), rig.count("uploaded"));
    assert_near(total(&[("STANDIN_MEMORY", &format!("{:.0}", 0.5 * peak))]), roomy, 1e-10);
    assert!(
        rig.count("uploaded") > 2.0 * copied && rig.count("least_free") > 0.05 * peak,
        "{}",
        rig.0.text("counts.json")
    );
    let bytes = |share: f64| format!("{:.0}", share * peak);
    assert_near(total(&[("STANDIN_MEMORY", &bytes(2.0)), ("STANDIN_TAKEN", &bytes(1.4))]), roomy, 1e-10);
    // The largest fronts do not fit at all, and the host takes those rounds.
    assert_near(total(&[("STANDIN_MEMORY", &bytes(0.15))]), roomy, 1e-6);
    assert_near(total(&[("STANDIN_COHERENT", "1")]), roomy, 1e-10);
    assert!(rig.count("waits") >= rig.count("uploads"), "{}", rig.0.text("counts.json"));
    assert_near(total(&[("STANDIN_POOLS", "0")]), roomy, 1e-10);
    rig.run(&solve, &[("STANDIN_INFO", "-4")]).ends(1, "potrf");
    for at in ["1", "4", "30", "100"] {
        rig.run(&solve, &[("STANDIN_FAIL_AT", at)]).ends(1, "memory");
    }
}

#[test]
#[ignore = "builds the stand-in"]
fn the_shipped_ptx_runs_with_no_race() {
    let (rig, mut launched) = (Rig::new(&["--ptx"]), std::collections::BTreeSet::new());
    // Steeper neurons keep the matrix regular, so that the two backends must agree.
    rig.0.write("sine.toml", rig.0.text("circle.toml").replace("7.3037e-2", "0.4") + "activation = 'sin'\n");
    for (arguments, key, tolerance) in [
        ("circle.toml --neurons 100".to_owned(), "/errors/u/rel_l2", 1e-3),
        ("sine.toml --neurons 40".into(), "/errors/u/rel_l2", 1e-3),
        (gallery("cooled-plate") + " --tolerance 1e-3", "/report/edge", 1e-10),
        (gallery("two-species") + " --tolerance 1e-2", "/estimated_error", 1e-4),
        (gallery("bent-bar") + " --tolerance 1e-2", "/estimated_error", 1e-4),
        ("flow.toml".into(), "/report/u", 1e-10),
    ] {
        rig.0.write("flow.toml", format!("{}\nsolver = {{ tolerance = 1e-3 }}", crate::backends::FLOW));
        let [right, found] = ["cpu", "cuda"].map(|backend| {
            let summary = rig.run(&format!("solve {arguments} --json --backend {backend}"), &[]).ends(0, "").json();
            summary.pointer(key).and_then(|value| value.as_f64()).unwrap()
        });
        assert_near(found, right, tolerance);
        launched.extend(kernels().filter(|name| rig.count(&format!("launches_of_{name}")) > 0.0));
    }
    assert_eq!(launched, kernels().collect());
}

#[test]
#[ignore = "builds the stand-in"]
fn the_stand_in_catches_a_race_and_streams_with_no_order() {
    let rig = Rig::new(&["--ptx"]);
    let (program, library) = (rig.0.path("misuse"), rig.0.path("lib/libstandin.so"));
    assert!(
        Command::new("g++")
            .arg("tests/standin/misuse.cpp")
            .arg(library)
            .arg("-o")
            .arg(&program)
            .status()
            .unwrap()
            .success()
    );
    for (misuse, complaint) in [("streams", "no order between them"), ("threads", "a race")] {
        let wrong = Command::new(&program).arg(misuse).output().unwrap();
        assert!(!wrong.status.success() && String::from_utf8_lossy(&wrong.stderr).contains(complaint));
        assert!(Command::new(&program).args([misuse, "ordered"]).status().unwrap().success());
    }
}

#[test]
#[ignore = "builds the stand-in"]
fn auto_gives_large_fronts_to_a_fast_card_and_outlives_its_failure() {
    let rig = Rig::new(&[]);
    rig.0.write("shell.toml", include_str!("../../examples/paper/shell.toml"));
    let solve = |settings: &[(&str, &str)], backend: &str, reason: &str| {
        let summary = rig.run("solve shell.toml --json --neurons 2500 --threads 1", settings).ends(0, "").json();
        assert!(summary["backend"] == backend && summary["backend_reason"].to_string().contains(reason), "{summary}");
        assert!(summary["errors"]["u"]["rel_l2"].as_f64().unwrap() < 1e-6);
    };
    rig.run("sweep disc.toml --tolerance 1e-3 --vary contrast=1,3 -o t.csv", &[]).ends(0, "");
    assert!(!rig.0.path("counts.json").exists(), "small work has loaded CUDA");
    solve(&[], "cuda", "for the large fronts");
    solve(&[("STANDIN_FAIL_AT", "5")], "cpu", "ran out of memory");
    solve(&[("STANDIN_RATIO", "10000")], "cpu", "no faster");
}

#[test]
#[ignore = "builds the stand-in"]
fn a_small_device_takes_more_slabs_and_copies_do_not_grow_with_the_matrix() {
    let rig = Rig::new(&[]);
    rig.0.write("circle.toml", rig.0.text("circle.toml").replace("interior = 2401", "interior = 12000"));
    let solve = |neurons: usize, memory: f64| {
        let summary =
            rig.run(&format!("{SOLVE} {neurons}"), &[("STANDIN_MEMORY", &format!("{memory:.0}"))]).ends(0, "").json();
        (
            summary["errors"]["u"]["rel_l2"].as_f64().unwrap(),
            rig.count("qr"),
            rig.count("uploaded") + rig.count("downloaded"),
            rig.count("peak"),
        )
    };
    let (narrow, wide) = (solve(100, 1e10), solve(800, 1e10));
    assert!(wide.2 < 1.3 * narrow.2, "eight times the columns took {} bytes, against {}", wide.2, narrow.2);
    let cramped = solve(800, 0.6 * wide.3);
    assert!(cramped.1 > wide.1 && cramped.0 < 3.0 * wide.0 && wide.0 < 1e-7, "{cramped:?} against {wide:?}");
}

#[test]
#[ignore = "builds the stand-in"]
fn a_sweep_runs_on_two_devices_and_the_self_test_passes() {
    let (rig, two) = (Rig::new(&[]), [("STANDIN_DEVICES", "2")]);
    rig.run(
        "sweep disc.toml --backend cuda --tolerance 1e-3 --threads 4 --vary contrast=1,3,4,7 --vary field=1,2 -o t.csv",
        &two,
    )
    .ends(0, "");
    let slopes = rig.0.numbers("t.csv", "slope");
    assert!(
        slopes.iter().zip([1.0, 2.0, 0.5, 1.0, 0.4, 0.8, 0.25, 0.5]).all(|(found, right)| (found - right).abs() < 1e-3)
            && rig.count("launches") > 0.0
            && [rig.count("opened"), rig.count("streams")] == [2.0, 4.0]
    );
    assert!(rig.run("info --self-test", &[]).ends(0, "").out.contains("cases a second"));
    let calls = ["qr", "cholesky", "lu", "batched_cholesky", "batched_lu"].map(String::from);
    let unused: Vec<String> = kernels()
        .map(|name| format!("launches_of_{name}"))
        .chain(calls)
        .filter(|name| rig.count(name) == 0.0)
        .collect();
    assert!(unused.is_empty() && rig.count("opened") == 1.0, "{unused:?} {}", rig.0.text("counts.json"));
    let report = rig.run("info --self-test", &[("STANDIN_FAIL_AT", "1")]).ends(1, "the self-test failed").out;
    assert!(report.contains("fichera on cuda 0: ") && report.contains("12 of 25 trials passed"), "{report}");
}
