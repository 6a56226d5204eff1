//! Matrix products with the activations of a network: many output layers at once, and many sums over points.

use super::{Kernel, Network, Neuron, Slot, TILE, Tile, vectorized};
use crate::base::space::{Partial, Point};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

/// With fewer derivatives than this, summing neuron by neuron is faster.
pub const LEAST_SLOTS: usize = 24;
/// Neurons whose activations are held at one time, in the second cache.
const BLOCK: usize = 128;

/// The derivatives of one order, which all multiply the same derivative of the activation. Each has a column.
struct Order {
    places: Vec<usize>,
    factors: Mat<f64>,
    sums: Mat<f64>,
}

/// As [`Network::evaluate`].
pub fn evaluate(network: &Network, weights: &[f64], slots: &[Slot], points: &[Point]) -> Vec<f64> {
    let (neurons, width) = (&network.neurons[1..], network.width());
    let monomials: Vec<Vec<f64>> = Partial::up_to(2)
        .map(|partial| match slots.iter().any(|slot| slot.partial == partial) {
            true => neurons.iter().map(|neuron| partial.monomial(neuron.w)).collect(),
            false => Vec::new(),
        })
        .collect();
    let mut orders = [0, 1, 2].map(|order| {
        let places: Vec<usize> = (0..slots.len()).filter(|&k| slots[k].partial.order() == order).collect();
        let mut factors = Mat::zeros(neurons.len(), places.len());
        for (column, Slot { component, partial }) in places.iter().map(|&k| slots[k]).enumerate() {
            let terms = weights[component * width + 1..].iter().zip(&monomials[partial.index()]);
            factors.col_as_slice_mut(column).iter_mut().zip(terms).for_each(|(factor, (a, b))| *factor = a * b);
        }
        Order { sums: Mat::zeros(TILE, places.len()), factors, places }
    });
    let mut jets = room(&orders);
    let mut values = vec![0.0; slots.len() * points.len()];
    for (t, chunk) in points.chunks(TILE).enumerate() {
        for (b, block) in neurons.chunks(BLOCK).enumerate() {
            vectorized(Activations { network, neurons: block, points: chunk, jets: &mut jets });
            for (order, jet) in orders.iter_mut().zip(&jets).filter(|(_, jet)| !jet.is_empty()) {
                let jet = MatRef::from_column_major_slice(jet, TILE, BLOCK).get(..chunk.len(), ..block.len());
                let (sums, factors) =
                    (order.sums.get_mut(..chunk.len(), ..), order.factors.subrows(b * BLOCK, block.len()));
                matmul(sums, if b == 0 { Accum::Replace } else { Accum::Add }, jet, factors, 1.0, Par::Seq);
            }
        }
        for (order, Order { places, sums, .. }) in orders.iter().enumerate() {
            for (column, &k) in places.iter().enumerate() {
                // The constant neuron comes last, so that a large offset is rounded only once.
                let constant = if order == 0 { weights[slots[k].component * width] } else { 0.0 };
                let own = &mut values[k * points.len() + t * TILE..][..chunk.len()];
                own.iter_mut().zip(sums.col_as_slice(column)).for_each(|(value, sum)| *value = sum + constant);
            }
        }
    }
    values
}

/// For each derivative and its factor at each point, the sum over the points for each neuron.
pub fn sums(network: &Network, points: &[Point], terms: &[(Partial, Vec<f64>)]) -> Vec<Vec<f64>> {
    let mut orders = [0, 1, 2].map(|order| {
        let places: Vec<usize> = (0..terms.len()).filter(|&k| terms[k].0.order() == order).collect();
        let factors = Mat::from_fn(points.len(), places.len(), |p, column| terms[places[column]].1[p]);
        Order { sums: Mat::zeros(network.width(), places.len()), factors, places }
    });
    let mut jets = room(&orders);
    for (t, chunk) in points.chunks(TILE).enumerate() {
        for (b, block) in network.neurons.chunks(BLOCK).enumerate() {
            vectorized(Activations { network, neurons: block, points: chunk, jets: &mut jets });
            for (order, jet) in orders.iter_mut().zip(&jets).filter(|(_, jet)| !jet.is_empty()) {
                let jet = MatRef::from_column_major_slice(jet, TILE, BLOCK).get(..chunk.len(), ..block.len());
                let (sums, factors) = (
                    order.sums.as_mut().subrows_mut(b * BLOCK, block.len()),
                    order.factors.subrows(t * TILE, chunk.len()),
                );
                matmul(sums, Accum::Add, jet.transpose(), factors, 1.0, Par::Seq);
            }
        }
    }
    let mut all = vec![Vec::new(); terms.len()];
    for Order { places, sums, .. } in &orders {
        for (column, &k) in places.iter().enumerate() {
            let sums = network.neurons.iter().zip(sums.col_as_slice(column));
            all[k] = sums.map(|(neuron, sum)| terms[k].0.monomial(neuron.w) * sum).collect();
        }
    }
    all
}

/// Room for the activations of each order that is used.
fn room(orders: &[Order; 3]) -> [Vec<f64>; 3] {
    orders.each_ref().map(|order| vec![0.0; if order.places.is_empty() { 0 } else { TILE * BLOCK }])
}

/// Fills those of `jets` that are not empty, with a column for each neuron.
struct Activations<'a> {
    network: &'a Network,
    neurons: &'a [Neuron],
    points: &'a [Point],
    jets: &'a mut [Vec<f64>; 3],
}

impl Kernel for Activations<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(self) {
        let mut tile = Tile::new(self.network.center, self.points);
        for (m, &neuron) in self.neurons.iter().enumerate() {
            tile.activate::<FMA>(self.network.activation, neuron);
            for (all, own) in self.jets.iter_mut().zip(&tile.jet) {
                if let Some(column) = all.as_chunks_mut::<TILE>().0.get_mut(m) {
                    *column = *own;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::Activation;
    use crate::network::Ball;

    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_products_equal_the_sums_taken_one_at_a_time() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for (activation, neurons) in [(Activation::Sin, 300), (Activation::Tanh, 5), (Activation::Sin, 0)] {
            let network =
                Network::uniform(activation, 3, Ball { center: Point::ZERO, radius: 1.0 }, neurons, 2.0, &mut rng);
            let weights: Vec<f64> = (0..3 * network.width()).map(|_| rng.random::<f64>() - 0.5).collect();
            let points: Vec<Point> = (0..200).map(|_| Point(rng.random())).collect();
            let slots: Vec<Slot> = (0..3)
                .flat_map(|component| Partial::up_to(2).map(move |partial| Slot { component, partial }))
                .collect();
            let singly = slots.iter().flat_map(|&slot| network.evaluate(&weights, &[slot], &points));
            assert!(
                evaluate(&network, &weights, &slots, &points).iter().zip(singly).all(|(a, b)| (a - b).abs() < 1e-12)
            );
        }
    }
}
