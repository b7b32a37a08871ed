//! Equations and a strongly convex objective: the dual as a plug-in, minimised block by block.
//!
//! `φ(λ) = ⟨λ, b⟩ + maxₓ(−F(x) − ⟨c + Aᵀλ, x⟩)` has the gradient `b − A x(λ)`. A block is a set of rows,
//! minimised [row by row](disjoint) if they share no variable and by [Newton steps](coupled) if they do.

mod coupled;
mod disjoint;
mod layout;
mod progress;
mod stages;

pub(super) use stages::solve;

use super::accuracy::{Accuracy, ROUNDING, RowSizes, largest, relative};
use super::farkas::{Certificate, Region};
use super::instance::{Answer, Instance};
use super::primal::{Curvature, Primal, apply};
use super::proofs::Proofs;
use crate::engine::Problem;
use crate::operator::{LinearOperator, norm};
use crate::simd::bulk;
use crate::{Error, Result};
use coupled::Effort;
use layout::Layout;
use progress::Progress;

/// Probes without progress that end a stage: where there is something else to try, and where not.
const PATIENCE: (u64, u64) = (250, 4000);
/// The fewest probes between two looks for a proof, for Newton steps and for sweeps.
const INTERVAL: (u64, u64) = (1, 10);
/// A point this much smaller than the objective's own minimiser is rounding, if 0 meets the rows.
const VANISHED: f64 = 1e-13;

/// Why the plug-in asks for a new stage.
enum Restart {
    /// Newton steps on all rows are expected to finish sooner.
    Join,
    /// The error has stopped falling.
    Idle,
    /// The error is down to rounding.
    Rounding,
    /// The goal is proven out of reach.
    Unreachable(Certificate),
}

struct Dual<'a> {
    instance: Instance<'a>,
    layout: Layout<'a>,
    primal: Primal<'a>,
    effort: Effort,
    /// The tolerance of this stage, and of the answer.
    tol: (f64, f64),
    /// `λ`, `Ax`, the gradient and `F(x) + ⟨c, x⟩` at the last evaluation, in the order of the rows.
    multipliers: Vec<f64>,
    product: Vec<f64>,
    gradient: Vec<f64>,
    objective: f64,
    /// Whether a block has moved since.
    moved: bool,
    /// Whether the last evaluation overflowed.
    overflowed: bool,
    /// The rows' sizes, which take a pass and so may be those of an earlier point: `sized_at` has its
    /// residual, and `best_is_sized` tells whether the best point was measured against its own.
    sizes: RowSizes<'a>,
    sized_at: f64,
    best_is_sized: bool,
    /// `‖x‖∞` below which the answer is 0, if that meets the rows.
    vanishing: Option<f64>,
    latest: Accuracy,
    best: Answer,
    /// Whether the answer is the paper's average.
    averages: bool,
    proofs: Proofs<'a>,
    restart: Option<Restart>,
    progress: Progress,
    /// `λ` at the last look for a proof.
    looked_at: Vec<f64>,
}

impl<'a> Dual<'a> {
    fn new(
        instance: Instance<'a>,
        primal: Primal<'a>,
        tol: f64,
        exact: bool,
        averages: bool,
    ) -> Result<Self> {
        let b = instance.lower;
        // Within the tolerance, this turns a problem that is barely infeasible into a solvable one.
        let goal = b.iter().zip(&instance.survey.ranges).map(|(b, row)| b.max(row.0).min(row.1));
        let zero_fits = instance.data_norms.is_none()
            && b.iter().all(|&b| b == 0.0)
            && instance.survey.bounds.iter().all(|bounds| matches!(bounds, (..=0.0, 0.0..)));
        let [multipliers, product, gradient, looked_at] =
            std::array::from_fn(|_| vec![0.0; b.len()]);
        Ok(Self {
            layout: Layout::new(instance, goal.collect(), &primal, exact)?,
            effort: Effort { exact, alone: false, enough: 0.0 },
            tol: (tol, tol),
            objective: f64::INFINITY,
            moved: false,
            overflowed: false,
            sizes: RowSizes::new(instance),
            sized_at: f64::INFINITY,
            best_is_sized: true,
            vanishing: zero_fits.then(|| VANISHED * largest(&primal.x)),
            latest: Accuracy::UNKNOWN,
            best: Answer::unmeasured(primal.x.clone(), multipliers.clone()),
            proofs: Proofs::new(instance, &primal.x)?,
            restart: None,
            progress: Progress::default(),
            instance,
            primal,
            multipliers,
            product,
            gradient,
            averages,
            looked_at,
        })
    }

    /// Whether one block with Newton steps is all there is, so that momentum has nothing to add.
    fn is_newton(&self) -> bool {
        self.layout.is_whole() && self.primal.curvature != Curvature::Unknown
    }

    fn unpack(&mut self, point: &[f64]) {
        self.layout.order.iter().zip(point).for_each(|(&i, &entry)| self.multipliers[i] = entry);
    }

    /// Measures the point that was evaluated last, or with `best` the best answer, whose product
    /// must be at hand. The rows' sizes are taken afresh where that may change the verdict.
    fn measure(&mut self, best: bool, mut afresh: bool) -> Result<(Accuracy, bool)> {
        let (b, x) = (self.instance.lower, if best { &self.best.x } else { &self.primal.x });
        let misses: Vec<f64> = self.product.iter().zip(b).map(|(ax, b)| ax - b).collect();
        let residual = norm(&misses);
        afresh = afresh
            || self.sizes.are_free()
            || residual < 1e-3 * self.sized_at
            || !(0.25..4.0).contains(&(largest(x) / self.sizes.extent));
        let mut accuracy =
            if afresh { Accuracy::default() } else { self.sizes.accuracy(&misses, b) };
        afresh |= accuracy.error() <= self.tol.0;
        if afresh {
            self.sizes.update(x, &self.product)?;
            (self.sized_at, accuracy) = (residual, self.sizes.accuracy(&misses, b));
        }
        if self.instance.data_norms.is_none() {
            // F(x) + φ(λ), less what rounding in the rows explains.
            let surplus = if best { self.best.objective - self.objective } else { 0.0 };
            let gap = surplus + bulk::dot(&self.multipliers, &self.gradient);
            let terms = self.multipliers.iter().zip(b).enumerate();
            let noise: f64 = terms.map(|(i, (y, &b))| y.abs() * self.sizes.of(i, b)).sum();
            let size = self.instance.objective_size(self.objective + surplus);
            accuracy.gap = relative((gap.abs() - ROUNDING * noise).max(0.0), size);
        }
        // The norm of the gradient at which the error, falling in step, meets the tolerance.
        self.effort.enough = norm(&self.gradient) * self.tol.0
            / accuracy.error().max(self.tol.0).max(f64::MIN_POSITIVE);
        Ok((accuracy, afresh))
    }

    /// Keeps the multipliers that were evaluated last, and the gap between them and the best `x`.
    fn keep_multipliers(&mut self) {
        let misses = self.instance.lower.iter().zip(&self.layout.goal).zip(&self.gradient);
        let terms = misses.zip(&self.multipliers).map(|(((b, goal), g), y)| y * (g + (b - goal)));
        self.best.gap = self.best.objective - self.objective + terms.sum::<f64>();
        self.best.multipliers.copy_from_slice(&self.multipliers);
    }

    /// Looks for a proof that the goal cannot be met: along the multipliers' recent drift, along
    /// the multipliers themselves, and along the residual.
    fn look_for_proof(&mut self) -> Result<()> {
        let Self { instance, layout, primal, multipliers, gradient, proofs, sizes, .. } = self;
        let drift = multipliers.iter().zip(&self.looked_at).map(|(now, then)| now - then).collect();
        let residual = gradient.iter().map(|g| -g).collect();
        self.looked_at.copy_from_slice(multipliers);
        let (variables, rows) = (&instance.survey.bounds, &layout.goal_bounds());
        let region = Region { variables, rows, x: &primal.x };
        for ray in [drift, multipliers.clone(), residual] {
            if let Some(mut proof) = proofs.farkas.prove(region, ray)? {
                if proof.sure_margin <= sizes.allowance(&proof.ray, self.tol.1) {
                    proof = proofs.farkas.sharpen(region, proof)?;
                }
                proofs.adopt(proof.ray.clone(), &primal.x, sizes)?;
                self.restart = Some(Restart::Unreachable(proof));
                break;
            }
        }
        Ok(())
    }
}

impl Problem for Dual<'_> {
    fn blocks(&self) -> Vec<usize> {
        self.layout.sizes()
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.unpack(point);
        self.overflowed = false;
        let operator: &dyn LinearOperator = self.instance.operator;
        // Without momentum this is where the last step ended, and the primal point is there already.
        let carried = std::mem::take(&mut self.moved) && self.effort.alone;
        let placed = carried || self.primal.place(operator, &self.multipliers)?;
        if placed && self.vanishing.is_some_and(|least| largest(&self.primal.x) <= least) {
            self.primal.x.fill(0.0);
        }
        if !(placed && apply(operator, &self.primal.x, &mut self.product)?) {
            self.overflowed = true;
            return Ok(f64::INFINITY);
        }
        bulk::combine(&mut self.gradient, &self.layout.goal, &self.product, |b, ax| b - ax);
        gradient.iter_mut().zip(&self.layout.order).for_each(|(out, &i)| *out = self.gradient[i]);
        // φ(λ) = ⟨λ, b − Ax⟩ − F(x) − ⟨c, x⟩
        self.objective = self.primal.value(&self.primal.x, self.primal.linear_share)?;
        Ok(bulk::dot(point, gradient) - self.objective)
    }

    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        self.overflowed = false;
        let gradient = (!std::mem::replace(&mut self.moved, true)).then_some(&self.gradient[..]);
        self.layout.minimize(block, &mut self.primal, point, gradient, self.effort)
    }

    fn error(&mut self, _point: &[f64], _gradient: &[f64]) -> Result<f64> {
        if self.averages && self.best.objective.is_finite() {
            self.keep_multipliers();
            self.latest = self.best.accuracy;
            return Ok(self.latest.error());
        }
        let (accuracy, sized) = self.measure(false, false)?;
        self.latest = accuracy;
        if accuracy.error() <= self.best.accuracy.error().max(self.tol.0) {
            (self.best.accuracy, self.best.objective, self.best_is_sized) =
                (accuracy, self.objective, sized);
            self.best.x.copy_from_slice(&self.primal.x);
            self.keep_multipliers();
        }
        Ok(accuracy.error())
    }

    fn infeasible(&mut self, _point: &[f64], _gradient: &[f64]) -> Result<bool> {
        let interval = if self.is_newton() { INTERVAL.0 } else { INTERVAL.1 };
        let may_join = !self.effort.exact && self.primal.curvature != Curvature::Unknown;
        let patience = if self.is_newton() || may_join { PATIENCE.0 } else { PATIENCE.1 };
        if self.progress.record(self.latest.rows, norm(&self.gradient), interval) {
            if self.progress.stall.idle_rounds() >= 3 * interval
                && self.best.accuracy.rows <= ROUNDING
            {
                self.restart = Some(Restart::Rounding);
                return Ok(false);
            }
            self.look_for_proof()?;
        }
        if self.progress.stall.idleness(patience) > 1.0 {
            self.restart.get_or_insert(Restart::Idle);
        }
        Ok(self.proofs.rule_out(&self.sizes, self.tol.1))
    }

    fn wants_restart(&mut self) -> bool {
        self.restart.is_some()
    }

    fn accumulate(&mut self, point: &[f64], share: f64) -> Result<()> {
        self.unpack(point);
        self.primal.place(self.instance.operator, &self.multipliers)?;
        let pairs = self.best.x.iter_mut().zip(&self.primal.x);
        pairs.for_each(|(average, x)| *average = (1.0 - share) * *average + share * x);
        if !apply(self.instance.operator, &self.best.x, &mut self.product)? {
            return Err(Error::NotFinite { what: "the product of the average" });
        }
        self.best.objective = self.primal.value(&self.best.x, self.primal.linear_share)?;
        (self.best.accuracy, self.best_is_sized) = self.measure(true, false)?;
        Ok(())
    }

    fn newton_cost(&mut self) -> Option<f64> {
        // A block too large to analyse is one that cannot be factored.
        self.layout.newton_cost(&self.primal, self.progress.probes as f64).ok()?
    }

    /// The engine expects Newton steps to pay. They get a stage of their own, because on badly
    /// scaled rows they need an exact line search and must not give way to sweeps when they falter.
    fn newton(&mut self, _: &[f64], _: f64, _: &mut [f64], _: &dyn Fn() -> bool) -> Result<bool> {
        self.restart.get_or_insert(Restart::Join);
        Ok(false)
    }
}
