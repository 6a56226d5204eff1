//! What was understood of a problem, before anything is solved.

use super::choices::CoordinateAxis;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{AXES, Bounds, Point};
use crate::geometry::{Label, Node};
use crate::loss::NullSpace;
use crate::model::measures::ORDER;
use crate::model::{Model, Problem};
use indexmap::IndexMap;
use serde::Serialize;

/// The parts of a problem and their sizes. It serialises to the object that `transnet check --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// The `title` of the file, if it has one.
    pub title: Option<String>,
    /// The number of coordinates: 1, 2 or 3.
    pub dimension: usize,
    /// The further axes that a body of revolution has: 1 about an axis, and 2 about a centre. Measures take them in.
    pub turned_axes: usize,
    /// The output times. A steady problem has none.
    pub times: Vec<f64>,
    /// How many modes the problem asks for, if it has a `[modes]` table.
    pub modes: Option<usize>,
    /// Whether an equation or a condition is nonlinear in the fields.
    pub is_nonlinear: bool,
    /// The scalar components of the fields.
    pub components: Vec<String>,
    /// The regions, in the order of the file.
    pub regions: Vec<Volume>,
    /// Where each two regions touch, for each condition that holds there.
    pub interfaces: Vec<Surface>,
    /// The boundary, for each condition.
    pub boundaries: Vec<Surface>,
    /// The names of the periodic axes, such as `"x"`.
    pub periodic: Vec<String>,
    /// The names of the reports.
    pub reports: Vec<String>,
    /// Defaults that apply and that a user should know of.
    pub notes: Vec<String>,
    /// Data that are allowed, and are likely to be a mistake.
    pub warnings: Vec<String>,
}

impl Description {
    /// The axes that [`Description::periodic`] names, as enums.
    pub fn periodic_axes(&self) -> Vec<CoordinateAxis> {
        CoordinateAxis::ALL.into_iter().filter(|axis| self.periodic.iter().any(|name| name == axis.as_str())).collect()
    }
}

/// The size and the position of one region.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Volume {
    /// The name from the file, or else `region_1`, `region_2` and so on.
    pub name: String,
    /// The length, area or volume of the region.
    pub volume: f64,
    /// The lower and the upper corner of a box around it.
    pub bounds: [Vec<f64>; 2],
}

/// A part of the boundary, or an interface.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Surface {
    /// The name of the `[[boundary]]` or `[[interface]]` that holds here, if it has one.
    pub name: Option<String>,
    /// The two regions that an interface parts, or those that a boundary touches.
    pub regions: Vec<String>,
    /// The condition, as the file gives it.
    pub condition: String,
    /// The area; in 2D the length, and in 1D the number of points.
    pub area: f64,
    /// The lower and the upper corner of a box around it.
    pub bounds: [Vec<f64>; 2],
}

impl Problem {
    /// Measures the regions and surfaces, and tells which condition holds on each. Nothing is solved.
    ///
    /// ```
    /// use multi_transnet::Problem;
    ///
    /// let rod = Problem::parse(r#"
    ///     equation = "diffusion"
    ///     domain = "box([0], [1])"
    ///     region = [{ beta = 2, source = 16 }]
    ///     boundary = [{ value = 0 }]
    /// "#)?;
    /// let description = rod.describe()?;
    /// assert!((description.regions[0].volume - 1.0).abs() < 1e-9);
    /// assert_eq!(description.boundaries[0].condition, "value = 0");
    /// # Ok::<(), multi_transnet::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if a coefficient is not finite at a point where it is sampled.
    pub fn describe(&self) -> Result<Description> {
        let model = &*self.0;
        let (dim, facets) = (model.body.dim, &model.whole_decomposition.facets);
        let rules: Vec<Vec<Node>> = facets.iter().par_map(|facet| facet.patch.rule(&model.body, ORDER));
        let extents: Vec<Bounds> = facets.iter().par_map(|facet| facet.patch.extent(&model.body));
        let regions = volumes(model, &rules, &extents);
        let (interfaces, boundaries): (Vec<_>, Vec<_>) =
            facet_groups(model, &rules, &extents).into_iter().partition(|group| group.label.outer.is_some());
        Ok(Description {
            title: model.title.clone(),
            dimension: dim,
            turned_axes: model.symmetry.hoops().len(),
            times: self.times().into(),
            modes: model.modes,
            is_nonlinear: model.is_nonlinear,
            components: self.components(),
            regions,
            interfaces: interfaces.iter().map(|group| group.surface(model)).collect(),
            boundaries: boundaries.iter().map(|group| group.surface(model)).collect(),
            periodic: (0..dim).filter(|&axis| model.periodic()[axis]).map(|axis| AXES[axis].into()).collect(),
            reports: model.report.entries.iter().map(|entry| entry.name.clone()).collect(),
            warnings: model.warnings(model.settings.tolerance),
            notes: model.notes(&NullSpace::new(model, &model.whole_decomposition)?),
        })
    }
}

/// The lower and the upper corner of a box, in the user's coordinates.
fn corners(model: &Model, bounds: Bounds) -> [Vec<f64>; 2] {
    [bounds.lo, bounds.hi].map(|corner| (corner + model.origin).0[..model.body.dim].to_vec())
}

/// Measures each region, from the quadrature rule and the bounding box of each facet.
fn volumes(model: &Model, rules: &[Vec<Node>], extents: &[Bounds]) -> Vec<Volume> {
    let mut sizes = vec![0.0; model.regions.len()];
    let mut boxes = vec![Bounds::EMPTY; model.regions.len()];
    for (number, piece) in model.whole_decomposition.pieces.iter().enumerate() {
        let region = piece.zone.region;
        sizes[region] += model.volume(number, |facet| &rules[facet]);
        for &index in &piece.facets {
            let (facet, Bounds { lo, hi }) = (&model.whole_decomposition.facets[index], extents[index]);
            // The outer side of a periodic facet lies a period away.
            for (side, shift) in facet.bounded_pieces().zip([Point::ZERO, facet.shift]) {
                if side == number {
                    boxes[region] = boxes[region].union(Bounds { lo: lo + shift, hi: hi + shift });
                }
            }
        }
    }
    let volume = |region: usize| Volume {
        name: model.regions[region].name.clone(),
        volume: sizes[region],
        bounds: corners(model, boxes[region]),
    };
    (0..model.regions.len()).map(volume).collect()
}

/// The facets that make one [`Surface`]: they have one condition and, on an interface, one pair of regions.
struct FacetGroup {
    /// The label of the first facet.
    label: Label,
    regions: Vec<usize>,
    area: f64,
    bounds: Bounds,
}

impl FacetGroup {
    fn surface(&self, model: &Model) -> Surface {
        let (name, condition) = model.condition(self.label);
        let regions = self.regions.iter().map(|&region| model.regions[region].name.clone()).collect();
        Surface { name, regions, condition, area: self.area, bounds: corners(model, self.bounds) }
    }
}

/// Groups the facets of the boundary and the interfaces, in the order of the file. Those under no entry come last.
fn facet_groups(model: &Model, rules: &[Vec<Node>], extents: &[Bounds]) -> Vec<FacetGroup> {
    let mut groups = IndexMap::new();
    for (index, facet) in model.whole_decomposition.facets.iter().enumerate() {
        let label = facet.patch.label;
        let is_listed = match label.contact {
            Some(_) => !label.is_covered(),
            None => label.outer.is_none_or(|outer| outer.region != label.inner.region),
        };
        if !is_listed {
            continue;
        }
        let sides: Vec<usize> =
            facet.pieces().map(|piece| model.whole_decomposition.pieces[piece].zone.region).collect();
        let key = (label.entry.unwrap_or(usize::MAX), label.outer.map(|_| sides.clone()));
        let group =
            groups.entry(key).or_insert(FacetGroup { label, regions: Vec::new(), area: 0.0, bounds: Bounds::EMPTY });
        for region in sides {
            if !group.regions.contains(&region) {
                group.regions.push(region);
            }
        }
        group.area += model.area(&rules[index]);
        group.bounds = group.bounds.union(extents[index]);
    }
    groups.sort_keys();
    groups.into_values().collect()
}
