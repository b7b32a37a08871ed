//! The regularised solve.

use std::sync::{Arc, OnceLock};

use super::annealing::Annealing;
use super::instance::Instance;
use super::joint::Joint;
use super::measure::measure;
use super::solution::Solution;
use crate::cost::EXACT;
use crate::engine::Engine;
use crate::entropic::Annealer;
use crate::entropic::anneal::MARGIN;
use crate::entropic::average::Average;
use crate::entropic::weights::{logs, negentropy};
use crate::kernel::Kernel;
use crate::{Result, Status, simd};

/// Up to this many times `γ`, a cost's range is better met head on with a kernel that is already
/// stored, than by annealing with new ones.
const DIRECT_RANGE: f64 = 300.0;
/// With this many pairs, the last measurement leaves out this share of the tolerance, by a bound,
/// and adds it to the error. On a lattice that takes a fraction of the time of an exact one.
const LARGE: f64 = 1e8;
const DOUBT: f64 = 5e-4;

pub(crate) fn solve<'a>(
    mut instance: Instance<'a>,
    reg: f64,
    tol: f64,
    warm: Option<Vec<f64>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let screened = instance.screen((tol / 4.0).max(1e-13), engine);
    if screened == Some(Status::Infeasible) || instance.level.target.is_empty() {
        let report = engine.report(screened.unwrap_or(Status::Converged));
        return Ok(Solution::empty(&instance.problem, reg, report));
    }
    if engine.averages() {
        return averaged(&instance, reg, tol, warm, engine);
    }
    let (mut annealing, annealer) = Annealing::start(&instance, [reg, MARGIN * tol], warm, engine)?;
    finish(&instance, &mut annealing, annealer, reg, tol, None, engine)
}

/// [`solve`], but the last pass stands for the measurement if it has converged on a plain problem.
pub(super) fn estimate<'a>(
    instance: Instance<'a>,
    reg: f64,
    tol: f64,
    warm: Option<Vec<f64>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let level = &instance.level;
    if !level.is_balanced() || instance.extent.has_forbidden() || engine.method().is_primal_dual() {
        return solve(instance, reg, tol, warm, engine);
    }
    let (mut annealing, mut annealer) = Annealing::start(&instance, [reg, tol], warm, engine)?;
    let status = annealer.cool(&mut annealing, reg, tol, engine)?;
    let accuracy = if status == Status::Converged { None } else { Some(EXACT) };
    let (mut solution, error) = measure(&instance, &mut annealing, reg, accuracy, engine)?;
    if accuracy.is_none() && level.cost.shape() == instance.problem.cost.shape() {
        solution.plan.stored = annealing.dual.kernel.into_plan().map(Arc::new);
    }
    let meets_tol = accuracy.is_none() || error <= tol;
    Ok(Solution { report: engine.verdict(status, solution.marginal_error, meets_tol), ..solution })
}

/// [`solve`], but on `shared` where that pays: the kernel of the whole cost, as the last such solve
/// left it. Its entries are computed again only if this potential is too far from that one.
pub(crate) fn solve_sharing<'a: 'e, 'e>(
    instance: Instance<'a>,
    reg: f64,
    shared: &mut Option<Kernel<'e>>,
    engine: &mut Engine<'e>,
) -> Result<Solution<'a>> {
    let (level, tol) = (&instance.level, engine.tol());
    let warm = instance.warm_start(engine.warm_start())?;
    if level.cost.shape() != instance.problem.cost.shape()
        || instance.extent.has_forbidden()
        || instance.extent.range > DIRECT_RANGE * reg
        || engine.method().is_primal_dual()
        || warm.is_some()
    {
        return solve(instance, reg, tol, warm, engine);
    }
    let mut annealing = Annealing::new(level.clone(), None, reg, engine.control())?;
    annealing.dual.kernel = shared.take().unwrap_or(annealing.dual.kernel);
    annealing.dual.kernel.set_control(engine.control());
    finish(&instance, &mut annealing, Annealer::below(reg), reg, tol, Some(shared), engine)
}

/// Cools down to `reg`, and lets the measurement alone decide convergence. The kernel of the passes
/// is handed on through `keep`, if there is one.
fn finish<'a, 'k>(
    instance: &Instance<'a>,
    annealing: &mut Annealing<'k>,
    mut annealer: Annealer,
    reg: f64,
    tol: f64,
    mut keep: Option<&mut Option<Kernel<'k>>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let measure = |annealing: &mut Annealing<'k>, status, engine: &mut Engine<'_>| {
        if let Some(keep) = keep.take() {
            let fresh = annealing.dual.kernel.cost().kernel(reg)?;
            *keep = Some(std::mem::replace(&mut annealing.dual.kernel, fresh));
        }
        // After a halt the caller is waiting, and four sure digits of the error take half the time.
        let hurried = annealing.dual.kernel.cost().finished().is_err();
        let large = instance.level.comm.sum([instance.level.cost.entries()])[0] >= LARGE;
        let doubt = if hurried { (1e-4 * engine.report(status).error).min(1e-6) } else { 0.0 };
        let doubt = if large { doubt.max(DOUBT * tol.min(1e-4)) } else { doubt };
        let (mut solution, error) = measure(instance, annealing, reg, Some(doubt / 3.0), engine)?;
        solution.marginal_error += doubt;
        Ok((solution, error + doubt))
    };
    let ((solution, error), status) =
        annealer.solve(annealing, [reg, tol], engine, measure, |found| found.1)?;
    let report = engine.verdict(status, solution.marginal_error, error <= tol);
    if status == Status::Infeasible {
        return Ok(Solution::empty(&instance.problem, reg, report));
    }
    Ok(Solution { report, ..solution })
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
    let mut v = warm
        .map_or_else(|| vec![0.0; level.target.len()], |potential| level.to_point(&potential, reg));
    let judge = &mut |average: &Average, _: &[f64]| average.error(&level.source, &level.target);
    let (average, status) = Joint::average(level, reg, &mut v, MARGIN * tol, engine, judge)?;

    // The last point's solution has the potentials and the dual value. The rest is the average's.
    let mut last =
        Annealing::new(level.clone(), Some(level.to_potential(&v, reg)), reg, engine.control())?;
    let (last, _) = measure(instance, &mut last, reg, Some(EXACT), engine)?;
    let (mass, (parts, cost)) = (level.totals[0], average.plan(&level.cost));
    let total: f64 = average.row_sums.iter().sum();
    let relative_entropy = negentropy(&average.entries)
        - simd::dot(&average.row_sums, &logs(&level.source))
        - simd::dot(&average.column_sums, &level.log_target)
        - total * (mass.ln() + 1.0);
    let objective = mass * (cost + reg * (relative_entropy + mass));
    let error = average.error(&level.source, &level.target);
    Ok(Solution {
        plan: instance.plan(parts, mass),
        cost: OnceLock::from(mass * cost),
        objective,
        gap: objective - (last.objective - last.gap),
        marginal_error: error,
        report: engine.verdict(status, error, error <= tol),
        ..last
    })
}
