//! The pictures of all output times as a GIF, on one scale.

use super::field::{Memory, of_solution};
use crate::base::files::{Sink, Written};
use crate::field::Solution;
use crate::output::{Export, Format};
use std::io;

/// A film lasts about this many hundredths of a second, within the least and the most for a frame.
const DURATION: usize = 400;
const DELAYS: [usize; 2] = [4, 60];
/// How coarsely the colours of a frame are sampled for its palette.
const SAMPLING: i32 = 20;

pub fn film(solution: &Solution, export: &Export, sink: &mut Sink) -> Written {
    let (times, mut memory) = (solution.times(), Memory::default());
    for &time in times {
        of_solution(&solution.at(time)?, export, &mut memory)?;
    }
    let mut frame = |&time: &f64| -> Result<_, crate::base::files::Setback> {
        let mut bytes = Vec::new();
        of_solution(&solution.at(time)?, export, &mut memory)?.write(Format::Png, &mut bytes)?;
        decoded(&bytes).map_err(Into::into)
    };
    let [width, height] = frame(&times[0])?.0;
    let size = [width, height].map(|side| u16::try_from(side).unwrap_or(u16::MAX));
    let mut encoder = gif::Encoder::new(sink, size[0], size[1], &[]).map_err(io::Error::other)?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(io::Error::other)?;
    for time in times {
        // A longer title may widen a picture.
        let (([own, _], pixels), mut sheet) =
            (frame(time)?, vec![255; 4 * usize::from(size[0]) * usize::from(size[1])]);
        for (row, its) in sheet.chunks_mut(4 * usize::from(size[0])).zip(pixels.chunks(4 * own)) {
            row.iter_mut().zip(its).for_each(|(byte, its)| *byte = *its);
        }
        let mut frame = gif::Frame::from_rgba_speed(size[0], size[1], &mut sheet, SAMPLING);
        frame.delay = (DURATION / times.len()).clamp(DELAYS[0], DELAYS[1]) as u16;
        encoder.write_frame(&frame).map_err(io::Error::other)?;
    }
    Ok(encoder.into_inner().map(drop).map_err(io::Error::other)?)
}

/// The size and the pixels of a PNG.
fn decoded(bytes: &[u8]) -> io::Result<([usize; 2], Vec<u8>)> {
    let mut reader = png::Decoder::new(io::Cursor::new(bytes)).read_info()?;
    let mut pixels = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut pixels)?;
    Ok(([frame.width as usize, frame.height as usize], pixels))
}
