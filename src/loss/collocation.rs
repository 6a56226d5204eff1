//! Laws at points become rows of the least-squares system.

use crate::base::error::Result;
use crate::base::space::Point;
use crate::expr::{Inputs, Tape};
use crate::geometry::{Decomposition, Facet, Node};
use crate::linalg::{Rows, Side, Term};
use crate::model::{Model, Site};

pub fn points(nodes: &[Node]) -> Vec<Point> {
    nodes.iter().map(|node| node.point).collect()
}

pub fn weights(nodes: &[Node]) -> Vec<f64> {
    nodes.iter().map(|node| node.weight).collect()
}

/// The points that one task takes. With many cases they are fewer, so that all their values stay in the cache.
pub fn run_length(cases: usize) -> usize {
    (2048 / cases).max(384)
}

/// The points at which one operator is imposed on one piece, or between two.
#[derive(Clone)]
pub struct Collocation {
    pub site: Site,
    pub pieces: Vec<usize>,
    /// What takes a point to the second piece.
    pub shift: Point,
    pub nodes: Vec<Node>,
}

impl Collocation {
    pub fn interior(decomposition: &Decomposition, piece: usize, nodes: Vec<Node>) -> Self {
        Self {
            site: Site::Interior(decomposition.pieces[piece].zone.region),
            pieces: vec![piece],
            shift: Point::ZERO,
            nodes,
        }
    }

    pub fn facet(facet: &Facet, nodes: Vec<Node>) -> Self {
        Self { site: Site::of(facet), pieces: facet.pieces().collect(), shift: facet.shift, nodes }
    }

    /// Its nodes in runs of at most `size`.
    pub fn parts(&self, size: usize) -> impl Iterator<Item = Self> {
        self.nodes.chunks(size).map(|nodes| Self { nodes: nodes.to_vec(), pieces: self.pieces.clone(), ..*self })
    }

    /// The points on each side, and the normals.
    fn places(&self) -> (Vec<Vec<Point>>, Vec<Point>) {
        let side = |&shift: &Point| self.nodes.iter().map(|node| node.point + shift).collect();
        let points = [Point::ZERO, self.shift][..self.pieces.len()].iter().map(side).collect();
        (points, self.nodes.iter().map(|node| node.normal).collect())
    }

    /// The rows, with no weights. Data that are not finite are an error that names them.
    pub fn rows(&self, model: &Model) -> Result<Rows> {
        self.rows_of(&[model])
    }

    /// The same for problems that differ only in their data, with one right-hand side for each.
    pub fn rows_of(&self, cases: &[&Model]) -> Result<Rows> {
        let (operator, count, (points, normals)) = (cases[0].operator(self.site), self.nodes.len(), self.places());
        let evaluate = |model: &Model, tape: &Tape, points: &[Point]| {
            let values = tape.evaluate(Inputs { points, normals: &normals, fields: &[] });
            if values.iter().fold(true, |all, value| all & value.is_finite()) {
                return Ok(values);
            }
            let bad = values.iter().take_while(|value| value.is_finite()).count() % count;
            Err(model.error(model.not_finite(self.site, Node { point: points[bad], ..self.nodes[bad] })))
        };
        let (equations, mut sides) = (operator.equations.len(), Vec::new());
        for ((form, &piece), points) in operator.forms.iter().zip(&self.pieces).zip(&points) {
            let coefficients = evaluate(cases[0], &form.coefficients, points)?;
            let terms = form.terms.iter().zip(coefficients.chunks(count.max(1)));
            let terms = terms.filter(|(_, c)| c.iter().any(|&c| c != 0.0));
            let terms = terms.map(|(&(equation, slot), c)| Term { equation, slot, coefficients: c.to_vec() }).collect();
            sides.push(Side { piece, points: points.clone(), terms, sums: Vec::new() });
        }
        let mut data = vec![0.0; cases.len() * count * equations];
        let fill = |(data, model): (&mut [f64], &&Model)| {
            model.operator(self.site).forms.iter().zip(&points).try_for_each(|(form, points)| {
                data.iter_mut().zip(evaluate(model, &form.data, points)?).for_each(|(sum, share)| *sum += share);
                Ok(())
            })
        };
        data.chunks_mut((count * equations).max(1)).zip(cases).try_for_each(fill).map(|()| Rows {
            count,
            equations,
            sides,
            data,
            trace: None,
        })
    }
}
