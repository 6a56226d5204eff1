//! What was understood of a problem, before anything is solved.

use super::data::Owner;
use super::{Model, Problem};
use crate::collocation::Gauge;
use crate::error::Result;
use crate::geometry::{Label, Node, Seam};
use crate::space::{AXES, Bounds};
use indexmap::IndexMap;
use rayon::prelude::*;
use serde::Serialize;

/// The nodes across a surface, in measuring it.
const ORDER: usize = 20;

/// The parts of a problem and their sizes. It serialises to the object that `transnet check --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// The title.
    pub title: Option<String>,
    /// The dimension.
    pub dimension: usize,
    /// The scalar components of the fields.
    pub components: Vec<String>,
    /// The regions, in the order of the file.
    pub regions: Vec<Volume>,
    /// Where each two regions touch, for each condition that holds there.
    pub interfaces: Vec<Surface>,
    /// The boundary, for each condition.
    pub boundaries: Vec<Surface>,
    /// The periodic axes.
    pub periodic: Vec<String>,
    /// The names of the reports.
    pub reports: Vec<String>,
    /// Defaults that apply and that a user should know of.
    pub notes: Vec<String>,
}

/// A region.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Volume {
    /// Its name.
    pub name: String,
    /// Its length, area or volume.
    pub volume: f64,
    /// The lower and the upper corner of a box around it.
    pub bounds: [Vec<f64>; 2],
}

/// A part of the boundary, or an interface.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Surface {
    /// The name of its entry, if that has one.
    pub name: Option<String>,
    /// The two regions that an interface parts, or those that a boundary touches.
    pub regions: Vec<String>,
    /// The condition, as the file gives it.
    pub condition: String,
    /// Its area; in 2D its length, and in 1D the number of its points.
    pub area: f64,
    /// The lower and the upper corner of a box around it.
    pub bounds: [Vec<f64>; 2],
}

impl Model {
    /// The name of the entry that holds on a surface, and its condition in words.
    pub fn condition(&self, label: Label) -> (Option<String>, String) {
        let (name, owner, default) = match (label.outer, label.entry) {
            (None, entry) => {
                (entry.and_then(|k| self.boundaries[k].name.clone()), entry.map(Owner::Boundary), "zero flux")
            }
            (_, entry) => {
                (entry.and_then(|k| self.interfaces[k].name.clone()), entry.map(Owner::Interface), "perfect contact")
            }
        };
        let data = self.data.iter().filter(|datum| Some(datum.owner) == owner);
        let text =
            |span| self.sources.text(span).replace(['"', '\''], "").split_whitespace().collect::<Vec<_>>().join(" ");
        let given: Vec<String> = data.map(|datum| format!("{} = {}", datum.key, text(datum.span))).collect();
        let default = if self.manufactured { "derived from the exact solution" } else { default };
        (name, if given.is_empty() { default.into() } else { given.join(", ") })
    }

    /// The defaults that a user may not have meant.
    pub fn notes(&self, gauge: &Gauge) -> Vec<String> {
        let mut notes = Vec::new();
        let boundary = || self.whole.seams.iter().filter(|seam| seam.outer.is_none()).map(|seam| &seam.patch);
        let unmatched: f64 = boundary().filter(|patch| patch.label.entry.is_none()).map(|patch| patch.measure()).sum();
        if unmatched > 0.0 && !self.manufactured {
            let percent = 100.0 * unmatched / boundary().map(|patch| patch.measure()).sum::<f64>();
            let percent = if self.boundaries.is_empty() { percent } else { percent.clamp(1.0, 99.0) };
            notes.push(format!("{percent:.0}% of the boundary matches no [[boundary]], and has zero flux"));
        }
        for field in &self.equation.fields {
            let modes = gauge.bodies.iter().flat_map(|body| body.modes.iter().flatten());
            let parts: Vec<_> = modes.flat_map(|mode| &mode.components[field.components.clone()]).collect();
            if parts.iter().any(|(_, gradient)| gradient.norm() > 0.0) {
                notes.push(format!(
                    "`{}` is free to move as a rigid body, and is returned with no such motion",
                    field.name
                ));
            } else if parts.iter().any(|(value, _)| *value != 0.0) {
                notes.push(format!("`{}` is fixed only up to a constant, and is returned with zero mean", field.name));
            }
        }
        notes
    }
}

impl Problem {
    /// Measures its regions and surfaces, and tells which condition holds on each.
    pub fn describe(&self) -> Result<Description> {
        let model = &*self.0;
        let (dim, pieces) = (model.body.dim, &model.whole.pieces);
        let corners = |bounds: Bounds| [bounds.lo, bounds.hi].map(|corner| (corner + model.origin).0[..dim].to_vec());
        let rules: Vec<(&Seam, Vec<Node>)> =
            model.whole.seams.par_iter().map(|seam| (seam, seam.patch.rule(&model.body, ORDER))).collect();

        let mut volumes = vec![(0.0, Bounds::EMPTY); model.regions.len()];
        for (k, piece) in pieces.iter().enumerate() {
            let (volume, bounds) = &mut volumes[piece.zone.region];
            (*volume, *bounds) =
                (*volume + model.whole.measure(dim, k, |seam| &rules[seam].1), bounds.union(piece.bounds));
        }
        let mut surfaces: IndexMap<_, (Label, Vec<usize>, f64, Bounds)> = IndexMap::new();
        for (seam, nodes) in &rules {
            let (label, sides) = (seam.patch.label, seam.pieces().map(|k| pieces[k].zone.region).collect::<Vec<_>>());
            if label.outer.is_none_or(|outer| outer.region != label.inner.region) {
                let key = (label.entry.unwrap_or(usize::MAX), label.outer.map(|_| sides.clone()));
                let (_, regions, area, bounds) = surfaces.entry(key).or_insert((label, Vec::new(), 0.0, Bounds::EMPTY));
                sides.into_iter().for_each(|side| regions.extend((!regions.contains(&side)).then_some(side)));
                (*area, *bounds) =
                    (*area + nodes.iter().map(|node| node.weight).sum::<f64>(), bounds.union(seam.patch.bounds));
            }
        }
        surfaces.sort_keys();
        let of_kind = |between: bool| {
            let surface = |(label, regions, area, bounds): &(Label, Vec<usize>, f64, Bounds)| {
                let ((name, condition), regions) =
                    (model.condition(*label), regions.iter().map(|&k| model.regions[k].name.clone()));
                Surface { name, regions: regions.collect(), condition, area: *area, bounds: corners(*bounds) }
            };
            surfaces.values().filter(|surface| surface.0.outer.is_some() == between).map(surface).collect()
        };
        let regions = model.regions.iter().zip(volumes);
        Ok(Description {
            title: model.title.clone(),
            dimension: dim,
            components: self.components(),
            regions: regions
                .map(|(region, (volume, bounds))| Volume { name: region.name.clone(), volume, bounds: corners(bounds) })
                .collect(),
            interfaces: of_kind(true),
            boundaries: of_kind(false),
            periodic: (0..dim).filter(|&axis| model.periodic()[axis]).map(|axis| AXES[axis].into()).collect(),
            reports: model.report.entries.iter().map(|entry| entry.name.clone()).collect(),
            notes: model.notes(&Gauge::new(model, &model.whole)?),
        })
    }
}
