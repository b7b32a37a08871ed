//! Deciding when a stage ends, and keeping its best point.

use super::oracle::Oracle;
use super::state::State;
use super::{Engine, Iteration, Status};
use crate::Result;
use crate::control::Stall;

/// The fewest probes without progress that count as a stall. More is kinder to plateaus, and
/// slower to give up on a tolerance that floating point cannot meet.
const PATIENCE: u64 = 200;
/// Methods that never restart ripple, and may take this many times longer to beat their best.
const RIPPLE: f64 = 8.0;
/// Below this error, rounding is the likelier cause of a standstill.
const RIPPLE_FROM: f64 = 1e-11;

pub(super) struct Watch<'p> {
    best: &'p mut [f64],
    pub least_error: f64,
    tol: f64,
    stall: Stall,
    observed: Option<u64>,
    first_iteration: Option<u64>,
}

impl<'p> Watch<'p> {
    pub fn new(best: &'p mut [f64], tol: f64) -> Self {
        let stall = Stall::default();
        Self { best, least_error: f64::INFINITY, tol, stall, observed: None, first_iteration: None }
    }

    /// Looks at the point just evaluated, and returns a status if the stage ends here.
    pub fn verdict(
        &mut self,
        engine: &Engine<'_>,
        oracle: &mut Oracle<'_>,
        state: &mut State,
    ) -> Result<Option<Status>> {
        let error = oracle.error(state)?;
        state.error = error;
        // An average has no earlier self to go back to.
        if error < self.least_error || engine.averages() {
            self.least_error = error;
            self.best.copy_from_slice(&state.point);
        }
        let converged = error <= self.tol;
        if converged || self.observed != Some(engine.iterations) {
            self.observed = Some(engine.iterations);
            oracle.count_own_passes();
            engine.observe(Iteration {
                point: &state.point,
                value: state.value,
                error,
                tol: self.tol,
                iterate: &state.iterate,
                weight_sum: state.weight_sum,
                ..engine.iteration()
            });
        }
        let stepped = engine.iterations > *self.first_iteration.get_or_insert(engine.iterations);
        Ok(if converged {
            Some(Status::Converged)
        } else if oracle.problem.infeasible(&state.point, &state.gradient)? {
            Some(Status::Infeasible)
        } else if let Some(status) = oracle.problem.agree(engine.halt()) {
            Some(status)
        } else if engine.is_spent() {
            Some(Status::IterationLimit)
        } else if stepped && oracle.problem.wants_restart() {
            Some(Status::Restart)
        } else {
            let ripples = engine.method().is_primal_dual() && self.least_error > RIPPLE_FROM;
            self.stall.record(error, Some(state.value));
            let most = if ripples { RIPPLE } else { 1.0 };
            (self.stall.idleness(PATIENCE) > most).then_some(Status::Stalled)
        })
    }
}
