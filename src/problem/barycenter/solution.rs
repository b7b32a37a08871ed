//! What a barycenter solve returns.

use super::Barycenter;
use super::dual::Dual;
use super::instance::Instance;
use crate::coupling::plan::spread;
use crate::coupling::{Plan, PlanParts};
use crate::{Report, Status};

/// The answer to a [`Barycenter`] problem. Every number is measured on the plans
/// that it holds, whatever the status, unless [`is_measured`](Self::is_measured) says otherwise.
#[derive(Clone, Debug)]
pub struct Solution<'a> {
    pub(super) barycenter: Vec<f64>,
    pub(super) plans: Vec<Option<Plan<'a>>>,
    pub(super) potentials: Vec<f64>,
    pub(super) cost: f64,
    pub(super) objective: f64,
    pub(super) gap: f64,
    pub(super) marginal_error: f64,
    pub(super) bounds: Option<(f64, f64)>,
    pub(super) reg: f64,
    pub(super) measured: bool,
    pub(super) report: Report,
}

impl<'a> Solution<'a> {
    /// The barycenter: the weighted mean of the plans' column sums. Unless unbalanced it totals 1, or
    /// is zero if there are no plans to show.
    pub fn barycenter(&self) -> &[f64] {
        &self.barycenter
    }

    /// `Σ wₗ ⟨Cₗ, Pₗ⟩`
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// `Σ wₗ (⟨Cₗ, Pₗ⟩ + γ Σ Pₗ ln Pₗ)`. Unregularised, it is the cost. Unbalanced, it is
    /// [that problem's](Barycenter::unbalanced).
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The objective less the dual value of the potentials. It can be slightly negative, since
    /// regularised plans meet the barycenter only to the tolerance.
    pub fn gap(&self) -> f64 {
        self.gap
    }

    /// The weighted mean of the L1 errors of the plans' row and column sums. For a debiased
    /// barycenter, the report's error adds `‖d·Kd − q‖₁` to it. Unbalanced, it is against the sums that the
    /// potentials call for, over the measures' mean total.
    pub fn marginal_error(&self) -> f64 {
        self.marginal_error
    }

    /// A proven lower bound on the unregularised optimum, from
    /// [`certify`](Barycenter::certify).
    pub fn lower(&self) -> Option<f64> {
        self.bounds.map(|(lower, _)| lower)
    }

    /// A proven upper bound, likewise: the plans' cost, widened for rounding.
    pub fn upper(&self) -> Option<f64> {
        self.bounds.map(|(_, upper)| upper)
    }

    /// `γ`: as given, or the last that certifying used.
    pub fn reg(&self) -> f64 {
        self.reg
    }

    /// The potentials `gₗ` on the barycenter's points, in the units of the cost, one measure after
    /// another. They serve as a [warm start](crate::Settings::warm_start).
    ///
    /// Regularised, row `i` of plan `l` is in proportion to `exp((gₗⱼ − Cₗᵢⱼ)/γ)`. Unless debiased or unbalanced,
    /// `Σ wₗ gₗ = 0`. They are zero for a measure of no weight, and at a point that some measure is
    /// forbidden to reach.
    pub fn potentials(&self) -> &[f64] {
        &self.potentials
    }

    /// The plan from a measure to the barycenter. A measure of no weight has none.
    pub fn plan(&self, measure: usize) -> Option<&Plan<'a>> {
        self.plans.get(measure)?.as_ref()
    }

    /// False if a limit left no time for the pass that measures the answer. The barycenter is then
    /// that of the last whole pass, the marginal error is a bound, and the cost, the objective and the
    /// gap are infinite.
    pub fn is_measured(&self) -> bool {
        self.measured
    }

    /// How the solve ended, and what it took.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

impl<'a> Instance<'_, 'a> {
    /// Spreads values on the columns in use over all of the caller's.
    pub fn spread(&self, values: &[f64], elsewhere: f64) -> Vec<f64> {
        spread(&self.columns, self.problem.columns, values.iter().copied(), elsewhere)
    }

    /// `factor·point`, for all of the caller's measures and columns.
    pub fn potentials(&self, point: &[f64], factor: f64) -> Vec<f64> {
        let whole = self.problem.columns;
        let mut potentials = vec![0.0; self.problem.measures.len() * whole];
        for (measure, v) in self.measures.iter().zip(point.chunks(self.width().max(1))) {
            let out = &mut potentials[measure.number * whole..];
            self.columns.iter().zip(v).for_each(|(&at, v)| out[at as usize] = factor * v);
        }
        potentials
    }

    /// Plans on the rows and columns in use, as plans on all of the caller's.
    pub fn plans(&self, parts: impl IntoIterator<Item = PlanParts>) -> Vec<Option<Plan<'a>>> {
        let mut plans = vec![None; self.problem.measures.len()];
        for (measure, parts) in self.measures.iter().zip(parts) {
            let cost = self.problem.costs[measure.number].clone();
            let parts = parts.spread([&measure.rows, &self.columns], cost.shape(), 1.0);
            plans[measure.number] = Some(Plan::new(cost, parts));
        }
        plans
    }

    /// The plans with exact rows at `point`, and what is known of them without a pass.
    pub fn unmeasured(&self, dual: &Dual<'_, '_>, point: &[f64], report: Report) -> Solution<'a> {
        let (reg, known) = (dual.reg, dual.mean().iter().any(|&mass| mass > 0.0));
        let balanced = self.problem.is_balanced();
        let [total] =
            if balanced { [1.0] } else { self.mean(self.measures.iter().map(|m| [m.total])) };
        let share = |&mass: &f64| total * if known { mass } else { 1.0 / self.width() as f64 };
        let plans = self.measures.iter().zip(point.chunks(self.width())).map(|(measure, v)| {
            let row_masses = measure.masses.iter().map(|mass| total * mass).collect();
            PlanParts::factored(reg, row_masses, v.to_vec())
        });
        Solution {
            barycenter: self.spread(&dual.mean().iter().map(share).collect::<Vec<_>>(), 0.0),
            plans: self.plans(plans),
            potentials: self.potentials(point, reg),
            cost: f64::INFINITY,
            objective: f64::INFINITY,
            gap: f64::INFINITY,
            marginal_error: if balanced { 2.0 } else { f64::INFINITY },
            bounds: None,
            reg,
            measured: false,
            report: report.with_error(f64::INFINITY),
        }
    }
}

impl<'a> Barycenter<'a> {
    /// The plans that move nothing: all there is to show for an infeasible problem or one that had no
    /// time to start, and the answer when rows are relaxed and every column is out of reach.
    pub(super) fn empty(&self, reg: f64, report: Report) -> Solution<'a> {
        let plan = |(cost, &weight): (&crate::Cost<'a>, &f64)| {
            (weight > 0.0).then(|| Plan::new(cost.clone(), PlanParts::default()))
        };
        let [total] = self.comm.sum([crate::simd::dot(&self.weights, &self.totals)]);
        let (cost, objective, error) = match report.status {
            Status::Converged => (0.0, self.penalties[0] * total, 0.0),
            Status::Infeasible => (0.0, 0.0, 1.0),
            _ => (f64::INFINITY, f64::INFINITY, 1.0),
        };
        Solution {
            barycenter: vec![0.0; self.columns],
            plans: self.costs.iter().zip(&self.weights).map(plan).collect(),
            potentials: vec![0.0; self.measures.len() * self.columns],
            cost,
            objective,
            gap: cost,
            marginal_error: error,
            bounds: None,
            reg,
            measured: cost.is_finite(),
            report: report.with_error(error),
        }
    }
}
