//! Partial transport: only a given mass moves, and the weights are upper limits on the plan's sums.
//!
//! Unregularised, it is the exact solver's work. This is the regularised problem.

mod dual;
mod fill;

use std::sync::OnceLock;

use super::{PlanParts, Solution, Transport};
use crate::cost::{Cost, EXACT};
use crate::coupling::exact::movable;
use crate::coupling::network::Network;
use crate::engine::Engine;
use crate::entropic::pair::instance::Instance;
use crate::entropic::weights::{log_sums, logs};
use crate::entropic::{Annealer, Pair};
use crate::kernel::RowMasses;
use crate::{Error, Result, Status, check, simd};
use dual::{Dual, distance};
use fill::Caps;

/// A cap is at most this many times the mass. No larger one can be reached either.
const LARGEST_CAP: f64 = 1e100;

impl Transport<'_> {
    /// Moves only this much `mass`, from and to wherever that is cheapest. The weights become upper
    /// limits on the plan's row and column sums, and their totals may differ. After
    /// [`normalize`](Self::normalize), the mass is a share of 1.
    ///
    /// The points that keep some of their weight have their side's largest potential. The marginal
    /// error of a regularised plan is against the sums that the potentials call for, over the mass.
    ///
    /// ```
    /// use slalom::{Cost, Settings, Transport};
    ///
    /// let cost = Cost::from_fn(2, 2, |i, j| [[1.0, 4.0], [3.0, 100.0]][i][j]);
    /// let problem = Transport::new(&[1.0, 1.0], &[1.0, 1.0], cost)?.partial(1.5)?;
    /// assert_eq!(problem.exact(&Settings::default())?.cost(), 4.0);
    /// assert!((problem.solve(0.01, &Settings::default())?.cost() - 4.0).abs() < 1e-4);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn partial(mut self, mass: f64) -> Result<Self> {
        check::positive("mass", mass)?;
        self.pair.mass = Some(mass);
        Ok(self)
    }
}

impl Pair<'_> {
    /// The mass that is to move, if it is only a part.
    pub(super) fn partial_mass(&self) -> Result<Option<f64>> {
        let Some(mass) = self.mass else { return Ok(None) };
        if !self.is_balanced() {
            return Err(Error::invalid("mass", "does not go with unbalanced"));
        }
        if !self.comm.is_serial() {
            return Err(Error::invalid("mass", "cannot be shared among processes"));
        }
        movable(mass, self.wanted_totals()).map(Some)
    }
}

pub(super) fn solve<'a>(
    instance: Instance<'a>,
    mass: f64,
    reg: f64,
    engine: &mut Engine<'_>,
) -> Result<Solution<'a>> {
    if engine.averages() {
        return Err(Error::invalid("average", "is not offered for partial transport"));
    }
    instance.problem.cost.check_reg(reg)?;
    let (level, tol, warm) =
        (&instance.level, engine.tol(), instance.warm_start(engine.warm_start())?);
    let caps = [0, 1].map(|side| {
        let weights = instance.gather(side, &instance.weights[side]);
        Caps::new(weights.iter().map(|weight| (weight / mass).min(LARGEST_CAP)).collect())
    });
    let control = engine.control().clone();
    let cost = level.cost.clone().with_control(&control);
    if instance.extent.forbids && most_mass(&cost, &caps, engine)? < 1.0 - (tol / 4.0).max(1e-13) {
        return Ok(Solution::empty(&instance.problem, reg, engine.report(Status::Infeasible)));
    }

    let (mut kernel, mut annealer) = (level.cost.kernel(reg)?, Annealer::new(&level.cost)?);
    kernel.set_control(&control);
    let start = warm.clone().unwrap_or_else(|| vec![0.0; level.target.len()]);
    let mut dual = Dual::new(kernel, caps, start);
    if warm.is_some() {
        annealer.resume(&mut dual, reg, tol / 2.0)?;
    }
    let measure = |dual: &mut Dual<'_>, _, engine: &mut Engine<'_>| {
        measure(&instance, dual, mass, reg, engine)
    };
    // Giving the rows their exact total may double the error.
    let (solution, status) =
        annealer.solve(&mut dual, [reg, tol / 2.0], engine, measure, Solution::marginal_error)?;
    let error = solution.marginal_error;
    Ok(Solution { report: engine.verdict(status, error, error <= tol), ..solution })
}

/// The most that the allowed pairs can carry.
fn most_mass(cost: &Cost<'_>, caps: &[Caps; 2], engine: &Engine<'_>) -> Result<f64> {
    let [supply, demand] =
        caps.each_ref().map(|caps| caps.masses.iter().map(|cap| cap.min(1.0)).collect());
    let mut network = Network::new(cost, f64::MAX, supply, demand);
    if !network.route(&|| engine.halt().is_some()) {
        return Err(Error::Halted);
    }
    cost.finished().map(|()| network.inflow.iter().flatten().map(|flow| flow.1).sum())
}

/// Measures the plan whose rows have the mass, and keep to their limits, exactly.
fn measure<'a>(
    instance: &Instance<'a>,
    dual: &mut Dual<'_>,
    mass: f64,
    reg: f64,
    engine: &Engine<'_>,
) -> Result<Solution<'a>> {
    let control = dual.kernel.cost().control().clone();
    dual.kernel.set_reg(reg, EXACT)?;
    dual.kernel.set_control(&control.for_measuring());
    let (w, level) = (dual.point(), &instance.level);
    let (v, mut log_rows) = (dual.log_scales(&w), vec![0.0; level.source.len()]);
    dual.kernel.log_apply(&v, &mut log_rows)?;
    let shift = dual.row_level(&log_rows);
    let fullness = log_rows.iter().map(|log| (log + shift).min(0.0).exp());
    let shares: Vec<f64> =
        fullness.zip(&dual.caps[0].masses).map(|(full, cap)| full * cap).collect();
    let found = dual.kernel.measure(&v, RowMasses::Fixed(&shares))?;
    dual.kernel.set_control(&control);
    let error = distance(&found.sums, &dual.called_for(&w, &logs(&found.sums)).0);

    // P = a⊗b·exp((f + g − C)/γ)
    let f: Vec<f64> = log_rows.iter().map(|log| -reg * (log + shift).max(0.0)).collect();
    let g: Vec<f64> = w.iter().map(|w| reg * (w + shift - mass.ln())).collect();
    let (ceiling, [source, target]) = (simd::extremes(&g).1, level.totals);
    let potential_terms = simd::dot(&f, &shares) + simd::dot(&g, &found.sums);
    let objective = mass * potential_terms + reg * (source * target - mass);
    let unfilled = dual.caps[1].masses.iter().zip(&found.sums).map(|(cap, sum)| cap - sum);
    let gap = mass * unfilled.zip(&g).map(|(left, g)| left * (ceiling - g)).sum::<f64>();
    if !(objective.is_finite() && error.is_finite()) {
        return Err(Error::NotFinite { what: "the plan's objective" });
    }

    let (potentials, _) = instance.complete([&f, &g], |cost, side| {
        let weights = instance.gather(1 - side, &instance.weights[1 - side]);
        let sums = log_sums(cost, reg, &weights, [&g, &f][side]);
        sums.iter().map(|log| (-reg * log).min([0.0, ceiling][side])).collect()
    });
    let cost = found.mean_costs.map(|costs| mass * simd::dot(&costs, &shares));
    let moved = mass * shares.iter().sum::<f64>();
    let parts = PlanParts::factored(reg, shares, v);
    Ok(Solution {
        plan: instance.plan(parts, mass),
        potentials,
        isolated: Default::default(),
        cost: cost.map_or_else(OnceLock::new, OnceLock::from),
        objective,
        gap,
        mass: moved,
        marginal_error: error,
        ..Solution::empty(&instance.problem, reg, engine.report(Status::Stalled))
    })
}

impl Solution<'_> {
    /// The objective's gradients with respect to the limits: each one's multiplier, and what the limit
    /// adds as a part of the prior `a⊗b`.
    pub(super) fn partial_slopes(&self) -> [Vec<f64>; 2] {
        let (weights, reg) = (self.problem.wanted_weights(), self.reg);
        [0, 1].map(|side| {
            let (own, other) = (&self.potentials[side], 1 - side);
            let held = own.iter().zip(&weights[side]).filter(|pair| *pair.1 > 0.0);
            let ceiling = held.map(|pair| *pair.0).fold(f64::NEG_INFINITY, f64::max);
            let mut slopes: Vec<f64> = own.iter().map(|f| (f - ceiling).min(0.0)).collect();
            if reg > 0.0 {
                let cost =
                    if side == 0 { self.plan.cost.clone() } else { self.plan.cost.transposed() };
                let sums = log_sums(&cost, reg, &weights[other], &self.potentials[other]);
                let total: f64 = weights[other].iter().sum();
                for ((slope, f), log) in slopes.iter_mut().zip(own).zip(sums) {
                    *slope += reg * (total - (log + f / reg).exp());
                }
            }
            slopes
        })
    }
}
