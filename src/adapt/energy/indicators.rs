//! Residual error indicators, for the solution and for its adjoints alike:
//!
//! ```text
//! η² = Σ_facets ( σ‖jump of the value‖² + ‖jump of the flux‖²/σ ) + tail + oscillation,    σ = degree × modulus / length.
//! ```
//!
//! The weight σ is the stiffness of a layer as deep as the piece resolves. It is no part of the method, as the penalty τ is.
//! So η² is the square of the error in the energy norm, up to a constant. The tail stands for the residual within the piece: the
//! energy of its last two degrees, carried on at the rate at which it falls. The oscillation is what its polynomials miss of
//! the laws. Each field has indicators of its own, since fields may differ in units.

use super::facet_residuals::FacetIndicator;
use super::resolution::{Domain, Feature, Misfit, Resolution};
use super::subject::Subject;
use crate::base::legendre::count;
use crate::base::parallel::Parallel;
use crate::base::space::Slot;
use crate::loss::energy::{Instant, Loads, MaterialOperator, network_misfit};
use crate::model::{Argument, Output, Role};
use crate::network::Activation;
use faer::{Mat, MatRef};

/// The indicators of some solutions on every piece and facet.
#[derive(Clone, Default)]
pub struct Indicators {
    pub solutions: usize,
    pub pieces: Vec<PieceIndicator>,
    pub facets: Vec<FacetIndicator>,
}

#[derive(Clone)]
pub struct PieceIndicator {
    /// For each field, and within that for each solution.
    pub energies: Vec<Energies>,
    pub feature: Option<Feature>,
}

/// What one solution has of one field on one piece.
#[derive(Clone, Copy, Default)]
pub struct Energies {
    /// η², with half of that of each facet that it shares.
    pub eta_squared: f64,
    /// The part of η² that does not come from facets: the tail, and the oscillation.
    pub interior: f64,
    /// The energy of all degrees.
    pub total: f64,
    /// The energy of the last two degrees.
    pub last_band: f64,
    /// The energy of the two degrees before the last band.
    pub previous_band: f64,
    /// The squared L2 norm of the solution.
    pub l2_squared: f64,
    /// The squared L2 norm of the error that stays within the piece.
    pub local_l2_squared: f64,
    /// How far off the integrals of s and of F may be.
    pub doubt_of_reaction: f64,
    pub doubt_of_flux: f64,
    /// The size of what is made within the piece, and let in on its facets.
    pub supply: f64,
}

impl PieceIndicator {
    /// The sum over the fields of one figure of the first solution.
    pub fn sum(&self, solutions: usize, figure: fn(&Energies) -> f64) -> f64 {
        self.energies.iter().step_by(solutions).map(figure).sum()
    }
}

impl Indicators {
    pub fn of(&self, piece: usize, field: usize, solution: usize) -> &Energies {
        &self.pieces[piece].energies[field * self.solutions + solution]
    }

    pub fn of_adjoints(subject: Subject) -> Self {
        Self::new(subject, |_, _| {})
    }

    /// The indicators of the solution also count what the pieces do not resolve of the laws, and what the networks miss of the
    /// pieces.
    pub fn of_solution(subject: Subject, instant: Instant, activation: Activation) -> Self {
        Self::new(subject, |piece, indicator| {
            subject.add_oscillation_within(piece, instant, indicator);
            subject.add_oscillation_on_facets(piece, instant, indicator);
            subject.add_supply(piece, indicator);
            let (grid, state) = (&subject.assembly.grid, subject.state);
            let (basis, volume) = (&grid.pieces[piece].basis, grid.pieces[piece].volume);
            let misfits =
                network_misfit(&grid.engine, activation, basis, state.pieces[piece].jets.subrows(0, basis.len()));
            for (component, misfit) in misfits.into_iter().enumerate() {
                indicator.energies[subject.form.model.equation.field_of(component)].local_l2_squared +=
                    volume * misfit * misfit;
            }
        })
    }

    /// Counts the flux of a correction that Newton's method has not made as a doubt. At a jump of a law the iteration stalls,
    /// and a correction that is nothing to the field may be much to its gradient.
    pub(super) fn add_unsolved_fluxes(&mut self, subject: Subject, correction: &Mat<f64>) {
        let (form, assembly) = (subject.form, subject.assembly);
        let no_loads = Loads::on_pieces(assembly, 1, vec![None; self.pieces.len()]);
        let response = assembly.respond(form, correction.clone(), &no_loads, MaterialOperator::default());
        for ((indicator, piece), state) in self.pieces.iter_mut().zip(&assembly.grid.pieces).zip(&response.pieces) {
            for &component in form.conserved.iter() {
                let flux = state.moments.get(piece.basis.len().., component).norm_l2();
                indicator.energies[form.energy_field(component)].doubt_of_flux += flux * piece.volume.sqrt();
            }
        }
    }

    /// Puts the fields of one solution on one scale, on which the sum of η² of each is its `importance`. Refinement adds up the
    /// fields, and would otherwise follow the one whose units make the largest numbers. Only the energies are scaled: the L2
    /// norms keep their units.
    pub(super) fn level_fields(&mut self, importance: &[f64]) {
        for (field, importance) in importance.iter().enumerate() {
            let total: f64 = self.pieces.iter().map(|piece| piece.energies[field].eta_squared).sum();
            let factor = importance / total;
            if !factor.is_normal() {
                continue;
            }
            for piece in &mut self.pieces {
                let Energies { eta_squared, interior, last_band, previous_band, .. } = &mut piece.energies[field];
                for energy in [eta_squared, interior, last_band, previous_band] {
                    *energy *= factor;
                }
            }
            self.facets.iter_mut().for_each(|facet| facet.squares[field] *= factor);
        }
    }

    fn new(subject: Subject, amend: impl Fn(usize, &mut PieceIndicator) + Sync) -> Self {
        let (grid, solutions) = (&subject.assembly.grid, subject.state.x.ncols());
        let facets: Vec<FacetIndicator> = (0..grid.facets.len()).par_map(|facet| FacetIndicator::new(subject, facet));
        let of_piece = |piece: usize| {
            let mut indicator = subject.spectrum(piece);
            subject.add_errors_beyond_facets(piece, &mut indicator);
            amend(piece, &mut indicator);
            for (facet, side) in grid.facets_of(piece) {
                for (index, energies) in indicator.energies.iter_mut().enumerate() {
                    let factors = facets[facet].factors[side][index / solutions];
                    let share = facets[facet].squares[index] * factors.units / grid.sides[facet].len() as f64;
                    energies.eta_squared += share;
                    energies.local_l2_squared += share * factors.compliance;
                }
            }
            indicator.energies.iter_mut().for_each(|energies| energies.eta_squared += energies.interior);
            indicator
        };
        Self { solutions, pieces: (0..grid.pieces.len()).par_map(of_piece), facets }
    }
}

/// The number of polynomials of degree at most `degree − back`.
fn count_below(dim: usize, degree: usize, back: usize) -> usize {
    degree.checked_sub(back).map_or(0, |lower| count(dim, lower))
}

impl Energies {
    /// Adds the energy of each term of a polynomial of some degree.
    fn add_spectrum(&mut self, dim: usize, degree: usize, energy: impl Fn(usize) -> f64) {
        let [below, top] = [4, 2].map(|back| count_below(dim, degree, back));
        let sum = |terms: std::ops::Range<usize>| terms.map(&energy).sum::<f64>();
        let (lowest, below, top) = (sum(0..below), sum(below..top), sum(top..count(dim, degree)));
        (self.total, self.previous_band, self.last_band) =
            (self.total + lowest + below + top, self.previous_band + below, self.last_band + top);
    }
}

impl Subject<'_> {
    /// The coefficient of the squared value in the energy. It stands for reaction, storage and flow.
    fn absorption(&self, number: usize, field: usize) -> f64 {
        let (piece, scales) = (&self.assembly.grid.pieces[number], self.scales(number, field));
        let crossing = |axis: usize| self.mesh.turn.0[axis].dot(scales.velocity).abs() / piece.bounds.extent()[axis];
        let storage = self.form.model.time.as_ref().map_or(0.0, |time| scales.capacity.abs() / time.span());
        scales.reaction.abs() + storage + piece.degree() as f64 * (0..piece.dim()).map(crossing).sum::<f64>()
    }

    /// The energy of a unit value that varies on the finest scale of a piece.
    fn stiffness(&self, number: usize, field: usize) -> f64 {
        let piece = &self.assembly.grid.pieces[number];
        let depth = 0.5 * piece.bounds.thickness() / piece.degree() as f64;
        (self.scales(number, field).modulus / (depth * depth) + self.absorption(number, field)).max(f64::MIN_POSITIVE)
    }

    /// The energy that a unit misfit of the law for a test slot causes.
    fn compliance(&self, piece: usize, test: Slot) -> f64 {
        let field = self.form.energy_field(test.component);
        match self.form.roles[test.component] {
            _ if test.partial.order() == 1 => self.scales(piece, field).modulus.recip(),
            Role::Pressure => self.scales(piece, field).modulus,
            _ => self.stiffness(piece, field).recip(),
        }
    }

    /// The energies of a piece by degree, and its tails.
    fn spectrum(&self, number: usize) -> PieceIndicator {
        let (form, piece, jets) = (self.form, &*self.assembly.grid.pieces[number], &self.state.pieces[number].jets);
        let (solutions, dim, degree) = (self.state.x.ncols(), piece.dim(), piece.degree());
        let mut all = vec![Energies::default(); form.model.equation.fields.len() * solutions];
        let column = |slot: Slot, solution: usize| {
            &jets.col_as_slice(slot.component * solutions + solution)[piece.rows_of(slot)]
        };
        for term in &form.regions[piece.zone.region].terms {
            let (Argument::Field(trial), field) = (term.trial, form.energy_field(term.test.component)) else {
                continue;
            };
            if term.test.partial.order() + trial.partial.order() == 2 && form.energy_field(trial.component) == field {
                let mean = self.assembly.material(number).coefficients[term.coefficient].mean;
                for solution in 0..solutions {
                    let (test, trial) = (column(term.test, solution), column(trial, solution));
                    all[field * solutions + solution].add_spectrum(dim, degree - 1, |m| mean * test[m] * trial[m]);
                }
            }
        }
        let mut top_values = vec![0.0; all.len()];
        for (component, role) in form.roles.iter().enumerate() {
            let field = form.energy_field(component);
            let (absorption, modulus) = (self.absorption(number, field), self.scales(number, field).modulus);
            for solution in 0..solutions {
                let (index, terms) = (field * solutions + solution, column(Slot::value(component), solution));
                if *role == Role::Pressure {
                    all[index].add_spectrum(dim, degree - 1, |m| terms[m] * terms[m] / modulus);
                    continue;
                }
                all[index].add_spectrum(dim, degree, |m| if m == 0 { 0.0 } else { absorption * terms[m] * terms[m] });
                all[index].l2_squared += terms.iter().map(|term| term * term).sum::<f64>();
                top_values[index] += terms[count(dim, degree - 2)..].iter().map(|term| term * term).sum::<f64>();
            }
        }
        for (energies, top_value) in all.iter_mut().zip(top_values) {
            [energies.total, energies.last_band, energies.previous_band] =
                [energies.total, energies.last_band, energies.previous_band].map(f64::abs);
            let decay = (energies.last_band / energies.previous_band).min(1.0);
            (energies.interior, energies.local_l2_squared) = (decay * energies.last_band, decay * top_value);
        }
        // A load of one row is a constant, and has no tail.
        if self.is_adjoint && self.loads.pieces[number].as_ref().is_some_and(|loads| loads.nrows() > 1) {
            self.add_tails_of_loads(number, self.loads.on_piece(number, piece).as_ref(), &mut all);
        }
        PieceIndicator { energies: all, feature: None }
    }

    /// The load of an adjoint may be rough, as that of a value at a point is. Its last degrees stand for those past them.
    fn add_tails_of_loads(&self, number: usize, loads: MatRef<f64>, all: &mut [Energies]) {
        let (piece, solutions) = (&*self.assembly.grid.pieces[number], self.state.x.ncols());
        for &test in &self.form.regions[piece.zone.region].tests {
            let is_lower = test.partial.order() == 1 || self.form.roles[test.component] == Role::Pressure;
            let first = count_below(piece.dim(), piece.degree() - usize::from(is_lower), 2).max(1);
            let (rows, compliance) = (piece.rows_of(test), self.compliance(number, test));
            for solution in 0..solutions {
                let top = loads.get(rows.start + first..rows.end, test.component * solutions + solution);
                all[self.form.energy_field(test.component) * solutions + solution].interior +=
                    compliance * top.squared_norm_l2();
            }
        }
    }

    /// Adds what the error of a piece's values causes in its neighbours. A thin layer has little energy or volume of its own, and
    /// yet holds both its neighbours to its own degree.
    ///
    /// The error has the mean square `local/volume` and the wavenumber `k = p/size`. Beyond a facet it dies out over the depth
    /// `d = 1/2k`, or the neighbour's thickness if that is less. A unit of it there costs the energy `4·modulus·k²·d`, but no
    /// more than to shear the piece itself. As far as the neighbours give way, the error fills their volume too.
    fn add_errors_beyond_facets(&self, number: usize, indicator: &mut PieceIndicator) {
        let (grid, solutions) = (&self.assembly.grid, self.state.x.ncols());
        let piece = &grid.pieces[number];
        let wavenumber = piece.degree() as f64 / piece.bounds.size();
        for (field, of_solutions) in indicator.energies.chunks_mut(solutions).enumerate() {
            let (mut stiffness, mut volume_reached) = (0.0, 0.0);
            for (facet, side) in grid.facets_of(number).filter(|&(facet, _)| grid.sides[facet].len() == 2) {
                let (shape, neighbour) = (&grid.facets[facet].shape, grid.sides[facet][1 - side]);
                let modulus = |piece: usize| self.scales(piece, field).modulus_across(shape.normal_moments);
                let depth = (0.5 / wavenumber).min(shape.sides[1 - side].thickness);
                let beyond = 4.0 * modulus(neighbour) * wavenumber.powi(2) * depth;
                let within = modulus(number) / shape.sides[side].thickness;
                stiffness += beyond.min(within) * shape.area;
                volume_reached += depth * shape.area * (within / beyond).min(1.0);
            }
            for energies in of_solutions {
                energies.interior += stiffness * energies.local_l2_squared / piece.volume;
                energies.local_l2_squared *= (volume_reached / piece.volume).max(1.0);
            }
        }
    }

    fn add_supply(&self, number: usize, indicator: &mut PieceIndicator) {
        let (form, grid) = (self.form, &self.assembly.grid);
        for &component in form.conserved.iter() {
            let mut supply =
                (self.state.pieces[number].moments[(0, component)] * grid.pieces[number].basis.norm_of_one()).abs();
            for (facet, _) in grid.facets_of(number) {
                // What a transfer lets in goes with the field, and is part of the energy.
                let is_given = grid.facets[facet].condition(form).is_some_and(|condition| {
                    condition.terms.iter().all(|term| term.output != Output::Inflow(component))
                });
                if let Some(data) = self.loads.facets[facet].as_ref().filter(|_| is_given) {
                    supply += grid.facets[facet].rule().integral(data.inflows.col_as_slice(component)).abs();
                }
            }
            indicator.energies[form.energy_field(component)].supply += supply;
        }
    }

    fn add_oscillation_within(&self, number: usize, instant: Instant, indicator: &mut PieceIndicator) {
        let (form, grid) = (self.form, &self.assembly.grid);
        let (piece, integrand) = (&grid.pieces[number], &form.regions[grid.pieces[number].zone.region]);
        // Uniform coefficients take polynomials to polynomials, and leave only the data to be resolved.
        let law = integrand.data.as_ref().filter(|_| {
            integrand.coefficients.is_uniform() || integrand.enthalpies.outputs > 0 && !integrand.laws.varies_in_space
        });
        let without_poles = integrand.without_poles.as_ref().filter(|_| law.is_none());
        let law = law.or(without_poles.map(|(law, _)| law)).unwrap_or(&integrand.laws);
        if law.is_uniform() {
            return;
        }
        let sizes = integrand.tests.iter().map(|&test| piece.rows_of(test).len()).collect();
        let (rule, functions) = (piece.rule(), self.functions(number, law, instant, sizes));
        // A smooth flux is as rough as the error of the gradient, which quadrature has no trouble with.
        let may_have_bumps = |output: usize| !law.uses_state() || integrand.tests[output].partial.order() == 0;
        let Resolution { misfits, feature } =
            Domain::of_piece(form.model, self.mesh, &grid.engine, &rule).resolution(&functions, &may_have_bumps);
        indicator.feature = feature;
        let radius = rule.points.iter().map(|x| x[0] + form.model.origin[0]).fold(0.0, f64::max);
        for (output, (&test, misfit)) in integrand.tests.iter().zip(misfits).enumerate() {
            let factor = if without_poles.is_some_and(|(_, poles)| poles[output]) { radius } else { 1.0 };
            let (square, doubt) = (misfit.square / (factor * factor), misfit.doubt / factor);
            let field = form.energy_field(test.component);
            let (energies, energy) = (&mut indicator.energies[field], square * self.compliance(number, test));
            energies.interior += energy;
            energies.local_l2_squared += energy / self.stiffness(number, field);
            match form.roles[test.component] {
                _ if test.partial.order() == 1 => energies.doubt_of_flux += doubt,
                Role::Pressure => energies.doubt_of_flux += doubt * self.scales(number, field).modulus,
                _ => energies.doubt_of_reaction += doubt,
            }
        }
    }

    /// An error in an inflow acts as one in a source does, and one in a target as one in a flux does.
    fn add_oscillation_on_facets(&self, number: usize, instant: Instant, indicator: &mut PieceIndicator) {
        let (form, grid) = (self.form, &self.assembly.grid);
        for facet in grid.facets_of(number).filter(|&(_, side)| side == 0).map(|(facet, _)| &grid.facets[facet]) {
            let Some(condition) = facet.condition(form) else { continue };
            let law =
                condition.data.as_ref().filter(|_| condition.coefficients.is_uniform()).unwrap_or(&condition.laws);
            if law.is_uniform() || !law.encloser.can_hide() {
                continue;
            }
            let (rule, functions) = (facet.rule(), self.functions(number, law, instant, vec![0; law.outputs]));
            let resolution =
                Domain::of_facet(form.model, self.mesh, &grid.engine, &rule, facet).resolution(&functions, &|_| false);
            indicator.feature = indicator.feature.or(resolution.feature);
            for &component in form.conserved.iter() {
                let field = form.energy_field(component);
                let (energies, modulus) = (&mut indicator.energies[field], self.scales(number, field).modulus);
                // The target of an auxiliary unknown is no datum.
                let target = if condition.has_auxiliary[component] && facet.places.len() == 1 {
                    Misfit::default()
                } else {
                    resolution.misfits[component]
                };
                let inflow = resolution.misfits[form.components() + component];
                let weight = modulus * grid.pieces[number].degree() as f64 / facet.shape.sides[0].thickness;
                energies.interior += weight * target.square + inflow.square / weight;
                energies.doubt_of_flux += modulus * target.doubt;
                energies.doubt_of_reaction += inflow.doubt;
            }
        }
    }
}
