//! The regularised solve, and the fresh measurement of its answer.

use super::anneal::Annealing;
use super::average;
use super::debias::{Sharpening, self_cost};
use super::instance::Instance;
use super::solution::Solution;
use crate::cost::EXACT;
use crate::coupling::PlanParts;
use crate::coupling::plan::from_rows;
use crate::coupling::rounding::{Measured, distance};
use crate::engine::Engine;
use crate::entropic::schedule::verdict;
use crate::{Error, Result, Status, simd};

/// Stages stop a little short of the tolerance, to leave room for what their passes leave out.
const MARGIN: f64 = 0.97;

pub(super) fn solve<'a>(
    instance: &Instance<'_, 'a>,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let (problem, tol, warm) = (instance.problem, engine.tol(), instance.warm_start(engine, reg)?);
    if problem.debiased && engine.averages() {
        return Err(Error::invalid("debias", "has no averaged plan"));
    }
    let self_cost =
        instance.comm.all_ok(problem.debiased.then(|| self_cost(problem)).transpose())?;
    if instance.stranded {
        return Ok(instance.empty(reg, engine.report(Status::Infeasible)));
    }
    let mut annealing = Annealing::start(instance, reg, warm, engine)?;
    if engine.averages() {
        return averaged(instance, &mut annealing, reg, engine);
    }
    let mut sharpening = self_cost
        .map(|cost| Sharpening::new(instance, &cost, reg, engine.control()))
        .transpose()?;
    let mut status = match &mut sharpening {
        Some(sharpening) => sharpening.solve(&mut annealing, MARGIN * tol, engine)?,
        None => annealing.cool(reg, MARGIN * tol, engine)?,
    };
    let mut solution = measure(instance, &mut annealing, sharpening.as_mut(), reg, status, engine)?;
    if status.may_continue()
        && solution.marginal_error > tol
        && tol > 100.0 * EXACT
        && !problem.debiased
    {
        // The short cuts in the passes showed after all. Finish without them.
        annealing.dual.set_control(engine.control());
        status = annealing.stage(reg, tol / 2.0, 1e6, engine)?;
        solution = measure(instance, &mut annealing, None, reg, status, engine)?;
    }
    Ok(solution)
}

/// `Σ x ln x`
fn negentropy(masses: &[f64]) -> f64 {
    let mut logs: Vec<f64> = masses.iter().map(|mass| mass.max(1e-299)).collect();
    simd::ln(&mut logs);
    simd::dot(masses, &logs)
}

/// Measures the plans at the annealing's point on the whole kernels.
fn measure<'a>(
    instance: &Instance<'_, 'a>,
    annealing: &mut Annealing<'_, '_>,
    sharpening: Option<&mut Sharpening<'_>>,
    reg: f64,
    status: Status,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    annealing.retune(reg, EXACT)?;
    let Annealing { dual, point, .. } = annealing;
    let width = instance.width();
    // Undoes what rounding has added to Σ wₗ vₗ, which a debiased problem leaves free.
    let mut log_d = instance.center(point);
    let centered = point.clone();
    if sharpening.is_some() {
        instance.shift(point, 1.0, &log_d);
    }
    engine.control().count_passes(1.0);
    dual.set_control(&Default::default());
    let (sums, terms): (Vec<_>, Vec<_>) = dual
        .map(point, |_, part, v| {
            let masses = &part.measure.masses;
            let Measured { log_rows, sums, cost, .. } = Measured::new(&part.kernel, v, masses)?;
            // ln Pᵢⱼ + Cᵢⱼ/γ = ln pᵢ − Lᵢ + vⱼ
            let objective = negentropy(masses) - simd::dot(masses, &log_rows) + simd::dot(&sums, v);
            Ok((sums, [cost, reg * objective]))
        })
        .into_iter()
        .collect::<Result<_>>()?;
    let barycenter = instance.mean_vector(sums.iter().map(Vec::as_slice));
    let terms = terms.iter().zip(&sums).zip(centered.chunks(width)).map(|((terms, sums), v)| {
        [terms[0], terms[1], reg * simd::dot(sums, v), distance(&barycenter, sums.iter().copied())]
    });
    let [cost, objective, gap, error] = instance.mean(terms);
    let mismatch =
        sharpening.map_or(Ok(0.0), |sharpening| sharpening.mismatch(&mut log_d, &barycenter))?;
    if !(objective.is_finite() && (error + mismatch).is_finite()) {
        return Err(Error::NotFinite { what: "the barycenter or its objective" });
    }

    let plans = instance.measures.iter().zip(point.chunks(width)).map(|(measure, v)| PlanParts {
        reg,
        row_masses: measure.masses.clone(),
        log_scales: v.to_vec(),
        ..Default::default()
    });
    Ok(Solution {
        barycenter: instance.spread(&barycenter, 0.0),
        plans: instance.plans(plans),
        potentials: instance.potentials(point, reg),
        cost,
        objective,
        gap,
        marginal_error: error,
        bounds: None,
        reg,
        report: verdict(engine, status, error + mismatch),
    })
}

/// The paper's primal answer: one run from `λ₀`, and the weighted average of its plans.
fn averaged<'a>(
    instance: &Instance<'_, 'a>,
    annealing: &mut Annealing<'_, '_>,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    annealing.retune(reg, EXACT)?;
    let tol = MARGIN * engine.tol();
    let Annealing { dual, point, .. } = annealing;
    let (averages, status) =
        average::run(dual, point, tol, engine, &mut |plans, _| instance.compare(plans).1)?;

    // The last point's solution has the potentials and the dual value. The rest is the average's.
    let last = measure(instance, annealing, None, reg, status, engine)?;
    let (mut plans, mut terms) = (Vec::new(), Vec::new());
    for (average, measure) in averages.iter().zip(&instance.measures) {
        let (mut lists, mut cost) = (Vec::new(), 0.0);
        for (i, row) in average.entries.chunks_exact(instance.width()).enumerate() {
            let list: Vec<_> =
                row.iter().copied().enumerate().filter(|entry| entry.1 > 0.0).collect();
            cost += list.iter().map(|&(j, mass)| mass * measure.cost.entry(i, j)).sum::<f64>();
            lists.push(list);
        }
        terms.push([cost, cost + reg * negentropy(&average.entries)]);
        plans.push(PlanParts {
            entries: Some(from_rows(instance.width(), lists)),
            ..Default::default()
        });
    }
    let ([cost, objective], (barycenter, error)) =
        (instance.mean(terms), instance.compare(&averages));
    Ok(Solution {
        barycenter: instance.spread(&barycenter, 0.0),
        plans: instance.plans(plans),
        cost,
        objective,
        gap: objective - (last.objective - last.gap),
        marginal_error: error,
        report: verdict(engine, status, error),
        ..last
    })
}
