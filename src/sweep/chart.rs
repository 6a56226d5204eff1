//! The chart of a sweep: its true errors, or else its reports, against the first varied name.
//!
//! Each charted column of the table gets a curve for each combination of the other varied names. A name that sets the seed
//! is averaged over: the curve goes through the means, with a bar from the least value to the largest.

use super::lists::constant;
use super::table::CaseRow;
use super::{Sweep, refusal};
use crate::base::error::{Error, Result};
use crate::base::files::{check_writable, resolved, write_whole};
use crate::base::numeric::sort_ascending;
use crate::output::Format;
use crate::output::picture::{Axis, Figure, Style, colour};
use indexmap::IndexMap;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

/// More curves than this could not be told apart, as when the other names are drawn at random. The cases are then dots.
const MOST_CURVES: usize = 12;
/// Positive values that span more than this ratio get a logarithmic axis.
const LOGARITHMIC_RATIO: f64 = 7.0;

/// The part that each varied name plays in the chart. A name is given by its column among the cases.
struct NameRoles {
    abscissa: usize,
    /// The names that tell curves apart. A name that sets the seed is not among them.
    curve_names: Vec<usize>,
}

/// The values that the cases of one curve have at one abscissa.
struct ChartPoint {
    x: f64,
    values: Vec<f64>,
}

struct ChartCurve {
    /// The entry in the legend, or empty for none.
    label: String,
    points: Vec<ChartPoint>,
}

impl Sweep {
    /// Finds, before any solve, what would keep the chart from being drawn. `reserved` are the inputs and the table.
    pub(super) fn check_chart(&self, reserved: &BTreeSet<PathBuf>) -> Result<()> {
        let Some(path) = &self.chart else { return Ok(()) };
        if !matches!(Format::of(path), Ok(Format::Png | Format::Svg)) {
            return Err(refusal(path, "is no name for a chart; end it with .png or .svg"));
        }
        if reserved.contains(&resolved(path)) {
            return Err(refusal(path, "is an input, and would be overwritten; choose another name"));
        }
        if self.charted_columns().is_empty() {
            return Err(Error::input(
                "a chart shows errors or reports, and the problem has no `exact` and no [report]",
            ));
        }
        self.name_roles()?;
        check_writable(path)
    }

    /// Draws the chart from the rows of the table, if one is asked for.
    pub(super) fn draw_chart(&self, rows: &BTreeMap<usize, CaseRow>) -> Result<()> {
        let Some(path) = &self.chart else { return Ok(()) };
        let roles = self.name_roles()?;
        let combinations: BTreeSet<Vec<String>> = rows.keys().map(|&case| self.curve_values(&roles, case)).collect();
        let are_joined = combinations.len() <= MOST_CURVES;
        let curves = self.gather_curves(rows, &roles, are_joined);

        let y_label = if self.true_error_columns().is_empty() {
            self.header()[self.report_columns()].join(", ")
        } else {
            "relative L2 error".into()
        };
        let title = self.problem.title().unwrap_or("");
        let figure = figure(title, &self.cases.names[roles.abscissa], &y_label, curves, are_joined);
        let format = Format::of(path)?;
        write_whole(path, |sink| figure.write(format, sink))
    }

    /// The columns of the table that are drawn.
    fn charted_columns(&self) -> Range<usize> {
        let true_errors = self.true_error_columns();
        if true_errors.is_empty() { self.report_columns() } else { true_errors }
    }

    /// Whether the varied name in a column sets the seed, as judged from its first two distinct values.
    fn sets_seed(&self, column: usize) -> bool {
        let seed_with = |value: &str| {
            let variant = self.problem.case(&[(&self.cases.names[column], value)], &[&self.problem.0]).ok()?;
            Some(variant.0.settings.seed)
        };
        let first = &self.cases.rows[0][column];
        let Some(other) = self.cases.rows.iter().map(|row| &row[column]).find(|&value| value != first) else {
            return false;
        };
        matches!((seed_with(other), seed_with(first)), (Some(other_seed), Some(first_seed)) if other_seed != first_seed)
    }

    /// Fails if a value of the abscissa is no number.
    fn name_roles(&self) -> Result<NameRoles> {
        let mut columns = (0..self.cases.names.len()).filter(|&column| !self.sets_seed(column));
        // If the seed is all that varies, the chart is against it.
        let abscissa = columns.next().unwrap_or(0);
        for row in &self.cases.rows {
            let cell = row.get(abscissa);
            if cell.is_none_or(|cell| constant(cell).is_none()) {
                let cell = cell.map_or("", String::as_str);
                return Err(Error::input(format!(
                    "a chart is against the first varied name, and its value `{cell}` is no number"
                )));
            }
        }
        Ok(NameRoles { abscissa, curve_names: columns.collect() })
    }

    /// The texts `name = value` that say which curve a case lies on.
    fn curve_values(&self, roles: &NameRoles, case: usize) -> Vec<String> {
        let (names, values) = (&self.cases.names, &self.cases.rows[case]);
        roles.curve_names.iter().map(|&column| format!("{} = {}", names[column], values[column])).collect()
    }

    /// Sorts the charted cells into curves. Unless these `are_joined`, each column is one set of dots, a dot for each case.
    fn gather_curves(&self, rows: &BTreeMap<usize, CaseRow>, roles: &NameRoles, are_joined: bool) -> Vec<ChartCurve> {
        let header = self.header();
        let columns = self.charted_columns();
        let mut points_by_label: IndexMap<String, IndexMap<u64, ChartPoint>> = IndexMap::new();
        for (&case, row) in rows {
            // In a chart, a case that has missed its tolerance would pass for one that has met it.
            if !row.is_success() {
                continue;
            }
            let x = constant(&self.cases.rows[case][roles.abscissa]).unwrap_or(f64::NAN);
            // Cases of a curve that have the same key are averaged.
            let point_key = if are_joined { x.to_bits() } else { case as u64 };
            for column in columns.clone() {
                let Ok(value) = row.cells[column].parse::<f64>() else { continue };
                let mut label_parts = Vec::new();
                if columns.len() > 1 {
                    label_parts.push(header[column].clone());
                }
                if are_joined {
                    label_parts.extend(self.curve_values(roles, case));
                }
                let points = points_by_label.entry(label_parts.join(", ")).or_default();
                points.entry(point_key).or_insert(ChartPoint { x, values: Vec::new() }).values.push(value);
            }
        }
        let curves = points_by_label.into_iter();
        curves.map(|(label, points)| ChartCurve { label, points: points.into_values().collect() }).collect()
    }
}

fn axis(label: &str, values: &[f64]) -> Axis {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let largest = values.iter().copied().fold(0.0, f64::max);
    let is_logarithmic = least > 0.0 && largest > LOGARITHMIC_RATIO * least;
    Axis::around(label, values.iter().copied(), is_logarithmic, 0.05)
}

fn figure(title: &str, x_label: &str, y_label: &str, curves: Vec<ChartCurve>, are_joined: bool) -> Figure {
    let mut x_values = Vec::new();
    let mut y_values = Vec::new();
    for point in curves.iter().flat_map(|curve| &curve.points) {
        x_values.push(point.x);
        y_values.extend_from_slice(&point.values);
    }
    let mut figure = Figure::new(title, axis(x_label, &x_values), axis(y_label, &y_values), [520.0, 380.0]);
    let mut legend = Vec::new();
    for (number, ChartCurve { label, mut points }) in curves.into_iter().enumerate() {
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        let mut means = Vec::new();
        let mut bars = Vec::new();
        for ChartPoint { x, mut values } in points {
            sort_ascending(&mut values);
            means.push([x, values.iter().sum::<f64>() / values.len() as f64]);
            if let [least, .., largest] = values[..] {
                bars.push([[x, least], [x, largest]]);
            }
        }
        figure.draw(bars, &Style::Line { colour: colour(number), width: 1.5, dashed: false });
        // A line of one point is drawn as its mark alone.
        let points_per_line = if are_joined { means.len().max(1) } else { 1 };
        let style = Style::Marked(colour(number));
        figure.draw(means.chunks(points_per_line).map(<[_]>::to_vec), &style);
        if !label.is_empty() {
            legend.push((label, style));
        }
    }
    figure.legend(&legend);
    figure
}
