//! GeoJSON: the union of its polygons, each less its holes.

use super::curves::{SideChain, filled, polyline};
use super::{ImportBudget, Notes, listed};
use crate::base::space::Point;
use crate::geometry::{Fill, Shape};
use serde_json::Value;

/// The properties whose values pick a feature.
const NAMING_PROPERTIES: [&str; 3] = ["id", "name", "layer"];

struct NamedPolygon<'a> {
    /// The names of the polygon and of all that holds it.
    names: Vec<String>,
    rings: &'a Value,
}

/// The polygons that have the name `part`, or all of them.
pub fn read(text: &str, part: Option<&str>, room: &ImportBudget, notes: &mut Notes) -> Result<Shape, String> {
    // The shortest list has room for four values.
    room.take(text.matches([',', '[', ':']).count(), 2 * size_of::<Value>())?;
    let root: Value = serde_json::from_str(text).map_err(|error| format!("is not valid JSON: {error}"))?;
    if let Some(system) = root["crs"]["properties"]["name"].as_str() {
        notes.push(format!("declares the system {system:.60}; its numbers are taken as they are"));
    }
    let mut polygons = Vec::new();
    add_polygons(&root, &[], &mut polygons);
    let mut shapes = Vec::new();
    for polygon in &polygons {
        if part.is_none_or(|part| polygon.names.iter().any(|name| name == part)) {
            shapes.push(area_within(polygon.rings, room)?);
        }
    }
    match part {
        _ if !shapes.is_empty() => Ok(Shape::union(shapes)),
        Some(part) => {
            let names = listed(polygons.iter().flat_map(|polygon| &polygon.names));
            Err(format!("has no polygon `{part}`; its names are {names}"))
        }
        None => Err("has no Polygon or MultiPolygon".into()),
    }
}

/// Adds the polygons within an object, at any depth. `outer_names` are those of the objects around it.
fn add_polygons<'a>(object: &'a Value, outer_names: &[String], polygons: &mut Vec<NamedPolygon<'a>>) {
    let mut names = outer_names.to_vec();
    for (key, value) in object["properties"].as_object().into_iter().flatten() {
        if NAMING_PROPERTIES.iter().any(|naming| key.eq_ignore_ascii_case(naming)) {
            names.extend(as_name(value));
        }
    }
    names.extend(as_name(&object["id"]));

    let items = |key: &str| object[key].as_array().into_iter().flatten();
    match object["type"].as_str() {
        Some("Polygon") => polygons.push(NamedPolygon { names, rings: &object["coordinates"] }),
        Some("MultiPolygon") => {
            polygons.extend(items("coordinates").map(|rings| NamedPolygon { names: names.clone(), rings }));
        }
        Some(_) => {
            for inner in items("features").chain(items("geometries")).chain([&object["geometry"]]) {
                add_polygons(inner, &names, polygons);
            }
        }
        None => {}
    }
}

/// A string or a number, as text.
fn as_name(value: &Value) -> Option<String> {
    value.as_str().map(String::from).or_else(|| value.as_number().map(ToString::to_string))
}

/// The area within the rings of one polygon, by the even-odd rule.
fn area_within(rings: &Value, room: &ImportBudget) -> Result<Shape, String> {
    room.take_faces(rings.as_array().into_iter().flatten().filter_map(Value::as_array).map(Vec::len).sum())?;
    let curves: Option<Vec<SideChain>> = rings.as_array().and_then(|rings| rings.iter().map(closed_curve).collect());
    filled(curves.ok_or("has a polygon that is not a list of rings of three or more points")?.concat(), Fill::EvenOdd)
}

/// None unless a ring is a list of three or more points.
fn closed_curve(ring: &Value) -> Option<SideChain> {
    let mut points = Vec::new();
    for position in ring.as_array()? {
        points.push(Point([position[0].as_f64()?, position[1].as_f64()?, 0.0]));
    }
    if points.len() < 3 {
        return None;
    }
    points.push(points[0]);
    Some(polyline(&points))
}
