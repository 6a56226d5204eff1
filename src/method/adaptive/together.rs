//! Problems that differ only in their data. One is refined, and the others are solved on its last meshes, with one
//! factorisation for all. Each is then judged on its own, and refined further if it misses the tolerance.

use super::fit::{Case, Fit};
use super::foresight::features;
use super::mesh::Mesh;
use super::round::Round;
use super::{Course, refine};
use crate::error::Result;
use crate::method::{Finished, Run};
use crate::problem::Model;
use crate::solution::{Seconds, Status};
use rayon::prelude::*;

/// The leader aims this much past the tolerance, so that others like it pass too.
const MARGIN: f64 = 0.3;

/// A problem that is still open: its number, its last round, and the time spent on it.
type Open = (usize, Option<Round>, Seconds);

/// Solves the open problems on a mesh, with the weights that suited the leader.
fn shared_round(first: &Run, models: &[&Model], open: &mut [Open], mesh: &Mesh, leader: &Round) -> Result<()> {
    let mut run = first.again(models[open[0].0], Seconds::default());
    run.deadline = run.settings.max_seconds;
    let cases: Vec<Case> = open.iter().map(|(k, last, _)| (models[*k], last.as_ref())).collect();
    let fit = Fit::new(&mut run, mesh, &cases, Some(leader))?;
    let rounds =
        cases.par_iter().enumerate().map(|(index, &case)| Round::judged(&fit, index, case, first.settings.tolerance));
    let rounds: Vec<Round> = rounds.collect::<Result<_>>()?;
    let spent = Seconds { total: run.elapsed(), ..run.seconds };
    for ((_, last, seconds), round) in open.iter_mut().zip(rounds) {
        (*last, *seconds) = (Some(round), seconds.plus_share(spent, fit.levels.len()));
    }
    Ok(())
}

pub fn solve(first: &Run, models: &[&Model], finished: Finished) -> Result<()> {
    let tolerance = first.settings.tolerance;
    let mut open: Vec<Open> = (0..models.len()).rev().map(|k| (k, None, Seconds::default())).collect();
    // The mesh of the last rounds of all that are open, if they have had any.
    let mut shared: Option<Mesh> = None;
    let mut chances = 3;
    while let Some((k, last, seconds)) = open.pop() {
        let (mut run, sharing) = (first.again(models[k], seconds), chances > 0 && !open.is_empty());
        let goal = tolerance * if sharing { MARGIN } else { 1.0 };
        let refined = shared.clone().map_or_else(|| Mesh::new(models[k]), Ok).and_then(|mesh| {
            let mut course = Course { mesh, before: None, goal };
            Ok((refine(&mut run, &mut course, last)?, course))
        });
        let ((round, status, warnings), course) = match refined {
            Ok(end) => end,
            Err(error) => {
                finished(k, &run, Err(error))?;
                continue;
            }
        };
        let outcome = round.outcome(status, warnings);
        finished(k, &run, Ok(outcome))?;
        if !sharing || status != Status::Converged {
            chances -= 1;
            continue;
        }

        // Narrow features are found before a solve and not by it, so a case that has others goes its own way.
        let is_plain = |(k, last, _): &Open| {
            last.is_some()
                || features(models[*k]).is_ok_and(|own| own.iter().all(|&feature| course.mesh.resolves(feature)))
        };
        let plain: Vec<bool> = open.par_iter().map(is_plain).collect();
        let mut plain = plain.into_iter();
        for (k, ..) in open.extract_if(.., |_| plain.next() == Some(false)) {
            let mut run = first.again(models[k], Seconds::default());
            let outcome = super::solve(&mut run);
            finished(k, &run, outcome)?;
        }
        if open.is_empty() {
            break;
        }

        // An estimate needs two rounds, so those that have had none start one mesh earlier.
        let meshes = course.before.iter().filter(|_| open[0].1.is_none()).chain([&course.mesh]);
        if meshes
            .collect::<Vec<_>>()
            .into_iter()
            .try_for_each(|mesh| shared_round(first, models, &mut open, mesh, &round))
            .is_err()
        {
            // Alone, each meets its own fault or limit, and the others are spared.
            open.iter_mut().for_each(|(_, last, _)| *last = None);
            (shared, chances) = (None, 0);
            continue;
        }
        let excess = |(_, last, _): &Open| last.as_ref().map_or(f64::INFINITY, |last| last.estimate.excess(tolerance));
        let passed: Vec<Open> = open.extract_if(.., |open| excess(open) <= 1.0).collect();
        chances -= i32::from(passed.len() < open.len());
        passed.into_par_iter().filter_map(|(k, last, seconds)| Some((k, last?, seconds))).try_for_each(
            |(k, round, seconds)| {
                finished(k, &first.again(models[k], seconds), Ok(round.outcome(Status::Converged, Vec::new())))
            },
        )?;
        open.sort_by(|a, b| excess(a).total_cmp(&excess(b)));
        shared = Some(course.mesh);
    }
    Ok(())
}
