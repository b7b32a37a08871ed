//! Newton directions for the barycenter dual, by one sparse Cholesky factor.
//!
//! With the measures in rising order of weight, a move `wₗ·dₗ = zₗ − zₗ₋₁` keeps `Σ wₗ vₗ` for any
//! `z` that is zero at both ends. With a variable `yₗ` for each row too, the second-order term is
//! `Σₗ Σᵢⱼ Pₗᵢⱼ (yₗᵢ + zₗⱼ − zₗ₋₁ⱼ)² / 2wₗ`. Only neighbours in that order meet, so the work grows
//! linearly with the measures, and no light measure's terms cancel those of a heavy one.

use super::dual::{Dual, Part};
use crate::coupling::{Plan, PlanParts};
use crate::entropic::secant_curvature;
use crate::kernel::Kernel;
use crate::operator::LinearOperator;
use crate::operator::cholesky::Cholesky;
use crate::{Result, simd};

/// The most plan entries and flops of one step, which keep it short enough for a time limit.
pub(super) const MOST_ENTRIES: f64 = 3e6;
pub(super) const MOST_FLOPS: f64 = 6e9;
/// Entries below this share of their row may be left out to make a step affordable.
const MOST_SHARE: f64 = 1e-4;
/// The Hessian is singular along shifts of a potential, so some damping must stay.
pub(super) const LEAST_DAMPING: f64 = 1e-13;
/// After this many steps at one `γ`, momentum gets another turn, and the next steps count double.
const STEPS_IN_A_ROW: i32 = 50;

/// What is known of a step's size at the present `γ`.
#[derive(Default)]
pub(super) struct Newton {
    /// The share of its row below which an entry is left out, whatever the damping.
    least_share: f64,
    /// The steps asked for.
    steps: i32,
    /// The last step's entries and flops.
    work: Option<[f64; 2]>,
    /// The point evaluated last, if the plans are small enough to be formed afresh from it.
    pub point: Option<Vec<f64>>,
}

impl Newton {
    pub fn new(entries: f64) -> Self {
        Self { point: (entries <= MOST_ENTRIES).then(Vec::new), ..Self::default() }
    }

    /// At a smaller `γ` the plans are sparser, so a step that was too large gets another chance.
    pub fn forget_failures(&mut self) {
        (self.least_share, self.steps) = (0.0, 0);
    }
}

/// A step with these entries and flops, in passes over a kernel of this size. Times are in
/// nanoseconds. Far from the answer it takes dozens of steps, so long ones count for more.
pub(super) fn cost_in_passes([entries, flops]: [f64; 2], points: f64, pairs: f64) -> f64 {
    let pass = 40.0 * points + (0.3 * pairs).min(300.0 * points);
    let step = 200.0 * points + 50.0 * entries + flops / 20.0;
    3.0 + step / pass * (step / 1e6).clamp(1.0, 10.0)
}

/// For each column, the rows and masses of the entries of a plan.
pub(super) type Columns = Vec<Vec<(usize, f64)>>;

/// The entries above `share` of their row, in the plan that has these row masses at `v`.
pub(super) fn plan_columns(
    kernel: &Kernel<'_>,
    v: &[f64],
    masses: &[f64],
    share: f64,
) -> Result<Columns> {
    let parts = PlanParts::factored(kernel.reg(), masses.to_vec(), v.to_vec());
    let mut columns = vec![Vec::new(); v.len()];
    for (&mass, (i, j)) in &Plan::from_parts(kernel.cost().clone(), parts)?.to_sparse(share)? {
        columns[j].push((i, mass));
    }
    Ok(columns)
}

impl Dual<'_, '_> {
    /// What a step is expected to take, in passes. Until one has been taken the plans count as dense.
    pub(super) fn step_cost(&mut self) -> Option<f64> {
        let mut stored = self.parts.iter_mut().map(|part| &mut part.kernel);
        let known = self.newton.point.is_some()
            || (!self.instance.batched && stored.all(|kernel| kernel.hessian().is_some()));
        let width = self.instance.width() as f64;
        let rows: f64 = self.parts.iter().map(|part| part.kernel.shape().0 as f64).sum();
        let columns = width * self.parts.len() as f64;
        let flops = width * width * (2.0 * rows + 2.0 * columns);
        let dense = [(rows * width).min(MOST_ENTRIES), flops.min(MOST_FLOPS)];
        let cost = cost_in_passes(self.newton.work.unwrap_or(dense), rows + columns, rows * width);
        (known && self.instance.comm.is_serial() && self.newton.least_share <= MOST_SHARE)
            .then_some(cost * 2f64.powi(self.newton.steps / STEPS_IN_A_ROW))
    }

    /// Writes the damped Newton direction at the point evaluated last, if it is affordable.
    pub(super) fn newton_direction(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
    ) -> Result<bool> {
        let (instance, width) = (self.instance, self.instance.width());
        let weight = |at: usize| instance.measures[at].weight;
        let mut order: Vec<usize> = (0..self.parts.len()).collect();
        order.sort_by(|&l, &k| weight(l).total_cmp(&weight(k)));
        self.newton.steps += 1;
        if self.newton.steps % STEPS_IN_A_ROW == 0 {
            return Ok(false);
        }
        // The engine's damping is the error times a factor, which falls while steps succeed.
        let error = self.own_sum(|m| m.error_weight, |span| simd::absolute_sum(&gradient[span]));
        let dampings = [damping.max(LEAST_DAMPING), (damping / error).min(1.0)];
        let Some(mut factor) = self.factor(&order, dampings)? else { return Ok(false) };

        let slopes = |at: usize| &gradient[at * width..][..width];
        let rows = instance.measures.iter().map(|measure| measure.masses.len()).sum();
        let mut solution = vec![0.0; rows];
        for pair in order.windows(2) {
            solution
                .extend(slopes(pair[1]).iter().zip(slopes(pair[0])).map(|(next, own)| next - own));
        }
        factor.solve(&mut solution);
        direction.fill(0.0);
        for (pair, z) in order.windows(2).zip(solution[rows..].chunks(width)) {
            for (&at, sign) in pair.iter().zip([1.0, -1.0]) {
                simd::axpy(sign / weight(at), z, &mut direction[at * width..][..width]);
            }
        }
        Ok(true)
    }

    /// Factors the system with as many of the entries that matter as is affordable.
    fn factor(&mut self, order: &[usize], dampings: [f64; 2]) -> Result<Option<Cholesky>> {
        loop {
            let share = (0.01 * dampings[0]).min(MOST_SHARE).max(self.newton.least_share);
            if share > MOST_SHARE || self.control.is_stopped() {
                return Ok(None);
            }
            if let Some(plans) = self.plans(share)? {
                let (starts, places, values) = self.assemble(order, &plans, dampings);
                let mut factor = Cholesky::analyze(starts, places)?;
                if factor.flops() <= MOST_FLOPS {
                    self.newton.work = Some([values.len() as f64 / 2.0, factor.flops()]);
                    return Ok(factor.factor(&values).is_ok().then_some(factor));
                }
            }
            self.newton.least_share = 1e3 * share;
        }
    }

    /// Each plan's entries above `share` of their row, unless they are too many.
    fn plans(&mut self, share: f64) -> Result<Option<Vec<Columns>>> {
        let (width, mut plans, mut count) = (self.instance.width(), Vec::new(), 0.0);
        for (at, Part { measure, kernel, .. }) in self.parts.iter_mut().enumerate() {
            if let Some(hessian) = kernel.hessian().filter(|_| !self.instance.batched) {
                let mut columns = vec![Vec::new(); width];
                hessian.entries(share, |i, j, mass| {
                    count += 1.0;
                    columns[j].extend((count <= MOST_ENTRIES).then_some((i, mass)));
                });
                plans.push(columns);
            } else if let Some(point) = &self.newton.point {
                let v = &point[at * width..][..width];
                plans.push(plan_columns(kernel, v, &measure.masses, share)?);
            }
        }
        Ok((count <= MOST_ENTRIES && plans.len() == self.parts.len()).then_some(plans))
    }

    /// The upper triangle in compressed columns. All of `y` comes before `z`.
    fn assemble(
        &self,
        order: &[usize],
        plans: &[Columns],
        [damping, factor]: [f64; 2],
    ) -> (Vec<usize>, Vec<usize>, Vec<f64>) {
        let (measures, width) = (&self.instance.measures, self.instance.width());
        let (mut first_rows, mut values) = (Vec::new(), Vec::new());
        for measure in measures {
            first_rows.push(values.len());
            values.extend(measure.masses.iter().map(|mass| mass / measure.weight));
        }
        let entries = |at: usize, j: usize| plans[at][j].iter();
        let curvature = |at: usize, j: usize| {
            let (log_sum, log_mean) = (self.parts[at].marginals.log_columns[j], self.log_mean()[j]);
            let sum = log_sum.exp().max(entries(at, j).map(|entry| entry.1).sum());
            // What a column takes from rows that it has to itself cannot grow, and there only a long
            // step gets anywhere.
            let (mean, ratio) = (log_mean.exp().max(sum), log_mean - log_sum);
            let held = |&(i, mass): &(usize, f64)| mass / sum * (mass / measures[at].masses[i]);
            let free = if ratio > 1.0 { 1.0 - entries(at, j).map(held).sum::<f64>() } else { 0.0 };
            let slope = sum + free.max(factor) * (secant_curvature(sum, mean, ratio) - sum);
            (slope + damping * mean).max(1e-300) / measures[at].weight
        };
        let mut places: Vec<usize> = (0..values.len()).collect();
        let mut starts: Vec<usize> = (0..=values.len()).collect();
        for (link, pair) in order.windows(2).enumerate() {
            for j in 0..width {
                for (&at, sign) in pair.iter().zip([1.0, -1.0]) {
                    for &(i, mass) in entries(at, j) {
                        places.push(first_rows[at] + i);
                        values.push(sign * mass / measures[at].weight);
                    }
                }
                let (own, lighter) = (starts.len() - 1, curvature(pair[0], j));
                if link > 0 {
                    places.push(own - width);
                    values.push(-lighter);
                }
                places.push(own);
                values.push(lighter + curvature(pair[1], j));
                starts.push(places.len());
            }
        }
        (starts, places, values)
    }
}
