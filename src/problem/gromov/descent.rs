//! The stages: each solves one transport, and is kept only if it lowers the objective.
//!
//! The plain step `S ← T(P)` always does so for distances of negative type, such as Euclidean ones
//! and their squares. For other matrices a shorter one does, `S ← S + t·(T(P) − S)`, which is a step
//! of mirror descent. Near a stationary plan, longer and accelerated steps are tried first.

use super::anderson::Anderson;
use super::iterate::Iterate;
use super::model::Model;
use super::table::{Table, inner};
use crate::coupling::Plan;
use crate::engine::{Assessment, Engine, Stages};
use crate::{Result, Status};

/// The loosest and the tightest marginal error of a transport.
const LOOSEST: f64 = 1e-3;
const TIGHTEST: f64 = 1e-13;
/// A transport's marginal error, over the relative residual that it is to resolve.
const FORCING: f64 = 0.02;
/// Below this relative residual the basin is settled, and steps other than plain ones may be taken.
const NEAR: f64 = 0.05;
/// The longest step away from a saddle, and the least cosine between two residuals that lead away.
const LONGEST_STEP: f64 = 4.0;
const ALIGNED: f64 = 0.9;
/// By how much a shortened step grows with each success.
const RECOVERY: f64 = 1.2;
/// About what approximations leave of the gradient, and then of each exact residual. Steps on them
/// gain nothing below that.
const FIRST_DEFECT: f64 = 2e-4;
const LATER_DEFECT: f64 = 5e-3;

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Plain,
    Accelerated,
    /// The kept state again, solved more tightly.
    Refined,
    /// The first step after an exact gradient has changed the approximate problem.
    Corrected,
}

impl Step {
    /// Whether its iterate and the kept one are two points of one iteration.
    fn is_comparable(self) -> bool {
        matches!(self, Self::Plain | Self::Accelerated)
    }
}

/// What the stages leave.
#[derive(Default)]
pub(super) struct Progress {
    /// The last step that was kept, and if that is an approximate one, the last that was measured.
    pub kept: Option<Iterate>,
    pub measured: Option<Iterate>,
    pub steps: usize,
    pub objectives: Vec<f64>,
}

pub(super) struct Descent<'d, 'p> {
    pub model: &'d mut Model<'p>,
    reg: f64,
    start: Option<Plan<'d>>,
    /// The state to try, how it came about, and the tolerance of its transport.
    next: Option<Table>,
    step: Step,
    length: f64,
    tol: f64,
    anderson: Anderson,
    trial: Option<Iterate>,
    pub progress: Progress,
    /// Whether the approximations have proved too poor.
    is_misled: bool,
}

impl<'d, 'p> Descent<'d, 'p> {
    pub fn new(model: &'d mut Model<'p>, reg: f64, start: Option<Plan<'d>>) -> Self {
        let (next, anderson, trial, progress, is_misled) = Default::default();
        let (step, length, tol) = (Step::Plain, 1.0, LOOSEST);
        Self { model, reg, start, next, step, length, tol, anderson, trial, progress, is_misled }
    }

    fn first_state(&self, engine: &Engine<'_>) -> Result<Table> {
        let (zero, control) = (self.model.zero_state()?, engine.control());
        let Some(plan) = &self.start else { return Ok(zero) };
        Ok(self.model.gradient(&self.model.moments(plan, control)?, control)?.0)
    }

    /// How much of a difference in objective the marginal errors and rounding could hide.
    fn doubt(&self, trial: &Iterate, kept: &Iterate) -> f64 {
        self.reg * (trial.marginal_error + kept.marginal_error) + TIGHTEST * self.model.constant()
    }

    /// Takes an exact gradient, once approximate steps have gained all that they can, or are the last.
    fn measure(&mut self, is_last: bool, engine: &Engine<'_>) -> Result<()> {
        let Progress { kept, measured, objectives, .. } = &mut self.progress;
        let Some(kept) = kept.as_mut().filter(|kept| !kept.is_exact) else { return Ok(()) };
        let goal = engine.tol() * self.reg;
        let first = FIRST_DEFECT * kept.gradient_size;
        let defect = measured.as_ref().map_or(first, |last| LATER_DEFECT * last.residual_size);
        if !is_last && kept.residual_size > defect.max(goal / 4.0) {
            return Ok(());
        }
        self.model.correct(kept, goal.max(kept.residual_size) / 4.0, engine.control())?;
        objectives.push(kept.objective);
        let (last, kept) = (measured.replace(kept.clone()), kept.clone());
        self.is_misled = last.is_some_and(|last| {
            kept.residual_size > goal.max(last.residual_size / 2.0)
                || kept.objective > last.objective + self.doubt(&kept, &last)
        });
        self.step = Step::Corrected;
        Ok(())
    }

    /// Whether `trial` has a lower objective. A difference that the marginal errors could hide is
    /// judged by the trapezoid rule on `dF = ⟨T − S, dP⟩`, in which nothing cancels.
    fn improves(&self, trial: &Iterate, kept: &Iterate) -> bool {
        if (trial.objective - kept.objective).abs() > self.doubt(trial, kept) {
            return trial.objective < kept.objective;
        }
        trial.residual_size < kept.residual_size / 2.0 || {
            let moved = trial.moments.quadratic.less(&kept.moments.quadratic);
            inner(&trial.residual, &moved) + inner(&kept.residual, &moved) <= 0.0
        }
    }

    fn keep(&mut self, trial: Iterate) {
        if let Some(kept) = self.progress.kept.as_ref().filter(|_| self.step.is_comparable()) {
            let grows = trial.residual_size > kept.residual_size;
            let is_aligned = || {
                inner(&trial.weighed, &kept.weighed)
                    > ALIGNED * trial.residual_size * kept.residual_size
            };
            let (before, escapes) = (self.length, grows && is_near(&trial) && is_aligned());
            self.length =
                if escapes { LONGEST_STEP.min(2.0 * before) } else { (RECOVERY * before).min(1.0) };
            if grows && self.step == Step::Plain {
                self.anderson.clear();
            } else {
                let mut next = trial.state.less(&kept.state);
                next.add(self.length, &trial.residual);
                next.add(-self.length, &kept.residual);
                self.anderson.record(&next, &trial.weighed.less(&kept.weighed));
            }
        }
        let Progress { steps, objectives, .. } = &mut self.progress;
        *steps += usize::from(self.step != Step::Refined);
        if trial.is_exact {
            objectives.truncate(*steps - 1);
            objectives.push(trial.objective);
        }
        (self.progress.kept, self.step) = (Some(trial), Step::Plain);
    }

    /// After a step that failed: a plainer one, a better look at where it began, or a shorter one.
    fn retreat(&mut self, kept_error: f64) {
        self.anderson.clear();
        if self.step == Step::Accelerated || self.length > 1.0 {
            (self.step, self.length) = (Step::Plain, self.length.min(1.0));
        } else if kept_error > 3.0 * self.tol {
            self.step = Step::Refined;
        } else {
            self.length /= 2.0;
        }
    }
}

fn is_near(iterate: &Iterate) -> bool {
    iterate.residual_size < NEAR * iterate.gradient_size
}

impl Stages for Descent<'_, '_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let state = self.next.take().map_or_else(|| self.first_state(engine), Ok)?;
        let limits = [self.reg, self.tol];
        let (trial, status) =
            Iterate::solve(self.model, state, limits, self.progress.kept.as_ref(), engine)?;
        self.trial = trial;
        Ok(status)
    }

    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<()>>> {
        match (self.trial.take(), &self.progress.kept) {
            (Some(trial), Some(kept))
                if self.step.is_comparable() && !self.improves(&trial, kept) =>
            {
                self.retreat(kept.marginal_error);
            }
            (Some(trial), _) => self.keep(trial),
            (None, _) => {}
        }
        self.measure(!status.may_continue(), engine)?;
        Ok(self.progress.kept.as_ref().map(|kept| {
            let error = kept.marginal_error.max(kept.residual_size / self.reg);
            let tol = if kept.is_exact && kept.is_measured { engine.tol() } else { -1.0 };
            Assessment::new((), error, tol).value(kept.objective)
        }))
    }

    fn advance(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        let Some(kept) = self.progress.kept.as_ref().filter(|_| !self.is_misled) else {
            return Ok(false);
        };
        let mut next = kept.state.clone();
        if kept.residual_size <= engine.tol() * self.reg && self.model.defect.is_none() {
            // Only the marginals, or their measurement, are left.
            self.step = Step::Refined;
        }
        if self.step != Step::Refined {
            next.add(self.length, &kept.residual);
            if self.step == Step::Plain
                && is_near(kept)
                && self.length <= 1.0
                && self.anderson.correct(&mut next, &kept.weighed)
            {
                self.step = Step::Accelerated;
            }
        }
        if self.step == Step::Accelerated {
            // A step against the gradient heads for a saddle.
            let mut step = next.less(&kept.state);
            self.model.weigh(&mut step);
            if inner(&step, &kept.weighed) <= 0.0 {
                self.anderson.clear();
                self.step = Step::Plain;
                return self.advance(engine);
            }
        }
        let resolved = kept.residual_size.max(engine.tol() * self.reg) * self.length.min(1.0);
        self.tol = (FORCING * resolved / kept.gradient_size.max(self.reg)).clamp(TIGHTEST, LOOSEST);
        self.next = Some(next);
        Ok(true)
    }

    /// Where approximations fail, the solve begins again without them.
    fn retry(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        let was_approximate = self.model.make_exact();
        if was_approximate {
            (self.next, self.anderson, self.progress, self.is_misled) = Default::default();
            (self.step, self.length, self.tol) = (Step::Plain, 1.0, LOOSEST);
        }
        Ok(was_approximate)
    }

    /// Each failed step takes up to three stages to halve.
    fn patience(&self) -> u64 {
        30
    }
}
