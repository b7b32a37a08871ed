//! What a Gromov-Wasserstein solve returns.

use std::sync::Arc;

use super::descent::Progress;
use super::linearized::Linearized;
use super::model::Model;
use super::table::Table;
use crate::Report;
use crate::coupling::{Plan, PlanParts};

/// The answer to a [`Gromov`](super::Gromov) problem: the plan with the least objective that the
/// solve met, which is `a⊗b` if it ended before its first step.
///
/// Losses take the plan's marginals for the weights, so they are right to about the marginal error
/// times the squared distances.
#[derive(Clone, Debug)]
pub struct Solution {
    cost: Arc<Linearized>,
    parts: PlanParts,
    loss: f64,
    gromov_loss: f64,
    feature_cost: f64,
    objective: f64,
    objectives: Vec<f64>,
    steps: usize,
    stationarity: f64,
    marginal_error: f64,
    reg: f64,
    report: Report,
}

/// The cost under which a [`Solution`]'s plan is the entropic one. With the plan's
/// [parts](Plan::parts), it is all that is needed to store the plan.
#[derive(Clone, Copy, Debug)]
pub enum Linearization<'s> {
    /// Its entries, row after row.
    Dense(&'s [f64]),
    /// The squared distances from the source's points to the target's, whose coordinates are given
    /// point after point.
    Points(&'s [f64], &'s [f64]),
}

impl Solution {
    pub(super) fn new(model: &Model<'_>, progress: Progress, reg: f64, report: Report) -> Self {
        let (Progress { kept, measured, steps, objectives }, [a, b]) = (progress, model.weights);
        let (gromov_loss, feature_cost) = (model.gromov_constant(), model.feature_mean);
        let loss = model.mix(gromov_loss, feature_cost);
        let origins = [a, b].map(|side| Table::zeros(side.len(), 1));
        let independent = Self {
            cost: Arc::new(Linearized::Clouds(origins)),
            parts: PlanParts::independent(a.clone(), b.clone()),
            loss,
            gromov_loss,
            feature_cost,
            objective: loss,
            objectives,
            steps,
            stationarity: f64::INFINITY,
            marginal_error: 0.0,
            reg,
            report: report.with_error(f64::INFINITY),
        };
        let Some(found) = measured.or(kept) else { return independent };
        let stationarity = if found.is_exact { found.residual_size / reg } else { f64::INFINITY };
        Self {
            cost: found.cost,
            parts: found.parts,
            loss: model.mix(found.gromov_loss, found.moments.features),
            gromov_loss: found.gromov_loss,
            feature_cost: found.moments.features,
            objective: found.objective,
            stationarity,
            marginal_error: found.marginal_error,
            report: report.with_error(stationarity.max(found.marginal_error)),
            ..independent
        }
    }

    /// `α` times the [Gromov loss](Self::gromov_loss), plus `1 − α` times the
    /// [features' cost](Self::feature_cost).
    pub fn loss(&self) -> f64 {
        self.loss
    }

    /// `Σ (Aᵢₖ − Bⱼₗ)²·Pᵢⱼ·Pₖₗ`
    pub fn gromov_loss(&self) -> f64 {
        self.gromov_loss
    }

    /// `⟨M, P⟩`, or 0 if the problem is not fused.
    pub fn feature_cost(&self) -> f64 {
        self.feature_cost
    }

    /// The loss plus `γ·KL(P ‖ a⊗b)`.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// How many times the plan was improved.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The objective after each step, or with approximated matrices after each exact gradient. It
    /// never rises by more than the steps' marginal errors hide.
    pub fn objectives(&self) -> &[f64] {
        &self.objectives
    }

    /// How far the loss's gradient at the plan is from the cost that gave the plan: the root mean
    /// square under `a⊗b`, without terms in one index, over `γ`. The tolerance bounds it.
    ///
    /// It is infinite if a limit came before the first exact gradient. The losses are then those of
    /// matrices within a tenth of the true ones, and usually far nearer.
    pub fn stationarity(&self) -> f64 {
        self.stationarity
    }

    /// The L1 error of the plan's row and column sums. The tolerance bounds it too.
    pub fn marginal_error(&self) -> f64 {
        self.marginal_error
    }

    /// `γ`, as given or as chosen.
    pub fn reg(&self) -> f64 {
        self.reg
    }

    /// The plan, whose total is 1.
    pub fn plan(&self) -> Plan<'_> {
        let plan = self.cost.cost().and_then(|cost| Plan::from_parts(cost, self.parts.clone()));
        plan.expect("the solve made this plan from this cost")
    }

    /// The cost that gave the plan.
    pub fn linearization(&self) -> Linearization<'_> {
        match &*self.cost {
            Linearized::Dense(entries) => Linearization::Dense(&entries.values),
            Linearized::Clouds([x, y]) => Linearization::Points(&x.values, &y.values),
        }
    }

    /// How the solve ended, and what it took. Its iterations are those of all the transports.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
