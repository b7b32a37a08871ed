//! The outer loop: run a stage, assess the answer, then stop, or change the problem and go on warm.

use super::{Engine, Iteration, Status};
use crate::Result;
use crate::control::Stall;
use crate::error::not_nan;

/// A solve in stages, for [`Engine::run_stages`]. Annealing, certifying, debiasing, proximal steps
/// and restarts all have this shape.
///
/// The engine keeps the limits, the stall rule and the best answer. The problem keeps its point from
/// one stage to the next.
///
/// ```
/// use slalom::engine::{Assessment, Engine, Settings, Stages, Status};
///
/// /// Heron's steps towards √2.
/// struct Root(f64);
///
/// impl Stages for Root {
///     type Answer = f64;
///
///     fn solve(&mut self, _: &mut Engine) -> slalom::Result<Status> {
///         Ok(Status::Converged) // Most problems call `engine.run` here.
///     }
///     fn assess(&mut self, _: Status, engine: &mut Engine) -> slalom::Result<Option<Assessment<f64>>> {
///         Ok(Some(Assessment::new(self.0, (self.0 * self.0 - 2.0).abs(), engine.tol())))
///     }
///     fn advance(&mut self, _: &mut Engine) -> slalom::Result<bool> {
///         self.0 = (self.0 + 2.0 / self.0) / 2.0;
///         Ok(true)
///     }
/// }
///
/// let (root, status) = Engine::new(&Settings::default())?.run_stages(&mut Root(1.0))?;
/// assert!(status == Status::Converged && (root.unwrap() - 2f64.sqrt()).abs() < 1e-6);
/// # Ok::<(), slalom::Error>(())
/// ```
pub trait Stages {
    /// What is kept of the best stage.
    type Answer;

    /// Solves the problem as it stands, with [`Engine::run`] or with stages of its own. A stage that
    /// uses neither counts as one iteration.
    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status>;

    /// Measures the answer of the stage that ended with `status`. It is the last stage unless the
    /// status [may continue](Status::may_continue). `None` is for a stage that only prepares the next.
    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<Self::Answer>>>;

    /// Changes the problem for the next stage. Returns false if there is nothing left to try. By
    /// default the next stage goes on from where this one ended.
    fn advance(&mut self, _engine: &mut Engine<'_>) -> Result<bool> {
        Ok(true)
    }

    /// Asked when the stages have stalled or have nothing left to try. To make another attempt, set
    /// the problem up for it and return true.
    fn retry(&mut self, _engine: &mut Engine<'_>) -> Result<bool> {
        Ok(false)
    }

    /// The fewest assessments in a row without progress that count as a stall.
    fn patience(&self) -> u64 {
        8
    }
}

/// A stage's answer, and how far it is from the goal.
#[derive(Clone, Debug)]
pub struct Assessment<A> {
    answer: A,
    error: f64,
    tol: f64,
    value: Option<f64>,
}

impl<A> Assessment<A> {
    /// The solve has converged if `error` is at most `tol`. Otherwise the answer is kept for as long
    /// as its error is the least.
    pub fn new(answer: A, error: f64, tol: f64) -> Self {
        Self { answer, error, tol, value: None }
    }

    /// An objective that the stages lower. While it falls they have not stalled, whatever the error.
    pub fn value(self, value: f64) -> Self {
        Self { value: Some(value), ..self }
    }
}

impl Engine<'_> {
    /// Runs stages until an answer meets its tolerance, a limit is met, or progress ceases. Returns
    /// the answer with the least error, if any was assessed, and why the stages ended.
    ///
    /// [`Error::Halted`](crate::Error::Halted) from any step ends them with the best answer so far.
    pub fn run_stages<S: Stages>(&mut self, stages: &mut S) -> Result<(Option<S::Answer>, Status)> {
        let mut best = None;
        let outcome = self.iterate_stages(stages, &mut best);
        let status = self.or_halted(outcome)?;
        if let Some(best) = &best {
            self.error = best.error;
        }
        Ok((best.map(|best| best.answer), status))
    }

    fn iterate_stages<S: Stages>(
        &mut self,
        stages: &mut S,
        best: &mut Option<Assessment<S::Answer>>,
    ) -> Result<Status> {
        let mut stall = Stall::default();
        loop {
            let (runs, outcome) = (self.stage, stages.solve(self));
            let (mut status, direct) = (self.or_halted(outcome)?, self.stage == runs);
            self.iterations += u64::from(direct);
            if status.may_continue() {
                self.comm.vote(&self.control);
                let spent = direct && self.is_spent();
                status = self.halt().or(spent.then_some(Status::IterationLimit)).unwrap_or(status);
            }
            if let Some(found) = stages.assess(status, self)? {
                not_nan("a stage's error", found.error)?;
                if direct {
                    // The observer has seen no iteration of this stage.
                    let (error, tol, value) =
                        (found.error, found.tol, found.value.unwrap_or(found.error));
                    self.observe(Iteration { error, tol, value, ..self.iteration() });
                    self.stage += 1;
                }
                stall.record(found.error, found.value);
                let converged = found.error <= found.tol && status != Status::Infeasible;
                if converged || best.as_ref().is_none_or(|best| found.error <= best.error) {
                    *best = Some(found);
                }
                if converged {
                    return Ok(Status::Converged);
                }
            }
            if !status.may_continue() {
                return Ok(status);
            }
            if stall.idleness(stages.patience()) > 1.0 || !stages.advance(self)? {
                if !stages.retry(self)? {
                    return Ok(Status::Stalled);
                }
                stall = Stall::default();
            }
        }
    }
}
