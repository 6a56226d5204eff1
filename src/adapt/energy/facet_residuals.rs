//! The residuals of the continuous problem on a facet: by how much the polynomials of the pieces miss its conditions.
//!
//! They are taken at the nodes, from the values u and the outward fluxes `q = (Π F)·n` of the pieces themselves, where Π projects on
//! a piece's polynomials. A condition prescribes the value `t + T·u₂` of its **carrying** side, written 1, and an inflow `g + H·u` into
//! its **receiver**, written 2. Either may be the inner side, which is `sides[0]`. On a boundary the two are one.
//! For an adjoint z with the fluxes r, the condition is transposed:
//!
//! | | Solution | Adjoint |
//! | --- | --- | --- |
//! | Gap | `t + T·u₂ − u₁` | `t + z₂ − z₁` |
//! | Imbalance | `g + H·u − q₁ − q₂` | `g + Hᵀ·z₂ − Tᵀ·r₁ − r₂` |
//!
//! Each is weighted by the energy that it causes in layers on either side, whose stiffness is
//! `σ = modulus·p/min(thickness, wavelength) + the speed of any flow`. The imbalance of an adjoint is divided by the ratio k first.
//!
//! | Facet | Weight of the squared gap | Of the squared imbalance |
//! | --- | --- | --- |
//! | Dirichlet | `σ` | |
//! | Neumann or Robin, with the transfer h | | `σ/(σ + h)²` |
//! | A roller | `σ`, along the normal | As the last, along the surface |
//! | Between two pieces, with the ratio k and the resistance R | `s/(1 + R·s)²`, `s = σ₁σ₂/(k·σ₁ + σ₂)` | `1/(σ₁ + σ₂/k)` |

use super::subject::Subject;
use crate::base::space::{Partial, Point, Slot};
use crate::linalg::scaled_rows;
use crate::loss::energy::{Basis, CutFacet, Direction, columns_of, keep};
use crate::model::{Argument, Carrier, Condition, Output};
use faer::{Mat, MatRef};

#[derive(Clone)]
pub struct FacetIndicator {
    /// Its η², for each field and within that for each solution.
    pub squares: Vec<f64>,
    /// For each side and field.
    pub factors: Vec<Vec<SideFactors>>,
    /// For each field, where the residual of the first solution has its centre, on the inner side.
    pub centers: Vec<Point>,
}

#[derive(Clone, Copy)]
pub struct SideFactors {
    /// Takes η² to the units of the side, which differ across a partition ratio.
    pub units: f64,
    /// Takes that on to a squared L2 norm.
    pub compliance: f64,
}

/// One side at the nodes, with a column for each solution of each component.
struct SideValues {
    values: Mat<f64>,
    /// Outward.
    fluxes: Mat<f64>,
}

/// The residuals of a facet, as they are built up.
struct FacetResiduals<'a> {
    subject: Subject<'a>,
    number: usize,
    facet: &'a CutFacet,
    condition: Option<&'a Condition>,
    sides: Vec<SideValues>,
    /// Of the target less the value of the carrying side, and of the inflow less the outward fluxes.
    gaps: Mat<f64>,
    imbalances: Mat<f64>,
}

impl SideValues {
    fn new(subject: Subject, number: usize, side: usize) -> Self {
        let (grid, sign) = (&subject.assembly.grid, if side == 0 { 1.0 } else { -1.0 });
        let (facet, piece) = (&grid.facets[number], &grid.pieces[grid.sides[number][side]]);
        let (state, table) = (&subject.state.pieces[grid.sides[number][side]], piece.basis.table(&facet.points(side)));
        let at_nodes = |polynomials: MatRef<f64>| piece.basis.values(&grid.engine, &table, polynomials);
        let flux_along =
            |axis: usize| state.moments.get(piece.rows_of(Slot { component: 0, partial: Partial::first(axis) }), ..);
        let fluxes = match facet.shape.flat_normal {
            Some(normal) => {
                let mut normal_flux = Mat::zeros(piece.gradient_size, state.moments.ncols());
                for axis in (0..piece.dim()).filter(|&axis| normal[axis] != 0.0) {
                    faer::zip!(&mut normal_flux, flux_along(axis))
                        .for_each(|faer::unzip!(sum, term)| *sum += sign * normal[axis] * term);
                }
                at_nodes(normal_flux.as_ref())
            }
            None => {
                let mut fluxes = Mat::zeros(table.points(), state.moments.ncols());
                for axis in 0..piece.dim() {
                    let entries: Vec<f64> =
                        facet.shape.normals(side).iter().map(|normal| sign * normal[axis]).collect();
                    fluxes += scaled_rows(at_nodes(flux_along(axis)).as_ref(), &entries);
                }
                fluxes
            }
        };
        Self { values: at_nodes(state.jets.subrows(0, piece.basis.len())), fluxes }
    }
}

/// Adds `factor·coefficient·terms` to the columns of one component. The coefficient is given at each node, or once.
fn add_product(sums: &mut Mat<f64>, component: usize, factor: f64, coefficient: &[f64], terms: MatRef<f64>) {
    for (column, terms) in columns_of(Slot::value(component), terms.ncols()).zip(terms.col_iter()) {
        let pairs = sums.col_as_slice_mut(column).iter_mut().zip(terms.iter());
        match coefficient {
            [value] => pairs.for_each(|(sum, term)| *sum += factor * value * term),
            values => pairs.zip(values).for_each(|((sum, term), value)| *sum += factor * value * term),
        }
    }
}

impl<'a> FacetResiduals<'a> {
    fn new(subject: Subject<'a>, number: usize, condition: Option<&'a Condition>) -> Self {
        let facet = &*subject.assembly.grid.facets[number];
        let sides: Vec<SideValues> =
            (0..facet.places.len()).map(|side| SideValues::new(subject, number, side)).collect();
        let (carrying, receiving) = (&sides[facet.carrying_side()], &sides[sides.len() - 1 - facet.carrying_side()]);
        // The flux of the carrying side enters an adjoint's balance through the transposed target.
        let is_transposed = subject.is_adjoint && condition.is_some();
        let (mut gaps, mut imbalances) = (-&carrying.values, -&receiving.fluxes);
        if sides.len() == 2 && !is_transposed {
            imbalances -= &carrying.fluxes;
        }
        if sides.len() == 2 && (is_transposed || condition.is_none()) {
            gaps += &receiving.values;
        }
        if let Some(data) = subject.state.surfaces[number].as_ref().or(subject.loads.facets[number].as_ref()) {
            gaps += &data.targets;
            imbalances += &data.inflows;
        }
        let mut residuals = Self { subject, number, facet, condition, sides, gaps, imbalances };
        let sliding = condition.map_or(0..0, |condition| condition.sliding.clone());
        for term in condition.iter().flat_map(|condition| &condition.terms) {
            if matches!(term.output, Output::Target(component) if sliding.contains(&component)) {
                continue;
            }
            let coefficient = subject.assembly.coupling(number).coefficient(term.coefficient);
            match subject.is_adjoint {
                false => residuals.add_term(term.output, coefficient, term.trial),
                true => residuals.add_transposed_term(term.output, coefficient, term.trial),
            }
        }
        let solutions = residuals.solutions();
        keep(Direction::Normal, &mut residuals.gaps, sliding.clone(), solutions, facet.normals());
        keep(Direction::Tangential, &mut residuals.imbalances, sliding, solutions, facet.normals());
        residuals
    }

    fn solutions(&self) -> usize {
        self.subject.state.x.ncols()
    }

    /// What stands for an argument at the nodes. An auxiliary unknown is a value on a boundary, and a flux on an interface.
    fn operand(&self, argument: Argument) -> Mat<f64> {
        let columns = |component: usize| columns_of(Slot::value(component), self.solutions());
        match argument {
            Argument::Field(slot) if slot.partial.order() > 0 => {
                let grid = &self.subject.assembly.grid;
                let (number, points) = (grid.sides[self.number][0], self.facet.points(0));
                let (piece, jets) = (&grid.pieces[number], &self.subject.state.pieces[number].jets);
                piece.basis.values(
                    &grid.engine,
                    &piece.basis.table(&points),
                    jets.get(piece.rows_of(slot), columns(slot.component)),
                )
            }
            Argument::Auxiliary(component) if self.sides.len() == 2 => {
                self.sides[self.facet.carrying_side()].fluxes.get(.., columns(component)).to_owned()
            }
            Argument::Outer(component) => self.sides[1].values.get(.., columns(component)).to_owned(),
            Argument::Field(Slot { component, .. }) | Argument::Auxiliary(component) => {
                self.sides[0].values.get(.., columns(component)).to_owned()
            }
            _ => unreachable!("a term of a condition depends on the state"),
        }
    }

    fn add_term(&mut self, output: Output, coefficient: &[f64], trial: Argument) {
        let operand = self.operand(trial);
        match output {
            Output::Target(component) => add_product(&mut self.gaps, component, 1.0, coefficient, operand.as_ref()),
            Output::Inflow(component) => {
                add_product(&mut self.imbalances, component, 1.0, coefficient, operand.as_ref())
            }
        }
    }

    /// Terms with a derivative of the fields are left out. They show in the jumps of the adjoint.
    fn add_transposed_term(&mut self, output: Output, coefficient: &[f64], trial: Argument) {
        let (carrying, is_interface, solutions) = (self.facet.carrying_side(), self.sides.len() == 2, self.solutions());
        let columns = |component: usize| columns_of(Slot::value(component), solutions);
        let row = match trial {
            Argument::Field(slot) if slot.partial.order() == 0 => slot.component,
            Argument::Outer(component) | Argument::Auxiliary(component) => component,
            _ => return,
        };
        match (output, trial) {
            (Output::Target(component), Argument::Auxiliary(_)) => {
                let terms = if is_interface { &self.sides[carrying].fluxes } else { &self.sides[carrying].values };
                add_product(&mut self.gaps, row, 1.0, coefficient, terms.get(.., columns(component)));
            }
            (Output::Target(component), _) => {
                add_product(
                    &mut self.imbalances,
                    row,
                    -1.0,
                    coefficient,
                    self.sides[carrying].fluxes.get(.., columns(component)),
                );
            }
            (Output::Inflow(component), _) => {
                let receiver = &self.sides[self.sides.len() - 1 - carrying];
                add_product(&mut self.imbalances, row, 1.0, coefficient, receiver.values.get(.., columns(component)));
            }
        }
    }

    /// The size of a coefficient of the condition at a node, or zero if there is no such term.
    fn coefficient(&self, output: Output, trial: Argument) -> impl Fn(usize) -> f64 + '_ {
        let number = self.condition.and_then(|condition| condition.coefficient(output, trial));
        let values =
            number.map_or(&[0.0][..], |number| self.subject.assembly.coupling(self.number).coefficient(number));
        move |node: usize| values[node % values.len()].abs()
    }

    /// How deep a misfit of some wavelength reaches into a side.
    fn depth(&self, side: usize, length: f64) -> f64 {
        let grid = &self.subject.assembly.grid;
        self.facet.shape.sides[side].thickness.min(length) / grid.pieces[grid.sides[self.number][side]].degree() as f64
    }

    /// The σ of a side, for misfits of some wavelength. A flow in either direction adds its speed.
    fn stiffness(&self, side: usize, component: usize, length: f64) -> f64 {
        let material = self.subject.assembly.material(self.subject.assembly.grid.sides[self.number][side]);
        let modulus =
            material.scales[self.subject.form.energy_field(component)].modulus_across(self.facet.shape.normal_moments);
        let speed = |sign: f64| material.outflow(component, self.facet.normals(), sign);
        modulus / self.depth(side, length) + speed(1.0) + speed(-1.0)
    }

    /// The ratio by which the value of the far side enters the target.
    fn ratio(&self, component: usize) -> f64 {
        let far = if self.facet.shape.carrier == Carrier::Outer {
            Argument::Field(Slot::value(component))
        } else {
            Argument::Outer(component)
        };
        Some(self.coefficient(Output::Target(component), far)(0)).filter(|&ratio| ratio > 0.0).unwrap_or(1.0)
    }

    /// The weights of the squared gap and of the squared imbalance at each node, for misfits of some wavelength.
    fn weights(&self, component: usize, length: f64) -> [Vec<f64>; 2] {
        let carrying = self.facet.carrying_side();
        let (stiffness, nodes) = (self.stiffness(carrying, component, length), self.facet.weights().iter().enumerate());
        let auxiliary = Argument::Auxiliary(component);
        if self.sides.len() == 2 {
            let (far_stiffness, ratio) = (self.stiffness(1 - carrying, component, length), self.ratio(component));
            let (in_series, adjoint_scale) = (
                stiffness * far_stiffness / (stiffness * ratio + far_stiffness),
                if self.subject.is_adjoint { ratio * ratio } else { 1.0 },
            );
            let resistance = self.coefficient(Output::Target(component), auxiliary);
            return [
                nodes
                    .clone()
                    .map(|(node, weight)| weight * in_series / (1.0 + resistance(node) * in_series).powi(2))
                    .collect(),
                nodes.map(|(_, weight)| weight / ((stiffness + far_stiffness / ratio) * adjoint_scale)).collect(),
            ];
        }
        let has_auxiliary = self.condition.is_some_and(|condition| condition.has_auxiliary[component]);
        let mut of_gaps = Vec::new();
        if let Some(condition) = self.condition.filter(|condition| condition.is_tied[component] && !has_auxiliary) {
            of_gaps = nodes.clone().map(|(_, weight)| weight * stiffness).collect();
            if !condition.sliding.contains(&component) {
                return [of_gaps, Vec::new()];
            }
        }
        let transfer = self.coefficient(
            Output::Inflow(component),
            if has_auxiliary { auxiliary } else { Argument::Field(Slot::value(component)) },
        );
        [of_gaps, nodes.map(|(node, weight)| weight * stiffness / (stiffness + transfer(node)).powi(2)).collect()]
    }

    /// The residuals in bands of wavelengths. On a narrow strip, what varies across it reaches only as deep as it is broad.
    fn bands(self, size: f64) -> (Self, Vec<Band>) {
        let (shape, grid) = (&self.facet.shape, &self.subject.assembly.grid);
        let (breadth, mut this) = (shape.area / size, self);
        let whole = [&mut this.gaps, &mut this.imbalances].map(|residuals| std::mem::replace(residuals, Mat::new()));
        let is_strip = this.subject.form.dim() == 3
            && size.is_finite()
            && 2.0 * breadth < size
            && shape.sides.iter().any(|side| 2.0 * breadth < side.thickness);
        let degree = grid.sides[this.number].iter().map(|&piece| grid.pieces[piece].degree()).fold(0, usize::max);
        let (points, weights) = (this.facet.points(0), this.facet.weights());
        let basis = is_strip.then(|| {
            let along = this.subject.mesh.turn.0[shape.extent.longest_axis()];
            Basis::of_rule(
                &grid.engine,
                crate::base::frame::Frame::around(&points, weights, &[along]),
                degree,
                (&points, weights),
                1.0,
            )
        });
        let Some(basis) = basis.flatten() else { return (this, vec![Band { length: size, residuals: whole }]) };
        let table = basis.table(&points);
        let lengthwise = whole.each_ref().map(|residuals| {
            basis.values(
                &grid.engine,
                &table,
                basis.project(&grid.engine, &table, weights, residuals.as_ref()).as_ref(),
            )
        });
        let across = [0, 1].map(|kind| &whole[kind] - &lengthwise[kind]);
        (this, vec![Band { length: size, residuals: lengthwise }, Band { length: breadth, residuals: across }])
    }
}

/// The gaps and the imbalances that have about one wavelength.
struct Band {
    length: f64,
    residuals: [Mat<f64>; 2],
}

impl FacetIndicator {
    pub(super) fn new(subject: Subject, number: usize) -> Self {
        let (form, facet) = (subject.form, &subject.assembly.grid.facets[number]);
        let (condition, solutions, fields) =
            (facet.condition(form), subject.state.x.ncols(), form.model.equation.fields.len());
        // A facet of one node has no length that would limit the wavelength of its residuals.
        let size = Some(facet.shape.extent.max_abs()).filter(|&size| size > 0.0).unwrap_or(f64::INFINITY);
        let (residuals, bands) = FacetResiduals::new(subject, number, condition.as_deref()).bands(size);
        let (points, mut moments) = (facet.points(0), vec![Point::ZERO; fields]);
        let mut squares = vec![0.0; fields * solutions];
        let mut factors = vec![vec![SideFactors { units: 1.0, compliance: 0.0 }; fields]; facet.places.len()];
        for &component in form.conserved.iter() {
            let field = form.energy_field(component);
            for band in &bands {
                for (weights, misfits) in residuals.weights(component, band.length).iter().zip(&band.residuals) {
                    let misfits_of =
                        |solution: usize| weights.iter().zip(misfits.col_as_slice(component * solutions + solution));
                    for solution in 0..solutions {
                        squares[field * solutions + solution] +=
                            misfits_of(solution).map(|(w, m)| w * m * m).sum::<f64>();
                    }
                    for ((weight, misfit), &x) in misfits_of(0).zip(points.iter()) {
                        moments[field] = moments[field] + (x - points[0]) * (weight * misfit * misfit);
                    }
                }
            }
            for (side, factors) in factors.iter_mut().enumerate() {
                factors[field].compliance = residuals.depth(side, size) / residuals.stiffness(side, component, size);
                if side != facet.carrying_side() {
                    let ratio = residuals.ratio(component);
                    factors[field].units = if subject.is_adjoint { ratio } else { ratio.recip() };
                }
            }
        }
        let center =
            |field: usize| points[0] + moments[field] * squares[field * solutions].max(f64::MIN_POSITIVE).recip();
        Self { centers: (0..fields).map(center).collect(), squares, factors }
    }

    /// The centre of the residuals of all fields, for one solution.
    pub fn center(&self) -> Point {
        let (mut center, total) = (self.centers[0], self.sum(1).max(f64::MIN_POSITIVE));
        for (&of_field, square) in self.centers.iter().zip(&self.squares).skip(1) {
            center = center + (of_field - self.centers[0]) * (square / total);
        }
        center
    }

    /// Its η² in the first of so many solutions, over all fields.
    pub fn sum(&self, solutions: usize) -> f64 {
        self.squares.iter().step_by(solutions).sum()
    }
}
