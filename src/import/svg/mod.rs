//! SVG, as a browser shows it, upright. Filled elements add up in their order, and white ones take away. If no fill has a
//! colour, the strokes are outlines, and one within another is a hole.

pub mod figures;
mod painter;
mod style;
mod viewport;

use super::curves::{SideChain, area_around, outlined};
use super::splines::Splines;
use super::xml::{self, MAX_DEPTH};
use super::{ImportBudget, Pick, Remarks, listed, within_limit};
use crate::geometry::Shape;
use painter::{Painter, SvgFigure, names};
use style::Ink;
use viewport::Page;

pub fn read(
    text: &str,
    pick: Pick,
    room: &ImportBudget,
    splines: &Splines,
    remarks: &mut Remarks,
) -> Result<Shape, String> {
    let document = xml::parse(text, room)?;
    let (root, part) = (document.root_element(), pick.name());
    let Painter { mut figures, warnings, .. } = Painter::paint(root, part, room, splines)?;
    if matches!(pick, Pick::Nothing) {
        return Ok(Shape::union(Vec::new()));
    }
    remarks.notes.extend(Page::note_on_unit(root));
    remarks.warnings.extend(warnings);
    if let Some(part) = part.filter(|_| figures.is_empty()) {
        return Err(format!("has no figure `{part}`; its ids are {}", listed(root.descendants().flat_map(names))));
    }
    if let Pick::Around(point) = pick {
        figures.retain(|figure| figure.is_stroked || figure.fill != Ink::Clear);
        return area_around(&curves(figures, remarks), point);
    }

    // White under everything else is the paper.
    if let Some(first) = figures.iter().position(|figure| figure.fill == Ink::Coloured) {
        if figures.iter().any(|figure| figure.fill == Ink::Clear && figure.is_stroked) {
            remarks.warnings.push("has strokes beside its filled areas, which are left out".into());
        }
        return painted(&figures[first..]);
    }
    // Where nothing at all is to be seen, as when a white hole is picked, whatever is there is meant.
    if figures.iter().any(|figure| figure.is_stroked) {
        figures.retain(|figure| figure.is_stroked);
    } else if figures.iter().any(|figure| figure.fill == Ink::White) {
        return painted(&figures);
    }
    outlined(curves(figures, remarks), remarks)
}

/// The curves of some figures, taken as outlines, which no window cuts.
fn curves(figures: Vec<SvgFigure>, remarks: &mut Remarks) -> Vec<SideChain> {
    if figures.iter().any(|figure| !figure.windows.is_empty()) {
        remarks
            .warnings
            .push("has outlines that pass the edge of its page or of a clip path; they are taken whole".into());
    }
    figures.into_iter().flat_map(|figure| figure.curves).collect()
}

/// Figures of the first one's fill add up, and those of the other take away.
fn painted(figures: &[SvgFigure]) -> Result<Shape, String> {
    let filled: Vec<&SvgFigure> = figures.iter().filter(|figure| figure.fill != Ink::Clear).collect();
    let mut shape: Option<Shape> = None;
    for (count, layer) in filled.chunk_by(|a, b| a.fill == b.fill).enumerate() {
        within_limit(count + 1, MAX_DEPTH, "changes between white and other fills")?;
        let area = Shape::union(layer.iter().map(|figure| figure.area()).collect::<Result<_, _>>()?);
        shape = Some(match shape {
            None => area,
            Some(below) if layer[0].fill == filled[0].fill => Shape::union(vec![below, area]),
            Some(below) => below.without(&area),
        });
    }
    shape.ok_or_else(|| "has no outline".into())
}
