//! The regularised solve, and the fresh measurement of its answer.

use super::annealing::Annealing;
use super::debias::{self, self_cost};
use super::deconvolution::Deconvolution;
use super::dual::Dual;
use super::instance::Instance;
use super::joint::Joint;
use super::solution::Solution;
use super::unbalanced::Unbalanced;
use crate::cost::EXACT;
use crate::coupling::rounding::{Measured, distance};
use crate::engine::Engine;
use crate::entropic::Anneal;
use crate::entropic::anneal::MARGIN;
use crate::entropic::weights::negentropy;
use crate::{Error, Report, Result, Status, simd};

pub(super) fn solve<'a>(
    instance: &Instance<'_, 'a>,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let (problem, tol, control) = (instance.problem, engine.tol(), engine.control().clone());
    let mut costs = problem.costs.iter().chain(&problem.common);
    instance.comm.all_ok(costs.try_for_each(|cost| cost.check_reg(reg)))?;
    let warm = instance.warm_start(engine, reg)?;
    let self_cost =
        instance.comm.all_ok(problem.debiased.then(|| self_cost(problem, &control)).transpose())?;
    if instance.stranded {
        let status =
            if problem.penalties[0].is_finite() { Status::Converged } else { Status::Infeasible };
        return Ok(problem.empty(reg, engine.report(status)));
    }
    let (mut annealing, mut annealer) = Annealing::start(instance, reg, warm, &control, engine)?;
    let (solution, status) = if engine.averages() {
        averaged(instance, &mut annealing, reg, engine)?
    } else if let Some(cost) = self_cost {
        let mut deconvolution = Deconvolution::new(instance, &cost, reg)?;
        deconvolution.set_control(&control);
        let goal = [reg, MARGIN * tol];
        let status = debias::solve(&mut annealing, annealer, &mut deconvolution, goal, engine)?;
        deconvolution.set_control(&control.for_measuring());
        (measure(instance, &mut annealing, Some(&mut deconvolution), reg, engine)?, status)
    } else {
        let measure = |annealing: &mut Annealing<'_, '_>, _, engine: &mut Engine<'_>| {
            measure(instance, annealing, None, reg, engine)
        };
        annealer.solve(&mut annealing, [reg, tol], engine, measure, |found| found.report.error)?
    };
    let error = solution.report.error;
    let report = engine.verdict(status, error, solution.measured && error <= tol);
    Ok(Solution { report, ..solution })
}

/// Measures the plans at the annealing's point on the whole kernels, if there is time. The report
/// has the error that the tolerance bounds, and awaits the verdict.
fn measure<'a>(
    instance: &Instance<'_, 'a>,
    annealing: &mut Annealing<'_, '_>,
    deconvolution: Option<&mut Deconvolution<'_>>,
    reg: f64,
    engine: &Engine<'_>,
) -> Result<Solution<'a>> {
    annealing.set_reg(reg, EXACT)?;
    let (Annealing { dual, point }, report) = (annealing, engine.report(Status::Stalled));
    let control = dual.control.clone();
    dual.set_control(&control.for_measuring());
    let outcome = match instance.problem.is_balanced() {
        true => measure_balanced(instance, dual, point, deconvolution, report),
        false => Unbalanced::new(dual).measure(instance, point, report),
    };
    dual.set_control(&control);
    match outcome {
        Err(Error::Halted) => Ok(instance.unmeasured(dual, point, report)),
        Ok(found) if !(found.objective.is_finite() && found.report.error.is_finite()) => {
            Err(Error::NotFinite { what: "the barycenter or its objective" })
        }
        outcome => outcome,
    }
}

fn measure_balanced<'a>(
    instance: &Instance<'_, 'a>,
    dual: &Dual<'_, '_>,
    point: &mut [f64],
    deconvolution: Option<&mut Deconvolution<'_>>,
    report: Report,
) -> Result<Solution<'a>> {
    // Undoes what rounding has added to Σ wₗ vₗ, which a debiased problem leaves free.
    let (mut log_d, reg) = (instance.center(point), dual.reg);
    let centered = point.to_vec();
    if deconvolution.is_some() {
        instance.shift(point, 1.0, &log_d);
    }
    let found = dual.map(point, |at, part, v| {
        let masses = &part.measure.masses;
        let Measured { log_rows, sums, cost, .. } = Measured::new(&part.kernel, v, masses)?;
        // ln Pᵢⱼ + Cᵢⱼ/γ = ln pᵢ − Lᵢ + vⱼ
        let objective = negentropy(masses) - simd::dot(masses, &log_rows) + simd::dot(&sums, v);
        let gap = simd::dot(&sums, &centered[at * v.len()..][..v.len()]);
        Ok((sums, [cost, reg * objective, reg * gap]))
    })?;
    let barycenter = instance.mean_vector(found.iter().map(|plan| &plan.0[..]));
    let [cost, objective, gap] = instance.mean(found.iter().map(|plan| plan.1));
    let [marginal_error, error] =
        instance.errors(found.iter().map(|plan| distance(&barycenter, plan.0.iter().copied())));
    let mismatch =
        deconvolution.map_or(Ok(0.0), |problem| problem.mismatch(&mut log_d, &barycenter))?;
    Ok(Solution {
        barycenter: instance.spread(&barycenter, 0.0),
        cost,
        objective,
        gap,
        marginal_error,
        measured: true,
        report: report.with_error(error + mismatch),
        ..instance.unmeasured(dual, point, report)
    })
}

/// The paper's primal answer: one run from `λ₀`, and the weighted average of its plans.
fn averaged<'a>(
    instance: &Instance<'_, 'a>,
    annealing: &mut Annealing<'_, '_>,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<(Solution<'a>, Status)> {
    annealing.set_reg(reg, EXACT)?;
    let (Annealing { dual, point }, tol) = (&mut *annealing, MARGIN * engine.tol());
    let (averages, status) = Joint::new(dual)
        .average(point, tol, engine, &mut |plans, _| instance.compare(plans).1[1])?;

    // The last point's solution has the potentials and the dual value. The rest is the average's.
    let last = measure(instance, annealing, None, reg, engine)?;
    let pairs = averages.iter().zip(&instance.measures);
    let (plans, costs): (Vec<_>, Vec<_>) =
        pairs.map(|(plan, measure)| plan.plan(&measure.cost)).unzip();
    let entropies = averages.iter().map(|plan| negentropy(&plan.entries));
    let terms = entropies.zip(costs).map(|(entropy, cost)| [cost, cost + reg * entropy]);
    let ([cost, objective], (barycenter, [marginal_error, error])) =
        (instance.mean(terms), instance.compare(&averages));
    let solution = Solution {
        barycenter: instance.spread(&barycenter, 0.0),
        plans: instance.plans(plans),
        cost,
        objective,
        gap: if last.measured { objective - (last.objective - last.gap) } else { last.gap },
        marginal_error,
        report: last.report.with_error(error),
        ..last
    };
    Ok((solution, status))
}
