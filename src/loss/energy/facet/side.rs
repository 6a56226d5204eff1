//! What ties one piece K to a facet F: the restriction, the lifting and the penalty.
//!
//! With the basis functions φ of the piece and the modes μ of the facet, the restriction has the entries `⟨μ, φ⟩_F`, and the
//! lifting `⟨μ, φ·nᵢ⟩_F` for each axis i. The penalty is `τ = PENALTY·p·modulus/thickness`.

use super::{FacetShape, entries};
use crate::base::space::{Matrix, Point};
use crate::linalg::{Engine, Recipe, RecipeView};
use crate::loss::energy::{Mesh, Piece};
use crate::model::Carrier;
use faer::{Mat, MatMut, MatRef};
use std::sync::Arc;

/// The penalty, in units of `degree × modulus / thickness`. Any gives a stable method; near this one the errors are least.
const PENALTY: f64 = 6.0;

/// One piece at a facet.
pub struct FacetSide {
    /// The depth of the piece behind the facet.
    pub thickness: f64,
    /// The products `⟨φ, μ⟩`, with a column for each mode. Their transpose is the restriction, which takes a polynomial on the piece
    /// to its projection on the modes. Stored this way, the columns are long, and little is lost to padding.
    pub products: Arc<Mat<f64>>,
    lifting: Lifting,
}

/// Takes a jump to what it adds to the discrete gradient, `⟨j, φ·n⟩`.
enum Lifting {
    /// With this outward normal it is the transposed restriction, times each entry of the normal.
    Flat(Point),
    Curved(Mat<f64>),
}

impl FacetSide {
    pub(super) fn new(engine: &Engine, shape: &FacetShape, side: usize, piece: &Piece, thickness: f64) -> Self {
        let (FacetShape { rule, modes, .. }, sign) = (shape, if side == 0 { 1.0 } else { -1.0 });
        let is_tied = shape.has_trace || side == usize::from(shape.carrier == Carrier::Outer);
        if modes.ncols() == 0 {
            return Self { thickness, products: Mat::new().into(), lifting: Lifting::Flat(Point::ZERO) };
        }
        let table = piece.basis.table(&shape.points(side));
        let lifting = match shape.flat_normal {
            None if is_tied => {
                let size = piece.gradient_size;
                let mut lifting = Mat::zeros(piece.dim() * size, modes.ncols());
                for axis in 0..piece.dim() {
                    let weights = rule
                        .weighted(&shape.closing_normals(side).iter().map(|n| sign * n[axis]).collect::<Vec<f64>>());
                    let block = piece.basis.against(engine, &table, size, &weights, modes.as_ref());
                    lifting.subrows_mut(axis * size, size).copy_from(block);
                }
                Lifting::Curved(lifting)
            }
            normal => Lifting::Flat(normal.unwrap_or_default() * sign),
        };
        let mut products = piece.basis.against(engine, &table, piece.basis.len(), &rule.weights, modes.as_ref());
        if piece.is_whole() {
            // On the side of a box, orthogonality makes most entries vanish. As exact zeros they need not be sent to a GPU.
            let round_off = (rule.len() as f64).sqrt() * f64::EPSILON * products.norm_max();
            faer::zip!(&mut products)
                .for_each(|faer::unzip!(entry)| *entry = if entry.abs() > round_off { *entry } else { 0.0 });
        }
        Self { thickness, products: products.into(), lifting }
    }

    /// The number of entries in its matrices.
    pub(super) fn entries(&self) -> usize {
        match &self.lifting {
            Lifting::Flat(_) => entries(&self.products),
            Lifting::Curved(lifting) => entries(&self.products) + entries(lifting),
        }
    }

    /// Adds the lifting of some jumps to some gradients.
    pub fn lift(&self, engine: &Engine, mut gradients: MatMut<f64>, dim: usize, factor: f64, jumps: MatRef<f64>) {
        match &self.lifting {
            Lifting::Curved(lifting) => engine.add_product(gradients, factor, lifting.as_ref(), jumps),
            Lifting::Flat(normal) => {
                let size = gradients.nrows() / dim;
                for axis in (0..dim).filter(|&axis| normal[axis] != 0.0) {
                    let block = gradients.as_mut().subrows_mut(axis * size, size);
                    engine.add_product(block, factor * normal[axis], self.products.subrows(0, size), jumps);
                }
            }
        }
    }

    /// [`Self::lift`], as steps of a recipe. With no jumps, each mode is lifted in a column of its own.
    pub fn record_lift<'a>(
        &'a self,
        recipe: &mut Recipe<'a>,
        gradients: RecipeView,
        dim: usize,
        factor: f64,
        jumps: Option<RecipeView>,
    ) {
        match &self.lifting {
            Lifting::Curved(lifting) => {
                let lifting = recipe.borrowed(lifting);
                recipe.add_product(gradients, factor, Some(lifting), jumps);
            }
            Lifting::Flat(normal) => {
                let (size, products) = (gradients.height / dim, recipe.borrowed(&self.products));
                for axis in (0..dim).filter(|&axis| normal[axis] != 0.0) {
                    let block = gradients.rows(axis * size..(axis + 1) * size);
                    recipe.add_product(block, factor * normal[axis], Some(products.rows(0..size)), jumps);
                }
            }
        }
    }

    /// The transpose of [`Self::lift`]: adds the modes of `F·n` for some polynomial fluxes F.
    pub fn add_normal_fluxes(&self, engine: &Engine, mut modes: MatMut<f64>, dim: usize, fluxes: MatRef<f64>) {
        match &self.lifting {
            Lifting::Curved(lifting) => engine.add_product(modes, 1.0, lifting.transpose(), fluxes),
            Lifting::Flat(normal) => {
                let size = fluxes.nrows() / dim;
                for axis in (0..dim).filter(|&axis| normal[axis] != 0.0) {
                    let block = fluxes.subrows(axis * size, size);
                    engine.add_product(modes.as_mut(), normal[axis], self.products.subrows(0, size).transpose(), block);
                }
            }
        }
    }

    /// The penalty τ for a modulus, without what a flow adds.
    pub fn penalty(&self, piece: &Piece, modulus: f64) -> f64 {
        penalty(piece, modulus, self.thickness)
    }
}

pub(super) fn penalty(piece: &Piece, modulus: f64, thickness: f64) -> f64 {
    PENALTY * piece.degree() as f64 * modulus / thickness
}

/// The length h in the trace inequality `‖v‖²_F ≲ p²/h·‖v‖²_K`. It is the extent of the piece along the facet's normals,
/// `(Σᵢ mean(nᵢ²)/extentᵢ²)^−½`, or if that is less, the height `dim·volume/area` of a cone on the facet.
pub(super) fn thickness(mesh: &Mesh, piece: &Piece, normal_moments: Matrix, area: f64) -> f64 {
    let mut steepness = 0.0;
    for axis in 0..piece.dim() {
        let direction = mesh.turn.0[axis];
        steepness += direction.dot(normal_moments * direction) / piece.bounds.extent()[axis].powi(2);
    }
    f64::powf(steepness, -0.5).min(piece.dim() as f64 * piece.volume / area)
}
