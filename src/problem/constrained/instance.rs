//! A problem as one solve sees it, and what a solve finds.

use std::sync::Arc;

use super::accuracy::Accuracy;
use super::rows::Survey;
use super::{Blocks, Objective};
use crate::Status;
use crate::control::Control;
use crate::operator::cholesky::Analysis;
use crate::operator::{Counted, LinearOperator};

/// The share of its constant below which an objective counts as 0.
const CANCELLED: f64 = 1e-5;

pub(super) type Operator<'a> = Counted<'a, Box<dyn LinearOperator + 'a>>;

/// Counts the passes over `operator`. Its products go on briefly after a halt, to measure the answer.
pub(super) fn counted<'a>(
    operator: impl LinearOperator + 'a,
    control: &Control<'a>,
) -> Operator<'a> {
    Counted::new(Box::new(operator), &control.for_measuring())
}

/// `min F(x) + ⟨c, x⟩ + constant` subject to `lower ≤ Ax ≤ upper`, with checked data.
#[derive(Clone, Copy)]
pub(super) struct Instance<'a> {
    pub objective: &'a dyn Objective,
    /// `c`, which is empty if there is none.
    pub linear: &'a [f64],
    pub constant: f64,
    pub operator: &'a Operator<'a>,
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// The squared deviation of each row, which is 0 for a hard one.
    pub variances: &'a [f64],
    pub blocks: &'a Blocks,
    pub survey: &'a Survey,
    pub control: &'a Control<'a>,
    /// The symbolic factorisation of an earlier solve.
    pub analysis: Option<&'a Arc<Analysis>>,
    /// For least squares, whose rows all ask for 0: the norm of the data, and of the first gradient.
    pub data_norms: Option<(f64, f64)>,
}

impl Instance<'_> {
    /// Entry `j` of `c`.
    pub fn cost(&self, j: usize) -> f64 {
        self.linear.get(j).copied().unwrap_or(0.0)
    }

    /// What the gap is measured against, if `F(x) + ⟨c, x⟩` is `value`. The size of its terms does
    /// not count, because `x` may be far out along a direction that costs nothing.
    pub fn objective_size(&self, value: f64) -> f64 {
        (value + self.constant).abs().max(CANCELLED * self.constant.abs())
    }

    /// The bounds that row `i` must meet. A soft row has none.
    pub fn hard_bounds(&self, i: usize) -> (f64, f64) {
        match self.variances[i] {
            0.0 => (self.lower[i], self.upper[i]),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }
}

/// A point with its multipliers, measured.
#[derive(Clone, Debug)]
pub(super) struct Answer {
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub objective: f64,
    pub gap: f64,
    pub accuracy: Accuracy,
}

impl Answer {
    pub fn unmeasured(x: Vec<f64>, multipliers: Vec<f64>) -> Self {
        let (objective, gap) = (f64::INFINITY, f64::INFINITY);
        Self { x, multipliers, objective, gap, accuracy: Accuracy::UNKNOWN }
    }
}

/// How a solve ended.
pub(super) struct Outcome {
    pub answer: Answer,
    pub status: Status,
    /// The proof that the problem is infeasible or unbounded.
    pub certificate: Option<Vec<f64>>,
    pub analysis: Option<Arc<Analysis>>,
}

impl Outcome {
    pub fn new(answer: Answer, status: Status) -> Self {
        Self { answer, status, certificate: None, analysis: None }
    }
}
