//! The picture of a solution.

use super::colours::{bar, draw_contours, pixels, range};
use super::curves::along_line;
use super::displaced::{self, moved_pixels};
use super::memory::FilmScale;
use super::scene::Shading;
use super::{Axis, Figure, PIXELS, Plane, Scene, Style, View};
use crate::base::error::Result;
use crate::base::files::WriteFailure;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::field::{BATCH, Solution};
use crate::geometry::Sight;
use crate::language::Rank;
use crate::model::Model;
use crate::output::Export;

/// An outline is divided into so many parts across the picture, so that it can bend.
const BENDS: usize = 24;
/// Values that fill less than this share of the colour bar are a constant.
const CONSTANT: f64 = 1e-6;

/// What a picture shows at each of its pixels, before any displacement.
struct Sampled {
    points: Vec<Point>,
    pieces: Vec<Option<usize>>,
    values: Vec<f64>,
    axis: Axis,
}

/// Where some points go, and the factor on their displacements.
struct Displaced {
    points: Vec<Point>,
    factor: f64,
}

pub fn of_solution(solution: &Solution, export: &Export, memory: &mut FilmScale) -> Result<Figure, WriteFailure> {
    let mut figure = match View::new(&solution.problem.0, export)? {
        View::Plane(plane) => map(solution, export, plane, memory)?,
        View::Surface(view) => surface(solution, export, view, memory)?,
        View::Line(points, abscissas, name) => along_line(solution, export, &points, &abscissas, &name, memory)?,
    };
    if let Some((number, modes)) = solution.mode_number().zip(solution.summary.modes.as_ref()) {
        let value = modes.eigenvalues[number - 1];
        let has_frequency = solution.problem.0.equation.has_stress() && value >= 0.0;
        let (name, value) =
            if has_frequency { ("frequency", value.sqrt() / std::f64::consts::TAU) } else { ("eigenvalue", value) };
        figure.remark(&format!("mode {number}, {name} {}", rounded(value)));
    }
    Ok(figure)
}

/// To four digits.
fn rounded(value: f64) -> String {
    let short: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if short == 0.0 || (1e-3..1e6).contains(&short.abs()) { format!("{short}") } else { format!("{short:e}") }
        .replace('-', "−")
}

impl Sampled {
    /// A vector or a matrix is shown by its norm.
    fn new(
        solution: &Solution,
        export: &Export,
        points: Vec<Point>,
        pieces: Vec<Option<usize>>,
        memory: &mut FilmScale,
    ) -> Result<Self> {
        let text = export.plot.as_ref().unwrap_or(&solution.problem.0.equation.fields[0].name);
        let (formula, mut values) = (solution.formula(text)?, Vec::with_capacity(points.len()));
        // Where the body does not move, its colours do.
        let swing = if export.deformation.is_none() { memory.swing } else { 1.0 };
        for (points, pieces) in points.chunks(BATCH).zip(pieces.chunks(BATCH)) {
            let size = |entries: &[f64]| {
                if formula.rank == Rank::Scalar {
                    swing * entries[0]
                } else {
                    swing.abs() * entries.iter().map(|v| v * v).sum::<f64>().sqrt()
                }
            };
            values.extend(formula.on(points, pieces)?.chunks(formula.rank.size()).map(size));
        }
        let mut label = if formula.rank == Rank::Scalar { text.into() } else { format!("|{text}|") };
        let [lo, hi] = export.range.unwrap_or_else(|| {
            let (lo, hi, is_clipped) = range(&values);
            label += if is_clipped { " (peaks cut off)" } else { "" };
            let [lo, hi] = memory.widened(lo, hi);
            let is_signed = lo < -0.25 * hi && hi > -0.25 * lo;
            if is_signed { [lo.min(-hi), hi.max(-lo)] } else { [lo, hi] }
        });
        Ok(Self { points, pieces, values, axis: Axis::linear(&label, lo, hi) })
    }

    /// None unless the export asks for it.
    fn displaced(&self, solution: &Solution, export: &Export, memory: &mut FilmScale) -> Result<Option<Displaced>> {
        let Some(deformation) = export.deformation else { return Ok(None) };
        let vectors = displacements(solution, &self.points, &self.pieces)?;
        memory.largest_displacement =
            vectors.iter().map(|vector| vector.norm()).fold(memory.largest_displacement, f64::max);
        let factor = displaced::factor(&solution.problem.0, deformation, memory.largest_displacement);
        let points: Vec<Point> =
            self.points.iter().zip(vectors).map(|(&x, vector)| x + vector * (memory.swing * factor)).collect();
        memory.room = memory.room.union(Bounds::around(points.iter().copied().filter(|x| x.is_finite())));
        Ok(Some(Displaced { points, factor }))
    }

    /// The pixels with the least and the largest value, each with its name. A constant has none.
    fn extremes(&self) -> Vec<(usize, &'static str)> {
        let finite = || (0..self.values.len()).filter(|&pixel| self.values[pixel].is_finite());
        let order = |a: &usize, b: &usize| self.values[*a].total_cmp(&self.values[*b]);
        match finite().min_by(order).zip(finite().max_by(order)) {
            Some((least, largest))
                if self.axis.fraction(self.values[largest]) - self.axis.fraction(self.values[least]) > CONSTANT =>
            {
                vec![(least, "min"), (largest, "max")]
            }
            _ => Vec::new(),
        }
    }

    /// Adds the colour bar, and marks the extremes. `place` takes a pixel to the coordinates of the figure.
    fn annotate(&self, figure: &mut Figure, displaced: Option<&Displaced>, place: impl Fn(Point) -> [f64; 2]) {
        bar(figure, &self.axis);
        for (pixel, name) in self.extremes() {
            figure.pin(place(displaced.map_or(self.points[pixel], |displaced| displaced.points[pixel])), name);
            figure.remark(&format!("{name} {}", rounded(self.values[pixel])));
        }
        if let Some(displaced) = displaced {
            figure.remark(&format!("displaced × {}", rounded(displaced.factor)));
        }
    }
}

/// NaN where there is no piece.
fn displacements(solution: &Solution, points: &[Point], pieces: &[Option<usize>]) -> Result<Vec<Point>> {
    let Some(field) = displaced::field(&solution.problem.0) else { return Ok(vec![Point::ZERO; points.len()]) };
    Ok(solution
        .formula(&field.name)?
        .on(points, pieces)?
        .chunks(field.components.len())
        .map(Point::from_slice)
        .collect())
}

fn map(solution: &Solution, export: &Export, plane: Plane, memory: &mut FilmScale) -> Result<Figure> {
    let model: &Model = &solution.problem.0;
    let points: Vec<Point> = (0..plane.counts[1]).flat_map(|row| plane.row(row)).collect();
    let pieces = solution.fields.locate(model, &points);
    let sampled = Sampled::new(solution, export, points, pieces, memory)?;
    let (displaced, mut shown, mut values) =
        (sampled.displaced(solution, export, memory)?, plane, sampled.values.clone());
    if let Some(displaced) = &displaced {
        let mut area = plane.area;
        for axis in plane.axes {
            (area.lo[axis], area.hi[axis]) =
                (area.lo[axis].min(memory.room.lo[axis]), area.hi[axis].max(memory.room.hi[axis]));
        }
        shown = Plane::new(area, plane.axes, export)?;
        let places: Vec<Point> = displaced.points.iter().map(|&x| Point::from_slice(&shown.pixel(x))).collect();
        let sources = moved_pixels(&places, plane.counts[0], shown.counts, |_, _| true);
        values = sources.into_iter().map(|source| source.map_or(f64::NAN, |source| sampled.values[source])).collect();
    }
    let (mut figure, mut colours) = (shown.figure(model), pixels(&values, &sampled.axis));
    draw_contours(&mut colours, &values, shown.counts[0], &sampled.axis, export.contours, |_, _| true);
    figure.image(shown.counts, &colours);
    let at_rest = plane.curves(model).into_iter().map(|curve| curve.1);
    match &displaced {
        None => figure.draw(at_rest, &Style::ink(1.1)),
        Some(displaced) => {
            figure.draw(at_rest, &Style::Line { colour: "#999999".into(), width: 0.8, dashed: false });
            figure.draw(displaced_outlines(solution, &plane, memory.swing * displaced.factor)?, &Style::ink(1.1));
        }
    }
    sampled.annotate(&mut figure, displaced.as_ref(), |x| shown.project(model, x));
    Ok(figure)
}

fn displaced_outlines(solution: &Solution, plane: &Plane, factor: f64) -> Result<Vec<Vec<[f64; 2]>>> {
    let model = &*solution.problem.0;
    let (mut points, mut pieces, mut lengths) = (Vec::new(), Vec::new(), Vec::new());
    for (label, corners) in plane.outlines(model) {
        let (first, longest) = (points.len(), plane.area.size() / BENDS as f64);
        for ends in corners.windows(2) {
            let parts = (ends[0].distance(ends[1]) / longest).ceil().clamp(1.0, 1e3) as usize;
            points.extend((0..parts).map(|part| ends[0] + (ends[1] - ends[0]) * (part as f64 / parts as f64)));
        }
        points.extend(corners.last());
        pieces.extend(points[first..].iter().map(|&x| solution.fields.piece_at(x, label.inner)));
        lengths.push(points.len() - first);
    }
    let mut moved = points
        .iter()
        .zip(displacements(solution, &points, &pieces)?)
        .map(|(&x, vector)| plane.project(model, x + vector * factor));
    Ok(lengths.into_iter().map(|length| moved.by_ref().take(length).collect()).collect())
}

fn surface(solution: &Solution, export: &Export, view: [f64; 2], memory: &mut FilmScale) -> Result<Figure> {
    let model = &*solution.problem.0;
    let scene = Scene::new(model, view, PIXELS);
    let sights = memory.sights.take().unwrap_or_else(|| scene.sights(model, &|_| false));
    let points = sights.iter().map(|sight| sight.as_ref().map_or(Point::ZERO, |seen| seen.point)).collect();
    let piece_of =
        |sight: &Option<Sight>| sight.as_ref().and_then(|seen| solution.fields.piece_at(seen.point, seen.zone));
    let pieces = sights.chunks(1024).par_flat_map(|run| run.iter().map(piece_of));
    let sampled = Sampled::new(solution, export, points, pieces, memory)?;
    let are_joined = |a: usize, b: usize| scene.are_joined(&sights, a, b);
    let mut colours = pixels(&sampled.values, &sampled.axis);
    draw_contours(&mut colours, &sampled.values, scene.counts[0], &sampled.axis, export.contours, are_joined);
    scene.shade(&sights, &mut colours, Shading::Faint);

    let displaced = sampled.displaced(solution, export, memory)?;
    let shown = Scene::around(model.body.bounds().union(memory.room), view, PIXELS);
    if let Some(displaced) = &displaced {
        let places: Vec<Point> = displaced.points.iter().map(|&x| shown.pixel(x)).collect();
        let sources = moved_pixels(&places, scene.counts[0], shown.counts, are_joined);
        colours =
            sources.into_iter().map(|source| source.map_or([255, 255, 255, 0], |source| colours[source])).collect();
    }
    let mut figure = Scene::figure(model, &[(&shown, &colours, "")]);
    sampled.annotate(&mut figure, displaced.as_ref(), |x| shown.place(x));
    memory.sights = Some(sights);
    Ok(figure)
}
