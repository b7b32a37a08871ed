//! The dual of the unbalanced barycenter, after Chizat, Peyré, Schmitzer and Vialard (2018).
//!
//! With `p = γ/(ρ₁ + γ)`, row `i` of plan `l` has the mass `aₗᵢ^(1−p)·exp(p·Lₗᵢ)`, and the function is
//! the logarithm of the plans' weighted total mass, over `p`. With `κ = γ/ρ₂`, the constraint
//! `Σ wₗ vₗ = 0` becomes `Σ wₗ exp(−κ·vₗ) = 1`; a point is moved onto it, column by column, before it
//! is evaluated. The gradient is then `sₗ − q·exp(−κ·vₗ)`, with `q = Σ wₗ sₗ` scaled to a total of 1.
//!
//! The block minimiser makes `q` the power mean of the `Kₗᵀ·exp uₗ` with the exponent `κ/(1 + κ)`,
//! where the balanced problem has their geometric mean.

mod measure;

use super::dual::{Dual, LEAST_DIFFERENCE};
use super::instance::{Instance, Measure};
use crate::Result;
use crate::engine::{Problem, minimize_by_step};
use crate::kernel::RowMasses;
use crate::simd::{self, bulk};

/// A term of a power mean this far below the largest, in the exponent, is as good as none. The floor
/// keeps a potential finite in a column that its measure cannot reach.
const NEGLIGIBLE: f64 = 150.0;
/// Below this exponent, a power mean needs `expm1` to keep its digits.
const SMALL_POWER: f64 = 1e-3;
/// Where `p + κ` is below this, the plans' total masses are the slowest to settle.
const STIFF: f64 = 0.1;

pub(super) struct Unbalanced<'u, 'i, 'a> {
    dual: &'u mut Dual<'i, 'a>,
    /// `p` and `κ`.
    softness: [f64; 2],
    /// `(1 − p)·ln aₗ`
    offsets: Vec<Vec<f64>>,
    /// At the point evaluated last: `v`, `q`, and the logarithm of the total mass.
    v: Vec<f64>,
    mean: Vec<f64>,
    log_mass: f64,
    /// Each `sₗ` over its total, when the preconditioner was first used.
    shapes: Vec<Vec<f64>>,
}

impl Instance<'_, '_> {
    /// `ln Σ wₗ exp(power·xₗ) / power` for each column, which is the plain mean at a power of 0. First
    /// raises the entries that are negligible in it.
    fn soft_mean(&self, power: f64, point: &mut [f64]) -> Vec<f64> {
        let (width, point) = (self.width(), &mut point[..self.measures.len() * self.width()]);
        if power == 0.0 {
            return self.mean_vector(point.chunks(width));
        }
        let mut tops = vec![f64::MIN; width];
        for x in point.chunks(width) {
            tops.iter_mut().zip(x).for_each(|(top, x)| *top = top.max(power * x));
        }
        self.comm.max_all(&mut tops);
        let mut terms = Vec::with_capacity(point.len());
        for x in point.chunks_mut(width) {
            for (x, floor) in x.iter_mut().zip(tops.iter().map(|top| top - NEGLIGIBLE)) {
                *x = if power * *x < floor { floor / power } else { *x };
            }
            terms.extend(x.iter().zip(&tops).map(|(x, top)| power * x - top));
        }
        let small = (power.abs() < SMALL_POWER).then(|| {
            let terms: Vec<f64> = terms.iter().map(|term| term.exp_m1()).collect();
            self.mean_vector(terms.chunks(width))
        });
        simd::exp(&mut terms);
        let mut logs = self.mean_vector(terms.chunks(width));
        simd::ln(&mut logs);
        for (log, sum) in logs.iter_mut().zip(small.iter().flatten()).filter(|pair| *pair.1 > -0.5)
        {
            *log = sum.ln_1p();
        }
        logs.iter().zip(tops).map(|(log, top)| (log + top) / power).collect()
    }

    /// The potentials at which the plans' total masses would agree, were all costs zero.
    pub fn balancing_potentials(&self) -> Vec<f64> {
        let stiffness = self.problem.penalties.iter().map(|penalty| penalty.recip()).sum::<f64>();
        let [mean] = self.mean(self.measures.iter().map(|measure| [measure.total.ln()]));
        let mut potentials = vec![0.0; self.size()];
        for (g, measure) in potentials.chunks_mut(self.width()).zip(&self.measures) {
            g.fill((mean - measure.total.ln()) / stiffness);
        }
        potentials
    }

    /// The logarithm of the weighted mean of masses that have these logarithms.
    fn log_mean_mass(&self, logs: impl Iterator<Item = f64>) -> f64 {
        let mut terms: Vec<f64> =
            logs.zip(&self.measures).map(|(log, m)| log + m.weight.ln()).collect();
        let mut log = [simd::log_sum_exp(&mut terms)];
        self.comm.log_sum(&mut log);
        log[0]
    }

    /// A plan's total mass over that of the measures, from its logarithm.
    fn mass_ratio(&self, log_mass: f64) -> f64 {
        let [given] = self.mean(self.measures.iter().map(|measure| [measure.total]));
        (log_mass - given.ln()).min(600.0).exp()
    }
}

impl<'u, 'i, 'a> Unbalanced<'u, 'i, 'a> {
    pub fn new(dual: &'u mut Dual<'i, 'a>) -> Self {
        let (instance, [source, target]) = (dual.instance, dual.instance.problem.penalties);
        let (p, kappa) = (dual.reg / (source + dual.reg), dual.reg / target);
        let offsets = |measure: &Measure<'_>| {
            measure.masses.iter().map(|mass| (1.0 - p) * (mass.ln() + measure.total.ln())).collect()
        };
        Self {
            dual,
            softness: [p, kappa],
            offsets: instance.measures.iter().map(offsets).collect(),
            v: Vec::new(),
            mean: vec![1.0; instance.width()],
            log_mass: 0.0,
            shapes: Vec::new(),
        }
    }

    /// Makes `v` the point on the constraint that `point` stands for.
    fn project(&mut self, point: &[f64]) {
        point.clone_into(&mut self.v);
        let mean = self.dual.instance.soft_mean(-self.softness[1], &mut self.v);
        self.dual.instance.shift(&mut self.v, -1.0, &mean);
    }

    /// The step's decrease as a sum of terms that are not negative, which keeps its digits.
    fn small_decrease(&self, step: &[f64]) -> f64 {
        let (instance, kappa) = (self.dual.instance, self.softness[1]);
        let term = |(log, &d): (&f64, &f64)| {
            let (sum, next) = ((log - self.log_mass).exp(), (log - self.log_mass + d).exp());
            match kappa * d {
                _ if (1.0 + kappa) * d.abs() < 1e-3 => sum * (1.0 + kappa) * d * d / 2.0,
                0.0 => sum - next + next * d,
                x => sum - next + next * x.exp_m1() / kappa,
            }
        };
        let parts = self.dual.parts.iter().zip(step.chunks(instance.width()));
        let sums =
            parts.map(|(part, d)| [part.marginals.log_columns.iter().zip(d).map(term).sum()]);
        instance.mean(sums)[0]
    }
}

impl Problem for Unbalanced<'_, '_, '_> {
    fn blocks(&self) -> Vec<usize> {
        self.dual.blocks()
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.project(point);
        let ([p, kappa], instance) = (self.softness, self.dual.instance);
        let (offsets, mut log_mean) = (&self.offsets, self.mean.clone());
        simd::ln(&mut log_mean);
        self.dual.for_parts(&self.v, gradient, |at, part, v, guess| {
            bulk::combine(guess, &log_mean, v, |log, v| (log - kappa * v).max(-700.0));
            let masses = RowMasses::Tilted { offsets: &offsets[at], power: p, shift: 0.0 };
            part.kernel.pass(v, masses, guess, &mut part.marginals)?;
            let logs = &mut part.marginals.log_rows;
            part.value = if p > 0.0 {
                logs.iter_mut().zip(&offsets[at]).for_each(|(log, base)| *log = base + p * *log);
                simd::log_sum_exp(logs)
            } else {
                bulk::dot(&part.measure.masses, logs)
            };
            Ok(())
        })?;
        instance.comm.vote(&self.dual.control);

        let (parts, count) = (&self.dual.parts, self.dual.parts.len());
        let log_masses =
            parts.iter().map(|part| if p > 0.0 { part.value } else { part.measure.total.ln() });
        self.log_mass = instance.log_mean_mass(log_masses);
        // With exact rows the value is the limit at p = 0, less a constant.
        let limit = || instance.mean(parts.iter().map(|part| [part.measure.total * part.value]))[0];
        let value = if p > 0.0 { self.log_mass / p } else { limit() / self.log_mass.exp() };
        if !value.is_finite() {
            return Ok(f64::INFINITY);
        }
        let width = instance.width();
        for (sums, part) in gradient.chunks_mut(width).zip(parts) {
            let logs = &part.marginals.log_columns;
            sums.iter_mut().zip(logs).for_each(|(sum, log)| *sum = log - self.log_mass);
            simd::exp(sums);
        }
        self.mean = instance.mean_vector(gradient.chunks(width));
        self.dual.set_mean(&self.mean);
        let shares = &mut log_mean;
        for (slopes, v) in gradient.chunks_mut(width).zip(self.v.chunks(width)).take(count) {
            shares.iter_mut().zip(v).for_each(|(share, v)| *share = -kappa * v);
            simd::exp(shares);
            let wanted = self.mean.iter().zip(&*shares).map(|(q, share)| q * share);
            slopes.iter_mut().zip(wanted).for_each(|(s, wanted)| *s -= wanted);
        }
        Ok(value)
    }

    fn magnitude(&self, _: &[f64]) -> f64 {
        self.dual.magnitude(&self.v)
            + if self.softness[0] > 0.0 { self.softness[0].recip() } else { 0.0 }
    }

    fn minimize_block(&mut self, _: usize, point: &mut [f64]) -> Result<Option<f64>> {
        minimize_by_step(self, point)
    }

    /// The step to the power mean `r` surely lowers the value by `Σ (q − r)`.
    fn step(&mut self, _: &[f64], step: &mut [f64]) -> Result<Option<f64>> {
        let (instance, kappa) = (self.dual.instance, self.softness[1]);
        let (width, used) = (instance.width(), self.dual.parts.len() * instance.width());
        step[used..].fill(0.0);
        for ((logs, v), part) in
            step.chunks_mut(width).zip(self.v.chunks(width)).zip(&self.dual.parts)
        {
            bulk::combine(logs, &part.marginals.log_columns, v, |sum, v| sum - self.log_mass - v);
        }
        let mut next = instance.soft_mean(kappa / (1.0 + kappa), step);
        for (step, v) in step[..used].chunks_mut(width).zip(self.v.chunks(width)) {
            for ((entry, next), v) in step.iter_mut().zip(&next).zip(v) {
                *entry = (next - *entry) / (1.0 + kappa) - v;
            }
        }
        simd::exp(&mut next);
        let decrease: f64 = self.mean.iter().zip(next).map(|(mean, next)| mean - next).sum();
        let small = || self.small_decrease(step).clamp(0.0, LEAST_DIFFERENCE);
        Ok(Some(if decrease < LEAST_DIFFERENCE { small() } else { decrease }))
    }

    /// The marginal error. Plans far lighter than the measures are still solved to relative accuracy.
    fn error(&mut self, point: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(self.dual.error(point, gradient)?
            * self.dual.instance.mass_ratio(self.log_mass).max(1.0))
    }

    /// A constant added to `vₗ` meets a curvature of only `p + κ`, so the step's mean is lengthened.
    fn precondition(&mut self, step: &mut [f64]) -> bool {
        let ([p, kappa], parts) = (self.softness, &self.dual.parts);
        if p + kappa > STIFF {
            return false;
        }
        for part in &parts[self.shapes.len()..] {
            let logs = &part.marginals.log_columns;
            let log_total = simd::log_sum_exp(&mut logs.clone()).max(f64::MIN);
            self.shapes.push(logs.iter().map(|log| (log - log_total).exp()).collect());
        }
        for (step, shape) in step.chunks_mut(self.dual.instance.width()).zip(&self.shapes) {
            let shift = simd::dot(step, shape) * (1.0 - p) / (p + kappa);
            step.iter_mut().for_each(|entry| *entry += shift);
        }
        true
    }

    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.dual.dot(left, right)
    }
}
