//! A picture of the table of a sweep: its errors, or else its reports, against the first varied name.

use super::lists::constant;
use super::record::STATUSES;
use super::{Sweep, refusal};
use crate::base::error::{Error, Result};
use crate::base::files::{check_writable, resolved, write_whole};
use crate::output::Format;
use crate::output::picture::{Axis, Figure, Style, colour};
use indexmap::IndexMap;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

/// More curves than this could not be told apart, as when the other names are drawn at random. The cases are then dots.
const MOST_CURVES: usize = 12;
/// Positive values that span more than this ratio get a logarithmic axis.
const WIDE: f64 = 7.0;

/// The part that each varied name plays, by its column among the cases.
struct Roles {
    abscissa: usize,
    /// Those that tell curves apart. One that sets the seed is not among them.
    curves: Vec<usize>,
}

/// The values that the cases of one curve have at one abscissa.
struct Spread {
    x: f64,
    values: Vec<f64>,
}

impl Sweep {
    /// Finds, before any solve, what would keep the chart from being drawn. `taken` are the inputs and the table.
    pub(super) fn check_chart(&self, taken: &BTreeSet<PathBuf>) -> Result<()> {
        let Some(path) = &self.chart else { return Ok(()) };
        if !matches!(Format::of(path), Ok(Format::Png | Format::Svg)) {
            return Err(refusal(path, "is no name for a chart; end it with .png or .svg"));
        }
        if taken.contains(&resolved(path)) {
            return Err(refusal(path, "is an input, and would be overwritten; choose another name"));
        }
        if self.charted().is_empty() {
            return Err(Error::input(
                "a chart shows errors or reports, and the problem has no `exact` and no [report]",
            ));
        }
        self.roles().and_then(|_| check_writable(path))
    }

    /// The columns of the table that are drawn.
    fn charted(&self) -> Range<usize> {
        let reports: usize = self.problem.0.report.entries.iter().map(|entry| entry.rank.size()).sum();
        let (first, errors) = (1 + self.cases.names.len() + self.cases.labels.len(), self.measured().count());
        if errors > 0 { first + 2 * reports..first + 2 * reports + errors } else { first..first + reports }
    }

    fn roles(&self) -> Result<Roles> {
        let (names, rows) = (&self.cases.names, &self.cases.rows);
        let sets_seed = |&column: &usize| {
            let seed = |value: &str| {
                Some(self.problem.case(&[(&names[column], value)], &[&self.problem.0]).ok()?.0.settings.seed)
            };
            let other = rows.iter().map(|row| &row[column]).find(|&value| *value != rows[0][column]);
            other.and_then(|other| seed(other).zip(seed(&rows[0][column]))).is_some_and(|(a, b)| a != b)
        };
        let mut columns = (0..names.len()).filter(|column| !sets_seed(column));
        // If the seed is all that varies, the chart is against it.
        let abscissa = columns.next().unwrap_or(0);
        if let Some(row) = rows.iter().find(|row| row.get(abscissa).is_none_or(|cell| constant(cell).is_none())) {
            let cell = row.get(abscissa).map_or("", String::as_str);
            return Err(Error::input(format!(
                "a chart is against the first varied name, and its value `{cell}` is no number"
            )));
        }
        Ok(Roles { abscissa, curves: columns.collect() })
    }

    /// Draws the rows of the cases that have been solved.
    pub(super) fn draw_chart(&self, rows: &BTreeMap<usize, Vec<String>>) -> Result<()> {
        let Some(path) = &self.chart else { return Ok(()) };
        let (roles, header, columns) = (self.roles()?, self.header(), self.charted());
        let settings_of = |case: usize| -> Vec<String> {
            roles.curves.iter().map(|&k| format!("{} = {}", self.cases.names[k], self.cases.rows[case][k])).collect()
        };
        let are_curves = rows.keys().map(|&case| settings_of(case)).collect::<BTreeSet<_>>().len() <= MOST_CURVES;
        let mut curves: IndexMap<String, IndexMap<u64, Spread>> = IndexMap::new();
        // A case that has missed its tolerance would pass for one that has met it.
        for (&case, row) in rows.iter().filter(|(_, row)| STATUSES[..2].contains(&row[row.len() - 4].as_str())) {
            let x = constant(&self.cases.rows[case][roles.abscissa]).unwrap_or(f64::NAN);
            for column in columns.clone() {
                let Ok(value) = row[column].parse::<f64>() else { continue };
                let mut label = Vec::from_iter((columns.len() > 1).then(|| header[column].clone()));
                label.extend(if are_curves { settings_of(case) } else { Vec::new() });
                let key = if are_curves { x.to_bits() } else { case as u64 };
                let spread = curves.entry(label.join(", ")).or_default().entry(key);
                spread.or_insert(Spread { x, values: Vec::new() }).values.push(value);
            }
        }
        let quantity =
            if self.measured().count() > 0 { "relative L2 error".into() } else { header[columns].join(", ") };
        let curves = curves.into_iter().map(|(label, points)| (label, points.into_values().collect())).collect();
        let figure = figure(
            self.problem.title().unwrap_or(""),
            [&self.cases.names[roles.abscissa], &quantity],
            curves,
            are_curves,
        );
        let format = Format::of(path)?;
        write_whole(path, |sink| figure.write(format, sink))
    }
}

fn axis(label: &str, values: &[f64]) -> Axis {
    let (least, largest) =
        values.iter().fold((f64::INFINITY, 0.0f64), |(low, high), &value| (low.min(value), high.max(value)));
    Axis::around(label, values.iter().copied(), least > 0.0 && largest > WIDE * least, 0.05)
}

/// Each curve goes through the means, and has a bar from the least value to the largest.
fn figure(title: &str, labels: [&str; 2], mut curves: Vec<(String, Vec<Spread>)>, are_joined: bool) -> Figure {
    let spreads = || curves.iter().flat_map(|(_, spreads)| spreads);
    let x = axis(labels[0], &spreads().map(|spread| spread.x).collect::<Vec<f64>>());
    let y = axis(labels[1], &spreads().flat_map(|spread| spread.values.iter().copied()).collect::<Vec<f64>>());
    let (mut figure, mut legend) = (Figure::new(title, x, y, [520.0, 380.0]), Vec::new());
    for (number, (label, spreads)) in curves.iter_mut().enumerate() {
        spreads.sort_by(|a, b| a.x.total_cmp(&b.x));
        let (mut means, mut bars) = (Vec::new(), Vec::new());
        for Spread { x, values } in spreads {
            values.sort_by(f64::total_cmp);
            means.push([*x, values.iter().sum::<f64>() / values.len() as f64]);
            bars.extend((values.len() > 1).then(|| [[*x, values[0]], [*x, values[values.len() - 1]]]));
        }
        let style = Style::Marked(colour(number));
        figure.draw(bars, &Style::Line { colour: colour(number), width: 1.5, dashed: false });
        figure.draw(means.chunks(if are_joined { means.len().max(1) } else { 1 }).map(<[_]>::to_vec), &style);
        legend.extend((!label.is_empty()).then(|| (label.clone(), style)));
    }
    figure.legend(&legend);
    figure
}
