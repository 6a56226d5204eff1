//! Where an expression may change abruptly between the points at which it was sampled.
//!
//! Sums, products and sines hide nothing. A narrow feature needs a steep function of a widely ranging argument, as a
//! Gaussian is, or an argument that comes near a pole or a branch point. So the arguments are watched, and not the values,
//! which may be zero at every sample.

use super::tape::Op;
use super::{Binary, Inputs, Tape, Unary};
use crate::base::space::Point;

/// An argument that may come near the value at which its function is steep.
pub struct Suspect {
    step: usize,
    register: usize,
    kind: Kind,
    /// The sample at which it comes nearest.
    pub nearest: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The exponential, which matters where its argument is largest.
    Peak,
    /// A step that is one unit of the argument wide.
    Step,
    Pole,
}

impl Kind {
    fn depth(self, argument: f64) -> f64 {
        if self == Self::Peak { -argument } else { argument.abs() }
    }
}

impl Suspect {
    /// How far the argument is from where it matters.
    pub fn depth(&self, tape: &Tape, point: Point, normal: Point) -> f64 {
        let fields = vec![f64::NAN; tape.slots.len()];
        self.kind.depth(tape.register_before(
            self.step,
            self.register,
            Inputs { points: &[point], normals: &[normal], fields: &fields },
        ))
    }

    /// The depth at the edge of a feature, given the least. None if there is no feature.
    pub fn edge(&self, least: f64) -> Option<f64> {
        match self.kind {
            Kind::Pole => Some(4.0 * least),
            _ => (least < 100.0).then_some(least + 2.0),
        }
    }
}

impl Tape {
    /// Whether it has a function that repeats itself.
    pub fn is_periodic(&self) -> bool {
        self.ops().any(|op| matches!(op, Op::Unary(Unary::Sin | Unary::Cos | Unary::Tan, _)))
    }

    /// None if it calls a function of which nothing is known.
    pub fn suspects(&self, points: &[Point], normals: &[Point]) -> Option<Vec<Suspect>> {
        let watched = |op: &Op| match *op {
            Op::Unary(Unary::Exp, a) => Some((a, Kind::Peak)),
            Op::Unary(Unary::Sinh | Unary::Cosh | Unary::Tanh | Unary::Erf | Unary::Atan, a) => Some((a, Kind::Step)),
            Op::Unary(Unary::Log | Unary::Sqrt, a) | Op::Binary(Binary::Div, _, a) | Op::Binary(Binary::Pow, a, _) => {
                Some((a, Kind::Pole))
            }
            _ => None,
        };
        if self.ops().any(|op| matches!(op, Op::Call(_))) {
            return None;
        }
        let steps = self.ops().enumerate().filter(|(_, op)| watched(op).is_some()).last().map_or(0, |last| last.0 + 1);
        let (fields, mut suspects) = (vec![f64::NAN; self.slots.len() * points.len()], Vec::new());
        self.follow(steps, Inputs { points, normals, fields: &fields }, |step, op, registers| {
            let Some((register, kind)) = watched(op) else { return };
            let values = || registers[register].iter().copied().enumerate().filter(|(_, value)| value.is_finite());
            let (lo, hi) = values().fold((f64::INFINITY, f64::NEG_INFINITY), |(lo, hi), (_, v)| (v.min(lo), v.max(hi)));
            let tame = match *op {
                Op::Binary(Binary::Pow, _, b)
                    if registers[b].iter().all(|&power| power.fract() == 0.0 && (0.0..=12.0).contains(&power)) =>
                {
                    true
                }
                Op::Binary(Binary::Pow, _, b) if registers[b].iter().any(|power| power.abs() > 12.0) => false,
                _ if kind == Kind::Pole => lo == hi || lo > 0.02 * hi || hi < 0.02 * lo,
                _ => hi - lo <= 8.0,
            };
            let nearest = values().min_by(|a, b| kind.depth(a.1).total_cmp(&kind.depth(b.1))).filter(|_| !tame);
            suspects.extend(nearest.map(|(nearest, _)| Suspect { step, register, kind, nearest }));
        });
        Some(suspects)
    }
}
