//! Narrow features of the data, for collocation. Its residuals are only samples, so it must be told of them beforehand.
//!
//! The box around each piece and facet is halved wherever interval arithmetic shows that the data may hide something between
//! samples. The small boxes that are left, and on which the data vary, are the features.

use super::subdivision::{SubdivisionLeaf, coordinates, subdivide};
use crate::adapt::constants::{MOST_FOLLOWED, NARROWEST_FEATURE, TAILS, WIDEST_FEATURE};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Matrix, Point};
use crate::expr::{Cover, Encloser, Enclosure, Id, Interval};
use crate::model::Model;
use crate::model::data::DatumOwner;
use std::sync::Arc;

/// The most halvings of the box around a piece or a facet.
const HALVINGS: usize = 600;
/// A part of the box counts as resolved with so many samples across it. It is then some times as wide as its feature.
const SAMPLES: usize = 4;
/// What varies by less than this share of its size is no feature, however narrow.
const FAINT: f64 = 1e-9;
/// The size of a function is read at one in so many samples.
const STRIDE: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub struct NarrowFeature {
    pub center: Point,
    pub width: f64,
}

/// Some functions, and where to look for their features.
struct FeatureSearch {
    encloser: Arc<Encloser>,
    bounds: Bounds,
    /// Only features in or near this piece of the whole body count.
    piece: usize,
}

/// The narrow features of the laws, the conditions and the weights of the reports.
pub fn narrow_features(model: &Model) -> Vec<NarrowFeature> {
    let found: Vec<Vec<NarrowFeature>> = searches(model).iter().par_map(|search| search.features(model));
    let mut features: Vec<NarrowFeature> = Vec::new();
    for feature in found.into_iter().flatten() {
        // The tails of a feature need small boxes too, and are no features themselves.
        let is_new = features.iter().all(|known| known.center.distance(feature.center) > TAILS * known.width);
        if is_new && features.len() < MOST_FOLLOWED {
            features.push(feature);
        }
    }
    features
}

/// The searches on each piece and facet whose functions could hide anything.
fn searches(model: &Model) -> Vec<FeatureSearch> {
    let encloser = |roots: &[Id]| Arc::new(Encloser::new(&model.interpreter().graph, roots));
    let of_regions: Vec<Arc<Encloser>> = model.regions.iter().map(|region| encloser(&region.residual)).collect();
    let mut searches = Vec::new();
    for (number, piece) in model.whole_decomposition.pieces.iter().enumerate() {
        let on_piece = |encloser: &Arc<Encloser>| FeatureSearch {
            encloser: encloser.clone(),
            bounds: piece.bounds,
            piece: number,
        };
        for functional in model.report.functionals.iter().filter(|functional| !functional.is_point()) {
            if let Some(weights) = &functional.linearised[piece.zone.region] {
                searches.push(on_piece(&weights.encloser));
            }
        }
        searches.push(on_piece(&of_regions[piece.zone.region]));
    }
    for facet in &model.whole_decomposition.facets {
        let label = facet.patch.label;
        let Some(entry) = label.entry else { continue };
        let owner = if label.outer.is_some() { DatumOwner::Interface(entry) } else { DatumOwner::Boundary(entry) };
        let data = model.data.iter().filter(|datum| datum.owner == owner);
        let expressions: Vec<Id> = data.flat_map(|datum| &datum.entries).copied().collect();
        if !expressions.is_empty() {
            searches.push(FeatureSearch {
                encloser: encloser(&expressions),
                bounds: facet.patch.bounds,
                piece: facet.inner,
            });
        }
    }
    searches.retain(|search| search.encloser.can_hide() && search.bounds.size() > 0.0);
    searches
}

impl FeatureSearch {
    /// The small boxes that the functions need, with those on which they vary most first.
    fn features(&self, model: &Model) -> Vec<NarrowFeature> {
        let (size, samples) = (model.body.bounds().size(), model.whole_decomposition.samples(&model.body, self.piece));
        let fields = vec![Enclosure::constant(1.0); self.encloser.slots.len()];
        let enclose = |bounds: Bounds| {
            self.encloser.enclose(&Cover {
                coordinates: coordinates(bounds, Matrix::IDENTITY),
                normal: [Enclosure::fixed(Interval::between(-1.0, 1.0)); 3],
                fields: &fields,
                witness: samples.first().map(|node| node.point),
                samples: SAMPLES,
                has_sampled_ends: false,
            })
        };
        let mut sizes = vec![0.0f64; enclose(self.bounds).len()];
        for node in samples.iter().step_by(STRIDE) {
            for (size, at_node) in sizes.iter_mut().zip(enclose(Bounds::at(node.point))) {
                *size = size.max(at_node.center.abs());
            }
        }
        let mut leaves =
            subdivide(self.bounds, &sizes, HALVINGS, |bounds| self.counts(model, bounds).then(|| enclose(bounds)));

        let width = |leaf: &SubdivisionLeaf| 0.5 * leaf.bounds.thickness();
        leaves.retain(|leaf| {
            let (is_narrow, variation) =
                ((NARROWEST_FEATURE * size..WIDEST_FEATURE * size).contains(&width(leaf)), variation(leaf, &sizes));
            is_narrow && variation.is_finite() && variation > FAINT
        });
        leaves.sort_by(|a, b| variation(b, &sizes).total_cmp(&variation(a, &sizes)));
        leaves.iter().map(|leaf| NarrowFeature { center: leaf.bounds.center(), width: width(leaf) }).collect()
    }

    /// Whether a box is worth searching: it is large, or a coarse grid around it meets the zone of the piece.
    fn counts(&self, model: &Model, bounds: Bounds) -> bool {
        let (body, zone) = (&model.body, model.whole_decomposition.pieces[self.piece].zone);
        if bounds.size() > WIDEST_FEATURE * body.bounds().size() {
            return true;
        }
        let around = bounds.padded(0.5 * bounds.size());
        body.grid(around, 3).iter().any(|node| body.zone_at(node.point) == Some(zone))
    }
}

/// The most that any of the functions varies on a leaf, relative to its size.
fn variation(leaf: &SubdivisionLeaf, sizes: &[f64]) -> f64 {
    let relative = |(enclosure, size): (&Enclosure<3>, &f64)| enclosure.variation() / size.max(f64::MIN_POSITIVE);
    leaf.enclosures.iter().zip(sizes).map(relative).fold(0.0, f64::max)
}
