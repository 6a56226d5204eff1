//! Pictures and scans: PNG, and stacks of TIFF.

use crate::geometry::Shape;
use crate::import::{ImportBudget, listed, within_limit};
use std::io::{self, Cursor};
use tiff::decoder::{Decoder, DecodingResult};

/// The most cells, which is 400 cubed.
const MAX_CELLS: usize = 64_000_000;
/// Colours are numbers past this, and so apart from all greys.
const COLOURS: f64 = 1e15;

struct Version3Scan<'a> {
    room: &'a ImportBudget,
    dim: usize,
    counts: [usize; 3],
    /// The place of the cell with the indices 0, and how far it moves with each index.
    first: usize,
    strides: [isize; 3],
    /// For each way to read a cell as a number, the cells that hold the label. The first that has any is taken.
    matches: Vec<Vec<bool>>,
    /// Some of the numbers that it holds.
    seen: Vec<f64>,
    label: f64,
}

/// The number of a colour. That of a grey is its level.
pub fn colour([red, green, blue]: [f64; 3]) -> f64 {
    if red == green && green == blue { red } else { COLOURS + (red * 65536.0 + green) * 65536.0 + blue }
}

fn show(value: f64) -> String {
    let channels = [32, 16, 0].map(|shift| (value - COLOURS) as u64 >> shift & 0xffff);
    if value >= COLOURS { format!("{channels:?}") } else { value.to_string() }
}

pub fn read(bytes: &[u8], label: f64, room: &ImportBudget) -> Result<Shape, String> {
    let mut grid = Version3Scan {
        room,
        dim: 2,
        counts: [1; 3],
        first: 0,
        strides: [0; 3],
        matches: vec![Vec::new(); 2],
        seen: Vec::new(),
        label,
    };
    let read = match bytes {
        [0x89, b'P', b'N', b'G', ..] => grid.png(bytes),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => grid.tiff(bytes),
        _ => return Err("is no PNG, TIFF or .npy file; a JPEG blurs its labels, and is not read".into()),
    };
    read.map_err(|error| match error.kind() {
        io::ErrorKind::OutOfMemory => error.to_string(),
        _ => format!("cannot be read: {error}"),
    })?;
    let Some(cells) = grid.matches.iter().find(|cells| cells.contains(&true)) else {
        return Err(format!("has no cell of {}; it holds {}", show(label), listed(grid.seen.into_iter().map(show))));
    };
    let place = |index: [usize; 3]| {
        (0..3).fold(grid.first, |place, i| place.wrapping_add_signed(index[i] as isize * grid.strides[i]))
    };
    Shape::cells(grid.counts, grid.dim, &|index| cells.get(place(index)) == Some(&true), &|faces| {
        room.take_faces(faces)
    })
}

fn fault(why: impl ToString) -> io::Error {
    io::Error::other(why.to_string())
}

impl Version3Scan<'_> {
    /// Takes the next cell, as each way reads it.
    fn push(&mut self, readings: &[f64]) {
        // An array of single precision holds a label such as 0.1 only to rounding.
        let is_label =
            |value: f64| value == self.label || value == f64::from(self.label as f32) && value.fract() != 0.0;
        self.matches.iter_mut().zip(readings).for_each(|(cells, &value)| cells.push(is_label(value)));
        let is_new = self.seen.len() < 25 && self.seen.iter().all(|own| own.to_bits() != readings[0].to_bits());
        self.seen.extend(is_new.then_some(readings[0]));
    }

    fn take(&self, count: usize, each: usize) -> io::Result<()> {
        self.room.take(count, each).map_err(|why| io::Error::new(io::ErrorKind::OutOfMemory, why))
    }

    /// Pictures run row by row from the top, and page after page.
    fn pages(&mut self, [columns, rows, pages]: [usize; 3]) -> io::Result<()> {
        within_limit(columns.saturating_mul(rows).saturating_mul(pages), MAX_CELLS, "cells")
            .map_err(|why| fault(format!("it {why}")))?;
        self.take((columns * rows * pages).saturating_sub(self.matches[0].len()), self.matches.len())?;
        (self.dim, self.counts, self.first) =
            (if pages > 1 { 3 } else { 2 }, [columns, rows, pages], rows.saturating_sub(1) * columns);
        self.strides = [1, -(columns as isize), (columns * rows) as isize];
        Ok(())
    }

    /// A cell is its grey or colour as one sees it, or failing that the number that is stored: an index, or a bit.
    fn png(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut reader = png::Decoder::new(Cursor::new(bytes)).read_info()?;
        let info = reader.info().clone();
        self.pages([info.width as usize, info.height as usize, 1])?;
        let size = reader.output_buffer_size().ok_or_else(|| fault("it is too large"))?;
        let mut data = self.take(size, 1).map(|()| vec![0; size])?;
        let frame = reader.next_frame(&mut data)?;
        let (bits, channels) = (info.bit_depth as usize, info.color_type.samples());
        // With a palette of colours, a plain number is meant as an index.
        let is_mask =
            info.palette.as_ref().is_some_and(|own| own.chunks(3).any(|rgb| rgb.iter().any(|part| *part != rgb[0])));
        for (row, k) in data.chunks(frame.line_size).flat_map(|row| (0..frame.width as usize).map(move |k| (row, k))) {
            let sample = |c: usize| {
                let bit = (k * channels + c) * bits;
                let byte = |more: usize| u32::from(row.get(bit / 8 + more).copied().unwrap_or(0));
                f64::from(if bits == 16 {
                    byte(0) << 8 | byte(1)
                } else {
                    byte(0) >> (8 - bits - bit % 8) & ((1 << bits) - 1)
                })
            };
            let palette = |c: usize| {
                info.palette.as_ref().and_then(|own| own.get(3 * sample(0) as usize + c)).map_or(0.0, |&own| own.into())
            };
            let seen = match channels {
                2 | 4 if sample(channels - 1) == 0.0 => f64::NAN,
                3 | 4 => colour([0, 1, 2].map(sample)),
                _ if info.color_type == png::ColorType::Indexed => colour([0, 1, 2].map(palette)),
                _ => sample(0) * if bits < 8 { 255.0 / f64::from((1 << bits) - 1) } else { 1.0 },
            };
            let stored = if channels == 1 { sample(0) } else { seen };
            self.push(&if is_mask { [stored, seen] } else { [seen, stored] });
        }
        Ok(())
    }

    fn tiff(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut decoder = Decoder::new(Cursor::new(bytes)).map_err(fault)?;
        let size = decoder.dimensions().map_err(fault)?;
        let [columns, rows] = [size.0, size.1].map(|count| count as usize);
        let channels = decoder.colortype().map_err(fault)?.num_samples().into();
        // A page is held as it is stored, and in doubles.
        self.take(columns.saturating_mul(rows).min(MAX_CELLS).saturating_mul(channels), 2 * size_of::<f64>())?;
        for pages in 1.. {
            self.pages([columns, rows, pages])?;
            if decoder.dimensions().map_err(fault)? != size || columns * rows == 0 {
                return Err(fault("its pages differ in size"));
            }
            let is_bilevel = decoder.colortype().map_err(fault)? == tiff::ColorType::Gray(1);
            macro_rules! widened {
                ($($kind:ident)*) => {
                    match decoder.read_image().map_err(fault)? {
                        $(DecodingResult::$kind(values) => values.into_iter().map(|value| value as f64).collect::<Vec<f64>>(),)*
                        DecodingResult::F16(values) => values.into_iter().map(f64::from).collect(),
                    }
                };
            }
            let values = widened!(U8 U16 U32 U64 I8 I16 I32 I64 F32 F64);
            match (values.len() / (columns * rows), values.len() % (columns * rows)) {
                _ if is_bilevel => {
                    for (row, k) in
                        values.chunks_exact(columns.div_ceil(8)).flat_map(|row| (0..columns).map(move |k| (row, k)))
                    {
                        let bit = f64::from(row[k / 8] as u8 >> (7 - k % 8) & 1);
                        self.push(&[255.0 * bit, bit]);
                    }
                }
                (channels @ (1 | 2), 0) => values.chunks(channels).for_each(|own| self.push(&own[..1])),
                (channels @ (3 | 4), 0) => {
                    values.chunks(channels).for_each(|own| self.push(&[colour([own[0], own[1], own[2]])]))
                }
                _ => return Err(fault("its pixels are neither greys of whole bytes nor colours")),
            }
            if !decoder.more_images() {
                break;
            }
            decoder.next_image().map_err(fault)?;
        }
        Ok(())
    }
}
