//! `aam-ls`: the paper's method, with the relaxed line search of its supplement.

use super::{Halt, Oracle, Rule, State, weight_for};
use crate::Result;
use crate::control::noise;
use crate::simd::bulk;

/// The most probes in one search. Each at least shrinks the bracket by a tenth.
const MOST_PROBES: usize = 60;
/// Aim this far beyond the estimated minimiser. On a parabola, anything from 1 to 2 is accepted.
const OVERSHOOT: f64 = 1.4;

pub(super) struct LineSearch {
    /// The last two accepted `β`. Blocks tend to alternate, so a search starts from the older.
    shares: [f64; 2],
    /// `z − x`.
    direction: Vec<f64>,
}

impl Default for LineSearch {
    fn default() -> Self {
        Self { shares: [0.5; 2], direction: Vec::new() }
    }
}

impl Rule for LineSearch {
    /// Finds `y = x + β(z − x)` with `f(y) ≤ f(x)` and `⟨g, z − y⟩ ≥ 0`, which is all that the
    /// proof takes from an exact line search.
    fn locate(&mut self, oracle: &mut Oracle<'_>, state: &mut State, halt: Halt<'_>) -> Result<()> {
        if state.weight_sum == 0.0 {
            return oracle.probe_iterate(state);
        }
        self.direction.resize(state.point.len(), 0.0);
        bulk::combine(&mut self.direction, &state.momentum, &state.iterate, |z, x| z - x);

        // f still falls at `low`, and is above f(x) at `high`.
        let [start, newer] = self.shares;
        let (mut low, mut high, mut share) = (0.0, None, start);
        let mut first_slope = None;
        for _ in 0..MOST_PROBES {
            if share == 0.0 {
                oracle.probe_iterate(state)?;
            } else {
                state.place(share);
                oracle.probe(state)?;
            }
            let slope = oracle.dot(&state.gradient, &self.direction);
            let mut rise = state.value - state.bound;
            if share == 0.0 {
                // Exact where the bound is loose, and the anchor for the trapezoid rule below.
                (state.bound, rise, first_slope) = (state.value, 0.0, Some(slope));
            } else if rise.abs() <= noise(state.bound) {
                match first_slope {
                    Some(first) => rise = share * (first + slope) / 2.0,
                    None => {
                        share = 0.0;
                        continue;
                    }
                }
            }
            if rise <= 0.0 && (slope >= 0.0 || share == 1.0) {
                self.shares = [newer, if share > 0.0 { share } else { start }];
                return Ok(());
            }
            if oracle.halted(halt) && state.value.is_finite() {
                return Ok(());
            }
            if rise <= 0.0 {
                low = share
            } else {
                high = Some(share)
            }

            // The minimiser of the parabola through f(x), f(y) and the slope at y.
            let start_slope = first_slope.unwrap_or(2.0 * rise / share - slope);
            let guess = OVERSHOOT * share * start_slope / (start_slope - slope);
            share = match high {
                None if share == 0.0 => start,
                None => guess.max(1.5 * share).min(8.0 * share).min(1.0),
                Some(_) if low == 0.0 && first_slope.is_none() && start_slope >= 0.0 => 0.0,
                Some(high) if guess > low => {
                    guess.max(0.9 * low + 0.1 * high).min(0.1 * low + 0.9 * high)
                }
                Some(high) => (low + high) / 2.0,
            };
        }
        // Rounding has hidden the answer. Without momentum, y = x meets both conditions.
        state.momentum.copy_from_slice(&state.iterate);
        oracle.probe_iterate(state)
    }

    fn descend(&mut self, oracle: &mut Oracle<'_>, state: &mut State) -> Result<()> {
        oracle.greedy(state)
    }

    /// The root of `a²‖g‖² = 2δ(A + a)`.
    fn weigh(&mut self, oracle: &Oracle<'_>, state: &mut State) -> Option<f64> {
        let norm = oracle.dot(&state.gradient, &state.gradient);
        let weight = weight_for(2.0 * state.decrease / norm, state.weight_sum);
        Some(if weight.is_finite() { weight } else { 0.0 })
    }
}
