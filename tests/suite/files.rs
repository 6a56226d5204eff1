//! Files as ordinary programs write them, flaws included, against the measures that their writers meant.

use crate::common::{Folder, assert_near, converged, report};
use crate::imports::{assert_measures, dxf, svg};
use crate::meshes::{PLAIN, Triangles, binary, cuboid, problem};
use std::f64::consts::{PI, TAU};
use std::io::{Cursor, Write};

/// The notes and the warnings on a file, or else why it is refused.
fn said(bytes: impl AsRef<[u8]>, shape: &str) -> String {
    let folder = Folder::new();
    folder.write("f", bytes);
    match problem(&folder, shape, PLAIN).and_then(|problem| problem.describe()) {
        Ok(found) => format!("notes: {}; warnings: {}", found.notes.join(", "), found.warnings.join(", ")),
        Err(error) => format!("refused: {error}"),
    }
}

#[track_caller]
fn assert_says(bytes: impl AsRef<[u8]>, shape: &str, heading: &str, words: &str) {
    let said = said(bytes, shape);
    assert!(said.split_once(heading).is_some_and(|(_, rest)| rest.contains(words)), "{said}");
}

#[test]
fn svg_is_what_a_browser_shows() {
    let plate = "<rect x='1' y='1' width='6' height='4'/>";
    let hole = "<rect id='h' class='a b' x='2' y='2' width='2' height='1'";
    let with_hole = [
        format!("<style>/* a */ g > rect.b {{ fill: #fdfdfe }} rect {{ fill: red }}</style>{plate}<g>{hole}/></g>"),
        format!("<style>.a {{ fill: white !important }}</style>{plate}{hole} style='fill:red'/>"),
        format!("{plate}{hole} color='#fff' style='-inkscape-stroke:none;fill:currentColor'/>"),
        format!("{plate}<g visibility='hidden'><circle r='9'/>{hole} fill='#fff' visibility='visible'/></g>"),
        format!(
            "{plate}<symbol id='s' viewBox='0 0 8 4'><rect width='20' height='4' fill='#fff'/></symbol><use href='#s' x='2' y='2' width='2' height='2'/>"
        ),
        format!("<g opacity='0.8'>{plate}{hole} style='fill:#fff;fill:color(display-p3 1 1 1)'/></g>"),
        format!("<g fill='#fff' stroke='#000'>{plate}{hole}/></g>"),
    ];
    let whole = [
        format!("<g opacity='0'><circle r='9'/></g>{plate}<circle r='9' fill='rgba(0,0,0,0)'/>"),
        format!("<switch><foreignObject requiredExtensions='x'/>{plate}<circle r='9'/></switch>"),
        "<rect width='3' height='2' style='transform: translate(1px, 1px) scale(2)'/>".into(),
        format!("<clipPath id='c'>{plate}</clipPath><circle cx='5' cy='5' r='5.7' clip-path='url(#c)'/>"),
        "<svg x='1' y='1' width='6' height='4' viewBox='0 0 1 1' preserveAspectRatio='none'><rect width='1' height='1'/></svg>".into(),
    ];
    for (bodies, area) in [(&with_hole[..], 22.0), (&whole, 24.0)] {
        bodies.iter().for_each(|body| assert_measures(svg(body), "outline('f')", area, &[1.0, 5.0, 7.0, 9.0]));
    }
    assert_measures(svg("<rect y='7' width='100%' height='30%'/>"), "outline('f')", 30.0, &[0.0, 0.0, 10.0, 3.0]);
    assert_measures(svg("<circle r='2'/>"), "outline('f')", PI, &[0.0, 8.0, 2.0, 10.0]);
    assert_says(svg("<circle r='2'/>"), "outline('f')", "warnings", "past its page");
    assert_says(svg(&format!("<g mask='url(#m)'>{plate}</g>")), "outline('f')", "warnings", "`mask`");
    assert_says(svg(plate).replace("viewBox", "width='2in' viewBox"), "outline('f')", "notes", "5.08 mm");
}

/// One page of 3 × 2 pixels, in one strip for each plane. Each tag has a list of short values.
fn tiff(tags: &[(u16, &[u16])], planes: &[&[u8]]) -> Vec<u8> {
    let mut bytes = [b"II*\0\0\0\0\0", &planes.concat()[..]].concat();
    let offsets: Vec<u16> = (0..planes.len()).map(|plane| (8 + plane * planes[0].len()) as u16).collect();
    let lengths = vec![planes[0].len() as u16; planes.len()];
    let mut tags = [tags, &[(256, &[3]), (257, &[2]), (273, &offsets), (278, &[2]), (279, &lengths)]].concat();
    tags.sort();
    let mut directory = (tags.len() as u16).to_le_bytes().to_vec();
    for (tag, values) in tags {
        let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        let field =
            if data.len() > 4 { (bytes.len() as u32).to_le_bytes().into() } else { [&data[..], &[0; 2]].concat() };
        directory.extend([&tag.to_le_bytes()[..], &[3, 0], &(values.len() as u32).to_le_bytes(), &field[..4]].concat());
        bytes.extend(data);
    }
    let start = (bytes.len() as u32).to_le_bytes();
    bytes[4..8].copy_from_slice(&start);
    [bytes, directory, vec![0; 4]].concat()
}

#[test]
fn a_number_is_what_a_picture_stores_and_a_colour_what_it_shows() {
    // The two cells at the top left are marked.
    let (marked, rest, top_left) = (2.0, 4.0, [0.0, 1.0, 2.0, 2.0]);
    let inverted = tiff(&[(258, &[8]), (262, &[0])], &[&[255, 255, 0, 0, 0, 0]]);
    assert_measures(&inverted, "image('f', 255, 1)", marked, &top_left);
    assert_measures(&inverted, "image('f', [255, 255, 255], 1)", rest, &[]);
    assert_says(&inverted, "image('f', 255, 1)", "warnings", "WhiteIsZero");

    let palette = tiff(&[(258, &[1]), (262, &[3]), (320, &[0, 65535, 0, 0, 65535, 0])], &[&[0b1100_0000, 0]]);
    let planar =
        tiff(&[(258, &[8; 3]), (262, &[2]), (277, &[3]), (284, &[2])], &[&[255; 6], &[0, 0, 9, 9, 9, 9], &[0; 6]]);
    let clear =
        tiff(&[(258, &[8; 2]), (262, &[1]), (277, &[2]), (338, &[2])], &[&[7, 9, 7, 9, 7, 0, 7, 0, 7, 0, 7, 0]]);
    let greys = tiff(&[(258, &[8]), (262, &[1])], &[&[10, 20, 21, 9, 0, 200]]);
    for (file, label) in
        [(&palette, "1"), (&palette, "[255, 0, 0]"), (&planar, "[255, 0, 0]"), (&clear, "7"), (&greys, "[10, 20]")]
    {
        assert_measures(file, &format!("image('f', {label}, 1)"), marked, &top_left);
    }

    // By its orientation, the first row starts at each corner in turn, and then runs down or up from each.
    let places = [
        [0, 1, 2, 2],
        [1, 1, 3, 2],
        [1, 0, 3, 1],
        [0, 0, 2, 1],
        [0, 1, 1, 3],
        [1, 1, 2, 3],
        [1, 0, 2, 2],
        [0, 0, 1, 2],
    ];
    for (orientation, place) in (1..).zip(places) {
        let turned = tiff(&[(258, &[8]), (262, &[1]), (274, &[orientation])], &[&[1, 1, 0, 0, 0, 0]]);
        assert_measures(turned, "image('f', 1, 1)", marked, &place.map(f64::from));
    }

    let mut indexed = Vec::new();
    let mut encoder = png::Encoder::new(&mut indexed, 3, 2);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(vec![9, 0, 0, 0, 0, 0, 0, 0, 0]);
    encoder.set_trns(vec![255, 255, 0]);
    encoder.write_header().unwrap().write_image_data(&[1, 1, 2, 0, 0, 0]).unwrap();
    assert_measures(&indexed, "image('f', [0, 0, 0], 1)", marked, &top_left);
    assert_measures(&indexed, "image('f', 0, 1)", 3.0, &[0.0, 0.0, 3.0, 1.0]);
}

fn lines(ends: &[[f64; 4]]) -> String {
    ends.iter().map(|[a, b, c, d]| format!("0 LINE 10 {a} 20 {b} 11 {c} 21 {d} ")).collect()
}

const PLATE: &str = "0 LWPOLYLINE 70 1 10 0 20 0 10 8 20 0 10 8 20 4 10 0 20 4 0 CIRCLE 10 2 20 2 40 1 ";

#[test]
fn a_drawing_may_have_shared_edges_and_stray_lines() {
    let wall = lines(&[[5.0, 0.0003, 6.0, 4.0]]);
    let centre_line = lines(&[[2.0, -1.0, 2.0, 5.0]]);
    let dimension = lines(&[[0.0, 4.0, 0.0, 6.0], [8.0, 4.0, 8.0, 6.0], [0.0, 5.5, 8.0, 5.5]]);
    let drawing = dxf("", &[PLATE, &wall, &centre_line, &dimension].concat());
    assert_measures(&drawing, "outline('f')", 32.0 - PI, &[0.0, 0.0, 8.0, 4.0]);
    assert_says(&drawing, "outline('f')", "warnings", "left out: 4");
    assert_measures(&drawing, "outline('f', [7, 1])", 10.0, &[5.0, 0.0, 8.0, 4.0]);
    assert_measures(&drawing, "outline('f', [2.5, 2])", 0.5 * PI, &[2.0, 1.0, 3.0, 3.0]);
    assert_measures(dxf("", &[PLATE, &wall].concat()), "outline('f', [4, 1])", 22.0 - PI, &[0.0, 0.0, 6.0, 4.0]);
    assert_says(&drawing, "outline('f', [9, 1])", "refused", "no closed outline around (9, 1)");

    let exploded = lines(&[[0.0, 0.0, 8.0, 0.0], [8.0, 0.0, 8.0, 4.0], [8.0, 4.0, 0.0, 4.0], [0.0, 4.0, 0.0, 0.0]]);
    assert_measures(dxf("", &[PLATE, &exploded].concat()), "outline('f')", 32.0 - PI, &[]);
    assert_says(dxf("", &[PLATE, &lines(&[[2.0, 0.0, 2.0, 4.0]])].concat()), "outline('f')", "warnings", "no hole");
    assert_says(dxf("", &[PLATE, "0 CIRCLE 10 8 20 2 40 1"].concat()), "outline('f')", "warnings", "cross or touch");

    // Neither a plate nor a hole may vanish as a stray because it has a gap.
    let open_plate = lines(&[[-1.0, -1.0, 9.0, -1.0], [9.0, -1.0, 9.0, 5.0], [9.0, 5.0, -1.0, 5.0]]);
    for open in [&open_plate[..], "0 ARC 10 6 20 2 40 1 50 0 51 350"] {
        assert_says(dxf("", &[PLATE, open].concat()), "outline('f')", "refused", "open at (");
    }
}

#[test]
fn a_dxf_is_read_as_its_program_shows_it() {
    let layers = "0 ENDSEC 0 SECTION 2 TABLES 0 LAYER 2 Old 70 1 0 LAYER 2 dark 62 -7";
    let hidden = "0 CIRCLE 8 OLD 10 6 20 2 40 1 0 CIRCLE 8 dark 10 4 20 1 40 0.5 0 CIRCLE 8 Defpoints 10 4 20 3 40 0.5";
    let drawing = dxf(layers, &format!("{PLATE} {hidden} 0 ARC 10 7 20 3 40 0.1 50 30 51 30"));
    assert_measures(&drawing, "outline('f')", 32.0 - PI, &[]);
    assert_measures(&drawing, "outline('f', 'old')", PI, &[5.0, 1.0, 7.0, 3.0]);
    assert_says(dxf("", &format!("{PLATE} 0 HELIX")), "outline('f')", "warnings", "`HELIX`");

    let (garbled, folder) = (dxf("", "0 SPLINE 70 1 71 3 11 0 21 0x 11 4 21 0 11 4 21 4 11 0 21 4"), Folder::new());
    std::fs::write(folder.path("f"), garbled).unwrap();
    std::fs::write(folder.path("p.toml"), "equation = 'diffusion'\ndomain = 'outline(\"f\")'\nregion = [{ beta = 1 }]")
        .unwrap();
    folder.run("check p.toml").ends(2, "out of range");

    let greek = dxf("0 ENDSEC 0 SECTION 2 HEADER 9 $DWGCODEPAGE 3 ANSI_1253", "0 CIRCLE 8 οπή 10 0 20 0 40 1");
    assert_measures(encoding_rs::WINDOWS_1253.encode(&greek).0, "outline('f', 'οπή')", PI, &[]);
    assert_measures(dxf("", "0 CIRCLE 8 \\U+03BF\\U+03C0\\U+03AE 10 0 20 0 40 1"), "outline('f', 'οπή')", PI, &[]);

    // The spline through points of a circle errs as the fourth power of their spacing.
    let turns = (0..48).map(|k| TAU * f64::from(k) / 48.0);
    let points: String = turns.map(|turn| format!("11 {} 21 {} ", turn.cos(), turn.sin())).collect();
    assert_measures(dxf("", &format!("0 SPLINE 70 1 71 3 {points}")), "outline('f')", PI, &[-1.0, -1.0, 1.0, 1.0]);
    // Two points with tangents are the Bézier curve (0, 0), (0, 1), (3, 1), (3, 0).
    let arch = "0 SPLINE 12 0 22 1 13 0 23 -1 11 0 21 0 11 3 21 0 0 LINE 10 0 20 0 11 3 21 0";
    assert_measures(dxf("", arch), "outline('f')", 1.8, &[0.0, 0.0, 3.0, 0.75]);
}

fn flipped(triangles: Triangles) -> Triangles {
    triangles.into_iter().map(|[a, b, c]| [a, c, b]).collect()
}

/// A unit cube whose sides are each cut into so many strips and columns.
fn fine_cube(count: u32) -> Triangles {
    let mut triangles = Vec::new();
    for (side, i, j) in (0..6).flat_map(|side| (0..count * count).map(move |k| (side, k / count, k % count))) {
        let corner = |[di, dj]: [u32; 2]| {
            let mut corner =
                [(side / 3) as f64, f64::from(i + di) / f64::from(count), f64::from(j + dj) / f64::from(count)];
            corner.rotate_right(side % 3);
            corner
        };
        triangles.extend([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]].map(|triangle| triangle.map(corner)));
    }
    triangles
}

#[test]
fn a_mesh_is_taken_if_its_inside_is_clear() {
    let (cube, other, cavity) = (cuboid([0.0; 3], [1.0; 3]), cuboid([0.5; 3], [2.0; 3]), cuboid([1.2; 3], [1.7; 3]));
    assert_measures(binary(&[cube.clone(), flipped(other), cavity].concat()), "mesh('f')", 4.25 - 0.125, &[]);

    let (block, hollow) = (cuboid([0.0; 3], [10.0; 3]), flipped(cuboid([2.0; 3], [8.0; 3])));
    let [rib, insert] = [cuboid([1.0, 4.0, 4.0], [9.0, 6.0, 6.0]), cuboid([0.0, 0.5, 0.5], [1.0, 1.5, 1.5])];
    assert_measures(binary(&[block, hollow, rib, insert].concat()), "mesh('f')", 1000.0 - 216.0 + 24.0, &[]);

    // One triangle is split in four, so three cracks meet in pairs.
    let [a, b, c] = cube[0];
    let [ab, bc, ca] = [[a, b], [b, c], [c, a]].map(|[p, q]| [0, 1, 2].map(|axis| 0.5 * (p[axis] + q[axis])));
    assert_measures(
        binary(&[&cube[1..], &[[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]].concat()),
        "mesh('f')",
        1.0,
        &[],
    );

    let mut holed = fine_cube(8);
    holed.drain(36..40);
    holed.push([[0.0; 3], [0.125, 0.0, 0.0], [0.0, -0.1, -0.1]]);
    assert_measures(binary(&holed), "mesh('f')", 1.0, &[0.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
    assert_says(binary(&holed), "mesh('f')", "notes", "closed: 2");

    // One side is finer than its neighbours, so cracks of no width run around it.
    let cracked = [&fine_cube(3)[..18], &fine_cube(1)[2..]].concat();
    let folder = Folder::new();
    folder.write("f", binary(&[cracked, cuboid([0.75, 0.0, 0.0], [2.0, 1.0, 1.0])].concat()));
    let ends = "region = [{ beta = 1 }]\nboundary = [{ where = 'x == 0', value = 0 }, { name = 'hot', where = 'x == 2', value = 6 }]\n\
                report = { power = 'integral(hot, flux)' }";
    assert_near(report(&converged(&problem(&folder, "mesh('f')", ends).unwrap()), "power"), 3.0, 1e-6);
}

/// Its corners touch the middles of the sides of its box.
#[test]
fn an_octahedron_has_its_volume() {
    let signs = (0..8).map(|k| [0, 1, 2].map(|axis| if k >> axis & 1 == 0 { 1.0 } else { -1.0 }));
    let faces: Triangles = signs.map(|[x, y, z]| [[x, 0.0, 0.0], [0.0, y, 0.0], [0.0, 0.0, z]]).collect();
    assert_measures(binary(&faces), "mesh('f')", 4.0 / 3.0, &[]);
    assert_measures(binary(&faces), "mesh('f') + box([-1, -1, -2], [1, 1, -1])", 16.0 / 3.0, &[]);
}

fn object(attributes: &str, triangles: &Triangles) -> String {
    let vertices: String =
        triangles.as_flattened().iter().map(|[x, y, z]| format!("<vertex x='{x}' y='{y}' z='{z}'/>")).collect();
    let face = |k: usize| format!("<triangle v1='{}' v2='{}' v3='{}'/>", 3 * k, 3 * k + 1, 3 * k + 2);
    let faces: String = (0..triangles.len()).map(face).collect();
    format!("<object {attributes}><mesh><vertices>{vertices}</vertices><triangles>{faces}</triangles></mesh></object>")
}

/// The build has object 1.
fn three_mf(attributes: &str, objects: &str, settings: Option<(&str, &str)>) -> Vec<u8> {
    let model =
        format!("<model {attributes}><resources>{objects}</resources><build><item objectid='1'/></build></model>");
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (path, text) in [("3D/3dmodel.model", &model[..])].into_iter().chain(settings) {
        archive.start_file(path, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_3mf_follows_its_fill_rule_and_its_slicer() {
    let (block, core, notch) = (cuboid([0.0; 3], [4.0; 3]), cuboid([1.0; 3], [2.0; 3]), cuboid([3.0; 3], [5.0; 3]));
    for (inner, volume) in [(core.clone(), 64.0), (flipped(core.clone()), 63.0)] {
        assert_measures(
            three_mf("", &object("id='1'", &[block.clone(), inner].concat()), None),
            "mesh('f')",
            volume,
            &[],
        );
    }

    let volume = |first: usize, kind: &str| {
        format!(
            "<volume firstid='{first}' lastid='{}'><metadata key='volume_type' value='{kind}'/></volume>",
            first + 11
        )
    };
    let volumes = [volume(0, "ModelPart"), volume(12, "ParameterModifier"), volume(24, "NegativeVolume")].concat();
    let settings = format!("<config><object id='1'>{volumes}</object></config>");
    let all = object("id='1'", &[block.clone(), flipped(core), notch.clone()].concat());
    assert_measures(three_mf("", &all, Some(("Metadata/Slic3r_PE_model.config", &settings))), "mesh('f')", 63.0, &[]);

    let parts = object("id='2'", &block) + &object("id='3' type='other'", &notch);
    let parts =
        parts + "<object id='1'><components><component objectid='2'/><component objectid='3'/></components></object>";
    let settings = "<config><object id='1'><metadata key='name' value='die'/><part id='3' subtype='negative_part'/></object></config>";
    assert_measures(
        three_mf("", &parts, Some(("Metadata/model_settings.config", settings))),
        "mesh('f', 'die')",
        63.0,
        &[],
    );

    let lattice = three_mf("xmlns:b='urn:beams' requiredextensions='b'", &object("id='1'", &block), None);
    assert_says(lattice, "mesh('f')", "refused", "urn:beams");
}
