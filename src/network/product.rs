//! Matrix products with the activations of a network: many output layers at once, and many sums over points.
//!
//! A derivative of order k of a neuron is `monomial(w)·s⁽ᵏ⁾(w·x + b)`. So all derivatives of one order share the matrix
//! `S[point, neuron] = s⁽ᵏ⁾`, and are the columns of one product with S or its transpose. S is never held whole, but made for
//! one tile of points and one block of neurons at a time.

use super::{HiddenLayer, Kernel, Neuron, Slot, TILE, Tile, vectorized};
use crate::base::space::{Partial, Point};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

/// With fewer derivatives than this, summing neuron by neuron is faster.
pub const LEAST_SLOTS: usize = 24;
/// The number of neurons whose activations are held at one time, in the L2 cache.
const BLOCK: usize = 128;

/// The product that serves all derivatives of one order, with a column for each.
struct OrderProduct {
    /// The index of each column in the caller's list of derivatives.
    indices: Vec<usize>,
    /// What S, or its transpose, is multiplied by.
    factors: Mat<f64>,
    result: Mat<f64>,
    /// The present block of S, as `TILE × BLOCK` entries by columns. It is empty if no derivative has this order.
    activations: Vec<f64>,
}

impl OrderProduct {
    fn new(indices: Vec<usize>, factors: Mat<f64>, result_rows: usize) -> Self {
        let activations = vec![0.0; if indices.is_empty() { 0 } else { TILE * BLOCK }];
        Self { result: Mat::zeros(result_rows, indices.len()), indices, factors, activations }
    }

    fn is_used(&self) -> bool {
        !self.indices.is_empty()
    }
}

/// The part of a block of S that so many points and neurons fill.
fn filled_part(activations: &[f64], points: usize, neurons: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(activations, TILE, BLOCK).get(..points, ..neurons)
}

/// The products of [`evaluate`], by order. Their factors are `weight·monomial(w)`, for each neuron but the constant one.
fn output_products(network: &HiddenLayer, weights: &[f64], slots: &[Slot]) -> [OrderProduct; 3] {
    let neurons = &network.neurons[1..];
    let mut monomials = vec![Vec::new(); Partial::COUNT];
    for partial in Partial::up_to(2).filter(|&partial| slots.iter().any(|slot| slot.partial == partial)) {
        monomials[partial.index()] = neurons.iter().map(|neuron| partial.monomial(neuron.w)).collect();
    }
    [0, 1, 2].map(|order| {
        let indices: Vec<usize> = (0..slots.len()).filter(|&k| slots[k].partial.order() == order).collect();
        let mut factors = Mat::zeros(neurons.len(), indices.len());
        for (column, &k) in indices.iter().enumerate() {
            let Slot { component, partial } = slots[k];
            let terms = weights[component * network.width() + 1..].iter().zip(&monomials[partial.index()]);
            for (factor, (weight, monomial)) in factors.col_as_slice_mut(column).iter_mut().zip(terms) {
                *factor = weight * monomial;
            }
        }
        OrderProduct::new(indices, factors, TILE)
    })
}

/// [`HiddenLayer::evaluate`] for many slots, as the products `S·factors`.
pub fn evaluate(network: &HiddenLayer, weights: &[f64], slots: &[Slot], points: &[Point]) -> Vec<f64> {
    let mut products = output_products(network, weights, slots);
    let mut values = vec![0.0; slots.len() * points.len()];
    for (tile_index, tile) in points.chunks(TILE).enumerate() {
        for (block_index, block) in network.neurons[1..].chunks(BLOCK).enumerate() {
            vectorized(FillActivations { network, neurons: block, points: tile, products: &mut products });
            let accumulation = if block_index == 0 { Accum::Replace } else { Accum::Add };
            for product in products.iter_mut().filter(|product| product.is_used()) {
                let activations = filled_part(&product.activations, tile.len(), block.len());
                let factors = product.factors.subrows(block_index * BLOCK, block.len());
                matmul(product.result.get_mut(..tile.len(), ..), accumulation, activations, factors, 1.0, Par::Seq);
            }
        }
        for (order, product) in products.iter().enumerate() {
            for (column, &k) in product.indices.iter().enumerate() {
                // The constant neuron comes last, so that a large offset is rounded only once.
                let constant = if order == 0 { weights[slots[k].component * network.width()] } else { 0.0 };
                let tile_values = &mut values[k * points.len() + tile_index * TILE..][..tile.len()];
                for (value, sum) in tile_values.iter_mut().zip(product.result.col_as_slice(column)) {
                    *value = sum + constant;
                }
            }
        }
    }
    values
}

/// The transpose of [`evaluate`]. Each term is a derivative ∂ with a factor fₚ for each point, and gives `Σₚ fₚ·∂φ(xₚ)` for
/// each neuron φ.
pub fn sums(network: &HiddenLayer, points: &[Point], terms: &[(Partial, Vec<f64>)]) -> Vec<Vec<f64>> {
    let mut products = [0, 1, 2].map(|order| {
        let indices: Vec<usize> = (0..terms.len()).filter(|&k| terms[k].0.order() == order).collect();
        let factors = Mat::from_fn(points.len(), indices.len(), |point, column| terms[indices[column]].1[point]);
        OrderProduct::new(indices, factors, network.width())
    });
    for (tile_index, tile) in points.chunks(TILE).enumerate() {
        for (block_index, block) in network.neurons.chunks(BLOCK).enumerate() {
            vectorized(FillActivations { network, neurons: block, points: tile, products: &mut products });
            for product in products.iter_mut().filter(|product| product.is_used()) {
                let activations = filled_part(&product.activations, tile.len(), block.len());
                let factors = product.factors.subrows(tile_index * TILE, tile.len());
                let result = product.result.as_mut().subrows_mut(block_index * BLOCK, block.len());
                matmul(result, Accum::Add, activations.transpose(), factors, 1.0, Par::Seq);
            }
        }
    }
    let mut sums = vec![Vec::new(); terms.len()];
    for product in &products {
        for (column, &k) in product.indices.iter().enumerate() {
            let (partial, _) = terms[k];
            let by_neuron = network.neurons.iter().zip(product.result.col_as_slice(column));
            sums[k] = by_neuron.map(|(neuron, sum)| partial.monomial(neuron.w) * sum).collect();
        }
    }
    sums
}

/// The kernel that makes the block of S of each order that is used, for some points and neurons.
struct FillActivations<'a> {
    network: &'a HiddenLayer,
    neurons: &'a [Neuron],
    points: &'a [Point],
    products: &'a mut [OrderProduct; 3],
}

impl Kernel for FillActivations<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(self) {
        let mut tile = Tile::new(self.network.center, self.points);
        for (m, &neuron) in self.neurons.iter().enumerate() {
            tile.activate::<FMA>(self.network.activation, neuron);
            for (product, derivative) in self.products.iter_mut().zip(&tile.jet) {
                if let Some(column) = product.activations.as_chunks_mut::<TILE>().0.get_mut(m) {
                    *column = *derivative;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{Activation, Ball};
    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_products_equal_the_sums_taken_one_at_a_time() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for (activation, neurons) in [(Activation::Sin, 300), (Activation::Tanh, 5), (Activation::Sin, 0)] {
            let network =
                HiddenLayer::uniform(activation, 3, Ball { center: Point::ZERO, radius: 1.0 }, neurons, 2.0, &mut rng);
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
