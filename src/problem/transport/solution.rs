//! What a transport solve returns.

use std::sync::OnceLock;

use super::Transport;
use super::instance::Instance;
use crate::coupling::plan::{Plan, PlanParts, from_rows};
use crate::{Report, simd};

/// The answer to a [`Transport`] problem. Every number is measured on the plan
/// that it holds, whatever the status.
#[derive(Clone, Debug)]
pub struct Solution<'a> {
    pub(super) problem: Transport<'a>,
    pub(super) plan: Plan<'a>,
    pub(super) potentials: [Vec<f64>; 2],
    /// Each side's points that have no allowed pair, whose potential stands for infinity.
    pub(super) isolated: [Vec<usize>; 2],
    /// Left for later only where it takes far longer than the solve.
    pub(super) cost: OnceLock<f64>,
    pub(super) objective: f64,
    pub(super) gap: f64,
    pub(super) mass: f64,
    pub(super) marginal_error: f64,
    pub(super) bounds: Option<(f64, f64)>,
    pub(super) reg: f64,
    pub(super) report: Report,
}

impl<'a> Solution<'a> {
    /// `⟨C, P⟩`. For a [`LowRank`](crate::kernel::LowRank) kernel, the first call reads every entry.
    pub fn cost(&self) -> f64 {
        let PlanParts { reg, row_masses, log_scales, .. } = &self.plan.parts;
        *self
            .cost
            .get_or_init(|| simd::dot(row_masses, &self.plan.cost.mean_costs(log_scales, *reg)))
    }

    /// `⟨C, P⟩ + γ·KL(P ‖ a⊗b)`, plus the penalties if unbalanced. Unregularised, it is the cost.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The objective less the dual value of the potentials. It can be slightly negative, since a
    /// regularised plan meets the marginals only to the tolerance.
    pub fn gap(&self) -> f64 {
        self.gap
    }

    /// The plan's total.
    pub fn mass(&self) -> f64 {
        self.mass
    }

    /// The L1 error of the plan's row and column sums, over the inputs' total mass (the mean of the
    /// two). Unbalanced, it is against the marginals that the potentials call for.
    pub fn marginal_error(&self) -> f64 {
        self.marginal_error
    }

    /// A proven lower bound on the unregularised optimum, from [`certify`](Transport::certify).
    pub fn lower(&self) -> Option<f64> {
        self.bounds.map(|bounds| bounds.0)
    }

    /// A proven upper bound, likewise: the plan's cost, widened for rounding.
    pub fn upper(&self) -> Option<f64> {
        self.bounds.map(|bounds| bounds.1)
    }

    /// `γ`: as given, or the last that certifying used.
    pub fn reg(&self) -> f64 {
        self.reg
    }

    /// The potentials `f` and `g`, in the units of the cost, for every point.
    ///
    /// Regularised, `Pᵢⱼ = aᵢ·bⱼ·exp((fᵢ + gⱼ − Cᵢⱼ)/γ)`. Unregularised, `fᵢ + gⱼ ≤ Cᵢⱼ` wherever
    /// either point has mass, and `⟨f, a⟩ + ⟨g, b⟩` is the lower bound.
    pub fn potentials(&self) -> (&[f64], &[f64]) {
        (&self.potentials[0], &self.potentials[1])
    }

    /// The plan, as an operator.
    pub fn plan(&self) -> &Plan<'a> {
        &self.plan
    }

    /// How the solve ended, and what it took.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

impl<'a> Instance<'a> {
    /// A plan on the support with a total of 1, as a plan on all points with a total of `mass`.
    pub(super) fn plan(&self, parts: PlanParts, mass: f64) -> Plan<'a> {
        let scaled = |values: &[f64]| {
            self.spread(0, values, 0.0).into_iter().map(|value| mass * value).collect::<Vec<_>>()
        };
        let entries = parts.entries.map(|entries| {
            let mut lists = vec![Vec::new(); self.weights[0].len()];
            for (&row, entries) in self.support[0].iter().zip(entries.outer_iterator()) {
                lists[row as usize].extend(
                    entries.iter().map(|(at, share)| (self.support[1][at] as usize, mass * share)),
                );
            }
            from_rows(self.weights[1].len(), lists)
        });
        let remainder =
            parts.remainder.map(|(left, right)| (scaled(&left), self.spread(1, &right, 0.0)));
        let mut whole = PlanParts { reg: parts.reg, entries, remainder, ..Default::default() };
        if !parts.row_masses.is_empty() {
            whole.row_masses = scaled(&parts.row_masses);
            whole.log_scales = self.spread(1, &parts.log_scales, f64::NEG_INFINITY);
        }
        Plan { cost: self.problem.cost.clone(), parts: whole }
    }
}
