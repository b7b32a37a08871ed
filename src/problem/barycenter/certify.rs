//! Lowering `γ` until the bounds on the unregularised optimum meet.

use super::anneal::Annealing;
use super::average;
use super::bracket::{Bracket, Look};
use super::dual::Dual;
use super::instance::Instance;
use super::solution::Solution;
use crate::cost::EXACT;
use crate::engine::Engine;
use crate::entropic::Gap;
use crate::entropic::average::Average;
use crate::entropic::schedule::{FIRST_REG, LEAST_TOL, Round, STAGE_TOL};
use crate::entropic::schedule::{GRACE, LEAST_REG, PATIENCE};
use crate::{Report, Result, Status};

impl Bracket<'_, '_> {
    /// The default: anneal, and measure the bounds wherever they are expected to have met.
    fn anneal(&mut self, engine: &mut Engine<'_>) -> Result<(f64, Status)> {
        let (instance, scale) = (&self.instance.evened(), self.scale());
        let warm = instance.warm_start(engine, 0.0)?;
        let mut reg = FIRST_REG * scale / if warm.is_some() { 27.0 } else { 3.0 };
        let mut annealing = Annealing::start(instance, reg, warm, engine)?;
        let (mut tol, mut idle_rounds) = (STAGE_TOL, 0);
        loop {
            let status = annealing.cool(reg, tol, engine)?;
            annealing.retune(reg, EXACT)?;
            let (Annealing { dual, point, .. }, width) = (&mut annealing, self.width());
            let patient = engine.control().with_grace(GRACE);
            let Some(Look { error, repair, feasible }) = self.look(dual, point, &patient)? else {
                return Ok((reg, engine.halt().unwrap_or(Status::Interrupted)));
            };
            dual.set_control(engine.control());
            idle_rounds = if self.width() < 0.95 * width { 0 } else { idle_rounds + 1 };
            if self.is_closed()
                || !status.may_continue()
                || idle_rounds > PATIENCE
                || (!feasible && tol <= LEAST_TOL)
                || reg < LEAST_REG * self.size()
            {
                return Ok((reg, status));
            }
            if !feasible {
                // Forbidden pairs keep the plans from their mean, until they all but agree.
                tol = (tol / 100.0).max(LEAST_TOL);
                continue;
            }
            let (width, allowed, idle) = (self.width(), self.allowed(), idle_rounds > 0);
            (reg, tol) = Round { width, allowed, error, repair, idle }.next(reg, tol, scale);
        }
    }

    /// The paper's Algorithm 5: its `γ`, smoothed measures and averaged plans. It stops on the
    /// bounds, and starts again with half of `γ` if the average settles while they are apart.
    fn average(&mut self, engine: &mut Engine<'_>) -> Result<(f64, Status)> {
        let (instance, scale) = (self.instance, self.scale());
        let points = instance.width().max(2) as f64;
        let mut eps =
            self.gap.allowed(self.size(), scale, 1.0).clamp(LEAST_REG * self.size(), scale);
        let mut point = vec![0.0; instance.size()];
        engine.set_average(true);
        loop {
            let (reg, mut smoothed) = (eps / (2.0 * points.ln()), instance.clone());
            // Smoothing could make a problem with forbidden pairs infeasible.
            let share = if instance.bars { 0.0 } else { eps / (32.0 * scale) };
            for masses in smoothed.measures.iter_mut().map(|measure| &mut measure.masses) {
                let even = 1.0 / masses.len() as f64;
                masses.iter_mut().for_each(|mass| *mass += share * (even - *mass));
            }
            let (exact, mut probes, mut next_look) = (Dual::new(instance, reg)?, 0, 1);
            let judge = &mut |averages: &[Average], v: &[f64]| {
                probes += 1;
                let unsettled = 16.0 * scale * smoothed.compare(averages).1 / eps;
                if probes >= next_look || unsettled <= 1.0 {
                    next_look = probes + 4 + probes / 8;
                    self.look_at_averages(&exact, averages, v);
                }
                // Either the bounds have met, or this γ has done what it can.
                if self.is_closed() { 0.0 } else { unsettled }
            };
            let mut dual = Dual::new(&smoothed, reg)?;
            dual.set_control(&engine.control().with_grace(std::time::Duration::MAX));
            let (averages, status) = average::run(&mut dual, &mut point, 1.0, engine, judge)?;
            if !self.is_closed() {
                self.look_at_averages(&exact, &averages, &point);
            }
            if self.is_closed() || !status.may_continue() || reg < LEAST_REG * self.size() {
                return Ok((reg, status));
            }
            point.iter_mut().for_each(|v| *v *= 2.0);
            eps /= 2.0;
        }
    }

    /// The costs' range, or a stand-in if they have none.
    fn scale(&self) -> f64 {
        let Instance { range, low, .. } = *self.instance;
        if range > 0.0 { range } else { low.abs().max(1.0) }
    }

    fn size(&self) -> f64 {
        self.scale().max(self.instance.low.abs())
    }
}

pub(super) fn solve<'a>(
    instance: &Instance<'_, 'a>,
    gap: Gap,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    instance.warm_start(engine, 0.0)?;
    if instance.stranded {
        return Ok(instance.empty(0.0, engine.report(Status::Infeasible)));
    }
    let instance = &instance.affording();
    let mut bracket = Bracket::new(instance, gap);
    let mut costs = instance.measures.iter().map(|measure| &measure.cost);
    instance.comm.all_ok(costs.try_for_each(|cost| cost.check_reg(FIRST_REG * bracket.scale())))?;
    let (reg, status) = if engine.method().is_primal_dual() {
        bracket.gap = gap.attainable(bracket.size(), 1.0);
        bracket.average(engine)?
    } else {
        bracket.anneal(engine)?
    };
    bracket.gap = gap;
    let status = status.measured(bracket.is_closed());
    engine.control().count_passes(bracket.passes as f64);

    let Bracket { lower, upper, potentials, primal: Some(primal), .. } = bracket else {
        return Ok(instance.empty(reg, engine.report(status)));
    };
    let lower = lower.min(upper);
    Ok(Solution {
        barycenter: instance.spread(&primal.barycenter, 0.0),
        plans: instance.plans(primal.plans.into_iter().map(|plan| plan.parts)),
        potentials: instance.potentials(&potentials, 1.0),
        cost: primal.cost,
        objective: primal.cost,
        gap: upper - lower,
        marginal_error: primal.error,
        bounds: Some((lower, upper)),
        reg,
        report: Report { error: upper - lower, ..engine.report(status) },
    })
}
