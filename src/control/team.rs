//! Processes that solve one problem together.

use super::{Control, Status};
use crate::simd;

/// Processes that each hold a share of one problem, such as the ranks of an MPI communicator.
///
/// Every member makes the same calls in the same order, and must get the same bits back. The calls
/// come from the thread that called the solver.
pub trait Team: Sync {
    /// Replaces each value with its sum over the members.
    fn sum(&self, values: &mut [f64]);

    /// Replaces each value with its maximum over the members.
    fn max(&self, values: &mut [f64]);
}

/// The reductions over a team, which do nothing in a process on its own.
#[derive(Clone, Copy, Default)]
pub(crate) struct Communicator<'t> {
    team: Option<&'t dyn Team>,
}

impl std::fmt::Debug for Communicator<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(if self.is_serial() { "serial" } else { "shared" })
    }
}

impl<'t> Communicator<'t> {
    pub fn new(team: Option<&'t dyn Team>) -> Self {
        Self { team }
    }

    pub fn is_serial(&self) -> bool {
        self.team.is_none()
    }

    pub fn sum<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum_all(&mut values);
        values
    }

    pub fn max<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.max_all(&mut values);
        values
    }

    pub fn sum_all(&self, values: &mut [f64]) {
        self.team.inspect(|team| team.sum(values));
    }

    pub fn max_all(&self, values: &mut [f64]) {
        self.team.inspect(|team| team.max(values));
    }

    /// [`sum_all`](Self::sum_all), with a vote on stopping in the same message. If any member wants
    /// to stop, `control` says so in all of them from here on.
    pub fn sum_and_vote(&self, values: &mut Vec<f64>, control: &Control<'_>) {
        const REASONS: [Status; 2] = [Status::Interrupted, Status::TimeLimit];
        let Some(team) = self.team else { return };
        let (length, request) = (values.len(), control.request());
        values.extend(REASONS.map(|status| f64::from(request == Some(status))));
        team.sum(values);
        for (status, _) in REASONS.into_iter().zip(values.drain(length..)).filter(|v| v.1 > 0.0) {
            control.record_vote(status);
        }
    }

    /// The vote alone.
    pub fn vote(&self, control: &Control<'_>) {
        self.sum_and_vote(&mut Vec::new(), control);
    }

    /// Replaces `logs` with `ln Σ exp(logs)` over the members, whatever their size.
    pub fn log_sum(&self, logs: &mut [f64]) {
        if self.is_serial() {
            return;
        }
        let mut tops: Vec<f64> = logs.iter().map(|log| log.max(f64::MIN)).collect();
        self.max_all(&mut tops);
        simd::axpy(-1.0, &tops, logs);
        simd::exp(logs);
        self.sum_all(logs);
        simd::ln(logs);
        simd::axpy(1.0, &tops, logs);
    }

    /// Fails on every member if it failed on any, so that none is left waiting.
    pub fn all_ok<T>(&self, result: crate::Result<T>) -> crate::Result<T> {
        let [failed] = self.max([f64::from(result.is_err())]);
        if failed > 0.0 && result.is_ok() { Err(crate::Error::Elsewhere) } else { result }
    }
}
