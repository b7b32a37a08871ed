//! Deciding when a stage ends, and keeping its best point.

use super::oracle::Oracle;
use super::state::{State, noise};
use super::{Engine, Iteration, Status};
use crate::{Error, Result};

/// The fewest probes without progress that count as a stall. More is kinder to plateaus, and
/// slower to give up on a tolerance that floating point cannot meet.
const PATIENCE: u64 = 200;
/// Methods that never restart ripple, and may take this many times longer to beat their best.
const RIPPLE: u64 = 8;
/// Below this error, rounding is the likelier cause of a standstill.
const RIPPLE_FROM: f64 = 1e-11;
/// An error below this share of the last milestone is progress.
const PROGRESS: f64 = 0.98;

pub(super) struct Watch<'p> {
    best: &'p mut [f64],
    least_error: f64,
    tol: f64,
    probes: u64,
    /// The error, the value and the probe at which progress was last seen.
    milestone: (f64, f64, u64),
    observed: Option<u64>,
}

impl<'p> Watch<'p> {
    pub fn new(best: &'p mut [f64], tol: f64) -> Self {
        let (least_error, milestone) = (f64::INFINITY, (f64::INFINITY, f64::INFINITY, 0));
        Self { best, least_error, tol, probes: 0, milestone, observed: None }
    }

    pub fn least_error(&self) -> f64 {
        self.least_error
    }

    /// Looks at the point just evaluated, and returns a status if the stage ends here.
    pub fn verdict(
        &mut self,
        engine: &Engine<'_>,
        oracle: &mut Oracle<'_>,
        state: &mut State,
    ) -> Result<Option<Status>> {
        let error = oracle.problem.error(&state.point, &state.gradient)?;
        if error.is_nan() {
            return Err(Error::NotFinite { what: "the problem's stopping error" });
        }
        state.error = error;
        // An average has no earlier self to go back to.
        if error < self.least_error || engine.averages() {
            self.least_error = error;
            self.best.copy_from_slice(&state.point);
        }
        let converged = error <= self.tol;
        if converged || self.observed != Some(engine.iterations) {
            self.observed = Some(engine.iterations);
            let iteration = Iteration {
                number: engine.iterations,
                stage: engine.stage,
                passes: engine.passes + oracle.passes(),
                seconds: engine.brake.seconds(),
                point: &state.point,
                value: state.value,
                error,
                tol: self.tol,
                iterate: &state.iterate,
                weight_sum: state.weight_sum,
            };
            if engine.settings.observe(&iteration).is_break() {
                engine.brake.interrupt();
            }
        }
        Ok(if converged {
            Some(Status::Converged)
        } else if oracle.problem.infeasible(&state.point, &state.gradient)? {
            Some(Status::Infeasible)
        } else if let Some(status) = oracle.problem.agree(engine.halt()) {
            Some(status)
        } else if engine.iterations >= engine.settings.max_iter {
            Some(Status::IterationLimit)
        } else {
            let patience = if engine.method().is_primal_dual() && self.least_error > RIPPLE_FROM {
                RIPPLE
            } else {
                1
            };
            self.stalled(error, state.value, patience).then_some(Status::Stalled)
        })
    }

    /// Whether neither the error nor the value has fallen for a long time.
    fn stalled(&mut self, error: f64, value: f64, patience: u64) -> bool {
        self.probes += 1;
        let (last_error, last_value, last_probe) = &mut self.milestone;
        if error < PROGRESS * *last_error {
            (*last_error, *last_probe) = (error, self.probes);
        }
        if value + noise(value) < *last_value {
            (*last_value, *last_probe) = (value, self.probes);
        }
        self.probes - *last_probe > patience * PATIENCE.max(*last_probe / 2)
    }
}
