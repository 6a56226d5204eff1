//! Walks the elements of an SVG file as a browser draws them, and lists the figures.

use super::figures;
use super::style::{FAINT, Ink, Sheets, SvgStyle};
use super::viewport::{Page, Viewport};
use crate::base::space::{Affine, Bounds, Point};
use crate::geometry::{Fill, PolygonSide, Shape};
use crate::import::curves::{SideChain, filled, polyline};
use crate::import::splines::Splines;
use crate::import::xml::{MAX_DEPTH, MAX_VISITS, attribute};
use crate::import::{ImportBudget, MAX_SIDES, within_limit};
use indexmap::IndexSet;
use roxmltree::Node;
use std::collections::HashMap;
use svgtypes::Length;

/// A figure that passes the edge of a window by less than this share of the window does so by rounding, and is not cut.
const ROUNDING: f64 = 1e-3;
/// A stroke that is wider than this share of its figure is more than an outline.
const THICK: f64 = 0.05;
/// Properties that change a figure, and are not applied.
const EFFECTS: [&str; 6] = ["mask", "filter", "transform-origin", "rotate", "scale", "translate"];
/// Attributes of a figure that CSS may give in their place. They are not read there.
const GEOMETRY: [&str; 10] = ["x", "y", "cx", "cy", "r", "rx", "ry", "d", "width", "height"];

/// One element, in upright coordinates.
pub struct SvgFigure {
    pub curves: Vec<SideChain>,
    pub rule: Fill,
    pub fill: Ink,
    pub is_stroked: bool,
    /// The windows that cut it.
    pub windows: Vec<Shape>,
}

/// What hides all that lies outside it.
#[derive(Clone)]
struct ClipWindow {
    area: Shape,
    is_rectangle: bool,
    is_page: bool,
}

/// What an element takes from those around it.
#[derive(Clone)]
struct Inherited<'a> {
    /// From the element's coordinates to upright ones.
    upright: Affine,
    /// What percentages are of.
    size: Point,
    windows: Vec<ClipWindow>,
    fill: Paint<'a>,
    stroke: Paint<'a>,
    stroke_width: f64,
    /// What `currentColor` stands for.
    colour: &'a str,
    /// The product of the opacities of the element and of the groups around it.
    opacity: f64,
    rule: Fill,
    is_visible: bool,
    /// Whether the element is wanted: all are, or it lies within one that has the name asked for.
    is_picked: bool,
    /// Whether the element is part of a clip path, where only the geometry counts.
    is_clip: bool,
    depth: usize,
}

#[derive(Clone, Copy)]
struct Paint<'a> {
    text: &'a str,
    opacity: f64,
}

pub struct Painter<'a> {
    /// The name of what is wanted, if that is not all.
    part: Option<&'a str>,
    room: &'a ImportBudget,
    splines: &'a Splines,
    ids: HashMap<&'a str, Node<'a, 'a>>,
    sheets: Sheets<'a>,
    visits: usize,
    sides: usize,
    pub figures: Vec<SvgFigure>,
    pub warnings: IndexSet<String>,
}

/// An id, or the label that Inkscape or Illustrator shows.
pub fn names<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = &'a str> {
    ["id", "label", "data-name"].into_iter().filter_map(move |key| attribute(node, key))
}

/// Whether a `switch` may choose an element.
fn is_supported(node: &Node) -> bool {
    let is_english = |languages: &str| languages.split(',').any(|language| language.trim().starts_with("en"));
    !["title", "desc", "metadata"].contains(&node.tag_name().name())
        && attribute(*node, "requiredExtensions").is_none()
        && attribute(*node, "systemLanguage").is_none_or(is_english)
}

impl SvgFigure {
    /// What its fill covers. An open curve is closed by a straight side.
    pub fn area(&self) -> Result<Shape, String> {
        let mut sides = Vec::new();
        for curve in &self.curves {
            sides.extend(curve);
            sides.push(PolygonSide::straight(curve[curve.len() - 1].ends[1], curve[0].ends[0]));
        }
        Ok(self.windows.iter().fold(filled(sides, self.rule)?, |area, window| area.intersection(window)))
    }
}

impl ClipWindow {
    fn new(area: Shape, is_page: bool) -> Self {
        let (bounds, margin) = (area.bounds(), ROUNDING * area.bounds().size());
        let inner =
            Bounds { lo: bounds.lo + Point([margin, margin, 0.0]), hi: bounds.hi - Point([margin, margin, 0.0]) };
        let is_rectangle = area.face_count() <= 4 && inner.corners().into_iter().all(|corner| area.contains(corner));
        Self { area, is_rectangle, is_page }
    }

    fn of_viewport(bounds: Bounds, upright: Affine, is_page: bool) -> Self {
        Self::new(Shape::cuboid(bounds, 2).mapped(upright), is_page)
    }

    /// Whether the window is sure to leave whole all that lies within some bounds.
    fn spares(&self, bounds: Bounds) -> bool {
        let padded = self.area.bounds().padded(ROUNDING * self.area.bounds().size());
        self.is_rectangle && padded.contains(bounds.lo) && padded.contains(bounds.hi)
    }
}

impl<'a> Inherited<'a> {
    /// What holds within an element of some style. `is_named` says whether it has the name that is asked for.
    fn within(&self, style: &SvgStyle<'a>, is_named: bool) -> Result<Self, String> {
        let paint = |outer: Paint<'a>, name: &str| Paint {
            text: style.get(name).unwrap_or(outer.text),
            opacity: style.opacity(&format!("{name}-opacity")).unwrap_or(outer.opacity),
        };
        let rule = style.get(if self.is_clip { "clip-rule" } else { "fill-rule" });
        // What is asked for by name is taken although it is hidden.
        let is_visible = is_named || style.get("visibility").map_or(self.is_visible, |value| value == "visible");
        Ok(Self {
            upright: self.upright.after(style.transform()?),
            fill: paint(self.fill, "fill"),
            stroke: paint(self.stroke, "stroke"),
            stroke_width: style
                .get("stroke-width")
                .and_then(|text| text.parse::<Length>().ok())
                .map_or(self.stroke_width, |width| width.number),
            colour: style.get("color").unwrap_or(self.colour),
            opacity: if is_named { 1.0 } else { self.opacity * style.opacity("opacity").unwrap_or(1.0) },
            rule: rule.map_or(self.rule, |rule| if rule == "evenodd" { Fill::EvenOdd } else { Fill::NonZero }),
            is_visible,
            is_picked: self.is_picked || is_named,
            depth: self.depth + 1,
            ..self.clone()
        })
    }
}

impl<'a> Painter<'a> {
    pub fn paint(
        root: Node<'a, 'a>,
        part: Option<&'a str>,
        room: &'a ImportBudget,
        splines: &'a Splines,
    ) -> Result<Self, String> {
        let mut painter = Self {
            part,
            room,
            splines,
            ids: root.descendants().filter_map(|node| Some((attribute(node, "id")?, node))).collect(),
            sheets: Sheets::new(root),
            visits: 0,
            sides: 0,
            figures: Vec::new(),
            warnings: IndexSet::new(),
        };
        if painter.sheets.are_partly_read {
            painter.warnings.insert("has style rules under `@media` or the like, which are not applied".into());
        }
        let Page { upright, bounds } = Page::new(root)?;
        // What is asked for by name is taken although it lies beside the page.
        let page = bounds.filter(|_| part.is_none()).map(|bounds| ClipWindow::of_viewport(bounds, upright, true));
        let context = Inherited {
            upright,
            size: bounds.map_or(Point::ZERO, Bounds::extent),
            windows: page.into_iter().collect(),
            fill: Paint { text: "black", opacity: 1.0 },
            stroke: Paint { text: "none", opacity: 1.0 },
            stroke_width: 1.0,
            colour: "black",
            opacity: 1.0,
            rule: Fill::NonZero,
            is_visible: true,
            is_picked: part.is_none(),
            is_clip: false,
            depth: 0,
        };
        painter.visit(root, None, &context).map(|()| painter)
    }

    /// Draws an element and all that it holds. `user` is the `use` element that refers to it, if one does.
    fn visit(&mut self, node: Node<'a, 'a>, user: Option<Node>, outer: &Inherited<'a>) -> Result<(), String> {
        self.visits += 1;
        within_limit(outer.depth, MAX_DEPTH, "elements within each other")?;
        within_limit(self.visits, MAX_VISITS, "elements")?;
        let (kind, style) = (node.tag_name().name(), self.sheets.style(node)?);
        let is_named = names(node).any(|name| Some(name) == self.part);
        let is_switched_off = outer.is_picked && !is_named && style.get("display") == Some("none");
        let is_unused_symbol = kind == "symbol" && user.is_none();
        if is_switched_off || is_unused_symbol {
            return Ok(());
        }
        let mut context = outer.within(&style, is_named)?;
        if let Some(reference) = style.get("clip-path").filter(|&reference| reference != "none") {
            let window = self.clip_path(reference, &context)?;
            context.windows.extend(window);
        }
        if context.is_picked
            && kind != "text"
            && let Some(effect) = EFFECTS.into_iter().find(|effect| style.has(effect))
        {
            self.warnings.insert(format!("has a `{effect}`, which is not applied"));
        }
        let mut children = node.children().filter(Node::is_element);
        match kind {
            "svg" | "symbol" if outer.depth > 0 => {
                let Viewport { bounds, fit, inner_size } = Viewport::new(node, user, context.size)?;
                if !matches!(style.get("overflow"), Some("visible" | "auto")) {
                    context.windows.push(ClipWindow::of_viewport(bounds, context.upright, false));
                }
                (context.upright, context.size) = (context.upright.after(fit), inner_size);
                children.try_for_each(|child| self.visit(child, None, &context))
            }
            "svg" | "g" | "a" => children.try_for_each(|child| self.visit(child, None, &context)),
            "switch" => children.find(is_supported).map_or(Ok(()), |child| self.visit(child, None, &context)),
            "use" => {
                let id = attribute(node, "href").unwrap_or("").trim_start_matches('#');
                let target =
                    *self.ids.get(id).ok_or_else(|| format!("uses an element `{id:.60}` that it does not have"))?;
                context.upright = context.upright.after(Affine::translation(figures::point(node, ["x", "y"])?));
                self.visit(target, Some(node), &context)
            }
            _ if !context.is_picked || !context.is_visible => Ok(()),
            "text" | "image" | "foreignObject" => {
                self.warnings.insert(format!(
                    "has an element `{kind}`, which is left out; convert it to paths if it is part of the shape"
                ));
                Ok(())
            }
            _ => self.add_figure(node, &style, &context),
        }
    }

    /// The window of the clip path that a `url(#id)` refers to. None if it cannot be applied, or has no figures.
    fn clip_path(&mut self, reference: &str, context: &Inherited<'a>) -> Result<Option<ClipWindow>, String> {
        let id = reference.trim_start_matches("url(").trim_matches(['"', '\'', ')', ' ']).trim_start_matches('#');
        let is_plain = |node: &Node| attribute(*node, "clipPathUnits") != Some("objectBoundingBox");
        let Some(node) = self.ids.get(id).copied().filter(is_plain) else {
            self.warnings.insert("has a clip path that is not applied".into());
            return Ok(None);
        };
        let plain = Inherited {
            windows: Vec::new(),
            rule: Fill::NonZero,
            is_picked: true,
            is_clip: true,
            is_visible: true,
            ..context.clone()
        };
        let inner = plain.within(&self.sheets.style(node)?, false)?;
        // The figures of the clip path are drawn like any others, and then taken off the list again.
        let first = self.figures.len();
        for child in node.children().filter(Node::is_element) {
            self.visit(child, None, &inner)?;
        }
        let areas = self.figures.drain(first..).map(|figure| figure.area()).collect::<Result<Vec<Shape>, String>>()?;
        Ok((!areas.is_empty()).then(|| ClipWindow::new(Shape::union(areas), false)))
    }

    fn ink(&mut self, paint: Paint, style: &SvgStyle, context: &Inherited) -> Ink {
        let text = if paint.text.eq_ignore_ascii_case("currentColor") { context.colour } else { paint.text };
        let opacity =
            if context.opacity <= FAINT { 0.0 } else { paint.opacity * style.opacity("opacity").unwrap_or(1.0) };
        Ink::new(text, opacity).unwrap_or_else(|| {
            self.warnings.insert(format!("has a colour `{text:.40}` that cannot be read, and is taken for black"));
            Ink::Coloured
        })
    }

    /// The curves of an element, in its own coordinates. A rectangle that covers the whole viewport is a background, and has
    /// none.
    fn curves(&mut self, node: Node, style: &SvgStyle, context: &Inherited) -> Result<Vec<SideChain>, String> {
        let kind = node.tag_name().name();
        if let Some(name) = GEOMETRY.into_iter().find(|name| style.declared(name).is_some()) {
            self.warnings.insert(format!("gives `{name}` in a style, where it is not read"));
        }
        if kind != "rect" || attribute(node, "width") != Some("100%") {
            let mut curves = figures::curves(node, self.splines).map_err(|why| format!("has a {kind:.20} {why}"))?;
            curves.retain(|curve| !curve.is_empty());
            return Ok(curves);
        }
        let bounds = Viewport::new(node, None, context.size)?.bounds;
        if bounds.extent()[1] < context.size[1] {
            let [a, b, c, d, ..] = bounds.corners();
            return Ok(vec![polyline(&[a, b, d, c, a])]);
        }
        if self.ink(context.fill, style, context) == Ink::Coloured {
            self.warnings.insert("has a coloured background, which is left out".into());
        }
        Ok(Vec::new())
    }

    fn add_figure(&mut self, node: Node, style: &SvgStyle, context: &Inherited) -> Result<(), String> {
        let mut curves = self.curves(node, style, context)?;
        if curves.is_empty() {
            return Ok(());
        }
        let has_area =
            node.tag_name().name() != "line" && curves.iter().any(|curve| curve.len() > 1 || curve[0].turn() > 0.0);
        let fill = if has_area { self.ink(context.fill, style, context) } else { Ink::Clear };
        let stroke = if context.stroke_width > 0.0 { self.ink(context.stroke, style, context) } else { Ink::Clear };
        let size = Bounds::around(curves.iter().flatten().flat_map(|side| side.ends)).size();
        let widens_fill = fill == Ink::Coloured && stroke != Ink::Clear && context.stroke_width > THICK * size;
        let is_white_line = fill == Ink::Clear && stroke == Ink::White;
        if !context.is_clip && (widens_fill || is_white_line) {
            self.warnings.insert("has white or thick strokes, whose width is left out; convert them to paths".into());
        }

        for side in curves.iter_mut().flatten() {
            *side = side.mapped(context.upright);
        }
        let sides = curves.concat();
        let side_count = sides.len();
        let bounds = filled(sides, context.rule)?.bounds();
        let windows: Vec<&ClipWindow> = context.windows.iter().filter(|window| !window.spares(bounds)).collect();
        let count = side_count + windows.iter().map(|window| window.area.face_count()).sum::<usize>();
        self.sides += count;
        within_limit(self.sides, MAX_SIDES, "sides")?;
        self.room.take_faces(count)?;
        if fill == Ink::Coloured && windows.iter().any(|window| window.is_page) {
            self.warnings.insert("reaches past its page, and is cut there as a browser cuts it".into());
        }
        // A figure that lies wholly outside some window is not seen.
        if windows.iter().all(|window| window.area.bounds().overlaps(bounds)) {
            let windows = windows.into_iter().map(|window| window.area.clone()).collect();
            self.figures.push(SvgFigure {
                curves,
                rule: context.rule,
                fill,
                is_stroked: stroke == Ink::Coloured,
                windows,
            });
        }
        Ok(())
    }
}
