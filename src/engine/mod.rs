//! The one loop, its five methods, and what goes in and comes out of it.
//!
//! Implement [`Problem`] and call [`minimize`]. A plug-in that solves in stages, as transport does
//! when it anneals, keeps an [`Engine`] and calls [`Engine::run`] for each.

mod gradient_check;
mod method;
mod oracle;
mod problem;
mod report;
mod settings;
mod state;
mod team;
mod watch;

pub use gradient_check::gradient_mismatch;
pub use problem::Problem;
pub use report::{Iteration, Report, Status};
pub use settings::{Method, Settings};
pub(crate) use team::Crew;
pub use team::Team;

use crate::brake::Brake;
use crate::{Error, Result, check};
use oracle::Oracle;
use state::State;
use watch::Watch;

/// A pass over fewer entries ends too soon to be worth cutting short.
const BRAKE_FROM: f64 = 4e6;

/// Minimises `problem` from the settings' warm start, or from zero. Returns the point with the
/// least stopping error that was seen, and the report.
pub fn minimize(problem: &mut dyn Problem, settings: &Settings<'_>) -> Result<(Vec<f64>, Report)> {
    let mut engine = Engine::new(settings)?;
    let size = problem.blocks().iter().fold(0usize, |size, &block| size.saturating_add(block));
    check::room("a point", size as f64, "check the sizes of the blocks")?;
    let mut point = engine.warm_start().map_or_else(|| vec![0.0; size], <[f64]>::to_vec);
    check::length("warm_start", size, point.len())?;
    check::finite("warm_start", &point)?;
    let status = engine.run(problem, &mut point, engine.tol())?;
    Ok((point, engine.report(status)))
}

/// One solve: its settings, its clock and its counts, carried through any number of stages.
#[derive(Debug)]
pub struct Engine<'a> {
    settings: Settings<'a>,
    brake: Brake<'a>,
    stage: usize,
    iterations: u64,
    passes: u64,
    error: f64,
}

impl<'a> Engine<'a> {
    /// Checks the settings and starts the clock.
    pub fn new(settings: &Settings<'a>) -> Result<Self> {
        settings.check()?;
        let (settings, brake, error) = (settings.clone(), settings.brake(), f64::INFINITY);
        Ok(Self { settings, brake, stage: 0, iterations: 0, passes: 0, error })
    }

    /// Runs one stage from `point`, until the problem's error is at most `tol` or a limit is met.
    /// Leaves in `point` the evaluated point with the least error; when the run converges, that is
    /// the one evaluated last.
    pub fn run(
        &mut self,
        problem: &mut dyn Problem,
        point: &mut [f64],
        tol: f64,
    ) -> Result<Status> {
        let mut oracle = Oracle::new(problem, point.len())?;
        let mut state = State::new(point);
        let mut watch = Watch::new(point, tol);
        let status = match self.iterate(&mut oracle, &mut state, &mut watch, tol) {
            Err(Error::Halted) => self.halt().unwrap_or(Status::Interrupted),
            outcome => outcome?,
        };
        self.error = watch.least_error();
        self.passes += oracle.passes();
        self.stage += 1;
        Ok(status)
    }

    fn iterate(
        &mut self,
        oracle: &mut Oracle<'_>,
        state: &mut State,
        watch: &mut Watch<'_>,
        tol: f64,
    ) -> Result<Status> {
        let mut rule = method::rule(&self.settings, tol);
        loop {
            // 1. Choose y between x and z, and take f(y) and g = ∇f(y).
            rule.locate(oracle, state, &|| self.halt())?;
            if let Some(status) = watch.verdict(self, oracle, state)? {
                return Ok(status);
            }
            rule.prepare(oracle, state, &|| self.halt())?;
            // 2. Step from y to x⁺, which lowers f by at least δ.
            rule.descend(oracle, state)?;
            // 3. Choose a weight a, or turn this y down and choose another.
            let Some(weight) = rule.weigh(oracle, state) else { continue };
            if self.settings.average && weight > 0.0 {
                // x̂ ← (A·x̂ + a·x(y)) / (A + a)
                oracle.problem.accumulate(&state.point, weight / (state.weight_sum + weight))?;
            }
            // z ← z − a·g,  A ← A + a,  x ← x⁺
            rule.advance(oracle, state, weight);
            self.iterations += 1;
        }
    }

    /// The method of this solve.
    pub fn method(&self) -> Method {
        self.settings.method
    }

    /// The tolerance that the final answer must meet.
    pub fn tol(&self) -> f64 {
        self.settings.tol
    }

    /// The caller's starting point, which the plug-in interprets.
    pub fn warm_start(&self) -> Option<&'a [f64]> {
        self.settings.warm_start
    }

    /// Whether the answer is to be the primal average.
    pub fn averages(&self) -> bool {
        self.settings.average
    }

    /// Overrides [`Settings::method`] for the stages to come.
    pub fn set_method(&mut self, method: Method) {
        self.settings.method = method;
    }

    /// Overrides [`Settings::average`] for the stages to come.
    pub fn set_average(&mut self, average: bool) {
        self.settings.average = average && self.method().is_primal_dual();
    }

    /// Whether the clock or a hook has ended the solve. Poll it in long set-up work.
    pub fn halt(&self) -> Option<Status> {
        self.brake.status()
    }

    /// [`halt`](Self::halt) as a handle, if passes over this many entries are long enough to need it.
    pub(crate) fn brake(&self, entries: f64) -> Option<Brake<'a>> {
        (entries >= BRAKE_FROM).then(|| self.brake.clone())
    }

    /// Counts passes that the plug-in made between stages.
    pub fn count_passes(&mut self, passes: u64) {
        self.passes += passes;
    }

    /// The report so far, with the last stage's error. A plug-in that measures its answer afresh
    /// overwrites that field.
    pub fn report(&self, status: Status) -> Report {
        let Self { error, iterations, passes, .. } = *self;
        Report { status, error, iterations, passes, seconds: self.brake.seconds() }
    }
}
