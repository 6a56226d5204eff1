//! The fields of a solution whose unknowns are Kirchhoff potentials. On each piece `u = K⁻¹(θ)` is projected on the polynomials,
//! and its error has two parts:
//!
//! ```text
//! ‖u − Πu_h‖² ≈ stretch²·‖θ − θ_h‖² + misfit,    stretch = rms(du/dθ),    misfit = ‖u_h − Πu_h‖².
//! ```
//!
//! A kink of u shows in the misfit alone. Reports are read from θ, and do not have that error.

use super::resolution::Domain;
use super::subject::{Recovery, RecoveryError, Subject};
use crate::base::error::Result;
use crate::base::legendre::count;
use crate::base::parallel::Parallel;
use crate::loss::energy::{Grid, Instant, evaluate_law};
use crate::model::{Law, Recovered, Site};
use faer::Mat;

impl Recovery {
    /// None if the unknowns are the fields themselves.
    pub fn new(subject: Subject) -> Result<Option<Self>> {
        if !subject.form.has_potentials() {
            return Ok(None);
        }
        let grid = &subject.assembly.grid;
        let pieces = (0..grid.pieces.len()).try_par_map(|piece| on_piece(subject, piece))?;
        let (polynomials, errors): (Vec<Mat<f64>>, _) = pieces.into_iter().unzip();
        Ok(Some(Self { fields: grid.unknowns_from(&polynomials), errors }))
    }

    /// About the change of the fields that goes with a change of the unknowns.
    pub fn stretched(&self, grid: &Grid, change: &Mat<f64>) -> Mat<f64> {
        let mut stretched = change.clone();
        for ((piece, rows), errors) in grid.pieces.iter().zip(&grid.unknowns_of).zip(&self.errors) {
            let unknowns = &mut stretched.col_as_slice_mut(0)[rows.clone()];
            for (component, error) in errors.iter().enumerate() {
                unknowns[piece.unknowns_of(component)].iter_mut().for_each(|unknown| *unknown *= error.stretch);
            }
        }
        stretched
    }
}

/// The polynomials of the fields on a piece, and the error of each component.
fn on_piece(subject: Subject, number: usize) -> Result<(Mat<f64>, Vec<RecoveryError>)> {
    let (form, grid) = (subject.form, &*subject.assembly.grid);
    let (engine, piece) = (&grid.engine, &*grid.pieces[number]);
    let (region, dim, degree) = (piece.zone.region, piece.dim(), piece.degree());
    let mut polynomials = grid.polynomials(number, subject.state.x.as_ref());
    let mut errors = vec![RecoveryError::NONE; form.components()];
    for Recovered { component, value, slope } in &form.regions[region].recovered {
        let rule = piece.rule();
        let table = piece.basis.table(&rule.points);
        let potential = piece.basis.values(engine, &table, polynomials.subcols(*component, 1));
        let at_nodes =
            |law: &Law| evaluate_law(form, Site::Interior(region), law, &rule, Instant::STEADY, potential.as_ref());
        let field = piece.basis.project(engine, &table, &rule.weights, at_nodes(value)?.as_ref());
        polynomials.subcols_mut(*component, 1).copy_from(&field);

        let mut gradient = Mat::zeros(dim * piece.gradient_size, 1);
        piece.basis.add_gradients(engine, gradient.as_mut(), field.as_ref());
        // The squared norm of a gradient's terms of some degrees.
        let energy = |degrees: std::ops::Range<usize>| {
            let [first, past] =
                [degrees.start, degrees.end].map(|end| end.checked_sub(1).map_or(0, |below| count(dim, below)));
            (0..dim)
                .map(|axis| gradient.subrows(axis * piece.gradient_size + first, past - first).squared_norm_l2())
                .sum::<f64>()
        };
        let decay = (energy(degree - 2..degree) / energy(degree.saturating_sub(4)..degree - 2)).min(1.0);
        // The nodes are too few to show all that lies past the last degree.
        let tail = decay * field.get(count(dim, degree - 2).., 0).squared_norm_l2();
        let functions = subject.functions(number, value, Instant::STEADY, vec![piece.basis.len()]);
        let resolution = Domain::of_piece(form.model, subject.mesh, engine, &rule).resolution(&functions, &|_| false);
        let squared_slopes: Vec<f64> = at_nodes(slope)?.col_as_slice(0).iter().map(|slope| slope * slope).collect();
        let stretch = rule.mean(&squared_slopes).abs().sqrt();
        errors[*component] = RecoveryError { stretch, misfit: resolution.misfits[0].square.max(tail), decay };
    }
    Ok((polynomials, errors))
}
