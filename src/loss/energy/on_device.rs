//! Factors that a GPU makes and keeps. It builds the matrix of each element from its recipe, condenses it, and factorises the
//! system of the traces. The host sends the small matrices of the pieces and facets, and gets nothing back but solutions.

use super::Assembly;
use super::element::Element;
use crate::base::error::Result;
use crate::linalg::cuda::{Eliminated, Eliminations, Gpu, PivotMethod, Substitution, Task};
use crate::linalg::{EliminationTree, FactorPrecision};
use crate::model::{Role, WeakForm};
use foldhash::HashMap;
use std::sync::{Arc, PoisonError};

pub struct DeviceFactors {
    pub(super) substitution: Substitution,
    pub(super) is_symmetric: bool,
    pub(super) is_definite: bool,
}

impl DeviceFactors {
    /// About the bytes that have no room on the device, and that the host must keep. None if a front is too large for the device.
    pub fn streamed_bytes(form: &WeakForm, assembly: &Assembly, ordering: &EliminationTree, gpu: &Gpu) -> Option<u64> {
        let is_symmetric = assembly.kinds.values().all(|element| first_method(form, element) == PivotMethod::Cholesky);
        let (method, triangles) = if is_symmetric { (PivotMethod::Cholesky, 1) } else { (PivotMethod::Lu, 2) };
        if !gpu.has_room_for_fronts(ordering, method) {
            return None;
        }
        let bytes = |element: &Arc<Element>| {
            8 * (triangles * element.interior * element.size + (element.size - element.interior).pow(2))
        };
        let elements: usize = assembly.kinds.values().map(bytes).sum();
        let fronts = triangles * ordering.bytes(FactorPrecision::Double) as usize;
        Some((elements + fronts).saturating_sub(gpu.room_for_results()) as u64)
    }

    /// Factorises `K + rate·M`, where K has the steady terms and M the terms with time derivatives.
    /// `done` is told the arithmetic of the fronts, and may stop the work.
    pub fn new(
        form: &WeakForm,
        assembly: &Assembly,
        rate: f64,
        ordering: &EliminationTree,
        gpu: &Arc<Gpu>,
        done: &dyn Fn(f64) -> Result<()>,
    ) -> Result<Self> {
        let (grid, by_kind) = (&assembly.grid, condense(form, assembly, rate, gpu, &|| done(0.0))?);
        let elements: Vec<&Eliminated> =
            assembly.elements.iter().map(|element| &by_kind[&Arc::as_ptr(element)]).collect();
        let mut boxes = Eliminations::default();
        for (grid_box, element) in grid.boxes.iter().zip(&elements) {
            boxes.push(&element.factors, &grid_box.rows[..1], &grid_box.rows[1..]);
        }
        let (mut levels, are_traces_definite) = gpu.factorise(ordering, &elements, done)?;
        levels.insert(0, boxes);
        Ok(Self {
            substitution: Substitution::new(gpu.clone(), grid.unknowns(), levels)?,
            is_symmetric: elements.iter().all(|element| element.is_symmetric),
            is_definite: are_traces_definite && elements.iter().all(|element| element.method == PivotMethod::Cholesky),
        })
    }
}

/// A pressure makes the matrix indefinite, and a flow unsymmetric. Anything else is worth a try.
fn first_method(form: &WeakForm, element: &Element) -> PivotMethod {
    let is_hopeless = form.roles.contains(&Role::Pressure) || form.has_flow && !element.has_symmetric_terms(form);
    if is_hopeless { PivotMethod::Lu } else { PivotMethod::Cholesky }
}

/// The condensation of each distinct element. Each keeps its last one, for the next mesh or the next iterate.
fn condense(
    form: &WeakForm,
    assembly: &Assembly,
    rate: f64,
    gpu: &Gpu,
    check: &dyn Fn() -> Result<()>,
) -> Result<HashMap<*const Element, Eliminated>> {
    let (mut by_kind, mut missing) = (HashMap::default(), Vec::new());
    for element in assembly.kinds.values() {
        let mut last = element.on_device.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|(kept_rate, _)| *kept_rate != rate);
        match &*last {
            Some((_, eliminated)) => _ = by_kind.insert(Arc::as_ptr(element), eliminated.clone()),
            None => missing.push(element),
        }
    }
    let task = |number: usize| {
        let element = missing[number];
        let (recipe, matrix) = element.recipe(form, &assembly.grid.engine, rate);
        Task { recipe, matrix, pivots: element.interior, method: first_method(form, element) }
    };
    for (element, eliminated) in missing.iter().zip(gpu.eliminate(missing.len(), &task, check)?) {
        *element.on_device.lock().unwrap_or_else(PoisonError::into_inner) = Some((rate, eliminated.clone()));
        by_kind.insert(Arc::as_ptr(element), eliminated);
    }
    Ok(by_kind)
}
