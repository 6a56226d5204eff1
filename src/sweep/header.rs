//! What the columns of a table of cases are, and which of its rows are no cases.

use crate::base::error::Span;
use crate::base::files::{Row, Table, number};
use crate::language::{Form, parse};

/// The headers of columns that label the cases, even with numbers.
const LABELS: [&str; 9] = ["case", "name", "label", "id", "run", "note", "notes", "comment", "description"];
/// The words with which a spreadsheet's rows of statistics begin or end.
const TOTALS: [&str; 14] = [
    "total", "totals", "subtotal", "sum", "average", "avg", "mean", "median", "min", "max", "summe", "gesamt",
    "totaal", "totale",
];

/// Whether a cell is a number, or an expression of the problem's names.
fn is_value(cell: &str, defines: &[String]) -> bool {
    let is_known = |form: &Form| !matches!(form, Form::Name(name) if !defines.contains(name) && !["x", "y", "z", "pi"].contains(&name.as_str()));
    let is_date = cell.matches(['-', '/']).count() == 2 && cell.chars().all(|c| c.is_ascii_digit() || "-/".contains(c));
    number(cell).is_some()
        || !is_date
            && parse(cell, &|_, _| Span::default())
                .is_ok_and(|syntax| syntax.parts().iter().all(|part| is_known(&part.form)))
}

/// Whether a cell labels its row as a sum or the like.
pub fn is_total(cell: &str) -> bool {
    let words: Vec<String> =
        cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
    matches!(&words[..], [word] if TOTALS.contains(&word.as_str())) || words.len() == 2 && words[1] == "total"
}

/// The row of a table that names its columns. Each is given with its place.
pub struct Header {
    /// The first row of cases.
    pub first: usize,
    pub width: usize,
    pub names: Vec<(usize, String)>,
    pub labels: Vec<(usize, String)>,
    pub warnings: Vec<String>,
}

impl Header {
    pub fn find(table: &Table, defines: &[String]) -> Result<Self, String> {
        let known = |cell: &String| {
            let bare = cell
                .split_once(['(', '['])
                .filter(|_| cell.ends_with([')', ']']))
                .map_or(&**cell, |(name, _)| name.trim());
            let alike: Vec<&String> =
                defines.iter().filter(|name| name.to_lowercase() == bare.to_lowercase()).collect();
            alike
                .iter()
                .find(|name| **name == bare)
                .or(alike.first().filter(|_| alike.len() == 1))
                .map(|name| name.to_string())
        };
        let named = |k: &usize| table.head[*k].cells.iter().filter_map(known).count();
        let row = (0..table.head.len()).rev().max_by_key(named).ok_or_else(|| table.fault(1, "the table is empty"))?;
        let (Row { line, cells }, mut names, mut labels) = (&table.head[row], Vec::new(), Vec::new());
        let is_units = |below: &&Row| {
            let mut own = cells.iter().zip(&below.cells).filter(|(head, _)| known(head).is_some()).map(|pair| pair.1);
            let is_unit = |cell: &String| {
                !is_value(cell, defines) && (cell.starts_with("1/") || !cell.starts_with(|c: char| c.is_ascii_digit()))
            };
            own.clone().any(|cell| !cell.is_empty()) && own.all(is_unit) && row + 2 < table.head.len()
        };
        let units = table.head.get(row + 1).filter(is_units);
        let mut warnings = Vec::from_iter(
            units.map(|own| table.fault(own.line, "this row is taken to hold units, and no number is converted")),
        );
        let first = row + 1 + warnings.len();
        // A misspelt name heads numbers, and must not pass for a label.
        let has_words = |k: usize| {
            let own = || table.head[first..].iter().filter_map(|row| row.cells.get(k)).filter(|cell| !cell.is_empty());
            2 * own().filter(|cell| is_value(cell, defines)).count() < own().count().max(1)
        };
        for (k, cell) in cells.iter().enumerate() {
            match known(cell) {
                Some(name) => names.push((k, name)),
                // pandas and R number the rows in a first column with no name.
                None if k == 0 && cell.is_empty() => {}
                None if named(&row) > 0 && LABELS.contains(&&*cell.to_lowercase()) => labels.push((k, cell.clone())),
                None if named(&row) > 0 && has_words(k) => {
                    warnings.push(table.fault(
                        *line,
                        &format!("`{cell}` is no entry of [define], so its column only labels the cases"),
                    ));
                    labels.push((k, if cell.is_empty() { format!("column {}", k + 1) } else { cell.clone() }));
                }
                None => {
                    let (all, label) = (
                        defines.join(", "),
                        "a column of numbers that only label the cases may be headed `name` or `note`",
                    );
                    let what =
                        format!("the header must name entries of [define], and `{cell}` is none of: {all}; {label}");
                    return Err(table.fault(*line, &what));
                }
            }
        }
        Ok(Self { first, width: cells.len(), names, labels, warnings })
    }
}
