//! Bounds on an unregularised optimum, and when they are close enough.

use super::weights::sample_rows;
use crate::cost::{Cost, Extent};
use crate::{Error, Result, check};

/// An optimum counts as zero below this share of the cost's [resolution].
const NEAR_ZERO: f64 = 1e-6;
/// Below this share of the costs' size, a difference is rounding, and a smaller `γ` resolves nothing.
pub(crate) const LEAST_REG: f64 = 1e-14;

/// How close the bounds must come. A number converts to an absolute gap.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Gap {
    /// `upper − lower` is at most this.
    Absolute(f64),
    /// `upper − lower` is at most this share of `|upper|`.
    ///
    /// No such share may exist when the optimum is 0. So it is also enough that both bounds are
    /// nearer to 0 than a millionth of the step from a row's least cost to its next (the least such
    /// step in a sample of rows), times the mass.
    Relative(f64),
}

impl Default for Gap {
    /// One per cent.
    fn default() -> Self {
        Self::Relative(0.01)
    }
}

impl From<f64> for Gap {
    fn from(eps: f64) -> Self {
        Self::Absolute(eps)
    }
}

impl Gap {
    pub(crate) fn checked(self) -> Result<Self> {
        let (Self::Absolute(value) | Self::Relative(value)) = self;
        check::positive("eps", value).map(|()| self)
    }
}

/// Refuses to bound a problem that is not `balanced`.
pub(crate) fn require_balanced(balanced: bool) -> Result<()> {
    let reason = "needs a regularisation (reg); bounds are for exact marginals";
    if balanced { Ok(()) } else { Err(Error::invalid("unbalanced", reason)) }
}

/// The best of each bound so far, for a mass of 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub lower: f64,
    pub upper: f64,
    /// For a mass of 1.
    pub gap: Gap,
    /// An optimum within this of 0 counts as 0.
    floor: f64,
    /// The costs' range, or a stand-in if they have none; and their magnitude.
    pub scale: f64,
    pub size: f64,
}

impl Bounds {
    /// For a problem that moves `mass`, at costs from `low` to `low + range` with this [`resolution`].
    pub fn new(gap: Gap, mass: f64, low: f64, range: f64, resolution: f64) -> Self {
        let gap = if let Gap::Absolute(eps) = gap { Gap::Absolute(eps / mass) } else { gap };
        let scale = if range > 0.0 { range } else { low.abs().max(1.0) };
        let (floor, size) = (NEAR_ZERO * resolution.min(range), scale.max(low.abs()));
        Self { lower: low, upper: f64::INFINITY, gap, floor, scale, size }
    }

    pub fn width(&self) -> f64 {
        self.upper - self.lower
    }

    /// The width to aim at.
    pub fn allowed(&self) -> f64 {
        let may_be_zero = self.lower <= self.floor && self.upper >= -self.floor;
        match self.gap {
            Gap::Absolute(eps) => eps,
            Gap::Relative(share) => {
                let floor = if may_be_zero { self.floor } else { 0.0 };
                (share * self.upper.abs().min(f64::MAX)).max(floor)
            }
        }
    }

    pub fn is_closed(&self) -> bool {
        match self.gap {
            _ if !self.upper.is_finite() => false,
            Gap::Absolute(eps) => self.width() <= eps,
            Gap::Relative(share) => {
                self.width() <= share * self.upper.abs()
                    || self.upper.max(-self.lower) <= self.floor
            }
        }
    }
}

/// The least step from a row's least cost to its next distinct one, in a sample of the rows by their
/// `weights`. Unlike a range or a mean, no outlier raises it. Infinite if no row has a step.
pub(crate) fn resolution(cost: &Cost<'_>, extent: Extent, weights: &[f64]) -> f64 {
    let (columns, mut costs) = (cost.shape().1, Vec::new());
    let step = |(row, _): (usize, f64)| {
        costs.resize(columns, 0.0);
        cost.fill(row..row + 1, &mut costs);
        costs.retain(|&cost| cost <= extent.ceiling);
        let middle = costs.len().checked_sub(1)? / 2;
        let noise = LEAST_REG * costs.select_nth_unstable_by(middle, f64::total_cmp).1.abs();
        let least = costs.iter().copied().fold(f64::INFINITY, f64::min);
        // A row whose other pairs are all priced out still pays its least cost.
        let steps = costs.iter().map(|cost| cost - least).chain([least.abs()]);
        steps.filter(|&step| step > noise).reduce(f64::min)
    };
    sample_rows(weights, columns).into_iter().filter_map(step).fold(f64::INFINITY, f64::min)
}
