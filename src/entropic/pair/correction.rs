//! The smooth part of a Newton step, taken from a coarser copy of the problem.
//!
//! Let `T` average a function on the columns over each row of the plan, and the result back over
//! each column. Newton's step is `(I − T)⁻¹` of the block step: the step itself, plus `T·(I − T)⁻¹`
//! of it. That second part is what Sinkhorn's method is slow to find. It is smooth, so merged
//! points give it well, for a fraction of a pass.

use super::dual::Dual;
use crate::Result;
use crate::cost::Cost;
use crate::kernel::Kernel;
use crate::operator::conjugate;
use crate::simd::{self, bulk};

/// The relative accuracy of the averages. They only steer the search.
const ACCURACY: f64 = 1e-5;
/// The coarsest system is solved to this share of its residual, in at most this many products.
const FORCING: f64 = 1e-2;
const MOST_PRODUCTS: u64 = 150;
/// Keeps the step bounded where the coarse plan falls apart into pieces.
const DAMPING: f64 = 1e-6;
/// Entries of a step beyond this multiple of its mean size belong to weightless columns.
const OUTLIER: f64 = 100.0;

/// A plan `exp(uᵢ + vⱼ − Cᵢⱼ/γ)`, as the two ways to average over it.
pub(crate) struct Coupling<'a> {
    kernel: Kernel<'a>,
    /// `u` and `v`.
    scales: [Vec<f64>; 2],
    /// `ln(K·exp v)` and `ln(Kᵀ·exp u)`.
    log_sums: [Vec<f64>; 2],
}

impl<'a> Coupling<'a> {
    /// The plan with row scalings `u` whose columns will have the right sums. Call
    /// [`with_columns`](Self::with_columns) before averaging.
    pub fn new(cost: &Cost<'a>, reg: f64, u: Vec<f64>, accuracy: f64) -> Result<Self> {
        let (mut columns, mut kernel) =
            (vec![0.0; cost.shape().1], cost.kernel(reg)?.keep_factors());
        kernel.set_reg(reg, accuracy)?;
        kernel.log_apply_transpose(&u, &mut columns)?;
        kernel.set_reg(reg, ACCURACY)?;
        Ok(Self { kernel, scales: [u, Vec::new()], log_sums: [Vec::new(), columns] })
    }

    /// `ln(Kᵀ·exp u)`
    pub fn log_columns(&self) -> &[f64] {
        &self.log_sums[1]
    }

    fn with_columns(mut self, log_target: &[f64]) -> Result<Self> {
        self.scales[1] = log_target.iter().zip(&self.log_sums[1]).map(|(b, sum)| b - sum).collect();
        self.log_sums[0].resize(self.scales[0].len(), 0.0);
        self.kernel.log_apply(&self.scales[1], &mut self.log_sums[0])?;
        Ok(self)
    }

    /// Averages `values` on the other side's points, for each point of `side`.
    fn average(&self, side: usize, values: &[f64]) -> Result<Vec<f64>> {
        // Shifted to be positive, the values can join the scalings in the log domain.
        let least = -simd::extremes(values).0;
        let [shift] = if side == 1 { self.kernel.cost().comm().max([least]) } else { [least] };
        let mut input = vec![0.0; values.len()];
        bulk::for_chunks(&mut input, |span, input| {
            input.iter_mut().zip(&values[span.clone()]).for_each(|(input, x)| *input = x + shift);
            simd::ln(input);
            simd::axpy(1.0, &self.scales[1 - side][span], input);
        });
        let mut out = vec![0.0; self.log_sums[side].len()];
        [Kernel::log_apply, Kernel::log_apply_transpose][side](&self.kernel, &input, &mut out)?;
        bulk::axpy(-1.0, &self.log_sums[side], &mut out);
        bulk::for_chunks(&mut out, |_, out| simd::exp(out));
        out.iter_mut().for_each(|mean| *mean -= shift);
        Ok(out)
    }
}

pub(crate) struct Correction<'a> {
    /// From the merged rows to the columns as they are.
    bridge: Coupling<'a>,
    /// The coarse problem's plan, and its dual evaluated there.
    coarse: Coupling<'a>,
    dual: Dual<'a>,
}

impl Dual<'_> {
    /// The number of columns in the coarsest copy.
    pub fn coarsest(&self) -> usize {
        self.correction.as_ref().map_or(self.level.target.len(), |inner| inner.dual.coarsest())
    }
}

impl<'a> Correction<'a> {
    pub fn new(bridge: Coupling<'a>, log_target: &[f64], dual: Dual<'a>) -> Result<Self> {
        let (kernel, u) = (&dual.kernel, bridge.scales[0].clone());
        let coarse = Coupling::new(kernel.cost(), kernel.reg(), u, ACCURACY)?;
        let coarse = coarse.with_columns(&dual.marginals.log_columns)?;
        Ok(Self { bridge: bridge.with_columns(log_target)?, coarse, dual })
    }

    /// Adds `T·(I − T)⁻¹·step` to `step`, for a problem with these column `weights` and this `γ`.
    /// `I − T` is a diffusion whose rate goes with `γ`, so the coarse copy may have a larger one.
    pub fn improve(&mut self, step: &mut [f64], weights: &[f64], reg: f64) -> Result<()> {
        let reach =
            OUTLIER * step.iter().zip(weights).map(|(x, weight)| weight * x.abs()).sum::<f64>();
        let tamed: Vec<f64> = step.iter().map(|x| x.max(-reach).min(reach)).collect();
        let coarse_reg = self.dual.kernel.reg();
        let mut on_rows = self.bridge.average(0, &tamed)?;
        let mut on_columns = self.coarse.average(1, &on_rows)?;
        match &mut self.dual.correction {
            Some(inner) => inner.improve(&mut on_columns, &self.dual.level.target, coarse_reg)?,
            None => self.invert(&mut on_columns)?,
        }
        bulk::axpy(1.0, &self.coarse.average(0, &on_columns)?, &mut on_rows);
        bulk::axpy(coarse_reg / reg, &self.bridge.average(1, &on_rows)?, step);
        Ok(())
    }

    /// `values ← (I − T)⁻¹·values` on the coarse columns, less the constant that changes no plan.
    fn invert(&mut self, values: &mut [f64]) -> Result<()> {
        let (Dual { kernel, marginals, .. }, coarse) = (&mut self.dual, &self.coarse);
        let sums: Vec<f64> =
            marginals.log_columns.iter().map(|log| log.exp().max(1e-300)).collect();
        let mean = simd::dot(&sums, values);
        let residual = values.iter().zip(&sums).map(|(x, sum)| sum * (x - mean)).collect();
        let (mut hessian, mut outcome) = (kernel.hessian(), Ok(()));
        let mut gram = |x: &[f64], out: &mut [f64]| match &mut hessian {
            Some(hessian) => hessian.gram(x, out),
            None => {
                let means = coarse.average(1, &coarse.average(0, x)?)?;
                bulk::combine(out, &sums, &means, |sum, mean| sum * mean);
                Ok(())
            }
        };
        let product = &mut |x: &[f64], out: &mut [f64]| {
            if let Err(error) = gram(x, out) {
                outcome = Err(error);
                out.fill(f64::NAN);
            }
            for ((out, x), sum) in out.iter_mut().zip(x).zip(&sums) {
                *out = (1.0 + DAMPING) * sum * x - *out;
            }
        };
        let by_sums =
            &mut |x: &[f64], out: &mut [f64]| bulk::combine(out, x, &sums, |x, sum| x / sum);
        conjugate::solve(product, by_sums, residual, values, FORCING, &|done| done < MOST_PRODUCTS);
        outcome
    }
}
