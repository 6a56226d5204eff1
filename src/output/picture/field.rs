//! The picture of a solution.

use super::scene::Sights;
use super::{Axis, Figure, PIXELS, Plane, SIDE, Scene, Style, View, colour};
use crate::base::error::{Result, Span};
use crate::base::files::Setback;
use crate::base::space::Point;
use crate::field::Solution;
use crate::geometry::Sight;
use crate::language::{Form, Rank, parse};
use crate::model::Model;
use crate::output::Export;
use rayon::prelude::*;

/// What the pictures of one film share.
#[derive(Default)]
pub struct Memory {
    /// The least and the greatest value that any has shown.
    range: Vec<f64>,
    sights: Option<Sights>,
}

impl Memory {
    fn widened(&mut self, lo: f64, hi: f64) -> [f64; 2] {
        self.range = vec![
            self.range.iter().fold(lo, |lo, &own| lo.min(own)),
            self.range.iter().fold(hi, |hi, &own| hi.max(own)),
        ];
        [self.range[0], self.range[1]]
    }
}

pub fn of_solution(solution: &Solution, export: &Export, memory: &mut Memory) -> Result<Figure, Setback> {
    let fields = &solution.problem.0.equation.fields;
    match View::new(&solution.problem.0, export)? {
        View::Plane(plane) => map(solution, export.plot.as_ref().unwrap_or(&fields[0].name), &plane, memory),
        View::Surface(view) => Ok(surface(solution, export.plot.as_ref().unwrap_or(&fields[0].name), view, memory)?),
        View::Line(points, abscissas, name) => {
            let all = fields.iter().filter(|field| field.flux.is_some() || fields.len() == 1).map(|field| &field.name);
            let texts: Vec<&String> = export.plot.as_ref().map_or_else(|| all.collect(), |text| vec![text]);
            Ok(curves(solution, &texts, &points, &abscissas, &name, memory)?)
        }
    }
}

/// The entries of a list that is written out are named by their own text.
fn names(text: &str, rank: Rank) -> Vec<String> {
    match parse(text, &|start, end| Span { start, end }).map(|syntax| syntax.form) {
        Ok(Form::List(items)) if items.len() == rank.size() => {
            items.iter().map(|item| text[item.span.start..item.span.end].into()).collect()
        }
        _ => rank.entry_names(text),
    }
}

fn curves(
    solution: &Solution,
    texts: &[&String],
    points: &[Point],
    abscissas: &[f64],
    name: &str,
    memory: &mut Memory,
) -> Result<Figure> {
    let (model, mut series) = (&*solution.problem.0, Vec::<(String, Vec<f64>)>::new());
    for text in texts {
        let formula = solution.formula(text)?;
        let (values, size) = (formula.at(points)?, formula.rank.size());
        let entry = |(k, name)| (name, values.iter().copied().skip(k).step_by(size).collect());
        series.extend(names(text, formula.rank).into_iter().enumerate().map(entry));
    }
    let label = texts.iter().map(|text| text.as_str()).collect::<Vec<_>>().join(", ");
    let y = Axis::around(&label, series.iter().flat_map(|(_, values)| values).copied(), false, 0.05);
    let [lo, hi] = memory.widened(y.lo, y.hi);
    let y = Axis { lo, hi, ..y };
    let (x, range) = (Axis::around(name, abscissas.iter().copied(), false, 0.0), [y.lo, y.hi]);
    let mut figure = Figure::new(&super::title(model, None), x, y, [SIDE, 0.65 * SIDE]);

    let regions: Vec<Option<usize>> = points.iter().map(|&x| Some(model.body.locate(x, None)?.region)).collect();
    let ends: Vec<usize> = (1..points.len()).filter(|&k| regions[k] != regions[k - 1]).collect();
    let walls = ends.iter().map(|&k| range.map(|y| [0.5 * (abscissas[k - 1] + abscissas[k]), y]));
    figure.draw(walls, &Style::Line { colour: "#999999".into(), width: 1.0, dashed: true });
    let bounds: Vec<usize> = [0].into_iter().chain(ends).chain([points.len()]).collect();
    let mut legend = Vec::new();
    for (k, (name, values)) in series.into_iter().enumerate() {
        let style = Style::Line { colour: colour(k), width: 2.0, dashed: false };
        figure.draw(bounds.windows(2).map(|run| (run[0]..run[1]).map(|p| [abscissas[p], values[p]])), &style);
        legend.push((name, style));
    }
    figure.legend(if legend.len() > 1 { &legend } else { &[] });
    Ok(figure)
}

/// Some named values against time.
pub fn of_history(model: &Model, times: &[f64], series: Vec<(String, Vec<f64>)>) -> Figure {
    let label = series.iter().map(|own| own.0.as_str()).collect::<Vec<_>>().join(", ");
    let y = Axis::around(&label, series.iter().flat_map(|own| &own.1).copied(), false, 0.05);
    let x = Axis::around("t", times.iter().copied().chain(model.time.as_ref().map(|time| time.start)), false, 0.0);
    let (mut figure, mut legend) =
        (Figure::new(model.title.as_deref().unwrap_or(""), x, y, [SIDE, 0.65 * SIDE]), Vec::new());
    for (k, (name, values)) in series.into_iter().enumerate() {
        let style = if times.len() > 40 {
            Style::Line { colour: colour(k), width: 2.0, dashed: false }
        } else {
            Style::Marked(colour(k))
        };
        figure.draw([times.iter().zip(values).map(|(&time, value)| [time, value])], &style);
        legend.push((name, style));
    }
    figure.legend(if legend.len() > 1 { &legend } else { &[] });
    figure
}

/// The range of the colours. A singular peak is cut off, or it would leave one colour for all the rest.
fn range(values: &[f64]) -> (f64, f64, bool) {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let at = |fraction: f64| sorted.get((fraction * (sorted.len() as f64 - 1.0)) as usize).copied().unwrap_or(0.0);
    let (bulk, all) = (at(0.999) - at(0.001), at(1.0) - at(0.0));
    if bulk > 0.0 && all > 3.0 * bulk { (at(0.001), at(0.999), true) } else { (at(0.0), at(1.0), false) }
}

/// The values of a number, or else the norms.
fn sizes(values: &[f64], rank: Rank) -> impl Iterator<Item = f64> {
    let size = move |entries: &[f64]| {
        if rank == Rank::Scalar { entries[0] } else { entries.iter().map(|v| v * v).sum::<f64>().sqrt() }
    };
    values.chunks(rank.size()).map(size)
}

fn scale(text: &str, rank: Rank, values: &[f64], memory: &mut Memory) -> Axis {
    let (lo, hi, clipped) = range(values);
    let [lo, hi] = memory.widened(lo, hi);
    let label = if rank == Rank::Scalar { text.into() } else { format!("|{text}|") }
        + if clipped { " (peaks cut off)" } else { "" };
    let signed = lo < -0.25 * hi && hi > -0.25 * lo;
    if signed { Axis::linear(&label, lo.min(-hi), hi.max(-lo)) } else { Axis::linear(&label, lo, hi) }
}

fn map(solution: &Solution, text: &str, plane: &Plane, memory: &mut Memory) -> Result<Figure, Setback> {
    let (model, formula, mut values) = (&*solution.problem.0, solution.formula(text)?, Vec::new());
    for rows in (0..plane.counts[1]).collect::<Vec<_>>().chunks(128) {
        let points: Vec<Point> = rows.iter().flat_map(|&row| plane.row(row)).collect();
        values.extend(sizes(&formula.at(&points)?, formula.rank));
    }
    let mut figure = plane.figure(model);
    paint(&mut figure, plane.counts, &values, &scale(text, formula.rank, &values, memory));
    figure.draw(plane.curves(model).into_iter().map(|curve| curve.1), &Style::ink(1.1));
    Ok(figure)
}

fn surface(solution: &Solution, text: &str, view: [f64; 2], memory: &mut Memory) -> Result<Figure> {
    let (model, formula) = (&*solution.problem.0, solution.formula(text)?);
    let scene = Scene::new(model, view, PIXELS);
    let sights = memory.sights.take().unwrap_or_else(|| scene.sights(model, &|_| false));
    let place = |sight: &Option<Sight>| {
        sight.as_ref().map_or((Point::ZERO, None), |own| (own.point, solution.fields.piece_at(own.point, own.zone)))
    };
    let (points, pieces): (Vec<Point>, Vec<_>) = sights.par_iter().map(place).unzip();
    let values: Vec<f64> = sizes(&formula.on(&points, &pieces)?, formula.rank).collect();
    let axis = scale(text, formula.rank, &values, memory);
    let mut pixels = pixels(&values, &axis);
    scene.shade(&sights, &mut pixels);
    let mut figure = Scene::figure(model, &[(&scene, &pixels, "")]);
    bar(&mut figure, &axis);
    memory.sights = Some(sights);
    Ok(figure)
}

/// The colour a fraction of the way along an axis. A range that is even about zero gets colours that part there.
fn shade(axis: &Axis, t: f64) -> [u8; 4] {
    let colour = if axis.lo == -axis.hi {
        colorous::RED_BLUE.eval_continuous(1.0 - t)
    } else {
        colorous::VIRIDIS.eval_continuous(t)
    };
    [colour.r, colour.g, colour.b, 255]
}

fn pixels(values: &[f64], axis: &Axis) -> Vec<[u8; 4]> {
    let pixel = |value: &f64| {
        if value.is_nan() { [255, 255, 255, 0] } else { shade(axis, axis.fraction(*value).clamp(0.0, 1.0)) }
    };
    values.iter().map(pixel).collect()
}

fn bar(figure: &mut Figure, axis: &Axis) {
    figure.bar(axis, &(0..256).rev().map(|k| shade(axis, f64::from(k) / 255.0)).collect::<Vec<_>>());
}

/// Fills the axes with the colours of values, by rows from the top, and adds their bar.
pub fn paint(figure: &mut Figure, counts: [usize; 2], values: &[f64], axis: &Axis) {
    figure.image(counts, &pixels(values, axis));
    bar(figure, axis);
}
