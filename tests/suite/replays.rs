//! `saved` at a time.

use crate::common::{Folder, assert_near};
use std::f64::consts::PI;

/// At a Biot number of one, the ball's modes have the wavenumbers `(k + ½)π`. Its hoop stress at the skin is
/// `E·α/(1 − ν)` times its mean temperature less that there.
#[test]
fn a_stress_history_follows_a_heat_history() {
    let folder = Folder::new();
    for name in ["quench-heat.toml", "quench-stress.toml"] {
        folder.write(name, std::fs::read(format!("examples/imported/{name}")).unwrap());
    }
    folder.run("solve quench-heat.toml -o quench-heat.tns").ends(0, "");
    assert_eq!(folder.run("solve quench-stress.toml --history stress.csv").ends(0, "").err, "");
    for (time, found) in folder.numbers("stress.csv", "t").into_iter().zip(folder.numbers("stress.csv", "skin")) {
        let term = |k: u32| {
            let square = ((f64::from(k) + 0.5) * PI).powi(2);
            (6.0 / square - 2.0) / square * (-square * time / 40.0).exp()
        };
        assert_near(found, 3.6 * 400.0 * (0..200).map(term).sum::<f64>(), 1e-4);
    }
}

#[test]
#[ignore = "long"]
fn long_between_outputs_it_is_interpolated_and_says_if_they_are_too_few() {
    let folder = Folder::new();
    let rod = "equation = 'diffusion'\ndomain = 'box([0], [1])'\n";
    for (name, outputs) in [("many", 40), ("few", 2)] {
        let decay = format!(
            "{rod}region = [{{ beta = 1, capacity = 1, reaction = 2, initial = 1 }}]\ntime = {{ end = 1, outputs = {outputs} }}"
        );
        folder.write("decay.toml", decay);
        folder.run(&format!("solve decay.toml -o {name}.tns")).ends(0, "");
    }
    let reading = |saved: &str, time: &str| {
        let capacity = if time.is_empty() { "" } else { "capacity = 1, initial = 0," };
        let keys = format!(
            "region = [{{ beta = 1, {capacity} reaction = 1, source = \"saved({saved})\" }}]\nreport = {{ level = 'mean(domain, u)' }}"
        );
        folder.write("reader.toml", format!("{rod}{keys}\n{time}"));
        folder.run("solve reader.toml --json --tolerance 1e-4")
    };
    for time in [0.0, 0.01, 0.333, 1.0] {
        let ran = reading(&format!("'many.tns', 'u', {time}"), "").ends(0, "");
        assert_near(ran.json()["report"]["level"].as_f64().unwrap(), f64::exp(-2.0 * time), 1e-5);
        assert_eq!(ran.err, "");
    }
    reading("'few.tns', 'u', 0.3", "").ends(0, "too few outputs");
    reading("'many.tns', 'u', 1.5", "").ends(2, "from 0 to 1");
    reading("'many.tns', 'u', t", "time = { end = 2 }").ends(0, "nearer end");
    reading("'many.tns', 'u'", "time = { end = 1 }").ends(0, "last time throughout");
}
