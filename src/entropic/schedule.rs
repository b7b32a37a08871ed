//! How the entropic problems lower `γ`: on the way to a given one, or until two bounds meet.

use super::Gap;
pub(crate) use super::anneal::{COOLING, FIRST_REG, MARGIN, STAGE_TOL, accuracy};
pub(crate) use super::bounds::LEAST_REG;
pub(crate) use super::certify::LEAST_TOL;
pub(crate) const WARM_ENOUGH: f64 = 0.3;
pub(crate) const GRACE: std::time::Duration = std::time::Duration::from_millis(300);
pub(crate) const PATIENCE: usize = 8;
const NEAR_ZERO: f64 = 1e-6;
pub(crate) fn verdict(
    engine: &crate::engine::Engine<'_>,
    status: crate::Status,
    error: f64,
) -> crate::Report {
    engine.verdict(status, error, error <= engine.tol())
}
impl Gap {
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

/// Each stage's `γ` and tolerance, from below `hottest` down to `reg` and `tol`.
pub(crate) fn stages(hottest: f64, reg: f64, tol: f64) -> Vec<(f64, f64)> {
    let warmer = std::iter::successors(Some(COOLING * reg), |reg| Some(COOLING * reg));
    let mut stages = vec![(reg, tol)];
    stages.extend(warmer.take_while(|&reg| reg < hottest).map(|reg| (reg, tol.max(STAGE_TOL))));
    stages.reverse();
    stages
}

/// What a round of certifying found.
pub(crate) struct Round {
    /// The distance between the bounds, and the distance that is wanted.
    pub width: f64,
    pub allowed: f64,
    /// The marginal error before rounding, and what repairing it cost.
    pub error: f64,
    pub repair: f64,
    /// Whether the bounds failed to come closer.
    pub idle: bool,
}

impl Round {
    /// The next round's `γ` and tolerance, for costs with this `range`.
    ///
    /// What the repair does not explain is the blur, which falls at least as fast as `γ`. The next
    /// round aims at the goal, or as far towards it as is safe.
    pub fn next(&self, reg: f64, tol: f64, range: f64) -> (f64, f64) {
        let goal = self.allowed.max(self.width / 16.0);
        let blur = (self.width - self.repair).max(self.width / 4.0);
        let price = (self.repair / self.error).max(1e-3 * range);
        let tol = (0.25 * goal / price).min(if self.idle { tol / 4.0 } else { tol });
        // The blur shows no fall while γ is far above the costs that the plan pays.
        let flat = self.idle && reg > 10.0 * self.width;
        let share = if flat { 0.0 } else { (0.6 * goal / blur).powf(0.8) };
        (reg * share.clamp(1.0 / 9.0, 0.8), tol.max(LEAST_TOL))
    }
}
