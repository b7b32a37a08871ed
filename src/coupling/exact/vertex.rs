//! The answer of an exact solve, measured afresh.

use sprs::CsMat;

use super::instance::{size, sum};
use super::{EarlyStop, Instance, Outcome, sorted};
use crate::Status;

/// The bounds of an exact answer are within this of each other, relatively.
const EXACT_GAP: f64 = 1e-9;
/// A dual value is a sum that cancels, and is not known to less than this share of its terms.
const DUAL_ROUNDING: f64 = 1e-14;
/// The most that a converged plan misses its marginals by.
const MARGINAL_ERROR: f64 = 1e-11;

/// A plan with at most `n + m − 1` entries, and bounds on the least cost.
#[derive(Clone, Debug)]
pub struct Vertex {
    pub(crate) plan: CsMat<f64>,
    pub(crate) potentials: [Vec<f64>; 2],
    /// The potential at which a side's points would rather keep their mass, if they may.
    pub(super) ceilings: [f64; 2],
    pub(super) cost: f64,
    pub(super) bounds: [f64; 2],
    pub(super) marginal_error: f64,
    pub(super) status: Status,
}

impl Vertex {
    /// The plan, in CSR form. It meets the marginals unless the upper bound is infinite.
    pub fn plan(&self) -> &CsMat<f64> {
        &self.plan
    }

    /// `f` and `g`, with `fᵢ + gⱼ ≤ Cᵢⱼ` for all pairs. Their dual value is the lower bound.
    pub fn potentials(&self) -> (&[f64], &[f64]) {
        (&self.potentials[0], &self.potentials[1])
    }

    /// `⟨C, P⟩`
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// A proven lower bound on the least cost.
    pub fn lower(&self) -> f64 {
        self.bounds[0]
    }

    /// The plan's cost, or infinity if no plan over the allowed pairs has been found.
    pub fn upper(&self) -> f64 {
        self.bounds[1]
    }

    /// The L1 error of the plan's row and column sums, over the mean of the two sides' totals.
    pub fn marginal_error(&self) -> f64 {
        self.marginal_error
    }

    /// `Converged` if the plan is proven optimal, and otherwise why the solve ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Measures an outcome, and gives it in the caller's units.
    pub(super) fn measure(
        instance: &Instance<'_>,
        outcome: Outcome,
        stop: EarlyStop<'_>,
        status: Status,
    ) -> Self {
        let Outcome { mut plan, mut potentials, lower, optimal, .. } = outcome;
        instance.sweep_dust(&mut plan);
        let upper = instance.upper(&plan);
        plan.retain(|arc| arc.cost < instance.toll);
        let marginal_error = instance.miss(&plan);

        let rounding = DUAL_ROUNDING * instance.size([&potentials[0], &potentials[1]]);
        let exact = if optimal { rounding.max(EXACT_GAP * size(&plan)) } else { f64::NEG_INFINITY };
        // A lower bound above the upper one means that dust which matters was left out.
        let closed = (upper - lower).abs() <= exact.max(instance.allowed(stop, upper));
        let status = match upper.is_finite() {
            false if optimal => Status::Infeasible,
            finite => status.measured(finite && closed && marginal_error <= MARGINAL_ERROR),
        };

        let (rows, columns) = instance.cost.shape();
        plan.retain(|arc| (arc.row as usize) < rows && (arc.column as usize) < columns);
        let (mut plan, ends) = sorted(plan, rows);
        plan.iter_mut().for_each(|arc| arc.mass = instance.units.to_given(arc.mass));
        let cost = sum(plan.iter().map(|arc| arc.mass * arc.cost));
        let (places, masses) = plan.iter().map(|arc| (arc.column as usize, arc.mass)).unzip();
        let plan = CsMat::new((rows, columns), ends, places, masses);

        let ceilings = [potentials[1].get(columns), potentials[0].get(rows)];
        let ceilings = ceilings.map(|slack| slack.map_or(f64::INFINITY, |potential| -potential));
        potentials[0].truncate(rows);
        potentials[1].truncate(columns);
        let upper = if upper.is_finite() { cost } else { upper };
        let bounds = [instance.units.to_given(lower).min(upper), upper];
        Self { plan, potentials, ceilings, cost, bounds, marginal_error, status }
    }
}
