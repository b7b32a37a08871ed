//! Gradients of a regularised plan and of its cost, by implicit differentiation.
//!
//! For a function with the gradient `G` in the plan, let `α = 1 + γ/ρ₁` and `β = 1 + γ/ρ₂`, and let
//! `λ` and `μ` solve `α·λᵢ = E[G − μ | i]` and `β·μⱼ = E[G − λ | j]`, with means under the plan. Then
//! its gradient in the cost is `P∘(λ ⊕ μ − G)/γ`, and in the source's weights `α·λ·exp(−f/ρ₁)`.

use std::ops::Range;

use super::{Plan, PlanParts, Solution};
use crate::cost::Cost;
use crate::coupling::bands::{Band, sweep};
use crate::coupling::chain_rule::ChainRule;
use crate::engine::Engine;
use crate::operator::{Matrix, conjugate};
use crate::{Error, Report, Result, Settings, Status, check, simd};

/// Up to this many entries (256 MiB), the plan is stored for the products of the linear solve.
const STORED_ENTRIES: f64 = 33_554_432.0;
/// The linear solve aims this far below the tolerance, since its matrix is ill-conditioned.
const HEADROOM: f64 = 1e-2;
/// The share of the size of `G` that rounding leaves in the residual.
const ROUNDING: f64 = 1e-13;
/// The diagonal cancels in a column that owns its rows. This share of the column's mass stays.
const LEAST_DIAGONAL: f64 = 1e-8;

/// The gradients of one function of a plan, with respect to all that the plan was found from.
///
/// ```
/// use slalom::{Matrix, Settings, Transport};
///
/// let (weights, settings) = ([0.5, 0.5], Settings::default());
/// let cost = Matrix::row_major(&[0.0, 1.0, 1.0, 0.0], 2, 2)?;
/// let solution = Transport::new(&weights, &weights, cost)?.solve(1.0, &settings)?;
/// let gradient = solution.cost_sensitivity(&settings)?.matrix_gradient()?;
/// // A price on every pair is paid by all of the mass.
/// assert!((gradient.iter().sum::<f64>() - 1.0).abs() < 1e-9);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sensitivity<'s> {
    solution: &'s Solution<'s>,
    /// Whether the function is `⟨C, P⟩`, which also depends on the cost directly.
    direct: bool,
    /// `G`, and `λ` and `μ`. An unregularised plan does not move with the cost, and has none.
    adjoint: Option<(Cost<'s>, [Vec<f64>; 2])>,
    report: Report,
}

impl Solution<'_> {
    /// The gradients of [`cost`](Self::cost). Those of the objective need no such solve.
    ///
    /// It takes a linear solve, whose steps each read every entry of the plan. Of the settings,
    /// the tolerance, the time limit and the interrupt apply.
    pub fn cost_sensitivity(&self, settings: &Settings<'_>) -> Result<Sensitivity<'_>> {
        if self.lower().is_some() {
            let report = self.report;
            return Ok(Sensitivity { solution: self, direct: true, adjoint: None, report });
        }
        Sensitivity::new(self, self.plan.cost.clone(), true, settings)
    }

    /// Likewise for any function of a regularised plan, given its `gradient` in the plan's entries.
    pub fn plan_sensitivity<'s>(
        &'s self,
        gradient: impl Into<Matrix<'s>>,
        settings: &Settings<'_>,
    ) -> Result<Sensitivity<'s>> {
        let (gradient, (rows, columns)) = (Cost::from(gradient.into()), self.plan.shape());
        check::length("gradient", rows, gradient.shape().0)?;
        check::length("gradient", columns, gradient.shape().1)?;
        Sensitivity::new(self, gradient, false, settings)
    }
}

impl<'s> Sensitivity<'s> {
    fn new(
        solution: &'s Solution<'s>,
        gradient: Cost<'s>,
        direct: bool,
        settings: &Settings<'_>,
    ) -> Result<Self> {
        let (plan, problem) = (&solution.plan, &solution.problem);
        if solution.lower().is_some()
            || plan.parts.row_masses.is_empty()
            || !problem.comm.is_serial()
        {
            let reason = "only the last plan of a regularised solve in one process has gradients";
            return Err(Error::invalid("plan", reason));
        }
        if problem.mass.is_some() {
            let reason = "of a partial plan, only the objective has gradients";
            return Err(Error::invalid("mass", reason));
        }
        let engine = Engine::new(settings)?;
        let stiffness = problem.penalties.map(|penalty| 1.0 + solution.reg / penalty);
        let rows = Conditional::new(plan.cost.clone(), solution.reg, plan.parts.log_scales.clone());
        let (mut mu, masses, error) =
            rows.solve(&gradient, &plan.parts.row_masses, stiffness, &engine)?;
        if problem.is_balanced() {
            let mean = simd::dot(&mu, &masses) / masses.iter().sum::<f64>();
            mu.iter_mut().for_each(|mu| *mu -= mean);
        }
        let lambda = rows.means(&gradient, &mu, stiffness[0])?;
        // A column without mass is not in the system, and follows from the rows.
        if masses.contains(&0.0) {
            let sources = problem.source.iter().zip(solution.potentials().0);
            let u = sources.map(|(weight, f)| weight.ln() + f / solution.reg).collect();
            let columns = Conditional::new(plan.cost.transposed(), solution.reg, u);
            let means = columns.means(&gradient.transposed(), &lambda, stiffness[1])?;
            (0..mu.len()).filter(|&at| masses[at] == 0.0).for_each(|at| mu[at] = means[at]);
        }
        let status = engine.halt().unwrap_or(Status::Stalled).measured(error <= engine.tol());
        let report = engine.report(status).with_error(error);
        Ok(Self { solution, direct, adjoint: Some((gradient, [lambda, mu])), report })
    }

    /// How the linear solve ended. Its error is the residual over the spread of `G` within rows.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// As [`Solution::weight_gradients`].
    pub fn weight_gradients(&self) -> (Vec<f64>, Vec<f64>) {
        let Solution { problem, potentials, reg, .. } = self.solution;
        let Some((_, multipliers)) = &self.adjoint else { return self.solution.weight_gradients() };
        problem.through_normalization([0, 1].map(|side| {
            let (penalty, terms) = (problem.penalties[side], multipliers[side].iter());
            let slope =
                |(lambda, f): (&f64, &f64)| (1.0 + reg / penalty) * (-f / penalty).exp() * lambda;
            terms.zip(&potentials[side]).map(slope).collect()
        }))
    }

    /// As [`Solution::point_gradients`].
    pub fn point_gradients(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        if self.adjoint.is_none() {
            return self.solution.point_gradients();
        }
        let (geometry, cost) = (self.solution.problem.geometry()?, &self.solution.plan.cost);
        let matrix = |rows: Range<usize>, out: &mut [f64]| {
            self.solution.plan.write_rows(rows.start, out).map(|()| self.weigh(rows, out))
        };
        Ok(ChainRule::new(&geometry, [0, 1])?.by_rows(cost, &matrix)?.into())
    }

    /// As [`Solution::matrix_gradient`].
    pub fn matrix_gradient(&self) -> Result<Vec<f64>> {
        let mut entries = self.solution.matrix_gradient()?;
        self.weigh(0..self.solution.plan.shape().0, &mut entries);
        Ok(entries)
    }

    /// Turns rows of the plan into those of the gradient in the cost.
    fn weigh(&self, rows: Range<usize>, entries: &mut [f64]) {
        let Some((gradient, [lambda, mu])) = &self.adjoint else { return };
        let (direct, inverse) = (f64::from(self.direct), 1.0 / self.solution.reg);
        with_rows(gradient, rows, entries, |row, entries, slopes| {
            for ((entry, slope), mu) in entries.iter_mut().zip(slopes).zip(mu) {
                *entry *= direct + (lambda[row] + mu - slope) * inverse;
            }
        });
    }
}

/// Shows `work` each of these rows of a plan beside that of `gradient`, which is zero where the
/// plan is, since a forbidden pair's cost is infinite.
fn with_rows(
    gradient: &Cost<'_>,
    rows: Range<usize>,
    entries: &mut [f64],
    mut work: impl FnMut(usize, &mut [f64], &[f64]),
) {
    const HEIGHT: usize = 16;
    let columns = gradient.shape().1;
    let mut slopes = vec![0.0; entries.len().min(HEIGHT * columns)];
    for (first, entries) in rows.step_by(HEIGHT).zip(entries.chunks_mut(HEIGHT * columns)) {
        let slopes = &mut slopes[..entries.len()];
        gradient.fill(first..first + entries.len() / columns, slopes);
        for (slope, entry) in slopes.iter_mut().zip(&*entries) {
            *slope = if *entry == 0.0 { 0.0 } else { *slope };
        }
        let pairs = entries.chunks_exact_mut(columns).zip(slopes.chunks_exact(columns));
        (first..).zip(pairs).for_each(|(row, (entries, slopes))| work(row, entries, slopes));
    }
}

/// `Q`: a plan with each row scaled to a total of 1, which rows without mass have too.
struct Conditional<'c> {
    plan: Plan<'c>,
    stored: Option<Vec<f64>>,
}

impl<'c> Conditional<'c> {
    fn new(cost: Cost<'c>, reg: f64, log_scales: Vec<f64>) -> Self {
        let row_masses = vec![1.0; cost.shape().0];
        let plan = Plan::new(cost, PlanParts::factored(reg, row_masses, log_scales));
        let stored =
            (plan.cost.entries() <= STORED_ENTRIES).then(|| plan.to_dense().ok()).flatten();
        Self { plan, stored }
    }

    fn write_rows(&self, rows: Range<usize>, out: &mut [f64]) -> Result<()> {
        let Some(stored) = &self.stored else { return self.plan.write_rows(rows.start, out) };
        out.copy_from_slice(&stored[rows.start * self.plan.shape().1..][..out.len()]);
        Ok(())
    }

    /// `E[G − other | i] / stiffness` for each row.
    fn means(&self, gradient: &Cost<'_>, other: &[f64], stiffness: f64) -> Result<Vec<f64>> {
        let work = |Band { rows, entries, row_sums, .. }: Band<'_>| {
            self.write_rows(rows.clone(), entries)?;
            with_rows(gradient, rows.clone(), entries, |row, shares, slopes| {
                let mean = simd::dot(shares, slopes) - simd::dot(shares, other);
                row_sums[row - rows.start] = mean / stiffness;
            });
            Ok(())
        };
        let [means, _] = sweep(self.plan.shape(), [1, 0], self.plan.cost.control(), &work)?;
        Ok(means)
    }

    /// Solves `β·c∘μ − Qᵀ(r∘Qμ)/α = Σᵢ rᵢ·Qᵢⱼ·(Gᵢⱼ − E[G | i]/α)`, for the row sums `r`. Returns `μ`,
    /// the column sums `c` and the relative residual.
    fn solve(
        &self,
        gradient: &Cost<'_>,
        r: &[f64],
        [alpha, beta]: [f64; 2],
        engine: &Engine<'_>,
    ) -> Result<(Vec<f64>, Vec<f64>, f64)> {
        let (shape @ (_, columns), control) = (self.plan.shape(), engine.control());
        let work = |Band { rows, entries, row_sums, column_sums }: Band<'_>| {
            self.write_rows(rows.clone(), entries)?;
            with_rows(gradient, rows.clone(), entries, |row, shares, slopes| {
                let (mean, mut spread) = (simd::dot(shares, slopes) / alpha, 0.0);
                for (at, (share, slope)) in shares.iter().zip(slopes).enumerate() {
                    let mass = r[row] * share;
                    column_sums[at] += mass * (slope - mean);
                    column_sums[columns + at] += mass;
                    column_sums[2 * columns + at] += mass * (beta - share / alpha);
                    spread += mass * (slope - mean).abs();
                }
                row_sums[2 * (row - rows.start)..][..2]
                    .copy_from_slice(&[spread, r[row] * mean.abs()]);
            });
            Ok(())
        };
        let [sizes, sums] = sweep(shape, [2, 3], &control.for_counting(), &work)?;
        let (right, masses, diagonal) =
            (&sums[..columns], &sums[columns..2 * columns], &sums[2 * columns..]);
        check::finite("gradient", right)?;
        let [spread, size] = [0, 1].map(|at| sizes.iter().skip(at).step_by(2).sum::<f64>());
        let tol = engine.tol().max(ROUNDING);
        let scale = (spread + size * ROUNDING / tol / HEADROOM).max(f64::MIN_POSITIVE);

        let product = &mut |mu: &[f64], out: &mut [f64]| {
            let sums =
                sweep(shape, [1, 1], control, &|Band { rows, entries, column_sums, .. }| {
                    let band = match &self.stored {
                        Some(stored) => &stored[rows.start * columns..rows.end * columns],
                        None => self.write_rows(rows.clone(), entries).map(|()| &*entries)?,
                    };
                    for (row, shares) in rows.zip(band.chunks_exact(columns)) {
                        simd::axpy(r[row] * simd::dot(shares, mu) / alpha, shares, column_sums);
                    }
                    Ok(())
                });
            // A halted product is zero, which ends the conjugate gradients.
            let Ok([_, sums]) = sums else { return out.fill(0.0) };
            (0..columns).for_each(|at| out[at] = beta * masses[at] * mu[at] - sums[at]);
        };
        let precondition = &mut |residual: &[f64], out: &mut [f64]| {
            for (at, out) in out.iter_mut().enumerate() {
                *out = residual[at]
                    / diagonal[at].max(LEAST_DIAGONAL * masses[at]).max(f64::MIN_POSITIVE);
            }
        };
        let (mut mu, mut residual) = (vec![0.0; columns], vec![0.0; columns]);
        let forcing = HEADROOM * tol * scale / simd::absolute_sum(right).max(f64::MIN_POSITIVE);
        let more = |products: u64| products < 200 + 20 * columns as u64;
        conjugate::solve(product, precondition, right.to_vec(), &mut mu, forcing, &more);
        product(&mu, &mut residual);
        simd::axpy(-1.0, right, &mut residual);
        Ok((mu, masses.to_vec(), simd::absolute_sum(&residual) / scale))
    }
}
