//! The regularised solve.

use std::sync::OnceLock;

use super::anneal::Annealing;
use super::average::{self, Average};
use super::dual::Dual;
use super::instance::{Instance, Level};
use super::measure::{empty, measure};
use super::solution::Solution;
use crate::cost::EXACT;
use crate::coupling::plan::{PlanParts, from_rows};
use crate::coupling::rounding::distance;
use crate::engine::Engine;
use crate::entropic::schedule::accuracy;
use crate::kernel::Kernel;
use crate::{Report, Result, Status, simd};

/// Stages stop a little short of the tolerance, to leave room for what their passes leave out.
pub(crate) const MARGIN: f64 = 0.97;

/// Up to this many times `γ`, a cost's range is better met head on with a kernel that is already
/// stored, than by annealing with new ones.
const DIRECT_RANGE: f64 = 300.0;

pub(super) fn solve<'a>(
    mut instance: Instance<'a>,
    reg: f64,
    tol: f64,
    warm: Option<Vec<f64>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let screened = instance.screen((tol / 4.0).max(1e-13), engine);
    if screened == Some(Status::Infeasible) || instance.level.target.is_empty() {
        return Ok(empty(&instance, reg, engine.report(screened.unwrap_or(Status::Converged))));
    }
    if engine.averages() {
        return averaged(&instance, reg, tol, warm, engine);
    }
    let (mut annealing, mut status) =
        Annealing::start(instance.level.clone(), instance.extent.range, reg, warm, engine)?;
    if status.may_continue() {
        status = annealing.cool(reg, MARGIN * tol, engine)?;
    }
    finish(&instance, annealing, reg, tol, status, engine)
}

/// [`solve`], but on `shared` where that pays: the kernel of the whole cost, as the last such solve
/// left it. Its entries are computed again only if this potential is too far from that one.
pub(super) fn solve_sharing<'a: 'e, 'e>(
    instance: Instance<'a>,
    reg: f64,
    warm: Option<Vec<f64>>,
    shared: &mut Option<Kernel<'e>>,
    engine: &mut Engine<'e>,
) -> Result<Solution<'a>> {
    let (level, tol) = (&instance.level, engine.tol());
    if level.cost.shape() != instance.problem.cost.shape()
        || instance.extent.has_forbidden()
        || instance.extent.range > DIRECT_RANGE * reg
        || engine.method().is_primal_dual()
        || warm.is_some()
    {
        return solve(instance, reg, tol, warm, engine);
    }
    let mut dual = Dual::new(level.clone(), reg, engine.control())?;
    dual.retune(reg, accuracy(MARGIN * tol))?;
    dual.kernel = shared.take().unwrap_or(dual.kernel);
    dual.kernel.set_control(engine.control());
    let mut point = level.log_target.clone();
    let status = engine.run(&mut dual, &mut point, MARGIN * tol)?;
    *shared = Some(dual.kernel);
    finish(&instance, at_point(level, &point, reg, engine)?, reg, tol, status, engine)
}

/// An annealing that has arrived at the point `v`.
fn at_point<'a, 'e: 'a>(
    level: &Level<'a>,
    v: &[f64],
    reg: f64,
    engine: &mut Engine<'e>,
) -> Result<Annealing<'a>> {
    Ok(Annealing::start(level.clone(), 0.0, reg, Some(level.to_potential(v, reg)), engine)?.0)
}

/// Measures the answer, and goes on without short cuts in the passes if they have shown after all.
fn finish<'a>(
    instance: &Instance<'a>,
    mut annealing: Annealing<'_>,
    reg: f64,
    tol: f64,
    mut status: Status,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    // After a halt the caller is waiting, and four sure digits of the error take half the time.
    let hurried = annealing.dual.kernel.cost().finished().is_err();
    let doubt = if hurried { (1e-4 * engine.report(status).error).min(1e-6) } else { 0.0 };
    let mut solution = measure(instance, &mut annealing, reg, doubt / 2.0, engine)?;
    if status.may_continue() && solution.marginal_error > tol && tol > 100.0 * EXACT {
        status = annealing.stage(reg, tol / 2.0, 1e6, engine)?;
        solution = measure(instance, &mut annealing, reg, EXACT, engine)?;
    }
    let report = verdict_at(engine, status, solution.marginal_error, tol - doubt);
    Ok(Solution { report, ..solution })
}

/// The report of an answer whose error has been measured afresh, which alone decides convergence.
pub(crate) fn verdict(engine: &Engine<'_>, status: Status, error: f64) -> Report {
    verdict_at(engine, status, error, engine.tol())
}

fn verdict_at(engine: &Engine<'_>, status: Status, error: f64, tol: f64) -> Report {
    let status = status.measured(error <= tol && status != Status::Infeasible);
    Report { error, ..engine.report(status) }
}

/// The paper's primal answer: one run from `λ₀`, and the weighted average of its plans.
fn averaged<'a>(
    instance: &Instance<'a>,
    reg: f64,
    tol: f64,
    warm: Option<Vec<f64>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let level = &instance.level;
    let start = warm
        .map_or_else(|| vec![0.0; level.target.len()], |potential| level.to_point(&potential, reg));
    let judge = &mut |average: &Average, _: &[f64]| average.error(&level.source, &level.target);
    let (average, v, status) = average::run(level, reg, &start, MARGIN * tol, engine, judge)?;

    // The last point's solution has the potentials and the dual value. The rest is the average's.
    let last = measure(instance, &mut at_point(level, &v, reg, engine)?, reg, EXACT, engine)?;
    let (mass, mut cost, mut entropy) = (level.totals[0], 0.0, 0.0);
    let (mut lists, mut row_sums, mut column_sums) = (Vec::new(), Vec::new(), vec![0.0; v.len()]);
    for (i, row) in average.entries.chunks_exact(v.len()).enumerate() {
        let list: Vec<(usize, f64)> =
            row.iter().copied().enumerate().filter(|entry| entry.1 > 0.0).collect();
        for &(j, share) in &list {
            cost += mass * share * level.cost.entry(i, j);
            entropy += mass
                * share
                * (share.ln() - level.source[i].ln() - level.log_target[j] - mass.ln() - 1.0);
        }
        row_sums.push(row.iter().sum());
        simd::axpy(1.0, row, &mut column_sums);
        lists.push(list);
    }
    let error = distance(&level.source, row_sums.into_iter())
        + distance(&level.target, column_sums.into_iter());
    let objective = cost + reg * (entropy + mass * mass);
    let parts = PlanParts { entries: Some(from_rows(v.len(), lists)), ..Default::default() };
    Ok(Solution {
        plan: instance.plan(parts, mass),
        cost: OnceLock::from(cost),
        objective,
        gap: objective - (last.objective - last.gap),
        marginal_error: error,
        report: verdict_at(engine, status, error, tol),
        ..last
    })
}
