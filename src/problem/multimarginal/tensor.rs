//! The solve on a dense cost tensor, and the fresh measurement of its answer.

use super::Multimarginal;
use super::axes::Axes;
use super::dual::Dual;
use super::solution::{Coupling, Solution};
use crate::cost::Cost;
use crate::coupling::{Plan, PlanParts};
use crate::engine::{Engine, Problem};
use crate::entropic::on_pool;
use crate::entropic::schedule::{COOLING, FIRST_REG, STAGE_TOL, WARM_ENOUGH, accuracy, stages};
use crate::entropic::schedule::{MARGIN, verdict};
use crate::entropic::weights::{LEAST_SHARE, logs};
use crate::kernel::RowMasses;
use crate::{Result, Status, simd};

/// The answer for totals of 1.
pub(super) fn solve<'a>(
    problem: &Multimarginal<'a>,
    cost: &Cost<'a>,
    reg: f64,
    warm: Option<Vec<&[f64]>>,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    cost.check_reg(reg)?;
    let axes = Axes::new(problem.marginals.iter().map(|side| side.len()).collect());
    let mut whole = Whole { cost, axes, weights: problem.shares().concat(), reg };
    whole.weights.iter_mut().filter(|share| **share < LEAST_SHARE).for_each(|share| *share = 0.0);
    let warm = warm.map(|warm| warm.concat());
    on_pool(cost, || whole.solve(warm, engine))
}

/// The problem with all its points, those without weight too.
struct Whole<'w, 'a> {
    cost: &'w Cost<'a>,
    axes: Axes,
    weights: Vec<f64>,
    reg: f64,
}

impl<'a> Whole<'_, 'a> {
    fn solve(&self, warm: Option<Vec<f64>>, engine: &mut Engine<'_>) -> Result<Solution<'a>> {
        let (reg, tol, extent) = (self.reg, engine.tol(), self.cost.extent()?);
        let support: Vec<usize> =
            (0..self.weights.len()).filter(|&at| self.weights[at] > 0.0).collect();
        // A point whose sum is zero here has no allowed entry.
        let stranded = |logs: Vec<f64>| support.iter().any(|&at| logs[at] == f64::NEG_INFINITY);
        if extent.forbids && stranded(self.transforms(&logs(&self.weights))?) {
            return Ok(self.empty(engine));
        }
        let mut dual = self.dual(&support)?;
        let mut potential = vec![0.0; support.len()];
        let mut hottest = COOLING * FIRST_REG * extent.range;
        if let Some(warm) = warm {
            potential = dual.centred(support.iter().map(|&at| warm[at]).collect());
            // No answer's potential is so far out, and such a start would only cost digits.
            let reach = 1e3 * extent.range;
            potential.iter_mut().for_each(|f| *f = f.max(-reach).min(reach));
            let mut gradient = vec![f64::INFINITY; support.len()];
            dual.retune(reg, accuracy(STAGE_TOL))?;
            dual.evaluate(&dual.to_point(&potential, reg), &mut gradient)?;
            if simd::absolute_sum(&gradient) <= WARM_ENOUGH {
                hottest = 0.0;
            }
            engine.control().count_passes(1.0);
        }

        dual.kernel.set_control(&engine.control().part(0.0));
        let (mut stages, mut status) =
            (stages(hottest, reg, MARGIN * tol).into_iter(), Status::Converged);
        while let Some((reg, tol)) = stages.next().filter(|_| status.may_continue()) {
            dual.retune(reg, accuracy(tol))?;
            let mut point = dual.to_point(&potential, reg);
            status = engine.run(&mut dual, &mut point, tol)?;
            potential = dual.to_potential(&point, reg);
        }
        if status == Status::Infeasible {
            return Ok(self.empty(engine));
        }
        let mut u = vec![f64::NEG_INFINITY; self.weights.len()];
        support.iter().zip(dual.to_point(&potential, reg)).for_each(|(&at, value)| u[at] = value);
        drop(dual);
        self.measure(u, status, engine)
    }

    /// The dual on the points that have weight.
    fn dual(&self, support: &[usize]) -> Result<Dual<'a>> {
        let (axes, mut offsets) = (&self.axes, Vec::new());
        let count = |axis| self.weights[axes.span(axis)].iter().filter(|&&a| a > 0.0).count();
        let present = |logs: &[f64]| -> Vec<u32> {
            (0..logs.len() as u32).filter(|&at| logs[at as usize].is_finite()).collect()
        };
        let log_weights = logs(&self.weights);
        axes.offsets(&log_weights, &mut offsets);
        let columns = present(&log_weights[axes.span(axes.last())]);
        let kept = Axes::new((0..=axes.last()).map(count).collect());
        let weights = support.iter().map(|&at| self.weights[at]).collect();
        let cost = self.cost.subset(&present(&offsets), &columns);
        Dual::new(cost, kept, weights, self.reg)
    }

    /// For every point, the logarithm of its marginal at `u`, less its own entry of `u`.
    fn transforms(&self, u: &[f64]) -> Result<Vec<f64>> {
        let (axes, kernel) = (&self.axes, self.cost.kernel(self.reg)?);
        let (last, mut out) = (axes.span(axes.last()), vec![0.0; u.len()]);
        let (mut log_rows, mut rows, mut scratch) =
            (vec![0.0; axes.rows()], Vec::new(), Vec::new());
        kernel.log_apply(&u[last.clone()], &mut log_rows)?;
        for axis in 0..axes.last() {
            let mut others = u.to_vec();
            others[axes.span(axis)].fill(0.0);
            axes.offsets(&others, &mut rows);
            simd::axpy(1.0, &log_rows, &mut rows);
            axes.reduce(axis, &rows, &mut out[axes.span(axis)], &mut scratch);
        }
        axes.offsets(u, &mut rows);
        kernel.log_apply_transpose(&rows, &mut out[last])?;
        Ok(out)
    }

    /// Measures the plan at `u` on the whole kernel.
    fn measure(
        &self,
        mut u: Vec<f64>,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'a>> {
        let (axes, reg, last) = (&self.axes, self.reg, self.axes.span(self.axes.last()));
        let kernel = self.cost.kernel(reg)?;
        let (mut row_masses, mut log_rows) = (Vec::new(), vec![0.0; axes.rows()]);
        kernel.log_apply(&u[last.clone()], &mut log_rows)?;
        axes.offsets(&u, &mut row_masses);
        simd::axpy(1.0, &log_rows, &mut row_masses);
        let top = simd::extremes(&row_masses).1;
        let total = simd::exp_sum(&mut row_masses, top, f64::NEG_INFINITY);
        row_masses.iter_mut().for_each(|mass| *mass /= total);
        u[axes.span(0)].iter_mut().for_each(|u| *u -= top + total.ln());

        let found = kernel.measure(&u[last.clone()], RowMasses::Fixed(&row_masses))?;
        engine.control().count_passes(2.0);
        let mut sums = vec![0.0; u.len()];
        sums[last.clone()].copy_from_slice(&found.sums);
        for (axis, start) in (0..axes.last()).map(|axis| (axis, axes.span(axis).start)) {
            (0..axes.rows()).for_each(|row| sums[start + axes.point(axis, row)] += row_masses[row]);
        }
        let error = sums.iter().zip(&self.weights).map(|(sum, weight)| (sum - weight).abs()).sum();

        // A point without weight gets the potential that it would have, given the others.
        let missing = if self.weights.contains(&0.0) { self.transforms(&u)? } else { Vec::new() };
        let potential = |at: usize| match self.weights[at] {
            0.0 => Some(-reg * missing[at]).filter(|f| f.is_finite()).unwrap_or(0.0),
            weight => reg * (u[at] - weight.ln()),
        };
        let potentials: Vec<Vec<f64>> =
            (0..=axes.last()).map(|axis| axes.span(axis).map(potential).collect()).collect();
        let cost = simd::dot(&found.mean_costs.unwrap_or_default(), &row_masses);
        let objective = simd::dot(&potentials.concat(), &sums);
        let parts =
            PlanParts { reg, row_masses, log_scales: u[last].to_vec(), ..Default::default() };
        let coupling = Coupling::Tensor(Box::new(Plan { cost: self.cost.clone(), parts }));
        let report = verdict(engine, status, error);
        Ok(Solution { coupling, potentials, cost, objective, mass: 1.0, report })
    }

    /// The plan that moves nothing, which is all there is to show for an infeasible problem.
    fn empty(&self, engine: &Engine<'_>) -> Solution<'a> {
        let plan = Plan { cost: self.cost.clone(), parts: PlanParts::default() };
        Solution {
            coupling: Coupling::Tensor(Box::new(plan)),
            potentials: self.axes.sizes.iter().map(|&size| vec![0.0; size]).collect(),
            cost: 0.0,
            objective: self.reg,
            mass: 0.0,
            report: verdict(engine, Status::Infeasible, self.axes.sizes.len() as f64),
        }
    }
}
