//! The pieces of one box with all their facets: the local matrix, and what is left of it on the traces.
//!
//! The matrix is also kept in its factors, jumps and fluxes. A residual taken from those is right to the rounding of each
//! jump, where one taken from the sum would lose the level of a floating conductor.

use super::facet::{Facet, Law};
use super::piece::{Piece, RIDGE};
use crate::base::space::Slot;
use crate::linalg::{Blocks, Elimination, Engine, Part, gather, scaled_rows, scatter, symmetrise};
use crate::model::WeakForm;
use faer::{Mat, MatRef};
use std::ops::Range;
use std::sync::Arc;

/// In the factorisation alone a constraint gives way by this share, so that a box can be eliminated with its pressure.
/// Iterative refinement takes the share out again.
const COMPRESSIBILITY: f64 = 1e-7;

/// Its unknowns are those of its pieces, and then those of its traces.
pub struct Element {
    pub pieces: Vec<Arc<Piece>>,
    pub facets: Vec<Arc<Facet>>,
    pub ranges: Vec<Range<usize>>,
    /// For each facet. Those with no trace are empty.
    pub traces: Vec<Range<usize>>,
    pub ties: Vec<Tie>,
    /// For each piece, the terms of its transfer and of the springs that hold a free body.
    springs: Vec<Option<Mat<f64>>>,
    pub is_symmetric: bool,
    pub elimination: Elimination,
    pub schur: Mat<f64>,
}

/// What ties one side of a facet to the value that it must have. It has a row for each mode of each tied component.
pub struct Tie {
    pub facet: usize,
    pub side: usize,
    pub piece: usize,
    /// The unknowns of the piece, and of the trace or the other piece.
    columns: [Range<usize>; 2],
    /// The jump, of the solution and of a test function.
    jumps: [Arc<Mat<f64>>; 2],
    /// As those of the side.
    fluxes: [Arc<Mat<f64>>; 3],
    pub penalties: Vec<f64>,
    resistance: Option<Mat<f64>>,
}

/// The loads as an element sees them.
pub struct Local {
    pub plain: Mat<f64>,
    /// For each piece, the load on its lifting; and for each tie, the datum in its jump.
    pub lifts: Vec<Option<Mat<f64>>>,
    pub jumps: Vec<Option<Mat<f64>>>,
}

/// What follows from the unknowns of an element.
pub struct Response {
    pub residual: Mat<f64>,
    /// For each piece, the unknowns with the lifting added.
    pub lifted: Vec<Mat<f64>>,
    /// For each tie, the jump and the flux.
    pub ties: Vec<[Mat<f64>; 2]>,
}

/// The share θ of the gap across a resistance that counts as a jump. The rest is the fall in the resistance itself, which
/// adds `R·|q|²` to the loss. That is safe for any R from 0 up.
pub fn share(resistance: f64, penalty: f64) -> f64 {
    1.0 / (1.0 + resistance.abs() * penalty)
}

/// Makes the rows of a component from its ratios and resistances.
type Fill<'a> = &'a dyn Fn(usize, &[f64], &[f64]) -> Mat<f64>;

impl Tie {
    fn new(
        form: &WeakForm,
        engine: &Engine,
        facet: &Facet,
        [number, side, piece]: [usize; 3],
        columns: [Range<usize>; 2],
    ) -> Self {
        let (own, m) = (&facet.sides[side], facet.modes().ncols());
        let (jets, rows, n) = (own.jets(), facet.tied().count() * m, columns[0].len());
        let other = facet.sides.get(1).filter(|_| !facet.has_trace).map(|other| (other, other.jets()));
        // The second side sees only the trace, so the law is all on the first.
        let has_ratio = side == 0 && facet.tied().any(|law| law.1.iter().any(|&ratio| ratio != 1.0));
        let has_resistance = side == 0 && facet.tied().any(|law| law.2.iter().any(|&resistance| resistance != 0.0));
        let by_component = |width: usize, fill: Fill| {
            let mut matrix = Mat::zeros(rows, width);
            facet.tied().enumerate().for_each(|(k, (c, ratio, resistance))| {
                matrix.subrows_mut(k * m, m).copy_from(fill(c, ratio, resistance))
            });
            Arc::new(matrix)
        };
        let flux = |kind: usize| {
            by_component(n, &|c, _, _| facet.project(engine, own.flux_matrix(&jets, kind, c).as_ref(), |_| 1.0))
        };
        let jump = |kind: usize| {
            by_component(n + columns[1].len(), &|c, ratio, resistance| {
                let share = |p: usize| if has_resistance { share(resistance[p], own.penalty(form, c)) } else { 1.0 };
                let ratio = |p: usize| share(p) * if has_ratio && kind == 0 { ratio[p] } else { 1.0 };
                let mut jump = Mat::zeros(m, n + columns[1].len());
                if has_resistance {
                    jump.subcols_mut(0, n).copy_from(facet.project(
                        engine,
                        own.flux_matrix(&jets, kind, c).as_ref(),
                        |p| -share(p) * resistance[p],
                    ));
                }
                let mut add = |values: Mat<f64>, column: &dyn Fn(usize) -> usize| {
                    (0..values.ncols()).for_each(|k| {
                        jump.col_as_slice_mut(column(k))
                            .iter_mut()
                            .zip(values.col_as_slice(k))
                            .for_each(|(sum, v)| *sum += v)
                    });
                };
                add(facet.project(engine, jets[0].as_ref(), |p| -share(p)), &|k| own.piece.index(c, k));
                match &other {
                    Some((other, jets)) => {
                        add(facet.project(engine, jets[0].as_ref(), ratio), &|k| n + other.piece.index(c, k))
                    }
                    None if facet.has_trace => add(facet.project(engine, facet.modes(), ratio), &|k| n + c * m + k),
                    None => {}
                }
                jump
            })
        };
        let (first, trial, symmetric) = (flux(0), jump(0), own.piece.is_symmetric);
        let resistance = has_resistance.then(|| {
            let mut matrix = Mat::zeros(rows, rows);
            for (k, (.., resistance)) in facet.tied().enumerate() {
                matrix
                    .submatrix_mut(k * m, k * m, m, m)
                    .copy_from(facet.project(engine, facet.modes(), |p| resistance[p]));
            }
            matrix
        });
        Self {
            jumps: [trial.clone(), if has_ratio || (has_resistance && !symmetric) { jump(1) } else { trial }],
            fluxes: if symmetric { [first.clone(), first.clone(), first] } else { [first, flux(1), flux(2)] },
            penalties: facet.tied().flat_map(|law| vec![own.penalty(form, law.0); m]).collect(),
            facet: number,
            resistance,
            side,
            piece,
            columns,
        }
    }

    fn is_symmetric(&self) -> bool {
        Arc::ptr_eq(&self.jumps[0], &self.jumps[1]) && Arc::ptr_eq(&self.fluxes[0], &self.fluxes[1])
    }

    /// The flux plus a part of τ times the jump.
    fn penalised(&self, kind: usize, part: f64) -> Mat<f64> {
        let mut sum = scaled_rows(
            self.jumps[kind].as_ref().as_ref(),
            &self.penalties.iter().map(|tau| part * tau).collect::<Vec<_>>(),
        );
        let mut own = sum.subcols_mut(0, self.columns[0].len());
        own += &*self.fluxes[kind];
        sum
    }

    /// Adds all its terms but the lifting's. Of a symmetric matrix only the lower triangle is sure to get them.
    fn add_to(&self, engine: &Engine, matrix: &mut Mat<f64>, is_symmetric: bool) {
        let [trial, test] = [0, 1].map(|kind| (&*self.jumps[kind], self.penalised(kind, 0.5)));
        let (mut left, mut right) = (faer::concat![[test.0], [test.1]], faer::concat![[trial.1], [trial.0]]);
        if let Some(resistance) = &self.resistance {
            let falls = engine.product(resistance.as_ref(), self.penalised(0, 1.0).as_ref());
            (left, right) = (faer::concat![[left], [self.penalised(1, 1.0)]], faer::concat![[right], [falls]]);
        }
        let parts = || self.columns.iter().zip([0, self.columns[0].len()]).filter(|part| !part.0.is_empty());
        for ((rows, i), (columns, j)) in parts().flat_map(|rows| parts().map(move |columns| (rows, columns))) {
            let (a, b) = (left.subcols(i, rows.len()).transpose(), right.subcols(j, columns.len()));
            let block = matrix.get_mut(rows.clone(), columns.clone());
            if !is_symmetric || rows.start > columns.start {
                engine.add_product(block, 1.0, a, b);
            } else if rows == columns {
                engine.add_lower_product(block, 1.0, a, b);
            }
        }
    }
}

impl Element {
    /// `hold` may give a piece, by its place, the springs that hold a free body. Only the factors have the inertia, times
    /// `rate`.
    pub fn new(
        form: &WeakForm,
        engine: &Engine,
        (leaf, rate): (usize, f64),
        pieces: Vec<Arc<Piece>>,
        facets: Vec<Arc<Facet>>,
        hold: impl Fn(usize) -> Option<Mat<f64>>,
    ) -> Self {
        let mut size = 0;
        let mut next = |count: usize| (size..size + count, size += count).0;
        let ranges: Vec<Range<usize>> = pieces.iter().map(|piece| next(piece.unknowns())).collect();
        let traces: Vec<Range<usize>> = facets.iter().map(|facet| next(facet.unknowns())).collect();
        let (mut ties, mut springs): (_, Vec<Option<Mat<f64>>>) = (Vec::new(), (0..pieces.len()).map(hold).collect());
        for (number, facet) in facets.iter().enumerate() {
            let tied = facet.sides.iter().enumerate().take(if facet.has_trace {
                2
            } else {
                usize::from(facet.modes().ncols() > 0)
            });
            for (side, own) in tied.filter(|(_, own)| own.place.0 == leaf) {
                let other = facet
                    .sides
                    .get(1)
                    .filter(|_| !facet.has_trace)
                    .map_or(&traces[number], |other| &ranges[other.place.1]);
                ties.push(Tie::new(
                    form,
                    engine,
                    facet,
                    [number, side, own.place.1],
                    [ranges[own.place.1].clone(), other.clone()],
                ));
            }
            add_transfer(engine, facet, &mut springs);
        }
        let is_symmetric = pieces.iter().all(|piece| piece.is_symmetric) && ties.iter().all(Tie::is_symmetric);
        let mut matrix = Mat::zeros(size, size);
        ties.iter().for_each(|tie| tie.add_to(engine, &mut matrix, is_symmetric));
        for (k, (piece, range)) in pieces.iter().zip(&ranges).enumerate() {
            let mut own = matrix.get_mut(range.clone(), range.clone());
            [&*piece.stiffness].into_iter().chain(&springs[k]).for_each(|terms| own += terms);
            piece.inertia.iter().for_each(|inertia| own += inertia * rate);
            for c in piece.primal..form.components.len() {
                let (first, n, share) =
                    (piece.index(c, 0), piece.width(c), COMPRESSIBILITY / piece.moduli[form.field_of(c)]);
                let factor = piece.mass.get(..n, ..n);
                engine.add_product(own.as_mut().submatrix_mut(first, first, n, n), -share, factor, factor.transpose());
            }
            let lifting = |kind: usize| {
                let mut loads = Mat::zeros(size, piece.energy.nrows());
                for tie in ties.iter().filter(|tie| tie.piece == k) {
                    let part = engine.product(tie.jumps[kind].transpose(), tie.fluxes[2].subcols(0, loads.ncols()));
                    scatter(loads.as_mut(), &tie.columns, part.as_ref(), false);
                }
                engine.solve_triangular((*piece.energy).as_ref(), Part::Lower, loads.as_mut().transpose_mut());
                loads
            };
            match (ties.iter().any(|tie| tie.piece == k).then(|| lifting(0)), is_symmetric) {
                (Some(trial), true) => {
                    engine.add_lower_product(matrix.as_mut(), 1.0, trial.as_ref(), trial.transpose())
                }
                (Some(trial), false) => {
                    engine.add_product(matrix.as_mut(), 1.0, lifting(1).as_ref(), trial.transpose())
                }
                (None, _) => {}
            }
        }
        // The sum has more rounding than the stiffness alone. Constants are spared, since little may hold them.
        let varying = pieces
            .iter()
            .zip(&ranges)
            .flat_map(|(piece, range)| range.start + piece.primal..range.start + piece.energy.nrows());
        varying.for_each(|k| matrix[(k, k)] *= 1.0 + RIDGE);
        let (elimination, mut schur) =
            Blocks::split(matrix.as_ref(), ranges.last().map_or(0, |last| last.end), is_symmetric).eliminate(engine);
        if is_symmetric {
            symmetrise(&mut schur);
        }
        Self { pieces, facets, ranges, traces, ties, springs, is_symmetric, elimination, schur }
    }

    /// About the numbers that one holds: its factors, its ties and its Schur complement, and for each node a point, a normal
    /// and coefficients.
    pub fn entries(form: &WeakForm, pieces: &[Arc<Piece>], facets: &[Arc<Facet>]) -> usize {
        let own: usize = pieces.iter().map(|piece| piece.unknowns()).sum();
        let of_facet = |facet: &Arc<Facet>| {
            let nodes = facet.weights.len();
            facet.modes().ncols() * (3 * own * form.primal() + nodes) + nodes * (5 + 3 * form.primal().pow(2))
        };
        let of_piece =
            |piece: &Arc<Piece>| piece.weights.len() * (4 + piece.jets.as_ref().map_or(0, |jets| 6 * jets[0].ncols()));
        2 * own * own
            + (own + facets.iter().map(|facet| facet.unknowns()).sum::<usize>()).pow(2)
            + facets.iter().map(of_facet).chain(pieces.iter().map(of_piece)).sum::<usize>()
    }

    pub fn size(&self) -> usize {
        self.elimination.pivots() + self.schur.nrows()
    }

    /// The loads less the matrix, or its transpose, times `x`.
    pub fn respond(&self, engine: &Engine, x: MatRef<f64>, loads: &Local, transposed: bool) -> Response {
        let (trial, test) = (usize::from(transposed), usize::from(!transposed));
        let (mut residual, mut lifted) = (loads.plain.clone(), Vec::new());
        let jump = |(tie, datum): (&Tie, &Option<Mat<f64>>)| {
            let mut jump = datum.clone().unwrap_or_else(|| Mat::zeros(tie.penalties.len(), x.ncols()));
            engine.add_product(
                jump.as_mut(),
                1.0,
                tie.jumps[trial].as_ref().as_ref(),
                gather(x, &tie.columns).as_ref(),
            );
            let flux = scaled_rows(jump.as_ref(), &tie.penalties);
            [jump, flux]
        };
        let mut ties: Vec<[Mat<f64>; 2]> = self.ties.iter().zip(&loads.jumps).map(jump).collect();
        for (k, (piece, range)) in self.pieces.iter().zip(&self.ranges).enumerate() {
            let (own, strained) = (x.get(range.clone(), ..), piece.energy.nrows());
            for terms in [&*piece.stiffness].into_iter().chain(&self.springs[k]) {
                engine.add_product(
                    residual.get_mut(range.clone(), ..),
                    -1.0,
                    if transposed { terms.transpose() } else { terms.as_ref() },
                    own,
                );
            }
            let mut lifting = loads.lifts[k].as_ref().map_or_else(|| Mat::zeros(strained, x.ncols()), |load| -load);
            for (tie, [jump, _]) in self.ties.iter().zip(&ties).filter(|(tie, _)| tie.piece == k) {
                engine.add_product(
                    lifting.as_mut(),
                    1.0,
                    tie.fluxes[2].subcols(0, strained).transpose(),
                    jump.as_ref(),
                );
            }
            let lifting = piece.lift(engine, lifting);
            for (tie, [jump, flux]) in self.ties.iter().zip(&mut ties).filter(|(tie, _)| tie.piece == k) {
                engine.add_product(flux.as_mut(), 1.0, tie.fluxes[trial].as_ref().as_ref(), own);
                let mut gap = jump.clone();
                if let Some(resistance) = &tie.resistance {
                    let fall = engine.product(resistance.as_ref(), flux.as_ref());
                    *flux += scaled_rows(fall.as_ref(), &tie.penalties);
                    gap += fall;
                }
                engine.add_product(flux.as_mut(), 1.0, tie.fluxes[2].subcols(0, strained), lifting.as_ref());
                engine.add_product(
                    residual.get_mut(range.clone(), ..),
                    -1.0,
                    tie.fluxes[test].transpose(),
                    gap.as_ref(),
                );
                let mut forces = Mat::zeros(tie.jumps[test].ncols(), x.ncols());
                engine.add_product(forces.as_mut(), -1.0, tie.jumps[test].transpose(), flux.as_ref());
                scatter(residual.as_mut(), &tie.columns, forces.as_ref(), false);
            }
            let mut sum = own.to_owned();
            scatter(sum.as_mut(), std::slice::from_ref(&(0..strained)), lifting.as_ref(), false);
            lifted.push(sum);
        }
        Response { residual, lifted, ties }
    }
}

/// Adds `⟨κ·u, v⟩` to the springs of a facet's piece.
fn add_transfer(engine: &Engine, facet: &Facet, springs: &mut [Option<Mat<f64>>]) {
    let side = &facet.sides[0];
    for (c, law) in facet.laws.iter().enumerate() {
        if let Law::Natural(transfer) = law
            && transfer.iter().any(|&transfer| transfer != 0.0)
        {
            let weights: Vec<f64> =
                facet.weights.iter().zip(transfer).map(|(weight, transfer)| weight * transfer).collect();
            let (gram, size) = (engine.gram(side.jets()[0].as_ref(), &weights), side.piece.unknowns());
            let springs = springs[side.place.1].get_or_insert_with(|| Mat::zeros(size, size));
            let places = || side.piece.columns(Slot::value(c)).map(|column| column.0).enumerate();
            places().for_each(|(m, column)| places().for_each(|(k, row)| springs[(row, column)] += gram[(k, m)]));
        }
    }
}
