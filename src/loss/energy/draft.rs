//! Pieces before they are integrated, and the Gram matrices of many at once.

use super::congruence::grouped;
use super::{Builder, Mesh};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::space::Point;
use crate::geometry::Component;
use crate::linalg::Table;
use crate::model::WeakForm;
use crate::network::Network;
use faer::Mat;
use rayon::prelude::*;
use std::sync::Arc;

/// Two rules are alike if they differ by no more than this in their frames, which is about what rounding leaves.
const LIKENESS: f64 = 1e-13;

/// A component with its network, and its rule in the model's coordinates.
pub struct Draft {
    pub component: Component,
    pub degree: usize,
    pub network: Network,
    pub points: Vec<Point>,
    pub weights: Vec<f64>,
    pub volume: f64,
    frame: Frame,
    /// The Gram matrices of the activations and of their slopes, for a volume of one, if they are known.
    pub grams: Option<Arc<[Mat<f64>; 2]>>,
}

impl Draft {
    pub fn new(form: &WeakForm, mesh: &Mesh, degree: usize, component: Component) -> Self {
        let (points, _, weights) = mesh.unturned(form.model, &component.nodes);
        let (frame, volume) = (Frame::around(&points, &weights, &mesh.turn.0[..mesh.body.dim]), weights.iter().sum());
        let network = Network::graded(mesh.activation, &frame, degree);
        Self { component, degree, network, points, weights, volume, frame, grams: None }
    }

    /// A node in its frame, and its weight over the mean weight.
    fn node(&self, p: usize) -> [f64; 4] {
        let Point([x, y, z]) = self.frame.coordinates(self.points[p]);
        [x, y, z, self.weights[p] * self.weights.len() as f64 / self.volume]
    }

    fn is_like(&self, other: &Self) -> bool {
        let is_near = |p: usize| self.node(p).into_iter().zip(other.node(p)).all(|(a, b)| (a - b).abs() <= LIKENESS);
        (0..self.points.len()).all(is_near)
    }
}

/// Gives their Gram matrices to those whose terms need no others: they have one rule, and constant coefficients. A network
/// is made in the frame of its piece, so pieces that an affine map takes to each other share them, as all whole boxes do.
pub fn integrate<'a>(builder: &Builder, drafts: impl Iterator<Item = &'a mut Draft>) -> Result<()> {
    let Builder { form, engine, watch, .. } = builder;
    let plain =
        drafts.filter(|own| own.component.exact.is_none() && form.regions[own.component.zone.region].is_uniform);
    let lots = grouped(plain, |own| {
        // One node to six digits sorts them roughly, and all are compared after.
        (own.degree, own.points.len(), own.node(own.points.len() / 3).map(|value| (1e6 * value).round() as i64))
    });
    let classes = |lot: Vec<&'a mut Draft>| {
        let are_alike: Vec<bool> = lot.par_iter().map(|own| own.is_like(lot[0])).collect();
        let (alike, others): (Vec<_>, Vec<_>) = lot.into_iter().zip(are_alike).partition(|own| own.1);
        let alike: Vec<_> = alike.into_iter().map(|own| own.0).collect();
        others.into_iter().map(|own| vec![own.0]).chain((!alike.is_empty()).then_some(alike))
    };
    let classes: Vec<Vec<&mut Draft>> = lots.into_par_iter().flat_map_iter(classes).collect();
    let firsts = classes.iter().map(|class| &class[0]);
    let tables: Vec<Table> =
        firsts.map(|own| Table { network: &own.network, points: &own.points, weights: &own.weights }).collect();
    let grams = engine.grams(&tables, &|| watch(0))?;
    for (class, mut grams) in classes.into_iter().zip(grams) {
        grams.iter_mut().for_each(|gram| *gram *= class[0].volume.recip());
        let grams = Arc::new(grams);
        class.into_iter().for_each(|own| own.grams = Some(grams.clone()));
    }
    Ok(())
}
