//! Where each stage on the dual begins: after annealing, joining blocks, drift or a move of the goal.

use super::super::accuracy::{Accuracy, largest};
use super::super::farkas::{Certificate, Region};
use super::super::instance::{Instance, Outcome};
use super::super::objective::Form;
use super::super::primal::{Primal, apply};
use super::super::proofs::concession;
use super::{Dual, Progress, Restart};
use crate::engine::{Assessment, Engine, Stages};
use crate::error::unless_halted;
use crate::operator::{LinearOperator, norm};
use crate::simd::bulk;
use crate::{Error, Method, Result, Status};

/// The relative distance from `x(λ)` that rounding may have carried a converged `x`. The objective
/// is then off by its square.
const MOST_DRIFT: f64 = 1e-5;
/// The most stages that begin again, after such drift, a stall or a move of the goal.
const MOST_RESTARTS: u32 = 5;
/// Multipliers whose terms cancel by more than this in `Aᵀλ` are a poor start.
const MOST_CANCELLATION: f64 = 1e5;
/// The tolerance of a stage that has only part of the linear term.
const ANNEALING_TOL: f64 = 1e-2;
/// `exp(−VANISHING)` is 0, with room to spare for what other rows add.
const VANISHING: f64 = 1000.0;

/// Solves `instance`, whose rows are all hard equations, from these multipliers or from zero.
pub(in super::super) fn solve(
    instance: Instance<'_>,
    warm: Option<&[f64]>,
    engine: &mut Engine<'_>,
) -> Result<Outcome> {
    let (method, variables) = (engine.method(), instance.operator.shape().1);
    let primal = Primal::new(instance.objective, instance.linear, variables, warm.is_some())?;
    let mut dual =
        Dual::new(instance, primal, engine.tol(), method != Method::Aam, engine.averages())?;
    if method != Method::Aam && dual.layout.is_whole() {
        dual.reconcile()?;
    }
    let origin = warm.map_or_else(|| dual.cold_start(), <[f64]>::to_vec);
    let (start, status) = (origin.clone(), Status::Restart);
    let mut stages = Restarts { dual, method, start, origin, restarts: 0, status, drifted: false };
    let outcome = engine.run_stages(&mut stages);
    engine.set_method(method);
    stages.dual.finish(outcome?.1)
}

struct Restarts<'a> {
    dual: Dual<'a>,
    method: Method,
    /// The multipliers from which the solve began, and from which the next stage does.
    origin: Vec<f64>,
    start: Vec<f64>,
    restarts: u32,
    /// How the last stage ended, and whether its answer proved to be off `x(λ)`.
    status: Status,
    drifted: bool,
}

impl Stages for Restarts<'_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let dual = &mut self.dual;
        dual.effort.alone = dual.is_newton() && !self.method.is_primal_dual();
        engine.set_method(if dual.effort.alone { Method::Am } else { self.method });
        dual.tol.0 = if dual.is_annealing() { dual.tol.1.max(ANNEALING_TOL) } else { dual.tol.1 };
        (dual.restart, dual.progress, dual.moved) = (None, Progress::default(), false);
        dual.looked_at.copy_from_slice(&self.start);
        let mut point: Vec<f64> = dual.layout.order.iter().map(|&i| self.start[i]).collect();
        let tol = dual.tol.0;
        self.status = match engine.run(dual, &mut point, tol) {
            // The multipliers have run so far off that the rounding of Aᵀλ overflows x.
            Err(Error::NotFinite { .. }) if dual.overflowed && dual.best.objective.is_finite() => {
                Status::Stalled
            }
            outcome => outcome?,
        };
        Ok(self.status)
    }

    fn assess(&mut self, _: Status, engine: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        let (dual, tol) = (&mut self.dual, engine.tol());
        let met = self.status == Status::Converged && !dual.is_annealing();
        self.drifted = met
            && dual.effort.alone
            && dual.progress.probes > 0
            && dual.drift()? > MOST_DRIFT.max(tol);
        Ok((met && !self.drifted).then(|| Assessment::new((), dual.best.accuracy.error(), tol)))
    }

    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        let Self { dual, origin, start, .. } = self;
        if self.status == Status::Converged && dual.is_annealing() {
            start.copy_from_slice(&dual.best.multipliers);
            dual.primal.anneal(start);
            origin.copy_from_slice(start);
            dual.forget_best();
            return Ok(true);
        }
        if matches!(dual.restart, None | Some(Restart::Idle)) {
            dual.look_for_proof()?;
        }
        let resumed = start != origin;
        start.copy_from_slice(origin);
        self.restarts += 1;
        let may_restart = self.restarts <= MOST_RESTARTS;
        match dual.restart.take() {
            _ if dual.proofs.rule_out(&dual.sizes, dual.tol.1) => return Ok(false),
            Some(Restart::Unreachable(proof)) if may_restart => dual.concede(&proof)?,
            Some(Restart::Join | Restart::Idle) | None
                if self.method == Method::Aam && !dual.layout.is_whole() =>
            {
                dual.layout.join();
                if !dual.has_wandered()? {
                    start.copy_from_slice(&dual.best.multipliers);
                }
            }
            // Newton steps may do better from the start than from where the sweeps left off.
            Some(Restart::Idle) | None if resumed && may_restart => dual.layout.join(),
            None if self.drifted && may_restart => start.copy_from_slice(&dual.best.multipliers),
            _ => return Ok(false),
        }
        if self.drifted {
            dual.forget_best();
        }
        Ok(true)
    }
}

impl Dual<'_> {
    fn is_annealing(&self) -> bool {
        self.primal.linear_share < 1.0
    }

    fn forget_best(&mut self) {
        (self.best.accuracy, self.best_is_sized) = (Accuracy::UNKNOWN, false);
    }

    /// Zero, but for rows that force entropy variables to 0, which no finite step would reach.
    fn cold_start(&self) -> Vec<f64> {
        let (survey, mut start) = (self.instance.survey, vec![0.0; self.layout.goal.len()]);
        if let Form::Separable(sum) = self.instance.objective.form()
            && sum.is_entropy()
        {
            let weight = (0..self.primal.x.len()).fold(0_f64, |most, j| most.max(sum.weight(j)));
            for (i, &(low, high)) in survey.ranges.iter().enumerate() {
                let one_sided =
                    (low == 0.0 && high == f64::INFINITY) || (high == 0.0 && low.is_infinite());
                if self.layout.goal[i] == 0.0 && one_sided {
                    start[i] = (VANISHING * weight / survey.least[i]).copysign(low + high);
                }
            }
        }
        start
    }

    /// Takes out of the goal what redundant rows disagree on, if that is within the tolerance. The
    /// dual falls for ever along it, which the paper's weights would take for progress.
    fn reconcile(&mut self) -> Result<()> {
        let Self { instance, layout, primal, proofs, sizes, .. } = self;
        let (variables, rows) = (&instance.survey.bounds, &layout.goal_bounds());
        match proofs.farkas.disagreement(Region { variables, rows, x: &primal.x })? {
            Some(proof) if proof.margin <= sizes.allowance(&proof.ray, self.tol.1) => {
                self.concede(&proof)
            }
            _ => Ok(()),
        }
    }

    /// Moves the goal to where the best answer is, if that meets the rows, or else just far enough
    /// that `proof` fails.
    fn concede(&mut self, proof: &Certificate) -> Result<()> {
        let (mut goal, Accuracy { residual, rows, .. }) =
            (self.layout.goal.clone(), self.best.accuracy);
        if residual.max(rows) <= self.tol.1 / 2.0 && self.layout.is_whole() {
            apply(self.instance.operator, &self.best.x, &mut goal)?;
        } else {
            let sizes: Vec<f64> =
                goal.iter().enumerate().map(|(i, &b)| self.sizes.of(i, b)).collect();
            bulk::axpy(1.0, &concession(proof, &sizes), &mut goal);
        }
        self.layout.set_goal(goal);
        Ok(())
    }

    /// How far the best `x` is from `x(λ)` computed afresh, relatively. Newton steps carry `Aᵀλ`
    /// along, which keeps digits that large multipliers would lose but lets rounding add up.
    fn drift(&mut self) -> Result<f64> {
        if !self.primal.place(self.instance.operator, &self.best.multipliers)? {
            return Ok(f64::INFINITY);
        }
        let Primal { x, change, slopes, objective, diagonal, .. } = &mut self.primal;
        bulk::combine(change, x, &self.best.x, |fresh, best| fresh - best);
        let (distance, size) = (norm(change), norm(x));
        // x may be near 0 while the objective's own minimiser, which sets its scale, is not.
        slopes.fill(0.0);
        objective.minimize(slopes, diagonal)?;
        Ok(distance / size.max(norm(diagonal)).max(f64::MIN_POSITIVE))
    }

    /// Whether the best multipliers have wandered so far that `Aᵀλ` has lost many digits where it
    /// matters.
    fn has_wandered(&mut self) -> Result<bool> {
        let Self { instance, primal, best, product, .. } = self;
        primal.place(instance.operator, &best.multipliers)?;
        bulk::combine(product, &best.multipliers, &instance.survey.norms, |y, norm| y * norm);
        let variables = primal.x.iter().zip(&instance.survey.bounds).zip(&primal.slopes);
        let free = variables.filter(|((x, (lower, upper)), _)| lower < *x && *x < upper);
        let size = free.map(|(_, slope)| slope * slope).sum::<f64>().sqrt();
        Ok(norm(product) > MOST_CANCELLATION * size.max(largest(instance.linear)))
    }

    /// The best answer, measured against its own sizes.
    fn finish(mut self, mut status: Status) -> Result<Outcome> {
        if !self.best_is_sized {
            let gap = self.best.accuracy.gap;
            let measured = apply(self.instance.operator, &self.best.x, &mut self.product)
                .and_then(|_| self.measure(true, true));
            self.best.accuracy = unless_halted(measured)?
                .map_or(Accuracy::UNKNOWN, |found| Accuracy { gap, ..found.0 });
        }
        if self.is_annealing() {
            self.best.objective = self.primal.value(&self.best.x, 1.0)?;
            (self.best.gap, self.best.accuracy.gap) = (f64::INFINITY, f64::INFINITY);
            self.best.multipliers.iter_mut().for_each(|y| *y /= self.primal.linear_share);
        }
        if status == Status::Stalled && self.proofs.rule_out(&self.sizes, 0.0) {
            status = Status::Infeasible;
        }
        self.best.objective += self.instance.constant;
        let certificate = self.proofs.into_ray().filter(|_| status == Status::Infeasible);
        Ok(Outcome { answer: self.best, status, certificate, analysis: self.layout.analysis() })
    }
}
