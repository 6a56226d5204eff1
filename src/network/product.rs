//! Many output layers of one network at once, as matrix products. It is what makes the cases of a sweep cheap.

use super::{Kernel, Network, Neuron, Slot, TILE, Tile, vectorized};
use crate::space::Point;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// With fewer derivatives than this, summing neuron by neuron is faster.
pub const LEAST_SLOTS: usize = 24;
/// Neurons whose activations are held at one time, in the second cache.
const BLOCK: usize = 128;

/// The slots of one order, which all multiply the same derivative of the activation.
struct Order {
    places: Vec<usize>,
    /// By neuron and slot.
    factors: Mat<f64>,
    /// By point and slot.
    sums: Mat<f64>,
}

/// As [`Network::evaluate`].
pub fn evaluate(network: &Network, weights: &[f64], slots: &[Slot], points: &[Point]) -> Vec<f64> {
    let (neurons, width) = (&network.neurons[1..], network.width());
    let monomials: Vec<Vec<f64>> = crate::space::Partial::up_to(2)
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
    let mut jets = orders.each_ref().map(|order| vec![0.0; if order.places.is_empty() { 0 } else { TILE * BLOCK }]);
    let mut values = vec![0.0; slots.len() * points.len()];
    for (t, chunk) in points.chunks(TILE).enumerate() {
        for (b, block) in neurons.chunks(BLOCK).enumerate() {
            vectorized(Activations { network, neurons: block, points: chunk, jets: &mut jets });
            for (order, jet) in orders.iter_mut().zip(&jets).filter(|(_, jet)| !jet.is_empty()) {
                let jet = MatRef::from_column_major_slice(jet, TILE, BLOCK).get(..chunk.len(), ..block.len());
                let (sums, factors): (MatMut<f64>, _) =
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
    use crate::network::{Activation, Ball};
    use crate::space::Partial;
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
