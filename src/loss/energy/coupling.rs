//! A facet as the element of one box sees it: the ties of its pieces, and the matrix of its condition.
//!
//! A **tie** joins one piece to its target t, and has a jump for the solution u and one for the test function v. At an
//! interface within a box, only the **carrying** side is tied. The inflow g does its work on a **receiver**.
//!
//! | Facet | Jump of u | Jump of v | Further term |
//! | --- | --- | --- | --- |
//! | A cut, with the trace û | `û − u` | `v̂ − v` | |
//! | Dirichlet | `t − u` | `−v` | |
//! | A roller | `t − n⊗n·u` | `−n⊗n·v` | `−⟨g, v⟩` |
//! | Neumann, or a weak Robin condition | | | `−⟨g(u), v⟩` |
//! | A strong Robin condition, with the auxiliary value w | `w − u` | `w' − v` | `−⟨g(w), w'⟩` |
//! | An interface, with the far side's u₂ and a ratio k | `k·u₂ + t − u` | `v₂ − v` | `−⟨g, v₂⟩` |
//! | The same with a resistance R, and the auxiliary flux w | `k·u₂ + t − R·w − u` | `v₂ − R·w' − v` | `R·⟨w, w'⟩` too, so that `w = q̂` |

use super::nodal::evaluate_law;
use super::{Basis, CutFacet, Instant, Material, Piece, SurfaceData};
use crate::base::error::Result;
use crate::base::space::Slot;
use crate::base::tabulation::Tabulation;
use crate::linalg::{Engine, scaled_rows};
use crate::model::{Argument, Carrier, Condition, Law, Output, WeakForm};
use faer::{Mat, MatRef};
use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

/// Where the unknowns that a facet touches stand among those of an element.
#[derive(Clone, Default)]
pub struct ElementLayout {
    /// For each side that is in the element: the number of its piece there, and the first unknown of that.
    pub pieces: [Option<(usize, usize)>; 2],
    pub trace: Range<usize>,
    pub auxiliary: Range<usize>,
}

pub struct Coupling {
    /// The facet, or a translate of it.
    pub(super) facet: Arc<CutFacet>,
    pub(super) layout: ElementLayout,
    pub(super) ties: Vec<Tie>,
    /// The coefficients of the condition at the nodes, or in one row if they are the same at all.
    coefficients: Mat<f64>,
    /// Whether its matrix and the problem's data give the condition in any state.
    pub(super) is_affine: bool,
}

/// What ties one side of a facet to its target.
pub(super) struct Tie {
    pub side: usize,
    /// The number of its piece in the element.
    pub piece: usize,
    /// For each component. It is zero for one that is not tied.
    pub penalties: Vec<f64>,
    /// The parts of the jump `Π(t − u)`.
    pub trial: Vec<JumpPart>,
    /// The parts of the jump of a test function. It differs across a partition ratio, and where a target depends on the fields.
    pub test: Option<Vec<JumpPart>>,
}

/// What some unknowns add to the jump of one component: `factor·matrix·unknowns`.
#[derive(Clone)]
pub(super) struct JumpPart {
    pub component: usize,
    pub unknowns: Range<usize>,
    pub factor: f64,
    /// The transpose of the matrix. None stands for the identity. Only as many rows count as there are unknowns.
    pub transpose: Option<Arc<Mat<f64>>>,
}

/// A dense part of the matrix of an element.
pub(super) struct CouplingBlock {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub matrix: Mat<f64>,
}

/// The dense parts of the matrix of an element. Those in the same place are summed, since a piece may have many facets with a
/// Robin condition.
#[derive(Default)]
pub(super) struct CouplingBlocks(pub Vec<CouplingBlock>);

/// A facet with its pieces, for work at its nodes.
pub(super) struct CoupledSurface<'a> {
    pub form: &'a WeakForm<'a>,
    engine: &'a Engine,
    pub facet: &'a CutFacet,
    layout: &'a ElementLayout,
    pieces: &'a [Arc<Piece>],
    tables: [OnceCell<Tabulation>; 2],
}

/// The functions that an argument of a condition is a sum of.
enum CouplingOperand<'a> {
    /// The first `size` polynomials of a piece, or their derivatives along an axis.
    Polynomials {
        basis: &'a Basis,
        table: &'a Tabulation,
        size: usize,
        axis: Option<usize>,
    },
    Modes(&'a Mat<f64>),
}

/// Whose jump is meant: that of the solution, or that of a test function.
#[derive(Clone, Copy)]
pub enum JumpOf {
    Trial,
    Test,
}

impl CouplingBlocks {
    pub fn add(&mut self, block: CouplingBlock) {
        match self.0.iter_mut().find(|known| known.rows == block.rows && known.columns == block.columns) {
            Some(known) => known.matrix += block.matrix,
            None => self.0.push(block),
        }
    }
}

impl Tie {
    pub fn parts(&self, function: JumpOf) -> &[JumpPart] {
        match function {
            JumpOf::Trial => &self.trial,
            JumpOf::Test => self.test.as_ref().unwrap_or(&self.trial),
        }
    }
}

impl JumpPart {
    pub fn matrix(&self) -> Option<MatRef<'_, f64>> {
        self.transpose.as_ref().map(|transpose| transpose.subrows(0, self.unknowns.len()).transpose())
    }

    fn is_like(&self, other: &Self) -> bool {
        let address = |part: &Self| part.transpose.as_ref().map(Arc::as_ptr);
        (self.component, &self.unknowns, self.factor) == (other.component, &other.unknowns, other.factor)
            && address(self) == address(other)
    }
}

impl CouplingOperand<'_> {
    /// The raw functions at the nodes: Legendre products for a piece, and else the modes.
    fn raw(&self) -> Mat<f64> {
        match *self {
            Self::Polynomials { table, size, .. } => table.matrix(size),
            Self::Modes(modes) => modes.clone(),
        }
    }

    /// The sums over the nodes of each raw function times some values.
    fn raw_sums(&self, engine: &Engine, values: MatRef<f64>) -> Mat<f64> {
        match *self {
            Self::Polynomials { table, size, .. } => table.sums(size, values),
            Self::Modes(modes) => engine.product(modes.transpose(), values),
        }
    }

    /// Turns sums against the raw functions into sums against the functions of the operand.
    fn finish(&self, engine: &Engine, mut sums: Mat<f64>) -> Mat<f64> {
        let Self::Polynomials { basis, size, axis, .. } = *self else { return sums };
        basis.orthonormalise(engine, sums.as_mut());
        let Some(axis) = axis else { return sums };
        let mut vectors = Mat::zeros(basis.frame.axes.len() * size, sums.ncols());
        vectors.subrows_mut(axis * size, size).copy_from(&sums);
        sums.fill(0.0);
        basis.add_gradients_transposed(engine, sums.as_mut(), vectors.as_ref());
        sums
    }

    fn values(&self, engine: &Engine, unknowns: MatRef<f64>) -> Mat<f64> {
        match *self {
            Self::Modes(modes) => engine.product(modes.as_ref(), unknowns),
            Self::Polynomials { basis, table, axis: None, .. } => basis.values(engine, table, unknowns),
            Self::Polynomials { basis, table, size, axis: Some(axis) } => {
                let mut gradients = Mat::zeros(basis.frame.axes.len() * size, unknowns.ncols());
                basis.add_gradients(engine, gradients.as_mut(), unknowns);
                basis.values(engine, table, gradients.subrows(axis * size, size))
            }
        }
    }
}

impl<'a> CoupledSurface<'a> {
    /// `pieces` are those of the box.
    pub fn new(
        form: &'a WeakForm,
        engine: &'a Engine,
        facet: &'a CutFacet,
        layout: &'a ElementLayout,
        pieces: &'a [Arc<Piece>],
    ) -> Self {
        Self { form, engine, facet, layout, pieces, tables: Default::default() }
    }

    /// The condition, if this box has the side that carries it.
    pub fn condition(&self) -> Option<Arc<Condition>> {
        self.layout.pieces[self.facet.carrying_side()].and_then(|_| self.facet.condition(self.form))
    }

    /// The side and the slot of an argument, if it is a polynomial on a piece.
    fn polynomial(&self, argument: Argument) -> Option<(usize, Slot)> {
        match argument {
            Argument::Field(slot) => Some((0, slot)),
            Argument::Outer(component) if !self.facet.shape.has_trace => Some((1, Slot::value(component))),
            _ => None,
        }
    }

    fn piece(&self, side: usize) -> (&Piece, usize) {
        let (number, first) = self.layout.pieces[side].expect("a condition uses only the pieces of its own box");
        (&self.pieces[number], first)
    }

    fn unknowns_of_side(&self, side: usize, component: usize) -> Range<usize> {
        let (piece, first) = self.piece(side);
        first + piece.unknowns_of(component).start..first + piece.unknowns_of(component).end
    }

    /// The unknowns of the element that make an argument. Between boxes, `Argument::Outer` is the trace.
    pub fn unknowns(&self, argument: Argument) -> Range<usize> {
        let block = |first: usize, rank: usize| {
            let size = self.facet.shape.mode_count;
            first + rank * size..first + (rank + 1) * size
        };
        match (self.polynomial(argument), argument) {
            (Some((side, slot)), _) => self.unknowns_of_side(side, slot.component),
            (_, Argument::Outer(component)) => {
                block(self.layout.trace.start, self.form.conserved.partition_point(|&other| other < component))
            }
            (_, Argument::Auxiliary(component)) => {
                let before =
                    |condition: Arc<Condition>| condition.has_auxiliary[..component].iter().filter(|&&has| has).count();
                block(self.layout.auxiliary.start, self.condition().map_or(0, before))
            }
            _ => 0..0,
        }
    }

    fn operand(&self, argument: Argument) -> CouplingOperand<'_> {
        let Some((side, slot)) = self.polynomial(argument) else {
            return CouplingOperand::Modes(&self.facet.shape.modes);
        };
        let piece = self.piece(side).0;
        CouplingOperand::Polynomials {
            basis: &piece.basis,
            table: self.tables[side].get_or_init(|| piece.basis.table(&self.facet.points(side))),
            size: piece.unknowns_of(slot.component).len(),
            axis: slot.partial.axes().first().copied(),
        }
    }

    /// The test function that the inflow of a component loads.
    pub fn receiver(&self, component: usize) -> Argument {
        match self.facet.shape.carrier {
            Carrier::AuxiliaryValue => Argument::Auxiliary(component),
            Carrier::Inner if self.facet.places.len() == 2 => Argument::Outer(component),
            _ => Argument::Field(Slot::value(component)),
        }
    }

    /// `⟨values, v⟩` for the functions v of an argument.
    pub fn tested(&self, argument: Argument, values: MatRef<f64>) -> Mat<f64> {
        let (operand, weighted) = (self.operand(argument), scaled_rows(values, self.facet.weights()));
        operand.finish(self.engine, operand.raw_sums(self.engine, weighted.as_ref()))
    }

    /// The modes of some functions that are given at the nodes.
    pub fn projected(&self, values: MatRef<f64>) -> Mat<f64> {
        self.engine.product(self.facet.shape.modes.transpose(), scaled_rows(values, self.facet.weights()).as_ref())
    }

    /// The matrix `⟨coefficient·trial, test⟩`.
    fn matrix(&self, test: &CouplingOperand, coefficient: &[f64], trial: &CouplingOperand) -> Mat<f64> {
        let weights: Vec<f64> =
            self.facet.weights().iter().zip(coefficient.iter().cycle()).map(|(w, c)| w * c).collect();
        let raw = match (test, trial) {
            (
                &CouplingOperand::Polynomials { table, size, .. },
                &CouplingOperand::Polynomials { table: of_trial, size: size_of_trial, .. },
            ) if std::ptr::eq(table, of_trial) && size == size_of_trial => table.gram(size, &weights),
            _ => trial.raw_sums(self.engine, scaled_rows(test.raw().as_ref(), &weights).as_ref()),
        };
        test.finish(self.engine, trial.finish(self.engine, raw).transpose().to_owned())
    }

    /// The arguments of a law at the nodes, in one solution of the element.
    pub fn state(&self, law: &Law, x: MatRef<f64>) -> Mat<f64> {
        let mut state = Mat::zeros(self.facet.weights().len(), law.arguments.len());
        for (column, &argument) in law.arguments.iter().enumerate().filter(|(_, argument)| argument.is_state()) {
            let values = self.operand(argument).values(self.engine, x.get(self.unknowns(argument), ..));
            state.col_mut(column).copy_from(values.col(0));
        }
        state
    }

    /// The part of a jump that is `factor` times an argument.
    fn multiple(&self, component: usize, factor: f64, argument: Argument) -> JumpPart {
        let transpose = self.polynomial(argument).map(|(side, _)| self.facet.shape.sides[side].products.clone());
        JumpPart { component, unknowns: self.unknowns(argument), factor, transpose }
    }

    /// The part of a jump that is an argument times a coefficient, which is given at the nodes.
    fn jump_part(&self, component: usize, coefficient: &[f64], argument: Argument) -> JumpPart {
        let is_value = self.polynomial(argument).is_none_or(|(_, slot)| slot.partial.order() == 0);
        if is_value && super::nodal::is_uniform(coefficient) {
            return self.multiple(component, coefficient[0], argument);
        }
        let matrix =
            self.matrix(&CouplingOperand::Modes(&self.facet.shape.modes), coefficient, &self.operand(argument));
        JumpPart {
            component,
            unknowns: self.unknowns(argument),
            factor: 1.0,
            transpose: Some(matrix.transpose().to_owned().into()),
        }
    }

    /// The tie of one side, with only the piece's own part of the jump.
    fn bare_tie(&self, side: usize, material: &Material, is_tied: &dyn Fn(usize) -> bool) -> Tie {
        let (shape, piece) = (&self.facet.shape, self.piece(side).0);
        let (mut penalties, mut trial) = (vec![0.0; self.form.components()], Vec::new());
        for &component in self.form.conserved.iter().filter(|&&component| is_tied(component)) {
            let modulus = material.scales[self.form.energy_field(component)].modulus_across(shape.normal_moments);
            // Adding the outflow makes the numerical flux the upwind one.
            let outflow = material.outflow(component, self.facet.normals(), if side == 0 { 1.0 } else { -1.0 });
            penalties[component] = shape.sides[side].penalty(piece, modulus) + outflow;
            let (unknowns, products) = (self.unknowns_of_side(side, component), shape.sides[side].products.clone());
            trial.push(JumpPart { component, unknowns, factor: -1.0, transpose: Some(products) });
        }
        let piece = self.layout.pieces[side].map_or(0, |(number, _)| number);
        Tie { side, piece, penalties, trial, test: None }
    }
}

impl Coupling {
    /// `materials` are those of the box's pieces, and `x` has the unknowns of the element if its laws depend on them. The
    /// `blocks` gain the derivatives of its inflows, with their sign reversed.
    pub(super) fn new(
        surface: &CoupledSurface,
        facet: Arc<CutFacet>,
        materials: &[Material],
        instant: Instant,
        x: MatRef<f64>,
        blocks: &mut CouplingBlocks,
    ) -> Result<Self> {
        let layout = surface.layout.clone();
        let condition = surface.condition();
        let is_affine = condition.as_ref().is_none_or(|condition| condition.data.is_some());
        let mut coupling = Self { facet, layout, ties: Vec::new(), coefficients: Mat::new(), is_affine };
        if let Some(condition) = &condition {
            let (law, rule) = (&condition.coefficients, surface.facet.rule());
            let state = surface.state(law, x);
            let values = evaluate_law(surface.form, surface.facet.site, law, &rule, instant, state.as_ref())?;
            coupling.coefficients = if law.is_uniform() { values.subrows(0, 1).to_owned() } else { values };
            coupling.add_inflow_terms(surface, condition, blocks);
        }
        for side in 0..2 {
            let Some((piece, _)) = surface.layout.pieces[side] else { continue };
            match condition.as_ref().filter(|_| side == surface.facet.carrying_side()) {
                Some(condition) if condition.is_tied.contains(&true) => {
                    let tie = surface.bare_tie(side, &materials[piece], &|component| condition.is_tied[component]);
                    coupling.add_tie_to_target(surface, condition, tie, blocks);
                }
                None if surface.facet.shape.has_trace => {
                    let mut tie = surface.bare_tie(side, &materials[piece], &|_| true);
                    // Between boxes, the far side of a facet is its trace.
                    let to_trace = |&component: &usize| surface.multiple(component, 1.0, Argument::Outer(component));
                    tie.trial.extend(surface.form.conserved.iter().map(to_trace));
                    coupling.ties.push(tie);
                }
                _ => {}
            }
        }
        Ok(coupling)
    }

    /// One coefficient of the condition: at each node, or once if it is the same at all.
    pub fn coefficient(&self, number: usize) -> &[f64] {
        self.coefficients.col_as_slice(number)
    }

    fn add_inflow_terms(&self, surface: &CoupledSurface, condition: &Condition, blocks: &mut CouplingBlocks) {
        for term in &condition.terms {
            let (Output::Inflow(component), coefficient) = (term.output, self.coefficient(term.coefficient)) else {
                continue;
            };
            if coefficient.iter().any(|&value| value != 0.0) {
                let receiver = surface.receiver(component);
                let matrix = -surface.matrix(&surface.operand(receiver), coefficient, &surface.operand(term.trial));
                blocks.add(CouplingBlock {
                    rows: surface.unknowns(receiver),
                    columns: surface.unknowns(term.trial),
                    matrix,
                });
            }
        }
    }

    /// A test function is tied to the receiver of the inflow, so that the flux through the tie is conserved.
    fn add_tie_to_target(
        &mut self,
        surface: &CoupledSurface,
        condition: &Condition,
        mut tie: Tie,
        blocks: &mut CouplingBlocks,
    ) {
        let is_interface = surface.facet.places.len() == 2;
        let mut test = tie.trial.clone();
        for term in &condition.terms {
            if let Output::Target(component) = term.output {
                let part = surface.jump_part(component, self.coefficient(term.coefficient), term.trial);
                test.extend(condition.sliding.contains(&component).then(|| part.clone()));
                tie.trial.push(part);
            }
        }
        for &component in surface.form.conserved.iter() {
            let auxiliary = Argument::Auxiliary(component);
            if is_interface || condition.has_auxiliary[component] {
                test.push(surface.multiple(component, 1.0, surface.receiver(component)));
            }
            if is_interface && let Some(number) = condition.coefficient(Output::Target(component), auxiliary) {
                // The equation `w = q̂` of the auxiliary flux is scaled by the resistance, which keeps the matrix symmetric.
                let largest = self.coefficient(number).iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs()));
                let resistance =
                    largest.filter(|&value| value != 0.0).map_or(tie.penalties[component].recip(), |value| -value);
                test.push(surface.multiple(component, -resistance, auxiliary));
                let rows = surface.unknowns(auxiliary);
                let matrix = Mat::<f64>::identity(rows.len(), rows.len()) * resistance;
                blocks.add(CouplingBlock { columns: rows.clone(), rows, matrix });
            }
        }
        let is_same = test.len() == tie.trial.len() && test.iter().all(|a| tie.trial.iter().any(|b| a.is_like(b)));
        tie.test = (!is_same).then_some(test);
        self.ties.push(tie);
    }

    /// The data with which its matrix gives the true targets and inflows, in one solution of the element.
    pub(super) fn data_in_state(
        &self,
        surface: &CoupledSurface,
        condition: &Condition,
        instant: Instant,
        x: MatRef<f64>,
    ) -> Result<SurfaceData> {
        let (law, components) = (&condition.laws, surface.form.components());
        let state = surface.state(law, x);
        let mut outputs =
            evaluate_law(surface.form, surface.facet.site, law, &surface.facet.rule(), instant, state.as_ref())?;
        for term in &condition.terms {
            let column = match term.output {
                Output::Target(component) => component,
                Output::Inflow(component) => components + component,
            };
            let values = state.col_as_slice(law.arguments.iter().position(|&other| other == term.trial).unwrap_or(0));
            let products = values.iter().zip(self.coefficient(term.coefficient).iter().cycle());
            outputs
                .col_as_slice_mut(column)
                .iter_mut()
                .zip(products)
                .for_each(|(output, (value, c))| *output -= c * value);
        }
        Ok(SurfaceData::of_outputs(outputs.as_ref()))
    }

    pub(super) fn bytes(&self) -> usize {
        8 * self.coefficients.nrows() * self.coefficients.ncols() + 500
    }
}
