//! Reads the CAD files and the splines of a problem again, as closely as a tolerance asks.

use crate::base::error::Result;
use crate::base::numeric::threshold;
use crate::geometry::FaceError;
use crate::import::Fidelity;
use crate::model::{Input, Problem, Settings};

/// The share of the tolerance that finer faces aim at.
const AIM: f64 = 0.2;
/// Finer faces help once the shapes take the first of these shares of the tolerance, and are needed from the second on.
const HELPFUL: f64 = 0.35;
const NEEDED: f64 = 0.7;
/// Finer faces are made only if the last reading of the files took at most these shares of the time limit.
const TIME_IF_HELPFUL: f64 = 0.1;
const TIME_IF_NEEDED: f64 = 0.3;
/// The most times that faces are made finer.
const ATTEMPTS: usize = 2;
/// OpenCascade's time grows as the square of the points on the rim of a face, and is seconds from here on.
const LEAST_ANGLE: f64 = 3e-3;

impl Problem {
    /// The same problem with shapes that serve the tolerance, as far as the limits on triangles and on time allow.
    pub(crate) fn refitted(&self, settings: &Settings) -> Result<Self> {
        if !self.0.input.imports.remarks().depends_on_fidelity {
            return Ok(self.clone());
        }
        let (mut problem, mut fidelity) = (self.clone(), Fidelity::new(settings.tolerance));
        if self.0.input.imports.fidelity().tolerance == fidelity.tolerance {
            fidelity = self.0.input.imports.fidelity().clone();
        } else {
            problem = self.read_with_fidelity(&fidelity)?;
        }
        for _ in 0..ATTEMPTS {
            let (inaccuracy, remarks) = (problem.0.inaccuracy(), problem.0.input.imports.remarks());
            let (share, time) = (inaccuracy.relative / fidelity.tolerance, remarks.seconds / settings.max_seconds);
            let is_worthwhile = share > HELPFUL && time < TIME_IF_HELPFUL || share > NEEDED && time < TIME_IF_NEEDED;
            if !is_worthwhile || remarks.is_at_limit {
                break;
            }
            let before = fidelity.finer.clone();
            refine_faces(&mut fidelity, &inaccuracy.faces);
            if fidelity.finer == before {
                break;
            }
            // If the finer facets cannot be had, the error bar still counts the coarser ones.
            match problem.read_with_fidelity(&fidelity) {
                Ok(finer) if finer.0.inaccuracy().relative < inaccuracy.relative => problem = finer,
                _ => break,
            }
        }
        Ok(problem)
    }

    fn read_with_fidelity(&self, fidelity: &Fidelity) -> Result<Self> {
        let imports = self.0.input.imports.with_fidelity(fidelity.clone());
        Self::read_sharing_geometry(&Input { imports, ..self.0.input.clone() }, &[])
    }
}

/// Lowers the angle by which the facets of each face may turn, as far as the geometric error needs.
fn refine_faces(fidelity: &mut Fidelity, faces: &[FaceError]) {
    let (before, aim) = (fidelity.finer.clone(), AIM * fidelity.tolerance);
    let overall = threshold(faces.iter().map(|face| face.share * face.overall).collect(), aim);
    for face in faces {
        let turn = face.turn_for(overall, aim);
        // A face turns by more or less than it is asked to, as across the diagonals of a sphere's triangles.
        let asked = before.get(&face.id).copied().unwrap_or(fidelity.angle());
        let angle = (asked.min(face.turn) * turn / face.turn).max(LEAST_ANGLE);
        if turn < face.turn && angle < asked {
            fidelity.finer.insert(face.id, angle);
        }
    }
}
