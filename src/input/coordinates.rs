//! Reads `symmetry`, `plane` and `[time]`, which say what the coordinates mean.

use super::document::{Item, TomlTable};
use crate::base::error::Checked;
use crate::expr::GraphNode;
use crate::geometry::Symmetry;
use crate::language::{Interpreter, Rank, Scope};
use crate::model::{Family, Time};

pub const TIME_KEYS: [&str; 3] = ["start", "end", "outputs"];
/// The whole time must be at least this share of the start, so that steps within it can be told apart.
const LEAST_DURATION: f64 = 1e-9;
/// Times count as at least this large, so that their rates and the squares of those stay finite.
const SMALLEST_TIME: f64 = 1e-90;
/// Two times that differ by this share differ by round-off.
const SAME_TIME: f64 = 1e-12;
/// Near the time zero, where round-off sets no limit, outputs must be this share of the whole time apart.
const SHORTEST_INTERVAL: f64 = 1e-30;

const MAX_OUTPUTS: usize = 10_000;

pub fn symmetry(top: &TomlTable, dim: usize) -> Checked<Symmetry> {
    let Some(item) = top.get("symmetry") else { return Ok(Symmetry::None) };
    match item.choice(&[("axial", Symmetry::Axial), ("spherical", Symmetry::Spherical), ("none", Symmetry::None)])? {
        symmetry if dim + symmetry.hoops().len() <= 3 => Ok(symmetry),
        _ => Err(item
            .span()
            .fault(format!("a {dim}D domain cannot have this symmetry"))
            .help("draw the section, with x as the radius: in 2D or 1D for \"axial\", and in 1D for \"spherical\"")),
    }
}

pub fn is_plane_stress(top: &TomlTable, family: Family, interpreter: &Interpreter) -> Checked<bool> {
    let Some(item) = top.get("plane") else { return Ok(false) };
    if family != Family::Elasticity || interpreter.dim != 2 || interpreter.symmetry != Symmetry::None {
        return Err(item.span().fault("`plane` is for elasticity in 2D, with no `symmetry`"));
    }
    item.choice(&[("strain", false), ("stress", true)])
}

/// Reads `[time]`, and gives the name `t` its meaning.
pub fn time(item: Item, interpreter: &mut Interpreter) -> Checked<Time> {
    let (table, scope) = (item.table(&TIME_KEYS)?, Scope::default());
    let mut number = |item: Item| interpreter.number(&item.syntax()?, &scope);
    let last = table.require("end", "3600")?;
    let (start, end) = (table.get("start").map_or(Ok(0.0), &mut number)?, number(last)?);
    if end - start <= LEAST_DURATION * start.abs().max(SMALLEST_TIME) {
        return Err(last.span().fault(format!("`end` must come clearly after the start, which is {start}")));
    }
    let mut outputs = match table.get("outputs") {
        Some(item) => output_times(item, interpreter, start, end)?,
        None => Vec::new(),
    };
    outputs.retain(|&time| time < end - SAME_TIME * (end - start));
    outputs.push(end);
    let time = interpreter.graph.insert(GraphNode::Time);
    interpreter.globals.insert("t".into(), time.into());
    Ok(Time { start, outputs })
}

/// Reads `outputs`, which is a list of times, or a count of equal intervals. The end need not be among the results.
fn output_times(item: Item, interpreter: &mut Interpreter, start: f64, end: f64) -> Checked<Vec<f64>> {
    let given = interpreter.tensor(&item.syntax()?, &Scope::default())?;
    let mut outputs = interpreter.constants(&given.entries, item.span())?;
    let count = if given.rank == Rank::Scalar { outputs[0] } else { outputs.len() as f64 };
    if count.fract() != 0.0 || !(1.0..=MAX_OUTPUTS as f64).contains(&count) {
        let fault =
            item.span().fault(format!("`outputs` is a count from 1 to {MAX_OUTPUTS}, or a list of so many times"));
        return Err(fault.help("a single time goes in brackets too, as [0.5]"));
    }
    if given.rank == Rank::Scalar {
        outputs = (1..count as usize).map(|k| start + (end - start) * k as f64 / count).collect();
    }
    let all = [&[start][..], &outputs].concat();
    if all
        .windows(2)
        .any(|pair| pair[1] - pair[0] <= (SAME_TIME * pair[0].abs()).max(SHORTEST_INTERVAL * (end - start)))
        || outputs.last().is_some_and(|&last| last > end + SAME_TIME * (end - start))
    {
        return Err(item.span().fault(format!("the output times must rise, from after {start} up to {end}")));
    }
    Ok(outputs)
}
