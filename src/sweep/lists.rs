//! The lists and ranges of `--vary`.

use crate::base::error::{Error, Result, Span};
use crate::language::{Interpreter, Scope, parse};

pub const MAX_CASES: usize = 1_000_000;

pub fn too_many() -> Error {
    Error::input(format!("a sweep has at most {MAX_CASES} cases"))
}

/// A number as a person would write it, with all its digits.
pub fn tidy(value: f64) -> String {
    format!("{value:?}").trim_end_matches(".0").into()
}

/// The expressions that a list stands for.
pub fn values(list: &str) -> Result<Vec<String>> {
    let (mut depth, mut values) = (0, Vec::new());
    let outer_comma = |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        c == ',' && depth == 0
    };
    for entry in list.split(outer_comma).map(str::trim) {
        let advice = "write a list such as 1,10,100, or FROM:TO:COUNT such as 0:1:11 or 1:1e4:9:log";
        let refusal = |why: &str| Error::input(format!("`{list}` is not a list of values: {why}; {advice}"));
        match entry {
            "" => return Err(refusal("an entry is empty")),
            _ if entry.contains(':') && !entry.contains(['"', '\'']) => values.extend(range(entry).map_err(refusal)?),
            _ => values.push(entry.into()),
        }
        if values.len() > MAX_CASES {
            return Err(too_many());
        }
    }
    Ok(values)
}

/// The value of an expression that has no names.
pub fn constant(text: &str) -> Option<f64> {
    let mut interpreter = Interpreter::default();
    interpreter.dim = 1;
    interpreter.number(&parse(text, &|_, _| Span::default()).ok()?, &Scope::default()).ok()
}

fn range(text: &str) -> Result<impl Iterator<Item = String>, &'static str> {
    let (kinds, numbers): (Vec<&str>, Vec<&str>) =
        text.split(':').map(str::trim).partition(|part| ["lin", "log"].contains(part));
    let [from, to, count] = numbers[..] else { return Err("a range has two ends and a count") };
    let ends = constant(from).zip(constant(to)).filter(|(from, to)| (to - from).is_finite());
    let ((from, to), log) = (ends.ok_or("the ends of a range must be numbers")?, kinds == ["log"]);
    let count = count.parse().ok().filter(|&count: &usize| count > 1);
    let count = count.ok_or("the third number of a range is no step, but a count of at least 2")?;
    if log && from * to <= 0.0 {
        return Err("a logarithmic range cannot reach or cross zero");
    }
    let at = move |k: usize| {
        let t = k as f64 / (count - 1) as f64;
        let value = if log { from * (to / from).powf(t) } else { from * (1.0 - t) + to * t };
        // Without the noise of the last digits, 0.3 is 0.3.
        let value = if !log && value.abs() < 1e-15 * from.abs().min(to.abs()) { 0.0 } else { value };
        tidy(format!("{value:.13e}").parse().unwrap_or(value))
    };
    Ok((0..count.min(MAX_CASES + 1)).map(at))
}
