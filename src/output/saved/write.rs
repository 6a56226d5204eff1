//! Writes a solution as a `.tns` file.

use super::header::{
    MAGIC, StoredHeader, StoredMesh, StoredNetwork, StoredPiece, StoredShape, VERSION_IN_TIME, VERSION_STEADY,
    VERSION_WITH_MESH_PER_TIME, VERSION_WITH_SHAPES_OR_MODES,
};
use crate::base::error::Result;
use crate::base::files::Written;
use crate::base::space::{Bounds, Matrix, Point};
use crate::field::{Fields, Fit, Solution};
use crate::geometry::{Spread, Zone};
use crate::language::Imported;
use crate::model::{Method, Model};
use crate::network::{HiddenLayer, KelvinTransform, Neuron};
use crate::output::stored_fronts::StoredFronts;
use std::io::{self, Write};

impl Solution {
    /// Writes the contents of a `.tns` file.
    pub(crate) fn serialise(&self, sink: &mut impl Write) -> Written {
        let model = &*self.problem.0;
        let files = model.input.imports.files();
        let has_mesh_per_time = model.motion.moves() || (model.time.is_some() && self.summary.method == Method::Paper);
        let earlier_meshes = if has_mesh_per_time { earlier_meshes(self)? } else { Vec::new() };
        // The header's mesh is that of the first mode, or else of the last time.
        let main_fields = self.modes.first().unwrap_or(&self.fields);

        let mut shapes = Vec::new();
        let mut shape_records = Vec::new();
        for ((file, request), Imported { shape, remarks, .. }) in model.input.imports.shapes() {
            let record = shape.to_bytes().expect("readers make only polygons and polyhedra");
            shapes.push(StoredShape { file, request, remarks, bytes: record.len() });
            shape_records.push(record);
        }
        let version = if has_mesh_per_time {
            VERSION_WITH_MESH_PER_TIME
        } else if !shapes.is_empty() || model.modes.is_some() {
            VERSION_WITH_SHAPES_OR_MODES
        } else if model.time.is_some() {
            VERSION_IN_TIME
        } else {
            VERSION_STEADY
        };
        let header = StoredHeader {
            problem: model.input.text.clone(),
            set: model.input.overrides.clone(),
            closures: model.input.closures.iter().map(|(name, functions)| (name.clone(), functions.len())).collect(),
            files: files.iter().map(|(name, bytes)| (name.clone(), bytes.len())).collect(),
            shapes,
            summary: self.summary.clone(),
            course: self.summary.history.iter().flat_map(|history| history.course.clone()).collect(),
            origin: model.origin.0,
            mesh: stored_mesh(model, main_fields),
            earlier: earlier_meshes,
            fronts: model.input.fronts.iter().map(|(time, fronts)| StoredFronts::of(*time, fronts)).collect(),
        };
        let header = serde_json::to_vec(&header).map_err(io::Error::from)?;

        let mut file = ChecksumWriter { sink, checksum: crc32fast::Hasher::new() };
        file.put(MAGIC)?;
        file.put(&version.to_le_bytes())?;
        file.put(&(header.len() as u64).to_le_bytes())?;
        file.put(&header)?;
        for bytes in files.values() {
            file.put(bytes)?;
        }
        for record in &shape_records {
            file.put(record)?;
        }
        file.put_networks(main_fields, true)?;
        // Times and modes that share the main mesh share its neurons too, and differ only in their weights.
        for fields in self.earlier.iter().chain(self.modes.iter().skip(1)) {
            file.put_networks(fields, has_mesh_per_time)?;
        }
        Ok(file.finish()?)
    }
}

/// A sink that ends with the CRC-32 of all that it was given.
struct ChecksumWriter<'a> {
    sink: &'a mut dyn Write,
    checksum: crc32fast::Hasher,
}

impl ChecksumWriter<'_> {
    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.sink.write_all(bytes)
    }

    /// Writes the networks of each piece in turn: the main one, and then its enrichments.
    fn put_networks(&mut self, fields: &Fields, with_neurons: bool) -> io::Result<()> {
        for fit in &fields.fits {
            self.put(&network_bytes(&fit.network, &fit.weights, with_neurons))?;
            for (_, network, weights) in &fit.enrichments {
                self.put(&network_bytes(network, weights, with_neurons))?;
            }
        }
        Ok(())
    }

    fn finish(self) -> io::Result<()> {
        self.sink.write_all(&self.checksum.finalize().to_le_bytes())
    }
}

/// `wx wy wz b` for each neuron if those are asked for, and then the weights.
fn network_bytes(network: &HiddenLayer, weights: &[f64], with_neurons: bool) -> Vec<u8> {
    let neurons = if with_neurons { &network.neurons[..] } else { &[] };
    let parameters = neurons.iter().flat_map(|Neuron { w, b }| [w[0], w[1], w[2], *b]);
    parameters.chain(weights.iter().copied()).flat_map(f64::to_le_bytes).collect()
}

/// The mesh of each output time before the last.
fn earlier_meshes(solution: &Solution) -> Result<Vec<StoredMesh>> {
    let mut meshes = Vec::new();
    for (&time, fields) in solution.times().iter().zip(&solution.earlier) {
        meshes.push(stored_mesh(&solution.problem.0.at(time)?.0, fields));
    }
    Ok(meshes)
}

fn stored_mesh(model: &Model, Fields { tree, fits, turn, .. }: &Fields) -> StoredMesh {
    // Cut k made the cells 2k + 1 and 2k + 2, so the parents of the odd cells give the cuts in their order.
    let mut cuts = Vec::new();
    for child in tree.cells.iter().skip(1).step_by(2) {
        if let Some(split) = tree.cells[child.parent].split {
            cuts.push((child.parent, split.axis, split.at));
        }
    }
    StoredMesh {
        turn: (*turn != Matrix::IDENTITY).then(|| turn.0.map(|row| row.0)),
        bounds: corners(tree.cells[0].bounds),
        cuts,
        pieces: fits.iter().map(|fit| stored_piece(model, fit)).collect(),
    }
}

fn stored_piece(model: &Model, fit: &Fit) -> StoredPiece {
    let mut networks = vec![stored_network(&fit.network, None)];
    for (inversion, network, _) in &fit.enrichments {
        networks.push(stored_network(network, Some(inversion)));
    }
    StoredPiece {
        cell: fit.leaf,
        region: fit.zone.region,
        witness: point_in_branch(model, fit.zone).map(|x| x.0),
        points: fit.witnesses.iter().map(|x| x.0).collect(),
        bounds: corners(fit.bounds),
        networks,
    }
}

fn stored_network(network: &HiddenLayer, inversion: Option<&KelvinTransform>) -> StoredNetwork {
    StoredNetwork {
        activation: network.activation,
        center: network.center.0,
        neurons: network.width(),
        inversion: inversion.map(|inversion| (inversion.center.0, inversion.radius, inversion.power)),
    }
}

/// A point by which a reader can find a zone again. None if the number of its region is enough for that.
fn point_in_branch(model: &Model, zone: Zone) -> Option<Point> {
    let branches = model.whole_decomposition.pieces.iter().filter(|piece| piece.zone.region == zone.region).count();
    if branches <= 1 {
        return None;
    }
    let bounds = model.whole_decomposition.pieces[model.whole_decomposition.piece(0, zone)?].bounds;
    model.body.interior(zone, bounds, 1, Spread::Clustered).first().map(|node| node.point)
}

fn corners(bounds: Bounds) -> [[f64; 3]; 2] {
    [bounds.lo.0, bounds.hi.0]
}
