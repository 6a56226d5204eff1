//! hp refinement. A marked piece whose terms fall fast gets a higher degree. Any other is cut across its rough axes alone,
//! so that pieces stay long along an edge, and toward the side where its residual lies.

use super::Estimate;
use super::marking::Mark;
use crate::adapt::constants::*;
use crate::base::space::{Bounds, Partial, Point, Slot};
use crate::linalg::Part;
use crate::loss::energy::{Assembly, Mesh, Piece, State};
use crate::model::WeakForm;
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap, HashSet};

#[derive(Clone)]
pub struct Refiner {
    pub mesh: Mesh,
    /// The innermost leaves of earlier gradings.
    graded: HashMap<usize, Grading>,
    /// The leaves that a grading left behind, and their parts. They lie near a singularity and do not hold it.
    rings: HashSet<usize>,
}

#[derive(Clone, Copy, Debug)]
struct Grading {
    /// For each axis: toward which end, −1 or 1, or 0 for neither.
    toward: Point,
    layers: usize,
    /// The error that the leaf had before.
    error: f64,
}

#[derive(Debug)]
enum Refinement {
    Degree(usize),
    /// The axes to cut, the extent of the piece, and the degree of the parts.
    Cut([bool; 3], Bounds, usize, Grading),
}

/// For some leaves: the excess that asked for it, the further nodes of the rule, and the refinement.
#[derive(Default)]
pub struct Plan(BTreeMap<usize, (f64, usize, Option<Refinement>)>);

impl Plan {
    /// Where both have a wish, the more pressing one holds.
    pub fn merge(&mut self, other: Self) {
        for (leaf, new) in other.0 {
            if self.0.get(&leaf).is_none_or(|old| old.0 < new.0) {
                self.0.insert(leaf, new);
            }
        }
    }
}

impl Refiner {
    pub fn new(mesh: Mesh) -> Self {
        Self { mesh, graded: HashMap::new(), rings: HashSet::new() }
    }

    /// Raises every degree. A first round that meets the tolerance needs a second to be compared with.
    pub fn enrich(&mut self) {
        self.mesh.orders.iter_mut().for_each(|order| order.degree += 1);
    }

    pub fn plan(
        &self,
        form: &WeakForm,
        assembly: &Assembly,
        state: &State,
        estimate: &Estimate,
        marks: &[Mark],
    ) -> Plan {
        let mut residuals = vec![(0.0, Point::ZERO); marks.len()];
        for (f, ((own, facet), sides)) in
            estimate.indicators.facets.iter().zip(&assembly.facets).zip(&assembly.sides).enumerate()
        {
            for ((&k, side), blame) in sides.iter().zip(&facet.sides).zip(estimate.blames(assembly, f)) {
                let (square, centre) =
                    (blame * own.squares.col(0).sum(), own.centre + (side.points[0] - facet.sides[0].points[0]));
                residuals[k] = (
                    residuals[k].0 + square,
                    residuals[k].1 + (self.mesh.turn * centre - side.piece.bounds.center()) * square,
                );
            }
        }
        let numbers: Vec<usize> = (0..marks.len()).collect();
        let leaves: Vec<&[usize]> = numbers.chunk_by(|&a, &b| assembly.leaves[a] == assembly.leaves[b]).collect();
        let decide = |pieces: &&[usize]| {
            let worst = |kind: usize| {
                pieces.iter().copied().max_by(|&a, &b| marks[a].excess[kind].total_cmp(&marks[b].excess[kind]))
            };
            let (k, coarsest, leaf) = (worst(0)?, worst(1)?, assembly.leaves[pieces[0]]);
            let refinement = (marks[k].excess[0] > 1.0)
                .then(|| self.choose(form, assembly, state, estimate, k, marks[k], residuals[k]));
            match (marks[coarsest].excess[1] > 1.0, self.mesh.orders[leaf].surplus < MOST_SURPLUS) {
                (true, false) if refinement.is_none() => {
                    let (bounds, grading) =
                        (self.mesh.tree.cells[leaf].bounds, Grading { toward: Point::ZERO, layers: 1, error: 0.0 });
                    Some((
                        leaf,
                        0,
                        Some(Refinement::Cut(
                            [0, 1, 2].map(|i| bounds.extent()[i] > 0.5 * bounds.size()),
                            bounds,
                            self.mesh.orders[leaf].degree,
                            grading,
                        )),
                    ))
                }
                // A residual may be only the echo of poor quadrature.
                (true, true) => Some((leaf, 2, refinement.filter(|_| marks[k].excess[0] > marks[coarsest].excess[1]))),
                _ => Some((leaf, 0, Some(refinement?))),
            }
        };
        let entry = |pieces: &&[usize]| {
            let (leaf, surplus, refinement) = decide(pieces)?;
            Some((leaf, (pieces.iter().flat_map(|&k| marks[k].excess).fold(0.0, f64::max), surplus, refinement)))
        };
        Plan(leaves.par_iter().filter_map(entry).collect())
    }

    /// Tells whether anything could be refined.
    pub fn refine(&mut self, plan: Plan) -> bool {
        let before = self.mesh.orders.clone();
        for (leaf, (_, surplus, refinement)) in plan.0 {
            log::trace!("  leaf {leaf} of {:?}: {refinement:?}", self.mesh.orders[leaf]);
            self.mesh.orders[leaf].surplus += surplus;
            match refinement {
                Some(Refinement::Degree(degree)) => self.mesh.orders[leaf].degree = degree,
                Some(Refinement::Cut(axes, extent, degree, grading)) => self.cut(leaf, axes, extent, degree, grading),
                None => {}
            }
        }
        let changed = |of: fn(&crate::loss::energy::Order) -> usize| {
            before.iter().zip(&self.mesh.orders).filter(|(old, new)| of(new) > of(old)).count()
        };
        log::debug!(
            "  {} degrees raised, {} rules refined, {} cuts",
            changed(|own| own.degree),
            changed(|own| own.surplus),
            (self.mesh.orders.len() - before.len()) / 2
        );
        self.mesh.orders != before
    }

    #[expect(clippy::too_many_arguments)]
    fn choose(
        &self,
        form: &WeakForm,
        assembly: &Assembly,
        state: &State,
        estimate: &Estimate,
        k: usize,
        mark: Mark,
        (residual, moment): (f64, Point),
    ) -> Refinement {
        let (piece, own, dim) = (&assembly.pieces[k], &estimate.indicators.pieces[k], self.mesh.body.dim);
        let [last, before] = [1, 2].map(|layer| own.layers[layer].col(0).sum());
        let (is_unseen, extent) = (residual + own.tails.col(0).sum() > UNSEEN * last, piece.bounds.extent());
        let side = |i: usize| 2.0 * moment[i] / (residual * extent[i]);
        let is_one_sided = (0..dim).any(|i| side(i).abs() > ONE_SIDED[1]);
        let x = state.x.get(assembly.ranges[k].clone(), ..);
        let roughness = self.roughness(form, assembly, piece, x);
        let is_rough = [0, 1, 2].map(|i| roughness[i] > ROUGH_AXIS * roughness.max_abs());
        // A cut across three axes makes eight parts, and so must be needed more.
        let leniency = if is_rough == [true; 3] { 3.0 } else { 1.0 };
        let share = SMOOTH[usize::from(!is_one_sided)]
            * if piece.degree >= DEAR_DEGREE[dim - 1] { DEAR_SMOOTH } else { leniency };
        let is_new_ring = self.rings.contains(&assembly.leaves[k]) && piece.degree <= TELLING_DEGREE + 2;
        let is_smooth = last < share.max(if is_new_ring { SMOOTH[2] } else { 0.0 }) * before && !is_unseen;
        // On a cut piece the condition grows by a like factor with each degree, until the ridge takes what further ones add.
        let is_iterated = form.model.is_iterated;
        let soundest =
            (piece.degree as f64 * CONDITION[usize::from(is_iterated)].ln() / piece.condition.ln().max(1.0)) as usize;
        let lost: f64 = piece.ridge.iter().zip(x.col(0).iter()).map(|(ridge, weight)| ridge * weight * weight).sum();
        let is_spent =
            piece.degree >= HIGHEST_DEGREE[dim - 1] || piece.degree >= soundest && (is_iterated || lost > 1e-3 * last);
        let is_least = extent.max_abs() < 4.0 * self.mesh.body.resolution();
        if !is_spent && (piece.degree < TELLING_DEGREE && !is_unseen || is_smooth || is_least) {
            // The error is a product with that of an adjoint, which is taken to fall half as fast.
            let steps =
                if is_smooth { (mark.excess[0].ln() / (0.375 * (before / last).ln())).ceil() as usize } else { 1 };
            let degree = (piece.degree + steps.clamp(1, STEP[dim - 1])).min(soundest);
            return Refinement::Degree(degree.clamp(piece.degree + 1, HIGHEST_DEGREE[dim - 1]));
        }
        let varies = |i: usize| roughness[i] > 1e-3 * roughness.max_abs();
        let longest = (0..dim).filter(|&i| varies(i)).map(|i| extent[i]).fold(0.0, f64::max);
        let axes = [0, 1, 2].map(|i| match is_unseen {
            true => i < dim && (longest == 0.0 || varies(i) && extent[i] > 0.4 * longest),
            false => is_rough[i],
        });
        let toward =
            Point::from_fn(
                |i| if axes[i] && !is_smooth && side(i).abs() > ONE_SIDED[0] { side(i).signum() } else { 0.0 },
            );
        // Once the same corner has stayed rough, the rate at which its error fell tells how many layers it needs.
        let layers = self.graded.get(&assembly.leaves[k]).filter(|last| last.toward == toward).map_or(1, |last| {
            let rate = (last.error / mark.error).ln().max(0.1) / last.layers as f64;
            ((mark.excess[0].ln() / rate).ceil() as usize).clamp(1, (2 * last.layers).min(2 * STEP[dim - 1] - 2))
        });
        let degree = ((4 * piece.degree + 2) / 5)
            .min(if is_spent { soundest } else { usize::MAX })
            .max(TELLING_DEGREE)
            .min(piece.degree);
        Refinement::Cut(axes, piece.bounds, degree, Grading { toward, layers, error: mark.error })
    }

    /// For each axis of the tree, the energy of the derivative along it of the last two degrees, in units of the piece.
    fn roughness(&self, form: &WeakForm, assembly: &Assembly, piece: &Piece, x: faer::MatRef<f64>) -> Point {
        let (engine, dim, mut tail) = (&assembly.engine, self.mesh.body.dim, x.to_owned());
        let mut strains = engine.product(piece.energy.transpose(), x.subrows(0, piece.energy.nrows()));
        strains.subrows_mut(0, piece.primal * crate::network::width(dim, piece.degree - 2)).fill(0.0);
        engine.solve_triangular(piece.energy.transpose(), Part::Upper, strains.as_mut());
        tail.subrows_mut(0, strains.nrows()).copy_from(strains);
        let pairs = || (0..dim).flat_map(|i| (0..dim).map(move |j| (i, j)));
        let slots = form.components[..piece.primal]
            .iter()
            .flat_map(|&component| pairs().map(move |(i, j)| Slot { component, partial: Partial::second(i, j) }));
        let (points, weights): (Vec<Point>, Vec<f64>) = piece
            .points()
            .iter()
            .zip(&*piece.weights)
            .step_by((piece.weights.len() / 300) | 1)
            .map(|(&x, w)| (x, w.abs()))
            .unzip();
        let curvatures =
            piece.network.evaluate(&piece.layers(form, tail.as_ref()), &slots.collect::<Vec<_>>(), &points);
        let along =
            |axis: Point, rows: &[f64], p: usize| (0..dim).map(|j| axis[j] * rows[j * points.len() + p]).sum::<f64>();
        let energy = |axis: Point| {
            curvatures
                .chunks(dim * points.len())
                .flat_map(|rows| weights.iter().enumerate().map(move |(p, w)| w * along(axis, rows, p).powi(2)))
                .sum::<f64>()
        };
        Point::from_fn(|i| if i < dim { energy(self.mesh.turn.0[i]) * piece.bounds.extent()[i].powi(2) } else { 0.0 })
    }

    fn cut(&mut self, mut leaf: usize, axes: [bool; 3], mut extent: Bounds, degree: usize, grading: Grading) {
        let (order, creases) = (self.mesh.orders[leaf], self.mesh.body.creases(extent));
        // A cut through a corner or along an edge comes before any other.
        let through = |axis: usize| {
            let off_centre = |at: &f64| (at - extent.center()[axis]).abs();
            creases
                .iter()
                .filter(|crease| crease.0 == axis)
                .map(|crease| crease.1)
                .min_by(|a, b| off_centre(a).total_cmp(&off_centre(b)))
        };
        let through = [0, 1, 2].map(|axis| through(axis).filter(|_| axes[axis]));
        // Layers suit a singularity on the piece's own corner. Where it lies beyond, or may, slabs would only be cut again.
        let is_ring = self.rings.contains(&leaf);
        let is_grid = is_ring || axes == [true; 3] && grading.layers == 1;
        let is_graded = |axis: &usize| grading.toward[*axis] != 0.0 && through == [None; 3] && !is_grid;
        let fraction = |axis: usize| 0.5 + if is_grid { (0.5 - GRADING[1]) * grading.toward[axis] } else { 0.0 };
        let (graded, plain): (Vec<usize>, Vec<usize>) = (0..3).filter(|&axis| axes[axis]).partition(is_graded);
        for axis in (0..if plain.is_empty() { grading.layers } else { 1 }).flat_map(|_| graded.iter().copied()) {
            let upper = grading.toward[axis] > 0.0;
            if let Some(at) = self.snapped(leaf, axis, extent, if upper { 1.0 - GRADING[0] } else { GRADING[0] }) {
                let parts = self.mesh.split(leaf, axis, at);
                self.rings.insert(parts[usize::from(!upper)]);
                leaf = parts[usize::from(upper)];
                extent = extent.split(axis, at)[usize::from(upper)];
            }
        }
        let mut parts = vec![leaf];
        for (axis, at) in plain
            .iter()
            .filter_map(|&axis| {
                Some((axis, through[axis].or_else(|| self.snapped(leaf, axis, extent, fraction(axis)))?))
            })
            .collect::<Vec<_>>()
        {
            parts = parts.into_iter().flat_map(|part| self.mesh.split(part, axis, at)).collect();
        }
        for part in parts
            .into_iter()
            .filter(|&part| self.mesh.tree.cells[part].parent != part && self.mesh.tree.cells[part].split.is_none())
        {
            self.mesh.orders[part].degree = degree;
            self.mesh.orders[part].surplus = order.surplus.saturating_sub(2);
            self.graded.extend((!graded.is_empty() || is_grid && !is_ring).then_some((part, grading)));
            self.rings.extend(is_ring.then_some(part));
        }
    }

    /// The coordinate at a fraction of a piece's extent, or that of a neighbour's cut near it, which saves facets.
    fn snapped(&self, leaf: usize, axis: usize, extent: Bounds, fraction: f64) -> Option<f64> {
        let (tree, length) = (&self.mesh.tree, extent.extent()[axis]);
        let wanted = extent.lo[axis] + fraction * length;
        let cuts = tree.leaves_in(tree.cells[leaf].bounds).map(|other| tree.cells[other].bounds.hi[axis]);
        let near = cuts.filter(|at| (at - wanted).abs() < 0.4 * fraction.min(1.0 - fraction) * length);
        let at = near.min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs())).unwrap_or(wanted);
        ((at - extent.lo[axis]).min(extent.hi[axis] - at) > self.mesh.body.resolution()).then_some(at)
    }
}
