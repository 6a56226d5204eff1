//! What a picture shows beside its colours. An SVG keeps its texts and lines.

use crate::common::Folder;

const STRETCHED: &str = r#"
    equation = "elasticity"
    domain = "box([0, 0], [2, 1])"
    region = [{ young = 1, poisson = 0, density = 1 }]
    boundary = [{ where = "x == 0", value = [0, 0] }, { where = "x == 2", flux = [0.005, 0] }]
"#;

fn texts(svg: &str) -> Vec<&str> {
    svg.lines().filter_map(|line| line.strip_suffix("</text>")?.rsplit('>').next()).collect()
}

#[test]
fn a_picture_gives_its_extremes_its_range_its_window_and_its_factor() {
    let folder = Folder::new();
    folder.write("bar.toml", STRETCHED);
    folder.run("solve bar.toml -o bar.tns -o moved.svg --plot u.x --deform").ends(0, "");
    let moved = folder.text("moved.svg");
    assert!(
        moved.contains("max 0.009995") && moved.contains("displaced × 20") && texts(&moved).contains(&"min"),
        "{:?}",
        texts(&moved)
    );
    folder.run("eval bar.tns -o close.svg --range 70,90 --window 1.1,0.2:1.2,0.3 --contours 5").ends(0, "");
    let close = folder.text("close.svg");
    assert!(["70", "80", "90", "1.10", "0.30"].iter().all(|text| texts(&close).contains(text)), "{:?}", texts(&close));
    for (flags, words) in [
        ("--range 3,1", "lower first"),
        ("--window 5,5:6,6", "misses"),
        ("--mode 1", "no [modes]"),
        ("--contours 999", "level lines"),
    ] {
        folder.run(&format!("eval bar.tns -o no.png {flags}")).ends(2, words);
    }
    folder.run("solve disc.toml -o no.png --deform 3").ends(2, "vector field");
}

#[test]
#[ignore = "long"]
fn long_a_mode_swings_through_a_period() {
    let folder = Folder::new();
    folder.write("bar.toml", format!("{STRETCHED}modes = {{ count = 2 }}"));
    folder.run("solve bar.toml --tolerance 1e-3 --mode 2 --grid 60x30 -o bar.gif -o bar.svg").ends(0, "");
    assert!(folder.text("bar.svg").contains("mode 2, frequency 0.125"));
    let bytes = folder.bytes("bar.gif");
    let frames: Vec<_> =
        gif::Decoder::new(&bytes[..]).unwrap().into_iter().map(|frame| frame.unwrap().buffer).collect();
    assert!(frames.len() == 16 && frames[0] != frames[8]);
}

#[test]
fn a_history_starts_at_the_start_and_has_the_steps_between_its_outputs() {
    let folder = Folder::new();
    folder.write(
        "swing.toml",
        "equation = 'diffusion'\ndomain = 'box([0], [1])'\ntime = { end = 20 }\nreport = { level = 'mean(domain, u)' }
        region = [{ beta = 1, capacity = 1, source = 'cos(t)', initial = 5 }]",
    );
    folder.run("solve swing.toml --tolerance 1e-4 -o swing.tns").ends(0, "");
    folder.run("eval swing.tns --history swing.svg").ends(0, "");
    let svg = folder.text("swing.svg");
    let curve = svg.lines().find(|line| line.contains("stroke-width=\"2\"")).unwrap();
    assert!(curve.starts_with("<path d=\"M0.00 ") && curve.matches('L').count() > 20, "{curve}");
    assert!(["4.0", "6.0"].iter().all(|tick| texts(&svg).contains(tick)), "{:?}", texts(&svg));
}
