//! The transport dual with its row block solved inside the oracle, so the engine sees only `v`.
//!
//! With `Lᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`, the function is `⟨a, L⟩ − ⟨b, v − ln b⟩`. Its gradient is `s − b`,
//! where `s` holds the column sums of the plan whose rows are exact.
//!
//! A KL penalty softens its side's mean into `ln ⟨a, exp(p·L)⟩ / p`, with `p = γ/(ρ₁ + γ)`, or
//! `ln ⟨b, exp(−q·(v − ln b))⟩ / q`, with `q = γ/ρ₂`. That is the unbalanced dual with the best
//! common shift of the potentials solved for, so both marginals still total 1.

use super::correction::Correction;
use super::instance::Level;
use super::shortage::is_short;
use crate::Result;
use crate::control::{Communicator, Control};
use crate::engine::{Problem, minimize_by_step};
use crate::entropic::weights::{excess, logs, magnitude, misses, sample_rows, secant_curvature};
use crate::kernel::{Kernel, Marginals, Measurement, RowMasses};
use crate::simd::{self, bulk};

/// Conjugate gradients do not see a column that is `exp(−this)` of the heaviest.
const LIGHT: f64 = 23.0;

/// The iteration at which a team first looks for a proof that there is no plan.
const FIRST_SUSPICION: u64 = 8;

pub(crate) struct Dual<'a> {
    pub level: Level<'a>,
    pub kernel: Kernel<'a>,
    pub marginals: Marginals,
    /// From a coarser copy, if there is one.
    pub correction: Option<Box<Correction<'a>>>,
    /// `p` and `q`.
    softness: [f64; 2],
    log_source: Vec<f64>,
    /// The column sums that the potential calls for: `b`, unless that side is soft.
    target: Vec<f64>,
    log_target: Vec<f64>,
    /// The two terms of the value, and the gradient.
    means: [f64; 2],
    gradient: Vec<f64>,
    /// Times that the engine has asked whether the problem is infeasible.
    suspicions: u64,
    /// The mass that the allowed pairs may fail to carry, within the tolerance.
    pub slack: f64,
}

/// Where the unbalanced problem's answer lies, beside the point that the engine sees.
pub(crate) struct Scale {
    /// The logarithm of the plan's mass.
    pub log_mass: f64,
    /// What to add to `v − ln b` for the target potential over `γ`.
    pub shift: f64,
}

impl<'a> Dual<'a> {
    pub fn new(level: Level<'a>, reg: f64, control: &Control<'a>) -> Result<Self> {
        let mut kernel = level.cost.kernel(reg)?;
        kernel.set_control(control);
        let log_source =
            if level.penalties[0].is_finite() { logs(&level.source) } else { Vec::new() };
        let (target, log_target) = (level.target.clone(), level.log_target.clone());
        let (marginals, softness, means, gradient) = Default::default();
        Ok(Self {
            level,
            kernel,
            marginals,
            correction: None,
            softness,
            log_source,
            target,
            log_target,
            means,
            gradient,
            suspicions: 0,
            slack: 0.0,
        })
    }

    /// Moves to another `γ`. Passes are then accurate to `accuracy`.
    pub fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        let [source, target] = self.level.penalties;
        self.softness = [reg / (source + reg), reg / target];
        self.suspicions = 0;
        self.kernel.set_reg(reg, accuracy)
    }

    /// The plan's row sums over its mass, at the point evaluated last.
    pub fn row_shares(&self) -> Vec<f64> {
        if self.softness[0] == 0.0 {
            return self.level.source.clone();
        }
        let (power, mut shares) = (self.softness[0], vec![0.0; self.log_source.len()]);
        let masses =
            RowMasses::Tilted { offsets: &self.log_source, power, shift: power * self.means[0] };
        masses.logs(&self.marginals.log_rows, &mut shares);
        simd::exp(&mut shares);
        shares
    }

    pub fn column_targets(&self) -> &[f64] {
        &self.target
    }

    /// The shift that gives both sides the same mass, at the point evaluated last.
    pub fn scale(&self) -> Scale {
        let ([p, q], [source, target]) = (self.softness, self.level.totals.map(f64::ln));
        let rows = source + p * (self.means[0] + target);
        let shift = if p + q > 0.0 { (target + q * self.means[1] - rows) / (p + q) } else { 0.0 };
        Scale { log_mass: rows + p * shift, shift }
    }

    /// Measures the plan at `v` in one pass. Its sums total 1, and are
    /// those of the whole team.
    pub fn measure(&mut self, v: &[f64]) -> Result<Measurement> {
        self.set_targets(v, &mut vec![0.0; v.len()]);
        let (p, level) = (self.softness[0], &self.level);
        let mut found = self.kernel.measure(v, row_masses(level, &self.log_source, p))?;
        if p > 0.0 {
            self.means[0] = soft_mean(&level.source, &found.log_rows, p, level.comm);
            let scale = (found.shift - p * self.means[0]).exp();
            found.sums.iter_mut().for_each(|sum| *sum *= scale);
        }
        self.marginals.log_rows.clone_from(&found.log_rows);
        Ok(found)
    }

    /// What the last pass found, for exact marginals. `v` is its point, up to a constant.
    pub fn last_pass(&self, v: &[f64]) -> Measurement {
        let Marginals { log_rows, log_columns, .. } = &self.marginals;
        let terms = self.target.iter().zip(v).zip(&self.log_target);
        let shift = self.means[1] + terms.map(|((b, v), log)| b * (v - log)).sum::<f64>();
        let log_rows = log_rows.iter().map(|log| log + shift).collect();
        let sums = log_columns.iter().map(|log| log.exp()).collect();
        Measurement { log_rows, sums, shift: 0.0, mean_costs: None, transform: None }
    }

    /// Stands in for [`measure`](Self::measure) when there is no time for a pass: every row gets the
    /// means of a few, and the columns get the sums that they should have.
    pub fn sample(&mut self, v: &[f64]) -> Measurement {
        let (mut costs, mut weights) = (vec![0.0; v.len()], vec![0.0; v.len()]);
        self.set_targets(v, &mut weights);
        let (Level { cost, source, .. }, reg) = (&self.level, self.kernel.reg());
        let (mut log_row, mut mean_cost) = (0.0, 0.0);
        for (row, share) in sample_rows(source, v.len()) {
            cost.fill(row..row + 1, &mut costs);
            let top = simd::exponents(&mut weights, &costs, v, 0.0, 1.0 / reg).max(f64::MIN);
            let sum = simd::exp_sum(&mut weights, top, -600.0).max(1.0);
            let terms = weights.iter().zip(&costs).filter(|term| *term.0 > 0.0);
            mean_cost += share * terms.map(|(weight, cost)| weight * cost).sum::<f64>() / sum;
            log_row += share * (top + sum.ln());
        }
        (self.means[0], self.marginals.log_rows) = (log_row, vec![log_row; source.len()]);
        let (log_rows, sums) = (self.marginals.log_rows.clone(), self.target.clone());
        let mean_costs = Some(vec![mean_cost; source.len()]);
        Measurement { log_rows, sums, shift: 0.0, mean_costs, transform: None }
    }

    /// A column too light to sway any row moves by a mean of the others' moves, plus its own block
    /// step. Thrown further, it costs nothing in value at first, and then spoils every later step.
    fn carry_light_columns(&self, direction: &mut [f64]) {
        let (logs, sums) = (&self.log_target, &self.marginals.log_columns);
        let light = simd::extremes(logs).1 - LIGHT;
        let heavy = (0..logs.len()).filter(|&at| logs[at].max(sums[at]) > light);
        let (low, high) = heavy
            .fold((0.0, 0.0), |(low, high), at| (direction[at].min(low), direction[at].max(high)));
        for at in (0..logs.len()).filter(|&at| logs[at].max(sums[at]) <= light) {
            let step = logs[at] - sums[at];
            direction[at] = direction[at].max(low + step.min(0.0)).min(high + step.max(0.0));
        }
    }

    /// Finds the column sums that `v` calls for, and their term of the value. Returns whether that
    /// is in range.
    fn set_targets(&mut self, v: &[f64], scratch: &mut [f64]) -> bool {
        let (q, level) = (self.softness[1], &self.level);
        bulk::combine(scratch, &level.log_target, v, |log, v| log - v);
        self.means[1] = bulk::dot(&level.target, scratch);
        let in_range = self.means[1].is_finite();
        if in_range && q > 0.0 {
            let mean = soft_mean(&level.target, scratch, q, Communicator::default());
            bulk::combine(&mut self.log_target, &level.log_target, scratch, |log, x| {
                log + q * (x - mean)
            });
            self.target.copy_from_slice(&self.log_target);
            simd::exp(&mut self.target);
            self.means[1] = mean;
        }
        in_range
    }
}

/// The rows' masses: the source weights, tilted by `power` if that side is soft.
fn row_masses<'m>(level: &'m Level<'_>, offsets: &'m [f64], power: f64) -> RowMasses<'m> {
    let tilted = RowMasses::Tilted { offsets, power, shift: 0.0 };
    if power > 0.0 { tilted } else { RowMasses::Fixed(&level.source) }
}

/// `ln ⟨weights, exp(power·values)⟩ / power`, which tends to the plain mean as `power` falls.
fn soft_mean(weights: &[f64], values: &[f64], power: f64, comm: Communicator<'_>) -> f64 {
    let (low, high, _) = simd::extremes(values);
    let [low, high] = comm.max([-low, high]);
    let terms = weights.iter().zip(values);
    if power * (high + low) < 1.0 {
        let [sum] = comm
            .sum([terms.map(|(weight, value)| weight * (power * (value - high)).exp_m1()).sum()]);
        return high + sum.ln_1p() / power;
    }
    let [sum] =
        comm.sum([terms.map(|(weight, value)| weight * (power * (value - high)).exp()).sum()]);
    high + sum.ln() / power
}

impl Problem for Dual<'_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.target.len()]
    }

    fn evaluate(&mut self, v: &[f64], gradient: &mut [f64]) -> Result<f64> {
        if !self.set_targets(v, gradient) {
            return Ok(f64::INFINITY);
        }
        let (p, level) = (self.softness[0], &self.level);
        let masses = row_masses(level, &self.log_source, p);
        self.kernel.pass(v, masses, &self.log_target, &mut self.marginals)?;
        let Marginals { log_rows, log_columns, .. } = &mut self.marginals;
        if p > 0.0 {
            let mean = soft_mean(&level.source, log_rows, p, level.comm);
            // Beside a cost such as 1e30 this cancels to noise, and no share is above 1.
            log_columns.iter_mut().for_each(|log| *log = (*log - p * mean).min(0.0));
            self.means[0] = mean;
        } else {
            self.means[0] = level.comm.sum([bulk::dot(&level.source, log_rows)])[0];
        }
        misses(&self.marginals.log_columns, &self.target, gradient);
        (*gradient).clone_into(&mut self.gradient);
        Ok(self.means[0] + self.means[1])
    }

    fn magnitude(&self, v: &[f64]) -> f64 {
        1.0 + magnitude(&self.target, v)
    }

    fn minimize_block(&mut self, _: usize, v: &mut [f64]) -> Result<Option<f64>> {
        minimize_by_step(self, v)
    }

    /// The step `ln(b/s)` surely lowers the value by `KL(b ‖ s)`. For a soft target they become
    /// `ln(b/s)/(1 + q)` and a Rényi divergence.
    fn step(&mut self, _: &[f64], step: &mut [f64]) -> Result<Option<f64>> {
        let (q, target, log_columns) =
            (self.softness[1], &self.target, &self.marginals.log_columns);
        bulk::combine(step, &self.log_target, log_columns, |target, sum| {
            (target - sum) / (1.0 + q)
        });
        let divergence = excess(target, step, -1.0 - q, |at| self.gradient[at]);
        if q == 0.0 {
            return Ok(Some(divergence));
        }
        let moved =
            excess(target, step, -q, |at| (self.log_target[at] - q * step[at]).exp() - target[at]);
        let overlap = (moved - q * divergence / (1.0 + q)).max(-1.0 + 1e-12);
        Ok(Some(-(1.0 + 1.0 / q) * overlap.ln_1p()))
    }

    /// The marginal error. A plan far lighter than the inputs is still solved to relative accuracy.
    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        let distance = bulk::sum_chunks(gradient.len(), |span| simd::absolute_sum(&gradient[span]));
        if self.level.is_balanced() {
            return Ok(distance);
        }
        let inputs = (self.level.totals[0] + self.level.totals[1]) / 2.0;
        Ok(distance * (self.scale().log_mass - inputs.ln()).clamp(0.0, 600.0).exp())
    }

    /// A team looks for a shortage at doubling intervals.
    fn infeasible(&mut self, v: &[f64], _: &[f64]) -> Result<bool> {
        self.suspicions += 1;
        let due = self.suspicions >= FIRST_SUSPICION && self.suspicions.is_power_of_two();
        let open = due && !self.level.comm.is_serial() && self.level.is_balanced();
        Ok(open && is_short(&self.level, v, self.slack)?)
    }

    fn precondition(&mut self, step: &mut [f64]) -> bool {
        let Some(correction) = &mut self.correction else { return false };
        correction.improve(step, &self.target, self.kernel.reg()).is_ok()
    }

    fn newton_cost(&mut self) -> Option<f64> {
        self.kernel.hessian().map(|hessian| hessian.newton_cost())
    }

    fn newton(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
        _: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let rows = self.row_shares();
        let Some(mut hessian) = self.kernel.hessian() else { return Ok(false) };
        let [p, q] = self.softness;
        // What a column takes from rows that it has to itself cannot grow, and adds no curvature.
        let mut held = vec![0.0; gradient.len()];
        if p + q > 0.0 {
            hessian.entries(0.5, |row, column, mass| {
                held[column] += (1.0 - p) * mass * (mass / rows[row]);
            });
        }
        let ridge = q + damping.max(1e-13);
        let curvature = |at: usize| {
            let (target, log_sum) = (self.target[at], self.marginals.log_columns[at]);
            let sum = log_sum.exp();
            let secant = secant_curvature(sum, target, self.log_target[at] - log_sum);
            let free = if held[at] > 0.0 { (1.0 - held[at] / sum).max(0.0) } else { 1.0 };
            (sum + free * (secant - sum) + ridge * target).max(1e-300)
        };
        let diagonal: Vec<f64> = (0..gradient.len()).map(curvature).collect();
        let found = hessian.newton(&diagonal, 1.0 - p, gradient, direction)?;
        // By the maximum principle no entry of the exact direction is above this. Conjugate gradients
        // are blind to light columns, and can leave them far beyond it.
        let wants = gradient.iter().zip(&self.target).map(|(slope, target)| -slope / target);
        let most = wants.fold(0.0, f64::max) / ridge;
        direction.iter_mut().for_each(|entry| *entry = entry.min(most));
        self.carry_light_columns(direction);
        Ok(found)
    }
}
