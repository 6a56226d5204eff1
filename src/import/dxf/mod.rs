//! ASCII DXF: lines, arcs, circles, ellipses, polylines, splines, and blocks of those.
//!
//! The entities of the model are walked in order, and each block is walked again wherever it is inserted. The curves on the
//! layers that are wanted then give the area.
//!
//! DXF is read here because the crate for it models every kind of entity, and would add minutes to a first build.

mod entity;
mod figures;
mod fit_points;
mod names;

use super::curves::{SideChain, area_around, enclosed, outlined};
use super::splines::Splines;
use super::{Edition, File, ImportBudget, MAX_SIDES, Pick, Remarks, listed, unit_note, within_limit};
use crate::base::space::{Affine, Matrix, Point};
use crate::geometry::Shape;
use encoding_rs::Encoding;
use entity::{Entity, code, section, variable};
use indexmap::IndexSet;
use std::collections::HashMap;

/// The deepest nesting of blocks.
const MAX_DEPTH: usize = 32;
/// The kinds of entity that only annotate a drawing.
const ANNOTATIONS: &str = "TEXT MTEXT ATTDEF ATTRIB SEQEND POINT HATCH DIMENSION ARC_DIMENSION LARGE_RADIAL_DIMENSION LEADER \
    MLEADER MULTILEADER TOLERANCE VIEWPORT IMAGE WIPEOUT XLINE RAY ACAD_TABLE OLE2FRAME";
/// The flag of a LAYER that is frozen.
const FROZEN: u32 = 1;
/// The names of the values of `$INSUNITS`.
const UNITS: [&str; 15] = [
    "",
    "inches",
    "feet",
    "miles",
    "millimetres",
    "centimetres",
    "metres",
    "kilometres",
    "microinches",
    "mils",
    "yards",
    "ångströms",
    "nanometres",
    "micrometres",
    "decimetres",
];

/// Entities that may be inserted many times.
#[derive(Clone, Copy)]
struct DxfBlock<'a> {
    /// The point that comes to lie where the block is inserted.
    base: Point,
    entities: &'a [Entity<'a>],
}

/// How a layer is hidden. What is inserted on a frozen one is hidden whole.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hidden {
    Off,
    Frozen,
}

/// The state of the walk through the entities.
struct DxfReader<'a> {
    /// By their names, as written and in lower case.
    blocks: HashMap<String, DxfBlock<'a>>,
    /// By their names in lower case.
    hidden: HashMap<String, Hidden>,
    edition: Edition,
    code_page: Option<&'static Encoding>,
    /// The layer that is wanted, in lower case.
    wanted: Option<String>,
    /// The layers that gave curves, and those that were passed over as not wanted.
    layers: IndexSet<&'a str>,
    /// The hidden layers on which something was met.
    left_out: IndexSet<&'a str>,
    /// The kinds of entity that are neither read nor annotations.
    unknown: IndexSet<&'a str>,
    curves: Vec<SideChain>,
    /// A measure of the work so far, since blocks within blocks can multiply it without end.
    visits: usize,
    room: &'a ImportBudget,
    splines: &'a Splines,
}

pub fn read(file: File, text: &str, pick: Pick, splines: &Splines, remarks: &mut Remarks) -> Result<Shape, String> {
    let File { bytes, edition, room, .. } = file;
    room.take(text.lines().count(), 4 * size_of::<&str>())?;
    let pairs = entity::pairs(text)?;
    let unit = variable(&pairs, "$INSUNITS").and_then(|number| UNITS.get(number.parse::<usize>().ok()?));
    remarks.notes.extend(unit.filter(|unit| !unit.is_empty()).map(|unit| unit_note(unit)));
    let is_unicode = std::str::from_utf8(bytes).is_ok() || bytes.contains(&0);
    let code_page = variable(&pairs, "$DWGCODEPAGE").filter(|_| !is_unicode).and_then(names::code_page);

    let entities = entity::entities(&pairs);
    // A layer that is asked for is taken although it is hidden.
    let shows_all = pick.name().is_some() || edition == Edition::Version3;
    let hidden =
        if shows_all { HashMap::new() } else { hidden_layers(section(&entities, "TABLES").unwrap_or_default()) };
    let mut reader = DxfReader {
        blocks: blocks_by_name(section(&entities, "BLOCKS").unwrap_or_default()),
        hidden,
        edition,
        code_page,
        wanted: pick.name().map(str::to_lowercase),
        layers: IndexSet::new(),
        left_out: IndexSet::new(),
        unknown: IndexSet::new(),
        curves: Vec::new(),
        visits: 0,
        room,
        splines,
    };
    let model = section(&entities, "ENTITIES").ok_or("has no whole section of entities; it may have been cut short")?;
    reader.add_entities(model, Affine::IDENTITY, "0", 0)?;
    if matches!(pick, Pick::Nothing) { Ok(Shape::union(Vec::new())) } else { reader.shape(pick, remarks) }
}

/// Each block under its name as written, and under that name in lower case unless it is taken.
fn blocks_by_name<'a>(section: &'a [Entity<'a>]) -> HashMap<String, DxfBlock<'a>> {
    let mut blocks = HashMap::new();
    for definition in section.split(|entity| entity.kind() == "ENDBLK") {
        let [head, entities @ ..] = definition else { continue };
        let Some(name) = head.text(code::NAME) else { continue };
        let block = DxfBlock { base: head.point(code::POINT), entities };
        blocks.entry(name.to_lowercase()).or_insert(block);
        blocks.insert(name.to_owned(), block);
    }
    blocks
}

/// The layers that are off or frozen, and the one that holds the points of dimensions and is never plotted.
fn hidden_layers(tables: &[Entity]) -> HashMap<String, Hidden> {
    let mut hidden = HashMap::from([("defpoints".to_owned(), Hidden::Off)]);
    for layer in tables.iter().filter(|entity| entity.kind() == "LAYER") {
        // A layer that is off has a negative colour.
        if layer.has_flag(FROZEN) || layer.number(code::COLOUR, 0.0) < 0.0 {
            let how = if layer.has_flag(FROZEN) { Hidden::Frozen } else { Hidden::Off };
            hidden.insert(layer.text(code::NAME).unwrap_or("").to_lowercase(), how);
        }
    }
    hidden
}

impl<'a> DxfReader<'a> {
    fn shape(self, pick: Pick, remarks: &mut Remarks) -> Result<Shape, String> {
        let spelt = |layers: &IndexSet<&str>| listed(layers.iter().map(|layer| names::spelt(layer, self.code_page)));
        if !self.left_out.is_empty() {
            remarks.notes.push(format!("has the hidden layers {}, which are left out", spelt(&self.left_out)));
        }
        if !self.unknown.is_empty() {
            remarks.warnings.push(format!("has entities {}, which are left out", listed(&self.unknown)));
        }
        let layers = spelt(&self.layers);
        match pick {
            Pick::Around(point) => area_around(&self.curves, point),
            Pick::Named(layer) if self.curves.is_empty() => {
                Err(format!("has no curves on a layer `{layer}`; its layers are {layers}"))
            }
            _ if self.edition == Edition::Version3 => enclosed(&self.curves),
            Pick::All if self.layers.len() > 1 => {
                remarks.notes.push(format!("has the layers {layers}, which are taken together"));
                outlined(self.curves, remarks).map_err(|why| format!("{why}; a name picks one of the layers {layers}"))
            }
            _ => outlined(self.curves, remarks),
        }
    }

    /// A name that was read in the wrong code page still picks its layer.
    fn is_wanted(&self, layer: &str) -> bool {
        let names = || [layer.to_lowercase(), names::spelt(layer, self.code_page).to_lowercase()];
        self.wanted.as_ref().is_none_or(|wanted| names().contains(wanted))
    }

    /// Adds the curves of some entities, mapped `by` the insertions that they are in, of which there are `depth`. What is on
    /// layer 0 takes the `outer_layer`, which is that of the innermost insertion.
    fn add_entities(
        &mut self,
        entities: &'a [Entity<'a>],
        by: Affine,
        outer_layer: &'a str,
        depth: usize,
    ) -> Result<(), String> {
        self.visits += 1 + entities.len() / 4;
        within_limit(depth, MAX_DEPTH, "blocks within each other")?;
        within_limit(self.visits, 4 * MAX_SIDES, "sides")?;
        for run in entities.chunk_by(|_, next| next.kind() == "VERTEX") {
            let (entity, vertices) = (run[0], &run[1..]);
            if !is_part_of_model(entity) {
                continue;
            }
            let layer = entity.text(code::LAYER).filter(|&layer| layer != "0").unwrap_or(outer_layer);
            let by = by.after(from_entity_coordinates(entity));
            let hidden = self.hidden.get(&layer.to_lowercase()).copied();
            if entity.kind() == "INSERT" && hidden != Some(Hidden::Frozen) {
                self.insert_block(entity, by, layer, depth)?;
            } else if hidden.is_some() {
                self.left_out.insert(layer);
            } else if self.is_wanted(layer) {
                self.add_curve(entity, vertices, by, layer)?;
            } else {
                self.layers.insert(layer);
            }
        }
        Ok(())
    }

    fn add_curve(&mut self, entity: Entity<'a>, vertices: &[Entity], by: Affine, layer: &'a str) -> Result<(), String> {
        let curve = figures::curve(entity, vertices, self.edition, self.splines)
            .map_err(|why| format!("has {why}, on layer `{layer:.60}`"))?;
        let Some(curve) = curve else {
            self.unknown.insert(entity.kind());
            return Ok(());
        };
        self.visits += curve.len();
        self.room.take_faces(curve.len())?;
        within_limit(self.visits, 4 * MAX_SIDES, "sides")?;
        if !curve.is_empty() {
            self.layers.insert(layer);
            self.curves.push(curve.iter().map(|side| side.mapped(by)).collect());
        }
        Ok(())
    }

    /// Adds the block of an INSERT, scaled and turned, once for each of its columns and rows.
    fn insert_block(&mut self, insert: Entity<'a>, by: Affine, layer: &'a str, depth: usize) -> Result<(), String> {
        let name = insert.text(code::NAME).unwrap_or("");
        let block = self.blocks.get(name).or_else(|| self.blocks.get(&name.to_lowercase()));
        let block = *block.ok_or_else(|| format!("inserts a block `{name:.60}` that it does not have"))?;
        let turn = Matrix::rotation(Point::unit(2), insert.number(code::ROTATION, 0.0).to_radians());
        let scales = Point([insert.number(code::SCALE_X, 1.0), insert.number(code::SCALE_Y, 1.0), 1.0]);
        let linear = turn * Matrix::diagonal(scales);
        let [columns, rows] = [code::COLUMNS, code::ROWS].map(|code| (insert.number(code, 1.0) as u32).max(1));
        let [column_spacing, row_spacing] =
            [code::COLUMN_SPACING, code::ROW_SPACING].map(|code| insert.number(code, 0.0));
        for column in 0..columns {
            for row in 0..rows {
                let shift = Point([f64::from(column) * column_spacing, f64::from(row) * row_spacing, 0.0]);
                let offset = insert.point(code::POINT) + turn * shift - linear * block.base;
                self.add_entities(block.entities, by.after(Affine { linear, offset }), layer, depth + 1)?;
            }
        }
        Ok(())
    }
}

/// False for an annotation, and for what is invisible or lies on the sheet of a layout.
fn is_part_of_model(entity: Entity) -> bool {
    let is_shown = entity.number(code::IN_PAPER_SPACE, 0.0) + entity.number(code::INVISIBLE, 0.0) == 0.0;
    is_shown && !ANNOTATIONS.split_whitespace().any(|kind| kind == entity.kind())
}

/// Most kinds of entity have coordinates in a plane of their own, whose x is mirrored if its normal points down.
fn from_entity_coordinates(entity: Entity) -> Affine {
    let has_plane = !matches!(entity.kind(), "LINE" | "ELLIPSE" | "SPLINE");
    let is_mirrored = has_plane && entity.number(code::NORMAL_Z, 1.0) < 0.0;
    Affine::about(Point::ZERO, Matrix::diagonal(Point([if is_mirrored { -1.0 } else { 1.0 }, 1.0, 1.0])))
}
