//! The weight that rows gain near a point where a derivative is reported.
//!
//! An error varies over the length that its piece resolves, and the field over the size of the body. So an error that is
//! nothing to the field can be much to a stress nearby, and the smaller the pieces the more.

use super::discretise::Pieces;
use crate::base::space::{Point, Slot};
use crate::model::{Functional, Model, Place};

/// The length that a piece resolves at its rim, in units of its size.
const RESOLVED: f64 = 0.2;
/// The error of a small piece fades with the distance from it, at least as this power.
const FADING: f64 = 0.25;
/// More would drown the other rows in rounding.
const MOST: f64 = 1e7;

pub struct GoalWeight {
    /// Each point, with the highest order of a derivative there.
    functionals: Vec<(Point, i32)>,
    size: f64,
}

impl GoalWeight {
    pub fn new(model: &Model) -> Self {
        let equation = &model.equation;
        // A pressure goes with the gradient of a velocity.
        let order = |&Slot { component, partial }: &Slot| {
            partial.order() as i32 + i32::from(equation.fields[equation.field_of(component)].flux.is_none())
        };
        let of_probe = |functional: &Functional| match functional.place {
            Place::Point(x, _) => {
                Some((x, functional.slots().map(|slot| order(&slot)).max().filter(|&order| order > 0)?))
            }
            _ => None,
        };
        Self {
            functionals: model.report.functionals.iter().filter_map(of_probe).collect(),
            size: model.body.bounds().size(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.functionals.is_empty()
    }

    /// Whether a derivative is reported at a point. Boxes that shrank around it would leave that to rounding.
    pub fn is_on(&self, x: Point) -> bool {
        self.functionals.iter().any(|functional| functional.0.distance(x) < self.size / MOST)
    }

    /// The factor on a row at a point of a piece.
    pub fn at(&self, pieces: &Pieces, piece: usize, y: Point) -> f64 {
        self.faded(pieces, piece, y, 0.0).min(MOST)
    }

    /// The part of that factor that counts in judging a piece. Pieces at a corner nearby are far smaller than their
    /// distance from the point, and could never be made small enough to bear all of it.
    pub fn share(&self, pieces: &Pieces, piece: usize) -> f64 {
        let center = pieces.frames[piece].center;
        self.faded(pieces, piece, center, FADING) / self.at(pieces, piece, center)
    }

    fn faded(&self, pieces: &Pieces, piece: usize, y: Point, fading: f64) -> f64 {
        let holes = pieces.enrichments_of(piece).map(|(_, enrichment)| y.distance(enrichment.inversion.center));
        let length = holes.fold(pieces.frames[piece].longest(), f64::min);
        let steepness = |&(x, order): &(Point, i32)| {
            let distance = x.distance(y).max(RESOLVED * length);
            (self.size / distance).powi(order) * (length / distance).min(1.0).powf(fading)
        };
        self.functionals.iter().map(steepness).fold(1.0, f64::max)
    }
}
