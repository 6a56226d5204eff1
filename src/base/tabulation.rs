//! The Legendre products at some points, as a matrix Ψ that is never stored whole.
//!
//! An entry is the product of three factors, one for each axis:
//!
//! ```text
//! Ψ[point, α] = ψ_α₁(ξ₁)·ψ_α₂(ξ₂)·ψ_α₃(ξ₃).
//! ```
//!
//! Only the factors are kept. To multiply them out again for each use costs less than to write Ψ to memory and read it back.

#![expect(clippy::needless_range_loop, reason = "the loops run over several small arrays that stay in registers")]

use super::legendre::{Legendre, MAX_DEGREE, norm};
use super::numeric::column;
use super::simd::{Kernel, vectorized};
use super::space::Point;
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};
use pulp::{Simd, WithSimd};
use std::ops::Range;
use std::sync::LazyLock;

/// The points are taken in groups of so many, which fill a whole number of pairs of vectors on any processor.
const GROUP: usize = 16;
/// The groups whose factors stay in the first cache while all products are summed over them.
const GROUPS_OF_SUM: usize = 8;
/// The rows of Ψ that are written out at one time for a product of matrices.
const RUN: usize = 16 * GROUP;

/// One number for each point of a group.
type Lanes = [f64; GROUP];

/// `Pₙ = raise·ξ·Pₙ₋₁ − lower·Pₙ₋₂`, and `ψₙ = norm·Pₙ`.
struct Recurrence {
    raise: f64,
    lower: f64,
    norm: f64,
}

/// From n = 1 on.
static RECURRENCES: LazyLock<Vec<Recurrence>> = LazyLock::new(|| {
    let of_degree =
        |n: usize| Recurrence { raise: (2 * n - 1) as f64 / n as f64, lower: (n - 1) as f64 / n as f64, norm: norm(n) };
    (1..=MAX_DEGREE).map(of_degree).collect()
});

pub struct Tabulation {
    legendre: &'static Legendre,
    points: usize,
    /// Group after group, the factors of each axis in turn, by degree. The last group is filled up with the origin.
    factors: Vec<Lanes>,
}

impl Tabulation {
    /// From points of the reference cube.
    pub fn new(legendre: &'static Legendre, points: impl Iterator<Item = Point>) -> Self {
        let points: Vec<Point> = points.collect();
        Self { legendre, points: points.len(), factors: vectorized(FactorsAt { legendre, points: &points }) }
    }

    pub fn points(&self) -> usize {
        self.points
    }

    /// The factors of each group of points.
    #[inline(always)]
    fn groups(&self) -> std::slice::ChunksExact<'_, Lanes> {
        self.factors.chunks_exact(self.factors_of_group())
    }

    #[inline(always)]
    fn factors_of_group(&self) -> usize {
        3 + self.legendre.dim * self.legendre.degree
    }

    /// Where the three factors of a product stand among those of a group.
    #[inline(always)]
    fn places(&self, [i, j, k]: [usize; 3]) -> [usize; 3] {
        let Legendre { dim, degree, .. } = *self.legendre;
        [i, 1 + dim.min(1) * degree + j, 2 + dim.min(2) * degree + k]
    }

    /// `Ψ·polynomials`: their values, with a row for each point. They may lack the last products.
    pub fn values(&self, polynomials: MatRef<f64>) -> Mat<f64> {
        let mut values = Mat::zeros(self.points, polynomials.ncols());
        pulp::Arch::new().dispatch(TabulationProduct {
            table: self,
            operand: polynomials,
            result: &mut values,
            is_transposed: false,
        });
        values
    }

    /// `Ψᵀ·values`, for the first `size` of the products.
    pub fn sums(&self, size: usize, values: MatRef<f64>) -> Mat<f64> {
        assert_eq!(values.nrows(), self.points, "there is a value for each point");
        let mut sums = Mat::zeros(size, values.ncols());
        pulp::Arch::new().dispatch(TabulationProduct {
            table: self,
            operand: values,
            result: &mut sums,
            is_transposed: true,
        });
        sums
    }

    /// The first `size` columns of Ψ.
    pub fn matrix(&self, size: usize) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.points, size);
        vectorized(RowWriter { table: self, rows: 0..self.points, plain: &mut matrix, weighted: None });
        matrix
    }

    /// `Ψᵀ·diag(weights)·Ψ`, for the first `size` of the products.
    pub fn gram(&self, size: usize, weights: &[f64]) -> Mat<f64> {
        use BlockStructure::{Rectangular, TriangularLower};
        let mut gram = Mat::zeros(size, size);
        let (mut plain, mut weighted) =
            (Mat::zeros(RUN.min(self.points), size), Mat::zeros(RUN.min(self.points), size));
        for first in (0..self.points).step_by(RUN) {
            let rows = first..self.points.min(first + RUN);
            let with_weights = Some((&mut weighted, &weights[rows.clone()]));
            vectorized(RowWriter { table: self, rows: rows.clone(), plain: &mut plain, weighted: with_weights });
            let (left, right) = (plain.subrows(0, rows.len()).transpose(), weighted.subrows(0, rows.len()));
            matmul(gram.as_mut(), TriangularLower, Accum::Add, left, Rectangular, right, Rectangular, 1.0, Par::Seq);
        }
        symmetrise(&mut gram);
        gram
    }
}

/// Copies the lower triangle onto the upper. Any rows below the square are left alone.
pub fn symmetrise(a: &mut Mat<f64>) {
    // Rows are read in bands of so many, which stay in the cache from one column to the next.
    const BAND: usize = 16;
    for top in (0..a.ncols()).step_by(BAND) {
        for j in top + 1..a.ncols() {
            for i in top..j.min(top + BAND) {
                a[(i, j)] = a[(j, i)];
            }
        }
    }
}

/// Makes the factors of a [`Tabulation`].
struct FactorsAt<'a> {
    legendre: &'a Legendre,
    points: &'a [Point],
}

impl Kernel for FactorsAt<'_> {
    type Output = Vec<Lanes>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Vec<Lanes> {
        let Legendre { dim, degree, .. } = *self.legendre;
        let mut factors = Vec::with_capacity(self.points.len().div_ceil(GROUP) * (3 + dim * degree));
        for group in self.points.chunks(GROUP) {
            for axis in 0..3 {
                let mut coordinates = [0.0; GROUP];
                for (coordinate, point) in coordinates.iter_mut().zip(group) {
                    *coordinate = point[axis];
                }
                push_factors(&mut factors, &coordinates, if axis < dim { degree } else { 0 });
            }
        }
        factors
    }
}

/// Writes some rows of Ψ, from the start of a group on, into the leading rows of a matrix.
struct RowWriter<'a> {
    table: &'a Tabulation,
    rows: Range<usize>,
    plain: &'a mut Mat<f64>,
    /// A second matrix, which gets each of the rows times its weight.
    weighted: Option<(&'a mut Mat<f64>, &'a [f64])>,
}

impl Kernel for RowWriter<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(mut self) {
        let (table, of_group) = (self.table, self.table.factors_of_group());
        for number in 0..self.plain.ncols() {
            let [i, j, k] = table.places(table.legendre.indices[number]);
            let column = &mut self.plain.col_as_slice_mut(number)[..self.rows.len()];
            for (group, target) in (self.rows.start / GROUP..).zip(column.chunks_mut(GROUP)) {
                let (factors, mut entries) = (&table.factors[group * of_group..], [0.0; GROUP]);
                let (x, y, z) = (factors[i], factors[j], factors[k]);
                for lane in 0..GROUP {
                    entries[lane] = x[lane] * y[lane] * z[lane];
                }
                store(target, &entries);
            }
            if let Some((weighted, weights)) = &mut self.weighted {
                for ((product, entry), weight) in
                    weighted.col_as_slice_mut(number).iter_mut().zip(&*column).zip(*weights)
                {
                    *product = entry * weight;
                }
            }
        }
    }
}

/// Appends the polynomials up to a degree at some coordinates, by the three-term recurrence.
#[inline(always)]
fn push_factors(factors: &mut Vec<Lanes>, coordinates: &Lanes, highest: usize) {
    let (mut before, mut last) = ([0.0; GROUP], [1.0; GROUP]);
    factors.push(last);
    for &Recurrence { raise, lower, norm } in &RECURRENCES[..highest] {
        let (mut next, mut normalised) = ([0.0; GROUP], [0.0; GROUP]);
        for lane in 0..GROUP {
            next[lane] = raise * coordinates[lane] * last[lane] - lower * before[lane];
            normalised[lane] = norm * next[lane];
        }
        factors.push(normalised);
        (before, last) = (last, next);
    }
}

/// At most a group of numbers, filled up with zeros.
#[inline(always)]
fn padded(numbers: &[f64]) -> Lanes {
    Lanes::try_from(numbers).unwrap_or_else(|_| {
        let mut lanes = [0.0; GROUP];
        lanes[..numbers.len()].copy_from_slice(numbers);
        lanes
    })
}

/// Writes as many of the lanes as the target has room for.
#[inline(always)]
fn store(target: &mut [f64], lanes: &Lanes) {
    match <&mut Lanes>::try_from(&mut *target) {
        Ok(whole) => *whole = *lanes,
        Err(_) => target.copy_from_slice(&lanes[..target.len()]),
    }
}

/// The product of Ψ or of its transpose with a matrix.
struct TabulationProduct<'a> {
    table: &'a Tabulation,
    operand: MatRef<'a, f64>,
    result: &'a mut Mat<f64>,
    is_transposed: bool,
}

impl WithSimd for TabulationProduct<'_> {
    type Output = ();

    /// The columns go a few at a time, so that each entry of Ψ serves several.
    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let mut first = 0;
        while first < self.operand.ncols() {
            first += match self.operand.ncols() - first {
                1 => self.columns::<S, 1>(simd, first),
                2 | 4 => self.columns::<S, 2>(simd, first),
                3 | 5 => self.columns::<S, 3>(simd, first),
                _ => self.columns::<S, 6>(simd, first),
            };
        }
    }
}

/// The vector of some number within a group.
#[inline(always)]
fn vector<S: Simd>(lanes: &Lanes, number: usize) -> S::f64s {
    S::as_simd_f64s(lanes).0[number]
}

/// One such vector of the entries of Ψ for a product whose factors have some places.
#[inline(always)]
fn entries<S: Simd>(simd: S, factors: &[Lanes], [i, j, k]: [usize; 3], number: usize) -> S::f64s {
    let first_two = simd.mul_f64s(vector::<S>(&factors[i], number), vector::<S>(&factors[j], number));
    simd.mul_f64s(first_two, vector::<S>(&factors[k], number))
}

impl TabulationProduct<'_> {
    /// Does N columns from the `first` on, and returns that number.
    #[inline(always)]
    fn columns<S: Simd, const N: usize>(&mut self, simd: S, first: usize) -> usize {
        if self.is_transposed {
            self.sum::<S, N>(simd, first);
        } else {
            self.evaluate::<S, N>(simd, first);
        }
        N
    }

    #[inline(always)]
    fn evaluate<S: Simd, const N: usize>(&mut self, simd: S, first: usize) {
        let (table, size) = (self.table, self.operand.nrows());
        let polynomials: [&[f64]; N] = std::array::from_fn(|j| &column(self.operand, first + j)[..size]);
        for (group, factors) in table.groups().enumerate() {
            let mut values = [[0.0; GROUP]; N];
            // Two vectors at a time keep more sums in flight.
            for pair in 0..GROUP / S::F64_LANES / 2 {
                let mut sums = [[simd.splat_f64s(0.0); 2]; N];
                for (number, &index) in table.legendre.indices[..size].iter().enumerate() {
                    let places = table.places(index);
                    let entries =
                        [entries(simd, factors, places, 2 * pair), entries(simd, factors, places, 2 * pair + 1)];
                    for j in 0..N {
                        let coefficient = simd.splat_f64s(polynomials[j][number]);
                        sums[j][0] = simd.mul_add_e_f64s(entries[0], coefficient, sums[j][0]);
                        sums[j][1] = simd.mul_add_e_f64s(entries[1], coefficient, sums[j][1]);
                    }
                }
                for j in 0..N {
                    S::as_mut_simd_f64s(&mut values[j]).0[2 * pair..2 * pair + 2].copy_from_slice(&sums[j]);
                }
            }
            let rows = group * GROUP..table.points.min((group + 1) * GROUP);
            for j in 0..N {
                store(&mut self.result.col_as_slice_mut(first + j)[rows.clone()], &values[j]);
            }
        }
    }

    #[inline(always)]
    fn sum<S: Simd, const N: usize>(&mut self, simd: S, first: usize) {
        let (table, size, of_group) = (self.table, self.result.nrows(), self.table.factors_of_group());
        let mut values = [[[0.0; GROUP]; N]; GROUPS_OF_SUM];
        for (run, factors) in table.factors.chunks(GROUPS_OF_SUM * of_group).enumerate() {
            for j in 0..N {
                let rest = &column(self.operand, first + j)[run * GROUPS_OF_SUM * GROUP..];
                for (of_columns, numbers) in values.iter_mut().zip(rest.chunks(GROUP)) {
                    of_columns[j] = padded(numbers);
                }
            }
            let groups = factors.len() / of_group;
            for (number, &index) in table.legendre.indices[..size].iter().enumerate() {
                let (places, mut sums) = (table.places(index), [[simd.splat_f64s(0.0); 2]; N]);
                for (group, values) in values[..groups].iter().enumerate() {
                    for part in 0..GROUP / S::F64_LANES {
                        let entries = entries(simd, &factors[group * of_group..], places, part);
                        for j in 0..N {
                            let sum = &mut sums[j][part % 2];
                            *sum = simd.mul_add_e_f64s(entries, vector::<S>(&values[j], part), *sum);
                        }
                    }
                }
                for j in 0..N {
                    self.result[(number, first + j)] += simd.reduce_sum_f64s(simd.add_f64s(sums[j][0], sums[j][1]));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::numeric::{gauss, kronecker};

    #[test]
    fn the_products_are_orthonormal_on_a_gauss_grid() {
        let line = gauss(7);
        for dim in 0..=3 {
            let along = |node: usize, axis: usize| line[node / 7usize.pow(axis as u32) % 7];
            let nodes = 0..7usize.pow(dim as u32);
            let weights: Vec<f64> =
                nodes.clone().map(|node| (0..dim).map(|axis| along(node, axis).1).product()).collect();
            let legendre = Legendre::of(dim, 6);
            let table =
                Tabulation::new(legendre, nodes.map(|node| Point::from_fn(|axis| 2.0 * along(node, axis).0 - 1.0)));
            let identity = Mat::<f64>::identity(legendre.len(), legendre.len());
            assert!((table.gram(legendre.len(), &weights) - identity).norm_max() < 1e-13);
        }
    }

    #[test]
    fn values_and_sums_are_products_with_the_matrix() {
        for (points, columns) in [(0, 2), (1, 1), (16, 4), (37, 5), (300, 13)] {
            let table = Tabulation::new(Legendre::of(3, 4), (0..points).map(|k| Point(kronecker(3, k))));
            let numbers = |rows: usize| Mat::from_fn(rows, columns, |i, j| ((3 * i + 7 * j) as f64).sin());
            let (matrix, polynomials, values) = (table.matrix(20), numbers(20), numbers(points));
            assert!((table.values(polynomials.as_ref()) - &matrix * &polynomials).norm_max() < 1e-12);
            assert!((table.sums(20, values.as_ref()) - matrix.transpose() * &values).norm_max() < 1e-12);
        }
    }
}
