//! Right-hand sides. Those of the problem and those of its adjoints have the same parts.

use super::element::{Element, Local, share};
use super::facet::{Facet, Law, Side};
use super::sample::{Arguments, Sample};
use super::{Assembly, Source};
use crate::base::error::Result;
use crate::base::space::Slot;
use crate::linalg::{Engine, scaled_rows};
use crate::model::{Argument, Site, WeakForm};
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
    pub facets: Vec<Conditions>,
}

type Conditions = Option<[Mat<f64>; 2]>;

impl Loads {
    pub fn zeros(assembly: &Assembly, columns: usize) -> Self {
        let none = vec![None; assembly.pieces.len()];
        Self { columns, pieces: none.clone(), lifts: none, facets: vec![None; assembly.facets.len()] }
    }

    /// The data of a problem, and the source of each piece. `arguments` has the unknowns of all pieces.
    pub fn of(
        form: &WeakForm,
        assembly: &Assembly,
        arguments: Arguments,
        with_misfits: bool,
    ) -> Result<(Self, Vec<Arc<Source>>)> {
        let (engine, own) = (&assembly.engine, |k: usize| Arguments {
            fields: arguments.fields.map(|x| assembly.of_piece(x, k)),
            ..arguments
        });
        let sources =
            assembly.pieces.par_iter().enumerate().map(|(k, piece)| piece.source(form, engine, own(k), with_misfits));
        let sources: Vec<Arc<Source>> = sources.collect::<Result<_>>()?;
        let mut pieces: Vec<Mat<f64>> = sources.iter().map(|source| source.load.clone()).collect();
        let has_fluxes = form.regions.iter().any(|own| own.flux.is_some());
        let of_facet = |(facet, sides): (&Arc<Facet>, &Vec<usize>)| {
            let sample = |(side, &k): (&'_ Side, &usize)| (side.jets.clone(), own(k));
            let nodes = facet.sides.iter().zip(facet.sides.iter().zip(sides).map(sample));
            let samples =
                nodes.map(|(side, (jets, own))| Sample::new(form, engine, &side.piece, (&side.points, jets), own));
            if has_fluxes || !matches!(facet.site, Site::Cut(_)) {
                facet.data(engine, &samples.collect::<Vec<_>>())
            } else {
                Ok((None, Vec::new()))
            }
        };
        let (facets, loads): (Vec<_>, Vec<_>) = assembly
            .facets
            .par_iter()
            .zip(&assembly.sides)
            .map(of_facet)
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .unzip();
        for (sides, (side, load)) in
            assembly.sides.iter().zip(&loads).flat_map(|(sides, own)| own.iter().map(move |load| (sides, load)))
        {
            pieces[sides[*side]] += load;
        }
        for ((point, tape), owners) in form.model.points.iter().zip(form.points.iter()).zip(&assembly.points) {
            for &k in owners {
                let (piece, points) = (&assembly.pieces[k], [point.at]);
                let sample = Sample::new(form, engine, piece, (&points, None), own(k));
                for (c, value) in sample.evaluate(Site::Interior(point.zone.region), tape, &[])?.into_iter().enumerate()
                {
                    let share = Mat::full(1, 1, value / owners.len() as f64);
                    piece.test(engine, sample.jets(), &points, share.as_ref(), Slot::value(c), pieces[k].as_mut());
                }
            }
        }
        Ok((Self { pieces: pieces.into_iter().map(Some).collect(), facets, ..Self::zeros(assembly, 1) }, sources))
    }

    /// Sums of the columns, with a column of factors for each.
    pub fn combined(&self, engine: &Engine, factors: MatRef<f64>) -> Self {
        let sum = |loads: &Mat<f64>| engine.product(loads.as_ref(), factors);
        let each = |all: &[Option<Mat<f64>>]| all.iter().map(|own| own.as_ref().map(sum)).collect();
        let facets = self.facets.iter().map(|own| own.as_ref().map(|data| data.each_ref().map(sum))).collect();
        Self { columns: factors.ncols(), pieces: each(&self.pieces), lifts: each(&self.lifts), facets }
    }

    /// Its columns, and then those of another.
    pub fn beside(&self, other: &Self) -> Self {
        let joined = |parts: [Option<&Mat<f64>>; 2]| {
            let mut all = Mat::zeros(parts[0].or(parts[1])?.nrows(), self.columns + other.columns);
            for (part, first) in parts.into_iter().zip([0, self.columns]) {
                part.into_iter().for_each(|part| all.subcols_mut(first, part.ncols()).copy_from(part));
            }
            Some(all)
        };
        let each = |own: &[Option<Mat<f64>>], its: &[Option<Mat<f64>>]| {
            own.iter().zip(its).map(|(own, its)| joined([own.as_ref(), its.as_ref()])).collect()
        };
        let of_facet = |(own, its): (&Conditions, &Conditions)| {
            let part = |k: usize| joined([own, its].map(|data| data.as_ref().map(|data| &data[k])));
            Some([part(0)?, part(1)?])
        };
        Self {
            columns: self.columns + other.columns,
            pieces: each(&self.pieces, &other.pieces),
            lifts: each(&self.lifts, &other.lifts),
            facets: self.facets.iter().zip(&other.facets).map(of_facet).collect(),
        }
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
            let (n, m, last) = (facet.weights.len(), facet.modes().ncols(), &facet.sides[facet.sides.len() - 1]);
            let jets = (!facet.has_trace).then(|| last.jets());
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
                (facet.weights.len(), facet.modes().ncols(), Mat::zeros(tie.penalties.len(), self.columns));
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

/// The γ and the φ of a facet, unless all are zero, and the loads on the pieces of some of its sides.
type FacetData = (Conditions, Vec<(usize, Mat<f64>)>);

impl Facet {
    /// `samples` has one for each side. Where the matrix leaves a part G of a flux, `⟨G·n, v⟩` loads the piece, and the
    /// conditions hold for the rest.
    fn data(&self, engine: &Engine, samples: &[Sample]) -> Result<FacetData> {
        let (form, n, mut outputs, mut loads) =
            (samples[0].form, self.weights.len(), self.condition(samples)?, Vec::new());
        let at = |c: usize, k: usize, p: usize| (4 * c + k) * n + p;
        let nodes = || (0..form.primal()).flat_map(|c| (0..n).map(move |p| (c, p)));
        for (k, (side, sample)) in self.sides.iter().zip(samples).enumerate() {
            let (region, dim) = (side.piece.zone.region, form.model.body.dim);
            let Some([_, flux]) = &form.regions[region].flux else { continue };
            let flux = sample.evaluate(Site::Interior(region), flux, &side.normals)?;
            let whole = Mat::from_fn(n, form.primal(), |p, c| {
                (0..dim).map(|i| flux[(c * dim + i) * n + p] * side.normals[p][i]).sum::<f64>()
            });
            let mut left = whole.clone();
            for term in side.fluxes[0].iter().filter(|_| form.model.is_iterated) {
                let values = sample.of(Argument::Field(term.slot));
                (0..n).for_each(|p| left[(p, term.equation)] -= term.coefficients[p] * values[p]);
            }
            for (c, p) in nodes() {
                outputs[at(c, 1, p)] -= left[(p, c)];
                if k == self.inner && self.sides.len() == 2 {
                    let (resistance, frozen) = (outputs[at(c, 3, p)], self.frozen.get(at(c, 3, p)).copied());
                    outputs[at(c, 0, p)] -= resistance * left[(p, c)]
                        + (resistance - frozen.unwrap_or(resistance)) * (whole[(p, c)] - left[(p, c)]);
                }
            }
            let (left, mut load) = (scaled_rows(left.as_ref(), &self.weights), Mat::zeros(side.piece.unknowns(), 1));
            (0..form.primal()).for_each(|c| {
                side.piece.test(engine, sample.jets(), &side.points, left.subcols(c, 1), Slot::value(c), load.as_mut())
            });
            loads.push((k, load));
        }
        // The transfer or the ratio may have changed since the matrix was made.
        let (sample, output, sign) =
            if self.sides.len() == 2 { (&samples[1 - self.inner], 0, 1.0) } else { (&samples[0], 1, -1.0) };
        for c in (0..form.primal()).filter(|_| form.model.is_iterated) {
            for (p, value) in sample.of(Argument::Field(Slot::value(c))).iter().enumerate() {
                outputs[at(c, output, p)] += sign * (outputs[at(c, 2, p)] - self.frozen[at(c, 2, p)]) * value;
            }
        }
        let datum = |row: usize| {
            let (c, p) = (row / n, row % n);
            let [value, flux] = [0, 1].map(|k| outputs[at(c, k, p)]);
            match &self.laws[c] {
                Law::Natural(_) => [0.0, flux],
                Law::Tied { resistance, .. } if self.sides.len() == 1 => [value + resistance[p] * flux, 0.0],
                Law::Tied { ratio, resistance } if self.inner == 1 => [resistance[p] * flux - ratio[p] * value, flux],
                Law::Tied { .. } => [value, flux],
            }
        };
        let data = [0, 1].map(|k| Mat::from_fn(n * self.laws.len(), 1, |row, _| datum(row)[k]));
        Ok((data.iter().any(|own| own.norm_max() > 0.0).then_some(data), loads))
    }
}
