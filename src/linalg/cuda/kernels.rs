//! The launches of the kernels in `kernels/transnet.cu`, with their arguments laid out as those expect.

use super::algebra::DeviceMatrix;
use super::memory::Buffer;
use super::stream::Stream;
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::linalg::{RowTerm, Rows, System};
use crate::network::{Activation, HiddenLayer};
use std::sync::Arc;

/// The number of a network's activation in the kernels' `Activation`.
pub fn activation_code(network: &HiddenLayer) -> usize {
    match network.activation {
        Activation::Tanh => 0,
        Activation::Sin => 1,
        Activation::Chebyshev => 2,
    }
}

/// The kernels' `Neuron` for each neuron: three weights and the bias.
pub fn neuron_numbers(network: &HiddenLayer) -> impl Iterator<Item = f64> {
    network.neurons.iter().flat_map(|neuron| neuron.w.0.into_iter().chain([neuron.b]))
}

/// All x, then all y, then all z, measured from a network's centre.
pub fn coordinates(network: &HiddenLayer, points: &[Point]) -> impl Iterator<Item = f64> {
    (0..3).flat_map(move |axis| points.iter().map(move |x| x[axis] - network.center[axis]))
}

/// One entry of a matrix.
pub struct MatrixEntry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

/// What the kernels `peaks` and `evaluate` read: a network, points and terms, on the device.
struct NetworkAtPoints {
    activation: u64,
    neurons: Buffer<f64>,
    width: usize,
    points: Buffer<f64>,
    point_count: usize,
    terms: Buffer<i64>,
    term_count: usize,
    /// The coefficients of the terms for `peaks`, and the output layers for `evaluate`.
    numbers: Buffer<f64>,
}

impl NetworkAtPoints {
    /// Each term is a target, whose meaning is the kernel's, and a derivative.
    fn new(
        stream: &Arc<Stream>,
        network: &HiddenLayer,
        points: &[Point],
        terms: &[(usize, Slot)],
        numbers: &[f64],
    ) -> Result<Self> {
        let pairs: Vec<i64> =
            terms.iter().flat_map(|&(target, slot)| [target as i64, slot.partial.index() as i64]).collect();
        Ok(Self {
            activation: activation_code(network) as u64,
            neurons: Buffer::upload(stream, &neuron_numbers(network).collect::<Vec<_>>())?,
            width: network.width(),
            points: Buffer::upload(stream, &coordinates(network, points).collect::<Vec<_>>())?,
            point_count: points.len(),
            terms: Buffer::upload(stream, &pairs)?,
            term_count: terms.len(),
            numbers: Buffer::upload(stream, numbers)?,
        })
    }

    /// The arguments of a launch: some that are the kernel's alone, and then those with which both kernels end.
    fn arguments(&self, first: &[u64]) -> Vec<u64> {
        let network =
            [self.activation, self.neurons.at(0), self.width as u64, self.points.at(0), self.point_count as u64];
        [first, &network, &[self.terms.at(0), self.term_count as u64, self.numbers.at(0)]].concat()
    }
}

/// The largest magnitude among the entries of each equation.
pub fn peaks(stream: &Arc<Stream>, system: &System, rows: &Rows) -> Result<Vec<f64>> {
    let targets = rows.equations * system.components;
    let largest = Buffer::<f64>::zeros(stream, targets)?;
    for side in &rows.sides {
        let target = |term: &RowTerm| term.equation * system.components + term.slot.component;
        let mut terms: Vec<&RowTerm> = side.terms.iter().collect();
        terms.sort_by_key(|term| target(term));
        let coefficients: Vec<f64> = terms.iter().flat_map(|term| &term.coefficients[..rows.count]).copied().collect();
        let terms: Vec<(usize, Slot)> = terms.iter().map(|term| (target(term), term.slot)).collect();
        let (network, points) = (&system.networks[side.piece], &side.points[..rows.count]);
        let input = NetworkAtPoints::new(stream, network, points, &terms, &coefficients)?;
        let arguments = input.arguments(&[largest.at(0), targets as u64]);
        // SAFETY: `largest` has an entry for each target.
        unsafe { stream.launch(c"peaks", [input.point_count, targets], &arguments) }?;
    }
    Ok(largest.download()?.chunks(system.components).map(|peaks| peaks.iter().copied().fold(0.0, f64::max)).collect())
}

/// [`HiddenLayer::evaluate`], on the device.
pub fn evaluate(
    stream: &Arc<Stream>,
    network: &HiddenLayer,
    weights: &[f64],
    slots: &[Slot],
    points: &[Point],
) -> Result<Vec<f64>> {
    let terms: Vec<(usize, Slot)> = slots.iter().map(|&slot| (slot.component * network.width(), slot)).collect();
    assert!(terms.iter().all(|(first, _)| first + network.width() <= weights.len()), "each slot has an output layer");
    let input = NetworkAtPoints::new(stream, network, points, &terms, weights)?;
    let values = Buffer::<f64>::zeros(stream, slots.len() * points.len())?;
    // SAFETY: `values` has an entry for each term and point, and each target starts a whole output layer.
    unsafe { stream.launch(c"evaluate", [points.len(), slots.len().div_ceil(4)], &input.arguments(&[values.at(0)])) }?;
    values.download()
}

/// Overwrites the elements of a buffer at some distinct places, each with its value.
pub fn scatter(stream: &Arc<Stream>, target: &Buffer<f64>, places: &[u64], values: &[f64]) -> Result<()> {
    assert_eq!(places.len(), values.len(), "each place has a value");
    assert!(places.iter().all(|&place| place < target.length() as u64), "the places lie within the buffer");
    let count = places.len();
    let (places, values) = (Buffer::upload(stream, places)?, Buffer::upload(stream, values)?);
    // SAFETY: there are `count` places and values, and every place lies within the target.
    unsafe { stream.launch(c"scatter", [count, 1], &[target.at(0), places.at(0), values.at(0), count as u64]) }
}

/// Overwrites some entries of a matrix.
pub fn set_entries(stream: &Arc<Stream>, matrix: &DeviceMatrix, entries: &[MatrixEntry]) -> Result<()> {
    assert!(
        entries.iter().all(|entry| entry.row < matrix.height && entry.column < matrix.width),
        "the entries lie within the matrix"
    );
    let places: Vec<u64> = entries.iter().map(|entry| (entry.column * matrix.height + entry.row) as u64).collect();
    let values: Vec<f64> = entries.iter().map(|entry| entry.value).collect();
    scatter(stream, &matrix.entries, &places, &values)
}

/// Copies the upper triangle of `from` that starts on its diagonal at `first`. Its row i goes to `rows[i]`, if
/// anywhere, and its column j to `columns[j]`.
pub fn copy_upper(
    stream: &Arc<Stream>,
    to: &DeviceMatrix,
    from: &DeviceMatrix,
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
    let row_map = Buffer::upload(stream, &rows.iter().map(|row| row.map_or(-1, |row| row as i64)).collect::<Vec<_>>())?;
    let column_map = Buffer::upload(stream, &columns.iter().map(|&column| column as i64).collect::<Vec<_>>())?;
    let matrices = [to.at(0, 0), to.height as u64, from.at(first, first), from.height as u64];
    let maps = [row_map.at(0), rows.len() as u64, column_map.at(0), columns.len() as u64];
    // SAFETY: the source and all that it is mapped to were checked to lie within their matrices.
    unsafe { stream.launch(c"copy_upper", [rows.len(), columns.len().div_ceil(8)], &[matrices, maps].concat()) }
}

/// Clears all but the upper triangle of the first `rank` rows.
pub fn keep_upper(stream: &Stream, matrix: &DeviceMatrix, rank: usize) -> Result<()> {
    let arguments = [matrix.at(0, 0), matrix.height as u64, matrix.width as u64, rank as u64];
    // SAFETY: the kernel stays within the height and width that it is given.
    unsafe { stream.launch(c"keep_upper", [matrix.height, matrix.width.div_ceil(8)], &arguments) }
}
