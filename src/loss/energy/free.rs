//! Bodies that nothing holds, and pressures that nothing fixes.
//!
//! Springs on one piece make the matrix regular, and carry no force if the loads are in balance. The modes are then taken
//! out of the solution.

use super::{Assembly, Facet, Loads, Piece};
use crate::base::error::Result;
use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Point, Slot};
use crate::geometry::{Node, Zone};
use crate::linalg::{Engine, scatter};
use crate::loss::{Collocation, FreeBody, Mode, NullSpace};
use crate::model::{Site, WeakForm};
use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// The nodes under each condition, if a body has few pieces, at which its modes are looked for.
const SHOWN: usize = 64;

/// `sides` has the numbers of the pieces of each facet.
pub fn null_space(
    form: &WeakForm,
    pieces: &[Arc<Piece>],
    facets: &[Arc<Facet>],
    sides: &[Vec<usize>],
) -> Result<NullSpace> {
    let around = |piece: &Arc<Piece>| (piece.zone, Bounds::around(piece.samples.iter().map(|node| node.point)));
    let parts: Vec<(Zone, Bounds)> = pieces.iter().map(around).collect();
    let links =
        facets.iter().zip(sides).filter_map(|(facet, sides)| Some((sides[0], *sides.get(1)?, facet.label.entry)));
    let mut touching = vec![Vec::new(); pieces.len()];
    (0..facets.len()).filter(|&f| !matches!(facets[f].site, Site::Cut(_))).for_each(|f| touching[sides[f][0]].push(f));
    let collocations = |body: &FreeBody| {
        // All facets under one condition join the same two groups of pieces.
        let (mut sites, count) = (BTreeMap::<Site, Collocation>::new(), (SHOWN / body.pieces.len()).max(2));
        for &(k, _) in &body.pieces {
            let site = Site::Interior(pieces[k].zone.region);
            let within = sites.entry(site).or_insert(Collocation {
                site,
                pieces: vec![k],
                shift: Point::ZERO,
                nodes: Vec::new(),
            });
            within.nodes.extend(pieces[k].samples.iter().step_by(pieces[k].samples.len().div_ceil(count)));
            for (facet, sides) in touching[k].iter().map(|&f| (&facets[f], &sides[f])) {
                let (site, inner, n) = (facet.site, &facet.sides[facet.inner], facet.weights.len());
                let shift =
                    facet.sides.get(1 - facet.inner).map_or(Point::ZERO, |outer| outer.points[0] - inner.points[0]);
                let pieces = (0..sides.len()).map(|side| sides[side ^ facet.inner]).collect();
                let picked = (0..count.min(n)).map(|j| (n as f64 * kronecker(1, j)[0]) as usize);
                let nodes = picked.map(|p| Node::new(inner.points[p], inner.normals[p], 1.0));
                sites.entry(site).or_insert(Collocation { site, pieces, shift, nodes: Vec::new() }).nodes.extend(nodes);
            }
        }
        sites.into_values().collect()
    };
    NullSpace::of_parts(form.model, &parts, links, collocations)
}

/// The unknowns of a piece that make each mode, as it is on a group.
fn on_piece(form: &WeakForm, piece: &Piece, body: &FreeBody, group: usize) -> Mat<f64> {
    let mut modes = Mat::zeros(piece.unknowns(), body.modes.len());
    for (k, mode) in body.modes.iter().map(|mode| &mode[group]).enumerate() {
        for (c, &own) in form.components.iter().enumerate() {
            let weights = piece.affine(form.model.body.dim, |x| mode.at(Slot::value(own), x), mode.components[own].1);
            weights.into_iter().enumerate().for_each(|(m, weight)| modes[(piece.index(c, m), k)] = weight);
        }
    }
    modes
}

/// The loads that take the inner products with some functions of a piece.
fn weighted(form: &WeakForm, engine: &Engine, piece: &Piece, functions: MatRef<f64>) -> Mat<f64> {
    let mut loads = Mat::zeros(piece.unknowns(), functions.ncols());
    for c in 0..form.components.len() {
        let sums = engine.product(
            piece.mass.get(..piece.width(c), ..piece.width(c)),
            piece.orthonormal(engine, functions, c).as_ref(),
        );
        (0..sums.nrows()).for_each(|m| loads.row_mut(piece.index(c, m)).copy_from(sums.row(m)));
    }
    loads
}

/// The piece on which a body is held.
pub fn anchor(pieces: &[Arc<Piece>], body: &FreeBody) -> usize {
    body.pieces.iter().map(|own| own.0).max_by(|&a, &b| pieces[a].volume.total_cmp(&pieces[b].volume)).unwrap_or(0)
}

/// The springs on it, about as stiff as the piece.
pub fn springs(form: &WeakForm, engine: &Engine, pieces: &[Arc<Piece>], body: &FreeBody) -> Mat<f64> {
    let (piece, group) = (&pieces[anchor(pieces, body)], body.group_of(anchor(pieces, body)));
    let (modes, mut springs) = (on_piece(form, piece, body, group), Mat::zeros(piece.unknowns(), piece.unknowns()));
    let loads = weighted(form, engine, piece, modes.as_ref());
    for (k, mode) in body.modes.iter().enumerate() {
        let (c, square) = (leading(form, &mode[group]), loads.col(k).transpose() * modes.col(k));
        let modulus = piece.moduli[form.field_of(c)];
        let stiffness = if c < piece.primal { modulus / piece.bounds.size().powi(2) } else { -1.0 / modulus };
        engine.add_product(springs.as_mut(), stiffness / square, loads.subcols(k, 1), loads.subcols(k, 1).transpose());
    }
    springs
}

/// The first component that a mode moves.
fn leading(form: &WeakForm, mode: &Mode) -> usize {
    form.components.iter().position(|&c| mode.components[c] != (0.0, Point::ZERO)).unwrap_or(0)
}

/// The modes of a free body, in the unknowns of a system.
pub struct Modes {
    /// Each piece with its modes, and with the loads that measure the amount of each in a solution.
    pieces: Vec<(usize, Mat<f64>, Mat<f64>)>,
    traces: Vec<(Range<usize>, Mat<f64>)>,
    /// The piece that is held, and the force of its springs on each mode.
    springs: (usize, Mat<f64>),
}

impl Modes {
    pub fn new(form: &WeakForm, assembly: &Assembly, body: &FreeBody) -> Self {
        let (engine, count) = (&assembly.engine, body.modes.len());
        let mut gram = Mat::zeros(count, count);
        // Testing with the first group's function makes a plain mean vanish, whatever the ratios.
        let of_piece = |&(k, group): &(usize, usize)| {
            let [modes, first] = [group, 0].map(|group| on_piece(form, &assembly.pieces[k], body, group));
            let tests = weighted(form, engine, &assembly.pieces[k], first.as_ref());
            gram += tests.transpose() * &modes;
            (k, modes, tests)
        };
        let mut pieces: Vec<_> = body.pieces.iter().map(of_piece).collect();
        let inverse = gram.partial_piv_lu().solve(Mat::<f64>::identity(count, count));
        pieces.iter_mut().for_each(|piece| piece.2 = &piece.2 * inverse.transpose());
        let holds = |f: &usize| {
            assembly.facets[*f].has_trace
                && body.pieces.binary_search_by_key(&assembly.sides[*f][1], |own| own.0).is_ok()
        };
        let of_trace = |f: usize| {
            let (facet, group) = (&assembly.facets[f], body.group_of(assembly.sides[f][1]));
            let (points, m, mut modes) =
                (&facet.sides[1].points, facet.modes().ncols(), Mat::zeros(facet.unknowns(), count));
            for c in 0..form.primal() {
                let values = Mat::from_fn(points.len(), count, |p, k| {
                    body.modes[k][group].at(Slot::value(form.components[c]), points[p])
                });
                modes.subrows_mut(c * m, m).copy_from(facet.project(engine, values.as_ref(), |_| 1.0));
            }
            (assembly.traces[f].clone(), modes)
        };
        let anchor = anchor(&assembly.pieces, body);
        let forces = on_piece(form, &assembly.pieces[anchor], body, body.group_of(anchor)).transpose()
            * springs(form, engine, &assembly.pieces, body);
        Self {
            pieces,
            traces: (0..assembly.facets.len()).filter(holds).map(of_trace).collect(),
            springs: (anchor, forces),
        }
    }

    /// The work of some right-hand sides in each mode, and for the first the sum of the sizes of its terms.
    pub fn work(&self, assembly: &Assembly, right: MatRef<f64>) -> (Mat<f64>, Vec<f64>) {
        let count = self.springs.1.nrows();
        let (mut work, mut gross) = (Mat::zeros(count, right.ncols()), vec![0.0; count]);
        for (rows, modes) in self
            .pieces
            .iter()
            .map(|own| (&assembly.ranges[own.0], &own.1))
            .chain(self.traces.iter().map(|own| (&own.0, &own.1)))
        {
            assembly.engine.add_product(work.as_mut(), 1.0, modes.transpose(), right.get(rows.clone(), ..));
            (0..count).for_each(|k| {
                gross[k] += rows
                    .clone()
                    .zip(modes.col_as_slice(k))
                    .map(|(row, mode)| (mode * right[(row, 0)]).abs())
                    .sum::<f64>()
            });
        }
        (work, gross)
    }

    /// Takes that work out of the loads, evenly over the body.
    pub fn balance(&self, engine: &Engine, loads: &mut Loads, work: MatRef<f64>) {
        for (k, _, measures) in &self.pieces {
            let own = loads.pieces[*k].get_or_insert_with(|| Mat::zeros(measures.nrows(), work.ncols()));
            engine.add_product(own.as_mut(), -1.0, measures.as_ref(), work);
        }
    }

    /// The force that the springs carry in each mode.
    pub fn forces(&self, assembly: &Assembly, x: MatRef<f64>) -> Mat<f64> {
        &self.springs.1 * x.get(assembly.ranges[self.springs.0].clone(), ..)
    }

    /// Takes the modes out of some solutions, and the same out of their lifted forms.
    pub fn remove(&self, assembly: &Assembly, x: &mut Mat<f64>, lifted: &mut [Mat<f64>]) {
        let (engine, mut amounts) = (&assembly.engine, Mat::zeros(self.springs.1.nrows(), x.ncols()));
        for (k, _, measures) in &self.pieces {
            engine.add_product(amounts.as_mut(), -1.0, measures.transpose(), x.get(assembly.ranges[*k].clone(), ..));
        }
        for (k, modes, _) in &self.pieces {
            let change = engine.product(modes.as_ref(), amounts.as_ref());
            scatter(x.as_mut(), &assembly.ranges[*k..=*k], change.as_ref(), false);
            lifted.get_mut(*k).into_iter().for_each(|lifted| *lifted += &change);
        }
    }
}
