//! Equations that share their activations.
//!
//! Let some equations be collocated at the same N points of one network of M neurons, with constant coefficients and with
//! derivatives of one order k. Elasticity in a uniform material is such, and so is a value for each component. Each block of their rows
//! is then one matrix with its columns scaled:
//!
//! ```text
//! A_ec = Φ·D_ec,    Φ = σ⁽ᵏ⁾(w_m·x_p + b_m),    D_ec diagonal.
//! ```
//!
//! With `Φ = Q·R`, the M rows `R·D_ec` and the data `Qᵀ·f_e` give the same minimiser as the N. So one narrow factorisation does
//! most of the work of a wide one.

use super::triangle::UpperTriangle;
use super::{SLAB_ROWS, absorb, contiguous, slab};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::simd::{Kernel, vectorized};
use crate::base::space::Point;
use crate::linalg::bands::column_chunks;
use crate::linalg::{QrWatch, RowSide, RowTerm, Rows, System};
use crate::network::{HiddenLayer, Neuron, TILE, Tile};
use faer::{Mat, MatMut};

/// Neurons that one task takes.
const BATCH: usize = 64;

/// A system with fewer rows and the same minimiser.
pub struct Compressed {
    pub system: System,
    /// For each case, the squared residual of the rows that have gone.
    pub loss: Vec<f64>,
}

/// The order k of the derivatives, if the equations of some rows share their activations and have over twice as many points as neurons.
fn shared_order(system: &System, rows: &Rows) -> Option<usize> {
    let [side] = &rows.sides[..] else { return None };
    let order = side.terms.first()?.slot.partial.order();
    let is_alike = |term: &RowTerm| {
        term.slot.partial.order() == order && term.coefficients.iter().all(|&c| c == term.coefficients[0])
    };
    let is_worthwhile = rows.equations > 1 && rows.count > 2 * system.networks[side.piece].width();
    (is_worthwhile && rows.trace.is_none() && side.terms.iter().all(is_alike)).then_some(order)
}

/// Whether [`compress`] would shorten any rows of a system.
pub fn has_shared_activations(system: &System) -> bool {
    system.rows.iter().any(|rows| shared_order(system, rows).is_some())
}

/// Shortens each set of rows whose equations share their activations. `watch` may stop the work.
pub fn compress(system: &System, watch: QrWatch) -> Result<Compressed> {
    let mut compressed = Compressed { system: system.clone(), loss: vec![0.0; system.cases] };
    for (set, rows) in system.rows.iter().enumerate() {
        let Some(order) = shared_order(system, rows) else { continue };
        let network = &system.networks[rows.sides[0].piece];
        let factor = factor_activations(network, rows, order, &mut compressed.loss, watch)?;
        let (shorter, triangle) = shortened(rows, &factor, system.cases);
        compressed.system.rows[set] = shorter;
        compressed.system.triangles.insert(set, triangle);
    }
    Ok(compressed)
}

/// The R of Φ, with `Qᵀ·f_e` as a right-hand side for each case and equation. The squared residual of each case is added to `loss`.
fn factor_activations(
    network: &HiddenLayer,
    rows: &Rows,
    order: usize,
    loss: &mut [f64],
    watch: QrWatch,
) -> Result<UpperTriangle> {
    let (width, right_sides) = (network.width(), rows.equations * loss.len());
    let mut triangle = UpperTriangle::diagonal(&vec![0.0; width], right_sides);
    for (number, points) in rows.sides[0].points.chunks(SLAB_ROWS).enumerate() {
        watch(0.0)?;
        let mut matrix = slab(points.len(), width + right_sides);
        let (activations, data) = matrix.as_mut().split_at_col_mut(width);
        let batches = column_chunks(activations, BATCH).into_iter().zip(network.neurons.chunks(BATCH));
        batches.par_for_each(|(columns, neurons)| vectorized(Activations { network, neurons, order, points, columns }));
        for (column, values) in data.col_iter_mut().map(contiguous).zip(rows.data.chunks(rows.count)) {
            column.copy_from_slice(&values[number * SLAB_ROWS..][..points.len()]);
        }
        absorb(&mut triangle, matrix.as_mut(), &[]);
        for k in 0..right_sides {
            loss[k / rows.equations] += matrix.col(width + k).squared_norm_l2();
        }
    }
    Ok(triangle)
}

/// The M rows of each equation that replace its N, and the triangle that stands for their activations. `factor` is that of
/// [`factor_activations`].
fn shortened(rows: &Rows, factor: &UpperTriangle, cases: usize) -> (Rows, Mat<f64>) {
    let (side, width, right_sides) = (&rows.sides[0], factor.width, rows.equations * cases);
    // The ridge of a column follows from the sum of the squares of its coefficients. To keep that sum, the coefficients are
    // multiplied by this scale, and the triangle is divided by it.
    let scale = (rows.count as f64 / width as f64).sqrt();
    let mut triangle = factor.dense(right_sides);
    let data = (width..width + right_sides).flat_map(|column| triangle.col_as_slice(column)).copied().collect();
    triangle.truncate(width, width);
    triangle *= scale.recip();
    let shorter = |term: &RowTerm| RowTerm { coefficients: vec![scale * term.coefficients[0]; width], ..*term };
    let terms = side.terms.iter().map(shorter).collect();
    let side = RowSide { piece: side.piece, points: Vec::new(), terms, sums: Vec::new() };
    (Rows { count: width, equations: rows.equations, sides: vec![side], data, trace: None }, triangle)
}

/// Fills some columns of Φ.
struct Activations<'a> {
    network: &'a HiddenLayer,
    neurons: &'a [Neuron],
    order: usize,
    points: &'a [Point],
    columns: MatMut<'a, f64>,
}

impl Kernel for Activations<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(self) {
        let mut columns: Vec<&mut [f64]> = self.columns.col_iter_mut().map(contiguous).collect();
        for (number, points) in self.points.chunks(TILE).enumerate() {
            let mut tile = Tile::new(self.network.center, points);
            for (column, &neuron) in columns.iter_mut().zip(self.neurons) {
                tile.activate::<FMA>(self.network.activation, neuron);
                column[number * TILE..][..points.len()].copy_from_slice(&tile.jet[self.order][..points.len()]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Cpu, whole_matrix};
    use super::*;
    use crate::base::space::{Partial, Slot};
    use crate::linalg::{Plan, solve};
    use crate::network::{Activation, Ball};
    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_shorter_system_has_the_same_minimiser_and_loss() {
        let (mut random, count) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), 1500);
        let network =
            HiddenLayer::uniform(Activation::Sin, 2, Ball { center: Point::ZERO, radius: 1.0 }, 6, 4.0, &mut random);
        let mut rows = |partials: [Partial; 3]| {
            let points = (0..count).map(|_| Point([random.random(), random.random(), 0.0])).collect();
            let term = |(equation, component, partial, factor)| RowTerm {
                equation,
                slot: Slot { component, partial },
                coefficients: vec![factor; count],
            };
            let terms =
                [(0, 0, partials[0], 2.0), (0, 1, partials[1], -1.0), (1, 1, partials[2], 0.5)].map(term).into();
            let data = (0..4 * count).map(|_| random.random::<f64>()).collect();
            Rows {
                count,
                equations: 2,
                sides: vec![RowSide { piece: 0, points, terms, sums: Vec::new() }],
                data,
                trace: None,
            }
        };
        let second = [Partial::second(0, 0), Partial::second(0, 1), Partial::second(1, 1)];
        let system = System::coupled(vec![network], 2, vec![rows(second), rows([Partial::VALUE; 3])], 2);
        let shorter = compress(&system, &|_| Ok(())).unwrap();
        assert_eq!(whole_matrix(&shorter.system).dim(), (28, 14));
        let [right, found] =
            [&system, &shorter.system].map(|system| solve(&Cpu, system, &Plan::new(system), &|_| Ok(())).unwrap());
        assert!(right.weights(&system, 0).iter().zip(found.weights(&system, 0)).all(|(a, b)| (a - b).abs() < 1e-11));
        assert!((0..2).all(|case| ((found.loss[case] + shorter.loss[case]) / right.loss[case] - 1.0).abs() < 1e-12));
    }
}
