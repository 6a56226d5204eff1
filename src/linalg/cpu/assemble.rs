//! Matrix entries on the CPU: one activation for each point and neuron, shared by all equations and components.

use super::contiguous;
use crate::base::simd::{Kernel, fma, vectorized};
use crate::linalg::plan::Part;
use crate::linalg::{Chunk, Front, Rows, Side, Slab, System, Term};
use crate::network::{Network, TILE, Tile};
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut};
use ndarray::Array2;
use rayon::prelude::*;
use std::ops::Range;

/// Neurons that one task takes.
const BATCH: usize = 128;

/// The matrix of a slab: the front's columns, and then the right-hand sides.
pub fn assemble(system: &System, front: &Front, slab: &Slab) -> Mat<f64> {
    let mut whole = super::slab(slab.height, front.width() + system.cases);
    for chunk @ Chunk { part, points, first_row } in &slab.chunks {
        let rows = &system.rows[part.rows];
        let mut matrix = whole.as_mut().subrows_mut(*first_row, points.len() * part.equations.len());
        for side in rows.sides.iter().filter(|side| !side.terms.is_empty()) {
            let width = system.networks[side.piece].width();
            let terms = side.terms_of(&part.equations);
            // The layers of a piece are eliminated together, so they stand in the order of their components.
            let (mut rest, mut done, mut layers) = (matrix.rb_mut(), 0, Vec::new());
            for component in 0..system.components {
                if terms.iter().any(|(_, term)| term.slot.component == component) {
                    let columns = front.columns(system.layer_block(side.piece, component));
                    let layer;
                    (layer, rest) = rest.get_mut(.., columns.start - done..).split_at_col_mut(width);
                    layers.push((component, layer));
                    done = columns.end;
                }
            }
            match system.triangles.get(&part.rows) {
                Some(triangle) => add_scaled(triangle, &system.networks[side.piece], &terms, points.clone(), layers),
                None => add_side(&system.networks[side.piece], side, &terms, points.clone(), layers),
            }
        }
        chunk.singles(system, front, |row, column, value| whole[(row, column)] = value);
    }
    whole
}

/// The whole matrix, with its rows and its blocks of columns in the order of the system.
pub fn whole_matrix(system: &System) -> Array2<f64> {
    let (blocks, mut offsets) = (Vec::from_iter(0..system.blocks()), vec![0]);
    blocks.iter().for_each(|&block| offsets.push(offsets[block] + system.width(block)));
    let mut parts = Vec::new();
    for (set, rows) in system.rows.iter().enumerate() {
        parts.extend((0..rows.equations).map(|equation| Part { rows: set, equations: vec![equation] }));
    }
    let front = Front { blocks, offsets, pivots: 0, parts, children: Vec::new() };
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

/// Adds the entries of rows whose activations are some rows of a triangle.
fn add_scaled(
    triangle: &Mat<f64>,
    network: &Network,
    terms: &[(usize, &Term)],
    rows: Range<usize>,
    layers: Vec<(usize, MatMut<f64>)>,
) {
    for (component, layer) in layers {
        for (m, column) in layer.col_iter_mut().map(contiguous).enumerate() {
            for (place, term) in terms.iter().filter(|(_, term)| term.slot.component == component) {
                let factor = term.coefficients[0] * term.slot.partial.monomial(network.neurons[m].w);
                let entries = column[place * rows.len()..].iter_mut().zip(&triangle.col_as_slice(m)[rows.clone()]);
                entries.for_each(|(entry, activation)| *entry += factor * activation);
            }
        }
    }
}

fn add_side(
    network: &Network,
    side: &Side,
    terms: &[(usize, &Term)],
    points: Range<usize>,
    layers: Vec<(usize, MatMut<f64>)>,
) {
    let batch = |neurons| Entries { network, side, terms, points: points.clone(), neurons, columns: Vec::new() };
    let starts = (0..network.width()).step_by(BATCH);
    let mut batches: Vec<Entries> = starts.map(|m| batch(m..network.width().min(m + BATCH))).collect();
    for (component, layer) in layers {
        let mut columns = layer.col_iter_mut().map(contiguous);
        for batch in &mut batches {
            batch.columns.push((component, columns.by_ref().take(BATCH).collect()));
        }
    }
    if points.len() * network.width() > 1 << 16 {
        batches.into_par_iter().for_each(vectorized);
    } else {
        batches.into_iter().for_each(vectorized);
    }
}

/// Adds the entries of some neurons to their columns.
struct Entries<'a> {
    network: &'a Network,
    side: &'a Side,
    /// Each with the place of its equation in the chunk.
    terms: &'a [(usize, &'a Term)],
    points: Range<usize>,
    neurons: Range<usize>,
    /// For each component, the column of each neuron.
    columns: Vec<(usize, Vec<&'a mut [f64]>)>,
}

impl Kernel for Entries<'_> {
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
    let tiles = rows.sides.iter().flat_map(|side| (0..rows.count).step_by(TILE).map(move |first| (side, first)));
    let tiles: Vec<(&Side, usize)> = tiles.collect();
    let each = tiles.into_par_iter().map(|(side, first)| vectorized(Peaks { system, rows, side, first }));
    each.reduce(|| vec![0.0; rows.equations], |a, b| a.iter().zip(b).map(|(a, b)| a.max(b)).collect())
}

struct Peaks<'a> {
    system: &'a System,
    rows: &'a Rows,
    side: &'a Side,
    first: usize,
}

impl Kernel for Peaks<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Vec<f64> {
        let Self { system, rows, side, first } = self;
        let network = &system.networks[side.piece];
        let mut tile = Tile::new(network.center, &side.points[first..rows.count.min(first + TILE)]);
        let mut terms: Vec<&Term> = side.terms.iter().collect();
        terms.sort_by_key(|term| (term.equation, term.slot));
        let same_entry = |a: &&Term, b: &&Term| (a.equation, a.slot.component) == (b.equation, b.slot.component);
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
