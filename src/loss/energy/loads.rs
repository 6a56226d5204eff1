//! Right-hand sides. Those of the problem and those of its adjoints have the same parts.

use super::element::{Element, Local, share};
use super::facet::Law;
use super::{Assembly, Source};
use crate::base::error::Result;
use crate::base::space::Slot;
use crate::linalg::{Engine, scaled_rows};
use crate::model::WeakForm;
use faer::{Mat, MatRef};
use rayon::prelude::*;
use std::sync::Arc;

/// Each matrix has a column for each right-hand side. None stands for zeros.
pub struct Loads {
    pub columns: usize,
    /// For each piece, the load on its unknowns, and that on its lifting.
    pub pieces: Vec<Option<Mat<f64>>>,
    pub lifts: Vec<Option<Mat<f64>>>,
    /// For each facet, the γ and the φ of its laws at the nodes, component after component.
    pub facets: Vec<Option<[Mat<f64>; 2]>>,
}

impl Loads {
    pub fn zeros(assembly: &Assembly, columns: usize) -> Self {
        let none = vec![None; assembly.pieces.len()];
        Self { columns, pieces: none.clone(), lifts: none, facets: vec![None; assembly.facets.len()] }
    }

    /// The data of a problem, and the source of each piece.
    pub fn of(form: &WeakForm, assembly: &Assembly) -> Result<(Self, Vec<Arc<Source>>)> {
        let sources: Vec<Arc<Source>> =
            assembly.pieces.par_iter().map(|piece| piece.source(form, &assembly.engine)).collect::<Result<_>>()?;
        let facets = assembly.facets.par_iter().map(|facet| facet.data(form)).collect::<Result<_>>()?;
        let pieces = sources.iter().map(|source| Some(source.load.clone())).collect();
        Ok((Self { pieces, facets, ..Self::zeros(assembly, 1) }, sources))
    }

    /// Sums of the columns, with a column of factors for each.
    pub fn combined(&self, engine: &Engine, factors: MatRef<f64>) -> Self {
        let sum = |loads: &Mat<f64>| engine.product(loads.as_ref(), factors);
        let each = |all: &[Option<Mat<f64>>]| all.iter().map(|own| own.as_ref().map(sum)).collect();
        let facets = self.facets.iter().map(|own| own.as_ref().map(|data| data.each_ref().map(sum))).collect();
        Self { columns: factors.ncols(), pieces: each(&self.pieces), lifts: each(&self.lifts), facets }
    }

    /// `first` is the number of the element's first piece, and `facets` are those of its facets.
    pub(super) fn local(&self, engine: &Engine, element: &Element, first: usize, facets: &[usize]) -> Local {
        let (mut plain, own) = (Mat::zeros(element.size(), self.columns), first..first + element.pieces.len());
        for (range, load) in element.ranges.iter().zip(&self.pieces[own.clone()]) {
            load.iter().for_each(|load| plain.get_mut(range.clone(), ..).copy_from(load));
        }
        for (k, facet) in element.facets.iter().enumerate() {
            // A trace has two elements, and that of its first side takes its load.
            let is_own = !facet.has_trace || element.ties.iter().any(|tie| (tie.facet, tie.side) == (k, 0));
            let Some([_, fluxes]) = self.facets[facets[k]].as_ref().filter(|data| is_own && data[1].norm_max() > 0.0)
            else {
                continue;
            };
            let (n, m, last) = (facet.weights.len(), facet.modes.ncols(), &facet.sides[facet.sides.len() - 1]);
            let jets = (!facet.has_trace).then(|| last.jets(engine));
            for c in
                (0..facet.laws.len()).filter(|&c| facet.sides.len() == 2 || matches!(facet.laws[c], Law::Natural(_)))
            {
                match &jets {
                    None => plain.subrows_mut(element.traces[k].start + c * m, m).copy_from(facet.project(
                        engine,
                        fluxes.subrows(c * n, n),
                        |_| 1.0,
                    )),
                    Some(jets) => {
                        let (values, loads) = (
                            scaled_rows(fluxes.subrows(c * n, n), &facet.weights),
                            plain.get_mut(element.ranges[last.place.1].clone(), ..),
                        );
                        last.piece.test(engine, jets, &last.points, values.as_ref(), Slot::value(c), loads);
                    }
                }
            }
        }
        let jumps = element.ties.iter().map(|tie| {
            let (facet, [values, _]) =
                (&element.facets[tie.facet], self.facets[facets[tie.facet]].as_ref().filter(|_| tie.side == 0)?);
            let (n, m, mut jump) =
                (facet.weights.len(), facet.modes.ncols(), Mat::zeros(tie.penalties.len(), self.columns));
            for (k, (c, _, resistance)) in facet.tied().enumerate() {
                jump.subrows_mut(k * m, m).copy_from(
                    facet.project(engine, values.subrows(c * n, n), |p| share(resistance[p], tie.penalties[k * m])),
                );
            }
            Some(jump)
        });
        Local { plain, lifts: self.lifts[own].to_vec(), jumps: jumps.collect() }
    }
}
