//! Proven bounds on the unregularised optimum: a rounded plan above, and a feasible dual below.

use std::sync::OnceLock;
use std::time::Duration;

use super::anneal::Annealing;
use super::average::{self, Average};
use super::instance::{Instance, Level};
use super::measure::empty;
use super::solution::Solution;
use crate::control::Control;
use crate::cost::{Cost, EXACT};
use crate::coupling::rounding::{Measured, ROUNDING, Rounded, Rounding};
use crate::engine::Engine;
use crate::entropic::schedule::{FIRST_REG, Round, STAGE_TOL};
use crate::kernel::Kernel;
use crate::{Report, Result, Status, check};

/// A relative gap is met anyway at this share of the cost's range, for optima near zero.
const NEAR_ZERO: f64 = 1e-6;
/// Below this share of the costs' size, a smaller `γ` resolves nothing more.
pub(crate) const LEAST_REG: f64 = 1e-14;
/// After a halt, the bounds are still worked on for this long.
pub(crate) const GRACE: Duration = Duration::from_millis(300);
/// Rounds in a row that may fail to narrow the bounds.
pub(crate) const PATIENCE: usize = 8;

/// How close the bounds must come. A number converts to an absolute gap.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Gap {
    /// `upper − lower` is at most this.
    Absolute(f64),
    /// `upper − lower` is at most this share of `|upper|`, or 1e-6 of the cost's range (times the
    /// mass) if that is more.
    Relative(f64),
}

impl Default for Gap {
    /// One per cent.
    fn default() -> Self {
        Self::Relative(0.01)
    }
}

impl From<f64> for Gap {
    fn from(eps: f64) -> Self {
        Self::Absolute(eps)
    }
}

impl Gap {
    pub(crate) fn checked(self) -> Result<Self> {
        let (Self::Absolute(value) | Self::Relative(value)) = self;
        check::positive("eps", value).map(|()| self)
    }

    /// The width allowed for each unit of `mass`, when `upper` and `range` are also for one unit.
    pub(crate) fn allowed(self, upper: f64, range: f64, mass: f64) -> f64 {
        match self {
            Self::Absolute(eps) => eps / mass,
            Self::Relative(share) => (share * upper.abs().min(f64::MAX)).max(NEAR_ZERO * range),
        }
    }

    /// What the paper's methods aim at, for costs of this `size`. They take `γ` from the gap, so one
    /// that floating point cannot resolve would get them nowhere, and the default stands in for it.
    pub(crate) fn attainable(self, size: f64, mass: f64) -> Self {
        if self.allowed(size, size, mass) < LEAST_REG * size { Self::default() } else { self }
    }
}

/// The best of each bound so far, for a total mass of 1.
struct Bracket<'b, 'a> {
    instance: &'b Instance<'a>,
    gap: Gap,
    lower: f64,
    upper: f64,
    potentials: [Vec<f64>; 2],
    plan: Option<Rounded>,
}

impl<'b, 'a> Bracket<'b, 'a> {
    fn width(&self) -> f64 {
        self.upper - self.lower
    }

    fn allowed(&self) -> f64 {
        self.gap.allowed(self.upper, self.instance.extent.range, self.instance.level.totals[0])
    }

    fn is_closed(&self) -> bool {
        self.width() <= self.allowed() && self.upper.is_finite()
    }

    fn rounding<'r>(&self, cost: &'r Cost<'r>) -> Rounding<'r>
    where
        'b: 'r,
    {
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
        if upper < self.upper || self.plan.is_none() {
            (self.upper, self.plan) = (upper, Some(rounded));
        }
    }

    /// Offers potentials with `fᵢ + gⱼ ≤ Cᵢⱼ` as the lower bound.
    fn offer_dual(&mut self, f: Vec<f64>, g: Vec<f64>) {
        let level = &self.instance.level;
        let terms = |weights: &[f64], potential: &[f64]| {
            weights.iter().zip(potential).map(|(w, x)| w * (x - ROUNDING * x.abs())).sum::<f64>()
        };
        let lower = level.comm.sum([terms(&level.source, &f)])[0] + terms(&level.target, &g);
        if lower > self.lower {
            (self.lower, self.potentials) = (lower, [f, g]);
        }
    }

    /// Measures both bounds at `v`, and returns the plan's error and what repairing it cost.
    ///
    /// Once `control` stops it makes only the one pass that gives an answer, and returns `None`.
    fn look<'k>(
        &mut self,
        kernel: &mut Kernel<'k>,
        v: &[f64],
        control: &Control<'k>,
    ) -> Option<[f64; 2]> {
        let Level { cost, source, .. } = &self.instance.level;
        let stop = || cost.entries() >= 4e6 && control.is_stopped();
        // With a plan at hand and a quick c-transform, even that pass can be spared.
        let spare = self.plan.is_some() && cost.near_points().is_some();
        kernel.set_control(&control.with_grace(if spare { GRACE } else { Duration::MAX }));
        let mut found = Measured::new(kernel, v, source).ok()?;
        let g: Vec<f64> = v.iter().map(|v| kernel.reg() * v).collect();
        let f = found.transform.take().unwrap_or_else(|| cost.transform(&g));

        kernel.set_control(control);
        let raised = (!stop()).then(|| kernel.cost().column_transform(&f));
        self.offer_dual(f, raised.filter(|_| !stop()).unwrap_or(g));
        let rounding = self.rounding(kernel.cost());
        let unrounded = rounding.unrounded(kernel, v, &found);
        let Some(rounded) = rounding.factored(kernel, v, &found, &stop) else {
            if self.plan.is_none() {
                self.offer_plan(unrounded);
            }
            return None;
        };
        let changes = [unrounded.error, (rounded.cost - unrounded.cost).abs()];
        self.offer_plan(rounded);
        Some(changes)
    }

    fn offer_average(&mut self, average: &Average, v: &[f64], reg: f64) {
        let Level { cost, .. } = &self.instance.level;
        self.offer_plan(self.rounding(cost).dense(&average.entries));
        let f = cost.transform(&v.iter().map(|v| reg * v).collect::<Vec<_>>());
        let g = cost.column_transform(&f);
        self.offer_dual(f, g);
    }

    /// The default: anneal, and measure the bounds wherever they are expected to have met.
    fn anneal(&mut self, warm: Option<Vec<f64>>, engine: &mut Engine<'_>) -> Result<(f64, Status)> {
        let (level, extent) = (&self.instance.level, self.instance.extent);
        let mut reg = FIRST_REG * self.scale() / if warm.is_some() { 27.0 } else { 3.0 };
        let (mut annealing, mut status) =
            Annealing::start(level.clone(), extent.range, reg, warm, engine)?;
        let (mut tol, mut idle_rounds) = (STAGE_TOL, 0);
        loop {
            if status.may_continue() {
                status = annealing.cool(reg, tol, engine)?;
            }
            annealing.dual.retune(reg, EXACT)?;
            let (kernel, v, width) = (
                &mut annealing.dual.kernel,
                level.to_point(&annealing.potential, reg),
                self.width(),
            );
            let control = engine.control().with_grace(GRACE);
            let Some([error, repair]) = self.look(kernel, &v, &control) else {
                return Ok((reg, engine.halt().unwrap_or(Status::Interrupted)));
            };
            kernel.set_control(engine.control());
            idle_rounds = if self.width() < 0.95 * width { 0 } else { idle_rounds + 1 };
            if self.is_closed()
                || !status.may_continue()
                || idle_rounds > PATIENCE
                || reg < LEAST_REG * self.size()
            {
                return Ok((reg, status));
            }
            let (width, allowed, idle) = (self.width(), self.allowed(), idle_rounds > 0);
            (reg, tol) = Round { width, allowed, error, repair, idle }.next(reg, tol, extent.range);
        }
    }

    /// The paper's Algorithm 3: its `γ`, smoothed marginals and averaged plan. It stops on the
    /// bounds, and starts again with half of `γ` if the average settles while they are apart.
    fn average(&mut self, engine: &mut Engine<'_>) -> Result<(f64, Status)> {
        let (level, scale) = (&self.instance.level, self.scale());
        let points = level.source.len().max(level.target.len()).max(2) as f64;
        let first_guess = level.cost.bilinear(&level.source, &level.target).abs().min(self.size());
        let mut eps = self
            .gap
            .allowed(first_guess, scale, level.totals[0])
            .clamp(LEAST_REG * self.size(), scale);
        let mut potential = vec![0.0; level.target.len()];
        engine.set_average(true);
        loop {
            let reg = eps / (3.0 * points.ln());
            // Smoothing could make a problem with forbidden pairs infeasible.
            let share =
                if self.instance.extent.has_forbidden() { 0.0 } else { eps / (64.0 * scale) };
            let smooth = |weights: &[f64]| {
                weights.iter().map(|w| (1.0 - share) * w + share / weights.len() as f64).collect()
            };
            let smoothed = level.with_weights(
                level.cost.clone(),
                smooth(&level.source),
                smooth(&level.target),
            );
            let (mut probes, mut next_look) = (0, 1);
            let judge = &mut |average: &Average, v: &[f64]| {
                probes += 1;
                let unsettled =
                    16.0 * scale * average.error(&smoothed.source, &smoothed.target) / eps;
                if probes >= next_look || unsettled <= 1.0 {
                    next_look = probes + 4 + probes / 8;
                    self.offer_average(average, v, reg);
                }
                // Either the bounds have met, or this γ has done what it can.
                (self.width() / self.allowed().max(f64::MIN_POSITIVE)).min(unsettled)
            };
            let start: Vec<f64> = potential.iter().map(|g| g / reg).collect();
            let (average, v, status) = average::run(&smoothed, reg, &start, 1.0, engine, judge)?;
            if !self.is_closed() {
                self.offer_average(&average, &v, reg);
            }
            if self.is_closed() || !status.may_continue() || reg < LEAST_REG * self.size() {
                return Ok((reg, status));
            }
            (potential, eps) = (v.iter().map(|v| reg * v).collect(), eps / 2.0);
        }
    }

    /// The cost's range, or a stand-in if it has none.
    fn scale(&self) -> f64 {
        let range = self.instance.extent.range;
        if range > 0.0 { range } else { self.instance.extent.low.abs().max(1.0) }
    }

    fn size(&self) -> f64 {
        self.scale().max(self.instance.extent.low.abs())
    }
}

pub(super) fn solve<'a>(
    mut instance: Instance<'a>,
    gap: Gap,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    let warm = instance.warm_start(engine.warm_start())?;
    if let Some(status) = instance.screen(1e-13, engine) {
        return Ok(empty(&instance, 0.0, engine.report(status)));
    }
    // The least cost is a first lower bound, with constant potentials to prove it.
    let (instance, lower) = (&instance, instance.extent.low);
    let potentials =
        [vec![lower; instance.level.source.len()], vec![0.0; instance.level.target.len()]];
    let mut bracket =
        Bracket { instance, gap, lower, upper: f64::INFINITY, potentials, plan: None };
    instance.level.comm.all_ok(instance.problem.cost.check_reg(FIRST_REG * bracket.scale()))?;
    let (reg, status) = if engine.method().is_primal_dual() {
        bracket.gap = gap.attainable(bracket.size(), instance.level.totals[0]);
        bracket.average(engine)?
    } else {
        bracket.anneal(warm, engine)?
    };
    bracket.gap = gap;
    let status = status.measured(bracket.is_closed());

    let Bracket { lower, upper, potentials: [f, g], plan: Some(plan), .. } = bracket else {
        return Ok(empty(instance, reg, engine.report(status)));
    };
    let (mass, comm) = (instance.level.totals[0], instance.level.comm);
    let extend = |cost: &Cost<'_>, side: usize| {
        if side == 0 {
            cost.transform(&g)
        } else {
            cost.transposed().with_comm(comm).column_transform(&f)
        }
    };
    let (lower, upper, cost) = (mass * lower.min(upper), mass * upper, mass * plan.cost);
    let (potentials, isolated) = instance.complete([&f, &g], extend);
    Ok(Solution {
        problem: instance.problem.clone(),
        potentials,
        isolated,
        cost: OnceLock::from(cost),
        objective: cost,
        gap: upper - lower,
        mass,
        marginal_error: plan.error,
        bounds: Some((lower, upper)),
        reg,
        report: Report { error: upper - lower, ..engine.report(status) },
        plan: instance.plan(plan.parts, mass),
    })
}
