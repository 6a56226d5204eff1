//! The interfaces that a solution has moved, and the regions between them.
//!
//! A point belongs to the region on its side of the nearest front. That fails only where a wall stands between the two, and
//! there **markers** on the walls tell the region.

use super::bvh::Bvh;
use super::curve::{Curve, Station, Topology};
use super::face::{FaceSurface, ShapeFace};
use crate::base::space::{Affine, Bounds, Point};
use std::sync::Arc;

#[derive(Clone)]
pub struct Front {
    pub curve: Arc<Curve>,
    /// The regions behind its normal and in front of it.
    pub between: [usize; 2],
}

#[derive(Clone, Copy)]
pub struct WallMarker {
    pub point: Point,
    pub region: usize,
}

pub struct Fronts {
    pub fronts: Vec<Front>,
    /// Empty if no wall hides a front.
    pub markers: Vec<WallMarker>,
    /// The most by which neighbouring markers are apart.
    pub spacing: f64,
    index: Bvh,
}

impl Front {
    pub(super) fn face(&self) -> ShapeFace {
        let Station { point, normal, .. } = self.curve.stations()[0];
        match self.curve.topology() {
            Topology::Point { .. } => {
                ShapeFace { surface: FaceSurface::Plane { point, normal }, bounds: Bounds::at(point) }
            }
            _ => ShapeFace { surface: FaceSurface::Curve(self.curve.clone()), bounds: self.curve.bounds() },
        }
    }
}

impl Fronts {
    pub fn new(fronts: Vec<Front>, markers: Vec<WallMarker>, spacing: f64) -> Self {
        let index = Bvh::new(markers.iter().map(|marker| Bounds::at(marker.point)));
        Self { fronts, markers, spacing, index }
    }

    /// Whether a region lies beside some front.
    pub fn moves(&self, region: usize) -> bool {
        self.fronts.iter().any(|front| front.between.contains(&region))
    }

    /// The region on a point's side of the nearest front, and about the distance to that.
    pub fn side_of(&self, x: Point) -> (usize, f64) {
        let (mut region, mut least) = (usize::MAX, f64::INFINITY);
        for Front { curve, between } in &self.fronts {
            let foot = curve.roughly_nearest(x);
            if foot.point.distance(x) < least {
                (region, least) =
                    (between[usize::from((x - foot.point).dot(foot.normal) > 0.0)], foot.point.distance(x));
            }
        }
        (region, least)
    }

    pub fn region_at(&self, x: Point) -> usize {
        let (region, distance) = self.side_of(x);
        if self.markers.is_empty() {
            return region;
        }
        let (marker, to_wall) = self.index.nearest(x, &|marker| self.markers[marker].point.distance(x));
        if distance <= to_wall + 2.0 * self.spacing { region } else { self.markers[marker].region }
    }

    /// Their image under a rotation or a translation.
    pub fn mapped(&self, by: Affine) -> Self {
        let fronts = self.fronts.iter().map(|front| Front { curve: front.curve.mapped(by).into(), ..*front });
        let markers = self.markers.iter().map(|&marker| WallMarker { point: by.apply(marker.point), ..marker });
        Self::new(fronts.collect(), markers.collect(), self.spacing)
    }
}
