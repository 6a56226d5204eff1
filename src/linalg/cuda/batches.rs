//! The kernels that serve many pieces in one launch, with their jobs laid out as `kernels/transnet.cu` expects.

use super::algebra::Matrix;
use super::kernels::{activation, coordinates, neurons, scatter};
use super::memory::Buffer;
use super::stream::Stream;
use crate::base::error::Result;
use crate::linalg::{Chunk, Front, Slab, System};
use crate::network::Network;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Some networks on the device, each under a number.
pub struct Networks {
    neurons: Buffer<f64>,
    /// The activation of each, its first neuron, and its width.
    places: BTreeMap<usize, [usize; 3]>,
}

impl Networks {
    fn new<'a>(stream: &Arc<Stream>, all: impl Iterator<Item = (usize, &'a Network)>) -> Result<Self> {
        let (mut numbers, mut places) = (Vec::new(), BTreeMap::new());
        for (number, network) in all {
            places.insert(number, [activation(network), numbers.len() / 4, network.width()]);
            numbers.extend(neurons(network));
        }
        Ok(Self { neurons: Buffer::upload(stream, &numbers)?, places })
    }

    /// Those of the pieces that the rows of a front touch. They serve all its slabs.
    pub fn of_front(stream: &Arc<Stream>, system: &System, front: &Front) -> Result<Self> {
        let sides = front.parts.iter().flat_map(|part| &system.rows[part.rows].sides);
        let pieces: BTreeSet<usize> = sides.map(|side| side.piece).collect();
        Self::new(stream, pieces.into_iter().map(|piece| (piece, &system.networks[piece])))
    }

    fn greatest_width(&self) -> usize {
        self.places.values().map(|place| place[2]).max().unwrap_or(0)
    }
}

fn indices(stream: &Arc<Stream>, all: &[usize]) -> Result<Buffer<i64>> {
    Buffer::upload(stream, &all.iter().map(|&index| index as i64).collect::<Vec<_>>())
}

/// Fills rows of a matrix that are zero with a slab, from row `top` on.
pub fn assemble(
    stream: &Arc<Stream>,
    (system, front, networks): (&System, &Front, &Networks),
    slab: &Slab,
    matrix: &Matrix,
    top: usize,
) -> Result<()> {
    assert!(
        top + slab.height <= matrix.height && front.width() + system.cases <= matrix.width,
        "the slab fits the matrix"
    );
    let (mut chunks, mut sides, mut terms) = (vec![[0; 2]], Vec::<[usize; 7]>::new(), Vec::<[usize; 2]>::new());
    let (mut places, mut coefficients, mut singles, mut threads) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for chunk @ Chunk { part, points, first_row } in &slab.chunks {
        for side in system.rows[part.rows].sides.iter().filter(|side| !side.terms.is_empty()) {
            let target = |place: usize, component: usize| {
                let column = front.columns(system.layer_block(side.piece, component)).start;
                column * matrix.height + top + first_row + place * points.len()
            };
            let mut own = side.terms_of(&part.equations);
            own.sort_by_key(|(place, term)| target(*place, term.slot.component));
            let [activation, first, width] = networks.places[&side.piece];
            sides.push([activation, first, width, places.len(), terms.len(), own.len(), coefficients.len()]);
            places.extend(coordinates(&system.networks[side.piece], &side.points[points.clone()]));
            for (place, term) in own {
                terms.push([target(place, term.slot.component), term.slot.partial.index()]);
                coefficients.extend_from_slice(&term.coefficients[points.clone()]);
            }
        }
        threads += points.len();
        chunks.push([threads, sides.len()]);
        chunk.singles(system, front, |row, column, value| singles.push((top + row, column, value)));
    }
    let (chunks, sides) = (indices(stream, chunks.as_flattened())?, indices(stream, sides.as_flattened())?);
    let (places, coefficients) = (Buffer::upload(stream, &places)?, Buffer::upload(stream, &coefficients)?);
    let terms = indices(stream, terms.as_flattened())?;
    let jobs = [matrix.at(0, 0), matrix.height as u64, chunks.at(0), slab.chunks.len() as u64, sides.at(0)];
    let arguments = [&jobs[..], &[networks.neurons.at(0), places.at(0), terms.at(0), coefficients.at(0)]].concat();
    // SAFETY: each index is the length that its array had before the job's own entries were added, and each target starts
    // a block of points × neurons that lies within the slab and the front.
    unsafe { stream.launch(c"features", [threads, networks.greatest_width().div_ceil(8)], &arguments) }?;
    scatter(stream, matrix, &singles)
}
