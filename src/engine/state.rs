//! The vectors and numbers of the paper's iteration.

use crate::control::noise;
use crate::simd::bulk;

pub(super) struct State {
    /// `x`, where the last step ended.
    pub iterate: Vec<f64>,
    /// An upper bound on `f(x)`: the last `f(y) − δ`.
    pub bound: f64,
    /// `z`, the paper's `v` or `ζ`.
    pub momentum: Vec<f64>,
    /// `A`. Zero means that there is no momentum, and `z = x`.
    pub weight_sum: f64,
    /// `y`.
    pub point: Vec<f64>,
    /// `f(y)`, or infinity if `y` is out of range.
    pub value: f64,
    /// `g = ∇f(y)`.
    pub gradient: Vec<f64>,
    /// The stopping error at `y`.
    pub error: f64,
    /// `x⁺ − y`.
    pub step: Vec<f64>,
    /// `δ`.
    pub decrease: f64,
}

impl State {
    pub fn new(start: &[f64]) -> Self {
        Self {
            iterate: start.to_vec(),
            bound: f64::INFINITY,
            momentum: start.to_vec(),
            weight_sum: 0.0,
            point: start.to_vec(),
            value: f64::INFINITY,
            gradient: vec![0.0; start.len()],
            error: f64::INFINITY,
            step: vec![0.0; start.len()],
            decrease: 0.0,
        }
    }

    /// `y ← x + share·(z − x)`
    pub fn place(&mut self, share: f64) {
        bulk::combine(&mut self.point, &self.iterate, &self.momentum, |x, z| x + share * (z - x));
    }

    /// `x ← x⁺`, `A ← A + a`
    pub fn accept(&mut self, weight: f64) {
        bulk::combine(&mut self.iterate, &self.point, &self.step, |y, step| y + step);
        self.bound = self.value - self.decrease;
        self.weight_sum += weight;
    }

    /// `z ← x`, `A ← 0`
    pub fn restart(&mut self) {
        self.momentum.copy_from_slice(&self.iterate);
        self.weight_sum = 0.0;
    }
}

/// The change in `f` along a segment, from the values at its ends and the sum of the slopes there.
/// Where the values' difference drowns in rounding, the trapezoid rule still has all its digits.
pub(super) fn change(from: f64, to: f64, slopes: impl FnOnce() -> f64) -> f64 {
    let difference = to - from;
    if difference.abs() > 100.0 * noise(from) { difference } else { slopes() / 2.0 }
}
