//! The picture of a problem: its regions, and the boundary or interface condition on each part of its surfaces.
//!
//! Regions are tinted, and each condition has a colour. A 1D body is drawn as a bar, a plane as a map, and a 3D body by ray
//! casting from two opposite sides.

use super::plane::SurfaceLine;
use super::scene::{GAP, Shading, Sights};
use super::{Axis, Figure, Plane, SIDE, Scene, Style, TRANSPARENT, View, colour, opaque};
use crate::base::error::Result;
use crate::base::files::WriteFailure;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::geometry::{Label, Sight, SmoothFace};
use crate::model::Model;
use crate::output::Export;
use colorous::Color;
use std::collections::{BTreeMap, BTreeSet};

const PERIODIC_COLOUR: Color = Color { r: 255, g: 250, b: 225 };
const MAX_REGIONS_IN_LEGEND: usize = 20;
/// A region is named on the map only if it holds a square whose side exceeds so many pixels.
const MIN_NAMED_SQUARE: usize = 12;
/// The pixels along the longer side of each view of a 3D body.
const SCENE_PIXELS: f64 = 640.0;
/// The opacity of a translucent surface over the background, and over a hidden region.
const OPACITY_OVER_NOTHING: f64 = 0.6;
const OPACITY_OVER_REGION: f64 = 0.25;

/// Tells the conditions apart, and orders them for the legend: interfaces first, and in each group the default first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ConditionKey {
    is_boundary: bool,
    /// The `[[boundary]]` or `[[interface]]` that gives the condition. None for the default.
    entry: Option<usize>,
}

impl ConditionKey {
    fn of(label: Label) -> Self {
        Self { is_boundary: label.outer.is_none(), entry: label.entry }
    }
}

/// Draws a problem. Of the export, only the slice, the view and the numbering of faces count.
pub fn of_problem(model: &Model, export: &Export) -> Result<Figure, WriteFailure> {
    let faces = if export.numbers_faces { model.smooth_faces() } else { Vec::new() };
    let view = View::new(model, &Export { slice: export.slice, view: export.view, ..Export::default() })?;
    let (mut figure, surfaces) = match &view {
        View::Plane(plane) => (map_of_regions(model, plane), plane.curves(model)),
        View::Line(..) => (rod(model), strokes_across_rod(model)),
        View::Surface(angles) => return Ok(solid(model, *angles, &faces)),
    };
    let mut legend = legend_of_regions(model);
    legend.extend(draw_conditions(&mut figure, model, surfaces));
    if model.body.dim < 3 {
        for (face, number) in faces.iter().zip(1..) {
            let at = match &view {
                View::Plane(plane) => plane.project(model, face.point()),
                _ => [face.point()[0] + model.origin[0], 0.5],
            };
            figure.label(at, &number.to_string());
        }
    }
    figure.legend(&legend);
    Ok(figure)
}

fn tint(region: usize) -> Color {
    colorous::PASTEL1[(region + 1) % 8]
}

fn fill(colour: Color) -> Style {
    Style::Fill(format!("#{colour:x}"))
}

fn legend_of_regions(model: &Model) -> Vec<(String, Style)> {
    let regions = model.regions.iter().take(MAX_REGIONS_IN_LEGEND);
    regions.enumerate().map(|(k, region)| (region.name.clone(), fill(tint(k)))).collect()
}

/// The name of a surface, and its condition in words.
fn caption(model: &Model, label: Label) -> String {
    let (name, condition) = model.condition(label);
    let kind = if label.outer.is_none() { "boundary" } else { "interface" };
    format!("{}: {condition}", name.as_deref().unwrap_or(kind))
}

/// Draws the surfaces, in colour where a condition is given and in black elsewhere. Returns their entries for the legend.
fn draw_conditions(figure: &mut Figure, model: &Model, surfaces: Vec<SurfaceLine>) -> Vec<(String, Style)> {
    let mut by_condition: BTreeMap<ConditionKey, Vec<SurfaceLine>> = BTreeMap::new();
    for (label, points) in surfaces {
        by_condition.entry(ConditionKey::of(label)).or_default().push((label, points));
    }
    let mut legend = Vec::new();
    for (k, (key, lines)) in by_condition.iter().enumerate() {
        let style = match key.entry {
            Some(_) => Style::Line { colour: colour(k), width: if key.is_boundary { 5.0 } else { 3.0 }, dashed: false },
            None => Style::ink(if key.is_boundary { 2.2 } else { 1.0 }),
        };
        figure.draw(lines.iter().map(|(_, points)| points.iter().copied()), &style);
        let (label, _) = lines[0];
        legend.push((caption(model, label), style));
    }
    legend
}

/// A 1D body as a bar, with each region in its tint.
fn rod(model: &Model) -> Figure {
    let (bounds, origin) = (model.body.bounds(), model.origin[0]);
    let x = Axis::linear("x", bounds.lo[0] + origin, bounds.hi[0] + origin);
    let mut figure = Figure::new(model.title.as_deref().unwrap_or(""), x, Axis::linear("", 0.0, 1.0), [SIDE, 60.0]);
    for piece in &model.whole_decomposition.pieces {
        for (a, b) in model.body.chords(piece.zone, Point::ZERO, 0, bounds.lo[0], bounds.hi[0]) {
            let corners = [[a, 0.0], [b, 0.0], [b, 1.0], [a, 1.0]].map(|[x, y]| [x + origin, y]);
            figure.draw([corners], &fill(tint(piece.zone.region)));
        }
    }
    figure
}

/// The surfaces of a 1D body, which are points, as strokes across its bar.
fn strokes_across_rod(model: &Model) -> Vec<SurfaceLine> {
    let mut strokes = Vec::new();
    for facet in &model.whole_decomposition.facets {
        for node in facet.patch.nodes.iter() {
            let x = node.point[0] + model.origin[0];
            strokes.push((facet.patch.label, vec![[x, 0.0], [x, 1.0]]));
        }
    }
    strokes
}

/// A plane with each region in its tint, and named if there is room.
fn map_of_regions(model: &Model, plane: &Plane) -> Figure {
    let [columns, rows] = plane.counts;
    let region_at = |x: Point| Some(model.body.locate(x, None)?.region);
    let map: Vec<Option<usize>> = (0..rows).par_flat_map(|row| plane.row(row).map(region_at));
    let pixels: Vec<[u8; 4]> = map.iter().map(|region| region.map(tint).map_or(TRANSPARENT, opaque)).collect();
    let mut figure = plane.figure(model);
    figure.image(plane.counts, &pixels);
    for (region, pixel) in model.regions.iter().zip(centers_of_largest_squares(&map, columns, model.regions.len())) {
        if let Some(pixel) = pixel {
            let center = plane.pixel_center(pixel % columns, pixel / columns);
            figure.label(plane.project(model, center), &region.name);
        }
    }
    figure
}

/// For each region of a map, the pixel at the centre of its largest square, if that is large enough for a name.
///
/// By dynamic programming: if a pixel's three neighbours above and to the left lie in its region, its square reaches one pixel
/// further up and left than the smallest of theirs.
fn centers_of_largest_squares(map: &[Option<usize>], columns: usize, regions: usize) -> Vec<Option<usize>> {
    let mut reach = vec![0; map.len()];
    let mut largest_reach = vec![MIN_NAMED_SQUARE; regions];
    let mut centers = vec![None; regions];
    for pixel in (columns..map.len()).filter(|pixel| pixel % columns > 0) {
        let [left, above, diagonal] = [pixel - 1, pixel - columns, pixel - columns - 1];
        if [left, above, diagonal].iter().any(|&neighbour| map[neighbour] != map[pixel]) {
            continue;
        }
        reach[pixel] = 1 + reach[left].min(reach[above]).min(reach[diagonal]);
        if let Some(region) = map[pixel]
            && reach[pixel] > largest_reach[region]
        {
            largest_reach[region] = reach[pixel];
            centers[region] = Some(pixel - reach[pixel] / 2 * (columns + 1));
        }
    }
    centers
}

/// A 3D body three times: its regions, and its conditions from the same side and from the opposite one. If some regions
/// are hidden, those around them are translucent.
fn solid(model: &Model, [azimuth, elevation]: [f64; 2], faces: &[SmoothFace]) -> Figure {
    let mut front = Aspect::new(model, [azimuth, elevation]);
    let mut back = Aspect::new(model, [azimuth + 180.0, -elevation]);
    let visible: BTreeSet<usize> =
        front.outer.iter().chain(&back.outer).flatten().map(|sight| sight.zone.region).collect();
    if visible.len() < model.regions.len() {
        front.look_through(model, &visible);
        back.look_through(model, &visible);
    }

    let palette = ConditionPalette::new(model);
    let regions = front.pixels(&|sight| tint(sight.zone.region));
    let front_conditions = front.pixels(&|sight| palette.colour_at(sight));
    let back_conditions = back.pixels(&|sight| palette.colour_at(sight));
    let mut figure = Scene::figure(
        model,
        &[
            (&front.scene, &regions, "regions"),
            (&front.scene, &front_conditions, "conditions"),
            (&back.scene, &back_conditions, "from the other side"),
        ],
    );
    // The faces are numbered in the second panel and the third. The two panels before the third are equally wide.
    let panel_width = front.scene.counts[0] + GAP;
    let height = front.scene.counts[1].max(back.scene.counts[1]);
    front.scene.number_faces(&mut figure, panel_width, height, &front.outer, faces);
    back.scene.number_faces(&mut figure, 2 * panel_width, height, &back.outer, faces);

    let mut legend = legend_of_regions(model);
    legend.extend(palette.legend());
    figure.legend(&legend);
    figure
}

/// A 3D body as it is seen from one side.
struct Aspect {
    scene: Scene,
    /// The first surface behind each pixel.
    outer: Sights,
    /// If some regions are hidden, the first surface of such a region behind each pixel.
    hidden: Option<Sights>,
}

impl Aspect {
    fn new(model: &Model, angles: [f64; 2]) -> Self {
        let scene = Scene::new(model, angles, SCENE_PIXELS);
        let outer = scene.sights(model, &|_| false);
        Self { scene, outer, hidden: None }
    }

    /// Makes some regions translucent.
    fn look_through(&mut self, model: &Model, regions: &BTreeSet<usize>) {
        self.hidden = Some(self.scene.sights(model, &|zone| regions.contains(&zone.region)));
    }

    /// The outer surfaces, blended over any hidden ones.
    fn pixels(&self, colour_at: &dyn Fn(&Sight) -> Color) -> Vec<[u8; 4]> {
        let mut pixels = self.shaded(&self.outer, colour_at);
        let Some(hidden) = &self.hidden else { return pixels };
        for (pixel, behind) in pixels.iter_mut().zip(self.shaded(hidden, colour_at)) {
            let opacity = if behind[3] == 0 { OPACITY_OVER_NOTHING } else { OPACITY_OVER_REGION };
            for (channel, under) in pixel[..3].iter_mut().zip(behind) {
                *channel = (opacity * f64::from(*channel) + (1.0 - opacity) * f64::from(under)) as u8;
            }
        }
        pixels
    }

    fn shaded(&self, sights: &Sights, colour_at: &dyn Fn(&Sight) -> Color) -> Vec<[u8; 4]> {
        let mut pixels: Vec<[u8; 4]> =
            sights.iter().map(|sight| sight.as_ref().map(colour_at).map_or(TRANSPARENT, opaque)).collect();
        self.scene.shade(sights, &mut pixels, Shading::Full);
        pixels
    }
}

/// The colours of the conditions on the surfaces of a 3D body.
struct ConditionPalette<'a> {
    model: &'a Model,
    /// A surface for each boundary condition, and for each interface condition that is not the default.
    conditions: BTreeMap<ConditionKey, Label>,
}

impl<'a> ConditionPalette<'a> {
    fn new(model: &'a Model) -> Self {
        let mut conditions = BTreeMap::new();
        // A facet with a shift joins two periodic sides.
        for facet in model.whole_decomposition.facets.iter().filter(|facet| facet.shift == Point::ZERO) {
            let key = ConditionKey::of(facet.patch.label);
            if key.is_boundary || key.entry.is_some() {
                conditions.insert(key, facet.patch.label);
            }
        }
        Self { model, conditions }
    }

    /// A default condition is grey.
    fn colour(&self, key: ConditionKey) -> Color {
        let mut given = self.conditions.keys().filter(|other| other.entry.is_some());
        match given.position(|&other| other == key) {
            Some(k) => colorous::TABLEAU10[k % 9],
            None => colorous::GREYS.eval_continuous(0.2),
        }
    }

    fn colour_at(&self, sight: &Sight) -> Color {
        if self.is_on_periodic_side(sight.point) { PERIODIC_COLOUR } else { self.colour(ConditionKey::of(sight.label)) }
    }

    fn is_on_periodic_side(&self, x: Point) -> bool {
        let (body, is_periodic) = (&self.model.body, self.model.periodic());
        let corners = [body.bounds().lo, body.bounds().hi];
        let is_at_end = |axis: usize| corners.iter().any(|corner| (corner[axis] - x[axis]).abs() < body.nearness);
        (0..3).any(|axis| is_periodic[axis] && is_at_end(axis))
    }

    fn legend(&self) -> Vec<(String, Style)> {
        let mut legend = Vec::new();
        for (&key, &label) in &self.conditions {
            legend.push((caption(self.model, label), fill(self.colour(key))));
        }
        if self.model.periodic().contains(&true) {
            legend.push(("periodic".into(), fill(PERIODIC_COLOUR)));
        }
        legend
    }
}
