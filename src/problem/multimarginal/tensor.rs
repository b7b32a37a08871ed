//! The solve on a dense cost tensor, and the fresh measurement of its answer.

use super::Multimarginal;
use super::axes::Axes;
use super::dual::Dual;
use super::solution::{Coupling, Solution};
use crate::cost::Cost;
use crate::coupling::{Plan, PlanParts};
use crate::engine::{Control, Engine};
use crate::entropic::anneal::{COOLING, FIRST_REG, MARGIN};
use crate::entropic::weights::{LEAST_SHARE, logs, places};
use crate::entropic::{Annealer, on_pool};
use crate::error::unless_halted;
use crate::kernel::{Kernel, RowMasses};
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
    let control = engine.control().clone();
    let mut whole = Whole { cost, axes, weights: problem.shares().concat(), reg, control };
    whole.weights.iter_mut().filter(|share| **share < LEAST_SHARE).for_each(|share| *share = 0.0);
    let warm = warm.map(|warm| warm.concat());
    let found = unless_halted(on_pool(cost, || whole.solve(warm, engine)))?;
    Ok(found.unwrap_or_else(|| whole.empty(engine.halted(), engine)))
}

/// The problem with all its points, those without weight too.
struct Whole<'w, 'a> {
    cost: &'w Cost<'a>,
    axes: Axes,
    weights: Vec<f64>,
    reg: f64,
    control: Control<'w>,
}

impl<'w, 'a> Whole<'w, 'a> {
    fn solve(&self, warm: Option<Vec<f64>>, engine: &mut Engine<'_>) -> Result<Solution<'a>> {
        let (reg, tol, extent) = (self.reg, engine.tol(), self.cost.extent()?);
        let support: Vec<usize> =
            (0..self.weights.len()).filter(|&at| self.weights[at] > 0.0).collect();
        // A point whose sum is zero here has no allowed entry.
        let stranded = |logs: Vec<f64>| support.iter().any(|&at| logs[at] == f64::NEG_INFINITY);
        if extent.forbids && stranded(self.transforms(&logs(&self.weights))?) {
            return Ok(self.empty(Status::Infeasible, engine));
        }
        let mut dual = self.dual(&support)?;
        let mut annealer = Annealer::below(COOLING * FIRST_REG * extent.range);
        if let Some(warm) = warm {
            dual.set_potential(support.iter().map(|&at| warm[at]).collect());
            // No answer's potential is so far out, and such a start would only cost digits.
            let reach = 1e3 * extent.range;
            dual.potential.iter_mut().for_each(|f| *f = f.max(-reach).min(reach));
            annealer.resume(&mut dual, reg, MARGIN * tol)?;
        }
        let measure = |dual: &mut Dual<'_>, status, engine: &mut Engine<'_>| {
            if status == Status::Infeasible {
                return Ok(self.empty(status, engine));
            }
            let mut u = vec![f64::NEG_INFINITY; self.weights.len()];
            support.iter().zip(dual.point(reg)).for_each(|(&at, value)| u[at] = value);
            let unmeasured =
                || Solution { potentials: self.potentials(&u, &[]), ..self.empty(status, engine) };
            Ok(unless_halted(self.measure(u.clone(), engine))?.unwrap_or_else(unmeasured))
        };
        let (solution, status) =
            annealer.solve(&mut dual, [reg, tol], engine, measure, |found| found.report.error)?;
        let error = solution.report.error;
        let report = engine.verdict(status, error, solution.measured && error <= tol);
        Ok(Solution { report, ..solution })
    }

    /// The whole kernel, for work that goes on a little after a halt.
    fn kernel(&self) -> Result<Kernel<'w>> {
        let mut kernel: Kernel<'w> = self.cost.kernel(self.reg)?;
        kernel.set_control(&self.control.for_measuring());
        Ok(kernel)
    }

    /// The dual on the points that have weight.
    fn dual(&self, support: &[usize]) -> Result<Dual<'w>> {
        let (axes, mut offsets) = (&self.axes, Vec::new());
        let count = |axis| self.weights[axes.span(axis)].iter().filter(|&&a| a > 0.0).count();
        let present = |logs: &[f64]| places(logs.len(), |at| logs[at].is_finite());
        let log_weights = logs(&self.weights);
        axes.offsets(&log_weights, &mut offsets);
        let columns = present(&log_weights[axes.span(axes.last())]);
        let kept = Axes::new((0..=axes.last()).map(count).collect());
        let weights = support.iter().map(|&at| self.weights[at]).collect();
        let cost = self.cost.subset(&present(&offsets), &columns);
        Dual::new(cost, kept, weights, self.reg, &self.control)
    }

    /// For every point, the logarithm of its marginal at `u`, less its own entry of `u`.
    fn transforms(&self, u: &[f64]) -> Result<Vec<f64>> {
        let (axes, kernel) = (&self.axes, self.kernel()?);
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

    /// Measures the plan at `u` on the whole kernel. The report awaits the verdict.
    fn measure(&self, mut u: Vec<f64>, engine: &Engine<'_>) -> Result<Solution<'a>> {
        let (axes, reg, last) = (&self.axes, self.reg, self.axes.span(self.axes.last()));
        let kernel = self.kernel()?;
        let (mut row_masses, mut log_rows) = (Vec::new(), vec![0.0; axes.rows()]);
        kernel.log_apply(&u[last.clone()], &mut log_rows)?;
        axes.offsets(&u, &mut row_masses);
        simd::axpy(1.0, &log_rows, &mut row_masses);
        let top = simd::extremes(&row_masses).1;
        let total = simd::exp_sum(&mut row_masses, top, f64::NEG_INFINITY);
        row_masses.iter_mut().for_each(|mass| *mass /= total);
        u[axes.span(0)].iter_mut().for_each(|u| *u -= top + total.ln());

        let found = kernel.measure(&u[last.clone()], RowMasses::Fixed(&row_masses))?;
        let mut sums = vec![0.0; u.len()];
        sums[last.clone()].copy_from_slice(&found.sums);
        for (axis, start) in (0..axes.last()).map(|axis| (axis, axes.span(axis).start)) {
            (0..axes.rows()).for_each(|row| sums[start + axes.point(axis, row)] += row_masses[row]);
        }
        let error = sums.iter().zip(&self.weights).map(|(sum, weight)| (sum - weight).abs()).sum();

        let missing = if self.weights.contains(&0.0) { self.transforms(&u)? } else { Vec::new() };
        let potentials = self.potentials(&u, &missing);
        let cost = simd::dot(&found.mean_costs.unwrap_or_default(), &row_masses);
        let objective = simd::dot(&potentials.concat(), &sums);
        let parts = PlanParts::factored(reg, row_masses, u[last].to_vec());
        let coupling = Coupling::Tensor(Box::new(Plan::new(self.cost.clone(), parts)));
        let report = engine.verdict(Status::Stalled, error, false);
        Ok(Solution { coupling, potentials, cost, objective, mass: 1.0, measured: true, report })
    }

    /// `f = γ·(u − ln a)`. A point without weight gets the potential that it would have, given the
    /// others' [`transforms`](Self::transforms), if those are known.
    fn potentials(&self, u: &[f64], transforms: &[f64]) -> Vec<Vec<f64>> {
        let implied = |at: usize| transforms.get(at).map(|log| -self.reg * log);
        let potential = |at: usize| match self.weights[at] {
            0.0 => implied(at).filter(|f| f.is_finite()).unwrap_or(0.0),
            weight => self.reg * (u[at] - weight.ln()),
        };
        (0..=self.axes.last()).map(|axis| self.axes.span(axis).map(potential).collect()).collect()
    }

    /// The plan that moves nothing: all there is to show for an infeasible problem, or with no time for
    /// a pass.
    fn empty(&self, status: Status, engine: &Engine<'_>) -> Solution<'a> {
        let plan = Plan::new(self.cost.clone(), PlanParts::default());
        Solution {
            coupling: Coupling::Tensor(Box::new(plan)),
            potentials: self.axes.sizes.iter().map(|&size| vec![0.0; size]).collect(),
            cost: 0.0,
            objective: self.reg,
            mass: 0.0,
            measured: status == Status::Infeasible,
            report: engine.verdict(status, self.axes.sizes.len() as f64, false),
        }
    }
}
