//! What is estimated: some solutions on a mesh.

use super::resolution::Functions;
use crate::base::space::Slot;
use crate::loss::energy::{Assembly, Instant, Loads, Mesh, Piece, Scales, State};
use crate::model::{Argument, Law, WeakForm};
use faer::Mat;

/// Some solutions with their loads.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub form: &'a WeakForm<'a>,
    pub mesh: &'a Mesh,
    pub assembly: &'a Assembly,
    pub state: &'a State,
    pub loads: &'a Loads,
    pub is_adjoint: bool,
    /// The fields, if they are not the unknowns.
    pub recovery: Option<&'a Recovery>,
}

/// The fields of a solution whose unknowns are Kirchhoff potentials. The module `recovery` makes it.
pub struct Recovery {
    /// The fields, laid out as the unknowns of the pieces are.
    pub fields: Mat<f64>,
    /// For each piece and component.
    pub(super) errors: Vec<Vec<RecoveryError>>,
}

#[derive(Clone, Copy)]
pub struct RecoveryError {
    pub stretch: f64,
    pub misfit: f64,
    /// The energy in the gradient of u's last two degrees, over that of the two before.
    pub decay: f64,
}

impl RecoveryError {
    /// That of a component which is its own unknown.
    pub const NONE: Self = Self { stretch: 1.0, misfit: 0.0, decay: 0.0 };
}

impl<'a> Subject<'a> {
    /// A solution of the problem itself.
    pub fn new(form: &'a WeakForm, mesh: &'a Mesh, assembly: &'a Assembly, state: &'a State, loads: &'a Loads) -> Self {
        Self { form, mesh, assembly, state, loads, is_adjoint: false, recovery: None }
    }

    pub(super) fn recovery_error(&self, piece: usize, component: usize) -> RecoveryError {
        self.recovery.map_or(RecoveryError::NONE, |recovery| recovery.errors[piece][component])
    }

    /// The fields, laid out as the unknowns of the pieces are.
    pub fn fields(&self) -> &Mat<f64> {
        self.recovery.map_or(&self.state.x, |recovery| &recovery.fields)
    }

    pub fn scales(&self, piece: usize, field: usize) -> Scales {
        self.assembly.material(piece).scales[field]
    }

    /// A law as functions on a piece, in the first solution. What lies beyond a facet is taken to be as the piece is.
    pub fn functions<'f>(&'f self, number: usize, law: &'f Law, instant: Instant, sizes: Vec<usize>) -> Functions<'f> {
        let piece: &Piece = &self.assembly.grid.pieces[number];
        let on_piece = |&argument: &Argument| match argument {
            Argument::Outer(component) | Argument::Auxiliary(component) => Argument::Field(Slot::value(component)),
            other => other,
        };
        let arguments: Vec<Argument> = law.arguments.iter().map(on_piece).collect();
        let (jets, rates) = (self.state.pieces[number].jets.as_ref(), self.assembly.rates_on(number, self.state));
        let mut polynomials: Mat<f64> = piece.arguments(&arguments, jets, rates);
        for (column, value) in
            arguments.iter().enumerate().filter_map(|(j, &argument)| Some((j, instant.value(argument)?)))
        {
            polynomials[(0, column)] = value * piece.basis.norm_of_one();
        }
        Functions { tape: &law.tape, encloser: &law.encloser, piece, arguments: polynomials, sizes }
    }
}
