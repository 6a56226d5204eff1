//! Tables as spreadsheets and people save them: in any encoding, with any delimiter, and with either decimal mark.
//!
//! The head of a table decides how it is read, and the rest streams through.

use crate::base::space::{AXES, Point};
use std::io::{BufRead, BufReader, Cursor, Read};

/// The bytes and the rows that decide the form of a table.
const HEAD_BYTES: u64 = 1 << 16;
const HEAD_ROWS: usize = 200;
const MAX_LINE_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub struct Row {
    pub line: usize,
    /// Trimmed, and with no empty ones at the end.
    pub cells: Vec<String>,
}

pub struct Table<'a> {
    name: String,
    lines: Lines<'a>,
    /// A space stands for any run of blanks.
    delimiter: char,
    /// The first rows that are not blank or comments.
    pub head: Vec<Row>,
    /// The decimal mark, once a number has shown it.
    mark: Option<char>,
    /// The line and the text of a number in which that may part thousands instead, until another shows that it does not.
    doubtful: Option<(usize, String)>,
}

struct Lines<'a> {
    reader: Box<dyn BufRead + 'a>,
    end: u8,
    count: usize,
}

impl Lines<'_> {
    /// The next row, which goes on over the ends of lines while a quoted cell is open.
    fn next(&mut self) -> Result<Option<(usize, String)>, String> {
        let Some((line, mut text)) = self.line(false)? else { return Ok(None) };
        while !is_comment(&text) && has_open_quote(&text) {
            let more = self.line(true)?.filter(|_| text.len() < HEAD_BYTES as usize);
            text = format!(
                "{text} {}",
                more.ok_or_else(|| format!("the quote that opens on line {line} does not close"))?.1
            );
        }
        Ok(Some((line, text)))
    }

    /// The next line that is not blank, or with `any` the very next.
    fn line(&mut self, any: bool) -> Result<Option<(usize, String)>, String> {
        loop {
            let mut bytes = Vec::new();
            match self.reader.by_ref().take(MAX_LINE_BYTES as u64).read_until(self.end, &mut bytes) {
                Ok(0) => return Ok(None),
                Ok(MAX_LINE_BYTES) => return Err(format!("line {} is longer than the limit of 1 MiB", self.count + 1)),
                Ok(_) => self.count += 1,
                Err(error) => return Err(error.to_string()),
            }
            let text = String::from_utf8_lossy(&bytes);
            let text = text.trim_matches(['\r', '\n', '\0', '\u{1a}', '\u{feff}']);
            if text.contains('\0') {
                return Err("it is not text; from a spreadsheet, save it as CSV".into());
            }
            if any || !text.trim_matches(|c: char| c.is_whitespace() || ",;\"".contains(c)).is_empty() {
                return Ok(Some((self.count, text.into())));
            }
        }
    }
}

/// Only a quote at the start of a cell opens one, so that `3" pipe` does not.
fn has_open_quote(line: &str) -> bool {
    let step = |(is_open, may_open): (bool, bool), c: char| match c {
        '"' if is_open || may_open => (!is_open, is_open),
        ' ' => (is_open, may_open),
        _ => (is_open, ",;|\t".contains(c)),
    };
    line.contains('"') && line.chars().fold((false, true), step).0
}

/// A finite number, with either decimal mark.
pub fn number(cell: &str) -> Option<f64> {
    let tidied = || {
        ungrouped(cell)
            .unwrap_or(cell.into())
            .trim_start_matches('\'')
            .replace(['−', '–'], "-")
            .replace(',', ".")
            .parse()
            .ok()
    };
    cell.parse().ok().or_else(tidied).filter(|value: &f64| value.is_finite())
}

/// A number without the marks between its thousands, if it has some beyond doubt: blanks or apostrophes, a mark that comes
/// twice, or one that the other mark follows.
fn ungrouped(cell: &str) -> Option<String> {
    let digits = cell.trim_start_matches(['\'', '+', '-', '−', '–']);
    let separator =
        digits.chars().find(|c| !c.is_ascii_digit()).filter(|&c| ".,'’".contains(c) || c.is_whitespace())?;
    let whole = digits.split(|c: char| c != separator && !c.is_ascii_digit()).next()?;
    let (groups, rest): (Vec<&str>, _) = (whole.split(separator).collect(), &digits[whole.len()..]);
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let is_sure = !".,".contains(separator) || groups.len() > 2 || rest.starts_with(['.', ',']);
    (is_grouped && is_sure && !rest.contains(separator))
        .then(|| format!("{}{}{rest}", &cell[..cell.len() - digits.len()], groups.concat()))
}

/// A spreadsheet's `#N/A` or `#DIV/0!`, and a label such as `#12`, are no comments.
fn is_comment(line: &str) -> bool {
    let Some(rest) = line.strip_prefix('#') else { return false };
    rest.starts_with([' ', '\t'])
        || !(rest.starts_with("N/A") || rest.contains(|c: char| c.is_ascii_digit() || c == '!'))
}

/// The delimiter of a line of data.
fn delimiter(line: &str) -> char {
    let bare: String = line.split('"').step_by(2).collect();
    let words: Vec<&str> = bare.split_whitespace().collect();
    let numbers = words.iter().filter(|word| number(word).is_some() && !word.starts_with(',') && !word.ends_with(','));
    let spaced = numbers.count() >= words.len().saturating_sub(usize::from(!bare.contains(','))).max(2)
        && !words.iter().any(|word| ["+", "-", "*", "/"].contains(word));
    let padded = |c: char| c == '\t' && (bare.contains(",\t") || bare.trim().split('\t').any(str::is_empty) && spaced);
    [';', '|', '\t'].into_iter().find(|&c| bare.trim().contains(c) && !padded(c)).unwrap_or(if spaced {
        ' '
    } else {
        ','
    })
}

fn split(line: usize, text: &str, delimiter: char) -> Row {
    let mut cells: Vec<String> = if text.contains('"') {
        let text = text.trim_start_matches(' ').replace(&format!("{delimiter} \""), &format!("{delimiter}\""));
        let mut reader =
            csv::ReaderBuilder::new().has_headers(false).delimiter(delimiter as u8).from_reader(text.as_bytes());
        reader
            .records()
            .flatten()
            .flat_map(|record| record.iter().map(|cell| cell.trim().into()).collect::<Vec<_>>())
            .collect()
    } else {
        text.split(|c: char| c == delimiter || delimiter == ' ' && c.is_whitespace())
            .map(|cell| cell.trim().into())
            .collect()
    };
    cells.retain(|cell| delimiter != ' ' || !cell.is_empty());
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    Row { line, cells }
}

impl<'a> Table<'a> {
    pub fn open(name: &str, mut source: impl Read + 'a) -> Result<Self, String> {
        let (failed, mut start) = (|why: String| format!("cannot read {name}: {why}"), Vec::new());
        source.by_ref().take(HEAD_BYTES).read_to_end(&mut start).map_err(|error| failed(error.to_string()))?;
        let end = if start.contains(&b'\n') || !start.contains(&b'\r') { b'\n' } else { b'\r' };
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        let decoder =
            decoder.encoding(Some(super::encoding(&start))).bom_override(true).build(Cursor::new(start).chain(source));
        let mut lines = Lines { reader: Box::new(BufReader::new(decoder)), end, count: 0 };

        let head = std::iter::from_fn(|| lines.next().transpose()).take(HEAD_ROWS);
        let mut head: Vec<(usize, String)> = head.collect::<Result<_, _>>().map_err(failed)?;
        // NumPy writes the header as a comment.
        let comments = head.iter().take_while(|(_, text)| is_comment(text)).count();
        head.iter_mut()
            .take(comments)
            .skip(comments.saturating_sub(1))
            .for_each(|(_, text)| *text = text.replacen('#', "", 1));
        head.retain(|(_, text)| !is_comment(text) && !text.trim_start_matches('"').starts_with("sep="));
        let delimiter = head
            .iter()
            .rfind(|(_, text)| text.contains(|c: char| c.is_ascii_digit()))
            .map_or(',', |(_, text)| delimiter(text));
        let head = head.iter().map(|(line, text)| split(*line, text, delimiter)).collect();
        Ok(Self { name: name.into(), lines, delimiter, head, mark: None, doubtful: None })
    }

    pub fn fault(&self, line: usize, what: &str) -> String {
        format!("{}:{line}: {what}", self.name)
    }

    /// Visits the rows from the head's row `first` on. None may have more cells than `width`.
    pub fn each(
        &mut self,
        first: usize,
        width: usize,
        mut visit: impl FnMut(&mut Self, Row) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut head = self.head.split_off(first).into_iter();
        loop {
            let mut row = match head.next() {
                Some(row) => row,
                None => match self.lines.next().map_err(|why| format!("cannot read {}: {why}", self.name))? {
                    Some((_, text)) if is_comment(&text) => continue,
                    Some((line, text)) => split(line, &text, self.delimiter),
                    None => return Ok(()),
                },
            };
            // One column has no delimiter, so a comma in it is a decimal mark.
            if width == 1 && row.cells.len() == 2 && self.delimiter == ',' && first > 0 {
                row.cells = vec![row.cells.join(",")];
            }
            if row.cells.len() > width {
                let counts = format!("this row has {} cells, where {width} are expected", row.cells.len());
                return Err(
                    self.fault(row.line, &format!("{counts}; with decimal commas, part the columns by semicolons"))
                );
            }
            visit(self, row)?;
        }
    }

    /// The number in a cell, if it holds one. One that may have a thousands separator is an error.
    pub fn number(&mut self, line: usize, cell: &str) -> Result<Option<f64>, String> {
        let Some(value) = number(cell) else { return Ok(None) };
        let plain = ungrouped(cell);
        // Thousands that are parted by one mark show that the other is the decimal one.
        let implied = || cell.contains(',').then_some('.').or(cell.contains('.').then_some(','));
        if let Some(mark) = plain.as_deref().unwrap_or(cell).chars().find(|c| ".,".contains(*c)).or_else(implied) {
            let grouped = plain.is_none()
                && cell.split_once(mark).is_some_and(|(_, rest)| rest.len() == 3 && rest.parse::<u16>().is_ok())
                && (1.0..1e3).contains(&value.abs());
            let unsure = grouped && (mark, self.delimiter) == (',', ',') && self.mark.is_none();
            // Semicolons come with decimal commas, and the other delimiters mostly with points.
            if !grouped || self.mark.is_none() {
                self.doubtful = (grouped && (mark == '.') == (self.delimiter == ';')).then(|| (line, cell.into()));
            }
            if unsure || *self.mark.get_or_insert(mark) != mark {
                let what = format!("the `{mark}` in `{cell}` may be a decimal mark or a thousands separator");
                return Err(self.fault(line, &format!("{what}; use one decimal mark throughout, and no separators")));
            }
        }
        Ok(Some(value))
    }

    /// A warning, if all the decimal marks so far may have been thousands separators.
    pub fn doubt(&self) -> Option<String> {
        let (line, cell) = self.doubtful.as_ref()?;
        let what = format!("`{cell}` is read as {}; if it means thousands, remove the separators", number(cell)?);
        Some(self.fault(*line, &what))
    }

    /// The first row of data, the most cells in a row, and the column of each coordinate.
    fn coordinates(&self, dim: usize) -> Result<(usize, usize, Vec<usize>), String> {
        let column = |row: &Row, axis: &str| {
            let named =
                |cell: &String| cell.split(|c: char| !c.is_alphabetic()).any(|word| word.eq_ignore_ascii_case(axis));
            let bare = row.cells.iter().position(|cell| cell.eq_ignore_ascii_case(axis));
            bare.or_else(|| row.cells.iter().position(named))
        };
        let is_units = |row: &Row| {
            row.cells
                .iter()
                .all(|cell| cell.trim_matches(['[', ']', '(', ')']).chars().count() <= 2 && number(cell).is_none())
        };
        let named = |(k, row): (usize, &Row)| {
            let columns: Vec<usize> = AXES[..dim].iter().map(|axis| column(row, axis)).collect::<Option<_>>()?;
            (1..dim).all(|i| !columns[..i].contains(&columns[i])).then_some((
                k + 1 + usize::from(self.head.get(k + 1).is_some_and(is_units)),
                row.cells.len(),
                columns,
            ))
        };
        let numeric = |row: &Row| (0..row.cells.len()).filter(|&k| number(&row.cells[k]).is_some()).collect::<Vec<_>>();
        let first =
            self.head.iter().position(|row| numeric(row).len() >= dim.max(usize::from(row.cells.len() > 2) + 1));
        let words = self
            .head
            .iter()
            .enumerate()
            .rev()
            .filter(|(k, row)| numeric(row).is_empty() && first.is_none_or(|first| *k <= first + 3));
        if let Some(found) = words.filter_map(named).next() {
            return Ok(found);
        }
        let (wanted, names) = (format!("a {dim}D point has {dim}"), AXES[..dim].join(", "));
        let Some(first) = first else { return Err(format!("{} has no row of numbers for {names}", self.name)) };
        // A typing slip in the first row must not pass for a title.
        let (row, columns) = (&self.head[first], numeric(&self.head[first]));
        let slips = self.head[..first].iter().rev().take_while(|above| !numeric(above).is_empty()).count();
        if columns.len() != dim {
            let advice = format!("head the columns {names}, and with decimal commas part them by semicolons");
            return Err(
                self.fault(row.line, &format!("this row has {} numbers, and {wanted}; {advice}", columns.len()))
            );
        }
        Ok((first - slips, row.cells.len(), columns))
    }

    /// Visits each row of a function of one argument, which may go by some names. That comes first, unless the header names
    /// only the second column so.
    pub fn pairs(self, names: &[&str], visit: impl FnMut(Point) -> Result<(), String>) -> Result<(), String> {
        let (first, width, mut columns) = self.coordinates(2)?;
        let is_named = |column: usize| {
            let headings = self.head[..first].iter().filter_map(|row| row.cells.get(column));
            let mut words =
                headings.filter_map(|cell| cell.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()));
            words
                .any(|word| names.iter().any(|name| word == *name || name.len() > 1 && word.eq_ignore_ascii_case(name)))
        };
        // The headings x and y stand for any argument and any value.
        let has_axes = columns.iter().zip(AXES).all(|(&column, axis)| {
            self.head[..first]
                .iter()
                .any(|row| row.cells.get(column).is_some_and(|cell| cell.eq_ignore_ascii_case(axis)))
        });
        if is_named(columns[1]) && !is_named(columns[0]) && !has_axes {
            columns.swap(0, 1);
        }
        self.visit_columns(first, width, &columns, visit)
    }

    /// Visits the point of each row.
    pub fn points(self, dim: usize, visit: impl FnMut(Point) -> Result<(), String>) -> Result<(), String> {
        let (first, width, columns) = self.coordinates(dim)?;
        self.visit_columns(first, width, &columns, visit)
    }

    fn visit_columns(
        mut self,
        first: usize,
        width: usize,
        columns: &[usize],
        mut visit: impl FnMut(Point) -> Result<(), String>,
    ) -> Result<(), String> {
        self.each(first, width, |table, Row { line, cells }| {
            let mut point = Point::ZERO;
            for (axis, &column) in columns.iter().enumerate() {
                let cell = cells.get(column).map_or("", String::as_str);
                let found = if cell.is_empty() { "nothing".into() } else { format!("`{cell:.40}`") };
                let value = table.number(line, cell)?;
                point[axis] = value.ok_or_else(|| {
                    table.fault(line, &format!("expected a number for {}, found {found}", AXES[axis]))
                })?;
            }
            visit(point)
        })
    }
}
