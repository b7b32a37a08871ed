//! The balanced dual as the engine sees it, with every row block solved inside the oracle.

use super::dual::{Dual, LEAST_DIFFERENCE, Part};
use super::instance::Instance;
use crate::Result;
use crate::engine::{Problem, minimize_by_step};
use crate::entropic::weights::{excess, magnitude, misses};
use crate::kernel::{RowMasses, SharedKernel};
use crate::simd::{self, bulk};

impl Dual<'_, '_> {
    /// Applies the shared kernel to all measures, and sets apart those that it cannot vouch for.
    fn share_kernel(&mut self, point: &[f64]) -> Result<()> {
        if !self.instance.batched || self.parts.iter().all(|part| part.apart) {
            return Ok(());
        }
        let measures = &self.instance.measures;
        let shared = match &mut self.shared {
            Some(shared) => shared,
            none => none.insert(SharedKernel::new(&self.parts[0].kernel)?),
        };
        let width = self.instance.width();
        let point = &point[..measures.len() * width];
        shared.pass(point, &|at| &measures[at].masses, &self.control)?;
        for (at, (part, v)) in self.parts.iter_mut().zip(point.chunks(width)).enumerate() {
            part.apart =
                part.apart || !shared.read(at, v, &part.measure.masses, &mut part.marginals);
        }
        Ok(())
    }
}

impl Problem for Dual<'_, '_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.instance.size()]
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        if let Some(last) = &mut self.newton.point {
            point.clone_into(last);
        }
        self.share_kernel(point)?;
        let batched = self.instance.batched;
        self.sweep(point, gradient, |_, part, v, guess| {
            let masses = &part.measure.masses;
            if part.apart || !batched {
                part.kernel.pass(v, RowMasses::Fixed(masses), guess, &mut part.marginals)?;
            }
            part.value = bulk::dot(masses, &part.marginals.log_rows);
            Ok(())
        })
    }

    fn magnitude(&self, point: &[f64]) -> f64 {
        let sizes = point.chunks(self.instance.width()).map(|v| [magnitude(self.mean(), v)]);
        1.0 + self.instance.mean(sizes)[0]
    }

    /// One iteration of iterative Bregman projections.
    fn minimize_block(&mut self, _: usize, point: &mut [f64]) -> Result<Option<f64>> {
        minimize_by_step(self, point)
    }

    /// The step `ln(r/sₗ)` to the geometric mean `r = Π sₗ^wₗ` surely lowers the value by `−ln Σ r`.
    fn step(&mut self, _: &[f64], step: &mut [f64]) -> Result<Option<f64>> {
        let (width, log_mean) = (self.instance.width(), self.log_mean());
        // The first slot is free as yet.
        let geometric = &mut step[..width];
        misses(log_mean, self.mean(), geometric);
        let mut lack = simd::absolute_sum(geometric);
        let far = (lack > 0.5).then(|| {
            geometric.copy_from_slice(log_mean);
            -simd::log_sum_exp(geometric)
        });
        for (part, step) in self.parts.iter().zip(step.chunks_mut(width)) {
            bulk::combine(step, log_mean, &part.marginals.log_columns, |mean, own| mean - own);
        }
        step[self.parts.len() * width..].fill(0.0);
        if lack < LEAST_DIFFERENCE {
            let mean = self.mean();
            let excess = |(part, step): (&Part<'_, '_>, &[f64])| {
                let logs = &part.marginals.log_columns;
                [excess(mean, step, -1.0, |at| logs[at].exp() - mean[at])]
            };
            let [exact] = self.instance.mean(self.parts.iter().zip(step.chunks(width)).map(excess));
            lack = exact.clamp(0.0, LEAST_DIFFERENCE);
        }
        Ok(Some(far.unwrap_or_else(|| -(-lack).ln_1p())))
    }

    /// `Σ wₗ ‖sₗ − q‖₁`, with light measures counted by their influence.
    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        let own = self.own_sum(|m| m.error_weight, |span| simd::absolute_sum(&gradient[span]));
        Ok(self.instance.comm.sum([own])[0])
    }

    /// If there were plans, `−γ·value` would be at most their cost plus `γ` times the entropy of the
    /// measures, which have fewer than `exp(23)` rows.
    fn infeasible(&mut self, _: &[f64], _: &[f64]) -> Result<bool> {
        let Instance { forbids, high, range, problem, .. } = *self.instance;
        let most = high + 23.0 * self.reg + 1e-6 * (high.abs() + range);
        Ok(forbids && !problem.debiased && -self.reg * self.value > most)
    }

    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        let own = self.own_sum(|m| m.weight, |span| simd::dot(&left[span.clone()], &right[span]));
        self.instance.comm.sum([own])[0]
    }

    fn newton_cost(&mut self) -> Option<f64> {
        self.step_cost()
    }

    fn newton(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
        _: &dyn Fn() -> bool,
    ) -> Result<bool> {
        self.newton_direction(gradient, damping, direction)
    }
}
