//! `min F(x)` subject to `Ax = b`, for a strongly convex `F`, solved through its dual.
//!
//! Bring an [`Objective`] and an [operator](crate::operator), and see [`Constrained`].

mod coupled;
mod disjoint;
mod dual;
mod farkas;
mod gram;
mod layout;
mod objective;
mod partition;
mod primal;
mod progress;
mod rows;
mod search;
mod solution;
mod system;

pub use objective::{Entropy, FullQuadratic, Objective, Quadratic, Values};
pub use partition::Blocks;
pub use solution::Solution;

use crate::control::Control;
use crate::engine::Engine;
use crate::operator::LinearOperator;
use crate::{Error, Method, Result, Settings, Status, check};
use dual::{Dual, Pause};

/// The relative distance from `x(λ)` that rounding may have carried a converged `x`. The objective
/// is then off by its square.
const MOST_DRIFT: f64 = 1e-5;
/// The most stages that begin again, after such drift, a stall or a move of the goal.
const MOST_RESTARTS: u32 = 5;

/// `min F(x)` subject to `Ax = b`.
///
/// `F` must be strongly convex on its domain. The rows of `A` may be redundant, empty or badly
/// scaled. Constraints that cannot be met end as [`Status::Infeasible`], with a
/// [proof](Solution::certificate).
///
/// ```
/// use slalom::problem::constrained::{Constrained, Entropy};
/// use slalom::{Settings, operator::Matrix};
///
/// // The least biased die whose mean is 4.5.
/// let moments = [[1.0; 6], [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]];
/// let moments = Matrix::row_major(moments.as_flattened(), 2, 6)?;
/// let problem = Constrained::new(Entropy::default(), moments, &[1.0, 4.5])?;
/// let solution = problem.solve(&Settings::default().tol(1e-10))?;
/// assert!(solution.report().converged() && (solution.x()[5] - 0.3475).abs() < 1e-4);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct Constrained<'a> {
    objective: Box<dyn Objective + 'a>,
    operator: Box<dyn LinearOperator + 'a>,
    b: &'a [f64],
    blocks: Blocks,
}

impl<'a> Constrained<'a> {
    /// Checks that the three fit together. The objective and the operator may be references.
    pub fn new(
        objective: impl Objective + 'a,
        operator: impl LinearOperator + 'a,
        b: &'a [f64],
    ) -> Result<Self> {
        let (rows, columns) = operator.shape();
        check::length("rhs", rows, b.len())?;
        check::finite("rhs", b)?;
        check::room("the variables", 10.0 * columns as f64, "check the matrix's shape")?;
        objective.check(columns)?;
        Ok(Self {
            objective: Box::new(objective),
            operator: Box::new(operator),
            b,
            blocks: Blocks::Auto,
        })
    }

    /// How the rows are split into blocks. Default: [`Blocks::Auto`].
    pub fn blocks(self, blocks: Blocks) -> Self {
        Self { blocks, ..self }
    }

    /// Solves until the relative [residual](Solution::residual) is within the tolerance. A warm
    /// start holds the [multipliers](Solution::multipliers) of a similar problem.
    pub fn solve(&self, settings: &Settings<'_>) -> Result<Solution> {
        let mut engine = Engine::new(settings)?;
        let (method, tol, brake) = (engine.method(), engine.tol(), Some(engine.control().clone()));
        let stop = || brake.as_ref().is_some_and(Control::is_stopped);
        let mut start =
            engine.warm_start().map_or_else(|| vec![0.0; self.b.len()], <[f64]>::to_vec);
        check::length("warm_start", self.b.len(), start.len())?;
        check::finite("warm_start", &start)?;
        let mut dual = Dual::new(self, tol, method != Method::Aam, engine.averages(), &stop)?;
        dual.check_rows()?;
        if method != Method::Aam && dual.layout.is_whole() {
            dual.reconcile()?;
        }
        if engine.warm_start().is_none() {
            dual.layout
                .survey
                .forcing
                .iter()
                .for_each(|&(row, multiplier)| start[row] = multiplier);
        }

        let (origin, mut restarts) = (start.clone(), 0);
        let status = loop {
            dual.demand.alone = dual.is_newton() && !method.is_primal_dual();
            if dual.demand.alone {
                engine.set_method(Method::Am);
            }
            let mut point = dual.begin(&start);
            let status = match engine.run(&mut dual, &mut point, tol) {
                // The multipliers have run so far off that the rounding of Aᵀλ overflows x.
                Err(Error::NotFinite { .. }) if dual.has_run_off() => Status::Stalled,
                outcome => outcome?,
            };
            let drifted = status == Status::Converged
                && dual.demand.alone
                && dual.drift()? > MOST_DRIFT.max(tol);
            if status != Status::Stalled && !drifted {
                break status;
            }
            if matches!(dual.pause, None | Some(Pause::Idle)) {
                dual.look()?;
            }
            let resumed = start != origin;
            start.copy_from_slice(&origin);
            restarts += 1;
            match dual.pause.take() {
                Some(Pause::Unreachable(proof))
                    if restarts <= MOST_RESTARTS && dual.concede(&proof) => {}
                Some(Pause::Join | Pause::Idle) | None
                    if method == Method::Aam && !dual.layout.is_whole() =>
                {
                    dual.layout.join();
                    if !dual.has_wandered()? {
                        start.copy_from_slice(&dual.best.multipliers);
                    }
                }
                // Newton steps may do better from the start than from where the sweeps left off.
                Some(Pause::Idle) | None if resumed && restarts <= MOST_RESTARTS => {
                    dual.layout.join()
                }
                None if drifted && restarts <= MOST_RESTARTS => {
                    start.copy_from_slice(&dual.best.multipliers)
                }
                _ if dual.certificate.is_some() => break Status::Infeasible,
                _ => break Status::Stalled,
            }
            if drifted {
                dual.best.residual = f64::INFINITY;
            }
        };
        dual.finish(engine.report(status))
    }
}

impl std::fmt::Debug for Constrained<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Constrained")
            .field("shape", &self.operator.shape())
            .field("blocks", &self.blocks)
            .finish_non_exhaustive()
    }
}
