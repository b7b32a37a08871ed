//! The entropic problem between two marginals, which transport and its relatives all solve.
//!
//! | | |
//! |---|---|
//! | blocks | the row potential `u`, solved inside the oracle, and the column potential `v` |
//! | value | `⟨a, L⟩ − ⟨b, v⟩`, with `Lᵢ = ln Σⱼ exp(vⱼ − Cᵢⱼ/γ)` |
//! | gradient | `s − b`, where `s` holds the column sums of the plan with exact rows |
//! | block minimiser | `v ← v + ln(b/s)`, which lowers the value by `KL(b ‖ s)` |

pub(crate) mod annealing;
mod correction;
mod dual;
pub(crate) mod instance;
pub(crate) mod joint;
mod measure;
pub(crate) mod regularized;
mod shortage;
mod solution;

pub use solution::Solution;

use super::on_pool;
use super::weights::same_total;
use crate::control::Communicator;
use crate::cost::Cost;
use crate::engine::Engine;
use crate::error::unless_halted;
use crate::{Error, Result, check, memory};
use instance::Instance;

/// What a solve holds for each row and for each column, beside any stored kernel.
const BYTES_A_POINT: [f64; 2] = [150.0, 300.0];

/// Two marginals and a cost, to be solved on an [`Engine`] that is already running: as one stage of a
/// plug-in, under its limits and with its counts. For a solve of its own, and for the problem's
/// definition, see [`Transport`](crate::Transport).
///
/// ```
/// use slalom::engine::Engine;
/// use slalom::entropic::Pair;
/// use slalom::{Cost, Settings};
///
/// let (mut engine, weights) = (Engine::new(&Settings::default())?, [0.5, 0.5]);
/// let cost = |shift: f64| Cost::from_fn(2, 2, move |i, j| f64::from(i != j) + shift);
/// let first = Pair::new(&weights, &weights, cost(0.0))?.solve(0.01, 1e-3, None, &mut engine)?;
/// let warm = Some(first.potentials().1);
/// let second = Pair::new(&weights, &weights, cost(1.0))?.solve(0.01, 1e-9, warm, &mut engine)?;
/// assert!(second.report().converged() && (second.cost() - 1.0).abs() < 1e-9);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct Pair<'a> {
    pub(crate) source: &'a [f64],
    pub(crate) target: &'a [f64],
    /// The cost as it was given, which knows its points, and the same made quick to read.
    pub(crate) given: Cost<'a>,
    pub(crate) cost: Cost<'a>,
    /// The totals of the weights as they were given.
    pub(crate) totals: [f64; 2],
    /// The total that both sides are scaled to, if any.
    pub(crate) rescaled: Option<f64>,
    /// `ρ₁` and `ρ₂`.
    pub(crate) penalties: [f64; 2],
    /// The mass that is to move, if the weights are only limits. The transport plug-in sees to that.
    pub(crate) mass: Option<f64>,
    pub(crate) comm: Communicator<'a>,
}

impl<'a> Pair<'a> {
    /// As [`Transport::new`](crate::Transport::new).
    pub fn new(source: &'a [f64], target: &'a [f64], cost: impl Into<Cost<'a>>) -> Result<Self> {
        Self::among(Communicator::default(), source, target, cost.into())
    }

    pub(crate) fn among(
        comm: Communicator<'a>,
        source: &'a [f64],
        target: &'a [f64],
        cost: Cost<'a>,
    ) -> Result<Self> {
        let own_totals = || {
            let (rows, columns) = cost.shape();
            if (rows, columns) != (source.len(), target.len()) {
                let (sources, targets) = (source.len(), target.len());
                let reason = format!(
                    "it has {rows} rows and {columns} columns, for {sources} source and {targets} target weights"
                );
                return Err(Error::invalid("cost", reason));
            }
            let bytes = BYTES_A_POINT[0] * rows as f64 + BYTES_A_POINT[1] * columns as f64;
            memory::require("transport between this many points", bytes, memory::FEWER_POINTS)?;
            let idle = !comm.is_serial() && source.iter().all(|&weight| weight == 0.0);
            let own = if idle { 0.0 } else { check::weights("source", source)? };
            Ok([own, check::weights("target", target)?])
        };
        let [own, target_total] = comm.all_ok(own_totals())?;
        let source_total = check::weights("source", &comm.sum([own]))?;
        let columns = target.len() as f64;
        let digest =
            target.iter().zip(1..).map(|(weight, at)| weight / target_total * f64::from(at)).sum();
        let ends = comm.max([columns, -columns, target_total, -target_total, digest, -digest]);
        if ends.chunks(2).any(|ends| ends[0] != -ends[1]) {
            return Err(Error::invalid("target", "the members of the team have different ones"));
        }
        let (cost, given) = (cost.cached(), cost);
        // A cost that takes long to read is checked in the solve, under its limits.
        if cost.is_quick_to_check() || !comm.is_serial() {
            comm.all_ok(cost.extent())?;
        }
        let (totals, penalties) = ([source_total, target_total], [f64::INFINITY; 2]);
        let (rescaled, mass) = (None, None);
        Ok(Self { source, target, given, cost, totals, rescaled, mass, penalties, comm })
    }

    /// As [`Transport::normalize`](crate::Transport::normalize).
    pub fn normalize(self) -> Self {
        Self { rescaled: Some(1.0), ..self }
    }

    /// As [`Transport::unbalanced`](crate::Transport::unbalanced).
    pub fn unbalanced(self, source: f64, target: f64) -> Result<Self> {
        let penalties = [source, target];
        if let Some(penalty) = penalties.iter().find(|penalty| penalty.is_nan() || **penalty <= 0.0)
        {
            return Err(Error::invalid("unbalanced", format!("must be positive, not {penalty}")));
        }
        Ok(Self { penalties, ..self })
    }

    /// Solves at `γ = reg` to a marginal error of `tol`, from the target potential `warm` if there is
    /// one. The solution's report has the engine's counts so far.
    pub fn solve(
        &self,
        reg: f64,
        tol: f64,
        warm: Option<&[f64]>,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'a>> {
        self.solve_or_estimate([reg, tol], warm, true, engine)
    }

    /// [`solve`](Self::solve) for a step that is not the last, in about two thirds of the time.
    ///
    /// Where it can, it leaves out the fresh measurement. The status and all numbers are then those
    /// of the last pass, right to about `tol/100` or to single precision, and the plan holds the
    /// stored kernel to read its rows from. So this must not decide that an answer has converged.
    pub fn estimate(
        &self,
        reg: f64,
        tol: f64,
        warm: Option<&[f64]>,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'a>> {
        self.solve_or_estimate([reg, tol], warm, false, engine)
    }

    fn solve_or_estimate(
        &self,
        [reg, tol]: [f64; 2],
        warm: Option<&[f64]>,
        measures: bool,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'a>> {
        self.comm.all_ok(check::positive("reg", reg).and(check::tolerance(tol)))?;
        self.run(reg, engine, |instance, engine| {
            self.comm.all_ok(self.cost.check_reg(reg))?;
            let warm = instance.warm_start(warm)?;
            let solve = if measures { regularized::solve } else { regularized::estimate };
            solve(instance, reg, tol, warm, engine)
        })
    }

    /// Sets the problem up and solves it, or answers with no plan if time runs out before there is one.
    /// `reg` is as for [`Instance::new`].
    pub(crate) fn run<'e>(
        &self,
        reg: f64,
        engine: &mut Engine<'e>,
        solve: impl FnOnce(Instance<'a>, &mut Engine<'e>) -> Result<Solution<'a>> + Send,
    ) -> Result<Solution<'a>> {
        self.attempt(reg, engine, |engine| {
            solve(Instance::new(self, reg, engine.control())?, engine)
        })
    }

    /// Runs `solve`, or answers with no plan if it is halted.
    pub(crate) fn attempt<'e>(
        &self,
        reg: f64,
        engine: &mut Engine<'e>,
        solve: impl FnOnce(&mut Engine<'e>) -> Result<Solution<'a>> + Send,
    ) -> Result<Solution<'a>> {
        // A team's calls must stay on the caller's thread.
        let work = || solve(engine);
        let found = if self.comm.is_serial() { on_pool(&self.cost, work) } else { work() };
        let empty = || Solution::empty(self, reg, engine.report(engine.halted()));
        Ok(unless_halted(found)?.unwrap_or_else(empty))
    }

    pub(crate) fn is_balanced(&self) -> bool {
        self.penalties == [f64::INFINITY; 2]
    }

    pub(crate) fn check_totals(&self) -> Result<()> {
        let [source_total, target_total] = self.totals;
        let as_given = self.is_balanced() && self.rescaled.or(self.mass).is_none();
        if as_given && !same_total(source_total, target_total) {
            return Err(Error::UnequalTotals { source_total, target_total });
        }
        Ok(())
    }

    /// The totals of the weights in the problem that is solved.
    pub(crate) fn wanted_totals(&self) -> [f64; 2] {
        match self.rescaled {
            Some(total) => [total; 2],
            None if self.is_balanced() && self.mass.is_none() => [self.totals[0]; 2],
            None => self.totals,
        }
    }
}

debug_fields!(Pair<'_>, |it| cost: it.cost, penalties: it.penalties);
