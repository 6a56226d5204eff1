//! Laws at points become rows of the least-squares system.

mod balance;
mod gauge;

pub use balance::{check_balance, check_solvable};
pub use gauge::{Drift, Gauge};

use crate::error::Result;
use crate::expr::Inputs;
use crate::geometry::{Layout, Node, Seam};
use crate::lsq::{Rows, Side, Term};
use crate::problem::{Model, Site};
use crate::space::Point;

/// The points at which one law is imposed on one piece, or between two.
#[derive(Clone)]
pub struct Stencil {
    pub site: Site,
    pub pieces: Vec<usize>,
    /// What takes a point to the second piece.
    pub shift: Point,
    pub nodes: Vec<Node>,
}

impl Stencil {
    pub fn interior(layout: &Layout, piece: usize, nodes: Vec<Node>) -> Self {
        Self { site: Site::Interior(layout.pieces[piece].zone.region), pieces: vec![piece], shift: Point::ZERO, nodes }
    }

    pub fn seam(seam: &Seam, nodes: Vec<Node>) -> Self {
        Self { site: Site::of(seam), pieces: seam.pieces().collect(), shift: seam.shift, nodes }
    }

    /// Whether its points leave no room for a narrow feature of the data to hide.
    pub fn is_tame(&self, model: &Model) -> bool {
        let normals: Vec<Point> = self.nodes.iter().map(|node| node.normal).collect();
        model.law(self.site).forms.iter().zip([Point::ZERO, self.shift]).all(|(form, shift)| {
            let points: Vec<Point> = self.nodes.iter().map(|node| node.point + shift).collect();
            form.tape.suspects(&points, &normals).is_some_and(|suspects| suspects.is_empty())
        })
    }

    /// The rows, with no weights. Data that are not finite are an error that names them.
    pub fn rows(&self, model: &Model) -> Result<Rows> {
        let (law, count) = (model.law(self.site), self.nodes.len());
        let normals: Vec<Point> = self.nodes.iter().map(|node| node.normal).collect();
        let equations = law.equations.len();
        let mut rows = Rows { count, equations, sides: Vec::new(), data: vec![0.0; count * equations], trace: None };
        for ((form, &piece), shift) in law.forms.iter().zip(&self.pieces).zip([Point::ZERO, self.shift]) {
            let points: Vec<Point> = self.nodes.iter().map(|node| node.point + shift).collect();
            let values = form.tape.evaluate(Inputs { points: &points, normals: &normals, fields: &[] });
            if let Some(bad) = values.iter().position(|value| !value.is_finite()) {
                let node = Node { point: points[bad % count], ..self.nodes[bad % count] };
                return Err(model.error(model.not_finite(self.site, node)));
            }
            let (coefficients, data) = values.split_at(form.terms.len() * count);
            rows.data.iter_mut().zip(data).for_each(|(sum, share)| *sum += share);
            let terms =
                form.terms.iter().zip(coefficients.chunks(count.max(1))).filter(|(_, c)| c.iter().any(|&c| c != 0.0));
            let terms = terms.map(|(&(equation, slot), c)| Term { equation, slot, coefficients: c.to_vec() }).collect();
            rows.sides.push(Side { piece, points, terms, sums: Vec::new() });
        }
        Ok(rows)
    }
}
