//! What the engine asks of a problem.

use super::Status;
use crate::{Result, simd::bulk};

/// A smooth function `f` whose variables fall into consecutive blocks, each of which can be
/// minimised while the others stay fixed.
///
/// Three methods are required. The others have defaults, and let a plug-in be faster or say more.
///
/// A plug-in may keep what it computes in [`evaluate`](Self::evaluate). The engine calls `step`,
/// `magnitude`, `error`, `infeasible` and `newton` only at the point that it evaluated last, and
/// `minimize_block` only there or on the result of the `minimize_block` call just before.
///
/// ```
/// use slalom::engine::{Problem, Settings, minimize};
///
/// /// f(p, q) = (p − 1)² + (p − q)²
/// struct Spring;
///
/// impl Problem for Spring {
///     fn blocks(&self) -> Vec<usize> {
///         vec![1, 1]
///     }
///     fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> slalom::Result<f64> {
///         gradient[0] = 2.0 * (x[0] - 1.0) + 2.0 * (x[0] - x[1]);
///         gradient[1] = 2.0 * (x[1] - x[0]);
///         Ok((x[0] - 1.0).powi(2) + (x[0] - x[1]).powi(2))
///     }
///     fn minimize_block(&mut self, block: usize, x: &mut [f64]) -> slalom::Result<Option<f64>> {
///         x[block] = if block == 0 { (1.0 + x[1]) / 2.0 } else { x[0] };
///         Ok(None)
///     }
/// }
///
/// let (point, report) = minimize(&mut Spring, &Settings::default())?;
/// assert!(report.converged() && (point[1] - 1.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
pub trait Problem {
    /// The number of variables in each block, in the order in which they lie in a point.
    fn blocks(&self) -> Vec<usize>;

    /// Returns `f(point)` and overwrites every entry of `gradient`, which holds old values. Where
    /// `f` overflows, return `f64::INFINITY`: the engine then tries a nearer point. A long
    /// evaluation may give up with [`Error::Halted`](crate::Error::Halted), which ends the run.
    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64>;

    /// Moves one block of `point` to its minimiser, or at least downhill.
    ///
    /// Returns by how much `f` surely fell, if a formula gives that. After `None` the engine
    /// spends an evaluation to measure it.
    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>>;

    /// Writes a move from `point` that uses every block, and returns by how much it surely lowers
    /// `f`. The default returns `None`, and the engine sweeps over the blocks instead.
    fn step(&mut self, _point: &[f64], _step: &mut [f64]) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The size of the terms that cancel in `f(point)`, if they are far larger than it. The engine
    /// asks once a run, and shifts the values by it, so that their size shows their rounding.
    fn magnitude(&self, _point: &[f64]) -> f64 {
        0.0
    }

    /// The error that the tolerance bounds: by default the gradient's Euclidean norm. When the
    /// primal average is the answer, this is the error of the average as it stands.
    fn error(&mut self, _point: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(self.dot(gradient, gradient).sqrt())
    }

    /// Whether `point` has led to a proof that `f` is unbounded below, which for a dual function
    /// means that the constraints cannot be met. Asked once an iteration.
    fn infeasible(&mut self, _point: &[f64], _gradient: &[f64]) -> Result<bool> {
        Ok(false)
    }

    /// Whether the stage should end here with [`Status::Restart`], so that the next one begins without
    /// momentum, perhaps on a changed problem. Asked once an iteration, after the first step.
    fn wants_restart(&mut self) -> bool {
        false
    }

    /// Updates the paper's primal average: `x̂ ← (1 − share)·x̂ + share·x(point)`. Called only if
    /// [`Settings::average`](super::Settings::average) is set. The first share is 1.
    fn accumulate(&mut self, _point: &[f64], _share: f64) -> Result<()> {
        Ok(())
    }

    /// Turns a block step into a better guess at Newton's step, by a linear map that stays the same
    /// throughout a run, and returns whether it did. The default method's L-BFGS builds on the
    /// result, which need not be downhill.
    fn precondition(&mut self, _step: &mut [f64]) -> bool {
        false
    }

    /// What one call of [`newton`](Self::newton) would cost now, in evaluations. With `Some`, the
    /// default method turns to Newton steps when it expects them to finish sooner.
    fn newton_cost(&mut self) -> Option<f64> {
        None
    }

    /// Writes a direction that roughly solves `(H + damping·D)·direction = −gradient`, where `H` is
    /// the Hessian and `D` its natural diagonal scale. Returns whether it found one. The engine
    /// checks the direction before it moves, and adapts `damping`.
    ///
    /// Long work should poll `stop`, and return what it has once that is true.
    fn newton(
        &mut self,
        _gradient: &[f64],
        _damping: f64,
        _direction: &mut [f64],
        _stop: &dyn Fn() -> bool,
    ) -> Result<bool> {
        Ok(false)
    }

    /// The inner product in which the gradient is taken. It must be a sum over the entries.
    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        bulk::dot(left, right)
    }

    /// The trips over its operator that this problem has made so far, if it keeps a tally. It need
    /// not: a kernel or an operator that has the solve's [`Control`](super::Control) counts for
    /// itself, and otherwise the engine counts one for each evaluation and each sweep over the blocks.
    fn passes(&self) -> Option<u64> {
        None
    }

    /// For a problem shared among processes: turns this process's request to stop, which comes from
    /// its own clock or observer, into a decision that all of them take at the same point. The
    /// engine asks between any two evaluations, so the answer may lag by one and need not
    /// communicate.
    fn agree(&mut self, request: Option<Status>) -> Option<Status> {
        request
    }
}

/// [`Problem::minimize_block`] for a problem of one block, whose [`step`](Problem::step) does just that.
pub fn minimize_by_step(problem: &mut dyn Problem, point: &mut [f64]) -> Result<Option<f64>> {
    let mut step = vec![0.0; point.len()];
    let decrease = problem.step(point, &mut step);
    bulk::axpy(1.0, &step, point);
    decrease
}

/// The stopping error at `point`, which is infinite where the value is.
pub(crate) fn error_at(problem: &mut dyn Problem, point: &[f64]) -> Result<f64> {
    let mut gradient = vec![0.0; point.len()];
    match problem.evaluate(point, &mut gradient)? {
        f64::INFINITY => Ok(f64::INFINITY),
        _ => problem.error(point, &gradient),
    }
}
