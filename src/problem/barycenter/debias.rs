//! Debiased barycenters, after Janati, Cuturi and Gramfort (2020).
//!
//! With `Σ wₗ vₗ = ln d`, the barycenter is `q = d·G`, where `G = Π (Kᵀ exp uₗ)^wₗ`. The debiased one
//! also has `q = d·Kd`. So each stage solves for `v`, and between two stages a deconvolution moves
//! `Kd` towards `G`.

use super::Barycenter;
use super::annealing::Annealing;
use super::deconvolution::Deconvolution;
use crate::control::Control;
use crate::cost::Cost;
use crate::engine::{Assessment, Engine, Stages};
use crate::entropic::anneal::STAGE_TOL;
use crate::entropic::{Anneal, Annealer};
use crate::{Error, Result, Status};

/// Each half of a round cuts its own error to this share of the mismatch. Less means fewer and
/// longer rounds.
const REDUCTION: f64 = 0.25;
/// Rounds in a row that may fail to lower the error.
const PATIENCE: u64 = 200;
/// Below this error, a stage that stalls has met rounding, and more rounds gain nothing.
const ROUNDING_ERROR: f64 = 1e-12;
/// About this many pairs of points are checked for symmetry.
const SAMPLED_PAIRS: f64 = 1e5;

/// The cost among the barycenter's own points.
pub(super) fn self_cost<'p>(
    problem: &'p Barycenter<'_>,
    control: &Control<'p>,
) -> Result<Cost<'p>> {
    let (Some(given), Some(stored)) = (&problem.given, &problem.common) else {
        return Err(Error::invalid("debias", "needs one cost for all measures"));
    };
    // A function of two points that is asymmetric is so nearly everywhere, and a few rows show it.
    let (cost, stride) = match given.self_costs() {
        Some([_, own]) => (own.clone(), (own.entries() / SAMPLED_PAIRS) as usize + 1),
        None => (stored.clone(), 1),
    };
    let ((rows, columns), slack) = (cost.shape(), 1e-6 * stored.extent()?.range);
    let mirrored = |i: usize, j: usize| {
        let (there, back) = (cost.entry(i, j), cost.entry(j, i));
        there == back || (there - back).abs() <= slack
    };
    let mut checked = (0..rows).rev().step_by(stride).take_while(|_| !control.is_stopped());
    if rows == columns
        && checked.all(|i| cost.entry(i, i).is_finite() && (0..i).all(|j| mirrored(i, j)))
    {
        return Ok(cost.with_control(&control.for_measuring()));
    }
    let reason = "needs a grid, points, or a symmetric cost with a finite diagonal";
    Err(Error::invalid("debias", reason))
}

struct Debiasing<'d, 'i, 'a, 'c> {
    annealing: &'d mut Annealing<'i, 'a>,
    annealer: Annealer,
    deconvolution: &'d mut Deconvolution<'c>,
    reg: f64,
    /// What the two errors may total, and what the next stage's may be.
    tol: f64,
    stage_tol: Option<f64>,
    /// At the last assessment: `ln d`, the marginal error and `‖d·Kd − q‖₁`.
    log_d: Vec<f64>,
    error: f64,
    mismatch: f64,
    /// The least total of the two before that.
    least: f64,
    stalled: bool,
}

/// Anneals down to `reg`, and leaves the annealing at the point whose two errors total the least.
pub(super) fn solve(
    annealing: &mut Annealing<'_, '_>,
    annealer: Annealer,
    deconvolution: &mut Deconvolution<'_>,
    [reg, tol]: [f64; 2],
    engine: &mut Engine<'_>,
) -> Result<Status> {
    let mut stages = Debiasing {
        annealing,
        annealer,
        deconvolution,
        reg,
        tol,
        stage_tol: None,
        log_d: Vec::new(),
        error: f64::INFINITY,
        mismatch: f64::INFINITY,
        least: f64::INFINITY,
        stalled: false,
    };
    let (best, status) = engine.run_stages(&mut stages)?;
    if let Some(point) = best {
        annealing.point = point;
    }
    Ok(status)
}

impl Stages for Debiasing<'_, '_, '_, '_> {
    type Answer = Vec<f64>;

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let Some(tol) = self.stage_tol else {
            let status = self.annealer.cool(self.annealing, self.reg, STAGE_TOL, engine)?;
            self.annealing.set_reg(self.reg, 1e-3 * self.tol.min(STAGE_TOL))?;
            return Ok(status);
        };
        let status = self.annealing.run(tol, engine)?;
        self.stalled = status == Status::Stalled;
        Ok(status)
    }

    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<Vec<f64>>>> {
        if !status.may_continue() {
            return Ok(None);
        }
        self.least = self.least.min(self.error + self.mismatch);
        let evaluated = status == Status::Converged && !engine.method().is_primal_dual();
        let known = engine.report(status).error;
        self.error = if evaluated { known } else { self.annealing.marginal_error()? };
        let Annealing { dual, point } = &mut *self.annealing;
        self.log_d = dual.instance.mean_vector(point.chunks(dual.instance.width()));
        dual.instance.shift(point, -1.0, &self.log_d);
        let mismatch = self.deconvolution.mismatch(&mut self.log_d, dual.mean());
        dual.instance.shift(point, 1.0, &self.log_d);
        self.mismatch = mismatch?;
        Ok(Some(Assessment::new(point.clone(), self.error + self.mismatch, self.tol)))
    }

    fn advance(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        let (Annealing { dual, point }, total) = (&mut *self.annealing, self.error + self.mismatch);
        if self.stalled && total < ROUNDING_ERROR {
            return Ok(false);
        }
        let tol = (REDUCTION * self.mismatch).max(0.1 * self.tol);
        self.deconvolution.start(&mut self.log_d, dual.log_mean(), total);
        // A limit that ends this run ends the next stage too.
        engine.run(self.deconvolution, &mut self.log_d, tol / 2.0)?;
        dual.instance.center(point);
        dual.instance.shift(point, 1.0, &self.log_d);
        // The error understates how far a light measure holds the others back.
        let tol = if total < 0.98 * self.least { tol } else { tol.min(self.error / 2.0) };
        self.stage_tol = Some(tol.max(1e-3 * self.tol));
        Ok(true)
    }

    fn patience(&self) -> u64 {
        PATIENCE
    }
}
