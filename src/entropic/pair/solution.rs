//! What a transport solve returns.

use std::sync::OnceLock;

use super::Pair;
use super::instance::Instance;
use crate::coupling::{Plan, PlanParts};
use crate::{Report, simd};

/// The answer to a [`Transport`](crate::Transport) problem. Every number is measured on the plan that
/// it holds, whatever the status, unless [`is_measured`](Self::is_measured) says otherwise.
#[derive(Clone, Debug)]
pub struct Solution<'a> {
    pub(crate) problem: Pair<'a>,
    pub(crate) plan: Plan<'a>,
    pub(crate) potentials: [Vec<f64>; 2],
    /// Each side's points that have no allowed pair, whose potential stands for infinity.
    pub(crate) isolated: [Vec<usize>; 2],
    /// Left for later only where it takes far longer than the solve.
    pub(crate) cost: OnceLock<f64>,
    pub(crate) objective: f64,
    pub(crate) gap: f64,
    pub(crate) mass: f64,
    pub(crate) marginal_error: f64,
    pub(crate) bounds: Option<(f64, f64)>,
    pub(crate) reg: f64,
    pub(crate) measured: bool,
    pub(crate) report: Report,
}

impl<'a> Solution<'a> {
    /// `⟨C, P⟩`. For a [`LowRank`](crate::kernel::LowRank) kernel, the first call reads every entry.
    pub fn cost(&self) -> f64 {
        let PlanParts { reg, row_masses, log_scales, .. } = &self.plan.parts;
        let total = || simd::dot(row_masses, &self.plan.cost.mean_costs(log_scales, *reg));
        *self.cost.get_or_init(total)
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

    /// A proven lower bound on the unregularised optimum, from [`certify`](crate::Transport::certify).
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

    /// False if a limit left no time for the pass that measures the answer. The plan, the target
    /// potential and any bounds hold all the same. But the marginal error is then a bound, the cost and
    /// the objective are estimates from a few rows, and a regularised source potential is a constant.
    /// Also false for what [`Pair::estimate`] leaves unmeasured.
    pub fn is_measured(&self) -> bool {
        self.measured
    }

    /// How the solve ended, and what it took.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

impl<'a> Instance<'a> {
    /// A plan on the support with a total of 1, as a plan on all points with a total of `mass`.
    pub(crate) fn plan(&self, parts: PlanParts, mass: f64) -> Plan<'a> {
        let (cost, [rows, columns]) = (&self.problem.cost, &self.support);
        Plan::new(cost.clone(), parts.spread([rows, columns], cost.shape(), mass))
    }
}
