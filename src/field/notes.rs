//! The notes and warnings that tell a user how a problem was understood.
//!
//! A note names a default that was applied. A warning names data that are allowed, and are likely to be a mistake.

use crate::base::error::Span;
use crate::base::numeric::kronecker;
use crate::expr::{GraphNode, Id, Tape};
use crate::geometry::{Label, Separation, Symmetry};
use crate::language::Replay;
use crate::loss::NullSpace;
use crate::model::data::{Datum, DatumOwner};
use crate::model::{Model, at_level};
use indexmap::IndexSet;

impl Model {
    /// The name of the entry that holds on a surface, and its condition in words.
    pub fn condition(&self, label: Label) -> (Option<String>, String) {
        if self.is_axis(label) {
            return (None, "the axis".into());
        }
        let owner = DatumOwner::of_surface(label);
        let name = match owner {
            Some(DatumOwner::Boundary(entry)) => self.boundaries[entry].name.clone(),
            Some(DatumOwner::Interface(entry)) => self.interfaces[entry].name.clone(),
            _ => None,
        };
        let mut data: Vec<&Datum> = self.data.iter().filter(|datum| Some(datum.owner) == owner).collect();
        data.dedup_by_key(|datum| datum.span);
        let mut given: Vec<String> = data.iter().map(|datum| self.assignment(&datum.key, datum.span)).collect();
        given.extend(self.motion.speed_on(label).map(|speed| self.assignment("speed", speed.span)));
        if !given.is_empty() {
            return (name, given.join(", "));
        }
        let default = match label.outer {
            _ if self.manufactured => "derived from the exact solution",
            None => "zero flux",
            Some(_) => "perfect contact",
        };
        (name, default.into())
    }

    /// `key = value`, with the value as the file has it, on one line and without quotes.
    fn assignment(&self, key: &str, value: Span) -> String {
        let unquoted = self.sources.text(value).replace(['"', '\''], "");
        format!("{key} = {}", unquoted.split_whitespace().collect::<Vec<_>>().join(" "))
    }

    /// Data that are allowed, and are likely to be a mistake.
    pub fn warnings(&self, tolerance: f64) -> Vec<String> {
        let mut warnings = self.input.imports.remarks().warnings;
        for datum in self.data.iter().filter(|datum| datum.key == "transfer") {
            warnings.extend(self.negative_transfer(datum));
        }
        if self.time.is_some() {
            if self.interpreter().defines.contains_key("t") {
                warnings.push("`t` is an entry of [define], and so does not stand for the time".into());
            }
            if self.equation.has_stress() && self.data.iter().any(|datum| datum.key == "density") {
                warnings.push("`density` gives no inertia in time: each time is solved at rest".into());
            }
        }
        warnings.extend(self.misfit_of_solids());
        let replays = self.interpreter().replays.clone();
        let doubts: IndexSet<String> =
            replays.iter().flat_map(|replay| self.doubts_of_replay(replay, tolerance)).collect();
        warnings.extend(doubts);
        warnings
    }

    fn negative_transfer(&self, transfer: &Datum) -> Option<String> {
        let tape = Tape::new(&self.interpreter().graph, &transfer.entries);
        let nodes = self.nodes_of(transfer.owner);
        let first = at_level(&tape, &nodes, |_| f64::NAN).iter().position(|&value| value < 0.0)?;
        Some(format!(
            "`transfer = {}` is negative at {}, so the boundary drives the field away from `ambient`; a loss has a positive sign",
            self.sources.text(transfer.span),
            self.show(nodes[first % nodes.len()].point)
        ))
    }

    /// What is amiss with the times at which a saved solution is read.
    fn doubts_of_replay(&self, Replay { file, series, time }: &Replay, tolerance: f64) -> Vec<String> {
        let mut doubts = Vec::new();
        let Some(time) = *time else {
            if self.time.is_some() {
                doubts.push(format!(
                    "{file} is read at its last time throughout; to follow it in time, write saved(file, expression, t)"
                ));
            }
            return doubts;
        };
        let asked: Vec<f64> = self.decisive_times().into_iter().map(|now| self.number_at_time(time, now)).collect();
        if let Some(outside) = asked.iter().find(|&&asked| !series.covers(asked)) {
            let (first, last) = (series.times[0], series.times[series.times.len() - 1]);
            doubts.push(format!(
                "{file} has the times from {first} to {last}; at {outside} it is taken as at the nearer end"
            ));
        }
        let within = asked.iter().filter(|&&asked| series.covers(asked)).map(|&asked| (asked, series.doubt(asked)));
        if let Some((asked, doubt)) = within.max_by(|(_, a), (_, b)| a.total_cmp(b))
            && doubt > tolerance
        {
            doubts.push(format!(
                "{file} has too few outputs to tell what lies between them: at its time {asked:.4} it may be off by {doubt:.0e} of \
                 its range, which no error bar counts. Solve it with more `outputs`"
            ));
        }
        doubts
    }

    /// The value of an expression at a time, or NaN if it depends on anything else.
    fn number_at_time(&self, expression: Id, time: f64) -> f64 {
        let graph = &mut self.interpreter().graph;
        let time = graph.constant(time);
        let value = graph.replaced(expression, GraphNode::Time, time);
        graph.number(value).unwrap_or(f64::NAN)
    }

    /// Times at which the data act on a result: the outputs, and if something is stored, some spread over all the time.
    fn decisive_times(&self) -> Vec<f64> {
        const SPREAD: usize = 64;
        let Some(time) = &self.time else { return vec![0.0] };
        let laws: Vec<Id> = self.regions.iter().flat_map(|region| &region.residual).copied().collect();
        let has_rates =
            self.interpreter().graph.slots(&laws).iter().any(|slot| slot.component >= self.equation.components());
        let spread = (0..if has_rates { SPREAD } else { 0 }).map(|k| time.start + time.span() * kronecker(1, k)[0]);
        time.outputs.iter().copied().chain(spread).collect()
    }

    fn misfit_of_solids(&self) -> Option<String> {
        let fit = self.body.fit(&self.whole_decomposition);
        let (what, Separation { point, distance }) = match (fit.near_miss, fit.loose_part) {
            (Some(near_miss), _) => ("two solids nearly touch", near_miss),
            (None, Some(loose_part)) => ("a solid touches no other", loose_part),
            (None, None) => return None,
        };
        Some(format!(
            "{what}: near {} the distance is {distance:.2e}, and nothing passes it. If there is contact, give a `gap` that is wider",
            self.show(point)
        ))
    }

    /// A report that reads a gradient on the facets of a mesh gets that of the facets.
    fn note_on_facets(&self) -> Option<String> {
        let probe =
            self.probes().into_iter().find(|probe| probe.reads_gradient && self.body.is_at_creases(probe.point))?;
        Some(format!(
            "a stress or a gradient is read at {}, on facets that stand for a curve. It is that of the facets, and may be some \
             percent off that of the curve, which the error bar does not count; a STEP file or a typed shape has the curve itself",
            self.show(probe.point)
        ))
    }

    fn notes_on_modes(&self, null_space: &NullSpace) -> Vec<String> {
        let mut notes = Vec::new();
        match null_space.mode_count() {
            0 => {}
            1 if !self.equation.has_stress() => {
                notes.push("the constant, whose eigenvalue is zero, is left out of the modes".into())
            }
            count => notes.push(format!(
                "the body is free: its rigid motions ({count}) have the eigenvalue zero, and are left out"
            )),
        }
        if self.has_dropped_data || !self.points.is_empty() {
            notes.push("modes take all sources, loads and boundary values as zero".into());
        }
        if self.symmetry != Symmetry::None {
            notes.push(
                "only modes that have the `symmetry` are found, and the whole body has others between them".into(),
            );
        }
        if self.report.functionals.iter().any(|functional| functional.slots().next().is_some()) {
            notes.push("reports that read the fields take the first mode, at unit mass".into());
        }
        notes
    }

    /// The defaults that a user may not have meant.
    pub fn notes(&self, null_space: &NullSpace) -> Vec<String> {
        let mut notes = self.input.imports.remarks().notes;
        notes.extend(self.note_on_facets());
        notes.extend(self.note_on_unmatched_boundary());
        notes.extend(match self.modes {
            Some(_) => self.notes_on_modes(null_space),
            None => self.notes_on_null_space(null_space),
        });
        notes
    }

    fn note_on_unmatched_boundary(&self) -> Option<String> {
        let (mut unmatched, mut whole) = (0.0, 0.0);
        for facet in &self.whole_decomposition.facets {
            let label = facet.patch.label;
            if facet.outer.is_none() && !label.is_covered() && !self.is_axis(label) {
                let area = facet.patch.measure();
                whole += area;
                if label.entry.is_none() {
                    unmatched += area;
                }
            }
        }
        (unmatched > 0.0 && !self.manufactured).then(|| {
            // A part must not be rounded to none or to all.
            let percent = 100.0 * unmatched / whole;
            let percent = if percent == 100.0 { percent } else { percent.clamp(1.0, 99.0) };
            format!("{percent:.0}% of the boundary matches no [[boundary]], and has zero flux")
        })
    }

    /// Names each field that the conditions fix only up to a constant or a rigid motion.
    fn notes_on_null_space(&self, null_space: &NullSpace) -> Vec<String> {
        let mut notes = Vec::new();
        for field in &self.equation.fields {
            let modes = null_space.bodies.iter().flat_map(|body| body.modes.iter().flatten());
            let parts: Vec<_> = modes.flat_map(|mode| &mode.components[field.components.clone()]).collect();
            if parts.iter().any(|(_, gradient)| gradient.norm() > 0.0) {
                notes.push(format!(
                    "`{}` is free to move as a rigid body, and is returned with no such motion",
                    field.name
                ));
            } else if parts.iter().any(|(value, _)| *value != 0.0) {
                notes.push(format!("`{}` is fixed only up to a constant, and is returned with zero mean", field.name));
            }
        }
        notes
    }
}
