//! The assembly of a least-squares slab on a device. One launch of the kernel `features` serves all the pieces of the slab, from
//! tables that are laid out as `kernels/transnet.cu` expects.

use super::algebra::DeviceMatrix;
use super::kernels::{MatrixEntry, activation_code, coordinates, neuron_numbers, set_entries};
use super::memory::Buffer;
use super::stream::Stream;
use crate::base::error::Result;
use crate::linalg::{Chunk, QrFront, RowSide, Slab, System};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Assembles the slabs of one front. It keeps the networks that their rows touch on the device.
pub struct Assembler<'a> {
    stream: &'a Arc<Stream>,
    system: &'a System,
    front: &'a QrFront,
    /// The neurons of all those networks, one network after another.
    neurons: Buffer<f64>,
    /// Where the network of each piece lies among them.
    networks: BTreeMap<usize, NetworkPlace>,
}

/// The kernel's `Network`.
struct NetworkPlace {
    activation: usize,
    first_neuron: usize,
    width: usize,
}

/// What the kernel reads for one slab. Each array of indices is a struct of the kernel's.
#[derive(Default)]
struct SlabTables {
    /// `Chunk`: its first thread and its first side. A last one marks the end of both.
    chunks: Vec<[usize; 2]>,
    /// `RowSide`: its `Network`, its first coordinate, its first term, the number of its terms, and its first coefficient.
    sides: Vec<[usize; 7]>,
    /// `Term`: its target, which is the index in the matrix of its first point and first neuron, and its derivative.
    terms: Vec<[usize; 2]>,
    coordinates: Vec<f64>,
    coefficients: Vec<f64>,
}

impl<'a> Assembler<'a> {
    pub fn new(stream: &'a Arc<Stream>, system: &'a System, front: &'a QrFront) -> Result<Self> {
        let sides = front.selections.iter().flat_map(|selection| &system.rows[selection.set].sides);
        let pieces: BTreeSet<usize> = sides.map(|side| side.piece).collect();
        let (mut numbers, mut networks) = (Vec::new(), BTreeMap::new());
        for piece in pieces {
            let network = &system.networks[piece];
            let (activation, first_neuron) = (activation_code(network), numbers.len() / 4);
            networks.insert(piece, NetworkPlace { activation, first_neuron, width: network.width() });
            numbers.extend(neuron_numbers(network));
        }
        Ok(Self { stream, system, front, neurons: Buffer::upload(stream, &numbers)?, networks })
    }

    /// Fills rows of a matrix that are zero with a slab, from row `top` on.
    pub fn assemble(&self, slab: &Slab, matrix: &DeviceMatrix, top: usize) -> Result<()> {
        let Self { stream, system, front, .. } = *self;
        assert!(
            top + slab.height <= matrix.height && front.width() + system.cases <= matrix.width,
            "the slab fits the matrix"
        );
        let (mut tables, mut given_entries) = (SlabTables::default(), Vec::new());
        // There is a thread for each point.
        let mut threads = 0;
        for chunk in &slab.chunks {
            tables.chunks.push([threads, tables.sides.len()]);
            for side in system.rows[chunk.selection.set].sides.iter().filter(|side| !side.terms.is_empty()) {
                self.add_side(&mut tables, chunk, side, matrix, top);
            }
            threads += chunk.points.len();
            chunk.for_each_given_entry(system, front, |row, column, value| {
                given_entries.push(MatrixEntry { row: top + row, column, value })
            });
        }
        tables.chunks.push([threads, tables.sides.len()]);

        let chunks = upload_indices(stream, tables.chunks.as_flattened())?;
        let sides = upload_indices(stream, tables.sides.as_flattened())?;
        let coordinates = Buffer::upload(stream, &tables.coordinates)?;
        let coefficients = Buffer::upload(stream, &tables.coefficients)?;
        let terms = upload_indices(stream, tables.terms.as_flattened())?;
        let arguments = [
            matrix.at(0, 0),
            matrix.height as u64,
            chunks.at(0),
            slab.chunks.len() as u64,
            sides.at(0),
            self.neurons.at(0),
            coordinates.at(0),
            terms.at(0),
            coefficients.at(0),
        ];
        let greatest_width = self.networks.values().map(|network| network.width).max().unwrap_or(0);
        // SAFETY: each index in the tables is the length that its array had before the entries that it names were added, and each
        // target starts a block of points × neurons that lies within the slab and the front.
        unsafe { stream.launch(c"features", [threads, greatest_width.div_ceil(8)], &arguments) }?;
        set_entries(stream, matrix, &given_entries)
    }

    /// Adds one side of a chunk to the tables, for a slab that starts at row `top` of a matrix.
    fn add_side(&self, tables: &mut SlabTables, chunk: &Chunk, side: &RowSide, matrix: &DeviceMatrix, top: usize) {
        let Chunk { selection, points, first_row } = chunk;
        let target = |place: usize, component: usize| {
            let column = self.front.columns(self.system.layer_block(side.piece, component)).start;
            column * matrix.height + top + first_row + place * points.len()
        };
        // The kernel sums terms of one target if they follow each other.
        let mut terms = side.terms_of(&selection.equations);
        terms.sort_by_key(|(place, term)| target(*place, term.slot.component));
        let network = &self.networks[&side.piece];
        tables.sides.push([
            network.activation,
            network.first_neuron,
            network.width,
            tables.coordinates.len(),
            tables.terms.len(),
            terms.len(),
            tables.coefficients.len(),
        ]);
        tables.coordinates.extend(coordinates(&self.system.networks[side.piece], &side.points[points.clone()]));
        for (place, term) in terms {
            tables.terms.push([target(place, term.slot.component), term.slot.partial.index()]);
            tables.coefficients.extend_from_slice(&term.coefficients[points.clone()]);
        }
    }
}

fn upload_indices(stream: &Arc<Stream>, indices: &[usize]) -> Result<Buffer<i64>> {
    Buffer::upload(stream, &indices.iter().map(|&index| index as i64).collect::<Vec<_>>())
}
