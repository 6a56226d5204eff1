//! The launches of the kernels in `kernels/transnet.cu`, with their arguments laid out as those expect.

use super::algebra::Matrix;
use super::driver::Context;
use super::memory::Buffer;
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::linalg::{Chunk, Front, Rows, Side, Slab, System, Term};
use crate::network::{Activation, Network};
use std::ops::Range;
use std::sync::Arc;

/// A network, points, and terms, on the device.
struct Layer {
    activation: u64,
    neurons: Buffer<f64>,
    width: usize,
    points: Buffer<f64>,
    count: usize,
    terms: Buffer<i64>,
    term_count: usize,
    /// The coefficients of the terms, or the output layers.
    numbers: Buffer<f64>,
}

impl Layer {
    /// Each term is a target, whose meaning is the kernel's, and a derivative.
    fn new(
        context: &Arc<Context>,
        network: &Network,
        points: &[Point],
        terms: &[(usize, Slot)],
        numbers: &[f64],
    ) -> Result<Self> {
        let neurons: Vec<f64> =
            network.neurons.iter().flat_map(|neuron| neuron.w.0.into_iter().chain([neuron.b])).collect();
        let coordinates: Vec<f64> =
            (0..3).flat_map(|axis| points.iter().map(move |x| x[axis] - network.center[axis])).collect();
        let pairs: Vec<i64> =
            terms.iter().flat_map(|&(target, slot)| [target as i64, slot.partial.index() as i64]).collect();
        Ok(Self {
            activation: match network.activation {
                Activation::Tanh => 0,
                Activation::Sin => 1,
                Activation::Chebyshev => 2,
            },
            neurons: Buffer::upload(context, &neurons)?,
            width: network.width(),
            points: Buffer::upload(context, &coordinates)?,
            count: points.len(),
            terms: Buffer::upload(context, &pairs)?,
            term_count: terms.len(),
            numbers: Buffer::upload(context, numbers)?,
        })
    }

    /// The terms of a side at some of its points, in the order of their targets.
    fn of_side(
        context: &Arc<Context>,
        system: &System,
        side: &Side,
        points: Range<usize>,
        mut terms: Vec<(usize, &Term)>,
    ) -> Result<Self> {
        terms.sort_by_key(|&(target, _)| target);
        let coefficients: Vec<f64> =
            terms.iter().flat_map(|(_, term)| &term.coefficients[points.clone()]).copied().collect();
        let terms: Vec<(usize, Slot)> = terms.iter().map(|&(target, term)| (target, term.slot)).collect();
        Self::new(context, &system.networks[side.piece], &side.points[points], &terms, &coefficients)
    }

    /// The arguments with which all three kernels on networks end.
    fn after(&self, first: &[u64]) -> Vec<u64> {
        let network = [self.activation, self.neurons.at(0), self.width as u64, self.points.at(0), self.count as u64];
        [first, &network, &[self.terms.at(0), self.term_count as u64, self.numbers.at(0)]].concat()
    }
}

/// Fills rows of a matrix that are zero with a slab, from row `top` on.
pub fn assemble(
    context: &Arc<Context>,
    system: &System,
    front: &Front,
    slab: &Slab,
    matrix: &Matrix,
    top: usize,
) -> Result<()> {
    assert!(
        top + slab.height <= matrix.height && front.width() + system.cases <= matrix.width,
        "the slab fits the matrix"
    );
    let mut singles = Vec::new();
    for chunk @ Chunk { part, points, first_row } in &slab.chunks {
        for side in system.rows[part.rows].sides.iter().filter(|side| !side.terms.is_empty()) {
            let target = |(place, term): (usize, &Term)| {
                let column = front.columns(system.layer_block(side.piece, term.slot.component)).start;
                column * matrix.height + top + first_row + place * points.len()
            };
            let terms = side.terms_of(&part.equations).into_iter().map(|placed| (target(placed), placed.1)).collect();
            let layer = Layer::of_side(context, system, side, points.clone(), terms)?;
            let arguments = layer.after(&[matrix.at(0, 0), matrix.height as u64]);
            // SAFETY: each target starts a block of points × neurons that lies within the slab and the front.
            unsafe { context.launch(c"features", [layer.count, layer.width.div_ceil(8)], &arguments) }?;
        }
        chunk.singles(system, front, |row, column, value| singles.push((top + row, column, value)));
    }
    scatter(context, matrix, &singles)
}

/// The largest magnitude among the entries of each equation.
pub fn peaks(context: &Arc<Context>, system: &System, rows: &Rows) -> Result<Vec<f64>> {
    let targets = rows.equations * system.components;
    let largest = Buffer::<f64>::zeros(context, targets)?;
    for side in &rows.sides {
        let terms =
            side.terms.iter().map(|term| (term.equation * system.components + term.slot.component, term)).collect();
        let layer = Layer::of_side(context, system, side, 0..rows.count, terms)?;
        // SAFETY: `largest` has an entry for each target.
        unsafe { context.launch(c"peaks", [layer.count, targets], &layer.after(&[largest.at(0), targets as u64])) }?;
    }
    Ok(largest.download()?.chunks(system.components).map(|peaks| peaks.iter().copied().fold(0.0, f64::max)).collect())
}

/// As [`Network::evaluate`].
pub fn evaluate(
    context: &Arc<Context>,
    network: &Network,
    weights: &[f64],
    slots: &[Slot],
    points: &[Point],
) -> Result<Vec<f64>> {
    let terms: Vec<(usize, Slot)> = slots.iter().map(|&slot| (slot.component * network.width(), slot)).collect();
    assert!(terms.iter().all(|(first, _)| first + network.width() <= weights.len()), "each slot has an output layer");
    let layer = Layer::new(context, network, points, &terms, weights)?;
    let values = Buffer::<f64>::zeros(context, slots.len() * points.len())?;
    // SAFETY: `values` has an entry for each term and point, and each target starts a whole output layer.
    unsafe { context.launch(c"evaluate", [points.len(), slots.len().div_ceil(4)], &layer.after(&[values.at(0)])) }?;
    values.download()
}

/// As [`Network::activations`].
pub fn activations(context: &Arc<Context>, network: &Network, points: &[Point]) -> Result<[Matrix; 2]> {
    let layer = Layer::new(context, network, points, &[], &[])?;
    let jets = [Matrix::zeros(context, layer.count, layer.width)?, Matrix::zeros(context, layer.count, layer.width)?];
    let arguments = layer.after(&[jets[0].at(0, 0), jets[1].at(0, 0)]);
    // SAFETY: both matrices have an entry for each point and neuron. The kernel has no parameters for terms.
    unsafe { context.launch(c"activations", [layer.count, layer.width.div_ceil(8)], &arguments[..7]) }.map(|()| jets)
}

/// Writes single entries, each given as its row, column and value.
pub fn scatter(context: &Arc<Context>, matrix: &Matrix, entries: &[(usize, usize, f64)]) -> Result<()> {
    assert!(
        entries.iter().all(|&(row, column, _)| row < matrix.height && column < matrix.width),
        "the entries lie within the matrix"
    );
    let (places, values): (Vec<i64>, Vec<f64>) =
        entries.iter().map(|&(row, column, value)| ((column * matrix.height + row) as i64, value)).unzip();
    let (places, values) = (Buffer::upload(context, &places)?, Buffer::upload(context, &values)?);
    // SAFETY: every place lies within the matrix.
    unsafe {
        context.launch(
            c"scatter",
            [entries.len(), 1],
            &[matrix.at(0, 0), places.at(0), values.at(0), entries.len() as u64],
        )
    }
}

/// Copies the upper triangle of `from` that starts on its diagonal at `first`. Its row i goes to `rows[i]`, if
/// anywhere, and its column j to `columns[j]`.
pub fn copy_upper(
    context: &Arc<Context>,
    to: &Matrix,
    from: &Matrix,
    first: usize,
    rows: &[Option<usize>],
    columns: &[usize],
) -> Result<()> {
    assert!(
        first + rows.len() <= from.height && first + columns.len() <= from.width,
        "the triangle lies within its matrix"
    );
    assert!(
        rows.iter().flatten().all(|&row| row < to.height) && columns.iter().all(|&column| column < to.width),
        "so does its image"
    );
    if rows.iter().all(Option::is_none) {
        return Ok(());
    }
    let row_map =
        Buffer::upload(context, &rows.iter().map(|row| row.map_or(-1, |row| row as i64)).collect::<Vec<_>>())?;
    let column_map = Buffer::upload(context, &columns.iter().map(|&column| column as i64).collect::<Vec<_>>())?;
    let matrices = [to.at(0, 0), to.height as u64, from.at(first, first), from.height as u64];
    let maps = [row_map.at(0), rows.len() as u64, column_map.at(0), columns.len() as u64];
    // SAFETY: the source and all that it is mapped to were checked to lie within their matrices.
    unsafe { context.launch(c"copy_upper", [rows.len(), columns.len().div_ceil(8)], &[matrices, maps].concat()) }
}

/// Clears all but the upper triangle of the first `rank` rows.
pub fn keep_upper(context: &Context, matrix: &Matrix, rank: usize) -> Result<()> {
    let arguments = [matrix.at(0, 0), matrix.height as u64, matrix.width as u64, rank as u64];
    // SAFETY: the kernel stays within the height and width that it is given.
    unsafe { context.launch(c"keep_upper", [matrix.height, matrix.width.div_ceil(8)], &arguments) }
}
