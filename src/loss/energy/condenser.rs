//! The static condensation of all elements of an assembly.
//!
//! The Schur complements are the larger part of what the elements hold, and a direct solver reads each only once. So in a large
//! system each is made when its front asks for it, and is then dropped.

use super::element::{Condensed, Element};
use super::factors::Condensation;
use super::{Assembly, MemoryWatch};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::linalg::{ElementMatrices, Elimination, FactorPrecision, Square};
use crate::model::WeakForm;
use foldhash::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// Which Schur complements are made beforehand, and stay with their elements for later systems.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retention {
    All,
    /// Those that several boxes share, and those that may be unsymmetric, since the solver must know that from the start.
    Least,
}

pub struct Condenser<'a> {
    form: &'a WeakForm<'a>,
    assembly: &'a Assembly,
    rate: f64,
    precision: FactorPrecision,
    /// For each box, its Schur complement if that is retained, and the factors of its interior once they are made.
    retained: Vec<Option<Arc<Square>>>,
    eliminations: Vec<OnceLock<Arc<Elimination>>>,
    /// The time that all threads together have spent on the elements that are not retained.
    nanoseconds: AtomicU64,
    /// The memory that it comes to hold beside the assembly.
    pub bytes: u64,
}

impl<'a> Condenser<'a> {
    /// For the matrix `K + rate·M`, where K has the steady terms and M the terms with time derivatives.
    pub fn new(
        form: &'a WeakForm<'a>,
        assembly: &'a Assembly,
        rate: f64,
        precision: FactorPrecision,
        retention: Retention,
        watch: MemoryWatch,
    ) -> Result<Self> {
        let mut boxes_of = HashMap::<*const Element, usize>::default();
        for element in &assembly.elements {
            *boxes_of.entry(Arc::as_ptr(element)).or_default() += 1;
        }
        let (mut to_retain, mut bytes) = (Vec::new(), 0);
        for element in assembly.kinds.values() {
            let is_symmetric = element.is_surely_symmetric(form);
            bytes += element.factor_bytes(is_symmetric, precision) as u64;
            let is_known = element.kept_condensation(rate, precision).is_some();
            let is_shared = boxes_of[&Arc::as_ptr(element)] > 1;
            if is_known || is_shared || retention == Retention::All || !is_symmetric {
                bytes += element.schur_bytes(is_symmetric) as u64;
                to_retain.extend((!is_known).then_some(element));
            }
        }
        let engine = &assembly.grid.engine;
        watch(assembly.bytes + bytes)?;
        to_retain.iter().try_par_map(|element| {
            watch(assembly.bytes + bytes).map(|()| element.keep(element.condense(form, engine, rate, precision)))
        })?;
        engine.check()?;

        let (mut retained, mut eliminations) = (Vec::new(), Vec::new());
        for element in &assembly.elements {
            let kept = element.kept_condensation(rate, precision);
            retained.push(kept.as_ref().map(|kept| kept.schur.clone()));
            eliminations.push(kept.map_or_else(OnceLock::new, |kept| OnceLock::from(kept.elimination)));
        }
        Ok(Self { form, assembly, rate, precision, retained, eliminations, nanoseconds: AtomicU64::new(0), bytes })
    }

    /// The Schur complement of each box.
    pub fn matrices(&self) -> Vec<Arc<Square>> {
        (0..self.retained.len()).par_map(|number| self.matrix(number))
    }

    /// About how long the elements that are not retained have kept a factorisation waiting.
    pub fn seconds(&self) -> f64 {
        1e-9 * self.nanoseconds.load(Ordering::Relaxed) as f64 / rayon::current_num_threads() as f64
    }

    /// The factors of the interiors. Each Schur complement must have been asked for.
    pub fn finish(self) -> Condensation {
        let is_symmetric = self.is_symmetric();
        let made = |elimination: OnceLock<_>| elimination.into_inner().expect("the solver has read every element");
        Condensation { eliminations: self.eliminations.into_iter().map(made).collect(), is_symmetric }
    }
}

impl ElementMatrices for Condenser<'_> {
    fn is_symmetric(&self) -> bool {
        self.retained.iter().flatten().all(|schur| schur.is_symmetric())
    }

    fn matrix(&self, number: usize) -> Arc<Square> {
        if let Some(schur) = &self.retained[number] {
            return schur.clone();
        }
        let (element, start) = (&self.assembly.elements[number], Instant::now());
        let Condensed { elimination, schur, .. } =
            element.condense(self.form, &self.assembly.grid.engine, self.rate, self.precision);
        self.eliminations[number].get_or_init(|| elimination);
        self.nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        schur
    }
}
