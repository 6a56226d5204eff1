//! A GIF on one scale: the pictures of all output times, or of a mode as it swings.

use super::field::of_solution;
use super::memory::FilmScale;
use super::{Figure, displaced};
use crate::base::files::{Sink, WriteFailure, Written};
use crate::field::Solution;
use crate::output::{Deformation, Export, Format, Sampling};
use std::io;

/// A film lasts about this many hundredths of a second, within the least and the most for a frame.
const DURATION: usize = 400;
const DELAYS: [usize; 2] = [4, 60];
/// How coarsely the colours of a frame are sampled for its palette.
const SAMPLING: i32 = 20;
/// A mode goes through one period in so many frames and hundredths of a second.
const SWINGS: usize = 16;
const PERIOD: usize = 128;

/// What one frame shows.
#[derive(Clone, Copy)]
enum FilmFrame {
    Time(f64),
    /// The factor on a mode.
    Swing(f64),
}

impl FilmFrame {
    fn figure(self, solution: &Solution, export: &Export, memory: &mut FilmScale) -> Result<Figure, WriteFailure> {
        match self {
            Self::Time(time) => of_solution(&solution.at(time)?, export, memory),
            Self::Swing(swing) => {
                memory.swing = swing;
                of_solution(solution, export, memory)
            }
        }
    }
}

pub fn film(solution: &Solution, export: &Export, sink: &mut Sink) -> Written {
    let (model, mut export, mut memory) = (&*solution.problem.0, export.clone(), FilmScale::default());
    let mut frames: Vec<FilmFrame> = solution.times().iter().copied().map(FilmFrame::Time).collect();
    // The scale must be known before the first frame. A second pass finds the room that the final factor of a deformation needs.
    let mut rehearsals = frames.repeat(1 + usize::from(export.deformation.is_some()));
    let mut duration = DURATION;
    if model.modes.is_some() {
        let swing = |frame: usize| FilmFrame::Swing((std::f64::consts::TAU * frame as f64 / SWINGS as f64).cos());
        (frames, rehearsals, duration) =
            ((0..SWINGS).map(swing).collect(), vec![FilmFrame::Swing(1.0), FilmFrame::Swing(-1.0)], PERIOD);
        if displaced::field(model).is_some() && !matches!(export.sampling, Sampling::Line(..)) {
            export.deformation.get_or_insert(Deformation::Automatic);
        }
    }
    for (number, frame) in rehearsals.iter().enumerate() {
        if number == frames.len() {
            memory.forget_room();
        }
        frame.figure(solution, &export, &mut memory)?;
    }
    let mut frame = |frame: &FilmFrame| -> Result<_, WriteFailure> {
        let mut bytes = Vec::new();
        frame.figure(solution, &export, &mut memory)?.write(Format::Png, &mut bytes)?;
        decoded(&bytes).map_err(Into::into)
    };
    let [width, height] = frame(&frames[0])?.0;
    let size = [width, height].map(|side| u16::try_from(side).unwrap_or(u16::MAX));
    let mut encoder = gif::Encoder::new(sink, size[0], size[1], &[]).map_err(io::Error::other)?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(io::Error::other)?;
    for shown in &frames {
        // A longer title may widen a picture.
        let ([drawn_width, _], pixels) = frame(shown)?;
        let mut sheet = vec![255; 4 * usize::from(size[0]) * usize::from(size[1])];
        for (row, drawn) in sheet.chunks_mut(4 * usize::from(size[0])).zip(pixels.chunks(4 * drawn_width)) {
            let shared = row.len().min(drawn.len());
            row[..shared].copy_from_slice(&drawn[..shared]);
        }
        let mut frame = gif::Frame::from_rgba_speed(size[0], size[1], &mut sheet, SAMPLING);
        frame.delay = (duration / frames.len()).clamp(DELAYS[0], DELAYS[1]) as u16;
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
