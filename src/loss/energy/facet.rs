//! The surface that a piece shares with one other piece or with the outside, under one condition.

use super::piece::{Jets, Piece, RIDGE, mean, moduli};
use super::sample::Sample;
use super::{Builder, Mesh};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::space::{Bounds, Matrix, Partial, Point, Slot};
use crate::geometry::{Label, Node};
use crate::linalg::{Engine, Part, Term, scaled_rows};
use crate::model::{Site, WeakForm};
use crate::network::{Activation, Network};
use faer::{Mat, MatRef};
use std::sync::Arc;

/// The penalty in 1D, 2D and 3D, in units of `degree × modulus / thickness`. Any gives a stable method; near these the errors
/// are least.
const PENALTY: [f64; 3] = [6.0, 6.0, 9.0];

/// One piece at a facet.
#[derive(Clone)]
pub struct Side {
    /// Its leaf, and its place among the pieces of that.
    pub place: (usize, usize),
    pub piece: Arc<Piece>,
    pub points: Vec<Point>,
    /// Outward.
    pub normals: Arc<[Point]>,
    /// The outward flux of the problem, that of its adjoint, and that of the energy.
    pub fluxes: [Arc<Vec<Term>>; 3],
    /// For each field.
    pub moduli: Vec<f64>,
    /// For each component, the least and the greatest speed of a flow outward.
    pub outflows: Vec<[f64; 2]>,
    /// The depth of the piece behind the facet.
    pub thickness: f64,
    /// They are kept where the laws are taken again and again.
    pub(super) jets: Option<Arc<Jets>>,
}

/// What holds for one component. With the outward fluxes q and the data γ and φ:
pub enum Law {
    /// `q₀ + κ·u₀ = φ`, on the boundary. The transfer κ is given at each node.
    Natural(Vec<f64>),
    /// `ρ·u₁ + γ − u₀ = R·q₀` and `q₀ + q₁ = φ`, with the ratio ρ and the resistance R at each node. On the boundary there is
    /// no second side.
    Tied { ratio: Vec<f64>, resistance: Vec<f64> },
}

/// Translates share what is large.
#[derive(Clone)]
pub struct Facet {
    pub site: Site,
    pub label: Label,
    pub weights: Arc<[f64]>,
    /// The softer first, and which of them is the label's inner one.
    pub sides: Vec<Side>,
    pub inner: usize,
    pub laws: Arc<[Law]>,
    /// Whether it has unknowns of its own: a weight of each mode for each component.
    pub has_trace: bool,
    modes: Arc<Mat<f64>>,
    pub size: f64,
    /// If it is a strip: its breadth, and orthonormal polynomials that vary only along it.
    pub strip: Option<Arc<(f64, Mat<f64>)>>,
    /// If the problem is iterated, the outputs of the condition that its laws were made from.
    pub(super) frozen: Vec<f64>,
}

impl Side {
    fn new(
        &Builder { form, mesh, engine, about, .. }: &Builder,
        (place, piece): Owner,
        points: Vec<Point>,
        normals: Vec<Point>,
        weights: &[f64],
    ) -> Result<Self> {
        let jets = form.model.is_iterated.then(|| Arc::new(piece.network.activations(&points)));
        let terms = form.regions[piece.zone.region].steady();
        let coefficients = piece.sample(form, engine, (&points, jets.clone()), about).coefficients(&normals)?;
        let flux = |shares: [f64; 2], principal: bool| {
            let mut flux: Vec<Term> = Vec::new();
            for (term, values) in terms
                .iter()
                .zip(&coefficients)
                .filter(|(term, _)| !principal || term.iter().all(|slot| slot.partial.order() == 1))
            {
                for (k, share) in shares.into_iter().enumerate().filter(|share| share.1 > 0.0) {
                    let (&[axis], equation, slot) = (term[k].partial.axes(), term[k].component, term[1 - k]) else {
                        continue;
                    };
                    let own: Vec<f64> = normals
                        .iter()
                        .zip(values.iter().cycle())
                        .map(|(normal, value)| share * normal[axis] * value)
                        .collect();
                    match flux.iter_mut().find(|term| (term.equation, term.slot) == (equation, slot)) {
                        Some(term) => term.coefficients.iter_mut().zip(own).for_each(|(sum, own)| *sum += own),
                        None => flux.extend(own.iter().any(|&value| value != 0.0).then_some(Term {
                            equation,
                            slot,
                            coefficients: own,
                        })),
                    }
                }
            }
            Arc::new(flux)
        };
        let own = flux([1.0, 0.0], false);
        let fluxes = if piece.is_symmetric {
            [own.clone(), own.clone(), own]
        } else {
            [own, flux([0.0, 1.0], false), flux([0.5; 2], true)]
        };
        let outflow = |c: usize| {
            let carried = fluxes[..2]
                .iter()
                .flat_map(|flux| flux.iter())
                .filter(|term| (term.equation, term.slot) == (c, Slot::value(c)));
            let speeds = (0..points.len()).map(|p| carried.clone().map(|term| term.coefficients[p]).sum::<f64>());
            speeds.fold([0.0f64; 2], |[least, most], speed| [least.min(speed), most.max(speed)])
        };
        let (area, dim, extent) = (weights.iter().sum::<f64>(), mesh.body.dim, piece.bounds.extent());
        let (mut directions, mut steepness) = (Matrix::diagonal(Point::ZERO), 0.0);
        for (&normal, weight) in normals.iter().zip(weights) {
            (0..dim).for_each(|i| directions.0[i] = directions.0[i] + normal * (normal[i] * weight / area));
            steepness +=
                weight / area * (0..dim).map(|i| (mesh.turn.0[i].dot(normal) / extent[i]).powi(2)).sum::<f64>();
        }
        let means: Vec<f64> = coefficients.iter().map(|values| mean(values, weights)).collect();
        // A coefficient may vanish on the boundary, as the radius does on an axis.
        let moduli = moduli(form, terms, &means, directions)
            .into_iter()
            .zip(&piece.moduli)
            .map(|(own, all)| own.max(1e-3 * all))
            .collect();
        let (outflows, thickness) =
            ((0..piece.primal).map(outflow).collect(), steepness.powf(-0.5).min(dim as f64 * piece.volume / area));
        Ok(Self { place, piece, points, normals: normals.into(), fluxes, moduli, outflows, thickness, jets })
    }

    /// The τ of a component. Adding the outflow makes the flux the upwind one.
    pub fn penalty(&self, form: &WeakForm, component: usize) -> f64 {
        PENALTY[form.model.body.dim - 1] * self.piece.degree as f64 * self.moduli[form.field_of(component)]
            / self.thickness
            + self.outflows[component][1]
    }

    pub fn jets(&self) -> Arc<Jets> {
        self.jets.clone().unwrap_or_else(|| Arc::new(self.piece.network.activations(&self.points)))
    }

    /// The outward flux of each component in some solutions, of the problem or of its adjoint.
    pub fn flux(&self, engine: &Engine, jets: &Jets, x: MatRef<f64>, adjoint: bool) -> Vec<Mat<f64>> {
        let (mut flux, mut known) =
            (vec![Mat::zeros(self.points.len(), x.ncols()); self.piece.primal], std::collections::BTreeMap::new());
        for Term { equation, slot, coefficients } in self.fluxes[usize::from(adjoint)].iter() {
            let values =
                known.entry(*slot).or_insert_with(|| self.piece.evaluate(engine, jets, &self.points, x, *slot));
            for k in 0..x.ncols() {
                let terms = coefficients.iter().zip(values.col_as_slice(k));
                flux[*equation]
                    .col_as_slice_mut(k)
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, (c, value))| *sum += c * value);
            }
        }
        flux
    }

    /// The matrix that gives the flux of one component at the nodes.
    pub(super) fn flux_matrix(&self, jets: &Jets, kind: usize, component: usize) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.points.len(), self.piece.unknowns());
        for Term { slot, coefficients, .. } in self.fluxes[kind].iter().filter(|term| term.equation == component) {
            for (m, (column, factor)) in self.piece.columns(*slot).enumerate().filter(|(_, column)| column.1 != 0.0) {
                let terms = coefficients.iter().zip(jets[usize::from(slot.partial != Partial::VALUE)].col_as_slice(m));
                matrix
                    .col_as_slice_mut(column)
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, (c, jet))| *sum += factor * c * jet);
            }
        }
        matrix
    }
}

/// A piece with its place.
pub(super) type Owner = ((usize, usize), Arc<Piece>);

impl Facet {
    /// The nodes lie on the inner piece, and `shift` takes them to the outer one. `between` tells that they part two boxes.
    pub(super) fn new(
        builder: &Builder,
        (label, site, nodes): (Label, Site, &[Node]),
        shift: Point,
        owners: Vec<Owner>,
        between: bool,
    ) -> Result<Self> {
        let &Builder { form, mesh, engine, about, .. } = builder;
        let (points, normals, weights) = mesh.unturned(form.model, nodes);
        let side = |(owner, (shift, sign)): (Owner, (Point, f64))| {
            Side::new(
                builder,
                owner,
                points.iter().map(|&x| x + shift).collect(),
                normals.iter().map(|&n| n * sign).collect(),
                &weights,
            )
        };
        let sides: Vec<Side> =
            owners.into_iter().zip([(Point::ZERO, 1.0), (shift, -1.0)]).map(side).collect::<Result<_>>()?;
        let extent = Bounds::around(nodes.iter().map(|node| node.point)).extent();
        let size = Some(extent.max_abs()).filter(|&size| size > 0.0).unwrap_or(f64::INFINITY);
        let has_trace = between && sides.len() == 2;
        let mut facet = Self {
            site,
            label,
            weights: weights.into(),
            sides,
            inner: 0,
            laws: Arc::default(),
            has_trace,
            modes: Mat::new().into(),
            size,
            strip: None,
            frozen: Vec::new(),
        };
        let samples: Vec<Sample> = facet
            .sides
            .iter()
            .map(|side| side.piece.sample(form, engine, (&side.points, side.jets.clone()), about))
            .collect();
        let outputs = facet.condition(&samples)?;
        drop(samples);
        facet.find_laws(form, &outputs);
        facet.frozen = if form.model.is_iterated { outputs } else { Vec::new() };
        if form.model.time.is_some() && !matches!(site, Site::Cut(_)) {
            facet.sides.iter_mut().for_each(|side| side.jets = Some(side.jets()));
        }
        if facet.tied().next().is_some() {
            facet.modes = facet.polynomials(engine, &facet.directions(mesh), facet.degree(form, extent)).into();
        }
        let breadth = facet.weights.iter().sum::<f64>() / size;
        if mesh.body.dim == 3 && 2.0 * breadth < size && facet.sides.iter().any(|side| 2.0 * breadth < side.thickness) {
            let modes =
                facet.polynomials(engine, &[mesh.turn.0[extent.longest_axis()]], facet.degree(form, extent) + 1);
            facet.strip = Some(Arc::new((breadth, modes)));
        }
        Ok(facet)
    }

    /// A copy, moved by a shift in the coordinates of the tree. `owner` gives the piece of each side. None if its laws depend
    /// on where it lies.
    pub(super) fn moved(
        &self,
        builder: &Builder,
        shift: Point,
        owner: impl Fn(&Side) -> Option<Owner>,
    ) -> Option<Self> {
        (matches!(self.site, Site::Cut(_)) || builder.form.condition(self.site).is_uniform).then_some(())?;
        let (mut copy, by) = (self.clone(), builder.mesh.turn.transposed() * shift);
        for side in &mut copy.sides {
            (side.place, side.piece) = owner(side)?;
            side.points.iter_mut().for_each(|x| *x = *x + by);
        }
        Some(copy)
    }

    /// What it has in common with its translates alone.
    pub(super) fn kind(&self) -> usize {
        Arc::as_ptr(&self.modes).addr()
    }

    /// Polynomials that are orthonormal on it, at its nodes. Π projects onto them. A natural boundary needs none.
    pub fn modes(&self) -> MatRef<'_, f64> {
        (*self.modes).as_ref()
    }

    /// The outputs of its condition, as the label's inner side sees them.
    pub(super) fn condition(&self, samples: &[Sample]) -> Result<Vec<f64>> {
        let form = samples[0].form;
        let (mut sums, normals) = (vec![0.0; 4 * form.primal() * self.weights.len()], &self.sides[self.inner].normals);
        for (k, tape) in form.condition(self.site).sides.iter().enumerate() {
            let values = samples[k ^ self.inner].evaluate(self.site, tape, normals)?;
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        Ok(sums)
    }

    fn find_laws(&mut self, form: &WeakForm, outputs: &[f64]) {
        let (fixed, n) = (&form.condition(self.site).fixed, self.weights.len());
        let output = |c: usize, k: usize| &outputs[(4 * c + k) * n..][..n];
        let penalty = |side: usize, c: usize| self.sides[side].penalty(form, c);
        let is_invertible = |c: usize| output(c, 2).iter().all(|&ratio| ratio != 0.0);
        let swapped = self.sides.len() == 2
            && (0..form.primal()).all(is_invertible)
            && penalty(0, 0) * output(0, 2)[0].abs() > penalty(1, 0);
        let law = |c: usize| {
            let (first, second, inverse) =
                (output(c, 2), output(c, 3), |values: &[f64]| values.iter().map(|v| v.recip()).collect());
            match self.sides.len() {
                2 if swapped => Law::Tied {
                    ratio: inverse(first),
                    resistance: second.iter().zip(first).map(|(r, ratio)| r / ratio).collect(),
                },
                2 => Law::Tied { ratio: first.to_vec(), resistance: second.to_vec() },
                _ if fixed[c] => Law::Tied { ratio: vec![1.0; n], resistance: vec![0.0; n] },
                // A transfer this strong is nearly a fixed value, and as a penalty it would lock a curved piece.
                _ if first.iter().all(|&transfer| transfer > penalty(0, c)) => {
                    Law::Tied { ratio: vec![1.0; n], resistance: inverse(first) }
                }
                _ => Law::Natural(first.to_vec()),
            }
        };
        self.laws = (0..form.primal()).map(law).collect();
        if swapped {
            self.sides.swap(0, 1);
            self.inner = 1;
        }
    }

    /// The components that are tied, each with its ratios and resistances.
    pub(super) fn tied(&self) -> impl Iterator<Item = (usize, &[f64], &[f64])> {
        self.laws.iter().enumerate().filter_map(|(c, law)| match law {
            Law::Tied { ratio, resistance } => Some((c, &ratio[..], &resistance[..])),
            Law::Natural(_) => None,
        })
    }

    /// The unknowns of its trace.
    pub fn unknowns(&self) -> usize {
        if self.has_trace { self.laws.len() * self.modes.ncols() } else { 0 }
    }

    /// The weights of the modes in some functions, each node's value first multiplied by a factor.
    pub fn project(&self, engine: &Engine, values: MatRef<f64>, factor: impl Fn(usize) -> f64) -> Mat<f64> {
        let weights: Vec<f64> = self.weights.iter().enumerate().map(|(p, weight)| weight * factor(p)).collect();
        engine.product(scaled_rows(self.modes(), &weights).transpose(), values)
    }

    /// A trace has one degree less than its pieces, as their fluxes have, unless a flow carries their values across. In 3D the
    /// traces are most of the cost, and it pays to give them two less, unless they must bear a pressure. Fewer are needed
    /// for a piece of which it covers only a small part.
    fn degree(&self, form: &WeakForm, extent: Point) -> usize {
        let needed = |side: &Side| {
            let part = (0..3).map(|i| 1.2 * extent[i] / side.piece.bounds.extent()[i]).fold(0.0, f64::max).min(1.0);
            (side.piece.degree as f64 * if self.has_trace && part > 0.0 { part.sqrt() } else { 1.0 }).ceil() as usize
        };
        let carried = self.sides.iter().any(|side| side.outflows.iter().flatten().any(|&speed| speed != 0.0));
        let least = self.sides.iter().map(|side| side.piece.degree).fold(usize::MAX, usize::min);
        let is_lean = form.model.body.dim == 3 && least > 3 && form.primal() == form.components.len();
        self.sides.iter().map(needed).fold(least, usize::max)
            - if self.has_trace && !carried { 1 + usize::from(is_lean) } else { 0 }
    }

    /// The axes of the tree that serve as coordinates on it. A flat one needs one less.
    fn directions(&self, mesh: &Mesh) -> Vec<Point> {
        let (Side { points, normals, .. }, mut directions) = (&self.sides[0], mesh.turn.0[..mesh.body.dim].to_vec());
        let level = |(&x, &normal): (&Point, &Point)| {
            normal.distance(normals[0]) < 1e-13 && normal.dot(x - points[0]).abs() <= mesh.body.tolerance
        };
        if points.iter().zip(&**normals).all(level) {
            directions.remove((mesh.turn * normals[0]).longest_axis());
        }
        directions
    }

    /// Orthonormal polynomials along some directions, at the nodes.
    fn polynomials(&self, engine: &Engine, directions: &[Point], degree: usize) -> Mat<f64> {
        let points = &self.sides[0].points;
        let network = Network::graded(Activation::Chebyshev, &Frame::around(points, &self.weights, directions), degree);
        let [mut modes, _] = network.activations(points);
        // Cholesky's QR, twice over. Polynomials that vanish on a curved facet stay small, and do no harm.
        for pass in 0..2 {
            let mut gram = engine.gram(modes.as_ref(), &self.weights);
            (0..pass * gram.nrows()).for_each(|k| gram[(k, k)] += f64::EPSILON);
            if let Some((factor, _)) = engine.ridged_cholesky(&gram, if pass == 0 { RIDGE } else { f64::EPSILON }) {
                engine.solve_triangular(factor.as_ref(), Part::Lower, modes.as_mut().transpose_mut());
            }
        }
        // On too few nodes some vanish altogether, and as unknowns nothing would hold them.
        let square = |k: &usize| modes.col_as_slice(*k).iter().zip(&*self.weights).map(|(v, w)| w * v * v).sum::<f64>();
        let kept: Vec<usize> = (0..modes.ncols()).filter(|k| !self.has_trace || square(k) > 0.5).collect();
        if kept.len() < modes.ncols() {
            Mat::from_fn(modes.nrows(), kept.len(), |p, k| modes[(p, kept[k])])
        } else {
            modes
        }
    }
}
