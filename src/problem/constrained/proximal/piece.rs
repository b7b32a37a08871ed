//! One bounded variable with a quadratic term, and its proximal map with the kinks rounded off.
//!
//! The plain map is a clamp, whose slope jumps between 0 and `1/q`, so Newton steps would find the
//! binding bounds a few at a time. Here the distance `t` to the nearer bound and that bound's multiplier
//! `y` obey `t·y = μ` in place of `t·y = 0` (Chen, Harker, Kanzow and Smale). The map stays defined for
//! every slope, and at `μ = 0` it is the clamp.

/// A prediction is held to this share of the value that it stands in for.
const LEAST_PREDICTION: f64 = 0.1;

/// The minimiser for one slope.
#[derive(Clone, Copy, Default)]
pub(super) struct Response {
    pub x: f64,
    /// `t` and `y`.
    distance: f64,
    multiplier: f64,
    /// 1 if the nearer bound is the lower, −1 if it is the upper, and 0 if there is none.
    side: f64,
}

/// `min offset·x + weight/2·(x − prior)² + σ/2·(x − centre)² + s·x` on `lower ≤ x ≤ upper`.
#[derive(Clone, Copy, Default)]
pub(super) struct Piece {
    pub lower: f64,
    pub upper: f64,
    pub offset: f64,
    pub weight: f64,
    pub prior: f64,
    pub centre: f64,
    /// The diagonal entry of the part of the Hessian that couples it to others.
    pub coupling: f64,
    /// `weight + σ`.
    stiffness: f64,
    /// One over the distance from a bound at which the smoothing ceases to push.
    nearness: f64,
    /// The slope at the centre of all but the proximal term. Steps carry it along, which keeps the
    /// digits that its large terms would lose.
    slope: f64,
    pub response: Response,
    trial: Response,
    /// What the last Newton step predicted for `t` and `y`, to serve the curvature of the next.
    predicted: Response,
    /// `−dx/ds`, as that step has it.
    pub curvature: f64,
    /// Where the whole of the last step would have led, had the map been linear.
    pub target: f64,
}

impl Piece {
    pub fn new((lower, upper): (f64, f64)) -> Self {
        Self { lower, upper, ..Self::default() }
    }

    pub fn clamp(&self, x: f64) -> f64 {
        x.max(self.lower).min(self.upper)
    }

    pub fn has_kink(&self) -> bool {
        self.lower < self.upper && (self.lower.is_finite() || self.upper.is_finite())
    }

    pub fn start_at(&mut self, x: f64) {
        (self.target, self.predicted) = (self.clamp(x), Response::default());
    }

    /// Begins a proximal step at the last target. A lone bound pushes as far as `reach`.
    pub fn recentre(&mut self, proximal_weight: f64, reach: f64) {
        let width = self.upper - self.lower;
        (self.centre, self.stiffness) = (self.target, self.weight + proximal_weight);
        self.nearness = if width.is_finite() { 2.0 / width } else { reach.recip() };
    }

    /// Moves to the minimiser for the slope `s`.
    pub fn place(&mut self, s: f64, smoothing: f64) {
        self.slope = s + self.offset + self.weight * (self.centre - self.prior);
        self.response = self.respond(self.slope, smoothing);
    }

    #[inline]
    fn respond(&self, slope: f64, smoothing: f64) -> Response {
        let Self { lower, upper, centre, stiffness, .. } = *self;
        let (side, bound) = match (lower.is_finite(), upper.is_finite()) {
            _ if lower == upper => {
                return Response { x: lower, multiplier: 1.0, ..Response::default() };
            }
            (false, false) => {
                let x = centre - slope / stiffness;
                return Response { x, distance: 1.0, ..Response::default() };
            }
            (true, true) if slope + stiffness * (lower.midpoint(upper) - centre) < 0.0 => {
                (-1.0, upper)
            }
            (true, _) => (1.0, lower),
            _ => (-1.0, upper),
        };
        // y − q·t = excess and t·y = μ, each root taken from the side that does not cancel.
        let (inward_slope, clearance) =
            (side * slope + smoothing * self.nearness, side * (centre - bound));
        let excess = inward_slope - stiffness * clearance;
        let larger = (excess.abs() + (excess * excess + 4.0 * stiffness * smoothing).sqrt()) / 2.0;
        let smaller = if smoothing > 0.0 { smoothing / larger } else { 0.0 };
        let (distance, multiplier) = if excess > 0.0 {
            (smaller, larger)
        } else {
            (larger / stiffness, smaller * stiffness)
        };
        // Far from the bound, the move from the centre has more digits than the distance has.
        let from_centre = distance > clearance / 2.0 && multiplier < 1e3 * stiffness * distance;
        let x = if from_centre {
            centre + side * (multiplier - inward_slope) / stiffness
        } else {
            bound + side * distance
        };
        Response { x, distance, multiplier, side }
    }

    /// Sets the curvature `t/(q·t + y)`. Of the two, the one that the slope does not fix is the
    /// predicted one, which lets a step follow a fall in `μ` without overshooting.
    pub fn linearize(&mut self, smoothing: f64) -> f64 {
        let Response { mut distance, mut multiplier, side, .. } = self.response;
        if side != 0.0 && side == self.predicted.side && smoothing > 0.0 {
            if multiplier > self.stiffness * distance {
                distance = self.predicted.distance;
            } else {
                multiplier = self.predicted.multiplier;
            }
        }
        self.curvature = if multiplier > 0.0 {
            distance / (self.stiffness * distance + multiplier)
        } else {
            self.stiffness.recip()
        };
        self.curvature
    }

    /// By how much `x` falls if the slope grows by `change`.
    #[inline]
    pub fn try_change(&mut self, change: f64, smoothing: f64) -> f64 {
        self.trial = self.respond(self.slope + change, smoothing);
        self.response.x - self.trial.x
    }

    /// Moves to the trial at `length` of the step `change`. Returns whether the whole step predicts a
    /// negative `t` or `y`.
    pub fn accept(&mut self, change: f64, length: f64) -> bool {
        let (before, after) = (self.response, self.trial);
        let distance = before.distance - before.side * self.curvature * change;
        let held =
            if before.multiplier > 0.0 { 1.0 - self.stiffness * self.curvature } else { 0.0 };
        let multiplier = before.multiplier + before.side * change * held;
        self.predicted = match after.side == before.side {
            true => Response {
                distance: distance.max(LEAST_PREDICTION * after.distance),
                multiplier: multiplier.max(LEAST_PREDICTION * after.multiplier),
                ..after
            },
            false => after,
        };
        self.target = self.clamp(before.x - self.curvature * change);
        (self.slope, self.response) = (self.slope + length * change, after);
        distance < 0.0 || multiplier < 0.0
    }

    /// The value at the response, without `s·x`.
    pub fn value(&self, smoothing: f64) -> f64 {
        let Response { x, distance, side, .. } = self.response;
        let proximal = (self.stiffness - self.weight) * (x - self.centre).powi(2);
        let own = self.offset * x + (self.weight * (x - self.prior).powi(2) + proximal) / 2.0;
        if side == 0.0 || smoothing == 0.0 {
            return own;
        }
        let share = (distance * self.nearness).max(f64::MIN_POSITIVE);
        own + smoothing * (share - share.ln())
    }
}
