//! Second-order refinement of the default method, and the decision when it pays.
//!
//! A refined point is taken only if it is as low as the block step's sure result, so the method's
//! bound on `f` never rises. When refinement fails, momentum takes over for a while.

use super::secant::Secant;
use super::{Halt, Oracle, State};
use crate::Result;
use crate::engine::state::change;
use crate::simd::bulk;

/// Iterations between two estimates of the rate of convergence.
const WINDOW: u32 = 10;
/// Newton steps that a solve is expected to need.
const NEWTON_STEPS: f64 = 10.0;
/// Lengths tried along a direction before it is given up.
const SECANT_TRIALS: usize = 2;
const NEWTON_TRIALS: usize = 5;
/// Iterations left to momentum after a first failure, and after many.
const SHORTEST_REST: u32 = 2;
const LONGEST_REST: u32 = 128;
/// A Newton step that gains this many block steps makes up for one failure.
const AMPLE: f64 = 100.0;

#[derive(Clone, Copy, PartialEq)]
enum Proposal {
    None,
    Secant,
    Newton,
}

pub(super) struct Refiner {
    tol: f64,
    secant: Secant,
    /// `f` and `δ` at the point that `direction` starts from.
    base: (f64, f64),
    direction: Vec<f64>,
    proposal: Proposal,
    /// Whether the problem's preconditioner is in use, and the error below which it may be.
    preconditioned: bool,
    precondition_below: f64,
    /// Iterations still left to momentum, and how many the next failure will leave.
    resting: u32,
    next_rest: u32,
    /// Newton's damping over the error, while Newton steps are on.
    damping: Option<f64>,
    age: u32,
    /// The least error now, and at the last estimate.
    errors: (f64, f64),
}

impl Refiner {
    pub fn new(tol: f64) -> Self {
        Self {
            tol,
            secant: Secant::default(),
            base: (0.0, 0.0),
            direction: Vec::new(),
            proposal: Proposal::None,
            preconditioned: false,
            precondition_below: f64::INFINITY,
            resting: 0,
            next_rest: SHORTEST_REST,
            damping: None,
            age: 0,
            errors: (f64::INFINITY, f64::INFINITY),
        }
    }

    /// Asks the problem for a Newton direction at `y`, if those pay.
    pub fn prepare(
        &mut self,
        oracle: &mut Oracle<'_>,
        state: &State,
        halt: Halt<'_>,
    ) -> Result<()> {
        self.direction.resize(state.point.len(), 0.0);
        self.proposal = Proposal::None;
        self.errors.0 = self.errors.0.min(state.error);
        if self.age.is_multiple_of(WINDOW) {
            if self.age > 0 && self.damping.is_none() && self.newton_pays(oracle) {
                self.damping = Some(1.0);
            }
            self.errors.1 = self.errors.0;
        }
        self.age += 1;
        if let Some(damping) = self.damping
            && self.resting == 0
        {
            let (damping, stop) = (damping * state.error, || halt().is_some());
            if oracle.problem.newton(&state.gradient, damping, &mut self.direction, &stop)? {
                self.proposal = Proposal::Newton;
            } else {
                self.damping = None;
            }
        }
        Ok(())
    }

    /// Whether, at the last window's rate, the passes still needed cost more than Newton steps.
    fn newton_pays(&self, oracle: &mut Oracle<'_>) -> bool {
        let (now, before) = self.errors;
        let needed = f64::from(WINDOW) * (now / self.tol).ln() / (before / now).ln();
        // One slow window proves little, so the forecast is held to a multiple of the work done.
        let needed = needed.min(10.0 * f64::from(self.age));
        oracle.problem.newton_cost().is_some_and(|cost| needed > NEWTON_STEPS * cost)
    }

    /// Learns from a finished iteration.
    pub fn record(&mut self, oracle: &mut Oracle<'_>, state: &State) {
        self.base = (state.value, state.decrease);
        self.resting = self.resting.saturating_sub(1);
        if self.damping.is_some() || self.resting >= SHORTEST_REST {
            return self.secant.record(oracle, state, &state.step, false);
        }
        self.direction.copy_from_slice(&state.step);
        let near = self.errors.0 < self.precondition_below;
        let preconditioned = near && oracle.problem.precondition(&mut self.direction);
        if std::mem::replace(&mut self.preconditioned, preconditioned) != preconditioned {
            self.secant.start_afresh();
        }
        self.secant.record(oracle, state, &self.direction, true);
        if self.resting == 0 && (self.preconditioned || !self.secant.is_empty()) {
            self.secant.direction(oracle, &mut self.direction);
            self.proposal = Proposal::Secant;
        }
    }

    /// Tries the proposed direction. On success `y` is a point no higher than `x`, and evaluated.
    pub fn improve(
        &mut self,
        oracle: &mut Oracle<'_>,
        state: &mut State,
        halt: Halt<'_>,
    ) -> Result<bool> {
        let trials = match std::mem::replace(&mut self.proposal, Proposal::None) {
            // A rejected iteration was never recorded, so its direction has no base.
            _ if state.point != self.secant.point => return Ok(false),
            Proposal::None => return Ok(false),
            Proposal::Secant => SECANT_TRIALS,
            Proposal::Newton => NEWTON_TRIALS,
        };
        let (value, decrease) = self.base;
        let slope = oracle.dot(&self.secant.gradient, &self.direction);
        let mut length = 1.0;
        for trial in 0..trials {
            // A convex function lies above its tangent, so this length cannot be enough.
            if slope.is_nan() || length * slope >= -decrease || oracle.halted(halt) {
                break;
            }
            bulk::combine(&mut state.point, &self.secant.point, &self.direction, |y, d| {
                y + length * d
            });
            oracle.probe(state)?;
            let slopes = || length * (slope + oracle.dot(&state.gradient, &self.direction));
            let rise = change(value, state.value, slopes);
            if rise <= -decrease {
                // Steps that gain far more than momentum would are worth an overshoot now and then.
                let ample = self.damping.is_some() && rise <= -AMPLE * decrease;
                let next_rest = if ample { self.next_rest / 2 } else { self.next_rest - 1 };
                self.next_rest = next_rest.max(SHORTEST_REST);
                self.scale_damping(if trial == 0 { 0.25 } else { 1.0 / length });
                return Ok(true);
            }
            // The minimiser of the parabola through the two values and the first slope.
            let share = -0.5 * length * slope / (rise - length * slope);
            length *= if share.is_nan() { 0.1 } else { share.clamp(0.1, 0.5) };
        }
        self.secant.forget();
        if self.preconditioned {
            // It models the problem near its answer, so it gets another chance nearer.
            self.precondition_below = self.errors.0 / 5.0;
        }
        self.scale_damping(16.0);
        self.resting = self.next_rest;
        self.next_rest = (2 * self.next_rest).min(LONGEST_REST);
        Ok(false)
    }

    fn scale_damping(&mut self, factor: f64) {
        self.damping = self.damping.map(|damping| (damping * factor).clamp(1e-6, 1e3));
    }
}
