//! GeoJSON: the union of its polygons, each less its holes.

use super::curves::{filled, polyline};
use super::{Notes, Room, listed};
use crate::base::space::Point;
use crate::geometry::{Fill, Shape};
use serde_json::Value;

pub fn read(text: &str, part: Option<&str>, room: &Room, notes: &mut Notes) -> Result<Shape, String> {
    // The shortest list has room for four values.
    room.take(text.matches([',', '[', ':']).count(), 2 * size_of::<Value>())?;
    let root: Value = serde_json::from_str(text).map_err(|error| format!("is not valid JSON: {error}"))?;
    notes.extend(
        root["crs"]["properties"]["name"]
            .as_str()
            .map(|name| format!("declares the system {name:.60}; its numbers are taken as they are")),
    );
    let mut found = Vec::new();
    polygons(&root, &[], &mut found);
    let picked = found.iter().filter(|(names, _)| part.is_none_or(|part| names.iter().any(|name| name == part)));
    let shapes: Vec<Shape> = picked.map(|(_, rings)| shape(rings, room)).collect::<Result<_, _>>()?;
    match part {
        _ if !shapes.is_empty() => Ok(Shape::union(shapes)),
        Some(part) => {
            Err(format!("has no polygon `{part}`; its names are {}", listed(found.iter().flat_map(|own| &own.0))))
        }
        None => Err("has no Polygon or MultiPolygon".into()),
    }
}

/// Finds the rings of each polygon, with the names that pick it.
fn polygons<'a>(node: &'a Value, outer: &[String], found: &mut Vec<(Vec<String>, &'a Value)>) {
    let properties = node["properties"].as_object().into_iter().flatten();
    let naming = properties
        .filter(|(key, _)| ["id", "name", "layer"].iter().any(|known| key.eq_ignore_ascii_case(known)))
        .map(|own| own.1);
    let text = |value: &Value| value.as_str().map(String::from).or_else(|| value.as_number().map(ToString::to_string));
    let names: Vec<String> = outer.iter().cloned().chain(naming.chain([&node["id"]]).filter_map(text)).collect();
    let each = |key: &str| node[key].as_array().into_iter().flatten();
    match node["type"].as_str() {
        Some("Polygon") => found.push((names, &node["coordinates"])),
        Some("MultiPolygon") => found.extend(each("coordinates").map(|rings| (names.clone(), rings))),
        Some(_) => each("features")
            .chain(each("geometries"))
            .chain([&node["geometry"]])
            .for_each(|part| polygons(part, &names, found)),
        None => {}
    }
}

fn shape(rings: &Value, room: &Room) -> Result<Shape, String> {
    room.take_faces(rings.as_array().into_iter().flatten().filter_map(Value::as_array).map(Vec::len).sum())?;
    let ring = |ring: &Value| {
        let points: Vec<Point> = ring
            .as_array()?
            .iter()
            .map(|x| Some(Point([x[0].as_f64()?, x[1].as_f64()?, 0.0])))
            .collect::<Option<_>>()?;
        points.get(2).map(|_| polyline(&[&points[..], &points[..1]].concat()))
    };
    let curves: Option<Vec<_>> = rings.as_array().and_then(|rings| rings.iter().map(ring).collect());
    filled(curves.ok_or("has a polygon that is not a list of rings of three or more points")?.concat(), Fill::EvenOdd)
}
