//! A chain of pairwise costs.
//!
//! The optimal plan is a Markov chain, for which `KL(P ‖ a₀⊗a₁⊗…) = Σₖ KL(Pₖ ‖ aₖ⊗aₖ₊₁)` over its
//! links `Pₖ`. With every marginal fixed, the links are therefore separate transport problems.

use super::Multimarginal;
use super::solution::{Coupling, Solution};
use crate::cost::Cost;
use crate::coupling::rounding::{Measured, distance};
use crate::coupling::{Plan, PlanParts};
use crate::engine::Engine;
use crate::entropic::Pair;
use crate::error::unless_halted;
use crate::{Result, Status, simd};

/// The answer for totals of 1.
pub(super) fn solve<'a>(
    problem: &Multimarginal<'a>,
    links: &[Cost<'a>],
    reg: f64,
    warm: Option<Vec<&[f64]>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let (marginals, shares) = (&problem.marginals, problem.shares());
    // A link's error is handed down to every later marginal, and grows no larger on the way.
    let tol = engine.tol() / (links.len() * marginals.len() / 2) as f64;
    let mut potentials: Vec<Vec<f64>> = shares.iter().map(|side| vec![0.0; side.len()]).collect();
    let (mut solved, mut status) = (Vec::new(), Status::Converged);
    // From the last link back, so that a warm start can be cleared of the next link's part.
    for (at, link) in links.iter().enumerate().rev() {
        let start = warm.as_ref().map(|warm| {
            let both = warm[at + 1].iter().zip(&potentials[at + 1]);
            both.map(|(f, later)| f - later).collect::<Vec<_>>()
        });
        let pair = Pair::new(marginals[at], marginals[at + 1], link.clone())?.normalize();
        let solution = pair.solve(reg, tol, start.as_deref(), engine)?;
        simd::axpy(1.0, solution.potentials().0, &mut potentials[at]);
        simd::axpy(1.0, solution.potentials().1, &mut potentials[at + 1]);
        status = status.worse(solution.report().status);
        solved.push(solution);
    }

    // Send the first marginal down the chain, and measure what arrives.
    let (mut arriving, mut plans) = (shares[0].clone(), Vec::new());
    let (mut cost, mut objective, mut error, mut measured) = (0.0, 0.0, 0.0, true);
    let control = engine.control().for_measuring().part(1.0 / links.len() as f64);
    for (solution, wanted) in solved.iter().rev().zip(&shares[1..]) {
        let mut plan = solution.plan().clone();
        if status == Status::Infeasible {
            plans.push(Plan { parts: PlanParts::default(), ..plan });
            continue;
        }
        let (v, (f, g)) = (&plan.parts.log_scales, solution.potentials());
        let kernel = || plan.cost.clone().with_control(&control).kernel(reg);
        let measure =
            || unless_halted(kernel().and_then(|kernel| Measured::new(&kernel, v, &arriving)));
        let found = if v.is_empty() { None } else { measure()? };
        let Some(Measured { sums: arrived, cost: own_cost, .. }) = found.filter(|_| measured)
        else {
            // No marginal misses by more than 2.
            (error, objective, measured) = (error + 2.0, objective + solution.objective(), false);
            // A low-rank link would read every entry for its cost.
            cost += solution.cost.get().copied().unwrap_or(solution.objective());
            plans.push(plan);
            continue;
        };
        cost += own_cost;
        objective += simd::dot(f, &arriving) + simd::dot(g, &arrived);
        error += distance(wanted, arrived.iter().copied());
        plan.parts.row_masses = std::mem::replace(&mut arriving, arrived);
        plans.push(plan);
    }
    let mut mass = 1.0;
    if status == Status::Infeasible {
        (mass, objective, error) = (0.0, reg, shares.len() as f64);
    }
    let report = engine.verdict(status, error, measured && error <= engine.tol());
    let coupling = Coupling::Chain(plans);
    Ok(Solution { coupling, potentials, cost, objective, mass, measured, report })
}
