//! The solved fields: a network and its output layers on each piece.

use crate::collocation::{Drift, Gauge};
use crate::error::Result;
use crate::geometry::{Layout, Node, Tree, Zone};
use crate::lsq::{Engine, Minimum, Rows, System};
use crate::network::{Inversion, Network, Slot};
use crate::problem::Model;
use crate::space::{Bounds, Point};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Points that one task evaluates.
const BATCH: usize = 4096;

#[derive(Clone)]
pub struct Fit {
    pub leaf: usize,
    pub zone: Zone,
    pub bounds: Bounds,
    pub network: Network,
    /// The output layers, component after component.
    pub weights: Vec<f64>,
    /// Further networks, with their output layers, that are added to it.
    pub mirrors: Vec<(Inversion, Network, Vec<f64>)>,
}

#[derive(Clone)]
pub struct Fields {
    pub tree: Tree,
    /// In the order of their leaves.
    pub fits: Vec<Fit>,
    pub components: usize,
    pub engine: Engine,
}

impl Fit {
    pub fn subtract(&mut self, drift: &Drift) {
        let mut layers: Vec<Vec<f64>> = self.weights.chunks(self.network.width()).map(<[f64]>::to_vec).collect();
        for (component, &(_, gradient)) in drift.components.iter().enumerate() {
            layers[component][0] -= drift.at(Slot::value(component), self.network.center);
            if gradient != Point::ZERO {
                let scale = gradient.norm() * self.bounds.size();
                let weight = -scale * self.network.push_linear(gradient * (1.0 / scale));
                layers
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, layer)| layer.push(if k == component { weight } else { 0.0 }));
            }
        }
        self.weights = layers.concat();
    }
}

impl Fields {
    pub fn new(layout: &Layout, system: &System, minimum: &Minimum, case: usize, engine: &Engine) -> Self {
        let fits = layout.pieces.iter().zip(&system.networks).enumerate().map(|(index, (piece, network))| Fit {
            leaf: piece.leaf,
            zone: piece.zone,
            bounds: piece.bounds,
            network: network.clone(),
            weights: minimum.weights(system, index, case),
            mirrors: Vec::new(),
        });
        Self { tree: layout.tree.clone(), fits: fits.collect(), components: system.components, engine: engine.clone() }
    }

    /// The fields with a constant added on each piece.
    pub fn raised(&self, levels: &[Vec<f64>]) -> Self {
        let mut raised = self.clone();
        for (fit, levels) in raised.fits.iter_mut().zip(levels) {
            fit.weights.chunks_mut(fit.network.width()).zip(levels).for_each(|(layer, level)| layer[0] += level);
        }
        raised
    }

    /// The left-hand sides of some rows.
    pub fn apply(&self, rows: &Rows) -> Result<Vec<f64>> {
        let failure = std::cell::Cell::new(None);
        let sums = rows.apply(|side, slots| {
            self.on_piece(side.piece, slots, &side.points).unwrap_or_else(|error| {
                failure.set(Some(error));
                vec![f64::NAN; slots.len() * side.points.len()]
            })
        });
        failure.take().map_or(Ok(sums), Err)
    }

    pub fn is_finite(&self) -> bool {
        self.fits.iter().flat_map(|fit| &fit.weights).all(|weight| weight.is_finite())
    }

    /// The slots of the values of all components.
    pub fn values(&self) -> Vec<Slot> {
        (0..self.components).map(Slot::value).collect()
    }

    /// The piece of a zone that holds a point, or else the nearest.
    pub fn piece_at(&self, x: Point, zone: Zone) -> Option<usize> {
        let reaches = [0.0, 1e-9, 1e-3, 4.0].map(|fraction| fraction * self.tree.cells[0].bounds.size());
        reaches.into_iter().find_map(|reach| {
            let leaves = self.tree.leaves_in(Bounds::at(x).padded(reach));
            let fits = leaves.flat_map(|leaf| {
                let first = self.fits.partition_point(|fit| fit.leaf < leaf);
                (first..self.fits.len()).take_while(move |&k| self.fits[k].leaf == leaf)
            });
            let fits = fits.filter(|&k| {
                self.fits[k].zone == zone || (reach > reaches[2] && self.fits[k].zone.region == zone.region)
            });
            fits.min_by(|&a, &b| self.fits[a].bounds.distance(x).total_cmp(&self.fits[b].bounds.distance(x)))
        })
    }

    /// The piece of each point. Those outside the domain have none.
    pub fn locate(&self, model: &Model, points: &[Point]) -> Vec<Option<usize>> {
        points.par_iter().with_min_len(256).map(|&x| self.piece_at(x, model.body.locate(x, None)?)).collect()
    }

    /// Derivatives at points of one piece, slot after slot.
    pub fn on_piece(&self, piece: usize, slots: &[Slot], points: &[Point]) -> Result<Vec<f64>> {
        let Fit { network, weights, mirrors, .. } = &self.fits[piece];
        let mut values = self.engine.evaluate(network, weights, slots, points)?;
        for (inversion, network, weights) in mirrors.iter().filter(|_| !points.is_empty()) {
            let (inner, images) = (inversion.slots(slots.iter().copied()), points.iter().map(|&x| inversion.image(x)));
            let jets = self.engine.evaluate(network, weights, &inner, &images.collect::<Vec<_>>())?;
            for (slot, values) in slots.iter().zip(values.chunks_mut(points.len())) {
                let own =
                    || inner.iter().zip(jets.chunks(points.len())).filter(|(of, _)| of.component == slot.component);
                for (p, (value, &x)) in values.iter_mut().zip(points).enumerate() {
                    let chain = inversion.chain(x, slot.partial);
                    *value += own().map(|(of, jet)| chain[of.partial.index()] * jet[p]).sum::<f64>();
                }
            }
        }
        Ok(values)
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
        pieces
            .iter()
            .enumerate()
            .filter_map(|(i, piece)| Some((i, (*piece)?)))
            .for_each(|(i, piece)| members.entry(piece).or_default().push(i));
        let batches: Vec<(usize, &[usize])> =
            members.iter().flat_map(|(&piece, all)| all.chunks(BATCH).map(move |batch| (piece, batch))).collect();
        let run =
            |&(piece, batch): &(usize, &[usize])| compute(piece, &batch.iter().map(|&i| points[i]).collect::<Vec<_>>());
        let results: Vec<Vec<f64>> = batches.par_iter().map(run).collect::<Result<_>>()?;
        let mut all = vec![f64::NAN; points.len() * outputs];
        for ((_, batch), values) in batches.iter().zip(results) {
            for (output, values) in values.chunks(batch.len()).enumerate() {
                batch.iter().zip(values).for_each(|(&i, &value)| all[i * outputs + output] = value);
            }
        }
        Ok(all)
    }

    /// Takes the modes out of the fields less `reference(piece, points)`, as measured on the given nodes of each piece.
    pub fn remove_drift(
        &mut self,
        gauge: &Gauge,
        nodes: &[Vec<Node>],
        reference: impl Fn(usize, &[Point]) -> Option<Vec<f64>> + Sync,
    ) -> Result<()> {
        let excess = |piece: usize| {
            let points: Vec<Point> = nodes[piece].iter().map(|node| node.point).collect();
            let mut values = self.on_piece(piece, &self.values(), &points)?;
            values
                .iter_mut()
                .zip(reference(piece, &points).iter().flatten())
                .for_each(|(value, known)| *value -= known);
            Ok(values)
        };
        if gauge.modes() > 0 {
            let values: Vec<Vec<f64>> = (0..self.fits.len()).into_par_iter().map(excess).collect::<Result<_>>()?;
            for (piece, drift) in gauge.drift(|piece| (&nodes[piece], &values[piece])) {
                self.fits[piece].subtract(&drift);
            }
        }
        Ok(())
    }
}
