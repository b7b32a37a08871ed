//! Proven bounds on the unregularised optimum: a rounded plan above, and a feasible dual below.

use crate::cost::{Cost, EXACT};
use crate::coupling::PlanParts;
use crate::coupling::rounding::{Measured, ROUNDING, Rounded, Rounding};
use crate::engine::{Control, Engine};
use crate::entropic::anneal::{FIRST_REG, STAGE_TOL};
use crate::entropic::average::Average;
use crate::entropic::bounds::{Bounds, resolution};
use crate::entropic::certify::{Certify, Checkpoints, Repair, by_averaging, by_cooling};
use crate::entropic::pair::annealing::Annealing;
use crate::entropic::pair::instance::{Instance, Level};
use crate::entropic::pair::joint::Joint;
use crate::entropic::weights::sample_rows;
use crate::entropic::{Anneal, Annealer, Gap, Solution};
use crate::{Error, Result, Status, simd};

/// The best of each bound so far, with what proves it, for a total mass of 1.
struct Bracket<'b, 'a> {
    instance: &'b Instance<'a>,
    bounds: Bounds,
    potentials: [Vec<f64>; 2],
    plan: Option<Rounded>,
}

impl Bracket<'_, '_> {
    fn rounding<'r>(&'r self, cost: &'r Cost<'r>) -> Rounding<'r> {
        let Instance { level: Level { source, target, .. }, extent, .. } = self.instance;
        Rounding { cost, extent: *extent, source, target }
    }

    /// Offers a plan as the upper bound.
    fn offer_plan(&mut self, rounded: Rounded) {
        let extent = self.instance.extent;
        // Screening has shown that a plan exists, so the error is rounding, and no detour.
        let mut upper = rounded.upper(extent, 1);
        // With no range to speak of, every plan costs the same.
        if extent.range == 0.0 && upper.is_finite() {
            upper = upper.min(extent.low);
        }
        if upper < self.bounds.upper || self.plan.is_none() {
            (self.bounds.upper, self.plan) = (upper, Some(rounded));
        }
    }

    /// Offers potentials with `fᵢ + gⱼ ≤ Cᵢⱼ` as the lower bound.
    fn offer_dual(&mut self, f: Vec<f64>, g: Vec<f64>) {
        let level = &self.instance.level;
        let terms = |weights: &[f64], potential: &[f64]| {
            weights.iter().zip(potential).map(|(w, x)| w * (x - ROUNDING * x.abs())).sum::<f64>()
        };
        let lower = level.comm.sum([terms(&level.source, &f)])[0] + terms(&level.target, &g);
        if lower > self.bounds.lower {
            (self.bounds.lower, self.potentials) = (lower, [f, g]);
        }
    }

    /// Offers `g` after two c-transforms, of which the first may be known.
    fn offer_potential(&mut self, cost: &Cost<'_>, g: Vec<f64>, f: Option<Vec<f64>>) -> Result<()> {
        let f = f.unwrap_or_else(|| cost.transform(&g));
        cost.finished()?;
        let raised = cost.column_transform(&f);
        self.offer_dual(f, if cost.finished().is_ok() { raised } else { g });
        Ok(())
    }

    /// The paper's Algorithm 3 for one `ε`: its `γ`, smoothed marginals and averaged plan.
    fn average(
        &mut self,
        eps: f64,
        potential: &mut [f64],
        engine: &mut Engine<'_>,
    ) -> Result<(f64, Bounds, Status)> {
        let (level, scale) = (&self.instance.level, self.bounds.scale);
        let reg = eps / (3.0 * (level.source.len().max(level.target.len()).max(2) as f64).ln());
        // Smoothing could make a problem with forbidden pairs infeasible.
        let share = if self.instance.extent.has_forbidden() { 0.0 } else { eps / (64.0 * scale) };
        let smooth = |weights: &[f64]| {
            weights.iter().map(|w| (1.0 - share) * w + share / weights.len() as f64).collect()
        };
        let smoothed =
            level.with_weights(level.cost.clone(), smooth(&level.source), smooth(&level.target));
        let cost = level.cost.clone().with_control(&engine.control().for_measuring());
        let mut offer = |average: &Average, v: &[f64]| {
            if !self.bounds.is_closed() && cost.finished().is_ok() {
                let rounded = self.rounding(&cost).dense(&average.entries);
                if cost.finished().is_ok() {
                    self.offer_plan(rounded);
                }
                self.offer_potential(&cost, v.iter().map(|v| reg * v).collect(), None).ok();
            }
            self.bounds.is_closed()
        };
        let mut checkpoints = Checkpoints::default();
        let judge = &mut |average: &Average, v: &[f64]| {
            let error = average.error(&smoothed.source, &smoothed.target);
            checkpoints.error(error, eps, scale, || offer(average, v))
        };
        potential.iter_mut().for_each(|g| *g /= reg);
        let (average, status) = Joint::average(&smoothed, reg, potential, 1.0, engine, judge)?;
        offer(&average, potential);
        potential.iter_mut().for_each(|v| *v *= reg);
        Ok((reg, self.bounds, status))
    }

    /// The plan `a⊗b`, for a solve that had no time to measure a better one, and whether its cost is
    /// known. If not, that is an estimate from a few rows, and the bound is the largest cost.
    fn independent(&mut self) -> (Rounded, bool) {
        let Instance { level: Level { cost, source, target, .. }, extent, .. } = self.instance;
        let known = cost.points().and_then(|points| points.bilinear(source, target));
        let mut costs = vec![0.0; target.len()];
        let mean = |(row, share): (usize, f64)| {
            cost.fill(row..row + 1, &mut costs);
            share * simd::dot(&costs, target)
        };
        let cost =
            known.unwrap_or_else(|| sample_rows(source, target.len()).into_iter().map(mean).sum());
        let parts = PlanParts::independent(source.clone(), target.clone());
        let plan = Rounded { parts, cost, error: 0.0 };
        self.bounds.upper = known.map_or(extent.high, |_| plan.upper(*extent, 1));
        (plan, known.is_some())
    }
}

/// The default method's rounds.
struct Cooled<'c, 'b, 'a> {
    bracket: &'c mut Bracket<'b, 'a>,
    annealing: Annealing<'c>,
    annealer: Annealer,
    control: Control<'c>,
}

impl Certify for Cooled<'_, '_, '_> {
    fn bounds(&self) -> Bounds {
        self.bracket.bounds
    }

    fn cool(&mut self, reg: f64, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        self.annealing.dual.kernel.set_control(&self.control);
        self.annealer.cool(&mut self.annealing, reg, tol, engine)
    }

    fn measure_bounds(&mut self, reg: f64, _: &mut Engine<'_>) -> Result<Option<Repair>> {
        self.annealing.set_reg(reg, EXACT)?;
        self.annealing.dual.kernel.set_control(&self.control.for_measuring());
        let (bracket, kernel) = (&mut *self.bracket, &self.annealing.dual.kernel);
        let (cost, v) = (kernel.cost(), self.annealing.point());
        let mut found = Measured::new(kernel, &v, &bracket.instance.level.source)?;
        let unrounded = bracket.rounding(cost).unrounded(kernel, &v, &found);
        let (error, before) = (unrounded.error, unrounded.cost);

        let g = v.iter().map(|v| reg * v).collect();
        let rounded = bracket.offer_potential(cost, g, found.transform.take()).ok();
        let stop = || cost.finished().is_err();
        let round = |()| bracket.rounding(cost).factored(kernel, &v, &found, &stop);
        let Some(rounded) = rounded.and_then(round) else {
            if bracket.plan.is_none() {
                bracket.offer_plan(unrounded);
            }
            return Err(Error::Halted);
        };
        let repair = Repair { error, cost: (rounded.cost - before).abs() };
        bracket.offer_plan(rounded);
        Ok(bracket.bounds.upper.is_finite().then_some(repair))
    }
}

pub(super) fn solve<'a>(
    mut instance: Instance<'a>,
    gap: Gap,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let warm = instance.warm_start(engine.warm_start())?;
    if let Some(status) = instance.screen(1e-13, engine) {
        return Ok(Solution::empty(&instance.problem, 0.0, engine.report(status)));
    }
    let (instance, level, extent) = (&instance, &instance.level, instance.extent);
    let (mass, comm, control) = (level.totals[0], level.comm, engine.control().clone());
    let [resolution] = comm.max([-resolution(&level.cost, extent, &level.source)]);
    let bounds = Bounds::new(gap, mass, extent.low, extent.range, -resolution);
    comm.all_ok(instance.problem.cost.check_reg(FIRST_REG * bounds.scale))?;
    // The least cost is a first lower bound, with constant potentials to prove it.
    let potentials = [vec![extent.low; level.source.len()], vec![0.0; level.target.len()]];
    let mut bracket = Bracket { instance, bounds, potentials, plan: None };

    let (reg, status) = if engine.method().is_primal_dual() {
        let guess =
            level.cost.clone().with_control(&control).bilinear(&level.source, &level.target);
        let mut potential = warm.unwrap_or_else(|| vec![0.0; level.target.len()]);
        let run = &mut |eps, engine: &mut Engine<'_>| bracket.average(eps, &mut potential, engine);
        by_averaging(bounds, guess, run, engine)?
    } else {
        let reg = bounds.first_reg(warm.is_some());
        let (annealing, annealer) = Annealing::start(instance, [reg, STAGE_TOL], warm, engine)?;
        let control = control.clone();
        let mut rounds = Cooled { bracket: &mut bracket, annealing, annealer, control };
        by_cooling(&mut rounds, reg, engine)?
    };

    let (plan, measured) = match bracket.plan.take() {
        Some(plan) => (plan, true),
        None if extent.has_forbidden() => {
            return Ok(Solution::empty(&instance.problem, reg, engine.report(status)));
        }
        None => bracket.independent(),
    };
    let Bracket { bounds: Bounds { lower, upper, .. }, potentials: [f, g], .. } = bracket;
    let extend = |cost: &Cost<'_>, side: usize| {
        let cost = cost.clone().with_control(&control.for_measuring());
        let found = match side {
            0 => cost.transform(&g),
            _ => cost.transposed().with_comm(comm).column_transform(&f),
        };
        // With no time for a pass, the least cost gives a potential that is still feasible.
        let safe = extent.low - simd::extremes([&g, &f][side]).1;
        if cost.finished().is_ok() { found } else { vec![safe; found.len()] }
    };
    let (lower, upper, cost) = (mass * lower.min(upper), mass * upper, mass * plan.cost);
    let (potentials, isolated) = instance.complete([&f, &g], extend);
    let bounded = Solution::bounded(&instance.problem, cost, (lower, upper), engine.report(status));
    let (marginal_error, plan) = (plan.error, instance.plan(plan.parts, mass));
    Ok(Solution { plan, potentials, isolated, mass, marginal_error, reg, measured, ..bounded })
}
