//! The rigid modes of free bodies, in the unknowns of a system.
//!
//! Before a solve, the work that the loads do in each mode is taken out of them. Afterwards the modes are taken out of the solution.

use super::numbering::Numbering;
use super::springs::{self, anchor, held_by_springs, mode_polynomials, mode_unknowns};
use super::{Assembly, Grid, Loads, Piece};
use crate::linalg::{gather, scatter};
use crate::loss::FreeBody;
use crate::model::WeakForm;
use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};
use std::ops::Range;

/// The rigid modes of one free body, in the unknowns of a system.
pub(super) struct RigidModes {
    /// The unknowns of its pieces, and then those of its facets.
    rows: Vec<Range<usize>>,
    /// Within `rows`, the range of each component of each piece, and of each facet.
    blocks: Vec<Range<usize>>,
    pieces: Vec<usize>,
    modes: Mat<f64>,
    /// On the unknowns of its pieces: the loads that measure the amount of each mode in a solution.
    measures: Mat<f64>,
    /// The unknowns of the piece that is held, and the force of its springs in each mode.
    anchor_rows: Range<usize>,
    spring_forces: Mat<f64>,
}

impl RigidModes {
    /// The rigid modes of each free body.
    pub fn of_all(form: &WeakForm, assembly: &Assembly) -> Vec<Self> {
        let (grid, bodies) = (&*assembly.grid, held_by_springs(form, &assembly.grid));
        let Some(columns) = bodies.iter().map(|body| body.modes.len()).max() else { return Vec::new() };
        // No two bodies touch, so they can share columns.
        let blank = |piece: &std::sync::Arc<Piece>| Mat::zeros(piece.basis.len(), piece.components() * columns);
        let mut all: Vec<Mat<f64>> = grid.pieces.iter().map(blank).collect();
        for body in bodies {
            body.pieces
                .iter()
                .for_each(|&(piece, group)| all[piece] = mode_polynomials(&grid.pieces[piece], body, group, columns));
        }
        let all = grid.unknowns_with_traces(form, &all);
        bodies.iter().map(|body| Self::new(form, assembly, body, all.subcols(0, body.modes.len()))).collect()
    }

    fn new(form: &WeakForm, assembly: &Assembly, body: &FreeBody, all: MatRef<f64>) -> Self {
        let (grid, count) = (&*assembly.grid, body.modes.len());
        let pieces: Vec<usize> = body.pieces.iter().map(|&(piece, _)| piece).collect();
        let mut rows: Vec<Range<usize>> = pieces.iter().map(|&piece| grid.unknowns_of[piece].clone()).collect();
        // Testing with the first group's function makes a plain mean vanish, whatever the ratios.
        let (mut tests, mut first) = (Mat::zeros(rows.iter().map(Range::len).sum(), count), 0);
        for piece in pieces.iter().map(|&piece| &grid.pieces[piece]) {
            tests.subrows_mut(first, piece.unknowns()).copy_from(mode_unknowns(piece, body, 0));
            first += piece.unknowns();
        }
        for (facet, _) in pieces.iter().flat_map(|&piece| grid.facets_of(piece)).filter(|&(_, side)| side == 0) {
            rows.extend([grid.traces[facet].clone(), grid.auxiliaries[facet].clone()]);
        }
        let of_piece = |&piece: &usize| {
            (0..form.components()).map(move |component| grid.pieces[piece].unknowns_of(component).len())
        };
        let (sizes, mut numbering) =
            (pieces.iter().flat_map(of_piece).chain(rows[pieces.len()..].iter().map(Range::len)), Numbering::default());
        let (blocks, modes) = (sizes.map(|size| numbering.next(size)).collect(), gather(all, &rows));
        let gram = tests.transpose() * modes.subrows(0, tests.nrows());
        let measures = gram.partial_piv_lu().solve(tests.transpose()).transpose().to_owned();
        let anchor = anchor(grid, body);
        let (number, anchor_rows) = (grid.box_of[anchor], grid.unknowns_of[anchor].clone());
        let stiffness = springs::stiffness(
            form,
            &assembly.elements[number],
            anchor - grid.boxes[number].pieces.start,
            body,
            anchor,
        );
        let spring_forces = all.get(anchor_rows.clone(), ..).transpose() * stiffness.matrix;
        Self { rows, blocks, pieces, modes, measures, anchor_rows, spring_forces }
    }

    /// The work of some right-hand sides in each mode.
    pub fn work(&self, right: MatRef<f64>) -> Mat<f64> {
        self.modes.transpose() * gather(right, &self.rows)
    }

    /// A bound on the work of the first right-hand side in each mode, in which nothing cancels.
    /// Inflow and outflow may cancel within one piece.
    pub fn gross_work(&self, right: MatRef<f64>) -> Vec<f64> {
        let right = gather(right.subcols(0, 1), &self.rows);
        let mut grosses = vec![0.0; self.modes.ncols()];
        for (gross, mode) in grosses.iter_mut().zip(self.modes.col_iter()) {
            for block in &self.blocks {
                *gross += mode.get(block.clone()).norm_l2() * right.get(block.clone(), 0).norm_l2();
            }
        }
        grosses
    }

    /// Takes some work out of the loads, evenly over the body.
    pub fn balance(&self, grid: &Grid, loads: &mut Loads, work: MatRef<f64>) {
        let (relief, mut first) = (&self.measures * work, 0);
        for &number in &self.pieces {
            let piece = &grid.pieces[number];
            let moments = piece.padded(relief.subrows(first, piece.unknowns()), piece.jet_size());
            loads.pieces[number] = Some(loads.on_piece(number, piece) + moments);
            first += piece.unknowns();
        }
    }

    /// The force that the springs carry in each mode.
    pub fn forces(&self, x: MatRef<f64>) -> Mat<f64> {
        &self.spring_forces * x.get(self.anchor_rows.clone(), ..)
    }

    /// Takes the modes out of some solutions.
    pub fn remove(&self, x: &mut Mat<f64>) {
        let amounts = self.measures.transpose() * gather(x.as_ref(), &self.rows[..self.pieces.len()]);
        scatter(x.as_mut(), &self.rows, (&self.modes * -amounts).as_ref(), false);
    }
}

impl Assembly {
    /// Takes the rigid modes out of some solutions, and tells whether there are any.
    pub fn remove_rigid_modes(&self, form: &WeakForm, x: &mut Mat<f64>) -> bool {
        let bodies = RigidModes::of_all(form, self);
        bodies.iter().for_each(|modes| modes.remove(x));
        !bodies.is_empty()
    }
}
