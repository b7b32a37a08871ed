//! What a free-support solve returns.

use crate::Report;
use crate::coupling::Plan;

/// The answer to a [`FreeSupport`](super::FreeSupport) problem: the support with the least objective
/// that was seen. Every number is measured on its plans, whatever the status. If a limit came before
/// the first plans, it is the start, with no plans and infinite numbers.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(super) points: Vec<f64>,
    pub(super) masses: Vec<f64>,
    pub(super) plans: Vec<Option<Plan<'static>>>,
    pub(super) cost: f64,
    pub(super) objective: f64,
    pub(super) marginal_error: f64,
    pub(super) moves: Vec<f64>,
    pub(super) report: Report,
}

impl Solution {
    /// The barycenter's points, one after another. They serve as a
    /// [warm start](crate::Settings::warm_start).
    pub fn points(&self) -> &[f64] {
        &self.points
    }

    /// The points' masses, which total 1.
    pub fn masses(&self) -> &[f64] {
        &self.masses
    }

    /// `Σ wₗ ⟨|xₗ − y|², Pₗ⟩`
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The cost, plus `γ Σ wₗ KL(Pₗ ‖ aₗ⊗b)` if regularised.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The weighted mean of the L1 errors of the plans' row and column sums.
    pub fn marginal_error(&self) -> f64 {
        self.marginal_error
    }

    /// For each support on the way, the sum of the squared distances from its points to the means of
    /// the mass that they receive.
    pub fn moves(&self) -> &[f64] {
        &self.moves
    }

    /// The plan from a cloud to the barycenter. A cloud of no weight has none.
    pub fn plan(&self, cloud: usize) -> Option<&Plan<'static>> {
        self.plans.get(cloud)?.as_ref()
    }

    /// How the solve ended, and what it took. An iteration is one transport for each cloud.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
