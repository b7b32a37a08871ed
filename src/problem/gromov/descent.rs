//! The stages: each solves one transport, and is kept only if it lowers the objective.
//!
//! The plain step `S ← T(P)` always does so for distances of negative type, such as Euclidean ones
//! and their squares. For other matrices a shorter one does, `S ← S + t·(T(P) − S)`, which is a step
//! of mirror descent. Near a stationary plan, longer and accelerated steps are tried first.

use super::anderson::Anderson;
use super::model::{Linearized, Model};
use super::solution::Solution;
use super::table::{Table, dot, inner};
use crate::coupling::{Plan, PlanParts};
use crate::engine::{Assessment, Engine, Stages};
use crate::entropic::Pair;
use crate::{Report, Result, Status};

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

/// A state, its entropic plan, and what was measured on that.
pub(super) struct Iterate {
    state: Table,
    /// `T(P) − S`, and the same [weighed](Model::weigh).
    residual: Table,
    weighed: Table,
    moments: Table,
    /// The root mean squares of `T(P) − S` and of `T(P)`.
    pub residual_size: f64,
    gradient_size: f64,
    /// The target potential, without the cost's shifts.
    potential: Vec<f64>,
    pub cost: Linearized,
    pub parts: PlanParts,
    pub objective: f64,
    pub gromov_loss: f64,
    pub feature_cost: f64,
    pub marginal_error: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Plain,
    Accelerated,
    /// The kept state again, solved more tightly.
    Refined,
}

pub(super) struct Descent<'d, 'p> {
    model: &'d mut Model<'p>,
    reg: f64,
    start: Option<Plan<'d>>,
    /// The state to try, how it came about, and the tolerance of its transport.
    next: Option<Table>,
    step: Step,
    length: f64,
    tol: f64,
    anderson: Anderson,
    trial: Option<Iterate>,
    kept: Option<Iterate>,
    objectives: Vec<f64>,
}

impl<'d, 'p> Descent<'d, 'p> {
    pub fn new(model: &'d mut Model<'p>, reg: f64, start: Option<Plan<'d>>) -> Self {
        let (next, anderson, trial, kept, objectives) = Default::default();
        let (step, length, tol) = (Step::Plain, 1.0, LOOSEST);
        Self { model, reg, start, next, step, length, tol, anderson, trial, kept, objectives }
    }

    pub fn into_solution(self, report: Report) -> Solution {
        Solution::new(self.model, self.kept, self.reg, self.objectives, report)
    }

    fn first_state(&mut self, engine: &Engine<'_>) -> Result<Table> {
        let (zero, control) = (self.model.prepare(engine.control())?, engine.control());
        let Some(plan) = &self.start else { return Ok(zero) };
        Ok(self.model.gradient(&self.model.moments(plan, control)?, control)?.0)
    }

    /// Whether `trial` has a lower objective. A difference that the marginal errors could hide is
    /// judged by the trapezoid rule on `dF = ⟨T − S, dP⟩`, in which nothing cancels.
    fn improves(&self, trial: &Iterate, kept: &Iterate) -> bool {
        let doubt = self.reg * (trial.marginal_error + kept.marginal_error)
            + TIGHTEST * self.model.constant();
        if (trial.objective - kept.objective).abs() > doubt {
            return trial.objective < kept.objective;
        }
        trial.residual_size < kept.residual_size / 2.0 || {
            let moved = difference(&trial.moments, &kept.moments);
            inner(&trial.residual, &moved) + inner(&kept.residual, &moved) <= 0.0
        }
    }

    fn keep(&mut self, trial: Iterate) {
        if let Some(kept) = self.kept.as_ref().filter(|_| self.step != Step::Refined) {
            let grows = trial.residual_size > kept.residual_size;
            let is_aligned = || {
                inner(&trial.weighed, &kept.weighed)
                    > ALIGNED * trial.residual_size * kept.residual_size
            };
            let (before, escapes) = (self.length, grows && trial.is_near() && is_aligned());
            self.length =
                if escapes { LONGEST_STEP.min(2.0 * before) } else { (RECOVERY * before).min(1.0) };
            if grows && self.step == Step::Plain {
                self.anderson.clear();
            } else {
                let mut next = difference(&trial.state, &kept.state);
                next.add(self.length, &trial.residual);
                next.add(-self.length, &kept.residual);
                self.anderson.record(&next, &difference(&trial.weighed, &kept.weighed));
            }
        }
        if self.step == Step::Refined {
            self.objectives.pop();
        }
        self.objectives.push(trial.objective);
        (self.kept, self.step) = (Some(trial), Step::Plain);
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

impl Iterate {
    fn is_near(&self) -> bool {
        self.residual_size < NEAR * self.gradient_size
    }
}

fn difference(later: &Table, earlier: &Table) -> Table {
    Table::from_fn(later.rows, later.columns, |i, j| later.at(i, j) - earlier.at(i, j))
}

impl Stages for Descent<'_, '_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let state = self.next.take().map_or_else(|| self.first_state(engine), Ok)?;
        let (model, control) = (&*self.model, engine.control().clone());
        let ([a, b], cost) = (model.weights, model.linearize(&state, &control)?);
        let shifts = [cost.shifts(0, a.len()), cost.shifts(1, b.len())];
        let shifted = |potential: &[f64], sign: f64| -> Vec<f64> {
            potential.iter().zip(&shifts[1]).map(|(g, shift)| g + sign * shift).collect()
        };
        let warm = self.kept.as_ref().map(|kept| shifted(&kept.potential, 1.0));
        let transport =
            Pair::new(a, b, cost.cost()?)?.solve(self.reg, self.tol, warm.as_deref(), engine)?;
        let status = transport.report().status;
        if !status.may_continue() {
            return Ok(status);
        }
        let moments = model.moments(transport.plan(), &control)?;
        let (mut gradient, gromov_loss) = model.gradient(&moments, &control)?;
        let residual = difference(&gradient, &state);
        // The dual value is right to second order in the marginal error, and so is this objective.
        let dual =
            transport.objective() - transport.gap() - dot(a, &shifts[0]) - dot(b, &shifts[1]);
        let quadratic =
            inner(&residual, &moments.quadratic) - inner(&gradient, &moments.quadratic) / 2.0;
        let mut weighed = residual.clone();
        model.weigh(&mut weighed);
        model.weigh(&mut gradient);
        let (potential, marginal_error) =
            (shifted(transport.potentials().1, -1.0), transport.marginal_error());
        let parts = transport.plan().parts().clone();
        drop(transport);
        self.trial = Some(Iterate {
            residual_size: inner(&weighed, &weighed).sqrt(),
            gradient_size: inner(&gradient, &gradient).sqrt(),
            objective: model.constant() + dual + quadratic,
            feature_cost: moments.features,
            moments: moments.quadratic,
            state,
            residual,
            weighed,
            potential,
            cost,
            parts,
            gromov_loss,
            marginal_error,
        });
        Ok(status)
    }

    fn assess(&mut self, _: Status, engine: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        match (self.trial.take(), &self.kept) {
            (Some(trial), Some(kept))
                if self.step != Step::Refined && !self.improves(&trial, kept) =>
            {
                self.retreat(kept.marginal_error);
            }
            (Some(trial), _) => self.keep(trial),
            (None, _) => {}
        }
        Ok(self.kept.as_ref().map(|kept| {
            let error = kept.marginal_error.max(kept.residual_size / self.reg);
            Assessment::new((), error, engine.tol()).value(kept.objective)
        }))
    }

    fn advance(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        let Some(kept) = &self.kept else { return Ok(false) };
        let mut next = kept.state.clone();
        if kept.residual_size <= engine.tol() * self.reg {
            // Only the marginals are left.
            self.step = Step::Refined;
        }
        if self.step != Step::Refined {
            next.add(self.length, &kept.residual);
            if kept.is_near()
                && self.length <= 1.0
                && self.anderson.correct(&mut next, &kept.weighed)
            {
                self.step = Step::Accelerated;
            }
        }
        if self.step == Step::Accelerated {
            // A step against the gradient heads for a saddle.
            let mut step = difference(&next, &kept.state);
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

    /// Each failed step takes up to three stages to halve.
    fn patience(&self) -> u64 {
        30
    }
}
