//! Lines, texts and images on a white sheet, written as SVG, or as PNG with a built-in font.

use base64::Engine;
use std::io;
use tiny_skia::{Color, FillRule, LineCap, LineJoin, Paint, PathBuilder, Pixmap, Stroke, StrokeDash, Transform};

const DASHES: [f32; 2] = [6.0, 5.0];
/// The widths of the line and of the dots of a marked curve.
const MARKED: [f64; 2] = [1.8, 7.0];

/// Text that stays text in XML.
pub fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", c as u32),
        _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => " ".into(),
        _ => c.into(),
    };
    text.chars().map(escape).collect()
}

/// How a line or a patch is shown, in the figure and in its legend.
#[derive(Clone)]
pub enum Style {
    Line { colour: String, width: f64, dashed: bool },
    Marked(String),
    Fill(String),
}

impl Style {
    pub fn ink(width: f64) -> Self {
        Self::Line { colour: "#1a1a1a".into(), width, dashed: false }
    }
}

pub struct Text {
    pub content: String,
    /// A point of its baseline, and the share of its length that lies before that point: 0, ½ or 1.
    pub at: [f64; 2],
    pub anchor: f64,
    pub size: f64,
    pub is_upright: bool,
    /// Whether a white rim sets it off from what lies under it.
    pub has_halo: bool,
}

impl Text {
    pub fn new(at: [f64; 2], anchor: f64, content: &str) -> Self {
        Self { content: content.into(), at, anchor, size: 13.0, is_upright: false, has_halo: false }
    }
}

pub enum Mark {
    Lines(Vec<Vec<[f64; 2]>>, Style),
    Text(Text),
    /// The corner and the size, the columns and rows, and the pixels from the top.
    Image([f64; 4], [usize; 2], Vec<[u8; 4]>),
}

pub struct Canvas<'a> {
    pub size: [f64; 2],
    /// Where the marks have their origin.
    pub origin: [f64; 2],
    pub marks: Vec<&'a Mark>,
}

/// A marked curve is a line, and a line of no length at each point.
fn marked(lines: &[Vec<[f64; 2]>], colour: &str) -> [Mark; 2] {
    let dots = lines.iter().flatten().map(|&point| vec![point; 2]).collect();
    [(lines.to_vec(), MARKED[0]), (dots, MARKED[1])]
        .map(|(lines, width)| Mark::Lines(lines, Style::Line { colour: colour.into(), width, dashed: false }))
}

fn encoded([columns, rows]: [usize; 2], pixels: &[u8]) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, columns as u32, rows as u32);
    encoder.set_color(png::ColorType::Rgba);
    encoder.write_header()?.write_image_data(pixels)?;
    Ok(bytes)
}

impl Canvas<'_> {
    pub fn svg(&self) -> io::Result<String> {
        let ([width, height], [left, top]) = (self.size, self.origin);
        Ok(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{width}\" \
             height=\"{height}\" viewBox=\"0 0 {width} {height}\" font-family=\"DejaVu Sans, Verdana, sans-serif\" \
             stroke-linecap=\"round\" stroke-linejoin=\"round\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n<g transform=\"translate({left} {top})\">\n{}</g>\n</svg>\n",
            self.marks.iter().map(|mark| mark.svg()).collect::<io::Result<String>>()?
        ))
    }

    /// `scale` is the number of pixels for each unit.
    pub fn png(&self, scale: f64) -> io::Result<Vec<u8>> {
        let [width, height] = self.size.map(|side| (side * scale) as u32);
        let mut pixels = Pixmap::new(width, height).ok_or_else(|| io::Error::other("the picture is too large"))?;
        let font = ttf_parser::Face::parse(dejavu::sans::regular(), 0).map_err(io::Error::other)?;
        let [left, top] = self.origin.map(|at| at as f32);
        let place = Transform::from_scale(scale as f32, scale as f32).pre_translate(left, top);
        pixels.fill(Color::WHITE);
        for mark in &self.marks {
            mark.paint(&mut pixels, place, &font);
        }
        encoded([width as usize, height as usize], pixels.data())
    }
}

impl Mark {
    fn svg(&self) -> io::Result<String> {
        let path = |lines: &[Vec<[f64; 2]>]| -> String {
            let step = |(k, [x, y]): (usize, &[f64; 2])| format!("{}{x:.2} {y:.2}", if k == 0 { 'M' } else { 'L' });
            lines.iter().flat_map(|line| line.iter().enumerate().map(step)).collect()
        };
        Ok(match self {
            Self::Lines(lines, Style::Line { colour, width, dashed }) => {
                let dashes =
                    if *dashed { format!(" stroke-dasharray=\"{} {}\"", DASHES[0], DASHES[1]) } else { String::new() };
                format!(
                    "<path d=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\"{dashes}/>\n",
                    path(lines)
                )
            }
            Self::Lines(lines, Style::Marked(colour)) => {
                marked(lines, colour).iter().map(Self::svg).collect::<io::Result<_>>()?
            }
            Self::Lines(lines, Style::Fill(colour)) => format!("<path d=\"{}Z\" fill=\"{colour}\"/>\n", path(lines)),
            Self::Text(Text { content, at: [x, y], anchor, size, is_upright, has_halo }) => {
                let anchor = ["start", "middle", "end"][(2.0 * anchor) as usize];
                let turn =
                    if *is_upright { format!(" transform=\"rotate(-90 {x:.1} {y:.1})\"") } else { String::new() };
                let halo = if *has_halo { " stroke=\"white\" stroke-width=\"3\" paint-order=\"stroke\"" } else { "" };
                let place = format!("x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"");
                format!("<text {place} font-size=\"{size}\"{turn}{halo}>{}</text>\n", escaped(content))
            }
            Self::Image([x, y, width, height], counts, pixels) => {
                let data = base64::engine::general_purpose::STANDARD.encode(encoded(*counts, pixels.as_flattened())?);
                let place =
                    format!("x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\"");
                format!("<image {place} xlink:href=\"data:image/png;base64,{data}\"/>\n")
            }
        })
    }

    /// Gives nothing if there was nothing to paint.
    fn paint(&self, pixels: &mut Pixmap, place: Transform, font: &ttf_parser::Face) -> Option<()> {
        let pen =
            |width: f32| Stroke { width, line_cap: LineCap::Round, line_join: LineJoin::Round, ..Stroke::default() };
        let path = |lines: &[Vec<[f64; 2]>]| {
            let mut path = PathBuilder::new();
            for (k, &[x, y]) in lines.iter().flat_map(|line| line.iter().enumerate()) {
                (if k == 0 { PathBuilder::move_to } else { PathBuilder::line_to })(&mut path, x as f32, y as f32);
            }
            path.finish()
        };
        match self {
            Self::Lines(lines, Style::Line { colour, width, dashed }) => {
                let dash = StrokeDash::new(DASHES.into(), 0.0).filter(|_| *dashed);
                pixels.stroke_path(&path(lines)?, &solid(colour), &Stroke { dash, ..pen(*width as f32) }, place, None);
            }
            Self::Lines(lines, Style::Marked(colour)) => {
                marked(lines, colour).iter().for_each(|mark| _ = mark.paint(pixels, place, font));
            }
            Self::Lines(lines, Style::Fill(colour)) => {
                pixels.fill_path(&path(lines)?, &solid(colour), FillRule::Winding, place, None)
            }
            Self::Text(text) => {
                let path = lettering(text, font)?;
                if text.has_halo {
                    pixels.stroke_path(&path, &solid("#ffffff"), &pen(3.0), place, None);
                }
                pixels.fill_path(&path, &solid("#000000"), FillRule::Winding, place, None);
            }
            Self::Image(area, [columns, rows], colours) => {
                let ([x, y, width, height], mut image) =
                    (area.map(|v| v as f32), Pixmap::new(*columns as u32, *rows as u32)?);
                for (pixel, &[r, g, b, a]) in image.pixels_mut().iter_mut().zip(colours) {
                    *pixel = tiny_skia::ColorU8::from_rgba(r, g, b, a).premultiply();
                }
                let place = place.pre_translate(x, y).pre_scale(width / *columns as f32, height / *rows as f32);
                let smooth =
                    tiny_skia::PixmapPaint { quality: tiny_skia::FilterQuality::Bilinear, ..Default::default() };
                pixels.draw_pixmap(0, 0, image.as_ref(), &smooth, place, None);
            }
        }
        Some(())
    }
}

/// From `#rrggbb`.
fn solid(colour: &str) -> Paint<'static> {
    let ([_, r, g, b], mut paint) =
        (u32::from_str_radix(&colour[1..], 16).unwrap_or(0).to_be_bytes(), Paint::default());
    paint.set_color_rgba8(r, g, b, u8::MAX);
    paint
}

/// The outlines of the letters of a text, in its place.
fn lettering(text: &Text, font: &ttf_parser::Face) -> Option<tiny_skia::Path> {
    let mut letters = Letters { path: PathBuilder::new(), advance: 0.0 };
    for glyph in
        text.content.chars().map(|c| font.glyph_index(if c.is_control() { ' ' } else { c }).unwrap_or_default())
    {
        font.outline_glyph(glyph, &mut letters);
        letters.advance += f32::from(font.glyph_hor_advance(glyph).unwrap_or(0));
    }
    let scale = text.size as f32 / f32::from(font.units_per_em());
    let place = Transform::from_translate(text.at[0] as f32, text.at[1] as f32)
        .pre_rotate(if text.is_upright { -90.0 } else { 0.0 })
        .pre_scale(scale, -scale);
    letters.path.finish()?.transform(place.pre_translate(-text.anchor as f32 * letters.advance, 0.0))
}

struct Letters {
    path: PathBuilder,
    advance: f32,
}

impl ttf_parser::OutlineBuilder for Letters {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(self.advance + x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(self.advance + x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path.quad_to(self.advance + x1, y1, self.advance + x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.path.cubic_to(self.advance + x1, y1, self.advance + x2, y2, self.advance + x, y);
    }

    fn close(&mut self) {
        self.path.close();
    }
}
