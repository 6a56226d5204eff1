//! Shapes from the files of other programs: meshes, drawings and scans. A format is known by its contents, not its name.
//!
//! Each reader says what is wrong in words that follow the name of the file, as in "part.stl is open".

mod curves;
mod dxf;
mod geojson;
mod obj;
mod ply;
mod room;
mod scan;
mod stl;
mod svg;
mod three_mf;
mod triangles;
mod xml;

pub use room::Room;
pub use scan::colour;

use crate::base::files::{Table, decode};
use crate::base::space::Point;
use crate::geometry::Shape;

/// The most sides in a drawing.
const MAX_SIDES: usize = 200_000;

/// What is wanted of a file.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Request {
    /// All of it, or the solid of a name.
    Mesh(Option<String>),
    /// All of it, or what has a layer or an id.
    Outline(Option<String>),
    /// The cells that hold the number with these bits, with unit spacing.
    Image(u64),
}

/// What a user should know of how a file was read, in words that follow its name.
pub type Notes = Vec<String>;

pub fn shape(name: &str, bytes: &[u8], request: &Request, room: &Room, notes: &mut Notes) -> Result<Shape, String> {
    let shape = match request {
        Request::Mesh(part) => mesh(bytes, room, notes).and_then(|solids| solids.shape(part.as_deref())),
        Request::Image(label) => scan::read(bytes, f64::from_bits(*label), room),
        Request::Outline(part) => match drawing(bytes, part.as_deref(), room, notes).transpose() {
            Some(shape) => shape,
            None if part.is_some() => Err("is a table of points, which has no layers to pick from".into()),
            None => return table(name, bytes, room),
        },
    };
    shape.map_err(|why| format!("{name} {why}"))
}

/// None if the bytes are no text. Decoding copies them twice.
fn text(bytes: &[u8], room: &Room) -> Result<Option<String>, String> {
    room.take(bytes.len(), 2).map(|()| decode(bytes))
}

fn mesh<'a>(bytes: &[u8], room: &'a Room, notes: &mut Notes) -> Result<triangles::Solids<'a>, String> {
    if stl::is_whole(bytes) {
        return stl::binary(bytes, room, notes);
    }
    match bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes) {
        [b'P', b'K', 3, 4, ..] => three_mf::read(bytes, room, notes),
        rest @ [b'p', b'l', b'y', b'\r' | b'\n' | b' ', ..] => ply::read(rest, room),
        _ => match text(bytes, room)? {
            Some(text) if text.starts_with("ply\n") => ply::read(text.as_bytes(), room),
            Some(text) if text.lines().any(|line| line.trim().eq_ignore_ascii_case("endloop")) => {
                stl::text(&text, room)
            }
            Some(text) => obj::read(&text, room),
            None => stl::binary(bytes, room, notes),
        },
    }
}

/// None if it is no drawing.
fn drawing(bytes: &[u8], part: Option<&str>, room: &Room, notes: &mut Notes) -> Result<Option<Shape>, String> {
    if bytes.starts_with(b"AutoCAD Binary DXF") || bytes.starts_with(b"AC10") {
        return Err("is a binary DXF or a DWG; save it as ASCII DXF".into());
    }
    let text = text(bytes, room)?.unwrap_or_default();
    let read = match text.trim_start().chars().next() {
        Some('<') => svg::read,
        Some('{') => geojson::read,
        _ if text.lines().take(200).any(|line| line.trim() == "SECTION") => dxf::read,
        _ => return Ok(None),
    };
    read(&text, part, room, notes).map(Some)
}

fn table(name: &str, bytes: &[u8], room: &Room) -> Result<Shape, String> {
    let mut corners = Vec::new();
    Table::open(name, bytes)?.points(2, |corner| {
        corners.push(corner);
        within_limit(corners.len(), MAX_SIDES, "points").and(room.take_faces(1)).map_err(|why| format!("{name} {why}"))
    })?;
    Shape::polygon(corners, Point::ZERO).map_err(|why| format!("the outline in {name} {why}"))
}

fn within_limit(count: usize, limit: usize, things: &str) -> Result<(), String> {
    if count > limit { Err(format!("has more than the limit of {limit} {things}")) } else { Ok(()) }
}

/// The first few of some names, each once, for a message.
fn listed(names: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    let names: indexmap::IndexSet<String> =
        names.into_iter().map(|name| format!("`{:.60}`", name.to_string())).collect();
    let few: Vec<&str> = names.iter().take(24).map(String::as_str).chain((names.len() > 24).then_some("…")).collect();
    if few.is_empty() { "none".into() } else { few.join(", ") }
}

fn unit_note(unit: &str) -> String {
    format!("declares its unit as {unit:.40}; its numbers are taken as they are")
}
