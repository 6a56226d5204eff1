//! SVG, upright as one sees it. Filled elements add up in their order, and white ones take away. If nothing is filled, the
//! strokes are outlines, and one within another is a hole.

use crate::base::space::{Affine, Matrix, Point};
use crate::geometry::{Fill, PolygonSide, Shape};
use crate::import::curves::{SideChain, enclosed, filled};
use crate::import::splines::Splines;
use crate::import::svg::figures;
use crate::import::xml::{self, MAX_DEPTH, MAX_VISITS, attribute, within};
use crate::import::{ImportBudget, MAX_SIDES, Notes, listed, unit_note, within_limit};
use roxmltree::Node;
use std::collections::HashMap;
use svgtypes::{Color, Transform};

/// What an element takes from those around it.
#[derive(Clone, Copy)]
struct InheritedContext<'a> {
    by: Affine,
    fill: &'a str,
    rule: Fill,
    is_picked: bool,
    depth: usize,
}

struct Version3Painter<'a> {
    part: Option<&'a str>,
    room: &'a ImportBudget,
    ids: HashMap<&'a str, Node<'a, 'a>>,
    /// The declarations for each simple selector of the style sheets.
    rules: Vec<(&'a str, &'a str)>,
    /// The filled elements, each with whether it is white, and the curves of the others.
    fills: Vec<(Shape, bool)>,
    strokes: Vec<SideChain>,
    visits: usize,
    is_clipped: bool,
}

fn names<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = &'a str> {
    ["id", "label", "data-name"].into_iter().filter_map(move |key| attribute(node, key))
}

pub fn read(text: &str, part: Option<&str>, room: &ImportBudget, notes: &mut Notes) -> Result<Shape, String> {
    let document = xml::parse(text, room)?;
    let root = document.root_element();
    let (left, bottom) = match attribute(root, "viewBox").and_then(|own| own.parse::<svgtypes::ViewBox>().ok()) {
        Some(view) => (view.x, view.y + view.h),
        None => (
            0.0,
            figures::length(root, "height")
                .ok()
                .flatten()
                .ok_or("has no viewBox or height, to tell where its lower edge is")?,
        ),
    };
    let width = attribute(root, "width")
        .map(str::trim)
        .filter(|own| own.ends_with(char::is_alphabetic) && !own.ends_with("px"));
    notes.extend(width.map(|width| {
        unit_note(&format!("{}, in a width of {width}", width.trim_start_matches(|c: char| !c.is_alphabetic())))
    }));
    let sheets = within(root, "style").flat_map(|style| style.children()).filter_map(|text| text.text());
    let rules = sheets.flat_map(|sheet| sheet.split('}')).filter_map(|rule| rule.split_once('{'));
    let mut painter = Version3Painter {
        part,
        room,
        ids: root.descendants().filter_map(|node| Some((attribute(node, "id")?, node))).collect(),
        rules: rules
            .flat_map(|(selectors, declarations)| selectors.split(',').map(move |own| (own.trim(), declarations)))
            .take(1000)
            .collect(),
        fills: Vec::new(),
        strokes: Vec::new(),
        visits: 0,
        is_clipped: false,
    };
    let by = Affine { linear: Matrix::diagonal(Point([1.0, -1.0, 1.0])), offset: Point([-left, bottom, 0.0]) };
    painter.paint(
        root,
        InheritedContext { by, fill: "black", rule: Fill::NonZero, is_picked: part.is_none(), depth: 0 },
    )?;
    notes.extend(painter.is_clipped.then(|| "has a clip path or a mask, which is not applied".into()));
    let Version3Painter { mut fills, strokes, .. } = painter;
    // White under everything else is the paper, unless that is all there is.
    let first = fills.iter().position(|fill| !fill.1).or((!strokes.is_empty()).then_some(fills.len()));
    fills.drain(..first.unwrap_or(0));
    let layers: Vec<_> = fills
        .chunk_by(|a, b| a.1 == b.1)
        .map(|run| (Shape::union(run.iter().map(|own| own.0.clone()).collect()), run[0].1))
        .collect();
    within_limit(layers.len(), MAX_DEPTH, "changes between white and other fills")?;
    let painted = layers.into_iter().reduce(|(below, _), (own, is_white)| {
        (if is_white { below.without(&own) } else { Shape::union(vec![below, own]) }, false)
    });
    notes.extend(
        (painted.is_some() && !strokes.is_empty())
            .then(|| "has strokes beside its filled areas, which are left out".into()),
    );
    match (painted, part) {
        (Some((shape, _)), _) => Ok(shape),
        (None, Some(part)) if strokes.is_empty() => {
            Err(format!("has no figure `{part}`; its ids are {}", listed(root.descendants().flat_map(names))))
        }
        _ => enclosed(&strokes),
    }
}

impl<'a> Version3Painter<'a> {
    /// A property from the element's own style, from a style sheet, or from an attribute.
    fn property(&self, node: Node<'a, 'a>, name: &str) -> Option<&'a str> {
        let selects = |selector: &str| match selector.split_at_checked(1) {
            Some((".", class)) => {
                attribute(node, "class").is_some_and(|all| all.split_whitespace().any(|own| own == class))
            }
            Some(("#", id)) => attribute(node, "id") == Some(id),
            _ => selector == node.tag_name().name(),
        };
        let sheets = self.rules.iter().filter(|rule| selects(rule.0)).map(|rule| rule.1);
        let declarations =
            sheets.chain(attribute(node, "style")).flat_map(|all| all.split(';')).filter_map(|own| own.split_once(':'));
        let declared = declarations.rev().find(|own| own.0.trim() == name).map(|own| own.1);
        declared.or_else(|| attribute(node, name)).map(str::trim).filter(|&value| value != "inherit")
    }

    fn paint(&mut self, node: Node<'a, 'a>, outer: InheritedContext<'a>) -> Result<(), String> {
        self.visits += 1;
        within_limit(outer.depth, MAX_DEPTH, "elements within each other").and(within_limit(
            self.visits,
            MAX_VISITS,
            "elements",
        ))?;
        let (kind, is_named) = (node.tag_name().name(), names(node).any(|name| Some(name) == self.part));
        if !is_named
            && (outer.is_picked && self.property(node, "display") == Some("none")
                || self.property(node, "visibility") == Some("hidden"))
        {
            return Ok(());
        }
        let Transform { a, b, c, d, e, f } = attribute(node, "transform")
            .unwrap_or("")
            .parse()
            .map_err(|error| format!("has a transform that cannot be read: {error}"))?;
        let own = Affine {
            linear: Matrix([Point([a, c, 0.0]), Point([b, d, 0.0]), Point::unit(2)]),
            offset: Point([e, f, 0.0]),
        };
        let is_clear = self.property(node, "fill-opacity").and_then(|own| own.parse().ok()) == Some(0.0);
        let context = InheritedContext {
            by: outer.by.after(own),
            fill: if is_clear { "none" } else { self.property(node, "fill").unwrap_or(outer.fill) },
            rule: self
                .property(node, "fill-rule")
                .map_or(outer.rule, |rule| if rule == "evenodd" { Fill::EvenOdd } else { Fill::NonZero }),
            is_picked: outer.is_picked || is_named,
            depth: outer.depth + 1,
        };
        self.is_clipped |= context.is_picked
            && ["clip-path", "mask"].iter().any(|key| self.property(node, key).is_some_and(|own| own != "none"));
        let children = |painter: &mut Self, node: Node<'a, 'a>, context: InheritedContext<'a>| {
            node.children().filter(Node::is_element).try_for_each(|child| painter.paint(child, context))
        };
        match kind {
            "svg" if outer.depth > 0 => Err("has an svg element within another; flatten it into a group".into()),
            "svg" | "g" | "a" | "switch" => children(self, node, context),
            "use" => {
                let id = attribute(node, "href").unwrap_or("").trim_start_matches('#');
                let target =
                    *self.ids.get(id).ok_or_else(|| format!("uses an element `{id:.60}` that it does not have"))?;
                let context = InheritedContext {
                    by: context.by.after(Affine::translation(figures::point(node, ["x", "y"])?)),
                    ..context
                };
                if target.tag_name().name() == "symbol" {
                    children(self, target, context)
                } else {
                    self.paint(target, context)
                }
            }
            _ if context.is_picked => self.add(
                figures::curves(node, &Splines::default()).map_err(|why| format!("has a {kind:.20} {why}"))?,
                context,
                kind == "line",
            ),
            _ => Ok(()),
        }
    }

    fn add(&mut self, mut curves: Vec<SideChain>, context: InheritedContext, is_line: bool) -> Result<(), String> {
        curves.retain(|curve| !curve.is_empty());
        curves.iter_mut().flatten().for_each(|side| *side = side.mapped(context.by));
        let sides = curves.iter().map(Vec::len).sum();
        self.room.take_faces(sides)?;
        self.visits += sides * (MAX_VISITS / MAX_SIDES - 1);
        within_limit(self.visits.saturating_sub(MAX_VISITS - MAX_SIDES), MAX_SIDES, "sides")?;
        if is_line
            || matches!(context.fill, "none" | "transparent")
            || curves.iter().all(|own| own.len() == 1 && own[0].turn() == 0.0)
        {
            self.strokes.extend(curves);
            return Ok(());
        }
        let closed = |curve: &SideChain| {
            [&curve[..], &[PolygonSide::straight(curve[curve.len() - 1].ends[1], curve[0].ends[0])]].concat()
        };
        let is_white = context.fill.parse().is_ok_and(|colour: Color| colour == Color::white());
        self.fills.push((filled(curves.iter().flat_map(closed).collect(), context.rule)?, is_white));
        Ok(())
    }
}
