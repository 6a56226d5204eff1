//! PLY, as text or binary in either byte order. Only the places of vertices and the corners of faces are kept.

use super::Room;
use super::triangles::{Solids, widened};
use crate::base::space::{AXES, Point};

/// The bytes of a number, and whether it is signed (`i`), unsigned (`u`) or floating (`f`).
type Type = (usize, char);

struct Element<'a> {
    name: &'a str,
    count: usize,
    /// Each with its name, its type, and for a list the type of its length.
    properties: Vec<(&'a str, Type, Option<Type>)>,
}

struct Body<'a> {
    bytes: &'a [u8],
    /// None for text.
    is_big_endian: Option<bool>,
}

fn number_type(name: &str) -> Option<Type> {
    Some(match name {
        "char" | "int8" => (1, 'i'),
        "uchar" | "uint8" => (1, 'u'),
        "short" | "int16" => (2, 'i'),
        "ushort" | "uint16" => (2, 'u'),
        "int" | "int32" => (4, 'i'),
        "uint" | "uint32" => (4, 'u'),
        "int64" => (8, 'i'),
        "uint64" => (8, 'u'),
        "float" | "float32" => (4, 'f'),
        "double" | "float64" => (8, 'f'),
        _ => return None,
    })
}

impl Body<'_> {
    fn number(&mut self, (size, kind): Type) -> Option<f64> {
        let Some(is_big_endian) = self.is_big_endian else {
            self.bytes = self.bytes.trim_ascii_start();
            let length = self.bytes.iter().position(u8::is_ascii_whitespace).unwrap_or(self.bytes.len());
            return str::from_utf8(self.bytes.split_off(..length)?).ok()?.replace(',', ".").parse().ok();
        };
        let (bytes, push) = (self.bytes.split_off(..size)?.iter(), |bits: u64, byte: &u8| bits << 8 | u64::from(*byte));
        let (bits, unused) = (if is_big_endian { bytes.fold(0, push) } else { bytes.rfold(0, push) }, 64 - 8 * size);
        Some(match (kind, size) {
            ('f', 4) => widened(f32::from_bits(bits as u32)),
            ('f', _) => f64::from_bits(bits),
            ('i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        })
    }
}

fn header<'a>(mut bytes: &'a [u8]) -> Option<(Vec<Element<'a>>, Body<'a>)> {
    let (mut elements, mut is_big_endian) = (Vec::<Element>::new(), None);
    loop {
        let line = bytes.split_off(..=bytes.iter().position(|&byte| byte == b'\n')?)?;
        match str::from_utf8(line).unwrap_or("").split_whitespace().collect::<Vec<_>>()[..] {
            ["format", format, ..] => is_big_endian = (format != "ascii").then_some(format == "binary_big_endian"),
            ["element", name, count] => {
                elements.push(Element { name, count: count.parse().ok()?, properties: Vec::new() })
            }
            ["property", "list", length, own, name] => {
                elements.last_mut()?.properties.push((name, number_type(own)?, Some(number_type(length)?)))
            }
            ["property", own, name] => elements.last_mut()?.properties.push((name, number_type(own)?, None)),
            ["end_header"] => return Some((elements, Body { bytes, is_big_endian })),
            _ => {}
        }
    }
}

pub fn read<'a>(bytes: &[u8], room: &'a Room) -> Result<Solids<'a>, String> {
    let (elements, mut body) = header(bytes).ok_or("has a PLY header that cannot be read")?;
    let (mut vertices, mut faces) = (Vec::new(), Vec::new());
    for Element { name, count, properties } in elements.iter().filter(|element| !element.properties.is_empty()) {
        for k in 0..*count {
            let fault = || format!("is cut short or damaged at {name:.40} {} of {count}", k + 1);
            let mut vertex = Point([f64::NAN; 3]);
            for &(property, own, length) in properties {
                let length = length.map_or(Some(1.0), |length| body.number(length)).ok_or_else(fault)?;
                let values: Vec<f64> =
                    (0..length as usize).map(|_| body.number(own)).collect::<Option<_>>().ok_or_else(fault)?;
                match (*name, AXES.iter().position(|axis| *axis == property), &values[..]) {
                    ("vertex", Some(axis), &[value]) => vertex[axis] = value,
                    ("face", ..) if matches!(property, "vertex_indices" | "vertex_index") => {
                        room.take(values.len(), size_of::<f64>())?;
                        faces.push(values);
                    }
                    _ => {}
                }
            }
            room.take(usize::from(matches!(*name, "vertex" | "face")), size_of::<Point>())?;
            vertices.extend((*name == "vertex").then_some(vertex));
            super::within_limit(faces.len().max(vertices.len() / 3), crate::geometry::MAX_FACES, "triangles")?;
        }
    }
    if faces.is_empty() {
        return Err("has no faces; a cloud of points is no solid".into());
    }
    let mut solids = Solids::new(room);
    solids.begin(Vec::new());
    for (k, face) in faces.iter().enumerate() {
        let corners = face.iter().map(|&index| vertices.get(index as usize).copied().filter(|_| index >= 0.0));
        solids.add(
            &corners
                .collect::<Option<Vec<Point>>>()
                .ok_or_else(|| format!("has a vertex that does not exist in face {}", k + 1))?,
        )?;
    }
    Ok(solids)
}
