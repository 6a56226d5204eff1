//! Flow that enters where nothing holds the field.
//!
//! The level at such an inlet is set by what diffuses back to it against the flow, from wherever the field is held. That
//! is a share `exp(−Pe)`, so a residual there is magnified by `exp(Pe)`. Rounds agree all the same, and so the estimate
//! must be told. With the velocity v and the diffusivity D,
//!
//! ```text
//! Pe = min ∫ v·dx/D,        magnification = max(1, exp(Pe)/(1 + Pe)²),
//! ```
//!
//! where the minimum is over straight paths from the inlet to the points that hold the field.

use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Partial, Point, Slot};
use crate::base::thresholds::NEGLIGIBLE;
use crate::expr::{Graph, Id, Tape};
use crate::geometry::Node;
use crate::language::Rank;
use crate::loss::{Collocation, weights};
use crate::model::{Model, RowKind};

/// The most points of an inlet, and of each place that holds the field, between which paths are tried.
const ENDS: usize = 16;
/// The points of a path.
const STEPS: usize = 12;
/// From this magnification on, the inlet is named as the cause of the error.
const TO_BLAME: f64 = 1e3;
/// A larger Péclet number could overflow, and leaves no digits anyway.
const MOST_PECLET: f64 = 100.0;

/// The inlet that magnifies errors most.
#[derive(Clone, Copy, Default)]
pub struct Stability {
    /// The Péclet number from the inlet to what holds the field.
    pub peclet: f64,
    pub inlet: Point,
}

/// What carries one component.
struct Flow<'a> {
    model: &'a Model,
    component: usize,
    /// For each region, the outputs of [`transport`].
    tapes: Vec<Tape>,
}

/// A flow at one point.
#[derive(Default)]
struct LocalFlow {
    /// The velocity over the diffusivity.
    drift: Point,
    /// The divergence of the velocity over the diffusivity.
    expansion: f64,
    diffusivity: f64,
}

/// The two ends of the paths along which a Péclet number is taken.
#[derive(Default)]
struct PathEnds {
    /// Points at which the component is held.
    held: Vec<Point>,
    /// The inlets that do not hold it. Each is a surface, with its nodes weighted by their inflow, or one point inside at which
    /// the flow springs up.
    inlets: Vec<Vec<Node>>,
}

/// The three entries of the velocity, its divergence and the diffusivity, read from the equation of a component. Nonlinear laws
/// are taken at the level of the first guess.
fn transport(model: &Model, graph: &mut Graph, equation: Id, component: usize) -> Vec<Id> {
    let (dim, mut terms) = (model.body.dim, graph.linear(equation).terms);
    let levels: Vec<Id> = model.guesses.iter().map(|guess| graph.constant(guess.level)).collect();
    for (_, coefficient) in &mut terms {
        *coefficient = graph.with_fields(*coefficient, &levels);
    }
    let coefficient = |partial: Partial| {
        let term = terms.iter().find(|(slot, _)| (slot.component, slot.partial) == (component, partial));
        term.map_or(Id::ZERO, |&(_, coefficient)| coefficient)
    };
    // The slope of the diffusivity stands beside the first derivatives too, and is no flow.
    let mut velocity = [0, 1, 2].map(|i| coefficient(Partial::first(i)));
    for (i, entry) in velocity.iter_mut().enumerate() {
        for j in 0..dim {
            let second_order = graph.scale(coefficient(Partial::second(i, j)), if i == j { 1.0 } else { 0.5 });
            let slope = graph.gradient(second_order)[j];
            *entry = graph.sub(*entry, slope);
        }
    }
    // The term `D·u'/r` that each hoop of a body of revolution adds is no flow either.
    let coordinate = graph.insert(crate::expr::GraphNode::Coordinate(0));
    let radius = graph.shift(coordinate, model.origin[0]);
    let hoop = graph.div(coefficient(Partial::second(0, 0)), radius);
    for _ in model.symmetry.hoops().iter() {
        velocity[0] = graph.sub(velocity[0], hoop);
    }
    let slopes = [0, 1, 2].map(|i| graph.gradient(velocity[i])[i]);
    let trace = graph.sum((0..dim).map(|i| coefficient(Partial::second(i, i))));
    let divergence = graph.sum(slopes);
    let diffusivity = graph.scale(trace, -1.0 / dim as f64);
    [&velocity[..], &[divergence, diffusivity]].concat()
}

impl<'a> Flow<'a> {
    /// None if nothing carries the component.
    fn new(model: &'a Model, component: usize) -> Option<Self> {
        let graph = &mut model.interpreter().graph;
        let outputs: Vec<Vec<Id>> =
            model.regions.iter().map(|region| transport(model, graph, region.residual[component], component)).collect();
        if outputs.iter().all(|of_region| of_region[..3] == [Id::ZERO; 3]) {
            return None;
        }
        Some(Self { model, component, tapes: outputs.iter().map(|outputs| Tape::new(graph, outputs)).collect() })
    }

    /// The flow at a point. Outside the body, and where it is not finite, all of it is zero.
    fn at(&self, x: Point) -> LocalFlow {
        let Some(zone) = self.model.body.zone_at(x) else { return LocalFlow::default() };
        let [u, v, w, divergence, diffusivity] = self.tapes[zone.region].on_surface(x, Point::ZERO);
        let (drift, expansion) = (Point([u, v, w]) * (1.0 / diffusivity), divergence / diffusivity);
        if drift.is_finite() && expansion.is_finite() {
            LocalFlow { drift, expansion, diffusivity: diffusivity.abs() }
        } else {
            LocalFlow::default()
        }
    }

    /// Sorts the points in the pieces and on the boundary into those that hold the component and those where it flows in.
    fn path_ends(&self, scan_points: &[Collocation]) -> Result<PathEnds> {
        let mut ends = PathEnds::default();
        for collocation in scan_points.iter().filter(|collocation| collocation.pieces.len() == 1) {
            self.add_path_ends(collocation, &mut ends)?;
        }
        Ok(ends)
    }

    fn add_path_ends(&self, collocation: &Collocation, ends: &mut PathEnds) -> Result<()> {
        let (model, size) = (self.model, self.model.body.bounds().size());
        let (operator, rows) = (model.operator(collocation.site), collocation.rows(model)?);
        let Some(equation) = operator.equations.iter().position(|&(_, component)| component == self.component) else {
            return Ok(());
        };
        let kind = operator.equations[equation].0;
        // The term in the value itself is a reaction inside, and a Robin condition on the boundary.
        let losses = rows.sides[0]
            .terms
            .iter()
            .find(|term| (term.equation, term.slot) == (equation, Slot::value(self.component)));
        let (mut held, mut inlet) = (Vec::new(), Vec::new());
        for (number, node) in collocation.nodes.iter().enumerate() {
            let LocalFlow { drift, expansion, diffusivity } = self.at(node.point - node.normal * model.body.nearness);
            let loss = losses.map_or(0.0, |term| term.coefficients[number].abs());
            let (inflow, loss) = if kind == RowKind::Interior {
                (expansion * size, loss * size)
            } else {
                (-drift.dot(node.normal), loss)
            };
            // A loss that is negligible beside what the flow carries holds nothing, and so weak an inflow is no inlet.
            if kind == RowKind::Value || loss > NEGLIGIBLE * diffusivity * drift.norm() {
                held.push(node.point);
            } else if inflow > NEGLIGIBLE * drift.norm() {
                inlet.push(Node { weight: node.weight * inflow, ..*node });
            }
        }
        ends.held.extend(few(&held).chain(held.last().copied()));
        if kind == RowKind::Interior {
            ends.inlets.extend(few(&inlet).map(|node| vec![node]));
        } else if !inlet.is_empty() {
            ends.inlets.push(few(&inlet).collect());
        }
        Ok(())
    }

    /// The stability of one inlet, from the mean Péclet number of its nodes.
    fn stability(&self, inlet: &[Node], held: &[Point]) -> Stability {
        let sum: f64 = inlet.iter().map(|node| node.weight * self.peclet(node.point, held)).sum();
        Stability { peclet: sum / weights(inlet).iter().sum::<f64>(), inlet: inlet[inlet.len() / 2].point }
    }

    /// The least Péclet number of a straight path from a point to one of some others.
    fn peclet(&self, from: Point, to: &[Point]) -> f64 {
        let along = |&end: &Point| {
            let step = (end - from) * (1.0 / STEPS as f64);
            (0..STEPS).map(|k| self.at(from + step * (k as f64 + 0.5)).drift.dot(step)).sum()
        };
        to.iter().map(along).reduce(f64::min).map_or(0.0, |least: f64| least.max(0.0))
    }
}

/// At most `ENDS` of some items, evenly spaced.
fn few<T: Copy>(all: &[T]) -> impl Iterator<Item = T> {
    all.iter().copied().step_by(all.len().div_ceil(ENDS).max(1))
}

impl Stability {
    /// The worst inlet of all scalar fields.
    pub fn new(model: &Model, scan_points: &[Collocation]) -> Result<Self> {
        let mut worst = Self::default();
        for field in model.equation.fields.iter().filter(|field| field.rank == Rank::Scalar) {
            let Some(flow) = Flow::new(model, field.components.start) else { continue };
            let PathEnds { held, inlets } = flow.path_ends(scan_points)?;
            let of_inlets: Vec<Self> = inlets.iter().par_map(|inlet| flow.stability(inlet, &held));
            for inlet in of_inlets {
                if inlet.peclet > worst.peclet {
                    worst = inlet;
                }
            }
        }
        Ok(worst)
    }

    /// The relative error that rounding alone leaves.
    pub fn floor(self) -> f64 {
        f64::EPSILON * (self.magnification() - 1.0)
    }

    /// A sentence that names the inlet, if that is to blame for the error.
    pub fn place(self, model: &Model) -> Option<String> {
        (self.magnification() > TO_BLAME).then(|| format!(
            "The flow enters near {}, where no `value` or `transfer` holds the field, and with a Péclet number of {:.0} \
             that magnifies every error; hold the field there",
            model.show(self.inlet), self.peclet
        ))
    }

    /// How much more error a residual causes than it would with no flow.
    pub fn magnification(self) -> f64 {
        let peclet = self.peclet.min(MOST_PECLET);
        (peclet.exp() / (1.0 + peclet).powi(2)).max(1.0)
    }
}
