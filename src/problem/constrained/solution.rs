//! The answer to a constrained problem.

use std::sync::Arc;

use super::instance::Answer;
use crate::Report;
use crate::operator::cholesky::Analysis;

/// The answer to a [`Constrained`](super::Constrained) problem. If the solve stopped short, it is
/// the point with the least error that was seen. Errors that there was no time to measure are infinite.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(super) answer: Answer,
    pub(super) certificate: Option<Vec<f64>>,
    pub(super) conflict: Vec<usize>,
    pub(super) analysis: Option<Arc<Analysis>>,
    pub(super) reused_analysis: bool,
    pub(super) report: Report,
}

impl Solution {
    /// The minimiser, or the paper's average if the settings ask. It keeps to the objective's bounds.
    pub fn x(&self) -> &[f64] {
        &self.answer.x
    }

    /// Gives up the rest and keeps [`x`](Self::x).
    pub fn into_x(self) -> Vec<f64> {
        self.answer.x
    }

    /// `λ`, one for each row: how fast the optimum falls as the row's bounds grow, in the problem's
    /// own units. So it is positive where an upper bound binds, and negative where a lower one does.
    /// They also serve as a [warm start](crate::Settings::warm_start).
    pub fn multipliers(&self) -> &[f64] {
        &self.answer.multipliers
    }

    /// `F(x)`, with the linear term, the constant and the cost of missing soft rows.
    pub fn objective(&self) -> f64 {
        self.answer.objective
    }

    /// `‖Ax − b‖₂` over `‖b‖₂`, or over the size of the terms in `Ax` where `b` is 0. For a row with
    /// bounds, `b` is the nearer one, and there is no miss between them. The tolerance bounds it.
    pub fn residual(&self) -> f64 {
        self.answer.accuracy.residual
    }

    /// The largest miss of any row over that row's own size, `max(|bᵢ|, Σⱼ|Aᵢⱼxⱼ|)`. A row that asks for
    /// 0 has at least the size `‖Aᵢ‖∞‖x‖∞/1000`. The tolerance bounds it. For a matrix-free operator
    /// the sizes are estimated from below.
    pub fn row_error(&self) -> f64 {
        self.answer.accuracy.rows
    }

    /// The largest entry of `∇F(x) + c + Aᵀλ` that no bound accounts for, over the size of its terms.
    /// The tolerance bounds it. It is 0 where `x` is computed as the minimiser for `λ`.
    pub fn dual_residual(&self) -> f64 {
        self.answer.accuracy.dual
    }

    /// The primal value minus the dual value, so that `objective() − gap()` is a lower bound on the
    /// optimum, up to the dual residual. The tolerance bounds it relative to the objective. It may be
    /// negative, since `x` meets the constraints only to the tolerance.
    pub fn gap(&self) -> f64 {
        self.answer.gap
    }

    /// The proof, of unit norm, for two of the statuses. Entries of a product whose terms cancel to
    /// eleven digits count as zero.
    ///
    /// - `infeasible`: a `y` with `⟨Aᵀy, x⟩ > ⟨y, z⟩` for every `x` within the objective's bounds and
    ///   every `z` within the rows'.
    /// - `unbounded`: a direction in which [`x`](Self::x) stays feasible and the objective falls for ever.
    pub fn certificate(&self) -> Option<&[f64]> {
        self.certificate.as_deref()
    }

    /// If the status is `infeasible`, a small set of rows that cannot all be met, counted from 0.
    pub fn conflict(&self) -> &[usize] {
        &self.conflict
    }

    /// Whether the symbolic factorisation came from the solution that this solve
    /// [resumed](super::Constrained::resume).
    pub fn reused_analysis(&self) -> bool {
        self.reused_analysis
    }

    /// How the solve ended, and what it cost. Its error is the largest of the four that the tolerance bounds.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
