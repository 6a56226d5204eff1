//! The fields of one time, continued a little past the interfaces of their regions.
//!
//! A step in time needs them where a front has just passed. The polynomial of a small cut piece is worthless outside it, so the
//! value at x is extrapolated along a ray into the region, from m points a distance s apart:
//!
//! ```text
//! u(x) ≈ Σ_k (−1)^(k+1)·C(m, k)·u(x + k·s),        k = 1 … m.
//! ```
//!
//! The error is of order `s^m`, whatever the pieces are. The wide networks of the paper's method are simply evaluated there.

use super::Fields;
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::expr::{GraphNode, Id, Inputs, Tape};
use crate::geometry::{Shore, Zone};
use crate::model::Problem;
use std::sync::{Arc, OnceLock};

/// m, which is one more than the highest order of the steps.
const RAY_POINTS: usize = 6;

pub struct Extension {
    /// With the shapes of that time.
    pub problem: Problem,
    source: PastFields,
    shores: Vec<OnceLock<Shore>>,
}

pub enum PastFields {
    /// The initial values, or the first guess.
    Initial,
    Pieces(Arc<Fields>),
    Networks(Arc<Fields>),
}

/// A point at which the fields are read, and what it adds to the value at which of the points asked for.
struct Reading {
    point: Point,
    zone: Zone,
    weight: f64,
    target: usize,
}

impl Extension {
    pub fn new(problem: Problem, source: PastFields) -> Self {
        Self { shores: problem.0.regions.iter().map(|_| OnceLock::new()).collect(), problem, source }
    }

    /// Some derivatives at points that lie in a zone at another time, slot after slot.
    pub fn values(&self, zone: Zone, slots: &[Slot], points: &[Point]) -> Result<Vec<f64>> {
        let mut readings = Vec::with_capacity(points.len());
        for (target, &point) in points.iter().enumerate() {
            self.add_readings(Reading { point, zone, weight: 1.0, target }, &mut readings);
        }
        let places: Vec<Point> = readings.iter().map(|reading| reading.point).collect();
        let mut values = vec![0.0; slots.len() * points.len()];
        let mut add = |found: &dyn Fn(usize, usize) -> f64| {
            for (number, reading) in readings.iter().enumerate() {
                for slot in 0..slots.len() {
                    values[slot * points.len() + reading.target] += reading.weight * found(number, slot);
                }
            }
        };
        match &self.source {
            PastFields::Initial => {
                let found = self.initial(zone.region, slots).evaluate(Inputs { points: &places, ..Inputs::default() });
                add(&|reading, slot| found[slot * places.len() + reading]);
            }
            PastFields::Pieces(fields) | PastFields::Networks(fields) => {
                let pieces: Vec<_> =
                    readings.iter().map(|reading| fields.piece_at(reading.point, reading.zone)).collect();
                let found =
                    fields.gather(&places, &pieces, slots.len(), |piece, at| fields.on_piece(piece, slots, at))?;
                add(&|reading, slot| found[reading * slots.len() + slot]);
            }
        }
        Ok(values)
    }

    /// Adds the readings that stand for one.
    fn add_readings(&self, wanted: Reading, readings: &mut Vec<Reading>) {
        let (model, region) = (&*self.problem.0, wanted.zone.region);
        let is_direct = !model.motion.moves() || matches!(self.source, PastFields::Networks(_));
        let ray = match if is_direct { None } else { model.body.zone_at(wanted.point) } {
            Some(zone) if zone.region == region => return readings.push(Reading { zone, ..wanted }),
            Some(_) => self.shore(region).ray(&model.body, wanted.point, RAY_POINTS),
            None => Vec::new(),
        };
        let mut weight = -1.0;
        for (k, &(point, zone)) in ray.iter().enumerate() {
            weight *= -((ray.len() - k) as f64) / (k + 1) as f64;
            readings.push(Reading { point, zone, weight, ..wanted });
        }
        readings.extend(ray.is_empty().then_some(wanted));
    }

    fn shore(&self, region: usize) -> &Shore {
        // Making one may wait for rayon's threads, which must not happen under a lock.
        let model = &*self.problem.0;
        self.shores[region].get().unwrap_or_else(|| {
            let shore = Shore::new(&model.body, &model.whole_decomposition, region);
            self.shores[region].get_or_init(|| shore)
        })
    }

    fn initial(&self, region: usize, slots: &[Slot]) -> Tape {
        let model = &*self.problem.0;
        let graph = &mut model.interpreter().graph;
        let (given, guesses) = (&model.regions[region].initial, model.guessed(graph));
        let initial: Vec<Id> = given.iter().zip(guesses).map(|(given, guess)| given.unwrap_or(guess)).collect();
        let mut roots = Vec::new();
        for &slot in slots {
            let field = graph.insert(GraphNode::Field(slot));
            roots.push(graph.with_fields(field, &initial));
        }
        Tape::new(graph, &roots)
    }
}
