//! The solved fields: on each piece a shallow network, `u_c(x) = Σ_m weights[c, m]·σ(w_m·(x − center) + b_m)`.
//!
//! The weights of one component are its output **layer**. Near an inclusion, further networks are added to the piece's main
//! one. These **enrichments** are evaluated through Kelvin's transform.

use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Matrix, Partial, Point, Slot};
use crate::geometry::{Body, Decomposition, Node, Tree, Zone};
use crate::linalg::{Engine, Minimum, Rows, System};
use crate::loss::energy::{Grid, Mesh, Piece, network};
use crate::loss::{Mode, NullSpace};
use crate::model::Model;
use crate::network::{Activation, HiddenLayer, KelvinTransform};
use faer::MatRef;
use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The most points that one parallel task evaluates.
const POINTS_PER_TASK: usize = 4096;

/// The fields on one piece.
#[derive(Clone)]
pub struct Fit {
    pub leaf: usize,
    pub zone: Zone,
    /// A box around the piece, in the coordinates of the tree.
    pub bounds: Bounds,
    /// Points of the piece that tell it from other connected parts of its zone in the same leaf. Empty if there are none.
    pub witnesses: Vec<Point>,
    pub network: HiddenLayer,
    /// The output layers, case after case and component after component.
    pub weights: Vec<f64>,
    /// Further networks, each with its transform and its output layers, that are added to the main one.
    pub enrichments: Vec<(KelvinTransform, HiddenLayer, Vec<f64>)>,
}

/// The fields on all pieces.
///
/// Problems that differ only in their data have the same networks, and are evaluated together as **cases**. Results
/// then come case after case. A [`Solution`](super::Solution) has one case.
#[derive(Clone)]
pub struct Fields {
    pub body: Arc<Body>,
    /// Takes points to the coordinates of the tree.
    pub turn: Matrix,
    pub tree: Tree,
    /// One for each piece, in the order of the leaves.
    pub fits: Vec<Fit>,
    pub components: usize,
    pub cases: usize,
    pub engine: Engine,
}

/// One of the networks of a piece.
#[derive(Clone, Copy)]
enum Summand {
    Main,
    Enrichment(usize),
}

impl Fit {
    /// Subtracts an affine function from each case. The constant goes into the weight of the first neuron, which is the
    /// constant one. Each axis along which there is a slope adds a linear neuron.
    pub fn subtract(&mut self, modal_parts: &[Mode]) {
        let mut layers: Vec<Vec<f64>> = self.weights.chunks(self.network.width()).map(<[f64]>::to_vec).collect();
        let by_layer = || modal_parts.iter().flat_map(|mode| (0..mode.components.len()).map(move |c| (mode, c)));
        for (layer, (mode, component)) in layers.iter_mut().zip(by_layer()) {
            layer[0] -= mode.at(Slot::value(component), self.network.center);
        }
        for axis in 0..3 {
            let slopes = || by_layer().map(|(mode, component)| mode.components[component].1[axis]);
            if slopes().any(|slope| slope != 0.0) {
                let size = self.bounds.size();
                let weight = size * self.network.push_linear(Point::unit(axis) * (1.0 / size));
                for (layer, slope) in layers.iter_mut().zip(slopes()) {
                    layer.push(-slope * weight);
                }
            }
        }
        self.weights = layers.concat();
    }

    /// The same networks with other output layers.
    fn with_layers(&self, layers: impl Fn(Summand) -> Vec<f64>) -> Self {
        let mut enrichments = Vec::with_capacity(self.enrichments.len());
        for (number, (inversion, network, _)) in self.enrichments.iter().enumerate() {
            enrichments.push((*inversion, network.clone(), layers(Summand::Enrichment(number))));
        }
        Self {
            witnesses: self.witnesses.clone(),
            network: self.network.clone(),
            weights: layers(Summand::Main),
            enrichments,
            ..*self
        }
    }

    fn layers(&self, summand: Summand) -> &[f64] {
        match summand {
            Summand::Main => &self.weights,
            Summand::Enrichment(number) => &self.enrichments[number].2,
        }
    }
}

impl Fields {
    /// Turns the Galerkin solution in the first column of `x` from polynomials into networks.
    pub fn of_energy(model: &Model, mesh: &Mesh, grid: &Grid, activation: Activation, x: MatRef<f64>) -> Self {
        let fit = |number: usize| {
            let (piece, polynomials) = (&grid.pieces[number], grid.polynomials(number, x.subcols(0, 1)));
            let (network, weights) = network(&grid.engine, activation, &piece.basis, polynomials.as_ref());
            let (leaf, witnesses) = (grid.leaf_of(number), piece.witnesses.clone());
            Fit { leaf, zone: piece.zone, bounds: piece.bounds, witnesses, network, weights, enrichments: Vec::new() }
        };
        Self {
            body: model.body.clone(),
            turn: mesh.turn,
            tree: mesh.tree.clone(),
            fits: (0..grid.pieces.len()).par_map(fit),
            components: model.equation.components(),
            cases: 1,
            engine: grid.engine.clone(),
        }
    }

    /// The fields that minimise a collocation loss.
    pub fn new(
        body: &Arc<Body>,
        decomposition: &Decomposition,
        system: &System,
        minimum: &Minimum,
        engine: &Engine,
    ) -> Self {
        let fits = decomposition.pieces.iter().zip(&system.networks).enumerate().map(|(index, (piece, network))| Fit {
            leaf: piece.leaf,
            zone: piece.zone,
            bounds: piece.bounds,
            witnesses: Vec::new(),
            network: network.clone(),
            weights: minimum.weights(system, index),
            enrichments: Vec::new(),
        });
        let (components, cases) = (system.components, system.cases);
        Self {
            body: body.clone(),
            turn: Matrix::IDENTITY,
            tree: decomposition.tree.clone(),
            fits: fits.collect(),
            components,
            cases,
            engine: engine.clone(),
        }
    }

    /// The same networks with the output layers of other cases. `layers` takes the number of a piece.
    fn with_layers(&self, cases: usize, layers: impl Fn(usize, Summand) -> Vec<f64>) -> Self {
        let fits = self
            .fits
            .iter()
            .enumerate()
            .map(|(piece, fit)| fit.with_layers(|summand| layers(piece, summand)))
            .collect();
        Self { body: self.body.clone(), tree: self.tree.clone(), fits, cases, engine: self.engine.clone(), ..*self }
    }

    /// One of the cases.
    pub fn case(&self, case: usize) -> Self {
        self.with_layers(1, |piece, summand| {
            let all = self.fits[piece].layers(summand);
            all[case * all.len() / self.cases..(case + 1) * all.len() / self.cases].to_vec()
        })
    }

    /// The first so many of the cases.
    pub fn first_cases(&self, cases: usize) -> Self {
        self.with_layers(cases, |piece, summand| {
            let all = self.fits[piece].layers(summand);
            all[..cases * all.len() / self.cases].to_vec()
        })
    }

    /// Puts together cases that came from one solve.
    pub fn stack<'a>(cases: &[&'a Self]) -> Cow<'a, Self> {
        if let [only] = cases {
            return Cow::Borrowed(only);
        }
        Cow::Owned(cases[0].with_layers(cases.len(), |piece, summand| {
            let layers: Vec<&[f64]> = cases.iter().map(|case| case.fits[piece].layers(summand)).collect();
            layers.concat()
        }))
    }

    /// The fields plus constants. `levels` is indexed by piece and layer.
    pub fn raised(&self, levels: &[Vec<f64>]) -> Self {
        let mut raised = self.clone();
        for (fit, levels) in raised.fits.iter_mut().zip(levels) {
            for (layer, level) in fit.weights.chunks_mut(fit.network.width()).zip(levels) {
                layer[0] += level;
            }
        }
        raised
    }

    /// The left-hand sides of some collocation rows, with these fields put in.
    pub fn apply(&self, rows: &Rows) -> Result<Vec<f64>> {
        let failure = std::cell::Cell::new(None);
        let sums = rows.apply(self.cases, |side, slots| {
            self.on_piece(side.piece, slots, &side.points).unwrap_or_else(|error| {
                failure.set(Some(error));
                vec![f64::NAN; self.cases * slots.len() * side.points.len()]
            })
        });
        failure.take().map_or(Ok(sums), Err)
    }

    /// The values at some points of a piece of the same mesh, or of a finer one, component after component.
    pub fn on_finer_piece(&self, piece: &Piece, points: &[Point]) -> Result<Vec<f64>> {
        match self.piece_at(piece.inner_point(), piece.zone) {
            Some(home) => self.on_piece(home, &self.values(), points),
            None => Ok(vec![0.0; self.cases * self.components * points.len()]),
        }
    }

    pub fn is_finite(&self) -> bool {
        self.fits.iter().flat_map(|fit| &fit.weights).all(|weight| weight.is_finite())
    }

    pub fn is_zero(&self) -> bool {
        self.fits.iter().flat_map(|fit| &fit.weights).all(|&weight| weight == 0.0)
    }

    /// The slots of the values of all components.
    pub fn values(&self) -> Vec<Slot> {
        (0..self.components).map(Slot::value).collect()
    }

    /// The values of some slots at points of one piece, indexed by case, slot and point.
    pub fn on_piece(&self, piece: usize, slots: &[Slot], points: &[Point]) -> Result<Vec<f64>> {
        let Fit { network, weights, enrichments, .. } = &self.fits[piece];
        let mut values = self.engine.evaluate(network, weights, &self.in_all_cases(slots), points)?;
        for enrichment in enrichments {
            self.add_enrichment(enrichment, slots, points, &mut values)?;
        }
        Ok(values)
    }

    /// Some slots, repeated for each case. To a network, the components of later cases are only further layers.
    fn in_all_cases(&self, slots: &[Slot]) -> Vec<Slot> {
        let mut all = Vec::with_capacity(self.cases * slots.len());
        for case in 0..self.cases {
            all.extend(slots.iter().map(|&slot| Slot { component: case * self.components + slot.component, ..slot }));
        }
        all
    }

    /// Adds an enrichment to the `values` of [`Self::on_piece`]. By the chain rule, each derivative of it is a sum of factors
    /// times derivatives of its network at the images of the points.
    fn add_enrichment(
        &self,
        (inversion, network, weights): &(KelvinTransform, HiddenLayer, Vec<f64>),
        slots: &[Slot],
        points: &[Point],
        values: &mut [f64],
    ) -> Result<()> {
        let partials: BTreeSet<Partial> = slots.iter().map(|slot| slot.partial).collect();
        let chain_rules: BTreeMap<Partial, _> =
            partials.into_iter().map(|partial| (partial, inversion.chains(points, partial))).collect();
        let mut needed = BTreeSet::new();
        for &slot in slots {
            needed.extend(chain_rules[&slot.partial].iter().map(|&(partial, _)| Slot { partial, ..slot }));
        }
        if needed.is_empty() {
            return Ok(());
        }
        let image_slots = Vec::from_iter(needed);
        let images: Vec<Point> = points.iter().map(|&x| inversion.image(x)).collect();
        let at_images = self.engine.evaluate(network, weights, &self.in_all_cases(&image_slots), &images)?;
        let count = points.len();
        for (row, &slot) in slots.iter().enumerate() {
            for &(partial, ref factors) in &chain_rules[&slot.partial] {
                let image_row = image_slots.partition_point(|&other| other < Slot { partial, ..slot });
                for case in 0..self.cases {
                    let sums = &mut values[(case * slots.len() + row) * count..][..count];
                    let derivatives = &at_images[(case * image_slots.len() + image_row) * count..][..count];
                    for (sum, (factor, derivative)) in sums.iter_mut().zip(factors.iter().zip(derivatives)) {
                        *sum += factor * derivative;
                    }
                }
            }
        }
        Ok(())
    }

    /// Computes `outputs` numbers for each point, piece by piece. `compute(piece, points)` returns one output after
    /// another; the result has them point by point, with NaN where there is no piece.
    pub fn gather(
        &self,
        points: &[Point],
        pieces: &[Option<usize>],
        outputs: usize,
        compute: impl Fn(usize, &[Point]) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        let mut members: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (index, &piece) in pieces.iter().enumerate() {
            if let Some(piece) = piece {
                members.entry(piece).or_default().push(index);
            }
        }
        let batches: Vec<(usize, &[usize])> = members
            .iter()
            .flat_map(|(&piece, all)| all.chunks(POINTS_PER_TASK).map(move |batch| (piece, batch)))
            .collect();
        let run =
            |&(piece, batch): &(usize, &[usize])| compute(piece, &batch.iter().map(|&i| points[i]).collect::<Vec<_>>());
        let results: Vec<Vec<f64>> = batches.iter().try_par_map(run)?;
        let mut all = vec![f64::NAN; points.len() * outputs];
        for ((_, batch), values) in batches.iter().zip(results) {
            for (output, values) in values.chunks(batch.len()).enumerate() {
                for (&index, &value) in batch.iter().zip(values) {
                    all[index * outputs + output] = value;
                }
            }
        }
        Ok(all)
    }

    /// Subtracts the constants and rigid motions that the difference from `reference(piece, points)` has, as measured on
    /// the given nodes of each piece.
    pub fn remove_modes(
        &mut self,
        null_space: &NullSpace,
        nodes: &[Vec<Node>],
        reference: impl Fn(usize, &[Point]) -> Option<Vec<f64>> + Sync,
    ) -> Result<()> {
        let excess = |piece: usize, points: &[Point]| {
            let mut values = self.on_piece(piece, &self.values(), points)?;
            for (value, known) in values.iter_mut().zip(reference(piece, points).iter().flatten()) {
                *value -= known;
            }
            Ok(values)
        };
        for (piece, modal_parts) in null_space.modal_parts(nodes, self.cases, excess)? {
            self.fits[piece].subtract(&modal_parts);
        }
        Ok(())
    }
}
