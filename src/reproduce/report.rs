//! Tables and charts of the results. Only here are the published figures read, once all solves are done.

use super::catalogue::Study;
use super::runs::Line;
use crate::output::picture::{Axis, Figure, Style, colour};
use indexmap::IndexMap;

const PUBLISHED: &str = include_str!("../../examples/paper/published.csv");

fn is_time(metric: &str) -> bool {
    ["seconds", "assemble", "solve"].contains(&metric)
}

/// Our rows, with the published figure and the ratio beside each that has one, and then the other methods' rows.
pub fn table(name: &str, study: &Study, lines: &[Line]) -> Vec<Vec<String>> {
    let published = csv::Reader::from_reader(PUBLISHED.as_bytes()).into_deserialize::<IndexMap<String, String>>();
    let published: Vec<_> = published.flatten().filter(|row| row["experiment"] == name).collect();
    let given = |row: &IndexMap<String, String>, metric: &str| row.get(metric).filter(|cell| !cell.is_empty()).cloned();
    let compared = |metric: &str| published.iter().any(|row| given(row, metric).is_some());
    // Times on other hardware have no ratio.
    let cells = |metric: &str, [ours, theirs, ratio]: [String; 3]| {
        [ours, theirs, ratio].into_iter().take(if compared(metric) { 3 - usize::from(is_time(metric)) } else { 1 })
    };
    let header = study.metrics.iter().flat_map(|metric| {
        cells(metric, [metric.to_string(), format!("{metric} published"), format!("{metric} ratio")])
    });
    let mut rows = vec![["method", "case", "unknowns"].map(String::from).into_iter().chain(header).collect()];
    for Line { series, method, unknowns, figures, .. } in lines {
        let key = [method.clone(), series.label.clone(), unknowns.to_string()];
        let own = published.iter().find(|row| [&row["method"], &row["case"], &row["unknowns"]] == key.each_ref());
        let figures = study.metrics.iter().zip(figures).flat_map(|(metric, ours)| {
            let theirs = own.and_then(|row| given(row, metric)).unwrap_or_default();
            let ratio = theirs.parse().map_or(String::new(), |theirs: f64| format!("{:.2}", ours / theirs));
            cells(metric, [if is_time(metric) { format!("{ours:.2}") } else { format!("{ours:.2e}") }, theirs, ratio])
        });
        rows.push(key.iter().cloned().chain(figures).collect());
    }
    for row in published.iter().filter(|row| row["method"] != "Multi-TransNet") {
        let figures = study
            .metrics
            .iter()
            .flat_map(|metric| cells(metric, [String::new(), given(row, metric).unwrap_or_default(), String::new()]));
        rows.push(
            [format!("{} (as published)", row["method"]), row["case"].clone(), row["unknowns"].clone()]
                .into_iter()
                .chain(figures)
                .collect(),
        );
    }
    rows
}

pub fn markdown(rows: &[Vec<String>]) -> String {
    let widths: Vec<usize> =
        (0..rows[0].len()).map(|k| rows.iter().map(|row| row[k].chars().count()).fold(3, usize::max)).collect();
    let line = |row: &Vec<String>| {
        row.iter().zip(&widths).map(|(cell, width)| format!("| {cell:width$} ")).collect::<String>() + "|\n"
    };
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    [&rows[0], &rule].into_iter().chain(&rows[1..]).map(line).collect()
}

/// Curves through labelled points, on logarithmic axes.
fn chart(x: &str, y: &str, points: impl Iterator<Item = (String, [f64; 2])>) -> Option<Figure> {
    let mut curves: IndexMap<String, Vec<[f64; 2]>> = IndexMap::new();
    points.for_each(|(label, point)| curves.entry(label).or_default().push(point));
    curves.retain(|_, points| points.len() > 1);
    let [x, y] = [(x, 0), (y, 1)]
        .map(|(label, k)| Axis::around(label, curves.values().flatten().map(|point| point[k]), true, 0.05));
    let (mut figure, mut legend) = (Figure::new("", x, y, [420.0, 320.0]), Vec::new());
    for (k, (label, points)) in curves.into_iter().enumerate() {
        figure.draw([points], &Style::Marked(colour(k)));
        legend.push((label, Style::Marked(colour(k))));
    }
    figure.legend(&legend);
    (!legend.is_empty()).then_some(figure)
}

/// Each metric against the neurons, and each error against the contrast, with names for their files.
pub fn charts(study: &Study, lines: &[Line]) -> Vec<(String, Figure)> {
    let of_metric = |(k, metric): (usize, &&str)| {
        let (name, is_error) = (metric.replace([' ', '.'], "-"), !is_time(metric) && *metric != "C");
        let label = if is_error {
            format!("relative error of {metric}")
        } else {
            format!("{metric}{}", if is_time(metric) { " (s)" } else { "" })
        };
        let sized = || lines.iter().filter(|line| line.neurons > 0);
        let by_neurons = sized().map(|line| (line.series.label.clone(), [line.neurons as f64, line.figures[k]]));
        let by_contrast = sized()
            .filter(|_| is_error)
            .filter_map(|line| Some((format!("{} neurons", line.neurons), [line.series.contrast?, line.figures[k]])));
        let charts =
            [("neurons", chart("neurons", &label, by_neurons)), ("contrast", chart("contrast", &label, by_contrast))];
        charts.into_iter().filter_map(move |(against, figure)| Some((format!("{name}-by-{against}"), figure?)))
    };
    study.metrics.iter().enumerate().flat_map(of_metric).collect()
}
