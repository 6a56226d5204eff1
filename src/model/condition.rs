//! The conditions on a surface, as a weak form needs them.

use super::operators::Lowering;
use super::{Kind, Site, WeakForm};
use crate::base::space::Slot;
use crate::expr::{Id, Node, Tape};

/// Its tapes have four outputs for each component. With the outward fluxes q:
///
/// - on the boundary `[g, φ, κ, 0]`, for `u = g` if the component is fixed, and otherwise `q + κ·u = φ`;
/// - between two sides `[g, φ, ρ, R]`, for `u₀ − ρ·u₁ + R·q₀ = g` and `q₀ + q₁ = φ`. The tapes of the sides are summed.
///
/// Each may depend on the fields of its side. A flux is then linearised about those.
pub struct Condition {
    pub fixed: Vec<bool>,
    pub sides: Vec<Tape>,
    /// Whether κ, ρ and R, which go into the matrix, are the same everywhere.
    pub is_uniform: bool,
}

impl Condition {
    pub(super) fn new(form: &WeakForm, site: Site) -> Self {
        let (model, mut fixed, mut sides) = (form.model, Vec::new(), [Vec::new(), Vec::new()]);
        let mut lowering = Lowering { model, graph: &mut model.interpreter().graph, is_bare: true };
        let load = form.load(lowering.graph);
        let opposite = lowering.graph.neg(load);
        for &c in &form.components[..form.primal()] {
            match site {
                Site::Boundary { region, entry } => {
                    let ((kind, row), graph) = (lowering.boundary(region, entry, c), &mut *lowering.graph);
                    let (datum, own) = (graph.mul(opposite, row), Node::Field(Slot::value(c)));
                    fixed.push(kind == Kind::Value);
                    sides[0].extend(if kind == Kind::Value {
                        // With no load, a value is that of the first guess.
                        let (guess, idle) = (model.guessed(graph)[c], graph.sub(Id::ONE, load));
                        let value =
                            graph.dot(&[datum, idle], &[Id::ONE, model.regions[region].initial[c].unwrap_or(guess)]);
                        [value, Id::ZERO, Id::ZERO, Id::ZERO]
                    } else {
                        let (slope, value) = (graph.sensitivity(datum, own), graph.insert(own));
                        let transfer = graph.neg(slope);
                        let flux = match model.is_iterated {
                            true => graph.dot(&[datum, transfer], &[Id::ONE, value]),
                            false => graph.linear(datum).constant,
                        };
                        [Id::ZERO, flux, transfer, Id::ZERO]
                    });
                }
                Site::Interface { regions, entry, period } => {
                    let ([value, flux], own) =
                        (lowering.interface(regions, entry, period, c), entry.map(|k| &model.interfaces[k]));
                    let law = own
                        .map_or([Id::ONE, Id::ZERO], |own| [own.ratio[c].or(Id::ONE), own.resistance[c].or(Id::ZERO)]);
                    for (side, law) in [law, [Id::ZERO; 2]].into_iter().enumerate() {
                        sides[side].extend(
                            [value[side], flux[side]]
                                .map(|row| lowering.graph.mul(opposite, row))
                                .into_iter()
                                .chain(law),
                        );
                    }
                }
                _ => sides[0].extend([Id::ZERO, Id::ZERO, Id::ONE, Id::ZERO]),
            }
        }
        fixed.resize(form.primal(), true);
        let mut laws = sides.iter().flat_map(|own| own.chunks(4)).flat_map(|outputs| &outputs[2..]);
        Self {
            fixed,
            is_uniform: laws.all(|&id| !lowering.graph.uses(id).position),
            sides: sides.iter().filter(|own| !own.is_empty()).map(|own| form.tape(lowering.graph, own)).collect(),
        }
    }
}
