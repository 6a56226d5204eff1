//! The choice between a higher degree and a cut, for each marked piece.
//!
//! The terms of an analytic function fall geometrically, and the faster the farther its nearest singularity is. So a piece
//! whose terms fall fast gets a higher degree. Any other is cut, across its rough axes alone so that it stays long along an
//! edge, and toward the side where its residual lies.

use super::Estimate;
use super::indicators::PieceIndicator;
use super::marking::PieceMark;
use super::refine::{Cut, Grading, Refinement, RefinementPlan, Refiner, Wish};
use super::subject::Subject;
use crate::adapt::constants::*;
use crate::base::legendre::count;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::base::thresholds::NEGLIGIBLE;
use crate::loss::energy::{GridBox, Piece};
use faer::Mat;

/// What is known of a marked piece.
struct Symptoms<'a> {
    piece: &'a Piece,
    leaf: usize,
    mark: PieceMark,
    /// The energy of its last two degrees over that of the two before.
    decay: f64,
    /// Whether its residual is far more than its last degrees account for, as at a slit or a small hole.
    is_unseen: bool,
    /// Where its residual has its centre, from −1 to 1 along each axis of the tree.
    offset: Point,
    /// For each of those axes, how much its last degrees vary along it.
    roughness: Point,
    /// The highest degree at which round-off leaves its polynomials sound, and whether that matters already.
    soundest_degree: usize,
    is_losing_digits: bool,
}

impl Refiner {
    pub fn plan(&self, subject: Subject, estimate: &Estimate, marks: &[PieceMark]) -> RefinementPlan {
        let wishes = subject
            .assembly
            .grid
            .boxes
            .iter()
            .par_flat_map(|grid_box| Some((grid_box.leaf, self.wish(subject, estimate, marks, grid_box)?)));
        RefinementPlan(wishes.into_iter().collect())
    }

    fn wish(&self, subject: Subject, estimate: &Estimate, marks: &[PieceMark], grid_box: &GridBox) -> Option<Wish> {
        let worst =
            grid_box.pieces.clone().max_by(|&a, &b| marks[a].discretisation.total_cmp(&marks[b].discretisation))?;
        let (discretisation, order) = (marks[worst].discretisation, self.mesh.orders[grid_box.leaf]);
        let quadrature = marks[grid_box.pieces.clone()].iter().map(|mark| mark.quadrature).fold(0.0, f64::max);
        let feature = estimate.indicators.pieces[worst]
            .feature
            .filter(|feature| feature.width > SMALLEST * self.mesh.body.resolution());
        let refinement = (discretisation > 1.0).then(|| match feature {
            Some(feature) => Refinement::Toward(feature),
            None => self.choose(&Symptoms::new(subject, estimate, worst, marks[worst])),
        });
        let excess = discretisation.max(quadrature);
        if quadrature <= 1.0 {
            return Some(Wish { excess, more_nodes: 0, refinement: Some(refinement?) });
        }
        if order.surplus < MOST_SURPLUS {
            // A residual may be only the echo of poor quadrature.
            return Some(Wish {
                excess,
                more_nodes: 2,
                refinement: refinement.filter(|_| discretisation > quadrature),
            });
        }
        let extent = self.mesh.tree.cells[grid_box.leaf].bounds;
        let axes = [0, 1, 2].map(|axis| extent.extent()[axis] > 0.5 * extent.size());
        let halving =
            Cut { axes, extent, degree: order.degree, grading: Grading { toward: Point::ZERO, layers: 1, error: 0.0 } };
        Some(Wish { excess, more_nodes: 0, refinement: refinement.or(Some(Refinement::Cut(halving))) })
    }

    fn choose(&self, symptoms: &Symptoms) -> Refinement {
        let &Symptoms { piece, decay, is_unseen, mark, soundest_degree, .. } = symptoms;
        let (tuning, degree, is_smooth) = (Tuning::of(piece.dim()), piece.degree(), self.is_smooth(symptoms));
        let is_spent = degree >= tuning.highest_degree || degree >= soundest_degree && symptoms.is_losing_digits;
        let is_smallest = piece.bounds.size() < SMALLEST * self.mesh.body.resolution();
        if !is_spent && (degree < tuning.telling_degree && !is_unseen || is_smooth || is_smallest) {
            // The decay is that of a square over two degrees, so the indicator falls by its fourth root in one. The error is a
            // product with the indicator of an adjoint, which is taken to fall half as fast: ¼·(1 + ½) = 0.375.
            let steps = if is_smooth { (mark.discretisation.ln() / (-0.375 * decay.ln())).ceil() as usize } else { 1 };
            let wanted = (degree + steps.clamp(1, tuning.most_degrees)).min(soundest_degree);
            return Refinement::Degree(wanted.clamp(degree + 1, tuning.highest_degree));
        }
        let axes = symptoms.axes_to_cut();
        let is_aside = |axis: usize| axes[axis] && !is_smooth && symptoms.offset[axis].abs() > tuning.aside;
        let toward = Point::from_fn(|axis| if is_aside(axis) { symptoms.offset[axis].signum() } else { 0.0 });
        // Once the same corner has stayed rough, the rate at which its error fell tells how many layers it needs.
        let layers = self.graded.get(&symptoms.leaf).filter(|last| last.toward == toward).map_or(1, |last| {
            let rate = (last.error / mark.error).ln().max(LEAST_FALL) / last.layers as f64;
            ((mark.discretisation.ln() / rate).ceil() as usize)
                .clamp(1, (2 * last.layers).min(2 * tuning.most_degrees - 2))
        });
        let lowered =
            ((LOWERING * degree as f64).round() as usize).min(if is_spent { soundest_degree } else { usize::MAX });
        let grading = Grading { toward, layers, error: mark.error };
        Refinement::Cut(Cut {
            axes,
            extent: piece.bounds,
            degree: lowered.max(tuning.telling_degree).min(degree),
            grading,
        })
    }

    fn is_smooth(&self, symptoms: &Symptoms) -> bool {
        let (tuning, degree) = (Tuning::of(symptoms.piece.dim()), symptoms.piece.degree());
        let mut limit = SMOOTH;
        if symptoms.offset.max_abs() > FAR_ASIDE {
            limit *= STRICTER;
        }
        if degree >= tuning.dear_degree {
            limit *= STRICTER;
        } else if symptoms.rough_axes() == [true; 3] {
            limit *= LAXER;
        }
        if self.rings.contains(&symptoms.leaf) && degree <= tuning.telling_degree + 2 {
            limit = limit.max(SMOOTH_IN_RING);
        }
        symptoms.decay < limit && !symptoms.is_unseen
    }
}

impl<'a> Symptoms<'a> {
    fn new(subject: Subject<'a>, estimate: &Estimate, number: usize, mark: PieceMark) -> Self {
        let (grid, indicator) = (&*subject.assembly.grid, &estimate.indicators.pieces[number]);
        let piece = &*grid.pieces[number];
        let (mut residual, mut moment) = (0.0, Point::ZERO);
        for (facet, side) in grid.facets_of(number) {
            let found = &estimate.indicators.facets[facet];
            let (square, center) = (
                estimate.indicators.blames(grid, facet)[side] * found.sum(1),
                found.center() + grid.facets[facet].shape.period * side as f64,
            );
            residual += square;
            moment = moment + (subject.mesh.turn * center - piece.bounds.center()) * square;
        }
        let offset = |axis: usize| {
            Some(2.0 * moment[axis] / (residual * piece.bounds.extent()[axis])).filter(|offset| offset.is_finite())
        };
        let top = indicator.sum(1, |energies| energies.last_band);
        // On a cut piece the condition grows by a like factor with each degree, until the ridge takes what further ones add.
        let condition = piece.basis.condition().ln().max(1.0);
        let symptoms = Self {
            piece,
            leaf: grid.leaf_of(number),
            mark,
            decay: top / indicator.sum(1, |energies| energies.previous_band),
            is_unseen: residual + indicator.sum(1, |energies| energies.interior) > UNSEEN * top,
            offset: Point::from_fn(|axis| offset(axis).unwrap_or(0.0)),
            roughness: roughness(subject, indicator, number, &subject.state.pieces[number].jets),
            soundest_degree: (piece.degree() as f64 * CONDITION.ln() / condition) as usize,
            is_losing_digits: share_of_ridge(subject, number) > NEGLIGIBLE,
        };
        // A potential may be smooth where its field is not. If the field's misfit is the larger error, the field is judged.
        for component in 0..subject.form.components() {
            let (recovery, field) = (subject.recovery_error(number, component), subject.form.energy_field(component));
            if recovery.misfit > recovery.stretch.powi(2) * indicator.energies[field].local_l2_squared {
                let jets = piece.broken_jets(&grid.engine, subject.fields().get(grid.unknowns_of[number].clone(), ..));
                let roughness = roughness(subject, indicator, number, &jets);
                return Self { decay: recovery.decay, is_unseen: false, offset: Point::ZERO, roughness, ..symptoms };
            }
        }
        symptoms
    }

    fn rough_axes(&self) -> [bool; 3] {
        [0, 1, 2].map(|axis| self.roughness[axis] > ROUGH_AXIS * self.roughness.max_abs())
    }

    /// What the polynomials do not see has no direction, so then the longest axes along which anything varies are cut.
    fn axes_to_cut(&self) -> [bool; 3] {
        if !self.is_unseen {
            return self.rough_axes();
        }
        let (dim, extent) = (self.piece.dim(), self.piece.bounds.extent());
        let varies = |axis: usize| self.roughness[axis] > NEGLIGIBLE * self.roughness.max_abs();
        let longest = (0..dim).filter(|&axis| varies(axis)).map(|axis| extent[axis]).fold(0.0, f64::max);
        [0, 1, 2].map(|axis| axis < dim && (longest == 0.0 || varies(axis) && extent[axis] > LONG_AXIS * longest))
    }
}

/// For each axis of the tree, the squared norm of the derivative along it of the gradient's last two degrees, in units of the
/// piece. Several fields count as much as the energies of those degrees do.
fn roughness(subject: Subject, indicator: &PieceIndicator, number: usize, jets: &Mat<f64>) -> Point {
    let (form, grid) = (subject.form, &subject.assembly.grid);
    let piece = &grid.pieces[number];
    let (dim, size) = (piece.dim(), piece.basis.len());
    let top = piece.degree().checked_sub(3).map_or(0, |lower| count(dim, lower))..count(dim, piece.degree() - 1);
    let mut tops = Mat::zeros(size, dim * form.conserved.len());
    for (rank, &component) in form.conserved.iter().enumerate() {
        for axis in 0..dim {
            let entry = &jets.col_as_slice(component)[size + axis * piece.gradient_size..];
            tops.col_as_slice_mut(rank * dim + axis)[top.clone()].copy_from_slice(&entry[top.clone()]);
        }
    }
    if indicator.energies.len() > 1 {
        let field_of = |column: usize| form.energy_field(form.conserved[column / dim]);
        let mut squares = vec![0.0; indicator.energies.len()];
        (0..tops.ncols()).for_each(|column| squares[field_of(column)] += tops.col(column).squared_norm_l2());
        for column in (0..tops.ncols()).filter(|&column| squares[field_of(column)] > 0.0) {
            let weight = (indicator.energies[field_of(column)].last_band / squares[field_of(column)]).sqrt();
            tops.col_as_slice_mut(column).iter_mut().for_each(|term| *term *= weight);
        }
    }
    let mut curvatures = Mat::zeros(dim * top.end, tops.ncols());
    piece.basis.add_gradients(&grid.engine, curvatures.as_mut(), tops.as_ref());
    let along = |direction: Point| {
        let sum = (0..dim).fold(Mat::<f64>::zeros(top.end, tops.ncols()), |sum, axis| {
            sum + curvatures.subrows(axis * top.end, top.end) * direction[axis]
        });
        sum.squared_norm_l2()
    };
    Point::from_fn(|axis| {
        if axis < dim { along(subject.mesh.turn.0[axis]) * piece.bounds.extent()[axis].powi(2) } else { 0.0 }
    })
}

/// The share of the norm of a piece's last two degrees that is only the ridge of its Gram matrix.
fn share_of_ridge(subject: Subject, number: usize) -> f64 {
    let grid = &subject.assembly.grid;
    let piece = &grid.pieces[number];
    let mut tops = grid.polynomials(number, subject.state.x.as_ref());
    tops.subrows_mut(0, count(piece.dim(), piece.degree() - 2)).fill(0.0);
    piece.basis.share_of_ridge(&grid.engine, tops.as_ref())
}
