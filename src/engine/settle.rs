//! An answer that the block minimisers produced.
//!
//! Momentum and refinement extrapolate, and so leave any set that the minimisers keep to, such as
//! bounds. There an error like the projected gradient means nothing. So each stage ends with one
//! plain sweep, and its result is what is tested and returned.

use super::oracle::Oracle;
use super::state::State;
use super::{Assessment, Engine, Method, Problem, Stages, Status};
use crate::Result;
use crate::control::noise;

/// The iterations after which the default method is first checked for circling outside the bounds.
/// Each check comes twice as late as the one before.
const FIRST_CHECK: u64 = 1000;

impl Engine<'_> {
    /// Runs stages from `point` for as long as the problem asks to restart. The point that it leaves,
    /// and tests against the tolerance, comes from the block minimisers, so it keeps to their bounds.
    pub fn minimize(&mut self, problem: &mut dyn Problem, point: &mut [f64]) -> Result<Status> {
        let (tol, status, errors) = (self.tol(), Status::Restart, [f64::INFINITY; 2]);
        let mut stages =
            Settling { problem, point, tol, status, errors, checked: false, strayed: false };
        let settings = self.settings.clone();
        let outcome = self.run_stages(&mut stages);
        self.settings = settings;
        let (best, status) = outcome?;
        best.inspect(|best| point.copy_from_slice(best));
        Ok(status)
    }
}

struct Settling<'s> {
    problem: &'s mut dyn Problem,
    point: &'s mut [f64],
    /// The tolerance of the next stage, and how the last one ended.
    tol: f64,
    status: Status,
    /// The errors of the last two answers, the later last.
    errors: [f64; 2],
    /// Whether the last stage ended only to be checked, and whether its point was outside the bounds.
    checked: bool,
    strayed: bool,
}

impl Settling<'_> {
    /// Sweeps over the blocks, and returns the error of the result.
    fn settle(&mut self, engine: &Engine<'_>) -> Result<f64> {
        let mut oracle = Oracle::new(self.problem, self.point.len(), &engine.control)?;
        let mut state = State::new(self.point);
        oracle.probe_iterate(&mut state)?;
        let before = state.value;
        oracle.cycle(&mut state)?;
        state.iterate.copy_from_slice(oracle.last_result());
        oracle.probe_iterate(&mut state)?;
        oracle.count_own_passes();
        // From within their bounds, minimisers never go uphill.
        self.strayed = state.value > before + 100.0 * noise(before);
        self.point.copy_from_slice(&state.point);
        oracle.error(&state)
    }
}

impl Stages for Settling<'_> {
    type Answer = Vec<f64>;

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let limit = engine.settings.max_iter;
        if engine.method() == Method::Aam {
            engine.settings.max_iter =
                limit.min(engine.iterations.saturating_mul(2).max(FIRST_CHECK));
        }
        let outcome = engine.run(self.problem, self.point, self.tol);
        engine.settings.max_iter = limit;
        self.status = outcome?;
        self.checked = self.status == Status::IterationLimit && engine.iterations < limit;
        if self.checked {
            self.status = Status::Converged;
        }
        Ok(self.status)
    }

    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<Vec<f64>>>> {
        if status == Status::Restart {
            return Ok(None);
        }
        // An average is the problem's own, and a proof is about the point that led to it.
        let kept = engine.averages() || status == Status::Infeasible;
        let error = if kept { engine.error } else { self.settle(engine)? };
        self.errors = [self.errors[1], error];
        Ok(Some(Assessment::new(self.point.to_vec(), error, engine.tol())))
    }

    fn advance(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        if self.status == Status::Restart {
            return Ok(true);
        }
        let ([before, now], stalled) = (self.errors, self.status == Status::Stalled);
        if stalled && (engine.method() == Method::Am || engine.averages()) {
            return Ok(false);
        }
        // What extrapolation gains outside the bounds is lost again, so it is given up by degrees.
        let in_vain = now > before / 2.0 && (self.strayed || !self.checked);
        if stalled || in_vain {
            engine.set_method(Method::Am);
        }
        engine.settings.refine &= !self.strayed;
        self.tol /= if self.checked { 1.0 } else { 2.0 };
        Ok(true)
    }
}
