//! Moves the fronts through one step.
//!
//! Straight lines are laid across a front, along its normals but along the walls at its ends. On the line with the direction e,
//! the front of each time lies at some offset d, and
//!
//! ```text
//! dt(d) = speed/(n·e).
//! ```
//!
//! The **predictor** extrapolates d, and gives the shapes on which the step is solved. The **corrector** takes the backward
//! difference of d with the speed of that solution, and treats short waves implicitly. No point is followed from step to step, so each front is fitted anew.

use super::speed::{SpeedSample, SpeedSeries};
use super::stiffness::{Stiffness, Waves};
use crate::adapt::errors::FLOOR;
use crate::base::error::{Error, Result};
use crate::base::space::{Matrix, Point};
use crate::base::thresholds::WIDE_ROUND_OFF;
use crate::geometry::Symmetry;
use crate::geometry::{Basin, Curve, Front, Fronts, Label, MOST_TERMS, Room, Topology, Unfit, radius};
use crate::model::Model;
use crate::solve::step::{BdfStep, Speeds};
use std::sync::Arc;

/// The shares of the aim that are left to the series of a front, in each step, and to that of its speed.
const SHARE_OF_SHAPE: f64 = 0.005;
const SHARE_OF_SPEED: f64 = 0.2;
/// A moved front is first fitted with so many more terms than it and its speed have.
const SPARE_TERMS: usize = 8;
/// Extrapolation magnifies the noise of a speed about so many times.
const ECHO: f64 = 2.0;
/// The height of the ripple that measures the stiffness, as a share of the front's room.
const RIPPLE: f64 = 1e-4;
/// The most by which a line is turned from the normal, in radians.
const MOST_SLANT: f64 = 1.3;
/// The length of the interfaces that the shapes have may differ from that of the fronts by this share.
const SAME_LENGTH: f64 = 0.02;
/// The nodes along a facet that measure its length well within that share.
const NODES_OF_LENGTH: usize = 8;

pub struct Tracker {
    pub basin: Basin,
    /// The relative error that the fronts may have.
    pub aim: f64,
    /// For each front, the length that this error is measured against.
    pub scales: Vec<f64>,
    stiffness: Vec<Stiffness>,
}

/// Some fronts with a small ripple on each.
pub struct Rippled {
    pub position: Position,
    ripples: Vec<TestRipple>,
}

struct TestRipple {
    waves: Waves,
    count: usize,
    /// Some parameters of the front, and its heights there.
    parameters: Vec<f64>,
    heights: Vec<f64>,
}

/// The fronts at one time.
#[derive(Clone)]
pub struct Position {
    pub fronts: Arc<Fronts>,
    wall_regions: Vec<usize>,
    /// The largest relative distance by which a series has missed its front.
    pub misfit: f64,
}

pub struct Correction {
    pub position: Position,
    /// For each front.
    pub advances: Vec<Advance>,
}

/// What a step has done to one front.
pub struct Advance {
    /// For each predictor, the root mean square of its distance from the front.
    pub departures: Vec<f64>,
    pub mean_speed: f64,
    pub rms_speed: f64,
    /// The farthest that it has moved.
    pub distance: f64,
}

/// A line across a front.
struct Line {
    parameter: f64,
    point: Point,
    direction: Point,
    /// n·e
    cosine: f64,
    /// Those of the earlier fronts, the latest first.
    offsets: Vec<f64>,
}

impl Line {
    fn combined(&self, weights: &[f64]) -> f64 {
        weights.iter().zip(&self.offsets).map(|(weight, offset)| weight * offset).sum()
    }

    /// The same combination, along the normal.
    fn height(&self, weights: &[f64]) -> f64 {
        self.cosine * self.combined(weights)
    }
}

impl Tracker {
    /// With the fronts at the start.
    pub fn new(model: &Model, aim: f64) -> Result<(Self, Position)> {
        let has_speed = |label: Label| model.motion.speed_on(label).is_some();
        let axis = (model.symmetry != Symmetry::None && model.body.dim == 2).then_some(-model.origin[0]);
        let basin = Basin::new(&model.body, &model.whole_decomposition, &has_speed, axis);
        let accuracy = (SHARE_OF_SHAPE * aim * FLOOR).max(WIDE_ROUND_OFF);
        let (fronts, misfit) = basin
            .first_fronts(&model.whole_decomposition, &has_speed, accuracy)
            .map_err(|unfit| refusal(model, unfit))?;
        let mut wall_regions = basin.first_wall_regions();
        let stiffness = vec![Stiffness::default(); fronts.len()];
        let scales = (0..fronts.len()).map(|number| FLOOR * basin.room(&fronts, number).width).collect();
        let fronts = Arc::new(basin.marked(fronts, &mut wall_regions, 0.0));
        Ok((Self { basin, aim, scales, stiffness }, Position { fronts, wall_regions, misfit }))
    }

    pub fn rooms(&self, position: &Position) -> Vec<Room> {
        let fronts = &position.fronts.fronts;
        (0..fronts.len()).map(|number| self.basin.room(fronts, number)).collect()
    }

    /// The extrapolation of some earlier positions. None if it makes no sense.
    pub fn predicted(&self, past: &[&Position], weights: &[f64]) -> Option<Position> {
        let mut moves = Vec::new();
        for (number, front) in past[0].fronts.fronts.iter().enumerate() {
            let counts =
                past.iter().take(weights.len()).map(|earlier| earlier.fronts.fronts[number].curve.terms().len());
            let count = front.curve.topology().whole_count(counts.max()? + SPARE_TERMS).min(MOST_TERMS);
            let lines = self.lines(&front.curve, count, number, &past[..weights.len()])?;
            let offsets = lines.iter().map(|line| line.combined(weights)).collect();
            moves.push(Move { count, lines, offsets });
        }
        self.moved(past[0], &moves, self.aim)
    }

    /// A `guess` with ripples that have all waves of its `speeds`, and some shorter ones.
    pub fn rippled(&self, guess: &Position, speeds: &[Speeds]) -> Option<Rippled> {
        let (mut moves, mut ripples) = (Vec::new(), Vec::new());
        let (samples, rooms) = (self.samples(&guess.fronts, speeds)?, self.rooms(guess));
        for (number, Front { curve, .. }) in guess.fronts.fronts.iter().enumerate() {
            let topology = curve.topology();
            let wanted = self.speed(curve, &samples[number]).terms.len() * 3 / 2 + SPARE_TERMS;
            let count = SpeedSeries::with_terms(topology, &samples[number], wanted).terms.len();
            let whole_count = topology.whole_count(curve.terms().len() + count + SPARE_TERMS).min(MOST_TERMS);
            let (lines, parameters) =
                (self.lines(curve, whole_count, number, &[guess])?, topology.fitting_parameters(whole_count));
            let waves = Waves::new(curve, count, &parameters)?;
            let heights = waves.ripple(topology, RIPPLE * rooms[number].width);
            let offsets = lines.iter().zip(&heights).map(|(line, height)| height / line.cosine).collect();
            moves.push(Move { count: whole_count, lines, offsets });
            ripples.push(TestRipple { waves, count, parameters, heights });
        }
        Some(Rippled { position: self.moved(guess, &moves, RIPPLE * RIPPLE.min(self.aim))?, ripples })
    }

    /// Measures the stiffness, from the speeds on some fronts with and without ripples.
    pub fn learn(&mut self, (guess, speeds): (&Position, &[Speeds]), (rippled, rippled_speeds): (&Rippled, &[Speeds])) {
        let Some(plain) = self.samples(&guess.fronts, speeds) else { return };
        let Some(changed) = self.samples(&rippled.position.fronts, rippled_speeds) else { return };
        for (number, ripple) in rippled.ripples.iter().enumerate() {
            let topology = guess.fronts.fronts[number].curve.topology();
            let [before, after] =
                [&plain, &changed].map(|samples| SpeedSeries::with_terms(topology, &samples[number], ripple.count));
            let response: Vec<f64> = ripple.parameters.iter().map(|&at| after.at(at) - before.at(at)).collect();
            self.stiffness[number] = Stiffness::measured(&ripple.waves, &ripple.heights, &response);
            log::trace!("    stiffness of front {number}: {:.1?}", self.stiffness[number]);
        }
    }

    /// The speed may have about twice the terms of the shape, which so gains them step by step.
    fn speed(&self, curve: &Curve, samples: &[SpeedSample]) -> SpeedSeries {
        let most_terms = 2 * curve.terms().len() + 4 * SPARE_TERMS;
        SpeedSeries::significant(curve.topology(), samples, most_terms, (SHARE_OF_SPEED * self.aim).max(WIDE_ROUND_OFF))
    }

    /// The position that the `speeds` on a `guess` lead to.
    pub fn corrected(
        &self,
        guess: &Position,
        past: &[&Position],
        step: &BdfStep,
        speeds: &[Speeds],
    ) -> Option<Correction> {
        let (mut moves, mut advances) = (Vec::new(), Vec::new());
        for (number, samples) in self.samples(&guess.fronts, speeds)?.iter().enumerate() {
            let curve = &guess.fronts.fronts[number].curve;
            let speed = self.speed(curve, samples);
            log::trace!(
                "    front {number}: {} terms, speed {} of {}",
                curve.terms().len(),
                speed.terms.len(),
                samples.len()
            );
            let count =
                curve.topology().whole_count(curve.terms().len() + speed.terms.len() + SPARE_TERMS).min(MOST_TERMS);
            let (lines, parameters) =
                (self.lines(curve, count, number, past)?, curve.topology().fitting_parameters(count));

            let (first_weight, earlier_weights) = (step.weights[0], &step.weights[1..]);
            let height = |line: &Line| (speed.at(line.parameter) - line.height(earlier_weights)) / first_weight;
            let mut heights: Vec<f64> = lines.iter().map(height).collect();
            self.stiffness[number].damp(
                &Waves::new(curve, speed.terms.len(), &parameters)?,
                first_weight,
                &mut heights,
            );

            let distances = |weights: &[f64]| -> Vec<f64> {
                lines.iter().zip(&heights).map(|(line, height)| height - line.height(weights)).collect()
            };
            let departure = |predictor: &Vec<f64>| {
                speed.beyond_noise(&distances(predictor), (&parameters, count), ECHO * step.length)
            };
            let measure: f64 = samples.iter().map(|sample| sample.weight).sum();
            let mean = |power: i32| {
                samples.iter().map(|sample| sample.weight * sample.speed.powi(power)).sum::<f64>() / measure
            };
            advances.push(Advance {
                departures: step.predictors.iter().map(departure).collect(),
                mean_speed: mean(1),
                rms_speed: mean(2).sqrt(),
                distance: distances(&[1.0]).into_iter().fold(0.0, |most, distance| distance.abs().max(most)),
            });
            let offsets = lines.iter().zip(heights).map(|(line, height)| height / line.cosine).collect();
            moves.push(Move { count, lines, offsets });
        }
        let from = Position { wall_regions: past[0].wall_regions.clone(), ..guess.clone() };
        Some(Correction { position: self.moved(&from, &moves, self.aim)?, advances })
    }

    /// Whether the shapes of a problem have all of some fronts, and no other interface that moves. They have not once fronts cross.
    pub fn is_whole_in(&self, model: &Model, position: &Position) -> bool {
        let facets =
            model.whole_decomposition.facets.iter().filter(|facet| model.motion.speed_on(facet.patch.label).is_some());
        let found: f64 =
            facets.flat_map(|facet| facet.patch.rule(&model.body, NODES_OF_LENGTH)).map(|node| node.weight).sum();
        let length = |front: &Front| match front.curve.topology() {
            Topology::Point { .. } => 1.0,
            _ if self.basin.is_mirrored(&front.curve) => 0.5 * front.curve.length(),
            _ => front.curve.length(),
        };
        (found / position.fronts.fronts.iter().map(length).sum::<f64>() - 1.0).abs() <= SAME_LENGTH
    }

    /// The speeds that belong to each front. None if a front has none, or one that is not finite.
    fn samples(&self, fronts: &Fronts, speeds: &[Speeds]) -> Option<Vec<Vec<SpeedSample>>> {
        let mut samples: Vec<Vec<SpeedSample>> = fronts.fronts.iter().map(|_| Vec::new()).collect();
        for facet in speeds {
            for ((&node, &speed), crude) in facet.nodes.iter().zip(&facet.values).zip(&facet.crude_values) {
                let distance = |number: &usize| {
                    fronts.fronts[*number].curve.roughly_nearest(node.point).point.distance(node.point)
                };
                let number = (0..samples.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
                let curve = &fronts.fronts[number].curve;
                for node in [node].into_iter().chain(self.basin.image_of(curve, node)) {
                    let parameter = curve.nearest(node.point).parameter;
                    samples[number].push(SpeedSample {
                        parameter,
                        weight: node.weight.abs(),
                        speed,
                        noise: speed - crude,
                    });
                }
            }
        }
        let is_sound = |samples: &Vec<SpeedSample>| {
            samples.iter().any(|sample| sample.weight > 0.0) && samples.iter().all(|sample| sample.speed.is_finite())
        };
        samples.iter().all(is_sound).then_some(samples)
    }

    /// The lines across a curve at which a series of so many terms is fitted, with the offsets of one front in the past.
    fn lines(&self, curve: &Curve, count: usize, front: usize, past: &[&Position]) -> Option<Vec<Line>> {
        let slant_at = |end: f64| {
            let station = curve.station(end);
            let tangent = self.basin.wall_tangent(station.point);
            (station.normal.cross(tangent)[2] / station.normal.dot(tangent)).atan().clamp(-MOST_SLANT, MOST_SLANT)
        };
        let [first, last] = if curve.topology() == Topology::Open { [0.0, 1.0].map(slant_at) } else { [0.0; 2] };
        let mut lines = Vec::new();
        for parameter in curve.topology().fitting_parameters(count) {
            let (station, slant) = (curve.station(parameter), first + parameter * (last - first));
            let direction = Matrix::rotation(Point::unit(2), slant) * station.normal;
            let offsets =
                past.iter().map(|earlier| earlier.fronts.fronts[front].curve.offset(station.point, direction));
            let offsets = offsets.collect::<Option<_>>()?;
            lines.push(Line { parameter, point: station.point, direction, cosine: slant.cos(), offsets });
        }
        Some(lines)
    }

    /// The fronts through the points at some offsets, from wall to wall and with even parameters.
    fn moved(&self, from: &Position, moves: &[Move], aim: f64) -> Option<Position> {
        let (mut fronts, mut reach, mut worst) = (Vec::new(), 0.0f64, 0.0f64);
        for ((front, Move { count, lines, offsets }), scale) in from.fronts.fronts.iter().zip(moves).zip(&self.scales) {
            let points: Vec<Point> =
                lines.iter().zip(offsets).map(|(line, &offset)| line.point + line.direction * offset).collect();
            let topology = front.curve.topology();
            let mut curve = Curve::fitted(topology, *count, &points)?;
            if *count > 1 {
                let path = |parameter: f64| {
                    let [point, velocity, _] = curve.jet(parameter);
                    [point, velocity]
                };
                let size = radius(curve.length());
                let accuracy = (SHARE_OF_SHAPE * aim * scale).max(WIDE_ROUND_OFF * size);
                let (even, misfit) =
                    Curve::following(topology, &path, (self.basin.within_walls(&curve)?, 2 * count), *count, accuracy)?;
                (curve, worst) = (even, worst.max(misfit / size));
            }
            reach =
                lines.iter().zip(offsets).map(|(line, offset)| (offset - line.offsets[0]).abs()).fold(reach, f64::max);
            fronts.push(Front { curve: curve.into(), between: front.between });
        }
        let mut wall_regions = from.wall_regions.clone();
        let fronts = Arc::new(self.basin.marked(fronts, &mut wall_regions, 2.0 * reach));
        Some(Position { fronts, wall_regions, misfit: worst })
    }
}

/// Where one front is to go: an offset on each of the lines of a series of so many terms.
struct Move {
    count: usize,
    lines: Vec<Line>,
    offsets: Vec<f64>,
}

fn refusal(model: &Model, unfit: Unfit) -> Error {
    let span = model.motion.speeds[0].span;
    model.error(match unfit {
        Unfit::Corner(x) => span
            .fault(format!("a front must be smooth, and one has a corner at {}", model.show(x)))
            .help("round it, as an ellipsoid or a level set is round"),
        Unfit::LooseEnd(x) => span
            .fault(format!("a front must be closed or end on walls, and one ends at {}", model.show(x)))
            .help("it cannot end on another front, at the limit of a `where`, or on a periodic face"),
        Unfit::FixedInterface(x) => span
            .fault(format!("two regions that fronts move have an interface with no `speed`, at {}", model.show(x)))
            .help("give that one speed = 0, or put a third region between them"),
    })
}
