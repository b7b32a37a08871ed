//! `aam`, the default: the paper's inequality, met without a line search.
//!
//! The proof needs only `A·(f(x) − f(y) + δ) + a·(δ + ⟨g, z − y⟩) − a²G/2 ≥ 0`. So guess `y` from
//! the last iteration, and take the largest `a` that meets it. `z` moves along the step, with
//! `G = −⟨g, step⟩`, which measures in the problem's own metric.

use super::refine::Refiner;
use super::{Halt, Oracle, Rule, State, weight_for};
use crate::Result;
use crate::control::noise;
use crate::simd::bulk;

pub(super) struct Momentum {
    /// The last `2δ/G`.
    ratio: f64,
    /// Iterations since the last restart.
    age: u32,
    refiner: Option<Refiner>,
    /// Room for a difference of two points.
    difference: Vec<f64>,
}

impl Momentum {
    pub fn new(refine: bool, tol: f64) -> Self {
        let refiner = refine.then(|| Refiner::new(tol));
        Self { ratio: 1.0, age: 0, refiner, difference: Vec::new() }
    }

    /// `⟨g, to − from⟩`, subtracting first because the points may be far larger than their distance.
    fn slope(&mut self, oracle: &Oracle<'_>, gradient: &[f64], from: &[f64], to: &[f64]) -> f64 {
        self.difference.resize(from.len(), 0.0);
        bulk::combine(&mut self.difference, to, from, |to, from| to - from);
        oracle.dot(gradient, &self.difference)
    }
}

impl Rule for Momentum {
    fn locate(&mut self, oracle: &mut Oracle<'_>, state: &mut State, halt: Halt<'_>) -> Result<()> {
        // Any point lower than x may replace it.
        if let Some(refiner) = &mut self.refiner
            && refiner.improve(oracle, state, halt)?
        {
            state.iterate.copy_from_slice(&state.point);
            state.restart();
            self.age = 0;
            return Ok(());
        }
        if state.weight_sum > 0.0 {
            let guess = weight_for(self.ratio, state.weight_sum);
            state.place(guess / (state.weight_sum + guess));
            oracle.probe(state)?;
            if state.value.is_finite() {
                return Ok(());
            }
            state.restart();
        }
        self.age = 0;
        oracle.probe_iterate(state)
    }

    fn prepare(&mut self, oracle: &mut Oracle<'_>, state: &State, halt: Halt<'_>) -> Result<()> {
        self.refiner.as_mut().map_or(Ok(()), |refiner| refiner.prepare(oracle, state, halt))
    }

    fn descend(&mut self, oracle: &mut Oracle<'_>, state: &mut State) -> Result<()> {
        oracle.sweep(state)
    }

    fn weigh(&mut self, oracle: &Oracle<'_>, state: &mut State) -> Option<f64> {
        let (mut slack, mut slope) = (0.0, state.decrease);
        if state.weight_sum > 0.0 {
            let mut margin = state.bound - state.value + state.decrease;
            if margin < -noise(state.value) {
                // The step from y may end above x: forget the momentum.
                state.restart();
                return None;
            }
            if margin < noise(state.value) {
                // Rounding would pass for slack, and the iterates swing. The tangent has all its digits.
                margin = state.decrease
                    + self.slope(oracle, &state.gradient, &state.point, &state.iterate);
            }
            slack = state.weight_sum * margin;
            slope += self.slope(oracle, &state.gradient, &state.point, &state.momentum);
        }
        let norm = -oracle.dot(&state.gradient, &state.step);
        let weight = (slope + (slope * slope + 2.0 * norm * slack).sqrt()) / norm;
        self.ratio = 2.0 * state.decrease / norm;
        if norm > 0.0 && weight.is_finite() && self.ratio.is_finite() {
            return Some(weight);
        }
        // The step is lost in rounding, or not downhill at first. Take it, without momentum.
        state.weight_sum = 0.0;
        Some(0.0)
    }

    fn advance(&mut self, oracle: &mut Oracle<'_>, state: &mut State, weight: f64) {
        self.age += 1;
        // ⟨g, x⁺ − x⟩ > 0
        let uphill = self.age > 2
            && self.slope(oracle, &state.gradient, &state.iterate, &state.point)
                + oracle.dot(&state.gradient, &state.step)
                > 0.0;
        bulk::axpy(weight, &state.step, &mut state.momentum);
        state.accept(weight);
        if uphill || state.weight_sum == 0.0 {
            state.restart();
        }
        if let Some(refiner) = &mut self.refiner {
            refiner.record(oracle, state);
        }
    }
}
