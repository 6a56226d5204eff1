//! How well the polynomials and the quadrature rule of a piece or a facet resolve some functions.
//!
//! The **misfit** is `‖f − Πf‖²`, and the **doubt** is how far off the rule's `∫ f` may be. If interval arithmetic shows that
//! the nodes see all of f, both come from its values there. Otherwise the domain is subdivided until each part resolves f,
//! and `f − Πf` is measured anew on those parts. What even that leaves open counts with its bound.

use crate::adapt::constants::LONG_AXIS;
use crate::adapt::subdivision::{SubdivisionLeaf, coordinates, subdivide};
use crate::base::legendre::count;
use crate::base::space::{Bounds, Point};
use crate::base::thresholds::{NEGLIGIBLE, ROUND_OFF};
use crate::expr::{Cover, Encloser, Enclosure, Inputs, Interval, Tape};
use crate::geometry::{Density, Node};
use crate::linalg::Engine;
use crate::loss::energy::{Basis, CutFacet, Mesh, Piece, Rule};
use crate::model::Model;
use faer::{Mat, MatRef};

/// The most halvings of one domain, for each of its dimensions.
const HALVINGS: usize = 20;
/// The Gauss nodes across each part of a subdivided domain.
const PROBES: usize = 4;
/// Nodes do not reach the rim, so a range of values is widened by this share of itself on either side.
const MARGIN: f64 = 0.15;
/// At a jump or a kink a Gauss rule errs by about this share of `∫ |f − Πf|`.
const UNCANCELLED: f64 = 0.15;
/// About the relative error of the rule within a polyhedral piece, for what lies past its degree.
const POLYHEDRAL_ERROR: f64 = 0.03;
/// A misfit is a narrow feature if it spreads over less than this share of its piece.
const NARROW: f64 = 0.08;
/// The share of the terms of degree 2p that does not cancel in an integral.
const UNCANCELLED_IF_SMOOTH: f64 = 0.3;
/// A box in which a flat surface is sought is so many times as thick as the body can resolve.
const THICKENING: f64 = 8.0;

#[derive(Clone, Copy, Default)]
pub struct Misfit {
    pub square: f64,
    pub doubt: f64,
}

/// Something small that a piece does not resolve, in the coordinates of the tree.
#[derive(Clone, Copy, Debug)]
pub struct Feature {
    pub center: Point,
    pub width: f64,
}

#[derive(Default)]
pub struct Resolution {
    /// One for each function.
    pub misfits: Vec<Misfit>,
    pub feature: Option<Feature>,
}

/// Some expressions whose arguments are polynomials on a piece.
pub struct Functions<'a> {
    /// Its first outputs are the functions.
    pub tape: &'a Tape,
    pub encloser: &'a Encloser,
    pub piece: &'a Piece,
    /// A column for each slot of the tape.
    pub arguments: Mat<f64>,
    /// For each function, the number of polynomials that it is projected on.
    pub sizes: Vec<usize>,
}

/// A piece or a facet.
pub struct Domain<'a> {
    model: &'a Model,
    mesh: &'a Mesh,
    engine: &'a Engine,
    rule: &'a Rule,
    facet: Option<&'a CutFacet>,
}

impl Functions<'_> {
    fn state(&self, engine: &Engine, points: &[Point]) -> Mat<f64> {
        let varies = self.arguments.nrows() > 1 && self.arguments.get(1.., ..).norm_max() > 0.0;
        if varies {
            return self.piece.basis.values(engine, &self.piece.basis.table(points), self.arguments.as_ref());
        }
        Mat::from_fn(points.len(), self.arguments.ncols(), |_, j| {
            self.arguments[(0, j)] / self.piece.basis.norm_of_one()
        })
    }

    fn values(&self, rule: &Rule, state: &Mat<f64>) -> Mat<f64> {
        let fields: Vec<f64> = (0..state.ncols()).flat_map(|j| state.col_as_slice(j)).copied().collect();
        let outputs = self.tape.evaluate(Inputs { points: &rule.points, normals: &rule.normals, fields: &fields });
        MatRef::from_column_major_slice(&outputs[..rule.len() * self.sizes.len()], rule.len(), self.sizes.len())
            .to_owned()
    }
}

/// A function of which only some samples are known, and which is as smooth as a polynomial.
fn sampled(values: impl Iterator<Item = f64> + Clone) -> Enclosure<3> {
    let (least, most) = (values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max));
    let margin = MARGIN * (most - least);
    let slope = Interval::between(least - most, most - least) * 0.5;
    Enclosure::new(Interval::between(least - margin, most + margin), f64::NAN, [slope; 3])
}

impl<'a> Domain<'a> {
    pub fn of_piece(model: &'a Model, mesh: &'a Mesh, engine: &'a Engine, rule: &'a Rule) -> Self {
        Self { model, mesh, engine, rule, facet: None }
    }

    pub fn of_facet(model: &'a Model, mesh: &'a Mesh, engine: &'a Engine, rule: &'a Rule, facet: &'a CutFacet) -> Self {
        Self { model, mesh, engine, rule, facet: Some(facet) }
    }

    /// The misfits of some functions. On a facet, only what its nodes do not see is measured: the indicators see the rest.
    /// `may_have_bumps` tells of each function that its last terms may fall more slowly than the earlier ones.
    pub fn resolution(&self, functions: &Functions, may_have_bumps: &dyn Fn(usize) -> bool) -> Resolution {
        let mut resolution = Resolution { misfits: vec![Misfit::default(); functions.sizes.len()], feature: None };
        if self.facet.is_some() && (!functions.encloser.can_hide() || self.rule.len() == 1) {
            return resolution;
        }
        let state = functions.state(self.engine, &self.rule.points);
        let values = functions.values(self.rule, &state);
        let leaves = self.unseen_parts(functions, &state, &values);
        let basis = match self.facet {
            _ if !values.is_all_finite() => return resolution,
            None => functions.piece.basis.clone(),
            Some(_) if leaves.is_empty() => return resolution,
            Some(facet) => match facet.basis(self.engine, self.mesh, functions.piece.degree()) {
                Some(basis) => basis,
                None => return resolution,
            },
        };
        let table = basis.table(&self.rule.points);
        let mut fits = basis.project(self.engine, &table, &self.rule.weights, values.as_ref());
        if self.facet.is_none() {
            (0..fits.ncols()).for_each(|j| fits.col_as_slice_mut(j)[functions.sizes[j]..].fill(0.0));
            let rests = values - basis.values(self.engine, &table, fits.as_ref());
            for (function, misfit) in resolution.misfits.iter_mut().enumerate() {
                let (terms, rest) =
                    (&fits.col_as_slice(function)[..functions.sizes[function]], rests.col_as_slice(function));
                *misfit = self.extrapolated(functions.piece, terms, rest, may_have_bumps(function));
            }
        }
        if !leaves.is_empty() {
            self.probe(functions, (&basis, &fits), &leaves, &mut resolution);
        }
        resolution
    }

    /// The misfit of a smooth function. The rule is exact to twice the degree, so the terms are carried on to there: at the
    /// mean rate at which they fall, or at the last one, which shows a small bump on a large smooth function.
    ///
    /// The doubt is `fall·√(misfit·volume)`, where `fall` is how much smaller the terms of degree 2p are than those of degree p.
    /// At the mean rate that is `√(misfit/whole)` again, of which some cancels. At the last rate, the energy falls by
    /// `misfit/last` in two degrees, and so the size by the power `p/4` of that in p degrees.
    fn extrapolated(&self, piece: &Piece, terms: &[f64], rest: &[f64], may_have_bump: bool) -> Misfit {
        let energy = |terms: &[f64]| terms.iter().map(|term| term * term).sum::<f64>();
        let square = self.rule.weighted(rest).iter().zip(rest).map(|(a, b)| a * b).sum::<f64>().abs();
        let whole = energy(&terms[1..]) + square;
        let degree = piece.degree() - usize::from(terms.len() < piece.basis.len());
        let last = energy(&terms[count(piece.dim(), degree - 2)..]);
        let last_rate = ((square - ROUND_OFF * whole) / last).clamp(0.0, 1.0).powf(0.25 * degree as f64);
        let mut fall = (UNCANCELLED_IF_SMOOTH * (square / whole).sqrt()).min(1.0);
        fall = fall.max(if may_have_bump { last_rate } else { 0.0 });
        fall = fall.max(if piece.is_polyhedral { POLYHEDRAL_ERROR } else { 0.0 });
        Misfit { square, doubt: fall * (square * piece.volume).sqrt() }
    }

    /// The box around it, in the coordinates of the tree.
    fn bounds(&self, piece: &Piece) -> Bounds {
        if self.facet.is_none() {
            return piece.bounds;
        }
        let tight = Bounds::around(self.rule.points.iter().map(|&x| self.mesh.turn * x));
        let gap = 2.0 / (piece.order.nodes() as f64).powi(2);
        Bounds { lo: tight.lerp(Point([-gap; 3])), hi: tight.lerp(Point([1.0 + gap; 3])) }
    }

    /// A subdivision on which the functions are resolved. It is empty if the domain's own nodes see about as much.
    fn unseen_parts(&self, functions: &Functions, state: &Mat<f64>, values: &Mat<f64>) -> Vec<SubdivisionLeaf> {
        if !functions.encloser.can_hide() {
            return Vec::new();
        }
        let (piece, whole) = (functions.piece, self.bounds(functions.piece));
        let witness = if self.facet.is_some() { self.rule.points[self.rule.len() / 2] } else { piece.inner_point() };
        let enclose = |bounds: Bounds, rule: &Rule, state: &Mat<f64>| {
            let fields: Vec<_> = (0..state.ncols()).map(|j| sampled(state.col_as_slice(j).iter().copied())).collect();
            let normal = |axis: usize| sampled(rule.normals.iter().map(move |normal| normal[axis]));
            functions.encloser.enclose(&Cover {
                coordinates: coordinates(bounds, self.mesh.turn),
                normal: if rule.normals.is_empty() { [Enclosure::constant(0.0); 3] } else { [0, 1, 2].map(normal) },
                fields: &fields,
                witness: Some(witness),
                samples: piece.order.nodes(),
                has_sampled_ends: false,
            })
        };
        let on_part = |bounds: Bounds| {
            if bounds == whole {
                return Some(enclose(bounds, self.rule, state));
            }
            let rule = Some(self.probes(piece, bounds, PROBES)).filter(|rule| rule.len() > 0)?;
            Some(enclose(bounds, &rule, &functions.state(self.engine, &rule.points)))
        };
        let sizes: Vec<f64> = values.col_iter().map(|column| column.norm_max()).collect();
        let mut leaves = subdivide(whole, &sizes, HALVINGS * piece.dim(), on_part);
        // Bounds on a large box are loose, and one or two halvings may be all that they need.
        let is_large = |leaf: &SubdivisionLeaf| {
            (0..3).all(|axis| {
                leaf.bounds.extent()[axis] > LONG_AXIS * whole.extent()[axis] || whole.extent()[axis] == 0.0
            })
        };
        if leaves.iter().all(|leaf| leaf.is_resolved && is_large(leaf)) {
            leaves.clear();
        }
        leaves
    }

    /// For each function, how much more its integral is by a rule of another order. The list is empty if there is no such rule
    /// for this domain alone.
    pub fn gaps_of_quadrature(&self, functions: &Functions) -> Vec<f64> {
        let (piece, order) = (functions.piece, functions.piece.order.nodes() + 1);
        let other = if self.facet.is_some() || piece.is_whole() {
            self.probes(piece, self.bounds(piece), order)
        } else {
            let nodes = self
                .mesh
                .body
                .volume(piece.bounds, order, Density::ByLength)
                .into_iter()
                .filter(|(zone, _)| *zone == piece.zone);
            self.mesh.rule(self.model, &nodes.map(|(_, node)| node).collect::<Vec<Node>>())
        };
        // Two rules whose measures differ are not of the same domain.
        let mismatch = other.measure() / self.rule.measure() - 1.0;
        if mismatch.abs() > NEGLIGIBLE {
            return Vec::new();
        }
        let [first, second] =
            [self.rule, &other].map(|rule| functions.values(rule, &functions.state(self.engine, &rule.points)));
        let mut gaps = Vec::with_capacity(first.ncols());
        for function in 0..first.ncols() {
            let values = first.col_as_slice(function);
            let mean = self.rule.mean(values);
            let gap = other.mean(second.col_as_slice(function)) - mean;
            // The box around the nodes may clip the domain a little. What that alone can move the mean by is no error of a rule.
            // The clipped part lies beyond the nodes, so their largest deviation is doubled.
            let of_clipping =
                (-mismatch).max(0.0) * values.iter().map(|value| (value - mean).abs()).fold(0.0, f64::max);
            let unexplained = (gap.abs() - 2.0 * of_clipping).max(0.0).copysign(gap) * self.rule.measure();
            gaps.push(if unexplained.is_finite() { unexplained } else { 0.0 });
        }
        gaps
    }

    /// A rule on its part within a box, with so many nodes across. In a cut box in 3D it is only rough.
    fn probes(&self, piece: &Piece, bounds: Bounds, order: usize) -> Rule {
        let body = &self.mesh.body;
        let nodes: Vec<Node> = match self.facet {
            Some(facet) => {
                // A surface must lie within a box to be found, and not on a side of it.
                let thickness = THICKENING * body.resolution().max(body.nearness);
                let margin =
                    Point::from_fn(
                        |axis| if axis < body.dim && bounds.extent()[axis] < thickness { thickness } else { 0.0 },
                    );
                let rules = body.surface_rules(Bounds { lo: bounds.lo - margin, hi: bounds.hi + margin }, order);
                rules.into_iter().filter(|(label, _)| *label == facet.label).flat_map(|(_, nodes)| nodes).collect()
            }
            None if piece.is_whole() => body.grid(bounds, order),
            None if body.dim == 2 => {
                let nodes = body.volume(bounds, order, Density::FullIfFew).into_iter();
                nodes.filter(|(zone, _)| *zone == piece.zone).map(|(_, node)| node).collect()
            }
            None => body
                .grid(bounds, order)
                .into_iter()
                .filter(|node| body.zone_at(node.point) == Some(piece.zone))
                .collect(),
        };
        self.mesh.rule(self.model, &nodes)
    }

    /// Raises each misfit to what the parts of a subdivision show, and looks for a narrow feature.
    fn probe(
        &self,
        functions: &Functions,
        (basis, fits): (&Basis, &Mat<f64>),
        leaves: &[SubdivisionLeaf],
        resolution: &mut Resolution,
    ) {
        let mut tallies = vec![RemainderIntegrals::default(); fits.ncols()];
        for leaf in leaves {
            let rule = self.probes(functions.piece, leaf.bounds, PROBES);
            let values = functions.values(&rule, &functions.state(self.engine, &rule.points));
            let rests = values - basis.values(self.engine, &basis.table(&rule.points), fits.as_ref());
            for (function, tally) in tallies.iter_mut().enumerate() {
                let nodes = rests.col_as_slice(function).iter().zip(&rule.points).zip(&rule.weights);
                for ((&rest, &x), &weight) in nodes.filter(|((rest, _), _)| rest.is_finite()) {
                    tally.add(self.mesh.turn * x, weight, rest);
                }
                // No bound holds at a pole, but the probes see its tails.
                let hidden = leaf.enclosures[function].hidden;
                if hidden.is_finite() {
                    tally.add_bound(leaf.bounds, rule.measure() * hidden);
                }
            }
        }
        for (misfit, tally) in resolution.misfits.iter_mut().zip(&tallies) {
            let doubt = tally.signed.abs() + UNCANCELLED * tally.absolute + tally.bound;
            if doubt > 2.0 * misfit.doubt {
                let narrow = tally.feature().filter(|feature| feature.width < NARROW * functions.piece.bounds.size());
                resolution.feature = resolution.feature.or(narrow);
            }
            *misfit = Misfit { square: misfit.square.max(tally.square), doubt: misfit.doubt.max(doubt) };
        }
    }
}

/// Integrals of `f − Πf` over the probes, and where it lies.
#[derive(Clone, Default)]
struct RemainderIntegrals {
    signed: f64,
    absolute: f64,
    square: f64,
    /// The integral of what may still hide.
    bound: f64,
    masses: Vec<(Point, f64)>,
}

impl RemainderIntegrals {
    fn add(&mut self, x: Point, weight: f64, rest: f64) {
        self.signed += weight * rest;
        self.absolute += weight * rest.abs();
        self.square += weight * rest * rest;
        self.masses.push((x, weight * rest.abs()));
    }

    fn add_bound(&mut self, bounds: Bounds, integral: f64) {
        self.bound += integral;
        self.masses.extend([bounds.lo, bounds.hi].map(|corner| (corner, 0.5 * integral)));
    }

    /// The point that has the most mass, and the radius around it that holds half of all.
    fn feature(&self) -> Option<Feature> {
        let center = self.masses.iter().max_by(|a, b| a.1.total_cmp(&b.1))?.0;
        let mut masses: Vec<(f64, f64)> = self.masses.iter().map(|(x, mass)| (x.distance(center), *mass)).collect();
        masses.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut left = 0.5 * masses.iter().map(|(_, mass)| mass).sum::<f64>();
        for (width, mass) in masses {
            left -= mass;
            if left < 0.0 && width > 0.0 {
                return Some(Feature { center, width });
            }
        }
        None
    }
}
