//! The five methods. Each is a rule for the three choices in the engine's loop.

mod adaptive;
mod line_search;
mod momentum;
mod refine;
mod secant;

use super::oracle::{Halt, Oracle};
use super::state::State;
use super::{Method, Settings};
use crate::Result;
use crate::simd::bulk;

pub(super) trait Rule {
    /// Chooses `y` and evaluates there. The value that it leaves is finite.
    fn locate(&mut self, oracle: &mut Oracle<'_>, state: &mut State, halt: Halt<'_>) -> Result<()>;

    /// Takes what the next `locate` needs from the problem, before the step moves it on.
    fn prepare(&mut self, _oracle: &mut Oracle<'_>, _state: &State, _: Halt<'_>) -> Result<()> {
        Ok(())
    }

    /// Finds the step from `y` and its `δ`.
    fn descend(&mut self, oracle: &mut Oracle<'_>, state: &mut State) -> Result<()>;

    /// Returns the weight `a`, or `None` to drop this `y` and its step.
    fn weigh(&mut self, oracle: &Oracle<'_>, state: &mut State) -> Option<f64>;

    /// Moves `z`, `A` and `x`.
    fn advance(&mut self, _oracle: &mut Oracle<'_>, state: &mut State, weight: f64) {
        bulk::axpy(-weight, &state.gradient, &mut state.momentum);
        state.accept(weight);
    }
}

pub(super) fn rule(settings: &Settings<'_>, tol: f64) -> Box<dyn Rule> {
    match settings.method {
        Method::Aam => Box::new(momentum::Momentum::new(settings.refine, tol)),
        Method::AamLineSearch => Box::new(line_search::LineSearch::default()),
        Method::AamAdaptive => Box::new(adaptive::Adaptive::by_blocks(settings.lipschitz)),
        Method::Agd => Box::new(adaptive::Adaptive::by_gradient(settings.lipschitz)),
        Method::Am => Box::new(Alternating),
    }
}

/// The positive root of `a² = ratio·(A + a)`.
fn weight_for(ratio: f64, weight_sum: f64) -> f64 {
    ratio / 2.0 + ratio.sqrt() * (ratio / 4.0 + weight_sum).sqrt()
}

/// `am`: `y = x`, each block in turn, and no momentum.
struct Alternating;

impl Rule for Alternating {
    fn locate(&mut self, oracle: &mut Oracle<'_>, state: &mut State, _: Halt<'_>) -> Result<()> {
        oracle.probe_iterate(state)
    }

    fn descend(&mut self, oracle: &mut Oracle<'_>, state: &mut State) -> Result<()> {
        oracle.cycle(state)
    }

    fn weigh(&mut self, _: &Oracle<'_>, _: &mut State) -> Option<f64> {
        Some(0.0)
    }
}
