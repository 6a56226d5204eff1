//! VTK's unstructured grid. Each cell lies in one region, and each region has its own points, so jumps stay sharp.

use super::picture::escaped;
use super::sampling::counts;
use super::{Columns, Export, Precision, Sampling};
use crate::base::error::Result;
use crate::base::files::{Sink, Written};
use crate::base::space::{Matrix, Point};
use crate::field::Solution;
use crate::geometry::Zone;
use crate::language::Rank;
use crate::model::Model;
use base64::engine::general_purpose::STANDARD;
use rayon::prelude::*;
use std::collections::HashMap;
use std::io::Write;

/// The most cells of the grid, before surfaces divide them.
const MAX_CELLS: usize = 8_000_000;

/// The sides of a cell.
pub fn spacing(model: &Model, export: &Export) -> Result<Point> {
    let (bounds, dim) = (model.body.bounds(), model.body.dim);
    Ok(match &export.sampling {
        Sampling::Grid(given) if export.slice.is_none() || given.len() != 2 => {
            let counts = counts(given, dim, MAX_CELLS)?;
            Point::from_fn(|i| counts.get(i).map_or(1.0, |&count| bounds.extent()[i] / count as f64))
        }
        _ => Point::from_fn(|i| (bounds.size() / [1000.0, 160.0, 40.0][dim - 1]).min(bounds.extent()[i] / 12.0)),
    })
}

fn array(sink: &mut Sink, name: &str, kind: &str, components: usize, bytes: Vec<u8>) -> Written {
    let components = if components > 1 { format!(r#" NumberOfComponents="{components}""#) } else { String::new() };
    write!(sink, r#"<DataArray Name="{}" type="{kind}"{components} format="binary">"#, escaped(name))?;
    let mut encoder = base64::write::EncoderWriter::new(sink, &STANDARD);
    encoder.write_all(&(bytes.len() as u64).to_le_bytes())?;
    encoder.write_all(&bytes)?;
    Ok(writeln!(encoder.finish()?, "</DataArray>")?)
}

fn integers(sink: &mut Sink, name: &str, values: impl Iterator<Item = usize>) -> Written {
    array(sink, name, "Int32", 1, values.flat_map(|value| (value as i32).to_le_bytes()).collect())
}

/// ParaView knows vectors of three entries and tensors of nine, so smaller ones are filled with zeros.
fn widened(values: Vec<f64>, rank: Rank, dim: usize) -> (Vec<f64>, usize) {
    let (rows, size) = match rank {
        Rank::Vector(n) if n == dim => (1, 3),
        Rank::Matrix(m, n) if (m, n) == (dim, dim) => (dim, 9),
        _ => return (values, rank.size()),
    };
    let entry = |own: &[f64], k: usize| if k / 3 < rows && k % 3 < dim { own[k / 3 * dim + k % 3] } else { 0.0 };
    (values.chunks(rank.size()).flat_map(|own| (0..size).map(move |k| entry(own, k))).collect(), size)
}

pub fn write(solution: &Solution, export: &Export, columns: &Columns, sink: &mut Sink) -> Written {
    let (model, fields) = (&*solution.problem.0, &solution.fields);
    let (dim, spacing) = (model.body.dim, spacing(model, export)?);
    // Tiling the boxes of the solve makes the cells small where the solution needed that.
    let tree = if fields.turn == Matrix::IDENTITY { &fields.tree } else { &model.whole.tree };
    let leaves = tree.leaves().into_iter().map(|leaf| tree.cells[leaf].bounds);
    let tiles: Vec<_> = leaves.flat_map(|area| model.body.tiling(&model.whole, area, spacing)).collect();
    let (mut vertices, mut known) = (Vec::<(Point, Zone)>::new(), HashMap::new());
    let number = |(x, zone): (Point, Zone)| {
        *known.entry((x.0.map(|v| (v + 0.0).to_bits()), zone)).or_insert_with(|| {
            vertices.push((x, zone));
            vertices.len() - 1
        })
    };
    let corners: Vec<usize> =
        tiles.iter().flat_map(|(zone, corners)| corners.iter().map(|&x| (x, *zone))).map(number).collect();
    let (points, pieces): (Vec<Point>, Vec<_>) =
        vertices.par_iter().map(|&(x, zone)| (x, fields.piece_at(x, zone))).unzip();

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
    writeln!(
        sink,
        "</FieldData>\n<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">\n<Points>",
        points.len(),
        tiles.len()
    )?;
    array(
        sink,
        "Points",
        "Float64",
        3,
        points.iter().flat_map(|&x| (x + model.origin).0).flat_map(f64::to_le_bytes).collect(),
    )?;
    writeln!(sink, "</Points>\n<Cells>")?;
    integers(sink, "connectivity", corners.into_iter())?;
    integers(
        sink,
        "offsets",
        tiles.iter().scan(0, |end, tile| Some(*end + tile.1.len()).inspect(|&next| *end = next)),
    )?;
    let kind = |corners: usize| if corners == 8 { 12 } else { [3, 9, 10][dim - 1] };
    array(sink, "types", "UInt8", 1, tiles.iter().map(|tile| kind(tile.1.len())).collect())?;
    writeln!(sink, "</Cells>\n<CellData>")?;
    integers(sink, "region", tiles.iter().map(|tile| tile.0.region))?;
    writeln!(sink, "</CellData>\n<PointData>")?;

    let gradients =
        model.equation.fields.iter().map(|field| (format!("grad_{}", field.name), format!("grad({})", field.name)));
    let derived: Vec<(String, String)> = match model.equation.has_stress() {
        true => vec![("stress".into(), "stress".into())],
        false => gradients.collect(),
    };
    let derived = derived.into_iter().filter(|(name, _)| !export.columns.contains(name));
    let derived: Vec<_> = derived.map(|(name, text)| Ok((name, solution.formula(&text)?))).collect::<Result<_>>()?;
    for (name, formula) in columns.quantities.iter().chain(&derived) {
        let (mut values, components) = widened(formula.on(&points, &pieces)?, formula.rank, dim);
        columns.round(&mut values);
        match export.precision {
            Precision::F64 => {
                array(sink, name, "Float64", components, values.iter().flat_map(|v| v.to_le_bytes()).collect())?
            }
            _ => array(
                sink,
                name,
                "Float32",
                components,
                values.iter().flat_map(|&v| (v as f32).to_le_bytes()).collect(),
            )?,
        }
    }
    Ok(writeln!(sink, "</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")?)
}
