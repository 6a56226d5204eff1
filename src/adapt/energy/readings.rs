//! The functionals that reports are made of, and their derivatives, which are the loads of the adjoint problems.
//!
//! Each is taken in the form whose error is the product of those of the solution and of its adjoint: values from the
//! unknowns, derivatives from their lifted form, and on a surface the value and the flux that the equations conserve.

use crate::base::space::{Partial, Point, Slot};
use crate::expr::{Inputs, Linearised};
use crate::field::{Fields, Moments};
use crate::linalg::{Engine, scaled_rows};
use crate::loss::energy::{Assembly, Facet, Jets, Law, Loads, Piece, State, share};
use crate::model::{Functional, Place, WeakForm};
use faer::{Mat, MatRef};
use rayon::prelude::*;
use std::collections::BTreeMap;

pub struct Readings {
    pub moments: Vec<Moments>,
    /// The derivatives of their sums, with a column for each.
    pub loads: Loads,
    /// For each piece, the sum of each reading over it or its facets, and how far off its quadrature may be.
    pub shares: Vec<Vec<[f64; 2]>>,
}

/// What one piece or facet adds to one functional. The matrices have a column for each entry of that.
struct Part {
    piece: usize,
    moments: Vec<Moments>,
    doubts: Vec<f64>,
    load: Mat<f64>,
    lift: Option<Mat<f64>>,
    data: Option<(usize, [Mat<f64>; 2])>,
}

struct Reader<'a> {
    form: &'a WeakForm<'a>,
    assembly: &'a Assembly,
    state: &'a State,
    /// Those of the problem.
    loads: &'a Loads,
}

/// Values at the nodes of a rule, for each derivative.
type Table = BTreeMap<Slot, Mat<f64>>;

impl Readings {
    pub fn new(form: &WeakForm, assembly: &Assembly, fields: &Fields, state: &State, loads: &Loads) -> Self {
        let (reader, count) = (Reader { form, assembly, state, loads }, form.model.report.readings());
        let mut all = Self {
            moments: vec![Moments::default(); count],
            loads: Loads::zeros(assembly, count),
            shares: vec![vec![[0.0; 2]; count]; assembly.pieces.len()],
        };
        for functional in &form.model.report.functionals {
            let parts: Vec<Part> = match functional.place {
                Place::Point(x, zone) => {
                    fields.piece_at(x, zone).and_then(|piece| reader.at(functional, piece, x)).into_iter().collect()
                }
                Place::Volume(_) => (0..assembly.pieces.len())
                    .into_par_iter()
                    .filter_map(|piece| reader.within(functional, piece))
                    .collect(),
                _ => (0..assembly.facets.len())
                    .into_par_iter()
                    .filter_map(|facet| reader.on(functional, facet))
                    .collect(),
            };
            let add = |sum: &mut Option<Mat<f64>>, part: &Mat<f64>| {
                let mut own =
                    sum.get_or_insert_with(|| Mat::zeros(part.nrows(), count)).get_mut(.., functional.readings.clone());
                own += part;
            };
            for Part { piece, moments, doubts, load, lift, data } in parts {
                for (k, (moments, doubt)) in functional.readings.clone().zip(moments.into_iter().zip(doubts)) {
                    all.moments[k].merge(moments);
                    all.shares[piece][k] = [all.shares[piece][k][0] + moments.sum, all.shares[piece][k][1] + doubt];
                }
                add(&mut all.loads.pieces[piece], &load);
                lift.iter().for_each(|lift| add(&mut all.loads.lifts[piece], lift));
                if let Some((facet, data)) = data {
                    let sums = all.loads.facets[facet]
                        .get_or_insert_with(|| [(); 2].map(|()| Mat::zeros(data[0].nrows(), count)));
                    sums.iter_mut()
                        .zip(&data)
                        .for_each(|(sum, part)| sum.get_mut(.., functional.readings.clone()).copy_from(part));
                }
            }
        }
        all
    }
}

impl Reader<'_> {
    fn engine(&self) -> &Engine {
        &self.assembly.engine
    }

    fn table(
        &self,
        k: usize,
        jets: &Jets,
        points: &[Point],
        slots: impl Iterator<Item = Slot>,
        lifted_values: bool,
    ) -> Table {
        let column = |slot: Slot| {
            let plain = self.state.x.get(self.assembly.ranges[k].clone(), ..);
            let x =
                if slot.partial == Partial::VALUE && !lifted_values { plain } else { self.state.lifted[k].as_ref() };
            (slot, self.assembly.pieces[k].evaluate(self.engine(), jets, points, x, slot))
        };
        slots.map(column).collect()
    }

    fn slots<'s>(&'s self, integrand: &'s Linearised) -> impl Iterator<Item = Slot> + 's {
        integrand.tape.slots.iter().map(|&slot| self.form.renumbered(slot))
    }

    /// The entries of an integrand at the nodes, and their derivatives with respect to each slot.
    fn linearise(
        &self,
        integrand: &Linearised,
        table: &Table,
        points: &[Point],
        normals: &[Point],
    ) -> (Mat<f64>, Table) {
        let fields: Vec<f64> = self.slots(integrand).flat_map(|slot| table[&slot].col_as_slice(0)).copied().collect();
        let (outputs, size) =
            (integrand.tape.evaluate(Inputs { points, normals, fields: &fields }), points.len() * integrand.entries);
        let block =
            |k: usize| MatRef::from_column_major_slice(&outputs[k * size..][..size], points.len(), integrand.entries);
        // A slope may be infinite at a node, as that of a norm is at zero.
        let finite = |k: usize| {
            Mat::from_fn(points.len(), integrand.entries, |p, j| {
                Some(block(k)[(p, j)]).filter(|v| v.is_finite()).unwrap_or(0.0)
            })
        };
        (block(0).to_owned(), self.slots(integrand).enumerate().map(|(k, slot)| (slot, finite(k + 1))).collect())
    }

    fn part(
        &self,
        k: usize,
        (jets, points, weights): (&Jets, &[Point], &[f64]),
        values: &Mat<f64>,
        slopes: &Table,
        lifted_values: bool,
    ) -> Part {
        let piece: &Piece = &self.assembly.pieces[k];
        let mut loads = [(); 2].map(|()| Mat::zeros(piece.unknowns(), values.ncols()));
        let is_lifted =
            |slot: &Slot| slot.component < piece.primal && (lifted_values || slot.partial != Partial::VALUE);
        for (slot, slope) in slopes {
            piece.test(
                self.engine(),
                jets,
                points,
                scaled_rows(slope.as_ref(), weights).as_ref(),
                *slot,
                loads[usize::from(is_lifted(slot))].as_mut(),
            );
        }
        // The lifting has no mean.
        let centred = |row: usize, j: usize| {
            loads[1][(row, j)] - loads[1][(row % piece.primal, j)] * piece.means[0][(0, row / piece.primal)]
        };
        let lift = slopes.keys().any(is_lifted).then(|| Mat::from_fn(piece.energy.nrows(), values.ncols(), centred));
        let moments =
            (0..values.ncols()).map(|j| Moments::of(weights, values.col_as_slice(j).iter().copied())).collect();
        Part { piece: k, moments, doubts: vec![0.0; values.ncols()], load: &loads[0] + &loads[1], lift, data: None }
    }

    /// A point is read from the field that is kept, so that evaluating the solution there gives the same digits.
    fn at(&self, functional: &Functional, k: usize, x: Point) -> Option<Part> {
        let (piece, points) = (&self.assembly.pieces[k], [x]);
        let (integrand, jets) =
            (functional.linearised[piece.zone.region].as_ref()?, piece.network.activations(&points));
        let (values, slopes) =
            self.linearise(integrand, &self.table(k, &jets, &points, self.slots(integrand), true), &points, &[]);
        Some(self.part(k, (&jets, &points, &[1.0]), &values, &slopes, true))
    }

    fn within(&self, functional: &Functional, k: usize) -> Option<Part> {
        let piece = &self.assembly.pieces[k];
        let integrand =
            functional.linearised[piece.zone.region].as_ref().filter(|_| functional.place.covers(piece.zone))?;
        let sampled = |jets: &Jets, points: &[Point]| {
            self.linearise(integrand, &self.table(k, jets, points, self.slots(integrand), false), points, &[])
        };
        if integrand.is_affine && self.slots(integrand).all(|slot| slot.partial.order() < 2) {
            let points: Vec<Point> = piece.samples.iter().map(|node| node.point).collect();
            let (values, slopes) = sampled(&piece.means, &points[..1]);
            let mut part = self.part(k, (&piece.means, &points[..1], &[piece.volume]), &values, &slopes, false);
            let (values, _) = sampled(&piece.network.activations(&points), &points);
            part.moments.iter_mut().enumerate().for_each(|(j, own)| {
                own.squares = piece.volume * values.col(j).squared_norm_l2() / points.len() as f64
            });
            return Some(part);
        }
        let points = piece.points();
        let jets = piece.network.activations(&points);
        let (values, slopes) = sampled(&jets, &points);
        let part = self.part(k, (&jets, &points, &piece.weights), &values, &slopes, false);
        let doubts =
            piece.misfits(self.engine(), &jets, values, |_| 1.0).into_iter().map(|misfit| misfit.quadrature).collect();
        Some(Part { doubts, ..part })
    }

    fn on(&self, functional: &Functional, f: usize) -> Option<Part> {
        let facet = Some(&self.assembly.facets[f]).filter(|facet| functional.place.holds(facet.label))?;
        let (side, k, n, dim) = (
            &facet.sides[facet.inner],
            self.assembly.sides[f][facet.inner],
            facet.weights.len(),
            self.form.model.body.dim,
        );
        let (integrand, jets, primal) =
            (functional.linearised[side.piece.zone.region].as_ref()?, side.jets(), side.piece.primal);
        let along = |c: usize, i: usize| Slot { component: c, partial: Partial::first(i) };
        let all = (0..primal).flat_map(|c| (0..dim).map(move |i| along(c, i)).chain([Slot::value(c)]));
        let mut table = self.table(
            k,
            &jets,
            &side.points,
            all.chain(self.slots(integrand)).chain(side.fluxes[0].iter().map(|term| term.slot)),
            false,
        );
        // The derivative along the normal is changed so that the flux, however it is written, is the conserved one.
        let (acoustic, gaps) = (acoustic(facet), self.conserve(f, &mut table));
        for (p, normal) in side.normals.iter().enumerate() {
            let change = solved(acoustic[p].clone(), gaps.iter().map(|gap| gap[(p, 0)]).collect());
            (0..primal * dim).for_each(|j| {
                table.entry(along(j / dim, j % dim)).or_insert_with(Mat::new)[(p, 0)] +=
                    change[j / dim] * normal[j % dim]
            });
        }
        let (values, mut slopes) = self.linearise(integrand, &table, &side.points, &side.normals);
        let (zeros, mut data) =
            (|| Mat::<f64>::zeros(n, values.ncols()), [(); 2].map(|()| Mat::zeros(primal * n, values.ncols())));
        let mut on_flux = vec![zeros(); primal];
        for (p, j) in (0..n).flat_map(|p| (0..values.ncols()).map(move |j| (p, j))) {
            let on_normal =
                |c: usize| (0..dim).filter_map(|i| Some(slopes.get(&along(c, i))?[(p, j)] * side.normals[p][i])).sum();
            let transposed = (0..primal * primal).map(|e| acoustic[p][e % primal * primal + e / primal]).collect();
            on_flux
                .iter_mut()
                .zip(solved(transposed, (0..primal).map(on_normal).collect()))
                .for_each(|(own, weight)| own[(p, j)] = weight);
        }
        for term in side.fluxes[0].iter() {
            *slopes.entry(term.slot).or_insert_with(zeros) -=
                scaled_rows(on_flux[term.equation].as_ref(), &term.coefficients);
        }
        for (c, (law, on_flux)) in facet.laws.iter().zip(&on_flux).enumerate() {
            let on_value = slopes.remove(&Slot::value(c)).unwrap_or_else(zeros);
            for (p, j) in (0..n).flat_map(|p| (0..values.ncols()).map(move |j| (p, j))) {
                let (flux, value) = (on_flux[(p, j)], on_value[(p, j)]);
                [data[0][(c * n + p, j)], data[1][(c * n + p, j)]] = match law {
                    Law::Natural(transfer) => [0.0, value - transfer[p] * flux],
                    Law::Tied { ratio, resistance } if facet.inner == 0 => {
                        [resistance[p] * value - flux, ratio[p] * value]
                    }
                    Law::Tied { .. } => [flux, value],
                };
            }
        }
        Some(Part {
            data: Some((f, data)),
            ..self.part(k, (&jets, &side.points, &facet.weights), &values, &slopes, false)
        })
    }

    /// Adds the jumps to the values of a facet's inner side, and returns by how much the conserved flux exceeds its own.
    fn conserve(&self, f: usize, table: &mut Table) -> Vec<Mat<f64>> {
        let (facet, engine) = (&self.assembly.facets[f], self.engine());
        let (n, m) = (facet.weights.len(), facet.modes().ncols());
        let at_nodes = |c: usize, side: usize, part: usize| {
            let tied = facet.laws[..c].iter().filter(|law| matches!(law, Law::Tied { .. })).count();
            let tie = self.state.ties[f][side].as_ref().filter(|_| matches!(facet.laws[c], Law::Tied { .. }));
            tie.map_or_else(|| Mat::zeros(n, 1), |tie| engine.product(facet.modes(), tie[part].subrows(tied * m, m)))
        };
        (0..facet.laws.len())
            .for_each(|c| *table.entry(Slot::value(c)).or_insert_with(Mat::new) += at_nodes(c, facet.inner, 0));
        let gap = |(c, law): (usize, &Law)| {
            let given = self.loads.facets[f]
                .as_ref()
                .map_or_else(|| Mat::zeros(n, 1), |data| data[1].subrows(c * n, n).to_owned());
            let terms = facet.sides[facet.inner].fluxes[0].iter().filter(|term| term.equation == c);
            let own = terms
                .fold(Mat::zeros(n, 1), |sum, term| sum + scaled_rows(table[&term.slot].as_ref(), &term.coefficients));
            let resistance = match law {
                Law::Natural(transfer) => return given - scaled_rows(table[&Slot::value(c)].as_ref(), transfer) - own,
                Law::Tied { resistance, .. } => resistance,
            };
            let penalty = facet.sides[0].penalty(self.form, c);
            let shares: Vec<f64> = resistance.iter().map(|&resistance| share(resistance, penalty)).collect();
            let first = scaled_rows(at_nodes(c, 0, 1).as_ref(), &shares);
            let gap = if facet.inner == 0 { first - own } else { given - first - own };
            engine.product(facet.modes(), facet.project(engine, gap.as_ref(), |_| 1.0).as_ref())
        };
        facet.laws.iter().enumerate().map(gap).collect()
    }
}

/// At each node of a facet's inner side, the matrix that takes derivatives along the normal to fluxes, by rows.
fn acoustic(facet: &Facet) -> Vec<Vec<f64>> {
    let (side, primal) = (&facet.sides[facet.inner], facet.laws.len());
    let mut matrices = vec![vec![0.0; primal * primal]; side.points.len()];
    for (term, &axis) in side.fluxes[0].iter().filter_map(|term| Some((term, term.slot.partial.axes().first()?))) {
        let entries = term.coefficients.iter().zip(&*side.normals).map(|(c, normal)| c * normal[axis]);
        matrices
            .iter_mut()
            .zip(entries)
            .for_each(|(matrix, entry)| matrix[term.equation * primal + term.slot.component] += entry);
    }
    matrices
}

/// Solves a small system whose symmetric part is definite, and so needs no pivoting. Where it vanishes, so does the result.
fn solved(mut a: Vec<f64>, mut x: Vec<f64>) -> Vec<f64> {
    let n = x.len();
    for (k, i) in (0..n).flat_map(|k| (0..n).filter(move |&i| i != k).map(move |i| (k, i))) {
        let factor = a[i * n + k] / a[k * n + k];
        (k..n).for_each(|j| a[i * n + j] -= factor * a[k * n + j]);
        x[i] -= factor * x[k];
    }
    (0..n).map(|k| Some(x[k] / a[k * n + k]).filter(|x| x.is_finite()).unwrap_or(0.0)).collect()
}
