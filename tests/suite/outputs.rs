//! Output files. `tests/readers.py` also opens each format with a reader from outside.

use crate::common::{Folder, assert_near};
use std::process::Stdio;

#[test]
fn grids_lines_and_points_hold_the_solution() {
    let folder = Folder::new();
    let ran = folder.run("solve disc.toml -o u.npy -o u.csv -o u.tns --grid 9x5").ends(0, "1 of 45 points lie outside");
    assert_eq!(ran.err.lines().count(), 1);
    let (shape, values) = folder.array("u.npy");
    assert!(shape == [9, 5] && values[44].is_nan() && values[..44] == folder.numbers("u.csv", "u")[..44]);
    assert_near(values[5 * 5 + 2], 1.125, 1e-6);

    folder.run("eval u.tns --line -0.25,0:0.25,0:3 --column grad(u) --column -u -o line.csv").ends(0, "");
    assert!(folder.text("line.csv").starts_with("x,y,u,grad(u).x,grad(u).y,'-u\n-0.25,0.0,"));
    folder.numbers("line.csv", "grad(u).x").into_iter().for_each(|slope| assert_near(slope, 0.5, 1e-5));

    // A point on an interface belongs to the earlier region.
    folder.write("points.csv", "0.5,0\n");
    let out = folder.run("eval u.tns --points points.csv").ends(0, "").out;
    assert_near(out.trim().rsplit(',').next().unwrap().parse().unwrap(), 1.25, 1e-5);
}

#[test]
fn half_precision_warns_when_it_overflows() {
    let folder = Folder::new();
    folder.run("solve disc.toml --set field=1e6 -o u.npy --line 0,0:0.25,0:2 --precision f16").ends(0, "overflow");
    let values: Vec<half::f16> = npyz::NpyFile::new(&folder.bytes("u.npy")[..]).unwrap().into_vec().unwrap();
    assert!((values[0].to_f64() - 1.0).abs() < 1.0 && values[1] == half::f16::INFINITY);
}

#[test]
fn a_slice_or_a_precision_with_no_output_gives_a_warning() {
    let folder = Folder::new();
    folder.run("solve disc.toml --slice z=0").ends(0, "warning: --slice has no effect");
    folder.run("solve disc.toml --precision f64").ends(0, "warning: --precision has no effect");
    folder.run("sweep disc.toml --vary field=1,2 -o table.csv --precision f32").ends(0, "its file with --fields");
    for arguments in ["solve disc.toml", "solve disc.toml -o u.npy --grid 4x4 --precision f32"] {
        assert!(!folder.run(arguments).ends(0, "").err.contains("no effect"), "{arguments}");
    }
}

#[test]
fn names_stay_text_in_pictures() {
    let folder = Folder::new();
    folder.run("solve disc.toml -o u.svg -o u.png --plot error --grid 60").ends(0, "");
    folder.run("check disc.toml -o parts.svg").ends(0, "");
    assert!(
        folder.text("u.svg").contains("A &#60;disc&#62; &#38; its &#34;field&#34;")
            && folder.bytes("u.png").starts_with(b"\x89PNG")
    );
    assert!(
        [">disc<", ">host<", "walls: value = outside", "interface: jump = 1"]
            .iter()
            .all(|label| folder.text("parts.svg").contains(label))
    );
}

#[test]
fn outputs_are_checked_first_and_never_harm_a_file() {
    let folder = Folder::new();
    folder.write("points.csv", "0,0\n");
    folder.write("old.png", "precious");
    let refused = [
        ("-o points.csv --points ./points.csv", 2, "is an input"),
        ("-o old.png --plot gard(u)", 2, "`grad`"),
        ("-o old.png -o u.vtk", 2, ".vtu"),
        ("-o old.png -o missing/u.csv", 1, "no folder"),
        ("-o old.png --slice z=0", 2, "3D"),
        ("-o u.csv --grid 4x4x4", 2, "needs 2"),
        ("--grid 4", 2, "-o"),
    ];
    for (flags, code, words) in refused {
        assert_eq!(folder.run(&format!("solve disc.toml {flags}")).ends(code, words).out, "");
    }
    folder.run("solve disc.toml -o old.png --max-memory 1kB").ends(1, "memory");
    assert_eq!((folder.text("old.png").as_str(), folder.text("points.csv").as_str()), ("precious", "0,0\n"));
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = Folder::new();
    folder.run("solve disc.toml -o u.tns").ends(0, "");
    for arguments in ["eval u.tns --grid 300", "solve disc.toml"] {
        let mut child = folder.command(arguments).stdout(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        assert!(child.wait().unwrap().success());
    }
}

#[cfg(unix)]
#[test]
fn an_output_goes_through_a_dangling_link() {
    let folder = Folder::new();
    std::os::unix::fs::symlink("later.csv", folder.path("link.csv")).unwrap();
    folder.run("solve disc.toml -o link.csv --grid 2").ends(0, "");
    assert!(folder.path("link.csv").is_symlink() && folder.text("later.csv").starts_with("x,y,u"));
}

#[test]
fn a_body_in_3d_is_seen_from_where_one_asks() {
    let folder = Folder::new();
    folder.write("bar.toml", "equation = 'diffusion'\ndomain = 'box([0, 0, 0], [3, 1, 1])'\nregion = [{ beta = 1 }]\nboundary = [{ value = 'x' }]");
    folder.run("solve bar.toml -o bar.tns").ends(0, "");
    let aspect = |view: &str| {
        folder.run(&format!("eval bar.tns -o bar.png --view {view}")).ends(0, "");
        let info = png::Decoder::new(std::io::Cursor::new(folder.bytes("bar.png"))).read_info().unwrap().info().clone();
        f64::from(info.width) / f64::from(info.height)
    };
    assert!(aspect("-90,0") > 1.5 * aspect("0,0"));
    folder.run("eval bar.tns -o bar.png --view 0,0 --slice z=0.5").ends(2, "no slice");
}
