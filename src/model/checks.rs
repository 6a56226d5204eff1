//! The checks that need the shapes: that every region and condition lies somewhere, and that the data are finite and keep
//! the equation elliptic. The data are only sampled, so a solve may yet meet a bad value, and then asks here for its cause.

use super::Model;
use super::data::{Datum, DatumOwner};
use super::equation::Family;
use super::guess::at_level;
use super::operators::Site;
use super::report::Place;
use crate::base::error::{Checked, Fault};
use crate::base::numeric::descend;
use crate::base::space::{AXES, Point, Slot};
use crate::expr::{Graph, Tape};
use crate::geometry::{GeometricPiece, Node, ShapeFace, Spread, Symmetry, Zone};

/// The most points of a surface at which its coefficients are checked.
const SURFACE_SAMPLES: usize = 200;
/// The most pieces that are searched for a branch that was not traced, and the points of each that a search may start from.
const SEARCHED_PIECES: usize = 200;
const STARTING_POINTS: usize = 50;

/// The value that each slot of the fields has at all nodes.
type UniformState<'a> = &'a dyn Fn(Slot) -> f64;

impl Model {
    /// A point as the user would write it, to about 1e-4 of the size of the body.
    pub fn show(&self, x: Point) -> String {
        let decimals = 4 - self.body.bounds().size().log10().floor() as i32;
        let coordinates: Vec<String> =
            (x + self.origin).0[..self.body.dim].iter().map(|&coordinate| rounded(coordinate, decimals)).collect();
        format!("({})", coordinates.join(", "))
    }

    /// Checks that the regions fill the domain, and that each region and condition of the file lies somewhere.
    pub fn check_geometry(&self) -> Checked<()> {
        self.check_regions()?;
        if self.symmetry != Symmetry::None && self.body.bounds().lo[0] + self.origin[0] < -self.body.nearness {
            let fault = self.span.fault("the domain reaches across the axis, to x < 0");
            return Err(fault.help("x is the radius: keep the half with x ≥ 0, as by shape * box(...)"));
        }
        self.check_branches()?;
        self.check_conditions()
    }

    fn check_regions(&self) -> Checked<()> {
        let pieces = &self.whole_decomposition.pieces;
        if let Some(stray) = pieces.iter().find(|piece| piece.zone.region == self.regions.len()) {
            let inside = self.body.interior(stray.zone, stray.bounds, 1, Spread::Clustered);
            let place = self.show(inside.first().map_or(stray.bounds.center(), |node| node.point));
            let fault = self.span.fault(format!("the part of the domain near {place} is in no region"));
            return Err(fault.help("add a last [[region]] with no `shape`, which takes the rest"));
        }
        if pieces.is_empty() {
            return Err(self.span.fault("the domain is empty"));
        }
        for (number, region) in self.regions.iter().enumerate() {
            if pieces.iter().all(|piece| piece.zone.region != number) {
                let fault = region.span.fault(format!("region `{}` is empty", region.name));
                return Err(fault.help("a region is its shape, within the domain, less the regions listed before it"));
            }
        }
        Ok(())
    }

    /// Checks that each `[[boundary]]`, `[[interface]]` and `[[periodic]]` holds on some facet.
    fn check_conditions(&self) -> Checked<()> {
        let facets = &self.whole_decomposition.facets;
        let is_unused = |place: Place| facets.iter().all(|facet| !place.holds(facet.patch.label));
        // The boundaries of the file stand after the axis, and before the walls that interfaces add.
        let walls = self.interfaces.iter().filter(|interface| interface.wall.is_some()).count();
        for number in usize::from(self.symmetry != Symmetry::None)..self.boundaries.len() - walls {
            if is_unused(Place::Boundary(number)) {
                let (lo, hi) = (self.show(self.body.bounds().lo), self.show(self.body.bounds().hi));
                let fault = self.boundaries[number].span.fault("this [[boundary]] matches no part of the boundary");
                return Err(fault.help(format!(
                    "the domain runs from {lo} to {hi}; earlier entries win, and periodic faces and an axis are not boundary"
                )));
            }
        }
        for (number, interface) in self.interfaces.iter().enumerate() {
            if is_unused(Place::Interface(number)) {
                let help = "the two regions must touch where it says, or be within a `gap`; and earlier entries win";
                return Err(interface.span.fault("this [[interface]] matches nothing").help(help));
            }
        }
        for (axis, period) in self.periods.iter().enumerate() {
            if let Some(period) = period
                && facets.iter().all(|facet| facet.shift[axis] == 0.0)
            {
                let message = format!("the domain has no two flat faces that match across {}", AXES[axis]);
                return Err(period.span.fault(message));
            }
        }
        Ok(())
    }

    /// Looks for a branch of an `if` that holds on a spot too small to have been traced.
    fn check_branches(&self) -> Checked<()> {
        for piece in self.whole_decomposition.pieces.iter().take(SEARCHED_PIECES) {
            for switch in self.body.switches(piece.zone.region) {
                if let Some(x) = self.untraced_spot(piece, switch) {
                    let fault = self.regions[piece.zone.region].span.fault(format!(
                        "near {}, a condition in this region's data or reports holds on too small a spot to be traced",
                        self.show(x)
                    ));
                    return Err(fault.help("make the spot a [[region]] of its own, with a shape such as ball or box"));
                }
            }
        }
        Ok(())
    }

    /// A point well inside a zone that has no piece, if one is found. The search starts from the sample of `piece` where
    /// the level function of `switch` is nearest zero, and descends toward the other sign.
    fn untraced_spot(&self, piece: &GeometricPiece, switch: &ShapeFace) -> Option<Point> {
        let body = &self.body;
        let samples = body.interior(piece.zone, piece.bounds, STARTING_POINTS, Spread::Clustered);
        let points = samples.iter().map(|node| node.point);
        let start = points.min_by(|&a, &b| switch.value(a).abs().total_cmp(&switch.value(b).abs()))?;
        let zone_at = |x: Point| -> Option<Zone> { body.zone_at(x).filter(|zone| zone.region == piece.zone.region) };
        let height = |x: Point| zone_at(x).map_or(f64::NAN, |_| switch.value(start).signum() * switch.value(x));
        let lowest = descend(height, start, body.dim, 0.1 * piece.bounds.size());
        let zone = zone_at(lowest)?;
        let is_inside_along = |axis: usize| {
            [8.0, -8.0].iter().all(|step| zone_at(lowest + Point::unit(axis) * (body.nearness * step)) == Some(zone))
        };
        (self.whole_decomposition.piece(0, zone).is_none() && (0..body.dim).all(is_inside_along)).then_some(lowest)
    }

    /// Checks the data of each region at sample points, and that no contact resistance is negative.
    pub fn check_coefficients(&self, graph: &Graph) -> Checked<()> {
        for (number, piece) in self.whole_decomposition.pieces.iter().enumerate() {
            self.check_data(
                graph,
                Site::Interior(piece.zone.region),
                self.whole_decomposition.samples(&self.body, number),
                None,
            )?;
        }
        for facet in self.whole_decomposition.facets.iter().filter(|facet| facet.outer.is_some()) {
            let Some(entry) = facet.patch.label.entry else { continue };
            let nodes = &facet.patch.nodes[..facet.patch.nodes.len().min(SURFACE_SAMPLES)];
            for datum in self.data_of(DatumOwner::Interface(entry)).filter(|datum| datum.key == "resistance") {
                let values = at_level(&Tape::new(graph, &datum.entries), nodes, |_| f64::NAN);
                if let Some((node, _)) = nodes.iter().zip(values).find(|&(_, resistance)| resistance < 0.0) {
                    return Err(datum.span.fault(format!("`resistance` is negative at {}", self.show(node.point))));
                }
            }
        }
        Ok(())
    }

    /// Finds the expression that makes an operator infinite or NaN at a point, with the fields at the default guess.
    pub fn not_finite(&self, site: Site, node: Node) -> Fault {
        let guessed = |slot: Slot| match self.guesses.get(slot.component) {
            Some(guess) if slot.partial.order() == 0 => guess.level,
            Some(guess) => guess.slope,
            None => 0.0,
        };
        self.unsound(site, node, &guessed, None)
    }

    /// Finds the expression that is not finite or not admissible at a point, in a state of the fields and perhaps at a time.
    pub fn unsound(&self, site: Site, node: Node, state: UniformState, time: Option<f64>) -> Fault {
        let graph = &mut self.interpreter().graph;
        let saved_time = graph.time;
        graph.time = time.unwrap_or(saved_time);
        let verdict = self.check_data(graph, site, &[node], Some(state));
        graph.time = saved_time;
        verdict.err().unwrap_or_else(|| {
            let fault = self.regions[site.inner_region()].span.fault(format!(
                "the equation of this region is not finite, or not elliptic, at {}",
                self.show(node.point)
            ));
            fault.help("a coefficient, the exact solution or one of their derivatives is infinite or undefined there")
        })
    }

    fn data_of(&self, owner: DatumOwner) -> impl Iterator<Item = &Datum> {
        self.data.iter().filter(move |datum| datum.owner == owner)
    }

    /// Checks the user's expressions that enter the operator of a site. With no `state`, those that use the fields are skipped.
    fn check_data(&self, graph: &Graph, site: Site, nodes: &[Node], state: Option<UniformState>) -> Checked<()> {
        let must_be_admissible = matches!(site, Site::Interior(_)) && self.equation.family != Family::WrittenOut;
        let evaluate = |datum: &Datum| {
            at_level(&Tape::new(graph, &datum.entries), nodes, |slot| state.map_or(f64::NAN, |state| state(slot)))
        };
        for datum in owners(site).into_iter().flat_map(|owner| self.data_of(owner)) {
            if state.is_none() && datum.entries.iter().any(|&id| graph.uses(id).fields) {
                continue;
            }
            let circumstances = self.circumstances(graph, datum, state);
            let values = evaluate(datum);
            let shear_moduli = self.data_of(datum.owner).find(|other| other.key == "mu").map(evaluate);
            for (index, node) in nodes.iter().enumerate() {
                let entries: Vec<f64> = values.iter().skip(index).step_by(nodes.len()).copied().collect();
                let fault = |what: String| {
                    datum.span.fault(format!("`{}` {what} at {}{circumstances}", datum.key, self.show(node.point)))
                };
                if let Some(value) = entries.iter().find(|value| !value.is_finite()) {
                    return Err(fault(format!("is {value}")).help(
                        "it must be finite wherever it is used: look for a division by zero, or the log or root of a negative number",
                    ));
                }
                if must_be_admissible {
                    admissible(&datum.key, &entries, shear_moduli.as_ref().map_or(0.0, |mu| mu[index]), fault)?;
                }
            }
        }
        Ok(())
    }

    /// The time and the values of the fields that a datum depends on, as the end of a message.
    fn circumstances(&self, graph: &Graph, datum: &Datum, state: Option<UniformState>) -> String {
        let mut words = String::new();
        if datum.entries.iter().any(|&id| graph.uses(id).time) {
            words += &format!(" and t = {}", graph.time);
        }
        let Some(state) = state else { return words };
        let names = self.equation.component_names();
        for slot in graph.slots(&datum.entries).into_iter().filter(|slot| slot.partial.order() == 0) {
            if let Some(name) = names.get(slot.component) {
                words += &format!(", where the solution has {name} = {:.4e}", state(slot));
            }
        }
        words
    }
}

/// A number with at most so many digits after the point.
fn rounded(value: f64, decimals: i32) -> String {
    if value.abs() < 0.1f64.powi(decimals) {
        return "0".into();
    }
    let precision = (decimals + value.abs().log10().floor() as i32).clamp(0, 16) as usize;
    let value: f64 = format!("{value:.precision$e}").parse().unwrap_or(value);
    format!("{value:?}").trim_end_matches(".0").to_owned()
}

/// The entries of the file whose data enter the operator of a site. Conditions come before regions.
fn owners(site: Site) -> Vec<DatumOwner> {
    let mut owners = Vec::new();
    match site {
        Site::Interior(region) | Site::Cut(region) | Site::Flux(region) => owners.push(DatumOwner::Region(region)),
        Site::Boundary { region, entry } => {
            owners.extend(entry.map(DatumOwner::Boundary));
            owners.push(DatumOwner::Region(region));
        }
        Site::Interface { regions, entry, period } => {
            owners.extend(entry.map(DatumOwner::Interface));
            owners.extend(period.map(|(axis, _)| DatumOwner::Period(axis)));
            owners.extend(regions.map(DatumOwner::Region));
        }
    }
    owners
}

/// Whether a coefficient of a built-in equation keeps it elliptic.
fn admissible(key: &str, entries: &[f64], mu: f64, fault: impl Fn(String) -> Fault) -> Checked<()> {
    let value = entries[0];
    let help = match key {
        "beta" if entries.len() > 1 && !positive_definite(entries) => {
            return Err(fault("is not positive definite".into()).help("it must conduct in every direction"));
        }
        "beta" | "mu" | "young" if value <= 0.0 => {
            "it must be positive; for a void or a perfect insulator, cut the shape out of the domain"
        }
        "capacity" if value < 0.0 => "it must be positive, or zero where the field follows at once",
        "density" if value < 0.0 => "it must be positive, or zero where there is no mass",
        "poisson" if value <= -1.0 || value >= 0.5 => {
            "it must lie between -1 and 0.5; an incompressible solid obeys \"stokes\""
        }
        "lambda" if mu > 0.0 && value + mu <= 0.0 => "it must exceed -mu",
        _ => return Ok(()),
    };
    Err(fault(format!("is {value}")).help(help))
}

/// Whether `x·Ax > 0` for all `x ≠ 0`, for a square matrix A that is given by rows. That is so if Gaussian elimination of
/// `A + Aᵀ` has only positive pivots.
pub(super) fn positive_definite(entries: &[f64]) -> bool {
    let n = entries.len().isqrt();
    let mut a: Vec<f64> = (0..n * n).map(|k| entries[k] + entries[k % n * n + k / n]).collect();
    for k in 0..n {
        let pivot = a[k * n + k];
        if pivot <= 0.0 || pivot.is_nan() {
            return false;
        }
        for i in k + 1..n {
            for j in k + 1..n {
                a[i * n + j] -= a[i * n + k] / pivot * a[k * n + j];
            }
        }
    }
    true
}
