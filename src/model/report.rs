//! The quantities of interest that `[report]` asks for.
//!
//! A **functional** is a value at a point, an integral, a mean, a maximum, an eigenvalue or a derivative. It gives one or more
//! numbers, its **readings**. An **entry** of the report is an expression of readings: `integral(a, u)/at(p, u)` is one entry
//! over two functionals.

use crate::base::error::Span;
use crate::base::space::{Point, Slot};
use crate::expr::{Graph, Id, Linearised, Tape};
use crate::geometry::Zone;
use crate::language::Rank;
use std::ops::Range;

/// Where a functional reads the fields. The numbers count regions, boundaries and interfaces.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    Point(Point, Zone),
    /// One region, or all.
    Volume(Option<usize>),
    Boundary(usize),
    Interface(usize),
}

/// How a functional comes by its readings.
#[derive(Clone)]
pub enum Reduction {
    Integral,
    /// The integral over the measure of the place. At a point, that is the value.
    Mean,
    /// The expression is a number and then the coordinates, and all are read where the number is largest. The `goal` is the
    /// entry that has that number, if the coordinates are reported.
    Maximum {
        goal: Option<usize>,
    },
    /// The eigenvalue of this number, counted from zero.
    Eigenvalue(usize),
    Derivative(Derivative),
}

/// The derivative of an expression of earlier readings with respect to a parameter.
#[derive(Clone)]
pub struct Derivative {
    pub of: Tape,
    /// The scalar entry whose expression is `of`.
    pub goal: usize,
    /// The number of a [`Parameter`].
    pub by: usize,
}

/// An entry of `[define]` that a derivative is taken by.
pub struct Parameter {
    pub name: String,
    pub span: Span,
    pub value: f64,
}

/// An expression of the fields, reduced over a place to some numbers.
pub struct Functional {
    pub place: Place,
    pub reduction: Reduction,
    /// The integrand in each region where it has a meaning: in the graph, as a tape, and with its derivatives.
    pub expressions: Vec<Option<Vec<Id>>>,
    pub integrands: Vec<Option<Tape>>,
    pub linearised: Vec<Option<Linearised>>,
    /// The numbers of the readings, one for each entry of the integrand.
    pub readings: Range<usize>,
}

/// One named line of `[report]`.
pub struct Entry {
    pub name: String,
    pub span: Span,
    pub rank: Rank,
    /// Computes the scalar entries. Reading k stands in the place of the value of component k.
    pub tape: Tape,
    pub linearised: Linearised,
}

/// All that `[report]` asks for. Where **scalar entries** are numbered, each entry of a tensor counts, and the hidden ones
/// follow the others.
#[derive(Default)]
pub struct Report {
    pub entries: Vec<Entry>,
    /// What is not shown, and needs an error bar all the same: a maximum whose place is asked for, or what is differentiated.
    pub hidden: Vec<Entry>,
    pub functionals: Vec<Functional>,
    pub parameters: Vec<Parameter>,
    /// For each scalar entry, the readings that it uses.
    pub uses: Vec<Vec<usize>>,
    /// Whether the time enters other than through the fields.
    pub uses_time: bool,
}

impl Functional {
    pub fn new(
        graph: &mut Graph,
        place: Place,
        reduction: Reduction,
        expressions: Vec<Option<Vec<Id>>>,
        readings: Range<usize>,
    ) -> Self {
        let linearised = expressions.iter().map(|entries| Some(Linearised::new(graph, entries.as_ref()?))).collect();
        let integrands = expressions.iter().map(|entries| Some(Tape::new(graph, entries.as_ref()?))).collect();
        Self { place, reduction, expressions, integrands, linearised, readings }
    }

    /// Whether the weighted sum of the integrand is divided by the sum of the weights.
    pub fn is_mean(&self) -> bool {
        !matches!(self.reduction, Reduction::Integral)
    }

    pub fn is_maximum(&self) -> bool {
        matches!(self.reduction, Reduction::Maximum { .. })
    }

    /// Whether the solver supplies the reading, as it does an eigenvalue or a derivative, so that no field is read.
    pub fn is_given(&self) -> bool {
        matches!(self.reduction, Reduction::Eigenvalue(_) | Reduction::Derivative(_))
    }

    /// The readings that are the coordinates of a maximum.
    pub fn coordinates(&self) -> Range<usize> {
        if self.is_maximum() { self.readings.start + 1..self.readings.end } else { 0..0 }
    }

    /// The values and derivatives of the fields that the integrand uses, in any region and on either side.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.integrands.iter().flatten().flat_map(|tape| &tape.slots).map(|slot| slot.on_own_side())
    }

    /// Whether it uses `other`.
    pub fn reads_far_side(&self) -> bool {
        self.integrands.iter().flatten().flat_map(|tape| &tape.slots).any(|slot| slot.is_beyond())
    }

    /// Whether the fields are read at one point, be that given or searched for.
    pub fn is_point(&self) -> bool {
        matches!(self.place, Place::Point(..)) || self.is_maximum()
    }
}

impl Report {
    /// The functionals that have a meaning in a region, each with its expression there.
    pub fn integrands(&self, region: usize) -> impl Iterator<Item = (&Functional, &Tape)> {
        self.functionals
            .iter()
            .filter_map(move |functional| Some((functional, functional.integrands[region].as_ref()?)))
    }

    pub fn all_entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().chain(&self.hidden)
    }

    pub fn functional_of(&self, reading: usize) -> &Functional {
        &self.functionals[self.functionals.partition_point(|functional| functional.readings.end <= reading)]
    }

    /// Whether a scalar entry uses the place of a maximum.
    pub fn uses_a_place(&self, entry: usize) -> bool {
        self.uses[entry].iter().any(|reading| self.functional_of(*reading).coordinates().contains(reading))
    }

    /// The scalar entries that read the fields, and so have an adjoint.
    pub fn entries_with_adjoints(&self) -> Vec<usize> {
        let reads_fields = |reading: &usize| {
            let functional = self.functional_of(*reading);
            !functional.is_given() && !functional.coordinates().contains(reading)
        };
        (0..self.uses.len()).filter(|&entry| self.uses[entry].iter().any(reads_fields)).collect()
    }

    pub fn has_maxima(&self) -> bool {
        self.functionals.iter().any(Functional::is_maximum)
    }

    /// Each derivative with its reading.
    pub fn derivatives(&self) -> impl Iterator<Item = (usize, &Derivative)> {
        self.functionals.iter().filter_map(|functional| match &functional.reduction {
            Reduction::Derivative(derivative) => Some((functional.readings.start, derivative)),
            _ => None,
        })
    }

    pub fn has_integrals(&self) -> bool {
        self.functionals.iter().any(|functional| !functional.is_point())
    }

    /// The number of readings of all functionals.
    pub fn readings(&self) -> usize {
        self.functionals.last().map_or(0, |functional| functional.readings.end)
    }
}

impl Place {
    /// Whether the inside of a zone belongs to this place.
    pub fn covers(self, zone: Zone) -> bool {
        matches!(self, Self::Volume(region) if region.is_none_or(|region| region == zone.region))
    }

    /// Whether a surface belongs to this place.
    pub fn holds(self, label: crate::geometry::Label) -> bool {
        label.entry.is_some_and(|entry| {
            self == if label.outer.is_some() { Self::Interface(entry) } else { Self::Boundary(entry) }
        })
    }
}
