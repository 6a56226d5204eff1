//! What `facets.py` is asked, and what it answers. Both pass as JSON.

use crate::geometry::FaceKind;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Serialize)]
#[serde(rename = "Order")]
pub struct CadRequest {
    pub is_iges: bool,
    /// The name of the solids that are wanted, if not all are.
    pub name: Option<String>,
    /// The angle between neighbouring triangles.
    pub angle: f64,
    /// Smaller angles for some faces, by their `whole` numbers.
    pub finer: BTreeMap<u32, f64>,
    /// The most triangles in one solid.
    pub triangles: usize,
    /// The time after which the script must give up.
    pub seconds: u64,
}

#[derive(Deserialize)]
pub struct Answer {
    /// Each in its place in the assembly.
    pub solids: Vec<Solid>,
    /// The faces that are part of no solid.
    pub loose_faces: usize,
    /// Whether the file refers to others.
    pub has_links: bool,
}

#[derive(Deserialize)]
pub struct Solid {
    /// The names of the solid, and of the parts and assemblies that it is in.
    pub names: Vec<String>,
    /// None if the solid was not wanted.
    pub faces: Option<Vec<TriangulatedFace>>,
    /// None if OpenCascade cannot give it reliably.
    pub volume: Option<f64>,
    /// Whether some face got fewer triangles than its angle asks for.
    pub is_at_limit: bool,
}

#[derive(Deserialize)]
#[serde(rename = "Face")]
pub struct TriangulatedFace {
    /// A number that the face shares with the neighbours that lie on one surface with it.
    pub whole: u32,
    pub kind: FaceKind,
    pub area: f64,
    pub points: Vec<[f64; 3]>,
    /// The numbers of the points at the corners of each triangle, and over the middles of its sides.
    pub triangles: Vec<[usize; 3]>,
    pub middles: Vec<[usize; 3]>,
}

impl Answer {
    pub fn picked(&self, name: Option<&str>) -> impl Iterator<Item = &Solid> {
        self.solids.iter().filter(move |solid| name.is_none_or(|name| solid.names.iter().any(|known| known == name)))
    }
}
