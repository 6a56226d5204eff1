//! What the laws within a piece leave for the right-hand side, and how well the piece resolves them.

use super::piece::{RIDGE, mean};
use super::sample::{Arguments, Sample};
use super::{Jets, Piece};
use crate::base::error::Result;
use crate::base::space::{Partial, Slot};
use crate::linalg::{Engine, Part, scaled_rows};
use crate::model::{Argument, Site, WeakForm};
use faer::{Mat, MatRef};
use std::sync::{Arc, PoisonError};

/// About the relative error of the rule within a polyhedral piece, for what lies past its degree.
const ROUGHNESS: f64 = 0.03;
/// The terms of a kink fall as the square of the degree. The one at twice the degree is about this share of all past it.
const KINK: f64 = 0.13;

/// The source of a piece, tested with each neuron.
pub struct Source {
    pub load: Mat<f64>,
    /// For each component, if they were asked for: of its source, and of each entry of its flux.
    pub misfits: Vec<Misfit>,
    pub flux_misfits: Vec<Misfit>,
}

impl Source {
    /// How far off the integral of each source may be, and then that of each entry of each flux.
    pub fn doubts(&self) -> impl Iterator<Item = f64> {
        self.misfits.iter().chain(&self.flux_misfits).map(|misfit| misfit.quadrature)
    }
}

/// How well a piece resolves a function that is given at its nodes.
#[derive(Clone, Copy, Default)]
pub struct Misfit {
    /// The squared norm of what the network cannot hold.
    pub square: f64,
    /// How far off its integral may be.
    pub quadrature: f64,
}

impl Piece {
    /// Those of some functions, each in a column. The rule is exact to twice the degree, so the terms are carried on to there:
    /// at the mean rate at which they fall, or at the last one, which shows a small bump on a smooth function.
    /// `trust` tells how much that last rate counts for a column.
    pub fn misfits(
        &self,
        engine: &Engine,
        jets: &Jets,
        mut values: Mat<f64>,
        trust: impl Fn(usize) -> f64,
    ) -> Vec<Misfit> {
        for k in 0..values.ncols() {
            let mean = mean(values.col_as_slice(k), &self.weights);
            values.col_as_slice_mut(k).iter_mut().for_each(|value| *value -= mean);
        }
        let square = |values: &Mat<f64>, k: usize| {
            values.col_as_slice(k).iter().zip(&*self.weights).map(|(v, w)| w * v * v).sum::<f64>().abs()
        };
        let (mut fit, mut rest) =
            (engine.product(jets[0].transpose(), scaled_rows(values.as_ref(), &self.weights).as_ref()), values.clone());
        engine.solve_triangular((*self.mass).as_ref(), Part::Lower, fit.as_mut());
        let lasts: Vec<f64> = fit.col_iter().map(|terms| terms.get(self.lower_widths[1]..).squared_norm_l2()).collect();
        engine.solve_triangular(self.mass.transpose(), Part::Upper, fit.as_mut());
        engine.add_product(rest.as_mut(), -1.0, jets[0].as_ref(), fit.as_ref());
        let misfit = |(k, last): (usize, f64)| {
            let (whole, square) = (square(&values, k), square(&rest, k));
            // What the ridge leaves is no bump.
            let lately = ((square - 100.0 * RIDGE * whole) / last).clamp(0.0, 1.0).powf(0.25 * self.degree as f64);
            let fall = (0.3 * (square / whole).sqrt()).min(1.0).max(trust(k) * lately).max(if self.is_polyhedral {
                ROUGHNESS
            } else {
                0.0
            });
            Misfit { square, quadrature: fall * (square * self.volume).sqrt() }
        };
        lasts.into_iter().enumerate().map(misfit).collect()
    }

    /// One that depends on no argument is kept.
    pub fn source(
        &self,
        form: &WeakForm,
        engine: &Engine,
        arguments: Arguments,
        with_misfits: bool,
    ) -> Result<Arc<Source>> {
        let (address, known) =
            (form.regions.as_ptr().addr(), || self.source.lock().unwrap_or_else(PoisonError::into_inner));
        if form.model.is_iterated || !form.regions[self.zone.region].has_fixed_laws() {
            return self.new_source(form, engine, arguments, with_misfits).map(Arc::new);
        }
        if let Some((_, source)) = known().as_ref().filter(|known| known.0.as_ptr().addr() == address) {
            return Ok(source.clone());
        }
        let source = Arc::new(self.new_source(form, engine, arguments, true)?);
        Ok(known().insert((form.regions.clone(), source)).1.clone())
    }

    fn new_source(&self, form: &WeakForm, engine: &Engine, arguments: Arguments, with_misfits: bool) -> Result<Source> {
        let (integrand, site, dim) =
            (&form.regions[self.zone.region], Site::Interior(self.zone.region), form.model.body.dim);
        let (points, weights, jets) = match integrand.has_uniform_laws {
            true => (vec![self.samples[0].point].into(), &[self.volume][..], Some(self.means.clone())),
            false => (self.points(), &self.weights[..], self.jets.clone()),
        };
        let (sample, n) = (Sample::new(form, engine, self, (&points, jets), arguments), points.len());
        let mut laws = sample.evaluate(site, &integrand.rest, &[])?;
        if let Some([flux, _]) = &integrand.flux {
            laws.extend(sample.evaluate(site, flux, &[])?);
        }
        if form.model.is_iterated {
            sample.check_moduli()?;
        }
        let laws = MatRef::from_column_major_slice(&laws, n, laws.len() / n);
        let mut misfits = match with_misfits && !integrand.has_uniform_laws {
            // A smooth law of the fields is as rough as their error, which quadrature has no trouble with.
            true => self.misfits(engine, sample.jets(), laws.to_owned(), |k| {
                if k < form.components.len() || !form.model.is_iterated {
                    1.0
                } else if integrand.has_smooth_flux {
                    0.0
                } else {
                    KINK
                }
            }),
            false => vec![Misfit::default(); laws.ncols()],
        };
        let flux_misfits = misfits.split_off(form.components.len());
        let slopes = (0..flux_misfits.len()).map(|k| Slot { component: k / dim, partial: Partial::first(k % dim) });
        let (tests, mut data): (Vec<Slot>, _) = ((0..misfits.len()).map(Slot::value).chain(slopes).collect(), -laws);
        for (k, (&[test, trial], coefficients)) in integrand.terms.iter().zip(&self.coefficients).enumerate() {
            let values = sample.of(if k < integrand.steady().len() {
                Argument::Field(trial)
            } else {
                Argument::Rate(trial.component)
            });
            let own = data.col_as_slice_mut(tests.iter().position(|&own| own == test).unwrap_or(0));
            own.iter_mut()
                .zip(values.iter().zip(coefficients.iter().cycle()))
                .for_each(|(sum, (value, c))| *sum += c * value);
        }
        let (data, mut load) = (scaled_rows(data.as_ref(), weights), Mat::zeros(self.unknowns(), 1));
        for (k, &test) in tests.iter().enumerate() {
            self.test(engine, sample.jets(), &points, data.subcols(k, 1), test, load.as_mut());
        }
        Ok(Source { load, misfits, flux_misfits })
    }

    /// The unknowns that come nearest to some values at its nodes, which are given for one component of the model after another.
    pub(super) fn projection(&self, form: &WeakForm, engine: &Engine, jets: &Jets, values: &[f64]) -> Mat<f64> {
        let mut x = Mat::zeros(self.unknowns(), 1);
        for (&c, values) in form.ranks.iter().zip(values.chunks(self.weights.len())) {
            // The rounding of an offset would settle in the sums of neurons that nearly vanish.
            let (level, n) = (mean(values, &self.weights), self.width(c));
            let rest = Mat::from_fn(values.len(), 1, |p, _| self.weights[p] * (values[p] - level));
            let (mut fit, mass) =
                (engine.product(jets[0].subcols(0, n).transpose(), rest.as_ref()), self.mass.get(..n, ..n));
            engine.solve_triangular(mass, Part::Lower, fit.as_mut());
            engine.solve_triangular(mass.transpose(), Part::Upper, fit.as_mut());
            fit[(0, 0)] += level;
            (0..n).for_each(|m| x[(self.index(c, m), 0)] = fit[(m, 0)]);
        }
        x
    }
}
