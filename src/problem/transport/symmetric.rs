//! Transport from a measure to itself under a symmetric cost, where both sides have one potential.
//!
//! With `x = f/γ`, `q = γ/ρ` and the row sums `rᵢ = Σⱼ aᵢ·aⱼ·Kᵢⱼ·exp(xᵢ + xⱼ)`, the dual is
//! `½·Σ r + ⟨a, exp(−q·x) − 1⟩/q`. For a positive semidefinite kernel its Hessian lies between
//! `diag(r)` and `2·diag(r)`, so a few steps solve it at any `γ`, with no annealing.

use crate::Result;
use crate::engine::{Engine, Problem, minimize_by_step};
use crate::entropic::pair::instance::Level;
use crate::entropic::weights::excess;
use crate::kernel::{Kernel, Marginals, RowMasses};
use crate::simd::{self, bulk};

/// The share of the tolerance to aim at, so that the two-sided solve has nothing left to do.
const HEADROOM: f64 = 0.1;

struct Symmetric<'s, 'a> {
    level: &'s Level<'a>,
    first: usize,
    kernel: Kernel<'a>,
    /// `q`
    softness: f64,
    /// The logarithm of a factor taken out of `K` to keep the mass near 1. It only shifts `f`.
    log_scale: f64,
    marginals: Marginals,
    /// `ln r`, and the sums `t = a·exp(−q·x)` that the potential calls for.
    log_sums: Vec<f64>,
    targets: Vec<f64>,
    scratch: Vec<f64>,
}

/// The potential, up to a constant. The level's two sides must be alike, except that a member of a
/// team has as its rows only some of the columns, from `first` on.
pub(super) fn potential(
    level: &Level<'_>,
    first: usize,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<Vec<f64>> {
    let (size, tol) = (level.target.len(), (HEADROOM * engine.tol()).max(1e-14));
    let mut kernel = level.cost.kernel(reg)?;
    kernel.set_control(engine.control());
    kernel.set_reg(reg, HEADROOM * tol.min(1e-2))?;
    let mut problem = Symmetric {
        level,
        first,
        kernel,
        softness: reg / level.penalties[0],
        log_scale: 0.0,
        marginals: Marginals::default(),
        log_sums: vec![0.0; size],
        targets: vec![0.0; size],
        scratch: vec![0.0; size],
    };
    // One step from zero, after which no sum is out of range.
    let mut point = vec![0.0; size];
    if problem.pass(&point).is_err() {
        return Ok(point);
    }
    problem.log_scale = bulk::dot(&level.target, &problem.marginals.log_rows);
    for (x, log) in point.iter_mut().zip(&problem.marginals.log_rows) {
        *x = (problem.log_scale - log) / (2.0 + problem.softness);
    }
    let averages = engine.averages();
    engine.set_average(false);
    engine.run(&mut problem, &mut point, tol)?;
    engine.set_average(averages);
    Ok(point.into_iter().map(|x| reg * x).collect())
}

impl Symmetric<'_, '_> {
    fn pass(&mut self, x: &[f64]) -> Result<()> {
        let Level { source, log_target, comm, .. } = self.level;
        bulk::combine(&mut self.scratch, log_target, x, |log, x| log + x);
        let masses = RowMasses::Fixed(source);
        self.kernel.pass(&self.scratch, masses, log_target, &mut self.marginals)?;
        if !comm.is_serial() {
            self.marginals.log_rows = comm.widen(&self.marginals.log_rows, self.first, x.len());
        }
        bulk::combine(&mut self.log_sums, &self.scratch, &self.marginals.log_rows, |v, log| {
            v + log - self.log_scale
        });
        Ok(())
    }
}

impl Problem for Symmetric<'_, '_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.targets.len()]
    }

    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let (q, weights) = (self.softness, &self.level.target);
        let mut linear = -bulk::dot(weights, x);
        if !linear.is_finite() {
            return Ok(f64::INFINITY);
        }
        self.pass(x)?;
        self.targets.copy_from_slice(weights);
        if q > 0.0 {
            bulk::combine(&mut self.targets, weights, x, |weight, x| weight * (-q * x).exp());
            linear = weights.iter().zip(x).map(|(weight, x)| weight * (-q * x).exp_m1() / q).sum();
        }
        gradient.copy_from_slice(&self.log_sums);
        simd::exp(gradient);
        let mass: f64 = gradient.iter().sum();
        bulk::axpy(-1.0, &self.targets, gradient);
        Ok(mass / 2.0 + linear)
    }

    fn minimize_block(&mut self, _: usize, x: &mut [f64]) -> Result<Option<f64>> {
        minimize_by_step(self, x)
    }

    /// The step `ln(t/r)/(2 + q)` has a sure decrease, since `exp(dᵢ + dⱼ) ≤ ½·exp(2dᵢ) + ½·exp(2dⱼ)`.
    fn step(&mut self, x: &[f64], step: &mut [f64]) -> Result<Option<f64>> {
        let (q, targets, log_weights) = (self.softness, &self.targets, &self.level.log_target);
        for (at, step) in step.iter_mut().enumerate() {
            *step = (log_weights[at] - q * x[at] - self.log_sums[at]) / (2.0 + q);
        }
        let now = excess(targets, step, -2.0 - q, |at| self.log_sums[at].exp() - targets[at]);
        let moved = |at: usize| (log_weights[at] - q * (x[at] + step[at])).exp() - targets[at];
        let soft = if q > 0.0 { (0.5 + 1.0 / q) * excess(targets, step, -q, moved) } else { 0.0 };
        Ok(Some(now / 2.0 - soft))
    }

    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(simd::absolute_sum(gradient) / self.targets.iter().sum::<f64>().max(f64::MIN_POSITIVE))
    }
}
