//! The fresh measurement of a regularised answer.

use std::sync::OnceLock;

use super::Pair;
use super::annealing::Annealing;
use super::instance::Instance;
use super::solution::Solution;
use crate::coupling::rounding::distance;
use crate::coupling::{Plan, PlanParts};
use crate::engine::Engine;
use crate::entropic::weights::{log_sums, penalized};
use crate::kernel::Measurement;
use crate::{Error, Report, Result, Status, simd};

/// Measures the plan at the annealing's potential on the whole kernel, with sums of this relative
/// accuracy; with none, takes the sums of the last pass, which was at that potential. Also returns the
/// error that the tolerance bounds; the report awaits that verdict.
pub(crate) fn measure<'a>(
    instance: &Instance<'a>,
    annealing: &mut Annealing<'_>,
    reg: f64,
    accuracy: Option<f64>,
    engine: &mut Engine<'_>,
) -> Result<(Solution<'a>, f64)> {
    let level = &instance.level;
    let (v, dual, comm) =
        (level.to_point(&annealing.potential, reg), &mut annealing.dual, level.comm);
    accuracy.map_or(Ok(()), |accuracy| dual.set_reg(reg, accuracy))?;
    let control = dual.kernel.cost().control().clone();
    dual.kernel.set_control(&control.for_measuring());
    let (Measurement { log_rows, sums, mean_costs: costs, .. }, measured) =
        match accuracy.map(|_| dual.measure(&v)) {
            None => (dual.last_pass(&v), false),
            Some(Err(Error::Halted)) => (dual.sample(&v), false),
            Some(found) => (found?, true),
        };
    dual.kernel.set_control(&control);
    let (shares, scale) = (dual.row_shares(), dual.scale());
    let mass =
        if level.penalties[0].is_infinite() { level.totals[0] } else { scale.log_mass.exp() };
    let [source_total, target_total] =
        [comm.sum([instance.weights[0].iter().sum()])[0], instance.weights[1].iter().sum()];
    let relative = match annealing.reached {
        _ if measured || accuracy.is_none() => {
            distance(dual.column_targets(), sums.iter().copied())
        }
        // A stage's passes are far more accurate than the error that they find.
        Some((at, error)) if at == reg => (2.0 * error).min(2.0),
        _ => 2.0,
    };
    let error = relative * (mass / (source_total / 2.0 + target_total / 2.0));

    // P = a⊗b·exp((f + g − C)/γ), with the rows' sums as they are.
    let g: Vec<f64> = annealing.potential.iter().map(|g| g + reg * scale.shift).collect();
    let log_total = level.totals[1].ln() + scale.shift;
    let damping = level.penalties.map(|penalty| 1.0 / (1.0 + reg / penalty));
    let f: Vec<f64> = log_rows.iter().map(|log| -reg * damping[0] * (log + log_total)).collect();

    let masses = |shares: &[f64]| shares.iter().map(|share| mass * share).collect::<Vec<_>>();
    let (row_masses, column_masses, wanted) =
        (masses(&shares), masses(&sums), masses(dual.column_targets()));
    let penalty = |side: usize, sums: &[f64]| {
        penalized(level.penalties[side], &instance.spread(side, sums, 0.0), &instance.weights[side])
    };
    let cost = costs.or_else(|| (!comm.is_serial()).then(|| level.cost.mean_costs(&v, reg)));
    let [own, total_cost] = comm.sum([
        simd::dot(&row_masses, &f) + penalty(0, &row_masses),
        cost.as_ref().map_or(0.0, |costs| simd::dot(costs, &row_masses)),
    ]);
    let objective = own
        + simd::dot(&column_masses, &g)
        + penalty(1, &column_masses)
        + reg * (source_total * target_total - mass);
    let pairs = column_masses.iter().zip(&wanted);
    let gap = match level.penalties[1] {
        f64::INFINITY => pairs.zip(&g).map(|((sum, wanted), g)| (sum - wanted) * g).sum(),
        penalty => penalized(penalty, &column_masses, &wanted),
    };
    if !(objective.is_finite() && error.is_finite()) {
        return Err(Error::NotFinite { what: "the plan's mass or objective" });
    }

    let (potentials, isolated) = instance.complete([&f, &g], |cost, side| {
        let (cost, other) = (cost.clone().with_control(&control.for_measuring()), 1 - side);
        let mut logs = log_sums(&cost, reg, [&level.source, &level.target][other], [&f, &g][other]);
        if side == 1 {
            comm.log_sum(&mut logs);
        }
        logs.iter().map(|log| -reg * damping[side] * (log + level.totals[other].ln())).collect()
    });
    let parts = PlanParts::factored(reg, shares, v);
    let cost = cost.map_or_else(OnceLock::new, |_| OnceLock::from(total_cost));
    let (plan, report) = (instance.plan(parts, mass), engine.report(Status::Stalled));
    let solution = Solution {
        measured,
        problem: instance.problem.clone(),
        plan,
        potentials,
        isolated,
        cost,
        objective,
        gap,
        mass,
        marginal_error: error,
        bounds: None,
        reg,
        report,
    };
    // Heavy points that move nothing must not excuse the mass that does move.
    let judged = if mass > 0.0 { error.max(relative) } else { error };
    Ok((solution, if measured { judged } else { f64::INFINITY }))
}

impl<'a> Solution<'a> {
    /// An unregularised answer with this `cost` and these bounds, which awaits its plan.
    pub(crate) fn bounded(
        problem: &Pair<'a>,
        cost: f64,
        bounds: (f64, f64),
        report: Report,
    ) -> Self {
        let gap = bounds.1 - bounds.0;
        Self {
            isolated: Default::default(),
            cost: OnceLock::from(cost),
            objective: cost,
            gap,
            bounds: (report.status != Status::Infeasible).then_some(bounds),
            report: report.with_error(gap),
            ..Self::empty(problem, 0.0, report)
        }
    }

    /// The plan that moves nothing: all there is to show for an infeasible problem or one that had no
    /// time to start, and the answer when every pair is forbidden and both sides are soft.
    pub(crate) fn empty(problem: &Pair<'a>, reg: f64, report: Report) -> Self {
        let (totals, sizes) =
            (problem.wanted_totals(), [problem.source.len(), problem.target.len()]);
        let (mut missed, mut objective) = (0.0, reg * totals[0] * totals[1]);
        for (penalty, total) in problem.penalties.into_iter().zip(totals) {
            if penalty.is_infinite() { missed += total } else { objective += penalty * total }
        }
        let error = 2.0 * missed / (totals[0] + totals[1]);
        Self {
            problem: problem.clone(),
            plan: Plan::new(problem.cost.clone(), PlanParts::default()),
            isolated: sizes.map(|size| (0..size).collect()),
            potentials: sizes.map(|size| vec![0.0; size]),
            cost: OnceLock::from(0.0),
            objective,
            gap: 0.0,
            mass: 0.0,
            marginal_error: error,
            bounds: None,
            reg,
            measured: true,
            report: report.with_error(error),
        }
    }
}
