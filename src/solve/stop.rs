//! When an adaptive solve ends short of its tolerance, and what the user is told.

use super::Run;
use crate::adapt::constants::{GROWTH, PATIENCE};
use crate::adapt::errors::Errors;
use crate::base::error::{Error, Result, bytes};
use crate::field::Shortage;
use crate::model::Control;

/// A solve that was given neither a tolerance nor a time ends after about this many seconds, if it cannot succeed.
const EARLY_STOP: f64 = 27.0;

pub enum Stop {
    Time,
    OutOfReach,
    Interrupt,
    Memory { needed: u64, available: u64 },
    Progress,
}

impl Stop {
    /// Why a round failed, unless that is an error of the whole solve.
    pub(super) fn of(run: &Run, error: Error) -> Result<Self> {
        match error {
            Error::Interrupted if run.observer.interrupted() => Ok(Self::Interrupt),
            Error::Interrupted if run.deadline < run.settings.max_seconds => Ok(Self::OutOfReach),
            Error::Interrupted => Ok(Self::Time),
            Error::Memory { needed, available } => Ok(Self::Memory { needed, available }),
            error => Err(error),
        }
    }

    /// Notes what ran short, and words it.
    pub(super) fn reason(self, run: &mut Run) -> String {
        let seconds = run.settings.max_seconds;
        let reason;
        (reason, run.shortage) = match self {
            Self::Time => (format!("the time limit of {seconds} s ran out"), Some(Shortage::Time(seconds))),
            Self::OutOfReach => {
                (format!("at the rate so far it is out of reach in {seconds} s"), Some(Shortage::Time(run.deadline)))
            }
            Self::Interrupt => ("the solve was interrupted".into(), None),
            Self::Memory { needed, available } => (
                format!("the next round needs {} of memory, and {} are free", bytes(needed), bytes(available)),
                Some(Shortage::Memory),
            ),
            Self::Progress => ("refinement no longer lowers the error".into(), None),
        };
        reason
    }

    /// The warning for a solve that missed its tolerance. `place` says where the error sits.
    pub(super) fn warning(self, run: &mut Run, errors: &Errors, place: &str) -> String {
        let (settings, reason) = (run.settings, self.reason(run));
        let mut warning = format!(
            "the tolerance of {:.0e} was not reached: {reason}. {}{place}",
            settings.tolerance,
            errors.diagnosis(run.model)
        );
        let met = errors.excess() * settings.tolerance;
        if errors.excess() > 1.0 && met < 0.5 {
            let unit = 10f64.powf(met.log10().floor());
            warning += &format!(". A tolerance of {:.0e} was met", (met / unit).ceil() * unit);
        }
        if settings.control == Control::All && errors.only_fields_miss() {
            warning += ". The reports meet the tolerance: if they are all that you need, use `--control reports`";
        }
        warning
    }
}

/// The warning for a round that is offered while the solve goes on.
pub(super) fn cut_short(run: &Run, errors: &Errors, place: &str) -> String {
    let (tolerance, diagnosis) = (run.settings.tolerance, errors.diagnosis(run.model));
    format!("the tolerance of {tolerance:.0e} was not reached: the solve was cut short. {diagnosis}{place}")
}

/// How the error has fallen, and how fast the machine is.
#[derive(Default)]
pub struct Pace {
    /// The seconds and the excess of the error after each round.
    history: Vec<(f64, f64)>,
    /// The last round that halved the error: its number, its excess and its unknowns.
    mark: Option<(usize, f64, usize)>,
    flops_per_second: Option<f64>,
}

impl Pace {
    pub fn rounds(&self) -> usize {
        self.history.len()
    }

    /// Whether some rounds have gone by with no progress.
    pub fn is_idle(&self) -> bool {
        self.mark.is_some_and(|mark| self.rounds() > mark.0 + 2)
    }

    pub fn measure(&mut self, flops: f64, seconds: f64) {
        self.flops_per_second = Some(flops / seconds).filter(|_| seconds > 0.2);
    }

    /// Fails if a factorisation would end well past the deadline. Its largest fronts could not be stopped.
    pub(super) fn admit(&self, run: &Run, flops: f64) -> Result<()> {
        let is_late = self.flops_per_second.is_some_and(|rate| run.is_late(0.7 * flops / rate));
        if is_late { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Takes note of a round, and sets the deadline of the next. Tells whether there is still progress.
    pub(super) fn record(&mut self, run: &mut Run, excess: f64, unknowns: usize) -> bool {
        // An error that leaps has found something new, and progress is counted from there.
        let leaps = self.history.last().is_some_and(|last| excess > 100.0 * last.1);
        self.history.push((run.elapsed(), excess));
        let (number, _, size) = match self.mark {
            Some(mark) if excess > 0.5 * mark.1 && !leaps && self.rounds() > 2 => mark,
            _ => *self.mark.insert((self.rounds(), excess, unknowns)),
        };
        let gives_up = run.settings.early_stop && self.seconds_needed() > run.settings.max_seconds;
        run.deadline = run.settings.max_seconds.min(if gives_up { EARLY_STOP } else { f64::INFINITY });
        // A large error may stay so until a fine feature is resolved at last, so more growth is allowed for it.
        let (idle, size) =
            (self.rounds() - number, size.max(if excess * run.settings.tolerance > 1e-4 { 30_000 } else { 1000 }));
        idle < PATIENCE || (unknowns < GROWTH * size && idle < GROWTH * PATIENCE)
    }

    /// When the tolerance would be met, if the error went on as the power of the time that it has lately been. One round shows
    /// no rate.
    fn seconds_needed(&self) -> f64 {
        let [first, ref between @ .., (now, excess)] = self.history[..] else { return 0.0 };
        let (then, its) = between.iter().copied().rfind(|own| own.0 < 0.25 * now).unwrap_or(first);
        if its > excess { now * excess.powf((now / then).ln() / (its / excess).ln()) } else { f64::INFINITY }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Problem, Settings};

    #[test]
    fn a_solve_stops_early_only_if_its_rate_leaves_the_tolerance_out_of_reach() {
        let problem = Problem::parse(crate::input::example("l-shape").unwrap()).unwrap();
        let deadline = |early_stop: bool, power: f64| {
            let settings = Settings { early_stop, ..Settings::default() };
            let mut run = Run::new(&problem.0, &settings, &()).unwrap();
            run.start -= std::time::Duration::from_secs(10);
            // The excess is 100 after 10 s, and falls as a power of the time.
            let history = [0.5f64, 2.0, 5.0].map(|time| (time, 100.0 * (time / 10.0).powf(-power))).into();
            Pace { history, ..Pace::default() }.record(&mut run, 100.0, 1000);
            run.deadline
        };
        assert_eq!([deadline(true, 1.0), deadline(true, 2.0), deadline(false, 1.0)], [EARLY_STOP, 300.0, 300.0]);
        let settings = Settings { early_stop: true, ..Settings::default() };
        let mut run = Run::new(&problem.0, &settings, &()).unwrap();
        Pace::default().record(&mut run, 100.0, 1000);
        assert_eq!(run.deadline, 300.0);
    }
}
