//! The cases of a sweep: for each, an expression for some entries of `[define]`.

use super::draws::draw;
use super::header::{Header, is_total};
use super::lists::{MAX_CASES, tidy, too_many, values};
use crate::base::error::{Error, Fault, Result, Span};
use crate::base::files::{Row, Table};
use crate::language::parse;
use crate::model::Problem;
use std::path::{Path, PathBuf};

/// A table with a column for each name that varies, and a row for each case.
#[derive(Clone, Debug, PartialEq)]
pub struct Cases {
    pub(super) names: Vec<String>,
    /// The headers of columns that only label the cases. Their cells follow the values.
    pub(super) labels: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
    pub(super) path: Option<PathBuf>,
    warnings: Vec<String>,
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
        if rows.len() > MAX_CASES {
            Err(too_many())
        } else {
            Ok(Self { names, rows, labels: Vec::new(), path: None, warnings: Vec::new() })
        }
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

    /// So many cases that are drawn as a Latin hypercube. The same seed gives the same cases.
    ///
    /// Each name has a distribution: `uniform(low, high)`, `loguniform(low, high)` or `normal(mean, deviation)`.
    pub fn sample(distributions: &[(impl AsRef<str>, impl AsRef<str>)], count: usize, seed: u64) -> Result<Self> {
        if count > MAX_CASES {
            return Err(too_many());
        }
        let (mut names, mut columns) = (Vec::new(), Vec::new());
        for (name, distribution) in distributions {
            names.push(name.as_ref());
            columns.push(draw(distribution.as_ref(), count, seed, columns.len())?);
        }
        Self::new(&names, (0..count).map(|case| columns.iter().map(move |column| &column[case])))
    }

    /// Each of these cases with each of some others, which run fastest. Columns that only label the cases are left out.
    pub fn times(&self, others: &Self) -> Result<Self> {
        let mut rows = Vec::new();
        for first in &self.rows {
            if rows.len() > MAX_CASES {
                return Err(too_many());
            }
            rows.extend(
                others.rows.iter().map(|second| [&first[..self.names.len()], &second[..others.names.len()]].concat()),
            );
        }
        Self::new(&[&self.names[..], &others.names].concat(), rows)
    }

    /// Reads a CSV file whose header names entries of the problem's `[define]`. Columns of words, and those such as
    /// `name` and `id`, label the cases.
    pub fn read(path: impl AsRef<Path>, problem: &Problem) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let file = std::fs::File::open(&path).map_err(|error| Error::input(format!("cannot read {name}: {error}")))?;
        let mut table = Table::open(&name, file).map_err(Error::input)?;
        let defines: Vec<String> = problem.0.interpreter().defines.keys().cloned().collect();
        let Header { first, width, names, labels, mut warnings } =
            Header::find(&table, &defines).map_err(Error::input)?;

        let (mut rows, mut texts) = (Vec::new(), Vec::new());
        let read = table.each(first, width, |table, Row { line, cells }| {
            let others = cells.iter().enumerate().filter(|(k, _)| names.iter().all(|name| name.0 != *k));
            let total = others.map(|own| own.1).find(|cell| is_total(cell)).filter(|_| !rows.is_empty());
            warnings.extend(total.map(|cell| {
                table.fault(line, &format!("the row `{cell}` is solved as a case; if it sums up the others, remove it"))
            }));
            let value = |(k, name): &(usize, String)| {
                let cell = cells.get(*k).filter(|cell| !cell.is_empty());
                let cell = cell.ok_or_else(|| table.fault(line, &format!("this row has no value for `{name}`")))?;
                if let Some(number) = table.number(line, cell)? {
                    return Ok(tidy(number));
                }
                parse(cell, &|_, _| Span::default()).map(|_| cell.clone()).map_err(|Fault { message, .. }| {
                    table.fault(line, &format!("`{cell:.40}` for `{name}` is no number or expression: {message}"))
                })
            };
            rows.push(names.iter().map(value).collect::<Result<Vec<_>, String>>()?);
            texts.push(labels.iter().map(|(k, _)| cells.get(*k).cloned().unwrap_or_default()).collect::<Vec<_>>());
            if rows.len() > MAX_CASES { Err(format!("{name} has more than {MAX_CASES} cases")) } else { Ok(()) }
        });
        read.map_err(Error::input)?;
        let [names, labels] =
            [names, labels].map(|columns| columns.into_iter().map(|column| column.1).collect::<Vec<_>>());
        let mut cases = Self::new(&names, rows)?;
        cases.rows.iter_mut().zip(texts).for_each(|(row, texts)| row.extend(texts));
        warnings.extend(table.doubt());
        Ok(Self { path: Some(path.as_ref().into()), labels, warnings, ..cases })
    }

    /// Reasons to doubt that the file was read as it was meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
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
