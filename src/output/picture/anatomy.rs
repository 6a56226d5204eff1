//! The picture of a problem: its regions, and the condition on each part of its surfaces.

use super::{Axis, Curve, Figure, Plane, SIDE, Style, View, colour};
use crate::base::error::Result;
use crate::base::files::Setback;
use crate::output::Export;

use crate::base::space::Point;
use crate::model::Model;
use indexmap::IndexMap;
use rayon::prelude::*;

fn tint(region: usize) -> colorous::Color {
    colorous::PASTEL1[(region + 1) % 8]
}

pub fn of_problem(model: &Model, export: &Export) -> Result<Figure, Setback> {
    let (mut figure, curves) = match View::new(model, &Export { slice: export.slice, ..Export::default() })? {
        View::Plane(plane) => (regions(model, &plane), plane.curves(model)),
        View::Line(..) => rod(model),
    };
    let mut kinds: IndexMap<(bool, Option<usize>), Vec<Curve>> = IndexMap::new();
    curves.into_iter().for_each(|curve| kinds.entry((curve.0.outer.is_none(), curve.0.entry)).or_default().push(curve));
    kinds.sort_keys();
    let fills = model
        .regions
        .iter()
        .enumerate()
        .map(|(k, region)| (region.name.clone(), Style::Fill(format!("#{:x}", tint(k)))));
    let mut legend: Vec<(String, Style)> = fills.take(20).collect();
    for (k, (&(outer, entry), curves)) in kinds.iter().enumerate() {
        let style = match entry {
            Some(_) => Style::Line { colour: colour(k), width: if outer { 5.0 } else { 3.0 }, dashed: false },
            None => Style::ink(if outer { 2.2 } else { 1.0 }),
        };
        figure.draw(curves.iter().map(|curve| curve.1.iter().copied()), &style);
        let (name, condition) = model.condition(curves[0].0);
        legend.push((
            format!("{}: {condition}", name.unwrap_or_else(|| if outer { "boundary" } else { "interface" }.into())),
            style,
        ));
    }
    figure.legend(&legend);
    Ok(figure)
}

fn regions(model: &Model, plane: &Plane) -> Figure {
    let region = |x: Point| Some(model.body.locate(x, None)?.region);
    let map: Vec<Option<usize>> =
        (0..plane.counts[1]).into_par_iter().flat_map_iter(|row| plane.row(row).map(region)).collect();
    let pixel =
        |region: &Option<usize>| region.map(tint).map_or([255, 255, 255, 0], |tint| [tint.r, tint.g, tint.b, 255]);
    let mut figure = plane.figure(model);
    figure.image(plane.counts, &map.iter().map(pixel).collect::<Vec<_>>());

    // Each name goes on the pixel that lies deepest in its region, if there is room.
    let (columns, mut depths) = (plane.counts[0], vec![0; map.len()]);
    let mut deepest = vec![(12, None); model.regions.len()];
    for k in (columns..map.len())
        .filter(|k| k % columns > 0 && [1, columns, columns + 1].iter().all(|back| map[k - back] == map[*k]))
    {
        depths[k] = 1 + depths[k - 1].min(depths[k - columns]).min(depths[k - columns - 1]);
        if let Some(region) = map[k].filter(|&region| depths[k] > deepest[region].0) {
            deepest[region] = (depths[k], Some(k - depths[k] / 2 * (columns + 1)));
        }
    }
    for (region, k) in model.regions.iter().zip(deepest).filter_map(|(region, (_, k))| Some((region, k?))) {
        plane
            .row(k / columns)
            .nth(k % columns)
            .into_iter()
            .for_each(|x| figure.label(plane.project(model, x), &region.name));
    }
    figure
}

/// A 1D body as a bar, and its surfaces as strokes across it.
fn rod(model: &Model) -> (Figure, Vec<Curve>) {
    let (bounds, origin) = (model.body.bounds(), model.origin[0]);
    let (x, y) = (Axis::linear("x", bounds.lo[0] + origin, bounds.hi[0] + origin), Axis::linear("", 0.0, 1.0));
    let mut figure = Figure::new(model.title.as_deref().unwrap_or(""), x, y, [SIDE, 60.0]);
    for piece in &model.whole.pieces {
        for (a, b) in model.body.chords(piece.zone, Point::ZERO, 0, bounds.lo[0], bounds.hi[0]) {
            let corners = [[a, 0.0], [b, 0.0], [b, 1.0], [a, 1.0]].map(|[x, y]| [x + origin, y]);
            figure.draw([corners], &Style::Fill(format!("#{:x}", tint(piece.zone.region))));
        }
    }
    let patches = model.whole.facets.iter().map(|facet| &facet.patch);
    let stroke = |x: Point| vec![[x[0] + origin, 0.0], [x[0] + origin, 1.0]];
    (figure, patches.flat_map(|patch| patch.nodes.iter().map(|node| (patch.label, stroke(node.point)))).collect())
}
