//! Where Newton's method starts, if the user does not say.

use super::data::Owner;
use super::operators::Lowering;
use super::{Kind, Model};
use crate::base::numeric::root;
use crate::base::space::{Point, Slot};
use crate::expr::{Graph, Id, Inputs, Node as Expression, Tape};
use crate::geometry::Node;

/// An affine function. It has a slope, since some laws degenerate where there is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Guess {
    pub level: f64,
    pub slope: f64,
}

impl Model {
    /// The default guess of each component.
    pub fn guessed(&self, graph: &mut Graph) -> Vec<Id> {
        let (center, dim) = (self.body.bounds().center(), self.body.dim);
        let mut affine = |(c, guess): (usize, &Guess)| {
            let mut sum = graph.constant(guess.level);
            for axis in 0..dim {
                let x = graph.insert(Expression::Coordinate(axis));
                let offset = graph.shift(x, -center[axis]);
                let rise = graph.scale(offset, guess.slope / (1 + (axis + c) % 3) as f64);
                sum = graph.add(sum, rise);
            }
            sum
        };
        self.guesses.iter().enumerate().map(&mut affine).collect()
    }

    /// The middle of the values that the file gives. With none, it is the level at which all that enters also leaves.
    pub fn guess(&self, graph: &mut Graph, component: usize) -> Guess {
        let mut values = Vec::new();
        for key in [&["initial"][..], &["value", "ambient"]] {
            for datum in self.data.iter().filter(|datum| key.contains(&&*datum.key)) {
                let id = datum.entries[component];
                let nodes = if graph.uses(id).fields { Vec::new() } else { self.nodes_of(datum.owner) };
                values.extend(at_level(&Tape::new(graph, &[id]), &nodes, |_| 0.0));
            }
            if !values.is_empty() {
                break;
            }
        }
        let [least, most] =
            [f64::min, f64::max].map(|pick| values.iter().copied().filter(|v| v.is_finite()).reduce(pick));
        let (level, range) =
            least.zip(most).map_or_else(|| (self.balance(graph, component), 0.0), |(a, b)| (0.5 * (a + b), b - a));
        let range = if range > 0.0 { 0.25 * range } else { 1e-3 * if level == 0.0 { 1.0 } else { level.abs() } };
        Guess { level, slope: range / self.body.bounds().size() }
    }

    /// Some points at which the data of an entry hold.
    pub fn nodes_of(&self, owner: Owner) -> Vec<Node> {
        let pieces = (0..self.whole.pieces.len()).filter(|&k| owner == Owner::Region(self.whole.pieces[k].zone.region));
        let patches = self.whole.facets.iter().map(|facet| &facet.patch).filter(|patch| {
            patch.label.entry.map(if patch.label.outer.is_some() { Owner::Interface } else { Owner::Boundary })
                == Some(owner)
        });
        pieces
            .flat_map(|k| self.whole.samples(&self.body, k))
            .chain(patches.flat_map(|patch| &patch.nodes))
            .copied()
            .collect()
    }

    fn balance(&self, graph: &mut Graph, component: usize) -> f64 {
        let regions = self.regions.iter().enumerate().map(|(k, own)| (own.residual[component], Owner::Region(k)));
        let mut terms: Vec<(Id, Owner)> = regions.collect();
        let mut lowering = Lowering { model: self, graph, is_bare: true };
        for entry in (0..self.boundaries.len()).filter(|_| self.regions[0].flux[component].is_some()) {
            let (kind, row) = lowering.boundary(0, Some(entry), component);
            terms.extend((kind == Kind::Flux).then_some((row, Owner::Boundary(entry))));
        }
        let terms: Vec<_> =
            terms.into_iter().map(|(id, owner)| (Tape::new(graph, &[id]), self.nodes_of(owner))).collect();
        let loss = |level: f64| -> f64 {
            let of_term = |(tape, nodes): &(Tape, Vec<Node>)| {
                let values = at_level(tape, nodes, |slot| if slot == Slot::value(component) { level } else { 0.0 });
                values.iter().zip(nodes).map(|(value, node)| value * node.weight * self.weight(node.point)).sum::<f64>()
            };
            terms.iter().map(of_term).sum()
        };
        let search = |sign: f64| {
            let levels: Vec<(f64, f64)> =
                (-20..40).map(|k| sign * 2f64.powi(k)).map(|level| (level, loss(level))).collect();
            let pair = levels.windows(2).find(|pair| sign * pair[0].1 < 0.0 && sign * pair[1].1 >= 0.0)?;
            Some(root(loss, pair[0], pair[1]))
        };
        search(1.0).or_else(|| search(-1.0)).unwrap_or(0.0)
    }
}

/// A tape at some nodes, where each derivative of the fields is the same at all.
pub fn at_level(tape: &Tape, nodes: &[Node], state: impl Fn(Slot) -> f64) -> Vec<f64> {
    let (points, normals): (Vec<Point>, Vec<Point>) = nodes.iter().map(|node| (node.point, node.normal)).unzip();
    let fields: Vec<f64> = tape.slots.iter().flat_map(|&slot| vec![state(slot); nodes.len()]).collect();
    tape.evaluate(Inputs { points: &points, normals: &normals, fields: &fields })
}
