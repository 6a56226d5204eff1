//! A figure with axes. It is drawn as SVG, and a PNG is that rendered with a built-in font.

use crate::base::files::Written;
use crate::output::Format;
use base64::Engine;
use resvg::{tiny_skia, usvg};
use std::io::{self, Write};

/// The space left of the axes, above them, and below them.
const MARGINS: [f64; 3] = [96.0, 46.0, 58.0];
/// The pixels of a PNG for each unit of the figure, at least.
const SHARPNESS: f64 = 2.0;
/// About the width of a letter.
const LETTER: f64 = 7.6;

/// Text that stays text in XML.
pub fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", c as u32),
        _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => " ".into(),
        _ => c.into(),
    };
    text.chars().map(escape).collect()
}

fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() > most { text.chars().take(most - 1).chain(['…']).collect() } else { text.into() }
}

/// A range of values along a side.
#[derive(Clone)]
pub struct Axis {
    pub label: String,
    pub lo: f64,
    pub hi: f64,
    pub log: bool,
}

impl Axis {
    pub fn linear(label: &str, lo: f64, hi: f64) -> Self {
        let (lo, hi) = if lo <= hi { (lo, hi) } else { (0.0, 0.0) };
        // A constant to rounding is shown as a constant.
        let spare = if hi - lo > 1e-12 * hi.abs().max(lo.abs()) {
            0.0
        } else if hi == 0.0 {
            1.0
        } else {
            0.1 * hi.abs()
        };
        Self { label: label.into(), lo: lo - spare, hi: hi + spare, log: false }
    }

    /// The range of some values, with a margin.
    pub fn around(label: &str, values: impl Iterator<Item = f64>, log: bool, margin: f64) -> Self {
        let values = values.map(|value| if log { value.log10() } else { value }).filter(|value| value.is_finite());
        let (lo, hi) =
            values.fold((f64::INFINITY, f64::NEG_INFINITY), |(lo, hi), value| (value.min(lo), value.max(hi)));
        let Self { label, lo, hi, .. } = Self::linear(label, lo, hi);
        Self { label, lo: lo - margin * (hi - lo), hi: hi + margin * (hi - lo), log }
    }

    pub fn fraction(&self, value: f64) -> f64 {
        (if self.log { value.log10() } else { value } - self.lo) / (self.hi - self.lo)
    }

    /// Round values, about `count` of them, as fractions with their texts.
    fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let (lo, hi) = if self.log { (10f64.powf(self.lo), 10f64.powf(self.hi)) } else { (self.lo, self.hi) };
        let rough = if self.log && hi > 30.0 * lo { ((self.hi - self.lo) / count).max(1.0) } else { (hi - lo) / count };
        let decade = 10f64.powf(rough.log10().floor());
        let step = decade * [1.0, 2.0, 5.0, 10.0].into_iter().find(|factor| factor * decade >= rough).unwrap_or(10.0);
        let multiples = |lo: f64, hi: f64| {
            (0..40)
                .map(move |k| ((lo / step - 1e-6).ceil() + f64::from(k)) * step + 0.0)
                .take_while(move |&at| at <= hi + 1e-6 * step)
        };
        if self.log && hi > 30.0 * lo {
            return multiples(self.lo, self.hi)
                .map(|power| (self.fraction(10f64.powf(power)), format!("1e{power}").replace('-', "−")))
                .collect();
        }
        let (largest, last) = (lo.abs().max(hi.abs()).log10().floor(), (step.log10() + 1e-9).floor());
        let text = |at: f64| match at {
            0.0 => "0".into(),
            _ if largest < -3.0 || last > 3.0 => {
                format!("{at:.*e}", (at.abs().log10() + 1e-9 - last).max(0.0) as usize)
            }
            _ => format!("{at:.*}", (-last).max(0.0) as usize),
        };
        multiples(lo, hi).map(|at| (self.fraction(at), text(at).replace('-', "−"))).collect()
    }
}

/// How a line or a patch is shown, in the figure and in its legend.
#[derive(Clone)]
pub enum Style {
    Line { colour: String, width: f64, dashed: bool },
    Marked(String),
    Fill(String),
}

pub struct Figure {
    x: Axis,
    y: Axis,
    /// The width and height within the axes.
    size: [f64; 2],
    /// What the bar and the legend add to the right, and how far down they reach.
    beside: [f64; 2],
    sharpness: f64,
    title: String,
    body: String,
}

fn text(x: f64, y: f64, anchor: &str, more: &str, content: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{more}>{}</text>\n", escaped(content))
}

fn upright(x: f64, y: f64, content: &str) -> String {
    text(x, y, "middle", &format!(" transform=\"rotate(-90 {x:.1} {y:.1})\""), &shortened(content, 56))
}

fn shape(points: &str, style: &Style) -> String {
    match style {
        Style::Line { colour, width, dashed } => {
            let dashes = if *dashed { " stroke-dasharray=\"6 5\"" } else { "" };
            format!("<path d=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\"{dashes}/>\n")
        }
        Style::Marked(colour) => {
            let dots: String = points.split(['M', 'L']).skip(1).map(|point| format!("M{point}h0")).collect();
            let line =
                |points: &str, width| shape(points, &Style::Line { colour: colour.clone(), width, dashed: false });
            line(points, 1.8) + &line(&dots, 7.0)
        }
        Style::Fill(colour) => format!("<path d=\"{points}Z\" fill=\"{colour}\"/>\n"),
    }
}

fn raster([x, y, width, height]: [f64; 4], [columns, rows]: [usize; 2], pixels: &[[u8; 4]]) -> io::Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, columns as u32, rows as u32);
    encoder.set_color(png::ColorType::Rgba);
    encoder.write_header()?.write_image_data(pixels.as_flattened())?;
    let data = base64::engine::general_purpose::STANDARD.encode(bytes);
    let place = format!("x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\"");
    Ok(format!("<image {place} xlink:href=\"data:image/png;base64,{data}\"/>\n"))
}

impl Figure {
    pub fn new(title: &str, x: Axis, y: Axis, size: [f64; 2]) -> Self {
        Self { x, y, size, beside: [24.0, 0.0], sharpness: SHARPNESS, title: title.into(), body: String::new() }
    }

    fn place(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [self.size[0] * self.x.fraction(x), self.size[1] * (1.0 - self.y.fraction(y))]
    }

    /// Pixels that fill the axes, by rows from the top.
    pub fn image(&mut self, counts: [usize; 2], pixels: &[[u8; 4]]) -> io::Result<()> {
        self.sharpness = self.sharpness.max(counts[0].max(counts[1]) as f64 / self.size[0].max(self.size[1]));
        self.body += &raster([0.0, 0.0, self.size[0], self.size[1]], counts, pixels)?;
        Ok(())
    }

    /// Lines through points. A point that is not finite breaks its line.
    pub fn draw(&mut self, lines: impl IntoIterator<Item = impl IntoIterator<Item = [f64; 2]>>, style: &Style) {
        let mut path = String::new();
        for line in lines {
            let mut pen = 'M';
            for [x, y] in line.into_iter().map(|point| self.place(point)) {
                path.extend((x + y).is_finite().then(|| format!("{pen}{x:.2} {y:.2}")));
                pen = if (x + y).is_finite() { 'L' } else { 'M' };
            }
        }
        self.body.extend((!path.is_empty()).then(|| shape(&path, style)));
    }

    pub fn label(&mut self, at: [f64; 2], content: &str) {
        let [x, y] = self.place(at);
        self.body += &text(
            x,
            y + 4.0,
            "middle",
            " stroke=\"white\" stroke-width=\"3\" paint-order=\"stroke\"",
            &shortened(content, 24),
        );
    }

    /// A colour bar, with its colours from the top.
    pub fn bar(&mut self, axis: &Axis, colours: &[[u8; 4]]) -> io::Result<()> {
        let (x, height) = (self.size[0] + 20.0, self.size[1].max(180.0));
        self.body += &raster([x, 0.0, 16.0, height], [1, colours.len()], colours)?;
        let ticks = axis.ticks(height / 60.0);
        for (fraction, content) in &ticks {
            self.body += &text(x + 24.0, height * (1.0 - fraction) + 4.5, "start", "", content);
        }
        let marks: String =
            ticks.iter().map(|tick| format!("M{} {:.2}h4", x + 16.0, height * (1.0 - tick.0))).collect();
        let widest = LETTER * ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0) as f64;
        self.body += &(shape(&format!("M{x} 0h16v{height}h-16Z{marks}"), &Style::ink(0.8))
            + &upright(x + 48.0 + widest, height / 2.0, &axis.label));
        self.beside = [84.0 + widest, height];
        Ok(())
    }

    pub fn legend(&mut self, entries: &[(String, Style)]) {
        let x = self.size[0] + 20.0;
        for (k, (name, style)) in entries.iter().take(40).enumerate() {
            let (y, name) = (10.0 + 22.0 * k as f64, shortened(name, 52));
            let sample = if let Style::Fill(_) = style {
                format!("M{x} {}h26v14h-26", y - 7.0)
            } else {
                format!("M{x} {y}L{} {y}", x + 26.0)
            };
            self.body += &(shape(&sample, style) + &text(x + 36.0, y + 4.5, "start", "", &name));
            self.beside = [self.beside[0].max(70.0 + LETTER * name.chars().count() as f64), y];
        }
    }

    fn svg(&self) -> String {
        let ([width, height], [left, top, bottom]) = (self.size, MARGINS);
        let longest = |ticks: &[(f64, String)]| {
            LETTER * ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0) as f64
        };
        let across = self.x.ticks((width / (longest(&self.x.ticks(6.0)) + 44.0)).clamp(1.0, 8.0));
        let up = if self.y.label.is_empty() { Vec::new() } else { self.y.ticks((height / 60.0).max(1.5)) };
        let (mut marks, mut texts) = (format!("M0 0h{width}v{height}H0Z"), String::new());
        for (fraction, content) in &across {
            marks += &format!("M{:.2} {height}v5", width * fraction);
            texts += &text(width * fraction, height + 21.0, "middle", "", content);
        }
        for (fraction, content) in &up {
            marks += &format!("M0 {:.2}h-5", height * (1.0 - fraction));
            texts += &text(-9.0, height * (1.0 - fraction) + 4.5, "end", "", content);
        }
        let (left, title) = (left.min(60.0).max(longest(&up) + 46.0), shortened(&self.title, 90));
        let all = [
            left + (width + self.beside[0]).max(1.15 * LETTER * title.chars().count() as f64),
            top + (height + bottom).max(self.beside[1] + 20.0),
        ];
        let [full_width, full_height] = all.map(f64::ceil);
        texts += &(text(width / 2.0, height + 44.0, "middle", "", &self.x.label)
            + &upright(22.0 - left, height / 2.0, &self.y.label));
        texts += &text(0.0, -16.0, "start", " font-size=\"15\"", &title);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{full_width}\" \
             height=\"{full_height}\" viewBox=\"0 0 {full_width} {full_height}\" font-family=\"DejaVu Sans, Verdana, sans-serif\" \
             font-size=\"13\" stroke-linecap=\"round\" stroke-linejoin=\"round\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n<g transform=\"translate({left} {top})\">\n{}{}{texts}</g>\n</svg>\n",
            self.body,
            shape(&marks, &Style::ink(0.8)),
        )
    }

    pub fn write(&self, format: Format, mut sink: impl Write) -> Written {
        if format == Format::Svg {
            return Ok(sink.write_all(self.svg().as_bytes())?);
        }
        let resolvers = usvg::Resolvers { font: &BuiltInFont, ..Default::default() };
        let tree =
            usvg::Tree::from_str(&self.svg(), &usvg::Options::default(), &resolvers).map_err(io::Error::other)?;
        let scale = self.sharpness as f32;
        let [width, height] = [tree.size().width(), tree.size().height()].map(|side| (side * scale) as u32);
        let mut pixels =
            tiny_skia::Pixmap::new(width, height).ok_or_else(|| io::Error::other("the picture is too large"))?;
        resvg::render(&tree, tiny_skia::Transform::from_scale(scale, scale), &mut pixels.as_mut());
        Ok(sink.write_all(&pixels.encode_png().map_err(io::Error::other)?)?)
    }
}

struct BuiltInFont;

impl usvg::FontResolver for BuiltInFont {
    fn select_font(&self, _: &usvg::Font) -> Option<usvg::FontKey> {
        Some(usvg::FontKey(0))
    }

    fn select_fallback(&self, _: char, _: &usvg::Font, _: &[usvg::FontKey]) -> Option<usvg::FontKey> {
        None
    }

    fn load(&self, _: usvg::FontKey) -> Option<usvg::FontData> {
        Some(usvg::FontData::new(dejavu::sans::regular(), 0))
    }
}

impl Style {
    pub fn ink(width: f64) -> Self {
        Self::Line { colour: "#1a1a1a".into(), width, dashed: false }
    }
}

/// The colour of the k-th of several lines.
pub fn colour(k: usize) -> String {
    format!("#{:x}", colorous::CATEGORY10[k % 10])
}
