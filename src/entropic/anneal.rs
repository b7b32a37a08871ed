//! The one annealer: reaching a small `γ` through larger ones, each solved roughly.

use crate::cost::{Cost, EXACT};
use crate::engine::{Assessment, Engine, Stages};
use crate::error::unless_halted;
use crate::{Result, Status, check};

/// The most that the first `γ` may be, as a share of the cost's range. There a cold start is as good
/// as any.
pub(crate) const FIRST_REG: f64 = 0.02;
/// `γ` falls by this from stage to stage. More means fewer and longer stages.
pub(crate) const COOLING: f64 = 3.0;
/// The error at which a stage hands over to the next.
pub(crate) const STAGE_TOL: f64 = 1e-2;
/// Mass that must cross a wide gap moves its potential by a few `γ` a pass, so what a stage leaves
/// misplaced takes the longer to mend the further there is to cool. Where the first `γ` is more than
/// this many times the last, stages hand over at a smaller error in proportion, down to the least.
const DEEP: f64 = 300.0;
const LEAST_STAGE_TOL: f64 = 1e-4;
/// The last stage stops a little short of the tolerance, to leave room for what its passes leave out.
pub(crate) const MARGIN: f64 = 0.97;
/// A warm start with a larger error than this is taken up at a larger `γ`.
const WARM_ENOUGH: f64 = 0.3;

/// The relative accuracy that a stage with this tolerance needs of its passes.
pub(crate) fn accuracy(tol: f64) -> f64 {
    1e-2 * tol.min(STAGE_TOL)
}

/// The error at which stages between exact marginals hand over on the way from `first_reg` to `reg`.
pub(crate) fn stage_tol(first_reg: f64, reg: f64) -> f64 {
    (STAGE_TOL * DEEP * reg / first_reg).clamp(LEAST_STAGE_TOL, STAGE_TOL)
}

/// An entropic problem that can be solved at any `γ`, from the potentials that it holds.
pub trait Anneal {
    /// Moves to another `γ`, with the same potentials in the units of the cost. Hand both arguments
    /// to [`Kernel::set_reg`](crate::kernel::Kernel::set_reg).
    fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()>;

    /// Improves the potentials with [`Engine::run`], until the marginal error is at most `tol`.
    fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status>;

    /// The marginal error of the potentials as they are. Only [`Annealer::resume`] asks, and without
    /// an answer it starts from the top.
    fn marginal_error(&mut self) -> Result<f64> {
        Ok(f64::INFINITY)
    }
}

/// Lowers `γ` by thirds in the engine's outer loop, and remembers how far it has come.
#[derive(Clone, Copy, Debug)]
pub struct Annealer {
    /// Stages before the last have a `γ` below this.
    ceiling: f64,
    /// The error at which they hand over.
    stage_tol: f64,
}

impl Annealer {
    /// For a cold start on `cost`.
    pub fn new(cost: &Cost<'_>) -> Result<Self> {
        Ok(Self::below(FIRST_REG * cost.extent()?.range))
    }

    /// For potentials that already suit a `γ` just above `reg`.
    pub(crate) fn below(reg: f64) -> Self {
        Self { ceiling: reg, stage_tol: STAGE_TOL }
    }

    /// The same with stages that hand over at this error.
    pub(crate) fn handing_over_at(self, stage_tol: f64) -> Self {
        Self { stage_tol, ..self }
    }

    pub(crate) fn ceiling(&self) -> f64 {
        self.ceiling
    }

    /// For a warm start on the way to `reg` and `tol`: skips the stages that the potentials do not need.
    pub fn resume(&mut self, problem: &mut dyn Anneal, mut reg: f64, mut tol: f64) -> Result<()> {
        check::positive("reg", reg).and(check::tolerance(tol))?;
        while COOLING * reg < self.ceiling {
            // At the accuracy of the stage to come, which then finds the kernel stored.
            problem.set_reg(reg, accuracy(tol))?;
            if !unless_halted(problem.marginal_error())?.is_some_and(|error| error > WARM_ENOUGH) {
                break;
            }
            (reg, tol) = (COOLING * reg, tol.max(self.stage_tol));
        }
        self.ceiling = self.ceiling.min(1.01 * reg);
        Ok(())
    }

    /// Anneals down to `reg`, and solves there to `tol`. A limit may leave the problem at a larger `γ`.
    pub fn cool(
        &mut self,
        problem: &mut dyn Anneal,
        reg: f64,
        tol: f64,
        engine: &mut Engine<'_>,
    ) -> Result<Status> {
        check::positive("reg", reg)?;
        check::tolerance(tol)?;
        let mut stages = vec![(reg, tol)];
        let warmer = std::iter::successors(Some(COOLING * reg), |reg| Some(COOLING * reg));
        let warmer = warmer.take_while(|&reg| reg < self.ceiling);
        stages.extend(warmer.map(|reg| (reg, tol.max(self.stage_tol))));
        Ok(engine.run_stages(&mut Cooling { annealer: self, problem, stages })?.1)
    }

    /// [`cool`](Self::cool), and then `measure` the answer and its `error` afresh at `reg`, whatever the
    /// status. If short cuts in the passes have shown after all, goes on without them.
    pub(crate) fn solve<P: Anneal, A>(
        &mut self,
        problem: &mut P,
        [reg, tol]: [f64; 2],
        engine: &mut Engine<'_>,
        mut measure: impl FnMut(&mut P, Status, &mut Engine<'_>) -> Result<A>,
        error: impl Fn(&A) -> f64,
    ) -> Result<(A, Status)> {
        let mut status = self.cool(problem, reg, MARGIN * tol, engine)?;
        let mut found = measure(problem, status, engine)?;
        if status.may_continue() && error(&found) > tol && tol > 100.0 * EXACT {
            problem.set_reg(reg, 1e-6 * accuracy(tol))?;
            status = problem.run(tol / 2.0, engine)?;
            found = measure(problem, status, engine)?;
        }
        Ok((found, status))
    }
}

struct Cooling<'c> {
    annealer: &'c mut Annealer,
    problem: &'c mut dyn Anneal,
    /// The `γ` and tolerance of each stage to come, the next one last.
    stages: Vec<(f64, f64)>,
}

impl Stages for Cooling<'_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let (reg, tol) = self.stages[self.stages.len() - 1];
        self.annealer.ceiling = 0.99 * reg;
        self.problem.set_reg(reg, accuracy(tol))?;
        self.problem.run(tol, engine)
    }

    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<()>>> {
        let [(_, tol)] = self.stages[..] else { return Ok(None) };
        Ok(status.may_continue().then(|| Assessment::new((), engine.report(status).error, tol)))
    }

    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        self.stages.pop();
        Ok(!self.stages.is_empty())
    }
}
