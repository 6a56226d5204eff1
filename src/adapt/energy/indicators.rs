//! Residual error indicators, for the solution and for its adjoints alike:
//!
//! ```text
//! η² = Σ_facets ( τ‖misfit of the value‖² + ‖misfit of the flux‖²/τ ) + tail,      τ = degree × modulus / length
//! ```
//!
//! The tail stands for the residual within the piece: the energy of its last two degrees, carried on at the rate at which
//! it falls, and what that costs its neighbours, to whose values it is tied. Each field has indicators of its own, since fields may differ in units.

use crate::base::space::{Point, Slot};
use crate::linalg::{Engine, Part, scaled_rows};
use crate::loss::energy::{Assembly, Facet, Law, Loads, Piece, Side, Source, State};
use crate::model::WeakForm;
use crate::network::width;
use faer::{Mat, MatRef};
use rayon::prelude::*;
use std::sync::Arc;

/// Matrices have a row for each field that has a flux, and a column for each solution.
#[derive(Clone, Default)]
pub struct Indicators {
    pub pieces: Vec<OfPiece>,
    pub facets: Vec<OfFacet>,
}

#[derive(Clone)]
pub struct OfPiece {
    /// Its η², with half of that of each facet that it shares.
    pub squares: Mat<f64>,
    pub tails: Mat<f64>,
    /// The energy of all degrees, of the last two, and of the two before those.
    pub layers: [Mat<f64>; 3],
    /// The squared L2 norm of the solution, and of the error that stays within the piece.
    pub norms: Mat<f64>,
    pub local: Mat<f64>,
}

#[derive(Clone)]
pub struct OfFacet {
    pub squares: Mat<f64>,
    /// For each side and field, the factor that takes that to the side's units, and on to a squared L2 norm.
    factors: Vec<Vec<[f64; 2]>>,
    /// Where the residual of the first solution has its centre, on the first side.
    pub centre: Point,
}

impl Indicators {
    /// They also count what the networks cannot hold of the sources and the fluxes.
    pub fn of_solution(
        form: &WeakForm,
        assembly: &Assembly,
        state: &State,
        loads: &Loads,
        sources: &[Arc<Source>],
    ) -> Self {
        let mut indicators = Self::new(form, assembly, state, loads, false);
        for (k, ((own, piece), source)) in indicators.pieces.iter_mut().zip(&assembly.pieces).zip(sources).enumerate() {
            // The field that is kept has the lifting added. Where a piece nearly falls apart, that may shift its parts.
            let lifting = &state.lifted[k] - assembly.of_piece(state.x.as_ref(), k);
            for (field, components) in form.fields.iter().enumerate() {
                let square: f64 = components
                    .clone()
                    .map(|c| piece.orthonormal(&assembly.engine, lifting.as_ref(), c).squared_norm_l2())
                    .sum();
                own.local[(field, 0)] = own.local[(field, 0)].max(square);
            }
            let depth = 0.5 * piece.bounds.thickness() / piece.degree as f64;
            let fluxes =
                source.flux_misfits.iter().enumerate().map(|(k, misfit)| (k / form.model.body.dim, misfit, true));
            for (c, misfit, is_flux) in
                source.misfits.iter().enumerate().map(|(c, misfit)| (c, misfit, false)).chain(fluxes)
            {
                let field = form.field_of(c);
                let stiffness = piece.moduli[field] / (depth * depth) + piece.absorptions[field];
                let compliance = if is_flux {
                    piece.moduli[field].recip()
                } else if c < piece.primal {
                    stiffness.recip()
                } else {
                    piece.moduli[field]
                };
                [&mut own.squares, &mut own.tails]
                    .into_iter()
                    .for_each(|sum| sum[(field, 0)] += misfit.square * compliance);
                own.local[(field, 0)] += misfit.square * compliance / stiffness;
            }
        }
        indicators
    }

    pub fn new(form: &WeakForm, assembly: &Assembly, state: &State, loads: &Loads, adjoint: bool) -> Self {
        let own = |k: usize| state.x.get(assembly.ranges[k].clone(), ..);
        let of_piece =
            |k: usize| OfPiece::new(form, &assembly.engine, &assembly.pieces[k], own(k), loads.lifts[k].as_ref());
        let of_facet = |f: usize| {
            let solutions: Vec<_> = assembly.sides[f].iter().map(|&k| [own(k), state.lifted[k].as_ref()]).collect();
            OfFacet::new(form, &assembly.engine, &assembly.facets[f], &solutions, loads.facets[f].as_ref(), adjoint)
        };
        let mut pieces: Vec<OfPiece> = (0..assembly.pieces.len()).into_par_iter().map(of_piece).collect();
        let facets: Vec<OfFacet> = (0..assembly.facets.len()).into_par_iter().map(of_facet).collect();
        for (facet, sides) in assembly.facets.iter().zip(&assembly.sides).filter(|(_, sides)| sides.len() == 2) {
            (0..2).for_each(|k| pieces[sides[k]].impose(facet, &facet.sides[k], &facet.sides[1 - k]));
        }
        for (facet, sides) in facets.iter().zip(&assembly.sides) {
            for ((&k, factors), j) in
                sides.iter().zip(&facet.factors).flat_map(|side| (0..loads.columns).map(move |j| (side, j)))
            {
                for (field, [units, spread]) in factors.iter().enumerate() {
                    let share = facet.squares[(field, j)] * units / sides.len() as f64;
                    pieces[k].squares[(field, j)] += share;
                    pieces[k].local[(field, j)] += share * spread;
                }
            }
        }
        Self { pieces, facets }
    }
}

impl OfPiece {
    fn new(form: &WeakForm, engine: &Engine, piece: &Piece, x: MatRef<f64>, lift: Option<&Mat<f64>>) -> Self {
        let (zeros, dim) = (|| Mat::<f64>::zeros(form.fields.len(), x.ncols()), form.model.body.dim);
        let strains = engine.product(piece.energy.transpose(), x.subrows(0, piece.energy.nrows()));
        // What a network cannot hold of a load on its lifting is an error of the adjoint too.
        let lift = lift
            .cloned()
            .map(|mut lift| (engine.solve_triangular((*piece.energy).as_ref(), Part::Lower, lift.as_mut()), lift).1);
        let (mut layers, mut norms, mut last, mut beyond) = ([zeros(), zeros(), zeros()], zeros(), zeros(), zeros());
        for c in 0..form.components.len() {
            let (field, values, degree) =
                (form.field_of(c), piece.orthonormal(engine, x, c), piece.degree - usize::from(c >= piece.primal));
            let starts = [2, 4].map(|back| degree.checked_sub(back).map_or(0, |lower| width(dim, lower)));
            for (m, j) in (0..x.ncols()).flat_map(|j| (0..values.nrows()).map(move |m| (m, j))) {
                let (square, row, is_last) = (values[(m, j)].powi(2), piece.index(c, m), m >= starts[0]);
                let energy = match c < piece.primal {
                    true if m == 0 => 0.0,
                    true => strains[(row, j)].powi(2) + piece.absorptions[field] * square,
                    false => square / piece.moduli[field],
                };
                layers[0][(field, j)] += energy;
                if m >= starts[1] {
                    layers[if is_last { 1 } else { 2 }][(field, j)] += energy;
                }
                if c < piece.primal {
                    norms[(field, j)] += square;
                    last[(field, j)] += if is_last { square } else { 0.0 };
                    beyond[(field, j)] += lift.as_ref().filter(|_| is_last).map_or(0.0, |lift| lift[(row, j)].powi(2));
                }
            }
        }
        let carried = |of: &Mat<f64>| {
            Mat::from_fn(of.nrows(), of.ncols(), |i, j| of[(i, j)] * (layers[1][(i, j)] / layers[2][(i, j)]).min(1.0))
        };
        let (tails, local) = (carried(&layers[1]) + beyond, carried(&last));
        Self { squares: tails.clone(), tails, layers, norms, local }
    }

    /// Adds the energy that the error of its values causes beyond a facet. A thin layer has little of its own, and yet holds
    /// both its neighbours to its own degree.
    fn impose(&mut self, facet: &Facet, own: &Side, other: &Side) {
        let (wave, area) = (own.piece.degree as f64 / own.piece.bounds.size(), facet.weights.iter().sum::<f64>());
        for (field, j) in (0..own.moduli.len()).flat_map(|field| (0..self.local.ncols()).map(move |j| (field, j))) {
            let beyond = 2.0 * other.moduli[field] * wave * (2.0 * wave * other.thickness).min(1.0);
            let stiffness = beyond.min(own.moduli[field] / own.thickness);
            let square = stiffness * self.local[(field, j)] * area / own.piece.volume;
            [&mut self.squares, &mut self.tails].into_iter().for_each(|sum| sum[(field, j)] += square);
        }
    }
}

impl OfFacet {
    /// `solutions` has the unknowns of each side, plain and lifted.
    fn new(
        form: &WeakForm,
        engine: &Engine,
        facet: &Facet,
        solutions: &[[MatRef<f64>; 2]],
        data: Option<&[Mat<f64>; 2]>,
        adjoint: bool,
    ) -> Self {
        let (n, columns) = (facet.weights.len(), solutions[0][0].ncols());
        let (mut values, mut fluxes) = (Vec::new(), Vec::new());
        for (side, [plain, lifted]) in facet.sides.iter().zip(solutions) {
            let (jets, piece) = (side.jets(), &side.piece);
            values.push(
                (0..piece.primal)
                    .map(|c| piece.evaluate(engine, &jets, &side.points, *plain, Slot::value(c)))
                    .collect::<Vec<_>>(),
            );
            fluxes.push(side.flux(engine, &jets, *lifted, adjoint));
        }
        // A misfit reaches into a piece about as deep as its wavelength.
        let depth = |side: &Side, length: f64| side.thickness.min(length) / side.piece.degree as f64;
        let penalty = |side: &Side, field: usize, length: f64| {
            let [least, most] = side.outflows[form.fields[field].start];
            side.moduli[field] / depth(side, length) + most - least
        };
        let factors = |side: &Side| {
            (0..form.fields.len())
                .map(|field| [1.0, depth(side, facet.size) / penalty(side, field, facet.size)])
                .collect()
        };
        let mut factors: Vec<Vec<[f64; 2]>> = facet.sides.iter().map(factors).collect();
        let (mut squares, mut moment, points) =
            (Mat::<f64>::zeros(form.fields.len(), columns), Point::ZERO, &facet.sides[0].points);
        for (c, law) in facet.laws.iter().enumerate() {
            let (field, given) = (form.field_of(c), |k: usize| {
                data.map_or_else(|| Mat::zeros(n, columns), |data| data[k].subrows(c * n, n).to_owned())
            });
            // `factor` takes a node and the penalties of both sides.
            let mut add = |misfits: Mat<f64>, factor: &dyn Fn(usize, [f64; 2]) -> f64| {
                let mut band = |misfits: &Mat<f64>, length: f64| {
                    let penalties = [0, facet.sides.len() - 1].map(|k| penalty(&facet.sides[k], field, length));
                    let weights: Vec<f64> =
                        facet.weights.iter().enumerate().map(|(p, weight)| weight * factor(p, penalties)).collect();
                    (0..columns).for_each(|j| {
                        squares[(field, j)] += misfits
                            .col_as_slice(j)
                            .iter()
                            .zip(&weights)
                            .map(|(misfit, w)| w * misfit * misfit)
                            .sum::<f64>()
                    });
                    (0..n).for_each(|p| {
                        moment = moment + (points[p] - points[0]) * (weights[p] * misfits[(p, 0)].powi(2))
                    });
                };
                let Some((breadth, modes)) = facet.strip.as_deref() else { return band(&misfits, facet.size) };
                let lengthwise = engine.product(
                    modes.as_ref(),
                    engine.product(scaled_rows(modes.as_ref(), &facet.weights).transpose(), misfits.as_ref()).as_ref(),
                );
                band(&lengthwise, facet.size);
                band(&(misfits - lengthwise), *breadth);
            };
            let own: &Mat<f64> = &values[0][c];
            match law {
                Law::Natural(transfer) => {
                    add(given(1) - &fluxes[0][c] - scaled_rows(own.as_ref(), transfer), &|p, [tau, _]| {
                        1.0 / (tau + transfer[p].abs())
                    })
                }
                Law::Tied { ratio, resistance } => {
                    let mut gap = given(0) - own - scaled_rows(fluxes[0][c].as_ref(), resistance);
                    let size = Some(ratio[0].abs()).filter(|&size| size > 0.0).unwrap_or(1.0);
                    if let Some(other) = values.get(1) {
                        // In the adjoint the ratio stands with the flux.
                        let scaled =
                            |of: &Mat<f64>, with: bool| if with { scaled_rows(of.as_ref(), ratio) } else { of.clone() };
                        let units = if adjoint { size * size } else { 1.0 };
                        gap += scaled(&other[c], !adjoint);
                        add(given(1) - scaled(&fluxes[0][c], adjoint) - &fluxes[1][c], &|_, [tau, its]| {
                            1.0 / ((tau + its / size) * units)
                        });
                        factors[1][field][0] = units / size;
                    }
                    let series =
                        |[tau, its]: [f64; 2]| if values.len() == 2 { tau * its / (tau * size + its) } else { tau };
                    add(gap, &|p, penalties| {
                        series(penalties) / (1.0 + resistance[p].abs() * series(penalties)).powi(2)
                    });
                }
            }
        }
        let centre = points[0] + moment * (1.0 / squares.col(0).sum().max(f64::MIN_POSITIVE));
        Self { squares, factors, centre }
    }
}
