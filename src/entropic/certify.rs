//! The one certifier: lower `γ` until a rounded plan above and a feasible dual below are close.

use super::anneal::{FIRST_REG, STAGE_TOL};
use super::bounds::{Bounds, Gap, LEAST_REG};
use crate::engine::{Assessment, Engine, Stages};
use crate::{Result, Status};

/// The least error that a round asks for.
pub(crate) const LEAST_TOL: f64 = 1e-13;

/// A problem that keeps the best bounds of the answers that it has measured.
pub(crate) trait Certify {
    fn bounds(&self) -> Bounds;

    /// Anneals down to `reg`, and solves there to `tol`.
    fn cool(&mut self, reg: f64, tol: f64, engine: &mut Engine<'_>) -> Result<Status>;

    /// Measures both bounds at `reg`, under [`Control::for_measuring`](crate::engine::Control::for_measuring).
    /// Returns `None` if no plan could be made feasible, and `Halted` if time ran out.
    fn measure_bounds(&mut self, reg: f64, engine: &mut Engine<'_>) -> Result<Option<Repair>>;
}

/// What rounding a plan onto its marginals took.
#[derive(Clone, Copy)]
pub(crate) struct Repair {
    /// The marginal error before.
    pub error: f64,
    /// By how much the cost changed.
    pub cost: f64,
}

impl Bounds {
    /// The `γ` of the first round.
    pub fn first_reg(&self, warm: bool) -> f64 {
        FIRST_REG * self.scale / if warm { 27.0 } else { 3.0 }
    }

    /// The engine is told that the bounds have met only when [`is_closed`](Self::is_closed) says so.
    /// Until `γ` is below their width, its fall is the only progress that there can be.
    fn assessment(&self, reg: f64) -> Assessment<()> {
        let (width, value) = (self.width().max(f64::MIN_POSITIVE), reg.max(self.width() / 100.0));
        let found = Assessment::new((), width, if self.is_closed() { width } else { 0.0 });
        if value == reg || width.is_infinite() { found.value(reg) } else { found }
    }
}

/// The default: anneal from `reg`, and measure the bounds wherever they are expected to have met.
/// Returns the last `γ`.
pub(crate) fn by_cooling(
    problem: &mut dyn Certify,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<(f64, Status)> {
    let mut rounds = Rounds { problem, reg, tol: STAGE_TOL, width: f64::INFINITY, repair: None };
    let (_, status) = engine.run_stages(&mut rounds)?;
    Ok((rounds.reg, status.measured(rounds.problem.bounds().is_closed())))
}

struct Rounds<'r> {
    problem: &'r mut dyn Certify,
    reg: f64,
    tol: f64,
    /// The width before this round.
    width: f64,
    repair: Option<Repair>,
}

impl Stages for Rounds<'_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        self.problem.cool(self.reg, self.tol, engine)
    }

    fn assess(&mut self, _: Status, engine: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        self.width = self.problem.bounds().width();
        self.repair = self.problem.measure_bounds(self.reg, engine)?;
        Ok(Some(self.problem.bounds().assessment(self.reg)))
    }

    /// What the repair does not explain is the blur, which falls at least as fast as `γ`. The next
    /// round aims at the goal, or as far towards it as is safe.
    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        let bounds = self.problem.bounds();
        let Some(repair) = self.repair else {
            // Forbidden pairs keep a plan from its marginals, until it all but meets them.
            let tol = self.tol;
            self.tol = (tol / 100.0).max(LEAST_TOL);
            return Ok(tol > LEAST_TOL);
        };
        let (width, reg) = (bounds.width(), self.reg);
        let (goal, idle) = (bounds.allowed().max(width / 16.0), width >= 0.95 * self.width);
        let blur = (width - repair.cost).max(width / 4.0);
        let price = (repair.cost / repair.error).max((1e-3 * bounds.scale).min(width));
        let tol = (0.25 * goal / price).min(if idle { self.tol / 4.0 } else { self.tol });
        // The blur shows no fall while γ is far above the costs that the plan pays.
        self.reg = match reg > 10.0 * width {
            true => (reg / 9.0).min(width).max(1e-4 * reg),
            false => reg * (0.6 * goal / blur).powf(0.8).clamp(1.0 / 9.0, 0.8),
        };
        self.tol = tol.max(LEAST_TOL);
        Ok(reg >= LEAST_REG * bounds.size.min(1e6 * bounds.upper.abs()).max(1e-6 * bounds.size))
    }
}

/// Runs the paper's algorithm for an accuracy `ε`, and returns its `γ`, the bounds and the status.
type Averaging<'r> = &'r mut dyn FnMut(f64, &mut Engine<'_>) -> Result<(f64, Bounds, Status)>;

/// The paper's Algorithms 3 and 5, for an optimum of about `guess`. They stop on the bounds, and
/// start again with half of `ε` if the average settles while those are apart. Returns the last `γ`.
pub(crate) fn by_averaging(
    bounds: Bounds,
    guess: f64,
    run: Averaging<'_>,
    engine: &mut Engine<'_>,
) -> Result<(f64, Status)> {
    // They take γ from the gap, so one that floating point cannot resolve would get them nowhere, and
    // the default stands in for it.
    let (mut expected, least) = (bounds, LEAST_REG * bounds.size);
    expected.upper = guess.abs().min(bounds.size);
    if expected.allowed() < least {
        expected.gap = Gap::default();
    }
    let eps = expected.allowed().clamp(least, bounds.scale);
    let mut halving = Halving { run, eps, reg: 0.0, bounds };
    engine.set_average(true);
    let (_, status) = engine.run_stages(&mut halving)?;
    Ok((halving.reg, status))
}

struct Halving<'h> {
    run: Averaging<'h>,
    eps: f64,
    reg: f64,
    bounds: Bounds,
}

impl Stages for Halving<'_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let status;
        (self.reg, self.bounds, status) = (self.run)(self.eps, engine)?;
        Ok(status)
    }

    fn assess(&mut self, _: Status, _: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        Ok(Some(self.bounds.assessment(self.reg).value(self.reg)))
    }

    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        self.eps /= 2.0;
        let least = LEAST_REG * self.bounds.size;
        Ok(self.reg >= least && !matches!(self.bounds.gap, Gap::Absolute(eps) if eps < least))
    }
}

/// When to measure the bounds of an average, which costs many iterations.
#[derive(Default)]
pub(crate) struct Checkpoints {
    probes: u64,
    next: u64,
}

impl Checkpoints {
    /// The stopping error of an average with this marginal `error`, for a tolerance of 1: either the
    /// bounds have met, or this `ε` has done what it can. `measure` is asked now and then, and says
    /// whether they have met.
    pub fn error(
        &mut self,
        error: f64,
        eps: f64,
        scale: f64,
        measure: impl FnOnce() -> bool,
    ) -> f64 {
        self.probes += 1;
        let unsettled = 16.0 * scale * error / eps;
        if self.probes < self.next && unsettled > 1.0 {
            return unsettled;
        }
        self.next = self.probes + 4 + self.probes / 8;
        if measure() { 0.0 } else { unsettled }
    }
}
