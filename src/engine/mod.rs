//! The inner loop with its five methods, the outer loop, and what goes in and comes out of them.
//!
//! Implement [`Problem`] and call [`minimize`]. A plug-in that solves in stages, as transport does
//! when it anneals, also implements [`Stages`] and calls [`Engine::run_stages`].

mod gradient_check;
mod method;
mod oracle;
mod problem;
mod report;
mod settings;
mod settle;
mod stages;
mod state;
mod watch;

pub use gradient_check::gradient_mismatch;
pub(crate) use problem::error_at;
pub use problem::{Problem, minimize_by_step};
pub use report::{Iteration, Report};
pub use settings::{Method, Settings};
pub use stages::{Assessment, Stages};

use crate::control::Communicator;
pub use crate::control::{Control, Status, Team};
use crate::error::unless_halted;
use crate::{Result, check};
use oracle::Oracle;
use state::State;
use watch::Watch;

/// Minimises `problem` from the settings' warm start, or from zero. Returns the best point and the
/// report. See [`Engine::minimize`].
pub fn minimize(problem: &mut dyn Problem, settings: &Settings<'_>) -> Result<(Vec<f64>, Report)> {
    let mut engine = Engine::new(settings)?;
    let size = problem.blocks().iter().fold(0usize, |size, &block| size.saturating_add(block));
    check::room("a point", size as f64, "check the sizes of the blocks")?;
    let mut point = engine.warm_start().map_or_else(|| vec![0.0; size], <[f64]>::to_vec);
    check::length("warm_start", size, point.len())?;
    check::finite("warm_start", &point)?;
    let status = engine.minimize(problem, &mut point)?;
    Ok((point, engine.report(status)))
}

/// One solve: its settings, its clock and its counts, carried through any number of stages.
#[derive(Debug)]
pub struct Engine<'a> {
    settings: Settings<'a>,
    control: Control<'a>,
    comm: Communicator<'a>,
    stage: usize,
    iterations: u64,
    error: f64,
    /// The count of passes at which runs end as if at the iteration limit.
    ration: f64,
}

impl<'a> Engine<'a> {
    /// Checks the settings and starts the clock.
    pub fn new(settings: &Settings<'a>) -> Result<Self> {
        Self::shared(settings, Communicator::default())
    }

    /// The same for one member of a team, whose members stop together.
    pub(crate) fn shared(settings: &Settings<'a>, comm: Communicator<'a>) -> Result<Self> {
        comm.all_ok(settings.check())?;
        Ok(Self::on(settings.clone(), settings.start_clock(!comm.is_serial()), comm))
    }

    fn on(settings: Settings<'a>, control: Control<'a>, comm: Communicator<'a>) -> Self {
        let [error, ration] = [f64::INFINITY; 2];
        Self { settings, control, comm, stage: 0, iterations: 0, error, ration }
    }

    /// An engine for an inner solve that covers `share` of the operator. It has this one's method,
    /// clock and count of passes, but iterations of its own, which the observer does not see. Several
    /// may run at once.
    pub fn nested(&self, share: f64) -> Self {
        let (settings, control) = (self.settings.for_inner_solve(), self.control.part(share));
        Self { ration: self.ration, ..Self::on(settings, control, self.comm) }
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
        if tol.is_nan() {
            check::tolerance(tol)?;
        }
        let control = self.control.clone();
        let mut oracle = Oracle::new(problem, point.len(), &control)?;
        let mut state = State::new(point);
        let mut watch = Watch::new(point, tol);
        let outcome = self.iterate(&mut oracle, &mut state, &mut watch, tol);
        oracle.count_own_passes();
        self.error = watch.least_error;
        self.stage += 1;
        self.or_halted(outcome)
    }

    /// Work that was given up ends its stage with the reason for that.
    fn or_halted(&self, outcome: Result<Status>) -> Result<Status> {
        Ok(unless_halted(outcome)?.unwrap_or_else(|| self.halted()))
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

    /// Does `work`, whose runs end with [`Status::IterationLimit`] once it has made this many passes.
    pub(crate) fn rationed<T>(&mut self, passes: f64, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.ration, self.control.passes() + passes);
        let outcome = work(self);
        self.ration = outer;
        outcome
    }

    /// Whether no iteration is left.
    pub(crate) fn is_spent(&self) -> bool {
        self.iterations >= self.settings.max_iter || self.control.passes() >= self.ration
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
        self.control.status()
    }

    /// Why work failed with [`Error::Halted`](crate::Error::Halted).
    pub fn halted(&self) -> Status {
        self.halt().unwrap_or(Status::Interrupted)
    }

    /// The handle by which kernels and operators count their passes, and learn of a halt.
    pub fn control(&self) -> &Control<'a> {
        &self.control
    }

    /// Counts passes that the plug-in made between stages.
    #[deprecated(since = "0.1.1", note = "give `Engine::control` to the kernel or the operator")]
    pub fn count_passes(&mut self, passes: u64) {
        self.control.count_passes(passes as f64);
    }

    /// The report so far, with the last stage's error. A plug-in that measures its answer afresh
    /// gives [that error](Report::with_error).
    pub fn report(&self, status: Status) -> Report {
        let Iteration { number: iterations, passes, seconds, error, .. } = self.iteration();
        Report { status, error, iterations, passes, seconds }
    }

    /// The report of an answer whose `error` has been measured afresh, which alone decides convergence.
    pub(crate) fn verdict(&self, status: Status, error: f64, meets_tol: bool) -> Report {
        self.report(status.measured(meets_tol && status != Status::Infeasible)).with_error(error)
    }

    /// The counts so far, for the observer.
    fn iteration(&self) -> Iteration<'static> {
        Iteration {
            number: self.iterations,
            stage: self.stage,
            passes: self.control.passes().round() as u64,
            seconds: self.control.seconds(),
            point: &[],
            value: f64::INFINITY,
            error: self.error,
            tol: self.tol(),
            iterate: &[],
            weight_sum: 0.0,
        }
    }

    fn observe(&self, iteration: Iteration<'_>) {
        if self.settings.observer.as_ref().is_some_and(|observer| observer(&iteration).is_break()) {
            self.control.interrupt();
        }
    }
}
