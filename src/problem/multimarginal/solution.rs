//! What a multimarginal solve returns.

use super::axes::{Axes, pairs};
use crate::coupling::Plan;
use crate::operator::LinearOperator;
use crate::{Error, Report, Result, check, simd};

/// The answer to a [`Multimarginal`](super::Multimarginal) problem. Every number is measured on the
/// plan that it holds, whatever the status, unless [`is_measured`](Self::is_measured) says otherwise.
#[derive(Clone, Debug)]
pub struct Solution<'a> {
    pub(super) coupling: Coupling<'a>,
    pub(super) potentials: Vec<Vec<f64>>,
    pub(super) cost: f64,
    pub(super) objective: f64,
    pub(super) mass: f64,
    pub(super) measured: bool,
    pub(super) report: Report,
}

#[derive(Clone, Debug)]
pub(super) enum Coupling<'a> {
    /// The tensor as a matrix, with a column for each point of the last marginal.
    Tensor(Box<Plan<'a>>),
    /// A Markov chain, as the plan of each link. One's column sums are the next one's row sums.
    Chain(Vec<Plan<'a>>),
}

impl<'a> Solution<'a> {
    /// `⟨C, P⟩`
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// `⟨C, P⟩ + γ·KL(P ‖ a₀⊗a₁⊗…)`
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The plan's total.
    pub fn mass(&self) -> f64 {
        self.mass
    }

    /// The sum of the L1 errors of all the plan's marginals, over the inputs' total mass.
    pub fn marginal_error(&self) -> f64 {
        self.report.error
    }

    /// One potential for each marginal, in the units of the cost:
    /// `P = a₀⊗a₁⊗…·exp((f₀ ⊕ f₁ ⊕ … − C)/γ)`. On a chain that holds to within the marginal error.
    pub fn potentials(&self) -> &[Vec<f64>] {
        &self.potentials
    }

    /// False if a limit left no time for the pass that measures the answer. The potentials still
    /// resume the solve. The marginal error is then a bound, a chain's cost and objective are estimates,
    /// and a tensor's plan is empty.
    pub fn is_measured(&self) -> bool {
        self.measured
    }

    /// How the solve ended, and what it took.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// For a chain, or for two marginals, the plan from each marginal to the next. Otherwise none.
    pub fn links(&self) -> &[Plan<'a>] {
        if let Coupling::Chain(links) = &self.coupling { links } else { &[] }
    }

    /// The plan summed over all marginals but two: a matrix with a row for each point of `first`,
    /// stored row by row. `first` must come before `second`.
    pub fn pair(&self, first: usize, second: usize) -> Result<Vec<f64>> {
        let count = self.potentials.len();
        if first >= second || second >= count {
            let reason = format!("needs first < second < {count}, not {first} and {second}");
            return Err(Error::invalid("pair", reason));
        }
        let axes = Axes::new(self.potentials.iter().map(Vec::len).collect());
        let links = match &self.coupling {
            Coupling::Tensor(plan) => return pairs(plan, &axes, &[(first, second)]),
            Coupling::Chain(links) => &links[first..second],
        };
        let mut pair = links[0].to_dense()?;
        for link in &links[1..] {
            let (inner, width) = link.shape();
            let (step, rows) = (transitions(link)?, pair.len() / inner);
            check::room("a pair's plan", rows as f64 * width as f64, "apply the links in turn")?;
            let mut next = vec![0.0; rows * width];
            let step = crate::Matrix::row_major(&step, inner, width)?;
            for (row, out) in pair.chunks_exact(inner).zip(next.chunks_exact_mut(width)) {
                step.apply_transpose(row, out)?;
            }
            pair = next;
        }
        Ok(pair)
    }

    /// The whole tensor, with the last axis fastest. Refused if it cannot fit in memory.
    pub fn to_dense(&self) -> Result<Vec<f64>> {
        let links = match &self.coupling {
            Coupling::Tensor(plan) => return plan.to_dense(),
            Coupling::Chain(links) => links,
        };
        let entries = self.potentials.iter().map(|side| side.len() as f64).product();
        check::room("the plan's tensor", entries, "ask for pairs of marginals")?;
        let mut tensor = links[0].to_dense()?;
        for link in &links[1..] {
            let step = transitions(link)?;
            let rows = tensor.iter().zip(step.chunks_exact(link.shape().1).cycle());
            tensor = rows.flat_map(|(mass, row)| row.iter().map(move |p| mass * p)).collect();
        }
        Ok(tensor)
    }

    /// From the answer for totals of 1 to that for totals of `total`.
    pub(super) fn scaled(mut self, total: f64, reg: f64) -> Result<Self> {
        let plans = match &mut self.coupling {
            Coupling::Tensor(plan) => std::slice::from_mut(&mut **plan),
            Coupling::Chain(links) => links,
        };
        let masses = plans.iter_mut().flat_map(|plan| &mut plan.parts.row_masses);
        masses.for_each(|mass| *mass *= total);
        // The reference measure grows as totalⁿ, and the plan only as total.
        let surplus = (self.potentials.len() - 1) as f64 * total.ln();
        self.potentials[0].iter_mut().for_each(|f| *f -= reg * surplus);
        self.objective = total * (self.objective + reg * (surplus.exp_m1() - self.mass * surplus));
        (self.cost, self.mass) = (total * self.cost, total * self.mass);
        if self.objective.is_finite() {
            return Ok(self);
        }
        Err(Error::NotFinite { what: "the objective, with the product of the marginals' totals," })
    }
}

/// A link's plan with each row scaled to a total of 1, or left at zero.
fn transitions(link: &Plan<'_>) -> Result<Vec<f64>> {
    let mut entries = link.to_dense()?;
    for row in entries.chunks_exact_mut(link.shape().1) {
        let sum = simd::absolute_sum(row).max(f64::MIN_POSITIVE);
        row.iter_mut().for_each(|mass| *mass /= sum);
    }
    Ok(entries)
}
