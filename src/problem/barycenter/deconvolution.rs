//! The half of debiasing that moves `d`: `min ½⟨d, Kd⟩ − ⟨(1 − θ)·goal, d⟩ − ⟨θ·d₀·goal, ln d⟩`, in the
//! variables `ln d`.
//!
//! With `θ = 0` its answer has `Kd = goal` wherever `d` is not zero, which takes `G` to stay as it is.
//! With `θ = 1` it takes `q` to stay, which is always safe and often slow. Every member of a team
//! solves all of it.

use super::damping::Damping;
use super::instance::Instance;
use super::newton::{LEAST_DAMPING, MOST_ENTRIES, MOST_FLOPS, cost_in_passes, plan_columns};
use crate::Result;
use crate::control::{Communicator, Control};
use crate::cost::Cost;
use crate::coupling::rounding::distance;
use crate::engine::Problem;
use crate::kernel::Kernel;
use crate::operator::cholesky::Cholesky;
use crate::simd::{self, bulk};

pub(super) struct Deconvolution<'c> {
    kernel: Kernel<'c>,
    /// Taken off the cost, so that a large common part does not overflow `d`.
    log_scale: f64,
    log_goal: Vec<f64>,
    /// `θ`, `ln d₀` and `θ·d₀·goal`.
    damping: Damping,
    log_start: Vec<f64>,
    anchor: Vec<f64>,
    /// `ln d`, `ln Kd` and `d·Kd`, at the point evaluated last.
    log_d: Vec<f64>,
    log_blurred: Vec<f64>,
    masses: Vec<f64>,
    work: [Vec<f64>; 2],
    comm: Communicator<'c>,
    control: Control<'c>,
    /// The share of a pass over all measures that one product is.
    share: f64,
}

impl<'c> Deconvolution<'c> {
    /// `cost` is among all of the barycenter's points.
    pub fn new(instance: &Instance<'_, 'c>, cost: &Cost<'c>, reg: f64) -> Result<Self> {
        let [measures] = instance.comm.sum([instance.measures.len() as f64]);
        let cost = cost.subset(&instance.columns, &instance.columns).cached();
        let zeros = vec![0.0; instance.width()];
        Ok(Self {
            log_scale: cost.base() / reg,
            kernel: cost.kernel(reg)?,
            log_goal: zeros.clone(),
            damping: Damping::new(zeros.len()),
            log_start: zeros.clone(),
            anchor: zeros.clone(),
            log_d: zeros.clone(),
            log_blurred: zeros.clone(),
            masses: zeros.clone(),
            work: [zeros.clone(), zeros],
            comm: instance.comm,
            control: Control::default(),
            share: 0.5 / measures,
        })
    }

    pub fn set_control(&mut self, control: &Control<'c>) {
        self.kernel.set_control(&control.part(self.share));
        self.control = control.clone();
    }

    fn blur(&mut self, log_d: &[f64]) -> Result<()> {
        self.kernel.log_apply(log_d, &mut self.log_blurred)?;
        self.log_blurred.iter_mut().for_each(|log| *log += self.log_scale);
        bulk::combine(&mut self.masses, log_d, &self.log_blurred, |d, blurred| d + blurred);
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

    /// Sets the problem up at the `d` of the last [`mismatch`](Self::mismatch), where the barycenter
    /// is `exp(log_q)` and the round has this `error`. Moves `log_d` to the problem's start.
    pub fn start(&mut self, log_d: &mut [f64], log_q: &[f64], error: f64) {
        // G moves against d, so the whole way would overshoot. The goal is √(G·Kd).
        bulk::combine(&mut self.log_goal, log_q, log_d, |q, d| (q - d) / 2.0);
        simd::axpy(0.5, &self.log_blurred, &mut self.log_goal);
        self.damping.update(error, [log_d, &self.log_goal, &self.log_blurred]);
        self.log_start.copy_from_slice(log_d);
        // The safe step `d ← √(d·q/Kd)` comes first: the error is blind to a d that is far too small.
        simd::axpy(1.0, &self.log_goal, log_d);
        self.anchor.copy_from_slice(log_d);
        simd::axpy(-1.0, &self.log_blurred, log_d);
        simd::exp(&mut self.anchor);
        self.anchor.iter_mut().zip(&self.damping.shares).for_each(|(mass, share)| *mass *= share);
    }
}

impl Problem for Deconvolution<'_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.log_goal.len()]
    }

    fn evaluate(&mut self, log_d: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.comm.vote(&self.control);
        if log_d.iter().any(|d| !d.is_finite()) {
            return Ok(f64::INFINITY);
        }
        self.blur(log_d)?;
        self.log_d.copy_from_slice(log_d);
        simd::exp(&mut self.masses);
        bulk::combine(gradient, log_d, &self.log_goal, |d, goal| d + goal);
        simd::exp(gradient);
        let shares = &self.damping.shares;
        gradient.iter_mut().zip(shares).for_each(|(mass, share)| *mass *= 1.0 - share);
        let moves = &mut self.work[0];
        bulk::combine(moves, log_d, &self.log_start, |d, start| d - start);
        let value = simd::absolute_sum(&self.masses) / 2.0
            - simd::absolute_sum(gradient)
            - simd::dot(&self.anchor, moves);
        for ((slope, mass), anchor) in gradient.iter_mut().zip(&self.masses).zip(&self.anchor) {
            *slope = mass - *slope - anchor;
        }
        Ok(value)
    }

    fn magnitude(&self, _: &[f64]) -> f64 {
        10.0
    }

    /// With `d` scaled by `r`, `⟨d, Kd⟩` is at most `Σ d·Kd·r²`. The root of `r² = β·r + α` minimises
    /// that bound, and so surely lowers the value by `½ Σ d·Kd·(r − 1)²`.
    fn minimize_block(&mut self, _: usize, log_d: &mut [f64]) -> Result<Option<f64>> {
        let [ratios, terms] = &mut self.work;
        // The limits only shorten the step.
        bulk::combine(ratios, &self.log_goal, &self.log_blurred, |goal, sum| goal - sum);
        for (((term, ratio), start), d) in
            terms.iter_mut().zip(&mut *ratios).zip(&self.log_start).zip(&*log_d)
        {
            (*term, *ratio) = ((*ratio + start - d).min(200.0), ratio.clamp(-100.0, 100.0));
        }
        simd::exp(ratios);
        simd::exp(terms);
        for ((ratio, term), share) in ratios.iter_mut().zip(&mut *terms).zip(&self.damping.shares) {
            let half = (1.0 - share) * *ratio / 2.0;
            *ratio = half + (half * half + share * *term).sqrt();
            *term = (*ratio - 1.0).powi(2);
        }
        simd::ln(ratios);
        simd::axpy(1.0, ratios, log_d);
        Ok(Some(simd::dot(&self.masses, terms) / 2.0))
    }

    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(simd::absolute_sum(gradient))
    }

    /// A product counts as a grid's, the quickest kind.
    fn newton_cost(&mut self) -> Option<f64> {
        let cells = self.masses.len() as f64;
        let work = [cells * cells, cells.powi(3) / 3.0];
        (work[0] <= MOST_ENTRIES && work[1] <= MOST_FLOPS).then(|| cost_in_passes(work, cells, 0.0))
    }

    /// The Hessian is `diag(d)·K·diag(d) + diag(gradient + anchor)`. The gradient's size stands in
    /// for it, which keeps the matrix positive and every cell's step short.
    fn newton(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
        _: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let (mut starts, mut places, mut values) = (vec![0], Vec::new(), Vec::new());
        let columns = plan_columns(&self.kernel, &self.log_d, &self.masses, 1e-30)?;
        for (j, column) in columns.into_iter().enumerate() {
            let extra = damping.max(LEAST_DAMPING) * self.masses[j] + gradient[j].abs();
            let own = column.iter().find(|entry| entry.0 == j).map_or(0.0, |entry| entry.1);
            let above = column.into_iter().filter(|entry| entry.0 < j);
            for (i, mass) in above.chain([(j, own + extra + self.anchor[j])]) {
                places.push(i);
                values.push(mass);
            }
            starts.push(places.len());
        }
        let mut factor = Cholesky::analyze(starts, places)?;
        if factor.factor(&values).is_err() {
            return Ok(false);
        }
        direction.iter_mut().zip(gradient).for_each(|(entry, slope)| *entry = -slope);
        factor.solve(direction);
        Ok(true)
    }
}
