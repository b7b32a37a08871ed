//! The unregularised solve: the rounds that the certifier asks for, by cooling or by averaging.

use super::annealing::Annealing;
use super::bracket::Bracket;
use super::dual::{Dual, Part};
use super::instance::Instance;
use super::joint::Joint;
use super::repair::repair;
use super::solution::Solution;
use crate::cost::EXACT;
use crate::coupling::rounding::Measured;
use crate::engine::{Control, Engine};
use crate::entropic::anneal::FIRST_REG;
use crate::entropic::average::Average;
use crate::entropic::bounds::Bounds;
use crate::entropic::certify::{Certify, Checkpoints, Repair, by_averaging, by_cooling};
use crate::entropic::{Anneal, Annealer, Gap};
use crate::{Error, Result, Status};

/// The default method's rounds.
struct Cooled<'c, 'i, 'a> {
    bracket: &'c mut Bracket<'i, 'a>,
    annealing: Annealing<'c, 'c>,
    annealer: Annealer,
    control: Control<'c>,
    /// Whether the allowed pairs have been proven to leave no barycenter.
    infeasible: bool,
}

impl Certify for Cooled<'_, '_, '_> {
    fn bounds(&self) -> Bounds {
        self.bracket.bounds
    }

    fn cool(&mut self, reg: f64, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        if self.infeasible {
            return Ok(Status::Infeasible);
        }
        self.annealing.dual.set_control(&self.control);
        let status = self.annealer.cool(&mut self.annealing, reg, tol, engine)?;
        self.infeasible = status == Status::Infeasible;
        Ok(status)
    }

    fn measure_bounds(&mut self, reg: f64, engine: &mut Engine<'_>) -> Result<Option<Repair>> {
        if self.infeasible {
            return Ok(None);
        }
        self.annealing.set_reg(reg, EXACT)?;
        self.annealing.dual.set_control(&self.control.for_measuring());
        let (bracket, Annealing { dual, point }) = (&mut *self.bracket, &self.annealing);
        let mut found =
            dual.map(point, |_, part, v| Measured::new(&part.kernel, v, &part.measure.masses))?;
        let mean = dual.instance.barycenter(found.iter().map(|plan| &plan.sums[..]));
        let unrounded: Vec<_> = (dual.parts.iter().zip(point.chunks(mean.len())).zip(&found))
            .map(|((part, v), found)| {
                part.measure.rounding(part.kernel.cost(), &mean).unrounded(&part.kernel, v, found)
            })
            .collect();
        let [error] = dual.instance.mean(unrounded.iter().map(|plan| [plan.error]));
        let [cost] = bracket.instance.mean(unrounded.iter().map(|plan| [plan.cost]));

        let known: Vec<_> = found.iter_mut().map(|plan| plan.transform.take()).collect();
        let rounded = bracket.offer_point(dual, point, &known).and_then(|()| {
            dual.map(point, |at, part, v| {
                let (cost, stop) = (part.kernel.cost(), || part.kernel.cost().finished().is_err());
                let rounding = part.measure.rounding(cost, &mean);
                rounding.factored(&part.kernel, v, &found[at], &stop).ok_or(Error::Halted)
            })
        });
        if rounded.is_err() && bracket.primal.is_none() {
            bracket.offer_plans(mean.clone(), unrounded);
        }
        let mut upper = bracket.offer_plans(mean, rounded?);
        if upper.is_infinite() && engine.halt().is_none() {
            let (repaired, status) = repair(dual, point, error, engine)?;
            upper = repaired
                .map_or(upper, |(barycenter, plans)| bracket.offer_plans(barycenter, plans));
            self.infeasible = status == Status::Infeasible && bracket.bounds.upper.is_infinite();
        }
        Ok(upper.is_finite().then_some(Repair { error, cost: (upper - cost).abs() }))
    }
}

impl Bracket<'_, '_> {
    /// The paper's Algorithm 5 for one `ε`: its `γ`, smoothed measures and averaged plans.
    fn average(
        &mut self,
        eps: f64,
        potentials: &mut [f64],
        engine: &mut Engine<'_>,
    ) -> Result<(f64, Bounds, Status)> {
        let (instance, scale, control) =
            (self.instance, self.bounds.scale, engine.control().clone());
        let (reg, mut smoothed) =
            (eps / (2.0 * (instance.width().max(2) as f64).ln()), instance.clone());
        // Smoothing could make a problem with forbidden pairs infeasible.
        let share = if instance.forbids { 0.0 } else { eps / (32.0 * scale) };
        for masses in smoothed.measures.iter_mut().map(|measure| &mut measure.masses) {
            let even = 1.0 / masses.len() as f64;
            masses.iter_mut().for_each(|mass| *mass += share * (even - *mass));
        }
        let exact = Dual::new(instance, reg, &control.for_measuring())?;
        // Where time runs out, the bounds stay as they were.
        let mut offer = |averages: &[Average], v: &[f64]| {
            if !self.bounds.is_closed() {
                let mean = instance.barycenter(averages.iter().map(|plan| &plan.column_sums[..]));
                let plans = exact.map(v, |at, Part { measure, kernel, .. }, _| {
                    let plan = measure.rounding(kernel.cost(), &mean).dense(&averages[at].entries);
                    kernel.cost().finished().map(|()| plan)
                });
                if let Ok(plans) = plans {
                    self.offer_plans(mean, plans);
                    self.offer_point(&exact, v, &[]).ok();
                }
            }
            self.bounds.is_closed()
        };
        let mut checkpoints = Checkpoints::default();
        let judge = &mut |averages: &[Average], v: &[f64]| {
            checkpoints.error(smoothed.compare(averages).1[0], eps, scale, || offer(averages, v))
        };
        potentials.iter_mut().for_each(|g| *g /= reg);
        let mut dual = Dual::new(&smoothed, reg, &control)?;
        let (averages, status) = Joint::new(&mut dual).average(potentials, 1.0, engine, judge)?;
        offer(&averages, potentials);
        potentials.iter_mut().for_each(|v| *v *= reg);
        Ok((reg, self.bounds, status))
    }
}

pub(super) fn solve<'a>(
    instance: &Instance<'_, 'a>,
    gap: Gap,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let (problem, warm) = (instance.problem, instance.warm_start(engine, 0.0)?);
    if instance.stranded {
        return Ok(problem.empty(0.0, engine.report(Status::Infeasible)));
    }
    let mut bracket = Bracket::new(instance, gap);
    let (bounds, mut costs) =
        (bracket.bounds, instance.measures.iter().map(|measure| &measure.cost));
    instance.comm.all_ok(costs.try_for_each(|cost| cost.check_reg(FIRST_REG * bounds.scale)))?;

    let (reg, status) = if engine.method().is_primal_dual() {
        let mut potentials = warm.unwrap_or_else(|| vec![0.0; instance.size()]);
        instance.center(&mut potentials);
        let run = &mut |eps, engine: &mut Engine<'_>| bracket.average(eps, &mut potentials, engine);
        by_averaging(bounds, bounds.size, run, engine)?
    } else {
        let (reweighted, control) = (&instance.reweighted(), engine.control().clone());
        let (reg, warm) = (bounds.first_reg(warm.is_some()), reweighted.warm_start(engine, 0.0)?);
        let (annealing, annealer) = Annealing::start(reweighted, reg, warm, &control, engine)?;
        let mut rounds =
            Cooled { bracket: &mut bracket, annealing, annealer, control, infeasible: false };
        by_cooling(&mut rounds, reg, engine)?
    };

    let Bracket { bounds: Bounds { lower, upper, .. }, potentials, primal, .. } = bracket;
    let (lower, empty) = (lower.min(upper), problem.empty(reg, engine.report(status)));
    let Some(primal) = primal.filter(|_| status != Status::Infeasible) else {
        let bounds = (status != Status::Infeasible).then_some((lower, upper));
        return Ok(Solution { bounds, ..empty });
    };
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
        measured: true,
        report: empty.report.with_error(upper - lower),
    })
}
