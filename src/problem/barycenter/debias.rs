//! Debiased barycenters.
//!
//! With `Σ wₗ vₗ = ln d`, the barycenter is `q = d·G`, where `G = Π (Kᵀ exp uₗ)^wₗ`. The debiased one
//! also has `q = d·Kd`. So runs of the engine on `v` take turns with runs that move `Kd` towards `G`.

use super::Barycenter;
use super::anneal::Annealing;
use super::caution::Caution;
use super::instance::Instance;
use crate::control::{Communicator, Control};
use crate::cost::Cost;
use crate::coupling::rounding::distance;
use crate::engine::{Engine, Problem};
use crate::entropic::schedule::STAGE_TOL;
use crate::kernel::Kernel;
use crate::simd::{self, bulk};
use crate::{Error, Result, Status};

/// Each turn cuts its own error to this share of the mismatch. Less means fewer and longer turns.
const TURN: f64 = 0.25;
/// Rounds in a row that may fail to lower the error.
const PATIENCE: usize = 200;
/// Below this error, rounding is the likelier cause of a standstill, and few rounds show it.
const ROUNDING_ERROR: f64 = 1e-12;
const SHORT_PATIENCE: usize = 4;

/// The problem `min ½⟨d, Kd⟩ − ⟨(1 − θ)·goal, d⟩ − ⟨θ·d₀·goal, ln d⟩` in the variables `ln d`.
///
/// With `θ = 0` its answer has `Kd = goal` wherever `d` is not zero, which takes `G` to stay as it
/// is. With `θ = 1` it takes `q` to stay, which is always safe and often slow. Every member of a
/// team solves all of it.
pub(super) struct Sharpening<'c> {
    kernel: Kernel<'c>,
    /// Taken off the cost, so that a large common part does not overflow `d`.
    log_scale: f64,
    log_goal: Vec<f64>,
    /// `θ`, `ln d₀` and `θ·d₀·goal`.
    caution: Caution,
    log_start: Vec<f64>,
    anchor: Vec<f64>,
    /// `ln Kd` and `d·Kd`, at the point evaluated last.
    log_blurred: Vec<f64>,
    masses: Vec<f64>,
    work: [Vec<f64>; 2],
    /// Products with the kernel so far, and how many a pass over all measures makes.
    products: u64,
    products_per_pass: u64,
    comm: Communicator<'c>,
    control: Control<'c>,
}

/// The cost among the barycenter's own points.
pub(super) fn self_cost<'p>(problem: &'p Barycenter<'_>) -> Result<Cost<'p>> {
    let Some(cost) = &problem.common else {
        return Err(Error::invalid("debias", "needs one cost for all measures"));
    };
    if let Some([_, among_columns]) = cost.self_costs() {
        return Ok(among_columns);
    }
    let ((rows, columns), slack) = (cost.shape(), 1e-6 * cost.extent()?.range);
    let mirrored = |i: usize, j: usize| {
        let (there, back) = (cost.entry(i, j), cost.entry(j, i));
        there == back || (there - back).abs() <= slack
    };
    if rows == columns
        && (0..rows).all(|i| cost.entry(i, i).is_finite() && (0..i).all(|j| mirrored(i, j)))
    {
        return Ok(cost.clone());
    }
    Err(Error::invalid(
        "debias",
        "needs a grid, points, or a symmetric cost with a finite diagonal",
    ))
}

impl<'c> Sharpening<'c> {
    pub fn new(
        instance: &Instance<'_, 'c>,
        cost: &Cost<'c>,
        reg: f64,
        control: &Control<'c>,
    ) -> Result<Self> {
        let [measures] = instance.comm.sum([instance.measures.len() as f64]);
        let cost = cost.subset(&instance.columns, &instance.columns).cached();
        let zeros = vec![0.0; instance.width()];
        Ok(Self {
            log_scale: cost.base() / reg,
            kernel: cost.kernel(reg)?,
            log_goal: zeros.clone(),
            log_blurred: zeros.clone(),
            masses: zeros.clone(),
            caution: Caution::new(zeros.len()),
            log_start: zeros.clone(),
            anchor: zeros.clone(),
            work: [zeros.clone(), zeros],
            products: 0,
            products_per_pass: 2 * measures as u64,
            comm: instance.comm,
            control: control.clone(),
        })
    }

    fn blur(&mut self, log_d: &[f64]) -> Result<()> {
        self.kernel.log_apply(log_d, &mut self.log_blurred)?;
        self.log_blurred.iter_mut().for_each(|log| *log += self.log_scale);
        bulk::combine(&mut self.masses, log_d, &self.log_blurred, |d, blurred| d + blurred);
        self.products += 1;
        Ok(())
    }

    /// Scales `d` so that `d·Kd` totals 1, which changes no plan, and returns `‖d·Kd − q‖₁`.
    pub fn mismatch(&mut self, log_d: &mut [f64], barycenter: &[f64]) -> Result<f64> {
        self.blur(log_d)?;
        let log_total = simd::log_sum_exp(&mut self.masses);
        log_d.iter_mut().chain(&mut self.log_blurred).for_each(|log| *log -= log_total / 2.0);
        let total: f64 = self.masses.iter().sum();
        Ok(distance(barycenter, self.masses.iter().map(|mass| mass / total)))
    }

    fn anchor_at(&mut self, log_d: &[f64]) {
        self.log_start.copy_from_slice(log_d);
        bulk::combine(&mut self.anchor, log_d, &self.log_goal, |d, goal| d + goal);
        simd::exp(&mut self.anchor);
        self.anchor
            .iter_mut()
            .zip(&self.caution.shares)
            .for_each(|(mass, caution)| *mass *= caution);
    }

    /// Anneals down to `reg`, and takes turns there until the two errors total at most `tol`.
    pub fn solve(
        &mut self,
        annealing: &mut Annealing<'_, '_>,
        tol: f64,
        engine: &mut Engine<'_>,
    ) -> Result<Status> {
        let (instance, reg) = (annealing.dual.instance, self.kernel.reg());
        let mut status = annealing.cool(reg, STAGE_TOL, engine)?;
        annealing.retune(reg, 1e-3 * tol.min(STAGE_TOL))?;
        let (mut least, mut idle_rounds) = (f64::INFINITY, 0);
        while status.may_continue() {
            let error = if status == Status::Converged && !engine.method().is_primal_dual() {
                engine.report(status).error
            } else {
                annealing.settle(engine)?
            };
            let mut log_d = instance.center(&mut annealing.point);
            let mismatch = self.mismatch(&mut log_d, annealing.dual.mean())?;
            (least, idle_rounds) = match error + mismatch {
                total if total < 0.98 * least => (total, 0),
                _ => (least, idle_rounds + 1),
            };
            let patience = if least < ROUNDING_ERROR { SHORT_PATIENCE } else { PATIENCE };
            if error + mismatch <= tol || idle_rounds > patience {
                instance.shift(&mut annealing.point, 1.0, &log_d);
                return Ok(if error + mismatch <= tol {
                    Status::Converged
                } else {
                    Status::Stalled
                });
            }
            // G moves against d, so the whole way would overshoot. The goal is √(G·Kd).
            bulk::combine(&mut self.log_goal, annealing.dual.log_mean(), &log_d, |q, d| {
                (q - d) / 2.0
            });
            simd::axpy(0.5, &self.log_blurred, &mut self.log_goal);
            self.caution.learn(
                error + mismatch,
                least,
                [&log_d, &self.log_goal, &self.log_blurred],
            );
            self.anchor_at(&log_d);
            // First the safe step, `d ← √(d·q/Kd)`: the run's error is blind to a cell whose d is
            // far too small.
            simd::axpy(1.0, &self.log_goal, &mut log_d);
            simd::axpy(-1.0, &self.log_blurred, &mut log_d);
            let turn_tol = (TURN * mismatch).max(0.1 * tol);
            status = engine.run(self, &mut log_d, turn_tol / 2.0)?;
            instance.shift(&mut annealing.point, 1.0, &log_d);
            if status.may_continue() {
                // The error understates how far a light measure holds the others back.
                let patient_tol =
                    if idle_rounds > 0 { turn_tol.min(error / 2.0) } else { turn_tol };
                status = annealing.run(patient_tol.max(1e-3 * tol), engine)?;
            }
        }
        Ok(status)
    }
}

impl Problem for Sharpening<'_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.log_goal.len()]
    }

    fn evaluate(&mut self, log_d: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.comm.vote(&self.control);
        if log_d.iter().any(|d| !d.is_finite()) {
            return Ok(f64::INFINITY);
        }
        self.blur(log_d)?;
        simd::exp(&mut self.masses);
        bulk::combine(gradient, log_d, &self.log_goal, |d, goal| d + goal);
        simd::exp(gradient);
        gradient
            .iter_mut()
            .zip(&self.caution.shares)
            .for_each(|(mass, caution)| *mass *= 1.0 - caution);
        let moves = &mut self.work[0];
        bulk::combine(moves, log_d, &self.log_start, |d, start| d - start);
        let value = simd::absolute_sum(&self.masses) / 2.0
            - simd::absolute_sum(gradient)
            - simd::dot(&self.anchor, moves);
        for ((slope, mass), anchor) in gradient.iter_mut().zip(&self.masses).zip(&self.anchor) {
            *slope = mass - *slope - anchor;
        }
        // The offset tells the engine how much rounding the value carries.
        Ok(value - 10.0)
    }

    /// With `d` scaled by `r`, `⟨d, Kd⟩` is at most `Σ d·Kd·r²`. The root of `r² = β·r + α` minimises
    /// that bound, and so surely lowers the value by `½ Σ d·Kd·(r − 1)²`.
    fn minimize_block(&mut self, _: usize, log_d: &mut [f64]) -> Result<Option<f64>> {
        let [ratios, pulls] = &mut self.work;
        // The limits only shorten the step.
        bulk::combine(ratios, &self.log_goal, &self.log_blurred, |goal, sum| goal - sum);
        for (((pull, ratio), start), d) in
            pulls.iter_mut().zip(&mut *ratios).zip(&self.log_start).zip(&*log_d)
        {
            (*pull, *ratio) = ((*ratio + start - d).min(200.0), ratio.clamp(-100.0, 100.0));
        }
        simd::exp(ratios);
        simd::exp(pulls);
        for ((ratio, pull), caution) in ratios.iter_mut().zip(&mut *pulls).zip(&self.caution.shares)
        {
            let half = (1.0 - caution) * *ratio / 2.0;
            *ratio = half + (half * half + caution * *pull).sqrt();
            *pull = (*ratio - 1.0).powi(2);
        }
        simd::ln(ratios);
        simd::axpy(1.0, ratios, log_d);
        Ok(Some(simd::dot(&self.masses, pulls) / 2.0))
    }

    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(simd::absolute_sum(gradient))
    }

    fn passes(&self) -> Option<u64> {
        Some(self.products / self.products_per_pass)
    }
}
