//! Reads the places that reports name, and the expressions that are taken there.

use super::Reader;
use super::conditions::region_named;
use super::document::TomlTable;
use crate::base::error::{Checked, Span};
use crate::expr::{Graph, GraphNode, Id};
use crate::geometry::ShapeFace;
use crate::language::{Form, Interpreter, Names, OVER_A_PLACE, Rank, Scope, Syntax, Tensor};
use crate::model::Model;
use crate::model::equation::Equation;
use crate::model::region::RegionData;
use crate::model::report::Place;
use std::collections::HashSet;

impl Reader {
    /// The surfaces on which the reports' integrands change branch, each with the name of its place. The body is cut there
    /// too, since quadrature would miss a small window and blur a large one. Faults are left for the reading of the report to find.
    pub fn windows(&mut self, report: &TomlTable, regions: &[RegionData]) -> Vec<(String, Vec<ShapeFace>)> {
        let mut unvisited: Vec<Syntax> = report.entries.iter().filter_map(|(_, _, item)| item.syntax().ok()).collect();
        let (mut followed, mut windows) = (HashSet::new(), Vec::new());
        while let Some(syntax) = unvisited.pop() {
            match &syntax.form {
                Form::Name(name) if followed.insert(name.clone()) => {
                    unvisited.extend(self.interpreter.defines.get(name).cloned())
                }
                Form::Call(call, arguments)
                    if let [place, integrand] = &arguments[..]
                        && OVER_A_PLACE.contains(&call.as_str()) =>
                {
                    let switches = self.switches_of_integrand(integrand, regions);
                    if let Ok(name) = name_of(place) {
                        windows.push((name.into(), self.faces(switches)));
                    }
                }
                _ => unvisited.extend(syntax.children().into_iter().cloned()),
            }
        }
        self.interpreter.outlined.clear();
        windows
    }

    /// The functions at whose zeros an integrand changes branch, in any region. Those of the regions' equations are left out:
    /// the body is cut along them already, and only within their region.
    fn switches_of_integrand(&mut self, integrand: &Syntax, regions: &[RegionData]) -> Vec<Id> {
        let mut entries: Vec<Id> = Vec::new();
        for region in regions {
            // The branches of an expression lie in the same places whichever side it is taken on.
            let far_side = surface_scope(&self.equation, &mut self.interpreter, region);
            let other = |interpreter: &mut Interpreter, syntax: &Syntax| interpreter.tensor(syntax, &far_side);
            let scope = Scope { other: Some(&other), ..surface_scope(&self.equation, &mut self.interpreter, region) };
            if let Ok(tensor) = self.interpreter.tensor(integrand, &scope) {
                entries.extend(tensor.entries);
            }
        }
        let residuals: Vec<Id> = regions.iter().flat_map(|region| &region.residual).copied().collect();
        let already_cut = self.interpreter.graph.switches(&residuals);
        let mut switches = self.interpreter.graph.switches(&entries);
        switches.retain(|switch| !already_cut.contains(switch));
        switches
    }
}

/// The names of a region, with those that it has on a surface.
fn surface_scope(equation: &Equation, interpreter: &mut Interpreter, region: &RegionData) -> Scope<'static> {
    let mut scope = region.scope();
    scope.before.insert("flux".into(), region.flux(equation).into());
    scope.before.insert("n".into(), Tensor::vector(interpreter.normal()).into());
    scope
}

fn name_of(syntax: &Syntax) -> Checked<&str> {
    match &syntax.form {
        Form::Name(name) | Form::Text(name) => Ok(name),
        _ => Err(syntax
            .span
            .fault("expected the name of a place")
            .help("use domain, or the name of a region, boundary or interface")),
    }
}

/// The place that a call names, and its expression.
pub(super) fn place<'s>(
    model: &Model,
    interpreter: &mut Interpreter,
    call: &str,
    arguments: &'s [Syntax],
    span: Span,
) -> Checked<(Place, &'s Syntax)> {
    match (call, arguments) {
        ("at", [point, expression, side @ ..]) if side.len() < 2 => {
            let region =
                side.first().map(|side| region_named(&model.regions, name_of(side)?, side.span)).transpose()?;
            let x = interpreter.position(point, &Scope::default())?;
            let outside =
                region.map_or("the domain".into(), |region| format!("region `{}`", model.regions[region].name));
            let zone = model
                .body
                .locate(x, region)
                .ok_or_else(|| point.span.fault(format!("this point lies outside {outside}")))?;
            Ok((Place::Point(x, zone), expression))
        }
        (_, [place, expression]) if call != "at" => {
            let places = model.places();
            let name = name_of(place)?;
            let unknown =
                || place.span.fault(format!("there is no place `{name}`")).suggest(name, places.iter().map(|p| p.0));
            Ok((places.iter().find(|p| p.0 == name).ok_or_else(unknown)?.1, expression))
        }
        _ => Err(span.fault(format!("`{call}` is given the wrong number of arguments")).help(match call {
            "at" => "write at(point, e), or at(point, e, region)".into(),
            _ => format!("write {call}(place, e)"),
        })),
    }
}

/// An expression in each region. It must have a meaning, and one rank, in all that the place touches.
/// `extras` gives further names for each region.
pub fn integrands(
    model: &Model,
    interpreter: &mut Interpreter,
    place: Place,
    syntax: &Syntax,
    extras: &dyn Fn(&mut Interpreter, usize) -> Names,
) -> Checked<(Rank, Vec<Option<Tensor>>)> {
    let on_surface = matches!(place, Place::Boundary(_) | Place::Interface(_));
    let touched = |k: usize| match place {
        Place::Point(_, zone) => zone.region == k,
        Place::Volume(region) => region.is_none_or(|region| region == k),
        _ => model
            .whole_decomposition
            .facets
            .iter()
            .any(|facet| facet.patch.label.inner.region == k && place.holds(facet.patch.label)),
    };
    let scope_of = |interpreter: &mut Interpreter, k: usize| {
        let region = &model.regions[k];
        let mut scope = if on_surface { surface_scope(&model.equation, interpreter, region) } else { region.scope() };
        scope.after.extend(extras(interpreter, k));
        scope
    };
    let outer = if let Place::Interface(entry) = place { Some(model.interfaces[entry].between[1]) } else { None };
    let other = outer.map(|outer| {
        move |interpreter: &mut Interpreter, syntax: &Syntax| {
            let scope = scope_of(interpreter, outer);
            let tensor = interpreter.tensor(syntax, &scope)?;
            Ok(tensor.map(|id| beyond(&mut interpreter.graph, id, model.body.probe())))
        }
    });
    let mut tensors = Vec::new();
    for k in 0..model.regions.len() {
        let scope = Scope { other: other.as_ref().map(|other| other as _), ..scope_of(interpreter, k) };
        let tensor = interpreter.tensor(syntax, &scope);
        tensors.push(if touched(k) { Some(tensor?) } else { tensor.ok() });
    }
    let rank = common_rank(model, syntax, &tensors, &touched)?;
    let used: Vec<Id> = tensors.iter().flatten().flat_map(|tensor| &tensor.entries).copied().collect();
    if interpreter.graph.slots(&used).iter().any(|slot| slot.on_own_side().component >= model.equation.components()) {
        return Err(syntax.span.fault("this depends on the rate of a field, which a solution does not keep"));
    }
    // On a surface, a coefficient that jumps there takes the branch of the inner side.
    let mut behind = |tensor: Tensor| {
        if on_surface { tensor.map(|id| interpreter.graph.one_sided(id, -0.5 * model.body.probe())) } else { tensor }
    };
    Ok((rank, tensors.into_iter().map(|tensor| tensor.filter(|tensor| tensor.rank == rank).map(&mut behind)).collect()))
}

/// The rank that an expression has in all regions that are `touched`.
fn common_rank(
    model: &Model,
    syntax: &Syntax,
    tensors: &[Option<Tensor>],
    touched: &dyn Fn(usize) -> bool,
) -> Checked<Rank> {
    let regions = (0..tensors.len()).filter(|&region| touched(region));
    let mut ranks = regions.filter_map(|region| Some((region, tensors[region].as_ref()?.rank)));
    let (first, rank) = ranks.next().unwrap_or((0, Rank::Scalar));
    if let Some((region, other)) = ranks.find(|&(_, other)| other != rank) {
        let (a, b) = (&model.regions[first].name, &model.regions[region].name);
        return Err(syntax.span.fault(format!("this is {rank} in region `{a}`, but {other} in `{b}`")));
    }
    Ok(rank)
}

/// An expression as the outer side of an interface sees it. The whole integrand is later moved up to a `probe` inward, so
/// this part goes farther than that outward.
fn beyond(graph: &mut Graph, id: Id, probe: f64) -> Id {
    let id = graph.rewrite(id, |graph, node| match node {
        GraphNode::Field(slot) => Some(graph.insert(GraphNode::Field(slot.beyond()))),
        _ => None,
    });
    graph.one_sided(id, 1.5 * probe)
}
