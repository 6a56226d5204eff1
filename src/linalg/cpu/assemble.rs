//! The entries of a least-squares matrix, on the CPU.
//!
//! A term adds `coefficient(x)·wᵅ·σ⁽ᵏ⁾(w·x + b)` to the row of the point x and the column of the neuron (w, b), where α is its
//! derivative and k the order of that. The activation is evaluated once for each point and neuron, and serves all equations and
//! components.

use super::contiguous;
use crate::base::parallel::Parallel;
use crate::base::simd::{Kernel, fma, vectorized};
use crate::linalg::plan::{Selection, offsets};
use crate::linalg::{Chunk, QrFront, RowSide, RowTerm, Rows, Slab, System};
use crate::network::{HiddenLayer, TILE, Tile};
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut};
use ndarray::Array2;
use std::ops::Range;

/// Neurons that one task takes.
const BATCH: usize = 128;
/// With more points times neurons than this, threads share the batches.
const PARALLEL_ACTIVATIONS: usize = 1 << 16;

/// The columns of one component's output layer, in the rows of a chunk.
struct LayerColumns<'a> {
    component: usize,
    columns: MatMut<'a, f64>,
}

/// The matrix of a slab: the front's columns, and then the right-hand sides.
pub fn assemble(system: &System, front: &QrFront, slab: &Slab) -> Mat<f64> {
    let mut whole = super::slab(slab.height, front.width() + system.cases);
    for chunk @ Chunk { selection, points, first_row } in &slab.chunks {
        let mut matrix = whole.as_mut().subrows_mut(*first_row, points.len() * selection.equations.len());
        for side in system.rows[selection.set].sides.iter().filter(|side| !side.terms.is_empty()) {
            let (network, terms) = (&system.networks[side.piece], side.terms_of(&selection.equations));
            let layers = split_layers(system, front, side.piece, &terms, matrix.rb_mut());
            match system.triangles.get(&selection.set) {
                Some(triangle) => add_compressed_side(triangle, network, &terms, points.clone(), layers),
                None => add_side(network, side, &terms, points.clone(), layers),
            }
        }
        chunk.for_each_given_entry(system, front, |row, column, value| whole[(row, column)] = value);
    }
    whole
}

/// The columns of each layer of a piece that some terms touch, out of a matrix with all the columns of a front.
fn split_layers<'a>(
    system: &System,
    front: &QrFront,
    piece: usize,
    terms: &[(usize, &RowTerm)],
    matrix: MatMut<'a, f64>,
) -> Vec<LayerColumns<'a>> {
    // The layers of a piece are eliminated together, so they stand in the order of their components.
    let (mut rest, mut first_of_rest, mut layers) = (matrix, 0, Vec::new());
    for component in 0..system.components {
        if terms.iter().any(|(_, term)| term.slot.component == component) {
            let range = front.columns(system.layer_block(piece, component));
            let (columns, later) = rest.get_mut(.., range.start - first_of_rest..).split_at_col_mut(range.len());
            layers.push(LayerColumns { component, columns });
            (rest, first_of_rest) = (later, range.end);
        }
    }
    layers
}

/// The whole matrix, with its rows and its blocks of columns in the order of the system.
pub fn whole_matrix(system: &System) -> Array2<f64> {
    let blocks = Vec::from_iter(0..system.blocks());
    let mut selections = Vec::new();
    for (set, rows) in system.rows.iter().enumerate() {
        selections.extend((0..rows.equations).map(|equation| Selection { set, equations: vec![equation] }));
    }
    let front = QrFront { offsets: offsets(system, &blocks), blocks, pivots: 0, selections, children: Vec::new() };
    let (mut whole, mut first) = (Array2::zeros(system.shape()), 0);
    for slab in front.slabs(system, super::SLAB_ROWS) {
        let entries = assemble(system, &front, &slab);
        for ((row, column), entry) in whole.slice_mut(ndarray::s![first..first + slab.height, ..]).indexed_iter_mut() {
            *entry = entries[(row, column)];
        }
        first += slab.height;
    }
    whole
}

/// Adds the entries of a side that has been compressed: its coefficients are constant, and its activations are some rows of a
/// triangle.
fn add_compressed_side(
    triangle: &Mat<f64>,
    network: &HiddenLayer,
    terms: &[(usize, &RowTerm)],
    rows: Range<usize>,
    layers: Vec<LayerColumns>,
) {
    for LayerColumns { component, columns } in layers {
        for (m, column) in columns.col_iter_mut().map(contiguous).enumerate() {
            for (place, term) in terms.iter().filter(|(_, term)| term.slot.component == component) {
                let factor = term.coefficients[0] * term.slot.partial.monomial(network.neurons[m].w);
                let entries = column[place * rows.len()..].iter_mut().zip(&triangle.col_as_slice(m)[rows.clone()]);
                entries.for_each(|(entry, activation)| *entry += factor * activation);
            }
        }
    }
}

/// Adds the entries of some terms of a side, at some of its points.
fn add_side(
    network: &HiddenLayer,
    side: &RowSide,
    terms: &[(usize, &RowTerm)],
    points: Range<usize>,
    layers: Vec<LayerColumns>,
) {
    let mut batches = Vec::new();
    for first in (0..network.width()).step_by(BATCH) {
        let neurons = first..network.width().min(first + BATCH);
        batches.push(NeuronBatch { network, side, terms, points: points.clone(), neurons, columns: Vec::new() });
    }
    for layer in layers {
        let mut columns = layer.columns.col_iter_mut().map(contiguous);
        for batch in &mut batches {
            batch.columns.push((layer.component, columns.by_ref().take(BATCH).collect()));
        }
    }
    if points.len() * network.width() > PARALLEL_ACTIVATIONS {
        batches.into_iter().par_for_each(vectorized);
    } else {
        batches.into_iter().for_each(vectorized);
    }
}

/// Adds the entries of some neurons to their columns.
struct NeuronBatch<'a> {
    network: &'a HiddenLayer,
    side: &'a RowSide,
    /// Each term comes with the place of its equation in the chunk.
    terms: &'a [(usize, &'a RowTerm)],
    points: Range<usize>,
    neurons: Range<usize>,
    /// Each component that the terms touch, with the column of each neuron.
    columns: Vec<(usize, Vec<&'a mut [f64]>)>,
}

impl Kernel for NeuronBatch<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(mut self) {
        let count = self.points.len();
        for (t, points) in self.side.points[self.points.clone()].chunks(TILE).enumerate() {
            let mut tile = Tile::new(self.network.center, points);
            for (k, &neuron) in self.network.neurons[self.neurons.clone()].iter().enumerate() {
                tile.activate::<FMA>(self.network.activation, neuron);
                for (component, columns) in &mut self.columns {
                    for (place, term) in self.terms {
                        if term.slot.component == *component {
                            let factor = term.slot.partial.monomial(neuron.w);
                            let entries = &mut columns[k][place * count + t * TILE..][..points.len()];
                            let coefficients = &term.coefficients[self.points.start + t * TILE..];
                            let jet = &tile.jet[term.slot.partial.order()];
                            for ((entry, &c), &s) in entries.iter_mut().zip(coefficients).zip(jet) {
                                *entry = fma::<FMA>(factor * c, s, *entry);
                            }
                        }
                    }
                }
            }
        }
    }
}

/// The largest magnitude among the entries of each equation.
pub fn peaks(system: &System, rows: &Rows) -> Vec<f64> {
    let mut tiles = Vec::new();
    for side in &rows.sides {
        tiles.extend((0..rows.count).step_by(TILE).map(|first| Peaks { system, rows, side, first }));
    }
    let greater = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a.max(b)).collect();
    tiles.into_iter().par_map(vectorized).into_iter().fold(vec![0.0; rows.equations], greater)
}

/// Finds [`peaks`] for one side, over the tile of points from `first` on.
struct Peaks<'a> {
    system: &'a System,
    rows: &'a Rows,
    side: &'a RowSide,
    first: usize,
}

impl Kernel for Peaks<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Vec<f64> {
        let Self { system, rows, side, first } = self;
        let network = &system.networks[side.piece];
        let mut tile = Tile::new(network.center, &side.points[first..rows.count.min(first + TILE)]);
        let mut terms: Vec<&RowTerm> = side.terms.iter().collect();
        terms.sort_by_key(|term| (term.equation, term.slot));
        let same_entry = |a: &&RowTerm, b: &&RowTerm| (a.equation, a.slot.component) == (b.equation, b.slot.component);
        let mut peaks = vec![[0.0f64; TILE]; rows.equations];
        for &neuron in &network.neurons {
            tile.activate::<FMA>(network.activation, neuron);
            for group in terms.chunk_by(same_entry) {
                let mut entries = [0.0; TILE];
                for term in group {
                    let (factor, jet) = (term.slot.partial.monomial(neuron.w), &tile.jet[term.slot.partial.order()]);
                    for ((entry, &c), &s) in entries.iter_mut().zip(&term.coefficients[first..]).zip(jet) {
                        *entry = fma::<FMA>(factor * c, s, *entry);
                    }
                }
                for (peak, entry) in peaks[group[0].equation].iter_mut().zip(entries) {
                    *peak = if entry.abs() > *peak { entry.abs() } else { *peak };
                }
            }
        }
        peaks.iter().map(|lanes| lanes.iter().copied().fold(0.0, f64::max)).collect()
    }
}
