//! An expression of a solution, as data for another problem: what `saved(file, expression)` evaluates.
//!
//! An opaque function of the expression graph has only three arguments, and none for the time. So the time levels of a solution
//! stand side by side along x, and level k is read at `x + k·pitch`.

use super::{Formula, Solution};
use crate::base::error::Result;
use crate::base::space::{AXES, Point};
use crate::expr::{Opaque, Tape};
use crate::language::{Rank, Saved, Series};
use crate::model::Place;
use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

/// The times of a series stand so many sizes of the body apart.
const PITCH: f64 = 64.0;
/// The points of each piece of the whole body at which a series is tested.
const SAMPLES: usize = 64;

/// An expression of the fields at one time.
struct TimeLevel {
    solution: Solution,
    tapes: Arc<[Option<Tape>]>,
}

/// An expression at some times. Each time level is compiled when it is first needed.
struct SavedExpression {
    solution: Solution,
    text: String,
    rank: Rank,
    /// Empty for the expression at the end alone.
    times: Vec<f64>,
    /// A level holds None if the expression cannot be compiled, as for a derivative that does not exist.
    levels: Vec<OnceLock<Option<TimeLevel>>>,
}

/// One scalar entry of a saved expression, as a function of the user's coordinates.
struct SavedEntry {
    expression: Arc<SavedExpression>,
    entry: usize,
}

impl Solution {
    pub(crate) fn as_data(&self, text: &str) -> Result<Saved> {
        let (model, rank) = (&*self.problem.0, self.formula(text)?.rank);
        let entries = |times: Vec<f64>| {
            let expression = Arc::new(SavedExpression::new(self.clone(), text.into(), rank, times));
            (0..rank.size()).map(|entry| Arc::new(SavedEntry { expression: expression.clone(), entry }) as _).collect()
        };
        let series = model.time.as_ref().map(|time| {
            let has_start = model.regions.iter().all(|region| region.initial.iter().all(Option::is_some));
            let times: Vec<f64> =
                has_start.then_some(time.start).into_iter().chain(self.times().iter().copied()).collect();
            let nodes = (0..model.whole_decomposition.pieces.len())
                .flat_map(|piece| model.whole_decomposition.samples(&model.body, piece).iter().take(SAMPLES));
            let samples = nodes.map(|node| node.point + model.origin).collect();
            Arc::new(Series {
                pitch: PITCH * model.body.bounds().size(),
                entries: entries(times.clone()),
                times,
                samples,
            })
        });
        Ok(Saved { dim: self.problem.dimension(), rank, entries: entries(Vec::new()), series })
    }
}

impl SavedExpression {
    fn new(solution: Solution, text: String, rank: Rank, times: Vec<f64>) -> Self {
        Self { solution, text, rank, levels: (0..times.len().max(1)).map(|_| OnceLock::new()).collect(), times }
    }

    /// Compiles the expression at one time. A time that is no output is the start, where the initial values hold.
    fn read(&self, number: usize) -> Result<TimeLevel> {
        let is_initial = self.times.get(number).is_some_and(|time| !self.solution.times().contains(time));
        let solution = match self.times.get(number) {
            Some(&time) if is_initial => {
                Solution { problem: self.solution.problem.0.at(time)?, ..self.solution.clone() }
            }
            Some(&time) => self.solution.at(time)?,
            None => self.solution.clone(),
        };
        let tapes = solution.formula_of(&self.text, Place::Volume(None), is_initial)?.tapes;
        Ok(TimeLevel { solution, tapes })
    }

    /// All entries at some points in the solver's coordinates, point by point.
    fn values(&self, number: usize, points: &[Point]) -> Vec<f64> {
        // Reading may wait for rayon's threads, which must not happen under a lock.
        let found = self.levels[number].get().is_none().then(|| self.read(number).ok());
        let Some(TimeLevel { solution, tapes }) = self.levels[number].get_or_init(|| found.flatten()) else {
            return Vec::new();
        };
        let (model, fields) = (&*solution.problem.0, &*solution.fields);
        // A point just beside an interface keeps its side, where `locate` alone would give it to the earlier region.
        let piece = |&x: &Point| fields.piece_at(x, model.body.zone_at(x).or_else(|| model.body.locate(x, None))?);
        let pieces: Vec<Option<usize>> = points.iter().map(piece).collect();
        let formula = Formula { rank: self.rank, model, fields: Cow::Borrowed(fields), tapes: tapes.clone() };
        formula.on(points, &pieces).unwrap_or_default()
    }
}

impl Opaque for SavedEntry {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        let (expression, model) = (&*self.expression, &*self.expression.solution.problem.0);
        let (middle, pitch) = (model.body.bounds().center()[0] + model.origin[0], PITCH * model.body.bounds().size());
        let level = |x: &Point| (((x[0] - middle) / pitch).round() as usize).min(expression.levels.len() - 1);
        let mut values = Vec::with_capacity(arguments.len());
        for run in arguments.chunk_by(|a, b| level(a) == level(b)) {
            let (number, size) = (level(&run[0]), expression.rank.size());
            let points: Vec<Point> =
                run.iter().map(|&x| x - Point::unit(0) * (number as f64 * pitch) - model.origin).collect();
            let found = expression.values(number, &points);
            values
                .extend((0..run.len()).map(|point| found.get(point * size + self.entry).copied().unwrap_or(f64::NAN)));
        }
        values
    }

    fn slope(&self, argument: usize) -> Option<Arc<dyn Opaque>> {
        let SavedExpression { solution, text, rank, times, .. } = &*self.expression;
        let expression =
            SavedExpression::new(solution.clone(), format!("d{}({text})", AXES[argument]), *rank, times.clone());
        Some(Arc::new(Self { expression: expression.into(), entry: self.entry }))
    }
}
