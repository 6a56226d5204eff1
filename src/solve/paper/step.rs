//! A step in time on the paper's networks. Their balls follow the regions.

use super::newton::{self, BackwardDifference};
use super::{diagnostics, nodes_across, with_modes_removed};
use crate::base::error::Result;
use crate::field::{Fields, ReportQuadrature, readings, reports};
use crate::model::Model;
use crate::solve::Run;
use crate::solve::step::{BdfStep, BdfStepper, Speeds, Stepped, fields_with_rates};
use std::sync::Arc;

/// The shape constant is searched for again once the steps are so many times longer or shorter.
const CHANGE_OF_STEP: f64 = 30.0;
/// The nodes across each stretch of a front at which its speed is read.
const FRONT_NODES: usize = 24;
/// A difference of high order magnifies the misfit of the networks about so many times.
const NOISE: f64 = 10.0;

#[derive(Default)]
pub struct PaperSteps {
    /// The shape constant, and the length of the step that it was found for.
    pub constant: Option<(f64, f64)>,
    /// The largest share of the data that a fit has left unexplained.
    misfit: f64,
}

impl PaperSteps {
    pub fn warning(&self) -> Option<String> {
        diagnostics::warning_of_misfit(self.misfit)
    }
}

impl BdfStepper for PaperSteps {
    fn solve(&mut self, run: &mut Run, step: &BdfStep) -> Result<Option<Stepped>> {
        let (model, has_rate) = (step.model, fields_with_rates(step.model));
        let suits = |&(_, length): &(f64, f64)| {
            !has_rate.contains(&true) || (step.length / length).ln().abs() < CHANGE_OF_STEP.ln()
        };
        let (known, rates) =
            (self.constant.filter(suits), BackwardDifference { weights: step.weights, past: step.past });
        let root = newton::solve(run, model, (step.past[0], Some(rates)), known.map(|known| known.0), step.aim)?;
        self.constant = known.or(Some((root.constant, step.length)));
        if !root.has_converged {
            return Ok(None);
        }
        self.misfit = self.misfit.max(root.misfit);
        let fields = with_modes_removed(model, (*root.fields).clone(), &root.problem.null_space)?;
        let mut departures = Vec::new();
        for predictor in step.predictors {
            let mut sizes = vec![0.0; has_rate.len()];
            if has_rate.contains(&true) {
                sizes = newton::differences(model, &fields, predictor, step.past)?;
            }
            departures
                .push(sizes.into_iter().zip(&has_rate).map(|(size, &has)| if has { size } else { 0.0 }).collect());
        }
        let mut entries = Vec::new();
        if step.wants_reports {
            let quadrature = ReportQuadrature::new(model, &model.whole_decomposition, |_| nodes_across(model));
            entries = reports(model, &readings(model, &fields.integrate(&[model], &quadrature)?[0]));
        }
        Ok(Some(Stepped {
            null_space: root.problem.null_space.clone(),
            shape: root.shape,
            samples: Vec::new(),
            variations: newton::variations(model, &fields)?,
            sizes: newton::differences(model, &fields, &[], &[])?,
            departures,
            unseen: vec![0.0; has_rate.len()],
            noise: NOISE * root.misfit,
            speeds: speeds(model, &fields)?,
            reports: entries,
            errors: None,
            contents: Vec::new(),
            fields: Arc::new(fields),
        }))
    }
}

fn speeds(model: &Model, fields: &Fields) -> Result<Vec<Speeds>> {
    let mut speeds = Vec::new();
    for facet in &model.whole_decomposition.facets {
        let label = facet.patch.label;
        let tape =
            model.motion.speed_on(label).and_then(|speed| speed.functional.integrands[label.inner.region].as_ref());
        let Some(tape) = tape else { continue };
        let nodes = facet.patch.rule(&model.body, FRONT_NODES);
        let values = fields.jets(facet.inner, [tape], &nodes)?.evaluate(0, tape);
        speeds.push(Speeds { label, nodes, crude_values: values.clone(), values });
    }
    Ok(speeds)
}
