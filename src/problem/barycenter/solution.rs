//! What a barycenter solve returns.

use super::instance::Instance;
use crate::Report;
use crate::coupling::plan::from_rows;
use crate::coupling::{Plan, PlanParts};

/// The answer to a [`Barycenter`](super::Barycenter) problem. Every number is measured on the plans
/// that it holds, whatever the status.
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
    pub(super) report: Report,
}

impl<'a> Solution<'a> {
    /// The barycenter: the weighted mean of the plans' column sums. It totals 1, unless some mass
    /// has nowhere to go; then it is zero.
    pub fn barycenter(&self) -> &[f64] {
        &self.barycenter
    }

    /// `Σ wₗ ⟨Cₗ, Pₗ⟩`
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// `Σ wₗ (⟨Cₗ, Pₗ⟩ + γ Σ Pₗ ln Pₗ)`. Unregularised, it is the cost.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The objective less the dual value of the potentials. It can be slightly negative, since
    /// regularised plans meet the barycenter only to the tolerance.
    pub fn gap(&self) -> f64 {
        self.gap
    }

    /// The weighted mean of the L1 errors of the plans' row and column sums. For a debiased
    /// barycenter, the report's error adds `‖d·Kd − q‖₁` to it.
    pub fn marginal_error(&self) -> f64 {
        self.marginal_error
    }

    /// A proven lower bound on the unregularised optimum, from
    /// [`certify`](super::Barycenter::certify).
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
    /// Regularised, row `i` of plan `l` is in proportion to `exp((gₗⱼ − Cₗᵢⱼ)/γ)`. Unless debiased,
    /// `Σ wₗ gₗ = 0`. They are zero for a measure of no weight, and at a point that some measure is
    /// forbidden to reach.
    pub fn potentials(&self) -> &[f64] {
        &self.potentials
    }

    /// The plan from a measure to the barycenter. A measure of no weight has none.
    pub fn plan(&self, measure: usize) -> Option<&Plan<'a>> {
        self.plans.get(measure)?.as_ref()
    }

    /// How the solve ended, and what it took.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

fn spread(places: &[u32], length: usize, values: &[f64], elsewhere: f64) -> Vec<f64> {
    let mut whole = vec![elsewhere; length];
    places.iter().zip(values).for_each(|(&at, &value)| whole[at as usize] = value);
    whole
}

impl<'a> Instance<'_, 'a> {
    /// Spreads values on the columns in use over all of the caller's.
    pub fn spread(&self, values: &[f64], elsewhere: f64) -> Vec<f64> {
        spread(&self.columns, self.problem.columns, values, elsewhere)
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
        for (measure, mut parts) in self.measures.iter().zip(parts) {
            let cost = self.problem.costs[measure.number].clone();
            let (rows, columns) = cost.shape();
            let on_rows = |values: &[f64]| spread(&measure.rows, rows, values, 0.0);
            if !parts.row_masses.is_empty() {
                parts.row_masses = on_rows(&parts.row_masses);
                parts.log_scales = self.spread(&parts.log_scales, f64::NEG_INFINITY);
            }
            parts.remainder =
                parts.remainder.map(|(left, right)| (on_rows(&left), self.spread(&right, 0.0)));
            parts.entries = parts.entries.map(|entries| {
                let mut lists = vec![Vec::new(); rows];
                for (&mass, (i, j)) in &entries {
                    lists[measure.rows[i] as usize].push((self.columns[j] as usize, mass));
                }
                from_rows(columns, lists)
            });
            plans[measure.number] = Some(Plan { cost, parts });
        }
        plans
    }

    /// The plans that move nothing: all there is to show when some mass has nowhere to go.
    pub fn empty(&self, reg: f64, report: Report) -> Solution<'a> {
        Solution {
            barycenter: self.spread(&[], 0.0),
            plans: self.plans(std::iter::repeat_with(PlanParts::default)),
            potentials: self.potentials(&[], 0.0),
            cost: 0.0,
            objective: 0.0,
            gap: 0.0,
            marginal_error: 1.0,
            bounds: None,
            reg,
            report: Report { error: 1.0, ..report },
        }
    }
}
