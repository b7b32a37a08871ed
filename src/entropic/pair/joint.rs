//! The transport dual as the paper has it, in the two blocks `u` and `v`:
//! `φ(u, v) = ln Σᵢⱼ exp(uᵢ + vⱼ − Cᵢⱼ/γ) − ⟨u, a⟩ − ⟨v, b⟩`.

use super::instance::Level;
use crate::engine::{Engine, Problem};
use crate::entropic::average::{self, Average, Plans, Term};
use crate::entropic::weights::{logs, magnitude, misses, rescale};
use crate::kernel::{Kernel, Marginals, RowMasses};
use crate::{Error, Result, Status, simd};

pub(crate) struct Joint<'j, 'a> {
    kernel: &'j mut Kernel<'a>,
    rows: usize,
    /// The source weights and then the target weights, as the variables lie.
    weights: Vec<f64>,
    log_weights: Vec<f64>,
    /// The logarithms of the plan's marginals, likewise.
    log_sums: Vec<f64>,
    marginals: Marginals,
}

impl<'j, 'a> Joint<'j, 'a> {
    pub fn new(kernel: &'j mut Kernel<'a>, source: &[f64], target: &[f64]) -> Self {
        let weights = [source, target].concat();
        let (log_weights, log_sums) = (logs(&weights), vec![0.0; weights.len()]);
        let marginals = Marginals::default();
        Self { kernel, rows: source.len(), weights, log_weights, log_sums, marginals }
    }

    /// The point `(u, v)` whose plan has exact rows.
    pub fn with_exact_rows(&mut self, v: &[f64]) -> Result<Vec<f64>> {
        let (log_source, log_target) = self.log_weights.split_at(self.rows);
        let masses = RowMasses::Fixed(&self.weights[..self.rows]);
        self.kernel.pass(v, masses, log_target, &mut self.marginals)?;
        let u = log_source.iter().zip(&self.marginals.log_rows).map(|(weight, sum)| weight - sum);
        Ok(u.chain(v.iter().copied()).collect())
    }

    /// Runs a primal-dual method from `v`, which it moves, and returns the average of its plans.
    /// `judge` gives an average's stopping error, when also shown the current `v`.
    pub fn average(
        level: &Level<'_>,
        reg: f64,
        v: &mut [f64],
        tol: f64,
        engine: &mut Engine<'_>,
        judge: &mut dyn FnMut(&Average, &[f64]) -> f64,
    ) -> Result<(Average, Status)> {
        if !level.is_balanced() || !level.comm.is_serial() {
            let reason = "the paper's averaged plan needs a balanced problem in one process";
            return Err(Error::invalid("method", reason));
        }
        let (mut kernel, rows) = (level.cost.kernel(reg)?, level.source.len());
        kernel.set_control(engine.control());
        let mut joint = Joint::new(&mut kernel, &level.source, &level.target);
        let mut point = [&vec![0.0; rows], &*v].concat();
        let judge = &mut |averages: &[Average], point: &[f64]| judge(&averages[0], &point[rows..]);
        let (mut averages, status) =
            average::run(&mut joint, &mut point, tol, level.comm, engine, judge)?;
        v.copy_from_slice(&point[rows..]);
        Ok((averages.remove(0), status))
    }
}

impl Plans for Joint<'_, '_> {
    fn plans(&self) -> Vec<Term<'_>> {
        let log_sums = self.log_sums.split_at(self.rows).into();
        vec![Term { kernel: self.kernel, span: self.rows..self.weights.len(), log_sums }]
    }
}

impl Problem for Joint<'_, '_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.rows, self.weights.len() - self.rows]
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let linear = simd::dot(&self.weights, point);
        if !linear.is_finite() {
            return Ok(f64::INFINITY);
        }
        let (u, v) = point.split_at(self.rows);
        let masses = RowMasses::Tilted { offsets: u, power: 1.0, shift: 0.0 };
        self.kernel.pass(v, masses, &self.log_weights[self.rows..], &mut self.marginals)?;
        masses.logs(&self.marginals.log_rows, &mut self.log_sums[..self.rows]);
        self.log_sums[self.rows..].copy_from_slice(&self.marginals.log_columns);

        gradient.copy_from_slice(&self.log_sums);
        let log_total = simd::log_sum_exp(&mut gradient[..self.rows]);
        self.log_sums.iter_mut().for_each(|log| *log -= log_total);
        misses(&self.log_sums, &self.weights, gradient);
        Ok(log_total - linear)
    }

    fn magnitude(&self, point: &[f64]) -> f64 {
        magnitude(&self.weights, point)
    }

    /// One half of Sinkhorn's iteration, which lowers `φ` by `KL(weights ‖ sums)`. The paper's
    /// methods minimise one block for each evaluation, so the sums are current.
    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        let span = if block == 0 { 0..self.rows } else { self.rows..point.len() };
        let (weights, log_sums) = (&self.weights[span.clone()], &self.log_sums[span.clone()]);
        Ok(Some(rescale(weights, &self.log_weights[span.clone()], log_sums, &mut point[span]).1))
    }

    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(simd::absolute_sum(gradient))
    }
}
