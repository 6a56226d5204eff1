//! The laws of a weak form at some nodes of a piece, in a state of the fields.

use super::{Jets, Piece};
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::expr::{Inputs, Tape};
use crate::geometry::Node;
use crate::linalg::Engine;
use crate::model::{Argument, Site, WeakForm};
use faer::MatRef;
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

/// What stands for a zero in the derivatives of a law. That of a norm is 0/0 there.
const LEAST: f64 = 1e-40;

/// What the laws are taken at, beside a place.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    pub time: f64,
    /// The share of the load that is applied.
    pub load: f64,
    /// The unknowns of pieces, in up to three columns: plain, lifted, and their rates. None where the laws need none.
    pub fields: Option<MatRef<'a, f64>>,
}

impl Arguments<'_> {
    pub const STEADY: Self = Self { time: 0.0, load: 1.0, fields: None };
}

/// One for each node.
type Values = Rc<[f64]>;

pub struct Sample<'a> {
    pub form: &'a WeakForm<'a>,
    engine: &'a Engine,
    piece: &'a Piece,
    points: &'a [Point],
    arguments: Arguments<'a>,
    jets: OnceCell<Arc<Jets>>,
    known: RefCell<BTreeMap<(Slot, usize), Values>>,
}

impl<'a> Sample<'a> {
    /// `arguments` has the unknowns of this piece alone. The jets are found when they are needed, unless they are given.
    pub fn new(
        form: &'a WeakForm<'a>,
        engine: &'a Engine,
        piece: &'a Piece,
        (points, jets): (&'a [Point], Option<Arc<Jets>>),
        arguments: Arguments<'a>,
    ) -> Self {
        Self {
            form,
            engine,
            piece,
            points,
            arguments,
            jets: jets.map(OnceCell::from).unwrap_or_default(),
            known: RefCell::default(),
        }
    }

    pub fn jets(&self) -> &Jets {
        self.jets.get_or_init(|| Arc::new(self.piece.network.activations(self.points)))
    }

    /// Values come from the plain unknowns and derivatives from the lifted, as they do in the loss.
    pub fn of(&self, argument: Argument) -> Values {
        let uniform = |value: f64| std::iter::repeat_n(value, self.points.len()).collect();
        let (slot, column) = match argument {
            Argument::Field(slot) => (slot, slot.partial.order().min(1)),
            Argument::Rate(component) => (Slot::value(component), 2),
            Argument::Time => return uniform(self.arguments.time),
            Argument::Load => return uniform(self.arguments.load),
        };
        let Some(x) = self.arguments.fields.filter(|x| column < x.ncols()) else { return uniform(0.0) };
        let values = || {
            self.piece
                .evaluate(self.engine, self.jets(), self.points, x.subcols(column, 1), slot)
                .col_as_slice(0)
                .into()
        };
        self.known.borrow_mut().entry((slot, column)).or_insert_with(values).clone()
    }

    /// The outputs of a tape. What is not finite is an error that names it.
    pub fn evaluate(&self, site: Site, tape: &Tape, normals: &[Point]) -> Result<Vec<f64>> {
        self.checked(site, tape, normals, 0.0, f64::is_finite)
    }

    /// Fails if the fields have driven a coefficient negative.
    pub fn check_moduli(&self) -> Result<()> {
        let region = self.piece.zone.region;
        self.checked(Site::Interior(region), &self.form.regions[region].moduli, &[], LEAST, |value| value >= 0.0)
            .map(drop)
    }

    /// The coefficient of each term, or its limit from behind some normals. One that is the same at all nodes is given once.
    pub fn coefficients(&self, normals: &[Point]) -> Result<Vec<Vec<f64>>> {
        let (region, arguments) = (self.piece.zone.region, Arguments { fields: None, ..self.arguments });
        let (own, first) = (
            &self.form.regions[region],
            Self::new(self.form, self.engine, self.piece, (&self.points[..1], None), arguments),
        );
        let (sample, tape) =
            (if own.is_uniform { &first } else { self }, &own.coefficients[usize::from(!normals.is_empty())]);
        let values = sample.checked(Site::Interior(region), tape, normals, LEAST, f64::is_finite)?;
        let once = |own: &[f64]| if own.iter().all(|&value| value == own[0]) { vec![own[0]] } else { own.to_vec() };
        Ok(values.chunks(sample.points.len()).map(once).collect())
    }

    fn checked(
        &self,
        site: Site,
        tape: &Tape,
        normals: &[Point],
        zero: f64,
        is_sound: fn(f64) -> bool,
    ) -> Result<Vec<f64>> {
        let mut fields = Vec::with_capacity(tape.slots.len() * self.points.len());
        for &slot in &tape.slots {
            fields
                .extend(self.of(self.form.argument(slot)).iter().map(|&value| if value == 0.0 { zero } else { value }));
        }
        let values = tape.evaluate(Inputs { points: self.points, normals, fields: &fields });
        let Some(bad) = values.iter().position(|&value| !is_sound(value)).map(|k| k % self.points.len()) else {
            return Ok(values);
        };
        let node = Node::new(self.points[bad], normals.get(bad).copied().unwrap_or_default(), 0.0);
        Err(self.form.refusal(site, node, &|argument| self.of(argument)[bad]))
    }
}
