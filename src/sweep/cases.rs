//! The cases of a sweep: for each, an expression for some entries of `[define]`.

use crate::error::{Error, Result};
use crate::files::Table;
use crate::problem::Problem;
use std::path::{Path, PathBuf};

const MAX_CASES: usize = 1_000_000;

/// A table with a column for each name that varies, and a row for each case.
#[derive(Clone, Debug, PartialEq)]
pub struct Cases {
    pub(super) names: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
    pub(super) path: Option<PathBuf>,
}

fn too_many() -> Error {
    Error::input(format!("a sweep has at most {MAX_CASES} cases"))
}

impl Cases {
    /// The given rows, each with an expression for every name.
    pub fn new(
        names: &[impl ToString],
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl ToString>>,
    ) -> Result<Self> {
        let names: Vec<String> = names.iter().map(|name| name.to_string().trim().into()).collect();
        let rows = rows
            .into_iter()
            .map(|row| row.into_iter().map(|cell| cell.to_string().replace(['\r', '\n'], " ")).collect());
        let rows: Vec<Vec<String>> = rows.take(MAX_CASES + 1).collect();
        if let Some(k) = (0..names.len()).find(|&k| names[..k].contains(&names[k])) {
            return Err(Error::input(format!("`{}` is varied twice", names[k])));
        }
        if rows.is_empty() || rows.iter().any(|row| row.len() != names.len()) {
            return Err(Error::input("a sweep needs at least one case, with one value for each name"));
        }
        if rows.len() > MAX_CASES { Err(too_many()) } else { Ok(Self { names, rows, path: None }) }
    }

    /// Every combination of some lists, with the last running fastest.
    ///
    /// A list has commas between its entries. An entry is an expression, or a range with its two ends and its count:
    /// `0:1:11` is evenly spaced, and `1:1e4:9:log` evenly in the logarithm.
    pub fn product(lists: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self> {
        let values: Vec<Vec<String>> = lists.iter().map(|(_, list)| values(list.as_ref())).collect::<Result<_>>()?;
        let count = values.iter().try_fold(1, |count: usize, list| count.checked_mul(list.len()));
        let row = |mut k: usize| {
            let digit = |list: &Vec<String>| {
                let value = list[k % list.len()].clone();
                k /= list.len();
                value
            };
            values.iter().rev().map(digit).collect::<Vec<_>>().into_iter().rev()
        };
        let count = count.filter(|&count| count <= MAX_CASES).ok_or_else(too_many)?;
        Self::new(&lists.iter().map(|(name, _)| name.as_ref()).collect::<Vec<_>>(), (0..count).map(row))
    }

    /// Reads a CSV file whose header names entries of the problem's `[define]`.
    pub fn read(path: impl AsRef<Path>, problem: &Problem) -> Result<Self> {
        let (name, mut rows) = (path.as_ref().display().to_string(), Vec::new());
        let file = std::fs::File::open(&path).map_err(|error| Error::input(format!("cannot read {name}: {error}")))?;
        let (table, defines) =
            (Table::open(&name, file).map_err(Error::input)?, problem.0.interpreter().defines.clone());
        let known = |cell: &String| {
            let alike: Vec<&String> =
                defines.keys().filter(|name| name.to_lowercase() == cell.to_lowercase()).collect();
            alike
                .iter()
                .find(|name| **name == cell)
                .or(alike.first().filter(|_| alike.len() == 1))
                .map(|name| name.to_string())
        };
        let named = |k: &usize| table.head[*k].cells.iter().filter_map(known).count();
        let header =
            (0..table.head.len()).rev().max_by_key(named).ok_or_else(|| Error::input(format!("{name} is empty")))?;
        let column = |cell: &String| {
            let all = defines.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
            let what = format!("the header must name entries of [define], and `{cell}` is none of: {all}");
            known(cell).ok_or_else(|| Error::input(table.fault(table.head[header].line, &what)))
        };
        let names: Vec<String> = table.head[header].cells.iter().map(column).collect::<Result<_>>()?;
        let read = table.each(header + 1, names.len(), |table, row| {
            let mut cell = |k: usize| match row.cells.get(k).filter(|cell| !cell.is_empty()) {
                None => Err(table.fault(row.line, &format!("this row has no value for `{}`", names[k]))),
                Some(cell) => Ok(table.number(row.line, cell)?.map_or_else(|| cell.clone(), tidy)),
            };
            rows.push((0..names.len()).map(&mut cell).collect::<Result<Vec<_>, _>>()?);
            if rows.len() > MAX_CASES { Err(format!("{name} has more than {MAX_CASES} cases")) } else { Ok(()) }
        });
        read.map_err(Error::input)?;
        Ok(Self { path: Some(path.as_ref().into()), ..Self::new(&names, rows)? })
    }

    /// The number of cases.
    pub fn count(&self) -> usize {
        self.rows.len()
    }

    /// The names and expressions of one case, counted from 0, as [`Problem::with`] takes them.
    pub fn get(&self, case: usize) -> Option<Vec<(&str, &str)>> {
        Some(self.names.iter().zip(self.rows.get(case)?).map(|(name, value)| (name.as_str(), value.as_str())).collect())
    }
}

fn tidy(value: f64) -> String {
    format!("{value:?}").trim_end_matches(".0").into()
}

fn values(list: &str) -> Result<Vec<String>> {
    let (mut depth, mut values) = (0, Vec::new());
    let outer_comma = |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        c == ',' && depth == 0
    };
    for entry in list.split(outer_comma).map(str::trim) {
        let advice = "write a list such as 1,10,100, or a range such as 0:1:11 or 1:1e4:9:log";
        let refusal = || Error::input(format!("`{list}` is not a list of values; {advice}"));
        match entry {
            "" => return Err(refusal()),
            _ if entry.contains(':') && !entry.contains(['"', '\'']) => {
                values.extend(range(entry).ok_or_else(refusal)?)
            }
            _ => values.push(entry.into()),
        }
        if values.len() > MAX_CASES {
            return Err(too_many());
        }
    }
    Ok(values)
}

fn range(text: &str) -> Option<impl Iterator<Item = String>> {
    let (kinds, numbers): (Vec<&str>, Vec<&str>) =
        text.split(':').map(str::trim).partition(|part| ["lin", "log"].contains(part));
    let [from, to, count] = numbers[..] else { return None };
    let (from, to, count, log): (f64, f64, usize, _) =
        (from.parse().ok()?, to.parse().ok()?, count.parse().ok()?, kinds == ["log"]);
    let at = move |k: usize| {
        let t = k as f64 / (count - 1) as f64;
        let value = if log { from * (to / from).powf(t) } else { from * (1.0 - t) + to * t };
        // Without the noise of the last digits, 0.3 is 0.3.
        let value = if !log && value.abs() < 1e-15 * from.abs().min(to.abs()) { 0.0 } else { value };
        tidy(format!("{value:.13e}").parse().unwrap_or(value))
    };
    (count > 1 && (to - from).is_finite() && (!log || from * to > 0.0)).then(|| (0..count.min(MAX_CASES + 1)).map(at))
}
