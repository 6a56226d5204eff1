//! The derivatives of a region's laws on one piece, as matrices that act on jets.
//!
//! In an orthonormal basis, multiplying by a coefficient c and projecting is
//!
//! ```text
//! c̄·I + Σ_nodes weight·(c − c̄)·φ·φᵀ,
//! ```
//!
//! where c̄ is the mean of c. The first part is exact whatever the quadrature rule, and is all that a constant needs.

use super::nodal::{evaluate_law, is_uniform, refusal, roughly};
use super::{Instant, Piece, Rule, columns_of};
use crate::base::error::Result;
use crate::base::space::{Bounds, Matrix, Point};
use crate::linalg::{Engine, Recipe, RecipeView};
use crate::model::{Argument, Integrand, Role, Site, Stored, Term, WeakForm};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// A conductivity that vanishes in some state counts, in `Scales::modulus`, as this share of what it is in the first guess.
const LEAST_MODULUS: f64 = 1e-8;
/// Across any facet a material conducts, for the penalty, at least this share of its mean over all directions.
const LEAST_ACROSS: f64 = 1e-3;

pub struct Material {
    /// In the order of the integrand's coefficients.
    pub coefficients: Vec<Coefficient>,
    /// For each field.
    pub scales: Vec<Scales>,
    /// For each component, a box around the velocities that carry it.
    velocities: Vec<Bounds>,
}

pub struct Coefficient {
    pub mean: f64,
    deviation: Option<Mat<f64>>,
}

/// The sizes of the coefficients of one field.
#[derive(Clone, Copy)]
pub struct Scales {
    /// The mean conductivity. For a vector it is the shear modulus, so that nothing locks as the bulk modulus grows.
    conductivity: Matrix,
    /// Its mean over all directions.
    pub modulus: f64,
    pub reaction: f64,
    pub capacity: f64,
    pub velocity: Point,
}

/// The state in which a material is taken: the jets of one solution, and the rates of its stored quantities.
#[derive(Clone, Copy)]
pub(super) struct Operating<'a> {
    pub jets: MatRef<'a, f64>,
    pub rates: &'a [f64],
}

impl Coefficient {
    /// Adds the projection of `factor·c·polynomials` to `sum`. The two may be of different degrees.
    pub fn add_product(&self, engine: &Engine, mut sum: MatMut<f64>, factor: f64, polynomials: MatRef<f64>) {
        let (common, scale) = (sum.nrows().min(polynomials.nrows()), factor * self.mean);
        if scale != 0.0 {
            faer::zip!(sum.as_mut().subrows_mut(0, common), polynomials.subrows(0, common))
                .for_each(|faer::unzip!(sum, term)| *sum += scale * term);
        }
        if let Some(deviation) = &self.deviation {
            let block = deviation.get(..sum.nrows(), ..polynomials.nrows());
            engine.add_product(sum, factor, block, polynomials);
        }
    }

    /// [`Self::add_product`], as steps of a recipe.
    fn record_product<'a>(&'a self, recipe: &mut Recipe<'a>, sum: RecipeView, factor: f64, polynomials: RecipeView) {
        let common = 0..sum.height.min(polynomials.height);
        recipe.add(sum.rows(common.clone()), factor * self.mean, polynomials.rows(common));
        if let Some(deviation) = &self.deviation {
            let block = recipe.borrowed(deviation).block(0..sum.height, 0..polynomials.height);
            recipe.add_product(sum, factor, Some(block), Some(polynomials));
        }
    }

    pub fn is_zero(&self) -> bool {
        self.mean == 0.0 && self.deviation.is_none()
    }

    fn is_like(&self, other: &Self) -> bool {
        let are_uniform = self.deviation.is_none() && other.deviation.is_none();
        std::ptr::eq(self, other) || are_uniform && (self.mean - other.mean).abs() <= 1e-14 * self.mean.abs()
    }
}

impl Scales {
    /// From the mean of each coefficient.
    fn new(integrand: &Integrand, components: Range<usize>, dim: usize, means: &[f64]) -> Self {
        let mut scales = Self {
            conductivity: Matrix::diagonal(Point::ZERO),
            modulus: 0.0,
            reaction: 0.0,
            capacity: 0.0,
            velocity: Point::ZERO,
        };
        let mut least_diagonal = f64::INFINITY;
        for term in integrand.terms.iter().filter(|term| components.contains(&term.test.component)) {
            let (test, mean) = (term.test, means[term.coefficient]);
            let is_first = test.component == components.start;
            match term.trial {
                Argument::Rate(stored) if is_first && integrand.stored[stored].slot == test => {
                    let capacity = integrand.stored[stored].enthalpy.map_or(1.0, |enthalpy| means[enthalpy.capacity]);
                    scales.capacity += if test.partial.order() == 0 { mean * capacity } else { 0.0 };
                }
                Argument::Field(trial) if trial.component == test.component => {
                    match (test.partial.axes(), trial.partial.axes()) {
                        (&[i], &[j]) => {
                            scales.conductivity.0[i][j] = mean;
                            least_diagonal = if i == j { least_diagonal.min(mean) } else { least_diagonal };
                        }
                        ([], []) if is_first => scales.reaction = mean,
                        (&[axis], []) | ([], &[axis]) if is_first && term.is_flow => scales.velocity[axis] += mean,
                        _ => {}
                    }
                }
                _ => {}
            }
        }
        if components.len() > 1 && least_diagonal.is_finite() {
            scales.conductivity = Matrix::diagonal(Point([least_diagonal; 3]));
        }
        scales.modulus = (0..dim).map(|axis| scales.conductivity.0[axis][axis]).sum::<f64>() / dim as f64;
        scales
    }

    /// The mean of `n·C·n`, given that of `n⊗n`.
    pub fn modulus_across(&self, normal_moments: Matrix) -> f64 {
        let across: f64 = (0..3).map(|axis| self.conductivity.0[axis].dot(normal_moments.0[axis])).sum();
        across.max(LEAST_ACROSS * self.modulus)
    }
}

/// The modulus of a component at one point of a piece, in the default first guess.
pub(super) fn rough_modulus(form: &WeakForm, piece: &Piece, component: usize) -> f64 {
    let (integrand, equation) = (&form.regions[piece.zone.region], &form.model.equation);
    let coefficients = roughly(form, &integrand.coefficients, &Rule::at(piece.inner_point(), 1.0));
    let components = equation.fields[equation.field_of(component)].components.clone();
    Scales::new(integrand, components, form.dim(), &coefficients).modulus
}

impl Material {
    /// # Errors
    /// If a coefficient is not finite, or a conductivity or a capacity is negative.
    pub(super) fn new(
        form: &WeakForm,
        engine: &Engine,
        piece: &Piece,
        instant: Instant,
        state: Option<Operating>,
    ) -> Result<Self> {
        let (integrand, site) = (&form.regions[piece.zone.region], Site::Interior(piece.zone.region));
        let law = &integrand.coefficients;
        let rule =
            if law.is_uniform() { std::borrow::Cow::Owned(Rule::at(piece.inner_point(), 1.0)) } else { piece.rule() };
        let table = piece.basis.table(if law.is_uniform() { &[] } else { &rule.points });
        let arguments = match state.filter(|_| law.uses_state()) {
            Some(state) => {
                piece.basis.values(engine, &table, piece.arguments(&law.arguments, state.jets, state.rates).as_ref())
            }
            None => Mat::zeros(rule.len(), law.arguments.len()),
        };
        let values = evaluate_law(form, site, law, &rule, instant, arguments.as_ref())?;
        for &modulus in &integrand.moduli {
            if let Some(node) = values.col_as_slice(modulus).iter().position(|&value| value < 0.0) {
                return Err(refusal(form, site, law, &rule, instant, (arguments.as_ref(), node)));
            }
        }

        let means: Vec<f64> = (0..law.outputs).map(|number| rule.mean(values.col_as_slice(number))).collect();
        let coefficient = |number: usize| {
            let (values, mean) = (values.col_as_slice(number), means[number]);
            let deviation = (!is_uniform(values)).then(|| {
                let weights = rule.weighted(&values.iter().map(|value| value - mean).collect::<Vec<f64>>());
                piece.basis.weighted_gram(engine, &table, &weights, size_needed(integrand, piece, number))
            });
            Coefficient { mean, deviation }
        };
        let mut scales = Vec::new();
        for field in &form.model.equation.fields {
            let mut found = Scales::new(integrand, field.components.clone(), form.dim(), &means);
            if law.uses_state() && form.roles[field.components.start] == Role::Conserved {
                found.modulus = found.modulus.max(LEAST_MODULUS * rough_modulus(form, piece, field.components.start));
            }
            scales.push(found);
        }
        Ok(Self {
            coefficients: (0..law.outputs).map(coefficient).collect(),
            velocities: (0..form.components()).map(|component| velocities(integrand, component, &values)).collect(),
            scales,
        })
    }

    /// The greatest speed at which a flow carries a component out through a surface with some normals.
    pub fn outflow(&self, component: usize, normals: &[Point], sign: f64) -> f64 {
        let Bounds { lo, hi } = self.velocities[component];
        let speed = |&normal: &Point| {
            (0..3).map(|axis| (lo[axis] * sign * normal[axis]).max(hi[axis] * sign * normal[axis])).sum::<f64>()
        };
        if (lo, hi) == (Point::ZERO, Point::ZERO) { 0.0 } else { normals.iter().map(speed).fold(0.0, f64::max) }
    }

    /// Within a factor of two, the fastest rate at which its reactions alone make the fields grow. Zero if that is below `least`.
    pub fn growth_rate(&self, integrand: &Integrand, components: usize, least: f64) -> f64 {
        let (mut reactions, mut capacities) =
            (Mat::<f64>::zeros(components, components), Mat::<f64>::zeros(components, components));
        for term in &integrand.terms {
            let (trial, mean) = (integrand.trial_slot(term), self.coefficients[term.coefficient].mean);
            let entry = (term.test.component, trial.component);
            match term.trial {
                _ if term.test.partial.order() + trial.partial.order() > 0 => {}
                Argument::Rate(stored) => {
                    let enthalpy = integrand.stored[stored].enthalpy;
                    capacities[entry] +=
                        mean * enthalpy.map_or(1.0, |enthalpy| self.coefficients[enthalpy.capacity].mean);
                }
                _ => reactions[entry] += mean,
            }
        }
        let stored: Vec<usize> =
            (0..components).filter(|&component| capacities[(component, component)] > 0.0).collect();
        // A mode that grows faster than a rate gives the matrix at that rate a pivot that is negative.
        let is_outgrown = |rate: f64| {
            let entry =
                |i: usize, j: usize| rate * capacities[(stored[i], stored[j])] + reactions[(stored[i], stored[j])];
            let mut matrix = Mat::from_fn(stored.len(), stored.len(), entry);
            for pivot in 0..stored.len() {
                if matrix[(pivot, pivot)] < -1e-12 * entry(pivot, pivot).abs() {
                    return true;
                }
                for (i, j) in (pivot + 1..stored.len()).flat_map(|i| (pivot + 1..stored.len()).map(move |j| (i, j))) {
                    matrix[(i, j)] -= matrix[(i, pivot)] * matrix[(pivot, j)] / matrix[(pivot, pivot)];
                }
            }
            false
        };
        let rates = std::iter::successors(Some(least), |rate| Some(2.0 * rate)).take(100);
        if reactions.norm_max() == 0.0 {
            0.0
        } else {
            rates.take_while(|&rate| is_outgrown(rate)).last().unwrap_or(0.0)
        }
    }

    /// Whether each term has a mirror image with the same coefficient.
    pub(super) fn is_symmetric(&self, integrand: &Integrand) -> bool {
        integrand.terms.iter().all(|term| {
            let coefficient = &self.coefficients[term.coefficient];
            let is_mirror = |other: &Term| match (term.trial, other.trial) {
                (Argument::Field(trial), Argument::Field(mirrored)) => (other.test, mirrored) == (trial, term.test),
                (Argument::Rate(stored), _) => std::ptr::eq(term, other) && integrand.stored[stored].slot == term.test,
                _ => false,
            };
            let is_like = |other: &Term| coefficient.is_like(&self.coefficients[other.coefficient]);
            coefficient.is_zero() || integrand.terms.iter().any(|other| is_mirror(other) && is_like(other))
        })
    }

    /// Adds to `sum` one term's coefficient times some polynomials. A term with a rate has the factor `rate`, and the
    /// capacity of its stored quantity. The transposed term takes the same matrices in the opposite order.
    fn add_term(
        &self,
        engine: &Engine,
        (integrand, term): (&Integrand, &Term),
        sum: MatMut<f64>,
        polynomials: MatRef<f64>,
        operator: MaterialOperator,
    ) {
        let coefficient = &self.coefficients[term.coefficient];
        let Argument::Rate(stored) = term.trial else { return coefficient.add_product(engine, sum, 1.0, polynomials) };
        match integrand.stored[stored].enthalpy {
            _ if operator.rate == 0.0 => {}
            None => coefficient.add_product(engine, sum, operator.rate, polynomials),
            Some(enthalpy) => {
                let capacity = &self.coefficients[enthalpy.capacity];
                let (first, second) =
                    if operator.is_transposed { (coefficient, capacity) } else { (capacity, coefficient) };
                let mut between = Mat::zeros(sum.nrows().max(polynomials.nrows()), polynomials.ncols());
                first.add_product(engine, between.as_mut(), 1.0, polynomials);
                second.add_product(engine, sum, operator.rate, between.as_ref());
            }
        }
    }

    /// [`Self::add_term`], as steps of a recipe.
    pub(super) fn record_term<'a>(
        &'a self,
        recipe: &mut Recipe<'a>,
        (integrand, term): (&Integrand, &Term),
        sum: RecipeView,
        polynomials: RecipeView,
        rate: f64,
    ) {
        let coefficient = &self.coefficients[term.coefficient];
        let Argument::Rate(stored) = term.trial else {
            return coefficient.record_product(recipe, sum, 1.0, polynomials);
        };
        match integrand.stored[stored].enthalpy {
            _ if rate == 0.0 => {}
            None => coefficient.record_product(recipe, sum, rate, polynomials),
            Some(enthalpy) => {
                let heat = recipe.zeros(sum.height.max(polynomials.height), polynomials.width);
                self.coefficients[enthalpy.capacity].record_product(recipe, heat, 1.0, polynomials);
                coefficient.record_product(recipe, sum, rate, heat);
            }
        }
    }

    /// Adds the moments of s and F that go with some jets, to first order.
    pub(super) fn add_moments(
        &self,
        engine: &Engine,
        (integrand, piece): (&Integrand, &Piece),
        moments: &mut Mat<f64>,
        jets: MatRef<f64>,
        operator: MaterialOperator,
    ) {
        let solutions = jets.ncols() / piece.components();
        for term in &integrand.terms {
            let trial = integrand.trial_slot(term);
            let (to, from) = if operator.is_transposed { (trial, term.test) } else { (term.test, trial) };
            let sum = moments.get_mut(piece.rows_of(to), columns_of(to, solutions));
            let polynomials = jets.get(piece.rows_of(from), columns_of(from, solutions));
            self.add_term(engine, (integrand, term), sum, polynomials, operator);
        }
    }

    /// Adds `rate` times the transposed terms with rates, applied to some jets.
    pub(super) fn add_inertia_transposed(
        &self,
        engine: &Engine,
        (integrand, piece): (&Integrand, &Piece),
        moments: &mut Mat<f64>,
        jets: MatRef<f64>,
        rate: f64,
    ) {
        let solutions = jets.ncols() / piece.components();
        for term in integrand.terms.iter().filter(|term| matches!(term.trial, Argument::Rate(_))) {
            let trial = integrand.trial_slot(term);
            let sum = moments.get_mut(piece.rows_of(trial), columns_of(trial, solutions));
            let polynomials = jets.get(piece.rows_of(term.test), columns_of(term.test, solutions));
            self.add_term(engine, (integrand, term), sum, polynomials, MaterialOperator { rate, is_transposed: true });
        }
    }

    /// Adds the moments that some rates cause. Those have a block of rows for each stored quantity.
    pub(super) fn add_moments_of_rates(
        &self,
        engine: &Engine,
        (integrand, piece): (&Integrand, &Piece),
        moments: &mut Mat<f64>,
        rates: MatRef<f64>,
    ) {
        let size = piece.basis.len();
        for term in &integrand.terms {
            if let Argument::Rate(stored) = term.trial {
                let sum = moments.get_mut(piece.rows_of(term.test), columns_of(term.test, rates.ncols()));
                self.coefficients[term.coefficient].add_product(engine, sum, 1.0, rates.subrows(stored * size, size));
            }
        }
    }

    /// The stored quantities that go with some jets, to first order.
    pub(super) fn stored(
        &self,
        engine: &Engine,
        (integrand, piece): (&Integrand, &Piece),
        jets: MatRef<f64>,
    ) -> Mat<f64> {
        let (size, solutions) = (piece.basis.len(), jets.ncols() / piece.components());
        let mut stored = Mat::zeros(size * integrand.stored.len(), solutions);
        for (number, &Stored { slot, enthalpy }) in integrand.stored.iter().enumerate() {
            let polynomials = jets.get(piece.rows_of(slot), columns_of(slot, solutions));
            let mut block = stored.subrows_mut(number * size, polynomials.nrows());
            match enthalpy {
                Some(enthalpy) => self.coefficients[enthalpy.capacity].add_product(engine, block, 1.0, polynomials),
                None => block.copy_from(polynomials),
            }
        }
        stored
    }

    pub(super) fn bytes(&self) -> usize {
        let deviations = self.coefficients.iter().filter_map(|coefficient| coefficient.deviation.as_ref());
        deviations.map(|deviation| 8 * deviation.nrows().pow(2)).sum()
    }
}

/// Which matrix is meant: that of the steady terms plus `rate` times that of the rates, or its transpose.
#[derive(Clone, Copy, Default)]
pub struct MaterialOperator {
    pub rate: f64,
    pub is_transposed: bool,
}

/// The polynomials that a coefficient is applied to or tested with.
fn size_needed(integrand: &Integrand, piece: &Piece, coefficient: usize) -> usize {
    let joins_gradients = |term: &Term| {
        term.test.partial.order() == 1 && matches!(term.trial, Argument::Field(slot) if slot.partial.order() == 1)
    };
    let is_capacity = coefficient < integrand.enthalpies.outputs;
    let mut terms = integrand.terms.iter().filter(|term| term.coefficient == coefficient);
    if !is_capacity && terms.all(joins_gradients) { piece.gradient_size } else { piece.basis.len() }
}

/// A box around the velocities that carry a component at some nodes, where the coefficients have some values.
fn velocities(integrand: &Integrand, component: usize, coefficients: &Mat<f64>) -> Bounds {
    let flows: Vec<&Term> =
        integrand.terms.iter().filter(|term| term.is_flow && term.test.component == component).collect();
    let velocity = |node: usize| {
        let mut velocity = Point::ZERO;
        for term in &flows {
            let axis = term.test.partial.axes().iter().chain(integrand.trial_slot(term).partial.axes()).sum::<usize>();
            velocity[axis] += coefficients[(node, term.coefficient)];
        }
        velocity
    };
    if flows.is_empty() { Bounds::at(Point::ZERO) } else { Bounds::around((0..coefficients.nrows()).map(velocity)) }
}
