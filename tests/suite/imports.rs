//! Assemblies, drawings and scans, against their closed-form measures. Damaged files are read or refused.

use crate::bad_input::seeded;
use crate::common::{Folder, Ran, assert_near, converged, report};
use crate::meshes::{PLAIN, Triangles, binary, cuboid, problem, text};
use multi_transnet::ndarray::{Array2, array};
use proptest::prelude::*;
use std::f64::consts::PI;
use std::io::{Cursor, Write};

#[track_caller]
fn measured(folder: &Folder, shape: &str) -> (f64, [Vec<f64>; 2]) {
    let problem = problem(folder, shape, PLAIN).unwrap_or_else(|error| panic!("{error}"));
    let region = problem.describe().unwrap().regions.remove(0);
    (region.volume, region.bounds)
}

#[track_caller]
pub fn assert_measures(bytes: impl AsRef<[u8]>, shape: &str, volume: f64, bounds: &[f64]) {
    let folder = Folder::new();
    folder.write("f", bytes);
    let (found, corners) = measured(&folder, shape);
    assert_near(found, volume, 1e-5);
    assert!(corners.concat().iter().zip(bounds).all(|(a, b)| (a - b).abs() < 1e-4), "{corners:?}, not {bounds:?}");
}

fn obj(solids: &[(&str, Triangles)]) -> String {
    let face = |corners: &[[f64; 3]; 3]| corners.map(|[x, y, z]| format!("v {x} {y} {z}\n")).concat() + "f -3 -2 -1\n";
    solids
        .iter()
        .map(|(name, triangles)| format!("o {name}\n") + &triangles.iter().map(face).collect::<String>())
        .collect()
}

fn ply(triangles: &Triangles, format: &str) -> Vec<u8> {
    let (faces, vertices) = (triangles.len() as u32, triangles.as_flattened());
    let mut bytes = format!(
        "ply\nformat {format} 1.0\ncomment a box\nelement vertex {}\nproperty double x\nproperty double y\nproperty double z\n\
         property uchar red\nelement face {faces}\nproperty list uchar int vertex_indices\nend_header\n",
        vertices.len()
    )
    .into_bytes();
    let mut push = |text: String, mut little: Vec<u8>| {
        if format == "binary_big_endian" {
            little.reverse();
        }
        bytes.extend(if format == "ascii" { (text + "\n").into_bytes() } else { little });
    };
    for vertex in vertices {
        vertex.iter().for_each(|v| push(v.to_string(), v.to_le_bytes().into()));
        push("7".into(), vec![7]);
    }
    for k in 0..faces {
        push("3".into(), vec![3]);
        (3 * k..3 * k + 3).for_each(|index| push(index.to_string(), index.to_le_bytes().into()));
    }
    bytes
}

/// The object `part`, built once for each transform.
fn three_mf(triangles: &Triangles, transforms: &[&str]) -> Vec<u8> {
    let vertices: String =
        triangles.as_flattened().iter().map(|[x, y, z]| format!("<vertex x='{x}' y='{y}' z='{z}'/>")).collect();
    let faces: String = (0..triangles.len())
        .map(|k| format!("<triangle v1='{}' v2='{}' v3='{}'/>", 3 * k, 3 * k + 1, 3 * k + 2))
        .collect();
    let items: String = transforms.iter().map(|matrix| format!("<item objectid='1' transform='{matrix}'/>")).collect();
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    archive.start_file("3D/3dmodel.model", stored).unwrap();
    write!(
        archive,
        "<model unit='inch'><resources><object id='1' name='part'><mesh><vertices>{vertices}</vertices>\
         <triangles>{faces}</triangles></mesh></object></resources><build>{items}</build></model>"
    )
    .unwrap();
    archive.finish().unwrap().into_inner()
}

/// Entities are parted by blanks, as codes and values in turn.
pub fn dxf(blocks: &str, entities: &str) -> String {
    format!("0 SECTION 2 BLOCKS {blocks} 0 ENDSEC 0 SECTION 2 ENTITIES {entities} 0 ENDSEC 0 EOF")
        .split_whitespace()
        .map(|word| format!("{word}\r\n"))
        .collect()
}

pub fn svg(body: &str) -> String {
    format!("<?xml version='1.0'?><svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 10 10'>{body}</svg>")
}

fn png(columns: usize, greys: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let encoder = png::Encoder::new(&mut bytes, columns as u32, (greys.len() / columns) as u32);
    encoder.write_header().unwrap().write_image_data(greys).unwrap();
    bytes
}

fn tiff([columns, rows]: [usize; 2], greys: &[u8]) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut bytes).unwrap();
    for page in greys.chunks(columns * rows) {
        encoder.write_image::<tiff::encoder::colortype::Gray8>(columns as u32, rows as u32, page).unwrap();
    }
    bytes.into_inner()
}

fn npy(shape: &[usize], is_fortran: bool, cells: &[u8]) -> Vec<u8> {
    let (shape, order) =
        (format!("{shape:?}").replace('[', "(").replace(']', ")"), ["False", "True"][usize::from(is_fortran)]);
    let header = format!("{:117}\n", format!("{{'descr': '|u1', 'fortran_order': {order}, 'shape': {shape}, }}"));
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), cells].concat()
}

const SLOT: &str = "0 LWPOLYLINE 8 cut 70 1 10 0 20 0 10 4 20 0 42 1 10 4 20 2 10 0 20 2 42 1";
const GEOJSON: &str = r#"{"type": "FeatureCollection", "features": [
    {"type": "Feature", "properties": {"name": "lake"}, "geometry": {"type": "Polygon",
     "coordinates": [[[0, 0], [4, 0], [4, 3], [0, 3], [0, 0]], [[1, 1], [1, 2], [2, 2], [1, 1]]]}},
    {"type": "Feature", "id": 7, "geometry": {"type": "MultiPolygon", "coordinates": [[[[5, 0], [7, 0], [5, 1]]]]}}]}"#;

#[test]
fn solids_that_share_a_face_are_one_body_or_each_a_region() {
    let (folder, halves) = (Folder::new(), [cuboid([0.0; 3], [1.0; 3]), cuboid([1.0, 0.0, 0.0], [3.0, 1.0, 1.0])]);
    let named = |k: usize, name: &str| text(&halves[k]).replacen("solid", &format!("solid {name}"), 1) + "endsolid\n";
    folder.write("pair.stl", named(0, "base") + &named(1, "lid"));
    folder.write("pair.obj", obj(&[("base", halves[0].clone()), ("lid", halves[1].clone())]));
    folder.write("merged.stl", binary(&halves.concat()));
    assert_near(measured(&folder, "mesh('merged.stl')").0, 3.0, 1e-9);
    for name in ["pair.stl", "pair.obj"] {
        let rest = format!(
            "region = [{{ shape = \"mesh('{name}', 'lid')\", beta = 4 }}, {{ beta = 1 }}]\nreport = {{ flow = 'integral(hot, flux)' }}\n\
             boundary = [{{ where = 'x == 0', value = 0 }}, {{ name = 'hot', where = 'x == 3', value = 3 }}]"
        );
        assert_near(
            report(&converged(&problem(&folder, &format!("mesh('{name}')"), &rest).unwrap()), "flow"),
            2.0,
            1e-6,
        );
        let message = problem(&folder, &format!("mesh('{name}', 'cap')"), PLAIN).unwrap_err().to_string();
        assert!(message.contains("`base`, `lid`"), "{message}");
    }
}

#[test]
fn comments_and_trailing_bytes_change_no_mesh() {
    let (cube, bounds) = (cuboid([0.0; 3], [1.0; 3]), [0.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
    assert_measures(obj(&[("a", cube.clone())]).replacen("v ", "# C:\\parts\\\nv ", 1), "mesh('f')", 1.0, &bounds);
    for tail in [&b"\0"[..], b"\r\n", b"endsolid", &[0; 512], &[7; 77]] {
        assert_measures([&binary(&cube), tail].concat(), "mesh('f')", 1.0, &bounds);
    }
}

#[test]
fn a_build_places_its_objects() {
    let file = three_mf(&cuboid([0.0; 3], [1.0; 3]), &["1 0 0 0 1 0 0 0 1 0 0 0", "0 2 0 -1 0 0 0 0 1 1.5 0 0"]);
    assert_measures(&file, "mesh('f', 'part')", 2.5, &[0.0, 0.0, 0.0, 1.5, 2.0, 1.0]);
    let folder = Folder::new();
    folder.write("f", file);
    assert!(problem(&folder, "mesh('f')", PLAIN).unwrap().describe().unwrap().notes.concat().contains("inch"));
}

#[test]
fn drawings_keep_their_arcs_holes_and_layers() {
    let holes = "0 INSERT 8 holes 2 H 10 1 20 1 70 2 44 2 0 TEXT 8 notes 1 A";
    let slot = dxf("0 BLOCK 2 H 10 0 20 0 0 CIRCLE 8 0 10 0 20 0 40 0.5 0 ENDBLK", &format!("{SLOT} {holes}"));
    assert_measures(&slot, "outline('f')", 8.0 + 0.5 * PI, &[-1.0, 0.0, 5.0, 2.0]);
    assert_measures(&slot, "outline('f', 'holes')", 0.5 * PI, &[0.5, 0.5, 3.5, 1.5]);
    let quarter = "0 LINE 10 0 20 0 11 2 21 0 0 LINE 10 0 20 0 11 0 21 2 0 SPLINE 71 2 40 0 40 0 40 0 40 1 40 1 40 1 \
        41 1 41 0.7071067811865476 41 1 10 2 20 0 10 2 20 2 10 0 20 2";
    assert_measures(dxf("", quarter), "outline('f')", PI, &[0.0, 0.0, 2.0, 2.0]);
    assert_measures(dxf("", "0 ELLIPSE 10 0 20 0 11 0 21 2 40 0.5"), "outline('f')", 2.0 * PI, &[-1.0, -2.0, 1.0, 2.0]);

    let plate =
        svg("<rect x='1' y='1' width='6' height='2' rx='1'/><circle id='bore' cx='3' cy='2' r='0.5' fill='#fff'/>");
    assert_measures(&plate, "outline('f')", 8.0 + 0.75 * PI, &[1.0, 7.0, 7.0, 9.0]);
    assert_measures(&plate, "outline('f', 'bore')", 0.25 * PI, &[2.5, 7.5, 3.5, 8.5]);
    let dome = svg("<g transform='translate(1 4) scale(2)'><path d='M0 0 a1 1 0 0 1 2 0z'/></g>");
    assert_measures(dome, "outline('f')", 2.0 * PI, &[1.0, 6.0, 5.0, 8.0]);
    assert_measures(
        svg("<path fill='none' stroke='red' d='M0 10Q1 6 2 10Z'/>"),
        "outline('f')",
        8.0 / 3.0,
        &[0.0, 0.0, 2.0, 2.0],
    );

    assert_measures(GEOJSON, "outline('f', 'lake')", 11.5, &[0.0, 0.0, 4.0, 3.0]);
    assert_measures(GEOJSON, "outline('f')", 12.5, &[0.0, 0.0, 7.0, 3.0]);

    let folder = Folder::new();
    folder.write("f", dxf("", "0 LINE 10 0 20 0 11 2 21 0 0 LINE 10 2 20 0 11 2 21 1"));
    assert!(problem(&folder, "outline('f')", PLAIN).unwrap_err().to_string().contains("open at ("));
}

#[test]
#[ignore = "long"]
fn long_swept_shapes_follow_pappus() {
    let slot = dxf("", SLOT);
    assert_measures(&slot, "extrude(outline('f'), 1, 4)", 3.0 * (8.0 + PI), &[-1.0, 0.0, 1.0, 5.0, 2.0, 4.0]);
    assert_measures("", "revolve(ball([2, 1], 0.5))", PI * PI, &[-2.5, -2.5, 0.5, 2.5, 2.5, 1.5]);
    assert_measures("", "revolve(box([0, 0], [1, 2]))", 2.0 * PI, &[-1.0, -1.0, 0.0, 1.0, 1.0, 2.0]);
}

#[test]
fn pictures_are_upright_and_arrays_run_along_x_first() {
    let cells = [1, 1, 0, 0, 0, 0];
    assert_measures(png(3, &cells), "image('f', 1, 0.5)", 0.5, &[0.0, 0.5, 1.0, 1.0]);
    assert_measures(npy(&[2, 3], false, &cells), "image('f', 1, [1, 2])", 4.0, &[0.0, 0.0, 1.0, 4.0]);
    assert_measures(npy(&[2, 3], true, &cells), "image('f', 1, 1)", 2.0, &[0.0, 0.0, 2.0, 1.0]);
    assert_measures(tiff([3, 2], &[[0; 6], cells].concat()), "image('f', 1, 1)", 2.0, &[0.0, 1.0, 1.0, 2.0, 2.0, 2.0]);
    let folder = Folder::new();
    folder.write("f", png(3, &cells));
    assert!(problem(&folder, "image('f', 9, 1)", PLAIN).unwrap_err().to_string().contains("`1`, `0`"));
}

#[test]
fn a_scan_of_one_layer_conducts_as_its_picture_does() {
    let (folder, side) = (Folder::new(), 30);
    let distance = |k: usize| ((k / side) as f64 - 14.2).hypot((k % side) as f64 - 14.7);
    let cells: Vec<u8> = (0..side * side).map(|k| u8::from((8.0..13.0).contains(&distance(k)))).collect();
    let [flat, solid] = [(2, "box([0, 0], [30, 30])"), (3, "box([0, 0, 0], [30, 30, 1])")].map(|(dim, domain)| {
        folder.write("f", npy(&[side, side, 1][..dim], false, &cells));
        let rest = r#"region = [{ shape = "image('f', 1, 1)", beta = 10 }, { beta = 1 }]
            boundary = [{ where = "x == 0", value = 0 }, { name = "hot", where = "x == 30", value = 1 }]
            report = { flow = "integral(hot, flux)" }
            solver = { tolerance = 1e-2, control = "reports" }"#;
        report(&converged(&problem(&folder, domain, rest).unwrap()), "flow")
    });
    assert_near(solid, flat, 5e-3);
}

#[test]
fn a_turned_part_in_single_precision_holds_a_linear_field() {
    let (folder, ell) = (Folder::new(), [cuboid([0.0; 3], [3.0, 1.0, 1.0]), cuboid([0.0, 0.0, 1.0], [1.0, 1.0, 2.0])]);
    let turned = |[x, y, z]: [f64; 3]| {
        [0.6 * x - 0.8 * y + 10.0, 0.224 * x + 0.168 * y - 0.96 * z, 0.768 * x + 0.576 * y + 0.28 * z]
    };
    folder.write("f", obj(&[("a", ell[0].clone()), ("b", ell[1].clone())]));
    folder.write("g", binary(&ell[0].iter().map(|triangle| triangle.map(turned)).collect()));
    for (shape, volume) in [("rotate(mesh('f'), 1, [1, 2, 3])", 4.0), ("mesh('g')", 3.0)] {
        let rest = "region = [{ beta = 1 }]\nboundary = [{ value = 'x + 2*z' }]\nsolver = { tolerance = 1e-4 }\n\
            report = { energy = 'integral(domain, dot(grad(u), grad(u)))' }";
        assert_near(report(&converged(&problem(&folder, shape, rest).unwrap()), "energy"), 5.0 * volume, 1e-4);
    }
}

#[test]
fn a_point_on_a_face_belongs_to_the_piece_below_it() {
    let domain = "box([0, 0, 0], [4, 4, 1]) + box([0, 3, 1], [4, 4, 3]) + box([0, 0, 1], [1, 4, 2]) + box([3.9, 0, 1], [4, 0.1, 3])";
    let rest = "region = [{ beta = 1 }]\nboundary = [{ where = 'z == 0', value = 1 }, { transfer = 1, ambient = 0 }]\nsolver = { tolerance = 0.05 }";
    let solution = converged(&problem(&Folder::new(), domain, rest).unwrap());
    let at = |z: f64| {
        let points = Array2::from_shape_fn((100, 3), |(k, i)| {
            [1.1 + 0.27 * (k % 10) as f64, 0.3 + 0.27 * (k / 10) as f64, z][i]
        });
        solution.values(&points).unwrap()
    };
    assert!([1.0, 1.0 + 1e-15].iter().all(|&z| (at(z) - at(1.0 - 1e-6)).iter().all(|gap| gap.abs() < 1e-5)));
    assert!(solution.values(&array![[2.0, 2.0, 1.01]]).unwrap()[[0, 0]].is_nan());
}

#[test]
fn extents_are_true() {
    let rest = "region = [{ beta = 1 }]\nboundary = [{ where = 'z == 0 and x > 10 and x < 20 and y > 10 and y < 20', value = 1 }]";
    let patch =
        problem(&Folder::new(), "box([0, 0, 0], [30, 30, 5])", rest).unwrap().describe().unwrap().boundaries.remove(0);
    assert!(patch.bounds.concat().iter().zip([10.0, 10.0, 0.0, 20.0, 20.0, 0.0]).all(|(a, b)| (a - b).abs() < 1e-6));
}

/// A file of each format, and the shape that reads it.
fn samples() -> Vec<(Vec<u8>, &'static str)> {
    let (cube, cells) = (cuboid([0.0; 3], [1.0; 3]), [1, 1, 0, 0, 1, 0, 1, 1]);
    let meshes = [
        binary(&cube),
        text(&cube).into(),
        obj(&[("a", cube.clone())]).into(),
        ply(&cube, "ascii"),
        ply(&cube, "binary_little_endian"),
        three_mf(&cube, &["1 0 0 0 1 0 0 0 1 0 0 0"]),
    ];
    let drawings = [
        dxf(
            &format!("0 BLOCK 2 H {SLOT} 0 ENDBLK"),
            "0 INSERT 2 H 10 1 20 1 41 2 50 30 0 ARC 10 2 20 3 40 0.1 50 0 51 360",
        ),
        svg("<path id='p' d='M1 1h4v2a2 1 10 0 1 -4 0C0 2 1 2 1 1z'/><use href='#p' x='1' transform='rotate(9)'/>"),
        GEOJSON.into(),
    ];
    let scans = [png(4, &cells), tiff([2, 2], &cells), npy(&[2, 2, 2], false, &cells)];
    let meshes = meshes.into_iter().map(|contents| (contents, "mesh('f')"));
    meshes
        .chain(drawings.map(|contents| (contents.into(), "outline('f')")))
        .chain(scans.map(|contents| (contents, "image('f', 1, 1)")))
        .collect()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_box_has_its_volume_in_each_mesh_format(lo in prop::array::uniform3(-9.0..9.0), sides in prop::array::uniform3(0.5..9.0)) {
        let hi = [0, 1, 2].map(|i| lo[i] + sides[i]);
        let triangles = cuboid(lo, hi);
        let plys = ["ascii", "binary_little_endian", "binary_big_endian"].map(|format| ply(&triangles, format));
        for bytes in plys.into_iter().chain([binary(&triangles), three_mf(&triangles, &["1 0 0 0 1 0 0 0 1 0 0 0"])]) {
            assert_measures(bytes, "mesh('f')", sides.iter().product(), &[lo, hi].concat());
        }
    }

    #[test]
    fn a_star_has_its_area_in_each_drawing_format(radii in prop::collection::vec(1.0..4.0f64, 3..12)) {
        let (n, turn) = (radii.len(), 2.0 * PI / radii.len() as f64);
        let corner = |k: usize| [5.0 + radii[k % n] * (turn * (k % n) as f64).cos(), 5.0 + radii[k % n] * (turn * (k % n) as f64).sin()];
        let area = (0..n).map(|k| 0.5 * radii[k] * radii[(k + 1) % n] * turn.sin()).sum();
        let line = |k: usize| {
            let [[a, b], [c, d]] = [corner(k + k % 2), corner(k + 1 - k % 2)];
            format!("0 LINE 10 {a} 20 {b} 11 {c} 21 {d} ")
        };
        let files = [
            dxf("", &(0..n).rev().map(line).collect::<String>()),
            svg(&format!("<polygon points='{}'/>", (0..n).map(corner).map(|[x, y]| format!("{x},{y} ")).collect::<String>())),
            format!(r#"{{"type": "Polygon", "coordinates": [{:?}]}}"#, (0..=n).map(corner).collect::<Vec<_>>()),
        ];
        files.into_iter().for_each(|file| assert_measures(file, "outline('f')", area, &[]));
    }

    #[test]
    fn a_scan_measures_its_cells(mut cells in prop::collection::vec(0..2u8, 24)) {
        cells[0] = 1;
        let count = cells.iter().map(|&cell| f64::from(cell)).sum();
        for bytes in [png(6, &cells), tiff([4, 3], &cells), npy(&[2, 3, 4], false, &cells), npy(&[4, 6], true, &cells)] {
            assert_measures(bytes, "image('f', 1, 1)", count, &[]);
        }
    }
}

proptest! {
    #![proptest_config(seeded(std::env::var("FUZZ").map_or(600, |cases| cases.parse().unwrap())))]

    #[test]
    fn a_damaged_file_is_read_or_refused(
        (mut bytes, shape) in prop::sample::select(samples()),
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(&b"\0\xff\x7f\n -.e0199<\""[..]), 0..8u8), 1..4),
    ) {
        for (place, byte, kind) in edits {
            let k = place.index(bytes.len());
            match kind {
                0 => bytes.truncate(k + 1),
                1 | 2 => bytes.insert(k, byte),
                _ => bytes[k] = byte,
            }
        }
        let folder = Folder::new();
        folder.write("f", bytes);
        if let Err(error) = problem(&folder, shape, PLAIN) {
            prop_assert!(error.to_string().contains("part.toml:"), "{error}");
        }
    }
}

#[test]
fn a_file_is_refused_if_reading_it_would_pass_the_limit_on_memory() {
    let folder = Folder::new();
    let cubes: Triangles =
        (0..200).flat_map(|k| cuboid([2.0 * f64::from(k), 0.0, 0.0], [2.0 * f64::from(k) + 1.0, 1.0, 1.0])).collect();
    let saw =
        (0..2000).map(|k| format!("{k},{}", 2 + k % 2)).chain(["2000,0".into(), "0,0".into()]).collect::<Vec<_>>();
    let files: [(&str, Vec<u8>); 9] = [
        ("mesh('f')", binary(&cubes)),
        ("mesh('f')", obj(&[("cubes", cubes.clone())]).into()),
        ("mesh('f')", ply(&cubes, "binary_little_endian")),
        ("mesh('f')", three_mf(&cubes[..12].to_vec(), &["1 0 0 0 1 0 0 0 1 0 0 0"; 200])),
        ("mesh('f')", vec![b' '; 600_000]),
        ("outline('f')", saw.join("\n").into()),
        ("outline('f')", format!("<svg viewBox='0 0 9 9'><polygon points='{}'/></svg>", saw.join(" ")).into()),
        ("outline('f')", format!("{{\"type\": \"Polygon\", \"coordinates\": [[[{}]]]}}", saw.join("],[")).into()),
        ("image('f', 1, 1)", npy(&[1000, 2], false, &[1, 1, 0, 0].repeat(500))),
    ];
    for (shape, bytes) in files {
        folder.write("f", bytes);
        folder
            .write("p.toml", format!("equation = 'diffusion'\ndomain = \"{shape}\"\nregion = [{{ beta = 'unread' }}]"));
        // With huge pages the program alone may pass so small a limit, and be ended before the reader refuses the file.
        Ran::of(folder.command("solve p.toml --max-memory 1MB").env("MIMALLOC_ALLOW_THP", "0"))
            .ends(2, "f needs more memory to be read than the ");
        assert!(!folder.run("solve p.toml --max-memory 20MB").err.contains("memory"), "{shape}");
    }
}

#[test]
fn a_drawing_of_many_splines_is_followed_as_closely_as_the_tolerance_asks() {
    // Each petal is a parabola over a side of a regular polygon, and so adds two thirds of its base times its height.
    let (folder, count) = (Folder::new(), 240);
    let at = |k: f64, radius: f64| {
        let angle = std::f64::consts::TAU * k / f64::from(count);
        format!("{} {}", 200.0 + radius * angle.cos(), 200.0 + radius * angle.sin())
    };
    let petals: String =
        (0..count).map(f64::from).map(|k| format!(" Q {} {}", at(k + 0.5, 100.2), at(k + 1.0, 100.0))).collect();
    folder.write("flower.svg", format!("<svg viewBox='0 0 400 400'><path d='M {}{petals} Z'/></svg>", at(0.0, 100.0)));
    let half = std::f64::consts::PI / f64::from(count);
    let (base, apothem) = (200.0 * half.sin(), 100.0 * half.cos());
    let area = f64::from(count) * base * (0.5 * apothem + (100.2 - apothem) / 3.0);
    let misses = [1e-2, 1e-6].map(|tolerance| {
        let text = format!(
            "equation = 'diffusion'\ndomain = 'outline(\"flower.svg\")'\nregion = [{{ beta = 1 }}]\nsolver = {{ tolerance = {tolerance} }}"
        );
        let problem = multi_transnet::Problem::read(folder.write("flower.toml", text)).unwrap();
        (problem.describe().unwrap().regions[0].volume / area - 1.0).abs()
    });
    assert!(misses[0] < 1e-5 && misses[1] < 1e-9 && misses[0] > misses[1], "{misses:?}");
}
