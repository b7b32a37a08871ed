//! The multimarginal dual, with the point at which annealing has left it.
//!
//! The tensor is a matrix whose columns are the last marginal's points. One fused pass gives its row
//! and column sums, and every other block is minimised on the row sums alone.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::{factor, solve};
use faer::{Mat, MatMut, Par};

use super::axes::{Axes, pairs};
use crate::cost::Cost;
use crate::coupling::{Plan, PlanParts};
use crate::engine::{Control, Engine, Problem, error_at};
use crate::entropic::Anneal;
use crate::entropic::weights::{logs, magnitude, misses, rescale, secant_curvature};
use crate::kernel::{Kernel, Marginals, RowMasses};
use crate::{Result, Status, simd};

/// The most variables for which the dense Hessian is factored, so that a time limit can be kept.
const NEWTON_VARIABLES: usize = 2500;
/// What forming the Hessian costs in iterations, and its factor's flops in the time of one entry.
const HESSIAN_ITERATIONS: f64 = 4.0;
const FLOPS_AN_ENTRY: f64 = 10.0;
/// The Hessian is singular along shifts between the potentials, so some damping must stay.
const LEAST_DAMPING: f64 = 1e-12;

pub(super) struct Dual<'a> {
    kernel: Kernel<'a>,
    axes: Axes,
    /// All marginals' weights, as the variables lie. They are positive, and each marginal totals 1.
    weights: Vec<f64>,
    log_weights: Vec<f64>,
    /// The logarithms of the plan's marginals, likewise, and of its row sums.
    log_sums: Vec<f64>,
    rows: Vec<f64>,
    /// Whether `rows`, and the last marginal's sums, are those of the current point.
    fresh: (bool, bool),
    /// Below this, the value proves that no plan exists.
    floor: f64,
    highest_cost: f64,
    value: f64,
    /// The last block of the point evaluated last.
    columns: Vec<f64>,
    marginals: Marginals,
    scratch: Vec<f64>,
    /// All marginals' potentials, in the units of the cost.
    pub potential: Vec<f64>,
}

impl<'a> Dual<'a> {
    pub fn new(
        cost: Cost<'a>,
        axes: Axes,
        weights: Vec<f64>,
        reg: f64,
        control: &Control<'a>,
    ) -> Result<Self> {
        let mut kernel = cost.kernel(reg)?;
        kernel.set_control(control);
        Ok(Self {
            kernel,
            potential: vec![0.0; weights.len()],
            highest_cost: cost.extent()?.high,
            axes,
            log_weights: logs(&weights),
            log_sums: vec![0.0; weights.len()],
            weights,
            rows: Vec::new(),
            fresh: (false, false),
            floor: f64::NEG_INFINITY,
            value: 0.0,
            columns: Vec::new(),
            marginals: Marginals::default(),
            scratch: Vec::new(),
        })
    }

    /// `u = ln a + f/γ`
    pub fn point(&self, reg: f64) -> Vec<f64> {
        self.potential.iter().zip(&self.log_weights).map(|(f, log)| log + f / reg).collect()
    }

    /// Takes up a potential, with each marginal's shifted to a mean of zero, which changes no plan.
    pub fn set_potential(&mut self, mut potential: Vec<f64>) {
        for span in (0..=self.axes.last()).map(|axis| self.axes.span(axis)) {
            let mean = simd::dot(&potential[span.clone()], &self.weights[span.clone()]);
            potential[span].iter_mut().for_each(|f| *f -= mean);
        }
        self.potential = potential;
    }

    /// Finds the row sums and the last marginal of the plan, scaled to a total of 1. Returns the
    /// logarithm of the total that it had.
    fn pass(&mut self, u: &[f64]) -> Result<f64> {
        let last = self.axes.span(self.axes.last());
        self.axes.offsets(u, &mut self.rows);
        let masses = RowMasses::Tilted { offsets: &self.rows, power: 1.0, shift: 0.0 };
        let log_target = &self.log_weights[last.clone()];
        self.kernel.pass(&u[last.clone()], masses, log_target, &mut self.marginals)?;
        simd::axpy(1.0, &self.marginals.log_rows, &mut self.rows);
        self.scratch.clone_from(&self.rows);
        let log_total = simd::log_sum_exp(&mut self.scratch);
        self.log_sums[last.clone()].copy_from_slice(&self.marginals.log_columns);
        self.rows.iter_mut().chain(&mut self.log_sums[last]).for_each(|log| *log -= log_total);
        self.fresh = (true, true);
        Ok(log_total)
    }

    fn reduce(&mut self, axis: usize) {
        let out = &mut self.log_sums[self.axes.span(axis)];
        self.axes.reduce(axis, &self.rows, out, &mut self.scratch);
    }
}

impl Problem for Dual<'_> {
    fn blocks(&self) -> Vec<usize> {
        self.axes.sizes.clone()
    }

    fn evaluate(&mut self, u: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let linear = simd::dot(&self.weights, u);
        if !linear.is_finite() {
            return Ok(f64::INFINITY);
        }
        let value = self.pass(u)? - linear;
        (0..self.axes.last()).for_each(|axis| self.reduce(axis));
        u[self.axes.span(self.axes.last())].clone_into(&mut self.columns);
        misses(&self.log_sums, &self.weights, gradient);
        self.value = value + 1e-12 * magnitude(&self.weights, u);
        Ok(value)
    }

    fn magnitude(&self, u: &[f64]) -> f64 {
        1.0 + magnitude(&self.weights, u)
    }

    /// Rescales one marginal, which lowers `φ` by `KL(weights ‖ sums)`.
    fn minimize_block(&mut self, axis: usize, u: &mut [f64]) -> Result<Option<f64>> {
        let (span, leading) = (self.axes.span(axis), axis < self.axes.last());
        if !(if leading { self.fresh.0 } else { self.fresh.1 }) {
            self.pass(u)?;
        }
        if leading {
            self.reduce(axis);
        }
        let (weights, log_sums) = (&self.weights[span.clone()], &self.log_sums[span.clone()]);
        let (step, decrease) =
            rescale(weights, &self.log_weights[span.clone()], log_sums, &mut u[span]);
        if leading {
            self.axes.spread(axis, &step, &mut self.rows);
        }
        self.fresh = (leading, false);
        Ok(Some(decrease))
    }

    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(simd::absolute_sum(gradient))
    }

    fn infeasible(&mut self, _: &[f64], _: &[f64]) -> Result<bool> {
        Ok(self.value < self.floor)
    }

    fn newton_cost(&mut self) -> Option<f64> {
        let (size, (rows, columns)) = (self.weights.len(), self.kernel.cost().shape());
        let factoring = (size as f64).powi(3) / 3.0 / FLOPS_AN_ENTRY;
        (size <= NEWTON_VARIABLES)
            .then(|| HESSIAN_ITERATIONS + factoring / (rows as f64 * (columns as f64 + 50.0)))
    }

    /// For a gradient whose blocks each sum to zero, the Hessian acts as the matrix that has the
    /// plan's marginals on its diagonal, and its two-marginal sums beside it.
    fn newton(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let mut row_masses = self.rows.clone();
        simd::exp(&mut row_masses);
        let (reg, log_scales) = (self.kernel.reg(), self.columns.clone());
        let parts = PlanParts::factored(reg, row_masses, log_scales);
        let wanted: Vec<_> =
            (0..=self.axes.last()).flat_map(|l| (0..l).map(move |k| (k, l))).collect();
        let pairs = pairs(&Plan::new(self.kernel.cost().clone(), parts), &self.axes, &wanted)?;

        // Scaled to a unit diagonal.
        let size = gradient.len();
        let scale = |at: usize| {
            let (log_sum, weight) = (self.log_sums[at], self.weights[at]);
            let curvature = secant_curvature(log_sum.exp(), weight, self.log_weights[at] - log_sum);
            (curvature + damping.max(LEAST_DAMPING) * weight).sqrt().recip()
        };
        let scales: Vec<f64> = (0..size).map(scale).collect();
        let mut hessian = Mat::identity(size, size);
        let axes = &self.axes;
        let table = |&(k, l): &_| axes.span(k).flat_map(move |i| axes.span(l).map(move |j| (i, j)));
        for ((i, j), mass) in wanted.iter().flat_map(table).zip(pairs) {
            // Subnormal numbers would slow the factorisation down.
            let entry = mass * scales[i] * scales[j];
            hessian[(j, i)] = if entry > 1e-30 { entry } else { 0.0 };
        }
        if stop() {
            return Ok(false);
        }
        let room = factor::cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        let mut buffer = MemBuffer::new(room);
        let (stack, exact, tuning) =
            (MemStack::new(&mut buffer), Default::default(), Default::default());
        if factor::cholesky_in_place(hessian.as_mut(), exact, Par::Seq, stack, tuning).is_err() {
            return Ok(false);
        }
        simd::bulk::combine(direction, gradient, &scales, |slope, scale| -slope * scale);
        let column = MatMut::from_column_major_slice_mut(direction, size, 1);
        solve::solve_in_place(hessian.as_ref(), column, Par::Seq, stack);
        direction.iter_mut().zip(&scales).for_each(|(step, scale)| *step *= scale);
        Ok(true)
    }
}

impl Anneal for Dual<'_> {
    fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        self.kernel.set_reg(reg, accuracy)?;
        // Any plan P has φ ≥ −⟨C, P⟩/γ − Σ P ln P ≥ −max C/γ. The rest is room for rounding.
        let bound = self.highest_cost / reg;
        self.floor = -bound - 1e-9 * bound.abs() - 1e-3;
        Ok(())
    }

    fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        let (reg, mut point) = (self.kernel.reg(), self.point(self.kernel.reg()));
        let status = engine.run(self, &mut point, tol)?;
        let potential = point.iter().zip(&self.log_weights).map(|(u, log)| reg * (u - log));
        self.set_potential(potential.collect());
        Ok(status)
    }

    fn marginal_error(&mut self) -> Result<f64> {
        let point = self.point(self.kernel.reg());
        error_at(self, &point)
    }
}
