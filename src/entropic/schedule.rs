//! How the entropic problems lower `γ`: on the way to a given one, or until two bounds meet.

/// The most that the first `γ` may be, as a share of the cost's range. There a cold start is as good
/// as any.
pub(crate) const FIRST_REG: f64 = 0.02;
/// `γ` falls by this from stage to stage. More means fewer and longer stages.
pub(crate) const COOLING: f64 = 3.0;
/// The error at which a stage hands over to the next.
pub(crate) const STAGE_TOL: f64 = 1e-2;
/// A warm start with a larger error than this is taken up at a larger `γ`.
pub(crate) const WARM_ENOUGH: f64 = 0.3;
/// The least error that a round of certifying asks for.
pub(crate) const LEAST_TOL: f64 = 1e-13;

/// The relative accuracy that a stage with this tolerance needs of its passes.
pub(crate) fn accuracy(tol: f64) -> f64 {
    1e-2 * tol.min(STAGE_TOL)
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
