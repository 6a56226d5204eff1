//! STL, binary or text.
//!
//! It is read here because the usual crates round text to single precision, and take any file that begins with `solid` for
//! text, as many binary ones do.

use super::triangles::{Solids, point, unnamed, widened};
use super::{ImportBudget, Notes, within_limit};
use crate::base::space::Point;
use crate::geometry::MAX_FACES;

/// The bytes of a binary header, which ends in the number of triangles.
const HEADER: usize = 84;
/// The bytes of a triangle: its normal and its three corners in single precision, and two spare bytes.
const RECORD: usize = 50;

/// The records that the header of a binary file counts, and the bytes after them.
fn records(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (header, rest) = bytes.split_first_chunk::<HEADER>()?;
    match u32::from_le_bytes(*header.last_chunk()?) as usize {
        // A program that streams its triangles may never come back to count them.
        0 => (rest.len() % RECORD == 0 && !rest.is_empty()).then_some((rest, &[][..])),
        count => rest.split_at_checked(count.checked_mul(RECORD)?),
    }
}

/// Whether some bytes are just as many as a binary file with their header has.
pub fn is_whole(bytes: &[u8]) -> bool {
    records(bytes).is_some_and(|(_, rest)| rest.is_empty())
}

fn triangle(record: &[u8; RECORD]) -> [Point; 3] {
    let (numbers, _) = record.as_chunks();
    [1, 2, 3].map(|corner| Point::from_fn(|axis| widened(f32::from_le_bytes(numbers[3 * corner + axis]))))
}

/// Files that were joined end to end are each a solid.
pub fn binary<'a>(mut bytes: &[u8], room: &'a ImportBudget, notes: &mut Notes) -> Result<Solids<'a>, String> {
    records(bytes).ok_or("is neither text nor a whole binary STL; it may have been cut short")?;
    let mut solids = Solids::new(room);
    let mut is_first = true;
    while let Some((of_solid, rest)) = records(bytes) {
        let is_padding = !is_first && of_solid.iter().all(|&byte| byte == 0);
        if is_padding {
            break;
        }
        let (records, _) = of_solid.as_chunks();
        within_limit(records.len(), MAX_FACES, "triangles")?;
        room.take(records.len(), size_of::<[Point; 3]>())?;
        solids.begin(vec![unnamed(bytes.len())]);
        for record in records {
            solids.add(&triangle(record))?;
        }
        bytes = rest;
        is_first = false;
    }
    if bytes.len() >= RECORD && bytes.iter().any(|&byte| byte != 0 && !byte.is_ascii_whitespace()) {
        notes.push(format!("has {} bytes after the last triangle that it counts, which are left out", bytes.len()));
    }
    Ok(solids)
}

/// Each `solid` is one, even if another has the same name.
pub fn text<'a>(text: &str, room: &'a ImportBudget) -> Result<Solids<'a>, String> {
    let mut solids = Solids::new(room);
    let mut corners = Vec::new();
    solids.begin(Vec::new());
    for (number, line) in text.lines().enumerate() {
        let mut words = line.split_whitespace();
        match words.next().unwrap_or("").to_ascii_lowercase().as_str() {
            "solid" => {
                let name = words.collect::<Vec<_>>().join(" ");
                solids.begin(vec![unnamed(number), name.trim_matches('"').into()]);
            }
            "vertex" => {
                let damaged = || format!("has a vertex without three numbers on line {}", number + 1);
                corners.push(point(&mut words).ok_or_else(damaged)?);
            }
            "endloop" => solids.add(&std::mem::take(&mut corners))?,
            _ => {}
        }
    }
    Ok(solids)
}
