//! A connected part of one zone in one box: its network, its quadrature, and its integrals.
//!
//! The gradient of a neuron `s(w·x)` is `w·s'`. So one Gram matrix of the slopes gives every term with two derivatives and
//! a constant coefficient, for any number of components.

use super::draft::Draft;
use super::sample::{Arguments, Sample};
use super::{Builder, Linearisation, Source};
use crate::base::error::{Error, Result};

use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Matrix, Partial, Point, Slot};
use crate::geometry::{Component, Node, Symmetry, Zone};
use crate::linalg::{Engine, Part, scaled_rows};
use crate::model::{Integrand, Model, Site, WeakForm};
use crate::network::{Network, sums, width};
use faer::{Mat, MatMut, MatRef};
use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

/// The share by which diagonals are raised. On a cut piece some sums of neurons vanish to rounding, and this holds them.
pub(super) const RIDGE: f64 = 4e-15;
/// The points of a piece on which sizes and changes are measured.
const SAMPLES: usize = 40;

/// The activations and their slopes at some points.
pub type Jets = [Mat<f64>; 2];
/// With the laws that it is of.
type KeptSource = (Arc<[Integrand]>, Arc<Source>);

/// Its unknowns are the output weights: neuron after neuron for the components that have a flux, so that lower degrees
/// come first, and then multiplier after multiplier, with the neurons of one degree less. Translates share what is large.
#[derive(Clone)]
pub struct Piece {
    pub zone: Zone,
    /// In the coordinates of the tree.
    pub bounds: Bounds,
    /// Points of it, if its zone has other parts in its box.
    pub witnesses: Vec<Point>,
    /// The nodes of its rule are these, shifted.
    nodes: Arc<[Point]>,
    shift: Point,
    pub weights: Arc<[f64]>,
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
    pub(super) lower_widths: [usize; 2],
    /// The means of the activations and of their slopes, as the jets of a rule with one node.
    pub means: Arc<Jets>,
    pub stiffness: Arc<Mat<f64>>,
    /// What multiplies the rates of its unknowns.
    pub inertia: Option<Mat<f64>>,
    pub is_symmetric: bool,
    /// Cholesky's factors of the mass matrix, and of the energy with what does not strain the piece held.
    pub mass: Arc<Mat<f64>>,
    pub energy: Arc<Mat<f64>>,
    /// What was added to the diagonal of the stiffness, and the most by which a neuron is larger than what it adds to those
    /// before it.
    pub ridge: Vec<f64>,
    pub condition: f64,
    /// For each field: the coefficient of its energy, and the one of its square that stands for reaction and flow.
    pub moduli: Vec<f64>,
    pub absorptions: Vec<f64>,
    /// If the problem is iterated or runs in time: the state that it was made for, twice over, as plain and as lifted.
    pub start: Mat<f64>,
    /// What is kept for laws that are taken again and again. The coefficients of the terms are there only if it is iterated.
    pub(super) coefficients: Vec<Vec<f64>>,
    pub(super) jets: Option<Arc<Jets>>,
    /// That of the last form that asked.
    pub(super) source: Arc<Mutex<Option<KeptSource>>>,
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
    pub(super) fn new(builder: &Builder, leaf: usize, draft: Draft) -> Result<Self> {
        let (&Builder { form, mesh, engine, about, .. }, dim) = (builder, builder.mesh.body.dim);
        let Draft { component, degree, network, points, weights, volume, grams, .. } = draft;
        let Component { zone, witnesses, nodes, exact } = &component;
        let is_kept = form.model.is_iterated || !form.regions[zone.region].has_fixed_laws();
        let jets = (is_kept || grams.is_none()).then(|| Arc::new(network.activations(&points)));
        let exact = exact
            .as_ref()
            .map(|nodes| mesh.unturned(form.model, nodes))
            .map(|(points, _, weights)| (network.activations(&points), weights));
        let means = match exact.as_ref().map(|(jets, weights)| (jets, weights)).or(jets.as_deref().zip(Some(&weights)))
        {
            Some((jets, weights)) => {
                let shares = Mat::from_fn(1, weights.len(), |_, p| weights[p] / volume);
                jets.each_ref().map(|jet| engine.product(shares.as_ref(), jet.as_ref()))
            }
            // The first neuron is one, and so is the slope of the second.
            None => [0, 1].map(|k| grams.as_ref().map_or_else(Mat::new, |grams| grams[k].subrows(k, 1).to_owned())),
        };
        // Gauss nodes stop short of the sides by about this share.
        let (tight, gap) =
            (Bounds::around(nodes.iter().map(|node| node.point)), 2.0 / (mesh.nodes(leaf) as f64).powi(2));
        let padded = Bounds { lo: tight.lerp(Point([-gap; 3])), hi: tight.lerp(Point([1.0 + gap; 3])) };
        let mut piece = Self {
            bounds: padded.intersection(mesh.tree.cells[leaf].bounds),
            witnesses: witnesses.iter().map(|&x| mesh.turn.transposed() * x).collect(),
            samples: samples(&points, &weights),
            means: Arc::new(means),
            primal: form.primal(),
            multipliers: form.components.len() - form.primal(),
            lower_widths: [1, 2].map(|less| width(dim, degree - less)),
            stiffness: Mat::new().into(),
            inertia: None,
            start: Mat::new(),
            coefficients: Vec::new(),
            jets: jets.clone().filter(|_| is_kept),
            mass: Mat::new().into(),
            energy: Mat::new().into(),
            ridge: Vec::new(),
            condition: 1.0,
            is_symmetric: true,
            moduli: Vec::new(),
            absorptions: Vec::new(),
            source: Arc::default(),
            zone: *zone,
            is_polyhedral: exact.is_some(),
            nodes: points.into(),
            shift: Point::ZERO,
            weights: weights.into(),
            volume,
            network,
            degree,
        };
        let known = grams.map(|grams| grams.each_ref().map(|gram| gram * volume));
        let jets = jets.map(OnceCell::from).unwrap_or_default();
        // The exact rule has weights of both signs, and where the walls of a sliver do not quite close it makes no energy.
        if piece
            .integrate(form, engine, (mesh.turn, about), (&jets, known), exact)
            .or_else(|error| if piece.is_polyhedral { Ok(1.0) } else { Err(error) })?
            > RIDGE.sqrt()
            && piece.is_polyhedral
        {
            piece.integrate(form, engine, (mesh.turn, about), (&jets, None), None)?;
        }
        Ok(piece)
    }

    /// A copy, moved by a shift that is given in the coordinates of the tree. None if its matrices depend on where it lies.
    pub(super) fn moved(&self, form: &WeakForm, turn: Matrix, shift: Point) -> Option<Self> {
        let is_free = form.model.symmetry == Symmetry::None && self.start.nrows() == 0;
        (is_free && form.regions[self.zone.region].is_uniform).then(|| {
            let (mut copy, by) = (self.clone(), turn.transposed() * shift);
            copy.bounds = Bounds { lo: self.bounds.lo + shift, hi: self.bounds.hi + shift };
            let points = copy.samples.iter_mut().map(|node| &mut node.point).chain(&mut copy.witnesses);
            points.chain([&mut copy.network.center, &mut copy.shift]).for_each(|x| *x = *x + by);
            Self { source: Arc::default(), ..copy }
        })
    }

    /// What it has in common with its translates alone.
    pub(super) fn kind(&self) -> usize {
        Arc::as_ptr(&self.stiffness).addr()
    }

    /// The nodes of its rule.
    pub fn points(&self) -> Cow<'_, [Point]> {
        if self.shift == Point::ZERO {
            Cow::Borrowed(&self.nodes)
        } else {
            self.nodes.iter().map(|&x| x + self.shift).collect()
        }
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
        engine.solve_triangular((*self.energy).as_ref(), Part::Lower, loads.as_mut());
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

    /// Some points of it, in the state that it was made for.
    pub(super) fn sample<'a>(
        &'a self,
        form: &'a WeakForm,
        engine: &'a Engine,
        nodes: (&'a [Point], Option<Arc<Jets>>),
        about: &Linearisation,
    ) -> Sample<'a> {
        Sample::new(
            form,
            engine,
            self,
            nodes,
            Arguments { time: about.time, load: about.load, fields: Some(self.start.as_ref()) },
        )
    }

    /// Gives the ridge that its energy needed. The jets are found if the Gram matrices that are `known` do not suffice.
    fn integrate(
        &mut self,
        form: &WeakForm,
        engine: &Engine,
        (turn, about): (Matrix, &Linearisation),
        (table, known): (&OnceCell<Arc<Jets>>, Option<[Mat<f64>; 2]>),
        exact: Option<(Jets, Vec<f64>)>,
    ) -> Result<f64> {
        let jets = |piece: &Self| &**table.get_or_init(|| Arc::new(piece.network.activations(&piece.nodes)));
        let (mass, slopes) = known.map(<(_, _)>::from).unzip();
        let mass = mass.unwrap_or_else(|| engine.gram(jets(self)[0].as_ref(), &self.weights));
        let integrand = &form.regions[self.zone.region];
        let broken = |piece: &Self| engine.check().err().unwrap_or_else(|| not_elliptic(form.model, piece));
        let (factor, mass_ridge) = engine.ridged_cholesky(&mass, RIDGE).ok_or_else(|| broken(self))?;
        self.mass = factor.into();
        if form.model.is_iterated || form.model.time.is_some() {
            let initial = || {
                self.sample(form, engine, (&self.nodes, None), about).evaluate(
                    Site::Interior(self.zone.region),
                    &integrand.initial,
                    &[],
                )
            };
            let values = about.start.map_or_else(initial, |start| start(self))?;
            let x = self.projection(form, engine, jets(self), &values);
            self.start = faer::concat![[x, x]];
        }
        let sample = self.sample(form, engine, (&self.nodes, table.get().cloned()), about);
        let (terms, coefficients) =
            (integrand.steady(), sample.check_moduli().and_then(|()| sample.coefficients(&[]))?);
        drop(sample);
        let (size, strained, dim) = (self.unknowns(), self.primal * self.network.width(), form.model.body.dim);
        // Terms that took different rules might not sum to a positive energy.
        let exact = exact.filter(|_| coefficients.iter().all(|values| values.len() == 1));
        let gram = |jets: &Jets, [test, trial]: [usize; 2], weights: &[f64]| match test == trial {
            true => engine.gram(jets[test].as_ref(), weights),
            false => engine.product(jets[test].transpose(), scaled_rows(jets[trial].as_ref(), weights).as_ref()),
        };
        let (mut grams, mut inertia) = (HashMap::new(), (integrand.rates > 0).then(|| Mat::<f64>::zeros(size, size)));
        let (mut stiffness, mut energy) = (Mat::zeros(size, size), Mat::<f64>::zeros(strained, strained));
        grams.extend(exact.is_none().then(|| (([0, 0], usize::MAX), mass.clone())));
        grams.extend(slopes.map(|slopes| (([1, 1], usize::MAX), slopes)));
        for (k, (&[test, trial], values)) in
            integrand.terms.iter().zip(&coefficients).enumerate().filter(|own| own.1.1[..] != [0.0])
        {
            let orders = [test, trial].map(|slot| slot.partial.order());
            let (twin, factor) = match values[..] {
                [factor] => (usize::MAX, factor),
                _ => (coefficients.iter().position(|other| other == values).unwrap_or(0), 1.0),
            };
            let gram = grams.entry((orders, twin)).or_insert_with(|| match (&exact, values.len()) {
                (Some((jets, weights)), _) => gram(jets, orders, weights),
                (None, 1) => gram(jets(self), orders, &self.weights),
                (None, _) => {
                    gram(jets(self), orders, &self.weights.iter().zip(values).map(|(w, c)| w * c).collect::<Vec<_>>())
                }
            });
            let rows: Vec<(usize, f64)> = self.columns(test).collect();
            for (m, (column, own)) in self.columns(trial).enumerate().filter(|(_, column)| column.1 != 0.0) {
                for matrix in [inertia.as_mut().filter(|_| k >= terms.len()).unwrap_or(&mut stiffness)]
                    .into_iter()
                    .chain((orders == [1, 1]).then_some(&mut energy))
                {
                    let entries = matrix.col_as_slice_mut(column);
                    rows.iter()
                        .zip(gram.col_as_slice(m))
                        .for_each(|(&(row, its), entry)| entries[row] += factor * own * its * entry);
                }
            }
            let kin = if k < terms.len() { 0..terms.len() } else { terms.len()..coefficients.len() };
            let mirrored =
                integrand.terms[kin.clone()].binary_search(&[trial, test]).map(|k| &coefficients[kin.start + k]);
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
            let capacity =
                integrand.terms[terms.len()..].binary_search(&[value; 2]).map_or(0.0, |k| means[terms.len() + k]);
            let storage = form.model.time.as_ref().map_or(0.0, |time| capacity.abs() / time.span());
            coefficient([value; 2]).abs() + storage + crossings.sum::<f64>() * self.degree as f64
        };
        self.absorptions = form.fields.iter().map(absorption).collect();
        let mut energy = Mat::from_fn(strained, strained, |i, j| 0.5 * (energy[(i, j)] + energy[(j, i)]));
        let diagonal: Vec<f64> = (0..strained).map(|k| energy[(k, k)]).collect();
        self.hold_rotations(form, engine, &coefficient, &mut energy);
        let (energy, ridge) = engine.ridged_cholesky(&energy, RIDGE).ok_or_else(|| broken(self))?;
        inertia.iter_mut().for_each(|own| (0..size).for_each(|k| own[(k, k)] *= 1.0 + mass_ridge));
        self.ridge = diagonal.iter().map(|entry| ridge * entry).collect();
        (0..strained).for_each(|k| stiffness[(k, k)] += self.ridge[k]);
        self.condition = (0..mass.nrows()).map(|m| mass[(m, m)].sqrt() / self.mass[(m, m)]).fold(1.0, f64::max);
        for (c, m) in (self.primal..form.components.len()).flat_map(|c| (1..self.lower_widths[0]).map(move |m| (c, m)))
        {
            stiffness[(self.index(c, m), self.index(c, m))] -=
                mass_ridge * mass[(m, m)] / self.moduli[form.field_of(c)];
        }
        (self.stiffness, self.energy, self.inertia) = (stiffness.into(), energy.into(), inertia);
        self.coefficients = if form.model.is_iterated { coefficients } else { Vec::new() };
        Ok(ridge)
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
}

fn not_elliptic(model: &Model, piece: &Piece) -> Error {
    let fault = model.regions[piece.zone.region]
        .span
        .fault(format!("the equation is not elliptic near {}", model.show(piece.nodes[0])));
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
