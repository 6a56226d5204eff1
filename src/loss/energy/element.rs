//! The operator of one box, kept as a chain of maps, so that residuals are matrix-free:
//!
//! ```text
//! unknowns → jumps j → jets (u, G) → moments (s, F) → numerical fluxes q̂ → residual
//! ```
//!
//! A residual that is taken this way is right to the round-off of each jump. One taken from the assembled matrix would lose
//! the level of a good conductor that floats in a poor one.

use super::coupling::{CoupledSurface, Coupling, CouplingBlock, CouplingBlocks, ElementLayout, JumpOf, JumpPart};
use super::material::Operating;
use super::numbering::Numbering;
use super::{CutFacet, Instant, Material, Piece, SurfaceData, columns_of};
use crate::base::error::Result;
use crate::base::space::Slot;
use crate::linalg::{Elimination, Engine, FactorPrecision, Square, add_multiple};
use crate::model::WeakForm;
use faer::{Mat, MatMut, MatRef};
use std::sync::{Arc, Mutex};

/// The unknowns of an element are those of its pieces, then its auxiliary unknowns, and then those of its traces. Boxes that are translates
/// share an element, so its pieces and facets serve for their matrices and not for their places.
pub struct Element {
    pub(super) pieces: Vec<Arc<Piece>>,
    pub(super) materials: Vec<Material>,
    /// The first unknown of each piece.
    pub(super) starts: Vec<usize>,
    /// The coupling of each facet.
    pub(super) couplings: Vec<Coupling>,
    /// The terms of the conditions that are no ties, and the springs that hold a free body.
    pub(super) blocks: CouplingBlocks,
    /// The number of unknowns that static condensation eliminates: all but the traces.
    pub(super) interior: usize,
    /// The number of all unknowns.
    pub(super) size: usize,
    /// The last condensation that was kept.
    pub(super) condensed: Mutex<Option<Condensed>>,
    /// The last condensation that a GPU has made, with its rate.
    #[cfg(feature = "cuda")]
    pub(super) on_device: Mutex<Option<(f64, crate::linalg::cuda::Eliminated)>>,
}

/// The matrix of an element with its interior eliminated.
#[derive(Clone)]
pub struct Condensed {
    pub elimination: Arc<Elimination>,
    pub schur: Arc<Square>,
    pub rate: f64,
    pub precision: FactorPrecision,
}

/// The geometry of one box.
pub(super) struct Parts<'a> {
    pub leaf: usize,
    pub pieces: &'a [Arc<Piece>],
    pub facets: Vec<&'a Arc<CutFacet>>,
}

/// Some solutions on a piece: see [`Piece`] for the shape of these matrices.
#[derive(Clone)]
pub struct PieceState {
    pub jets: Mat<f64>,
    pub moments: Mat<f64>,
}

/// Some solutions at a tie, in the modes of its facet, with a column for each component of each.
#[derive(Clone)]
pub struct TieState {
    pub jump: Mat<f64>,
    /// The numerical flux out of the piece.
    pub flux: Mat<f64>,
}

/// The data on the facets of an element, in the unknowns and the modes of that element.
#[derive(Clone, Default)]
pub(super) struct SurfaceLoads {
    /// What the inflows add to the residual.
    pub inflows: Option<Mat<f64>>,
    /// What the targets add to the jumps of carrying sides, each with the number of its coupling.
    pub targets: Vec<(usize, Mat<f64>)>,
}

/// The jumps of all ties of an element, coupling after coupling, and the jets of its pieces.
pub(super) struct Kinematics {
    pub jumps: Vec<Mat<f64>>,
    pub jets: Vec<Mat<f64>>,
}

impl Parts<'_> {
    /// The first unknown of each piece, the layout of each facet, and the counts of the interior unknowns and of all.
    fn layouts(&self, form: &WeakForm) -> (Vec<usize>, Vec<ElementLayout>, [usize; 2]) {
        let mut numbering = Numbering::default();
        let starts: Vec<usize> = self.pieces.iter().map(|piece| numbering.next(piece.unknowns()).start).collect();
        let mut layouts = vec![ElementLayout::default(); self.facets.len()];
        for (layout, facet) in layouts.iter_mut().zip(&self.facets) {
            for (side, place) in facet.places.iter().enumerate().filter(|(_, place)| place.leaf == self.leaf) {
                layout.pieces[side] = Some((place.part, starts[place.part]));
            }
            if layout.pieces[facet.carrying_side()].is_some() {
                layout.auxiliary = numbering.next(facet.auxiliary_size(form));
            }
        }
        let interior = numbering.0;
        for (layout, facet) in layouts.iter_mut().zip(&self.facets) {
            layout.trace = numbering.next(facet.trace_size(form));
        }
        (starts, layouts, [interior, numbering.0])
    }
}

impl JumpPart {
    /// Adds its share to the jumps of some solutions.
    fn add_to(&self, engine: &Engine, jumps: &mut Mat<f64>, x: MatRef<f64>) {
        let jumps = jumps.get_mut(.., columns_of(Slot::value(self.component), x.ncols()));
        add_mapped(engine, jumps, self.factor, self.matrix(), x.get(self.unknowns.clone(), ..));
    }

    /// Subtracts the work that some fluxes do on its unknowns.
    fn subtract_from(&self, engine: &Engine, residual: &mut Mat<f64>, fluxes: &Mat<f64>) {
        let fluxes = fluxes.get(.., columns_of(Slot::value(self.component), residual.ncols()));
        let transposed = self.matrix().map(MatRef::transpose);
        add_mapped(engine, residual.get_mut(self.unknowns.clone(), ..), -self.factor, transposed, fluxes);
    }
}

/// `sum += factor·matrix·x`, where no matrix stands for the identity.
fn add_mapped(engine: &Engine, sum: MatMut<f64>, factor: f64, matrix: Option<MatRef<f64>>, x: MatRef<f64>) {
    match matrix {
        Some(matrix) => engine.add_product(sum, factor, matrix, x),
        None => add_multiple(sum, factor, x),
    }
}

impl Element {
    /// Where the laws depend on the state, `states` has that of each piece and `x` the element's unknowns.
    pub(super) fn new<'s>(
        form: &WeakForm,
        engine: &Engine,
        parts: &Parts,
        instant: Instant,
        states: impl Fn(usize) -> Option<Operating<'s>>,
        x: MatRef<f64>,
    ) -> Result<Self> {
        let (starts, layouts, [interior, size]) = parts.layouts(form);
        let material =
            |(number, piece): (usize, &Arc<Piece>)| Material::new(form, engine, piece, instant, states(number));
        let materials: Vec<Material> = parts.pieces.iter().enumerate().map(material).collect::<Result<_>>()?;
        let (mut couplings, mut blocks) = (Vec::with_capacity(layouts.len()), CouplingBlocks::default());
        for (&facet, layout) in parts.facets.iter().zip(&layouts) {
            let surface = CoupledSurface::new(form, engine, facet, layout, parts.pieces);
            couplings.push(Coupling::new(&surface, facet.clone(), &materials, instant, x, &mut blocks)?);
        }
        Ok(Self {
            pieces: parts.pieces.to_vec(),
            materials,
            starts,
            couplings,
            blocks,
            interior,
            size,
            condensed: Mutex::default(),
            #[cfg(feature = "cuda")]
            on_device: Mutex::default(),
        })
    }

    /// Adds the data of one facet to the loads.
    pub(super) fn add_loads(
        &self,
        loads: &mut SurfaceLoads,
        coupling: usize,
        surface: &CoupledSurface,
        data: &SurfaceData,
    ) {
        let (form, shape) = (surface.form, &surface.facet.shape);
        let solutions = data.targets.ncols() / form.components();
        if shape.mode_count > 0 && data.targets.norm_max() > 0.0 {
            loads.targets.push((coupling, surface.projected(data.targets.as_ref())));
        }
        let Some(condition) = surface.condition() else { return };
        for &component in form.conserved.iter() {
            let is_dirichlet = shape.sides.len() == 1
                && condition.is_tied[component]
                && !condition.has_auxiliary[component]
                && !condition.sliding.contains(&component);
            let inflows = data.inflows.get(.., columns_of(Slot::value(component), solutions));
            if !is_dirichlet && inflows.norm_max() > 0.0 {
                let receiver = surface.receiver(component);
                let sum = loads.inflows.get_or_insert_with(|| Mat::zeros(self.size, solutions));
                let mut rows = sum.get_mut(surface.unknowns(receiver), ..);
                rows += surface.tested(receiver, inflows);
            }
        }
    }

    /// The jumps and the jets of some solutions, or with `is_transposed` of some test functions.
    pub(super) fn kinematics(
        &self,
        engine: &Engine,
        x: MatRef<f64>,
        loads: &SurfaceLoads,
        is_transposed: bool,
    ) -> Kinematics {
        let mut jets = Vec::with_capacity(self.pieces.len());
        for (piece, &start) in self.pieces.iter().zip(&self.starts) {
            jets.push(piece.broken_jets(engine, x.subrows(start, piece.unknowns())));
        }
        let mut jumps = Vec::with_capacity(self.couplings.len());
        for (number, coupling) in self.couplings.iter().enumerate() {
            let facet = &coupling.facet;
            for tie in &coupling.ties {
                let piece = &self.pieces[tie.piece];
                let mut jump = Mat::zeros(facet.shape.mode_count, piece.components() * x.ncols());
                for (_, target) in
                    loads.targets.iter().filter(|(of, _)| *of == number && tie.side == facet.carrying_side())
                {
                    jump += target;
                }
                for (component, _) in tie.penalties.iter().enumerate().filter(|(_, penalty)| **penalty == 0.0) {
                    jump.get_mut(.., columns_of(Slot::value(component), x.ncols())).fill(0.0);
                }
                let function = if is_transposed { JumpOf::Test } else { JumpOf::Trial };
                tie.parts(function).iter().for_each(|part| part.add_to(engine, &mut jump, x));
                let gradients = jets[tie.piece].get_mut(piece.basis.len().., ..);
                facet.shape.sides[tie.side].lift(engine, gradients, piece.dim(), 1.0, jump.as_ref());
                jumps.push(jump);
            }
        }
        Kinematics { jumps, jets }
    }

    /// The residual and the state of each tie, given the jumps and the moments of each piece.
    pub(super) fn residual(
        &self,
        engine: &Engine,
        x: MatRef<f64>,
        loads: &SurfaceLoads,
        (jumps, moments): (Vec<Mat<f64>>, &[Mat<f64>]),
        is_transposed: bool,
    ) -> (Mat<f64>, Vec<TieState>) {
        let solutions = x.ncols();
        let mut residual = loads.inflows.clone().unwrap_or_else(|| Mat::zeros(self.size, solutions));
        for ((piece, &start), moments) in self.pieces.iter().zip(&self.starts).zip(moments) {
            let (values, gradients) = moments.split_at_row(piece.basis.len());
            let mut forces = values.to_owned();
            piece.basis.add_gradients_transposed(engine, forces.as_mut(), gradients);
            piece.add_unpadded(residual.subrows_mut(start, piece.unknowns()), -1.0, forces.as_ref());
        }
        let ties = self.couplings.iter().flat_map(|coupling| coupling.ties.iter().map(move |tie| (coupling, tie)));
        let mut states = Vec::with_capacity(jumps.len());
        for ((coupling, tie), jump) in ties.zip(jumps) {
            let piece = &self.pieces[tie.piece];
            let mut flux = jump.clone();
            for column in 0..flux.ncols() {
                flux.col_as_slice_mut(column).iter_mut().for_each(|entry| *entry *= tie.penalties[column / solutions]);
            }
            let fluxes = moments[tie.piece].get(piece.basis.len().., ..);
            coupling.facet.shape.sides[tie.side].add_normal_fluxes(engine, flux.as_mut(), piece.dim(), fluxes);
            let function = if is_transposed { JumpOf::Trial } else { JumpOf::Test };
            tie.parts(function).iter().for_each(|part| part.subtract_from(engine, &mut residual, &flux));
            states.push(TieState { jump, flux });
        }
        for CouplingBlock { rows, columns, matrix } in &self.blocks.0 {
            let (to, from, matrix) =
                if is_transposed { (columns, rows, matrix.transpose()) } else { (rows, columns, matrix.as_ref()) };
            engine.add_product(residual.get_mut(to.clone(), ..), -1.0, matrix, x.get(from.clone(), ..));
        }
        (residual, states)
    }

    /// The memory that the element holds, without its condensation.
    pub(super) fn bytes(&self) -> usize {
        self.materials.iter().map(Material::bytes).sum::<usize>()
            + self.couplings.iter().map(Coupling::bytes).sum::<usize>()
            + self.blocks.0.iter().map(|block| 8 * block.rows.len() * block.columns.len()).sum::<usize>()
    }
}
