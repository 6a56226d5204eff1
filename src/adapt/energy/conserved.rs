//! The fields on a facet as the equations conserve them, for reports.
//!
//! The value is that of the tie, `û = u + j`. The normal derivative is changed so that the flux, however a report writes it,
//! is the numerical flux q̂:
//!
//! ```text
//! F(û, G + a⊗n)·n = q̂.
//! ```
//!
//! The flux of the piece's own polynomial converges only half as fast.

use super::linearisation::Linearisation;
use super::subject::Subject;
use crate::base::error::Result;
use crate::base::space::{Partial, Slot};
use crate::base::tabulation::Tabulation;
use crate::linalg::scaled_rows;
use crate::loss::energy::{CutFacet, Direction, Instant, Rule, SurfaceData, columns_of, evaluate_law, keep};
use crate::model::{Argument, Condition, Law, Output, Site};
use faer::{Mat, MatRef};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The steps of Newton's method for `a`, if the flux is not linear.
const CORRECTIONS: usize = 4;

pub struct ConservedTrace<'a> {
    subject: Subject<'a>,
    number: usize,
    /// Zero behind the normal, and one in front of it.
    side: usize,
    facet: &'a CutFacet,
    rule: &'a Rule,
    condition: Arc<Condition>,
    /// The derivatives of the fields at the nodes.
    values: BTreeMap<Slot, Vec<f64>>,
    /// The law of the normal flux and its outputs, if derivatives are asked for.
    flux: Option<(&'a Law, Mat<f64>)>,
}

fn along(component: usize, axis: usize) -> Slot {
    Slot { component, partial: Partial::first(axis) }
}

fn field_slots(law: &Law) -> impl Iterator<Item = Slot> {
    law.arguments.iter().filter_map(|argument| if let Argument::Field(slot) = argument { Some(*slot) } else { None })
}

impl<'a> ConservedTrace<'a> {
    /// The fields on one side of a facet, with at least some slots. The piece's polynomials have a `table` at the nodes.
    pub fn new(
        subject: Subject<'a>,
        instant: Instant,
        (number, side): (usize, usize),
        (rule, table): (&'a Rule, &Tabulation),
        slots: &[Slot],
    ) -> Result<Self> {
        let (form, grid) = (subject.form, &subject.assembly.grid);
        let (facet, owner) = (&*grid.facets[number], grid.sides[number][side]);
        let piece = &grid.pieces[owner];
        let has_gradients = slots.iter().any(|slot| slot.partial.order() == 1);
        let law = form.regions[piece.zone.region].normal_flux.as_ref().filter(|_| has_gradients);
        let wanted: BTreeSet<Slot> = slots.iter().copied().chain(law.into_iter().flat_map(field_slots)).collect();
        let wanted = Vec::from_iter(wanted);
        let polynomials = piece.derivatives(&grid.engine, &wanted, subject.state.pieces[owner].jets.as_ref());
        let mut nodal = piece.basis.values(&grid.engine, table, polynomials.as_ref());
        if let Some(tie) = &subject.state.ties[number][side] {
            for (column, slot) in wanted.iter().enumerate().filter(|(_, slot)| slot.partial.order() == 0) {
                grid.engine.add_product(
                    nodal.subcols_mut(column, 1),
                    1.0,
                    facet.shape.modes.as_ref(),
                    tie.jump.subcols(slot.component, 1),
                );
            }
        }
        let values =
            wanted.iter().enumerate().map(|(column, &slot)| (slot, nodal.col_as_slice(column).to_vec())).collect();
        let condition = form.condition(facet.site, facet.shape.carrier);
        let mut trace = Self { subject, number, side, facet, rule, condition, values, flux: None };
        if let Some(law) = law {
            trace.correct_gradients(law, instant, form.regions[piece.zone.region].data.is_some())?;
        }
        Ok(trace)
    }

    /// The values of some slots, one after another.
    pub fn state(&self, slots: &[Slot]) -> Vec<f64> {
        slots.iter().flat_map(|slot| &self.values[slot]).copied().collect()
    }

    /// Whether the normal points out of its side or into it.
    fn outward_sign(&self) -> f64 {
        if self.side == 0 { 1.0 } else { -1.0 }
    }

    fn evaluate(&self, law: &Law, instant: Instant) -> Result<Mat<f64>> {
        let state = Mat::from_fn(self.rule.len(), law.arguments.len(), |node, column| match law.arguments[column] {
            Argument::Field(slot) => self.values[&slot][node],
            _ => 0.0,
        });
        let grid = &self.subject.assembly.grid;
        evaluate_law(
            self.subject.form,
            Site::Interior(grid.pieces[grid.sides[self.number][self.side]].zone.region),
            law,
            self.rule,
            instant,
            state.as_ref(),
        )
    }

    fn correct_gradients(&mut self, law: &'a Law, instant: Instant, is_affine: bool) -> Result<()> {
        let (conserved, mut outputs) = (&self.subject.form.conserved, self.evaluate(law, instant)?);
        let wanted = self.numerical_fluxes(instant, outputs.subcols(0, conserved.len()))?;
        for step in 0..if is_affine { 1 } else { CORRECTIONS } {
            if step > 0 {
                outputs = self.evaluate(law, instant)?;
            }
            for (node, normal) in self.rule.normals.iter().enumerate() {
                let gaps = (0..conserved.len()).map(|rank| wanted[(node, rank)] - outputs[(node, rank)]).collect();
                for (&component, change) in
                    conserved.iter().zip(solved(self.acoustic_tensor(law, &outputs, node), gaps))
                {
                    for axis in 0..self.subject.form.dim() {
                        self.values
                            .get_mut(&along(component, axis))
                            .into_iter()
                            .for_each(|values| values[node] += change * normal[axis]);
                    }
                }
            }
        }
        self.flux = Some((law, outputs));
        Ok(())
    }

    /// The flux of each conserved component along the normal. A tie fixes only its modes, and the piece's own flux gives the rest.
    fn numerical_fluxes(&self, instant: Instant, of_piece: MatRef<f64>) -> Result<Mat<f64>> {
        let Subject { form, assembly, state, .. } = self.subject;
        let (law, modes, engine) = (&self.condition.laws, &self.facet.shape.modes, &assembly.grid.engine);
        let arguments = assembly.surface_state(form, self.number, law, state.x.as_ref());
        let laws = evaluate_law(form, self.facet.site, law, self.rule, instant, arguments.as_ref())?;
        let mut fluxes = Mat::zeros(self.rule.len(), form.conserved.len());
        for (rank, &component) in form.conserved.iter().enumerate() {
            let inflow = laws.subcols(form.components() + component, 1);
            let tie = state.ties[self.number][self.facet.carrying_side()].as_ref();
            let Some(tie) = tie.filter(|_| self.condition.is_tied[component]) else {
                fluxes.subcols_mut(rank, 1).copy_from(inflow);
                continue;
            };
            // Through a large resistance the flux is far smaller than the round-off of the tie, and its own unknown is exact.
            let auxiliary = law.arguments.iter().position(|&argument| argument == Argument::Auxiliary(component));
            let tied = match auxiliary.filter(|_| self.facet.places.len() == 2) {
                Some(column) => arguments.subcols(column, 1).to_owned(),
                None => engine.product(modes.as_ref(), tie.flux.subcols(component, 1)),
            };
            let outward = if self.facet.carrying_side() == self.side { tied } else { inflow - tied };
            let gap = self.outward_sign() * outward - of_piece.subcols(rank, 1);
            let projected = engine.product(modes.transpose(), scaled_rows(gap.as_ref(), &self.rule.weights).as_ref());
            fluxes
                .subcols_mut(rank, 1)
                .copy_from(engine.product(modes.as_ref(), projected.as_ref()) + of_piece.subcols(rank, 1));
        }
        // A roller's tie bears only the normal part, and the tangential one is its inflow.
        if let Ok(first) = form.conserved.binary_search(&self.condition.sliding.start) {
            let count = self.condition.sliding.len();
            keep(Direction::Normal, &mut fluxes, first..first + count, 1, &self.rule.normals);
            let mut sliding = fluxes.subcols_mut(first, count);
            sliding += laws.subcols(form.components() + self.condition.sliding.start, count);
        }
        Ok(fluxes)
    }

    /// At a node, the matrix that takes normal derivatives to normal fluxes, by rows.
    fn acoustic_tensor(&self, law: &Law, outputs: &Mat<f64>, node: usize) -> Vec<f64> {
        let conserved = &self.subject.form.conserved;
        let (size, mut tensor) = (conserved.len(), vec![0.0; conserved.len().pow(2)]);
        for (number, slot) in field_slots(law).enumerate() {
            if let (&[axis], Ok(column)) = (slot.partial.axes(), conserved.binary_search(&slot.component)) {
                (0..size).for_each(|row| {
                    tensor[row * size + column] +=
                        outputs[(node, (number + 1) * size + row)] * self.rule.normals[node][axis]
                });
            }
        }
        tensor
    }

    /// Moves the dependence of an integrand on the flux out of its slopes. Returns that dependence, for each conserved component.
    fn slopes_on_fluxes(&self, found: &mut Linearisation) -> Vec<Mat<f64>> {
        let (form, (nodes, entries)) = (self.subject.form, found.values.shape());
        let (size, mut on_fluxes) = (form.conserved.len(), vec![Mat::zeros(nodes, entries); form.conserved.len()]);
        let Some((law, outputs)) = &self.flux else { return on_fluxes };
        for (node, normal) in self.rule.normals.iter().enumerate() {
            let tensor = self.acoustic_tensor(law, outputs, node);
            let transposed: Vec<f64> =
                (0..size * size).map(|entry| tensor[entry % size * size + entry / size]).collect();
            for entry in 0..entries {
                let on_normal_derivative = |&component: &usize| {
                    (0..form.dim())
                        .filter_map(|axis| {
                            Some(found.slopes.get(&along(component, axis))?[(node, entry)] * normal[axis])
                        })
                        .sum()
                };
                let slopes = solved(transposed.clone(), form.conserved.iter().map(on_normal_derivative).collect());
                on_fluxes.iter_mut().zip(slopes).for_each(|(on_flux, slope)| on_flux[(node, entry)] = slope);
            }
        }
        for (number, slot) in field_slots(law).enumerate() {
            let slope = found.slopes.entry(slot).or_insert_with(|| Mat::zeros(nodes, entries));
            for (rank, on_flux) in on_fluxes.iter().enumerate() {
                *slope -= scaled_rows(on_flux.as_ref(), outputs.col_as_slice((number + 1) * size + rank));
            }
        }
        on_fluxes
    }

    /// The targets and the inflows of the adjoint of an integrand. What it takes from the value and the flux leaves its slopes.
    ///
    /// By Green's identity, the adjoint of `∫ a·q̂` on a tied side has the target `−a`, and that of `∫ b·û` on a free one has the
    /// inflow b. The other of û and q̂ is what the condition makes it, so its slope passes through the condition's terms.
    pub fn adjoint_data(&self, found: &mut Linearisation) -> SurfaceData {
        let (form, (nodes, entries)) = (self.subject.form, found.values.shape());
        let (condition, coupling) = (&self.condition, self.subject.assembly.coupling(self.number));
        let mut data = SurfaceData::zeros(nodes, form.components() * entries);
        let add = |sums: &mut Mat<f64>, component: usize, coefficient: &[f64], slope: &Mat<f64>| {
            let factors: Vec<f64> = coefficient.iter().cycle().take(nodes).copied().collect();
            let mut block = sums.get_mut(.., columns_of(Slot::value(component), entries));
            block += scaled_rows(slope.as_ref(), &factors);
        };
        for (&component, on_flux) in form.conserved.iter().zip(self.slopes_on_fluxes(found)) {
            let on_value = found.slopes.remove(&Slot::value(component)).unwrap_or_else(|| Mat::zeros(nodes, entries));
            let (on_flux, is_carrying) = (self.outward_sign() * on_flux, self.facet.carrying_side() == self.side);
            let is_tied = condition.is_tied[component] && is_carrying;
            if is_tied {
                add(&mut data.targets, component, &[-1.0], &on_flux);
            } else if !is_carrying {
                add(&mut data.targets, component, &[1.0], &on_flux);
            }
            // A tied value is its target, and the flux of a free one is its inflow.
            let (output, slope) =
                if is_tied { (Output::Target(component), &on_value) } else { (Output::Inflow(component), &on_flux) };
            if !is_tied {
                add(&mut data.inflows, component, &[1.0], &on_value);
            }
            for term in condition.terms.iter().filter(|term| term.output == output) {
                let coefficient = coupling.coefficient(term.coefficient);
                match term.trial {
                    Argument::Auxiliary(other) if self.facet.places.len() == 2 => {
                        add(&mut data.targets, other, coefficient, &-slope);
                    }
                    Argument::Auxiliary(other) | Argument::Outer(other) => {
                        add(&mut data.inflows, other, coefficient, slope)
                    }
                    Argument::Field(slot) if slot.partial.order() == 0 => {
                        add(&mut data.inflows, slot.component, coefficient, slope)
                    }
                    _ => {}
                }
            }
        }
        keep(Direction::Normal, &mut data.targets, condition.sliding.clone(), entries, &self.rule.normals);
        data
    }
}

/// Solves a small system whose symmetric part is definite, and so needs no pivoting. Where it vanishes, so does the result.
fn solved(mut matrix: Vec<f64>, mut right: Vec<f64>) -> Vec<f64> {
    let size = right.len();
    for pivot in 0..size {
        for row in (0..size).filter(|&row| row != pivot) {
            let factor = matrix[row * size + pivot] / matrix[pivot * size + pivot];
            (pivot..size).for_each(|column| matrix[row * size + column] -= factor * matrix[pivot * size + column]);
            right[row] -= factor * right[pivot];
        }
    }
    (0..size).map(|row| Some(right[row] / matrix[row * size + row]).filter(|x| x.is_finite()).unwrap_or(0.0)).collect()
}
