//! The closed shells of an imperfect surface.
//!
//! The winding number of a sound shell is 1 inside it and 0 outside. Where it crosses itself there are other numbers, and the
//! share of its surface that borders on those says whether its inside is still clear.

use super::mend::{self, Duplicates, EdgeTable};
use super::{Polyhedron, Triangle, area, holes, signed_volume, total_area, triangle_at};
use crate::base::numeric::Partition;
use crate::base::parallel::Parallel;
use crate::base::space::Point;

/// Holes are closed if their lids are at most this share of the surface.
const MOST_LIDS: f64 = 1e-2;
/// This share of a shell's surface is too little to tell anything by.
pub const NEGLIGIBLE: f64 = 1e-3;

/// A surface that is closed on its own.
pub struct Shell {
    pub solid: Polyhedron,
    /// Negative if its triangles face inward.
    pub volume: f64,
}

/// What was wrong with a surface.
#[derive(Default)]
pub struct Flaws {
    pub holes: usize,
    pub area_of_holes: f64,
    /// The shells that graze or cross themselves, over a negligible part.
    pub grazing: usize,
    /// The shells that enclose nothing, and were left out.
    pub sheets: usize,
}

/// The shells of some loose triangles. Refuses a surface that has large holes, or a shell that crosses itself deeply.
pub fn shells(triangles: &[Triangle], flaws: &mut Flaws) -> Result<Vec<Shell>, String> {
    let (vertices, corners) = mend::welded(triangles);
    let corners = closed_or_lidded(&vertices, &mend::without_collapsed(corners)?, flaws)?;
    let mut shells = Vec::new();
    for members in closed_parts(&corners) {
        let triangles: Vec<Triangle> = members.iter().map(|&number| triangle_at(&vertices, corners[number])).collect();
        let shell = Shell::new(Polyhedron::closed(&triangles)?);
        if shell.volume.abs() <= shell.solid.grain * shell.area() {
            flaws.sheets += 1;
            continue;
        }
        if let Err(why) = shell.solid.check_crossings() {
            if shell.unsound_share() > NEGLIGIBLE {
                return Err(format!(
                    "{why}, and its inside is not clear there; unite its parts in a CAD program or a mesh editor"
                ));
            }
            flaws.grazing += 1;
        }
        shells.push(shell);
    }
    if shells.is_empty() { Err("encloses nothing".into()) } else { Ok(shells) }
}

/// The triangles of a closed surface, with lids on any small holes.
pub fn closed_or_lidded(
    vertices: &[Point],
    corners: &[[usize; 3]],
    flaws: &mut Flaws,
) -> Result<Vec<[usize; 3]>, String> {
    mend::closed(vertices, corners).map(|(closed, _)| closed).or_else(|why| {
        with_lids(vertices, corners, flaws)
            .ok_or(format!("{why}. Only small holes are closed here; repair it in an editor, or export it again"))
    })
}

/// The triangles with a lid on each hole. None unless the holes are small.
fn with_lids(vertices: &[Point], corners: &[[usize; 3]], flaws: &mut Flaws) -> Option<Vec<[usize; 3]>> {
    let area_of = |corners: &[[usize; 3]]| total_area(corners.iter().map(|&triangle| triangle_at(vertices, triangle)));
    let open = mend::without_duplicates(corners, Duplicates::CancelIfOpposed).ok()?;
    let lid_of_each_hole = holes::lids(vertices, &open)?;
    let lids = lid_of_each_hole.concat();
    if area_of(&lids) > MOST_LIDS * area_of(&open) {
        return None;
    }
    flaws.holes += lid_of_each_hole.len();
    flaws.area_of_holes += area_of(&lids);
    // The lid of a stray triangle is that triangle again, and the two cancel.
    let mut closed = mend::without_duplicates(&[open, lids].concat(), Duplicates::CancelInPairs).ok()?;
    mend::orient(vertices, &mut closed).ok()?;
    Some(closed)
}

/// The smallest sets of triangles that are closed on their own.
fn closed_parts(corners: &[[usize; 3]]) -> Vec<Vec<usize>> {
    let table = EdgeTable::new(corners);
    let mut parts = Partition::new(corners.len());
    for edge in table.edges() {
        if let [first, second] = edge {
            parts.join(first.triangle, second.triangle);
        }
    }
    // Where more triangles meet, a part that has an odd number of them is closed only by the other such parts.
    for edge in table.edges().filter(|edge| edge.len() != 2) {
        let mut meeting: Vec<usize> = edge.iter().map(|half_edge| parts.find(half_edge.triangle)).collect();
        meeting.sort_unstable();
        let open: Vec<usize> =
            meeting.chunk_by(|a, b| a == b).filter(|same| same.len() % 2 == 1).map(|same| same[0]).collect();
        for pair in open.windows(2) {
            parts.join(pair[0], pair[1]);
        }
    }
    parts.sets()
}

impl Shell {
    fn new(solid: Polyhedron) -> Self {
        let volume = signed_volume(solid.triangles.iter().copied(), solid.bounds().center());
        Self { solid, volume }
    }

    fn area(&self) -> f64 {
        total_area(self.solid.triangles.iter().copied())
    }

    /// The share of this shell's area that lies within another shell.
    pub fn share_within(&self, other: &Self) -> f64 {
        self.share_of_surface(|[inner, _]| other.solid.contains(inner))
    }

    /// Whether this shell lies within another, and touches it nowhere.
    pub fn is_deep_within(&self, other: &Self) -> bool {
        // The search ends at the first vertex outside.
        let check =
            |run: &[Point]| if run.iter().all(|&vertex| other.solid.contains(vertex)) { Ok(()) } else { Err(()) };
        self.solid.vertices.chunks(256).try_par_map(check).is_ok()
            && self.share_of_surface(|[_, outer]| !other.solid.contains(outer)) <= NEGLIGIBLE
    }

    /// The share of the area that borders on a winding number which a sound shell does not have.
    fn unsound_share(&self) -> f64 {
        let is_sound = |x: Point| [0, self.volume.signum() as i32].contains(&self.solid.winding_number(x));
        self.share_of_surface(|sides| !sides.into_iter().all(is_sound))
    }

    /// The share of the surface on which a test holds of the points just inside and just outside it.
    fn share_of_surface(&self, test: impl Fn([Point; 2]) -> bool + Sync) -> f64 {
        let of_triangle = |&triangle: &Triangle| {
            let outward = area(triangle).normalized() * (2.0 * self.solid.grain * self.volume.signum());
            let centroid = (triangle[0] + triangle[1] + triangle[2]) * (1.0 / 3.0);
            let samples = triangle.map(|corner| (corner + centroid) * 0.5);
            let passed =
                samples.into_iter().filter(|&x| outward.is_finite() && test([x - outward, x + outward])).count();
            0.5 * area(triangle).norm() * passed as f64 / 3.0
        };
        let areas: Vec<f64> = self.solid.triangles.chunks(64).par_flat_map(|run| run.iter().map(of_triangle));
        areas.iter().sum::<f64>() / self.area()
    }
}
