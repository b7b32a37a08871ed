//! `aam-adaptive` (the supplement's Algorithms 1 and 2) and `agd`, which differ only in the step.

use super::{Halt, Oracle, Rule, State, weight_for};
use crate::simd::bulk;
use crate::{Error, Result};

/// The estimate of `L` stays within this factor of 1, so that weights cannot overflow.
const LIPSCHITZ_RANGE: f64 = 1e150;

pub(super) struct Adaptive {
    /// The estimate of `L` to try next.
    lipschitz: f64,
    exact_blocks: bool,
    /// Steps in a row whose end had no value.
    lost_steps: u32,
}

impl Adaptive {
    pub fn by_blocks(first_estimate: f64) -> Self {
        Self { lipschitz: first_estimate / 2.0, exact_blocks: true, lost_steps: 0 }
    }

    pub fn by_gradient(first_estimate: f64) -> Self {
        Self { exact_blocks: false, ..Self::by_blocks(first_estimate) }
    }

    /// The root of `a²L = A + a`.
    fn weight(&self, state: &State) -> f64 {
        weight_for(1.0 / self.lipschitz, state.weight_sum)
    }

    fn scale(&mut self, factor: f64) {
        self.lipschitz = (self.lipschitz * factor).clamp(1.0 / LIPSCHITZ_RANGE, LIPSCHITZ_RANGE);
    }
}

impl Rule for Adaptive {
    fn locate(&mut self, oracle: &mut Oracle<'_>, state: &mut State, halt: Halt<'_>) -> Result<()> {
        while state.weight_sum > 0.0 && self.lipschitz < LIPSCHITZ_RANGE {
            let weight = self.weight(state);
            state.place(weight / (state.weight_sum + weight));
            oracle.probe(state)?;
            if state.value.is_finite() {
                return Ok(());
            }
            self.scale(if oracle.halted(halt) { LIPSCHITZ_RANGE } else { 2.0 });
        }
        oracle.probe_iterate(state)
    }

    fn descend(&mut self, oracle: &mut Oracle<'_>, state: &mut State) -> Result<()> {
        if self.exact_blocks {
            return oracle.greedy(state);
        }
        state.step.fill(0.0);
        bulk::axpy(-1.0 / self.lipschitz, &state.gradient, &mut state.step);
        oracle.measure(state)?;
        // After this many halvings the step is nothing, so the fault is not its length.
        self.lost_steps = if state.decrease.is_finite() { 0 } else { self.lost_steps + 1 };
        if self.lost_steps > 150 {
            return Err(Error::NotFinite { what: "the problem's value or gradient" });
        }
        Ok(())
    }

    /// Accepts once `δ ≥ ‖g‖²/2L` and halves `L` for the next iteration; otherwise doubles it.
    fn weigh(&mut self, oracle: &Oracle<'_>, state: &mut State) -> Option<f64> {
        let norm = oracle.dot(&state.gradient, &state.gradient);
        let weight = (state.decrease >= norm / (2.0 * self.lipschitz)).then(|| self.weight(state));
        self.scale(if weight.is_some() { 0.5 } else { 2.0 });
        weight
    }
}
