//! The functionals that reports are made of, and their derivatives, which are the loads of the adjoint problems.
//!
//! Each is taken in the form whose error is the product of those of the solution and of its adjoint: derivatives from the
//! discrete gradient, and on a surface the value and the flux that the equations conserve.

use super::conserved::ConservedTrace;
use super::linearisation::Linearisation;
use super::resolution::{Domain, Feature, Functions};
use super::subject::Subject;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Point, Slot};
use crate::base::tabulation::Tabulation;
use crate::expr::Linearised;
use crate::field::{Fields, Maximum, Moments, Search, Starts, readings};
use crate::geometry::{Label, Node, Zone};
use crate::linalg::scaled_rows;
use crate::loss::energy::{Grid, Instant, Piece, Rule, SurfaceData, columns_of};
use crate::model::{Functional, Model, Place};
use faer::{Mat, MatRef};
use std::collections::BTreeMap;
use std::ops::Range;

/// The bounds on the share of the thickest piece below which a piece is not searched.
const THINNEST: [f64; 2] = [1e-8, 1e-5];

#[derive(Default)]
pub struct Readings {
    pub moments: Vec<Moments>,
    pub parts: Vec<ReadingPart>,
    /// By their first readings.
    pub maxima: Vec<(usize, Maximum)>,
}

/// What one piece or facet adds to one functional. Each list has an entry for each entry of that, and each matrix a column
/// for each entry of each component.
pub struct ReadingPart {
    pub readings: Range<usize>,
    pub piece: usize,
    pub moments: Vec<Moments>,
    /// How far off the quadrature may be, and any narrow feature that it misses.
    pub doubts: Vec<f64>,
    pub feature: Option<Feature>,
    /// The derivative with respect to the jets of the piece.
    pub derivative: Mat<f64>,
    /// On a facet: its number, and the data of the adjoint there.
    pub surface: Option<(usize, SurfaceData)>,
}

impl Readings {
    /// Maxima are searched for to a relative `precision`. The readings that the solve gives are left empty.
    pub fn new(subject: Subject, instant: Instant, fields: &Fields, precision: f64) -> Result<Self> {
        let (report, grid, mut parts) = (&subject.form.model.report, &subject.assembly.grid, Vec::new());
        let mut maxima = Vec::new();
        for (functional, of_fields) in subject.form.functionals().iter().zip(&report.functionals) {
            match functional.place {
                _ if functional.is_given() => {}
                place if functional.is_maximum() => {
                    let search = Search { fields, body: &subject.mesh.body, functional: of_fields, precision };
                    let Some(maximum) = search.run(&starts(grid, place, precision.clamp(THINNEST[0], THINNEST[1])))?
                    else {
                        continue;
                    };
                    parts.extend(at_node(subject, functional, fields, maximum.best.piece, maximum.best.node));
                    maxima.push((functional.readings.start, maximum));
                }
                Place::Point(x, zone) => {
                    let at_point =
                        |piece: usize| at_node(subject, functional, fields, piece, Node::new(x, Point::ZERO, 1.0));
                    parts.extend(fields.piece_at(x, zone).into_iter().flat_map(at_point));
                }
                Place::Volume(_) => {
                    parts.extend((0..grid.pieces.len()).par_flat_map(|piece| within(subject, functional, piece)))
                }
                Place::Boundary(_) | Place::Interface(_) => {
                    let facets =
                        (0..grid.facets.len()).filter(|&facet| functional.place.holds(grid.facets[facet].label));
                    let found = facets.try_par_map(|facet| on_facet(subject, instant, functional, facet))?;
                    parts.extend(found.into_iter().flatten());
                }
            }
        }
        let mut moments = vec![Moments::default(); report.readings()];
        for part in &parts {
            part.readings.clone().zip(&part.moments).for_each(|(reading, &share)| moments[reading].merge(share));
        }
        Ok(Self { moments, parts, maxima })
    }

    pub fn values(&self, model: &Model) -> Vec<f64> {
        readings(model, &self.moments)
    }
}

/// The nodes of the pieces and facets that a place has. A piece that is `thinnest` times as thick as others of its zone is left
/// out: its neighbours have its values, and its own gradient is mostly the rounding of its sides.
fn starts(grid: &Grid, place: Place, thinnest: f64) -> Vec<Starts> {
    let of_piece = |number: usize| {
        let (piece, mut starts) = (&grid.pieces[number], Vec::new());
        let mut add = |label: Option<Label>, nodes: Vec<Node>| {
            starts.push(Starts { piece: number, label, nodes, across: piece.degree() + 2 })
        };
        if place.covers(piece.zone) {
            add(None, piece.rule().points.iter().map(|&x| Node::new(x, Point::ZERO, 0.0)).collect());
        }
        for (facet, side) in grid.facets_of(number).map(|(facet, side)| (&grid.facets[facet], side)) {
            if !facet.label.is_cut() && (place.covers(piece.zone) || side == 0 && place.holds(facet.label)) {
                // The outer wall of an interface with a `value` has its normals reversed.
                let sign = if side == 0 && facet.label.inner != piece.zone { -1.0 } else { 1.0 };
                let node = |(&x, &normal): (&Point, &Point)| Node::new(x, normal * sign, 0.0);
                add(Some(facet.label), facet.points(side).iter().zip(facet.normals()).map(node).collect());
            }
        }
        starts
    };
    let mut starts: Vec<Starts> = (0..grid.pieces.len()).par_flat_map(of_piece);
    let mut thickest = BTreeMap::<Zone, f64>::new();
    for piece in starts.iter().map(|starts| &grid.pieces[starts.piece]) {
        let known = thickest.entry(piece.zone).or_default();
        *known = known.max(piece.bounds.thickness());
    }
    starts.retain(|starts| {
        grid.pieces[starts.piece].bounds.thickness() >= thinnest * thickest[&grid.pieces[starts.piece].zone]
    });
    starts
}

impl ReadingPart {
    /// From a linearisation at the nodes of a rule, where the piece's polynomials have a table.
    fn new(
        subject: Subject,
        functional: &Functional,
        number: usize,
        (rule, table): (&Rule, &Tabulation),
        found: &Linearisation,
    ) -> Self {
        let (engine, piece) = (&subject.assembly.grid.engine, &subject.assembly.grid.pieces[number]);
        let entries = found.values.ncols();
        let mut derivative = Mat::zeros(piece.jet_size(), piece.components() * entries);
        for (&slot, slope) in &found.slopes {
            let sums = piece.basis.sums(engine, table, scaled_rows(slope.as_ref(), &rule.weights).as_ref());
            piece.add_load(engine, &mut derivative, slot, sums);
        }
        let moments =
            (0..entries).map(|entry| Moments::of(&rule.weights, found.values.col_as_slice(entry).iter().copied()));
        let (readings, doubts) = (functional.readings.clone(), vec![0.0; entries]);
        Self { readings, piece: number, moments: moments.collect(), doubts, feature: None, derivative, surface: None }
    }
}

/// The values of some polynomials at the points of a table, one after another.
fn flattened(subject: Subject, piece: &Piece, table: &Tabulation, polynomials: &Mat<f64>) -> Vec<f64> {
    let values = piece.basis.values(&subject.assembly.grid.engine, table, polynomials.as_ref());
    (0..values.ncols()).flat_map(|column| values.col_as_slice(column)).copied().collect()
}

/// One piece at a point.
struct PointSide {
    piece: usize,
    rule: Rule,
    table: Tabulation,
    /// The values of some slots.
    state: Vec<f64>,
}

impl PointSide {
    fn new(subject: Subject, number: usize, node: Node, slots: &[Slot]) -> Self {
        let (grid, rule) = (&subject.assembly.grid, Rule { normals: vec![node.normal], ..Rule::at(node.point, 1.0) });
        let (engine, piece) = (&grid.engine, &grid.pieces[number]);
        let jets = piece.broken_jets(engine, subject.state.x.get(grid.unknowns_of[number].clone(), ..));
        let table = piece.basis.table(&rule.points);
        let state = flattened(subject, piece, &table, &piece.derivatives(engine, slots, jets.as_ref()));
        Self { piece: number, rule, table, state }
    }

    fn part(&self, subject: Subject, functional: &Functional, found: &Linearisation) -> ReadingPart {
        let grid = &subject.assembly.grid;
        let (basis, mut part) = (
            &grid.pieces[self.piece].basis,
            ReadingPart::new(subject, functional, self.piece, (&self.rule, &self.table), found),
        );
        if functional.is_maximum() {
            // Its adjoint is that of the mean over the piece, which measures pollution. `peaks` has the error within the piece.
            part.derivative.fill(0.0);
            for (&slot, slope) in &found.slopes {
                let sums = Mat::from_fn(basis.len(), slope.ncols(), |row, entry| {
                    if row == 0 { slope[(0, entry)] / basis.norm_of_one() } else { 0.0 }
                });
                grid.pieces[self.piece].add_load(&grid.engine, &mut part.derivative, slot, sums);
            }
            return part;
        }
        let (values, mut gradients) = part.derivative.as_mut().split_at_row_mut(basis.len());
        basis.add_gradients_transposed(&grid.engine, values, gradients.as_ref());
        gradients.fill(0.0);
        part
    }
}

/// An integrand to first order at a node of a piece, with the piece and any that `other` reads.
fn linearised_at(
    subject: Subject,
    functional: &Functional,
    fields: &Fields,
    number: usize,
    node: Node,
) -> Option<(Linearisation, PointSide, Option<PointSide>)> {
    let integrand = functional.linearised[subject.assembly.grid.pieces[number].zone.region].as_ref()?;
    let (inner_slots, beyond) =
        integrand.tape.slots.split_at(integrand.tape.slots.partition_point(|slot| !slot.is_beyond()));
    let (near, mut far) = (PointSide::new(subject, number, node, inner_slots), None);
    let mut state = near.state.clone();
    if !beyond.is_empty() {
        let (point, piece) = fields.in_front(node);
        let outer_slots: Vec<Slot> = beyond.iter().map(|slot| slot.on_own_side()).collect();
        state.extend(&far.insert(PointSide::new(subject, piece?, Node { point, ..node }, &outer_slots)).state);
    }
    Some((Linearisation::new(integrand, &near.rule, &state), near, far))
}

/// A point is read from the polynomial itself, with its own gradient, so that evaluating the solution there gives the same
/// digits.
fn at_node(subject: Subject, functional: &Functional, fields: &Fields, number: usize, node: Node) -> Vec<ReadingPart> {
    let Some((mut found, near, far)) = linearised_at(subject, functional, fields, number, node) else {
        return Vec::new();
    };
    let beyond = found.split_off_beyond();
    let mut parts = vec![near.part(subject, functional, &found)];
    if let Some(far) = far {
        parts.push(ReadingPart {
            moments: vec![Moments::default(); found.values.ncols()],
            ..far.part(subject, functional, &beyond)
        });
    }
    parts
}

/// What the first entry of an integrand reads at a node: each piece and slot, with the derivative by that.
pub fn slopes_at(
    subject: Subject,
    functional: &Functional,
    fields: &Fields,
    number: usize,
    node: Node,
) -> Vec<(usize, Slot, f64)> {
    let Some((found, _, far)) = linearised_at(subject, functional, fields, number, node) else { return Vec::new() };
    let piece = |slot: Slot| far.as_ref().filter(|_| slot.is_beyond()).map_or(number, |far| far.piece);
    found.slopes.iter().map(|(&slot, slope)| (piece(slot), slot.on_own_side(), slope[(0, 0)])).collect()
}

fn within(subject: Subject, functional: &Functional, number: usize) -> Option<ReadingPart> {
    let (engine, piece) = (&subject.assembly.grid.engine, &*subject.assembly.grid.pieces[number]);
    let integrand =
        functional.linearised[piece.zone.region].as_ref().filter(|_| functional.place.covers(piece.zone))?;
    let arguments = piece.derivatives(engine, &integrand.tape.slots, subject.state.pieces[number].jets.as_ref());
    if integrand.is_affine {
        return Some(affine_within(subject, functional, number, integrand, &arguments));
    }
    let rule = piece.rule();
    let table = piece.basis.table(&rule.points);
    let found = Linearisation::new(integrand, &rule, &flattened(subject, piece, &table, &arguments));
    let sizes = vec![piece.basis.len(); integrand.entries];
    let functions = Functions { tape: &integrand.tape, encloser: &integrand.encloser, piece, arguments, sizes };
    let resolution =
        Domain::of_piece(subject.form.model, subject.mesh, engine, &rule).resolution(&functions, &|_| true);
    let doubts = resolution.misfits.iter().map(|misfit| misfit.doubt).collect();
    Some(ReadingPart {
        doubts,
        feature: resolution.feature,
        ..ReadingPart::new(subject, functional, number, (&rule, &table), &found)
    })
}

/// An affine integrand with constant coefficients is a polynomial, and needs no quadrature.
fn affine_within(
    subject: Subject,
    functional: &Functional,
    number: usize,
    integrand: &Linearised,
    arguments: &Mat<f64>,
) -> ReadingPart {
    let (engine, piece) = (&subject.assembly.grid.engine, &subject.assembly.grid.pieces[number]);
    let (norm, entries) = (piece.basis.norm_of_one(), integrand.entries);
    let means: Vec<f64> = arguments.row(0).iter().map(|term| term / norm).collect();
    let found = Linearisation::new(integrand, &Rule::at(piece.inner_point(), piece.volume), &means);
    let mut polynomials = Mat::zeros(piece.basis.len(), entries);
    let mut derivative = Mat::zeros(piece.jet_size(), piece.components() * entries);
    for (argument, (&slot, slope)) in arguments.col_iter().zip(&found.slopes) {
        polynomials += argument * slope.row(0);
        let sums = Mat::from_fn(
            piece.basis.len(),
            entries,
            |row, entry| if row == 0 { norm * slope[(0, entry)] } else { 0.0 },
        );
        piece.add_load(engine, &mut derivative, slot, sums);
    }
    let moments = |entry: usize| {
        let (mean, variation) = (found.values[(0, entry)], polynomials.get(1.., entry).squared_norm_l2());
        Moments { measure: piece.volume, sum: piece.volume * mean, squares: piece.volume * mean * mean + variation }
    };
    let (readings, doubts) = (functional.readings.clone(), vec![0.0; entries]);
    ReadingPart {
        readings,
        piece: number,
        moments: (0..entries).map(moments).collect(),
        doubts,
        feature: None,
        derivative,
        surface: None,
    }
}

/// The part of the inner piece, which has the value. An integrand with `other` has one for the outer piece too.
fn on_facet(subject: Subject, instant: Instant, functional: &Functional, number: usize) -> Result<Vec<ReadingPart>> {
    let grid = &subject.assembly.grid;
    let (facet, inner) = (&*grid.facets[number], grid.sides[number][0]);
    let (piece, rule) = (&*grid.pieces[inner], facet.rule());
    let Some(integrand) = functional.linearised[piece.zone.region].as_ref() else { return Ok(Vec::new()) };
    let slots = &integrand.tape.slots;
    let (inner_slots, beyond) = slots.split_at(slots.partition_point(|slot| !slot.is_beyond()));
    let outer_slots: Vec<Slot> = beyond.iter().map(|slot| slot.on_own_side()).collect();
    let table = piece.basis.table(&rule.points);
    let trace = ConservedTrace::new(subject, instant, (number, 0), (&rule, &table), inner_slots)?;

    let far_side = (!beyond.is_empty()).then(|| FarSide::of(grid, number));
    let far_trace = far_side
        .as_ref()
        .map(|far| ConservedTrace::new(subject, instant, far.place, (&far.rule, &far.table), &outer_slots));
    let far_trace = far_trace.transpose()?;
    let far_state = far_trace.as_ref().map_or_else(Vec::new, |trace| trace.state(&outer_slots));
    let mut found = Linearisation::new(integrand, &rule, &[trace.state(inner_slots), far_state.clone()].concat());
    let mut parts = Vec::new();
    if let Some((far, far_trace)) = far_side.as_ref().zip(far_trace) {
        let mut found = found.split_off_beyond();
        let surface = Some((far.place.0, far_trace.adjoint_data(&mut found)));
        let part = ReadingPart::new(subject, functional, far.piece, (&far.rule, &far.table), &found);
        parts.push(ReadingPart { surface, moments: vec![Moments::default(); integrand.entries], ..part });
    }
    let data = trace.adjoint_data(&mut found);

    // To see whether the rule resolves the integrand, the fields of the far side are taken at their means.
    let mut arguments = piece.derivatives(&grid.engine, inner_slots, subject.state.pieces[inner].jets.as_ref());
    arguments.resize_with(piece.basis.len(), slots.len(), |_, _| 0.0);
    for (column, values) in (inner_slots.len()..).zip(far_state.chunks(rule.len())) {
        arguments[(0, column)] = rule.mean(values) * piece.basis.norm_of_one();
    }
    let sizes = vec![0; integrand.entries];
    let functions = Functions { tape: &integrand.tape, encloser: &integrand.encloser, piece, arguments, sizes };
    let resolution = Domain::of_facet(subject.form.model, subject.mesh, &grid.engine, &rule, facet)
        .resolution(&functions, &|_| false);
    parts.push(ReadingPart {
        doubts: resolution.misfits.iter().map(|misfit| misfit.doubt).collect(),
        feature: resolution.feature,
        surface: Some((number, data)),
        ..ReadingPart::new(subject, functional, inner, (&rule, &table), &found)
    });
    Ok(parts)
}

/// The first entry of an integrand at the nodes of a facet, from the values and fluxes that the equations conserve.
pub fn values_on_facet(subject: Subject, instant: Instant, functional: &Functional, number: usize) -> Result<Vec<f64>> {
    let grid = &subject.assembly.grid;
    let (piece, rule) = (&*grid.pieces[grid.sides[number][0]], grid.facets[number].rule());
    let Some(integrand) = functional.linearised[piece.zone.region].as_ref() else { return Ok(Vec::new()) };
    let slots = &integrand.tape.slots;
    let (inner_slots, beyond) = slots.split_at(slots.partition_point(|slot| !slot.is_beyond()));
    let table = piece.basis.table(&rule.points);
    let mut state =
        ConservedTrace::new(subject, instant, (number, 0), (&rule, &table), inner_slots)?.state(inner_slots);
    if !beyond.is_empty() {
        let (far, slots) = (FarSide::of(grid, number), Vec::from_iter(beyond.iter().map(|slot| slot.on_own_side())));
        state.extend(ConservedTrace::new(subject, instant, far.place, (&far.rule, &far.table), &slots)?.state(&slots));
    }
    Ok(Linearisation::new(integrand, &rule, &state).values.col_as_slice(0).to_vec())
}

/// What lies in front of a facet of an interface.
struct FarSide {
    /// A facet, and the side of it.
    place: (usize, usize),
    piece: usize,
    /// The nodes as that piece sees them, and its polynomials there.
    rule: Rule,
    table: Tabulation,
}

impl FarSide {
    fn of(grid: &Grid, number: usize) -> Self {
        // An interface with a `value` is two boundaries with the same nodes, of which the outer follows the inner.
        let (number, side) = if grid.sides[number].len() == 2 { (number, 1) } else { (number + 1, 0) };
        let (facet, piece) = (&grid.facets[number], grid.sides[number][side]);
        let (points, normals) = (facet.points(side).into_owned(), facet.shape.normals(side).into_owned());
        let rule = Rule { points, normals, weights: facet.weights().to_vec() };
        Self { place: (number, side), piece, table: grid.pieces[piece].basis.table(&rule.points), rule }
    }
}

/// Adds `factor·part·combinations` to the last columns of each component of some loads.
pub fn add_combined(sum: &mut Mat<f64>, factor: f64, part: MatRef<f64>, combinations: MatRef<f64>) {
    let components = part.ncols() / combinations.nrows();
    for component in (0..components).map(Slot::value) {
        let columns = columns_of(component, sum.ncols() / components);
        let target = sum.get_mut(..part.nrows(), columns.end - combinations.ncols()..columns.end);
        let terms = part.get(.., columns_of(component, combinations.nrows()));
        faer::linalg::matmul::matmul(target, faer::Accum::Add, terms, combinations, factor, faer::Par::Seq);
    }
}
