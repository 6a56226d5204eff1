//! STL, binary or text.
//!
//! It is read here because the usual crates round text to single precision, and take any file that begins with `solid` for
//! text, as many binary ones do.

use super::triangles::{Solids, point, unnamed, widened};
use super::{Notes, Room};
use crate::base::space::Point;
use rayon::prelude::*;

const HEADER: usize = 84;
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

/// Files that were joined end to end are each a solid.
pub fn binary<'a>(mut bytes: &[u8], room: &'a Room, notes: &mut Notes) -> Result<Solids<'a>, String> {
    records(bytes).ok_or("is neither text nor a whole binary STL; it may have been cut short")?;
    let (mut solids, length) = (Solids::new(room), bytes.len());
    while let Some((own, rest)) =
        records(bytes).filter(|(own, _)| bytes.len() == length || own.iter().any(|&byte| byte != 0))
    {
        super::within_limit(own.len() / RECORD, crate::geometry::MAX_FACES, "triangles")?;
        room.take(own.len() / RECORD, size_of::<[Point; 3]>())?;
        let triangle = |record: &[u8; RECORD]| {
            [1, 2, 3].map(|k| Point::from_fn(|i| widened(f32::from_le_bytes(record.as_chunks().0[3 * k + i]))))
        };
        solids.begin(vec![unnamed(bytes.len())]);
        own.as_chunks()
            .0
            .par_iter()
            .map(triangle)
            .collect::<Vec<_>>()
            .iter()
            .try_for_each(|triangle| solids.add(triangle))?;
        bytes = rest;
    }
    if bytes.len() >= RECORD && bytes.iter().any(|&byte| byte != 0 && !byte.is_ascii_whitespace()) {
        notes.push(format!("has {} bytes after the last triangle that it counts, which are left out", bytes.len()));
    }
    Ok(solids)
}

pub fn text<'a>(text: &str, room: &'a Room) -> Result<Solids<'a>, String> {
    let (mut solids, mut corners) = (Solids::new(room), Vec::new());
    solids.begin(Vec::new());
    for (k, line) in text.lines().enumerate() {
        let mut words = line.split_whitespace();
        match words.next().unwrap_or("").to_ascii_lowercase().as_str() {
            "solid" => solids.begin(vec![unnamed(k), words.collect::<Vec<_>>().join(" ").trim_matches('"').into()]),
            "vertex" => corners.push(
                point(&mut words).ok_or_else(|| format!("has a vertex without three numbers on line {}", k + 1))?,
            ),
            "endloop" => solids.add(&std::mem::take(&mut corners))?,
            _ => {}
        }
    }
    Ok(solids)
}
