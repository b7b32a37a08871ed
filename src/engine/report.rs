//! What the engine tells of a run, while it lasts and at its end.

use super::Status;

/// The outcome of a whole solve, over all its stages.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub status: Status,
    /// The stopping error of the returned answer.
    pub error: f64,
    /// Steps taken.
    pub iterations: u64,
    /// Trips over the whole operator.
    pub passes: u64,
    /// Wall-clock time.
    pub seconds: f64,
}

impl Report {
    /// Whether the returned answer meets the tolerance.
    pub fn converged(&self) -> bool {
        self.status == Status::Converged
    }

    /// The same report, for an answer that was measured to have this `error`.
    pub fn with_error(self, error: f64) -> Self {
        Self { error, ..self }
    }
}

/// What an observer sees: at the start of each stage, and after each iteration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iteration<'a> {
    /// Iterations finished so far, in all stages: the paper's `k`.
    pub number: u64,
    /// The stage, from 0. Each has its own function, so values compare only within one.
    pub stage: usize,
    /// Passes so far.
    pub passes: u64,
    /// Seconds so far.
    pub seconds: f64,
    /// The point `y` that was evaluated last. It is empty for a stage that needed no iterations.
    pub point: &'a [f64],
    /// `f(y)`.
    pub value: f64,
    /// The stopping error at `y`.
    pub error: f64,
    /// The error at which this stage ends.
    pub tol: f64,
    /// The paper's iterate `xᵏ`, where the last step ended.
    pub iterate: &'a [f64],
    /// The paper's weight sum `Aₖ`.
    pub weight_sum: f64,
}
