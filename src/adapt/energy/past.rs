//! What the steps before an output time add to its estimate.
//!
//! The error in space is `∫ η(u)·η(z) dt`. The adjoint of one step over the whole time is z summed over time, and goes with the
//! present indicator. Farther back, diffusion has made z smoother, so the mean of the earlier indicators goes with the adjoint
//! of two such steps.
//!
//! A flow does not smooth what it carries. So the error of each piece is also followed by its energy balance,
//!
//! ```text
//! d/dt (c‖e‖²) = η² − 2λ·c‖e‖²,
//! ```
//!
//! with the capacity c, and the rate λ at which diffusion and reaction damp the piece's finest scale. It starts from what the
//! piece misses of the initial values.

use super::indicators::{Energies, Indicators};
use super::resolution::{Domain, Feature};
use super::subject::Subject;
use crate::adapt::errors::{FLOOR, ReferenceNorms, Spreads};
use crate::base::parallel::Parallel;
use crate::loss::energy::{Grid, Instant, Statistics};
use crate::model::Model;

#[derive(Default)]
pub struct Past {
    /// The integrals over time of the parts of each indicator over its η, and of its doubts.
    integrals: Option<Indicators>,
    duration: f64,
    /// For each piece and field.
    remains: Vec<Vec<Remains>>,
    /// For each piece, a narrow feature of the initial values or of the laws at some earlier time.
    features: Vec<Option<Feature>>,
    /// For each component.
    ranges: Vec<Range>,
}

/// What is left of the errors that one piece has made in one field.
#[derive(Clone, Copy, Default)]
pub struct Remains {
    /// `‖e‖²`
    pub square: f64,
    /// Whether a flow has taken it elsewhere.
    pub is_carried: bool,
    /// How far off the integral of the initial values may be, times the capacity.
    initial_doubt: f64,
}

/// The least and the greatest mean that a component has had, and its greatest deviation.
#[derive(Clone, Copy)]
struct Range {
    least: f64,
    most: f64,
    deviation: f64,
}

impl Energies {
    /// Adds a multiple of the parts of another's η² that refinement looks at.
    fn add(&mut self, factor: f64, other: &Self) {
        self.eta_squared += factor * other.eta_squared;
        self.interior += factor * other.interior;
        self.last_band += factor * other.last_band;
        self.previous_band += factor * other.previous_band;
    }
}

impl Indicators {
    /// Adds another's parts, each times a factor that follows from its η² and from its piece or the pieces of its facet.
    fn add(&mut self, other: &Self, of_piece: impl Fn(usize, f64) -> f64, of_facet: impl Fn(usize, f64) -> f64) {
        for (number, (sum, piece)) in self.pieces.iter_mut().zip(&other.pieces).enumerate() {
            for (sum, energies) in
                sum.energies.iter_mut().zip(&piece.energies).filter(|(_, energies)| energies.eta_squared > 0.0)
            {
                sum.add(of_piece(number, energies.eta_squared), energies);
            }
        }
        for (number, (sum, facet)) in self.facets.iter_mut().zip(&other.facets).enumerate() {
            for (field, &square) in facet.squares.iter().enumerate() {
                let before = sum.squares[field];
                if square > 0.0 {
                    sum.squares[field] += of_facet(number, square) * square;
                }
                let kept = (before / sum.squares[field].max(f64::MIN_POSITIVE)).min(1.0);
                sum.centers[field] = facet.centers[field] + (sum.centers[field] - facet.centers[field]) * kept;
            }
        }
    }

    fn emptied(&self) -> Self {
        let mut empty = self.clone();
        empty.pieces.iter_mut().for_each(|piece| piece.energies.fill(Energies::default()));
        empty.facets.iter_mut().for_each(|facet| facet.squares.fill(0.0));
        empty
    }

    /// Adds those of the past, with a weight for each piece. Refinement goes by the sum.
    pub(super) fn blend(&mut self, past: &Self, grid: &Grid, weights: &[f64]) {
        let on_facet = |facet: usize| {
            grid.sides[facet].iter().map(|&piece| weights[piece]).sum::<f64>() / grid.sides[facet].len() as f64
        };
        self.add(past, |piece, _| weights[piece], |facet, _| on_facet(facet));
        self.pieces
            .iter_mut()
            .zip(&past.pieces)
            .for_each(|(piece, earlier)| piece.feature = earlier.feature.or(piece.feature));
    }
}

impl Past {
    /// At the start, where the subject is the projection of the initial values.
    pub fn new(subject: Subject, instant: Instant) -> Self {
        let (form, grid) = (subject.form, &*subject.assembly.grid);
        let of_piece = |number: usize| {
            let (piece, mut remains) =
                (&grid.pieces[number], vec![Remains::default(); form.model.equation.fields.len()]);
            let integrand = &form.regions[piece.zone.region];
            if integrand.initial.is_uniform() {
                return (remains, None);
            }
            let sizes = (0..form.components()).map(|component| piece.unknowns_of(component).len()).collect();
            let (rule, functions) = (piece.rule(), subject.functions(number, &integrand.initial, instant, sizes));
            let resolution =
                Domain::of_piece(form.model, subject.mesh, &grid.engine, &rule).resolution(&functions, &|_| true);
            for (component, misfit) in resolution.misfits.iter().enumerate() {
                // A component with no rate follows the others at once, and its initial value is only a guess.
                if integrand.stored.iter().any(|stored| stored.slot.component == component) {
                    let field = form.model.equation.field_of(component);
                    remains[field].square += misfit.square;
                    remains[field].initial_doubt += misfit.doubt * subject.scales(number, field).capacity.abs();
                }
            }
            (remains, resolution.feature)
        };
        let (remains, features) = (0..grid.pieces.len()).par_map(of_piece).into_iter().unzip();
        let mut past = Self { remains, features, ..Self::default() };
        past.watch(&grid.statistics(subject.state.x.as_ref()));
        past
    }

    /// Takes in the indicators of a state that stands for some time.
    pub fn add(&mut self, subject: Subject, indicators: &Indicators, duration: f64) {
        let integrals = self.integrals.get_or_insert_with(|| indicators.emptied());
        integrals.add(indicators, |_, square| duration / square.sqrt(), |_, square| duration / square.sqrt());
        for (number, (sums, piece)) in integrals.pieces.iter_mut().zip(&indicators.pieces).enumerate() {
            self.features[number] = self.features[number].or(piece.feature);
            for (field, (sum, energies)) in sums.energies.iter_mut().zip(&piece.energies).enumerate() {
                sum.doubt_of_reaction += duration * energies.doubt_of_reaction;
                sum.doubt_of_flux += duration * energies.doubt_of_flux;
                self.remains[number][field].advance(subject, (number, field), energies.eta_squared, duration);
            }
        }
        self.duration += duration;
    }

    /// Takes in the mean and the deviation of each component.
    pub fn watch(&mut self, statistics: &[Statistics]) {
        self.ranges.resize(statistics.len(), Range { least: f64::INFINITY, most: f64::NEG_INFINITY, deviation: 0.0 });
        for (range, &Statistics { mean, deviation }) in self.ranges.iter_mut().zip(statistics) {
            *range = Range {
                least: range.least.min(mean),
                most: range.most.max(mean),
                deviation: range.deviation.max(deviation),
            };
        }
    }

    pub(super) fn remains(&self, piece: usize, field: usize) -> Remains {
        self.remains[piece][field]
    }

    pub(super) fn is_carried(&self, piece: usize) -> bool {
        self.remains[piece].iter().any(|remains| remains.is_carried)
    }

    /// Indicators with the mean η and the mean doubts. That of the initial values is spread over the time so far.
    pub(super) fn mean(&self) -> Option<Indicators> {
        let (integrals, duration) = (self.integrals.as_ref()?, self.duration.max(f64::MIN_POSITIVE));
        let mut mean = integrals.emptied();
        let factor = |_, integral: f64| integral / duration / duration;
        mean.add(integrals, factor, factor);
        for (number, (piece, sums)) in mean.pieces.iter_mut().zip(&integrals.pieces).enumerate() {
            piece.feature = self.features[number];
            for ((energies, sum), remains) in piece.energies.iter_mut().zip(&sums.energies).zip(&self.remains[number]) {
                energies.doubt_of_reaction = (sum.doubt_of_reaction + remains.initial_doubt) / duration;
                energies.doubt_of_flux = sum.doubt_of_flux / duration;
            }
        }
        Some(mean)
    }

    /// The largest variation that each field has had so far, in space or in time.
    pub fn scales(&self, model: &Model) -> Vec<f64> {
        let scale = |ranges: &[Range]| {
            ranges.iter().fold(0.0, |scale: f64, range| scale.hypot(range.deviation.max(range.most - range.least)))
        };
        model.equation.fields.iter().map(|field| scale(&self.ranges[field.components.clone()])).collect()
    }

    /// A field that has died down or evened out is measured against a share of what it has been, and so are the reports.
    pub(super) fn raise(&self, model: &Model, norms: &mut ReferenceNorms, spreads: &mut Spreads) {
        let mut fades = Vec::new();
        for (scale, reference) in self.scales(model).into_iter().zip(&mut norms.references) {
            fades.push(Some(scale / *reference).filter(|fade| fade.is_finite()).unwrap_or(0.0));
            *reference = reference.max(FLOOR * scale);
        }
        // Between the outputs no report is read.
        if spreads.typical.is_empty() {
            return;
        }
        for functional in &model.report.functionals {
            let fade = functional
                .slots()
                .map(|slot| fades[model.equation.field_of(slot.component)])
                .reduce(f64::min)
                .unwrap_or(0.0);
            for reading in functional.readings.clone() {
                spreads.typical[reading] = spreads.typical[reading].max(fade * spreads.spreads[reading]);
            }
        }
    }
}

impl Remains {
    /// Solves the energy balance over some time, for a constant η².
    fn advance(&mut self, subject: Subject, (number, field): (usize, usize), square: f64, duration: f64) {
        let (piece, scales) = (&subject.assembly.grid.pieces[number], subject.scales(number, field));
        let (wavenumber, speed) = (2.0 * piece.degree() as f64 / piece.bounds.thickness(), scales.velocity.norm());
        // An error has left the body once the flow has crossed it.
        let damping = scales.modulus * wavenumber.powi(2)
            + scales.reaction.max(0.0)
            + speed / subject.form.model.body.bounds().size();
        let decay = 2.0 * damping * duration / scales.capacity.abs();
        let is_carried = speed > scales.modulus * wavenumber;
        // What a flow has carried off stays where it is when the flow stops.
        self.is_carried |= is_carried;
        // The present indicator already has what diffusion keeps in place.
        let gained = if is_carried { square * -(-decay).exp_m1() / (2.0 * damping) } else { 0.0 };
        self.square = if decay.is_nan() { 0.0 } else { self.square * (-decay).exp() + gained };
    }
}
