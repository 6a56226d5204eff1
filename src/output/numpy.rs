//! NumPy's files: one array, and an archive of several.

use super::Precision;
use crate::base::files::Written;
use half::f16;
use npyz::WriterBuilder;
use std::io::{self, Seek, SeekFrom, Write};
use zip::CompressionMethod;

/// With more numbers than this, an entry of an archive may pass 4 GB, and needs the wide form of the format.
const LARGE: usize = 1 << 28;

/// A sink that takes anything once it has failed. An archive that is dropped tries to finish itself, and would print a second
/// failure.
struct Fused<W> {
    sink: W,
    position: u64,
    has_failed: bool,
}

impl<W> Fused<W> {
    fn attempt<T>(&mut self, pretence: T, work: impl FnOnce(&mut W) -> io::Result<T>) -> io::Result<T> {
        if self.has_failed { Ok(pretence) } else { work(&mut self.sink).inspect_err(|_| self.has_failed = true) }
    }
}

impl<W: Write> Write for Fused<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt((), |sink| sink.write_all(bytes))?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt((), W::flush)
    }
}

impl<W: Seek> Seek for Fused<W> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let pretence = if let SeekFrom::Start(position) = to { position } else { self.position };
        self.position = self.attempt(pretence, |sink| sink.seek(to))?;
        Ok(self.position)
    }
}

pub type Extend<'a> = &'a mut dyn FnMut(&[f64]) -> io::Result<()>;

fn typed<T: npyz::AutoSerialize>(
    sink: impl Write,
    shape: &[usize],
    convert: fn(f64) -> T,
    fill: impl FnOnce(Extend) -> Written,
) -> Written {
    let shape: Vec<u64> = shape.iter().map(|&count| count as u64).collect();
    let mut array = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(sink).begin_nd()?;
    fill(&mut |values| array.extend(values.iter().copied().map(convert)))?;
    Ok(array.finish()?)
}

/// Writes a `.npy` array, whose values `fill` hands over in order.
pub fn write_npy(
    sink: impl Write,
    shape: &[usize],
    precision: Precision,
    fill: impl FnOnce(Extend) -> Written,
) -> Written {
    match precision {
        Precision::F64 => typed(sink, shape, |value| value, fill),
        Precision::F32 => typed(sink, shape, |value| value as f32, fill),
        Precision::F16 => typed(sink, shape, f16::from_f64, fill),
    }
}

/// A `.npz` file.
pub struct Archive<W: Write + Seek> {
    entries: zip::ZipWriter<Fused<W>>,
    compression: CompressionMethod,
}

impl<W: Write + Seek> Archive<W> {
    pub fn new(sink: W, compression: CompressionMethod) -> Self {
        Self { entries: zip::ZipWriter::new(Fused { sink, position: 0, has_failed: false }), compression }
    }

    /// Adds an array of so many entries, which `write` gives as a `.npy` file.
    pub fn add(&mut self, name: &str, entries: usize, write: impl FnOnce(&mut dyn Write) -> Written) -> Written {
        let options = zip::write::SimpleFileOptions::default().large_file(entries > LARGE);
        let options = options.compression_method(self.compression);
        self.entries.start_file(format!("{name}.npy"), options).map_err(io::Error::from)?;
        let mut sink = io::BufWriter::new(&mut self.entries);
        write(&mut sink)?;
        Ok(sink.flush()?)
    }

    /// Adds an array of numbers, given with the last index running fastest.
    pub fn add_numbers<T: npyz::AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = T>,
    ) -> Written {
        let counts: Vec<u64> = shape.iter().map(|&count| count as u64).collect();
        self.add(name, shape.iter().product(), |sink| {
            let mut array = npyz::WriteOptions::new().default_dtype().shape(&counts).writer(sink).begin_nd()?;
            array.extend(values)?;
            Ok(array.finish()?)
        })
    }

    pub fn add_texts(&mut self, name: &str, texts: &[String]) -> Written {
        let longest = texts.iter().map(|text| text.chars().count()).fold(1, usize::max);
        let kind = npyz::DType::Plain(format!("<U{longest}").parse().map_err(io::Error::other)?);
        self.add(name, texts.len(), |sink| {
            let mut array =
                npyz::WriteOptions::<str>::new().dtype(kind).shape(&[texts.len() as u64]).writer(sink).begin_nd()?;
            texts.iter().try_for_each(|text| array.push(text))?;
            Ok(array.finish()?)
        })
    }

    pub fn finish(self) -> Written {
        Ok(self.entries.finish().map(drop).map_err(io::Error::from)?)
    }
}
