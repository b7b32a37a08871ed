//! Proximal steps as stages of the engine's outer loop.

use super::super::accuracy::{ROUNDING, largest};
use super::super::farkas::Region;
use super::super::instance::{Answer, Instance, Outcome};
use super::super::objective::{Convex, Term};
use super::super::proofs::{Proofs, concession};
use super::dual::Dual;
use super::optimality::{Evidence, Optimality};
use super::scaling::Scaling;
use super::schedule::Schedule;
use super::variables::{Variables, add_up};
use super::{Start, recession};
use crate::engine::{Assessment, Engine, Stages};
use crate::simd::bulk;
use crate::{Error, Method, Result, Status};

/// An answer is finished once its error is this share of the tolerance, or after so many more stages.
const FINISHED: f64 = 0.05;
const EXTRA_STAGES: u32 = 2;
/// The share of the error that rounding in a step may add.
const PRECISION: f64 = 1e-4;
/// The most stages without smoothing in a row.
const UNSMOOTHED_STAGES: u32 = 3;
/// How many times the size of the start, or the least that meets the rows, `x` is taken to have at most.
const FARTHEST: f64 = 1e2;
/// The most moves of the rows' bounds.
const MOST_CONCESSIONS: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Without smoothing from a warm start, in the hope that the same bounds bind. It counts the stages.
    Resuming(u32),
    /// With smoothing. It counts the stages since the tolerance was met.
    Approaching(u32),
    /// Without smoothing, from an answer that meets the tolerance. It counts the stages.
    Polishing(u32),
}

pub(super) struct Steps<'a> {
    dual: Dual<'a>,
    optimality: Optimality<'a>,
    proofs: Proofs<'a>,
    /// The objective if it is built in, and otherwise the least size of `x` that counts.
    convex: Option<&'a Convex<'a>>,
    least: f64,
    schedule: Schedule,
    /// The warm start, for as long as it is being followed, and the gap that it had.
    warm: Option<(Start<'a>, f64)>,
    method: Method,
    phase: Phase,
    /// The answers of the last two stages, and the best.
    latest: Answer,
    previous: Answer,
    best: Answer,
    concessions: u32,
    descent: Option<Vec<f64>>,
}

impl<'a> Steps<'a> {
    pub fn run(
        mut dual: Dual<'a>,
        mut optimality: Optimality<'a>,
        proofs: Proofs<'a>,
        (convex, least): (Option<&'a Convex<'a>>, f64),
        scaling: Scaling,
        start: Start<'a>,
        engine: &mut Engine<'_>,
    ) -> Result<Outcome> {
        let (mut schedule, method, tol) = (Schedule::new(scaling), engine.method(), engine.tol());
        let x = schedule.begin(&mut dual, start)?;
        let first = Answer::unmeasured(x, dual.point[..dual.slacks.len()].to_vec());
        optimality.sizes.reach =
            FARTHEST * largest(&first.x).max(dual.instance.survey.least_extent);
        let mut steps = Self {
            dual,
            optimality,
            proofs,
            convex,
            least,
            schedule,
            warm: None,
            method,
            phase: Phase::Approaching(0),
            latest: first.clone(),
            previous: first.clone(),
            best: first.clone(),
            concessions: 0,
            descent: None,
        };
        if !matches!(steps.dual.variables, Variables::Minimiser(_, _, Some(_))) {
            steps.best = steps.measure(first.x, first.multipliers)?;
        }
        // A cold start that merely meets the tolerance may be far from the optimum of ill-conditioned rows.
        let (error, is_warm) = (steps.best.accuracy.error(), start.multipliers.is_some());
        let mut status = Status::Converged;
        if error > if is_warm { tol } else { tol.min(ROUNDING) } {
            if is_warm && error.is_finite() && steps.dual.variables.know_curvature() {
                let size = steps.best.objective.abs().max(steps.best.gap.abs());
                (steps.phase, steps.warm) =
                    (Phase::Resuming(0), Some((start, error.min(1.0) * size)));
            }
            steps.best.accuracy.gap = steps.best.accuracy.gap.max(2.0 * tol);
            let outcome = engine.run_stages(&mut steps);
            engine.set_method(method);
            status = outcome?.1;
        }
        let Self { best: answer, proofs, optimality, descent, dual, .. } = steps;
        let (met, ruled_out) =
            (answer.accuracy.error() <= tol, |tol| proofs.rule_out(&optimality.sizes, tol));
        let (status, certificate) = match status {
            // Far out along a direction that costs nothing, any two rows agree to the tolerance.
            _ if met && ruled_out(tol) => (Status::Infeasible, proofs.into_ray()),
            _ if met => (Status::Converged, None),
            _ if descent.is_some() => (Status::Unbounded, descent),
            Status::Stalled if ruled_out(0.0) => (Status::Infeasible, proofs.into_ray()),
            status => (status, None),
        };
        Ok(Outcome { answer, status, certificate, analysis: dual.newton.analysis() })
    }

    /// Whether the objective is 0 throughout.
    fn seeks_any_point(&self) -> bool {
        let is_zero = |convex: &Convex<'_>| convex.term == Term::Zero && convex.hessian.is_none();
        let Instance { linear, variances, .. } = self.dual.instance;
        self.convex.is_some_and(is_zero) && largest(linear).max(largest(variances)) == 0.0
    }

    fn is_annealing(&self) -> bool {
        matches!(&self.dual.variables, Variables::Minimiser(primal, ..) if primal.linear_share < 1.0)
    }

    fn measure(&mut self, mut x: Vec<f64>, mut multipliers: Vec<f64>) -> Result<Answer> {
        let (instance, scaling) = (self.dual.instance, &self.schedule.scaling);
        let subgradient: Vec<f64>;
        let evidence = match (&self.dual.variables, self.convex) {
            (_, Some(convex)) => {
                // Nothing is measured relative to an x that is all rounding.
                let noise = ROUNDING * scaling.extent;
                let vanished =
                    x.iter().zip(&scaling.columns).all(|(x, unit)| x.abs() <= noise * unit);
                for (x, &(lower, upper)) in x.iter_mut().zip(&instance.survey.bounds) {
                    *x = if vanished { 0.0 } else { *x }.clamp(lower, upper);
                }
                if self.seeks_any_point() {
                    multipliers.fill(0.0);
                }
                Evidence::Formula(convex)
            }
            (Variables::Minimiser(primal, _, Some(centred)), _) => {
                let (centre, step) = &*centred.state();
                subgradient =
                    (0..x.len()).map(|j| (centre[j] - x[j]) / step - primal.slopes[j]).collect();
                Evidence::Subgradient(&subgradient)
            }
            _ => Evidence::Minimiser(self.least),
        };
        self.optimality.measure(x, multipliers, evidence, scaling, &self.dual.shifts)
    }

    /// The stage's answer. That of the whole of its last Newton step meets the rows best.
    fn candidate(&mut self) -> (Vec<f64>, Vec<f64>) {
        let dual = &self.dual;
        let Variables::Pieces(pieces) = &dual.variables else {
            return (dual.x.clone(), dual.point.clone());
        };
        let mut x = vec![0.0; dual.x.len()];
        add_up(pieces, &mut x, |piece| piece.target);
        (x, dual.target.clone())
    }

    fn restart(&mut self, start: Start<'_>) -> Result<()> {
        self.schedule.begin(&mut self.dual, start)?;
        self.latest.accuracy.gap = f64::INFINITY;
        self.phase = Phase::Approaching(0);
        Ok(())
    }

    /// Looks for a proof along the last moves of the multipliers and of `x`. Returns whether to go on.
    fn look_for_proof(&mut self, tol: f64) -> Result<bool> {
        let Self { dual, proofs, optimality: Optimality { sizes, misses, .. }, latest, .. } = self;
        let (instance, multipliers) = (dual.instance, &dual.point[..misses.len()]);
        let hard = (0..misses.len()).map(|i| instance.hard_bounds(i)).zip(&dual.shifts);
        let rows: Vec<_> = hard.map(|((lower, upper), by)| (lower + by, upper + by)).collect();
        let region = Region { variables: &instance.survey.bounds, rows: &rows, x: &latest.x };
        let drift = multipliers.iter().zip(&dual.anchor).map(|(now, then)| now - then).collect();
        for ray in [drift, multipliers.to_vec()] {
            let Some(proof) = proofs.farkas.prove(region, ray)? else { continue };
            proofs.adopt(proof.ray.clone(), &latest.x, sizes)?;
            if proofs.rule_out(sizes, tol) || self.concessions == MOST_CONCESSIONS {
                return Ok(false);
            }
            if latest.accuracy.rows.max(latest.accuracy.residual) <= tol / 2.0 {
                dual.shifts.copy_from_slice(misses);
            } else {
                let ends = proof.ray.iter().enumerate().map(|(i, &y)| {
                    (i, if y > 0.0 { instance.upper[i] } else { instance.lower[i] })
                });
                let sizes: Vec<f64> =
                    ends.map(|(i, b)| if b.is_finite() { sizes.of(i, b) } else { 0.0 }).collect();
                bulk::axpy(1.0, &concession(&proof, &sizes), &mut dual.shifts);
            }
            self.concessions += 1;
            return self.restart(Start::default()).map(|()| true);
        }
        if let Some(convex) = self.convex
            && latest.objective < self.previous.objective
        {
            let direction: Vec<f64> =
                latest.x.iter().zip(&self.previous.x).map(|(now, then)| now - then).collect();
            let units = &self.schedule.scaling.columns;
            self.descent = recession::prove(instance, convex, &direction, latest, units)?;
        }
        Ok(self.descent.is_none())
    }
}

impl Stages for Steps<'_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let dual = &mut self.dual;
        self.schedule.set(dual, !matches!(self.phase, Phase::Approaching(_)));
        // Rounding in a step matters only once the error is nearly as small.
        let error = self.latest.accuracy.error().max(engine.tol());
        dual.precision = PRECISION * error.min(1.0) * self.schedule.scaling.typical_extent;
        // Momentum has nothing to add to Newton steps.
        engine.set_method(if dual.variables.know_curvature() { Method::Am } else { self.method });
        let mut point = dual.point.clone();
        match engine.run(dual, &mut point, 0.0) {
            Err(Error::NotFinite { .. }) if dual.run.overflowed => Ok(Status::Stalled),
            outcome => outcome,
        }
    }

    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<()>>> {
        let (tol, newton) = (engine.tol(), self.dual.variables.know_curvature());
        if !self.dual.run.overflowed && (self.dual.run.steps > 0 || !newton) {
            let (x, multipliers) = self.candidate();
            let answer = self.measure(x, multipliers)?;
            self.previous = std::mem::replace(&mut self.latest, answer);
            let good_enough =
                if matches!(self.phase, Phase::Polishing(_)) { FINISHED * tol } else { 0.0 };
            if self.latest.accuracy.error() <= self.best.accuracy.error().max(good_enough) {
                self.best = self.latest.clone();
            }
        }
        let error = self.best.accuracy.error();
        let unfinished = match self.phase {
            Phase::Approaching(_) => newton && error > ROUNDING && !self.seeks_any_point(),
            Phase::Polishing(stages) => {
                self.dual.run.done
                    && stages + 1 < UNSMOOTHED_STAGES
                    && self.latest.accuracy.error() > FINISHED * tol
            }
            Phase::Resuming(_) => false,
        };
        let goes_on =
            status.may_continue() && (self.is_annealing() || (error <= tol && unfinished));
        // An early error may be small by chance, so progress is judged by the latest.
        let error = if error <= tol { error } else { self.latest.accuracy.error() };
        Ok((!goes_on).then(|| Assessment::new((), error, tol)))
    }

    fn advance(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        let (tol, error, run) = (engine.tol(), self.best.accuracy.error(), &self.dual.run);
        let (done, overflowed) = (run.done, run.overflowed);
        match (self.phase, self.warm) {
            (Phase::Resuming(stages), _) if done && stages + 1 < UNSMOOTHED_STAGES => {
                self.phase = Phase::Resuming(stages + 1);
                return Ok(true);
            }
            (Phase::Polishing(stages), _) => {
                self.phase = Phase::Polishing(stages + 1);
                return Ok(true);
            }
            (Phase::Resuming(_), Some((start, gap))) => {
                self.restart(start)?;
                self.schedule.skip_to((gap / self.dual.kinks).max(f64::MIN_POSITIVE.sqrt()));
                return Ok(true);
            }
            (Phase::Approaching(_), Some(_)) if !done && error > tol => {
                self.warm = None;
                return self.restart(Start::default()).map(|()| true);
            }
            (Phase::Approaching(extra), _) if error <= tol => {
                if error <= FINISHED * tol || extra == EXTRA_STAGES || overflowed {
                    let best = self.best.clone();
                    self.restart(Start { x: Some(&best.x), multipliers: Some(&best.multipliers) })?;
                    self.phase = Phase::Polishing(0);
                    return Ok(true);
                }
                self.phase = Phase::Approaching(extra + 1);
            }
            _ if overflowed || self.proofs.rule_out(&self.optimality.sizes, tol) => {
                return Ok(false);
            }
            _ => {}
        }
        if let Variables::Minimiser(primal, _, centred) = &mut self.dual.variables {
            for slack in &mut self.dual.slacks {
                slack.target = slack.clamp(slack.response.x);
            }
            if primal.linear_share < 1.0 && centred.is_none() && done {
                primal.anneal(&mut self.dual.point);
                return Ok(true);
            }
        }
        self.schedule.note_slope(self.optimality.slope);
        let concessions = self.concessions;
        let lagging = self.latest.accuracy.error() > self.previous.accuracy.error() / 2.0 || !done;
        if error > tol && lagging && !self.look_for_proof(tol)? {
            return Ok(false);
        }
        let finest = 1e-3 * tol.max(ROUNDING) * self.latest.objective.abs();
        Ok(concessions < self.concessions
            || self.schedule.lower(&mut self.dual, &self.latest.x, finest))
    }

    fn retry(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        if self.descent.is_some()
            || self.proofs.rule_out(&self.optimality.sizes, engine.tol())
            || self.best.accuracy.error() <= 100.0 * ROUNDING
            || !self.schedule.next_attempt(&self.best.x)
        {
            return Ok(false);
        }
        self.warm = None;
        self.restart(Start::default()).map(|()| true)
    }

    fn patience(&self) -> u64 {
        if self.dual.variables.know_curvature() { 20 } else { 200 }
    }
}
