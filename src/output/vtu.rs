//! VTK's unstructured grid. Each cell lies in one region, and each region has its own points, so jumps stay sharp.
//!
//! The boxes of the solve are tiled with cells that follow the surfaces, and the fields are evaluated at the cells' corners. The
//! file is XML, with each array in base64 after its length in bytes.

use super::picture::escaped;
use super::sampling::grid_counts;
use super::{Columns, Export, Precision, Sampling};
use crate::base::error::Result;
use crate::base::files::{Sink, Written};
use crate::base::parallel::Parallel;
use crate::base::space::{Matrix, Point};
use crate::field::{Formula, Solution};
use crate::geometry::Zone;
use crate::language::Rank;
use crate::model::Model;
use base64::engine::general_purpose::STANDARD;
use std::collections::HashMap;
use std::io::Write;

/// The most cells of the grid, before surfaces divide them.
const MAX_CELLS: usize = 8_000_000;

/// By default, the cells across the body in 1D, 2D and 3D.
const CELLS_ACROSS: [f64; 3] = [1000.0, 160.0, 40.0];
/// By default, even the thinnest side of the body has this many cells.
const MIN_CELLS_ACROSS: f64 = 12.0;

// VTK's codes for the types of cells.
const VTK_LINE: u8 = 3;
const VTK_QUAD: u8 = 9;
const VTK_TETRA: u8 = 10;
const VTK_HEXAHEDRON: u8 = 12;

/// The side of a cell along each axis.
pub fn spacing(model: &Model, export: &Export) -> Result<Point> {
    let (bounds, dim) = (model.body.bounds(), model.body.dim);
    Ok(match &export.sampling {
        // Two counts with a slice describe a plane, and do not apply to the mesh of the whole body.
        Sampling::Grid(given) if export.slice.is_none() || given.len() != 2 => {
            let counts = grid_counts(given, dim, MAX_CELLS)?;
            Point::from_fn(|i| counts.get(i).map_or(1.0, |&count| bounds.extent()[i] / count as f64))
        }
        _ => Point::from_fn(|i| (bounds.size() / CELLS_ACROSS[dim - 1]).min(bounds.extent()[i] / MIN_CELLS_ACROSS)),
    })
}

/// The mesh that is written. It serves only to show the solution.
#[derive(Default)]
struct UnstructuredGrid {
    /// In the solver's coordinates. A point of an interface occurs once for each zone that it touches.
    vertices: Vec<(Point, Zone)>,
    /// The vertices of each cell in turn.
    connectivity: Vec<usize>,
    /// For each cell, where its vertices end in `connectivity`.
    offsets: Vec<usize>,
    cell_types: Vec<u8>,
    cell_regions: Vec<usize>,
}

impl UnstructuredGrid {
    fn new(solution: &Solution, spacing: Point) -> Self {
        let (model, fields) = (&*solution.problem.0, &solution.fields);
        // Tiling the boxes of the solve makes the cells small where the solution needed that.
        let tree = if fields.turn == Matrix::IDENTITY { &fields.tree } else { &model.whole_decomposition.tree };
        let mut grid = Self::default();
        let mut vertex_numbers = HashMap::new();
        for leaf in tree.leaves() {
            for (zone, corners) in model.body.tiling(&model.whole_decomposition, tree.cells[leaf].bounds, spacing) {
                for &x in &corners {
                    // Adding zero turns −0 into +0, so that equal points have equal bits.
                    let key = (x.0.map(|coordinate| (coordinate + 0.0).to_bits()), zone);
                    let number = *vertex_numbers.entry(key).or_insert(grid.vertices.len());
                    if number == grid.vertices.len() {
                        grid.vertices.push((x, zone));
                    }
                    grid.connectivity.push(number);
                }
                grid.offsets.push(grid.connectivity.len());
                grid.cell_types.push(cell_type(model.body.dim, corners.len()));
                grid.cell_regions.push(zone.region);
            }
        }
        grid
    }

    /// Writes the elements `Points`, `Cells` and `CellData`. The points are moved by `origin`, to the user's coordinates.
    fn write(&self, origin: Point, sink: &mut Sink) -> Written {
        writeln!(sink, "<Points>")?;
        let coordinates = self.vertices.iter().flat_map(|&(x, _)| (x + origin).0);
        write_array(sink, "Points", "Float64", 3, &coordinates.flat_map(f64::to_le_bytes).collect::<Vec<u8>>())?;
        writeln!(sink, "</Points>\n<Cells>")?;
        write_integers(sink, "connectivity", &self.connectivity)?;
        write_integers(sink, "offsets", &self.offsets)?;
        write_array(sink, "types", "UInt8", 1, &self.cell_types)?;
        writeln!(sink, "</Cells>\n<CellData>")?;
        write_integers(sink, "region", &self.cell_regions)?;
        Ok(writeln!(sink, "</CellData>")?)
    }
}

fn cell_type(dim: usize, corners: usize) -> u8 {
    match (dim, corners) {
        (_, 8) => VTK_HEXAHEDRON,
        (1, _) => VTK_LINE,
        (2, _) => VTK_QUAD,
        _ => VTK_TETRA,
    }
}

fn write_array(sink: &mut Sink, name: &str, vtk_type: &str, components: usize, bytes: &[u8]) -> Written {
    let components = if components > 1 { format!(r#" NumberOfComponents="{components}""#) } else { String::new() };
    write!(sink, r#"<DataArray Name="{}" type="{vtk_type}"{components} format="binary">"#, escaped(name))?;
    let mut encoder = base64::write::EncoderWriter::new(sink, &STANDARD);
    encoder.write_all(&(bytes.len() as u64).to_le_bytes())?;
    encoder.write_all(bytes)?;
    Ok(writeln!(encoder.finish()?, "</DataArray>")?)
}

fn write_integers(sink: &mut Sink, name: &str, values: &[usize]) -> Written {
    let bytes: Vec<u8> = values.iter().flat_map(|&value| (value as i32).to_le_bytes()).collect();
    write_array(sink, name, "Int32", 1, &bytes)
}

/// Half precision is written as `Float32` too.
fn write_floats(sink: &mut Sink, name: &str, components: usize, values: &[f64], precision: Precision) -> Written {
    let (vtk_type, bytes): (&str, Vec<u8>) = match precision {
        Precision::F64 => ("Float64", values.iter().flat_map(|value| value.to_le_bytes()).collect()),
        _ => ("Float32", values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect()),
    };
    write_array(sink, name, vtk_type, components, &bytes)
}

/// ParaView knows vectors of three entries and tensors of nine, so smaller ones are filled with zeros. Returns the values, and
/// the entries of each point.
fn padded_to_3d(values: Vec<f64>, rank: Rank, dim: usize) -> (Vec<f64>, usize) {
    let (rows, padded_size) = match rank {
        Rank::Vector(n) if n == dim => (1, 3),
        Rank::Matrix(m, n) if (m, n) == (dim, dim) => (dim, 9),
        _ => return (values, rank.size()),
    };
    let mut padded = Vec::with_capacity(values.len() / rank.size() * padded_size);
    for tensor in values.chunks(rank.size()) {
        for k in 0..padded_size {
            let (row, column) = (k / 3, k % 3);
            padded.push(if row < rows && column < dim { tensor[row * dim + column] } else { 0.0 });
        }
    }
    (padded, padded_size)
}

/// The stress, or else the gradient of each field, with its name. One that the export has as a column is left out.
fn derived_quantities<'a>(solution: &'a Solution, export: &Export) -> Result<Vec<(String, Formula<'a>)>> {
    let equation = &solution.problem.0.equation;
    let definitions: Vec<(String, String)> = if equation.has_stress() {
        vec![("stress".into(), "stress".into())]
    } else {
        equation.fields.iter().map(|field| (format!("grad_{}", field.name), format!("grad({})", field.name))).collect()
    };
    let mut quantities = Vec::new();
    for (name, expression) in definitions {
        if !export.columns.contains(&name) {
            quantities.push((name, solution.formula(&expression)?));
        }
    }
    Ok(quantities)
}

/// Writes a `.vtu` file, with the columns and the derived quantities at each vertex.
pub fn write(solution: &Solution, export: &Export, columns: &Columns, sink: &mut Sink) -> Written {
    let model = &*solution.problem.0;
    let grid = UnstructuredGrid::new(solution, spacing(model, export)?);
    let points: Vec<Point> = grid.vertices.iter().map(|&(x, _)| x).collect();
    let pieces =
        grid.vertices.chunks(1024).par_flat_map(|run| run.iter().map(|&(x, zone)| solution.fields.piece_at(x, zone)));

    writeln!(sink, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(
        sink,
        r#"<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">"#
    )?;
    writeln!(sink, "<UnstructuredGrid>\n<FieldData>")?;
    for (k, region) in model.regions.iter().enumerate() {
        let name = escaped(&format!("region {}", region.name));
        writeln!(sink, r#"<DataArray Name="{name}" type="Int32" NumberOfTuples="1" format="ascii">{k}</DataArray>"#)?;
    }
    writeln!(sink, "</FieldData>")?;
    writeln!(sink, r#"<Piece NumberOfPoints="{}" NumberOfCells="{}">"#, points.len(), grid.cell_types.len())?;
    grid.write(model.origin, sink)?;

    writeln!(sink, "<PointData>")?;
    let derived = derived_quantities(solution, export)?;
    for (name, formula) in columns.quantities.iter().chain(&derived) {
        let (mut values, components) = padded_to_3d(formula.on(&points, &pieces)?, formula.rank, model.body.dim);
        columns.round(&mut values);
        write_floats(sink, name, components, &values, export.precision)?;
    }
    Ok(writeln!(sink, "</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")?)
}
