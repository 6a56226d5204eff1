//! STEP and IGES. OpenCascade reads them and gives each face its triangles, in a process of its own.

mod exchange;
mod process;

use super::triangles::{check_range, note_on_holes};
use super::{File, Remarks, listed, within_limit};
use crate::base::space::Point;
use crate::geometry::{CadFace, CadSolid, FaceId, Flaws, MAX_FACES, Shape};
use exchange::{Answer, CadRequest, TriangulatedFace};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

#[cfg(feature = "python")]
pub use process::prefer_python;

/// The most triangles that one solid is given, unless the coarsest facets take more.
const TRIANGLES: usize = 80_000;
/// A reader that takes longer is taken to hang.
const MOST_SECONDS: u64 = 300;
/// A solve can do without finer faces, so they may take only this many times as long as the first reading.
const PATIENCE_WITH_FINER: f64 = 4.0;

const LINKS: &str = ", since it refers to other files, which are not read; export the assembly as one file";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CadFormat {
    Step,
    Iges,
}

/// The last answer about each file, by its checksum. An assembly is mostly asked for whole, and then solid by solid.
#[derive(Default)]
pub struct Answers(Mutex<BTreeMap<u32, Arc<Exchange>>>);

struct Exchange {
    order: CadRequest,
    answer: Answer,
    seconds: f64,
}

impl CadFormat {
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let head = String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]);
        if head.lines().any(|line| line.trim_start_matches(['\u{feff}', ' ', '\t']).starts_with("ISO-10303-21")) {
            return Some(Self::Step);
        }
        // Each line of IGES ends in the letter of its section and its number, from column 73 on.
        match bytes.get(72..80)? {
            [b'S' | b'G', number @ ..] if String::from_utf8_lossy(number).trim().parse() == Ok(1) => Some(Self::Iges),
            _ => None,
        }
    }
}

impl Answers {
    /// The earlier answer if it has the same angles and all the solids that are wanted, or else a new one.
    fn get(&self, file: File, checksum: u32, mut order: CadRequest) -> Result<Arc<Exchange>, String> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(earlier) = known.get(&checksum) {
            let is_complete = earlier.answer.picked(order.name.as_deref()).all(|solid| solid.faces.is_some());
            if (earlier.order.angle, &earlier.order.finer) == (order.angle, &order.finer) && is_complete {
                return Ok(earlier.clone());
            }
            if !order.finer.is_empty() {
                order.seconds = order.seconds.min((PATIENCE_WITH_FINER * earlier.seconds.max(2.0)) as u64);
            }
        }
        let (bytes, start) = (file.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(file.bytes), Instant::now());
        let answer = process::ask(&order, bytes, file.room)?;
        let exchange = Arc::new(Exchange { order, answer, seconds: start.elapsed().as_secs_f64() });
        known.insert(checksum, exchange.clone());
        Ok(exchange)
    }
}

/// The union of all solids of a file, or of those that have a name.
pub fn read(file: File, format: CadFormat, name: Option<&str>, remarks: &mut Remarks) -> Result<Shape, String> {
    let checksum = crc32fast::hash(file.bytes);
    let finer = file.fidelity.finer.iter().filter(|(face, _)| face.file == checksum);
    let order = CadRequest {
        is_iges: format == CadFormat::Iges,
        name: name.map(String::from),
        angle: file.fidelity.angle(),
        finer: finer.map(|(face, &angle)| (face.number, angle)).collect(),
        triangles: TRIANGLES,
        seconds: MOST_SECONDS,
    };
    let Exchange { answer, seconds, .. } = &*file.answers.get(file, checksum, order)?;
    if answer.solids.is_empty() {
        return Err(format!("has no solid{}", if answer.has_links { LINKS } else { "; export it again, with solids" }));
    }
    let (mut shapes, mut flaws, mut triangles) = (Vec::new(), Flaws::default(), 0);
    for solid in answer.picked(name) {
        let faces = whole_faces(solid.faces.as_deref().unwrap_or_default(), checksum)?;
        let count: usize = faces.iter().map(|face| face.triangles.len()).sum();
        triangles += count;
        within_limit(triangles, MAX_FACES, "triangles; pick the solids that matter by their names")?;
        file.room.take_faces(count)?;
        let called = solid.names.first().map_or(String::new(), |name| format!(" `{name:.60}`"));
        let part =
            CadSolid::new(&faces, solid.volume, &mut flaws).map_err(|why| format!("has a body{called} that {why}"))?;
        remarks.misfit = remarks.misfit.max(part.misfit);
        remarks.is_at_limit |= solid.is_at_limit;
        shapes.push(Shape::of_cad(part));
    }
    if shapes.is_empty() {
        let names = listed(answer.solids.iter().flat_map(|solid| &solid.names));
        return Err(format!("has no solid `{}`; its names are {names}", name.unwrap_or_default()));
    }
    remarks.depends_on_fidelity = true;
    remarks.seconds = *seconds;
    remarks.notes.push("is read in millimetres, whatever unit it declares".into());
    remarks.notes.extend(note_on_holes(&flaws));
    if answer.loose_faces > 0 {
        remarks.warnings.push(format!("has faces that enclose no solid, which are left out: {}", answer.loose_faces));
    }
    if answer.has_links {
        remarks.warnings.push(format!("may lack some solids{LINKS}"));
    }
    Ok(if shapes.len() == 1 { shapes.remove(0) } else { Shape::union(shapes) })
}

/// The faces of a solid, with the halves that CAD programs cut a face into put together. `file` is the checksum.
fn whole_faces(faces: &[TriangulatedFace], file: u32) -> Result<Vec<CadFace>, String> {
    let mut wholes: BTreeMap<u32, CadFace> = BTreeMap::new();
    for face in faces {
        let points: Vec<Point> = face.points.iter().copied().map(Point).collect();
        check_range(&points, 0)?;
        let placed = |triples: &[[usize; 3]]| -> Result<Vec<[Point; 3]>, String> {
            if triples.as_flattened().iter().any(|&number| number >= points.len()) {
                return Err("got triangles without corners from OpenCascade".into());
            }
            Ok(triples.iter().map(|triple| triple.map(|number| points[number])).collect())
        };
        let id = FaceId { file, number: face.whole };
        let blank = CadFace { id, kind: face.kind, area: 0.0, triangles: Vec::new(), middles: Vec::new() };
        let whole = wholes.entry(face.whole).or_insert(blank);
        whole.area += face.area;
        whole.triangles.extend(placed(&face.triangles)?);
        whole.middles.extend(placed(&face.middles)?);
    }
    Ok(wholes.into_values().collect())
}
