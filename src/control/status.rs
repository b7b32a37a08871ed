//! How a solve, or a stage of one, ends.

use std::fmt;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The returned answer meets the tolerance.
    Converged,
    /// The iteration limit came first.
    IterationLimit,
    /// The time limit came first.
    TimeLimit,
    /// Progress ceased short of the tolerance, most often at the limit of floating point.
    Stalled,
    /// The observer or the interrupt hook stopped the run.
    Interrupted,
    /// The constraints were proven impossible to meet.
    Infeasible,
    /// A stage ended because its problem [asked to start again](crate::engine::Problem::wants_restart).
    /// No whole solve ends so.
    Restart,
    /// The objective was proven to fall without limit within the constraints.
    Unbounded,
}

impl Status {
    /// The name that the command and the bindings use, such as `iteration_limit`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Restart => "restart",
        }
    }

    /// The status once the answer has been measured afresh, which alone decides convergence.
    pub(crate) fn measured(self, meets_goal: bool) -> Self {
        match self {
            _ if meets_goal => Self::Converged,
            Self::Converged | Self::Restart => Self::Stalled,
            status => status,
        }
    }

    /// The status of two solves taken together.
    pub(crate) fn worse(self, other: Self) -> Self {
        std::cmp::max_by_key(self, other, |status| match status {
            Self::Converged => 0,
            Self::Stalled => 1,
            Self::Infeasible | Self::Unbounded => 3,
            _ => 2,
        })
    }

    /// Whether a solve in stages may go on to its next one.
    pub fn may_continue(self) -> bool {
        matches!(self, Self::Converged | Self::Stalled | Self::Restart)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}
