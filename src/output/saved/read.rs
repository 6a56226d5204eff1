//! Reads a `.tns` file of any version.
//!
//! The problem is read again from its text, with the files and shapes that were saved beside it. The networks are then put on the
//! saved meshes. Each function that takes `data` removes what it reads from the front, and gives `None` if the data run out or
//! contradict the header.

use super::header::{LATEST_VERSION, MAGIC, StoredHeader, StoredMesh, StoredNetwork, StoredPiece, StoredShape};
use crate::base::error::{Error, Result};
use crate::base::memory::free_memory;
use crate::base::space::{Bounds, Matrix, Point};
use crate::expr::Function;
use crate::field::{Fields, Fit, Solution};
use crate::geometry::{Shape, Tree, Zone};
use crate::import::{Edition, ImportBudget};
use crate::language::{Imported, Imports, Opener, ShapeKey};
use crate::model::{Input, Model, Problem};
use crate::network::{HiddenLayer, KelvinTransform, Neuron};
use crate::output::stored_fronts::StoredFronts;
use indexmap::IndexMap;
use std::path::Path;
use std::sync::Arc;

/// A neuron is stored as `wx wy wz b`.
const NUMBERS_PER_NEURON: usize = 4;
/// A header cannot claim more components than this for a closure.
const MAX_CLOSURE_COMPONENTS: usize = 64;

/// The solution in the bytes of a file. `opener` reads any saved solutions that its problem has as data.
pub fn solution(bytes: &[u8], path: &Path, opener: Opener) -> Result<Solution> {
    let refusal = |why: &str| Error::input(format!("{} {why}", path.display()));
    let (header, data) = unpack(bytes).map_err(|why| refusal(&why))?;
    read_solution(header, data, path, opener)?.ok_or_else(|| refusal("is damaged: its parts do not fit together"))
}

/// Checks the signature, the version and the checksum. Returns the header, and the data between it and the checksum.
fn unpack(bytes: &[u8]) -> Result<(StoredHeader, &[u8]), String> {
    let damaged = "is damaged or cut short: its checksum does not match";
    let rest =
        bytes.strip_prefix(MAGIC).ok_or("is not a saved solution; `transnet solve FILE -o NAME.tns` writes one")?;
    let (version, rest) = rest.split_first_chunk().ok_or(damaged)?;
    let version = u32::from_le_bytes(*version);
    if version > LATEST_VERSION {
        return Err(format!(
            "has format version {version}, and this transnet reads up to {LATEST_VERSION}; it needs a newer transnet"
        ));
    }
    let (header_length, rest) = rest.split_first_chunk().ok_or(damaged)?;
    let (rest, checksum) = rest.split_last_chunk::<4>().ok_or(damaged)?;
    let header_length = usize::try_from(u64::from_le_bytes(*header_length)).map_err(|_| damaged)?;
    let (header, data) = rest.split_at_checked(header_length).ok_or(damaged)?;
    if crc32fast::hash(&bytes[..bytes.len() - checksum.len()]) != u32::from_le_bytes(*checksum) {
        return Err(damaged.into());
    }
    let header = serde_json::from_slice(header).map_err(|error| format!("is damaged: {error}"))?;
    Ok((header, data))
}

fn read_solution(mut header: StoredHeader, mut data: &[u8], path: &Path, opener: Opener) -> Result<Option<Solution>> {
    if let Some(history) = &mut header.summary.history {
        history.course = std::mem::take(&mut header.course);
    }
    let times = output_times(&header);
    let mode_count = header.summary.modes.as_ref().map(|modes| modes.eigenvalues.len());

    let Some(problem) = read_problem(&header, &mut data, path, opener)? else { return Ok(None) };
    let Some(fields) = read_fields(&header.mesh, header.origin, &mut data, &problem.0) else { return Ok(None) };
    let fields = Arc::new(fields);
    let earlier = if header.earlier.is_empty() {
        read_other_weights(&fields, times.len().saturating_sub(1), &mut data)
    } else {
        read_earlier_meshes(&header, &mut data, &problem.0)?
    };
    let Some(earlier) = earlier else { return Ok(None) };
    let mut modes = Vec::new();
    if let Some(count) = mode_count {
        let Some(higher) = read_other_weights(&fields, count.saturating_sub(1), &mut data) else { return Ok(None) };
        modes.push(fields.clone());
        modes.extend(higher);
    }

    let suits_problem = times.is_empty() == problem.times().is_empty() && mode_count == problem.0.modes;
    if !data.is_empty() || !suits_problem {
        return Ok(None);
    }
    Ok(Some(Solution { problem, fields, earlier, modes, summary: header.summary, shortage: None, system: None }))
}

/// Empty for a steady problem.
fn output_times(header: &StoredHeader) -> &[f64] {
    header.summary.history.as_ref().map_or(&[], |history| &history.times)
}

/// Reads the imported files and their shapes, and then the problem as it stood at the last output time.
fn read_problem(header: &StoredHeader, data: &mut &[u8], path: &Path, opener: Opener) -> Result<Option<Problem>> {
    let mut files = IndexMap::new();
    for (name, length) in &header.files {
        let Some(bytes) = data.split_off(..*length) else { return Ok(None) };
        files.insert(name.clone(), bytes.into());
    }
    let Some(shapes) = read_shapes(&header.shapes, data, path)? else { return Ok(None) };
    // Versions 1 to 3 hold no shapes, so their imported files are read again, by the readers of their time.
    let edition = if shapes.is_empty() { Edition::Version3 } else { Edition::Current };
    let Some(fronts) = header.fronts.iter().map(StoredFronts::restored).collect() else { return Ok(None) };

    // Closures cannot be saved, so each of their components gives NaN.
    let not_a_number: Function = Arc::new(|points| vec![f64::NAN; points.len()]);
    let stand_ins = |components: usize| vec![not_a_number.clone(); components.clamp(1, MAX_CLOSURE_COMPONENTS)];
    let input = Input {
        name: format!("{} (its problem)", path.display()),
        path: Some(path.into()),
        text: header.problem.clone(),
        overrides: header.set.clone(),
        closures: header.closures.iter().map(|(name, components)| (name.clone(), stand_ins(*components))).collect(),
        imports: Imports::carried(files, shapes, edition, opener),
        time: output_times(header).last().copied(),
        fronts,
        varied: 0,
        solved: true,
    };
    Problem::read_sharing_geometry(&input, &[]).map(Some)
}

/// Fails if a shape would not fit in memory.
fn read_shapes(stored: &[StoredShape], data: &mut &[u8], path: &Path) -> Result<Option<IndexMap<ShapeKey, Imported>>> {
    let mut shapes = IndexMap::new();
    for StoredShape { file, request, remarks, bytes } in stored {
        let room = ImportBudget::new(free_memory());
        let record = data.split_off(..*bytes);
        let shape = record.and_then(|record| Shape::from_bytes(record, &|faces| room.take_faces(faces).is_ok()));
        // Taking nothing more fails only if memory has run out, which tells that cause from a damaged record.
        room.take_faces(0).map_err(|why| Error::input(format!("{} {why}", path.display())))?;
        let Some(shape) = shape else { return Ok(None) };
        shapes.insert(
            (file.clone(), request.clone()),
            Imported { shape, remarks: remarks.clone(), bytes: room.kept(), fidelity: None },
        );
    }
    Ok(Some(shapes))
}

/// Reads the fields of the output times before the last, where each has a mesh to itself.
fn read_earlier_meshes(header: &StoredHeader, data: &mut &[u8], model: &Model) -> Result<Option<Vec<Arc<Fields>>>> {
    let times = output_times(header);
    let mut earlier = Vec::new();
    for (mesh, &time) in header.earlier.iter().zip(times) {
        earlier.push(read_fields(mesh, header.origin, data, &model.at(time)?.0).map(Arc::new));
    }
    if header.earlier.len() + 1 != times.len() {
        return Ok(None);
    }
    Ok(earlier.into_iter().collect())
}

/// Reads `count` fields that differ from some given ones only in the weights of their main networks.
fn read_other_weights(fields: &Fields, count: usize, data: &mut &[u8]) -> Option<Vec<Arc<Fields>>> {
    let mut all = Vec::new();
    for _ in 0..count {
        let mut other = fields.clone();
        for weight in other.fits.iter_mut().flat_map(|fit| &mut fit.weights) {
            *weight = f64::from_le_bytes(*data.split_off(..8)?.first_chunk()?);
        }
        all.push(Arc::new(other));
    }
    Some(all)
}

/// Reads the networks on a mesh whose coordinates are measured from `origin`.
fn read_fields(mesh: &StoredMesh, origin: [f64; 3], data: &mut &[u8], model: &Model) -> Option<Fields> {
    let reader = MeshReader {
        model,
        turn: mesh.turn.map_or(Matrix::IDENTITY, |rows| Matrix(rows.map(Point))),
        shift: Point(origin) - model.origin,
    };
    let tree = reader.tree(mesh)?;
    let mut fits = Vec::new();
    for piece in &mesh.pieces {
        let is_leaf = tree.cells.get(piece.cell)?.split.is_none();
        if !is_leaf {
            return None;
        }
        fits.push(reader.fit(piece, data)?);
    }
    if fits.is_empty() || !fits.is_sorted_by_key(|fit| fit.leaf) {
        return None;
    }
    Some(Fields {
        body: model.body.clone(),
        turn: reader.turn,
        tree,
        fits,
        components: model.equation.components(),
        cases: 1,
        engine: Default::default(),
    })
}

/// Takes the parts of a stored mesh to the coordinates of a model, whose origin need not be the file's.
struct MeshReader<'a> {
    model: &'a Model,
    /// The rotation from the model's coordinates to those of the boxes.
    turn: Matrix,
    /// Added to a point of the file, it gives the point in the model's coordinates.
    shift: Point,
}

impl MeshReader<'_> {
    fn bounds(&self, [lo, hi]: [[f64; 3]; 2]) -> Bounds {
        let shift = self.turn * self.shift;
        Bounds { lo: Point(lo) + shift, hi: Point(hi) + shift }
    }

    fn tree(&self, mesh: &StoredMesh) -> Option<Tree> {
        let mut tree = Tree::new(self.bounds(mesh.bounds));
        for &(cell, axis, at) in &mesh.cuts {
            if tree.cells.get(cell)?.split.is_some() || axis >= self.model.body.dim {
                return None;
            }
            tree.split(cell, axis, at + (self.turn * self.shift)[axis]);
        }
        Some(tree)
    }

    fn fit(&self, piece: &StoredPiece, data: &mut &[u8]) -> Option<Fit> {
        let (main, others) = piece.networks.split_first()?;
        let (network, weights) = self.network(main, self.shift, data)?;
        let mut enrichments = Vec::new();
        for stored in others {
            let (center, radius, power) = stored.inversion?;
            // The network of an enrichment is in inverted coordinates, so only its inversion moves with the origin.
            let (network, weights) = self.network(stored, Point::ZERO, data)?;
            enrichments.push((KelvinTransform { center: Point(center) + self.shift, radius, power }, network, weights));
        }
        Some(Fit {
            leaf: piece.cell,
            zone: self.zone(piece)?,
            bounds: self.bounds(piece.bounds),
            witnesses: piece.points.iter().map(|&x| Point(x) + self.shift).collect(),
            network,
            weights,
            enrichments,
        })
    }

    /// The zone at the piece's witness if that lies in the piece's region, or else the region's first zone.
    fn zone(&self, piece: &StoredPiece) -> Option<Zone> {
        let at_witness = piece.witness.and_then(|x| self.model.body.zone_at(Point(x) + self.shift));
        let all_zones = self.model.whole_decomposition.pieces.iter().map(|whole| whole.zone);
        at_witness.into_iter().chain(all_zones).find(|zone| zone.region == piece.region)
    }

    /// Reads the neurons of a network, and then its weights for each component. Its centre is moved by `shift`.
    fn network(&self, stored: &StoredNetwork, shift: Point, data: &mut &[u8]) -> Option<(HiddenLayer, Vec<f64>)> {
        if stored.neurons == 0 {
            return None;
        }
        let bytes_per_neuron = size_of::<f64>() * (NUMBERS_PER_NEURON + self.model.equation.components());
        let bytes = data.split_off(..stored.neurons.checked_mul(bytes_per_neuron)?)?;
        let mut numbers: Vec<f64> = bytes.as_chunks().0.iter().map(|&number| f64::from_le_bytes(number)).collect();
        let weights = numbers.split_off(NUMBERS_PER_NEURON * stored.neurons);
        let neurons = numbers.as_chunks().0.iter().map(|&[x, y, z, b]| Neuron { w: Point([x, y, z]), b }).collect();
        Some((HiddenLayer { activation: stored.activation, center: Point(stored.center) + shift, neurons }, weights))
    }
}
