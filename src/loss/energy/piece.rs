//! A connected part of one zone in one box: its network, its quadrature, and its integrals.
//!
//! The gradient of a neuron `s(w·x)` is `w·s'`. So one Gram matrix of the slopes gives every term with two derivatives and
//! a constant coefficient, for any number of components.

use super::Mesh;
use crate::base::error::{Error, Result};
use crate::base::frame::Frame;
use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Matrix, Partial, Point, Slot};
use crate::geometry::{Component, Node, Zone};
use crate::linalg::{Engine, Part, scaled_rows};
use crate::model::{Model, Site, WeakForm};
use crate::network::{Network, sums, width};
use faer::{Mat, MatMut, MatRef};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

/// The share by which diagonals are raised. On a cut piece some sums of neurons vanish to rounding, and this holds them.
pub(super) const RIDGE: f64 = 4e-15;
/// About the relative error of the rule within a polyhedral piece, for what lies past its degree.
const ROUGHNESS: f64 = 0.03;
/// The points of a piece on which sizes and changes are measured.
const SAMPLES: usize = 40;

/// The activations and their slopes at some points.
pub type Jets = [Mat<f64>; 2];

/// Its unknowns are the output weights: neuron after neuron for the components that have a flux, so that lower degrees
/// come first, and then multiplier after multiplier, with the neurons of one degree less.
pub struct Piece {
    pub zone: Zone,
    /// In the coordinates of the tree.
    pub bounds: Bounds,
    /// Points of it, if its zone has other parts in its box.
    pub witnesses: Vec<Point>,
    pub points: Vec<Point>,
    pub weights: Vec<f64>,
    /// A few points with equal shares of the volume.
    pub samples: Vec<Node>,
    pub volume: f64,
    /// Whether those are exact only to about its own degree, and constant coefficients took another rule.
    pub is_polyhedral: bool,
    pub network: Network,
    pub degree: usize,
    pub primal: usize,
    multipliers: usize,
    /// The neurons of one degree less, and of two.
    lower_widths: [usize; 2],
    /// The means of the activations and of their slopes, as the jets of a rule with one node.
    pub means: Jets,
    pub stiffness: Mat<f64>,
    pub is_symmetric: bool,
    /// Cholesky's factors of the mass matrix, and of the energy with what does not strain the piece held.
    pub mass: Mat<f64>,
    pub energy: Mat<f64>,
    /// What was added to the diagonal of the stiffness, and the most by which a neuron is larger than what it adds to those
    /// before it.
    pub ridge: Vec<f64>,
    pub condition: f64,
    /// For each field: the coefficient of its energy, and the one of its square that stands for reaction and flow.
    pub moduli: Vec<f64>,
    pub absorptions: Vec<f64>,
    /// That of the last model that asked, with its address.
    source: Mutex<Option<(usize, Arc<Source>)>>,
}

/// The source of a piece, tested with each neuron.
pub struct Source {
    pub load: Mat<f64>,
    /// For each component.
    pub misfits: Vec<Misfit>,
}

/// How well a piece resolves a function that is given at its nodes.
#[derive(Clone, Copy, Default)]
pub struct Misfit {
    /// The squared norm of what the network cannot hold.
    pub square: f64,
    /// How far off its integral may be.
    pub quadrature: f64,
}

/// The mean of a coefficient, which is given once if it is constant.
pub(super) fn mean(values: &[f64], weights: &[f64]) -> f64 {
    if let [value] = values {
        *value
    } else {
        values.iter().zip(weights).map(|(v, w)| v * w).sum::<f64>() / weights.iter().sum::<f64>()
    }
}

/// For each field, `n·C·n` averaged with `directions = mean(n⊗n)`. For a vector it is the shear modulus, so that nothing
/// locks as the bulk modulus grows.
pub(super) fn moduli(form: &WeakForm, terms: &[[Slot; 2]], means: &[f64], directions: Matrix) -> Vec<f64> {
    let of_field = |field: &std::ops::Range<usize>| {
        let own = terms
            .iter()
            .zip(means)
            .filter(|([test, trial], _)| test.component == trial.component && field.contains(&test.component));
        let own = own.filter_map(|([test, trial], &mean)| {
            Some((*test.partial.axes().first()?, *trial.partial.axes().first()?, mean))
        });
        match field.len() {
            1 => own.map(|(i, j, mean)| directions.0[i][j] * mean).sum(),
            _ => own.filter(|(i, j, _)| i == j).map(|term| term.2).fold(f64::INFINITY, f64::min),
        }
    };
    form.fields.iter().map(of_field).collect()
}

impl Piece {
    pub(super) fn new(
        form: &WeakForm,
        mesh: &Mesh,
        engine: &Engine,
        leaf: usize,
        Component { zone, witnesses, nodes, exact }: &Component,
    ) -> Result<Self> {
        let (dim, degree, (points, _, weights)) = (mesh.body.dim, mesh.orders[leaf].degree, mesh.unturned(nodes));
        let network = Network::graded(mesh.activation, &Frame::around(&points, &weights, &mesh.turn.0[..dim]), degree);
        let (jets, volume) = (engine.activations(&network, &points), weights.iter().sum::<f64>());
        let exact = exact
            .as_ref()
            .map(|nodes| mesh.unturned(nodes))
            .map(|(points, _, weights)| (engine.activations(&network, &points), weights));
        let (its_jets, its_weights) = exact.as_ref().map_or((&jets, &weights), |(jets, weights)| (jets, weights));
        let shares = Mat::from_fn(1, its_weights.len(), |_, p| its_weights[p] / volume);
        // Gauss nodes stop short of the sides by about this share.
        let (tight, gap) =
            (Bounds::around(nodes.iter().map(|node| node.point)), 2.0 / (mesh.nodes(leaf) as f64).powi(2));
        let padded = Bounds { lo: tight.lerp(Point([-gap; 3])), hi: tight.lerp(Point([1.0 + gap; 3])) };
        let mut piece = Self {
            bounds: padded.intersection(mesh.tree.cells[leaf].bounds),
            witnesses: witnesses.iter().map(|&x| mesh.turn.transposed() * x).collect(),
            samples: samples(&points, &weights),
            means: its_jets.each_ref().map(|jet| engine.product(shares.as_ref(), jet.as_ref())),
            primal: form.primal(),
            multipliers: form.components.len() - form.primal(),
            lower_widths: [1, 2].map(|less| width(dim, degree - less)),
            stiffness: Mat::new(),
            mass: Mat::new(),
            energy: Mat::new(),
            ridge: Vec::new(),
            condition: 1.0,
            is_symmetric: true,
            moduli: Vec::new(),
            absorptions: Vec::new(),
            source: Mutex::default(),
            zone: *zone,
            is_polyhedral: exact.is_some(),
            points,
            weights,
            volume,
            network,
            degree,
        };
        piece.integrate(form, engine, mesh.turn, &jets, exact)?;
        Ok(piece)
    }

    pub fn unknowns(&self) -> usize {
        self.primal * self.network.width() + self.multipliers * self.lower_widths[0]
    }

    /// The neurons that a component uses.
    pub fn width(&self, component: usize) -> usize {
        if component < self.primal { self.network.width() } else { self.lower_widths[0] }
    }

    pub fn index(&self, component: usize, neuron: usize) -> usize {
        match component.checked_sub(self.primal) {
            None => neuron * self.primal + component,
            Some(multiplier) => self.primal * self.network.width() + multiplier * self.lower_widths[0] + neuron,
        }
    }

    /// For each neuron of a slot's component, its unknown and the factor that the chain rule gives it.
    pub(super) fn columns(&self, slot: Slot) -> impl Iterator<Item = (usize, f64)> {
        let neurons = self.network.neurons[..self.width(slot.component)].iter().enumerate();
        neurons.map(move |(m, neuron)| (self.index(slot.component, m), slot.partial.monomial(neuron.w)))
    }

    /// The weights of one component in some solutions, times those factors.
    pub fn layer(&self, x: MatRef<f64>, slot: Slot) -> Mat<f64> {
        let columns: Vec<(usize, f64)> = self.columns(slot).collect();
        Mat::from_fn(columns.len(), x.ncols(), |m, k| columns[m].1 * x[(columns[m].0, k)])
    }

    /// The output layers of one solution, in the order of the model's components.
    pub fn layers(&self, form: &WeakForm, x: MatRef<f64>) -> Vec<f64> {
        let layer = |&c: &usize| {
            (0..self.network.width()).map(move |m| if m < self.width(c) { x[(self.index(c, m), 0)] } else { 0.0 })
        };
        form.ranks.iter().flat_map(layer).collect()
    }

    /// A derivative of some solutions at the points of some jets, with a column for each solution.
    pub fn evaluate(&self, engine: &Engine, jets: &Jets, points: &[Point], x: MatRef<f64>, slot: Slot) -> Mat<f64> {
        let (layer, order) = (self.layer(x, slot), slot.partial.order());
        let curvatures = (order == 2).then(|| self.curvatures(points));
        engine.product(curvatures.as_ref().unwrap_or_else(|| &jets[order]).subcols(0, layer.nrows()), layer.as_ref())
    }

    /// The transpose of that: adds to the load on each unknown the sum of its derivative times some values.
    pub fn test(
        &self,
        engine: &Engine,
        jets: &Jets,
        points: &[Point],
        values: MatRef<f64>,
        slot: Slot,
        mut loads: MatMut<f64>,
    ) {
        let curvatures = (slot.partial.order() == 2).then(|| self.curvatures(points));
        let sums =
            engine.product(curvatures.as_ref().unwrap_or_else(|| &jets[slot.partial.order()]).transpose(), values);
        for (m, (row, factor)) in self.columns(slot).enumerate() {
            (0..values.ncols()).for_each(|k| loads[(row, k)] += factor * sums[(m, k)]);
        }
    }

    /// The second derivatives of the activations, which only a report may ask for.
    fn curvatures(&self, points: &[Point]) -> Mat<f64> {
        let at = |x: &Point| {
            let traces = sums(&self.network, &[*x], &[0, 1, 2].map(|i| (Partial::second(i, i), vec![1.0])));
            let each = self.network.neurons.iter().enumerate();
            each.map(|(m, neuron)| {
                traces.iter().map(|own| own[m]).sum::<f64>() / neuron.w.dot(neuron.w).max(f64::MIN_POSITIVE)
            })
            .collect()
        };
        let rows: Vec<Vec<f64>> = points.iter().map(at).collect();
        Mat::from_fn(points.len(), self.network.width(), |p, m| rows[p][m])
    }

    /// One component of some solutions in a basis that is orthonormal on the piece and graded by degree.
    pub fn orthonormal(&self, engine: &Engine, x: MatRef<f64>, component: usize) -> Mat<f64> {
        let n = self.width(component);
        engine.product(self.mass.get(..n, ..n).transpose(), self.layer(x, Slot::value(component)).as_ref())
    }

    /// Solves with the energy: takes loads to the fields of mean zero that they cause.
    pub(super) fn lift(&self, engine: &Engine, mut loads: Mat<f64>) -> Mat<f64> {
        engine.solve_triangular(self.energy.as_ref(), Part::Lower, loads.as_mut());
        engine.solve_triangular(self.energy.transpose(), Part::Upper, loads.as_mut());
        for (c, k) in (0..self.primal).flat_map(|c| (0..loads.ncols()).map(move |k| (c, k))).collect::<Vec<_>>() {
            loads[(c, k)] =
                -(1..self.network.width()).map(|m| self.means[0][(0, m)] * loads[(self.index(c, m), k)]).sum::<f64>();
        }
        loads
    }

    /// The weights of one component that make an affine function.
    pub(super) fn affine(&self, dim: usize, at: impl Fn(Point) -> f64, gradient: Point) -> Vec<f64> {
        let slopes = Matrix([0, 1, 2].map(|i| if i < dim { self.network.neurons[1 + i].w } else { Point::unit(i) }));
        [&[at(self.network.center)], &(slopes.transposed().inverse() * gradient).0[..dim]].concat()
    }

    fn integrate(
        &mut self,
        form: &WeakForm,
        engine: &Engine,
        turn: Matrix,
        jets: &Jets,
        exact: Option<(Jets, Vec<f64>)>,
    ) -> Result<()> {
        let (terms, coefficients) =
            (&form.regions[self.zone.region].terms, form.coefficients(self.zone.region, &self.points, &[])?);
        let (size, strained, dim) = (self.unknowns(), self.primal * self.network.width(), form.model.body.dim);
        // Terms that took different rules might not sum to a positive energy.
        let exact = exact.filter(|_| coefficients.iter().all(|values| values.len() == 1));
        let gram = |jets: &Jets, [test, trial]: [usize; 2], weights: &[f64]| match test == trial {
            true => engine.gram(jets[test].as_ref(), weights),
            false => engine.product(jets[test].transpose(), scaled_rows(jets[trial].as_ref(), weights).as_ref()),
        };
        let (mass, mut grams) = (gram(jets, [0, 0], &self.weights), HashMap::new());
        let (mut stiffness, mut energy) = (Mat::zeros(size, size), Mat::<f64>::zeros(strained, strained));
        grams.extend(exact.is_none().then(|| (([0, 0], usize::MAX), mass.clone())));
        for (&[test, trial], values) in terms.iter().zip(&coefficients).filter(|(_, values)| values[..] != [0.0]) {
            let orders = [test, trial].map(|slot| slot.partial.order());
            let (twin, factor) = match values[..] {
                [factor] => (usize::MAX, factor),
                _ => (coefficients.iter().position(|other| other == values).unwrap_or(0), 1.0),
            };
            let gram = grams.entry((orders, twin)).or_insert_with(|| match (&exact, values.len()) {
                (Some((jets, weights)), _) => gram(jets, orders, weights),
                (None, 1) => gram(jets, orders, &self.weights),
                (None, _) => {
                    gram(jets, orders, &self.weights.iter().zip(values).map(|(w, c)| w * c).collect::<Vec<_>>())
                }
            });
            let rows: Vec<(usize, f64)> = self.columns(test).collect();
            for (m, (column, own)) in self.columns(trial).enumerate().filter(|(_, column)| column.1 != 0.0) {
                for matrix in [&mut stiffness].into_iter().chain((orders == [1, 1]).then_some(&mut energy)) {
                    let entries = matrix.col_as_slice_mut(column);
                    rows.iter()
                        .zip(gram.col_as_slice(m))
                        .for_each(|(&(row, its), entry)| entries[row] += factor * own * its * entry);
                }
            }
            let mirrored = terms.binary_search(&[trial, test]).map(|k| &coefficients[k]);
            let alike = |other: &Vec<f64>| {
                other.len() == values.len() && other.iter().zip(values).all(|(a, b)| (a - b).abs() <= 1e-14 * a.abs())
            };
            self.is_symmetric &= mirrored.is_ok_and(alike) && !form.is_convective([test, trial]);
        }
        let means: Vec<f64> = coefficients.iter().map(|values| mean(values, &self.weights)).collect();
        let coefficient = |term: [Slot; 2]| terms.binary_search(&term).map_or(0.0, |k| means[k]);
        self.moduli = moduli(form, terms, &means, Matrix::diagonal(Point([1.0 / dim as f64; 3])));
        let absorption = |field: &std::ops::Range<usize>| {
            let (value, along) =
                (Slot::value(field.start), |i: usize| Slot { component: field.start, partial: Partial::first(i) });
            let flow = Point::from_fn(|i| coefficient([value, along(i)]) + coefficient([along(i), value]));
            let crossings = (0..dim).map(|i| turn.0[i].dot(flow).abs() / self.bounds.extent()[i]);
            coefficient([value; 2]).abs() + crossings.sum::<f64>() * self.degree as f64
        };
        self.absorptions = form.fields.iter().map(absorption).collect();
        let mut energy = Mat::from_fn(strained, strained, |i, j| 0.5 * (energy[(i, j)] + energy[(j, i)]));
        let diagonal: Vec<f64> = (0..strained).map(|k| energy[(k, k)]).collect();
        self.hold_rotations(form, engine, &coefficient, &mut energy);
        let broken = || engine.check().err().unwrap_or_else(|| not_elliptic(form.model, self));
        let ((energy, ridge), (factor, mass_ridge)) =
            engine.ridged_cholesky(&energy, RIDGE).zip(engine.ridged_cholesky(&mass, RIDGE)).ok_or_else(broken)?;
        self.ridge = diagonal.iter().map(|entry| ridge * entry).collect();
        (0..strained).for_each(|k| stiffness[(k, k)] += self.ridge[k]);
        self.condition = (0..mass.nrows()).map(|m| mass[(m, m)].sqrt() / factor[(m, m)]).fold(1.0, f64::max);
        for (c, m) in (self.primal..form.components.len()).flat_map(|c| (1..self.lower_widths[0]).map(move |m| (c, m)))
        {
            stiffness[(self.index(c, m), self.index(c, m))] -=
                mass_ridge * mass[(m, m)] / self.moduli[form.field_of(c)];
        }
        (self.stiffness, self.energy, self.mass) = (stiffness, energy, factor);
        Ok(())
    }

    /// Gives the mean rotation an energy, where it has none.
    fn hold_rotations(
        &self,
        form: &WeakForm,
        engine: &Engine,
        coefficient: &dyn Fn([Slot; 2]) -> f64,
        energy: &mut Mat<f64>,
    ) {
        for (field, modulus) in form.fields.iter().zip(&self.moduli) {
            for (a, b) in (0..field.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let [one, other] =
                    [(a, b), (b, a)].map(|(c, i)| Slot { component: field.start + c, partial: Partial::first(i) });
                let own = coefficient([one; 2]) + coefficient([other; 2])
                    - coefficient([one, other])
                    - coefficient([other, one]);
                let mut rotation = Mat::zeros(energy.nrows(), 1);
                for (slot, sign) in [(one, 1.0), (other, -1.0)].into_iter().filter(|_| own < 1e-9 * modulus) {
                    self.columns(slot)
                        .enumerate()
                        .for_each(|(m, (row, factor))| rotation[(row, 0)] = sign * factor * self.means[1][(0, m)]);
                }
                engine.add_product(energy.as_mut(), modulus * self.volume, rotation.as_ref(), rotation.transpose());
            }
        }
    }

    /// Those of some functions, each in a column. The rule is exact to twice the degree, so the terms are carried on to there:
    /// at the mean rate at which they fall, or at the last one, which shows a small bump on a smooth function.
    pub fn misfits(&self, engine: &Engine, jets: &Jets, mut values: Mat<f64>) -> Vec<Misfit> {
        for k in 0..values.ncols() {
            let mean = mean(values.col_as_slice(k), &self.weights);
            values.col_as_slice_mut(k).iter_mut().for_each(|value| *value -= mean);
        }
        let square = |values: &Mat<f64>, k: usize| {
            values.col_as_slice(k).iter().zip(&self.weights).map(|(v, w)| w * v * v).sum::<f64>().abs()
        };
        let (mut fit, mut rest) =
            (engine.product(jets[0].transpose(), scaled_rows(values.as_ref(), &self.weights).as_ref()), values.clone());
        engine.solve_triangular(self.mass.as_ref(), Part::Lower, fit.as_mut());
        let lasts: Vec<f64> = fit.col_iter().map(|terms| terms.get(self.lower_widths[1]..).squared_norm_l2()).collect();
        engine.solve_triangular(self.mass.transpose(), Part::Upper, fit.as_mut());
        engine.add_product(rest.as_mut(), -1.0, jets[0].as_ref(), fit.as_ref());
        let misfit = |(k, last): (usize, f64)| {
            let (whole, square) = (square(&values, k), square(&rest, k));
            // What the ridge leaves is no bump.
            let lately = ((square - 100.0 * RIDGE * whole) / last).clamp(0.0, 1.0).powf(0.25 * self.degree as f64);
            let fall = (0.3 * (square / whole).sqrt()).min(1.0).max(lately).max(if self.is_polyhedral {
                ROUGHNESS
            } else {
                0.0
            });
            Misfit { square, quadrature: fall * (square * self.volume).sqrt() }
        };
        lasts.into_iter().enumerate().map(misfit).collect()
    }

    pub fn source(&self, form: &WeakForm, engine: &Engine) -> Result<Arc<Source>> {
        let (address, known) =
            (std::ptr::from_ref(form.model).addr(), || self.source.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some((_, source)) = known().as_ref().filter(|known| known.0 == address) {
            return Ok(source.clone());
        }
        let (integrand, mut source) =
            (&form.regions[self.zone.region], Source { load: Mat::zeros(self.unknowns(), 1), misfits: Vec::new() });
        let varying = (!integrand.has_uniform_source).then(|| engine.activations(&self.network, &self.points));
        let (jets, points, weights) = match &varying {
            Some(jets) => (jets, &self.points[..], &self.weights[..]),
            None => (&self.means, &self.points[..1], &[self.volume][..]),
        };
        for (c, values) in form
            .evaluate(Site::Interior(self.zone.region), &integrand.source, points, &[])?
            .chunks(points.len())
            .enumerate()
        {
            let values = MatRef::from_column_major_slice(values, points.len(), 1);
            self.test(
                engine,
                jets,
                points,
                scaled_rows(values, weights).as_ref(),
                Slot::value(c),
                source.load.as_mut(),
            );
            source.misfits.push(
                varying.as_ref().map_or_else(Misfit::default, |jets| self.misfits(engine, jets, values.to_owned())[0]),
            );
        }
        Ok(known().insert((address, Arc::new(source))).1.clone())
    }
}

fn not_elliptic(model: &Model, piece: &Piece) -> Error {
    let fault = model.regions[piece.zone.region]
        .span
        .fault(format!("the equation is not elliptic near {}", model.show(piece.points[0])));
    model.error(fault.help("a coefficient of the flux is zero or negative there"))
}

/// Points drawn in proportion to their weights. The golden ratio keeps them from falling in step with a grid.
fn samples(points: &[Point], weights: &[f64]) -> Vec<Node> {
    let (total, weight) = (weights.iter().map(|w| w.abs()).sum::<f64>(), weights.iter().sum::<f64>() / SAMPLES as f64);
    let (mut p, mut passed) = (0, 0.0);
    let draw = |k: usize| {
        while p + 1 < points.len()
            && passed + weights[p].abs() < (k as f64 + kronecker(1, k)[0]) / SAMPLES as f64 * total
        {
            (passed, p) = (passed + weights[p].abs(), p + 1);
        }
        Node::new(points[p], Point::ZERO, weight)
    };
    match points.len() {
        ..=SAMPLES => {
            points.iter().zip(weights).map(|(&point, &weight)| Node::new(point, Point::ZERO, weight)).collect()
        }
        _ => (0..SAMPLES).map(draw).collect(),
    }
}
